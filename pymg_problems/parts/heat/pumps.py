"""Heat pumps as the electric balance sees them: units that draw what the heat side asks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import (
    BusOf,
    Columns,
    Fleet,
    Mean,
    Model,
    Profile,
    Rows,
    Setting,
    Terms,
    View,
    add_load,
    by_period,
)
from pymg_problems.parts.heat.fields import HeatPump
from pymg_problems.parts.schedules import Decoded, Schedules, column_kw


class HeatPumps(Fleet):
    key, takes, may_differ, is_sliceable = "pumps", (HeatPump,), ("cop", "max_kw"), True
    units: list[HeatPump]

    def __init__(self, parts: Sequence[HeatPump], setting: Setting) -> None:
        super().__init__(parts, setting)
        self.units, timeline, site = self.parts, self.timeline, setting.microgrid
        self.cop = by_period(timeline, [unit._cop_on(timeline, site.weather) for unit in parts])
        self.most_heat_kw = by_period(timeline, [unit.max_kw for unit in parts])

    def fit(self, site: Any) -> None:
        self._heat_load_kw = np.sum([*site.heat.demand_kw.values()], axis=0)

    def ranges_kw(self) -> list[tuple[Any, Any]]:
        return [(-most_kw, 0.0) for most_kw in (self.most_heat_kw / self.cop).T]

    def signs(self) -> list[float]:
        return [-1.0] * len(self.units)

    def columns(self, found: Decoded, row: Rows) -> Columns:
        drawn = [(name, 0.0 - power_kw) for name, power_kw in super().columns(found, row).supply]
        cops = [(f"{unit.name}_cop", cop) for unit, cop in zip(self.units, self.cop.T, strict=True)]
        return Columns(drawn, [], cops)

    def labels(self) -> dict[str, str]:
        return dict.fromkeys(self.power_names(), "heat_pump")

    def add_to_net(self, net: Any, bus_of: BusOf, schedule: pd.DataFrame) -> list[Profile]:
        return [
            profile
            for unit in self.units
            for profile in add_load(net, unit, bus_of(unit), column_kw(schedule, unit.name))
        ]

    def algebra(self, model: Model) -> Terms:
        from pymg_problems.parts import terms

        most_kw = self.most_heat_kw / self.cop
        return terms.Terms(-model.program.variable("pumping", most_kw.shape, 0, most_kw), 0)

    def power_in(self, values: Mapping[str, FloatArray]) -> FloatArray:
        return -values["pumping"]

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        return {"pumping": -plan.power_kw[:, self.first : self.stop]}

    def check(self, audit: Audit) -> FloatArray | float:
        """`Heat` checks their limits."""
        return -sum((audit.kw(unit.name) for unit in self.units), 0.0)

    def ask_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        cold_kw = self._heat_load_kw.copy()
        for index in np.argsort(-self.cop.mean(axis=0)):
            heat_kw = np.minimum(cold_kw, self.most_heat_kw[:, index])
            cold_kw -= heat_kw
            power_kw[:, index] = -heat_kw / self.cop[:, index]
        short_kw -= power_kw.sum(axis=1)

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        yield "heat pumps follow the heat load"

    def mean_keys(self, scenarios: Sequence[Self], mean: Mean) -> dict[str, dict[str, Any]]:
        """Each scenario may have its COP from its own weather."""
        cops = 1 / mean(1 / scenario.cop for scenario in scenarios)
        return {unit.name: {"cop": cop} for unit, cop in zip(self.units, cops.T, strict=True)}

    def window(self, view: View) -> Self:
        twin = super().window(view)
        twin.cop, twin.most_heat_kw = self.cop[view.periods], self.most_heat_kw[view.periods]
        return twin
