"""One period's market: what each unit may give, and at what price it offers it.

A unit offers at its own cost less its bid. The grid counts as one more unit, after the others.
Each lane is a candidate.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import inlined, subroutine
from pymg_problems.numeric.lanes import (
    WIDTH,
    Lanes,
    larger,
    load,
    slots,
    smaller,
    splat,
    store,
)
from pymg_problems.parts import priced
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator import curve_kernel
from pymg_problems.parts.generator import kernel as generator
from pymg_problems.parts.generator.kernel import GeneratorArrays
from pymg_problems.parts.grid import kernel as grid
from pymg_problems.parts.losses import kernel as losses
from pymg_problems.parts.offers import WEAR_WEIGHT, Book, clear, empty_book
from pymg_problems.parts.schedules import within_window
from pymg_problems.parts.storage import kernel as storage
from pymg_problems.parts.surplus_rule import kernel as surplus_rule

NO_SIGNAL = -1
ROUNDING = 1e-10  # Of the peak load.


class Market(NamedTuple):
    """What the clearing needs besides `Units`. A signal is a column of what `x` expands to."""

    bid_signal: IntArray
    """For each unit; `NO_SIGNAL` if it offers at its own cost."""
    bid_size: FloatArray
    """(periods, units): the bid at a signal of one half."""
    tilt: FloatArray
    """How much dearer a unit's top kW is than its bottom one, beyond its costs and its bid."""
    per_range: FloatArray
    """(periods, units): one over the range in kW."""
    leader: IntArray
    """For each unit, the first of those that run alike. Only that one makes offers."""
    copies: FloatArray
    """How many units each one leads."""
    group_copies: FloatArray
    """(groups, units): the same within each shared limit's group."""
    state_signal: IntArray
    """For each generator, and last for the grid's direction."""
    start_order: IntArray
    """The generators that can stop, cheapest first."""
    exchange_kw: FloatArray
    """(periods, 2): the grid's limits, made finite."""
    surcharge: FloatArray
    active_peaks: IntArray
    """Both are those of `Peaks`."""
    usual_peaks_kw: FloatArray
    weights: FloatArray
    """(aims, 4). An aim is an objective that the clearing can price."""
    leaning: FloatArray
    """(aims, periods, units + states), for signals of zero: the worth of a stored kWh, a slow
    generator's bid, and a number that is above zero where a state is on."""
    scale_kw: float
    band_signal: IntArray = np.arange(0)
    """For each generator, if any has one: see `bands.py`."""


class Work(NamedTuple):
    """One thread's slots."""

    book: Book
    low: FloatArray
    """A slot a unit."""
    high: FloatArray
    power: FloatArray
    """The last period's until this one is cleared."""
    soc: FloatArray
    """A slot a battery."""
    on: FloatArray
    """A slot a state."""
    was_on: FloatArray
    hold: FloatArray
    """The periods for which each generator must keep its state."""
    peaks: FloatArray
    """A slot a demand charge: the import above which the grid is dear."""
    leaning: FloatArray
    shares: FloatArray
    """A slot an aim."""
    weights: FloatArray
    balance: FloatArray
    """One slot: the period's load, and once that is met, its price."""
    signals: FloatArray
    asked: FloatArray
    spare: FloatArray
    periods_left: FloatArray
    """Of each generator's cap."""
    fuel_left: FloatArray
    aim: FloatArray
    """A slot a unit: where its band should lie."""
    centre: FloatArray
    """Of each generator's band."""
    lost: FloatArray
    """One slot: the losses by B-coefficients."""


def make_work(market: Market) -> Work:
    n_units, n_columns = len(market.leader), market.leaning.shape[2] + len(market.band_signal)
    size = max(n_columns, len(market.weights[0]), len(market.usual_peaks_kw))
    count = len(Work._fields) - 1
    return Work(empty_book(2 * n_units + 1), *slots(count * size).reshape(count, size, WIDTH))


@inlined
def begin(units: Units, market: Market, work: Work) -> None:
    """Set the state before the first period."""
    for index, soc in enumerate(units.stores.soc_initial):
        store(work.soc, index, soc)
    for index in range(len(units.generators.min_kw)):
        before_kw, was_on = generator.initial_state(units.generators, index)
        store(work.power, units.generators.first + index, before_kw)
        store(work.was_on, index, was_on)
        store(work.hold, index, units.generators.initial_hold[index])
    for index, curve in enumerate(units.generators.curves):
        store(work.periods_left, index, curve[c.PERIODS_LEFT])
        store(work.fuel_left, index, curve[c.FUEL_LEFT])
    for part in range(market.weights.shape[1]):
        weight = splat(0.0)
        for aim in range(len(market.weights)):
            weight += load(work.shares, aim) * market.weights[aim, part]
        store(work.weights, part, weight)


@inlined
def lean(market: Market, period: int, work: Work) -> None:
    for column in range(market.leaning.shape[2]):
        leaning = splat(0.0)
        for aim in range(len(market.weights)):
            leaning += load(work.shares, aim) * market.leaning[aim, period, column]
        store(work.leaning, column, leaning)


@inlined
def switch(generators: GeneratorArrays, period: int, work: Work, index: int) -> None:
    """Make a generator's state in `work.on` one that its limits allow, and set its window."""
    unit, wish, hold = generators.first + index, load(work.on, index), load(work.hold, index)
    before_kw, was_on = load(work.power, unit), load(work.was_on, index)
    low_kw, high_kw = generator.window_kw(generators, index, period, before_kw, was_on)
    if len(generators.curves):
        left = load(work.periods_left, index), load(work.fuel_left, index)
        wish, low_kw, high_kw = curve_kernel.restrict(
            generators, index, period, (wish, low_kw, high_kw), was_on, hold, left
        )
    on = generator.allowed_state(generators, index, period, wish, before_kw, was_on, hold)
    store(work.on, index, on)
    store(work.low, unit, on * low_kw)
    store(work.high, unit, on * high_kw)


@inlined
def set_windows(units: Units, market: Market, period: int, work: Work) -> None:
    """The least and most power of each unit, with the generators as `work.on` has them."""
    link = len(market.leader) - 1
    for unit in range(units.generators.first):
        if market.copies[unit]:
            low_kw, high_kw = storage.window_kw(units.stores, unit, period, load(work.soc, unit))
            store(work.low, unit, low_kw)
            store(
                work.high, unit, surplus_rule.most_kw(units.surplus_rule, period, low_kw, high_kw)
            )
    for index in range(len(units.generators.min_kw)):
        switch(units.generators, period, work, index)
    for unit in range(units.renewables.first, link):
        store(work.low, unit, units.lower_kw[period, unit])
        store(work.high, unit, units.upper_kw[period, unit])
    store(work.low, link, market.exchange_kw[period, 0])
    store(work.high, link, market.exchange_kw[period, 1])
    surplus_rule.hold_renewables(units.surplus_rule, units.renewables, period, work.low, work.high)


@subroutine
def follow_heat(
    units: Units, window_kw: FloatArray, rows: IntArray, period: int, work: Work, may_start: bool
) -> None:
    """Narrow the windows to `Schedules.window_kw`, and first start those whose heat is needed."""
    generators = units.generators
    for index in range(len(generators.min_kw) if may_start else 0):
        for lane, row in enumerate(rows):
            if window_kw[row, period, generators.first + index, 0] > 0:
                work.on[index, lane] = 1.0
        switch(generators, period, work, index)
    for unit in range(window_kw.shape[2]):
        for lane, row in enumerate(rows):
            work.low[unit, lane], work.high[unit, lane] = within_window(
                window_kw, row, period, unit, work.low[unit, lane], work.high[unit, lane]
            )


@inlined
def total_kw(copies: FloatArray, power_kw: FloatArray) -> Lanes:
    total = splat(0.0)
    for unit in range(len(copies)):
        total += copies[unit] * load(power_kw, unit)
    return total


@inlined
def net_kw(units: Units, market: Market, power_kw: FloatArray) -> Lanes:
    """Less the losses by B-coefficients."""
    generators, total = units.generators, total_kw(market.copies, power_kw)
    if len(generators.losses):
        total -= losses.lanes_kw(generators.losses, generators.first, power_kw)
    return total


@inlined
def has_band(units: Units, market: Market, index: int) -> bool:
    """Whether a generator offers on a band of its range: see `bands.py`."""
    curves, unit = units.generators.curves, units.generators.first + index
    return len(curves) > 0 and curves[index, c.HAS_BANDS] > 0 and market.copies[unit] > 0


@inlined
def collect_offers(units: Units, market: Market, period: int, work: Work) -> int:
    """Write the offers at the units' own costs, and last the convex fits. Gives their count."""
    low, high, weights, book, count = work.low, work.high, work.weights, work.book, 0
    for unit in range(units.renewables.first):
        low_kw, high_kw, index = load(low, unit), load(high, unit), unit - units.generators.first
        if market.copies[unit] and index < 0:
            worth, soc, weight = (
                load(work.leaning, unit),
                load(work.soc, unit),
                load(weights, WEAR_WEIGHT),
            )
            count = storage.add_offers(
                units.stores, unit, low_kw, high_kw, worth, soc, weight, book, count
            )
        elif (
            market.copies[unit]
            and market.per_range[period, unit]
            and not has_band(units, market, index)
        ):
            count = generator.add_offers(
                units.generators, index, low_kw, high_kw, weights, book, count
            )
    count = priced.add_offers(units.renewables, period, low, high, weights, book, count)
    count = priced.add_offers(units.shedding, period, low, high, weights, book, count)
    least_kw, most_kw = market.exchange_kw[period, 0], market.exchange_kw[period, 1]
    link, sells = len(market.leader) - 1, load(work.on, len(units.generators.min_kw))
    peak_kw = splat(np.inf)
    for column in range(market.active_peaks.shape[1]):
        if market.active_peaks[period, column] >= 0:
            peak_kw = smaller(peak_kw, load(work.peaks, market.active_peaks[period, column]))
    added = market.surcharge
    count = grid.add_offers(
        units.grid, period, link, least_kw, most_kw, sells, added, peak_kw, weights, book, count
    )
    for index in range(len(units.generators.curves)):
        if has_band(units, market, index):
            low_kw, high_kw = (
                load(low, units.generators.first + index),
                load(high, units.generators.first + index),
            )
            count = generator.add_offers(
                units.generators, index, low_kw, high_kw, weights, book, count
            )
    return count


@inlined
def off_centre(units: Units, market: Market, period: int, unit: int, power_kw: Lanes) -> Lanes:
    """From -0.5 at the bottom of a unit's range to 0.5 at its top."""
    return (power_kw - units.lower_kw[period, unit]) * market.per_range[period, unit] - 0.5


@inlined
def meet(market: Market, work: Work, count: int, power_kw: FloatArray) -> None:
    """Fill `power_kw` to meet the load in `work.balance`, and leave the price there."""
    for unit in range(len(market.leader)):
        store(power_kw, unit, load(work.low, unit))
    store(work.balance, 0, load(work.balance, 0) - total_kw(market.copies, work.low))
    clear(work.book, count, market.copies, work.balance, power_kw)


@inlined
def advance(units: Units, market: Market, period: int, work: Work) -> None:
    """Carry the powers in `work.power` into the next period's state."""
    for unit, leader in enumerate(market.leader):
        store(work.power, unit, smaller(load(work.power, leader), load(work.high, leader)))
    for unit in range(units.generators.first):
        soc, power_kw = load(work.soc, unit), load(work.power, unit)
        store(work.soc, unit, storage.soc_after(units.stores, unit, period, soc, power_kw))
    for index in range(len(units.generators.min_kw)):
        was_on, on, hold = load(work.was_on, index), load(work.on, index), load(work.hold, index)
        store(work.hold, index, generator.hold_after(units.generators, index, was_on, on, hold))
        store(work.was_on, index, on)
    for index in range(len(units.generators.curves)):
        if curve_kernel.has_caps(units.generators, index):
            on, power_kw = load(work.on, index), load(work.power, units.generators.first + index)
            fuel = curve_kernel.fuel_used(units.generators, index, on, power_kw)
            store(work.fuel_left, index, load(work.fuel_left, index) - fuel)
            store(work.periods_left, index, load(work.periods_left, index) - on)
    for column in range(market.active_peaks.shape[1]):
        peak, bought_kw = (
            market.active_peaks[period, column],
            load(work.power, len(market.leader) - 1),
        )
        if peak >= 0:  # What is paid for once is free from then on.
            store(work.peaks, peak, larger(load(work.peaks, peak), bought_kw))
