"""What is fed in at each node, within the sources' limits. Every matrix has a row a period."""

from typing import NamedTuple

import casadi
import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.feeder.feeder import WIDEST_PU
from pymg_problems.parts.feeder.flows import CompiledFlows, Flows
from pymg_problems.parts.feeder.sources import NONE
from pymg_problems.parts.terms import row_sums, times, total

DEVIATION = "deviation"
"""A variable for each node that is no less than its voltage's distance from 1 pu."""


class Supply(NamedTuple):
    """In pu, with a column a node."""

    p: Expression
    q: Expression
    held_q: Expression
    """The part of `q` from the sources that hold a voltage, where they have limits."""
    balances_q: BoolArray
    """False where such a source has none."""


class Droop(NamedTuple):
    """The nodes that keep a set voltage only until their reactive power reaches a limit."""

    node: list[int]
    setpoint_pu: FloatArray
    range_pu: FloatArray
    """(nodes, 2)"""


def spread(matrix: Expression, places: IntArray, n_places: int) -> Expression:
    """Sum each column into its place. One at `NONE` is dropped."""
    kept = np.flatnonzero(places != NONE)
    if not len(kept):
        return casadi.MX(matrix.shape[0], n_places)
    ones = sparse.csc_matrix((np.ones(len(kept)), (kept, places[kept])), (len(places), n_places))
    return matrix @ casadi.DM(ones)


def gather(matrix: Expression, places: IntArray) -> Expression:
    """A column for each place, of zeros at `NONE`."""
    padded = casadi.horzcat(matrix, casadi.MX(matrix.shape[0], 1))
    return padded[:, (places % padded.shape[1]).tolist()]


def columns(matrix: Expression, chosen: BoolArray) -> Expression:
    return (
        matrix[:, np.flatnonzero(chosen).tolist()]
        if chosen.any()
        else casadi.MX(matrix.shape[0], 0)
    )


def droop_of(flows: CompiledFlows) -> Droop:
    sources, is_set = flows.sources, ~np.isin(flows.limited_node, flows.setpoint_node)
    range_kvar = sources.kvar_range(sources.holders.set_kw, sources.limited_gens)[is_set]
    nodes = flows.limited_node[is_set]
    return Droop(nodes.tolist(), abs(flows.circuit.setpoint_pu[nodes]), range_kvar / flows.base_kva)


def voltage_range_pu(flows: CompiledFlows) -> tuple[FloatArray, FloatArray]:
    """For each node. It is empty where a set voltage lies outside its bus's limits."""
    low, high = flows.limits[:2]
    low, high = np.maximum(low, WIDEST_PU[0]), np.minimum(high, WIDEST_PU[1])
    is_fixed, setpoint = flows.circuit.holds_voltage.copy(), abs(flows.circuit.setpoint_pu)
    is_fixed[flows.setpoint_node] = is_fixed[flows.limited_node] = False
    is_inside = is_fixed & (low - 1e-7 <= setpoint) & (setpoint <= high + 1e-7)
    low = np.where(is_inside, setpoint, np.where(is_fixed, np.maximum(low, setpoint), low))
    return low, np.where(is_inside, setpoint, np.where(is_fixed, np.minimum(high, setpoint), high))


def add_supply(
    program: Program,
    flows: CompiledFlows,
    power_kw: Expression,
    grid_kw: Expression,
    kept: Expression,
) -> Supply:
    """`kept` is the share of each period's fixed load and generation that is connected."""
    sources, holders, n_nodes = flows.sources, flows.sources.holders, flows.circuit.n_nodes
    n_periods, per_kw = len(flows.fixed_pu), 1 / flows.base_kva
    power, rest = power_kw * per_kw, grid_kw * per_kw
    if len(sources.slack_groups) > 1:
        shape = (n_periods, len(sources.slack_groups))
        least_kw, most_kw = sources.rest_range_kw
        rest = program.variable("rest", shape, least_kw * per_kw, most_kw * per_kw)
        if holders.is_link.any():
            program.require(0, row_sums(rest) - grid_kw * per_kw, 0)

    limited = np.concatenate([np.empty(0, int), *sources.limited_slacks, *sources.limited_gens])
    is_varying = (holders.is_link | holders.is_unit)[limited]
    low, high = (end[limited] * per_kw for end in holders.kvar_range(holders.set_kw))
    held = program.variable("held", (n_periods, len(limited)), low, high)
    if (is_rated := is_varying & np.isfinite(holders.rated_kva[limited])).any():
        rated = limited[is_rated]
        own = gather(power, sources.holder_unit[rated]) + rest @ sources.link_share[:, rated]
        program.within(holders.rated_kva[rated] * per_kw, own, columns(held, is_rated))
    held_q = spread(held, holders.node[limited], n_nodes)

    kept = casadi.repmat(kept, 1, n_nodes)
    p = times(kept, flows.fixed_pu.real) + spread(power, flows.unit_node, n_nodes)
    q = times(kept, flows.fixed_pu.imag) + held_q
    q += spread(_add_kvar(program, flows, power_kw) * per_kw, flows.reactive_node, n_nodes)
    if flows.kvar_per_kw.any():
        q += spread(times(power, flows.kvar_per_kw), flows.unit_node, n_nodes)
    balances_q = ~flows.circuit.holds_voltage
    balances_q[holders.node[limited]] = True
    return Supply(p + spread(rest, sources.slack_node, n_nodes), q, held_q, balances_q)


def _add_kvar(program: Program, flows: CompiledFlows, power_kw: Expression) -> Expression:
    feeder, sources = flows.feeder, flows.sources
    low, high = (feeder.split_controls(end)[1] for end in feeder.control_bounds()[1:])
    room = np.sqrt(np.maximum(sources.reactive_kva**2 - sources.reactive_fixed_kw**2, 0))
    kvar = program.variable("kvar", room.shape, np.maximum(low, -room), np.minimum(high, room))
    if (is_rated := (sources.reactive_unit != NONE) & np.isfinite(sources.reactive_kva)).any():
        own_kw = gather(power_kw, sources.reactive_unit[is_rated])
        program.within(sources.reactive_kva[is_rated], own_kw, columns(kvar, is_rated))
    for source, generator in sources.reactive_stops:
        for sign in (-1, 1):
            share = sign * kvar[:, source] / sources.reactive_kva[source]
            program.require(-np.inf, share - program.symbol("on")[:, generator], 0)
    return kvar


def add_rules(program: Program, flows: Flows, power_kw: Expression, hours: float) -> Expression:
    """What holds whatever the model of the flows. Gives the cost of the units' `cost_lines`."""
    for group in flows.sources.forming:
        program.require(1, row_sums(program.symbol("on")[:, group]), np.inf)
    cost = casadi.MX(0)
    for unit, lines in flows.sources.cost_lines:
        size = abs(lines).max() or 1.0
        highest = program.variable(f"lines_{unit}", (power_kw.shape[0], 1), -np.inf, np.inf)
        for constant, slope in lines / size:
            program.require(constant, highest - slope * power_kw[:, unit], np.inf)
        cost += total(highest, size * hours)
    return cost


def mean_deviation_pu(program: Program, flows: CompiledFlows) -> Expression:
    """Zero in a model that leaves out the voltages."""
    if not program.has(DEVIATION):
        return casadi.MX(0)
    n_buses = np.bincount(flows.bus_node, minlength=flows.circuit.n_nodes)
    return total(program.symbol(DEVIATION), n_buses / len(flows.fixed_pu))


def least_losses_kw(flows: CompiledFlows) -> float:
    """Below zero if a shunt gives power, and without a floor if a branch can."""
    if not flows.has_passive_branches:
        return -np.inf
    least_pu, shunts = flows.circuit.shunt_pu.real.copy(), flows.feeder.shunts
    ends = np.array([-shunts.present, shunts.highest - shunts.present]) * flows.shunt_step_pu.real
    np.add.at(least_pu, flows.shunt_node, ends.min(axis=0))
    giving = np.minimum(least_pu, 0)
    return float(giving @ voltage_range_pu(flows)[1] ** 2 * flows.base_kva)
