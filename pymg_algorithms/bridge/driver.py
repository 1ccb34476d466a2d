"""The base for optimisers that call the objective themselves, and so have no ask and tell."""

import contextlib
import math
import warnings
from typing import Any, NoReturn, Self

import numpy as np

from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import survivors
from pymg_algorithms.core.search import Evaluate, Report


class StopRun(BaseException):
    """Raised through the optimiser when it asks for more than the run allows.

    It is no `Exception`, which an optimiser might catch as a failed evaluation and try again.
    """


class Objective:
    """What the optimiser calls. It stops at the limit, and reports once a generation."""

    def __init__(self, host: "Driver", evaluate: Evaluate, limit: int | None, report: Report):
        self._host, self._evaluate, self._report = host, evaluate, report
        self.n_left = limit
        self.was_called = False
        self._unreported: list[Points] = []
        self._n_unreported = 0

    def __call__(self, X: FloatArray) -> Points:
        if self.n_left == 0:
            raise StopRun
        self.was_called = True
        space = self._host.space
        inside = np.minimum(np.maximum(X[: self.n_left], space.lower), space.upper)
        if (is_lost := np.isnan(inside)).any():
            # Any fixed value, such as 0, would be a gift wherever the optimum lies there.
            inside = np.where(is_lost, space.uniform(self._host.rng, len(inside)), inside)
            self._host._note("it asked for variables that were NaN, which were drawn at random")
        points = self._evaluate(self._host._repaired(inside))
        if self.n_left is not None:
            self.n_left -= len(points)
        self._unreported.append(points)
        self._n_unreported += len(points)
        if self._n_unreported >= self._host.pop_size:
            self.flush()
        if len(points) < len(X):
            raise StopRun
        return points

    def flush(self) -> None:
        if not self._unreported:
            return
        host, points = self._host, Points.join(*self._unreported)
        self._unreported, self._n_unreported = [], 0
        host._record(points, len(points))
        # The optimiser's own population is out of sight while it runs.
        seen = Points.join(host.members, points) if host._has_started else points
        host.members, host._has_started = survivors(seen, host.pop_size), True
        if self._report():
            self.n_left = 0

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class Driver(ArrayAlgorithm):
    """One `next()` lasts until the optimiser returns. Callbacks and terminations act within."""

    _is_driving = False

    def drive(self, objective: Objective) -> None:
        """Call `objective` at least once."""
        raise NotImplementedError

    def _evaluate(self, X: FloatArray) -> Points:
        """One point goes round pymoo's `evaluate`, if the problem says that this is the same."""
        problem, space = self.problem, self.space
        is_same = len(X) == 1 and getattr(type(problem), "_evaluates_as_fitness", None)
        if (
            not (is_same and is_same(problem) and self._has_stock_evaluator())
            or self.extra_outputs()
        ):
            return super()._evaluate(X)
        row = problem.fitness(space.rounded(X)[0])[None]
        if not math.isfinite(sum(row[0].tolist())):
            return space.from_fitness(X, row)
        first = space.n_obj + space.n_equalities
        F, H, G = row[:, : space.n_obj], row[:, space.n_obj : first], row[:, first:]
        return Points(X.copy(), F, G, H, space.violation(G, H))

    def _note(self, adaptation: str) -> None:
        if adaptation not in self.adaptations:
            self.adaptations.append(adaptation)

    def _work(self, evaluate: Evaluate, limit: int | None, report: Report) -> None:
        if self._is_driving:
            warnings.warn(
                f"{self.get_name()} was copied in mid-run, when its library holds its state out of "
                "reach. It goes on from its best points, so it will differ from an unbroken run.",
                stacklevel=3,
            )
        objective = Objective(self, evaluate, limit, report)
        self._is_driving = True
        try:
            with contextlib.suppress(StopRun):
                self.drive(objective)
        finally:
            self._is_driving = False
        objective.flush()

    def _first_rows(self) -> FloatArray:
        """A first population, for an optimiser that evaluates its starting points itself."""
        if self._has_started:
            return self.members.X
        X = self._unscored_rows()
        known, self._scored = [points.X for points in self._scored], []
        return self.members.X if self._has_started else np.vstack([*known, X])

    def _unscored_rows(self) -> FloatArray:
        waiting, self._waiting = self._waiting, self._waiting[:0]
        return waiting if len(waiting) else self._first_batch()

    def _infill(self) -> NoReturn:
        raise TypeError(
            f"{self.get_name()} calls the objective itself, so it has no ask and tell. "
            "Use minimize or next()."
        )

    _initialize_infill = _infill
