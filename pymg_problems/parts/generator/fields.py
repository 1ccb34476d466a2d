"""A generator's keys."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from pymg_problems.model.component import Source
from pymg_problems.model.fields import FractionSeries, Limit, NonNegative, Number, OfASite, Positive


class Generator(Source):
    """Running at P kW costs `cost_per_hour + cost_per_kwh * P + cost_per_kw2h * P^2` an hour."""

    kind = "generator"
    max_kw: Positive
    min_kw: Annotated[NonNegative, OfASite] = 0.0
    cost_per_kwh: Number = 0.0
    cost_per_kw2h: NonNegative = 0.0
    cost_per_hour: NonNegative = 0.0
    co2_kg_per_kwh: NonNegative = 0.0
    ramp_up_kw_per_hour: Limit = math.inf
    ramp_down_kw_per_hour: Limit = math.inf
    initial_kw: NonNegative | None = None
    """Output just before the first period. Without it, no ramp limits that period."""
    can_stop: bool = False
    """Whether on or off is a decision. It starts off, unless `initial_kw` is above zero."""
    start_cost: NonNegative = 0.0
    availability: FractionSeries = 1.0
    """The share of `max_kw` that it can give. With nothing, or less than `min_kw`, it is off."""
    min_up_hours: NonNegative = 0.0
    """The least time that it runs once started. The horizon's end cuts a run short."""
    min_down_hours: NonNegative = 0.0
    initial_hours: NonNegative | None = None
    """How long it has been on, or off, before the first period. By default, long enough."""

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
