"""`pymg sweep`: solve a site for every combination of some keys' values."""

import contextlib
import itertools
import json
import math
import warnings
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import pymg_studies
from pymg_algorithms.parallel.hosts import HostLostError, Memory
from pymg_algorithms.parallel.workers import Workers, n_cores
from pymg_problems.core.errors import InputError, NoReferenceError
from pymg_studies.cli.brief import plain
from pymg_studies.cli.output import (
    INTERRUPTED,
    NO_RESULT,
    outliving_the_reader,
    print_columns,
    warn,
)
from pymg_studies.cli.points import Origin, Points
from pymg_studies.cli.what_if.settings import texts_of, with_values
from pymg_studies.cli.what_if.table import SweepTable
from pymg_studies.running.entries import choose, make_problem
from pymg_studies.running.references import check_time_limit
from pymg_studies.running.sweeps import values_in
from pymg_studies.storage.fingerprint import definition_digest
from pymg_studies.support.files import folder_name
from pymg_studies.support.folder import Folder, noting_what_is_read, peek
from pymg_studies.support.progress import progress_bar
from pymg_studies.support.wording import count

FORMAT = 1
_MOST_CASES = 1000
_SOLVED = "cases.json"
Figures = dict[str, Any]


class Case(NamedTuple):
    values: dict[str, Any]
    digest: str
    """Of the site as it was read, so that an edited file is solved again."""


@outliving_the_reader()
@noting_what_is_read()
def sweep(
    site: str, settings: list[str], limit_s: float, n_workers: int | None, out: Path | None
) -> int:
    """Gives the exit status."""
    check_time_limit(limit_s)
    grid = {
        key: values_in(f'--set is "{key}={text}"', key, text)
        for key, text in texts_of(settings).items()
    }
    problem, cases = _checked_cases(site, grid)
    folder = Folder(out or Path("results", folder_name(problem.name()) + "-sweep"), "sweep")
    folder.require_room([_SOLVED, *SweepTable.FILES])
    solved = _stored(folder.path / _SOLVED)
    due = {c.digest: c for c in cases if not _is_settled(solved.get(c.digest), limit_s)}
    print(f"{problem.name()}: {count(len(cases), 'case')}, of which {len(due)} to solve.")

    def save(files: dict[str, str | bytes]) -> None:
        folder.save(files | {_SOLVED: json.dumps({"format": FORMAT, "cases": solved})})

    status = 0
    try:
        outcomes = _outcomes(site, list(due.values()), limit_s, n_workers or n_cores())
        with contextlib.closing(outcomes), progress_bar("cases", len(due)) as show:
            for n_done, (case, figures) in enumerate(outcomes, 1):
                solved[case.digest] = {"time_limit_s": limit_s, "figures": figures}
                save({})
                show(n_done)
    except KeyboardInterrupt:
        warn("Interrupted. The same command solves the cases that are left.")
        status = INTERRUPTED
    rows = [(c.values, solved[c.digest]["figures"]) for c in cases if c.digest in solved]
    if not rows:
        return status
    table = SweepTable(problem, grid, rows)
    print_columns("The best of each case:", table.in_words(), numbers=True)
    for failure in table.failures():
        warn(failure)
    save(files := table.files())
    print(f"Saved in {folder.path}: {', '.join(files)}")
    return status or NO_RESULT * bool(table.failures())


def _checked_cases(site: str, grid: dict[str, list[Any]]) -> tuple[Any, list[Case]]:
    """Each is read before any is solved. Gives the last one's problem too."""
    if (size := math.prod(map(len, grid.values()))) > _MOST_CASES:
        raise InputError(f"--set gives {size:,} cases, above {_MOST_CASES:,}. Give fewer values.")
    cases = []
    for row in itertools.product(*grid.values()):
        chosen = with_values(site, values := dict(zip(grid, row, strict=True)))
        try:
            problem = make_problem(choose(chosen), for_a_search=False)
        except InputError as error:
            case = ", ".join(f"{key}={value}" for key, value in values.items())
            raise InputError(f"With {case}:\n{error}") from None
        cases.append(Case(values, definition_digest(problem, values)))
    return problem, cases


def _stored(path: Path) -> dict[str, Any]:
    if (content := peek(path)) is None:
        return {}
    with contextlib.suppress(ValueError, KeyError, TypeError):
        if (stored := json.loads(content))["format"] > FORMAT:
            raise OSError(f"{path} is from a later release. Upgrade, or change --out.")
        return {
            digest: {"time_limit_s": float(case["time_limit_s"]), "figures": dict(case["figures"])}
            for digest, case in dict(stored["cases"]).items()
        }
    warn(f"Warning: {path} is damaged, so every case is solved again.")
    return {}


def _is_settled(stored: dict[str, Any] | None, limit_s: float) -> bool:
    """More time may improve what is not proven."""
    if stored is None or stored["figures"].get("status") == "failed":
        return False
    return stored["figures"].get("status") == "optimal" or stored["time_limit_s"] >= limit_s


def _solve(_: Memory, site: str, values: dict[str, Any], limit_s: float) -> Figures:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Reading gave them.
        problem = make_problem(choose((site, values)), for_a_search=False)
    try:
        best = pymg_studies.solve(problem, seconds=limit_s)
    except NoReferenceError as error:
        return {"status": "no answer", "method": str(error), "feasible": False}
    figures = Points(problem, best.X, Origin.of(best)).figures()
    return {name: plain(value) for name, value in figures.items()}


def _outcomes(
    site: str, cases: list[Case], limit_s: float, n_workers: int
) -> Generator[Any, None, None]:
    """Each case and its figures, as it is done."""
    if min(n_workers, len(cases)) <= 1:
        yield from ((case, _solve({}, site, case.values, limit_s)) for case in cases)
        return
    team, threads = Workers(n_workers), ThreadPoolExecutor(n_workers)

    def in_a_worker(case: Case) -> tuple[Case, Figures]:
        try:
            with team.for_a_run(is_whole=False) as part:
                return case, part.hosts()[0].submit(_solve, site, case.values, limit_s).result()
        except HostLostError as error:
            return case, {"status": "failed", "method": str(error), "feasible": False}

    try:
        yield from (
            f.result() for f in as_completed([threads.submit(in_a_worker, c) for c in cases])
        )
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        team.close()
