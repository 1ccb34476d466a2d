"""A private copy of a net, which of its elements are live, and the remarks made on it."""

import copy
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, IntArray
from pymg_problems.core.errors import first_few
from pymg_problems.network.circuit import Net, check_is_net
from pymg_problems.network.ratings import MVAR_PER_MW, column

UNSUPPLIED = -1


def flag(rows: pd.DataFrame, name: str, default: bool) -> BoolArray:
    return column(rows, name, default) != 0


def _let_voltages_go(net: Net) -> None:
    """A gen that is to keep its power factor cannot also hold a voltage, so it becomes an sgen."""
    import pandapower

    gens = net.gen
    is_tied = np.isfinite(column(gens, MVAR_PER_MW)) & flag(gens, "controllable", True)
    for index in gens.index[is_tied & ~flag(gens, "slack", False)]:
        kept = gens.loc[index].filter(regex="^(bus|name|scaling|in_service|sn_mva)$|_mw$|_mvar$")
        new = pandapower.create_sgen(net, controllable=True, **kept)
        for costs in (net.poly_cost, net.pwl_cost):
            costs.loc[(costs.et == "gen") & (costs.element == index), ["et", "element"]] = (
                "sgen",
                new,
            )
        net.gen = net.gen.drop(index)


class Survey:
    def __init__(self, net: Net, controllable: bool = False) -> None:
        from pandapower import topology

        check_is_net(net)
        self.net: Net = copy.deepcopy(net)
        if controllable:
            _let_voltages_go(self.net)
        self.remarks: list[str] = []
        """What is not used as the net states it."""
        slacks = {*net.ext_grid.bus[net.ext_grid.in_service]}
        slacks |= {*net.gen.bus[net.gen.in_service & net.gen.slack]}
        self.part: IntArray = np.full(len(net.bus), UNSUPPLIED)
        """For each bus, the number of its connected part."""
        for number, buses in enumerate(topology.connected_components(topology.create_nxgraph(net))):
            if buses & slacks:
                self.part[self.positions(list(buses))] = number
        self.supplied = net.bus.in_service.to_numpy(bool) & (self.part != UNSUPPLIED)

    def positions(self, buses: Iterable[int]) -> IntArray:
        return self.net.bus.index.get_indexer(buses)

    def is_live(self, table: str, bus_column: str = "bus") -> BoolArray:
        rows = self.net[table]
        return rows.in_service.to_numpy(bool) & self.supplied[self.positions(rows[bus_column])]

    def remark(self, table: str, rows: BoolArray | list[int], text: str) -> None:
        """`rows` is a mask or a list of positions. Nothing is said if it selects none."""
        if len(named := self.net[table].index[rows]):
            self.remarks.append(f"{table} {first_few(named)}: {text}")
