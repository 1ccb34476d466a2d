"""A schedule's cost, by part."""

import pandas as pd

from pymg_problems.dispatch.site import Site

EXTRA_COST = "extra_cost"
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
    EXTRA_COST,
)
"""They add up to the cost, so a credit is negative."""


def cost_by_part(site: Site, schedule: pd.DataFrame) -> dict[str, float]:
    """From the powers and on/off states alone, with none of the kernels' arithmetic."""
    parts = dict.fromkeys(COST_PARTS, 0.0) | {EXTRA_COST: schedule.attrs.get(EXTRA_COST, 0.0)}
    for fleet in site.fleets:
        for part, cost in fleet.costs(schedule):
            parts[part] += float(cost)
    return parts


def with_extra_cost(schedule: pd.DataFrame, amount: float) -> pd.DataFrame:
    """A user's function gives one number for the horizon, which the last period books."""
    schedule = schedule.copy()
    schedule.loc[schedule.index[-1], "cost"] += amount
    schedule.attrs[EXTRA_COST] = amount
    return schedule
