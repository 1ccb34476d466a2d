"""A lower bound on the losses: the branch flow model, relaxed to a second-order cone.

A branch has, at its from end, w = |V|^2, the power s and l = |I|^2, with |s|^2 <= w l
(doi:10.1109/TPWRS.2013.2255317). A link that may open sees anything from none to all of its buses'
w, a tap anything in its range, and a unit may spread its size over all its buses.
"""

from typing import Any

import casadi
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.cone import ConeProgram
from pymg_problems.numeric.program import Expression
from pymg_problems.parts.feeder.exact.supply import spread, voltage_range_pu
from pymg_problems.parts.terms import row_sums, times
from pymg_problems.planning.evaluator import PlanEvaluator
from pymg_problems.planning.flows import KernelFlows
from pymg_problems.planning.form import PlanForm

_MOST_NODE_CASES = 5_000
_PARTS = (np.real, np.imag)


def lower_bound(evaluator: PlanEvaluator, form: PlanForm, objective: str) -> float:
    """Minus infinity where there is none, or none above zero."""
    if objective != "losses" or evaluator.node_cases > _MOST_NODE_CASES:
        return -np.inf
    with deadline.until_stopped():
        program = _Relaxation(evaluator, form).program
        solution = program.solve(np.ones(1))
        if solution is not None and solution.bound > 1e-6 * evaluator.scale_kw:
            return float(solution.bound)
    return -np.inf


class _Relaxation:
    """Powers are shares of the net's size. Each matrix has a row a period."""

    def __init__(self, evaluator: PlanEvaluator, form: PlanForm) -> None:
        assert isinstance(evaluator.flows, KernelFlows)
        self._model, self._base = model, base = evaluator.model, evaluator.flows.base
        self.program = program = ConeProgram(deadline.seconds_allowed())
        circuit, self._unit_pu = model.circuit, evaluator.scale_kw / base.base_kva
        low, high = voltage_range_pu(base)
        if self._only_draws():
            high = np.minimum(high, np.maximum(high[circuit.is_slack].max(), low))
        self._w = w = program.variable("w", base.fixed_pu.shape, low**2, high**2)
        self._taken: list[Any] = [
            casadi.DM(-part(base.fixed_pu) / self._unit_pu) for part in _PARTS
        ]
        self._losses = casadi.MX(len(model.hours), 1)
        self._draw(w, np.arange(circuit.n_nodes), circuit.shunt_pu.conj() / self._unit_pu)
        if model.ward_kw.any():
            self._losses = self._losses - row_sums(times(w, model.ward_kw / evaluator.scale_kw))
        self._add_branches()
        shunts = model.feeder.shunts
        steps = model.feeder.split_controls(np.array(model.feeder.control_bounds()[1:]))[3]
        changed = self._between("shunts", base.shunt_node, *(steps - shunts.present))
        self._draw(changed, base.shunt_node, base.shunt_step_pu.conj() / self._unit_pu)
        self._add_units(form.limits, evaluator.scale_kw, high.max())

        program.require(0, self._taken[0][:, np.flatnonzero(~circuit.is_slack).tolist()], 0)
        least, most = np.where(circuit.holds_voltage, [[-np.inf], [np.inf]], 0.0)
        sources = base.sources
        range_kvar = sources.kvar_range(sources.holders.set_kw, sources.limited_gens)
        least[base.limited_node], most[base.limited_node] = range_kvar.T / evaluator.scale_kw
        program.require(least, self._taken[1], most)
        program.objectives = [
            evaluator.scale_kw * casadi.dot(casadi.DM(model.weight), self._losses)
        ]

    def _only_draws(self) -> bool:
        """Then no voltage of a radial net is above the slack's."""
        model, circuit, fixed_pu = self._model, self._model.circuit, self._base.fixed_pu
        y = circuit.admittance_pu
        return bool(
            model.switching.links
            and not (model.options or circuit.shunt_pu.any() or len(self._base.shunt_node))
            and not len(self._base.tap_branch)
            and (circuit.holds_voltage == circuit.is_slack).all()
            and max(fixed_pu.real.max(), fixed_pu.imag.max()) <= 0
            and np.allclose(y, y[:, [0]] * [1, -1, -1, 1], rtol=1e-12, atol=0)
            and min(y[:, 0].real.min(), -y[:, 0].imag.max()) >= 0
        )

    def _take(self, nodes: np.ndarray, powers: list[Expression], is_lost: bool = True) -> None:
        for part, power in enumerate(powers):
            self._taken[part] = self._taken[part] + spread(power, nodes, self._w.shape[1])
        self._losses = self._losses + is_lost * row_sums(powers[0])

    def _draw(self, w: Expression, nodes: np.ndarray, power: np.ndarray) -> None:
        if len(nodes):
            self._take(nodes, [times(w, part(power)) for part in _PARTS])

    def _between(self, name: str, nodes: np.ndarray, least: Any, most: Any) -> Expression:
        """A multiple of each node's w."""
        found = self.program.variable(name, (self._w.shape[0], len(nodes)), -np.inf, np.inf)
        if len(nodes):
            w, is_fixed = self._w[:, nodes.tolist()], least == most
            self.program.require(0, found - times(w, least), np.where(is_fixed, 0, np.inf))
            self.program.require(np.where(is_fixed, -np.inf, 0), times(w, most) - found, np.inf)
        return found

    def _add_branches(self) -> None:
        model, base, program, unit = self._model, self._base, self.program, self._unit_pu
        circuit, switching, taps = model.circuit, model.switching, model.feeder.taps
        least, most = ranges = np.ones((2, *circuit.ends.shape))
        turns = taps.winding(taps.present) / taps.winding(np.array([taps.lowest, taps.highest]))
        ranges[:, base.tap_branch, base.tap_end] = np.sort(turns, axis=0) ** 2
        may_open = np.union1d(switching.edges, np.flatnonzero(~switching.usual))
        least[switching.branch[may_open]] = 0.0
        inner = [
            self._between(f"w{k}", circuit.ends[:, k], least[:, k], most[:, k]) for k in (0, 1)
        ]
        p, q, square = (program.variable(name, inner[0].shape, -np.inf, np.inf) for name in "pql")
        program.cone(inner[0] + square, 2 * p, 2 * q, inner[0] - square)

        def product(first: tuple, second: tuple) -> list[Expression]:
            """Of the first and the second's conjugate, each given as factors on V and I."""
            (a, b), (c, d) = first, map(np.conj, second)
            factors = a * c, unit * (a * d + b * c), 1j * unit * (a * d - b * c), unit**2 * b * d
            terms = list(zip((inner[0], p, q, square), factors, strict=True))
            return [sum(times(v, part(k)) for v, k in terms) for part in _PARTS]

        from_from, from_to, to_from, to_to = circuit.admittance_pu.T
        far = -from_from / from_to, 1 / from_to
        program.require(0, product(far, far)[0] - inner[1], 0)
        far_current = (to_from + to_to * far[0]) / unit, to_to * far[1] / unit
        for end, power in enumerate([[p, q], product(far, far_current)]):
            nodes, stub = circuit.ends[:, end], np.zeros(len(circuit.ends), complex)
            self._take(nodes, power)
            stub[switching.branch] = switching.open_pu[:, end]
            self._draw(self._w[:, nodes.tolist()] - inner[end], nodes, stub.conj() / unit)

    def _add_units(self, limits: FloatArray, scale_kw: float, highest_pu: float) -> None:
        model, program = self._model, self.program
        for unit, (_, most_size, least, most) in enumerate(limits.T):
            nodes = model.circuit.node_of["bus"][model.choices[unit]]
            shape = len(model.hours) if model.is_shunt[unit] else 1, len(nodes)
            size = program.variable(f"size{unit}", shape, 0, np.inf)
            gain = highest_pu**2 if model.is_shunt[unit] else 1.0
            program.require(-np.inf, row_sums(size), gain * most_size / scale_kw)
            powers = [0 * size, size]
            if model.is_source[unit]:
                powers = [size, program.variable(f"kvar{unit}", shape, -np.inf, np.inf)]
                program.require(0, powers[1] - least * size, np.inf)
                program.require(0, most * size - powers[1], np.inf)
            if not model.is_shunt[unit]:
                powers = [casadi.DM(model.output[:, unit]) @ power for power in powers]
            self._take(nodes, [-power for power in powers], is_lost=False)
