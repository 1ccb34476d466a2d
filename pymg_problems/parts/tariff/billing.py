"""A tariff on a run of periods. Dispatch and sizing price a site's exchange with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray

PAID_OUT = -1
Parts = dict[str, FloatArray]


class Charge(NamedTuple):
    """A tiered price on one quantity: the peak import in some periods, or their summed import."""

    name: str
    """For people, such as "demand charge, 2026-07, on-peak"."""
    periods: IntArray
    """In rising order, and never empty."""
    reached: float
    """The kW of peak, or the kWh, that the month had before the horizon."""
    starts: FloatArray
    """The kW or kWh at which each tier begins. The first is zero."""
    prices: FloatArray
    """Per kW or kWh within each tier. They may fall from tier to tier."""
    is_on_all_hours: bool = False
    """Of its month, and so subject to a ratchet."""

    def cost_of(self, quantity: float) -> float:
        widths = np.diff(self.starts, append=np.inf)
        return float(np.clip(quantity - self.starts, 0, widths) @ self.prices)

    def costs_of(self, quantities: FloatArray) -> FloatArray:
        rises = zip(self.starts, np.diff(self.prices, prepend=0), strict=True)
        costs = (rise * np.maximum(quantities - start, 0) for start, rise in rises)
        return sum(costs, np.zeros_like(quantities, float))


class Account(NamedTuple):
    """One month's periods of one time of use, in which exports offset imports."""

    periods: IntArray
    month: int
    buy_price: float
    sell_price: float
    """Of a credit that is paid out."""
    carried_to: int
    """The later account that takes its credit, or `PAID_OUT`."""
    reached_kwh: float = 0.0
    """Its net import before the horizon, less any credit that was carried into it."""
    is_billed: bool = True
    """If not, it only counts the surplus of other accounts together."""


class Ratchet(NamedTuple):
    peak: int
    """Which of the bill's peaks it holds up."""
    shares: FloatArray
    """Of the highest import in each of the horizon's months."""


def _total(values: FloatArray, periods: IntArray) -> FloatArray:
    """In a fixed order, so that a sum does not depend on its batch."""
    return values[..., periods].cumsum(axis=-1)[..., -1]


@dataclass(frozen=True)
class Settlement:
    """What is settled over whole months: net metering, demand ratchets and minimum bills.

    Each is an amount on top of the prices of `Billing`, which are all that the kernels see. Under
    net metering those pay the buy price for every export, and this takes back what no import
    offsets. Arrays have the periods, or the months, on their last axis.
    """

    month: IntArray
    """Of each period, counted from the horizon's first."""
    accounts: tuple[Account, ...] = ()
    volumes: tuple[Charge, ...] = ()
    """Energy tiers, which under net metering fill with the month's net kWh."""
    ratchets: tuple[Ratchet, ...] = ()
    least_a_month: tuple[float, ...] = ()
    least_a_year: tuple[tuple[IntArray, float], ...] = ()
    """Each year's months, and its least bill."""

    @property
    def periods_by_month(self) -> list[IntArray]:
        return np.split(np.arange(len(self.month)), np.flatnonzero(np.diff(self.month)) + 1)

    @property
    def has_minimum(self) -> bool:
        return bool(self.least_a_month or self.least_a_year)

    def _zeros(self, exchange_kw: FloatArray) -> FloatArray:
        return np.zeros((*exchange_kw.shape[:-1], self.month[-1] + 1))

    def balances_kwh(self, exchange_kwh: FloatArray) -> list[FloatArray]:
        """Each account's net import, less the credit that is carried into it."""
        found = [a.reached_kwh + _total(exchange_kwh, a.periods) for a in self.accounts]
        for index, account in enumerate(self.accounts):
            if account.carried_to != PAID_OUT:
                found[account.carried_to] = found[account.carried_to] + np.minimum(found[index], 0)
        return found

    def netted(self, exchange_kwh: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """By month: the net kWh at their prices, what their tiers add, and what is paid out."""
        kwh, cost, tiers, paid_out = (self._zeros(exchange_kwh) for _ in range(4))
        for account, balance in zip(self.accounts, self.balances_kwh(exchange_kwh), strict=True):
            kwh[..., account.month] += np.maximum(balance, 0) * account.is_billed
            cost[..., account.month] += np.maximum(balance, 0) * account.buy_price
            if account.carried_to == PAID_OUT:
                paid_out[..., account.month] += np.maximum(-balance, 0) * account.sell_price
        for charge in self.volumes:
            month = self.month[charge.periods[0]]
            tiers[..., month] = charge.costs_of(kwh[..., month])
        return cost, tiers, paid_out

    def _by_month(self, values: FloatArray) -> FloatArray:
        return np.stack([_total(values, periods) for periods in self.periods_by_month], axis=-1)

    def _highest_kw(self, exchange_kw: FloatArray) -> FloatArray:
        months = self.periods_by_month
        return np.stack([exchange_kw[..., p].max(axis=-1, initial=0) for p in months], axis=-1)

    def _priced(self, billing: "Billing", exchange_kw: FloatArray) -> Parts:
        """`Billing`'s own prices, by month."""
        bought_kwh, sold_kwh = (
            np.maximum(kw, 0) * billing.step_hours for kw in (exchange_kw, -exchange_kw)
        )
        energy, demand = self._by_month(bought_kwh * billing.buy_price), self._zeros(exchange_kw)
        for tiers in billing.volumes:
            due = tiers.costs_of(tiers.reached + _total(bought_kwh, tiers.periods))
            energy[..., self.month[tiers.periods[0]]] += due - tiers.cost_of(tiers.reached)
        for peak in billing.peaks:
            kw = exchange_kw[..., peak.periods].max(axis=-1, initial=peak.reached)
            demand[..., self.month[peak.periods[-1]]] += peak.costs_of(kw)
        return {
            "energy": energy,
            "demand": demand,
            "fixed": self._by_month(billing.fixed_cost) + self._zeros(exchange_kw),
            "export": -self._by_month(sold_kwh * billing.sell_price),
        }

    def extras(self, billing: "Billing", exchange_kw: FloatArray) -> Parts:
        """By part and month, what it adds to the bill."""
        parts = {name: self._zeros(exchange_kw) for name in ("energy", "demand", "fixed", "export")}
        paid_out = self._zeros(exchange_kw)
        if self.accounts:
            exchange_kwh = exchange_kw * billing.step_hours
            now, before = self.netted(exchange_kwh), self.netted(np.zeros(len(self.month)))
            cost, parts["energy"], paid_out = (a - b for a, b in zip(now, before, strict=True))
            parts["export"] = cost - self._by_month(exchange_kwh * billing.buy_price)
        highest_kw = self._highest_kw(exchange_kw) if self.ratchets else np.empty(0)
        for index, shares in self.ratchets:
            peak = billing.peaks[index]
            kw = exchange_kw[..., peak.periods].max(axis=-1, initial=peak.reached)
            held_kw = np.maximum(kw, (highest_kw * shares).max(axis=-1))
            more = peak.costs_of(held_kw) - peak.costs_of(kw)
            parts["demand"][..., self.month[peak.periods[-1]]] += more
        if self.has_minimum:  # A credit is no payment towards it, and is still paid.
            due = sum([*self._priced(billing, exchange_kw).values(), *parts.values()])
            paid = np.maximum(due, 0)
            parts["fixed"] += np.maximum(np.subtract(self.least_a_month or 0, paid), 0)
            for months, least in self.least_a_year:
                in_the_year = _total(paid + parts["fixed"], months)
                parts["fixed"][..., months[-1]] += np.maximum(least - in_the_year, 0)
        parts["export"] -= paid_out
        return parts

    def monthly_bills(self, billing: "Billing", exchange_kw: FloatArray) -> Parts:
        priced, extras = self._priced(billing, exchange_kw), self.extras(billing, exchange_kw)
        return {name: priced[name] + extras[name] for name in priced}

    def floors_kw(self, exchange_kw_before: FloatArray) -> Iterator[tuple[int, float]]:
        """What the first periods already hold each ratchet's peak to."""
        known_kw = np.zeros(len(self.month))
        known_kw[: len(exchange_kw_before)] = exchange_kw_before
        highest_kw = self._highest_kw(known_kw) if self.ratchets else np.empty(0)
        return ((index, float((highest_kw * shares).max())) for index, shares in self.ratchets)

    def window(self, first: int, stop: int, exchange_kwh_before: FloatArray) -> "Settlement | None":
        """The accounts alone. A window cannot tell whether the rest will bind.

        Nor whether later imports will use a credit, so that is worth the mean of the two prices.
        """
        if not self.accounts:
            return None
        known_kwh = np.append(exchange_kwh_before, np.zeros(len(self.month) - first))
        month, accounts = self.month[first:stop] - self.month[first], []
        for account, kwh in zip(self.accounts, self.balances_kwh(known_kwh), strict=True):
            begin, end = np.searchsorted(account.periods, (first, stop))
            if begin < end:
                periods, worth = account.periods[begin:end] - first, account.sell_price
                if end < len(account.periods) or account.carried_to != PAID_OUT:
                    worth = (account.buy_price + worth) / 2
                place = (periods, month[periods[0]], account.buy_price, worth, PAID_OUT)
                accounts.append(Account(*place, float(kwh), account.is_billed))
        volumes = tuple(
            charge._replace(periods=inside - first)
            for charge in self.volumes
            if len(inside := charge.periods[(first <= charge.periods) & (charge.periods < stop)])
        )
        return Settlement(month, tuple(accounts), volumes)


@dataclass(frozen=True)
class Billing:
    step_hours: float
    buy_price: FloatArray
    """A value a period, per kWh. Where energy has tiers, that of the first."""
    sell_price: FloatArray
    fixed_cost: FloatArray
    """A value a period."""
    peaks: tuple[Charge, ...] = ()
    """Each costs `cost_of(max(reached, the peak import in its periods))`. No price is negative."""
    volumes: tuple[Charge, ...] = ()
    """Each adds `cost_of(reached + the kWh imported in its periods) - cost_of(reached)` to what
    `buy_price` asks, so its first price is zero."""
    settlement: Settlement | None = None

    def bill(self, exchange_kw: FloatArray) -> dict[str, float]:
        """The "energy", "demand" and "fixed" charges, and "export", which is a credit."""
        bought_kw, sold_kw = np.maximum(exchange_kw, 0), np.maximum(-exchange_kw, 0)
        energy = float(bought_kw @ self.buy_price) * self.step_hours
        for tiers in self.volumes:
            kwh = tiers.reached + bought_kw[tiers.periods].sum() * self.step_hours
            energy += tiers.cost_of(kwh) - tiers.cost_of(tiers.reached)
        demand = sum(
            peak.cost_of(max(peak.reached, bought_kw[peak.periods].max())) for peak in self.peaks
        )
        parts = {
            "energy": energy,
            "demand": float(demand),
            "fixed": float(self.fixed_cost.sum()),
            "export": -float(sold_kw @ self.sell_price) * self.step_hours,
        }
        extras = self.settlement.extras(self, exchange_kw) if self.settlement else {}
        return parts | {name: parts[name] + float(more.sum()) for name, more in extras.items()}

    def held_up(self, exchange_kw_before: FloatArray) -> "Billing":
        """With each peak no lower than a ratchet on the first periods makes it."""
        if not (self.settlement and self.settlement.ratchets):
            return self
        peaks = list(self.peaks)
        for index, floor_kw in self.settlement.floors_kw(exchange_kw_before):
            peaks[index] = peaks[index]._replace(reached=max(peaks[index].reached, floor_kw))
        return replace(self, peaks=tuple(peaks))

    def window(self, first: int, stop: int, exchange_kw_before: FloatArray) -> "Billing":
        """Periods `first` up to `stop`, after the exchange in all the periods before `first`.

        A peak is billed in full in each window that it touches, so their bills do not add up.
        """
        if len(exchange_kw_before) != first:
            raise ValueError(f"{len(exchange_kw_before)} values cannot precede period {first}.")
        bought_kw = np.maximum(exchange_kw_before, 0)

        def cut(charges: tuple[Charge, ...]) -> Iterator[tuple[Charge, FloatArray]]:
            for charge in charges:
                begin, end = np.searchsorted(charge.periods, (first, stop))
                if begin < end:
                    inside = charge._replace(periods=charge.periods[begin:end] - first)
                    yield inside, bought_kw[charge.periods[:begin]]

        return Billing(
            self.step_hours,
            self.buy_price[first:stop],
            self.sell_price[first:stop],
            self.fixed_cost[first:stop],
            tuple(
                peak._replace(reached=float(kw.max(initial=peak.reached)))
                for peak, kw in cut(self.peaks)
            ),
            tuple(
                tiers._replace(reached=tiers.reached + float(kw.sum()) * self.step_hours)
                for tiers, kw in cut(self.volumes)
            ),
            self.settlement
            and self.settlement.window(first, stop, exchange_kw_before * self.step_hours),
        )
