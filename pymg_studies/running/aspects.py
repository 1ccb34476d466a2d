"""What of a problem goes to the exact solver, what to a search, and how a point is polished."""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

import pymg_problems as mp
from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, NoExactSolverError
from pymg_problems.core.problem import Problem
from pymg_studies.metering.tally import total_violation
from pymg_studies.running.references import require_exact_solver

_MOST_REALS = 200  # SLSQP's matrices are dense.
_INSIDE = 1e-8  # SLSQP ends a little outside its constraints.


def scores_of(problem: Problem, X: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The objectives and the violation."""
    F, G, H = problem.evaluate(problem._rows(X), return_values_of=["F", "G", "H"])
    return F, total_violation(F, G, H)


class Aspects:
    """By default the solver and the search both take the problem as it is."""

    is_blind = False
    """Whether the problem has functions that the solver cannot see."""
    is_rugged = False
    """Whether the solver gains from a search's point, and so has a second turn."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.bounded = dict(enumerate(range(problem.n_obj)))
        """For each objective that the solver's bound holds for, its place among the solver's."""

    def for_solver(self) -> Problem:
        """A copy, since a problem keeps its reference, and this one has only part of the time."""
        require_exact_solver(self.problem)
        return copy.copy(self.problem)

    def for_search(self) -> list[Problem]:
        return [self.problem]

    def converted(self, X: FloatArray, source: Problem, target: Problem) -> FloatArray:
        return X

    def solved_from(self, x: FloatArray) -> tuple[FloatArray, float]:
        """That turn's point and bound."""
        return x, -np.inf

    def polished(self, x: FloatArray) -> Iterator[FloatArray]:
        """By SLSQP on the real variables, each as a share of its range."""
        from scipy.optimize import minimize

        problem = self.problem.with_gradient()
        n_reals, n_equal = problem.n_var - problem.get_nix(), problem.n_eq_constr
        if not 0 < len(free := np.flatnonzero((problem.xl < problem.xu)[:n_reals])) <= _MOST_REALS:
            return
        lower, span, path = problem.xl[free], (problem.xu - problem.xl)[free], []
        size = np.append(max(abs(problem.fitness(x)[0]), 1e-12), np.ones(problem.n_constr))
        last: dict[bool, tuple[bytes, FloatArray]] = {}

        def at(shares: FloatArray, slopes: bool = False) -> FloatArray:
            if last.get(slopes, [None])[0] != shares.tobytes():
                deadline.check()
                point = x.copy()
                point[free] = lower + span * shares.clip(0, 1)
                if slopes:
                    found = problem.gradient(point).reshape(len(size), -1)[:, free] * span
                else:
                    found = problem.fitness(point)[:, None]
                    path.append(point)
                last[slopes] = shares.tobytes(), np.nan_to_num(found / size[:, None])
            return last[slopes][1]

        def limit(kind: str, rows: slice, inside: float) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda shares: -at(shares)[rows, 0] - inside,
                "jac": lambda shares: -at(shares, True)[rows],
            }

        limits = [limit("eq", slice(1, 1 + n_equal), 0.0)] * bool(n_equal)
        limits += [limit("ineq", slice(1 + n_equal, None), _INSIDE)] * bool(problem.n_ieq_constr)
        with deadline.until_stopped(), warnings.catch_warnings(action="ignore"):
            minimize(
                lambda shares: at(shares)[0, 0],
                (x[free] - lower) / span,
                jac=lambda shares: at(shares, True)[0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * len(free),
                constraints=limits,
                options={"maxiter": 100, "ftol": 1e-12},
            )
        yield from path[-20:]


class DispatchAspects(Aspects):
    """The solver takes the site without the user's functions, and the search the compact form."""

    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        self._dispatch, self.is_blind = problem, problem._has_functions
        fleets, flows = problem._site.fleets, problem._of_schedules.flows
        self.is_rugged = any(f.is_relaxed for f in fleets) and any(f.has_integers for f in fleets)
        self.is_rugged &= problem.n_obj == 1 and not (self.is_blind or (flows and flows.has_phases))
        self._seen = [name for name in problem._objectives if isinstance(name, str)]
        self.bounded = {
            place: self._seen.index(name)
            for place, name in enumerate(problem._objectives)
            if name in self._seen and not (name == "cost" and problem._pays_extra)
        }

    def _twin(self, *objectives_and_constraints: Any, **keys: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # The user has had them.
            return mp.DispatchProblem(self._dispatch.microgrid, *objectives_and_constraints, **keys)

    def _in_form(self, form: str) -> Any:
        own = self._dispatch
        if (own.form, own.repair) == (form, True):
            return own
        return self._twin(
            own._objectives, own._constraints, form=form, extra_costs=own._extra_costs
        )

    @cached_property
    def _of_schedules(self) -> Any:
        return self._in_form("schedule")

    def for_solver(self) -> Problem:
        return self._twin(self._seen or "cost") if self.is_blind else super().for_solver()

    def for_search(self) -> list[Problem]:
        """Some schedules lie outside the compact form's box, so the other form has a turn."""
        return self._forms

    @cached_property
    def _forms(self) -> list[Problem]:
        with contextlib.suppress(InputError):
            if (compact := self._in_form("compact")) is self.problem:
                return [compact]
            return [compact, self._of_schedules]
        return [self._of_schedules]

    def converted(self, X: FloatArray, source: Any, target: Any) -> FloatArray:
        if (source.form, source.repair) == (target.form, target.repair):
            return X
        return np.reshape([target.encode(source._table(x)) for x in X], (len(X), target.n_var))

    def polished(self, x: FloatArray) -> Iterator[FloatArray]:
        from pymg_problems.dispatch.exact import polish
        from pymg_problems.dispatch.exact.front import refuse_pandapower

        own, plain = self._dispatch, self._of_schedules
        x = plain.encode(own._table(x))  # As repaired.
        evaluator, objective = plain._of_schedules, (own._built_in or [0])[0]

        def score(x: FloatArray) -> tuple[float, float]:
            F, violation = scores_of(plain, x)
            return violation[0], F[0, 0]

        with contextlib.suppress(NoExactSolverError):
            refuse_pandapower(evaluator)
            points = polish.polished(evaluator, objective, x)
            if self.is_blind:
                hidden = 1.0 * bool(self._seen), self._hidden_values, score
                points = polish.with_functions(evaluator, objective, *hidden, x)
            for point in points:
                yield self.converted(point[None], plain, own)[0]

    def solved_from(self, x: FloatArray) -> tuple[FloatArray, float]:
        from pymg_problems.dispatch.exact.polish import solved_from

        own, plain = self._dispatch, self._of_schedules
        x, bound = solved_from(plain._of_schedules, own._built_in[0], plain.encode(own._table(x)))
        return self.converted(x[None], plain, own)[0], bound

    @cached_property
    def _unrepaired(self) -> Any:
        own = self._dispatch
        added = own._extra_costs * own._pays_extra if self._seen else own._objectives
        return self._twin([*added, *own._constraints], repair=False)

    def _hidden_values(self, X: FloatArray) -> FloatArray:
        F = self._unrepaired._score(np.ascontiguousarray(X)).F
        added, limits = np.hsplit(F, [F.shape[1] - len(self._dispatch._constraints)])
        return np.column_stack([added.sum(axis=1), limits])


class PlanningAspects(Aspects):
    """A `NetworkProblem` is searched in its guided form."""

    def for_search(self) -> list[Problem]:
        return [self.problem._for_search()]  # type: ignore[attr-defined]

    def converted(self, X: FloatArray, source: Any, target: Any) -> FloatArray:
        return X if source.form == target.form else target._form.encode(source._form.decode(X))


def aspects_of(problem: Problem) -> Aspects:
    """A subclass of `DispatchProblem` may score differently, and so has no twin."""
    if hasattr(problem, "_for_search"):
        return PlanningAspects(problem)
    is_plain = hasattr(problem, "microgrid") and type(problem) is mp.DispatchProblem
    return (DispatchAspects if is_plain else Aspects)(problem)
