"""What the flows of schedules share, whichever library solves them."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pymg_problems.network import ratings, readout
from pymg_problems.network.circuit import Circuit
from pymg_problems.parts.feeder import readings
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.sources import Sources
from pymg_problems.parts.fleet import Fleet
from pymg_problems.parts.schedules import Schedules


class Flows:
    """Calling it gives a row of `readout`'s checks for each case, with powers in kW and kvar."""

    has_phases = False

    def __init__(self, feeder: Feeder, fleets: Sequence[Fleet], with_deviation: bool) -> None:
        self.with_deviation = with_deviation
        """Whether the checks have the buses' voltage deviation, which takes time."""
        self.feeder, self.sources = feeder, Sources(feeder, fleets)
        self._units = [unit for fleet in fleets for unit in fleet.units]
        self.unit_bus = np.array([feeder.position_of(u) for u in self._units], dtype=np.intp)
        self.kvar_per_kw = np.array([unit._kvar_per_kw for unit in self._units])
        self.fixed_kva: ComplexArray = feeder.injection_kva.copy()
        """(periods, buses): on top of the net as it stands."""
        shunts = (("shunt", "p_mw"), ("ward", "pz_mw"), ("xward", "pz_mw"))
        self.may_gain = any((feeder.net[table][name] < 0).any() for table, name in shunts)
        """Whether the losses can be negative."""
        self._demand_kw = feeder.demand_kw()
        for fleet in reversed(fleets):
            for part, power_kva in fleet.fixed_kva():
                self.fixed_kva[:, feeder.position_of(part)] += power_kva
                self._demand_kw -= power_kva.real
        ranges_kw = (ends for fleet in fleets for ends in fleet.ranges_kw())
        self.reach_kw = abs(self.fixed_kva).sum(axis=1).max() + abs(self._demand_kw).max()
        """About the most that can be fed in and taken."""
        self.reach_kw += sum(max(np.max(np.abs(end)) for end in ends) for ends in ranges_kw)

    def _solve(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The checks but for the slacks', and (cases, slack nodes, 2): their rests and kvar."""
        raise NotImplementedError

    def read(
        self, periods: IntArray, power_kw: FloatArray, controls: FloatArray
    ) -> readings.Readings:
        """By table, each bus's voltage and each branch's loading. NaN where there is none."""
        raise NotImplementedError

    def __call__(self, periods: IntArray, power_kw: FloatArray, controls: FloatArray) -> FloatArray:
        return self._solve(periods, power_kw, controls)[0]

    def update(
        self, checks: FloatArray, plan: Schedules, controls: FloatArray, is_stale: BoolArray
    ) -> None:
        """Fill the stale cells of `checks`. All have shape (candidates, periods, ...).

        A unit that is a slack gets the power that the flow asks of it, as far as it can.
        """
        cases, n_cases, sources = np.flatnonzero(is_stale), is_stale.size, self.sources
        if sources.reactive_stops:
            controls = self.as_applied(plan, controls)
        power_kw, settings = (
            values.reshape(n_cases, values.shape[2]).take(cases, axis=0)
            for values in (plan.power_kw, controls)
        )
        found, slack = self._solve(cases % is_stale.shape[1], power_kw, settings)
        rest_kw, solved = slack[..., 0], found[:, readout.DIVERGENCE] == 0
        if sources.takers:
            plan.exchange_kw.reshape(n_cases)[cases] -= sources.take_up(power_kw, rest_kw)
            plan.power_kw.reshape(n_cases, -1)[cases] = power_kw
        if len(sources.slack_groups) > 1:
            found[:, readout.SLACK_EXCESS] = solved * sources.slack_excess_kw(rest_kw)
        if sources.limited_slacks:
            excess_kvar = sources.reactive_excess_kvar(power_kw, rest_kw, slack[..., 1])
            found[:, readout.REACTIVE_EXCESS] = solved * excess_kvar
        checks.reshape(n_cases, -1)[cases] = found

    def as_applied(self, plan: Schedules, controls: FloatArray) -> FloatArray:
        """The controls, with each reactive power cut to what its source can give just then."""
        if not self.feeder.reactive_sources:
            return controls
        controls = controls.copy()
        kvar = self.feeder.split_controls(controls)[1]
        periods = np.broadcast_to(np.arange(controls.shape[1]), controls.shape[:2])
        kvar[:] = self.sources.limit_kvar(periods, plan.power_kw, kvar)
        for source, generator in self.sources.reactive_stops:
            kvar[..., source] *= plan.on[..., generator]
        return controls


def limits_of(feeder: Feeder, circuit: Circuit) -> tuple[readout.Limits, FloatArray, FloatArray]:
    """And the branches' loading by unit current, with their switches, and their ranges of angle."""
    node = circuit.node_of["bus"]
    live = node >= 0
    lowest, highest = np.full(circuit.n_nodes, -np.inf), np.full(circuit.n_nodes, np.inf)
    np.maximum.at(lowest, node[live], feeder.vm_min_pu[live])
    np.minimum.at(highest, node[live], feeder.vm_max_pu[live])
    most_percent = np.full(len(circuit.ends), np.inf)
    by_current = circuit.loading_percent_per_pu.copy()
    angle_range_rad = np.full(circuit.ends.shape, np.nan)
    for table, branches in circuit.branch_of.items():
        rows, here = branches >= 0, branches[branches >= 0]
        most_percent[here] = np.resize(feeder.max_loading_percent[table], len(branches))[rows]
        if table in ("line", "trafo", "trafo3w"):
            # A switch at a branch's end reaches its own limit as the branch reaches its.
            gain = circuit.base_ka[here] / ratings.switch_rating_ka(feeder.net, table)[rows]
            gain *= 100 * most_percent[here, None] / feeder.max_switch_percent
            by_current[here] = np.maximum(by_current[here], gain)
        if table in ratings.BUS_COLUMNS:
            angle_range_rad[here] = ratings.angle_limits_rad(feeder.net, table)[rows]
    leads = np.concatenate([-angle_range_rad[:, 0], angle_range_rad[:, 1]])
    pairs = np.vstack([circuit.ends[:, ::-1], circuit.ends])[np.isfinite(leads)]
    limits = readout.Limits(lowest, highest, most_percent, pairs, leads[np.isfinite(leads)])
    return limits, by_current, angle_range_rad
