"""The report's figures. An algorithm looks the same in all of them."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pymg_problems.core.arrays import FloatArray
from pymg_problems.plots import as_text
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.scoring import SOLVED_ERROR, Scorer
from pymg_studies.report.tables import why_missing
from pymg_studies.support.fronts import spread

_WIDTH = 5.4
_MOST_POINTS = 200
_SHADES = colormaps["viridis"].resampled(10)
_LINES = ("-", "--", "-.", ":")


def styles_of(algorithms: list[str], archived: Collection[str] = ()) -> dict[str, dict[str, Any]]:
    """Beside archived runs, which are thin, the study's own stand out."""
    styles: dict[str, dict[str, Any]] = {}
    for position, name in enumerate(algorithms):
        lap, colour = divmod(position, 10)
        styles[name] = {"color": colormaps["tab10"](colour), "linestyle": _LINES[lap % len(_LINES)]}
        if archived:
            styles[name] |= (
                {"linewidth": 1.1} if name in archived else {"linewidth": 2.8, "zorder": 3}
            )
    return styles


def _style(results: ScoredStudy, algorithm: str) -> dict[str, Any]:
    return styles_of(results.algorithms, results.archived)[algorithm]


class _Measure:
    """What goes on the axis of results: the gap where there is a reference, else the value."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self.is_gap = bool(scorer.card.reference)
        self.is_maximised = not self.is_gap and scorer.card.n_objectives > 1

    def of(self, best: Any) -> FloatArray:
        return np.asarray(self._scorer.gap(best) if self.is_gap else best, dtype=float)

    def dress(self, axes: Axes, which: str, drawn: FloatArray) -> None:
        card, axis = self._scorer.card, getattr(axes, f"{which}axis")
        name = as_text(card.objective_names[0]) if card.n_objectives == 1 else "hypervolume"
        drawn = drawn[np.isfinite(drawn)]
        axis.set_label_text(f"Gap to the reference {name}" if self.is_gap else name)
        if self.is_gap and drawn.size:
            self._scale_gaps(axes, which, drawn)
            factor, sign = (1, "") if self._scorer.gap_is_absolute else (100, "%")
            axis.set_major_formatter(lambda gap, _: f"{round(factor * gap, 12) + 0.0:g}{sign}")
        elif drawn.size and drawn.min() > 0 and drawn.max() > 100 * drawn.min():
            getattr(axes, f"set_{which}scale")("log")
        axes.grid(axis=which, color="0.92")  # type: ignore[arg-type]
        axes.spines[["top", "right"]].set_visible(False)

    @staticmethod
    def _scale_gaps(axes: Axes, which: str, gaps: FloatArray) -> None:
        """Logarithmic if they span decades, but linear round zero, where the reference is."""
        sizes = np.abs(gaps)
        largest = max(sizes.max(), SOLVED_ERROR)
        smallest = sizes.min(initial=largest, where=sizes > SOLVED_ERROR)
        if largest > 20 * smallest or sizes.min() <= SOLVED_ERROR:
            threshold = 10 ** math.floor(math.log10(smallest))
            width = 0.3 + math.log10(largest / threshold) / 8
            getattr(axes, f"set_{which}scale")("symlog", linthresh=threshold, linscale=width)
            limits = (min(-0.2 * threshold, 1.5 * gaps.min()), 1.5 * max(threshold, gaps.max()))
            getattr(axes, f"set_{which}lim")(limits)
            getattr(axes, f"{which}axis").get_major_locator().set_params(
                numticks=4 if which == "x" else 9
            )
        else:
            axes.locator_params(which, nbins=4 if which == "x" else 6)  # type: ignore[arg-type]


def _legend_columns(labels: list[str]) -> int:
    return max(1, min(4, 76 // (max(map(len, labels)) + 6)))


def _lack(results: ScoredStudy, problem: str, algorithm: str) -> str:
    return f" ({why_missing(results.summary.loc[problem].loc[algorithm])})"


def quartiles(values: FloatArray) -> FloatArray:
    """The three of each row, or NaN where one falls on an infinite value."""
    ordered = np.sort(values, axis=1)
    places = np.array([0.25, 0.5, 0.75]) * (ordered.shape[1] - 1)
    below, above = (ordered[:, side(places).astype(int)] for side in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):  # NumPy's own would also spoil the finite neighbours.
        found = (below + places % 1 * (above - below)).T
    return np.where(np.isfinite(found), found, np.nan)


def convergence(results: ScoredStudy, problem: str) -> Figure:
    measure, traces = _Measure(results.scorers[problem]), results.traces(problem)
    figure = Figure(layout="constrained")
    axes, handles, labels, drawn = figure.subplots(), [], [], []
    worst = -np.inf if measure.is_maximised else np.inf
    for algorithm in traces.columns.unique("algorithm"):
        values = measure.of(traces[algorithm])
        low, median, high = quartiles(np.where(np.isnan(values), worst, values))
        style = _style(results, algorithm)
        axes.fill_between(traces.index, low, high, color=style["color"], alpha=0.18, linewidth=0)
        handles += axes.plot(
            traces.index, median, marker="o", markevery=[-1], markersize=3, clip_on=False, **style
        )
        is_lacking = bool(np.isnan(median[-1]))
        labels.append(f" {as_text(algorithm)}" + _lack(results, problem, algorithm) * is_lacking)
        drawn += [low, median, high]
    if measure.is_gap:
        handles.append(axes.axhline(0, color="black", linestyle=":"))
        labels.append(" reference")
    measure.dress(axes, "y", np.concatenate(drawn))
    axes.set(xlabel=results.unit.title, xlim=(0, traces.index[-1]))
    axes.locator_params("x", nbins=5, integer=results.unit.ticks == 1)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    n_columns = _legend_columns(labels)
    figure.set_size_inches(_WIDTH, 3.3 + 0.2 * math.ceil(len(labels) / n_columns))
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=n_columns,
        frameon=False,
        fontsize=9,
        columnspacing=1,
        handletextpad=0.3,
    )
    return figure


def boxes(results: ScoredStudy, problem: str) -> Figure:
    measure, runs = _Measure(results.scorers[problem]), results.runs_of(problem)
    summary = results.summary.loc[problem].sort_values("mean_rank", kind="stable")
    figure = Figure(figsize=(_WIDTH, 1.1 + 0.3 * max(len(summary), 4)), layout="constrained")
    axes, labels = figure.subplots(), []
    for position, (algorithm, row) in enumerate(summary.iterrows()):
        values = measure.of(runs.loc[(runs["algorithm"] == algorithm) & runs["feasible"], "best"])
        colour = _style(results, algorithm)["color"]
        axes.boxplot(
            values,
            positions=[position],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": (colour, 0.45), "edgecolor": colour},
            medianprops={"color": "black"},
            flierprops={"markersize": 3, "markeredgecolor": colour},
            manage_ticks=False,
        )
        share = f" ({len(values)}/{row['runs']:.0f})" if len(values) < row["runs"] else ""
        labels.append(as_text(algorithm) + share)
    measure.dress(axes, "x", measure.of(runs.loc[runs["feasible"], "best"]))
    if measure.is_gap:
        axes.set_xlim(axes.get_xlim())  # A distant reference would squeeze the boxes flat.
        axes.axvline(0, color="black", linestyle=":")
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    return figure


def fronts(results: ScoredStudy, problem: str) -> Figure:
    """A panel for each algorithm, with its median run. A third objective is the colour."""
    scorer, runs = results.scorers[problem], results.runs_of(problem)
    names = [as_text(name) for name in scorer.card.objective_names]
    algorithms = results.summary.loc[problem].sort_values("mean_rank", kind="stable").index
    algorithms = algorithms.drop(list(results.archived), errors="ignore")  # They keep no points.
    n_columns = min(
        len(algorithms), 2 if len(algorithms) in (2, 4) else 3 if len(algorithms) < 10 else 4
    )
    n_rows = math.ceil(len(algorithms) / n_columns)
    figure = Figure(
        figsize=(max(_WIDTH, 2.2 * n_columns + 1.2), 2.1 * n_rows + 0.8), layout="constrained"
    )
    panels = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).ravel()
    behind = scorer.front[spread(scorer.front, _MOST_POINTS)]
    third = behind[:, :3][:, -1]
    shades = Normalize(third.min(), third.max())
    for axes, algorithm in zip(panels, algorithms, strict=False):
        own = runs[runs["algorithm"] == algorithm].sort_values("rank", kind="stable")
        middle = own.iloc[len(own) // 2]
        F = results.front(problem, algorithm, middle["seed"])
        F = F[spread(F, _MOST_POINTS)] if middle["feasible"] else F[:0]
        axes.plot(*behind.T[:2], "o", color="0.82", markersize=5, markeredgewidth=0, zorder=0)
        paint: dict[str, Any] = {"color": _style(results, algorithm)["color"]}
        if len(names) > 2 and len(F):
            paint = {"c": F[:, 2], "norm": shades, "cmap": _SHADES}
        axes.scatter(F[:, 0], F[:, 1], s=9, linewidths=0, **paint)
        lack = _lack(results, problem, algorithm) * (not len(F))
        axes.set_title(as_text(algorithm) + lack, fontsize=9)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    for position in range(len(algorithms), len(panels)):
        panels[position].set_visible(False)
        panels[position - n_columns].tick_params(labelbottom=True)
    if len(names) > 2:
        figure.colorbar(
            ScalarMappable(shades, _SHADES), ax=panels, label=names[2], aspect=15 * n_rows
        )
    figure.supxlabel(names[0], fontsize=10)
    figure.supylabel(names[1], fontsize=10)
    return figure


def critical_difference(
    results: ScoredStudy, ranks: pd.Series, apart: pd.DataFrame, span: tuple[int, int], title: str
) -> Figure:
    """Mean `ranks` on an axis over `span`, with a bar through those that are not `apart`.

    After Demšar, Journal of Machine Learning Research 7 (2006), 1-30.
    """
    order = np.argsort(ranks.to_numpy(), kind="stable")
    ranks, is_apart = ranks.iloc[order], np.asarray(apart, bool)[np.ix_(order, order)]
    bars = _bars(is_apart)
    n_left = (len(ranks) + 1) // 2
    depth = 0.5 * len(bars) + 0.5
    figure = Figure(figsize=(6.6, 1.0 + 0.2 * (depth + n_left)), layout="constrained")
    axes = figure.subplots()
    for place, (name, rank) in enumerate(ranks.items()):
        is_left, colour = place < n_left, _style(results, str(name))["color"]
        end, y = span[not is_left], -depth - 0.5 - (place if is_left else len(ranks) - 1 - place)
        axes.plot([end, rank, rank], [y, y, 0], color=colour)
        axes.scatter(rank, 0, color=colour, zorder=3, clip_on=False)
        label = f"\u00a0{as_text(str(name))} ({rank:.2f})\u00a0"
        axes.text(end, y, label, ha="right" if is_left else "left", va="center", fontsize=9)
    for level, bar in enumerate(bars, 1):
        ends = ranks.iloc[list(bar)].to_numpy()
        axes.plot(ends, [-0.5 * level] * 2, "k", linewidth=2.5, marker="o", markersize=3, zorder=4)
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.xaxis.tick_top()
    axes.set_xticks(range(span[0], span[1] + 1, 1 + (span[1] - span[0]) // 12))
    axes.set(xlim=(span[0] - 0.02, span[1] + 0.02), ylim=(-depth - n_left, 0), yticks=[])
    axes.set_title(title, fontsize=10, pad=10)
    return figure


def _bars(is_apart: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last of each longest run of neighbours in which no pair is apart."""
    bars: list[tuple[int, int]] = []
    for first in range(len(is_apart)):
        last = first
        while last + 1 < len(is_apart) and not is_apart[first : last + 1, last + 1].any():
            last += 1
        if last > (max(first, bars[-1][1]) if bars else first):
            bars.append((first, last))
    return bars
