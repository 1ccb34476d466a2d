"""One optimal schedule, for a weighted sum of objectives under ceilings.

A relaxation comes first, and gives the lower bound. It is tightened only as far as needed: until
the problem's own evaluation of its schedule is feasible and costs the same.
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import INTEGERS, build, powers_kw
from pymg_problems.numeric.program import Program, Solution, Values
from pymg_problems.numeric.size import refuse_if_too_large
from pymg_problems.parts.feeder.exact.polar import controls_of
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import Variant

PROVEN_GAP = 1e-6
_SAME_COST = 1e-9
_FIRST_TANGENTS = 12
_TANGENT_ROUNDS = 8
_BEFORE_IPOPT = 0.7  # Of the time, for a relaxation whose point is not yet a schedule.
_OPPOSITES = (("charge", "discharge"), ("buy", "sell"))


class Point(NamedTuple):
    x: FloatArray
    objectives: FloatArray
    values: Values
    bound: float
    """On the weighted sum."""


def is_close(value: Any, bound: float) -> bool:
    return value - bound <= PROVEN_GAP * max(abs(value), 1.0)


def is_close_enough(value: Any, bound: float, gap: float = 0.0) -> bool:
    """Within `gap`, or the one that the caller asked for."""
    return is_close(value - max(gap, deadline.wanted_gap()) * abs(value), bound)


def check_size(evaluator: Evaluator, n_scenarios: int = 1) -> None:
    site, flows = evaluator.site, evaluator.flows
    n_buses = flows.circuit.n_nodes if isinstance(flows, CompiledFlows) else 1
    refuse_if_too_large(site.timeline.n_periods, len(site.parts), n_buses, n_scenarios)


class Solver:
    """It keeps to the limits of the `deadline.solving` block that it is used in."""

    def __init__(self, evaluator: Evaluator, objectives: list[int]) -> None:
        check_size(evaluator)
        self.evaluator, self.objectives = evaluator, objectives
        self.notes: dict[str, None] = {}
        """What was used and what was relaxed, in order."""
        self.relaxation_feasible = False
        self.out_of_time = False
        self.infeasible = False
        """Whether a relaxation was proven to have no point."""
        self._found: list[Point] = []
        self._bound = -np.inf
        self.is_convex = all(fleet.is_convex for fleet in evaluator.site.fleets)
        """Apart from any integers."""
        self._has_integers = any(fleet.has_integers for fleet in evaluator.site.fleets)
        self._relaxations: dict[bool, Program] = {}

    def has_time(self) -> bool:
        self.out_of_time |= not (left_s := deadline.seconds_left())
        return bool(left_s)

    @staticmethod
    def _seconds_for(share_of_time: float) -> float:
        return max(share_of_time * deadline.seconds_left(), 1.0) if share_of_time < 1 else np.inf

    def _build(self, variant: Variant, share_of_time: float = 1.0) -> Program:
        return build(self.evaluator, self.objectives, variant, self._seconds_for(share_of_time))

    @cached_property
    def _full_model(self) -> Program:
        return self._build(Variant(exact_physics=True))

    def _run(self, program: Program, *args: object, **kwargs: object) -> Solution | None:
        solution = program.solve(*args, **kwargs)  # type: ignore[arg-type]
        self.notes |= {program.solver_name: None} if program.solver_name else {}
        self.out_of_time |= program.out_of_time
        return solution

    def _point(self, values: Values, bound: float) -> Point | None:
        """The problem's own view of a solution; None if it is not feasible there."""
        evaluator, form, site = self.evaluator, self.evaluator.form, self.evaluator.site
        none = np.empty((site.timeline.n_periods, 0))
        power_kw = powers_kw(site, values)
        flows = evaluator.flows
        controls = controls_of(flows, values) if isinstance(flows, CompiledFlows) else none
        on = np.rint(values.get("on", np.ones((len(none), len(site.generators.units)))))
        x = form.encode(power_kw, controls, on)
        # Take what the repair makes of it, so that `x` is the schedule with or without repair.
        repaired = evaluator.run(x[None], repair=True).schedules
        x = form.encode(repaired.power_kw[0], controls, repaired.on[0])
        outcome = evaluator.run(x[None], repair=False)
        if (outcome.violations[0].sum(axis=0) > evaluator.slack).any():
            return None
        return Point(x, outcome.objectives[0].sum(axis=0)[self.objectives], values, bound)

    def _relax(self, weights: FloatArray, caps: FloatArray, variant: Variant) -> Solution | None:
        share = 1.0 if self.is_convex else _BEFORE_IPOPT
        if variant.tangents_kw and len(variant.tangents_kw) > _FIRST_TANGENTS:
            program = self._build(variant, share)
        else:
            if variant.exclusive not in self._relaxations:
                self._relaxations[variant.exclusive] = self._build(variant, share)
            program = self._relaxations[variant.exclusive]
        solution = self._run(program, weights, caps)
        self.infeasible = program.infeasible
        return solution

    def _variant(self, exclusive: bool) -> Variant:
        units = self.evaluator.site.units.generators
        if not (units.cost_per_kw2h.any() and (exclusive or self._has_integers)):
            return Variant(exclusive=exclusive)
        return Variant(
            exclusive=exclusive,
            tangents_kw=list(np.linspace(units.min_kw, units.max_kw, _FIRST_TANGENTS)),
        )

    def _polish(
        self, weights: FloatArray, caps: FloatArray, start: Values, bound: float
    ) -> Point | None:
        """Solve the full model from `start`, keeping its integers."""
        program = self._full_model
        fixed = {name: (np.rint(start[name]),) * 2 for name in INTEGERS if name in start}
        if "charging" in start:
            fixed |= self._one_way(start)
        solution = self._run(program, weights, caps, start, fixed)
        if solution is None:
            return None
        point = self._point(solution.values, bound)
        if point and is_close(weights @ point.objectives, solution.objective):
            return point
        fixed |= self._one_way(solution.values)
        solution = self._run(program, weights, caps, solution.values, fixed)
        return (solution and self._point(solution.values, bound)) or point

    def _round_taps(
        self, weights: FloatArray, caps: FloatArray, relaxed: Solution, fixed: dict
    ) -> Solution | None:
        for rounding in (np.rint, np.floor, np.ceil):
            fixed["taps"] = (rounding(relaxed.values["taps"].round(6)),) * 2
            if solution := self._run(self._full_model, weights, caps, relaxed.values, fixed):
                return solution
        return None

    def _one_way(self, values: Values) -> dict[str, tuple[FloatArray, FloatArray]]:
        """Bounds that close the smaller of each pair of opposite flows."""
        bounds = {}
        for first, second in _OPPOSITES:
            if first in values:
                first_leads = values[first] > values[second]
                for name, is_open in ((first, first_leads), (second, ~first_leads)):
                    lower, upper = self._full_model.bounds(name)
                    bounds[name] = (lower, upper * is_open)
        return bounds

    def solve(
        self, weights: FloatArray, caps: FloatArray, hint: Point | None = None
    ) -> Point | None:
        """The best schedule found. `hint` is a second start for a model that is not convex."""
        self._found, self._bound, has_ended = [], -np.inf, False
        with deadline.until_stopped():
            self._search(weights, caps, hint)
            has_ended = True
        self.out_of_time |= not has_ended
        best = min(self._found, key=lambda point: weights @ point.objectives, default=None)
        return best and best._replace(bound=self._bound)

    def _search(self, weights: FloatArray, caps: FloatArray, hint: Point | None) -> None:
        """It adds to `_found` and raises `_bound` as it goes, since it may be stopped anywhere."""
        if self.is_convex:
            self._solve_convex(weights, caps)
        else:
            with deadline.unreported():
                self._solve_locally(weights, caps, hint)

    def _keep(self, point: Point | None) -> None:
        self._found += [point] if point else []

    def _solve_convex(self, weights: FloatArray, caps: FloatArray) -> None:
        found, variant = self._found, self._variant(exclusive=False)
        for _ in range(_TANGENT_ROUNDS):
            solution = self._relax(weights, caps, variant)
            if solution is None:
                break
            bound = self._bound = max(self._bound, solution.bound)
            point = self._point(solution.values, bound)
            if variant.tangents_kw:
                with deadline.until_stopped():
                    point = self._polish(weights, caps, solution.values, bound) or point
            if point and all(map(is_close, point.objectives, caps)):
                found.append(point)
                if is_close(weights @ point.objectives, solution.objective):
                    if not variant.tangents_kw:
                        found[-1] = self._calmed(solution, weights, point)
                    break
                if is_close_enough(weights @ point.objectives, bound) and deadline.wanted_gap():
                    break
            if not self.has_time():
                break
            if not variant.exclusive and (
                not variant.tangents_kw or flows_both_ways(solution.values)
            ):
                variant = self._variant(exclusive=True)
            elif variant.tangents_kw:
                more = [*variant.tangents_kw, solution.values["generation"]]
                more += [point.values["generation"]] if point else []
                variant = dataclasses.replace(variant, tangents_kw=more)
            else:
                break

    def _calmed(self, solution: Solution, weights: FloatArray, point: Point) -> Point:
        """HiGHS ends at a corner, where power jumps for no reason. Ipopt ends in the middle."""
        sums = ({"discharge": 1.0, "charge": -1.0}, {"generation": 1.0})
        steady = [signs for signs in sums if next(iter(signs)) in solution.values]
        if not (solution.calmed and steady and deadline.seconds_left()):
            return point
        calm = self._point(solution.calmed(steady, ["charge", "discharge"]), point.bound)
        costs = [weights @ found.objectives for found in (point, calm or point)]
        return calm if calm and costs[1] - costs[0] <= _SAME_COST * abs(costs[0]) else point

    def _solve_locally(self, weights: FloatArray, caps: FloatArray, hint: Point | None) -> None:
        relaxed = self._relax(weights, caps, self._variant(exclusive=False))
        if relaxed is None:
            return
        self.relaxation_feasible, self._bound = True, relaxed.bound
        with deadline.until_stopped():
            for start in [relaxed.values] + ([hint.values] if hint else []):
                self._keep(self._polish(weights, caps, start, relaxed.bound))
        if not (self._found or self.has_time() or np.isfinite(caps).any()):
            self._keep(self._point(relaxed.values, relaxed.bound))  # It only misprices the wear.
        if self._has_integers and self.evaluator.site.units.stores.wear_curve.any():
            # The relaxation chose its integers at the least price of wear. Choose again.
            for point in [*self._found]:
                variant = dataclasses.replace(
                    self._variant(exclusive=False), wear_around=point.values
                )
                if again := self._run(self._build(variant, _BEFORE_IPOPT), weights, caps):
                    self._keep(self._polish(weights, caps, again.values, relaxed.bound))
        if self.evaluator.site.units.generators.can_stop.any():
            self.notes["on/off states chosen before the network and wear were added"] = None
            if not self._found:
                all_on = relaxed.values | {"on": self.evaluator.site.generators.state_range()[1]}
                self._keep(self._polish(weights, caps, all_on, relaxed.bound))


def flows_both_ways(values: Values, pairs: Sequence[tuple[str, str]] = _OPPOSITES) -> bool:
    return any(np.minimum(values[a], values[b]).max() > 1e-6 for a, b in pairs if a in values)
