"""Evolve an archipelago to a budget or a time, and find its best."""

import atexit
import contextlib
import math
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.convert import read_pygmo
from pymg_algorithms.core.errors import check_count, import_pygmo
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import optimum
from pymg_algorithms.core.space import Space
from pymg_algorithms.islands.remote import Remote, gen_of
from pymg_algorithms.islands.rounds import Clock, IslandError, Rounds, undisturbed
from pymg_algorithms.islands.topology import Routes
from pymg_algorithms.parallel.cluster import Cluster
from pymg_algorithms.parallel.hosts import interruptibly
from pymg_algorithms.parallel.workers import Team

_POLL_S = 0.002
_NO_EVALUATIONS = "The islands spend no evaluations. Give each a gen of 1 or more."
# pygmo pickles each island apart, and those of one archipelago must find each other again.
_POOLS: weakref.WeakValueDictionary[str, Team] = weakref.WeakValueDictionary()
_exiting = threading.Event()


@atexit.register
def _end_pygmos_threads() -> None:
    """One that is still in `run_evolve` when Python shuts down would abort the process."""
    _exiting.set()
    for team in list(_POOLS.values()):
        for _ in range(20):
            if not team.is_at_work:
                break
            team.close()
            time.sleep(0.1)


@dataclass(frozen=True)
class Best:
    """The best point of an archipelago, or its merged front: a row a point."""

    X: FloatArray
    F: FloatArray
    violation: FloatArray
    n_evals: int
    interrupted: bool = False


def our_algorithm(algorithm: Any) -> ArrayAlgorithm | None:
    inner = algorithm.extract(object)
    return inner if isinstance(inner, ArrayAlgorithm) else None


def _resident_algorithm(algorithm: Any, population: Any) -> ArrayAlgorithm | None:
    """What a `pygmo.algorithm` holds, if a worker can run it without calling its `evolve`."""
    ours = our_algorithm(algorithm)
    is_plain = ours is not None and type(ours).evolve is ArrayAlgorithm.evolve
    return ours if is_plain and len(population) else None


def _evolve(_: object, algorithm: Any, population: Any) -> tuple[Any, Any]:
    return algorithm, algorithm.evolve(population)


class WorkerIsland:
    """A pygmo island that evolves in one of its archipelago's worker processes, or on a cluster."""

    def __init__(self, workers: Team, pool_id: str | None = None) -> None:
        self._pool_id = pool_id or uuid.uuid4().hex
        self.workers = _POOLS.setdefault(self._pool_id, workers)

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerIsland, (self.workers, getattr(self, "_pool_id", None))

    def run_evolve(self, algorithm: Any, population: Any) -> tuple[Any, Any]:
        """pygmo wants the whole island back after each round, so only the problem stays away."""
        if _exiting.is_set():
            raise RuntimeError("The program is ending.")
        ours = _resident_algorithm(algorithm, population)
        with self.workers.for_a_run(is_whole=False) as team:
            if ours is None:
                (host,) = team.hosts()
                return host.submit(interruptibly, _evolve, algorithm, population).result()
            goal = population.problem.get_fevals() + len(population) * gen_of(ours)
            island = Remote(ours, population, min(goal, ours._most_fevals or goal))
            try:
                Rounds(team, [island], is_alone=True).run()
            except IslandError as error:  # pygmo will say which island it was.
                cause: Any = error.__cause__
                raise cause from cause.__cause__
        evolved, population = island.handed_back()
        return import_pygmo("archipelago").algorithm(evolved), population

    def get_name(self) -> str:
        return "Dask island" if isinstance(self.workers, Cluster) else "Worker process island"


def _merged(space: Space, found: list[Points], n_evals: int) -> Best:
    best = optimum(Points.join(*found))
    return Best(space.rounded(best.X), best.F, best.violation, n_evals)


def best_of(islands: Any) -> Best:
    """The best point on any island, or the merged front, with the evaluations of all islands."""
    if not len(islands):
        raise ValueError("The archipelago has no islands.")
    populations = [island.get_population() for island in islands]
    space = Space.of_pygmo(populations[0].problem)
    found = [read_pygmo(space, population) for population in populations]
    for island in islands:  # an archive holds more of the front than a population can
        algorithm = island.get_algorithm()
        ours = our_algorithm(algorithm)
        if ours is not None and ours.n_evals:
            found.append(ours.best)
    return _merged(space, found, sum(each.problem.get_fevals() for each in populations))


def _goals(spent: list[int], n_evals: int | None) -> list[Any]:
    """What each island's count should reach: its present one, and an equal part of the rest."""
    if n_evals is None:
        return [None] * len(spent)
    if n_evals < sum(spent):
        message = f"n_evals is {n_evals:,}, but the islands have spent {sum(spent):,} already."
        warnings.warn(f"{message} It counts first populations and earlier calls.", stacklevel=2)
    each, extra = divmod(max(n_evals - sum(spent), 0), len(spent))
    return [count + each + (index < extra) for index, count in enumerate(spent)]


class _Away:
    """A run in which the islands stay in their workers, and the caller only passes on migrants."""

    def __init__(self, archipelago: Any, n_evals: int | None, clock: Clock | None) -> None:
        self._archipelago, self._n_evals, self._clock = archipelago, n_evals, clock
        self._goals: list[int | None] = []
        self._islands = self._read()
        self._last: Best | None = None

    @property
    def is_possible(self) -> bool:
        return bool(self._islands)

    def _read(self) -> list[Remote]:
        """Nothing, if an island or its algorithm is not ours."""
        archipelago = self._archipelago
        homes = [island.extract(WorkerIsland) for island in archipelago]
        if not hasattr(archipelago, "whole_log") or None in homes:
            return []
        populations = [island.get_population() for island in archipelago]
        holders = [island.get_algorithm() for island in archipelago]
        algorithms: list[Any] = list(map(_resident_algorithm, holders, populations))
        if None in algorithms or len({id(home.workers) for home in homes}) > 1:
            return []
        if len(self._goals) != len(archipelago):
            self._goals = _goals([each.problem.get_fevals() for each in populations], self._n_evals)
        self._team: Team = homes[0].workers
        self._routes = Routes(archipelago, archipelago.whole_log())
        remotes = []
        for island, algorithm, population, goal in zip(
            archipelago, algorithms, populations, self._goals, strict=True
        ):
            if not gen_of(algorithm) and goal != population.problem.get_fevals():
                raise ValueError(_NO_EVALUATIONS)
            algorithm._most_fevals = goal
            policies = island.get_s_policy(), island.get_r_policy()
            remotes.append(Remote(algorithm, population, goal, policies))
        return remotes

    def _write(self) -> None:
        with undisturbed():
            self._archipelago.fetch, remotes, self._islands = None, self._islands, []
            found = []
            for index, remote in enumerate(remotes):
                algorithm, population = remote.handed_back()
                found.append(read_pygmo(remote.space, population))
                found += [algorithm.best] if algorithm.n_evals else []
                algorithm._most_fevals = None
                self._archipelago[index].set_algorithm(import_pygmo("").algorithm(algorithm))
                self._archipelago[index].set_population(population)
            if remotes:
                self._archipelago.set_migrants_db(self._routes.on_offer)
                n_evals = sum(remote.n_fevals for remote in remotes)
                self._last = _merged(remotes[0].space, found, n_evals)

    def run(self, on_progress: Callable[[Best], object] | None) -> Best | None:
        """Gives None if a callback has put in an island that cannot stay in a worker."""

        def fetch() -> None:
            rounds.recall()
            self._write()

        def report() -> None:
            if on_progress is None:
                return
            islands = self._islands
            n_evals = sum(island.n_fevals for island in islands)
            self._archipelago.fetch = fetch
            on_progress(_merged(islands[0].space, [island.best() for island in islands], n_evals))
            self._archipelago.fetch = None
            if not self._islands:
                self._islands, self._last = self._read(), None
                rounds.resume(self._islands, self._routes)
                if not self._islands:
                    raise _NotResidentError

        with self._team.for_a_run() as team:
            rounds = Rounds(team, self._islands, self._routes, self._clock)
            try:
                rounds.run(report)
            except _NotResidentError:
                pass
            except BaseException:
                with contextlib.suppress(Exception, KeyboardInterrupt):
                    rounds.abort()
                with undisturbed():
                    team.close()
                raise
            finally:
                rounds.close()
                self._write()
        return self._last


class _NotResidentError(Exception):
    """Ends a run of resident islands, so that pygmo can go on with it."""


def _limit(islands: Any, goals: list[int | None]) -> None:
    """Stop our algorithms at each island's goal, and stretch their schedules over it."""
    for island, goal in zip(islands, goals, strict=False):
        algorithm = island.get_algorithm()
        ours = our_algorithm(algorithm)
        if ours is not None:
            ours._most_fevals = goal
            island.set_algorithm(algorithm)


def _stop(islands: Any) -> None:
    """End the rounds in progress, and clear the errors that this causes."""
    status = import_pygmo("evolve_until").evolve_status
    while islands.status in (status.busy, status.busy_error):
        for island in islands:
            own = island.extract(WorkerIsland)
            if own is not None:
                own.workers.close()
        time.sleep(_POLL_S)
    with contextlib.suppress(RuntimeError):
        islands.wait_check()


def _wait(islands: Any) -> None:
    status = import_pygmo("evolve_until").evolve_status
    while islands.status == status.busy:  # pygmo's own wait would hold Ctrl-C back
        time.sleep(_POLL_S)
    for island in islands:
        if island.status == status.idle_error:
            pool = getattr(island.extract(WorkerIsland), "workers", None)
            if isinstance(pool, Cluster):
                with pool.in_touch():  # pygmo would quote a whole traceback
                    island.wait_check()
            island.wait_check()
    islands.wait_check()


def _through_pygmo(
    islands: Any,
    n_evals: int | None,
    clock: Clock | None,
    on_progress: Callable[[Best], object] | None,
) -> Best:
    """For any archipelago: a call of its `evolve` for each round."""
    if hasattr(islands, "whole_log"):
        warnings.warn(
            "An island or an algorithm was put in that is not ours, so all go by whole rounds of "
            "pygmo's evolve, which is slower and may overrun the limit. Wrap a pygmo algorithm in "
            "pymg_algorithms.from_pygmo, and give push_back no udi.",
            stacklevel=3,
        )
    best = best_of(islands)
    spent = [island.get_population().problem.get_fevals() for island in islands]
    _limit(islands, _goals(spent, n_evals))
    try:
        while (n_evals is None or best.n_evals < n_evals) and (clock is None or clock.left_s > 0):
            islands.evolve()
            _wait(islands)
            n_before, best = best.n_evals, best_of(islands)
            if best.n_evals == n_before:
                raise ValueError(_NO_EVALUATIONS)
            if on_progress is not None:
                on_progress(best)
    finally:
        _stop(islands)
        _limit(islands, [None] * len(islands))
    return best


def evolve_until(
    islands: Any,
    n_evals: int | None = None,
    on_progress: Callable[[Best], object] | None = None,
    *,
    seconds: float | None = None,
) -> Best:
    """Evolve until the islands have spent `n_evals` together, or for `seconds`, whichever is first.

    Ctrl-C stops the workers and returns the best so far, with `interrupted` set. An error in a
    worker is raised here.

    An error in a round comes as a `RuntimeError` that quotes it. After that or Ctrl-C, the
    archipelago can go on. The islands share `n_evals` equally, and a new `pg.population` starts its
    island's count again. `seconds` includes any compiling in the first batch. `on_progress` may
    read or change the islands, but that fetches them from their workers, which is slow.

    Args:
        n_evals: counts the first populations, and earlier calls. It is exact for an archipelago
            from `archipelago`.
        on_progress: called with the best so far, each time that the islands have done a round.
        seconds: from this call. Islands from `archipelago` finish only the batch in hand, and
            their schedules stretch over the time. Others finish their round.
    """
    if n_evals is None and seconds is None:
        raise ValueError("evolve_until needs a limit. Give n_evals, seconds or both.")
    n_evals = None if n_evals is None else check_count("n_evals", n_evals)
    if seconds is not None and not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise ValueError(f"seconds is {seconds!r}, but it must be a finite number above 0.")
    if on_progress is not None and not callable(on_progress):
        raise TypeError(
            f"on_progress is {on_progress!r}, but it must be a function. Give a time as seconds=."
        )
    if not len(islands):
        raise ValueError("The archipelago has no islands.")
    clock = None if seconds is None else Clock(float(seconds))
    try:
        _wait(islands)
        away = _Away(islands, n_evals, clock)
        best = away.run(on_progress) if away.is_possible else None
        return best or _through_pygmo(islands, n_evals, clock, on_progress)
    except KeyboardInterrupt:
        _stop(islands)
        return replace(best_of(islands), interrupted=True)
