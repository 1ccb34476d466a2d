"""Fix and optimise: where a MILP runs out of time, its few periods at a time do not."""

import itertools
from collections.abc import Iterable

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Program, Solution

_FIRST_WIDTH, _MOST_WIDTH = 4, 12
_GAP, _A_GAIN = 1e-5, 1e-6


def by_windows(
    program: Program,
    integers: Iterable[str],
    n_periods: int,
    weights: FloatArray,
    caps: FloatArray,
    best: Solution,
) -> Solution:
    """Free the integers of each window in turn. After a pass that gains nothing, widen them."""
    names = [name for name in integers if len(best.values[name]) == n_periods]
    periods, width = np.arange(n_periods)[:, None], _FIRST_WIDTH
    for turn in itertools.count():
        if not names or width > min(_MOST_WIDTH, n_periods / 2):
            break
        before = best.objective
        firsts = range(-(turn % 2) * (width // 2), n_periods, width - 1)
        for done, first in enumerate(firsts):
            if not (left_s := deadline.seconds_left()):
                return best
            is_free = (first <= periods) & (periods < first + width)
            bounds = {}
            for name in names:
                (lower, upper), whole = program.bounds(name), np.rint(best.values[name])
                bounds[name] = np.where(is_free, lower, whole), np.where(is_free, upper, whole)
            with deadline.limited(2 * left_s / (len(firsts) - done), _GAP), deadline.unreported():
                found = program.solve(weights, caps, best.values, bounds)
            best = found if found and found.objective < best.objective else best
        width += 2 * (before - best.objective < _A_GAIN * abs(before))
    return best
