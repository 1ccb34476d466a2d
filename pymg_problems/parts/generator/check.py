"""The independent check of a generator."""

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
    return unit.idle_l_per_rated_kwh * unit.max_kw + unit.fuel_l_per_kwh * power_kw


def running_cost_an_hour(unit: Generator, power_kw: Any) -> Any:
    own = unit.cost_per_hour + (unit.cost_per_kwh + unit.cost_per_kw2h * power_kw) * power_kw
    own += unit.upkeep_per_running_hour + unit.fuel_price_per_l * fuel_l_an_hour(unit, power_kw)
    return own + cost_of_lines(unit, power_kw)


def check(audit: Audit, unit: Generator, timeline: Timeline) -> None:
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
