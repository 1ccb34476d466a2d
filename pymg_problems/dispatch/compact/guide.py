"""A first look at a site's prices, which makes the middle of the box a sensible schedule.

It clears each period alone, with no storage and no ramps, and lets a generator that can stop run
at any power for its least average cost. It optimises nothing over time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    slots,
    store,
)
from pymg_problems.parts import priced
from pymg_problems.parts.generator import kernel as generator
from pymg_problems.parts.grid import kernel as grid
from pymg_problems.parts.offers import CO2_WEIGHT, TRADE_WEIGHT, Book, clear, empty_book, offer

_TIE_BREAK = 1e-6  # The weight on cost under any other objective.
_AIMS = {
    accounts.COST: [1.0, 1.0, 1.0, 0.0],
    accounts.FUEL: [1.0, _TIE_BREAK, _TIE_BREAK, 0.0],
    accounts.WEAR: [_TIE_BREAK, 1.0, _TIE_BREAK, 0.0],
    accounts.EMISSIONS: [_TIE_BREAK, _TIE_BREAK, _TIE_BREAK, 1.0],
}
_MOST_PRICE = 3.0  # Times the usual one, so that a price of shedding does not swamp the rest.
MOST_LEANING = 0.5  # Of a state, so that a signal can always overrule it.


class Guide(NamedTuple):
    """Arrays have a row for each aim, which is an objective that the clearing can price."""

    aims: list[int]
    weights: FloatArray
    prices: FloatArray
    """(aims, periods)"""
    power_kw: FloatArray
    """(aims, periods, units)"""
    states: FloatArray
    """(aims, periods, generators + 1): above zero where a generator, or selling, looks good."""
    rents: FloatArray
    """(periods, units): how far the price is from a unit's own, at most over the aims."""
    usual_price: float
    has_surplus: bool
    """Whether some period would pay to be rid of power."""


def make_guide(
    site: Site, exchange_kw: FloatArray, peaks: Peaks, objectives: Sequence[int]
) -> Guide:
    aims = [objective for objective in objectives if objective in _AIMS] or [accounts.COST]
    units, weights = site.units, np.array([_AIMS[aim] for aim in aims])
    money = _clear(site, exchange_kw, peaks, np.array(_AIMS[accounts.COST]))[0]
    usual = _usual_price(units, money[np.isfinite(money)])
    co2_kg = np.concatenate([units.generators.co2_kg_per_kwh, units.grid.co2_kg_per_kwh])
    weights[:, CO2_WEIGHT] *= usual / (co2_kg.max() or 1.0)  # Kilograms at the size of money.

    cleared = zip(*(_clear(site, exchange_kw, peaks, row) for row in weights), strict=True)
    prices, power_kw = map(np.array, cleared)
    prices = np.clip(prices, -_MOST_PRICE * usual, _MOST_PRICE * usual)
    generation_kw = power_kw[..., site.generators.first : site.generators.stop]
    averages = np.array([site.generators.average_price(row) for row in weights])
    advantage = (prices[..., None] - averages[:, None]) / usual
    # A generator that sets the price has no advantage, and runs if enough of it is wanted.
    running = 2 * advantage + 0.3 * (
        generation_kw / np.maximum(units.generators.max_kw, 1e-9) - 0.25
    )
    states = np.concatenate([running, -power_kw[..., -1:] / site.scale_kw], axis=2)
    traded = np.concatenate([units.renewables.cost_per_kwh, units.shedding.cost_per_kwh])
    own = np.hstack([averages, np.outer(weights[:, TRADE_WEIGHT], traded)])
    rents = np.pad(
        abs(prices[..., None] - own[:, None]).max(axis=0), [(0, 0), (site.stores.stop, 0)]
    )
    has_surplus = bool((money < 0).any())
    return Guide(
        aims,
        weights,
        prices,
        power_kw[..., :-1],
        MOST_LEANING * np.tanh(states),
        rents,
        usual,
        has_surplus,
    )


def _usual_price(units: Units, prices: FloatArray) -> float:
    listed = (units.generators.cost_per_kwh, units.grid.buy_price, units.shedding.cost_per_kwh)
    for known in (prices, *listed):
        if (sizes := abs(known[abs(known) > 1e-100])).any():
            return float(np.median(sizes))
    return 1.0


def _clear(
    site: Site, exchange_kw: FloatArray, peaks: Peaks, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each period's price, infinite if it cannot balance, and the units' and the grid's power."""
    units = site.units._replace(demand_kw=site.units.demand_kw + site.stores.steady_draw_kw())
    power_kw = np.column_stack([units.lower_kw, exchange_kw[:, 0]])
    high_kw = np.column_stack([units.upper_kw, exchange_kw[:, 1]])
    power_kw[:, : site.stores.stop] = 0.0
    n_units, prices = power_kw.shape[1], np.empty(len(power_kw))
    scratch = slots(3 * (n_units + 4)).reshape(3, -1, WIDTH)
    scratch[2, :4] = weights[:, None]
    average, book = site.generators.average_price(weights), empty_book(2 * n_units + 1)
    tariff, copies = (peaks.surcharge, peaks.usual_by_period_kw()), np.ones(n_units)
    _clear_each(
        units, power_kw, high_kw, *tariff, average, copies, book, *scratch, slots(1), prices
    )
    lacking = (units.demand_kw - power_kw.sum(axis=1)) / site.scale_kw
    return np.where(abs(lacking) > 1e-9, np.copysign(np.inf, lacking), prices), power_kw


@kernel
def _clear_each(
    units: Units,
    power_kw: FloatArray,
    high_kw: FloatArray,
    surcharge: FloatArray,
    peak_kw: FloatArray,
    average: FloatArray,
    copies: FloatArray,
    book: Book,
    low: FloatArray,
    high: FloatArray,
    weights: FloatArray,
    balance: FloatArray,
    prices: FloatArray,
) -> None:
    """`power_kw` comes in as each unit's least. All lanes are alike."""
    generators, link = units.generators, power_kw.shape[1] - 1
    for period in range(len(prices)):
        least_kw, most_kw, wanted_kw, count = (
            power_kw[period],
            high_kw[period],
            units.demand_kw[period],
            0,
        )
        for unit in range(link + 1):
            store(low, unit, least_kw[unit])
            store(high, unit, most_kw[unit])
            wanted_kw -= least_kw[unit]
        for index, can_stop in enumerate(generators.can_stop):
            unit = generators.first + index
            if can_stop:
                count = offer(book, count, unit, 0.0, most_kw[unit], average[index], average[index])
            else:
                count = generator.add_offers(
                    generators, index, least_kw[unit], most_kw[unit], weights, book, count
                )
        count = priced.add_offers(units.renewables, period, low, high, weights, book, count)
        count = priced.add_offers(units.shedding, period, low, high, weights, book, count)
        least, most, peak = least_kw[link], most_kw[link], peak_kw[period]
        count = grid.add_offers(
            units.grid, period, link, least, most, 0.0, surcharge, peak, weights, book, count
        )
        store(balance, 0, wanted_kw)
        clear(book, count, copies, balance, low)
        prices[period] = balance[0, 0]
        for unit in range(link + 1):
            power_kw[period, unit] = low[unit, 0]
