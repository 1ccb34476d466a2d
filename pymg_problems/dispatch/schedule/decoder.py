"""`x` to a schedule, one period after another.

With repair, each unit is held within what its power, ramp and charge limits allow. Whatever the
closing unit cannot take is then shared out by headroom: batteries before generators, as in Li et
al. 2025, section 5.4. A schedule that is already feasible passes unchanged.
"""

from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.units import GRID, Units, empty_schedules
from pymg_problems.numeric.compiling import inlined, kernel, subroutine
from pymg_problems.parts.generator import kernel as generator
from pymg_problems.parts.generator.kernel import GeneratorArrays
from pymg_problems.parts.schedules import Schedules, within_window
from pymg_problems.parts.shared import kernel as shared
from pymg_problems.parts.storage import kernel as storage
from pymg_problems.parts.storage.nonlinear.snapping import narrow
from pymg_problems.parts.surplus_rule import kernel as surplus_rule

_ROUNDING_KW = 1e-9
POWER, LOW, HIGH, HOLD = range(4)


class Reserves(NamedTuple):
    """(candidates, periods): how far inside its limits the exchange before losses must stay."""

    import_kw: FloatArray
    export_kw: FloatArray


def empty_scratch(units: Units) -> FloatArray:
    return np.empty((HOLD + 1, units.lower_kw.shape[1]))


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


@subroutine
def _switch(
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
    on = generator.allowed_state(generators, index, period, wish, before_kw, was_on, hold)
    low_kw, high_kw = generator.window_kw(generators, index, period, before_kw, was_on)
    out.on[row, period, index] = on
    scratch[LOW, unit], scratch[HIGH, unit] = (low_kw, high_kw) if on else (0.0, 0.0)


@inlined
def _cover_shortage(
    units: Units, out: Schedules, row: int, period: int, scratch: FloatArray, short_kw: float
) -> None:
    """Raise output by `short_kw`. A generator that has to start may overshoot."""
    power, low, high = scratch[POWER], scratch[LOW], scratch[HIGH]
    generators, renewables = units.generators, units.renewables
    short_kw = _share(power, high, renewables.first, renewables.stop, short_kw)
    short_kw = _share(power, high, 0, generators.first, short_kw)
    short_kw = _share(power, high, generators.first, renewables.first, short_kw)
    for index in range(len(generators.min_kw)):
        if short_kw > _ROUNDING_KW and not out.on[row, period, index]:
            unit = generators.first + index
            _switch(generators, out, row, period, index, 1.0, scratch)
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
            _switch(generators, out, row, period, index, 1.0, scratch)
            power[generators.first + index] = low[generators.first + index]
    running_kw = shared.running_kw(units.groups, generators.available_kw, out, row, period)
    shared.hold(units.groups, period, running_kw, power, low, high)


@inlined
def _absorb_surplus(units: Units, scratch: FloatArray, change_kw: float) -> None:
    power, low = scratch[POWER], scratch[LOW]
    change_kw = _share(power, low, units.shedding.first, len(power), change_kw)
    change_kw = _share(power, low, 0, units.generators.first, change_kw)
    change_kw = _share(power, low, units.generators.first, units.renewables.first, change_kw)
    _share(power, low, units.renewables.first, units.shedding.first, change_kw)


@inlined
def _unmet_kw(units: Units, period: int, power: FloatArray) -> float:
    unmet_kw = units.demand_kw[period]
    for value in power:
        unmet_kw -= value
    return unmet_kw


@kernel
def decode(
    units: Units,
    power_variable: IntArray,
    state_variable: IntArray,
    repair: bool,
    X: FloatArray,
    rows: IntArray,
    reserves: Reserves,
    scratch: FloatArray,
    out: Schedules,
) -> None:
    """Fill `rows` of `out`. `scratch` is from `empty_scratch`."""
    power, low, high, hold = scratch[POWER], scratch[LOW], scratch[HIGH], scratch[HOLD]
    generators, n_periods = units.generators, len(units.demand_kw)
    for row in rows:
        for index in range(len(generators.min_kw)):
            hold[generators.first + index] = generators.initial_hold[index]
        for period in range(n_periods):
            for unit in range(len(power)):
                low[unit], high[unit] = units.lower_kw[period, unit], units.upper_kw[period, unit]
            for unit in range(generators.first if repair else 0):
                soc = storage.soc_before(units.stores, out, row, period, unit)
                low[unit], high[unit] = storage.window_kw(units.stores, unit, period, soc)
                high[unit] = surplus_rule.most_kw(units.surplus_rule, period, low[unit], high[unit])
            for index in range(len(generators.min_kw)):
                variable, unit = state_variable[period, index], generators.first + index
                wish = 1.0 if variable < 0 or X[row, variable] > 0.5 else 0.0
                if repair:
                    if out.window_kw.shape[2] and out.window_kw[row, period, unit, 0] > 0:
                        wish = 1.0  # Its heat is needed.
                    _switch(generators, out, row, period, index, wish, scratch)
                else:
                    if variable < 0:
                        is_held = period < generators.initial_hold[index]
                        wish = generators.initially_on[index] if is_held else 1.0
                    out.on[row, period, index] = on = wish * generators.may_run[period, index]
                    low[unit], high[unit] = on * low[unit], on * high[unit]
            for unit in range(out.window_kw.shape[2]):
                low[unit], high[unit] = within_window(
                    out.window_kw, row, period, unit, low[unit], high[unit]
                )
            for unit in range(len(power)):
                variable = power_variable[period, unit]
                wanted_kw = high[unit] if variable < 0 else X[row, variable]
                power[unit] = min(max(wanted_kw, low[unit]), high[unit])

            if units.swing != GRID:
                swing = units.swing
                wanted_kw = power[swing] + _unmet_kw(units, period, power)
                power[swing] = min(max(wanted_kw, low[swing]), high[swing])
            most_kw = units.grid.max_import_kw[period] - reserves.import_kw[row, period]
            least_kw = reserves.export_kw[row, period] - units.grid.max_export_kw[period]
            if repair and units.stores.rules.shape[1]:
                from_kw, to_kw = (
                    units.demand_kw[period] - most_kw,
                    units.demand_kw[period] - least_kw,
                )
                narrow(units.stores, out, row, period, power, low, high, from_kw, to_kw)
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

            out.exchange_kw[row, period] = unmet_kw
            changed = False
            for unit in range(len(power)):
                changed |= out.power_kw[row, period, unit] != power[unit]
                out.power_kw[row, period, unit] = power[unit]
            out.changed[row, period] = changed
            for unit in range(generators.first):
                soc = storage.soc_before(units.stores, out, row, period, unit)
                out.soc[row, period, unit] = storage.soc_after(
                    units.stores, unit, period, soc, power[unit]
                )
            for index in range(len(generators.min_kw)):
                unit, on = generators.first + index, out.on[row, period, index]
                was_on = generator.state_before(generators, out, row, period, index)[1]
                hold[unit] = generator.hold_after(generators, index, was_on, on, hold[unit])


def repaired(
    units: Units, power_kw: FloatArray, on: FloatArray, import_kw: Any, export_kw: Any
) -> Schedules:
    """What the repair makes of powers and states of shape (candidates, periods, units).

    The last two are the `Reserves`: a number, or a row a candidate.
    """
    out, n_units = empty_schedules(units, len(on)), power_kw.shape[2]
    wanted = np.concatenate([power_kw, on], axis=2)
    variable = np.arange(wanted[0].size).reshape(wanted[0].shape)
    variables = (part.copy() for part in np.hsplit(variable, [n_units]))
    reserves = Reserves(*(kw + np.zeros(out.exchange_kw.shape) for kw in (import_kw, export_kw)))
    X, rows, scratch = wanted.reshape(len(on), -1), np.arange(len(on)), empty_scratch(units)
    run = decode.soonest_for(len(on), wanted[0].size)
    run(units, *variables, True, X, rows, reserves, scratch, out)
    return out
