"""The independent check of a generator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import cost_of_lines
from pymg_problems.parts.generator.fields import Generator


def running_kw(audit: Audit, unit: Generator, timeline: Timeline) -> FloatArray:
    """What it could give in each period, which is nothing while it is off."""
    most_kw = np.minimum(unit.max_kw * timeline.values(unit.availability), unit._rated_kw)
    return most_kw * is_on(unit, audit.schedule)


def is_on(unit: Generator, schedule: pd.DataFrame) -> BoolArray:
    return np.asarray(schedule.get(f"{unit.name}_on", np.ones(len(schedule))), dtype=bool)


def count_starts(unit: Generator, schedule: pd.DataFrame) -> int:
    """A unit that cannot stop makes none, even after an outage."""
    changes = np.diff(is_on(unit, schedule).astype(int), prepend=int(bool(unit.initial_kw)))
    return int((changes > 0).sum()) * unit.can_stop


def fuel_l_an_hour(unit: Generator, power_kw: Any) -> Any:
    """While it runs."""
    line = unit.idle_l_per_rated_kwh * unit.max_kw + unit.fuel_l_per_kwh * power_kw
    return _read_off(unit.fuel_curve, power_kw) if unit.fuel_curve else line


def _read_off(table: Sequence[Sequence[float]], power_kw: Any) -> Any:
    """Straight between its points. Below its first, which only a fault reaches, it goes on."""
    (from_kw, first), (to_kw, second) = table[:2]
    below = np.minimum(power_kw - from_kw, 0) * (second - first) / (to_kw - from_kw)
    return np.interp(power_kw, *np.transpose(table)) + below


def co2_kg_an_hour(unit: Generator, power_kw: FloatArray) -> FloatArray:
    """While it runs."""
    a, b, c, d, k = (*unit.co2_coefficients, 0, 0, 0, 0, 0)[:5]
    kg = unit.co2_kg_per_kwh * power_kw + unit.co2_kg_per_l * fuel_l_an_hour(unit, power_kw)
    kg += a + b * power_kw + c * power_kw**2 + d * np.exp(k * power_kw)
    return kg + _read_off(unit.co2_curve, power_kw) if unit.co2_curve else kg


def cost_of_starts(unit: Generator, schedule: pd.DataFrame, hours: float) -> float:
    if unit.cold_start_cost is None or unit.cold_after_hours is None:
        return unit.start_cost * count_starts(unit, schedule)
    cost, was_on = 0.0, bool(unit.initial_kw)
    stopped_at = -np.inf if unit.initial_hours is None else -unit.initial_hours
    for period, on in enumerate(is_on(unit, schedule)):
        if on and not was_on:
            is_cold = period * hours - stopped_at > unit.cold_after_hours + 1e-9 * hours
            cost += unit.cold_start_cost if is_cold else unit.start_cost
        stopped_at, was_on = period * hours if was_on else stopped_at, on
    return cost


def running_cost_an_hour(unit: Generator, power_kw: Any) -> Any:
    own = unit.cost_per_hour + (unit.cost_per_kwh + unit.cost_per_kw2h * power_kw) * power_kw
    own += unit.upkeep_per_running_hour + unit.fuel_price_per_l * fuel_l_an_hour(unit, power_kw)
    if unit.valve_point:
        own += abs(unit.valve_point[0] * np.sin(unit.valve_point[1] * (unit.min_kw - power_kw)))
    return own + cost_of_lines(unit, power_kw)


def _check_zones_and_caps(audit: Audit, unit: Generator, has_grid: BoolArray) -> None:
    power_kw, on = audit.kw(unit.name), is_on(unit, audit.schedule)
    if unit.prohibited_kw:
        depth_kw = np.max(
            [np.minimum(power_kw - a, b - power_kw) for a, b in unit.prohibited_kw], 0
        )
        audit.power(f"{unit._place} prohibited zone", np.where(on, depth_kw, -np.inf))
    if unit.standby_only:
        audit.share(
            f"{unit._place} standby only", np.where(has_grid & on, audit.hours, -np.inf), "h"
        )
    for name, an_hour, most, symbol in (
        ("running hours", 1.0, unit.max_running_hours, "h"),
        ("fuel", fuel_l_an_hour(unit, power_kw), unit.max_fuel_l, "l"),
    ):
        if most < np.inf:
            beyond = np.where(on, np.cumsum(an_hour * on * audit.hours) - most, -np.inf)
            audit.share(f"{unit._place} cap on {name}", beyond, symbol, max(most, 1.0))


def check(audit: Audit, unit: Generator, timeline: Timeline, has_grid: BoolArray) -> None:
    _check_zones_and_caps(audit, unit, has_grid)
    power_kw, on = audit.kw(unit.name), is_on(unit, audit.schedule)
    outside_kw = np.maximum(
        unit.min_kw * on - power_kw, power_kw - running_kw(audit, unit, timeline)
    )
    audit.power(f"{unit._place} power", outside_kw)
    rise_kw = np.diff(power_kw, prepend=power_kw[0] if unit.initial_kw is None else unit.initial_kw)
    began_off = not unit.initial_kw if unit.can_stop else unit.initial_kw == 0 < unit.min_kw
    was_on = np.concatenate([[not began_off], on[:-1]])
    up_kw, down_kw = (
        unit.ramp_up_kw_per_hour * audit.hours,
        unit.ramp_down_kw_per_hour * audit.hours,
    )
    too_fast_kw = np.maximum(
        rise_kw - np.where(was_on, up_kw, max(up_kw, unit.min_kw)),
        -rise_kw - np.where(on, down_kw, max(down_kw, unit.min_kw)),
    )
    audit.power(f"{unit._place} ramp", too_fast_kw)

    changes = np.flatnonzero(on != was_on)
    earlier_hours = np.inf if unit.initial_hours is None else unit.initial_hours
    lasted_hours = np.diff(changes * audit.hours, prepend=-earlier_hours)
    for name, least_hours, ends in (
        ("up", unit.min_up_hours, ~on[changes]),
        ("down", unit.min_down_hours, on[changes]),
    ):
        if least_hours:
            short_hours = np.full(len(on), -np.inf)
            short_hours[changes[ends]] = least_hours - lasted_hours[ends]
            audit.share(f"{unit._place} least {name} time", short_hours, "h")
