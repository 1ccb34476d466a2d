"""The values that the first release digested for a study's fingerprint, in its order.

Folders from that release hold no other digest, so these lists must never change.
"""

from typing import Any

import numpy as np

from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.year import Plant

_PLANT = (
    "load_kw step_hours given_kw sunlight pv_heating cubed_speed cubed_limits efficiency "
    "generator_kw"
)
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


def first_release_data(site: SizingSite, plant: Plant) -> list[Any]:
    numbers = [
        [
            value
            for key in _KEYS[part.kind].split()
            if isinstance(value := getattr(part, key), int | float)
        ]
        for part in (site, *site._options)
    ]
    plant = plant._replace(cubed_speed=np.cbrt(plant.cubed_speed) ** 3)  # Its very last bits.
    return [[getattr(plant, name) for name in _PLANT.split()], numbers]
