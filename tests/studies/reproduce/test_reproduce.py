import pandas as pd
import pytest
from algorithms.toys import Toy, run

import pymg_algorithms as ma
from pymg_problems import InputError
from pymg_studies.cli.studies.reproduce import reproduce
from pymg_studies.reproduce.experiment import Effort, Experiment, Request
from pymg_studies.reproduce.papers import PAPERS
from pymg_studies.reproduce.protocols import _one_day, signed_rank_p
from pymg_studies.reproduce.running_times import TimedParallelDE


@pytest.mark.parametrize("paper", PAPERS)
def test_every_experiment_runs_and_writes_its_table(paper, tmp_path, capsys):
    if paper in ("feng2020", "li2025"):
        pytest.importorskip("pygmo")
    reproduce(paper, "smoke", tmp_path, workers=1, runs=None)
    printed, tables = capsys.readouterr().out, list(tmp_path.glob("*.csv"))
    assert len(tables) == len(PAPERS[paper])
    page = (tmp_path / "report.html").read_text("utf-8")
    for path in tables:
        assert f"<h2>{path.stem}</h2>" in page
        table = pd.read_csv(path)
        assert f"{path.stem}: " in printed
        assert len(table) > 0
        assert "failed" not in table or not table["failed"].any()


def test_the_quick_days_are_long_enough_to_be_feasible():
    assert _one_day("ts-mbfoa", 1, PAPERS["hernandez2019"][0].quick.evals)["feasible"]


def test_the_size_that_the_manual_quotes_keeps_the_papers_budgets():
    steps = [step for steps in PAPERS.values() for step in steps if hasattr(step, "paper")]
    assert [step.medium.evals for step in steps] == [step.paper.evals for step in steps]


def test_errors_are_from_each_problems_optimum_and_one_run_gives_no_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr("pymg_studies.results.Results.report", lambda self: None)
    problems = {name: name for name in ("cec2006-g08", "cec2006-g24")}
    for effort in (Effort(1, 100), Effort(1, 100, 1)):  # the second finds more than it asks for
        step = Experiment("e", *[effort] * 3, problems, {"de": "de", "random": "random"}, {}, True)
        _, table = step(Request("quick", tmp_path, 1, None))
    assert len(table) == 4 and (table["median"].dropna() > 0).all()
    assert "de" not in table


def test_the_signed_rank_test_pairs_seeds_and_leaves_out_infeasible_days():
    first = pd.Series([10, 20, 30, 40, 50, 60, float("nan")])
    assert signed_rank_p(first, first + range(1, 8)) == pytest.approx(2 / 2**6)
    assert pd.isna(signed_rank_p(first, first + 1e-9))


def test_the_timed_run_is_the_same_search():
    timed = run(Toy(constrained=True), TimedParallelDE(), 2_500)
    assert (timed.X == run(Toy(constrained=True), ma.ParallelDE(), 2_500).X).all()
    assert timed.algorithm.timer.size == 10


def test_an_unknown_paper_suggests_the_nearest(tmp_path):
    with pytest.raises(InputError, match='Did you mean "li2025"'):
        reproduce("li2024", "smoke", tmp_path, None, None)
