import numpy as np
import pytest
from algorithms.toys import Toy, run
from numpy.testing import assert_allclose
from pymoo.core.problem import Problem
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

import pymg_problems as mp
from pymg_algorithms.baselines.glosade import CubicModel, GLoSADE, grnn, uncertainty

RNG = np.random.default_rng(1)
X, Y, TRIALS = RNG.uniform(-1, 1, (30, 3)), RNG.normal(size=(30, 2)), RNG.uniform(-1, 1, (7, 3))


def test_the_local_model_is_scipys_cubic_interpolant_with_true_gradients():
    model, theirs = CubicModel(X, Y), RBFInterpolator(X, Y, kernel="cubic", degree=1)
    for x in TRIALS:
        values, gradients = model.at(x)
        assert_allclose(values, theirs([x])[0], atol=1e-6)
        assert_allclose(gradients, approx_fprime(x, lambda x: theirs([x])[0], 1e-7), atol=1e-4)


def test_the_grnn_is_a_weighted_mean_and_gives_the_nearest_value_in_a_wide_box():
    weights = 2 ** -(cdist(TRIALS, X, "sqeuclidean") / 0.5**2)
    assert_allclose(grnn(X, Y, TRIALS, 0.5), weights @ Y / weights.sum(axis=1)[:, None])
    assert_allclose(grnn(1e4 * X, Y, 1e4 * TRIALS, 0.5), Y[cdist(TRIALS, X).argmin(axis=1)])


def test_the_uncertainty_follows_its_formula_on_each_trials_own_neighbours():
    for trial, found in zip(TRIALS, uncertainty(X, TRIALS, 12), strict=True):
        near = X[np.argsort(cdist([trial], X)[0])[:12]]
        points = 2 * (np.vstack([near, trial]) - near.min(axis=0)) / np.ptp(near, axis=0) - 1
        phi = cdist(points[:-1], points[-1:])[:, 0] ** 3
        expected = phi @ np.linalg.inv(cdist(points[:-1], points[:-1]) ** 3) @ phi
        assert found == pytest.approx(abs(expected), rel=1e-6)


def test_the_phases_take_turns_and_each_costs_a_population():
    seen = []
    algorithm = GLoSADE(8, n_trials=3)
    run(Toy(), algorithm, 32, callback=lambda a: seen.append((a.n_evals, a.phase)))
    assert seen == [(8, "global"), (16, "local"), (24, "global"), (32, "local")]


def test_one_local_phase_nears_a_constrained_optimum_that_de_is_far_from():
    problem = mp.get_problem("cec2006-g04")
    optimum = problem.reference().F[0, 0]
    ours, plain = (run(problem, one, 150).F[0] for one in (GLoSADE(30, n_trials=5), "de"))
    assert ours - optimum < 1 < 100 < plain - optimum


def test_it_keeps_an_equality():
    class OnALine(Problem):
        def _evaluate(self, X, out, *args, **kwargs):
            out["F"], out["H"] = np.square(X).sum(axis=1), X.sum(axis=1) - 1

    result = run(OnALine(2, n_eq_constr=1, xl=-2, xu=2), GLoSADE(10, n_trials=3), 90)
    assert_allclose(result.X, [0.5, 0.5], atol=1e-2)
