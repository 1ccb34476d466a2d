"""Real generators and real stores together, under scenarios and on a rolling horizon."""

import numpy as np
import pytest
from mixed_sites import mixed_microgrid
from real_machines import with_real_machines
from real_stores import with_real_stores

import pymg_problems as mp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def real_site(seed):
    return with_real_machines(with_real_stores(mixed_microgrid(seed, 6), seed), seed)


@pytest.mark.parametrize("seed", [20, 22, 32])
def test_the_box_of_an_uncertain_problem_holds_the_solvers_plan(seed):
    scenarios = mp.draw_scenarios(real_site(seed), 3, seed=1, load_error=0.05)
    problem = mp.UncertainProblem(scenarios, objectives="expected_cost")
    best = problem.reference(gap=1e-2)
    assert problem.evaluate(best.X[0])[0].item() == pytest.approx(best.F.item(), rel=1e-5)
    assert problem.verify(best.X[0]).feasible
    F, G = problem.evaluate(
        np.random.default_rng(0).uniform(problem.xl, problem.xu, (40, problem.n_var))
    )
    assert F[(G <= 0).all(axis=1)].min() >= best.lower_bound - 1e-6


@pytest.mark.parametrize("seed", [22, 26, 32])
def test_a_rolling_horizon_keeps_every_limit(seed):
    site = real_site(seed)
    run = mp.operate(site, 24, "perfect")
    assert run.verify().feasible
    assert run.cost == pytest.approx(run.foresight.cost, rel=2e-3)
    assert mp.operate(site, 12).verify().feasible


def test_scenarios_and_forecasts_take_a_turbine_by_its_power_curve():
    mill = mp.Wind(name="mill", power_curve=[[2, 0], [9, 8], [12, 12], [25, 12]], system_losses=0.1)
    site = mp.Microgrid(
        periods=12,
        weather=mp.read_weather("pvlib:sand-point"),
        loads=[mp.Load(name="load", power_kw=20)],
        wind=[mill],
        batteries=[mp.Battery(name="bank", capacity_kwh=9, max_kw=3)],
        grid=mp.Grid(buy_price=0.2),
    )
    problem = mp.UncertainProblem(mp.draw_scenarios(site, 3, wind_error=0.2), None, "expected_cost")
    assert problem.verify(problem.reference().X[0]).feasible
    assert mp.operate(site, 4).schedule["mill_kw"].sum() == pytest.approx(
        (whole := mp.DispatchProblem(site)).schedule(whole.reference().X[0])["mill_kw"].sum()
    )
