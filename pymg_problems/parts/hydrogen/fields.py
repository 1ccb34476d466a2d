"""A hydrogen chain's keys. Its kW and kWh are of power, and its hydrogen is in kg."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from pymg_problems.model.fields import (
    Checked,
    Fraction,
    NonNegative,
    NonNegativeSeries,
    OfASite,
    Positive,
)
from pymg_problems.parts.compound import Compound
from pymg_problems.parts.hydrogen.fleet import KWH_PER_KG, Chains

_MOST_KWH_PER_KG = 39.4  # The higher heating value.
MACHINES = ("electrolyser", "fuel_cell")


class Chain(Checked):
    """The keys of a hydrogen chain that a dispatch and a sizing share."""

    kind = "hydrogen"
    electrolyser_kw: Annotated[NonNegative, OfASite] = 0.0
    """The most power that it takes."""
    electrolyser_kwh_per_kg: Positive = 55.0
    """The power that a kg takes, with compression: 33.3 over its efficiency."""
    electrolyser_min_load: Fraction = 0.0
    """It runs at this share of its rating or more, or not at all."""
    electrolyser_cost_per_kwh: NonNegative = 0.0
    """Wear and water, for a kWh that it takes."""
    tank_kg: Annotated[Positive, OfASite]
    soc_initial: Fraction = 0.5
    """The share of the tank that is full at the start."""
    soc_min: Fraction = 0.0
    """The share of the tank that must stay."""
    fuel_cell_kw: Annotated[NonNegative, OfASite] = 0.0
    """The most power that it gives."""
    fuel_cell_kwh_per_kg: Positive = 16.7
    """The power that a kg gives: 33.3 times its efficiency."""
    fuel_cell_min_load: Fraction = 0.0
    """As the electrolyser's."""
    fuel_cell_cost_per_kwh: NonNegative = 0.0
    """Wear, for a kWh that it gives."""
    demand_kg_per_hour: NonNegativeSeries = 0.0
    """Hydrogen that is drawn from the tank, as by vehicles."""

    @classmethod
    def _unknown(cls, key: str) -> str:
        machine = key.removesuffix("_efficiency")
        if machine not in MACHINES:
            return super()._unknown(key)
        rule = "over" if machine == "electrolyser" else "times"
        return f'"{key}" is not a known key. Give {machine}_kwh_per_kg: 33.3 {rule} the efficiency.'

    def _remarks(self) -> Iterator[str]:
        yield from super()._remarks()
        for machine in (name for name in MACHINES if not np.any(getattr(self, f"{name}_kw"))):
            for key in self._given(*(k for k in type(self).model_fields if k.startswith(machine))):
                yield f"{key} is not used, as it has no {machine}_kw."

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if not (np.any(self.electrolyser_kw) or np.any(self.fuel_cell_kw)):
            yield "it has neither an electrolyser_kw nor a fuel_cell_kw. Give one, or both."
        if (taken_kwh := self.electrolyser_kwh_per_kg) < KWH_PER_KG:
            hint = f" For an efficiency, give {KWH_PER_KG / taken_kwh:.3g}." * (taken_kwh <= 1)
            yield f"electrolyser_kwh_per_kg is {taken_kwh:g}, but a kg holds 33.3 kWh.{hint}"
        elif not 1 < (given_kwh := self.fuel_cell_kwh_per_kg) <= min(_MOST_KWH_PER_KG, taken_kwh):
            yield (
                f"fuel_cell_kwh_per_kg is {given_kwh:g}, but it is 33.3 times the efficiency, such "
                "as 16.7, and at most what the electrolyser takes. Check its unit."
            )
        if self.soc_min == 1:
            yield "soc_min is 1, so nothing may leave the tank. Lower it."


class Hydrogen(Compound, Chain):
    """An electrolyser, a tank and a fuel cell. The two machines never run at once."""

    kind, fleet = "hydrogen", Chains
    soc_final: Fraction | None = None
    """At least this share of the tank at the end."""
