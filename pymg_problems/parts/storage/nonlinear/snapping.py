"""How the two forms keep a store's rules. Each takes the allowed power nearest to the one wanted,
among those with which the period can balance.
"""

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined, subroutine
from pymg_problems.numeric.lanes import load, splat, store
from pymg_problems.parts.offers import Book
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.storage.kernel import (
    MODE,
    StorageArrays,
    nearest_piece_kw,
    soc_before,
    within,
)


@inlined
def narrow(
    stores: StorageArrays,
    plan: Schedules,
    row: int,
    period: int,
    power: FloatArray,
    low: FloatArray,
    high: FloatArray,
    least_kw: float,
    most_kw: float,
) -> None:
    """Narrow each window to one piece. All units must give from `least_kw` to `most_kw`."""
    for index in range(stores.rules.shape[1]):
        if stores.rules[period, index, MODE]:
            from_kw, to_kw = least_kw + high[index], most_kw + low[index]
            for unit in range(len(power)):
                from_kw, to_kw = from_kw - high[unit], to_kw - low[unit]
            soc, window_kw = soc_before(stores, plan, row, period, index), (low[index], high[index])
            low[index], high[index] = nearest_piece_kw(
                stores, index, period, soc, power[index], window_kw, (from_kw, to_kw)
            )
            power[index] = min(max(power[index], low[index]), high[index])


@subroutine
def pin(
    stores: StorageArrays,
    period: int,
    book: Book,
    count: int,
    copies: FloatArray,
    soc: FloatArray,
    power: FloatArray,
    low: FloatArray,
    high: FloatArray,
) -> bool:
    """After a clearing, hold each at an allowed power. Gives whether to clear the others again."""
    has_rules, moved_kw = False, splat(0.0)
    for index in range(stores.rules.shape[1]):
        if stores.rules[period, index, MODE]:
            has_rules, cleared_kw = True, load(power, index)
            from_kw = to_kw = cleared_kw - moved_kw
            for offer in range(count):
                if book.unit[offer] == index:
                    store(book.width_kw, offer, 0.0)
                    store(book.taken_kw, offer, 0.0)
                taken_kw, n_alike = load(book.taken_kw, offer), copies[book.unit[offer]]
                from_kw -= n_alike * (load(book.width_kw, offer) - taken_kw)
                to_kw += n_alike * taken_kw
            window_kw = load(low, index), load(high, index)
            low_kw, high_kw = nearest_piece_kw(
                stores, index, period, load(soc, index), cleared_kw, window_kw, (from_kw, to_kw)
            )
            held_kw = within(within(cleared_kw, from_kw, to_kw), low_kw, high_kw)
            store(low, index, held_kw)
            store(high, index, held_kw)
            moved_kw += held_kw - cleared_kw
    return has_rules
