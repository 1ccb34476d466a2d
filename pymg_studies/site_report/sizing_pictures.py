"""A design's cash flow, monthly energy, typical week and survival curve."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from pymg_problems.core.tables import KINDS, SUPPLY
from pymg_problems.plots import plot_schedule
from pymg_problems.plots.layers import layers_of
from pymg_problems.plots.style import as_text, colour, legend_beside
from pymg_studies.site_report.amounts import on_date
from pymg_studies.site_report.designs import DOING_NOTHING, Comparison
from pymg_studies.site_report.frame import Picture
from pymg_studies.site_report.pictures import periods_a_week
from pymg_studies.support.pictures import render
from pymg_studies.support.wording import number

_PAYMENTS = {
    "capital": ("capital", "#4d5866"),
    "replacement": ("replacements", "#98a2b0"),
    "salvage": ("salvage", colour("battery", 1)),
    "upkeep": ("upkeep", colour("pv", 1)),
    "fuel": ("fuel", colour("generator")),
    "grid": ("grid bill", colour("grid")),
    "incentives": ("incentives", colour("battery")),
    "tax": ("tax", colour("flexible", 1)),
}
_LINES: list[dict[str, Any]] = [
    {"color": "black", "linewidth": 1.8},
    {"color": "#c2570c", "linewidth": 1.6, "linestyle": "--"},
]
_NOTHING: dict[str, Any] = {"color": "#98a2b0", "linewidth": 3.5, "zorder": 1.5}
_MOST_TICKS = 13
_LONGEST_OUTAGE_HOURS = 336


def _plain(value: float, _: object) -> str:
    return number(value, 12)


def _new_axes() -> Axes:
    axes = Figure(figsize=(8.5, 3.6), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter(FuncFormatter(_plain))
    axes.use_sticky_edges = False
    return axes


def _finish(axes: Axes, legend: list[tuple[Any, str]], caption: str) -> Picture:
    legend_beside(axes, legend)
    assert isinstance(axes.figure, Figure)
    return Picture(render(axes.figure, "png"), caption)


def _stack(axes: Axes, bars: list[tuple[str, str, Any, Any]]) -> list[tuple[Any, str]]:
    """Each has a name, a colour, and its heights above and below zero. Gives the legend."""
    largest = max((np.max(up + down) for _, _, up, down in bars), default=0)
    tops, legend = [0.0, 0.0], []
    for name, shade, up, down in bars:
        if np.max(up + down) > 1e-6 * largest:
            for side, heights in enumerate((np.asarray(up), -np.asarray(down))):
                drawn = axes.bar(range(len(up)), heights, 0.75, tops[side], color=shade)
                tops[side] += heights
            legend.append((drawn, name))
    axes.axhline(0, color="black", linewidth=0.5)
    return legend[::-1]


def cash_flow_picture(found: Comparison) -> Picture:
    """Against doing nothing where that is like for like, and else the payments themselves."""
    axes, flows, legend = _new_axes(), found.cash_flows[found.chosen], []
    parts = flows.reindex(columns=list(_PAYMENTS), fill_value=0.0)
    if is_relative := not math.isnan(found.summary["savings"]):
        before = found.problem.cash_flows(found.designs[DOING_NOTHING])
        before = before.reindex(columns=list(_PAYMENTS), fill_value=0.0)
        before.loc[0, "capital"] -= found.site.grant
        parts = parts - before
    bars = [
        (*look, parts[part].clip(lower=0), -parts[part].clip(upper=0))
        for part, look in _PAYMENTS.items()
    ]
    sums = axes.twinx()
    sums.spines["top"].set_visible(False)
    sums.yaxis.set_major_formatter(FuncFormatter(_plain))
    for name, style in zip(found.proposals, _LINES, strict=False):
        if not (is_relative and math.isnan(found.summaries[name]["savings"])):
            so_far = found.cash_flows[name]["net" if is_relative else "total"].cumsum()
            legend.append((sums.plot(so_far.to_numpy(), **style)[0], f"{name.lower()}, so far"))
    unit = f" ({as_text(found.site.currency)})" * bool(found.site.currency)
    axes.set(xlabel="Year", ylabel=("Gain on doing nothing" if is_relative else "Cash flow") + unit)
    sums.set_ylabel("Running sum" + unit)
    legend += _stack(axes, bars)
    _share_zero(axes, sums)
    axes.locator_params(axis="x", integer=True)
    what = "saves (above zero) and costs (below) against doing nothing" if is_relative else "pays"
    caption = (
        f"The bars are what the {found.chosen.lower()} design {what}, in each year's own money. "
        "A line is the running sum, not discounted, on the scale at the right."
    )
    handles, names = zip(*legend, strict=True)
    axes.figure.legend(handles, names, loc="outside right upper", frameon=False, fontsize=9)
    assert isinstance(axes.figure, Figure)
    return Picture(render(axes.figure, "png"), caption)


def _share_zero(*both: Axes) -> None:
    """Widen two scales until their zeros are level."""
    ends = np.array([(max(-low, 0), max(high, 0)) for low, high in (a.get_ylim() for a in both)])
    below, above = (ends / ends.sum(axis=1, keepdims=True)).mean(axis=0) + 1e-9
    for axes, (down, up) in zip(both, ends, strict=True):
        span = max(down / below, up / above)
        axes.set_ylim(-span * below, span * above)


def monthly_picture(found: Comparison) -> Picture:
    axes, (given, taken) = _new_axes(), found.monthly_kwh
    unit, factor = ("MWh", 1e-3) if given.sum(axis=1).max() > 20_000 else ("kWh", 1.0)
    bars = [
        (name, shade, factor * given[columns].sum(axis=1), factor * taken[columns].sum(axis=1))
        for name, columns, shade in layers_of(found.schedule.attrs[KINDS])
    ]
    legend = _stack(axes, bars)
    load = factor * (taken - given)[found.columns_of("load")].sum(axis=1).to_numpy()
    legend.insert(0, (axes.plot(load, "o-", color="black", linewidth=1.2, ms=4)[0], "demand"))
    months = given.index
    if isinstance(months, pd.PeriodIndex):
        months = months.strftime("%b" if len(months) <= _MOST_TICKS else "%Y-%m")
    every = 1 if len(months) <= _MOST_TICKS else math.ceil(len(months) / 8)
    axes.set_xticks(range(0, len(months), every), map(str, months[::every]))
    margin = 0.6 + max(4 - len(months), 0) / 2
    axes.set(xlabel="Month", ylabel=f"Energy ({unit})", xlim=(-margin, len(months) - 1 + margin))
    caption = "Supply stacks above zero. What is stored, exported or spilled stacks below."
    return _finish(axes, legend, caption)


def typical_week(schedule: pd.DataFrame) -> pd.DataFrame:
    """Of the horizon's successive weeks, that whose mean flows are nearest to the whole's."""
    length = periods_a_week(schedule.index)
    power_kw = schedule[schedule.attrs[SUPPLY]].to_numpy()
    flows_kw = np.hstack([power_kw.clip(0), power_kw.clip(None, 0)])
    weeks = flows_kw[: len(schedule) // length * length].reshape(-1, length, flows_kw.shape[1])
    first = length * int(np.square(weeks.mean(axis=1) - flows_kw.mean(axis=0)).sum(axis=1).argmin())
    return schedule.iloc[first : first + length]


def typical_week_picture(schedule: pd.DataFrame) -> Picture:
    week = typical_week(schedule)
    caption = (
        f"A typical week{on_date(week.index, 0, ', from {}')}: the one whose mean flows are "
        "nearest to those of the whole horizon."
    )
    return Picture(render(plot_schedule(week), "png"), caption)


def survival_picture(found: Comparison) -> Picture:
    axes, site, curves, legend = _new_axes(), found.site, found.survival, []
    styles = dict(zip(found.proposals, _LINES, strict=False)) | {DOING_NOTHING: _NOTHING}
    for name, style in styles.items():
        (line,) = axes.step(curves.index, 100 * curves[name], where="pre", **style)
        legend.append((line, name.lower()))
    if site.outage_hours:
        line = axes.axvline(site.outage_hours, color=colour("grid"), linewidth=1, linestyle=":")
        legend.append((line, f"{site.outage_hours:g} h"))
    if site.outage_hours and site.min_survival:
        (dot,) = axes.plot(site.outage_hours, 100 * site.min_survival, "o", color=colour("fault"))
        legend.append((dot, "required"))
    last = min(curves.index[curves.max(axis=1) > 0.01][-1], _LONGEST_OUTAGE_HOURS)
    last = max(1.1 * last, 1.5 * (site.outage_hours or 4))
    axes.set(xlabel="Length of the outage (h)", ylabel="Outages survived (%)")
    axes.set(xlim=(0, last), ylim=(-3, 103))
    caption = "The share of outages in which the critical load is served for at least so long."
    return _finish(axes, legend, caption)
