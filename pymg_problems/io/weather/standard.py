"""Text files as their services write them, through pvlib's readers.

pvlib takes only the standard spelling, and names no line in its errors. So a file that has been
edited or saved again is left to the reader of tables.
"""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.cells import MAX_ROWS
from pymg_problems.io.tables.options import WeatherOptions
from pymg_problems.io.tables.services import Facts
from pymg_problems.io.tables.times.dates import typical_year
from pymg_problems.io.tables.times.time_columns import Times
from pymg_problems.io.weather.formats import times_of
from pymg_problems.model.weather import PLAUSIBLE

_Read = tuple[pd.DataFrame, Facts]
_LAYOUT_OPTIONS = (
    "columns",
    "units",
    "block",
    "header_line",
    "where",
    "time_column",
    "date_format",
    "day_first",
)
_ENDS = r"(?!.*Averaging Method: (?!End)).*"  # SolarAnywhere can label its periods otherwise.
_TMY2_SITE = r" ?(\d{5}) .{22} (..) +(-?\d+ [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+) *\n"


def _from_file(read: Callable[..., Any], text: str, **options: Any) -> Any:
    """For the readers that take only a path."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "weather").write_text(text, "ascii", "replace")
        return read(path, **options)


def _tmy3(iotools: Any, text: str) -> _Read:
    data, site = iotools.read_tmy3(io.StringIO(text))
    if len(set(data.index.year)) < 3 and data.index.is_leap_year.any():
        raise ValueError("pvlib moves 29 February, which only a typical year can bear")
    return data[list(PLAUSIBLE)], Facts("TMY3", site["latitude"], site["longitude"], site["TZ"])


def _tmy2(iotools: Any, text: str) -> _Read:
    # pvlib splits the site's line at spaces, which a town's name may hold.
    data, site = _from_file(
        iotools.read_tmy2, re.sub(_TMY2_SITE, r"\1 - - \3\n", text, count=1).rstrip("\n")
    )
    values = data[["GHI", "DNI", "DHI", "DryBulb", "Wspd"]] / [1, 1, 1, 10, 10]
    times = data.index.map(lambda time: time.replace(year=typical_year(False)))
    facts = Facts("TMY2", site["latitude"], site["longitude"], site["TZ"])
    return values.set_axis(list(PLAUSIBLE), axis=1).set_axis(times), facts


def _nsrdb(iotools: Any, text: str) -> _Read:
    data, site = iotools.read_nsrdb_psm4(io.StringIO(text))
    if (
        ~data.columns.isin([*PLAUSIBLE]) & data.columns.str.contains(r"^\wHI|^DNI|^Temp|^Wind S")
    ).any():
        raise ValueError("a heading has been edited")
    position = site["latitude"], site["longitude"], site["Time Zone"]
    return data, Facts("NSRDB", *position, wind_height_m=2.0, are_instants=True)


def _solaranywhere(iotools: Any, text: str) -> _Read:
    data, site = _from_file(iotools.read_solaranywhere, text)
    return data[list(PLAUSIBLE)], Facts(
        "SolarAnywhere", site["latitude"], site["longitude"], site["TZ"]
    )


def _cams(iotools: Any, text: str) -> _Read:
    data, site = iotools.read_cams(io.StringIO(text))
    if "ghi" not in data:
        raise InputError("it holds only a clear sky's irradiance. Fetch CAMS Radiation instead.")
    if "universal" not in site["Time reference"].lower():
        raise InputError("its times are true solar time. Fetch it from CAMS in universal time.")
    return data[["ghi", "dni", "dhi"]], Facts("CAMS", site["latitude"], site["longitude"], 0)


def _pvgis(iotools: Any, text: str) -> _Read:
    if "time(UTC)" in text:
        data, about = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format="csv")
    else:
        data, about = iotools.read_pvgis_hourly(io.StringIO(text), pvgis_format="csv")
        if float(about["inputs"]["Slope"].split()[0]) != 0:
            raise ValueError("the reader of tables explains this")
        parts = ["poa_global"] if "poa_global" in data else ["poa_direct", "poa_sky_diffuse"]
        data["ghi"] = data[parts].sum(axis=1, skipna=False)
    site = about["inputs"]
    hours = site.get("irradiance time offset")
    position = site["latitude"], site["longitude"]
    return data, Facts("PVGIS", *position, 0, None, hours and 60 * hours, are_instants=True)


class _Format(NamedTuple):
    start: str
    """What the file begins with."""
    row: str
    """What each row of data begins with."""
    read: Callable[[Any, str], _Read]
    labels: str = "start"


_FORMATS = (
    _Format(rf"{_ENDS}\nDate \(MM/DD/YYYY\),Time \(HH:MM\),", r"\d+/\d+/", _tmy3, "end"),
    _Format(_TMY2_SITE, r" \d{12}|[ \d]{13}\S", _tmy2),
    _Format(r"Source,.*\nNSRDB,.*\nYear,Month,Day,Hour,Minute,", r"\d{4},", _nsrdb),
    _Format(rf"{_ENDS}\nObservationTime\(LST\),", r"\d+/\d+/", _solaranywhere, "end"),
    _Format(r"(#.*\n)+# Observation period;", r"\d{4}-", _cams),
    _Format(r"Latitude \(decimal degrees\):.*\nLongitude.*\nElevation", r"\d{8}:", _pvgis),
)


def read_standard(text: str, options: WeatherOptions) -> tuple[pd.DataFrame, Times, Facts] | None:
    """None unless pvlib reads every row, and each value is a plausible number."""
    known = next((f for f in _FORMATS if re.match(f.start, text[:50_000])), None)
    is_laid_out = any(getattr(options, key) not in (None, {}) for key in _LAYOUT_OPTIONS)
    if known is None or is_laid_out or options.decimal == "," or text.count("\n") > MAX_ROWS:
        return None
    from pvlib import iotools

    is_row = re.compile(known.row).match
    lines = [number for number, line in enumerate(text.split("\n"), 1) if is_row(line)]
    is_a_table = known.read not in (_tmy2, _cams)
    try:
        with warnings.catch_warnings(action="ignore"):
            data, facts = known.read(iotools, text)
        values = data[[name for name in PLAUSIBLE if name in data]].astype(float)
        values = values.dropna(axis=1, how="all")
        if len(values) != len(lines) or not len(lines) or data.index.hasnans:
            raise ValueError("some rows were not read")
    except InputError:
        raise
    except Exception as error:  # pvlib checks nothing, so it fails in many ways.
        if is_a_table:
            return None
        raise InputError(f"pvlib cannot read it ({error!r:.100}). Fetch it again.") from None
    if is_a_table and not (np.abs(values.to_numpy()) < 9000).all():
        return None
    values = values.where(values > -999)
    return values.reset_index(drop=True), times_of(data.index, lines, known.labels), facts
