"""What a net holds is dispatched, followed, or named in a warning."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import battery, dispatch, is_feasible, solved, street
from pandapower.network_structure import get_structure_dict
from sites import sample

import pymg_problems as mp
from pymg_problems.parts.feeder.net import schema

pytestmark = pytest.mark.filterwarnings("ignore")
forms = pytest.mark.parametrize("form", ["schedule", "compact"])
OWN = {"controllable": True}


def pandapowers_columns():
    """Those of an empty net, and the optional ones in its schemas, which need pandera to import."""
    found = {
        table: set(columns)
        for table, columns in get_structure_dict().items()
        if isinstance(columns, dict) and columns and not table.startswith(("_", "res_"))
    }
    for path in (Path(inspect.getfile(pp)).parent / "network_schema").glob("*.py"):
        for statement in ast.parse(path.read_text("utf-8")).body:
            if isinstance(statement, ast.Assign) and "res_" not in ast.unparse(
                statement.targets[0]
            ):
                for node in (node for node in ast.walk(statement) if isinstance(node, ast.Dict)):
                    found.get(path.stem.removesuffix("_schema"), set()).update(
                        key.value
                        for key, value in zip(node.keys, node.values, strict=True)
                        if ast.unparse(value).startswith("pa.Column")
                    )
    return found


def test_every_table_and_column_of_pandapower_is_accounted_for():
    tables, unknown = pandapowers_columns(), {}
    assert "max_loading_percent" in tables["line"]
    for table in tables.keys() - {*schema.ONLY_RUNPP, *schema.OTHER_TABLES}:
        listed = (
            group.get(table, "") for group in (schema.MODELLED, schema.NAMED, schema.NO_BEARING)
        )
        unknown[table] = tables[table] - {*" ".join([*listed, schema.LABELS]).split()}
    assert {table: columns for table, columns in unknown.items() if columns} == {}


@pytest.mark.parametrize("table", schema.ONLY_RUNPP)
def test_a_table_that_is_not_modelled_is_refused_by_name(table):
    net = street()
    net[table] = pd.DataFrame({"in_service": [True], "from_bus": 0, "to_bus": 1, "p_mw": 0.0})
    with pytest.raises(mp.InputError, match=f"{table} 0"):
        mp.PowerFlow(net)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda n: pp.create_switch(n, 2, 1, "l", closed=False), "load 0: it is unsupplied"),
        (lambda n: pp.create_sgen(n, 2, 0.01, controllable=True), "sgen 0: it is controllable"),
        (lambda n: pp.create_poly_cost(n, 0, "ext_grid", 9.0), "ext_grid 0: its poly_cost"),
        (lambda n: pp.create_poly_cost(n, 0, "load", 0, cq1_eur_per_mvar=1), "reactive power has"),
        (lambda n: pp.create_storage(n, 1, 0.01, np.nan), "storage 0: it stays"),
        (lambda n: pp.create_sgen(n, 1, 0.02, max_p_mw=0.01), "outside min_p_mw and max_p_mw"),
        (lambda n: pp.create_sgen(n, 1, 0.0, reactive_capability_curve=True), "capability curve"),
        (
            lambda n: pp.create_switch(n, 2, pp.create_bus(n, 0.4), "b", in_ka=1),
            "switch 0: with no",
        ),
        (lambda n: pp.control.ConstControl(n, "load", "p_mw", 0), "controller 0: it is not run"),
    ],
)
def test_what_is_not_used_is_named(change, words):
    net = street()
    assert dispatch(net).remarks == ""
    change(net)
    assert words in dispatch(net).remarks


def priced_street():
    net = street()
    limits = {"controllable": True, "min_p_mw": 0.0, "min_q_mvar": -0.01, "max_q_mvar": 0.01}
    pp.create_gen(net, 1, 0.0, max_p_mw=0.03, **limits)
    pp.create_sgen(net, 2, 0.0, max_p_mw=0.02, **limits)
    pp.create_load(net, 1, 0.0, max_p_mw=0.008, **limits)
    net.load.loc[0, "controllable"] = False
    pp.create_poly_cost(net, 0, "gen", 200, cp2_eur_per_mw2=5000)
    pp.create_poly_cost(net, 0, "ext_grid", 400)
    pp.create_poly_cost(net, 1, "load", -500)
    pp.create_poly_cost(net, 0, "sgen", 100)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    return net


@forms
def test_controllable_elements_cost_what_runopp_finds(form):
    net = priced_street()
    problem = dispatch(net, form, network=OWN, grid=None, batteries=[], periods=1)
    table = solved(problem)
    pp.runopp(net, numba=False)
    assert problem.reference().F[0, 0] == pytest.approx(net.res_cost, rel=1e-4)
    assert problem.reference().status == "optimal"
    assert table.gen_0_kw[0] == pytest.approx(1e3 * net.res_gen.p_mw[0], abs=0.1)
    assert table.load_1_kw[0] == pytest.approx(-8, abs=1e-3)
    assert problem.remarks == ""
    played_mw = problem.to_pandapower(problem.reference().X).gen.p_mw[0]
    assert played_mw == pytest.approx(table.gen_0_kw[0] / 1e3, rel=1e-15, abs=0)


@forms
def test_a_piecewise_cost_is_followed_to_its_knee(form):
    net = street()
    pp.create_sgen(net, 2, 0.0, controllable=True, max_p_mw=0.04)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 0.015, 200], [0.015, 0.04, 600]])
    table = solved(dispatch(net, form, network=OWN, batteries=[]))
    assert table.sgen_0_kw.tolist() == pytest.approx([0, 15], abs=1e-3)
    assert table.cost[1] == pytest.approx(15 * 0.2 + 0.4 * table.grid_kw[1], abs=1e-3)
    net.pwl_cost.at[0, "points"] = [[0, 0.015, 600], [0.015, 0.04, 200]]
    with pytest.raises(mp.InputError, match="pwl_cost 0: it is not convex"):
        dispatch(net, network=OWN)


def with_storage(**columns):
    net = street()
    pp.create_storage(net, 1, 0.002, max_e_mwh=0.2, soc_percent=50)
    net.storage = net.storage.assign(**columns)
    return net


@pytest.mark.parametrize(("columns", "kw"), [({"controllable": False}, 52), ({"scaling": 0}, 50)])
def test_storage_may_be_left_as_it_is(columns, kw):
    table = solved(dispatch(with_storage(sn_mva=0.01, **columns)))
    assert "storage_0_kw" not in table
    assert table.net_demand_kw[0] == pytest.approx(kw)


@forms
@pytest.mark.parametrize(
    ("columns", "ends_kw"),
    [
        ({"min_p_mw": -0.03, "max_p_mw": 0.005}, [-5, 30]),
        ({"min_p_mw": -0.03, "max_p_mw": 0.0}, [-30, 30]),
        ({"min_p_mw": -0.03, "max_p_mw": 0.03, "sn_mva": 0.01}, [-10, 10]),
    ],
)
def test_storage_keeps_its_own_limits(form, columns, ends_kw):
    grid = mp.Grid(buy_price=[0.1, 0.1, 0.1, 0.9, 0.1, 0.1, 0.1])
    problem = dispatch(with_storage(**columns), form, batteries=[], grid=grid)
    assert solved(problem).storage_0_kw.max() == pytest.approx(ends_kw[1], abs=1e-3)
    tables = [problem.schedule(x) for x in (problem.xl, problem.xu)]
    assert min(table.storage_0_kw.min() for table in tables) == pytest.approx(ends_kw[0])
    assert problem.verify(problem.xu).feasible


@forms
def test_simbenchs_efficiency_and_self_discharge_are_read(form):
    columns = {"efficiency_percent": 0.9, "self-discharge_percent_per_day": 24.0, "sn_mva": 0.02}
    problem = dispatch(with_storage(**columns), form, batteries=[])
    table, kept = solved(problem), 0.76 ** (1 / 24)
    assert table.storage_0_soc[0] == pytest.approx(0.5 * kept + 0.9 * 20 / 200, abs=1e-5)
    assert table.storage_0_kw[1] == pytest.approx(
        0.9 * 200 * (table.storage_0_soc[0] * kept - 0.5), abs=1e-3
    )
    assert all(problem.verify(x).feasible for x in (problem.xl, problem.xu))


def test_load_scale_acts_on_asymmetric_loads():
    net = street()
    pp.create_asymmetric_load(net, 1, 0.01, 0.01, 0.01)
    assert solved(dispatch(net, network={"load_scale": 0.2})).net_demand_kw[0] == pytest.approx(16)


def test_each_element_may_have_its_own_profile():
    net = street()
    pp.create_load(net, 1, 0.01, name="shop")
    pp.create_load(net, 1, 0.01)
    pp.create_sgen(net, 2, 0.02)
    network = {
        "load_scale": 0.5,
        "load_profiles": {"shop": [1, 2]},
        "sgen_profiles": pd.DataFrame({0: [0, 1.0]}),
        "profiles": {("load", "p_mw"): pd.DataFrame({2: [0.003, 0.004]})},
    }
    problem = dispatch(net, network=network)
    table = solved(problem)
    assert table.net_demand_kw.tolist() == pytest.approx([25 + 10 + 3, 25 + 20 + 4 - 20])
    flows = problem.power_flows(problem.reference().X)
    assert flows.ext_grid_0_kw.tolist() == pytest.approx(table.grid_kw.tolist(), abs=1e-4)
    with pytest.raises(mp.InputError, match=r'no load "shp". Did you mean "shop"'):
        dispatch(net, network={"load_profiles": {"shp": 1}})


def test_a_scenario_file_gives_profiles_and_shows_warnings(tmp_path, capsys):
    from pymg_studies.cli import main

    net = street()
    pp.create_sgen(net, 2, 0.01, controllable=True)
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "site.toml").write_text(
        'periods = 2\n[network]\nfile = "net.json"\n'
        "[network.load_profiles]\n0 = { daily = [" + "0.5, 1, " * 12 + "] }\n"
        '[[battery]]\nname = "bank"\nbus = 1\ncapacity_kwh = 20\nmax_kw = 10\n[grid]\nbuy_price = 1'
    )
    for command in (["check"], ["solve", "--out", str(tmp_path)]):
        with pytest.raises(SystemExit, match="0"):
            main([*command, str(tmp_path / "site.toml")])
        assert capsys.readouterr().err.count("Warning: network: sgen 0: it is controllable") == 1
    assert pd.read_csv(tmp_path / "schedule.csv").net_demand_kw.tolist() == pytest.approx([15, 40])
    saved = pd.read_csv(tmp_path / "power_flows.csv")
    assert {"bus_2_vm_pu", "line_1_loading_percent", "ext_grid_0_kvar", "bank_kvar"} <= {*saved}


@pytest.mark.parametrize("curtailable", [True, False])
@pytest.mark.parametrize(("way", "kvar"), [("supplies", 18), ("absorbs", -18)])
def test_a_rating_and_a_fixed_power_factor(curtailable, way, kvar):
    keys = {"rated_kva": 30, "power_factor": 0.8, "reactive_power": way}
    roof = mp.PV(name="roof", bus=2, power_kw=40, curtailable=curtailable, **keys)
    problem = dispatch(street(), pv=[roof])
    table, flows = solved(problem), problem.power_flows(problem.reference().X)
    assert table.roof_kw.tolist() == pytest.approx([24, 24], abs=1e-3)
    assert flows.ext_grid_0_kvar[0] == pytest.approx(20 - kvar, abs=0.5)
    assert flows.bus_2_vm_pu.tolist() == pytest.approx(table.vm_min_pu.tolist(), abs=2e-3)


@forms
def test_reactive_power_as_a_decision_meets_a_reactive_limit(form):
    net = street()
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -0.001, 0.001
    free = {"reactive_power": "decision"}
    problem = dispatch(
        net,
        form,
        pv=[mp.PV(name="roof", bus=2, power_kw=15, rated_kva=15, **free)],
        wind=[mp.Wind(name="mill", bus=2, power_kw=4, rated_kva=5, curtailable=False, **free)],
        batteries=[battery(rated_kva=10, **free)],
        generators=[
            mp.Generator(
                name="set", bus=1, max_kw=9, can_stop=True, cost_per_hour=9, rated_kva=9, **free
            )
        ],
    )
    table = solved(problem)
    assert np.hypot(table.roof_kw, table.roof_kvar).tolist() == pytest.approx([15, 15], abs=1e-3)
    assert table.mill_kvar.tolist() == pytest.approx([3, 3], abs=1e-3)
    assert (table.set_kvar == 0).all()
    for x in sample(problem, 3):
        assert is_feasible(problem, x) == problem.verify(x).feasible
        assert not [limit for limit in problem.verify(x).violations if "ext_grid" not in limit]


def test_reactive_keys_that_cannot_act_are_refused():
    with pytest.raises(mp.InputError, match="Add rated_kva"):
        battery(reactive_power="decision")
    with pytest.raises(mp.InputError, match="needs a network"):
        mp.Microgrid(grid=mp.Grid(), batteries=[battery(reactive_power="decision", rated_kva=5)])


@forms
def test_a_site_with_controls_but_no_units_has_its_losses_and_limits(form):
    net = street(0.3)
    keys = {"batteries": [], "network": {"control_voltages": True}}
    problem = dispatch(net, form, **keys)
    for vm_pu, is_in_band in ((1.05, True), (0.92, False)):
        x = problem.encode(pd.DataFrame({"bus_0_vm_pu": [vm_pu] * 2}))
        net.ext_grid.vm_pu = vm_pu
        pp.runpp(net, numba=False)
        assert (net.res_bus.vm_pu.min() > 0.9) == is_in_band == is_feasible(problem, x)
        assert problem.evaluate(x)[0] == pytest.approx(500 * net.res_ext_grid.p_mw[0], rel=1e-5)


def test_an_islands_free_reactive_power_is_named_where_a_unit_has_a_rating():
    def remarks(net, **rating):
        unit = mp.Generator(name="set", bus=0, max_kw=60, **rating)
        return dispatch(net, grid=None, generators=[unit]).remarks

    net = street()
    assert "ext_grid 0 gives the island's reactive power" in remarks(net, rated_kva=52)
    assert not remarks(net)
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -0.01, 0.01
    assert not remarks(net, rated_kva=52)


def test_limits_that_a_unit_lacks_are_named():
    net = street()
    pp.create_gen(net, 2, 0.01, controllable=True)
    pp.create_sgen(net, 1, 0.01, controllable=True, max_q_mvar=0.01)
    remarks = dispatch(net, network=OWN).remarks
    assert "gen 0: it has no limit, so it is held to" in remarks
    assert "sgen 0: its reactive power is fixed. To decide it, add min_q_mvar" in remarks
    net.gen["sn_mva"] = net.sgen["sn_mva"] = 0.02
    remarks = dispatch(net, network=OWN).remarks
    assert "no limit" not in remarks
    assert "fixed" not in remarks


def test_the_cost_of_a_slack_under_a_grid_is_named_with_its_cause():
    net = street()
    pp.create_poly_cost(net, 0, "ext_grid", 100)
    remarks = dispatch(net, network=OWN).remarks
    assert "ext_grid 0: its poly_cost or pwl_cost is left out, as the grid's prices" in remarks
    assert "controllable" not in remarks


@pytest.mark.parametrize(
    "fault", [{"soc_percent": 120}, {"min_e_mwh": 0.05}, {"efficiency_percent": 0}]
)
def test_faulty_storage_is_refused_in_the_nets_own_words(fault):
    net = street()
    pp.create_storage(net, 1, 0, 0.04, sn_mva=0.01, **fault)
    with pytest.raises(mp.InputError, match=f"storage 0: {next(iter(fault))} must be"):
        dispatch(net)


def test_storage_below_its_least_energy_is_named():
    net = street()
    pp.create_storage(net, 1, 0, 0.04, sn_mva=0.01, soc_percent=10, min_e_mwh=0.01)
    assert "storage 0: it holds less than min_e_mwh" in dispatch(net).remarks
