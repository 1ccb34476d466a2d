"""The fast backend: a net compiled once, and solved by the Newton kernel."""

from functools import cached_property, partial

import numpy as np

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.network import readout
from pymg_problems.network.circuit import Net, compile_circuit, scheduled_gen_mw
from pymg_problems.network.plan import Elimination, linear_guess, make_plan
from pymg_problems.network.result import FlowResult
from pymg_problems.network.wiring import PackedWiring, Wiring, with_solution_as_start
from pymg_problems.numeric.threads import in_threads

_NODE_CASES_A_THREAD = 12_000  # About 0.2 ms of work: less does not pay for waking a thread.
_P, _Q, _CONTROLS, _RANGES = range(4)
_REPORTED = ("line", "trafo", "trafo3w")


def _degrees(half_angle_tangent: FloatArray) -> FloatArray:
    angle = np.arctan(half_angle_tangent)
    return np.multiply(angle, 360 / np.pi, out=angle)


class CompiledNet:
    def __init__(self, net: Net, with_mva_limits: bool = False) -> None:
        self.circuit = circuit = compile_circuit(net, with_mva_limits)
        self._enforces = bool(net.get("user_pf_options", {}).get("enforce_q_lims"))
        self._limited = np.flatnonzero(circuit.holds_voltage & ~circuit.is_slack & self._enforces)
        self._bare_plan = make_plan(self.circuit)
        self._solvers: dict[tuple[int, ...], tuple[PackedWiring, list[int]]] = {}
        self.min_cases_a_thread = _NODE_CASES_A_THREAD // self.circuit.n_nodes
        self._n_ext_grids = len(net.ext_grid)
        self._source_node = np.concatenate([self.circuit.node_of[t] for t in ("ext_grid", "gen")])
        is_slack = np.concatenate([np.ones(len(net.ext_grid), bool), net.gen.slack.to_numpy(bool)])
        live = self._source_node >= 0
        self._p_share = self._equal_shares(live & is_slack)
        self._q_share = self._equal_shares(live)
        scheduled_mw = scheduled_gen_mw(net)
        self._scheduled_mw = np.where(
            live & ~is_slack, np.concatenate([np.zeros(len(net.ext_grid)), scheduled_mw]), 0.0
        )

    @cached_property
    def plan(self) -> Elimination:
        return self.plan_around(self.circuit.injection_pu)

    def _equal_shares(self, takes_part: np.ndarray) -> FloatArray:
        counts = np.bincount(self._source_node[takes_part], minlength=self.circuit.n_nodes)
        return self.circuit.base_mva * takes_part / np.maximum(counts[self._source_node], 1)

    def _share_by_range(self, source_mvar: FloatArray) -> None:
        """Turn equal shares into equal fractions of the sources' ranges."""
        live = np.flatnonzero(self._source_node >= 0)
        nodes, counts = np.unique(self._source_node[live], return_counts=True)
        for node in nodes[counts > 1]:
            here = self._source_node[live] == node
            low, high = self.circuit.source_range_mvar[here].T
            if (is_open := np.isinf(high - low)).any():  # Those with no limit give the rest.
                least = np.clip(0, low, high)
                rest = source_mvar[:, live[here]].sum(axis=1) - least.sum()
                source_mvar[:, live[here]] = least + np.outer(rest / is_open.sum(), is_open)
            elif (width := high - low).any():
                above = source_mvar[:, live[here]].sum(axis=1) - low.sum()
                source_mvar[:, live[here]] = low + np.outer(above / width.sum(), width)

    def plan_around(self, injection_pu: ComplexArray) -> Elimination:
        """The plan, with the solution for these injections as its first guess."""
        plan = self._bare_plan
        starts = np.array([linear_guess(self.circuit, injection_pu.real), plan.starts[1]])
        return with_solution_as_start(plan._replace(starts=starts), injection_pu)

    def _setpoint_nodes(self, n_ext_grids: int, n_gens: int) -> IntArray:
        node_of = self.circuit.node_of
        return np.concatenate([node_of["ext_grid"][:n_ext_grids], node_of["gen"][:n_gens]])

    def _wire(self, widths: tuple[int, ...]) -> tuple[PackedWiring, list[int]]:
        """For arguments with so many columns. Gives the widths of its outputs too."""
        n_p, n_q, n_ext_grids, n_gens, n_trafos = widths
        circuit, bus_node = self.circuit, self.circuit.node_of["bus"]
        wiring = Wiring(self.plan, circuit.injection_pu)
        wiring.inject(_P, 0, bus_node[:n_p], 1 / circuit.base_mva)
        wiring.inject(_Q, 0, bus_node[:n_q], 1j / circuit.base_mva)
        wiring.hold_voltages(_CONTROLS, self._setpoint_nodes(n_ext_grids, n_gens))
        self._wire_branches(wiring, _CONTROLS, n_ext_grids + n_gens, n_trafos)
        wiring.limit_reactive_power(_RANGES, self._limited)
        scale = np.column_stack([self._p_share, self._q_share, self._scheduled_mw])
        sources = wiring.source_slots(self._source_node, scale).T.ravel()
        outputs = [
            wiring.vm_slots(bus_node),
            wiring.half_angle_tangent_slots(bus_node),
            wiring.loading_slots(np.concatenate([circuit.branch_of[t] for t in _REPORTED])),
            np.concatenate([[readout.DIVERGENCE, readout.LOSSES], sources]),
        ]
        return wiring.solver(outputs, circuit.base_mva), [len(slots) for slots in outputs]

    def _wire_branches(self, wiring: Wiring, table: int, first_column: int, n_columns: int) -> None:
        """The columns of `trafo_ratio`."""
        ends = self.circuit.tapped_end[:n_columns]
        law = np.column_stack([np.zeros(n_columns), np.ones(n_columns), 2 * ends - 1])
        branches = self.circuit.branch_of["trafo"][:n_columns]
        wiring.move_taps(table, first_column, branches, ends, law)

    def _check_setpoints(self, vm_pu: FloatArray, nodes: IntArray) -> None:
        first_at_node: dict[int, int] = {}
        for column, node in enumerate(nodes.tolist()):
            other = first_at_node.setdefault(node, column)
            if node >= 0 and other != column and (vm_pu[:, column] != vm_pu[:, other]).any():
                raise InputError(
                    "Two sources at one bus were given different voltages. Give them equal columns "
                    "in gen_vm_pu and ext_grid_vm_pu."
                )

    def solve(
        self,
        p_mw: FloatArray,
        q_mvar: FloatArray,
        ext_grid_vm_pu: FloatArray,
        gen_vm_pu: FloatArray,
        trafo_ratio: FloatArray,
    ) -> FlowResult:
        """An argument with no columns keeps the net's own values."""
        circuit, n_cases = self.circuit, len(p_mw)
        controls = [ext_grid_vm_pu, gen_vm_pu, trafo_ratio]
        key = tuple(values.shape[1] for values in (p_mw, q_mvar, *controls))
        ranges = circuit.reactive_range_pu[self._limited].reshape(1, -1)
        inputs = (p_mw, q_mvar, np.hstack(controls), ranges)
        self._check_setpoints(inputs[_CONTROLS], self._setpoint_nodes(*key[2:4]))
        if key not in self._solvers:
            self._solvers[key] = self._wire(key)
        solver, widths = self._solvers[key]
        # The allocator keeps one large block for the next call, but hands several back each time.
        blocks = np.split(np.empty(n_cases * sum(widths)), n_cases * np.cumsum(widths[:-1]))
        outputs = tuple(b.reshape(n_cases, w) for b, w in zip(blocks, widths, strict=True))

        def solve_range(first: int, stop: int) -> None:
            solver(np.arange(first, stop), inputs, outputs)

        in_threads(solve_range, n_cases, self.min_cases_a_thread)
        vm_pu, half_angle_tangent, loading_percent, rest = outputs
        source_mw, source_mvar = np.split(rest[:, 2:], 2, axis=1)
        if self._enforces:
            self._share_by_range(source_mvar)
        counts = [len(circuit.branch_of[table]) for table in ("line", "trafo")]
        line, trafo, windings = np.split(loading_percent, np.cumsum(counts), axis=1)
        return FlowResult(
            converged=rest[:, 0] == 0,
            vm_pu=vm_pu,
            line_loading_percent=line,
            trafo_loading_percent=trafo,
            trafo3w_loading_percent=np.maximum.reduce(np.split(windings, 3, axis=1)),
            losses_mw=rest[:, 1].copy(),
            slack_p_mw=source_mw[:, : self._n_ext_grids],
            slack_q_mvar=source_mvar[:, : self._n_ext_grids],
            gen_p_mw=source_mw[:, self._n_ext_grids :],
            gen_q_mvar=source_mvar[:, self._n_ext_grids :],
            _angles=partial(_degrees, half_angle_tangent),
        )
