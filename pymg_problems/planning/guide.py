"""What a net of resistances says of a plan: which links carry little, and which sizes lose least.

At flat voltages, the losses are s' R s, for the injections s and the inverse R of the conductance
matrix. With all links closed, its currents are Shirmohammadi and Hong's optimal flow pattern.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.planning.kernels import least_quadratics
from pymg_problems.planning.model import PlanModel

_LEAST_FLOW = 1e-3  # Of the largest.


class Resistances:
    def __init__(self, model: PlanModel) -> None:
        self._model, circuit = model, model.circuit
        self._base_kva, node = 1e3 * circuit.base_mva, circuit.node_of["bus"]
        impedance = -np.exp(1j * circuit.shift_rad) / circuit.admittance_pu[:, 1]
        self._conductance = 1 / np.maximum(impedance.real, 1e-3 * abs(impedance))
        rows = np.arange(len(circuit.ends)).repeat(2)
        self._incidence = sparse.csc_array(
            (np.tile([1.0, -1.0], len(circuit.ends)), (rows, circuit.ends.ravel())),
            shape=(len(circuit.ends), circuit.n_nodes),
        )
        self._is_free, free = ~circuit.is_slack, self._incidence[:, ~circuit.is_slack]
        self._matrix = (free.T @ sparse.diags_array(self._conductance) @ free).tocsc()
        shunt_pu, lines = circuit.shunt_pu.copy(), circuit.branch_of["line"]
        charging = circuit.admittance_pu[lines[lines >= 0], :2].sum(axis=1, keepdims=True)
        np.add.at(shunt_pu, circuit.ends[lines[lines >= 0]], charging)
        self._power_pu = np.tile(circuit.injection_pu - shunt_pu.conj(), (len(model.hours), 1)).T
        more_pu = model.feeder.injection_kva.T / self._base_kva
        np.add.at(self._power_pu, node[node >= 0], more_pu[node >= 0])

    def _times_r(self, values: np.ndarray) -> np.ndarray:
        """A row a node."""
        found = np.zeros(values.shape, values.dtype)
        if self._is_free.any():
            factors = splu(self._matrix.astype(values.dtype))
            found[self._is_free] = factors.solve(values[self._is_free])
        return found

    def link_weights(self) -> FloatArray:
        """For each edge, half the logarithm of how much less it carries than the busiest."""
        switching = self._model.switching
        branches = switching.branch[switching.edges]
        drops = (self._incidence @ self._times_r(self._power_pu))[branches]
        flow = self._conductance[branches] * np.sqrt(abs(drops) ** 2 @ self._model.weight)
        share = np.maximum(flow / (flow.max(initial=0) or 1), _LEAST_FLOW)
        return np.round(-0.5 * np.log(share), 6)  # So that all machines break ties alike.

    def size_guide(self, limits: FloatArray, by_cost: bool) -> "SizeGuide | None":
        """`limits` are `SizeGuide`'s. None if losses are free."""
        model, weight, price = self._model, self._model.weight, 0.0
        if by_cost:
            weight = model.hours * np.maximum(model.loss_price + model.buy_price, 0)
            earned = model.is_source * (model.hours * model.buy_price @ model.output)
            price = model.capital_by_size + model.running_by_size - earned
        if not weight.any():
            return None
        nodes = model.circuit.node_of["bus"]
        used, place = np.unique(nodes[np.concatenate(model.choices)], return_inverse=True)
        slot = np.zeros(len(nodes), np.intp)
        slot[np.concatenate(model.choices)] = place
        columns = np.zeros((model.circuit.n_nodes, len(used)))
        columns[used, np.arange(len(used))] = 2 / self._base_kva
        resistance, weighted = self._times_r(columns), weight[:, None] * model.output
        pull = resistance.T @ (self._base_kva * self._power_pu @ weighted)
        together = model.output.T @ weighted
        return SizeGuide(model, slot, resistance[used], together, pull, price, limits)


class SizeGuide:
    """The least of that quadratic in each unit's size, and its kvar where that is a decision."""

    def __init__(
        self,
        model: PlanModel,
        slot: IntArray,
        resistance: FloatArray,
        together: FloatArray,
        pull: np.ndarray,
        price: FloatArray | float,
        limits: FloatArray,
    ) -> None:
        """`limits` has four rows: each unit's least and most size, and least and most kvar a kW."""
        low, high, least, most = self._limits = limits
        self._slot, self._resistance, self._free = slot, resistance, np.flatnonzero(least < most)
        self._unit = unit = np.append(np.arange(len(low)), self._free)
        fixed = np.where(model.is_source, 1 + 1j * least * (least == most), 1j)
        direction = np.append(fixed, np.full(len(self._free), 1j))
        self._together = np.outer(direction, direction.conj()).real * together[np.ix_(unit, unit)]
        self._slope = (pull[:, unit] * direction.conj()).real
        self._slope[:, : len(low)] += price
        self._low = np.append(low, np.minimum(least * low, least * high)[self._free])
        self._high = np.append(high, np.maximum(most * low, most * high)[self._free])

    def __call__(self, bus: IntArray) -> tuple[FloatArray, FloatArray]:
        """The sizes and the kvar a kW, for units at these buses."""
        slot, (low, _, least, most) = self._slot[bus[:, self._unit]], self._limits
        curvature = self._resistance[slot[:, :, None], slot[:, None, :]] * self._together
        slope, y = self._slope[slot, np.arange(slot.shape[1])], np.zeros(slot.shape)
        arrays = map(np.ascontiguousarray, (curvature, slope))
        least_quadratics(*arrays, self._low, self._high, y)
        size, kvar = y[:, : len(low)], np.zeros(bus.shape)
        kvar[:, self._free] = y[:, len(low) :]
        return size, np.clip(kvar / np.maximum(size, 1e-9), least, most)
