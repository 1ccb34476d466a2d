"""Weather, and the sunlight that it puts on a tilted plane."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model import daylight
from pymg_problems.model.fields import Checked, Number, Positive

_MIN_SUN_HEIGHT_SINE = 0.1  # About 6 degrees: global irradiance over the sine blows up at dawn.
_MAX_BEAM_ZENITH_DEG = 87.0  # As in pvlib's Erbs model.
LEFT_OUT = "left_out"
"""The key in `data.attrs` for the fault of each column that could not be read."""
PLAUSIBLE = {
    "ghi": (-50, 2000, "W/m2"),
    "dni": (-50, 2000, "W/m2"),
    "dhi": (-50, 2000, "W/m2"),
    "temp_air": (-90, 65, "degrees Celsius"),
    "wind_speed": (0, 90, "m/s"),
}
LIGHT = ["ghi", "dni", "dhi", "bhi"]
DIMMEST_PEAK_W_M2 = 6.0
"""No day is this dark, short of the polar night, and no hour is brighter in kW/m2 or MJ/m2."""
# Over so many days, the brightest hour has at least this share of the light above the air.
_LEAST_CLEARNESS = {1: 0.015, 2: 0.045, 7: 0.12, 28: 0.3}
_HOTTEST_MEAN_C = 43.0


class Sunlight(NamedTuple):
    """Irradiance at tilt b is `max(0, beam_cos cos b + beam_sin sin b) + flat + sky_cos cos b`."""

    beam_cos: FloatArray
    beam_sin: FloatArray
    flat: FloatArray
    sky_cos: FloatArray

    def on_plane_w_m2(self, tilt_deg: float) -> FloatArray:
        cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
        beam = np.maximum(self.beam_cos * cos + self.beam_sin * sin, 0)
        return beam + self.flat + self.sky_cos * cos


class Sky(NamedTuple):
    """Where the sun stands in each row of the weather, and its light in W/m2."""

    times: pd.DatetimeIndex
    zenith_deg: FloatArray
    """As seen, with refraction."""
    azimuth_deg: FloatArray
    ghi: FloatArray
    dni: FloatArray
    dhi: FloatArray

    def isotropic(self, azimuth_deg: float, albedo: float) -> Sunlight:
        zenith, ground = np.radians(self.zenith_deg), albedo * self.ghi
        facing = np.cos(np.radians(self.azimuth_deg - azimuth_deg))
        return Sunlight(
            self.dni * np.cos(zenith),
            self.dni * np.sin(zenith) * facing,
            (self.dhi + ground) / 2,
            (self.dhi - ground) / 2,
        )

    def all_direct(self) -> Sunlight:
        """Chen et al. 2019, Eq. 4-5: all light is direct, and the panel faces the sun's bearing."""
        ghi, sine = self.ghi, np.maximum(np.cos(np.radians(self.zenith_deg)), _MIN_SUN_HEIGHT_SINE)
        return Sunlight(ghi, ghi * np.sqrt(1 - sine**2) / sine, 0 * ghi, 0 * ghi)


@lru_cache(maxsize=2)  # Each array of a site asks, and so does its baseline.
def _sun_deg(instants: bytes, latitude: float, longitude: float) -> FloatArray:
    """Rows of the true zenith, the apparent zenith and the azimuth, for times in UTC."""
    from pvlib.solarposition import get_solarposition

    times = pd.DatetimeIndex(np.frombuffer(instants, "datetime64[ns]"), tz="UTC")
    sun = get_solarposition(times, latitude, longitude)
    return np.array([sun.zenith, sun.apparent_zenith, sun.azimuth])


def with_beam_added(data: pd.DataFrame) -> pd.DataFrame:
    """Global light is beam and diffuse light on the horizontal, so `bhi` and one give the other."""
    if "bhi" not in data or not {"ghi", "dhi"} & {*data}:
        return data
    data = data.copy()
    beam = data.pop("bhi")
    if "ghi" not in data:
        data.insert(0, "ghi", beam + data["dhi"])
    elif "dhi" not in data:
        data["dhi"] = (data["ghi"] - beam).clip(lower=0)
    return data


class Weather(Checked):
    """Weather under pvlib's column names. Each row holds from its time to the next.

    PV needs the site's position, and `ghi`, or `dhi` with `dni` or `bhi` (the beam on the
    horizontal). It uses all of them and `temp_air` if present. Wind needs `wind_speed`. Times with
    no zone are taken as the longitude's standard time.
    """

    kind = "weather"
    data: Annotated[pd.DataFrame, AfterValidator(with_beam_added)] = Field(repr=False)
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    wind_height_m: Positive = 10.0
    sample_offset_minutes: Number | None = None
    """When within its step a row's irradiance was taken. By default, the middle."""

    def _mistakes(self) -> Iterator[str]:
        if not isinstance(self.data.index, pd.DatetimeIndex) or len(self.data) < 2:
            yield "data needs at least two rows, and dates as its index."
            return
        for column, (low, high, unit) in PLAUSIBLE.items():
            if column in self.data and not (fits := self.data[column].between(low, high)).all():
                when = fits.idxmin()
                yield (
                    f"{column} is {self.data[column][when]} at {when}, but it must be in {unit}, "
                    f"from {low} to {high}. Correct it, or for a file set units.{column}."
                )

    def _remarks(self) -> Iterator[str]:
        step_hours = self._step_hours()
        days = len(self.data) * step_hours / 24
        light = self._light_w_m2()
        if light is not None and self.latitude is not None and self.longitude is not None:
            height = daylight.sun_at(self._utc_hours(), self.latitude, self.longitude).height_sine
            most = daylight.SOLAR_CONSTANT_W_M2 * height.max()
            clearness = np.interp(days, list(_LEAST_CLEARNESS), list(_LEAST_CLEARNESS.values()))
            least = max(clearness * most * (step_hours <= 3), DIMMEST_PEAK_W_M2)
            if most > 200 and days >= 1 and light.max() < least:
                yield (
                    f"its irradiance is at most {light.max():.3g} W/m2, where the sun gives up to "
                    f"{most:.0f}, so PV would yield far too little. Check its unit: for a file, "
                    'set units, as in units = { ghi = "J/cm2" }.'
                )
            if abs(self._late_hours()) > daylight.MOST_NOON_ERROR_HOURS:
                yield self._about_its_clock()
            elif step_hours <= 1 and light[height < -0.3].sum() > 0.02 * light.sum() > 0:
                yield "it has irradiance at night. Check its columns, timezone and position."
        if "temp_air" in self.data and days >= 1 and self.data["temp_air"].mean() > _HOTTEST_MEAN_C:
            yield (
                f"temp_air averages {self.data['temp_air'].mean():.0f} degrees Celsius. If it is "
                'in Fahrenheit, convert it: for a file, set units = { temp_air = "F" }.'
            )

    def _step_hours(self) -> float:
        return abs(self.data.index[1] - self.data.index[0]) / pd.Timedelta(hours=1) or 1.0

    def _light_w_m2(self) -> FloatArray | None:
        light = self.data.filter(["ghi"] if "ghi" in self.data else LIGHT)
        return None if light.empty else light.to_numpy(float).max(axis=1).clip(0)

    def _utc_hours(self) -> FloatArray:
        """When each row's irradiance was taken."""
        times, minutes = self.data.index, self.sample_offset_minutes
        within = self._step_hours() / 2 if minutes is None else minutes / 60
        if times.tz is None:
            return daylight.hours_of(times) - self._solar_offset_hours() + within
        return daylight.hours_of(times.tz_convert("UTC")) + within

    def _late_hours(self) -> float:
        """How long after the sun's noon the daylight is centred. Zero if that cannot be told."""
        if (light := self._light_w_m2()) is None or self.longitude is None:
            return 0.0
        sun = daylight.sun_at(self._utc_hours(), 0, self.longitude)
        return daylight.hours_past_noon(light, sun.solar_hours, self._step_hours()) or 0.0

    def _about_its_clock(self) -> str:
        late, first = self._late_hours(), self.data.index[0]
        hours = self._solar_offset_hours()
        if first.tz is not None:
            hours = (first.utcoffset() - (first.dst() or pd.Timedelta(0))) / pd.Timedelta(hours=1)
        fitting = daylight.offset_name((hours + round(late) + 11) % 24 - 11)
        ends = ' If each time marks the end of its step, set labels = "end" instead.'
        ends *= abs(late - self._step_hours()) < 0.4
        return (
            f"its daylight comes {daylight.late_or_early(late)} for longitude {self.longitude:g}. "
            f'Set timezone to the file\'s clock ("{fitting}" would fit), and check that a '
            f"longitude west of Greenwich is negative.{ends}"
        )

    def _has(self, name: str) -> bool:
        """A column that the reader left out for a fault blocks only those who would use it."""
        if name not in self.data and (fault := self.data.attrs.get(LEFT_OUT, {}).get(name)):
            raise InputError(f"weather: {fault}")
        return name in self.data

    def _column(self, name: str, needed_for: str) -> FloatArray:
        if not self._has(name):
            raise InputError(f"weather: {needed_for} needs a {name} column. Add one.")
        values = self.data[name].to_numpy(float)
        return values if name == "temp_air" else np.maximum(values, 0)

    def _air_c(self) -> FloatArray:
        known = self._has("temp_air")
        return self._column("temp_air", "PV") if known else np.full(len(self.data), 20.0)

    def _solar_offset_hours(self) -> int:
        return round((self.longitude or 0) / 15)

    def _sky(self) -> Sky:
        """Any two of the three irradiances give the third. Erbs' model splits `ghi` alone."""
        from pvlib.irradiance import erbs

        ghi, dni, dhi = (
            self._column(name, "PV") if self._has(name) else None for name in ("ghi", "dni", "dhi")
        )
        if ghi is None and (dni is None or dhi is None):
            raise InputError("weather: PV needs a ghi column, or both dni and dhi. Add them.")
        if self.latitude is None or self.longitude is None:
            raise InputError("weather: PV needs the site's latitude and longitude. Give both.")
        times = self.data.index
        if times.tz is None:
            times = (times - pd.Timedelta(hours=self._solar_offset_hours())).tz_localize("UTC")
        offset = (times[1] - times[0]) / 2
        if self.sample_offset_minutes is not None:
            offset = pd.Timedelta(minutes=self.sample_offset_minutes)
        times = times + offset
        instants = times.tz_convert(None).to_numpy("datetime64[ns]").tobytes()
        zenith_deg, seen_deg, azimuth_deg = _sun_deg(instants, self.latitude, self.longitude).copy()
        height = np.maximum(np.cos(np.radians(zenith_deg)), 0)
        if dni is None:
            assert ghi is not None
            if dhi is None:
                dhi = erbs(ghi, zenith_deg, times.dayofyear.to_numpy())["dhi"]
            dhi = np.where(zenith_deg > _MAX_BEAM_ZENITH_DEG, ghi, np.minimum(dhi, ghi))
            dni = (ghi - dhi) / np.maximum(height, 1e-3)
        if ghi is None:
            ghi = dni * height + dhi
        if dhi is None:
            dhi = np.maximum(ghi - dni * height, 0)
        return Sky(times, seen_deg, azimuth_deg, ghi, dni, dhi)
