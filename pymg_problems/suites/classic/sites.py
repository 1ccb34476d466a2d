"""The dispatch systems as microgrids. A MW stands in each key for a kW, so no number changes."""

import io
from typing import Any

import numpy as np
import pandas as pd

import pymg_problems as mp
from pymg_problems.core.arrays import FloatArray
from pymg_problems.suites.classic import tables

BASE_MW = 100.0
_KEYS = {
    "a": "cost_per_hour",
    "b": "cost_per_kwh",
    "c": "cost_per_kw2h",
    "min": "min_kw",
    "max": "max_kw",
    "up": "ramp_up_kw_per_hour",
    "down": "ramp_down_kw_per_hour",
    "before": "initial_kw",
    "on_h": "min_up_hours",
    "off_h": "min_down_hours",
    "hot": "start_cost",
    "cold": "cold_start_cost",
    "bh": "cost_per_heat_kwh",
    "ch": "cost_per_heat_kw2h",
    "ph": "cost_per_kw_heat_kwh",
}
_EMISSION = ("alpha", "beta", "gamma", "zeta", "rate")
Row = dict[str, Any]


def _rows(table: str) -> list[Row]:
    rows = pd.read_csv(io.StringIO(table), sep=r"\s+", float_precision="round_trip")
    return [dict(row) for row in rows.to_dict("records") for _ in range(row.get("count", 1))]


def _numbers(text: str) -> FloatArray:
    return np.array(text.split(), dtype=float)


def _pairs(text: str, mark: str) -> list[list[float]]:
    return [[float(end) for end in pair.split(mark)] for pair in text.split(",") if pair != "-"]


def _generator(number: int, row: Row) -> Any:
    keys = {key: row[column] for column, key in _KEYS.items() if column in row}
    if "e" in row:
        keys["valve_point"] = [row["e"], row["f"]]
    if "zones" in row:
        keys["prohibited_kw"] = _pairs(row["zones"], "-")
    if "region" in row:
        keys["operating_region"] = _pairs(row["region"], "/")
    if "alpha" in row:
        keys["co2_coefficients"] = [row[column] for column in _EMISSION]
    if "since_h" in row:
        keys |= {"can_stop": True, "cold_after_hours": row["off_h"] + row["cool_h"]}
        keys |= {
            "initial_hours": abs(row["since_h"]),
            "initial_kw": row["min"] * (row["since_h"] > 0),
        }
    return mp.Generator(name=f"unit_{number}", **keys)


def _site(rows: list[Row], demand: Any, **keys: Any) -> Any:
    demand_mw = _numbers(demand) if isinstance(demand, str) else [demand]
    return mp.Microgrid(
        loads=[mp.Load(name="demand", power_kw=demand_mw)],
        generators=[_generator(number, row) for number, row in enumerate(rows, 1)],
        **keys,
    )


def _losses(triangle: str, b0: str = "", b00: float = 0.0, factor: float = 1.0) -> Any:
    b = np.zeros([len(triangle.strip().splitlines())] * 2)
    b[np.tril_indices_from(b)] = _numbers(triangle) * factor / 1e6
    return mp.Losses(b=b + np.tril(b, -1).T, b0=_numbers(b0) / 1e3, b00=b00)


def _emission(has_losses: bool) -> Any:
    powers = {"min": 1, "max": 1, "b": -1, "c": -2, "beta": -1, "gamma": -2, "rate": -1}
    rows = [
        {column: value * BASE_MW ** powers.get(column, 0) for column, value in row.items()}
        for row in _rows(tables.EMISSION_6)
    ]
    losses = _losses(tables.EMISSION_6_B, tables.EMISSION_6_B0, 0.098573)
    return _site(rows, 283.4, losses=losses if has_losses else None)


def _with_heat(
    rows: list[Row], types: str, boilers: list[tuple], demand: float, heat: float, **keys: Any
) -> Any:
    """A boiler is its most heat, and its a, b and c."""
    rows = rows + [_rows(tables.CHP_TYPES)["ABCD".index(letter)] for letter in types]
    keys["boilers"] = [
        mp.Boiler(
            name=f"unit_{number}", max_kw=most, cost_per_hour=a, cost_per_kwh=b, cost_per_kw2h=c
        )
        for number, (most, a, b, c) in enumerate(boilers, len(rows) + 1)
    ]
    return _site(rows, demand, heat_loads=[mp.HeatLoad(name="need", power_kw=[heat])], **keys)


def _chp(name: str, variant: str) -> Any:
    usual = (950, 2.0109, 0.038)
    if name == "chp-4":
        return _with_heat([{"b": 50, "max": 150}], "AB", [(2695.2, 0, 23.4, 0)], 200, 115)
    if name == "chp-7":
        columns = ("a", "b", "c", "e", "f", "min", "max")
        rows = [{column: row[column] for column in columns} for row in _rows(tables.DYNAMIC_5)[:4]]
        losses = _losses(tables.CHP_7_B, factor=10 if variant else 1)
        return _with_heat(rows, "AB", [(2695.2, *usual)], 600, 150, losses=losses)
    rows = _rows(tables.VALVE_13)
    rows[2]["a"] = 309
    boilers = [(2695.2, *usual), *[(60, *usual)] * 2, *[(120, 480, 3.0651, 0.052)] * 2]
    return _with_heat(rows, "ABABCD", boilers, 2350, 1250)


def site_of(name: str, variant: str = "") -> Any:
    if name.startswith("chp"):
        return _chp(name, variant)
    if name == "emission-6":
        return _emission(bool(variant))
    t = tables
    systems: dict[str, tuple[str, Any, Any]] = {
        "valve-3": (t.VALVE_3, 850, None),
        "valve-13": (t.VALVE_13, 1800, None),
        "valve-13-2520": (t.VALVE_13, 2520, None),
        "valve-40": (t.VALVE_40, 10_500, None),
        "zones-6": (t.ZONES_6, 1263, (t.ZONES_6_B, t.ZONES_6_B0, 0.56)),
        "zones-15": (t.ZONES_15, 2630, (t.ZONES_15_B, t.ZONES_15_B0, 0.55)),
        "dynamic-5": (t.DYNAMIC_5, t.DYNAMIC_5_DEMAND, (t.DYNAMIC_5_B,)),
        "dynamic-10": (t.DYNAMIC_10, t.DYNAMIC_10_DEMAND, None),
        "commitment-10": (t.COMMITMENT_10, t.COMMITMENT_10_DEMAND, None),
    }
    table, demand, losses = systems[name]
    reserve = {"spinning_reserve_share": 0.1} if name == "commitment-10" else {}
    return _site(_rows(table), demand, losses=losses and _losses(*losses), **reserve)
