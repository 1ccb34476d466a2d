"""Sequence networks as a model of power-grid-model.

Its own transformer has another zero sequence than pandapower's. So each branch becomes a series
element between two shunts, which have pandapower's admittances. All nodes stand at 1 kV a phase,
where an admittance in MVA at 1 pu is one in siemens.
"""

from typing import Any

import numpy as np

from pymg_problems.core.arrays import BoolArray, ComplexArray, IntArray, Spares
from pymg_problems.parts.feeder.three_phase.sequences import Sequences

_RATED_V, _VA_A_SIEMENS = 1e3 * np.sqrt(3), 3e6
_NO_PATH = 1e-12  # Siemens.
_MOST_ITERATIONS = 100


def library() -> Any:
    try:
        import power_grid_model
    except ImportError as error:
        raise ImportError(
            'phases = 3 needs power-grid-model: pip install "pymg-optim[phases]".'
        ) from error
    return power_grid_model


class GridModel:
    """Power is fed in at `fed_node`. Each source stands behind its short-circuit impedance."""

    def __init__(self, sequences: Sequences, source_node: IntArray, fed_node: IntArray) -> None:
        self.sequences, self._models = sequences, Spares[Any]()
        self._input: dict[str, np.ndarray] = {}
        ends, branch, n_nodes = sequences.ends, sequences.branch_mva, len(sequences.shunt_mva)
        self._add("node", n_nodes, u_rated=_RATED_V)

        # A shift turns the two mutual admittances by opposite angles. Their sum keeps its sign.
        mutual, back = -branch[:, 1, 1], -branch[:, 1, 2]
        clock = np.rint(np.angle(mutual / back, deg=True) / 60).astype(int) % 12
        series = np.column_stack([-branch[:, 0, 1], mutual * np.exp(-1j * np.pi / 6 * clock)])
        is_reversed = series[:, 1].real - series[:, 1].imag < 0
        clock[is_reversed] = (clock[is_reversed] + 6) % 12
        series[is_reversed, 1] *= -1
        shunt = sequences.shunt_mva[:, :2].copy()
        for end, own in ((0, 0), (1, 3)):
            np.add.at(shunt, ends[:, end], branch[:, :2, own] - series)
        shunt[source_node, 0] += sequences.source_mva[:, 0] - sequences.source_mva[:, 1]

        def joining(rows: BoolArray) -> dict[str, Any]:
            nodes = {"from_node": ends[rows, 0], "to_node": ends[rows, 1]}
            return nodes | {"from_status": 1, "to_status": 1}

        shifts, z = clock > 0, 1 / series[clock > 0, 1]
        self._add(  # With no earthed winding, it carries no zero sequence.
            "transformer",
            len(z),
            **joining(shifts),
            **{"u1": _RATED_V, "u2": _RATED_V, "sn": _VA_A_SIEMENS, "i0": 0, "p0": 0},
            **{"uk": abs(z), "pk": z.real * _VA_A_SIEMENS, "clock": clock[shifts]},
            **{"winding_from": 2 * (clock[shifts] % 2), "winding_to": 0},  # Delta is 2, and wye 0.
            **dict.fromkeys(
                ("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0
            ),
        )
        series[shifts, 1] = 0
        is_line = abs(series).max(axis=1) > _NO_PATH
        z0, z1 = 1 / np.where(abs(series) > _NO_PATH, series, _NO_PATH)[is_line].T
        impedances = {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag}
        no_charge = dict.fromkeys(("c1", "tan1", "c0", "tan0"), 0)
        self._add("line", len(z1), **joining(is_line), **impedances, **no_charge)
        nodes = np.flatnonzero(shunt.any(axis=1))
        y0, y1 = shunt[nodes].T
        admittances = {"g1": y1.real, "b1": y1.imag, "g0": y0.real, "b0": y0.imag}
        self._add("shunt", len(nodes), node=nodes, status=1, **admittances)
        y = sequences.source_mva[:, 1]
        strength = {"sk": _VA_A_SIEMENS * abs(y), "rx_ratio": -y.real / y.imag, "z01_ratio": 1}
        self._add("source", len(y), node=source_node, status=1, u_ref=1, **strength)
        powers = {"p_specified": 0, "q_specified": 0}
        self._add("asym_gen", len(fed_node), node=fed_node, status=1, type=0, **powers)

    def _add(self, kind: str, count: int, **values: Any) -> None:
        first = sum(map(len, self._input.values()))
        rows = self._input[kind] = library().initialize_array("input", kind, count)
        for name, value in (values | {"id": first + np.arange(count)}).items():
            rows[name] = value

    def run(
        self, fed_kva: ComplexArray, tolerance_pu: float, wanted: dict, is_even: bool = False
    ) -> tuple[dict, BoolArray]:
        """One batch, with each source at 1 pu: its `wanted` output, and which cases are solved.

        `fed_kva` has shape (cases, fed nodes, 3). If `is_even`, it is spread over the phases.
        """
        model = self._models.take(lambda: library().PowerGridModel(self._input))
        powers = {"p_specified": 1e3 * fed_kva.real, "q_specified": 1e3 * fed_kva.imag}
        output = model.calculate_power_flow(
            symmetric=is_even,
            calculation_method="iterative_current",
            error_tolerance=tolerance_pu,
            max_iterations=_MOST_ITERATIONS,
            update_data={"asym_gen": powers},
            output_component_types=wanted,
            continue_on_batch_error=True,
            decode_error=False,
        )
        solved = np.ones(len(fed_kva), bool)
        if model.batch_error is not None:
            solved[model.batch_error.failed_scenarios] = False
        self._models.append(model)
        return output, solved
