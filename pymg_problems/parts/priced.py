"""Units that give anything from nothing to a limit, at one price: renewables and shed load."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import (
    load,
)
from pymg_problems.parts.offers import TRADE_WEIGHT, Book, offer
from pymg_problems.parts.schedules import Schedules


class PricedArrays(NamedTuple):
    first: int
    """The first one's place among the site's units."""
    stop: int
    cost_per_kwh: FloatArray
    most_kw: FloatArray
    """(periods, units)"""


@inlined
def add_cost(units: PricedArrays, plan: Schedules, row: int, period: int, an_hour: float) -> float:
    for index, price in enumerate(units.cost_per_kwh):
        an_hour += price * plan.power_kw[row, period, units.first + index]
    return an_hour


@inlined
def add_offers(
    units: PricedArrays,
    period: int,
    low: FloatArray,
    high: FloatArray,
    weights: FloatArray,
    book: Book,
    count: int,
) -> int:
    for index in range(len(units.cost_per_kwh)):
        if units.most_kw[period, index] > 0:
            unit, price = (
                units.first + index,
                load(weights, TRADE_WEIGHT) * units.cost_per_kwh[index],
            )
            count = offer(book, count, unit, load(low, unit), load(high, unit), price, price)
    return count
