"""The heat side of the compact form: its signals, and what it asks of the electric side.

Heat is cleared first, against the prices that the merit order of power shows. That sets each heat
pump's power and each CHP unit's least, and the electric clearing takes those as given.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.compact.choice import Steered
from pymg_problems.dispatch.compact.guide import MOST_LEANING, Guide, make_guide
from pymg_problems.dispatch.compact.market import NO_SIGNAL
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.compact.signals import Group, Series
from pymg_problems.dispatch.heat.clearing import BALANCE, NEARLY_ONE, HeatMarket, clear_heat
from pymg_problems.dispatch.heat.prices import PowerPrices
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.numeric.lanes import WIDTH, slots
from pymg_problems.parts.heat.limits import most_in_and_out_kw
from pymg_problems.parts.offers import FUEL_WEIGHT, empty_book
from pymg_problems.parts.schedules import Schedules

# Sizes are shares of the spread of the prices of heat. They were chosen on seeds below 20.
_TANKS, _SOURCES = Group("tanks", reach=2.5, gain=2.0), Group("heat", reach=3.0, gain=2.0)
_TANK_BID, _TANK_TILT, _SOURCE_BID, _SOURCE_TILT = 0.5, 0.5, 0.1, 0.02
_LEAST_SPREAD, _CYCLES_SEEN, _WEIGHT_OF_THE_PAST = 0.1, 3.0, 0.6
_ROUNDS, _HALVINGS = 2, 6


class HeatSteering:
    def __init__(self, site: Site, exchange_kw: FloatArray, objectives: Sequence[int]) -> None:
        assert site.heat
        self.site, self._fleet, self._heat = site, site.heat, site.heat.arrays
        heat, units = self._heat, site.units
        self._pumps = heat.unit[heat.first_pump :]
        self._generators = heat.unit[: heat.first_pump] - heat.first_generator
        fed_kw = np.clip(0.0, units.lower_kw, units.upper_kw)
        if site.heat.pumps:
            drawn_kw = fed_kw[:, site.pumps.first : site.pumps.stop]
            site.pumps.ask_uncontrolled(drawn_kw, np.zeros(len(fed_kw)))
        self.peaks = Peaks(self._with_pumps_as_load(fed_kw, may_move=True))
        look = partial(make_guide, exchange_kw=exchange_kw, peaks=self.peaks, objectives=objectives)
        guide = look(self._with_pumps_as_load(fed_kw))
        drawing = site.with_units(demand_kw=units.demand_kw + site.stores.steady_draw_kw())
        power = PowerPrices(drawing, exchange_kw, self.peaks, guide.weights, guide.usual_price)
        for _ in range(_ROUNDS if len(heat.unit) > 1 else 1):
            self._make_market(power, fed_kw)
            windows_kw = self._rehearse(self.market, 0, self._states)[0].window_kw[0]
            fed_kw[:, heat.unit] = np.maximum(windows_kw[..., 0], units.lower_kw)[:, heat.unit]
        self.usual_site = site.with_windows(windows_kw)
        """With the windows of power at signals of zero."""
        guide = look(self._with_pumps_as_load(fed_kw))
        guide.states[..., self._generators] = self._states
        first = self._pumps[0] if len(self._pumps) else 0
        self.guide: Guide = guide._replace(
            rents=np.insert(guide.rents, [first] * len(self._pumps), 0.0, axis=1)
        )

        # Only differences between prices count, so one source needs no bid.
        sources = [*range(heat.first_boiler, heat.first_shed), *range(heat.first_boiler)[::-1]]
        self._unsteered = sources[:1] if len(heat.kept) > 1 else []
        self._steered = [g for g in range(len(heat.kept)) if g not in self._unsteered]

    def _with_pumps_as_load(self, fed_kw: FloatArray, may_move: bool = False) -> Site:
        units, drawn_kw = self.site.units, -fed_kw[:, self._pumps]
        lower_kw = units.lower_kw.copy()
        lower_kw[:, self._pumps] = may_move * (lower_kw[:, self._pumps] + drawn_kw)
        demand_kw = units.demand_kw + drawn_kw.sum(axis=1)
        return self.site.with_units(demand_kw=demand_kw, lower_kw=lower_kw)

    def _make_market(self, power: PowerPrices, fed_kw: FloatArray) -> None:
        """A first look spreads a CHP unit's cost of running over its heat, to see when it pays."""
        heat, tanks, chp = self._heat, slice(self._heat.first_tank, None), len(self._generators)
        edges_kw, prices, running = power.offers(fed_kw)
        in_kw, out_kw, _ = most_in_and_out_kw(heat)
        most_kw = np.minimum(
            heat.upper_kw.max(axis=0), heat.scale_kw - heat.lower_kw[0, tanks].sum()
        )
        most_kw[tanks] = 2 * np.maximum(in_kw, out_kw).max(axis=0)
        is_tank, zeros = np.arange(len(most_kw)) >= heat.first_tank, np.zeros(len(most_kw))
        market = HeatMarket(
            signal=np.full(len(most_kw), NO_SIGNAL),
            bid_size=zeros,
            tilt=zeros,
            middle_kw=np.where(is_tank, 0.0, most_kw / 2),
            per_range=1 / np.where(most_kw > 0, most_kw, 1.0),
            copies=zeros + 1,
            rise=2 * np.outer(power.weights[:, FUEL_WEIGHT], heat.cost_per_kw2h),
            edges_kw=edges_kw,
            prices=prices.copy(),
        )
        heat_kw, can_stop = edges_kw[:, :chp], self.site.units.generators.can_stop[self._generators]
        added = (prices[:, :, :chp] * np.diff(heat_kw)).cumsum(axis=-1)
        costs = running[..., None] + np.pad(added, [(0, 0)] * 3 + [(1, 0)])
        average = (costs / np.maximum(heat_kw, 1e-9 * heat.scale_kw)).min(axis=-1, keepdims=True)
        market.prices[:, :, :chp] = np.maximum(
            prices[:, :, :chp], np.where(can_stop[:, None], average, -np.inf)
        )

        aims, all_on = range(len(prices)), np.ones(running.shape)
        own = np.array([self._without_tanks(market, aim, all_on) for aim in aims])
        spread = max(own.std(axis=1).max(), _LEAST_SPREAD * (abs(own).mean() or power.usual_price))
        market = market._replace(
            bid_size=spread * np.where(is_tank, _TANK_BID, _SOURCE_BID),
            tilt=spread * np.where(is_tank, _TANK_TILT, _SOURCE_TILT),
        )
        self._states = np.empty(running.shape)
        for aim in aims:
            self._value_tanks(market, aim, all_on, own[aim], spread)
            plan, price = self._rehearse(market, aim, all_on)
            profit = (price[:, None, None] * heat_kw - costs[aim]).max(axis=-1)
            rated_kw = self.site.units.generators.max_kw[self._generators]
            share = plan.heat_kw[0, :, :chp] / np.maximum(heat_kw[..., -1], 1e-9)
            leaning = 2 * profit / rated_kw / power.usual_price + 0.3 * (share - 0.25)
            self._states[aim] = MOST_LEANING * np.tanh(leaning)
        # A source far inside or outside the merit order needs a larger bid to move it.
        rents = abs(prices.mean(axis=-1) - own[..., None]).mean(axis=(0, 1)) * ~is_tank
        prices[:, :, tanks] = market.prices[:, :, tanks]
        self.market = market._replace(prices=prices, bid_size=market.bid_size + _SOURCE_BID * rents)

    def _without_tanks(self, market: HeatMarket, aim: int, states: FloatArray) -> FloatArray:
        """The price of heat in each period."""
        edges_kw, tanks = market.edges_kw.copy(), slice(self._heat.first_tank, None)
        edges_kw[:, tanks] = 0.0
        return self._rehearse(market._replace(edges_kw=edges_kw), aim, states, tanks_idle=True)[1]

    def _value_tanks(
        self, market: HeatMarket, aim: int, states: FloatArray, prices: FloatArray, spread: float
    ) -> None:
        """At the mean price within a few of a tank's cycles, and so that it ends where it must."""
        heat, series = self._heat, pd.Series(prices)
        terms = pd.concat([series, 0 * series + 1], axis=1)
        for giver in range(heat.first_tank, len(heat.kept)):
            a_period_kwh = max(heat.demand_kw.mean(), 1e-9) * heat.step_hours
            cycle = heat.most_kwh[:, giver].max() / a_period_kwh
            reach = min(_CYCLES_SEEN * cycle, 0.2 / max(1 - heat.kept[giver], 1e-9)) + 1
            ahead, behind = (terms[::way].ewm(com=reach).sum()[::way] for way in (-1, 1))
            worth = np.divide(*(ahead + _WEIGHT_OF_THE_PAST * (behind - terms)).to_numpy().T)
            market.prices[aim, :, giver] = worth[:, None]

    def _rehearse(
        self, market: HeatMarket, aim: int, states: FloatArray, tanks_idle: bool = False
    ) -> tuple[Schedules, FloatArray]:
        """The wishes and the prices of heat for one aim, with no signals."""
        plan, prices = self.site.empty_schedules(1), np.empty(len(self._heat.demand_kw))
        least, most = self.site.generators.state_range()
        plan.on[:] = most
        plan.on[0][:, self._generators] = states[aim] > 0
        plan.on.clip(least, most, plan.on)
        plan.heat_kw[:] = np.nan
        plan.heat_kw[..., self._heat.first_tank :] = 0.0
        shares = np.eye(len(market.prices))[:, [aim]].copy()
        self.clearing(market, np.empty((0, 0, 1)), shares, tanks_idle, plan, prices)()
        self._fleet.before(plan, moves_tanks=not tanks_idle)
        return plan, prices

    def clearing(
        self,
        market: HeatMarket,
        signals: FloatArray,
        shares: FloatArray,
        is_held: bool,
        plan: Schedules,
        prices: FloatArray,
    ) -> Step:
        _, _, n_givers, n_stretches = market.prices.shape
        size = max(n_givers, len(shares))
        work = slots((BALANCE + 1) * size).reshape(-1, size, WIDTH)
        scratch = np.arange(len(plan.on)), work, empty_book(n_givers * n_stretches)
        return Bound(
            clear_heat, self._heat, market, signals, shares, is_held, *scratch, plan, prices
        )

    def apart(self, pools: list[Steered]) -> list[Steered]:
        """No heat pump takes an electric bid, and no two CHP units share one."""
        tied = set(self._heat.unit.tolist())
        return [
            Steered(pool.role, units)
            for pool in pools
            if pool.units[0] not in self._pumps
            for units in ([[u] for u in pool.units] if pool.units[0] in tied else [pool.units])
        ]

    def take_signals(self, first: int, state_signal: IntArray) -> list[Series]:
        """Its series, which become the signals from `first` on."""
        self.market.signal[self._steered] = first + np.arange(len(self._steered))
        self._state_signal, heat = state_signal[self._generators], self._heat
        names, has_range = self._fleet.heat_names(), heat.lower_kw < heat.upper_kw
        return [
            Series(
                names[giver].removesuffix("_kw") + "_bid",
                _TANKS if giver >= heat.first_tank else _SOURCES,
                np.flatnonzero(has_range[:, giver]),
            )
            for giver in self._steered
        ]

    def around(
        self, electric: Step, signals: FloatArray, shares: FloatArray, plan: Schedules
    ) -> Step:
        """The whole decoding. Where a CHP unit could not start or stop, heat is cleared again."""
        clear = self.clearing(self.market, signals, shares, False, plan, np.empty(len(signals)))
        before, after = self._fleet.steps(plan, repair=True)
        chp, (least, most) = self._generators, self.site.generators.state_range()
        may_switch = bool((least < most)[:, chp].any())

        def ask(states: FloatArray) -> FloatArray:
            plan.on[..., chp] = states
            clear()
            before()
            asked = plan.on[..., chp]
            electric()
            return asked

        def decode() -> None:
            states = most[:, chp]
            if may_switch:
                levels = signals[:, self._state_signal].transpose(2, 0, 1)
                levels = levels + (shares[..., None, None] * self._states[:, None]).sum(axis=0)
                states = np.clip(1.0 * (levels > 0), least[:, chp], states)
            asked = ask(states)
            if may_switch and (differs := (asked != plan.on[..., chp]).any(axis=(1, 2))).any():
                ask(np.where(differs[:, None, None], plan.on[..., chp], states))
            after()

        return decode

    def encode(
        self, power_kw: FloatArray, on: FloatArray, heat_kw: FloatArray | None, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """One schedule's signals, with a row a period, and its `Schedules.window_kw`.

        Each bid makes its giver's price, at that heat, the price of the source that has none.
        """
        market, plan = self.market, self.site.empty_schedules(1)
        heat_kw = self._fleet.heat_beside(power_kw) if heat_kw is None else heat_kw
        plan.power_kw[0], plan.on[0], plan.heat_kw[0] = power_kw, on, heat_kw
        ratios = slice(self._heat.first_region)
        plan.power_kw[0][:, self._heat.unit[ratios]] = (
            heat_kw[:, ratios] / self._heat.heat_per_kw[:, ratios]
        )
        self._fleet.before(plan)
        heat_kw, edges_kw = plan.heat_kw[0], market.edges_kw
        prices, is_real = np.tensordot(shares, market.prices, 1), np.diff(edges_kw) > 0
        near_kw, place = 1e-9 * self._heat.scale_kw, (heat_kw - market.middle_kw) * market.per_range
        own = heat_kw * (shares @ market.rise) + market.tilt * place
        has_begun = is_real & (edges_kw[..., :-1] < heat_kw[..., None] - near_kw)
        goes_on = is_real & (edges_kw[..., 1:] > heat_kw[..., None] + near_kw)
        least = own + prices.max(axis=-1, where=has_begun, initial=-np.inf)
        most = own + prices.min(axis=-1, where=goes_on, initial=np.inf)
        price = self._rehearse(market._replace(signal=0 * market.signal - 1), 0, self._states)[1]
        for giver in self._unsteered:
            price = np.minimum(np.maximum(price, least[:, giver]), most[:, giver])
        above = np.minimum(np.maximum(price[:, None], least), most) - price[:, None]
        bids = above / (1 - place * np.sign(above))
        signals = NEARLY_ONE * bids / (market.bid_size + abs(bids))
        return signals[:, self._steered], plan.window_kw
