"""The three-phase flows of schedules, in power-grid-model's batches."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pymg_problems.model.component import Component
from pymg_problems.network import readout
from pymg_problems.network.circuit import SWITCHED_OFF
from pymg_problems.network.ratings import column
from pymg_problems.numeric.threads import in_threads
from pymg_problems.parts.feeder import readings
from pymg_problems.parts.feeder.any_flows import Flows, limits_of
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.three_phase.grid_model import GridModel
from pymg_problems.parts.feeder.three_phase.kernel import Gauges, PhaseResults, read_out
from pymg_problems.parts.feeder.three_phase.sequences import sequences_of
from pymg_problems.parts.fleet import Fleet

_NODE_CASES_A_BATCH, _NODE_CASES_A_THREAD = 200_000, 5_000
_TOLERANCE_PU, _ROUGH_PU = 5e-8, 5e-4
_SETPOINT_ERROR = 3e-6  # What is left of it after `read_out` is about a tenth.
_MOST_PASSES = 8
_A = np.exp(2j * np.pi / 3)
_BUILDING = threading.Lock()
_VOLTAGES, _SOURCES = {"node": ["u_pu", "u_angle"]}, {"source": ["p", "q"]}


def _shares(part: Component) -> FloatArray:
    return np.eye(3)["abc".index(part.phase)] if part.phase else np.full(3, 1 / 3)


def _skew_kva(feeder: Feeder, table: str) -> ComplexArray:
    """(rows, 3): by how much each phase of an asymmetric element is above their mean."""
    rows = feeder.net[table]
    kva = 1e3 * np.column_stack(
        [column(rows, f"p_{k}_mw", 0) + 1j * column(rows, f"q_{k}_mvar", 0) for k in "abc"]
    )
    kva *= (column(rows, "scaling", 1) * rows.in_service.to_numpy(bool))[:, None]
    return kva - kva.mean(axis=1, keepdims=True)


class PhaseFlows(Flows):
    has_phases = True

    def __init__(self, feeder: Feeder, fleets: Sequence[Fleet], with_deviation: bool) -> None:
        super().__init__(feeder, fleets, with_deviation)
        assert feeder.compiled is not None
        circuit = self.circuit = feeder.compiled.circuit
        self.limits, by_current, _ = limits_of(feeder, circuit)
        self._gains = (
            3 / circuit.base_mva * np.array([by_current, circuit.loading_percent_per_power_pu])
        )
        node, n_nodes = circuit.node_of["bus"], circuit.n_nodes
        self._bus_node = node[node >= 0]
        self._is_bus = np.isin(np.arange(n_nodes), node)
        self._source_node = source_node = feeder.holders.node
        links = sparse.coo_matrix((np.ones(len(circuit.ends)), circuit.ends.T), (n_nodes,) * 2)
        from scipy.sparse.csgraph import connected_components

        part = connected_components(links, directed=False)[1]
        self._source_of_node = np.argsort(part[source_node])[part]
        self._setpoint_pu = abs(circuit.setpoint_pu[source_node])
        self._steered = [source_node.tolist().index(node[bus]) for bus in feeder.voltage_groups]

        skewed = {
            t: node[feeder.net.bus.index.get_indexer(feeder.net[t].bus)] for t in feeder.scales
        }
        alone = [pair for fleet in fleets for pair in fleet.fixed_kva() if pair[0].phase]
        movers = [*self._units, *feeder.reactive_sources]
        nodes = [
            node[[feeder.position_of(p) for p in parts]]
            for parts in (movers, [p for p, _ in alone])
        ]
        nodes += [
            node[self.fixed_kva.any(axis=0)],
            np.flatnonzero(circuit.injection_pu),
            source_node,
        ]
        self._fed_node = fed = np.setdiff1d(np.concatenate([*nodes, *skewed.values()]), [-1])
        place = np.searchsorted(fed, np.arange(n_nodes))
        self._at_source, self._source_of_fed = place[source_node], self._source_of_node[fed]

        even_kva = np.tile(
            1e3 * circuit.base_mva * circuit.injection_pu[fed], (len(self.fixed_kva), 1)
        )
        is_fed = np.isin(node, fed)
        np.add.at(even_kva.T, place[node[is_fed]], self.fixed_kva.T[is_fed])
        self._fixed_kva = np.repeat(even_kva[..., None] / 3, 3, axis=2)
        for table, at in skewed.items():
            standing_kva = np.zeros((len(fed), 3), complex)
            np.add.at(standing_kva, place[at[at >= 0]], _skew_kva(feeder, table)[at >= 0])
            sign = 1 if table.endswith("sgen") else -1
            self._fixed_kva += sign * feeder.scales[table][:, None, None] * standing_kva
        for (record, kva), at in zip(alone, nodes[1], strict=True):
            self._fixed_kva[:, place[at]] += np.outer(kva, _shares(record) - 1 / 3)
        spread = np.zeros((len(fed), 3, len(movers)), complex)
        gains = np.append(1 + 1j * self.kvar_per_kw, [1j] * len(feeder.reactive_sources))
        for index, (mover, at) in enumerate(zip(movers, nodes[0], strict=True)):
            spread[place[at], :, index] = gains[index] * _shares(mover)
        # Sparse, so that a case has the same bits in any batch.
        self._spread = sparse.csr_array(spread.reshape(3 * len(fed), -1))
        self._models: dict[bytes, tuple[GridModel, Gauges]] = {}
        self._model(np.hstack(feeder.split_controls(feeder.controls_as_they_stand())[2:]))

    def _model(self, setting: FloatArray) -> tuple[GridModel, Gauges]:
        """For these positions of the taps and steps of the shunts."""
        feeder, key = self.feeder, (setting + 0.0).tobytes()
        with _BUILDING:
            if key not in self._models:
                if key not in feeder.sequences:
                    net, (taps, steps) = feeder.primed, np.split(setting, [len(feeder.taps.row)])
                    net.trafo.loc[net.trafo.index[feeder.taps.row], "tap_pos"] = taps
                    net.shunt.loc[net.shunt.index[feeder.shunts.row], "step"] = steps
                    feeder.sequences[key] = sequences_of(net)
                found = feeder.sequences[key]
                assert np.array_equal(found.ends, self.circuit.ends)
                sources = self._source_node, self._source_of_node
                gauges = Gauges(
                    found.ends, found.branch_mva, self._gains[0], self._gains[1], *sources
                )
                self._models[key] = GridModel(found, self._source_node, self._fed_node), gauges
            return self._models[key]

    def _by_source(self, fed_kva: ComplexArray) -> ComplexArray:
        total = fed_kva.sum(axis=2)
        parts = (total[:, self._source_of_fed == k] for k in range(len(self._source_node)))
        return np.column_stack([np.ascontiguousarray(part).sum(axis=1) for part in parts])

    @cached_property
    def _unbalance_gains(self) -> tuple[IntArray, ComplexArray, list[sparse.csr_array]]:
        """The fed nodes whose phases differ, their unloaded voltage, and Z0 and Z2 among them."""
        sequences = next(iter(self._models.values()))[0].sequences
        spread = self._spread.toarray().reshape(len(self._fed_node), 3, -1)
        is_skewed = np.diff(self._fixed_kva, axis=2).any(axis=(0, 2))
        at = np.flatnonzero(is_skewed | np.diff(spread, axis=1).any(axis=(1, 2)))
        nodes, compiled = self._fed_node[at], self.feeder.compiled
        assert compiled is not None
        impedances = (sequences.impedances(k, self._source_node, nodes) for k in (0, 2))
        angle = np.angle(compiled.plan.starts[1][nodes])
        return at, np.exp(1j * angle), [sparse.csr_array(z) for z in impedances]

    def _lost_to_unbalance_kva(self, fed_kva: ComplexArray) -> ComplexArray:
        """For each source: 3 V conj(I) of the zero and negative sequences, at rated voltage."""
        at, voltage, impedances = self._unbalance_gains
        lost_kva = np.zeros((*fed_kva.shape[:2], 1), complex)
        a, b, c = np.moveaxis(fed_kva[:, at].conj() * voltage[:, None] / 3, 2, 0)
        for turn, z in zip((_A.conjugate(), _A), impedances, strict=True):
            current = a + turn * b + turn.conjugate() * c
            lost_kva[:, at, 0] += 3e-3 * (z @ current.T).T * current.conj()
        return self._by_source(lost_kva)

    def _scaled(self, fed_kva: ComplexArray, source_pu: FloatArray) -> ComplexArray:
        """For sources at 1 pu, as the library is slow to move one. Powers scale with its square."""
        return fed_kva / source_pu[:, self._source_of_fed, None] ** 2

    def _batch(
        self, setting: FloatArray, fed_kva: ComplexArray, setpoint_pu: FloatArray
    ) -> tuple[PhaseResults, BoolArray]:
        """pandapower holds a source's terminals, and power-grid-model the voltage behind it.

        That is |V + z conj(S / V)|, with no losses in S. On a weak grid, a balanced flow
        and an estimate for the other sequences add them.
        """
        model, gauges = self._model(setting)
        z = 1 / (3e3 * model.sequences.source_mva[:, 1])
        given_kva = -self._by_source(fed_kva)
        if abs(z).max() * self.reach_kw > 30 * _SETPOINT_ERROR:
            behind_pu = abs(setpoint_pu + z * given_kva.conj() / setpoint_pu)
            scaled_kva = self._scaled(fed_kva, behind_pu)
            output, solved = model.run(scaled_kva, _ROUGH_PU, _SOURCES, is_even=True)
            rough_kva = (output["source"]["p"] + 1j * output["source"]["q"]) / 1e3
            rough_kva += self._lost_to_unbalance_kva(scaled_kva)
            given_kva[solved] = (rough_kva * behind_pu**2)[solved]
        behind_pu = abs(setpoint_pu + z * given_kva.conj() / setpoint_pu)

        def run(rows: IntArray | slice) -> tuple[PhaseResults, BoolArray, FloatArray]:
            scaled_kva = self._scaled(fed_kva[rows], behind_pu[rows])
            output, solved = model.run(scaled_kva, _TOLERANCE_PU, _VOLTAGES)
            vm_pu, error = output["node"]["u_pu"], np.empty(behind_pu[rows].shape)
            vm_pu *= behind_pu[rows][:, self._source_of_node, None]
            unbalance, loading = np.empty(vm_pu.shape[:2]), np.empty((len(vm_pu), len(gauges.ends)))
            found = PhaseResults(vm_pu, unbalance, loading, np.empty(error.shape, complex))
            room = np.empty(vm_pu.shape[1:], complex)
            read_out(gauges, output["node"]["u_angle"], setpoint_pu[rows], room, found, error)
            return found, solved & np.isfinite(error).all(axis=1), error

        found, solved, error = run(slice(None))
        for _ in range(_MOST_PASSES):
            if not len(rows := np.flatnonzero(solved & (abs(error).max(axis=1) > _SETPOINT_ERROR))):
                break
            behind_pu[rows] -= error[rows] * setpoint_pu[rows]
            again, solved[rows], error[rows] = run(rows)
            for values, new in zip(found, again, strict=True):
                values[rows] = new
        return found, solved & (abs(error).max(axis=1) <= _SETPOINT_ERROR)

    def _each_batch(
        self,
        periods: IntArray,
        power_kw: FloatArray,
        controls: FloatArray,
        keep: Callable[[IntArray, PhaseResults, BoolArray, ComplexArray], None],
        cuts_kvar: bool = True,
    ) -> None:
        """`keep` is given some rows, what was found, which are solved, and what was fed in."""
        setpoints, kvar, *positions = self.feeder.split_controls(controls)
        kvar = self.sources.limit_kvar(periods, power_kw, kvar) if cuts_kvar else kvar
        moved, settings = np.hstack([power_kw, kvar]), np.rint(np.hstack(positions))
        setpoint_pu = np.tile(self._setpoint_pu, (len(periods), 1))
        setpoint_pu[:, self._steered] = setpoints
        order = np.lexsort(settings.T) if settings.size else np.arange(len(periods))
        size = max(_NODE_CASES_A_BATCH // self.circuit.n_nodes, 1)

        def run(first: int, stop: int) -> None:
            own = order[first:stop]
            for alike in np.split(
                own, 1 + np.flatnonzero(np.diff(settings[own], axis=0).any(axis=1))
            ):
                for rows in (alike[at : at + size] for at in range(0, len(alike), size)):
                    fed_kva = self._fixed_kva[periods[rows]]
                    fed_kva += (self._spread @ moved[rows].T).T.reshape(fed_kva.shape)
                    keep(rows, *self._batch(settings[rows[0]], fed_kva, setpoint_pu[rows]), fed_kva)

        in_threads(run, len(periods), _NODE_CASES_A_THREAD // self.circuit.n_nodes)

    def _excesses(self, found: PhaseResults) -> list[FloatArray]:
        """Above zero where a limit is broken: in pu, or in hundreds of percentage points."""
        low, high = (np.repeat(end, 3) for end in self.limits[:2])
        vm_pu = found.vm_pu.reshape(len(found.vm_pu), -1)
        most_percent = np.where(self._is_bus, self.feeder.max_unbalance_percent, np.inf)
        return [
            low - vm_pu,
            vm_pu - high,
            (found.loading_percent - self.limits.max_loading_percent) / 100,
            (found.unbalance_percent - most_percent) / 100,
        ]

    def _losses_kw(
        self, found: PhaseResults, fed_kva: ComplexArray
    ) -> tuple[FloatArray, ComplexArray]:
        """And what each source gives."""
        given_kva = found.taken_kva - fed_kva[:, self._at_source].sum(axis=2)
        return (given_kva + self._by_source(fed_kva)).real.sum(axis=1), given_kva

    def _solve(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        checks = np.zeros((len(periods), readout.N_CHECKS))
        slack, order = (
            np.zeros((len(periods), len(self._source_node), 2)),
            self._source_node.argsort(),
        )

        def keep(
            rows: IntArray, found: PhaseResults, solved: BoolArray, fed_kva: ComplexArray
        ) -> None:
            below, above, overload, unbalance = (
                np.maximum(excess, 0, out=excess).sum(axis=1) for excess in self._excesses(found)
            )
            vm_pu = found.vm_pu.take(self._bus_node, axis=1).reshape(len(rows), -1)
            losses_kw, given_kva = self._losses_kw(found, fed_kva)
            columns = {
                readout.LOSSES: losses_kw,
                readout.VOLTAGE_EXCESS: below + above,
                readout.OVERLOAD: overload,
                readout.UNBALANCE_EXCESS: unbalance,
                readout.VM_MIN: vm_pu.min(axis=1),
                readout.VM_MAX: vm_pu.max(axis=1),
                readout.PEAK_LOADING: found.loading_percent.max(axis=1, initial=0),
                readout.PEAK_UNBALANCE: found.unbalance_percent[:, self._is_bus].max(axis=1),
            }
            if self.with_deviation:
                columns[readout.DEVIATION] = abs(vm_pu - 1).sum(axis=1) / 3
            for at, values in columns.items():
                checks[rows, at] = np.where(solved, values, 0.0)
            slack[rows[solved]] = np.stack([given_kva.real, given_kva.imag], 2)[solved][:, order]
            # The library does not say how near it came, so the injections' size grades it.
            size = abs(fed_kva[~solved]).sum(axis=(1, 2)) / self.reach_kw
            checks[rows[~solved], readout.DIVERGENCE] = readout.DIVERGED + np.log1p(size)

        self._each_batch(periods, power_kw, controls, keep)
        return checks, slack

    def margins(self, period: int, power_kw: FloatArray, controls: FloatArray) -> FloatArray:
        """A row a case: the losses, the deviation, and each limit's excess. NaN if unsolved."""
        n_limits = 7 * self.circuit.n_nodes + len(self.circuit.ends)
        values = np.full((len(power_kw), 2 + n_limits), np.nan)

        def keep(
            rows: IntArray, found: PhaseResults, solved: BoolArray, fed_kva: ComplexArray
        ) -> None:
            deviation_pu = abs(found.vm_pu[:, self._bus_node] - 1).sum(axis=(1, 2)) / 3
            own = [self._losses_kw(found, fed_kva)[0], deviation_pu, *self._excesses(found)]
            values[rows[solved]] = np.maximum(np.column_stack(own), -1e9)[solved]

        self._each_batch(np.full(len(power_kw), period), power_kw, controls, keep, cuts_kvar=False)
        return values

    def read(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> readings.Readings:
        circuit, n_cases = self.circuit, len(periods)
        # Two more columns stand for what is switched off and what is unsupplied.
        by_node = np.full((n_cases, circuit.n_nodes + 2, 4), np.nan)
        loading = np.full((n_cases, len(circuit.ends) + 2), np.nan)
        loading[:, SWITCHED_OFF] = 0

        def keep(
            rows: IntArray, found: PhaseResults, solved: BoolArray, fed_kva: ComplexArray
        ) -> None:
            by_node[rows[solved], :-2] = np.dstack([found.vm_pu, found.unbalance_percent])[solved]
            loading[rows[solved], :-2] = found.loading_percent[solved]

        self._each_batch(periods, power_kw, controls, keep)
        by_bus = np.moveaxis(by_node[:, circuit.node_of["bus"]], 2, 0)
        found = {table: loading[:, branches] for table, branches in circuit.branch_of.items()}
        found["trafo3w"] = found["trafo3w"][:, : len(self.feeder.net.trafo3w)]
        return found | readings.of_phases(by_bus[:3], by_bus[3])
