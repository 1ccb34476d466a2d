"""A datasheet's curve, as a field: points whose first numbers rise."""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator


def _points(first: str, second: str, value: Any) -> tuple[tuple[float, float], ...]:
    try:
        points = np.array(value, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if points.shape == (0,):
        return ()
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(
            f"is {repr(value)[:40]}, but it must be a list of points, each [{first}, {second}]."
        )
    for a, b in points[~((points >= 0) & (points < np.inf)).all(axis=1)]:
        raise ValueError(f"has the point [{a:g}, {b:g}]. Give finite numbers, none below 0.")
    for at in np.flatnonzero(np.diff(points[:, 0]) <= 0):
        raise ValueError(
            f"has {points[at + 1, 0]:g} after {points[at, 0]:g}, but the {first} must rise from "
            f"point to point. Give each once as [{first}, {second}], in order."
        )
    return tuple((a, b) for a, b in points.tolist())


def points_of(first: str, second: str) -> Any:
    """The type of a field of pairs. The two names are for its errors."""
    check = BeforeValidator(partial(_points, first, second))
    return Annotated[tuple[tuple[float, float], ...], check]
