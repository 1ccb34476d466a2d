"""Heat and hydrogen in a dispatch, against sums by hand and published optima."""

import warnings

import numpy as np
import pandas as pd
import pytest
from heat_sites import NOTCHED, heat_microgrid, with_heat
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from mixed_sites import changed, mixed_microgrid
from scipy.spatial import ConvexHull

import pymg_problems as mp
from pymg_problems.core.tables import HEAT_KINDS
from pymg_problems.parts.heat import region
from pymg_problems.plots.reading import read_schedule

FORMS = ("schedule", "compact")
U_SHAPE = [[10, 0], [50, 0], [50, 40], [40, 40], [40, 10], [20, 10], [20, 40], [10, 40]]


def home(load_kw=(3, 3), price=0.3, **parts):
    heat_loads = [mp.HeatLoad(name="rooms", power_kw=list(load_kw))]
    return mp.Microgrid(**{"heat_loads": heat_loads, "grid": mp.Grid(buy_price=price)} | parts)


def pump(**keys):
    return mp.HeatPump(**{"name": "pump", "max_kw": 9, "cop": 3} | keys)


def tank(**keys):
    return mp.HeatStore(**{"name": "tank", "capacity_kwh": 10, "soc_initial": 0} | keys)


def chain(**keys):
    sizes = {"electrolyser_kw": 100, "electrolyser_kwh_per_kg": 50, "tank_kg": 10, "soc_initial": 0}
    return mp.Hydrogen(name="h2", **sizes | keys)


def solved(site, **options):
    problem = mp.DispatchProblem(site, **options)
    reference = problem.reference()
    assert reference.status == "optimal"
    assert not problem.verify(reference.X[0]).messages
    return problem.evaluate(reference.X[0])[0].item(), problem.schedule(reference.X[0])


@pytest.mark.parametrize("form", FORMS)
def test_a_tank_moves_heat_to_the_better_cop(form):
    site = home(heat_pumps=[pump(cop=[4, 2])], heat_stores=[tank(loss_per_hour=0.1)])
    cost, table = solved(site, form=form)
    assert table["pump_heat_kw"].tolist() == pytest.approx([3 + 3 / 0.9, 0], abs=1e-7)
    assert cost == pytest.approx(0.3 * (3 + 3 / 0.9) / 4)


def test_a_negative_price_does_not_let_a_heat_pump_vent():
    _, table = solved(home(price=-1, heat_pumps=[pump()], heat_stores=[tank(capacity_kwh=2)]))
    assert table["pump_heat_kw"].sum() == pytest.approx(8)


@pytest.mark.parametrize("form", FORMS)
def test_chp_follows_the_heat_or_vents_as_the_price_has_it(form):
    site = home(
        (20, 20, 20),
        [0.01, 0.15, 0.5],
        loads=[mp.Load(name="site", power_kw=40)],
        generators=[mp.Generator(name="chp", max_kw=30, cost_per_kwh=0.25, heat_per_kwh=2)],
        boilers=[mp.Boiler(name="gas", max_kw=50, cost_per_kwh=0.1)],
    )
    _, table = solved(site, form=form)
    expected = {"chp_kw": [0, 10, 30], "chp_vented_heat_kw": [0, 0, 40], "gas_heat_kw": [20, 0, 0]}
    for name, values in expected.items():
        assert table[name].tolist() == pytest.approx(values, abs=1e-6)


def chp_unit(name, corners, costs):
    keys = ["hour", "kwh", "kw2h", "heat_kwh", "heat_kw2h", "kw_heat_kwh"]
    prices = {f"cost_per_{key}": cost for key, cost in zip(keys, costs, strict=True)}
    return mp.Generator(name=name, operating_region=corners, **prices)


@pytest.mark.parametrize("form", FORMS)
def test_the_four_unit_system_has_its_published_optimum(form):
    convex = [[98.8, 0], [81, 104.8], [215, 180], [247, 0]]
    site = mp.Microgrid(
        periods=1,
        loads=[mp.Load(name="power", power_kw=200)],
        heat_loads=[mp.HeatLoad(name="steam", power_kw=115)],
        generators=[
            mp.Generator(name="plain", max_kw=150, cost_per_kwh=50),
            chp_unit("a", convex, [2650, 14.5, 0.0345, 4.2, 0.03, 0.031]),
            chp_unit("b", NOTCHED, [1250, 36, 0.0435, 0.6, 0.027, 0.011]),
        ],
        boilers=[mp.Boiler(name="boiler", max_kw=2695.2, cost_per_kwh=23.4)],
    )
    cost, table = solved(site, form=form)
    assert cost == pytest.approx(9257.075, abs=0.01)
    assert table[["b_kw", "b_heat_kw"]].iloc[0].tolist() == pytest.approx([40, 75], abs=1e-3)


def test_a_notch_in_a_region_is_kept_out_of():
    unit = mp.Generator(name="chp", operating_region=U_SHAPE, cost_per_kwh=0.1)
    boiler = mp.Boiler(name="gas", max_kw=50, cost_per_kwh=1)
    loads = [mp.Load(name="site", power_kw=30)]
    site = home([35], 0.5, loads=loads, generators=[unit], boilers=[boiler])
    site = changed(site, grid=mp.Grid(buy_price=0.5, max_export_kw=0))
    cost, table = solved(site)
    assert (cost, table["chp_kw"].item()) == pytest.approx((20 * 0.1 + 10 * 0.5, 20))
    plain = mp.DispatchProblem(site, repair=False)
    in_the_notch = plain.encode(table.assign(chp_kw=30.0))
    assert plain.evaluate(in_the_notch)[1][plain.constraint_names.index("heat")] > 0
    violations = plain.verify(in_the_notch).violations
    assert violations == {'generator "chp" operating region (kW)': pytest.approx(10)}


@given(st.integers(0, 10_000))
def test_the_convex_pieces_make_up_the_polygon(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(n := rng.integers(4, 9)) + rng.random(n)) * 2 * np.pi / n
    corners = 50 + rng.uniform(5, 50, (n, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    points, in_a_piece = rng.uniform(0, 100, (300, 2)), np.zeros(300, bool)
    for piece in region.convex_pieces(corners.tolist()):
        in_a_piece |= Path(piece[ConvexHull(piece).vertices]).contains_points(points)
    assert (in_a_piece == Path(corners).contains_points(points)).all()


def test_a_cop_follows_the_weather():
    air = pd.DataFrame({"temp_air": [-20.0, 2, 45]}, pd.date_range("2026-01", periods=3, freq="h"))
    pumps = [
        pump(name="sheet", cop=None, cop_curve=[[-7, 2.5], [7, 3.9]]),
        pump(name="carnot", cop=None, supply_temperature_c=50, carnot_share=0.5),
    ]
    _, table = solved(home((3, 3, 3), heat_pumps=pumps, weather=mp.Weather(data=air)))
    assert table["sheet_cop"].tolist() == pytest.approx([2.5, 3.4, 3.9])
    assert table["carnot_cop"].tolist() == pytest.approx(0.5 * 323.15 / np.array([70, 48, 15]))


@pytest.mark.parametrize("form", FORMS)
def test_a_hydrogen_chain_keeps_its_own_sizes_prices_and_least_loads(form):
    keys = {"fuel_cell_kw": 30, "fuel_cell_kwh_per_kg": 20, "fuel_cell_min_load": 0.5}
    keys |= {"electrolyser_cost_per_kwh": 0.01, "fuel_cell_cost_per_kwh": 0.1}
    site = mp.Microgrid(
        loads=[mp.Load(name="site", power_kw=[0, 10, 18])],
        hydrogen=[chain(demand_kg_per_hour=[0, 0, 1], **keys)],
        grid=mp.Grid(buy_price=[0.02, 2, 1], max_export_kw=0),
    )
    cost, table = solved(site, form=form)
    assert table["h2_fuel_cell_kw"].tolist() == pytest.approx([0, 0, 18], abs=1e-6)
    assert table["h2_tank_kg"].tolist() == pytest.approx([1.9, 1.9, 0], abs=1e-6)
    assert cost == pytest.approx(95 * 0.03 + 10 * 2 + 18 * 0.1)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"heat_stores": [tank(capacity_kwh=2)]}, "period 1 falls short by 4 kW of heat"),
        ({"grid": mp.Grid(max_import_kw=[9, 2])}, "period 1 falls short by 9 kW of heat"),
        ({"heat_stores": [tank(soc_final=0.5)]}, '"tank" is then 5 kWh short of soc_final'),
    ],
)
def test_heat_that_cannot_be_served_is_named(parts, words):
    with pytest.raises(mp.NoReferenceError, match=words):
        mp.DispatchProblem(home((3, 15), heat_pumps=[pump()], **parts)).reference()


def test_hydrogen_that_cannot_be_made_is_named_in_kg():
    with pytest.raises(mp.InputError, match="1 kg short of its demand in period 1"):
        mp.DispatchProblem(
            mp.Microgrid(hydrogen=[chain(demand_kg_per_hour=[0, 5])], grid=mp.Grid())
        )
    site = mp.Microgrid(hydrogen=[chain(demand_kg_per_hour=[0, 3])], grid=mp.Grid(max_import_kw=50))
    with pytest.raises(mp.NoReferenceError, match="1 kg short of its demand in period 1"):
        mp.DispatchProblem(site).reference()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pump(cop=None), "cop is missing"),
        (lambda: pump(cop=[3, 350]), "350 in period 1"),
        (lambda: pump(supply_temperature_c=45), "Keep one"),
        (lambda: pump(cop=None, cop_curve=[[7, 4], [-7, 2]]), "from the coldest"),
        (lambda: home(heat_pumps=[pump(cop=None, supply_temperature_c=45)]), "site's weather"),
        (lambda: tank(charge_efficiency=0.9), "give loss_per_hour"),
        (lambda: home(), "nothing serves"),
        (lambda: home(heat_loads=[], heat_pumps=[pump()], periods=2), "no heat load"),
        (lambda: chain(electrolyser_kwh_per_kg=0.6), "give 55.5"),
        (lambda: chain(fuel_cell_efficiency=0.5), "fuel_cell_kwh_per_kg"),
        (lambda: chp_unit("a", [[0, 0], [9, 9], [9, 0], [0, 9]], [0] * 6), "crosses itself"),
        (lambda: chp_unit("a", [[0, 0], [9, 9]], [0] * 6), "encloses nothing"),
        (lambda: chp_unit("a", NOTCHED, [0, 0, 1, 0, 1, 3]), "not convex"),
        (lambda: mp.Generator(name="a", max_kw=9, cost_per_heat_kwh=1), "needs an operating"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(mp.InputError, match=words):
        make()


def mixed(seed):
    if seed % 2:
        return heat_microgrid(seed, periods=6, step_minutes=240)
    return with_heat(mixed_microgrid(seed), seed)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(16))
def test_the_kernels_the_solver_and_the_check_agree(seed):
    site = mixed(seed)
    cost, table = solved(site)
    for form in FORMS:
        problem = mp.DispatchProblem(site, form=form)
        X = np.random.default_rng(seed).uniform(problem.xl, problem.xu, (9, problem.n_var))
        F, G = problem.evaluate(X)
        is_feasible = (G <= 0).all(axis=1)
        assert (F[is_feasible] >= cost - 1e-6 * abs(cost)).all()
        for x, f, holds in zip(X[:2], F, is_feasible, strict=False):
            assert problem.verify(x).feasible == holds
            assert problem.fitness(x)[0] == pytest.approx(f[0], rel=1e-12)
        assert problem.evaluate(problem.encode(table))[0][0] == pytest.approx(cost, rel=1e-5)
    summary = problem.summary(problem.encode(table))
    made = summary[["heat_pump_heat_kwh", "boiler_heat_kwh", "chp_heat_kwh", "shed_heat_kwh"]].sum()
    used = ["heat_load_kwh", "vented_heat_kwh", "heat_store_loss_kwh", "heat_store_gain_kwh"]
    assert made == pytest.approx(summary[used].sum())


@pytest.mark.parametrize("seed", [1, 3, 9, 19])
def test_operation_and_scenarios_agree_with_the_solver(seed):
    site = heat_microgrid(seed, periods=8, step_minutes=360)
    cost, _ = solved(site)
    assert mp.operate(site, 48, "perfect", replan_hours=12).cost == pytest.approx(cost, rel=1e-5)
    blind = mp.operate(site)
    assert not blind.verify().messages and blind.cost >= cost * (1 - 1e-9)
    alike = mp.UncertainProblem([site, site], objectives="expected_cost")
    assert alike.reference().F.item() == pytest.approx(cost, rel=1e-5)


def test_a_tank_is_planned_once_for_all_scenarios():
    """It may give only what the mildest scenario takes."""
    parts = {"heat_pumps": [pump()], "heat_stores": [tank()], "price": [0.1, 0.4]}
    sites = [home((0, cold_kw), **parts) for cold_kw in (3, 9)]
    problem = mp.UncertainProblem(sites, objectives="expected_cost")
    x = problem.reference().X[0]
    assert problem.evaluate(x)[0].item() == pytest.approx(0.1 + 0.5 * 2 * 0.4)
    assert problem.verify(x).feasible


def test_a_heat_pump_loads_its_bus():
    networks = pytest.importorskip("pandapower.networks")
    network = mp.Network(net=networks.create_kerber_landnetz_freileitung_1())
    parts = {"heat_pumps": [pump(bus=14, max_kw=45, power_factor=0.9)], "network": network}
    site = home((20, 40), [0.1, 0.4], heat_stores=[tank()], hydrogen=[chain(bus=2)], **parts)
    for form in FORMS:
        problem = mp.DispatchProblem(site, form=form)
        x = problem.reference().X[0]
        assert not problem.verify(x).messages
        assert problem.schedule(x)["pump_kw"].tolist() == pytest.approx([10, 10], abs=1e-3)
    assert problem.to_pandapower(x).load.set_index("name").bus["pump"] == 14


def test_the_picture_has_a_panel_of_heat_even_from_a_csv_file(tmp_path):
    _, table = solved(heat_microgrid(9))
    table.to_csv(tmp_path / "schedule.csv")
    plain = pd.read_csv(tmp_path / "schedule.csv")
    assert read_schedule(plain).attrs[HEAT_KINDS] == table.attrs[HEAT_KINDS]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mp.plot_schedule(table).axes[1].get_ylabel() == "Heat (kW)"
