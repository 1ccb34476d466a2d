"""Ways in which a study could crown the wrong algorithm."""

from multiprocessing.pool import ThreadPool
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.isres import ISRES
from pymoo.algorithms.soo.nonconvex.sres import SRES
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.parallelization import StarmapParallelization
from sites import feeder
from studies.specimens import Bowl, Darts, Seesaw, numbers

import pymg_algorithms as ma
import pymg_problems as mp
from pymg_studies import Study
from pymg_studies.metering.domain import Domain
from pymg_studies.report.plots import figures
from pymg_studies.results import scored_view


def run(folder, problems, algorithms, workers=1, **options):
    study = Study(problems, algorithms, **{"runs": 1} | options)
    return study.run(folder, workers=workers, progress=False)


class Unclipped(ma.ArrayAlgorithm):
    several_objectives = True

    def propose(self):
        a, b, c = self.members.X[self.rng.integers(self.pop_size, size=(3, self.pop_size))]
        return a + 0.8 * (b - c)

    def accept(self, trials):
        self.select(trials)


@pytest.mark.parametrize(("name", "evals"), [("cec2006-g01", 3000), ("hres-sizing", 200)])
def test_a_point_outside_the_box_is_infeasible_and_the_verdict_says_so(tmp_path, name, evals):
    problem = mp.get_problem(name)
    results = run(tmp_path, name, Unclipped(20), evals=evals)
    X, _ = results.solutions(name, "Unclipped", 1)
    row = results.runs.iloc[0]
    assert not row.feasible or ((problem.xl <= X) & (problem.xu >= X)).all()
    assert not row.gap < 0 < row.evals_outside
    assert f"Unclipped made {row.evals_outside:,} of its {evals:,} evaluations outside" in (
        results.verdict
    )


def test_the_distance_from_the_box_is_the_violation(tmp_path):
    row = run(tmp_path, Bowl(centre=2.5), Darts(2, 3), evals=25).runs.iloc[0]
    thrown = np.random.default_rng(1).uniform(2, 3, (25, 2))
    assert (row.feasible, row.evals_outside) == (False, 25)
    assert row.violation == pytest.approx((thrown - 1).sum(axis=1).min())


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=2, max_size=2))
def test_rounding_keeps_a_point_inside_the_box_or_outside_it(x):
    domain, X = Domain(Problem(n_var=2, xl=-2.6, xu=3.7, vtype=int)), np.array([x])
    whole = domain.rounded(X)
    is_inside = all(-2.6 <= value <= 3.7 for value in x)
    assert (domain.excess(whole)[0] == 0) == is_inside
    assert not is_inside or (whole.dtype == int and (abs(whole - X) < 1).all())


def test_a_result_that_beats_a_proven_bound_is_infeasible(tmp_path):
    problem = mp.get_problem("isolated")
    true = problem.reference()
    honest = run(tmp_path / "honest", problem, ["exact", "pde"], evals=300)
    assert not honest.runs.beats_bound.any() and "proven" not in honest.verdict
    bound = true.F.item() + 200
    problem._reference = type(true)(true.X, true.F + 400, "local", bound, "mistaken")
    results = run(tmp_path / "wrong", problem, ["exact", "pde"], evals=300)
    exact, search = (results.runs.iloc[row] for row in (0, 1))
    assert exact.beats_bound and not exact.feasible and exact["rank"] > search["rank"]
    assert exact.best == pytest.approx(true.F.item())
    assert np.isnan([exact.gap, exact.evals_to_1pct]).all()
    assert results.traces("isolated")["exact"].isna().all(axis=None)
    assert "exact did best" not in results.verdict and "exact came" not in results.verdict
    assert f"beat the proven lower bound of {bound:,.7g}" in results.verdict


def test_a_precise_run_that_uses_the_constraints_slack_does_not_beat_the_bound(tmp_path):
    site = mp.Microgrid(
        periods=1,
        network=mp.Network(net=feeder(), vm_max_pu=1.04),
        pv=[mp.PV(name="pv", bus=3, power_kw=120)],
        grid=mp.Grid(buy_price=0.3, sell_price=0.1),
    )
    row = run(tmp_path, mp.DispatchProblem(site), ["l-shade"], evals=3000).runs.iloc[0]
    assert -2e-4 < row.gap < -1e-4
    assert row.feasible and not row.beats_bound


class Leaky(Seesaw):
    """Its proof overlooks the designs with x0 below 0.2."""

    _solve_exactly = None

    def reference(self, time_limit_s):
        F = np.linspace([0.2, 8], [1, 0], 9)
        return SimpleNamespace(F=F, status="local", method="mistaken", lower_bound=[0.2, 0])


def test_a_front_beyond_a_proven_bound_is_never_crowned(tmp_path):
    results = run(tmp_path, Leaky(), {"leak": Darts(0, 1), "sound": Darts(0.4, 1)}, evals=60)
    assert list(results.runs.feasible) == [False, True]
    assert results.verdict.startswith("On Leaky, sound did best")
    assert "IGD+" not in results.verdict and "no feasible point (" not in results.verdict
    panels = figures.fronts(scored_view(results), "Leaky").axes
    assert [axes.get_title() for axes in panels] == ["sound", "leak (infeasible)"]
    alone = run(tmp_path / "alone", Leaky(), Darts(0, 1), evals=60)
    assert alone.verdict.startswith("On Leaky, no run has a result that can be trusted.")


class Whole(Problem):
    def __init__(self):
        super().__init__(n_var=5, xl=0, xu=10, vtype=int)

    def _evaluate(self, X, out):
        out["F"] = np.square(X - 3.5).sum(axis=1)


def test_integers_are_whole_for_an_object_as_for_a_name(tmp_path):
    results = run(tmp_path, Whole(), [DE(20), "pymoo:de,pop_size=20"], evals=800)
    assert list(results.runs.best) == [1.25, 1.25]
    assert list(results.runs.note) == ["integer variables are rounded"] * 2
    assert set(results.solutions("Whole", "DE", 1)[0].ravel()) <= {3, 4}


def test_a_pygmo_object_that_forgets_its_state_is_warned_of(tmp_path):
    pg = pytest.importorskip("pygmo")
    forgetful = {"cma": pg.cmaes(), "swarm": pg.pso(), "wolves": pg.gwo()}
    sound = {"a": pg.cmaes(memory=True), "b": pg.pso(gen=9), "c": pg.de(), "d": "pygmo:pso"}
    sound["ours"] = pg.algorithm(ma.SaCIDEr())
    with pytest.warns(UserWarning, match="keeps starting afresh") as caught:
        results = run(tmp_path, pg.rosenbrock(3), forgetful | sound, evals=400)
    assert [str(warning.message).partition(":")[0] for warning in caught] == list(forgetful)
    held_back = [line for line in results.verdict.split("\n") if "was held back" in line]
    assert [line.split()[0] for line in held_back] == list(forgetful)
    assert set(results.runs.status) == {"done"}
    assert "Make it with memory=True or gen=4" in held_back[0]


class Terraced(Seesaw):
    """Many points tie in their violation, where NSGA-III tosses a coin."""

    def __init__(self):
        super().__init__()
        self.n_ieq_constr = 1

    def _evaluate(self, X, out):
        super()._evaluate(X, out)
        out["G"] = np.floor(3 * X[:, 1]) + (X[:, 0] > 0.2)


@pytest.mark.parametrize(
    ("problem", "algorithm"),
    [
        (Bowl(least_sum=1.5), ISRES(n_offsprings=21)),
        (Bowl(least_sum=1.5), SRES(n_offsprings=21)),
        (Terraced(), NSGA3(np.linspace([0, 1], [1, 0], 20))),
    ],
    ids=["ISRES", "SRES", "NSGA3"],
)
def test_pymoos_unseeded_operators_repeat_for_a_seed(tmp_path, problem, algorithm):
    default_rng = np.random.default_rng
    first, again = (run(tmp_path / name, problem, algorithm, evals=160, runs=2) for name in "ab")
    assert first.runs.feasible.all() and first.runs.best.nunique() == 2
    assert_frame_equal(numbers(first), numbers(again), check_exact=True)
    assert np.random.default_rng is default_rng


class Offset(Bowl):
    def evaluate(self, X, *args, **kwargs):
        return super().evaluate(np.round(X), *args, **kwargs)


def test_a_problems_own_evaluate_gives_the_values(tmp_path):
    problem = Offset(centre=0.5, floor=0.0, n_var=3)
    assert list(run(tmp_path, problem, [DE(10), "jade"], evals=300).runs.best) == [0.75, 0.75]


def test_a_problems_callback_runs_once_for_each_batch(tmp_path):
    problem, sizes = Bowl(), []
    problem.callback = lambda X, out: sizes.append(len(X))
    run(tmp_path, problem, Darts(batch=7), evals=21)
    assert sizes.count(7) == 3


class OneByOne(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = x @ x


def test_a_problem_with_a_pool_of_its_own_runs_here_and_in_workers(tmp_path):
    sizes = []

    def starmap(function, points):
        sizes.append(len(points))
        return pool.starmap(function, points)

    with ThreadPool(2) as pool:
        problem = OneByOne(n_var=2, xl=-1, xu=1, elementwise_runner=StarmapParallelization(starmap))
        here = run(tmp_path / "here", problem, Darts(), evals=30)
        assert sizes.count(10) == 3 and here.runs.feasible.all()
        with pytest.warns(UserWarning, match="StarmapParallelization of OneByOne cannot go"):
            away = run(tmp_path / "away", problem, Darts(), evals=30, workers=2)
    assert_frame_equal(numbers(here), numbers(away))


def test_a_figure_says_failed_where_the_table_does(tmp_path):
    results = run(tmp_path, Bowl(), {"idle": lambda *_: None, "out": Darts(2, 3)}, evals=20)
    legend = figures.convergence(scored_view(results), "Bowl").legends[0]
    assert [text.get_text() for text in legend.texts][:2] == [" idle (failed)", " out (infeasible)"]
