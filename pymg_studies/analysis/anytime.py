"""Anytime results: how many targets are met after how many evaluations.

The measures are those of Hansen et al. (2022), doi:10.1109/TEVC.2022.3210897.

A problem outside a suite is a family of its own. A folder keeps the baseline that it began with.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, suggest
from pymg_studies.analysis.coverage import coverage
from pymg_studies.metering.clock import EVALUATIONS, Unit
from pymg_studies.metering.targets import SHARES
from pymg_studies.storage.record import RunKey

OVERALL = "all problems"
_POINTS_A_DECADE = 20
_TIME_AXIS_SPAN = (
    10_000  # Time has no first step, so its log axis starts at this part of the budget.
)


class RunHits(NamedTuple):
    key: RunKey
    family: str
    budget: int
    spent: int
    """What a target that is never met has cost."""
    hits: FloatArray
    """The first evaluation at each target, or infinity."""
    is_exact: bool = True
    is_front: bool = False


class _Pool:
    """One algorithm's runs on several problems. Each problem weighs the same."""

    def __init__(self, runs: list[RunHits]) -> None:
        problems = [run.key.problem for run in runs]
        _, problem_of, n_runs = np.unique(problems, return_inverse=True, return_counts=True)
        self.n_problems, self.n_runs = len(n_runs), len(runs)
        self._weights = 1 / n_runs[problem_of]
        self._hits = np.array([run.hits for run in runs])
        self._spent, self._budgets = np.array([[[run.spent], [run.budget]] for run in runs]).T[0]

    def _mean(self, by_run: FloatArray) -> FloatArray:
        # Rounded, so that the weights' own rounding breaks no tie and leaves all runs as 1.
        return np.average(by_run, axis=0, weights=self._weights).round(12)

    def ecdf(self, evals: np.ndarray) -> FloatArray:
        return self._mean(np.less_equal.outer(self._hits, evals).mean(axis=1))

    @property
    def success(self) -> FloatArray:
        return self._mean(np.isfinite(self._hits))

    @property
    def ert(self) -> FloatArray:
        with np.errstate(divide="ignore"):
            return self._mean(np.minimum(self._hits, self._spent[:, None])) / self.success

    def area(self, first: int) -> float:
        """Under the ECDF, from the `first` step to the end of the last, on a log axis."""
        lateness = np.log(self._hits / first) / np.log(self._budgets[:, None] / first + 1)
        return float(self._mean((1 - lateness).clip(0, 1)).mean())


class Anytime:
    """A family, and the whole, leave out the algorithms that lack some of their problems.

    Fronts stay out of a whole that has other problems, so that it is the same for any rivals.
    """

    def __init__(self, runs: Iterable[RunHits], unit: Unit = EVALUATIONS) -> None:
        self.runs, self.unit = list(runs), unit
        most = max((run.budget for run in self.runs), default=1)
        self._first = 1 if unit == EVALUATIONS else max(most // _TIME_AXIS_SPAN, 1)
        self.algorithms = list(dict.fromkeys(run.key.algorithm for run in self.runs))
        members = {OVERALL: [run for run in self.runs if not run.is_front] or self.runs}
        for run in self.runs:
            name = f"{OVERALL} (a family)" if run.family == OVERALL else run.family
            members.setdefault(name, []).append(run)
        self.problems: dict[str, list[str]] = {}
        """Those that each group covers. A group is a family or `OVERALL`."""
        self._pools: dict[str, dict[str, _Pool]] = {}
        self.incomplete: dict[str, list[str]] = {}
        """The algorithms that have runs in each group, but too few to count in it."""
        for group, runs in members.items() if self.runs else ():
            self.problems[group], complete = coverage(run.key[:2] for run in runs)
            covered = [run for run in runs if run.key.problem in self.problems[group]]
            self._pools[group] = {
                name: _Pool([run for run in covered if run.key.algorithm == name])
                for name in self.algorithms
                if name in complete
            }
            entrants = dict.fromkeys(run.key.algorithm for run in runs)
            self.incomplete[group] = [name for name in entrants if name not in complete]

    @property
    def families(self) -> list[str]:
        return [group for group in self.problems if group != OVERALL]

    def _each_pool(self) -> list[tuple[str, str, _Pool]]:
        return [(group, *pair) for group, pools in self._pools.items() for pair in pools.items()]

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = [
            (group, algorithm, pool.n_problems, pool.n_runs, pool.success.mean(), area)
            for group, algorithm, pool in self._each_pool()
            for area in [pool.area(self._first)]
        ]
        columns = ["family", "algorithm", "problems", "runs", "reached", "area"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    @cached_property
    def ert(self) -> pd.DataFrame:
        rows = [
            (group, algorithm, *values)
            for group, algorithm, pool in self._each_pool()
            for values in zip(SHARES, self.unit.shown(pool.ert), pool.success, strict=True)
        ]
        return pd.DataFrame(rows, columns=["family", "algorithm", "target", "ert", "success"])

    def ecdf(self, family: str | None = None) -> pd.DataFrame:
        group = OVERALL if family is None else family
        if group not in self._pools:
            fault = f'There is no family "{family}" with anytime results.'
            if group == OVERALL:
                fault = "No problem with a reference has runs, so there are no anytime results."
            raise InputError(f"{fault} {suggest(group, self.problems)}")
        covered = set(self.problems[group])
        budgets = {run.budget for run in self.runs if run.key.problem in covered}
        powers = np.arange(np.log10(self._first), np.log10(max(budgets)), 1 / _POINTS_A_DECADE)
        evals = np.union1d(np.rint(10**powers).astype(int), list(budgets))
        curves = {name: pool.ecdf(evals) for name, pool in self._pools[group].items()}
        index = pd.Index(self.unit.shown(evals), name=self.unit.column)
        return pd.DataFrame(curves, index).rename_axis(columns="algorithm")

    def hits(self) -> pd.DataFrame:
        rows = [
            (*run.key, run.family, share, evals if evals < np.inf else np.nan, run.is_exact)
            for run in self.runs
            for share, evals in zip(
                SHARES.tolist(), self.unit.shown(run.hits).tolist(), strict=True
            )
        ]
        columns = [*RunKey._fields, "family", "target", self.unit.column, "exact"]
        return pd.DataFrame(rows, columns=columns)

    def in_order(self) -> list[str]:
        """The algorithms with the most targets first, and then those with no overall result."""
        if not self.problems:
            return []
        table = self.summary.loc[OVERALL, ["reached", "area"]].round(12)
        ranked = table.sort_values(["reached", "area"], ascending=False).index
        return list(dict.fromkeys([*ranked, *self.summary.index.unique("algorithm")]))
