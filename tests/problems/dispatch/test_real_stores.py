"""Real batteries, chargers and appliances, against the rainflow package and against enumeration."""

import itertools
import warnings

import numpy as np
import pytest
import rainflow
from hypothesis import given, settings
from hypothesis import strategies as st
from mixed_sites import mixed_microgrid
from real_stores import with_real_stores
from scipy.interpolate import interp1d
from sites import sample

import pymg_problems as mp
from pymg_problems.parts.storage import check
from pymg_problems.parts.storage.nonlinear import cycles

LIFE = [[0.1, 60_000], [0.5, 7_000], [1.0, 2_000]]
WORN = {"cycle_life": LIFE, "replacement_cost": 3_000}
CURVE = [[1, 0.7], [4, 0.95], [10, 0.9]]
FORMS = ("schedule", "compact")


def site_of(prices, load_kw=1, **parts):
    grid = mp.Grid(buy_price=prices, **parts.pop("grid", {}))
    return mp.Microgrid(loads=[mp.Load(name="load", power_kw=load_kw)], grid=grid, **parts)


def battery(**keys):
    return mp.Battery(**{"name": "bank", "capacity_kwh": 10, "max_kw": 10} | keys)


def assert_the_optimum_is(cost, site, all_feasible=True):
    """In both forms, for no random point less, and by `operate` with foresight."""
    for form in FORMS:
        problem = mp.DispatchProblem(site, form=form)
        best = problem.reference()
        assert best.status == "optimal"
        assert problem.evaluate(best.X[0])[0].item() == pytest.approx(cost, abs=1e-6)
        assert problem.verify(best.X[0]).feasible
        F, G = problem.evaluate(sample(problem, 40))
        is_feasible = (G <= 0).all(axis=1)
        assert is_feasible.all() or not all_feasible
        assert F[is_feasible].min() >= cost - 1e-6
    run = mp.operate(site, 48, "perfect")
    assert run.verify().feasible and run.cost == pytest.approx(cost, abs=1e-6)
    return problem.schedule(best.X[0])


def wear_by_the_package(soc):
    log_life = interp1d(*np.log(LIFE).T, fill_value="extrapolate")
    found = rainflow.count_cycles([soc[0], *soc])  # It overlooks a series of two points.
    return sum(3_000 * n / np.exp(log_life(np.log(depth))) for depth, n in found if depth > 0)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 8), min_size=3, max_size=20), st.data())
def test_rainflow_is_the_packages_from_any_point_on(eighths, data):
    soc = np.array(eighths) / 8
    arrays = cycles.cycle_arrays([battery(soc_initial=soc[0], **WORN)])

    def wear(arrays, path):
        cost, again = np.zeros((2, 1, len(path)))
        stack = cycles.make_stack(arrays, len(path))
        cycles.add_cycle_wear.in_python(arrays, path[None, :, None], stack, cost, again)
        return cost.sum()

    assert wear(arrays, soc[1:]) == pytest.approx(wear_by_the_package(soc))
    depths, counts = np.reshape(list(check.rainflow(soc)), (-1, 2)).T
    assert counts @ cycles.cycle_cost(arrays.laws[0], depths) == pytest.approx(
        wear(arrays, soc[1:])
    )
    cut = data.draw(st.integers(1, len(soc) - 1))
    later = cycles.after(arrays, soc[1:cut, None])
    added = wear(later, soc[cut:]) - wear(later, soc[cut - 1 : cut])
    assert added == pytest.approx(wear_by_the_package(soc) - wear_by_the_package(soc[:cut]))


@pytest.mark.parametrize("form", FORMS)
def test_a_schedules_wear_is_the_packages(form):
    site = site_of(np.linspace(0.1, 0.4, 30), batteries=[battery(max_kw=3, **WORN)])
    problem = mp.DispatchProblem(site, ["cost", "wear"], form=form)
    X = sample(problem, 20)
    for x, (_, wear) in zip(X[:5], problem.evaluate(X)[0], strict=False):
        assert wear == pytest.approx(wear_by_the_package([0.5, *problem.schedule(x)["bank_soc"]]))
    assert problem.summary(X[4])["wear_cost"] == pytest.approx(wear)
    assert problem.verify(X[4]).feasible


@pytest.mark.parametrize("life", [LIFE, [[0.1, 60_000], [0.3, 6_000], [1.0, 2_500]]])
def test_the_bound_on_wear_holds_on_a_grid_of_schedules(life):
    prices = np.array([0.1, 0.32, 0.2, 0.4])
    bank = battery(cycle_life=life, replacement_cost=3_000, soc_initial=0.2)
    problem = mp.DispatchProblem(site_of(prices, 10, batteries=[bank]))
    levels = np.array(list(itertools.product([0.2], *[np.linspace(0, 1, 11)] * 4)))
    least = problem.evaluate(-10 * np.diff(levels))[0].min()
    best = problem.reference()
    assert best.lower_bound <= least + 1e-9 and best.lower_bound <= best.F.item() + 1e-9
    if life is LIFE:  # Convex, so that the bound is tight.
        assert best.status == "optimal" and least * 0.995 < best.F.item() <= least + 1e-5


def test_a_window_prices_the_half_cycle_that_is_under_way():
    dear = WORN | {"replacement_cost": 5_000}
    site = site_of([0.12] * 6, 10, batteries=[battery(max_kw=2, soc_initial=1, **dear)])
    best = mp.DispatchProblem(site).reference().F.item()
    run = mp.operate(site, 1, "perfect")
    assert 0.2 < run.schedule["bank_soc"].iloc[-1] < 0.8
    assert run.cost == pytest.approx(best, rel=1e-3)


def test_the_charge_follows_the_efficiency_curve():
    bank = battery(capacity_kwh=100, efficiency_curve=CURVE, charge_efficiency=0.9)
    problem = mp.DispatchProblem(site_of([0.1] * 6, batteries=[bank]))
    x = np.array([-10, -4, -0.5, 1, 4, 7.0])
    gained = [0.9 * 9, 0.9 * 3.8, 0.9 * 0.35, -1 / 0.7, -4 / 0.95, -(4 / 0.95 + 10 / 0.9) / 2]
    np.testing.assert_allclose(problem.schedule(x)["bank_soc"], 0.5 + np.cumsum(gained) / 100)
    assert problem.verify(x).feasible


@pytest.mark.parametrize("prices", [[0.3, 0.31, 0.3], [-0.3, -0.2, 0.1], [0.1, 0.1, 0.3]])
def test_the_optimum_with_an_efficiency_curve_is_that_of_a_grid_search(prices):
    bank = battery(efficiency_curve=CURVE, soc_initial=0.3)
    site = site_of(prices, 6, batteries=[bank], grid={"max_export_kw": 0})
    problem = mp.DispatchProblem(site)
    least = problem.evaluate(np.array(list(itertools.product(np.arange(-10, 7, 0.5), repeat=3))))[0]
    best = problem.reference().F.item()
    assert least.min() - 0.25 * max(map(abs, prices)) < best <= least.min() + 1e-9
    assert_the_optimum_is(best, site)


def island(**keys):
    diesel = {"max_kw": 50, "min_kw": 10, "can_stop": True, "cost_per_kwh": 0.3}
    return {
        "loads": [mp.Load(name="load", power_kw=[20] * 3)],
        "pv": [mp.PV(name="roof", power_kw=20)],
        "generators": [mp.Generator(name="diesel", **diesel)],
        "batteries": [battery(**keys)],
        "spinning_reserve_kw": 4,
    }


@pytest.mark.parametrize(
    ("keys", "hours"),
    [
        ({"gives_reserve": False}, 3),
        ({}, 0),
        ({"max_discharge_kw": [10, 0, 10], "max_charge_kw": 0, "max_kw": None}, 1),
        ({"soc_min": 0.2}, 1),  # It holds 3 kWh, until the diesel has charged it.
        ({"shares_inverter_with": "roof", "inverter_kw": 24}, 0),
        ({"shares_inverter_with": "roof", "inverter_kw": 23}, 3),
    ],
)
def test_a_battery_holds_the_reserve_within_its_power_charge_and_inverter(keys, hours):
    assert_the_optimum_is(3.0 * hours, mp.Microgrid(**island(**{"gives_reserve": True} | keys)))


def test_a_battery_alone_may_hold_the_reserve_and_one_that_holds_none_is_named():
    bank = battery(gives_reserve=True, soc_initial=1)
    site = site_of([0.3, 0.3], 5, batteries=[bank], spinning_reserve_kw=4)
    assert_the_optimum_is(0.3 * 4, site)
    with pytest.warns(UserWarning, match="gives_reserve has no effect"):
        mp.DispatchProblem(site_of([0.3, 0.3], batteries=[bank]))


def car(**keys):
    return mp.EV(
        **{"name": "car", "arrives": 0, "leaves": 4, "needs_kwh": 11.5, "max_kw": 11} | keys
    )


def test_a_charger_gives_its_least_power_or_none():
    site = site_of([0.1, 0.2, 0.3, 0.4], evs=[car(min_kw=1.4)])
    schedule = assert_the_optimum_is(1 + 10.1 * 0.1 + 1.4 * 0.2, site)
    np.testing.assert_allclose(schedule["car_kw"], [10.1, 1.4, 0, 0], atol=1e-6)
    unrepaired = mp.DispatchProblem(site, repair=False)
    assert "least power" in unrepaired.verify([11, 0.5, 0, 0]).messages[0]
    assert unrepaired.evaluate(np.array([11, 0.5, 0, 0]))[1].max() > 0
    assert unrepaired.summary([10.1, 1.4, 0, 0])["baseline_cost"] == pytest.approx(2.29)


PRICES = np.array([0.3, 0.1, 0.5, 0.15, 0.2, 0.12])


@pytest.mark.parametrize(
    "keys",
    [
        {"min_kw": 2},
        {"min_kw": 3, "needs_kwh": 9},
        {"interruptible": False},
        {"interruptible": False, "min_kw": 1},
        {"interruptible": False, "min_kw": 2, "max_kw": [3, 3, 1, 3, 3, 3]},
    ],
)
def test_an_appliances_optimum_is_that_of_enumeration(keys):
    keys = {"needs_kwh": 7, "max_kw": 3} | keys
    most, least, costs = np.resize(keys["max_kw"], 6), keys.get("min_kw"), {}
    for kw in map(np.array, itertools.product(range(4), repeat=6)):
        if kw.sum() == keys["needs_kwh"] and (kw <= most).all():
            on = np.flatnonzero(kw)
            is_kept = (kw[on] >= least).all() if least else (kw[on[:-1]] == 3).all()
            is_whole = keys.get("interruptible", True) or np.ptp(on) == len(on) - 1
            costs[tuple(kw)] = PRICES @ (kw + 1) if is_kept and is_whole else np.inf
    site = site_of(PRICES, flexible_loads=[mp.FlexibleLoad(name="oven", latest=6, **keys)])
    assert_the_optimum_is(min(costs.values()), site)
    unrepaired = mp.DispatchProblem(site, repair=False)
    is_allowed = (unrepaired.evaluate(np.array(list(costs), float))[1] <= 0).all(axis=1)
    np.testing.assert_array_equal(is_allowed, np.isfinite(list(costs.values())))
    for kw in list(costs)[::23]:
        assert unrepaired.verify(kw).feasible == np.isfinite(costs[kw])
    for hours in (1, 2):  # However short its sight, a run that has begun is finished.
        assert mp.operate(site, hours, "perfect").verify().feasible


def test_a_period_with_no_power_breaks_an_appliances_run():
    def site(prices, most_kw, **keys):
        kiln = mp.FlexibleLoad(name="kiln", latest=5, needs_kwh=5, max_kw=most_kw, **keys)
        return site_of(prices, 0, flexible_loads=[kiln])

    for prices, most_kw, kw in [
        ([1, 1, 2, 5, 9], [3, 0, 3, 3, 3], [0, 0, 3, 2, 0]),
        ([9, 5, 2, 1, 1], [3, 3, 3, 0, 3], [0, 3, 2, 0, 0]),
    ]:
        unbroken = site(prices, most_kw, interruptible=False)
        assert_the_optimum_is(np.dot(prices, kw), unbroken)
        assert mp.operate(unbroken, horizon_hours=1, forecast="perfect").verify().feasible
    assert not mp.DispatchProblem(unbroken, repair=False).verify([0, 0, 3, 2]).feasible
    with pytest.raises(mp.InputError, match="0 breaks its run, and the longest gives 4 kWh"):
        mp.DispatchProblem(site([1] * 5, [3, 0, 2, 2, 0], interruptible=False))


def test_a_car_that_feeds_the_site_keeps_its_least_power_both_ways():
    keys = {"capacity_kwh": 40, "soc_on_arrival": 0.5, "max_discharge_kw": 5, "min_kw": 1.5}
    grid = {"max_export_kw": 0}
    site = site_of([0.1, 0.9, 0.8, 0.2], [1, 1, 2, 1], evs=[car(needs_kwh=5, **keys)], grid=grid)
    schedule = assert_the_optimum_is(0.1 * 8 + 0.9 + 0.2, site, all_feasible=False)
    np.testing.assert_allclose(schedule["car_kw"], [7, 0, -2, 0], atol=1e-6)


def test_a_stay_that_the_horizon_cuts_takes_the_nearest_need_that_it_can():
    site = site_of([0.1] * 3, evs=[car(arrives=2, leaves=12, needs_kwh=10, min_kw=1.4)])
    assert_the_optimum_is(0.1 * (3 + 1.4), site)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: battery(cycle_life=LIFE), "replacement_cost prices it"),
        (lambda: battery(replacement_cost=1), "cycle_life counts the wear"),
        (lambda: battery(**WORN | {"cycle_life": LIFE[::-1]}), "the depth must rise"),
        (lambda: battery(**WORN | {"cycle_life": [[80, 4000]]}), "has a depth of 80"),
        (lambda: battery(**WORN | {"cycle_life": [[0.5, 9], [1, 9]]}), "must be fewer"),
        (lambda: battery(**WORN | {"cycle_life": LIFE[:2]}), "ends at a depth of 0.5, but"),
        (lambda: battery(efficiency_curve=[[0.5, 0.9], [1, 0.95]]), "ends at 1 kW, but"),
        (lambda: battery(efficiency_curve=[[10, 95]]), "an efficiency of 95"),
        (lambda: battery(efficiency_curve=[[9, 0.9], [10, 0.5]]), "store no more at 10 kW"),
        (lambda: car(min_kw=12), r"min_kw \(12\) is above max_kw"),
        (lambda: site_of([1] * 4, evs=[car(min_kw=7)]), "needs_kwh to 11 or 14"),
        (lambda: mp.BatteryOption(name="b", capacity_kwh=1, cycle_life=LIFE), "cannot honour"),
    ],
)
def test_bad_keys_are_refused(make, message):
    with pytest.raises(mp.InputError, match=message):
        mp.DispatchProblem(make())


@pytest.mark.parametrize("seed", [2, 5, 10, 14])
def test_real_stores_meet_other_features(seed):
    warnings.simplefilter("ignore", UserWarning)
    site = with_real_stores(mixed_microgrid(seed, 8), seed)
    for form in FORMS:
        problem = mp.DispatchProblem(site, form=form)
        best, X = problem.reference(gap=2e-4), sample(problem, 30)
        F, G = problem.evaluate(X)
        assert (F[(G <= 0).all(axis=1)] >= best.lower_bound - 1e-6).all()
        assert problem.verify(X[0]).feasible == (G[0] <= 0).all()
        assert problem.verify(best.X[0]).feasible
        assert problem.evaluate(best.X[0])[0] == pytest.approx(best.lower_bound, rel=1e-3, abs=1e-3)
    run = mp.operate(site, 24, "perfect")
    assert run.verify().feasible and run.cost == pytest.approx(best.F.item(), rel=5e-3)
    assert mp.operate(site, 12).verify().feasible
    alike = mp.UncertainProblem([site, site], objectives="expected_cost")
    plan = alike.reference(gap=2e-4)
    assert plan.F.item() == pytest.approx(best.F.item(), rel=1e-3, abs=1e-3)
    assert alike.verify(plan.X[0]).feasible
