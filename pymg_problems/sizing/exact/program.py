"""One linear program over sizes and operation, with integers where the site has them.

It relaxes whatever is not linear, so its optimum is a lower bound on the problem's. A year has
tens of thousands of rows, so the matrix goes to HiGHS directly, in SciPy's sparse form.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.builder import LinearModel, Terms
from pymg_problems.numeric.highs import minimise
from pymg_problems.numeric.size import refuse_if_too_large
from pymg_problems.parts.grid.settling import add_settlement
from pymg_problems.parts.grid.tiers import add_charges
from pymg_problems.sizing.designs import Variables
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.incentives.algebra import worth_of
from pymg_problems.sizing.operation.market import YearMarket
from pymg_problems.sizing.options import NO_LIMIT_KW, BatteryOption, Option, Price, Quantity
from pymg_problems.sizing.simulator import Simulator

LINEAR_OBJECTIVES = ("cost", "emissions", "fuel", "unserved", "loss_of_supply")


class SizingSolution(NamedTuple):
    x: FloatArray
    values: dict[str, float]
    """Of each of `LINEAR_OBJECTIVES`."""
    bound: float


class SizingProgram:
    """Tilts and hub heights stay at the middle of their ranges."""

    def __init__(
        self, variables: Variables, simulator: Simulator, economy: Economy, market: YearMarket
    ) -> None:
        refuse_if_too_large(simulator.timeline.n_periods, len(simulator.site._options))
        self._site, self._economy, self._market = simulator.site, economy, market
        self._variables, self._model = variables, LinearModel()
        self._n, self._hours = simulator.timeline.n_periods, simulator.timeline.step_hours
        self._middle = (variables.lower + variables.upper) / 2
        self._design = variables.designs(self._middle[None])
        self._largest = variables.designs(variables.upper[None])
        (self._one,) = self._model.columns(1, [1])
        self._size: dict[tuple[str, str], int] = {}
        self._goals: dict[str, Terms] = {name: [] for name in LINEAR_OBJECTIVES}
        self.is_infeasible = False
        """Whether the last solve proved that there is no point."""
        self.flows: dict[str, Terms] = {}
        """By name, what each battery and generator gives, the "grid", and what is "unserved"."""
        for unit in self._site._bought:
            self._add_size(unit)
        self._add_balance(simulator)
        self._rows = {name: self._model.dense(terms) for name, terms in self._goals.items()}
        self._constraints = self._model.arrays()

    @property
    def name(self) -> str:
        return "MILP" if self._model.is_integer.any() else "LP"

    def _by_period(self, most: Any = np.inf) -> IntArray:
        return self._model.columns(0, np.broadcast_to(most, self._n))

    def _add_size(self, unit: Option) -> None:
        economy, choice = self._economy, unit.number
        is_whole = choice.key == "count" and choice.lowest < choice.highest
        bought = self._one
        if isinstance(unit, BatteryOption) and unit.is_all_or_nothing:
            (bought,) = self._model.columns(0, [1], integer=True)
        number = self._add_within(choice, bought, is_whole)
        self._size[unit.name, "number"] = number
        setting = self._design.setting.get(unit.name, [0.0])[0]
        alone = bought, setting
        if isinstance(unit, BatteryOption) and unit.setting and unit.has_kw_range:
            alone = self._add_within(unit.setting, bought), 1.0
            self._size[unit.name, "setting"] = alone[0]

        def priced(price: Price) -> Terms:
            each = price._replace(alone=0).of(1.0, setting)
            return [(number, each), (alone[0], price.alone * alone[1])]

        self._goals["cost"] += priced(economy.owning[unit.name])
        if any(unit is one for one in economy.incentives.units):
            worth = worth_of(economy.incentives, unit, self._model, priced, self._one)
            self._goals["cost"] += [(columns, -economy.recovery * part) for columns, part in worth]

    def _add_within(self, choice: Quantity, bought: int, is_whole: bool = False) -> int:
        """A column within the choice's ends, or at zero if `bought` is."""
        is_sure = bought == self._one
        (column,) = self._model.columns(choice.lowest * is_sure, [choice.highest], 0, is_whole)
        if not is_sure:
            self._model.require(0, [(column, 1.0), (bought, -choice.lowest)], np.inf)
            self._model.require(-np.inf, [(column, 1.0), (bought, -choice.highest)], 0)
        return column

    def _add_battery(self, unit: BatteryOption) -> tuple[Terms, float, float]:
        """Its power, and the most that the largest can take and give.

        energy[t] = energy[t - 1] + hours · (η_charge · charge[t] - discharge[t] / η_discharge)
        0 <= energy <= number · room_kwh, and each power is within its rating
        """
        model, number = self._model, self._size[unit.name, "number"]
        charge, discharge, energy = (self._by_period() for _ in range(3))
        room_kwh = unit.unit_kwh * (unit.soc_max - unit.soc_floor)
        model.require(-np.inf, [(energy, 1.0), (number, -room_kwh)], 0)
        before = np.append(number, energy[:-1])
        kept = np.append(unit.unit_kwh * (unit.soc_initial - unit.soc_floor), np.ones(self._n - 1))
        if self._site.cyclic_soc:  # It may begin with any energy that it has at the end.
            (before[0],), kept[0] = model.columns(0, [np.inf]), 1.0
            model.require(0, [(energy[-1], 1.0), (before[0], -1.0)], np.inf)
        rates = self._hours * unit.charge_efficiency, self._hours / unit.discharge_efficiency
        flows = [(charge, -rates[0]), (discharge, rates[1])]
        model.require(0, [(energy, 1.0), (before, -kept), *flows], 0)
        rating = self._size.get((unit.name, "setting"))
        most_kwh = room_kwh * (unit.number.highest if unit.has_range else 1)
        for power, each_kw, rate in zip((charge, discharge), unit.limits_kw, rates, strict=True):
            if each_kw < NO_LIMIT_KW:
                each_kw = min(each_kw, most_kwh / rate)  # More would fill it within one period.
                limit = (
                    (self._one if unit.has_range else number, -each_kw)
                    if rating is None
                    else (rating, -1.0)
                )
                model.require(-np.inf, [(power, 1.0), limit], 0)
        most_in_kw, most_out_kw = (
            min(kw[0], room_kwh * unit.number.highest / rate)
            for kw, rate in zip(self._largest.battery_kw(unit), rates, strict=True)
        )
        return [(discharge, 1.0), (charge, -1.0)], most_in_kw, most_out_kw

    def _add_coupled(self, simulator: Simulator) -> tuple[Terms, Any, Any]:
        """The power of heat and hydrogen, as `_add_battery` gives a battery's."""
        return [], 0.0, 0.0

    def _add_balance(self, simulator: Simulator) -> None:
        """renewables + batteries + generators + grid + shortfall >= load. The rest is spilled."""
        model, market, site, goals = self._model, self._market, self._site, self._goals
        load_kw, hours = simulator.plant.load_kw, market.hours_a_period
        output_kw = simulator.unit_output_kw(self._design)
        renewable: Terms = [(self._size[name, "number"], kw) for name, kw in output_kw.items()]
        surplus_kw = (
            sum(self._largest.number[name] * kw for name, kw in output_kw.items()) - load_kw
        )
        demand_kw, others, not_renewable = np.maximum(load_kw, 0), [], []
        for battery in site.batteries:
            terms, most_in_kw, most_out_kw = self._add_battery(battery)
            others += terms
            self.flows[battery.name] = terms
            demand_kw, surplus_kw = demand_kw + most_in_kw, surplus_kw + most_out_kw
        for unit in site.generators:
            may_run = market.offers.grid_is_out | (not unit.standby_only)
            power = self._by_period(np.where(may_run, np.inf, 0))
            number = self._size[unit.name, "number"]
            model.require(-np.inf, [(power, 1.0), (number, -unit.unit_kw)], 0)
            litres = hours * unit.least_l_per_kwh
            goals["cost"].append((power, hours * self._economy.full_load_price(unit)))
            goals["fuel"].append((power, litres))
            co2_kg = hours * unit.co2_kg_per_kwh + unit.co2_kg_per_l * litres
            goals["emissions"].append((power, co2_kg))
            if unit.max_running_hours < np.inf:  # At best it runs them at full load.
                most = [(power, hours), (number, -unit.unit_kw * unit.max_running_hours)]
                row = model.rows((), -np.inf, 0)
                for columns, factor in most:
                    model.enter(row, columns, factor)
            not_renewable.append(power)
            others.append((power, 1.0))
            self.flows[unit.name] = others[-1:]
            surplus_kw = surplus_kw + unit.unit_kw * unit.number.highest
        terms, most_in_kw, most_out_kw = self._add_coupled(simulator)
        others += terms
        demand_kw, surplus_kw = demand_kw + most_in_kw, surplus_kw + most_out_kw
        if site.grid:
            others += self._add_grid(demand_kw, np.maximum(surplus_kw, 0))
            self.flows["grid"] = others[-2:]
            not_renewable.append(others[-2][0])
        most_short_kw = np.maximum(load_kw - market.max_import_kw, 0)
        self.may_fall_short = bool(most_short_kw.any()) and site.max_loss_of_supply != 0
        if self.may_fall_short:
            short = self._by_period(most_short_kw)
            others.append((short, 1.0))
            self.flows["unserved"] = others[-1:]
            goals["unserved"].append((short, hours))
            # A period that is partly served counts in part, which is the relaxation.
            shares = 1 / self._n / np.maximum(most_short_kw, 1e-6)
            goals["loss_of_supply"].append((short, shares))
            if site.max_loss_of_supply is not None:
                model.require(0, [(short, shares)], site.max_loss_of_supply, summed=True)
        model.require(load_kw, renewable + others, np.inf)
        if (market.billing.buy_price < 0).any():  # Only renewable power may be spilled.
            model.require(-np.inf, others, np.maximum(load_kw, 0))
        if site.min_renewable_share:
            self._add_renewable_share(load_kw, renewable, others, not_renewable)
        unpaid = (site.grant + self._economy.owned_capital) * self._economy.recovery
        goals["cost"].append((self._one, self._economy.grid_weight * market.fixed_a_year - unpaid))

    def _add_renewable_share(
        self, load_kw: FloatArray, renewable: Terms, others: Terms, not_renewable: list[IntArray]
    ) -> None:
        """(1 - share) · Σ used >= share · Σ (generated + imported), and used <= available.

        What is used is no more than the load, the charging and the export.
        """
        model, share, used = self._model, self._site.min_renewable_share or 0, self._by_period()
        model.require(0, [*renewable, (used, -1.0)], np.inf)
        uses = [(columns, factor) for columns, factor in others if factor < 0]
        model.require(-np.inf, [(used, 1.0), *uses], np.maximum(load_kw, 0))
        terms = [(used, 1 - share), *((power, -share) for power in not_renewable)]
        model.require(0, terms, np.inf, summed=True)

    def _add_grid(self, demand_kw: FloatArray, surplus_kw: FloatArray) -> Terms:
        model, market, billing = self._model, self._market, self._market.billing
        most_in_kw = np.minimum(market.max_import_kw, demand_kw)
        most_out_kw = np.minimum(market.max_export_kw, surplus_kw)
        buy, sell = self._by_period(most_in_kw), self._by_period(most_out_kw)
        weight = self._economy.grid_weight * market.hours_a_period
        self._goals["cost"] += [
            (buy, weight * billing.buy_price),
            (sell, -weight * billing.sell_price),
        ]
        self._goals["emissions"].append((buy, market.hours_a_period * market.meter.co2_kg_per_kwh))
        both = np.flatnonzero(market.offers.one_way * most_in_kw * most_out_kw)
        model.forbid_both(buy[both], sell[both])
        fills = add_charges(model, billing, buy)
        for tiers, times in zip(
            fills, self._economy.grid_weight * market.times_a_year, strict=True
        ):
            self._goals["cost"].append((tiers, times * model.cost[tiers]))
        terms, constant = add_settlement(model, billing, buy, sell, fills)
        for columns, amount in [*terms, (self._one, constant)]:
            self._goals["cost"].append((columns, weight / self._hours * amount))
        return [(buy, 1.0), (sell, -1.0)]

    def solve(
        self, objective: str, ceilings: dict[str, float], seconds: float
    ) -> SizingSolution | None:
        """None if no point was found in time, or there is none."""
        matrix, ranges = self._constraints
        if ceilings:
            matrix = sparse.vstack([matrix, sparse.csr_array([self._rows[k] for k in ceilings])])
            ranges = ranges._replace(
                row_lower=np.append(ranges.row_lower, np.full(len(ceilings), -np.inf)),
                row_upper=np.append(ranges.row_upper, list(ceilings.values())),
            )
        cost, is_integer = self._rows[objective], self._model.is_integer
        found = minimise(cost, matrix, ranges, is_integer, seconds, gap=1e-6, tolerance=1e-6)
        self.is_infeasible = found.status == "infeasible"
        if found.x is None:
            return None
        x = self._middle.copy()
        for index, (unit, part, _) in enumerate(self._variables.free):
            if (unit.name, part) in self._size:
                x[index] = found.x[self._size[unit.name, part]]
        values = {name: float(row @ found.x) for name, row in self._rows.items()}
        x = np.clip(x, self._variables.lower, self._variables.upper)
        return SizingSolution(x, values, found.bound)
