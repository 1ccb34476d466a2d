"""The year of up to `WIDTH` designs side by side, as kernels that are bound to their arrays."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.binding import Bound, Step, run
from pymg_problems.numeric.compiling import kernel
from pymg_problems.numeric.lanes import WIDTH, load, slots, splat, store
from pymg_problems.sizing import year
from pymg_problems.sizing.operation import dump_load, settle
from pymg_problems.sizing.operation import store as battery
from pymg_problems.sizing.operation.market import YearMarket
from pymg_problems.sizing.operation.offers import FIRST_GENERATOR, UNSERVED, Resources
from pymg_problems.sizing.operation.peaks import CapSearch
from pymg_problems.sizing.operation.store import CHARGE_KW, DISCHARGE_KW, ROOM, Bank
from pymg_problems.sizing.simulator import Simulator


class YearSpace:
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
        self.curve = battery.CostCurve(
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
        self.groups: WeakKeyDictionary[Any, dict[tuple, DesignGroup]] = WeakKeyDictionary()
        """For each operator, those that are bound to these arrays."""


class DesignGroup:
    """Fill `inputs` and `sizes`, with a lane a design, and `run` it."""

    def __init__(
        self,
        simulator: Simulator,
        market: YearMarket,
        space: YearSpace,
        n_inputs: int,
        banks: list[Bank],
        is_lone: bool,
        trace: FloatArray,
    ) -> None:
        """Of `banks` it takes all but the sizes."""
        site, self._market, self._curve = simulator.site, market, space.curve
        self._grid_kw, has_plan = space.grid_kw, site.operation == "optimal"
        self.inputs = slots(n_inputs)
        generator_kw = self.inputs[n_inputs - len(site.generators) :]
        self.sizes = slots(4 * len(banks)).reshape(len(banks), 4, WIDTH)
        banks = [bank._replace(sizes=own) for bank, own in zip(banks, self.sizes, strict=True)]
        n_totals = settle.GENERATOR_TOTALS + settle.PER_GENERATOR * len(site.generators)
        self._found = found = slots(n_totals + 2 * len(banks) + market.n_measured)
        offered_kw = slots(FIRST_GENERATOR + len(site.generators))
        cap_kw, drawn = slots(len(market.peaks.window_month)), found[n_totals:]
        flows_kw = space.demand_kw, space.renewable_kw
        self._supply = supply = Resources(*flows_kw, cap_kw, offered_kw, generator_kw)

        shaves_peaks = has_plan and market.peaks.prices.any()
        bound = partial(Bound, is_lone=is_lone and not shaves_peaks)  # That search reads all lanes.
        steps: list[Step] = [
            bound(year.renewables, simulator.plant, self.inputs, *flows_kw, offered_kw[UNSERVED:]),
            Bound(_begin, supply, self.sizes, found),
        ]
        if shaves_peaks and site.generators and not banks:
            steps.append(partial(self._choose_caps, Bank(slots(4), 1.0, 1.0), True))
        may_dump = bool(banks) and any(unit.min_kw for unit in site.generators)
        for index, (bank, energy) in enumerate(zip(banks, space.energy, strict=True)):
            if has_plan:
                if shaves_peaks:
                    steps.append(partial(self._choose_caps, bank, index == 0))
                merge, final = battery.merger_for(bank), slots(1)
                steps.append(bound(merge, market.offers, supply, bank, space.curve, False, final))
                steps.append(bound(battery.read_schedule, bank, space.curve, final, energy))
            elif may_dump:
                break
            else:
                steps.append(bound(battery.follow_rules, supply, bank, energy))
            steps.append(bound(battery.apply, supply, bank, energy, drawn[index:]))
        taken = slots(len(offered_kw))
        settling = market.offers, supply, market.meter, taken, space.grid_kw, found, trace
        if may_dump:
            rates = [year.battery_rates(b.charge_efficiency, b.discharge_efficiency) for b in banks]
            state = np.empty_like(self.sizes)
            together = dump_load.Banks(self.sizes, np.array(rates), space.energy, state, drawn)
            steps.append(bound(dump_load.settle_with_batteries, together, has_plan, *settling))
        else:
            steps.append(bound(settle.settle, *settling))
        steps.append(partial(np.copyto, drawn[len(banks) : 2 * len(banks)], space.energy[:, -1]))
        if market.charges:
            charges = market.charge_periods, market.charge_ends, len(market.billing.peaks)
            steps.append(Bound(settle.measure, space.grid_kw, *charges, drawn[2 * len(banks) :]))
        if market.billing.settlement:
            steps.append(
                partial(self._settle_the_bill, drawn[2 * len(banks) + len(market.charges) :])
            )
        self._steps = steps

    def run(self) -> FloatArray:
        """Lends `settle`'s totals, each battery's energy drawn and left, and each charge's."""
        run(self._steps)
        return self._found

    def _settle_the_bill(self, out: FloatArray) -> None:
        out[:] = self._market.settled(self._grid_kw.T)

    def _choose_caps(self, bank: Bank, is_first: bool) -> None:
        market, supply, import_kw = self._market, self._supply, self._grid_kw
        n_peaks, earlier_kw = len(market.billing.peaks), supply.cap_kw.copy()
        relief_kw = bank.sizes[DISCHARGE_KW] + supply.offered_kw[FIRST_GENERATOR:].sum(axis=0)
        bare_kw, least_kw = slots(n_peaks), slots(n_peaks)
        for peak_kw, less_kw in ((bare_kw, 0.0), (least_kw, relief_kw)):
            np.subtract(supply.demand_kw, supply.renewable_kw + less_kw, out=import_kw)
            np.minimum(import_kw, market.max_import_kw[:, None], out=import_kw)
            ends = market.charge_ends[:n_peaks]
            settle.measure(import_kw, market.charge_periods, ends, n_peaks, peak_kw)
        CapSearch(market.peaks, market.offers, supply, bank, self._curve).run(bare_kw, least_kw)
        if not is_first:  # A battery that is not bought leaves the earlier ones' plan alone.
            np.copyto(supply.cap_kw, earlier_kw, where=bank.sizes[ROOM] == 0)


@kernel
def _begin(supply: Resources, sizes: FloatArray, found: FloatArray) -> None:
    """With no caps and no totals, and more unserved load on offer than any flow can be."""
    for row in range(len(found)):
        store(found, row, 0.0)
    for window in range(len(supply.cap_kw)):
        store(supply.cap_kw, window, np.inf)
    offered, generators_kw = supply.offered_kw, splat(0.0)
    for unit in range(len(supply.generator_kw)):
        store(offered, FIRST_GENERATOR + unit, load(supply.generator_kw, unit))
        generators_kw += load(supply.generator_kw, unit)
    reach_kw = load(offered, UNSERVED) + (1 + generators_kw)
    for bank in range(len(sizes)):
        reach_kw += load(sizes[bank], CHARGE_KW) + load(sizes[bank], DISCHARGE_KW)
    store(offered, UNSERVED, reach_kw)
