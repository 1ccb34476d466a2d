"""A URDB record as `Rates`. What cannot be priced exactly is refused by name."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError, first_few, suggest
from pymg_problems.parts.tariff.rates import Demand, RateBlock, Rates
from pymg_problems.parts.tariff.record import DESCRIPTIVE, PRICED, TITLES, UNPRICED, holds_value
from pymg_problems.parts.tariff.week import MONTHS, in_months, varies_by_date

_TIER_KEYS = ("rate", "adj", "max", "unit", "sell")
_ENERGY_TIERS, _SELL = "energyratestructure.max", "energyratestructure.sell"
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_PER_MONTH_AND_DAY = {"$/month": (1, 0), "$/day": (0, 1), "$/year": (1 / 12, 0)}
_RATCHETS = ("lookbackpercent", "demandratchetpercentage")
_DIGITS = 12  # A price and its adjustment must not sum to a hair below an equal sell price.


def period_name(period: object) -> str:
    return f"period {period}"


class Exports(NamedTuple):
    """What the grid's other keys say of them."""

    are_possible: bool
    have_own_price: bool
    earn_own_price: bool
    are_netted: bool


class _Period(NamedTuple):
    starts: tuple[float, ...]
    prices: tuple[float, ...]
    sell_prices: tuple[float, ...]
    units: set[str]
    """Of the bounds between its tiers."""


def _number(value: Any, place: str) -> float:
    try:
        if not isinstance(value, bool) and abs(number := float(value)) <= 1e100:
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    shown = "null" if value is None else repr(value)
    raise InputError(f"{place} is {shown:.40}, but it must be a number. Correct it.")


def _or_zero(value: Any) -> Any:
    """For what a record may leave out."""
    return 0 if value in (None, "") else value


def _period(tiers: Any, place: str) -> _Period:
    if not isinstance(tiers, list) or not tiers or not all(isinstance(t, dict) for t in tiers):
        raise InputError(f'{place} must be a list of tiers, such as [{{"rate": 0.1}}]. Correct it.')
    for tier in tiers:
        for key in tier:
            if key not in _TIER_KEYS and holds_value(tier[key]):
                raise InputError(f'{place}: "{key:.40}" is unknown. {suggest(key, _TIER_KEYS)}')
    rate, adjustment, sell = (
        [_number(_or_zero(tier.get(key)), f"{place}: {key}") for tier in tiers]
        for key in ("rate", "adj", "sell")
    )
    starts = (0.0, *(_number(_or_zero(tier.get("max")), f"{place}: max") for tier in tiers[:-1]))
    if (np.diff(starts) <= 0).any():
        raise InputError(f"{place}: each tier but the last needs a higher max. Correct them.")
    prices = tuple(round(a + b, _DIGITS) for a, b in zip(rate, adjustment, strict=True))
    units = {str(tier["unit"]) for tier in tiers[:-1] if tier.get("unit")}
    return _Period(starts, prices, tuple(sell), units)


class _Reader:
    def __init__(self, record: dict[str, Any], ignored: Collection[str], exports: Exports) -> None:
        self.record = {key: value for key, value in record.items() if key not in ignored}
        self.ignored, self.exports = ignored, exports
        self.rates = Rates()
        self.mistakes: list[str] = []

    def refuse(self, key: str, cause: str, remedy: str = "To go on without it,") -> None:
        if key not in self.ignored:
            self.mistakes.append(f'{key:.60} {cause}. {remedy} add "{key:.60}" to tariff_ignore.')

    def number(self, key: str) -> float:
        return _number(_or_zero(self.record.get(key)), key)

    def check_blanks(self, key: str, structure: Any) -> None:
        """A `rate` must be a number. What else is blank counts as zero, and is named."""
        blanks = []
        for n, tiers in enumerate(structure if isinstance(structure, list) else ()):
            for tier in tiers if isinstance(tiers, list) else ():
                if isinstance(tier, dict):
                    _number(tier.get("rate", 0), f"{key}[{n}]: rate")
                    names = [name for name in ("adj", "sell") if tier.get(name, 0) in (None, "")]
                    blanks += [
                        f"{name} of period {n}" for name in ["rate"] * ("rate" not in tier) + names
                    ]
        if blanks:
            named = first_few(dict.fromkeys(blanks))
            self.rates.remarks.append(f"{key} has no value for {named}, so 0 is taken. Fill it in.")

    def periods(self, key: str) -> list[_Period]:
        structure = self.record.get(key)
        self.check_blanks(key, structure)
        if not holds_value(structure):
            return []
        if not isinstance(structure, list):
            raise InputError(f"{key} must be a list of periods. Correct it.")
        return [_period(tiers, f"{key}[{n}]") for n, tiers in enumerate(structure)]

    def table(self, key: str, shape: tuple[int, ...]) -> FloatArray:
        if key not in self.record:
            raise InputError(f"{key} is missing, so the prices have no times. Add it.")
        cells = np.array(self.record[key], dtype=object)
        if cells.shape != shape or any(cell in (None, "", [], {}) for cell in cells.flat):
            size = " lists of ".join(map(str, shape))
            raise InputError(f"{key} must hold {size} numbers. Correct it.")
        return np.reshape([_number(cell, f"a value in {key}") for cell in cells.flat], shape)

    def choices(self, key: str, shape: tuple[int, ...], count: int) -> IntArray:
        cells = self.table(key, shape)
        if len(wrong := np.setdiff1d(cells, np.arange(count))):
            raise InputError(
                f"{key} names period {wrong[0]:g}, but the periods are 0 to {count - 1}. "
                "Correct it."
            )
        return cells.astype(int)

    def schedule(self, kind: str, count: int) -> IntArray:
        """The period in each month, day of the week and hour."""
        weekday, weekend = (
            self.choices(f"{kind}{days}schedule", (12, 24), count)
            for days in ("weekday", "weekend")
        )
        return np.stack([weekday] * 5 + [weekend] * 2, axis=1)

    def other_keys(self) -> None:
        for key, value in self.record.items():
            if key in UNPRICED and holds_value(value):
                self.refuse(key, f"is {UNPRICED[key]}, and cannot be priced")
            elif key not in {*PRICED, *TITLES, *UNPRICED} and holds_value(value):
                self.refuse(key, "is no key of the URDB that is known here, and may be a charge")

    def energy(self) -> None:
        self.rates.buy_price[:] = 0
        if holds_value(self.record.get("fueladjustmentsmonthly")):
            self.rates.buy_price += self.table("fueladjustmentsmonthly", (12,))[:, None, None]
        if not (periods := self.periods("energyratestructure")):
            return
        schedule = self.schedule("energy", len(periods))
        self.rates.time_of_use = schedule.repeat(60, axis=2).astype(float)
        buy = self.rates.buy_price[..., ::60] + np.array([p.prices[0] for p in periods])[schedule]
        self.rates.buy_price = buy.round(_DIGITS).repeat(60, axis=2)
        if _ENERGY_TIERS not in self.ignored:
            self.energy_tiers([[periods[n] for n in np.unique(month)] for month in schedule])
        used = [periods[n] for n in np.unique(schedule)]
        if _SELL in self.ignored or not any(any(period.sell_prices) for period in used):
            return
        if self.exports.have_own_price:
            self.refuse(_SELL, "prices exports, and so does sell_price", "Remove sell_price, or")
        elif self.exports.are_possible and any(len(set(p.sell_prices)) > 1 for p in used):
            self.refuse(_SELL, "differs by tier, which cannot be priced", "Give sell_price, and")
        sell = np.array([period.sell_prices[0] for period in periods])
        self.rates.sell_price = sell[schedule].repeat(60, axis=2)

    def energy_tiers(self, by_month: list[list[_Period]]) -> None:
        """A month's kWh fill the tiers together, and each period takes its share of each tier.

        That is a charge on the total alone if a tier adds the same to every period's price.
        """
        remedy = "To price all energy at the first tier,"
        for month, periods in enumerate(by_month):
            found = set()
            for period in periods:
                extras = [round(price - period.prices[0], _DIGITS) for price in period.prices]
                if any(extras) and period.units not in (set(), {"kWh"}, {"kWh daily"}):
                    units = " and ".join(sorted(period.units))
                    self.refuse(_ENERGY_TIERS, f"is in {units:.40}, which cannot be priced", remedy)
                    return
                is_daily = period.units == {"kWh daily"}
                found.add(
                    tuple(
                        RateBlock(period.starts[n], extras[n], is_daily=is_daily)
                        for n in range(1, len(extras))
                        if extras[n] != extras[n - 1]
                    )
                )
            if len(found) > 1:
                cause = f"sets tiers that differ between the periods of {MONTHS[month]}"
                self.refuse(_ENERGY_TIERS, f"{cause}, which cannot be priced", remedy)
                return
            self.rates.blocks[month] = list(found.pop())

    def demand_periods(self, key: str, unit_key: str) -> list[_Period]:
        periods = self.periods(key)
        if periods and (unit := self.record.get(unit_key) or "kW") != "kW":
            self.refuse(
                unit_key, f"is {unit!r:.40}, but only kW can be priced", "To read it as kW,"
            )
        if any(period.units - {"kW"} for period in periods):
            self.refuse(key, "has tiers that are not in kW, which cannot be priced")
        if any(min(period.prices) < 0 for period in periods):
            self.refuse(key, "has a negative price, which cannot be priced")
        if any(any(period.sell_prices) for period in periods):
            self.refuse(key, "has a sell price, which cannot be priced")
        return periods

    def flat_demand(self) -> None:
        if periods := self.demand_periods("flatdemandstructure", "flatdemandunit"):
            if len(periods) == 1:
                self.record.setdefault("flatdemandmonths", [0] * 12)
            chosen = [periods[n][:2] for n in self.choices("flatdemandmonths", (12,), len(periods))]
            self.rates.demands += [
                Demand("", in_months([other == tiers for other in chosen]), *tiers)
                for tiers in dict.fromkeys(chosen)
                if any(tiers[1])
            ]

    def timed_demand(self) -> None:
        if periods := self.demand_periods("demandratestructure", "demandrateunit"):
            schedule = self.schedule("demand", len(periods))
            self.rates.demands += [
                Demand(period_name(n), (schedule == n).repeat(60, axis=2), *periods[n][:2])
                for n in np.unique(schedule)
                if any(periods[n].prices)
            ]
        self.rates.demand_window_minutes = self.number("demandwindow")

    def per_month_and_day(self, key: str, unit_key: str) -> tuple[float, float]:
        unit, amount = str(self.record.get(unit_key) or "$/month"), self.number(key)
        if amount and unit not in _PER_MONTH_AND_DAY:
            raise InputError(f'{unit_key} is "{unit:.40}". {suggest(unit, _PER_MONTH_AND_DAY)}')
        month, day = _PER_MONTH_AND_DAY.get(unit, (0, 0))
        return amount * month, amount * day

    def fixed(self) -> None:
        month, day = self.per_month_and_day("fixedchargefirstmeter", "fixedchargeunits")
        older = self.number("fixedmonthlycharge")
        if older and (month or day) and abs(month + day * 365 / 12 - older) > 0.005:
            self.refuse("fixedmonthlycharge", "disagrees with fixedchargefirstmeter")
        self.rates.fixed_per_month, self.rates.fixed_per_day = month if month or day else older, day

    def minimum(self) -> None:
        """One that cannot bind is left out, as the fixed charge is as large."""
        rates = self.rates
        month, day = self.per_month_and_day("mincharge", "minchargeunits")
        is_yearly = self.record.get("minchargeunits") == "$/year"
        a_month = (month + day * _MONTH_DAYS) * (not is_yearly)
        a_month = np.maximum(a_month, self.number("minmonthlycharge"))
        a_year = max(12 * month * is_yearly, self.number("annualmincharge"))
        fixed = rates.fixed_per_month + rates.fixed_per_day * _MONTH_DAYS
        sells = self.exports.earn_own_price or (rates.sell_price > 0).any()
        discount = min((block.price for blocks in rates.blocks for block in blocks), default=0)
        can_earn = sells and self.exports.are_possible
        can_earn |= rates.buy_price.min() + min(discount, 0) < 0
        rates.least_a_month = a_month * (can_earn or (a_month > fixed + 1e-9).any())
        rates.least_a_year = a_year * (can_earn or a_year > fixed.sum() + 1e-9)

    def ratchet(self) -> None:
        """`lookbackmonths` marks the months whose peaks count. The other key's are those billed."""
        shares = np.zeros((12, 12))
        keys = [key for key in _RATCHETS if holds_value(self.record.get(key))]
        if "lookbackpercent" in keys:
            shares += self.number("lookbackpercent")
            marks: Any = self.record.get("lookbackmonths")
            if holds_value(marks):
                if np.shape(marks) != (12,) or not set(map(str, marks)) <= {
                    "0",
                    "1",
                    "True",
                    "False",
                }:
                    raise InputError("lookbackmonths must hold 12 of true or false. Correct it.")
                shares *= np.array(marks, dtype=float)
            if not 0 <= (months := self.number("lookbackrange")) <= 120 or months % 1:
                raise InputError(f"lookbackrange is {months:g}, which is no number of months.")
            self.rates.ratchet_months = int(months) or 11
        if "demandratchetpercentage" in keys:
            shares = np.maximum(shares, self.table("demandratchetpercentage", (12,))[:, None])
        for key in keys:
            if not self.rates.has_flat_demand:
                self.refuse(key, "is a ratchet, but no demand charge is on all hours")
            elif shares.min() < 0 or shares.max() > 1:
                self.refuse(key, "is a ratchet, but not a fraction between 0 and 1")
        self.rates.ratchet_shares = shares if keys else None

    def netting(self) -> None:
        rule, exports = self.record.get("dgrules"), self.exports
        is_open = exports.are_possible and not exports.have_own_price and not exports.are_netted
        asks = rule == "Net Metering" or self.record.get("usenetmetering")
        if asks and is_open:
            self.rates.netting = "annual"
        elif asks and exports.are_possible and not exports.are_netted:
            self.rates.export_remark = (
                "the record has net metering, but with a sell_price every export earns that "
                'price. To offset imports first, add net_metering = "annual". If not, add '
                f'"{"dgrules" if rule else "usenetmetering"}" to tariff_ignore.'
            )
        sells = bool((np.nan_to_num(self.rates.sell_price) != 0).any())
        is_settled = {"dgrules", "usenetmetering"} & {*self.ignored} or self.rates.netting
        if is_open and not is_settled and not (rule and sells):
            lacks = "no sell price" if rule else "no dgrules"
            earn = "its sell prices" if sells else "nothing"
            self.rates.export_remark = (
                f"the record has {lacks}, so exports earn {earn}, and offset no later imports as "
                "they would under net metering. "
            ) + (
                'If that is right, add "dgrules" to tariff_ignore.'
                if sells
                else 'Give a sell_price, or net_metering = "annual", or max_export_kw = 0.'
            )
        self.rates.nets_hourly = (
            rule == "Net Billing Hourly" and exports.are_possible and not exports.are_netted
        )
        if rule and rule not in ("Net Metering", "Net Billing Hourly", "Net Billing Instantaneous"):
            self.refuse("dgrules", f"is {rule!r:.40}, which cannot be priced")


def rates_of_record(record: dict[str, Any], ignored: Collection[str], exports: Exports) -> Rates:
    """Raises an `InputError` with a line for each key that stands in the way."""
    reader = _Reader(record, ignored, exports)
    known = [*record, _ENERGY_TIERS, _SELL]
    reader.mistakes += [
        f'has no key "{key}", which tariff_ignore names. {suggest(key, known)}'
        for key in ignored
        if key not in {*known, *PRICED, *UNPRICED, *DESCRIPTIVE}
    ]
    for step in (
        *(reader.other_keys, reader.energy, reader.flat_demand, reader.timed_demand),
        *(reader.fixed, reader.minimum, reader.ratchet, reader.netting),
    ):
        try:
            step()
        except InputError as error:
            reader.mistakes.append(str(error))
    if reader.mistakes:
        raise InputError("\n".join(f"tariff: {line}" for line in dict.fromkeys(reader.mistakes)))
    rates = reader.rates
    if not (rates.netting or exports.are_netted):
        rates.time_of_use[:] = np.nan
    is_seasonal = rates.ratchet_shares is not None and np.ptp(rates.ratchet_shares)
    if is_seasonal or rates.blocks_need_date() or any(map(varies_by_date, rates.tables())):
        rates.dated_keys.append("tariff")
    return rates
