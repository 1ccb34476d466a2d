"""A tariff's `Settlement`, laid on the months of a horizon."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.parts.tariff.billing import PAID_OUT, Account, Billing, Ratchet, Settlement
from pymg_problems.parts.tariff.fields import Prices
from pymg_problems.parts.tariff.rates import Rates
from pymg_problems.parts.tariff.week import WEEKS, varies_by_day

_MOST_TIMES_OF_USE = 12
# A credit goes to whichever time of use holds at the same hour next month. As in NREL's SAM,
# these hours of a working day are tried first.
_FIRST_HOURS = [0, 5, 11, 17]
_HOURS = [*_FIRST_HOURS, *(hour for hour in range(48) if hour not in _FIRST_HOURS)]


class _Months:
    def __init__(self, pieces: Any, shares: FloatArray) -> None:
        """`shares` is each period's of its month."""
        firsts = np.diff(pieces.period, prepend=-1) > 0
        for period in pieces.period[pieces.month != pieces.month[firsts][pieces.period]][:1]:
            raise InputError(
                "grid: net metering, ratchets and minimum bills go by the month, but "
                f"{pieces.timeline.label(period)} lies in two. Change start or step_minutes, so "
                "that a step begins at each midnight."
            )
        counted = pieces.month[firsts].astype(int)
        self.of_period: IntArray = counted - counted[0]
        self.of_year = (counted[0] + np.arange(self.of_period[-1] + 1)) % 12
        self.shares = np.bincount(self.of_period, shares)
        _, day, minute = np.unravel_index(pieces.slot[firsts], WEEKS)
        self.hour = minute // 60 + 24 * (day >= 5)
        """Of the day, and from 24 on a weekend."""
        # A year that begins within a month touches thirteen.
        self.year = np.arange(len(self.shares)) // 12 * (self.shares.sum() > 12.1)


def _accounts(months: _Months, billing: Billing, times: FloatArray, rates: Rates) -> list[Account]:
    """`times` tells apart the times of use that have the same price."""
    keys = np.column_stack([months.of_period, billing.buy_price, times])
    distinct, of_period = np.unique(keys, axis=0, return_inverse=True)
    of_period, month_of = of_period.ravel(), distinct[:, 0].astype(int)
    if (most := np.bincount(month_of).max()) > _MOST_TIMES_OF_USE:
        raise InputError(
            f"grid: net_metering offsets kWh within each time of use, but a month has {most} "
            f"different buy prices, and at most {_MOST_TIMES_OF_USE} can be netted. For spot "
            "prices, remove net_metering and give the sell_price as a series too."
        )
    at_hour = np.full((len(months.shares) + 1, 48), PAID_OUT)
    at_hour[months.of_period[::-1], months.hour[::-1]] = of_period[::-1]
    accounts = []
    for index, month in enumerate(month_of):
        periods = np.flatnonzero(of_period == index)
        own = set(months.hour[periods].tolist())
        later = [at_hour[month + 1, hour] for hour in _HOURS if hour in own]
        # The horizon's part of the next month may lack those hours, or that kind of day.
        later += [*np.flatnonzero((month_of == month + 1) & (distinct[:, 1] == distinct[index, 1]))]
        if not varies_by_day(rates.buy_price):
            later += [at_hour[month + 1, (hour + 24) % 48] for hour in _HOURS if hour in own]
        is_carried = rates.netting == "annual" and months.year[month] in months.year[month + 1 :]
        target = next((int(one) for one in later if one != PAID_OUT and is_carried), PAID_OUT)
        prices = float(distinct[index, 1]), float(billing.sell_price[periods].mean())
        accounts.append(Account(periods, int(month), *prices, target))
    return accounts


def _with_balances(accounts: list[Account], so_far: Any) -> list[Account]:
    first = {f"{a.buy_price:g}": index for index, a in enumerate(accounts) if a.month == 0}
    if not isinstance(so_far, dict):
        if so_far and len(first) > 1:
            example = ", ".join(f'"{price}" = 0' for price in first)
            raise InputError(
                "grid: net_so_far_kwh is one number, but each time of use is netted apart. Give "
                f"one for each buy price, as in {{ {example} }}."
            )
        so_far = dict.fromkeys(first, so_far)
    for price, kwh in so_far.items():
        if (index := first.get(f"{float(price):g}")) is None:
            warnings.warn(
                f"grid: net_so_far_kwh has {price}, which is left out, as the horizon's first "
                f"month has only the buy prices {first_few(first)}.",
                stacklevel=4,
            )
        else:
            accounts[index] = accounts[index]._replace(reached_kwh=kwh)
    return accounts


def _with_surplus(accounts: list[Account], months: _Months, billing: Billing) -> list[Account]:
    """A year pays out only its surplus over all times of use together, as in NREL's SAM."""
    if len(accounts) == len(months.shares) or not billing.sell_price.any():
        return accounts
    found = [account._replace(sell_price=0.0) for account in accounts]
    for month, year in enumerate(months.year):
        periods = np.flatnonzero(months.of_period == month)
        later = len(found) + 1 if year in months.year[month + 1 :] else PAID_OUT
        reached_kwh = sum(account.reached_kwh for account in accounts if account.month == month)
        price = float(billing.sell_price[periods].mean())
        found.append(Account(periods, month, 0.0, price, later, reached_kwh, is_billed=False))
    return found


def _ratchets(
    months: _Months, billing: Billing, rates: Rates, earlier_kw: tuple[float, ...], repeats: bool
) -> Iterator[tuple[Ratchet, float]]:
    """For each charge on a whole month's peak. Also what the earlier months hold it to."""
    assert rates.ratchet_shares is not None
    for index in [i for i, peak in enumerate(billing.peaks) if peak.is_on_all_hours]:
        month = months.of_period[billing.peaks[index].periods[0]]
        by_age = rates.ratchet_shares[months.of_year[month]]
        ages = np.arange(1, rates.ratchet_months + 1)
        shares, floor_kw = np.zeros(len(months.shares)), 0.0
        for age, share in zip(ages, by_age[(months.of_year[month] - ages) % 12], strict=True):
            if repeats:
                is_then = months.of_year == (months.of_year[month] - age) % 12
                shares[is_then] = np.maximum(shares[is_then], share)
            elif age <= month:
                shares[month - age] = share
            elif age - month <= len(earlier_kw):
                floor_kw = max(floor_kw, share * earlier_kw[month - age])
        yield Ratchet(index, shares), floor_kw


def settled(
    billing: Billing, pieces: Any, rates: Rates, prices: Prices, repeats: bool, shares: FloatArray
) -> Billing:
    """With its settlement. A horizon that `repeats` has its own last months before its first."""
    months = _Months(pieces, shares)
    settlement = Settlement(months.of_period)
    if rates.netting:
        times = pieces.mean_price(rates.time_of_use, np.zeros(len(shares)))
        accounts = _accounts(months, billing, times, rates)
        accounts = _with_balances(accounts, prices.net_so_far_kwh)
        if rates.netting == "annual":
            accounts = _with_surplus(accounts, months, billing)
        settlement = replace(settlement, accounts=tuple(accounts), volumes=billing.volumes)
        billing = replace(billing, sell_price=billing.buy_price, volumes=())
    if rates.ratchet_shares is not None:
        peaks = list(billing.peaks)
        found = list(_ratchets(months, billing, rates, prices.earlier_peaks_kw, repeats))
        for (index, _), floor_kw in found:
            peaks[index] = peaks[index]._replace(reached=max(peaks[index].reached, floor_kw))
        billing = replace(billing, peaks=tuple(peaks))
        settlement = replace(settlement, ratchets=tuple(r for r, _ in found if r.shares.any()))
    if np.any(rates.least_a_month):
        least = np.broadcast_to(rates.least_a_month, 12)[months.of_year] * months.shares
        settlement = replace(settlement, least_a_month=tuple(least.tolist()))
    if rates.least_a_year:
        years = (np.flatnonzero(months.year == year) for year in np.unique(months.year))
        by_year = tuple((its, rates.least_a_year * months.shares[its].sum() / 12) for its in years)
        settlement = replace(settlement, least_a_year=by_year)
    is_needed = settlement.accounts or settlement.ratchets or settlement.has_minimum
    return replace(billing, settlement=settlement if is_needed else None)
