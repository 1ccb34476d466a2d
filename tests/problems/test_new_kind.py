"""A kind from outside the package works everywhere, and equals the generator that is like it."""

import numpy as np
import pytest
from mixed_sites import changed
from neighbour import Neighbour, Neighbours
from sites import feeder

import pymg_problems as mp

SPARE_KW = np.array([30, 10, 30, 20])
SCENARIO = """
[[load]]
name = "house"
power_kw = [20, 30, 45, 25]
[[battery]]
name = "bank"
capacity_kwh = 40
max_kw = 10
charge_efficiency = 0.9
[[neighbour]]
name = "farm"
power_kw = [30, 10, 30, 20]
price_per_kwh = 0.1
price_per_kw2h = 0.005
[grid]
buy_price = [0.15, 0.3, 0.45, 0.2]
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(SCENARIO)
    return mp.load_problem(tmp_path / "site.toml").microgrid


def least_cost_with_a_generator(site):
    keys = {"cost_per_kwh": 0.1, "cost_per_kw2h": 0.005, "bus": site.others[0].bus}
    like = mp.Generator(name="farm", max_kw=30, availability=SPARE_KW / 30, **keys)
    return mp.DispatchProblem(changed(site, others=(), generators=[like])).reference().F.item()


@pytest.mark.parametrize("form", ["schedule", "compact"])
def test_it_is_solved_verified_and_summarised(site, form):
    problem, cost = mp.DispatchProblem(site, form=form), least_cost_with_a_generator(site)
    best = problem.reference()
    summary = problem.summary(best.X[0])
    assert best.status == "optimal"
    assert problem.fitness(best.X[0])[0] == pytest.approx(cost)
    assert problem.verify(best.X[0]).feasible
    assert summary[["energy_cost", "upkeep_cost"]].sum() == pytest.approx(cost)
    assert summary["savings"] > 0
    assert (problem.schedule(best.X[0])["farm_price"] == 0.1).all()


def test_verify_catches_its_wrong_cost(site, monkeypatch):
    monkeypatch.setattr(Neighbours, "batch_cost", lambda self, power_kw: 0.0)
    problem = mp.DispatchProblem(site)
    assert list(problem.verify(problem.xu).violations) == ["cost"]


def test_it_is_operated(site):
    run = mp.operate(site, forecast="perfect")
    assert run.cost == pytest.approx(least_cost_with_a_generator(site))
    guessing = mp.operate(site, horizon_hours=2)
    assert guessing.verify().feasible
    assert guessing.forecast_error["farm_kw"].abs().max() > 0


def test_it_differs_between_scenarios(site, tmp_path):
    alone = mp.UncertainProblem([site], objectives="expected_cost")
    assert alone.reference().F.item() == pytest.approx(least_cost_with_a_generator(site))
    listed = "[[uncertainty.scenario]]\n[[uncertainty.scenario]]\nneighbour.farm.power_kw = 0\n"
    (tmp_path / "both.toml").write_text(SCENARIO + listed)
    both = mp.load_problem(tmp_path / "both.toml", objectives="expected_cost")
    x = both.reference().X[0]
    assert both.verify(x).feasible
    assert both.schedule(x, 0)["farm_kw"].sum() > both.schedule(x, 1)["farm_kw"].sum() == 0


def test_it_stands_on_a_net(site):
    farm = Neighbour(**dict(site.others[0]) | {"bus": 3})
    placed = {key: [changed(getattr(site, key)[0], bus=2)] for key in ("loads", "batteries")}
    site = changed(site, others=[farm], network=mp.Network(net=feeder()), **placed)
    problem = mp.DispatchProblem(site)
    assert problem.reference().F.item() == pytest.approx(least_cost_with_a_generator(site), 1e-5)
    assert problem.verify(problem.reference().X[0]).feasible
