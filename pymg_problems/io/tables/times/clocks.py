"""Where a file states its clock: in a heading, in its cells, in a column, or in a remark.

The first of these counts: the cells or a column of offsets; the heading or legend of the times, or
a column of zones; a weather service's header; any other remark. The zone of the moment of export
does not.
"""

import datetime
import re
import zoneinfo
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.io.tables.table import Table
from pymg_problems.model.timeline import zone_named

# A standard time's offset, its names, its summer time's names, and a zone that has both.
# CST, IST, AST and WEST alone are left out: each means several things.
_CLOCKS = (
    (0, "", "BST|WET/WEST|GMT/BST|UK [Tt]ime", "Europe/London"),
    (1, "CET|MEZ|Central European Time", "CEST|MESZ", "Europe/Brussels"),
    (2, "EET|OEZ|Eastern European Time", "EEST|OESZ", "Europe/Athens"),
    (-4, "Atlantic Standard Time", "ADT|Atlantic (Daylight )?Time", "America/Halifax"),
    (-5, "EST|Eastern Standard Time", "EDT|EPT|Eastern (\\w+(ght|ing) )?Time", "America/New_York"),
    (-6, "Central Standard Time", "CDT|CPT|Central (\\w+(ght|ing) )?Time", "America/Chicago"),
    (-7, "MST|Mountain Standard Time", "MDT|Mountain (\\w+(ght|ing) )?Time", "America/Denver"),
    (-8, "PST|Pacific Standard Time", "PDT|Pacific (\\w+(ght|ing) )?Time", "America/Los_Angeles"),
    (-9, "AKST", "AKDT", "America/Anchorage"),
    (9.5, "ACST", "ACDT", "Australia/Adelaide"),
    (10, "AEST|NEM [Tt]ime|Australian Eastern Standard Time", "AEDT", "Australia/Sydney"),
    (12, "NZST", "NZDT", "Pacific/Auckland"),
    (-10, "HST", "", None),
    (-3, "BRT", "", None),
    (2, "SAST", "", None),
    (3, "MSK|МСК", "", None),  # noqa: RUF001
    (8, "AWST|SGT|HKT|北京时间", "", None),
    (9, "JST|KST|日本時間", "", None),
)
SUMMER_ZONES = {hours: zone for hours, _, _, zone in _CLOCKS if zone}
_UNIVERSAL = (
    r"(?:UTC|GMT|(?<![a-z])(?:utc|gmt)|(?<=[a-z])Utc)(?![a-z]|/BST)"
    r"(?P<offset> ?[+-] ?\d\d?(?::?\d\d|[.,]5)?(?!\d))?"
    r"|(?i:universal time|weltzeit|temps universel|tiempo universal)|世界[時时]"
    r"|(?<=[(\[])(UT|TU|Z)(?=[)\]])"
    r"|\bUT\b(?=[.)\]])|(?<=\bin )UT\b|(?i:time ?zone|utc.offset)[:=, ]+(?P<bare>[+-]\d\d:?\d\d)\b"
)
_AREAS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
_NAMES = "|".join(filter(None, (names for clock in _CLOCKS for names in clock[1:3])))
_STATEMENT = re.compile(
    rf"(?P<place>\b(?:{_AREAS})(?:/[\w+-]+){{1,2}})|(?<![A-Z])(?P<name>{_NAMES})(?![A-Za-z])"
    rf"|{_UNIVERSAL}"
)
# The zone of the moment of export, or one that is denied, is not the table's.
_OF_SOMETHING_ELSE = re.compile(
    r"(\d:\d\d(:\d\d)?([.,]\d+)?( ?[ap]m)? ?\(?|\b(not|nicht|pas|non?|than) (in |en )?)$", re.I
)
_ALSO_A_WORD = re.compile(r"[A-Z]{3}")
_BEFORE_A_NAME = re.compile(r"([(\[/:=,]|\b(in|en|are)|(time|zeit|heure|hora|zone)\w*) ?$", re.I)
_BARE_OFFSET = re.compile(r"[+-][01]\d:[034][05]")
_MOST_REMARKS = 200


class Clock(NamedTuple):
    zone: Any
    name: str = ""
    """As written, if it is a standard time's name. People also say so of the local clock."""
    summer_zone: str | None = None
    """The clock that such a name may stand for."""
    shown_in: Any = None
    """The place's own zone, where the file names one but keeps one offset all year."""


def fixed(hours: float) -> datetime.timezone:
    return datetime.timezone(datetime.timedelta(hours=hours))


def _clock(found: re.Match[str]) -> Clock | None:
    for hours, standard, summer, zone in _CLOCKS if found["name"] else ():
        if re.fullmatch(standard, found["name"]):
            return Clock(fixed(hours), found["name"], zone)
        if re.fullmatch(summer, found["name"]):
            return Clock(zone)
    # Windows names a zone by its standard time and its cities: "(UTC+01:00) Amsterdam, Berlin".
    if city := re.match(r"\) ([A-Z][a-z]+)", found.string[found.end() :]):
        for zone in sorted(zoneinfo.available_timezones()):
            if re.fullmatch(rf"({_AREAS})/{city[1]}", zone):
                return Clock(zone)
    offset = re.sub(r"[.,]5", ":30", found["offset"] or found["bare"] or "").replace(" ", "")
    with suppress(InputError):
        return Clock(zone_named(found["place"] or offset or "UTC"))
    return None


def _clocks(text: str) -> list[Clock]:
    return list(filter(None, map(_clock, _STATEMENT.finditer(text))))


def _as_one(clocks: Collection[Clock]) -> Clock | None:
    """As "CET/CEST", "UTC+1/UTC+2" or "Europe/Berlin (UTC+1)". None if they differ."""
    zones = {clock.zone: clock for clock in clocks}
    if len(zones) == 1:
        return next(iter(clocks))
    places = [zone for zone in zones if "/" in str(zone)]
    offsets = {
        0.0 if z == "UTC" else z.utcoffset(None).total_seconds() for z in zones.keys() - places
    }
    if not places and len(offsets) == 2 and max(offsets) - min(offsets) == 3600 and min(offsets):
        places = [place] if (place := SUMMER_ZONES.get(min(offsets) / 3600)) else []
    if not places or "UTC" in zones:
        return None

    def seasons(place: str) -> set[float]:
        days = (pd.Timestamp(f"2025-{month}-15", tz=place) for month in ("01", "07"))
        return {day.utcoffset().total_seconds() for day in days}

    own = seasons(places[0])
    return Clock(places[0]) if offsets <= own and all(seasons(p) == own for p in places) else None


def is_column_of_offsets(table: Table, column: int) -> bool:
    return all(map(_BARE_OFFSET.fullmatch, table.sample(column)))


def offsets_beside(table: Table) -> FloatArray | None:
    """From a column that gives each row's offset from UTC."""
    for column, kind in enumerate(table.kinds):
        if kind == "stamp" and is_column_of_offsets(table, column):
            cells = table.cells(column)
            if all(map(_BARE_OFFSET.fullmatch, distinct := set(cells))):
                seconds = {c: zone_named(c).utcoffset(None).total_seconds() for c in distinct}
                return np.array([seconds[cell] for cell in cells])
    return None


def clock_of_columns(table: Table, columns: list[int]) -> Clock | None:
    """In the time columns' headings, legends or cells, or in a column of zones."""
    for column in columns:
        for text in (f"{table.names[column]} {table.units[column]}", table.legend(column)):
            if clocks := _clocks(text):
                return _as_one(clocks) or clocks[0]
    texts = [c for c, kind in enumerate(table.kinds) if kind == "text"]
    for column in (*(c for c in columns if table.kinds[c] == "stamp"), *texts):
        cells = {
            re.sub(r".*\d:\d\d ?", "", c) if column in columns else c for c in table.sample(column)
        }
        found = [_STATEMENT.fullmatch(cell.strip("() ")) for cell in cells - {""}]
        clocks = [clock for one in found if one and (clock := _clock(one))]
        is_a_word = (
            column not in columns and cells == {"EST"} and "zon" not in table.names[column].lower()
        )
        if len(clocks) == len(found) > 0 and not is_a_word and (clock := _as_one(clocks)):
            return clock
    return None


def clock_in_remarks(table: Table, columns: list[int]) -> Clock | None:
    """Above or below the table. One that names another column of times is about that."""
    statements = list(_in_remarks(table, columns))
    statements = [found for found in statements if found[2]] or statements
    clocks = [clock for _, clock, _ in statements]
    if clocks and (clock := _as_one(clocks)) is None:
        names = dict.fromkeys(f'"{clock.zone}"' for clock in clocks)
        raise InputError(
            f"line {statements[0][0]}: the file names several clocks, and not which its times "
            f"keep. Set timezone to one of: {first_few(names)}."
        )
    return clock if clocks else None


def _in_remarks(table: Table, columns: list[int]) -> Iterator[tuple[int, Clock, bool]]:
    """Each one's line, its clock, and whether it is said of these times."""
    stamped = {c: table.names[c] for c, kind in enumerate(table.kinds) if kind == "stamp"}
    rows = [*table.above[-_MOST_REMARKS:], *table.below[:_MOST_REMARKS]]
    texts = [(row.line, ", ".join(filter(None, row.cells))[:2000]) for row in rows]
    if table.separator == " ":
        texts = [(line, text.replace(", ", " ")) for line, text in texts]
    if len(stamped.keys() - set(columns)) == 0:  # As in "Load (kW, times in UTC)".
        texts += [(table.rows[0].line - 1, name) for name in table.names[:_MOST_REMARKS]]
    for line, text in texts:
        for found in _STATEMENT.finditer(text):
            before = text[: found.start()]
            is_a_word = _ALSO_A_WORD.fullmatch(found["name"] or "") and found["name"][1:] == "ST"
            if _OF_SOMETHING_ELSE.search(before) or (
                is_a_word and not _BEFORE_A_NAME.search(before)
            ):
                continue
            subject = re.search(r"(\w+)\"?(?: are| is)?(?: in |\"?[:=] ?\"?)$", before)
            named = [c for c, name in stamped.items() if subject and name == subject[1]]
            if (clock := _clock(found)) and (not named or named[0] in columns):
                is_of_times = subject and re.fullmatch("times?|timestamps?|dates", subject[1], re.I)
                yield line, clock, bool(named or is_of_times)
