"""The heat side of the compact form: its signals, and what it asks of the electric side.

Heat is cleared first, against the prices that the merit order of power shows. That sets each heat
pump's power and each CHP unit's least, and the electric clearing takes those as given.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.compact.choice import Steered
from pymg_problems.dispatch.compact.guide import MOST_LEANING, Guide, make_guide
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.compact.signals import Group, Series
from pymg_problems.dispatch.heat.clearing import NEARLY_ONE, HeatMarket, clearing
from pymg_problems.dispatch.heat.prices import PowerPrices, plain_power_kw, with_pumps_as_load
from pymg_problems.dispatch.heat.worth import worth_of_heat
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.binding import Step
from pymg_problems.parts.schedules import Schedules

# Sizes are shares of the spread of the prices of heat. They were chosen on seeds below 20.
_TANKS, _SOURCES = Group("tanks", reach=2.5, gain=2.0), Group("heat", reach=3.0, gain=2.0)
_TANK_BID, _TANK_TILT, _SOURCE_BID, _SOURCE_TILT = 0.2, 0.05, 0.1, 0.02
_LEAST_SPREAD, _ROUNDS = 0.1, 2


class HeatSteering:
    def __init__(self, site: Site, exchange_kw: FloatArray, objectives: Sequence[int]) -> None:
        assert site.heat
        self.site, self._fleet, self._heat = site, site.heat, site.heat.arrays
        heat, fed_kw = self._heat, plain_power_kw(site)
        self._pumps = heat.unit[heat.first_pump :]
        self._generators = heat.unit[: heat.first_pump] - heat.first_generator
        self._state_range = site.generators.state_range()
        self.peaks = Peaks(with_pumps_as_load(site, fed_kw, may_move=True))
        look = partial(make_guide, exchange_kw=exchange_kw, peaks=self.peaks, objectives=objectives)
        guide = look(with_pumps_as_load(site, fed_kw))
        power = PowerPrices(site, exchange_kw, self.peaks, guide.weights, guide.usual_price)
        for _ in range(_ROUNDS if len(heat.unit) > 1 else 1):
            self._make_market(power, fed_kw)
            window_kw = self._rehearse(self.market, 0, self._states[0] > 0)[0].window_kw[0]
            fed_kw[:, heat.unit] = np.maximum(window_kw[..., 0], site.units.lower_kw)[:, heat.unit]
        self.usual_site = site.with_windows(window_kw)
        """With the windows of power at signals of zero."""
        guide = look(with_pumps_as_load(site, fed_kw))
        guide.states[..., self._generators] = self._states
        places = np.repeat(self._pumps[:1], len(self._pumps))
        self.guide: Guide = guide._replace(rents=np.insert(guide.rents, places, 0.0, axis=1))

        givers = range(heat.first_tank * site.heat.is_a_plan, len(heat.kept))
        # Only differences between prices count, so one source needs no bid.
        plain = heat.first_boiler - (heat.first_boiler == heat.first_shed)  # Or -1, if none.
        self._steered = [giver for giver in givers if giver != plain or len(heat.kept) == 1]

    def _make_market(self, power: PowerPrices, fed_kw: FloatArray) -> None:
        """A first look spreads a CHP unit's cost of running over its heat, to see when it pays."""
        heat, chp = self._heat, slice(self._heat.first_pump)
        market, running = power.market(fed_kw)
        marginal, heat_kw = market.prices.copy(), market.edges_kw[:, chp]
        added = (marginal[:, :, chp] * np.diff(heat_kw)).cumsum(axis=-1)
        costs = running[..., None] + np.pad(added, [(0, 0)] * 3 + [(1, 0)])
        average = (costs / np.maximum(heat_kw, 1e-9 * heat.scale_kw)).min(axis=-1, keepdims=True)
        generators = self.site.units.generators
        average[:, :, ~generators.can_stop[self._generators]] = -np.inf
        market.prices[:, :, chp] = np.maximum(marginal[:, :, chp], average)

        aims, all_on = range(len(marginal)), np.ones(running.shape[1:])
        idle_kw = np.where(np.arange(len(heat.kept)) >= heat.first_tank, 0.0, np.nan)
        own = np.array([self._rehearse(market, aim, all_on, idle_kw)[1] for aim in aims])
        spread = max(own.std(axis=1).max(), _LEAST_SPREAD * (abs(own).mean() or power.usual_price))
        # A source far inside or outside the merit order needs a larger bid to move it.
        rents = abs(marginal.mean(axis=-1) - own[..., None]).mean(axis=(0, 1))
        market.bid_size[:] = np.where(
            idle_kw == 0, _TANK_BID * spread, _SOURCE_BID * (spread + rents)
        )
        market.tilt[:] = spread * np.where(idle_kw == 0, _TANK_TILT, _SOURCE_TILT)
        self._states = np.empty(running.shape)
        for aim in aims:
            self._value_tanks(market, aim)
            plan, price = self._rehearse(market, aim, all_on)
            profit = (price[:, None, None] * heat_kw - costs[aim]).max(axis=-1)
            share = plan.heat_kw[0, :, chp] / np.maximum(heat_kw[..., -1], 1e-9)
            advantage = profit / generators.max_kw[self._generators] / power.usual_price
            self._states[aim] = MOST_LEANING * np.tanh(2 * advantage + 0.3 * (share - 0.25))
            if generators.can_stop[self._generators].any():
                runs = self._states[aim, ..., None] > 0
                np.copyto(market.prices[aim, :, chp], marginal[aim, :, chp], where=runs)
                self._value_tanks(market, aim)
        market.prices[:, :, chp] = marginal[:, :, chp]
        self.market = market

    def _value_tanks(self, market: HeatMarket, aim: int) -> None:
        if self._fleet.tanks:
            middles_kw = (market.edges_kw[..., 1:] + market.edges_kw[..., :-1]) / 2
            prices = market.prices[aim] + market.rise[aim, :, None] * middles_kw
            worth = worth_of_heat(self._heat, market.edges_kw, prices)
            market.prices[aim, :, self._heat.first_tank :] = worth[:, None, ::-1]

    def _rehearse(
        self, market: HeatMarket, aim: int, on: FloatArray, held_kw: FloatArray | None = None
    ) -> tuple[Schedules, FloatArray]:
        """The wishes and the prices for one aim, with no signals. `on` is the CHP units'."""
        plan, prices = self.site.empty_schedules(1), np.empty(len(self._heat.demand_kw))
        plan.on[:], plan.heat_kw[:] = 1.0, np.nan if held_kw is None else held_kw
        plan.on[0][:, self._generators] = on
        plan.on.clip(*self._state_range, plan.on)
        shares, unsteered = np.eye(len(market.prices))[:, [aim]].copy(), np.empty((0, 0, 1))
        clearing(self._heat, market, unsteered, shares, True, plan, prices)()
        self._fleet.before(plan, moves_tanks=held_kw is None)
        return plan, prices

    def apart(self, pools: list[Steered]) -> list[Steered]:
        """No heat pump takes an electric bid, and no two CHP units share one."""
        tied = set(self._heat.unit.tolist())
        return [
            pool._replace(units=units)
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
        prices, chp = np.empty(len(signals)), self._generators
        clear = clearing(self._heat, self.market, signals, shares, False, plan, prices)
        before, after = self._fleet.steps(plan, repair=True)
        least, most = (ends[:, chp] for ends in self._state_range)
        may_switch = bool((least < most).any())

        def ask(states: FloatArray) -> FloatArray:
            plan.on[..., chp] = states
            clear()
            before()
            asked = plan.on[..., chp]
            electric()
            return asked

        def decode() -> None:
            states = most
            if may_switch:
                levels = signals[:, self._state_signal].transpose(2, 0, 1)
                levels = levels + (shares[..., None, None] * self._states[:, None]).sum(axis=0)
                states = np.clip(1.0 * (levels > 0), least, most)
            asked = ask(states)
            if may_switch and (differs := (asked != plan.on[..., chp]).any(axis=(1, 2))).any():
                ask(np.where(differs[:, None, None], plan.on[..., chp], states))
            after()

        return decode

    def encode(
        self, power_kw: FloatArray, on: FloatArray, heat_kw: FloatArray | None, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """One schedule's signals, with a row a period, and its `Schedules.window_kw`.

        With the steered givers held, the others clear at some price. Each bid follows from that.
        """
        heat, market, plan = self._heat, self.market, self.site.empty_schedules(1)
        heat_kw = self._fleet.heat_beside(power_kw) if heat_kw is None else heat_kw
        plan.power_kw[0], plan.on[0], plan.heat_kw[0] = power_kw, on, heat_kw
        ratios = slice(heat.first_region)
        plan.power_kw[0][:, heat.unit[ratios]] = heat_kw[:, ratios] / heat.heat_per_kw[:, ratios]
        self._fleet.before(plan)
        heat_kw, prices = plan.heat_kw[0], np.tensordot(shares, market.prices, 1)
        mixed = market._replace(prices=prices[None], rise=(shares @ market.rise)[None])
        held_kw = np.where(market.signal >= 0, heat_kw, np.nan)
        price = self._rehearse(mixed, 0, on[:, self._generators], held_kw)[1][:, None]

        edges_kw, tanks = market.edges_kw.copy(), slice(heat.first_tank, None)
        left_kwh = self._fleet.stored_kwh(heat_kw) + heat_kw[:, tanks] * heat.step_hours
        edges_kw[:, tanks] += left_kwh[..., None] / heat.step_hours
        near_kw, is_real = 1e-9 * heat.scale_kw, np.diff(edges_kw) > 0
        place = (heat_kw - market.middle_kw) * market.per_range
        own = heat_kw * mixed.rise + market.tilt * place
        has_begun = is_real & (edges_kw[..., :-1] < heat_kw[..., None] - near_kw)
        goes_on = is_real & (edges_kw[..., 1:] > heat_kw[..., None] + near_kw)
        least = own + prices.max(axis=-1, where=has_begun, initial=-np.inf)
        most = own + prices.min(axis=-1, where=goes_on, initial=np.inf)
        above = np.minimum(np.maximum(price, least), most) - price
        bids = above / (1 - place * np.sign(above))
        signals = NEARLY_ONE * bids / (market.bid_size + abs(bids))
        return signals[:, self._steered], plan.window_kw
