"""Stores in the kernels. They are the first units, so a store's number is its unit's."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import (
    Lanes,
    exp,
    if_less,
    larger,
    magnitude,
    smaller,
)
from pymg_problems.parts.offers import Book, offer
from pymg_problems.parts.schedules import Schedules


class StorageArrays(NamedTuple):
    """A value a store. From `max_charge_kw` on, a row a period."""

    kept: FloatArray
    """The share of its charge that self-discharge leaves after one period."""
    cost_per_kwh: FloatArray
    soc_gain_per_kw: FloatArray
    """The rise in state of charge from charging at 1 kW for one period."""
    soc_drop_per_kw: FloatArray
    soc_initial: FloatArray
    wear_curve: FloatArray
    """(stores, terms, 2)"""
    max_charge_kw: FloatArray
    max_discharge_kw: FloatArray
    drain: FloatArray
    """The charge that leaves as the period begins, as when a car has driven off."""
    soc_min: FloatArray
    """At the period's end. The last row holds any final charge."""
    soc_max: FloatArray
    floor: FloatArray
    """The least charge from which every later limit can still be kept."""
    ceiling: FloatArray


@inlined
def _power_to_kw(stores: StorageArrays, index: int, left: Lanes, target: float) -> Lanes:
    rate = if_less(target, left, stores.soc_drop_per_kw[index], stores.soc_gain_per_kw[index])
    return (left - target) / rate


@inlined
def window_kw(stores: StorageArrays, index: int, period: int, soc: Lanes) -> tuple[Lanes, Lanes]:
    """What its power and charge limits allow, with time left to keep the later ones."""
    left = stores.kept[index] * soc - stores.drain[period, index]
    most_kw = stores.max_discharge_kw[period, index]
    low = smaller(_power_to_kw(stores, index, left, stores.ceiling[period, index]), most_kw)
    low = larger(low, -stores.max_charge_kw[period, index])
    high = smaller(_power_to_kw(stores, index, left, stores.floor[period, index]), most_kw)
    return low, larger(low, high)


@inlined
def soc_after(stores: StorageArrays, index: int, period: int, soc: Lanes, power_kw: Lanes) -> Lanes:
    rate = if_less(0.0, power_kw, stores.soc_drop_per_kw[index], stores.soc_gain_per_kw[index])
    return (soc - rate * power_kw) - ((1 - stores.kept[index]) * soc + stores.drain[period, index])


@inlined
def wear_price(stores: StorageArrays, index: int, soc: Lanes) -> Lanes:
    start = smaller(larger(soc, 0.0), 1.0)
    price = 0.0 * start + stores.cost_per_kwh[index]
    for term in range(stores.wear_curve.shape[1]):
        price += stores.wear_curve[index, term, 0] * exp(stores.wear_curve[index, term, 1] * start)
    return price


@inlined
def add_offers(
    stores: StorageArrays,
    index: int,
    low_kw: Lanes,
    high_kw: Lanes,
    worth: Lanes,
    wear: Lanes,
    book: Book,
    count: int,
) -> int:
    """It charges below the `worth` of a stored kWh and discharges above, by wear and losses."""
    gain, drop = stores.soc_gain_per_kw[index], stores.soc_drop_per_kw[index]
    margin = wear + magnitude(worth) * ((drop - gain) / (drop + gain))
    count = offer(book, count, index, low_kw, smaller(high_kw, 0.0), worth - margin, worth - margin)
    return offer(book, count, index, larger(low_kw, 0.0), high_kw, worth + margin, worth + margin)


@inlined
def soc_before(stores: StorageArrays, plan: Schedules, row: int, period: int, index: int) -> float:
    return stores.soc_initial[index] if period == 0 else plan.soc[row, period - 1, index]


@inlined
def account(
    stores: StorageArrays, plan: Schedules, row: int, period: int, hours: float
) -> tuple[float, float]:
    """Wear cost, and the state of charge outside its limits."""
    wear = excess = 0.0
    for index in range(len(stores.kept)):
        power_kw, soc = plan.power_kw[row, period, index], plan.soc[row, period, index]
        wear += (
            wear_price(stores, index, soc_before(stores, plan, row, period, index))
            * abs(power_kw)
            * hours
        )
        excess += max(stores.soc_min[period, index] - soc, soc - stores.soc_max[period, index], 0.0)
    return wear, excess
