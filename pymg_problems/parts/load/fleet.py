"""A site's loads. Shedding one that has a price for it is a unit, which counts as supply."""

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
    Profile,
    Rows,
    Setting,
    Unknown,
    View,
    add_load,
    each,
)
from pymg_problems.parts.load.check import check
from pymg_problems.parts.load.fields import Load
from pymg_problems.parts.priced_fleet import PricedFleet
from pymg_problems.parts.schedules import Decoded, column_kw


class Loads(PricedFleet):
    key = "loads"
    takes, leads, variable, may_differ = (Load,), "demand", "shed", ("power_kw",)

    def __init__(self, parts: Sequence[Load], setting: Setting) -> None:
        super().__init__(parts, setting)
        self.units = [load for load in parts if load.shed_cost_per_kwh is not None]
        self.power_kw = {load.name: self.values(load.power_kw) for load in parts}
        self._set_units(each(self.units, "shed_cost_per_kwh"), self.power_kw)

    def for_kernels(self) -> dict[str, Any]:
        return {"shedding": self.arrays}

    def fixed_kva(self) -> list[tuple[Component, np.ndarray]]:
        return [
            (load, -self.power_kw[load.name] * (1 + 1j * load._kvar_per_kw)) for load in self.parts
        ]

    def loads_kw(self) -> list[FloatArray]:
        return [*self.power_kw.values()]

    def power_names(self) -> list[str]:
        return [f"{load.name}_shed_kw" for load in self.units]

    def columns(self, found: Decoded, row: Rows) -> Columns:
        demand = [(f"{name}_kw", values) for name, values in self.power_kw.items()]
        return super().columns(found, row)._replace(demand=demand)

    def labels(self) -> dict[str, str]:
        served = {f"{name}_kw": "load" for name in self.power_kw}
        return served | dict.fromkeys(self.power_names(), "shed")

    def add_to_net(self, net: Any, bus_of: BusOf, schedule: pd.DataFrame) -> list[Profile]:
        profiles = []
        for load in self.parts:
            served_kw = column_kw(schedule, load.name)
            if load.shed_cost_per_kwh is not None:
                served_kw = served_kw - column_kw(schedule, f"{load.name}_shed")
            profiles += add_load(net, load, bus_of(load), served_kw)
        return profiles

    def check(self, audit: Audit) -> FloatArray | float:
        return -sum((check(audit, load) for load in self.parts), 0.0)

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        for load in self.units:
            shed_kwh = column_kw(schedule, f"{load.name}_shed").sum() * self.timeline.step_hours
            yield "shed_cost", load.shed_cost_per_kwh * shed_kwh

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        if self.units:
            yield "load is shed only as a last resort"

    def unknown_series(self) -> list[Unknown]:
        sheds = {load.name for load in self.units}
        return [
            Unknown(f"{name}_kw", power_kw, 0.0 if name in sheds else -np.inf)
            for name, power_kw in self.power_kw.items()
        ]

    def window(self, view: View) -> Self:
        twin = super().window(view)
        twin.power_kw = {name: view.forecast[f"{name}_kw"] for name in self.power_kw}
        twin._set_units(self.arrays.cost_per_kwh, twin.power_kw)
        return twin
