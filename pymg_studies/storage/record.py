"""What a study keeps about each problem and each run.

A run's file has the fields of its `RunKey`, `Record` and `Outcome` side by side. `settings` holds
the algorithm's name, options and revision. `status` is "done", "failed" or "skipped", and `message`
is the reason, or the exact solver's status. `trace` has `evals`, `F` and `violation` of each point
that was best at a checkpoint or first to reach a target gap. There are 50 evenly spaced
checkpoints, or 20 with several objectives.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import moocore
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_studies.metering.clock import CPU_SECONDS, EVALUATIONS, Unit
from pymg_studies.metering.tally import Trace

Status = Literal["done", "failed", "skipped"]


class RunKey(NamedTuple):
    problem: str
    algorithm: str
    seed: int


@dataclass
class ProblemCard:
    """All that a report needs to know of a problem, so that it never needs the problem."""

    label: str
    budget: int
    fingerprint: dict[str, Any]
    objective_names: list[str]
    reference: list[list[float]] | None = None
    reference_status: str = ""
    reference_note: str = ""
    """How the reference was found, or why there is none."""
    lower_bound: list[float | None] | None = None
    """For each objective, a value that no feasible point is below, where one is proven."""
    baseline: float | None = None
    """The objective of the problem's own baseline, where it has one."""
    family: str | None = None
    """Its family in a benchmark suite."""
    is_timed: bool = False
    """Whether the budget, and the counts in its runs' traces and hits, are CPU nanoseconds."""

    @property
    def unit(self) -> Unit:
        return CPU_SECONDS if self.is_timed else EVALUATIONS

    @property
    def n_objectives(self) -> int:
        return len(self.objective_names)


@dataclass
class Outcome:
    status: Status
    message: str = ""
    evals: int = 0
    seconds: float = 0.0
    adaptations: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    trace: Trace = field(
        default_factory=lambda: Trace(np.empty(0, int), np.empty((0, 1)), np.empty(0))
    )
    X: FloatArray = field(default_factory=lambda: np.empty((0, 1)))
    """The best point, or a selection from the front."""
    F: FloatArray = field(default_factory=lambda: np.empty((0, 1)))
    """The objectives at `X`."""
    n_outside: int = 0
    """The evaluations outside the box."""
    warnings: list[str] = field(default_factory=list)
    parameters: dict[str, str] | None = None
    """What the algorithm ran with, defaults included. None if an earlier release made the run."""
    information: list[str] | None = None
    """What it got from the problem beyond the shape and the scores. None likewise."""
    hits: list[list[float]] | None = None
    """The count and the result so far, at the first feasible point and at each new target."""
    scale: list[float] | None = None
    """The baseline and the optimum that set those targets."""

    def hit_arrays(self) -> tuple[np.ndarray, FloatArray]:
        evals, values = np.reshape(self.hits or [], (-1, 2)).T
        return evals.astype(int), values

    @property
    def violation(self) -> float:
        return float(self.trace.violation.min(initial=np.inf))

    def front(self, evals: float = np.inf) -> FloatArray:
        """The feasible non-dominated objectives at a checkpoint, by default the last."""
        F = self.trace.F[(self.trace.violation == 0) & (self.trace.evals <= evals)]
        return F[moocore.is_nondominated(F)] if len(F) > 1 else F


@dataclass
class Record:
    """A run: what was asked, and what came of it."""

    key: RunKey
    budget: int
    fingerprint: dict[str, Any]
    settings: dict[str, Any]
    outcome: Outcome

    def to_json(self) -> dict[str, Any]:
        outcome = self.outcome
        asked = {"budget": self.budget, "fingerprint": self.fingerprint, "settings": self.settings}
        trace = {name: values.tolist() for name, values in outcome.trace._asdict().items()}
        arrays = {"trace": trace, "X": outcome.X.tolist(), "F": outcome.F.tolist()}
        return self.key._asdict() | asked | vars(outcome) | arrays

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        key = RunKey(*(fields.pop(name) for name in RunKey._fields))
        budget, shape, settings = (
            fields.pop(name) for name in ("budget", "fingerprint", "settings")
        )
        trace = fields.pop("trace")
        X = np.reshape(fields.pop("X"), (-1, shape["variables"]))
        F, trace_f = (
            np.reshape(F, (-1, shape["objectives"])) for F in (fields.pop("F"), trace["F"])
        )
        trace = Trace(np.array(trace["evals"], int), trace_f, np.array(trace["violation"], float))
        return cls(key, budget, shape, settings, Outcome(**fields, trace=trace, X=X, F=F))
