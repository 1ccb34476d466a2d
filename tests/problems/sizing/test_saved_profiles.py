"""A net's profiles, written beside a scenario and read back."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from planned_nets import ring, source

import pymg_problems as mp
from pymg_problems.io.scenario.writer import scenario_files

HEAD = 'format = 1\ntask = "planning"\nswitchable_switches = true\n[network]\nfile = "net.json"\n'


def as_simbench():
    """Each load's name spells the next one's index."""
    net = ring()
    net.load["name"] = [str(index + 1) for index in net.load.index]
    net["profiles"] = {"load": pd.DataFrame({"time": ["01.01.2016 00:00"], "G0_pload": [0.3]})}
    profiles = {
        ("load", "p_mw"): pd.DataFrame({1: [0.1, 0.7], 2: [0.2, 0.2]}),
        ("load", "q_mvar"): pd.DataFrame({1: [0.05, 0.1]}),
        ("sgen", "p_mw"): pd.DataFrame({0: [0.0, 0.5]}),
        ("storage", "p_mw"): pd.DataFrame(),
    }
    return mp.Network(net=net, profiles=profiles, load_profiles={4: [0, 2], "6": [1, 0]})


DEMAND_KW = [400 + 100 + 200 + 300 + 0 + 1100, 400 + 700 + 200 + 300 + 1000 + 0 - 500]


def test_a_site_reads_back(tmp_path):
    pv = mp.PV(name="pv", bus=12, power_kw=[10, 20])
    site = mp.Microgrid(network=as_simbench(), pv=[pv], grid=mp.Grid(buy_price=0.1))
    for name, text in scenario_files(site, "design").items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    own, read = mp.DispatchProblem(site), mp.load_problem(tmp_path / "design.toml")
    assert read._site.net_demand_kw == pytest.approx(DEMAND_KW)
    assert read.evaluate(own.xu)[0] == pytest.approx(own.evaluate(own.xu)[0], rel=1e-9)
    assert site.network.net.load.name[0] == "1"


def test_a_planned_net_reads_back_and_plays_its_profiles(tmp_path):
    problem = mp.NetworkProblem(as_simbench(), sources=source())
    pp.to_json(problem.to_pandapower(problem.encode({})), tmp_path / "net.json")
    assert len(mp.read_net(tmp_path / "net.json").load) == 6
    net = pp.from_json(tmp_path / "net.json")
    for period, demand_kw in enumerate(DEMAND_KW):
        for controller in net.controller.object:
            controller.time_step(net, period)
        assert 1e3 * (net.load.p_mw.sum() - net.sgen.p_mw.sum()) == pytest.approx(demand_kw)


def loaded(folder, keys):
    pp.to_json(ring(), folder / "net.json")
    (folder / "site.toml").write_text(HEAD + keys)
    return mp.load_problem(folder / "site.toml")


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ("p_mw", "a\n0.1\n0.3"),
        ("p_mw", "a (MW)\n0.1\n0.3"),
        ("p_mw", "a (kW)\n100\n300"),
        ("q_mvar", "a\n0.1\n0.3"),
        ("q_mvar", "a (Mvar)\n0.1\n0.3"),
        ("q_mvar", "a (kvar)\n100\n300"),
    ],
)
def test_a_files_unit_is_followed(tmp_path, column, text):
    (tmp_path / "a.csv").write_text(text)
    problem = loaded(tmp_path, f'profiles.load.{column}.0 = {{ file = "a.csv" }}')
    (values,) = problem.planning.network.profiles.values()
    assert np.asarray(values) == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize("key", ["profiles", "profiles.load", "profiles.load.p_mw"])
def test_profiles_that_are_no_tables(tmp_path, key):
    with pytest.raises(mp.InputError, match=r"such as \[network.profiles.load.p_mw\]"):
        loaded(tmp_path, f"{key} = [1, 2]")


def test_a_heat_pump_keeps_its_place_on_the_net(tmp_path):
    times = pd.date_range("2025-01-01", periods=2, freq="h", tz="UTC")
    keys = {"name": "pump", "bus": 12, "power_factor": 0.9, "max_kw": 50}
    site = mp.Microgrid(
        network=mp.Network(net=ring()),
        weather=mp.Weather(data=pd.DataFrame({"temp_air": [0.0, 10.0]}, times)),
        heat_pumps=[mp.HeatPump(cop_curve=[[0, 2], [10, 4]], **keys)],
        heat_loads=[mp.HeatLoad(name="heat", power_kw=[10, 20])],
        grid=mp.Grid(buy_price=0.1),
    )
    for name, text in scenario_files(site, "design").items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    (pump,) = mp.load_problem(tmp_path / "design.toml").microgrid.heat_pumps
    assert {key: getattr(pump, key) for key in keys} == keys
    assert np.asarray(pump.cop) == pytest.approx([2, 4])
