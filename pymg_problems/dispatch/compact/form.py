"""The compact form's variables, and the loop that clears a network's losses too."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.compact.bids import find_signals
from pymg_problems.dispatch.compact.choice import BANDS, CONTROLS, STATES, Steered, steered_units
from pymg_problems.dispatch.compact.clearing import clear_periods
from pymg_problems.dispatch.compact.guide import MOST_LEANING, make_guide
from pymg_problems.dispatch.compact.losses import ASSUMED, revise_losses
from pymg_problems.dispatch.compact.market import NO_SIGNAL, make_work
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.compact.setup import make_market
from pymg_problems.dispatch.compact.signals import WHOLE_HORIZON, Series, Signals
from pymg_problems.dispatch.form import Form
from pymg_problems.dispatch.heat.steering import HeatSteering
from pymg_problems.dispatch.site import Site
from pymg_problems.network import readout
from pymg_problems.numeric.binding import Bound, Step, run
from pymg_problems.numeric.compiling import kernel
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
        exchange_kw = limits_kw * [-1, 1]
        self.heat = heat = HeatSteering(site, exchange_kw, objectives) if site.heat else None
        self._peaks = heat.peaks if heat else Peaks(site)
        guide = heat.guide if heat else make_guide(site, exchange_kw, self._peaks, objectives)
        has_extra_costs |= bool(site.heat and site.heat.regions)  # Their power prices their heat.
        is_blind = has_functions or guide.aims != list(objectives)
        has_extra_costs |= bool(site.fleets_with_batch_costs)
        sees_all = not (is_blind or has_extra_costs) and len(objectives) == 1
        self._pools = self._steered(sees_all, has_functions or has_extra_costs, guide.has_surplus)
        banded, has_states = self._banded(), np.less(*site.generators.state_range()).any()
        if heat:
            self._pools, site = heat.apart(self._pools), heat.usual_site
        elif not (self._pools or self.control_names or has_states or banded):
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
        band_signal = np.full(len(site.generators.units) * bool(banded), NO_SIGNAL)
        for unit in banded:
            band_signal[unit - site.generators.first] = len(series)
            name = f"{site.parts[unit].name}_band"
            series.append(Series(name, BANDS, np.flatnonzero(has_range[:, unit])))
        self._first_control = len(series)
        for name, *bounds in zip(
            self.control_names, self.control_lower, self.control_upper, strict=True
        ):
            series.append(Series(name, CONTROLS, np.arange(n_periods), *bounds))

        self._at_controls = slice(self._first_control, len(series))
        series += heat.take_signals(len(series), state_signal) if heat else []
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
            make_market,
            site,
            guide,
            self._pools,
            state_signal,
            band_signal,
            exchange_kw,
            self._peaks,
        )
        self._market = market(is_blind)
        if not is_blind and self._is_congested():
            self._market = market(True)

    def _steered(self, sees_all: bool, has_functions: bool, has_surplus: bool) -> list[Steered]:
        return steered_units(self.site, sees_all, has_functions, has_surplus)

    def _banded(self) -> list[int]:
        """The units whose band `x` may shift."""
        units, banded = self.site.units, np.flatnonzero(self.site.generators.has_bands())
        has_range = (units.upper_kw - units.lower_kw).max(axis=0)[units.generator_units] > 0
        has_range &= units.generators.min_kw < units.generators.max_kw
        return (units.generators.first + banded[has_range[banded]]).tolist()

    def _is_congested(self) -> bool:
        """Whether the middle of the box breaks a limit of the network that bids could relieve."""
        feeder, steered = self.site.feeder, [self.site.parts[pool.units[0]] for pool in self._pools]
        if feeder is None or all(map(feeder.is_at_the_slack, steered)):
            return False
        checks = self.decode((self.lower + self.upper)[None] / 2, repair=True).checks
        excesses = checks[..., [readout.VOLTAGE_EXCESS, readout.OVERLOAD, readout.DIVERGENCE]]
        return bool(excesses.sum() > self.slack)

    def _bind_steering(
        self, X: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, list[Step]]:
        """The signals, the aims' shares and the peaks. The steps fill `controls` too."""
        signals, expand = self._signals.bind(X)
        steps = [expand]
        if self.control_names:
            steps.append(
                partial(np.copyto, controls, signals[:, self._at_controls].transpose(2, 0, 1))
            )
        if self.n_whole_taps:
            taps = controls[..., -self.n_whole_taps :]
            steps.append(partial(np.rint, taps, taps))
        shares = np.ones((len(self._market.weights), len(X)))
        peaks_kw = np.empty((len(self._peaks.names), len(X)))
        if self._at_peaks.start < len(self.lower):
            levels_kw = np.ascontiguousarray(self._peaks._levels_kw[..., 0].T)
            steps.append(Bound(_read_shares, X, self._at_peaks.start, levels_kw, peaks_kw, shares))
        return signals, shares, peaks_kw, steps

    def bind(self, X: FloatArray, repair: bool) -> tuple[Decoded, list[Step]]:
        market, rows = self._market, np.arange(len(X))
        plan, controls, checks = found = self._empty(len(X))
        signals, shares, peaks_kw, steps = self._bind_steering(X, controls)
        own = signals[:, : self._first_control]
        if not own.flags.c_contiguous:
            steps.append(partial(np.copyto, own := own.copy(), signals[:, : self._first_control]))

        def with_heat(electric: Step) -> Step:
            return self.heat.around(electric, signals, shares, plan) if self.heat else electric

        guesses_kw = np.zeros((3 if self.flows else 1, *plan.exchange_kw.shape))
        given = self.site.units, market, own, shares, peaks_kw, guesses_kw[ASSUMED]
        work, prices = make_work(market), np.empty(self.site.timeline.n_periods)
        clear = Bound(
            clear_periods, *given, rows, work, plan, prices, rows=rows, is_lone=len(X) == 1
        )
        if self.flows is None:
            return found, [*steps, with_heat(clear)]

        solve, every_row, is_due = self._flow_step(found), rows.copy(), np.empty(len(X), bool)
        revise = Bound(revise_losses, market, checks, plan, self.tolerance_kw, guesses_kw, is_due)

        def settle() -> None:
            guesses_kw.fill(0.0)
            rows[:] = every_row
            clear(len(rows))
            plan.changed.fill(True)  # Even on a site with controls but no units.
            solve()
            for _ in range(_MAX_PASSES - 1):
                if not (count := revise()):
                    break
                if len(rows) > 1:
                    rows[:count] = is_due.nonzero()[0]
                    plan.changed.fill(False)
                clear(count)
                solve()

        add = partial(np.add, plan.exchange_kw, checks[..., readout.LOSSES], plan.exchange_kw)
        return found, [*steps, with_heat(settle), add]

    def encode(
        self,
        power_kw: FloatArray,
        controls: FloatArray,
        on: FloatArray,
        heat_kw: FloatArray | None = None,
    ) -> FloatArray:
        site, market, power_kw = self.site, self._market, np.array(power_kw, order="C")
        for pool in self._pools:
            power_kw[:, pool.units] = power_kw[:, pool.units].mean(axis=1, keepdims=True)
        losses_kw = np.zeros(len(power_kw))
        if self.flows:
            losses_kw += self.flows(np.arange(len(power_kw)), power_kw, controls)[:, readout.LOSSES]
        exchange_kw = site.units.demand_kw + losses_kw - power_kw.sum(axis=1)
        exchange_kw += site.generators.losses_kw(power_kw)
        x, signals = (self.lower + self.upper) / 2, np.zeros(self._signals.shape)
        states, work = 1.0 * np.column_stack([on > 0.5, exchange_kw < 0]), make_work(market)
        x[self._at_peaks] = self._peaks.encode(exchange_kw)
        _, shares, peaks_kw, steps = self._bind_steering(x[None], self._empty(1).controls)
        run(steps)
        work.shares[: len(shares)], work.peaks[: len(peaks_kw)] = shares, peaks_kw
        scratch = work.signals.copy(), np.empty((len(market.group_copies) + 1, 2))
        window_kw = site.empty_schedules(1).window_kw
        if self.heat:
            bids, window_kw = self.heat.encode(power_kw, on, heat_kw, shares[:, 0])
            signals[:, self._at_controls.stop :] = bids
        wanted = power_kw, states, losses_kw, window_kw, np.zeros(WIDTH, dtype=np.intp)
        find_signals(site.units, market, *wanted, work, *scratch, signals)
        has_signal = market.state_signal >= 0
        signals[:, market.state_signal[has_signal]] = _CLEAR_STATE * (2 * states[:, has_signal] - 1)
        signals[:, self._at_controls] = controls
        x[: len(self._signals.names)] = self._signals.encode(signals)
        return x


@kernel
def _read_shares(
    X: FloatArray, first: int, levels_kw: FloatArray, peaks_kw: FloatArray, shares: FloatArray
) -> None:
    """From column `first` on. `levels_kw` has each charge's lowest, usual and highest peak."""
    for row, x in enumerate(X):
        for peak, levels in enumerate(levels_kw):
            away = 2 * min(max(x[first + peak], 0.0), 1.0) - 1
            span_kw = levels[1] - levels[0] if away < 0 else levels[2] - levels[1]
            peaks_kw[peak, row] = levels[1] + away * span_kw
        left = 1.0  # Each aim takes its variable's share of what those before it left.
        for aim in range(len(shares) - 1):
            share = min(max(x[first + len(levels_kw) + aim], 0.0), 1.0)
            shares[aim, row], left = left * share, left * (1 - share)
        shares[len(shares) - 1, row] = left
