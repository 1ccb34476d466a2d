"""Real generators and B-losses, against grid searches, enumeration and sums by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from mixed_sites import changed, mixed_microgrid
from real_machines import with_real_machines
from sites import feeder, sample

import pymg_problems as mp

FORMS = ("schedule", "compact")
BUMPY = [[10, 4], [30, 11], [50, 15], [80, 24], [100, 29]]
CONVEX = [[10, 4], [40, 10], [70, 18], [100, 29]]
B = {"b": [[0.06, 0.01], [0.02, 0.09]], "b0": [0.002, -0.003], "b00": 0.001, "base_kw": 100}


def engine(name="g", **keys):
    return mp.Generator(**{"name": name, "min_kw": 10, "max_kw": 100} | keys)


def site_of(load_kw, *generators, **keys):
    return mp.Microgrid(loads=[mp.Load(name="l", power_kw=load_kw)], generators=generators, **keys)


def assert_least(site, least, objective="cost", rel=1e-6):
    """The solver finds it, both forms can hold it, and no random point is below it."""
    for form in FORMS:
        problem = mp.DispatchProblem(site, objective, form=form)
        best = problem.reference()
        assert best.status == "optimal", best.method
        F, G = problem.evaluate(np.vstack([best.X, sample(problem, 50)]))
        assert [F[0, 0], F[(G <= 0).all(axis=1)].min()] == pytest.approx([least] * 2, rel=rel)
        assert problem.verify(best.X[0]).feasible


@pytest.mark.parametrize(
    ("keys", "has_losses"),
    [
        ({"fuel_curve": CONVEX}, False),
        ({"fuel_curve": BUMPY}, True),
        ({"fuel_curve": BUMPY, "valve_point": [2, 0.11]}, False),
        ({"fuel_curve": CONVEX, "prohibited_kw": [[10, 20], [35, 60], [60, 72]]}, True),
    ],
)
def test_two_units_share_a_load_as_a_grid_search_does(keys, has_losses):
    loads_kw, (e, f) = [45, 83, 131], keys.get("valve_point", [0, 1])
    corners = [*range(10, 101), *np.arange(10, 100, np.pi / f)]
    first, least = np.union1d(np.linspace(10, 100, 90_001), corners), 0.0
    for load_kw in loads_kw:
        second = load_kw - first
        for _ in range(30 * has_losses):
            p, q = first / 100, second / 100
            lost = 0.06 * p**2 + 0.03 * p * q + 0.09 * q**2 + 0.002 * p - 0.003 * q + 0.001
            second = load_kw - first + 100 * lost
        cost = 1.2 * np.interp(first, *np.transpose(keys["fuel_curve"]))
        cost += abs(e * np.sin(f * (10 - first))) + 0.25 * second + 0.001 * second**2
        allowed = [(first <= a) | (b <= first) for a, b in keys.get("prohibited_kw", [])]
        least += cost[np.all([second >= 0, second <= 100, *allowed], axis=0)].min()
    other = engine("h", min_kw=0, cost_per_kwh=0.25, cost_per_kw2h=0.001)
    losses = mp.Losses(**B) if has_losses else None
    site = site_of(loads_kw, engine(fuel_price_per_l=1.2, **keys), other, losses=losses)
    assert_least(site, least, rel=1e-5)


@pytest.mark.parametrize("as_table", [False, True])
def test_emissions_follow_their_curve_and_the_fuel_adds_none(as_table):
    kw, terms = np.linspace(10, 100, 90_001), [9, -0.1, 0.004, 0.5, 0.03]
    kg = 9 - 0.1 * kw + 0.004 * kw**2 + 0.5 * np.exp(0.03 * kw)
    keys = {"co2_coefficients": terms}
    if as_table:
        keys, kg = {"co2_curve": BUMPY}, np.interp(kw, *np.transpose(BUMPY))
    grid = mp.Grid(buy_price=1, co2_kg_per_kwh=[0.28, 0.5], max_export_kw=0)
    site = site_of([90, 90], engine(fuel_curve=CONVEX, **keys), grid=grid)
    least = sum((kg + rate * (90 - kw))[kw <= 90 + 1e-9].min() for rate in (0.28, 0.5))
    assert_least(site, least, "emissions")


def test_losses_are_an_objective_a_column_and_a_figure():
    losses = mp.Losses(b=[[2e-3]], generators=["far"])
    near = engine("near", max_kw=30, cost_per_kwh=1)
    site = site_of([48], near, engine("far", cost_per_kwh=0.1), losses=losses)
    far_kw = np.roots([2e-3, -1, 18]).min()
    assert_least(site, far_kw - 18, "losses")
    problem = mp.DispatchProblem(site)
    x, lost_kw = problem.reference().X[0], np.roots([2e-3, -1, 38]).min() - 38
    assert problem.schedule(x)["losses_kw"].item() == pytest.approx(lost_kw)
    assert problem.summary(x)["losses_kwh"] == pytest.approx(lost_kw)


PRICES = np.array([0.9, 0.1, 0.8, 0.1, 0.1, 0.1, 0.9, 0.7])


def least_by_enumeration(hot, cold, off_hours, most_hours=8):
    """Half hours. It saves 50 kW of import for 15 an hour, and is cold after more than an hour."""
    costs = []
    for states in itertools.product([0, 1], repeat=len(PRICES)):
        cost, off = np.where(states, 15, 50 * PRICES).sum() / 2, off_hours
        for on in states:
            cost += (cold if off > 1 else hot) * (on and off > 0)
            off = 0 if on else off + 0.5
        costs += [cost] * (sum(states) / 2 <= most_hours)
    return min(costs)


@pytest.mark.parametrize(
    ("hot", "cold", "off_hours", "most_hours"),
    [(1, 9, 1, 8), (1, 9, 1.5, 8), (0, 30, 0.5, 8), (2, 4, 5, 1.2)],
)
def test_starts_and_running_hours_cost_what_enumeration_finds(hot, cold, off_hours, most_hours):
    keys = {"start_cost": hot, "cold_start_cost": cold, "cold_after_hours": 1}
    keys |= {"initial_hours": off_hours, "max_running_hours": most_hours}
    unit = engine(min_kw=50, max_kw=50, cost_per_kwh=0.3, can_stop=True, **keys)
    site = site_of(50, unit, grid=mp.Grid(buy_price=PRICES), step_minutes=30)
    assert_least(site, least := least_by_enumeration(hot, cold, off_hours, min(most_hours, 8)))
    run = mp.operate(site, forecast="perfect", replan_hours=0.5)
    assert (run.cost, run.verify().feasible) == (pytest.approx(least), True)


@pytest.mark.parametrize("can_stop", [False, True])
def test_capped_fuel_goes_to_the_dearest_hours(can_stop):
    unit = engine(fuel_curve=[[10, 5], [100, 23]], max_fuel_l=40, can_stop=can_stop)
    site = site_of(100, unit, grid=mp.Grid(buy_price=[1, 3, 2]))
    # 23 litres at full load. Of the other 17, 5 are needed to idle, unless it can stop.
    assert_least(site, 100 + 2 * 30 if can_stop else 90 + 2 * 55)
    run = mp.operate(site, horizon_hours=1, forecast="perfect")
    assert run.verify().feasible
    assert run.summary()["fuel_l"] == pytest.approx(40)


def test_a_capped_unit_ramps_down_in_time():
    unit = engine(can_stop=True, ramp_down_kw_per_hour=30, max_running_hours=3)
    problem = mp.DispatchProblem(site_of([100] * 5, unit, grid=mp.Grid(buy_price=1)))
    assert problem.schedule(problem.xu)["g_kw"].tolist() == [90, 60, 30, 0, 0]


def test_a_standby_unit_runs_only_while_the_grid_is_out():
    grid = mp.Grid(buy_price=1, max_import_kw=[99, 0, 99], max_export_kw=0)
    site = site_of(40, engine(cost_per_kwh=0.1, cost_per_hour=2, standby_only=True), grid=grid)
    assert_least(changed(site, pv=[mp.PV(name="p", power_kw=10)]), 30 + 5 + 30)
    with pytest.raises(mp.InputError, match='"g": standby_only waits for the grid'):
        mp.DispatchProblem(changed(site, grid=None, periods=3))
    bank = [mp.Battery(name="b", capacity_kwh=5, max_kw=5)]
    grids = grid, changed(grid, max_import_kw=[0, 99, 99])
    with pytest.raises(mp.InputError, match="with standby_only, the grid's outages"):
        mp.UncertainProblem([changed(site, grid=one, batteries=bank) for one in grids])


def test_a_unit_may_begin_below_its_least_output_if_its_ramp_reaches_it():
    def site(ramp_kw):
        unit = engine(min_kw=50, initial_kw=30, ramp_up_kw_per_hour=ramp_kw)
        return site_of([100], unit, grid=mp.Grid(buy_price=1))

    assert_least(site(25), 45)
    with pytest.raises(mp.InputError, match="initial_kw is 30, from where it cannot reach min_kw"):
        mp.DispatchProblem(site(15))


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"prohibited_kw": [[40, 60]]}, "prohibited zone (kW)"),
        ({"max_running_hours": 1.5}, "cap on running hours (h)"),
        ({"fuel_curve": CONVEX, "max_fuel_l": 25}, "cap on fuel (l)"),
    ],
)
def test_without_repair_a_broken_limit_is_a_constraint_that_verify_names(keys, limit):
    site = site_of([50, 50], engine(can_stop=True, **keys), grid=mp.Grid(buy_price=1))
    table = pd.DataFrame({"g_kw": [50, 50]})
    for repair in (False, True):
        problem = mp.DispatchProblem(site, repair=repair)
        x = problem.encode(table)
        assert list(problem.verify(x).violations) == [f'generator "g" {limit}'] * (not repair)
        assert (problem.evaluate(x)[1] <= 0).all() == repair


def test_a_band_stays_below_a_zone_where_the_reserve_sheds_the_load_anyway():
    site = mp.Microgrid(
        loads=[mp.Load(name="load", power_kw=[80, 80], shed_cost_per_kwh=5)],
        generators=[engine(cost_per_kwh=1, prohibited_kw=[[40, 50]])],
        batteries=[mp.Battery(name="bank", capacity_kwh=200, max_kw=25, gives_reserve=True)],
        spinning_reserve_kw=60,
        losses=mp.Losses(b=[[1e-3]]),
    )
    plain, compact = (mp.DispatchProblem(site, form=form) for form in FORMS)
    x = compact.encode(plain.schedule(plain.reference().X[0]))
    # 40 kW from the engine, 25 from the bank, and the other 15 and 1.6 of losses are shed.
    assert compact.evaluate(x)[0].item() == pytest.approx(2 * (40 + 5 * 16.6))


def test_each_scenario_follows_its_load_around_a_zone():
    unit = engine(fuel_curve=CONVEX, fuel_price_per_l=1, prohibited_kw=[[45, 65]], can_stop=True)
    grid = mp.Grid(buy_price=0.5, max_export_kw=0)
    problem = mp.UncertainProblem([site_of([kw], unit, grid=grid) for kw in (40, 60, 100)])
    best = problem.reference()
    costs = [10, 10 + 5 * 8 / 30 + 15 * 0.5, 29]
    assert best.F[0, 0] == pytest.approx(np.mean(costs))
    assert problem.evaluate(best.X[0])[0][0] == pytest.approx(np.mean(costs))
    assert problem.verify(best.X[0]).feasible


def test_a_scenario_file_takes_the_keys(tmp_path):
    (file := tmp_path / "site.toml").write_text(
        f"""
[[load]]
name = "l"
power_kw = [45, 83]
[[generator]]
name = "g"
min_kw = 10
max_kw = 100
fuel_curve = {BUMPY}
fuel_price_per_l = 1.2
valve_point = [2, 0.11]
prohibited_kw = [[35, 60]]
[[generator]]
name = "h"
max_kw = 100
cost_per_kwh = 0.3
[losses]
"""
        + "\n".join(f"{key} = {value}" for key, value in B.items())
    )
    keys = {"valve_point": [2, 0.11], "prohibited_kw": [[35, 60]], "fuel_price_per_l": 1.2}
    units = engine(fuel_curve=BUMPY, **keys), engine("h", min_kw=0, cost_per_kwh=0.3)
    problem = mp.DispatchProblem(site_of([45, 83], *units, losses=mp.Losses(**B)))
    X = sample(problem, 5)
    np.testing.assert_array_equal(mp.load_problem(file).evaluate(X)[0], problem.evaluate(X)[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fuel_curve": [[10, 4], [100, 20], [50, 9]]}, "50 kW after 100 kW, but its powers must"),
        ({"fuel_curve": [[10, 0.4], [100, 0.27]]}, "must rise. Give litres an hour"),
        ({"fuel_curve": [[25, 9], [100, 27]]}, "begins at 25 kW, but it may run at 10"),
        ({"co2_curve": [[0, 9], [80, 27]]}, "co2_curve ends at 80 kW"),
        ({"fuel_curve": [[10, 4]]}, "has one point"),
        ({"fuel_curve": [10, 4, 100, 20]}, "must be a list of .kW, amount an hour. pairs"),
        ({"fuel_curve": [[10, 4], [100]]}, "must be a list of"),
        ({"fuel_curve": [[10, 4], [100, np.nan]]}, "must be a list of"),
        ({"fuel_curve": CONVEX, "fuel_l_per_kwh": 0.2}, "both give its fuel"),
        ({"prohibited_kw": [[20, 40], [30, 50]]}, r"\[20, 40\] and \[30, 50\], which overlap"),
        ({"prohibited_kw": [[5, 50], [50, 120]]}, "leaves nothing of its range of 10 to 100"),
        ({"prohibited_kw": [[90, 120]]}, "not within its range"),
        ({"prohibited_kw": [[40, 20]]}, "ends above its start"),
        ({"valve_point": [1, 40]}, "1,146 valve points"),
        ({"valve_point": 3}, "two numbers"),
        ({"co2_coefficients": [1, 2]}, "has 2 numbers"),
        ({"co2_coefficients": [1, 2, -3]}, "not convex as co2_curve"),
        ({"co2_coefficients": [1, 2, 3, 4, 5]}, "overflows"),
        ({"can_stop": True, "cold_start_cost": 3}, "go together"),
        ({"cold_start_cost": 3, "cold_after_hours": 2}, "cold_start_cost but never stops"),
        ({"max_running_hours": 3}, "max_running_hours but never stops"),
        ({"max_fuel_l": 9, "fuel_curve": CONVEX}, "3 hours for which it must run take 12"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(keys, message):
    with pytest.raises(mp.InputError, match=f'generator "g": .*{message}'):
        mp.DispatchProblem(site_of([50] * 3, engine(**keys), grid=mp.Grid(buy_price=1)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"b": [[1e-4, 0]]}, "a row and a column"),
        ({"b": [[1e-4]], "b0": [0, 0]}, "b0 has 2 numbers"),
        ({"b": np.eye(2) * 1e-4}, "2 rows, for 1 generators"),
        ({"b": [[1e-4]], "generators": ["gg"]}, 'no generator is named "gg"'),
        ({"b": [[0.02]]}, "could lose 4 kW. Check base_kw"),
        ({"b": [[-1e-4]]}, "-0.0001 on its diagonal"),
        ({"b": [[1e-4]], "b00": -5}, "-4 kW at full output"),
    ],
)
def test_wrong_losses_are_refused_with_their_cause(keys, message):
    with pytest.raises(mp.InputError, match=f"losses: .*{message}"):
        site_of([50], engine(), losses=mp.Losses(**keys))


def test_a_net_takes_real_generators_but_no_coefficients():
    unit = engine(
        bus=2, max_kw=40, cost_per_kwh=0.2, valve_point=[1, 0.3], prohibited_kw=[[25, 35]]
    )
    grid, network = mp.Grid(buy_price=[0.1, 0.5], max_export_kw=0), mp.Network(net=feeder())
    site = mp.Microgrid(generators=[unit], grid=grid, network=network)
    problem = mp.DispatchProblem(site)
    x = problem.reference().X[0]
    assert problem.schedule(x)["g_kw"].tolist() == pytest.approx([10, 25])
    assert problem.verify(x).feasible
    with pytest.raises(mp.InputError, match=r"\[losses\] and a network"):
        changed(site, losses=mp.Losses(b=[[1e-4]]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=12)
@given(seed=st.integers(0, 1_000_000))
def test_every_way_of_solving_a_site_with_real_generators_agrees(seed):
    site = with_real_machines(mixed_microgrid(seed, periods=4), seed, chance=0.6)
    assume(site.generators)
    try:
        plain = mp.DispatchProblem(site)
        best = plain.reference(gap=1e-4)
    except (mp.NoReferenceError, mp.InputError):
        assume(False)
    cost, size = best.F.item(), max(abs(best.F.item()), 1)
    for form in FORMS:
        problem = mp.DispatchProblem(site, form=form)
        X = np.vstack([problem.encode(plain.schedule(best.X[0])), sample(problem, 20)])
        F, G = problem.evaluate(X)
        is_feasible = (G <= 0).all(axis=1)
        assert is_feasible[0]
        assert F[0, 0] <= cost + 1e-5 * size
        assert F[is_feasible].min() >= best.lower_bound - 1e-6 * size
        assert [problem.verify(x).feasible for x in X[:3]] == is_feasible[:3].tolist()
        np.testing.assert_array_equal(problem.evaluate(X[:2:-1])[0], F[:2:-1])

    uncertain = mp.UncertainProblem([site], objectives="expected_cost").reference(gap=1e-4)
    run = mp.operate(site, forecast="perfect")
    assert [uncertain.F.item(), run.cost] == pytest.approx([cost] * 2, abs=5e-3 * size)
    assert run.verify().feasible
