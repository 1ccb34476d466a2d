"""The power flows of plans, a case for each plan in each period."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.network import readout
from pymg_problems.network.circuit import Net
from pymg_problems.network.runpp import series_losses_mw
from pymg_problems.network.wiring import PackedWiring, Wiring
from pymg_problems.numeric.threads import in_threads
from pymg_problems.parts.feeder import readings, replay
from pymg_problems.parts.feeder.flows import CompiledFlows, PandapowerFlows, make_flows
from pymg_problems.planning.changed_net import ChangedNet
from pymg_problems.planning.model import PlanModel, Plans

_FIXED, _ADDED, _CONTROLS, _RANGES = range(4)
_CHECKS = np.arange(readout.DIVERGENCE + 1)


class Solved(NamedTuple):
    """Each has shape (plans, periods, ...), and is zero in a case with no solution."""

    checks: FloatArray
    """`readout`'s, up to the divergence."""
    slack: FloatArray
    """Each slack node's kW and kvar."""
    deviation_pu: FloatArray
    margins: FloatArray | None = None
    """How far each voltage, in pu, and each loading, as a share, is beyond its limits."""


class KernelFlows:
    def __init__(self, model: PlanModel, with_deviation: bool) -> None:
        self._model, self._with_deviation = model, with_deviation
        base = make_flows(model.feeder, [])
        assert isinstance(base, CompiledFlows)
        self.base, self.sources, node = base, base.sources, model.circuit.node_of["bus"]
        self._bus_node = node[node >= 0]
        self._ward_node = np.flatnonzero(model.ward_kw)

        # The table of additions has kW, kvar and shunts' kvar at each node where they can be.
        has_kvar = [
            any(getattr(option, "_kvar_per_kw", [1])) and not is_shunt
            for option, is_shunt in zip(model.options, model.is_shunt, strict=True)
        ]
        self._units = [
            np.flatnonzero(is_so) for is_so in (model.is_source, has_kvar, model.is_shunt)
        ]
        self._nodes = [
            np.unique(node[[bus for unit in units for bus in model.choices[unit]]])
            for units in self._units
        ]
        self._starts = np.cumsum([0, *map(len, self._nodes)])
        self._column_of = [
            first + np.searchsorted(nodes, node)
            for first, nodes in zip(self._starts, self._nodes, strict=False)
        ]
        switching = model.switching
        self._switched = np.union1d(switching.edges, np.flatnonzero(~switching.usual))
        self._varies = (base.fixed_pu != base.fixed_pu[0]).any(axis=0)
        varying = base.fixed_pu[:, self._varies]
        self._varying_pu = np.ascontiguousarray(np.hstack([varying.real, varying.imag]))
        range_kvar = self.sources.kvar_range(self.sources.holders.set_kw, self.sources.limited_gens)
        self._ranges = np.ascontiguousarray(range_kvar.reshape(1, -1) / base.base_kva)
        self._solver = self._wire(self._bus_node[: None if with_deviation else 0], False)

    def _wire(self, nodes: np.ndarray, with_loadings: bool) -> PackedWiring:
        base, switching, varies = self.base, self._model.switching, np.flatnonzero(self._varies)
        wiring = Wiring(base.plan, np.where(self._varies, 0, base.fixed_pu[0]))
        wiring.inject(_FIXED, 0, varies, 1)
        wiring.inject(_FIXED, len(varies), varies, 1j)
        base.wire_controls(wiring, _CONTROLS)
        (active, reactive, shunts), per_kw = self._nodes, 1 / base.base_kva
        wiring.inject(_ADDED, 0, active, per_kw)
        wiring.inject(_ADDED, self._starts[1], reactive, 1j * per_kw)
        wiring.switch_shunts(_ADDED, self._starts[2], shunts, 1j * per_kw, 0.0)
        links = self._switched
        columns = self._starts[3] + np.arange(len(links))[:, None].repeat(2, axis=1)
        wiring.switch_branches(_ADDED, columns, switching.branch[links], switching.open_pu[links])
        wiring.limit_reactive_power(_RANGES, base.limited_node)
        slacks = self.sources.slack_node
        scale = np.tile([base.base_kva, base.base_kva, 0.0], (len(slacks), 1))
        nodes = np.concatenate([nodes, self._ward_node])
        outputs = [_CHECKS, wiring.source_slots(slacks, scale), wiring.vm_slots(nodes)]
        outputs.append(wiring.loading_slots(np.arange(with_loadings * len(base.circuit.ends))))
        return wiring.solver(outputs, base.base_kva, base.limits)

    @cached_property
    def _detailed(self) -> PackedWiring:
        return self._wire(self._bus_node, True)

    def __call__(self, plans: Plans, with_margins: bool = False) -> Solved:
        model, base = self._model, self.base
        shape = len(plans.bus), model.timeline.n_periods
        added = np.zeros((*shape, self._starts[3] + len(self._switched)))
        added[..., self._starts[3] :] = plans.closed[:, None, self._switched]
        rated_kva, rows = model.rated_kva(plans), np.arange(shape[0])
        parts = rated_kva.real, rated_kva.imag, plans.size
        for units, column_of, part in zip(self._units, self._column_of, parts, strict=True):
            for unit in units:
                values = part[:, [unit]] * model.output[:, unit]
                added[rows, :, column_of[plans.bus[:, unit]]] += values
        controls = np.broadcast_to(plans.controls, (*shape, plans.controls.shape[2])).copy()

        n_buses = len(self._bus_node) * (with_margins or self._with_deviation)
        n_voltages = n_buses + len(self._ward_node)
        widths = 2 * len(self.sources.slack_node), n_voltages, with_margins * len(base.circuit.ends)
        checks, slack, vm_pu, loading = found = [
            np.empty((*shape, n)) for n in (len(_CHECKS), *widths)
        ]
        n_cases = shape[0] * shape[1]
        tables = [table.reshape(n_cases, table.shape[2]) for table in (added, controls, *found)]
        inputs, outputs = (self._varying_pu, *tables[:2], self._ranges), tuple(tables[2:])
        solver, compiled = self._detailed if with_margins else self._solver, model.feeder.compiled
        assert compiled is not None

        def solve_range(first: int, stop: int) -> None:
            solver(np.arange(first, stop), inputs, outputs)

        in_threads(solve_range, n_cases, compiled.min_cases_a_thread)
        is_solved = checks[..., readout.DIVERGENCE] == 0
        vm_pu, at_wards_pu = vm_pu[..., :n_buses], vm_pu[..., n_buses:]
        if len(self._ward_node):
            ward_kw = (at_wards_pu**2 * model.ward_kw[self._ward_node]).sum(axis=2)
            checks[..., readout.LOSSES] -= ward_kw * is_solved
        deviation_pu = abs(vm_pu - 1).sum(axis=2) * is_solved
        solved = Solved(checks, slack.reshape(*shape, widths[0] // 2, 2), deviation_pu)
        if not with_margins:
            return solved
        low, high = (end[self._bus_node] for end in base.limits[:2])
        is_free = ~base.circuit.is_slack[self._bus_node]
        margins = [(low - vm_pu)[..., is_free], (vm_pu - high)[..., is_free]]
        margins.append(np.maximum(loading - base.limits.max_loading_percent, -100) / 100)
        return solved._replace(margins=np.concatenate(margins, axis=2))


def _losses_mw(net: Net) -> float:
    """In branches and shunts. An extended ward's inner branch is one, as in the kernel."""
    wards, found = net.xward, net.res_xward
    inner_mw = found.p_mw - wards.ps_mw - wards.pz_mw * found.vm_pu**2
    is_live = wards.in_service & (found.vm_pu > 0)
    return float(series_losses_mw(net) + net.res_shunt.p_mw.sum() + inner_mw[is_live].sum())


class RunppFlows:
    """For nets that the kernel cannot model. A load that follows its voltage is no loss."""

    def __init__(self, model: PlanModel) -> None:
        self._model, self._base = model, PandapowerFlows(model.feeder, [], with_deviation=True)
        self.sources = self._base.sources

    def __call__(self, plans: Plans, with_margins: bool = False) -> Solved:
        feeder, sources = self._model.feeder, self.sources
        shape = len(plans.bus), self._model.timeline.n_periods
        checks = np.zeros((*shape, readout.N_CHECKS))
        slack = np.zeros((*shape, len(sources.slack_node), 2))
        for row in range(shape[0]):
            changed = ChangedNet(self._model, plans.take(slice(row, row + 1)))
            net, profiles = replay.net_with_profiles(feeder, [changed], changed.controls)
            for period, own in enumerate(checks[row]):
                replay.set_period(net, profiles, period)
                if (found := readings.solve(feeder, net, feeder.holders.set_kw[None], 0)) is None:
                    own[readout.DIVERGENCE] = readout.DIVERGED
                    continue
                found = {key: values[0] for key, values in found.items()}
                self._base._fill(own, found)
                own[readout.LOSSES] = 1e3 * _losses_mw(net)
                for column, group in enumerate(sources.slack_groups):
                    at_node = feeder.holders.node == sources.slack_node[column]
                    slack[row, period, column] = (
                        found["kw"][group].sum(),
                        found["kvar"][at_node].sum(),
                    )
        return Solved(checks[..., _CHECKS], slack, checks[..., readout.DEVIATION])
