"""A few periods of a site, from its present state, as a site of their own.

Whatever takes a `Site` takes a window: the kernels, both forms and the exact solver. A window holds
the powers that it is given, and nothing that was worked out from the real ones.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.exact.way_back import hold_to_the_way_back
from pymg_problems.dispatch.site import Site
from pymg_problems.operation.rolling.log import Log
from pymg_problems.operation.rolling.series import UnknownSeries
from pymg_problems.parts.feeder.flows import Flows, make_flows
from pymg_problems.parts.fleet import View


class Window(Site):
    def __init__(self, site: Site, view: View) -> None:
        self.first = view.periods.start
        self._join(site.microgrid, view.timeline, [fleet.window(view) for fleet in site.fleets])

    @cached_property
    def flows(self) -> Flows | None:
        return make_flows(self.feeder, self.fleets) if self.feeder else None


class Course:
    """The whole site, the series that must be forecast, and what has been done."""

    def __init__(self, site: Site, end_soc: float | None) -> None:
        self.site, self.series, self.log = site, UnknownSeries(site), Log(site)
        self._end_soc = end_soc
        self._way_back = np.full(site.units.stores.floor.shape, np.nan)
        """The charge of each store that is outside its band, as the last plan's window found it."""
        if site.stores.outside.any():
            hold_to_the_way_back(site)  # For perfect foresight. No window sees it.
            site.stores.warn_of_the_way_back()

    def window(
        self, values: FloatArray, aim: FloatArray | None = None, first: int | None = None
    ) -> Window:
        """From now or from `first`, with a row of `values` a period. `aim` is one of `aims`."""
        first, is_now = self.log.n_done if first is None else first, first is None
        timeline = replace(self.site.timeline, n_periods=len(values), start=None)
        forecast = dict(zip(self.series.names, values.T.copy(), strict=True))
        periods, past = slice(first, first + len(values)), self.log.between(0, first)
        window = Window(self.site, View(periods, timeline, forecast, past, aim))
        if window.stores.outside.any() and is_now:
            if aim is None:
                self._way_back[periods] = hold_to_the_way_back(window)
            window.widen_band(self._way_back[periods])
        return window

    def aims(self, window: Window) -> list[FloatArray]:
        return [aim for fleet in window.fleets for aim in fleet.aims(self._end_soc)]
