"""The picture of a net: what was added and switched, and each bus's worst voltage."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colors, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import first_few
from pymg_problems.network.circuit import Net
from pymg_problems.plots import style
from pymg_studies.site_report.frame import Picture, Section
from pymg_studies.support.pictures import render

_MOST_NUMBERED, _MOST_LABELS = 140, 25
_ENDS = {
    "line": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")],
    "impedance": [("from_bus", "to_bus")],
    "switch": [("bus", "element")],
}
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_LINES: dict[str, dict[str, Any]] = {
    "closed": {"color": "#666666", "linewidth": 1.1},
    "open": {"color": "#aaaaaa", "linewidth": 1.0, "linestyle": ":"},
    "newly closed": {"color": "#1f8a4c", "linewidth": 2.2},
    "newly opened": {"color": "#c2279a", "linewidth": 2.0, "linestyle": (0, (2, 1.2))},
}
_RING: dict[str, Any] = {"linestyle": "", "markerfacecolor": "none", "markeredgewidth": 1.4}
_ADDED = "#b36b00"
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]


class _Branch(NamedTuple):
    name: str
    near: int
    far: int
    is_closed: bool


def _branches(net: Net) -> Iterator[_Branch]:
    """Their ends are positions in `net.bus`."""
    is_open = ~net.switch.closed.astype(bool)
    for table, pairs in _ENDS.items():
        if table == "switch":
            rows = net.switch[net.switch.et == "b"]
            closed = rows.closed.to_numpy(bool)
        else:
            rows, opened = net[table], is_open & (net.switch.et == _SWITCH_KINDS.get(table))
            closed = rows.in_service.to_numpy(bool) & ~rows.index.isin(net.switch.element[opened])
        for pair in pairs:
            near, far = (net.bus.index.get_indexer(rows[end]).tolist() for end in pair)
            yield from map(_Branch, (f"{table} {index}" for index in rows.index), near, far, closed)


def _coordinates(net: Net) -> FloatArray | None:
    """None unless every bus has its own."""
    try:
        cells = (json.loads(cell) if isinstance(cell, str) else cell for cell in net.bus.geo)
        points = np.array([cell["coordinates"][:2] for cell in cells], dtype=float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    is_usable = np.isfinite(points).all() and len(np.unique(points, axis=0)) > len(points) / 2
    return points if is_usable else None


def _as_feeders(n_buses: int, branches: list[_Branch], slacks: list[int]) -> FloatArray:
    """Each feeder runs to the right along its longest path, with its laterals below."""
    neighbours = defaultdict(list)
    for _, near, far, is_closed in branches:
        if is_closed:
            neighbours[near].append(far)
            neighbours[far].append(near)
    points, children, seen = np.zeros((n_buses, 2)), defaultdict(list), set()
    reach, free_before = np.zeros(n_buses), list[float]()
    for root in (bus for bus in [*slacks, *range(n_buses)] if bus not in seen):
        order = [root]
        seen.add(root)
        for bus in order:
            children[bus] = [far for far in dict.fromkeys(neighbours[bus]) if far not in seen]
            seen.update(children[bus])
            points[children[bus], 0] = points[bus, 0] + 1
            order += children[bus]
        for bus in reversed(order):
            children[bus].sort(key=lambda far: -reach[far])
            reach[bus] = reach[children[bus][0]] if children[bus] else points[bus, 0]
        waiting = [(root, len(free_before))]
        while waiting:  # The laterals that begin furthest out go first, so that none cross.
            bus, least_row = waiting.pop()
            taken = [row for row, end in enumerate(free_before) if reach[bus] + 1 >= end]
            row = max(least_row, max(taken, default=-1) + 1)
            free_before += [np.inf] * (row + 1 - len(free_before))
            for passed in range(least_row, row + 1):
                free_before[passed] = min(free_before[passed], points[bus, 0])
            path = [bus]
            for bus in path:
                points[bus, 1] = -row
                path += children[bus][:1]
                waiting += [(far, row + 1) for far in reversed(children[bus][1:])]
    return points


def _course(ends: FloatArray, is_bent: bool) -> FloatArray:
    """Three points or more, with the middle of the way in the middle."""
    share, (dx, dy) = np.linspace(0, 1, 13 if is_bent else 3)[:, None], ends[1] - ends[0]
    bulge = np.array([-dy, dx]) / (np.hypot(dx, dy) or 1) * 1.6 * share * (1 - share)
    return ends[0] + share * (ends[1] - ends[0]) + is_bent * bulge


def _label(
    axes: Axes, text: str, point: FloatArray, offset: tuple[float, float], **keys: Any
) -> None:
    usual: dict[str, Any] = {
        "fontsize": 8,
        "ha": "center",
        "va": "center",
        "path_effects": _HALO,
        "zorder": 6,
    }
    axes.annotate(text, tuple(point), offset, textcoords="offset points", **usual | keys)


def _draw_branches(
    axes: Axes, points: FloatArray, now: list[_Branch], then: list[_Branch], is_schematic: bool
) -> list[tuple[Any, str]]:
    states = defaultdict(list)
    for new, old in zip(now, then, strict=True):
        state = "closed" if new.is_closed else "open"
        if new.is_closed != old.is_closed:
            state = "newly closed" if new.is_closed else "newly opened"
        ends = points[[new.near, new.far]]
        is_tie = not old.is_closed or abs(ends[0, 0] - ends[1, 0]) != 1
        states[state].append((new.name, _course(ends, is_schematic and is_tie)))
    for state, members in states.items():
        axes.add_collection(LineCollection([course for _, course in members], **_LINES[state]))
    opened = states.get("newly opened", [])
    for name, course in opened if len(opened) <= _MOST_LABELS else ():
        _label(axes, name, course[len(course) // 2], (0, 8), color=_LINES["newly opened"]["color"])
    return [(Line2D([], [], **keys), state) for state, keys in _LINES.items() if state in states]


def _name_additions(
    axes: Axes, points: FloatArray, names: dict[int, list[str]], size: float
) -> None:
    """A label goes higher for each earlier one that it might cover."""
    shares, buses = points / np.maximum(np.ptp(points, axis=0), 1e-9), [*names]
    leader = {"arrowstyle": "-", "color": _ADDED, "linewidth": 0.6, "shrinkB": size}
    for number, bus in enumerate(buses):
        n_near = (abs(shares[buses[:number]] - shares[bus]) < (0.2, 0.05)).all(axis=1).sum()
        offset, text = (0, size + 10 + 11 * (n_near % 4)), first_few(names[bus], 3)
        _label(axes, text, points[bus], offset, color=_ADDED, arrowprops=leader)


def net_picture(
    net: Net,
    vm_pu: ArrayLike,
    vm_min_pu: ArrayLike,
    vm_max_pu: ArrayLike,
    added: Mapping[str, int] | None = None,
    before: Net | None = None,
) -> Picture:
    """
    Args:
        vm_pu: a column a bus, and a row for each period or phase. The one furthest from 1 pu is
            drawn, unless another is beyond a limit.
        added: the index of the bus of each thing that is connected, by its label.
        before: the net before any switching.
    """
    voltages = np.atleast_2d(np.asarray(vm_pu, dtype=float))
    low, high = np.fmin.reduce(voltages), np.fmax.reduce(voltages)
    below, above = np.subtract(vm_min_pu, low), np.subtract(high, vm_max_pu)
    is_beyond = np.fmax(below, above) > 2e-6
    worst: Any = np.where(np.where(is_beyond, below > above, 1 - low > high - 1), low, high)

    now, then = [*_branches(net)], [*_branches(net if before is None else before)]
    sources = [*net.ext_grid.bus[net.ext_grid.in_service]]
    sources += [*net.gen.bus[net.gen.in_service & net.gen.slack]]
    slacks, located = net.bus.index.get_indexer(sources).tolist(), _coordinates(net)
    points = _as_feeders(len(net.bus), then, slacks) if located is None else located
    height = np.clip(2.6 + 0.3 * np.ptp(points[:, 1]), 3, 9) if located is None else 6.2
    figure = style.Picture(figsize=(8.5, float(height)), layout="constrained")
    axes = figure.subplots()
    legend = _draw_branches(axes, points, now, then, located is None)

    size = float(np.clip(90 / np.sqrt(len(points)), 2.5, 9))
    reach = max(np.fmax.reduce(abs(worst - 1), initial=0), 0.01)
    shades: dict[str, Any] = {"cmap": "RdBu", "norm": colors.Normalize(1 - reach, 1 + reach)}
    shades |= {"edgecolors": "#444444", "linewidths": size / 16, "zorder": 3}
    dots = axes.scatter(points[:, 0], points[:, 1], size**2, worst, **shades)
    bar = figure.colorbar(dots, label="Worst voltage (pu)", shrink=0.8, aspect=25, pad=0.01)
    bar.ax.set_ylim(np.fmin.reduce(worst, initial=0.999), np.fmax.reduce(worst, initial=1.001))
    labels = defaultdict(list)
    for name, bus in (added or {}).items():
        labels[net.bus.index.get_loc(bus)].append(style.as_text(name, 40))
    marks = {
        "slack bus": (slacks, "s", "black", size + 6),
        "added": ([*labels], "D", _ADDED, size + 6),
        "beyond a limit": (np.flatnonzero(is_beyond), "o", "#d62728", 1.5 * size),
        "no voltage": (np.flatnonzero(np.isnan(worst)), "X", "#888888", size),
    }
    for meaning, (buses, marker, colour, width) in marks.items():
        if len(buses):
            keys: Any = _RING | {
                "marker": marker,
                "color": colour,
                "markersize": width,
                "zorder": 4,
            }
            legend.append((axes.plot(*points[buses].T, **keys)[0], meaning))
    for position, index in enumerate(net.bus.index) if len(points) <= _MOST_NUMBERED else ():
        _label(axes, str(index), points[position], (0, -size / 2 - 5), fontsize=6, color="#555555")
    if len(labels) <= _MOST_LABELS:
        _name_additions(axes, points, labels, size)
    axes.margins(0.06, 0.08 if located is not None else 1 / float(np.ptp(points[:, 1]) + 2))
    axes.set_axis_off()
    figure.legend(
        *zip(*legend, strict=True), loc="outside lower center", ncols=8, frameon=False, fontsize=8
    )

    caption = "No bus has a voltage, as the power flow has no solution."
    if not np.isnan(low).all():
        lowest, highest = np.nanargmin(low), np.nanargmax(high)
        caption = (
            f"The lowest voltage is {low[lowest]:.4f} pu, at bus {net.bus.index[lowest]}, and the "
            f"highest {high[highest]:.4f} pu, at bus {net.bus.index[highest]}."
        )
    caption += " The layout is schematic, as the buses have no coordinates." * (located is None)
    return Picture(render(figure, "png"), caption)


def dispatch_section(problem: Any, flows: pd.DataFrame) -> Section:
    """For a dispatch on a net, and its `power_flows`."""
    feeder = problem._site.feeder
    buses = feeder.net.bus.index
    wanted = ([f"bus_{i}_vm{phase}_pu" for i in buses] for phase in ("", "_a", "_b", "_c"))
    vm_pu = np.vstack([flows[names] for names in wanted if names[0] in flows])
    parts = (part for part in problem.microgrid._components() if part.bus is not None)
    added = {part.name: feeder.bus_of(part) for part in parts}
    picture = net_picture(feeder.net, vm_pu, feeder.vm_min_pu, feeder.vm_max_pu, added)
    return Section("Network", pictures=[picture])
