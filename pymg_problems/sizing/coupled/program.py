"""Heat and hydrogen in sizing's linear program. With the sizes fixed, it operates one design."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import NoReferenceError
from pymg_problems.numeric.builder import Terms
from pymg_problems.numeric.highs import minimise
from pymg_problems.sizing.coupled.rules import YearFlows
from pymg_problems.sizing.designs import Designs
from pymg_problems.sizing.exact.program import SizingProgram

_TIE_BREAK = 1e-7  # Of the price of a shortage, against charging while discharging.
_HEAT_FIRST, _KWH_PER_KG = 2.0, 100.0  # Unlike power, their shortage breaks a constraint.
_REFILL_FIRST = 2 * _KWH_PER_KG  # So no design gains by being too weak to refill its tanks.


class CoupledProgram(SizingProgram):
    """Each tank ends at least as full as it began. Least loads are left out."""

    _may_lack = False

    def _limit(self, columns: IntArray, name: str, share: float = 1.0) -> None:
        self._model.require(-np.inf, [(columns, 1.0), (self._size[name, "number"], -share)], 0)

    def _add_level(self, name: str, unit: Any, kept: float, gains: Terms, drawn: Any) -> None:
        """level[t] = kept level[t-1] + gains - drawn, from soc_min to the whole size."""
        model, size, level = self._model, self._size[name, "number"], self._by_period()
        self._limit(level, name)
        least = np.full(self._n, getattr(unit, "soc_min", 0.0))
        least[-1] = unit.soc_initial
        unfilled = self._model.columns(0, np.zeros(1))  # See `OneDesign.fill`.
        self._unfilled.append(unfilled)
        at_end = (np.repeat(unfilled, self._n), 1.0 * (np.arange(self._n) == self._n - 1))
        model.require(0, [(level, 1.0), (size, -least), at_end], np.inf)
        before = (
            np.append(size, level[:-1]),
            kept * np.append(unit.soc_initial, np.ones(self._n - 1)),
        )
        model.require(drawn, [(level, -1.0), before, *gains], drawn)

    def _add_coupled(self, simulator: Any) -> tuple[Terms, Any, Any]:
        site, economy, values = self._site, self._economy, simulator.timeline.values
        a_year, cost = self._market.hours_a_period, self._goals["cost"]
        most_lack = np.inf if self._may_lack else 0.0
        unit: Any
        power: Terms = []
        heat: Terms = []
        most_in_kw, most_out_kw, self._lacks = 0.0, 0.0, []
        self._unfilled: list[IntArray] = []
        for unit in (*site.heat_pumps, *site.boilers):
            self._limit(made := self._by_period(), unit.name)
            self.flows[unit.name] = [(made, 1.0)]
            heat.append((made, 1.0))
            if unit.kind == "boiler":
                cost.append((made, a_year * economy.fuel_weight * values(unit.cost_per_kwh)))
                self._goals["emissions"].append((made, a_year * unit.co2_kg_per_kwh))
            else:
                cop = unit._cop_on(simulator.timeline, site.weather)
                cost.append((made, a_year * economy.upkeep_weight * unit.cost_per_kwh))
                power.append((made, -1 / cop))
                most_in_kw = most_in_kw + unit.max_kw[1] / cop
        for unit in site.heat_stores:
            most_kw = np.full(self._n, unit.max_kw or np.inf)
            self.flows[unit.name] = [(given := self._model.columns(-most_kw, most_kw), 1.0)]
            kept = (1 - unit.loss_per_hour) ** self._hours
            self._add_level(unit.name, unit, kept, [(given, -self._hours)], 0.0)
            heat.append((given, 1.0))
        for unit in (unit for unit in site.generators if unit.heat_per_kwh):
            used, (made, _) = self._by_period(), self.flows[unit.name][0]
            self._model.require(0, [(made, unit.heat_per_kwh), (used, -1.0)], np.inf)
            heat.append((used, 1.0))
        if site.heat_loads:
            load_kw = sum(values(load.power_kw) for load in site.heat_loads)
            self._lacks.append(
                (lack := self._by_period(np.minimum(load_kw, most_lack)), _HEAT_FIRST)
            )
            self._model.require(load_kw, [*heat, (lack, 1.0)], load_kw)
        for unit in site.hydrogen:
            (electrolyser, tank, fuel_cell), (taken, given) = (
                unit._sizes,
                map(self._by_period, [np.inf] * 2),
            )
            self._limit(taken, electrolyser.name)
            self._limit(given, fuel_cell.name)
            drawn_kg = values(unit.demand_kg_per_hour) * self._hours
            lack = self._by_period(np.minimum(drawn_kg, most_lack))
            gains = [(taken, self._hours / unit.electrolyser_kwh_per_kg), (lack, 1.0)]
            gains.append((given, -self._hours / unit.fuel_cell_kwh_per_kg))
            self._add_level(tank.name, unit, 1.0, gains, drawn_kg)
            cost.append((taken, a_year * economy.upkeep_weight * unit.electrolyser_cost_per_kwh))
            cost.append((given, a_year * economy.upkeep_weight * unit.fuel_cell_cost_per_kwh))
            self.flows[unit.name], self.flows[tank.name] = (
                [(given, 1.0), (taken, -1.0)],
                [(lack, 1.0)],
            )
            self._lacks.append((lack, _KWH_PER_KG / self._hours))
            power += self.flows[unit.name]
            most_in_kw = most_in_kw + unit.electrolyser_kw[1]
            most_out_kw += unit.fuel_cell_kw[1]
        return power, most_in_kw, most_out_kw


class OneDesign(CoupledProgram):
    """It serves all that the design can, whatever the site's limits."""

    _may_lack = True

    def __init__(self, design: Designs, *others: Any) -> None:
        none = np.empty(0)
        variables: Any = SimpleNamespace(lower=none, upper=none, designs=lambda _: design)
        super().__init__(variables, *others)

    def _add_balance(self, simulator: Any) -> None:
        self._site = self._site.model_copy(update={"max_loss_of_supply": None})
        super()._add_balance(simulator)

    def fill(self, out: YearFlows) -> None:
        site, (matrix, ranges), model = self._site, self._constraints, self._model
        for (name, part), column in self._size.items():
            size = getattr(self._design, part)[name].item()
            ranges.lower[column] = ranges.upper[column] = size
        trip = min(
            (u.fuel_cell_kwh_per_kg / u.electrolyser_kwh_per_kg for u in site.hydrogen), default=1
        )
        price = self._market.shortage_price_per_kwh / trip
        stores: list[Any] = [*site.batteries, *site.hydrogen]
        ties = [(at, _TIE_BREAK) for u in stores for at, _ in self.flows[u.name]]
        cost = self._rows["cost"] + price * self._rows["unserved"]
        cost += price * self._market.hours_a_period * model.dense([*self._lacks, *ties])
        x = minimise(cost, matrix, ranges, model.is_integer, np.inf).x
        if x is None:  # A tank loses more than this design can put back, even with no load served.
            for columns in self._unfilled:
                ranges.upper[columns] = np.inf
                cost[columns] = _REFILL_FIRST * price * self._market.hours_a_period / self._hours
            x = minimise(cost, matrix, ranges, model.is_integer, np.inf).x
        if x is None:
            raise NoReferenceError("HiGHS found no schedule for a design. Check for extreme sizes.")

        def flow(name: str) -> FloatArray:
            return sum(
                (factor * x[at] for at, factor in self.flows.get(name, [])), np.zeros(self._n)
            )

        kinds = "batteries", "heat_stores", "hydrogen", "heat_pumps", "boilers", "generators"
        for table, kind in zip(out, kinds, strict=False):
            for index, unit in enumerate(getattr(site, kind)):
                table[:, index] = flow(unit.name)
        for index, unit in enumerate(site.hydrogen):
            out.unserved_kg[:, index] = flow(unit._sizes[1].name)
        out.grid_kw[:], out.unserved_kw[:] = flow("grid"), flow("unserved")
