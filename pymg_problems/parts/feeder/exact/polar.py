"""The AC power flow and its limits as constraints, in polar form."""

import casadi
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Expression, Program, Values
from pymg_problems.parts.feeder.exact.supply import (
    DEVIATION,
    Supply,
    columns,
    droop_of,
    spread,
    voltage_range_pu,
)
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import repeated, times

LEEWAY = "leeway"
"""A fixed variable: how far a set voltage may stray while its source is inside its limits."""
_LEEWAY = 1e-10


def add_network(program: Program, flows: CompiledFlows, supply: Supply) -> None:
    circuit, n_nodes = flows.circuit, flows.circuit.n_nodes
    shape, angle = (len(flows.fixed_pu), n_nodes), np.angle(flows.plan.starts[1])
    vm = program.variable("vm", shape, *voltage_range_pu(flows))
    swing = np.where(circuit.is_slack, 0, np.inf)
    va = program.variable("va", shape, angle - swing, angle + swing)
    p, q = times(vm**2, circuit.shunt_pu.real), times(vm**2, -circuit.shunt_pu.imag)
    _add_droop(program, flows, vm, supply)
    taps, steps = _add_positions(program, flows)
    if len(nodes := flows.shunt_node):
        more = (steps - times(1 + 0 * steps, flows.feeder.shunts.present)) * vm[
            :, nodes.tolist()
        ] ** 2
        p += spread(times(more, flows.shunt_step_pu.real), nodes, n_nodes)
        q -= spread(times(more, flows.shunt_step_pu.imag), nodes, n_nodes)
    if flows.with_deviation:
        deviation = program.variable(DEVIATION, shape, 0, np.inf)
        for sign in (-1, 1):
            program.require(-sign, deviation - sign * vm, np.inf)

    if n_branches := len(circuit.ends):
        # A column for each end: first all from ends, then all to ends.
        near, other = (
            circuit.ends.T.ravel(),
            np.roll(np.arange(2 * n_branches), n_branches).tolist(),
        )
        own, mutual = (circuit.admittance_pu[:, pair].T.ravel() for pair in ([0, 3], [1, 2]))
        terminal = vm[:, near.tolist()]
        inner = terminal * _turns(flows, taps)
        lead = va[:, circuit.ends[:, 0].tolist()] - va[:, circuit.ends[:, 1].tolist()]
        cos, sin = casadi.cos(lead), casadi.sin(lead)
        square, product = inner**2, inner * inner[:, other]
        real, imag = product * casadi.horzcat(cos, cos), product * casadi.horzcat(sin, -sin)
        flow_p = times(square, own.real) + times(real, mutual.real) + times(imag, mutual.imag)
        flow_q = times(imag, mutual.real) - times(real, mutual.imag) - times(square, own.imag)
        p, q = p + spread(flow_p, near, n_nodes), q + spread(flow_q, near, n_nodes)

        apparent, plan = flow_p**2 + flow_q**2, flows.plan
        for gains, squared in (
            (plan.loading_percent_per_pu, apparent / terminal**2),
            (plan.loading_percent_per_power_pu, apparent),
        ):
            gain = (gains / flows.limits.max_loading_percent[:, None]).T.ravel()
            program.require(-np.inf, times(columns(squared, gain > 0), gain[gain > 0] ** 2), 1)
        is_limited = np.isfinite(flows.angle_range_rad).sum(axis=1) > 0
        low, high = flows.angle_range_rad[is_limited].T
        program.require(np.fmax(low, -np.pi), columns(lead, is_limited), np.fmin(high, np.pi))
    program.require(0, p - supply.p, 0)
    program.require(0, columns(q - supply.q, supply.balances_q), 0)


def _add_positions(program: Program, flows: CompiledFlows) -> list[Expression]:
    """The taps and the shunts' steps. They share the variable "taps", with whole ones last."""
    feeder, n_taps = flows.feeder, len(flows.feeder.taps.row)
    lower, upper = (
        np.hstack(feeder.split_controls(end)[2:]) for end in feeder.control_bounds()[1:]
    )
    positions = program.variable("taps", (len(flows.fixed_pu), len(lower)), lower, upper)
    return casadi.horzsplit(positions, [0, n_taps, len(lower)])


def _turns(flows: CompiledFlows, winding: Expression) -> Expression:
    """What the taps make of each end's voltage."""
    feeder, taps, n_branches = flows.feeder, flows.feeder.taps, len(flows.circuit.ends)
    if not len(taps.row):
        return 1
    if feeder.whole_taps:
        winding = times(winding, taps.step) + times(1 + 0 * winding, 1 - taps.neutral * taps.step)
    places = np.where(flows.tap_branch >= 0, flows.tap_branch + n_branches * flows.tap_end, -1)
    return 1 + spread(times(1 / winding, taps.winding(taps.present)) - 1, places, 2 * n_branches)


def _add_droop(program: Program, flows: CompiledFlows, vm: Expression, supply: Supply) -> None:
    """A voltage is above its setpoint only at the least reactive power, and below at the most."""
    droop = droop_of(flows)
    leeway = program.variable(LEEWAY, (1, min(len(droop.node), 1)), _LEEWAY, _LEEWAY)
    for node, setpoint, ends in zip(*droop, strict=True):
        size = abs(ends[np.isfinite(ends)]).max() or 1.0
        for end in ends if ends[0] < ends[1] else ():
            inside = (supply.held_q[:, node] - end) / size if np.isfinite(end) else -np.sign(end)
            strays = (vm[:, node] - setpoint) * inside
            program.require(-np.inf, strays - repeated(leeway, strays), 0)


def flat_start(flows: CompiledFlows) -> Values:
    n_periods, voltage, feeder = len(flows.fixed_pu), flows.plan.starts[1], flows.feeder
    taps = np.hstack(feeder.split_controls(feeder.controls_as_they_stand())[2:])
    rows = {"vm": abs(voltage), "va": np.angle(voltage), "taps": taps}
    return {name: np.tile(row, (n_periods, 1)) for name, row in rows.items()}


def controls_of(flows: CompiledFlows, values: Values) -> FloatArray:
    setpoints = values["vm"][:, flows.setpoint_node]
    return np.hstack([setpoints, *(values.get(k, setpoints[:, :0]) for k in ("kvar", "taps"))])


def start_at(flows: CompiledFlows, controls: FloatArray) -> Values:
    """The reverse of `controls_of`."""
    values = flat_start(flows)
    setpoints, values["kvar"], *positions = flows.feeder.split_controls(controls)
    values["taps"] = np.hstack(positions)
    values["vm"][:, flows.setpoint_node] = setpoints
    return values
