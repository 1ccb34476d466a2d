"""Two published cases of heat and hydrogen, stated through public keys and solved again.

Their data is not ours to distribute: `python -m benchmarks.heat_cases FOLDER OUESSANT_CSV`.

| File | Holds |
| --- | --- |
| FOLDER/oemof_case.json | The plants and the published sums of oemof-solph's `test_simple_model` |
| FOLDER/oemof_profiles.csv | Its series: demand_el, demand_th, pv and wind |
| FOLDER/ouessant_hydrogen.json | The design and the results of Microgrids.jl's pull request 3 |
| OUESSANT_CSV | Ouessant's 2016 data, which comes with Microgrids.py |
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import microgrids
import numpy as np
import pandas as pd

import pymg_problems as mp
from benchmarks.timing import print_table

Row = tuple[str, float, float, float]  # A figure, its published value, ours, and the tolerance.
_FIVE_DIGITS = 5e-5


def oemof(folder: Path) -> list[Row]:
    case = json.loads((folder / "oemof_case.json").read_text())
    profiles = pd.read_csv(folder / "oemof_profiles.csv")[: case["hours"]]
    kw = {name: profiles[name].to_numpy() * scale for name, scale in case["scale"].items()}
    pump, ratios = case["heat_pump"], {"chp": case["chp_heat_per_power"]}
    site = mp.Microgrid(
        loads=[mp.Load(name="load", power_kw=kw["demand_el"])],
        heat_loads=[mp.HeatLoad(name="rooms", power_kw=kw["demand_th"])],
        pv=[mp.PV(name="pv", power_kw=kw["pv"], curtailable=False)],
        wind=[mp.Wind(name="wind", power_kw=kw["wind"], curtailable=False)],
        generators=[
            mp.Generator(
                name=name, max_kw=most_kw, cost_per_kwh=price, heat_per_kwh=ratios.get(name, 0)
            )
            for name, (most_kw, price) in case["capacity_and_cost"].items()
        ],
        heat_pumps=[
            mp.HeatPump(name="heat_pump_power", max_kw=pump["heat_capacity"], cop=pump["cop"])
        ],
        grid=mp.Grid(max_import_kw=0),  # It takes the excess for nothing.
    )
    problem = mp.DispatchProblem(site)
    x = problem.reference().X[0]
    if not problem.verify(x).feasible:
        sys.exit("The schedule of oemof's case fails its check.")
    kwh = problem.schedule(x).sum()
    kwh["excess_kw"] = -kwh["grid_kw"]
    sums = case["published_sums"]
    return [(f"oemof: {name}", sums[name], kwh[f"{name}_kw"], 0.5) for name in sums]


def _island(case: dict[str, Any], data: pd.DataFrame) -> mp.SizingSite:
    """It has no prices, since the rules need none and only the energies are compared."""
    wind, bank, tank = case["wind"], case["battery"], case["tank"]
    electrolyser, fuel_cell = case["electrolyser"], case["fuel_cell"]
    w_per_m2 = 1e3 * wind["turbine_kw"] / (np.pi * wind["rotor_m"] ** 2 / 4)
    wind_share = microgrids.WindPower.capacity_from_wind(
        data["Wind"].to_numpy() * wind["speed_gain"],
        w_per_m2,
        wind["cp"],
        wind["cut_out"],
        wind["alpha"],
    )
    pv_share = data["Ppv1k"].to_numpy() / 1e3
    battery = mp.BatteryOption(
        name="bank",
        capacity_kwh=[0, bank["kwh"]],
        max_kw=bank["kwh"] * bank["c_rate"],
        charge_efficiency=1 - bank["loss_factor"],
        discharge_efficiency=1 / (1 + bank["loss_factor"]),
        soc_min=bank["soc_min"],
        soc_initial=bank["soc_initial"],
    )
    chain = mp.HydrogenOption(
        name="h2",
        electrolyser_kw=electrolyser["kw"],
        electrolyser_kwh_per_kg=electrolyser["kwh_per_kg"],
        electrolyser_min_load=electrolyser["min_load"],
        tank_kg=tank["kg"],
        soc_min=tank["min_fraction"],
        soc_initial=tank["initial_fraction"],
        fuel_cell_kw=fuel_cell["kw"],
        fuel_cell_kwh_per_kg=1 / fuel_cell["kg_per_kwh"],
        fuel_cell_min_load=fuel_cell["min_load"],
    )
    return mp.SizingSite(
        loads=[mp.Load(name="island", power_kw=data["Load"].to_numpy())],
        pv=[mp.PVOption(name="pv", rated_kw=[0, case["pv_kw"]], power_kw=pv_share)],
        wind=[
            mp.WindOption(name="wind", rated_kw=[0, case["wind_kw"]], power_kw=wind_share.clip(0))
        ],
        batteries=[battery],
        hydrogen=[chain],
    )


def ouessant(folder: Path, csv: Path) -> list[Row]:
    case = json.loads((folder / "ouessant_hydrogen.json").read_text())
    problem = mp.SizingProblem(_island(case, pd.read_csv(csv, skiprows=1)), "unserved")
    table, published = problem.schedule(problem.xu), case["published"]
    columns = {
        "shed": "unserved_kw",
        "spilled": "spilled_kw",
        "fuel_cell": "h2_fuel_cell_kw",
        "electrolyser": "h2_electrolyser_kw",
    }
    ours = {f"{name}_kwh": table[column].sum() for name, column in columns.items()}
    ours |= {f"{name}_h": (table[column] > 0).sum() for name, column in columns.items()}
    ours["tank_kg_after_7679_h"] = table["h2_tank_kg"].iloc[7678]
    ours["battery_kw_in_hour_3000"] = table["bank_kw"].iloc[2999]
    return [
        (f"Ouessant: {name}", published[name], value, _FIVE_DIGITS * published[name])
        for name, value in ours.items()
        if name in published
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("ouessant_csv", type=Path)
    given = parser.parse_args()
    rows = oemof(given.folder) + ouessant(given.folder, given.ouessant_csv)
    cells = [[name, *(f"{value:,.2f}" for value in values)] for name, *values in rows]
    print_table(["Figure", "Published", "Ours", "Tolerance"], cells)
    if not all(abs(ours - published) <= tolerance for _, published, ours, tolerance in rows):
        sys.exit("A figure is off its target.")


if __name__ == "__main__":
    main()
