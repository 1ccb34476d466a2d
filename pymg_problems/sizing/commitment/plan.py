"""One battery's least-cost year beside machines that start and stop, by dynamic programming.

    V_t(E) = min over the sets and the gain g of: the period's cost + V_t+1(E + g)

A pass backwards tabulates V at `LEVELS` equal steps of stored energy, a lane a level. It tries
each move from level to level, and each that puts a set on a kink of its cost, such as full load.
A pass forwards then takes the same moves from the true energy, so the schedule is exactly feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import WIDTH, Lanes, load, slots, smaller, splat, store
from pymg_problems.sizing.commitment.period import (
    COST,
    HIGH,
    IS_LOWEST,
    KW_PER_GAIN,
    LOW,
    NEED_AT_REST_KW,
    NEED_KW,
    SET,
    SLOPE,
    MachineSets,
    MeritOrder,
    Needs,
    Pack,
    find_pieces,
    lacking_kw,
    reserve_of,
)

LEVELS = 2 * WIDTH
# What comes first, as multiples of the dearest kWh: the load, the reserve, the final charge.
_SHORTAGE, _NO_RESERVE, _NOT_REFILLED = 1e5, 2e3, 2e2
STANDBY = 20.0
_KEEPS_FULL = 1e-7  # Of equally cheap moves, the one that stores most.
_OUT_OF_BAND = 1e150


class Values(NamedTuple):
    """Work space for V."""

    later: FloatArray
    """A row for the end of each period."""
    padded: FloatArray
    """One such row, between two that stand for energies out of the battery's band."""
    energies: FloatArray
    """Of the levels."""


def make_values(n_periods: int) -> Values:
    later = slots(n_periods * LEVELS // WIDTH).reshape(n_periods, LEVELS)
    padded = slots(3 * LEVELS // WIDTH).reshape(-1)
    padded[:] = _OUT_OF_BAND
    return Values(later, padded, np.zeros(LEVELS))


@inlined
def _window_kw(pack: Pack, needs: Needs, load_kw: FloatArray, period: int) -> tuple[float, float]:
    """It never runs against the batteries before it."""
    others_kw = needs.demand_kw[period] - load_kw[period]
    rounding_kw = 1e-9 * pack.charge_kw
    return (
        0.0 if others_kw > rounding_kw else -pack.discharge_kw,
        0.0 if others_kw < -rounding_kw else pack.charge_kw,
    )


@inlined
def _between_levels(padded: FloatArray, first: int, steps: float) -> Lanes:
    whole = math.floor(steps)
    below = load(padded[first + whole :], 0)
    return below * (1 - (steps - whole)) + load(padded[first + whole + 1 :], 0) * (steps - whole)


@inlined
def _best_moves(
    pieces: FloatArray, n_pieces: int, pack: Pack, values: Values, block: int, lack_price: float
) -> Lanes:
    """V before the period, for one vector of levels."""
    step, first, best = pack.room / (LEVELS - 1), LEVELS + block * WIDTH, splat(_OUT_OF_BAND)
    energies, per_step = load(values.energies, block), (LEVELS - 1) / pack.room
    for piece in range(n_pieces):
        low, high = pieces[piece, LOW], pieces[piece, HIGH]
        cost, slope = pieces[piece, COST], pieces[piece, SLOPE]
        at_most_kw = pieces[piece, NEED_AT_REST_KW] + high * pieces[piece, KW_PER_GAIN]
        may_lack = max(pieces[piece, NEED_KW], at_most_kw) > 0
        for end in range(1 + (pieces[piece, IS_LOWEST] != 0)):
            gain = low if end else high
            total = _between_levels(values.padded, first, gain * per_step) + (cost + slope * gain)
            if may_lack:
                total += lack_price * lacking_kw(pieces, piece, pack, gain, energies)
            best = smaller(total, best)
        for move in range(math.ceil(low * per_step), math.floor(high * per_step) + 1):
            gain = move * step
            total = load(values.padded[first + move :], 0) + (cost + slope * gain)
            if may_lack:
                total += lack_price * lacking_kw(pieces, piece, pack, gain, energies)
            best = smaller(total, best)
    return best


@kernel
def look_back(
    order: MeritOrder,
    sets: MachineSets,
    needs: Needs,
    pack: Pack,
    load_kw: FloatArray,
    refills: bool,
    pieces: FloatArray,
    values: Values,
) -> None:
    later, price = values.later, order.dearest_price
    for level in range(LEVELS):
        energy = values.energies[level] = pack.room * level / (LEVELS - 1)
        later[len(later) - 1, level] = (
            refills * _NOT_REFILLED * price * max(pack.initial - energy, 0)
        )
    for period in range(len(later) - 1, 0, -1):
        window_kw = _window_kw(pack, needs, load_kw, period)
        count = find_pieces(order, sets, needs, pack, period, window_kw, _SHORTAGE * price, pieces)
        for block in range(LEVELS // WIDTH):
            # Only differences between levels count, and small numbers keep them exact.
            row = load(later[period], block) - later[period, LEVELS - 1]
            store(values.padded, LEVELS // WIDTH + block, row)
        for block in range(LEVELS // WIDTH):
            best = _best_moves(pieces, count, pack, values, block, _NO_RESERVE * price)
            store(later[period - 1], block, best)


@inlined
def _value_at(later: FloatArray, period: int, steps: float) -> float:
    whole = max(min(int(steps), LEVELS - 2), 0)
    below = later[period, whole]
    return below + (later[period, whole + 1] - below) * (steps - whole)


@inlined
def _just_enough_reserve(pieces: FloatArray, piece: int, pack: Pack, energy: float) -> float:
    """The gain at which the reserve is just met."""
    if pack.reserve_per_energy:
        return (pieces[piece, NEED_KW] - reserve_of(pack, 0.0, energy)) / pieces[piece, KW_PER_GAIN]
    return -pieces[piece, NEED_AT_REST_KW] / pieces[piece, KW_PER_GAIN]


@kernel
def go_forward(
    order: MeritOrder,
    sets: MachineSets,
    needs: Needs,
    pack: Pack,
    load_kw: FloatArray,
    pieces: FloatArray,
    values: Values,
    energy_after: FloatArray,
    chosen: IntArray,
) -> None:
    """Fill in the energy and the set of each period, and take the battery's part off `needs`."""
    later, price, energy = values.later, order.dearest_price, pack.initial
    step, per_step = pack.room / (LEVELS - 1), (LEVELS - 1) / pack.room if pack.room else 0.0
    for period in range(len(chosen)):
        least_kw, most_kw = _window_kw(pack, needs, load_kw, period)
        window_kw = (
            max(least_kw, -energy * pack.discharge_efficiency),
            min(most_kw, (pack.room - energy) / pack.charge_efficiency),
        )
        # A shortage now counts for more than one later, so no energy is kept back from the load.
        short_price = 4 * _SHORTAGE * price / pack.discharge_efficiency
        count = find_pieces(order, sets, needs, pack, period, window_kw, short_price, pieces)
        best, best_gain, best_piece = math.inf, 0.0, 0
        for piece in range(count):
            low, high = pieces[piece, LOW], pieces[piece, HIGH]
            cost, slope = pieces[piece, COST], pieces[piece, SLOPE] - _KEEPS_FULL * price
            at_most_kw = pieces[piece, NEED_AT_REST_KW] + high * pieces[piece, KW_PER_GAIN]
            may_lack = max(pieces[piece, NEED_KW], at_most_kw) > 0
            first, last = math.ceil((energy + low) * per_step), int((energy + high) * per_step)
            kinks = (low, high, _just_enough_reserve(pieces, piece, pack, energy))
            for move in range(first - 2 - may_lack, last + 1 if pack.room else first):
                if move < first:
                    gain = min(max(kinks[first - 1 - move], low), high)
                    total = _value_at(later, period, (energy + gain) * per_step) if step else 0.0
                else:
                    gain, total = move * step - energy, later[period, move]
                total += cost + slope * gain
                if may_lack:
                    lack_kw = lacking_kw(pieces, piece, pack, gain, energy)
                    if lack_kw > 0.1 * order.rounding_kw:  # However little, the period counts.
                        total += _NO_RESERVE * price * (lack_kw + 1e8 * order.rounding_kw)
                if total < best:
                    best, best_gain, best_piece = total, gain, piece
        power_kw = best_gain * pieces[best_piece, KW_PER_GAIN]
        needs.held_kw[period] += reserve_of(pack, power_kw, energy)
        energy = min(max(energy + best_gain, 0.0), pack.room)
        energy_after[period], chosen[period] = energy, pieces[best_piece, SET]
        needs.demand_kw[period] += power_kw
