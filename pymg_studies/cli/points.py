"""The points that a command found, where they came from, and their plain files."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pymg_problems as mp
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.problem import Problem
from pymg_problems.core.reference import Reference
from pymg_studies.cli import saving
from pymg_studies.metering.tally import total_violation
from pymg_studies.storage.schedules import is_microgrid
from pymg_studies.support.fronts import compromise
from pymg_studies.support.progress import relative_gap
from pymg_studies.support.wording import gap_text, number

_WIDE_GAP = 0.05
_STATUS_IN_WORDS = {
    "optimal": "proven optimal",
    "local": "locally optimal",
    "best-known": "the best known, but not proven optimal",
}


class Origin(NamedTuple):
    """Of the points: the exact solver's status, or "searched"."""

    status: str
    method: str
    lower_bound: float | None = None
    interrupted: bool = False

    @classmethod
    def of(cls, reference: Reference, interrupted: bool = False) -> "Origin":
        bound = reference.lower_bound if reference.F.shape[1] == 1 else None
        return cls(
            reference.status, reference.method, None if bound is None else float(bound), interrupted
        )

    def caveat(self, gap: float) -> str | None:
        """What to say in place of a wide gap that comes from the bound."""
        if "bounded without the net" in self.method and gap > _WIDE_GAP:
            return "That bound leaves out the net's losses and limits, so it may be far too low."
        return None


class Points:
    """Those that are feasible, or else the nearest one."""

    def __init__(self, problem: Problem, X: FloatArray, origin: Origin) -> None:
        self.problem, self.origin, X = problem, origin, problem._rows(X)
        F, G, H = problem.evaluate(X, return_values_of=["F", "G", "H"])
        violation = total_violation(F, G, H)
        self.is_feasible = violation.min() == 0
        kept = np.flatnonzero(violation == 0) if self.is_feasible else [violation.argmin()]
        self.X, self.F, self.G, self.H = X[kept], F[kept], G[kept], H[kept]
        self.row = compromise(self.F)
        names = [*problem.objective_names, *problem.variable_names]
        self.table = pd.DataFrame(np.hstack([self.F, self.X]), columns=names)

    @property
    def gap(self) -> float | None:
        bound = self.origin.lower_bound
        return None if bound is None else relative_gap(self.F[0, 0], bound)

    @cached_property
    def schedule(self) -> pd.DataFrame:
        return self.problem.schedule(self.X[self.row])

    def status(self) -> dict[str, Any]:
        status = {"status": self.origin.status, "method": self.origin.method}
        figures = {"lower_bound": self.origin.lower_bound, "gap": self.gap}
        return status | {"feasible": self.is_feasible} | figures

    def figures(self) -> dict[str, Any]:
        """The chosen point's objectives, its summary and the status, with `verify`'s verdict."""
        found, x = self.table.iloc[self.row, : self.problem.n_obj].to_dict(), self.X[self.row]
        if not is_microgrid(self.problem):
            return found | self.status()
        if isinstance(self.problem, mp.DispatchProblem):
            from pymg_problems.dispatch.problem import assess

            assessment = assess(self.problem, x)
            self.schedule, summary = assessment.schedule, assessment.summary()
            check = assessment.verification
        else:
            summary, check = self.problem.summary(x), self.problem.verify(x)
        verdict = {"feasible": self.is_feasible and check.feasible}
        return found | summary.to_dict() | self.status() | verdict

    def files(self) -> dict[str, pd.DataFrame | bytes | str]:
        return {
            "solution.csv": self.table.iloc[[self.row]],
            "status.csv": pd.DataFrame([self.status()]),
        } | ({"front.csv": self.table} if self.is_feasible and self.problem.n_obj > 1 else {})

    def save_plainly(self, folder: saving.AnswerFolder) -> str:
        """Without the figures and the page, which take time. Gives a sentence that says so."""
        files = self.files()
        if is_microgrid(self.problem):
            files["schedule.csv"] = self.schedule
        folder.save(files)
        return f"Saved in {folder.path}: {', '.join(files)}"

    def in_words(self) -> str:
        status, method, bound, _ = self.origin
        if status not in _STATUS_IN_WORDS:
            return f"This result is the best that a search found ({method}).".replace(" ()", "")
        text = f"This result is {_STATUS_IN_WORDS[status]} ({method})."
        if status != "optimal" and bound is not None and self.gap is not None:
            caveat = self.origin.caveat(self.gap)
            text += f" Nothing feasible is below {number(bound)}"
            text += f". {caveat}" if caveat else f", a gap of {gap_text(self.gap)}."
        return text
