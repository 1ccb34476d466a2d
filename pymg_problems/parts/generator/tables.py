"""The types of a generator's keys that hold several numbers."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

Pairs = tuple[tuple[float, float], ...]


def as_numbers(value: Any, shape: tuple[int | None, ...], form: str) -> Any:
    """Nested tuples of finite floats. None in `shape` is any length, and `form` is it in words."""
    try:
        cells = np.array(value, dtype=object)
        if any(isinstance(cell, str | bool | np.bool_) for cell in cells.flat):
            raise TypeError
        numbers = cells.astype(float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not numbers.size:
        return ()
    fits = numbers.ndim == len(shape) and np.isfinite(numbers).all()
    if not fits or any(n not in (None, m) for n, m in zip(shape, numbers.shape, strict=True)):
        raise ValueError(f"is {repr(value)[:40]}, but it must be {form}.")
    return tuple(map(tuple, numbers.tolist())) if numbers.ndim == 2 else tuple(numbers.tolist())


def _shaped(form: str, *shape: int | None) -> BeforeValidator:
    return BeforeValidator(lambda value: as_numbers(value, shape, form))


def _curve(points: Pairs) -> Pairs:
    if len(points) == 1:
        raise ValueError("has one point, but a curve needs two or more. Add one.")
    if points and np.min(points) < 0:
        raise ValueError(f"holds {np.min(points):g}, but nothing in it can be negative.")
    for (before_kw, _), (kw, _) in pairwise(points):
        if kw <= before_kw:
            raise ValueError(
                f"has {kw:g} kW after {before_kw:g} kW, but its powers must rise. Sort the "
                "points, and give each power once."
            )
    return points


def _rising_litres(points: Pairs) -> Pairs:
    for (before_kw, before), (kw, litres) in pairwise(points):
        if litres <= before:
            raise ValueError(
                f"has {litres:g} litres at {kw:g} kW after {before:g} at {before_kw:g} kW, but it "
                "must rise. Give litres an hour, and not per kWh."
            )
    return points


def _zones(zones: Pairs) -> Pairs:
    for low, high in zones:
        if low >= high:
            raise ValueError(
                f"has [{low:g}, {high:g}], but a zone ends above its start. Swap them."
            )
    for (a, b), (c, d) in pairwise(sorted(zones)):
        if c < b:
            raise ValueError(f"has [{a:g}, {b:g}] and [{c:g}, {d:g}], which overlap. Join them.")
    return tuple(sorted(zones))


def _valve_point(pair: tuple[float, ...]) -> tuple[float, ...]:
    if pair and min(pair) < 0:
        raise ValueError(f"holds {min(pair):g}, but e and f cannot be negative. Drop the sign.")
    return pair


def _coefficients(terms: tuple[float, ...]) -> tuple[float, ...]:
    if len(terms) not in (0, 3, 5):
        raise ValueError(f"has {len(terms)} numbers. Give [a, b, c], or [a, b, c, d, k].")
    if min(terms[2:4], default=0) < 0:
        raise ValueError("has a negative c or d. Give a curve that is not convex as co2_curve.")
    return terms


Curve = Annotated[
    Pairs, _shaped("a list of [kW, amount an hour] pairs", None, 2), AfterValidator(_curve)
]
FuelCurve = Annotated[Curve, AfterValidator(_rising_litres)]
Zones = Annotated[
    Pairs, _shaped("a list of [from kW, to kW] pairs", None, 2), AfterValidator(_zones)
]
ValvePoint = Annotated[
    tuple[float, ...], _shaped("two numbers, [e, f]", 2), AfterValidator(_valve_point)
]
Coefficients = Annotated[
    tuple[float, ...], _shaped("a list of numbers", None), AfterValidator(_coefficients)
]


def coverage_mistakes(key: str, points: Pairs, min_kw: float, max_kw: float) -> Iterator[str]:
    if points and points[0][0] > min_kw:
        yield (
            f"{key} begins at {points[0][0]:g} kW, but it may run at {min_kw:g} kW. Add a point "
            f"there, or raise min_kw to {points[0][0]:g}."
        )
    if points and points[-1][0] < max_kw:
        yield (
            f"{key} ends at {points[-1][0]:g} kW, but it may run at {max_kw:g} kW. Add a point "
            "there, or lower its rating."
        )
