"""Batteries beside generators with a minimum load: none discharges into the dump load.

What a battery holds back in one period it has in the next, so they all advance together with the
generators. Energy is above a battery's floor, in kW-periods.
"""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import Lanes, if_less, larger, load, smaller, splat, store
from pymg_problems.sizing.operation.offers import (
    LESS_EXPORT,
    RENEWABLE,
    Offers,
    Resources,
)
from pymg_problems.sizing.operation.settle import Metering, count_renewables, settle_period
from pymg_problems.sizing.operation.store import DISCHARGE_KW, INITIAL, clip, sizes_of
from pymg_problems.sizing.year import battery_step, terminal_kw

_LEVEL, _PLANNED, _PLANNED_KW, _POWER_KW = range(4)


class Banks(NamedTuple):
    """Each array has a battery on its first axis."""

    sizes: FloatArray
    """As a `Bank`'s."""
    rates: FloatArray
    """From power to energy when charging and discharging, and back."""
    energy: FloatArray
    """After each period. It comes with any plan, and leaves with what is done."""
    state: FloatArray
    """Work space of four slots: the energy and the plan's, the plan's power and the true one."""
    drawn: FloatArray
    """A slot each, for the energy drawn in all."""


@inlined
def _run(banks: Banks, bank: int, asked_kw: Lanes) -> Lanes:
    state, sizes = banks.state[bank], sizes_of(banks.sizes[bank])
    power_kw, left = battery_step(asked_kw, load(state, _LEVEL), sizes, banks.rates[bank])
    store(state, _LEVEL, left)
    store(state, _POWER_KW, power_kw)
    return power_kw


@inlined
def _follow_plan(banks: Banks, unmet_kw: Lanes, period: int) -> tuple[Lanes, Lanes]:
    """Energy beyond the plan's goes to the first demand that renewables leave.

    Gives their power beyond the plan's, and the part of that which is charge with no room.
    """
    least_kw, more_kw, refused_kw = splat(0.0), splat(0.0), splat(0.0)
    for bank in range(len(banks.sizes)):
        state, planned = banks.state[bank], load(banks.energy[bank], period)
        planned_kw = terminal_kw(load(state, _PLANNED) - planned, banks.rates[bank])
        store(state, _PLANNED, planned)
        store(state, _PLANNED_KW, planned_kw)
        least_kw = smaller(least_kw, planned_kw)
    for bank in range(len(banks.sizes)):
        state = banks.state[bank]
        planned_kw = load(state, _PLANNED_KW)
        # While one charges, none begins to discharge.
        most_kw = if_less(least_kw, 0.0, 0.0, load(banks.sizes[bank], DISCHARGE_KW))
        spare_kw = terminal_kw(load(state, _LEVEL) - load(state, _PLANNED), banks.rates[bank])
        asked_kw = planned_kw + clip(smaller(spare_kw, most_kw) - planned_kw, unmet_kw - more_kw)
        power_kw = _run(banks, bank, asked_kw)
        more_kw, refused_kw = more_kw + (power_kw - planned_kw), refused_kw + (power_kw - asked_kw)
    return more_kw, refused_kw


@inlined
def _hold_back(banks: Banks, dumped_kw: Lanes, period: int) -> Lanes:
    """The last battery gives way first. Gives what is still dumped."""
    for bank in range(len(banks.sizes) - 1, -1, -1):
        state, rates = banks.state[bank], banks.rates[bank]
        out_kw = larger(load(state, _POWER_KW), 0.0)
        held_kw = clip(dumped_kw, out_kw)
        store(state, _LEVEL, load(state, _LEVEL) + held_kw * rates[1])
        dumped_kw -= held_kw
        store(banks.energy[bank], period, load(state, _LEVEL))
        store(banks.drawn, bank, load(banks.drawn, bank) + (out_kw - held_kw) * rates[1])
    return dumped_kw


@kernel
def settle_with_batteries(
    banks: Banks,
    has_plan: bool,
    offers: Offers,
    supply: Resources,
    meter: Metering,
    taken: FloatArray,
    grid_kw: FloatArray,
    totals: FloatArray,
    trace: FloatArray,
) -> None:
    """As `settle`. With a plan, the supply's demand is what that leaves."""
    for bank in range(len(banks.sizes)):
        store(banks.state[bank], _LEVEL, load(banks.sizes[bank], INITIAL))
        store(banks.state[bank], _PLANNED, load(banks.sizes[bank], INITIAL))
        store(banks.drawn, bank, 0.0)
    for period in range(len(offers.kinds)):
        demand_kw, renewable_kw = load(supply.demand_kw, period), load(supply.renewable_kw, period)
        if has_plan:
            given_kw, refused_kw = _follow_plan(banks, demand_kw - renewable_kw, period)
        else:
            given_kw = refused_kw = splat(0.0)
            for bank in range(len(banks.sizes)):
                given_kw += _run(banks, bank, demand_kw - renewable_kw - given_kw)
        store(supply.demand_kw, period, demand_kw - given_kw)
        dumped_kw = settle_period(offers, supply, meter, taken, grid_kw, totals, trace, period)
        unwanted_kw = splat(0.0)
        if len(banks.sizes) > 1:  # One may have been planned to charge another that is full.
            no_use_kw = given_kw - demand_kw - load(supply.offered_kw, LESS_EXPORT)
            spilled_kw = renewable_kw - load(taken, RENEWABLE) + larger(no_use_kw, 0.0)
            unwanted_kw = clip(refused_kw, spilled_kw)
        dumped_kw = _hold_back(banks, dumped_kw + unwanted_kw, period) - unwanted_kw
        count_renewables(meter, taken, dumped_kw, totals, period)
