"""Caps on hours and the reserve, in what is made from a design: all by hand."""

import numpy as np
import pytest
from fixed_sizing import X

import pymg_problems as mp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TWO = {"min_count": 2, "max_count": 2}


def diesel(name="diesel", rated_kw=100, **keys):
    fuel = {"idle_l_per_rated_kwh": 0.05, "fuel_l_per_kwh": 0.25, "fuel_price_per_l": 1}
    count = {"min_count": 1, "max_count": 1} if np.isscalar(rated_kw) else {}
    return mp.GeneratorOption(name=name, rated_kw=rated_kw, **fuel | count | keys)


def island(load_kw, generators, **keys):
    keys = {"operation": "optimal", "pv": [mp.PVOption(name="pv", power_kw=0, max_count=1)]} | keys
    loads = [mp.Load(name="load", power_kw=load_kw)]
    return mp.SizingProblem(mp.SizingSite(loads=loads, generators=generators, **keys), "cost")


@pytest.mark.parametrize(
    ("count", "cap", "periods", "hours"),
    [({}, 2190, slice(0, 4), 3), (TWO, 1095, None, 2), (TWO, 1095, slice(1, 3), 1)],
)
def test_a_capped_machine_keeps_the_hours_that_its_design_needs(count, cap, periods, hours):
    engines = [diesel(), diesel("peaker", 50, max_running_hours=cap, **count)]
    problem = island([140] * 3 + [80] * 9, engines)
    assert problem.verify(X).feasible
    with pytest.warns(UserWarning, match=f'max_running_hours of generator "peaker" is {hours},'):
        built = problem.to_microgrid(X, periods=periods)
    assert {unit.max_running_hours for unit in built.generators[1:]} == {hours}
    assert mp.operate(built, forecast="perfect").verify().feasible


def test_a_cap_that_is_wide_enough_is_shared_evenly():
    engines = [diesel(), diesel("peaker", 50, max_running_hours=2190)]
    built = island([140] * 3 + [80] * 9, engines).to_microgrid(X, periods=slice(4, 12))
    assert built.generators[1].max_running_hours == pytest.approx(2)


@pytest.mark.parametrize("operation", ["rules", "optimal"])
def test_a_design_that_may_fall_short_of_reserve_can_be_operated(operation):
    keys = {"spinning_reserve_share": 0.2, "max_loss_of_supply": 0.25, "operation": operation}
    problem = island([50, 95, 60, 70], [diesel()], **keys)
    assert problem.verify(X).feasible
    with pytest.warns(UserWarning, match="short of its reserve in 1 of 4 periods"):
        built = problem.to_microgrid(X)
    np.testing.assert_allclose(built.spinning_reserve_kw, [10, 5, 12, 14])
    assert not built.spinning_reserve_share
    assert mp.operate(built, forecast="perfect").verify().feasible


@pytest.mark.parametrize("limit", [{"standby_only": True}, {"max_running_hours": 500}])
def test_doing_nothing_buys_machines_that_may_run_all_year(limit):
    counts = {"min_count": 0, "max_count": 3}
    problem = island([150, 80], [diesel("spare", **counts, **limit), diesel(**counts)])
    assert problem.baseline().tolist() == [0, 0, 2]
    assert problem.verify(problem.baseline()).feasible


def test_doing_nothing_does_not_enlarge_a_machine_to_cover_its_own_loss():
    engines = [diesel("a", [0, 500]), diesel("b", [0, 500])]
    problem = island([100, 60], engines, reserve_largest_generator=True)
    assert problem.baseline().tolist() == pytest.approx([100, 100, 0])
    assert problem.verify(problem.baseline()).feasible


def test_the_comparison_shows_a_rule_that_breaks_a_limit():
    engines = [diesel("new", fuel_l_per_kwh=0.2, max_running_hours=4380), diesel("old")]
    sun = mp.PVOption(name="pv", power_kw=10, max_count=1)
    problem = island([40, 90, 50, 80], engines, pv=[sun], min_renewable_share=0.1)
    table = problem.compare_operation([1])
    assert table["excess_running_hours"].tolist() == pytest.approx([0, 4380])
    assert table["renewable_share"].tolist() == pytest.approx([40 / 260] * 2)


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({}, False),
        ({"fuel_price_per_l": 0}, True),
        ({"fuel_price_per_l": 0, "cost_per_kwh": 1}, False),
    ],
)
def test_fuel_with_no_price_is_named(keys, warns):
    found = island([80], [diesel(**keys)]).summary(X).attrs["warnings"]
    assert ("burns fuel at no cost" in " ".join(found)) == warns
