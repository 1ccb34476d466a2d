"""From weather to PV and wind power."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.model.weather import Sky, Sunlight, Weather
from pymg_problems.parts.renewable.fields import PV, Panel, Renewable, Turbine, Wind


def derating(panel: Panel, irradiance_w_m2: Any, air_c: Any) -> Any:
    """Efficiency over that at 25 degrees (Chen et al. 2019, Eq. 6-9, linear in temperature)."""
    cell_c = air_c + (panel.noct_c - 20) / 800 * irradiance_w_m2
    return 1 + panel.temperature_coefficient_per_c * (cell_c - 25)


def pv_share(panel: Panel, irradiance_w_m2: FloatArray, air_c: FloatArray) -> FloatArray:
    """Output as a share of the rating."""
    return np.maximum(irradiance_w_m2 / 1000 * derating(panel, irradiance_w_m2, air_c), 0)


def kept_share(panel: Panel) -> float:
    """What the system's losses and an inverter of constant efficiency leave."""
    return (1 - panel._or_default("system_losses")) * panel._or_default("inverter_efficiency")


def _azimuth_deg(panel: Panel, weather: Weather) -> float:
    if panel.azimuth_deg is not None:
        return panel.azimuth_deg
    return 180.0 if (weather.latitude or 0) >= 0 else 0.0


def sunlight(panel: Panel, weather: Weather) -> Sunlight:
    """For the models other than "pvwatts"."""
    sky = weather._sky()
    if panel.model == "chen2019":
        return sky.all_direct()
    return sky.isotropic(_azimuth_deg(panel, weather), panel._or_default("albedo"))


def ac_shares(
    panel: Panel, rated_kw: float, weather: Weather, tilts_deg: Iterable[float]
) -> list[FloatArray]:
    """At each tilt, the AC power in each row of the weather as a share of the rating."""
    most = panel._most_share(rated_kw)
    if panel.model == "pvwatts":
        sky = weather._sky()
        return [_pvwatts_share(panel, most, weather, sky, tilt) for tilt in tilts_deg]
    light, air_c = sunlight(panel, weather), weather._air_c()
    return [
        np.minimum(kept_share(panel) * pv_share(panel, light.on_plane_w_m2(tilt), air_c), most)
        for tilt in tilts_deg
    ]


def _pvwatts_share(
    panel: Panel, most: float, weather: Weather, sky: Sky, tilt_deg: float
) -> FloatArray:
    """The steps of `pvlib.modelchain.ModelChain.with_pvwatts`, for an open rack."""
    from pvlib import iam, inverter, irradiance, pvsystem, temperature

    angles = tilt_deg, _azimuth_deg(panel, weather), sky.zenith_deg, sky.azimuth_deg
    with np.errstate(divide="ignore", invalid="ignore"):  # Perez divides by the night's zeros.
        plane = irradiance.get_total_irradiance(
            *angles,
            sky.dni,
            sky.ghi,
            sky.dhi,
            dni_extra=irradiance.get_extra_radiation(sky.times.dayofyear.to_numpy()),
            albedo=panel._or_default("albedo"),
            model="perez",
        )
    direct = plane["poa_direct"]
    diffuse = np.nan_to_num(plane["poa_sky_diffuse"]) + plane["poa_ground_diffuse"]
    wind_m_s = weather._column("wind_speed", "PV") if weather._has("wind_speed") else 0.0
    rack = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
    cell_c = temperature.sapm_cell(direct + diffuse, weather._air_c(), wind_m_s, **rack)
    absorbed = direct * iam.physical(irradiance.aoi(*angles)) + diffuse
    dc = pvsystem.pvwatts_dc(absorbed, cell_c, 1.0, panel.temperature_coefficient_per_c)
    dc = np.maximum(dc, 0) * (1 - panel._or_default("system_losses"))
    efficiency = panel._or_default("inverter_efficiency")
    return inverter.pvwatts(dc, most / efficiency, efficiency)


def cubic_offset(turbine: Turbine) -> float:
    return turbine.cut_in_m_s**3 if turbine.curve == "offset-cubic" else 0.0


def wind_share(turbine: Turbine, speed_m_s: FloatArray) -> FloatArray:
    """Output as a share of the rating (Feng et al. 2020, Eq. 2; Chen et al. 2019, Eq. 10)."""
    kept = 1 - turbine.system_losses
    if turbine.power_curve:
        speeds_m_s, power_kw = np.transpose(turbine.power_curve)
        return kept * np.interp(speed_m_s, speeds_m_s, power_kw / power_kw.max(), 0.0, 0.0)
    offset = cubic_offset(turbine)
    rising = (speed_m_s**3 - offset) / (turbine.rated_m_s**3 - offset)
    turning = (speed_m_s >= turbine.cut_in_m_s) & (speed_m_s < turbine.cut_out_m_s)
    return np.where(turning, kept * np.minimum(rising, 1), 0.0)


def hub_gain(turbine: Turbine, hub_height_m: Any, measured_at_m: float) -> Any:
    """Wind speed at the hub over that measured (Chen et al. 2019, Eq. 11)."""
    return (hub_height_m / measured_at_m) ** turbine.shear_exponent


def available_kw(part: Renewable, weather: Weather | None, timeline: Timeline) -> FloatArray:
    if part.rated_kw is None or weather is None:
        return timeline.values(part.power_kw)
    if isinstance(part, PV):
        (share,) = ac_shares(part, part.rated_kw, weather, [part.tilt_deg])
    else:
        assert isinstance(part, Wind)
        gain = hub_gain(part, part.hub_height_m, weather.wind_height_m)
        share = wind_share(part, gain * weather._column("wind_speed", "wind power"))
    return np.maximum(part.rated_kw * timeline.from_weather(weather, share), 0)
