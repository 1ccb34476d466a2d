"""A meter file's channels, and the choice of one."""

import warnings
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.io.tables.cells import MAX_ROWS, too_large
from pymg_problems.io.tables.options import ProfileOptions
from pymg_problems.io.tables.times.dates import DAY_S, from_seconds
from pymg_problems.io.tables.times.time_columns import Times
from pymg_problems.io.tables.units import Unit, named_unit, parse_unit

_FOR_TABLES = ("header_line", "block", "where", "time_column", "date_format", "day_first", "labels")


class Channel(NamedTuple):
    names: tuple[str, ...]
    """Those that choose it. The last is its alone."""
    meaning: str
    unit: str
    readings: list[tuple[float, float, float, int]]
    """Each one's start and length in seconds, its value and its line."""
    may_be_cumulative: bool = False


def chosen_channel(channels: list[Channel], options: ProfileOptions, format_name: str) -> Channel:
    for key in (*_FOR_TABLES, "row_minutes"):
        if getattr(options, key) not in (None, {}):
            raise InputError(f"it is a {format_name} file, which has no use for {key}. Remove it.")
    channels = [channel for channel in channels if channel.readings]
    if not channels:
        raise InputError(f"it is a {format_name} file with no interval readings. Export it again.")
    wanted = options.column
    matches = [
        channel
        for position, channel in enumerate(channels, 1)
        if wanted in (None, position) or str(wanted).casefold() in map(str.casefold, channel.names)
    ]
    if len(matches) == 1:
        return matches[0]
    names = [name for channel in channels for name in channel.names]
    choices = (
        f'"{next((n for n in c.names if names.count(n) == 1), c.names[-1])}" ({c.meaning})'
        for c in matches or channels
    )
    cause = "several channels" if matches else f'no channel "{wanted}"'
    raise InputError(
        f"it is a {format_name} file with {cause}. Set column to one of: {first_few(choices, 12)}."
    )


def series_of(
    channel: Channel, options: ProfileOptions, in_utc: bool
) -> tuple[Times, FloatArray, Unit]:
    """On one step. Where a meter's interval changes, the longer ones are shared out evenly."""
    unit = parse_unit(channel.unit) if options.unit is None else named_unit(options.unit)
    if unit is None:
        raise InputError(
            f'channel "{channel.names[0]}" is in {channel.unit or "no stated unit"}, which is no '
            "known unit of power or energy. Choose another with column, or set unit and scale."
        )
    start_s, length_s, values, lines = np.array(channel.readings).T
    if not (fits := (length_s >= 1) & (length_s <= DAY_S + 3600)).all():
        raise InputError(
            f"line {lines[fits.argmin()]:.0f}: a reading spans {length_s[fits.argmin()] / 3600:g} "
            "hours, which cannot serve. Export intervals of a day or less."
        )
    step_s = np.gcd.reduce(length_s.astype(int))
    counts = length_s.astype(int) // step_s
    if counts.sum() > MAX_ROWS:
        raise too_large()
    rows = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    is_amount = unit.per_step or unit.text.lower().endswith("h")
    shares = values / counts if is_amount and not options.cumulative else values
    time_s = start_s[rows] + step_s * within
    # Some meters give each day's total beside its hours.
    is_short = length_s == length_s.min()
    is_covered = np.isin(time_s, time_s[is_short[rows]])
    is_total = (np.bincount(rows, is_covered) == counts) & ~is_short
    if is_total.any():
        warnings.warn(
            f"line {lines[is_total.argmax()]:.0f}: {is_total.sum()} longer reading(s) span times "
            "that shorter ones cover, and are left out.",
            stacklevel=2,
        )
    rows, time_s = rows[~is_total[rows]], time_s[~is_total[rows]]
    stamps = from_seconds(time_s, in_utc)
    return Times(stamps, lines[rows].astype(int), "start", step_s=float(step_s)), shares[rows], unit
