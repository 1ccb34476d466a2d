"""The dispatch's solver, on the extensive form.

A solution is a plan, and after it each scenario's powers, all in one flat array.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import NoReferenceError, OutOfTimeError, first_few
from pymg_problems.core.reference import Optimum, Status
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.dispatch.exact.front import optimum_by, solve_exactly
from pymg_problems.dispatch.exact.model import powers_kw
from pymg_problems.dispatch.exact.shortfall import plain_shortfall
from pymg_problems.dispatch.exact.solver import Point, Solver, check_size, is_close_enough
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.program import Program, Solution, Values
from pymg_problems.operation.uncertain.exact.extensive import build
from pymg_problems.operation.uncertain.exact.stacking import is_ahead, values_in
from pymg_problems.operation.uncertain.outcomes import Outcomes
from pymg_problems.operation.uncertain.planner import Planner
from pymg_problems.operation.uncertain.risk import CVAR, Risk
from pymg_problems.parts.feeder.exact.polar import controls_of, flat_start
from pymg_problems.parts.feeder.flows import CompiledFlows, Flows
from pymg_problems.parts.terms import Variant

_LARGEST_CONE = 100_000  # Branches times periods times scenarios.
_FAILS_ALONE = "Scenario {} fails even if it is known in advance. {}"


class ExtensiveSolver(Solver):
    def __init__(
        self,
        planner: Planner,
        outcomes: Outcomes,
        risk: Risk,
        objectives: list[int],
    ) -> None:
        check_size(outcomes.evaluators[0], len(outcomes.evaluators))
        super().__init__(outcomes.evaluators[0], objectives)
        self._planner, self._outcomes, self._risk = planner, outcomes, risk
        flows = self.evaluator.flows
        self._flows = flows if isinstance(flows, CompiledFlows) else None

    def _build(self, variant: Variant, share_of_time: float = 1.0) -> Any:
        model = (self._planner, self._outcomes.evaluators, self._risk, self.objectives)
        return build(*model, variant, self._seconds_for(share_of_time))

    def _point(self, values: Values, bound: float) -> Point | None:
        site, n_scenarios = self._planner.site, len(self._outcomes.sites)
        each = [values_in(k, n_scenarios, values) for k in range(n_scenarios)]
        power_kw = np.array([powers_kw(site, own) for own in each])
        if site.heat:
            power_kw = np.dstack([power_kw, [site.heat.heat_in(own) for own in each]])
        controls = controls_of(self._flows, each[0]) if self._flows else power_kw[0, :, :0]
        on = np.rint(values.get("on", site.generators.state_range()[1]))
        plan = self._planner.plan_of(power_kw[0], on, controls)
        costs = self._outcomes.least_costs(plan, power_kw)
        if not np.isfinite(costs).all():
            return None
        objectives = self._risk.objectives(costs, self.objectives)
        return Point(np.append(plan, power_kw), objectives, values, bound)

    def _run(self, program: Program, *args: Any, **kwargs: object) -> Solution | None:
        solution = super()._run(program, *args, **kwargs)
        if not (solution and self._flows and self._flows.feeder.n_whole_controls):
            return solution
        if "taps" not in solution.values or "taps" in args[3]:
            return solution
        self.notes["taps relaxed, then rounded"] = None
        return self._round_taps(args[0], args[1], solution, dict(args[3]))

    def _polish(
        self, weights: FloatArray, caps: FloatArray, start: Values, bound: float
    ) -> Point | None:
        if self._flows:
            flat, copies = flat_start(self._flows), (len(self._outcomes.sites), 1)
            start = {k: v if is_ahead(k) else np.tile(v, copies) for k, v in flat.items()} | start
        return super()._polish(weights, caps, start, bound)

    def _solve_locally(self, weights: FloatArray, caps: FloatArray, hint: Point | None) -> None:
        super()._solve_locally(weights, caps, hint)
        found, flows, cone = self._found, self._flows, None

        def is_done() -> bool:
            return any(is_close_enough(weights @ point.objectives, self._bound) for point in found)

        if not (flows and self.relaxation_feasible) or is_done() or not self.has_time():
            return
        size = len(self._outcomes.sites) * len(flows.fixed_pu) * len(flows.circuit.ends)
        if size <= _LARGEST_CONE and not np.isfinite(caps).any():
            variant = Variant(cone=True, exclusive=True)
            if CVAR in self.objectives:  # Its rows must be linear.
                variant = dataclasses.replace(self._variant(exclusive=True), cone=True)
            cone = self._run(self._build(variant, share_of_time=0.4), weights)
            self._bound = max(self._bound, cone.bound if cone else -np.inf)
        tried = {self._choices(point.values) for point in found}
        for start in self._other_starts(weights, caps, found, cone):
            if is_done():
                break
            if self._choices(start) not in tried and self.has_time():
                tried.add(self._choices(start))
                self._keep(self._polish(weights, caps, start, self._bound))

    @staticmethod
    def _choices(values: Values) -> tuple[bool, ...]:
        return tuple(bool(on) for key in ("on", "tier") for on in np.rint(values.get(key, [])).flat)

    def _other_starts(
        self, weights: FloatArray, caps: FloatArray, found: list[Point], cone: Solution | None
    ) -> Iterator[Values]:
        """The first states were chosen with no network. Choose with the cone, and with losses."""
        if cone:
            start = {k: v for k, v in cone.values.items() if k not in ("charging", "buying")}
            for level in (0.5, 1e-3):
                yield start | {key: 1.0 * (start[key] > level) for key in {"on"} & start.keys()}
        if found and self._has_integers and self.has_time():
            best = min(found, key=lambda point: weights @ point.objectives)
            losses_kw = best.values["buy"] - best.values["sell"]
            power_kw = self._outcomes.split_solution(best.x)[1][
                ..., : len(self._planner.site.parts)
            ]
            losses_kw += power_kw.sum(axis=2).reshape(-1, 1)
            losses_kw -= np.vstack([s.units.demand_kw[:, None] for s in self._outcomes.sites])
            variant = dataclasses.replace(self._variant(exclusive=False), losses_kw=losses_kw)
            if again := self._run(self._build(variant, share_of_time=0.25), weights, caps):
                yield best.values | again.values


def solve_extensive(
    planner: Planner, outcomes: Outcomes, risk: Risk, objectives: list[int], time_limit_s: float
) -> Optimum:
    with deadline.solving(time_limit_s):
        solver = ExtensiveSolver(planner, outcomes, risk, objectives)
        for scenario, evaluator in enumerate(outcomes.evaluators):
            if shortfall := plain_shortfall(evaluator):
                raise NoReferenceError(_FAILS_ALONE.format(scenario, shortfall))
        optimum = optimum_by(solver, time_limit_s, lambda: _why_not(solver, outcomes))
    return optimum._replace(method=f"extensive form, {optimum.method}")


def solve_alone(site: Site, flows: Flows | None, time_limit_s: float) -> tuple[Outcome, Status]:
    """The cheapest schedule of one site that is known in full."""
    alone = Evaluator(ScheduleForm(site, flows))
    optimum = solve_exactly(alone, [accounts.COST], time_limit_s)
    return alone.run(optimum.X, repair=False), optimum.status


def _why_not(solver: Solver, outcomes: Outcomes) -> str:
    for scenario, evaluator in enumerate(outcomes.evaluators):
        try:
            with deadline.limited(gap=0.99):  # Any schedule shows that it can be served.
                solve_alone(evaluator.site, evaluator.flows, deadline.seconds_left())
        except OutOfTimeError:
            return (
                "The exact solver found no plan for all scenarios, and ran out of time before it "
                "found why. Raise the time limit."
            )
        except NoReferenceError as error:
            return _FAILS_ALONE.format(scenario, error)
    if solver.relaxation_feasible:
        return (
            "Each scenario can be served alone, but Ipopt found no one plan that keeps the limits "
            "in all of them. A search may still find one."
        )
    site = outcomes.sites[0]
    firm = [load.name for load in site.loads.parts if load.shed_cost_per_kwh is None]
    remedy = f"Give {first_few(firm)} a shed_cost_per_kwh, or add" if firm else "Add"
    return (
        "Each scenario can be served alone, but no one plan of stores, states and slow generators "
        f"serves them all. {remedy} a generator without a ramp limit."
    )
