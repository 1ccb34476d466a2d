"""Convergence and box plots of many problems or families, as a page of small panels.

They are laid out by hand and drawn as a few collections, since a suite has hundreds of panels.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from pymg_problems.core.arrays import FloatArray
from pymg_problems.plots import as_text
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.scoring import SOLVED_ERROR
from pymg_studies.report.plots.figures import quartiles, styles_of

MOST_PANELS = 18
LEAST_GAP = 1e-6
_WIDTH, _PANEL_HEIGHT = 8.4, 1.85
_SHARES_OF_BUDGET = np.arange(1, 51) / 50

Panels = Mapping[str, ScoredStudy]
"""Each panel's title, with the part of the study whose runs it pools."""


def _gaps(part: ScoredStudy, problem: str, values: FloatArray) -> FloatArray:
    """Ready for a log axis, and infinite where infeasible."""
    scorer = part.scorers[problem]
    least = SOLVED_ERROR if scorer.gap_is_absolute else LEAST_GAP
    return np.nan_to_num(np.maximum(scorer.gap(values), least), nan=np.inf, posinf=np.inf)


def _dress(axes: Axes, part: ScoredStudy, drawn: FloatArray) -> None:
    drawn = drawn[np.isfinite(drawn)]
    low, high = (drawn.min(), drawn.max()) if drawn.size else (0.01, 1.0)
    margin = max((high / low) ** 0.07, 1.02)
    low, high = low / margin, high * margin
    axes.set(yscale="log", ylim=(low, high))
    powers = np.arange(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    ticks = 10.0 ** powers[:: -1 - (len(powers) - 1) // 4] if len(powers) else np.empty(0)
    if len(ticks) < 2:
        near = np.outer(10.0 ** np.arange(-9, 9), [1, 2, 5]).ravel()
        ticks = near[(low < near) & (near < high)]
    if len(ticks) < 2:
        ticks = np.array(MaxNLocator(3).tick_values(low, high))
    is_absolute = all(scorer.gap_is_absolute for scorer in part.scorers.values())
    factor, sign = (1, "") if is_absolute else (100, "%")
    axes.yaxis.set_major_locator(FixedLocator(ticks[(low <= ticks) & (ticks <= high)].tolist()))
    axes.yaxis.set_major_formatter(lambda gap, _: f"{factor * gap:g}{sign}")
    axes.yaxis.set_minor_locator(NullLocator())


def _page(
    results: ScoredStudy,
    panels: Panels,
    draw: Callable[..., FloatArray],
    x_label: str,
    is_numbered: bool,
) -> Figure:
    styles = styles_of(results.algorithms, results.archived)
    present = {name for part in panels.values() for name in part.runs["algorithm"]}
    styles = {name: style for name, style in styles.items() if name in present}
    labels = [f"{n}: " * is_numbered + f" {as_text(name)}" for n, name in enumerate(styles, 1)]
    n_legend_columns = max(1, min(4, 110 // (max(map(len, labels)) + 8)))
    n_columns = 2 if len(panels) in (2, 4) else min(len(panels), 3)
    n_rows = math.ceil(len(panels) / n_columns)
    below = 0.65 + 0.2 * math.ceil(len(labels) / n_legend_columns)
    height = below + (_PANEL_HEIGHT if n_columns == 3 else 2.6) * n_rows
    figure = Figure(figsize=(_WIDTH, height))
    spacing = {"left": 0.105, "right": 0.975, "top": 1 - 0.28 / height, "bottom": below / height}
    grid = figure.add_gridspec(n_rows, n_columns, wspace=0.12 * n_columns, hspace=0.42, **spacing)
    for place, (title, part) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[place])
        _dress(axes, part, draw(axes, part, styles))
        axes.set_title(as_text(title), fontsize=9, y=1.0, pad=4)
        axes.tick_params(labelsize=8, length=2, pad=2)
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("Gap to the reference", fontsize=9, x=0.008, y=(1 + below / height) / 2)
    figure.supxlabel(x_label, fontsize=9, x=0.54, y=(below - 0.42) / height)
    handles = [
        Line2D([], [], **(style | {"linewidth": 6, "linestyle": "-"} if is_numbered else style))
        for style in styles.values()
    ]
    options = {"frameon": False, "fontsize": 9, "handletextpad": 0.5}
    figure.legend(handles, labels, loc="lower center", ncols=n_legend_columns, **options)
    return figure


def convergence_panels(results: ScoredStudy, panels: Panels) -> Figure:
    budgets = [{one.card.budget for one in part.scorers.values()} for part in panels.values()]
    as_shares = any(len(found) > 1 for found in budgets)

    def draw(axes: Axes, part: ScoredStudy, styles: dict[str, dict]) -> FloatArray:
        curves: dict[str, list[FloatArray]] = {}
        for problem, scorer in part.scorers.items():
            counts = np.ceil(_SHARES_OF_BUDGET * scorer.card.budget - 1e-6)
            rows = np.searchsorted(scorer.checkpoints, counts, side="right")
            traces = part.traces(problem)
            gaps = _gaps(part, problem, traces.to_numpy())
            gaps = np.vstack([np.full(gaps.shape[1], np.inf), gaps])[rows]
            for (name, _), curve in zip(traces.columns, gaps.T, strict=True):
                curves.setdefault(name, []).append(curve)
        end = 100 if as_shares else part.unit.shown(scorer.card.budget)
        medians = {name: quartiles(np.transpose(runs))[1] for name, runs in curves.items()}
        for name, median in medians.items():
            style = styles[name] | {"linewidth": 0.75 * styles[name].get("linewidth", 1.6)}
            axes.plot(end * _SHARES_OF_BUDGET, median, **style)
        axes.set_xlim(0, end)
        axes.set_xticks([0, end / 2, end], [f"{tick:,g}" for tick in (0, end / 2, end)])
        return np.concatenate(list(medians.values()))

    x_label = "Percent of the budget" if as_shares else results.unit.title
    return _page(results, panels, draw, x_label, is_numbered=False)


def box_panels(results: ScoredStudy, panels: Panels) -> Figure:
    def draw(axes: Axes, part: ScoredStudy, styles: dict[str, dict]) -> FloatArray:
        gaps: dict[str, list[float]] = {}
        for problem in part.problems:
            runs = part.runs_of(problem)
            found = _gaps(part, problem, runs["best"].where(runs["feasible"]).to_numpy())
            for name, gap in zip(runs["algorithm"], found, strict=True):
                gaps.setdefault(name, []).append(gap)
        places = {name: number for number, name in enumerate(styles, 1)}
        feasible = {name: kept for name in gaps if (kept := [g for g in gaps[name] if g < np.inf])}
        points = [np.percentile(values, [0, 25, 50, 75, 100]) for values in feasible.values()]
        least, low, median, high, most = np.reshape(points, (-1, 5)).T
        x, colours = [places[name] for name in feasible], [styles[n]["color"] for n in feasible]
        thickness = min(90 / len(styles), 16)
        axes.vlines(x, least, most, colours, linewidth=1)
        axes.vlines(x, low, high, colours, linewidth=thickness)
        axes.plot(x, median, "_", color="black", markersize=thickness, markeredgewidth=0.9)
        lacking = [places[name] for name in gaps if len(feasible.get(name, ())) < len(gaps[name])]
        top = axes.get_xaxis_transform()
        axes.plot(lacking, [0.97] * len(lacking), "kx", markersize=4, transform=top)
        axes.set_xlim(0.4, len(styles) + 0.6)
        axes.set_xticks(range(1, len(styles) + 1, 1 + (len(styles) - 1) // 12))
        return np.append(least, most)

    return _page(results, panels, draw, "Algorithm", is_numbered=True)
