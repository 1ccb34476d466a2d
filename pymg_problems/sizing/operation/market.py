"""A site's grid and generators as the tables that the kernels read, and as a year's bill."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.tariff.billing import Charge
from pymg_problems.parts.tariff.calendar import billing_for
from pymg_problems.parts.tariff.rates import Rates
from pymg_problems.sizing.designs import HOURS_A_YEAR
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation import offers as kinds
from pymg_problems.sizing.operation.peaks import DemandCharges
from pymg_problems.sizing.operation.settle import Metering
from pymg_problems.sizing.options import GeneratorOption

_PARTS = ("energy", "demand", "fixed", "export")


def _padded(lists: list, filler: float) -> np.ndarray:
    width = max([1, *map(len, lists)])
    return np.array([[*items, *[filler] * (width - len(items))] for items in lists]).reshape(
        -1, width
    )


def _price_at(charge: Charge, quantity: float) -> float:
    return float(charge.prices[np.searchsorted(charge.starts[1:], quantity)])


def _fuel_curves(generators: tuple[GeneratorOption, ...]) -> FloatArray:
    """As `Metering` holds them."""
    tables = {row: unit.litres_table for row, unit in enumerate(generators) if unit.fuel_curve}
    curves = np.zeros((len(generators), max((t.shape[1] for t in tables.values()), default=0), 2))
    for row, (kw, litres) in tables.items():
        slopes = np.diff(litres) / np.maximum(np.diff(kw), 1e-300)
        curves[row, : len(kw), 1] = litres[0] - slopes[0] * kw[0], *np.diff(slopes, prepend=0)
        curves[row, 2 : len(kw), 0] = kw[1:-1]
    return curves


def _misses_seasons(rates: Rates, timeline: Timeline) -> bool:
    """Whether the tariff differs between months, of which the horizon lacks some."""
    if timeline.start is None or pd.DatetimeIndex(timeline.index()).month.nunique() == 12:
        return False
    return any(blocks != rates.blocks[0] for blocks in rates.blocks) or not all(
        np.array_equal(month, table[0], equal_nan=True)
        for table in rates.tables()
        for month in table[1:]
    )


class YearMarket:
    def __init__(
        self, economy: Economy, timeline: Timeline, load_kw: FloatArray, on_standby: bool = False
    ) -> None:
        site = economy.site
        self._economy, self._timeline, self._load_kw = economy, timeline, load_kw
        grid = site.grid or Grid(max_import_kw=0.0, max_export_kw=0.0)
        self.billing = billing = billing_for(grid, timeline, repeats=True)
        self.hours_a_period = HOURS_A_YEAR / timeline.n_periods
        """How many hours of a year each period stands for."""
        self.max_import_kw, self.max_export_kw = (
            timeline.values(np.inf if limit is None else limit)
            for limit in (grid.max_import_kw, grid.max_export_kw)
        )
        self._grid_is_out = (self.max_import_kw == 0).astype(int)
        if not all(unit.charge_from_grid for unit in site.batteries):
            self.max_import_kw = np.minimum(self.max_import_kw, np.maximum(load_kw, 0))
        rates = grid.rates()
        self.fixed_a_year = 12 * rates.fixed_per_month + 365 * rates.fixed_per_day
        self.misses_seasons = _misses_seasons(rates, timeline)
        self.charges = [*billing.peaks, *billing.volumes]
        for charge in self.charges:
            if charge.reached:
                raise InputError(
                    f"grid: sizing does not use peak_so_far_kw. Remove it from {charge.name}."
                )
        self.n_measured = len(self.charges) + len(_PARTS) * bool(billing.settlement)
        """The rows of `charged`: each charge's quantity, and then `settled`."""
        self._month, self.month_shares = self._months()
        volumes = tuple(
            tiers._replace(starts=tiers.starts * self.month_shares[self._month[tiers.periods[0]]])
            for tiers in billing.volumes
        )  # A part of a month reaches that part of each tier.
        self.billing, self.charges = replace(billing, volumes=volumes), [*billing.peaks, *volumes]
        months = [self._month[charge.periods[0]] for charge in self.charges]
        self.times_a_year = self.month_shares[months] * 12 / self.month_shares.sum()
        """For each charge. A part of a month pays that part of its demand charges."""
        self.times_a_year[len(billing.peaks) :] = self.hours_a_period / timeline.step_hours
        self.charge_periods = np.concatenate([np.empty(0, int), *(c.periods for c in self.charges)])
        self.charge_ends = np.cumsum([len(c.periods) for c in self.charges], dtype=int)
        self.meter = Metering(
            billing.buy_price,
            billing.sell_price,
            timeline.values(grid.co2_kg_per_kwh),
            np.array([unit.largest_kw for unit in site.generators], dtype=float),
            np.array([unit.min_kw for unit in site.generators], dtype=float),
            1e-9 * max(float(abs(load_kw).max()), 1.0),
            _fuel_curves(site.generators),
            np.maximum(-load_kw, 0),
        )
        self.peaks, window = self._peaks()
        self.offers = self._offers(window, on_standby)
        parts = np.array_split(self.offers.prices, 1 + timeline.n_periods // 744)
        self.n_prices = max(len(np.unique(part)) for part in parts)
        """The most different prices in any stretch of about a month."""

    @property
    def shortage_price_per_kwh(self) -> float:
        """Dearer than any way to serve the load."""
        return float(self.offers.prices[0, -1]) / self.hours_a_period

    def _months(self) -> tuple[IntArray, FloatArray]:
        """Each period's month, and the share of each month that the horizon covers."""
        timeline = self._timeline
        days = timeline.n_periods * timeline.step_hours / 24
        if self.n_measured and days < 28:
            raise InputError(
                "grid: its charges or credits are billed by the month, but the horizon is only "
                f"{days:.3g} days. Give at least a month of data, and best a year."
            )
        if self.n_measured and timeline.start is None and days > 31:
            raise InputError(
                "grid: its charges or credits are billed by the month, but the horizon of "
                f'{days:.0f} days has no dates. Set start, such as "2026-01-01".'
            )
        if timeline.start is None or not self.n_measured:
            return np.zeros(timeline.n_periods, dtype=int), np.ones(1)
        times = pd.DatetimeIndex(timeline.index())
        _, firsts, month, counts = np.unique(
            times.year * 12 + times.month,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        hours = 24 * times.days_in_month.to_numpy()[firsts]
        shares = counts * timeline.step_hours / hours
        return month, np.where(shares > 1 - 1.5 / hours, 1.0, shares)  # Summer time takes an hour.

    def _peaks(self) -> tuple[DemandCharges, IntArray]:
        """A tiered charge is planned at the price of the tier that the bare load reaches."""
        charges, month = self.billing.peaks, self._month
        prices = [_price_at(c, self._load_kw[c.periods].max()) for c in charges]
        window = month
        for charge in charges:
            window = 2 * window
            window[charge.periods] += 1
            window = np.unique(window, return_inverse=True)[1]
        window_month = month[np.unique(window, return_index=True)[1]]
        on_window: list[list[int]] = [[] for _ in window_month]
        on_month: list[list[int]] = [[] for _ in self.month_shares]
        for index, charge in enumerate(charges):
            for lists, labels in ((on_window, window), (on_month, month)):
                for label in np.unique(labels[charge.periods]):
                    lists[label].append(index)
        peaks = DemandCharges(
            prices * self.times_a_year[: len(charges)] * self._economy.grid_weight,
            np.searchsorted(month, np.arange(len(on_month) + 1)),
            _padded(on_window, len(charges)),
            window_month,
            _padded(on_month, len(charges)),
        )
        return peaks, window

    @property
    def planned_buy_price(self) -> FloatArray:
        """With each tier of energy at the price that the bare load reaches."""
        billing = self.billing
        buy_price = billing.buy_price.copy()
        for tiers in billing.volumes:
            kwh = np.maximum(self._load_kw[tiers.periods], 0).sum() * billing.step_hours
            buy_price[tiers.periods] += _price_at(tiers, kwh)
        return buy_price

    def _offers(self, window: IntArray, on_standby: bool) -> kinds.Offers:
        economy, billing, site = self._economy, self.billing, self._economy.site
        standby = np.flatnonzero([unit.standby_only for unit in site.generators])
        prices = np.zeros((len(window), kinds.FIRST_GENERATOR + len(site.generators)))
        prices[:, kinds.LESS_EXPORT] = economy.grid_weight * billing.sell_price
        prices[:, kinds.IMPORT] = economy.grid_weight * self.planned_buy_price
        prices[:, kinds.FIRST_GENERATOR :] = [economy.full_load_price(u) for u in site.generators]
        prices *= self.hours_a_period
        over_cap = np.append(self.peaks.prices, 0)[self.peaks.window_charges].sum(axis=1)
        prices[:, kinds.IMPORT_OVER_CAP] = prices[:, kinds.IMPORT] + over_cap[window]
        # Dearer than any way to serve the load, so that it is the last resort.
        round_trips = [
            unit.charge_efficiency * unit.discharge_efficiency for unit in site.batteries
        ]
        margin = 4 / min(round_trips, default=1)
        if on_standby:
            prices[:, kinds.FIRST_GENERATOR :] += margin * (abs(prices).max() or 1)
        prices[:, kinds.UNSERVED] = margin * (abs(prices).max() or 1)
        ranks = prices
        if site.operation == "rules":
            ranks = np.tile(np.arange(prices.shape[1], dtype=float), (len(window), 1))
            ranks[:, kinds.FIRST_GENERATOR + standby] += prices.shape[1]
            ranks[:, kinds.UNSERVED] = np.inf
            ranks[billing.sell_price < 0, kinds.LESS_EXPORT] = -1
        order = np.argsort(ranks, axis=1, kind="stable")
        one_way = prices[:, kinds.LESS_EXPORT] > prices[:, kinds.IMPORT]
        one_way &= (self.max_export_kw > 0) & (self.max_import_kw > 0)
        # Leave out the offers that are always empty.
        is_empty = np.zeros(prices.shape[1], dtype=bool)
        is_empty[kinds.LESS_EXPORT] = not self.max_export_kw.any()
        is_empty[kinds.IMPORT] = not self.max_import_kw.any()
        is_empty[kinds.IMPORT_OVER_CAP] = not billing.peaks
        order = order[~is_empty[order]].reshape(len(window), -1)
        return kinds.Offers(
            order,
            np.take_along_axis(prices, order, axis=1),
            self.max_import_kw,
            self.max_export_kw,
            one_way.astype(int),
            window,
            self._grid_is_out,
            standby if site.grid else standby[:0],
        )

    def settled(self, exchange_kw: FloatArray) -> list[FloatArray]:
        """What a year's settlement adds to each part of the bill. The periods come last."""
        settlement, scale = self.billing.settlement, self.hours_a_period / self.billing.step_hours
        extras = settlement.extras(self.billing, exchange_kw) if settlement else {}
        return [scale * extras[part].cumsum(axis=-1)[..., -1] for part in _PARTS if extras]

    def charged(self, measured: FloatArray) -> dict[str, Any]:
        """By part, a year's bill beyond the prices of a kWh and the fixed charges."""
        if measured.shape == (0,):  # A lone design under no such charge.
            return dict.fromkeys(_PARTS, 0.0)
        n_peaks, found = len(self.billing.peaks), np.zeros((len(_PARTS), *measured.shape[1:]))
        for index, (charge, quantity) in enumerate(zip(self.charges, measured, strict=False)):
            cost = charge.costs_of(quantity * (1 if index < n_peaks else self.billing.step_hours))
            found[int(index < n_peaks)] += self.times_a_year[index] * cost
        if self.billing.settlement:
            found += measured[len(self.charges) :]
        return dict(zip(_PARTS, found, strict=True))
