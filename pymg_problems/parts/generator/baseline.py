"""Generators with no control: they follow the load in merit order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.generator.check import running_cost_an_hour
from pymg_problems.parts.generator.fields import Generator


def follow_the_load(
    units: Sequence[Generator],
    ranges_kw: Sequence[tuple[Any, Any]],
    timeline: Timeline,
    power_kw: FloatArray,
    short_kw: FloatArray,
) -> None:
    """Raise `power_kw`, which has a column a unit, and lower `short_kw`."""

    def merit(index: int) -> tuple[bool, bool, float]:
        unit, full_kw = units[index], max(ranges_kw[index][1].max(), 1e-9)
        standing = 0.0 if unit.can_stop else running_cost_an_hour(unit, 0.0)
        price = (running_cost_an_hour(unit, full_kw) - standing) / full_kw
        table = getattr(unit, "table", "")
        return table != "load", table != "ext_grid", price

    nothing_kw = 1e-9 * abs(short_kw).max()
    for index in sorted(range(len(units)), key=merit):
        unit, idle_kw, (least_kw, most_kw) = units[index], power_kw[:, index], ranges_kw[index]
        asked_kw: FloatArray = np.clip(idle_kw + short_kw, idle_kw, most_kw)
        asked_kw = _ramping_ahead(unit, asked_kw, timeline.step_hours)
        is_needed = asked_kw > idle_kw + nothing_kw
        new_kw = np.where(is_needed, np.minimum(np.fmax(asked_kw, unit.min_kw), most_kw), idle_kw)
        if getattr(unit, "table", "") == "load":  # A net's controllable load takes its fill.
            new_kw = least_kw
        short_kw -= new_kw - idle_kw
        power_kw[:, index] = new_kw


def _ramping_ahead(unit: Generator, asked_kw: FloatArray, step_hours: float) -> FloatArray:
    """The least output that covers `asked_kw` within the unit's ramps."""
    for way, ramp in ((-1, unit.ramp_up_kw_per_hour), (1, unit.ramp_down_kw_per_hour)):
        if np.isfinite(ramp):
            slope_kw = ramp * step_hours * np.arange(len(asked_kw))
            asked_kw = (np.maximum.accumulate(asked_kw[::way] + slope_kw) - slope_kw)[::way]
    return asked_kw
