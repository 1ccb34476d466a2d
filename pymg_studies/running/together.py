"""`solve`: the exact solver, a search from its answer, and a polish."""

import itertools
import math
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any

import moocore
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import (
    InputError,
    NoExactSolverError,
    NoReferenceError,
    OutOfTimeError,
    UnprovenError,
)
from pymg_problems.core.problem import Problem, check_limits
from pymg_problems.core.reference import Reference, within_rounding_of
from pymg_problems.core.scrutiny import scrutinised
from pymg_studies.metering.domain import true_problem
from pymg_studies.running.aspects import aspects_of, scores_of
from pymg_studies.running.entries import choose, make_problem, whole_number
from pymg_studies.support import defaults
from pymg_studies.support.fronts import normalise, spread

# Each is a share of the time that is left when its step starts.
_SOLVER, _A_FIRST_TURN, _SEARCHES, _A_SEARCH, _A_POLISH = 0.85, 0.25, 0.8, 0.5, 0.5
_SECOND_TURN = 0.92
_PROVEN, _WORTH_A_SEARCH = 1e-6, 1e-4
_ROUNDING, _A_GAIN, _A_FRONTS_GAIN = 1e-9, 1e-6, 1e-2
_FIRST_EVALS, _EVALS_A_VARIABLE = (2_000, 10_000), 200
_IDLE_ROUNDS = 2
_MOST_CONVERTED = 200  # Of a front's points.
_SETTLING_STEPS = 3  # `Auto` surveys a compact form first, from a start of its own.


def solve(
    problem: Problem | str | PathLike[str],
    seconds: float = 30.0,
    *,
    gap: float | None = None,
    seed: int = defaults.SEED,
    progress: deadline.Progress | None = None,
) -> Reference:
    """The best point or front that the exact solver and a search find together, with its bound.

    The solver takes what it can see. Unless that proves the optimum, `Auto` searches the true
    problem from there and afresh, and the best point is polished. It ends early once the gap is
    closed, or once longer searches gain nothing.

    Args:
        problem: one of `pymg_problems`, a bundled one's name, or a scenario file.
        seconds: for all of it, by the clock. Compiling on a first run does not count.
        gap: stop once the value is proven within this share of the optimum. By default the solver
            aims at a proof, and no search starts within 0.01% of the bound.
        seed: of the searches.
        progress: called often, with the best value so far and its bound.

    Raises:
        NoReferenceError: nothing is feasible, or nothing feasible was found in time.
        KeyboardInterrupt: at Ctrl-C. Its `reference` is the best so far, or None.
    """
    if isinstance(problem, str | PathLike):
        problem = make_problem(choose(problem))
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a problem of pymg_problems, not a {type(problem).__name__}. Give a site "
            "to DispatchProblem or SizingProblem first, or a pymoo problem to pymg_algorithms.Auto."
        )
    if isinstance(seconds, bool) or not (isinstance(seconds, Real) and 0 < seconds < math.inf):
        raise InputError(f"seconds is {seconds!r}, but it must be a number above 0.")
    check_limits(seconds, gap)
    seed = whole_number("seed", seed, 0, defaults.LARGEST_SEED)
    return Joint(problem, seconds, gap, seed).run(progress)


class Joint:
    """One run of `solve`. It keeps the best points so far, in the problem's own variables."""

    def __init__(self, problem: Problem, seconds: float, gap: float | None, seed: int) -> None:
        self.most_evals, self.most_search_s, self.needs_solver = math.inf, math.inf, False
        """The command's own limits, and whether it wants to hear that no solver applies."""
        inner: Any = true_problem(problem)
        self._given = getattr(inner, "_given_reference", None)
        self._problem: Any = getattr(inner, "_dispatch", inner)  # A classic one only renames.
        self._aspects = aspects_of(self._problem)
        self._seconds, self._gap, self._seed = seconds, gap, seed
        self._X: FloatArray = np.empty((0, problem.n_var))
        self._F: FloatArray = np.empty((0, problem.n_obj))
        self._bound: FloatArray = np.full(problem.n_obj, -np.inf)
        self._violation = math.inf
        self._polished: FloatArray = self._X
        self._solved: Reference | None = None
        self._failure: NoReferenceError | None = None
        self._n_evals, self._gained_by, self._is_late = 0, dict[str, None](), False

    def run(self, progress: deadline.Progress | None = None) -> Reference:
        found = None
        try:
            with (
                deadline.solving(self._seconds),
                deadline.limited(gap=self._gap, progress=progress),
            ):
                with deadline.until_stopped():
                    self._ask_the_solver()
                    if self._given and not self._is_solved():
                        self._offer(self._given.X, "the given reference")
                    self._improve()
                found = self._answer()
        except KeyboardInterrupt as interruption:
            interruption.reference = found  # type: ignore[attr-defined]
            raise
        return found

    def _ask_the_solver(self) -> None:
        aspects, problem = self._aspects, self._problem
        share = _A_FIRST_TURN if aspects.is_blind or aspects.is_rugged else _SOLVER
        try:
            seen = aspects.for_solver()
            seen._given_reference = None
            with deadline.limited(share * deadline.seconds_left()):
                is_followed = not aspects.is_blind
                with deadline.reported_as(lambda *both: both if is_followed else (np.inf, -np.inf)):
                    self._solved = solved = seen.reference(self._seconds, gap=self._gap)
        except (NoExactSolverError, OutOfTimeError, UnprovenError) as failure:
            if self.needs_solver and isinstance(failure, NoExactSolverError):
                raise
            self._failure = failure
            return
        except KeyboardInterrupt as interruption:
            self._solved = getattr(interruption, "reference", None)
            raise
        if solved.lower_bound is not None:
            for place, own in aspects.bounded.items():
                self._bound[place] = np.atleast_1d(solved.lower_bound)[own]
        if not self._is_solved():
            self._offer(aspects.converted(solved.X, seen, problem))

    def _is_solved(self) -> bool:
        solved = self._solved
        return solved is not None and solved.status == "optimal" and not self._aspects.is_blind

    def _is_within(self, gap: float) -> bool:
        if self._problem.n_obj > 1 or self._violation:
            return False
        value = self._F[0, 0]
        return bool(value - self._bound[0] <= gap * abs(value) + _PROVEN * max(abs(value), 1.0))

    def _is_done(self) -> bool:
        if self._is_within(_WORTH_A_SEARCH if self._gap is None else self._gap):
            return True
        self._is_late |= not deadline.seconds_left()
        return not deadline.seconds_left()

    def _improve(self) -> None:
        if self._is_solved() or self._is_done():
            return
        if self._solved and not (self._aspects.is_blind or self._gained_by):
            self._polished = self._X
        was_cut = isinstance(self._failure, OutOfTimeError)
        was_cut |= self._solved is not None and "time limit" in self._solved.method
        if self._aspects.is_rugged and was_cut:
            self._give_the_solver_a_second_turn()
        with deadline.limited(self.most_search_s):
            with deadline.limited(_SEARCHES * deadline.seconds_left()):
                self._search_in_rounds()
            self._polish(1.0)

    def _give_the_solver_a_second_turn(self) -> None:
        """A short search often beats its first point, which spares it most of its branching."""
        compact, n_evals = self._aspects.for_search()[0], min(_FIRST_EVALS[1], self.most_evals)
        with deadline.limited(_A_FIRST_TURN * deadline.seconds_left()):
            self._search(compact, False, int(n_evals), self._seed)
        if self._violation or self._is_done():
            return
        with deadline.limited(_SECOND_TURN * deadline.seconds_left()):
            x, bound = self._aspects.solved_from(self._X[0])
        self._bound = np.maximum(self._bound, bound)
        self._offer(x, "the solver's second turn")
        self._polished = self._X

    def _offer(self, X: FloatArray, source: str = "") -> bool:
        """Keep what is better by more than rounding. Whether the gain is worth another round."""
        X = self._problem._rows(X).clip(self._problem.xl, self._problem.xu)
        F, violation = scores_of(self._problem, X)
        violation = np.append(np.full(len(self._X), self._violation), violation)
        X, F = np.vstack([self._X, X]), np.vstack([self._F, F])
        if (least := violation.min()) == math.inf:
            return False
        rows = np.flatnonzero(violation == least)
        if least or F.shape[1] == 1:
            rows = rows[[F[rows, 0].argmin()]]
        else:
            rows = rows[moocore.is_nondominated(F[rows])]
            rows = rows[np.lexsort(F[rows].T[::-1])]
        gain = math.inf if least < self._violation else _gain(F[rows], self._F)
        if gain < _ROUNDING:
            return False
        self._X, self._F, self._violation = X[rows], F[rows], least
        self._gained_by |= {source: None} if source else {}
        self._report()
        return gain > (_A_GAIN if F.shape[1] == 1 else _A_FRONTS_GAIN)

    def _report(self, value: float = math.inf) -> None:
        if self._problem.n_obj == 1:
            deadline.report(
                min(value, math.inf if self._violation else self._F[0, 0]), *self._bound
            )

    def _polish(self, share: float) -> None:
        if self._problem.n_obj > 1 or self._X is self._polished or deadline.is_interrupted():
            return
        points = []
        seconds = share * deadline.seconds_left()
        with deadline.until_stopped(), deadline.unreported(), deadline.limited(seconds):
            for x in self._aspects.polished(self._X[0]):
                points.append(x)
        if points:
            self._offer(np.array(points), "the polish")
        self._polished = self._X

    def _search_in_rounds(self) -> None:
        """Each round has twice the evaluations of the last."""
        self._polish(_A_POLISH)
        if self._is_done():
            return
        forms, n_idle = self._aspects.for_search(), 0
        n_evals = int(np.clip(_EVALS_A_VARIABLE * forms[0].n_var, *_FIRST_EVALS))
        runs = [(forms[0], True), (forms[0], False), *((form, True) for form in forms[1:])]
        seeds = itertools.count(self._seed + bool(self._n_evals))
        while n_idle < _IDLE_ROUNDS:
            n_idle += 1
            for form, is_seeded in runs:
                if self._is_done() or self._n_evals >= self.most_evals:
                    return
                most = int(min(n_evals, self.most_evals - self._n_evals))
                share = _A_SEARCH if deadline.seconds_left() > 0.1 * self._seconds else 1.0
                with deadline.limited(share * deadline.seconds_left()):
                    has_gained = self._search(form, is_seeded, most, next(seeds))
                n_idle *= not has_gained
            self._polish(_A_POLISH)
            n_evals *= 2

    def _search(self, form: Problem, is_seeded: bool, n_evals: int, seed: int) -> bool:
        from pymg_algorithms import Auto

        convert, start = self._aspects.converted, None
        if is_seeded and len(self._X):
            start = convert(self._X[spread(self._F, _MOST_CONVERTED)], self._problem, form)
        auto, began = Auto(sampling=start), deadline.clock()
        auto.setup(form, termination=("n_eval", n_evals), seed=seed, verbose=False)
        with deadline.until_stopped():
            for step in itertools.count(1):
                auto.next()
                if not (auto.has_next() and (left_s := deadline.seconds_left())):
                    break
                if step == _SETTLING_STEPS and start is not None:
                    auto.welcome(auto.space.evaluate(form, start, auto.extra_outputs()))
                if step > _SETTLING_STEPS:  # It paces itself by its budget.
                    affordable = auto.n_evals * (1 + left_s / max(deadline.clock() - began, 1e-9))
                    auto.termination.n_max_evals = min(n_evals, math.ceil(affordable))
                self._report(math.inf if auto.best.violation[0] else auto.best.F[0, 0])
        self._n_evals += auto.n_evals
        if not auto.n_evals:
            return False
        best = (
            auto.best if form is self._problem else auto.best[spread(auto.best.F, _MOST_CONVERTED)]
        )
        return self._offer(convert(form._rows(best.X), form, self._problem), "the search")

    def _answer(self) -> Reference:
        solved, problem = self._solved, self._problem
        if solved and not self._aspects.is_blind and not (self._gained_by or self._n_evals):
            return solved
        if self._violation:
            raise self._why_nothing()
        steps = [solved.method] if solved else []
        if solved and self._is_within(self._gap or 0.0):  # Only a first turn ran out of time.
            steps = [solved.method.partition(", stopped at the time limit")[0]]
        steps += ["the solver did not see the functions"] * (
            bool(solved) and self._aspects.is_blind
        )
        if self._n_evals:
            steps.append(f"auto, seed {self._seed}, {self._n_evals:,} evaluations")
        if (solved or len(self._gained_by) > 1) and self._gained_by:
            steps.append(f"improved by {', then '.join(self._gained_by)}")
        if deadline.is_interrupted() or (self._is_late and self.most_search_s >= self._seconds):
            why = deadline.why_stopped(self._seconds)
            steps += [why] * (why not in "".join(steps))
        self._bound = within_rounding_of(self._bound, self._F.min(axis=0))
        status: Any = "optimal" if self._is_within(0.0) else "best-known"
        if solved and solved.status == "local" and not (self._gained_by or self._aspects.is_blind):
            status = "local"
        bound: Any = self._bound if problem.n_obj > 1 else float(self._bound[0])
        claim = Reference(self._X, self._F, status, bound, "; ".join(steps))
        if not np.isfinite(bound).any():
            claim = replace(claim, lower_bound=None)
        can_verify = type(problem).verify is not Problem.verify and not deadline.is_interrupted()
        is_worth_it = status == "optimal" or deadline.seconds_left()
        return scrutinised(claim, problem, problem.verify if can_verify and is_worth_it else None)

    def _why_nothing(self) -> NoReferenceError:
        said = "" if isinstance(self._failure, NoExactSolverError | None) else f"{self._failure} "
        said = said.replace("Try a search. ", "").replace("A search may still find one. ", "")
        text = f"{said}A search of {self._n_evals:,} evaluations found nothing feasible"
        if len(self._X):
            G = self._problem.evaluate(self._X, return_values_of=["G"])[0]
            broken = " and ".join(np.compress(G > 0, self._problem.constraint_names))
            text += f": its nearest point breaks the {broken or 'equality'} constraint"
        return (OutOfTimeError if self._is_late else UnprovenError)(f"{text}.")


def _gain(new: FloatArray, old: FloatArray) -> float:
    """As a share of the value, or the furthest that a front has moved as a share of its span."""
    if new.shape[1] == 1:
        return float(old[0, 0] - new[0, 0]) / (abs(new[0, 0]) or 1.0)
    return moocore.epsilon_additive(normalise(old, new), normalise(new, new))
