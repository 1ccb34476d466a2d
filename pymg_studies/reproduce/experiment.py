"""One experiment of a paper: a study, in four sizes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from pymg_studies.analysis.statistics import runs_needed
from pymg_studies.results import scored_view
from pymg_studies.running.study import Study


class Effort(NamedTuple):
    runs: int
    evals: int
    n_problems: int | None = None
    """Only the first few, if given."""


@dataclass(frozen=True)
class Request:
    size: str
    folder: Path
    workers: int | None
    runs: int | None
    files: dict[str, str | bytes] = field(default_factory=dict)
    """A step puts here what is to be saved beside its table, by its path in the folder."""
    figures: dict[str, Figure] = field(default_factory=dict)
    """And here, by its caption, what the paper's report is to show."""


@dataclass(frozen=True)
class Sized:
    name: str
    paper: Effort
    medium: Effort
    """The paper's evaluations, with fewer runs or problems. The manual quotes this size."""
    quick: Effort

    def effort(self, request: Request) -> Effort:
        smoke = Effort(1, min(self.quick.evals, 120), 1)
        effort: Effort = smoke if request.size == "smoke" else getattr(self, request.size)
        return effort._replace(runs=request.runs or effort.runs)


Step = Callable[[Request], tuple[str, pd.DataFrame]]
"""Runs, and gives a title and a table."""


@dataclass(frozen=True)
class Experiment(Sized):
    problems: Mapping[str, Any]
    algorithms: Mapping[str, Any]
    """The first is tested against the others."""
    published: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The paper's mean, by problem and algorithm."""
    as_errors: bool = False
    """Whether the paper gives distances from the optimum."""

    def __call__(self, request: Request) -> tuple[str, pd.DataFrame]:
        runs, evals, n_problems = self.effort(request)
        problems = dict(list(self.problems.items())[:n_problems])
        study = Study(problems, self.algorithms, runs=runs, evals=evals)
        results = study.run(request.folder / self.name, workers=request.workers)
        if request.size != "smoke":
            results.report()

        table = results.summary[["feasible", "runs", "failed", "median", "mean", "gap"]].copy()
        if self.as_errors:
            scorers = scored_view(results).scorers  # the folder may hold more than `problems`
            optima = {label: scorer.card.reference for label, scorer in scorers.items()}
            for column in ("median", "mean"):
                table[column] -= [(optima[label] or [[0.0]])[0][0] for label, _ in table.index]
            table = table.drop(columns="gap")
        if table["median"].isna().any():  # Without a feasible median, this alone tells them apart.
            violations = results.runs.groupby(["problem", "algorithm"])["violation"].median()
            table["median violation"] = violations
        if self.published:
            table["published"] = [self.published.get(pair) for pair in table.index]
        if runs >= runs_needed(n_tests=1):
            own = next(iter(self.algorithms))
            # As in the papers, each test stands alone: no correction for their number.
            tests = results.comparisons(own).set_index(["problem", "rival"])
            outcome = tests["a12"].gt(0.5).map({True: "wins", False: "loses"})
            table[own] = outcome.where(tests["p"] < 0.05, "ties").reindex(table.index).fillna("")
        what = "error" if self.as_errors else "best value, or hypervolume for a front"
        return f"{self.name}: {what}, {runs} run(s) of {evals:,} evaluations", table.reset_index()
