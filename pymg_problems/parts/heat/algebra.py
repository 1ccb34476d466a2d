"""Heat in the exact model."""

from collections.abc import Iterator

import casadi
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Expression
from pymg_problems.parts.audit import TOLERANCE
from pymg_problems.parts.fleet import Wish
from pymg_problems.parts.heat.fleet import Heat
from pymg_problems.parts.terms import Model, Terms, preceding, row_sums, times, total

_FIRST_TANGENTS = 24
_SHORT, _SURPLUS, _TANKS = range(3)


def add(model: Model, fleet: Heat) -> Terms:
    """The givers' heat H meets the load exactly.

    A heat pump has H = COP P. A CHP unit of a fixed ratio has H <= heat_per_kwh P, and vents the
    rest.
    """
    program, heat, hours = model.program, fleet.stated, fleet.timeline.step_hours
    n_periods, bounds = fleet.timeline.n_periods, fleet.bounds(model.reach_kw)
    made = program.variable("heat", (n_periods, heat.first_tank), *bounds["heat"])
    load = program.variable("heat_load", (n_periods, 1), *bounds["heat_load"])
    for giver, unit in enumerate(heat.unit.tolist()):
        if heat.first_region <= giver < heat.first_pump:
            _add_region(model, fleet, giver, made[:, giver])
        else:
            left = times(model.power_kw[:, unit], heat.heat_per_kw[:, [giver]]) - made[:, giver]
            program.require(0, left, np.inf if giver < heat.first_region else 0)
    lack = casadi.MX(n_periods, _TANKS + len(fleet.tanks))
    if model.variant.may_fall_short:
        lack = times(program.variable("heat_lack", lack.shape, 0, np.inf), 1 / _weights(fleet))
    net = (
        row_sums(made) + _add_tanks(model, fleet, lack) - load + lack[:, _SHORT] - lack[:, _SURPLUS]
    )

    prices = heat.cost_per_kwh[:, : heat.first_tank]
    is_fuel = np.ones(heat.first_tank)
    is_fuel[heat.first_pump : heat.first_boiler] = is_fuel[heat.first_shed :] = 0
    fuel = total(made, prices * is_fuel) + _squares_an_hour(model, fleet, made)
    return Terms(
        net,
        fuel * hours,
        total(made, heat.co2_kg_per_kwh[: heat.first_tank]) * hours,
        other_cost=total(made, prices * (1 - is_fuel)) * hours + fleet.fixed_cost() * n_periods,
    )


def _add_tanks(model: Model, fleet: Heat, lack: Expression) -> Expression:
    """E[t] = kept E[t-1] - h H[t], within soc_min and soc_max. Gives their heat."""
    program, heat, shape = model.program, fleet.stated, (lack.shape[0], len(fleet.tanks))
    if not fleet.tanks:
        return 0
    tanks, bounds = slice(heat.first_tank, None), fleet.bounds(model.reach_kw)
    given = program.variable("tank_heat", shape, heat.lower_kw[:, tanks], heat.upper_kw[:, tanks])
    least_kwh, most_kwh = bounds["tank_kwh"]
    if model.variant.may_fall_short:
        stored = program.variable("tank_kwh", shape, 0, most_kwh)
        program.require(least_kwh, stored + lack[:, _TANKS:], np.inf)
    else:
        stored = program.variable("tank_kwh", shape, least_kwh, most_kwh)
    left = times(preceding(stored, np.zeros(shape[1])), heat.kept[tanks])
    left += program.variable("tank_start_kwh", shape, *bounds["tank_start_kwh"])
    program.require(0, stored - left + given * heat.step_hours, 0)
    return row_sums(given)


def _add_region(model: Model, fleet: Heat, giver: int, heat_kw: Expression) -> None:
    """(P, H) is a weighted sum of the corners of one convex piece. The weights add up to u."""
    program, generators, unit = model.program, fleet.generators, int(fleet.stated.unit[giver])
    pieces, n_periods = fleet.pieces[giver - fleet.stated.first_region], heat_kw.shape[0]
    corners, on = np.vstack(pieces), 1.0
    if any(generators.may_be_off):
        on = program.symbol("on")[:, unit - generators.first]
    weights = program.variable(f"corners_{giver}", (n_periods, len(corners)), 0, 1)
    point = casadi.horzcat(model.power_kw[:, unit], heat_kw)
    program.require(0, point - weights @ casadi.DM(corners), 0)
    program.require(0, row_sums(weights) - on, 0)
    if len(pieces) > 1:
        chosen = program.variable(f"piece_{giver}", (n_periods, len(pieces)), 0, 1, integer=True)
        owner = np.repeat(np.eye(len(pieces)), [len(piece) for piece in pieces], axis=0)
        program.require(0, weights @ casadi.sparsify(casadi.DM(owner)) - chosen, 0)


def _squares_an_hour(model: Model, fleet: Heat, made: Expression) -> Expression:
    """b H^2 + c P H = b (H + k P)^2 - b k^2 P^2, with k = c / 2 b.

    The generator's own a P^2 outweighs the last term, so tangents to each square give a bound.
    """
    program, variant, heat, cost = model.program, model.variant, fleet.stated, casadi.MX(0)
    for giver in np.flatnonzero(heat.cost_per_kw2h).tolist():
        b, level = heat.cost_per_kw2h[giver], made[:, giver]
        k = heat.cost_per_kw_heat_kwh[giver] / (2 * b)
        seen = [values["heat"][:, [giver]] for values in variant.seen if "heat" in values]
        taken_kw = fleet.scale_kw - heat.lower_kw[0, heat.first_tank :].sum()
        ends = np.array([0, min(heat.upper_kw[:, giver].max(), taken_kw)])
        if k:
            unit = int(heat.unit[giver])
            power, index = model.power_kw[:, unit], unit - heat.first_generator
            square = program.symbol("square")[:, index] if variant.tangents_kw else power**2
            level, cost = level + k * power, cost - total(square, b * k**2)
            ends = np.array(fleet.givers[giver].operating_region) @ [k, 1]
            seen = [v["heat"][:, [giver]] + k * v["generation"][:, [index]] for v in variant.seen]
        square = level**2
        if not variant.exact_physics:
            square = program.variable(f"heat_square_{giver}", level.shape, 0, np.inf)
            for point in (*np.linspace(ends.min(), ends.max(), _FIRST_TANGENTS), *seen):
                program.require(-(point**2), square - times(level, 2 * point), np.inf)
        cost += total(square, b)
    return cost


def _weights(fleet: Heat) -> FloatArray:
    """What a lack counts. Earlier loads are served first, and all before a tank's own limit."""
    tanks = [0.1 / fleet.timeline.step_hours] * len(fleet.tanks)
    return np.outer(np.linspace(1.01, 1, fleet.timeline.n_periods), [1, 1, *tanks])


def unmet_wishes(fleet: Heat, weighted_lack: FloatArray) -> Iterator[Wish]:
    lack = weighted_lack / _weights(fleet)
    is_missed = lack > TOLERANCE * fleet.scale_kw
    is_missed[:, _TANKS:] &= not is_missed[:, :_TANKS].any()
    for period, column in np.argwhere(is_missed)[:1].tolist():
        when, amount = fleet.timeline.label(period), f"{lack[period, column]:.4g}"
        if column == _SHORT:
            text = (
                f"The heat load cannot be served: {when} falls short by {amount} kW of heat. Add a "
                "boiler or a tank, raise a max_kw"
                + ", find more power for the heat pumps" * bool(fleet.pumps)
                + ", or give the load a shed_cost_per_kwh."
            )
        elif column == _SURPLUS:
            text = (
                f"The heat cannot be balanced: {when} has {amount} kW of heat that nothing can "
                "take. Add a tank, raise a soc_max, or let an operating_region reach less heat."
            )
        else:
            tank = fleet.tanks[column - _TANKS]
            is_final = tank.soc_final is not None and period == len(lack) - 1
            key = "soc_final" if is_final else "soc_min"
            text = (
                f"The loads can be served, but {tank._place} is then {amount} kWh short of {key} "
                f"in {when}. Lower {key}, or add a source of heat."
            )
        yield period, text
