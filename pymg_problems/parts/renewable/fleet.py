"""A site's PV and wind. Those that can be curtailed are units."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.component import Component
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import (
    BusOf,
    Columns,
    Mean,
    Profile,
    Rows,
    Setting,
    Unknown,
    View,
    add_sources,
    cost_of_lines,
    each,
)
from pymg_problems.parts.priced_fleet import PricedFleet
from pymg_problems.parts.renewable.check import check
from pymg_problems.parts.renewable.fields import Renewable
from pymg_problems.parts.renewable.physics import available_kw
from pymg_problems.parts.schedules import Decoded, column_kw


class Renewables(PricedFleet):
    key = "renewables"
    takes, leads, variable, may_differ = (Renewable,), "supply", "renewable", ("power_kw",)

    def __init__(self, parts: Sequence[Renewable], setting: Setting) -> None:
        super().__init__(parts, setting)
        self.units = [part for part in parts if part.curtailable]
        self._uncurtailable = [part for part in parts if not part.curtailable]
        weather = setting.microgrid.weather
        self.available_kw = {
            part.name: np.minimum(available_kw(part, weather, self.timeline), part._rated_kw)
            for part in parts
        }
        self._set_units(each(self.units, "cost_per_kwh"), self.available_kw)

    def for_kernels(self) -> dict[str, Any]:
        return {"renewables": self.arrays}

    def fixed_kva(self) -> list[tuple[Component, np.ndarray]]:
        return [
            (part, self.available_kw[part.name] * (1 + 1j * part._kvar_per_kw))
            for part in self._uncurtailable
        ]

    def sources_kw(self) -> dict[str, FloatArray]:
        return self.available_kw

    def fixed_cost(self) -> FloatArray | float:
        hours = self.timeline.step_hours
        return sum(p.cost_per_kwh * self.available_kw[p.name] * hours for p in self._uncurtailable)

    def columns(self, found: Decoded, row: Rows) -> Columns:
        used = super().columns(found, row).supply
        available = {f"{name}_kw": power_kw for name, power_kw in self.available_kw.items()}
        curtailed = [
            (f"{unit.name}_curtailed_kw", available[name] - used_kw)
            for unit, (name, used_kw) in zip(self.units, used, strict=True)
        ]
        return Columns([], list((available | dict(used)).items()), curtailed)

    def labels(self) -> dict[str, str]:
        return {
            f"{p.name}_kw": p.kind if p.kind in ("pv", "wind") else "renewable" for p in self.parts
        }

    def add_to_net(self, net: Any, bus_of: BusOf, schedule: pd.DataFrame) -> list[Profile]:
        return add_sources(net, self.parts, bus_of, schedule)

    def check(self, audit: Audit) -> FloatArray | float:
        for part in self.parts:
            check(audit, part, self.available_kw[part.name])
        return sum(audit.kw(part.name) for part in self.parts)

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        for part in self.parts:
            power_kw = column_kw(schedule, part.name)
            an_hour = part.cost_per_kwh * power_kw + cost_of_lines(part, power_kw)
            yield "upkeep_cost", an_hour.sum() * self.timeline.step_hours

    def figures(self, schedule: pd.DataFrame, scale_kw: float) -> dict[str, dict[str, float]]:
        hours = self.timeline.step_hours
        return {
            unit.name: {
                "curtailed_kwh": column_kw(schedule, f"{unit.name}_curtailed").sum() * hours
            }
            for unit in self.units
        }

    def ask_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        power_kw[:] = self.arrays.most_kw
        short_kw -= power_kw.sum(axis=1)

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        if self.parts:
            yield "renewables give all that can be used" + " or exported" * site.link.exists

    def mean_keys(self, scenarios: Sequence[Self], mean: Mean) -> dict[str, dict[str, Any]]:
        """One scenario may have its power from the weather, and another as a series."""
        return {
            name: {"power_kw": mean(s.available_kw[name] for s in scenarios), "rated_kw": None}
            for name in self.available_kw
        }

    def unknown_series(self) -> list[Unknown]:
        return [
            Unknown(f"{p.name}_kw", self.available_kw[p.name], 0.0, p._rated_kw) for p in self.parts
        ]

    def window(self, view: View) -> Self:
        twin = super().window(view)
        twin.available_kw = {name: view.forecast[f"{name}_kw"] for name in self.available_kw}
        twin._set_units(self.arrays.cost_per_kwh, twin.available_kw)
        return twin
