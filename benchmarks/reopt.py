"""Three cases from the tests of NREL's REopt, stated through public keys and solved again.

Their data is not ours to distribute, so give its folder: `python -m benchmarks.reopt FOLDER`.
It holds these subfolders and files:

1-january-export: monthly_rate.json, crb8760_norm_Atlanta_MidriseApartment.dat and
    pv_production_factor.txt
2-pv-battery-urdb: incentives.json, crb8760_norm_LosAngeles_RetailStore.dat and
    pv_production_factor.txt
3-outage-survival: Load.txt, StoredEnergy.txt and offline_pv_prod_factor.txt
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymg_problems as mp
from benchmarks.timing import print_table

_TOLERANCE = 2e-4
_KW_A_SQUARE_FOOT, _ACRES_A_KW = 0.01, 0.006  # REopt's defaults.
_COMMON = {
    "operation": "optimal",
    "start": "2017-01-01",
    "project_years": 20,
    "interest_rate": 0.081,
    "inflation_rate": 0.025,
    "grid_escalation_rate": 0.026,
}


def _load_and_pv(folder: Path, kwh: float, most_kw: float, **money: Any) -> dict:
    array = mp.PVOption(
        name="pv",
        rated_kw=[0, most_kw],
        power_kw=np.loadtxt(folder / "pv_production_factor.txt"),
        degradation_per_year=0.005,
        upkeep_per_kw_year=16,
        **money,
    )
    load_kw = kwh * np.loadtxt(next(folder.glob("*.dat")))
    return {"loads": [mp.Load(name="load", power_kw=load_kw)], "pv": [array]}


def _best(site: mp.SizingSite) -> pd.Series:
    problem = mp.SizingProblem(site, "cost")
    best = problem.reference()
    assert problem.verify(best.X[0]).feasible
    print(f"{site.name}: {best.status} ({best.method})")
    return problem.summary(best.X[0])


def january_export(folder: Path) -> pd.Series:
    rates = json.loads((folder / "monthly_rate.json").read_text())["ElectricTariff"]
    month = pd.date_range("2017-01-01", periods=8760, freq="h").month.to_numpy()
    grid = mp.Grid(
        buy_price=np.array(rates["monthly_energy_rates"])[month - 1], sell_price=0.25 * (month == 1)
    )
    parts = _load_and_pv(folder, 259_525, 200, capital_cost_per_kw=1087.2263)  # Net of incentives.
    return _best(mp.SizingSite(name=folder.name, grid=grid, tax_rate=0.26, **parts, **_COMMON))


def _depreciation(given: dict[str, Any]) -> dict[str, Any]:
    schedule = f"macrs-{given['macrs_option_years']}"
    return {"depreciation": schedule, "bonus_depreciation": given["macrs_bonus_fraction"]}


def pv_and_battery(folder: Path) -> pd.Series:
    """From REopt's own inputs. A federal rebate leaves the basis for tax as it is."""
    given = json.loads((folder / "incentives.json").read_text())
    pv, store, site = given["PV"], given["ElectricStorage"], given["Site"]
    one_way = store["inverter_efficiency_fraction"] * store["internal_efficiency_fraction"] ** 0.5
    battery = mp.BatteryOption(
        name="battery",
        capacity_kwh=[0, 10_000],
        max_kw=[0, 2_000],
        charge_efficiency=one_way,
        discharge_efficiency=one_way,
        soc_min=store["soc_min_fraction"],
        capital_cost_per_kw=store["installed_cost_per_kw"],
        capital_cost_per_kwh=store["installed_cost_per_kwh"],
        replacement_cost_per_kw=store["replace_cost_per_kw"],
        replacement_cost_per_kwh=store["replace_cost_per_kwh"],
        lifetime_years=store["battery_replacement_year"],
        grants=[{"per_kw": store["total_rebate_per_kw"], "lowers_basis": False}],
        **_depreciation(store),
    )
    grants = [{"per_kw": pv["federal_rebate_per_kw"], "lowers_basis": False}]
    for payer in ("state", "utility"):
        grants.append({"share": pv[f"{payer}_ibi_fraction"], "cap": pv[f"{payer}_ibi_max"]})
        grants.append({"per_kw": pv[f"{payer}_rebate_per_kw"], "cap": pv[f"{payer}_rebate_max"]})
    parts = _load_and_pv(
        folder,
        given["ElectricLoad"]["annual_kwh"],
        site["roof_squarefeet"] * _KW_A_SQUARE_FOOT + site["land_acres"] / _ACRES_A_KW,
        capital_cost_per_kw=pv["installed_cost_per_kw"],
        grants=grants,
        tax_credit_share=pv["federal_itc_fraction"],
        credit_off_basis=pv["macrs_itc_reduction"],
        **_depreciation(pv),
    )
    grid = mp.Grid(tariff=given["ElectricTariff"]["urdb_response"], sell_price=0)
    parts |= {"batteries": [battery], "grid": grid}
    parts |= {"salvage": False, "replacement_escalation_rate": 0, "deduct_replacements": True}
    tax_rate = given["Financial"]["offtaker_tax_rate_fraction"]
    return _best(mp.SizingSite(name=folder.name, tax_rate=tax_rate, **parts, **_COMMON))


def outages(folder: Path) -> tuple[pd.Series, pd.Series]:
    output = np.loadtxt(folder / "offline_pv_prod_factor.txt")
    battery = {"capacity_kwh": 616.119, "max_kw": 101.605, "charge_efficiency": 0.829}
    site = mp.SizingSite(
        loads=[mp.Load(name="load", power_kw=np.loadtxt(folder / "Load.txt"))],
        pv=[mp.PVOption(name="pv", rated_kw=[0, 500], power_kw=output)],
        batteries=[mp.BatteryOption(name="battery", min_count=1, max_count=1, **battery)],
        grid=mp.Grid(),
    )
    problem, stored = mp.SizingProblem(site), {"battery": np.loadtxt(folder / "StoredEnergy.txt")}
    return problem.hours_survived([408.129], stored), problem.survival([408.129], stored)


def main() -> None:
    if len(sys.argv) != 2 or not (folder := Path(sys.argv[1])).is_dir():
        sys.exit(__doc__)
    first = january_export(folder / "1-january-export")
    second = pv_and_battery(folder / "2-pv-battery-urdb")
    hours, curve = outages(folder / "3-outage-survival")
    costs = [
        ("1: life-cycle cost", 435_984.67, first["npc"]),
        ("2: doing nothing", 11_257_165, second["baseline_npc"]),
        ("2: life-cycle cost", 10_968_526, second["npc"]),
    ]
    shares = {1: 0.8486, 2: 0.7963, 3: 0.7373, 24: 0.1308, 48: 0.0179}
    exact = [
        ("2: PV, kW", 216.667, round(second["pv_kw"], 3)),
        ("3: least hours", 0, hours.min()),
        ("3: most hours", 78, hours.max()),
        ("3: mean hours", 10.23, round(hours.mean(), 2)),
        *((f"3: share that lasts {h} h", share, round(curve[h], 4)) for h, share in shares.items()),
    ]
    rows = [[name, f"{a:,.0f}", f"{b:,.0f}", f"{b / a - 1:+.4%}"] for name, a, b in costs]
    rows += [[name, f"{a:g}", f"{b:g}", "none" if a == b else "some"] for name, a, b in exact]
    rows.insert(1, ["1: PV, kW", "68.13", f"{first['pv_kw']:.2f}", ""])
    print_table(["Case", "REopt", "Ours", "Difference"], rows)
    if any(abs(b / a - 1) > _TOLERANCE for _, a, b in costs) or any(a != b for _, a, b in exact):
        sys.exit("A figure is off its target.")


if __name__ == "__main__":
    main()
