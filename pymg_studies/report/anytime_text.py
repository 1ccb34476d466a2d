"""Anytime results and archived runs, as tables and sentences."""

import numpy as np

from pymg_studies.analysis.anytime import OVERALL, Anytime
from pymg_studies.analysis.hits import MOST_OBJECTIVES
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.metering.targets import SHARES
from pymg_studies.report.table import Table, scope
from pymg_studies.support.files import slug
from pymg_studies.support.wording import count, listed, on_problems

_MOST_PLACES_TOLD = 4
_SHOWN_TARGETS = range(0, len(SHARES), 5)


def ert_table(anytime: Anytime, group: str) -> Table:
    summary = anytime.summary.loc[group].sort_values(["reached", "area"], ascending=False)
    of_group, rows = anytime.ert[anytime.ert["family"] == group], []
    for algorithm, row in summary.iterrows():
        shown = of_group[of_group["algorithm"] == algorithm].iloc[_SHOWN_TARGETS]
        times = [
            f"{anytime.unit.text(ert)} ({_percent(success)})" if success else "never"
            for ert, success in zip(shown["ert"], shown["success"], strict=True)
        ]
        rows.append([str(algorithm), f"{row['reached']:.1%}", f"{row['area']:.3f}", *times])
    header = [
        "Algorithm",
        "Targets met",
        "Area",
        *(f"ERT to {SHARES[i]:g}" for i in _SHOWN_TARGETS),
    ]
    title = f"{'Overall' if group == OVERALL else group}, {scope_of(anytime, group)}: expected "
    title += f"running time in {anytime.unit.words} until that share of the distance from the "
    title += "baseline to the reference is left (runs that get there)"
    is_first = np.isclose(summary["reached"], summary["reached"].max())
    bold = frozenset((int(row), 0) for row in np.flatnonzero(is_first))
    return Table("ert" if group == OVERALL else f"ert-{slug(group)}", title, header, rows, bold)


def scope_of(anytime: Anytime, group: str) -> str:
    members = {run.key.problem for run in anytime.runs if group in (OVERALL, run.family)}
    return scope(len(anytime.problems[group]), len(members), anytime.incomplete[group])


def _percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{share if share in (0, 1) else min(max(share, 0.01), 0.99):.0%}"


def family_table(anytime: Anytime) -> Table:
    algorithms, groups = anytime.in_order(), list(anytime.problems)
    reached = anytime.summary["reached"].unstack("family").loc[algorithms, groups].to_numpy()
    rows = [
        [name, *("-" if np.isnan(share) else f"{share:.1%}" for share in shares)]
        for name, shares in zip(algorithms, reached, strict=True)
    ]
    is_first = np.isclose(reached, np.nanmax(reached, axis=0))
    bold = frozenset((int(row), int(column) + 1) for row, column in np.argwhere(is_first))
    header = ["Algorithm", *("Overall" if group == OVERALL else group for group in groups)]
    title = "The share of the targets met within the budget. Overall is over "
    title += scope_of(anytime, OVERALL)
    if any(anytime.incomplete[family] for family in anytime.families):
        title += ". An algorithm that lacks some of a family's problems has no entry there"
    return Table("targets", title, header, rows, bold)


def headline(results: ScoredStudy) -> list[str]:
    """Who meets the most targets and, beside an archive, where the study's own stand."""
    anytime = results.anytime
    if OVERALL not in anytime.problems or len(anytime.summary.loc[OVERALL]) < 2:
        return []
    reached = anytime.summary.loc[OVERALL, "reached"].round(12)
    places = reached.rank(method="min", ascending=False)
    first, size = list(places.index[places == 1]), count(len(anytime.problems[OVERALL]), "problem")
    sentences = [f"Over {size}, {listed(first)} met the most targets: {reached.max():.1%}."]
    sentences += [
        f"{name} met {reached[name]:.1%}, and is in place {places[name]:.0f} of {len(places)}."
        for name in anytime.in_order()
        if name in reached and results.archived and name not in (*results.archived, *first)
    ]
    return [" ".join(sentences[: 1 + _MOST_PLACES_TOLD])]


def notes(results: ScoredStudy) -> list[str]:
    """How the targets were set, and what the results leave out or only bound."""
    anytime = results.anytime
    lines = [
        f"Each problem has {len(SHARES)} targets, evenly spaced on a log scale. Target 1 is its "
        f"baseline, and target {SHARES[-1]:g} leaves that share of the distance from the baseline "
        "to the reference. Only feasible points count. The expected running time (ERT) is the "
        f"{anytime.unit.words} spent on a target by all runs, divided by the runs that meet it. "
        "The area is that under the curve, up to the budget."
    ]
    measured = list(dict.fromkeys(run.key.problem for run in anytime.runs))
    by_baseline: dict[str, list[str]] = {}
    for problem in measured:
        scorer = results.scorers[problem]
        if scorer.card.n_objectives > 1:
            text = "The measure is the hypervolume, and the baseline is 0"
        elif scorer.scale and scorer.scale.baseline != scorer.card.baseline:
            text = (
                "The folder holds no baseline above the reference. The median objective at four "
                "fixed points stands in, or else a gap of 100%"
            )
        else:
            continue
        by_baseline.setdefault(text, []).append(problem)
    lines += [on_problems(*pair) for pair in by_baseline.items()]
    if inexact := [run for run in anytime.runs if not run.is_exact]:
        lines.append(
            f"Exact hits are lacking for {count(len(inexact), 'run')}, made by an earlier release, "
            f"against other targets or with more than {MOST_OBJECTIVES} objectives. Their hits are "
            "read from their checkpoints, and can be late by up to 2% of the budget (5% for a "
            "front). Whether they met a target is exact."
        )
    if lacking := [name for name, scorer in results.scorers.items() if scorer.scale is None]:
        lines.append(on_problems("There is no reference, so there are no targets", lacking))
    apart = [name for name in measured if name not in anytime.problems.get(OVERALL, ())]
    fronts = [name for name in apart if results.scorers[name].card.n_objectives > 1]
    if fronts and not all(run.is_front for run in anytime.runs):
        lines.append(on_problems("The overall results leave out fronts", fronts))
        apart = [name for name in apart if name not in fronts]
    if apart:
        lines.append(f"The overall results leave out {listed(apart)}, which some algorithms lack.")
    for group, names in anytime.incomplete.items():
        if names and (group == OVERALL or set(names) - set(anytime.incomplete[OVERALL])):
            where = "the overall results" if group == OVERALL else f"the family {group}"
            lines.append(
                f"Left out of {where}, for lack of runs on some problems: {listed(names)}."
            )
    return lines


def about_archive(results: ScoredStudy) -> list[str]:
    lines = [on_problems(*pair) for pair in results.archive_omissions.items()]
    if not results.archived:
        return lines
    suites = listed(dict.fromkeys(results.archived.values()))
    sentence = (
        f"The runs marked (archived) were not made here. They come from the archive of {suites}, "
        "on the same problems with the same budgets."
    )
    own, stored = (
        {key.seed for key in results.records if (key.algorithm in results.archived) == is_archived}
        for is_archived in (False, True)
    )
    if own and own != stored:
        sentence += (
            f" They have {count(len(stored), 'seed')}, the protocol's, and yours differ. That is "
            "fair, as each problem weighs the same and no test pairs the seeds."
        )
    return [sentence, *lines]
