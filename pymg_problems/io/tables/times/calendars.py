"""Typical years, and days of 23 or 25 hours."""

from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.io.tables.times.dates import DAY_S, Stamps, typical_year

# One zone for each widespread rule of when the clocks change.
SUMMER_TIME_RULES = (
    "Europe/Brussels",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
)


def as_times(seconds: FloatArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("int64").astype("datetime64[s]"))


def in_one_year(stamps: Stamps, on_any_day: bool) -> Stamps:
    """Put a typical year, whose dates follow on but whose years do not, into one year.

    A mistyped year looks the same. So unless `on_any_day`, the year may change only within a day
    of a month's end, which is as far as a time zone can shift it.
    """
    if stamps.day_s is None:
        return stamps
    days = as_times(stamps.day_s)
    month, day = days.month.to_numpy(), days.day.to_numpy()
    wraps = np.diff(month) == -11
    changes = np.flatnonzero((np.diff(days.year) != 0) & ~wraps)
    if not len(changes) or wraps.sum() > 1:
        return stamps
    new_months = np.flatnonzero(np.diff(month))
    a_day = DAY_S / max(float(np.median(np.diff(stamps.day_s + stamps.time_s))), 1.0)
    if not on_any_day and not all((abs(new_months - row) < a_day).any() for row in changes):
        return stamps
    later = np.concatenate([[0], np.cumsum(wraps)])
    later -= int(np.median(later))
    is_leap_day = (month == 2) & (day == 29)

    def dated(has_leap_day: bool, days_back: int) -> FloatArray:
        months = 12 * (typical_year(has_leap_day) + later - 1970) + month - 1
        firsts_s = months.astype("datetime64[M]").astype("datetime64[s]").astype(float)
        return firsts_s + DAY_S * (day - 1 - days_back * is_leap_day)

    def n_breaks(day_s: FloatArray) -> int:
        steps = np.diff(day_s + stamps.time_s)
        return int((steps != np.median(steps)).sum())

    # A shift of zone leaves a few hours of 29 February, which belong to the day before or after.
    day_s = min([dated(False, 0), dated(False, 1), dated(True, 0)], key=n_breaks)
    steps = np.diff(day_s + stamps.time_s)
    follows_on = (steps[changes] > 0) & (steps[changes] <= np.median(steps) + DAY_S)
    if not follows_on.all() or np.ptp(day_s) > 367 * DAY_S:
        return stamps
    return stamps._replace(day_s=day_s)


def on_wall_clock(day_s: FloatArray, elapsed_s: FloatArray, step_s: float, zone: Any) -> FloatArray:
    """The clock times of numbered periods, which run straight on when the clocks change."""
    time_s = elapsed_s.copy()
    days = pd.Series(elapsed_s).groupby(day_s).agg(["max", "nunique"])
    length_s = days["max"] + step_s
    is_odd = (abs(length_s - DAY_S) == 3600) & (days["nunique"] * step_s == length_s)
    for day, seconds in length_s[is_odd].items():
        rows = np.flatnonzero(day_s == day)
        midnights = as_times(np.array([day, day + DAY_S]))
        for rule in [zone] if zone else SUMMER_TIME_RULES:
            first, stop = midnights.tz_localize(
                rule, ambiguous=np.ones(2, bool), nonexistent="shift_forward"
            )
            if (stop - first).total_seconds() == seconds:
                passed_s = elapsed_s[rows]
                if len(rows) * step_s == seconds and passed_s[0] == 0:
                    passed_s = np.sort(passed_s)  # Some number the repeated hour 25, in its place.
                wall = (first + pd.to_timedelta(passed_s, unit="s")).tz_localize(None)
                time_s[rows] = (wall - midnights[0]).total_seconds()
                break
    return time_s
