"""Sites on which two features meet, each with its right value."""

import numpy as np
import pytest
from fixed_sizing import X, fixed_problem
from random_sizing import changed, weather
from sites import sample

import pymg_problems as mp
from pymg_problems.sizing import economics, simulator
from pymg_problems.sizing.operation.market import YearMarket

ONE = {"min_count": 1, "max_count": 1}
NO_PV = mp.PVOption(name="none", power_kw=0, max_count=1)
OPERATIONS = ["rules", "optimal"]


def problem_of(load_kw, objectives="cost", **keys):
    site = mp.SizingSite(loads=[mp.Load(name="load", power_kw=load_kw)], **{"pv": [NO_PV]} | keys)
    return mp.SizingProblem(site, objectives)


def shop(pv=(), battery=(), **keys):
    array = {"name": "roof", "rated_kw": [0, 900], "capital_cost_per_kw": 1500}
    bank = {"name": "bank", "capacity_kwh": [0, 900], "max_kw": [0, 300], "soc_initial": 0}
    bank |= {"capital_cost_per_kwh": 200, "capital_cost_per_kw": 100}
    parts = {
        "pv": [mp.PVOption(**array | {"power_kw": [0, 0.5, 0.5, 0]} | dict(pv))],
        "batteries": [mp.BatteryOption(**bank | dict(battery))],
        "grid": mp.Grid(buy_price=0.3),
    }
    return problem_of([60, 80, 100, 90], **parts | keys)


@pytest.mark.parametrize("life", [{}, {"lifetime_cycles": 10_000}, {"lifetime_cycles": 1e30}])
def test_a_wear_life_beyond_the_project_leaves_nothing_to_salvage(life):
    keys = {"capacity_kwh": [5, 10], "soc_initial": 0, "capital_cost_per_kwh": 1000}
    best = problem_of(
        [10] * 24,
        operation="optimal",
        project_years=10,
        salvage=True,
        batteries=[mp.BatteryOption(name="bank", **keys | life)],
        grid=mp.Grid(buy_price=[0.1] * 23 + [0.3]),
    ).reference()
    assert (best.status, best.F.item()) == ("optimal", pytest.approx(9625))


def test_where_prices_outrun_interest_a_wear_life_leaves_no_bound():
    """The one replacement is cheaper the sooner it falls due, which the program cannot see."""
    keys = {"operation": "optimal", "salvage": False, "inflation_rate": 0.05}
    problem = shop(battery={"lifetime_years": 24, "lifetime_cycles": 40_000}, **keys)
    assert (problem.reference().status, problem.reference().lower_bound) == ("best-known", None)


def test_a_cost_below_its_bound_is_not_optimal(monkeypatch):
    right = YearMarket.charged
    monkeypatch.setattr(
        YearMarket, "charged", lambda *given: {k: 0 * v - 99 for k, v in right(*given).items()}
    )
    best = shop(operation="optimal").reference()
    assert best.status == "best-known"
    assert "cost" in best.method


@pytest.mark.parametrize("n_prices", [1, 400])
def test_a_shortage_falls_on_the_periods_that_rules_give_it(n_prices):
    """With many prices, a battery that is slow to fill keeps a list of levels of its own."""
    rng = np.random.default_rng(0)
    tables = [
        problem_of(
            [0.1, 0.1, 0.1, 20] * 100,
            operation=operation,
            pv=[NO_PV, mp.PVOption(name="pv", power_kw=[1.1, 0, 0, 0] * 100, **ONE)],
            batteries=[mp.BatteryOption(name="b", capacity_kwh=99, max_kw=2, **ONE)],
            grid=mp.Grid(buy_price=np.resize(rng.random(n_prices), 400), max_import_kw=0),
        ).schedule(X)
        for operation in OPERATIONS
    ]
    np.testing.assert_allclose(*(table["unserved_kw"] for table in tables), atol=1e-9)
    assert (tables[1]["unserved_kw"] > 0).mean() < 0.7


def test_a_battery_serves_the_small_loads_before_it_runs_out():
    problem = problem_of(
        [1, 1, 1, 20] * 6,
        "loss_of_supply",
        operation="optimal",
        pv=[mp.PVOption(name="pv", power_kw=[11, 0, 0, 0] * 6, **ONE)],
        batteries=[mp.BatteryOption(name="b", max_count=3, capacity_kwh=10, soc_initial=0)],
    )
    assert problem.evaluate([1]) == 0.25


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("n_banks", [1, 2])
def test_what_would_go_to_the_dump_load_stays_in_the_battery(operation, n_banks):
    diesel = {"rated_kw": 1200, "min_kw": 360, "fuel_price_per_l": 1, **ONE}
    bank = {"capacity_kwh": 400 / n_banks, "max_kw": 100 / n_banks, "soc_initial": 1, **ONE}
    problem = problem_of(
        [200, 200, 400, 1300, 100],
        operation=operation,
        generators=[mp.GeneratorOption(name="diesel", **diesel)],
        batteries=[mp.BatteryOption(name=name, **bank) for name in "ab"[:n_banks]],
    )
    table = problem.schedule(X)
    given_kw = sum(table[f"{name}_kw"] for name in "ab"[:n_banks])
    assert list(given_kw) == pytest.approx([0, 0, 40, 100, 100])
    assert list(table["diesel_kw"]) == pytest.approx([360, 360, 360, 1200, 0])
    assert problem.summary(X).filter(like="_cycles").mean() == pytest.approx(0.6 * 8760 / 5)
    assert problem.verify(X).feasible


def test_a_battery_barred_from_the_grid_does_not_charge_by_way_of_another():
    keys = {"capacity_kwh": 20, "max_kw": 10, "charge_from_grid": False}
    site = mp.Microgrid(
        loads=[mp.Load(name="load", power_kw=[10, 20])],
        batteries=[mp.Battery(name=n, soc_initial=soc, **keys) for n, soc in (("a", 1), ("b", 0))],
        grid=mp.Grid(buy_price=[0.1, 1]),
    )
    assert not fixed_problem(site).schedule(X)["b_kw"].any()


@pytest.mark.parametrize(
    ("step_minutes", "start"), [(1440, "00:00"), (90, "00:00"), (60, "00:20"), (7, "09:00")]
)
@pytest.mark.parametrize("is_free", [False, True])
def test_sizing_and_dispatch_see_the_same_wind_and_sun(step_minutes, start, is_free):
    common = {"step_minutes": step_minutes, "periods": 40, "weather": weather()}
    common |= {"start": f"{weather().data.index[0].year}-06-03 {start}"}
    pv = {"name": "pv", "rated_kw": 100, "azimuth_deg": 100}
    wind = {"name": "wind", "rated_kw": 100, "curve": "cubic", "rated_m_s": 7, "cut_out_m_s": 9}
    dispatch = mp.DispatchProblem(
        mp.Microgrid(
            loads=[mp.Load(name="load", power_kw=500)],
            pv=[mp.PV(tilt_deg=70, **pv)],
            wind=[mp.Wind(hub_height_m=33, **wind)],
            grid=mp.Grid(buy_price=1),
            **common,
        )
    )
    sizing = problem_of(
        500,
        "unserved",
        pv=[mp.PVOption(tilt_deg=[0, 90] if is_free else 70, max_count=1, **pv)],
        wind=[mp.WindOption(hub_height_m=[9, 80] if is_free else 33, max_count=1, **wind)],
        **common,
    )
    x = [33, 70] * is_free + [1, 1]
    found, expected = sizing.schedule(x), dispatch.schedule(dispatch.xu)
    for column in ("pv_kw", "wind_kw"):
        assert expected[column].any()
        np.testing.assert_allclose(found[column], expected[column], atol=1e-8)
    assert sizing.evaluate(x) == pytest.approx(8760 * expected["grid_kw"].mean())
    assert sizing.verify(x).feasible


@pytest.mark.parametrize(
    ("owner", "name", "violation"),
    [
        (economics, "present_worth", "cost"),
        (economics.Economy, "life_years", "cost"),
        (economics.Economy, "kept_output", 'pv "roof" output (kW)'),
        (economics.Economy, "running", "fuel"),
        (economics.Economy, "running", "emissions"),
        (YearMarket, "charged", "cost"),
        (simulator, "hub_gain", 'wind "mill" output (kW)'),
        (simulator, "derating", 'pv "roof" output (kW)'),
    ],
)
def test_verify_catches_a_seeded_error(monkeypatch, owner, name, violation):
    def problem():
        bank = {"capacity_kwh": 99, "capital_cost": 9e4, "lifetime_cycles": 500}
        return problem_of(
            np.resize([20, 150], 720),
            weather=weather(),
            pv=[mp.PVOption(name="roof", rated_kw=[0, 50], degradation_per_year=0.01)],
            wind=[mp.WindOption(name="mill", rated_kw=90, **ONE)],
            batteries=[mp.BatteryOption(name="bank", **bank, **ONE)],
            generators=[mp.GeneratorOption(name="diesel", rated_kw=90, **ONE)],
            grid=mp.Grid(buy_price=0.1, max_import_kw=60, demand_price_per_kw=9),
        )

    def wrong(*arguments):
        found = right(*arguments)
        if isinstance(found, economics.Running):
            return found._make(0.999 * part for part in found)
        if isinstance(found, dict):
            return {name: 0.999 * part for name, part in found.items()}
        return np.multiply(found, 0.999)

    assert problem().verify([50]).feasible
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, wrong)
    assert violation in problem().verify([50]).violations


def test_figures_after_tax_say_so():
    found = shop(tax_rate=0.26, interest_rate=0.05).summary([0, 0, 0])
    assert found[["lcoe", "lcoe_before_tax"]].tolist() == pytest.approx([0.74 * 0.3, 0.3])
    assert "after tax" in found.attrs["notes"][-1]
    assert "cost_before_tax" not in shop().summary([0, 0, 0])


def test_a_steady_output_in_a_file_needs_no_weather(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        'task = "sizing"\nobjectives = ["cost"]\nperiods = 24\n'
        '[[load]]\nname = "shop"\npower_kw = 100\n[grid]\nbuy_price = 0.2\n'
        '[[pv]]\nname = "roof"\nrated_kw = [0, 100]\npower_kw = 0.2\ncapital_cost_per_kw = 1000\n'
    )
    assert mp.load_problem(path).reference().F.item() == pytest.approx(4000 + 80 * 8760 * 0.2)


@pytest.mark.parametrize(
    ("sell_price", "roof_kw", "warns"), [(0.3, 400, True), (0.3, 300, False), (0.05, 400, False)]
)
def test_a_years_surplus_at_the_retail_price_is_warned_of(sell_price, roof_kw, warns):
    found = shop(grid=mp.Grid(buy_price=0.3, sell_price=sell_price)).summary([0, roof_kw, 0])
    assert ("retail price" in " ".join(found.attrs["warnings"])) == warns


def engine(**keys):
    return {"generators": [mp.GeneratorOption(**{"name": "g", "rated_kw": 9, **ONE} | keys)]}


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: shop(pv={"lifetime_years": 1e-9}), "lifetime_years is 1e-09"),
        (lambda: shop(battery={"lifetime_cycles": 1e-6}), "lifetime_cycles is 1e-06"),
        (lambda: engine(lifetime_hours=1e-3), "lifetime_hours is 0.001"),
        (lambda: shop(pv={"lifetime_years": 1e9}, salvage=True), "lifetime_years of 1e"),
        (lambda: shop(pv={"rated_kw": [0, 1e12]}), "rated_kw allows 1e"),
        (lambda: shop(battery={"capacity_kwh": [0, 1e9]}), "capacity_kwh allows 1e"),
        (lambda: shop(battery={"max_kw": [0, 1e12]}), "max_kw allows 1e"),
        (lambda: shop(**engine(max_count=10**400)), "max_count times rated_kw allows"),
        (lambda: problem_of(1, periods=500_000, step_minutes=1, outage_hours=999), "outage_hours"),
        (lambda: shop(wind=[mp.WindOption(name="roof", power_kw=1, **ONE)]), 'named "roof"'),
        (lambda: shop(pv={"name": "spilled"}), "has a column of that name"),
        (lambda: problem_of([1], **engine(name="none_peak")), "none_peak_kw"),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, words):
    with pytest.raises(mp.InputError, match=words):
        build()


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_huge_number_for_no_limit_changes_nothing(operation):
    def cost(battery=(), grid=(), **keys):
        battery = {"max_kw": np.inf, "capital_cost_per_kw": 0} | dict(battery)
        grid = mp.Grid(buy_price=0.3, **dict(grid))
        return shop(battery=battery, grid=grid, operation=operation, **keys).reference().F.item()

    for keys in (
        {"battery": {"max_kw": 1e20, "lifetime_years": 1e30}},
        {"grid": {"max_import_kw": 1e30, "max_export_kw": 1e18}},
        {"battery": {"capacity_kwh": [0, 1e8]}, "pv": {"rated_kw": [0, 1e7]}},
    ):
        assert cost(**keys) == pytest.approx(cost(), rel=1e-3), keys


def test_a_site_in_any_unit_falls_short_as_often():
    def loss(scale):
        rng = np.random.default_rng(0)
        bank = {"capacity_kwh": [0, 9 * scale], "discharge_efficiency": 0.9}
        problem = problem_of(
            scale * rng.random(200),
            "loss_of_supply",
            pv=[mp.PVOption(name="pv", rated_kw=[0, 2 * scale], power_kw=rng.random(200))],
            batteries=[mp.BatteryOption(name="bank", **bank)],
        )
        return problem.evaluate(sample(problem, 16))

    np.testing.assert_array_equal(loss(1e8), loss(1))


def test_a_subclass_that_changes_a_price_is_refused():
    class Taxed(mp.PVOption):
        levy_per_kw: float = 0.0

        def prices(self):
            return tuple(p._replace(each=p.each + self.levy_per_kw) for p in super().prices())

    with pytest.raises(mp.InputError, match="Taxed"):
        changed(shop().site, pv=[Taxed(name="pv", power_kw=1, max_count=1, levy_per_kw=9)])


@pytest.mark.parametrize("start", ["2026-01-01", "2026-01-17"])
def test_tiers_are_reached_wherever_a_month_of_data_begins(start):
    """Half of each day's 240 kWh is dear, but for January's extra day."""
    grid = mp.Grid(buy_price=0.1, energy_tiers=[{"above_kwh": 3650, "buy_price": 0.3}])
    problem = problem_of(10, start=start, step_minutes=1440, periods=30, grid=grid)
    assert problem.evaluate(X) == pytest.approx(87_600 * 0.2, rel=0.02)
    assert problem.verify(X).feasible
