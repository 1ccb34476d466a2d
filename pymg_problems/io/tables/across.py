"""Tables whose times run across the columns: a row is a day, or a whole series.

The headings may be `00:30`, `0030`, `1 AM`, `0-1`, `1`, `H1`, `HE01`, `Hour 1`, `Period 1` or
`H1Q1`, with spare columns such as `H2DST`, `Hour 3B` and `H25`. Where each row is a series, a date
that stands alone in the title is its day.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.cells import Kind, kind_of
from pymg_problems.io.tables.options import TableOptions
from pymg_problems.io.tables.rows import Row
from pymg_problems.io.tables.table import Table
from pymg_problems.io.tables.times.calendars import as_times, on_wall_clock
from pymg_problems.io.tables.times.dates import DAY_S, Stamps, month_named, parse_stamps
from pymg_problems.io.tables.times.time_columns import TimeColumns, Times
from pymg_problems.io.tables.units import is_unit, unit_in, without_unit

_HOUR = r"hours?|hr|h|he|stunde|heure|h?ora"
_WORD = (
    r"(?:hours?|hr|h)(?:[ _.]*(?:end(?:ing|ed)?|beginning|starting))?|he|hb|stunde|std|heure|h?ora"
    r"|uur|time|timme|tunti|godz(?:ina)?|hod(?:ina)?|kl|(?:settlement |trading )?period[eo]?"
    r"|interval|int|slot|hh|sp|tp|qh|p|q|t|[km]?wh?|val(?:ue)?|wert"
    rf"|[^\W\d_]+[ _](?:{_HOUR})"
)
# A mark after the number is for the hour that summer time repeats, as in "H2DST" or "Hour 3B".
_NUMBERED = re.compile(
    rf"(?:{_WORD})?[ _.#-]*(\d{{1,6}})(?:\.0?)?(?:q([1-4]))?[ _]*(?:h|hr|uhr)?"
    r"[ _]*(a|b|x|r|\*|\(?dst\)?|bis|\.1)?",
    re.I,
)
_RANGE = re.compile(rf"(?:{_WORD})?[ _.]*(\d\d?)h? ?(?:[-\u2013_]|to) ?(\d\d?) ?(?:h|uhr)?", re.I)
_CLOCK = re.compile(rf"(?:({_WORD})[ _.]*)??(\d\d?(?:[:h]\d\d| ?[ap]\.?m\b).*)", re.I)
_CLOCK_AS_NUMBER = re.compile(  # 0130, 01.30 or T0130.
    rf"(?:{_WORD})?[ _]*([01]\d|2[0-4])\.?([0-5][05])", re.I
)
_STEPS_AN_HOUR = (1, 2, 4, 6, 12)
_YEAR_AND_MONTH = re.compile(
    r"(19|20)\d\d[-/M年](0?[1-9]|1[0-2])月?|(0?[1-9]|1[0-2])[-/](19|20)\d\d"
)
_MOST_MONTHS = 5000
_NOT_THE_DAY = re.compile(r"issued|export|creat|generat|print|updat|download|emisi|erstellt", re.I)


class _Headings(NamedTuple):
    columns: list[int]
    clocks: list[str]
    """As written. Empty if the headings are numbered."""
    elapsed_s: FloatArray
    """From midnight to the start of each numbered period."""
    step_s: float = 0.0
    """Zero if the headings do not tell it."""


def refuse_months(table: Table, options: TableOptions) -> None:
    """Whatever the options say of its columns and times."""

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{cause}, and monthly data cannot serve: they do not say how a day runs. Fetch "
            "hourly data."
        )

    def months_in(cells: list[str]) -> int:
        named = {
            month_named(cell)
            for cell in cells
            if len(cell) < 16 and not re.search(r"\b\d\d?\b", cell)
        }
        return max(len(named - {None}), len(set(filter(_YEAR_AND_MONTH.fullmatch, cells))))

    if months_in([without_unit(name) for name in table.names]) >= 10:
        raise refusal("it has a column for each month")
    if not 2 < len(table.rows) <= _MOST_MONTHS:
        return
    found = TimeColumns(table, options.model_copy(update={"time_column": None}))
    if not found.stamped and not found.parts.keys() & {"day", "hour", "period"}:
        counts = [months_in(table.cells(c)) for c, kind in enumerate(table.kinds) if kind == "text"]
        is_counted = "month" in found.parts and np.diff(table.numbers(found.parts["month"])).all()
        if is_counted or max(counts, default=0) >= min(len(table.rows), 10):
            raise refusal("it has a row a month")
    readings = []
    for day_first in (True, False):
        with suppress(InputError):
            told = options.model_copy(
                update={"time_column": None, "day_first": day_first, "timezone": "UTC"}
            )
            if (times := TimeColumns(table, told).read()) and times.stamps.day_s is not None:
                readings.append((day_first, np.diff(np.unique(times.stamps.day_s))))
    is_dotted = found.chosen and re.match(r"\d+\.", table.cells(found.chosen[0])[0])
    order = True if options.day_first is None and is_dotted else options.day_first
    steps = [steps_s for day_first, steps_s in readings if order in (None, day_first)]
    if steps and all(
        len(s) > 1 and np.median(s) >= 25 * DAY_S and len(table.rows) < 12 * len(s) for s in steps
    ):
        raise refusal("its rows are a month apart or more")


def _headings(table: Table) -> _Headings | None:
    names = {
        column: without_unit(name) if unit_in(name) and "(" in name.replace("[", "(") else name
        for column, name in enumerate(table.names)
        if table.kinds[column] in ("number", "empty")
    }
    clocks = {c: found[2] for c, name in names.items() if (found := _CLOCK.fullmatch(name))}
    for column, name in names.items():
        if (found := _RANGE.fullmatch(name)) and (int(found[2]) - int(found[1])) % 24 == 1:
            clocks[column] = f"{found[1]}:00 - {found[2]}:00"
    plain = {c: m for c, name in names.items() if (m := _CLOCK_AS_NUMBER.fullmatch(name))}
    if len(plain) >= 23 and len({found[1] for found in plain.values()}) >= 23:
        clocks = {column: f"{found[1]}:{found[2]}" for column, found in plain.items()}
    if len(clocks) >= 12:
        return _Headings(sorted(clocks), [clocks[c] for c in sorted(clocks)], np.empty(0))
    numbered = {c: found for c, name in names.items() if (found := _NUMBERED.fullmatch(name))}
    in_order = sorted(numbered.items(), key=lambda item: (int(item[1][1]), item[1][3] or ""))
    numbered = dict(in_order)
    numbers = np.array(
        [4 * int(m[1]) + int(m[2]) - 4 if m[2] else int(m[1]) for m in numbered.values()]
    )
    distinct = np.unique(numbers)
    if len(distinct) < 23 or distinct[0] > 1 or (np.diff(distinct) != 1).any():
        return None
    for steps in _STEPS_AN_HOUR:
        if len(distinct) in (23 * steps, 24 * steps, 25 * steps):
            return _Headings(
                list(numbered), [], (numbers - distinct[0]) * 3600 / steps, 3600 / steps
            )
    return None


def columns_of_hours(table: Table) -> list[int]:
    """Those that surely are times of day. Bare numbers may also stand for meters."""
    headings = _headings(table)
    return [c for c in headings.columns if not table.names[c].isdigit()] if headings else []


def _beside(table: Table, columns: list[int], options: TableOptions) -> TimeColumns:
    """What tells the time in the other columns."""
    kinds: list[Kind] = ["empty" if c in columns else kind for c, kind in enumerate(table.kinds)]
    return TimeColumns(replace(table, kinds=kinds), options)


def unfold_days(table: Table, options: TableOptions) -> tuple[Times, FloatArray] | None:
    """The times and values of a table that has a row a day and a column a time of day."""
    if (headings := _headings(table)) is None:
        return None
    beside = _beside(table, headings.columns, options)
    days = beside.read()
    if days is not None and days.stamps.day_s is not None:
        if np.ptp(days.stamps.time_s) and not headings.clocks:
            return None  # The rows have times of their own, so the numbers name series.
        day_s, is_dated = days.stamps.day_s, True
    elif days is None and "day" in beside.parts:
        day_s, is_dated = DAY_S * table.numbers(beside.parts["day"]), False
        if not (np.diff(day_s) == DAY_S).all():
            return None
    else:
        return None
    is_newest_first = np.sign(np.diff(day_s)).sum() < 0
    order = np.arange(len(day_s))[:: -1 if is_newest_first else 1]
    labels = "start"
    time_s = headings.elapsed_s
    if headings.clocks:
        heading_line = np.full(len(headings.clocks), table.lines[0] - 1)
        within = parse_stamps(headings.clocks, heading_line, None)
        time_s, labels = within.time_s, "start" if within.are_intervals else ""
        if not labels and re.match(r"he|h\w*\W*end", table.names[headings.columns[0]], re.I):
            labels = "end"
    elif options.labels is not None:
        first = int(re.findall(r"\d+", table.names[headings.columns[0]])[0])
        time_s = time_s + first * headings.step_s * (options.labels == "end")
    values = np.column_stack([table.numbers(column) for column in headings.columns])[order]
    # The columns for a day of 25 hours are empty, or zero, on all other days.
    is_spare = np.array([s in time_s[:n] for n, s in enumerate(time_s)])
    is_spare |= bool(headings.step_s) & (time_s - time_s.min() >= DAY_S)
    kept = ~(is_spare & (np.nan_to_num(values) == 0))
    day_s, time_s = np.broadcast_arrays(day_s[order, None], time_s)
    clock = days.clock if days else None
    zone = clock and (clock.summer_zone or clock.zone)
    if not is_dated:
        stamps = Stamps(None, (day_s - day_s.min() + time_s)[kept])
    elif headings.step_s and options.labels != "end":
        known, time_s = ~np.isnan(values) & kept, time_s.copy()
        wall_s = on_wall_clock(day_s[known], time_s[known], headings.step_s, options.zone or zone)
        is_moved = np.isin(day_s, day_s[known][wall_s != time_s[known]])
        time_s[known] = wall_s
        kept &= known | ~is_moved
        stamps = Stamps(day_s[kept], time_s[kept])
    else:
        stamps = Stamps(day_s[kept], time_s[kept])
    lines = np.broadcast_to(table.lines[order, None], kept.shape)[kept]
    return Times(stamps, lines, labels or None, clock), values[kept]


def _headings_of_series(table: Table, options: TableOptions) -> _Headings | None:
    """A series may be of any length, and its values may have dates, numbers or no headings."""
    columns = [c for c, kind in enumerate(table.kinds) if kind in ("number", "empty")]
    found = {c: m for c in columns if (m := _NUMBERED.fullmatch(table.names[c]))}
    numbers = [int(m[1]) for m in found.values()]
    counts = len(numbers) > 3 and numbers == list(range(numbers[0], numbers[-1] + 1))
    counts = counts and numbers[0] < 2 and table.kinds[0] == "text"
    if counts and re.fullmatch(_HOUR, table.names[0], re.I):
        return _Headings(list(found), [], 3600.0 * np.arange(len(found)), 3600.0)
    if headings := _headings(table):
        return headings
    stamped = [column for column in columns if kind_of(table.names[column]) == "stamp"]
    if len(stamped) > 2:
        return _Headings(stamped, [table.names[column] for column in stamped], np.empty(0))
    labels = table.cells(0)
    is_wide = table.kinds[0] == "text" and len(columns) > len(labels) == len(set(labels))
    if is_wide and not isinstance(getattr(options, "column", None), int):
        if counts:
            return _Headings(list(found), [], np.empty(0))
        if len(columns) > 11 and not any(table.names):
            return _Headings(columns, [], np.empty(0))
    return None


def with_series_as_columns(table: Table, options: TableOptions) -> Table:
    """The table turned, if each row is a named series. Its times then stand in the last column."""
    if (headings := _headings_of_series(table, options)) is None:
        return table
    beside = _beside(table, headings.columns, options)
    others = [c for c in range(len(table.names)) if c not in headings.columns]
    naming = [column for column in others if table.kinds[column] == "text"]
    if beside.used or options.time_column is not None:
        return table
    if not naming and not columns_of_hours(table):
        return table
    if isinstance(wanted := getattr(options, "column", None), str) and wanted in table.names:
        return table
    unit_columns = [c for c in naming[1:] if all(map(is_unit, filter(None, table.sample(c))))]
    naming = [column for column in naming if column not in unit_columns] or others[:1]
    cells = [table.cells(column) for column in headings.columns]
    while len(cells) > 1 and not any(cells[-1]):
        cells.pop()
    name, kind, times = _times(table, headings, len(cells), options)

    def joined(columns: list[int]) -> list[str]:
        texts = [[""] * len(table.rows), *map(table.cells, columns)]
        return [" ".join(filter(None, row)) for row in zip(*texts, strict=True)]

    heading_line = int(table.lines[0]) - 1
    kinds: list[Kind] = ["number"] * len(table.rows)
    return replace(
        table,
        names=[*joined(naming), name],
        units=[*joined(unit_columns), "start" if headings.step_s else ""],
        rows=[Row(heading_line, [*row, time]) for row, time in zip(cells, times, strict=True)],
        kinds=[*kinds, kind],
        series_lines=[*table.lines, heading_line],
    )


def _times(
    table: Table, headings: _Headings, count: int, options: TableOptions
) -> tuple[str, Kind, list[str]]:
    """The heading, the kind and the cells of a column that holds the headings' times."""
    if not headings.clocks and not headings.step_s:
        return "", "empty", [""] * count
    dates = {
        cell: row.line
        for row in table.above
        for before, cell in zip(["", *row.cells], row.cells, strict=False)
        if re.fullmatch(r"\d{1,4}([-/.])\d\d?\1\d{2,4}", cell) and not _NOT_THE_DAY.search(before)
    }
    date = next(iter(dates)) if len(dates) == 1 and options.first_time is None else ""
    if headings.clocks:
        upper = [table.group(column) for column in headings.columns]
        if not all(cell in dates for cell in upper):
            upper = [date] * count
        cells = zip(upper, headings.clocks[:count], strict=False)
        if re.search(r"\d{4}|\d[-/.]\d\d?[-/.]\d", headings.clocks[0]):
            return "time", "stamp", headings.clocks[:count]
        return "time", "stamp", [f"{day} {clock}".strip() for day, clock in cells]
    if not date:
        return "minute", "number", [f"{n * headings.step_s / 60:.0f}" for n in range(count)]
    day_s = parse_stamps([date], np.array([dates[date]]), options.day_first).day_s
    assert day_s is not None
    day_s = day_s.repeat(count)
    time_s = on_wall_clock(day_s, headings.elapsed_s[:count], headings.step_s, options.zone)
    return "start", "stamp", list(as_times(day_s + time_s).strftime("%Y-%m-%d %H:%M"))
