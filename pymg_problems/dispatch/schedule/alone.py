"""`Evaluator.by_period` for one point, which pygmo's algorithms ask for, with the very same bits.

Making arrays and checking their types would take longer than the kernels do. So the arrays are
made once, and each kernel is bound to them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.schedule.decoder import Reserves, decode
from pymg_problems.dispatch.schedule.form import ScheduleForm, first_reserve_kw
from pymg_problems.dispatch.schedule.losses import reserve_losses, settle
from pymg_problems.network import readout
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.grid.charges import add_charges
from pymg_problems.parts.shared.kernel import add_excess

_CHECK_OF_LIMIT = {
    accounts.VOLTAGE: readout.VOLTAGE_EXCESS,
    accounts.LOADING: readout.OVERLOAD,
    accounts.CONVERGENCE: readout.DIVERGENCE,
}
_BEYOND_THE_KERNELS = {accounts.SLACK, accounts.REACTIVE, accounts.FORMING}


def can_go_alone(form: ScheduleForm, limits: list[int]) -> bool:
    """Whether kernels give all of its objectives and limits."""
    flows = form.flows
    if form.site.fleets_with_batch_costs:
        return False
    return flows is None or (
        isinstance(flows, CompiledFlows)
        and not flows.sources.cost_lines
        and _BEYOND_THE_KERNELS.isdisjoint(limits)
    )


class Alone:
    """It serves one thread at a time."""

    def __init__(
        self, form: ScheduleForm, repair: bool, objectives: list[int], limits: list[int]
    ) -> None:
        site, units, n_periods = form.site, form.site.units, form.site.timeline.n_periods
        self._form, self._X = form, np.zeros((1, len(form.lower)))
        self._x, self._whole = self._X[0], self._X[0, len(form.lower) - form.n_integers :]
        self._plan = plan = site.empty_schedules(1)

        # One array holds all three, so that one call picks the wanted columns.
        widths = len(accounts.OBJECTIVES), len(accounts.LIMITS), readout.N_CHECKS
        self._cells = np.zeros(n_periods * sum(widths))

        def tables(cells: np.ndarray) -> list[np.ndarray]:
            parts = np.split(cells, n_periods * np.cumsum(widths[:-1]))
            return [part.reshape(1, n_periods, -1) for part in parts]

        scores, excess, checks = tables(self._cells)
        score_at, excess_at, check_at = (t[0].T for t in tables(np.arange(len(self._cells))))
        self._wanted = np.array(
            [score_at[k] for k in objectives]
            + [
                check_at[_CHECK_OF_LIMIT[k]] if k in _CHECK_OF_LIMIT else excess_at[k]
                for k in limits
            ]
        )
        self._slacks = np.repeat([0.0, form.slack], [len(objectives), len(limits)])

        steps: list[Callable[[], object]] = self._decoding(repair, checks)
        steps.append(accounts.account.bound_to(units, plan, site.scale_kw, scores, excess))
        if accounts.LOSSES in objectives:
            losses = checks[..., readout.LOSSES], units.step_hours, scores[..., accounts.LOSSES]
            steps.append(partial(np.multiply, *losses))
        if len((charges := site.link.charges).reached):
            bill = plan.exchange_kw, scores[..., accounts.COST]
            limit_kw = units.grid.max_import_kw
            steps.append(add_charges.bound_to(charges, limit_kw, units.step_hours, *bill))
        if site.groups.titles:
            most_kw, shared = units.generators.available_kw, excess[..., accounts.SHARED]
            steps.append(partial(shared.fill, 0.0))
            steps.append(
                add_excess.bound_to(units.groups, most_kw, plan, 1 / site.scale_kw, shared)
            )
        self._steps = steps

    def _decoding(self, repair: bool, checks: FloatArray) -> list[Callable[[], object]]:
        form, plan, x, flows = self._form, self._plan, self._x, self._form.flows
        units, rows = form.site.units, np.arange(1)
        reserves_kw = np.zeros((2, *plan.exchange_kw.shape))
        reserves, scratch = Reserves(*reserves_kw), np.empty((4, len(form.site.parts)))
        variables = (form.power_variable, form.state_variable)
        run = decode.bound_to(units, *variables, repair, self._X, rows, reserves, scratch, plan)
        steps: list[Callable[[], object]] = []
        if form.n_integers:
            steps.append(partial(np.rint, self._whole, self._whole))
        if form.signs is not None:
            steps.append(partial(np.multiply, x, form.signs, x))
        if not isinstance(flows, CompiledFlows):
            return [*steps, run]

        at, controls = form.control_variable, np.empty((1, *form.control_variable.shape))
        if at.size:
            lower, upper, settings = form.lower[at], form.upper[at], controls[0]
            steps.append(lambda: x.take(at).clip(lower, upper, settings))
        first_kw = np.reshape([first_reserve_kw(flows), -np.inf], (2, 1, 1))
        reserve = reserve_losses.bound_to(
            units.grid, checks, form.tolerance_kw, reserves, plan, rows
        )
        solve = flows.bound_to(checks, plan, controls)
        return [
            *steps,
            partial(np.copyto, reserves_kw, first_kw),
            partial(settle, plan, repair, lambda _: run(), solve, reserve),
            partial(np.add, plan.exchange_kw, checks[..., readout.LOSSES], plan.exchange_kw),
        ]

    def fitness(self, x: FloatArray) -> FloatArray:
        self._x[:] = x
        for step in self._steps:
            step()
        return np.add.reduce(self._cells.take(self._wanted), 1) - self._slacks
