"""`pymg compare` and `pymg report`."""

import re
import shlex
import textwrap
from pathlib import Path
from typing import Any

from pymg_problems.catalog import BENCHMARK_SUITES, find_suite
from pymg_problems.core.errors import InputError, suggest
from pymg_problems.suites.suite import QUICK_ENDING
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.selection import Words
from pymg_studies.cli.output import INTERRUPTED, NO_RESULT, print_columns, warn
from pymg_studies.cli.what_if.settings import with_settings
from pymg_studies.report import anytime_text, overall, tables, verdict
from pymg_studies.results import scored_view
from pymg_studies.running import sweeps
from pymg_studies.running.entries import choose, make_problem
from pymg_studies.running.study import Study
from pymg_studies.running.study_file import is_study_file
from pymg_studies.support.files import plain_name
from pymg_studies.support.wording import count

_MOST_TABLES = 5
_MOST_DETAILS = 10


def quick_subsets(problems: list[str]) -> list[str]:
    """`problems`, with each suite's name replaced by that of its quick subset."""
    suites = {text: find_suite(choose(text).source) for text in problems}
    if not any(suites.values()):
        raise InputError(
            f"--quick goes with the name of a suite. {suggest(problems[0], BENCHMARK_SUITES)} In a "
            f'study file, add "{QUICK_ENDING}" to that name.'
        )
    return [
        found[0].name + QUICK_ENDING + "".join(text.partition(",")[1:]) if found else text
        for text, found in ((text, suites[text]) for text in problems)
    ]


def suite_folder(problems: list[str], numbers: dict[str, Any]) -> Path:
    """The default of --out. Another budget needs another folder, so it shows in the name."""
    if len(problems) > 1 or not find_suite(choose(problems[0]).source):
        raise InputError("Give --out DIR, the study folder. Only a suite has a default.")
    budget = "".join(
        f"-{key}-{numbers[key]:.12g}" for key in ("evals", "seconds") if key in numbers
    )
    return Path("results", plain_name(problems[0]) + budget)


def make_study(
    problems: list[str],
    names: list[str],
    swept: list[str],
    numbers: dict[str, Any],
    settings: list[str] | None = None,
) -> Study:
    if files := [name for name in problems if is_study_file(name)]:
        if len(problems) > 1 or names or swept or settings:
            raise InputError(
                f"{files[0]} is a study file, so list all problems, algorithms and sweeps in it."
                + " Give a problem its own options there, in place of --set." * bool(settings)
            )
        return Study.from_file(files[0], **numbers)
    if not (algorithms := sweeps.from_flags(names, swept)):
        for name in problems:
            if not find_suite(choose(name).source):
                make_problem(choose(name))  # A faulty study file is the likelier mistake.
        raise InputError("Name the algorithms, as in -a pde -a pymoo:de. `pymg list` shows them.")
    return Study([with_settings(name, settings) for name in problems], algorithms, **numbers)


def _part_and_parts(shard: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", shard)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f'--shard is "{shard}", but it must be I/N with I from 1 to N, such as 3/10.'
        )
    return int(found[1]), int(found[2])


def compare(
    study: Study, folder: Path, workers: int | None, scheduler: str | None, shard: str | None
) -> int:
    part = None if shard is None else _part_and_parts(shard)
    try:
        results = scored_view(study.run(folder, workers=workers, scheduler=scheduler, shard=part))
    except KeyboardInterrupt:
        warn(f"Interrupted. The finished runs are in {folder}, and the same command does the rest.")
        return INTERRUPTED
    if part and results.n_missing:
        _print_details(results)
        print(
            f"Shard {shard} is done, and {folder} lacks {count(results.n_missing, 'other run')}. "
            f"When they are done: `pymg report {shlex.quote(str(folder))}`, or `pymg merge` for "
            "separate folders."
        )
    else:
        present(results)
    is_fruitless = results.runs.empty and not results.n_missing
    asked = (record for key, record in results.records.items() if key in results.asked)
    return NO_RESULT if is_fruitless or any(one.outcome.status == "failed" for one in asked) else 0


def report(folder: Path, out: Path | None, problems: Words, algorithms: Words, drop: Words) -> None:
    results = ScoredStudy(folder)
    if problems or algorithms or drop:
        results = results.select(problems or None, algorithms or None, drop)
    present(results, out)


def present(results: ScoredStudy, out: Path | None = None) -> None:
    # Matplotlib is slow to import, so a mistake in the command is told before this.
    from pymg_studies.report.page import report_folder, write_report
    from pymg_studies.report.sweeps import sweep_tables

    report_folder(results, out)
    shown = [tables.quality_table(results, name) for name in results.problems[: _MOST_TABLES + 1]]
    if len(shown) > _MOST_TABLES and results.anytime.problems and _has_families(results):
        shown = [anytime_text.family_table(results.anytime), overall.ranking_table(results)]
    elif len(shown) > _MOST_TABLES:
        shown = [overall.overview_table(results), overall.ranking_table(results)]
    shown += sweep_tables(results)
    for table in shown:
        title = table.title.removesuffix(", with the best in bold")
        print_columns(title, [table.header, *table.rows], numbers=True)
    for sentence in verdict.verdict(results):
        print(textwrap.fill(sentence, 100, break_on_hyphens=False, break_long_words=False))
    _print_details(results)
    print(f"\nReport: {write_report(results, out)}")


def _has_families(results: ScoredStudy) -> bool:
    return all(scorer.card.family for scorer in results.scorers.values())


def _print_details(results: ScoredStudy) -> None:
    lines = verdict.details(results)
    for line in lines[:_MOST_DETAILS]:
        print(f"  {line}")
    if len(lines) > _MOST_DETAILS:
        print(f"  The report lists {len(lines) - _MOST_DETAILS:,} more.")
