"""The times in which a load may take its energy: a car's stays, or a pump's hours each day."""

import datetime
import re
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline, on_clock, wall_time

_DAY = pd.Timedelta(days=1)


class _HourOfDay(float):
    """It shows as on a clock."""

    def __repr__(self) -> str:
        minutes, seconds = divmod(round(3600 * self), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)


def _moment(value: Any) -> Any:
    if isinstance(value, datetime.time):
        value = f"{value:%H:%M:%S}"
    clock = isinstance(value, str) and re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", value)
    if clock:
        value = _HourOfDay(int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600)
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        if not 0 <= value <= 24:
            raise ValueError(f"is {value:g} hours into the day. Give a time from 00:00 to 24:00.")
        if float(value) % 0.25 and not isinstance(value, _HourOfDay):
            raise ValueError(
                f"is {value:g}, which as hours is {_HourOfDay(value)!r}. Write the time in quotes "
                'and with a colon, as in "08:30".'
            )
        return _HourOfDay(value)
    try:
        return wall_time(value)
    except ValueError as error:
        if str(error).endswith("Check the year."):
            raise
        raise ValueError(
            f'is {value!r}, but it must be a time of day like "18:30", or a date and time like '
            '"2026-07-01 18:30".'
        ) from None


Moment = Annotated[Any, BeforeValidator(_moment)]
"""Hours into each day, or one date and time."""


class Stay(NamedTuple):
    first: int
    presence: FloatArray
    """The share of each period, from `first` on, that belongs to it."""
    share: float
    """Of a whole stay's energy. It is below 1 where the horizon cuts the stay."""

    @property
    def periods(self) -> slice:
        return slice(self.first, self.first + len(self.presence))


def stays_of(
    begins: Any, ends: Any, weekdays: tuple[int, ...] | None, timeline: Timeline
) -> list[Stay]:
    """`weekdays` are those on which a stay begins, with Monday as 0."""
    is_dated = isinstance(begins, pd.Timestamp)
    if timeline.start is None and (is_dated or weekdays is not None):
        what = "its times have dates" if is_dated else "it has days of the week"
        raise InputError(f"{what}, but the horizon has no date. Set the site's start.")
    spans = [(begins, ends)] if is_dated else _each_day(begins, ends, weekdays, timeline)
    stays: list[Stay] = []
    for span in spans:
        begin, end = (_periods_into(timeline, moment) for moment in span)
        if is_dated and not 0 < end <= timeline.n_periods:
            raise InputError(f"it ends at {ends}, outside the horizon. Change it, or the periods.")
        low, high = max(begin, 0), min(end, timeline.n_periods)
        if low < high:
            edges = np.arange(int(low), np.ceil(high) + 1)
            share = 1.0 if is_dated else (high - low) / (end - begin)
            if stays and stays[-1].periods.stop > int(low):
                raise InputError(
                    f"one day's time ends and the next begins within {timeline.label(int(low))}. "
                    "Move one of them to the edge of a period, or shorten step_minutes."
                )
            stays.append(Stay(int(low), np.diff(np.clip(edges, low, high)), share))
    return stays


def _each_day(
    begin_hour: float, end_hour: float, weekdays: tuple[int, ...] | None, timeline: Timeline
) -> Iterator[tuple[pd.Timestamp, pd.Timestamp]]:
    start = _start(timeline)
    end_hour += 24 * (end_hour <= begin_hour)
    begin, end = (pd.Timedelta(seconds=round(3600 * hour)) for hour in (begin_hour, end_hour))
    last = start + timeline.n_periods * timeline.step + _DAY
    for day in pd.date_range(start.normalize() - _DAY, last):
        if weekdays is None or day.weekday() in weekdays:
            yield day + begin, day + end


def _start(timeline: Timeline) -> pd.Timestamp:
    return pd.Timestamp(0) if timeline.start is None else timeline.start


def _periods_into(timeline: Timeline, moment: pd.Timestamp) -> float:
    start, zone = _start(timeline), timeline.zone or timeline.summer_clock
    if zone is not None:
        start, moment = on_clock(start, zone), moment if moment.tz else on_clock(moment, zone)
    elif moment.tz is not None:
        raise InputError("its times have a zone, but the site has none. Set the site's timezone.")
    return round((moment - start) / timeline.step, 9)
