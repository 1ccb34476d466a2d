"""Limits that are infinite or not stated, and costs that `runopp` reads in another way."""

import numpy as np
import pandapower as pp
import pytest
from nets import dispatch, solved, street

import pymg_problems as mp

pytestmark = pytest.mark.filterwarnings("ignore")
CONTROLLABLE = {"network": {"controllable": True}, "batteries": []}


def market():
    """Costs and cables settle every power, well inside the limits of 0.3 MW."""
    net = street()
    limits = {"min_p_mw": -0.3, "max_p_mw": 0.3, "min_q_mvar": -0.3, "max_q_mvar": 0.3}
    pp.create_sgen(net, 2, 0.001, controllable=True, **limits)
    pp.create_load(net, 1, 0.001, controllable=True, **limits)
    pp.create_storage(net, 1, 0, 0.02, soc_percent=50, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "sgen", 100, cp2_eur_per_mw2=3000)
    pp.create_poly_cost(net, 1, "load", -400, cp2_eur_per_mw2=3000)
    return net


@pytest.fixture(scope="module")
def usual_cost():
    return solved(dispatch(market(), **CONTROLLABLE)).cost.sum()


@pytest.mark.parametrize("size", [9e7, np.inf])
def test_a_huge_or_infinite_limit_is_no_limit(usual_cost, size):
    net = market()
    for table, row in (("ext_grid", 0), ("sgen", 0), ("load", 1), ("storage", 0)):
        net[table].loc[row, ["min_p_mw", "min_q_mvar"]] = -size
        net[table].loc[row, ["max_p_mw", "max_q_mvar", "sn_mva"]] = size
    net.storage["min_e_mwh"] = -np.inf
    net.line["max_loading_percent"] = [size, 100.0]
    net.bus[["min_vm_pu", "max_vm_pu"]] = -size, size
    problem = dispatch(net, **CONTROLLABLE)
    assert solved(problem).cost.sum() == pytest.approx(usual_cost, abs=1e-4)
    assert np.isfinite([problem.xl, problem.xu]).all()


@pytest.mark.parametrize("form", ["schedule", "compact"])
def test_a_source_with_no_limit_exports_what_the_cable_carries(form):
    net = street()
    net.load["scaling"] = 0.1
    pp.create_sgen(net, 1, 0.001, controllable=True, max_p_mw=np.inf)
    grid = mp.Grid(buy_price=[0.2, 0.2], sell_price=0.1)
    problem = dispatch(net, form, grid=grid, **CONTROLLABLE)
    table = solved(problem)
    assert problem.reference().status == "optimal"
    assert table.max_loading_percent.tolist() == pytest.approx([100, 100], abs=1e-2)


def test_a_limit_that_nothing_can_stand_in_for_is_named():
    net = street()
    pp.create_sgen(net, 0, 0.001, controllable=True, max_p_mw=np.inf)
    assert "sgen 0: nothing bounds its p_mw" in dispatch(net, **CONTROLLABLE).remarks
    pp.create_storage(net, 1, 0, np.inf, sn_mva=0.01)
    with pytest.raises(mp.InputError, match="storage 0: max_e_mwh must be a real size"):
        dispatch(net)


def test_infinite_reactive_limits_are_none_in_a_power_flow():
    net = street()
    pp.create_gens(net, [2, 2], 0.01, min_q_mvar=[-np.inf, -0.01], max_q_mvar=[np.inf, 0.01])
    held, free = (mp.PowerFlow(net, enforce_q_lims=on).solve() for on in (True, False))
    np.testing.assert_allclose(held.vm_pu, free.vm_pu)
    assert held.gen_q_mvar.sum() == pytest.approx(free.gen_q_mvar.sum())


def test_a_consumers_costs_are_read_as_written_and_the_difference_from_runopp_is_named():
    net = street()
    pp.create_loads(net, [0] * 3, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.05)
    pp.create_poly_cost(net, 1, "load", -300, cp0_eur=2, cp2_eur_per_mw2=5000)
    pp.create_pwl_cost(net, 2, "load", [[0, 0.01, -300], [0.01, 0.05, -50]])
    for _ in range(2):
        pp.create_poly_cost(net, 3, "load", -60, check=False)
    problem = dispatch(net, grid=mp.Grid(buy_price=[0.1]), **CONTROLLABLE)
    taken_kw = -solved(problem)[["load_1_kw", "load_2_kw", "load_3_kw"]].to_numpy()[0]
    assert taken_kw == pytest.approx([20, 10, 50], abs=1e-2)
    one, two, three = (line for line in problem.remarks.splitlines() if "runopp" in line)
    assert "load 1: " in one and "negates cp0_eur and cp2_eur_per_mw2" in one
    assert "load 2: " in two and "mirrors" in two
    assert "load 3: " in three and "They are added" in three


def test_a_limit_that_is_only_assumed_is_named_when_it_is_broken():
    def notes(**limits):
        return " ".join(dispatch(street(0.9), network=limits).verify([0, 0]).notes)

    assert "vm_min_pu = 0.9 is assumed" in notes()
    assert notes(vm_min_pu=0.95) == ""
