"""`x` to a schedule, one period after another."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.schedule.repair import (
    FUEL_LEFT,
    HIGH,
    HOLD,
    LOW,
    PERIODS_LEFT,
    POWER,
    avoid_zones,
    balance,
    leave_a_zone,
    lost_kw,
    switch,
)
from pymg_problems.dispatch.schedule.repair import empty_scratch as empty_scratch
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import kernel
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator import curve_kernel
from pymg_problems.parts.generator import kernel as generator
from pymg_problems.parts.schedules import Schedules, within_window
from pymg_problems.parts.storage import kernel as storage
from pymg_problems.parts.storage.nonlinear.snapping import narrow
from pymg_problems.parts.surplus_rule import kernel as surplus_rule


class Reserves(NamedTuple):
    """(candidates, periods): how far inside its limits the exchange before losses must stay."""

    import_kw: FloatArray
    export_kw: FloatArray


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
    has_zones = False
    for curve in generators.curves:
        has_zones |= repair and curve[c.HAS_ZONES] > 0
    for row in rows:
        for index in range(len(generators.min_kw)):
            hold[generators.first + index] = generators.initial_hold[index]
        for index, curve in enumerate(generators.curves):
            scratch[PERIODS_LEFT, generators.first + index] = curve[c.PERIODS_LEFT]
            scratch[FUEL_LEFT, generators.first + index] = curve[c.FUEL_LEFT]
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
                    switch(generators, out, row, period, index, wish, scratch)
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

            most_kw = units.grid.max_import_kw[period] - reserves.import_kw[row, period]
            least_kw = reserves.export_kw[row, period] - units.grid.max_export_kw[period]
            if repair and units.stores.rules.shape[1]:
                from_kw, to_kw = (
                    units.demand_kw[period] - most_kw + lost_kw(generators, high),
                    units.demand_kw[period] - least_kw + lost_kw(generators, low),
                )
                narrow(units.stores, out, row, period, power, low, high, from_kw, to_kw)
            if has_zones:
                avoid_zones(generators, period, scratch, out.window_kw.shape[2] > 0)
            while True:
                unmet_kw = balance(units, out, row, period, scratch, repair, least_kw, most_kw)
                room_kw = unmet_kw - least_kw, most_kw - unmet_kw
                if not (has_zones and leave_a_zone(units, out, row, period, scratch, room_kw)):
                    break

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
                if len(generators.curves) and curve_kernel.has_caps(generators, index):
                    scratch[PERIODS_LEFT, unit] -= on
                    scratch[FUEL_LEFT, unit] -= curve_kernel.fuel_used(
                        generators, index, on, power[unit]
                    )
