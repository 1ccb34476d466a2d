"""The examples, and real files from elsewhere where they are at hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import pymg_problems as mp

ROOT = Path(__file__).parents[3]
REAL = ROOT.parent / "shared" / "inputs"
needs_real_files = pytest.mark.skipif(not REAL.is_dir(), reason="they are not distributed")


def example(name):
    return mp.load_problem(ROOT / "examples" / name / "site.toml")


def test_the_village_saves_money_and_fuel_with_its_reserve_kept():
    problem = example("island-village")
    sizes = {"bank_max_kw": 120, "array_rated_kw": 150, "bank_capacity_kwh": 400}
    found = problem.summary(sizes | {"turbine_count": 3, "new diesel_count": 1})
    assert found["savings"] > 0 and found["fuel_l"] < 0.6 * found["baseline_fuel_l"]
    assert found["loss_of_supply"] == found["reserve_shortfall"] == 0


def test_the_workshop_exports_nothing_at_negative_prices():
    problem = example("grid-tied")
    x = problem.reference().X[0]
    prices = mp.read_profile(ROOT / "examples/grid-tied/prices.csv", "Export", step_minutes=15)
    assert problem.verify(x).feasible
    assert problem.schedule(x).grid_kw[prices < 0].min() >= -1e-6


def test_the_shop_charges_its_cars_below_the_peak_of_its_own_load():
    problem = example("shop")
    x = problem.reference().X[0]
    schedule = problem.schedule(x)
    assert problem.verify(x).feasible
    assert schedule.van_kw.sum() * 0.5 * 0.92 == pytest.approx(55)
    assert 36 <= schedule.grid_kw.max() < (schedule.shop_kw - schedule.roof_kw).max()


def test_ignoring_the_feeder_breaks_a_voltage_limit():
    problem = example("cigre-feeder")
    site = problem.microgrid
    own_kw = 1e3 * site.network.net.load.p_mw.sum() * site.network.load_scale
    lumped = {"network": None, "loads": [mp.Load(name="all", power_kw=own_kw)]}
    blind = mp.DispatchProblem(mp.Microgrid(**dict(site) | lumped))
    cheapest = problem.encode(blind.schedule(blind.reference().X[0]))
    ((limit, excess_pu),) = problem.verify(cheapest).violations.items()
    assert "upper voltage" in limit
    assert excess_pu > 0.02
    best = problem.reference().X[0]
    assert problem.verify(best).feasible
    assert problem.schedule(best).vm_max_pu.max() == pytest.approx(1.05, abs=1e-4)


@needs_real_files
def test_real_prices():
    path = REAL / "entsoe_day_ahead_PL_2022.csv"
    prices = mp.read_profile(path)
    assert prices.index.equals(pd.date_range("2022", periods=8760, freq="h", tz="Europe/Brussels"))
    np.testing.assert_allclose(prices, pd.read_csv(path).iloc[:, 1].dropna() / 1e3)


@needs_real_files
def test_real_weather_closes_with_the_sun():
    weather = mp.read_weather(REAL / "pvgis_tmy_45N_8E.epw")
    data = weather.data
    times = data.index + pd.Timedelta(minutes=weather.sample_offset_minutes)
    zenith = pvlib.solarposition.get_solarposition(times, 45, 8).zenith.to_numpy()
    assert abs(data.ghi - data.dhi - data.dni * np.cos(np.radians(zenith))).mean() < 0.5


@needs_real_files
def test_the_real_files_together(tmp_path):
    (tmp_path / "site.toml").write_text(f"""
        start = "2022-10-30"
        periods = 4
        timezone = "Europe/Warsaw"
        weather.file = '{REAL}/pvgis_tmy_45N_8E.epw'
        grid.buy_price.file = '{REAL}/entsoe_day_ahead_PL_2022.csv'
        [network]
        file = '{REAL}/pandapower_2.0.0_net.json'
        max_loading_percent = 300
        vm_min_pu = 0.8
        [[load]]
        name = "island"
        bus = "Bus MV0"
        power_kw = {{ file = '{REAL}/ouessant_2016.csv', column = "Load", year = 2022 }}
        [[wind]]
        name = "mill"
        bus = "Bus MV0"
        rated_kw = 900
        [[battery]]
        name = "bank"
        bus = "Bus MV0"
        capacity_kwh = 1000
        max_kw = 500
    """)
    problem = mp.load_problem(tmp_path / "site.toml")
    x = problem.reference().X[0]
    load_kw = pd.read_csv(REAL / "ouessant_2016.csv", skiprows=1, index_col=0).Load
    assert list(problem.schedule(x).island_kw) == list(load_kw["2016-10-30 00:00:00":][:4])
    assert problem.verify(x).feasible
