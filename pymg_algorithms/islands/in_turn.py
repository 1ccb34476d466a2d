"""An archipelago whose islands take turns in one process, where a study can count and repeat it."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from pymg_algorithms.bridge.problem import as_pygmo_problem
from pymg_algorithms.bridge.pygmo_guest import PygmoGuest
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import check_count, import_pygmo
from pymg_algorithms.core.space import Space
from pymg_algorithms.islands.archipelago import (
    as_island_algorithm,
    first_population,
    try_on,
)
from pymg_algorithms.islands.migration import ReplaceWorst, SelectBest
from pymg_algorithms.islands.topology import topology_for


class Island(NamedTuple):
    algorithm: ArrayAlgorithm
    pop_size: int
    s_pol: Any
    r_pol: Any


class _Harbour:
    """A pygmo island that only exchanges migrants. The caller's thread evolves its population."""

    def run_evolve(self, algorithm: Any, population: Any) -> tuple[Any, Any]:
        return algorithm, population


class IslandsInTurn:
    """It has as much of a pymoo algorithm as a study uses: `setup`, `has_next` and `next`."""

    def __init__(
        self,
        islands: Sequence[Island],
        topology: Any,
        migration_type: str = "p2p",
        migrant_handling: str = "preserve",
    ) -> None:
        self.islands, self.topology = list(islands), topology_for(topology, len(islands))
        self.migration_type, self.migrant_handling = migration_type, migrant_handling
        self.adaptations: list[str] = []
        for island in islands:
            check_count("An island's gen", island.algorithm.gen)

    @classmethod
    def of_algorithm(cls, algorithm: Any, n_islands: int, pop_size: int, topology: Any) -> Self:
        """As `archipelago` would make them."""
        size = check_count("pop_size", pop_size)
        island = Island(as_island_algorithm(algorithm), size, SelectBest(), ReplaceWorst())
        return cls([island] * check_count("islands", n_islands), topology)

    @classmethod
    def of_archipelago(cls, archipelago: Any) -> Self:
        """Its algorithms, sizes, topology and policies, without its problem and populations."""
        islands = [
            Island(
                as_island_algorithm(island.get_algorithm(), default_gen=1),
                len(island.get_population()),
                island.get_s_policy(),
                island.get_r_policy(),
            )
            for island in archipelago
        ]
        if not islands:
            raise ValueError("The archipelago has no islands.")
        if any(island.algorithm.n_evals for island in islands):
            raise ValueError("This archipelago has evolved already. Give the study a new one.")
        ways = archipelago.get_migration_type().name, archipelago.get_migrant_handling().name
        return cls(islands, archipelago.get_topology(), *ways)

    def routes(self) -> list[Any]:
        """For each island, the islands that it draws migrants from, and how often."""
        connections = map(self.topology.get_connections, range(len(self.islands)))
        return [[part.tolist() for part in pair] for pair in connections]

    def policies(self) -> list[list[str]]:
        """For each island, its two policies in words."""

        def described(policy: Any) -> str:
            more = policy.get_extra_info() if hasattr(policy, "get_extra_info") else ""
            return "; ".join(filter(None, [policy.get_name(), " ".join(more.split())]))

        return [[described(island.s_pol), described(island.r_pol)] for island in self.islands]

    def handicap(self, budget: int) -> str | None:
        """In words, if within `budget` an island would not search, never migrate, or forget."""
        n_first = sum(island.pop_size for island in self.islands)
        if n_first >= budget:
            return (
                f"its first populations of {n_first:,} points use up the budget, so it only "
                "samples at random. Give it fewer or smaller islands, or more evals"
            )
        share = budget // len(self.islands)
        has_routes = any(sources for sources, _ in self.routes())
        rounds = [island.pop_size * (1 + (island.algorithm.gen or 1)) for island in self.islands]
        if has_routes and min(rounds) >= share:
            return (
                "its budget ends before the first migration, so the islands never meet. "
                "Give it a smaller gen or more evals"
            )
        for island in self.islands:
            if isinstance(island.algorithm, PygmoGuest):
                guest = copy.copy(island.algorithm)
                guest.pop_size = island.pop_size
                if handicap := guest.handicap(share):
                    return handicap
        return None

    def setup(self, problem: Any, termination: tuple[str, int], seed: int, verbose: bool) -> None:
        pygmo = import_pygmo("archipelago")
        self._problem = as_pygmo_problem(problem)
        self._rng = np.random.default_rng(seed)
        self._seeds = np.random.SeedSequence(seed).generate_state(len(self.islands)).tolist()
        self._algorithms, self._tried = [], []
        for index, island in enumerate(self.islands):
            algorithm = copy.deepcopy(island.algorithm)
            algorithm.set_seed(self._seeds[index])
            self._algorithms.append(algorithm)
        self.share_out(termination[1])
        for algorithm, island in zip(self._algorithms, self.islands, strict=True):
            self._tried.append(try_on(algorithm, self._problem, island.pop_size))
        notes = [note for algorithm in self._tried for note in algorithm.adaptations]
        self.adaptations = ["the islands took turns in one process", *dict.fromkeys(notes)]
        self._harbours = pygmo.archipelago()
        self._harbours.set_migration_type(getattr(pygmo.migration_type, self.migration_type))
        self._harbours.set_migrant_handling(getattr(pygmo.migrant_handling, self.migrant_handling))

    def share_out(self, n_evals: int) -> None:
        """Give the islands equal parts of the budget, which a study may change in mid-run."""
        each, extra = divmod(n_evals, len(self.islands))
        for index, algorithm in enumerate(self._algorithms):
            algorithm._most_fevals = algorithm.budget = each + (index < extra)

    def reported_parameters(self) -> dict[str, str]:
        found = {"islands": str(len(self.islands)), "topology": self.topology.get_name()}
        found["migration"] = f"{self.migration_type}, {self.migrant_handling}"
        each = [
            {"algorithm": tried.get_name(), "gen": str(tried.gen), "pop_size": str(tried.pop_size)}
            | {"s_pol": s_pol, "r_pol": r_pol}
            | tried.reported_parameters()
            for tried, (s_pol, r_pol) in zip(self._tried, self.policies(), strict=True)
        ]
        for number, own in enumerate(each, 1):
            for key, text in own.items():
                is_common = all(other.get(key) == text for other in each)
                found[key if is_common else f"island {number}: {key}"] = text
        return found

    def has_next(self) -> bool:
        """Each island stops at its share, and the caller counts their sum."""
        return True

    def next(self) -> None:
        if not len(self._harbours):
            self._settle()
            return
        for algorithm, harbour in zip(self._algorithms, self._harbours, strict=True):
            harbour.set_population(algorithm.evolve(harbour.get_population()))
        self._migrate()

    def _settle(self) -> None:
        space = Space.of_pygmo(self._problem)
        for island, seed in zip(self.islands, self._seeds, strict=True):
            self._harbours.push_back(
                udi=_Harbour(),
                algo=import_pygmo("archipelago").null_algorithm(),
                pop=first_population(space, self._problem, island.pop_size, seed),
                s_pol=island.s_pol,
                r_pol=island.r_pol,
            )
        self._harbours.set_topology(self.topology)

    def _migrate(self) -> None:
        pygmo = import_pygmo("archipelago")
        # pygmo picks the routes from its global generator, whose state cannot be read.
        users_next_seed = pygmo.population().get_seed()
        pygmo.set_global_rng_seed(int(self._rng.integers(2**31)))
        try:
            for harbour in self._harbours:
                harbour.evolve()
                harbour.wait_check()
        finally:
            pygmo.set_global_rng_seed(users_next_seed)
