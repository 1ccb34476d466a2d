"""The AC power flow relaxed to a second-order cone, whose optimum is a lower bound.

A node has w = |V|^2. A branch has, at its from end, the power s = V conj(I) and l = |I|^2, and
everything else about it is linear in w, s and l. The relaxation asks |s|^2 <= w l in place of
equality, and lets angles round a loop disagree. It equals Jabr's (doi:10.1109/TPWRS.2006.879234),
but in these variables (doi:10.1109/TPWRS.2013.2255317) short cables cost no digits.
"""

import numpy as np

from pymg_problems.core.arrays import ComplexArray, FloatArray
from pymg_problems.numeric.cone import ConeProgram
from pymg_problems.numeric.program import Expression
from pymg_problems.parts.feeder.exact.supply import (
    DEVIATION,
    Supply,
    columns,
    droop_of,
    spread,
    voltage_range_pu,
)
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import times

Mix = tuple[ComplexArray | float, ComplexArray | float]
"""A voltage or a current of each branch, as factors on V and I at its from end."""


def add_network(program: ConeProgram, flows: CompiledFlows, supply: Supply, unit_pu: float) -> None:
    """`unit_pu` is the size of a usual flow."""
    circuit, n_nodes = flows.circuit, flows.circuit.n_nodes
    # Too small a unit spoils the bound, and a radial net's trunk carries all of the power.
    n_loops = max(len(circuit.ends) - n_nodes + 1, 0)
    unit_pu = max(unit_pu, flows.reach_kw / flows.base_kva / np.sqrt(1 + n_loops) / 5)
    low, high = voltage_range_pu(flows)
    w = program.variable("w", (len(flows.fixed_pu), n_nodes), low**2, high**2)
    p, q = times(w, circuit.shunt_pu.real), times(w, -circuit.shunt_pu.imag)
    if len(nodes := flows.shunt_node):  # The variable stands for the step times w.
        shunts, own = flows.feeder.shunts, w[:, nodes.tolist()]
        switched = program.variable("switched", own.shape, 0, np.inf)
        program.require(0, times(own, shunts.highest) - switched, np.inf)
        more = switched - times(own, shunts.present)
        p += spread(times(more, flows.shunt_step_pu.real), nodes, n_nodes)
        q -= spread(times(more, flows.shunt_step_pu.imag), nodes, n_nodes)
    if flows.with_deviation:
        _add_deviation(program, w, low, high)
    if len(circuit.ends):
        for nodes, (flow_p, flow_q) in zip(
            circuit.ends.T, _add_branches(program, flows, w, unit_pu), strict=True
        ):
            p, q = p + spread(flow_p, nodes, n_nodes), q + spread(flow_q, nodes, n_nodes)
    program.require(0, p - supply.p, 0)
    program.require(0, columns(q - supply.q, supply.balances_q), 0)

    # The hull of a source that keeps its setpoint until it reaches a reactive limit.
    for node, setpoint, (least, most) in zip(*droop_of(flows), strict=True):
        if least < most < np.inf and least > -np.inf:
            share, off = (supply.held_q[:, node] - least) / (most - least), w[:, node] - setpoint**2
            program.require(-np.inf, off - max(high[node] ** 2 - setpoint**2, 0) * (1 - share), 0)
            program.require(0, off + max(setpoint**2 - low[node] ** 2, 0) * share, np.inf)


def _add_deviation(program: ConeProgram, w: Expression, low: FloatArray, high: FloatArray) -> None:
    """At most |sqrt(w) - 1|: above 1 pu by a chord, and below it by (1 - deviation)^2 <= w."""
    least = np.maximum(np.maximum(low - 1, 1 - high), 0)
    deviation = program.variable(DEVIATION, w.shape, least, np.inf)
    program.require(0, deviation - times(w - 1, 1 / (np.maximum(high, 1) + 1)), np.inf)
    program.cone(w + 1, 2 * (1 - deviation), w - 1)


def _turns_range(flows: CompiledFlows) -> FloatArray:
    """(2, branches, 2): the least and most that a tap makes of each end's voltage."""
    taps, found = flows.feeder.taps, np.ones((2, *flows.circuit.ends.shape))
    turns = taps.winding(taps.present) / taps.winding(np.array([taps.lowest, taps.highest]))
    live = flows.tap_branch >= 0
    found[:, flows.tap_branch[live], flows.tap_end[live]] = np.sort(turns, axis=0)[:, live]
    return found


def _add_branches(
    program: ConeProgram, flows: CompiledFlows, w: Expression, unit_pu: float
) -> list[tuple[Expression, Expression]]:
    """Gives the active and reactive power into each end."""
    circuit, plan = flows.circuit, flows.plan
    shape, (least, most) = (w.shape[0], len(circuit.ends)), _turns_range(flows) ** 2
    inner = []
    for end in range(2):
        terminal, is_tapped = w[:, circuit.ends[:, end].tolist()], least[:, end] < most[:, end]
        tapped = columns(terminal, is_tapped)
        behind = program.variable(f"behind_tap_{end}", tapped.shape, 0, np.inf)
        if is_tapped.any():
            program.require(0, behind - times(tapped, least[is_tapped, end]), np.inf)
            program.require(0, times(tapped, most[is_tapped, end]) - behind, np.inf)
        inner.append(terminal + spread(behind - tapped, np.flatnonzero(is_tapped), shape[1]))

    p, q, square = (program.variable(name, shape, -np.inf, np.inf) for name in ("p", "q", "l"))
    program.cone(inner[0] + square, 2 * p, 2 * q, inner[0] - square)

    def product(first: Mix, second: Mix) -> tuple[Expression, Expression]:
        """The real and imaginary part of the first times the second's conjugate."""
        (a, b), (c, d) = first, map(np.conj, second)
        factors = (
            a * c,
            unit_pu * (a * d + b * c),
            1j * unit_pu * (a * d - b * c),
            unit_pu**2 * b * d,
        )
        terms = list(zip((inner[0], p, q, square), factors, strict=True))
        real, imag = (sum(times(v, part(k)) for v, k in terms) for part in (np.real, np.imag))
        return real, imag

    from_from, from_to, to_from, to_to = circuit.admittance_pu.T
    far = (-from_from / from_to, 1 / from_to)
    voltage: list[Mix] = [(1.0, 0.0), far]
    current: list[Mix] = [(0.0, 1.0), (to_from + to_to * far[0], to_to * far[1])]
    program.require(0, product(far, far)[0] - inner[1], 0)
    powers = [product(voltage[end], current[end]) for end in range(2)]
    for end, (flow_p, flow_q) in enumerate(powers):
        gain = plan.loading_percent_per_pu[:, end] / flows.limits.max_loading_percent
        squared = times(product(current[end], current[end])[0], gain**2 * least[:, end])
        program.require(-np.inf, columns(squared, gain * unit_pu > 1e-3), 1)
        gain = plan.loading_percent_per_power_pu[:, end] / flows.limits.max_loading_percent
        is_rated = gain * unit_pu > 1e-4  # Some nets write a huge rating for none.
        program.within(1 / gain[is_rated], columns(flow_p, is_rated), columns(flow_q, is_rated))

    real, imag = product(voltage[0], far)
    for limit, sign in zip(flows.angle_range_rad.T, (-1, 1), strict=True):
        beyond = times(imag, np.cos(np.nan_to_num(limit))) - times(
            real, np.sin(np.nan_to_num(limit))
        )
        program.require(-np.inf, sign * columns(beyond, np.isfinite(limit)), 0)
    # Branches between the same two nodes see the same two voltages.
    first_of: dict[frozenset[int], int] = {}
    untapped = np.flatnonzero((least == most).all(axis=1)).tolist()
    twins = [(first_of.setdefault(frozenset(circuit.ends[k].tolist()), k), k) for k in untapped]
    if twins := [pair for pair in twins if pair[0] != pair[1]]:
        one, two = map(list, zip(*twins, strict=True))
        way = np.where(circuit.ends[one, 0] == circuit.ends[two, 0], 1, -1)
        program.require(0, real[:, one] - real[:, two], 0)
        program.require(0, imag[:, one] - times(imag[:, two], way), 0)
    return powers
