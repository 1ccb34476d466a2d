"""`pymg operate`: run a site on a rolling horizon, and print and save what it cost."""

import textwrap
import time
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import pymg_problems as mp
from pymg_problems.core import deadline
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch.problem import DispatchProblem
from pymg_problems.dispatch.site import Site
from pymg_problems.operation.rolling.forecast import FORECASTS
from pymg_problems.operation.rolling.result import Foresight, Operation
from pymg_problems.operation.rolling.run import operate as run_rolling
from pymg_problems.operation.rolling.series import UnknownSeries
from pymg_studies.cli.brief import Output, print_json
from pymg_studies.cli.output import (
    INTERRUPTED,
    NO_RESULT,
    outliving_the_reader,
    print_columns,
    warn,
)
from pymg_studies.cli.saving import OF_A_SCHEDULE, OF_AN_OPERATION, AnswerFolder
from pymg_studies.running.entries import choose, make_problem
from pymg_studies.running.references import check_time_limit
from pymg_studies.site_report import dispatch, operation
from pymg_studies.site_report.amounts import horizon
from pymg_studies.site_report.frame import Table
from pymg_studies.support.folder import noting_what_is_read
from pymg_studies.support.progress import progress_bar, solver_progress
from pymg_studies.support.wording import count


class Request(NamedTuple):
    site: Any
    """As `choose` takes it."""
    horizon_hours: float
    replan_hours: float | None
    forecast: str
    history: Path | None
    algorithm: str
    evals: int | None
    seed: int | None
    end_soc: float | None
    time_limit_s: float
    out: Path | None
    output: Output = Output()


@outliving_the_reader()
@noting_what_is_read()
def operate(request: Request) -> int:
    """Gives the exit status."""
    check_time_limit(request.time_limit_s)
    forecast, algorithm = _forecast(request.forecast), _planner(request.algorithm)
    problem, name = _site_and_name(request)
    timeline = problem.microgrid._fitted_timeline()
    history = None if request.history is None else _history(request.history, problem)
    names = [*OF_A_SCHEDULE, *OF_AN_OPERATION, "report.html"]
    folder = AnswerFolder(request.out, name, names, "-operated")
    print(f"{problem.name()}: {horizon(timeline.index(), timeline.step_hours)}.")
    start = time.perf_counter()
    with progress_bar("periods", timeline.n_periods) as show:
        run = run_rolling(
            problem.microgrid,
            request.horizon_hours,
            forecast,
            replan_hours=request.replan_hours,
            algorithm=algorithm,
            evals=request.evals,
            seed=request.seed,
            end_soc=request.end_soc,
            history=history,
            time_limit_s=request.time_limit_s,
            progress=show,
        )
    ending = "Interrupted after" if run.interrupted else "Ran"
    print(f"{ending} {count(len(run.schedule), 'period')} in {time.perf_counter() - start:.1f} s.")
    if not len(run.schedule):
        warn("No period was done, so there is nothing to save.")
        return INTERRUPTED
    files: dict[str, Any] = {
        "schedule.csv": run.schedule,
        "windows.csv": run.windows,
        "forecast.csv": run.forecast,
    }
    folder.save(files)  # Before the long work that is still to come.
    _say(operation.method_in_words(run))
    interrupted = _solve_with_foresight(run) or run.interrupted
    _print_findings(run)

    summary = dispatch.summary_table(run.summary())
    summary.loc[summary["figure"].str.endswith("windows"), "unit"] = "windows"
    files["summary.csv"] = summary
    if request.output.has_report:
        page = operation.operation_page(run, problem.name())
        files |= {"schedule.png": page.sections[1].pictures[0].png, "report.html": page.html()}
    folder.save(files)
    print(f"Saved in {folder.path}: {', '.join(files)}")
    is_feasible = run.verify().feasible
    if stream := request.output.json_to:
        print_json(stream, run.summary().to_dict() | {"feasible": is_feasible}, run.schedule)
    return INTERRUPTED if interrupted else 0 if is_feasible else NO_RESULT


def _forecast(text: str) -> Any:
    if text in FORECASTS:
        return text
    from pymg_studies.running.own_code import find_own_algorithm

    own = find_own_algorithm(text, Path()) if ":" in text else None
    if own is None or not callable(own.source):
        raise InputError(
            f'--forecast is "{text}", but it must be persistence, perfect, or a function of '
            "(past, times) given as FILE.py:NAME."
        )
    return own.source


def _history(path: Path, problem: DispatchProblem) -> pd.DataFrame:
    names = UnknownSeries(Site(problem.microgrid)).names
    return pd.DataFrame({name: mp.read_profile(path, name) for name in names})


def _planner(text: str) -> Any:
    if text == "exact":
        return text
    from pymg_studies.running.contenders import make_contender

    contender = make_contender(choose(text))
    return "exact" if contender.is_exact else contender.build()


def _site_and_name(request: Request) -> tuple[DispatchProblem, str]:
    choice = choose(request.site)
    if choice.evals is not None:
        raise InputError(f"{choice.source}: give a search's budget with --evals.")
    problem = make_problem(choice)
    if not isinstance(problem, DispatchProblem):
        raise InputError(
            f"{problem.name()} is not the dispatch of one site, so it cannot be operated. Give a "
            'scenario file whose task is "dispatch", with no [uncertainty] table.'
        )
    if others := [name for name in problem.objective_names if name != "cost"]:
        warn(f"Warning: operate minimises the cost alone, and not the {' or '.join(others)}.")
    return problem, choice.label or problem.name()


def _solve_with_foresight(run: Operation) -> bool:
    """Gives whether Ctrl-C ended it."""
    if not run.interrupted:
        print(f"Solving with perfect foresight, for at most {run.settings.time_limit_s:g} s.")
    try:
        with solver_progress("cost") as show, deadline.limited(progress=show):
            _ = run.foresight
    except KeyboardInterrupt:
        run.foresight = Foresight(float("nan"), "Its solver was interrupted.")
        return True
    return False


def _say(text: str) -> None:
    print(textwrap.fill(text, 100, subsequent_indent="  "))


def _print_table(table: Table) -> None:
    print_columns(f"{table.title}:", [table.header, *table.rows], True, table.word_columns)


def _print_findings(run: Operation) -> None:
    print()
    _print_table(operation.comparison_table(run))
    notes, warnings = operation.notes_of(run), operation.warnings_of(run)
    if found := run.assessment:
        _print_table(dispatch.cost_table(found))
        notes += [f"Baseline: {found.baseline.description}", *found.notes()]
        warnings += found.baseline_warnings()
    if not run.windows["served"].all():
        _print_table(operation.unserved_table(run))
    for line in [*notes, *(f"Warning: {text}" for text in warnings), operation.verdict(run)]:
        _say(line)
