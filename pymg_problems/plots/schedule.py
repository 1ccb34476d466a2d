"""The picture of a schedule: a panel each for power, heat, charge, price and voltage."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.tables import (
    DEMAND,
    HEAT_KINDS,
    KINDS,
    SOC_INITIAL,
    SUPPLY,
    VOLTAGE_LIMITS,
    periods_of,
    series_of,
)
from pymg_problems.plots.layers import Layer, layers_of
from pymg_problems.plots.reading import read_schedule, without_unit
from pymg_problems.plots.steps import Steps
from pymg_problems.plots.style import Picture, colour, legend_beside

_MOST_NAMED_LINES = 4
_NEGLIGIBLE = 1e-6  # Of the largest power.
_WORTH_SHOWING = 0.8  # The share of a grid's limit that must be used for it to be drawn.
_LIMIT: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0}


def plot_schedule(schedule: pd.DataFrame) -> Figure:
    """Stacked dispatch, and below it any heat, states of charge, prices and bus voltages.

    Each kind of unit has its own colour. Charging, flexible loads and export stack below zero, and
    curtailed power is hatched on top. With many units, those whose names differ only by a number
    are added up. A long schedule is drawn as means over days or weeks.

    Args:
        schedule: from `problem.schedule(x)`, or a slice of its rows. One read back from a CSV file
            has lost its prices, limits and starting charge, and its kinds are guessed.
    """
    table = read_schedule(schedule)
    steps, series, layers = Steps(table.index), series_of(table), layers_of(table.attrs[KINDS])
    panels = [partial(_draw_power, layers=layers, series=series)]
    heights = [3.2]
    if heat := table.attrs[HEAT_KINDS]:
        # A unit has one colour in both panels.
        shades = {name: layer.colour for layer in layers for name in layer.columns}
        heat_layers = [
            layer._replace(
                name=layer.name.replace("_heat", ""),
                colour=shades.get(layer.columns[0].replace("_heat_kw", "_kw"), layer.colour),
            )
            for layer in layers_of(heat)
        ]
        panels.append(partial(_draw_heat, layers=heat_layers))
        heights.append(2.0)
        layers = [*layers, *heat_layers]
    if any(str(name).endswith("_soc") for name in table):
        panels.append(partial(_draw_charge, layers=layers))
    if prices := {k: v for k, v in series.items() if k.endswith("_price") and v.any()}:
        panels.append(partial(_draw_prices, prices=prices))
    if "vm_min_pu" in table:
        panels.append(partial(_draw_voltage))
    heights += [1.3] * (len(panels) - len(heights))
    figure = Picture(figsize=(8.5, sum(heights) + 0.5), layout="constrained")
    column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, draw in zip(column, panels, strict=True):
        legend_beside(axes, draw(axes, table, steps))
        axes.spines[["top", "right"]].set_visible(False)
    column[0].set_xlim(steps.edges[0], steps.edges[-1])
    steps.label(column[-1])
    return figure


def _line(axes: Axes, steps: Steps, values: FloatArray, **style: Any) -> Any:
    style = {"linewidth": 0.7 if len(steps.edges) > 200 else 1.4} | style
    return axes.step(steps.edges, steps.reduce(values), where="post", **style)[0]


class _Stack:
    """Areas above and below zero, in a unit that suits `flows`, whose supply is positive."""

    def __init__(self, axes: Axes, steps: Steps, flows: pd.DataFrame) -> None:
        self._axes, self._steps, self._flows = axes, steps, flows
        self.largest = np.nanmax(abs(flows.to_numpy(float)), initial=0)
        ending = flows.columns[0].rpartition("_")[2]
        self.unit, self.factor = {"w": "W", "mw": "MW"}.get(ending, "kW"), 1.0
        if self.unit == "kW" and self.largest > 20_000:
            self.unit, self.factor = "MW", 1e-3
        self._tops = np.zeros((2, len(steps.edges)))
        axes.axhline(0, color="black", linewidth=0.5)

    def add(self, values: FloatArray, is_below: bool = False, **style: Any) -> Any:
        top, edges = self._tops[int(is_below)], self._steps.edges
        height = self.factor * self._steps.reduce(values.sum(axis=1))
        area = self._axes.fill_between(edges, top, top + height, step="post", linewidth=0, **style)
        top += height
        return area

    def add_layers(self, layers: list[Layer]) -> list[tuple[Any, str]]:
        legend = []
        for layer in layers:
            values = np.nan_to_num(self._flows[layer.columns].to_numpy(float))
            if abs(values).max() > _NEGLIGIBLE * self.largest:
                self.add(np.maximum(values, 0), color=layer.colour)
                legend.append(
                    (self.add(np.minimum(values, 0), True, color=layer.colour), layer.name)
                )
        return legend


def _draw_heat(
    axes: Axes, table: pd.DataFrame, steps: Steps, layers: list[Layer]
) -> list[tuple[Any, str]]:
    kinds = pd.Series(table.attrs[HEAT_KINDS])
    stack = _Stack(axes, steps, table[kinds.index] * np.where(kinds == "spilled", -1, 1))
    legend, load = stack.add_layers(layers), table[kinds.index[kinds == "load"]].sum(axis=1)
    axes.set_ylabel(f"Heat ({stack.unit})")
    line = _line(axes, steps, stack.factor * load.to_numpy(), color="black")
    return [(line, "heat demand"), *reversed(legend)]


def _draw_power(
    axes: Axes,
    table: pd.DataFrame,
    steps: Steps,
    layers: list[Layer],
    series: dict[str, FloatArray],
) -> list[tuple[Any, str]]:
    demand, supply, kinds = (table.attrs[key] for key in (DEMAND, SUPPLY, KINDS))
    load = table[[name for name in demand if kinds[name] == "load"]].to_numpy(float).sum(axis=1)
    # What is spilled or decided is no load: it goes below zero, beside charging and export.
    stack = _Stack(axes, steps, table[supply].join(-table[demand]))
    legend, largest, factor = stack.add_layers(layers), stack.largest, stack.factor
    unused = table.filter(regex="_curtailed_kw$").to_numpy(float)
    if unused.max(initial=0) > 100 * _NEGLIGIBLE * largest:
        area = stack.add(unused, facecolor="#fffaeb", edgecolor="#c9a84c", hatch="////")
        legend.append((area, "curtailed"))
    legend = [(_line(axes, steps, factor * load, color="black"), "demand"), *reversed(legend)]
    if "grid_kw" in table and not steps.is_averaged:
        for side, sign in (("import", 1), ("export", -1)):
            limit = series.get(f"max_{side}_kw", np.zeros(len(table)))
            if ((limit > 0) & (sign * table["grid_kw"] >= _WORTH_SHOWING * limit)).any():
                shown = np.where(limit <= 2 * largest, sign * factor * limit, np.nan)
                style = _LIMIT | {
                    "color": colour("grid", 2),
                    "linestyle": "--" if sign > 0 else ":",
                }
                legend.append((_line(axes, steps, shown, **style), f"{side} limit"))
    axes.set_ylabel(f"Power ({stack.unit})")
    return legend


def _draw_charge(
    axes: Axes, table: pd.DataFrame, steps: Steps, layers: list[Layer]
) -> list[tuple[Any, str]]:
    columns = [name for name in table if str(name).endswith("_soc")]
    colour_of = {without_unit(name): layer.colour for layer in layers for name in layer.columns}
    groups = {without_unit(name): [name] for name in columns}
    if len(groups) > _MOST_NAMED_LINES:
        stores = "stores" if table.attrs[HEAT_KINDS] else "batteries"
        groups = {f"{len(columns)} {stores}: mean, range": columns}
    periods, legend, dots = periods_of(table), [], []
    initial = table.attrs[SOC_INITIAL] if periods and periods.start == 0 else {}
    for name, group in groups.items():
        store = without_unit(group[0])
        shade = colour_of.get(store, colour_of.get(f"{store}_heat", colour("battery")))
        percent, first = (
            100 * table[group],
            100 * pd.Series([initial.get(c) for c in group], dtype=float),
        )
        # A state of charge is that at the end of its period.
        low, middle, high = (
            np.append(first.agg(how), steps.reduce(getattr(percent, how)(axis=1), how)[:-1])
            for how in ("min", "mean", "max")
        )
        axes.fill_between(steps.edges, low, high, color=shade, alpha=0.25, linewidth=0)
        legend.append((axes.plot(steps.edges, middle, color=shade, linewidth=1.4)[0], name))
        if np.isfinite(middle[0]):
            dots += axes.plot(steps.edges[0], middle[0], "o", color=shade, ms=5, clip_on=False)
    axes.set(ylabel="State of\ncharge (%)", ylim=(-3, 103))
    return legend + [(dot, "starting charge") for dot in dots[:1]]


def _draw_prices(
    axes: Axes, table: pd.DataFrame, steps: Steps, prices: dict[str, FloatArray]
) -> list[tuple[Any, str]]:
    shades = {"buy_price": colour("grid", 2), "sell_price": colour("grid", 1)}
    legend = [
        (_line(axes, steps, values, color=shades[name]), name.replace("_", " "))
        for name, values in prices.items()
    ]
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set_ylabel("Price\n(per kWh)")
    return legend


def _draw_voltage(axes: Axes, table: pd.DataFrame, steps: Steps) -> list[tuple[Any, str]]:
    low, high = steps.reduce(table["vm_min_pu"], "min"), steps.reduce(table["vm_max_pu"], "max")
    # Corner by corner, since `step` would also blank the period before one with no power flow.
    corners = steps.edges.repeat(2)[1:-1], low[:-1].repeat(2), high[:-1].repeat(2)
    band = axes.fill_between(*corners, color="#7f8fa6", alpha=0.5)
    axes.axhline(1, color="black", linewidth=0.5)
    axes.set_ylabel("Voltage (pu)")
    axes.margins(y=0.1)
    lines = [
        axes.axhline(limit, color=colour("fault"), **_LIMIT)
        for limit in table.attrs.get(VOLTAGE_LIMITS, ())
    ]
    return [(band, "all buses")] + [(line, "limits") for line in lines[:1]]
