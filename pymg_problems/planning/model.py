"""A `Planning` as arrays, and what a plan chooses."""

import copy
import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pymg_problems.core.errors import InputError, NetWarning
from pymg_problems.model.component import find_bus
from pymg_problems.network.circuit import (
    MODELLED_TABLES,
    Circuit,
    Net,
    check_is_net,
    compile_circuit,
)
from pymg_problems.network.topology.switched import joins_vector_groups
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.planning.fields import Addition, CapacitorOption, Planning, SourceOption
from pymg_problems.planning.switching import (
    Switching,
    all_closed,
    find_links,
    refuse_unsupplied_loads,
)

_HOURS_A_YEAR = 8760.0
_DISPATCH_REMEDY = "(Make the network controllable|Set controllable to true|To dispatch it).*"


class Plans(NamedTuple):
    """A row a plan. The sources and capacitors are its *units*."""

    closed: BoolArray
    """A column a link."""
    bus: IntArray
    """A column a unit: its position in `net.bus`."""
    size: FloatArray
    """In kW or kvar."""
    kvar_per_kw: FloatArray
    controls: FloatArray
    """(plans, periods or 1, controls), as `Feeder.control_bounds` names them."""

    def take(self, rows: slice | IntArray) -> "Plans":
        return Plans._make(part[rows] for part in self)


def _modelled_part(net: Net) -> Net:
    """Enough of a net that only `runpp` can solve to tell its graph and its usual flows."""
    net = copy.deepcopy(net)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and name not in MODELLED_TABLES:
            net[name] = table.iloc[:0]
    net.load = net.load.assign(**dict.fromkeys(net.load.filter(regex="^const_"), 0.0))
    net.user_pf_options = {}
    return net


def _ward_kw(net: Net, circuit: Circuit) -> FloatArray:
    found = np.zeros(circuit.n_nodes)
    for wards in (net.ward, net.xward):
        node = circuit.node_of["bus"][net.bus.index.get_indexer(wards.bus)]
        is_live = (node >= 0) & wards.in_service.to_numpy(bool)
        np.add.at(found, node[is_live], 1e3 * wards.pz_mw.to_numpy(float)[is_live])
    return found


class PlanModel:
    """Its `feeder` has every link closed."""

    def __init__(self, planning: Planning, counts_cost: bool) -> None:
        self.planning, network = planning, planning.network
        self.timeline = timeline = planning._fitted_timeline()
        check_is_net(network.net)
        links = find_links(planning)
        net = all_closed(network.net, links)
        if links:
            refuse_unsupplied_loads(net)
        if not counts_cost:  # Then the net's own costs have no bearing, and need no warning.
            net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
        grid = planning.grid or Grid()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NetWarning)
            self.feeder = feeder = Feeder(
                network.model_copy(update={"net": net}), timeline, grid, []
            )
        for remark in feeder.remarks:
            remark = re.sub(_DISPATCH_REMEDY, "Only a dispatch moves it.", remark)
            warnings.warn(f"network: {remark}", NetWarning, stacklevel=3)
        self.circuit: Circuit = (
            feeder.compiled.circuit if feeder.compiled else compile_circuit(_modelled_part(net))
        )
        self.ward_kw = _ward_kw(net, self.circuit)
        """What wards draw at each node by their impedance, at 1 pu. It is load, and no loss."""
        self.switching = Switching(feeder.net, self.circuit, links)
        if links and feeder.compiled and joins_vector_groups(self.circuit):
            raise InputError(
                "A loop of the net joins transformers whose shift_degree differ. Leave its open "
                'point out of what is switchable, or give the network backend="pandapower".'
            )

        self.options = [option for option in planning._additions for _ in range(option.count)]
        self.names = [name for option in planning._additions for name in option._names]
        self.choices = [self._buses_for(option) for option in self.options]
        self.is_source = np.array([isinstance(o, SourceOption) for o in self.options], dtype=bool)
        self.is_shunt = np.array(
            [isinstance(o, CapacitorOption) and not o.constant_power for o in self.options], bool
        )
        shares = [timeline.values(getattr(option, "availability", 1.0)) for option in self.options]
        self.output = np.reshape(shares, (-1, timeline.n_periods)).T
        """(periods, units): as a share of the size."""

        given = planning.hours_a_year
        self.hours = timeline.values(_HOURS_A_YEAR / timeline.n_periods if given is None else given)
        if self.hours.sum() > 1.01 * _HOURS_A_YEAR:
            raise InputError(
                f"hours_a_year adds up to {self.hours.sum():,.0f}, which is more than a year. Give "
                "the hours that each period's load level lasts."
            )
        self.weight = self.hours / self.hours.sum()
        self.demand_kw = feeder.demand_kw()
        self.buy_price, self.sell_price, self.loss_price = map(
            timeline.values, (grid.buy_price, grid.sell_price, planning.loss_price)
        )
        self.max_import_kw, self.max_export_kw = (
            np.minimum(timeline.values(np.inf if stated is None else stated), own_kw)
            for stated, own_kw in zip(
                (grid.max_import_kw, grid.max_export_kw), feeder.exchange_limits_kw(), strict=True
            )
        )
        rate, years = planning.interest_rate, planning.project_years
        recovery = rate / (1 - (1 + rate) ** -years) if rate else 1 / years
        self.capital_each = recovery * np.array([o.capital_cost for o in self.options])
        self.capital_by_size = recovery * np.array(
            [getattr(o, f"capital_cost_per_{o._UNIT}") for o in self.options]
        )
        self.running_by_size = self.hours @ self.output
        self.running_by_size *= [getattr(option, "cost_per_kwh", 0.0) for option in self.options]
        """These three are costs a year."""

    def _buses_for(self, option: Addition) -> IntArray:
        net, node = self.feeder.net, self.circuit.node_of["bus"]
        if option.bus is None:
            nodes, first = np.unique(node, return_index=True)
            if not len(found := np.sort(first[(nodes >= 0) & ~self.circuit.is_slack[nodes]])):
                raise InputError(f"{option._place}: the net has only slack buses. Give it a bus.")
            return found
        positions = {find_bus(net, bus): bus for bus in option.bus}
        for position, bus in positions.items():
            if node[position] < 0:
                raise InputError(
                    f"{option._place}: bus {bus} has no path to a slack bus. Close the switch, put "
                    "it in service, or choose another bus."
                )
        return np.array(list(positions), dtype=np.intp)

    def rated_kva(self, plans: Plans) -> ComplexArray:
        """(plans, units): what each feeds in at full output and 1 pu."""
        direction = np.where(self.is_source, 1 + 1j * plans.kvar_per_kw, 1j)
        return np.asarray(direction * plans.size, complex)

    def as_it_stands(self) -> Plans:
        """With nothing added. It need not be radial."""
        bus = np.array([[choices[0] for choices in self.choices]], dtype=np.intp)
        nothing, controls = np.zeros(bus.shape), self.feeder.controls_as_they_stand()
        return Plans(
            self.switching.present[None].copy(), bus, nothing, +nothing, controls[None, None]
        )
