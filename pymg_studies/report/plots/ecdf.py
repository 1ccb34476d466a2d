"""The share of targets met against evaluations, overall and by family."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from pymg_problems.plots import as_text
from pymg_studies.analysis.anytime import OVERALL, Anytime
from pymg_studies.support.wording import count

MOST_PANELS = 16


def draw_ecdf(anytime: Anytime, groups: list[str], styles: Mapping[str, dict[str, Any]]) -> Figure:
    """A panel for each of `groups`, which are families or `OVERALL`."""
    n_columns = len(groups) if len(groups) < 4 else 3 if len(groups) in (5, 6, 9) else 4
    n_rows = math.ceil(len(groups) / n_columns)
    labels = {name: f" {as_text(name)}" for name in anytime.in_order()}
    labels |= {name: f" {as_text(name)}" for name in anytime.algorithms}
    n_legend_columns = max(1, min(4, 100 // (max(map(len, labels.values())) + 8)))
    legend_height = 0.22 * math.ceil(len(labels) / n_legend_columns)
    height = 4.0 if len(groups) == 1 else 2.1 * n_rows + 0.4
    figure = Figure(figsize=(8.4, height + legend_height), layout="constrained")
    panels = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).ravel()
    handles, ends = {}, []
    for position, (axes, group) in enumerate(zip(panels, groups, strict=False)):
        curves = anytime.ecdf(group)
        ends += [curves.index[0], max(curves.index[-1], 2 * curves.index[0])]
        for name, curve in curves.items():
            (handles[name],) = axes.plot(curve, drawstyle="steps-post", **styles[str(name)])
        title, n_problems = as_text(group), len(anytime.problems[group])
        if group == OVERALL:
            title = f"Overall, {count(n_problems, 'problem')}"
        axes.set_title(title, fontsize=10)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        if position + n_columns >= len(groups):
            axes.set_xlabel(anytime.unit.title)
            axes.tick_params(labelbottom=True)
        if position % n_columns == 0:
            axes.set_ylabel("Targets met")
    panels[0].set(xscale="log", xlim=(min(ends), max(ends)), ylim=(-0.02, 1.02))
    panels[0].xaxis.set_minor_locator(NullLocator())
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    for axes in panels[len(groups) :]:
        axes.set_visible(False)
    shown = [name for name in labels if name in handles]
    figure.legend(
        [handles[name] for name in shown],
        [labels[name] for name in shown],
        loc="outside lower center",
        ncols=n_legend_columns,
        frameon=False,
        fontsize=9,
        handletextpad=0.3,
    )
    return figure
