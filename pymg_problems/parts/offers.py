"""One period's offers of power, and the price at which they meet the demand.

Every unit starts from the least power that it can give. An offer is a stretch of power above
that, whose price rises in a straight line from one end to the other. Each lane is a candidate.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import always_wide, inlined, subroutine
from pymg_problems.numeric.lanes import (
    WIDTH,
    Lanes,
    any_above,
    if_less,
    larger,
    load,
    magnitude,
    slots,
    smaller,
    splat,
    store,
)

FUEL_WEIGHT, WEAR_WEIGHT, TRADE_WEIGHT, CO2_WEIGHT = range(4)
"""How much each part of an offer's price counts. Trade is all money but fuel and wear."""
_LEAST_RISE = 4e-16  # Of its price: even a level offer rises, by a rounding error.
_TINY, _HUGE = 1e-150, 1e100
_ALL_LANES = WIDTH  # A narrow kernel sees a smaller `WIDTH`.
_FEW_OFFERS = 24  # Up to here, trying every corner is quicker than a bisection.


class Book(NamedTuple):
    """A slot an offer."""

    unit: IntArray
    from_kw: FloatArray
    width_kw: FloatArray
    first_price: FloatArray
    last_price: FloatArray
    kw_per_price: FloatArray
    taken_kw: FloatArray
    aside_kw: FloatArray
    """The width of an offer that a shared limit does not see, while that limit is cleared."""


def empty_book(room: int) -> Book:
    return Book(np.empty(room, np.uint32), *slots(7 * room).reshape(7, room, WIDTH))


@inlined
def set_prices(book: Book, index: int, first: Lanes, last: Lanes) -> None:
    store(book.first_price, index, first)
    store(book.last_price, index, larger(last, first + (_LEAST_RISE * magnitude(first) + _TINY)))


@inlined
def offer(
    book: Book, count: int, unit: int, from_kw: Lanes, to_kw: Lanes, first: Lanes, last: Lanes
) -> int:
    """Add an offer to the `count` that are there. Gives the new count."""
    book.unit[count] = unit
    store(book.from_kw, count, from_kw)
    store(book.width_kw, count, larger(to_kw - from_kw, 0.0))
    set_prices(book, count, first, last)
    return count + 1


@inlined
def _along_offer_kw(price: Lanes, first: Lanes, kw_per_price: Lanes, width_kw: Lanes) -> Lanes:
    return smaller(larger((price - first) * kw_per_price, 0.0), width_kw)


@inlined
def _given_kw(book: Book, index: int, price: Lanes) -> Lanes:
    first, width_kw = load(book.first_price, index), load(book.width_kw, index)
    return _along_offer_kw(price, first, load(book.kw_per_price, index), width_kw)


@inlined
def _corner(book: Book, corner: int) -> Lanes:
    return load(book.last_price if corner % 2 else book.first_price, corner // 2)


@inlined
def _supply_kw(book: Book, count: int, copies: FloatArray, price: Lanes) -> Lanes:
    supply_kw = splat(0.0)
    for index in range(count):
        supply_kw += copies[book.unit[index]] * _given_kw(book, index, price)
    return supply_kw


@inlined
def _try_each_corner(
    book: Book, count: int, copies: FloatArray, wanted: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The corners on either side of `wanted`, and the supply at each."""
    below, above, below_kw, above_kw = splat(-_HUGE), splat(_HUGE), splat(0.0), splat(np.inf)
    for corner in range(2 * count):
        price = _corner(book, corner)
        if not any_above(smaller(price - below, above - price), 0.0):
            continue  # Every lane has nearer corners already.
        supply_kw = _supply_kw(book, count, copies, price)
        # An empty offer's price means nothing, and must not become the period's.
        lacking_kw = if_less(0.0, load(book.width_kw, corner // 2), wanted - supply_kw, -1.0)
        below = if_less(lacking_kw, 0.0, below, larger(below, price))
        below_kw = if_less(lacking_kw, 0.0, below_kw, larger(below_kw, supply_kw))
        above = if_less(wanted, supply_kw, smaller(above, price), above)
        above_kw = if_less(wanted, supply_kw, smaller(above_kw, supply_kw), above_kw)
    return below, above, below_kw, above_kw


@always_wide
def _try_corners_side_by_side(
    book: Book, count: int, copies: FloatArray, wanted_kw: float
) -> tuple[float, float, float, float]:
    """The same four values for a lone candidate, with a lane for each corner."""
    below, above, below_kw, above_kw, row = -_HUGE, _HUGE, 0.0, np.inf, book.taken_kw[0]
    for first in range(0, count, WIDTH // 2):
        n_offers = min(count - first, WIDTH // 2)
        for place in range(n_offers):
            row[2 * place] = book.first_price[first + place, 0]
            row[2 * place + 1] = book.last_price[first + place, 0]
        prices, supply_kw = load(book.taken_kw, 0), splat(0.0)
        for index in range(count):
            least, kw_per_price = book.first_price[index, 0], book.kw_per_price[index, 0]
            given_kw = _along_offer_kw(prices, least, kw_per_price, book.width_kw[index, 0])
            supply_kw += copies[book.unit[index]] * given_kw
        store(book.taken_kw, 0, supply_kw)
        for lane in range(2 * n_offers):
            index = first + lane // 2
            price = book.last_price[index, 0] if lane % 2 else book.first_price[index, 0]
            lacking_kw = if_less(0.0, book.width_kw[index, 0], wanted_kw - row[lane], -1.0)
            below = larger(below, if_less(lacking_kw, 0.0, -_HUGE, price))
            below_kw = larger(below_kw, if_less(lacking_kw, 0.0, 0.0, row[lane]))
            above = smaller(above, if_less(wanted_kw, row[lane], price, _HUGE))
            above_kw = smaller(above_kw, if_less(wanted_kw, row[lane], row[lane], np.inf))
    return below, above, below_kw, above_kw


@inlined
def _bisect_corners(
    book: Book, count: int, copies: FloatArray, wanted: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The same four values. Each step tries the mean of the corners that are still in question."""
    low, high = splat(-np.inf), splat(np.inf)
    while True:
        n_open, total, least, most = splat(0.0), splat(0.0), splat(np.inf), splat(-np.inf)
        for corner in range(2 * count):
            price = _corner(book, corner)
            is_open = if_less(low, price, if_less(price, high, 1.0, 0.0), 0.0)
            n_open, total = n_open + is_open, total + if_less(0.0, is_open, price, 0.0)
            least = if_less(0.0, is_open, smaller(least, price), least)
            most = if_less(0.0, is_open, larger(most, price), most)
        store(book.taken_kw, 0, n_open)
        n_left = 0.0
        for lane in range(WIDTH):
            n_left += book.taken_kw[0, lane]
        if not n_left:
            break
        price = smaller(larger(total / n_open, least), most)
        excess_kw = _supply_kw(book, count, copies, price) - wanted
        low = if_less(0.0, n_open, if_less(0.0, excess_kw, low, price), low)
        high = if_less(0.0, n_open, if_less(0.0, excess_kw, price, high), high)
    below, above = splat(-_HUGE), splat(_HUGE)
    for corner in range(2 * count):
        price = _corner(book, corner)
        filled = if_less(0.0, load(book.width_kw, corner // 2), price, -_HUGE)
        below = if_less(low, price, below, larger(below, filled))
        above = if_less(low, price, smaller(above, price), above)
    above_kw = if_less(above, _HUGE, _supply_kw(book, count, copies, above), np.inf)
    return below, above, _supply_kw(book, count, copies, below), above_kw


@subroutine
def clear(
    book: Book, count: int, copies: FloatArray, wanted_kw: FloatArray, power_kw: FloatArray
) -> None:
    """Add the cheapest offers to `power_kw`, up to `wanted_kw`, whose one slot gets the price.

    Each unit's offers count `copies` times. The ends of the offers are the corners of the supply
    curve, and the answer lies on the straight line between two of them.
    """
    for index in range(count):
        rise = load(book.last_price, index) - load(book.first_price, index)
        store(book.kw_per_price, index, load(book.width_kw, index) / rise)
    wanted = larger(load(wanted_kw, 0), 0.0)
    if WIDTH < _ALL_LANES:
        ends = _try_corners_side_by_side(book, count, copies, larger(wanted_kw[0, 0], 0.0))
        below, above, below_kw, above_kw = (
            splat(ends[0]),
            splat(ends[1]),
            splat(ends[2]),
            splat(ends[3]),
        )
    elif count <= _FEW_OFFERS:
        below, above, below_kw, above_kw = _try_each_corner(book, count, copies, wanted)
    else:
        below, above, below_kw, above_kw = _bisect_corners(book, count, copies, wanted)
    share = (wanted - below_kw) / (above_kw - below_kw)
    for index in range(count):
        least_kw = _given_kw(book, index, below)
        taken_kw = least_kw + share * (_given_kw(book, index, above) - least_kw)
        store(book.taken_kw, index, taken_kw)
        store(power_kw, book.unit[index], load(power_kw, book.unit[index]) + taken_kw)
    store(wanted_kw, 0, if_less(-_HUGE, below, below + share * (above - below), 0.0))
