"""`read_profile`: one series from a table as people save it."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.files import (
    PathLike,
    counting_items,
    decode,
    naming,
    naming_warnings,
    read_bytes,
    refusing_damage,
)
from pymg_problems.io.tables.across import (
    columns_of_hours,
    refuse_months,
    unfold_days,
    with_series_as_columns,
)
from pymg_problems.io.tables.blocks import choose_a_series
from pymg_problems.io.tables.cells import kind_of
from pymg_problems.io.tables.finding import find_table
from pymg_problems.io.tables.json_rows import is_json, json_rows
from pymg_problems.io.tables.meters.channels import Channel, chosen_channel, series_of
from pymg_problems.io.tables.meters.green_button import green_button_channels, is_green_button
from pymg_problems.io.tables.meters.nem12 import MARKET_TIME, is_nem12, nem12_channels
from pymg_problems.io.tables.meters.readings import doubt_of_readings, warn_if_it_rises_for_days
from pymg_problems.io.tables.options import ProfileOptions
from pymg_problems.io.tables.rows import Row, Rows, split_rows
from pymg_problems.io.tables.services import (
    OPEN_METEO_BLOCKS,
    OPEN_METEO_MEANS,
    Facts,
    facts_above,
    is_epw,
    on_whole_steps,
)
from pymg_problems.io.tables.stated_units import (
    doubts_of_unit,
    stated_unit,
    unit_of_column,
    unit_of_table,
)
from pymg_problems.io.tables.table import Table
from pymg_problems.io.tables.times.slots import Meaning
from pymg_problems.io.tables.times.spacing import evenly_spaced
from pymg_problems.io.tables.times.time_columns import TimeColumns, Times
from pymg_problems.io.tables.units import Unit, named_unit
from pymg_problems.model.daylight import STANDARD_TIME
from pymg_problems.model.plausibility import NOT_READINGS, POSITION, doubt_of_pv
from pymg_problems.model.timeline import MAX_PERIODS, mean_over_steps

_OF_PV = re.compile(r"(?<![a-z])(pv|solar|photovolta\w*)(?![a-z])", re.I)


def read_profile(path: PathLike, column: str | int | None = None, **options: Any) -> pd.Series:
    """Read one column of a CSV, TSV, text, xlsx, JSON, NEM12 or Green Button file.

    Power and energy come back in kW, prices per kWh, and emissions in kg/kWh. The index holds the
    even steps' starts: dates, or times since midnight, or row numbers if the file tells no time.
    Whatever is ambiguous raises `InputError`, which names the line and the option to set.

    With `step_minutes`, a last step that is only partly covered gets the energy of that part.

    Args:
        path: the file.
        column: a heading, or a position from 1. Needed if several columns hold numbers. It also
            names a series that lies in a row, or a meter's channel.
        options: `unit`, `scale`, `offset`, `cumulative`, `step_minutes`, `year`, `gaps`,
            `duplicates`, `labels`, `timezone`, `day_first`, `date_format`, `time_column`,
            `first_time`, `row_minutes`, `decimal`, `where`, `block`, `header_line`, `sheet` and
            `encoding`. See docs/data-files.md.
    """
    with naming(path), naming_warnings(path):
        series = profile_from(read_bytes(path), ProfileOptions(column=column, **options))
        is_pv = _OF_PV.search(str(series.name)) and series.attrs["quantity"] in (
            None,
            "power",
            "yield",
        )
        if is_pv and isinstance(series.index, pd.DatetimeIndex):
            doubt = doubt_of_pv(series.to_numpy(), series.index, series.attrs.get(POSITION))
            if doubt:
                warnings.warn(f"{series.attrs['column']} {doubt}", stacklevel=2)
    return series


class _Found(NamedTuple):
    """A series as the file has it."""

    values: FloatArray
    times: Times | None
    lines: IntArray
    unit: Unit | None
    name: str | None
    label: str
    options: ProfileOptions
    """With what the format settles."""
    facts: Facts = Facts()
    choose_a_series: Callable[[IntArray, FloatArray], str | None] = Meaning().choose_a_series


def _in_file(content: bytes, options: ProfileOptions) -> _Found:
    if is_json(content):
        text = decode(content, options.encoding)
        return _in_table(json_rows(text, options.block, OPEN_METEO_BLOCKS), options)
    if b"<" in content[:100] and not content.startswith(b"PK"):
        text = decode(content, options.encoding)
        if is_green_button(text):
            channels, zone = green_button_channels(text, options.timezone)
            return _in_channel(
                chosen_channel(channels, options, "Green Button"), options, zone, True
            )
    rows = split_rows(content, options.sheet, options.encoding, options.decimal)
    if is_epw(rows.rows):
        raise InputError(
            "it is an EPW file. Read it with read_weather, or under [weather] in a scenario."
        )
    if is_nem12(rows.rows):
        channel = chosen_channel(nem12_channels(rows, options.decimal), options, "NEM12")
        return _in_channel(channel, options, MARKET_TIME, False)
    return _in_table(rows, options)


def _in_channel(channel: Channel, options: ProfileOptions, zone: str, in_utc: bool) -> _Found:
    options = options.model_copy(update={"timezone": options.timezone or zone})
    if options.cumulative is None and not channel.may_be_cumulative:
        options = options.model_copy(update={"cumulative": False})
    times, values, unit = series_of(channel, options, in_utc)
    name = channel.names[0]
    return _Found(values, times, times.lines, unit, name, f'channel "{name}"', options)


def _in_table(rows: Rows, options: ProfileOptions) -> _Found:
    (line, cells), *others = rows.rows or [Row(0, [])]
    is_one_series = len(cells) > 11 and all(kind_of(cell) != "stamp" for cell in cells)
    if not others and is_one_series and options.column is None and kind_of(cells[0]) == "number":
        rows = rows._replace(rows=[Row(line, [cell or "-"]) for cell in cells])
    table = find_table(rows, options)
    refuse_months(table, options)
    chosen_from = {table.selector(key) for key in options.where}
    if options.column is None and (unfolded := unfold_days(table, options)):
        days, values = unfolded
        in_headings = (unit_of_column(table, c) for c in columns_of_hours(table)[:1])
        unit = None if options.unit is None else named_unit(options.unit)
        unit = unit or next(in_headings, None) or unit_of_table(table)
        choose = partial(choose_a_series, table, options, columns_of_hours(table))
        return _Found(values, days, days.lines, unit, None, "the table", options, Facts(), choose)
    table = with_series_as_columns(table, options)
    facts = facts_above(table)
    options = facts.options(options)
    if facts.format == "PVWatts" and options.column is None:
        output = next((name for name in table.names if name.startswith("AC System Output")), None)
        options = options.model_copy(update={"column": output})
    if facts.is_solar_time and facts.utc_offset_hours is None:
        facts = facts._replace(utc_offset_hours=round((facts.longitude or 0) / 15))
    time_columns = TimeColumns(table, options)
    taken = time_columns.used | (set() if table.series_lines else chosen_from)
    column = _value_column(table, taken, options)
    label = table.label(column)
    if column in columns_of_hours(table):
        warnings.warn(
            f"{label} is one time of each day. Leave column out to read them all.", stacklevel=2
        )
    unit, factors = stated_unit(table, column, options.unit)
    if unit is None and facts.format == "PVGIS" and table.names[column].upper() == "P":
        unit = named_unit("W")
    for doubt in doubts_of_unit(table, column, unit, options):
        warnings.warn(doubt, stacklevel=2)
    times, values = facts.times(time_columns), table.numbers(column) * factors
    if times is None and _ends_in_its_sum(values):
        values = values[:-1]
    if times is not None and OPEN_METEO_MEANS.match(table.names[column]):
        times = times._replace(labels="end")
    elif times is not None and facts.are_instants:
        times, _ = on_whole_steps(times)
    name = (
        choice if isinstance(choice := table.choice(column), str) else table.names[column] or None
    )
    choose = partial(choose_a_series, table, options, {*time_columns.used, column})
    return _Found(values, times, table.lines_of(column), unit, name, label, options, facts, choose)


@refusing_damage()
def profile_from(
    content: bytes, options: ProfileOptions, site_minutes: float | None = None
) -> pd.Series:
    """`site_minutes` is the length of a row where nothing else tells it."""
    with counting_items(is_json(content)):
        values, times, lines, unit, name, label, options, facts, choose = _in_file(content, options)
        if options.first_time is not None and times is None and options.row_minutes is None:
            options = options.model_copy(update={"row_minutes": site_minutes})
        if options.cumulative:
            unit = unit or named_unit("kWh")
            if not unit.per_step:
                raise InputError(
                    f"cumulative needs readings of energy, but {label} is in {unit.text}. "
                    'Set unit, such as "kWh".'
                )
        # Before gaps are filled, which could hide a running count, and after rows are merged.
        is_settled = options.cumulative is not None or _may_be_readings(values, times, label, unit)
        amounts = None if unit is None else [label] * unit.per_step
        meaning = Meaning(amounts, bool(options.cumulative), choose)
        try:
            frame = evenly_spaced(pd.DataFrame({label: values}), times, lines, options, meaning)
        except InputError as error:
            if is_settled and options.cumulative is None and '"zero"' in str(error):
                raise InputError(  # No way of filling them suits a running count.
                    f"{label} has gaps, and may hold meter readings. Set cumulative = true if so, "
                    "or false if not."
                ) from None
            raise
    series = frame[label]
    if options.cumulative is False:
        warn_if_it_rises_for_days(series.to_numpy(), label, step_of(series.index))
    if not is_settled and len(series) < len(values):
        is_settled = doubt_of_readings(series.to_numpy(), label, unit, 0)
    series = (
        _in_standard_units(series, unit, options, site_minutes) * options.scale + options.offset
    )
    if options.step_minutes is not None:
        series = _resampled(series, options.step_minutes)
    series.attrs = frame.attrs | {
        "column": label,
        "unit": unit and unit.text,
        "quantity": unit and unit.quantity,
        NOT_READINGS: is_settled,
        "row_minutes": site_minutes
        if (step := step_of(frame.index)) is None
        else step.total_seconds() / 60,
    }
    if facts.latitude is not None and facts.longitude is not None:
        series.attrs[POSITION] = facts.latitude, facts.longitude
    if facts.format == "PVWatts" and options.timezone is None:
        series.attrs[STANDARD_TIME] = True
    return series.rename(name)


def _may_be_readings(
    values: FloatArray, times: Times | None, label: str, unit: Unit | None
) -> bool:
    if times is None or times.stamps.day_s is None:
        return doubt_of_readings(values, label, unit, 0)
    seconds = times.stamps.day_s + times.stamps.time_s
    is_newest_first = np.sign(np.diff(seconds)).sum() < 0
    return doubt_of_readings(
        values[:: -1 if is_newest_first else 1], label, unit, np.ptp(seconds) / 3600
    )


def _value_column(table: Table, time_columns: set[int], options: ProfileOptions) -> int:
    if options.column is not None:
        return table.find(options.column, "column")
    numeric = [column for column, kind in enumerate(table.kinds) if kind == "number"]
    columns = [column for column in numeric if column not in time_columns]
    if len(columns) > 1 and columns[0] == 0 and _counts_rows(table.cells(0)):
        columns.pop(0)
    columns = [c for c in columns if not table.is_identity(c)] or columns
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise InputError("no column but the time holds numbers. Set column, or check the export.")
    hint = ' If a comma is the decimal mark, set decimal = ",".'
    is_bare_pair = table.separator == "," and table.kinds == ["number"] * 2 and not any(table.names)
    raise InputError(
        f"line {table.lines_of(columns[0])[0]}: several {table.noun}s hold numbers. "
        f"Set column to one of: {table.listing(columns)}.{hint if is_bare_pair else ''}"
    )


def _counts_rows(cells: list[str]) -> bool:
    return cells[0] in ("0", "1") and all(
        cell == str(n) for n, cell in enumerate(cells, int(cells[0]))
    )


def _ends_in_its_sum(values: FloatArray) -> bool:
    """A total with no label, in a table with no times to give it away."""
    rest = values[:-1]
    return bool(
        (rest >= 0).all() and (rest > 0).sum() > 5 and np.isclose(rest.sum(), values[-1], rtol=1e-6)
    )


def step_of(index: pd.Index) -> pd.Timedelta | None:
    return None if isinstance(index, pd.RangeIndex) else pd.Timedelta(index.freq)


def _in_standard_units(
    series: pd.Series, unit: Unit | None, options: ProfileOptions, site_minutes: float | None
) -> pd.Series:
    if options.cumulative:
        series = series.diff().shift(-1).iloc[:-1]
    if unit is None:
        return series
    hours = 1.0
    if unit.per_step:
        step = step_of(series.index)
        minutes = site_minutes if step is None else step / pd.Timedelta(minutes=1)
        if minutes is None:
            raise InputError(
                f"{series.name} is in {unit.text}, but the rows have no times. Set row_minutes."
            )
        hours = minutes / 60
    return series * unit.factor / hours + unit.shift


def _resampled(series: pd.Series, step_minutes: float) -> pd.Series:
    step, new_step = step_of(series.index), pd.Timedelta(minutes=step_minutes)
    if step is None:
        raise InputError("step_minutes is set, but the rows have no times. Set row_minutes too.")
    count, rest = divmod(len(series) * step, new_step)
    if count + bool(rest) > MAX_PERIODS:
        raise InputError(
            f"{count:,} steps is above the limit of {MAX_PERIODS:,}. Lengthen step_minutes."
        )
    # A last step that the file only partly covers gets the energy of that part.
    padded = np.append(series.to_numpy(), np.zeros(new_step // step + 1))
    count += bool(rest)
    values = mean_over_steps(padded, step.total_seconds(), 0, new_step.total_seconds(), count)
    spread = pd.date_range if isinstance(series.index, pd.DatetimeIndex) else pd.timedelta_range
    return pd.Series(values, spread(series.index[0], periods=count, freq=new_step, name="time"))
