"""Give each step one value, from rows that repeat, leave gaps or come at several rates.

Finer rows of power, prices or weather each hold until the next. Meter readings give the count at a
step's two ends, and a last step that they only partly cover is left out. A gap of 360 days or more
is never filled.
"""

import warnings
from collections.abc import Callable, Collection
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.meters.readings import readings_on_steps
from pymg_problems.io.tables.options import TableOptions
from pymg_problems.io.tables.times.calendars import as_times
from pymg_problems.io.tables.times.dates import DAY_S
from pymg_problems.model.timeline import MAX_PERIODS

JITTER = 0.1  # Of a step.
_WHOLE = 0.75  # Of a step. Rows that are closer are parts of one.
_RUN = 4
_LONGEST_OFFERED_S = 7 * DAY_S  # A longer gap is filled only by those who ask unprompted.
_LONGEST_FILLED_S = 360 * DAY_S
_FILL = 'Fill it in, or set gaps to "interpolate", "previous" or "zero".'
_USUAL_MINUTES = (1, 5, 10, 15, 30, 60, 1440)


class Meaning(NamedTuple):
    """What the values are, which decides how rows may be merged and what a message offers."""

    amounts: Collection[str] | None = None
    """The columns that hold each row's energy, and not a rate. None if no unit tells."""
    are_readings: bool = False
    choose_a_series: Callable[[IntArray, FloatArray], str | None] = lambda lines, seconds: None


def show(seconds: float, is_dated: bool = True) -> str:
    return f"{pd.Timestamp(seconds, unit='s'):{'%Y-%m-%d %H:%M' if is_dated else '%H:%M'}}"


def _length(seconds: float) -> str:
    return f"{seconds / 60:g} minutes" if seconds % 30 == 0 else f"{seconds:g} seconds"


def filled(
    values: pd.DataFrame, lines: IntArray, options: TableOptions, are_readings: bool = False
) -> pd.DataFrame:
    for name, missing in values.isna().items():
        if missing.all():
            raise InputError(f"{name} has no values. Choose another column.")
        if are_readings:
            rows = np.arange(len(values), dtype=float)
            _, count = readings_on_steps(values[name].to_numpy(), rows, lines, not options.gaps)
            return pd.DataFrame({name: count})
        if missing.any() and options.gaps is None:
            count_text = f", the first of {missing.sum()}" if missing.sum() > 1 else ""
            is_most = missing.sum() > max(len(missing) / 2, 24)
            few = 'If empty means none, set gaps = "zero". Else too few are left.'
            raise InputError(
                f"line {lines[missing.argmax()]}: {name} has a missing value{count_text}. "
                f"{few if is_most else _FILL}"
            )
    if options.gaps == "zero":
        if "temp_air" in values:  # A blank may mean no light or no wind, but never 0 degrees.
            values = values.assign(temp_air=values["temp_air"].interpolate().ffill().bfill())
        return values.fillna(0.0)
    return (values.interpolate() if options.gaps == "interpolate" else values).ffill().bfill()


class Slots:
    """Rows in order of time, on their way to even steps."""

    def __init__(
        self,
        values: pd.DataFrame,
        start_s: FloatArray,
        wall_s: FloatArray,
        lines: IntArray,
        step_s: float,
        is_dated: bool,
        options: TableOptions,
        meaning: Meaning,
    ) -> None:
        self.values, self.start_s, self.wall_s, self.lines = values, start_s, wall_s, lines
        self.step_s, self.is_dated, self.options, self.meaning = step_s, is_dated, options, meaning

    def _mistake(self, row: int, cause: str) -> InputError:
        return InputError(
            f"line {self.lines[row]}: {show(self.wall_s[row], self.is_dated)} {cause}"
        )

    def _keep(self, rows: np.ndarray, values: pd.DataFrame) -> None:
        self.values = values.reset_index(drop=True)
        self.start_s, self.wall_s, self.lines = (
            self.start_s[rows],
            self.wall_s[rows],
            self.lines[rows],
        )

    def even(self, mark_ends: bool) -> tuple[float, pd.DataFrame]:
        """The start of the first step, and a row for each step."""
        step_s = self.step_s
        self._merge_repeats()
        apart_s = np.diff(self.start_s)
        is_mixed = self.options.row_minutes is not None and bool((apart_s < _WHOLE * step_s).any())
        first_s = self._first_s(is_mixed)
        position = (self.start_s - first_s) / step_s
        slack = np.full(len(position), JITTER)
        if is_mixed:  # A short row may be early by a tenth of its own length, or some seconds.
            own_s = np.append(apart_s[0], apart_s) if mark_ends else np.append(apart_s, apart_s[-1])
            is_short = own_s < _WHOLE * step_s
            slack[is_short] = np.minimum(JITTER * own_s[is_short], 5) / step_s
        slots = np.ceil(position - slack) if is_mixed and mark_ends else np.floor(position + slack)
        first_s, position = first_s + slots[0] * step_s, position - slots[0]
        slots = np.maximum.accumulate(slots - slots[0]).astype(int)
        if self.options.row_minutes is None and len(
            odd := np.flatnonzero(position - slots > JITTER)
        ):
            raise self._mistake(
                odd[0],
                f"is out of step with the other rows, {_length(step_s)} apart. {self._rates()}",
            )
        leap_days = self._check_gaps(slots)
        if self.meaning.are_readings:
            position = np.where(abs(position - slots) <= slack, slots, position)
            (name,) = self.values
            first, count = readings_on_steps(
                self.values[name].to_numpy(), position, self.lines, not self.options.gaps
            )
            return first_s + first * step_s, pd.DataFrame({name: count})
        if self.options.gaps is None or not np.diff(slots).all():
            self.values = filled(self.values, self.lines, self.options)
        if not np.diff(slots).all():
            self._merge_parts(slots, position, mark_ends)
        slots = np.unique(slots)
        values, jumps = self.values.set_axis(slots), np.diff(slots)
        if self.options.gaps == "previous" and len(slower := self._slower(jumps)):
            # A longer row holds for its whole length: up to its time, if that marks its end.
            before = jumps[0] - 1 if mark_ends and slower[0] == 0 else 0
            after = jumps[-1] - 1 if not mark_ends and slower[-1] == len(jumps) - _RUN else 0
            steps = range(-before, slots[-1] + after + 1)
            values = values.reindex(steps, method="bfill" if mark_ends else "ffill")
            first_s, values = first_s - before * step_s, values.reset_index(drop=True)
        else:
            values = values.reindex(range(slots[-1] + 1))
        a_day = round(DAY_S / step_s)
        for first in leap_days:
            before = np.arange(first - a_day, first).clip(0)
            values.iloc[first : first + a_day] = values.iloc[before].to_numpy()
        options = self.options.model_copy(update={"gaps": self.options.gaps or "previous"})
        return first_s, filled(values, self.lines, options)

    def _first_s(self, is_mixed: bool) -> float:
        """A time at which a step starts: by the rows of a whole step, or else by the clock."""
        row, apart_s = 0, np.diff(self.start_s)
        if is_mixed and np.ptp(apart_s):
            whole = np.flatnonzero(abs(apart_s - self.step_s) < JITTER * self.step_s / 10)
            if len(whole) < 2:
                return float(self.start_s[0] - self.wall_s[0] % self.step_s)
            row = whole[0]
        return float(
            np.round(self.start_s[row] / 60) * 60 if self.step_s >= 60 else self.start_s[row]
        )

    def _rates(self) -> str:
        """The remedy for rows that are not evenly spaced: the longest step that they keep to."""
        apart_s = np.diff(self.start_s)
        rounded = np.where(apart_s > 55, np.round(apart_s / 60) * 60, apart_s)
        kept = [s for s, run in groupby(rounded) if len(list(run)) > 2 and s <= DAY_S]
        is_irregular = not kept or np.isin(rounded, kept).mean() < 0.5
        if is_irregular:
            most_s = np.quantile(apart_s, 0.95)
            kept = [60 * next((m for m in _USUAL_MINUTES if 60 * m >= most_s), 1440)]
        option = f"row_minutes = {max(max(kept), 60) / 60:g}"
        if len(set(kept)) == 1 and not is_irregular:
            return f"Correct it, or set {option}."
        if self.meaning.amounts is None:
            option += ', and unit: "kWh" adds up the rows in a step, and "kW" takes their mean'
        return f"The rows change their step. To merge the shorter ones, set {option}."

    def _merge_repeats(self) -> None:
        """Rows of one time, or of nearly one unless more follow as closely."""
        apart_s, rule = np.diff(self.start_s), self.options.duplicates
        is_close = np.pad((apart_s > 0) & (apart_s < _WHOLE * self.step_s), 1)
        is_lone = ~is_close[:-2] & ~is_close[2:]
        repeats = (apart_s == 0) | ((apart_s <= JITTER * self.step_s) & is_lone)
        if self.options.row_minutes is None:
            position = (self.start_s - self._first_s(False)) / self.step_s
            slots = np.floor(position + JITTER)
            in_step = position - slots <= JITTER
            repeats |= (np.diff(slots) == 0) & in_step.all()
        if not len(odd := np.flatnonzero(repeats)):
            return
        are_copies = np.array_equal(
            self.values.iloc[odd], self.values.iloc[odd + 1], equal_nan=True
        )
        goes_on = len(odd) > 1 and 3 * len(odd) > len(self.lines)
        series = self.meaning.choose_a_series(self.lines, self.start_s) if goes_on else None
        if series and are_copies and "where" not in series:
            series = None
        series = series or (self._rows_of_a_day() if goes_on else None)
        same = f"is in the same step as line {self.lines[odd[0]]}"
        if rule is None:
            raise self._mistake(
                odd[0] + 1, self._of_repeats(odd, same, series, are_copies, goes_on)
            )
        if series:
            doubt = self._mistake(odd[0] + 1, f"{same}, and duplicates merges them. {series}")
            warnings.warn(str(doubt), stacklevel=2)
        if (
            rule == "sum"
            and are_copies
            and not goes_on
            and len(odd) > 1
            and self.values.iloc[odd].any(axis=None)
        ):
            copy = f"repeats line {self.lines[odd[0]]}. Such copies count once, and are not added."
            warnings.warn(str(self._mistake(odd[0] + 1, copy)), stacklevel=2)
            rule = "first"
        is_new = np.append(True, ~repeats)
        groups = self.values.groupby(np.cumsum(is_new))
        self._keep(is_new, groups.sum(min_count=1) if rule == "sum" else groups.agg(rule))

    def _rows_of_a_day(self) -> str | None:
        days, counts = np.unique(self.wall_s, return_counts=True)
        is_even = not np.ptp(counts) and (np.diff(days) == DAY_S).all() and not days[0] % DAY_S
        if not (self.is_dated and is_even and counts[0] >= 24 and 1440 % counts[0] == 0):
            return None
        return (
            f"Each date has {counts[0]} rows, and no time of day. If they are in order, set "
            f'time_column = false, first_time = "{show(days[0])}" and row_minutes = '
            f"{1440 // counts[0]}."
        )

    def _of_repeats(
        self, odd: np.ndarray, same: str, series: str | None, are_copies: bool, goes_on: bool
    ) -> str:
        if series:
            return f"{same}, and so it goes on. {series}"
        if any(isinstance(wanted, list) for wanted in self.options.where.values()) and goes_on:
            return f'{same}. To add up the series that where lists, set duplicates = "sum".'
        if are_copies and len(odd) > 1:
            return (
                f"repeats line {self.lines[odd[0]]}, as {len(odd) - 1} more rows repeat others. "
                'Set duplicates = "first" to count each once.'
            )
        if goes_on:
            merged = {True: '"sum"', False: '"mean"'}[bool(self.meaning.amounts)]
            merged = '"sum" for energy or else "mean"' if self.meaning.amounts is None else merged
            return (
                f"{same}, and so it goes on. If later rows revise earlier ones, set duplicates = "
                f'"last". If the rows are parts of one step, set it to {merged}. If a column '
                'tells several series apart, set where, as in where = { Meter = "east" }.'
            )
        return (
            f'{same}. Remove one, or set duplicates to "first", "last", "mean" or "sum". If the '
            "clocks went back, set timezone."
        )

    def _merge_parts(self, slots: IntArray, position: FloatArray, mark_ends: bool) -> None:
        """Energy adds up. A rate holds from row to row, so its mean is weighted by time."""
        amounts, rule = self.meaning.amounts, self.options.duplicates
        used, firsts, counts = np.unique(slots, return_index=True, return_counts=True)
        if amounts is None and rule is None:
            row = firsts[counts.argmax()]
            raise self._mistake(
                row + 1,
                f'is in the same step as line {self.lines[row]}. Set unit: "kWh" adds up the rows '
                'in a step, and "kW" takes their mean.',
            )
        if amounts is None:
            amounts = list(self.values) if rule == "sum" else []
        apart = np.diff(position)
        holes = (
            (apart[1:-1] > 1.5 * apart[:-2])
            & np.isclose(apart[:-2], apart[2:])
            & (apart[2:] < _WHOLE)
        )
        if len(amounts) and holes.any():
            hole = self._mistake(
                int(holes.argmax()) + 2, "follows a gap, whose energy is left out."
            )
            warnings.warn(f"{hole} Fill it in.", stacklevel=2)
        if mark_ends:
            edges = np.append(position[0] + 1 - apart[0], position + 1)
        else:
            edges = np.append(position, max(used[-1] + 1, position[-1]))
        lower, upper = np.maximum(used, edges[0]), np.minimum(used + 1, edges[-1])
        merged = self.values.groupby(slots).sum()
        for name in (name for name in self.values if name not in amounts):
            values = self.values[name].to_numpy()
            total = np.append(0, np.cumsum(values * np.diff(edges)))
            means = (np.interp(upper, edges, total) - np.interp(lower, edges, total)) / (
                upper - lower
            )
            merged[name] = np.where(counts > 1, means, values[firsts])
        self._keep(firsts, merged)

    def _check_gaps(self, slots: IntArray) -> IntArray:
        """Gives the first step of each 29 February that `year` is to fill."""
        options, step_s, jumps = self.options, self.step_s, np.diff(slots)
        if slots[-1] >= MAX_PERIODS:
            raise self._mistake(
                int(jumps.argmax()) + 1,
                f"takes the series past the limit of {MAX_PERIODS:,} steps. Check the date.",
            )
        missed_s = (jumps - 1) * step_s
        middles = as_times(self.wall_s[:-1] + (step_s + missed_s) / 2)
        skips_leap_day = (missed_s == DAY_S) & (middles.month == 2) & (middles.day == 29)
        if options.year is not None:
            missed_s[skips_leap_day] = 0
        if (missed_s >= _LONGEST_FILLED_S).any():
            raise self._mistake(
                int(missed_s.argmax()) + 1,
                f"follows a gap of {missed_s.max() / DAY_S:,.0f} days, which is too long to fill. "
                "Correct the date, or keep one stretch. If it is a typical year, set year.",
            )
        if len(odd := np.flatnonzero(missed_s > 0)):
            row, remedy = self._of_gaps(odd, jumps, missed_s, skips_leap_day)
            if remedy:
                gap = f"{jumps[row] - 1} step(s) of {_length(step_s)}, one of {len(odd)}"
                raise self._mistake(row + 1, f"follows a gap of {gap}. {remedy}")
        return slots[:-1][skips_leap_day & (options.year is not None)] + 1

    def _slower(self, jumps: IntArray) -> IntArray:
        """The rows from which several follow at one longer step. That is a rate, and no gap."""
        if len(jumps) < _RUN:
            return jumps[:0]
        runs = np.lib.stride_tricks.sliding_window_view(jumps, _RUN)
        is_longer = (runs[:, 0] > 1) & (runs[:, 0] * self.step_s <= 3600)
        return np.flatnonzero(is_longer & (np.ptp(runs, axis=1) == 0))

    def _of_gaps(
        self, odd: np.ndarray, jumps: IntArray, missed_s: FloatArray, skips_leap_day: np.ndarray
    ) -> tuple[int, str | None]:
        """The row before a gap that cannot stand, and its remedy."""
        options, amounts, step_s = self.options, self.meaning.amounts, self.step_s
        slower = next(iter(self._slower(jumps)), None)
        if options.gaps is not None and (
            slower is None or not amounts or self.meaning.are_readings
        ):
            return 0, None
        if missed_s.max() > max(_LONGEST_OFFERED_S, 3 * step_s) and options.gaps is None:
            too_long = "That is too long to guess. Check the dates, or add the missing rows."
            return int(missed_s.argmax()), too_long
        if slower is not None and not (self.meaning.are_readings and options.row_minutes):
            merge = f"set row_minutes = {jumps[slower] * step_s / 60:g}"
            if amounts is None:
                merge += ' and unit ("kWh" adds them up, and "kW" takes their mean)'
            repeat = (
                ' To repeat the longer ones, if they are power or prices, set gaps = "previous".'
            )
            repeat *= not amounts and not self.meaning.are_readings
            return (
                slower,
                f"The rows change their step. To merge the shorter ones, {merge}.{repeat}",
            )
        if self.meaning.are_readings:
            return 0, None
        if skips_leap_day[odd[0]]:
            return odd[
                0
            ], "It lacks 29 February. Set year, which drops that day or repeats the 28th."
        others = " If rows that where leaves out belong there, give it a list." * bool(
            options.where
        )
        return odd[0], _FILL + others
