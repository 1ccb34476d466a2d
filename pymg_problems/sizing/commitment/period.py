"""One period of one design: what each set of running machines costs, as the battery's power varies.

Power is at the battery's terminals, and positive when it *charges*. Energy is above its floor, in
kW-periods. As in `operation.offers`, the starting point is an export at its limit.
"""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.sizing.commitment.packs import Pack

RENEWABLE, LESS_EXPORT, IMPORT, FIRST_STRETCH = range(4)
"""The kinds of offer. From the last on, each is a straight stretch of a generator's cost."""
LEAST_KW, MOST_KW, RATED_KW, LARGEST_KW, LEAST_COST, ON_STANDBY, RIVAL_KW, RIVAL_SPARE_KW = range(8)
N_FIGURES = 8
"""A set's figures. Its *rival* is the largest set that is nowhere dearer: its kW, and how far its
rating is above its least output."""
LOW, HIGH, COST, SLOPE, KW_PER_GAIN, NEED_KW, NEED_AT_REST_KW, SET, IS_LOWEST = range(9)
N_PIECE_FIGURES = 9
"""From a gain of energy of LOW to one of HIGH, the period costs COST + SLOPE * gain."""
NO_NEED_KW = -1e30


class MeritOrder(NamedTuple):
    """What all designs share. Tables have a row a period."""

    kinds: IntArray
    """In the order of use."""
    prices: FloatArray
    """In the same order, for a kWh."""
    max_import_kw: FloatArray
    max_export_kw: FloatArray
    one_way: IntArray
    grid_is_out: IntArray
    generator: IntArray
    """The option that each kind of offer belongs to."""
    dearest_price: float
    """Of any kWh that is not from standby."""
    rounding_kw: float


class MachineSets(NamedTuple):
    """The ways to run a design's machines, a row each."""

    rows: IntArray
    """The first and the last, which gives most: while the grid is up, and while it is out."""
    figures: FloatArray
    offered_kw: FloatArray
    """By kind of offer, above the least output."""
    running: FloatArray
    least_kw: FloatArray
    """Both by option."""


class Needs(NamedTuple):
    """Of one design, with a value a period."""

    demand_kw: FloatArray
    """The load, and in the end the batteries' charging too."""
    renewable_kw: FloatArray
    reserve_kw: FloatArray
    """For the load. It is empty if the site keeps no reserve."""
    renewable_reserve_kw: FloatArray
    held_kw: FloatArray
    """The reserve that they give."""
    covers_largest: bool
    reach_kw: float
    """More than any flow can be."""


@inlined
def open_market(order: MeritOrder, needs: Needs, period: int) -> tuple[float, float, float]:
    """The kW of renewables, of export and of import on offer."""
    demand_kw, renewable_kw = needs.demand_kw[period], needs.renewable_kw[period]
    out_kw = min(order.max_export_kw[period], needs.reach_kw)
    in_kw = min(order.max_import_kw[period], needs.reach_kw)
    if order.one_way[period]:
        if renewable_kw + order.rounding_kw < demand_kw:
            out_kw = 0.0
        else:
            in_kw = 0.0
    return renewable_kw, out_kw, in_kw


@inlined
def offered_kw(sets: MachineSets, row: int, market: tuple, kind: int) -> float:
    if kind >= FIRST_STRETCH:
        return sets.offered_kw[row, kind]
    return market[0] if kind == RENEWABLE else market[1] if kind == LESS_EXPORT else market[2]


@inlined
def reserve_needs_kw(sets: MachineSets, row: int, needs: Needs, period: int) -> tuple[float, float]:
    """The reserve left to a battery that charges at P is max(first, second + P).

    headroom + batteries >= max(the load's reserve, the largest running machine)
    headroom + batteries + spilled power >= the load's reserve + the renewables' reserve
    """
    if not len(needs.reserve_kw):
        return NO_NEED_KW, NO_NEED_KW
    load_kw, have_kw = needs.reserve_kw[period], sets.figures[row, RATED_KW]
    firm_kw = max(load_kw, sets.figures[row, LARGEST_KW] * needs.covers_largest)
    all_kw = max(firm_kw, load_kw + needs.renewable_reserve_kw[period])
    net_kw = needs.demand_kw[period] - needs.renewable_kw[period]
    return firm_kw + sets.figures[row, LEAST_KW] - have_kw, all_kw + net_kw - have_kw


@inlined
def _add_piece(
    pieces: FloatArray, count: int, pool: Pack, ends_kw: tuple, line: tuple, about: tuple
) -> int:
    """`line` is the cost at rest and for each kW. It is cut where discharge turns to charge."""
    (low_kw, high_kw), (cost, price), (row, need_kw, lowest_kw) = ends_kw, line, about
    if low_kw < 0:
        piece, count, per_kw = pieces[count], count + 1, 1 / pool.discharge_efficiency
        piece[LOW], piece[HIGH] = low_kw * per_kw, min(high_kw, 0.0) * per_kw
        piece[COST], piece[SLOPE] = cost, price * pool.discharge_efficiency - pool.wear_price
        piece[KW_PER_GAIN], piece[IS_LOWEST] = pool.discharge_efficiency, low_kw == lowest_kw
        piece[SET], (piece[NEED_KW], piece[NEED_AT_REST_KW]) = row, need_kw
    if high_kw > 0 or low_kw >= 0:
        piece, count, per_kw = pieces[count], count + 1, pool.charge_efficiency
        piece[LOW], piece[HIGH] = max(low_kw, 0.0) * per_kw, high_kw * per_kw
        piece[COST], piece[SLOPE] = cost, price * (1 / per_kw)
        piece[KW_PER_GAIN], piece[IS_LOWEST] = 1 / per_kw, low_kw == lowest_kw == 0
        piece[SET], (piece[NEED_KW], piece[NEED_AT_REST_KW]) = row, need_kw
    return count


@inlined
def find_pieces(
    order: MeritOrder,
    sets: MachineSets,
    needs: Needs,
    pool: Pack,
    period: int,
    window_kw: tuple[float, float],
    shortage_price: float,
    pieces: FloatArray,
) -> int:
    """Fill in the straight pieces of each set's cost, within the battery's window. Gives how many.

    A battery does not discharge while power is spilled, nor charge while load goes unserved.
    """
    market, is_out, count = open_market(order, needs, period), order.grid_is_out[period], 0
    wanted_kw, last = needs.demand_kw[period] + market[1], sets.rows[is_out, 1]
    free_kw = 0.0  # Renewables are spilled until this much is taken.
    for place in range(order.kinds.shape[1]):
        free_kw += offered_kw(sets, last, market, order.kinds[period, place])
        if order.kinds[period, place] == RENEWABLE:
            break
    firm_kw = margin_kw = 0.0
    if len(needs.reserve_kw):
        load_kw = needs.reserve_kw[period]
        firm_kw = max(load_kw, sets.figures[last, LARGEST_KW] * needs.covers_largest)
        margin_kw = max(firm_kw, load_kw + needs.renewable_reserve_kw[period])
    most_needed_kw = wanted_kw - market[0] + window_kw[1]
    least_needed_kw = needs.demand_kw[period] - market[0] - market[2] + window_kw[0]
    for row in range(sets.rows[is_out, 0], last + 1):
        # Up to this output its rival is as good, even with no reserve from the battery.
        rival_kw = sets.figures[row, RIVAL_KW] - margin_kw
        if firm_kw > sets.figures[row, RIVAL_SPARE_KW]:
            rival_kw = NO_NEED_KW
        if most_needed_kw <= rival_kw:
            continue
        if row < last and least_needed_kw > sets.figures[row, MOST_KW] + order.rounding_kw:
            continue
        output_kw, cost = sets.figures[row, LEAST_KW], sets.figures[row, LEAST_COST]
        start_kw, need_kw = output_kw - wanted_kw, reserve_needs_kw(sets, row, needs, period)
        lowest_kw = max(window_kw[0], min(start_kw + free_kw, 0.0))
        if start_kw >= 0 and output_kw > rival_kw:  # Into the dump load.
            ends_kw = 0.0, min(start_kw, window_kw[1])
            count = _add_piece(pieces, count, pool, ends_kw, (cost, 0.0), (row, need_kw, lowest_kw))
        for place in range(order.kinds.shape[1]):
            kind, price = order.kinds[period, place], order.prices[period, place]
            width_kw = offered_kw(sets, row, market, kind)
            if (width_kw <= 0 and kind != RENEWABLE) or start_kw > window_kw[1]:
                continue
            # A load that a set just meets must not start another for rounding's sake.
            end_kw = start_kw + width_kw + 1e-3 * order.rounding_kw
            low_kw, high_kw = max(start_kw, lowest_kw), min(end_kw, window_kw[1])
            if kind >= FIRST_STRETCH:
                low_kw = max(low_kw, start_kw + rival_kw - output_kw)
                output_kw += width_kw
            if low_kw <= high_kw and output_kw > rival_kw:
                line, about = (cost - price * start_kw, price), (row, need_kw, lowest_kw)
                count = _add_piece(pieces, count, pool, (low_kw, high_kw), line, about)
            start_kw, cost = end_kw, cost + price * width_kw
        if row == last and start_kw < 0:
            line = cost - shortage_price * start_kw, shortage_price
            ends_kw = max(start_kw, lowest_kw), 0.0
            count = _add_piece(pieces, count, pool, ends_kw, line, (row, need_kw, lowest_kw))
    return count
