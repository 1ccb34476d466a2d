"""Put numbers, lists, dated series and weather on one run of periods."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError, suggest
from pymg_problems.model.daylight import STANDARD_TIME
from pymg_problems.model.fields import Checked, Count, Number
from pymg_problems.model.weather import Weather

MAX_PERIODS = 1_100_000  # Ten years of five-minute steps.
CLOCK_ZONE = "clock_zone"
"""The key in `Series.attrs` that names a zone whose summer time the series' source followed."""

_FIRST_YEAR, _LAST_YEAR, _MOST_YEARS = 1679, 2260, 290  # What pandas holds, with some to spare.
_YEARS = f"times must lie between the years {_FIRST_YEAR} and {_LAST_YEAR}"
_DAY = pd.Timedelta(days=1)


def mean_over_steps(
    values: FloatArray, step_s: float, offset_s: float, new_step_s: float, count: int
) -> FloatArray:
    """Means over `count` new steps, the first `offset_s` after the start. It conserves energy."""
    if step_s % new_step_s == 0 and offset_s % new_step_s == 0:
        return values[((offset_s + new_step_s * np.arange(count)) // step_s).astype(int)]
    edges = (offset_s + new_step_s * np.arange(count + 1)) / step_s
    first, stop = int(edges[0]), int(np.ceil(edges[-1]))
    total = np.concatenate([[0.0], np.cumsum(values[first:stop])])
    return np.diff(np.interp(edges, np.arange(first, stop + 1), total)) * step_s / new_step_s


def even_step(times: pd.DatetimeIndex, place: str) -> pd.Timedelta:
    steps = times[1:] - times[:-1]
    if len(steps) == 0:
        raise InputError(f"{place} has one dated value. Give a plain number, or more rows.")
    uneven = np.flatnonzero((steps != steps[0]) | (steps <= pd.Timedelta(0)))
    if len(uneven):
        raise InputError(
            f"{place} is not evenly spaced: {times[uneven[0] + 1]} follows {times[uneven[0]]}. "
            "Sort it and fill the gaps; read_profile does so for files."
        )
    return steps[0]


def zone_named(name: str) -> Any:
    """A fixed offset for a name like "UTC+01:00". Any other known name stands for itself."""
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name):
        minutes = int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))
        return datetime.timezone(datetime.timedelta(minutes=minutes))
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        raise InputError(f'timezone "{name}" is unknown. {suggest(name, zones)}') from None
    return name


def timezone_mistakes(name: str | None) -> Iterator[str]:
    try:
        if name is not None:
            zone_named(name)
    except InputError as error:
        yield str(error)


def _span(series: pd.Series, place: str = "a series") -> pd.Timedelta:
    is_timed = isinstance(series.index, pd.TimedeltaIndex) and series.index.freq is not None
    step = pd.Timedelta(series.index.freq) if is_timed else even_step(series.index, place)
    return len(series) * step


def on_clock(wall_time: pd.Timestamp, zone: Any) -> pd.Timestamp:
    return wall_time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def wall_time(value: Any) -> pd.Timestamp:
    try:
        if isinstance(value, str):
            value = datetime.datetime.fromisoformat(value)
        if not isinstance(value, datetime.date | np.datetime64):
            raise ValueError
    except ValueError:
        raise ValueError(f'is {value!r}, but it must be a date like "2026-07-01 06:00".') from None
    if not _FIRST_YEAR <= (moment := pd.Timestamp(value)).year <= _LAST_YEAR:
        raise ValueError(f"is in {moment.year}, but {_YEARS}. Check the year.")
    return moment


@dataclass(frozen=True)
class Timeline:
    step_minutes: float
    n_periods: int
    start: pd.Timestamp | None
    """On the site's wall clock."""
    zone: Any
    summer_clock: str | None = None
    """With no zone, one whose summer time a series followed. The index does not follow it."""

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    def index(self) -> pd.Index:
        if self.start is None:
            return pd.RangeIndex(self.n_periods, name="period")
        first = self.start if self.zone is None else on_clock(self.start, self.zone)
        return pd.date_range(first, periods=self.n_periods, freq=self.step, name="time")

    def label(self, period: int) -> str:
        when = "" if self.start is None else f" ({self.index()[period]:%Y-%m-%d %H:%M})"
        return f"period {period}{when}"

    def values(self, series: Any) -> FloatArray:
        if not isinstance(series, pd.Series):
            return np.array(np.broadcast_to(series, self.n_periods), dtype=float)
        if isinstance(series.index, pd.DatetimeIndex):
            assert self.start is not None
            offset = _time_into(series, self.start, self.zone)
            return self._resampled(series.to_numpy(), series.index, offset)
        span, new_step_s = _span(series), self.step.total_seconds()
        step_s = span.total_seconds() / len(series)
        if span != _DAY:
            return mean_over_steps(series.to_numpy(), step_s, 0, new_step_s, self.n_periods)
        into_day = (self._times_of_day() - series.index[0]) % _DAY
        offsets_s, position = np.unique(into_day.total_seconds(), return_inverse=True)
        two_days = np.tile(series.to_numpy(), 2)
        means = [mean_over_steps(two_days, step_s, s, new_step_s, 1)[0] for s in offsets_s]
        return np.array(means)[position]

    def _times_of_day(self) -> pd.TimedeltaIndex:
        """On the wall clock. With no start, the first period begins at midnight."""
        start = pd.Timestamp(0) if self.start is None else self.start
        clocked = Timeline(self.step_minutes, self.n_periods, start, self.zone or self.summer_clock)
        wall = clocked.index().tz_localize(None)
        return wall - wall.normalize()

    def _resampled(
        self, values: FloatArray, times: pd.DatetimeIndex, offset: pd.Timedelta
    ) -> FloatArray:
        seconds = [span.total_seconds() for span in (times[1] - times[0], offset, self.step)]
        return mean_over_steps(values, seconds[0], seconds[1], seconds[2], self.n_periods)

    def from_weather(self, weather: Weather, values: FloatArray) -> FloatArray:
        """A value for each row of the weather, on these periods."""
        rows, times, offset = self._weather_rows(weather)
        return self._resampled(values[rows], times, offset)

    def _weather_rows(self, weather: Weather) -> tuple[IntArray, pd.DatetimeIndex, pd.Timedelta]:
        """The rows in the order of use, their times, and how far into them the horizon starts.

        A whole year of weather that does not cover them is matched by month, day and time.
        """
        assert self.start is not None
        times = _site_times(weather)
        step = even_step(times, "weather")
        start = self.start
        if (clock := self.zone or _named_zone(weather)) is not None:
            zone = times.tz or datetime.timezone(pd.Timedelta(hours=weather._solar_offset_hours()))
            start = on_clock(start, clock).tz_convert(zone).tz_localize(None)
        elif self.summer_clock is not None:  # Weather keeps standard time.
            start -= on_clock(start, self.summer_clock).dst()
        times = times.tz_localize(None)
        end = start + self.n_periods * self.step
        if times[0] <= start and end <= times[-1] + step:
            return np.arange(len(times)), times, start - times[0]
        if len(times) * step < 365 * _DAY:
            raise InputError(
                f"weather runs from {times[0]} to {times[-1] + step}, which does not cover "
                f"{start} to {end}. Change start or periods, or give a whole year of weather."
            )
        first = start - (start - times[0]) % step
        wanted = pd.date_range(first, end, freq=step)
        rows = pd.Series(np.arange(len(times)), index=_calendar_key(times))
        rows = rows[~rows.index.duplicated()].sort_index()
        keys = _calendar_key(wanted)
        # A day that the weather lacks, such as 29 February, repeats the day before.
        found = rows.reindex(keys).to_numpy()
        found = np.where(np.isnan(found), rows.reindex(_calendar_key(wanted - _DAY)), found)
        return found.astype(int), wanted, start - first


def _calendar_key(times: pd.DatetimeIndex) -> pd.Index:
    return ((times.month * 32 + times.day) * 24 + times.hour) * 60 + times.minute


def _named_zone(weather: Weather) -> Any:
    """A place's clock, such as Europe/Berlin. A site that names none keeps it."""
    zone = weather.data.index.tz
    return zone if "/" in str(zone) and not str(zone).startswith("Etc/") else None


def _site_times(weather: Weather) -> pd.DatetimeIndex:
    """The weather's times at one fixed offset: its own, or the longitude's if it is in UTC."""
    times = weather.data.index
    if times.tz is None:
        return times
    offset = times[0].utcoffset()
    if not offset and _named_zone(weather) is None:
        offset = pd.Timedelta(hours=weather._solar_offset_hours())
    return times.tz_convert(datetime.timezone(offset))


def _first_wall_time(series: pd.Series, zone: Any) -> pd.Timestamp:
    first = series.index[0]
    return first if first.tz is None else first.tz_convert(zone).tz_localize(None)


def _time_into(series: pd.Series, start: pd.Timestamp, zone: Any) -> pd.Timedelta:
    """The time that passes from a series' first row to `start`."""
    first = series.index[0]
    if first.tz is not None:
        return on_clock(start, zone) - first
    if clock := series.attrs.get(CLOCK_ZONE):
        return on_clock(start, clock) - on_clock(first, clock)
    if zone is not None and series.attrs.get(STANDARD_TIME):
        standard = start - (on_clock(start, zone).dst() or pd.Timedelta(0))
        start = max(standard, min(first, start))  # A southern year begins in summer time.
    return start - first


class Horizon(Checked):
    """What dispatch and sizing sites share: a name, a run of periods and the weather."""

    name: str = "microgrid"
    currency: Annotated[str, Field(max_length=12)] = ""
    """That of all its prices, such as `"EUR"`. It only labels the report."""
    step_minutes: Annotated[Number, Field(ge=1, le=1440)] = 60.0
    start: Annotated[pd.Timestamp, BeforeValidator(wall_time)] | None = None
    """By default, the first time that all dated series cover."""
    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS)] | None = None
    """By default the length of the lists, or all that the dated series cover."""
    timezone: str | None = None
    """The site's clock, such as "Europe/Paris". Needed to mix series with and without a zone."""
    weather: Weather | None = None

    def _timeline(self, named_series: Mapping[str, Any]) -> Timeline:
        """Fit the periods to the series, each keyed by its place. Raises all mismatches at once."""
        timed = {place: s for place, s in named_series.items() if isinstance(s, pd.Series)}
        dated = {place: s for place, s in timed.items() if isinstance(s.index, pd.DatetimeIndex)}
        for place, series in dated.items():
            first, last = series.index.min().year, series.index.max().year
            if first < _FIRST_YEAR or last > _LAST_YEAR:
                raise InputError(f"{place} runs from {first} to {last}, but {_YEARS}. Check them.")
        zone, step = self._zone(dated), pd.Timedelta(minutes=self.step_minutes)
        spans = {place: _span(series, place) for place, series in timed.items()}
        daily = {place for place in timed.keys() - dated.keys() if spans[place] == _DAY}
        lengths = {
            place: spans[place] / step if place in timed else len(series)
            for place, series in named_series.items()
            if place not in dated and place not in daily
        }

        start = self.start
        if start is not None and start.tz is not None:
            start = start.tz_convert(zone).tz_localize(None)
        if start is None and dated:
            start = max(_first_wall_time(series, zone) for series in dated.values())
        covered = {}
        if start is not None:
            offsets = {place: _time_into(series, start, zone) for place, series in dated.items()}
            covered = {
                place: max((spans[place] - offset) // step, 0) if offset >= pd.Timedelta(0) else 0
                for place, offset in offsets.items()
            }
        fallback = -(-_DAY // step) if daily else None
        if self.weather is not None:
            times = _site_times(self.weather)
            fallback = len(times) * even_step(times, "weather") // step
            start = times[0].tz_localize(None) if start is None else start

        usual_length = max(lengths.values(), key=list(lengths.values()).count, default=0)
        n_periods = self.periods or round(usual_length) or min(covered.values(), default=fallback)
        if n_periods is None:
            raise InputError(f"{self._place}: every series is a single number. Set periods.")
        if n_periods > MAX_PERIODS:
            raise InputError(
                f"{self._place}: {n_periods:,} periods is above the limit of {MAX_PERIODS:,}. "
                "Set periods, or lengthen step_minutes."
            )
        years = n_periods * self.step_minutes / (365.25 * 1440)
        if years > _MOST_YEARS or (start is not None and start.year + years > _LAST_YEAR + 1):
            raise InputError(
                f"{self._place}: its {n_periods:,} periods span {years:,.0f} years, but {_YEARS}, "
                f"and within {_MOST_YEARS} of each other. Change start, periods or step_minutes."
            )
        mistakes = [
            f"{place} has {length:.10g} values, but the horizon has {n_periods} periods. Give one "
            "value a period or a single number, or date a file's rows with first_time."
            for place, length in lengths.items()
            if length != n_periods
        ] + [
            f"{place} runs from {dated[place].index[0]} to {dated[place].index[0] + spans[place]}, "
            f"which does not cover {max(n_periods, 1)} period(s) from {start}. Change start or "
            "periods, or move the series with its year option."
            for place, count in covered.items()
            if count < max(n_periods, 1)
        ]
        if mistakes:
            raise InputError("\n".join(mistakes))
        clocks = (series.attrs.get(CLOCK_ZONE) for series in dated.values())
        summer_clock = next(filter(None, clocks), None)
        return Timeline(self.step_minutes, int(n_periods), start, zone, summer_clock)

    def _zone(self, dated: Mapping[str, pd.Series]) -> Any:
        if self.timezone is not None:
            return zone_named(self.timezone)
        zones = {place: s.index.tz for place, s in dated.items() if s.index.tz is not None}
        if zones and len(zones) < len(dated):
            bare = next(place for place in dated if place not in zones)
            raise InputError(
                f"{next(iter(zones))} has a time zone, but {bare} has none. Set timezone to the "
                'site\'s clock, such as "Europe/Paris".'
            )
        return next(iter(zones.values()), None if self.start is None else self.start.tz)

    def _mistakes(self) -> Iterator[str]:
        return timezone_mistakes(self.timezone)
