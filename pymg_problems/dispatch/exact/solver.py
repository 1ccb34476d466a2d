"""One optimal schedule, for a weighted sum of objectives under ceilings.

A relaxation comes first, and gives the lower bound. It is tightened only as far as needed: until
the problem's own evaluation of its schedule is feasible and costs the same.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import build, heat_kw, powers_kw, values_of
from pymg_problems.dispatch.exact.windows import by_windows
from pymg_problems.numeric.program import Bounds, Cuts, Program, Solution, Values
from pymg_problems.numeric.size import refuse_if_too_large
from pymg_problems.parts.feeder.exact.polar import controls_of
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import Variant

PROVEN_GAP = 1e-6
_SAME_COST = 1e-9
_FIRST_TANGENTS = 12
_MOST_ROUNDS, _MOST_ROUNDS_ON_A_FRONT, _IDLE_ROUNDS = 40, 6, 3
_FIRST_GAP = 1e-3  # Of a relaxation that is still to be refined.
_A_ROUND, _WINDOWS_AFTER, _WINDOWS_BEFORE = 0.85, 0.6, 0.15  # Of the time that is left.
_SMALL_GAIN = 0.02  # Of the gap.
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
        self._given: Point | None = None
        self._bound = -np.inf
        self.is_convex = all(fleet.is_convex for fleet in evaluator.site.fleets)
        """Apart from any integers."""
        self._has_integers = any(fleet.has_integers for fleet in evaluator.site.fleets)
        self.is_relaxed = any(fleet.is_relaxed for fleet in evaluator.site.fleets)
        self._relaxations: dict[bool, Program] = {}
        self.extend: Callable[[Program], None] | None = None
        """It may add rows and costs to each program."""
        self._cuts: list[Cuts] = []
        self._last_full_model: Program | None = None

    def has_time(self) -> bool:
        self.out_of_time |= not (left_s := deadline.seconds_left())
        return bool(left_s)

    @staticmethod
    def _seconds_for(share_of_time: float) -> float:
        return max(share_of_time * deadline.seconds_left(), 1.0) if share_of_time < 1 else np.inf

    def _build(self, variant: Variant, share_of_time: float = 1.0) -> Program:
        program = build(self.evaluator, self.objectives, variant, self._seconds_for(share_of_time))
        if self.extend:
            self.extend(program)
        return program

    @property
    def is_linear(self) -> bool:
        return self.is_convex and not (self.is_relaxed or self._variant(True).tangents_kw)

    def _full_model(self, start: Values) -> Program:
        """The true model. Where that is not smooth, its piece around `start`."""
        if self.is_relaxed:
            self._last_full_model = self._build(Variant(exact_physics=True, around=start))
            self._last_full_model.stays_near(not self.evaluator.flows)
        elif self._last_full_model is None:
            self._last_full_model = self._build(Variant(exact_physics=True))
        return self._last_full_model

    @staticmethod
    def _integers(program: Program) -> list[str]:
        """Under the names that they have in `Values`, where all scenarios stand together."""
        return list(dict.fromkeys(name.partition("@")[0] for name in program.integers()))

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
        x = form.encode(power_kw, controls, on, heat_kw(site, values))
        # Take what the repair makes of it, so that `x` is the schedule with or without repair.
        repaired = evaluator.run(x[None], repair=True).schedules
        x = form.encode(repaired.power_kw[0], controls, repaired.on[0], repaired.heat_kw[0])
        outcome = evaluator.run(x[None], repair=False)
        if (outcome.violations[0].sum(axis=0) > evaluator.slack).any():
            return None
        return Point(x, outcome.objectives[0].sum(axis=0)[self.objectives], values, bound)

    def _relaxation(self, variant: Variant) -> Program:
        share = 1.0 if self.is_convex else _BEFORE_IPOPT
        if variant.seen:
            program = self._build(variant, share)
        else:
            if variant.exclusive not in self._relaxations:
                self._relaxations[variant.exclusive] = self._build(variant, share)
            program = self._relaxations[variant.exclusive]
        program.cuts = self._cuts
        return program

    def _relax(
        self, weights: FloatArray, caps: FloatArray, variant: Variant, start: Values | None = None
    ) -> Solution | None:
        program = self._relaxation(variant)
        solution = self._run(program, weights, caps, start, {})
        self.infeasible = program.infeasible
        return solution

    def _variant(self, exclusive: bool) -> Variant:
        units = self.evaluator.site.units.generators
        must_be_linear = exclusive or self._has_integers or self.is_relaxed
        if not (units.cost_per_kw2h.any() and must_be_linear):
            return Variant(exclusive=exclusive)
        return Variant(
            exclusive=exclusive,
            tangents_kw=list(np.linspace(units.min_kw, units.max_kw, _FIRST_TANGENTS)),
        )

    def _polish(
        self, weights: FloatArray, caps: FloatArray, start: Values, bound: float
    ) -> Point | None:
        """Solve the full model from `start`, keeping its integers."""
        program = self._full_model(start)
        fixed = self._fixed_integers(program, start)
        if "charging" in start:
            fixed |= _one_way(program, start)
        solution = self._run(program, weights, caps, start, fixed)
        if solution is None:
            return None
        point = self._point(solution.values, bound)
        if point and is_close(weights @ point.objectives, solution.objective):
            return point
        if self.is_relaxed and not flows_both_ways(solution.values):
            return point
        fixed |= _one_way(program, solution.values)
        solution = self._run(program, weights, caps, solution.values, fixed)
        return (solution and self._point(solution.values, bound)) or point

    def _fixed_integers(self, program: Program, start: Values) -> Bounds:
        return {
            name: (np.rint(start[name]),) * 2
            for name in self._integers(program)
            if name in start and start[name].shape == program.bounds(name)[0].shape
        }

    def _values_at(self, weights: FloatArray, x: FloatArray) -> Values:
        """Of a point that was found elsewhere, with the integers that its powers imply."""
        site = self.evaluator.site
        values = values_of(site, self.evaluator.run(x[None], repair=True).schedules, 0)
        if not set(self._integers(self._full_model(values))) - set(values):
            return values
        program, near = self._relaxation(self._variant(exclusive=False)), {}
        for name in filter(program.has, values):
            room = 1e-7 * (1 + abs(values[name]))
            ends = (values[name] - room, values[name] + room)
            near[name] = tuple(np.clip(end, *program.bounds(name)) for end in ends)
        with deadline.unreported():
            whole = self._run(program, weights, None, None, near)
        return (whole.values if whole else {}) | values

    def polished(self, weights: FloatArray, x: FloatArray) -> Point | None:
        """The optimum near `x`, with its either-or choices."""
        start, no_caps = self._values_at(weights, x), np.full(len(weights), np.inf)
        return self._polish(weights, no_caps, start, -np.inf)

    def solve_from(self, weights: FloatArray, x: FloatArray) -> Point | None:
        """As `solve`, with a feasible `x` to beat."""
        objectives = self.evaluator.run(x[None], repair=True).objectives[0].sum(axis=0)
        self._given = Point(x, objectives[self.objectives], self._values_at(weights, x), -np.inf)
        return self.solve(weights, np.full(len(weights), np.inf))

    def _round_taps(
        self, weights: FloatArray, caps: FloatArray, relaxed: Solution, fixed: dict
    ) -> Solution | None:
        """And then the shunts' steps, which can make up for them."""
        program, feeder = self._last_full_model, self.evaluator.site.feeder
        assert program and feeder is not None
        lower, upper = program.bounds("taps")
        taps, shunts = np.split(np.arange(lower.shape[1]), [len(feeder.taps.row)])
        for whole in filter(len, [taps, shunts] if feeder.whole_taps else [shunts]):
            positions, fixed["taps"] = relaxed.values["taps"][:, whole].round(6), (lower, upper)
            for rounding in (np.rint, np.floor, np.ceil):
                lower[:, whole] = upper[:, whole] = rounding(positions)
                if solution := self._run(program, weights, caps, relaxed.values, fixed):
                    break
            else:
                return None
            relaxed = solution
        return relaxed

    def solve(
        self, weights: FloatArray, caps: FloatArray, hint: Point | None = None
    ) -> Point | None:
        """The best schedule found. `hint` is a second start for a model that is not convex."""
        self._found, self._bound, has_ended = [*filter(None, [self._given])], -np.inf, False
        with deadline.until_stopped():
            self._search(weights, caps, hint)
            has_ended = True
        self.out_of_time |= not has_ended
        best = self._best_for(weights)
        return best and best._replace(bound=self._bound)

    def _best_for(self, weights: FloatArray) -> Point | None:
        return min(self._found, key=lambda point: weights @ point.objectives, default=None)

    def _value_for(self, weights: FloatArray) -> float:
        return min((float(weights @ point.objectives) for point in self._found), default=np.inf)

    def _search(self, weights: FloatArray, caps: FloatArray, hint: Point | None) -> None:
        """It adds to `_found` and raises `_bound` as it goes, since it may be stopped anywhere."""
        if self.is_convex:
            self._solve_convex(weights, caps)
        else:
            with deadline.unreported():
                self._solve_locally(weights, caps, hint)
            if self.is_relaxed and self.relaxation_feasible and not self.evaluator.flows:
                self._refine(weights, caps, self._variant(exclusive=False))

    def _keep(self, point: Point | None) -> None:
        self._found += [point] if point else []

    def _solve_convex(self, weights: FloatArray, caps: FloatArray) -> None:
        for exclusive in (False, True):
            variant = self._variant(exclusive)
            if variant.tangents_kw or self.is_relaxed:
                self._refine(weights, caps, variant)
                return
            if (solution := self._relax(weights, caps, variant)) is None:
                return
            bound = self._bound = max(self._bound, solution.bound)
            point = self._point(solution.values, bound)
            if point and all(map(is_close, point.objectives, caps)):
                self._keep(point)
                if is_close(weights @ point.objectives, solution.objective):
                    self._found[-1] = self._calmed(solution, weights, point)
                    return
                if is_close_enough(weights @ point.objectives, bound) and deadline.wanted_gap():
                    return
            if not self.has_time():
                return

    def _refine(self, weights: FloatArray, caps: FloatArray, variant: Variant) -> None:
        """Outer approximation (Duran and Grossmann, doi:10.1007/BF02592064).

        A linear relaxation gives the bound and the integers. The true model then gives a schedule
        with those integers, and the relaxation is made tight at both.
        """
        gap, share = (_FIRST_GAP, _A_ROUND) if self._has_integers else (0.0, 1.0)
        if self._given:
            variant = self._around_the_given(weights, caps, variant)
        was_late, is_late, n_idle = self.out_of_time, False, 0
        is_costly = len(weights) > 1 and self._has_integers
        for _ in range(_MOST_ROUNDS_ON_A_FRONT if is_costly else _MOST_ROUNDS):
            value, bound = self._value_for(weights), self._bound
            if self._found and is_close_enough(value, bound):
                is_late = False
                break
            if self._found and bound > -np.inf:
                gap = min(gap, (value - bound) / (4 * abs(value) or 1.0))
            self.out_of_time = False
            solution = self._relax_within(weights, caps, variant, share, gap)
            is_late = self.out_of_time
            if solution:
                self.relaxation_feasible, self._bound = True, max(bound, solution.bound)
                if is_late:
                    solution = self._by_windows(weights, caps, variant, solution, _WINDOWS_AFTER)
                true = self._follow(weights, caps, solution)
                exclusive = variant.exclusive or n_idle > 0 or flows_both_ways(solution.values)
                variant = self._tightened([*variant.seen, solution.values, *true], exclusive)
                if solution.objective - self._bound > self._value_for(weights) - solution.objective:
                    gap /= 30  # The relaxation is nearly tight, and the proof is what lacks.
            elif is_late and not (self._found or self.evaluator.flows):
                self._round_the_relaxation(weights, caps, variant)
            if not self.has_time():
                return
            if is_late or not solution:
                break
            gain = value - self._value_for(weights) + self._bound - bound
            is_idle = gain < _SMALL_GAIN * (value - bound) < np.inf
            n_idle, gap = (n_idle + 1, gap / 10) if is_idle else (0, gap)
            if n_idle == _IDLE_ROUNDS:
                break
        self.out_of_time = was_late or is_late

    def _relax_within(
        self, weights: FloatArray, caps: FloatArray, variant: Variant, share: float, gap: float
    ) -> Solution | None:
        """From the best schedule's integers, and to no smaller a gap than is of use."""
        best, value, start = self._best_for(weights), self._value_for(weights), None
        if best and self._last_full_model:
            names = self._integers(self._last_full_model)
            start = {name: best.values[name] for name in names if name in best.values}
        with (
            deadline.limited(self._seconds_for(share), max(gap, deadline.wanted_gap() / 2)),
            deadline.reported_as(lambda _, bound: (value, max(bound, self._bound))),
        ):
            return self._relax(weights, caps, variant, start)

    def _round_the_relaxation(
        self, weights: FloatArray, caps: FloatArray, variant: Variant
    ) -> None:
        """Where branching found no point in time, the repair may make one of the root's."""
        program = self._build(variant)
        program.relaxes_integers = True
        with deadline.unreported():
            if root := self._run(program, weights, caps, None, {}):
                self._bound = max(self._bound, root.bound)
                self._follow(weights, caps, root)

    def _around_the_given(self, weights: FloatArray, caps: FloatArray, variant: Variant) -> Variant:
        assert self._given
        variant = self._tightened([given := self._given.values], variant.exclusive)
        fixed = self._fixed_integers(self._full_model(given), given)
        seconds = _WINDOWS_BEFORE * deadline.seconds_left()
        with deadline.limited(seconds, _FIRST_GAP / 10), deadline.unreported():
            near = self._run(self._relaxation(variant), weights, caps, None, fixed)
        if near:
            near = self._by_windows(weights, caps, variant, near, _WINDOWS_BEFORE)
            self._follow(weights, caps, near)
        best = self._best_for(weights) or self._given
        return self._tightened([best.values], variant.exclusive)

    def _by_windows(
        self, weights: FloatArray, caps: FloatArray, variant: Variant, start: Solution, share: float
    ) -> Solution:
        program, n_periods = self._relaxation(variant), self.evaluator.site.timeline.n_periods
        with deadline.limited(share * deadline.seconds_left()):
            return by_windows(program, self._integers(program), n_periods, weights, caps, start)

    def _follow(self, weights: FloatArray, caps: FloatArray, relaxed: Solution) -> list[Values]:
        """Keep the schedules that a relaxation's solution leads to. Gives those worth a tangent."""

        def is_kept(point: Point | None) -> bool:
            is_allowed = point is not None and all(map(is_close, point.objectives, caps))
            self._found[:0] = [point] if point and is_allowed else []  # The polished wins a tie.
            return point is not None

        is_kept(self._point(relaxed.values, self._bound))
        with deadline.until_stopped(), deadline.unreported():
            point = self._polish(weights, caps, relaxed.values, self._bound)
            return [point.values] if is_kept(point) and point else []
        return []

    def _tightened(self, seen: list[Values], exclusive: bool) -> Variant:
        variant = self._variant(exclusive)
        if not (variant.tangents_kw or self.is_relaxed):
            return variant
        more = [values["generation"] for values in seen] if variant.tangents_kw else []
        return dataclasses.replace(variant, seen=seen, tangents_kw=variant.tangents_kw + more)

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


def _one_way(program: Program, values: Values) -> Bounds:
    """Bounds that close the smaller of each pair of opposite flows."""
    bounds = {}
    for first, second in _OPPOSITES:
        if first in values:
            first_leads = values[first] > values[second]
            for name, is_open in ((first, first_leads), (second, ~first_leads)):
                lower, upper = program.bounds(name)
                bounds[name] = (lower, upper * is_open)
    return bounds


def flows_both_ways(values: Values, pairs: Sequence[tuple[str, str]] = _OPPOSITES) -> bool:
    return any(np.minimum(values[a], values[b]).max() > 1e-6 for a, b in pairs if a in values)
