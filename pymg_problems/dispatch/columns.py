"""A schedule's columns for the user's functions, each worked out only when it is read."""

from collections.abc import Iterator, Mapping

import numpy as np

from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.dispatch.table import schedule_columns, schedule_table
from pymg_problems.parts.schedules import Decoded, Schedules

_ALL = slice(None)


class Layout:
    """What the schedules of one site share. `outcome` is any of them."""

    def __init__(self, evaluator: Evaluator, outcome: Outcome) -> None:
        self.evaluator, found = evaluator, Decoded(*outcome[:3])
        self.like = schedule_table(evaluator, outcome, 0)
        sides = schedule_columns(evaluator, outcome, _ALL)
        self.fleet_of = dict.fromkeys(name for side in sides for name, _ in side)
        """None for the site's totals."""
        for fleet in evaluator.site.fleets:
            self.fleet_of |= {n: fleet for side in fleet.columns(found, _ALL) for n, _ in side}


class LazyColumns(Mapping[str, np.ndarray]):
    def __init__(self, layout: Layout, outcome: Outcome) -> None:
        """It copies the outcome, since a function may keep what it is given."""
        self.layout, self.n_candidates = layout, len(outcome.objectives)
        copy = np.ndarray.copy
        self._outcome = Outcome(Schedules(*map(copy, outcome.schedules)), *map(copy, outcome[1:]))
        self._outcome = layout.evaluator.as_applied(self._outcome)
        self._known: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._known:
            if (fleet := self.layout.fleet_of[name]) is None:
                sides = schedule_columns(self.layout.evaluator, self._outcome, _ALL)
            else:
                sides = fleet.columns(Decoded(*self._outcome[:3]), _ALL)
            for side in sides:
                self._known.update(side)
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.fleet_of)

    def __len__(self) -> int:
        return len(self.layout.fleet_of)
