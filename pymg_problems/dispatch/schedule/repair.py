"""The repair of one period.

Each unit is held within what its power, ramp and charge limits allow. Whatever the
closing unit cannot take is then shared out by headroom: batteries before generators, as in Li et
al. 2025, section 5.4. A generator that this leaves in a prohibited zone is held to one side of it,
and the others share again. A schedule that is already feasible passes unchanged.
"""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.units import GRID, Units
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import if_less
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator import curve_kernel
from pymg_problems.parts.generator import kernel as generator
from pymg_problems.parts.generator.kernel import GeneratorArrays
from pymg_problems.parts.losses import kernel as losses
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.shared import kernel as shared

_ROUNDING_KW = 1e-9
POWER, LOW, HIGH, HOLD, PERIODS_LEFT, FUEL_LEFT, OWN_LOW, OWN_HIGH = range(8)
"""The rows of the scratch. The last two are the windows before shared limits narrow them."""


def empty_scratch(units: Units) -> FloatArray:
    return np.empty((OWN_HIGH + 1, units.lower_kw.shape[1]))


@inlined
def _share(power: FloatArray, limit: FloatArray, first: int, stop: int, wanted_kw: float) -> float:
    """Move units towards `limit` in proportion to their room, and return what is still wanted."""
    room_kw = 0.0
    for unit in range(first, stop):
        room_kw += limit[unit] - power[unit]
    if room_kw * wanted_kw <= 0:
        return wanted_kw
    fraction = min(wanted_kw / room_kw, 1.0)
    for unit in range(first, stop):
        power[unit] += fraction * (limit[unit] - power[unit])
    return 0.0 if fraction < 1 else wanted_kw - room_kw


@inlined
def _share_generators(
    generators: GeneratorArrays,
    power: FloatArray,
    limit: FloatArray,
    first: int,
    stop: int,
    wanted_kw: float,
) -> float:
    """As `_share`, where part of their power may be lost."""
    if not len(generators.losses):
        return _share(power, limit, first, stop, wanted_kw)
    lost_kw, bend_kw = losses.rise_towards(
        generators.losses, generators.first, power, limit, first, stop
    )
    room_kw = 0.0
    for unit in range(first, stop):
        room_kw += limit[unit] - power[unit]
    if room_kw * wanted_kw <= 0:
        return wanted_kw
    left_kw = wanted_kw - (room_kw - lost_kw - bend_kw)
    share = 1.0 if left_kw * wanted_kw >= 0 else losses.root(wanted_kw, room_kw - lost_kw, bend_kw)
    _share(power, limit, first, stop, share * room_kw)
    return left_kw if left_kw * wanted_kw >= 0 else 0.0


@inlined
def switch(
    generators: GeneratorArrays,
    out: Schedules,
    row: int,
    period: int,
    index: int,
    wish: float,
    scratch: FloatArray,
) -> None:
    """Set a generator's state as far as its limits let it, and with that its window."""
    unit = generators.first + index
    before_kw, was_on = generator.state_before(generators, out, row, period, index)
    hold = scratch[HOLD, unit]
    low_kw, high_kw = generator.window_kw(generators, index, period, before_kw, was_on)
    if len(generators.curves):
        left = scratch[PERIODS_LEFT, unit], scratch[FUEL_LEFT, unit]
        wish, low_kw, high_kw = curve_kernel.restrict(
            generators, index, period, (wish, low_kw, high_kw), was_on, hold, left
        )
    on = generator.allowed_state(generators, index, period, wish, before_kw, was_on, hold)
    out.on[row, period, index] = on
    scratch[LOW, unit], scratch[HIGH, unit] = (low_kw, high_kw) if on else (0.0, 0.0)
    scratch[OWN_LOW, unit], scratch[OWN_HIGH, unit] = scratch[LOW, unit], scratch[HIGH, unit]


@inlined
def _cover_shortage(
    units: Units, out: Schedules, row: int, period: int, scratch: FloatArray, short_kw: float
) -> None:
    """Raise output by `short_kw`. A generator that has to start may overshoot."""
    power, low, high = scratch[POWER], scratch[LOW], scratch[HIGH]
    generators, renewables = units.generators, units.renewables
    short_kw = _share(power, high, renewables.first, renewables.stop, short_kw)
    short_kw = _share(power, high, 0, generators.first, short_kw)
    short_kw = _share_generators(
        generators, power, high, generators.first, renewables.first, short_kw
    )
    for index in range(len(generators.min_kw)):
        if short_kw > _ROUNDING_KW and not out.on[row, period, index]:
            unit = generators.first + index
            switch(generators, out, row, period, index, 1.0, scratch)
            if len(generators.losses):
                short_kw = _share_generators(generators, power, high, unit, unit + 1, short_kw)
                power[unit] = max(power[unit], low[unit])
            else:
                power[unit] = min(max(short_kw, low[unit]), high[unit])
                short_kw -= power[unit]
    _share(power, high, units.shedding.first, len(power), short_kw)


@inlined
def _hold_shared_limits(
    units: Units, out: Schedules, row: int, period: int, scratch: FloatArray
) -> None:
    power, low, high = scratch[POWER], scratch[LOW], scratch[HIGH]
    generators = units.generators
    for index in range(len(generators.min_kw)):
        running_kw = shared.running_kw(units.groups, generators.available_kw, out, row, period)
        is_off = not out.on[row, period, index]
        if is_off and shared.needs_a_start(units.groups, period, running_kw, low, high):
            switch(generators, out, row, period, index, 1.0, scratch)
            power[generators.first + index] = low[generators.first + index]
    running_kw = shared.running_kw(units.groups, generators.available_kw, out, row, period)
    shared.hold(units.groups, period, running_kw, power, low, high)


@inlined
def _absorb_surplus(units: Units, scratch: FloatArray, change_kw: float) -> None:
    power, low = scratch[POWER], scratch[LOW]
    change_kw = _share(power, low, units.shedding.first, len(power), change_kw)
    change_kw = _share(power, low, 0, units.generators.first, change_kw)
    generators = units.generators
    change_kw = _share_generators(
        generators, power, low, generators.first, units.renewables.first, change_kw
    )
    _share(power, low, units.renewables.first, units.shedding.first, change_kw)


@inlined
def lost_kw(generators: GeneratorArrays, power: FloatArray) -> float:
    """By B-coefficients."""
    has_losses = len(generators.losses) > 0
    return losses.losses_kw(generators.losses, generators.first, power) if has_losses else 0.0


@inlined
def _unmet_kw(units: Units, period: int, power: FloatArray) -> float:
    unmet_kw = units.demand_kw[period]
    for value in power:
        unmet_kw -= value
    return unmet_kw + lost_kw(units.generators, power) if len(units.generators.losses) else unmet_kw


@inlined
def _follow_the_load(units: Units, period: int, scratch: FloatArray) -> None:
    """The generator that closes the balance."""
    power, swing, unmet_kw = scratch[POWER], units.swing, _unmet_kw(units, period, scratch[POWER])
    if len(units.generators.losses):
        limit = scratch[HIGH if unmet_kw > 0 else LOW]
        _share_generators(units.generators, power, limit, swing, swing + 1, unmet_kw)
    else:
        power[swing] = min(max(power[swing] + unmet_kw, scratch[LOW, swing]), scratch[HIGH, swing])


@inlined
def avoid_zones(
    generators: GeneratorArrays, period: int, scratch: FloatArray, has_heat: bool
) -> None:
    """Move each power that lies in a zone to the nearer edge, and keep a copy of the windows."""
    power, low, high = scratch[POWER], scratch[LOW], scratch[HIGH]
    for index in range(len(generators.curves)):
        if generators.curves[index, c.HAS_ZONES]:
            unit = generators.first + index
            if has_heat:  # Its windows know of no zones.
                low[unit], high[unit] = curve_kernel.outside_zones(
                    generators, index, period, low[unit], high[unit]
                )
            power_kw = min(max(power[unit], low[unit]), high[unit])
            below_kw, above_kw = curve_kernel.zone_at(generators, index, power_kw)
            power[unit] = if_less(above_kw - power_kw, power_kw - below_kw, above_kw, below_kw)
    for unit in range(len(power)):
        scratch[OWN_LOW, unit], scratch[OWN_HIGH, unit] = low[unit], high[unit]


@inlined
def leave_a_zone(
    units: Units,
    out: Schedules,
    row: int,
    period: int,
    scratch: FloatArray,
    room_kw: tuple[float, float],
) -> bool:
    """Hold the first generator that lies in a zone to one side. Gives whether there was one.

    It takes the nearer side, if the others and the grid, with its room down and up, can follow.
    """
    generators, power, low, high = (
        units.generators,
        scratch[POWER],
        scratch[OWN_LOW],
        scratch[OWN_HIGH],
    )
    for index in range(len(generators.curves)):
        if not generators.curves[index, c.HAS_ZONES]:
            continue
        unit, (down_kw, up_kw) = generators.first + index, room_kw
        below_kw, above_kw = curve_kernel.zone_at(generators, index, power[unit])
        if below_kw == above_kw:
            continue
        for other in range(len(power)):
            if other != unit:
                down_kw += power[other] - low[other]
                up_kw += high[other] - power[other] if other < units.shedding.first else 0.0
        fall_kw, rise_kw, least_kw = power[unit] - below_kw, above_kw - power[unit], low[unit]
        rises = rise_kw <= down_kw + _ROUNDING_KW and (
            rise_kw < fall_kw or fall_kw > up_kw + _ROUNDING_KW
        )
        low[unit] = above_kw
        if rises and len(units.groups.member):
            running_kw = shared.running_kw(units.groups, generators.available_kw, out, row, period)
            rises = not shared.needs_a_start(units.groups, period, running_kw, low, high)
        if not rises:
            low[unit], high[unit] = least_kw, below_kw
        power[unit] = above_kw if rises else below_kw
        for other in range(len(power)):
            scratch[LOW, other], scratch[HIGH, other] = low[other], high[other]
        return True
    return False


@inlined
def balance(
    units: Units,
    out: Schedules,
    row: int,
    period: int,
    scratch: FloatArray,
    repair: bool,
    least_kw: float,
    most_kw: float,
) -> float:
    """Bring the exchange between these two, and give it."""
    power, low = scratch[POWER], scratch[LOW]
    if units.swing != GRID:
        _follow_the_load(units, period, scratch)
    if repair and len(units.groups.member):
        _hold_shared_limits(units, out, row, period, scratch)
    unmet_kw = _unmet_kw(units, period, power)
    if repair and unmet_kw > most_kw + _ROUNDING_KW:
        _cover_shortage(units, out, row, period, scratch, unmet_kw - most_kw)
        unmet_kw = _unmet_kw(units, period, power)
    if unmet_kw < least_kw - _ROUNDING_KW:
        if units.surplus_rule.applies:
            _share(power, low, units.renewables.first, units.shedding.first, unmet_kw)
        elif repair:
            _absorb_surplus(units, scratch, unmet_kw - least_kw)
        unmet_kw = _unmet_kw(units, period, power)
    return unmet_kw
