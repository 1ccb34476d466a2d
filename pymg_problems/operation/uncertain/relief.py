"""Redispatch within a scenario, where the cheapest clearing breaks a limit of the network.

The power flow measures what each open unit does to the excess. Those that remove it most cheaply
are moved by a Newton step and held there, and the period is cleared again around them.
"""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.dispatch.site import Site
from pymg_problems.network import readout
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.schedules import Schedules

_PROBE = 1e-4  # Of the peak load.
_FIRST_STEP = 0.95  # A whole step overshoots where a voltage bends.
_LEAST_EFFECT = 1e-4  # The excess that a move of the peak load would remove.


def _excess(checks: FloatArray) -> FloatArray:
    return checks[..., readout.VOLTAGE_EXCESS] + checks[..., readout.OVERLOAD]


class Relief:
    def __init__(self, site: Site, flows: Flows, is_ahead: BoolArray, slack: float) -> None:
        units, generators = site.units, site.units.generators
        self._site, self._flows = site, flows
        pumps = np.arange(units.renewables.stop, units.shedding.first)  # Their heat holds them.
        self._open = np.setdiff1d(np.flatnonzero(~is_ahead), pumps)
        self._tolerance = 0.1 * slack / site.timeline.n_periods
        fleets = (units.stores, generators, units.renewables, units.shedding)
        prices = np.concatenate([fleet.cost_per_kwh for fleet in fleets])
        self._cost_per_kwh = np.insert(prices, units.renewables.stop, 0 * pumps)
        around = (generators.first, len(site.parts) - units.renewables.first)
        self._cost_per_kw2h = np.pad(generators.cost_per_kw2h, around)

    def step(
        self,
        checks: FloatArray,
        plan: Schedules,
        controls: FloatArray,
        prices: FloatArray,
        held_kw: FloatArray,
        is_open: BoolArray,
        is_first: bool,
    ) -> BoolArray:
        """Hold units in `held_kw`, and give the cells in which any was moved."""
        excess, is_moved = _excess(checks), np.zeros_like(is_open)
        cells = np.nonzero(
            is_open & (excess > self._tolerance) & (checks[..., readout.DIVERGENCE] == 0)
        )
        if not (len(cells[0]) and len(self._open)):
            return is_moved
        power_kw, excess = plan.power_kw[cells], excess[cells]
        settings = self._flows.as_applied(plan, controls)[cells]
        slope = self._slopes(cells[1], power_kw, settings, excess)
        low_kw, high_kw = self._windows_kw(cells[1], plan.on[cells])
        room_kw = np.where(slope < 0, high_kw, low_kw) - power_kw
        relief = np.maximum(-slope * room_kw, 0)
        margin = self._cost_per_kwh + 2 * self._cost_per_kw2h * power_kw - prices[cells][:, None]
        dearness = np.maximum(margin * np.sign(room_kw), 1e-9) / np.maximum(abs(slope), 1e-100)

        order = np.argsort(dearness, axis=1)
        ranked = np.take_along_axis(relief, order, axis=1)
        wanted = (_FIRST_STEP if is_first else 1.0) * excess[:, None] + self._tolerance
        taken = np.empty_like(relief)
        cheaper = ranked.cumsum(axis=1) - ranked
        np.put_along_axis(taken, order, np.clip(wanted - cheaper, 0, ranked), axis=1)
        moves = taken > 0.01 * self._tolerance
        new_kw = power_kw + room_kw * taken / np.maximum(relief, 1e-100)
        held_kw[cells] = np.where(moves, new_kw, held_kw[cells])
        is_moved[cells] = moves.any(axis=1)
        return is_moved

    def _slopes(
        self, periods: np.ndarray, power_kw: FloatArray, controls: FloatArray, excess: FloatArray
    ) -> FloatArray:
        """The excess's rise per kW, taken the way that worsens it: the other may end at zero."""
        scale_kw, slope = self._site.scale_kw, np.zeros_like(power_kw)
        for unit in self._open:
            probe_kw = _PROBE * scale_kw * (np.arange(power_kw.shape[1]) == unit)
            up, down = (
                _excess(self._flows(periods, power_kw + way * probe_kw, controls)) - excess
                for way in (1, -1)
            )
            slope[:, unit] = np.where(up > down, up, -down) * (np.minimum(up, down) < 0) / _PROBE
        return np.where(abs(slope) > _LEAST_EFFECT, slope / scale_kw, 0.0)

    def _windows_kw(self, periods: np.ndarray, on: FloatArray) -> tuple[FloatArray, FloatArray]:
        units = self._site.units
        low_kw, high_kw = units.lower_kw[periods], units.upper_kw[periods]
        low_kw[:, units.generator_units] = on * units.generators.min_kw
        high_kw[:, units.generator_units] *= on
        return low_kw, high_kw
