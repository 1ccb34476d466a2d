"""`pymg solve`: choose the solver, and run it."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pymg_problems.core import deadline
from pymg_problems.core.errors import (
    InputError,
    ModelTooLargeError,
    NoExactSolverError,
    NoReferenceError,
)
from pymg_problems.core.problem import Problem
from pymg_problems.core.reference import Reference
from pymg_studies.cli import ranks
from pymg_studies.cli.answer import Origin, Points, file_names, present
from pymg_studies.cli.brief import Output
from pymg_studies.cli.describe import size_in_words
from pymg_studies.cli.output import INTERRUPTED, NO_RESULT, outliving_the_reader, warn
from pymg_studies.cli.saving import AnswerFolder
from pymg_studies.running.entries import Choice, choose, make_problem, whole_number
from pymg_studies.running.references import check_time_limit, require_exact_solver
from pymg_studies.running.together import Joint
from pymg_studies.storage.schedules import is_microgrid
from pymg_studies.support.defaults import EXACT, TIME_LIMIT_S
from pymg_studies.support.folder import noting_what_is_read
from pymg_studies.support.progress import progress_bar, relative_gap, solver_progress
from pymg_studies.support.wording import count, gap_text, number

if TYPE_CHECKING:  # An exact solve does not wait for the algorithms to load.
    from pymg_studies.cli import search
    from pymg_studies.running.contenders import Contender

_LEAST_S = 2.0  # After loading, much of which is imports.
_SEARCH_S = 20.0  # After the solver, unless the user states a time limit.
_BEFORE_COMPARING = 0.8  # Of the time, for a plan that is then set beside other plans.


class Request(NamedTuple):
    problem: Any
    """As `choose` takes it."""
    algorithms: list[str]
    evals: int
    seed: int
    out: Path | None
    time_limit_s: float | None
    islands: int | None
    mpi: bool
    scheduler: str | None = None
    gap: str | None = None
    topology: str | None = None
    migration_rate: float | None = None
    output: Output = Output()


class _Job(NamedTuple):
    problem: Problem
    contenders: list["Contender"]
    request: Request
    folder: AnswerFolder
    gap: float | None
    left_s: float
    """Of the time limit, once the problem is loaded."""

    @property
    def limit_s(self) -> float:
        return self.request.time_limit_s or TIME_LIMIT_S

    def within_any_stated_limit(self) -> contextlib.AbstractContextManager[None]:
        """By default, only its budget ends a search."""
        return deadline.limited(self.left_s if self.request.time_limit_s else math.inf)


@outliving_the_reader()
@noting_what_is_read()
def solve(request: Request) -> int:
    """Gives the exit status."""
    if request.mpi:
        return _solve_on_ranks(request)
    job = _prepare(request)
    print(size_in_words(job.problem))
    with _telling_what_stays(job.folder), job.within_any_stated_limit():
        if not request.islands and all(contender.is_exact for contender in job.contenders):
            try:
                with deadline.limited(job.left_s):
                    return _solve_exactly(job)
            except NoExactSolverError as reason:
                if job.contenders or isinstance(reason, ModelTooLargeError):
                    raise
                print(reason)
                job = job._replace(problem=make_problem(choose(request.problem)))
        if not job.contenders:
            auto = job.request._replace(algorithms=["auto"])
            job = job._replace(request=auto, contenders=[_contender(choose("auto"))])
        where = f" on {count(request.islands, 'island')}" if request.islands else ""
        where += f" at {request.scheduler}" if request.scheduler else ""
        return _conclude(job, *_search(job, where))


@contextlib.contextmanager
def _telling_what_stays(folder: AnswerFolder) -> Iterator[None]:
    try:
        yield
    finally:
        if folder.holds_an_earlier_answer:
            warn(f"Nothing was saved. The files in {folder.path} are those of an earlier run.")


def _share(text: str | None) -> float | None:
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        if 0 <= (share := float(text.removesuffix("%")) / (100 if "%" in text else 1)) < 1:
            return share
    raise InputError(f'--gap is "{text}", but it must be a share below 1, such as 0.01 or 1%.')


def _contender(choice: Choice) -> "Contender":
    from pymg_studies.running.contenders import make_contender

    return make_contender(choice)


def _prepare(request: Request) -> _Job:
    """Find every mistake, and settle the folder, before the long work starts."""
    start, gap = deadline.clock(), _share(request.gap)
    check_time_limit(
        limit_s := TIME_LIMIT_S if request.time_limit_s is None else request.time_limit_s
    )
    choices = [choose(name) for name in request.algorithms]
    if len(choices) > (request.islands or 1):
        raise InputError(
            f"There are {len(choices)} algorithms, but solve takes one, or one for each of "
            "--islands. To set them against each other, use `pymg compare`."
        )
    if request.scheduler is not None and not request.islands:
        raise InputError("--scheduler runs islands on a Dask cluster. Give --islands N too.")
    if not request.islands and (request.topology, request.migration_rate) != (None, None):
        raise InputError("--topology and --migration-rate are for islands. Give --islands N too.")
    if request.islands and any("islands" in choice.options for choice in choices):
        raise InputError("The islands are given twice. Keep --islands, and leave out islands=.")
    if request.mpi:
        if request.islands or choices[0].source != "pde":
            raise InputError("--mpi is for -a pde, with no --islands. Others run on --islands N.")
        choices[0].options["mpi"] = True
    if request.islands and any(choice.source == EXACT for choice in choices):
        raise InputError("The exact solver does not run on islands. Leave out --islands.")
    contenders = [_contender(choice) for choice in choices]
    choice = choose(request.problem)
    is_exact = not request.islands and all(contender.is_exact for contender in contenders)
    problem = make_problem(choice, for_a_search=not is_exact)
    folder = AnswerFolder(request.out, choice.label or problem.name(), file_names(problem))
    evals = request.evals if choice.evals is None else whole_number("evals", choice.evals)
    left_s = max(limit_s - (deadline.clock() - start), min(limit_s, _LEAST_S))
    return _Job(problem, contenders, request._replace(evals=evals), folder, gap, left_s)


def _reference(job: _Job, may_search: bool = False) -> Reference:
    problem = job.problem
    share = _BEFORE_COMPARING if hasattr(problem, "microgrids") else 1.0
    with (
        deadline.limited(share * deadline.seconds_left()),
        solver_progress(problem.objective_names[0]) as show,
    ):
        if not may_search:
            return problem.reference(job.limit_s, gap=job.gap, progress=show)
        joint = Joint(problem, job.limit_s, job.gap, job.request.seed)
        joint.needs_solver, joint.most_evals = True, job.request.evals
        joint.most_search_s = job.request.time_limit_s or _SEARCH_S
        return joint.run(show)


def _again_on_each_phase(problem: Any, X: Any) -> Problem | None:
    """The problem with `phases = 3`, if it names no phases and its balanced plan fails on one."""
    network = getattr(getattr(problem, "microgrid", None), "network", None)
    if (
        not network
        or "phases" in network.model_fields_set
        or not problem._site.feeder.is_unbalanced
    ):
        return None
    if not any(
        "of a phase" in limit
        for x in X[[0, -1]][: len(X)]
        for limit in problem.verify(x).violations
    ):
        return None
    print(
        "The plan for the balanced net breaks a limit of a phase. Solving again with phases = 3, "
        "and no limit on unbalance."
    )
    # As in the check that failed, the unbalance itself has no limit.
    network = network.model_copy(update={"phases": 3, "max_unbalance_percent": 100.0})
    site = problem.microgrid.model_copy(update={"network": network})
    try:
        again = type(problem)(
            site,
            problem._objectives,
            problem._constraints,
            problem.repair,
            problem.form,
            extra_costs=problem._extra_costs,
        )
    except (InputError, ImportError) as reason:
        warn(f"That cannot be done. {reason}")
        return None
    again._files_read = getattr(problem, "_files_read", [])
    return again


def _solve_exactly(job: _Job) -> int:
    problem, interrupted = job.problem, False
    require_exact_solver(problem)
    may_search = problem.pareto_front() is None and not job.contenders
    if problem.pareto_front() is None:
        then = " A search follows unless it proves the optimum." * may_search
        print(f"Solving with the exact solver, for at most {job.limit_s:g} s.{then}")
    else:
        print("Using the exact solver's stored answer. To search instead, give -a auto.")
    try:
        reference = _reference(job, may_search)
    except KeyboardInterrupt as interruption:
        if not (so_far := getattr(interruption, "reference", None)):
            warn("Interrupted before the solver had an answer, so there is nothing to save.")
            return INTERRUPTED
        reference, interrupted = so_far, True
    if not interrupted and (on_phases := _again_on_each_phase(problem, reference.X)):
        return _solve_exactly(job._replace(problem=on_phases))
    print(f"Status: {reference.status} ({reference.method}).")
    origin = Origin.of(reference, interrupted)
    if (bound := origin.lower_bound) is not None:
        gap = relative_gap(reference.F[0, 0], bound)
        at_most = f", so the gap to the optimum is at most {gap_text(gap)}."
        caveat = origin.caveat(gap)
        print(f"Lower bound: {number(bound)}" + (f". {caveat}" if caveat else at_most))
    return present(problem, reference.X, None, job.folder, origin, job.request.output)


def _search(job: _Job, where: str, world: Any = None) -> tuple["search.Found", Origin]:
    """`world` is MPI's."""
    from pymg_studies.cli import search

    problem, contenders, request = job[:3]
    speaks, is_late = world is None or world.rank == 0, False

    def say(text: str) -> None:
        if speaks:
            print(text)

    evals, seed = request.evals, request.seed
    algorithm = contenders[0].build()
    say(
        f"Searching with {' and '.join(request.algorithms)}{where}: "
        f"{evals:,} evaluations, seed {seed}."
    )
    start = time.perf_counter()
    with progress_bar("evaluations", evals, speaks) as show_bar:

        def show(n_done: int) -> None:
            """Every search ends at Ctrl-C with its best so far, and so at the time limit too."""
            nonlocal is_late
            show_bar(n_done)
            if request.time_limit_s and n_done < evals and not is_late:
                is_late = not deadline.seconds_left()
                if is_late := world.bcast(is_late) if world else is_late:
                    raise KeyboardInterrupt

        if request.islands:
            found = search.on_islands(
                problem,
                contenders,
                request.islands,
                evals,
                seed,
                show,
                request.scheduler,
                seconds=deadline.seconds_left(),
                topology=request.topology,
                migration_rate=request.migration_rate,
            )
        elif {"mpi", "workers"} & set(contenders[0].options):
            found = search.across_processes(problem, algorithm, evals, seed, show)
        else:
            found = search.in_one_process(problem, algorithm, evals, seed, show)
    for note in getattr(algorithm, "adaptations", ()):
        say(f"Note: {note}")
    ending = "Interrupted after" if found.interrupted else "Made"
    method = f"{' and '.join(request.algorithms)}, seed {seed}, {found.n_evals:,} evaluations"
    if is_late or (found.n_evals < evals and not deadline.seconds_left()):
        ending, found = "Reached the time limit after", found._replace(interrupted=False)
        method += f", stopped at the time limit of {job.limit_s:g} s"
    method += ", stopped by Ctrl-C" * found.interrupted
    say(f"{ending} {found.n_evals:,} evaluations in {time.perf_counter() - start:.1f} s.")
    return found, Origin("searched", method, interrupted=found.interrupted)


def _conclude(job: _Job, found: "search.Found", origin: Origin) -> int:
    problem, reference = job.problem, None
    if not len(found.X):
        warn("No point with finite values was evaluated, so there is nothing to save.")
        return INTERRUPTED if found.interrupted else NO_RESULT
    points = Points(problem, found.X, origin)
    with deadline.limited(job.limit_s):
        try:
            if problem.pareto_front() is not None:
                reference = problem.reference()
            elif not is_microgrid(problem):
                reference = problem.reference(job.limit_s)
            elif not deadline.seconds_left():
                print("There is no reference, as the time limit has run out.")
            elif not found.interrupted:
                points.save_plainly(job.folder)
                left_s = max(round(deadline.seconds_left()), 1)
                print(f"Saved. Solving exactly for the reference, for at most {left_s} s.")
                reference = _reference(job)
        except NoReferenceError as reason:
            print(f"There is no reference. {reason}")
        except KeyboardInterrupt:
            print("Going on without the reference.")
            origin = origin._replace(interrupted=True)
        if reference and points.is_feasible:
            origin = origin._replace(lower_bound=Origin.of(reference).lower_bound)
        return present(problem, found.X, reference, job.folder, origin, job.request.output)


def _solve_on_ranks(request: Request) -> int:
    with contextlib.ExitStack() as stack:
        with ranks.failing_together() as world:
            job = _prepare(request._replace(algorithms=request.algorithms or ["pde"]))
            stack.enter_context(job.within_any_stated_limit())
            if world.rank == 0:
                print(size_in_words(job.problem))
            found = _search(job, f" on {count(world.size, 'MPI rank')}", world)
        return _conclude(job, *found) if world.rank == 0 else 0
