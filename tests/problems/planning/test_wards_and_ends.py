"""What counts as a loss, and where a branch opens."""

import warnings

import pandapower as pp
import pandapower.networks
import pytest
from planned_nets import losses_kw, ring, source

import pymg_problems as mp
from pymg_problems.planning.reference.bound import lower_bound


def with_wards():
    net = ring()
    pp.create_ward(net, 12, ps_mw=0.1, qs_mvar=0, pz_mw=0.6, qz_mvar=0.1)
    pp.create_ward(net, 13, ps_mw=0, qs_mvar=0, pz_mw=5, qz_mvar=0, in_service=False)
    return net


@pytest.mark.parametrize("backend", ["numba", "pandapower"])
@pytest.mark.parametrize("r_ohm", [0, 4])
def test_what_a_ward_draws_is_load(backend, r_ohm):
    net = with_wards()
    pp.create_xward(net, 14, 0.1, 0, pz_mw=0.4, qz_mvar=0, r_ohm=r_ohm, x_ohm=20, vm_pu=1.02)
    network = mp.Network(net=net, backend=backend)
    problem = mp.NetworkProblem(network, ["losses", "voltage_deviation"], sources=source())
    x, branches_kw = problem.encode({}), losses_kw(net)
    vm_pu = net.res_bus.vm_pu
    demand_kw = 4400 - 200 + 200 + 600 * vm_pu[12] ** 2 + 400 * vm_pu[14] ** 2
    expected_kw = 1e3 * net.res_ext_grid.p_mw.sum() - demand_kw
    assert r_ohm or expected_kw == pytest.approx(branches_kw, abs=1e-3)
    assert problem.evaluate(x)[0] == pytest.approx([expected_kw, abs(vm_pu - 1).sum()], abs=1e-3)
    assert problem.schedule(x).net_demand_kw.item() == pytest.approx(demand_kw, abs=1e-3)
    assert problem.verify(x).feasible


def test_the_bound_leaves_wards_out_too():
    problem = mp.NetworkProblem(with_wards(), switchable_switches=True, form="plain")
    reference = problem.reference()
    least_kw = losses_kw(problem.to_pandapower(reference.X[0]))
    assert reference.F[0, 0] == pytest.approx(least_kw, rel=1e-4)
    assert 0.5 * least_kw < lower_bound(problem._evaluator, problem._form, "losses") <= least_kw


def test_an_end_that_is_not_tried_is_named():
    problem = mp.NetworkProblem(ring(), switchable_switches=True)
    assert problem.reference().method.endswith("with one way to open each branch")
    with pytest.warns(mp.NetWarning, match="opens switch 4 for switch 3"):
        assert problem.decisions(problem.encode({"open_switches": [3, 5]})) == {
            "open_switches": [4, 5]
        }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem.encode({"open_switches": [4, 5]})
    one_each = mp.NetworkProblem(ring(), switchable_switches=[0, 1, 2, 4, 5])
    assert one_each.reference().method.endswith("plans")


@pytest.mark.filterwarnings("ignore:network")
def test_a_loop_of_transformers_needs_a_switch():
    with pytest.raises(mp.InputError, match=r"form a loop.*Give a transformer a switch"):
        mp.NetworkProblem(pandapower.networks.case14(), switchable_lines=True)
