"""The keys of loads that need so much energy by some time: `EV` and `FlexibleLoad`."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError
from pymg_problems.model.component import Component
from pymg_problems.model.fields import (
    Efficiency,
    Fraction,
    NonNegative,
    OfASite,
    Positive,
    PositiveSeries,
)
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.storage.stays import Moment, Stay, stays_of
from pymg_problems.parts.tariff.week import DAYS, Days


class Flexible(Component):
    """Its power is positive when it draws."""

    time_keys: ClassVar[tuple[str, str]]
    needs_kwh: Annotated[Positive, OfASite]
    """In each stay, exactly. For an EV, it is what its battery gains."""
    max_kw: PositiveSeries
    """In a period that the stay covers only in part, that part of it."""
    min_kw: NonNegative = 0.0
    """It takes [this much or nothing](storage.md#a-least-power-and-appliances), and so does an EV
    that feeds the site. 6 A at 230 V is 1.38 kW a phase."""
    interruptible: bool = True
    """If false, it runs once in each stay, without a break. It does so at `max_kw` until it has
    its energy, or with a `min_kw` at any power between the two."""
    days: Days = DAYS
    """Those on which a daily stay begins, [written as in a tariff](tariffs.md#times)."""
    power_factor: Efficiency = 1.0
    """Lagging. It matters only on a network."""

    @property
    def _times(self) -> tuple[Any, Any]:
        return getattr(self, self.time_keys[0]), getattr(self, self.time_keys[1])

    def _mistakes(self) -> Iterator[str]:
        if self.min_kw > (most_kw := np.max(self.max_kw)):
            yield f"min_kw ({self.min_kw:g}) is above max_kw ({most_kw:g}). Lower it."
        (first, last), (begins, ends) = self.time_keys, self._times
        if isinstance(begins, pd.Timestamp) != isinstance(ends, pd.Timestamp):
            yield f"one of {first} and {last} has a date. Give both one, or neither for every day."
        elif isinstance(begins, pd.Timestamp):
            if (begins.tz is None) != (ends.tz is None):
                yield f"one of {first} and {last} has a time zone. Give both one, or neither."
            elif ends <= begins:
                yield f"{last} ({ends}) is not after {first} ({begins}). Swap them."
            if self.days != DAYS:
                yield f"{first} has a date, so days has no use. Remove one of them."

    def _stays(self, timeline: Timeline) -> list[Stay]:
        weekdays = None if self.days == DAYS else tuple(map(DAYS.index, self.days))
        try:
            return stays_of(*self._times, weekdays, timeline)
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None


class FlexibleLoad(Flexible):
    """A load that takes `needs_kwh` at any power up to `max_kw`, between two times."""

    kind = "flexible_load"
    time_keys = ("earliest", "latest")
    earliest: Moment = 0.0
    """Written like an EV's times, or in hours from midnight."""
    latest: Moment = 24.0


class EV(Flexible):
    """A car at its charger. Its battery holds `needs_kwh` more when it leaves."""

    kind = "ev"
    time_keys = ("arrives", "leaves")
    arrives: Moment
    """A time of day such as `"17:30"` gives a stay each day. A date and time such as
    `"2026-07-14 17:30"` gives one stay."""
    leaves: Moment
    charge_efficiency: Efficiency = 1.0
    max_discharge_kw: NonNegative = 0.0
    """Above zero it may feed the site, which needs `capacity_kwh` and `soc_on_arrival`."""
    discharge_efficiency: Efficiency = 1.0
    capacity_kwh: Positive | None = None
    soc_on_arrival: Fraction | None = None
    soc_min: Fraction = 0.0
    """The least charge while it feeds the site."""
    cost_per_kwh: NonNegative = 0.0
    """Wear, on every kWh in or out."""

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.max_discharge_kw and None in (self.capacity_kwh, self.soc_on_arrival):
            yield "max_discharge_kw needs capacity_kwh and soc_on_arrival. Add them."
        elif self.capacity_kwh is None and self.soc_on_arrival is not None:
            yield "soc_on_arrival needs capacity_kwh. Add it."
        if not self.max_discharge_kw and (self.soc_min or self.discharge_efficiency < 1):
            yield "soc_min and discharge_efficiency act only with max_discharge_kw. Add it."
        if self.max_discharge_kw and not self.interruptible:
            yield "a charge that is not interruptible leaves max_discharge_kw no use. Remove one."
        if 0 < self.max_discharge_kw < self.min_kw:
            yield (
                f"min_kw ({self.min_kw:g}) holds both ways, and is above max_discharge_kw "
                f"({self.max_discharge_kw:g}). Lower it."
            )
        if self.capacity_kwh is not None:
            room_kwh = self.capacity_kwh * (1 - (self.soc_on_arrival or 0))
            if self.needs_kwh > room_kwh * (1 + 1e-12):
                yield (
                    f"needs_kwh is {self.needs_kwh:g}, but its battery has room for "
                    f"{room_kwh:.4g} kWh when it arrives. Lower it."
                )

    @property
    def _feeds_kw(self) -> float:
        return self.max_discharge_kw * ((self.soc_on_arrival or 0) >= self.soc_min)

    def _remarks(self) -> Iterator[str]:
        if self.soc_on_arrival is not None and self.soc_on_arrival < self.soc_min:
            yield (
                f"soc_on_arrival ({self.soc_on_arrival:g}) is below soc_min ({self.soc_min:g}), so "
                "it only charges, and does not feed the site."
            )
