"""These fail when the stored profiles or references are stale. `make data` rebuilds them."""

import moocore
import numpy as np
import pytest
from sites import sample

import pymg_problems as mp
from pymg_problems.cases import profiles
from pymg_problems.dispatch.exact.solver import Solver
from scripts.rebuild_data import make_profiles


def test_profiles_are_current():
    fresh = make_profiles()
    assert fresh.keys() == profiles.stored().keys()
    for key, values in fresh.items():
        np.testing.assert_allclose(profiles.stored()[key], values, atol=2e-4, err_msg=key)


@pytest.mark.parametrize(
    "name", [n for n in mp.list_problems() if n.startswith(("network", "economic", "isolated"))]
)
def test_optima_are_current(name):
    problem = mp.get_problem(name)
    stored, fresh = problem.reference(), problem._solve_exactly(300)
    assert problem.evaluate(fresh.X)[0] == pytest.approx(stored.F, rel=1e-6)
    assert fresh.lower_bound[0] == pytest.approx(stored.lower_bound, rel=1e-6)
    assert fresh.status == stored.status == ("local" if "network" in name else "optimal")


@pytest.mark.parametrize("name", ["shipboard-harbor", "shipboard-voyage"])
def test_shipboard_fronts_are_current(name):
    problem = mp.get_problem(name)
    solver = Solver(problem._evaluator, problem._built_in)
    for fuel, wear in problem.reference().F[[40, 200, 360]]:
        fresh = solver.solve(np.array([1e-5, 1]), np.array([fuel, np.inf]))
        assert wear - 1e-6 <= fresh.objectives[1] <= 1.01 * wear


def test_sizing_front_is_current():
    problem = mp.get_problem("hres-sizing")
    stored = problem.reference()
    near = np.clip(stored.X + 0.02 * (sample(problem, len(stored.X)) - stored.X), 0, problem.xu)
    others = problem.evaluate(np.vstack([near, sample(problem, 20_000)]))
    corner = 1.1 * stored.F.max(axis=0)
    volume = moocore.hypervolume(stored.F, ref=corner)
    assert moocore.hypervolume(np.vstack([stored.F, others]), ref=corner) < 1.0002 * volume
    assert moocore.is_nondominated(stored.F).all()
