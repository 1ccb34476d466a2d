"""Archipelagos that work on every problem, constrained multi-objective ones included."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm

from pymg_algorithms.bridge import from_pygmo, to_pygmo
from pymg_algorithms.bridge.problem import as_pygmo_problem
from pymg_algorithms.catalog import get_algorithm
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import Default, check_count, import_pygmo
from pymg_algorithms.core.space import Space
from pymg_algorithms.islands.migration import ReplaceWorst, SelectBest, check_rate
from pymg_algorithms.islands.remote import Remote
from pymg_algorithms.islands.resident import Packed, first_rows
from pymg_algorithms.islands.rounds import IslandError, Rounds
from pymg_algorithms.islands.running import WorkerIsland, our_algorithm
from pymg_algorithms.islands.topology import topology_for
from pymg_algorithms.parallel.cluster import Cluster
from pymg_algorithms.parallel.workers import Team, Workers, n_cores, portable

_DEFAULT_GENERATIONS = 20  # between migrations, for algorithms that name no `gen` of their own
_POP_SIZE = Default(40)


def as_island_algorithm(algorithm: Any, default_gen: int = _DEFAULT_GENERATIONS) -> ArrayAlgorithm:
    if hasattr(algorithm, "extract"):  # a pygmo.algorithm, perhaps holding one of ours
        algorithm = our_algorithm(algorithm) or algorithm
    if isinstance(algorithm, str):
        ours = get_algorithm(algorithm)
    elif isinstance(algorithm, ArrayAlgorithm):
        ours = copy.deepcopy(algorithm)
    elif isinstance(algorithm, Algorithm):
        ours = to_pygmo(algorithm)
    else:
        ours = from_pygmo(algorithm)
    if ours.gen is None:
        ours.gen = default_gen
    return ours


def try_on(algorithm: ArrayAlgorithm, problem: Any, pop_size: int) -> ArrayAlgorithm:
    """A copy that is set up for a `pygmo.problem`, so that it fails here and not in a worker."""
    twin = copy.deepcopy(algorithm)
    twin._take_problem(problem)
    twin._bind(Space.of_pygmo(problem), np.random.default_rng(0), pop_size)
    return twin


def first_population(space: Space, problem: Any, size: int, seed: int) -> Any:
    population = import_pygmo("archipelago").population(problem, seed=seed)
    points = first_rows(space, population.problem, size, seed)
    for pair in zip(points.X, points.fitness, strict=True):
        population.push_back(*pair)
    return population


def _size_asked_by(choice: Any) -> int | None:
    """A name asks for none. pymoo's algorithms do not tell a user's size from their default."""
    if hasattr(choice, "extract"):
        choice = our_algorithm(choice)
    if isinstance(choice, ArrayAlgorithm):
        return None if isinstance(choice._chosen_pop_size, Default) else choice._chosen_pop_size
    return getattr(choice, "pop_size", None) if isinstance(choice, Algorithm) else None


def island_sizes(choices: Sequence[Any], n_islands: int, pop_size: Any = _POP_SIZE) -> list[int]:
    is_listed = np.ndim(pop_size) > 0
    if is_listed and isinstance(n_islands, Default):
        n_islands = len(pop_size) or 1
    elif isinstance(n_islands, Default):
        n_islands = max(n_islands, len(choices))
    n_islands = check_count("n_islands", n_islands)
    if not 0 < len(choices) <= n_islands:
        raise ValueError(
            f"There are {len(choices)} algorithms for {n_islands} islands. Give at least one "
            "algorithm, and at least an island for each."
        )
    asked = [_size_asked_by(choices[index % len(choices)]) for index in range(n_islands)]
    if isinstance(pop_size, Default):
        return [size or int(pop_size) for size in asked]
    if is_listed and len(pop_size) != n_islands:
        raise ValueError(
            f"pop_size has {len(pop_size)} sizes for {n_islands} islands. Give one size, or one "
            "for each island."
        )
    sizes = [
        check_count("pop_size", n) for n in (pop_size if is_listed else [pop_size] * n_islands)
    ]
    for index, (own, size) in enumerate(zip(asked, sizes, strict=True)):
        if own not in (None, size) and (is_listed or index < len(choices)):
            warnings.warn(
                f"The algorithm of island {index} has a pop_size of {own}, which the archipelago's "
                f"{size} replaces. Make them equal, or leave out the archipelago's.",
                stacklevel=3,
            )
    return sizes


def _policies(s_pol: Any, r_pol: Any, migration_rate: Any, problem: Any) -> dict[str, Any]:
    """pygmo's wrappers, tried once so that they fail here and not in a worker."""
    pygmo = import_pygmo("archipelago")
    if migration_rate is not None:
        if s_pol is not None:
            raise ValueError("Give migration_rate or s_pol, since a policy has its own rate.")
        s_pol = SelectBest(check_rate("migration_rate", migration_rate))
    given: dict[str, Any] = {"s_pol": s_pol or SelectBest(), "r_pol": r_pol or ReplaceWorst()}
    examples = {"s_pol": "SelectBest(2)", "r_pol": "ReplaceWorst()"}
    for name, policy in given.items():
        wrapper = getattr(pygmo, f"{name}icy")
        try:
            given[name] = policy if isinstance(policy, wrapper) else wrapper(policy)
        except (TypeError, NotImplementedError):
            message = f"{name} is {policy!r}, but it must be a policy such as {examples[name]}."
            raise TypeError(message) from None
        is_pygmos = given[name].extract(object) is None
        if is_pygmos and problem.get_nobj() > 1 and problem.get_nc():
            raise ValueError(
                f"pygmo's own {name} cannot take constraints with several objectives. "
                f"Use {examples[name]} from pymg_algorithms."
            )
    return given


def _evaluate_first(workers: Team, islands: Sequence[Remote]) -> None:
    with workers.for_a_run() as team:
        rounds = Rounds(team, islands)
        try:
            rounds.run()
        except BaseException as error:
            team.close()
            if isinstance(error, IslandError) and (cause := error.__cause__):
                raise cause from cause.__cause__  # The problem's own, as no island exists yet.
            raise
        finally:
            rounds.close()


def archipelago(
    problem: Any,
    algorithms: Any,
    n_islands: int = Default(4),
    pop_size: int | Sequence[int] = _POP_SIZE,
    topology: Any = "ring",
    seed: int | None = None,
    scheduler: str | None = None,
    *,
    migration_rate: int | float | None = None,
    s_pol: Any = None,
    r_pol: Any = None,
) -> Any:
    """A `pygmo.archipelago` whose islands evolve in worker processes, each from its own seed.

    By default there are 4 islands, or one for each algorithm if that is more. A pymoo object always
    has a `pop_size`, 100 by default. A pygmo topology has at most `n_islands` vertices, and its
    weights are the chances of a migration. Our policies rank by violation, front and crowding.

    Args:
        problem: a pymoo or pygmo problem.
        algorithms: one or a list, dealt to the islands in turn. Each is one of ours, a catalogue
            name, or a pymoo or pygmo algorithm. Each `evolve` lasts its `gen` generations, or 20
            if it was given none.
        pop_size: one size, or a list with one for each island, which then sets `n_islands`. By
            default an island has its algorithm's `pop_size`, or 40.
        topology: "ring", "full", "unconnected", or a pygmo topology. Migration is asynchronous,
            so only an unconnected archipelago repeats exactly.
        scheduler: the address of a Dask scheduler, whose workers then evolve the islands. If one
            dies, another repeats its round.
        migration_rate: how many of its best an island offers after each round: 2 by default. Below
            1 it is a share of the population.
        s_pol: a pygmo selection policy in place of `SelectBest(migration_rate)`.
        r_pol: a pygmo replacement policy in place of `ReplaceWorst()`.

    Raises:
        UnsuitableProblemError: one of the algorithms cannot take the problem.
        ConnectionError: no scheduler answers.
    """
    pygmo = import_pygmo("archipelago")
    from pymg_algorithms.islands.container import Archipelago

    choices = algorithms if isinstance(algorithms, list | tuple) else [algorithms]
    if isinstance(problem, str):
        raise TypeError(f'The problem is a name. Give pymg_problems.get_problem("{problem}").')
    for choice in filter(inspect.isclass, choices):
        raise TypeError(f"{choice.__name__} is a class. Give an algorithm: {choice.__name__}().")
    seed = None if seed is None else seed if np.ndim(seed) else check_count("seed", seed, 0)
    sizes = island_sizes(choices, n_islands, pop_size)
    problem = as_pygmo_problem(portable(problem))
    templates = [as_island_algorithm(choice) for choice in choices]
    for number, size in {(index % len(choices), size): 0 for index, size in enumerate(sizes)}:
        try_on(templates[number], problem, size)
    topology = topology_for(topology, len(sizes))
    policies = _policies(s_pol, r_pol, migration_rate, problem)
    workers = Workers(min(len(sizes), n_cores())) if scheduler is None else Cluster(scheduler)
    packed, remotes = Packed.of(problem), []
    for index, own_seed in enumerate(np.random.SeedSequence(seed).generate_state(len(sizes))):
        algorithm = templates[index % len(templates)]
        algorithm.set_seed(int(own_seed))
        empty = pygmo.population(problem, seed=int(own_seed))
        goal = problem.get_fevals() + sizes[index]
        remotes.append(Remote(algorithm, empty, goal, packed=packed))
    _evaluate_first(workers, remotes)
    islands, island = Archipelago(), WorkerIsland(workers)
    for remote in remotes:
        algorithm, population = remote.handed_back()
        islands.push_back(udi=island, algo=algorithm, pop=population, **policies)
    islands.set_topology(topology)  # last, since each new island would add a vertex
    return islands
