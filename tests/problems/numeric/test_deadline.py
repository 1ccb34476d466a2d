"""The deadline, the gap and Ctrl-C, in every solver. No test here measures a time."""

import contextlib
import math
import signal
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nets import dispatch, street
from scipy import optimize
from sites import random_microgrid

import pymg_problems as mp
from pymg_problems.core import deadline
from pymg_problems.core.errors import ModelTooLargeError, OutOfTimeError
from pymg_problems.dispatch.exact import shortfall
from pymg_problems.dispatch.exact.on_network import NetworkSolver
from pymg_problems.numeric import cone, highs, program
from pymg_problems.sizing.exact import enumeration

FILES = Path(__file__).parent / "files"
ISLAND_OPTIMUM = (2430.8, 2435.6)  # Between a bound and a schedule of HiGHS.


@pytest.fixture(autouse=True)
def usual_ctrl_c():
    """Under nohup, or in a background job, Python starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def clock(monkeypatch):
    """It stands still, until a test sets `clock.now`."""

    def clock():
        return clock.now

    clock.now = 0.0
    monkeypatch.setattr(deadline, "clock", clock)
    return clock


def ctrl_c_once_there_is_an_answer(best, bound):
    if best < math.inf:
        signal.raise_signal(signal.SIGINT)


def interrupted(problem, **options):
    with pytest.raises(KeyboardInterrupt) as caught:
        problem.reference(**options)
    assert problem.pareto_front() is None  # Nothing is kept as its reference.
    return caught.value.reference


def small_sizing(**keys):
    pv = mp.PVOption(name="pv", power_kw=[0, 2, 2, 0], max_count=9)
    return mp.SizingSite(loads=[mp.Load(name="l", power_kw=[3] * 4)], pv=[pv], **keys)


@given(st.integers(0, 1000), st.booleans())
def test_highs_agrees_with_scipy(seed, has_integers):
    rng = np.random.default_rng(seed)
    cost, matrix, most = rng.normal(size=5), rng.normal(size=(4, 5)), rng.normal(size=4) - 1
    is_integer = (rng.random(5) < 0.5) & has_integers
    ranges = highs.Ranges(np.zeros(5), np.full(5, 3.0), np.full(4, -np.inf), most)
    found = highs.minimise(cost, matrix, ranges, is_integer, offset=7)
    rows = optimize.LinearConstraint(matrix, ub=most)
    peer = optimize.milp(cost, integrality=is_integer, bounds=(0, 3), constraints=rows)
    assert found.status == ("optimal" if peer.success else "infeasible")
    if peer.success:
        assert [cost @ found.x, found.bound - 7] == pytest.approx([peer.fun] * 2, abs=1e-3)


def test_an_inner_limit_never_outlasts_an_outer_one(clock):
    with deadline.limited(10), deadline.solving(60):
        clock.now = 4
        with deadline.limited(1):
            assert deadline.seconds_left() == 1
        assert deadline.seconds_left() == 6
        clock.now = 11.5
        assert (deadline.seconds_left(), deadline.seconds_allowed()) == (0, 0.5)
        clock.now = 12
        with pytest.raises(OutOfTimeError):
            deadline.check()
    assert deadline.seconds_left() == math.inf


def test_ctrl_c_is_not_taken_for_a_site_without_an_answer(monkeypatch):
    def swallowing(*args):
        with contextlib.suppress(KeyboardInterrupt):  # As CasADi may.
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(program.Program, "_solve", swallowing)
    assert interrupted(mp.DispatchProblem(random_microgrid(1, periods=4))) is None


@pytest.mark.parametrize("name", ["island-week", "unc-week"])
def test_ctrl_c_ends_a_milp_with_its_best_schedule(name):
    problem = mp.load_problem(FILES / f"{name}.toml")
    best = interrupted(problem, progress=ctrl_c_once_there_is_an_answer)
    assert best.status == "best-known" and "stopped by Ctrl-C" in best.method
    assert problem.verify(best.X[0]).feasible
    assert best.lower_bound is None or best.lower_bound < best.F[0, 0]


def test_ctrl_c_on_a_net_keeps_the_best_schedule(monkeypatch):
    def offer(solver, values):
        usual(solver, values)
        ctrl_c_once_there_is_an_answer(solver._value, None)

    usual = NetworkSolver._offer
    monkeypatch.setattr(NetworkSolver, "_offer", offer)
    problem = mp.DispatchProblem(random_microgrid(2, periods=3, stops=True, network=True))
    best = interrupted(problem)
    assert "stopped by Ctrl-C" in best.method and best.lower_bound <= best.F[0, 0]
    assert (problem.evaluate(best.X)[1] <= 0).all()


def test_ctrl_c_keeps_the_part_of_a_front_that_is_known(monkeypatch):
    def solve(*args):
        calls.append(args)
        return signal.raise_signal(signal.SIGINT) if len(calls) == 8 else usual(*args)

    calls, usual = [], program.Program._solve
    monkeypatch.setattr(program.Program, "_solve", solve)
    front = interrupted(mp.DispatchProblem(random_microgrid(1, periods=4), ["cost", "emissions"]))
    assert len(calls) == 8 and 2 <= len(front.F) < 8 and "stopped by Ctrl-C" in front.method


def test_ctrl_c_ends_an_enumeration_with_its_best_design(monkeypatch):
    monkeypatch.setattr(enumeration, "_PLANNED_S_AT_ONCE", 0)
    problem = mp.SizingProblem(small_sizing(), "cost")
    best = interrupted(problem, progress=ctrl_c_once_there_is_an_answer)
    assert best.status == "best-known" and "stopped by Ctrl-C" in best.method


@pytest.mark.parametrize("kind", [program.Program, cone.ConeProgram])
def test_ipopt_and_clarabel_end_when_asked_and_prove_nothing(kind, monkeypatch):
    model = kind(60)
    x = model.variable("x", (3, 1), -1, 2)
    model.require(1, x[0] + x[1], 3)
    model.objectives = [x.T @ x]
    assert model.solve(np.ones(1)).objective == pytest.approx(0.5)
    (halt := threading.Event()).set()
    monkeypatch.setattr(deadline, "attended", lambda work, seconds: work(halt))
    assert model.solve(np.ones(1)) is None and model.out_of_time and not model.infeasible


@pytest.mark.parametrize("step", [(highs._Run, "to_the_end"), (program.Program, "_build")])
def test_a_solver_that_hangs_is_left_behind(step, monkeypatch):
    monkeypatch.setattr(deadline, "_OVERTIME_S", 0.1)
    monkeypatch.setattr(deadline, "_PATIENCE_S", 0)
    release = threading.Event()
    monkeypatch.setattr(*step, lambda _: release.wait(600))
    problem = mp.load_problem(FILES / "island-week.toml", form="schedule")
    try:
        with pytest.raises(OutOfTimeError, match="does not show that there is none"):
            problem.reference(0.3)
    finally:
        release.set()


def test_python_exits_cleanly_beside_a_solver_that_was_left_behind():
    script = """
import time, numpy as np
from pymg_problems.core import deadline
from pymg_problems.numeric import highs

class SlowToShutDown:
    def __del__(self, sleep=time.sleep):
        sleep(1.5)

deadline._PATIENCE_S = deadline._PATIENCE_AT_EXIT_S = 0
attended, deadline.attended = deadline.attended, lambda work, *_: attended(work, 0.05)
highs._Run.until = lambda run, halt: run.to_the_end()  # It hears no request to stop.
matrix = np.random.default_rng(0).integers(0, 100, (5, 50)) * 1.0
ranges = highs.Ranges(np.zeros(50), np.ones(50), *[matrix.sum(axis=1) // 2] * 2)
print(highs.minimise(np.ones(50), matrix, ranges, np.ones(50, bool), 0.6).status)
last = SlowToShutDown()
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=FILES.parents[3], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "late\n", "")


def test_a_gap_ends_the_solve_and_a_smaller_one_solves_again():
    problem, seen = mp.load_problem(FILES / "island-week.toml", form="schedule"), []
    rough = problem.reference(gap=0.5, progress=lambda *pair: seen.append(pair))
    assert problem.reference() is rough
    finer = problem.reference(gap=0.02, progress=lambda *pair: seen.append(pair))
    for found, gap in ((rough, 0.5), (finer, 0.02)):
        assert found.status == "best-known" and f"a gap of {100 * gap:g}%" in found.method
        assert (1 - gap) * found.F[0, 0] <= found.lower_bound <= ISLAND_OPTIMUM[1]
    assert all(best >= ISLAND_OPTIMUM[0] and bound <= ISLAND_OPTIMUM[1] for best, bound in seen)


@pytest.mark.parametrize("keys", [{"gap": 1}, {"gap": "1%"}, {"time_limit_s": math.nan}])
def test_a_bad_limit_is_named(keys):
    with pytest.raises(mp.InputError, match=f"{next(iter(keys))} is"):
        mp.get_problem("isolated").reference(**keys)


def test_a_load_above_all_supply_needs_no_solver(monkeypatch):
    monkeypatch.setattr(program.Program, "_build", None)
    site = tomllib.loads((FILES / "short-month.toml").read_text())
    short_kw = site["load"][0]["power_kw"][700] - site["pv"][0]["power_kw"][700] - 30 - 45 - 52 - 59
    with pytest.raises(mp.NoReferenceError, match=rf"period 700 .* short by {short_kw:.4g} kW"):
        mp.load_problem(FILES / "short-month.toml", form="schedule").reference(1)


def draining(first):
    """From `first` the battery gives 10 kW, and so it is 5 kW short in the third period."""
    load_kw = np.where(np.arange(12) >= first, 30, 20)
    battery = mp.Battery(name="b", capacity_kwh=25, max_kw=15, soc_initial=1)
    loads, grid = [mp.Load(name="l", power_kw=load_kw)], mp.Grid(buy_price=1, max_import_kw=20)
    return mp.DispatchProblem(mp.Microgrid(loads=loads, batteries=[battery], grid=grid))


@given(st.integers(0, 9), st.integers(0, 11))
def test_the_first_period_that_fails_is_found_from_any_guess(first, guess):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shortfall._Diagnosis, "_guess", lambda _: guess)
        with pytest.raises(mp.NoReferenceError, match=f"period {first + 2} falls short by 5 kW"):
            draining(first).reference()


@pytest.mark.parametrize("n_solves", [0, 1, 2, 3, -1])
def test_a_solve_that_runs_out_of_time_blames_no_period(n_solves, clock, monkeypatch):
    def solve(*args):
        clock.now = 100.0 * (0 <= n_solves <= len(calls))
        calls.append(args)
        return usual(*args)

    calls, usual = [], program.Program._solve
    monkeypatch.setattr(program.Program, "_solve", solve)
    with pytest.raises(mp.NoReferenceError) as caught:
        draining(6).reference(10)
    expected = ["does not show", *["ran out of time before it found where"] * 2]
    expected += ["as far as period 8. The solver ran out", "period 8 falls short by 5 kW"]
    assert expected[n_solves] in str(caught.value)


def test_an_enumeration_that_runs_out_of_time_proves_nothing(clock, monkeypatch):
    monkeypatch.setattr(enumeration, "_PLANNED_S_AT_ONCE", 0)
    monkeypatch.setattr(enumeration.Front, "_add", lambda *_: setattr(clock, "now", 100.0))
    with pytest.raises(OutOfTimeError, match="does not show"):
        mp.SizingProblem(small_sizing(max_loss_of_supply=0.5), "cost").reference(10)


def test_a_refusal_names_the_limits_that_are_only_assumed():
    with pytest.raises(mp.NoReferenceError, match=r"vm_min_pu = 0\.9"):
        dispatch(street(0.9)).reference()


def test_each_window_has_its_own_time_limit(clock):
    def progress(n_done):
        clock.now += 100

    site = draining(12).microgrid
    run = mp.operate(site, 4, time_limit_s=30, progress=progress)
    assert clock.now == 1200 and run.n_late == 0 and run.windows["planned"].all()


def test_a_model_above_the_limit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(program.Program, "variable", None)
    loads, grid = [mp.Load(name="l", power_kw=5)], mp.Grid(buy_price=0.2)
    battery = mp.BatteryOption(name="b", capacity_kwh=[0, 50], capital_cost_per_kwh=100)
    year = {"loads": loads, "grid": grid, "step_minutes": 1, "periods": 525_600}
    sizing = mp.SizingSite(operation="optimal", batteries=[battery], **year)
    site = mp.Microgrid(batteries=[mp.Battery(name="b", capacity_kwh=9, max_kw=3)], **year)
    for problem in (mp.SizingProblem(sizing, "cost"), mp.DispatchProblem(site)):
        with pytest.raises(ModelTooLargeError, match=r"1,051,200 cells.*1,000,000.*step_minutes"):
            problem.reference()


def test_scenarios_count_towards_the_limit(monkeypatch, tmp_path):
    monkeypatch.setattr("pymg_problems.numeric.size.MAX_CELLS", 3_000)
    with pytest.raises(ModelTooLargeError, match=r"x 3 scenarios.*fewer scenarios"):
        mp.load_problem(FILES / "unc-week.toml").reference()
    (tmp_path / "year.toml").write_text(
        'periods = 8760\n[[load]]\nname = "l"\npower_kw = 5\n[grid]\nbuy_price = 1\n'
        "[uncertainty]\nscenarios = 10000\nload_error = 0.1\n"
    )
    with pytest.raises(mp.InputError, match=r"10,000 scenarios.*at most 2,283 scenarios"):
        mp.load_problem(tmp_path / "year.toml")


def test_a_surplus_is_not_hidden_by_charging_while_discharging():
    battery = mp.Battery(name="b", capacity_kwh=9, max_kw=50, soc_initial=1, charge_efficiency=0.5)
    generators = [mp.Generator(name=name, min_kw=5, max_kw=20) for name in "gh"]
    loads = [mp.Load(name="l", power_kw=[7, 20])]
    site = mp.Microgrid(loads=loads, generators=generators, batteries=[battery])
    with pytest.raises(mp.NoReferenceError, match="period 0 has 3 kW that nothing can absorb"):
        mp.DispatchProblem(site).reference()
