"""`Network(phases=3)`, against `pandapower.runpp_3ph` on nets that the tests write themselves."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.toolbox import merge_nets

import pymg_problems as mp
from pymg_studies.cli import main
from tests.nets import battery, is_feasible, street

pytest.importorskip("power_grid_model")
ZERO_SEQUENCE = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]


def feeder(group=None, shift=150, s_sc_mva=20.0):
    """With a group, a transformer feeds the street."""
    net = street(0.15)
    net.load[["p_mw", "q_mvar"]] = 0.02, 0.005
    net.ext_grid[["s_sc_max_mva", "rx_max", "r0x0_max", "x0x_max"]] = s_sc_mva, 0.2, 0.4, 1.5
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.3, 100.0
    pp.create_asymmetric_load(net, 2, p_a_mw=0.008, q_a_mvar=0.002, p_c_mw=0.001)
    if group:
        net.ext_grid["bus"] = high = pp.create_bus(net, 20)
        pp.create_transformer(net, high, 0, "0.25 MVA 20/0.4 kV", tap_pos=1)
        net.trafo[ZERO_SEQUENCE] = 5.0, 1.2, 100.0, 0.1, 0.9
        net.trafo[["vector_group", "shift_degree"]] = group, float(shift)
    return net


def problem_of(net, objectives=("cost",), form="schedule", network=None, **site):
    network = mp.Network(net=net, phases=3, **network or {})
    usual = {"grid": mp.Grid(buy_price=[0.1, 0.4], sell_price=0.05)}
    return mp.DispatchProblem(mp.Microgrid(network=network, **usual | site), objectives, form=form)


def roof(**keys):
    return mp.PV(**{"name": "roof", "bus": 2, "phase": "b", "power_kw": 60} | keys)


def with_roof(net, kw):
    net = copy.deepcopy(net)
    pp.create_asymmetric_sgen(net, 2, p_b_mw=kw / 1e3)
    if "Yzn" not in set(net.trafo.get("vector_group", ())):
        net.sn_mva = 0.01  # Its tolerance is in pu.
    pp.runpp_3ph(net, numba=False)
    return net


@pytest.mark.parametrize(
    ("group", "shift", "s_sc_mva"),
    [(None, 0, 5), ("Dyn", 150, 20), ("Dyn", -30, 1e4), ("Dyn", 0, 20), ("YNyn", 0, 20),
     ("YNyn", 180, 20), ("Yzn", 330, 20)],
)  # fmt: skip
def test_each_phase_is_as_pandapower_finds_it(group, shift, s_sc_mva):
    net = feeder(group, shift, s_sc_mva)
    pp.create_shunt(net, 1, -0.005, 0.0002)
    keys = {"network": {"readings": True}, "pv": [roof()]}
    problem = problem_of(net, ["voltage_deviation"], **keys)
    row, net = problem.schedule([12.0, 12.0]).iloc[0], with_roof(net, 12)
    for name, allowed in (("vm_a_pu", 1e-6), ("vm_b_pu", 1e-6), ("unbalance_percent", 1e-4)):
        ours = [row[f"bus_{bus}_{name}"] for bus in net.bus.index]
        assert ours == pytest.approx(net.res_bus_3ph[name].tolist(), abs=allowed)
    for table in ("line", "trafo") if group else ("line",):
        theirs = net[f"res_{table}_3ph"].loading_percent[0]
        assert row[f"{table}_0_loading_percent"] == pytest.approx(theirs, abs=1e-4)
    deviation = abs(net.res_bus_3ph.filter(regex="^vm_") - 1).mean(axis=1).sum()
    assert problem.fitness(np.array([12.0, 12.0]))[0] == pytest.approx(deviation, abs=1e-5)
    if group:
        bought_kw = 1e3 * net.res_ext_grid_3ph.filter(regex="^p_").to_numpy().sum()
        assert row["grid_kw"] == pytest.approx(bought_kw, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "reading", "limit", "name"),
    [
        ({"vm_max_pu": 1.03}, lambda n: n.res_bus_3ph.vm_b_pu, 1.03, "upper voltage"),
        ({"max_unbalance_percent": 1}, lambda n: n.res_bus_3ph.unbalance_percent, 1, "unbalance"),
        ({"max_loading_percent": 30}, lambda n: n.res_line_3ph.loading_percent, 30, "loading"),
    ],
)
def test_a_roof_on_one_phase_gives_just_what_that_limit_allows(keys, reading, limit, name):
    net = feeder("Dyn")
    problem = problem_of(net, network={"max_unbalance_percent": 9} | keys, pv=[roof()])
    x = problem.reference().X[0]
    assert is_feasible(problem, x) and problem.verify(x).messages == []
    assert (
        limit - 2e-3 * (limit > 2 or name == "unbalance") - 1e-4
        < reading(with_roof(net, x[0])).max()
        < limit
    )
    assert not is_feasible(problem, x + 0.2)
    assert [key for key in problem.verify(x + 0.2).violations if name in key]


@pytest.fixture(scope="module")
def busy():
    """Every kind of component and control, at the slack bus too, on two separate feeders."""
    net = feeder("Dyn")
    pp.create_shunt(net, 1, -0.004, step=0, max_step=2)
    pp.create_load(net, 3, 0.01, 0.003)
    pp.create_sgen(net, 1, 0.004, type="PV")
    pp.create_storage(net, 1, 0.002, 0.01, controllable=False)
    pp.create_asymmetric_sgen(net, 1, p_c_mw=0.004)
    pp.create_switch(net, 2, pp.create_bus(net, 0.4), "b")
    pp.create_line(net, 0, 2, 0.1, "NAYY 4x150 SE", in_service=False)
    pp.create_load(net, pp.create_bus(net, 0.4, in_service=False), 0.01)
    net = merge_nets(net, feeder(), validate=False, net2_reindex_log_level=None)
    pp.create_asymmetric_load(net, 6, p_b_mw=0.003)
    controls = {"taps": "steps", "shunts": "steps", "control_voltages": True, "vm_max_pu": 1.06}
    with pytest.warns(mp.NetWarning, match="unsupplied"):
        return problem_of(
            net,
            network=controls | {"load_scale": [0.6, 1.2], "sgen_scale": [1, 0.3]},
            pv=[
                roof(power_kw=[25, 5], rated_kva=25, reactive_power="decision"),
                roof(name="shed", bus=4, phase="c", power_kw=3, curtailable=False),
            ],
            loads=[
                mp.Load(name="home", bus=1, phase="a", power_kw=[2, 6], power_factor=0.9),
                mp.Load(name="barn", bus=8, phase="c", power_kw=4, shed_cost_per_kwh=0.3),
            ],
            batteries=[battery(phase="a"), battery(name="even", bus=7)],
            flexible_loads=[mp.FlexibleLoad(name="pump", bus=2, phase="c", max_kw=4, needs_kwh=5)],
            generators=[
                mp.Generator(name="set", bus=1, max_kw=8, min_kw=3, can_stop=True, cost_per_kwh=0.2)
            ],
        )


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_the_problem_and_pandapower_agree_on_any_point(busy, seed):
    X = np.random.default_rng(seed).uniform(busy.xl, busy.xu, (3, busy.n_var))
    F, G = busy.evaluate(X, return_values_of=["F", "G"])
    assert busy.fitness(X[1]).tolist() == [*F[1], *G[1]]
    report = busy.verify(X[0])
    assert report.feasible == (G[0] <= 0).all()
    assert all("limit" in key for key in report.violations)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_the_solver_beats_a_sample_and_hands_over_a_net_for_runpp_3ph(busy):
    best = busy.reference()
    assert busy.verify(best.X).messages == [] and "runpp_3ph" in busy.verify(best.X).method
    X = np.random.default_rng(0).uniform(busy.xl, busy.xu, (300, busy.n_var))
    F, G = pickle.loads(pickle.dumps(busy)).evaluate(X, return_values_of=["F", "G"])
    assert best.lower_bound <= best.F.item() <= F[(G <= 0).all(axis=1)].min()
    net, row = busy.to_pandapower(best.X), busy.schedule(best.X).iloc[0]
    pp.runpp_3ph(net, numba=False)
    assert net.res_bus_3ph.filter(regex="^vm_").min().min() == pytest.approx(
        row.vm_min_pu, abs=1e-5
    )
    assert "pump" in set(net.asymmetric_load.name)
    assert net.res_bus_3ph.unbalance_percent.max() == pytest.approx(
        row.max_unbalance_percent, abs=1e-3
    )


def test_a_flow_with_no_solution_is_infeasible_and_spoils_no_other():
    problem = problem_of(feeder(), pv=[roof(power_kw=5000)])
    G = problem.evaluate(np.array([[5000.0, 5], [5, 5]]), return_values_of=["G"])
    assert G[0, problem.constraint_names.index("convergence")] > 1 and (G[1] <= 0).all()
    assert problem.verify(problem.reference().X).feasible


def test_a_collapse_that_runpp_3ph_calls_converged_has_no_solution(monkeypatch):
    problem, run = problem_of(feeder(), pv=[roof()]), pp.runpp_3ph

    def collapse(net, **options):
        """As it ends on some flows far beyond the nose of the curve, by the luck of rounding."""
        run(net, **options)
        net.res_bus_3ph["unbalance_percent"] = 4e27

    monkeypatch.setattr(pp, "runpp_3ph", collapse)
    messages = " ".join(problem.verify(problem.xl).messages)
    assert "no solution" in messages and "unbalance limit" not in messages


def test_a_unit_on_one_phase_forms_no_island():
    bank = mp.Battery(name="bank", bus=1, phase="a", capacity_kwh=400, max_kw=200)
    with pytest.raises(mp.InputError, match='"bank": a unit on one phase cannot form'):
        problem_of(feeder(), grid=None, periods=1, batteries=[bank])
    diesel = mp.Generator(name="set", bus=0, max_kw=100, min_kw=10, can_stop=True)
    problem = problem_of(feeder(), grid=None, periods=1, batteries=[bank], generators=[diesel])
    assert "forming" in problem.constraint_names


def test_a_limit_that_nothing_can_keep_is_named():
    problem = problem_of(feeder(), network={"max_unbalance_percent": 0.01}, batteries=[battery()])
    with pytest.raises(mp.NoReferenceError, match="unbalance limit, worst at bus 2"):
        problem.reference()


def test_a_rolling_horizon_keeps_each_phase():
    network = mp.Network(net=feeder(), phases=3, vm_max_pu=1.03, load_scale=[1, 0.3, 0.6])
    grid = mp.Grid(buy_price=0.3, sell_price=0.1)
    site = mp.Microgrid(network=network, grid=grid, pv=[roof()], batteries=[battery(phase="b")])
    result = mp.operate(site, horizon_hours=2, forecast="perfect")
    assert result.verify().messages == []
    assert result.schedule["vm_max_pu"].tolist() == pytest.approx([1.03] * 3, abs=1e-4)


def test_missing_zero_sequence_data_is_named():
    net = feeder("Dyn")
    net.line.loc[1, "x0_ohm_per_km"] = np.nan
    net.trafo = net.trafo.drop(columns=["vector_group", "mag0_rx"])
    with pytest.raises(mp.InputError) as error:
        problem_of(net, pv=[roof()])
    assert "line 1: zero-sequence data is missing. Fill in x0_ohm_per_km in" in str(error.value)
    assert "Fill in mag0_rx, vector_group in net.trafo" in str(error.value)
    with pytest.raises(mp.InputError, match=r"ext_grid 0: .* s_sc_max_mva"):
        problem_of(street(), pv=[roof()])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_gen(net, 1, 0.01), "gen 0: it is not modelled. Make it an sgen"),
        (lambda net: pp.create_load(net, 1, 0.01, type="delta"), "load 1: it is in delta"),
        (lambda net: pp.create_shunt(net, 3, -0.01), "shunt 0: pandapower.runpp_3ph is wrong"),
        (lambda net: pp.create_ext_grid(net, 2), "ext_grid 0, 1: they feed the same part"),
        (lambda net: net.trafo.replace("Dyn", "Dyn5", inplace=True), "trafo 0: its vector_group"),
        (lambda net: net.trafo.replace(150.0, 10.0, inplace=True), "trafo 0: no winding has"),
    ],
)
def test_what_cannot_be_solved_on_each_phase_is_refused_by_name(change, words):
    change(net := feeder("Dyn"))
    with pytest.raises(mp.InputError, match=words):
        problem_of(net, pv=[roof()])


def test_a_phase_is_never_ignored():
    grid = mp.Grid(buy_price=[0.1, 0.4])
    with pytest.raises(mp.InputError, match='pv "roof": phase is set'):
        mp.DispatchProblem(mp.Microgrid(network=mp.Network(net=feeder()), grid=grid, pv=[roof()]))
    with pytest.warns(UserWarning, match="phase is not used"):
        mp.Microgrid(grid=grid, pv=[roof(bus=None)])
    with pytest.raises(mp.InputError, match="Set phases = 3"):
        mp.Network(net=feeder(), max_unbalance_percent=1)


def test_scenarios_are_searched_on_each_phase():
    def site(kw):
        network = mp.Network(net=feeder(), phases=3, vm_max_pu=1.03, load_scale=[1, 0.5])
        parts = {"pv": [roof(power_kw=kw)], "batteries": [battery(phase="b", max_kw=3)]}
        return mp.Microgrid(network=network, grid=mp.Grid(buy_price=[0.1, 0.4]), **parts)

    problem = mp.UncertainProblem([site(3), site(6)])
    with pytest.raises(mp.NoReferenceError, match="phases = 3"):
        problem.reference()
    x = (problem.xl + problem.xu) / 2
    assert is_feasible(problem, x) and problem.verify(x).feasible


def test_a_heat_pump_keeps_its_phase_in_the_compact_form():
    pump = mp.HeatPump(name="pump", bus=2, phase="c", max_kw=20, cop=2)
    keys = {"heat_loads": [mp.HeatLoad(name="house", power_kw=16)], "heat_pumps": [pump]}
    problem = problem_of(
        feeder(), form="compact", network={"readings": True}, batteries=[battery()], **keys
    )
    x = problem.reference().X[0]
    row, net = problem.schedule(x).iloc[0], feeder()
    pp.create_asymmetric_load(net, 2, p_c_mw=0.008)
    pp.create_sgen(net, 1, row["bank_kw"] / 1e3, type="wye")
    pp.runpp_3ph(net, numba=False)
    assert row["bus_2_vm_c_pu"] == pytest.approx(net.res_bus_3ph.vm_c_pu[2], abs=1e-5)
    assert problem.verify(x).messages == []


def test_the_command_turns_to_each_phase_when_a_balanced_plan_fails(tmp_path, capsys):
    pp.to_json(feeder(), str(tmp_path / "net.json"))
    (tmp_path / "site.toml").write_text(
        'periods = 1\n[network]\nfile = "net.json"\nvm_max_pu = 1.03\n[grid]\nbuy_price = 0.3\n'
        'sell_price = 0.1\n[[pv]]\nname = "roof"\nbus = 2\npower_kw = 200\n'
    )
    arguments = [str(tmp_path / "site.toml"), "--out", str(tmp_path / "out"), "--evals", "100"]
    with pytest.raises(SystemExit, match="0"):
        main(["solve", *arguments])
    printed = capsys.readouterr().out
    assert "Re-checked by pandapower.runpp_3ph: feasible" in printed
    assert "no limit on unbalance" in printed and "gap to the optimum" not in printed
    for text in (printed, (tmp_path / "out" / "report.html").read_text()):
        assert "That bound leaves out the net" in text
