"""Stores in the exact model."""

import casadi
import numpy as np

from pymg_problems.core.arrays import IntArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.fleet import each
from pymg_problems.parts.storage.fleet import Stores
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.storage.nonlinear import binaries, wear_bound
from pymg_problems.parts.terms import Terms, Variant, include, preceding, times, total


def add(program: Program, fleet: Stores, variant: Variant) -> Terms:
    """soc[t] = kept soc[t-1] + h (charge_efficiency charge - discharge / discharge_efficiency) / E

    less any drain and any loss by an efficiency curve, within soc_min and soc_max. If `exclusive`,
    a binary z forbids both at once: charge <= max_charge_kw z, and
    discharge <= max_discharge_kw (1 - z).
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
    curved = np.flatnonzero(stores.n_bends)
    loss = program.variable("store_loss", (shape[0], len(curved)), -np.inf, np.inf)
    if len(curved):
        change -= loss @ casadi.sparsify(casadi.DM(np.diag(stores.soc_gain_per_kw)[curved]))
    program.require(-stores.drain, soc - times(before, stores.kept) - change, -stores.drain)
    if variant.exclusive:
        most_kw = stores.max_discharge_kw
        charging = program.variable("charging", shape, most_kw == 0, 1, integer=True)
        program.require(-np.inf, charge - times(charging, stores.max_charge_kw), 0)
        program.require(-np.inf, discharge + times(charging, most_kw), most_kw)
    wear = _wear_an_hour(stores, charge + discharge, before, variant)
    if stores.charging_surcharge.any():
        wear += total(charge, stores.charging_surcharge)
    cost = wear * fleet.timeline.step_hours
    if not variant.sliced:  # A window writes these for itself.
        _add_binaries(program, fleet, variant, [charge, discharge, soc, loss])
        if fleet.is_relaxed and not variant.may_fall_short:
            cost += _cycle_wear(program, fleet, variant, soc)
    return Terms(discharge - charge, cost)


def _model_of(*given: Expression) -> tuple[LinearModel, list[IntArray]]:
    """With these as its first columns, in CasADi's order."""
    model = LinearModel()
    return model, [model.columns(0, np.ones(matrix.shape[::-1])).T for matrix in given]


def _add_binaries(
    program: Program, fleet: Stores, variant: Variant, given: list[Expression]
) -> None:
    stores = fleet.arrays
    if not (stores.rules.size or stores.bends.size):
        return
    model, (charge, discharge, soc, loss) = _model_of(*given)
    flows = np.array([charge, discharge])
    concave, convex = binaries.add_curves(model, stores, flows, loss)
    binaries.hold_in_order(model, concave)
    if stores.rules.size:
        binaries.add_rules(model, stores, flows, soc, must_end=not variant.may_fall_short)
    include(program, model, casadi.veccat(*given), "store_parts", "store_choices")
    if convex and (variant.exclusive or (fleet.outside > 0).any()):  # Where waste may pay.
        order = LinearModel()
        order.columns(0, model.upper[~model.is_integer])
        binaries.hold_in_order(order, convex)
        reals = casadi.veccat(*given, program.symbol("store_parts"))
        include(program, order, reals, "store_none", "store_order")


def _cycle_wear(program: Program, fleet: Stores, variant: Variant, soc: Expression) -> Expression:
    (model, (places,)), earlier = _model_of(soc), 0.0
    paths = [values["soc"] for values in (*variant.seen, variant.around) if values]
    for column, (index, past) in enumerate(zip(fleet.cycles.store, fleet.cycles.past, strict=True)):
        lines = fleet.wear_lines(column, paths)
        wear_bound.add_wear(model, places[:, index], past, lines)
        earlier += wear_bound.cost_of(past, lines)  # A window's accounts count its open cycles too.
    # Its size follows the tangents, so that it may not take another variant's values as a start.
    name = f"store_travel_{len(model.cost)}"
    return earlier + include(program, model, casadi.vec(soc), name, "store_none")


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
