"""Generators in the kernels."""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import (
    Lanes,
    if_less,
    larger,
    load,
    magnitude,
    smaller,
)
from pymg_problems.parts.generator import curve_kernel
from pymg_problems.parts.generator.arrays import GeneratorArrays as GeneratorArrays
from pymg_problems.parts.offers import CO2_WEIGHT, FUEL_WEIGHT, Book, offer
from pymg_problems.parts.schedules import Schedules

_ROUNDING_KW = 1e-9
# A state is 1.0 for on and 0.0 for off. An output that is not known is NaN, and limits nothing.


@inlined
def initial_state(units: GeneratorArrays, index: int) -> tuple[float, float]:
    return units.initial_kw[index], units.initially_on[index]


@inlined
def _ramp_window_kw(
    units: GeneratorArrays, index: int, before_kw: Lanes, was_on: Lanes
) -> tuple[Lanes, Lanes]:
    """What ramping allows while it runs. A start may always reach the minimum load."""
    up_kw = units.ramp_up_kw[index]
    low = if_less(0.0, was_on, before_kw - units.ramp_down_kw[index], -np.inf)
    high = if_less(0.0, was_on, before_kw + up_kw, max(units.min_kw[index], up_kw))
    return if_less(before_kw, np.inf, low, -np.inf), if_less(before_kw, np.inf, high, np.inf)


@inlined
def _excess_to_stop_kw(units: GeneratorArrays, index: int, before_kw: Lanes) -> Lanes:
    """How far its last output was above the most that it can stop from."""
    return larger(before_kw - max(units.min_kw[index], units.ramp_down_kw[index]), 0.0)


@inlined
def allowed_state(
    units: GeneratorArrays,
    index: int,
    period: int,
    wish: Lanes,
    before_kw: Lanes,
    was_on: Lanes,
    hold: Lanes,
) -> Lanes:
    """The wish, unless its ramp, an outage or `hold` more periods in its last state forbid it."""
    on = if_less(0.0, hold, was_on, wish)
    on = if_less(_ROUNDING_KW, _excess_to_stop_kw(units, index, before_kw), 1.0, on)
    return on * if_less(0.0, was_on, units.may_run[period, index], units.may_start[period, index])


@inlined
def hold_after(units: GeneratorArrays, index: int, was_on: Lanes, on: Lanes, hold: Lanes) -> Lanes:
    least = if_less(0.0, on, units.min_up[index], units.min_down[index])
    return if_less(0.0, magnitude(on - was_on), least, hold) - 1.0


@inlined
def window_kw(
    units: GeneratorArrays, index: int, period: int, before_kw: Lanes, was_on: Lanes
) -> tuple[Lanes, Lanes]:
    """What its power and ramp limits allow while it runs."""
    low, high = _ramp_window_kw(units, index, before_kw, was_on)
    return larger(low, units.min_kw[index]), smaller(high, units.most_kw[period, index])


@inlined
def add_offers(
    units: GeneratorArrays,
    index: int,
    low_kw: Lanes,
    high_kw: Lanes,
    weights: FloatArray,
    book: Book,
    count: int,
) -> int:
    price = load(weights, FUEL_WEIGHT) * units.cost_per_kwh[index]
    price += load(weights, CO2_WEIGHT) * units.co2_kg_per_kwh[index]
    rise = load(weights, FUEL_WEIGHT) * (2 * units.cost_per_kw2h[index])
    if len(units.curves):
        more, more_rise = curve_kernel.convex_fit(units, index, weights)
        price, rise = price + more, rise + more_rise
    first, last = price + rise * low_kw, price + rise * high_kw
    return offer(book, count, units.first + index, low_kw, high_kw, first, last)


@inlined
def state_before(
    units: GeneratorArrays, plan: Schedules, row: int, period: int, index: int
) -> tuple[float, float]:
    """Its output and whether it ran."""
    if period == 0:
        return initial_state(units, index)
    return plan.power_kw[row, period - 1, units.first + index], plan.on[row, period - 1, index]


@inlined
def _periods_too_soon(
    units: GeneratorArrays, plan: Schedules, row: int, period: int, index: int
) -> float:
    """For a unit that changes its state in this period."""
    on = plan.on[row, period, index]
    least, since = units.min_down[index] if on else units.min_up[index], 1
    while since < least and since < period and plan.on[row, period - since - 1, index] != on:
        since += 1
    is_initial = since >= period and units.initially_on[index] != on
    return max(units.initial_hold[index] - period if is_initial else least - since, 0.0)


@inlined
def account(
    units: GeneratorArrays, plan: Schedules, row: int, period: int, hours: float
) -> tuple[float, float, float]:
    """Running cost, kg of CO2, and the kW outside its limits. A period too soon counts in full."""
    cost = co2_kg = excess_kw = 0.0
    for index in range(len(units.min_kw)):
        power_kw = plan.power_kw[row, period, units.first + index]
        before_kw, was_on = state_before(units, plan, row, period, index)
        if plan.on[row, period, index] != was_on:
            excess_kw += units.max_kw[index] * _periods_too_soon(units, plan, row, period, index)
        if plan.on[row, period, index]:
            price = units.cost_per_kwh[index] + units.cost_per_kw2h[index] * power_kw
            cost += (units.cost_per_hour[index] + price * power_kw) * hours
            cost += 0.0 if was_on else units.start_cost[index]
            co2_kg += (
                units.co2_kg_per_kwh[index] * power_kw + units.co2_kg_per_hour[index]
            ) * hours
            low, high = _ramp_window_kw(units, index, before_kw, was_on)
            excess_kw += max(max(low, units.min_kw[index]) - power_kw, power_kw - high, 0.0)
        else:
            excess_kw += _excess_to_stop_kw(units, index, before_kw)
    if len(units.curves):
        more, more_kg, more_kw = curve_kernel.account(units, plan, row, period, hours)
        return cost + more, co2_kg + more_kg, excess_kw + more_kw
    return cost, co2_kg, excess_kw
