"""Figures across problems: what they cover, the signed-rank test, and selections."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.decomposition.weighted_sum import WeightedSum
from scipy import stats
from studies.specimens import Bowl, Darts, Seesaw

from pymg_problems import InputError
from pymg_studies import Results, Study, compromise, merge
from pymg_studies.analysis.coverage import coverage
from pymg_studies.analysis.statistics import problems_needed, signed_ranks
from pymg_studies.report import anytime_text, overall
from pymg_studies.results import scored_view

PROBLEMS = {f"bowl {n}": Bowl(0.3 + n / 100, floor=n + 1) for n in range(8)}
ALGORITHMS = {"near": Darts(0.3, 0.4), "wide": Darts(), "far": Darts(0.7, 1)}


def run(folder, problems, algorithms, runs=2, **options):
    return Study(problems, algorithms, runs=runs, evals=10).run(folder, workers=1, **options)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return run(tmp_path_factory.mktemp("clean"), PROBLEMS, ALGORITHMS)


@pytest.fixture(scope="module")
def with_strays(clean, tmp_path_factory):
    merge([clean.folder], folder := tmp_path_factory.mktemp("strays"))
    run(folder, dict(list(PROBLEMS.items())[:7]), {"stray": Darts(0.2, 0.6)}, runs=5)
    return run(folder, {"other": Bowl()}, {"wide": Darts()})


def test_strays_change_no_overall_figure_and_are_named(clean, with_strays):
    for figure in (
        lambda results: results.anytime.loc["all problems"],
        lambda results: results.ecdf(),
        lambda results: results.friedman.mean_ranks.to_frame(),
        lambda results: results.signed_ranks(),
    ):
        pd.testing.assert_frame_equal(figure(with_strays), figure(clean))
    assert with_strays.verdict.split("\n")[:3] == clean.verdict.split("\n")[:3]
    assert "stray has runs on 7 of the 8 problems" in with_strays.verdict
    assert "The overall ranks leave out other" in with_strays.verdict
    for make in (
        overall.ranking_table,
        overall.pairs_table,
        overall.signed_rank_table,
        lambda view: anytime_text.ert_table(view.anytime, "all problems"),
    ):
        table, expected = make(scored_view(with_strays)), make(scored_view(clean))
        assert table.rows == expected.rows
        assert "8 of 9 problems (left out as incomplete: stray)" in table.title


@given(st.sets(st.tuples(st.sampled_from("pqrs"), st.sampled_from("abc")), min_size=1))
def test_every_covered_pair_has_runs(pairs):
    problems, algorithms = coverage(sorted(pairs))
    assert problems and algorithms
    assert {(problem, name) for problem in problems for name in algorithms} <= pairs


def test_a_lone_rival_with_few_problems_does_not_shrink_the_whole():
    pairs = [(problem, "a") for problem in "pqr"] + [("p", "b")]
    assert coverage(pairs) == (["p", "q", "r"], ["a"])


def test_archived_runs_second_the_studys_own_but_one_run_does_not_shrink_a_suite():
    archive = [(problem, "old (archived)") for problem in "pqrst"]
    mine = [(problem, "mine") for problem in "pqr"]
    assert coverage([*mine, ("s", "de"), ("t", "de"), *archive]) == (
        ["p", "q", "r"], ["mine", "old (archived)"]
    )  # fmt: skip
    assert coverage([*mine, ("p", "de"), ("q", "de"), *archive[:3]]).problems == ["p", "q", "r"]
    assert coverage([("p", "de"), *archive]) == (list("pqrst"), ["old (archived)"])


def test_a_family_has_no_mean_for_an_algorithm_that_solves_only_some_of_it(tmp_path):
    def flaky(objective, bounds, budget, seed):
        assert objective([0.3, 0.3]) < 1.5

    results = scored_view(run(tmp_path, dict(list(PROBLEMS.items())[:2]), [flaky, Darts()]))
    table = overall.family_means_table(results, {"bowls": results})
    gaps = results.runs.query("algorithm == 'Darts'").gap
    assert table.rows[0][2:] == ["infeasible", f"{100 * gaps.mean():.3g}%"]


def test_the_signed_rank_test_is_scipys_with_holms_correction(clean):
    gaps, tests = clean.summary["gap"].unstack(), clean.signed_ranks()
    p_values = []
    for test in tests.itertuples():
        own, rival = gaps[test.algorithm], gaps[test.rival]
        expected = stats.wilcoxon(rival, own)
        assert (min(test.r_plus, test.r_minus), test.p) == pytest.approx(tuple(expected))
        assert (test.wins, test.losses) == ((own < rival).sum(), (own > rival).sum())
        p_values.append(expected.pvalue)
    assert tests.p_holm.min() == pytest.approx(3 * min(p_values))
    assert clean.signed_ranks("near").p_holm.tolist() == pytest.approx([2 * 2 / 2**8] * 2)
    assert "near beats wide (8/0/0, p = 0.016) and far (8/0/0, p = 0.016)" in clean.verdict
    assert [row[5] for row in overall.signed_rank_table(scored_view(clean)).rows] == ["0.016"] * 2


def test_demsars_example():
    """Demšar 2006, Table 2, with its two ties dropped: AUCs in thousandths, as losses."""
    plain = [763, 599, 954, 628, 882, 936, 661, 583, 775, 1000, 940, 619, 972, 957]
    tuned = [768, 591, 971, 661, 888, 931, 668, 583, 838, 1000, 962, 666, 981, 978]
    test = signed_ranks(-pd.DataFrame({"tuned": tuned, "plain": plain}, dtype=float)).iloc[0]
    assert (test.wins, test.ties, test.losses, test.outcome) == (10, 2, 2, "win")
    assert test.p == pytest.approx(stats.wilcoxon(tuned, plain).pvalue)


def test_an_infeasible_median_loses_most_and_few_problems_decide_nothing():
    gaps = pd.DataFrame({"a": [0, 0, np.nan, np.nan], "b": [1e9, 1e-3, 5, np.nan]})
    test = signed_ranks(gaps).iloc[0]
    assert (test.wins, test.ties, test.losses, test.r_plus, test.r_minus) == (2, 1, 1, 3, 3)
    assert test.outcome == "too few problems"
    assert (problems_needed(1), problems_needed(36)) == (6, 11)


def test_the_overview_bolds_the_best_number_shown_not_the_best_rank(tmp_path):
    def fixed(*places):
        return lambda objective, bounds, budget, seed: objective([[0.3, places[seed - 1]]] * 10)

    algorithms = {
        "steady": fixed(0.3, 0.31, 0.6, 0.61, 0.62),
        "wild": fixed(0.4, 0.41, 0.5, 0.9, 1),
    }
    results = run(tmp_path, {name: Bowl() for name in "pqrstu"}, algorithms, runs=5)
    table = overall.overview_table(scored_view(results))
    assert [table.header[column] for _, column in table.bold] == ["wild"] * 6
    assert "joint best median, of 6 problems: wild on 6." in results.verdict
    means = overall.means_table(scored_view(results), ["p"], "means", "p")
    best = results.runs.query("problem == 'p' and algorithm == 'steady'").best
    assert [row[2] for row in means.rows[:2]] == [f"{best.mean():.6g}", f"{best.std():.3g}"]
    assert means.bold == {(0, 2)} and means.rows[0][3].endswith(" =")


def test_a_selection_is_the_folder_that_holds_nothing_else(clean, with_strays):
    part = with_strays.select(problems="bowl *", drop="stray")
    pd.testing.assert_frame_equal(part.runs, clean.runs)
    assert "other" not in set(with_strays.select(drop="wide").runs.problem)
    assert len(with_strays.runs) > len(part.runs)
    assert list(part.select(algorithms=["far", "near"]).runs.algorithm.unique()) == ["far", "near"]
    for selection, words in [
        ({"drop": "stary"}, 'no algorithm or problem "stary". Did you mean "stray"'),
        ({"drop": "*"}, "leaves no problem"),
        ({"problems": "other", "algorithms": "far"}, "None of those algorithms has runs"),
    ]:
        with pytest.raises(InputError, match=words):
            with_strays.select(**selection)


def test_a_dropped_algorithm_leaves_the_merged_front(tmp_path):
    both = run(tmp_path / "both", Seesaw(False), {"a": Darts(0.5, 1), "b": Darts()})
    alone = run(tmp_path / "alone", Seesaw(False), {"a": Darts(0.5, 1)})
    assert both.select(drop="b").runs.best.tolist() == alone.runs.best.tolist()


def test_only_the_last_commands_runs_count_as_missing(tmp_path):
    assert "2 runs missing" in run(tmp_path / "a", Bowl(), "de", runs=4, shard=(1, 2)).verdict
    assert "missing" not in run(tmp_path / "a", Bowl(), "random").verdict
    assert "2 runs missing" in run(tmp_path / "a", Bowl(), "de", runs=4, shard=(1, 2)).verdict
    run(tmp_path / "b", Bowl(), "jade")
    merge([tmp_path / "a", tmp_path / "b"], tmp_path / "both")
    assert "2 runs missing" in Results(tmp_path / "both").verdict


def test_the_compromise_ignores_units_and_dominated_rows():
    F = np.array([[0, 1000], [0.2, 300], [0.6, 100], [1, 0], [50, 2000], [np.nan, 0]])
    assert compromise(F) == compromise(F * [1e3, 1e-3] + 7) == 1
    assert (compromise(F, [1, 0]), compromise(F, [1, 4]), compromise([[3], [2]])) == (0, 2, 1)
    for arguments in [(None,), ([],), (F, [1]), (F, [0, 0]), (F, [-1, 2]), ([["a", "b"]],)]:
        with pytest.raises(InputError):
            compromise(*arguments)


@settings(max_examples=20, derandomize=True)
@given(st.lists(st.floats(0, 1), min_size=3, max_size=9, unique=True))
def test_the_compromise_is_the_least_sum_of_squares_by_pymoo(x):
    F = np.array([[0, 1], [1, 0], *([one, (1 - one) ** 2] for one in x)])
    sums = WeightedSum().do(np.square(F), np.ones(2))
    assert sums[compromise(F)] == pytest.approx(sums.min())
