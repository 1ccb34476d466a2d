"""A least power and unbroken runs: the charges from which a stay's need can still be met."""

from collections.abc import Iterable, Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.kernel import (
    AT_FULL_POWER,
    GOAL,
    LEAST_KW,
    MAY_PAUSE,
    MODE,
    N_TARGETS,
    NEVER_KW,
    TARGETS,
)

Spans = list[tuple[float, float]]
"""Ranges that do not overlap, in order."""
_ROUNDING = 1e-11
_FIRMNESS = 0.2  # Of the spread of prices.


def _merged(spans: Iterable[tuple[float, float]]) -> Spans:
    found: Spans = []
    for low, high in sorted(spans):
        if found and low <= found[-1][1] + _ROUNDING:
            found[-1] = found[-1][0], max(found[-1][1], high)
        elif low <= high + _ROUNDING:
            found.append((low, max(low, high)))
    return found


def holds(spans: Spans, value: float) -> bool:
    return any(low - _ROUNDING <= value <= high + _ROUNDING for low, high in spans)


def still_open(
    mode: int, moves: Sequence[Spans], need: float, least: float = -np.inf, most: float = np.inf
) -> list[Spans]:
    """What may still be needed as each period of a stay begins, and after its last.

    `moves` are what it can gain in each period, other than by resting. `least` and `most` bound
    what may be needed, as a car's band of charge does.
    """
    running: Spans = [(0.0, 0.0)]
    found, can_wait = [running], False
    for steps in reversed(moves):
        if mode == AT_FULL_POWER:  # It may end at any part of its power.
            steps = [(0.0, high) for _, high in steps]
        rests = running if mode == MAY_PAUSE else [(0.0, 0.0)]
        sums = [(a + low, b + high) for a, b in running for low, high in steps]
        running = _merged((max(a, least), min(b, most)) for a, b in [*rests, *sums])
        can_wait |= holds(running, need)
        found.append(_merged([*running, (need, need)]) if can_wait else running)
    return found[::-1]


def totals(mode: int, moves: Sequence[Spans]) -> Spans:
    """All that a stay can gain."""
    return _merged(span for spans in still_open(mode, moves, 0.0) for span in spans)


def firm_worth(prices: FloatArray, n_running: int, may_pause: bool, spread: float) -> FloatArray:
    """A kWh's worth in a stay, for the compact form. It is clearly above the price in the cheapest
    periods, or from the cheapest start on, since a half-hearted bid would be rounded to nothing.
    """
    if may_pause:
        rank = np.argsort(np.argsort(prices, kind="stable"))
        worth, is_chosen = prices[rank == n_running - 1], rank < n_running
    else:
        means = np.convolve(prices, np.ones(n_running) / n_running, "valid")
        later = np.minimum.accumulate(np.append(means, means[-1])[::-1])[-2::-1]
        worth = prices + np.pad(later - means, (0, n_running - 1))
        is_chosen = np.arange(len(prices)) >= means.argmin()
    return worth + _FIRMNESS * spread * (2 * is_chosen - 1)


def rules_of(units: Sequence[Battery], n_periods: int) -> FloatArray:
    """As `StorageArrays.rules`."""
    each = [getattr(unit, "rules", None) for unit in units]
    for index, unit in enumerate(units):
        if any(unit._least_kw):
            each[index] = np.tile(rule(MAY_PAUSE, unit._least_kw, 0, [(-1, 2)]), (n_periods, 1))
    widths = [own.shape[1] for own in each if own is not None]
    rules = np.zeros((n_periods, len(units) * bool(widths), max(widths, default=0)))
    for index, own in enumerate(each):
        if own is not None:
            rules[:, index, : own.shape[1]] = own
    return rules


def rule(mode: int, least_kw: Sequence[float], goal: float, targets: Spans) -> FloatArray:
    row = np.append(np.zeros(TARGETS), targets)
    row[MODE], row[GOAL], row[N_TARGETS] = mode, goal, len(targets)
    row[LEAST_KW : LEAST_KW + 2] = np.minimum(least_kw, NEVER_KW)
    return row
