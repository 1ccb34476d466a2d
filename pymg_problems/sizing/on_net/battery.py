"""One battery's year between a net's limits. Energy is in kW periods above its least charge."""

import math
from typing import NamedTuple

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.sizing.on_net.kernels import NetRows, NetRun, NetSources, set_level

N_PIECES = 6
TOP, FLOOR, NEEDED, WANTED = range(4)
_UNRELATED = 0.05  # Of a renewable's effect on a row.
_WEAR = 1e-9  # Of the price of a shortage. It settles ties in favour of standing idle.


class NetBank(NamedTuple):
    source: int
    room: float
    charge_kw: float
    discharge_kw: float
    initial: float
    charge_efficiency: float
    discharge_efficiency: float
    charges_from_grid: bool
    is_cyclic: bool
    shortage_price: float
    cap_kw: FloatArray
    """For each period, the import above which `surcharge` is added to the price."""
    surcharge: FloatArray
    marks_kw: FloatArray
    """(periods, 4): the most and least output, what a limit needs, and what the rules want."""
    pieces: FloatArray
    """(periods, `N_PIECES`, 2): from the most output down, the price and size of energy stored."""


@inlined
def _stored(bank: NetBank, output_kw: float) -> float:
    rate = 1 / bank.discharge_efficiency if output_kw > 0 else bank.charge_efficiency
    return -output_kw * rate


@kernel
def price_periods(
    rows: NetRows, sources: NetSources, run: NetRun, bank: NetBank, others_kw: FloatArray
) -> bool:
    """Fill the stale periods' marks and pieces, with the earlier batteries as planned.

    Gives whether its plan no longer fits them. `others_kw` is room for a period's powers.
    """
    gain, is_misfit = sources.gain[bank.source], False
    for period in range(len(run.is_stale)):
        if not run.is_stale[period]:
            continue
        grid_kw, own_kw = sources.bare_kw[period], 0.0
        for source in range(len(others_kw)):
            kw = 0.0
            if source < sources.n_renewables:
                kw = sources.most_kw[period, source]
                own_kw += kw
            elif sources.most_kw.shape[1] <= source < bank.source:
                kw = run.power_kw[period, source]
                own_kw += min(kw, 0.0)
            others_kw[source], grid_kw = kw, grid_kw - kw
        set_level(sources, run, period, others_kw)

        # Charging as far as `relieved_kw` spares `spared` times as much from being curtailed.
        top_kw, least_kw, relieved_kw, spared, most_cut_kw = (
            bank.discharge_kw,
            -bank.charge_kw,
            0.0,
            0.0,
            0.0,
        )
        for row in range(len(gain)):
            size = abs(gain[row])
            above, below = (
                rows.up[period, row] - run.level[row],
                rows.down[period, row] + run.level[row],
            )
            ahead, behind = (above, below) if gain[row] > 0 else (below, above)
            if size and behind < -least_kw * size:
                least_kw = -behind / size
            if size and ahead < max(top_kw, 0.0) * size:
                strongest = 0.0
                for source in range(sources.n_renewables):
                    if others_kw[source] > 0:
                        strongest = max(strongest, sources.gain[source, row] * gain[row] / size)
                if size > _UNRELATED * strongest:
                    top_kw = max(ahead / size, 0.0)
                    # With no renewable to curtail, only the battery can keep this limit.
                    cut_kw = -ahead / max(strongest, 1e-6 * size)
                    if cut_kw > most_cut_kw:
                        most_cut_kw, relieved_kw = cut_kw, ahead / size
                        spared = min(size / strongest, 1.0) if strongest else math.inf
        needed_kw = min(max(least_kw, 0.0), bank.discharge_kw)
        top_kw, floor_kw = max(top_kw, needed_kw), min(least_kw, 0.0)
        floor_kw = max(floor_kw, run.bounds_kw[period, bank.source, 0])
        top_kw = min(top_kw, run.bounds_kw[period, bank.source, 1])
        needed_kw = min(needed_kw, top_kw)
        if not bank.charges_from_grid:
            floor_kw = max(floor_kw, -max(own_kw, 0.0))

        marks, now_kw = bank.marks_kw[period], run.power_kw[period, bank.source]
        is_misfit |= run.is_cut[period] or not floor_kw <= now_kw <= top_kw
        is_misfit |= needed_kw != marks[NEEDED] and min(needed_kw, marks[NEEDED]) <= now_kw < max(
            needed_kw, 1.001 * marks[NEEDED]
        )
        is_misfit |= spared == math.inf
        wanted_kw = min(grid_kw, relieved_kw) if relieved_kw else grid_kw
        marks[TOP], marks[FLOOR], marks[NEEDED] = top_kw, floor_kw, needed_kw
        marks[WANTED] = min(max(wanted_kw, needed_kw if needed_kw else floor_kw), top_kw)

        buy_price, capped_kw = sources.buy_price[period], grid_kw - bank.cap_kw[period]
        sell_price, upper_kw = min(max(sources.sell_price[period], 0.0), buy_price), top_kw
        for piece in range(N_PIECES):
            lower_kw = floor_kw
            for knot_kw in (needed_kw, 0.0, relieved_kw, grid_kw, capped_kw):
                if lower_kw < knot_kw < upper_kw:
                    lower_kw = knot_kw
            price = buy_price if upper_kw <= grid_kw else sell_price
            price += bank.surcharge[period] * (upper_kw <= capped_kw)
            if 0 < upper_kw <= needed_kw:
                price = bank.shortage_price
            elif relieved_kw < upper_kw <= 0:
                price = price * (1 - spared) if spared <= 1 else -bank.shortage_price
            price += _WEAR * bank.shortage_price * (-1 if upper_kw > 0 else 1)
            rate = bank.discharge_efficiency if upper_kw > 0 else 1 / bank.charge_efficiency
            bank.pieces[period, piece, 0] = price * rate
            bank.pieces[period, piece, 1] = (upper_kw - lower_kw) / rate
            upper_kw = lower_kw
    return is_misfit


@inlined
def _take(
    held: FloatArray, owner: IntArray, first: int, stop: int, amount: float, gained: FloatArray
) -> int:
    """The cheapest of the pieces held. Gives the first that is left."""
    while amount > 0 and first < stop:
        part = min(amount, held[first, 1])
        gained[owner[first]] += part
        amount -= part
        held[first, 1] -= part
        first += held[first, 1] <= 0
    return first


@kernel
def plan_least_cost(bank: NetBank, held: FloatArray, owner: IntArray, gained: FloatArray) -> None:
    """Fill in each period's gain of energy.

    Each period begins at its most output, and offers the rest in pieces, which are held by price.
    Where the battery would run empty, the cheapest are taken. Where it would overflow even if all
    were, the dearest are dropped. For convex prices, that is the optimum.
    """
    first = stop = 0
    energy, on_offer = bank.initial, 0.0
    for period in range(len(gained)):
        gained[period] = _stored(bank, bank.marks_kw[period, TOP])
        energy += gained[period]
        for piece in range(N_PIECES):
            price, size = bank.pieces[period, piece, 0], bank.pieces[period, piece, 1]
            if size > 0:
                at = stop
                while at > first and held[at - 1, 0] > price:
                    held[at, 0], held[at, 1], owner[at] = (
                        held[at - 1, 0],
                        held[at - 1, 1],
                        owner[at - 1],
                    )
                    at -= 1
                held[at, 0], held[at, 1], owner[at] = price, size, period
                stop, on_offer = stop + 1, on_offer + size
        if energy < 0:
            first = _take(held, owner, first, stop, -energy, gained)
            energy, on_offer = 0.0, on_offer + energy
        while energy + on_offer > bank.room and stop > first:
            part = min(energy + on_offer - bank.room, held[stop - 1, 1])
            held[stop - 1, 1] -= part
            if held[stop - 1, 1] > 0:
                on_offer = bank.room - energy
                break
            stop, on_offer = stop - 1, on_offer - part
    paid = 0.0
    for at in range(first, stop):
        paid += held[at, 1] * (held[at, 0] < 0)
    _take(held, owner, first, stop, max(paid, (bank.initial - energy) * bank.is_cyclic), gained)


@kernel
def follow_rules(bank: NetBank, gained: FloatArray) -> None:
    energy = bank.initial
    for period in range(len(gained)):
        wanted = _stored(bank, bank.marks_kw[period, WANTED])
        gained[period] = min(max(wanted, -energy), bank.room - energy)
        energy += gained[period]


@kernel
def adopt(bank: NetBank, gained: FloatArray, power_kw: FloatArray, is_stale: BoolArray) -> None:
    """The periods in which its output changes become stale."""
    rounding_kw = 1e-12 * max(bank.room, bank.charge_kw, bank.discharge_kw)
    for period, gain in enumerate(gained):
        kw = -gain * bank.discharge_efficiency if gain < 0 else -gain / bank.charge_efficiency
        kw = min(max(kw, bank.marks_kw[period, FLOOR]), bank.marks_kw[period, TOP])
        kw = kw if abs(kw) > rounding_kw else 0.0
        if abs(kw - power_kw[period, bank.source]) > rounding_kw:
            power_kw[period, bank.source], is_stale[period] = kw, True
