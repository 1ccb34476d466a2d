"""A schedule's energy figures: for the whole site, for each unit and for each month."""

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.tables import DEMAND
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.costs import cost_by_part
from pymg_problems.parts.audit import TOLERANCE
from pymg_problems.parts.schedules import column_kw

_RENEWABLE = ("pv", "wind", "renewable")
_LOADS = ("load", "flexible", "heat_pump")
_OF_SOME_UNITS = (
    "curtailed_kwh",
    "running_hours",
    "starts",
    "cycles",
    "capacity_kwh",
    "gain_kwh",
    "fuel_l",
)


def unit_figures(site: Site, schedule: pd.DataFrame) -> pd.DataFrame:
    """A row for each component. A figure that its kind does not have is NaN."""
    hours, demand, rows = site.timeline.step_hours, set(schedule.attrs[DEMAND]), {}
    for column, kind in site.labels().items():
        given_kw = schedule[column].to_numpy() * (-1 if column in demand else 1)
        rows[column.removesuffix("_kw")] = {
            "kind": kind,
            "given_kwh": np.maximum(given_kw, 0).sum() * hours,
            "taken_kwh": np.maximum(-given_kw, 0).sum() * hours,
            "peak_kw": abs(given_kw).max(),
        } | dict.fromkeys(_OF_SOME_UNITS, np.nan)
    for fleet in site.fleets:
        for name, figures in fleet.figures(schedule, site.scale_kw).items():
            rows[name] |= figures
    return pd.DataFrame.from_dict(rows, orient="index")


def exchange_kw(site: Site, schedule: pd.DataFrame) -> FloatArray:
    """The import, through the site's link and any external grids that a net dispatches."""
    links = [column for column, kind in site.labels().items() if kind == "grid"]
    return schedule[links].to_numpy(float).sum(axis=1)


def site_figures(site: Site, schedule: pd.DataFrame) -> dict[str, float]:
    """The cost, its parts and the energy figures. Only heat and hydrogen add names."""
    hours, units = site.timeline.step_hours, unit_figures(site, schedule)

    kind_of_each = units["kind"].to_numpy(str)

    def total(figure: str, *kinds: str) -> float:
        return float(np.nansum(units[figure].to_numpy()[np.isin(kind_of_each, kinds)]))

    def summed(column: str) -> float:
        return float(schedule[column].sum(skipna=False)) if column in schedule else 0.0

    import_kw, imbalance_kw = exchange_kw(site, schedule), column_kw(schedule, "imbalance")
    import_kwh = np.maximum(import_kw, 0).sum() * hours
    renewable_kwh, generator_kwh = total("given_kwh", *_RENEWABLE), total("given_kwh", "generator")
    supplied_kwh = renewable_kwh + generator_kwh + import_kwh
    load_kwh = total("taken_kwh", *_LOADS) - total("given_kwh", *_LOADS)
    capacity_kwh, cycled_kwh = units["capacity_kwh"].sum(), units["cycles"] * units["capacity_kwh"]
    figures = {
        "cost": summed("cost"),
        **cost_by_part(site, schedule),
        "load_kwh": load_kwh + (site.net_demand_kw.sum() * hours),
        "import_kwh": import_kwh,
        "export_kwh": np.maximum(-import_kw, 0).sum() * hours,
        "peak_import_kw": import_kw.max(initial=0),
        "renewable_kwh": renewable_kwh,
        "renewable_share": renewable_kwh / supplied_kwh if supplied_kwh else 0.0,
        "curtailed_kwh": total("curtailed_kwh", *_RENEWABLE),
        "generator_kwh": generator_kwh,
        "generator_hours": total("running_hours", "generator"),
        "generator_starts": total("starts", "generator"),
        "fuel_l": total("fuel_l", "generator"),
        "co2_kg": summed("emissions_kg"),
        "battery_cycles": cycled_kwh.sum() / capacity_kwh if capacity_kwh else 0.0,
        "battery_gain_kwh": units["gain_kwh"].sum(),
        "losses_kwh": summed("losses_kw") * hours if site.feeder or site.microgrid.losses else 0.0,
        "shed_kwh": total("given_kwh", "shed"),
        "unserved_kwh": imbalance_kw[imbalance_kw > TOLERANCE * site.scale_kw].sum() * hours,
    }
    for fleet in site.fleets:
        figures |= fleet.totals(schedule)
    return {name: float(value) + 0.0 for name, value in figures.items()}


def month_figures(site: Site, schedule: pd.DataFrame) -> pd.DataFrame:
    """A row for each calendar month. An undated horizon has none."""
    index, import_kw = schedule.index, exchange_kw(site, schedule)
    if not isinstance(index, pd.DatetimeIndex):
        return pd.DataFrame()
    hours = site.timeline.step_hours
    columns = {
        "cost": schedule["cost"].to_numpy(),
        "import_kwh": np.maximum(import_kw, 0) * hours,
        "export_kwh": np.maximum(-import_kw, 0) * hours,
    }
    months = pd.DataFrame(columns).groupby(index.tz_localize(None).to_period("M"))
    return months.sum().assign(peak_import_kw=months["import_kwh"].max() / hours)
