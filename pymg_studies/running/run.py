"""One run of one algorithm on one problem, wherever it takes place."""

import contextlib
import functools
import platform
import time
import traceback
from importlib import metadata
from typing import NamedTuple

from pymoo.core.problem import Problem

from pymg_algorithms import UnsuitableProblemError
from pymg_problems.core.errors import NoExactSolverError, NoReferenceError
from pymg_studies.analysis.hits import record_hits
from pymg_studies.analysis.scoring import target_values
from pymg_studies.metering.clock import CPU_SECONDS, TimedTally
from pymg_studies.metering.domain import true_problem
from pymg_studies.metering.meter import ROUNDING_NOTE, Meter, run_metered
from pymg_studies.metering.tally import Tally
from pymg_studies.running.contenders import Contender
from pymg_studies.running.references import require_exact_solver
from pymg_studies.storage.record import Outcome, ProblemCard
from pymg_studies.support.fronts import spread
from pymg_studies.support.isolation import own_copy, seeded

_MOST_SOLUTIONS = 100
_PILOT_SHARE, _SHORTEST_PILOT_S = 0.05, 0.02
_SOLVERS_TRIES = 3
_SOLVERS_SHARE = 0.9  # It needs time to build its model, and stops a little after its limit.
_LIBRARIES = ("pymg-optim", "pymoo", "pygmo", "numpy", "scipy", "numba", "pandapower", "casadi")


class Job(NamedTuple):
    problem: Problem
    contender: Contender
    seed: int
    card: ProblemCard


@functools.cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        found = next(iter(metadata.distributions(name=name)), None)
        versions |= {name: found.version} if found else {}
    return versions


def execute(job: Job) -> Outcome:
    """Never raises for a fault of the problem or the algorithm: the outcome tells of it."""
    try:
        with seeded(job.seed):
            problem = own_copy(job.problem)
            outcome = (_solve if job.contender.is_exact else _search)(problem, job)
    except (UnsuitableProblemError, NoReferenceError) as reason:
        outcome = Outcome("skipped", str(reason))
    except (Exception, SystemExit) as error:
        if isinstance(error.__cause__, UnsuitableProblemError):  # SciPy rewords what it catches
            return Outcome("skipped", str(error.__cause__), versions=library_versions())
        place = traceback.extract_tb(error.__traceback__)[-1]
        outcome = Outcome(
            "failed", f"{type(error).__name__}: {error} (in {place.name}, line {place.lineno})"
        )
    outcome.versions = library_versions()
    return outcome


def _search(problem: Problem, job: Job) -> Outcome:
    card, algorithm = job.card, job.contender.build()
    tally = Tally(card.budget, problem.n_obj)
    if card.is_timed:
        tally = TimedTally(card.budget, problem.n_obj, _evals_expected(job))
    start = time.perf_counter()
    observed = run_metered(problem, algorithm, tally, job.seed)
    outcome = _outcome_of(tally, time.perf_counter() - start, card)
    if not tally.n_evals and tally.has_room():
        return Outcome("failed", "The algorithm ended without evaluating the problem.")
    if not tally.n_counted:
        outcome.message = "no evaluation ended within the budget"
    notes = [str(note) for note in getattr(algorithm, "adaptations", ())]
    outcome.adaptations = list(dict.fromkeys(notes + [ROUNDING_NOTE] * observed.was_rounded))
    outcome.parameters = job.contender.arguments | observed.parameters
    outcome.information = sorted(observed.information)
    if handicap := job.contender.handicap(max(tally.n_evals, 1) if card.is_timed else card.budget):
        outcome.warnings = [handicap]
    record_hits(outcome, tally, card)
    return outcome


def _evals_expected(job: Job) -> int:
    """By a short run that is thrown away. It also loads the code, which no run should pay for."""
    length = round(max(_PILOT_SHARE * job.card.budget, _SHORTEST_PILOT_S * CPU_SECONDS.ticks))
    for _ in range(2):
        problem, algorithm = own_copy(job.problem), job.contender.build()
        pilot = TimedTally(length, problem.n_obj)
        run_metered(problem, algorithm, pilot, job.seed)
        if (elapsed := pilot.elapsed_ns) < 1.5 * length:
            break
    return max(round(pilot.n_evals * job.card.budget / elapsed), 1)


def _solve(problem: Problem, job: Job) -> Outcome:
    problem, limit_s = true_problem(problem), job.contender.options["time_limit_s"]
    require_exact_solver(problem)
    if job.card.is_timed:
        outcome = _solve_in_time(problem, job.card, limit_s)
        limit_s = min(limit_s, _SOLVERS_SHARE * job.card.unit.shown(job.card.budget))
    else:
        start = time.perf_counter()
        optimum = problem._solve_exactly(limit_s)
        seconds = time.perf_counter() - start
        tally = Tally(len(optimum.X), problem.n_obj)
        Meter(problem, tally).evaluate(problem._points_of(optimum)[0])
        outcome = _outcome_of(tally, seconds, job.card)
        outcome.trace.evals[:] = 0
        outcome.message = f"{optimum.status} ({optimum.method})"
    outcome.evals, outcome.parameters = 0, {"time_limit_s": f"{limit_s:g}"}
    outcome.information = ["the problem's equations"]
    return outcome


def _solve_in_time(problem: Problem, card: ProblemCard, most_s: float) -> Outcome:
    """Like any evaluation, the solver's answer counts only if it comes within the budget.

    Its limit is on the wall clock. So it gets another try if it came late, with less time, or if
    a busy machine kept it from using its budget, with more.
    """
    aim_s = _SOLVERS_SHARE * card.unit.shown(card.budget)
    limit_s, outcome = min(most_s, aim_s), None
    with contextlib.suppress(NoReferenceError):  # This only loads the code.
        problem.evaluate(problem.xl)
        problem._solve_exactly(min(limit_s, _SHORTEST_PILOT_S))
    for _ in range(_SOLVERS_TRIES):
        tally, start, optimum = TimedTally(card.budget, problem.n_obj), time.perf_counter(), None
        try:
            optimum = problem._solve_exactly(limit_s)
            Meter(problem, tally).evaluate(problem._points_of(optimum)[0])
        except NoExactSolverError:
            raise
        except NoReferenceError:
            pass
        wall_s, cpu_s = time.perf_counter() - start, card.unit.shown(tally.elapsed_ns)
        if tally.n_counted or outcome is None:
            outcome = _outcome_of(tally, cpu_s, card)
            outcome.message = "no answer within the budget"
            record_hits(outcome, tally, card)
        if optimum is not None and tally.n_counted:
            outcome.message = f"{optimum.status} ({optimum.method})"
        is_late = optimum is not None and not tally.n_counted
        is_solved = optimum is not None and optimum.status == "optimal"
        was_starved = not is_solved and limit_s < most_s and cpu_s < 0.7 * min(wall_s, aim_s)
        if not is_late and not was_starved:
            break
        limit_s = min(min(limit_s, wall_s) * aim_s / cpu_s, most_s)
    assert outcome is not None
    return outcome


def _outcome_of(tally: Tally, seconds: float, card: ProblemCard) -> Outcome:
    if isinstance(tally, TimedTally):
        seconds = card.unit.shown(tally.elapsed_ns)
    X, F, _ = tally.best()
    rows = spread(F, _MOST_SOLUTIONS)
    trace = tally.trace(target_values(card))
    outcome = Outcome("done", "", tally.n_counted, seconds, trace=trace, X=X[rows], F=F[rows])
    outcome.n_outside = tally.n_outside
    return outcome
