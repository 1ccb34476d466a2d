"""The chosen objectives and limits of an evaluator, in arrays that are kept between calls."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.numeric.binding import Step, run
from pymg_problems.numeric.threads import SparesBySize, in_threads
from pymg_problems.parts.feeder.flows import CompiledFlows

_CELLS_A_BLOCK = 200_000  # Bounds the working memory, whatever the batch.
_CACHED_CELLS, _ROWS_A_BLOCK = 32_000, 128  # Larger blocks leave the processor's cache.
_NODE_FLOWS_A_THREAD = 12_000
_CELLS_A_THREAD = 60_000


class BoundRows(NamedTuple):
    """The steps fill `outcome` and `table` from `X`."""

    X: FloatArray
    steps: list[Step]
    outcome: Outcome
    table: FloatArray
    """(candidates, columns, periods): the objectives, and then the violations."""


class Scorer:
    def __init__(
        self, evaluator: Evaluator, repair: bool, objectives: list[int], limits: list[int]
    ) -> None:
        self.evaluator, self._repair = evaluator, repair
        self._objectives, self._limits = objectives, limits
        self.slacks = np.repeat([0.0, evaluator.slack], [len(objectives), len(limits)])
        """What each column's sum is lowered by."""
        self._blocks: SparesBySize[BoundRows] = SparesBySize()

    def bind(self, X: FloatArray) -> BoundRows:
        outcome, steps = self.evaluator.bind(X, self._repair)
        columns = [outcome.objectives[..., k] for k in self._objectives]
        columns += [outcome.violations[..., k] for k in self._limits]
        table = np.empty((len(X), len(columns), outcome.objectives.shape[1]))
        steps += [partial(np.copyto, table[:, k], column) for k, column in enumerate(columns)]
        return BoundRows(X, steps, outcome, table)

    def by_period(
        self, X: FloatArray, keep: Callable[[int, Outcome], None] | None = None
    ) -> FloatArray:
        """As `BoundRows.table`. Threaded. `keep` is lent each block's first row and outcome."""
        site, flows = self.evaluator.site, self.evaluator.flows
        table, cells = np.empty((len(X), len(self.slacks), site.timeline.n_periods)), site.n_cells
        size = max(_CACHED_CELLS // cells, min(_ROWS_A_BLOCK, _CELLS_A_BLOCK // cells), 1)

        def fill(first: int, stop: int) -> None:
            for begin in range(first, stop, size):
                rows = slice(begin, min(begin + size, stop))
                spares = self._blocks.of(rows.stop - begin)
                block = spares.take(lambda: self.bind(np.empty(X[rows].shape)))  # noqa: B023
                block.X[:] = X[rows]
                run(block.steps)
                table[rows] = block.table
                if keep:
                    keep(begin, block.outcome)
                spares.append(block)

        if isinstance(flows, CompiledFlows):
            in_threads(fill, len(X), _NODE_FLOWS_A_THREAD // flows.fixed_pu.size)
        else:
            in_threads(fill, len(X), len(X) if flows else _CELLS_A_THREAD // cells)
        return table
