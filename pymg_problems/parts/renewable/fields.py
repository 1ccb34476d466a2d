"""The keys of PV and wind."""

import contextlib
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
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
from pymg_problems.model.points import points_of

Tilt = Annotated[Number, Field(ge=0, le=90)]

_NO_LOSSES = {"system_losses": 0.0, "inverter_efficiency": 1.0, "albedo": 0.2}
# Those of pvlib's PVWatts chain, after Dobos 2014, doi:10.2172/1158421.
_PVWATTS = {"system_losses": 0.1408, "inverter_efficiency": 0.96, "albedo": 0.25}
_PVWATTS_DC_TO_AC = 1.2
_LOW_CUT_OUT_M_S, _NO_WIND_M_S = 20.0, 60.0
_NEARLY_RATED = 0.1
PowerCurve: Any = points_of("wind speed in m/s", "kW")
_UNUSED_BY = {"chen2019": ("azimuth_deg", "albedo"), "pvwatts": ("noct_c",)}


class Output(Checked):
    """What PV or wind can give. A dispatch and a sizing share these keys, and those below."""

    power_kw: Annotated[NonNegativeSeries, OfASite] | None = None
    """What is available."""
    rated_kw: Annotated[Positive, OfASite] | None = None
    """The rating, from which the weather gives what is available."""

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        is_per_kw = isinstance(self.rated_kw, tuple)  # A sizing's range.
        is_a_unit = hasattr(self, "name")  # A bare `Panel` or `Turbine` has no size.
        if (self.power_kw is None) == (self.rated_kw is None) and is_a_unit and not is_per_kw:
            yield "give either power_kw, or rated_kw and the site's weather, but not both."

    def _remarks(self) -> Iterator[str]:
        yield from super()._remarks()
        keys = list(dict.fromkeys([*_OF_A_PANEL, *_OF_A_TURBINE]))
        if self._given("tower_cost_per_m", "tower_upkeep_per_m_year"):
            keys.remove("hub_height_m")
        if self.power_kw is not None and (unused := self._given(*keys)):
            yield f"power_kw is used as it is, so it takes no account of {', '.join(unused)}."


class Panel(Output):
    """How a PV rating turns weather into power. The defaults are crystalline silicon's."""

    kind = "pv"
    tilt_deg: Tilt = 30.0
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    """Clockwise from north. By default towards the equator."""
    temperature_coefficient_per_c: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004
    noct_c: Annotated[Number, Field(ge=20, le=80)] = 45.0
    """Nominal operating cell temperature."""
    model: Literal["isotropic", "pvwatts", "chen2019"] = "isotropic"
    """Or `"pvwatts"` or `"chen2019"`."""
    system_losses: Fraction | None = None
    """The share of DC power lost to soiling, shading, wiring and so on. By default 0, or 0.1408
    for `"pvwatts"`."""
    inverter_efficiency: Efficiency | None = None
    """By default 1, or 0.96 for `"pvwatts"`."""
    inverter_kw: Positive | None = None
    """The most AC power. By default no limit, or `rated_kw` / 1.2 for `"pvwatts"`."""
    albedo: Fraction | None = None
    """The share of light that the ground reflects. By default 0.2, or 0.25 for `"pvwatts"`."""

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
        for key in self._given(*_OF_A_PANEL):
            if self.power_kw is not None and key in ("model", "inverter_kw", *_NO_LOSSES):
                yield f"{key} acts only with rated_kw: power_kw is used as it is. Remove it."
            elif key in _UNUSED_BY.get(self.model, ()):
                yield f'model "{self.model}" does not use {key}. Remove it, or change model.'


class Turbine(Output):
    """How a wind rating turns weather into power."""

    kind = "wind"
    hub_height_m: Positive = 30.0
    shear_exponent: Fraction = 1 / 7
    """Speed grows with height to this power."""
    cut_in_m_s: NonNegative = 3.0
    rated_m_s: Positive = 12.0
    cut_out_m_s: Positive = 25.0
    curve: Literal["offset-cubic", "cubic"] = "offset-cubic"
    """Below the rated speed, (v³ - cut-in³) / (rated³ - cut-in³). `"cubic"` is (v / rated)³."""
    power_curve: PowerCurve = ()
    """A maker's table of `[m/s at the hub, kW]`, in place of the four keys above. It is linear
    between the points, and 0 outside them. With `rated_kw`, it is scaled to peak there."""
    system_losses: Fraction = 0.0
    """The share of its output lost to wakes, downtime, wiring and so on."""

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A power curve is its own rating."""
        if all(given.get(key) is None for key in ("rated_kw", "power_kw")):
            with contextlib.suppress(TypeError, ValueError, IndexError):  # Its field says why.
                peak_kw = float(np.array(given.get("power_curve"), float)[:, 1].max())
                given = given | ({"rated_kw": peak_kw} if peak_kw > 0 else {})
        return super()._completed(given)

    @property
    def _peak_kw(self) -> float:
        return max(kw for _, kw in self.power_curve)

    def _remarks(self) -> Iterator[str]:
        yield from super()._remarks()
        if not (self.power_curve and isinstance(self.rated_kw, float)):
            return
        if 1e-9 < abs(self.rated_kw / self._peak_kw - 1) < _NEARLY_RATED:
            yield (
                f"power_curve peaks at {self._peak_kw:g} kW, and is scaled to rated_kw "
                f"({self.rated_kw:g}). To use it as it is, leave rated_kw out."
            )

    def _curve_mistakes(self) -> Iterator[str]:
        for key in self._given("cut_in_m_s", "rated_m_s", "cut_out_m_s", "curve"):
            yield f"power_curve leaves {key} no use. Remove it: the table ends at the cut-out."
        last_m_s, last_kw = self.power_curve[-1]
        if len(self.power_curve) < 2 or not self._peak_kw:
            yield "power_curve needs at least two points, and a power above 0. Add them."
        elif last_m_s > _NO_WIND_M_S:
            yield f"power_curve reaches {last_m_s:g} m/s. Give each point as [m/s, kW]."
        elif last_kw and last_m_s < _LOW_CUT_OUT_M_S:
            yield (
                f"power_curve ends at {last_m_s:g} m/s with {last_kw:g} kW, so it does not cover "
                "stronger winds. Continue it to the cut-out speed, or end it with a point of 0 kW."
            )

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.system_losses == 1:
            yield "system_losses is 1, so it gives nothing. 0.01 is 1%."
        if self.power_curve:
            yield from self._curve_mistakes()
        elif not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            yield "the speeds must rise from cut_in_m_s through rated_m_s to cut_out_m_s."


_OF_A_PANEL, _OF_A_TURBINE = (
    [key for key in record.model_fields if key not in Output.model_fields]
    for record in (Panel, Turbine)
)


class Renewable(Output, Source):
    cost_per_kwh: Number = 0.0
    """On what is used. Negative for a subsidy."""
    curtailable: bool = True


class PV(Renewable, Panel):
    """A solar array, given by its available power or by its rating."""


class Wind(Renewable, Turbine):
    """Wind power, given by what is available, by its rating or by a maker's power curve."""
