"""Summaries and tests. Those on runs see only a run's rank within its problem, where 1 is best."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pymg_problems.core.arrays import FloatArray
from pymg_studies.analysis.coverage import coverage
from pymg_studies.analysis.scoring import TARGET_GAPS

ALPHA = 0.05
TOO_FEW = "too few runs"
TOO_FEW_PROBLEMS = "too few problems"
FEWEST_BLOCKS = 5
SAME_GAP = 1e-12
_LARGEST_EXACT_SAMPLE = 30
SUMMARY_COLUMNS = ("runs", "failed", "feasible_rate", "median", "mean", "worst", "std", "mean_rank")
_COMPARISON_COLUMNS = ["problem", "algorithm", "rival", "p", "p_holm", "a12", "outcome"]
_SIGNED_RANK_COLUMNS = ["algorithm", "rival", "wins", "ties", "losses", "r_plus", "r_minus"]
_SIGNED_RANK_COLUMNS += ["p", "p_holm", "outcome"]


def summarise(runs: Mapping[str, np.ndarray], is_maximised: bool, unit: str) -> dict[str, Any]:
    """The runs of one algorithm on one problem, by column.

    Best, median and worst count an infeasible or failed run as the worst, and are NaN if they
    fall on one. The mean and standard deviation are those of the feasible runs.
    """
    feasible = runs["feasible"]
    sign = -1 if is_maximised else 1

    def over_all_runs(values: FloatArray, sign: int = 1) -> FloatArray:
        ordered = np.where(feasible, sign * values, np.inf)
        found = np.array([ordered.min(), np.median(ordered), ordered.max()])
        return np.where(np.isfinite(found), sign * found, np.nan)

    best, median, worst = over_all_runs(runs["best"], sign)
    results = runs["best"][feasible]
    row = {
        "runs": len(feasible),
        "feasible": int(feasible.sum()),
        "failed": int((runs["status"] == "failed").sum()),
        "feasible_rate": feasible.mean(),
        "best": best,
        "median": median,
        "mean": results.mean() if len(results) else np.nan,
        "worst": worst,
        "std": results.std(ddof=1) if len(results) > 1 else np.nan,
        "gap": over_all_runs(runs["gap"])[1],
        "igd_plus": over_all_runs(runs["igd_plus"])[1],
    }
    for name in TARGET_GAPS:
        counts = runs[f"{unit}_to_{name}"]
        n_reached = int(np.isfinite(counts).sum())
        row |= {f"reached_{name}": n_reached, f"{unit}_to_{name}": _median_of_known(counts)}
    return row | {"seconds": _median_of_known(runs["seconds"]), "mean_rank": runs["rank"].mean()}


def _median_of_known(values: FloatArray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def holm(p_values: FloatArray) -> FloatArray:
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _can_tell(n_runs: int, n_rival_runs: int, n_tests: int) -> bool:
    """Whether even a clean sweep would be significant after the correction."""
    return math.comb(n_runs + n_rival_runs, n_runs) > 2 * n_tests / ALPHA


def runs_needed(n_tests: int) -> int:
    return next(n for n in itertools.count(1) if _can_tell(n, n, n_tests))


def _rank_sum(first: FloatArray, second: FloatArray) -> tuple[float, float]:
    """The two-sided p-value, and Vargha and Delaney's A12: the chance that `first` is better."""
    levels = np.unique(np.concatenate([first, second]), return_inverse=True)[1].tolist()
    return _test_levels(tuple(sorted(levels[: len(first)])), tuple(sorted(levels[len(first) :])))


# Only the order matters, and a suite's thousands of small samples fall in a few orders.
@functools.lru_cache(maxsize=4096)
def _test_levels(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[float, float]:
    n_distinct = len({*first, *second})
    if n_distinct == 1:
        return 1.0, 0.5
    has_ties = n_distinct < len(first) + len(second)
    is_large = max(len(first), len(second)) > _LARGEST_EXACT_SAMPLE
    test = stats.mannwhitneyu(
        second, first, method="asymptotic" if has_ties or is_large else "exact"
    )
    return float(test.pvalue), float(test.statistic) / (len(first) * len(second))


def compare(runs: pd.DataFrame, control: str | None = None) -> pd.DataFrame:
    """Rank-sum tests with Holm's correction within each problem: all pairs, or `control`'s."""
    rows = []
    for problem, of_problem in runs.groupby("problem", sort=False):
        ranks = {
            name: part.to_numpy()
            for name, part in of_problem.groupby("algorithm", sort=False)["rank"]
        }
        pairs = [pair for pair in itertools.combinations(ranks, 2) if control in (None, *pair)]
        tests = np.reshape([_rank_sum(ranks[a], ranks[b]) for a, b in pairs], (-1, 2))
        for (a, b), (p, a12), p_holm in zip(pairs, tests, holm(tests[:, 0]), strict=True):
            for algorithm, rival, chance in ((a, b, a12), (b, a, 1 - a12)):
                outcome = "tie" if p_holm >= ALPHA else "win" if chance > 0.5 else "loss"
                if not _can_tell(len(ranks[a]), len(ranks[b]), len(pairs)):
                    outcome = TOO_FEW
                if control in (None, algorithm):
                    rows.append((problem, algorithm, rival, p, p_holm, chance, outcome))
    return pd.DataFrame(rows, columns=_COMPARISON_COLUMNS)


def problems_needed(n_tests: int) -> int:
    """The fewest on which a clean sweep is significant by the signed-rank test."""
    return math.floor(math.log2(2 * n_tests / ALPHA)) + 1


def _differences(own: FloatArray, rivals: FloatArray) -> FloatArray:
    """By how much `own` is lower. NaN is worse than any number, by more than any two differ."""
    differences = np.nan_to_num(rivals - own)
    differences[np.abs(differences) <= SAME_GAP] = 0
    beyond = 2 * np.abs(differences).max(initial=1.0)
    return differences + beyond * (np.isnan(rivals).astype(int) - np.isnan(own))


def signed_rank_test(differences: FloatArray) -> tuple[float, float, float]:
    """Wilcoxon's R+, R- and two-sided p. Zeros are dropped, as in his own method."""
    signs = np.sign(differences[differences != 0])
    if not len(signs):
        return 0.0, 0.0, 1.0
    ranks = stats.rankdata(np.abs(differences[differences != 0]))
    p = stats.wilcoxon(differences).pvalue if len(signs) > 1 else 1.0
    return float(ranks[signs > 0].sum()), float(ranks[signs < 0].sum()), float(p)


def signed_ranks(gaps: pd.DataFrame, control: str | None = None) -> pd.DataFrame:
    """Signed-rank tests of the columns over the rows, with Holm's correction (Demšar 2006)."""
    pairs = [pair for pair in itertools.combinations(gaps, 2) if control in (None, *pair)]
    leads = [_differences(gaps[a].to_numpy(), gaps[b].to_numpy()) for a, b in pairs]
    tests, rows = np.reshape([signed_rank_test(lead) for lead in leads], (-1, 3)), []
    for (a, b), lead, (plus, minus, p), p_holm in zip(
        pairs, leads, tests, holm(tests[:, 2]), strict=True
    ):
        for algorithm, rival, own, sums in (
            (a, b, lead, (plus, minus)),
            (b, a, -lead, (minus, plus)),
        ):
            outcome = "tie" if p_holm >= ALPHA else "win" if sums[0] > sums[1] else "loss"
            if len(gaps) < problems_needed(len(pairs)):
                outcome = TOO_FEW_PROBLEMS
            counts = (own > 0).sum(), (own == 0).sum(), (own < 0).sum()
            if control in (None, algorithm):
                rows.append((algorithm, rival, *counts, *sums, p, p_holm, outcome))
    return pd.DataFrame(rows, columns=_SIGNED_RANK_COLUMNS)


class Friedman(NamedTuple):
    mean_ranks: pd.Series
    """By algorithm, the best first."""
    p: float
    critical_difference: float
    """Nemenyi's, at the 5% level."""
    blocks: list
    """The problems that were ranked over, or the seeds if that is only one."""
    problems: list[str]

    @property
    def has_enough_blocks(self) -> bool:
        return len(self.blocks) >= FEWEST_BLOCKS

    @property
    def apart(self) -> pd.DataFrame:
        """Which pairs differ by Nemenyi's test, which counts only once Friedman's has rejected."""
        ranks = self.mean_ranks
        distance = np.abs(np.subtract.outer(ranks.to_numpy(), ranks.to_numpy()))
        differs = self.has_enough_blocks and self.p < ALPHA
        return pd.DataFrame(
            (distance > self.critical_difference) & differs, ranks.index, ranks.index
        )


def apart_by_rank_sum(tests: pd.DataFrame, order: pd.Index) -> pd.DataFrame:
    """Which pairs differ in one problem's `tests`, with rows and columns in `order`."""
    outcomes = tests.pivot(index="algorithm", columns="rival", values="outcome")
    return outcomes.reindex(index=order, columns=order).isin(["win", "loss"])


def can_be_drawn(apart: pd.DataFrame) -> bool:
    """Whether bars can show just these ties. A bar also joins all that lie between its ends."""
    table = apart.to_numpy()
    ties = zip(*np.nonzero(np.triu(~table)), strict=True)
    return not any(table[first : last + 1, first : last + 1].any() for first, last in ties)


def friedman(runs: pd.DataFrame) -> Friedman | None:
    """Over problems and algorithms of which every pair has runs."""
    problems, algorithms = coverage(zip(runs["problem"], runs["algorithm"], strict=True))
    if len(algorithms) < 2:
        return None
    table = runs.pivot_table("rank", "problem", "algorithm", sort=False).loc[problems, algorithms]
    if len(problems) == 1:
        of_problem = runs[runs["problem"] == problems[0]]
        table = of_problem.pivot_table("rank", "seed", "algorithm")[table.columns].dropna()
    if table.empty:
        return None
    ranks = table.rank(axis=1)
    n_blocks, n_algorithms = ranks.shape
    q = stats.studentized_range.ppf(1 - ALPHA, n_algorithms, np.inf) / math.sqrt(2)
    difference = q * math.sqrt(n_algorithms * (n_algorithms + 1) / (6 * n_blocks))
    mean_ranks = ranks.mean().sort_values(kind="stable").rename("mean_rank")
    return Friedman(
        mean_ranks, _friedman_p(ranks.to_numpy()), difference, list(ranks.index), problems
    )


def _friedman_p(ranks: FloatArray) -> float:
    if not np.ptp(ranks):
        return 1.0
    if ranks.shape[1] > 2:
        return float(stats.friedmanchisquare(*ranks.T).pvalue)
    # With two algorithms, Friedman's test is the sign test.
    wins, losses = (ranks == 1).sum(axis=0)
    return float(stats.binomtest(wins, wins + losses).pvalue)
