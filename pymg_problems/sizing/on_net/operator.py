"""Run designs through a year on a net: plan on its linear rows, and mend those by AC flows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray, Spares
from pymg_problems.network.circuit import SWITCHED_OFF
from pymg_problems.numeric.threads import in_threads
from pymg_problems.parts.feeder.readings import by_name
from pymg_problems.sizing.designs import Designs, YearTotals
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.on_net import battery, kernels
from pymg_problems.sizing.on_net.keys import NET_SUPPLY
from pymg_problems.sizing.on_net.net import NetState, NetYear
from pymg_problems.sizing.operation import settle, store
from pymg_problems.sizing.operation.operator import Operator, Year
from pymg_problems.sizing.simulator import Simulator
from pymg_problems.sizing.year import SPARE_SHARE

_RELEASING_ROUNDS, _PLANNING_ROUNDS, _MOST_ROUNDS = 5, 12, 24
_CELLS_AT_ONCE = 60_000  # So that the cases stay in the processor's cache.


class _NetSpace:
    """The large arrays, kept between designs, as fresh pages are slow."""

    def __init__(self, year: NetYear, n_batteries: int) -> None:
        n_periods, n_rows = year.rows.up.shape
        size = max(_CELLS_AT_ONCE // year.net.drawn.shape[1] // 16, 1) * 16
        self.cases, self.values = (
            np.empty((size, year.net.drawn.shape[1])),
            np.empty((size, n_rows - 1)),
        )
        self.offset, self.due = np.empty((n_periods, n_rows)), np.empty(n_periods, np.intp)
        self.pieces = np.empty((n_batteries, n_periods, battery.N_PIECES, 2))
        self.held = np.empty((n_periods * battery.N_PIECES, 2))
        self.owner, self.gained = np.empty(len(self.held), np.intp), np.empty(n_periods)


class _DesignRun(NamedTuple):
    """A row a period."""

    power_kw: FloatArray
    """As `NetRun` has it."""
    available_kw: FloatArray
    grid_kw: FloatArray
    unserved_kw: FloatArray
    energy: FloatArray
    """(batteries, periods)"""
    excess: FloatArray
    column: IntArray


class NetOperator(Operator):
    def __init__(self, simulator: Simulator, economy: Economy) -> None:
        super().__init__(simulator, economy)
        site, market = self._site, self.market
        assert simulator.net is not None
        self._net, self._year = simulator.net, NetYear(simulator.net, simulator.load_factor)
        self._renewables, self._spares = [*site.pv, *site.wind], Spares[_NetSpace]()
        self._generators = sorted(site.generators, key=economy.full_load_price)
        self._units = [*self._renewables, *self._generators, *site.batteries]
        self._is_planned = site.operation == "optimal"
        prices = [economy.full_load_price(unit) for unit in self._generators]
        self._prices = (
            np.array(prices, dtype=float) + (0 if self._is_planned else np.inf),
            self._year.grid_kw,
            economy.grid_weight * market.planned_buy_price,
            economy.grid_weight * market.billing.sell_price,
        )

    def _caps(self, design: Designs) -> tuple[FloatArray, FloatArray]:
        """The peaks to keep to are those that the design would have without the net."""
        market, year = self.market, self._year
        cap_kw, surcharge = np.full(len(year.grid_kw), np.inf), np.zeros(len(year.grid_kw))
        if self._is_planned and self._site.batteries and market.peaks.prices.any():
            grid_kw = super().year(design).grid_kw + year.grid_kw - self._simulator.plant.load_kw
            for charge, price in zip(market.billing.peaks, market.peaks.prices, strict=True):
                peak_kw = max(grid_kw[charge.periods].max(), 0.0)
                lower = charge.periods[(cap_kw[charge.periods] > peak_kw) & (price > 0)]
                cap_kw[lower], surcharge[lower] = peak_kw, price / market.hours_a_period
        return cap_kw, surcharge

    def _net_banks(self, design: Designs, space: _NetSpace) -> Iterator[battery.NetBank]:
        site, caps, first = (
            self._site,
            self._caps(design),
            len(self._units) - len(self._site.batteries),
        )
        shortage_price = self.market.shortage_price_per_kwh + 4 * caps[1].max()
        for index, (unit, bank) in enumerate(zip(site.batteries, self._banks(design), strict=True)):
            sizes = bank.sizes[:, 0].tolist()
            yield battery.NetBank(
                first + index,
                sizes[store.ROOM],
                sizes[store.CHARGE_KW],
                sizes[store.DISCHARGE_KW],
                sizes[store.INITIAL],
                unit.charge_efficiency,
                unit.discharge_efficiency,
                unit.charge_from_grid,
                site.cyclic_soc,
                shortage_price,
                *caps,
                np.zeros((len(space.gained), 4)),
                space.pieces[index],
            )

    def _plan(self, bank: battery.NetBank, run: kernels.NetRun, space: _NetSpace) -> None:
        if self._is_planned:
            battery.plan_least_cost(bank, space.held, space.owner, space.gained)
        else:
            battery.follow_rules(bank, space.gained)
        battery.adopt(bank, space.gained, run.power_kw, run.is_stale)

    def _alone(self, design: Designs) -> _DesignRun:
        net, year, units = self._net, self._year, self._units
        space = self._spares.take(lambda: _NetSpace(year, len(self._site.batteries)))
        n_periods, n_rows = year.rows.up.shape
        output_kw = self._simulator.powers_kw(design)[0] if self._renewables else {}
        most_kw = np.empty((n_periods, len(self._renewables) + len(self._generators)))
        for index, unit in enumerate(units[: most_kw.shape[1]]):
            rated_kw = design.number[unit.name] * unit.unit_kw
            most_kw[:, index] = (
                np.maximum(output_kw[unit.name], 0) if index < len(self._renewables) else rated_kw
            )
        places = [year.choice[unit.name][design.bus_choice(unit)] for unit in units]
        column = net.fed_node.searchsorted(net.option_node[places])
        sources = kernels.NetSources(
            year.gain[places], most_kw, len(self._renewables), *self._prices
        )
        run = kernels.NetRun(
            np.zeros((n_periods, len(units) + 1)),
            np.zeros((n_periods, len(units) + 1)),
            year.grid_kw.copy(),
            year.excess.copy(),
            np.empty(n_periods),
            space.offset,
            np.zeros(n_periods, bool),
            np.ones(n_periods, bool),
            np.zeros(n_periods, bool),
            np.tile([-np.inf, np.inf], (n_periods, len(units), 1)),
            np.empty(n_rows),
        )
        every_bank = list(self._net_banks(design, space))
        banks = [bank for bank in every_bank if bank.room > 0]
        for turn in range(_MOST_ROUNDS):
            needed_kw = np.zeros(n_periods)
            for bank in banks if turn < _PLANNING_ROUNDS else ():
                is_misfit = battery.price_periods(
                    year.rows, sources, run, bank, np.empty(len(units))
                )
                if is_misfit or not turn:
                    self._plan(bank, run, space)
                needed_kw += bank.marks_kw[:, battery.NEEDED]
            run.is_cut[:], may_cut = False, turn + 1 < _PLANNING_ROUNDS
            count = kernels.serve(year.rows, sources, run, needed_kw, may_cut, space.due)
            for first in range(0, count, len(space.cases)):
                periods = space.due[first : min(first + len(space.cases), count)]
                cases, values = space.cases[: len(periods)], space.values[: len(periods)]
                factor = self._simulator.load_factor
                kernels.write_cases(
                    net.other, net.drawn, factor, run.power_kw, column, periods, cases
                )
                grid_kw = net.solve(year.solver, cases, values)
                kernels.judge(
                    year.rows, sources, run, periods, values, grid_kw, turn < _RELEASING_ROUNDS
                )
            run.is_stale[run.is_cut] = True
            if not run.is_stale.any():
                break
        self._spares.append(space)
        return self._ended(run, every_bank, most_kw[:, : len(self._renewables)], column)

    def _ended(
        self,
        run: kernels.NetRun,
        banks: list[battery.NetBank],
        available_kw: FloatArray,
        column: IntArray,
    ) -> _DesignRun:
        net, power_kw, grid_kw = self._net, run.power_kw, run.grid_kw
        unserved_kw = power_kw[:, -1] * self._simulator.plant.load_kw
        if (is_unsolved := np.isnan(grid_kw)).any():
            lossless_kw = self._year.grid_kw - power_kw[:, :-1].sum(axis=1) - unserved_kw
            grid_kw[is_unsolved] = lossless_kw[is_unsolved]
        is_broken = run.excess > kernels.ROUNDING
        grid_kw = np.where(is_broken, grid_kw, grid_kw.clip(-net.max_export_kw, net.max_import_kw))
        energy = np.empty((len(banks), len(grid_kw)))
        for level, bank in zip(energy, banks, strict=True):
            kw = power_kw[:, bank.source]
            drawn = np.maximum(kw / bank.discharge_efficiency, kw * bank.charge_efficiency)
            level[:] = bank.initial - drawn.cumsum()
        excess = is_broken * (1 + run.excess)
        if self._site.max_loss_of_supply is None:
            excess += (unserved_kw > 0) * (1 + power_kw[:, -1])
        return _DesignRun(power_kw, available_kw, grid_kw, unserved_kw, energy, excess, column)

    def _totals(self, run: _DesignRun) -> FloatArray:
        """As `Operator._run_lanes` gives them."""
        site, market, meter = self._site, self.market, self.market.meter
        bought_kw, totals = np.maximum(run.grid_kw, 0), np.zeros(settle.GENERATOR_TOTALS)
        totals[settle.SHORT_PERIODS] = np.count_nonzero(run.unserved_kw)
        totals[settle.UNSERVED_KW], totals[settle.IMPORT_KW] = (
            run.unserved_kw.sum(),
            bought_kw.sum(),
        )
        totals[settle.ENERGY_COST] = (bought_kw * meter.buy_price).sum()
        totals[settle.EXPORT_CREDIT] = ((bought_kw - run.grid_kw) * meter.sell_price).sum()
        totals[settle.GRID_CO2] = (bought_kw * meter.co2_kg_per_kwh).sum()
        totals[settle.RENEWABLE_KW] = run.power_kw[:, : len(self._renewables)].sum()
        power_kw, more = self._by_name(run), []
        for unit in site.generators:
            running = np.ceil(power_kw[unit.name] / unit.largest_kw - SPARE_SHARE)
            more += [power_kw[unit.name].sum(), running.sum(), 0.0]
        more += [
            np.maximum(power_kw[u.name], 0).sum() / u.discharge_efficiency for u in site.batteries
        ]
        more += run.energy[:, -1].tolist()
        more += [bought_kw[charge.periods].max() for charge in market.billing.peaks]
        more += [bought_kw[charge.periods].sum() for charge in market.billing.volumes]
        return np.concatenate([totals, more, market.settled(run.grid_kw)])

    def _by_name(self, run: _DesignRun) -> dict[str, FloatArray]:
        return {unit.name: kw for unit, kw in zip(self._units, run.power_kw.T, strict=False)}

    def operate(self, designs: Designs, with_outages: bool = False) -> YearTotals:
        n_designs = len(next(iter(designs.number.values())))
        needed, found = self.periods_in(self._site.outage_hours or 0), [np.empty(0)] * n_designs

        def run_rows(first: int, stop: int) -> None:
            for row in range(first, stop):
                run, risk = self._alone(designs.at(slice(row, row + 1))), 0.0
                if with_outages:
                    lane = run.available_kw.sum(axis=1), run.energy
                    risk = float(np.mean(self._survived(designs, row, lane, needed, {}) < needed))
                found[row] = np.append(self._totals(run), [risk, run.excess.mean()])

        in_threads(run_rows, n_designs, 1 + 20_000 // self._year.rows.up.size)
        site, n_measured = self._site, self.market.n_measured
        n_totals = (
            settle.GENERATOR_TOTALS
            + settle.PER_GENERATOR * len(site.generators)
            + 2 * len(site.batteries)
        )
        table = np.reshape(found, (n_designs, n_totals + n_measured + 2)).T
        year = self._a_year(designs, table[:n_totals], table[n_totals:-2])
        return year._replace(outage_risk=table[-2] if with_outages else None, net_excess=table[-1])

    def _state(self, run: _DesignRun) -> NetState:
        net, factor, cases = self._net, self._simulator.load_factor, np.empty_like(self._net.drawn)
        periods = np.arange(len(cases))
        kernels.write_cases(net.other, net.drawn, factor, run.power_kw, run.column, periods, cases)
        return net.state(cases)

    def year(self, design: Designs) -> Year:
        run, net = self._alone(design), self._net
        power_kw, state = self._by_name(run), self._state(run)
        losses_kw = run.grid_kw + run.power_kw[:, :-1].sum(axis=1) + net.supply_kw
        losses_kw += run.unserved_kw - self._simulator.plant.load_kw
        columns = {"losses_kw": losses_kw, f"{NET_SUPPLY}_kw": net.supply_kw}
        for unit, available_kw in zip(self._renewables, run.available_kw.T, strict=True):
            columns[f"{unit.name}_spilled_kw"] = available_kw - power_kw.pop(unit.name)
        node = net.flows.bus_node
        columns["vm_min_pu"] = state.vm_pu[:, node].min(axis=1)
        columns["vm_max_pu"] = state.vm_pu[:, node].max(axis=1)
        columns["max_loading_percent"] = state.loading_percent.max(axis=1, initial=0)
        return Year(run.grid_kw, run.unserved_kw, power_kw, on_net=columns)

    def power_flows(self, design: Designs) -> pd.DataFrame:
        state, circuit = self._state(self._alone(design)), self._net.flows.circuit
        # Two more columns stand for what is switched off and what is unsupplied.
        vm_pu, loading = (np.pad(v, [(0, 0), (0, 2)], constant_values=np.nan) for v in state[:2])
        loading[:, SWITCHED_OFF] = 0
        found = {table: loading[:, branches] for table, branches in circuit.branch_of.items()}
        found["trafo3w"] = np.maximum.reduce(np.split(found["trafo3w"], 3, axis=1))
        columns = by_name(self._net.feeder, found | {"bus": vm_pu[:, circuit.node_of["bus"]]})
        return pd.DataFrame(columns, self._simulator.timeline.index())

    def hours_survived(self, design: Designs, stored_kwh: dict[str, FloatArray]) -> FloatArray:
        run = self._alone(design)
        most = max(len(self._demand_kw), self.periods_in(self._site.outage_hours or 0))
        lane = run.available_kw.sum(axis=1), run.energy
        return self._survived(design, 0, lane, most, stored_kwh) * self._hours

    def period_s(self, with_outages: bool) -> float:
        flows_s = 1.5e-7 * self._net.flows.circuit.n_nodes + 2e-3 / len(self._demand_kw)
        return flows_s + 16 * super().period_s(with_outages)

    def simplifications(self) -> Iterator[str]:
        """The schedule is priced in full. These may keep it from the best, or from a limit."""
        site, market, flows = self._site, self.market, self._net.flows
        if self._is_planned and (site.batteries or site.generators):
            yield (
                "On the net, each battery in turn is planned for the grid's prices and the limits, "
                "but not for the losses or its wear, which are charged in full. A generator runs "
                "where a limit needs it, or where it is cheaper at full load than the grid."
            )
            if market.charges or market.billing.settlement:
                yield (
                    "Batteries keep to the peaks that the design would have without the net. Tiers "
                    "and monthly credits are planned at one price. All are billed in full."
                )
        elif site.batteries:
            yield (
                "By the rules, a battery keeps no charge or room for a limit of the net that is "
                'still to come. For that, set operation to "optimal".'
            )
        billing = market.billing
        if self._is_planned and (billing.buy_price < np.maximum(billing.sell_price, 0)).any():
            yield "The plan makes no use of a buy price below zero, or of selling above it."
        if site.outage_hours is not None:
            yield "Outages are simulated without the net: its limits, losses and generation."
        if (
            flows.sources.limited_slacks
            or flows.sources.slack_groups[1:]
            or len(flows.limits.angle_rad)
        ):
            yield (
                "Only verify checks a slack's reactive power, its share among several, and the "
                "angles across branches."
            )
