"""A `NetworkProblem`'s reference, against brute force with `runpp` and published values."""

import itertools

import moocore
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from planned_nets import baran_wu, losses_kw, ring, source
from pymoo.optimize import minimize
from scipy.optimize import brentq

import pymg_algorithms as ma
import pymg_problems as mp
from pymg_problems.planning.reference import optimum, search


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(search, "_MOST_EVALUATIONS", 20_000)
    monkeypatch.setattr(optimum, "_MOST_GENERATIONS", 10)


def test_the_33_bus_feeder_is_enumerated():
    problem = mp.NetworkProblem(baran_wu(), switchable_lines=True)
    reference = problem.reference()
    assert (reference.status, reference.method) == ("optimal", "enumeration of all 50,751 plans")
    assert reference.F[0, 0] == pytest.approx(139.5513, abs=1e-4)
    assert problem.decisions(reference.X) == {"open_lines": [6, 8, 13, 31, 36]}


def test_the_front_is_that_of_every_radial_state_by_runpp():
    net, found = ring(), []
    for opened in itertools.combinations([0, 1, 2, 4, 5], 2):
        net.switch["closed"] = ~net.switch.index.isin(opened)
        if not pp.topology.unsupplied_buses(net):
            found.append([losses_kw(net), (net.res_bus.vm_pu - 1).abs().sum()])
    network = mp.Network(net=ring(), max_loading_percent=500)
    problem = mp.NetworkProblem(network, ["losses", "voltage_deviation"], switchable_switches=True)
    reference = problem.reference()
    method = f"enumeration of all {len(found)} plans, with one way to open each branch"
    assert reference.method == method
    front = np.array(sorted(moocore.filter_dominated(np.array(found)).tolist()))
    np.testing.assert_allclose(reference.F, front, rtol=1e-4)


def discrete(objectives="losses"):
    bank = mp.CapacitorOption(name="c", count=2, bus=[12, 15], rated_kvar=[0, 600], step_kvar=300)
    network = mp.Network(net=ring(), taps="steps", shunts="steps", load_scale=[0.5, 1])
    return mp.NetworkProblem(network, objectives, capacitors=[bank], switchable_switches=True)


def test_the_search_meets_the_enumeration_and_the_bound_is_below(monkeypatch):
    proven = discrete().reference()
    assert proven.status == "optimal"
    monkeypatch.setattr(optimum, "_MOST_NODE_CASES", 0)
    searched = discrete().reference()
    assert searched.status == "best-known"
    assert pytest.approx(proven.F) == searched.F
    assert 0.7 * proven.F < searched.lower_bound < proven.F
    feeder = mp.NetworkProblem(baran_wu(), switchable_lines=True).reference()
    assert 0.8 * 139.5513 < feeder.lower_bound < feeder.F[0, 0] == pytest.approx(139.5513)


@pytest.mark.parametrize(
    ("keys", "least_kw", "buses"),
    [({"count": 3}, 71.4572, [13, 23, 29]), ({"power_factor": [0.7, 1]}, 61.3634, [5])],
)
def test_siting_on_the_33_bus_feeder(keys, least_kw, buses):
    problem = mp.NetworkProblem(baran_wu(), sources=[source(**keys)], form="plain")
    reference = problem.reference()
    assert (reference.status, reference.F[0, 0]) == ("best-known", pytest.approx(least_kw, 2e-6))
    assert sorted(v for k, v in problem.decisions(reference.X).items() if "bus" in k) == buses
    guided = problem._for_search()
    found = minimize(guided, ma.get_algorithm("l-shade"), ("n_eval", 3000), seed=1)
    assert least_kw - 1e-3 < found.F[0] < 1.005 * least_kw


def test_hosting_capacity_is_where_runpp_meets_the_limit():
    net = baran_wu()
    network = mp.Network(net=net, load_scale=[0.5, 1], vm_max_pu=1.05)
    problem = mp.NetworkProblem(network, "hosting_capacity", sources=[source(bus=17)])
    reference, new = problem.reference(), pp.create_sgen(net, 17, 0)
    net.load["scaling"] = 0.5

    def excess_pu(size_kw):
        net.sgen.loc[new, "p_mw"] = size_kw / 1e3
        return losses_kw(net) and net.res_bus.vm_pu.max() - 1.05

    assert -reference.F[0, 0] == pytest.approx(brentq(excess_pu, 0, 3000, xtol=1e-3), abs=0.02)


def test_a_searched_front_reaches_both_ends():
    objectives = ["losses", "hosting_capacity"]
    problem = mp.NetworkProblem(baran_wu(), objectives, sources=[source(rated_kw=[0, 3500])])
    F = problem.reference().F
    assert (F[0, 0], F[-1, 1]) == pytest.approx((103.9659, -3500), abs=1e-3)
    assert len(F) > 20
    assert moocore.is_nondominated(F).all()


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_setpoints_on_a_meshed_net_meet_pandapowers_optimal_flow():
    net = pandapower.networks.case9()
    with pytest.warns(mp.NetWarning, match="stays at its p_mw. Only a dispatch moves it"):
        problem = mp.NetworkProblem(mp.Network(net=net, control_voltages=True))
    reference = problem.reference()
    net.gen["min_p_mw"], net.gen["max_p_mw"] = net.gen.p_mw, net.gen.p_mw
    net.ext_grid["controllable"] = True
    pp.runopp(net, numba=False)
    assert reference.F[0, 0] == pytest.approx(1e3 * net.res_line.pl_mw.sum(), rel=1e-3)
    assert 0.98 * reference.F[0, 0] < reference.lower_bound <= reference.F[0, 0]
    assert problem.verify(reference.X).feasible


def test_limits_that_no_plan_keeps_are_named():
    problem = mp.NetworkProblem(mp.Network(net=ring(), vm_min_pu=1.05), switchable_switches=True)
    with pytest.raises(mp.NoReferenceError, match=r"No plan is feasible.*limits on voltage"):
        problem.reference()


def test_no_time_proves_nothing():
    reference = mp.NetworkProblem(baran_wu(), switchable_lines=True).reference(0)
    assert reference.status == "best-known"
    assert "stopped at the time limit" in reference.method
