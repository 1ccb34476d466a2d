"""Find which columns of a table tell the time, and read them."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.blocks import block_choices
from pymg_problems.io.tables.cells import kind_of
from pymg_problems.io.tables.options import TableOptions, WeatherOptions
from pymg_problems.io.tables.table import TIME_WORD, Table, cell_in
from pymg_problems.io.tables.times import clocks as stated
from pymg_problems.io.tables.times.calendars import on_wall_clock
from pymg_problems.io.tables.times.dates import (
    DAY_S,
    Stamps,
    from_seconds,
    parse_stamps,
    parse_with_format,
    typical_year,
)
from pymg_problems.io.tables.times.headings import END_WORD, LOOKS_BACK, START_WORD, part_in

_DATE_IN_TITLE = r"\d{1,4}([-/.])\d\d?\1\d{2,4}|\d\d? [^\W\d]{3,9} \d{4}|[^\W\d]{3,9} \d\d?, \d{4}"
_NUMERIC_DATE = re.compile(
    r"[2-7]\d{4}([.,]\d+)?|1\d{9}(\d{3})?([.,]\d+)?"  # A spreadsheet's days, or Unix time.
    r"|\d[.,]\d+e\+?0?[49]|(19|20)\d{6}(\d{2,6})?",
    re.I,
)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d)?)?")
_STEPS_A_DAY = np.array([48, 72, 96, 144, 288, 480, 720, 1440])
_SPREADSHEET_EPOCH_DAYS = 25_569


class Times(NamedTuple):
    stamps: Stamps
    lines: IntArray
    labels: str | None = None
    """Which end of its step a time marks, if the file says."""
    clock: stated.Clock | None = None
    """If the file names one."""
    step_s: float | None = None
    """If the file states it."""


def _has_clock(cells: list[str]) -> bool:
    return any(re.search(r"\d[:h]\d\d|\dT\d|\d ?[ap]m|^\d{4} UTC", cell, re.I) for cell in cells)


def _has_date(cells: list[str]) -> bool:
    return any(
        re.search(r"\d{4}|\d[-/.]\d\d?[-/.]\d|\d[/.]\d+ |[a-z]{3}", cell, re.I)
        for cell in cells
        if not re.fullmatch(r"\d\d:?\d\d(:\d\d)? [A-Z]{3,4}", cell)
    )


class TimeColumns:
    def __init__(self, table: Table, options: TableOptions) -> None:
        self.table, self.options = table, options
        self.stamped = [column for column, kind in enumerate(table.kinds) if kind == "stamp"]
        self.parts: dict[str, int] = {}
        for column in (c for c, kind in enumerate(table.kinds) if kind == "number"):
            if part := part_in(table, column):
                self.parts.setdefault(part, column)
        self.chosen = self._choose()

    @property
    def used(self) -> set[int]:
        """The columns that hold no values."""
        named = (c for c, name in enumerate(self.table.names) if TIME_WORD.search(name))
        coded = filter(self._is_coded_time, named) if self.chosen else ()
        return {*self.stamped, *self.chosen, *self.parts.values(), *coded}

    @property
    def _needs_year(self) -> bool:
        """Weather with none is a typical year, which serves any dates."""
        return self.options.year is None and not isinstance(self.options, WeatherOptions)

    def _choose(self) -> list[int]:
        table, wanted = self.table, self.options.time_column
        if wanted is False:
            return []
        if wanted is not None:
            return [
                table.find(one, "time_column")
                for one in (wanted if isinstance(wanted, tuple) else [wanted])
            ]
        # Of several, the one that varies most, and a start rather than an end.
        ranked = sorted(
            (c for c in self.stamped if not stated.is_column_of_offsets(table, c)),
            key=lambda c: (-round(np.log2(len(set(table.sample(c))))), self._is_end(c)),
        )
        dates = [column for column in ranked if _has_date(table.sample(column))]
        clocks = [column for column in ranked if column not in dates]
        full = [column for column in dates if _has_clock(table.sample(column))]
        if full and not (clocks and len(set(table.sample(full[0]))) < len(table.sample(full[0]))):
            return full[:1]
        if dates:
            if not clocks and not self.parts.keys() & {"hour", "period"}:
                self._find_counter(dates[0])
            counters = [self.parts[part] for part in ("hour", "period") if part in self.parts]
            return [
                self._date_of(clocks[0], dates) if clocks else dates[0],
                *[*clocks, *counters][:1],
            ]
        if {"month", "day"} <= self.parts.keys():
            return clocks[:1]
        named = [
            column
            for column, name in enumerate(table.names)
            if table.kinds[column] in ("number", "text")
            and len(table.names) > 1
            and (TIME_WORD.search(name) or (column == 0 and not name))
            and self._could_be_dates(column)
        ]
        named = named or [c for c in range(len(table.names)) if self._is_coded_time(c)]
        if named and not clocks and not self.parts.keys() & {"hour", "minute"}:
            self._find_counter(named[0])
        counters = [self.parts[part] for part in ("hour", "minute") if part in self.parts]
        if (
            named
            and "period" in self.parts
            and table.cells(named[0])[:2].count(table.cells(named[0])[0]) == 2
        ):
            counters.append(self.parts["period"])
        return [*named[:1], *[*clocks, *counters][:1]]

    def _date_of(self, clock: int, dates: list[int]) -> int:
        """Of a start's and an end's date, which has one day more, the one that goes with a time."""
        counts = {column: len(set(self.table.sample(column))) for column in dates}
        return min(
            (column for column in dates if counts[column] >= 0.8 * max(counts.values()) - 1),
            key=lambda c: (self._is_end(c) != self._is_end(clock), c > clock, abs(clock - c)),
        )

    def _is_coded_time(self, column: int) -> bool:
        """Under any heading: dates such as 20250514, or ten digits that go up by whole minutes."""
        cells, sample = (
            [cell_in(row, column) for row in self.table.rows[:4]],
            self.table.sample(column),
        )
        if len(self.table.names) < 2:
            return False
        if all(map(_COMPACT_DATE.fullmatch, sample)):
            return len(set(sample)) > 1 or "hour" in self.parts
        if not all(re.fullmatch(r"1\d{9}(000)?", cell) for cell in cells):
            return False
        steps = set(np.diff([int(cell[:10]) for cell in cells]))
        return len(steps) == 1 and 0 not in steps and steps.pop() % 60 == 0

    def _find_counter(self, dates: int) -> None:
        """Under any heading, a column that counts each date's rows numbers its periods."""
        table = self.table
        rows = table.rows[:3000]
        is_same_day = np.array([cell_in(a, dates) == cell_in(b, dates) for a, b in pairwise(rows)])
        for column in (c for c, kind in enumerate(table.kinds) if kind == "number" and c != dates):
            cells = [re.sub(r"[.,]0+$", "", cell_in(row, column)) for row in rows]
            if not is_same_day.any() or not all(
                cell.isdecimal() and len(cell) < 5 for cell in cells
            ):
                continue
            count = np.array(cells, int)
            steps = abs(np.diff(count))
            counts_up = (steps[is_same_day] <= 1).mean() > 0.9 and (steps[~is_same_day] > 20).all()
            if (
                counts_up
                and count.min() <= 1
                and count.max() >= 23
                and table.kinds.count("number") > 1
            ):
                self.parts["period"] = column
                return

    def _could_be_dates(self, column: int) -> bool:
        cells = self.table.sample(column)
        if self.table.kinds[column] == "text":
            return bool(self.table.names[column]) and any(map(str.isdigit, cells[0]))
        is_ordered = self.table.names[column] or cells == sorted(cells)
        return bool(is_ordered) and all(map(_NUMERIC_DATE.fullmatch, cells[:3]))

    def _is_end(self, column: int) -> bool:
        name = self.table.names[column]
        return bool(END_WORD.search(name)) and not START_WORD.search(name)

    def read(self, service_clock: stated.Clock | None = None) -> Times | None:
        table, chosen = self.table, self.chosen
        if (
            self.options.time_column is None
            and {"month", "day"} <= self.parts.keys()
            and not (chosen and _has_date(table.sample(chosen[0])))
        ):
            clock = chosen or [self.parts[part] for part in ["hour"] if part in self.parts]
            day_s = self._days_from_parts()
            times = (
                self._clock(clock[0], day_s)
                if clock
                else Times(Stamps(day_s, 0 * day_s), table.lines)
            )
        elif not chosen:
            if table.titles and self.options.time_column is None:
                raise self._unrelated_blocks()
            self._check_counter()
            return None
        elif self.options.date_format:
            cells = [" ".join(row) for row in zip(*map(table.cells, chosen), strict=True)]
            times = Times(
                parse_with_format(cells, table.lines, self.options.date_format), table.lines
            )
        elif len(chosen) == 2:
            times = self._clock(chosen[1], self._stamps(chosen[0]).day_s)
        elif table.kinds[chosen[0]] == "number" and not self._could_be_dates(chosen[0]):
            times = self._clock(chosen[0], None)
        else:
            times = Times(self._stamps(chosen[0]), table.lines)
        heading = " ".join(f"{table.names[column]} {table.units[column]}" for column in chosen)
        labels = times.labels
        if times.stamps.are_intervals or START_WORD.search(heading):
            labels = labels or "start"
        elif any(map(self._is_end, chosen)) or self._remark_looks_back():
            labels = labels or "end"
        if times.stamps.day_s is None and table.titles:
            times = times._replace(stamps=times.stamps._replace(day_s=self._days_from_titles()))
        if times.stamps.utc_offset_s is None and times.stamps.day_s is not None:
            offsets_s = stated.offsets_beside(table)
            times = times._replace(stamps=times.stamps._replace(utc_offset_s=offsets_s))
        if self.options.timezone is not None or times.stamps.utc_offset_s is not None:
            return times._replace(labels=labels)
        columns = [*chosen, *(self.parts[part] for part in ["hour"] if part in self.parts)]
        named = stated.clock_of_columns(table, columns) or service_clock
        return times._replace(labels=labels, clock=named or stated.clock_in_remarks(table, columns))

    def _remark_looks_back(self) -> bool:
        """As in "values are the mean of the preceding hour"."""
        return any(LOOKS_BACK.search(" ".join(row.cells)) for row in self.table.above)

    def _days_from_titles(self) -> FloatArray:
        """Blocks of rows with no dates are one series only if each title gives the block's day."""
        table = self.table
        dated = {
            row.line: found[0]
            for row in (*table.above, *table.titles)
            if (found := re.search(_DATE_IN_TITLE, " ".join(row.cells)))
            and kind_of(found[0]) == "stamp"
        }
        blocks = np.searchsorted(list(dated), table.lines) - 1
        firsts = np.searchsorted(table.lines, [row.line for row in table.titles])
        if blocks[0] < 0 or (blocks[firsts] == blocks[firsts - 1]).any():
            raise self._unrelated_blocks()
        used, blocks = np.unique(blocks, return_inverse=True)
        lines = np.array(list(dated))[used]
        # Each day at noon and midnight, so that the order of day and month can be told.
        cells = [f"{dated[line]} {time}" for line in lines for time in ("00:00", "12:00")]
        day_s = parse_stamps(cells, lines.repeat(2), self.options.day_first).day_s
        assert day_s is not None
        return day_s[2 * blocks]

    def _unrelated_blocks(self) -> InputError:
        choices = block_choices(self.table.source)
        remedy = f"set block to one of: {choices}" if choices else "keep one block"
        return InputError(
            f"line {self.table.titles[0].line}: another block begins, and no dates say whether it "
            "follows the first or is another series. Remove the lines between the blocks if it "
            f"follows, or else {remedy}."
        )

    def _complete(self, column: int) -> FloatArray:
        values = self.table.numbers(column)
        if np.isnan(values).any():
            line = self.table.lines[np.isnan(values).argmax()]
            raise InputError(f"line {line}: {self.table.label(column)} has no value. Fill it in.")
        return values

    def _check_counter(self) -> None:
        """A column that stands for the time, but tells none, may only count the rows."""
        table = self.table
        named = [
            c
            for c, name in enumerate(table.names)
            if TIME_WORD.match(name) and table.kinds[c] == "number"
        ]
        column = self.parts.get("period", named[0] if named else None)
        if column is None or self.options.time_column is not None or len(table.names) == 1:
            return
        steps = np.diff(self._complete(column))
        if len(odd := np.flatnonzero((steps != 1) & (steps >= 0))):
            raise InputError(
                f"line {table.lines[odd[0] + 1]}: {table.label(column)} neither gives a date nor "
                "counts the rows. Correct it, or set time_column = false and row_minutes."
            )

    def _stamps(self, column: int) -> Stamps:
        table = self.table
        cells = table.cells(column)
        if table.kinds[column] != "number" or re.fullmatch(r"(19|20)\d{6}(\d{4,6})?", cells[0]):
            return parse_stamps(cells, table.lines, self.options.day_first, self._needs_year)
        if re.fullmatch(r"(19[7-9]|20\d)\d[01]\d[0-3]\d[0-2]\d", cells[0]):
            return parse_stamps([f"{cell}00" for cell in cells], table.lines, None)
        values = self._complete(column)
        if values[0] < 1e6:
            return from_seconds(np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S))
        return from_seconds(np.round(values / (1e3 if values[0] > 1e11 else 1)), in_utc=True)

    def _days_from_parts(self) -> FloatArray:
        parts = {
            p: self._complete(self.parts[p]) for p in ("year", "month", "day") if p in self.parts
        }
        if "year" not in parts and self._needs_year:
            raise InputError("it has months and days, but no year. Set year.")
        has_leap_day = bool(((parts["month"] == 2) & (parts["day"] == 29)).any())
        days = pd.to_datetime(
            pd.DataFrame({"year": typical_year(has_leap_day)} | parts), errors="coerce"
        )
        if days.hasnans:
            line = self.table.lines[days.isna().argmax()]
            raise InputError(f"line {line}: its year, month and day make no date. Correct them.")
        return days.to_numpy("datetime64[s]").astype(float)

    def _clock(self, column: int, day_s: FloatArray | None) -> Times:
        """Times within the days, from a column of clock times, hours or numbered periods."""
        table = self.table
        if table.kinds[column] != "number":
            return Times(self._stamps(column)._replace(day_s=day_s), table.lines)
        count = self._complete(column)
        unit_s = 60.0 if column == self.parts.get("minute") else 3600.0
        if day_s is not None and count.max() > 25:
            if 2300 <= count.max() <= 2400:  # 1330 for 13:30.
                return Times(Stamps(day_s, count // 100 * 3600 + count % 100 * 60), table.lines)
            last = pd.Series(count).groupby(day_s).max().quantile(0.75, "lower")
            fitting = _STEPS_A_DAY[last <= _STEPS_A_DAY * 25 / 24]  # A day may have 25 hours.
            unit_s = DAY_S / (fitting[0] if len(fitting) else last)
        minute_s: FloatArray | float = 0.0
        if self.parts.get("minute", column) != column:
            minute_s = 60 * self._complete(self.parts["minute"])
        elif count.min() == 1 and (count % 1 == 0).all() and (day_s is None or count.max() >= 24):
            count = count - (self.options.labels is None)  # They count from 1.
            time_s = np.round(count * unit_s)
            if day_s is not None and self.options.labels is None:
                time_s = on_wall_clock(day_s, time_s, unit_s, self.options.zone)
            return Times(Stamps(day_s, time_s), table.lines, "start")
        return Times(Stamps(day_s, np.round(count * unit_s + minute_s)), table.lines)
