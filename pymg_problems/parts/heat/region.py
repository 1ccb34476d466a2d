"""A CHP unit's operating region: a polygon of power and heat, cut into convex pieces."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from pymg_problems.core.arrays import FloatArray

Corners = Sequence[tuple[float, float]]
POWER, HEAT = range(2)


def edges_of(corners: Corners) -> FloatArray:
    """(edges, 2 ends, power and heat). The first corner may be repeated at the end."""
    points = np.array(corners, dtype=float)
    edges = np.stack([points, np.roll(points, -1, axis=0)], axis=1)
    return edges[(edges[:, 0] != edges[:, 1]).any(axis=1)]


def _turn(a: FloatArray, b: FloatArray, c: FloatArray) -> float:
    """Above zero if a, b, c turn left."""
    return float((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]))


def area(corners: Corners) -> float:
    return abs(sum(_turn(np.zeros(2), *edge) for edge in edges_of(corners))) / 2


def crossing(corners: Corners) -> tuple[FloatArray, FloatArray] | None:
    """Two edges that cross, if any do."""
    for (a, b), (c, d) in combinations(edges_of(corners), 2):
        if _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0:
            return np.array([a, b]), np.array([c, d])
    return None


def trapezoids(corners: Corners, axis: int) -> FloatArray:
    """The region, cut across `axis` at each corner.

    A row holds where the piece begins and ends on that axis, then the other quantity's least at
    those two places, and then its most.
    """
    edges = edges_of(corners)[..., [axis, 1 - axis]]
    rows = []
    for cut in pairwise(np.unique(edges[..., 0])):
        sides = sorted(
            (
                [y0 + (y1 - y0) * (x - x0) / (x1 - x0) for x in cut]
                for (x0, y0), (x1, y1) in edges
                if min(x0, x1) <= cut[0] and cut[1] <= max(x0, x1)
            ),
            key=sum,
        )
        rows += [[*cut, *low, *high] for low, high in zip(sides[::2], sides[1::2], strict=True)]
    return np.array(rows)


def convex_pieces(corners: Corners) -> list[FloatArray]:
    """The corners of a few convex polygons that make up the region: its trapezoids, joined."""
    pieces: list[tuple[list[FloatArray], list[FloatArray]]] = []
    near = 1e-9 * np.max(corners)
    for h0, h1, left0, left1, right0, right1 in trapezoids(corners, HEAT):
        lower, upper = np.array([[[left0, h0], [right0, h0]], [[left1, h1], [right1, h1]]])
        for left, right in pieces:
            if (
                abs([left[-1], right[-1]] - lower).max() <= near < right0 - left0
                and _turn(left[-2], left[-1], upper[0]) <= near**2
                and _turn(right[-2], right[-1], upper[1]) >= -(near**2)
            ):
                left.append(upper[0])
                right.append(upper[1])
                break
        else:
            pieces.append(([lower[0], upper[0]], [lower[1], upper[1]]))
    return [np.unique([*left, *right], axis=0) for left, right in pieces]
