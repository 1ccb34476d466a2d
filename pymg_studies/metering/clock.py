"""A budget of CPU seconds. A run's clock then counts nanoseconds where it counted evaluations."""

import math
import os
import time
from typing import Any, NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_studies.metering.tally import Tally

_SHARE_BEFORE_OWN_RATE = 0.05


class Unit(NamedTuple):
    """What a study's budgets, checkpoints and hits are measured in."""

    column: str
    words: str
    ticks: int
    """The steps of a run's clock in one unit."""

    def shown(self, ticks: Any) -> Any:
        return ticks if self.ticks == 1 else ticks / self.ticks

    def text(self, amount: float) -> str:
        return f"{amount:,.0f}" if self.ticks == 1 or amount >= 1000 else f"{amount:.3g}"

    def in_words(self, ticks: int) -> str:
        return f"{self.shown(ticks):,.12g} {self.words}"

    @property
    def title(self) -> str:
        return self.words[0].upper() + self.words[1:]


EVALUATIONS = Unit("evals", "evaluations", 1)
CPU_SECONDS = Unit("seconds", "CPU seconds", 10**9)


def _cpu_ns() -> int:
    """Of all this process's threads, and of the programs that it has run and waited for."""
    times = os.times()
    return time.process_time_ns() + round((times.children_user + times.children_system) * 1e9)


class TimedTally(Tally):
    """A batch counts at the time when it has been scored. The tally's own work is not charged."""

    def __init__(self, budget_ns: int, n_objectives: int, first_guess: int = 10_000) -> None:
        super().__init__(budget_ns, n_objectives)
        self._first_guess, self._start_ns = first_guess, _cpu_ns()

    @property
    def elapsed_ns(self) -> int:
        return max(_cpu_ns() - self._start_ns, self.ticks)

    def has_room(self) -> bool:
        return self.elapsed_ns < self.budget

    def planned_evals(self) -> int:
        """As many as the whole budget will hold at the rate so far, and always a few more."""
        share = self.ticks / self.budget
        at_this_rate = self.n_evals / share if share > _SHARE_BEFORE_OWN_RATE else self._first_guess
        return max(math.ceil(at_this_rate), self.n_evals + 1)

    def add(self, X: FloatArray, *scores: Any) -> None:  # type: ignore[override]
        now = self.elapsed_ns
        self.ticks = max(self.ticks, now - len(X))  # Each point has a nanosecond of its own.
        super().add(X, *scores)
        self._start_ns = _cpu_ns() - now
