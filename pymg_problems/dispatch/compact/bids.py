"""The clearing in reverse: the signals at which the steered units give a schedule's powers.

With those units held there, the others clear at some price. Each bid then follows from it. All
lanes hold the same schedule, and the first is read.
"""

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.compact.bands import aim, offer_bands, signal_for
from pymg_problems.dispatch.compact.clearing import NEARLY_ONE, steer
from pymg_problems.dispatch.compact.groups import confine
from pymg_problems.dispatch.compact.market import (
    ROUNDING,
    Market,
    Work,
    advance,
    begin,
    collect_offers,
    follow_heat,
    has_band,
    lean,
    meet,
    off_centre,
    set_windows,
)
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import inlined, kernel, subroutine
from pymg_problems.numeric.lanes import (
    load,
    store,
)
from pymg_problems.parts.generator import bands
from pymg_problems.parts.offers import Book

_FREE, _HELD, _PRICED, _OFFERED = range(4)


@inlined
def _price_along(book: Book, index: int, into_kw: float) -> float:
    first, last = book.first_price[index, 0], book.last_price[index, 0]
    return first + (last - first) * into_kw / book.width_kw[index, 0]


@inlined
def _price_range(
    market: Market, book: Book, count: int, copies: FloatArray, cleared_kw: FloatArray
) -> tuple[float, float]:
    """The prices at which the units that have `copies` would give their cleared power."""
    least, most, near_kw = -np.inf, np.inf, ROUNDING * market.scale_kw
    for index in range(count):
        unit, width_kw = book.unit[index], book.width_kw[index, 0]
        taken_kw = min(max(cleared_kw[unit, 0] - book.from_kw[index, 0], 0.0), width_kw)
        if copies[unit] and taken_kw > near_kw:
            least = max(least, _price_along(book, index, taken_kw))
        if copies[unit] and taken_kw < width_kw - near_kw:
            most = min(most, _price_along(book, index, taken_kw))
    return least, most


@inlined
def _signal_for(
    units: Units,
    market: Market,
    work: Work,
    count: int,
    period: int,
    unit: int,
    power_kw: float,
    price: float,
) -> float:
    """The one nearest to zero at which the unit gives `power_kw` at `price`."""
    book, least, most, near_kw = work.book, -np.inf, np.inf, ROUNDING * market.scale_kw
    standing = work.leaning[unit, 0] if unit >= units.generators.first else 0.0
    for index in range(count):
        from_kw, width_kw = book.from_kw[index, 0], book.width_kw[index, 0]
        if book.unit[index] == unit and width_kw > 0:
            into_kw = min(max(power_kw - from_kw, 0.0), width_kw)
            place = off_centre(units, market, period, unit, from_kw + into_kw)
            above = (
                _price_along(book, index, into_kw) + market.tilt[unit] * place - standing - price
            )
            bid = above / (1 - place * np.sign(above))
            least = max(least, bid) if into_kw > near_kw else least
            most = min(most, bid) if into_kw < width_kw - near_kw else most
    bid = min(max(0.0, least), most)
    return NEARLY_ONE * bid / (market.bid_size[period, unit] + abs(bid))


@subroutine
def _aim_at(units: Units, market: Market, work: Work, wanted_kw: FloatArray) -> None:
    """Fill `work.aim` so that the bands lie around these powers."""
    for unit, power_kw in enumerate(wanted_kw):
        store(work.aim, unit, power_kw)
    for index in range(len(units.generators.curves)):
        unit = units.generators.first + index
        if has_band(units, market, index):
            power_kw, low_kw, high_kw = (
                load(work.aim, unit),
                load(work.low, unit),
                load(work.high, unit),
            )
            store(
                work.aim, unit, bands.aim_for_kw(units.generators, index, power_kw, low_kw, high_kw)
            )


@subroutine
def _find_shifts(
    units: Units,
    market: Market,
    period: int,
    work: Work,
    wanted_kw: FloatArray,
    signals: FloatArray,
) -> None:
    """Add the bands' signals to a period's bids. The windows and the load must be set."""
    for column in range(min(len(signals), len(work.signals))):
        store(work.signals, column, signals[column])
    count = collect_offers(units, market, period, work)
    steer(units, market, period, work, 0, count)
    aim(units, market, work, count)
    for unit in range(len(wanted_kw)):
        store(work.spare, unit, load(work.aim, unit))
    _aim_at(units, market, work, wanted_kw)
    for index, column in enumerate(market.band_signal):
        if column >= 0:
            unit = units.generators.first + index
            signals[column] = signal_for(units, index, work.aim[unit, 0] - work.spare[unit, 0])


@kernel
def find_signals(
    units: Units,
    market: Market,
    wanted_kw: FloatArray,
    states: FloatArray,
    losses_kw: FloatArray,
    window_kw: FloatArray,
    rows: IntArray,
    work: Work,
    cleared_kw: FloatArray,
    ranges: FloatArray,
    signals: FloatArray,
) -> None:
    """Fill the bids in `signals`, for `work.shares` and `work.peaks`.

    `window_kw` is the schedule's, as `Schedules` has it, and `rows` is a zero for each lane.
    `cleared_kw` is scratch, and so is `ranges`, which has a row for each group and the whole site.
    Behind a shared limit that binds, the group's other offers set a price of their own.
    """
    n_groups = len(market.group_copies)
    begin(units, market, work)
    for period in range(len(units.demand_kw)):
        lean(market, period, work)
        for state, on in enumerate(states[period]):
            store(work.on, state, on)
        unbid_price = 0.0
        for step in (_FREE, _HELD, _PRICED, _OFFERED):
            set_windows(units, market, period, work)
            if window_kw.shape[2]:
                follow_heat(units, window_kw, rows, period, work, False)
            for unit in range(wanted_kw.shape[1] if step in (_HELD, _PRICED) else 0):
                if market.bid_signal[unit] >= 0:
                    held_kw = min(
                        max(wanted_kw[period, unit], work.low[unit, 0]), work.high[unit, 0]
                    )
                    store(work.low, unit, held_kw)
                    store(work.high, unit, held_kw)
            count = collect_offers(units, market, period, work)
            store(work.balance, 0, units.demand_kw[period] + losses_kw[period])
            if len(units.generators.curves):
                _aim_at(units, market, work, wanted_kw[period])
                count = offer_bands(units, market, period, work, count, False)[1]
            for group in range(n_groups + 1 if step != _OFFERED else 0):
                copies = market.group_copies[group] if group < n_groups else market.copies
                if step == _PRICED:
                    least, most = _price_range(market, work.book, count, copies, cleared_kw)
                    ranges[group, 0], ranges[group, 1] = least, most
                if group < n_groups:
                    confine(units, market, period, work, count, group)
            if step <= _HELD:
                if len(units.generators.losses):
                    store(work.balance, 0, load(work.balance, 0) + load(work.lost, 0))
                meet(market, work, count, cleared_kw)
                unbid_price = work.balance[0, 0] if step == _FREE else unbid_price

        for unit in range(len(market.leader)):
            if market.bid_signal[unit] >= 0 and market.copies[unit]:
                # Where several prices would do, the one with no bids keeps the bids small.
                price = unbid_price
                for group in range(n_groups, -1, -1):
                    if group == n_groups or (
                        market.group_copies[group, unit]
                        and cleared_kw[unit, 0] < units.groups.counts_to_kw[group, unit]
                    ):
                        price = min(max(price, ranges[group, 0]), ranges[group, 1])
                signals[period, market.bid_signal[unit]] = _signal_for(
                    units, market, work, count, period, unit, cleared_kw[unit, 0], price
                )
        if len(market.band_signal):
            set_windows(units, market, period, work)
            if window_kw.shape[2]:
                follow_heat(units, window_kw, rows, period, work, False)
            _find_shifts(units, market, period, work, wanted_kw[period], signals[period])
        for unit in range(len(market.leader)):
            store(work.power, unit, load(cleared_kw, unit))
        advance(units, market, period, work)
