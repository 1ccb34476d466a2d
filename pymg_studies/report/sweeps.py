"""What each option of a sweep does: a table and a picture."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from pymg_problems.plots import as_text
from pymg_studies.analysis.anytime import OVERALL
from pymg_studies.analysis.coverage import coverage
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.report.plots.figures import quartiles
from pymg_studies.report.section import Section
from pymg_studies.report.table import Table, scope
from pymg_studies.support.files import slug
from pymg_studies.support.wording import gap_text, listed, number

_MOST_NAMED_LINES = 10
_TARGETS, _RANK, _GAP = "Targets met", "Mean rank", "Median gap"


class _Sweep(NamedTuple):
    subject: str
    table: Table
    caption: str
    draw: Callable[[], Figure]


def sweep_tables(results: ScoredStudy) -> list[Table]:
    return [sweep.table for sweep in _sweeps(results)]


def sweep_sections(results: ScoredStudy) -> list[Section]:
    sections = []
    for subject, table, caption, draw in _sweeps(results):
        sections.append(Section(f"Sweep of {subject}", [], [table], has_pictures_first=True))
        sections[-1].add(draw(), Path("figures", table.file_stem), caption)
    return sections


def _sweeps(results: ScoredStudy) -> list[_Sweep]:
    groups: dict[tuple[str, ...], list[str]] = {}
    for label in filter(results.sweeps.__contains__, results.runs["algorithm"].unique()):
        sweep = results.sweeps[label]
        groups.setdefault((sweep["of"], *sorted(sweep["values"])), []).append(label)
    return [_sweep(results, key, labels) for key, labels in groups.items()]


def _effects(part: ScoredStudy) -> tuple[str, bool, pd.DataFrame]:
    """The measure's name, whether more is better, and each label's `low`, `value` and `high`."""
    if len(part.problems) == 1:
        scorer, runs = next(iter(part.scorers.values())), part.runs
        name, column, is_maximised = _GAP, "gap", False
        if not scorer.card.reference or scorer.gap_is_absolute:
            is_maximised, column = scorer.card.n_objectives > 1, "best"
            name = f"Median {'hypervolume' if is_maximised else scorer.card.objective_names[0]}"
        values = runs[column].where(runs["feasible"], -np.inf if is_maximised else np.inf)
        by_label = values.groupby(runs["algorithm"])
        rows = {label: quartiles(own.to_numpy()[None])[:, 0] for label, own in by_label}
        return name, is_maximised, pd.DataFrame(rows, ["low", "value", "high"]).T
    if len(part.anytime.problems.get(OVERALL, ())) == len(part.problems):
        name, values = _TARGETS, part.anytime.summary.loc[OVERALL, "reached"]
    else:
        places = part.summary["mean_rank"].groupby("problem").rank()
        name, values = _RANK, places.groupby("algorithm").mean()
    return name, name == _TARGETS, pd.DataFrame({"low": np.nan, "value": values, "high": np.nan})


def _sweep(results: ScoredStudy, key: tuple[str, ...], labels: list[str]) -> _Sweep:
    pairs = [pair for pair in results.summary.index if pair[1] in labels]
    fronts = [name for name, one in results.scorers.items() if one.card.n_objectives > 1]
    pairs = [pair for pair in pairs if pair[0] not in fronts] or pairs
    part = results.part(*coverage(pairs))
    measure, is_maximised, effects = _effects(part)
    effects = effects.loc[part.algorithms]
    settings = {label: results.sweeps[label]["values"] for label in part.algorithms}
    options = list(settings[part.algorithms[0]])
    as_words = {_TARGETS: "{:.1%}".format, _RANK: "{:.2f}".format, _GAP: gap_text}.get(
        measure, number
    )

    effects = effects.sort_values("value", ascending=not is_maximised, kind="stable")
    feasible = part.runs.groupby("algorithm")["feasible"]
    rows = [
        [
            *(str(settings[label][option]) for option in options),
            "infeasible" if np.isnan(value) else as_words(value),
            f"{feasible.sum()[label]}/{feasible.size()[label]}",
        ]
        for label, value in zip(effects.index, effects["value"], strict=True)
    ]
    best = frozenset((n, len(options)) for n, row in enumerate(rows) if row[-2] == rows[0][-2])
    incomplete = [label for label in labels if label not in settings]
    where = scope(len(part.problems), len(results.problems), incomplete)
    where = f"on {part.problems[0]}" if len(results.problems) == 1 else f"over {where}"
    subject, stem = f"{key[0]} by {listed(options)}", f"sweep-{slug(' '.join(key))}"
    table = Table(
        stem, f"{subject}, the best first, {where}", [*options, measure, "Feasible"], rows, best
    )
    caption = f"The effect of {listed(options)} on {key[0]}, {where}. "
    caption += "Higher is better." if is_maximised else "Lower is better."
    caption += " Bars reach from the first to the third quartile." * (len(part.problems) == 1)
    caption += " Each line holds the other options fixed." * (len(options) > 1)
    if effects["value"].isna().any():
        caption += " A setting whose median run is infeasible has no point."
    return _Sweep(subject, table, caption, lambda: _draw(settings, options, effects, measure))


def _places(axes: Axes, values: list[Any]) -> dict[str, float]:
    """Where each value stands on the axis. Words, and mixtures, are evenly spaced."""
    distinct = {str(value): value for value in values}
    is_numeric = all(type(value) in (int, float) for value in values)
    places = {text: float(v if is_numeric else n) for n, (text, v) in enumerate(distinct.items())}
    if is_numeric and 0 < 8 * min(values) <= max(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    shown = sorted(places, key=places.__getitem__)[:: 1 + (len(places) - 1) // 8]
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, shown)) > 36 else {}
    axes.set_xticks([places[text] for text in shown], map(as_text, shown), **slant)
    return places


def _draw(
    settings: dict[str, dict[str, Any]], options: list[str], effects: pd.DataFrame, measure: str
) -> Figure:
    n_columns = min(len(options), 2)
    n_rows = math.ceil(len(options) / n_columns)
    figure = Figure(figsize=(5.4 if n_columns == 1 else 8.4, 3.5 * n_rows), layout="constrained")
    panels = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()
    for axes, option in zip(panels, options, strict=False):
        places = _places(axes, [values[option] for values in settings.values()])
        lines: dict[str, dict[float, str]] = {}
        for label, values in settings.items():
            others = ", ".join(f"{key}={values[key]}" for key in options if key != option)
            lines.setdefault(others, {})[places[str(values[option])]] = label
        is_crowded = len(lines) > _MOST_NAMED_LINES
        for number_of_line, (others, labels) in enumerate(lines.items()):
            x = sorted(labels)
            low, value, high = effects.loc[[labels[place] for place in x]].to_numpy().T
            colour: Any = "0.6" if is_crowded else colormaps["tab10"](number_of_line)
            axes.vlines(x, low, high, color=colour, alpha=0.45, linewidth=3)
            axes.plot(x, value, "o-", color=colour, markersize=4, label=f" {as_text(others)}")
        if len(options) > 1 and not is_crowded:
            axes.legend(fontsize=8, frameon=False)
        axes.set_xlabel(as_text(option))
        axes.grid(axis="y", color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[len(options) :]:
        axes.set_visible(False)
    for axes in panels[::n_columns]:
        axes.set_ylabel(as_text(measure))
    least, most = effects["value"].min(), effects["value"].max()
    if measure not in (_TARGETS, _RANK) and 0 < 50 * least < most:
        panels[0].set_yscale("log")
        if measure == _GAP:
            panels[0].yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    elif measure in (_TARGETS, _GAP):
        panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure
