"""Whether a series of sunlight or PV power keeps time with the sun.

The sun's place is good to a degree here. That serves a check, and spares importing pvlib.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray

MOST_NOON_ERROR_HOURS = 0.75
"""Instants taken for hourly means are out by half an hour, and a wrong clock by a whole one."""
STANDARD_TIME = "standard_time"
"""The key in `Series.attrs` that is true if its times, which have no zone, ignore summer time."""
SOLAR_CONSTANT_W_M2 = 1361.0
_FULL_DAYLIGHT = 0.04  # Of the peak. Clouds and a panel's bearing hardly move a day's two ends.


class Sun(NamedTuple):
    solar_hours: FloatArray
    """12 when it stands highest."""
    height_sine: FloatArray


def hours_of(times: pd.DatetimeIndex) -> FloatArray:
    """Since 1970, on their own clock."""
    return times.tz_localize(None).as_unit("s").asi8 / 3600


def sun_at(utc_hours: FloatArray, latitude: float, longitude: float) -> Sun:
    """Cooper's declination, and the usual three terms of the equation of time."""
    year = 2 * np.pi * (utc_hours / 24 - 79) / 365.2422  # From the March equinox.
    early_minutes = 9.87 * np.sin(2 * year) - 7.53 * np.cos(year) - 1.5 * np.sin(year)
    solar_hours = utc_hours + longitude / 15 + early_minutes / 60
    tilt, north = np.radians(23.45) * np.sin(year), np.radians(latitude)
    turn = np.cos(np.pi * (solar_hours - 12) / 12)
    return Sun(solar_hours % 24, np.sin(north) * np.sin(tilt) + np.cos(north) * np.cos(tilt) * turn)


def hours_past_noon(light: FloatArray, hours: FloatArray, step_hours: float) -> float | None:
    """How long after 12 on the clock of `hours` the daylight is centred, if that can be told."""
    a_day = round(24 / step_hours)
    count = len(light) // max(a_day, 1) * a_day
    if step_hours > 1 or not count or not (peak := light[:count].max()) > 0:
        return None
    lit = np.clip(light[:count] / (_FULL_DAYLIGHT * peak), 0, 1)
    if not 0.1 < lit.mean() < 0.8:
        return None
    centre = np.average(np.exp(1j * np.pi * (hours[:count] - 12) / 12), weights=lit)
    return float(np.angle(centre) * 12 / np.pi) if abs(centre) > 0.2 else None


def late_or_early(hours: float) -> str:
    return f"{abs(hours):.1f} hours too {'late' if hours > 0 else 'early'}"


def offset_name(hours: float) -> str:
    """As the option `timezone` takes it."""
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"UTC{'-' if hours < 0 else '+'}{whole:02}:{minutes:02}" if hours else "UTC"
