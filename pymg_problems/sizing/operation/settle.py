"""Meet the demand that the batteries leave, and add up what that takes."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import Lanes, ceil, if_less, larger, load, smaller, splat, store
from pymg_problems.sizing.operation.offers import (
    FIRST_GENERATOR,
    IMPORT,
    IMPORT_OVER_CAP,
    LESS_EXPORT,
    RENEWABLE,
    UNSERVED,
    Offers,
    Resources,
    open_period,
)
from pymg_problems.sizing.year import SPARE_SHARE

SHORT_PERIODS, UNSERVED_KW, ENERGY_COST, EXPORT_CREDIT, GRID_CO2 = range(5)
IMPORT_KW, RENEWABLE_KW, SHORT_OF_RESERVE, GENERATOR_TOTALS = range(5, 9)
"""Rows of the sums over periods. Each generator then has `PER_GENERATOR`."""
PER_GENERATOR = 3
"""Its kW, its running units, and its litres by a table."""


class Metering(NamedTuple):
    buy_price: FloatArray
    sell_price: FloatArray
    co2_kg_per_kwh: FloatArray
    generator_kw: FloatArray
    generator_min_kw: FloatArray
    """Both for one unit."""
    rounding_kw: float
    fuel_curves: FloatArray
    """(generators, knots, 2): litres at 0 kW, and then each knot's kW and its rise in slope."""
    surplus_load_kw: FloatArray
    """The negative part of the load, which runs as renewable power but does not count as it."""


@inlined
def curve_l(meter: Metering, unit: int, power_kw: Lanes, running: Lanes) -> Lanes:
    """Like machines share their load evenly."""
    litres = running * meter.fuel_curves[unit, 0, 1]
    for knot in range(1, meter.fuel_curves.shape[1]):
        above_kw = larger(power_kw - running * meter.fuel_curves[unit, knot, 0], 0.0)
        litres += meter.fuel_curves[unit, knot, 1] * above_kw
    return litres


@inlined
def _add(totals: FloatArray, row: int, value: Lanes) -> None:
    store(totals, row, load(totals, row) + value)


@inlined
def count_renewables(
    meter: Metering, taken: FloatArray, dumped_kw: Lanes, totals: FloatArray, period: int
) -> None:
    used_kw = load(taken, RENEWABLE) - dumped_kw - meter.surplus_load_kw[period]
    _add(totals, RENEWABLE_KW, larger(used_kw, 0.0))


@inlined
def settle_period(
    offers: Offers,
    supply: Resources,
    meter: Metering,
    taken: FloatArray,
    grid_kw: FloatArray,
    totals: FloatArray,
    trace: FloatArray,
    period: int,
) -> Lanes:
    """Gives the kW that generators at their minimum put into the dump load."""
    wanted_kw = open_period(offers, supply, period)
    for kind in offers.kinds[period]:
        power_kw = larger(smaller(wanted_kw, load(supply.offered_kw, kind)), 0.0)
        store(taken, kind, power_kw)
        wanted_kw -= power_kw
    sold = load(supply.offered_kw, LESS_EXPORT) - load(taken, LESS_EXPORT)
    exchange = load(taken, IMPORT) + load(taken, IMPORT_OVER_CAP) - sold
    dumped_kw = splat(0.0)
    for unit, rated_kw in enumerate(meter.generator_kw):
        power_kw = load(taken, FIRST_GENERATOR + unit)
        running = ceil(power_kw * (1 / rated_kw) - SPARE_SHARE)
        forced = larger(running * meter.generator_min_kw[unit] - power_kw, 0.0)
        replaced = smaller(forced, larger(exchange, 0.0))
        exchange, dumped_kw = exchange - replaced, dumped_kw + (forced - replaced)
        store(taken, FIRST_GENERATOR + unit, power_kw + forced)
        row = GENERATOR_TOTALS + PER_GENERATOR * unit
        _add(totals, row, power_kw + forced)
        _add(totals, row + 1, running)
        if meter.fuel_curves.shape[1]:
            _add(totals, row + 2, curve_l(meter, unit, power_kw + forced, running))
    bought, short = larger(exchange, 0.0), load(taken, UNSERVED)
    store(grid_kw, period, exchange)
    _add(totals, SHORT_PERIODS, if_less(meter.rounding_kw, short, 1.0, 0.0))
    _add(totals, UNSERVED_KW, if_less(meter.rounding_kw, short, short, 0.0))
    _add(totals, ENERGY_COST, bought * meter.buy_price[period])
    _add(totals, EXPORT_CREDIT, (bought - exchange) * meter.sell_price[period])
    _add(totals, IMPORT_KW, bought)
    _add(totals, GRID_CO2, bought * meter.co2_kg_per_kwh[period])
    if len(trace):
        trace[1, period] = taken[UNSERVED, 0]
        store(taken, UNSERVED, exchange)
        trace[0, period] = taken[UNSERVED, 0]
        for unit in range(len(meter.generator_kw)):
            trace[2 + unit, period] = taken[FIRST_GENERATOR + unit, 0]
    return dumped_kw


@kernel
def settle(
    offers: Offers,
    supply: Resources,
    meter: Metering,
    taken: FloatArray,
    grid_kw: FloatArray,
    totals: FloatArray,
    trace: FloatArray,
) -> None:
    """If `trace` has rows, it takes the first design's exchange, shortfall and generators' kW."""
    for period in range(len(offers.kinds)):
        dumped_kw = settle_period(offers, supply, meter, taken, grid_kw, totals, trace, period)
        count_renewables(meter, taken, dumped_kw, totals, period)


@kernel
def measure(
    power_kw: FloatArray, periods: IntArray, ends: IntArray, n_peaks: int, out: FloatArray
) -> None:
    """The highest import in each charge's periods; after the first `n_peaks`, their sum."""
    first = 0
    for charge, stop in enumerate(ends):
        found = splat(0.0)
        for period in periods[first:stop]:
            value = load(power_kw, period)
            found = larger(found, value) if charge < n_peaks else found + larger(value, 0.0)
        store(out, charge, found)
        first = stop
