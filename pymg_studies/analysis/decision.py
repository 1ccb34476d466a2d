"""Choosing one point of a front."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from pymg_problems.core.errors import InputError
from pymg_studies.support.fronts import normalise


def compromise(F: ArrayLike, weights: ArrayLike | None = None) -> int:
    """The row of `F` nearest to the ideal point, with each objective scaled to its range.

    Dominated rows, and those that are not finite, are never chosen and do not affect the ranges.

    Args:
        F: a row for each point and a column for each objective, all of which are minimised.
        weights: a factor for each objective's scaled distance. By default they are equal.
    """
    try:
        points = np.array(F, float, ndmin=2)
        factors = np.ones(points.shape[1]) if weights is None else np.array(weights, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"F and weights must hold only numbers: {error}.") from None
    if points.ndim > 2 or not points.size or not np.isfinite(points).all(axis=1).any():
        raise InputError(
            "F needs a row of finite objectives for each point, and has none. pymoo's result.F is "
            "None if no point was feasible."
        )
    is_sound = np.isfinite(factors).all() and (factors >= 0).all() and factors.any()
    if factors.shape != points.shape[1:] or not is_sound:
        raise InputError(
            f"weights is {weights!r}, but it needs a number for each of F's {points.shape[1]} "
            "columns, with none below 0 and at least one above."
        )
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if points.shape[1] > 1:
        rows = rows[moocore.is_nondominated(points[rows])]
    distances = np.linalg.norm(factors * normalise(points[rows], points[rows]), axis=1)
    return int(rows[distances.argmin()])
