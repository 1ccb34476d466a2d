import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import mannwhitneyu
from statsmodels.stats.multitest import multipletests
from studies.specimens import Bowl, Darts

from pymg_studies import Study
from pymg_studies.analysis.statistics import compare, friedman, runs_needed


def runs_of(values):
    """From {problem: {algorithm: results}}."""
    rows = [
        (problem, algorithm, seed, value)
        for problem, algorithms in values.items()
        for algorithm, results in algorithms.items()
        for seed, value in enumerate(results)
    ]
    runs = pd.DataFrame(rows, columns=["problem", "algorithm", "seed", "best"])
    return runs.assign(rank=runs.groupby("problem").best.rank())


@pytest.mark.parametrize("seed", range(3))
def test_holm_s_p_values_equal_scipy_s_corrected_by_statsmodels(seed):
    samples = np.random.default_rng(seed).normal([[0], [0.5], [1], [3]], size=(4, 8))
    tests = compare(runs_of({"p": dict(enumerate(samples))}))
    rows, columns = np.triu_indices(4, 1)
    raw = [mannwhitneyu(samples[a], samples[b]).pvalue for a, b in zip(rows, columns, strict=True)]
    expected = np.ones((4, 4))
    expected[rows, columns] = expected[columns, rows] = multipletests(raw, method="holm")[1]
    np.testing.assert_allclose(tests.p_holm, expected[tests.algorithm, tests.rival])
    for row in tests.itertuples():
        pairs = itertools.product(samples[row.algorithm], samples[row.rival])
        assert row.a12 == pytest.approx(np.mean([a < b for a, b in pairs]))
        assert (row.outcome == "win") == (row.p_holm < 0.05 and row.a12 > 0.5)


def test_a_control_is_corrected_for_its_own_tests_only():
    runs = runs_of({"p": {name: np.arange(5) + 10 * name for name in range(5)}})
    assert set(compare(runs).outcome) == {"too few runs"}
    tests = compare(runs, control=0)
    assert list(tests.outcome) == ["win"] * 4
    np.testing.assert_allclose(tests.p_holm, 4 * 2 / 252)


def test_three_runs_prove_nothing_even_when_ties_shrink_the_p_value():
    tests = compare(runs_of({"p": {"a": [1, 1, 1], "b": [2, 2, 2]}}))
    assert tests.p[0] < 0.05
    assert set(tests.outcome) == {"too few runs"}
    assert (runs_needed(1), runs_needed(3), runs_needed(66)) == (4, 5, 7)


def test_identical_results_tie():
    runs = runs_of({name: {"a": [1] * 5, "b": [1] * 5, "c": [1] * 5} for name in "pq"})
    assert set(compare(runs).outcome) == {"tie"}
    assert friedman(runs).p == 1


def test_friedman_agrees_with_scipy_and_demsar_s_critical_difference():
    table = np.random.default_rng(1).normal([0, 0.5, 1, 2], size=(14, 4))
    test = friedman(runs_of({p: dict(enumerate(row[:, None])) for p, row in enumerate(table)}))
    assert test.p == pytest.approx(stats.friedmanchisquare(*table.T).pvalue)
    np.testing.assert_allclose(test.mean_ranks.sort_index(), stats.rankdata(table, axis=1).mean(0))
    assert test.critical_difference == pytest.approx(1.25, abs=0.005)  # Demšar 2006, section 3.2.2


def test_friedman_keeps_to_problems_that_all_its_algorithms_ran():
    both = {"a": [1], "b": [2]}
    test = friedman(runs_of({"p": both, "q": both, "r": both | {"c": [0]}, "s": {"c": [0]}}))
    assert (test.problems, dict(test.mean_ranks)) == (["p", "q", "r"], {"a": 1, "b": 2})
    assert not test.has_enough_blocks


def test_the_summary_and_the_verdict(tmp_path):
    algorithms = {"good": Darts(0.2, 0.4), "bad": Darts(0.8, 1)}
    results = Study(Bowl(), algorithms, runs=3, evals=10).run(tmp_path, workers=1)
    assert "too few runs" in results.verdict
    assert "lead" not in results.verdict
    results = Study(Bowl(), algorithms, runs=5, evals=10).run(tmp_path, workers=1)
    assert results.verdict.startswith("On Bowl, good did best")
    assert "The lead over bad is statistically significant" in results.verdict
    best, row = results.runs.best[:5].to_numpy(), results.summary.loc["Bowl", "good"]
    expected = [best.min(), np.median(best), best.mean(), best.max(), best.std(ddof=1)]
    np.testing.assert_allclose(row[["best", "median", "mean", "worst", "std"]], expected)


def test_rounding_noise_wins_nothing(tmp_path):
    algorithms = {"a": Darts(0.3, 0.3 + 1e-9), "b": Darts(0.3 + 1e-6, 0.3 + 2e-6)}
    results = Study(Bowl(floor=0.0), algorithms, runs=5, evals=10).run(tmp_path, workers=1)
    assert set(results.comparisons().outcome) == {"tie"}
