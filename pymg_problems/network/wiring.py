"""Which column of a caller's tables sets what in a net, and which takes what result."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.network import readout
from pymg_problems.network.circuit import UNSUPPLIED
from pymg_problems.network.kernel import N_TABLES, solve_rows
from pymg_problems.network.layout import Fixed, FlowStorage
from pymg_problems.network.plan import Elimination
from pymg_problems.numeric.records import scratch
from pymg_problems.numeric.tracing import WIDTH

_NONE: IntArray = np.empty(0, dtype=np.intp)
_NO_LIMITS = readout.Limits(np.empty(0), np.empty(0), np.empty(0), _NONE, np.empty(0))
_NO_TABLES = (np.empty((1, 0)),) * N_TABLES


class PackedWiring(NamedTuple):
    """A wiring, packed for the kernel. Threads may share it."""

    packed: IntArray
    work_header: IntArray

    def __call__(
        self, rows: IntArray, inputs: tuple[FloatArray, ...], outputs: tuple[FloatArray, ...]
    ) -> IntArray:
        """Solve those rows of C-contiguous tables, and give the memory that it worked in.

        Nothing checks the tables' shapes. An input with too few rows repeats.
        """
        memory = scratch(int(self.work_header[-1]))
        inputs, outputs = inputs + _NO_TABLES[len(inputs) :], outputs + _NO_TABLES[len(outputs) :]
        solve_rows(self.packed, memory, rows, inputs, outputs)
        return memory

    def bound_to(
        self, inputs: tuple[FloatArray, ...], outputs: tuple[FloatArray, ...]
    ) -> Callable[[IntArray], None]:
        """The same on these very tables, for one thread, and for rows as `nonzero` gives them."""
        packed, memory = self.packed, scratch(int(self.work_header[-1]))
        inputs, outputs = inputs + _NO_TABLES[len(inputs) :], outputs + _NO_TABLES[len(outputs) :]
        solve = solve_rows.entry_for(packed, memory, _NONE, inputs, outputs)
        return lambda rows: solve(packed, memory, rows, inputs, outputs)


class Wiring:
    """Each quantity of a case is a constant plus multiples of columns of the input tables.

    Tables are known by their numbers. A negative node or branch stands for none, and is skipped.
    """

    def __init__(self, plan: Elimination, injection_pu: ComplexArray) -> None:
        self._plan, self._n_nodes = plan, len(plan.setpoint)
        self._given = [*injection_pu.astype(complex).view(float), *plan.setpoint]
        self._feeds: list[list[tuple[int, int, float]]] = [[] for _ in range(N_TABLES)]
        self._winding = np.zeros(plan.ends.shape, dtype=np.intp)
        self._switch = np.zeros(plan.ends.shape, dtype=np.intp)
        self._scaled: list[tuple[IntArray, IntArray, ComplexArray]] = []
        """Entries of the admittance matrix, their factors, and the parts that those scale."""
        self._inverts_tap = self._limited_node = self._source_node = _NONE
        self._source_scale: FloatArray = np.empty((0, 3))
        self._moves_start = False
        self._starts = readout.report_starts(self._n_nodes, len(plan.ends))

    def _feed(self, table: int, columns: ArrayLike, slots: ArrayLike, gains: ArrayLike) -> None:
        feeds = zip(
            *map(np.ndarray.tolist, np.broadcast_arrays(columns, slots, gains)), strict=True
        )
        self._feeds[table] += [feed for feed in feeds if feed[1] >= 0 and feed[2]]

    def _new_slots(self, constants: ArrayLike) -> IntArray:
        first = len(self._given)
        self._given += np.ravel(constants).tolist()
        return np.arange(first, len(self._given))

    def inject(
        self, table: int, first_column: int, nodes: IntArray, pu_per_unit: ArrayLike
    ) -> None:
        """A column for each node. The gain's imaginary part makes reactive power."""
        columns, gains = first_column + np.arange(len(nodes)), np.asarray(pu_per_unit)
        self._feed(table, columns, 2 * nodes, gains.real)
        self._feed(table, columns, 2 * nodes + 1, gains.imag)

    def hold_voltages(self, table: int, nodes: IntArray) -> None:
        """From the table's first columns. Of two at one node, the first counts."""
        nodes, columns = np.unique(nodes, return_index=True)
        slots = 2 * self._n_nodes + nodes[nodes >= 0]
        for slot in slots:
            self._given[slot] = 0.0
        self._feed(table, columns[nodes >= 0], slots, 1.0)
        self._moves_start |= len(slots) > 0

    def move_taps(
        self, table: int, first_column: int, branches: IntArray, ends: IntArray, law: FloatArray
    ) -> None:
        """Scale the voltage at an end of each branch by (a + b column)^c, where c is 1 or -1.

        `law` holds a, b and c for each branch. Call it once, and before `limit_reactive_power`.
        """
        live = np.flatnonzero(branches >= 0)
        factors = self._new_factors(table, first_column + live, law[live])
        self._winding[branches[live], ends[live]] = factors

    def _new_factors(self, table: int, columns: IntArray, law: ArrayLike) -> IntArray:
        """Their places in `FlowStorage.winding`."""
        offset, gain, power = np.broadcast_to(law, (len(columns), 3)).T
        self._feed(table, columns, self._new_slots(offset), gain)
        self._moves_start |= len(columns) > 0
        self._inverts_tap = np.append(self._inverts_tap, power < 0)
        return np.arange(len(self._inverts_tap) - len(columns), len(self._inverts_tap)) + 1

    def switch_shunts(
        self, table: int, first_column: int, nodes: IntArray, pu_a_step: ArrayLike, step: ArrayLike
    ) -> None:
        """A column for each node: the steps of a shunt of which the circuit has `step` already.

        Call it before `limit_reactive_power`. Only the checks' losses follow a changed conductance.
        """
        plan, live = self._plan, np.flatnonzero(nodes >= 0)
        admittance, present = (np.broadcast_to(v, nodes.shape)[live] for v in (pu_a_step, step))
        law = np.column_stack([1 - present, np.ones((len(live), 2))])
        diagonal = np.flatnonzero(self._entry_row() == plan.column)
        factors = self._new_factors(table, first_column + live, law)
        self._scaled.append((diagonal[nodes[live]], factors, admittance))

    def switch_branches(
        self, table: int, columns: IntArray, branches: IntArray, open_pu: ArrayLike = 0.0
    ) -> None:
        """Let `columns`, one for each end of each branch, say by 1 or 0 if that end's node sees it.

        `open_pu` is the shunt that an open branch leaves at each end. No tap of these branches may
        move, and each node must keep a path to a slack. Call it before `limit_reactive_power`.
        """
        distinct, inverse = np.unique(columns, return_inverse=True)
        factors = self._new_factors(table, distinct, (0.0, 1.0, 1.0))[inverse].reshape(-1, 2)
        self._switch[branches] = factors
        admittance = self._plan.branch_admittance[branches]
        admittance[:, [0, 3]] -= np.asarray(open_pu)
        entries = self._plan.branch_entries[branches]
        self._scaled.append((entries.ravel(), factors[:, [0, 0, 1, 1]].ravel(), admittance.ravel()))

    def limit_reactive_power(self, table: int, nodes: IntArray) -> None:
        """Let these nodes' voltages go at a limit. Each has two columns: least and most pu."""
        self._limited_node = nodes
        self._feed(table, np.arange(2 * len(nodes)), self._new_slots(np.zeros(2 * len(nodes))), 1.0)

    def _slots(self, first: int, indices: IntArray) -> IntArray:
        missing = np.where(indices == UNSUPPLIED, readout.NAN, readout.ZERO)
        return np.where(indices >= 0, first + indices, missing)

    def vm_slots(self, nodes: IntArray) -> IntArray:
        return self._slots(self._starts[0], nodes)

    def half_angle_tangent_slots(self, nodes: IntArray) -> IntArray:
        return self._slots(self._starts[1], nodes)

    def loading_slots(self, branches: IntArray) -> IntArray:
        return self._slots(self._starts[2], branches)

    def source_slots(self, nodes: IntArray, scale: FloatArray) -> IntArray:
        """(nodes, 2): the powers beyond the injections, scaled as `Fixed.source_scale` says."""
        live = nodes >= 0
        self._source_node, self._source_scale = nodes[live], scale[live]
        slots = np.full((len(nodes), 2), readout.ZERO)
        slots[live] = self._starts[3] + np.arange(2 * live.sum()).reshape(-1, 2)
        return slots

    def _entry_row(self) -> IntArray:
        return np.repeat(np.arange(self._n_nodes), np.diff(self._plan.row_start))

    def _admittances(self) -> dict[str, ArrayLike]:
        plan, near, far = self._plan, self._winding[:, [0, 0, 1, 1]], self._winding[:, [0, 1, 0, 1]]
        moves = near + far > 0
        tapped = plan.branch_entries[moves], near[moves], plan.branch_admittance[moves]
        moved, first, parts = map(np.concatenate, zip(tapped, *self._scaled, strict=True))
        second = np.pad(far[moves], (0, len(first) - moves.sum()))
        row = self._entry_row()
        is_moved = np.isin(np.arange(len(row)), moved)
        is_own = row == plan.column
        is_fixed, is_tapped = ~is_own & ~is_moved, ~is_own & is_moved
        n_before = np.cumsum([(0, 0), *zip(is_fixed, is_tapped, strict=True)], axis=0)
        entries = np.column_stack([plan.column, plan.entry_block])
        in_lanes = np.where(is_own, row, self._n_nodes + n_before[:-1, 1])
        return {
            "row_start": n_before[plan.row_start],
            "entry": entries[is_fixed],
            "admittance": plan.admittance[is_fixed],
            "rough_admittance": plan.admittance[is_fixed],
            "tapped_entry": entries[is_tapped],
            "lane_admittance": np.append(plan.admittance[is_own], plan.admittance[is_tapped]),
            "corner": np.column_stack([in_lanes[moved], first, second]),
            "corner_admittance": parts,
        }

    def _work_header(self, n_lane_entries: int) -> IntArray:
        plan = self._plan
        by_node = ("voltage", "power", "free", "at_limit", "anchor")
        sizes = dict.fromkeys((*by_node, "step", "rough_step"), self._n_nodes)
        n_blocks = len(plan.pivot_node) + 2 * len(plan.link_node) + 1
        sizes |= {"row": WIDTH, "waiting": 2 * WIDTH, "blocks": n_blocks, "rough_blocks": n_blocks}
        sizes |= {"given": len(self._given), "winding": 1 + len(self._inverts_tap)}
        n_reported = self._starts[3] + 2 * len(self._source_node)
        return FlowStorage.header(sizes | {"lane_admittance": n_lane_entries, "report": n_reported})

    def solver(
        self, outputs: Sequence[ArrayLike], power_unit: float, limits: readout.Limits | None = None
    ) -> PackedWiring:
        """`outputs` has each output table's slots. The losses are in pu times `power_unit`."""
        plan, admittances = self._plan, self._admittances()
        # A problem's values must not move (see `solve_quickly`), and topologies share no factors.
        reuses_factors = limits is None and not self._switch.any()
        windings = self._winding + self._switch  # An open branch's loading is scaled to zero.
        limits = limits or _NO_LIMITS
        slots = [*map(np.ravel, outputs), *[_NONE] * (N_TABLES - len(outputs))]
        feeds = [feed for table in self._feeds for feed in table]
        ratings = (plan.loading_percent_per_pu, plan.loading_percent_per_power_pu)
        work_header = self._work_header(np.size(admittances["lane_admittance"]))
        is_plain = ~(windings.any(axis=1) | ratings[1].any(axis=1))
        as_in_plan = (
            *("tolerance", "starts", "setpoint", "fill_blocks", "node_block", "pivot_node"),
            *("link_start", "link_node", "update_block", "factors", "branch_admittance"),
            "shunt_conductance",
        )
        packed = Fixed.pack(
            **{name: getattr(plan, name) for name in as_in_plan},
            **admittances,
            work_header=work_header,
            reuses_factors=reuses_factors,
            frees=np.column_stack([plan.frees_angle, plan.frees_magnitude]),
            held_node=np.flatnonzero(plan.frees_magnitude == 0),
            limited_node=self._limited_node,
            inverts_tap=self._inverts_tap,
            given=self._given,
            feed_start=np.cumsum([0, *map(len, self._feeds)]),
            feed=[feed[:2] for feed in feeds],
            feed_gain=[feed[2] for feed in feeds],
            output_start=np.cumsum([0, *map(len, slots)]),
            output_slot=np.concatenate(slots),
            branch=np.hstack([plan.ends, windings]),
            plain_branch=np.flatnonzero(is_plain),
            other_branch=np.flatnonzero(~is_plain),
            start_power=() if self._moves_start else plan.start_power,
            squared_loading=np.stack(ratings, axis=-1) ** 2,
            source_node=self._source_node,
            source_scale=self._source_scale,
            power_unit=power_unit,
            vm_range_pu=np.column_stack([limits.vm_min_pu, limits.vm_max_pu]),
            max_loading_percent=limits.max_loading_percent,
            angle_ends=limits.angle_ends,
            angle_turn=np.exp(1j * limits.angle_rad),
        )
        return PackedWiring(packed, work_header)


def with_solution_as_start(plan: Elimination, injection_pu: ComplexArray) -> Elimination:
    """The plan with its first guess solved for these injections, and the factors there."""
    plan = plan._replace(factors=plan.factors[:0])
    solver, divergence = (
        Wiring(plan, injection_pu).solver([readout.DIVERGENCE], 1),
        np.empty((1, 1)),
    )
    memory = solver(np.arange(1), (), (divergence,))
    if divergence[0, 0]:
        return plan
    voltage, power, blocks = (
        FlowStorage.read(memory, solver.work_header, name)[..., 0]
        for name in ("voltage", "power", "blocks")
    )
    starts = np.array([voltage @ [1, 1j], plan.starts[1]])
    return plan._replace(starts=starts, factors=blocks[:-1].copy(), start_power=power.copy())
