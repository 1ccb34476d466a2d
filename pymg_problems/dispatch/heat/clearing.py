"""The kernel that turns signals into wishes for heat. Each lane is a candidate."""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    larger,
    load,
    magnitude,
    slots,
    smaller,
    splat,
    store,
)
from pymg_problems.parts.heat.kernel import HeatArrays
from pymg_problems.parts.offers import Book, clear, empty_book, offer
from pymg_problems.parts.schedules import Schedules

NEARLY_ONE = 1 + 1e-7
LOW, HIGH, STORED, GIVEN, SIGNAL, SHARE, BALANCE = range(7)


class HeatMarket(NamedTuple):
    """A giver offers stretches of heat at its own prices, less its bid."""

    signal: IntArray
    """For each giver, its column among the signals. Below zero if it has none."""
    bid_size: FloatArray
    tilt: FloatArray
    middle_kw: FloatArray
    per_range: FloatArray
    """One over the kW in which its price rises by its tilt."""
    copies: FloatArray
    """A one for each giver."""
    rise: FloatArray
    """(aims, givers): how much its price rises with each kW."""
    edges_kw: FloatArray
    """(periods, givers, stretches + 1). A tank's count from giving all that it holds."""
    prices: FloatArray
    """(aims, periods, givers, stretches). A tank's is the worth of its heat."""


@inlined
def _set_windows(
    heat: HeatArrays, plan: Schedules, rows: IntArray, period: int, is_held: bool, work: FloatArray
) -> None:
    low, high, hours = work[LOW], work[HIGH], heat.step_hours
    for giver in range(len(heat.kept)):
        low_kw, high_kw = splat(heat.lower_kw[period, giver]), splat(heat.upper_kw[period, giver])
        if giver >= heat.first_tank:
            left_kwh = heat.kept[giver] * load(work[STORED], giver)
            full_kw = (left_kwh - heat.ceiling_kwh[period, giver]) / hours
            low_kw = smaller(larger(full_kw, low_kw), high_kw)
            empty_kw = (left_kwh - heat.floor_kwh[period, giver]) / hours
            high_kw = larger(smaller(empty_kw, high_kw), low_kw)
        store(low, giver, low_kw)
        store(high, giver, high_kw)
        for lane in range(len(rows) if is_held or giver < heat.first_pump else 0):
            if giver < heat.first_pump:
                on = plan.on[rows[lane], period, heat.unit[giver] - heat.first_generator]
                low[giver, lane], high[giver, lane] = on * low[giver, lane], on * high[giver, lane]
            held_kw = plan.heat_kw[rows[lane], period, giver]
            if is_held and held_kw == held_kw:
                low[giver, lane] = high[giver, lane] = held_kw


@inlined
def _add_offers(
    heat: HeatArrays,
    market: HeatMarket,
    period: int,
    giver: int,
    work: FloatArray,
    book: Book,
    count: int,
) -> int:
    signal, edges_kw = load(work[SIGNAL], giver), market.edges_kw[period, giver]
    bid = market.bid_size[giver] * signal / (NEARLY_ONE - magnitude(signal))
    slope = (market.tilt[giver] + magnitude(bid)) * market.per_range[giver]
    all_kw = load(work[STORED], giver) * (heat.kept[giver] / heat.step_hours)
    for stretch in range(len(edges_kw) - 1):
        if edges_kw[stretch] < edges_kw[stretch + 1]:
            price, rise = 0.0 - bid - slope * market.middle_kw[giver], slope
            for aim in range(len(market.rise)):
                price += load(work[SHARE], aim) * market.prices[aim, period, giver, stretch]
                rise += load(work[SHARE], aim) * market.rise[aim, giver]
            from_kw = larger(load(work[LOW], giver), all_kw + edges_kw[stretch])
            to_kw = smaller(load(work[HIGH], giver), all_kw + edges_kw[stretch + 1])
            first, last = price + rise * from_kw, price + rise * to_kw
            count = offer(book, count, giver, from_kw, to_kw, first, last)
    return count


@kernel
def _clear_heat(
    heat: HeatArrays,
    market: HeatMarket,
    signals: FloatArray,
    shares: FloatArray,
    is_held: bool,
    rows: IntArray,
    work: FloatArray,
    book: Book,
    plan: Schedules,
    prices: FloatArray,
) -> None:
    """Fill `plan.heat_kw` for the states in `plan.on`, and `prices` with the last candidate's.

    `signals` and `shares` are as in `clear_periods`, or the first is empty. If `is_held`, only the
    heat that comes in as NaN is free. CHP units and heat pumps get the power that their heat needs.
    """
    given, n_givers = work[GIVEN], len(heat.kept)
    for first in range(0, len(rows), WIDTH):
        chunk = rows[first : first + WIDTH]
        for giver in range(n_givers):
            store(work[STORED], giver, heat.initial_kwh[giver])
            store(work[SIGNAL], giver, 0.0)
        for aim in range(len(shares)):
            for lane, row in enumerate(chunk):
                work[SHARE, aim, lane] = shares[aim, row]
        for period in range(len(heat.demand_kw)):
            _set_windows(heat, plan, chunk, period, is_held, work)
            count, wanted_kw = 0, splat(heat.demand_kw[period])
            for giver in range(n_givers):
                for lane in range(len(chunk) if len(signals) and market.signal[giver] >= 0 else 0):
                    work[SIGNAL, giver, lane] = signals[period, market.signal[giver], chunk[lane]]
                count = _add_offers(heat, market, period, giver, work, book, count)
                store(given, giver, load(work[LOW], giver))
                wanted_kw -= load(given, giver)
            store(work[BALANCE], 0, wanted_kw)
            clear(book, count, market.copies, work[BALANCE], given)
            prices[period] = work[BALANCE, 0, len(chunk) - 1]
            for giver in range(n_givers):
                left_kwh = heat.kept[giver] * load(work[STORED], giver)
                store(work[STORED], giver, left_kwh - load(given, giver) * heat.step_hours)
                for lane, row in enumerate(chunk):
                    plan.heat_kw[row, period, giver] = given[giver, lane]
            for giver, unit in enumerate(heat.unit):
                per_kw = heat.heat_per_kw[period, giver]
                for lane, row in enumerate(chunk):
                    plan.power_kw[row, period, unit] = (
                        given[giver, lane] / per_kw if per_kw else 0.0
                    )


def clearing(
    heat: HeatArrays,
    market: HeatMarket,
    signals: FloatArray,
    shares: FloatArray,
    is_held: bool,
    plan: Schedules,
    prices: FloatArray,
) -> Step:
    """The kernel, bound to these arrays."""
    _, _, n_givers, n_stretches = market.prices.shape
    size = max(n_givers, len(shares))
    work = slots((BALANCE + 1) * size).reshape(-1, size, WIDTH)
    scratch = np.arange(len(plan.on)), work, empty_book(n_givers * n_stretches)
    return Bound(_clear_heat, heat, market, signals, shares, is_held, *scratch, plan, prices)
