"""A schedule played by `pandapower.runpp_3ph`, which knows only loads and static generators."""

import warnings
from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pymg_problems.model.component import Component
from pymg_problems.network.circuit import Net
from pymg_problems.network.ratings import BUS_COLUMNS, column
from pymg_problems.parts.feeder import copies, readings
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.fleet import Profile

Cells = dict[tuple[str, str, int], FloatArray]
_SIGNS = {"load": 1, "sgen": -1, "asymmetric_load": 1, "asymmetric_sgen": -1}


def onto_phases(
    net: Net, cells: Cells, parts: Sequence[Component], added: dict[str, tuple[str, int]]
) -> None:
    """Make what stands on one phase an asymmetric element, and storage a load."""
    import pandapower

    moved: dict[tuple[str, int], str | None] = {("storage", i): None for i in net.storage.index}
    moved |= {added[part.name]: part.phase for part in parts if part.phase and part.name in added}
    for (table, index), phase in moved.items():
        row, kind = net[table].loc[index], "sgen" if table == "sgen" else "load"
        kind, infix = (f"asymmetric_{kind}", f"_{phase}") if phase else (kind, "")
        names = {"p_mw": f"p{infix}_mw", "q_mvar": f"q{infix}_mvar"}
        kept = {name: row[name] for name in ("bus", "name", "scaling", "in_service")}
        kept |= {new: row[old] for old, new in names.items()}
        new_index = getattr(pandapower, f"create_{kind}")(net, type="wye", **kept)
        for old, new in names.items():
            if (table, old, index) in cells:
                cells[kind, new, new_index] = cells.pop((table, old, index))
        net[table] = net[table].drop(index)


def _by_phase(rows: Net, side: str = "") -> ComplexArray:
    p, q = (
        [column(rows, name.format(k + side), 0) for k in "abc"] for name in ("p_{}_mw", "q_{}_mvar")
    )
    return np.sum(p, axis=0) + 1j * np.sum(q, axis=0)


def _given_kva(feeder: Feeder, net: Net, n_copies: int) -> ComplexArray:
    """(copies, holders). `res_ext_grid_3ph` leaves out whatever stands at the slack bus."""
    taken_mva = np.zeros(len(net.bus), complex)

    def add(rows: Net, bus_column: str, mva: ComplexArray) -> None:
        at = net.bus.index.get_indexer(rows[bus_column])
        np.add.at(taken_mva, at, np.nan_to_num(mva) * rows.in_service.to_numpy(bool))

    for table in ("line", "trafo"):
        results = net[f"res_{table}_3ph"].reindex(net[table].index)
        for name in BUS_COLUMNS[table]:
            add(net[table], name, _by_phase(results, "_" + name.removesuffix("_bus")))
    for table, sign in _SIGNS.items():
        rows = net[table]
        mva = _by_phase(rows) + column(rows, "p_mw", 0) + 1j * column(rows, "q_mvar", 0)
        add(rows, "bus", sign * mva * column(rows, "scaling", 1))
    return 1e3 * taken_mva.reshape(n_copies, -1) @ (feeder.node_of[:, None] == feeder.holders.node)


def _solve(feeder: Feeder, net: Net, n_copies: int) -> readings.Readings | None:
    import pandapower

    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp_3ph(net, numba=False, max_iteration=100)
    except pandapower.LoadflowNotConverged:
        return None
    buses = net.res_bus_3ph.reindex(net.bus.index)
    vm_pu = np.array([column(buses, f"vm_{phase}_pu") for phase in "abc"])
    if not readings.has_phase_solution(net, np.tile(feeder.supplied, n_copies)):
        return None
    found = readings.of_phases(vm_pu, column(buses, "unbalance_percent"))
    found |= {table: readings.worst_phase_percent(net, table) for table in ("line", "trafo")}
    found = {
        key: values.reshape(n_copies, len(values) // n_copies) for key, values in found.items()
    }
    given_kva = _given_kva(feeder, net, n_copies)
    return found | {"kw": given_kva.real, "kvar": given_kva.imag}


def play_phases(
    feeder: Feeder, net: Net, profiles: list[Profile], n_periods: int
) -> tuple[readings.Readings, BoolArray]:
    """The readings with a row a period, and which periods have a solution. It changes `net`."""
    # Its tolerance is 3e-8 pu, or 3 W on a base of 100 MVA. Only its Yzn depends on the base.
    if "yzn" not in {str(group).lower() for group in net.trafo.get("vector_group", ())}:
        net.sn_mva = min(net.sn_mva, 0.1 * net.bus.vn_kv.min() ** 2)
    sizes = dict.fromkeys(readings.of_phases(np.empty((3, 0)), np.empty(0)), len(net.bus))
    sizes |= {"line": len(net.line), "trafo": len(net.trafo)}
    sizes |= dict.fromkeys(("kw", "kvar"), len(feeder.holders.names))
    found = {key: np.full((n_periods, size), np.nan) for key, size in sizes.items()}
    solved = np.zeros(n_periods, bool)

    def solve(periods: IntArray) -> None:
        rows = _solve(feeder, copies.side_by_side(net, profiles, periods), len(periods))
        for key, values in (rows or {}).items():
            found[key][periods], solved[periods] = values, True
        for period in periods if rows is None and len(periods) > 1 else ():
            solve(np.array([period]))  # One with no solution fails all that share its call.

    for periods in np.array_split(np.arange(n_periods), -(-n_periods // copies.most_copies(net))):
        solve(periods)
    return found, solved
