"""A user's own term in the cost, against the key that says the same."""

import numpy as np
import pytest
from mixed_sites import changed
from sites import random_microgrid, sample

import pymg_problems as mp

SITE = random_microgrid(2, periods=4)
FIRST, *OTHERS = SITE.generators
TAXED = changed(SITE, generators=[changed(FIRST, cost_per_kwh=FIRST.cost_per_kwh + 0.2), *OTHERS])


@mp.batched
def tax(schedules):
    return 0.2 * 6 * schedules["generator_0_kw"].sum(axis=1)


@mp.batched
def rent(schedules):
    return 5 + 0 * schedules["battery_0_soc"][:, -1]


@pytest.mark.parametrize("function", [tax, lambda table: 1.2 * table["generator_0_kw"].sum()])
def test_it_adds_to_the_cost_everywhere(function):
    own = mp.DispatchProblem(SITE, ["emissions", "cost"], extra_costs=[function, rent])
    stated = mp.DispatchProblem(TAXED, ["emissions", "cost"])
    X = sample(own, 5)
    F = own.evaluate(X)[0]
    np.testing.assert_allclose(F, stated.evaluate(X)[0] + [0, 5])
    summary, plain = own.summary(X[0]), mp.DispatchProblem(SITE).summary(X[0])
    assert summary["cost"] == pytest.approx(F[0, 1]) == own.schedule(X[0])["cost"].sum()
    assert summary["extra_cost"] == pytest.approx(summary["cost"] - plain["cost"])
    assert summary["baseline_cost"] >= plain["baseline_cost"] + 5 - 1e-9
    assert own.verify(X[0]).violations == stated.verify(X[0]).violations
    assert own.fitness(X[0])[1] == F[0, 1]


def test_the_compact_box_holds_the_optimum_with_it():
    own, stated = (
        mp.DispatchProblem(SITE, form="compact", extra_costs=[tax]),
        mp.DispatchProblem(TAXED),
    )
    best = stated.reference()
    assert own.evaluate(own.encode(stated.schedule(best.X)))[0] == pytest.approx(best.F[0], 1e-5)
    with pytest.raises(mp.NoReferenceError, match="extra_costs"):
        own.reference()


def test_verify_catches_a_function_that_answers_otherwise_each_time():
    calls = iter(range(100))
    problem = mp.DispatchProblem(SITE, extra_costs=[lambda table: next(calls)])
    assert "cost" in problem.verify(problem.xu).violations


@pytest.mark.parametrize("given", [tax, [3.0]])
def test_it_takes_a_list_of_functions(given):
    with pytest.raises(mp.InputError, match="extra_costs: each must be a function"):
        mp.DispatchProblem(SITE, extra_costs=given)


def test_functions_may_come_from_an_iterator():
    problem = mp.DispatchProblem(SITE, constraints=iter([rent]), extra_costs=iter([rent]))
    assert (
        problem.summary(problem.xu)["extra_cost"] == problem.verify(problem.xu).violations["rent"]
    )
