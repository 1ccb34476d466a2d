"""Finances and outages."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sites import sample

import pymg_problems as mp
from benchmarks.sizing_optimal import site
from pymg_problems.io.scenario.summary import summarise


def roof(site_keys=(), **keys):
    """Each kW costs 1,000 and saves 219 a year."""
    array = mp.PVOption(name="pv", rated_kw=[0, 8], power_kw=0.25, capital_cost_per_kw=1000, **keys)
    fields = {"periods": 24, "project_years": 10, "grid": mp.Grid(buy_price=0.1), "pv": [array]}
    loads = [mp.Load(name="load", power_kw=1)]
    return mp.SizingProblem(mp.SizingSite(loads=loads, **fields | dict(site_keys)), "cost")


def test_a_summary_by_hand():
    found = roof({"interest_rate": 0.05}).summary([2])
    annuity = sum(1.05**-year for year in range(1, 11))
    expected = {
        "pv_kw": 2,
        "capital": 2000,
        "npc": 2000 + 438 * annuity,
        "baseline_npc": 876 * annuity,
        "lcoe": (2000 / annuity + 438) / 8760,
        "payback_years": 2000 / 438,
        "renewable_share": 0.5,
        "import_kwh": 4380,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert sum(438 / (1 + found["irr"]) ** year for year in range(1, 11)) == pytest.approx(2000)
    assert roof({"grid": mp.Grid(max_export_kw=0)}).summary([6])["spilled_kwh"] == 4380


def test_replacements_salvage_tax_and_escalation_by_hand():
    keys = {"salvage": True, "tax_rate": 0.25, "grid_escalation_rate": 0.1, "grant": 100}
    flows = roof(keys, lifetime_years=4, replacement_cost_per_kw=600).cash_flows([2])
    assert flows.capital[0] == -1900
    assert flows.replacement[flows.replacement != 0].to_dict() == {4: -1200, 8: -1200}
    assert flows.salvage[10] == pytest.approx(600)
    assert flows.grid[3] == pytest.approx(-438 * 1.1**3)
    assert flows.baseline[3] == pytest.approx(-0.75 * 876 * 1.1**3)


def test_degradation_is_as_if_each_year_were_run():
    found = roof({"interest_rate": 0.05}, degradation_per_year=0.02).summary([2])["npc"]
    bills = [(876 - 438 * 0.98 ** (year - 1)) / 1.05**year for year in range(1, 11)]
    assert found == pytest.approx(2000 + sum(bills))


def test_agrees_with_microgrids_py_on_lives_in_hours_and_cycles():
    peer = pytest.importorskip("microgrids")
    hours = np.arange(8760)
    load_kw, sun = 3 + np.cos(hours), np.maximum(np.sin(hours * np.pi / 12), 0)
    microgrid = peer.Microgrid(
        peer.Project(25, 0.05, 1.0),
        load_kw,
        peer.DispatchableGenerator(5.0, 0.08231, 0.256, 1.2, 400.0, 0.02, 15_000.0),
        peer.Battery(20.0, 350.0, 10.0, 15.0, 3000.0, 0.5, 0.5, 0.0, SoC_min=0.0, SoC_ini=0.0),
        {"pv": peer.Photovoltaic(9.0, sun, 1200.0, 20.0, 30.0, derating_factor=1.0)},
    )
    bank = {"capacity_kwh": [0, 40], "max_kw": 10, "soc_initial": 0, "lifetime_years": 15}
    bank |= {"lifetime_cycles": 3000, "capital_cost_per_kwh": 350, "upkeep_per_kwh_year": 10}
    array = {"capital_cost_per_kw": 1200, "upkeep_per_kw_year": 20, "lifetime_years": 30}
    engine = {"capital_cost_per_kw": 400, "upkeep_per_running_hour": 0.1, "fuel_price_per_l": 1.2}
    own = mp.SizingSite(
        loads=[mp.Load(name="load", power_kw=load_kw)],
        pv=[mp.PVOption(name="pv", rated_kw=[0, 20], power_kw=sun, **array)],
        batteries=[mp.BatteryOption(name="bank", **bank)],
        generators=[mp.GeneratorOption(name="gen", rated_kw=[0, 9], lifetime_hours=15e3, **engine)],
        interest_rate=0.05,
        salvage=True,
    )
    theirs = peer.sim_economics(microgrid, peer.sim_operation(microgrid))
    found = mp.SizingProblem(own).summary([9, 20, 5])
    assert [found["npc"], found["lcoe"]] == pytest.approx([theirs.npc, theirs.lcoe], rel=1e-6)
    assert found["bank_cycles"] > 3000 / 15


@given(
    years=st.floats(0.5, 40),
    life=st.none() | st.floats(0.7, 50),
    salvage=st.sampled_from([None, False, True]),
    rates=st.lists(st.sampled_from([0, 0.02, 0.09]), min_size=4, max_size=4),
)
def test_the_cash_flows_discount_to_the_objective(years, life, salvage, rates):
    keys = ["interest_rate", "inflation_rate", "fuel_escalation_rate", "tax_rate"]
    engine = {"capital_cost": 900, "fuel_price_per_l": 1, "upkeep_per_running_hour": 0.1}
    fields = dict(zip(keys, rates, strict=True)) | {"project_years": years, "salvage": salvage}
    fields["grid"] = mp.Grid(buy_price=0.1, max_import_kw=0.3)
    fields["generators"] = [
        mp.GeneratorOption(name="gen", rated_kw=1, max_count=2, lifetime_hours=3e4, **engine)
    ]
    problem = roof(fields, lifetime_years=life, upkeep_per_kw_year=9, replacement_cost_per_kw=700)
    flows, found = problem.cash_flows([2, 2]), problem.summary([2, 2])
    assert found["cost"] == pytest.approx(problem.evaluate([2, 2]).item())
    assert -(flows.total / (1 + rates[0]) ** flows.index).sum() == pytest.approx(found["npc"])
    assert flows.discounted_net.sum() == pytest.approx(found["npv"])
    assert list(problem.baseline()) == [0, 1]


def test_nothing_is_saved_by_leaving_load_unserved():
    assert roof({"grid": None}).summary([4])[["savings", "payback_years", "irr"]].isna().all()


def test_sizes_at_their_limit_are_named():
    hres = mp.get_problem("hres-sizing")
    assert hres.sizes_at_limit([30, 90, 29, 20, 0, 3]) == {"wind_count": 20}
    assert roof().sizes_at_limit([7.999]) == {"pv_rated_kw": 8}
    assert 'allowed for the kW of "pv", 8' in roof().summary([8]).attrs["warnings"][0]


def test_what_a_design_gets_for_nothing_is_warned_of():
    def warnings(keys, x):
        return " ".join(roof(keys).summary(x).attrs["warnings"])

    bank = mp.BatteryOption(name="bank", capacity_kwh=[0, 50])
    assert "25.0% of the load for nothing" in warnings({"batteries": [bank]}, [0, 12])
    assert "4,380 kWh a year of load goes unserved" in warnings({"grid": None}, [2])
    assert "grant is more than" in warnings({"grant": 2001}, [2])
    assert not warnings({"batteries": [bank], "grant": 2000}, [2, 0])


def test_survival_by_hand():
    bank = {"capacity_kwh": [0, 20], "soc_min": 0.1, "soc_reserve": 0.5}
    engine = {"rated_kw": 2, "max_count": 1, "idle_l_per_rated_kwh": 0, "fuel_l_per_kwh": 0.5}
    own = mp.SizingSite(
        loads=[mp.Load(name="load", power_kw=[2, 2, 2, 2, 2, 2, 2, 20])],
        batteries=[mp.BatteryOption(name="bank", **bank)],
        generators=[mp.GeneratorOption(name="gen", **engine)],
        grid=mp.Grid(buy_price=0.1),
        critical_load_share=0.5,
        outage_fuel_l=1,
        outage_hours=3,
    )
    problem = mp.SizingProblem(own, "outage_risk")
    assert list(problem.hours_survived([10, 0])) == [4, 4, 4, 4, 3, 2, 1, 0]
    assert list(problem.hours_survived([10, 1])) == [6, 6, 5, 4, 3, 2, 1, 0]
    assert list(problem.survival([10, 0])) == [1, 7 / 8, 6 / 8, 5 / 8, 4 / 8]
    assert problem.evaluate([10, 0]) == 3 / 8
    assert problem.hours_survived([20, 0], {"bank": 20}).min() == 8
    with pytest.raises(mp.InputError, match="between 1 and 10 kWh"):
        problem.survival([10, 0], {"bank": 11})


@given(seed=st.integers(0, 2**31))
def test_the_survival_constraint_agrees_with_its_check(seed):
    engine = mp.GeneratorOption(name="gen", rated_kw=25, min_kw=8, max_count=2)
    keys = {"outage_hours": 9, "outage_fuel_l": 40, "critical_load_share": 0.6, "min_survival": 1}
    problem = mp.SizingProblem(site("two prices", 100, generators=[engine], **keys), "cost")
    X = sample(problem, 18, seed)
    short = problem.evaluate(X)[1][-1, 0]
    assert problem.verify(X[-1]).violations.get("survival (share of outages)", 0) == pytest.approx(
        short
    )
    assert (problem.hours_survived(X[-1]) < 9).mean() == pytest.approx(short)


def test_resilience_costs_more_than_the_bound():
    keys = {"outage_hours": 4, "critical_load_share": 0.5, "min_survival": 0.9}
    problem = mp.SizingProblem(site("two prices", 96, priced=True, **keys), "cost")
    best = problem.reference()
    assert best.status == "best-known"
    assert best.F.item() > best.lower_bound
    assert problem.verify(best.X[0]).feasible
    F, G = problem.evaluate(sample(problem, 2000))
    assert best.F.item() <= F[G <= 0].min()


def test_the_supermarket_pays_back():
    problem = mp.load_problem(Path(__file__).parents[3] / "examples/supermarket/site.toml")
    x = {"roof_rated_kw": 300, "battery_capacity_kwh": 400, "battery_max_kw": 100}
    found = problem.summary(x)
    assert problem.verify(x).feasible
    assert 5 < found["payback_years"] < 15
    assert found["fixed_cost"] == pytest.approx(12 * 120)
    assert 1200 < dict(summarise(problem))["PV yield, kWh per kWp"]["a_year"].item() < 1500


def shop(grid=(), site_keys=(), **parts):
    """February, with a short peak each evening that a demand charge bills."""
    load_kw = np.where(np.arange(28 * 24) % 24 == 18, 110, 100)
    fields = {"start": "2026-02-01", "operation": "optimal", "project_years": 10}
    fields["grid"] = mp.Grid(**{"buy_price": 0.1, "demand_price_per_kw": 20} | dict(grid))
    fields["pv"] = [mp.PVOption(name="pv", rated_kw=[0, 1], power_kw=0, capital_cost_per_kw=1)]
    loads = [mp.Load(name="load", power_kw=load_kw)]
    return mp.SizingProblem(mp.SizingSite(loads=loads, **fields | parts | dict(site_keys)), "cost")


@pytest.mark.parametrize(
    "ratings", [{"capacity_kwh": 20, "max_kw": [0, 10]}, {"capacity_kwh": [0, 20], "max_kw": 10}]
)
@pytest.mark.parametrize("price", [100, 5000])
def test_a_battery_with_one_fixed_rating_may_be_left_out_whole(ratings, price):
    costs = {"capital_cost_per_kwh": price, "capital_cost_per_kw": price}
    problem = shop(batteries=[mp.BatteryOption(name="bank", **ratings, **costs)])
    nothing = problem.summary(problem.baseline())
    assert nothing[["capital", "bank_kwh", "bank_kw"]].tolist() == [0, 0, 0]
    best = problem.reference()
    searched = problem.evaluate(np.linspace(problem.xl, problem.xu, 201))
    assert best.status == "optimal"
    assert best.F.item() <= searched.min() + 1e-6
    assert (best.F.item() < nothing["cost"] - 1) == (price == 100)


def test_a_generator_that_would_shave_a_peak_at_a_loss_stays_on_standby():
    keys = {"rated_kw": 200, "min_count": 1, "max_count": 1, "fuel_price_per_l": 1}
    with_one = shop(generators=[mp.GeneratorOption(name="diesel", **keys)])
    assert with_one.evaluate([0]) == pytest.approx(shop().evaluate([0]))
    assert not with_one.schedule([0])["diesel_kw"].any()
    dear = shop({"demand_price_per_kw": 900}, generators=with_one.site.generators)
    assert dear.schedule([0])["grid_kw"].max() < 110
    assert dear.verify([0]).feasible


def test_a_short_month_pays_twelve_fixed_charges_and_names_the_seasons_it_lacks():
    summer = [{"months": "Jun-Sep", "buy_price": 0.4}]
    problem = shop({"fixed_cost_per_month": 100, "fixed_cost_per_day": 1, "time_of_use": summer})
    assert problem.summary([0])["fixed_cost"] == pytest.approx(1200 + 365)
    assert problem.verify([0]).feasible
    assert "changes with the season" in problem.simplifications[0]


def test_what_has_no_effect_is_named():
    with pytest.warns(UserWarning, match="pv_rated_kw is 9, outside its range, and is taken as 8"):
        roof().summary([9])
    with pytest.warns(UserWarning, match="no account of tilt_deg, azimuth_deg"):
        roof(tilt_deg=80, azimuth_deg=0)
    with pytest.warns(UserWarning, match="replacement_cost_per_kw is not used"):
        roof(replacement_cost_per_kw=1)
    with pytest.warns(UserWarning, match="the grid has no buy_price"):
        roof({"grid": mp.Grid(sell_price=0.1)})
    with pytest.warns(UserWarning, match='"emissions" is 0 for every design'):
        mp.SizingProblem(roof().site)
    with pytest.raises(mp.InputError, match=r"Did you mean 0\.005"):
        roof(degradation_per_year=0.5)
    with pytest.raises(mp.InputError, match='Did you mean "interest_rate"'):
        roof({"discount_rate": 0.05})


def test_a_shortfall_that_no_size_mends_names_its_period():
    bank = mp.BatteryOption(name="bank", capacity_kwh=[0, 1e6], soc_initial=0)
    problem = shop({"max_import_kw": 90}, {"max_loss_of_supply": 0}, batteries=[bank])
    with pytest.raises(mp.NoReferenceError, match=r"in period 0 .* by 10 kW.* soc_initial"):
        problem.reference()
