"""A tariff apart from any horizon. A grid's keys and a URDB record both come to this."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.tariff.week import WEEKS, Mask


class Demand(NamedTuple):
    """A charge on each month's peak within `when`."""

    name: str
    when: Mask
    starts_kw: tuple[float, ...]
    prices: tuple[float, ...]
    reached_kw: float = 0.0

    def covers(self, month: int) -> bool:
        return bool(self.when[month].all())


class RateBlock(NamedTuple):
    """The price of a month's energy from `start_kwh` on."""

    start_kwh: float
    price: float
    is_extra: bool = True
    """The price adds to the buy price, rather than taking its place."""
    is_daily: bool = False
    """`start_kwh` is for each day of the month."""


def _unset() -> FloatArray:
    return np.full(WEEKS, np.nan)


@dataclass
class Rates:
    buy_price: FloatArray = field(default_factory=_unset)
    """Of shape `WEEKS`, and NaN where the grid's own series holds."""
    sell_price: FloatArray = field(default_factory=_unset)
    demands: list[Demand] = field(default_factory=list)
    blocks: list[list[RateBlock]] = field(default_factory=lambda: [[] for _ in range(12)])
    """For each month, the energy tiers after the first, in rising order."""
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    demand_window_minutes: float = 0.0
    """Over which the meter averages a peak, if that is known."""
    nets_hourly: bool = False
    """Exports offset the imports of the same hour."""
    netting: str | None = None
    """Net metering's "monthly" or "annual"."""
    time_of_use: FloatArray = field(default_factory=_unset)
    """A record's number of each time's energy period."""
    least_a_month: Any = 0.0
    """The minimum bill: one number, or twelve."""
    least_a_year: float = 0.0
    ratchet_shares: FloatArray | None = None
    """By the month that is billed and the month of the peak, each from January."""
    ratchet_months: int = 11
    export_remark: str = ""
    """For a site that generates: how exports are priced, where the record leaves that open."""
    remarks: list[str] = field(default_factory=list)
    dated_keys: list[str] = field(default_factory=list)
    """The keys that mean nothing without a date."""

    def tables(self) -> list[NDArray[Any]]:
        timed = (demand.when for demand in self.demands)
        return [self.buy_price, self.sell_price, self.time_of_use, *timed]

    @property
    def has_flat_demand(self) -> bool:
        return any(demand.covers(month) for demand in self.demands for month in range(12))

    @property
    def is_settled_monthly(self) -> bool:
        has_minimum = np.any(self.least_a_month) or self.least_a_year
        return bool(self.netting or has_minimum or self.ratchet_shares is not None)

    def blocks_need_date(self) -> bool:
        first = self.blocks[0]
        return any(block.is_daily for block in first) or any(b != first for b in self.blocks)
