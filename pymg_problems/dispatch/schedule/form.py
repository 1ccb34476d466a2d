"""Which variable of `x` stands for what."""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.form import Form
from pymg_problems.dispatch.schedule.decoder import Reserves, decode
from pymg_problems.dispatch.schedule.losses import reserve_losses, settle
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.units import GRID
from pymg_problems.network import readout
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.schedules import Decoded, Schedules

NO_VARIABLE = -1


class ScheduleForm(Form):
    """Real variables come period by period, and then the integers period by period.

    A period holds the units' powers, voltage setpoints, taps and on/off states. There is no
    variable for the unit that closes the balance, nor where the bounds meet, as for PV at night.
    """

    def __init__(self, site: Site, flows: Flows | None) -> None:
        super().__init__(site, flows)
        units, n_periods = site.units, site.timeline.n_periods
        n_units = len(site.parts)
        names = site.power_names() + self.control_names
        first_state = len(names)
        names += site.generators.state_names()

        def for_each_period(*parts: FloatArray) -> FloatArray:
            return np.hstack([np.broadcast_to(p, (n_periods, np.shape(p)[-1])) for p in parts])

        least_on, most_on = site.generators.state_range()
        draws = site.signs < 0
        least_kw = np.where(draws, 0.0 - units.upper_kw, units.lower_kw)
        most_kw = np.where(draws, 0.0 - units.lower_kw, units.upper_kw)
        lower = for_each_period(least_kw, self.control_lower, least_on)
        upper = for_each_period(most_kw, self.control_upper, most_on)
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
        self.power_variable, self.control_variable, self.state_variable = (
            np.ascontiguousarray(part) for part in np.hsplit(variable, [n_units, first_state])
        )

    def encode(self, power_kw: FloatArray, controls: FloatArray, on: FloatArray) -> FloatArray:
        x = np.hstack([power_kw * self.site.signs, controls, on])[self.period, self.series]
        return np.clip(x, self.lower, self.upper)

    def decode(self, X: FloatArray, repair: bool) -> Decoded:
        schedules, at = self.site.empty_schedules(len(X)), self.control_variable
        controls = np.clip(X[:, at], self.lower[at], self.upper[at])
        X = X if self.signs is None else X * self.signs
        if self.flows:
            checks = self._decode_on_network(self.flows, X, repair, controls, schedules)
        else:
            none = np.zeros(schedules.exchange_kw.shape)
            self._decode(X, np.arange(len(X)), repair, Reserves(none, none), schedules)
            checks = np.empty((*none.shape, 0))
        return Decoded(schedules, controls, checks)

    def _decode(
        self, X: FloatArray, rows: np.ndarray, repair: bool, reserves: Reserves, out: Schedules
    ) -> None:
        scratch = np.empty((4, len(self.site.parts)))
        variables = (self.power_variable, self.state_variable)
        run = decode.soonest_for(len(X), self.site.n_cells)
        run(self.site.units, *variables, repair, X, rows, reserves, scratch, out)

    def _decode_on_network(
        self, flows: Flows, X: FloatArray, repair: bool, controls: FloatArray, out: Schedules
    ) -> FloatArray:
        grid, shape = self.site.units.grid, out.exchange_kw.shape
        reserves = Reserves(np.full(shape, first_reserve_kw(flows)), np.full(shape, -np.inf))
        checks, rows = np.zeros((*shape, readout.N_CHECKS)), np.arange(len(X))
        reserve = reserve_losses.soonest_for(len(X), shape[1])
        settle(
            out,
            repair,
            lambda count: self._decode(X, rows[:count], repair, reserves, out),
            lambda: flows.update(checks, out, controls, out.changed),
            lambda: reserve(grid, checks, self.tolerance_kw, reserves, out, rows),
        )
        out.exchange_kw[:] += checks[..., readout.LOSSES]
        return checks


def first_reserve_kw(flows: Flows) -> float:
    return -np.inf if flows.may_gain else 0.0
