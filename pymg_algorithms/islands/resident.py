"""An island as its worker holds it, and the messages between that worker and the caller."""

import copy
import hashlib
import pickle
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from pymg_algorithms.core import convert
from pymg_algorithms.core.arrays import FloatArray, IntArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import import_pygmo
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.space import Space
from pymg_algorithms.islands.migration import Group
from pymg_algorithms.parallel.hosts import CutShort, Memory
from pymg_algorithms.parallel.own_modules import settings_unlike
from pymg_algorithms.parallel.packing import pack

CHECKPOINT_EVERY_S = 5.0  # of an island's work: the most that is repeated if its worker dies
_MOST_PROBLEMS, _MOST_RUNS = 4, 8  # that a worker remembers


class Packed(NamedTuple):
    """A `pygmo.problem` as bytes, which for a problem in Python leave out its count."""

    digest: bytes
    data: bytes

    @classmethod
    def of(cls, problem: Any) -> "Packed":
        inner = problem.extract(object)
        data = pack((problem if inner is None else inner, problem.c_tol))
        return cls(hashlib.sha256(data).digest(), data)

    def open(self) -> Any:
        inner, c_tol = _loaded(self.data)
        pygmo = import_pygmo("archipelago")
        problem = inner if isinstance(inner, pygmo.problem) else pygmo.problem(inner)
        problem.c_tol = c_tol
        return problem


def _loaded(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except (ImportError, AttributeError) as error:
        message = f"A worker cannot load its work: {error}. Install the same code there."
        raise RuntimeError(message) from error


class Pace(NamedTuple):
    """Where the clock stands in a run that is limited by it."""

    share_done: float
    share_a_second: float
    most_s: float
    """For this round."""


class Order(NamedTuple):
    n_evals: int
    migrants: Group | None = None
    pace: Pace | None = None
    leaves: bool = False
    """Whether the worker then hands the island back."""


class Setup(NamedTuple):
    """What brings an island to a worker: its last checkpoint, and the rounds since."""

    digest: bytes
    problem: Packed | None  # None if the worker should have it
    checkpoint: bytes
    rounds: list[Order]
    settings: dict[str, int] | None = None
    """Those of the caller's modules, to compare."""


class Report(NamedTuple):
    n_fevals: int
    emigrants: Group | None
    admitted: IntArray
    """The IDs of the migrants that got a place."""
    news: Points | None
    """Those of the island's best points that no earlier report held."""
    checkpoint: bytes | None = None
    problem: Packed | None = None
    """With a checkpoint, if evaluating has changed the problem."""
    unlike: tuple[str, ...] = ()
    """The caller's settings that the worker does not share."""


@dataclass
class State:
    """All of an island but its problem."""

    algorithm: ArrayAlgorithm
    rows: Points
    seed: int
    n_fevals: int
    s_pol: Any = None
    r_pol: Any = None
    is_under_way: bool = False


def first_rows(space: Space, problem: Any, size: int, seed: int) -> Points:
    X = space.uniform(np.random.default_rng([seed, 0]), size)
    return space.from_fitness(
        space.rounded(X), convert.evaluate_pygmo(space, problem, X, ()).fitness
    )


class Resident:
    """Does to a `State` what pygmo's migration and `evolve` do, without pygmo's copies."""

    def __init__(self, state: State, problem: Any) -> None:
        self.state, self._problem, self._space = state, problem, Space.of_pygmo(problem)
        self.n_orders = 0
        self._work_s, self._checkpoint_s = 0.0, 0.0
        self._reported: IntArray = np.empty(0, np.uint64)
        self._ids = np.random.default_rng()
        counts = problem.get_nobj(), problem.get_nec(), problem.get_nic()
        self._shape = problem.get_nx(), problem.get_nix(), *counts, problem.c_tol
        self._inner = inner = problem.extract(object)
        # Ours never change, but a user's may count or log, and that must come back.
        is_constant = inner is None or type(inner).__module__.startswith("pymg_problems")
        self._digest = None if is_constant else Packed.of(problem).digest
        self._is_direct = is_constant and hasattr(inner, "batch_fitness")

    def _evaluate(self, X: FloatArray) -> Points:
        algorithm, space = self.state.algorithm, self._space
        extras = algorithm._pygmo_extras()
        if self._is_direct and not extras and algorithm._bfe is None:
            points = space.from_fitness(X, self._inner.batch_fitness(space.rounded(X).ravel()))
        else:
            points = convert.evaluate_pygmo(space, self._problem, X, extras, algorithm._bfe)
        self.state.n_fevals += len(X)
        return points

    def _group(self) -> Group:
        """With new IDs, so that a migrant's is never a resident's."""
        rows = self.state.rows
        ids = self._ids.integers(2**64, size=len(rows), dtype=np.uint64)
        return ids, self._space.rounded(rows.X), rows.fitness

    def _admit(self, migrants: Group | None) -> tuple[Points, IntArray]:
        """Let the policy change the rows. Gives the new ones, and the IDs of its migrants."""
        state, space = self.state, self._space
        if migrants is None or not len(migrants[0]):
            return state.rows[:0], np.empty(0, np.uint64)
        before = self._group()
        ids, X, fitness = state.r_pol.replace(before, *self._shape, migrants)
        state.rows = space.from_fitness(X, fitness)
        is_new = ~np.isin(convert.row_hashes(space, X), convert.row_hashes(space, before[1]))
        return state.rows[is_new], ids[np.isin(ids, migrants[0])]

    def _search(self, order: Order, arrivals: Points) -> None:
        state, algorithm, start = self.state, self.state.algorithm, time.monotonic()
        algorithm.budget = algorithm._planned or algorithm._most_fevals

        def is_out_of_time() -> bool:
            if (pace := order.pace) is None:
                return False
            seconds = time.monotonic() - start
            if not algorithm._planned:  # Schedules follow whichever limit is nearer.
                by_count = algorithm.n_evals / (algorithm._most_fevals or np.inf)
                by_clock = pace.share_done + pace.share_a_second * seconds
                algorithm.budget, algorithm._share_done = None, min(max(by_count, by_clock), 1.0)
            return seconds >= pace.most_s

        algorithm._take_problem(self._problem)
        try:
            is_first = False
            if not state.is_under_way:
                algorithm._warn_of_what_is_unused(self._problem)
                is_new = algorithm._meet(self._space, state.rows, state.seed)
                arrivals, is_first = state.rows[is_new], bool(is_new.all())
                state.is_under_way = True
            algorithm._spend(order.n_evals, self._evaluate, arrivals, is_first, is_out_of_time)
        finally:
            algorithm.problem = algorithm._pygmo_problem = None
        state.rows = algorithm._best_rows(state.rows)
        if algorithm._loses_state_in_a_copy():  # Else a run would depend on when the island moved.
            state.algorithm = copy.deepcopy(algorithm)

    def _news(self) -> Points | None:
        state = self.state
        best = state.algorithm.best if state.is_under_way else state.rows
        hashes = convert.row_hashes(self._space, best.X)
        news, self._reported = best[~np.isin(hashes, self._reported)], hashes
        return replace(news, extras={}, aux=None) if len(news) else None

    def carry_out(self, order: Order) -> Report:
        state, start = self.state, time.monotonic()
        arrivals, admitted = self._admit(order.migrants)
        emigrants = None
        if not len(state.rows):
            state.rows = first_rows(self._space, self._problem, order.n_evals, state.seed)
            state.n_fevals += order.n_evals
        elif order.n_evals:
            self._search(order, arrivals)
            if state.s_pol is not None:
                emigrants = state.s_pol.select(self._group(), *self._shape)
        self.n_orders += 1
        self._work_s += time.monotonic() - start
        return Report(state.n_fevals, emigrants, admitted, None)

    def cut_short(self) -> Report:
        """What the finished batches of an unfinished round have found."""
        has_best = self.state.is_under_way and self.state.algorithm._has_best
        news = self._news() if has_best else None
        return Report(self.state.n_fevals, None, np.empty(0, np.uint64), news)

    def completed(self, report: Report, leaves: bool) -> Report:
        """With the news, and with a checkpoint if one is due."""
        if not leaves and self._work_s < max(CHECKPOINT_EVERY_S, 50 * self._checkpoint_s):
            return report._replace(news=self._news())
        state, start, problem = self.state, time.monotonic(), None
        if state.is_under_way:
            state.algorithm._note_sent_rows(state.rows)
        if self._digest and (packed := Packed.of(self._problem)).digest != self._digest:
            problem, self._digest = packed, packed.digest
        checkpoint = cloudpickle.dumps(state)
        self._work_s, self._checkpoint_s = 0.0, time.monotonic() - start
        return report._replace(news=self._news(), checkpoint=checkpoint, problem=problem)


def _keep_newest(held: dict[Any, Any], key: Any, value: Any, most: int) -> Any:
    held.pop(key, None)
    held[key] = value
    for old in list(held)[:-most]:
        del held[old]
    return value


def load_problem(memory: Memory, digest: bytes, packed: Packed | None) -> Any:
    """The problem, or None if the worker has not got it and it did not come."""
    problems = memory.setdefault("problems", {})
    if digest not in problems and packed is None:
        return None
    problem = problems[digest] if digest in problems else packed and packed.open()
    return _keep_newest(problems, digest, problem, _MOST_PROBLEMS)


def run_order(
    memory: Memory, run: str, index: int, n_before: int, order: Order, setup: Setup | None
) -> Report | None:
    """Gives None if this worker lacks the problem, or the island after `n_before` orders."""
    runs = memory.setdefault("runs", {})
    residents = _keep_newest(runs, run, runs.get(run, {}), _MOST_RUNS)
    resident = residents.pop(index, None)  # An error leaves no half-done island behind.
    unlike: tuple[str, ...] = ()
    if setup is not None:
        if (problem := load_problem(memory, setup.digest, setup.problem)) is None:
            return None
        resident = Resident(_loaded(setup.checkpoint), copy.deepcopy(problem))
        unlike = settings_unlike(setup.settings) if setup.settings else ()
        for earlier in setup.rounds:
            resident.carry_out(earlier)
        resident.n_orders = n_before
    if resident is None or resident.n_orders != n_before:
        return None
    try:
        report = resident.completed(resident.carry_out(order), order.leaves)
    except CutShort:
        return resident.cut_short()
    if not order.leaves:
        residents[index] = resident
    return report._replace(unlike=unlike)
