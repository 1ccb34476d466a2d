"""The power flows of schedules, reduced to losses and limit checks."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from pymg_problems.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pymg_problems.network import ratings, readout
from pymg_problems.network.circuit import BRANCH_TABLES
from pymg_problems.network.compiled import CompiledNet
from pymg_problems.network.plan import Elimination
from pymg_problems.network.wiring import PackedWiring, Wiring
from pymg_problems.parts.feeder import readings
from pymg_problems.parts.feeder.any_flows import Flows, limits_of
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.net.units import NetGenerator
from pymg_problems.parts.fleet import Fleet
from pymg_problems.parts.schedules import Schedules

_FIXED, _POWERS, _CONTROLS, _RANGES = range(4)
_CHECKS = np.array([*range(readout.DIVERGENCE + 1), readout.ZERO, readout.ZERO])


class CompiledFlows(Flows):
    def __init__(
        self, feeder: Feeder, fleets: Sequence[Fleet], compiled: CompiledNet, with_deviation: bool
    ) -> None:
        super().__init__(feeder, fleets, with_deviation)
        circuit = self.circuit = compiled.circuit
        self.base_kva = 1e3 * circuit.base_mva
        node, sources = circuit.node_of["bus"], self.sources
        live, y = node >= 0, circuit.admittance_pu
        near, far, mutual = y[:, 0].real, y[:, 3].real, abs(y[:, 1] + y[:, 2].conj()) / 2
        least = (near + far) / 2 - np.hypot((near - far) / 2, mutual)
        self.has_passive_branches = bool((least >= -1e-10 * abs(y[:, 1])).all())
        """False if one can give active power, as with an equivalent's negative resistance."""
        self.may_gain |= not self.has_passive_branches
        self.fixed_pu = np.tile(circuit.injection_pu, (len(self.fixed_kva), 1))
        np.add.at(self.fixed_pu.T, node[live], self.fixed_kva.T[live] / self.base_kva)
        self.unit_node, self.reactive_node = node[self.unit_bus], node[sources.reactive_bus]
        self.setpoint_node = node[list(feeder.voltage_groups)]
        self.limited_node = feeder.holders.node[[group[0] for group in sources.limited_gens]]
        self.tap_branch = circuit.branch_of["trafo"][feeder.taps.row]
        self.tap_end = circuit.tapped_end[feeder.taps.row]
        self.bus_node, self.shunt_node = node[live], node[feeder.shunts.bus]
        self.shunt_step_pu = feeder.shunts.step_mva / circuit.base_mva

        self.limits, by_current, self.angle_range_rad = limits_of(feeder, circuit)
        plan = compiled.plan_around(self._usual_injection_pu())
        self.plan = plan._replace(loading_percent_per_pu=by_current)
        varies = self._varies = (self.fixed_pu != self.fixed_pu[0]).any(axis=0)
        self._varying_pu = np.ascontiguousarray(
            np.hstack([self.fixed_pu.real[:, varies], self.fixed_pu.imag[:, varies]])
        )
        beyond_the_kernel = (sources.takers, sources.limited_slacks, sources.slack_groups[1:])
        self._needs_slacks = any(len(some) for some in beyond_the_kernel)
        self.is_kernel_alone = not (
            self._needs_slacks
            or len(self.reactive_node)
            or len(self.limited_node)
            or with_deviation
        )
        """Whether there is nothing to add before or after the kernel."""
        wiring = self._wire(self.plan)
        slacks = sources.slack_node if self._needs_slacks else sources.slack_node[:0]
        scale = np.tile([self.base_kva, self.base_kva, 0.0], (len(slacks), 1))
        outputs = [_CHECKS, wiring.source_slots(slacks, scale)]
        outputs += [wiring.vm_slots(self.bus_node)] * with_deviation
        self._solver = wiring.solver(outputs, self.base_kva, self.limits)

    def _wire(self, plan: Elimination) -> Wiring:
        varies, per_kw = self._varies, 1 / self.base_kva
        wiring = Wiring(plan, np.where(varies, 0, self.fixed_pu[0]))
        wiring.inject(_FIXED, 0, np.flatnonzero(varies), 1)
        wiring.inject(_FIXED, int(varies.sum()), np.flatnonzero(varies), 1j)
        wiring.inject(_POWERS, 0, self.unit_node, per_kw * (1 + 1j * self.kvar_per_kw))
        self.wire_controls(wiring, _CONTROLS)
        wiring.limit_reactive_power(_RANGES, self.limited_node)
        return wiring

    def wire_controls(self, wiring: Wiring, table: int) -> None:
        """From the columns that `Feeder.control_bounds` names."""
        feeder, taps, per_kw = self.feeder, self.feeder.taps, 1 / self.base_kva
        wiring.hold_voltages(table, self.setpoint_node)
        first_kvar = len(self.setpoint_node)
        wiring.inject(table, first_kvar, self.reactive_node, 1j * per_kw)
        ones = np.ones(len(taps.row))
        line = (taps.winding(0 * ones), taps.step) if feeder.whole_taps else (0 * ones, ones)
        law = np.column_stack([*(line / taps.winding(taps.present)), -ones])
        first_tap = first_kvar + len(self.reactive_node)
        wiring.move_taps(table, first_tap, self.tap_branch, self.tap_end, law)
        if len(self.shunt_node):
            shunts = self.shunt_node, self.shunt_step_pu, feeder.shunts.present
            wiring.switch_shunts(table, first_tap + len(taps.row), *shunts)

    def _usual_injection_pu(self) -> ComplexArray:
        """With the net's own generators sharing the load, as they would in a power flow."""
        usual_pu = self.fixed_pu.mean(axis=0)
        own = [i for i, unit in enumerate(self._units) if isinstance(unit, NetGenerator)]
        if own:
            low, high = np.transpose([(self._units[i].min_kw, self._units[i].max_kw) for i in own])
            demand_kw, idle_kw = self._demand_kw.mean(), np.clip(0, low, high)
            for first_kw in (low, idle_kw):
                share = (demand_kw - first_kw.sum()) / max((high - first_kw).sum(), 1e-9)
                power_kw = first_kw + np.clip(share, 0, 1) * (high - first_kw)
                # From very wide limits, the units would trade more than the net can carry.
                if abs(power_kw).sum() <= 3 * (abs(demand_kw) + abs(idle_kw).sum()):
                    break
            np.add.at(usual_pu, self.unit_node[own], power_kw / self.base_kva)
        return usual_pu

    def _inputs(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, ...]:
        sources, controls = self.sources, np.array(controls, dtype=float, order="C")
        if len(self.reactive_node):
            kvar = self.feeder.split_controls(controls)[1]
            kvar[:] = sources.limit_kvar(periods, power_kw, kvar)
        inputs = [
            self._varying_pu.take(periods, axis=0),
            np.require(power_kw, float, ["C", "W"]),
            controls,
        ]
        if sources.limited_gens:
            range_kvar = sources.kvar_range(sources.holder_kw(power_kw), sources.limited_gens)
            range_pu = np.ascontiguousarray(range_kvar / self.base_kva)
            inputs.append(range_pu.reshape(len(periods), 2 * len(self.limited_node)))
        return tuple(inputs)

    def _solve(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        n_cases, n_slacks = len(periods), len(self.sources.slack_node)
        checks, slack = np.zeros((n_cases, readout.N_CHECKS)), np.zeros((n_cases, 2 * n_slacks))
        vm_pu = np.empty((n_cases, self.with_deviation * len(self.bus_node)))
        inputs = self._inputs(periods, power_kw, controls)
        self._solver(np.arange(n_cases), inputs, (checks, slack, vm_pu))
        if self.with_deviation:
            solved = checks[:, readout.DIVERGENCE] == 0
            checks[:, readout.DEVIATION] = solved * abs(vm_pu - 1).sum(axis=1)
        return checks, slack.reshape(n_cases, n_slacks, 2)

    @cached_property
    def _reader(self) -> PackedWiring:
        circuit = self.circuit
        wiring = self._wire(
            self.plan._replace(loading_percent_per_pu=circuit.loading_percent_per_pu)
        )
        loadings = wiring.loading_slots(np.concatenate([*circuit.branch_of.values()]))
        slots = np.concatenate([[readout.DIVERGENCE], wiring.vm_slots(circuit.node_of["bus"])])
        return wiring.solver([np.append(slots, loadings)], self.base_kva, self.limits)

    def read(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> readings.Readings:
        widths = {"bus": len(self.feeder.net.bus)}
        widths |= {table: len(branches) for table, branches in self.circuit.branch_of.items()}
        values = np.empty((len(periods), 1 + sum(widths.values())))
        self._reader(np.arange(len(periods)), self._inputs(periods, power_kw, controls), (values,))
        values[values[:, 0] > 0] = np.nan
        parts = np.split(values[:, 1:], np.cumsum([*widths.values()])[:-1], axis=1)
        found = dict(zip(widths, parts, strict=True))
        return found | {"trafo3w": np.maximum.reduce(np.split(found["trafo3w"], 3, axis=1))}

    def update(
        self, checks: FloatArray, plan: Schedules, controls: FloatArray, is_stale: BoolArray
    ) -> None:
        if not self.is_kernel_alone:
            super().update(checks, plan, controls, is_stale)
            return
        # The kernel picks and fills the stale rows itself.
        n_cases = is_stale.size
        power_kw = np.ascontiguousarray(plan.power_kw).reshape(n_cases, plan.power_kw.shape[2])
        settings = np.ascontiguousarray(controls).reshape(n_cases, controls.shape[2])
        self._solver(
            is_stale.ravel().nonzero()[0],
            (self._varying_pu, power_kw, settings),
            (checks.reshape(n_cases, readout.N_CHECKS),),
        )

    def bound_to(
        self, checks: FloatArray, plan: Schedules, controls: FloatArray
    ) -> Callable[[], None]:
        """`update` of the periods that changed in these arrays of one candidate, for one thread."""
        if not self.is_kernel_alone:
            return lambda: self.update(checks, plan, controls, plan.changed)
        inputs = (self._varying_pu, plan.power_kw[0], controls[0])
        solve, changed = self._solver.bound_to(inputs, (checks[0],)), plan.changed[0]
        return lambda: solve(changed.nonzero()[0])


class PandapowerFlows(Flows):
    def _cases(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> Iterator[readings.Readings | float]:
        """For a case with no solution, its divergence."""
        import pandapower

        feeder, sources, net = self.feeder, self.sources, copy.deepcopy(self.feeder.net)
        setpoints, kvar, taps, steps = feeder.split_controls(controls)
        injection_kva = self.fixed_kva[periods]
        np.add.at(injection_kva.T, self.unit_bus, (power_kw * (1 + 1j * self.kvar_per_kw)).T)
        kvar = sources.limit_kvar(periods, power_kw, kvar)
        np.add.at(injection_kva.T, sources.reactive_bus, 1j * kvar.T)
        extra = pandapower.create_sgens(net, net.bus.index, p_mw=0.0)
        net.trafo["tap_pos"] = net.trafo.tap_pos.astype(float)
        positions = taps if feeder.whole_taps else feeder.taps.position(taps)
        for case, holder_kw in enumerate(sources.holder_kw(power_kw)):
            net.sgen.loc[extra, "p_mw"] = injection_kva[case].real / 1e3
            net.sgen.loc[extra, "q_mvar"] = injection_kva[case].imag / 1e3
            net.trafo.loc[net.trafo.index[feeder.taps.row], "tap_pos"] = positions[case]
            net.shunt.loc[net.shunt.index[feeder.shunts.row], "step"] = steps[case]
            for vm_pu, sharing in zip(setpoints[case], feeder.voltage_groups.values(), strict=True):
                for table, row in sharing:
                    net[table].at[net[table].index[row], "vm_pu"] = vm_pu
            rows = readings.solve(feeder, net, holder_kw[None], 0.0)
            if rows is None:
                # pandapower does not say how near it came, so the injections' size grades it.
                size_pu = abs(injection_kva[case]).sum() / (1e3 * net.sn_mva)
                yield readout.DIVERGED + np.log1p(size_pu)
            else:
                yield {key: values[0] for key, values in rows.items()}

    def read(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> readings.Readings:
        net, tables = self.feeder.net, ("bus", *BRANCH_TABLES)
        values = {table: np.full((len(periods), len(net[table])), np.nan) for table in tables}
        for case, found in enumerate(self._cases(periods, power_kw, controls)):
            if isinstance(found, dict):
                for table in tables:
                    values[table][case] = found[table]
        return values

    def _solve(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        feeder, sources = self.feeder, self.sources
        checks = np.zeros((len(periods), readout.N_CHECKS))
        slack = np.zeros((len(periods), len(sources.slack_groups), 2))
        for case, found in enumerate(self._cases(periods, power_kw, controls)):
            if not isinstance(found, dict):
                checks[case, readout.DIVERGENCE] = found
                continue
            for column, group in enumerate(sources.slack_groups):
                at_node = feeder.holders.node == sources.slack_node[column]
                slack[case, column] = found["kw"][group].sum(), found["kvar"][at_node].sum()
            lossless_kw = self._demand_kw[periods[case]] - power_kw[case].sum()
            checks[case, readout.LOSSES] = slack[case, :, 0].sum() - lossless_kw
            self._fill(checks[case], found)
        return checks, slack

    def _fill(self, checks: FloatArray, found: readings.Readings) -> None:
        feeder, vm_pu = self.feeder, found["bus"]
        outside = np.maximum(feeder.vm_min_pu - vm_pu, vm_pu - feeder.vm_max_pu)
        loading = np.concatenate([found[table] for table in BRANCH_TABLES])
        limit = np.concatenate([feeder.max_loading_percent[table] for table in BRANCH_TABLES])
        angles = np.concatenate([found[f"{table} angle"] for table in ratings.BUS_COLUMNS])
        checks[readout.VOLTAGE_EXCESS] = np.fmax(outside, 0).sum()
        checks[readout.OVERLOAD] = np.fmax(loading - limit, 0).sum() / 100
        checks[readout.OVERLOAD] += np.radians(np.fmax(angles, 0)).sum()
        checks[readout.VM_MIN], checks[readout.VM_MAX] = np.nanmin(vm_pu), np.nanmax(vm_pu)
        checks[readout.PEAK_LOADING] = np.fmax.reduce(loading, initial=0)
        if self.with_deviation:
            checks[readout.DEVIATION] = np.nansum(abs(vm_pu - 1))


def make_flows(feeder: Feeder, fleets: Sequence[Fleet], with_deviation: bool = False) -> Flows:
    if feeder.has_phases:
        from pymg_problems.parts.feeder.three_phase.flows import PhaseFlows

        return PhaseFlows(feeder, fleets, with_deviation)
    if feeder.compiled:
        return CompiledFlows(feeder, fleets, feeder.compiled, with_deviation)
    return PandapowerFlows(feeder, fleets, with_deviation)
