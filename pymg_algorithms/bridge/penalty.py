"""A penalty for algorithms that take no constraints."""

import numpy as np

from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.points import Points

PENALTY_NOTE = "constraints became a penalty that ranks infeasible points last, by violation"


class Penalty:
    """Feasible points keep their objectives. Others score `ceiling * (1 + log(1 + violation))`.

    The ceiling is a thousand times each objective's largest magnitude in the first population,
    so that in practice any feasible point beats any infeasible one.
    """

    _MARGIN = 1e3
    _LARGEST_VALUE = 1e300  # more marks a failure, as in pygmo's death penalty, and would overflow
    _MOST_VIOLATION = 1e30  # a failed evaluation stays finite, as many algorithms need

    def __init__(self, first: Points) -> None:
        magnitude = np.abs(first.F)
        is_value = magnitude < self._LARGEST_VALUE
        self._ceiling = self._MARGIN * magnitude.max(axis=0, where=is_value, initial=1.0)

    def cover(self, points: Points) -> None:
        """Raise the ceiling if `points` come near it, as they may if the first were only one."""
        needed = Penalty(points)._ceiling
        self._ceiling = np.where(needed > self._MARGIN / 2 * self._ceiling, needed, self._ceiling)

    def __call__(self, points: Points) -> FloatArray:
        if len(points) == 1 and not points.violation[0]:
            return points.F.copy()
        violation = np.minimum(points.violation, self._MOST_VIOLATION)[:, None]
        return np.where(violation > 0, self._ceiling * (1 + np.log1p(violation)), points.F)
