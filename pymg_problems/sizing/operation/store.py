"""One battery's year: by rules, or at least cost with no solver.

The least cost of holding each amount of energy is convex and piecewise linear. It is kept as
*levels*: rising slopes, each with the energy that can be held at that marginal cost or less. A
period merges in its own few *pieces* (discharging less, or charging more, against each offer), and
the battery's limits clip the result. The slopes are prices, which all designs share, so a lane a
design needs one list. With many prices, a battery that takes days to fill makes that list long,
and keeps its own instead. A pass backwards reads off the schedule, or the value of stored energy.

Energy is above the battery's floor, in kW-periods.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import Kernel, always_wide, inlined, kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    Lanes,
    any_above,
    if_less,
    larger,
    load,
    smaller,
    splat,
    store,
)
from pymg_problems.sizing.operation.offers import (
    UNSERVED,
    Offers,
    Resources,
    open_period,
)
from pymg_problems.sizing.year import battery_rates, battery_step, terminal_kw

ROOM, CHARGE_KW, DISCHARGE_KW, INITIAL = range(4)
_ROUNDING = 1e-13


class Bank(NamedTuple):
    sizes: FloatArray
    """A lane a design, and a row each for ROOM, CHARGE_KW, DISCHARGE_KW and INITIAL."""
    charge_efficiency: float
    discharge_efficiency: float
    keeps_own_list: bool = False
    load_kw: FloatArray = np.empty(0)
    """If given, it never runs against the batteries before it, which have changed this demand."""
    refills: bool = False
    """Whether it ends with its initial energy, as far as it can while the load is served."""


class CostCurve(NamedTuple):
    """The least cost of each stored energy, and what the pass backwards needs of it.

    C_t(E) = min over P of C_t-1(E + energy drawn at P) + the period's cost at P, for 0 <= E <= room
    """

    slopes: FloatArray
    held: FloatArray
    """The levels. A period reads one half of these two, and writes the other."""
    piece_slopes: FloatArray
    piece_rows: IntArray
    piece_lengths: FloatArray
    """The period's own."""
    steps: FloatArray
    """For each period, the most that it draws, and then each piece's start and length."""
    first_step: IntArray
    value_limits: FloatArray
    """For each period, the slopes at which the battery is empty and full."""
    own_lists: FloatArray
    """(designs, 2, places): slopes and lengths, where each design keeps its own."""
    own_ends: IntArray
    own_energy: FloatArray
    """For each design, where its list begins and ends, and the energy there."""


@inlined
def sizes_of(sizes: FloatArray) -> tuple:
    """As `battery_step` takes them."""
    return load(sizes, ROOM), load(sizes, CHARGE_KW), load(sizes, DISCHARGE_KW)


@kernel
def follow_rules(supply: Resources, bank: Bank, energy_after: FloatArray) -> None:
    """Charge from spare renewable power, and discharge whenever there is none."""
    sizes, energy = sizes_of(bank.sizes), load(bank.sizes, INITIAL)
    rates = battery_rates(bank.charge_efficiency, bank.discharge_efficiency)
    for period in range(len(energy_after)):
        wanted_kw = load(supply.demand_kw, period) - load(supply.renewable_kw, period)
        energy = battery_step(wanted_kw, energy, sizes, rates)[1]
        store(energy_after, period, energy)


@kernel
def apply(supply: Resources, bank: Bank, energy_after: FloatArray, discharged: FloatArray) -> None:
    """Take the battery's power off the demand, and sum the energy drawn from it."""
    before, total = load(bank.sizes, INITIAL), splat(0.0)
    rates = battery_rates(bank.charge_efficiency, bank.discharge_efficiency)
    for period in range(len(energy_after)):
        drawn, before = before - load(energy_after, period), load(energy_after, period)
        store(supply.demand_kw, period, load(supply.demand_kw, period) - terminal_kw(drawn, rates))
        total += larger(drawn, 0.0)
    store(discharged, 0, total)


@inlined
def clip(value: Lanes, most: Lanes) -> Lanes:
    return larger(smaller(value, most), 0.0)


@inlined
def limits_kw(supply: Resources, bank: Bank, period: int, wanted_kw: Lanes) -> tuple[Lanes, Lanes]:
    """The most that it charges and discharges. No load goes unserved for the sake of charging."""
    offered, spare_kw = supply.offered_kw, 0.0 - wanted_kw
    for kind in range(len(offered)):
        if kind != UNSERVED:
            spare_kw += load(offered, kind)
    in_kw = clip(spare_kw, load(bank.sizes, CHARGE_KW))
    out_kw = clip(wanted_kw, load(bank.sizes, DISCHARGE_KW))
    if len(bank.load_kw):
        others_kw = bank.load_kw[period] - load(supply.demand_kw, period)
        rounding_kw = _ROUNDING * load(offered, UNSERVED)
        in_kw = if_less(rounding_kw, others_kw, 0.0, in_kw)
        out_kw = if_less(others_kw + rounding_kw, 0.0, 0.0, out_kw)
    return in_kw, out_kw


@inlined
def _shortage_slope(offers: Offers, bank: Bank) -> float:
    """That of energy which is kept by leaving load unserved, the last offer."""
    return offers.prices[0, offers.prices.shape[1] - 1] * bank.discharge_efficiency


@inlined
def _add_piece(curve: CostCurve, count: int, slope: float, length: Lanes) -> int:
    if not any_above(length, splat(0.0)):
        return count
    store(curve.piece_lengths, count, length)
    place = count
    while place > 0 and curve.piece_slopes[place - 1] > slope:
        curve.piece_slopes[place] = curve.piece_slopes[place - 1]
        curve.piece_rows[place] = curve.piece_rows[place - 1]
        place -= 1
    curve.piece_slopes[place], curve.piece_rows[place] = slope, count
    return count + 1


@inlined
def find_pieces(
    offers: Offers, supply: Resources, bank: Bank, curve: CostCurve, period: int
) -> tuple[int, Lanes]:
    """Gives their number, and the most energy that the period can draw."""
    wanted_kw = open_period(offers, supply, period)
    charge_kw, discharge_kw = limits_kw(supply, bank, period, wanted_kw)
    least_kw = 0.0 - discharge_kw
    rate_in, rate_out = bank.charge_efficiency, 1 / bank.discharge_efficiency
    back_in = 1 / rate_in
    # Where each offer ends, counted from the point at which the battery is idle.
    end_kw, count, drawn = 0.0 - wanted_kw, 0, splat(0.0)
    for place in range(offers.kinds.shape[1]):
        start_kw, price = end_kw, offers.prices[period, place]
        end_kw = start_kw + load(supply.offered_kw, offers.kinds[period, place])
        spared = larger(smaller(end_kw, 0.0) - larger(start_kw, least_kw), 0.0) * rate_out
        count = _add_piece(curve, count, price * bank.discharge_efficiency, spared)
        drawn += spared
        gained = larger(smaller(end_kw, charge_kw) - larger(start_kw, 0.0), 0.0) * rate_in
        count = _add_piece(curve, count, price * back_in, gained)
        if not any_above(charge_kw, end_kw):
            break
    return count, drawn


@kernel
def merge_together(
    offers: Offers,
    supply: Resources,
    bank: Bank,
    curve: CostCurve,
    for_values: bool,
    final: FloatArray,
) -> None:
    slopes, held, room = curve.slopes, curve.held, load(bank.sizes, ROOM)
    rounding = _ROUNDING * (load(supply.offered_kw, UNSERVED) + room)
    old, new, n_levels, step = 0, len(slopes) // 2, 1, 0
    slopes[old] = slopes[new] = -np.inf
    shortage_slope = _shortage_slope(offers, bank)
    store(held, old, load(bank.sizes, INITIAL))
    for period in range(len(offers.kinds)):
        n_pieces, drawn = find_pieces(offers, supply, bank, curve, period)
        if not for_values:
            curve.first_step[period] = step
            store(curve.steps, step, drawn)
            step += 1
        before, change = load(held, old), 0.0 - drawn
        unclipped = before + change
        last = clip(unclipped, room)
        store(held, new, last)
        level, stop, piece, written = old + 1, old + n_levels, 0, new + 1
        if for_values:
            store(curve.value_limits, 2 * period, -np.inf)
            store(curve.value_limits, 2 * period + 1, np.inf)
        while level < stop or piece < n_pieces:
            slope, cheaper = slopes[level] if level < stop else np.inf, before
            if piece < n_pieces and curve.piece_slopes[piece] < slope:
                slope = curve.piece_slopes[piece]
            else:
                before = load(held, level)
                level += 1
            # At equal cost the earlier energy counts first, which keeps the battery fuller.
            # But no load goes unserved to keep energy for a later shortage.
            while piece < n_pieces and curve.piece_slopes[piece] == slope:
                length = load(curve.piece_lengths, curve.piece_rows[piece])
                if not for_values:
                    store(
                        curve.steps, step, (before if slope < shortage_slope else cheaper) + change
                    )
                    store(curve.steps, step + 1, length)
                    step += 2
                change += length
                piece += 1
            if for_values:
                limits, row = curve.value_limits, 2 * period
                store(limits, row, if_less(unclipped + rounding, 0.0, slope, load(limits, row)))
                full = if_less(room + rounding, before + change, slope, np.inf)
                store(limits, row + 1, smaller(full, load(limits, row + 1)))
            unclipped = before + change
            now = clip(unclipped, room)
            slopes[written] = slope
            store(held, written, now)
            written += any_above(now, last)
            last = now
        old, new, n_levels = new, old, written - new
    curve.first_step[len(offers.kinds)] = step
    for level in range(old, old + n_levels):
        if slopes[level] <= 0:
            store(final, 0, load(held, level))
        elif bank.refills and slopes[level] < shortage_slope:
            refilled = smaller(load(held, level), load(bank.sizes, INITIAL))
            store(final, 0, larger(load(final, 0), refilled))


@always_wide
def _merge_one(
    curve: CostCurve, lane: int, n_pieces: int, drawn: float, step: int, most_passed: float
) -> None:
    """Insert the period's pieces in one design's list, and note their starts from row `step`.

    A piece goes behind those of its own slope, but never behind one above `most_passed`.
    """
    slopes, lengths = curve.own_lists[lane, 0], curve.own_lists[lane, 1]
    head, tail = curve.own_ends[lane, 0], curve.own_ends[lane, 1]
    most = curve.own_energy[lane, 1] - drawn
    for piece in range(n_pieces):
        length, slope = (
            curve.piece_lengths[curve.piece_rows[piece], lane],
            curve.piece_slopes[piece],
        )
        start, place = most, tail
        if length > 0:
            above, passed = splat(0.0), min(slope, most_passed)
            while place - WIDTH >= head and slopes[place - WIDTH] > passed:
                place -= WIDTH
                moved = load(lengths[place:], 0)
                store(lengths[place + 1 :], 0, moved)
                store(slopes[place + 1 :], 0, load(slopes[place:], 0))
                above += moved
            if place < tail:
                store(curve.piece_lengths, n_pieces, above)
                for part in curve.piece_lengths[n_pieces]:
                    start -= part
            while place > head and slopes[place - 1] > passed:
                slopes[place], lengths[place] = slopes[place - 1], lengths[place - 1]
                start, place = start - lengths[place], place - 1
            slopes[place], lengths[place] = slope, length
            tail, most = tail + 1, most + length
        curve.steps[step + 2 * piece, lane] = start
    curve.own_ends[lane, 1] = tail
    curve.own_energy[lane, 0] -= drawn
    curve.own_energy[lane, 1] = most


@inlined
def _trim_one(curve: CostCurve, lane: int, room: float, rounding: float) -> tuple[float, float]:
    """Gives the slopes at which it is empty and full."""
    own, head, tail = curve.own_lists, curve.own_ends[lane, 0], curve.own_ends[lane, 1]
    least, most = curve.own_energy[lane, 0], curve.own_energy[lane, 1]
    empty, full = -np.inf, np.inf
    while least < 0 and head < tail:
        empty = own[lane, 0, head] if least < -rounding else empty
        least += own[lane, 1, head]
        if least > 0:
            own[lane, 1, head], least = least, 0.0
            break
        head += 1
    while most > room and head < tail:
        full = own[lane, 0, tail - 1] if most > room + rounding else full
        most -= own[lane, 1, tail - 1]
        if most < room:
            own[lane, 1, tail - 1], most = room - most, room
            break
        tail -= 1
    curve.own_ends[lane, 0], curve.own_ends[lane, 1] = head, tail
    curve.own_energy[lane, 0], curve.own_energy[lane, 1] = (
        max(least, 0.0),
        max(min(most, room), 0.0),
    )
    return empty, full


@kernel
def merge_apart(
    offers: Offers,
    supply: Resources,
    bank: Bank,
    curve: CostCurve,
    for_values: bool,
    final: FloatArray,
) -> None:
    """As `merge_together`, with a list for each design."""
    for lane in range(WIDTH):
        curve.own_ends[lane, 0] = curve.own_ends[lane, 1] = 0
        curve.own_energy[lane, 0] = curve.own_energy[lane, 1] = bank.sizes[INITIAL, lane]
    step, below_shortage = 0, _shortage_slope(offers, bank) * (1 - _ROUNDING)
    for period in range(len(offers.kinds)):
        n_pieces, drawn = find_pieces(offers, supply, bank, curve, period)
        curve.first_step[period] = step
        store(curve.steps, step, drawn)
        for piece in range(n_pieces):
            store(
                curve.steps,
                step + 2 * piece + 2,
                load(curve.piece_lengths, curve.piece_rows[piece]),
            )
        for lane in range(WIDTH):
            room = bank.sizes[ROOM, lane]
            _merge_one(curve, lane, n_pieces, curve.steps[step, lane], step + 1, below_shortage)
            rounding = _ROUNDING * (supply.offered_kw[UNSERVED, lane] + room)
            empty, full = _trim_one(curve, lane, room, rounding)
            if for_values:
                curve.value_limits[2 * period, lane] = empty
                curve.value_limits[2 * period + 1, lane] = full
        step += 0 if for_values else 1 + 2 * n_pieces
    curve.first_step[len(offers.kinds)] = step
    for lane in range(WIDTH):
        final[0, lane] = curve.own_energy[lane, 0]
        for place in range(curve.own_ends[lane, 0], curve.own_ends[lane, 1]):
            slope, length = curve.own_lists[lane, 0, place], curve.own_lists[lane, 1, place]
            if slope <= 0:
                final[0, lane] += length
            elif bank.refills and slope < below_shortage:
                final[0, lane] += min(length, max(bank.sizes[INITIAL, lane] - final[0, lane], 0.0))


def merger_for(bank: Bank) -> Kernel:
    """It fills the curve for `read_values` or else `read_schedule`, and the best final energy."""
    return merge_apart if bank.keeps_own_list else merge_together


@kernel
def read_schedule(
    bank: Bank, curve: CostCurve, final: FloatArray, energy_after: FloatArray
) -> None:
    energy, room = load(final, 0), load(bank.sizes, ROOM)
    for period in range(len(energy_after) - 1, -1, -1):
        store(energy_after, period, energy)
        first = curve.first_step[period]
        gain = 0.0 - load(curve.steps, first)
        for step in range(first + 1, curve.first_step[period + 1], 2):
            gain += clip(energy - load(curve.steps, step), load(curve.steps, step + 1))
        energy = clip(energy - gain, room)
