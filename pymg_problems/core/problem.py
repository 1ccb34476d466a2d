"""The problem class that both pymoo and pygmo accept, and its penalised form."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from math import isnan
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pymoo.core.problem import Problem as PymooProblem

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray, Spares
from pymg_problems.core.differences import central_differences
from pymg_problems.core.errors import InputError, NoExactSolverError, suggest
from pymg_problems.core.reference import Optimum, Reference, load_bundled
from pymg_problems.core.scrutiny import given_reference, scrutinised
from pymg_problems.core.verification import Verification

EQUALITY_TOLERANCE = 1e-4  # pymoo's
_TIME_LIMIT_S = 300.0


class Scores(NamedTuple):
    """A row for each candidate. Feasible means G <= 0 and H = 0."""

    F: FloatArray
    G: FloatArray | None = None
    H: FloatArray | None = None
    extras: dict[str, FloatArray] | None = None


def objective_mistakes(objectives: Sequence[object], known: Sequence[str]) -> list[str]:
    if not objectives:
        return [f"objectives is empty. {suggest('', known)}"]
    named = [item for item in objectives if not callable(item)]
    return [
        f'objectives: "{item}" is not one. {suggest(item, known)}'
        for item in named
        if item not in known
    ] + [
        f'objectives: "{item}" is there twice. Remove one.'
        for item in known
        if named.count(item) > 1
    ]


def check_limits(time_limit_s: Any, gap: Any = None) -> None:
    if not (isinstance(time_limit_s, Real) and float(time_limit_s) >= 0):
        raise InputError(f"time_limit_s is {time_limit_s!r}, but it must be a number of seconds.")
    if gap is not None and not (isinstance(gap, Real) and 0 <= float(gap) < 1):
        raise InputError(f"gap is {gap!r}, but it is a fraction below 1, such as 0.01 for 1%.")


@cache
def _has_no_hooks(kind: type) -> bool:
    ways_in = "evaluate", "do", "_evaluate_vectorized", "_evaluate", "fitness", "batch_fitness"
    homes = {str(getattr(getattr(kind, name), "__module__", "")) for name in ways_in}
    return all(home.startswith(("pymoo.core.", "pymg_problems.core.")) for home in homes)


class Problem(PymooProblem):
    """A pymoo `Problem` that is also a pygmo user-defined problem. It does not change once made."""

    _takes_differences = False
    _given_reference: Reference | None = None

    _solved_within = (np.inf, 0.0)
    """The time limit and the gap of the reference that is kept."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "_bind_point" not in vars(cls) and vars(cls).keys() & {"_score", "batch_fitness"}:
            cls._bind_point = Problem._bind_point  # type: ignore[method-assign]

    def __init__(
        self,
        name: str,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        objective_names: Sequence[str],
        constraint_names: Sequence[str] = (),
        n_equalities: int = 0,
        n_integers: int = 0,
        variable_names: Sequence[str] | None = None,
    ) -> None:
        xl, xu = np.array(lower, dtype=float), np.array(upper, dtype=float)
        super().__init__(
            n_var=len(xl),
            n_obj=len(objective_names),
            n_ieq_constr=len(constraint_names),
            n_eq_constr=n_equalities,
            xl=xl,
            xu=xu,
            vtype=float,
        )
        self.objective_names = tuple(objective_names)
        self.constraint_names = tuple(constraint_names)
        self.variable_names = tuple(variable_names or (f"x{i}" for i in range(len(xl))))
        self._name = name
        self._n_integers = n_integers
        self._bundled_reference: str | Callable[[], Optimum] | None = None
        self._reference: Reference | None = None
        self._points: Spares[tuple[FloatArray, Callable[[], FloatArray]]] = Spares()

    def _score(self, X: FloatArray) -> Scores:
        """Evaluate the rows of a C-ordered array whose integer variables are whole."""
        raise NotImplementedError

    def _bind_point(self, x: FloatArray) -> Callable[[], FloatArray]:
        """`batch_fitness` of whatever `x` then holds. An override must give the very same bits."""
        return partial(self.batch_fitness, x)

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        raise NoExactSolverError(f"{self._name} has no known optimum and no exact solver.")

    def _definition(self) -> object:
        """Arrays and plain values that define the problem, for a study's fingerprint."""
        return None

    def _first_release_data(self) -> object:
        """What the first release digested instead. Its study folders are checked against this."""
        return self._definition()

    def _use_stored_reference(self, source: str | Callable[[], Optimum]) -> None:
        """`source` is a bundled case's name, or a function that loads the optimum."""
        self._bundled_reference = source

    def _rows(self, X: ArrayLike) -> FloatArray:
        rows = np.array(X, dtype=float, copy=None, order="C", ndmin=2)
        if rows.ndim != 2 or rows.shape[1] != self.n_var:
            raise InputError(
                f"x has shape {np.shape(X)}, but {self._name} has {self.n_var} variables."
            )
        if self._n_integers or not rows.flags.writeable:
            rows = rows.copy()
            whole = rows[:, self.n_var - self._n_integers :]
            np.rint(whole, whole)
        return rows

    def _score_given(self, X: ArrayLike) -> Scores:
        """A point with a NaN scores NaN, whatever a kernel's comparisons would make of it."""
        rows = self._rows(X)
        if not (is_nan := np.isnan(rows)).any():
            return self._score(rows)
        scores = self._score(np.where(is_nan, self.xl, rows))
        for part in (scores.F, scores.G, scores.H):
            if part is not None:
                part[is_nan.any(axis=1)] = np.nan
        return scores

    def _one_row(self, x: ArrayLike | None) -> FloatArray:
        if x is None:
            raise InputError(
                "x is None, which is pymoo's result when nothing feasible was found. Raise the "
                "budget, or pass return_least_infeasible=True to minimize."
            )
        rows = self._rows(x)
        if len(rows) != 1:
            raise InputError(f"x holds {len(rows)} points. Pick one row, such as result.X[0].")
        if not np.isfinite(rows).all():
            name = self.variable_names[np.flatnonzero(~np.isfinite(rows))[0]]
            raise InputError(f"x holds no finite value for {name}.")
        return rows

    def reference(
        self,
        time_limit_s: float = _TIME_LIMIT_S,
        *,
        gap: float | None = None,
        progress: deadline.Progress | None = None,
    ) -> Reference:
        """The optimum or the Pareto front: stored for bundled cases, else solved once and kept.

        One that a limit cut short is solved again if more time or a smaller gap is given.

        Args:
            time_limit_s: for building the model, solving it, and finding why it has no answer.
            gap: stop once the value is proven within this share of the optimum, such as 0.01.
            progress: called often in a long solve, with the best value so far and its bound.

        Raises:
            NoReferenceError: no exact solver applies, time ran out, or nothing is feasible. It
                says which.
            KeyboardInterrupt: at Ctrl-C. Its `reference` is the best so far, or None.
        """
        check_limits(time_limit_s, gap)
        if self._given_reference:
            return self._given_reference
        if source := self._bundled_reference:
            if self._reference is None:  # The tests verify what is stored.
                optimum = source() if callable(source) else load_bundled(source)
                self._reference = scrutinised(self._claim(optimum), self, None)
        elif self._reference is None or self._can_improve(self._reference, time_limit_s, gap):
            with deadline.limited(gap=gap, progress=progress):
                self._reference = self._solve_and_check(time_limit_s)
            self._solved_within = time_limit_s, gap or 0.0
        return self._reference

    def _can_improve(self, kept: Reference, time_limit_s: float, gap: float | None) -> bool:
        kept_s, kept_gap = self._solved_within
        has_more_time = time_limit_s is not _TIME_LIMIT_S and time_limit_s > kept_s
        return kept.status != "optimal" and (
            (has_more_time and "stopped at the time limit" in kept.method)
            or (gap is not None and gap < kept_gap)
        )

    def _solve_and_check(self, time_limit_s: float) -> Reference:
        found = None
        try:
            with deadline.solving(time_limit_s):
                claim = self._claim(self._solve_exactly(time_limit_s))
                # Until `verify` has passed it, Ctrl-C gives it as no more than the best known.
                found = scrutinised(replace(claim, status="best-known"), self, None)
                can_verify = type(self).verify is not Problem.verify
                is_worth_it = claim.status == "optimal" or deadline.seconds_left()
                if can_verify and is_worth_it and not deadline.is_interrupted():
                    found = scrutinised(claim, self, self.verify)
                elif found.method == claim.method and not deadline.is_interrupted():
                    found = scrutinised(claim, self, None)
        except KeyboardInterrupt as interruption:
            interruption.reference = found  # type: ignore[attr-defined]
            raise
        return found

    def _claim(self, optimum: Optimum) -> Reference:
        return Reference(*self._points_of(optimum), **optimum.claims())

    def _points_of(self, optimum: Optimum) -> tuple[FloatArray, FloatArray]:
        X = self._rows(optimum.X)
        return X, self._score(X).F

    def penalized(self) -> "Problem":
        """The same problem with no constraints. Feasible points keep their objectives."""
        return Penalized(self) if self.has_constraints() else self

    def with_gradient(self) -> Self:
        """The same problem with a `gradient`, for pygmo's and SciPy's local methods.

        It takes central differences in one batch, of two points a real variable.
        """
        twin = copy.deepcopy(self)
        twin._takes_differences = not self.has_gradient() or self._takes_differences
        return twin

    def with_reference(self, X: ArrayLike | Reference) -> Self:
        """The same problem with a best-known point or front, for a study's gaps and targets.

        A `Reference`, as from `pymg_studies.solve`, also brings its status and its bound.
        """
        twin = copy.deepcopy(self)
        twin._given_reference = given_reference(self, X)
        return twin

    def schedule(self, x: ArrayLike) -> pd.DataFrame:
        """What `x` means: a row a period, with units in the column names."""
        raise TypeError(f"{self._name} is not a microgrid, so it has no schedule.")

    def verify(self, x: ArrayLike) -> Verification:
        """Check `x` against every limit, by other code than the evaluation's."""
        raise TypeError(f"{self._name} is not a microgrid, so it has no independent check.")

    def summary(self, x: ArrayLike) -> pd.Series:
        """What `x` costs and achieves, with units in the names."""
        raise TypeError(f"{self._name} has no summary. Its objectives come from evaluate(x).")

    # pymoo

    def _evaluate(self, X: FloatArray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        scores = self._score_given(X)
        out["F"] = scores.F
        if self.n_ieq_constr:
            out["G"] = scores.G
        if self.n_eq_constr:
            out["H"] = scores.H
        out.update({key: value for key, value in (scores.extras or {}).items() if key in out})

    def _evaluates_as_fitness(self) -> bool:
        """Whether `fitness` may stand in for `evaluate`: neither has a user's hook."""
        is_plain = self.callback is self.replace_nan_values_by is vars(self).get("evaluate") is None
        kind: type = type(self)
        return _has_no_hooks(kind) and is_plain

    def _known_reference(self) -> Reference | None:
        """The reference if it needs no solving: pymoo's display asks for it unbidden."""
        is_stored = self._bundled_reference or self._given_reference
        return self.reference() if is_stored else self._reference

    def pareto_front(self, *args: Any, **kwargs: Any) -> FloatArray | None:
        known = self._known_reference()
        return None if known is None else known.F.copy()

    def pareto_set(self, *args: Any, **kwargs: Any) -> FloatArray | None:
        known = self._known_reference()
        return None if known is None else known.X.copy()

    def name(self) -> str:
        return self._name

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Both libraries copy their problem every generation, and the data behind it is constant.
        twin = copy.copy(self)
        twin.xl, twin.xu = self.xl.copy(), self.xu.copy()
        return twin

    def __repr__(self) -> str:
        sizes = f"{self.n_var} variables, {self.n_obj} objective(s), {self.n_constr} constraint(s)"
        return f"<{type(self).__name__} {self._name}: {sizes}>"

    __str__ = __repr__

    # pygmo

    def fitness(self, x: FloatArray) -> FloatArray:
        is_bound = type(self)._bind_point is not Problem._bind_point
        if not is_bound or getattr(x, "shape", None) != (self.n_var,) or isnan(x.dot(x)):
            return self.batch_fitness(x)
        point, score = spare = self._points.take(self._new_point)
        point[:] = x
        if self._n_integers:
            np.rint(whole := point[-self._n_integers :], whole)
        fitness = score()
        self._points.append(spare)
        return fitness

    def _new_point(self) -> tuple[FloatArray, Callable[[], FloatArray]]:
        return (x := np.empty(self.n_var)), self._bind_point(x)

    def batch_fitness(self, flat: FloatArray) -> FloatArray:
        scores = self._score_given(np.asarray(flat).reshape(-1, self.n_var))
        parts = [part for part in (scores.F, scores.H, scores.G) if part is not None]
        return np.concatenate(parts, axis=1).ravel()

    def has_gradient(self) -> bool:
        return self._takes_differences or type(self).gradient is not Problem.gradient

    def gradient(self, x: FloatArray) -> FloatArray:
        """Flat, as pygmo wants it: the slopes of each value of `fitness` in turn."""
        if not self._takes_differences:
            raise TypeError(f"{self._name} has no gradient. Use problem.with_gradient().")
        return self._differences(self.batch_fitness, x)

    def _differences(self, fitness: Callable[[FloatArray], FloatArray], x: ArrayLike) -> FloatArray:
        point, n_reals = self._one_row(x)[0], self.n_var - self._n_integers
        n_values = self.n_obj + self.n_constr
        return central_differences(fitness, point, self.xl, self.xu, n_reals, n_values).ravel()

    def get_bounds(self) -> tuple[FloatArray, FloatArray]:
        return self.xl, self.xu

    def get_nobj(self) -> int:
        return self.n_obj

    def get_nec(self) -> int:
        return self.n_eq_constr

    def get_nic(self) -> int:
        return self.n_ieq_constr

    def get_nix(self) -> int:
        return self._n_integers

    def get_name(self) -> str:
        return self._name


class Penalized(Problem):
    """An infeasible point pays `size * (1 + 100 * violation)` on each objective.

    `size` is twice the objective's largest magnitude at a few fixed points, so that in practice
    any feasible point beats any infeasible one.
    """

    _N_PROBES = 16
    _SLOPE = 100.0

    def __init__(self, inner: Problem) -> None:
        super().__init__(
            f"{inner.name()} (penalised)",
            inner.xl,
            inner.xu,
            objective_names=inner.objective_names,
            n_integers=inner.get_nix(),
            variable_names=inner.variable_names,
        )
        self._inner, self._takes_differences = inner, inner._takes_differences
        for name in ("variable_period", "variable_series"):
            setattr(self, name, getattr(inner, name, None))
        if hasattr(inner, "encode"):
            self.encode = inner.encode
        probes = np.random.default_rng(0).uniform(self.xl, self.xu, (self._N_PROBES, self.n_var))
        magnitude = np.abs(inner._score(self._rows(probes)).F)
        self._size = np.maximum(2 * magnitude.max(axis=0, where=magnitude < np.inf, initial=0), 1)

    def _score(self, X: FloatArray) -> Scores:
        return self._penalize(self._inner._score(X))

    def fitness(self, x: FloatArray) -> FloatArray:
        inner = self._inner
        values, n_obj = inner.fitness(x), self.n_obj
        # Most points break two limits at most, and then the order of summing does not matter.
        if not inner.n_eq_constr and len(values) == n_obj + inner.n_ieq_constr:
            broken = [excess for excess in values.tolist()[n_obj:] if not excess <= 0]
            if not broken:
                return values[:n_obj]
            if len(broken) <= 2:
                return values[:n_obj] + self._size * (1 + self._SLOPE * sum(broken))
        values = values.reshape(-1, n_obj + inner.n_constr)
        F, rest, n_equal = values[:, : self.n_obj], values[:, self.n_obj :], inner.n_eq_constr
        scores = Scores(F, rest[:, n_equal:], rest[:, :n_equal] if n_equal else None)
        return self._penalize(scores).F.ravel()

    def _evaluates_as_fitness(self) -> bool:
        return super()._evaluates_as_fitness() and self._inner._evaluates_as_fitness()

    def _penalize(self, scores: Scores) -> Scores:
        violation = np.zeros((len(scores.F), 1))
        if scores.G is not None:
            violation += np.maximum(scores.G, 0).sum(axis=1, keepdims=True)
        if scores.H is not None:
            violation += np.maximum(abs(scores.H) - EQUALITY_TOLERANCE, 0).sum(
                axis=1, keepdims=True
            )
        return Scores(scores.F + self._size * ((violation > 0) + self._SLOPE * violation))

    def _definition(self) -> object:
        return self._inner._definition()

    def _first_release_data(self) -> object:
        return self._inner._first_release_data()

    def _known_reference(self) -> Reference | None:
        return self._inner._known_reference()

    def reference(self, time_limit_s: float = _TIME_LIMIT_S, **options: Any) -> Reference:
        return self._inner.reference(time_limit_s, **options)

    def with_reference(self, X: ArrayLike | Reference) -> Self:
        twin = copy.deepcopy(self)
        twin._inner = self._inner.with_reference(X)
        return twin

    def schedule(self, x: ArrayLike) -> pd.DataFrame:
        return self._inner.schedule(x)

    def verify(self, x: ArrayLike) -> Verification:
        return self._inner.verify(x)

    def summary(self, x: ArrayLike) -> pd.Series:
        return self._inner.summary(x)
