"""A last look at loads and PV, for the mistakes of unit and clock that no file announces."""

import re
import warnings
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model import daylight
from pymg_problems.model.timeline import Timeline, on_clock

POSITION = "position"
"""The key in `Series.attrs` for the latitude and longitude that the series' file states."""
NOT_READINGS = "not_readings"
"""The key that is true if the reader has settled, or has raised, whether it is a meter's count."""

Position = tuple[float, float]
_YEARLY_KWH_PER_KWP = (300, 3200)  # A wall in Tromsø gives more, and a tracker in Atacama less.
_USUAL_NOON_HOURS = (-1.0, 2.75)  # From Tokyo's clock in November to Vigo's in July.
# How late noon may be against a zone's city, where the zone reaches far to the west of it.
_WIDE_ZONES_HOURS = {
    "America/New_York": 0.85,
    "America/Chicago": 1.1,
    "America/Toronto": 0.85,
    "Australia/Brisbane": 1.0,
    "Asia/Kolkata": 1.4,
    "Asia/Shanghai": 3.2,
}
_NIGHT_SINE = -0.1  # The sun is 6 degrees below the horizon.
_MOST_AT_NIGHT = 0.02


def warn_of_implausible_series(site: Any, timeline: Timeline) -> None:
    """For a site to dispatch or to size."""
    doubts = [(load, doubt) for load in site.loads for doubt in _of_load(load.power_kw, timeline)]
    doubts += [(pv, doubt) for pv in site.pv for doubt in _of_array(pv, site, timeline)]
    for part, doubt in doubts:
        warnings.warn(f"{part._place}: power_kw {doubt}", stacklevel=3)


def only_rises(values: FloatArray) -> bool:
    rises = np.diff(values)
    return bool(
        len(rises) > 11 and (rises >= 0).all() and (rises > 0).sum() > min(len(rises) / 4, 24)
    )


def _of_load(power_kw: Any, timeline: Timeline) -> Iterator[str]:
    if np.ndim(power_kw) == 0 or getattr(power_kw, "attrs", {}).get(NOT_READINGS):
        return
    values = np.asarray(power_kw)
    is_long = isinstance(power_kw, pd.Series) or len(values) * timeline.step_hours >= 24
    if is_long and only_rises(values):
        yield (
            f"only ever rises, from {values[0]:,.10g} to {values[-1]:,.10g}, as a meter's "
            "readings do. If they are, give their differences: for a file, set cumulative = true."
        )


def _of_array(array: Any, site: Any, timeline: Timeline) -> Iterator[str]:
    if np.ndim(array.power_kw) == 0:  # The weather answers for itself.
        return
    values, weather = timeline.values(array.power_kw), site.weather
    if getattr(array, "has_range", False) and len(values) * timeline.step_hours >= 300 * 24:
        yearly = 8760 * values.mean()
        if not _YEARLY_KWH_PER_KWP[0] < yearly < _YEARLY_KWH_PER_KWP[1]:
            yield (
                f"gives {yearly:,.3g} kWh a year for each kWp, but real arrays give some 700 to "
                "2,500. It must be in kW for each kW of rating: check its unit and scale."
            )
    position = getattr(array.power_kw, "attrs", {}).get(POSITION)
    if weather is not None and None not in (weather.latitude, weather.longitude):
        position = weather.latitude, weather.longitude
    own_times = getattr(array.power_kw, "index", None)
    if len(values) * timeline.step_hours < 24 and isinstance(own_times, pd.DatetimeIndex):
        values, times, zone = (
            array.power_kw.to_numpy(),
            own_times,
            timeline.zone,
        )  # Too few to tell.
        if zone is not None:
            first = times[0].tz_convert(zone) if times.tz else on_clock(times[0], zone)
            times = pd.date_range(first, periods=len(times), freq=times[1] - times[0])
    elif timeline.start is not None:
        times = timeline.index()
    elif isinstance(array.power_kw, pd.Series) or len(values) * timeline.step_hours % 24 == 0:
        times, position = pd.date_range(0, periods=len(values), freq=timeline.step), None
    else:
        return  # It may begin at any hour.
    if doubt := doubt_of_pv(values, times, position):
        yield doubt


def doubt_of_pv(
    values: FloatArray, times: pd.DatetimeIndex, position: Position | None
) -> str | None:
    """What is odd about the times at which PV gives power."""
    if len(values) < 2 or not values.max() > max(values.min(), 0):
        return None
    values, step = np.maximum(values, 0), times[1] - times[0]
    step_hours = step / pd.Timedelta(hours=1)
    if step_hours > 3 or len(values) * step_hours < 24:
        return None
    wall_hours = daylight.hours_of(times) + step_hours / 2
    past_noon = daylight.hours_past_noon(values, wall_hours, step_hours)
    near, limits = "", (-daylight.MOST_NOON_ERROR_HOURS, daylight.MOST_NOON_ERROR_HOURS)
    if position is None and (position := _cities().get(str(times.tz))):
        near, limits = (
            f"in {times.tz}",
            (limits[0], _WIDE_ZONES_HOURS.get(str(times.tz), limits[1])),
        )
    if position is None:
        is_local = times.tz is None or bool(times[0].utcoffset())
        night, late = _without_a_position(values, wall_hours % 24, past_noon, is_local)
        error = 0.0
    else:
        if times.tz is None:  # The longitude's time, or a clock up to two hours ahead of it.
            utc_hours, limits = wall_hours - round(position[1] / 15), (-1.25, 2.25)
        else:
            utc_hours = daylight.hours_of(times.tz_convert("UTC")) + step_hours / 2
        sun = daylight.sun_at(utc_hours, *position)
        is_dark = np.ones(len(values), bool)
        for shift in (limits[0] - step_hours / 2, 0, limits[1] + step_hours / 2):
            is_dark &= daylight.sun_at(utc_hours - shift, *position).height_sine < _NIGHT_SINE
        night = values[is_dark].sum() / values.sum()
        error = daylight.hours_past_noon(values, sun.solar_hours, step_hours) or 0.0
        where = near or f"at longitude {position[1]:g}"
        is_off = not limits[0] < error < limits[1]
        late = f"{daylight.late_or_early(error)} for the sun {where}" if is_off else ""
    if late and past_noon is not None:
        noon = pd.Timestamp(0) + pd.Timedelta(hours=12 + past_noon)
        dark = ", so that it gives power at night" * bool(night > _MOST_AT_NIGHT)
        remedy = _clock_remedy(times[0], is_a_step_late=abs(error - step_hours) < 0.5 < error)
        return f"is centred on {noon:%H:%M}, which is {late}{dark}. {remedy}"
    if night > _MOST_AT_NIGHT:
        return (
            f"gives {night:.0%} of its energy at night. Check that it is the PV's own column, and "
            "the timezone of its file. If it is a running total, set cumulative = true."
        )
    return None


def _clock_remedy(time: pd.Timestamp, is_a_step_late: bool) -> str:
    clocks = '"UTC"'
    if time.tz is None:
        clocks += ", and the site's timezone too"
    elif time.dst():
        standard = (time.utcoffset() - time.dst()) / pd.Timedelta(hours=1)
        clocks += f', or "{daylight.offset_name(standard)}" if it ignores summer time'
    ends = 'If each time marks the end of its step, set labels = "end". Or else set'
    return f"{ends if is_a_step_late else 'Set'} its file's timezone, such as {clocks}."


def _without_a_position(
    values: FloatArray, hours: FloatArray, past_noon: float | None, is_local: bool
) -> tuple[float, str]:
    """The share of energy at night, and what is wrong with its noon. UTC may be any place's."""
    if is_local:
        night = values[(hours > 23) | (hours < 3)].sum() / values.sum()
    else:
        by_hour = np.bincount(hours.astype(int), values, 24)
        darkest = np.convolve(np.tile(by_hour, 2), np.ones(4), "valid").min()
        night = darkest / values.sum()
    if past_noon is None or not is_local or _USUAL_NOON_HOURS[0] < past_noon < _USUAL_NOON_HOURS[1]:
        return night, ""
    return night, f"too {'late' if past_noon > 0 else 'early'} for noon on a local clock"


@cache
def _cities() -> dict[str, Position]:
    """Where each time zone's city lies, from the zone database."""
    tables: list[Any] = [Path(folder, "zone.tab") for folder in zoneinfo.TZPATH]
    with suppress(ImportError):
        tables.append(resources.files("tzdata") / "zoneinfo" / "zone.tab")
    text = next((table.read_text("utf-8") for table in tables if table.is_file()), "")
    places = re.findall(r"\t([+-]\d\d)(\d\d)\d*([+-]\d{3})(\d\d)\d*\t(\S+)", text)

    def degrees(whole: str, minutes: str) -> float:
        return int(whole) + int(whole[0] + minutes) / 60

    return {name: (degrees(a, b), degrees(c, d)) for a, b, c, d, name in places}
