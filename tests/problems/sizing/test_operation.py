"""Optimal operation against a linear program, and the reference against searches."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import differential_evolution
from sites import sample

import pymg_problems as mp
from benchmarks.sizing_optimal import by_highs, site
from pymg_problems.core.tables import KINDS, SOC_INITIAL, series_of

FEBRUARY = {"start": "2026-02-01", "hours": 28 * 24}
ENGINE = {"name": "engine", "rated_kw": 60, "fuel_price_per_l": 1.0, "max_count": 1}
LINEAR_ENGINE = mp.GeneratorOption(min_count=1, idle_l_per_rated_kwh=0, **ENGINE)


def changed(record, **changes):
    return type(record)(**{key: getattr(record, key) for key in record.model_fields_set} | changes)


@given(
    seed=st.integers(0, 2**31),
    n_prices=st.sampled_from([1, 3, 96]),
    step_minutes=st.sampled_from([15, 60]),
    has_engine=st.booleans(),
)
def test_the_cost_is_the_linear_programs(seed, n_prices, step_minutes, has_engine):
    random = np.random.default_rng(seed)
    buy = np.resize(random.uniform(0, 0.5, n_prices), 96)
    grid = mp.Grid(
        buy_price=buy,
        sell_price=buy * random.choice([-0.2, 0, 0.5, 1]),
        max_import_kw=random.uniform(250, 400, 96),
        max_export_kw=random.choice([0, 40, np.inf]),
    )
    generators = [LINEAR_ENGINE] * has_engine
    own = site("", 96, grid=grid, step_minutes=step_minutes, generators=generators)
    problem = mp.SizingProblem(own, "cost")
    X = sample(problem, 20, seed)
    X[0] *= random.integers(0, 2, 3)
    X[1, 0] /= 50  # It takes days to fill.
    F = problem.evaluate(X)
    for x, cost in zip(X[:3], F[:3, 0], strict=True):
        assert cost == pytest.approx(by_highs(own, x)[0], rel=1e-9, abs=1e-6)
        assert problem.evaluate(x) == cost
        assert problem.verify(x).messages == []
    assert problem.simplifications == ()


@pytest.mark.parametrize("hourly", [False, True])
@pytest.mark.parametrize("generators", [[], [LINEAR_ENGINE]])
def test_demand_charges_are_the_linear_programs(hourly, generators):
    own = site("three demand charges", 59 * 24, generators=generators)
    if hourly:
        prices = np.random.default_rng(0).uniform(0.05, 0.3, 59 * 24)
        own = changed(own, grid=changed(own.grid, buy_price=prices))
    problem = mp.SizingProblem(own, "cost")
    X = np.array([[40, 100, 150], [300, 500, 1200], [10, 0, 1200], [0, 300, 0]], dtype=float)
    F = problem.evaluate(X)[:, 0]
    np.testing.assert_allclose(F, [by_highs(own, x)[0] for x in X], rtol=5e-6)
    assert problem.evaluate(X[1]) == F[1]
    assert problem.verify(X[1]).feasible


def test_a_generator_alone_shaves_peaks():
    own = site("demand charge", generators=[LINEAR_ENGINE], **FEBRUARY)
    problem = mp.SizingProblem(changed(own, batteries=[]), "cost")
    assert problem.evaluate([100.0]) == pytest.approx(by_highs(own, [0, 100, 0])[0], rel=5e-6)


def test_rules_on_a_grid_by_hand():
    own = mp.SizingSite(
        loads=[mp.Load(name="load", power_kw=[2, 2, 9, 12])],
        pv=[mp.PVOption(name="pv", max_count=1, power_kw=[12, 0, 0, 0])],
        batteries=[
            mp.BatteryOption(
                name="bank", max_count=1, capacity_kwh=5, max_charge_kw=4, soc_initial=0
            )
        ],
        generators=[mp.GeneratorOption(name="engine", max_count=1, rated_kw=3, min_kw=2)],
        grid=mp.Grid(buy_price=0.5, sell_price=0.1, max_import_kw=6, max_export_kw=5),
    )
    problem = mp.SizingProblem(own, ["cost", "unserved"])
    table = problem.schedule([1, 1, 1])
    assert list(table.bank_kw) == [-4, 2, 2, 0]
    assert list(table.engine_kw) == [0, 0, 2, 3]
    assert list(table.grid_kw) == [-5, 0, 5, 6]
    assert (table.spilled_kw.sum(), table.unserved_kw.sum()) == (1, 3)
    assert problem.evaluate(np.ones(3)) == pytest.approx([2190 * (5.5 - 0.5), 2190 * 3])
    assert problem.verify([1, 1, 1]).feasible


def test_a_grid_with_no_capacity_is_an_island():
    island = mp.get_problem("hres-sizing")
    tied = mp.SizingProblem(changed(island.site, grid=mp.Grid(max_import_kw=0, max_export_kw=0)))
    X = sample(island, 20)
    np.testing.assert_allclose(tied.evaluate(X), island.evaluate(X), rtol=1e-9)


@given(seed=st.integers(0, 2**31))
def test_what_is_simplified_is_said_and_still_feasible(seed):
    random, own = np.random.default_rng(seed), site("", 72)
    second = mp.BatteryOption(name="old", capacity_kwh=50, max_count=2, lifetime_cycles=900)
    prices = {key: random.uniform(-0.1, 0.3, 72) for key in ("buy_price", "sell_price")}
    own = changed(
        own,
        batteries=[*own.batteries, second],
        generators=[mp.GeneratorOption(min_kw=20, **ENGINE)],
        grid=mp.Grid(max_import_kw=random.uniform(0, 200, 72), **prices),
    )
    problem = mp.SizingProblem(own, "cost")
    report = problem.verify(sample(problem, 1, seed)[0])
    assert report.messages == []
    for words in ("one after another", "committed", "wears out", "selling pays", "negative prices"):
        assert words in " ".join(report.notes)


def test_a_battery_may_be_kept_from_the_grid():
    own = site("two prices", 72)
    kept = changed(own, batteries=[changed(own.batteries[0], charge_from_grid=False)])
    for one, does_charge in ((own, True), (kept, False)):
        table = mp.SizingProblem(one).schedule([100, 50, 400])
        assert (-table.bank_kw > table.pv_kw + 1e-6).any() == does_charge
    assert mp.SizingProblem(kept).verify([100, 50, 400]).feasible


@pytest.mark.parametrize("tariff", ["two prices", "demand charge"])
def test_no_design_beats_the_reference(tariff):
    own = site(tariff, priced=True, **FEBRUARY)
    problem = pickle.loads(pickle.dumps(mp.SizingProblem(own, "cost")))
    best = problem.reference()
    assert best.status == "optimal"
    assert best.F.item() == pytest.approx(best.lower_bound, rel=1e-5)
    near = best.X[0] * np.random.default_rng(0).uniform(0.97, 1.03, (48, 3))
    assert problem.evaluate(np.vstack([near, sample(problem, 48)])).min() >= best.lower_bound - 1e-6
    assert problem.evaluate(near).min() < 1.002 * best.lower_bound


def test_falling_tiers_and_dear_exports_are_exact_with_no_battery():
    tiers = [{"above_kwh": 30_000, "buy_price": 0.08}]
    sell = np.where(np.arange(672) < 48, 0.3, 0.02)
    grid = mp.Grid(buy_price=0.2, sell_price=sell, energy_tiers=tiers)
    problem = mp.SizingProblem(site("", priced=True, batteries=[], grid=grid, **FEBRUARY), "cost")
    best, scan = problem.reference(), problem.evaluate(np.linspace(0, 600, 601)[:, None])
    assert (best.status, "MILP" in best.method) == ("optimal", True)
    assert best.F.item() == pytest.approx(scan.min(), rel=1e-4)
    assert best.lower_bound <= scan.min() + 1e-6


def test_counts_on_an_island_are_the_enumerations():
    own = site("", 96)
    bank = {"capacity_kwh": 400, "max_kw": 90, "capital_cost": 3e4, "charge_efficiency": 0.9}
    own = changed(
        own,
        grid=None,
        max_loss_of_supply=0,
        pv=[
            mp.PVOption(name="pv", power_kw=99 * own.pv[0].power_kw, max_count=8, capital_cost=5e4)
        ],
        batteries=[mp.BatteryOption(name="bank", max_count=4, **bank)],
        generators=[changed(LINEAR_ENGINE, min_count=0, max_count=4, capital_cost=2e4)],
    )
    problem = mp.SizingProblem(own, "cost")
    F, G = problem.evaluate(np.array(list(itertools.product(range(9), range(5), range(5))), float))
    assert problem.reference().status == "optimal"
    assert problem.reference().F.item() == pytest.approx(F[G <= 0].min())
    with pytest.raises(mp.NoReferenceError, match="Raise a max_count"):
        mp.SizingProblem(changed(own, generators=[], batteries=[]), "cost").reference()


def test_a_front_claims_only_what_is_proven():
    own = site("two prices", 96, priced=True)
    plain = mp.SizingProblem(changed(own, batteries=[]), ["cost", "emissions"]).reference()
    assert (plain.status, len(plain.F)) == ("optimal", 9)
    # The program would run the battery for less CO2, which least-cost operation does not.
    front = mp.SizingProblem(own, ["cost", "emissions"]).reference(20)
    assert front.status == "best-known"
    assert front.F[0, 0] == pytest.approx(front.lower_bound[0])
    assert (front.F.min(axis=0) >= front.lower_bound - 1e-6).all()


def test_a_program_out_of_time_leaves_a_search():
    best = mp.SizingProblem(site("two prices", priced=True), "cost").reference(0.02)
    assert (best.status, best.lower_bound) == ("best-known", None)
    assert "ran out of time" in best.method


def test_a_free_tilt_is_searched_and_has_no_bound():
    array = mp.PVOption(name="pv", rated_kw=[0, 600], tilt_deg=[0, 60], capital_cost_per_kw=900)
    own = site("", 120, priced=True, pv=[array], weather=mp.get_problem("hres-sizing").site.weather)
    problem = mp.SizingProblem(own, "cost")
    best = problem.reference()
    assert (best.status, best.lower_bound) == ("best-known", None)
    bounds = list(zip(problem.xl, problem.xu, strict=True))
    keys = {"vectorized": True, "updating": "deferred", "tol": 1e-6, "seed": 1, "polish": False}
    peer = differential_evolution(lambda X: problem.evaluate(X.T)[:, 0], bounds, **keys)
    assert best.F.item() == pytest.approx(peer.fun, rel=2e-4)
    assert problem.summary(best.X[0])["pv_tilt_deg"] == pytest.approx(peer.x[0], abs=3)


def test_a_year_from_the_middle_of_a_month_pays_twelve_demand_charges():
    keys = {"start": "2026-03-15", "timezone": "Europe/Paris", "periods": 8760}
    flat = site("demand charge", loads=[mp.Load(name="load", power_kw=10)], pv=[], **keys)
    problem = mp.SizingProblem(flat, "cost")
    assert problem.summary([0, 0])["demand_cost"] == pytest.approx(12 * 15 * 10)
    assert "part of a month" in problem.verify([5, 20]).notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hours": 48}, "only 2 days"),
        ({"hours": 2000, "start": None}, "no dates. Set start"),
        ({"grid": mp.Grid(demand_price_per_kw=9, peak_so_far_kw=50)}, "peak_so_far_kw"),
        ({"grid": mp.Grid(demand_charges=[{"price_per_kw": 9, "peak_so_far_kw": 5}])}, "so_far"),
        ({"min_survival": 0.9}, "Set outage_hours"),
        ({"grid": None, "grid_escalation_rate": 0.03}, "there is no grid"),
        ({"grid_escalation_rate": 3}, "Did you mean 0.03"),
        ({"fuel_escalation_rate": 0.03}, "there is no generator"),
        ({"outage_fuel_l": 100}, "there is no generator"),
        ({"critical_load_share": 0}, "greater than 0"),
        ({"operation": "best"}, "'rules' or 'optimal'"),
    ],
)
def test_bad_sites_are_explained(changes, words):
    with pytest.raises(mp.InputError, match=words):
        mp.SizingProblem(site("demand charge", **FEBRUARY | changes))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"capacity_kwh": 5}, "max_count is missing"),
        ({"capacity_kwh": [9, 5]}, r"range \[lowest, highest\]"),
        ({"capacity_kwh": [0, np.inf]}, "finite size"),
        ({"capacity_kwh": [0, 5], "max_count": 2}, "both a range"),
        ({"capacity_kwh": [0, 5], "capital_cost": 2}, "Give capital_cost_per_kwh"),
        ({"capacity_kwh": [0, 5], "capital_cost_per_kw": 2}, "no max_kw"),
        ({"capacity_kwh": [0, 5], "soc_reserve": 0.8}, "Raise soc_initial"),
    ],
)
def test_bad_sizes_are_explained(keys, words):
    with pytest.raises(mp.InputError, match=words):
        mp.BatteryOption(name="bank", **keys)


def test_a_whole_arrays_output_is_not_taken_for_that_of_a_kw():
    with pytest.raises(mp.InputError, match=r"reaches 90.*each kW"):
        mp.PVOption(name="pv", rated_kw=[0, 200], power_kw=[0, 90])


def test_the_schedule_tells_plots_its_kinds_prices_and_limits():
    turbine = mp.WindOption(name="solar", power_kw=5, max_count=1)
    problem = mp.SizingProblem(site("two prices", 24, wind=[turbine]), "cost")
    schedule = problem.schedule(problem.xu)
    kinds = schedule.attrs[KINDS]
    assert list(kinds.values()) == ["load", "pv", "wind", "battery", "spilled", "fault", "grid"]
    assert kinds["solar_kw"] == "wind" and schedule.attrs[SOC_INITIAL] == {"bank_soc": 0.5}
    series = series_of(schedule.iloc[15:17])
    assert [*series["buy_price"], *series["max_export_kw"]] == [0.14, 0.32, 150, 150]
