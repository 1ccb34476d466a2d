"""The series that a planner cannot know ahead, as one table with a row a period."""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.site import Site


class UnknownSeries:
    def __init__(self, site: Site) -> None:
        series = [one for fleet in site.led_by("demand") for one in fleet.unknown_series()]
        self.names = [one.name for one in series]
        self._least, self._most = [one.least for one in series], [one.most for one in series]
        columns = np.reshape([one.actual for one in series], (-1, site.timeline.n_periods))
        self.actual: FloatArray = columns.T.copy()
        """(periods, series): what really happens."""

    def possible(self, values: FloatArray) -> FloatArray:
        return np.clip(values, self._least, self._most)
