"""A schedule's cost, by part."""

from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.labels import kinds_of
from pymg_problems.parts.fleet import column_kw
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.storage.check import state_of_charge

COST_PARTS = (
    "energy_cost",
    "demand_cost",
    "fixed_cost",
    "export_credit",
    "fuel_cost",
    "start_cost",
    "wear_cost",
    "upkeep_cost",
    "shed_cost",
    "flexible_load_cost",
)
"""They add up to the cost, so a credit is negative."""
_PART_OF_BILL = dict(zip(("energy", "demand", "fixed", "export"), COST_PARTS, strict=False))
_PART_OF_KIND = {"generator": "fuel_cost", "grid": "energy_cost", "flexible": "flexible_load_cost"}


def is_on(unit: Generator, schedule: pd.DataFrame) -> BoolArray:
    return np.asarray(schedule.get(f"{unit.name}_on", np.ones(len(schedule))), dtype=bool)


def count_starts(unit: Generator, schedule: pd.DataFrame) -> int:
    """A unit that cannot stop makes none, even after an outage."""
    changes = np.diff(is_on(unit, schedule).astype(int), prepend=int(bool(unit.initial_kw)))
    return int((changes > 0).sum()) * unit.can_stop


def running_cost_an_hour(unit: Generator, power_kw: Any) -> Any:
    own = unit.cost_per_hour + (unit.cost_per_kwh + unit.cost_per_kw2h * power_kw) * power_kw
    return own + _cost_of_lines(unit, power_kw)


def _cost_of_lines(unit: object, power_kw: FloatArray) -> Any:
    """An hour, by a net's `pwl_cost`."""
    lines = getattr(unit, "cost_lines", ())
    return np.max([a + b * power_kw for a, b in lines], axis=0) if lines else 0.0


def cost_by_part(
    site: Site, schedule: pd.DataFrame, grid_kw: FloatArray | None = None
) -> dict[str, float]:
    """From the powers and on/off states alone, with none of the kernels' arithmetic."""
    parts, hours = dict.fromkeys(COST_PARTS, 0.0), site.timeline.step_hours
    kinds = kinds_of(site, schedule)

    def book(part: str, an_hour: FloatArray) -> None:
        parts[part] += float(an_hour.sum()) * hours

    if site.link.exists:
        bill = site.link.billing.bill(column_kw(schedule, "grid") if grid_kw is None else grid_kw)
        parts |= {_PART_OF_BILL[name]: amount for name, amount in bill.items()}
    for unit in site.generators.units:
        an_hour = running_cost_an_hour(unit, column_kw(schedule, unit.name))
        book(_PART_OF_KIND[kinds[f"{unit.name}_kw"]], an_hour * is_on(unit, schedule))
        parts["start_cost"] += unit.start_cost * count_starts(unit, schedule)
    for store in site.batteries.units:
        power_kw, soc_before = column_kw(schedule, store.name), np.array([store.soc_initial])
        if store.wear_curve:
            soc_before = np.append(soc_before, state_of_charge(store, schedule, hours)[:-1])
        price = store.wear_price(np.clip(soc_before, 0, 1))
        book("wear_cost", price * abs(power_kw) + _cost_of_lines(store, power_kw))
    for part in site.renewables.parts:
        power_kw = column_kw(schedule, part.name)
        book("upkeep_cost", part.cost_per_kwh * power_kw + _cost_of_lines(part, power_kw))
    for load in site.loads.units:
        if load.shed_cost_per_kwh:
            book("shed_cost", load.shed_cost_per_kwh * column_kw(schedule, f"{load.name}_shed"))
    return parts
