"""The parts of a window's program that differ in shape from window to window."""

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.builder import LinearModel


def add_tangents(
    model: LinearModel,
    square: IntArray,
    power: IntArray,
    on: IntArray | None,
    points_kw: FloatArray,
) -> None:
    """square >= 2 · point · power - point² · on, at each point. `points_kw` has them first."""
    points_kw = np.broadcast_to(points_kw, (len(points_kw), *square.shape))
    rows = model.rows(points_kw.shape, -(points_kw**2) if on is None else 0, np.inf)
    model.enter(rows, square, 1.0)
    model.enter(rows, power, -2 * points_kw)
    if on is not None:
        model.enter(rows, on, points_kw**2)


def add_misses(model: LinearModel, rows: IntArray) -> IntArray:
    """Let rows be missed on either side. Gives the variables that say by how much."""
    misses = model.columns(0, np.full((2, *rows.shape), np.inf))
    model.enter(rows, misses[0], 1.0)
    model.enter(rows, misses[1], -1.0)
    return misses
