"""Everything about a circuit's Newton iteration that is the same for all cases."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.network.circuit import Circuit

_MISMATCH_PU = 1e-8
_VOLTAGE_ERROR_PU = 1e-9
_ROUNDING_NOISE = 200 * np.finfo(float).eps


class Elimination(NamedTuple):
    """Index lists for the kernel.

    The Jacobian is a list of 2x2 blocks: one diagonal block a pivot, then the upper and the lower
    block of each link, then a spare that takes the entries of slack rows and columns. A link joins
    a pivot to a neighbour that is eliminated later.
    """

    row_start: IntArray
    column: IntArray
    admittance: ComplexArray
    entry_block: IntArray
    fill_blocks: IntArray
    node_block: IntArray
    frees_angle: FloatArray
    frees_magnitude: FloatArray
    pivot_node: IntArray
    link_start: IntArray
    link_node: IntArray
    update_block: IntArray
    """For each pivot and each pair of its links, column by column, the block that changes."""
    ends: IntArray
    branch_entries: IntArray
    branch_admittance: ComplexArray
    loading_percent_per_pu: FloatArray
    loading_percent_per_power_pu: FloatArray
    shunt_conductance: FloatArray
    setpoint: FloatArray
    starts: ComplexArray
    """(2, nodes): the first guess, and the one for cases that fail from there."""
    factors: FloatArray
    """(blocks, 4): the Jacobian's factors at the first guess, if that solves a case, or empty."""
    start_power: FloatArray
    """(nodes, 2): the injections that it solves. Else empty."""
    tolerance: float


def _minimum_degree(circuit: Circuit) -> dict[int, list[int]]:
    """The non-slack nodes in elimination order, each with its neighbours at that moment."""
    graph: dict[int, set[int]] = {int(node): set() for node in np.flatnonzero(~circuit.is_slack)}
    for a, b in circuit.ends.tolist():
        if a != b and a in graph and b in graph:
            graph[a].add(b)
            graph[b].add(a)
    queue = [(len(neighbours), node) for node, neighbours in graph.items()]
    heapq.heapify(queue)
    order = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node in order or degree != len(graph[node]):
            continue
        order[node] = sorted(graph[node])
        for other in order[node]:
            graph[other] = (graph[other] | graph[node]) - {node, other}
            heapq.heappush(queue, (len(graph[other]), other))
    return order


def _by_level(order: dict[int, list[int]]) -> dict[int, list[int]]:
    """The same elimination with independent pivots side by side, so that the processor overlaps."""
    level = dict.fromkeys(order, 0)
    for node, others in order.items():
        for other in others:
            level[other] = max(level[other], level[node] + 1)
    return dict(sorted(order.items(), key=lambda item: (level[item[0]], len(item[1]))))


def linear_guess(circuit: Circuit, power_pu: FloatArray) -> ComplexArray:
    """Flat magnitudes at the angles of a DC power flow, which carry the phase shifts."""
    n_branches, slack = len(circuit.ends), circuit.is_slack
    incidence = sparse.csr_array(
        (np.tile([1.0, -1.0], n_branches), (np.arange(n_branches).repeat(2), circuit.ends.ravel())),
        shape=(n_branches, circuit.n_nodes),
    )
    weight = np.abs(circuit.admittance_pu[:, 1])
    laplacian = (incidence.T @ sparse.diags_array(weight) @ incidence).tocsc()
    angle = np.where(slack, np.angle(circuit.setpoint_pu), 0.0)
    drive = power_pu + incidence.T @ (weight * circuit.shift_rad) - laplacian @ angle
    if not slack.all():
        from scipy.sparse.linalg import spsolve

        angle[~slack] = spsolve(laplacian[~slack][:, ~slack], drive[~slack])
    return np.abs(circuit.setpoint_pu) * np.exp(1j * angle)


def _tolerance_pu(circuit: Circuit) -> float:
    """A mismatch that leaves no visible voltage error, whatever base power the net uses."""
    strength = np.abs(circuit.admittance_pu[:, 1])
    wanted = min(_MISMATCH_PU, _VOLTAGE_ERROR_PU * strength.min(initial=np.inf))
    return float(max(wanted, _ROUNDING_NOISE * np.linalg.norm(strength)))


def make_plan(circuit: Circuit) -> Elimination:
    n_nodes = circuit.n_nodes
    order = _by_level(_minimum_degree(circuit))
    links = [(node, other) for node, others in order.items() for other in others]
    pairs = [(node, node) for node in order] + links + [(b, a) for a, b in links]
    block = {pair: index for index, pair in enumerate(pairs)}
    spare = len(block)

    start, end = circuit.ends.T
    branch_keys = (
        np.column_stack([start, start, end, end]) * n_nodes + circuit.ends[:, [0, 1, 0, 1]]
    )
    keys, entry = np.unique(
        np.concatenate([branch_keys.ravel(), np.arange(n_nodes) * (n_nodes + 1)]),
        return_inverse=True,
    )
    admittance = np.zeros(len(keys), dtype=complex)
    np.add.at(admittance, entry, np.concatenate([circuit.admittance_pu.ravel(), circuit.shunt_pu]))
    entry_block = [block.get(divmod(key, n_nodes), spare) for key in keys.tolist()]

    def indices(values: object) -> IntArray:
        return np.ascontiguousarray(values, dtype=np.intp)

    powers = (circuit.injection_pu.real, np.zeros(n_nodes))
    return Elimination(
        row_start=indices(np.searchsorted(keys, np.arange(n_nodes + 1) * n_nodes)),
        column=indices(keys % n_nodes),
        admittance=admittance,
        entry_block=indices(entry_block),
        fill_blocks=indices(np.setdiff1d(np.arange(spare), entry_block)),
        node_block=indices([block.get((node, node), spare) for node in range(n_nodes)]),
        frees_angle=(~circuit.is_slack).astype(float),
        frees_magnitude=(~circuit.holds_voltage).astype(float),
        pivot_node=indices(list(order)),
        link_start=indices(np.cumsum([0, *map(len, order.values())])),
        link_node=indices([other for _, other in links]),
        update_block=indices([block[a, b] for near in order.values() for b in near for a in near]),
        ends=indices(circuit.ends),
        branch_entries=indices(entry[: branch_keys.size].reshape(-1, 4)),
        branch_admittance=np.ascontiguousarray(circuit.admittance_pu),
        loading_percent_per_pu=np.ascontiguousarray(circuit.loading_percent_per_pu),
        loading_percent_per_power_pu=np.ascontiguousarray(circuit.loading_percent_per_power_pu),
        shunt_conductance=np.ascontiguousarray(circuit.shunt_pu.real),
        setpoint=np.abs(circuit.setpoint_pu),
        starts=np.array([linear_guess(circuit, power) for power in powers]),
        factors=np.empty((0, 4)),
        start_power=np.empty((0, 2)),
        tolerance=_tolerance_pu(circuit),
    )
