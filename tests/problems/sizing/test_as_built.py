"""A design as a site to dispatch, and as a scenario file."""

import json

import numpy as np
import pandas as pd
import pytest
from fixed_sizing import X, fixed_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from random_sizing import changed, random_microgrid, random_sizing
from sites import sample

import pymg_problems as mp
from pymg_problems.io.scenario.writer import scenario_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = st.integers(0, 2**31)
LOAD = [mp.Load(name="load", power_kw=[100, 300, 500, 40])]


def reopened(site, folder):
    for name, text in scenario_files(site, "design", ["A\nremark"]).items():
        (folder / name).write_text(text, encoding="utf-8")
    return mp.load_problem(folder / "design.toml")


def assert_scores_alike(problem, site):
    own = mp.DispatchProblem(site, ["cost", "emissions"])
    other = mp.DispatchProblem(problem.microgrid, ["cost", "emissions"])
    assert other.variable_names == own.variable_names
    rows = sample(own, 3)
    np.testing.assert_allclose(*(p.evaluate(rows, return_values_of=["F"]) for p in (own, other)))


@settings(max_examples=10)
@given(seed=SEEDS)
def test_a_site_sized_as_it_is_comes_back_as_it_was(seed):
    site = random_microgrid(seed, is_convex=True)
    assert_scores_alike(mp.DispatchProblem(fixed_problem(site).to_microgrid(X)), site)


@settings(max_examples=12)
@given(seed=SEEDS)
def test_any_design_is_saved_as_a_scenario_that_scores_alike(tmp_path_factory, seed):
    sizing = mp.SizingProblem(random_sizing(seed), "cost")
    site = sizing.to_microgrid(sample(sizing, 1, seed)[0])
    if site.grid or site.generators:
        assert_scores_alike(reopened(site, tmp_path_factory.mktemp("design")), site)


@pytest.mark.parametrize("clock", ["Europe/Paris", "UTC-03:30", "of the series"])
def test_a_saved_design_keeps_its_clock_and_its_tariff(tmp_path, clock):
    times = pd.date_range("2026-10-24", periods=72, freq="h", tz="Europe/Paris")
    hours = [[0] * 17 + [1] * 7] * 12
    record = {"energyratestructure": [[{"rate": 0.1}], [{"rate": 0.3}]]}
    record |= {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    site = mp.Microgrid(
        timezone=None if clock == "of the series" else clock,
        loads=[mp.Load(name='=a "b", MWh', power_kw=pd.Series(np.arange(72.0), times))],
        batteries=[mp.Battery(name="bank", capacity_kwh=9, max_kw=3)],
        grid=mp.Grid(tariff=record, sell_price=0, max_import_kw=[np.inf, 99] * 36),
    )
    assert_scores_alike(reopened(site, tmp_path), site)
    assert json.loads((tmp_path / "design_tariff.json").read_text()) == record


@pytest.mark.parametrize(
    "running",
    [
        {"fuel_price_per_l": 1.2, "upkeep_per_running_hour": 3},
        {"fuel_price_per_l": 1.2, "idle_l_per_rated_kwh": 0, "cost_per_kwh": 0.02},
        {"cost_per_kwh": 0.3, "cost_per_hour": 9, "co2_kg_per_kwh": 0.7},
    ],
)
def test_litres_and_prices_cost_the_same_in_both_tasks(running):
    diesel = mp.GeneratorOption(name="diesel", max_kw=200, max_count=3, **running)
    roof = mp.PVOption(name="roof", power_kw=10, min_count=1, max_count=1)
    sizing = mp.SizingProblem(
        mp.SizingSite(loads=LOAD, pv=[roof], generators=[diesel]), ["cost", "emissions"]
    )
    site = sizing.to_microgrid([3])
    dispatch = mp.DispatchProblem(site)
    best = dispatch.reference()
    found = [best.F.item(), dispatch.schedule(best.X[0])["emissions_kg"].sum()]
    assert sizing.evaluate([3])[0] * 4 / 8760 == pytest.approx(found)
    assert sum(unit.max_kw for unit in site.generators) == 600
    assert sizing.verify([3]).feasible


def test_a_design_that_falls_short_and_dumps_can_still_be_dispatched():
    diesel = {"rated_kw": 400, "min_kw": 120, "fuel_price_per_l": 1, "max_count": 1}
    site = mp.SizingSite(loads=LOAD, generators=[mp.GeneratorOption(name="diesel", **diesel)])
    with pytest.warns(UserWarning, match="The design (leaves load unserved|needs a dump load)"):
        dispatch = mp.DispatchProblem(mp.SizingProblem(site).to_microgrid([1]))
    table = dispatch.schedule(dispatch.reference().X[0])
    assert list(table["diesel_kw"]) == pytest.approx([120, 300, 400, 120], abs=1e-5)


def test_what_is_not_bought_is_left_out_and_the_rest_is_added_up():
    site = mp.SizingSite(
        loads=LOAD,
        pv=[mp.PVOption(name="roof", rated_kw=[0, 9], power_kw=0.5)],
        batteries=[mp.BatteryOption(name="bank", capacity_kwh=10, max_count=5, soc_reserve=0.3)],
        grid=mp.Grid(buy_price=0.1),
    )
    built = mp.SizingProblem(site, "cost").to_microgrid({"roof_rated_kw": 0, "bank_count": 4})
    assert built.pv == ()
    assert (built.batteries[0].capacity_kwh, built.batteries[0].soc_min) == (40, 0.3)


@pytest.mark.parametrize(
    ("record", "keys", "words"),
    [
        (mp.BatteryOption, {"capacity_kwh": 1, "soc_final": 0.5}, "cannot honour soc_final"),
        (mp.BatteryOption, {"capacity_kwh": 1, "soc_min": [0, 0.1]}, "series in soc_min"),
        (mp.GeneratorOption, {"rated_kw": 1, "start_cost": 5}, "cannot honour start_cost"),
        (mp.GeneratorOption, {"rated_kw": 1, "cost_per_kwh": -1}, "cost_per_kwh is negative"),
        (mp.PVOption, {"power_kw": 1, "curtailable": False}, "cannot honour curtailable"),
        (mp.WindOption, {"power_kw": 1, "phase": "a"}, "cannot honour phase"),
    ],
)
def test_a_dispatchs_key_that_sizing_lacks_is_refused_by_name(record, keys, words):
    with pytest.raises(mp.InputError, match=words):
        record(name="unit", max_count=1, **keys)
    with pytest.raises(mp.InputError, match="spinning_reserve_kw only on an island"):
        changed(random_sizing(0), spinning_reserve_kw=5)


@pytest.mark.parametrize("load_kw", [[9, -1, 30], [9, 2, 9]])
def test_a_negative_load_or_a_dump_load_beside_a_grid_can_be_dispatched(load_kw):
    site = mp.SizingSite(
        loads=[mp.Load(name="load", power_kw=load_kw)],
        generators=[mp.GeneratorOption(name="diesel", rated_kw=10, min_kw=6, max_count=1)],
        grid=mp.Grid(buy_price=0.1, max_import_kw=[9, 0, 0], max_export_kw=1),
    )
    dispatch = mp.DispatchProblem(mp.SizingProblem(site).to_microgrid([1]))
    assert dispatch.reference().status == "optimal"
