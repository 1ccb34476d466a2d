"""Which variable of `x` stands for what."""

from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.form import Form
from pymg_problems.dispatch.schedule.decoder import Reserves, decode, empty_scratch
from pymg_problems.dispatch.schedule.losses import reserve_losses, settle
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.units import GRID
from pymg_problems.network import readout
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.schedules import Decoded, Schedules

NO_VARIABLE = -1


class ScheduleForm(Form):
    """Real variables come period by period, and then the integers period by period.

    A period holds the units' powers, heat, voltage setpoints, taps and on/off states. There is
    no variable for the unit that closes the balance, nor where the bounds meet, as for PV at night.
    """

    def __init__(self, site: Site, flows: Flows | None) -> None:
        super().__init__(site, flows)
        units, n_periods = site.units, site.timeline.n_periods
        n_units = len(site.parts)
        heat_names, none = site.heat.heat_names() if site.heat else [], np.empty(0)
        least_heat_kw, most_heat_kw = site.heat.variable_ranges_kw() if site.heat else (none, none)
        names = site.power_names() + heat_names + self.control_names
        first_state = len(names)
        names += site.generators.state_names()

        def for_each_period(*parts: FloatArray) -> FloatArray:
            return np.hstack([np.broadcast_to(p, (n_periods, np.shape(p)[-1])) for p in parts])

        least_on, most_on = site.generators.state_range()
        draws = site.signs < 0
        least_kw = np.where(draws, 0.0 - units.upper_kw, units.lower_kw)
        most_kw = np.where(draws, 0.0 - units.lower_kw, units.upper_kw)
        lower = for_each_period(least_kw, least_heat_kw, self.control_lower, least_on)
        upper = for_each_period(most_kw, most_heat_kw, self.control_upper, most_on)
        is_free = lower < upper
        if units.swing != GRID:
            is_free[:, units.swing] = False
        if units.surplus_rule.applies:
            is_free[:, units.renewables.first : units.renewables.stop] = False
        is_integer = np.arange(len(names)) >= first_state - self.n_whole_taps

        cells = [np.nonzero(is_free & kind) for kind in (~is_integer, is_integer)]
        self.period = np.concatenate([rows for rows, _ in cells])
        self.series = np.concatenate([columns for _, columns in cells])
        self.n_integers = len(cells[1][0])
        self.lower, self.upper = lower[self.period, self.series], upper[self.period, self.series]
        signs = np.append(site.signs, np.ones(len(names) - n_units))
        self.signs = signs[self.series] if draws.any() else None
        """For each variable, as `Site.signs`. None if all are 1."""
        pairs = zip(self.series.tolist(), self.period.tolist(), strict=True)
        self.variable_names = [f"{names[column]}[{period}]" for column, period in pairs]

        variable = np.full(lower.shape, NO_VARIABLE)
        variable[self.period, self.series] = np.arange(len(self.period))
        parts = np.hsplit(variable, [n_units, n_units + len(heat_names), first_state])
        self.power_variable, self.heat_variable, self.control_variable, self.state_variable = map(
            np.ascontiguousarray, parts
        )

    def encode(
        self,
        power_kw: FloatArray,
        controls: FloatArray,
        on: FloatArray,
        heat_kw: FloatArray | None = None,
    ) -> FloatArray:
        if heat_kw is None:
            heat_kw = self.site.heat.heat_beside(power_kw) if self.site.heat else on[:, :0]
        x = np.hstack([power_kw * self.site.signs, heat_kw, controls, on])[self.period, self.series]
        return np.clip(x, self.lower, self.upper)

    def bind(self, X: FloatArray, repair: bool) -> tuple[Decoded, list[Step]]:
        site, flows, at = self.site, self.flows, self.control_variable
        plan, controls, checks = found = self._empty(len(X))
        steps: list[Step] = []
        if at.size:
            steps.append(partial(X.take, at, 1, controls, "clip"))
            steps.append(partial(controls.clip, self.lower[at], self.upper[at], controls))
        if self.signs is not None:
            steps.append(partial(np.multiply, X, self.signs, X := np.empty(X.shape)))
        reserves_kw, rows = np.zeros((2, *plan.exchange_kw.shape)), np.arange(len(X))
        reserves, scratch = Reserves(*reserves_kw), empty_scratch(site.units)
        given = site.units, self.power_variable, self.state_variable, repair, X
        size = len(X), site.n_cells
        run = Bound(decode, *given, rows, reserves, scratch, plan, size=size, rows=rows)
        last: list[Step] = []
        if site.heat:
            before, after = site.heat.steps(plan, repair)
            steps += [partial(self._read_wishes, X, plan), *[before] * bool(repair)]
            last.append(after)
        if flows is None:
            return found, [*steps, run, *last]

        first_kw = np.reshape([-np.inf if flows.may_gain else 0.0, -np.inf], (2, 1, 1))
        missed = site.units.grid, checks, self.tolerance_kw, reserves, plan, rows
        reserve = Bound(reserve_losses, *missed, size=plan.exchange_kw.shape)
        return found, [
            *steps,
            partial(np.copyto, rows, rows.copy()),
            partial(np.copyto, reserves_kw, first_kw),
            partial(settle, plan, repair, run, self._flow_step(found), reserve),
            partial(np.add, plan.exchange_kw, checks[..., readout.LOSSES], plan.exchange_kw),
            *last,
        ]

    def _read_wishes(self, X: FloatArray, plan: Schedules) -> None:
        """What `x` asks for before any repair, which the heat side starts from."""
        site = self.site
        for wish, at, otherwise in (
            (plan.power_kw, self.power_variable, site.units.upper_kw),
            (plan.heat_kw, self.heat_variable, 0.0),
            (plan.on, self.state_variable, site.generators.state_range()[1]),
        ):
            wish[:] = np.where(at >= 0, X[:, at], otherwise) if X.size else otherwise
        np.greater(plan.on, 0.5, out=plan.on)
