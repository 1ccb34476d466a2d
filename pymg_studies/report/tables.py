"""The tables of final results, and of the algorithms."""

from typing import Any

import pandas as pd

from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.scoring import TARGET_GAPS
from pymg_studies.analysis.statistics import TOO_FEW
from pymg_studies.report import entrants
from pymg_studies.report.table import Table
from pymg_studies.report.verdict import against_leader, leaders
from pymg_studies.support.files import slug
from pymg_studies.support.wording import gap_text, number

_MOST_NAMED_COLUMNS = 6


def from_cells(file_stem: str, title: str, rows: list[dict[str, str]], first: list[str]) -> Table:
    cells = [list(row.values()) for row in rows]
    bold = frozenset((position, 0) for position, row in enumerate(cells) if row[0] in first)
    return Table(file_stem, title, list(rows[0]), cells, bold)


def in_order(results: ScoredStudy, problem: str) -> pd.DataFrame:
    return results.summary.loc[problem].sort_values("mean_rank", kind="stable")


def why_missing(row: Any) -> str:
    return "failed" if row["failed"] == row["runs"] else "infeasible"


def quality_table(results: ScoredStudy, problem: str) -> Table:
    scorer, rows = results.scorers[problem], []
    has_front = scorer.card.n_objectives > 1
    for algorithm, row in in_order(results, problem).iterrows():
        cells = {"Algorithm": algorithm, "Feasible": f"{row['feasible']:.0f}/{row['runs']:.0f}"}
        for name in ("best", "median", "mean", "worst"):
            cells[name.capitalize()] = number(row[name], 4 if has_front else 7, why_missing(row))
        cells["Std"] = number(row["std"], 3)
        if scorer.card.reference:
            cells["Median gap"] = gap_text(row["gap"], scorer.gap_is_absolute)
        if has_front:
            cells["Median IGD+"] = number(row["igd_plus"], 3)
        rows.append(cells | {"Seconds": number(row["seconds"], 3)})
    measure = "hypervolume (higher is better)" if has_front else scorer.card.objective_names[0]
    title = f"{problem}: {measure} after {results.unit.in_words(scorer.card.budget)}"
    title += ", in order of mean rank" * (len(rows) > 1)
    return from_cells(f"results-{slug(problem)}", title, rows, leaders(results, problem))


def tests_table(results: ScoredStudy, problem: str) -> Table:
    scorer, tests, rows = results.scorers[problem], against_leader(results, problem), []
    first, unit = leaders(results, problem), results.unit
    for algorithm, row in in_order(results, problem).iterrows():
        cells = {"Algorithm": algorithm, "Mean rank": f"{row['mean_rank']:.2f}"}
        cells |= {"Outcome": "-", "p (Holm)": "-", "A12": "-"}
        if algorithm in tests.index:
            test = tests.loc[algorithm]
            p = "-" if test["outcome"] == TOO_FEW else number(test["p_holm"], 2)
            cells |= {"Outcome": test["outcome"], "p (Holm)": p, "A12": f"{test['a12']:.2f}"}
        for name, gap in TARGET_GAPS.items() if scorer.card.reference else ():
            reached = f"{row[f'reached_{name}']:.0f}/{row['runs']:.0f}"
            spent = (
                unit.text(row[f"{unit.column}_to_{name}"]) if row[f"reached_{name}"] else "never"
            )
            heading = f"{unit.column.capitalize()} to {gap_text(gap, scorer.gap_is_absolute)}"
            cells[heading] = f"{spent} ({reached})"
        rows.append(cells)
    title = f"{problem}: rank-sum tests against {first[0]}"
    if scorer.card.reference:
        title += f"; median {unit.words} to a gap (runs that reach it)"
    return from_cells(f"tests-{slug(problem)}", title, rows, first)


def all_pairs_table(results: ScoredStudy, problem: str, by_igd_plus: bool = False) -> Table:
    tests = results.igd_plus_comparisons if by_igd_plus else results.all_comparisons
    lines = {
        (test.algorithm, test.rival): (
            TOO_FEW if test.outcome == TOO_FEW else f"{test.outcome} ({number(test.p_holm, 2)})"
        )
        for test in tests[tests["problem"] == problem].itertuples()
    }
    card = results.scorers[problem].card
    measure = "hypervolume" if card.n_objectives > 1 else card.objective_names[0]
    measure, stem = ("IGD+", "pairs-igd-plus") if by_igd_plus else (measure, "pairs")
    title = f"{problem}: rank-sum test of each row against each column by {measure} (Holm's p)"
    return matrix(f"{stem}-{slug(problem)}", title, list(in_order(results, problem).index), lines)


def matrix(file_stem: str, title: str, algorithms: list[str], lines: dict[Any, str]) -> Table:
    rows = [[name, *(lines.get((name, rival), "-") for rival in algorithms)] for name in algorithms]
    if len(algorithms) > _MOST_NAMED_COLUMNS:
        algorithms = [f"({position})" for position in range(1, len(rows) + 1)]
        rows = [
            [f"{mark} {name}", *cells]
            for mark, (name, *cells) in zip(algorithms, rows, strict=True)
        ]
    return Table(file_stem, title, ["Algorithm", *algorithms], rows)


def information_table(results: ScoredStudy) -> Table:
    rows = [
        [label, *entrants.identity(results, label), entrants.information_in_words(results, label)]
        for label in results.runs["algorithm"].unique()
    ]
    header = ["Algorithm", "Is", "Revision", "Information given"]
    title = "What each algorithm is, and what it was given of the problems"
    return Table("information", title, header, rows, is_text=True)


def settings_table(results: ScoredStudy) -> Table:
    rows = [
        ["" if position else label, *pair]
        for label in results.runs["algorithm"].unique()
        for position, pair in enumerate(entrants.parameters(results, label).items())
    ]
    title = "The parameters that each algorithm ran with, defaults included"
    return Table("settings", title, ["Algorithm", "Parameter", "Value"], rows, is_text=True)
