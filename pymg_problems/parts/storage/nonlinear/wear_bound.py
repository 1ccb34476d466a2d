"""Rainflow wear as a linear program, which is exact if a cycle's cost is convex and has corners.

If a cycle of depth d costs Σ w_k · max(d - d_k, 0), the rainflow sum with its half cycles is
Σ w_k / 2 times the least that a path must travel to stay within d_k / 2 of the state of charge.
Tangents under the true cost give such a sum, and so a lower bound. The depths are those of Xu et
al. 2018, doi:10.1109/TPWRS.2017.2733339, whose model leaves out the half cycles of charging.
"""

import heapq
from collections.abc import Iterable

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.parts.storage.check import rainflow
from pymg_problems.parts.storage.nonlinear.cycles import EXPONENT, FROM_DEPTH, cycle_cost

_CHORD_GAP = 4e-3  # Of the deepest cycle's cost. The tangents are then within a quarter of it.
_MOST_CELLS, _FEWEST_LINES = 40_000, 4  # A cell is a tangent in a period.
_NOTHING = 1e-9


def _touch(laws: FloatArray, deepest: float, slope: float) -> tuple[float, float]:
    """The depth and the cost where a line of this slope meets the curve from below."""
    start, log_cost, exponent = laws[laws[:, FROM_DEPTH] < deepest].T
    end = np.append(start[1:], deepest)
    with np.errstate(all="ignore"):
        level = np.exp((np.log(slope / exponent) - log_cost) / (exponent - 1))
    depths = np.concatenate([start, [deepest], np.clip(np.nan_to_num(level), start, end)])
    costs = cycle_cost(laws, depths)
    best = np.argmin(costs - slope * depths)
    return float(depths[best]), float(costs[best])


def _slope_at(laws: FloatArray, depth: float) -> float:
    exponent = laws[np.searchsorted(laws[:, FROM_DEPTH], depth) - 1, EXPONENT]
    return float(exponent * cycle_cost(laws, np.array(depth)) / depth)


def tangents(laws: FloatArray, deepest: float, n_periods: int) -> dict[float, float]:
    """By slope, the cost at a depth of 0. Each halves the widest gap under a chord."""
    most = float(cycle_cost(laws, np.array(deepest)))
    lines, chords = {0.0: 0.0}, [(-np.inf, (0.0, 0.0), (deepest, most))]

    def add(slope: float) -> tuple[float, float]:
        depth, cost = _touch(laws, deepest, slope)
        lines[slope] = cost - slope * depth
        return depth, cost

    add(_slope_at(laws, deepest))
    while chords and len(lines) <= max(_MOST_CELLS // n_periods, _FEWEST_LINES):
        _, left, right = heapq.heappop(chords)
        middle = add(slope := (right[1] - left[1]) / (right[0] - left[0]))
        if (gap := left[1] - slope * left[0] - lines[slope]) > 4 * _CHORD_GAP * most:
            heapq.heappush(chords, (-gap, left, middle))
            heapq.heappush(chords, (-gap, middle, right))
    return lines


def tightened(
    lines: dict[float, float], laws: FloatArray, deepest: float, paths: Iterable[FloatArray]
) -> dict[float, float]:
    """With tangents at the cycles of these paths of charge, the worst priced first."""
    lines = dict(lines)
    for path in paths:
        depths = np.array([min(depth, deepest) for depth, _ in rainflow(path) if depth > _NOTHING])
        costs = cycle_cost(laws, depths)
        for _ in range(min(len(depths), _MOST_CELLS // (4 * len(path)))):
            gaps = costs - np.max([cost + slope * depths for slope, cost in lines.items()], axis=0)
            if gaps[worst := gaps.argmax()] <= _NOTHING * costs.max():
                break
            depth, cost = _touch(laws, deepest, slope := _slope_at(laws, depths[worst]))
            lines[slope], costs[worst] = cost - slope * depth, 0.0
    return lines


def cost_of(path: FloatArray, lines: dict[float, float]) -> float:
    return sum(
        count * max(cost + slope * depth for slope, cost in lines.items())
        for depth, count in rainflow(path)
    )


def add_wear(
    model: LinearModel, soc: IntArray, past: FloatArray, lines: dict[float, float]
) -> IntArray:
    """soc[t] - soc[t-1] = play[t] - play[t-1] + up - down, with 0 <= play <= d_k.

    Each of up and down costs w_k / 2. Gives their columns.
    """
    slopes, costs = np.transpose(sorted(lines.items()))
    is_kept = np.diff(slopes, prepend=-np.inf) > _NOTHING * slopes[-1]
    weights, drops = np.diff(slopes[is_kept]), -np.diff(costs[is_kept])
    depths = np.maximum(drops / weights, 0)
    least, most = np.zeros(len(depths)), depths  # The plays that the past leaves at no more cost.
    for change in np.diff(past):
        least, most = (np.clip(end + change, 0, depths) for end in (least, most))
    shape = len(soc), len(depths)
    play = np.vstack([model.columns(least, most), model.columns(0, np.broadcast_to(depths, shape))])
    travel = model.columns(0, np.full((2, *shape), np.inf), weights / 2)
    given = np.append(past[-1], np.zeros(len(soc) - 1))[:, None]
    rows = model.rows(shape, given, given)
    for columns, factor in zip(
        (soc[:, None], play[1:], play[:-1], *travel), (1, -1, 1, -1, 1), strict=True
    ):
        model.enter(rows, columns, factor)
    model.enter(rows[1:], soc[:-1, None], -1)
    return travel
