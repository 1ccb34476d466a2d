"""Committed diesels, the reserve, cycle charging and the years, against a MILP and by hand."""

import pickle

import numpy as np
import pytest
from fixed_sizing import X
from hypothesis import given, settings
from hypothesis import strategies as st
from random_islands import random_island
from random_sizing import changed
from sites import sample

import pymg_problems as mp
from benchmarks.sizing import same_site_in_both
from benchmarks.sizing_diesels import Commitment

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeds = st.integers(0, 2**31)
ONE = {"min_count": 1, "max_count": 1}
NO_PV = mp.PVOption(name="none", power_kw=0, max_count=1)
OPERATIONS = ["rules", "optimal"]


def diesel(name="diesel", rated_kw=100, **keys):
    fuel = (
        {"idle_l_per_rated_kwh": 0.05, "fuel_l_per_kwh": 0.25} if "fuel_curve" not in keys else {}
    )
    keys = ONE | {"min_kw": 0.3 * rated_kw, "fuel_price_per_l": 1} | fuel | keys
    return mp.GeneratorOption(name=name, rated_kw=rated_kw, **keys)


def bank(**keys):
    return mp.BatteryOption(**{"name": "bank", "capacity_kwh": 120, "soc_initial": 0} | ONE | keys)


def island(load_kw, objectives="cost", **keys):
    keys = {"operation": "optimal", "pv": [NO_PV], "generators": [diesel()]} | keys
    site = mp.SizingSite(loads=[mp.Load(name="load", power_kw=load_kw)], **keys)
    return mp.SizingProblem(site, objectives)


def test_the_diesel_that_fits_is_the_one_that_runs():
    big = diesel("big", 1200, idle_l_per_rated_kwh=0.02, fuel_l_per_kwh=0.245)
    small = diesel("small", 500, idle_l_per_rated_kwh=0.025)
    found = island([200] * 24, generators=[big, small]).summary(X)
    assert found[["fuel_l", "big_running_hours"]].tolist() == pytest.approx([547_500, 0])


def test_a_diesel_charges_the_battery_in_order_to_stop():
    found = island([24] * 8, batteries=[bank()]).summary(X)
    assert found[["diesel_running_hours", "fuel_l"]].tolist() == pytest.approx(
        [2 * 1095, (2 * 5 + 0.25 * 192) * 1095], rel=0.005
    )


@settings(max_examples=8)
@given(seed=seeds)
def test_a_short_horizon_is_near_the_milps_optimum(seed):
    problem = mp.SizingProblem(random_island(seed, is_plain=True, n=12), "cost")
    x = np.append(sample(problem, 1, seed)[0, :-2], [3, 3])
    least = Commitment(problem, x).least(0, 12, mip_rel_gap=1e-7)
    cost = problem.evaluate(x, return_values_of=["F"]).item()
    assert problem.verify(x).feasible == np.isfinite(least)
    assert not np.isfinite(least) or least * (1 - 1e-6) - 1e-3 <= cost <= least * 1.005 + 50


@given(seed=seeds)
def test_with_no_battery_it_is_the_milps_optimum(seed):
    problem = mp.SizingProblem(random_island(seed, is_plain=True, n=6), "cost")
    x = dict(zip(problem.variable_names, sample(problem, 1, seed)[0], strict=True))
    x |= {"bank_0_capacity_kwh": 0, "diesel_0_count": 3, "diesel_1_count": 3}
    x["bank_0_max_kw"] = 0
    least = Commitment(problem, x).least(0, 6, mip_rel_gap=1e-9)
    if np.isfinite(least):
        assert problem.summary(x)["cost"] == pytest.approx(least, rel=1e-5, abs=1e-3)


@given(seed=seeds)
def test_the_check_agrees_with_the_evaluation_on_any_design(seed):
    problem = mp.SizingProblem(random_island(seed), ["cost", "fuel"])
    rows = sample(problem, 3, seed)
    F, G = problem.evaluate(rows, return_values_of=["F", "G"])
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(problem)).evaluate(rows[2], return_values_of=["F"]), F[2]
    )
    report, summary = problem.verify(rows[0]), problem.summary(rows[0])
    limits = ("(share of periods)", "(share of outages)", "(h)", "renewable share")
    assert [name for name in report.violations if not name.endswith(limits)] == [], report.messages
    assert not (report.feasible and (G[0] > 0).any())
    assert problem.site._ages or report.feasible == (G[0] <= 0).all()
    assert summary[["cost", "fuel_l"]].tolist() == pytest.approx(F[0])
    assert summary["npv"] == pytest.approx(
        problem.cash_flows(rows[0])["discounted_net"].sum(), nan_ok=True, rel=1e-6, abs=1e-3
    ) or np.isnan(summary["npv"])


@settings(max_examples=10)
@given(seed=seeds)
def test_no_design_costs_less_than_the_bound(seed):
    site = changed(random_island(seed, n=8), operation="optimal", cycle_charging_soc=None)
    banks = [changed(unit, degradation_per_year=0) for unit in site.batteries]
    problem = mp.SizingProblem(
        changed(site, load_growth_rate=0, batteries=banks, min_survival=None), "cost"
    )
    F, G = problem.evaluate(sample(problem, 30, seed), return_values_of=["F", "G"])
    if len(costs := F[(G <= 0).all(axis=1)]):
        assert problem._solve_exactly(0.2).lower_bound <= costs.min() + 1e-3


def test_a_curve_that_is_not_convex_is_followed():
    curve = [[30, 12], [60, 22], [100, 30]]
    for operation in OPERATIONS:
        for grid in (None, mp.Grid(buy_price=9, max_import_kw=0)):
            keys = {"operation": operation, "grid": grid, "generators": [diesel(fuel_curve=curve)]}
            problem = island([20, 45, 80, 100], "fuel", **keys)
            assert problem.evaluate(X) == pytest.approx(2190 * (12 + 17 + 26 + 30))
            assert problem.verify(X).feasible


def test_a_later_year_by_rules_agrees_with_microgrids_py():
    """A reserve too small to bind takes it through the kernel that commits machines."""
    peer = pytest.importorskip("microgrids")
    problem, x, microgrid = same_site_in_both()
    banks = [changed(problem.site.batteries[0], degradation_per_year=0.03, gives_reserve=True)]
    keys = {"load_growth_rate": 0.02, "spinning_reserve_kw": 1e-12, "batteries": banks}
    table = mp.SizingProblem(changed(problem.site, **keys), "fuel").schedule(x, year=6)
    microgrid.load = microgrid.load * 1.02**5
    storage = microgrid.storage
    storage.energy_rated *= 0.97**5
    storage.charge_rate = storage.discharge_rate = 0.5 / 0.97**5
    theirs = peer.sim_operation(microgrid)
    found = table[["diesel_kw", "unserved_kw", "spilled_kw", "diesel_running"]].sum().tolist()
    assert found == pytest.approx(
        [theirs.gen_energy, theirs.shed_energy, theirs.spilled_energy, theirs.gen_hours]
    )


def test_cycle_charging_by_hand():
    def table(set_point):
        keys = {"operation": "rules", "cycle_charging_soc": set_point}
        return island([40] * 7, batteries=[bank(capacity_kwh=150)], **keys).schedule(X)

    assert list(table(0)["diesel_kw"]) == pytest.approx([100, 0, 100, 0, 0, 100, 0])
    assert list(table(0.7)["diesel_kw"]) == pytest.approx([100, 100, 0, 0, 0, 100, 100])
    assert list(table(1)["diesel_kw"]) == pytest.approx([100, 100, 70, 0, 0, 0, 100])


def test_a_set_point_is_a_decision_and_the_rules_stand_beside_the_optimum():
    keys = {"operation": "rules", "cycle_charging_soc": [0.2, 1], "cyclic_soc": True}
    problem = island([20, 30, 45, 25] * 6, batteries=[bank()], **keys)
    assert problem.variable_names == ("cycle_charging_soc", "none_count")
    x = problem.reference(1).X[0]
    costs = problem.compare_operation(x)["cost"]
    assert costs["cycle charging"] == pytest.approx(problem.summary(x)["cost"])
    assert 0.995 * costs["optimal"] <= costs["cycle charging"] < costs["load following"]


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("keys", "running"),
    [
        ({}, [1, 1, 0]),
        ({"spinning_reserve_share": 0.1}, [1, 2, 1]),
        ({"spinning_reserve_kw": [60, 0, 0]}, [2, 1, 0]),
        ({"reserve_pv_share": 0.4}, [1, 1, 0]),  # The 50 kW that are spilled cover it.
        ({"reserve_pv_share": 0.6}, [1, 1, 1]),
        ({"reserve_largest_generator": True}, [2, 2, 0]),
    ],
)
def test_a_reserve_starts_another_machine(operation, keys, running):
    pv = [NO_PV, mp.PVOption(name="pv", power_kw=[0, 0, 100], **ONE)]
    keys = keys | {"generators": [diesel(min_count=2, max_count=2)], "operation": operation}
    problem = island([50, 95, 50], pv=pv, **keys)
    assert list(problem.schedule(X)["diesel_running"]) == running
    assert problem.verify(X).feasible


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("gives", "soc", "holds"), [(True, 1, True), (True, 0, False), (False, 1, False)]
)
def test_a_battery_holds_the_reserve_only_if_it_may_and_has_the_energy(
    operation, gives, soc, holds
):
    battery = bank(gives_reserve=gives, soc_initial=soc, capacity_kwh=60, max_kw=30)
    problem = island(
        [90], batteries=[battery], spinning_reserve_kw=40 + (not gives), operation=operation
    )
    assert problem.constraint_names == ("reserve",)
    assert (problem.evaluate(X)[1] <= 0).all() == problem.verify(X).feasible == holds


def test_the_design_runs_in_operate_with_its_reserve():
    wind = mp.WindOption(name="wind", power_kw=[70, 0, 20, 120] * 3, **ONE)
    keys = {"spinning_reserve_share": 0.1, "reserve_wind_share": 0.5, "load_growth_rate": 0.02}
    keys |= {"batteries": [bank(gives_reserve=True, max_kw=40, degradation_per_year=0.02)]}
    keys |= {"generators": [diesel(min_count=2, max_count=2)], "wind": [wind], "project_years": 10}
    problem = island([60, 90, 110, 70] * 3, **keys)
    built, table = problem.to_microgrid(X, year=10), problem.schedule(X, year=10)
    assert built.batteries[0].capacity_kwh == pytest.approx(120 * 0.98**9)
    needed_kw = built.spinning_reserve_kw + 0.1 * built.loads[0].power_kw
    np.testing.assert_allclose(needed_kw, table["reserve_needed_kw"])
    run = mp.operate(built, forecast="perfect", horizon_hours=12, replan_hours=12)
    assert run.verify().feasible
    part = problem.to_microgrid(X, year=10, periods=slice(5, 9))
    assert part.batteries[0].soc_initial == pytest.approx(table["bank_soc"].iloc[4])
    np.testing.assert_array_equal(part.spinning_reserve_kw, built.spinning_reserve_kw[5:9])
    assert mp.operate(part, forecast="perfect").verify().feasible


def growing(**keys):
    """Its load outgrows the diesel."""
    rng, hour = np.random.default_rng(0), np.arange(96) % 24
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * rng.uniform(0.2, 1, 96)
    array = {"rated_kw": [0, 400], "capital_cost_per_kw": 900, "degradation_per_year": 0.007}
    store = {"capacity_kwh": [0, 900], "capital_cost_per_kwh": 250, "lifetime_years": 12}
    return island(
        rng.uniform(40, 90, 96),
        ["cost", "loss_of_supply", "fuel"],
        pv=[mp.PVOption(name="pv", power_kw=sun, **array)],
        batteries=[mp.BatteryOption(name="bank", degradation_per_year=0.025, **store)],
        **{"load_growth_rate": 0.03, "project_years": 20, "interest_rate": 0.06} | keys,
    )


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_few_years_cost_what_all_do_and_hold_the_worst(operation):
    few, every = (growing(operation=operation, simulated_years=years) for years in (None, "all"))
    rows = sample(few, 12)
    found, expected = few.evaluate(rows), every.evaluate(rows)
    assert len(few._life.sample[0]) <= 8
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=0.005)
    np.testing.assert_array_equal(found[:, 1], expected[:, 1])
    assert every.verify(rows[0]).feasible


def test_growth_by_hand():
    keys = {"project_years": 3, "load_growth_rate": 0.5, "interest_rate": 0.1}
    problem = island([48], ["fuel", "unserved"], max_loss_of_supply=0, **keys)
    litres = 8760 * (5 + 0.25 * np.array([48, 72, 100]))
    assert list(-problem.cash_flows(X)["fuel"]) == pytest.approx([0, *litres])
    assert problem.summary(X)["npc"] == pytest.approx((litres / 1.1 ** np.arange(1, 4)).sum())
    assert problem.evaluate(X)[0] == pytest.approx([litres.mean(), 8 * 8760])
    assert "year 3" in problem.verify(X).messages[0]


def test_the_year_before_a_battery_is_replaced_may_be_the_worst():
    battery = bank(capacity_kwh=100, degradation_per_year=0.1, lifetime_years=3, soc_initial=1)
    problem = island([85], "unserved", batteries=[battery], generators=[], project_years=5)
    assert problem.evaluate(X) == pytest.approx(4 * 8760)
    assert problem.hours_survived(X).item() == 0


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("idle", [0, 0.05])
def test_a_cyclic_charge_gives_nothing_for_free(operation, idle):
    engine = diesel(min_kw=0, idle_l_per_rated_kwh=idle)
    keys = {"operation": operation, "generators": [engine], "batteries": [bank(soc_initial=0.5)]}
    for is_cyclic, kwh in ((False, 140), (True, 200)):
        problem = island([50] * 4, cyclic_soc=is_cyclic, **keys)
        assert problem.schedule(X)["diesel_kw"].sum() == pytest.approx(kwh)
        assert problem.verify(X).feasible


def test_a_least_renewable_share_buys_pv_that_does_not_pay():
    array = {"rated_kw": [0, 200], "power_kw": [0, 1], "capital_cost_per_kw": 1e5}
    keys = {"pv": [mp.PVOption(name="pv", **array)], "min_renewable_share": 0.3}
    problem = island([80, 80], generators=[diesel(min_kw=0, idle_l_per_rated_kwh=0)], **keys)
    best = problem.reference(2)
    assert best.X.item() == pytest.approx(48, rel=1e-3)
    assert "renewable share" in problem.verify([40]).violations


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_standby_machine_runs_only_when_it_must(operation):
    spare = diesel("spare", fuel_l_per_kwh=0.1, standby_only=True)
    keys = {"operation": operation, "generators": [spare, diesel()]}
    assert list(island([50, 150], **keys).schedule(X)["spare_running"]) == [0, 1]
    for engine in (spare, changed(spare, min_kw=0, idle_l_per_rated_kwh=0)):
        grid = mp.Grid(buy_price=5, max_import_kw=[60, 0, 20])
        problem = island([50] * 3, grid=grid, operation=operation, generators=[engine])
        assert list(problem.schedule(X)["spare_kw"]) == pytest.approx([0, 50, 0])
        assert problem.verify(X).feasible


def test_a_cap_on_hours_goes_to_the_hours_that_gain_most():
    engines = [diesel("new", fuel_l_per_kwh=0.2, max_running_hours=4380), diesel("old")]
    problem = island([40, 90, 50, 80], generators=engines)
    assert list(problem.schedule(X)["new_running"]) == [0, 1, 0, 1]
    by_rules = island([40, 90, 50, 80], generators=engines, operation="rules")
    assert (problem.evaluate(X)[1], by_rules.evaluate(X)[1]) == (0, 0.5)
    assert "8,760 hours a year" in by_rules.verify(X).messages[0]


def test_wear_keeps_the_battery_from_cycling_at_a_loss():
    battery = bank(capital_cost=1e5, lifetime_cycles=1000)
    assert not island([40] * 12, batteries=[battery]).schedule(X)["bank_kw"].any()


def test_doing_nothing_buys_nothing_where_the_equipment_is_owned():
    keys = {"max_count": 3, "capital_cost": 5e4, "lifetime_years": 10}
    bought, owned = (island([80], generators=[diesel(owned=has, **keys)]) for has in (False, True))
    found = owned.summary([0, 2])
    assert (owned.summary(owned.baseline())["capital"], found["capital"]) == (0, 5e4)
    assert found.attrs["baseline"] == "Nothing is bought."
    assert bought.summary([0, 2])["npc"] - found["npc"] == pytest.approx(5e4)
    assert owned.verify([0, 2]).feasible


def test_many_machines_are_still_committed_well():
    engines = [diesel(f"d{kw}", kw, min_count=9, max_count=9) for kw in (40, 70, 110)]
    load_kw = np.linspace(50, 1900, 12)
    problem = island(load_kw, generators=engines, batteries=[bank(min_count=0)])
    least = Commitment(problem, [0, 0]).least(0, 12)
    assert problem.evaluate([0, 0]) == pytest.approx(least, rel=0.005)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: diesel(fuel_curve=[[40, 9], [100, 30]]), "fuel_curve begins at 40"),
        (
            lambda: mp.GeneratorOption(name="d", rated_kw=[0, 9], fuel_curve=[[0, 1], [9, 3]]),
            "range",
        ),
        (lambda: diesel(owned=True, min_count=0), "min_count is 0"),
        (
            lambda: island([1], cycle_charging_soc=0.8, batteries=[bank()]),
            'Set operation to "rules"',
        ),
        (lambda: island([1], cycle_charging_soc=80), "Did you mean 0.8"),
        (lambda: island([1], cycle_charging_soc=[0.9, 0.2]), "lowest, highest"),
        (lambda: island([1], cyclic_soc=True), "there is no battery"),
        (lambda: island([1], reserve_wind_share=0.5), "there is no wind"),
        (lambda: island([1], spinning_reserve_kw=5, generators=[]), "nothing can hold"),
        (lambda: island([1], load_growth_rate=2), "Did you mean 0.02"),
        (lambda: island([1], load_growth_rate=0.4), "over 100 times"),
        (lambda: island([1]).schedule(X, year=0), "years 1 to 25"),
        (lambda: island([1]).to_microgrid(X, periods=slice(5, 9)), "a slice of the 1 periods"),
        (lambda: island([99], spinning_reserve_kw=5).reference(1), "keeps its reserve"),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, words):
    with pytest.raises((mp.InputError, mp.NoReferenceError), match=words):
        build()
