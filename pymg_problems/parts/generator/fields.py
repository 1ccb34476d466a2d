"""A generator's keys."""

import math
from collections.abc import Iterator, Sized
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
from pymg_problems.parts.generator import tables
from pymg_problems.parts.heat.cogeneration import Cogeneration

_CHEN_2019 = {"idle_l_per_rated_kwh": 0.08231, "fuel_l_per_kwh": 0.256}  # Eq. 13
_IN_LITRES = {*_CHEN_2019, "fuel_price_per_l", "co2_kg_per_l", "max_fuel_l"}
_IN_MONEY = {"cost_per_kwh", "cost_per_hour", "co2_kg_per_kwh"}
_MOST_VALVE_POINTS = 100


class Engine(Checked):
    """What running takes, in money, in litres, or both. A dispatch and a sizing share these keys.

    litres an hour = idle_l_per_rated_kwh * rating + fuel_l_per_kwh * P, or fuel_curve at P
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
    fuel_curve: tables.FuelCurve = ()
    """The maker's table, `[[kW, litres an hour], ...]`, in place of those two. It is straight
    between its points, and need not be convex."""
    fuel_price_per_l: NonNegative = 0.0
    co2_kg_per_l: NonNegative = 2.68
    """The default is diesel's."""
    upkeep_per_running_hour: NonNegative = 0.0
    standby_only: bool = False
    """Whether it may run only while the grid is out."""
    max_running_hours: Limit = math.inf
    """Over a dispatch's horizon, or in each year of a sizing."""

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Any key in litres brings the usual fuel curve, and keys in money alone bring none."""
        has_table = _has_entries(given.get("fuel_curve"))
        if not (has_table or given.keys() & (_IN_LITRES | _IN_MONEY)):
            return given
        is_usual = given.keys() & _IN_LITRES and not has_table
        curve = _CHEN_2019 if is_usual else dict.fromkeys(_CHEN_2019, 0.0)
        return {k: v for k, v in curve.items() if v != cls.model_fields[k].default} | given

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()  # type: ignore[misc]
        for key in (key for key in _CHEN_2019 if self.fuel_curve and getattr(self, key)):
            yield f"fuel_curve and {key} both give its fuel. Remove one."

    @property
    def _price_per_kwh(self) -> float:
        return self.cost_per_kwh + self.fuel_price_per_l * self.fuel_l_per_kwh

    @property
    def _co2_kg_per_kwh(self) -> float:
        return self.co2_kg_per_kwh + self.co2_kg_per_l * self.fuel_l_per_kwh


def _has_entries(table: Any) -> bool:
    return isinstance(table, Sized) and len(table) > 0


class Generator(Cogeneration, Engine, Source):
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
    valve_point: tables.ValvePoint = ()
    """`[e, f]`: running costs `abs(e * sin(f * (min_kw - P)))` more an hour. `f` is per kW."""
    prohibited_kw: tables.Zones = ()
    """Zones in which it may not run, as `[[from, to], ...]`. Their edges are allowed."""
    co2_curve: tables.Curve = ()
    """A table, `[[kW, kg an hour], ...]`. Beside it, `co2_kg_per_l` is 0 unless given."""
    co2_coefficients: tables.Coefficients = ()
    """Likewise as `[a, b, c]` or `[a, b, c, d, k]`: `a + b P + c P² + d exp(k P)` kg an hour."""
    cold_start_cost: NonNegative | None = None
    """In place of `start_cost`, once it has been off for more than `cold_after_hours`."""
    cold_after_hours: NonNegative | None = None
    max_fuel_l: Limit = math.inf
    """Over the horizon."""

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A curve of emissions is all of them, so the fuel's do not count twice."""
        has_curve = any(_has_entries(given.get(key)) for key in ("co2_curve", "co2_coefficients"))
        return ({"co2_kg_per_l": 0.0} if has_curve else {}) | super()._completed(given)

    @property
    def _has_valve_points(self) -> bool:
        return min(self.valve_point, default=0) > 0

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
        is_out = bool(np.min(self.availability) < 1 and least_kw < self._least_kw)
        return self.can_stop or self.standby_only or is_out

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
        has_memory = self.min_up_hours or self.min_down_hours or self.cold_after_hours is not None
        if self.initial_hours is not None and not has_memory:
            yield (
                "initial_hours acts only with min_up_hours or min_down_hours, or with cold "
                "starts. Remove it."
            )
        stopped = self.initial_kw is None or (self._may_be_off and self.initial_kw == 0)
        # One that is still running up may be below its least output. Its fleet checks the ramp.
        least_kw = 0 if self.initial_kw and self.ramp_up_kw_per_hour < math.inf else self.min_kw
        if not stopped and not least_kw <= (self.initial_kw or 0) <= self.max_kw:
            yield f"initial_kw is {self.initial_kw:g}, but it must lie between min_kw and max_kw."
        yield from self._mistakes_in_curves()
        yield from self._mistakes_over_time()

    def _mistakes_in_curves(self) -> Iterator[str]:
        low, high = self.min_kw, min(self.max_kw, self._rated_kw)
        for key in ("fuel_curve", "co2_curve"):
            yield from tables.coverage_mistakes(key, getattr(self, key), low, high)
        if self.co2_curve and self.co2_coefficients:
            yield "co2_curve and co2_coefficients both give its emissions. Remove one."
        if any(rate * high > 50 for rate in self.co2_coefficients[4:]):
            yield "co2_coefficients: exp(k P) overflows. k is per kW, so divide one per MW by 1000."
        count = self.valve_point[1] * (high - low) / math.pi if self._has_valve_points else 0
        if count > _MOST_VALVE_POINTS:
            yield (
                f"valve_point gives it {count:,.0f} valve points, and the most is "
                f"{_MOST_VALVE_POINTS}. f is per kW, so divide one per MW by 1000."
            )
        zones, span = self.prohibited_kw, f"its range of {low:g} to {high:g} kW"
        if zones and sum(min(b, high) - max(a, low) for a, b in zones) >= high - low:
            yield f"prohibited_kw leaves nothing of {span}. Narrow the zones."
        elif outside := [(a, b) for a, b in zones if a < low or b > high]:
            yield (
                f"prohibited_kw has [{outside[0][0]:g}, {outside[0][1]:g}], which is not within "
                f"{span}. Move the zone, or change min_kw or max_kw instead."
            )

    def _mistakes_over_time(self) -> Iterator[str]:
        if (self.cold_start_cost is None) != (self.cold_after_hours is None):
            yield "cold_start_cost and cold_after_hours go together. Give both."
        elif self.cold_start_cost is not None and self.cold_start_cost < self.start_cost:
            yield "cold_start_cost is below start_cost, which is that of a hot start. Swap them."
        for key in () if self.can_stop else self._given("cold_start_cost", "max_running_hours"):
            yield f"it has a {key} but never stops. Set can_stop to true."
        burns = self.fuel_curve or self.fuel_l_per_kwh or self.idle_l_per_rated_kwh
        if self.max_fuel_l < math.inf and not burns:
            yield "it has a max_fuel_l but burns no fuel. Add a fuel_curve, or fuel_l_per_kwh."
