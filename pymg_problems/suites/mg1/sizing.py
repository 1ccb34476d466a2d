"""The sizing family: what to buy for a site on a grid, with each design run at least cost."""

import numpy as np

from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.load.fields import Load
from pymg_problems.sizing.components import (
    BatteryOption,
    GeneratorOption,
    PVOption,
    SizingSite,
    WindOption,
)
from pymg_problems.suites.mg1.draws import Digits, tidy
from pymg_problems.suites.mg1.shapes import AZIMUTHS_DEG, HUB_HEIGHTS_M, Shapes


def sizing(draw: Digits) -> SizingSite:
    n_days, n_arrays, n_turbines, n_generators = draw.by_size(
        (6, 2, 1, 1), (9, 3, 2, 1), (12, 3, 2, 3)
    )
    days = [(365 * part) // n_days + draw.whole(0, 29) for part in range(n_days)]
    shapes = Shapes(draw, np.add.outer(24 * np.array(days), np.arange(24)).ravel())
    peak_kw = draw.between(200, 2000)
    most_kw = tidy(4 * peak_kw)
    arrays = [
        PVOption(
            name=facing,
            rated_kw=(0, most_kw),
            power_kw=shapes.pv_kw(1.0, facing),
            capital_cost_per_kw=draw.between(0.9, 1.1, of=900 if facing == "south" else 750),
            upkeep_per_kw_year=12,
        )
        for facing in list(AZIMUTHS_DEG)[:n_arrays]
    ]
    turbines = []
    for height_m in HUB_HEIGHTS_M[-n_turbines:]:
        rated_kw = draw.between(0.002, 0.003, of=height_m * peak_kw)
        turbine = WindOption(
            name=f"turbine_{height_m}m",
            max_count=20,
            power_kw=shapes.wind_kw(rated_kw, height_m),
            capital_cost=draw.between(0.9, 1.1, of=rated_kw * (1200 + 12 * height_m)),
            upkeep_per_year=tidy(35 * rated_kw),
        )
        turbines.append(turbine)
    generators = [
        GeneratorOption(
            name=f"generator_{number + 1}",
            rated_kw=(0, peak_kw),
            idle_l_per_rated_kwh=0,
            fuel_l_per_kwh=draw.between(0.95, 1.05, of=0.22 + 0.04 * number),
            fuel_price_per_l=1,
            capital_cost_per_kw=draw.between(0.9, 1.1, of=700 - 250 * number),
        )
        for number in range(n_generators)
    ]
    battery = BatteryOption(
        name="battery",
        capacity_kwh=(0, tidy(12 * peak_kw)),
        max_kw=(0, tidy(3 * peak_kw)),
        charge_efficiency=draw.between(0.92, 0.97),
        discharge_efficiency=draw.between(0.92, 0.97),
        soc_min=0.1,
        soc_initial=0.1,
        capital_cost_per_kwh=draw.between(200, 350),
        capital_cost_per_kw=draw.between(150, 300),
        lifetime_years=12,
    )
    return SizingSite(
        name=draw.name,
        operation="optimal",
        project_years=20,
        interest_rate=draw.between(0.04, 0.08),
        loads=[Load(name="load", power_kw=shapes.load_kw(peak_kw))],
        pv=arrays,
        wind=turbines,
        generators=generators,
        batteries=[battery],
        grid=Grid(
            buy_price=draw.between(1.2, 1.6) * shapes.prices(),
            sell_price=0.02,
            max_export_kw=tidy(0.3 * peak_kw),
        ),
    )
