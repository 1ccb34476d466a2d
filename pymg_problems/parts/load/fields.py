"""A load's keys."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from pymg_problems.model.component import Component
from pymg_problems.model.fields import Efficiency, NonNegative, OfASite, Series


class Load(Component):
    """Power to be served."""

    kind = "load"
    power_kw: Annotated[Series, OfASite]
    power_factor: Efficiency = 1.0
    """Lagging. It matters only on a network."""
    shed_cost_per_kwh: NonNegative | None = None
    """The price of leaving it unserved. Without one, it must be served."""

    def _mistakes(self) -> Iterator[str]:
        if self.shed_cost_per_kwh is not None and np.min(self.power_kw) < 0:
            yield "power_kw is negative in places, so it cannot be shed. Remove shed_cost_per_kwh."

    @property
    def _kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))
