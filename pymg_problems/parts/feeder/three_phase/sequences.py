"""The three sequence networks that `pandapower.runpp_3ph` solves, read from its internals."""

import copy
import warnings
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import ComplexArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.network.circuit import Net

_C_MAX = 1.1  # IEC 60909's voltage factor, with which pandapower reads a short-circuit power.


class Sequences(NamedTuple):
    """Admittances in MVA a phase at 1 pu, for the zero, positive and negative sequence.

    Nodes and branches are those of the net's `Circuit`.
    """

    ends: IntArray
    branch_mva: ComplexArray
    """(branches, 3, 4): from-from, from-to, to-from and to-to."""
    shunt_mva: ComplexArray
    """(nodes, 3), without the external grids."""
    source_mva: ComplexArray
    """(live external grids, 3). In the positive sequence, pandapower holds the terminals."""

    def impedances(self, sequence: int, source_node: IntArray, nodes: IntArray) -> ComplexArray:
        """Among these nodes, with each external grid as its impedance to earth."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        every = np.arange(len(self.shunt_mva))
        values = [self.branch_mva[:, sequence].ravel(), self.shunt_mva[:, sequence] + 1e-12]
        rows, columns = (
            np.concatenate([self.ends[:, corners].ravel(), every, source_node])
            for corners in ([0, 0, 1, 1], [0, 1, 0, 1])
        )
        matrix = sparse.csc_matrix(
            (np.concatenate([*values, self.source_mva[:, sequence]]), (rows, columns))
        )
        return splu(matrix).solve((every[:, None] == nodes).astype(complex))[nodes]


def primed(net: Net) -> Net:
    """A copy on which `runpp_3ph` has run, and so has left its options."""
    import pandapower

    net = copy.deepcopy(net)
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen", "storage"):
        net[table] = net[table].iloc[:0]
    net.trafo["tap_pos"], net.shunt["step"] = net.trafo.tap_pos * 1.0, net.shunt.step * 1.0
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp_3ph(net, numba=False)
    except Exception as error:  # It raises half a dozen kinds, and documents none.
        raise InputError(
            f"network: with phases = 3, pandapower.runpp_3ph cannot solve the net even with no "
            f"load ({error}). Check its zero-sequence data, or set phases = 1."
        ) from error
    return net


def sequences_of(net: Net) -> Sequences:
    """Of a `primed` net, at its present taps and steps."""
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch, idx_bus
    from pandapower.pypower.makeYbus import branch_vectors

    with warnings.catch_warnings(action="ignore"):
        positive, negative, zero = (_pd2ppc(net, sequence=k)[1] for k in (1, 2, 0))
    branches = []
    for case in (zero, positive, negative):
        to_to, *others = branch_vectors(case["branch"], len(case["branch"]))
        branches.append(np.column_stack([*others, to_to]) * net.sn_mva)
    shunt = positive["bus"][:, idx_bus.GS].real + 1j * positive["bus"][:, idx_bus.BS].real
    grids = net.ext_grid[net._is_elements["ext_grid"]]
    rx, r0x0, x0x, s_sc = grids[["rx_max", "r0x0_max", "x0x_max", "s_sc_max_mva"]].to_numpy(float).T
    x = 3 * _C_MAX / s_sc / np.hypot(rx, 1)
    return Sequences(
        positive["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp),
        np.stack(branches, axis=1),
        np.column_stack([shunt] * 3),
        1 / np.column_stack([x * x0x * (r0x0 + 1j), x * (rx + 1j), x * (rx + 1j)]),
    )
