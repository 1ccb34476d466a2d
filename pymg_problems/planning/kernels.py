"""The two small searches that decoding a plan needs."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel

_SWEEPS = 60


@inlined
def _root(parent: IntArray, group: int) -> int:
    while parent[group] != group:
        parent[group] = parent[parent[group]]
        group = parent[group]
    return group


@kernel
def lightest_trees(order: IntArray, ends: IntArray, parent: IntArray, closed: BoolArray) -> None:
    """Kruskal's method: in each row's order, close the edges that make no loop."""
    for row in range(len(order)):
        for group in range(len(parent)):
            parent[group] = group
        for edge in order[row]:
            near, far = _root(parent, ends[edge, 0]), _root(parent, ends[edge, 1])
            closed[row, edge], parent[far] = near != far, near


@kernel
def least_quadratics(
    curvature: FloatArray, slope: FloatArray, low: FloatArray, high: FloatArray, y: FloatArray
) -> None:
    """For each row, minimise y' curvature y / 2 + slope' y in a box, by coordinate descent."""
    for row in range(len(y)):
        for _ in range(_SWEEPS):
            for one in range(y.shape[1]):
                pull = slope[row, one]
                for other in range(y.shape[1]):
                    pull += curvature[row, one, other] * y[row, other]
                best = y[row, one] - pull / np.maximum(curvature[row, one, one], 1e-300)
                y[row, one] = min(max(best, low[one]), high[one])
