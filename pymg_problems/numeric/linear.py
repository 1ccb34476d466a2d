"""A linear program as arrays, which HiGHS solves, and the calmest of its optima."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pymg_problems.core import deadline
from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.numeric.highs import Found, Ranges, minimise

_NO_PRICE = 1e-9  # Of the largest cost. A smaller dual value counts as zero.
_NO_ROOM = 1e-10


def presolved(matrix: Any, ranges: Ranges, is_linear: BoolArray) -> Ranges:
    """Turn rows into bounds where they leave one variable, or none any room, and free those rows.

    Fixed integers leave such rows, and an interior-point method stalls where there is no interior.
    """
    lower, upper, row_lower, row_upper = (end.copy() for end in ranges)
    matrix, is_open = sparse.coo_matrix(matrix), is_linear.copy()
    is_entry = is_linear[matrix.row] & (matrix.data != 0)
    rows, columns, factors = matrix.row[is_entry], matrix.col[is_entry], matrix.data[is_entry]

    def summed(entries: FloatArray) -> FloatArray:
        return np.bincount(rows, entries, len(row_lower)).astype(float)

    while True:
        ends = np.sort(factors * np.array([lower[columns], upper[columns]]), axis=0)
        is_free, (least, most) = lower[columns] < upper[columns], map(summed, ends)
        is_open &= (least <= row_upper + _NO_ROOM) & (most >= row_lower - _NO_ROOM)
        at_least, at_most = least >= row_upper - _NO_ROOM, most <= row_lower + _NO_ROOM
        is_done = is_open & (at_least | at_most | (summed(1.0 * is_free) <= 1))
        if not is_done.any():
            return Ranges(lower, upper, row_lower, row_upper)
        fixed = summed(np.where(is_free, 0.0, ends[0]))[rows]
        room = np.array([row_lower[rows], row_upper[rows]]) - fixed
        room = np.where(at_least[rows], ends[0], np.where(at_most[rows], ends[1], room))
        moved = is_done[rows] & is_free
        low, high = np.sort(room / factors, axis=0)[:, moved]
        before = lower.copy(), upper.copy()
        np.maximum.at(lower, columns[moved], low)
        np.minimum.at(upper, columns[moved], high)
        if (lower > upper + _NO_ROOM).any():
            return ranges  # The solver will say that there is no point.
        lower = np.clip(lower, *before)
        upper = np.where(upper < lower + _NO_ROOM, lower, upper)
        row_lower[is_done], row_upper[is_done] = -np.inf, np.inf
        is_open &= ~is_done


@dataclass(frozen=True)
class LinearProgram:
    matrix: sparse.csc_matrix
    is_integer: BoolArray
    time_limit_s: float

    def solve(
        self, cost: FloatArray, ranges: Ranges, offset: float = 0.0, start: FloatArray | None = None
    ) -> Found:
        model = (cost, self.matrix, ranges, self.is_integer)
        return minimise(*model, self.time_limit_s, offset=offset, start=start)

    def relaxed(self) -> "LinearProgram":
        return replace(self, is_integer=np.zeros_like(self.is_integer))

    @deadline.unreported()
    def calmest(
        self, cost: FloatArray, ranges: Ranges, optimum: Found, changes: Any, effort: FloatArray
    ) -> FloatArray:
        """Of the optima with these integers, the least in `abs(changes @ x).sum() + effort @ x`.

        A variable or a row with a dual value stays where it is, which keeps the cost.
        """
        x = optimum.x
        assert x is not None
        if self.is_integer.any():
            whole = np.rint(x)
            lower, upper = (np.where(self.is_integer, whole, end) for end in ranges[:2])
            ranges = ranges._replace(lower=lower, upper=upper)
            optimum = self.relaxed().solve(cost, ranges)
            if optimum.x is None:
                return x
            x = optimum.x
        nothing = _NO_PRICE * (abs(cost).max() or 1.0)
        is_free = (abs(optimum.variable_duals) <= nothing) & (ranges.lower < ranges.upper)
        is_held, levels = abs(optimum.row_duals) > nothing, self.matrix @ x
        # The new variables are moves from `x`, so no move at all is always feasible.
        rows, moves = self.matrix[:, is_free].tocsr(), changes[:, is_free].tocsr()
        matters, can_move = np.diff(rows.indptr) > 0, np.diff(moves.indptr) > 0
        if not (n_changes := int(can_move.sum())):
            return x
        down = np.where(is_held, 0, np.minimum(ranges.row_lower - levels, 0))[matters]
        up = np.where(is_held, 0, np.maximum(ranges.row_upper - levels, 0))[matters]
        one, present = sparse.identity(n_changes), (changes @ x)[can_move]
        matrix = sparse.bmat([[rows[matters], None, None], [moves[can_move], -one, one]], "csc")
        calm = LinearProgram(matrix, np.zeros(matrix.shape[1], bool), self.time_limit_s).solve(
            np.append(effort[is_free], np.ones(2 * n_changes)),
            Ranges(
                np.append(np.minimum(ranges.lower - x, 0)[is_free], np.zeros(2 * n_changes)),
                np.append(np.maximum(ranges.upper - x, 0)[is_free], np.full(2 * n_changes, np.inf)),
                np.append(down, -present),
                np.append(up, -present),
            ),
        )
        x = x.copy()
        x[is_free] += 0.0 if calm.x is None else calm.x[: is_free.sum()]
        return x
