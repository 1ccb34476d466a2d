"""Fleets whose units give anything from nothing to a limit, at one price."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.fleet import Fleet, Model, Terms
from pymg_problems.parts.priced import PricedArrays
from pymg_problems.parts.schedules import Schedules


class PricedFleet(Fleet):
    is_sliceable = True
    variable: ClassVar[str]
    """The name of the units' power in the exact model."""

    def _set_units(self, cost_per_kwh: FloatArray, most_kw: Mapping[str, FloatArray]) -> None:
        limits_kw = [most_kw[unit.name] for unit in self.units]
        by_period_kw = np.reshape(limits_kw, (len(self.units), self.timeline.n_periods)).T.copy()
        self.arrays = PricedArrays(self.first, self.stop, cost_per_kwh, by_period_kw)

    def place(self, first: int) -> None:
        super().place(first)
        self.arrays = self.arrays._replace(first=self.first, stop=self.stop)

    def ranges_kw(self) -> list[tuple[Any, Any]]:
        return [(0.0, most_kw) for most_kw in self.arrays.most_kw.T]

    def algebra(self, model: Model) -> Terms:
        """0 <= P <= most_kw, at cost_per_kwh * P an hour."""
        from pymg_problems.parts import terms

        units = self.arrays
        power_kw = model.program.variable(self.variable, units.most_kw.shape, 0, units.most_kw)
        cost = terms.total(power_kw, units.cost_per_kwh) * self.timeline.step_hours
        return terms.Terms(power_kw, cost + np.sum(self.fixed_cost()))

    def power_in(self, values: Mapping[str, FloatArray]) -> FloatArray:
        return values.get(self.variable, super().power_in(values))

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        return {self.variable: plan.power_kw[:, self.first : self.stop]}

    def bounds(self, reach_kw: FloatArray) -> dict[str, tuple[Any, Any]]:
        return {self.variable: (0.0, self.arrays.most_kw)}
