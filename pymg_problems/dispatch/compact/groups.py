"""Shared limits in the clearing.

A group's own offers are cleared at each of its limits first. What is not taken at the upper one
is withdrawn, and what is taken at the lower one becomes the units' least power.
"""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.compact.market import Market, Work, net_kw, total_kw
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import Lanes, if_less, larger, load, smaller, splat, store
from pymg_problems.parts.offers import clear, set_prices
from pymg_problems.parts.shared.kernel import STORE, backing_kw


@inlined
def most_kw(units: Units, period: int, work: Work, group: int) -> Lanes:
    limit_kw = splat(units.groups.high_kw[period, group])
    for index in range(len(units.generators.min_kw) if group == units.groups.reserve else 0):
        limit_kw += load(work.on, index) * units.generators.available_kw[period, index]
    backing = units.groups.backing
    for index in range(backing.shape[1] if group == units.groups.reserve else 0):
        soc = load(work.soc, int(backing[period, index, STORE]))
        limit_kw += backing_kw(units.groups, period, index, soc)
    return limit_kw


@inlined
def _is_in_the_reserve(units: Units, group: int) -> bool:
    """As is the inverter of a battery that gives reserve."""
    groups, is_in = units.groups, False
    for index in range(groups.backing.shape[1] if group < groups.reserve else 0):
        is_in |= groups.member[group, int(groups.backing[0, index, STORE])] > 0
    return is_in


@inlined
def given_kw(units: Units, market: Market, group: int, power_kw: FloatArray) -> Lanes:
    total = splat(0.0)
    for unit in range(len(market.leader) - 1):
        counted_kw = smaller(load(power_kw, unit), units.groups.counts_to_kw[group, unit])
        total += market.group_copies[group, unit] * counted_kw
    return total


@inlined
def find_lack(units: Units, market: Market, period: int, work: Work) -> None:
    """Write into `work.spare` what the units as they stand lack, of the load or of a limit."""
    lack_kw = load(work.balance, 0) - net_kw(units, market, work.high)
    worst_kw, inner_kw = splat(-np.inf), splat(0.0)
    for group in range(len(market.group_copies)):
        copies, limit_kw = market.group_copies[group], most_kw(units, period, work, group)
        high_kw = given_kw(units, market, group, work.high)
        cut_kw = larger(
            high_kw - limit_kw - (inner_kw if group == units.groups.reserve else splat(0.0)), 0.0
        )
        lack_kw += cut_kw
        if _is_in_the_reserve(units, group):
            inner_kw += cut_kw
        worst_kw = larger(worst_kw, units.groups.low_kw[period, group] - high_kw)
        if group == units.groups.reserve:
            worst_kw = larger(worst_kw, total_kw(copies, work.low) - limit_kw)
    store(work.spare, 0, larger(lack_kw, worst_kw))


@inlined
def confine(units: Units, market: Market, period: int, work: Work, count: int, group: int) -> None:
    copies = market.group_copies[group]
    for is_upper in (True, False):
        limits_kw = units.groups.high_kw if is_upper else units.groups.low_kw
        if np.isfinite(limits_kw[period, group]):
            limit_kw = splat(limits_kw[period, group])
            if is_upper:
                limit_kw = most_kw(units, period, work, group)
            store(work.asked, 0, limit_kw - given_kw(units, market, group, work.low))
            _set_aside(units, work, count, group)
            clear(work.book, count, copies, work.asked, work.spare)
            _cut(copies, work, count, is_upper)


@inlined
def _set_aside(units: Units, work: Work, count: int, group: int) -> None:
    """Empty the offers that do not count in this group. `_cut` puts them back."""
    book, tops_kw = work.book, units.groups.counts_to_kw[group]
    for index in range(count):
        top_kw = tops_kw[book.unit[index]] if book.unit[index] < len(tops_kw) else np.inf
        width_kw = load(book.width_kw, index)
        aside_kw = if_less(load(book.from_kw, index), top_kw, 0.0, width_kw)
        store(book.aside_kw, index, aside_kw)
        store(book.width_kw, index, width_kw - aside_kw)


@inlined
def _cut(copies: FloatArray, work: Work, count: int, keeps_what_is_taken: bool) -> None:
    book = work.book
    for index in range(count):
        unit = book.unit[index]
        if copies[unit]:
            taken_kw, width_kw = load(book.taken_kw, index), load(book.width_kw, index)
            first, last = load(book.first_price, index), load(book.last_price, index)
            price = first + (last - first) * if_less(0.0, width_kw, taken_kw / width_kw, 0.0)
            if keeps_what_is_taken:
                store(book.width_kw, index, taken_kw)
                set_prices(book, index, first, price)
            else:
                store(work.low, unit, load(work.low, unit) + taken_kw)
                store(book.from_kw, index, load(book.from_kw, index) + taken_kw)
                store(book.width_kw, index, larger(width_kw - taken_kw, load(book.aside_kw, index)))
                set_prices(book, index, price, last)
