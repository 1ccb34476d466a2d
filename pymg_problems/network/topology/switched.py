"""A net with all its lines in service, from which each case takes some out.

All cases then share one pattern of elimination. A part that is cut off would make the Jacobian
singular. So its nodes keep every line and lose their injections, while the supplied nodes do not
see those lines. It idles along without any effect on the rest, and its results are blanked.
"""

import copy
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.network.circuit import Circuit, Net
from pymg_problems.network.compiled import CompiledNet
from pymg_problems.network.plan import linear_guess
from pymg_problems.network.result import FlowResult
from pymg_problems.network.runpp import PandapowerNet
from pymg_problems.network.topology.reach import mark_cut_off
from pymg_problems.network.wiring import Wiring


def hops_from_a_slack(circuit: Circuit) -> FloatArray:
    graph = sparse.coo_matrix(
        (np.ones(len(circuit.ends)), tuple(circuit.ends.T.astype(np.int32))), (circuit.n_nodes,) * 2
    )
    slacks = np.flatnonzero(circuit.is_slack)
    return csgraph.dijkstra(graph, False, slacks, unweighted=True, min_only=True)


def joins_vector_groups(circuit: Circuit) -> bool:
    """Whether the phase shifts round some loop disagree so far that no first guess serves."""
    if not circuit.shift_rad.any():
        return False
    near, far = linear_guess(circuit, np.zeros(circuit.n_nodes))[circuit.ends.T]
    return bool((abs(np.angle(near / far * np.exp(-1j * circuit.shift_rad))) > 0.1).any())


class SwitchedNet(CompiledNet):
    _columns_a_line = 1

    def __init__(self, net: Net) -> None:
        net = copy.deepcopy(net)
        net.line["in_service"] = True
        super().__init__(net)
        circuit, n_lines = self.circuit, len(net.line)
        self._by_runpp = PandapowerNet(net) if joins_vector_groups(circuit) else None
        self._line_branch = branches = circuit.branch_of["line"]
        line_of = np.full(len(circuit.ends), n_lines)
        line_of[branches[branches >= 0]] = np.flatnonzero(branches >= 0)
        outwards = np.argsort(hops_from_a_slack(circuit)[circuit.ends].sum(axis=1))
        self._edges = np.column_stack([circuit.ends, line_of])[outwards]
        # A line that is no branch gets a slack for its ends, which is never cut off.
        self._ends = np.vstack([circuit.ends, np.full((2, 2), circuit.is_slack.argmax())])
        self._line_ends = self._ends[branches].T
        nodes, first_bus = np.unique(circuit.node_of["bus"], return_index=True)
        self._own_bus = np.isin(np.arange(len(net.bus)), first_bus[nodes >= 0])
        """One bus of each node."""

    @cached_property
    def _by_ends(self) -> "SwitchedNet":
        """Itself, with a column for each end of each line."""
        twin = copy.copy(self)
        twin._columns_a_line, twin._solvers = 2, {}
        return twin

    def _wire_branches(self, wiring: Wiring, table: int, first_column: int, n_columns: int) -> None:
        n_lines = len(self._line_branch)
        n_trafos = n_columns - self._columns_a_line * n_lines
        super()._wire_branches(wiring, table, first_column, n_trafos)
        live = np.flatnonzero(self._line_branch >= 0)
        columns = first_column + live[:, None] + np.array([n_trafos, n_columns - n_lines])
        wiring.switch_branches(table, columns, self._line_branch[live])

    def solve(  # type: ignore[override]
        self, line_in_service: BoolArray, trafo_ratio: FloatArray, **tables: FloatArray
    ) -> FlowResult:
        circuit, (n_cases, n_lines) = self.circuit, line_in_service.shape
        is_cut_off = np.zeros((n_cases, circuit.n_nodes), bool)
        words = np.empty(circuit.n_nodes + n_lines + 1, np.int64)
        mark_cut_off(line_in_service, self._edges, circuit.is_slack, words, is_cut_off)
        if is_cut_off.any():
            sees = (line_in_service | is_cut_off.take(end, axis=1) for end in self._line_ends)
            by_branch = np.hstack([trafo_ratio, *sees])
            found = self._by_ends._solve_in_parts(is_cut_off, by_branch, dict(tables))
        else:
            found = super().solve(trafo_ratio=np.hstack([trafo_ratio, line_in_service]), **tables)
        if self._by_runpp is None or found.converged.all():
            return found
        rows = np.flatnonzero(~found.converged)
        tables |= {"trafo_ratio": trafo_ratio}
        again = self._by_runpp.solve(
            **{name: values[rows] for name, values in tables.items()},
            line_in_service=line_in_service[rows],
        )
        for name in (*(field.name for field in fields(found)), "va_degree"):
            if not name.startswith("_"):
                getattr(found, name)[rows] = getattr(again, name)
        return found

    def _solve_in_parts(
        self, is_cut_off: BoolArray, by_branch: FloatArray, tables: dict[str, FloatArray]
    ) -> FlowResult:
        circuit = self.circuit
        node = circuit.node_of["bus"]

        def at(nodes: IntArray) -> BoolArray:
            return is_cut_off.take(nodes, axis=1) & (nodes >= 0)

        at_bus, own_mva = at(node), circuit.base_mva * circuit.injection_pu[node] * self._own_bus
        for name, own in (("p_mw", own_mva.real), ("q_mvar", own_mva.imag)):
            tables[name] = np.where(at_bus, -own, tables[name] if tables[name].size else 0.0)
        found = super().solve(trafo_ratio=by_branch, **tables)

        if (shunt_mw := circuit.base_mva * circuit.shunt_pu.real[node] * self._own_bus).any():
            found.losses_mw[:] += np.where(at_bus, found.vm_pu**2, 0) @ shunt_mw
        np.copyto(found.vm_pu, np.nan, where=at_bus)
        for table in ("line", "trafo", "trafo3w"):
            loading = getattr(found, f"{table}_loading_percent")
            near, far = self._ends[circuit.branch_of[table][: loading.shape[1]]].T
            np.copyto(loading, np.nan, where=at(near) | at(far))
        is_idle = at(circuit.node_of["gen"]) & found.converged[:, None]
        found.gen_p_mw[is_idle] = found.gen_q_mvar[is_idle] = 0.0
        return replace(found, _angles=partial(_blanked, found._angles, at_bus))


def _blanked(angles: Callable[[], FloatArray], is_cut_off: BoolArray) -> FloatArray:
    return np.where(is_cut_off, np.nan, angles())
