"""Local methods on our problems, and the optimisers of mealpy and Nevergrad."""

import numpy as np
import pytest
from pymoo.optimize import minimize
from scipy import optimize

import pymg_algorithms as ma
import pymg_problems as mp
from pymg_studies import Study

pygmo = pytest.importorskip("pygmo")


def two_engines(**keys):
    """Equal marginal costs share 50 kW as 30 and 20."""
    engines = [
        mp.Generator(name=name, max_kw=60, cost_per_kwh=b, cost_per_kw2h=0.01)
        for name, b in (("a", 0.1), ("b", 0.3))
    ]
    site = {"periods": 2, "loads": [mp.Load(name="l", power_kw=50)], "generators": engines}
    return mp.DispatchProblem(mp.Microgrid(**site), **keys)


def run_study(problem, algorithm, folder, evals=300):
    study = Study([problem], [algorithm], runs=1, evals=evals)
    return study.run(folder, workers=1, progress=False).runs.iloc[0]


def test_the_gradient_is_that_of_pygmos_own_problem():
    own = pygmo.problem(pygmo.hock_schittkowski_71())

    class Bare:
        fitness, get_bounds = staticmethod(own.fitness), staticmethod(own.get_bounds)
        get_nec = get_nic = staticmethod(lambda: 1)

        def __deepcopy__(self, memo):
            return self

    bare = mp.from_pygmo(Bare())
    for x in ([2.0, 3, 4, 1.5], [1.0, 5, 5, 1]):
        slopes = pygmo.problem(bare.with_gradient()).gradient(x)
        np.testing.assert_allclose(slopes, own.gradient(x), rtol=1e-5)
    assert not pygmo.problem(bare).has_gradient()


@pytest.mark.parametrize("method", ["slsqp", "ipopt", "mbh"])
def test_pygmos_local_methods_find_the_optimum_within_a_counted_budget(method, tmp_path):
    local = pygmo.nlopt("slsqp")
    if method == "ipopt":
        (local := pygmo.ipopt()).set_integer_option("print_level", 0)
    algorithm = pygmo.mbh(local, stop=1) if method == "mbh" else local
    problem = two_engines()
    run = run_study(problem.with_gradient(), algorithm, tmp_path, evals=1000)
    assert (run["status"], run["evals"]) == ("done", 1000)
    assert run["best"] == pytest.approx(problem.reference().F.item(), 1e-6)


def test_scipy_minimises_with_the_constraints():
    problem = mp.get_problem("cec2006-g06").with_gradient()

    def slopes(x):
        return problem.gradient(x).reshape(-1, problem.n_var)

    found = optimize.minimize(
        lambda x: problem.fitness(x)[0],
        [15, 5],
        jac=lambda x: slopes(x)[0],
        bounds=optimize.Bounds(problem.xl, problem.xu),
        constraints=optimize.NonlinearConstraint(
            lambda x: problem.fitness(x)[1:], -np.inf, 0, jac=lambda x: slopes(x)[1:]
        ),
    )
    assert found.fun == pytest.approx(-6961.81388, 1e-6)


def test_a_method_that_needs_a_gradient_is_skipped_inside_a_meta_algorithm_too(tmp_path):
    study = Study([two_engines()], [pygmo.mbh(pygmo.nlopt("slsqp")), "random"], runs=1, evals=100)
    results = study.run(tmp_path, workers=1, progress=False)
    assert results.runs["algorithm"].tolist() == ["random"]
    assert "gradient" in results.report().read_text("utf-8")


@pytest.mark.parametrize("name", ["mealpy:OriginalGWO", "nevergrad:TwoPointsDE"])
def test_an_optional_library_competes_by_name_with_the_exact_budget_and_a_seed(name, tmp_path):
    pytest.importorskip(name.partition(":")[0])
    problem = two_engines()
    runs = [minimize(problem, ma.get_algorithm(name), ("n_eval", 555), seed=s) for s in (1, 1, 2)]
    assert [run.algorithm.evaluator.n_eval for run in runs] == [555] * 3
    assert runs[0].X.tolist() == runs[1].X.tolist() != runs[2].X.tolist()
    assert runs[0].F[0] == pytest.approx(problem.reference().F.item(), 1e-2)
    study = Study(problem, [name], runs=1, evals=150).run(tmp_path, workers=1)
    assert study.runs[["status", "evals"]].to_numpy().tolist() == [["done", 150]]
    with pytest.raises(ValueError, match=name.partition(":")[2]):
        ma.get_algorithm(name + "x")


def test_their_classes_and_objects_compete_in_a_study(tmp_path):
    mealpy, nevergrad = map(pytest.importorskip, ("mealpy", "nevergrad"))
    entrants = [
        mealpy.WOA.OriginalWOA,
        mealpy.PSO.OriginalPSO(epoch=5, pop_size=20),
        nevergrad.optimizers.OnePlusOne,
        nevergrad.families.DifferentialEvolution(popsize=10),
    ]
    study = Study([two_engines()], entrants, runs=1, evals=250)
    runs = study.run(tmp_path, workers=1, progress=False).runs
    assert runs["status"].tolist() == ["done"] * 4
    assert runs["evals"].tolist() == [250] * 4
