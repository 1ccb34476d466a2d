"""A grid's prices and charges, laid on a run of periods."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline, on_clock
from pymg_problems.parts.tariff.billing import Billing, Charge
from pymg_problems.parts.tariff.fields import Prices
from pymg_problems.parts.tariff.months import settled
from pymg_problems.parts.tariff.rates import Rates
from pymg_problems.parts.tariff.week import WEEKS

MEAN_MONTH_HOURS = 730
_MINUTE_NS = 60 * 10**9
_HOUR_NS, _DAY_NS = 60 * _MINUTE_NS, 1440 * _MINUTE_NS


class _Pieces:
    """The periods, cut wherever a price, a day or the clock may change."""

    def __init__(self, timeline: Timeline, rates: Rates, holidays: tuple[str, ...]) -> None:
        self.timeline, self.is_dated = timeline, timeline.start is not None
        self.zone = (timeline.zone or timeline.summer_clock) if self.is_dated else None
        start = pd.Timestamp(0) if timeline.start is None else timeline.start
        first_ns = (start if self.zone is None else on_clock(start, self.zone)).value
        steps_ns = first_ns + timeline.step.value * np.arange(timeline.n_periods + 1)
        grain_ns = _grain_minutes(rates, has_zone=self.zone is not None) * _MINUTE_NS
        marks_ns = np.arange(first_ns // grain_ns + 1, -(-steps_ns[-1] // grain_ns)) * grain_ns
        within = marks_ns[(marks_ns - first_ns) % timeline.step.value != 0]
        edges_ns = np.sort(np.concatenate([steps_ns, within]), kind="stable")
        self.period = (edges_ns[:-1] - first_ns) // timeline.step.value
        self.hours = np.diff(edges_ns) / _HOUR_NS
        wall_ns = edges_ns[:-1]
        if self.zone is not None:
            times = pd.DatetimeIndex(wall_ns.view("M8[ns]"), tz="UTC")
            wall_ns = times.tz_convert(self.zone).tz_localize(None).to_numpy().view(np.int64)
        self.first_wall_ns = int(wall_ns[0])
        self.day = (wall_ns // _DAY_NS).astype("M8[D]")
        self.month = self.day.astype("M8[M]")
        if not self.is_dated:
            self.month[:] = self.month[0]
        weekday = (self.day.view(np.int64) + 3) % 7  # 1970 began on a Thursday.
        weekday[np.isin(self.day, np.array(holidays, dtype="M8[D]"))] = 6
        self.slot = np.ravel_multi_index(
            (self.month.view(np.int64) % 12, weekday, wall_ns % _DAY_NS // _MINUTE_NS), WEEKS
        )

    def periods_of(self, positions: IntArray) -> IntArray:
        periods = self.period[positions]
        return periods[np.diff(periods, prepend=-1) > 0]

    def summed(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.period, values).astype(float)

    def mean_price(self, table: FloatArray, otherwise: FloatArray) -> FloatArray:
        prices = table.ravel()[self.slot]
        prices = np.where(np.isnan(prices), otherwise[self.period], prices)
        # As a change from the first piece, so that a steady price keeps its last digit.
        first = prices[np.diff(self.period, prepend=-1) > 0]
        changes = self.summed((prices - first[self.period]) * self.hours)
        return first + changes / self.timeline.step_hours

    def share_of(self, spans: np.ndarray) -> FloatArray:
        """Each period's share of the days or the months in which it lies."""
        distinct, position = np.unique(spans, return_inverse=True)
        begin, end = (pd.DatetimeIndex(s.astype("M8[s]")) for s in (distinct, distinct + 1))
        if self.zone is not None:
            begin, end = (
                times.tz_localize(self.zone, np.ones(len(times), bool), "shift_forward")
                for times in (begin, end)
            )
        span_hours = (end - begin).total_seconds().to_numpy() / 3600
        return self.summed(self.hours / span_hours[position])

    def months(self) -> Iterator[tuple[np.datetime64, IntArray]]:
        """Each month, and the positions of its pieces."""
        order = np.argsort(self.month, kind="stable")
        months, firsts = np.unique(self.month[order], return_index=True)
        return zip(months, np.split(order, firsts[1:]), strict=True)

    def name(self, what: str, month: np.datetime64, window: str = "") -> str:
        return ", ".join(filter(None, [what, str(month) if self.is_dated else "", window]))


def _grain_minutes(rates: Rates, has_zone: bool) -> int:
    """Nothing changes but at its multiples. Zones are whole quarter-hours from UTC."""
    grain = 15 if has_zone else 1440
    for table in rates.tables():
        before, after = table[..., :-1], table[..., 1:]
        differs = before != after
        if table.dtype != bool:
            differs &= ~(np.isnan(before) & np.isnan(after))
        grain = np.gcd.reduce(np.flatnonzero(differs.any(axis=(0, 1))) + 1, initial=grain)
    return int(grain)


def _peaks(pieces: _Pieces, rates: Rates, so_far_kw: float) -> Iterator[Charge]:
    """A step's power is steady, so it sets the peak of every window that it touches."""
    for n, (month, positions) in enumerate(pieces.months()):
        of_year = int(month.astype(int)) % 12
        in_windows_kw = [d.reached_kw for d in rates.demands if d.when[of_year].any()]
        overall_kw = max([so_far_kw, *in_windows_kw])
        in_week = pieces.slot[positions] % (WEEKS[1] * WEEKS[2])
        for demand in rates.demands:
            inside = positions[demand.when[of_year].ravel()[in_week]]
            if len(inside) and any(demand.prices):
                reached_kw = overall_kw if demand.covers(of_year) else demand.reached_kw
                yield Charge(
                    pieces.name("demand charge", month, demand.name),
                    pieces.periods_of(inside),
                    reached_kw if n == 0 else 0.0,
                    np.array(demand.starts_kw),
                    np.array(demand.prices),
                    demand.covers(of_year),
                )
            elif n == 0 and demand.reached_kw and any(demand.prices):
                warnings.warn(
                    f"grid: {pieces.name('demand charge', month, demand.name)}: the horizon's "
                    f"first month has none of its times, so the cost leaves out its peak so far "
                    f"of {demand.reached_kw:g} kW.",
                    stacklevel=3,
                )


def _volumes(
    pieces: _Pieces, rates: Rates, buy_price: FloatArray, so_far_kwh: float
) -> Iterator[Charge]:
    for n, (month, positions) in enumerate(pieces.months()):
        if not (blocks := rates.blocks[int(month.astype(int)) % 12]):
            continue
        periods = pieces.periods_of(positions)
        if np.bincount(pieces.period)[periods].sum() > len(positions):
            shared = np.intersect1d(periods, np.delete(pieces.period, positions))
            raise InputError(
                f"grid: energy tiers count each month's kWh, but "
                f"{pieces.timeline.label(shared[0])} lies in two months. Change start or "
                "step_minutes, so that a step begins at each midnight."
            )
        if np.ptp(buy_price[periods]) and not all(block.is_extra for block in blocks):
            raise InputError(
                "grid: a buy_price in energy_tiers needs one price below the tier, but that price "
                "varies within the month. Give the tier an extra_price, which adds to it."
            )
        days = int(((month + 1).astype("M8[D]") - month.astype("M8[D]")).astype(int))
        below = buy_price[periods[0]]
        yield Charge(
            pieces.name("energy tiers", month),
            periods,
            so_far_kwh if n == 0 else 0.0,
            np.array([0.0, *(b.start_kwh * (days if b.is_daily else 1) for b in blocks)]),
            np.array([0.0, *(b.price - (0 if b.is_extra else below) for b in blocks)]),
        )


def _fixed_cost(pieces: _Pieces, rates: Rates) -> FloatArray:
    cost = np.zeros(pieces.timeline.n_periods)
    if rates.fixed_per_day:
        cost += rates.fixed_per_day * pieces.share_of(pieces.day)
    if rates.fixed_per_month and pieces.is_dated:
        cost += rates.fixed_per_month * pieces.share_of(pieces.month)
    elif rates.fixed_per_month:
        cost += rates.fixed_per_month * pieces.timeline.step_hours / MEAN_MONTH_HOURS
    return cost


def _check_step(pieces: _Pieces, rates: Rates, has_peaks: bool) -> None:
    step, window = pieces.timeline.step_minutes, rates.demand_window_minutes
    if rates.nets_hourly and (step % 60 or pieces.first_wall_ns % _HOUR_NS):
        raise InputError(
            "grid: tariff: dgrules nets exports against imports hour by hour, which needs steps "
            'of whole hours. Change step_minutes and start, or add "dgrules" to tariff_ignore.'
        )
    if has_peaks and window and window != step:
        warnings.warn(
            f"grid: tariff: demandwindow takes peaks over {window:g} min, but a step is {step:g} "
            f"min, so the real demand charge may be {'higher' if step > window else 'lower'}. "
            f'Set step_minutes = {window:g}, or add "demandwindow" to tariff_ignore.',
            stacklevel=3,
        )


def billing_for(
    prices: Prices, timeline: Timeline, generates: bool = True, repeats: bool = False
) -> Billing:
    """`generates` is whether the site has a source of its own, and so something to export.
    A horizon that `repeats`, as a sizing's year does, follows on itself.

    Raises an `InputError` if the tariff cannot be laid on these periods exactly.
    """
    rates = prices.rates()
    if timeline.start is None and rates.dated_keys:
        raise InputError(
            "\n".join(
                f"grid: {key} depends on the date, but the horizon has none. Give the site a "
                'start, such as start = "2026-07-01".'
                for key in dict.fromkeys(rates.dated_keys)
            )
        )
    pieces = _Pieces(timeline, rates, prices.holidays)
    buy_price = pieces.mean_price(rates.buy_price, timeline.values(prices.buy_price))
    peaks = tuple(_peaks(pieces, rates, prices.peak_so_far_kw))
    if generates and rates.export_remark:
        warnings.warn(f"grid: tariff: {rates.export_remark}", stacklevel=2)
    _check_step(pieces, rates, bool(peaks))
    for remark in rates.remarks:
        warnings.warn(f"grid: tariff: {remark}", stacklevel=2)
    billing = Billing(
        timeline.step_hours,
        buy_price,
        pieces.mean_price(rates.sell_price, timeline.values(prices.sell_price)),
        _fixed_cost(pieces, rates),
        peaks,
        tuple(_volumes(pieces, rates, buy_price, prices.energy_so_far_kwh)),
    )
    if not rates.is_settled_monthly:
        return billing
    return settled(
        billing, pieces, rates, prices, repeats, _fixed_cost(pieces, Rates(fixed_per_month=1))
    )
