"""What has been applied so far."""

from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Outcome
from pymg_problems.dispatch.site import Site
from pymg_problems.parts.schedules import Schedules


class Plan(NamedTuple):
    """Arrays with a row a period."""

    power_kw: FloatArray
    on: FloatArray
    controls: FloatArray
    exchange_kw: FloatArray
    heat_kw: FloatArray
    keeps_limits: bool = True

    @classmethod
    def of(cls, outcome: Outcome, slack: float) -> "Plan":
        """Of an outcome's first candidate."""
        found, is_kept = outcome.schedules, bool((outcome.violations[0].sum(axis=0) <= slack).all())
        arrays = found.power_kw, found.on, outcome.controls, found.exchange_kw, found.heat_kw
        return cls._make([*(array[0] for array in arrays), is_kept])

    def arrays(self) -> list[Any]:
        return [self.power_kw, self.on, self.controls, self.exchange_kw, self.heat_kw]


class Log:
    def __init__(self, site: Site) -> None:
        n_controls = len(site.feeder.control_bounds()[0]) if site.feeder else 0
        self._most_import_kw, self.n_done = site.units.grid.max_import_kw, 0
        self.done = Schedules(*(np.zeros_like(array[0]) for array in site.empty_schedules(1)))
        """With a row a period."""
        self.controls = np.zeros((site.timeline.n_periods, n_controls))

    def add(self, step: Outcome) -> None:
        """One period more. It counts only once all is written, so Ctrl-C cannot tear it."""
        now, exchange_kw = self.n_done, self.done.exchange_kw
        for array, new in zip(self.done, step.schedules, strict=True):
            array[now] = new[0, 0]
        self.controls[now] = step.controls[0, 0]
        exchange_kw[now] = min(exchange_kw[now], self._most_import_kw[now])
        self.n_done += 1

    def between(self, first: int, stop: int) -> Schedules:
        return Schedules(*(array[first:stop] for array in self.done))
