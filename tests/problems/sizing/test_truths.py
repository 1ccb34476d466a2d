"""Random sites against a dispatch of the same site, and against what must hold for any site."""

import numpy as np
import pytest
from fixed_sizing import X, fixed_problem, horizon_cost
from hypothesis import example, given, settings
from hypothesis import strategies as st
from random_sizing import Dice, changed, random_microgrid, random_sizing
from sites import sample

import pymg_problems as mp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeds = st.integers(0, 2**31)


def scores(site, rows, objectives=("cost", "unserved", "loss_of_supply")):
    """A row for each objective."""
    return mp.SizingProblem(site, objectives).evaluate(rows, return_values_of=["F"]).T


def is_at_most(lower, higher):
    return (lower <= higher + 1e-5 * abs(higher) + 1e-3).all()


@given(seed=seeds)
def test_a_fixed_sizing_is_a_dispatch_or_says_why_not(seed):
    microgrid = random_microgrid(seed)
    sizing = fixed_problem(microgrid)
    assert sizing.verify(X).messages == []
    best, cost = mp.DispatchProblem(microgrid).reference(20), horizon_cost(sizing)
    if not sizing.simplifications:
        # A year has 12 months but 12.17 times 30 days, which shifts the best peak a little.
        share = 3e-4 if sizing._operator.market.billing.peaks else 1e-6
        assert cost == pytest.approx(best.F.item(), rel=share, abs=1e-4)
    elif not any(unit.min_kw for unit in microgrid.generators):  # A dispatch has no dump load.
        assert cost >= best.lower_bound - 1e-5 * abs(cost) - 1e-4


@given(seed=seeds, operation=st.sampled_from(["rules", "optimal"]))
def test_any_design_passes_its_check(seed, operation):
    site = changed(random_sizing(seed), operation=operation, outage_hours=3)
    problem = mp.SizingProblem(site, ["cost", "outage_risk"] if seed % 3 == 0 else "cost")
    for x in sample(problem, 2, seed):
        assert (found := problem.verify(x).messages) == [], found
        table = problem.schedule(x)
        at_minimum = [table[f"{unit.name}_kw"] > 1e-6 for unit in site.generators if unit.min_kw]
        is_dumping = np.any(at_minimum, axis=0) & (table["spilled_kw"] > 1e-6)
        assert not any(
            (table[f"{unit.name}_kw"][is_dumping] > 1e-6).any() for unit in site.batteries
        )


@settings(max_examples=10)
@given(seed=seeds)
def test_no_design_costs_less_than_the_bound(seed):
    problem = mp.SizingProblem(random_sizing(seed), "cost")
    found = problem._solve_exactly(2)
    rows = np.vstack([sample(problem, 60, seed), found.X])
    assert is_at_most(found.lower_bound, problem.evaluate(rows))


@given(seed=seeds, operation=st.sampled_from(["rules", "optimal"]))
@example(seed=2075, operation="optimal")
@example(seed=3154, operation="optimal")
@example(seed=9000, operation="optimal")
def test_a_unit_that_is_never_used_changes_nothing(seed, operation):
    site = changed(random_sizing(seed), operation=operation)
    rows = sample(mp.SizingProblem(site, "cost"), 16, seed)
    barred = {"charge_from_grid": all(unit.charge_from_grid for unit in site.batteries)}
    battery = mp.BatteryOption(name="no", capacity_kwh=9, max_count=0, lifetime_cycles=9, **barred)
    engine = mp.GeneratorOption(name="no", rated_kw=9, min_kw=5, max_count=0, fuel_price_per_l=9)
    wind = mp.WindOption(name="no", power_kw=0, min_count=1, max_count=1)
    before = scores(site, rows)
    for kind, unit in (("batteries", battery), ("generators", engine), ("wind", wind)):
        units = getattr(site, kind)
        more = changed(site, **{kind: [unit, *units] if seed % 2 else [*units, unit]})
        np.testing.assert_allclose(scores(more, rows), before, rtol=1e-5, atol=1e-3, err_msg=kind)


@given(seed=seeds, operation=st.sampled_from(["rules", "optimal"]))
def test_a_shorter_life_is_never_cheaper(seed, operation):
    """Unless prices outrun interest, which makes an early purchase the cheaper one."""
    dice, site = Dice(seed), random_sizing(seed)
    site = changed(site, operation=operation, inflation_rate=min(site.interest_rate, 0.06))
    rows = sample(mp.SizingProblem(site, "cost"), 16, seed)
    before = scores(site, rows, ["cost"])
    for kind, key, usual in (
        ("batteries", "lifetime_cycles", 1e4),
        ("generators", "lifetime_hours", 1e5),
        (dice.one_of("batteries", "generators", "wind"), "lifetime_years", site.project_years),
    ):
        units = [
            changed(unit, **{key: (getattr(unit, key) or usual) * dice.between(0.1, 1)})
            for unit in getattr(site, kind)
        ]
        assert is_at_most(before, scores(changed(site, **{kind: units}), rows, ["cost"])), key


@given(seed=seeds)
def test_a_tighter_limit_is_never_cheaper(seed):
    site = random_sizing(seed, is_convex=True)
    rows = sample(mp.SizingProblem(site, "cost"), 16, seed)
    tighter = [
        {"batteries": [changed(unit, **limit) for unit in site.batteries]}
        for limit in ({"soc_reserve": 0.2}, {"soc_max": 0.9}, {"charge_from_grid": False})
    ]
    if grid := site.grid:
        for key in ("max_import_kw", "max_export_kw"):
            now_kw = 60 if getattr(grid, key) is None else getattr(grid, key)
            tighter.append({"grid": changed(grid, **{key: 0.7 * now_kw})})
    cost, unserved, _ = scores(site, rows)
    for changes in tighter:
        new_cost, new_unserved, _ = scores(changed(site, **changes), rows)
        assert is_at_most(unserved, new_unserved)
        serves_as_much = new_unserved <= unserved + 1e-6
        assert is_at_most(cost[serves_as_much], new_cost[serves_as_much])


@given(seed=seeds)
def test_on_a_convex_site_optimal_operation_is_no_worse_than_rules(seed):
    site = random_sizing(seed, is_convex=True)
    rows = sample(mp.SizingProblem(site, "cost"), 32, seed)
    optimal, rules = scores(site, rows), scores(changed(site, operation="rules"), rows)
    assert is_at_most(optimal[1:], rules[1:])
    serves_as_much = rules[1] <= optimal[1] + 1e-6
    assert is_at_most(optimal[0, serves_as_much], rules[0, serves_as_much])
