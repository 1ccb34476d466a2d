"""A guest's lone points go round pymoo's `evaluate` only where nothing could tell."""

import numpy as np
import pytest
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from pymg_problems.core.problem import Problem
from pymg_studies.metering.meter import run_metered
from pymg_studies.metering.tally import Tally


def search(problem, name):
    tally = Tally(250, problem.n_obj)
    run_metered(problem, ma.get_algorithm(name, pop_size=20), tally, seed=1)
    return tally.n_evals, *tally.best(), *tally.history()


@pytest.mark.parametrize("name", ["pygmo:sade", "scipy:dual_annealing"])
@pytest.mark.parametrize("is_penalised", [False, True])
@pytest.mark.parametrize("case", ["economic-island", "mg1-sizing-small-1", "cec2006-g05"])
def test_a_run_is_the_same_either_way(name, case, is_penalised, monkeypatch):
    problem = mp.get_problem(case).penalized() if is_penalised else mp.get_problem(case)
    quick = search(problem, name)
    monkeypatch.setattr(Problem, "_evaluates_as_fitness", lambda problem: False)
    assert quick[0] == 250
    assert all(map(np.array_equal, quick, search(problem, name)))


def test_a_callback_or_an_override_sees_every_point():
    seen = []

    class Watched(mp.DispatchProblem):
        def _evaluate(self, X, out, *args, **kwargs):
            seen.append(len(X))
            super()._evaluate(X, out)

    site = mp.get_problem("economic-grid").microgrid
    called = mp.DispatchProblem(site)
    called.callback = lambda X, out: seen.append(len(X))
    for problem in (Watched(site), called):
        seen.clear()
        minimize(problem, ma.get_algorithm("pygmo:sade", pop_size=20), ("n_eval", 70), seed=1)
        search(problem, "pygmo:sade")
        assert sum(seen) == 70 + 250
