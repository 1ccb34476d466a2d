"""Run an algorithm on a problem that counts its own evaluations, and notes what else is read."""

import contextlib
import copy
from dataclasses import dataclass, field
from functools import partial
from math import isnan
from typing import Any, NoReturn

import numpy as np
from pymoo.core.problem import Problem

from pymg_algorithms import UnsuitableProblemError
from pymg_algorithms.core.parameters import parameters_of
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.mixed import MixedProblem
from pymg_problems.core.problem import Penalized, Scores
from pymg_problems.core.problem import Problem as OurProblem
from pymg_studies.metering.clock import TimedTally
from pymg_studies.metering.domain import Domain, true_problem
from pymg_studies.metering.suitability import refusing_what_cannot_run
from pymg_studies.metering.tally import Tally

_OTHER_WAYS_IN = ("fitness", "batch_fitness", "penalized", "_score_given")
_PYMOO_ATTRIBUTES = vars(Problem()).keys()
# Any algorithm may know a problem's shape. So may it read what starts with get_, has_ or _.
_SHAPE = {"vars", "variable_names", "objective_names", "constraint_names"}
_SHAPE |= {"gradient_sparsity", "hessians_sparsity"}  # pygmo asks for these for every algorithm
_IN_WORDS = {
    **dict.fromkeys(["variable_period", "variable_series"], "the layout of the variables"),
    **dict.fromkeys(["pareto_front", "pareto_set", "reference"], "the known optimum"),
    **dict.fromkeys(["_reference", "_solve_exactly"], "the known optimum"),
    "_baseline_value": "the baseline",
    "gradient": "uncounted gradients",
    "hessians": "uncounted Hessians",
    "period_F": "the costs by period",
    "period_violation": "the violations by period",
}
ROUNDING_NOTE = "integer variables are rounded"


class _BudgetSpentError(BaseException):
    """Stops an algorithm whose own count is behind the problem's, even one that catches errors."""


@dataclass
class Observed:
    """What was seen of an algorithm, apart from its results."""

    parameters: dict[str, str] = field(default_factory=dict)
    information: set[str] = field(default_factory=set)
    """In words, what it got from the problem beyond the shape and the scores."""
    was_rounded: bool = False


class Window(Problem):
    """A problem that is the one inside, and notes what an algorithm reads of it."""

    def __init__(self, inner: Problem, observed: Observed) -> None:
        self.__dict__.update({k: v for k, v in vars(inner).items() if k in _PYMOO_ATTRIBUTES})
        self._seen, self._observed = inner, observed

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_seen" not in vars(self):
            raise AttributeError(name)
        return self._noted(name, getattr(self._seen, name))

    def _noted(self, name: str, value: Any) -> Any:
        is_shape = name in _SHAPE or name.startswith(("_", "get_", "has_"))
        is_free = is_shape and name not in _IN_WORDS
        is_free |= name == "gradient" and getattr(self._seen, "_takes_differences", False)
        if value is not None and not is_free and name not in _OTHER_WAYS_IN:
            self._observed.information.add(_IN_WORDS.get(name, f"the problem's {name}"))
        return value

    def do(self, X: FloatArray, return_values_of: list[str], *args: Any, **kwargs: Any) -> dict:
        return self._seen.do(X, return_values_of, *args, **kwargs)

    def _evaluates_as_fitness(self) -> bool:
        is_plain = self.callback is self.replace_nan_values_by is None
        return (
            is_plain and isinstance(self._seen, OurProblem) and self._seen._evaluates_as_fitness()
        )

    def name(self) -> str:
        return self._seen.name()

    def pareto_front(self, *args: Any, **kwargs: Any) -> FloatArray | None:
        return self._noted("pareto_front", self._seen.pareto_front(*args, **kwargs))

    def pareto_set(self, *args: Any, **kwargs: Any) -> FloatArray | None:
        return self._noted("pareto_set", self._seen.pareto_set(*args, **kwargs))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Window":
        # Both libraries copy their problem, and every copy must add to the one count.
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __reduce__(self) -> NoReturn:
        raise UnsuitableProblemError(
            "The algorithm evaluates in other processes, where a study cannot count. "
            "Leave out its workers: the study runs in parallel by itself."
        )


class Meter(Window):
    """It also rounds integers, and reports each evaluation to a tally."""

    def __init__(self, inner: Problem, tally: Tally, observed: Observed | None = None) -> None:
        super().__init__(inner, observed or Observed())
        self._tally, self._domain = tally, Domain(inner)
        counts = {"F": inner.n_obj, "G": inner.n_ieq_constr, "H": inner.n_eq_constr}
        self._scored = [key for key, count in counts.items() if count]
        # Where the problem's `evaluate` only passes on to `do`, calling that spares a copy.
        self._is_plain = (
            getattr(inner.evaluate, "__func__", None) is Problem.evaluate
            and inner.callback is None
            and inner.replace_nan_values_by is None
        )
        self.callback = self.replace_nan_values_by = None
        self.requires_kwargs = True  # the problem inside decides

    def __getattr__(self, name: str) -> Any:
        if name == "gradient" and getattr(self._seen, "_takes_differences", False):
            return partial(self._seen._differences, self.batch_fitness)
        if name in _OTHER_WAYS_IN and "_seen" in vars(self):
            if name == "fitness" and isinstance(self._seen, OurProblem):
                return self._count_one
            return getattr(type(self._seen), name).__get__(self)
        return super().__getattr__(name)

    def do(self, X: FloatArray, return_values_of: list[str], *args: Any, **kwargs: Any) -> dict:
        inner, asked = self._seen, np.asarray(X)
        if asked.dtype == object and isinstance(inner, MixedProblem):
            asked = inner._rows(X)
        X, excess = self._admitted(asked)
        names = list(dict.fromkeys([*return_values_of, *self._scored]))
        if self._is_plain:
            out = inner.do(X, names, *args, **kwargs if inner.requires_kwargs else {})
        else:
            out = self._own_values(X, names, args, kwargs)
        G, H = out["G"] if self.n_ieq_constr else None, out["H"] if self.n_eq_constr else None
        self._tally.add(X, out["F"], G, H, excess)
        for name in return_values_of:
            # pymoo fills an output that the problem lacks with infinities.
            if name not in ("F", "G", "H") and not np.all(out[name] == np.inf):
                self._noted(name, out[name])
        return out

    def _admitted(self, asked: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The points, rounded, and their distance from the box before a problem writes in them."""
        if self._tally.ticks >= self._tally.budget:
            raise _BudgetSpentError
        X = self._domain.rounded(asked)
        if X is not asked and not np.array_equal(X, asked, equal_nan=True):
            self._observed.was_rounded = True
        return X, self._domain.excess(X)

    def _count_one(self, x: FloatArray) -> FloatArray:
        """`fitness`, by the problem's quick way for a lone point."""
        is_point = getattr(x, "shape", None) == (self.n_var,) and x.dtype == float
        if not (is_point and self._evaluates_as_fitness()) or isnan(x.dot(x)):
            return self.batch_fitness(x)
        X, excess = self._admitted(x[None])
        row, first = self._seen.fitness(X[0])[None], self.n_obj + self.n_eq_constr
        G = row[:, first:] if self.n_ieq_constr else None
        H = row[:, self.n_obj : first] if self.n_eq_constr else None
        self._tally.add(X, row[:, : self.n_obj], G, H, excess)
        return row[0]

    def _own_values(self, X: FloatArray, names: list[str], args: tuple, kwargs: dict) -> dict:
        out = self._seen.evaluate(
            X, *args, return_values_of=names, return_as_dictionary=True, **kwargs
        )
        if not isinstance(out, dict):
            raise TypeError(
                f"{self.name()}.evaluate gave a {type(out).__name__} for "
                "return_as_dictionary=True. Like pymoo's own, it must give a dict."
            )
        return self._seen._format_dict(out, len(X), names)

    def _score(self, X: FloatArray) -> Scores:
        out = self.do(X, [])
        return Scores(out["F"], out.get("G"), out.get("H"))


def run_metered(problem: Problem, algorithm: Any, tally: Tally, seed: int) -> Observed:
    """Spend the budget of `tally`, which then holds what was found."""
    observed = Observed()
    seen: Window = Meter(true_problem(problem), tally, observed)
    if isinstance(problem, Penalized):
        penalised = copy.copy(problem)
        penalised._inner = seen
        seen = Window(penalised, observed)
    with refusing_what_cannot_run(algorithm, problem), contextlib.suppress(_BudgetSpentError):
        algorithm.setup(
            seen, termination=("n_eval", tally.planned_evals()), seed=seed, verbose=False
        )
        observed.parameters = parameters_of(algorithm)
        if isinstance(tally, TimedTally):
            tally.on_count = lambda _: _replan(algorithm, tally.planned_evals())
        while tally.has_room() and algorithm.has_next():
            algorithm.next()
    return observed


def _replan(algorithm: Any, n_evals: int) -> None:
    """Algorithms pace themselves by their evaluations, so that limit follows the clock."""
    if hasattr(algorithm, "share_out"):
        algorithm.share_out(n_evals)
    elif hasattr(termination := getattr(algorithm, "termination", None), "n_max_evals"):
        termination.n_max_evals = n_evals  # type: ignore[union-attr]
