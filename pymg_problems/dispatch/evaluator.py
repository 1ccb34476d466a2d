"""Candidates to schedules, power flows, objectives and violations."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.form import Form
from pymg_problems.network import readout
from pymg_problems.numeric.binding import Bound, Step, run
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.fleet import by_unit
from pymg_problems.parts.grid.charges import add_charges
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.shared.kernel import add_excess
from pymg_problems.parts.storage.nonlinear.cycles import add_cycle_wear, make_stack

_CHECK_OF_LIMIT = {
    accounts.VOLTAGE: readout.VOLTAGE_EXCESS,
    accounts.LOADING: readout.OVERLOAD,
    accounts.CONVERGENCE: readout.DIVERGENCE,
}
_KW_CHECK_OF_LIMIT = {
    accounts.SLACK: readout.SLACK_EXCESS,
    accounts.REACTIVE: readout.REACTIVE_EXCESS,
}


class Outcome(NamedTuple):
    """Arrays of shape (candidates, periods, ...)."""

    schedules: Schedules
    controls: FloatArray
    checks: FloatArray
    """`readout`'s columns; none without a network."""
    objectives: FloatArray
    violations: FloatArray


class Evaluator:
    def __init__(self, form: Form) -> None:
        self.form, self.site, self.flows, self.slack = form, form.site, form.flows, form.slack

    def run(self, X: FloatArray, repair: bool) -> Outcome:
        outcome, steps = self.bind(X, repair)
        run(steps)
        return self.as_applied(outcome)

    def as_applied(self, outcome: Outcome) -> Outcome:
        """With the controls that the network got, in place of those that `x` asks for."""
        if self.flows is None:
            return outcome
        return outcome._replace(controls=self.flows.as_applied(*outcome[:2]))

    def bind(self, X: FloatArray, repair: bool) -> tuple[Outcome, list[Step]]:
        """As `Form.bind`. The objectives and the violations begin each run at zero."""
        site, units, shape = self.site, self.site.units, (len(X), self.site.timeline.n_periods)
        found, steps = self.form.bind(X, repair)
        widths = len(accounts.OBJECTIVES), len(accounts.LIMITS)
        cells, split = np.empty(shape[0] * shape[1] * sum(widths)), shape[0] * shape[1] * widths[0]
        objectives = cells[:split].reshape(*shape, widths[0])
        violations = cells[split:].reshape(*shape, widths[1])
        outcome = Outcome(*found, objectives, violations)
        plan, cost = found.schedules, objectives[..., accounts.COST]
        bound = partial(Bound, size=(len(X), site.n_cells))
        steps.append(partial(cells.fill, 0.0))
        steps.append(bound(accounts.account, units, plan, site.scale_kw, objectives, violations))
        if len((charges := site.link.charges).reached):
            limit_kw, hours = units.grid.max_import_kw, units.step_hours
            steps.append(bound(add_charges, charges, limit_kw, hours, plan.exchange_kw, cost))
        if len((cycles := site.stores.cycles).store):
            stack, wear = make_stack(cycles, shape[1]), objectives[..., accounts.WEAR]
            steps.append(bound(add_cycle_wear, cycles, plan.soc, stack, cost, wear))
        if site.groups.titles:
            most_kw, excess = units.generators.available_kw, violations[..., accounts.SHARED]
            steps.append(bound(add_excess, units.groups, most_kw, plan, 1 / site.scale_kw, excess))
        if site.heat:
            others = (objectives[..., k] for k in (accounts.FUEL, accounts.EMISSIONS))
            steps.append(site.heat.accounting(plan, cost, *others, violations[..., accounts.HEAT]))
        if site.fleets_with_batch_costs:
            steps.append(partial(self._add_batch_costs, plan, cost))
        return outcome, steps + (self._network_steps(self.flows, outcome) if self.flows else [])

    def _add_batch_costs(self, plan: Schedules, cost: FloatArray) -> None:
        names = (unit.name for unit in self.site.parts)
        power_kw = dict(zip(names, by_unit(plan.power_kw * self.site.signs), strict=True))
        power_kw["grid"] = plan.exchange_kw
        for fleet in self.site.fleets_with_batch_costs:
            cost += fleet.batch_cost(power_kw)

    def _network_steps(self, flows: Flows, outcome: Outcome) -> list[Step]:
        plan, _, checks, objectives, violations = outcome
        sources, hours = flows.sources, self.site.units.step_hours
        losses = checks[..., readout.LOSSES], hours, objectives[..., accounts.LOSSES]
        steps: list[Step] = [partial(np.multiply, *losses)]
        if flows.with_deviation:
            mean = checks[..., readout.DEVIATION], checks.shape[1]
            steps.append(partial(np.divide, *mean, objectives[..., accounts.DEVIATION]))
        if flows.has_phases:
            unbalance = checks[..., readout.UNBALANCE_EXCESS]
            steps.append(partial(np.copyto, violations[..., accounts.UNBALANCE], unbalance))
        for limit in self.network_limits():
            excess = violations[..., limit]
            if limit in _CHECK_OF_LIMIT:
                steps.append(partial(np.copyto, excess, checks[..., _CHECK_OF_LIMIT[limit]]))
            elif limit in _KW_CHECK_OF_LIMIT:
                excess_kw = checks[..., _KW_CHECK_OF_LIMIT[limit]]
                steps.append(partial(np.divide, excess_kw, self.site.scale_kw, excess))

        def add_unformed_parts() -> None:
            violations[..., accounts.FORMING] = sources.unformed_parts(plan)

        def add_cost_lines() -> None:
            cost = sources.cost_an_hour(plan) * hours
            objectives[..., accounts.COST] += cost
            objectives[..., accounts.FUEL] += cost

        if sources.forming:
            steps.append(add_unformed_parts)
        if sources.cost_lines:
            steps.append(add_cost_lines)
        return steps

    def limits_that_can_fail(self, repair: bool) -> list[int]:
        site, limits = self.site, [accounts.BALANCE]
        if repair:
            limits += [accounts.CHARGE] * site.stores.may_break_limits
            limits += [accounts.GENERATOR] * site.generators.may_break_limits
        else:
            limits += [accounts.CHARGE] * bool(site.stores.units)
            limits += [accounts.GENERATOR] * site.generators.has_limits_beyond_its_range()
        limits += self.network_limits() + [accounts.SHARED] * bool(site.groups.titles)
        return limits + [accounts.HEAT] * bool(site.heat)

    def network_limits(self) -> list[int]:
        """Those of `accounts.LIMITS` that the site's network has."""
        if self.flows is None:
            return []
        sources = self.flows.sources
        limits = [accounts.VOLTAGE, accounts.LOADING, accounts.CONVERGENCE]
        limits += [accounts.UNBALANCE] * self.flows.has_phases
        limits += [accounts.SLACK] * (len(sources.slack_groups) > 1)
        limits += [accounts.REACTIVE] * bool(sources.limited_slacks)
        return limits + [accounts.FORMING] * bool(sources.forming)
