import copy
import functools
import pickle

import numba
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.toolbox import nets_equal, reindex_buses
from sites import feeder, random_microgrid

import pymg_problems as mp
from pymg_problems.parts.feeder import copies

pytestmark = pytest.mark.filterwarnings("ignore")


def awkward_net():
    """Switches, a three-winding transformer, wards, dead parts and shuffled indices."""
    net = pn.example_multivoltage()
    reindex_buses(net, dict(zip(net.bus.index, 1000 - 7 * net.bus.index, strict=True)))
    net.line.loc[net.line.index[-1], "in_service"] = False
    net.load.loc[net.load.index[3], "in_service"] = False
    pp.create_bus(net, 0.4, in_service=False)
    return net


NETS = {
    "case9": pn.case9,
    "case33bw": pn.case33bw,
    "case39": pn.case39,
    "case118": pn.case118,
    "cigre_lv": pn.create_cigre_network_lv,
    "cigre_mv": lambda: pn.create_cigre_network_mv(with_der="all"),
    "mv_oberrhein": pn.mv_oberrhein,
    "awkward": awkward_net,
}


def injections(net, n_cases, seed=0):
    size = np.zeros(len(net.bus))
    np.add.at(size, net.bus.index.get_indexer(net.load.bus), abs(net.load.p_mw))
    return 0.2 * size * np.random.default_rng(seed).uniform(-1, 1, (2, n_cases, len(size)))


def run_pandapower(net, p_mw, q_mvar):
    net = copy.deepcopy(net)
    pp.create_sgens(net, net.bus.index, p_mw=p_mw, q_mvar=q_mvar)
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-9)
    return net


@pytest.mark.parametrize("name", NETS)
def test_agrees_with_pandapower_and_leaves_the_net_alone(name):
    net = NETS[name]()
    before = copy.deepcopy(net)
    p_mw, q_mvar = injections(net, 20)
    flow = mp.PowerFlow(net).solve(p_mw, q_mvar)
    assert flow.converged.all()
    assert nets_equal(net, before)
    for case in (0, 19):
        solved = run_pandapower(net, p_mw[case], q_mvar[case])
        for ours, table, column, tolerance in (
            (flow.vm_pu, "bus", "vm_pu", 1e-6),
            (flow.va_degree, "bus", "va_degree", 1e-4),
            (flow.trafo_loading_percent, "trafo", "loading_percent", 1e-3),
            (flow.trafo3w_loading_percent, "trafo3w", "loading_percent", 1e-3),
            (flow.slack_p_mw, "ext_grid", "p_mw", 1e-4),
            (flow.slack_q_mvar, "ext_grid", "q_mvar", 1e-4),
            (flow.gen_q_mvar, "gen", "q_mvar", 1e-4),
        ):
            theirs = solved[f"res_{table}"][column].reindex(net[table].index).to_numpy(float)
            np.testing.assert_allclose(ours[case], theirs, atol=tolerance, err_msg=column)
        theirs = solved.res_line.loading_percent.fillna(0)
        np.testing.assert_allclose(
            np.nan_to_num(flow.line_loading_percent[case]), theirs, atol=1e-3
        )
        tables = ("line", "trafo", "trafo3w", "impedance")
        if not len(net.xward):
            losses_mw = sum(solved[f"res_{table}"].pl_mw.sum() for table in tables)
            assert flow.losses_mw[case] == pytest.approx(losses_mw, abs=1e-4)


def test_each_case_has_its_own_setpoints_and_ratios():
    net, rng = pn.case39(), np.random.default_rng(1)
    settings = {
        "gen_vm_pu": rng.uniform(0.99, 1.05, (3, len(net.gen))),
        "ext_grid_vm_pu": rng.uniform(0.99, 1.05, (3, 1)),
        "trafo_ratio": rng.uniform(0.97, 1.03, (3, len(net.trafo))),
    }
    fast, slow = (mp.PowerFlow(net, b).solve(**settings) for b in ("numba", "pandapower"))
    assert np.ptp(fast.vm_pu, axis=0).min() > 1e-4
    np.testing.assert_allclose(fast.vm_pu, slow.vm_pu, atol=1e-6)
    np.testing.assert_allclose(fast.trafo_loading_percent, slow.trafo_loading_percent, atol=1e-3)


def test_results_do_not_depend_on_neighbours_order_or_threads():
    net = pn.case33bw()
    solver, (p_mw, q_mvar) = mp.PowerFlow(net), injections(net, 1001)
    clean = solver.solve(p_mw, q_mvar).vm_pu
    order = np.random.default_rng(0).permutation(1001)
    assert np.array_equal(solver.solve(p_mw[order], q_mvar[order]).vm_pu, clean[order])
    assert np.array_equal(solver.solve(p_mw[7], q_mvar[7]).vm_pu[0], clean[7])
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert np.array_equal(solver.solve(p_mw, q_mvar).vm_pu, clean)
    finally:
        numba.set_num_threads(threads)

    p_mw[3], p_mw[40, 5] = -100.0, np.nan
    flow = pickle.loads(pickle.dumps(solver)).solve(p_mw, q_mvar)
    assert np.flatnonzero(~flow.converged).tolist() == [3, 40]
    assert np.isnan(flow.vm_pu[[3, 40]]).all()
    assert np.array_equal(flow.vm_pu[flow.converged], clean[flow.converged])


def test_cases_far_from_the_nets_own_state_find_the_high_voltage_solution():
    net = pn.case39()
    net.gen.p_mw *= 0.85
    relief = np.zeros((2, len(net.bus)))
    relief[:, net.load.bus] = net.load[["p_mw", "q_mvar"]].T
    relief[0, net.gen.bus] -= net.gen.p_mw
    share = np.linspace(0.5, 1, 64)[:, None]
    flow = mp.PowerFlow(net).solve(share * relief[0], share * relief[1])
    assert flow.vm_pu.min() > 0.9


def test_an_element_it_cannot_model_is_refused_by_name():
    net = feeder()
    net.load["const_z_p_percent"] = 100.0
    with pytest.raises(mp.InputError, match=r'load 0 \(voltage-dependent.*backend="pandapower"'):
        mp.PowerFlow(net)
    flow = mp.PowerFlow(net, backend="pandapower").solve()
    np.testing.assert_allclose(flow.vm_pu[0], run_pandapower(net, 0, 0).res_bus.vm_pu, atol=1e-6)

    net = feeder()
    pp.create_dcline(net, 1, 3, 0.01, 1, 0, 1.0, 1.0)
    with pytest.raises(mp.InputError, match="dcline 0"):
        mp.PowerFlow(net)


def test_bad_arguments_are_explained():
    solver = mp.PowerFlow(feeder())
    with pytest.raises(mp.InputError, match=r"p_mw has shape \(2, 3\).*\(cases, 4\)"):
        solver.solve(np.zeros((2, 3)))
    with pytest.raises(mp.InputError, match="p_mw has 2, q_mvar has 3"):
        solver.solve(np.zeros((2, 4)), np.zeros((3, 4)))
    assert solver.solve(np.zeros((0, 4))).vm_pu.shape == (0, 4)
    with pytest.raises(mp.InputError, match="no slack bus"):
        mp.PowerFlow(pp.create_empty_network())


def test_heavy_cases_converge_as_far_as_pandapowers_and_alike_in_any_batch():
    net = pn.case33bw()
    load = np.zeros((2, len(net.bus)))
    load[:, net.load.bus] = net.load[["p_mw", "q_mvar"]].T
    factor = np.linspace(0, 4, 101)  # The voltage collapses at 3.62 times the load.
    p_mw, q_mvar = (1 - factor)[:, None] * load[:, None]
    solver = mp.PowerFlow(net)
    flow = solver.solve(p_mw, q_mvar)
    assert np.array_equal(flow.converged, factor < 3.62)
    for case in (60, 90):
        theirs = run_pandapower(net, p_mw[case], q_mvar[case]).res_bus.vm_pu
        np.testing.assert_allclose(flow.vm_pu[case], theirs, atol=1e-7)
    alone = [solver.solve(p, q).vm_pu[0] for p, q in zip(p_mw, q_mvar, strict=True)]
    assert np.array_equal(alone, flow.vm_pu, equal_nan=True)


@functools.cache
def limited_solver():
    return mp.PowerFlow(pn.case39(), enforce_q_lims=True)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), n_cases=st.integers(2, 40))
def test_a_case_has_the_same_bits_alone_whatever_path_its_neighbours_take(seed, n_cases):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-9, 0.7, (n_cases, 1))  # From solved at once to no solution.
    arguments = {
        "p_mw": 100 * size * rng.normal(size=(n_cases, 39)),
        "gen_vm_pu": case39_vm_pu() + 0.01 * size * rng.normal(size=(n_cases, 9)),
        "trafo_ratio": 1 + 0.01 * size * rng.normal(size=(n_cases, 11)),
    }
    flow = limited_solver().solve(**arguments)
    for case in range(n_cases):
        alone = limited_solver().solve(**{key: rows[case] for key, rows in arguments.items()})
        for name in ("vm_pu", "gen_q_mvar", "line_loading_percent", "losses_mw"):
            assert np.array_equal(getattr(alone, name)[0], getattr(flow, name)[case], True)


@functools.cache
def case39_vm_pu():
    return pn.case39().gen.vm_pu.to_numpy()


def test_a_net_with_no_solution_of_its_own_solves_the_cases_that_have_one():
    net = feeder()
    net.load.p_mw = 30.0
    p_mw = np.zeros((20, 4))
    p_mw[1:, 2] = 29.97
    flow = mp.PowerFlow(net).solve(p_mw)
    assert flow.converged.tolist() == [False] + [True] * 19
    np.testing.assert_allclose(flow.vm_pu[19], run_pandapower(feeder(), 0, 0).res_bus.vm_pu)


@pytest.mark.parametrize("seed", [3, 7, 20])
def test_a_problems_values_are_those_of_newtons_method_in_double_precision(seed, monkeypatch):
    """Well within what a stored study's fingerprint allows."""
    problem = mp.DispatchProblem(random_microgrid(seed, network=True))
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (4, problem.n_var))
    quick = problem.evaluate(X)
    flows = type(problem._evaluator.flows)
    wire, no_factors = flows._wire, np.empty((0, 4))
    monkeypatch.setattr(
        flows, "_wire", lambda own, plan: wire(own, plan._replace(factors=no_factors))
    )
    for ours, careful in zip(quick, mp.DispatchProblem(problem.microgrid).evaluate(X), strict=True):
        np.testing.assert_allclose(ours, careful, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("has_collapse", [False, True])
def test_periods_solved_side_by_side_read_as_they_do_one_by_one(has_collapse, monkeypatch):
    net = awkward_net()
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -1.0, 1.0
    network = mp.Network(net=net, load_scale=[0.5, 60.0 if has_collapse else 0.8, 1.1])
    battery = mp.Battery(name="b", capacity_kwh=900, max_kw=300, bus=int(net.load.bus.iloc[0]))
    site = mp.Microgrid(
        periods=3, grid=mp.Grid(buy_price=0.2), batteries=[battery], network=network
    )
    problem = mp.DispatchProblem(site)
    assert copies.most_copies(net) > 3
    together = problem.power_flows(problem.xu)
    monkeypatch.setattr(copies, "most_copies", lambda net: 1)
    pd.testing.assert_frame_equal(together, problem.power_flows(problem.xu), atol=1e-3)
    assert together.filter(like="vm_pu").isna().all(axis=1).tolist() == [False, has_collapse, False]


def test_a_net_whose_copies_would_interact_is_solved_a_period_at_a_time():
    shared, linked = feeder(), feeder()
    pp.set_user_pf_options(shared, distributed_slack=True)
    pp.create_dcline(linked, 1, 3, 0.01, 1, 0, 1.0, 1.0)
    assert copies.most_copies(shared) == copies.most_copies(linked) == 1


def test_limits_of_active_power_are_enforced_as_in_runpp():
    net = pn.example_simple()
    net.gen["max_p_mw"], net.sgen["max_p_mw"] = 2.0, 0.5
    pp.set_user_pf_options(net, enforce_p_lims=True)
    flow = mp.PowerFlow(net).solve()
    pp.runpp(net, numba=False)
    assert flow.gen_p_mw.item() == 2
    np.testing.assert_allclose(flow.slack_p_mw[0], net.res_ext_grid.p_mw, atol=1e-6)
    site = mp.Microgrid(
        periods=2,
        network=mp.Network(net=net),
        grid=mp.Grid(buy_price=0.1),
        batteries=[mp.Battery(name="bank", bus=6, capacity_kwh=10, max_kw=5)],
    )
    with pytest.warns(mp.NetWarning, match="enforce_p_lims: not used"):
        mp.DispatchProblem(site)


@pytest.mark.parametrize("backend", ["numba", "pandapower"])
def test_a_net_that_asks_for_a_dc_flow_is_refused(backend):
    net = pn.example_simple()
    pp.set_user_pf_options(net, ac=False)
    with pytest.raises(mp.InputError, match="ac=False"):
        mp.PowerFlow(net, backend)


def test_columns_labelled_by_bus_may_come_in_any_order():
    net = pn.case33bw()
    flow, table = mp.PowerFlow(net), pd.DataFrame([np.linspace(0, 0.05, 33)])
    expected = flow.solve(table.to_numpy()).vm_pu
    for labelled in (table, table.iloc[:, ::-1], table.iloc[0].sample(frac=1, random_state=1)):
        np.testing.assert_array_equal(flow.solve(labelled).vm_pu, expected)
