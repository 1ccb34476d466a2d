"""What one design comes to, against doing nothing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.tables import series_of
from pymg_problems.sizing import finances
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs, YearTotals
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.options import NO_LIMIT_KW, BatteryOption, RenewableOption
from pymg_problems.sizing.simulator import Simulator

_BILL_NAMES = {
    "energy": "energy_cost",
    "demand": "demand_cost",
    "fixed": "fixed_cost",
    "export": "export_credit",
}
_MOST_FREE_SHARE = 0.005  # Of the load.
_NEAR_RETAIL = 0.9
_OF_THE_GRID = ("import_kwh", "export_kwh", "peak_import_kw")


class DesignYear(NamedTuple):
    design: Designs
    operation: YearTotals


def cash_flows(economy: Economy, own: DesignYear, baseline: DesignYear) -> pd.DataFrame:
    table = finances.payments(economy, *own, economy.site.grant)
    table["total"] = table.sum(axis=1)
    table["baseline"] = finances.payments(economy, *baseline, 0.0).sum(axis=1)
    table["net"] = table["total"] - table["baseline"]
    table["discounted_net"] = table["net"] / (1 + economy.site.interest_rate) ** table.index
    return table


def sizes(simulator: Simulator, design: Designs) -> dict[str, float]:
    found, output_kw = {}, simulator.unit_output_kw(design)
    for unit in simulator.site._options:
        name, number = unit.name, design.number[unit.name].item()
        if not unit.has_range:
            found[f"{name}_count"] = number
        if isinstance(unit, BatteryOption):
            found[f"{name}_kwh"] = number * unit.unit_kwh
            rating_kw = max(kw.item() for kw in design.battery_kw(unit))
            found[f"{name}_kw"] = rating_kw if rating_kw < NO_LIMIT_KW else math.inf
        elif unit.unit_kw:
            found[f"{name}_kw"] = number * unit.unit_kw
        else:
            found[f"{name}_peak_kw"] = number * output_kw[name].max() / simulator.kept_output[name]
        if isinstance(unit, RenewableOption) and unit.power_kw is None:
            found[f"{name}_{unit.setting.key}"] = design.setting[name].item()
    return found


def energies(simulator: Simulator, schedule: pd.DataFrame) -> dict[str, float]:
    """A year of them."""
    site = simulator.site

    def kwh(*names: str) -> float:
        return sum(schedule[f"{name}_kw"].mean() * HOURS_A_YEAR for name in names)

    grid_kw = schedule["grid_kw"] if site.grid else pd.Series([0.0])
    imported, exported = (kw.clip(lower=0).mean() * HOURS_A_YEAR for kw in (grid_kw, -grid_kw))
    available = sum(schedule[f"{name}_kw"] for name in simulator.kept_output)
    used = np.maximum(available - schedule["spilled_kw"], 0).mean() * HOURS_A_YEAR
    supplied = used + imported + kwh(*(unit.name for unit in site.generators))
    found = {
        "load_kwh": kwh(*simulator.load_kw),
        "unserved_kwh": kwh("unserved"),
        "spilled_kwh": kwh("spilled"),
        "renewable_kwh": used,
        "renewable_share": used / supplied if supplied else 0.0,
    }
    if site.grid:
        found |= {"import_kwh": imported, "export_kwh": exported}
        found["peak_import_kw"] = max(grid_kw.max(), 0.0)
    return found


def _exports_at_retail(schedule: pd.DataFrame, summary: pd.Series) -> Iterator[str]:
    buy_price, sold_kw = series_of(schedule)["buy_price"], np.maximum(-schedule["grid_kw"], 0)
    retail = min(buy_price.mean(), np.average(buy_price, weights=sold_kw))
    earned = -summary["export_credit"] / summary["export_kwh"]
    if earned > 0 and earned >= _NEAR_RETAIL * retail:
        yield (
            f"It exports {summary['export_kwh']:,.0f} kWh a year and imports "
            f"{summary['import_kwh']:,.0f}, yet every export earns about the retail price. Net "
            "metering seldom pays that for a year's surplus: lower the sell_price, or limit the "
            "sizes until exports no longer exceed imports."
        )


def about_tax(site: SizingSite) -> list[str]:
    return [
        f"Costs and savings are after tax: upkeep, fuel and the grid bill count "
        f"{100 * site.tax_rate:g}% less, as they are deducted from taxed income. The bill itself "
        "is given before tax."
    ] * bool(site.tax_rate)


def free_gains(
    simulator: Simulator, design: Designs, schedule: pd.DataFrame, summary: pd.Series
) -> Iterator[str]:
    """Warnings on what makes the design look cheaper than it is."""
    if summary["loss_of_supply"] and simulator.site.max_loss_of_supply is None:
        yield (
            f"{summary['unserved_kwh']:,.0f} kWh a year of load goes unserved, at no cost. To "
            "limit that, set max_loss_of_supply."
        )
    if summary["capital"] < 0:
        yield "The grant is more than the design costs, and the rest counts as a gain."
    if summary.get("export_kwh", 0) > summary.get("import_kwh", 0) * (1 + 1e-9):
        yield from _exports_at_retail(schedule, summary)
    # Scaling a short horizon to a year repeats its starting charge.
    load_kwh = np.maximum(simulator.plant.load_kw, 0).sum() * simulator.timeline.step_hours
    for unit in simulator.site.batteries:
        fall = unit.soc_initial - schedule[f"{unit.name}_soc"].iloc[-1]
        free_kwh = fall * design.number[unit.name].item() * unit.unit_kwh
        if free_kwh > _MOST_FREE_SHARE * load_kwh > 0:
            yield (
                f"{unit._place} ends emptier than it began, which gives {free_kwh / load_kwh:.1%} "
                f"of the load for nothing. Give a longer horizon, or lower its soc_initial."
            )


def money(
    economy: Economy, own: DesignYear, baseline: DesignYear, served_kwh: float
) -> dict[str, float]:
    flows = cash_flows(economy, own, baseline)
    cost = economy.figures(*own)["cost"].item()
    baseline_cost = (
        economy.figures(*baseline)["cost"].item() + economy.site.grant * economy.recovery
    )
    net = flows["net"].to_numpy()
    against = {
        "savings": baseline_cost - cost,
        "npv": (baseline_cost - cost) / economy.recovery,
        "payback_years": finances.payback_years(net),
        "irr": finances.internal_rate(net),
    }
    # Money saved by leaving load unserved is no saving.
    allowed = economy.site.max_loss_of_supply or 0.0
    if max(side.operation.loss_of_supply.item() for side in (own, baseline)) > allowed:
        short_kwh = [side.operation.unserved_kwh.item() for side in (own, baseline)]
        if not math.isclose(*short_kwh, rel_tol=1e-6):
            against = dict.fromkeys(against, math.nan)
    per_kwh = 1 / served_kwh if served_kwh > 1e-6 else math.nan
    before_tax = {}
    if economy.site.tax_rate:
        relief = (flows["tax"] / (1 + economy.site.interest_rate) ** flows.index).sum()
        untaxed = cost + relief * economy.recovery
        before_tax = {"cost_before_tax": untaxed, "lcoe_before_tax": untaxed * per_kwh}
    return {
        "capital": 0.0 - flows.at[0, "capital"],
        "cost": cost,
        "npc": cost / economy.recovery,
        "lcoe": cost * per_kwh,
        **before_tax,
        "baseline_cost": baseline_cost,
        "baseline_npc": baseline_cost / economy.recovery,
        **against,
    }


def summary(
    simulator: Simulator,
    economy: Economy,
    own: DesignYear,
    baseline: DesignYear,
    schedule: pd.DataFrame,
) -> dict[str, float]:
    energy = energies(simulator, schedule)
    parts = [money(economy, own, baseline, energy["load_kwh"] - energy["unserved_kwh"])]
    if own.operation.bill:
        bill = {_BILL_NAMES[name]: part.item() for name, part in own.operation.bill.items()}
        before = sum(part.item() for part in baseline.operation.bill.values())
        parts.append(bill | {"bill": sum(bill.values()), "baseline_bill": before})
    parts.append(energy | {"loss_of_supply": own.operation.loss_of_supply.item()})
    for prefix, outcome in (("", own), ("baseline_", baseline)):
        figures = economy.figures(*outcome)
        parts.append({f"{prefix}fuel_l": figures["fuel"].item()})
        parts.append({f"{prefix}co2_kg": figures["emissions"].item()})
    parts.append({"baseline_unserved_kwh": baseline.operation.unserved_kwh.item()})
    if own.operation.outage_risk is not None:
        parts.append({"survival": 1 - own.operation.outage_risk.item()})
    use = {f"{name}_running_hours": h.item() for name, h in own.operation.running_hours.items()}
    for unit in simulator.site.batteries:
        capacity_kwh = own.design.number[unit.name].item() * unit.unit_kwh
        use[f"{unit.name}_cycles"] = own.operation.drawn_kwh[unit.name].item() / (capacity_kwh or 1)
    general = {key: value for part in parts for key, value in part.items()}
    named = sizes(simulator, own.design)
    # A component named "peak_import" must not hide the site's own figure.
    taken = {*general, *_OF_THE_GRID}
    named = {f"{key} (size)" if key in taken else key: value for key, value in named.items()}
    return named | general | use
