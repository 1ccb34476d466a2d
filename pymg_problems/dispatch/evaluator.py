"""Candidates to schedules, power flows, objectives and violations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.form import Form
from pymg_problems.network import readout
from pymg_problems.numeric.threads import in_threads
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.fleet import by_unit
from pymg_problems.parts.grid.charges import add_charges
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.shared.kernel import add_excess

_CELLS_A_BLOCK = 200_000  # Bounds the working memory, whatever the batch.
# Larger blocks leave the processor's cache, and the allocator asks the system for each afresh.
_CACHED_CELLS, _ROWS_A_BLOCK = 32_000, 128
_NODE_FLOWS_A_THREAD = 12_000
_CELLS_A_THREAD = 60_000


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
        columns = {accounts.SLACK: readout.SLACK_EXCESS, accounts.REACTIVE: readout.REACTIVE_EXCESS}
        self._slack_limits = [(k, columns[k]) for k in self.network_limits() if k in columns]

    def run(self, X: FloatArray, repair: bool) -> Outcome:
        site, shape = self.site, (len(X), self.site.timeline.n_periods)
        schedules, controls, checks = self.form.decode(X, repair)
        objectives = np.zeros((*shape, len(accounts.OBJECTIVES)))
        violations = np.zeros((*shape, len(accounts.LIMITS)))
        if self.flows:
            objectives[..., accounts.LOSSES] = checks[..., readout.LOSSES] * site.units.step_hours
            violations[..., accounts.VOLTAGE] = checks[..., readout.VOLTAGE_EXCESS]
            violations[..., accounts.LOADING] = checks[..., readout.OVERLOAD]
            violations[..., accounts.CONVERGENCE] = checks[..., readout.DIVERGENCE]
        size = len(X), site.n_cells
        account = accounts.account.soonest_for(*size)
        account(site.units, schedules, site.scale_kw, objectives, violations)
        units, charges = site.units, site.link.charges
        if len(charges.reached):
            limit_kw, bill = units.grid.max_import_kw, objectives[..., accounts.COST]
            add = add_charges.soonest_for(*size)
            add(charges, limit_kw, units.step_hours, schedules.exchange_kw, bill)
        if site.groups.titles:
            most_kw, excess = units.generators.available_kw, violations[..., accounts.SHARED]
            add = add_excess.soonest_for(*size)
            add(units.groups, most_kw, schedules, 1 / site.scale_kw, excess)
        for fleet in site.fleets_with_batch_costs:
            powers_kw = by_unit(schedules.power_kw * site.signs)
            names = (unit.name for unit in site.parts)
            objectives[..., accounts.COST] += fleet.batch_cost(
                dict(zip(names, powers_kw, strict=True))
            )
        if self.flows:
            controls = self.flows.as_applied(schedules, controls)
            sources = self.flows.sources
            for limit, column in self._slack_limits:
                violations[..., limit] = checks[..., column] / site.scale_kw
            if sources.forming:
                violations[..., accounts.FORMING] = sources.unformed_parts(schedules)
            if sources.cost_lines:
                cost = sources.cost_an_hour(schedules) * site.units.step_hours
                objectives[..., accounts.COST] += cost
                objectives[..., accounts.FUEL] += cost
        return Outcome(schedules, controls, checks, objectives, violations)

    def limits_that_can_fail(self, repair: bool) -> list[int]:
        site, limits = self.site, [accounts.BALANCE]
        if not repair:
            limits += [accounts.CHARGE] * bool(site.stores.units)
            limits += [accounts.GENERATOR] * site.generators.has_limits_beyond_its_range()
        return limits + self.network_limits() + [accounts.SHARED] * bool(site.groups.titles)

    def network_limits(self) -> list[int]:
        """Those of `accounts.LIMITS` that the site's network has."""
        if self.flows is None:
            return []
        sources = self.flows.sources
        limits = [accounts.VOLTAGE, accounts.LOADING, accounts.CONVERGENCE]
        limits += [accounts.SLACK] * (len(sources.slack_groups) > 1)
        limits += [accounts.REACTIVE] * bool(sources.limited_slacks)
        return limits + [accounts.FORMING] * bool(sources.forming)

    def by_period(
        self,
        X: FloatArray,
        repair: bool,
        objectives: list[int],
        limits: list[int],
        keep: Callable[[int, Outcome], None] | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """The chosen objectives and violations, each (candidates, columns, periods). Threaded.

        `keep` is given the first row and the outcome of each block of candidates.
        """
        n_periods = self.site.timeline.n_periods
        values = np.empty((len(X), len(objectives), n_periods))
        excesses = np.empty((len(X), len(limits), n_periods))
        cells = self.site.n_cells
        block = max(_CACHED_CELLS // cells, min(_ROWS_A_BLOCK, _CELLS_A_BLOCK // cells), 1)

        def fill(first: int, stop: int) -> None:
            for begin in range(first, stop, block):
                rows = slice(begin, min(begin + block, stop))
                outcome = self.run(X[rows], repair)
                values[rows] = outcome.objectives.swapaxes(1, 2)[:, objectives]
                excesses[rows] = outcome.violations.swapaxes(1, 2)[:, limits]
                if keep:
                    keep(begin, outcome)

        if isinstance(self.flows, CompiledFlows):
            in_threads(fill, len(X), _NODE_FLOWS_A_THREAD // self.flows.fixed_pu.size)
        else:
            in_threads(fill, len(X), len(X) if self.flows else _CELLS_A_THREAD // cells)
        return values, excesses
