"""A site as the kernels see it."""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.generator.kernel import GeneratorArrays
from pymg_problems.parts.grid.kernel import GridArrays
from pymg_problems.parts.priced import PricedArrays
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.shared.kernel import GroupArrays
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.surplus_rule.kernel import SurplusRule

GRID = -1
"""In `Units.swing`: the grid closes the balance."""


class Units(NamedTuple):
    """Everything that can be dispatched, for the kernels."""

    stores: StorageArrays
    generators: GeneratorArrays
    renewables: PricedArrays
    shedding: PricedArrays
    grid: GridArrays
    groups: GroupArrays
    surplus_rule: SurplusRule
    swing: int
    """The generator that closes the balance, or `GRID`."""
    step_hours: float
    lower_kw: FloatArray
    """(periods, units)"""
    upper_kw: FloatArray
    demand_kw: FloatArray
    """In each period, load less the generation that is not dispatched."""
    fixed_cost: FloatArray

    @property
    def generator_units(self) -> slice:
        return slice(self.generators.first, self.renewables.first)


def empty_schedules(units: Units, n_candidates: int) -> Schedules:
    shape = (n_candidates, len(units.demand_kw))
    return Schedules(
        power_kw=np.full((*shape, units.lower_kw.shape[1]), np.nan),
        on=np.empty((*shape, len(units.generators.min_kw))),
        soc=np.empty((*shape, len(units.stores.kept))),
        exchange_kw=np.empty(shape),
        changed=np.empty(shape, dtype=bool),
        heat_kw=np.empty((*shape, 0)),
        window_kw=np.empty((*shape, 0, 2)),
    )
