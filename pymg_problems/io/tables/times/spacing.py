"""Put rows on evenly spaced times, on their clock and through daylight saving."""

import datetime
import warnings
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.options import TableOptions, WeatherOptions
from pymg_problems.io.tables.times.calendars import SUMMER_TIME_RULES, as_times, in_one_year
from pymg_problems.io.tables.times.clocks import SUMMER_ZONES, Clock
from pymg_problems.io.tables.times.dates import DAY_S, Stamps
from pymg_problems.io.tables.times.slots import JITTER, Meaning, Slots, filled, show
from pymg_problems.io.tables.times.time_columns import Times
from pymg_problems.model.daylight import offset_name
from pymg_problems.model.timeline import CLOCK_ZONE, on_clock

_FIRST_S, _LAST_S = (pd.Timestamp(day).timestamp() for day in ("1899-12-31", "2201-01-02"))


def _seconds(times: pd.DatetimeIndex) -> FloatArray:
    return np.where(times.isna(), np.nan, times.as_unit("s").asi8)


def evenly_spaced(
    values: pd.DataFrame,
    times: Times | None,
    lines: IntArray,
    options: TableOptions,
    meaning: Meaning,
) -> pd.DataFrame:
    """`values` on dates, on time since midnight, or on row numbers if nothing tells the time."""
    if times is None and options.row_minutes is None:
        if options.first_time is not None:
            raise InputError("first_time is set, but the rows have no times. Set row_minutes too.")
        return filled(values, lines, options, meaning.are_readings)
    if times is None:
        time_s = 60 * (options.row_minutes or 0) * np.arange(len(values))
        times = Times(Stamps(None, time_s.astype(float)), lines, "start")
    stamps, is_dated = times.stamps, times.stamps.day_s is not None
    if stamps.day_s is not None:
        if options.first_time is not None:
            raise InputError(
                "first_time is set, but the rows have dates. Use year, or set time_column = false."
            )
        if np.sign(np.diff(stamps.day_s + stamps.time_s)).sum() < 0:
            values, stamps, lines = values[::-1], stamps.reversed(), lines[::-1]
        stamps = in_one_year(stamps, isinstance(options, WeatherOptions) or bool(options.year))
    wall_s, closes_days = _wall_seconds(stamps)
    if not (fits := (wall_s > _FIRST_S) & (wall_s < _LAST_S)).all():
        raise InputError(
            f"line {lines[fits.argmin()]}: its time is not within 1900 to 2200. Correct it."
        )
    step_s = times.step_s or _step_s(wall_s, options)
    # A meter's reading is of an instant.
    labels = "start" if meaning.are_readings else options.labels or times.labels
    labels = labels or ("end" if closes_days else _assumed_labels(wall_s, stamps, step_s, lines))
    lead_s = step_s if labels == "end" else 0.0

    has_value = values.notna().any(axis=1).to_numpy()
    zone, clock = options.zone, None
    if zone is None and times.clock is not None:
        zone = (
            _zone_kept(times.clock, wall_s[has_value], step_s, lead_s, options)
            if is_dated
            else times.clock.zone
        )
    start_s: FloatArray = wall_s - lead_s
    if stamps.utc_offset_s is not None:
        start_s = start_s - stamps.utc_offset_s
        zone = options.zone or _zone_with_offsets(start_s + lead_s, stamps.utc_offset_s)
    elif is_dated and zone is not None:
        start_s = _instants(wall_s, zone, step_s, lead_s)
        _check_times_exist(start_s, has_value, wall_s, lines, zone)
    elif is_dated:
        start_s, clock = _through_summer_time(wall_s, has_value, step_s, lead_s)
    kept = np.argsort(start_s, kind="stable")[: (~np.isnan(start_s)).sum()]
    first_s, frame = Slots(
        values.iloc[kept],
        start_s[kept],
        wall_s[kept],
        lines[kept],
        step_s,
        is_dated,
        options,
        meaning,
    ).even(labels == "end")
    if options.zone is None and times.clock is not None:
        zone = times.clock.shown_in or zone
    step = pd.Timedelta(seconds=step_s)
    if not is_dated and options.first_time is None:
        first = pd.Timedelta(seconds=first_s)
        return frame.set_axis(pd.timedelta_range(first, periods=len(frame), freq=step, name="time"))
    frame = _dated(frame, _first_time(first_s, zone or clock, options), step)
    if options.year is not None:
        frame = _in_year(frame, options.year, step)
    if clock is not None:
        frame = _dated(frame, frame.index[0].tz_localize(None), step)
        frame.attrs[CLOCK_ZONE] = clock
    frame.attrs["labels"] = labels
    return frame


def _first_time(first_s: float, zone: Any, options: TableOptions) -> pd.Timestamp:
    if (given := options.first_time) is not None:
        return given if zone is None or given.tz is not None else on_clock(given, zone)
    first = pd.Timestamp(first_s, unit="s")
    return first if zone is None else first.tz_localize("UTC").tz_convert(zone)


def _dated(frame: pd.DataFrame, first: pd.Timestamp, step: pd.Timedelta) -> pd.DataFrame:
    return frame.set_axis(pd.date_range(first, None, len(frame), step, name="time", unit="ns"))


def _wall_seconds(stamps: Stamps) -> tuple[FloatArray, bool]:
    """The times as written, and whether midnight closes each day rather than opening it."""
    day_s, time_s = stamps.day_s, stamps.time_s
    if day_s is None:
        days = np.cumsum(np.diff(time_s, prepend=time_s[0]) < -DAY_S / 2)
        return time_s + DAY_S * days, bool(time_s[0] > 0 and time_s[-1] % DAY_S == 0)
    midnights = np.flatnonzero(time_s == 0)
    follows_its_day = (day_s[midnights] == day_s[midnights - 1]) & (
        time_s[midnights - 1] == time_s.max()
    )
    if len(midnights) and midnights[0] > 0 and follows_its_day.all():
        time_s = np.where(time_s == 0, DAY_S, time_s)
    return day_s + time_s, bool(time_s.max() == DAY_S and time_s.min() > 0)


def _step_s(wall_s: FloatArray, options: TableOptions) -> float:
    if options.row_minutes is not None:
        return round(60 * options.row_minutes)
    steps = np.diff(np.unique(wall_s))
    if len(steps) == 0:
        raise InputError(
            "all its rows have the same time. Set time_column, or give a plain number."
        )
    if np.median(steps) > 55:
        steps = np.maximum(np.round(steps / 60), 1) * 60
    distinct, counts = np.unique(steps, return_counts=True)
    return float(distinct[counts.argmax()])


def _assumed_labels(wall_s: FloatArray, stamps: Stamps, step_s: float, lines: IntArray) -> str:
    """An export of whole days that begins a step past midnight may well mark the ends."""
    first = wall_s.min()
    second = wall_s.min(where=wall_s > first, initial=wall_s.max())
    if first % DAY_S == second - first > 0:  # The first rows may have their own step.
        step_s = second - first
    if step_s < DAY_S and first % DAY_S == step_s:
        is_midnight_utc = stamps.utc_offset_s is not None and stamps.utc_offset_s[0] == step_s
        closes = wall_s.max() % DAY_S == 0
        is_explained = is_midnight_utc or (wall_s.max() + step_s) % DAY_S == 0  # As by 23:00.
        if closes or (step_s >= 60 and stamps.day_s is not None and not is_explained):
            span = show(step_s, False) + (" to midnight" if closes else "")
            raise InputError(
                f"line {lines[0]}: the times run from {span}, so each may mark the end of its "
                'step. Set labels = "end" if so, or "start" if not.'
            )
    return "start"


def _zone_kept(
    clock: Clock, wall_s: FloatArray, step_s: float, lead_s: float, options: TableOptions
) -> Any:
    """A file may say CET or UTC+1 and yet follow summer time, as its rows show if they can."""
    if not isinstance(clock.zone, datetime.timezone) or not len(wall_s) or clock.shown_in:
        return clock.zone
    hours = clock.zone.utcoffset(None) / datetime.timedelta(hours=1)
    fewest = _n_breaks(wall_s, step_s)
    for zone in (clock.summer_zone, SUMMER_ZONES.get(hours), SUMMER_ZONES.get(hours - 1)):
        if zone and hours and fewest and step_s <= 3600:
            start_s = _instants(wall_s, zone, step_s, lead_s)
            if _n_breaks(start_s, step_s) < fewest and not np.isnan(start_s).any():
                return zone
    ends = as_times(np.linspace(wall_s.min(), wall_s.max(), 13))
    if clock.summer_zone is None or not all(on_clock(t, clock.summer_zone).dst() for t in ends):
        return clock.zone
    # Exchanges write CET all year for the local clock. Weather services keep standard time.
    is_local = (
        clock.name[:3] in ("CET", "EET", "Cen")
        and hours > 0
        and not isinstance(options, WeatherOptions)
    )
    taken, other = offset_name(hours), clock.summer_zone
    if is_local:
        taken, other = other, taken
    warnings.warn(
        f"it says {clock.name}, but its dates are in summer time. It is read with timezone = "
        f'"{taken}". Set that to confirm it, or "{other}" if its clock '
        f"{'ignores' if is_local else 'follows'} summer time.",
        stacklevel=2,
    )
    return clock.summer_zone if is_local else clock.zone


def _n_breaks(start_s: FloatArray, step_s: float) -> int:
    return int(
        (abs(np.diff(np.sort(start_s[~np.isnan(start_s)])) - step_s) > 2 * JITTER * step_s).sum()
    )


def _instants(wall_s: FloatArray, zone: Any, step_s: float, lead_s: float) -> FloatArray:
    """When each step starts, in UTC. NaN for a time that the clock skips."""

    def localised(seconds: FloatArray) -> FloatArray:
        wall = as_times(seconds)
        return _seconds(wall.tz_localize(zone, ambiguous=~wall.duplicated(), nonexistent="NaT"))

    # The step that ends as the clocks change is labelled by the old clock or by the new.
    readings = [localised(wall_s - lead_s), *([localised(wall_s) - lead_s] if lead_s else [])]
    return min(readings, key=lambda start_s: _n_breaks(start_s, step_s) + np.isnan(start_s).sum())


def _check_times_exist(
    start_s: FloatArray, has_value: Any, wall_s: FloatArray, lines: IntArray, zone: Any
) -> None:
    if len(skipped := np.flatnonzero(np.isnan(start_s) & has_value)):
        raise InputError(
            f"line {lines[skipped[0]]}: the clocks of {zone} skip {show(wall_s[skipped[0]])}. "
            'If the file ignores summer time, set timezone to a fixed offset such as "UTC+01:00".'
        )


def _through_summer_time(
    wall_s: FloatArray, has_value: Any, step_s: float, lead_s: float
) -> tuple[FloatArray, str | None]:
    """Follow a summer-time rule, if it explains hours that are missing or there twice."""
    best: tuple[FloatArray, str | None] = (wall_s - lead_s, None)
    fewest = _n_breaks(wall_s[has_value], step_s)
    for zone in SUMMER_TIME_RULES if fewest and step_s <= 3600 else ():
        start_s = _instants(wall_s, zone, step_s, lead_s)
        n_breaks = _n_breaks(start_s[has_value], step_s)
        if n_breaks < fewest and not np.isnan(start_s[has_value]).any():
            best, fewest = (start_s, zone), n_breaks
    return best


def _zone_with_offsets(utc_s: FloatArray, offset_s: FloatArray) -> Any:
    changes = np.flatnonzero(np.diff(offset_s))
    if len(changes) == 0:
        return datetime.timezone(datetime.timedelta(seconds=offset_s[0]))
    rows = [0, *changes[:20], *changes[:20] + 1]
    for name in [*SUMMER_TIME_RULES, *sorted(zoneinfo.available_timezones())]:
        zone = zoneinfo.ZoneInfo(name)
        found = (datetime.datetime.fromtimestamp(utc_s[row], zone).utcoffset() for row in rows)
        if all(
            a == datetime.timedelta(seconds=b) for a, b in zip(found, offset_s[rows], strict=True)
        ):
            return name
    return datetime.UTC


def _in_year(frame: pd.DataFrame, year: int, step: pd.Timedelta) -> pd.DataFrame:
    """The same dates and clock times in another year. A missing day repeats the one before."""
    zone, span = frame.index.tz, len(frame) * step

    def moved(times: pd.DatetimeIndex, years: int) -> pd.DatetimeIndex:
        wall = times.tz_localize(None) + pd.DateOffset(years=years)
        return wall.tz_localize(
            zone, ambiguous=np.ones(len(wall), bool), nonexistent=pd.Timedelta(hours=1)
        )

    # A year that is stamped in UTC may begin on 31 December.
    years = year - (frame.index[0] + min(span / 2, pd.Timedelta(hours=14))).year
    if years == 0:
        return frame
    first, last = moved(frame.index[[0, -1]], years)
    if span >= pd.Timedelta(days=365):
        last = max(last, moved(frame.index[:1], years + 1)[0] - step)
    elif span <= pd.Timedelta(days=1):
        last = first + span - step
    index = pd.date_range(first, last, freq=step, name="time")
    rows = np.array((moved(index, -years) - frame.index[0]) // step)
    a_day = max(pd.Timedelta(days=1) // step, 1)
    rows = (
        np.where(rows >= len(frame), rows - a_day, rows)
        if span > pd.Timedelta(days=1)
        else np.arange(len(frame))
    )
    return frame.iloc[rows.clip(0, len(frame) - 1)].set_axis(index)
