"""What a dispatch takes from a pandapower net: its own power, units, limits and controls."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError, NetWarning, first_few
from pymg_problems.model.component import Component, Source, find_bus
from pymg_problems.model.timeline import Timeline
from pymg_problems.network.circuit import BRANCH_TABLES
from pymg_problems.network.compiled import CompiledNet
from pymg_problems.network.ratings import NO_LIMIT, column
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.feeder.net import schema
from pymg_problems.parts.feeder.net.adoption import Adoption
from pymg_problems.parts.feeder.net.holders import Holders
from pymg_problems.parts.feeder.net.set_powers import SetPowers
from pymg_problems.parts.feeder.net.shunts import find_shunts
from pymg_problems.parts.feeder.net.survey import Survey
from pymg_problems.parts.feeder.net.taps import find_taps
from pymg_problems.parts.feeder.three_phase import vetting
from pymg_problems.parts.feeder.three_phase.sequences import Sequences, primed
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.storage.fields import Battery

WIDEST_PU = (0.3, 2.0)
"""What a solver or a search may give a voltage that has no limit."""

_LIMIT_NAMES = {
    "vm_min_pu": "lower voltage limit",
    "vm_max_pu": "upper voltage limit",
    "max_loading_percent": "loading limit",
}


def _stated(rows: Any, name: str, filler: float, default: float) -> FloatArray:
    """pandapower writes `filler` into the other rows when one row is given a limit."""
    values = column(rows, name, filler)
    return np.where(values == filler, default, values)


def _reach_kw(components: Sequence[Component]) -> float:
    sizes = ("power_kw", "rated_kw", "max_kw", "max_charge_kw", "max_discharge_kw")
    found = (getattr(part, size, None) for part in components for size in sizes)
    return float(sum(np.max(np.abs(value)) for value in found if value is not None))


class Feeder:
    def __init__(
        self, network: Network, timeline: Timeline, grid: Grid | None, parts: Sequence[Component]
    ) -> None:
        """`parts` are the site's own components."""
        self._survey = survey = Survey(network.net, network.controllable)
        self.net, self.supplied, self.remarks = survey.net, survey.supplied, survey.remarks
        net, has_grid = self.net, grid is not None
        net.user_pf_options.pop("enforce_q_lims", None)  # A dispatch always does, and by ratings.
        if net.user_pf_options.pop("enforce_p_lims", None):
            self.remarks.append(
                "user_pf_options enforce_p_lims: not used. What is dispatched keeps its limits, "
                "and the rest gives the power that the net states."
            )
        self.has_phases, self.max_unbalance_percent = (
            network.phases == 3,
            network.max_unbalance_percent,
        )
        if self.has_phases:
            vetting.vet(survey)
        else:
            vetting.refuse_phases(parts)
        has_profiles = bool(network.profiles or network.load_profiles)
        schema.remark_on_the_unmodelled(survey, has_profiles, self.has_phases)
        self.is_unbalanced = schema.is_unbalanced(survey)
        self.powers = SetPowers(survey, network, timeline)
        adoption = Adoption(survey, self.powers, network, has_grid, _reach_kw(parts))
        self.units = adoption.units
        """The net's own elements that are dispatched."""
        schema.remark_on_set_points(
            survey, {table: adoption.is_unit[table] for table in ("gen", "sgen", "load")}
        )
        self.powers.clip_to_ratings()
        self.injection_kva = self.powers.injection_kva()
        """(periods, buses): on top of the net as it stands."""
        self.scales = {t: scale for t, scale in self.powers.scales.items() if "asymmetric" in t}
        """Of the asymmetric elements, whose sum over the phases is in `injection_kva`."""
        self.compiled = CompiledNet(net, True) if network.backend == "numba" else None
        self.node_of: IntArray = (
            self.compiled.circuit.node_of["bus"] if self.compiled else np.arange(len(net.bus))
        )
        self.holders = Holders(survey, self.node_of, adoption.is_unit, has_grid)
        self._let_the_grid_overrule(grid)
        self._set_limits(network)

        self.voltage_groups = self._voltage_groups(network)
        self.reactive_sources = [
            part for part in (*parts, *self.units) if isinstance(part, Source) and part._kvar_range
        ]
        """Those whose reactive power is a decision."""
        self.whole_taps = network.taps == "steps"
        self.taps = find_taps(survey, network.taps != "fixed")
        self.shunts = find_shunts(survey, network.shunts == "steps")
        self.n_whole_controls = self.whole_taps * len(self.taps.row) + len(self.shunts.row)
        """They are the last controls."""
        if self.has_phases:
            vetting.vet_settings(
                [*(self.taps.highest - self.taps.lowest + 1), *(self.shunts.highest + 1)]
            )
            vetting.vet_shunts(net, np.isin(self.node_of, self.holders.node))
            self.primed = primed(net)
            self.sequences: dict[bytes, Sequences] = {}
            """By the setting of the taps and shunts. A rolling horizon's windows share them."""
        self.forming_groups = self._forming_groups([*parts, *self.units])
        """For each connected part that might lose its voltage, the generators that can form it."""
        self._remark_on_free_kvar([*parts, *self.units])
        for remark in self.remarks:
            warnings.warn(f"network: {remark}", NetWarning, stacklevel=4)

    def _set_limits(self, network: Network) -> None:
        net, gens = self.net, self._survey.is_live("gen")
        buses = self._survey.positions(net.gen.bus)[gens]
        lowest, highest = (
            _stated(net.bus, "min_vm_pu", 0, 0.9),
            _stated(net.bus, "max_vm_pu", 2, 1.1),
        )
        np.maximum.at(lowest, buses, column(net.gen, "min_vm_pu", 0)[gens])
        np.minimum.at(highest, buses, _stated(net.gen, "max_vm_pu", 2, np.inf)[gens])

        def limit(given: float | None, own: FloatArray) -> FloatArray:
            return own if given is None else np.full(len(own), given)

        self.vm_min_pu = limit(network.vm_min_pu, lowest)
        self.vm_max_pu = limit(network.vm_max_pu, highest)
        self.max_loading_percent = {
            table: limit(
                network.max_loading_percent,
                np.minimum(_stated(net[table], "max_loading_percent", 0, 100.0), NO_LIMIT),
            )
            for table in BRANCH_TABLES
        }
        self.max_switch_percent = network.max_loading_percent or 100.0
        unstated = {
            "vm_min_pu = 0.9": (lowest == 0.9) & (column(net.bus, "min_vm_pu", 0) == 0),
            "vm_max_pu = 1.1": (highest == 1.1) & (column(net.bus, "max_vm_pu", 2) == 2),
            "max_loading_percent = 100": np.concatenate(
                [column(net[t], "max_loading_percent", 0) == 0 for t in BRANCH_TABLES[:-1]]
            ),
        }
        self._assumed = [
            limit
            for limit, rows in unstated.items()
            if rows.any() and getattr(network, limit.split()[0]) is None
        ]

    @property
    def assumed_limits(self) -> str:
        """A sentence for whoever learns that a limit is broken, or nothing."""
        return self.assumption_behind(" ".join(_LIMIT_NAMES.values()))

    def assumption_behind(self, broken: str) -> str:
        """The same, for only those limits that `broken` names."""
        named = [limit for limit in self._assumed if _LIMIT_NAMES[limit.split()[0]] in broken]
        verb, them = ("is", "it") if len(named) == 1 else ("are", "them")
        return (
            f"Where the net states no limit, {' and '.join(named)} {verb} assumed. To change that, "
            f"set {them} on the network."
        ) * bool(named)

    def _let_the_grid_overrule(self, grid: Grid | None) -> None:
        """Where a `Grid` stands at one ext_grid, a wider limit of its own replaces the net's."""
        holders, links = self.holders, np.flatnonzero(self.holders.is_link)
        if grid is None or len(links) != 1 or holders.rows[links[0]][0] != "ext_grid":
            return
        for key, name, limits_kw, sign in (
            ("max_import_kw", "max_p_mw", holders.max_kw, 1),
            ("max_export_kw", "min_p_mw", holders.min_kw, -1),
        ):
            given_kw = 0.0 if getattr(grid, key) is None else np.max(getattr(grid, key))
            if given_kw and given_kw > sign * limits_kw[links[0]]:
                limits_kw[links] = sign * given_kw
                self.remarks.append(
                    f"{holders.names[links[0]]}: the grid's {key} is wider than its {name}, and "
                    "takes its place."
                )

    def _forming_groups(self, parts: Sequence[Component]) -> list[list[Generator]]:
        holders, part_of = self.holders, self._survey.part
        formed = set(part_of[holders.bus[holders.is_link | ~holders.is_slack]].tolist())
        groups: dict[int, list[Generator]] = {part: [] for part in part_of[holders.bus].tolist()}
        on_one_phase: dict[int, list[str]] = {}
        for unit in parts:
            if isinstance(unit, Generator | Battery) and unit.phase:
                on_one_phase.setdefault(part_of[self.position_of(unit)], []).append(unit._place)
            elif isinstance(unit, Generator) and unit._may_be_off:
                groups[part_of[self.position_of(unit)]].append(unit)
            elif isinstance(unit, Generator | Battery) and getattr(unit, "table", "") != "load":
                formed.add(part_of[self.position_of(unit)])
        for part in sorted(groups.keys() - formed):
            if not groups[part] and part in on_one_phase:
                raise InputError(
                    f"{first_few(on_one_phase[part])}: a unit on one phase cannot form a "
                    "three-phase island. Add a grid, or a generator or a battery with no phase."
                )
            if not groups[part]:
                slack = holders.names[np.flatnonzero(part_of[holders.bus] == part)[0]]
                self.remarks.append(
                    f"{slack} gives no power, and nothing forms the grid around it. Add a grid, a "
                    "generator or a battery, or give a slack gen a max_p_mw."
                )
        return [units for part, units in groups.items() if units and part not in formed]

    def _remark_on_free_kvar(self, parts: Sequence[Component]) -> None:
        """A slack that stands for no source still gives kvar, which no unit's rating sees."""
        holders, part_of = self.holders, self._survey.part
        rated = {part_of[self.position_of(p)] for p in parts if getattr(p, "rated_kva", None)}
        is_free = holders.is_slack & ~holders.is_link & ~holders.is_unit
        is_free &= np.isinf(holders.max_kvar) & np.isinf(holders.rated_kva)
        for holder in np.flatnonzero(is_free & np.isin(part_of[holders.bus], list(rated))):
            self.remarks.append(
                f"{holders.names[holder]} gives the island's reactive power without limit, and "
                "none of it counts against a unit's rated_kva. Give it min_q_mvar and max_q_mvar, "
                "or put a slack gen with an sn_mva in its place."
            )

    def position_of(self, component: Component) -> int:
        assert component.bus is not None
        position = find_bus(self.net, component.bus)
        if not self.supplied[position]:
            raise InputError(
                f"{component._place}: bus {component.bus} has no path to a slack bus. Close the "
                "switch, put it in service, or choose another bus."
            )
        return position

    def is_at_the_slack(self, component: Component) -> bool:
        """Whether the net has one slack bus, and the component's price alone settles its power."""
        at_slack = {*self.holders.bus[self.holders.is_slack]} == {self.position_of(component)}
        has_rating = getattr(component, "rated_kva", None) is not None
        return at_slack and not has_rating and not getattr(component, "cost_lines", ())

    def bus_of(self, component: Component) -> int:
        return self.net.bus.index[self.position_of(component)]

    def demand_kw(self) -> FloatArray:
        """The net's own consumption less its own generation in each period, without losses."""
        return self._standing_demand_kw() - self.injection_kva.real.sum(axis=1)

    def _standing_demand_kw(self) -> float:
        """Consumption less generation in the net as it stands, without losses."""
        if self.compiled is not None:
            circuit = self.compiled.circuit
            return float(-1e3 * circuit.base_mva * circuit.injection_pu.real.sum())
        signs = {"load": 1, "asymmetric_load": 1, "storage": 1, "sgen": -1, "asymmetric_sgen": -1}
        own_kw = sum(sign * self.powers.rows_kva(table).real.sum() for table, sign in signs.items())
        return own_kw - self.holders.set_kw.sum()

    def exchange_limits_kw(self) -> tuple[float, float]:
        """The most that the grid's slack buses import and export. Below zero, it is a duty."""
        holders = self.holders
        return holders.max_kw[holders.is_link].sum(), 0.0 - holders.min_kw[holders.is_link].sum()

    def _voltage_groups(self, network: Network) -> dict[int, list[tuple[str, int]]]:
        """The (table, row) of the sources that share each setpoint, by their bus's position."""
        holders = self.holders
        steered = network.control_voltages | (network.controllable & holders.may_steer)
        groups = {
            int(holders.bus[group[0]]): [holders.rows[holder] for holder in group]
            for group in holders.by_node(np.isin(holders.node, holders.node[steered]))
        }
        for bus, sources in groups.items():
            if network.controllable and self.vm_min_pu[bus] == self.vm_max_pu[bus]:
                for table, row in sources:
                    if self.net[table].vm_pu.iloc[row] != self.vm_min_pu[bus]:
                        only = f"its bus allows only {self.vm_min_pu[bus]:g} pu. Set its vm_pu so."
                        self._survey.remark(table, [row], only)
        return {
            bus: groups[bus] for bus in sorted(groups) if self.vm_min_pu[bus] < self.vm_max_pu[bus]
        }

    def split_controls(self, controls: FloatArray) -> list[FloatArray]:
        """Views along the last axis: voltage setpoints, reactive powers, taps and shunts' steps."""
        sizes = [len(self.voltage_groups), len(self.reactive_sources), len(self.taps.row)]
        return np.split(controls, np.cumsum(sizes), axis=-1)

    def controls_as_they_stand(self) -> FloatArray:
        holders, taps = [group[0] for group in self.voltage_groups.values()], self.taps
        setpoints = [self.net[table].vm_pu.iloc[row] for table, row in holders]
        positions = taps.present if self.whole_taps else taps.winding(taps.present)
        kvar = np.zeros(len(self.reactive_sources))
        return np.concatenate([setpoints, kvar, positions, self.shunts.present])

    def control_bounds(self) -> tuple[list[str], FloatArray, FloatArray]:
        """Names, lower and upper bounds, in the order of `split_controls`."""
        buses, taps = list(self.voltage_groups), self.taps
        names = [f"bus_{index}_vm_pu" for index in self.net.bus.index[buses]]
        names += [f"{source.name}_kvar" for source in self.reactive_sources]
        unit = "tap" if self.whole_taps else "ratio"
        names += [f"trafo_{index}_{unit}" for index in self.net.trafo.index[taps.row]]
        names += [f"shunt_{index}_step" for index in self.net.shunt.index[self.shunts.row]]
        kvar = np.reshape([source._kvar_range or () for source in self.reactive_sources], (-1, 2)).T
        ends = np.array([taps.lowest, taps.highest])
        ends = ends if self.whole_taps else np.sort(taps.winding(ends), axis=0)
        low, high = np.clip([self.vm_min_pu[buses], self.vm_max_pu[buses]], *WIDEST_PU)
        lower = np.concatenate([low, kvar[0], ends[0], 0 * self.shunts.highest])
        return names, lower, np.concatenate([high, kvar[1], ends[1], self.shunts.highest])
