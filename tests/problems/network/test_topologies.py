"""`PowerFlow.solve(line_in_service=)` against `runpp`."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymg_problems as mp

RESULTS = {
    "vm_pu": 1e-6, "va_degree": 1e-4, "line_loading_percent": 1e-3, "trafo_loading_percent": 1e-3,
    "trafo3w_loading_percent": 1e-3, "losses_mw": 1e-5, "slack_p_mw": 1e-5, "slack_q_mvar": 1e-5,
    "gen_p_mw": 1e-5, "gen_q_mvar": 1e-4,
}  # fmt: skip


def assert_as_runpp(net, enforce_q_lims=None, **cases):
    ours, theirs = (
        mp.PowerFlow(net, backend, enforce_q_lims=enforce_q_lims).solve(**cases)
        for backend in ("numba", "pandapower")
    )
    assert theirs.converged.sum() > len(theirs.converged) / 2
    assert ours.converged.tolist() == theirs.converged.tolist()
    for name, tolerance in RESULTS.items():
        found, wanted = getattr(ours, name), getattr(theirs, name)
        np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance, err_msg=name)
    return ours


@pytest.fixture(scope="module")
def feeder():
    return networks.case33bw()


@pytest.mark.parametrize(
    ("name", "share_out"),
    [("case33bw", 0.2), ("case14", 0.3), ("create_cigre_network_mv", 0.15),
     ("example_multivoltage", 0.1), ("mv_oberrhein", 0.02)],
)  # fmt: skip
def test_each_case_has_its_own_lines(name, share_out):
    net, rng = getattr(networks, name)(), np.random.default_rng(3)
    net.shunt["p_mw"] = 0.01
    in_service = rng.random((6, len(net.line))) > share_out
    in_service[0] = True
    found = assert_as_runpp(
        net,
        line_in_service=in_service,
        p_mw=rng.uniform(0, 0.002, (6, len(net.bus))),
        trafo_ratio=rng.uniform(0.99, 1.01, (6, len(net.trafo))),
    )
    assert not found.supplied[found.converged].all()


def test_a_gen_that_is_cut_off_gives_nothing_and_the_others_keep_their_limits():
    net = networks.case30()
    in_service = np.tile(net.line.in_service, (2, 1))
    in_service[1] = (net.line.from_bus != 12) & (net.line.to_bus != 12)
    net.gen["max_q_mvar"] = 25.0
    found = assert_as_runpp(net, enforce_q_lims=True, line_in_service=in_service)
    assert found.gen_p_mw[:, net.gen.bus == 12].ravel().tolist() == [37, 0]
    assert found.gen_q_mvar.max() == pytest.approx(25)


def test_a_load_moves_between_two_vector_groups():
    net = pp.create_empty_network()
    high, (a, b, c) = pp.create_bus(net, 20), pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, high)
    for bus in (a, b):
        pp.create_transformer(net, high, bus, "0.4 MVA 20/0.4 kV")
        pp.create_line(net, bus, c, 0.1, "NAYY 4x150 SE", in_service=bus == a)
    net.trafo["shift_degree"] = [0.0, 150.0]
    pp.create_load(net, c, 0.05)
    assert_as_runpp(net, line_in_service=[[1, 0], [0, 1], [0, 0]])


def test_the_published_switching_of_the_33_bus_feeder(feeder):
    before = copy.deepcopy(feeder.line)
    in_service = pd.Series(~feeder.line.index.isin([6, 8, 13, 31, 36]), list(feeder.line.index))
    flow = mp.PowerFlow(feeder)
    assert flow.solve(line_in_service=in_service[::-1]).losses_mw == pytest.approx(0.1395513)
    assert pickle.loads(pickle.dumps(flow)).solve().losses_mw == pytest.approx(0.2026771)
    pd.testing.assert_frame_equal(feeder.line, before)


@pytest.fixture(scope="module")
def flow(feeder):
    return mp.PowerFlow(feeder)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 150))
def test_supply_is_connection_and_no_case_affects_another(feeder, flow, seed, n_cases):
    rng = np.random.default_rng(seed)
    in_service = rng.random((n_cases, 37)) > rng.uniform(0, 0.3)
    found, case = flow.solve(line_in_service=in_service), rng.integers(n_cases)
    alone = flow.solve(line_in_service=in_service[case])
    np.testing.assert_array_equal(alone.vm_pu[0], found.vm_pu[case])
    feeder = copy.copy(feeder)
    feeder["line"] = feeder.line.assign(in_service=in_service[case])
    cut_off = pp.topology.unsupplied_buses(feeder) if alone.converged[0] else set(range(33))
    assert set(np.flatnonzero(~found.supplied[case])) == cut_off


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"line_in_service": [True] * 5}, "a column for each row of net.line"),
        ({"line_in_service": [0.5] * 37}, r"line_in_service\[0, 0\] is 0.5"),
        ({"line_in_service": [np.nan] * 37}, "True or False"),
        ({"line_in_service": ["no"] * 37}, "True or False"),
        ({"line_in_service": np.ones((2, 37)), "p_mw": np.zeros((3, 33))}, "number of cases"),
    ],
)
def test_mistakes(flow, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        flow.solve(**arguments)


def test_no_cases(flow):
    assert flow.solve(line_in_service=np.empty((0, 37), bool)).vm_pu.shape == (0, 33)
