"""Meet the demand that the batteries leave with the chosen machines, and add up what that takes."""

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import kernel
from pymg_problems.sizing.commitment.period import (
    IMPORT,
    LARGEST_KW,
    LEAST_KW,
    LESS_EXPORT,
    RATED_KW,
    RENEWABLE,
    MachineSets,
    MeritOrder,
    Needs,
    offered_kw,
    open_market,
)
from pymg_problems.sizing.operation import settle

GRID_KW, UNSERVED_KW, RESERVE_KW, RESERVE_NEEDED_KW, FIRST_OUTPUT = range(5)
"""The rows of a trace. Each generator's kW comes last."""


@kernel
def serve(
    order: MeritOrder,
    sets: MachineSets,
    needs: Needs,
    meter: settle.Metering,
    chosen: IntArray,
    trace: FloatArray,
    totals: FloatArray,
) -> None:
    """`totals` has `settle`'s rows, and begins at zero."""
    for period, row in enumerate(chosen):
        market, made_kw = open_market(order, needs, period), sets.figures[row, LEAST_KW]
        wanted_kw = needs.demand_kw[period] + market[1] - made_kw
        used_kw, grid_kw = min(wanted_kw, 0.0), -market[1]
        for unit in range(sets.running.shape[1]):
            trace[FIRST_OUTPUT + unit, period] = sets.least_kw[row, unit]
        for place in range(order.kinds.shape[1]):
            kind = order.kinds[period, place]
            power_kw = max(min(wanted_kw, offered_kw(sets, row, market, kind)), 0.0)
            wanted_kw -= power_kw
            if kind == RENEWABLE:
                used_kw += power_kw
            elif kind in (LESS_EXPORT, IMPORT):
                grid_kw += power_kw
            else:
                trace[FIRST_OUTPUT + order.generator[kind], period] += power_kw
                made_kw += power_kw
        for unit in range(sets.running.shape[1]):
            at = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * unit
            power_kw, running = trace[FIRST_OUTPUT + unit, period], sets.running[row, unit]
            totals[at] += power_kw
            totals[at + 1] += running
            if meter.fuel_curves.shape[1]:
                totals[at + 2] += settle.curve_l(meter, unit, power_kw, running)
        short_kw, bought_kw = wanted_kw * (wanted_kw > meter.rounding_kw), max(grid_kw, 0.0)
        trace[GRID_KW, period], trace[UNSERVED_KW, period] = grid_kw, short_kw
        totals[settle.SHORT_PERIODS] += short_kw > 0
        totals[settle.UNSERVED_KW] += short_kw
        totals[settle.ENERGY_COST] += bought_kw * meter.buy_price[period]
        totals[settle.EXPORT_CREDIT] += (bought_kw - grid_kw) * meter.sell_price[period]
        totals[settle.GRID_CO2] += bought_kw * meter.co2_kg_per_kwh[period]
        totals[settle.IMPORT_KW] += bought_kw
        totals[settle.RENEWABLE_KW] += max(used_kw - meter.surplus_load_kw[period], 0.0)
        if len(needs.reserve_kw):
            held_kw = sets.figures[row, RATED_KW] - made_kw + needs.held_kw[period]
            uncovered_kw = max(needs.renewable_reserve_kw[period] - (market[0] - used_kw), 0.0)
            needed_kw = max(
                needs.reserve_kw[period] + uncovered_kw,
                sets.figures[row, LARGEST_KW] * needs.covers_largest,
            )
            trace[RESERVE_KW, period], trace[RESERVE_NEEDED_KW, period] = held_kw, needed_kw
            totals[settle.SHORT_OF_RESERVE] += needed_kw - held_kw > meter.rounding_kw
