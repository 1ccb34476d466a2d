"""Bills of URDB records, against published figures and against NREL-PySAM.

    python -m benchmarks.bills [FOLDER]

FOLDER holds data from NREL's REopt, which this project does not carry: records in `urdb/`, and
`2-pv-battery-urdb/` with `incentives.json` and the load of a retail store. The comparison with
PySAM runs if `pip install NREL-PySAM` has been done.
"""

import contextlib
import copy
import importlib.util
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import print_table
from pymg_problems import Grid
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.tariff.calendar import billing_for

PUBLISHED = {  # Energy and demand, from Utilityrate5 in PySAM 7.1.1, on the calendar of 2018.
    "53ac8daa": (699_000.00, 161_629.92),
    "55fc81d7": (891_864.35, 659_611.84),
    "5a592c99": (310_411.15, 681_804.37),
    "5a679442": (481_085.00, 306_807.31),
    "5cef0a41": (1_149_211.59, 1_030_361.06),
}
REOPT_CASE = (891_395.32, 657_376.19, 3_110.40)  # With the fixed charge, on that of 2017.
PARTS = ("energy", "demand", "fixed")
# PySAM leaves out coincident demand too, and takes peaks over one step.
LEFT_OUT = ["coincidentratestructure", "demandwindow"]
KINDS = (
    *("net billing", "minimum", "ratchet", "monthly netting", "annual netting"),
    "annual netting, minimum and ratchet",
)


def year_bill(grid: Grid, year: int, load_kw: np.ndarray) -> list[float]:
    timeline = Timeline(525_600 / len(load_kw), len(load_kw), pd.Timestamp(year, 1, 1), None)
    bill = billing_for(grid, timeline).bill(load_kw)
    return [bill["energy"] + bill["export"], bill["demand"], bill["fixed"]]


def against_published(folder: Path) -> float:
    case = folder / "2-pv-battery-urdb"
    load_kw = np.loadtxt(next(case.glob("*.dat"))) * 1e7
    own = json.loads((case / "incentives.json").read_text())["ElectricTariff"]["urdb_response"]
    cases: list[tuple[str, Any, int, tuple[float, ...]]] = [("REopt's case", own, 2017, REOPT_CASE)]
    for label, expected in PUBLISHED.items():
        cases.append((label, next(folder.glob(f"urdb/{label}*.json")), 2018, expected))
    rows, errors = [], []
    for name, tariff, year, expected in cases:
        bill = year_bill(
            Grid(tariff=tariff, max_export_kw=0, tariff_ignore=LEFT_OUT), year, load_kw
        )
        errors.append(np.abs(np.subtract(bill[: len(expected)], expected)).max())
        rows.append([name, *(f"{value:,.2f}" for value in bill), f"{errors[-1]:.4f}"])
    print_table(["Record", *PARTS, "Largest difference"], rows)
    return float(max(errors))


def random_record(rng: np.random.Generator) -> dict[str, Any]:
    def tiers(bounds: list[float], prices: np.ndarray, **more: Any) -> list[dict[str, Any]]:
        limits = [{"max": bound} for bound in bounds] + [{}]
        return [
            {"rate": float(price), "adj": 0.01, **limit, **more}
            for price, limit in zip(prices, limits, strict=True)
        ]

    unit, bounds = ("kWh daily", [400.0, 900.0]) if rng.random() < 0.5 else ("kWh", [1e4, 3e4])
    extras = np.array([0, *rng.uniform(-0.04, 0.08, 2)]).round(4)
    return {
        "energyratestructure": [
            tiers(bounds, price + extras, unit=unit) for price in rng.uniform(0.1, 0.3, 3).round(4)
        ],
        "demandratestructure": [tiers([60.0], rng.uniform(0, 20, 2)) for _ in range(3)],
        "flatdemandstructure": [tiers([40.0, 90.0], rng.uniform(0, 20, 3)) for _ in range(2)],
        "flatdemandmonths": rng.integers(2, size=12).tolist(),
        "fixedchargefirstmeter": 31.5,
        "fixedchargeunits": "$/month",
    } | {
        f"{kind}{days}schedule": rng.integers(3, size=(12, 24)).tolist()
        for kind in ("energy", "demand")
        for days in ("weekday", "weekend")
    }


def pysam_bill(record: dict[str, Any], exchange_kw: np.ndarray, **inputs: Any) -> float:
    """A year's whole bill. `inputs` are PySAM's own, over those that it reads from the record."""
    from PySAM import Utilityrate5, UtilityRateTools

    model = Utilityrate5.new()
    with contextlib.redirect_stdout(None):
        rates = UtilityRateTools.URDBv8_to_ElectricityRates(copy.deepcopy(record))
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]} | inputs)
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": (-exchange_kw).clip(min=0).tolist(), "degradation": [0]})
    model.Load.load = exchange_kw.clip(min=0).tolist()
    model.execute()
    return model.Outputs.utility_bill_w_sys[1]


def with_pv(load_kw: np.ndarray, share: float) -> np.ndarray:
    """The exchange, where PV gives that share of the year's load, most of it in summer."""
    day = np.linspace(0, 365, len(load_kw), endpoint=False)
    sun = np.maximum(-np.cos(2 * np.pi * day), 0) * (1.6 - np.cos(2 * np.pi * day / 365))
    return load_kw - sun * share * load_kw.sum() / sun.sum()


def random_case(rng: np.random.Generator, kind: str) -> tuple[dict[str, Any], dict, dict]:
    """A record, the grid's other keys, and PySAM's inputs for the same."""
    record, keys, inputs = random_record(rng), {}, {"ur_metering_option": 2}
    if "netting" in kind:  # PySAM drops the credit of a period that misses all of these hours.
        at_hours = [rng.integers(3, size=24) for _ in range(12)]
        for hours in at_hours:
            hours[rng.permutation([0, 5, 11, 17])[:3]] = range(3)
        record["energyweekdayschedule"] = np.array(at_hours).tolist()
        keys = {"net_metering": kind.split()[0], "sell_price": 0.03}
        inputs = {"ur_metering_option": 0, "ur_nm_yearend_sell_rate": 0.03}
    if "monthly netting" in kind:  # Its credits are then money, which it pays out at the end.
        for tier in (tier for period in record["energyratestructure"] for tier in period):
            tier["sell"] = 0.03
        keys, inputs = {"net_metering": "monthly"}, {"ur_metering_option": 1}
    if "minimum" in kind:
        unit, months = ("$/year", 12) if rng.random() < 0.3 else ("$/month", 1)
        record |= {"mincharge": months * rng.uniform(4e3, 8e3), "minchargeunits": unit}
    if "ratchet" in kind:  # PySAM's reader of these keys leaves out the month's own peak.
        share, counts = rng.uniform(0.85, 1), (rng.random(12) < 0.7).tolist()
        record |= {"lookbackpercent": share, "lookbackrange": int(rng.integers(1, 12))}
        record["lookbackmonths"] = counts
        for key in [key for key in record if key.startswith("demand")]:
            del record[key]  # It would bill each timed charge on the whole month's peak.
        inputs["ur_billing_demand_lookback_percentages"] = [[100 * share * on, 1] for on in counts]
        inputs["ur_yearzero_usage_peaks"] = [0.0] * 12
    return record, keys, inputs


def against_pysam(records: int = 10) -> float:
    """On the calendar of 2018, as PySAM's years begin on a Monday."""
    rng, rows = np.random.default_rng(1), []
    for kind in KINDS:
        errors = []
        for n_periods in (8760, 35040) * (records // 2):
            record, keys, inputs = random_case(rng, kind)
            exchange_kw = with_pv(rng.gamma(4, 12, n_periods), rng.uniform(0.3, 1.3))
            ours = sum(year_bill(Grid(tariff=record, **keys), 2018, exchange_kw))
            errors.append(abs(ours - pysam_bill(record, exchange_kw, **inputs)))
        rows.append([kind, records, f"{max(errors):.1e}"])
    print_table(["Generated records", "Bills", "Largest difference"], rows)
    return max(float(row[2]) for row in rows)


def real_net_metering(folder: Path) -> float:
    """The records that have it, with PV for a half, nine tenths and more than all of the load."""
    load_kw = np.loadtxt(next((folder / "2-pv-battery-urdb").glob("*.dat"))) * 1e7
    rows = []
    for path in sorted(folder.glob("urdb/*.json")):
        record = json.loads(path.read_text())
        record = record.get("items", [record])[0]
        grid = Grid(tariff=record, tariff_ignore=LEFT_OUT)
        if grid.rates().netting:
            # PySAM leaves out the older key of the fixed charge.
            older = (
                12 * record.get("fixedmonthlycharge", 0) * ("fixedchargefirstmeter" not in record)
            )
            cases = [with_pv(load_kw, share) for share in (0.5, 0.9, 1.3)]
            errors = [
                sum(year_bill(grid, 2018, kw)) - older - pysam_bill(record, kw) for kw in cases
            ]
            rows.append([path.name[:8], len(cases), f"{np.abs(errors).max():.1e}"])
    print_table(["Record with net metering", "Bills", "Largest difference"], rows)
    return max(float(row[2]) for row in rows)


def main() -> None:
    errors = [against_published(Path(folder)) for folder in sys.argv[1:]]
    if importlib.util.find_spec("PySAM"):
        errors += [against_pysam(), *(real_net_metering(Path(f)) for f in sys.argv[1:])]
    if not errors:
        sys.exit(__doc__)
    if max(errors) > 0.00501:
        sys.exit("A bill differs by more than half a cent.")


if __name__ == "__main__":
    main()
