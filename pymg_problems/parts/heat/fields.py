"""The keys of heat loads, boilers, heat pumps and tanks. Their kW, kWh and prices are of heat."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.component import Component
from pymg_problems.model.fields import (
    Checked,
    Efficiency,
    Fraction,
    FractionSeries,
    NonNegative,
    NonNegativeSeries,
    Number,
    OfASite,
    Positive,
    PositiveSeries,
    Series,
)
from pymg_problems.model.timeline import Timeline
from pymg_problems.model.weather import Weather

_KELVIN = 273.15
_LEAST_LIFT_K = 15.0  # Carnot's COP has no bound as the lift vanishes. A real machine's has.
_LEAST_COP, _MOST_COP = 0.1, 30.0
_WAYS_TO_A_COP = ("cop", "cop_curve", "supply_temperature_c")


def _cop(series: Any) -> Any:
    values = np.atleast_1d(series)
    for period in np.flatnonzero((values < _LEAST_COP) | (values > _MOST_COP))[:1]:
        raise ValueError(
            f"is {values[period]:g}{f' in period {period}' * bool(np.ndim(series))}, but it is kWh "
            f"of heat for a kWh of power, from {_LEAST_COP:g} to {_MOST_COP:g}, such as 3.5."
        )
    return series


def _water_c(celsius: float) -> float:
    if not 10 <= celsius <= 200:
        raise ValueError(f"is {celsius:g}, but it must be in degrees Celsius, from 10 to 200.")
    return celsius


class OfHeat(Component):
    """It takes no power, and so needs no bus."""

    def _remarks(self) -> Iterator[str]:
        for key in self._given("bus", "phase"):
            yield f"{key} is not used, because all of a site's heat is one pool."


class HeatLoad(OfHeat):
    """Heat to be served."""

    kind = "heat_load"
    power_kw: Annotated[NonNegativeSeries, OfASite]
    """Of heat."""
    shed_cost_per_kwh: NonNegative | None = None
    """The price of leaving it unserved. Without one, it must be served."""


class Burner(Checked):
    """The keys of a boiler that a dispatch and a sizing share."""

    kind = "boiler"
    cost_per_kwh: NonNegativeSeries = 0.0
    """Of heat: the fuel's price over the efficiency."""
    co2_kg_per_kwh: NonNegative = 0.0
    """Of heat."""


class Boiler(OfHeat, Burner):
    """It burns fuel. An electric one is a heat pump with a `cop` of 1."""

    max_kw: PositiveSeries
    """Of heat."""
    cost_per_kw2h: NonNegative = 0.0
    """Giving H kW costs this times H² more an hour."""
    cost_per_hour: NonNegative = 0.0
    """Whether or not it gives heat."""


class Compressor(Checked):
    """The keys of a heat pump that a dispatch and a sizing share."""

    kind = "heat_pump"
    cop: Annotated[Series, AfterValidator(_cop)] | None = None
    """kWh of heat for a kWh of power. Or give one of the next two, which follow the weather."""
    cop_curve: tuple[tuple[Number, Annotated[Number, AfterValidator(_cop)]], ...] = ()
    """A datasheet's pairs `[air °C, COP]`. It is straight between them, and level beyond."""
    supply_temperature_c: Annotated[Number, AfterValidator(_water_c)] | None = None
    """The COP is then `carnot_share` of Carnot's from the air to this, over at least 15 K."""
    carnot_share: Efficiency = 0.45
    cost_per_kwh: NonNegative = 0.0
    """Upkeep, for a kWh of heat. Its power is paid for like any load's."""

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        ways = [key for key in _WAYS_TO_A_COP if np.size(getattr(self, key))]
        ways = [key for key in ways if getattr(self, key) is not None]
        if not ways:
            yield "cop is missing. Add it, or for the weather cop_curve or supply_temperature_c."
        elif len(ways) > 1:
            yield f"it has {' and '.join(ways)}, which each set its COP. Keep one."
        if self.supply_temperature_c is None and self._given("carnot_share"):
            yield "carnot_share acts only with supply_temperature_c. Remove it."
        for (colder_c, _), (warmer_c, _) in pairwise(self.cop_curve):
            if warmer_c <= colder_c:
                yield f"cop_curve has {warmer_c:g} °C after {colder_c:g}. List it from the coldest."

    def _cop_on(self, timeline: Timeline, weather: Weather | None) -> FloatArray:
        if self.cop is not None:
            return timeline.values(self.cop)
        assert weather is not None
        air_c = weather._column("temp_air", self._place)
        if self.supply_temperature_c is None:
            cop = np.interp(air_c, *np.transpose(self.cop_curve))
        else:
            lift_k = np.maximum(self.supply_temperature_c - air_c, _LEAST_LIFT_K)
            cop = self.carnot_share * (self.supply_temperature_c + _KELVIN) / lift_k
        return 1 / timeline.from_weather(weather, 1 / cop)  # A steady heat takes the mean power.


class HeatPump(Component, Compressor):
    """It turns power into heat."""

    max_kw: Annotated[PositiveSeries, OfASite]
    """Of heat."""
    power_factor: Efficiency = 1.0
    """Lagging. It matters only on a network."""

    @property
    def _kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class Tank(Checked):
    """The keys of a heat store that a dispatch and a sizing share."""

    kind = "heat_store"
    capacity_kwh: Annotated[Positive, OfASite]
    """100 litres of water hold 1.16 kWh for each 10 K."""
    max_kw: Positive | None = None
    """Of heat, in or out. By default there is no limit."""
    loss_per_hour: Fraction = 0.0
    """The share of the stored heat that is lost."""
    soc_initial: Fraction = 0.5
    """The share of its capacity that it holds at the start."""

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key == "self_discharge_per_hour" or key.endswith("efficiency"):
            return f'"{key}" is a battery\'s key. For what a tank loses, give loss_per_hour.'
        return super()._unknown(key)

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.loss_per_hour == 1:
            yield "loss_per_hour is 1, so it keeps nothing. 0.01 is 1% an hour."


class HeatStore(OfHeat, Tank):
    """A tank. Its heat is positive when it gives."""

    soc_min: FractionSeries = 0.0
    """At the end of each period."""
    soc_max: FractionSeries = 1.0
    soc_final: Fraction | None = None
    """At least this much at the end."""


def mistakes(site: Any) -> Iterator[str]:
    """Of a site to dispatch or to size."""
    makers = [*site.boilers, *site.heat_pumps]
    makers += [
        unit for unit in site.generators if unit.heat_per_kwh or unit._given("operating_region")
    ]
    if not site.heat_loads:
        for part in (*makers, *site.heat_stores)[:1]:
            yield f"{part._place} gives heat, but there is no heat load. Add one."
    elif not (makers or site.heat_stores):
        yield (
            f"nothing serves {site.heat_loads[0]._place}. Add a boiler or a heat pump, or give a "
            "generator heat_per_kwh."
        )
