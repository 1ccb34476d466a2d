"""The chosen objectives and limits of an evaluator, in arrays that are kept between calls."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.numeric.binding import Bound, Step, run
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.threads import SparesBySize, in_threads
from pymg_problems.parts.feeder.flows import CompiledFlows

_CELLS_A_BLOCK = 200_000  # Bounds the working memory, whatever the batch.
_CACHED_CELLS, _ROWS_A_BLOCK = 32_000, 128  # Larger blocks leave the processor's cache.
_NODE_FLOWS_A_THREAD = 12_000
_CELLS_A_THREAD = 60_000


class BoundRows(NamedTuple):
    """The steps fill `outcome` and the last two from `X`."""

    X: FloatArray
    steps: list[Step]
    outcome: Outcome
    table: FloatArray
    """(candidates, columns, periods): the objectives, and then the violations."""
    totals: FloatArray
    """Their sums over the periods, less the slack that a violation is allowed."""


class Scorer:
    def __init__(
        self, evaluator: Evaluator, repair: bool, objectives: list[int], limits: list[int]
    ) -> None:
        self.evaluator, self._repair = evaluator, repair
        self._columns = np.array(objectives + limits), len(objectives), evaluator.slack
        self._blocks: SparesBySize[BoundRows] = SparesBySize()

    def bind(self, X: FloatArray) -> BoundRows:
        outcome, steps = self.evaluator.bind(X, self._repair)
        n_periods, n_columns = outcome.objectives.shape[1], len(self._columns[0])
        sums = np.empty((len(X), n_columns, n_periods)), np.empty((len(X), n_columns))
        given = outcome.objectives, outcome.violations, *self._columns
        steps.append(Bound(_add_up, *given, *sums, size=(len(X), n_periods)))
        return BoundRows(X, steps, outcome, *sums)

    def by_period(
        self, X: FloatArray, keep: Callable[[int, Outcome], None] | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """`BoundRows.table` and `totals`. `keep` is lent each block's first row and outcome."""
        site, flows = self.evaluator.site, self.evaluator.flows
        table = np.empty((len(X), len(self._columns[0]), site.timeline.n_periods))
        totals, cells = np.empty(table.shape[:2]), site.n_cells
        size = max(_CACHED_CELLS // cells, min(_ROWS_A_BLOCK, _CELLS_A_BLOCK // cells), 1)

        def fill(first: int, stop: int) -> None:
            for begin in range(first, stop, size):
                rows = slice(begin, min(begin + size, stop))
                spares = self._blocks.of(rows.stop - begin)
                block = spares.take(lambda: self.bind(np.empty(X[rows].shape)))  # noqa: B023
                block.X[:] = X[rows]
                run(block.steps)
                table[rows], totals[rows] = block.table, block.totals
                if keep:
                    keep(begin, block.outcome)
                spares.append(block)

        if isinstance(flows, CompiledFlows):
            in_threads(fill, len(X), _NODE_FLOWS_A_THREAD // flows.fixed_pu.size)
        else:
            in_threads(fill, len(X), len(X) if flows else _CELLS_A_THREAD // cells)
        return table, totals


@kernel
def _add_up(
    objectives: FloatArray,
    violations: FloatArray,
    columns: IntArray,
    n_objectives: int,
    slack: float,
    table: FloatArray,
    totals: FloatArray,
) -> None:
    for row in range(len(table)):
        for place, column in enumerate(columns):
            source, values = (
                (objectives if place < n_objectives else violations)[row],
                table[row, place],
            )
            for period in range(len(values)):
                values[period] = source[period, column]
            totals[row, place] = _summed(values) - (0.0 if place < n_objectives else slack)


@inlined
def _summed(values: FloatArray) -> float:
    """In eight running sums, which up to 128 values is NumPy's order, and so has its bits."""
    a = b = c = d = e = f = g = h = 0.0
    whole = len(values) - len(values) % 8
    for at in range(0, whole, 8):
        a, b, c, d = a + values[at], b + values[at + 1], c + values[at + 2], d + values[at + 3]
        e, f, g, h = e + values[at + 4], f + values[at + 5], g + values[at + 6], h + values[at + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for at in range(whole, len(values)):
        total += values[at]
    return total
