"""What a `NetworkProblem`'s points mean, against pandapower."""

import pickle
from functools import cache

import networkx
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planned_nets import baran_wu, losses_kw, random_points, ring, source

import pymg_problems as mp

LEVELS, HOURS, SUN = [0.4, 1.0, 0.7], np.array([4000, 760, 4000]), np.array([0, 0.5, 1])
OBJECTIVES = ["losses", "voltage_deviation", "cost", "hosting_capacity"]


def everything(objectives=OBJECTIVES, net=None, backend="numba", **keys):
    controls = {"taps": "steps", "shunts": "steps", "control_voltages": True}
    network = mp.Network(net=net or ring(), load_scale=LEVELS, backend=backend, **controls)
    pv = source(
        count=2, power_factor=[0.9, 1], reactive_power="either", availability=SUN,
        capital_cost=500, capital_cost_per_kw=900, cost_per_kwh=0.01,
    )  # fmt: skip
    bank = {"rated_kvar": [0, 900], "step_kvar": 300, "capital_cost_per_kvar": 20}
    capacitors = [
        mp.CapacitorOption(name="bank", bus=["B2", 15], **bank),
        mp.CapacitorOption(name="fixed", bus=16, constant_power=True, **bank),
    ]
    return mp.NetworkProblem(
        network, objectives, sources=[pv], capacitors=capacitors, switchable_switches=True,
        hours_a_year=HOURS, grid=mp.Grid(buy_price=[0.1, 0.3, 0.2], sell_price=0.05),
        loss_price=0.02, cost_per_switching=70, interest_rate=0.05, project_years=20, **keys,
    )  # fmt: skip


def by_hand(chosen):
    """The objectives from `decisions` alone."""
    losses, deviation, grid_kw = np.zeros((3, 3))
    for period, level in enumerate(LEVELS):
        net, now = ring(), {k: np.resize(v, 3)[period] for k, v in chosen.items()}
        net.load["scaling"] = level
        net.switch["closed"] = ~net.switch.index.isin(chosen["open_switches"])
        net.trafo["tap_pos"], net.shunt["step"] = now["trafo_0_tap"], now["shunt_0_step"]
        net.ext_grid["vm_pu"] = now["bus_100_vm_pu"]
        for name in ("dg_1", "dg_2"):
            power = (SUN[period] * now[f"{name}_{unit}"] / 1e3 for unit in ("kw", "kvar"))
            pp.create_sgen(net, now[f"{name}_bus"], *power)
        pp.create_shunt(net, now["bank_bus"], -now["bank_kvar"] / 1e3)
        pp.create_sgen(net, 16, 0, now["fixed_kvar"] / 1e3)
        losses[period] = losses_kw(net)
        deviation[period] = (net.res_bus.vm_pu - 1).abs().sum()
        grid_kw[period] = 1e3 * net.res_ext_grid.p_mw.sum()
    sizes_kw = np.array([chosen["dg_1_kw"], chosen["dg_2_kw"]])
    capital = 500 * (sizes_kw > 0).sum() + 900 * sizes_kw.sum()
    capital += 20 * (chosen["bank_kvar"] + chosen["fixed_kvar"])
    hourly = grid_kw * np.where(grid_kw > 0, [0.1, 0.3, 0.2], 0.05) + 0.02 * losses
    cost = 0.0802425872 * capital + HOURS @ (hourly + 0.01 * SUN * sizes_kw.sum())
    cost += 70 * len({4, 5} ^ set(chosen["open_switches"]))
    return [HOURS @ losses / 8760, HOURS @ deviation / 8760, cost, -sizes_kw.sum()]


@pytest.mark.parametrize(
    ("seed", "keys"),
    [(0, {}), (1, {"form": "plain", "controls_per_period": True}), (2, {"backend": "pandapower"})],
)
def test_all_decisions_together_agree_with_runpp(seed, keys):
    problem = everything(**keys)
    x = random_points(problem, 1, seed)[0]
    F, G = problem.evaluate(x)
    assert pytest.approx(by_hand(problem.decisions(x)), rel=2e-5) == F
    report = problem.verify(x)
    assert report.feasible == (G <= 0).all()
    assert all("limit" in name for name in report.violations)
    summary = problem.summary(x)
    assert summary[["losses_kw", "voltage_deviation_pu", "cost"]].tolist() == pytest.approx(F[:3])
    assert losses_kw(problem.to_pandapower(x)) == pytest.approx(
        problem.schedule(x).losses_kw[0], rel=2e-5
    )


@cache
def shared(objective, form):
    return everything(objective, form=form)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(["losses", "cost"]))
def test_a_plan_survives_either_form_and_any_batch(seed, objective):
    guided, plain = shared(objective, "guided"), shared(objective, "plain")
    for one, other in ((guided, plain), (plain, guided)):
        X = random_points(one, 11, seed)
        F = one.evaluate(X)[0][7]
        assert one.evaluate(X[7])[0] == pytest.approx(F, rel=1e-12)
        for told in (one.decisions(X[7]), one.schedule(X[7])):
            assert other.evaluate(other.encode(told))[0] == pytest.approx(F, rel=1e-7)


@pytest.fixture(scope="module")
def switching():
    return mp.NetworkProblem(baran_wu(), switchable_lines=True)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 1]) | st.floats(-1, 2), min_size=36, max_size=36))
def test_every_point_is_a_spanning_tree(switching, x):
    lines = switching.planning.network.net.line.drop(switching.decisions(x)["open_lines"])
    graph = networkx.from_pandas_edgelist(lines, "from_bus", "to_bus")
    assert len(graph) == 33
    assert networkx.is_tree(graph)


def test_a_published_answer_is_checked_and_the_net_is_left_alone(switching):
    x = switching.encode({"open_lines": [6, 8, 13, 31, 36]})
    assert switching.verify(x).feasible
    summary = pickle.loads(pickle.dumps(switching)).summary(x)
    assert summary[["losses_kw", "baseline_losses_kw", "line_6_open"]].tolist() == pytest.approx(
        [139.5513, 202.6771, 1], abs=1e-4
    )
    net = switching.to_pandapower(x)
    assert losses_kw(net) == pytest.approx(139.5513, abs=1e-4)
    assert len(net.poly_cost) == 1
    pd.testing.assert_frame_equal(switching.planning.network.net.line, baran_wu().line)
    assert switching._baseline_value() == pytest.approx(202.6771)


def test_verify_finds_broken_limits_and_a_flow_with_no_solution(switching):
    weak = switching.encode({"open_lines": [4, 32, 33, 34, 35]})
    assert "lower voltage limit" in " ".join(switching.verify(weak).violations)
    assert switching.evaluate(weak)[1][0] > 0
    collapsed = switching.encode({"open_lines": [1, 2, 7, 10, 27]})
    assert "no solution" in " ".join(switching.verify(collapsed).violations)
    F, G = switching.evaluate([weak, collapsed])
    assert F[0] < F[1] < np.inf
    assert G[1, 3] > 0
    assert switching.schedule(collapsed).losses_kw.isna().all()


def test_verify_does_not_trust_the_decoder(switching, monkeypatch):
    monkeypatch.setattr(switching._model.switching, "closed", lambda w: np.ones((1, 37), bool))
    assert "not radial" in " ".join(switching.verify(switching.xl).violations)


def test_a_load_that_depends_on_voltage_needs_the_other_backend():
    net = ring()
    net.load["const_z_p_percent"] = 50.0
    with pytest.raises(mp.InputError, match='backend="pandapower"'):
        mp.NetworkProblem(net, switchable_switches=True)
    problem = mp.NetworkProblem(mp.Network(net=net, backend="pandapower"), switchable_switches=True)
    x = problem.encode({})
    assert problem.decisions(x) == {"open_switches": [4, 5]}
    assert problem.evaluate(x)[0][0] == pytest.approx(losses_kw(net), rel=1e-5)
    assert problem.verify(x).feasible
    with pytest.raises(mp.NoReferenceError, match="too slow"):
        problem.reference()


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_two_substations_stay_apart():
    problem = mp.NetworkProblem(pandapower.networks.mv_oberrhein(), switchable_switches=True)
    x = random_points(problem, 1)[0]
    net = problem.to_pandapower(x)
    graph = pp.topology.create_nxgraph(net)
    assert networkx.is_forest(graph)
    assert [len(part & {*net.ext_grid.bus}) for part in networkx.connected_components(graph)] == [
        1,
        1,
    ]
    assert losses_kw(net) == pytest.approx(problem.evaluate(x)[0][0], rel=1e-6)


def test_a_net_that_stands_meshed_or_cut_apart_has_its_own_baseline():
    meshed, apart = ring(), ring()
    meshed.switch["closed"] = True
    problem = mp.NetworkProblem(meshed, switchable_switches=True)
    assert problem.summary(problem.xl).baseline_losses_kw == pytest.approx(losses_kw(meshed), 1e-4)
    apart.switch.loc[0, "closed"] = False
    problem = mp.NetworkProblem(apart, switchable_switches=True)
    assert np.isnan(problem.summary(problem.xl).baseline_losses_kw)
    assert problem.verify(problem.encode({"open_switches": [4, 5]})).feasible


def test_the_changed_net_plays_its_profile():
    from pandapower.timeseries import run_timeseries

    problem = everything("losses", controls_per_period=True)
    x = random_points(problem, 1)[0]
    net = problem.to_pandapower(x)
    run_timeseries(net, [2], verbose=False, numba=False)
    assert losses_kw(net) == pytest.approx(problem.schedule(x).losses_kw[2], rel=2e-5)
