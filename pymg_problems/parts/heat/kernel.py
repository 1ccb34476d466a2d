"""The heat balance in the kernels, before and after those of electricity.

Before them, the wishes for heat are repaired, and become a window for each heat pump's and CHP
unit's power. After them, the heat is what those powers give, and boilers and tanks close the
balance. A schedule that is already feasible passes both unchanged.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel, subroutine
from pymg_problems.parts.schedules import Schedules

NO_GIVER = -1
LOW, HIGH, STORED = range(3)
_ROUNDING = 1e-10  # Of the peak heat load.


class HeatArrays(NamedTuple):
    """A *giver* feeds the heat balance. From `heat_per_kw` on, arrays have a row a period.

    The givers are the CHP units of a fixed ratio and then those with a region, the heat pumps, the
    boilers, the loads that can be shed, and the tanks.
    """

    first_region: int
    first_pump: int
    first_boiler: int
    first_shed: int
    first_tank: int
    closer: int
    """The boiler that closes the balance and so has no variable, or `NO_GIVER`."""
    first_generator: int
    unit: IntArray
    """For each CHP unit and heat pump, its place among the site's units."""
    by_power: FloatArray
    """The regions' `trapezoids`, each after its giver's number."""
    by_heat: FloatArray
    cost_per_kw2h: FloatArray
    cost_per_kw_heat_kwh: FloatArray
    co2_kg_per_kwh: FloatArray
    kept: FloatArray
    """The share of a tank's heat that one period leaves. All givers have a place here."""
    initial_kwh: FloatArray
    step_hours: float
    scale_kw: float
    heat_per_kw: FloatArray
    """Of the power that a unit feeds in, so for a heat pump it is minus the COP."""
    lower_kw: FloatArray
    upper_kw: FloatArray
    """A heat pump's is within all the power that the site could find for it."""
    cost_per_kwh: FloatArray
    demand_kw: FloatArray
    least_kwh: FloatArray
    """At the period's end. The last row holds any final charge."""
    most_kwh: FloatArray
    floor_kwh: FloatArray
    """The least from which every later load and limit can still be met."""
    ceiling_kwh: FloatArray
    total_floor_kwh: FloatArray
    """The same for all tanks together."""


@subroutine
def _slice_of(
    pieces: FloatArray, giver: int, at: float, wish: float, near: float
) -> tuple[float, float, float]:
    """Where a region is cut `at`: the stretch that is nearest to `wish`, and how far away that is.

    A piece that is more than `near` from the cut comes last.
    """
    best, low, high, away = np.inf, 0.0, 0.0, 0.0
    for piece in pieces:
        if piece[0] == giver:
            place = min(max(at, piece[1]), piece[2])
            share = (place - piece[1]) / (piece[2] - piece[1])
            least = piece[3] + share * (piece[4] - piece[3])
            most = piece[5] + share * (piece[6] - piece[5])
            beside, beyond = abs(place - at), max(least - wish, wish - most, 0.0)
            rank = 1e12 * max(beside - near, 0.0) + beyond
            if rank < best or (rank == best and most - least > high - low):
                best, low, high, away = rank, least, most, beside + beyond
    return low, high, away


@subroutine
def _share(heat_kw: FloatArray, limit_kw: FloatArray, first: int, stop: int, by_kw: float) -> float:
    """Move givers towards `limit_kw` in proportion to their room. Gives what is left of `by_kw`."""
    room_kw = 0.0
    for giver in range(first, stop):
        room_kw += limit_kw[giver] - heat_kw[giver]
    if room_kw * by_kw <= 0:
        return by_kw
    fraction = min(by_kw / room_kw, 1.0)
    for giver in range(first, stop):
        heat_kw[giver] += fraction * (limit_kw[giver] - heat_kw[giver])
    return 0.0 if fraction < 1 else by_kw - room_kw


@inlined
def _is_on(heat: HeatArrays, plan: Schedules, row: int, period: int, giver: int) -> float:
    return plan.on[row, period, heat.unit[giver] - heat.first_generator]


@inlined
def _set_windows(
    heat: HeatArrays,
    plan: Schedules,
    row: int,
    period: int,
    is_after: bool,
    moves_tanks: bool,
    repair: bool,
    scratch: FloatArray,
) -> None:
    """Each giver's range, and its wish within that."""
    heat_kw, hours = plan.heat_kw[row, period], heat.step_hours
    for giver in range(len(heat_kw)):
        low_kw, high_kw = heat.lower_kw[period, giver], heat.upper_kw[period, giver]
        wish_kw = heat_kw[giver]
        if giver < heat.first_boiler:
            power_kw = plan.power_kw[row, period, heat.unit[giver]]
            on = _is_on(heat, plan, row, period, giver) if giver < heat.first_pump else 1.0
            if not heat.first_region <= giver < heat.first_pump:
                wish_kw = max(power_kw * heat.heat_per_kw[period, giver], 0.0)
                if is_after:
                    low_kw, high_kw = wish_kw * (giver >= heat.first_pump), wish_kw
            elif is_after and repair:
                near_kw = _ROUNDING * heat.scale_kw
                low_kw, high_kw, _ = _slice_of(heat.by_power, giver, power_kw, wish_kw, near_kw)
            low_kw, high_kw = on * low_kw, on * high_kw
        elif giver >= heat.first_tank and not moves_tanks:
            low_kw = high_kw = wish_kw
        elif giver >= heat.first_tank and repair:
            left_kwh = heat.kept[giver] * scratch[STORED, giver]
            low_kw = min(max((left_kwh - heat.ceiling_kwh[period, giver]) / hours, low_kw), high_kw)
            high_kw = max(min((left_kwh - heat.floor_kwh[period, giver]) / hours, high_kw), low_kw)
        scratch[LOW, giver], scratch[HIGH, giver] = low_kw, high_kw
        heat_kw[giver] = min(max(wish_kw, low_kw), high_kw)


@subroutine
def _make_more(
    heat: HeatArrays,
    plan: Schedules,
    row: int,
    period: int,
    is_after: bool,
    high: FloatArray,
    short_kw: float,
) -> float:
    """From all but the tanks. A CHP unit that has to start may overshoot."""
    heat_kw = plan.heat_kw[row, period]
    short_kw = _share(heat_kw, high, 0, heat.first_boiler, short_kw)
    short_kw = _share(heat_kw, high, heat.first_boiler, heat.first_shed, short_kw)
    for giver in range(0 if is_after else heat.first_pump):
        if short_kw > 10 * _ROUNDING * heat.scale_kw and not _is_on(heat, plan, row, period, giver):
            plan.on[row, period, heat.unit[giver] - heat.first_generator] = 1.0
            high[giver] = heat.upper_kw[period, giver]
            heat_kw[giver] = min(max(short_kw, heat.lower_kw[period, giver]), high[giver])
            short_kw -= heat_kw[giver]
    return short_kw


@inlined
def _repair(
    heat: HeatArrays,
    plan: Schedules,
    row: int,
    period: int,
    is_after: bool,
    moves_tanks: bool,
    scratch: FloatArray,
    short_kw: float,
) -> None:
    """Tanks move first, until the powers are set. From then on the later periods count on them."""
    heat_kw, low, high = plan.heat_kw[row, period], scratch[LOW], scratch[HIGH]
    tanks, stop, hours = heat.first_tank, len(heat_kw), heat.step_hours
    if short_kw > 0:
        short_kw = _share(heat_kw, high, stop if is_after else tanks, stop, short_kw)
        short_kw = _make_more(heat, plan, row, period, is_after, high, short_kw)
        short_kw = _share(heat_kw, high, tanks, stop, short_kw)
        short_kw = _share(heat_kw, high, heat.first_shed, tanks, short_kw)
    if short_kw > 0 and moves_tanks:  # The load of this period comes before those of later ones.
        for giver in range(tanks, stop):
            spare_kwh = heat.kept[giver] * scratch[STORED, giver] - heat.least_kwh[period, giver]
            high[giver] = max(min(spare_kwh / hours, heat.upper_kw[period, giver]), high[giver])
        short_kw = _share(heat_kw, high, tanks, stop, short_kw)
    if short_kw < 0:
        short_kw = _share(heat_kw, low, heat.first_shed, tanks, short_kw)
        short_kw = _share(heat_kw, low, stop if is_after else tanks, stop, short_kw)
        short_kw = _share(heat_kw, low, heat.first_boiler, heat.first_shed, short_kw)
        short_kw = _share(heat_kw, low, 0, heat.first_boiler, short_kw)
        _share(heat_kw, low, tanks, stop, short_kw)
    if stop > tanks + 1 and moves_tanks:
        lack_kw, room_kw = heat.total_floor_kwh[period] / hours, 0.0
        for giver in range(tanks, stop):
            lack_kw += heat_kw[giver] - heat.kept[giver] * scratch[STORED, giver] / hours
            room_kw += heat_kw[giver] - low[giver]
        lack_kw = min(lack_kw, room_kw)
        if lack_kw > 0:
            left_kw = _make_more(heat, plan, row, period, is_after, high, lack_kw)
            _share(heat_kw, low, tanks, stop, left_kw - lack_kw)


@inlined
def _ask_for_power(heat: HeatArrays, plan: Schedules, row: int, period: int) -> None:
    for giver, unit in enumerate(heat.unit):
        heat_kw, low_kw, high_kw = plan.heat_kw[row, period, giver], -np.inf, np.inf
        if giver < heat.first_region:
            low_kw = heat_kw / heat.heat_per_kw[period, giver]
        elif giver >= heat.first_pump:
            low_kw = high_kw = heat_kw / heat.heat_per_kw[period, giver]
        elif _is_on(heat, plan, row, period, giver):
            wish_kw, near_kw = plan.power_kw[row, period, unit], _ROUNDING * heat.scale_kw
            low_kw, high_kw, _ = _slice_of(heat.by_heat, giver, heat_kw, wish_kw, near_kw)
        plan.window_kw[row, period, unit, 0], plan.window_kw[row, period, unit, 1] = low_kw, high_kw


@kernel
def balance(
    heat: HeatArrays,
    plan: Schedules,
    is_after: bool,
    moves_tanks: bool,
    repair: bool,
    scratch: FloatArray,
) -> None:
    """Turn the wishes in `plan.heat_kw` into a balance. `scratch` has shape (3, givers).

    Until `is_after`, the powers and the states in `plan` are wishes too.
    """
    for row in range(len(plan.heat_kw)):
        for giver, stored_kwh in enumerate(heat.initial_kwh):
            scratch[STORED, giver] = stored_kwh
        for period in range(len(heat.demand_kw)):
            _set_windows(heat, plan, row, period, is_after, moves_tanks, repair, scratch)
            heat_kw, short_kw = plan.heat_kw[row, period], heat.demand_kw[period]
            for given_kw in heat_kw:
                short_kw -= given_kw
            if heat.closer != NO_GIVER:
                limit_kw = scratch[HIGH] if short_kw > 0 else scratch[LOW]
                short_kw = _share(heat_kw, limit_kw, heat.closer, heat.closer + 1, short_kw)
            short_kw = _share(heat_kw, scratch[LOW], 0, heat.first_region, short_kw)  # Venting.
            if repair:
                _repair(heat, plan, row, period, is_after, moves_tanks, scratch, short_kw)
            if not is_after:
                _ask_for_power(heat, plan, row, period)
            for giver in range(heat.first_tank, len(heat_kw)):
                left_kwh = heat.kept[giver] * scratch[STORED, giver]
                scratch[STORED, giver] = left_kwh - heat_kw[giver] * heat.step_hours


@kernel
def account(
    heat: HeatArrays,
    plan: Schedules,
    stored_kwh: FloatArray,
    cost: FloatArray,
    fuel_cost: FloatArray,
    emissions_kg: FloatArray,
    violation: FloatArray,
) -> None:
    """Add to the last four, which have shape (candidates, periods). `stored_kwh` is scratch."""
    hours = heat.step_hours
    for row in range(len(cost)):
        for giver, initial_kwh in enumerate(heat.initial_kwh):
            stored_kwh[giver] = initial_kwh
        for period in range(len(heat.demand_kw)):
            fuel = other = co2_kg = excess_kw = 0.0
            short_kw = heat.demand_kw[period]
            for giver, heat_kw in enumerate(plan.heat_kw[row, period]):
                short_kw -= heat_kw
                co2_kg += heat.co2_kg_per_kwh[giver] * heat_kw
                price = heat.cost_per_kwh[period, giver] + heat.cost_per_kw2h[giver] * heat_kw
                if heat.first_region <= giver < heat.first_pump:
                    power_kw = plan.power_kw[row, period, heat.unit[giver]]
                    fuel += (price + heat.cost_per_kw_heat_kwh[giver] * power_kw) * heat_kw
                    if _is_on(heat, plan, row, period, giver):
                        near_kw = _ROUNDING * heat.scale_kw
                        excess_kw += min(
                            _slice_of(heat.by_power, giver, power_kw, heat_kw, near_kw)[2],
                            _slice_of(heat.by_heat, giver, heat_kw, power_kw, near_kw)[2],
                        )
                elif heat.first_boiler <= giver < heat.first_shed:
                    fuel += price * heat_kw
                elif giver < heat.first_tank:
                    other += price * heat_kw
                else:
                    kwh = stored_kwh[giver] = heat.kept[giver] * stored_kwh[giver] - heat_kw * hours
                    least, most = heat.least_kwh[period, giver], heat.most_kwh[period, giver]
                    excess_kw += max(least - kwh, kwh - most, 0.0) / hours
            cost[row, period] += (fuel + other) * hours
            fuel_cost[row, period] += fuel * hours
            emissions_kg[row, period] += co2_kg * hours
            violation[row, period] += (excess_kw + abs(short_kw)) / heat.scale_kw
