"""A plan in the net's own terms: indices, kW and kvar."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError, NetWarning, first_few, suggest
from pymg_problems.model.component import find_bus
from pymg_problems.planning.form import PlanForm
from pymg_problems.planning.model import PlanModel, Plans

_OPEN = {"open_lines": "line", "open_switches": "switch"}
_ROUNDING = 1e-9


def decisions_of(model: PlanModel, plan: Plans) -> dict[str, Any]:
    switching, found = model.switching, dict[str, Any]()
    for key, table in _OPEN.items():
        if any(link.opened_by[0][0] == table for link in switching.links):
            found[key] = switching.opened(plan.closed[0], table)
    for unit, (name, rated_kva) in enumerate(
        zip(model.names, model.rated_kva(plan)[0], strict=True)
    ):
        found[f"{name}_bus"] = int(model.feeder.net.bus.index[plan.bus[0, unit]])
        if model.is_source[unit]:
            found[f"{name}_kw"] = float(rated_kva.real)
        found[f"{name}_kvar"] = float(rated_kva.imag) + 0.0
    names = model.feeder.control_bounds()[0]
    for column, (name, values) in enumerate(zip(names, plan.controls[0].T, strict=True)):
        is_whole = column >= len(names) - model.feeder.n_whole_controls and not (values % 1).any()
        listed = values.astype(int if is_whole else float).tolist()
        found[name] = listed if len(listed) > 1 else listed[0]
    return found


def as_numbers(decisions: Mapping[str, Any]) -> dict[str, Any]:
    """With `line_6_open` = 1 for each that is open."""
    found = {f"{_OPEN[k]}_{index}_open": 1 for k in _OPEN for index in decisions.get(k, ())}
    return found | {key: value for key, value in decisions.items() if key not in _OPEN}


def plan_columns(model: PlanModel, plan: Plans) -> dict[str, Any]:
    """What a schedule needs, beside its powers and controls, to tell its plan."""
    decisions = decisions_of(model, plan)
    found = as_numbers({key: decisions[key] for key in _OPEN if key in decisions})
    for name, size, ratio in zip(model.names, plan.size[0], plan.kvar_per_kw[0], strict=True):
        found |= {f"{name}_bus": decisions[f"{name}_bus"], f"{name}_size": size}
        found |= {f"{name}_kvar_per_kw": ratio} if ratio else {}
    return found


def _in_schedule(model: PlanModel, schedule: pd.DataFrame) -> dict[str, Any]:
    controls = model.feeder.control_bounds()[0]
    wanted = [f"{name}_{part}" for name in model.names for part in ("bus", "size")] + controls
    if schedule.empty or (missing := [name for name in wanted if name not in schedule]):
        lacking = "rows" if schedule.empty else f"column {first_few(missing)}"
        raise InputError(f"The schedule has no {lacking}. Give a table like schedule(x)'s.")
    first, n_rows = schedule.iloc[0], None if model.planning.controls_per_period else 1
    found: dict[str, Any] = {name: schedule[name].to_numpy()[:n_rows] for name in controls}
    for key, table in _OPEN.items():
        opened = first[first == 1].filter(regex=rf"^{table}_\d+_open$").index
        found[key] = [int(name.split("_")[1]) for name in opened]
    for name, option in zip(model.names, model.options, strict=True):
        found[f"{name}_bus"] = int(first[f"{name}_bus"])
        found[f"{name}_kvar"] = first[f"{name}_size"] * first.get(f"{name}_kvar_per_kw", 0)
        found[f"{name}_{option._UNIT}"] = first[f"{name}_size"]
    return found


def _within(key: str, value: Any, low: float, high: float, step: float = 0.0) -> float:
    slack = _ROUNDING * max(abs(low), abs(high), 1)
    is_valid = isinstance(value, Real) and low - slack <= float(value) <= high + slack
    if not is_valid or (step and abs(value - step * round(value / step)) > slack):
        allowed = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
        allowed += f", in steps of {step:g}" * bool(low < high and step)
        raise InputError(f"{key} is {value!r}, but it must be {allowed}.")
    return float(value)


def _listed(cells: Iterable[tuple[str, int]]) -> str:
    return " and ".join(f"{table} {element}" for table, element in sorted(cells))


def _closed(model: PlanModel, given: Mapping[str, Any]) -> np.ndarray:
    switching, closed = model.switching, model.switching.present.copy()
    if not given.keys() & _OPEN.keys():
        return closed
    link_of = {("switch", s): k for k, link in enumerate(switching.links) for s in link.switches}
    link_of |= {(link.table, link.element): k for k, link in enumerate(switching.links)}
    closed[:] = True
    cells: dict[int, set[tuple[str, int]]] = {}
    for key, table in _OPEN.items():
        for element in np.ravel(given.get(key, [])).tolist():
            if (table, element) not in link_of:
                known = [index for name, index in link_of if name == table]
                raise InputError(
                    f"{key}: {table} {element!r} is not switchable. Those that are: "
                    f"{first_few(sorted(known), 12) or 'none'}."
                )
            closed[link_of[table, element]] = False
            cells.setdefault(link_of[table, element], set()).add((table, element))
    moved = [
        f"{_listed(switching.links[link].opened_by)} for {_listed(asked)}"
        for link, asked in cells.items()
        if asked != set(switching.links[link].opened_by)
    ]
    if moved:
        warnings.warn(
            f"The plan opens {first_few(moved)}, as it has one way to open each branch. For "
            "another, open that switch in the net, or make it the branch's only switchable one.",
            NetWarning,
            stacklevel=4,
        )
    return closed


def plan_from(form: PlanForm, given: Mapping[str, Any] | pd.DataFrame) -> Plans:
    """What is not given is as the net stands, or a unit's first bus and least size."""
    model, (low, high, least, most) = form.model, form.limits
    plan, switching = model.as_it_stands(), model.switching
    known = [*decisions_of(model, plan), *_OPEN]
    if isinstance(given, pd.DataFrame):
        given = _in_schedule(model, given)
    if not isinstance(given, Mapping):
        raise InputError(f"decisions is a {type(given).__name__}. Give a dict like decisions(x)'s.")
    for key in given.keys() - set(known):
        raise InputError(f'"{key}" is not a decision. {suggest(key, known)}')

    closed = _closed(model, given)
    if (switching.closed(1.0 - closed[None, switching.edges])[0] != closed).any():
        n_open = int((~switching.usual).sum())
        raise InputError(
            "With those open, the net is not radial with every bus supplied. That takes "
            f"{n_open} open, one in each loop. Give open_lines or open_switches so."
        )
    for unit, (name, option) in enumerate(zip(model.names, model.options, strict=True)):
        if (key := f"{name}_bus") in given:
            plan.bus[0, unit] = find_bus(model.feeder.net, given[key])
            if plan.bus[0, unit] not in model.choices[unit]:
                buses = first_few(model.feeder.net.bus.index[model.choices[unit]], 12)
                raise InputError(f"{key} is {given[key]!r}, but it must be one of {buses}.")
        key = f"{name}_{option._UNIT}"
        size = _within(key, given.get(key, low[unit]), low[unit], high[unit], option._step)
        plan.size[0, unit], plan.kvar_per_kw[0, unit] = size, np.clip(0, least[unit], most[unit])
        if model.is_source[unit] and (key := f"{name}_kvar") in given:
            kvar = _within(key, given[key], size * least[unit], size * most[unit])
            plan.kvar_per_kw[0, unit] = kvar / size if size else least[unit]

    names, lower, upper = model.feeder.control_bounds()
    n_settings = model.timeline.n_periods if model.planning.controls_per_period else 1
    controls = np.clip(plan.controls, lower, upper).repeat(n_settings, axis=1)
    for column, name in enumerate(names):
        values = np.ravel(given.get(name, controls[0, :, column])).tolist()
        if len(values) not in (1, n_settings):
            raise InputError(f"{name} has {len(values)} values, but it takes {n_settings}.")
        step = float(name in given and column >= len(names) - model.feeder.n_whole_controls)
        ends = lower[column], upper[column]
        controls[0, :, column] = [_within(name, value, *ends, step) for value in values]
    return plan._replace(closed=closed[None], controls=controls)
