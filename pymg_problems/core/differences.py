"""Slopes by finite differences, from points that are evaluated in batches."""

from collections.abc import Callable

import numpy as np

from pymg_problems.core.arrays import FloatArray

_STEP, _WIDEST = 1e-6, 1e3  # Of a variable's range, but of at most this many times its value.
_VALUES_A_BATCH = 2_000_000


def central_differences(
    fitness: Callable[[FloatArray], FloatArray],
    point: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    n_reals: int,
    n_values: int,
) -> FloatArray:
    """(values, variables). One-sided at a bound. The integers after the reals have no slope."""
    point = point.clip(lower, upper)
    free = np.flatnonzero((lower < upper)[:n_reals])
    step = _STEP * np.minimum(upper - lower, _WIDEST * np.maximum(abs(point), 1))
    ends = np.clip([point - step, point + step], lower, upper)
    blocks = []
    for block in np.array_split(free, 1 + len(free) * len(point) // _VALUES_A_BATCH):
        X = np.tile(point, (2, len(block), 1))
        X[:, np.arange(len(block)), block] = ends[:, block]
        if len(block):
            below, above = fitness(X.ravel()).reshape(2, len(block), -1)
            blocks.append((above - below).T / (ends[1, block] - ends[0, block]))
    slopes = np.zeros((len(blocks[0]) if blocks else n_values, len(point)))
    slopes[:, free] = np.hstack(blocks) if blocks else 0.0
    return slopes
