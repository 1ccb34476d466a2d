"""One scenario under a plan: whatever the plan leaves open is cleared at least cost."""

from functools import partial

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.compact.losses import ASSUMED, revise_losses
from pymg_problems.dispatch.compact.market import NO_SIGNAL, Market, make_work
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.form import Form
from pymg_problems.dispatch.heat.recourse import HeatRecourse
from pymg_problems.dispatch.site import Site
from pymg_problems.network import readout
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.operation.uncertain.clearing import clear_cells
from pymg_problems.operation.uncertain.planner import heat_in, split_plans
from pymg_problems.operation.uncertain.relief import Relief
from pymg_problems.parts.feeder.flows import Flows, make_flows
from pymg_problems.parts.grid.charges import add_charges
from pymg_problems.parts.grid.kernel import TIERS
from pymg_problems.parts.offers import CO2_WEIGHT
from pymg_problems.parts.schedules import Decoded
from pymg_problems.parts.tariff.billing import Charge

_MAX_PASSES = _MAX_RELIEFS = 12
_GOLDEN, _GOLDEN_STEPS = (3 - 5**0.5) / 2, 30
_HALVINGS = 48  # Enough to resolve the tilt that `clear_cells` gives a tier's price.


class Recourse(Form):
    """The form whose `x` is a plan, as `split_plans` describes it."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, make_flows(site.feeder, site.fleets) if site.feeder else None)
        is_ahead, grid = site.is_decided_ahead(), site.units.grid
        self.market = market = _market(site, is_ahead)
        self.has_choice = not is_ahead.all()
        has_both = (market.exchange_kw[:, 0] < 0) & (market.exchange_kw[:, 1] > 0)
        self.two_way = has_both & (grid.sell_price > grid.buy_price + market.surcharge[:, TIERS])
        """The periods in which selling pays more than buying costs."""
        if self.flows:
            _refuse_what_cannot_be_cleared(site, self.flows, is_ahead)
        self._relief = self.flows and Relief(site, self.flows, is_ahead, self.slack)
        self._heat = HeatRecourse(site, market.exchange_kw) if site.heat else None

    @property
    def is_rough(self) -> bool:
        """Whether it makes choices in turn that only together would surely give the least cost."""
        billing = self.site.link.billing
        may_sell = self.market.exchange_kw[:, 0] < 0
        overlaps = 1 * (may_sell & (billing.sell_price > self.site.link.buy_price_range()[0]))
        for charge in (*billing.peaks, *billing.volumes):
            overlaps[charge.periods] += 1
        is_open = ~self.site.is_decided_ahead()[self.site.units.generator_units]
        if (self.site.generators.has_bands() & is_open).any() or (
            self._heat and self._heat.is_rough
        ):
            return True
        return self.has_choice and bool(overlaps.max() > 1 or self.site.fleets_with_batch_costs)

    def bind(self, X: FloatArray, repair: bool) -> tuple[Decoded, list[Step]]:
        batch, billing = _Batch(self, X), self.site.link.billing
        has_rounds = self.has_choice and (self.two_way.any() or billing.peaks or billing.volumes)
        last = partial(self._clear_in_rounds, batch) if has_rounds or self.flows else batch.clear
        steps: list[Step] = [last]
        if self._heat:
            before, after = self._heat.steps(batch.plan, batch.held_kw)
            read = partial(np.copyto, batch.plan.heat_kw, heat_in(self.site, X))
            steps = [read, before, last, after]
        return Decoded(batch.plan, batch.controls, batch.checks), [*batch.reading, *steps]

    def _clear_in_rounds(self, batch: "_Batch") -> None:
        plan, everywhere = batch.plan, np.ones(batch.prices.shape, dtype=bool)
        batch.forget_choices()
        batch.settle(everywhere)
        if self.has_choice and self.two_way.any():
            batch.choose_directions()
            batch.settle(everywhere)
        billing = self.site.link.billing
        if self.has_choice and (billing.peaks or billing.volumes):
            batch.choose_tiers()
            if billing.peaks:
                batch.choose_peaks()
                batch.choose_tiers()
            batch.settle(everywhere)
        if self._relief:
            is_open = everywhere
            for count in range(_MAX_RELIEFS):
                cells = (batch.checks, plan, batch.controls, batch.prices, batch.held_kw)
                is_open = self._relief.step(*cells, is_open, is_first=count == 0)
                if not is_open.any():
                    break
                batch.settle(is_open)
            plan.exchange_kw[:] += batch.checks[..., readout.LOSSES]


class _Batch:
    """Some plans on their way through a scenario. A cell is one plan's period."""

    def __init__(self, form: Recourse, plans: FloatArray) -> None:
        self._form, site, shape = form, form.site, plans.shape[:2]
        parts = split_plans(site, plans)
        self.held_kw, on, soc, self.controls = own = [np.empty(part.shape) for part in parts]
        self.reading: list[Step] = [
            partial(np.copyto, mine, part)
            for mine, part in zip(own, parts, strict=True)
            if part.size
        ]
        self.plan = site.empty_schedules(len(plans))._replace(on=on, soc=soc)
        self.checks = np.zeros((*shape, readout.N_CHECKS if form.flows else 0))
        self.prices, self._sells = np.zeros((2, *shape))
        self._guesses_kw = np.zeros((3 if form.flows else 1, *shape))
        self._peaks_kw = np.full((len(plans), len(site.link.billing.peaks)), np.inf)
        self._tier_prices = np.zeros(shape if site.link.billing.volumes else (0, 0))
        self._is_due, work = np.ones(shape, dtype=bool), make_work(form.market)
        work.weights[:CO2_WEIGHT] = 1.0
        choices = self.held_kw, self._sells, self._peaks_kw, self._tier_prices
        given = site.units, form.market, *choices, self._guesses_kw[ASSUMED], self._is_due
        results = np.arange(len(plans)), work, self.plan, self.prices
        self.clear = Bound(clear_cells, *given, *results, is_lone=len(plans) == 1)

    def forget_choices(self) -> None:
        self._sells[:] = self._guesses_kw[:] = self._tier_prices[:] = 0.0
        self._peaks_kw[:], self.plan.changed[:] = np.inf, True

    def _clear(self, is_due: BoolArray) -> None:
        self._is_due[:] = is_due
        self.clear()

    def settle(self, is_due: BoolArray) -> None:
        """Clear these cells, and on a network again until the losses are those of the flows."""
        form, plan = self._form, self.plan
        self._clear(is_due)
        is_off = np.empty(len(is_due), dtype=bool)
        for passes_left in reversed(range(_MAX_PASSES if form.flows else 0)):
            assert form.flows
            form.flows.update(self.checks, plan, self.controls, plan.changed)
            plan.changed[:], before_kw = False, self._guesses_kw[ASSUMED].copy()
            tolerance_kw = form.tolerance_kw
            revise_losses(form.market, self.checks, plan, tolerance_kw, self._guesses_kw, is_off)
            if not (passes_left and is_off.any()):
                break
            self._clear(is_off[:, None] & (before_kw != self._guesses_kw[ASSUMED]))

    def _costs(self, with_charges: bool) -> FloatArray:
        """Of each cell, at the losses that are assumed."""
        site, shape = self._form.site, self.prices.shape
        plan = self.plan._replace(exchange_kw=self.plan.exchange_kw + self._guesses_kw[ASSUMED])
        objectives = np.zeros((*shape, len(accounts.OBJECTIVES)))
        violations = np.zeros((*shape, len(accounts.LIMITS)))
        accounts.account(site.units, plan, site.scale_kw, objectives, violations)
        costs, units = objectives[..., accounts.COST], site.units
        if with_charges:
            limit_kw = units.grid.max_import_kw
            add_charges(site.link.charges, limit_kw, units.step_hours, plan.exchange_kw, costs)
        return costs

    def choose_directions(self) -> None:
        """Where no one price clears both, try buying and selling."""
        buying = self._costs(with_charges=False)
        self._sells[:] = self._form.two_way
        self._clear(self._sells > 0)
        self._sells *= self._costs(with_charges=False) < buying

    def choose_tiers(self) -> None:
        for tiers in self._form.site.link.billing.volumes:
            self._choose_tier(tiers)

    def _choose_tier(self, tiers: Charge) -> None:
        """The last kWh costs a tier's price, or just so much that the import ends with a tier."""
        site, periods, n_rows = self._form.site, tiers.periods, len(self.prices)
        is_due = np.zeros(self.prices.shape, dtype=bool)
        is_due[:, periods] = True
        usual = self._form.market.surcharge[periods[0], TIERS]  # The market adds it already.

        def kwh_at(price: FloatArray | float) -> FloatArray:
            self._tier_prices[:, periods] = np.reshape(price - usual, (-1, 1))
            self._clear(is_due)
            bought_kw = (self.plan.exchange_kw + self._guesses_kw[ASSUMED])[:, periods]
            bought_kw = bought_kw.clip(0, site.units.grid.max_import_kw[periods])
            return tiers.reached + bought_kw.sum(axis=1) * site.units.step_hours

        def cost_at(price: FloatArray) -> FloatArray:
            kwh_at(price)
            return self._costs(with_charges=True).sum(axis=1)

        trials = [self._tier_prices[:, periods[0]] + usual, *np.outer(tiers.prices, [1] * n_rows)]
        kwh = list(map(kwh_at, tiers.prices))
        for tier, start_kwh in enumerate(tiers.starts[1:], 1):
            ends_there = (kwh[tier] < start_kwh) & (start_kwh < kwh[tier - 1])
            if ends_there.any():
                low, high = trials[tier : tier + 2]
                for _ in range(_HALVINGS):
                    middle = (low + high) / 2
                    low, high = np.where(kwh_at(middle) > start_kwh, [middle, high], [low, middle])
                trials.append(np.where(ends_there, high, trials[0]))
        kwh_at(np.array(trials)[np.argmin(list(map(cost_at, trials)), axis=0), np.arange(n_rows)])

    def choose_peaks(self) -> None:
        """Find each demand charge's cheapest peak, those with the most periods first."""
        peaks = self._form.site.link.billing.peaks
        order = sorted(range(len(peaks)), key=lambda index: -len(peaks[index].periods))
        overlap = self._form.market.active_peaks.shape[1] > 1
        self._clear(np.ones(self.prices.shape, dtype=bool))
        for index in order * (1 + overlap):
            self._choose_peak(index)

    def _choose_peak(self, index: int) -> None:
        """By golden sections, between the peaks of shaving all that pays and of shaving nothing."""
        peak, is_due = self._form.site.link.billing.peaks[index], np.zeros(self.prices.shape, bool)
        is_due[:, peak.periods] = True

        def clear_at(level_kw: FloatArray | float) -> FloatArray:
            self._peaks_kw[:, index] = level_kw
            self._clear(is_due)
            bought_kw = (self.plan.exchange_kw + self._guesses_kw[ASSUMED])[:, peak.periods]
            return bought_kw.max(axis=1, initial=peak.reached)

        def cost_at(level_kw: FloatArray) -> FloatArray:
            clear_at(level_kw)
            return self._costs(with_charges=True).sum(axis=1)

        near_kw, far_kw = clear_at(0.0), clear_at(np.inf)
        is_due &= (far_kw > near_kw + self._form.tolerance_kw)[:, None]
        if not is_due.any():
            return
        best_kw = near_kw + _GOLDEN * (far_kw - near_kw)
        best = cost_at(best_kw)
        for _ in range(_GOLDEN_STEPS):
            trial_kw = best_kw + _GOLDEN * (far_kw - best_kw)
            gains = (trial := cost_at(trial_kw)) < best
            near_kw, far_kw = np.where(gains, [best_kw, far_kw], [trial_kw, near_kw])
            best_kw, best = np.where(gains, [trial_kw, trial], [best_kw, best])
        clear_at(np.where(is_due.any(axis=1), best_kw, np.inf))


def _market(site: Site, is_ahead: BoolArray) -> Market:
    """With no bids, in which only the units that are left open make offers."""
    units, peaks, n_offering = site.units, Peaks(site), len(site.parts) + 1
    limits_kw = np.column_stack([units.grid.max_export_kw, units.grid.max_import_kw])
    n_states, nothing = len(site.generators.units) + 1, np.empty((0, 0))
    return Market(
        bid_signal=np.full(n_offering, NO_SIGNAL),
        bid_size=nothing,
        tilt=np.zeros(n_offering),
        per_range=1.0 * (units.upper_kw > units.lower_kw),
        leader=np.arange(n_offering, dtype=np.uint32),
        copies=np.append(1.0 * ~is_ahead, 1.0),
        group_copies=np.pad(units.groups.member, [(0, 0), (0, 1)]),
        state_signal=np.full(n_states, NO_SIGNAL),
        start_order=np.arange(0),
        exchange_kw=np.minimum(site.reach_kw()[:, None], limits_kw) * [-1, 1],
        surcharge=peaks.surcharge,
        active_peaks=peaks.active,
        usual_peaks_kw=peaks.usual_kw.copy(),
        weights=np.zeros((1, CO2_WEIGHT + 1)),
        leaning=np.empty((0, 0, n_offering + n_states)),
        scale_kw=site.scale_kw,
    )


def _refuse_what_cannot_be_cleared(site: Site, flows: Flows, is_ahead: BoolArray) -> None:
    for _, unit, *_ in flows.sources.takers:
        if is_ahead[unit]:
            raise InputError(
                f"{site.parts[unit]._place}: as the slack it follows each scenario, but its power "
                "would be decided ahead. Make another unit the slack."
            )
    for unit, _ in flows.sources.cost_lines:
        if not is_ahead[unit]:
            raise InputError(
                f"{site.parts[unit]._place}: a scenario's clearing cannot price its pwl_cost of "
                "several segments. Give it a poly_cost instead."
            )
