"""Schedules as the kernels hold them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray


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


class Decoded(NamedTuple):
    """Arrays of shape (candidates, periods, ...)."""

    schedules: Schedules
    controls: FloatArray
    checks: FloatArray
    """`readout`'s columns; none without a network."""


def column_kw(schedule: pd.DataFrame, name: str) -> FloatArray:
    return schedule[f"{name}_kw"].to_numpy()
