"""One schedule on a net with three phases, by successive linear programming.

Each round differences the flows around the last schedule, and solves the site's model with the
losses and the near limits as linear rows. A decision that turns back may move half as far in the
next round. The optimum is local, and the bound leaves out the network.
"""

import dataclasses

import casadi
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import powers_kw
from pymg_problems.dispatch.exact.on_network import NetworkSolver
from pymg_problems.dispatch.exact.shortfall import explain_infeasible
from pymg_problems.dispatch.exact.solver import Point, Solver, flows_both_ways, is_close
from pymg_problems.dispatch.recheck import recheck
from pymg_problems.dispatch.table import schedule_table
from pymg_problems.numeric.program import Expression, Program, Solution, Values
from pymg_problems.parts.feeder.exact.supply import add_rules
from pymg_problems.parts.feeder.sources import NONE
from pymg_problems.parts.feeder.three_phase.flows import PhaseFlows
from pymg_problems.parts.terms import total

_MOST_ROUNDS, _ROUNDS_WITH_NO_GAIN = 60, 4
_STEP = 1e-3  # Of a decision's range, for the differences.
_INSIDE = 1e-5  # The rows aim this far inside a limit, as the flows are not linear.
_PENALTY = 1e4  # On a broken limit, in multiples of the objective.
_N_PROBES, _N_SIDES = 32, 32
_LOSSES, _DEVIATION, _FIRST_LIMIT = range(3)


class PhaseSolver(Solver):
    """A period's *decisions* are the units' powers and then the controls."""

    def __init__(self, evaluator: Evaluator, objectives: list[int]) -> None:
        super().__init__(evaluator, objectives)
        assert isinstance(evaluator.flows, PhaseFlows)
        self.flows, form, units = evaluator.flows, evaluator.form, evaluator.site.units
        rows = (len(units.demand_kw), 1)
        self._lower = np.hstack([units.lower_kw, np.tile(form.control_lower, rows)])
        self._upper = np.hstack([units.upper_kw, np.tile(form.control_upper, rows)])
        self._n_units, n_decisions = units.lower_kw.shape[1], self._lower.shape[1]
        self._n_reals = n_decisions - form.n_whole_taps
        self._probes = np.random.default_rng(0).uniform(-2, 2, (_N_PROBES, n_decisions)).clip(-1, 1)
        self._near: list[set[int]] = [set() for _ in self._lower]
        self._last_x: FloatArray | None = None

    def _controls(self, values: Values) -> FloatArray:
        none = self._lower[:, :0]
        return np.hstack([values.get("controls", none), np.rint(values.get("positions", none))])

    def _x(self, values: Values) -> FloatArray:
        site, form = self.evaluator.site, self.evaluator.form
        on = np.rint(values.get("on", site.generators.state_range()[1]))
        return form.encode(powers_kw(site, values), self._controls(values), on)

    def _point(self, values: Values, bound: float) -> Point | None:
        evaluator, self._last_x = self.evaluator, self._x(values)
        repaired = evaluator.run(self._last_x[None], repair=True)
        plan = repaired.schedules
        x = evaluator.form.encode(plan.power_kw[0], repaired.controls[0], plan.on[0])
        outcome = evaluator.run(x[None], repair=False)
        if (outcome.violations[0].sum(axis=0) > evaluator.slack).any():
            return None
        return Point(x, outcome.objectives[0].sum(axis=0)[self.objectives], values, bound)

    def _tangents(self, period: int, now: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`PhaseFlows.margins` and its slopes, with a row a decision."""
        low, high = self._lower[period], self._upper[period]
        step = np.where(np.arange(len(now)) < self._n_reals, _STEP * (high - low), 1.0)
        step *= np.where(now + step > high, -1, 1)
        free = np.flatnonzero(low < high)
        cases = np.vstack([now, now + np.diag(step)[free]])
        values = self.flows.margins(period, *np.hsplit(cases, [self._n_units]))
        slopes = np.zeros((len(now), values.shape[1]))
        slopes[free] = np.nan_to_num((values[1:] - values[0]) / step[free, None])
        return values[0], slopes

    def _rows(self, now: FloatArray, reach: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        """For each period, the constants and slopes of the losses, the deviation and near limits.

        A limit is near once it has been the most broken, at a schedule or a move from it.
        """
        found = []
        for period, near in enumerate(self._near):
            deadline.check()
            idle = np.clip(0, self._lower[period], self._upper[period])[: self._n_units]
            point = now[period].copy()
            values, slopes = self._tangents(period, point)
            for _ in range(8):  # A flow with no solution has no slopes either.
                if np.isnan(values[_LOSSES]):
                    point[: self._n_units] = (point[: self._n_units] + idle) / 2
                    values, slopes = self._tangents(period, point)
            values = np.nan_to_num(values)
            moves = np.vstack([share * self._probes * reach[period] for share in (0.01, 0.2, 1)])
            moves = np.clip(point + moves, self._lower[period], self._upper[period]) - point
            excess = (values + moves @ slopes)[:, _FIRST_LIMIT:]
            near |= {*(_FIRST_LIMIT + excess.argmax(axis=1)[excess.max(axis=1) > -_INSIDE])}
            kept = [_LOSSES, _DEVIATION, *sorted(near)]
            found.append((values[kept] - point @ slopes[:, kept], slopes[:, kept]))
        return found

    def _add_controls(self, program: Program, power_kw: Expression) -> Expression:
        """With each reactive power inside a polygon in its source's circle."""
        sources, first = self.flows.sources, len(self.flows.feeder.voltage_groups)
        reals, wholes = (
            program.variable(name, low.shape, low, high, name == "positions")
            for name, low, high in zip(
                ("controls", "positions"),
                *(
                    np.hsplit(end, [self._n_units, self._n_reals])[1:]
                    for end in (self._lower, self._upper)
                ),
                strict=True,
            )
        )
        angles = 2 * np.pi * (np.arange(_N_SIDES) + 0.5) / _N_SIDES
        for index, (unit, kva) in enumerate(
            zip(sources.reactive_unit, sources.reactive_kva, strict=True)
        ):
            kvar = reals[:, first + index]
            if unit == NONE:
                room = np.sqrt(np.maximum(kva**2 - sources.reactive_fixed_kw[:, [index]] ** 2, 0))
                program.require(-room, kvar, room)
            elif np.isfinite(kva):
                sides = casadi.horzcat(power_kw[:, int(unit)], kvar) @ casadi.DM(
                    np.array([np.cos(angles), np.sin(angles)])
                )
                program.require(-np.inf, sides / kva, np.cos(np.pi / _N_SIDES))
        for index, generator in sources.reactive_stops:
            most_kvar = sources.reactive_kva[index] * program.symbol("on")[:, generator]
            for sign in (-1, 1):
                program.require(0, most_kvar + sign * reals[:, first + index], np.inf)
        return casadi.horzcat(power_kw, reals, wholes)

    def _solve_around(
        self,
        weights: FloatArray,
        caps: FloatArray,
        around: tuple[FloatArray, FloatArray] | None,
        exclusive: bool,
        size: float = 1.0,
    ) -> Solution | None:
        """`around` holds the decisions and how far each may move. With none, any losses will do."""
        site, rows = self.evaluator.site, self._rows(*around) if around else []

        def network(program: Program, power_kw: Expression, losses_kw: Expression) -> dict:
            decisions = self._add_controls(program, power_kw)
            cost = add_rules(program, self.flows, power_kw, site.units.step_hours)
            broken, deviation = program.variable("broken", (len(self._lower), 2), 0, np.inf), 0
            if around is None:
                program.require(-np.inf if self.flows.may_gain else 0, losses_kw, np.inf)
            else:
                program.require(around[0] - around[1], decisions, around[0] + around[1])
            for period, (constants, slopes) in enumerate(rows):
                values = casadi.DM(constants).T + decisions[period, :] @ casadi.DM(slopes)
                error = (losses_kw[period] - values[_LOSSES]) / site.scale_kw
                program.require(
                    0, casadi.vertcat(error, -error) + casadi.repmat(broken[period, 0], 2), np.inf
                )
                if n_limits := len(constants) - _FIRST_LIMIT:
                    excess = values[_FIRST_LIMIT:] - casadi.repmat(broken[period, 1], 1, n_limits)
                    program.require(-np.inf, 100 * excess, -100 * _INSIDE)
                deviation += values[_DEVIATION] / len(rows)
            return {"cost": cost, "fuel": cost, "voltage_deviation": deviation}

        program = self._build(dataclasses.replace(self._variant(exclusive), own_network=network))
        program.objectives.append(total(program.symbol("broken"), _PENALTY * size))
        solution = self._run(program, np.append(weights, 1.0), np.append(caps, np.inf))
        self.infeasible = program.infeasible and around is None
        return solution

    def _search(self, weights: FloatArray, caps: FloatArray, hint: Point | None) -> None:
        site, feeder = self.evaluator.site, self.flows.feeder
        with deadline.unreported():
            relaxed = self._solve_around(weights, caps, None, False)
        if relaxed is None:
            return
        self.notes["three-phase flows, linearised in turn"] = None
        self.relaxation_feasible, self._bound = True, relaxed.bound
        controls = np.tile(feeder.controls_as_they_stand(), (len(self._lower), 1))
        start = np.hstack([powers_kw(site, relaxed.values), controls])
        self._descend(weights, caps, start, max(abs(relaxed.objective), 1.0))

    def polished(self, weights: FloatArray, x: FloatArray) -> Point | None:
        outcome, self._found = self.evaluator.run(x[None], repair=True), []
        start = np.hstack([outcome.schedules.power_kw[0], outcome.controls[0]])
        size = abs(outcome.objectives[0].sum(axis=0)[self.objectives] @ weights)
        self._descend(weights, np.full(len(weights), np.inf), start, max(size, 1.0))
        return self._best_for(weights)

    def _descend(
        self, weights: FloatArray, caps: FloatArray, start: FloatArray, size: float
    ) -> None:
        """`size` is about that of the objective."""
        site, span = self.evaluator.site, self._upper - self._lower
        now = start.clip(self._lower, self._upper)
        reach, last_move, best, n_idle, exclusive = span.copy(), 0 * span, np.inf, 0, False
        for _ in range(_MOST_ROUNDS):
            with deadline.unreported():
                solution = self._solve_around(weights, caps, (now, reach), exclusive, size)
            if solution is None:
                break
            values = solution.values
            if not exclusive and flows_both_ways(values):
                exclusive = True
                continue
            move = np.hstack([powers_kw(site, values), self._controls(values)]) - now
            point = self._point(values, self._bound)
            if point and all(map(is_close, point.objectives, caps)):
                value = float(weights @ point.objectives)
                n_idle = (
                    n_idle + 1
                    if best < np.inf and is_close(best, value) and is_close(value, best)
                    else 0
                )
                best = min(best, value)
                self._keep(point)
                deadline.report(best, self._bound)
            is_still = (abs(move) <= 1e-6 * span).all()
            if is_still or n_idle == _ROUNDS_WITH_NO_GAIN or not self.has_time():
                break
            reach = np.where(move * last_move < 0, np.minimum(reach, abs(move)) / 2, reach)
            now, last_move = now + move, np.where(abs(move) > 1e-9 * span, move, last_move)

    def why_not(self) -> str:
        """For a search that found no schedule."""
        evaluator = self.evaluator
        if self._last_x is None:
            return explain_infeasible(evaluator, self.infeasible)
        schedule = schedule_table(evaluator, evaluator.run(self._last_x[None], repair=True), 0)
        broken = "; ".join(recheck(evaluator.site, schedule).messages)
        return (
            "The solver found no schedule within the limits of each phase, but has not proven that "
            f"there is none. The nearest fails on: {broken or 'a limit, by rounding'}. "
            "Widen those limits, add flexibility, or try a search."
        )


def solver_for(evaluator: Evaluator, objectives: list[int]) -> Solver:
    if evaluator.flows is None:
        return Solver(evaluator, objectives)
    return (PhaseSolver if evaluator.flows.has_phases else NetworkSolver)(evaluator, objectives)
