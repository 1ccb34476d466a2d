"""A dispatch problem's optimum, or its Pareto front by the epsilon-constraint method."""

import contextlib
import itertools
from collections.abc import Callable

import moocore
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import (
    NoExactSolverError,
    NoReferenceError,
    OutOfTimeError,
    UnprovenError,
)
from pymg_problems.core.reference import Optimum, Status, within_rounding_of
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.on_network import NetworkSolver
from pymg_problems.dispatch.exact.on_phases import PhaseSolver, solver_for
from pymg_problems.dispatch.exact.shortfall import (
    explain_infeasible,
    explain_network_limits,
    plain_shortfall,
)
from pymg_problems.dispatch.exact.solver import Point, Solver, is_close
from pymg_problems.parts.feeder.flows import PandapowerFlows

_SECONDS_A_POINT = 3  # The default time limit gives a front of 100 points.
_FEWEST_POINTS, _MOST_POINTS = 50, 400
_TIE_BREAK = 1e-5  # The weight on capped objectives, which rules out weakly dominated points.


def solve_exactly(evaluator: Evaluator, objectives: list[int], time_limit_s: float) -> Optimum:
    refuse_pandapower(evaluator)
    with deadline.solving(time_limit_s):
        if shortfall := plain_shortfall(evaluator):
            raise NoReferenceError(shortfall)
        solver = solver_for(evaluator, objectives)
        return optimum_by(solver, time_limit_s, lambda: _why_not(solver))


def refuse_pandapower(evaluator: Evaluator) -> None:
    if isinstance(evaluator.flows, PandapowerFlows):
        raise NoExactSolverError('The exact solver cannot model a net with backend="pandapower".')


def optimum_by(solver: Solver, time_limit_s: float, why_not: Callable[[], str]) -> Optimum:
    """`why_not` explains a failure to find any point."""
    evaluator, objectives = solver.evaluator, solver.objectives
    refuse_pandapower(evaluator)
    if evaluator.flows and evaluator.flows.has_phases and not isinstance(solver, PhaseSolver):
        raise NoExactSolverError("The exact solver cannot plan for scenarios with phases = 3.")
    no_caps = np.full(len(objectives), np.inf)
    anchors: list[Point] = []
    is_front = len(objectives) > 1
    with deadline.unreported() if is_front else contextlib.nullcontext():
        for weights in np.eye(len(objectives)):
            # The front's ends share half of the time, unless that gives no point at all.
            with deadline.limited(
                deadline.seconds_left() / (2 * len(objectives) if is_front else 1)
            ):
                point = solver.solve(weights, no_caps)
            if not point and is_front and solver.out_of_time and not anchors:
                point = solver.solve(weights, no_caps)
            if not point and anchors and solver.out_of_time:
                point = anchors[0]._replace(bound=-np.inf)
            if not point:
                raise _failure(solver, time_limit_s, why_not)
            anchors.append(point)
        ideal = np.diag([point.objectives for point in anchors])
        bounds = within_rounding_of([point.bound for point in anchors], ideal)
        proven = all(map(is_close, ideal, bounds))
        points = anchors
        if is_front:
            points, all_proven = _sweep(solver, anchors, time_limit_s)
            proven &= all_proven

    status: Status = "best-known"
    if proven and (solver.is_convex or (evaluator.flows and len(objectives) == 1)):
        status = "optimal"
    elif (
        not solver.is_convex
        and set(solver.notes) <= {"Clarabel", "HiGHS", "Ipopt"}
        and not solver.out_of_time
    ):
        status = "local"
    is_committed = isinstance(solver, NetworkSolver) and "on" in solver.choices.open
    if status == "local" and (is_committed or solver.is_relaxed):
        status = "best-known"
    notes = ["epsilon-constraint"] * (len(objectives) > 1) + list(solver.notes)
    has_cone = isinstance(solver, NetworkSolver) and solver.has_cone
    if evaluator.flows and not has_cone and status != "optimal" and np.isfinite(bounds).any():
        notes.append("bounded without the net")
    if solver.out_of_time or deadline.is_interrupted():
        notes.append(deadline.why_stopped(time_limit_s))
    elif status != "optimal" and deadline.wanted_gap():
        notes.append(f"asked for a gap of {100 * deadline.wanted_gap():g}%")
    return Optimum(np.array([point.x for point in points]), status, bounds, ", ".join(notes))


def _failure(solver: Solver, time_limit_s: float, why_not: Callable[[], str]) -> NoReferenceError:
    is_proven = solver.proven_infeasible if isinstance(solver, NetworkSolver) else solver.infeasible
    if solver.out_of_time and not is_proven:
        return OutOfTimeError(
            f"The exact solver found no schedule in {time_limit_s:g} s, which does not show that "
            "there is none. Raise the time limit."
        )
    with deadline.limited(gap=0.0), deadline.unreported():
        return (NoReferenceError if is_proven else UnprovenError)(why_not())


def _why_not(solver: Solver) -> str:
    if isinstance(solver, PhaseSolver):
        return solver.why_not()
    if isinstance(solver, NetworkSolver):
        return explain_network_limits(solver.evaluator, solver.proven_infeasible)
    if solver.relaxation_feasible:
        return (
            "A relaxation of the site can be served, but the exact solver found no schedule for "
            "its true curves. A search may still find one."
        )
    return explain_infeasible(solver.evaluator, solver.infeasible)


def _sweep(solver: Solver, anchors: list[Point], time_limit_s: float) -> tuple[list[Point], bool]:
    """Minimise one objective under a grid of ceilings on the rest; also, whether all is proven."""
    payoff = np.array([point.objectives for point in anchors])
    n_objectives = len(payoff)
    # The relaxation underprices wear, so a ceiling on it would not hold: minimise it instead.
    main = solver.objectives.index(accounts.WEAR) if accounts.WEAR in solver.objectives else 0
    others = [index for index in range(n_objectives) if index != main]
    span = np.where(np.ptp(payoff, axis=0) > 0, np.ptp(payoff, axis=0), 1.0)
    weights = _TIE_BREAK * span[main] / span
    weights[main] = 1.0

    # An anchor is only weakly optimal, and may lie far beyond the end of the front.
    no_caps = np.full(n_objectives, np.inf)
    with deadline.limited(deadline.seconds_left() / 4):
        end = solver.solve(weights, no_caps, anchors[main]) or anchors[main]
    payoff[main] = end.objectives
    lowest = payoff.min(axis=0) + 1e-9 * span
    n_points = min(max(time_limit_s / _SECONDS_A_POINT, _FEWEST_POINTS), _MOST_POINTS)
    n_levels = max(3, round(n_points ** (1 / len(others))))
    levels = np.linspace(lowest, np.maximum(payoff.max(axis=0), lowest), n_levels)
    grid = list(dict.fromkeys(itertools.product(*levels.T[others].tolist())))

    best: dict[tuple[float, ...], Point] = {}
    for order in [grid] if solver.is_convex else [grid, grid[::-1]]:
        hint = None
        for ceilings in order:
            if not solver.has_time():
                break
            caps = no_caps.copy()
            caps[others] = ceilings
            with deadline.limited(max(deadline.seconds_left() / 4, _SECONDS_A_POINT)):
                point = solver.solve(weights, caps, hint)
            tried = [point for point in (point, best.get(ceilings)) if point]
            if tried:
                hint = best[ceilings] = min(tried, key=lambda point: weights @ point.objectives)
    proven = not solver.out_of_time and all(
        is_close(weights @ p.objectives, p.bound) for p in best.values()
    )
    points = [end, *best.values(), *(anchors if solver.out_of_time or not best else [])]
    return _non_dominated(points, span), proven


def _non_dominated(points: list[Point], span: FloatArray) -> list[Point]:
    scaled = np.round(np.array([point.objectives for point in points]) / span, 7)
    kept = itertools.compress(points, moocore.is_nondominated(scaled))
    return sorted(kept, key=lambda point: tuple(point.objectives))
