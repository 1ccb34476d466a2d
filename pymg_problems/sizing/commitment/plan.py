"""A design's least-cost year beside machines that start and stop, by dynamic programming.

    V_t(E) = min over the sets and the gain g of: the period's cost + V_t+1(E + g)

A pass backwards tabulates V at equal steps of stored energy, a lane a level. It tries each move
that puts a set on a kink of its cost, such as full load, or that fills or empties the battery. A
pass forwards tries those and every level from the true energy, so the schedule is exactly feasible.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, intrinsic, kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    Lanes,
    if_less,
    larger,
    load,
    slots,
    smaller,
    splat,
    store,
)
from pymg_problems.sizing.commitment.packs import Pack, limits, share_out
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
    find_pieces,
)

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
    levels: FloatArray
    """0, 1, 2 and so on."""
    held_kw: FloatArray
    """The reserve of a battery at rest at each."""
    stride: int
    """Unless 0, the pass backwards also moves by each multiple of so many levels."""


def make_values(n_periods: int) -> Values:
    """The excess cost falls as 1 / levels. A short horizon affords more, and a long one fewer."""
    n_levels, stride = (512, 16) if n_periods <= 744 else (128 if n_periods <= 36_000 else 32, 0)
    later = slots(n_periods * n_levels // WIDTH).reshape(n_periods, n_levels)
    padded = slots(3 * n_levels // WIDTH + 1).reshape(-1)
    padded[:] = _OUT_OF_BAND
    return Values(later, padded, np.arange(n_levels, dtype=float), np.zeros(n_levels), stride)


@intrinsic
def _load_from(typing: Any, storage: Any, first: Any, like: Any) -> Any:
    """The vector that begins at any place of a flat array. A slice would check its ends."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), args[2].type.as_pointer())
        return builder.load(address, align=8)

    return like(storage, first, like), generate


@intrinsic
def _least(typing: Any, vector: Any) -> Any:
    """Of its lanes."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found, span = args[0], WIDTH
        while span := span // 2:
            places = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ span for lane in range(WIDTH)])
            other = builder.shuffle_vector(found, found, places)
            found = builder.select(builder.fcmp_ordered("<", found, other), found, other)
        return builder.extract_element(found, ir.IntType(32)(0))

    return types.float64(vector), generate


@inlined
def _left_kw(piece: FloatArray, gain: Lanes, counted: tuple[float, float]) -> Lanes:
    """The reserve that the batteries must have at rest.

    `counted` says whether their discharge uses it up, and whether their charging adds.
    """
    power_kw = gain * piece[KW_PER_GAIN]
    own_kw = power_kw * (counted[0] if piece[LOW] < 0 else counted[1])
    return larger(piece[NEED_KW], power_kw + piece[NEED_AT_REST_KW]) - own_kw


@inlined
def _try_gain(
    values: Values, steps: float, cost: float, lack: tuple[float, float], before: FloatArray
) -> None:
    """Lower V at each level to what a gain of so many steps gives. `lack` is kW and a price."""
    padded, n_levels, move = values.padded, len(values.levels), math.floor(steps)
    above, nothing = steps - move, splat(0.0)
    for block in range(max(-move, 0) // WIDTH, (n_levels - 1 - max(move, 0)) // WIDTH + 1):
        first = n_levels + block * WIDTH + move
        total = _load_from(padded, first, nothing) * (1 - above) + cost
        total += _load_from(padded, first + 1, nothing) * above
        if lack[0] > 0:
            total += lack[1] * larger(lack[0] - load(values.held_kw, block), 0.0)
        store(before, block, smaller(total, load(before, block)))


@inlined
def _try_piece(
    piece: FloatArray,
    room: float,
    counted: tuple[float, float],
    values: Values,
    lack_price: float,
    before: FloatArray,
) -> None:
    n_levels, stride = len(values.levels), values.stride
    step, per_step = room * (1 / (n_levels - 1)), (n_levels - 1) / room
    low, high, cost, slope = piece[LOW], piece[HIGH], piece[COST], piece[SLOPE]
    at_low_kw, at_high_kw = _left_kw(piece, low, counted), _left_kw(piece, high, counted)
    _try_gain(values, high * per_step, cost + slope * high, (at_high_kw, lack_price), before)
    if piece[IS_LOWEST] and low < high:
        _try_gain(values, low * per_step, cost + slope * low, (at_low_kw, lack_price), before)
    if stride:
        for moves in range(math.ceil(low * per_step / stride), math.ceil(high * per_step / stride)):
            gain = step * (stride * moves)
            lack = _left_kw(piece, gain, counted), lack_price
            _try_gain(values, 1.0 * stride * moves, cost + slope * gain, lack, before)
    end = 0 if low < 0 else n_levels - 1  # Until it is empty, or full.
    cost += values.padded[n_levels + end]
    first, last = max(int(end - high * per_step), 0), min(int(end - low * per_step), n_levels - 1)
    for block in range(first // WIDTH, last // WIDTH + 1):
        gains, best = (end - load(values.levels, block)) * step, load(before, block)
        total = gains * slope + cost
        if max(at_low_kw, at_high_kw) > 0:
            lack_kw = _left_kw(piece, gains, counted) - load(values.held_kw, block)
            total += lack_price * larger(lack_kw, 0.0)
        total = if_less(gains, low, best, if_less(high, gains, best, total))
        store(before, block, smaller(total, best))


@kernel
def look_back(
    order: MeritOrder,
    sets: MachineSets,
    needs: Needs,
    pool: Pack,
    counted: tuple[float, float],
    pieces: FloatArray,
    values: Values,
    refills: bool,
) -> None:
    later, price, n_levels = values.later, order.dearest_price, len(values.levels)
    for level in range(n_levels):
        energy = pool.room * level / (n_levels - 1)
        later[-1, level] = refills * _NOT_REFILLED * price * max(pool.initial - energy, 0)
        values.held_kw[level] = min(pool.reserve_kw, energy * pool.reserve_per_energy)
    window_kw = (
        -min(pool.discharge_kw, pool.room * pool.discharge_efficiency),
        min(pool.charge_kw, pool.room / pool.charge_efficiency),
    )
    n_blocks, lack_price = n_levels // WIDTH, _NO_RESERVE * price
    for period in range(len(later) - 1, 0, -1):
        after, before = later[period], later[period - 1]
        for block in range(n_blocks):
            # Only differences between levels count, and small numbers keep them exact.
            store(values.padded, n_blocks + block, load(after, block) - after[n_levels - 1])
            store(before, block, _OUT_OF_BAND)
        count = find_pieces(order, sets, needs, pool, period, window_kw, _SHORTAGE * price, pieces)
        for index in range(count):
            _try_piece(pieces[index], pool.room, counted, values, lack_price, before)


@inlined
def _lack_cost(order: MeritOrder, lack_kw: Lanes) -> Lanes:
    """However little is lacking, the period counts as short."""
    cost = (_NO_RESERVE * order.dearest_price) * (lack_kw + 1e8 * order.rounding_kw)
    return if_less(0.1 * order.rounding_kw, lack_kw, cost, 0.0)


@inlined
def _best_move(
    order: MeritOrder,
    pieces: FloatArray,
    count: int,
    room: float,
    state: tuple[float, float],
    counted: tuple[float, float],
    later: FloatArray,
    levels: FloatArray,
) -> tuple[int, float]:
    """Its piece and its gain. `state` is the batteries' energy and their reserve at rest."""
    (energy, held_kw), n_levels = state, len(levels)
    step = room / (n_levels - 1)
    per_step, bias = 1 / step if step else 0.0, _KEEPS_FULL * order.dearest_price
    best, best_gain, best_piece = math.inf, 0.0, 0.0
    on_level, codes = splat(math.inf), splat(0.0)
    for index in range(count):
        piece = pieces[index]
        low, high, cost, slope = piece[LOW], piece[HIGH], piece[COST], piece[SLOPE] - bias
        at_low_kw, at_high_kw = _left_kw(piece, low, counted), _left_kw(piece, high, counted)
        may_lack, just_enough = max(at_low_kw, at_high_kw) > held_kw, low
        if may_lack:
            gives = counted[0] if low < 0 else counted[1]
            power_kw = piece[NEED_KW] - held_kw if gives else held_kw - piece[NEED_AT_REST_KW]
            just_enough = min(max(power_kw / piece[KW_PER_GAIN], low), high)
        for end in range(2 + may_lack):
            gain = high if end == 0 else low if end == 1 else just_enough
            steps = (energy + gain) * per_step
            at = max(min(int(steps), n_levels - 2), 0)
            total = later[at] + (later[at + 1] - later[at]) * (steps - at) + (cost + slope * gain)
            if may_lack:
                total += _lack_cost(order, _left_kw(piece, gain, counted) - held_kw)
            best_gain = if_less(total, best, gain, best_gain)
            best, best_piece = smaller(total, best), if_less(total, best, index, best_piece)
        first, last = (
            int((energy + low) * per_step),
            min(int((energy + high) * per_step), n_levels - 1),
        )
        for block in range(first // WIDTH, last // WIDTH + 1):
            gains = load(levels, block) * step - energy
            totals = load(later, block) + (gains * slope + cost)
            if may_lack:
                totals += _lack_cost(order, _left_kw(piece, gains, counted) - held_kw)
            totals = if_less(low, gains, if_less(gains, high, totals, math.inf), math.inf)
            codes = if_less(totals, on_level, load(levels, block) + n_levels * index, codes)
            on_level = smaller(totals, on_level)
    least = _least(on_level)
    if least < best:
        code = int(_least(if_less(least, on_level, math.inf, codes)))
        return code // n_levels, code % n_levels * step - energy
    return int(best_piece), best_gain


@kernel
def go_forward(
    order: MeritOrder,
    sets: MachineSets,
    needs: Needs,
    pool: Pack,
    counted: tuple[float, float],
    pieces: FloatArray,
    values: Values,
    packs: FloatArray,
    energy_after: FloatArray,
    chosen: IntArray,
) -> None:
    """Fill in each period's set and each battery's energy, and add their part to `needs`."""
    # A shortage now counts for more than one later, so no energy is kept back from the load.
    short_price = 4 * _SHORTAGE * order.dearest_price / pool.discharge_efficiency
    n_bought = 0
    for bank in range(len(packs)):
        n_bought += packs[bank, 0] > 0
    for period in range(len(chosen)):
        energy, least_kw, most_kw, held_kw = limits(packs, energy_after, period)
        window_kw, state = (least_kw, most_kw), (energy, held_kw)
        count = find_pieces(order, sets, needs, pool, period, window_kw, short_price, pieces)
        later = values.later[period] if pool.room else values.levels  # With no room, any will do.
        piece, gain = _best_move(
            order, pieces, count, pool.room, state, counted, later, values.levels
        )
        asked_kw, chosen[period] = gain * pieces[piece, KW_PER_GAIN], pieces[piece, SET]
        power_kw, held_kw, _ = share_out(packs, asked_kw, n_bought > 1, energy_after, period)
        needs.demand_kw[period] += power_kw
        needs.held_kw[period] = held_kw
