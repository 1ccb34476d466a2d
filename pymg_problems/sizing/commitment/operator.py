"""Run each design through the year with its machines committed."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.lanes import WIDTH, slots
from pymg_problems.numeric.threads import Spares, in_threads
from pymg_problems.sizing import year
from pymg_problems.sizing.commitment import plan, rules, serve
from pymg_problems.sizing.commitment.packs import Pack, pooled
from pymg_problems.sizing.commitment.period import (
    MOST_KW,
    N_PIECE_FIGURES,
    MachineSets,
    Needs,
)
from pymg_problems.sizing.commitment.sets import Powerhouse
from pymg_problems.sizing.components import CYCLE_CHARGING
from pymg_problems.sizing.designs import Designs, YearTotals, with_rows
from pymg_problems.sizing.economics import Economy, life_in_use
from pymg_problems.sizing.on_net.operator import NetOperator
from pymg_problems.sizing.operation import settle, simplifications
from pymg_problems.sizing.operation.operator import Operator, Year
from pymg_problems.sizing.operation.standby import StandbyIfCheaper
from pymg_problems.sizing.simulator import Simulator

_KEPT_SETS = 256
_HALVINGS, _LEAST_HOUR_PRICE = 8, 1e-4  # The search for a price that keeps a cap on hours.


class _Run(NamedTuple):
    """One design's year."""

    totals: FloatArray
    """A column, with the rows that `Operator._a_year` reads."""
    measured: FloatArray
    trace: FloatArray
    running: FloatArray
    lane: tuple[FloatArray, FloatArray]


class _Work(NamedTuple):
    values: plan.Values
    demand_kw: FloatArray
    renewable_kw: FloatArray
    renewable_reserve_kw: FloatArray
    """A lane a design."""


class Committer(Operator):
    """A design whose machines are all convex, and that keeps no reserve, goes to `Operator`."""

    def __init__(self, simulator: Simulator, economy: Economy) -> None:
        super().__init__(simulator, economy)
        site, self._economy = self._site, economy
        self._reserve_kw: FloatArray = np.empty(0)
        if site._has_reserve:
            self._reserve_kw = simulator.timeline.values(site.spinning_reserve_kw)
            self._reserve_kw = self._reserve_kw + site.spinning_reserve_share * self._demand_kw
        peak_kw = self._demand_kw.max() + self._reserve_kw.max(initial=0)
        self._powerhouse = Powerhouse(economy, self.market, peak_kw)
        self._known_sets: dict[tuple, MachineSets] = {}
        self._spare_work: Spares[_Work] = Spares()

    def _is_committed(self, designs: Designs) -> BoolArray:
        site = self._site
        always = site._has_reserve or site.operation == "rules"
        found = np.full(len(next(iter(designs.number.values()))), always)
        for unit in site.generators:
            if simplifications.must_be_committed(site, unit):
                found |= designs.number[unit.name] > 0
        return found

    def _sets(self, design: Designs, prices: dict[str, float]) -> MachineSets:
        names = [unit.name for unit in self._site.generators]
        key = (
            tuple(design.number[n].item() for n in names),
            tuple(prices.get(n, 0.0) for n in names),
        )
        if (sets := self._known_sets.get(key)) is None:
            if len(self._known_sets) >= _KEPT_SETS:
                self._known_sets.clear()
            sets = self._known_sets[key] = self._powerhouse.sets(*key)
        return sets

    def _packs(self, design: Designs, prices: dict[str, float]) -> list[Pack]:
        return [
            Pack._make(
                [
                    *bank.sizes[:, 0].tolist(),
                    unit.charge_efficiency,
                    unit.discharge_efficiency,
                    design.battery_kw(unit)[1].item() * unit.gives_reserve,
                    unit.discharge_efficiency * unit.gives_reserve,
                    prices.get(unit.name, 0.0),
                ]
            )
            for unit, bank in zip(self._site.batteries, self._banks(design), strict=True)
        ]

    def _set_point(self, design: Designs) -> float:
        """The batteries' energy at it."""
        soc, energy = design.setting.get(CYCLE_CHARGING, np.zeros(1)).item(), 0.0
        for unit in self._site.batteries:
            capacity_kwh = design.number[unit.name].item() * self._simulator.unit_kwh[unit.name]
            energy += capacity_kwh * max(min(soc, unit.soc_max) - unit.soc_floor, 0) / self._hours
        return energy

    def _simulate(
        self, design: Designs, given: Needs, values: plan.Values, prices: dict[str, float]
    ) -> _Run:
        """`prices` steer the plan: for each hour that a generator runs, or kWh that is drawn."""
        site, market, order, n_periods = (
            self._site,
            self.market,
            self._powerhouse.order,
            len(given[0]),
        )
        sets, packs = self._sets(design, prices), self._packs(design, prices)
        more_kw = sets.figures[:, MOST_KW].max() + sum(c.charge_kw + c.discharge_kw for c in packs)
        needs = given._replace(
            demand_kw=given.demand_kw.copy(),
            held_kw=np.zeros(n_periods),
            reach_kw=given.reach_kw + more_kw,
        )
        energy, chosen = np.zeros((len(packs), n_periods)), np.empty(n_periods, dtype=int)
        table = np.reshape(packs, (-1, len(Pack._fields)))
        if site.operation == "rules":
            rule = bool(site.cycle_charging_soc), self._set_point(design), order.rounding_kw
            rules.follow(sets, needs, table, *rule, energy, chosen)
        else:
            pieces = np.empty((len(sets.figures) * (order.kinds.shape[1] + 5), N_PIECE_FIGURES))
            # Where only some give reserve, the plan assumes the worst of how they share a power.
            pool, gives = pooled(table), [pack.reserve_kw > 0 for pack in packs if pack.room]
            known = order, sets, needs, pool, (1.0 * any(gives), 1.0 * (any(gives) and all(gives)))
            if pool.room:
                plan.look_back(*known, pieces, values, site.cyclic_soc)
            plan.go_forward(*known, pieces, values, table, energy, chosen)
        n_totals = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * len(site.generators)
        trace = np.empty((serve.FIRST_OUTPUT + len(site.generators), n_periods))
        totals = np.zeros(n_totals + 2 * len(packs))
        serve.serve(order, sets, needs, market.meter, chosen, trace, totals)
        for index, (pack, levels) in enumerate(zip(packs, energy, strict=True)):
            drawn = np.maximum(levels[:-1] - levels[1:], 0).sum() + max(pack.initial - levels[0], 0)
            totals[n_totals + index :: len(packs)] = drawn, levels[-1]
        measured = [np.maximum(trace[serve.GRID_KW, c.periods], 0).sum() for c in market.charges]
        measured += market.settled(trace[serve.GRID_KW])
        running = sets.running.take(chosen, axis=0).T
        return _Run(
            totals[:, None],
            np.array(measured)[:, None],
            trace,
            running,
            (needs.renewable_kw, energy),
        )

    def _wear_prices(self, design: Designs, totals: YearTotals) -> dict[str, float]:
        """What each hour or kWh takes off the options that use wears out before age does."""
        economy, prices = self._economy, {}
        for unit in self._site._options:
            number, life = design.number[unit.name].item(), life_in_use(unit)
            if life and economy.life_years(unit, design, totals) < economy.age_years(unit):
                price = unit.prices()[2].of(
                    number, design.setting.get(unit.name, np.zeros(1)).item()
                )
                size = number * getattr(unit, "unit_kwh", 1 / number if unit.has_range else 1)
                prices[unit.name] = float(f"{price / (life * size):.6g}")
        return {name: price for name, price in prices.items() if price}

    def _best(self, design: Designs, simulate: Callable[[dict[str, float]], _Run]) -> _Run:
        """Of the plan that sees no wear and one that does; then within any caps on hours."""

        def totals(run: _Run) -> YearTotals:
            return self._a_year(design, run.totals, run.measured)

        def rank(run: _Run) -> tuple[float, ...]:
            short = run.totals[[settle.SHORT_PERIODS, settle.SHORT_OF_RESERVE], 0]
            return (*short, self._economy.figures(design, totals(run))["cost"].item())

        prices: dict[str, float] = {}
        best = simulate(prices)
        if self._site.operation == "rules":
            return best
        wears = any(map(life_in_use, self._site._options))
        if wears and (wear := self._wear_prices(design, totals(best))):
            prices, best = min((prices, best), (wear, simulate(wear)), key=lambda p: rank(p[1]))
        for unit in (unit for unit in self._site.generators if unit.max_running_hours < math.inf):
            name, allowed = unit.name, design.hours_allowed(unit).item()
            if totals(best).running_hours[name] <= allowed:
                continue
            high = plan.STANDBY * self._powerhouse.dearest_price * unit.largest_kw
            low, base = _LEAST_HOUR_PRICE * high, prices.get(name, 0.0)
            best = simulate(prices | {name: base + high})
            for _ in range(_HALVINGS if totals(best).running_hours[name] <= allowed else 0):
                run = simulate(prices | {name: base + (middle := math.sqrt(low * high))})
                if totals(run).running_hours[name] <= allowed:
                    best, high = run, middle
                else:
                    low = middle
            prices = prices | {name: base + high}
        return best

    def _fill_renewables(self, designs: Designs, work: _Work) -> FloatArray:
        """For up to `WIDTH` designs. Gives the highest sum of each one's load and renewables."""
        site, simulator, reach_kw = self._site, self._simulator, slots(1)

        def fill(designs: Designs, out: FloatArray) -> None:
            inputs = simulator.inputs(designs)
            lanes = np.ascontiguousarray(inputs[np.arange(WIDTH) % len(inputs)].T)
            year.renewables(simulator.plant, lanes, work.demand_kw, out, reach_kw)

        if site.reserve_pv_share or site.reserve_wind_share:
            shares = {unit.name: site.reserve_pv_share for unit in site.pv}
            shares |= {unit.name: site.reserve_wind_share for unit in site.wind}
            number = {name: shares.get(name, 1) * size for name, size in designs.number.items()}
            fill(designs._replace(number=number), work.renewable_reserve_kw)
        fill(designs, work.renewable_kw)
        return reach_kw[0]

    def _each(self, designs: Designs, rows: IntArray, use: Callable[[int, _Run], None]) -> None:
        """Hand each of these designs' years to `use`, which may be called from any thread."""
        site, n_periods = self._site, len(self._demand_kw)

        def make_work() -> _Work:
            return _Work(plan.make_values(n_periods), *(slots(n_periods) for _ in range(3)))

        def run_rows(first: int, stop: int) -> None:
            work = self._spare_work.take(make_work)
            for start in range(first, stop, WIDTH):
                group = rows[start : min(start + WIDTH, stop)]
                reach_kw = self._fill_renewables(designs.at(group), work)
                for lane, row in enumerate(group):
                    on_top_kw = np.zeros(n_periods)
                    if site.reserve_pv_share or site.reserve_wind_share:
                        surplus_kw = self.market.meter.surplus_load_kw
                        on_top_kw = work.renewable_reserve_kw[:, lane] - surplus_kw
                    given = Needs(
                        demand_kw=self._demand_kw,
                        renewable_kw=work.renewable_kw[:, lane].copy(),
                        reserve_kw=self._reserve_kw,
                        renewable_reserve_kw=on_top_kw,
                        held_kw=np.empty(0),
                        covers_largest=site.reserve_largest_generator,
                        reach_kw=reach_kw[lane] + 1,
                    )
                    one = designs.at(slice(row, row + 1))
                    use(row, self._best(one, partial(self._simulate, one, given, work.values)))
            self._spare_work.append(work)

        in_threads(run_rows, len(rows), 1 + 20_000 // n_periods)

    def _alone(self, design: Designs) -> _Run:
        found: list[_Run] = []
        self._each(design, np.zeros(1, dtype=int), lambda _, run: found.append(run))
        return found[0]

    def operate(self, designs: Designs, with_outages: bool = False) -> YearTotals:
        site, is_committed = self._site, self._is_committed(designs)
        rows, others = np.flatnonzero(is_committed), np.flatnonzero(~is_committed)
        if not len(rows):
            return super().operate(designs, with_outages)
        n_totals = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * len(site.generators)
        totals = np.zeros((n_totals + 2 * len(site.batteries), len(is_committed)))
        measured, risk = np.zeros((self.market.n_measured, len(is_committed))), 0.0 * is_committed
        needed = self.periods_in(site.outage_hours or 0)

        def keep(row: int, run: _Run) -> None:
            totals[:, row], measured[:, row] = run.totals[:, 0], run.measured[:, 0]
            if with_outages:
                risk[row] = np.mean(self._survived(designs, row, run.lane, needed, {}) < needed)

        self._each(designs, rows, keep)
        found = self._a_year(designs, totals, measured)
        found = found._replace(outage_risk=risk) if with_outages else found
        if not len(others):
            return found
        return with_rows(found, others, super().operate(designs.at(others), with_outages))

    def year(self, design: Designs) -> Year:
        if not self._is_committed(design).item():
            return super().year(design)
        run, names = self._alone(design), [unit.name for unit in self._site.generators]
        power_kw = dict(zip(names, run.trace[serve.FIRST_OUTPUT :], strict=True))
        reserve_kw = run.trace[serve.RESERVE_KW : serve.FIRST_OUTPUT]
        return self._year_of(design, run.trace, power_kw, run.lane[1])._replace(
            running=dict(zip(names, run.running, strict=True)),
            reserve_kw=reserve_kw if self._site._has_reserve else None,
        )

    def hours_survived(self, design: Designs, stored_kwh: dict[str, FloatArray]) -> FloatArray:
        if not self._is_committed(design).item():
            return super().hours_survived(design, stored_kwh)
        most = max(len(self._demand_kw), self.periods_in(self._site.outage_hours or 0))
        return self._survived(design, 0, self._alone(design).lane, most, stored_kwh) * self._hours

    def period_s(self, with_outages: bool) -> float:
        site = self._site
        a_plan_s = 1e-6 * len(site.batteries) + 3e-7 if site.operation == "optimal" else 1e-7
        plans = 1 + any(map(life_in_use, site._options)) * (site.operation == "optimal")
        return super().period_s(with_outages) + plans * (a_plan_s + 5e-4 / len(self._demand_kw))


def operator_for(simulator: Simulator, economy: Economy) -> Operator:
    if simulator.net:
        return NetOperator(simulator, economy)
    site, plain = simulator.site, Operator(simulator, economy)
    if simplifications.commits_machines(site, plain.market):
        return Committer(simulator, economy)
    is_planned = site.operation == "optimal"
    if is_planned and any(map(simplifications.is_dearer_at_part_load, site.generators)):
        return StandbyIfCheaper(simulator, economy)
    return plain
