"""The files that a scenario refers to."""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError
from pymg_problems.io.files import naming, naming_warnings, read_bytes
from pymg_problems.io.nets.reader import built_net, net_from_file
from pymg_problems.io.tables.options import ProfileOptions, WeatherOptions
from pymg_problems.io.tables.profile import profile_from, step_of
from pymg_problems.io.weather.reader import BUNDLED_PREFIX, weather_from
from pymg_problems.model.fields import Checked, Series
from pymg_problems.model.timeline import CLOCK_ZONE
from pymg_problems.model.weather import LEFT_OUT, Weather
from pymg_problems.network.circuit import Net
from pymg_problems.parts.tariff.record import read_record

SERIES_QUANTITIES = {
    "power_kw": ("power", "yield", "share"),
    **dict.fromkeys(("max_kw", "max_charge_kw", "max_discharge_kw"), ("power", "share")),
    **dict.fromkeys(("max_import_kw", "max_export_kw", "spinning_reserve_kw"), ("power", "share")),
    **dict.fromkeys(("availability", "soc_min", "soc_max"), ("share",)),
    "buy_price": ("price",),
    "sell_price": ("price",),
    "loss_price": ("price",),
    "hours_a_year": (),
    "cost_per_kwh": ("price",),
    "cop": ("share",),
    "demand_kg_per_hour": (),
    "co2_kg_per_kwh": ("emission",),
    "load_scale": ("share", "power", "yield"),
    "sgen_scale": ("share", "power", "yield", "irradiance"),
}
"""The keys that take a series, and what a file's unit may measure for each."""
_OF_A_NET = {"p_mw": ("power",), "q_mvar": ("reactive power",)}
_MVAR_PER = {"var": 1e-6, "kvar": 1e-3, "mvar": 1.0}
_DEAREST_PER_KWH = 5.0  # In most currencies.


class FileRead(NamedTuple):
    """How a file was understood, for `pymg check`."""

    used_for: str
    file: str
    read_as: str


class _SeriesTable(ProfileOptions):
    kind = "table"
    file: str


class _DailyTable(Checked):
    kind = "table"
    daily: Series


class _WeatherTable(WeatherOptions):
    kind = "table"
    file: str


def _record(record: Any, table: dict[str, Any]) -> Any:
    try:
        return record(**table)
    except InputError as error:  # The caller names the place better.
        raise InputError(
            "\n".join(line.split(": ", 1)[1] for line in str(error).splitlines())
        ) from None


def _rows(data: pd.Series | pd.DataFrame) -> str:
    index, step = data.index, step_of(data.index)
    if step is None:
        return f"{len(index):,} rows with no times"
    text = f"{len(index):,} steps of {step.total_seconds() / 60:g} min"
    if isinstance(index, pd.DatetimeIndex):
        text += f" from {index[0]:%Y-%m-%d %H:%M} {index.tz or ''}".rstrip()
    if CLOCK_ZONE in data.attrs:
        text += ", on a clock with summer time"
    return text + (", labelled by their ends" if data.attrs.get("labels") == "end" else "")


def _kwh(energy: float) -> str:
    return f"{energy:,.0f}" if abs(energy) >= 1000 else f"{energy:.4g}"


def _if_in_kwh(series: pd.Series, offset: float, site_minutes: float) -> str:
    """For a file that states no unit, both totals, to compare with a bill."""
    step = step_of(series.index)
    hours = site_minutes / 60 if step is None else step / pd.Timedelta(hours=1)
    as_kw = series.sum() * hours
    as_kwh = ((series - offset) * 60 / series.attrs["row_minutes"] + offset).sum() * hours
    taken = f"Taken as kW, it holds {_kwh(as_kw)} kWh"
    if np.isclose(as_kw, as_kwh):
        return f"{taken}, as it would if each row were in kWh"
    return f'{taken}. If each row is in kWh, it holds {_kwh(as_kwh)} kWh: then set unit = "kWh"'


def _once(read: Callable[..., Any]) -> Callable[..., Any]:
    """Each scenario of a site asks for most of the same files again."""

    @functools.wraps(read)
    def remembered(self: "FileReader", *args: Any, **keywords: Any) -> Any:
        key = repr((read.__name__, args, keywords))
        if key not in self.known:
            self.known[key] = read(self, *args, **keywords)
        return self.known[key]

    return remembered


class FileReader:
    def __init__(self, folder: Path, step_minutes: float) -> None:
        self.folder, self.step_minutes = folder, step_minutes
        self.read: list[FileRead] = []
        self.known: dict[str, Any] = {}

    def _path(self, file: str) -> Path:
        return self.folder / Path(file.replace("\\", "/")).expanduser()

    @_once
    def series(self, place: str, key: str, table: dict[str, Any]) -> pd.Series:
        if "daily" in table:
            values = np.atleast_1d(_record(_DailyTable, table).daily)
            if 1440 % len(values):
                raise InputError(
                    f"daily has {len(values)} values, which do not divide a day. Give 24, 48 or 96."
                )
            return pd.Series(
                values, pd.timedelta_range(0, periods=len(values), freq=f"{1440 // len(values)}min")
            )
        options = _record(_SeriesTable, table)
        with naming(options.file), naming_warnings(f"{place}: {options.file}"):
            series = profile_from(read_bytes(self._path(options.file)), options, self.step_minutes)
            column, unit, quantity = (series.attrs[name] for name in ("column", "unit", "quantity"))
            if quantity == "reactive power" and unit.lower() not in _MVAR_PER:
                quantity = "reactive energy" if key in _OF_A_NET else quantity
            if quantity not in (None, *(_OF_A_NET.get(key) or SERIES_QUANTITIES[key])):
                raise InputError(
                    f"{column} is in {unit}, which measures {quantity}. Choose another column, or "
                    "override the unit with unit and scale."
                )
            if key in _OF_A_NET and quantity:  # Only active power has been converted, to kW.
                series = series * (1e-3 if key == "p_mw" else _MVAR_PER[unit.lower()])
            is_bare_price = key.endswith("price") and unit is None and options.scale == 1
            if is_bare_price and series.median() > _DEAREST_PER_KWH:
                warnings.warn(
                    f"{column} states no unit, so it is taken as some {series.median():.3g} a kWh. "
                    'Set unit to "per MWh" or "ct/kWh" if it is, or to "per kWh" to confirm it.',
                    stacklevel=2,
                )
        stated = f"in {unit}" if unit else "no unit stated"
        scaled = "" if options.scale == 1 else f", times {options.scale:g}"
        scaled += f", plus {options.offset:g}" * bool(options.offset)
        read_as = f"{column}, {stated}{scaled}, {_rows(series)}"
        if unit is None and key == "power_kw":
            read_as += f". {_if_in_kwh(series, options.offset, self.step_minutes)}"
        self.read.append(FileRead(place, options.file, read_as))
        return series

    @_once
    def weather(self, table: dict[str, Any]) -> Weather:
        options = _record(_WeatherTable, table)
        is_bundled = options.file.startswith(BUNDLED_PREFIX)
        with naming(options.file), naming_warnings(f"weather: {options.file}"):
            weather = weather_from(
                options.file if is_bundled else self._path(options.file),
                options,
                may_leave_out=True,
            )
        data = weather.data
        facts = [data.attrs["format"], " ".join(data.columns), _rows(data)]
        if weather.latitude is not None and weather.longitude is not None:
            facts.append(f"latitude {weather.latitude:g}, longitude {weather.longitude:g}")
        if "wind_speed" in data:
            facts.append(f"wind at {weather.wind_height_m:g} m")
        facts += [f"without {name} ({why})" for name, why in data.attrs.get(LEFT_OUT, {}).items()]
        self.read.append(FileRead("weather", options.file, ", ".join(facts)))
        return weather

    @_once
    def tariff(self, file: str) -> dict[str, Any]:
        try:
            record = read_record(self._path(file))
        except (ValueError, RuntimeError) as error:  # The second is for an unknown "~user".
            raise InputError(f"tariff {error}") from None
        titles = [f"{record[key]!s:.100}" for key in ("utility", "name") if key in record]
        self.read.append(FileRead("grid: tariff", file, ", ".join(["URDB record", *titles])))
        return record

    @_once
    def net(self, file: object = None, name: object = None, options: object = None) -> Net:
        if isinstance(file, str) and name is None and options is None:
            with naming(file):
                return net_from_file(self._path(file))
        if isinstance(name, str) and file is None and isinstance(options, dict | None):
            return built_net(name, options or {})
        raise InputError(
            'give either file = "feeder.json", or the name of a net in pandapower.networks, as in '
            'name = "create_cigre_network_lv", with any options as a table.'
        )
