"""The tables that span problems. Overall figures come from `ScoredStudy.complete` alone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pymg_studies.analysis.coverage import coverage
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.statistics import TOO_FEW
from pymg_studies.report.table import Table, scope
from pymg_studies.report.tables import from_cells, in_order, matrix, why_missing
from pymg_studies.support.wording import gap_text, number

_SIGNS = {"win": " -", "tie": " =", "loss": " +"}  # The control's outcome, shown at the rival.


def scope_of(results: ScoredStudy) -> str:
    return scope(len(results.complete.problems), len(results.problems), results.incomplete)


def ranked_algorithms(results: ScoredStudy) -> list[str]:
    ranked = [] if results.overall is None else list(results.overall.mean_ranks.index)
    if len(results.problems) == 1:
        ranked = list(in_order(results, results.problems[0]).index)
    return list(dict.fromkeys([*ranked, *results.runs["algorithm"].unique()]))


def _score_line(outcomes: pd.Series) -> str:
    decided = outcomes[outcomes != TOO_FEW]
    if decided.empty:
        return TOO_FEW if len(outcomes) else "-"
    return "/".join(str((decided == outcome).sum()) for outcome in ("win", "tie", "loss"))


def has_tests(results: ScoredStudy) -> bool:
    """False where a suite's few seeds leave every test on a single problem undecided."""
    is_suite = any(scorer.card.family for scorer in results.scorers.values())
    return not is_suite or bool((results.all_comparisons["outcome"] != TOO_FEW).any())


def ranking_table(results: ScoredStudy) -> Table:
    complete, rows = results.complete, []
    tests = complete.all_comparisons
    ranks = pd.Series(dtype=float) if results.overall is None else results.overall.mean_ranks
    for algorithm in ranked_algorithms(complete):
        feasible = complete.runs.loc[complete.runs["algorithm"] == algorithm, "feasible"]
        cells = {
            "Algorithm": algorithm,
            "Friedman rank": f"{ranks[algorithm]:.2f}" if algorithm in ranks else "-",
            "Win/tie/loss": _score_line(tests.loc[tests["algorithm"] == algorithm, "outcome"]),
            "Feasible": f"{feasible.sum()}/{len(feasible)}",
        }
        if ranks.empty:
            del cells["Friedman rank"]
        elif not has_tests(complete):
            del cells["Win/tie/loss"]
        rows.append(cells)
    title = "Rank-sum tests against all rivals" + (
        "" if ranks.empty else ", and mean rank (1 is best),"
    )
    if not ranks.empty and not has_tests(complete):
        title = "Mean rank (1 is best)"
    first = list(ranks.index[ranks == ranks.min()])
    return from_cells("ranking", f"{title} over {scope_of(results)}", rows, first)


def pairs_table(results: ScoredStudy) -> Table:
    outcomes = results.complete.all_comparisons.groupby(["algorithm", "rival"])["outcome"]
    lines = {pair: _score_line(part).replace(TOO_FEW, "?") for pair, part in outcomes}
    title = "Win/tie/loss of each row against each column by rank-sum tests"
    title += " (? is too few runs)" * ("?" in lines.values()) + f", over {scope_of(results)}"
    return matrix("win-tie-loss", title, ranked_algorithms(results.complete), lines)


def signed_rank_table(results: ScoredStudy) -> Table:
    control = results.control
    tests = results.signed_ranks(control).set_index("rival")
    rows = [
        {
            "Rival": str(rival),
            "Win/tie/loss": f"{test.wins}/{test.ties}/{test.losses}",
            "R+": f"{test.r_plus:g}",
            "R-": f"{test.r_minus:g}",
            "p": number(test.p, 2),
            "p (Holm)": number(test.p_holm, 2),
            "Outcome": test.outcome.replace("tie", "not significant"),
        }
        for rival in ranked_algorithms(results.complete)
        for _, test in tests[tests.index == rival].iterrows()
    ]
    title = (
        f"{control} against each rival: Wilcoxon's signed-rank test of the median gaps, with "
        f"Holm's correction for these tests, over {scope_of(results)}"
    )
    return from_cells("signed-rank", title, rows, [])


def signed_rank_matrix(results: ScoredStudy) -> Table:
    algorithms, lines, bold = ranked_algorithms(results.complete), {}, set()
    for _, test in results.all_signed_ranks.iterrows():
        lines[test.algorithm, test.rival] = f"{test.wins}/{test.ties}/{test.losses}"
        if test.outcome == "win":
            bold.add((algorithms.index(test.algorithm), 1 + algorithms.index(test.rival)))
    title = (
        "Win/tie/loss of each row's median against each column's, in bold where the row wins "
        f"the signed-rank test with Holm's correction for all pairs, over {scope_of(results)}"
    )
    return matrix("signed-rank-pairs", title, algorithms, lines)._replace(bold=frozenset(bold))


def _best_cells(row: int, first_column: int, texts: list[str], values: Iterable[float]) -> set:
    """The least value's, and any that reads the same."""
    known = [(value, text) for value, text in zip(values, texts, strict=True) if value == value]
    best = min(known)[1] if known else None
    return {(row, first_column + place) for place, text in enumerate(texts) if text == best}


def overview_table(results: ScoredStudy) -> Table:
    algorithms, rows, bold = ranked_algorithms(results), [], set()
    for position, problem in enumerate(results.problems):
        scorer, cells = results.scorers[problem], {}
        for algorithm, row in results.summary.loc[problem].to_dict("index").items():
            if scorer.card.reference:
                cells[algorithm] = gap_text(row["gap"], scorer.gap_is_absolute, why_missing(row))
            else:
                cells[algorithm] = number(row["median"], 5, why_missing(row))
        rows.append([problem, *(cells.get(name, "-") for name in algorithms)])
        bold |= {(position, 1 + algorithms.index(one)) for one in results.best_by_median(problem)}
    title = (
        "Median gap to the reference (the median itself where the reference is 0 or unknown), "
        "with the best in bold"
    )
    return Table("overview", title, ["Problem", *algorithms], rows, frozenset(bold))


def _mean_and_std(summary: pd.DataFrame, algorithms: list[str], as_text: tuple) -> list[list[str]]:
    """Two rows of cells. Where some runs are infeasible, the second says how many are not."""
    cells = {}
    for name, row in summary.to_dict("index").items():
        share = f" ({row['feasible']}/{row['runs']})" * (0 < row["feasible"] < row["runs"])
        mean = as_text[0](row["mean"]) if pd.notna(row["mean"]) else why_missing(row)
        cells[name] = mean, as_text[1](row["std"]) + share
    return [[cells.get(name, ("-", "-"))[line] for name in algorithms] for line in (0, 1)]


_ABOUT_MEANS = (
    "Bold is the best of those whose runs are all feasible, and (2/3) counts feasible runs"
)


def means_table(results: ScoredStudy, problems: list[str], file_stem: str, name: str) -> Table:
    """The table of a paper's appendix, with the control first and each rival's test against it."""
    present = set(results.runs.loc[results.runs["problem"].isin(problems), "algorithm"])
    control, tests = results.control, results.all_comparisons
    algorithms = list(filter(present.__contains__, dict.fromkeys([control, *results.algorithms])))
    tests = tests[(tests["algorithm"] == control) & tests["problem"].isin(problems)]
    outcomes = tests.set_index(["problem", "rival"])["outcome"].to_dict()
    rows: list[list[str]] = []
    bold, formats = set(), (lambda mean: number(mean, 6), lambda std: number(std, 3))
    for problem in problems:
        summary = results.summary.loc[problem]
        means, deviations = _mean_and_std(summary, algorithms, formats)
        sign = -1 if results.scorers[problem].card.n_objectives > 1 else 1
        values = sign * summary["mean"].where(summary["feasible"] == summary["runs"])
        bold |= _best_cells(len(rows), 2, means, values.reindex(algorithms))
        signs = [_SIGNS.get(outcomes.get((problem, rival), ""), "") for rival in algorithms]
        rows += [[problem, "Mean", *map(str.__add__, means, signs)], ["", "Std", *deviations]]
    has_fronts = any(results.scorers[problem].card.n_objectives > 1 for problem in problems)
    title = f"{name}: mean and standard deviation of the final result"
    title += " (for a front the hypervolume, where higher is better)" * has_fronts
    title += f". {_ABOUT_MEANS}"
    if set(outcomes.values()) & _SIGNS.keys():
        title += f". +, = and - say that a rival beats, ties with or loses to {control} by the "
        title += "rank-sum test, with Holm's correction for all pairs"
        lines = [tests.loc[tests["rival"] == rival, "outcome"] for rival in algorithms]
        counts = ["/".join(_score_line(line).split("/")[::-1]) for line in lines]
        rows.append(["Total", "+/=/-", *counts])
    return Table(file_stem, title, ["Problem", "", *algorithms], rows, frozenset(bold))


def families(results: ScoredStudy) -> dict[str, ScoredStudy]:
    """Each family of several problems with references, without the algorithms that lack some."""
    found: dict[str, list[tuple[str, str]]] = {}
    for problem, algorithm in results.summary.index:
        if (card := results.scorers[problem].card).family and card.reference:
            found.setdefault(card.family, []).append((problem, algorithm))
    covered = {family: coverage(pairs) for family, pairs in found.items()}
    return {family: results.part(*one) for family, one in covered.items() if len(one.problems) > 1}


def family_means_table(results: ScoredStudy, parts: dict[str, ScoredStudy]) -> Table:
    present = {name for part in parts.values() for name in part.algorithms}
    algorithms = [name for name in results.algorithms if name in present]
    rows: list[list[str]] = []
    bold = set()
    for family, part in parts.items():
        runs = part.runs.assign(has_failed=part.runs["status"] == "failed")
        summary = runs.groupby("algorithm").agg(
            runs=("seed", "size"), feasible=("feasible", "sum"), failed=("has_failed", "sum")
        )
        # The mean of each problem's mean, so that its number of seeds gives it no weight.
        gaps = runs[runs["feasible"]].groupby(["algorithm", "problem"])["gap"].mean()
        found = gaps.groupby("algorithm").agg(["mean", "std", "size"])
        # A mean over only the problems that an algorithm solved would flatter it.
        summary = summary.join(found[found["size"] == len(part.problems)])
        means, deviations = _mean_and_std(summary, algorithms, (gap_text, gap_text))
        values = summary["mean"].where(summary["feasible"] == summary["runs"], np.nan)
        bold |= _best_cells(len(rows), 2, means, values.reindex(algorithms))
        rows += [[f"{family} ({len(part.problems)})", "Mean", *means], ["", "Std", *deviations]]
    title = (
        "By family (with its number of problems): the mean and standard deviation, over the "
        f"problems, of the mean gap to the reference. {_ABOUT_MEANS}. An algorithm that lacks "
        "some of a family's problems has no entry"
    )
    return Table("means-by-family", title, ["Family", "", *algorithms], rows, frozenset(bold))
