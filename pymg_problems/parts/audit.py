"""What the kinds' independent checks share. They use no arithmetic of the kernels'."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.verification import Verification
from pymg_problems.parts.schedules import column_kw

TOLERANCE = 2e-6  # In pu, as a state of charge, or as a share of the site's peak load.
NEAR = 1e-4  # Likewise. Nearer than this to a limit is at it: Ipopt stays a little inside.


class Audit(NamedTuple):
    """A schedule under check, and the report that its faults go to."""

    schedule: pd.DataFrame
    hours: float
    scale_kw: float
    report: Verification
    fed_kw: dict[str, FloatArray]
    """By carrier, what the fleets that are checked already feed in."""

    def kw(self, name: str) -> FloatArray:
        return column_kw(self.schedule, name)

    def power(self, limit: str, excess: ArrayLike, unit: str = "kW") -> None:
        self.share(limit, excess, unit, self.scale_kw)

    def share(self, limit: str, excess: ArrayLike, unit: str, whole: float = 1.0) -> None:
        self.report._check(limit, excess, TOLERANCE * whole, unit)
        shares = np.asarray(excess, dtype=float) / whole
        if len(periods := np.flatnonzero((shares >= -NEAR) & (shares <= TOLERANCE))):
            self.report.touched[limit] = periods
