"""How fast a battery that starts outside its band can return, by a trial of the repair.

The trial asks for the battery's full power, and all the help that the other units can give. So it
sees the grid's limits, ramps, least times and shared limits, but not a network's.
"""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.dispatch.schedule.decoder import repaired
from pymg_problems.dispatch.units import GRID, Units
from pymg_problems.parts.schedules import Schedules

_ROUNDING_KW = 1e-6


def pace_back_kw(units: Units, outside: FloatArray, losses_kw: float) -> FloatArray:
    """(periods, stores). `outside` is -1 for a store below its band, 1 above it, and else 0."""
    pace_kw = np.zeros(units.stores.floor.shape)
    for side in np.unique(outside[outside != 0]):
        is_returning = outside == side
        # Generators start for it, unless their least power would then have nowhere to go.
        trials = [_trial(units, is_returning, side, on, losses_kw) for on in (side < 0, False)]
        surplus_kw = [
            np.maximum(-trial.exchange_kw - units.grid.max_export_kw, 0).sum() for trial in trials
        ]
        power_kw = trials[int(surplus_kw[0] > surplus_kw[1] + _ROUNDING_KW)].power_kw[0]
        pace_kw += is_returning * np.maximum(side * power_kw[:, : len(outside)], 0)
    return pace_kw


def _trial(
    units: Units, is_returning: BoolArray, side: float, on: bool, losses_kw: float
) -> Schedules:
    """No other store gives its energy away, as it may be needed later."""
    stores, is_above = units.stores, is_returning & (side > 0)
    stores = stores._replace(
        max_charge_kw=stores.max_charge_kw * ~is_above,
        max_discharge_kw=stores.max_discharge_kw * is_above,
        floor=np.where(is_returning, -np.inf, stores.floor),
        ceiling=np.where(is_returning, np.inf, stores.ceiling),
    )
    wanted_kw = (units.upper_kw if side < 0 else units.lower_kw).copy()
    wanted_kw[:, : len(is_returning)] = np.where(is_returning, side * np.inf, 0.0)
    wanted_kw[:, units.shedding.first :] = 0.0
    states = np.full((1, *units.generators.may_run.shape), float(on))
    units = units._replace(stores=stores, swing=GRID)
    return repaired(units, wanted_kw[None], states, losses_kw, 0.0)
