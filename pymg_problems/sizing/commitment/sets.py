"""The sets of machines that a design may run, and the order in which offers are taken.

Like machines share their load evenly. A fuel curve that is not convex is cut into convex parts,
and each part is a way of its own to run them.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.sizing.commitment import period
from pymg_problems.sizing.commitment.period import (
    FIRST_STRETCH,
    LARGEST_KW,
    LEAST_COST,
    LEAST_KW,
    MOST_KW,
    N_FIGURES,
    ON_STANDBY,
    RATED_KW,
    MachineSets,
    MeritOrder,
)
from pymg_problems.sizing.commitment.plan import STANDBY
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation.market import YearMarket

MOST_SETS = 200
_FEWEST_RUNNING = 1e-6  # Of the dearest kWh, for each rated kW: no machine runs for nothing.


class Powerhouse:
    """A site's generators, in money a year for each hour."""

    def __init__(self, economy: Economy, market: YearMarket, peak_kw: float) -> None:
        self._economy, self._market, self._peak_kw = economy, market, peak_kw
        self._units, self._by_rules = economy.site.generators, economy.site.operation == "rules"
        self._tables = [unit.litres_table for unit in self._units]
        self._in_turn = sorted(range(len(self._units)), key=lambda i: self._units[i].standby_only)
        self._slopes = [
            economy.fuel_weight
            * (u.cost_per_kwh + u.fuel_price_per_l * np.diff(litres) / np.diff(kw).clip(1e-300))
            for u, (kw, litres) in zip(self._units, self._tables, strict=True)
        ]
        self._first = FIRST_STRETCH + np.cumsum([0, *map(len, self._slopes)])
        grid_prices = economy.grid_weight * np.abs(
            [market.planned_buy_price, market.meter.sell_price]
        )
        at_full_load = map(economy.full_load_price, self._units)
        self.dearest_price = (
            max(*at_full_load, *map(max, self._slopes), 0, grid_prices.max()) or 1.0
        )
        # With no grid to be out, standby is the last resort.
        self._premiums = [
            STANDBY * self.dearest_price * (unit.standby_only and not economy.site.grid)
            for unit in self._units
        ]

    @cached_property
    def _stretch_prices(self) -> FloatArray:
        """By kind of offer, and 0 for those of the market."""
        return np.concatenate([np.zeros(FIRST_STRETCH), *map(np.add, self._slopes, self._premiums)])

    @cached_property
    def order(self) -> MeritOrder:
        market, weight = self._market, self._economy.grid_weight
        prices = np.tile(self._stretch_prices, (len(market.max_import_kw), 1))
        prices[:, period.LESS_EXPORT] = weight * market.meter.sell_price
        prices[:, period.IMPORT] = weight * market.planned_buy_price
        owners = np.searchsorted(self._first, np.arange(prices.shape[1]), side="right") - 1
        ranks = prices
        if self._by_rules:
            turns = [self._in_turn.index(owner) if owner >= 0 else -1 for owner in owners]
            ranks = np.broadcast_to(np.array(turns, dtype=float), prices.shape)
        kinds = np.argsort(ranks, axis=1, kind="stable")
        if not self._economy.site.grid:
            kinds = kinds[(kinds < period.LESS_EXPORT) | (kinds > period.IMPORT)]
            kinds = kinds.reshape(len(prices), -1)
        offers = market.offers
        return MeritOrder(
            kinds,
            np.take_along_axis(prices, kinds, axis=1),
            *(offers.max_import_kw, offers.max_export_kw, offers.one_way, offers.grid_is_out),
            owners,
            float(self.dearest_price),
            market.meter.rounding_kw,
        )

    def _ways(self, index: int, number: float, hour_price: float) -> FloatArray:
        """To run one option's machines, from none to all: a row of all `MachineSets`' tables."""
        unit, economy, n_units = self._units[index], self._economy, len(self._units)
        (kw, litres), slopes, count = self._tables[index], self._slopes[index], round(number)
        if unit.has_range:
            kw, litres, count = np.array([0, number]), [unit.idle_l_per_rated_kwh * number], 1
        hourly = economy.fuel_weight * unit.cost_per_hour + hour_price
        hourly += economy.upkeep_weight * unit.upkeep_per_running_hour
        hourly += (_FEWEST_RUNNING * self.dearest_price + self._premiums[index] / STANDBY) * kw[-1]
        # More than this would only ever charge a battery at several times the peak load.
        count = min(count, math.ceil(5 * self._peak_kw / kw[-1]) + 1) if number else 0
        counts = np.unique(np.linspace(0, count, MOST_SETS).round())[1:]
        cuts = np.flatnonzero((np.diff(slopes) < 0) & (not self._by_rules)) + 1
        parts = list(itertools.pairwise([0, *cuts, len(slopes)]))
        at_running = N_FIGURES + self._first[-1]
        each = np.zeros((len(parts), at_running + 2 * n_units))
        for row, (first, stop) in zip(each, parts, strict=True):
            fuel = unit.fuel_price_per_l * litres[first] + unit.cost_per_kwh * kw[first]
            row[LEAST_COST] = (
                hourly + economy.fuel_weight * fuel + self._premiums[index] * kw[first]
            )
            row[[LEAST_KW, MOST_KW, RATED_KW]] = kw[first], kw[stop], kw[-1]
            row[N_FIGURES + self._first[index] :][first:stop] = np.diff(kw)[first:stop]
            row[[at_running + index, at_running + n_units + index]] = 1, kw[first]
        ways = np.vstack([0 * each[:1], np.kron(counts[:, None], each)])
        ways[1:, LARGEST_KW], ways[1:, ON_STANDBY] = kw[-1], unit.standby_only
        return ways

    def _kinks(self, table: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each set's outputs at which its cost turns, and the slopes between them."""
        by_price = FIRST_STRETCH + np.argsort(self._stretch_prices[FIRST_STRETCH:], kind="stable")
        kw = table[:, [LEAST_KW, *N_FIGURES + by_price]].cumsum(axis=1)
        return kw, self._stretch_prices[by_price]

    def _costs(self, table: FloatArray, output_kw: FloatArray) -> FloatArray:
        """Of each set at each of these outputs. Below its least output, it dumps."""
        kw, slopes = self._kinks(table)
        costs = np.repeat(table[:, [LEAST_COST]], len(output_kw), axis=1)
        for stretch, slope in enumerate(slopes):
            low_kw, high_kw = kw[:, [stretch]], kw[:, [stretch + 1]]
            costs += slope * (np.minimum(np.maximum(output_kw, low_kw), high_kw) - low_kw)
        return np.where(output_kw <= kw[:, -1:], costs, np.inf)

    def _thinned(self, table: FloatArray) -> FloatArray:
        """Those that are the cheapest at one of `MOST_SETS` outputs, with none and with all."""
        output_kw = table[-1, MOST_KW] * np.linspace(0, 1, MOST_SETS - 1)[:-1] ** 2
        return table[np.unique([0, *self._costs(table, output_kw).argmin(axis=0), len(table) - 1])]

    def _find_rivals(self, table: FloatArray) -> None:
        kw, n_sets = self._kinks(table)[0], len(table)
        costs = self._costs(table, kw.ravel()).reshape(n_sets, *kw.shape)
        own = costs[np.arange(n_sets), np.arange(n_sets)]
        extra = np.where(costs < np.inf, costs - own, np.nan)  # Of one set at another's kinks.
        dearest = np.fmax(np.fmax.reduce(extra, axis=2), -np.fmin.reduce(extra, axis=2).T)
        is_rival = (dearest < 0) | ((dearest == 0) & ~np.tri(n_sets, dtype=bool))
        reach_kw = np.where(is_rival, table[:, [MOST_KW]], period.NO_NEED_KW)
        rivals = table[reach_kw.argmax(axis=0)]
        table[:, period.RIVAL_KW] = reach_kw.max(axis=0)
        table[:, period.RIVAL_SPARE_KW] = rivals[:, RATED_KW] - rivals[:, LEAST_KW]

    def _table(self, ways: list[FloatArray]) -> FloatArray:
        table = np.zeros((1, N_FIGURES + self._first[-1] + 2 * len(self._units)))
        for more in ways:
            before = table[-1:] if self._by_rules else table  # Rules start machines in turn.
            joined = before[:, None] + more
            joined[..., LARGEST_KW] = np.maximum.outer(before[:, LARGEST_KW], more[:, LARGEST_KW])
            table = np.vstack([table[: -len(before)], *joined])
            if len(table) > MOST_SETS and not self._by_rules:
                table = self._thinned(table)
        if not self._by_rules:
            self._find_rivals(table)
        return table

    def sets(self, numbers: tuple[float, ...], hour_prices: tuple[float, ...]) -> MachineSets:
        """For a design with these units. Each running hour costs that much more."""
        ways = {i: self._ways(i, numbers[i], hour_prices[i]) for i in self._in_turn if numbers[i]}
        table = self._table(list(ways.values()))
        rows: IntArray = np.array([[0, len(table) - 1]] * 2)
        if self._economy.site.grid and any(self._units[i].standby_only for i in ways):
            more = self._table([way for i, way in ways.items() if not self._units[i].standby_only])
            rows[0], table = (len(table), len(table) + len(more) - 1), np.vstack([table, more])
        cuts = N_FIGURES + np.array([0, self._first[-1], self._first[-1] + len(self._units)])
        return MachineSets(rows, *map(np.ascontiguousarray, np.split(table, cuts, axis=1)))
