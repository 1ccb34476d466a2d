"""What PV and wind give, from the weather's rows and the textbook equations."""

from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.model.weather import _MIN_SUN_HEIGHT_SINE, Weather
from pymg_problems.parts.renewable.physics import ac_shares
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.options import Option, PVOption, RenewableOption, WindOption
from pymg_problems.sizing.simulator import tabulated_settings


def _pv_kw(unit: PVOption, rated_kw: float, weather: Weather, tilt_deg: float) -> FloatArray:
    from pvlib import irradiance, pvsystem, temperature

    if unit.model == "pvwatts":  # That chain is pvlib's own already.
        return rated_kw * ac_shares(unit, rated_kw, weather, [tilt_deg])[0]
    sky = weather._sky()
    if unit.model == "chen2019":
        height = np.maximum(np.radians(90 - sky.zenith_deg), np.arcsin(_MIN_SUN_HEIGHT_SINE))
        plane_w_m2 = sky.ghi * np.sin(height + np.radians(tilt_deg)) / np.sin(height)
    else:
        equator_deg = 0 if (weather.latitude or 0) < 0 else 180
        facing_deg = equator_deg if unit.azimuth_deg is None else unit.azimuth_deg
        sun = sky.zenith_deg, sky.azimuth_deg, sky.dni, sky.ghi, sky.dhi
        albedo = unit._or_default("albedo")
        plane = irradiance.get_total_irradiance(tilt_deg, facing_deg, *sun, albedo=albedo)
        plane_w_m2 = plane["poa_global"]
    cell_c = temperature.ross(plane_w_m2, weather._air_c(), unit.noct_c)
    dc_kw = pvsystem.pvwatts_dc(plane_w_m2, cell_c, rated_kw, unit.temperature_coefficient_per_c)
    ac_kw = dc_kw * (1 - (unit.system_losses or 0)) * (unit.inverter_efficiency or 1)
    return np.clip(ac_kw, 0, unit.inverter_kw)


def _wind_kw(unit: WindOption, rated_kw: float, weather: Weather, height_m: float) -> FloatArray:
    speed_m_s = weather._column("wind_speed", "wind power")
    speed_m_s = speed_m_s * (height_m / weather.wind_height_m) ** unit.shear_exponent
    rated_kw *= 1 - unit.system_losses
    if unit.power_curve:
        table_m_s, table_kw = np.array(unit.power_curve).T
        turns = (table_m_s[0] <= speed_m_s) & (speed_m_s <= table_m_s[-1])
        return turns * np.interp(speed_m_s, table_m_s, table_kw) * rated_kw / max(table_kw)
    from_m_s = unit.cut_in_m_s if unit.curve == "offset-cubic" else 0.0
    power_kw = np.interp(speed_m_s**3, [from_m_s**3, unit.rated_m_s**3], [0, rated_kw])
    power_kw[(speed_m_s < unit.cut_in_m_s) | (speed_m_s >= unit.cut_out_m_s)] = 0
    return power_kw


def _share_left(site: SizingSite, unit: PVOption) -> float:
    """After degradation: the mean over the years, by what a kWh of each is worth today."""
    rise = site.grid_escalation_rate if site.grid else site.fuel_escalation_rate
    ratio = (1 + (site.inflation_rate if rise is None else rise)) / (1 + site.interest_rate)
    year, left, worth = 0, 0.0, 0.0
    while year < site.project_years:
        weight = min(site.project_years - year, 1) * ratio**year
        left += weight * share_in_year(unit, year)
        year, worth = year + 1, worth + weight
    return left / worth


def share_in_year(unit: Option, year: int) -> float:
    """Of its output or capacity when new. The first year is 0."""
    age = int(year % unit.lifetime_years) if unit.lifetime_years else year
    return (1 - getattr(unit, "degradation_per_year", 0.0)) ** age


def unit_output_kw(
    site: SizingSite, timeline: Timeline, unit: RenewableOption, setting: float
) -> FloatArray:
    """Of one unit, or a kW of a range, at this tilt or hub height."""
    weather, rated_kw = site.weather, 1.0 if unit.has_range else unit.rated_kw
    left = _share_left(site, unit) if isinstance(unit, PVOption) and not site._ages else 1.0
    if unit.power_kw is not None or weather is None:
        return left * timeline.values(unit.power_kw)
    output_kw: Any = _wind_kw if isinstance(unit, WindOption) else _pv_kw
    settings, weights = np.array([setting]), [1.0]
    if len(tabulated := tabulated_settings(unit)) > 1:
        settings, places = tabulated, np.arange(len(tabulated))
        weights = [*(1 - abs(places - np.interp(setting, settings, places)))]
    power_kw = np.sum(
        [
            weight * output_kw(unit, rated_kw, weather, known)
            for known, weight in zip(settings, weights, strict=True)
            if weight > 0
        ],
        axis=0,
    )
    return left * timeline.from_weather(weather, power_kw)
