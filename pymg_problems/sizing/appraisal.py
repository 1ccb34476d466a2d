"""What one design comes to, against doing nothing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.tables import series_of
from pymg_problems.sizing import finances
from pymg_problems.sizing.components import CYCLE_CHARGING, SizingSite
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs, YearTotals
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.life import Life
from pymg_problems.sizing.options import (
    NO_LIMIT_KW,
    BatteryOption,
    GeneratorOption,
    RenewableOption,
)
from pymg_problems.sizing.simulator import Simulator

_BILL_NAMES = {
    "energy": "energy_cost",
    "demand": "demand_cost",
    "fixed": "fixed_cost",
    "export": "export_credit",
}
_COMPARED = {"cost": "cost", "fuel_l": "fuel", "unserved_kwh": "unserved"}
_COMPARED["loss_of_supply"] = "loss_of_supply"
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
        if simulator.net:
            at = simulator.net.bus_of[name][design.bus_choice(unit)]
            found[f"{name}_bus"] = simulator.net.feeder.net.bus.index[at] if number else math.nan
        if isinstance(unit, RenewableOption) and unit.power_kw is None:
            found[f"{name}_{unit.setting.key}"] = design.setting[name].item()
    for size in simulator.site._bought[len(simulator.site._options) :]:
        found[f"{size.name}_{size.measure}"] = design.number[size.name].item()
    if simulator.site.cycle_charging_soc:
        found[f"{CYCLE_CHARGING}_soc"] = design.setting[CYCLE_CHARGING].item()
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
    if site.network:
        found["losses_kwh"] = kwh("losses")
    return found


def energies_over_life(life: Life, design: Designs) -> dict[str, float]:
    """The means of the years, but the worst year's shortage, renewable share and peak.

    `served_kwh` is the even yearly energy that has the present value of the years' own.
    """
    years, shares = life.sample
    tables = (life[year].table(life[year].started(design)) for year in years)
    found = pd.DataFrame(
        [energies(life[y].simulator, t) for y, t in zip(years, tables, strict=True)]
    )
    mean = found.mul(life.year_lengths @ shares, axis=0).sum()
    mean.update(found.filter(["unserved_kwh", "peak_import_kw"]).max())
    mean["renewable_share"] = found["renewable_share"].min()
    worth = life.economy.year_weights(life.economy.site.inflation_rate) if len(shares) > 1 else [1]
    mean["served_kwh"] = worth @ shares @ (found["load_kwh"] - found["unserved_kwh"])
    return mean.to_dict()


def _exports_at_retail(schedule: pd.DataFrame, summary: pd.Series) -> Iterator[str]:
    buy_price, sold_kw = series_of(schedule)["buy_price"], np.maximum(-schedule["grid_kw"], 0)
    retail = min(buy_price.mean(), np.average(buy_price, weights=sold_kw))
    earned = -summary["export_credit"] / summary["export_kwh"]
    if earned > 0 and earned >= _NEAR_RETAIL * retail:
        yield (
            f"It exports {summary['export_kwh']:,.0f} kWh a year and imports "
            f"{summary['import_kwh']:,.0f}, yet every export earns about the retail price. Net "
            "metering seldom pays that for a year's surplus: set net_metering, and a sell_price "
            "for the surplus."
        )


def about_tax(site: SizingSite) -> list[str]:
    return [
        f"Costs and savings are after tax: upkeep, fuel and the grid bill count "
        f"{100 * site.tax_rate:g}% less, as they are deducted from taxed income. The bill itself "
        "is given before tax."
    ] * bool(site.tax_rate)


def about_years(life: Life) -> Iterator[str]:
    site = life.economy.site
    if life.n_years > 1:
        years = [str(year + 1) for year in life.sample[0]]
        yield (
            "Every year is simulated."
            if len(years) == life.n_years
            else f"Of {life.n_years} years, these are simulated and the rest interpolated: "
            f"{', '.join(years)}."
        ) + (
            " Yearly figures are means over the project, but shortfalls, the renewable share, the "
            "peak and survival are the worst year's. The schedule is year 1's."
        )
    elif site.max_loss_of_supply is not None and any(u.degradation_per_year for u in site.pv):
        yield (
            "The limits hold in a year with PV's mean output. To hold them in its worst year, set "
            'simulated_years to "few".'
        )


def hours_over_cap(designs: Designs, operation: YearTotals, unit: GeneratorOption) -> FloatArray:
    """In the worst year, for all its machines. Negative within the cap."""
    years = operation.sampled.totals if operation.sampled else [operation]
    hours = np.max([year.running_hours[unit.name] for year in years], axis=0)
    return hours - designs.hours_allowed(unit)


def operations(life: Life, design: Designs) -> pd.DataFrame:
    """A row for each way to run the design. Cycle charging has the best of a few set-points."""
    site, rows = life.economy.site, {}
    ways: dict[str, dict] = {"optimal": {"operation": "optimal"}, "load following": {}}
    if site.generators and site.batteries and not (site.grid or site._coupled):
        ways["cycle charging"] = {"cycle_charging_soc": (0.0, 1.0)}
    for name, keys in ways.items():
        other = life.run_by(**{"operation": "rules", "cycle_charging_soc": None} | keys)
        set_points = np.array([math.nan])
        if "cycle_charging_soc" in keys:
            set_points = design.setting.get(CYCLE_CHARGING, np.linspace(0.1, 1, 10))
        designs = design.at(np.zeros(len(set_points), dtype=int))
        designs.setting[CYCLE_CHARGING] = set_points
        year = other.operate(designs, False, in_full=True)
        figures = other.economy.figures(designs, year)
        found = {key: figures[of] for key, of in _COMPARED.items()}
        found |= {"reserve_shortfall": year.reserve_shortfall} if site._has_reserve else {}
        if site.min_renewable_share is not None:
            found["renewable_share"] = year.renewable_share
        if capped := [unit for unit in site.generators if unit.max_running_hours < math.inf]:
            over = (hours_over_cap(designs, year, unit) for unit in capped)
            found["excess_running_hours"] = sum(hours.round(6).clip(0) for hours in over)
        if lacks := year.coupled:
            keys_of = {"unserved_heat_kwh": site.heat_loads, "unserved_hydrogen_kg": site.hydrogen}
            found |= {key: lacks[key] for key, parts in keys_of.items() if parts}
        table = pd.DataFrame(found | {f"{CYCLE_CHARGING}_soc": set_points})
        excess = table.filter(["loss_of_supply", "reserve_shortfall"]).max(axis=1)
        excess = excess.clip(lower=site.max_loss_of_supply or 0)
        excess += table.get("excess_running_hours", 0) / HOURS_A_YEAR
        if site.min_renewable_share is not None:
            excess += (site.min_renewable_share - table["renewable_share"]).clip(lower=0)
        rows[name] = table.iloc[np.lexsort((table["cost"], excess))[0]]
    return pd.DataFrame(rows).T.dropna(axis=1, how="all").rename_axis("operation")


def free_gains(
    simulator: Simulator, design: Designs, schedule: pd.DataFrame, summary: pd.Series
) -> Iterator[str]:
    """Warnings on what makes the design look cheaper than it is."""
    is_free = simulator.site.max_loss_of_supply is None and not simulator.net
    if summary["loss_of_supply"] and is_free:
        yield (
            f"{summary['unserved_kwh']:,.0f} kWh a year of load goes unserved, at no cost. To "
            "limit that, set max_loss_of_supply."
        )
    for engine in simulator.site.generators:
        burns = engine.litres_table[1][-1] and schedule[f"{engine.name}_running"].any()
        if burns and not (engine.fuel_price_per_l or engine.cost_per_kwh):
            yield f"{engine._place} burns fuel at no cost. Set its fuel_price_per_l."
    if summary["capital"] < 0:
        yield "The grant is more than the design costs, and the rest counts as a gain."
    is_paid = any(u.production_payment_per_kwh for u in (*simulator.site.pv, *simulator.site.wind))
    if is_paid and summary["spilled_kwh"] > _MOST_FREE_SHARE * summary["renewable_kwh"]:
        yield f"The production payment counts {summary['spilled_kwh']:,.0f} spilled kWh a year too."
    is_netted = simulator.site.grid and simulator.site.grid.rates().netting
    if not is_netted and summary.get("export_kwh", 0) > summary.get("import_kwh", 0) * (1 + 1e-9):
        yield from _exports_at_retail(schedule, summary)
    # Scaling a short horizon to a year repeats its starting charge.
    load_kwh = np.maximum(simulator.plant.load_kw, 0).sum() * simulator.timeline.step_hours
    for unit in () if simulator.site.cyclic_soc else simulator.site.batteries:
        fall = unit.soc_initial - schedule[f"{unit.name}_soc"].iloc[-1]
        free_kwh = fall * design.number[unit.name].item() * unit.unit_kwh
        if free_kwh > _MOST_FREE_SHARE * load_kwh > 0:
            yield (
                f"{unit._place} ends emptier than it began, which gives {free_kwh / load_kwh:.1%} "
                f"of the load for nothing. Set cyclic_soc, or give a longer horizon."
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
    lacks = [side.operation.coupled for side in (own, baseline) if side.operation.coupled]
    if any(lack["heat"].item() or lack["hydrogen"].item() for lack in lacks):
        against = dict.fromkeys(against, math.nan)
    per_kwh = 1 / served_kwh if served_kwh > 1e-6 else math.nan
    before_tax = {}
    if economy.site.tax_rate:
        relief = (flows["tax"] / (1 + economy.site.interest_rate) ** flows.index).sum()
        untaxed = cost + relief * economy.recovery
        before_tax = {"cost_before_tax": untaxed, "lcoe_before_tax": untaxed * per_kwh}
    return {
        "capital": 0.0 - flows.at[0, "capital"] - economy.incentives.tax_credit(own.design),
        "cost": cost,
        "npc": cost / economy.recovery,
        "lcoe": cost * per_kwh,
        **before_tax,
        "baseline_cost": baseline_cost,
        "baseline_npc": baseline_cost / economy.recovery,
        **against,
    }


def summary(life: Life, own: DesignYear, baseline: DesignYear) -> dict[str, float]:
    simulator, economy, energy = (
        life[0].simulator,
        life.economy,
        energies_over_life(life, own.design),
    )
    parts = [money(economy, own, baseline, energy.pop("served_kwh"))]
    if own.operation.bill:
        bill = {_BILL_NAMES[name]: part.item() for name, part in own.operation.bill.items()}
        before = sum(part.item() for part in baseline.operation.bill.values())
        parts.append(bill | {"bill": sum(bill.values()), "baseline_bill": before})
    parts.append(energy | {"loss_of_supply": own.operation.loss_of_supply.item()})
    if simulator.site._has_reserve and own.operation.reserve_shortfall is not None:
        parts.append({"reserve_shortfall": own.operation.reserve_shortfall.item()})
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
