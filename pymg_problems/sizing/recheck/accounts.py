"""A design's payments one by one, from its table and the site's own keys."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.tariff.calendar import billing_for
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs
from pymg_problems.sizing.options import (
    BatteryOption,
    GeneratorOption,
    Option,
    PVOption,
    WindOption,
)
from pymg_problems.sizing.recheck.outputs import _share_left


def a_year(values: pd.Series | FloatArray) -> float:
    """From a rate in each period to its sum over a year."""
    return float(np.mean(values)) * HOURS_A_YEAR


def _month_shares(timeline: Timeline) -> tuple[FloatArray, float]:
    """For each period, the share of its month that the horizon covers; and the months in all."""
    if timeline.start is None:
        return np.ones(timeline.n_periods), 1.0
    months = pd.DatetimeIndex(timeline.index()).tz_localize(None).to_period("M")
    hours = months.value_counts() * timeline.step_hours
    whole_hours = 24 * pd.PeriodIndex(hours.index).days_in_month
    shares = (hours / whole_hours).mask(hours > whole_hours - 1.5, 1.0)  # Summer time takes one.
    return shares.reindex(months).to_numpy(), shares.sum()


def bill(grid: Grid, timeline: Timeline, grid_kw: FloatArray) -> dict[str, float]:
    """A year's, by part. Energy is scaled by hours, and the rest by months and days."""
    billing, rates, (shares, n_months) = (
        billing_for(grid, timeline, repeats=True),
        grid.rates(),
        _month_shares(timeline),
    )
    bought_kw, sold_kw = np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0)
    energy, demand = a_year(bought_kw * billing.buy_price), 0.0
    for tiers in billing.volumes:  # As that part of a whole month at the same rate.
        share, kwh = shares[tiers.periods[0]], bought_kw[tiers.periods].sum() * timeline.step_hours
        energy += (
            share * tiers.cost_of(kwh / share) * HOURS_A_YEAR / (len(shares) * timeline.step_hours)
        )
    for peak in billing.peaks:
        demand += (
            12 * shares[peak.periods[0]] / n_months * peak.cost_of(bought_kw[peak.periods].max())
        )
    fixed, export = (
        12 * rates.fixed_per_month + 365 * rates.fixed_per_day,
        -a_year(sold_kw * billing.sell_price),
    )
    parts = {"energy": energy, "demand": demand, "fixed": fixed, "export": export}
    extras = billing.settlement.extras(billing, grid_kw) if billing.settlement else {}
    years = len(grid_kw) * timeline.step_hours / HOURS_A_YEAR
    return parts | {name: parts[name] + by_month.sum() / years for name, by_month in extras.items()}


def battery_limits_kw(unit: BatteryOption, design: Designs) -> tuple[float, float]:
    """The most that it charges and discharges."""
    if isinstance(unit.max_kw, tuple):
        return design.setting[unit.name].item(), design.setting[unit.name].item()
    if not (number := design.number[unit.name].item()):
        return 0.0, 0.0
    each_kw = (unit.max_charge_kw, unit.max_discharge_kw)
    in_kw, out_kw = (unit.max_kw if kw is None else kw for kw in each_kw)
    return (in_kw, out_kw) if unit.has_range else (number * in_kw, number * out_kw)


def capacity_kwh(unit: BatteryOption, design: Designs) -> float:
    return design.number[unit.name].item() * (1 if unit.has_range else unit.capacity_kwh)


def rating_kw(unit: Option, design: Designs) -> float:
    """Of all its units."""
    if isinstance(unit, BatteryOption):
        return max(battery_limits_kw(unit, design))
    each_kw = 1 if unit.has_range else getattr(unit, "rated_kw", None) or 0
    return design.number[unit.name].item() * each_kw


def running_hours(unit: GeneratorOption, table: pd.DataFrame) -> float:
    return a_year(table[f"{unit.name}_running"])


def fuel_l(unit: GeneratorOption, design: Designs, table: pd.DataFrame) -> float:
    if unit.fuel_curve:
        running = table[f"{unit.name}_running"]
        each_kw = table[f"{unit.name}_kw"] / running.clip(lower=1)
        return a_year(running * np.interp(each_kw, *np.transpose(unit.fuel_curve)))
    machine_kw = rating_kw(unit, design) if unit.has_range else unit.rated_kw
    idle_l = unit.idle_l_per_rated_kwh * machine_kw * running_hours(unit, table)
    return idle_l + unit.fuel_l_per_kwh * a_year(table[f"{unit.name}_kw"])


def usage(site: SizingSite, timeline: Timeline, design: Designs, table: pd.DataFrame) -> dict:
    """A year's amounts that cost or emit, by an option's name or "grid", and by what they are."""
    found = {}
    for engine in site.generators:
        found[engine.name, "hours"] = running_hours(engine, table)
        found[engine.name, "kwh"] = a_year(table[f"{engine.name}_kw"])
        found[engine.name, "litres"] = fuel_l(engine, design, table)
    for bank in site.batteries:
        given_kwh = a_year(table[f"{bank.name}_kw"].clip(lower=0))
        found[bank.name, "kwh"] = given_kwh / bank.discharge_efficiency
    if site.grid:
        grid_kw, per_kwh = table["grid_kw"].to_numpy(), timeline.values(site.grid.co2_kg_per_kwh)
        found |= {("grid", part): sum_ for part, sum_ in bill(site.grid, timeline, grid_kw).items()}
        found["grid co2", "kg"] = a_year(np.maximum(grid_kw, 0) * per_kwh)
    return found


def mean_of(site: SizingSite, by_year: FloatArray) -> float:
    return float(
        np.average(by_year, weights=np.minimum(site.project_years - np.arange(len(by_year)), 1))
    )


def _prices(unit: Option, design: Designs) -> tuple[float, float, float]:
    """What all its units cost to buy, to keep for a year, and to replace."""
    number = design.number[unit.name].item()
    amounts = {"": number, "_per_kw": rating_kw(unit, design)}
    if isinstance(unit, BatteryOption):
        amounts["_per_kwh"] = capacity_kwh(unit, design)
    capital = upkeep = replacement = 0.0
    for per, amount in amounts.items():
        if amount < math.inf:  # A battery with no limit has no price per kW.
            new, again = (getattr(unit, key + per) for key in ("capital_cost", "replacement_cost"))
            capital += amount * new
            upkeep += amount * getattr(unit, f"upkeep{per or '_per'}_year")
            replacement += amount * (new if again is None else again)
    if isinstance(unit, WindOption):
        towers_m = number * design.setting[unit.name].item()
        capital += towers_m * unit.tower_cost_per_m
        upkeep += towers_m * unit.tower_upkeep_per_m_year
    return capital, upkeep, replacement


def _life_years(site: SizingSite, unit: Option, design: Designs, amounts: dict) -> float:
    allowed = used = 0.0
    if isinstance(unit, BatteryOption) and unit.lifetime_cycles:
        allowed = unit.lifetime_cycles * capacity_kwh(unit, design)
        used = mean_of(site, amounts[unit.name, "kwh"])
    if isinstance(unit, GeneratorOption) and unit.lifetime_hours:
        allowed = unit.lifetime_hours * (1 if unit.has_range else design.number[unit.name].item())
        used = mean_of(site, amounts[unit.name, "hours"])
    by_use = allowed / used if allowed and used > 0 else math.inf
    return min(unit.lifetime_years or site.project_years, by_use)


def _annuity(site: SizingSite, rise: float | None, years: float) -> float:
    """The present value of 1 a year at today's prices, which rise as given or with inflation."""
    growth = (1 + (site.inflation_rate if rise is None else rise)) / (1 + site.interest_rate)
    whole, part = divmod(years, 1)
    if abs(growth - 1) > 1e-8:  # A last part of a year continues the geometric series.
        part = (1 - growth**part) / (1 - growth)
    return sum(growth**year for year in range(1, int(whole) + 1)) + part * growth ** (whole + 1)


def _renewals(site: SizingSite, life_years: float, capital: float, replacement: float) -> float:
    """The present value of replacements, less salvage."""
    years, rise = site.project_years, site.replacement_escalation_rate
    real = (1 + (site.inflation_rate if rise is None else rise)) / (1 + site.interest_rate)
    replacement *= 1 - site.tax_rate if site.deduct_replacements else 1
    if site.salvage is None:
        if life_years >= years * (1 - 1e-12):
            return 0.0
        put_by = replacement * real**life_years / _annuity(site, None, life_years)
        return put_by * _annuity(site, None, years)
    due = life_years * np.arange(1, years / life_years - 1e-9)
    worn = (years - due.max(initial=0)) / life_years
    left = (1 - worn) * (replacement if len(due) else capital) if site.salvage else 0.0
    return replacement * float((real**due).sum()) - left * real**years


def _least(unit: Option) -> Designs:
    setting = unit.setting.lowest if unit.setting else 0.0
    return Designs({unit.name: np.array([unit.number.lowest])}, {unit.name: np.array([setting])})


def _incentives(site: SizingSite, unit: Option, design: Designs, new_kw: dict) -> Iterator[float]:
    """The present value of each."""

    def bought(measure: Callable[[Designs], float]) -> float:
        return measure(design) - (measure(_least(unit)) if unit.owned else 0.0)

    capital = basis = bought(lambda sizes: _prices(unit, sizes)[0])
    for grant in unit.grants:
        paid = grant.share * capital
        if grant.per_kw:
            paid += grant.per_kw * bought(lambda sizes: rating_kw(unit, sizes))
        if isinstance(unit, BatteryOption):
            paid += grant.per_kwh * bought(lambda sizes: capacity_kwh(unit, sizes))  # type: ignore[arg-type]
        yield (paid := min(paid, grant.cap))
        basis -= paid if grant.lowers_basis else 0.0
    credit = min(unit.tax_credit_share * basis, unit.tax_credit_cap)
    basis -= unit.credit_off_basis * credit
    payment = getattr(unit, "production_payment_per_kwh", 0.0)
    paid_years = min(
        getattr(unit, "production_payment_years", None) or math.inf, site.project_years
    )
    for year in range(math.ceil(site.project_years)):
        share = (1 - unit.bonus_depreciation) * sum(unit.depreciation[year : year + 1])
        gain = site.tax_rate * basis * (share + unit.bonus_depreciation * (year == 0))
        if payment and year < paid_years:
            age = math.floor(year % (unit.lifetime_years or site.project_years))
            kwh = a_year(new_kw[unit.name]) * bought(lambda sizes: sizes.number[unit.name].item())
            kwh *= (1 - getattr(unit, "degradation_per_year", 0.0)) ** age * min(
                paid_years - year, 1
            )
            if isinstance(unit, PVOption) and not site._ages:
                kwh /= _share_left(site, unit)
            gain += (1 - site.tax_rate) * payment * kwh
        yield (gain + credit * (year == 0)) / (1 + site.interest_rate) ** (year + 1)


def yearly_costs(site: SizingSite, design: Designs, amounts: dict, new_kw: dict) -> list[float]:
    """The parts of the objective "cost": each present value, spread over the project.

    `amounts` are `usage`'s, each as an array with a value for every year or one for all.
    """

    def after_tax(by_year: float | FloatArray, rise: float | None = None) -> float:
        ends = [*range(np.size(by_year)), site.project_years]
        worth = np.diff([_annuity(site, rise, end) for end in ends])
        return (1 - site.tax_rate) * float(np.sum(worth * by_year))

    def present_values() -> Iterator[float]:
        yield -site.grant
        for unit in site._options:
            capital, upkeep, replacement = _prices(unit, design)
            yield from (capital, after_tax(upkeep))
            yield -_prices(unit, _least(unit))[0] if unit.owned else 0.0
            yield -sum(_incentives(site, unit, design, new_kw))
            yield _renewals(site, _life_years(site, unit, design, amounts), capital, replacement)
        for engine in site.generators:
            hours, kwh, litres = (amounts[engine.name, of] for of in ("hours", "kwh", "litres"))
            yield after_tax(engine.upkeep_per_running_hour * hours)
            fuel_cost = engine.fuel_price_per_l * litres
            fuel_cost += engine.cost_per_kwh * kwh + engine.cost_per_hour * hours
            yield after_tax(fuel_cost, site.fuel_escalation_rate)
        for (payer, _), part in amounts.items():
            if payer == "grid":
                yield after_tax(part, site.grid_escalation_rate)

    years = _annuity(site, None, site.project_years)
    return [value / years for value in present_values()]
