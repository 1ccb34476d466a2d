"""A window's linear program, to which columns and rows can be added before it is solved."""

from typing import Any

import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.highs import Ranges, minimise

_WHOLE = 1e-9


class Highs:
    """Solves the windows' programs, and counts those that were late."""

    def __init__(self, time_limit_s: float) -> None:
        self._time_limit_s = time_limit_s
        self.n_late = 0
        """The solves that the time limit ended."""

    def solve(
        self, matrix: Any, is_integer: BoolArray, cost: FloatArray, ranges: Ranges
    ) -> FloatArray | None:
        """None if there is no feasible point, or none was found in time."""
        if is_integer.any():  # The relaxation is often whole, and takes a small part of the time.
            x = self.solve(matrix, np.zeros_like(is_integer), cost, ranges)
            if x is None or (abs(x - np.rint(x))[is_integer] < _WHOLE).all():
                return x
        found = minimise(cost, matrix, ranges, is_integer, self._time_limit_s)
        self.n_late += found.status == "late"
        return found.x


class Draft:
    def __init__(
        self, matrix: Any, cost: FloatArray, ranges: Ranges, is_integer: BoolArray
    ) -> None:
        entries = matrix.tocoo()
        self._entries = [(entries.row, entries.col, entries.data)]
        self.cost, self.is_integer = cost, is_integer
        self.lower, self.upper, self.row_lower, self.row_upper = ranges

    def columns(self, lower: Any, upper: Any, cost: Any = 0.0, integer: bool = False) -> IntArray:
        """Add a variable for each of `upper`. Gives their places, in its shape."""
        shape, n_before = np.shape(upper), len(self.cost)
        self.lower, self.upper, self.cost, self.is_integer = (
            np.append(old, np.broadcast_to(new, shape))
            for old, new in (
                (self.lower, lower),
                (self.upper, upper),
                (self.cost, cost),
                (self.is_integer, integer),
            )
        )
        return np.arange(n_before, len(self.cost)).reshape(shape)

    def rows(self, shape: tuple[int, ...], lower: Any, upper: Any) -> IntArray:
        """Add empty rows. Gives their places."""
        n_before = len(self.row_lower)
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, shape))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, shape))
        return np.arange(n_before, len(self.row_lower)).reshape(shape)

    def enter(self, rows: Any, columns: Any, factors: Any) -> None:
        """Add to the matrix. The three are broadcast together."""
        rows, columns, factors = map(np.ravel, np.broadcast_arrays(rows, columns, factors))
        self._entries.append((rows, columns, factors))

    def solve(self, highs: Highs, cost: FloatArray | None = None) -> FloatArray | None:
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        shape = (len(self.row_lower), len(self.cost))
        matrix = sparse.csc_matrix((factors, (rows, columns)), shape)
        matrix.eliminate_zeros()
        ranges = Ranges(self.lower, self.upper, self.row_lower, self.row_upper)
        return highs.solve(matrix, self.is_integer, self.cost if cost is None else cost, ranges)
