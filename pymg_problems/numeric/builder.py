"""A linear model that is written by index: first columns, and then rows over them."""

from typing import Any

import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.highs import Ranges

Terms = list[tuple[Any, Any]]
"""Pairs of columns and their factors, each a number or an array with a value a row."""


class LinearModel:
    """Minimise `cost @ x`, with `x` and `matrix @ x` within their ranges."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost = np.empty((3, 0))
        self.is_integer: BoolArray = np.empty(0, bool)
        self._n_rows = 0
        self._row_ranges: list[FloatArray] = [np.empty((2, 0))]
        self._entries: list[tuple[Any, ...]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]

    def columns(self, lower: Any, upper: Any, cost: Any = 0.0, integer: Any = False) -> IntArray:
        """Add a variable for each of `upper`. Gives their places, in its shape."""
        shape, n_before = np.shape(upper), len(self.cost)
        old, new = (
            (self.lower, self.upper, self.cost, self.is_integer),
            (lower, upper, cost, integer),
        )
        self.lower, self.upper, self.cost, self.is_integer = (
            np.append(values, np.broadcast_to(more, shape))
            for values, more in zip(old, new, strict=True)
        )
        return np.arange(n_before, len(self.cost)).reshape(shape)

    def rows(self, shape: tuple[int, ...], lower: Any, upper: Any) -> IntArray:
        """Add empty rows. Gives their places."""
        ends = np.empty((2, *shape))
        ends[0], ends[1] = lower, upper
        self._row_ranges.append(ends.reshape(2, -1))
        n_before, self._n_rows = self._n_rows, self._n_rows + ends[0].size
        return np.arange(n_before, self._n_rows).reshape(shape)

    def enter(self, rows: Any, columns: Any, factors: Any) -> None:
        """Add to the matrix. The three are broadcast together."""
        self._entries.append(tuple(map(np.ravel, np.broadcast_arrays(rows, columns, factors))))

    def require(self, lower: Any, terms: Terms, upper: Any, summed: bool = False) -> None:
        """lower <= Σ factor · x[column] <= upper: a row for each value, or one for their sum."""
        shape = () if summed else np.broadcast_shapes(*(np.shape(v) for t in terms for v in t))
        rows = self.rows(shape, lower, upper)
        for columns, factors in terms:
            self.enter(rows, columns, factors)

    def forbid_both(self, first: IntArray, second: IntArray) -> None:
        """For each pair and a binary b: first <= most · b, and second <= most · (1 - b)."""
        first_most, second_most = self.upper[first], self.upper[second]
        takes_first = self.columns(0, np.ones(first.shape), integer=True)
        self.require(-np.inf, [(first, 1.0), (takes_first, -first_most)], 0)
        self.require(-np.inf, [(second, 1.0), (takes_first, second_most)], second_most)

    def dense(self, terms: Terms) -> FloatArray:
        """The factor of every column in the sum of `terms`."""
        row = np.zeros(len(self.cost))
        for columns, factors in terms:
            np.add.at(row, columns, factors)
        return row

    def arrays(self) -> tuple[Any, Ranges]:
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_matrix((factors, (rows, columns)), (self._n_rows, len(self.cost)))
        matrix.eliminate_zeros()
        return matrix, Ranges(self.lower, self.upper, *np.hstack(self._row_ranges))
