"""Stores in the exact model."""

import casadi
import numpy as np

from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.fleet import each
from pymg_problems.parts.storage.fleet import Stores
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.terms import Terms, Variant, preceding, times, total


def add(program: Program, fleet: Stores, variant: Variant) -> Terms:
    """soc[t] = kept soc[t-1] + h (charge_efficiency charge - discharge / discharge_efficiency) / E

    less any drain, within soc_min and soc_max. If `exclusive`, a binary z forbids both at once:
    charge <= max_charge_kw z, and discharge <= max_discharge_kw (1 - z).
    """
    stores, shape = fleet.arrays, (fleet.timeline.n_periods, len(fleet.units))
    if not fleet.units:
        return Terms(casadi.MX(*shape), casadi.MX(0))
    charge = program.variable("charge", shape, 0, stores.max_charge_kw)
    discharge = program.variable("discharge", shape, 0, stores.max_discharge_kw)
    floor, ceiling = stores.soc_min, stores.soc_max
    if variant.may_fall_short:
        floor = np.minimum(floor.min(axis=0), stores.soc_initial) - stores.drain.cumsum(axis=0)
    soc = program.variable("soc", shape, floor, ceiling)
    if variant.may_fall_short:
        lack_kwh = program.variable("soc_lack", shape, 0, np.inf)
        per_kwh = 1 / each(fleet.units, "capacity_kwh")
        program.require(stores.soc_min, soc + times(lack_kwh, per_kwh), np.inf)
    before = preceding(soc, stores.soc_initial)
    change = times(charge, stores.soc_gain_per_kw) - times(discharge, stores.soc_drop_per_kw)
    program.require(-stores.drain, soc - times(before, stores.kept) - change, -stores.drain)
    if variant.exclusive:
        most_kw = stores.max_discharge_kw
        charging = program.variable("charging", shape, most_kw == 0, 1, integer=True)
        program.require(-np.inf, charge - times(charging, stores.max_charge_kw), 0)
        program.require(-np.inf, discharge + times(charging, most_kw), most_kw)
    wear = _wear_an_hour(stores, charge + discharge, before, variant)
    return Terms(discharge - charge, wear * fleet.timeline.step_hours)


def _wear_an_hour(
    stores: StorageArrays, throughput: Expression, before: Expression, variant: Variant
) -> Expression:
    """(charge + discharge) (cost_per_kwh + sum of a exp(b soc[t-1])), its tangent, or its least."""
    wear = total(throughput, stores.cost_per_kwh)
    for size, rate in stores.wear_curve.transpose(1, 2, 0):
        if variant.exact_physics:
            wear += total(throughput * casadi.exp(times(before, rate)), size)
        elif variant.wear_around:
            near = variant.wear_around
            soc_near = np.vstack([stores.soc_initial, near["soc"][:-1]])
            price = size * np.exp(rate * soc_near)
            slope = price * rate * (near["charge"] + near["discharge"])
            wear += total(throughput, price) + total(before - soc_near, slope)
        else:
            ends = [stores.soc_initial, stores.soc_min.min(axis=0), stores.soc_max.max(axis=0)]
            least = np.exp(np.min(rate * np.array(ends), axis=0))
            wear += total(throughput, size * least)
    return wear
