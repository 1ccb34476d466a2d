"""The year of each design of a site with heat or hydrogen, one design at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.core.tables import DEMAND, HEAT_KINDS, KINDS, SOC_INITIAL, SUPPLY
from pymg_problems.parts.fleet import by_period, each
from pymg_problems.parts.reach import running_limit
from pymg_problems.sizing.coupled.rules import (
    Conditions,
    Equipment,
    StoreSet,
    YearFlows,
    follow_rules,
)
from pymg_problems.sizing.designs import Designs, YearTotals, combined
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation.operator import Operator, Year
from pymg_problems.sizing.simulator import Simulator
from pymg_problems.sizing.year import SPARE_SHARE

_KEPT_YEARS = 8  # A summary asks for the same few again and again.
_NOTHING = 1e-7  # Of a peak.


class CoupledOperator(Operator):
    def __init__(self, simulator: Simulator, economy: Economy) -> None:
        super().__init__(simulator, economy)
        site, timeline, market = simulator.site, simulator.timeline, self.market
        self._economy, self._known = economy, dict[bytes, YearFlows]()
        self._heat_kw = by_period(timeline, [load.power_kw for load in site.heat_loads])
        self._boiler_prices = by_period(timeline, [unit.cost_per_kwh for unit in site.boilers])
        self._given = Conditions(
            self._heat_kw.sum(axis=1),
            by_period(timeline, [unit._cop_on(timeline, site.weather) for unit in site.heat_pumps]),
            by_period(timeline, [u.demand_kg_per_hour for u in site.hydrogen]) * self._hours,
            market.max_import_kw,
            np.where(market.billing.sell_price < 0, 0.0, market.max_export_kw),
        )
        self._rounding_kw = _NOTHING * max(abs(simulator.plant.load_kw).max(), 1.0)

    def _equipment(self, design: Designs) -> Equipment:
        site, hours = self._site, self._hours

        def sizes(units: Sequence[Any]) -> FloatArray:
            return np.array([design.number[unit.name].item() for unit in units], dtype=float)

        def bank(rows: list[list[float]]) -> StoreSet:
            return StoreSet(
                *np.array(rows, dtype=float).reshape(-1, len(StoreSet._fields)).T.copy()
            )

        batteries, tanks, chains = [], [], []
        for unit, size in zip(site.batteries, sizes(site.batteries), strict=True):
            levels = (
                size * unit.unit_kwh * np.array([unit.soc_initial, unit.soc_floor, unit.soc_max])
            )
            rates = hours * unit.charge_efficiency, hours / unit.discharge_efficiency
            batteries.append(
                [*levels, 1, *(kw.item() for kw in design.battery_kw(unit)), 0, 0, *rates]
            )
        for tank, kwh in zip(site.heat_stores, sizes(site.heat_stores), strict=True):
            kept, most_kw = (1 - tank.loss_per_hour) ** hours, tank.max_kw or np.inf
            tanks.append(
                [kwh * tank.soc_initial, 0, kwh, kept, most_kw, most_kw, 0, 0, hours, hours]
            )
        for chain in site.hydrogen:
            in_kw, kg, out_kw = sizes(chain._sizes)
            least_kw = chain.electrolyser_min_load * in_kw, chain.fuel_cell_min_load * out_kw
            rates = hours / chain.electrolyser_kwh_per_kg, hours / chain.fuel_cell_kwh_per_kg
            chains.append(
                [
                    kg * chain.soc_initial,
                    kg * chain.soc_min,
                    kg,
                    1,
                    in_kw,
                    out_kw,
                    *least_kw,
                    *rates,
                ]
            )
        return Equipment(
            bank(batteries),
            bank(tanks),
            bank(chains),
            sizes(site.heat_pumps),
            sizes(site.boilers),
            sizes(site.generators) * each(site.generators, "unit_kw"),
            each(site.generators, "heat_per_kwh"),
        )

    def flows(self, design: Designs) -> YearFlows:
        key = np.array([*design.number.values(), *design.setting.values()]).tobytes()
        if (out := self._known.get(key)) is not None:
            return out
        site, simulator, plant = self._site, self._simulator, self._equipment(design)
        kinds = site.batteries, site.heat_stores, site.hydrogen, site.heat_pumps, site.boilers
        n_periods = simulator.timeline.n_periods
        tables = (
            np.zeros((n_periods, len(units))) for units in (*kinds, site.generators, site.hydrogen)
        )
        out = YearFlows(*tables, *np.zeros((2, n_periods)))  # type: ignore[call-arg]
        if site.operation == "rules":
            power_kw = simulator.powers_kw(design)[0]
            net_kw = simulator.plant.load_kw - sum(power_kw[name] for name in simulator.kept_output)
            follow_rules(plant, self._given, net_kw, out)
        else:
            from pymg_problems.sizing.coupled.program import OneDesign

            OneDesign(design, simulator, self._economy, self.market).fill(out)
            self._undo_waste(plant.batteries, out.batteries, 0 * out.batteries, out.grid_kw)
            self._undo_waste(
                plant.chains, out.chains, self._given.drawn_kg - out.unserved_kg, out.grid_kw
            )
        out.unserved_kw[out.unserved_kw < self._rounding_kw] = 0.0
        self._known = dict([*self._known.items()][1 - _KEPT_YEARS :]) | {key: out}
        return out

    @staticmethod
    def _undo_waste(
        bank: StoreSet, power_kw: FloatArray, drawn: FloatArray, grid_kw: FloatArray
    ) -> None:
        """Where buying pays, the program charges and discharges at once. A full store cannot."""
        for index, kw in enumerate(power_kw.T):
            gains = -kw * np.where(kw > 0, bank.drop_per_kw[index], bank.gain_per_kw[index])
            gains -= drawn[:, index]
            levels = running_limit(
                np.full(len(kw), bank.most[index]), 1.0, gains, bank.level[index]
            )
            less_kw = (gains - np.diff(levels, prepend=bank.level[index])) / bank.gain_per_kw[index]
            kw += less_kw
            grid_kw -= np.minimum(less_kw, np.maximum(grid_kw, 0))

    def _cold_kw(self, flows: YearFlows) -> FloatArray:
        """The heat that is short. Below zero, it is vented."""
        made_kw = flows.generators @ each(self._site.generators, "heat_per_kwh")
        cold_kw = (
            self._given.heat_kw
            - made_kw
            - np.hstack([flows.tanks, flows.pumps, flows.boilers]).sum(axis=1)
        )
        return cold_kw * (abs(cold_kw) > _NOTHING * self._given.heat_kw.max())

    def _totals(self, design: Designs) -> YearTotals:
        site, market, flows = self._site, self.market, self.flows(design)
        billing, a_year = market.billing, market.hours_a_period
        bought_kw, sold_kw = np.maximum(flows.grid_kw, 0), np.maximum(-flows.grid_kw, 0)
        measured = [bought_kw[peak.periods].max() for peak in billing.peaks]
        measured += [bought_kw[tiers.periods].sum() for tiers in billing.volumes]
        more = market.charged(np.array([*measured, *market.settled(flows.grid_kw)])[:, None])
        bill = {
            "energy": a_year * bought_kw @ billing.buy_price + more["energy"],
            "demand": more["demand"],
            "fixed": market.fixed_a_year + more["fixed"],
            "export": more["export"] - a_year * sold_kw @ billing.sell_price,
        }
        output_kwh, hours, drawn_kwh = {}, {}, {}
        for unit, kw in zip(site.generators, flows.generators.T, strict=True):
            output_kwh[unit.name] = a_year * kw.sum()
            hours[unit.name] = a_year * np.ceil(kw / unit.largest_kw - SPARE_SHARE).sum()
        for battery, kw in zip(site.batteries, flows.batteries.T, strict=True):
            drawn_kwh[battery.name] = (
                a_year * np.maximum(kw, 0).sum() / battery.discharge_efficiency
            )
        upkeep = flows.pumps.sum(axis=0) @ each(site.heat_pumps, "cost_per_kwh")
        for chain, kw in zip(site.hydrogen, flows.chains.T, strict=True):
            upkeep += (
                np.where(kw > 0, chain.fuel_cell_cost_per_kwh, -chain.electrolyser_cost_per_kwh)
                @ kw
            )
            for size, sign in zip(chain._sizes[::2], (-1, 1), strict=True):
                hours[size.name] = a_year * (sign * kw > self._rounding_kw).sum()
        lack_kg = flows.unserved_kg * (
            flows.unserved_kg > _NOTHING * self._given.drawn_kg.max(initial=0)
        )
        coupled = {
            "fuel_cost": a_year * (flows.boilers * self._boiler_prices).sum(),
            "upkeep": a_year * upkeep,
            "co2_kg": a_year * flows.boilers.sum(axis=0) @ each(site.boilers, "co2_kg_per_kwh"),
            "unserved_heat_kwh": a_year * np.maximum(self._cold_kw(flows), 0).sum(),
            "unserved_hydrogen_kg": a_year * lack_kg[self._given.drawn_kg > 0].sum() / self._hours,
            "heat": np.maximum(self._cold_kw(flows), 0).sum() / (self._given.heat_kw.sum() or 1),
            "hydrogen": lack_kg[self._given.drawn_kg > 0].sum() / (self._given.drawn_kg.sum() or 1),
        }
        return YearTotals(
            (flows.unserved_kw > 0).mean(),
            a_year * flows.unserved_kw.sum(),
            output_kwh,
            hours,
            drawn_kwh,
            bill if site.grid else {},
            a_year * bought_kw @ market.meter.co2_kg_per_kwh,
            coupled=coupled,
        )

    def operate(self, designs: Designs, with_outages: bool = False) -> YearTotals:
        rows = range(len(next(iter(designs.number.values()))))
        years = [self._totals(designs.at(slice(row, row + 1))) for row in rows]
        return combined(lambda *values: np.hstack(values).astype(float), *years)

    def year(self, design: Designs) -> Year:
        site, flows = self._site, self.flows(design)
        units: list[Any] = [*site.batteries, *site.generators, *site.hydrogen, *site.heat_pumps]
        power_kw = np.hstack(
            [flows.batteries, flows.generators, flows.chains, -flows.pumps / self._given.cop]
        )
        names = [unit.name for unit in units]
        return Year(flows.grid_kw, flows.unserved_kw, dict(zip(names, power_kw.T, strict=True)))

    def with_heat_and_hydrogen(self, table: pd.DataFrame, design: Designs) -> pd.DataFrame:
        """A design's table of power, with the columns that a dispatch has for these."""
        site, flows, plant = self._site, self.flows(design), self._equipment(design)
        table, kinds, heat, states = table.copy(), dict(table.attrs[KINDS]), {}, {}
        sides = {side: list(table.attrs[side]) for side in (DEMAND, SUPPLY)}
        units: Sequence[Any]
        unit: Any
        for side, units, power_kw in (
            (DEMAND, site.heat_pumps, flows.pumps / self._given.cop),
            (SUPPLY, site.hydrogen, flows.chains),
        ):
            for unit, kw in zip(units, power_kw.T, strict=True):
                table.insert(table.columns.get_loc(sides[side][-1]), name := f"{unit.name}_kw", kw)
                sides[side].insert(-1, name)
                kinds[name] = unit.kind
        made_kw = flows.generators * plant.heat_per_kwh
        for kind, units, heat_kw in (
            ("load", site.heat_loads, self._heat_kw),
            ("generator", site.generators, made_kw),
            ("heat_pump", site.heat_pumps, flows.pumps),
            ("boiler", site.boilers, flows.boilers),
            ("heat_store", site.heat_stores, flows.tanks),
        ):
            for unit, kw in zip(units, heat_kw.T, strict=True):
                if getattr(unit, "heat_per_kwh", 1):
                    states[f"{unit.name}_heat_kw"], heat[f"{unit.name}_heat_kw"] = kw, kind
        for name, kind, sign in (("vented", "spilled", -1), ("unserved", "fault", 1)) * bool(heat):
            states[f"{name}_heat_kw"] = np.maximum(sign * self._cold_kw(flows), 0)
            heat[f"{name}_heat_kw"] = kind
        no_limit = np.full(len(table), np.inf)
        for index, (unit, kw) in enumerate(zip(site.heat_stores, flows.tanks.T, strict=True)):
            start_kwh, _, most_kwh, kept = (values[index] for values in plant.tanks[:4])
            kwh = running_limit(no_limit, kept, -kw * self._hours, start_kwh)
            states[f"{unit.name}_soc"] = kwh / (most_kwh or 1)
        for index, (unit, kw) in enumerate(zip(site.hydrogen, flows.chains.T, strict=True)):
            drawn_kg, lack_kg = self._given.drawn_kg[:, index], flows.unserved_kg[:, index]
            rate = np.where(
                kw > 0, plant.chains.drop_per_kw[index], plant.chains.gain_per_kw[index]
            )
            kg = plant.chains.level[index] + np.cumsum(lack_kg - drawn_kg - rate * kw)
            states |= {
                f"{unit.name}_electrolyser_kw": np.maximum(0.0 - kw, 0),
                f"{unit.name}_fuel_cell_kw": np.maximum(kw, 0),
                f"{unit.name}_demand_kg_per_hour": drawn_kg / self._hours,
                f"{unit.name}_unserved_kg_per_hour": lack_kg / self._hours,
                f"{unit.name}_tank_kg": kg,
                f"{unit.name}_soc": kg / (plant.chains.most[index] or 1),
            }
        for name in states.keys() & set(table):
            raise InputError(
                f'Two columns of the schedule would be "{name}". Rename that component.'
            )
        units = [*site.heat_stores, *site.hydrogen]
        starts = {f"{unit.name}_soc": unit.soc_initial for unit in units}
        table = table.assign(**states)
        table.attrs |= sides | {KINDS: kinds, HEAT_KINDS: heat}
        table.attrs[SOC_INITIAL] = {**table.attrs[SOC_INITIAL], **starts}
        return table

    def period_s(self, with_outages: bool) -> float:
        return 1e-6 + 2e-3 / len(self._demand_kw) if self._site.operation == "rules" else 2e-3

    def hours_survived(self, *arguments: Any) -> Any:
        raise InputError("Outages are not simulated beside heat or hydrogen. Dispatch the design.")


def simplifications(site: Any, market: Any) -> Iterator[str]:
    """Of optimal operation."""
    is_paid_to_take = (market.billing.buy_price < 0).any() and market.max_import_kw.any()
    wasters = [u for u in site.hydrogen if u.electrolyser_kw[1] and u.fuel_cell_kw[1]]
    wasters += [u for u in site.batteries if u.charge_efficiency * u.discharge_efficiency < 1]
    if is_paid_to_take and wasters:
        yield (
            "At negative prices the plan assumes that a battery or a hydrogen chain can take and "
            "give power in one period. The schedule then does only the net of the two, and a "
            "dispatch of the design may cost less."
        )
    if any(u.electrolyser_min_load or u.fuel_cell_min_load for u in site.hydrogen):
        yield (
            "Electrolysers and fuel cells may run below their least loads, as if for a part of a "
            "period. The summary's below_min_load_kwh is the energy that this concerns."
        )
    if any(
        u.idle_l_per_rated_kwh or u.cost_per_hour or u.upkeep_per_running_hour
        for u in site.generators
    ):
        yield (
            "Generators are planned at their cost at full load, and then pay for each hour that "
            "they run. The reference's gap bounds what that loses."
        )
    if any(
        getattr(u, "lifetime_hours", None) or getattr(u, "lifetime_cycles", None)
        for u in site._bought
    ):
        yield "Wear by use is paid for, but not planned. The reference's gap bounds it."
