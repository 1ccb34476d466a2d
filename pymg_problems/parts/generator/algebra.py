"""Generators in the exact model."""

import casadi
import numpy as np
from scipy import sparse

from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.generator.arrays import GeneratorArrays
from pymg_problems.parts.generator.curve_algebra import add_curves, cold_starts
from pymg_problems.parts.generator.fleet import Generators
from pymg_problems.parts.losses import algebra as losses
from pymg_problems.parts.terms import Terms, Variant, preceding, row_sums, times, total


def add(program: Program, fleet: Generators, variant: Variant) -> Terms:
    """Unit commitment, with the state u, the start v and the power P.

    min_kw u <= P <= most_kw u, and v[t] >= u[t] - u[t-1]
    cost = h (cost_per_hour u + cost_per_kwh P + cost_per_kw2h P^2) + start_cost v
    A tangent at p stands in for P^2 as square >= 2 p P - p^2 u.
    """
    units, shape = fleet.arrays, (fleet.timeline.n_periods, len(fleet.units))
    if not fleet.units:
        return Terms(casadi.MX(*shape), casadi.MX(0))
    least_on, most_on = fleet.state_range()
    least_kw = units.min_kw * least_on * ~units.can_stop
    power = program.variable("generation", shape, least_kw, units.most_kw)
    on, cost = casadi.MX(casadi.DM(most_on)), casadi.MX(0)
    if any(fleet.may_be_off):
        on = program.variable("on", shape, least_on, most_on, integer=bool(units.can_stop.any()))
    was_on = preceding(on, units.initially_on)
    if units.can_stop.any():
        stops = np.flatnonzero(units.can_stop).tolist()
        program.require(0, (power - times(on, units.min_kw))[:, stops], np.inf)
        program.require(-np.inf, (power - times(on, units.most_kw))[:, stops], 0)
        # The rows below imply this bound, unless the outage lies beyond a rolling window's end.
        starts = program.variable("starts", shape, 0, np.where(units.may_start, np.inf, 0))
        program.require(0, starts - on + was_on, np.inf)
        cost += total(starts, units.start_cost)
        cost = sum(cold_starts(program, units, on, starts, starts - on + was_on), start=cost)
        # Rajan and Takriti's inequalities: a recent start means on, and a recent stop means off.
        for changes, state, least in (
            (starts, on, units.min_up),
            (starts - on + was_on, 1 - on, units.min_down),
        ):
            for index in np.flatnonzero(least > 1).tolist():
                recent = _recent_sums(changes[:, index], int(least[index]))
                program.require(-np.inf, recent - state[:, index], 0)
    _add_ramps(program, units, power, on, was_on)

    an_hour = total(power, units.cost_per_kwh) + total(on, units.cost_per_hour)
    if units.cost_per_kw2h.any():
        square = power**2
        if variant.tangents_kw:
            square = program.variable("square", shape, 0, np.inf)
            for point in variant.tangents_kw:
                program.require(0, square - times(power, 2 * point) + times(on, point**2), np.inf)
        an_hour += total(square, units.cost_per_kw2h)
    hours = fleet.timeline.step_hours
    co2_kg = total(power, units.co2_kg_per_kwh) + total(on, units.co2_kg_per_hour)
    if len(units.curves):
        more, more_kg = add_curves(program, units, power, on, variant)
        an_hour, co2_kg = an_hour + more, co2_kg + more_kg
    running_kw = row_sums(times(on, units.available_kw))
    terms = Terms(power, cost + an_hour * hours, co2_kg * hours, running_kw)
    if not len(units.losses):
        return terms
    range_kw = least_kw, units.most_kw
    return terms._replace(losses_kw=losses.add(program, units.losses, power, range_kw, variant))


def _recent_sums(column: Expression, n_periods: int) -> Expression:
    size = column.shape[0]
    lags = np.arange(min(n_periods, size))
    return casadi.DM(sparse.diags([1.0] * len(lags), -lags, (size, size), "csc")) @ column


def _add_ramps(
    program: Program, units: GeneratorArrays, power: Expression, on: Expression, was_on: Expression
) -> None:
    """P[t] - P[t-1] <= ramp u[t-1] + max(ramp, min_kw) (1 - u[t-1]), and likewise downwards."""
    rise = power - preceding(power, np.nan_to_num(units.initial_kw))
    for change, ramp_kw, running in (
        (rise, units.ramp_up_kw, was_on),
        (-rise, units.ramp_down_kw, on),
    ):
        limited = np.flatnonzero(ramp_kw < units.max_kw).tolist()
        ramp_kw = np.minimum(ramp_kw, units.max_kw)
        switch_kw = np.maximum(ramp_kw, units.min_kw)  # The most that a start or a stop may jump.
        ceiling = np.tile(switch_kw, (power.shape[0], 1))
        ceiling[0, np.isnan(units.initial_kw)] = np.inf
        if limited:
            jump = change + times(running, switch_kw - ramp_kw)
            program.require(-np.inf, jump[:, limited], ceiling[:, limited])
