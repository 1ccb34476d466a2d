"""Which islands send migrants to which."""

import copy
import time
from typing import Any

import numpy as np

from pymg_algorithms.core.arrays import IntArray
from pymg_algorithms.core.errors import check_choice, import_pygmo
from pymg_algorithms.islands.migration import Group

_NAMED = {"ring": "ring", "full": "fully_connected", "unconnected": "unconnected"}
_EPOCH_S = time.monotonic()  # pygmo, too, dates its log from its import


def topology_for(topology: Any, n_islands: int) -> Any:
    """A `pygmo.topology` of `n_islands` vertices, from a name or one with at most as many."""
    pygmo = import_pygmo("archipelago")
    if topology is None or isinstance(topology, str):
        topology = getattr(pygmo, _NAMED[check_choice("topology", topology or "ring", _NAMED)])()
    is_wrapped = isinstance(topology, pygmo.topology)
    grown = copy.deepcopy(topology) if is_wrapped else pygmo.topology(topology)
    try:
        n_vertices = len(grown.to_networkx())
    except NotImplementedError:  # pygmo itself takes any topology to be empty
        n_vertices = 0
    if n_vertices > n_islands:
        raise ValueError(
            f"The topology has {n_vertices} vertices, but n_islands is {n_islands}. Make them "
            "equal, or give an empty topology, which grows with the islands."
        )
    grown.push_back(n_islands - n_vertices)
    return grown


class Routes:
    """pygmo's migration, for islands that are away: an archipelago's settings, migrants and log."""

    def __init__(self, archipelago: Any, log: list[tuple[Any, ...]]) -> None:
        self.on_offer: list[Group] = archipelago.get_migrants_db()
        self._topology, self._log = archipelago.get_topology(), log
        self._is_broadcast = archipelago.get_migration_type().name == "broadcast"
        self._evicts = archipelago.get_migrant_handling().name == "evict"
        self._rng = np.random.default_rng()
        self._under_way: dict[int, list[tuple[int, Group]]] = {}

    def migrants_for(self, index: int) -> Group | None:
        sources, chances = self._topology.get_connections(index)
        tried: Any = range(len(sources))
        if len(sources) and not self._is_broadcast:
            tried = [self._rng.integers(len(sources))]
        sent = self._under_way[index] = []
        for source in (int(sources[k]) for k in tried if self._rng.random() < chances[k]):
            ids, X, fitness = group = self.on_offer[source]
            if len(ids):
                sent.append((source, group))
            if self._evicts:
                self.on_offer[source] = ids[:0], X[:0], fitness[:0]
        if not sent:
            return None
        ids, X, fitness = map(np.concatenate, zip(*(group for _, group in sent), strict=True))
        return ids, X, fitness

    def note(self, index: int, admitted: IntArray, emigrants: Group | None) -> None:
        now_s = time.monotonic() - _EPOCH_S
        for source, group in self._under_way.pop(index, ()):
            for number, x, fitness in zip(*group, strict=True):
                if number in admitted:
                    self._log.append((now_s, int(number), x, fitness, source, index))
        if emigrants is not None:
            self.on_offer[index] = emigrants
