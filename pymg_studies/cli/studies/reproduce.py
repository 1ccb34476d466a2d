"""`pymg reproduce`: run a paper's experiments and print their tables."""

from pathlib import Path

import pandas as pd

from pymg_problems.core.errors import InputError, suggest
from pymg_studies.cli.output import print_columns
from pymg_studies.report.section import Section, page_files
from pymg_studies.report.table import Table
from pymg_studies.reproduce.experiment import Request, Step
from pymg_studies.reproduce.papers import PAPERS
from pymg_studies.support.files import csv_text
from pymg_studies.support.folder import Folder

_CUT = "This size cuts the budgets, so it tests no claim, and runs may end infeasible."
_ABOUT_SIZES = {
    "paper": "These are the paper's budgets and numbers of runs.",
    "medium": "These are the paper's budgets, with fewer runs or problems.",
}


def _in_words(value: object) -> str:
    if pd.isna(value):
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _section(step: Step, request: Request) -> Section:
    """Run or resume an experiment, and save and print its table."""
    title, table = step(request)
    name = title.partition(":")[0]
    Folder(request.folder, f"table-{name}").save({f"{name}.csv": csv_text(table)} | request.files)
    if "failed" in table and not table["failed"].any():
        table = table.drop(columns="failed")
    rows = [[_in_words(value) for value in row] for row in table.itertuples(index=False)]
    print_columns(title, [list(table.columns), *rows], numbers=True)
    section = Section(name, [], [Table(name, title, list(table.columns), rows)])
    for caption, figure in request.figures.items():
        section.add(figure, Path("figures", name), caption)
    if (request.folder / name / "report.html").is_file():
        section.links[f"{name}/report.html"] = "This study's own report, with its tests and plots"
    return section


def reproduce(paper: str, size: str, folder: Path, workers: int | None, runs: int | None) -> None:
    """Run or resume each experiment in its own folder, and write one report of them all."""
    if paper not in PAPERS:
        raise InputError(f'There is no paper "{paper}". {suggest(paper, PAPERS)}')
    report = Folder(folder, "paper")
    report.require_room(["report.html"])
    sections = [_section(step, Request(size, folder, workers, runs)) for step in PAPERS[paper]]
    sentences = [
        _ABOUT_SIZES.get(size, _CUT) + f" Here each experiment has {runs} run(s)." * bool(runs),
        'The manual\'s page "The papers" says which published figures are comparable, and why.',
    ]
    report.save(
        page_files("paper.html", sections, paper=f"{paper}, size {size}", sentences=sentences)
    )
    if size not in _ABOUT_SIZES:
        print(_CUT)
    print(f"The tables are in {folder}.\nReport: {folder / 'report.html'}")
