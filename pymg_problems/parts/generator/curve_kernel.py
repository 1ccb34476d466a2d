"""Curves, zones, cold starts and caps in the kernels. Only sites that have any come here."""

import math

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import Lanes, ceil, exp, if_less, larger, load, smaller
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator.arrays import GeneratorArrays
from pymg_problems.parts.offers import CO2_WEIGHT, FUEL_WEIGHT
from pymg_problems.parts.schedules import Schedules

_ROUNDING = 1e-12  # Of the fuel at its rating.
_ROUNDING_KW = 1e-9
_COSINE = tuple((-(math.pi**2)) ** k / math.factorial(2 * k) for k in range(9, -1, -1))


@inlined
def cos_pi(x: Lanes) -> Lanes:
    """cos(pi x) up to |x| = 1/2, within 4e-15. Its Taylor series is quicker than the C library."""
    square, fourth = x * x, (x * x) * (x * x)
    odd, even = _COSINE[0] * fourth + _COSINE[2], _COSINE[1] * fourth + _COSINE[3]
    odd, even = odd * fourth + _COSINE[4], even * fourth + _COSINE[5]
    odd, even = odd * fourth + _COSINE[6], even * fourth + _COSINE[7]
    return (odd * fourth + _COSINE[8]) * square + (even * fourth + _COSINE[9])


@inlined
def rows(units: GeneratorArrays, index: int) -> tuple[int, int]:
    """A generator's first row of `segments`, and the one after its last."""
    return int(units.curves[index, c.FIRST]), int(units.curves[index, c.STOP])


@inlined
def lines(units: GeneratorArrays, index: int) -> tuple[int, int]:
    """Likewise for the lines of its tables."""
    return int(units.curves[index, c.FIRST_LINE]), int(units.curves[index, c.FIRST_ZONE])


@inlined
def _line_at(units: GeneratorArrays, index: int, power_kw: float) -> int:
    first, stop = lines(units, index)
    found = first
    for segment in range(first + 1, stop):
        found += units.segments[segment, c.FROM] < power_kw
    return found


@inlined
def zone_at(units: GeneratorArrays, index: int, power_kw: Lanes) -> tuple[Lanes, Lanes]:
    """The edges of the zone that a power lies in. Outside the zones, both are that power."""
    below_kw = above_kw = power_kw
    for zone in range(
        int(units.curves[index, c.FIRST_ZONE]), int(units.curves[index, c.STOP_ZONE])
    ):
        from_kw, to_kw = units.segments[zone, c.ZONE_FROM], units.segments[zone, c.ZONE_TO]
        depth_kw = smaller(power_kw - from_kw, to_kw - power_kw)
        below_kw = if_less(0.0, depth_kw, from_kw, below_kw)
        above_kw = if_less(0.0, depth_kw, to_kw, above_kw)
    return below_kw, above_kw


@inlined
def outside_zones(
    units: GeneratorArrays, index: int, period: int, low_kw: Lanes, high_kw: Lanes
) -> tuple[Lanes, Lanes]:
    """A window whose ends are allowed. One that lies within a zone gives way to an edge."""
    if not units.curves[index, c.HAS_ZONES]:
        return low_kw, high_kw
    # A ramp that ends at a zone's far edge may miss it by a rounding error.
    below_kw, above_kw = zone_at(units, index, low_kw)
    low_kw = if_less(low_kw - below_kw, _ROUNDING_KW, below_kw, above_kw)
    below_kw, above_kw = zone_at(units, index, high_kw)
    high_kw = if_less(above_kw - high_kw, _ROUNDING_KW, above_kw, below_kw)
    low_kw = if_less(units.most_kw[period, index], low_kw, smaller(low_kw, high_kw), low_kw)
    return low_kw, larger(low_kw, high_kw)


@inlined
def has_caps(units: GeneratorArrays, index: int) -> bool:
    return min(units.curves[index, c.PERIODS_LEFT], units.curves[index, c.FUEL_LEFT]) < np.inf


@inlined
def _within_caps(
    units: GeneratorArrays,
    index: int,
    period: int,
    was_on: Lanes,
    hold: Lanes,
    periods_left: Lanes,
    fuel_left: Lanes,
) -> tuple[Lanes, Lanes]:
    """Whether it may run, and the most that it may give.

    It keeps fuel for its least up time, and periods in which to ramp down.
    """
    to_come, least = len(units.may_run) - period, units.curves[index, c.LEAST_FUEL]
    bound = smaller(if_less(0.0, was_on, larger(hold, 1.0), units.min_up[index]), 1.0 * to_come)
    fuel = fuel_left - (bound - 1.0) * least + _ROUNDING * units.curves[index, c.FULL_FUEL]
    may_run = if_less(periods_left, bound, 0.0, if_less(fuel, least, 0.0, 1.0))
    most_kw = 0.0 * may_run
    first, stop = lines(units, index)
    for segment in range(first, stop):
        reach_kw = (fuel - units.segments[segment, c.FUEL]) / units.segments[segment, c.FUEL_SLOPE]
        most_kw = if_less(reach_kw, units.segments[segment, c.FROM], most_kw, reach_kw)
    ramp_kw = min(units.ramp_down_kw[index], units.max_kw[index])
    stoppable_kw = max(units.min_kw[index], ramp_kw) + ramp_kw * (periods_left - 1.0)
    most_kw = if_less(periods_left, to_come, smaller(most_kw, stoppable_kw), most_kw)
    return may_run if units.can_stop[index] else larger(may_run, 1.0), most_kw


@inlined
def restrict(
    units: GeneratorArrays,
    index: int,
    period: int,
    asked: tuple[Lanes, Lanes, Lanes],
    was_on: Lanes,
    hold: Lanes,
    left: tuple[Lanes, Lanes],
) -> tuple[Lanes, Lanes, Lanes]:
    """The wish to run and the window's ends in `asked`, within the zones and what is `left`."""
    wish, low_kw, high_kw = asked
    if has_caps(units, index):
        may_run, most_kw = _within_caps(units, index, period, was_on, hold, left[0], left[1])
        wish, high_kw = wish * may_run, smaller(high_kw, larger(most_kw, low_kw))
    low_kw, high_kw = outside_zones(units, index, period, low_kw, high_kw)
    return wish, low_kw, high_kw


@inlined
def fuel_used(units: GeneratorArrays, index: int, on: Lanes, power_kw: Lanes) -> Lanes:
    first, stop = lines(units, index)
    fuel = units.segments[first, c.FUEL] + units.segments[first, c.FUEL_SLOPE] * power_kw
    for segment in range(first + 1, stop):
        line = units.segments[segment, c.FUEL] + units.segments[segment, c.FUEL_SLOPE] * power_kw
        fuel = if_less(units.segments[segment, c.FROM], power_kw, line, fuel)
    return on * fuel


@inlined
def convex_fit(units: GeneratorArrays, index: int, weights: FloatArray) -> tuple[Lanes, Lanes]:
    """What its curves add to its price at 0 kW, and to the rise for each kW, roughly."""
    rise = load(weights, FUEL_WEIGHT) * (2 * units.curves[index, c.COST_BEND])
    rise += load(weights, CO2_WEIGHT) * (2 * units.curves[index, c.CO2_BEND])
    middle_kw = (units.min_kw[index] + units.max_kw[index]) / 2
    return load(weights, CO2_WEIGHT) * units.curves[index, c.CO2_CHORD] - rise * middle_kw, rise


@inlined
def _is_cold(units: GeneratorArrays, plan: Schedules, row: int, period: int, index: int) -> bool:
    """For a unit that starts in this period."""
    n_off, n_hot = 0, units.curves[index, c.HOT_PERIODS]
    while n_off <= n_hot and n_off < period and not plan.on[row, period - n_off - 1, index]:
        n_off += 1
    return n_off + (units.curves[index, c.PERIODS_OFF] if n_off == period else 0.0) > n_hot


@inlined
def _beyond_caps_kw(units: GeneratorArrays, plan: Schedules, row: int, index: int) -> float:
    """Over the horizon, as so many periods at its rating."""
    periods, fuel = -units.curves[index, c.PERIODS_LEFT], -units.curves[index, c.FUEL_LEFT]
    for period in range(len(units.may_run)):
        on, power_kw = plan.on[row, period, index], plan.power_kw[row, period, units.first + index]
        periods += on
        fuel += fuel_used(units, index, on, power_kw)
    periods = max(periods, 0.0) + (fuel / units.curves[index, c.FULL_FUEL] if fuel > 0 else 0.0)
    return units.max_kw[index] * periods


@inlined
def account(
    units: GeneratorArrays, plan: Schedules, row: int, period: int, hours: float
) -> tuple[float, float, float]:
    """What these keys add to the plain account's cost, kg of CO2 and kW outside the limits."""
    cost = co2_kg = excess_kw = 0.0
    curves, segments = units.curves, units.segments
    for index in range(len(curves)):
        power_kw, on = plan.power_kw[row, period, units.first + index], plan.on[row, period, index]
        if curves[index, c.HAS_BANDS]:
            at = _line_at(units, index, power_kw)
            an_hour = segments[at, c.COST] + segments[at, c.COST_SLOPE] * power_kw
            kg = segments[at, c.CO2_SLOPE] + curves[index, c.CO2_SQUARE] * power_kw
            kg = segments[at, c.CO2] + kg * power_kw
            if curves[index, c.RIPPLE]:
                arches = (
                    curves[index, c.RIPPLE_RATE] * (1 / math.pi) * (power_kw - units.min_kw[index])
                )
                an_hour += curves[index, c.RIPPLE] * cos_pi(arches - ceil(arches) + 0.5)
            if curves[index, c.CO2_EXP]:
                kg += curves[index, c.CO2_EXP] * exp(curves[index, c.CO2_RATE] * power_kw)
            cost, co2_kg = cost + on * hours * an_hour, co2_kg + on * hours * kg
            if curves[index, c.HAS_ZONES]:
                below_kw, above_kw = zone_at(units, index, power_kw)
                excess_kw += smaller(power_kw - below_kw, above_kw - power_kw)
        if curves[index, c.COLD_COST]:
            was_on = plan.on[row, period - 1, index] if period else units.initially_on[index]
            if on > was_on and _is_cold(units, plan, row, period, index):
                cost += curves[index, c.COLD_COST]
        if period == len(units.may_run) - 1 and has_caps(units, index):
            excess_kw += _beyond_caps_kw(units, plan, row, index)
    return cost, co2_kg, excess_kw
