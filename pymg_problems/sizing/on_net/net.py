"""A site's net with nothing bought: its flows, its room to each limit, and what moves them.

A *row* is a limit that is nearly linear in the power fed in: a bus's squared voltage, a branch's
active power, and last the grid's. Each is scaled so that 1 is about its whole range.
"""

from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.model.timeline import Timeline
from pymg_problems.network import readout
from pymg_problems.network.wiring import PackedWiring, Wiring
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.feeder.net.set_powers import SetPowers
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.on_net.kernels import VOLTAGE_SCALE, NetRows
from pymg_problems.sizing.on_net.keys import with_loads_times
from pymg_problems.sizing.options import BatteryOption, Option

_CELLS_AT_ONCE = 500_000
_UNRELATED = 0.02  # A branch that carries less of a kW only feels the change in the losses.
_LEAST_ACTIVE_SHARE = 0.1  # Of a rating, even where the reactive power alone is above it.


class NetState(NamedTuple):
    """A row a case, and a column for each node or branch. NaN where there is no solution."""

    vm_pu: FloatArray
    loading_percent: FloatArray
    active_share: FloatArray
    """A branch's active power over its apparent power, at its from end."""
    active_kw: FloatArray
    grid_kw: FloatArray


class SizedNet:
    """A *case* has the kW and then the kvar that are fed in at each of `fed_node`."""

    def __init__(self, site: SizingSite, timeline: Timeline) -> None:
        assert site.network is not None and site.grid is not None
        self._site, self._timeline = site, timeline
        self.feeder = feeder = Feeder(site.network, timeline, site.grid, site.loads)
        if feeder.units:
            raise InputError(
                f"network: {first_few([unit._place for unit in feeder.units])}: sizing does not "
                "operate the net's own storage. Set its controllable to False, or make it a "
                "battery option that is owned."
            )
        assert feeder.compiled is not None
        self.flows = flows = CompiledFlows(feeder, [], feeder.compiled, False)
        circuit, node = flows.circuit, flows.circuit.node_of["bus"]
        self.bus_of = {
            unit.name: np.array([self._position(unit, bus) for bus in unit.buses])
            for unit in site._options
        }
        """For each choice of each option, the bus's position."""

        none, own = (
            SetPowers(feeder._survey, with_loads_times(site.network, timeline, factor), timeline)
            for factor in (0.0, 1.0)
        )
        load_kva = none.injection_kva() - own.injection_kva()
        self.own_load_kw: FloatArray = load_kva.real.sum(axis=1)
        other_kva = flows.fixed_pu * flows.base_kva
        np.add.at(other_kva.T, node[node >= 0], load_kva.T[node >= 0])
        self.supply_kw: FloatArray = other_kva.real.sum(axis=1)
        """Of the net's elements that are no loads."""
        self.supply_kw[abs(self.supply_kw) < 1e-9 * abs(self.own_load_kw).max()] = 0
        for load in site.loads:
            kva = timeline.values(load.power_kw) * (1 + 1j * load._kvar_per_kw)
            load_kva[:, feeder.position_of(load)] += kva
        drawn_kva = np.zeros_like(other_kva)
        np.add.at(drawn_kva.T, node[node >= 0], load_kva.T[node >= 0])

        self.option_node = np.unique(node[np.concatenate([*self.bus_of.values()])])
        is_fed = (drawn_kva.any(axis=0)) | (abs(other_kva) > 1e-9).any(axis=0)
        self.fed_node = fed = np.union1d(np.flatnonzero(is_fed), self.option_node)
        self.other, self.drawn = (_as_cases(kva[:, fed]) for kva in (other_kva, drawn_kva))
        usual_pu = (other_kva - drawn_kva).mean(axis=0) / flows.base_kva
        self._plan = feeder.compiled.plan_around(usual_pu)._replace(
            loading_percent_per_pu=flows.plan.loading_percent_per_pu
        )
        sources = flows.sources
        range_kvar = sources.kvar_range(sources.holders.set_kw, sources.limited_gens)
        self._ranges = np.ascontiguousarray(range_kvar.reshape(1, -1) / flows.base_kva)
        self._whole = self.solver(np.arange(circuit.n_nodes), np.arange(len(circuit.ends)), True)

        stated_kw = site.grid.max_import_kw, site.grid.max_export_kw
        self.max_import_kw, self.max_export_kw = (
            np.minimum(timeline.values(np.inf if stated is None else stated), own_kw)
            for stated, own_kw in zip(stated_kw, feeder.exchange_limits_kw(), strict=True)
        )
        peaks_kw = (abs(part[:, : len(fed)].sum(axis=1)).max() for part in (self.drawn, self.other))
        self.scale_kw = max(*peaks_kw, 1.0)

    def _position(self, unit: Option, bus: int | str) -> int:
        at_one_bus: Any = unit.model_copy(update={"bus": bus})
        return self.feeder.position_of(at_one_bus)

    def solver(self, nodes: IntArray, branches: IntArray, with_angles: bool) -> PackedWiring:
        """It gives the voltages and the loadings, each slack's kW, and half angles' tangents."""
        flows, fed = self.flows, self.fed_node
        wiring = Wiring(self._plan, np.zeros(flows.circuit.n_nodes, complex))
        wiring.inject(0, 0, fed, 1 / flows.base_kva)
        wiring.inject(0, len(fed), fed, 1j / flows.base_kva)
        wiring.limit_reactive_power(1, flows.limited_node)
        slacks = flows.sources.slack_node
        scale = np.tile([flows.base_kva, 0.0, 0.0], (len(slacks), 1))
        outputs = [np.append(wiring.vm_slots(nodes), wiring.loading_slots(branches))]
        outputs.append(np.append(wiring.source_slots(slacks, scale)[:, 0], readout.ZERO))
        return wiring.solver(outputs + [wiring.half_angle_tangent_slots(nodes)] * with_angles, 1.0)

    def solve(self, solver: PackedWiring, cases: FloatArray, *outputs: FloatArray) -> FloatArray:
        """Gives the grid's kW."""
        slack_kw = np.empty((len(cases), len(self.flows.sources.slack_node) + 1))
        solver(np.arange(len(cases)), (cases, self._ranges), (outputs[0], slack_kw, *outputs[1:]))
        return slack_kw.sum(axis=1)

    def state(self, cases: FloatArray) -> NetState:
        circuit, parts = self.flows.circuit, []
        n_nodes, (near, far) = circuit.n_nodes, circuit.ends.T
        for some in np.array_split(cases, 1 + len(cases) * n_nodes // _CELLS_AT_ONCE):
            values, tangent = (np.empty((len(some), n)) for n in (n_nodes + len(near), n_nodes))
            grid_kw = self.solve(self._whole, np.ascontiguousarray(some), values, tangent)
            vm_pu, loading_percent = np.hsplit(values, [n_nodes])
            v = vm_pu / (1 + tangent**2) * (1 + 1j * tangent) ** 2
            current = (
                circuit.admittance_pu[:, 0] * v[:, near] + circuit.admittance_pu[:, 1] * v[:, far]
            )
            kva = self.flows.base_kva * v[:, near] * current.conj()
            parts.append(
                (vm_pu, loading_percent, kva.real / (abs(kva) + 1e-300), kva.real, grid_kw)
            )
        return NetState(*map(np.concatenate, zip(*parts, strict=True)))

    def gains(self, usual: FloatArray) -> FloatArray:
        """(option nodes, all rows): what a kW there adds to each row, around the `usual` case."""
        circuit, step_kw = self.flows.circuit, 1e-2 * self.scale_kw
        cases = np.tile(usual, (1 + len(self.option_node), 1))
        cases[
            1 + np.arange(len(self.option_node)), self.fed_node.searchsorted(self.option_node)
        ] += step_kw
        state = self.state(cases)
        squared, carried, grid = (
            np.nan_to_num(values[1:] - values[0]) / step_kw
            for values in (state.vm_pu**2, state.active_kw, state.grid_kw[:, None])
        )
        by_current = self._plan.loading_percent_per_pu / state.vm_pu[0, circuit.ends]
        per_pu = np.fmax(by_current, circuit.loading_percent_per_power_pu).max(axis=1)
        per_kw = per_pu / self.flows.base_kva / self.flows.limits.max_loading_percent
        carried = carried * (abs(carried) > _UNRELATED) * per_kw
        return np.hstack([VOLTAGE_SCALE * squared, carried, grid / self.scale_kw])

    def reach_kw(self, unit: Option) -> float:
        """The most that it gives or takes, and more."""
        if isinstance(unit, BatteryOption):
            most_kwh = unit.number.highest * unit.unit_kwh / unit.charge_efficiency
            count = 1 if unit.has_range else unit.number.highest
            return min(count * unit.unit_kw, most_kwh / self._timeline.step_hours)
        return 2 * next(unit.largest_sizes())[1]


def _as_cases(kva: ComplexArray) -> FloatArray:
    return np.ascontiguousarray(np.hstack([kva.real, kva.imag]))


class NetYear:
    """The net in a year whose loads are `load_factor` times those given."""

    def __init__(self, net: SizedNet, load_factor: float) -> None:
        self.net, limits, site = net, net.flows.limits, net._site
        cases = net.other - load_factor * net.drawn
        bare, unloaded = net.state(cases), net.state(net.other)
        for period in np.flatnonzero(np.isnan(bare.grid_kw))[:1].tolist():
            grown = f", at {load_factor:.3g} times its load" * (load_factor != 1)
            raise InputError(
                f"network: the power flow has no solution in {net._timeline.label(period)}{grown}, "
                "with nothing bought. Check the loads' units and load_scale."
            )
        low, high = (np.clip(end, 0, 10) for end in limits[:2])
        squared, squared_unloaded = (VOLTAGE_SCALE * s.vm_pu**2 for s in (bare, unloaded))
        share, share_unloaded = (
            state.loading_percent / limits.max_loading_percent for state in (bare, unloaded)
        )
        active = share * bare.active_share
        most = np.sqrt(np.maximum(1 - share**2 + active**2, _LEAST_ACTIVE_SHARE**2))
        # Where the reactive power alone overloads it, it is over by as much whatever it carries.
        most_now = np.where(share > 1, np.minimum(most, abs(active) + 1 - share), most)
        grid, grid_unloaded, most_in, most_out = (
            np.minimum(kw, 1e9)[:, None] / net.scale_kw
            for kw in (bare.grid_kw, unloaded.grid_kw, net.max_import_kw, net.max_export_kw)
        )
        up = np.hstack(
            [
                VOLTAGE_SCALE * high**2 - squared,
                np.where(active > 0, most_now, most) - active,
                most_in - grid,
            ]
        )
        down = np.hstack(
            [
                squared - VOLTAGE_SCALE * low**2,
                np.where(active > 0, most, most_now) + active,
                most_out + grid,
            ]
        )
        active_unloaded = share_unloaded * unloaded.active_share
        shed = np.nan_to_num(
            np.hstack([squared_unloaded - squared, active_unloaded - active, grid_unloaded - grid])
        )
        shed *= net.drawn[:, : len(net.fed_node)].sum(axis=1, keepdims=True) > 0
        gain = net.gains(cases.mean(axis=0))

        # Only the rows that some design could bring near a limit are watched.
        node = net.flows.circuit.node_of["bus"]
        self.choice = {
            name: net.option_node.searchsorted(node[at]) for name, at in net.bus_of.items()
        }
        reach = sum(
            net.reach_kw(u) * abs(gain[self.choice[u.name]]).max(axis=0) for u in site._options
        )
        is_moved = (reach > 1e-9) | (abs(shed).max(axis=0) > 1e-9)
        room = np.minimum(up, down)
        is_kept = is_moved & (room.min(axis=0) < 1.5 * reach + 0.2) | (room.min(axis=0) < -1e-7)
        is_kept[-1] = True
        nodes, branches = (
            np.flatnonzero(is_kept[: len(low)]),
            np.flatnonzero(is_kept[len(low) : -1]),
        )
        self.gain, self.solver = (
            np.ascontiguousarray(gain[:, is_kept]),
            net.solver(nodes, branches, False),
        )
        self.grid_kw, self.excess = bare.grid_kw, -room[:, is_kept].min(axis=1)
        up, down, shed, most = (
            np.ascontiguousarray(part, np.float32)
            for part in (up[:, is_kept], down[:, is_kept], shed[:, is_kept], most[:, branches])
        )
        self.rows = NetRows(
            up,
            down,
            shed,
            most_active=most,
            vm_range_pu=np.column_stack([low[nodes], high[nodes]]),
            per_percent=1 / limits.max_loading_percent[branches],
            grid_range=np.hstack([-most_out, most_in]),
            scale_kw=net.scale_kw,
        )
