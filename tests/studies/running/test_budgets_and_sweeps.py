"""Budgets of CPU seconds, sweeps, parts of a suite, and algorithms that cannot take a problem."""

import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.soo.nonconvex import cmaes, de, es, nelder, pso, random_search
from pymoo.core.algorithm import Algorithm
from studies.specimens import Bowl, Darts, Seesaw
from studies.tiny_suite import Dish

import pymg_algorithms as ma
from pymg_problems import InputError
from pymg_studies import Study, merge
from pymg_studies.metering import clock
from pymg_studies.report import sweeps, tables
from pymg_studies.results import scored_view
from pymg_studies.running.entries import choose
from pymg_studies.running.suites import members_of
from pymg_studies.running.sweeps import from_flags

NOW_NS = [0]


class Slow(Dish):
    """On the tests' own clock, a point takes 1 ms and the solver takes `solver_ms`."""

    solver_ms = 50

    def _score(self, X):
        NOW_NS[0] += len(X) * 10**6
        return super()._score(X)

    def _solve_exactly(self, time_limit_s):
        NOW_NS[0] += self.solver_ms * 10**6
        return super()._solve_exactly(time_limit_s)


class Thinker(Darts):
    def _infill(self):
        NOW_NS[0] += 40 * 10**6
        return super()._infill()


@pytest.fixture
def own_clock(monkeypatch):
    monkeypatch.setattr(clock, "_cpu_ns", lambda: NOW_NS[0])
    monkeypatch.setattr("pymg_studies.running.run.require_exact_solver", lambda problem: None)


def run(folder, problems, algorithms, **numbers):
    return Study(problems, algorithms, **{"runs": 1} | numbers).run(folder, workers=1)


def test_seconds_charge_an_algorithm_for_its_thinking(tmp_path, own_clock):
    algorithms = {"quick": Darts(), "thinker": Thinker(), "exact": "exact", "big": Darts(batch=999)}
    results = run(tmp_path, Slow("dish", 0.3), algorithms, seconds=0.505)
    runs = results.runs.set_index("algorithm")
    assert runs.evals.to_dict() == {"quick": 500, "thinker": 100, "exact": 0, "big": 0}
    assert runs.feasible.tolist() == [True, True, True, False]
    X = np.random.default_rng(1).uniform(size=(500, 2))
    values = np.where(X[:, 0] > 0.9, np.inf, 1000 + np.square(X - 0.3).sum(axis=1))
    assert (runs.best["quick"], runs.best["thinker"]) == (values.min(), values[:100].min())
    hits = results.hits.set_index("algorithm")
    first = np.argmax(values <= 1000 + 0.25 * hits.target.iloc[10])
    assert hits.seconds["quick"].iloc[10] == pytest.approx(0.01 * (first // 10 + 1), abs=1e-7)
    assert hits.seconds["exact"].between(0.05, 0.053).all()
    assert results.anytime.reached["all problems", "exact"] == 1
    assert results.traces("dish").index[-1] == results.ecdf().index[-1] == 0.505
    assert ["exact", "time_limit_s", "0.4545"] in tables.settings_table(scored_view(results)).rows
    assert "after 0.505 CPU seconds" in tables.quality_table(scored_view(results), "dish").title


def test_a_late_solver_has_no_result(tmp_path, own_clock):
    (row,) = run(tmp_path, Slow("dish", 0.3), "exact", seconds=0.04).runs.itertuples()
    assert (row.feasible, row.note) == (False, "no answer within the budget")


def test_schedules_stretch_over_the_seconds(tmp_path, own_clock):
    progress = []

    class Watched(ma.ArrayAlgorithm):
        def propose(self):
            progress.append(self.progress)
            return self.sample()

        def accept(self, trials):
            pass

    def plain(objective, bounds, budget, seed):
        progress.append(budget)
        objective(np.full((budget, 2), 0.5))

    run(tmp_path, Slow("dish", 0.3), Watched(10), seconds=1)
    np.testing.assert_allclose(progress[-99:], np.arange(1, 100) / 100, atol=0.011)
    progress.clear()
    run(tmp_path, Slow("dish", 0.3), plain, seconds=1)
    assert progress[-1] == 1000


def test_islands_search_until_the_seconds_end(tmp_path, own_clock):
    pytest.importorskip("pygmo")

    class Quickening(Slow):
        def _score(self, X):
            self.seen = getattr(self, "seen", 0) + len(X)
            NOW_NS[0] -= len(X) * 500_000 * (self.seen > 100)
            return super()._score(X)

    results = run(tmp_path, Quickening("dish", 0.3), "de,islands=2,pop_size=10,gen=2", seconds=0.3)
    assert results.runs.evals.item() == 510


def test_the_real_clock_ends_a_run_and_a_folder_has_one_kind_of_budget(tmp_path):
    (row,) = run(tmp_path / "a", Bowl(), "de", seconds=0.05).runs.itertuples()
    assert row.seconds >= 0.05 and row.evals > 0
    run(tmp_path / "b", Seesaw(), Darts(), evals=10)
    for call, words in [
        (lambda: run(tmp_path / "a", Bowl(), "de", seconds=1), "was 0.05 CPU seconds and is now 1"),
        (lambda: run(tmp_path / "a", Seesaw(), "de"), "evaluations and of CPU seconds"),
        (lambda: merge([tmp_path / "a", tmp_path / "b"], tmp_path / "c"), "and of CPU seconds"),
        (lambda: Study(Bowl(), "de", seconds=1, evals=5), "not both"),
        (lambda: Study(Bowl(), "de", seconds=float("nan")), "must be a number"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def test_a_sweep_runs_each_combination_as_if_it_were_typed(tmp_path):
    grid = {"high": np.array([0.5, 1]), "batch": [2, 5]}
    results = run(tmp_path, Bowl(), [(Darts, {"low": 0.1, "sweep": grid}), "random"], evals=10)
    alone = run(tmp_path / "alone", Bowl(), Darts(0.1, 0.5, 5), evals=10)
    assert (
        results.runs.query("high == 0.5 and batch == 5", engine="python").best.item()
        == alone.runs.best.item()
    )
    (sweep,) = sweeps._sweeps(scored_view(results))
    drawn = {y for line in sweep.draw().axes[0].lines for y in line.get_ydata()}
    assert drawn == set(results.runs.gap[:4]) and len(sweep.table.rows) == 4
    results.report()
    table = pd.read_csv(tmp_path / "runs.csv")
    assert table.algorithm[0] == "Darts,high=0.5,batch=2"
    assert table[["high", "batch"]].fillna(0).values.tolist() == [
        [0.5, 2], [0.5, 5], [1, 2], [1, 5], [0, 0]
    ]  # fmt: skip
    assert len(list(tmp_path.glob("figures/sweep-*.pdf"))) == 1


def test_a_sweep_is_read_from_flags_and_files_and_a_taken_name_gets_a_prefix(tmp_path):
    def labels(*flags):
        return list(Study(Bowl(), from_flags(*flags))._contenders)

    assert labels(["de", "jade"], ["pop_size=9,10"])[1:3] == ["de,pop_size=10", "jade,pop_size=9"]
    assert labels(["jade"], ["de,scale_range=[0.1,0.5],[0.2,0.6],pop_size=9"]) == [
        "de,pop_size=9,scale_range=[0.1, 0.5]", "de,pop_size=9,scale_range=[0.2, 0.6]", "jade"
    ]  # fmt: skip
    assert labels([], ["imkpso,phases=local,both,label=K"]) == ["K,phases=local", "K,phases=both"]
    for flags in [([], ["pop_size=9,10"]), ([], ["de"]), (["de,pop_size=9"], ["pop_size=9,10"])]:
        with pytest.raises(InputError, match="sweep"):
            labels(*flags)
    text = 'problems = ["isolated"]\nalgorithms = [{name = "de", sweep = {pop_size = [9, 10]}}]'
    (tmp_path / "study.toml").write_text(f"evals = 5\n{text}")
    assert "2 algorithm(s)" in repr(Study.from_file(tmp_path / "study.toml", seconds=1))

    def own(objective, bounds, budget, seed, rank=0):
        objective([[rank, rank]] * budget)

    runs = run(tmp_path / "out", Bowl(), (own, {"sweep": {"rank": [1, 0]}}), evals=2).runs
    assert (runs.option_rank.tolist(), runs["rank"].tolist()) == ([1, 0], [2, 1])


@pytest.mark.parametrize(
    ("text", "n_problems", "last"),
    [
        ("mg1,family=feeder", 15, "mg1-feeder-large-5"),
        ("mg1,family=ev,island,size=small,archive=true", 10, "mg1-ev-small-5"),
        ('mg1-quick,family=["ev"]', 2, "mg1-ev-medium-1"),
        ("mg1,size=large,instance=2,101,family=ev", 2, "mg1-ev-large-101"),
    ],
)
def test_part_of_a_suite_keeps_its_protocol_and_archive(text, n_problems, last):
    members = members_of([choose(text)])
    assert (len(members), members[-1].choice.text) == (n_problems, last)
    assert all(member.wants_archive and member.suite.name == "mg1" for member in members)


@pytest.mark.parametrize("text", ["mg1,family=feedr", "mg1-quick,size=large", "mg1,instance=0"])
def test_a_part_that_is_not_there_is_refused(text):
    with pytest.raises(InputError, match="mg1 has no"):
        Study(text, "de")


def test_what_pymoo_cannot_take_is_skipped_but_a_bug_still_fails(tmp_path):
    class Mine(de.DE):
        pass

    class Declared(Darts):
        several_objectives = False

    class Asserting(Darts):
        def _setup(self, problem, **options):
            assert problem.n_obj == 1, "only for a single objective"

    class Terse(Darts):
        def _setup(self, problem, **options):
            exec(compile(tmp_path.joinpath("own.py").read_text(), tmp_path / "own.py", "exec"))

    (tmp_path / "own.py").write_text("assert problem.n_obj == 1")  # pytest would add a message

    class Buggy(Algorithm):
        def _setup(self, problem, **options):
            raise IndexError("a slip")

    directions = np.eye(3)
    skipped = [Mine(), pso.PSO(), cmaes.CMAES(), nelder.NelderMead(), es.ES(), Declared()]
    skipped += [Terse(), Asserting(), NSGA3(directions)]
    results = run(tmp_path, Seesaw(), [*skipped, random_search.RandomSearch(), Buggy()], evals=20)
    assert len(results.skipped) == len(skipped)
    assert results.runs.status.tolist() == ["done", "failed"]
    assert len(run(tmp_path / "b", Bowl(least_sum=1), MOEAD(directions), evals=20).skipped) == 1


def test_a_pygmo_algorithms_own_arguments_are_tabled(tmp_path):
    pg = pytest.importorskip("pygmo")

    class Walker:
        def __init__(self, step=0.25, tries=3):
            self.step, self._tries = step, tries

        def evolve(self, population):
            population.set_x(0, [self.step] * 2)
            return population

    algorithms = {"a": (Walker, {"step": 0.5}), "b": Walker(0.5), "c": pg.algorithm(Walker(0.5))}
    algorithms |= {"d": ma.from_pygmo(Walker(0.5))}
    results = run(tmp_path, Bowl(), algorithms, evals=105)
    rows = pd.DataFrame(tables.settings_table(scored_view(results)).rows).replace("", None).ffill()
    found = rows.set_index([0, 1])[2]
    assert [(found[name, "step"], found[name, "tries"]) for name in "abcd"] == [("0.5", "3")] * 4
