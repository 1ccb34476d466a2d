"""`read_weather`: irradiance, temperature and wind from a weather file or any table."""

import importlib.util
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.io.files import (
    PathLike,
    counting_items,
    decode,
    naming,
    naming_warnings,
    read_bytes,
    refusing_damage,
)
from pymg_problems.io.tables.across import with_series_as_columns
from pymg_problems.io.tables.finding import find_table
from pymg_problems.io.tables.json_rows import is_json, json_rows
from pymg_problems.io.tables.options import WeatherOptions
from pymg_problems.io.tables.rows import split_rows
from pymg_problems.io.tables.services import OPEN_METEO_BLOCKS, Facts, is_epw, on_whole_steps
from pymg_problems.io.tables.times.clocks import fixed
from pymg_problems.io.tables.times.slots import Meaning
from pymg_problems.io.tables.times.spacing import evenly_spaced
from pymg_problems.io.tables.times.time_columns import Times
from pymg_problems.io.weather.columns import QUANTITIES, Reading, given_unit, is_enough, read_table
from pymg_problems.io.weather.formats import (
    open_meteo_block,
    read_epw,
    read_pvgis_json,
)
from pymg_problems.io.weather.standard import read_standard
from pymg_problems.model.timeline import CLOCK_ZONE
from pymg_problems.model.weather import DIMMEST_PEAK_W_M2, LEFT_OUT, LIGHT, PLAUSIBLE, Weather

BUNDLED_PREFIX = "pvlib:"
_BUNDLED = {"greensboro": "723170TYA.CSV", "sand-point": "703165TY.csv"}
_MAX_NOON_ERROR_HOURS = 1.5
_MAX_ZONE_SHIFT_HOURS = 3
_OTHER_UNITS = {
    "irradiance": ("kW/m2", "MJ/m2", "J/cm2", "kJ/m2", "J/m2"),
    "temperature": ("K", "F", "0.1 C"),
    "speed": ("km/h", "0.1 m/s"),
}


def read_weather(path: PathLike, **options: Any) -> Weather:
    """Read a weather service's file, or any dated table in CSV, TSV, text, xlsx or JSON.

    It knows EPW, TMY2, TMY3, PVGIS, NSRDB, SolarAnywhere, CAMS, Open-Meteo and PVWatts.

    A typical year, whose months come from different years, is put in 1990 unless `year` is set.

    CAMS is in universal time, and NASA POWER in UTC or the longitude's standard time, as it says.
    PVWatts states no zone, so that comes from its daylight, and its `ghi` from its beam and diffuse
    light. NSRDB's wind is at 2 m.

    Args:
        path: the file, or "pvlib:greensboro" or "pvlib:sand-point" for a year that pvlib carries.
        options: `latitude`, `longitude`, `wind_height_m` and `sample_offset_minutes`, where the
            file does not state them; `columns`, such as `{"ghi": "Sun"}`; `units`, such as
            `{"temp_air": "K"}`; and the options of `read_profile` that concern layout and time.
            See docs/data-files.md.
    """
    with naming(path), naming_warnings(path):
        checked = WeatherOptions(**options)
        weather = weather_from(path, checked, may_leave_out=bool(checked.columns))
    for name, fault in weather.data.attrs.get(LEFT_OUT, {}).items():
        warnings.warn(f"{path}: {name} is left out: {fault}", stacklevel=2)
    return weather


def _bundled(name: str) -> Path:
    if name not in _BUNDLED:
        raise InputError(f"pvlib carries no such year. {suggest(name, _BUNDLED)}")
    spec = importlib.util.find_spec("pvlib")  # Finding it is far quicker than importing it.
    return Path(str(spec and spec.origin)).parent / "data" / _BUNDLED[name]


@refusing_damage()
def weather_from(path: PathLike, options: WeatherOptions, may_leave_out: bool = False) -> Weather:
    """With `may_leave_out`, a faulty column that was not asked for by name waits to be used."""
    if isinstance(path, str) and path.startswith(BUNDLED_PREFIX):
        path = _bundled(path.removeprefix(BUNDLED_PREFIX))
    content = read_bytes(path)
    with counting_items(is_json(content)):
        weather = _sound_weather(_reader(content, options), options, may_leave_out)
    for remark in weather._remarks():
        warnings.warn(remark, stacklevel=2)
    return weather


def _sound_weather(
    read: Callable[[Collection[str]], Reading], options: WeatherOptions, may_leave_out: bool
) -> Weather:
    try:
        return _weather(read(QUANTITIES), options)
    except InputError as error:
        if not may_leave_out:
            raise
        first_fault = error
    faults = {}
    for name in QUANTITIES:
        try:
            if not (alone := read([name])).values.empty:
                _weather(alone, options, is_whole=False)
        except InputError as error:
            faults[name] = str(error)
    if faults and not faults.keys() & {*options.columns, *options.units}:
        with suppress(InputError):
            weather = _weather(read([name for name in QUANTITIES if name not in faults]), options)
            weather.data.attrs[LEFT_OUT] = faults
            return weather
    raise first_fault


def _reader(content: bytes, options: WeatherOptions) -> Callable[[Collection[str]], Reading]:
    """What reads those of the given quantities that the file has."""

    def choosing(found: tuple[pd.DataFrame, Times, Facts]) -> Callable[[Collection[str]], Reading]:
        values, times, facts = found
        values = values.dropna(axis=1, how="all")
        if options.timezone is None:
            times = times._replace(clock=facts.clock)
        return lambda names: Reading(values.filter(names), times, times.lines, facts, {})

    source = None
    if not content.startswith(b"PK\x03\x04"):
        text = decode(content, options.encoding)
        if is_json(content):
            if '"outputs"' in text and '"inputs"' in text and '"location"' in text:
                return choosing(read_pvgis_json(text))
            source = json_rows(text, options.block, OPEN_METEO_BLOCKS)
        elif standard := read_standard(text, options):
            return choosing(standard)
    source = source or split_rows(content, options.sheet, options.encoding, options.decimal)
    if is_epw(source.rows):
        return choosing(read_epw(source.rows))
    source = open_meteo_block(source) if options.block is None else source
    table = with_series_as_columns(find_table(source, options), options)
    return lambda names: read_table(table, options, names)


def _weather(reading: Reading, options: WeatherOptions, is_whole: bool = True) -> Weather:
    values, times, lines, facts, units, choose = reading
    if is_whole and not is_enough(values.columns):
        raise InputError("it holds no values of irradiance or of wind speed. Fetch it again.")
    for name, text in ((str(key), text) for key, text in options.units.items()):
        if name in values:
            units = units | {name: given_unit(name, text)}
        elif is_whole:
            raise InputError(
                f"units.{name} is set, but no column is {name}. Set columns.{name}, or remove it."
            )
    sample_offset_minutes = facts.sample_offset_minutes
    if times is not None and facts.are_instants:
        times, minutes = on_whole_steps(times)
        sample_offset_minutes = sample_offset_minutes or minutes
    amounts = [name for name, unit in units.items() if unit.per_step]
    data = evenly_spaced(values, times, lines, options, Meaning(amounts, False, choose))
    if not isinstance(data.index, pd.DatetimeIndex):
        raise InputError("the rows have no dates. Set time_column, or first_time and row_minutes.")
    hours = pd.Timedelta(data.index.freq) / pd.Timedelta(hours=1)
    for name, unit in units.items():
        data[name] = data[name] * unit.factor / (hours if unit.per_step else 1) + unit.shift
    if facts.format == "table":
        _ask_for_units(data, [name for name in data if name not in units], hours)
    if facts.light_looks_back and data.attrs["labels"] == "start" and options.labels is None:
        # The file ends before the last step's light, so the day before stands in.
        light, a_day = data.columns.intersection(LIGHT), max(round(24 / hours), 1)
        rows = np.arange(1, len(data) + 1)
        rows[-1] -= a_day if len(data) >= a_day else 1
        data[light] = data[light].to_numpy()[rows]
    if clock := data.attrs.pop(CLOCK_ZONE, None):  # `Weather` takes bare times as standard time.
        data.index -= (
            data.index[0].tz_localize(clock, ambiguous=True, nonexistent="shift_forward").dst()
        )
    data.attrs["format"] = facts.format
    stated = {
        "latitude": facts.latitude,
        "longitude": facts.longitude,
        "wind_height_m": facts.wind_height_m,
        "sample_offset_minutes": sample_offset_minutes,
    }
    chosen = {
        key: value if getattr(options, key) is None else getattr(options, key)
        for key, value in stated.items()
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Until its zone is known.
        weather = Weather(
            data=data, **{k: value for k, value in chosen.items() if value is not None}
        )
    if facts.format == "PVWatts" and data.index.tz is None:
        weather = _in_zone_of_daylight(weather)
    if abs(weather._late_hours()) > _MAX_NOON_ERROR_HOURS:
        raise InputError(weather._about_its_clock())
    data = weather.data
    is_placed = None not in (weather.latitude, weather.longitude)
    if is_placed and "ghi" not in data and {"dni", "dhi"} <= {*data}:
        weather.data.insert(0, "ghi", weather._sky().ghi)
    return weather


def _in_zone_of_daylight(weather: Weather) -> Weather:
    """For standard time in an unstated zone, which is often not the longitude's."""
    late_hours = weather._late_hours()
    is_a_year = len(weather.data) >= 8760  # Only then is a half hour more than noise.
    shift = (
        round(2 * late_hours) / 2
        if is_a_year and abs(late_hours % 1 - 0.5) < 0.15
        else round(late_hours)
    )
    if len(weather.data) < 28 * 24 and abs(late_hours) < _MAX_NOON_ERROR_HOURS:
        return weather  # A few cloudy mornings would move it.
    if not 0 < abs(shift) <= _MAX_ZONE_SHIFT_HOURS:
        return weather
    zone = fixed(weather._solar_offset_hours() + shift)
    data = weather.data.set_axis(
        pd.date_range(
            weather.data.index[0],
            periods=len(weather.data),
            freq=weather.data.index.freq,
            tz=zone,
            name="time",
        )
    )
    return weather.model_copy(update={"data": data})


def _ask_for_units(data: pd.DataFrame, unstated: list[str], hours: float) -> None:
    """For columns that state no unit, and cannot be in the usual one."""
    is_dim = any(data[name].max() < DIMMEST_PEAK_W_M2 for name in {"ghi", "dhi"} & {*unstated})
    for name in unstated:
        values, (low, high, usual) = data[name], PLAUSIBLE.get(name, PLAUSIBLE["ghi"])
        days = 1 if is_dim else 28  # Under cloud there may be no beam for days.
        least = DIMMEST_PEAK_W_M2 if name in LIGHT and len(data) * hours >= 24 * days else -np.inf
        is_faint = 0 < values.max() < least
        if values.between(low, high).mean() > 0.97 and not is_faint:
            continue  # A few wild values are faults, and no sign of another unit.
        choices = []
        for unit in (given_unit(name, text) for text in _OTHER_UNITS[QUANTITIES[name]]):
            other = values * unit.factor / (hours if unit.per_step else 1) + unit.shift
            if other.between(low, min(high, 1500)).all() and other.max() > 10 * least:
                choices.append(f'"{unit.text}" (up to {other.max():.4g} {usual})')
        if choices:
            dark = ' If it is so dark, set "W/m2".' if is_faint else ""
            raise InputError(
                f"{name} states no unit, and runs from {values.min():g} to {values.max():g}, so it "
                f"is hardly in {usual}. Set units.{name} to one of: {', '.join(choices)}.{dark}"
            )
