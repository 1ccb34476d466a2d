"""Run designs through the year period by period: batteries in turn, and then the offers."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.lanes import WIDTH
from pymg_problems.numeric.threads import in_threads
from pymg_problems.sizing.designs import Designs, YearTotals
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation import outage, settle, store
from pymg_problems.sizing.operation.group import DesignGroup, YearSpace
from pymg_problems.sizing.operation.market import YearMarket
from pymg_problems.sizing.simulator import Simulator

_PER_THREAD = threading.local()
_NO_TRACE = np.empty((0, 0))
_MOST_SHARED = 40  # With more prices than this, and more periods to fill, one list is too long.


def _least(a: Any, b: Any) -> Any:
    """On scalars, NumPy's own takes ten times as long."""
    return min(a, b) if isinstance(b, float) else np.minimum(a, b)


class Year(NamedTuple):
    """One design, with a value a period."""

    grid_kw: FloatArray
    unserved_kw: FloatArray
    power_kw: dict[str, FloatArray]
    """For each battery and generator."""
    running: dict[str, FloatArray] | None = None
    """The units of each generator, if more may run than their power needs."""
    reserve_kw: FloatArray | None = None
    """Two rows: what is held, and what is needed."""
    on_net: dict[str, FloatArray] | None = None
    """The columns that a network adds to the table."""


class Operator:
    def __init__(self, simulator: Simulator, economy: Economy, on_standby: bool = False) -> None:
        """Generators `on_standby` give only what nothing else can."""
        self._simulator, self._site = simulator, simulator.site
        self._hours, load_kw = simulator.timeline.step_hours, simulator.plant.load_kw
        self.market = YearMarket(economy, simulator.timeline, load_kw, on_standby)
        self._demand_kw = np.maximum(load_kw, 0)
        batteries = self._site.batteries
        self._is_barred = not all(unit.charge_from_grid for unit in batteries)

    def _space(self) -> YearSpace:
        shape = (*self.market.offers.kinds.shape, len(self._site.batteries))
        if not hasattr(_PER_THREAD, "space") or _PER_THREAD.space.shape != shape:
            _PER_THREAD.space = YearSpace(*shape)
        return _PER_THREAD.space

    def _banks(self, designs: Designs) -> list[store.Bank]:
        """With a column a design."""
        banks: list[store.Bank] = []
        for unit in self._site.batteries:
            capacity = designs.number[unit.name] * self._simulator.unit_kwh[unit.name] / self._hours
            room = capacity * (unit.soc_max - unit.soc_floor)
            charge_kw, discharge_kw = designs.battery_kw(unit)
            sizes = [
                room,
                _least(charge_kw, room / unit.charge_efficiency),
                _least(discharge_kw, room * unit.discharge_efficiency),
                capacity * (designs.soc_initial(unit) - unit.soc_floor),
            ]
            efficiency = unit.charge_efficiency, unit.discharge_efficiency
            # What may not charge from the grid may not do so by way of another battery.
            load_kw = self._demand_kw if banks and self._is_barred else np.empty(0)
            banks.append(
                store.Bank(np.array(sizes), *efficiency, False, load_kw, self._site.cyclic_soc)
            )
        return banks

    def _group(
        self,
        n_inputs: int,
        banks: list[store.Bank],
        is_long: bool,
        is_lone: bool,
        trace: FloatArray,
    ) -> DesignGroup:
        space = self._space()
        known = {} if len(trace) else space.groups.setdefault(self, {})
        if (group := known.get((is_long, is_lone))) is None:
            banks = [bank._replace(keeps_own_list=is_long) for bank in banks]
            group = DesignGroup(
                self._simulator, self.market, space, n_inputs, banks, is_lone, trace
            )
            known[is_long, is_lone] = group
        return group

    def _is_long(self, banks: list[store.Bank], periods: Any) -> tuple[Any, Any]:
        """Whether a design keeps its own list, and the most of `periods` and those to fill."""
        for bank in banks:
            slower_kw = _least(bank.sizes[store.CHARGE_KW], bank.sizes[store.DISCHARGE_KW])
            periods = -_least(-periods, -bank.sizes[store.ROOM] / (slower_kw + 1e-9))
        return periods > (_MOST_SHARED if self.market.n_prices > _MOST_SHARED else np.inf), periods

    def _groups(self, banks: list[store.Bank], n_designs: int) -> list[tuple[IntArray, bool]]:
        """The designs that run side by side, and whether each keeps its own list of levels.

        Batteries that take equally long to fill have much the same levels. The kind of list
        depends on the design alone, so that no result depends on its batch.
        """
        is_long, periods = self._is_long(banks, np.zeros(n_designs))
        order = np.argsort(periods)
        is_long = is_long[order]
        return [
            (rows[first : first + WIDTH], keeps_own_list)
            for rows, keeps_own_list in ((order[~is_long], False), (order[is_long], True))
            for first in range(0, len(rows), WIDTH)
        ]

    def _run(self, designs: Designs, trace: FloatArray, with_outages: bool) -> YearTotals:
        site = self._site
        inputs, banks = self._simulator.inputs(designs).T, self._banks(designs)
        n_designs = inputs.shape[1]
        n_rows = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * len(site.generators)
        n_rows += 2 * len(banks)
        found = np.empty((n_rows + self.market.n_measured, n_designs))
        risk, needed = np.empty(n_designs), self.periods_in(site.outage_hours or 0)
        groups = self._groups(banks, n_designs)

        def run_groups(first: int, stop: int) -> None:
            for rows, keeps_own_list in groups[first:stop]:
                lanes = np.resize(rows, WIDTH)
                group = self._group(len(inputs), banks, keeps_own_list, n_designs == 1, trace)
                group.inputs[:] = inputs[:, lanes]
                group.sizes[..., len(rows) :] = (
                    0  # Spare lanes have no battery, and so cost little.
                )
                for sizes, bank in zip(group.sizes, banks, strict=True):
                    sizes[:, : len(rows)] = bank.sizes[:, rows]
                found[:, rows] = group.run()[:, : len(rows)]
                for lane, row in enumerate(rows if with_outages else ()):
                    lasted = self._survived(designs, row, self._lane(lane), needed, {})
                    risk[row] = np.mean(lasted < needed)

        in_threads(run_groups, len(groups), 1 + 20_000 // len(self._demand_kw))
        operation = self._a_year(designs, found[:n_rows], found[n_rows:])
        return operation._replace(outage_risk=risk) if with_outages else operation

    def operate_one(self, design: Designs) -> YearTotals:
        """For a design whose values are scalars, as the result's are."""
        inputs, banks = self._simulator.inputs(design), self._banks(design)
        group = self._group(len(inputs), banks, bool(self._is_long(banks, 0.0)[0]), True, _NO_TRACE)
        group.inputs.T[:] = inputs
        for index, bank in enumerate(banks):
            group.sizes[index, :, 0] = bank.sizes
        found = group.run()[:, 0]
        n_rows = len(found) - self.market.n_measured
        return self._a_year(design, found[:n_rows], found[n_rows:])

    def _a_year(self, designs: Designs, totals: FloatArray, measured: FloatArray) -> YearTotals:
        market, site = self.market, self._site
        yearly: Any = totals * market.hours_a_period
        yearly = yearly if yearly.ndim > 1 else yearly.tolist()
        rows = iter(yearly[settle.GENERATOR_TOTALS :])
        generators = {unit.name: (next(rows), next(rows), next(rows)) for unit in site.generators}
        more = market.charged(measured)
        bill = {
            "energy": yearly[settle.ENERGY_COST] + more["energy"],
            "demand": more["demand"],
            "fixed": market.fixed_a_year + more["fixed"],
            "export": more["export"] - yearly[settle.EXPORT_CREDIT],
        }
        year = YearTotals(
            loss_of_supply=totals[settle.SHORT_PERIODS] / len(self._demand_kw),
            unserved_kwh=yearly[settle.UNSERVED_KW],
            output_kwh={name: pair[0] for name, pair in generators.items()},
            running_hours={name: pair[1] for name, pair in generators.items()},
            drawn_kwh={unit.name: next(rows) for unit in site.batteries},
            bill=bill if site.grid else {},
            grid_co2_kg=yearly[settle.GRID_CO2],
            curve_l={name: sums[2] for name, sums in generators.items()},
            reserve_shortfall=totals[settle.SHORT_OF_RESERVE] / len(self._demand_kw),
        )
        if site.min_renewable_share is not None:
            used = yearly[settle.RENEWABLE_KW]
            supplied = used + yearly[settle.IMPORT_KW] + sum(year.output_kwh.values())
            year = year._replace(renewable_share=used / np.maximum(supplied, 1e-300))
        if site.cyclic_soc:
            final_soc = {}
            for unit, left in zip(site.batteries, totals[-len(site.batteries) :], strict=True):
                capacity = designs.number[unit.name] * self._simulator.unit_kwh[unit.name]
                soc = unit.soc_floor + left * self._hours / np.maximum(capacity, 1e-300)
                final_soc[unit.name] = np.where(capacity > 0, soc, designs.soc_initial(unit))
            year = year._replace(final_soc=final_soc)
        return year

    def operate(self, designs: Designs, with_outages: bool = False) -> YearTotals:
        return self._run(designs, _NO_TRACE, with_outages)

    def year(self, design: Designs) -> Year:
        site, trace = self._site, np.empty((2 + len(self._site.generators), len(self._demand_kw)))
        self._run(design, trace, False)
        power_kw = {unit.name: kw for unit, kw in zip(site.generators, trace[2:], strict=True)}
        return self._year_of(design, trace, power_kw, self._lane(0)[1])

    def _lane(self, lane: int) -> tuple[FloatArray, FloatArray]:
        """Of a design that this thread has just run: its renewables, and each battery's energy."""
        return self._space().renewable_kw[:, lane], self._space().energy[:, :, lane]

    def _year_of(
        self, design: Designs, trace: FloatArray, power_kw: dict, energies: FloatArray
    ) -> Year:
        for unit, energy in zip(self._site.batteries, energies, strict=True):
            capacity_kwh = design.number[unit.name] * self._simulator.unit_kwh[unit.name]
            first_kwh = capacity_kwh * (design.soc_initial(unit) - unit.soc_floor)
            gain = np.diff(energy * self._hours, prepend=first_kwh)
            at_terminals = np.maximum(
                gain / unit.charge_efficiency, gain * unit.discharge_efficiency
            )
            power_kw[unit.name] = 0.0 - at_terminals / self._hours
        unserved_kw = np.where(trace[1] > self.market.meter.rounding_kw, trace[1], 0.0)
        return Year(trace[0], unserved_kw, power_kw)

    def period_s(self, with_outages: bool) -> float:
        """A cautious guess at the time that one period of one design takes."""
        site, passes = self._site, 1.0
        if site.operation == "optimal":
            passes += max(len(site.batteries), 1) * (25 if self.market.billing.peaks else 1)
        if with_outages:
            passes += self.periods_in(site.outage_hours or 0) / 10
        # The search for peaks takes Python's time too, however short the horizon.
        searches = site.operation == "optimal" and self.market.billing.peaks
        return passes * (3e-8 + (1e-4 if searches else 2e-6) / len(self._demand_kw))

    def periods_in(self, hours: float) -> int:
        return max(math.ceil(hours / self._hours - 1e-9), 1)

    def hours_survived(self, design: Designs, stored_kwh: dict[str, FloatArray]) -> FloatArray:
        """For each start. `stored_kwh` stands in for the named batteries' own energy then."""
        self._run(design, _NO_TRACE, False)
        most = max(len(self._demand_kw), self.periods_in(self._site.outage_hours or 0))
        return self._survived(design, 0, self._lane(0), most, stored_kwh) * self._hours

    def _survived(
        self,
        designs: Designs,
        row: int,
        lane: tuple[FloatArray, FloatArray],
        most_periods: int,
        given_kwh: dict[str, FloatArray],
    ) -> FloatArray:
        """`lane` is that design's year, as `_lane` gives it."""
        site, (renewable_kw, energies), hours = self._site, lane, self._hours
        batteries, stored = np.empty((len(site.batteries), 5)), []
        for unit, energy, sizes in zip(site.batteries, energies, batteries, strict=True):
            capacity = designs.number[unit.name][row] * self._simulator.unit_kwh[unit.name] / hours
            sizes[0] = capacity * (unit.soc_max - unit.soc_min)
            sizes[1:3] = [kw[row] for kw in designs.battery_kw(unit)]
            sizes[3:] = unit.charge_efficiency, unit.discharge_efficiency
            first = designs.start_soc[unit.name][row] if designs.start_soc else unit.soc_initial
            level = np.append(capacity * first, energy[:-1] + capacity * unit.soc_floor)
            if unit.name in given_kwh:
                level = given_kwh[unit.name] / hours
            stored.append(level - capacity * unit.soc_min)
        generators = np.empty((len(site.generators), 5))
        for engine, sizes in zip(site.generators, generators, strict=True):
            number = designs.number[engine.name][row]
            idle_l = engine.fuel_line[0] * engine.machine_kw(number) * hours
            sizes[:3] = number * engine.unit_kw, engine.largest_kw, engine.min_kw
            sizes[3:] = idle_l, engine.fuel_line[1] * hours
        fuel_l = min(site.outage_fuel_l, 1e300)
        backup = outage.Backup(batteries, generators, fuel_l, self.market.meter.rounding_kw)
        short_kw = site.critical_load_share * self._demand_kw - renewable_kw
        if site.outage_fuel_l == math.inf and short_kw.max() <= generators[:, 0].sum():
            return np.full(len(short_kw), float(most_periods))  # The generators never fail.
        levels = np.reshape(stored, (len(stored), len(short_kw)))
        return outage.periods_survived(backup, short_kw, levels, most_periods)
