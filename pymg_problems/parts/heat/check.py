"""The independent check of a site's heat, and its costs and figures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.audit import TOLERANCE, Audit
from pymg_problems.parts.generator.check import is_on
from pymg_problems.parts.schedules import column_kw

Heat = Any  # The fleet, which imports this module.
_OF_HEAT = "kW of heat"


def _heat_kw(schedule: pd.DataFrame, name: str) -> FloatArray:
    return column_kw(schedule, f"{name}_heat")


def kwh(schedule: pd.DataFrame, fleet: Heat, name: str) -> float:
    return float(_heat_kw(schedule, name).sum()) * fleet.timeline.step_hours


def _outside_kw(corners: Sequence[tuple[float, float]], points: FloatArray) -> FloatArray:
    """Each point's distance from the polygon's edge, which counts below zero inside."""
    nearest, is_inside = np.full(len(points), np.inf), np.zeros(len(points), bool)
    for a, b in zip(np.array(corners), np.roll(corners, -1, axis=0), strict=True):
        along = np.clip((points - a) @ (b - a) / (((b - a) ** 2).sum() or 1.0), 0, 1)
        nearest = np.minimum(nearest, np.hypot(*(points - a - np.outer(along, b - a)).T))
        if a[1] != b[1]:  # A ray to the right crosses the edges an odd number of times.
            share = (points[:, 1] - a[1]) / (b[1] - a[1])
            spans = (a[1] > points[:, 1]) != (b[1] > points[:, 1])
            is_inside ^= spans & (points[:, 0] < a[0] + share * (b[0] - a[0]))
    return np.where(is_inside, -nearest, nearest)


def _state_of_charge(schedule: pd.DataFrame, tank: Any, hours: float) -> FloatArray:
    levels, soc = [], tank.soc_initial
    for given_kw in _heat_kw(schedule, tank.name):
        soc = soc * (1 - tank.loss_per_hour) ** hours - given_kw * hours / tank.capacity_kwh
        levels.append(soc)
    return np.array(levels)


def check(audit: Audit, fleet: Heat) -> None:
    schedule, values = audit.schedule, fleet.timeline.values
    short_kw = sum(_heat_kw(schedule, load.name) for load in fleet.loads)

    def within(limit: str, heat_kw: FloatArray, most_kw: Any) -> FloatArray:
        """Only the upper limit is one that can hold a schedule back."""
        audit.power(limit, np.where(heat_kw < -TOLERANCE, -heat_kw, heat_kw - most_kw), _OF_HEAT)
        return heat_kw

    for unit in fleet.ratios:
        made_kw = unit.heat_per_kwh * audit.kw(unit.name)
        vented_kw = _heat_kw(schedule, f"{unit.name}_vented")
        beyond_kw = np.maximum(-vented_kw, vented_kw - made_kw)
        audit.power(f"{unit._place} vented heat", beyond_kw, _OF_HEAT)
        short_kw = short_kw - made_kw + vented_kw
    for unit in fleet.regions:
        heat_kw, runs = _heat_kw(schedule, unit.name), is_on(unit, schedule)
        outside_kw = _outside_kw(unit.operating_region, np.c_[audit.kw(unit.name), heat_kw])
        idle_kw = np.where(heat_kw == 0, -np.inf, abs(heat_kw))
        audit.power(f"{unit._place} operating region", np.where(runs, outside_kw, idle_kw))
        short_kw = short_kw - heat_kw
    for unit, cop in zip(fleet.pumps, fleet.cop.T, strict=True):
        limit = f"{unit._place} highest output"
        short_kw = short_kw - within(limit, cop * audit.kw(unit.name), values(unit.max_kw))
    for unit in fleet.boilers:
        limit = f"{unit._place} highest output"
        short_kw = short_kw - within(limit, _heat_kw(schedule, unit.name), values(unit.max_kw))
    for load in fleet.sheds:
        shed_kw, load_kw = (_heat_kw(schedule, name) for name in (f"{load.name}_shed", load.name))
        short_kw = short_kw - within(f"{load._place} shed power", shed_kw, load_kw)
    for tank in fleet.tanks:
        heat_kw, soc = _heat_kw(schedule, tank.name), _state_of_charge(schedule, tank, audit.hours)
        least = values(tank.soc_min)
        least[-1] = max(least[-1], tank.soc_final or 0)
        audit.share(f"{tank._place} lowest charge", least - soc, "of capacity")
        audit.share(f"{tank._place} highest charge", soc - values(tank.soc_max), "of capacity")
        audit.power(f"{tank._place} highest flow", abs(heat_kw) - (tank.max_kw or np.inf), _OF_HEAT)
        short_kw = short_kw - heat_kw
    audit.power("heat load not served", short_kw, _OF_HEAT)
    audit.power("heat surplus not absorbed", -short_kw, _OF_HEAT)


def costs(schedule: pd.DataFrame, fleet: Heat) -> Iterator[tuple[str, float]]:
    hours = fleet.timeline.step_hours
    for unit in fleet.regions:
        heat_kw = _heat_kw(schedule, unit.name)
        price = unit.cost_per_heat_kwh + unit.cost_per_heat_kw2h * heat_kw
        price += unit.cost_per_kw_heat_kwh * column_kw(schedule, unit.name)
        yield "fuel_cost", price @ heat_kw * hours
    for unit in fleet.boilers:
        heat_kw = _heat_kw(schedule, unit.name)
        price = fleet.values(unit.cost_per_kwh) + unit.cost_per_kw2h * heat_kw
        yield "fuel_cost", price @ heat_kw * hours
        yield "upkeep_cost", unit.cost_per_hour * len(heat_kw) * hours
    for unit in fleet.pumps:
        yield "upkeep_cost", unit.cost_per_kwh * kwh(schedule, fleet, unit.name)
    for load in fleet.sheds:
        yield "shed_cost", load.shed_cost_per_kwh * kwh(schedule, fleet, f"{load.name}_shed")


def totals(schedule: pd.DataFrame, fleet: Heat) -> dict[str, float]:
    def of(parts: Sequence[Any], ending: str = "") -> float:
        return sum(kwh(schedule, fleet, part.name + ending) for part in parts)

    hours, short_kw = fleet.timeline.step_hours, _heat_kw(schedule, "imbalance")
    drawn_kwh = sum(column_kw(schedule, unit.name).sum() for unit in fleet.pumps) * hours
    gain_kwh = sum(
        (schedule[f"{tank.name}_soc"].iloc[-1] - tank.soc_initial) * tank.capacity_kwh
        for tank in fleet.tanks
    )
    return {
        "heat_load_kwh": of(fleet.loads),
        "heat_pump_heat_kwh": of(fleet.pumps),
        "heat_pump_power_kwh": drawn_kwh,
        "boiler_heat_kwh": of(fleet.boilers),
        "chp_heat_kwh": of([*fleet.ratios, *fleet.regions]),
        "vented_heat_kwh": of(fleet.ratios, "_vented"),
        "heat_store_loss_kwh": -of(fleet.tanks) - gain_kwh,
        "heat_store_gain_kwh": gain_kwh,
        "shed_heat_kwh": of(fleet.sheds, "_shed"),
        "unserved_heat_kwh": short_kw[short_kw > TOLERANCE * fleet.scale_kw].sum() * hours,
    }
