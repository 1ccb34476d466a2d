"""Put the report together and write its files."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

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
from pymg_studies.report import anytime_text, figures, tables, verdict
from pymg_studies.report.ecdf import MOST_PANELS, draw_ecdf
from pymg_studies.report.latex import latex_files
from pymg_studies.report.table import Table
from pymg_studies.support.files import csv_text, slug
from pymg_studies.support.folder import Folder
from pymg_studies.support.pictures import render
from pymg_studies.support.wording import count, listed, number

_DIAGRAM = Path("figures", "critical-difference")
_ECDF, _FAMILY_ECDF = Path("figures", "ecdf"), Path("figures", "ecdf-by-family")
_ENDINGS = ("svg", "pdf")
_LONGEST_OPEN_TABLE = 40
_ABOUT_INFORMATION = (
    "Every algorithm gets the bounds, which variables are integers, and the objectives and "
    "constraints at each point that it evaluates: a black box. Anything else that it read from a "
    "problem was noted as it ran."
)


class Picture(NamedTuple):
    caption: str
    svg_base64: str
    is_wide: bool


@dataclass
class Section:
    title: str
    paragraphs: list[str]
    tables: list[Table]
    pictures: list[Picture] = field(default_factory=list)
    has_pictures_first: bool = False
    files: dict[Path, str | bytes] = field(default_factory=dict)

    def add(self, figure: Figure, path: Path, caption: str) -> None:
        """Show `figure`, and save it as SVG and PDF."""
        svg = render(figure, "svg")
        self.files[path.with_suffix(".svg")] = svg
        self.files[path.with_suffix(".pdf")] = render(figure, "pdf")
        is_wide = figure.get_figwidth() > 6
        self.pictures.append(Picture(caption, base64.b64encode(svg).decode(), is_wide))


def write_report(results: ScoredStudy) -> Path:
    folder, problems = results.folder, list(results.runs["problem"].unique())
    counts = {f"evals_to_{name}": "Int64" for name in TARGET_GAPS}
    files: dict[str, str | bytes] = {
        "runs.csv": csv_text(results.runs.astype(counts)),
        "summary.csv": csv_text(results.summary.reset_index()),
        "comparisons.csv": csv_text(results.comparisons()),
    }
    if len(results.runs_by_igd_plus):
        files["comparisons-igd-plus.csv"] = csv_text(results.igd_plus_comparisons)
    sections = [_on_problem(results, problem) for problem in results.detailed_problems]
    if results.anytime.problems:
        files["anytime.csv"] = csv_text(results.anytime.summary.reset_index())
        files["ert.csv"] = csv_text(results.anytime.ert)
        sections.insert(0 if len(problems) > 1 else 1, _anytime(results))
    if results.runs["algorithm"].nunique() > 1 or len(problems) > 1:
        sections.insert(0 if len(problems) > 1 else 1, _overall(results, problems))
    if problems:
        described = [tables.information_table(results), tables.settings_table(results)]
        sections.append(Section("Algorithms", [_ABOUT_INFORMATION], described))
    for section in sections if len(results.detailed_problems) < len(problems) else ():
        section.tables = [
            table._replace(is_folded=table.is_folded or len(table.rows) > _LONGEST_OPEN_TABLE)
            for table in section.tables
        ]
    latex = latex_files([table for section in sections for table in section.tables])
    files |= {f"tables/{name}": text for name, text in latex.items()}
    for section in sections:
        files |= {path.relative_to(folder).as_posix(): data for path, data in section.files.items()}

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sizes = [
        count(len(problems), "problem"),
        count(results.runs["algorithm"].nunique(), "algorithm"),
    ]
    page = environment.get_template("report.html").render(
        size=", ".join([*sizes, count(len(results.runs), "run")]),
        verdict=verdict.verdict(results),
        details=verdict.details(results),
        sections=sections,
        versions=_versions(results),
        alpha=f"{ALPHA:.0%}",
        reference_point=REFERENCE_POINT,
    )
    files["report.html"] = page
    diagrams = [
        f"{p.as_posix()}.{end}" for p in (_DIAGRAM, _ECDF, _FAMILY_ECDF) for end in _ENDINGS
    ]
    Folder(folder, "report", lambda path: [*files, *diagrams]).save(files)
    return folder / "report.html"


def _anytime(results: ScoredStudy) -> Section:
    anytime = results.anytime
    section = Section("Anytime results", anytime_text.notes(results), [], has_pictures_first=True)
    styles = figures.styles_of(results.algorithms, results.archived)
    curves = "The share of all runs' targets that is met within a number of evaluations (ECDF)"
    if has_overall := OVERALL in anytime.problems:
        section.add(draw_ecdf(anytime, [OVERALL], styles), results.folder / _ECDF, f"{curves}.")
        section.tables.append(anytime_text.ert_table(anytime, OVERALL))
    if len(families := anytime.families) > has_overall:
        caption = f"{curves}, by family. A problem outside a suite is a family of its own."
        if len(families) > MOST_PANELS:
            caption += f" These are the first {MOST_PANELS}, and the tables have all."
        figure = draw_ecdf(anytime, families[:MOST_PANELS], styles)
        section.add(figure, results.folder / _FAMILY_ECDF, caption)
        section.tables.append(anytime_text.family_table(anytime))
        section.tables += [
            anytime_text.ert_table(anytime, family)._replace(is_folded=True) for family in families
        ]
    return section


def _overall(results: ScoredStudy, problems: list[str]) -> Section:
    section = Section("Ranking", [], [tables.ranking_table(results)])
    if len(problems) == 1:
        _draw_rank_sum_tests(section, results, problems[0])
        return section
    section.tables.append(tables.overview_table(results))
    if n_brief := len(problems) - len(results.detailed_problems):
        section.paragraphs.append(
            f"A suite's problems are shown by family, so {n_brief} have no section of their own. "
            "summary.csv has their statistics."
        )
    if len(results.all_comparisons) and tables.has_tests(results):
        section.tables.append(tables.pairs_table(results))
    if (test := results.overall) is None:
        return section
    blocks = count(len(test.blocks), "problem")
    sentence = f"Friedman's test over {blocks} gives p = {number(test.p, 2)}."
    if not test.has_enough_blocks:
        sentence = (
            f"The ranks are over only {blocks}. Friedman's test and its critical-difference "
            f"diagram need {FEWEST_BLOCKS}."
        )
    left_out = [name for name in problems if name not in test.problems]
    left_out += tables.ranked_algorithms(results)[len(test.mean_ranks) :]
    if left_out:
        sentence += f" Ranking needs runs of every pair, so it leaves out {listed(left_out)}."
    section.paragraphs.insert(0, sentence)
    if test.has_enough_blocks:
        ranks = test.mean_ranks
        title = f"Mean rank over problems (critical difference {test.critical_difference:.2f})"
        bars = "A bar joins those that Nemenyi's test cannot tell apart over all problems."
        if test.p >= ALPHA:
            bars = "One bar joins all, since Friedman's test finds no difference."
        section.add(
            figures.critical_difference(results, ranks, test.apart, (1, len(ranks)), title),
            results.folder / _DIAGRAM,
            f"Critical-difference diagram. {bars}",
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
            results.folder / _DIAGRAM,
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
    if runs["algorithm"].nunique() > 1 and tables.has_tests(results):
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
        section.add(figure, results.folder / "figures" / f"{kind}-{slug(problem)}", caption)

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
        path = results.folder / "tables" / f"schedule-{slug(problem)}.csv"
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
