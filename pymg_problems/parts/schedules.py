"""Schedules as the kernels hold them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined


class Schedules(NamedTuple):
    """Arrays of shape (candidates, periods, ...)."""

    power_kw: FloatArray
    on: FloatArray
    soc: FloatArray
    """At the end of each period."""
    exchange_kw: FloatArray
    """What the grid must supply. Beyond its limits, this is an imbalance."""
    changed: np.ndarray
    """Whether the last decoding altered the period's powers."""
    heat_kw: FloatArray
    """What each of `Heat.givers` feeds into the heat balance. It has no columns without heat."""
    window_kw: FloatArray
    """(candidates, periods, units, 2): the least and the most power that the heat side asks of each
    unit, within the unit's own limits. It has no units without heat."""


class Decoded(NamedTuple):
    """Arrays of shape (candidates, periods, ...)."""

    schedules: Schedules
    controls: FloatArray
    checks: FloatArray
    """`readout`'s columns; none without a network."""


@inlined
def within_window(
    window_kw: FloatArray, row: int, period: int, unit: int, low_kw: float, high_kw: float
) -> tuple[float, float]:
    """A unit's own range, narrowed to `Schedules.window_kw`. Where they part, its own wins."""
    low_kw = min(max(window_kw[row, period, unit, 0], low_kw), high_kw)
    return low_kw, max(min(window_kw[row, period, unit, 1], high_kw), low_kw)


def column_kw(schedule: pd.DataFrame, name: str) -> FloatArray:
    return schedule[f"{name}_kw"].to_numpy()
