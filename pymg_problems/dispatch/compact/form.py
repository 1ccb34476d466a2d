"""The compact form's variables, and the loop that clears a network's losses too."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.compact.bids import find_signals
from pymg_problems.dispatch.compact.choice import CONTROLS, STATES, Steered, steered_units
from pymg_problems.dispatch.compact.clearing import clear_periods
from pymg_problems.dispatch.compact.guide import MOST_LEANING, make_guide
from pymg_problems.dispatch.compact.losses import ASSUMED, revise_losses
from pymg_problems.dispatch.compact.market import NO_SIGNAL, make_work
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.compact.setup import make_market
from pymg_problems.dispatch.compact.signals import WHOLE_HORIZON, Series, Signals
from pymg_problems.dispatch.form import Form
from pymg_problems.dispatch.site import Site
from pymg_problems.network import readout
from pymg_problems.numeric.lanes import WIDTH
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.grid.kernel import TIERS
from pymg_problems.parts.schedules import Decoded

_MAX_PASSES = 12
_CLEAR_STATE = (1 + MOST_LEANING) / 2


class CompactForm(Form):
    def __init__(
        self,
        site: Site,
        flows: Flows | None,
        objectives: Sequence[int],
        has_functions: bool,
        has_extra_costs: bool = False,
    ) -> None:
        """With extra costs it clears by the prices that it sees, but every unit gets a bid."""
        super().__init__(site, flows)
        grid, n_periods = site.units.grid, site.timeline.n_periods
        limits_kw = np.column_stack([grid.max_export_kw, grid.max_import_kw])
        limits_kw = np.minimum(site.reach_kw()[:, None], limits_kw)
        exchange_kw, self._peaks = limits_kw * [-1, 1], Peaks(site)
        guide = make_guide(site, exchange_kw, self._peaks, objectives)
        is_blind = has_functions or guide.aims != list(objectives)
        has_extra_costs |= bool(site.fleets_with_batch_costs)
        sees_all = not (is_blind or has_extra_costs) and len(objectives) == 1
        self._pools = self._steered(sees_all, has_functions or has_extra_costs, guide.has_surplus)
        if not (self._pools or self.control_names or np.less(*site.generators.state_range()).any()):
            # Nothing ties the periods, and the clearing alone is optimal. But `x` cannot be empty.
            self._pools = steered_units(site, False, True, guide.has_surplus)

        names, has_range = site.power_names(), site.units.lower_kw < site.units.upper_kw
        series = [
            Series(
                names[first].removesuffix("_kw") + "_bid",
                role.group,
                np.flatnonzero(has_range[:, first]),
            )
            for role, (first, *_) in self._pools
        ]
        buy_price = grid.buy_price + self._peaks.surcharge[:, TIERS]
        two_way = (limits_kw > 0).all(axis=1) & (grid.sell_price > buy_price)
        is_open = np.column_stack([np.less(*site.generators.state_range()), two_way])
        state_signal = np.full(is_open.shape[1], NO_SIGNAL)
        for state, name in enumerate([*site.generators.state_names(), "grid_sells"]):
            if is_open[:, state].any():
                state_signal[state] = len(series)
                series.append(Series(name, STATES, np.flatnonzero(is_open[:, state])))
        self._first_control = len(series)
        for name, *bounds in zip(
            self.control_names, self.control_lower, self.control_upper, strict=True
        ):
            series.append(Series(name, CONTROLS, np.arange(n_periods), *bounds))

        self._signals = signals = Signals(series, n_periods)
        shares = self._peaks.names + [
            f"weight_of_{accounts.OBJECTIVES[k]}" for k in guide.aims[:-1]
        ]
        self._at_peaks = slice(len(signals.names), len(signals.names) + len(self._peaks.names))
        self.variable_names = signals.names + shares
        self.lower = np.append(signals.lower, np.zeros(len(shares)))
        self.upper = np.append(signals.upper, np.ones(len(shares)))
        self.period = np.append(signals.period, np.full(len(shares), WHOLE_HORIZON))
        self.series = np.append(signals.series, signals.series.max() + 1 + np.arange(len(shares)))
        market = partial(
            make_market, site, guide, self._pools, state_signal, exchange_kw, self._peaks
        )
        self._market = market(is_blind)
        if not is_blind and self._is_congested():
            self._market = market(True)

    def _steered(self, sees_all: bool, has_functions: bool, has_surplus: bool) -> list[Steered]:
        return steered_units(self.site, sees_all, has_functions, has_surplus)

    def _is_congested(self) -> bool:
        """Whether the middle of the box breaks a limit of the network that bids could relieve."""
        feeder, steered = self.site.feeder, [self.site.parts[pool.units[0]] for pool in self._pools]
        if feeder is None or all(map(feeder.is_at_the_slack, steered)):
            return False
        checks = self.decode((self.lower + self.upper)[None] / 2, repair=True).checks
        excesses = checks[..., [readout.VOLTAGE_EXCESS, readout.OVERLOAD, readout.DIVERGENCE]]
        return bool(excesses.sum() > self.slack)

    def _expand(self, X: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The clearing's signals, the aims' shares, and the network's controls."""
        signals, controls = np.hsplit(self._signals.expand(X), [self._first_control])
        controls = controls.transpose(2, 0, 1).copy()
        if self.n_whole_taps:
            controls[..., -self.n_whole_taps :] = np.rint(controls[..., -self.n_whole_taps :])
        # Each aim takes its variable's share of what those before it left.
        shares = np.ones((len(self._market.weights), len(X)))
        for aim, column in enumerate(X[:, self._at_peaks.stop :].T):
            shares[aim + 1 :] *= 1 - np.clip(column, 0, 1)
            shares[aim] *= np.clip(column, 0, 1)
        return np.ascontiguousarray(signals), shares, controls

    def _peaks_kw(self, X: FloatArray) -> FloatArray:
        shares = np.ascontiguousarray(X[:, self._at_peaks].T)
        return self._peaks.expand(shares) if len(shares) else shares

    def decode(self, X: FloatArray, repair: bool) -> Decoded:
        site, market, shape = self.site, self._market, (len(X), self.site.timeline.n_periods)
        signals, shares, controls = self._expand(X)
        plan, work, prices = site.empty_schedules(len(X)), make_work(market), np.empty(shape[1])
        guesses_kw = np.zeros((3 if self.flows else 1, *shape))
        peaks_kw = self._peaks_kw(X)
        steering = (signals, shares, peaks_kw, guesses_kw[ASSUMED])
        clear = partial(clear_periods, site.units, market, *steering)
        clear(np.arange(len(X)), work, plan, prices)
        if self.flows is None:
            return Decoded(plan, controls, np.empty((*shape, 0)))

        checks, is_due = np.zeros((*shape, readout.N_CHECKS)), np.empty(len(X), dtype=bool)
        plan.changed[:] = True  # Even on a site with controls but no units.
        for passes_left in reversed(range(_MAX_PASSES)):
            self.flows.update(checks, plan, controls, plan.changed)
            revise_losses(market, checks, plan, self.tolerance_kw, guesses_kw, is_due)
            if not (passes_left and is_due.any()):
                break
            plan.changed[:] = False
            clear(np.flatnonzero(is_due), work, plan, prices)
        plan.exchange_kw[:] += checks[..., readout.LOSSES]
        return Decoded(plan, controls, checks)

    def encode(self, power_kw: FloatArray, controls: FloatArray, on: FloatArray) -> FloatArray:
        site, market, power_kw = self.site, self._market, np.array(power_kw, order="C")
        for pool in self._pools:
            power_kw[:, pool.units] = power_kw[:, pool.units].mean(axis=1, keepdims=True)
        losses_kw = np.zeros(len(power_kw))
        if self.flows:
            losses_kw += self.flows(np.arange(len(power_kw)), power_kw, controls)[:, readout.LOSSES]
        exchange_kw = site.units.demand_kw + losses_kw - power_kw.sum(axis=1)
        x, signals = (self.lower + self.upper) / 2, np.zeros(self._signals.shape)
        states, work = 1.0 * np.column_stack([on > 0.5, exchange_kw < 0]), make_work(market)
        work.shares[: len(market.weights)] = self._expand(x[None])[1]
        x[self._at_peaks] = self._peaks.encode(exchange_kw)
        work.peaks[: len(self._peaks.names)] = self._peaks_kw(x[None])
        scratch = work.signals.copy(), np.empty((len(market.group_copies) + 1, 2))
        windows = site.empty_schedules(1).window_kw, np.zeros(WIDTH, dtype=np.intp)
        wanted = power_kw, states, losses_kw, *windows
        find_signals(site.units, market, *wanted, work, *scratch, signals)
        has_signal = market.state_signal >= 0
        signals[:, market.state_signal[has_signal]] = _CLEAR_STATE * (2 * states[:, has_signal] - 1)
        signals[:, self._first_control :] = controls
        x[: len(self._signals.names)] = self._signals.encode(signals)
        return x
