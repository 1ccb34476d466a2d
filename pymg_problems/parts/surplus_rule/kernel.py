"""The rule in the kernels."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import (
    Lanes,
    larger,
    load,
    smaller,
    store,
)
from pymg_problems.parts.priced import PricedArrays
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.storage.kernel import StorageArrays


class SurplusRule(NamedTuple):
    applies: bool
    net_load_kw: FloatArray
    """In each period, demand less all that the renewables could give."""


@inlined
def most_kw(rule: SurplusRule, period: int, low_kw: Lanes, high_kw: Lanes) -> Lanes:
    """The battery gives no more than the net load, and so takes at least the surplus."""
    return larger(low_kw, smaller(high_kw, rule.net_load_kw[period])) if rule.applies else high_kw


@inlined
def declined_soc(
    rule: SurplusRule, stores: StorageArrays, plan: Schedules, row: int, period: int
) -> float:
    """The charge that the battery should have taken, and had room for."""
    if not rule.applies:
        return 0.0
    surplus_kw = min(-rule.net_load_kw[period], stores.max_charge_kw[period, 0])
    declined_kw = plan.power_kw[row, period, 0] + surplus_kw
    room = stores.soc_max[period, 0] - plan.soc[row, period, 0]
    return max(min(declined_kw * stores.soc_gain_per_kw[0], room), 0.0)


@inlined
def hold_renewables(
    rule: SurplusRule, renewables: PricedArrays, period: int, low: FloatArray, high: FloatArray
) -> None:
    """Fix their slots at all that they can give, less the surplus that the battery cannot take."""
    available_kw = 0.0
    for index in range(len(renewables.cost_per_kwh) if rule.applies else 0):
        available_kw += renewables.most_kw[period, index]
    for unit in range(renewables.first, renewables.stop if available_kw > 0 else 0):
        surplus_kw = smaller(larger(load(low, 0) - rule.net_load_kw[period], 0.0), available_kw)
        store(high, unit, load(high, unit) * (1 - surplus_kw / available_kw))
        store(low, unit, load(high, unit))
