"""The keys of PV and wind."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from pymg_problems.model.component import Source
from pymg_problems.model.fields import (
    Checked,
    Efficiency,
    Fraction,
    NonNegative,
    NonNegativeSeries,
    Number,
    OfASite,
    Positive,
)

Tilt = Annotated[Number, Field(ge=0, le=90)]

_NO_LOSSES = {"system_losses": 0.0, "inverter_efficiency": 1.0, "albedo": 0.2}
# Those of pvlib's PVWatts chain, after Dobos 2014, doi:10.2172/1158421.
_PVWATTS = {"system_losses": 0.1408, "inverter_efficiency": 0.96, "albedo": 0.25}
_PVWATTS_DC_TO_AC = 1.2
_UNUSED_BY = {"chen2019": ("azimuth_deg", "albedo"), "pvwatts": ("noct_c",)}


class _FromWeather(Checked):
    def _remarks(self) -> Iterator[str]:
        yield from super()._remarks()
        keys = ["tilt_deg", *Panel.model_fields, *Turbine.model_fields]
        if not self._given("tower_cost_per_m", "tower_upkeep_per_m_year"):
            keys.append("hub_height_m")
        if getattr(self, "power_kw", None) is not None and (unused := self._given(*keys)):
            yield f"power_kw is used as it is, so it takes no account of {', '.join(unused)}."


class Panel(_FromWeather):
    """How a PV rating turns weather into power. The defaults are crystalline silicon's."""

    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    """Clockwise from north. By default it faces the equator."""
    temperature_coefficient_per_c: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004
    noct_c: Annotated[Number, Field(ge=20, le=80)] = 45.0
    """Nominal operating cell temperature."""
    model: Literal["isotropic", "pvwatts", "chen2019"] = "isotropic"
    """An evenly bright sky; pvlib's PVWatts chain, with its losses; or all light as direct."""
    system_losses: Fraction | None = None
    """Of the DC power: soiling, wiring and so on. By default none, or 0.1408 for "pvwatts"."""
    inverter_efficiency: Efficiency | None = None
    """By default 1, or 0.96 for "pvwatts"."""
    inverter_kw: Positive | None = None
    """The most AC power. By default no limit, or the rating over 1.2 for "pvwatts"."""
    albedo: Fraction | None = None
    """The share of light that the ground reflects. By default 0.2, or 0.25 for "pvwatts"."""

    def _or_default(self, key: str) -> float:
        given = getattr(self, key)
        defaults = _PVWATTS if self.model == "pvwatts" else _NO_LOSSES
        return defaults[key] if given is None else given

    def _most_share(self, rated_kw: float) -> float:
        """The inverter's rating over the array's."""
        if self.inverter_kw is not None:
            return self.inverter_kw / rated_kw
        return 1 / _PVWATTS_DC_TO_AC if self.model == "pvwatts" else math.inf

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        changed = [
            k for k, field in Panel.model_fields.items() if getattr(self, k) != field.default
        ]
        has_power = getattr(self, "power_kw", None) is not None
        for key in changed:
            if has_power and key in ("model", "inverter_kw", *_NO_LOSSES):
                yield f"{key} acts only with rated_kw: power_kw is used as it is. Remove it."
            elif key in _UNUSED_BY.get(self.model, ()):
                yield f'model "{self.model}" does not use {key}. Remove it, or change model.'


class Turbine(_FromWeather):
    """How a wind rating turns weather into power."""

    cut_in_m_s: NonNegative = 3.0
    rated_m_s: Positive = 12.0
    cut_out_m_s: Positive = 25.0
    curve: Literal["offset-cubic", "cubic"] = "offset-cubic"
    """Below the rated speed: (v^3 - cut_in^3) / (rated^3 - cut_in^3), or (v / rated)^3."""
    shear_exponent: Fraction = 1 / 7

    def _mistakes(self) -> Iterator[str]:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            yield "the speeds must rise from cut_in_m_s through rated_m_s to cut_out_m_s."


class Renewable(Source):
    power_kw: Annotated[NonNegativeSeries, OfASite] | None = None
    """What is available. Or give `rated_kw`, and the microgrid's weather sets it."""
    rated_kw: Annotated[Positive, OfASite] | None = None
    cost_per_kwh: Number = 0.0
    curtailable: bool = True

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if (self.power_kw is None) == (self.rated_kw is None):
            yield "give either power_kw, or rated_kw and the site's weather, but not both."


class PV(Renewable, Panel):
    """A solar array, given by its available power or by its rating."""

    kind = "pv"
    tilt_deg: Tilt = 30.0


class Wind(Renewable, Turbine):
    """Wind power, given by what is available or by its rating."""

    kind = "wind"
    hub_height_m: Positive = 30.0
