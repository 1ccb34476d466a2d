"""A design's yearly cost, fuel and emissions (Chen et al. 2019, Eq. 13-16).

The yearly cost is the net present cost spread over the project as an annuity in today's money.
"""

import operator
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import Designs, SampledYears, YearTotals
from pymg_problems.sizing.incentives.worth import Incentives
from pymg_problems.sizing.options import BatteryOption, GeneratorOption, Option, Price, PVOption

OBJECTIVES = ("cost", "loss_of_supply", "emissions", "unserved", "fuel", "outage_risk")


def present_worth(ratio: Any, count: Any) -> Any:
    """The sum of `ratio ** k` for k from 1 to `count`, which need not be whole."""
    log = np.log(ratio)
    is_flat = abs(log) < 1e-12
    return np.where(is_flat, count, ratio * np.expm1(count * log) / np.expm1(log + is_flat))


class Running(NamedTuple):
    """A year of the generators, before tax and at today's prices."""

    fuel_l: Any
    co2_kg: Any
    fuel_cost: Any
    upkeep: Any


class Economy:
    def __init__(self, site: SizingSite) -> None:
        self.site = site
        self.discount = (1 + site.inflation_rate) / (1 + site.interest_rate)
        """What money of today's value is worth if it comes a year later."""
        self.recovery = 1 / float(present_worth(self.discount, site.project_years))
        self.grid_rate, self.fuel_rate = (
            site.inflation_rate if rate is None else rate
            for rate in (site.grid_escalation_rate, site.fuel_escalation_rate)
        )
        rise = site.replacement_escalation_rate
        self.renewing = self.discount if rise is None else (1 + rise) / (1 + site.interest_rate)
        """As `discount`, for the price of a replacement."""
        self.replacement_weight = 1 - site.tax_rate * site.deduct_replacements
        self.incentives = Incentives(site)
        self.upkeep_weight = 1 - site.tax_rate
        self.grid_weight = self._weight(self.grid_rate)
        self.fuel_weight = self._weight(self.fuel_rate)
        """What a year's payment at today's prices adds to the yearly cost."""
        self.owning = {unit.name: self._owning(unit) for unit in site._bought}
        """Each option's yearly cost, if only age wears it out."""
        self.owned_capital = sum(
            unit.prices()[0].of(unit.number.lowest, unit.setting.lowest if unit.setting else 0.0)
            for unit in site._options
            if unit.owned
        )
        """What the equipment that the site has already would cost."""
        self._worn_by_use = [unit for unit in site._bought if life_in_use(unit)]

    def _weight(self, rate: float) -> float:
        ratio = (1 + rate) / (1 + self.site.interest_rate)
        years = float(present_worth(ratio, self.site.project_years))
        return self.upkeep_weight * (1.0 if ratio == self.discount else years * self.recovery)

    def year_weights(self, rate: float) -> FloatArray:
        """Each year's share in the present value of payments that rise at this rate."""
        ratio, length = (1 + rate) / (1 + self.site.interest_rate), self.site.project_years
        years = np.arange(np.ceil(length))
        worth = ratio**years * present_worth(ratio, np.minimum(length - years, 1))
        return worth / worth.sum()

    def kept_output(self, unit: Option) -> float:
        """The mean over the project of a degrading array's output, weighted by present value."""
        if not isinstance(unit, PVOption) or not unit.degradation_per_year or self.site._ages:
            return 1.0
        years = np.arange(np.ceil(self.site.project_years))
        rate = self.grid_rate if self.site.grid else self.fuel_rate
        weights = ((1 + rate) / (1 + self.site.interest_rate)) ** years
        weights *= np.minimum(self.site.project_years - years, 1)
        ages = np.floor(years % self.age_years(unit))
        return float(np.average((1 - unit.degradation_per_year) ** ages, weights=weights))

    def age_years(self, unit: Option) -> float:
        """Until age alone wears it out."""
        return unit.lifetime_years or self.site.project_years

    def renewal(self, life: Any) -> tuple[Any, Any]:
        """The yearly cost of wearing out, as shares of the capital and of the replacement cost.

        `life` is in years.
        """
        site, years = self.site, self.site.project_years
        is_replaced = np.less(life, years * (1 - 1e-12))
        span = np.minimum(life, years)
        if site.salvage is None:
            sinking_fund = self.renewing**span / present_worth(self.discount, span)
            return 0.0, np.where(is_replaced, sinking_fund * self.replacement_weight, 0.0)
        times = np.maximum(np.ceil(years / life - 1e-9), 1) - 1
        left = times + 1 - years / life
        credit = site.salvage * left * self.renewing**years * self.recovery
        bought = present_worth(self.renewing**span, times) * self.recovery
        return -credit * ~is_replaced, (bought - credit * is_replaced) * self.replacement_weight

    def _owning(self, unit: Option) -> Price:
        """Eq. 14."""
        capital, upkeep, replacement = map(np.array, unit.prices())
        of_capital, of_replacement = self.renewal(self.age_years(unit))
        yearly = capital * (self.recovery + of_capital) + upkeep * self.upkeep_weight
        return Price(*(yearly + replacement * of_replacement).tolist())

    @property
    def wear_may_pay(self) -> bool:
        """If prices rise faster than interest, a replacement costs less the sooner it is due."""
        return self.renewing > 1 and self.site.salvage is not None and bool(self._worn_by_use)

    def life_years(self, unit: Option, designs: Designs, operation: YearTotals) -> FloatArray:
        """Until age or use wears it out."""
        number = designs.number[unit.name]
        by_age = np.full(np.shape(number), self.age_years(unit))
        if not (allowed := life_in_use(unit)):
            return by_age
        if isinstance(unit, BatteryOption):
            use, size = operation.drawn_kwh[unit.name], number * unit.unit_kwh
        else:
            use = operation.running_hours[unit.name]
            size = np.ones_like(number) if unit.has_range else number
        is_used = (use > 0) & (number > 0)
        by_use = allowed * size / np.where(is_used, use, 1)
        return np.minimum(by_age, np.where(is_used, by_use, np.inf))

    def running(self, designs: Designs, operation: YearTotals) -> Running:
        fuel_l = co2_kg = fuel_cost = upkeep = 0.0 * operation.loss_of_supply
        for unit in self.site.generators:
            hours = operation.running_hours[unit.name]
            idle_l = unit.idle_l_per_rated_kwh * unit.machine_kw(designs.number[unit.name])
            litres = (
                idle_l * hours + unit.fuel_l_per_kwh * operation.output_kwh[unit.name]
            )  # Eq. 13
            if unit.fuel_curve and operation.curve_l:
                litres = operation.curve_l[unit.name]
            fuel_l, co2_kg = fuel_l + litres, co2_kg + unit.co2_kg_per_l * litres  # Eq. 16
            if unit.cost_per_kwh or unit.cost_per_hour or unit.co2_kg_per_kwh:
                kwh = operation.output_kwh[unit.name]
                fuel_cost = fuel_cost + unit.cost_per_kwh * kwh + unit.cost_per_hour * hours
                co2_kg = co2_kg + unit.co2_kg_per_kwh * kwh
            fuel_cost = fuel_cost + unit.fuel_price_per_l * litres
            upkeep = upkeep + unit.upkeep_per_running_hour * hours
        if more := operation.coupled:
            co2_kg, fuel_cost = co2_kg + more["co2_kg"], fuel_cost + more["fuel_cost"]
            upkeep = upkeep + more["upkeep"]
        return Running(fuel_l, co2_kg, fuel_cost, upkeep)

    def full_load_price(self, unit: GeneratorOption) -> float:
        """What a kWh adds to the yearly cost when the largest machine gives it at its best."""
        litres = unit.least_l_per_kwh
        upkeep = unit.upkeep_per_running_hour / unit.largest_kw
        in_money = self.fuel_weight * (unit.cost_per_kwh + unit.cost_per_hour / unit.largest_kw)
        return (
            in_money
            + self.fuel_weight * unit.fuel_price_per_l * litres
            + self.upkeep_weight * upkeep
        )

    def _levelled(self, designs: Designs, sampled: SampledYears) -> tuple[Any, Any, Any]:
        """The even yearly sums for fuel, upkeep and the bill that are worth the years' own."""
        running = [self.running(designs, year) for year in sampled.totals]
        amounts = (
            [year.fuel_cost for year in running],
            [year.upkeep for year in running],
            [sum(year.bill.values()) for year in sampled.totals],
        )
        rates = self.fuel_rate, self.site.inflation_rate, self.grid_rate
        fuel_cost, upkeep, bill = (
            sum(map(operator.mul, self.year_weights(rate) @ sampled.shares, by_year))
            for rate, by_year in zip(rates, amounts, strict=True)
        )
        return fuel_cost, upkeep, bill

    def figures(self, designs: Designs, operation: YearTotals) -> dict[str, Any]:
        """Each of `OBJECTIVES`."""
        running = self.running(designs, operation)
        fuel_cost, upkeep, bill = running.fuel_cost, running.upkeep, sum(operation.bill.values())
        if operation.sampled:
            fuel_cost, upkeep, bill = self._levelled(designs, operation.sampled)
        cost = self.fuel_weight * fuel_cost + self.upkeep_weight * upkeep
        for name, price in self.owning.items():
            cost += price.of(designs.number[name], designs.setting.get(name))
        for unit in self._worn_by_use:
            size = designs.number[unit.name], designs.setting.get(unit.name)
            shares = self.renewal(self.life_years(unit, designs, operation))
            by_age = self.renewal(self.age_years(unit))
            for price, share, counted in zip(unit.prices()[::2], shares, by_age, strict=True):
                cost += price.of(*size) * (share - counted)
        co2_kg = running.co2_kg
        if operation.bill:
            cost += self.grid_weight * bill
            co2_kg = co2_kg + operation.grid_co2_kg
        if unpaid := self.site.grant + self.owned_capital:
            cost -= unpaid * self.recovery
        if self.incentives.units:
            cost -= self.incentives.worth(designs) * self.recovery
        return {
            "cost": cost,
            "loss_of_supply": operation.loss_of_supply,
            "emissions": co2_kg,
            "unserved": operation.unserved_kwh,
            "fuel": running.fuel_l,
            "outage_risk": operation.outage_risk,
        }


def life_in_use(unit: Option) -> float | None:
    return getattr(unit, "lifetime_cycles", None) or getattr(unit, "lifetime_hours", None)
