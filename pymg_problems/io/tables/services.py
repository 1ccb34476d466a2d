"""What a file says of its site and its times, by itself or by naming the service that made it."""

import re
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.cells import kind_of
from pymg_problems.io.tables.options import TableOptions
from pymg_problems.io.tables.rows import Row
from pymg_problems.io.tables.table import Table
from pymg_problems.io.tables.times.clocks import Clock, fixed
from pymg_problems.io.tables.times.dates import typical_year
from pymg_problems.io.tables.times.time_columns import TimeColumns, Times
from pymg_problems.model.timeline import zone_named

Options = TypeVar("Options", bound=TableOptions)
OPEN_METEO_MEANS = re.compile(
    r"((shortwave|direct|diffuse)_radiation|(direct_normal|global_tilted)_irradiance)(?!.*instant)"
)
"""Open-Meteo's headings for the mean of the step before each time."""
OPEN_METEO_BLOCKS = ("minutely_15", "hourly")


class Facts(NamedTuple):
    """What a file states besides its table."""

    format: str = "table"
    latitude: float | None = None
    longitude: float | None = None
    utc_offset_hours: float | None = None
    wind_height_m: float | None = None
    sample_offset_minutes: float | None = None
    are_instants: bool = False
    """Whether each row was taken at its time, which may lie within the step."""
    is_tilted: bool = False
    labels: str | None = None
    light_looks_back: bool = False
    """Whether irradiance alone is the mean of the step before its time."""
    place_zone: str | None = None
    """The site's own clock, where the times keep one offset all year."""
    is_solar_time: bool = False
    """Whether the times are the standard time of the longitude."""

    @property
    def clock(self) -> Clock | None:
        hours = self.utc_offset_hours
        if hours is not None and not abs(hours) <= 14:
            raise InputError(
                f"its header gives a time zone of {hours:g} hours. Correct it, or set timezone."
            )
        return (
            None if hours is None else Clock(fixed(hours), shown_in=self.place_zone or fixed(hours))
        )

    def options(self, given: Options) -> Options:
        """With what the service settles."""
        if self.format in ("TMY3", "SolarAnywhere") and given.day_first is None:
            return given.model_copy(update={"day_first": False})
        if self.format == "PVWatts" and given.year is None:
            return given.model_copy(update={"year": typical_year(False)})
        return given

    def times(self, columns: TimeColumns) -> Times | None:
        is_told = columns.options.timezone is not None
        for row in columns.table.above:  # Its times are often in UTC, so no guess will do.
            if self.utc_offset_hours is None and "utc_offset_seconds" in row.cells and not is_told:
                raise InputError(
                    f"line {row.line}: no number stands under utc_offset_seconds. Correct it, or "
                    "set timezone to the file's clock."
                )
        times = columns.read(None if is_told else self.clock)
        return times and times._replace(labels=self.labels or times.labels)


def on_whole_steps(times: Times) -> tuple[Times, float | None]:
    """Instants such as 12:10 as the steps that they lie in, and how many minutes in."""
    stamps = times.stamps
    if not len(steps_s := np.diff(np.unique(stamps.time_s))):
        return times, None
    past_s = stamps.time_s[0] % np.median(steps_s)
    stamps = stamps._replace(time_s=stamps.time_s - past_s)
    return times._replace(stamps=stamps, labels=times.labels or "start"), past_s / 60


def is_epw(rows: list[Row]) -> bool:
    return {"LOCATION", "DATA PERIODS"} <= {row.cells[0].upper() for row in rows[:20]}


def is_pvwatts(table: Table) -> bool:
    headings = {name.partition("(")[0].strip().casefold() for name in table.names}
    return {"month", "day", "hour", "beam irradiance", "diffuse irradiance"} <= headings


def number_in(cell: str | None) -> float | None:
    return (
        float(cell.replace(",", "."))
        if cell and re.fullmatch(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", cell, re.I)
        else None
    )


def stated_number(rows: list[Row], name: str) -> float | None:
    """A number that follows its name, as in "Latitude: 45.0", or that stands under it."""
    for at, row in enumerate(rows):
        for column, cell in enumerate(row.cells):
            if not re.fullmatch(name, cell, re.I):
                continue
            for below in rows[at + 1 : at + 4]:  # Units or descriptions may come between.
                kinds = list(map(kind_of, below.cells))
                if kinds[column : column + 1] == ["number"]:
                    return number_in(below.cells[column])
                if "number" in kinds:
                    break
        pattern = (
            rf"\b{name}(?: ?\([^)]*\))?[:=\s]+([+-]?\d+(?:[.,]\d+)?)(?![\d.,]*(?::| ?°? ?[SW]\b))"
        )
        if found := re.search(pattern, " ".join(row.cells), re.I):
            return number_in(found[1])
    return None


def _station(rows: list[Row]) -> list[float | None]:
    """Zone, latitude and longitude: the first numbers after the names in TMY3's first line."""
    for row in rows:
        numbers = [number_in(cell) for cell in row.cells]
        for first in range(3, len(numbers) - 2):
            if None not in numbers[first : first + 3]:
                return numbers[first : first + 3]
    return [None] * 3


def _degrees(table: Table, name: str, negative: str) -> float | None:
    """Older PVWatts files write "Long (deg W): 105.2". Some tables give it in every row."""
    rows, word = table.above, "lat" if name == "latitude" else "(?:lon|long|lng)"
    columns = (
        c for c, text in enumerate(table.names) if re.fullmatch(f"{name}|{word}", text, re.I)
    )
    cells = {cell for column in columns for cell in table.sample(column)}
    in_rows = number_in(cells.pop()) if len(cells) == 1 else None
    short = stated_number(rows, rf"{name[:3]}g? \(deg [NE]\)")
    opposite = stated_number(rows, rf"{name[:3]}g? \(deg {negative}\)")
    found = (
        stated_number(rows, name),
        short,
        opposite and -opposite,
        stated_number(rows, word),
        in_rows,
    )
    degrees = next((value for value in found if value is not None), None)
    return degrees - 360 if degrees is not None and 180 < degrees <= 360 else degrees


def facts_above(table: Table) -> Facts:
    above = table.above
    names = " ".join(table.names).casefold()
    if ("etrn" in names and "mm/dd/yyyy" in names) or "observationtime" in names:
        offset, latitude, longitude = _station(above)
        name = "TMY3" if "etrn" in names else "SolarAnywhere"
        said = " ".join(cell for row in above for cell in row.cells).casefold()
        are_middles = "middle of period" in said
        labels = "start" if are_middles or re.search("(beginning|start) of period", said) else "end"
        return Facts(name, latitude, longitude, offset, are_instants=are_middles, labels=labels)
    facts = Facts("table", _degrees(table, "latitude", "S"), _degrees(table, "longitude", "W"))
    if "observation period" in names and any("(UT)" in " ".join(row.cells) for row in above):
        return facts._replace(format="CAMS", utc_offset_hours=0)
    if is_pvwatts(table):
        return facts._replace(format="PVWatts")
    said = " ".join(cell for row in (*above[-200:], *table.below[:200]) for cell in row.cells)
    has_its_columns = re.search(r"\b(t2m|ws10m)\b", names) and re.search(r"\bgb?\([hi]\)", names)
    # A table that merely credits PVGIS may be on any clock, so its stamps must be PVGIS's own.
    has_its_times = re.fullmatch(r"\d{8}:\d{4}", table.rows[0].cells[0])
    if has_its_columns or (has_its_times and "PVGIS" in said):
        offset_hours = stated_number(above, "irradiance time offset")
        return facts._replace(
            format="PVGIS",
            utc_offset_hours=0,
            sample_offset_minutes=offset_hours and 60 * offset_hours,
            are_instants=True,
            is_tilted=stated_number(above, "slope") != 0,
        )
    if (
        re.search(r"\b(in|standard:?) LST\b|local solar time", said, re.I)
        and facts.longitude is not None
    ):
        facts = facts._replace(is_solar_time=True)
    if "nsrdb" in said.casefold():
        facts = facts._replace(format="NSRDB", wind_height_m=2.0, are_instants=True)
    offset_s = stated_number(above, "utc.offset.seconds")
    if any(map(OPEN_METEO_MEANS.match, table.names)):
        facts = facts._replace(format="Open-Meteo", light_looks_back=True)
    elif any("_instant" in name for name in table.names):
        facts = facts._replace(format="Open-Meteo", are_instants=True)
    if offset_s is None:
        return facts._replace(utc_offset_hours=stated_number(above, "time zone"))
    with suppress(InputError):
        place = re.search(r"\b[A-Z][a-z]+/[A-Z][\w/-]+", said)
        facts = facts._replace(place_zone=place and zone_named(place[0]))
    return facts._replace(utc_offset_hours=offset_s / 3600)
