"""`Results`: what a user sees of a study folder."""

import copy
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Self

import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_studies.analysis import statistics
from pymg_studies.analysis.scored import ScoredStudy


class Results:
    """Everything in a study folder. It needs neither the problems nor the algorithms.

    Attributes:
        runs: a row for each run that finished or failed, as in `runs.csv`.
        skipped: a row for each pair that cannot run, with its reason.
        damaged: a sentence for each file that was left out.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._show(ScoredStudy(folder))

    def _show(self, scored: ScoredStudy) -> None:
        self._scored = scored
        self.folder, self.runs = scored.folder, scored.runs
        self.skipped, self.damaged = scored.skipped, scored.damaged

    def select(
        self,
        problems: str | Iterable[str] | None = None,
        algorithms: str | Iterable[str] | None = None,
        drop: str | Iterable[str] | None = None,
    ) -> Self:
        """The results as if the folder held only some problems and algorithms, in the order given.

        Each takes labels, or patterns with `*`. A problem may also be given as a family, or as a
        part of a suite: "mg1,size=small". `drop` takes both problems and algorithms.
        """
        part = copy.copy(self)
        part._show(self._scored.select(problems, algorithms, drop))
        return part

    @property
    def summary(self) -> pd.DataFrame:
        """Statistics of the runs, indexed by problem and algorithm."""
        return self._scored.summary

    def comparisons(self, control: str | None = None, measure: str = "best") -> pd.DataFrame:
        """Rank-sum tests of each algorithm against each rival, problem by problem.

        Args:
            control: test only this algorithm against the others, as a paper does with its own.
                Holm's correction then covers fewer tests.
            measure: "best" is the objective or the hypervolume. "igd_plus" tests fronts by IGD+.
        """
        return self._scored.comparisons(control, measure)

    def signed_ranks(self, control: str | None = None) -> pd.DataFrame:
        """Wilcoxon's signed-rank test of each algorithm against each rival, across the problems.

        It pairs the median gaps, and counts the problems as `wins`, `ties` and `losses`.

        Args:
            control: test only this algorithm. Holm's correction then covers fewer tests.
        """
        return self._scored.signed_ranks(control)

    @property
    def friedman(self) -> statistics.Friedman | None:
        """`.mean_ranks`, `.p` and `.critical_difference`; None with nothing to rank."""
        return self._scored.friedman

    @property
    def verdict(self) -> str:
        """The outcome in plain words."""
        from pymg_studies.report.verdict import verdict

        return "\n".join(verdict(self._scored))

    def traces(self, problem: str) -> pd.DataFrame:
        """`best` so far: a row for each checkpoint, a column for each algorithm and seed."""
        return self._scored.traces(problem)

    @property
    def anytime(self) -> pd.DataFrame:
        """The share of targets `reached` and the `area` under the ECDF, by family and algorithm."""
        return self._scored.anytime.summary

    @property
    def ert(self) -> pd.DataFrame:
        """The expected running time and the success rate for each family, algorithm and target."""
        return self._scored.anytime.ert

    def ecdf(self, family: str | None = None) -> pd.DataFrame:
        """The share of targets met: a row for each count of evaluations, a column an algorithm."""
        return self._scored.anytime.ecdf(family)

    @property
    def hits(self) -> pd.DataFrame:
        """The evaluation at which each run first met each target, or NaN."""
        return self._scored.anytime.hits()

    def front(self, problem: str, algorithm: str, seed: int) -> FloatArray:
        """The objectives of every feasible non-dominated point that a run evaluated."""
        return self._scored.front(problem, algorithm, seed)

    def solutions(self, problem: str, algorithm: str, seed: int) -> tuple[FloatArray, FloatArray]:
        """X and F of a run's best point, or of up to 100 points that cover its front."""
        return self._scored.solutions(problem, algorithm, seed)

    def report(self, out: str | PathLike[str] | None = None) -> Path:
        """Write `report.html`, the CSV files, the LaTeX tables and the figures. Gives the page.

        Args:
            out: the folder to write in, by default the study's own.
        """
        from pymg_studies.report.page import write_report

        return write_report(self._scored, None if out is None else Path(out))

    def __repr__(self) -> str:
        return f"<Results of {len(self.runs):,} runs in {self.folder}>"


def scored_view(results: Results) -> ScoredStudy:
    """For this package's own modules, which need more than the public members."""
    return results._scored
