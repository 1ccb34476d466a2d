"""What a run has found, worked out from the evaluations alone."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import moocore
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.problem import EQUALITY_TOLERANCE

_BUFFER_VALUES = 50_000


class Trace(NamedTuple):
    """The points that were best at some checkpoint, in the order of their evaluation."""

    evals: np.ndarray
    F: FloatArray
    violation: FloatArray


def checkpoints(budget: int, n_objectives: int) -> list[int]:
    """Evenly spaced counts that end at the budget; fewer where each holds a whole front."""
    count = 50 if n_objectives == 1 else 20
    return sorted({-(-budget * step // count) for step in range(1, count + 1)})


def total_violation(F: FloatArray, G: FloatArray | None, H: FloatArray | None) -> FloatArray:
    """Zero where feasible by pymoo's rule, and infinite where a value is not a number."""
    violation = np.where(np.isfinite(F).all(axis=1), 0.0, np.inf)
    if G is not None:
        violation += np.maximum(G, 0).sum(axis=1)
    if H is not None:
        violation += np.maximum(np.abs(H) - EQUALITY_TOLERANCE, 0).sum(axis=1)
    return np.where(np.isnan(violation), np.inf, violation)


class Tally:
    """Keeps the feasible non-dominated points within the budget, or else the least infeasible.

    Batches wait in a buffer, so that an algorithm that evaluates point by point pays little.
    It is told no target, since an algorithm can reach it through the problem.
    """

    def __init__(
        self,
        budget: int,
        n_objectives: int,
        on_count: Callable[[int], None] | None = None,
    ) -> None:
        self.budget = budget
        self.n_evals = 0
        self.ticks = 0
        """The run's clock, in which the budget and all counts are given: here, evaluations."""
        self.n_counted = 0
        """The evaluations within the budget."""
        self.n_outside = 0
        """The evaluations within the budget that lay outside the box."""
        self.on_count = on_count
        self._checkpoints = checkpoints(budget, n_objectives)
        self._history = [(np.empty(0, int), np.empty((0, n_objectives)))]
        self._least = np.inf
        self._waiting: list[tuple] = []
        self._n_waiting_values = 0
        self._best = Trace(np.empty(0, int), np.empty((0, n_objectives)), np.empty(0))
        self._best_x: list[FloatArray] = []
        self._traced: dict[int, tuple[FloatArray, float]] = {}
        self._last_checkpoint = 0

    def has_room(self) -> bool:
        return self.ticks < self.budget

    def planned_evals(self) -> int:
        """The budget that the algorithm is told."""
        return self.budget

    def add(
        self,
        X: FloatArray,
        F: FloatArray,
        G: FloatArray | None,
        H: FloatArray | None,
        excess: FloatArray | None = None,
    ) -> None:
        """`excess` is how far each point lies outside the box, which counts as violation."""
        excess = np.zeros(len(X)) if excess is None else excess
        n_within = min(max(self.budget - self.ticks, 0), len(X))
        self.n_counted += n_within
        self.n_outside += int(np.count_nonzero(excess[:n_within]))
        # Copies, because algorithms reuse their arrays.
        G, H = G if G is None else G.copy(), H if H is None else H.copy()
        self._waiting.append((self.ticks - self.n_evals, X.copy(), F.copy(), G, H, excess))
        self.n_evals += len(X)
        self.ticks += len(X)
        self._n_waiting_values += X.size
        if self._n_waiting_values > _BUFFER_VALUES:
            self._settle()
        if self.on_count:
            self.on_count(self.n_evals)

    def best(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """X, F and violation, in order of the first objective. Empty if nothing was finite."""
        self._settle()
        order = np.lexsort(self._best.F.T[::-1])
        return np.array(self._best_x)[order], self._best.F[order], self._best.violation[order]

    def history(self) -> tuple[np.ndarray, FloatArray]:
        """The count and F of every feasible improvement, or of every feasible point of a front."""
        self._settle()
        evals, F = zip(*self._history, strict=True)
        return np.concatenate(evals), np.concatenate(F)

    def trace(self, targets: Sequence[float] = ()) -> Trace:
        """The first point to reach each of `targets` joins it, which makes its count exact."""
        counts, improved = self.history()
        for target in targets:
            for row in np.flatnonzero(improved[:, 0] <= target)[:1]:
                self._traced[int(counts[row])] = (improved[row], 0.0)
        self._trace_the_best()
        evals = sorted(self._traced)
        F = np.reshape([self._traced[count][0] for count in evals], (-1, self._best.F.shape[1]))
        return Trace(np.array(evals, int), F, np.array([self._traced[count][1] for count in evals]))

    def _settle(self) -> None:
        if not self._waiting:
            return
        leads, *columns = zip(*self._waiting, strict=True)
        X, F, G, H, excess = (_joined(column) for column in columns)
        violation = total_violation(F, G, H) + excess
        evals = np.arange(self.n_evals - len(X), self.n_evals) + 1
        if leads[-1]:  # A clock of time runs ahead of the count.
            evals += np.repeat(leads, [len(batch) for batch in columns[0]])
        self._note_history(Trace(evals, F, violation))
        first = 0
        while first < len(X) and self._checkpoints:
            stop = int(evals.searchsorted(self._checkpoints[0], "right"))
            if stop > first:
                part = slice(first, stop)
                self._compete(X[part], Trace(evals[part], F[part], violation[part]))
            if evals[-1] >= self._checkpoints[0]:
                self._trace_the_best()
                self._last_checkpoint = self._checkpoints.pop(0)
            first = stop
        self._waiting, self._n_waiting_values = [], 0

    def _compete(self, X: FloatArray, new: Trace) -> None:
        least = new.violation.min()
        if least == np.inf or least > self._best.violation.min(initial=np.inf):
            return
        both = Trace(*map(np.concatenate, zip(self._best, new, strict=True)))
        rows = np.flatnonzero(both.violation == least)
        if least > 0 or both.F.shape[1] == 1:
            rows = rows[[both.F[rows, 0].argmin()]]
        else:
            rows = rows[moocore.is_nondominated(both.F[rows])]
        old, n_old = self._best_x, len(self._best_x)
        best_x = [old[row] if row < n_old else X[row - n_old].copy() for row in rows.tolist()]
        self._best_x, self._best = best_x, Trace(*(column[rows] for column in both))

    def _note_history(self, new: Trace) -> None:
        is_kept = (new.violation == 0) & (new.evals <= self.budget)
        if new.F.shape[1] == 1:
            values = np.append(self._least, np.where(is_kept, new.F[:, 0], np.inf))
            least = np.minimum.accumulate(values)
            is_kept, self._least = least[1:] < least[:-1], least[-1]
        if is_kept.any():
            self._history.append((new.evals[is_kept], new.F[is_kept]))

    def _trace_the_best(self) -> None:
        is_new = self._best.evals > self._last_checkpoint
        evals, F, violation = (column[is_new].tolist() for column in self._best)
        self._traced.update(zip(evals, zip(F, violation, strict=True), strict=True))


def _joined(parts: tuple) -> np.ndarray:
    return parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)
