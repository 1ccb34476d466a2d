"""The limits that hold a schedule back, out of all those that it touches."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import IntArray
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch.site import Site
from pymg_problems.parts.audit import NEAR, TOLERANCE
from pymg_problems.parts.feeder.feeder import Feeder

# Every schedule touches these: balances, a renewable in full use, and a load that is not shed.
_TRIVIAL = (
    "load not served",
    "surplus not absorbed",
    " does not balance its part of the net",
    " available power",
    " shed power",
    " vented heat",
    " energy needed",
    " must store the surplus",
)
_OF_A_NET = ("lower voltage limit", "upper voltage limit", "loading limit", "angle limit")
"""The check gives only their excess, so the power flows say where they bind."""


def binding_periods(
    site: Site, schedule: pd.DataFrame, check: Verification, flows: Callable[[], pd.DataFrame]
) -> dict[str, IntArray]:
    """The periods in which each limit binds, with the most frequent first."""
    sides = dict(pair for f in site.fleets for pair in f.sides(schedule, NEAR * site.scale_kw))
    found: dict[str, IntArray] = {}
    for limit, periods in check.touched.items():
        if limit in sides:
            found |= {name: periods[is_it[periods]] for name, is_it in sides[limit].items()}
        elif not limit.endswith(_TRIVIAL) and not limit.startswith(_OF_A_NET):
            found[limit] = periods
    if site.feeder:
        has_flow = schedule["vm_min_pu"].notna().to_numpy()
        found = {limit: periods[has_flow[periods]] for limit, periods in found.items()}
        if _may_touch(site.feeder, schedule):
            found |= _on_the_net(site.feeder, flows())
    ranked = sorted(found.items(), key=lambda pair: -len(pair[1]))
    return {limit: periods for limit, periods in ranked if len(periods)}


def _may_touch(feeder: Feeder, schedule: pd.DataFrame) -> bool:
    least_percent = min(ends.min(initial=np.inf) for ends in feeder.max_loading_percent.values())
    return bool(
        schedule["vm_min_pu"].min() <= feeder.vm_min_pu.max() + NEAR
        or schedule["vm_max_pu"].max() >= feeder.vm_max_pu.min() - NEAR
        or schedule["max_loading_percent"].max() >= least_percent - 100 * NEAR
    )


def _on_the_net(feeder: Feeder, flows: pd.DataFrame) -> dict[str, IntArray]:
    excess = {}
    for bus, low, high in zip(
        feeder.net.bus.index, feeder.vm_min_pu, feeder.vm_max_pu, strict=True
    ):
        if low < high:
            vm_pu = flows[f"bus_{bus}_vm_pu"].to_numpy()
            excess[f"bus {bus} lower voltage limit"] = low - vm_pu
            excess[f"bus {bus} upper voltage limit"] = vm_pu - high
    for table, limits in feeder.max_loading_percent.items():
        for index, most in zip(feeder.net[table].index, limits, strict=True):
            if (column := f"{table}_{index}_loading_percent") in flows:
                excess[f"{table} {index} loading limit"] = (flows[column].to_numpy() - most) / 100
    return {name: np.flatnonzero((by >= -NEAR) & (by <= TOLERANCE)) for name, by in excess.items()}
