"""What each giver's heat costs, with power at the prices of the site's own merit order."""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.compact.market import NO_SIGNAL
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.heat.clearing import HeatMarket
from pymg_problems.dispatch.site import Site
from pymg_problems.parts.generator.check import running_cost_an_hour
from pymg_problems.parts.grid.kernel import PEAKS, TIERS
from pymg_problems.parts.heat import region
from pymg_problems.parts.heat.fleet import Heat
from pymg_problems.parts.heat.limits import most_in_and_out_kw
from pymg_problems.parts.offers import CO2_WEIGHT, FUEL_WEIGHT, TRADE_WEIGHT

_N_STRETCHES, _N_POWERS = 6, 7
_BEYOND = 10.0  # Times the usual price: that of power which the site lacks, or cannot take.


def plain_power_kw(site: Site) -> FloatArray:
    """(periods, units): each at rest, but for the heat pumps, which follow the heat load."""
    power_kw = np.clip(0.0, site.units.lower_kw, site.units.upper_kw)
    if site.microgrid.heat_pumps:
        drawn_kw = power_kw[:, site.pumps.first : site.pumps.stop]
        site.pumps.ask_uncontrolled(drawn_kw, np.zeros(len(power_kw)))
    return power_kw


def with_pumps_as_load(site: Site, power_kw: FloatArray, may_move: bool = False) -> Site:
    """At these powers. If they `may_move`, the site's highest load stays what it was."""
    if not site.microgrid.heat_pumps:
        return site
    pumps, lower_kw = slice(site.pumps.first, site.pumps.stop), site.units.lower_kw.copy()
    lower_kw[:, pumps] = may_move * (lower_kw - power_kw)[:, pumps]
    demand_kw = site.units.demand_kw - power_kw[:, pumps].sum(axis=1)
    return site.with_units(demand_kw=demand_kw, lower_kw=lower_kw)


class SupplyCurve(NamedTuple):
    """Offers of power, the cheapest first, with a row a period."""

    edges_kw: FloatArray
    """Where each offer begins and ends, as a further load."""
    prices: FloatArray

    def cost(self, load_kw: FloatArray) -> FloatArray:
        """An hour, of each of a period's further loads, up to a constant."""
        low_kw, high_kw = self.edges_kw[:, None, :-1], self.edges_kw[:, None, 1:]
        taken_kw = np.clip(load_kw[..., None], low_kw, high_kw) - np.clip(0, low_kw, high_kw)
        return (taken_kw * self.prices[:, None]).sum(axis=-1)


class PowerPrices(NamedTuple):
    site: Site
    exchange_kw: FloatArray
    peaks: Peaks
    weights: FloatArray
    """(aims, 4), as in a `Guide`."""
    usual_price: float

    def without(self, unit: int, fed_kw: FloatArray, weights: FloatArray) -> SupplyCurve:
        """For one unit, while the stores and the heat pumps feed in `fed_kw`.

        It has a column a unit, and also holds the least that each generator gives.
        """
        site, units, peaks = self.site, self.site.units, self.peaks
        grid, generators, trade = units.grid, units.generator_units, weights[TRADE_WEIGHT]
        fed_kw, most_kw = fed_kw.copy(), units.upper_kw.copy()
        fed_kw[:, unit] = most_kw[:, unit] = 0.0
        least_kw, most_in_kw = self.exchange_kw.T
        demand_kw = units.demand_kw + site.stores.steady_draw_kw()
        usual_kw = np.clip(peaks.usual_by_period_kw(), np.maximum(least_kw, 0), most_in_kw)
        buy = trade * (grid.buy_price + peaks.surcharge[:, TIERS])
        buy += weights[CO2_WEIGHT] * grid.co2_kg_per_kwh
        offers = [
            ((most_kw - fed_kw)[:, generators], site.generators.average_price(weights)),
            (units.renewables.most_kw, trade * units.renewables.cost_per_kwh),
            (units.shedding.most_kw, trade * units.shedding.cost_per_kwh),
            (
                np.diff(
                    [least_kw, np.clip(0, least_kw, most_in_kw), usual_kw, most_in_kw], axis=0
                ).T,
                np.c_[trade * grid.sell_price, buy, buy + trade * peaks.surcharge[:, PEAKS]],
            ),
        ]
        widths_kw = np.hstack([kw for kw, _ in offers]).clip(min=0)
        most = _BEYOND * self.usual_price
        prices = np.hstack([np.broadcast_to(price, kw.shape) for kw, price in offers])
        order = np.argsort(prices, axis=1)
        widths_kw, prices = (np.take_along_axis(a, order, 1) for a in (widths_kw, prices))
        edges_kw = np.pad(widths_kw, [(0, 0), (1, 0)]).cumsum(axis=1)
        edges_kw += (fed_kw.sum(axis=1) + least_kw - demand_kw)[:, None]
        ends = [(0, 0), (1, 1)]
        return SupplyCurve(
            np.pad(edges_kw, ends, constant_values=(-np.inf, np.inf)),
            np.pad(prices.clip(-most, most), ends, constant_values=(-most, most)),
        )

    def market(self, fed_kw: FloatArray) -> tuple[HeatMarket, FloatArray]:
        """With no bids, and no worth for stored heat. And what running costs.

        The latter is (aims, periods, CHP units): an hour at the least heat, less the power's worth.
        """
        fleet = self.site.heat
        assert fleet
        heat, n_aims, tanks = fleet.arrays, len(self.weights), slice(fleet.stated.first_tank, None)
        edges_kw = np.repeat(heat.upper_kw[..., None], _N_STRETCHES + 1, axis=2)
        most_kw = heat.scale_kw - heat.lower_kw[:, tanks].sum(axis=1).min()
        most_kw, steps = (
            np.minimum(heat.upper_kw.max(axis=0), most_kw),
            np.linspace(0, 1, _N_STRETCHES + 1),
        )
        is_curved = heat.cost_per_kw2h > 0
        edges_kw[:, is_curved, :-1] = np.minimum(edges_kw, np.outer(most_kw, steps))[
            :, is_curved, :-1
        ]
        edges_kw[..., 0] = 0.0
        floor_kwh, ceiling_kwh = heat.floor_kwh[:, tanks, None], heat.ceiling_kwh[:, tanks, None]
        levels_kwh = ceiling_kwh - steps * np.maximum(ceiling_kwh - floor_kwh, 0)
        edges_kw[:, tanks] = -levels_kwh / heat.step_hours
        own = np.where(np.arange(len(heat.kept)) < heat.first_shed, FUEL_WEIGHT, TRADE_WEIGHT)
        own[heat.first_pump : heat.first_boiler] = TRADE_WEIGHT
        per_kwh = self.weights[:, None, own] * heat.cost_per_kwh
        per_kwh += self.weights[:, None, [CO2_WEIGHT]] * heat.co2_kg_per_kwh
        prices = np.repeat(per_kwh[..., None], _N_STRETCHES, axis=3)
        running = np.zeros((n_aims, len(edges_kw), heat.first_pump))
        for giver, unit in enumerate(heat.unit.tolist()):
            orders = [self.without(unit, fed_kw, weights) for weights in self.weights]
            kind = _of_pump if giver >= heat.first_pump else _of_ratio
            kind = _of_region if heat.first_region <= giver < heat.first_pump else kind
            edges_kw[:, giver], costs = kind(fleet, giver, orders, self.weights)
            widths_kw = np.diff(edges_kw[:, giver])
            is_real = widths_kw > 1e-9 * heat.scale_kw
            slopes = np.where(is_real, np.diff(costs) / np.where(is_real, widths_kw, 1), -np.inf)
            slopes = np.maximum.accumulate(slopes, axis=-1)
            prices[:, :, giver] += np.where(np.isfinite(slopes), slopes, 0.0)
            if giver < heat.first_pump:
                running[..., giver] = costs[..., 0]
        most_kw[tanks] = 2 * np.maximum(*most_in_and_out_kw(heat)[:2]).max(axis=0)
        places = np.arange(len(most_kw))
        market = HeatMarket(
            signal=np.full(len(places), NO_SIGNAL),
            bid_size=np.zeros(len(places)),
            tilt=np.zeros(len(places)),
            middle_kw=most_kw / 2 * (places < heat.first_tank),
            per_range=1 / np.where(most_kw > 0, most_kw, 1.0),
            copies=np.ones(len(places)),
            rise=2 * np.outer(self.weights[:, FUEL_WEIGHT], heat.cost_per_kw2h),
            edges_kw=edges_kw,
            prices=prices,
        )
        return market, running


Curve = tuple[FloatArray, FloatArray]
"""Edges of heat with a row a period, and each aim's cost an hour at them."""


def _with_kinks(low: FloatArray, high: FloatArray, kinks: FloatArray, count: int) -> FloatArray:
    """`count` points from `low` to `high`, with the first of the kinks that lie between."""
    inside = np.where((low[:, None] < kinks) & (kinks < high[:, None]), kinks, np.inf)
    inside = np.sort(np.pad(inside, [(0, 0), (0, count)], constant_values=np.inf), axis=1)
    inside[:, 1:][inside[:, 1:] == inside[:, :-1]] = np.inf
    return np.c_[low, np.minimum(np.sort(inside, axis=1)[:, : count - 2], high[:, None]), high]


def _of_pump(fleet: Heat, giver: int, orders: list[SupplyCurve], weights: FloatArray) -> Curve:
    heat = fleet.stated
    cop, most_kw = -heat.heat_per_kw[:, [giver]], heat.upper_kw[:, giver]
    edges_kw = _with_kinks(0 * most_kw, most_kw, cop * orders[0].edges_kw, _N_STRETCHES + 1)
    return edges_kw, np.array([order.cost(edges_kw / cop) for order in orders])


def _of_power(
    fleet: Heat, giver: int, orders: list[SupplyCurve], weights: FloatArray, power_kw: FloatArray
) -> FloatArray:
    """What a CHP unit costs at each of these powers, less what they are worth."""
    unit = fleet.givers[giver]
    fuel = running_cost_an_hour(unit, power_kw)
    co2_kg = unit._co2_kg_per_hour + unit._co2_kg_per_kwh * power_kw
    return np.array(
        [
            row[FUEL_WEIGHT] * fuel + row[CO2_WEIGHT] * co2_kg + order.cost(-power_kw)
            for order, row in zip(orders, weights, strict=True)
        ]
    )


def _of_ratio(fleet: Heat, giver: int, orders: list[SupplyCurve], weights: FloatArray) -> Curve:
    """It may give more power than its heat needs, and vent."""
    unit = fleet.givers[giver]
    most_kw = fleet.stated.upper_kw[:, giver] / unit.heat_per_kwh
    least_kw = np.minimum(unit.min_kw, most_kw)
    bends_kw = np.outer(most_kw, [0.6, 0.8] if unit.cost_per_kw2h else [])
    power_kw = _with_kinks(least_kw, most_kw, np.c_[-orders[0].edges_kw, bends_kw], _N_STRETCHES)
    costs = _of_power(fleet, giver, orders, weights, power_kw)
    costs = np.minimum.accumulate(costs[..., ::-1], axis=-1)[..., ::-1]
    edges_kw = np.c_[0 * most_kw, unit.heat_per_kwh * power_kw]
    edges_kw[:, -1] = fleet.stated.upper_kw[:, giver]
    return edges_kw, np.concatenate([costs[..., :1], costs], axis=-1)


def _of_region(fleet: Heat, giver: int, orders: list[SupplyCurve], weights: FloatArray) -> Curve:
    """At each heat, it gives the cheapest power that the region allows."""
    heat, unit = fleet.stated, fleet.givers[giver]
    pieces = region.trapezoids(unit.operating_region, region.HEAT)
    levels_kw, costs = np.linspace(pieces[0, 0], pieces[-1, 1], _N_STRETCHES + 1), []
    for heat_kw in levels_kw:
        here = pieces[(pieces[:, 0] <= heat_kw) & (heat_kw <= pieces[:, 1])]
        share = (heat_kw - here[:, 0]) / (here[:, 1] - here[:, 0])
        low_kw, high_kw = (here[:, k] + share * (here[:, k + 1] - here[:, k]) for k in (2, 4))
        power_kw = np.tile(
            np.linspace(low_kw, high_kw, _N_POWERS).ravel(), (len(heat.demand_kw), 1)
        )
        more = heat_kw * (unit.cost_per_kw_heat_kwh * power_kw)
        found = _of_power(fleet, giver, orders, weights, power_kw)
        costs.append((found + weights[:, FUEL_WEIGHT, None, None] * more).min(axis=-1))
    return np.minimum(levels_kw, heat.upper_kw[:, [giver]]), np.stack(costs, axis=-1)
