"""The weather formats that are no plain table: EPW, PVGIS's JSON and Open-Meteo's blocks.

PVGIS writes its EPW files in UTC whatever zone they state, so one with an "Irradiance Time Offset"
remark is read so. Open-Meteo keeps one offset all year, so its times are moved to the zone that it
names. Its radiation is the mean of the step before each time, so it moves back a step, and the last
step takes the light of the day before.
"""

import io
import json
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.cells import kind_of, parse_numbers
from pymg_problems.io.tables.rows import Row, Rows
from pymg_problems.io.tables.services import Facts, number_in, stated_number
from pymg_problems.io.tables.times.dates import from_seconds
from pymg_problems.io.tables.times.time_columns import Times

_EPW_MISSING = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_EPW_HEADER_LINES = 8
TILTED = (
    "its irradiance is on a tilted plane, but the horizontal is needed. Fetch it with a slope of "
    "0 or as a typical year"
)
_WHOLE = re.compile(r"\d+([.,]0)?")


def times_of(wall: pd.DatetimeIndex, lines: Any, labels: str = "start") -> Times:
    return Times(
        from_seconds(wall.tz_localize(None).as_unit("s").asi8.astype(float)),
        np.array(lines),
        labels,
    )


def read_epw(rows: list[Row]) -> tuple[pd.DataFrame, Times, Facts]:
    from pvlib import iotools

    header = [row for row in rows if kind_of(row.cells[0]) != "number"]
    body = [row for row in rows if kind_of(row.cells[0]) == "number"]
    location = next(row for row in header if row.cells[0].upper() == "LOCATION")
    numbers = [number_in(cell) for cell in location.cells]
    while numbers and numbers[-1] is None:  # A remark may follow.
        numbers.pop()
    # A comma in the town's name moves them on, and a further number may follow them.
    is_in_place = len(numbers) > 9 and abs(numbers[6] or 99) <= 90
    site = numbers[6:10] if is_in_place else numbers[-4:]
    if len(site) < 4 or None in site:
        raise InputError(
            f"line {location.line}: LOCATION must end in latitude, longitude, time zone and "
            "elevation. Correct it."
        )
    for row in body:
        if not 22 <= len(row.cells) <= 35 or not all(map(_WHOLE.fullmatch, row.cells[:4])):
            raise InputError(
                f"line {row.line} is not a whole row of EPW data. Correct it, or fetch it again."
            )
    # pvlib takes only the standard spelling: eight lines of header, commas and decimal points.
    lines = [",".join(["LOCATION", *"-----", *map(str, site)]), *["-"] * (_EPW_HEADER_LINES - 2)]
    padded = (
        [cell.replace(",", ".").removesuffix(".0") for cell in row.cells]
        + [""] * (35 - len(row.cells))
        for row in body
    )
    lines += [",".join("-" * 35), *map(",".join, padded)]
    try:
        data, _ = iotools.read_epw(io.StringIO("\n".join(lines)))
    except (ValueError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"pvlib cannot read it as EPW ({cause}). Check its dates.") from None
    row_lines = np.array([row.line for row in body])
    values = pd.DataFrame(
        {
            name: parse_numbers(list(map(str, data[name])), row_lines, ".", name)
            for name in _EPW_MISSING
        }
    )
    values = values.where(values < pd.Series(_EPW_MISSING))
    facts = Facts("EPW", site[0], site[1], site[2])
    offset_hours = stated_number(header, "irradiance time offset")
    if offset_hours is not None:
        # PVGIS writes UTC whatever zone it states, and counts the offset from the hour's end.
        facts = facts._replace(
            format="PVGIS EPW", utc_offset_hours=0, sample_offset_minutes=60 * (1 + offset_hours)
        )
    return values, times_of(data.index, row_lines), facts


def open_meteo_block(source: Rows) -> Rows:
    """Its CSV has a block each for current, hourly and daily data. Keep the longest."""
    rows = source.rows
    if not any("utc_offset_seconds" in row.cells for row in rows[:5]):
        return source
    starts = [at for at, row in enumerate(rows) if "time" in row.cells[:2]]
    if len({tuple(rows[at].cells) for at in starts}) < 2:
        return source
    blocks = [rows[a:b] for a, b in zip(starts, [*starts[1:], len(rows)], strict=True)]
    if len({tuple(block[0].cells) for block in blocks}) < len(blocks):
        return source
    longest = max(blocks, key=len)
    warnings.warn(
        f"of Open-Meteo's {len(blocks)} blocks, only the longest is read, from line "
        f"{longest[0].line}.",
        stacklevel=2,
    )
    return source._replace(rows=rows[: starts[0]] + longest)


def read_pvgis_json(text: str) -> tuple[pd.DataFrame, Times, Facts]:
    from pvlib import iotools

    try:
        tree = json.loads(text)
        is_typical = "tmy_hourly" in tree["outputs"]
        read = iotools.read_pvgis_tmy if is_typical else iotools.read_pvgis_hourly
        data = read(io.StringIO(text), pvgis_format="json")[0]
        location = tree["inputs"]["location"]
        position = location["latitude"], location["longitude"]
        if not is_typical:
            fixed = tree["inputs"]["mounting_system"].get("fixed")
            is_tilted = not fixed or fixed["slope"]["value"] != 0
        if not is_typical and not is_tilted:
            parts = ["poa_global"] if "poa_global" in data else ["poa_direct", "poa_sky_diffuse"]
            data["ghi"] = data[parts].sum(axis=1, skipna=False)
        values = data[[name for name in _EPW_MISSING if name in data]].astype(float)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"it is not hourly JSON from PVGIS ({error}). Fetch it again, or as CSV."
        ) from None
    if not is_typical and is_tilted:
        raise InputError(f"{TILTED}.")
    offset_hours = location.get("irradiance_time_offset")
    facts = Facts(
        "PVGIS", *position, 0, None, offset_hours and 60 * offset_hours, are_instants=True
    )
    return values.reset_index(drop=True), times_of(data.index, np.arange(1, len(data) + 1)), facts
