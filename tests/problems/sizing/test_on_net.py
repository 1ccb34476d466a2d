"""Sizing on a net, against pandapower and against the dispatch's AC optimum."""

import pickle
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymg_problems as mp
from tests.nets import CABLE, street

HOURS = np.arange(48)
SUN = np.maximum(np.sin((HOURS % 24 - 6) * np.pi / 12), 0).round(9)
LOAD = 0.4 + 0.6 * np.exp(-(((HOURS % 24 - 19) / 2) ** 2))
PRICES = {"buy_price": np.where(HOURS % 24 >= 17, 0.35, 0.2), "sell_price": 0.08}


def fork():
    """Two streets from one transformer."""
    net = street(0.3)
    net.ext_grid["bus"] = high = pp.create_bus(net, 20)
    pp.create_transformer(net, high, 0, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 0, other := pp.create_bus(net, 0.4, name="lane"), 0.2, CABLE)
    pp.create_load(net, other, 0.02, 0.004)
    return net


def roof(**keys):
    usual = {"name": "roof", "rated_kw": [0, 300], "power_kw": SUN, "capital_cost_per_kw": 900}
    return mp.PVOption(**usual | {"bus": [1, 2, "lane"]} | keys)


def bank(**keys):
    usual = {"name": "bank", "capacity_kwh": [0, 300], "max_kw": [0, 80], "bus": [0, 2]}
    usual |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "soc_initial": 0.0}
    return mp.BatteryOption(**usual | {"capital_cost_per_kwh": 300} | keys)


def problem_of(network=None, net=None, **site):
    network = mp.Network(
        net=net or fork(), **{"load_scale": LOAD, "vm_max_pu": 1.05} | (network or {})
    )
    usual = {"grid": mp.Grid(**PRICES), "pv": [roof()], "batteries": [bank()]}
    return mp.SizingProblem(
        mp.SizingSite(network=network, **usual | {"operation": "optimal"} | site), "cost"
    )


def design(kw=0, at=0, kwh=0, bank_kw=40, bank_at=1):
    sizes = {"roof_rated_kw": kw, "bank_capacity_kwh": kwh, "bank_max_kw": bank_kw}
    return sizes | {"roof_bus_choice": at, "bank_bus_choice": bank_at}


@pytest.fixture(scope="module")
def problem():
    return problem_of()


def test_pv_is_curtailed_to_the_limit_and_the_losses_are_paid_for(problem):
    x = design(200, at=1)
    noon, net = problem.schedule(x).iloc[12], fork()
    net.load["scaling"] = LOAD[12]
    pp.create_sgen(net, 2, (noon["roof_kw"] - noon["roof_spilled_kw"]) / 1e3)
    pp.runpp(net, numba=False)
    assert noon["roof_spilled_kw"] == noon["spilled_kw"] > 50
    assert 1.0497 < net.res_bus.vm_pu.max() <= 1.05
    assert noon["grid_kw"] == pytest.approx(1e3 * net.res_ext_grid.p_mw[0], abs=1e-3)
    assert noon["losses_kw"] == pytest.approx(
        1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw[0]), abs=1e-3
    )
    assert problem.power_flows(x)["bus_2_vm_pu"][12] == pytest.approx(net.res_bus.vm_pu[2])
    summary, grid_kw = problem.summary(x), problem.schedule(x)["grid_kw"]
    assert summary["roof_bus"] == 2 and summary["losses_kwh"] > 0
    assert summary["energy_cost"] == pytest.approx(
        8760 * np.mean(grid_kw.clip(0) * PRICES["buy_price"])
    )
    assert problem.verify(x).messages == []
    assert problem.summary(design(200, at=2))["spilled_kwh"] < summary["spilled_kwh"] / 2


@pytest.mark.parametrize("x", [design(200, 1, 150), design(250, 2, 200, 80, 0), design(120, 0, 60)])
def test_a_designs_bill_is_near_that_of_the_ac_optimum(problem, x):
    best = mp.DispatchProblem(problem.to_microgrid(x)).reference()
    bill, bare = (problem.summary(point)["bill"] * 48 / 8760 for point in (x, design()))
    assert best.lower_bound - 1e-6 <= bill <= best.F.item() + 0.02 * (bare - best.F.item())


def test_only_the_array_behind_a_limit_is_curtailed():
    pv = [roof(bus=2), roof(name="barn", bus="lane", rated_kw=[0, 30])]
    year = problem_of(pv=pv, batteries=[]).schedule([200, 30])
    assert year["roof_spilled_kw"].max() > 50 and not year["barn_spilled_kw"].any()


def test_a_battery_earns_its_place_by_relieving_a_limit():
    """At one price it can earn nothing else, and at the transformer it cannot help."""
    problem = problem_of({"vm_min_pu": 0.945}, pv=[], grid=mp.Grid(buy_price=0.2))
    nothing = problem.verify(problem.baseline())
    assert any("load shed" in limit for limit in nothing.violations)
    best = problem.reference(20)
    summary = problem.summary(best.X[0])
    assert summary["bank_bus"] == 2 and problem.verify(best.X[0]).feasible

    net, needed_kw = fork(), []
    pp.create_sgen(net, 2, 0.0)
    for scale in LOAD[17:22]:
        net.load["scaling"], vm_pu, tried = scale, [], (0.0, 0.01, 0.02)
        for net.sgen["p_mw"] in tried:
            pp.runpp(net, numba=False)
            vm_pu.append(net.res_bus.vm_pu[2])
        needed_kw.append(max(1e3 * np.polyval(np.polyfit(vm_pu, tried, 2), 0.945), 0))
    assert summary["bank_kwh"] == pytest.approx(sum(needed_kw) / 0.95, rel=0.02)


def busy(operation):
    net = fork()
    pp.create_sgen(net, 1, 0.01)
    pp.create_switch(net, 2, pp.create_bus(net, 0.4), "b")
    net.line["max_i_ka"] = 0.27, 0.09, 0.12
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0  # Or even a net with no load would need the grid.
    is_out = (HOURS == 13) | (HOURS == 44)
    grid = mp.Grid(
        buy_price=PRICES["buy_price"],
        sell_price=np.where(HOURS == 35, -0.05, 0.08),
        max_import_kw=np.where(is_out, 0, 90),
        max_export_kw=np.where(is_out, 0, 120),
    )
    return problem_of(
        {"vm_min_pu": 0.94, "sgen_scale": SUN, "load_profiles": {1: LOAD[::-1]}},
        net,
        grid=grid,
        operation=operation,
        loads=[mp.Load(name="farm", bus=5, power_kw=8 * LOAD, power_factor=0.9)],
        pv=[roof(degradation_per_year=0.01), roof(name="barn", bus=[0, 5])],
        batteries=[
            bank(soc_min=0.1, soc_initial=0.5),
            bank(name="cell", bus="lane", lifetime_cycles=3000),
        ],
        generators=[
            mp.GeneratorOption(name="set", rated_kw=10, max_count=3, bus=[1, 2], cost_per_kwh=0.3)
        ],
        max_loss_of_supply=1.0,
        outage_hours=3,
        min_survival=0.0,
        cyclic_soc=operation == "optimal",
        load_growth_rate=0.05 * (operation == "optimal"),
        project_years=2,
    )


@pytest.fixture(scope="module", params=["optimal", "rules"])
def any_site(request):
    return busy(request.param)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_pandapower_accepts_any_design(any_site, seed):
    problem = any_site
    X = problem.xl + np.random.default_rng(seed).random((6, problem.n_var)) ** 2 * (
        problem.xu - problem.xl
    )
    F, G = problem.evaluate(X, return_values_of=["F", "G"])
    assert (G[0] <= 0).all() and problem.verify(X[0]).messages == []
    assert pickle.loads(pickle.dumps(problem)).fitness(X[3]).tolist() == [*F[3], *G[3]]


def test_a_limit_that_nothing_bought_can_keep_is_broken_in_both_eyes():
    net = fork()
    pp.create_sgen(net, 2, 0.12)
    problem = problem_of({"sgen_scale": SUN}, net)
    for x, is_kept in ((design(), False), (design(kwh=300, bank_kw=80), True)):
        assert (problem.fitness(problem._rows(x)[0])[-1] <= 0) == is_kept
        assert problem.verify(x).feasible == is_kept


def test_a_battery_keeps_to_a_months_peak():
    days, grid = 28, mp.Grid(buy_price=0.2, demand_price_per_kw=20)
    scale = np.resize(LOAD, 24 * days)
    problem = problem_of({"load_scale": scale}, pv=[], grid=grid, start="2026-02-01")
    with_one, without = (problem.summary([40, kwh, 1]) for kwh in (60, 0))
    assert with_one["peak_import_kw"] < without["peak_import_kw"] - 15
    assert problem.verify([40, 60, 1]).messages == []


def test_the_design_of_a_later_year_has_the_grown_net():
    profiles = {("load", "p_mw"): {0: 0.04 * LOAD}}
    problem = problem_of({"profiles": profiles}, load_growth_rate=0.1, project_years=3)
    dispatch = mp.DispatchProblem(problem.to_microgrid(design(50), year=3))
    ours, theirs = problem.schedule(design(50), year=3), dispatch.schedule(dispatch.xu)
    assert ours["net_load_kw"].tolist() == pytest.approx(1.21 * 60 * LOAD)
    assert theirs["grid_kw"].tolist() == pytest.approx(ours["grid_kw"].tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pv": [roof(bus=[1, 9])]}, 'pv "roof": the net has no bus 9'),
        ({"pv": [roof(bus=None)]}, 'pv "roof": bus is missing'),
        ({"pv": [roof(bus=[1, 1])]}, "one bus twice"),
        ({"grid": None}, "needs a grid"),
        ({"network": {"phases": 3}}, "phases, which sizing cannot honour"),
        ({"network": {"taps": "steps"}}, "taps, which sizing cannot honour"),
        ({"network": {"load_scale": 30 * LOAD}}, "no solution in period 0"),
        ({"pv": [roof(name="net_load")]}, "name of a column"),
        (
            {
                "generators": [
                    mp.GeneratorOption(name="set", rated_kw=9, min_kw=3, max_count=1, bus=1)
                ]
            },
            "min_kw",
        ),
    ],
)
def test_mistakes_are_named(keys, words):
    with pytest.raises(mp.InputError, match=words):
        problem_of(**keys)


def test_a_list_of_buses_is_not_empty_and_is_chosen_from_by_position(problem):
    with pytest.raises(mp.InputError, match="bus is an empty list"):
        roof(bus=[])
    with pytest.warns(UserWarning, match="position in the list of buses"):
        assert problem.schedule(design(at=4)).equals(problem.schedule(design(at=2)))


@pytest.mark.filterwarnings("ignore:.*unsupplied")
def test_an_option_at_a_bus_that_is_cut_off_is_named():
    net = fork()
    net.line.loc[net.line.index[-1], "in_service"] = False
    with pytest.raises(mp.InputError, match='pv "roof": bus lane has no path to a slack'):
        problem_of(net=net)


def test_a_limit_that_no_design_keeps_is_shown():
    net = fork()
    net.ext_grid["vm_pu"] = 1.06
    with pytest.raises(mp.NoReferenceError, match=r"voltages lie between .* and 1\.060 pu"):
        problem_of(net=net, batteries=[], pv=[roof(bus=1, rated_kw=[0, 5])]).reference()


def test_a_bus_without_a_net_gets_a_warning_and_no_variable():
    with pytest.warns(UserWarning, match='"roof": bus is not used'):
        site = mp.SizingSite(loads=[mp.Load(name="home", power_kw=LOAD)], pv=[roof()])
    assert mp.SizingProblem(site).variable_names == ("roof_rated_kw",)


def test_the_example_needs_its_battery_near_the_chargers():
    problem = mp.load_problem(Path(__file__).parents[3] / "examples/lv-feeder/site.toml")
    x = {"street_max_kw": 100, "street_capacity_kwh": 250, "roofs_rated_kw": 300}
    X = [x | {"roofs_bus_choice": 0, "street_bus_choice": choice} for choice in (0, 3)]
    assert (problem.evaluate(X, return_values_of=["G"])[:, 0] > 0).tolist() == [True, False]
