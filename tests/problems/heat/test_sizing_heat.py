"""Sizing with heat and hydrogen, against sums by hand and the dispatch of the design."""

import numpy as np
import pytest

import pymg_problems as mp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def site_of(seed, **keys):
    rng, n = np.random.default_rng(seed), 24
    sun = np.maximum(-np.cos(np.arange(n) * np.pi / 12), 0)
    parts = {
        "loads": [mp.Load(name="site", power_kw=rng.uniform(20, 40, n))],
        "pv": [mp.PVOption(name="pv", rated_kw=[0, 400], power_kw=sun, capital_cost_per_kw=900)],
        "batteries": [
            mp.BatteryOption(
                name="bank",
                capacity_kwh=[0, 200],
                max_kw=40,
                soc_initial=0,
                charge_efficiency=0.9,
                capital_cost_per_kwh=500,
                lifetime_years=10,
            )
        ],
        "generators": [
            mp.GeneratorOption(
                name="chp",
                rated_kw=[0, 80],
                cost_per_kwh=0.3,
                heat_per_kwh=1.5,
                capital_cost_per_kw=1000,
            )
        ],
        "heat_loads": [mp.HeatLoad(name="rooms", power_kw=rng.uniform(20, 60, n))],
        "boilers": [
            mp.BoilerOption(
                name="gas",
                max_kw=[0, 80],
                cost_per_kwh=0.1,
                co2_kg_per_kwh=0.2,
                upkeep_per_kw_year=9,
            )
        ],
        "heat_pumps": [
            mp.HeatPumpOption(
                name="pump", max_kw=[0, 90], cop=3 + sun, capital_cost_per_kw=800, lifetime_years=15
            )
        ],
        "heat_stores": [
            mp.HeatStoreOption(
                name="tank", capacity_kwh=[0, 400], loss_per_hour=0.01, capital_cost_per_kwh=40
            )
        ],
        "hydrogen": [
            mp.HydrogenOption(
                name="h2",
                electrolyser_kw=[0, 150],
                electrolyser_capital_cost_per_kw=600,
                electrolyser_cost_per_kwh=0.004,
                tank_kg=[0, 30],
                tank_capital_cost_per_kg=400,
                fuel_cell_kw=[0, 30],
                fuel_cell_capital_cost_per_kw=500,
                demand_kg_per_hour=0.4 * (np.arange(n) > 15),
                soc_min=0.1,
            )
        ],
    }
    if seed % 2:
        parts["grid"] = mp.Grid(
            buy_price=rng.uniform(0.1, 0.4, n), sell_price=0.03, max_import_kw=60
        )
    return mp.SizingSite(interest_rate=0.05, max_loss_of_supply=0, **parts | keys)


@pytest.mark.parametrize("operation", ["rules", "optimal"])
@pytest.mark.parametrize("seed", range(4))
def test_the_check_agrees_on_random_designs(seed, operation):
    problem = mp.SizingProblem(site_of(seed, operation=operation), ["cost", "emissions"])
    X = np.random.default_rng(seed).uniform(problem.xl, problem.xu, (5, problem.n_var))
    for x, excess in zip(X, problem.evaluate(X)[1], strict=True):
        report = problem.verify(x)
        assert report.feasible == (excess <= 0).all(), report.messages
        assert not {"cost", "emissions"} & report.violations.keys()
        summary, flows = problem.summary(x), problem.cash_flows(x)
        assert summary["npc"] == pytest.approx(-(flows["total"] / 1.05**flows.index).sum())


@pytest.mark.parametrize("seed", range(2))
def test_the_best_design_costs_the_same_to_dispatch(seed):
    problem = mp.SizingProblem(site_of(seed, operation="optimal"), "cost")
    reference = problem.reference()
    assert reference.status == "optimal" and problem.verify(reference.X[0]).feasible
    table, built = problem.schedule(reference.X[0]), problem.to_microgrid(reference.X[0])
    running = 0.3 * table["chp_kw"] + 0.1 * table["gas_heat_kw"]
    running += 0.004 * table["h2_electrolyser_kw"]
    bill = problem.summary(reference.X[0]).get("bill", 0.0) / 365
    assert mp.DispatchProblem(built).reference().F.item() == pytest.approx(
        running.sum() + bill, 1e-5
    )
    assert mp.plot_schedule(table).axes[1].get_ylabel() == "Heat (kW)"


def test_a_heat_pump_takes_the_base_load_and_a_boiler_the_peak():
    """A kW of heat pump pays from 2,000 hours a year, and the peak lasts 876."""
    site = mp.SizingSite(
        operation="optimal",
        loads=[mp.Load(name="site", power_kw=0)],
        heat_loads=[mp.HeatLoad(name="rooms", power_kw=[10] * 9 + [30])],
        boilers=[
            mp.BoilerOption(name="gas", max_kw=[0, 50], cost_per_kwh=0.1, upkeep_per_kw_year=20)
        ],
        heat_pumps=[mp.HeatPumpOption(name="pump", max_kw=[0, 50], cop=4, upkeep_per_kw_year=120)],
        grid=mp.Grid(buy_price=0.2),
    )
    problem = mp.SizingProblem(site, "cost")
    summary = problem.summary(problem.reference().X[0])
    assert summary[["pump_kw", "gas_kw"]].tolist() == pytest.approx([10, 20])
    assert summary["cost"] == pytest.approx(1600 + 87_600 * 0.05 + 20 * 876 * 0.1)
    assert summary["baseline_cost"] == pytest.approx(600 + 12 * 8760 * 0.1)
    warning = "The heat load first falls short in period 9, by 15 kW of heat."
    assert warning in problem.summary([5, 10]).attrs["warnings"]


def test_by_rules_the_battery_acts_before_the_chain():
    chain = {"electrolyser_kw": 40, "electrolyser_kwh_per_kg": 50, "electrolyser_min_load": 0.25}
    chain |= {"fuel_cell_kw": 20, "fuel_cell_kwh_per_kg": 20, "fuel_cell_min_load": 0.25}
    site = mp.SizingSite(
        loads=[mp.Load(name="site", power_kw=[0, 0, 0, 12, 6, 30])],
        pv=[mp.PVOption(name="pv", max_count=1, power_kw=[15, 60, 30, 0, 0, 0])],
        batteries=[mp.BatteryOption(name="bank", max_count=1, capacity_kwh=10, soc_initial=0)],
        hydrogen=[mp.HydrogenOption(name="h2", tank_kg=1, **chain)],
    )
    table = mp.SizingProblem(site, "cost").schedule([1, 1])
    assert table["h2_kw"].tolist() == pytest.approx([0, -40, -10, 0, 6, 14])
    assert table["unserved_kw"].tolist() == pytest.approx([0, 0, 0, 2, 0, 16])


def test_what_it_cannot_honour_is_refused_by_name():
    with pytest.raises(mp.InputError, match="load_growth_rate, which sizing cannot honour beside"):
        site_of(0, load_growth_rate=0.02)
    with pytest.raises(mp.InputError, match="sizing cannot honour soc_final"):
        mp.HeatStoreOption(name="tank", capacity_kwh=[0, 9], soc_final=0.5)


def heated(tank, **keys):
    """Two hours of 10 kW of heat, at 0.1 a kWh."""
    return mp.SizingProblem(
        mp.SizingSite(
            operation="optimal",
            loads=[mp.Load(name="site", power_kw=0)],
            heat_loads=[mp.HeatLoad(name="rooms", power_kw=[10, 10])],
            boilers=[mp.BoilerOption(name="gas", max_kw=[0, 50], cost_per_kwh=0.1)],
            heat_stores=[mp.HeatStoreOption(name="tank", capacity_kwh=[0, 100], **tank)],
            grid=mp.Grid(buy_price=0.2),
            **keys,
        ),
        "cost",
    )


def test_a_design_that_cannot_refill_its_tank_is_infeasible_and_no_error():
    problem = heated({"soc_initial": 0.5, "loss_per_hour": 0.1})
    X = np.array([[0, 100], [1, 100], [20, 100]], dtype=float)
    assert (problem.evaluate(X)[1] <= 0).all(axis=1).tolist() == [False, False, True]
    assert problem.schedule(X[1])["tank_soc"].tolist() == pytest.approx([0.46, 0.424])


def test_a_tank_that_is_not_bought_does_not_end_emptier():
    warnings = heated({"soc_initial": 0.5}).summary([20, 0]).attrs["warnings"]
    assert not any("emptier" in text for text in warnings)


def test_a_built_tank_must_end_as_full_as_the_design_s():
    problem = heated({"soc_initial": 0.5})
    assert problem.to_microgrid([20, 100]).heat_stores[0].soc_final == pytest.approx(0.5)
    assert problem.to_microgrid([20, 100], periods=slice(0, 1)).heat_stores[0].soc_final is None


def test_a_design_that_falls_short_can_still_be_dispatched():
    chain = mp.HydrogenOption(name="h2", electrolyser_kw=[0, 99], tank_kg=1, demand_kg_per_hour=1)
    problem = heated({}, hydrogen=[chain])
    with pytest.warns(UserWarning) as said:
        short, bare = problem.to_microgrid([4, 0, 11]), problem.to_microgrid([0, 0, 0])
    assert short.heat_loads[0].shed_cost_per_kwh >= 10
    assert np.sum(short.hydrogen[0].demand_kg_per_hour) == pytest.approx(2 * 11 / 55)
    assert not bare.heat_loads and not bare.hydrogen
    for words in ("leaves heat unserved", "is cut to", "heat loads are left", "demand is left"):
        assert any(words in str(warning.message) for warning in said)


def test_a_boiler_and_a_grid_alone_are_told_what_to_add():
    with pytest.raises(mp.InputError, match=r"nothing to decide.*Add a heat store, a second"):
        mp.DispatchProblem(heated({}).to_microgrid([20, 0]))


def pumped(heat_kw, **keys):
    parts = {
        "operation": "optimal",
        "loads": [mp.Load(name="site", power_kw=1)],
        "heat_loads": [mp.HeatLoad(name="rooms", power_kw=heat_kw)],
        "heat_pumps": [mp.HeatPumpOption(name="pump", max_kw=[0, 20], cop=4)],
        "grid": mp.Grid(buy_price=0.2),
    }
    return mp.SizingProblem(mp.SizingSite(**parts | keys), "cost")


def test_a_heat_load_that_no_design_serves_is_named():
    with pytest.raises(mp.NoReferenceError, match=r"No design serves the heat load.*1, by 10 kW"):
        pumped([10, 30]).reference()


def test_each_way_to_operate_shows_the_heat_and_hydrogen_that_it_leaves_unserved():
    tank = mp.HeatStoreOption(name="tank", capacity_kwh=10)
    chain = mp.HydrogenOption(name="h2", electrolyser_kw=55, tank_kg=1, demand_kg_per_hour=2)
    ways = pumped([10, 30], heat_stores=[tank], hydrogen=[chain]).compare_operation([20])
    assert ways["unserved_heat_kwh"].tolist() == pytest.approx([0, 5 * 8760])
    assert ways["unserved_hydrogen_kg"].tolist() == pytest.approx([8760, 8760])


@pytest.mark.parametrize("operation", ["rules", "optimal"])
def test_doing_nothing_on_an_island_powers_its_heat_pump(operation):
    diesel = mp.GeneratorOption(name="diesel", rated_kw=[0, 50], cost_per_kwh=0.3)
    problem = pumped([8, 20], grid=None, generators=[diesel], operation=operation)
    assert problem.summary(problem.baseline())["diesel_kw"] == pytest.approx(1 + 20 / 4)
    assert problem.verify(problem.baseline()).feasible


def test_doing_nothing_buys_a_tank_for_a_peak_beyond_the_electrolyser():
    chain = mp.HydrogenOption(
        name="h2", electrolyser_kw=[0, 55], tank_kg=[0, 9], demand_kg_per_hour=[0, 0, 2.5]
    )
    problem = pumped(4, hydrogen=[chain])
    assert problem.baseline().tolist() == pytest.approx([4, 55, 1.5])
    assert problem.verify(problem.baseline()).feasible


def test_a_chain_at_negative_prices_is_among_the_simplifications():
    chain = mp.HydrogenOption(name="h2", electrolyser_kw=20, fuel_cell_kw=10, tank_kg=1)
    grid = mp.Grid(buy_price=[-0.1, 0.2], sell_price=-0.2)
    assert "At negative prices" in pumped(4, hydrogen=[chain], grid=grid).simplifications[0]


def test_self_sufficiency_counts_a_heat_pump_as_a_load():
    from pymg_studies.site_report import sizing
    from pymg_studies.site_report.client.bills import own_shares

    roof = mp.PVOption(name="roof", rated_kw=[0, 9], power_kw=[1, 0])
    summary = pumped(8, pv=[roof]).summary({"roof_rated_kw": 3, "pump_max_kw": 8})
    assert own_shares(sizing._with_all_loads(summary), 1)["self_sufficiency"] == pytest.approx(0.5)
