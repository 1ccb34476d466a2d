"""Switched shunts, voltage deviation, and a function that reads a bus or a branch."""

import itertools

import numpy as np
import pandapower as pp
import pytest

import pymg_problems as mp
from tests.nets import battery, street

SCALES = [1.0, 0.2]


def with_a_bank(**keys):
    net = street(0.3)
    pp.create_shunt(net, 2, **{"q_mvar": -0.008, "p_mw": 1e-5, "step": 1, "max_step": 4} | keys)
    return net


def problem_of(net, objectives, form="schedule", constraints=(), site=None, **keys):
    network = mp.Network(net=net, load_scale=SCALES, **keys)
    microgrid = mp.Microgrid(grid=mp.Grid(buy_price=[0.1, 0.4]), network=network, **site or {})
    return mp.DispatchProblem(microgrid, objectives, constraints, form=form)


def by_runpp(net, scale, step):
    net.load["scaling"], net.shunt["step"] = scale, step
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    losses_kw = 1e3 * (net.res_ext_grid.p_mw.sum() - net.res_load.p_mw.sum())
    return losses_kw, abs(net.res_bus.vm_pu - 1).sum() / len(SCALES)


@pytest.mark.parametrize("backend", ["numba", "pandapower"])
def test_every_step_has_the_losses_and_the_deviation_of_runpp(backend):
    net = with_a_bank(vn_kv=0.42)
    pp.create_switch(net, 2, pp.create_bus(net, 0.4), "b")  # Two buses, but one node.
    problem = problem_of(net, ["losses", "voltage_deviation"], shunts="steps", backend=backend)
    assert problem.variable_names == ("shunt_0_step[0]", "shunt_0_step[1]")
    assert problem.get_nix() == 2 and problem.xu.tolist() == [4, 4]
    X = np.array([[0.0, 4], [3, 1]])
    wanted = [
        np.sum([by_runpp(net, *case) for case in zip(SCALES, x, strict=True)], axis=0) for x in X
    ]
    assert problem.evaluate(X, return_values_of=["F"]) == pytest.approx(np.array(wanted), rel=1e-5)
    assert problem.verify(X[0]).feasible
    assert problem.to_pandapower(X[1]).shunt.step.tolist() == [3]


@pytest.mark.parametrize("objective", ["losses", "voltage_deviation"])
def test_the_solver_finds_the_best_of_all_steps(objective):
    problem = problem_of(with_a_bank(), [objective], shunts="steps")
    every = np.array(list(itertools.product(range(5), repeat=2)), float)
    least = problem.evaluate(every, return_values_of=["F"]).min()
    reference = problem.reference()
    assert reference.F[0, 0] == pytest.approx(least, rel=1e-6)
    assert 0.5 * least < reference.lower_bound <= least * (1 + 1e-6)
    assert problem.verify(reference.X).feasible


@pytest.mark.parametrize("taps", ["steps", "continuous"])
def test_shunts_stay_whole_beside_taps(taps):
    net = with_a_bank()
    net.ext_grid["bus"] = high = pp.create_bus(net, 20)
    pp.create_transformer(net, high, 0, "0.25 MVA 20/0.4 kV")
    problem = problem_of(net, ["voltage_deviation"], "compact", shunts="steps", taps=taps)
    reference = problem.reference()
    points = np.random.default_rng(0).uniform(problem.xl, problem.xu, (200, problem.n_var))
    assert reference.F[0, 0] <= 1.2 * problem.evaluate(points, return_values_of=["F"]).min()
    for x in (reference.X[0], points[0]):
        assert (problem.schedule(x)["shunt_0_step"] % 1 == 0).all()
    assert problem.verify(reference.X).feasible


def test_there_must_be_a_shunt_to_switch_and_a_net_to_deviate():
    with pytest.raises(mp.InputError, match="create_shunt"):
        problem_of(street(), ["cost"], shunts="steps")
    site = mp.Microgrid(grid=mp.Grid(buy_price=[0.1, 0.4]), batteries=[battery(bus=None)])
    with pytest.raises(mp.InputError, match='"voltage_deviation" needs a network'):
        mp.DispatchProblem(site, ["voltage_deviation"])


@pytest.mark.parametrize("backend", ["numba", "pandapower"])
def test_functions_read_what_pandapower_finds(backend):
    def lowest(schedule):
        return -schedule["bus_2_vm_pu"].min()

    @mp.batched
    def loading(schedules):
        return schedules["line_0_loading_percent"].max(axis=1) - 30

    keys = {"site": {"batteries": [battery()]}, "readings": True, "backend": backend}
    problem = problem_of(street(), [lowest], constraints=[loading], **keys)
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (3, problem.n_var))
    F, G = problem.evaluate(X, return_values_of=["F", "G"])
    flows = problem.power_flows(X[2])
    assert F[2, 0] == pytest.approx(-flows["bus_2_vm_pu"].min(), abs=1e-7)
    assert G[2, -1] == pytest.approx(flows["line_0_loading_percent"].max() - 30, abs=1e-4)


def test_a_setpoint_and_its_bus_have_a_column_each():
    net = street(0.3)
    pp.create_gen(net, 2, 0.0, min_q_mvar=-0.001, max_q_mvar=0.001)
    problem = problem_of(net, ["cost"], control_voltages=True, readings=True)
    x = np.full(problem.n_var, 1.0)
    schedule, flows = problem.schedule(x), problem.power_flows(x)
    assert (schedule["bus_2_vm_pu"] == 1).all()
    assert schedule["bus_2_actual_vm_pu"].tolist() == pytest.approx(flows["bus_2_vm_pu"].tolist())
    assert schedule["bus_2_actual_vm_pu"].iloc[0] < 0.99


@pytest.mark.parametrize("kind", [mp.batched, lambda function: function])
def test_a_function_that_lacks_a_reading_is_told_the_key_to_set(kind):
    problem = problem_of(with_a_bank(), [kind(lambda s: s["bus_2_vm_pu"].max())], shunts="steps")
    with pytest.raises(KeyError, match=r"no column .bus_2_vm_pu.*readings=True"):
        problem.fitness(problem.xl)
