"""The keys that price a grid link."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.model.fields import Checked, Count, Fraction, NonNegative, Number, Series
from pymg_problems.parts.tariff.entries import DemandCharge, EnergyTier, TimeOfUse, each
from pymg_problems.parts.tariff.rates import Demand, RateBlock, Rates
from pymg_problems.parts.tariff.record import read_record
from pymg_problems.parts.tariff.urdb import Exports, period_name, rates_of_record
from pymg_problems.parts.tariff.week import (
    MONTHS,
    WEEKS,
    Dates,
    first_moment,
    in_months,
    varies_by_day,
)

NEED_A_TARIFF = (
    *("tariff_ignore", "tariff_peaks_so_far_kw"),
    *("peak_so_far_kw", "energy_so_far_kwh", "holidays"),
    *("net_so_far_kwh", "earlier_peaks_kw"),
)
"""The keys that are mistakes with no prices to act on."""
_MOST_OVERLAPS = 10
_IN_A_RECORD = (
    *("buy_price", "energy_tiers", "demand_price_per_kw", "demand_charges"),
    *("fixed_cost_per_month", "fixed_cost_per_day"),
    *("minimum_cost_per_month", "minimum_cost_per_year", "demand_ratchet"),
)


def _monthly(value: Any) -> float | tuple[float, ...]:
    try:
        prices = np.array(value)
    except ValueError:
        prices = np.array(None)
    if prices.dtype.kind not in "iuf" or prices.shape not in ((), (12,)):
        raise ValueError(
            f"is {value!r:.40}, but it must be one number, or twelve from January to December. "
            "For a charge at certain hours, use demand_charges."
        )
    if not (np.isfinite(prices) & (prices >= 0)).all():
        raise ValueError(f"is {value!r:.40}, but it must be finite and at least 0.")
    return tuple(map(float, prices)) if prices.ndim else float(prices)


def _text_keys(table: Any) -> Any:
    return {str(key): kw for key, kw in table.items()} if isinstance(table, Mapping) else table


def _by_price(value: Any) -> Any:
    for price in value if isinstance(value, Mapping) else ():
        if isinstance(value[price], Mapping) or not re.fullmatch(r"-?[\d.]*\d", str(price)):
            raise ValueError('must go by buy prices in quotes, as in { "0.12" = -40 }.')
    return _text_keys(value)


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


class Prices(Checked):
    """docs/tariffs.md describes each key."""

    buy_price: Series = 0.0
    sell_price: Series = 0.0
    time_of_use: Annotated[tuple[TimeOfUse, ...], each(TimeOfUse)] = ()
    energy_tiers: Annotated[tuple[EnergyTier, ...], each(EnergyTier)] = ()
    demand_price_per_kw: Annotated[float | tuple[float, ...], BeforeValidator(_monthly)] = 0.0
    """On each calendar month's peak import, in full. An undated horizon is one month."""
    demand_charges: Annotated[tuple[DemandCharge, ...], each(DemandCharge)] = ()
    fixed_cost_per_month: Number = 0.0
    fixed_cost_per_day: Number = 0.0
    holidays: Dates = ()
    """They are billed as Sundays."""
    peak_so_far_kw: NonNegative = 0.0
    """The highest import of the first month before the horizon, at any hour."""
    energy_so_far_kwh: NonNegative = 0.0
    tariff: Annotated[dict[str, Any], BeforeValidator(read_record)] | None = None
    """A record of OpenEI's URDB, given as a path or a dict. Its contents are kept."""
    tariff_ignore: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    tariff_peaks_so_far_kw: (
        Annotated[dict[str, NonNegative], BeforeValidator(_text_keys)] | None
    ) = None
    """By the number of the record's demand period."""
    net_metering: Literal["monthly", "annual"] | None = None
    net_so_far_kwh: Annotated[Number | dict[str, Number], BeforeValidator(_by_price)] = 0.0
    minimum_cost_per_month: NonNegative = 0.0
    minimum_cost_per_year: NonNegative = 0.0
    demand_ratchet: Fraction = 0.0
    demand_ratchet_months: Annotated[Count, Field(ge=1, le=120)] = 11
    earlier_peaks_kw: tuple[NonNegative, ...] = ()

    def rates(self) -> Rates:
        """What all these keys come to, apart from the series `buy_price` and `sell_price`."""
        rates = self._own_rates() if self.tariff is None else self._record_rates(self.tariff)
        for window in self.time_of_use:
            when = window.times()
            if window.buy_price is not None:
                rates.buy_price[when] = window.buy_price
            if window.sell_price is not None:
                rates.sell_price[when] = window.sell_price
            if window._is_dated:
                rates.dated_keys.append("time_of_use")
        if self.holidays:
            rates.dated_keys.append("holidays")
        rates.netting = self.net_metering or rates.netting
        return rates

    def _own_rates(self) -> Rates:
        rates = Rates(
            fixed_per_month=self.fixed_cost_per_month, fixed_per_day=self.fixed_cost_per_day
        )
        rates.least_a_month = self.minimum_cost_per_month
        rates.least_a_year = self.minimum_cost_per_year
        if self.demand_ratchet:
            rates.ratchet_shares = np.full((12, 12), self.demand_ratchet)
            rates.ratchet_months = self.demand_ratchet_months
        monthly = np.broadcast_to(self.demand_price_per_kw, 12)
        for price in np.unique(monthly[monthly > 0]):
            rates.demands.append(Demand("", in_months(monthly == price), (0.0,), (float(price),)))
        if np.ptp(monthly):
            rates.dated_keys.append("demand_price_per_kw")
        for n, charge in enumerate(self.demand_charges, 1):
            starts_kw = (0.0, *(tier.above_kw for tier in charge.tiers))
            prices = (charge.price_per_kw, *(tier.price_per_kw for tier in charge.tiers))
            name, when = charge.name or f"number {n}", charge.mask()
            rates.demands.append(Demand(name, when, starts_kw, prices, charge.peak_so_far_kw))
            if charge._is_dated:
                rates.dated_keys.append("demand_charges")
        for tier in sorted(self.energy_tiers, key=lambda tier: tier.above_kwh):
            price = tier.extra_price or tier.buy_price or 0.0
            for month in map(MONTHS.index, tier.months):
                rates.blocks[month].append(RateBlock(tier.above_kwh, price, tier.buy_price is None))
        if rates.blocks_need_date():
            rates.dated_keys.append("energy_tiers")
        return rates

    def _record_rates(self, record: dict[str, Any]) -> Rates:
        most_kw = getattr(self, "max_export_kw", None)
        timed = [w.sell_price for w in self.time_of_use if w.sell_price is not None]
        exports = Exports(
            are_possible=most_kw is None or bool(np.any(most_kw)),
            have_own_price="sell_price" in self.model_fields_set or bool(timed),
            earn_own_price=bool(np.any(self.sell_price)) or any(timed),
            are_netted=self.net_metering is not None,
        )
        rates = rates_of_record(record, self.tariff_ignore, exports)
        names = [demand.name for demand in rates.demands]
        for period, kw in (self.tariff_peaks_so_far_kw or {}).items():
            if period_name(period) not in names:
                numbers = [name.split()[-1] for name in names if name]
                raise InputError(
                    f'tariff_peaks_so_far_kw names "{period}", which is no period of the record\'s '
                    f"demandratestructure with a price. {suggest(period, numbers)}"
                )
            position = names.index(period_name(period))
            rates.demands[position] = rates.demands[position]._replace(reached_kw=kw)
        return rates

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        yield from self._clashes()
        try:
            rates = self.rates()
        except InputError as error:
            yield from str(error).splitlines()
        else:
            yield from self._gaps(rates)

    def _clashes(self) -> Iterator[str]:
        if self.tariff is None:
            for key in ("tariff_ignore", "tariff_peaks_so_far_kw"):
                if getattr(self, key):
                    yield f"{key} is for a URDB record. Add tariff, or remove it."
        else:
            given = [key for key in _IN_A_RECORD if np.any(_truths(getattr(self, key)))]
            if any(window.buy_price is not None for window in self.time_of_use):
                given.append("a buy_price in time_of_use")
            for key in given:
                yield f"tariff sets what imports cost, and so does {key}. Remove one."
        for key in ("buy_price", "sell_price"):
            yield from islice(self._overlaps(key), _MOST_OVERLAPS)
        starts = Counter((tier.above_kwh, m) for tier in self.energy_tiers for m in tier.months)
        for kwh in dict.fromkeys(kwh for (kwh, _), count in starts.items() if count > 1):
            yield f"two energy_tiers begin at {kwh:g} kWh in one month. Remove one."

    def _overlaps(self, key: str) -> Iterator[str]:
        owner = np.zeros(WEEKS, dtype=np.int32)
        for m, window in enumerate(self.time_of_use, 1):
            if getattr(window, key) is not None:
                earlier = owner[times := window.times()]
                for n in np.unique(earlier[earlier > 0]):
                    yield (
                        f"time_of_use numbers {n} and {m} both set {key} at "
                        f"{first_moment((owner == n) & window.mask())}. Narrow the months, days "
                        "or hours of one."
                    )
                owner[times] = m

    def _gaps(self, rates: Rates) -> Iterator[str]:
        """Times with no price, and keys with nothing to act on."""
        unpriced = np.isnan(rates.buy_price)
        if "buy_price" not in self.model_fields_set:
            if unpriced.any() and not unpriced.all():
                yield (
                    f"time_of_use sets no buy_price at {first_moment(unpriced)}. Give the grid a "
                    "buy_price for all other times."
                )
            elif unpriced.all() and self.tariff is None and self.energy_tiers:
                yield "energy_tiers leave the kWh below them unpriced. Give the grid a buy_price."
        elif self.tariff is None and np.any(self.buy_price) and not unpriced.any():
            yield "time_of_use sets a buy_price at all times, so the grid's is unused. Remove it."
        if np.any(self.sell_price) and self.tariff is None and not np.isnan(rates.sell_price).any():
            yield "time_of_use sets a sell_price at all times, so the grid's is unused. Remove it."
        if self.demand_ratchet and not rates.has_flat_demand:
            yield "demand_ratchet is for a demand charge on all hours. Add one, or remove it."
        for key in self._given("demand_ratchet_months") if not self.demand_ratchet else ():
            yield f"{key} is for a demand_ratchet. Add one, or remove it."
        if self.earlier_peaks_kw and rates.ratchet_shares is None:
            yield "earlier_peaks_kw is for a ratchet, and there is none. Add one, or remove it."
        if self.net_so_far_kwh and not rates.netting:
            yield "net_so_far_kwh is for net_metering. Add that, or remove it."
        if self.energy_so_far_kwh and rates.netting:
            yield "under net metering the net kWh fill the tiers. Write net_so_far_kwh instead."
        if self.peak_so_far_kw and not rates.has_flat_demand:
            yield (
                "peak_so_far_kw is for a demand charge on all hours, and there is none. Add one, "
                "or move the peak into one of demand_charges or into tariff_peaks_so_far_kw."
            )
        if self.energy_so_far_kwh and not any(rates.blocks):
            yield "energy_so_far_kwh is for energy tiers, and there are none. Remove it."
        if self.holidays and not any(map(varies_by_day, rates.tables())):
            yield "holidays are billed as Sundays, but all days cost the same. Remove them."


def _truths(value: Any) -> Any:
    return [bool(item) for item in value] if isinstance(value, tuple) else value
