"""A linear program as arrays, which HiGHS solves, and the calmest of its optima."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pymg_problems.core import deadline
from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.numeric.highs import Found, Ranges, minimise

_NO_PRICE = 1e-9  # Of the largest cost. A smaller dual value counts as zero.


@dataclass(frozen=True)
class LinearProgram:
    matrix: sparse.csc_matrix
    is_integer: BoolArray
    time_limit_s: float

    def solve(self, cost: FloatArray, ranges: Ranges, offset: float = 0.0) -> Found:
        model = (cost, self.matrix, ranges, self.is_integer)
        return minimise(*model, self.time_limit_s, offset=offset)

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
