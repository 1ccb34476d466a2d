"""Kron's formula in the exact model."""

import casadi
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.terms import Variant, row_sums, times

_TANGENTS = 13


def add(
    program: Program,
    matrix: FloatArray,
    power: Expression,
    range_kw: tuple[FloatArray, FloatArray],
    variant: Variant,
) -> Expression:
    """losses = P'BP + B0'P + B00, and P'BP is a signed sum of squares y^2 along B's eigenvectors.

    The relaxation holds each square above its tangents, and below its chord over y's range.
    """
    values, vectors = np.linalg.eigh(matrix[:-1, :-1])
    counts = abs(values) > 1e-14 * abs(values).max()
    axes = vectors[:, counts] * np.sqrt(abs(values[counts]))
    y = power @ casadi.DM(axes) if counts.any() else casadi.MX(power.shape[0], 0)
    squares = y**2
    if variant.around is None and counts.any():
        ends = np.array([kw[..., None] * axes for kw in range_kw])
        low, high = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        squares = program.variable("loss_squares", y.shape, 0, np.inf)
        program.require(-np.inf, squares - times(y, low + high), -low * high)
        seen = [values["generation"] @ axes for values in variant.seen]
        for point in (*np.linspace(low, high, _TANGENTS), *seen):
            program.require(-(point**2), squares - times(y, 2 * point), np.inf)
    losses = row_sums(times(power, 2 * matrix[-1, :-1])) + casadi.DM(
        np.full(power.shape[0], matrix[-1, -1])
    )
    return losses + row_sums(times(squares, np.sign(values[counts]))) if counts.any() else losses
