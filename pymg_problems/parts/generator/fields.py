"""A generator's keys."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from pymg_problems.model.component import Source
from pymg_problems.model.fields import (
    Checked,
    FractionSeries,
    Limit,
    NonNegative,
    Number,
    OfASite,
    Positive,
)

_CHEN_2019 = {"idle_l_per_rated_kwh": 0.08231, "fuel_l_per_kwh": 0.256}  # Eq. 13
_IN_LITRES = {*_CHEN_2019, "fuel_price_per_l", "co2_kg_per_l"}
_IN_MONEY = {"cost_per_kwh", "cost_per_hour", "co2_kg_per_kwh"}


class Engine(Checked):
    """What running takes, in money, in litres, or both. A dispatch and a sizing share these keys.

    litres an hour = idle_l_per_rated_kwh * rating + fuel_l_per_kwh * P
    cost an hour = fuel_price_per_l * litres + cost_per_hour + cost_per_kwh * P + upkeep
    """

    kind = "generator"
    min_kw: Annotated[NonNegative, OfASite] = 0.0
    """The least that it gives while it runs."""
    cost_per_kwh: Number = 0.0
    cost_per_hour: NonNegative = 0.0
    """While it runs."""
    co2_kg_per_kwh: NonNegative = 0.0
    idle_l_per_rated_kwh: NonNegative = 0.0
    """Litres an hour for each kW of its rating, while it runs. 0.08231 beside a key in litres."""
    fuel_l_per_kwh: NonNegative = 0.0
    """0.256 beside a key in litres."""
    fuel_price_per_l: NonNegative = 0.0
    co2_kg_per_l: NonNegative = 2.68
    """The default is diesel's."""
    upkeep_per_running_hour: NonNegative = 0.0

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Any key in litres brings the usual fuel curve, and keys in money alone bring none."""
        if not given.keys() & (_IN_LITRES | _IN_MONEY):
            return given
        curve = _CHEN_2019 if given.keys() & _IN_LITRES else dict.fromkeys(_CHEN_2019, 0.0)
        return {k: v for k, v in curve.items() if v != cls.model_fields[k].default} | given

    @property
    def _price_per_kwh(self) -> float:
        return self.cost_per_kwh + self.fuel_price_per_l * self.fuel_l_per_kwh

    @property
    def _co2_kg_per_kwh(self) -> float:
        return self.co2_kg_per_kwh + self.co2_kg_per_l * self.fuel_l_per_kwh


class Generator(Engine, Source):
    """Running at P kW costs `cost_per_hour + cost_per_kwh * P + cost_per_kw2h * P^2` an hour.

    Any fuel in litres, and upkeep by the hour, come on top.
    """

    max_kw: Positive
    """Its rating."""
    cost_per_kw2h: NonNegative = 0.0
    """Running at P kW costs this times P² more an hour."""
    ramp_up_kw_per_hour: Limit = math.inf
    """A start may always jump by `min_kw`."""
    ramp_down_kw_per_hour: Limit = math.inf
    """And so may a stop."""
    initial_kw: NonNegative | None = None
    """Output just before the first period. Without it, no ramp limits that period."""
    can_stop: bool = False
    """Whether on or off is a decision. It begins off, unless `initial_kw` is above zero."""
    start_cost: NonNegative = 0.0
    availability: FractionSeries = 1.0
    """The share of `max_kw` that it can give. With nothing, or less than `min_kw`, it is off. It
    ramps down in time for that."""
    min_up_hours: NonNegative = 0.0
    """The least time that it stays on, rounded up to whole periods. The horizon's end cuts it
    short."""
    min_down_hours: NonNegative = 0.0
    """Likewise for staying off."""
    initial_hours: NonNegative | None = None
    """How long it has been on, or off, before the first period. By default, long enough."""

    @property
    def _idle_l_per_hour(self) -> float:
        return self.idle_l_per_rated_kwh * self.max_kw if self.idle_l_per_rated_kwh else 0.0

    @property
    def _price_per_hour(self) -> float:
        """Of running at all."""
        fuel = self.fuel_price_per_l * self._idle_l_per_hour
        return self.cost_per_hour + fuel + self.upkeep_per_running_hour

    @property
    def _co2_kg_per_hour(self) -> float:
        return self.co2_kg_per_l * self._idle_l_per_hour

    @property
    def _may_be_off(self) -> bool:
        least_kw = np.min(self.availability) * self.max_kw
        return self.can_stop or bool(np.min(self.availability) < 1 and least_kw < self._least_kw)

    @property
    def _is_the_sites_own(self) -> bool:
        """Whether a battery that is barred from the grid may charge from it."""
        return self.max_kw > 0 and getattr(self, "table", "") != "ext_grid"

    @property
    def _least_kw(self) -> float:
        """With less available than this, it is out."""
        return max(self.min_kw * (1 - 1e-12), 1e-12)

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if max(self.min_kw, self.initial_kw or 0) > self._rated_kw:
            yield f"rated_kva allows {self._rated_kw:g} kW, below min_kw or initial_kw. Raise it."
        if self.min_kw > self.max_kw:
            yield f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g}). Swap them."
        if self.start_cost and not self.can_stop:
            yield "it has a start_cost but never starts. Set can_stop to true."
        if (self.min_up_hours or self.min_down_hours) and not self.can_stop:
            yield "it has a least up or down time but never stops. Set can_stop to true."
        if self.initial_hours is not None and not (self.min_up_hours or self.min_down_hours):
            yield "initial_hours acts only with min_up_hours or min_down_hours. Remove it."
        stopped = self.initial_kw is None or (self._may_be_off and self.initial_kw == 0)
        if not stopped and not self.min_kw <= (self.initial_kw or 0) <= self.max_kw:
            yield f"initial_kw is {self.initial_kw:g}, but it must lie between min_kw and max_kw."
