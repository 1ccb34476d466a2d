"""Stores in the kernels. They are the first units, so a store's number is its unit's."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray, IntArray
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

AT_KW, LOSS_SLOPE, AT_SOC, KW_SLOPE = range(4)
"""A bend: where it is, and how two slopes change there. One is of the charge lost by power, and
the other of power by the change in charge."""
MODE, GOAL, N_TARGETS, LEAST_KW, TARGETS = 0, 1, 2, 3, 5
"""A rule. The least power is for charging and for discharging. The targets are the ranges of
charge, at the period's end, from which the goal can still be met."""
MAY_PAUSE, UNBROKEN, AT_FULL_POWER = range(1, 4)
"""A rule's mode. It is 0 where there is no rule."""
NEAR_SOC, NEVER_KW = 1e-9, 1e30
_UNBALANCED, _OUTSIDE = 1e4, 1e7  # How much worse a kW of these is than a kW off a wish.


class StorageArrays(NamedTuple):
    """A value a store. From `max_charge_kw` on, a row a period."""

    kept: FloatArray
    """The share of its charge that self-discharge leaves after one period."""
    cost_per_kwh: FloatArray
    charging_surcharge: FloatArray
    """What a kWh in costs beyond a kWh out."""
    cycling_per_kwh: FloatArray
    """What its offers add for a cycle life's wear, which the accounts count by rainflow."""
    soc_gain_per_kw: FloatArray
    """The rise in state of charge from charging at 1 kW for one period, at its best efficiency."""
    soc_drop_per_kw: FloatArray
    soc_initial: FloatArray
    wear_curve: FloatArray
    """(stores, terms, 2)"""
    n_bends: IntArray
    bends: FloatArray
    """(stores, charging and discharging, bends, 4), of an efficiency curve."""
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
    rules: FloatArray
    """(periods, stores, columns), with no stores unless one has a least power or unbroken runs."""


@inlined
def within(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return smaller(larger(value, low), high)


@inlined
def _power_to_kw(stores: StorageArrays, index: int, left: Lanes, target: float) -> Lanes:
    rate = if_less(target, left, stores.soc_drop_per_kw[index], stores.soc_gain_per_kw[index])
    power_kw, bends = (left - target) / rate, stores.bends
    for at in range(stores.n_bends[index]):
        gained = larger(target - left - bends[index, 0, at, AT_SOC], 0.0)
        drawn = larger(left - target - bends[index, 1, at, AT_SOC], 0.0)
        power_kw += bends[index, 1, at, KW_SLOPE] * drawn - bends[index, 0, at, KW_SLOPE] * gained
    return power_kw


@inlined
def _move_kw(
    stores: StorageArrays, index: int, period: int, left: Lanes, way: int
) -> tuple[Lanes, Lanes]:
    """Its rule's powers for charging (-1), resting (0) or discharging (1). They may be none."""
    rules, zero = stores.rules, 0.0 * left
    mode, needed = rules[period, index, MODE], rules[period, index, GOAL] - left
    if way > 0:
        least_kw = rules[period, index, LEAST_KW + 1]
        return zero + least_kw, zero + stores.max_discharge_kw[period, index]
    if way < 0:
        least_kw = zero + rules[period, index, LEAST_KW]
        if mode == AT_FULL_POWER:
            least_kw = within(needed / stores.soc_gain_per_kw[index], 0.0, least_kw)
        return zero - stores.max_charge_kw[period, index], zero - least_kw
    if mode == MAY_PAUSE:
        return zero, zero
    return if_less(NEAR_SOC, smaller(left, needed), NEVER_KW, zero), zero


@inlined
def _target_kw(
    stores: StorageArrays, index: int, period: int, left: Lanes, target: int
) -> tuple[Lanes, Lanes]:
    at = TARGETS + 2 * target
    low_kw = _power_to_kw(stores, index, left, stores.rules[period, index, at + 1])
    return low_kw, _power_to_kw(stores, index, left, stores.rules[period, index, at])


@inlined
def _piece_kw(move_kw: tuple, target_kw: tuple, near_kw: float) -> tuple[Lanes, Lanes, Lanes]:
    """The powers that are in both, and a number that is above zero if there are none."""
    apart_kw = larger(move_kw[0], target_kw[0]) - smaller(move_kw[1], target_kw[1]) - near_kw
    return within(target_kw[0], *move_kw), within(target_kw[1], *move_kw), apart_kw


@inlined
def nearest_piece_kw(
    stores: StorageArrays,
    index: int,
    period: int,
    soc: Lanes,
    wanted_kw: Lanes,
    window_kw: tuple,
    balanced_kw: tuple,
) -> tuple[Lanes, Lanes]:
    """The part of its window that its rule allows, and that is nearest to the power wanted.

    One within `balanced_kw` comes first.
    """
    left = stores.kept[index] * soc - stores.drain[period, index]
    aim_kw = within(within(wanted_kw, *balanced_kw), *window_kw)
    (least_kw, most_kw), near_kw = window_kw, NEAR_SOC / stores.soc_gain_per_kw[index]
    best = 0.0 * left + NEVER_KW
    for target in range(int(stores.rules[period, index, N_TARGETS])):
        target_kw = _target_kw(stores, index, period, left, target)
        for way in range(-1, 1 + (stores.max_discharge_kw[period, index] > 0)):
            move_kw = _move_kw(stores, index, period, left, way)
            low, high, apart_kw = _piece_kw(move_kw, target_kw, near_kw)
            power_kw = within(aim_kw, low, high)
            miss = magnitude(power_kw - wanted_kw)
            miss += _UNBALANCED * magnitude(power_kw - within(power_kw, *balanced_kw))
            miss += _OUTSIDE * magnitude(power_kw - within(power_kw, *window_kw))
            miss = if_less(0.0, apart_kw, NEVER_KW, miss)
            least_kw = if_less(miss, best, low, least_kw)
            most_kw = if_less(miss, best, high, most_kw)
            best = smaller(miss, best)
    return within(window_kw[0], least_kw, most_kw), within(window_kw[1], least_kw, most_kw)


@inlined
def _off_the_rule(
    stores: StorageArrays, index: int, period: int, soc: Lanes, power_kw: Lanes
) -> Lanes:
    """How far a power is from any that its rule allows, as a state of charge."""
    left, off_kw = stores.kept[index] * soc - stores.drain[period, index], 0.0 * soc + NEVER_KW
    for way in range(-1, 2):
        low, high = _move_kw(stores, index, period, left, way)
        off_kw = if_less(
            high, low, off_kw, smaller(off_kw, larger(low - power_kw, power_kw - high))
        )
    return within(off_kw * stores.soc_gain_per_kw[index], 0.0, 1.0)


@inlined
def window_kw(stores: StorageArrays, index: int, period: int, soc: Lanes) -> tuple[Lanes, Lanes]:
    """What its power and charge limits allow, with time left to keep the later ones."""
    left = stores.kept[index] * soc - stores.drain[period, index]
    most_kw = stores.max_discharge_kw[period, index]
    low = smaller(_power_to_kw(stores, index, left, stores.ceiling[period, index]), most_kw)
    low = larger(low, -stores.max_charge_kw[period, index])
    high = smaller(_power_to_kw(stores, index, left, stores.floor[period, index]), most_kw)
    high = larger(low, high)
    if stores.rules.shape[1] and stores.rules[period, index, MODE]:
        # One that may not rest takes its least power, which the generators' starts must allow for.
        due_kw = larger(_move_kw(stores, index, period, left, 0)[0], 0.0 - high)
        least_kw = within(_move_kw(stores, index, period, left, -1)[1], low, high)
        high = if_less(NEAR_SOC, due_kw * stores.soc_gain_per_kw[index], least_kw, high)
    return low, high


@inlined
def soc_after(stores: StorageArrays, index: int, period: int, soc: Lanes, power_kw: Lanes) -> Lanes:
    rate = if_less(0.0, power_kw, stores.soc_drop_per_kw[index], stores.soc_gain_per_kw[index])
    soc = (soc - rate * power_kw) - ((1 - stores.kept[index]) * soc + stores.drain[period, index])
    bends = stores.bends
    for at in range(stores.n_bends[index]):
        slope = if_less(
            0.0, power_kw, bends[index, 1, at, LOSS_SLOPE], bends[index, 0, at, LOSS_SLOPE]
        )
        soc -= slope * larger(magnitude(power_kw) - bends[index, 0, at, AT_KW], 0.0)
    return soc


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
    soc: Lanes,
    wear_weight: Lanes,
    book: Book,
    count: int,
) -> int:
    """It charges below the `worth` of a stored kWh and discharges above, by wear and losses."""
    gain, drop = stores.soc_gain_per_kw[index], stores.soc_drop_per_kw[index]
    wear = wear_weight * (wear_price(stores, index, soc) + stores.cycling_per_kwh[index])
    margin = wear + magnitude(worth) * ((drop - gain) / (drop + gain))
    buys_at = worth - margin - wear_weight * stores.charging_surcharge[index]
    count = offer(book, count, index, low_kw, smaller(high_kw, 0.0), buys_at, buys_at)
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
        before = soc_before(stores, plan, row, period, index)
        price = wear_price(stores, index, before)
        price += if_less(power_kw, 0.0, stores.charging_surcharge[index], 0.0)
        wear += price * abs(power_kw) * hours
        if stores.rules.shape[1] and stores.rules[period, index, MODE]:
            excess += _off_the_rule(stores, index, period, before, power_kw)
        excess += max(stores.soc_min[period, index] - soc, soc - stores.soc_max[period, index], 0.0)
    return wear, excess
