"""`solve`, and `with_reference`."""

import signal
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import pymg_problems as mp
from pymg_problems.core import deadline
from pymg_studies import Study, solve

LOAD, PRICE = np.array([30.0, 20, 45, 60, 35, 25]), np.array([0.1, 0.12, 0.35, 0.4, 0.3, 0.1])


def site(**generator):
    return mp.Microgrid(
        loads=[mp.Load(name="l", power_kw=LOAD)],
        generators=[mp.Generator(name="g", max_kw=30, cost_per_kwh=0.2, **generator)],
        batteries=[mp.Battery(name="b", capacity_kwh=40, max_kw=15, soc_final=0.5)],
        grid=mp.Grid(buy_price=PRICE, max_export_kw=0, co2_kg_per_kwh=0.5),
    )


def by_scipy(extra=lambda g, b: 0.0, most_kwh=1e3):
    """The same site, written afresh for a general solver. Its battery has no losses."""
    drawn = np.hstack([np.zeros((6, 6)), np.tril(np.ones((6, 6)))])
    limits = [
        optimize.LinearConstraint(drawn, -20, [20] * 5 + [0]),
        optimize.LinearConstraint(np.hstack([np.eye(6)] * 2), ub=LOAD),
        optimize.LinearConstraint([[1] * 6 + [0] * 6], ub=most_kwh),
    ]
    return optimize.minimize(
        lambda x: 0.2 * x[:6].sum() + PRICE @ (LOAD - x[:6] - x[6:]) + extra(x[:6], x[6:]),
        np.zeros(12),
        bounds=[(0, 30)] * 6 + [(-15, 15)] * 6,
        constraints=limits,
        options={"ftol": 1e-12, "maxiter": 500},
    ).fun


@mp.batched
def strain(schedule):
    return 0.004 * (schedule["b_kw"] ** 2).sum(axis=-1)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr("pymg_studies.running.together._FIRST_EVALS", (300, 300))


def test_a_linear_site_is_left_to_the_solver(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymg_algorithms", None)
    problem = mp.DispatchProblem(site())
    found, alone = solve(problem), problem.reference()
    assert (found.status, found.method) == ("optimal", alone.method)
    assert np.array_equal(found.X, alone.X) and found.F.item() == pytest.approx(by_scipy())


@pytest.mark.parametrize("keys", [{}, {"form": "compact"}, {"repair": False}])
def test_an_extra_cost_is_minimised_and_leaves_no_bound(keys):
    problem = mp.DispatchProblem(site(), extra_costs=[strain], **keys)
    found = solve(problem, 60)
    assert found.F.item() == pytest.approx(by_scipy(lambda g, b: 0.004 * b @ b), rel=2e-5)
    assert (found.status, found.lower_bound) == ("best-known", None)
    assert problem.evaluate(found.X)[0] == found.F and problem.verify(found.X[0]).feasible


@settings(max_examples=4)
@given(st.floats(0, 100))
def test_a_constraint_function_is_kept_and_leaves_the_bound(most_kwh):
    fuel = mp.batched(lambda schedule: schedule["g_kw"].sum(axis=-1) - most_kwh)
    problem = mp.DispatchProblem(site(), constraints=[fuel])
    found = solve(problem, 60)
    assert found.F.item() == pytest.approx(by_scipy(most_kwh=most_kwh), rel=1e-6)
    assert found.lower_bound == pytest.approx(by_scipy()) and problem.verify(found.X[0]).feasible
    assert (found.status == "optimal") == (found.F.item() <= found.lower_bound * (1 + 2e-6))


def test_an_objective_function_alone():
    peak = mp.batched(lambda schedule: schedule["grid_kw"].max(axis=-1))
    assert solve(mp.DispatchProblem(site(), [peak]), 60).F.item() == pytest.approx(60 - 30 - 15)


def test_a_front_with_a_function_has_the_solvers_end_and_bound():
    found = solve(mp.DispatchProblem(site(), ["cost", strain]), 3)
    assert found.F[0, 0] == pytest.approx(by_scipy()) == found.lower_bound[0]
    assert found.lower_bound[1] == -np.inf and len(found.F) > 5
    assert (np.diff(found.F, axis=0) * [1, -1] > 0).all()


def test_a_problem_with_no_solver_is_searched_and_polished():
    found = solve("cec2006-g07", 60)
    assert found.F.item() == pytest.approx(24.30620906818, rel=1e-6)
    assert (found.status, found.lower_bound) == ("best-known", None)


def test_a_sizing_is_no_worse_than_its_solver():
    options = mp.SizingSite(
        loads=[mp.Load(name="l", power_kw=LOAD)],
        pv=[mp.PVOption(name="p", power_kw=[0, 0.3, 0.8, 0.9, 0.4, 0], rated_kw=[0, 200],
                        capital_cost_per_kw=9000)],
        grid=mp.Grid(buy_price=PRICE, max_export_kw=0),
    )  # fmt: skip
    problem = mp.SizingProblem(options, "cost")
    found, sizes = solve(problem, 60), np.linspace(0, 200, 2001)[:, None]
    assert found.F.item() <= min(problem.reference(5).F.item(), problem.evaluate(sizes).min())


def test_what_cannot_be_served_is_explained_and_what_was_not_found_is_not_denied():
    island = mp.Microgrid(
        loads=[mp.Load(name="l", power_kw=[5, 50])],
        generators=[mp.Generator(name=name, max_kw=10, cost_per_kwh=1) for name in "ab"],
    )
    with pytest.raises(mp.NoReferenceError, match="period 1 falls short by 30 kW"):
        solve(mp.DispatchProblem(island))

    @mp.batched
    def never(schedule):
        return 1 + schedule["g_kw"].sum(axis=-1)

    with pytest.raises(mp.NoReferenceError, match=r"nothing feasible.* the never constraint"):
        solve(mp.DispatchProblem(site(), constraints=[never]), 60)


def test_ctrl_c_in_the_search_keeps_the_best():
    def press(best, bound):
        calls.append(best)
        if len(calls) == 5:
            signal.raise_signal(signal.SIGINT)

    calls, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as stop:
            solve("cec2013-f8", progress=press)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stop.value.reference.F.item() == calls[4] and "Ctrl-C" in stop.value.reference.method


def test_one_deadline_ends_all_steps(monkeypatch):
    @mp.batched
    def slow(schedule):
        now[0] += 0.05
        return strain(schedule)

    now = [0.0]
    monkeypatch.setattr(deadline, "clock", lambda: now[0])
    found = solve(mp.DispatchProblem(site(), extra_costs=[slow]), 4)
    assert 3 < now[0] < 4.5 and "time limit of 4 s" in found.method


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"seconds": 0}, "seconds is 0"), ({"gap": 5}, "gap is 5"), ({"seed": -1}, "seed is -1")],
)
def test_bad_arguments_are_named(keys, words):
    with pytest.raises(mp.InputError, match=words):
        solve("isolated", **keys)
    with pytest.raises(mp.InputError, match="not a Microgrid"):
        solve(site())


def test_a_given_reference_gives_a_study_its_gaps_even_in_an_old_folder(tmp_path):
    problem = mp.DispatchProblem(site(), extra_costs=[strain])
    x = mp.DispatchProblem(site()).reference().X[0]
    known, value = problem.with_reference(x), problem.fitness(x)[0]
    assert known.reference().F.item() == known.penalized().pareto_front().item() == value
    assert problem.pareto_front() is None
    for one in (problem, known):
        runs = Study([one], ["random"], runs=1, evals=50).run(tmp_path, workers=1).runs
    assert runs["gap"].item() == pytest.approx(runs["best"].item() / value - 1)


def test_a_given_front_is_sorted_and_a_whole_reference_keeps_its_proof():
    problem = mp.DispatchProblem(site(), ["cost", "emissions"])
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (200, problem.n_var))
    front = problem.with_reference(X).reference().F
    assert (np.diff(front, axis=0) * [1, -1] > 0).all()
    assert np.array_equal(front.min(axis=0), problem.evaluate(X)[0].min(axis=0))
    proven = mp.DispatchProblem(site()).reference()
    assert mp.DispatchProblem(site()).with_reference(proven).reference().status == "optimal"
    other = mp.DispatchProblem(site(), extra_costs=[strain]).with_reference(proven).reference()
    assert (other.status, other.lower_bound) == ("best-known", None)


def test_a_given_point_does_not_displace_a_proven_optimum():
    problem = mp.DispatchProblem(site())
    found = solve(problem.with_reference(problem.xl))
    assert found.status == "optimal" and found.F.item() == pytest.approx(by_scipy())


def test_a_given_point_must_be_feasible():
    problem = mp.DispatchProblem(site(), repair=False)
    for x, words in [
        (problem.xu, "row 0 is not feasible, as it breaks the"),
        (problem.xu + 1, "outside its range"),
        (problem.xu * np.nan, "is nan"),
        (problem.xu[1:], "has 12 variables"),
        (None, "x is None"),
    ]:
        with pytest.raises(mp.InputError, match=words):
            problem.with_reference(x)
