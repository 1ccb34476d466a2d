"""The values that the first release digested for a study's fingerprint, in its order.

Folders from that release hold no other digest, so these lists must never change.
"""

from typing import Any

import numpy as np

from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.renewable.physics import cubic_offset, derating, sunlight
from pymg_problems.sizing.components import SizingSite

_BOUGHT = "max_count min_count capital_cost upkeep_per_year lifetime_years replacement_cost"
_KEYS = {
    "site": "step_minutes periods project_years interest_rate inflation_rate max_loss_of_supply",
    "pv": f"azimuth_deg temperature_coefficient_per_c noct_c {_BOUGHT} power_kw rated_kw",
    "wind": f"cut_in_m_s rated_m_s cut_out_m_s shear_exponent {_BOUGHT} power_kw rated_kw "
    "tower_cost_per_m tower_upkeep_per_m_year",
    "battery": "capacity_kwh charge_efficiency discharge_efficiency soc_min soc_max soc_initial "
    f"{_BOUGHT} max_kw",
    "generator": f"{_BOUGHT} rated_kw idle_l_per_rated_kwh fuel_l_per_kwh fuel_price_per_l "
    "co2_kg_per_l upkeep_per_running_hour",
}


def _arrays(site: SizingSite, timeline: Timeline) -> list[Any]:
    def table(rows: list, *shape: int) -> np.ndarray:
        return np.array(rows, dtype=float).reshape(len(rows), *shape)

    given = [unit.power_kw for unit in (*site.pv, *site.wind) if unit.power_kw is not None]
    pv = [panel for panel in site.pv if panel.power_kw is None]
    wind = [turbine for turbine in site.wind if turbine.power_kw is None]
    weather, n_periods, light, cubed, limits = site.weather, timeline.n_periods, [], [], []
    for panel in pv:
        assert weather
        rows = (*sunlight(panel, weather), weather._air_c())
        *sun, air_c = (timeline.from_weather(weather, values) for values in rows)
        light.append(np.column_stack([*sun, derating(panel, 0.0, air_c)]))
    for unit in wind:
        assert weather
        mean = timeline.from_weather(weather, weather._column("wind_speed", "wind power") ** 3)
        cubed.append(np.cbrt(mean) ** 3)
        speeds = np.minimum([unit.cut_in_m_s, unit.cut_out_m_s], 1e99).tolist()
        offset = cubic_offset(unit)
        limits.append([*(speed**3 for speed in speeds), offset, unit.rated_m_s**3 - offset])
    return [
        np.sum([timeline.values(load.power_kw) for load in site.loads], axis=0),
        timeline.step_hours,
        table([timeline.values(power_kw) for power_kw in given], n_periods),
        table(light, n_periods, 5),
        table([derating(panel, 1.0, 25.0) - 1 for panel in pv]),
        table(cubed, n_periods),
        table(limits, 4),
        table([(b.charge_efficiency, b.discharge_efficiency) for b in site.batteries], 2),
        table([engine.largest_kw for engine in site.generators]),
    ]


def first_release_data(site: SizingSite, timeline: Timeline) -> list[Any]:
    numbers = [
        [
            value
            for key in _KEYS[part.kind].split()
            if isinstance(value := getattr(part, key), int | float)
        ]
        for part in (site, *site._options)
    ]
    return [_arrays(site, timeline), numbers]
