"""A battery's keys."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pymg_problems.core.arrays import FloatArray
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
from pymg_problems.model.points import points_of

Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)
]
CycleLife: Any = points_of("depth", "cycles")
EfficiencyCurve: Any = points_of("kW", "efficiency")
_ROUNDING = 1e-9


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
    gives_reserve: bool = False
    """Whether what it could add for a period counts as
    [spinning reserve](storage.md#a-battery-in-the-spinning-reserve)."""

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
    cycle_life: CycleLife = ()
    """A datasheet's `[depth, cycles]`, with depth as a share of the capacity. Each
    [rainflow cycle](storage.md#wear-from-a-cycle-life) costs `replacement_cost` over its cycles."""
    replacement_cost: NonNegative | None = None
    """Of the whole battery, for `cycle_life`."""
    efficiency_curve: EfficiencyCurve = ()
    """Points `[kW, efficiency]` for [one way](storage.md#efficiency-that-depends-on-power), up to
    its most power. It multiplies the two efficiencies."""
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
        if bool(self.cycle_life) != (self.replacement_cost is not None):
            yield "cycle_life counts the wear, and replacement_cost prices it. Give both."
        if self.cycle_life:
            yield from itertools.islice(self._life_mistakes(), 1)
        if self.efficiency_curve:
            yield from itertools.islice(self._curve_mistakes(), 1)

    def _life_mistakes(self) -> Iterator[str]:
        depths, cycles = np.transpose(self.cycle_life)
        if depths[0] == 0 or depths[-1] > 1:
            yield (
                f"cycle_life has a depth of {depths[0] and depths[-1]:g}, but a depth is above 0 "
                "and at most 1. Give each point as [depth, cycles], like [0.8, 4000]."
            )
        if cycles.min() < 1:
            yield f"cycle_life has a life of {cycles.min():g} cycles. Give at least 1."
        for at in np.flatnonzero(np.diff(cycles) >= 0):
            yield (
                f"cycle_life has {cycles[at]:g} cycles at a depth of {depths[at]:g} and "
                f"{cycles[at + 1]:g} at {depths[at + 1]:g}, but deeper cycles must be fewer. "
                "Check the table."
            )
        if (band := np.max(self.soc_max) - np.min(self.soc_min)) > depths[-1] + _ROUNDING:
            yield (
                f"cycle_life ends at a depth of {depths[-1]:g}, but soc_min and soc_max allow "
                f"{band:g}. Add a point at that depth, or narrow the band."
            )

    def _curve_mistakes(self) -> Iterator[str]:
        power_kw, efficiency = np.transpose(self.efficiency_curve)
        efficiency, power_kw = efficiency[power_kw > 0], power_kw[power_kw > 0]
        for value in efficiency[(efficiency == 0) | (efficiency > 1)]:
            yield (
                f"efficiency_curve has an efficiency of {value:g}, but that is above 0 and at most "
                "1. Give each point as [kW, efficiency], like [50, 0.96]."
            )
        most_kw = min(max(map(np.max, self._limits_kw)), self._rated_kw)
        if self.efficiency_curve[-1][0] < most_kw * (1 - _ROUNDING):
            yield (
                f"efficiency_curve ends at {self.efficiency_curve[-1][0]:g} kW, but the battery "
                f"reaches {most_kw:g} kW. Add a point there. Its powers are in kW, not shares."
            )
        for way, cells_kw in (("store", power_kw * efficiency), ("draw", power_kw / efficiency)):
            for at in np.flatnonzero(np.diff(cells_kw) <= 0):
                yield (
                    f"efficiency_curve would have it {way} no more at {power_kw[at + 1]:g} kW than "
                    f"at {power_kw[at]:g} kW. Check those two points."
                )

    def _cells_kw(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From 0 along `efficiency_curve`: the power, and what it stores or draws from store."""
        power_kw, efficiency = np.transpose([(0, 1), *(p for p in self.efficiency_curve if p[0])])
        stored_kw = power_kw * efficiency * self.charge_efficiency
        return power_kw, stored_kw, power_kw / efficiency / self.discharge_efficiency

    def _stored_kwh(self, power_kw: Any, step_hours: float) -> Any:
        if self.efficiency_curve:  # The power that would do the same without the curve.
            points_kw, stored_kw, drawn_kw = self._cells_kw()
            power_kw = np.where(
                power_kw > 0,
                np.interp(power_kw, points_kw, drawn_kw) * self.discharge_efficiency,
                -np.interp(-power_kw, points_kw, stored_kw) / self.charge_efficiency,
            )
        return super()._stored_kwh(power_kw, step_hours)

    @property
    def _limits_kw(self) -> tuple[Any, Any]:
        """The most that it charges and discharges, as numbers or series."""
        return (
            self.max_kw if self.max_charge_kw is None else self.max_charge_kw,
            self.max_kw if self.max_discharge_kw is None else self.max_discharge_kw,
        )

    @property
    def _least_kw(self) -> tuple[float, float]:
        """It charges and discharges at least this much, or not at all."""
        return 0.0, 0.0

    @property
    def _wear_per_kwh(self) -> tuple[float, float]:
        """On a kWh in, and on a kWh out."""
        return self.cost_per_kwh, self.cost_per_kwh

    @property
    def _is_of_another_kind(self) -> bool:
        """Whether it stands for a record whose own fleet says in words what it does and lacks."""
        return False

    @property
    def _can_pool(self) -> bool:
        """Whether batteries that are alike lose nothing by running alike."""
        return not (
            self.wear_curve or self.efficiency_curve or self.cycle_life or any(self._least_kw)
        )

    def _kept_share(self, hours: float) -> float:
        return (1 - self.self_discharge_per_hour) ** hours

    def wear_price(self, soc: Any) -> Any:
        """The cost of a kWh in or out at a state of charge."""
        return self.cost_per_kwh + sum(a * np.exp(b * soc) for a, b in self.wear_curve)
