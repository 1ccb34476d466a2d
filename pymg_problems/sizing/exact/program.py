"""One linear program over sizes and operation, with integers where the site has them.

It relaxes whatever is not linear, so its optimum is a lower bound on the problem's. A year has
tens of thousands of rows, so the matrix goes to HiGHS directly, in SciPy's sparse form.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.highs import Ranges, minimise
from pymg_problems.numeric.size import refuse_if_too_large
from pymg_problems.parts.tariff.billing import Charge
from pymg_problems.sizing.designs import Variables
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation.market import Market
from pymg_problems.sizing.options import NO_LIMIT_KW, BatteryOption, Choice, Option
from pymg_problems.sizing.simulator import Simulator

Terms = list[tuple[Any, Any]]
"""Pairs of columns and coefficients, each a number or an array with a value a row."""
LINEAR_OBJECTIVES = ("cost", "emissions", "fuel", "unserved", "loss_of_supply")


class Solution(NamedTuple):
    x: FloatArray
    values: dict[str, float]
    """Of each of `LINEAR_OBJECTIVES`."""
    bound: float


class _Matrix:
    def __init__(self) -> None:
        self.n_columns = self.n_rows = 0
        self.columns: list[FloatArray] = []
        self.limits: list[FloatArray] = []
        self.entries: list[FloatArray] = []

    def add(
        self, count: int, lower: Any = 0.0, upper: Any = np.inf, whole: bool = False
    ) -> IntArray:
        self.columns.append(np.array([np.broadcast_to(v, count) for v in (lower, upper, whole)]))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def require(self, lower: Any, terms: Terms, upper: Any, summed: bool = False) -> None:
        """A row for each value of the terms, or one for their sum."""
        count = 1 if summed else max(np.size(part) for term in terms for part in term)
        rows = self.n_rows + np.arange(count)
        self.entries += [np.array(np.broadcast_arrays(rows, *term)) for term in terms]
        self.limits.append(np.array([np.broadcast_to(v, count) for v in (lower, upper)]))
        self.n_rows += count

    def dense(self, terms: Terms) -> FloatArray:
        row = np.zeros(self.n_columns)
        for columns, coefficients in terms:
            np.add.at(row, columns, coefficients)
        return row

    def constraints(self) -> tuple[Any, FloatArray, FloatArray]:
        """The matrix, and the least and the most of each row."""
        rows, columns, values = np.hstack(self.entries)
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.csc_array((values, places), shape=(self.n_rows, self.n_columns))
        matrix.eliminate_zeros()
        lower, upper = np.hstack(self.limits)
        return matrix, lower, upper


class SizingProgram:
    """Tilts and hub heights stay at the middle of their ranges."""

    def __init__(
        self, variables: Variables, simulator: Simulator, economy: Economy, market: Market
    ) -> None:
        refuse_if_too_large(simulator.timeline.n_periods, len(simulator.site._options))
        self._site, self._economy, self._market = simulator.site, economy, market
        self._variables, self._matrix = variables, _Matrix()
        self._n, self._hours = simulator.timeline.n_periods, simulator.timeline.step_hours
        self._middle = (variables.lower + variables.upper) / 2
        self._design = variables.designs(self._middle[None])
        self._largest = variables.designs(variables.upper[None])
        (self._one,) = self._matrix.add(1, 1, 1)
        self._size: dict[tuple[str, str], int] = {}
        self._goals: dict[str, Terms] = {name: [] for name in LINEAR_OBJECTIVES}
        self.is_infeasible = False
        """Whether the last solve proved that there is no point."""
        for unit in self._site._options:
            self._add_size(unit)
        self._add_balance(simulator)
        self._rows = {name: self._matrix.dense(terms) for name, terms in self._goals.items()}
        self._constraints = self._matrix.constraints()

    @property
    def name(self) -> str:
        return "MILP" if np.hstack(self._matrix.columns)[2].any() else "LP"

    def _add_size(self, unit: Option) -> None:
        price, choice = self._economy.owning[unit.name], unit.number
        is_whole = choice.key == "count" and choice.lowest < choice.highest
        bought = self._one
        if isinstance(unit, BatteryOption) and unit.is_all_or_nothing:
            (bought,) = self._matrix.add(1, 0, 1, whole=True)
        number = self._add_within(choice, bought, is_whole)
        self._size[unit.name, "number"] = number
        setting = self._design.setting.get(unit.name, [0.0])[0]
        self._goals["cost"].append((number, price._replace(alone=0).of(1.0, setting)))
        if isinstance(unit, BatteryOption) and unit.setting and unit.has_kw_range:
            kw = self._add_within(unit.setting, bought)
            self._size[unit.name, "setting"] = kw
            self._goals["cost"].append((kw, price.alone))
        elif price.alone:
            self._goals["cost"].append((bought, price.alone * setting))

    def _add_within(self, choice: Choice, bought: int, is_whole: bool = False) -> int:
        """A column within the choice's ends, or at zero if `bought` is."""
        is_sure = bought == self._one
        (column,) = self._matrix.add(1, choice.lowest * is_sure, choice.highest, is_whole)
        if not is_sure:
            self._matrix.require(0, [(column, 1.0), (bought, -choice.lowest)], np.inf)
            self._matrix.require(-np.inf, [(column, 1.0), (bought, -choice.highest)], 0)
        return column

    def _add_battery(self, unit: BatteryOption) -> tuple[Terms, float, float]:
        """Its power, and the most that the largest can take and give."""
        matrix, number = self._matrix, self._size[unit.name, "number"]
        charge, discharge, energy = (matrix.add(self._n) for _ in range(3))
        room_kwh = unit.unit_kwh * (unit.soc_max - unit.soc_floor)
        matrix.require(-np.inf, [(energy, 1.0), (number, -room_kwh)], 0)
        before = np.append(number, energy[:-1])
        kept = np.append(unit.unit_kwh * (unit.soc_initial - unit.soc_floor), np.ones(self._n - 1))
        rates = self._hours * unit.charge_efficiency, self._hours / unit.discharge_efficiency
        flows = [(charge, -rates[0]), (discharge, rates[1])]
        matrix.require(0, [(energy, 1.0), (before, -kept), *flows], 0)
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
                matrix.require(-np.inf, [(power, 1.0), limit], 0)
        most_in_kw, most_out_kw = (
            min(kw[0], room_kwh * unit.number.highest / rate)
            for kw, rate in zip(self._largest.battery_kw(unit), rates, strict=True)
        )
        return [(discharge, 1.0), (charge, -1.0)], most_in_kw, most_out_kw

    def _add_balance(self, simulator: Simulator) -> None:
        matrix, market, site, goals = self._matrix, self._market, self._site, self._goals
        load_kw, hours = simulator.plant.load_kw, market.hours_a_period
        output_kw = simulator.unit_output_kw(self._design)
        renewable: Terms = [(self._size[name, "number"], kw) for name, kw in output_kw.items()]
        surplus_kw = (
            sum(self._largest.number[name] * kw for name, kw in output_kw.items()) - load_kw
        )
        demand_kw, others = np.maximum(load_kw, 0), []
        for battery in site.batteries:
            terms, most_in_kw, most_out_kw = self._add_battery(battery)
            others += terms
            demand_kw, surplus_kw = demand_kw + most_in_kw, surplus_kw + most_out_kw
        for unit in site.generators:
            power, number = matrix.add(self._n), self._size[unit.name, "number"]
            matrix.require(-np.inf, [(power, 1.0), (number, -unit.unit_kw)], 0)
            litres = hours * (unit.fuel_l_per_kwh + unit.idle_l_per_rated_kwh)
            goals["cost"].append((power, hours * self._economy.full_load_price(unit)))
            goals["fuel"].append((power, litres))
            goals["emissions"].append((power, litres * unit.co2_kg_per_l))
            others.append((power, 1.0))
            surplus_kw = surplus_kw + unit.unit_kw * unit.number.highest
        if site.grid:
            others += self._add_grid(demand_kw, np.maximum(surplus_kw, 0))
        most_short_kw = np.maximum(load_kw - market.max_import_kw, 0)
        self.may_fall_short = bool(most_short_kw.any()) and site.max_loss_of_supply != 0
        if self.may_fall_short:
            short = matrix.add(self._n, 0, most_short_kw)
            others.append((short, 1.0))
            goals["unserved"].append((short, hours))
            # A period that is partly served counts in part, which is the relaxation.
            shares = 1 / self._n / np.maximum(most_short_kw, 1e-6)
            goals["loss_of_supply"].append((short, shares))
            if site.max_loss_of_supply is not None:
                matrix.require(0, [(short, shares)], site.max_loss_of_supply, summed=True)
        matrix.require(load_kw, renewable + others, np.inf)
        if (market.billing.buy_price < 0).any():  # Only renewable power may be spilled.
            matrix.require(-np.inf, others, np.maximum(load_kw, 0))
        fixed = (
            self._economy.grid_weight * market.fixed_a_year - site.grant * self._economy.recovery
        )
        goals["cost"].append((self._one, fixed))

    def _add_grid(self, demand_kw: FloatArray, surplus_kw: FloatArray) -> Terms:
        matrix, market, billing = self._matrix, self._market, self._market.billing
        most_in_kw = np.minimum(market.max_import_kw, demand_kw)
        most_out_kw = np.minimum(market.max_export_kw, surplus_kw)
        buy, sell = matrix.add(self._n, 0, most_in_kw), matrix.add(self._n, 0, most_out_kw)
        weight = self._economy.grid_weight * market.hours_a_period
        self._goals["cost"] += [
            (buy, weight * billing.buy_price),
            (sell, -weight * billing.sell_price),
        ]
        self._goals["emissions"].append((buy, market.hours_a_period * market.meter.co2_kg_per_kwh))
        if len(both := np.flatnonzero(market.offers.one_way * most_in_kw * most_out_kw)):
            buying = matrix.add(len(both), 0, 1, whole=True)
            matrix.require(-np.inf, [(buy[both], 1.0), (buying, -most_in_kw[both])], 0)
            terms = [(sell[both], 1.0), (buying, most_out_kw[both])]
            matrix.require(-np.inf, terms, most_out_kw[both])
        for index, (charge, times) in enumerate(
            zip(market.charges, market.times_a_year, strict=True)
        ):
            bought, most_kw = buy[charge.periods], most_in_kw[charge.periods]
            if index < len(billing.peaks):
                tiers = self._add_tiers(charge, times, most_kw.max())
                matrix.require(-np.inf, [(bought, 1.0), *((tier, -1.0) for tier in tiers)], 0)
            else:
                tiers = self._add_tiers(charge, times, most_kw.sum() * self._hours)
                matrix.require(0, [(bought, self._hours), (tiers, -1.0)], 0, summed=True)
        return [(buy, 1.0), (sell, -1.0)]

    def _add_tiers(self, charge: Charge, times_a_year: float, most: float) -> IntArray:
        """A column for the quantity within each tier."""
        matrix = self._matrix
        widths = np.diff(np.minimum(charge.starts, most), append=most)
        tiers = matrix.add(len(widths), 0, widths)
        self._goals["cost"].append(
            (tiers, self._economy.grid_weight * times_a_year * charge.prices)
        )
        if (np.diff(charge.prices) < 0).any():
            is_full = matrix.add(len(widths) - 1, 0, 1, whole=True)
            matrix.require(0, [(tiers[:-1], 1.0), (is_full, -widths[:-1])], np.inf)
            matrix.require(-np.inf, [(tiers[1:], 1.0), (is_full, -widths[1:])], 0)
        return tiers

    def solve(self, objective: str, ceilings: dict[str, float], seconds: float) -> Solution | None:
        """None if no point was found in time, or there is none."""
        lower, upper, whole = np.hstack(self._matrix.columns)
        matrix, row_lower, row_upper = self._constraints
        if ceilings:
            matrix = sparse.vstack([matrix, sparse.csr_array([self._rows[k] for k in ceilings])])
            row_lower = np.append(row_lower, np.full(len(ceilings), -np.inf))
            row_upper = np.append(row_upper, list(ceilings.values()))
        ranges, cost = Ranges(lower, upper, row_lower, row_upper), self._rows[objective]
        found = minimise(cost, matrix, ranges, whole > 0, seconds, gap=1e-6, tolerance=1e-6)
        self.is_infeasible = found.status == "infeasible"
        if found.x is None:
            return None
        x = self._middle.copy()
        for index, (unit, part, _) in enumerate(self._variables.free):
            if (unit.name, part) in self._size:
                x[index] = found.x[self._size[unit.name, part]]
        values = {name: float(row @ found.x) for name, row in self._rows.items()}
        x = np.clip(x, self._variables.lower, self._variables.upper)
        return Solution(x, values, found.bound)
