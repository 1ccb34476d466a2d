"""One random site through every way of solving it, and the plain truths that any site obeys."""

import numpy as np
import pytest
from fixed_sizing import X, fixed_problem, horizon_cost
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from mixed_sites import changed, mixed_microgrid
from sites import sample

import pymg_problems as mp

SEEDS = st.integers(0, 1_000_000)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def approx(cost):
    return pytest.approx(cost, rel=1e-5, abs=1e-5)


def least_cost(site):
    """Infinite if it cannot be served."""
    try:
        best = mp.DispatchProblem(site).reference()
    except (mp.NoReferenceError, mp.InputError):
        return np.inf
    assert best.status == "optimal", best.method
    return best.F.item()


@settings(max_examples=40)
@given(seed=SEEDS, sizable=st.booleans())
def test_every_way_of_solving_a_site_agrees(seed, sizable):
    site = mixed_microgrid(seed, sizable=sizable)
    assume((cost := least_cost(site)) < np.inf)
    for form in ("schedule", "compact"):
        problem = mp.DispatchProblem(site, form=form)
        points = np.vstack([problem.reference().X, sample(problem, 15)])
        F, G = problem.evaluate(points)
        is_feasible = (G <= 0).all(axis=1)
        assert is_feasible[0]
        assert F[is_feasible].min() == approx(cost)
        assert F[0, 0] == approx(cost)
        assert [problem.verify(x).feasible for x in points[:3]] == is_feasible[:3].tolist()

    uncertain = mp.UncertainProblem([site], objectives="expected_cost")
    best = uncertain.reference()
    assert best.F.item() == approx(cost)
    assert best.status == "optimal" or (uncertain._outcomes.is_rough and "its X" in best.method)

    run = mp.operate(site, forecast="perfect")
    assert run.cost == approx(cost)
    assert run.verify().feasible

    if sizable:
        sizing = fixed_problem(site)
        assert sizing.verify(X).feasible
        assert horizon_cost(sizing) == approx(cost) or sizing.simplifications


@given(seed=SEEDS)
def test_a_unit_that_is_never_used_changes_nothing(seed):
    site = mixed_microgrid(seed)
    assume((cost := least_cost(site)) < np.inf)
    dear = mp.Generator(name="dear", max_kw=50, cost_per_kwh=1e4, can_stop=True, cost_per_hour=1e4)
    worn = mp.Battery(name="worn", capacity_kwh=50, max_kw=20, cost_per_kwh=1e4)
    more = {"batteries": [*site.batteries, worn], "pv": [*site.pv, mp.PV(name="dark", power_kw=0)]}
    # Whatever it costs, a generator is used to bring a battery back to its band sooner.
    assume(not mp.DispatchProblem(site)._site.stores.outside.any())
    assert least_cost(changed(site, **more, generators=[*site.generators, dear])) == approx(cost)


def tighter_sites(site):
    def with_first(kind, **keys):
        first, *rest = getattr(site, kind)
        return changed(site, **{kind: [changed(first, **keys), *rest]})

    bank = site.batteries[0]
    yield with_first("batteries", max_kw=0.5 * bank.max_kw)
    yield with_first("batteries", charge_from_grid=False)
    yield with_first("batteries", soc_final=0.6)
    yield with_first("loads", shed_cost_per_kwh=None)
    if site.generators:
        yield with_first("generators", ramp_up_kw_per_hour=2, ramp_down_kw_per_hour=2)
        yield changed(site, spinning_reserve_kw=8)
    if site.grid:
        most_kw = np.inf if site.grid.max_import_kw is None else site.grid.max_import_kw
        yield changed(site, grid=changed(site.grid, max_import_kw=np.minimum(most_kw, 30)))
        yield changed(site, grid=changed(site.grid, max_export_kw=0))


@settings(max_examples=15)
@given(seed=SEEDS)
def test_a_tighter_limit_is_never_cheaper(seed):
    site = mixed_microgrid(seed)
    assume((cost := least_cost(site)) < np.inf)
    # The way back to a battery's band is as fast as the limits allow, so they loosen it.
    assume(not mp.DispatchProblem(site)._site.stores.outside.any())
    assert min(map(least_cost, tighter_sites(site))) >= cost - 1e-5 * max(abs(cost), 1)
