"""Small sites on which two features meet, each with its right value."""

import numpy as np
import pandas as pd
import pytest
from sites import feeder, random_microgrid, sample

import pymg_problems as mp
from pymg_problems.core.reference import Optimum
from pymg_problems.dispatch import accounts
from pymg_problems.parts import offers


def load(power_kw, **keys):
    return [mp.Load(name="l", power_kw=power_kw, **keys)]


def optimum(**site):
    return mp.DispatchProblem(mp.Microgrid(**site)).reference().F.item()


def assert_the_compact_box_holds(cost, **site):
    problem = mp.DispatchProblem(mp.Microgrid(**site), form="compact")
    best = problem.reference()
    assert best.status == "optimal"
    assert problem.evaluate(best.X[0])[0].item() == pytest.approx(cost)


def test_free_pv_is_curtailed_to_reach_a_negative_tier():
    tiers = [{"above_kwh": 30, "extra_price": -0.2}]
    assert_the_compact_box_holds(
        30 * 0.1 - 51 * 0.1,
        loads=load([20] * 4),
        pv=[mp.PV(name="p", power_kw=15)],
        batteries=[mp.Battery(name="b", capacity_kwh=2, max_kw=1)],
        grid=mp.Grid(buy_price=0.1, energy_tiers=tiers, max_export_kw=0),
    )


def test_twin_batteries_may_run_against_each_other_at_negative_prices():
    keys = {"capacity_kwh": 20, "max_kw": 20, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    prices = {"buy_price": [-0.15, -0.05, -0.15, 0.3], "demand_price_per_kw": 0.3}
    site = {
        "loads": load([20] * 4),
        "batteries": [mp.Battery(name=name, **keys) for name in "ab"],
        "grid": mp.Grid(**prices, max_export_kw=0),
    }
    assert_the_compact_box_holds(optimum(**site), **site)


@pytest.mark.parametrize("form", ["schedule", "compact"])
def test_a_battery_that_is_barred_from_the_grid_does_not_charge_from_another(form):
    barred = [
        mp.Battery(name=name, capacity_kwh=20, max_kw=10, soc_initial=soc, charge_from_grid=False)
        for name, soc in (("a", 1), ("b", 0))
    ]
    site = mp.Microgrid(
        loads=load([0, 20]),
        batteries=barred,
        generators=[mp.Generator(name="dear", max_kw=50, cost_per_kwh=9)],
        grid=mp.Grid(buy_price=1, max_export_kw=0),
    )
    problem = mp.DispatchProblem(site, form=form)
    assert problem.reference().F.item() == pytest.approx(10)
    assert problem.evaluate(sample(problem, 200))[0].min() >= 10 - 1e-9
    unrepaired = mp.DispatchProblem(site, repair=False)
    handing_over = [10, -10, 0, 10, 10, 0]
    assert not unrepaired.verify(handing_over).feasible
    assert unrepaired.evaluate(np.array(handing_over, float))[1].max() > 0


@pytest.mark.parametrize("n_vans", [1, 2])
@pytest.mark.parametrize("pv", [[], [mp.PV(name="roof", power_kw=[3] + [0] * 11)]])
def test_a_window_sees_a_stated_outage_coming(n_vans, pv):
    keys = {"arrives": "18:00", "leaves": "06:00", "needs_kwh": 60 / n_vans, "max_kw": 10}
    prices = [0.4, 0.39, 0.38, 0.37, 0.36, 0.35] + [0.1] * 6
    site = mp.Microgrid(
        start="2026-07-01 18:00",
        loads=load([1] * 8 + [0] * 4),
        pv=pv,
        evs=[mp.EV(name=f"van_{k}", **keys) for k in range(n_vans)],
        grid=mp.Grid(buy_price=prices, max_import_kw=[11] * 8 + [0] * 4),
    )
    run = mp.operate(site, horizon_hours=4, forecast="perfect")
    assert run.verify().feasible
    assert run.cost == pytest.approx(run.foresight.cost)


def test_a_window_fills_a_battery_before_an_outage_at_the_end():
    site = mp.Microgrid(
        loads=load([1] * 6 + [0] * 4),
        batteries=[mp.Battery(name="b", capacity_kwh=50, max_kw=10, soc_initial=0, soc_final=1)],
        grid=mp.Grid(buy_price=np.linspace(1, 0.1, 10), max_import_kw=[20] * 6 + [0] * 4),
    )
    assert mp.operate(site, horizon_hours=2, forecast="perfect", end_soc=0).verify().feasible


@pytest.mark.parametrize(
    ("soc_initial", "limits", "wanted"),
    [
        (0.0, {}, [0.2, 0.3, 0.3, 0.3]),
        (0.0, {"max_import_kw": [1, 2, 2, 9]}, [0.0, 0.1, 0.2, 0.3]),
        (1.0, {"max_export_kw": 0}, [0.9, 0.8, 0.7, 0.6]),
    ],
)
def test_a_battery_outside_its_band_returns_as_fast_as_the_site_allows(soc_initial, limits, wanted):
    bank = mp.Battery(
        name="b", capacity_kwh=10, max_kw=2, soc_min=0.3, soc_max=0.7, soc_initial=soc_initial
    )
    prices = [0.4, 0.3, 0.2, 0.1] if soc_initial == 0 else [0.1, 0.2, 0.3, 0.4]
    site = mp.Microgrid(loads=load(1), batteries=[bank], grid=mp.Grid(buy_price=prices, **limits))
    with pytest.warns(UserWarning, match=r'battery "b": soc_initial .* returns to its band'):
        problems = [mp.DispatchProblem(site, form=form) for form in ("schedule", "compact")]
        problems.append(mp.UncertainProblem([site, site], objectives="expected_cost"))
        run = mp.operate(site, horizon_hours=2, forecast="perfect")
    for problem in problems:
        best = problem.reference()
        assert best.status == "optimal"
        np.testing.assert_allclose(problem.schedule(best.X[0])["b_soc"], wanted, atol=1e-7)
    assert run.verify().feasible
    np.testing.assert_allclose(run.schedule["b_soc"], wanted, atol=1e-7)


def low_battery(name="b", **keys):
    return mp.Battery(**{"name": name, "capacity_kwh": 100, "max_kw": 20, "soc_initial": 0} | keys)


@pytest.mark.parametrize(
    "site",
    [
        {
            "loads": load([10] * 6),
            "batteries": [low_battery(soc_min=0.3), low_battery("other")],
            "grid": mp.Grid(buy_price=0.2, max_import_kw=[20, 20, 0, 0, 30, 30]),
        },
        {
            "loads": load([10, 10, 2, 2, 15, 15]),
            "batteries": [low_battery(capacity_kwh=50, soc_initial=0.1, soc_min=0.4, soc_max=0.5)],
            "generators": [mp.Generator(name="g", max_kw=30, ramp_down_kw_per_hour=5)],
        },
        {
            "loads": load([10, 18, 10, 10, 10, 10], shed_cost_per_kwh=0.5),
            "batteries": [low_battery(soc_initial=0.1, soc_min=0.3)],
            "grid": mp.Grid(buy_price=0.1, max_import_kw=15),
        },
    ],
    ids=["an outage", "a slow generator", "a peak"],
)
@pytest.mark.filterwarnings("ignore:battery")
def test_the_way_back_to_the_band_allows_for_what_lies_ahead(site):
    problem = mp.DispatchProblem(site := mp.Microgrid(**site))
    best, run = problem.reference(), mp.operate(site, forecast="perfect")
    assert best.status == "optimal"
    assert problem.summary(best.X[0])["shed_kwh"] == pytest.approx(0, abs=1e-6)
    assert problem.schedule(best.X[0])["b_soc"].iloc[-1] >= site.batteries[0].soc_min - 1e-7
    assert run.verify().feasible
    assert run.cost == pytest.approx(best.F.item(), abs=1e-5)


def test_a_car_that_arrives_below_its_least_charge_only_charges():
    keys = {"capacity_kwh": 50, "soc_on_arrival": 0.1, "soc_min": 0.3, "max_discharge_kw": 5}
    with pytest.warns(UserWarning, match="does not feed"):
        car = mp.EV(name="car", arrives=0, leaves=4, needs_kwh=12, max_kw=9, **keys)
    grid = mp.Grid(buy_price=[1, 9, 2, 3], sell_price=[0, 9, 0, 0], max_import_kw=5)
    assert optimum(evs=[car], grid=grid) == pytest.approx(5 * 1 + 5 * 2 + 2 * 3)


def test_a_window_fills_a_battery_for_the_load_of_a_stated_outage():
    grid = mp.Grid(buy_price=np.linspace(0.4, 0.1, 9), max_import_kw=[30] * 6 + [0] * 3)
    site = mp.Microgrid(loads=load(10), batteries=[low_battery(soc_final=0.5)], grid=grid)
    assert mp.operate(site, horizon_hours=2, forecast="perfect").verify().feasible


def test_no_battery_charges_while_load_is_lost():
    grid = mp.Grid(buy_price=0.1, max_import_kw=[10, 10, 0])
    site = mp.Microgrid(loads=load(10), batteries=[low_battery(soc_final=0.4)], grid=grid)
    run = mp.operate(site, forecast="perfect")
    assert run.windows["unserved_kwh"].tolist() == [0, 0, 10]


def roomy_site(battery=None, generator=None, ev=None, scale=1):
    diesel = {"max_kw": 500, "min_kw": 20, "can_stop": True, "cost_per_kwh": 0.2, "start_cost": 2}
    bank = {"capacity_kwh": 100, "max_kw": 500, "charge_efficiency": 0.9, "soc_final": 0.5}
    return mp.Microgrid(
        loads=load(np.array([50, 60, 90, 70]) * scale),
        generators=[mp.Generator(name="g", **diesel | (generator or {}))],
        batteries=[mp.Battery(name="b", **bank | (battery or {}))],
        evs=[mp.EV(name="e", arrives=0, leaves=4, needs_kwh=30, **{"max_kw": 50} | (ev or {}))],
        grid=mp.Grid(buy_price=[0.1, 0.12, 0.3, 0.25], demand_price_per_kw=0.05),
    )


@pytest.mark.parametrize(
    "huge",
    [{"battery": {"max_kw": 1e20}}, {"ev": {"max_kw": 1e12}}, {"generator": {"max_kw": 1e9}}],
)
def test_a_huge_number_for_no_limit_changes_nothing(huge):
    assert_the_compact_box_holds(optimum(**dict(roomy_site())), **dict(roomy_site(**huge)))


@pytest.mark.parametrize(
    ("huge", "message"),
    [
        ({"battery": {"capacity_kwh": 1e9}}, 'battery "b": capacity_kwh is 1e.09.*4e.03 is more'),
        ({"generator": {"max_kw": 1e12}}, 'generator "g": max_kw is 1e.12'),
        ({"scale": 1e9}, 'load "l": power_kw reaches 9e.10'),
    ],
)
def test_a_number_that_the_solver_cannot_hold_is_refused(huge, message):
    with pytest.raises(mp.InputError, match=message):
        mp.DispatchProblem(roomy_site(**huge))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "2263-01-01", "periods": 4}, "start is in 2263"),
        ({"start": "2260-06-01", "periods": 9000, "step_minutes": 1440}, "periods span 25 years"),
        ({"periods": 200_000, "step_minutes": 1440}, "periods span 548 years"),
        (
            {"loads": load(pd.Series(1, pd.date_range("2300", periods=3, freq="h", unit="s")))},
            'load "l": power_kw runs from 2300',
        ),
    ],
)
def test_times_that_pandas_cannot_hold_are_refused(keys, message):
    with pytest.raises(mp.InputError, match=message):
        mp.Microgrid(**{"loads": load(1)} | keys)


@pytest.mark.parametrize("name", ["p_curtailed", "l_shed", "net_demand"])
def test_names_whose_columns_clash_are_refused_before_any_solve(name):
    site = mp.Microgrid(
        loads=load([1, 2], shed_cost_per_kwh=1, bus=2),
        pv=[mp.PV(name="p", power_kw=1, bus=2)],
        batteries=[mp.Battery(name=name, capacity_kwh=4, max_kw=1, bus=2)],
        network=mp.Network(net=feeder()),
    )
    for use in (mp.DispatchProblem, mp.operate, lambda site: mp.UncertainProblem([site])):
        with pytest.raises(mp.InputError, match=f'battery "{name}".* would be "{name}_kw"'):
            use(site)


def test_a_subclass_is_used_refused_or_named():
    class Serviced(mp.Generator):
        service: float = 0.02

    class Ageing(mp.Battery):
        def wear_price(self, soc):
            return 1.0

    class InLitres(mp.Generator):
        max_kw: float = 50
        fuel_price: float

        def __init__(self, **keys):
            super().__init__(cost_per_kwh=0.3 * keys["fuel_price"], **keys)

    with pytest.raises(mp.InputError, match='generator "g": Serviced adds or replaces service'):
        Serviced(name="g", max_kw=5)
    with pytest.raises(mp.InputError, match="Ageing adds or replaces wear_price"):
        Ageing(name="b", capacity_kwh=5, max_kw=5)
    with pytest.warns(UserWarning, match="InLitres adds fuel_price"):
        diesel = InLitres(name="g", fuel_price=2)
    assert optimum(loads=load([10]), generators=[diesel], grid=mp.Grid(buy_price=1)) == 6


@pytest.mark.parametrize("total", [accounts.COST, accounts.EMISSIONS])
@pytest.mark.parametrize("network", [False, True])
def test_verify_catches_a_wrong_total(monkeypatch, total, network):
    problem = mp.DispatchProblem(random_microgrid(1, periods=3, network=network))
    x, run = problem.reference().X[0], problem._evaluator.run

    def a_little_off(*arguments):
        outcome = run(*arguments)
        outcome.objectives[..., total] *= 0.9999
        return outcome

    assert problem.verify(x).feasible
    monkeypatch.setattr(problem._evaluator, "run", a_little_off)
    assert list(problem.verify(x).violations) == [accounts.OBJECTIVES[total]]


@pytest.mark.parametrize(
    ("x", "bound", "reason"),
    [
        ([-1, 1], 2.5, "is below the solver's bound of 2.5"),
        ([0, 0], 2.0, "above its bound"),
        ([1, 1], 0.0, 'fails verify on battery "b" state of charge'),
    ],
)
def test_a_reference_that_contradicts_itself_is_not_optimal(x, bound, reason):
    class Mistaken(mp.DispatchProblem):
        def _solve_exactly(self, *limits):
            return Optimum(np.array([x], float), "optimal", np.array([bound]), "a solver")

    bank = mp.Battery(name="b", capacity_kwh=1, max_kw=1, soc_initial=0)
    site = mp.Microgrid(loads=load(1), batteries=[bank], grid=mp.Grid(buy_price=[1, 2]))
    best = Mistaken(site, repair=False).reference()
    assert best.status == "best-known"
    assert reason in best.method


def test_a_reference_whose_x_scores_otherwise_is_not_optimal(monkeypatch):
    problem = mp.DispatchProblem(random_microgrid(1, periods=3), form="compact")
    monkeypatch.setattr(problem._evaluator.form, "encode", lambda *schedule: problem.xl)
    assert problem.reference().status == "best-known"
    assert "its X scores" in problem.reference().method


def test_many_offers_clear_at_the_least_cost():
    rng, count = np.random.default_rng(0), 3 * offers._FEW_OFFERS
    prices, sizes_kw = rng.uniform(0, 1, count).round(1), rng.uniform(1, 9, count)
    engines = [
        mp.Generator(name=f"g{k}", max_kw=sizes_kw[k], cost_per_kwh=prices[k]) for k in range(count)
    ]
    idle = [mp.Battery(name="b", capacity_kwh=1e-9, max_kw=1e-9)]
    site = mp.Microgrid(loads=load([0, 7, 150, sizes_kw.sum()]), generators=engines, batteries=idle)
    problem = mp.DispatchProblem(site, form="compact")
    order = np.argsort(prices)
    merit_order = np.cumsum([[0, *sizes_kw[order]], [0, *(prices * sizes_kw)[order]]], axis=1)
    least = np.interp(site.loads[0].power_kw, *merit_order).sum()
    np.testing.assert_allclose(problem.evaluate(sample(problem, 20))[0], least)


def test_a_generator_in_litres_costs_and_emits_what_its_fuel_does():
    diesel = {"idle_l_per_rated_kwh": 0.05, "fuel_l_per_kwh": 0.25, "fuel_price_per_l": 2}
    engine = mp.Generator(name="g", max_kw=40, can_stop=True, co2_kg_per_l=3, **diesel)
    site = mp.Microgrid(loads=load([20, 0, 8]), generators=[engine])
    for objective, per_litre in (("cost", 2), ("emissions", 3)):
        problem = mp.DispatchProblem(site, objective)
        best = problem.reference()
        assert (best.status, best.F.item()) == ("optimal", pytest.approx(11 * per_litre))
        assert problem.summary(best.X[0])["fuel_l"] == pytest.approx(2 * 2 + 28 * 0.25)
