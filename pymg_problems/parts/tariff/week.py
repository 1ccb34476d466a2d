"""When a price or a charge applies: months, days of the week and hours, as people write them."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from pymg_problems.core.arrays import IntArray
from pymg_problems.core.errors import suggest
from pymg_problems.model.fields import Checked

MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
WEEKS = (12, 7, 1440)
"""The shape of a table with a value for each month, day of the week and minute of the day."""
Mask = NDArray[np.bool_]

_DAY_GROUPS = {"weekday": "mon-fri", "weekend": "sat-sun"}
_TO = r"\s*(?:[-\u2013\u2014]|\bto\b)\s*"
_TIME = r"([01]?\d|2[0-4])(?:[:.]([0-5]\d))?"


def _items(value: Any) -> list[Any]:
    is_many = isinstance(value, Iterable) and not isinstance(value, str | dict)
    items = [
        part.strip() if isinstance(part, str) else part
        for item in (value if is_many else [value])
        for part in (item.split(",") if isinstance(item, str) else [item])
    ]
    if not items:
        raise ValueError("is empty. Fill it in, or leave it out to mean all.")
    return items


def _position(word: str, names: Sequence[str]) -> int:
    if names is MONTHS and re.fullmatch(r"0?[1-9]|1[0-2]", word):
        return int(word) - 1
    for position, name in enumerate(names):
        if len(word) >= 3 and name.lower().startswith(word):
            return position
    raise ValueError(f'holds "{word[:40]}", which is unknown. {suggest(word, names)}')


def _named(value: Any, names: Sequence[str]) -> tuple[str, ...]:
    """Names and ranges, such as "Nov-Feb", spelt out in the calendar's order."""
    chosen = set()
    for item in _items(value):
        text = str(item).lower()
        if names is DAYS:
            text = _DAY_GROUPS.get(text.removesuffix("s"), text)
        ends = [_position(word, names) for word in re.split(_TO, text, maxsplit=1)]
        count = (ends[-1] - ends[0]) % len(names) + 1
        chosen |= {(ends[0] + step) % len(names) for step in range(count)}
    return tuple(names[position] for position in sorted(chosen))


def _span_minutes(text: object) -> tuple[int, int]:
    if isinstance(text, str) and (found := re.fullmatch(_TIME + _TO + _TIME, text)):
        first, stop = (60 * int(found[n]) + int(found[n + 1] or 0) for n in (1, 3))
        if first != stop and first < 1440 and stop <= 1440:
            return first, stop
    raise ValueError(
        f'holds {text!r:.40}, but it must be a span on a 24-hour clock, such as "16:00-21:00" or '
        '"22:00-06:00", or a list of them. Leave it out to mean all day.'
    )


def clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def _hours(value: Any) -> tuple[str, ...]:
    spans = {_span_minutes(item) for item in _items(value)}
    return tuple(f"{clock(first)}-{clock(stop)}" for first, stop in sorted(spans))


def _dates(value: Any) -> tuple[str, ...]:
    dates = set()
    for item in _items(value) if np.size(value) else ():
        try:
            date = item if isinstance(item, datetime.date) else datetime.date.fromisoformat(item)
            dates.add(f"{date:%Y-%m-%d}")
        except (TypeError, ValueError):
            raise ValueError(f'holds {item!r:.40}, but it must be like "2026-12-25".') from None
    return tuple(sorted(dates))


Months = Annotated[tuple[str, ...], BeforeValidator(lambda value: _named(value, MONTHS))]
Days = Annotated[tuple[str, ...], BeforeValidator(lambda value: _named(value, DAYS))]
Hours = Annotated[tuple[str, ...], BeforeValidator(_hours)]
Dates = Annotated[tuple[str, ...], BeforeValidator(_dates)]


class TimeWindow(Checked):
    """Times on the wall clock. A moment belongs to the month and the day in which it falls."""

    name: str | None = None
    months: Months = MONTHS
    days: Days = DAYS
    hours: Hours = ("00:00-24:00",)

    def times(self) -> tuple[IntArray, ...]:
        """An index into a table of shape `WEEKS`, which costs only as much as the window holds."""
        minutes = np.zeros(1440, dtype=bool)
        for first, stop in map(_span_minutes, self.hours):
            minutes[np.arange(first, stop if stop > first else stop + 1440) % 1440] = True
        months, days = [*map(MONTHS.index, self.months)], [*map(DAYS.index, self.days)]
        return np.ix_(np.array(months), np.array(days), np.flatnonzero(minutes))

    def mask(self) -> Mask:
        mask = np.zeros(WEEKS, dtype=bool)
        mask[self.times()] = True
        return mask

    @property
    def _is_dated(self) -> bool:
        return (self.months, self.days) != (MONTHS, DAYS)


def first_moment(mask: Mask) -> str:
    month, day, minute = np.unravel_index(mask.argmax(), WEEKS)
    return f"{clock(int(minute))} on a {DAYS[day]} in {MONTHS[month]}"


def in_months(chosen: Any) -> Mask:
    return np.broadcast_to(np.asarray(chosen, dtype=bool)[:, None, None], WEEKS)


def varies_by_day(table: NDArray[Any]) -> bool:
    return not np.array_equal(table, np.broadcast_to(table[:, :1], WEEKS), equal_nan=True)


def varies_by_date(table: NDArray[Any]) -> bool:
    return not np.array_equal(table, np.broadcast_to(table[0, 0], WEEKS), equal_nan=True)
