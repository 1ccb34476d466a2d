"""What may be opened in a net, and the graph whose spanning trees are its radial states."""

import copy
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pymg_problems.core.arrays import BoolArray, ComplexArray, IntArray
from pymg_problems.core.errors import InputError, NetWarning, first_few, suggest
from pymg_problems.network.circuit import Circuit, Net
from pymg_problems.network.ratings import BUS_COLUMNS, column
from pymg_problems.planning.fields import Planning
from pymg_problems.planning.kernels import lightest_trees

_TABLE_OF = {"l": "line", "t": "trafo"}
_IDEAL = 1e-4  # Of a usual line's impedance: what stands in for a closed switch that has none.
_NOT_RADIAL = "The net cannot be made radial"


class Switchable(NamedTuple):
    """A line, a transformer or a switch between buses, which a plan closes or opens."""

    table: str
    element: int
    opened_by: tuple[tuple[str, int], ...]
    """The line that goes out of service, or the switches that open."""
    switches: tuple[int, ...]
    """All that must be closed for it to conduct."""
    is_closed: bool
    """As the net stands."""
    has_other_ways: bool = False
    """Whether something else that is switchable would open it too."""


def _rows(net: Net, table: str, key: str, wanted: Any) -> list[int]:
    rows, found = net[table], []
    if wanted is True and rows.empty:
        other = "switchable_lines" if table == "switch" else "switchable_switches"
        raise InputError(f"{key} is true, but the net has no {table}. Give {other} instead.")
    for item in () if wanted is True else wanted:
        matches = rows.index[rows.name == item if isinstance(item, str) else rows.index == item]
        if len(matches) > 1:
            raise InputError(f'{key}: several of net.{table} are named "{item}". Give indices.')
        if not len(matches):
            hint = f"Its indices are {first_few(rows.index, 12) or 'none'}."
            hint = suggest(item, rows.name.dropna()) if isinstance(item, str) else hint
            raise InputError(f"{key}: the net has no {table} {item!r}. {hint}")
        found.append(int(matches[0]))
    return rows.index.tolist() if wanted is True else found


def find_links(planning: Planning) -> list[Switchable]:
    net, keys = planning.network.net, ("switchable_lines", "switchable_switches")
    lines, free = (
        set(_rows(net, table, key, getattr(planning, key)))
        for table, key in zip(("line", "switch"), keys, strict=True)
    )
    links, stuck = [], []
    at: dict[tuple[str, int], list[int]] = {("line", line): [] for line in lines}
    is_closed = net.switch.closed.to_dict()
    for switch, kind, element in net.switch[["et", "element"]].itertuples():
        if kind == "t" and planning.network.taps != "fixed":
            kind = "a transformer whose tap may move"
        if kind in _TABLE_OF:
            at.setdefault((_TABLE_OF[kind], int(element)), []).append(switch)
        elif kind == "b" and switch in free:
            links.append(
                Switchable("switch", switch, (("switch", switch),), (switch,), is_closed[switch])
            )
        elif switch in free:
            stuck.append(switch)
    for (table, element), switches in sorted(at.items()):
        own, is_free = [s for s in switches if s in free], table == "line" and element in lines
        open_now = [switch for switch in switches if not is_closed[switch]]
        in_service = bool(net[table].in_service[element])
        if not is_free and not (own and in_service and set(open_now) <= free):
            stuck += own
            continue
        by = [("switch", switch) for switch in open_now or own[:1]] if in_service else []
        conducts = in_service and not open_now
        opened_by = (*by,) or ((table, element),)
        links.append(
            Switchable(table, element, opened_by, (*switches,), conducts, len(own) + is_free > 1)
        )
    if stuck:
        warnings.warn(
            f"switchable_switches: switch {first_few(sorted(stuck))} stays as it is. Its branch is "
            "out of service, open at another switch, has three windings or has a tap that moves.",
            NetWarning,
            stacklevel=4,
        )
    return links


def set_links(net: Net, links: list[Switchable], closed: BoolArray) -> None:
    """In a net in which all are closed."""
    for link, is_closed in zip(links, closed, strict=True):
        for table, element in () if is_closed else link.opened_by:
            net[table].at[element, "closed" if table == "switch" else "in_service"] = False


def all_closed(net: Net, links: list[Switchable]) -> Net:
    """A copy. A switch between buses gets a small impedance, so that it is a branch."""
    net = copy.deepcopy(net)
    net.switch.loc[[switch for link in links for switch in link.switches], "closed"] = True
    net.line.loc[[link.element for link in links if link.table == "line"], "in_service"] = True
    line_ohm = np.hypot(net.line.r_ohm_per_km, net.line.x_ohm_per_km) * net.line.length_km
    line_kv = net.bus.vn_kv[net.line.from_bus].to_numpy()
    for switch in (link.element for link in links if link.table == "switch"):
        if not column(net.switch.loc[[switch]], "z_ohm", 0)[0]:
            kv = net.bus.vn_kv[net.switch.bus[switch]]
            usual_ohm = line_ohm[line_kv == kv].median() if kv in line_kv else 1e-3 * kv**2
            net.switch.loc[switch, "z_ohm"] = _IDEAL * usual_ohm
    return net


def _groups(n_nodes: int, ends: IntArray) -> IntArray:
    graph = sparse.coo_matrix((np.ones(len(ends)), tuple(ends.T)), (n_nodes, n_nodes))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.intp)


class Switching:
    """The slack buses count as one, and so does whatever branches that stay closed join.

    A link in no loop is always closed, and one within such a group always open. The others are
    the *edges*, among which a plan chooses.
    """

    def __init__(self, net: Net, circuit: Circuit, links: list[Switchable]) -> None:
        """`net` and `circuit` have all links closed."""
        branches = [
            circuit.branch_of[link.table][net[link.table].index.get_loc(link.element)]
            for link in links
        ]
        self.idle = [link for link, branch in zip(links, branches, strict=True) if branch < 0]
        """Those that no slack bus can reach. They stay as they stand."""
        self.links = [link for link, branch in zip(links, branches, strict=True) if branch >= 0]
        self.branch = np.array([branch for branch in branches if branch >= 0], dtype=np.intp)
        self.present = np.array([link.is_closed for link in self.links], dtype=bool)
        self.open_pu = np.reshape([*self._stubs(net, circuit)], (-1, 2))
        """The shunt that each link leaves at its two ends when it is open."""

        ends = np.where(circuit.is_slack[circuit.ends], circuit.is_slack.argmax(), circuit.ends)
        stays = np.setdiff1d(np.arange(len(ends)), self.branch)
        if links:
            _refuse_loops(net, circuit, ends, stays)
        group = _groups(circuit.n_nodes, ends[stays])
        self.n_groups, self.ends = int(group.max()) + 1, group[ends[self.branch]]
        self.usual = self._trees(np.argsort(~self.present, kind="stable")[None], self.ends)[0]
        """A radial state that is as near as any to the present one."""
        in_loop = self.loops(self.usual).any(axis=0) & (self.ends[:, 0] != self.ends[:, 1])
        self.edges = np.flatnonzero(in_loop)
        merged = _groups(self.n_groups, self.ends[self.usual & ~in_loop])
        self._edge_ends = merged[self.ends[self.edges]]

    def _stubs(self, net: Net, circuit: Circuit) -> Iterator[ComplexArray]:
        """A branch that is open at one end is still charged from the other."""
        for link, branch in zip(self.links, self.branch, strict=True):
            own, mutual = circuit.admittance_pu[branch, [0, 3]], circuit.admittance_pu[branch, 1:3]
            is_fed = np.zeros(2, bool)
            if link.table != "switch" and link.opened_by[0][0] == "switch":
                buses = [net[link.table][end][link.element] for end in BUS_COLUMNS[link.table]]
                is_fed = ~np.isin(buses, [net.switch.bus[switch] for _, switch in link.opened_by])
            yield is_fed * (own - mutual.prod() / own[::-1])

    def has_untried_ends(self, circuit: Circuit) -> bool:
        """Whether a branch that draws a current when idle could also be opened in another way."""
        y = circuit.admittance_pu[self.branch]
        is_charged = ~np.isclose(y[:, 0] * y[:, 3], y[:, 1] * y[:, 2], rtol=1e-12, atol=0)
        may_open = np.union1d(self.edges, np.flatnonzero(~self.usual))
        return any(self.links[link].has_other_ways and is_charged[link] for link in may_open)

    def _trees(self, order: IntArray, ends: IntArray) -> BoolArray:
        closed = np.empty(order.shape, bool)
        if closed.size:
            parent = np.empty(self.n_groups, np.intp)
            lightest_trees(np.ascontiguousarray(order), ends, parent, closed)
        return closed

    def closed(self, weights: np.ndarray) -> BoolArray:
        """(plans, links): the lightest radial state, for a weight of each edge."""
        found = np.repeat(self.usual[None], len(weights), axis=0)
        found[:, self.edges] = self._trees(weights.argsort(kind="stable"), self._edge_ends)
        return found

    def loops(self, closed: BoolArray) -> BoolArray:
        """(open links, links): the loop that closing each would make in this radial state."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.n_groups)]
        for link, (near, far) in zip(
            np.flatnonzero(closed).tolist(), self.ends[closed].tolist(), strict=True
        ):
            neighbours[near].append((far, link))
            neighbours[far].append((near, link))
        path, seen = np.zeros((self.n_groups, len(closed)), bool), set()
        for root in range(self.n_groups):
            waiting = [] if root in seen else [root]
            for group in waiting:
                seen.add(group)
                for other, link in neighbours[group]:
                    if other not in seen:
                        path[other], path[other, link] = path[group], True
                        waiting.append(other)
        near, far = self.ends[~closed].T
        found = path[near] ^ path[far]
        found[np.arange(len(found)), ~closed] = True
        return found

    def opened(self, closed: BoolArray, table: str) -> list[int]:
        """The lines that are out of service, or the switches that are open."""
        cells = (
            link.opened_by for link, is_on in zip(self.links, closed, strict=True) if not is_on
        )
        return sorted(element for some in cells for name, element in some if name == table)


def _refuse_loops(net: Net, circuit: Circuit, ends: IntArray, stays: IntArray) -> None:
    """Branches in parallel, such as two transformers, count as one."""
    import networkx

    graph = networkx.MultiGraph()
    pairs = np.sort(circuit.ends[stays], axis=1)
    for branch in stays[np.sort(np.unique(pairs, axis=0, return_index=True)[1])].tolist():
        if circuit.ends[branch, 0] != circuit.ends[branch, 1]:
            graph.add_edge(*ends[branch].tolist(), key=branch)
    try:
        loop = [branch for _, _, branch in networkx.find_cycle(graph)]
    except networkx.NetworkXNoCycle:
        return
    names = {
        branch: f"{table} {net[table].index[row % len(net[table])]}"
        for table, branches in circuit.branch_of.items()
        for row, branch in enumerate(branches.tolist())
    }
    slacks = {node for node in circuit.ends[loop].ravel() if circuit.is_slack[node]}
    remedy = "Add one to switchable_lines or switchable_switches"
    if not any(names.get(branch, "").startswith(("line", "switch")) for branch in loop):
        remedy = "Give a transformer a switch that is in switchable_switches, with taps fixed"
    raise InputError(
        f"{_NOT_RADIAL}: {first_few((names.get(branch, 'a ward') for branch in loop), 12)} "
        f"{'join two slack buses' if len(slacks) > 1 else 'form a loop'}, and none of them may be "
        f"opened. {remedy}, or take one out of service."
    )


def refuse_unsupplied_loads(net: Net) -> None:
    """In a net with all links closed."""
    from pandapower.topology import unsupplied_buses

    cut_off = net.load.bus.isin(unsupplied_buses(net)) & net.load.in_service
    if cut_off.any():
        buses = first_few(net.load.bus[cut_off].unique())
        raise InputError(
            f"{_NOT_RADIAL} with every load supplied: bus {buses} has a load, but no path to a "
            "slack bus even with all that is switchable closed. Make its line or switch "
            "switchable, or take the load out of service."
        )
