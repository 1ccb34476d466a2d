"""A battery's keys."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pymg_problems.model.component import Source
from pymg_problems.model.fields import (
    Checked,
    Efficiency,
    Fraction,
    FractionSeries,
    NonNegative,
    NonNegativeSeries,
    Number,
    Positive,
    PositiveSeries,
)

Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)
]


class Storage(Checked):
    """The keys of a battery that a dispatch and a sizing share."""

    kind = "battery"
    capacity_kwh: Positive
    max_kw: PositiveSeries | None = None
    """In either direction, at its terminals. It is needed unless the next two are given."""
    max_charge_kw: NonNegativeSeries | None = None
    """By default `max_kw`."""
    max_discharge_kw: NonNegativeSeries | None = None
    """By default `max_kw`."""
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    soc_initial: Fraction = 0.5
    """The state of charge at the start. In a dispatch it may lie
    [outside its band](problems/dispatch.md#a-battery-that-starts-outside-its-band)."""
    soc_min: FractionSeries = 0.0
    """At the end of each period. For an evening reserve, raise it in those hours."""
    soc_max: FractionSeries = 1.0
    charge_from_grid: bool = True
    """If false, it and all such batteries together take no more than the site's PV, wind and
    generators give in that period. The grid may serve the load meanwhile."""

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        # The fleet checks series, on the site's periods.
        if not (np.ndim(self.soc_min) or np.ndim(self.soc_max)) and self.soc_min >= self.soc_max:
            yield f"soc_min ({self.soc_min:g}) must be below soc_max ({self.soc_max:g})."
        if len(self._given("max_kw", "max_charge_kw", "max_discharge_kw")) == 3:
            yield "max_charge_kw and max_discharge_kw leave max_kw no use. Remove it."

    def _stored_kwh(self, power_kw: Any, step_hours: float) -> Any:
        """The energy gained by the end of each period."""
        rate = np.where(power_kw > 0, 1 / self.discharge_efficiency, self.charge_efficiency)
        kept, gained_kwh = self._kept_share(step_hours), -rate * power_kw * step_hours
        if kept == 1:
            return -np.cumsum(rate * power_kw) * step_hours
        initial_kwh = self.soc_initial * self.capacity_kwh
        levels = itertools.accumulate(gained_kwh, lambda a, b: kept * a + b, initial=initial_kwh)
        return np.array(list(levels))[1:] - initial_kwh

    def _kept_share(self, hours: float) -> float:
        """Of the stored energy, after self-discharge."""
        return 1.0


class Battery(Source, Storage):
    """Its power is positive when it discharges."""

    soc_final: Fraction | None = None
    """At least this much at the end. Without it, the battery may end at `soc_min`."""
    cost_per_kwh: NonNegative = 0.0
    """Wear, on every kWh in or out."""
    wear_curve: tuple[tuple[NonNegative, Number], ...] = ()
    """Pairs `[a, b]`. Each adds a·exp(b·soc) a kWh, at the charge that the period starts with."""
    self_discharge_per_hour: Fraction = 0.0
    """The share of the stored energy that is lost."""
    shares_inverter_with: Names = ()
    """The name of a `[[pv]]` behind the same inverter, or a list of names. The battery can store
    what the inverter cannot pass."""
    inverter_kw: Positive | None = None
    """The most that they and the battery give or take together. With `model = "pvwatts"`, an array
    is still clipped at `rated_kw` / 1.2 first."""

    @classmethod
    def _missing(cls, given: dict[str, Any]) -> Iterator[str]:
        missing = [key for key in ("max_charge_kw", "max_discharge_kw") if given.get(key) is None]
        if given.get("max_kw") is None and len(missing) == 2:
            yield "max_kw is missing. Add it, or max_charge_kw and max_discharge_kw."
        elif given.get("max_kw") is None and missing:
            yield f"{missing[0]} is missing. Add it, or max_kw."

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if not any(np.any(limit) for limit in self._limits_kw):
            yield "it can neither charge nor discharge. Raise one of the two limits."
        is_plain = not np.ndim(self.soc_max)
        if self.soc_final is not None and is_plain and self.soc_final > self.soc_max:
            yield f"soc_final ({self.soc_final:g}) is above soc_max ({self.soc_max:g}). Lower it."
        if self.self_discharge_per_hour == 1:
            yield "self_discharge_per_hour is 1, so it keeps nothing. 0.01 is 1% an hour."
        if bool(self.shares_inverter_with) != (self.inverter_kw is not None):
            yield "shares_inverter_with names the PV, and inverter_kw gives the limit. Give both."

    @property
    def _limits_kw(self) -> tuple[Any, Any]:
        """The most that it charges and discharges, as numbers or series."""
        return (
            self.max_kw if self.max_charge_kw is None else self.max_charge_kw,
            self.max_kw if self.max_discharge_kw is None else self.max_discharge_kw,
        )

    def _kept_share(self, hours: float) -> float:
        return (1 - self.self_discharge_per_hour) ** hours

    def wear_price(self, soc: Any) -> Any:
        """The cost of a kWh in or out at a state of charge."""
        return self.cost_per_kwh + sum(a * np.exp(b * soc) for a, b in self.wear_curve)
