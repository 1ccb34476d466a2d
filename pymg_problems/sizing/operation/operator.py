"""Run designs through the year period by period: batteries in turn, and then the offers."""

import math
import threading
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.lanes import WIDTH, slots
from pymg_problems.numeric.threads import in_threads
from pymg_problems.sizing import year
from pymg_problems.sizing.designs import Designs, YearTotals
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation import dump_load, outage, settle, store
from pymg_problems.sizing.operation.market import YearMarket
from pymg_problems.sizing.operation.offers import FIRST_GENERATOR, UNSERVED, Resources
from pymg_problems.sizing.operation.peaks import CapSearch
from pymg_problems.sizing.simulator import Simulator

_PER_THREAD = threading.local()
_MOST_SHARED = 40  # With more prices than this, and more periods to fill, one list is too long.


class _Space:
    """The large arrays, which a thread keeps between calls, as fresh pages are slow."""

    def __init__(self, n_periods: int, n_offers: int, n_batteries: int) -> None:
        self.shape = (n_periods, n_offers, n_batteries)
        self.demand_kw, self.renewable_kw, self.grid_kw = (slots(n_periods) for _ in range(3))
        self.energy = slots(n_batteries * n_periods).reshape(n_batteries, n_periods, WIDTH)
        # These are sized for the worst case, and the system maps only the pages that are touched.
        n_pieces = 2 * n_offers
        held = slots(
            2 * (n_periods * n_pieces + 9)
        )  # The 9 keeps the lists on different cache lines.
        self.curve = store.CostCurve(
            slopes=np.zeros(len(held)),
            held=held,
            piece_slopes=np.zeros(n_pieces),
            piece_rows=np.zeros(n_pieces, dtype=int),
            piece_lengths=slots(n_pieces + 1),
            steps=slots(n_periods * (1 + 2 * n_pieces)),
            first_step=np.zeros(n_periods + 1, dtype=int),
            value_limits=slots(2 * n_periods),
            own_lists=held.reshape(WIDTH, 2, -1),
            own_ends=np.zeros((WIDTH, 2), dtype=int),
            own_energy=np.zeros((WIDTH, 2)),
        )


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
        self._may_dump = bool(batteries) and any(unit.min_kw for unit in self._site.generators)
        self._is_barred = not all(unit.charge_from_grid for unit in batteries)
        rates = [year.battery_rates(u.charge_efficiency, u.discharge_efficiency) for u in batteries]
        self._rates = np.array(rates)

    def _space(self) -> _Space:
        shape = (*self.market.offers.kinds.shape, len(self._site.batteries))
        if not hasattr(_PER_THREAD, "space") or _PER_THREAD.space.shape != shape:
            _PER_THREAD.space = _Space(*shape)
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
                np.minimum(charge_kw, room / unit.charge_efficiency),
                np.minimum(discharge_kw, room * unit.discharge_efficiency),
                capacity * (designs.soc_initial(unit) - unit.soc_floor),
            ]
            efficiency = unit.charge_efficiency, unit.discharge_efficiency
            # What may not charge from the grid may not do so by way of another battery.
            load_kw = self._demand_kw if banks and self._is_barred else np.empty(0)
            banks.append(
                store.Bank(np.array(sizes), *efficiency, False, load_kw, self._site.cyclic_soc)
            )
        return banks

    def _choose_caps(self, supply: Resources, bank: store.Bank, space: _Space) -> None:
        market, n_peaks = self.market, len(self.market.billing.peaks)
        relief_kw = bank.sizes[store.DISCHARGE_KW] + supply.offered_kw[FIRST_GENERATOR:].sum(axis=0)
        bare_kw, least_kw, import_kw = slots(n_peaks), slots(n_peaks), space.grid_kw
        for peak_kw, less_kw in ((bare_kw, 0.0), (least_kw, relief_kw)):
            np.subtract(supply.demand_kw, supply.renewable_kw + less_kw, out=import_kw)
            np.minimum(import_kw, market.max_import_kw[:, None], out=import_kw)
            ends = market.charge_ends[:n_peaks]
            settle.measure(import_kw, market.charge_periods, ends, n_peaks, peak_kw)
        CapSearch(market.peaks, market.offers, supply, bank, space.curve).run(bare_kw, least_kw)

    def _run_lanes(
        self,
        inputs: FloatArray,
        banks: list[store.Bank],
        generator_kw: FloatArray,
        trace: FloatArray,
    ) -> FloatArray:
        """Gives `settle`'s totals, each battery's energy drawn and left, and each charge's."""
        market, space, site = self.market, self._space(), self._site
        offers, n_peaks = market.offers, len(market.billing.peaks)
        offered_kw = slots(FIRST_GENERATOR + len(generator_kw))
        cap_kw = slots(len(market.peaks.window_month))
        supply = Resources(space.demand_kw, space.renewable_kw, cap_kw, offered_kw, generator_kw)
        year.renewables(self._simulator.plant, inputs, *supply[:2], offered_kw[UNSERVED:])
        supply.cap_kw[:], offered_kw[FIRST_GENERATOR:] = np.inf, generator_kw
        offered_kw[UNSERVED] += 1 + generator_kw.sum(axis=0)
        for bank in banks:
            offered_kw[UNSERVED] += bank.sizes[store.CHARGE_KW] + bank.sizes[store.DISCHARGE_KW]

        n_totals = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * len(generator_kw)
        found = slots(n_totals + 2 * len(banks) + market.n_measured)
        shaves_peaks = site.operation == "optimal" and market.peaks.prices.any()
        if shaves_peaks and site.generators and not banks:
            self._choose_caps(supply, store.Bank(slots(4), 1.0, 1.0), space)
        has_plan, drawn = site.operation == "optimal", found[n_totals:]
        for index, (bank, energy) in enumerate(zip(banks, space.energy, strict=True)):
            if has_plan:
                if shaves_peaks:
                    earlier_kw = supply.cap_kw.copy()
                    self._choose_caps(supply, bank, space)
                    if index:  # A battery that is not bought leaves the earlier ones' plan alone.
                        np.copyto(supply.cap_kw, earlier_kw, where=bank.sizes[store.ROOM] == 0)
                final = store.look_forward(offers, supply, bank, space.curve, False)
                store.read_schedule(bank, space.curve, final, energy)
            elif self._may_dump:
                break
            else:
                store.follow_rules(supply, bank, energy)
            store.apply(supply, bank, energy, drawn[index:])
        settling = (
            offers,
            supply,
            market.meter,
            slots(len(offered_kw)),
            space.grid_kw,
            found,
            trace,
        )
        if self._may_dump:
            sizes = np.array([bank.sizes for bank in banks])
            together = dump_load.Banks(
                sizes, self._rates, space.energy, np.empty_like(sizes), drawn
            )
            dump_load.settle_with_batteries(together, has_plan, *settling)
        else:
            settle.settle(*settling)
        drawn[len(banks) : 2 * len(banks)] = space.energy[:, -1]
        measured = found[n_totals + 2 * len(banks) :]
        settle.measure(space.grid_kw, market.charge_periods, market.charge_ends, n_peaks, measured)
        if market.billing.settlement:
            measured[len(market.charges) :] = market.settled(space.grid_kw.T)
        return found

    def _groups(self, banks: list[store.Bank], n_designs: int) -> list[tuple[IntArray, bool]]:
        """The designs that run side by side, and whether each keeps its own list of levels.

        Batteries that take equally long to fill have much the same levels. The kind of list
        depends on the design alone, so that no result depends on its batch.
        """
        periods = np.zeros(n_designs)
        for bank in banks:
            slower_kw = bank.sizes[[store.CHARGE_KW, store.DISCHARGE_KW]].min(axis=0)
            periods = np.maximum(periods, bank.sizes[store.ROOM] / (slower_kw + 1e-9))
        order = np.argsort(periods)
        is_long = np.minimum(periods[order], self.market.n_prices) > _MOST_SHARED
        return [
            (rows[first : first + WIDTH], keeps_own_list)
            for rows, keeps_own_list in ((order[~is_long], False), (order[is_long], True))
            for first in range(0, len(rows), WIDTH)
        ]

    def _run(self, designs: Designs, trace: FloatArray, with_outages: bool) -> YearTotals:
        site = self._site
        inputs, banks = self._simulator.inputs(designs).T, self._banks(designs)
        n_designs = inputs.shape[1]
        generator_kw = np.array([designs.number[u.name] * u.unit_kw for u in site.generators])
        generator_kw = generator_kw.reshape(len(site.generators), n_designs)
        n_rows = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * len(generator_kw) + 2 * len(banks)
        found = np.empty((n_rows + self.market.n_measured, n_designs))
        risk, needed = np.empty(n_designs), self.periods_in(site.outage_hours or 0)
        groups = self._groups(banks, n_designs)

        def run_groups(first: int, stop: int) -> None:
            for rows, keeps_own_list in groups[first:stop]:
                lanes, own = np.resize(rows, WIDTH), []
                for bank in banks:
                    sizes = bank.sizes.take(lanes, axis=1)
                    sizes[:, len(rows) :] = 0  # Spare lanes have no battery, and so cost little.
                    own.append(bank._replace(sizes=sizes, keeps_own_list=keeps_own_list))
                given = inputs.take(lanes, axis=1), own, generator_kw.take(lanes, axis=1)
                found[:, rows] = self._run_lanes(*given, trace)[:, : len(rows)]
                for lane, row in enumerate(rows if with_outages else ()):
                    lasted = self._survived(designs, row, self._lane(lane), needed, {})
                    risk[row] = np.mean(lasted < needed)

        in_threads(run_groups, len(groups), 1 + 20_000 // len(self._demand_kw))
        operation = self._a_year(designs, found[:n_rows], found[n_rows:])
        return operation._replace(outage_risk=risk) if with_outages else operation

    def _a_year(self, designs: Designs, totals: FloatArray, measured: FloatArray) -> YearTotals:
        market, site = self.market, self._site
        yearly = totals * market.hours_a_period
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
        return self._run(designs, np.empty((0, 0)), with_outages)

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
        self._run(design, np.empty((0, 0)), False)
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
