"""The parts of a window's program that differ in shape from window to window."""

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.parts.storage.fleet import Stores
from pymg_problems.parts.storage.nonlinear import binaries, wear_bound


def add_real_stores(
    model: LinearModel, at: dict[str, IntArray], fleet: Stores
) -> list[binaries.Bend]:
    """Gives the bends of efficiency curves that need holding in order only if waste pays."""
    stores, cycles = fleet.arrays, fleet.cycles
    convex: list[binaries.Bend] = []
    if stores.bends.size or stores.rules.size:
        flows = np.array([at["charge"], at["discharge"]])
    if stores.bends.size:
        concave, convex = binaries.add_curves(model, stores, flows, at["store_loss"])
        binaries.hold_in_order(model, concave)
    if stores.rules.size:
        binaries.add_rules(model, stores, flows, at["soc"], must_end=True)
    for column, index in enumerate(cycles.store):
        lines = fleet.wear_lines(column)
        wear_bound.add_wear(model, at["soc"][:, index], cycles.past[column], lines)
    return convex


def skips_a_segment(
    model: LinearModel, bends: list[binaries.Bend], x: FloatArray, nothing_kw: float
) -> bool:
    return any(
        (np.minimum(model.upper[before] - x[before], x[after]) > 1e3 * nothing_kw).any()
        for before, after in bends
    )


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
