"""Put the report together and write its files."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from pymg_problems.core.errors import InputError
from pymg_problems.plots import plot_schedule
from pymg_studies.analysis.anytime import OVERALL
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.scoring import REFERENCE_POINT, TARGET_GAPS
from pymg_studies.analysis.statistics import (
    ALPHA,
    FEWEST_BLOCKS,
    TOO_FEW,
    apart_by_rank_sum,
    can_be_drawn,
)
from pymg_studies.report import anytime_text, overall, tables, verdict
from pymg_studies.report.plots import figures, panels
from pymg_studies.report.plots.ecdf import MOST_PANELS, draw_ecdf
from pymg_studies.report.section import Section, page_files
from pymg_studies.report.sweeps import sweep_sections
from pymg_studies.support.files import csv_text, slug
from pymg_studies.support.folder import Folder
from pymg_studies.support.wording import count, listed, number

_DIAGRAM = Path("figures", "critical-difference")
_ECDF, _FAMILY_ECDF = Path("figures", "ecdf"), Path("figures", "ecdf-by-family")
# The first two releases kept no list of a report's files.
_UNLISTED = re.compile(
    r"(report\.html|(runs|summary|comparisons(-igd-plus)?|anytime|ert)\.csv"
    r"|figures/(critical-difference|ecdf(-by-family)?|(convergence|boxes|fronts|schedule)-.*-[0-9a-f]{8})\.(svg|pdf)"
    r"|tables/(all|ranking|overview|win-tie-loss|ert|targets|information|settings)\.tex"
    r"|tables/(results|tests|pairs|ert|schedule)-.*-[0-9a-f]{8}\.(tex|csv))"
)
_LONGEST_OPEN_TABLE = 40
_ABOUT_INFORMATION = (
    "Every algorithm gets the bounds, which variables are integers, and the objectives and "
    "constraints at each point that it evaluates: a black box. Anything else that it read from a "
    "problem was noted as it ran."
)


def report_folder(results: ScoredStudy, out: Path | None) -> Folder:
    def unlisted(folder: Path) -> list[str]:
        paths = [*folder.glob("*"), *folder.glob("figures/*"), *folder.glob("tables/*")]
        names = (path.relative_to(folder).as_posix() for path in paths)
        return list(filter(_UNLISTED.fullmatch, names))

    if out is None or out.resolve() == results.folder.resolve():
        return Folder(results.folder, "report", unlisted)
    if (out / "study.json").exists():
        raise InputError(f"{out} holds another study, whose report would be lost. Change --out.")
    folder = Folder(out, "report")
    folder.require_room(["report.html", "runs.csv", "summary.csv", "comparisons.csv"])
    return folder


def write_report(results: ScoredStudy, out: Path | None = None) -> Path:
    folder, problems = report_folder(results, out), results.problems
    sections = [_on_problem(results, problem) for problem in results.detailed_problems]
    families = overall.families(results)
    first = [_by_family(results, families)] if families else []
    first += [_anytime(results)] if results.anytime.problems else []
    if results.runs["algorithm"].nunique() > 1 or len(problems) > 1:
        first.insert(0, _overall(results))
    first = [*sweep_sections(results), *first]
    sections = first + sections if len(problems) > 1 else sections + first
    if problems:
        described = [tables.information_table(results), tables.settings_table(results)]
        sections.append(Section("Algorithms", [_ABOUT_INFORMATION], described))
    for section in sections if len(results.detailed_problems) < len(problems) else ():
        section.tables = [
            table._replace(is_folded=table.is_folded or len(table.rows) > _LONGEST_OPEN_TABLE)
            for table in section.tables
        ]
    sizes = [
        count(len(problems), "problem"),
        count(results.runs["algorithm"].nunique(), "algorithm"),
    ]
    files = page_files(
        "report.html",
        sections + _appendix(results),
        size=", ".join([*sizes, count(len(results.runs), "run")]),
        verdict=verdict.verdict(results),
        details=verdict.details(results) + verdict.about_abandoned(results),
        versions=_versions(results),
        alpha=f"{ALPHA:.0%}",
        reference_point=REFERENCE_POINT,
        is_timed=results.unit.ticks > 1,
    )
    folder.save(_csv_files(results) | files)
    return folder.path / "report.html"


def _csv_files(results: ScoredStudy) -> dict[str, str]:
    counts = [name for gap in TARGET_GAPS if (name := f"evals_to_{gap}") in results.runs]
    frames = {
        "runs": results.runs.astype(dict.fromkeys(counts, "Int64")),
        "summary": results.summary.reset_index(),
        "comparisons": results.comparisons(),
    }
    if len(results.runs_by_igd_plus):
        frames["comparisons-igd-plus"] = results.igd_plus_comparisons
    if results.overall is not None:
        frames["signed-ranks"] = results.all_signed_ranks
    if results.anytime.problems:
        frames |= {"anytime": results.anytime.summary.reset_index(), "ert": results.anytime.ert}
    return {f"{name}.csv": csv_text(frame) for name, frame in frames.items()}


def _add_panels(section: Section, results: ScoredStudy, shown: panels.Panels, name: str) -> None:
    """A figure of each kind, for each page of panels."""
    floor = f"Gaps below {panels.LEAST_GAP:.4%} are drawn there."
    titles = list(shown)
    for start in range(0, len(titles), panels.MOST_PANELS):
        page = {title: shown[title] for title in titles[start : start + panels.MOST_PANELS]}
        ending = name + f"-{1 + start // panels.MOST_PANELS}" * bool(start)
        section.add(
            panels.convergence_panels(results, page),
            Path("figures", f"convergence-{ending}"),
            "Convergence: the median of the runs in each panel. A line starts once most of them "
            f"are feasible. {floor}",
        )
        section.add(
            panels.box_panels(results, page),
            Path("figures", f"boxes-{ending}"),
            "Box plots of the feasible runs' final gaps: the range, the quartiles and the median. "
            f"A cross marks an algorithm with runs that are infeasible or failed. {floor}",
        )


def _by_family(results: ScoredStudy, families: dict[str, ScoredStudy]) -> Section:
    about = "Each panel pools the runs on all of a family's problems."
    section = Section("By family", [about], [overall.family_means_table(results, families)])
    _add_panels(section, results, families, "by-family")
    return section


def _appendix(results: ScoredStudy) -> list[Section]:
    """The problems that have no section of their own. Small families share one."""
    by_family: dict[str, list[str]] = {}
    for problem in results.problems:
        if problem not in results.detailed_problems:
            by_family.setdefault(str(results.scorers[problem].card.family), []).append(problem)
    groups: list[dict[str, list[str]]] = []
    for family, problems in by_family.items():
        if not groups or sum(map(len, groups[-1].values())) + len(problems) > panels.MOST_PANELS:
            groups.append({})
        groups[-1][family] = problems
    sections = []
    for group in groups:
        problems, name = [one for own in group.values() for one in own], listed(group)
        stem = f"of-{slug(' '.join(group))}" if len(groups) > 1 else "appendix"
        name = name if len(groups) > 1 else "each problem"
        table = overall.means_table(results, problems, f"means-{stem}", f"On {name}")
        sections.append(Section(f"Appendix: {name}", [], [table], is_folded=True))
        drawn = [problem for problem in problems if results.scorers[problem].card.reference]
        if len(drawn) < len(problems):
            sections[-1].paragraphs.append("A problem with no reference has no gaps to draw.")
        shown = {problem: results.part([problem], results.algorithms) for problem in drawn}
        _add_panels(sections[-1], results, shown, stem)
    return sections


def _anytime(results: ScoredStudy) -> Section:
    anytime = results.anytime
    section = Section("Anytime results", anytime_text.notes(results), [], has_pictures_first=True)
    styles = figures.styles_of(results.algorithms, results.archived)
    curves = f"The share of all runs' targets met within a number of {anytime.unit.words} (ECDF)"
    if has_overall := OVERALL in anytime.problems:
        caption = f"{curves}, over {anytime_text.scope_of(anytime, OVERALL)}."
        section.add(draw_ecdf(anytime, [OVERALL], styles), _ECDF, caption)
        section.tables.append(anytime_text.ert_table(anytime, OVERALL))
    if len(families := anytime.families) > has_overall:
        caption = f"{curves}, by family. A problem outside a suite is a family of its own."
        if len(families) > MOST_PANELS:
            caption += f" These are the first {MOST_PANELS}, and the tables have all."
        figure = draw_ecdf(anytime, families[:MOST_PANELS], styles)
        section.add(figure, _FAMILY_ECDF, caption)
        section.tables.append(anytime_text.family_table(anytime))
        section.tables += [
            anytime_text.ert_table(anytime, family)._replace(is_folded=True) for family in families
        ]
    return section


def _overall(results: ScoredStudy) -> Section:
    section, complete = Section("Ranking", [], [overall.ranking_table(results)]), results.complete
    if len(results.problems) == 1:
        _draw_rank_sum_tests(section, results, results.problems[0])
        return section
    if results.overall is not None:
        section.tables.append(overall.signed_rank_table(results))
        if len(results.overall.mean_ranks) > 2:
            section.tables.append(overall.signed_rank_matrix(results))
    if len(complete.all_comparisons) and overall.has_tests(complete):
        section.tables.append(overall.pairs_table(results))
    section.tables.append(overall.overview_table(results))
    if detailed := results.detailed_problems:
        section.tables.append(overall.means_table(results, detailed, "means", "On each problem"))
    if n_brief := len(results.problems) - len(detailed):
        section.paragraphs.append(
            f"The appendix has the means and the plots of {count(n_brief, 'problem')}. A report "
            "on a few of them, by `pymg report --problem`, gives each a section of its own."
        )
    if (test := results.overall) is None:
        return section
    blocks = count(len(test.blocks), "problem")
    sentence = f"Friedman's test over {blocks} gives p = {number(test.p, 2)}."
    if not test.has_enough_blocks:
        sentence = (
            f"The ranks are over only {blocks}. Friedman's test and its critical-difference "
            f"diagram need {FEWEST_BLOCKS}."
        )
    section.paragraphs.insert(0, sentence)
    if test.has_enough_blocks:
        ranks = test.mean_ranks
        title = f"Mean rank over problems (critical difference {test.critical_difference:.2f})"
        bars = "A bar joins those that Nemenyi's test cannot tell apart over all problems."
        if test.p >= ALPHA:
            bars = "One bar joins all, since Friedman's test finds no difference."
        section.add(
            figures.critical_difference(results, ranks, test.apart, (1, len(ranks)), title),
            _DIAGRAM,
            f"Critical-difference diagram, over {overall.scope_of(results)}. {bars}",
        )
    return section


def _draw_rank_sum_tests(section: Section, results: ScoredStudy, problem: str) -> None:
    """With one problem, the diagram shows the very tests that the verdict quotes."""
    tests = results.all_comparisons
    ranks = results.summary.loc[problem, "mean_rank"].sort_values(kind="stable")
    apart = apart_by_rank_sum(tests, ranks.index)
    if (tests["outcome"] == TOO_FEW).any():
        section.paragraphs.append("There are too few runs for a diagram of the tests.")
    elif not can_be_drawn(apart):
        section.paragraphs.append("No diagram is drawn, as bars cannot show these ties truly.")
    else:
        span = (1, len(results.runs))
        title = f"Mean rank among all {count(len(results.runs), 'run')}"
        section.add(
            figures.critical_difference(results, ranks, apart, span, title),
            _DIAGRAM,
            "A bar joins those that the rank-sum tests above cannot tell apart.",
        )


def _on_problem(results: ScoredStudy, problem: str) -> Section:
    card = results.scorers[problem].card
    section = Section(
        problem,
        [verdict.on_problem(results, problem), _about_reference(results, problem)],
        [tables.quality_table(results, problem), tables.tests_table(results, problem)],
    )
    runs = results.runs_of(problem)
    if runs["algorithm"].nunique() > 1 and overall.has_tests(results):
        section.tables.append(tables.all_pairs_table(results, problem))
        if card.n_objectives > 1:
            section.tables.append(tables.all_pairs_table(results, problem, by_igd_plus=True))
    adapted = runs[(runs["status"] == "done") & (runs["note"] != "")].drop_duplicates(
        ["algorithm", "note"]
    )
    section.paragraphs += [f"{row.algorithm}: {row.note}" for row in adapted.itertuples()]
    if not runs["feasible"].any():
        return section

    def add(kind: str, figure: Figure, caption: str) -> None:
        section.add(figure, Path("figures", f"{kind}-{slug(problem)}"), caption)

    add(
        "convergence",
        figures.convergence(results, problem),
        "Convergence: the median run, in a band from the first to the third quartile. "
        "A line starts once most runs are feasible.",
    )
    add("boxes", figures.boxes(results, problem), "Box plots of the feasible runs' final results.")
    if card.n_objectives > 1 and not runs["algorithm"].isin(list(results.archived)).all():
        behind = "reference front" if card.reference else "merged front of all runs"
        add(
            "fronts",
            figures.fronts(results, problem),
            f"Each algorithm's median run, over the {behind} in grey.",
        )
    if schedule := results.best_schedule(problem):
        key = schedule.key
        which = "The best schedule" if card.n_objectives == 1 else "A compromise on the best front"
        caption = f"{which}, by {key.algorithm} with seed {key.seed}. {schedule.check}"
        add("schedule", plot_schedule(schedule.table), caption)
        path = Path("tables", f"schedule-{slug(problem)}.csv")
        section.files[path] = csv_text(schedule.table, index=True)
    return section


def _about_reference(results: ScoredStudy, problem: str) -> str:
    scorer = results.scorers[problem]
    card = scorer.card
    if not card.reference:
        return f"There is no reference, so there are no gaps. {card.reference_note}"
    value = number(scorer.reference_value)
    if card.n_objectives > 1:
        value = f"{count(len(card.reference), 'point')} with a hypervolume of {value}"
    return f"Reference: {value} ({card.reference_status}; {card.reference_note})."


def _versions(results: ScoredStudy) -> str:
    def in_words(algorithms: list[str]) -> str:
        return ", ".join(map(" ".join, results.versions(algorithms).items()))

    own = in_words([name for name in results.algorithms if name not in results.archived])
    return f"{own}. Archived runs: {in_words(list(results.archived))}" if results.archived else own
