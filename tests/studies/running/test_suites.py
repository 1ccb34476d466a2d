import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import tiny_suite
from studies.specimens import Darts, record_files
from studies.tiny_suite import NAMES, register

import pymg_problems as mp
from pymg_algorithms import catalog
from pymg_studies import Results, Study, merge
from pymg_studies.report.leaderboard import as_markdown, leaderboard

BASELINES = ["de,pop_size=10", "pde,pop_size=10", "random"]
SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "archive_suite.py"))["main"]


def run(folder, problems="tiny", algorithms=None, **numbers):
    return Study(problems, algorithms or Darts(batch=50), **numbers).run(folder, workers=1)


@pytest.fixture(scope="module")
def baselines(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baselines")
    with pytest.MonkeyPatch.context() as monkeypatch:
        register(monkeypatch)
        results = run(folder, algorithms=BASELINES)
        SCRIPT(["tiny", str(folder), "--out", str(folder / "archive.json.xz")])
    return results


@pytest.fixture(autouse=True)
def suite(monkeypatch, baselines):
    register(monkeypatch, archive=baselines.folder / "archive.json.xz")


def archived(table):
    table = table[table.algorithm.str.endswith(" (archived)")].reset_index(drop=True)
    return table.assign(algorithm=table.algorithm.str.removesuffix(" (archived)"))


def test_names_resolve_and_mistakes_are_named():
    assert mp.list_problems(suite="tiny") == NAMES
    assert mp.list_problems("tiny-quick") == NAMES[:1]
    assert not set(NAMES) & set(mp.list_problems())
    assert mp.get_problem("tiny-dish-8", shift=0.5).centre == 0.6
    for call, words in [
        (lambda: mp.list_problems("tiyn"), 'no suite "tiyn". Did you mean "tiny"'),
        (lambda: mp.get_problem("tiny"), "is a suite of 3 problems"),
        (lambda: mp.get_problem("tiny-slop-1"), 'Did you mean "tiny-slope-1"'),
        (lambda: Study({"mine": "tiny"}, "de"), "takes no label"),
        (lambda: Study("tiny,archive=no", "de"), "Give true or false"),
        (lambda: Study("tiny,shfit=1", "de"), 'Did you mean "shift"'),
        (lambda: Study("tiny", {"de (archived)": "de"}), "would pass for archived"),
    ]:
        with pytest.raises(mp.InputError, match=words):
            call()


def test_archived_runs_give_the_numbers_of_the_runs_that_they_were(tmp_path, baselines):
    results = run(tmp_path)
    own = results.runs[results.runs.algorithm == "Darts"]
    assert own.evals.tolist() == [300, 300, 400, 400, 200, 200]
    assert len(record_files(tmp_path)) == 6
    same = baselines.runs.columns.drop(["seconds", "rank"])
    pd.testing.assert_frame_equal(archived(results.runs)[same], baselines.runs[same], rtol=1e-12)
    pd.testing.assert_frame_equal(archived(results.hits), baselines.hits)
    assert archived(results.runs).seconds.isna().all()
    then, now = (one.traces("tiny-dish-1").iloc[4::5, -6:] - 1000 for one in (baselines, results))
    np.testing.assert_allclose(now, then, rtol=1e-3)
    assert "come from the archive of tiny" in results.verdict
    with pytest.raises(mp.InputError, match="keeps no points"):
        results.front("tiny-slope-1", "random (archived)", 1)
    merge([tmp_path], tmp_path / "copy")
    pd.testing.assert_frame_equal(Results(tmp_path / "copy").runs, results.runs)


def test_a_dropped_algorithm_takes_its_problems_archived_runs_with_it(tmp_path):
    clean = run(tmp_path, "tiny,instance=1")
    results = run(tmp_path, "tiny,instance=2,family=dish", "de", runs=1)
    pd.testing.assert_frame_equal(results.ecdf(), clean.ecdf())
    pd.testing.assert_frame_equal(results.select(drop="de").runs, clean.runs)


def test_other_seeds_keep_the_archive_and_a_study_file_names_a_suite(tmp_path):
    (tmp_path / "study.toml").write_text('runs = 3\nproblems = ["tiny-quick"]\nalgorithms = ["de"]')
    results = Study.from_file(tmp_path / "study.toml").run(tmp_path / "out", workers=1)
    assert results.summary.runs.tolist() == [3, 2, 2, 2]
    assert "They have 2 seeds, the protocol's, and yours differ" in results.verdict


def test_the_general_defaults_count_as_a_departure_when_they_are_given():
    assert repr(Study("tiny", "de", runs=10)).endswith("10 seed(s)>")
    assert repr(Study("tiny", "de")).endswith(" 2 seed(s)>")


@pytest.mark.parametrize(
    ("problems", "numbers", "words"),
    [
        ("tiny-quick", {"evals": 100}, "the budget is not the protocol's"),
        ("tiny-quick,evals=100", {}, "the budget is not the protocol's"),
        ("tiny-quick,shift=0.1", {}, "gives other values at the same points"),
        ("tiny-quick,archive=false", {}, "Darts ran alone"),
    ],
)
def test_a_departure_leaves_the_archive_out_and_says_why(tmp_path, problems, numbers, words):
    run(tmp_path, problems, **numbers)
    assert set(Results(tmp_path).runs.algorithm) == {"Darts"}
    assert words in Results(tmp_path).verdict


def test_another_baseline_leaves_the_archive_out(tmp_path, monkeypatch):
    monkeypatch.setattr(tiny_suite, "BASELINE", 1000.26)
    results = run(tmp_path)
    assert set(archived(results.runs).problem) == {"tiny-slope-1"}
    assert "reference or baseline has changed" in results.verdict


def test_a_revised_algorithm_leaves_even_a_folder_that_had_it(tmp_path, monkeypatch):
    assert "random (archived)" in set(run(tmp_path, "tiny-quick").runs.algorithm)
    monkeypatch.setitem(catalog.REVISIONS, "random", catalog.REVISIONS["random"] + 1)
    results = run(tmp_path, "tiny-quick")
    assert set(archived(results.runs).algorithm) == set(BASELINES[:2])
    assert "the archived runs of random are left out" in results.verdict


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({}, "holds Darts. Only searches that"),
        ({"algorithms": "random", "runs": 1}, "seed 2 is missing"),
        ({"algorithms": "random", "problems": "tiny-quick"}, "lacks tiny-dish-2"),
        ({"algorithms": "random", "evals": 10}, "a budget of 300"),
    ],
)
def test_only_the_whole_protocol_is_archived(tmp_path, study, words):
    run(tmp_path, **study)
    with pytest.raises(SystemExit, match=words):
        SCRIPT(["tiny", str(tmp_path), "--out", str(tmp_path / "archive")])
    assert not (tmp_path / "archive").exists()


def test_a_damaged_archive_is_named(tmp_path, monkeypatch):
    (tmp_path / "cut").write_bytes(tiny_suite.SUITE.archive.read_bytes()[:-50])
    register(monkeypatch, archive=tmp_path / "cut")
    with pytest.raises(mp.InputError, match="cut is missing or damaged"):
        run(tmp_path / "out")


def test_the_leaderboard_needs_only_the_archive(baselines):
    figure, (by_family, overall) = leaderboard(tiny_suite.SUITE.archive)
    assert [axes.get_title() for axes in figure.axes] == ["Overall, 2 problems", "dish", "slope"]
    curves = [line.get_ydata() for line in figure.axes[1].lines]
    np.testing.assert_array_equal(curves, baselines.ecdf("dish").T)
    reached = baselines.anytime.reached["all problems"]
    assert {row[0]: row[1] for row in overall.rows} == reached.map("{:.1%}".format).to_dict()
    assert f"| {reached.idxmax()} | **{reached.max():.1%}** |" in as_markdown(by_family)


def test_an_algorithm_with_no_rival_is_credited_with_no_win(tmp_path):
    problems = [f"cec2006-g{number:02}" for number in range(4, 10)]
    verdict = run(tmp_path, problems, "random", runs=1, evals=20).verdict
    assert "nothing to rank" in verdict and "joint best" not in verdict
