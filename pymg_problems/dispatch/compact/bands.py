"""Generators whose costs are not convex, or whose power is partly lost, in the clearing.

A rough clearing, on convex fits, gives each an aim, which a signal may shift. Each then offers its
true costs on a band around that aim, and the period is cleared again.
"""

import numpy as np

from pymg_problems.dispatch.compact.groups import given_kw, most_kw
from pymg_problems.dispatch.compact.market import ROUNDING, Market, Work, has_band, meet, total_kw
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import inlined, subroutine
from pymg_problems.numeric.lanes import (
    Lanes,
    any_above,
    if_less,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
)
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator import bands, curve_kernel
from pymg_problems.parts.losses import kernel as losses

_MOST_CLEARINGS = 10


@inlined
def aim(units: Units, market: Market, work: Work, count: int) -> None:
    """Fill `work.aim` by the rough clearing, and shift it by the signals."""
    load_kw, generators = load(work.balance, 0), units.generators
    n_bands = 0
    for index in range(len(generators.curves)):
        n_bands += has_band(units, market, index)
    meet(market, work, count if n_bands else 0, work.aim)
    store(work.balance, 0, load_kw)
    for index, column in enumerate(market.band_signal):
        if column >= 0:
            signal, unit = load(work.signals, column), generators.first + index
            range_kw = generators.max_kw[index] - generators.min_kw[index]
            store(work.aim, unit, load(work.aim, unit) + range_kw * signal * signal * signal)


@inlined
def signal_for(units: Units, index: int, shift_kw: float) -> float:
    range_kw = units.generators.max_kw[index] - units.generators.min_kw[index]
    return np.sign(shift_kw) * abs(shift_kw / range_kw) ** (1 / 3)


@inlined
def _room_kw(units: Units, market: Market, period: int, work: Work) -> tuple[Lanes, Lanes]:
    """How far the units' lows lie below the load, and their highs above it with no more shed."""
    generators, load_kw = units.generators, load(work.balance, 0)
    if len(generators.losses):
        load_kw += losses.lanes_kw(generators.losses, generators.first, work.aim)
    down_kw = load_kw - total_kw(market.copies, work.low)
    up_kw = total_kw(market.copies, work.high) - load_kw
    for unit in range(units.shedding.first, units.shedding.stop):
        up_kw -= load(work.high, unit) - load(work.aim, unit)
    for group in range(len(market.group_copies)):
        if group != units.groups.reserve:
            beyond_kw = given_kw(units, market, group, work.high) - most_kw(
                units, period, work, group
            )
            up_kw -= larger(beyond_kw, 0.0)
    slack_kw = ROUNDING * market.scale_kw
    return down_kw + slack_kw, up_kw + slack_kw


@inlined
def _needed_kw(
    units: Units, market: Market, period: int, work: Work, unit: int, down_kw: Lanes, up_kw: Lanes
) -> tuple[Lanes, Lanes]:
    """The part of a unit's window that leaves the others able to keep the balance and limits."""
    for group in range(len(market.group_copies)):
        if market.group_copies[group, unit] and group == units.groups.reserve:
            room_kw = most_kw(units, period, work, group) - given_kw(units, market, group, work.low)
            down_kw = smaller(down_kw, room_kw + ROUNDING * market.scale_kw)
            # What the reserve holds back cannot serve the load, so a band may give it up.
            held_kw = given_kw(units, market, group, work.high) - most_kw(
                units, period, work, group
            )
            up_kw = larger(up_kw, held_kw + ROUNDING * market.scale_kw)
        elif market.group_copies[group, unit]:
            room_kw = given_kw(units, market, group, work.high) - units.groups.low_kw[period, group]
            up_kw = smaller(up_kw, room_kw + ROUNDING * market.scale_kw)
    low_kw, high_kw = load(work.low, unit), load(work.high, unit)
    top_kw = smaller(low_kw + larger(down_kw, 0.0), high_kw)
    return smaller(larger(high_kw - up_kw, low_kw), top_kw), top_kw


@inlined
def offer_bands(
    units: Units, market: Market, period: int, work: Work, count: int, must_fit: bool
) -> tuple[int, int]:
    """Replace the convex fits, which are the last offers. Gives the first new one, and the count.

    With `must_fit`, each band in turn moves as far as the balance and the shared limits need.
    """
    generators, first = units.generators, units.generators.first
    for index in range(len(generators.curves)):
        if has_band(units, market, index):
            unit, count = first + index, count - 1
            low_kw, high_kw = curve_kernel.outside_zones(
                generators, index, period, load(work.low, unit), load(work.high, unit)
            )
            aim_kw = smaller(larger(load(work.aim, unit), low_kw), high_kw)
            centre_kw = bands.centre_kw(generators, index, aim_kw, low_kw, high_kw)
            store(work.aim, unit, centre_kw if generators.curves[index, c.RIPPLE] else aim_kw)
            store(work.centre, index, centre_kw)
            store(work.low, unit, low_kw)
            store(work.high, unit, high_kw)
    down_kw, up_kw = _room_kw(units, market, period, work)
    for index in range(len(generators.curves)):
        if has_band(units, market, index):
            unit = first + index
            least_kw, top_kw = low_kw, high_kw = load(work.low, unit), load(work.high, unit)
            if must_fit:
                least_kw, top_kw = _needed_kw(units, market, period, work, unit, down_kw, up_kw)
            centre_kw = smaller(larger(load(work.centre, index), least_kw), top_kw)
            if generators.curves[index, c.HAS_ZONES]:
                below_kw, above_kw = curve_kernel.zone_at(generators, index, centre_kw)
                edge_kw = if_less(above_kw - centre_kw, centre_kw - below_kw, above_kw, below_kw)
                edge_kw = if_less(below_kw, least_kw, above_kw, edge_kw)
                centre_kw = if_less(top_kw, above_kw, below_kw, edge_kw)
            from_kw, to_kw = bands.ends_kw(generators, index, centre_kw, low_kw, high_kw)
            down_kw, up_kw = down_kw - (from_kw - low_kw), up_kw - (high_kw - to_kw)
            aim_kw = smaller(larger(load(work.aim, unit), least_kw), top_kw)
            store(work.aim, unit, smaller(larger(aim_kw, from_kw), to_kw))
            store(work.centre, index, centre_kw)
            store(work.low, unit, from_kw)
            store(work.high, unit, to_kw)
    n_others, lost = count, splat(0.0)
    for index in range(len(generators.curves)):
        if has_band(units, market, index):
            unit = first + index
            if len(generators.losses):
                lost = losses.incremental(generators.losses, first, work.aim, index)
            band_kw = load(work.low, unit), load(work.centre, index), load(work.high, unit)
            count = bands.add_offers(
                generators,
                index,
                band_kw,
                load(work.aim, unit),
                lost,
                work.weights,
                work.book,
                count,
            )
    if len(generators.losses):
        store(work.lost, 0, losses.lanes_kw(generators.losses, first, work.aim))
    return n_others, count


@inlined
def meet_load(units: Units, market: Market, work: Work, count: int) -> None:
    """Fill `work.power` to meet the load in `work.balance` and any losses."""
    if len(units.generators.losses):
        _meet_with_losses(units, market, work, count)
    else:
        meet(market, work, count, work.power)


@subroutine
def _meet_with_losses(units: Units, market: Market, work: Work, count: int) -> None:
    """As `meet`, from the guess in `work.lost`, where it leaves the losses.

    The offers that set the price take what the guess missed. Where they cannot, it clears again.
    """
    matrix, first, load_kw = units.generators.losses, units.generators.first, load(work.balance, 0)
    for _ in range(_MOST_CLEARINGS):
        guess_kw = load(work.lost, 0)
        store(work.balance, 0, load_kw + guess_kw)
        meet(market, work, count, work.power)
        lost_kw = losses.lanes_kw(matrix, first, work.power)
        missed_kw = _close(units, market, work, count, load_kw + lost_kw)
        lost_kw = losses.lanes_kw(matrix, first, work.power)
        # A candidate that is settled must come out the same, however long the others take.
        change_kw = if_less(ROUNDING * market.scale_kw, missed_kw, lost_kw - guess_kw, 0.0)
        change_kw = if_less(ROUNDING * market.scale_kw, magnitude(change_kw), change_kw, 0.0)
        store(work.lost, 0, guess_kw + change_kw)
        if not any_above(magnitude(change_kw), 0.0):
            break
    store(work.lost, 0, lost_kw)


@inlined
def _close(units: Units, market: Market, work: Work, count: int, load_kw: Lanes) -> Lanes:
    """Move the offers that are partly taken, as a change of price would. Gives the kW missed."""
    matrix, first, book = units.generators.losses, units.generators.first, work.book
    way, whole = work.spare, splat(1e-300)
    for unit in range(len(market.leader)):
        store(way, unit, 0.0)
    for index in range(count):
        taken_kw, unit = load(book.taken_kw, index), book.unit[index]
        room_kw = smaller(taken_kw, load(book.width_kw, index) - taken_kw)
        slope = if_less(ROUNDING * market.scale_kw, room_kw, load(book.kw_per_price, index), 0.0)
        store(book.aside_kw, index, slope)
        whole += slope
    for index in range(count):
        store(book.aside_kw, index, load(book.aside_kw, index) / whole)
        store(way, book.unit[index], load(way, book.unit[index]) + load(book.aside_kw, index))
    gain = total_kw(market.copies, way)
    for index in range(len(matrix) - 1):
        gain -= losses.incremental(matrix, first, work.power, index) * load(way, first + index)
    short_kw = load_kw - total_kw(market.copies, work.power)
    step_kw = losses.root(short_kw, gain, losses.quadratic_kw(matrix, first, way))
    step_kw, missed_kw = if_less(0.0, gain, step_kw, 0.0), if_less(0.0, gain, 0.0, short_kw)
    missed_kw = magnitude(missed_kw)
    for index in range(count):
        taken_kw, unit = load(book.taken_kw, index), book.unit[index]
        wanted_kw = step_kw * load(book.aside_kw, index)
        move_kw = smaller(larger(wanted_kw, 0.0 - taken_kw), load(book.width_kw, index) - taken_kw)
        store(work.power, unit, load(work.power, unit) + move_kw)
        missed_kw += magnitude(wanted_kw - move_kw)
    return missed_kw
