"""What the caller knows of an island while a worker holds it."""

import copy
import pickle
from typing import Any

import cloudpickle

from pymg_algorithms.core import convert
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import import_pygmo
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import optimum
from pymg_algorithms.core.space import Space
from pymg_algorithms.islands.resident import Order, Pace, Packed, Report, Setup, State
from pymg_algorithms.parallel.hosts import Host


def gen_of(algorithm: ArrayAlgorithm) -> int:
    return 1 if algorithm.gen is None else algorithm.gen


class Remote:
    """Its last checkpoint and the orders since, from which any worker can bring it up to date.

    Args:
        goal: the count of evaluations at which it stops, if any.
        policies: its `s_pol` and `r_pol`.
    """

    def __init__(
        self,
        algorithm: ArrayAlgorithm,
        population: Any,
        goal: int | None,
        policies: tuple[Any, Any] = (None, None),
        packed: Packed | None = None,
    ) -> None:
        self.problem, self._population, self.goal = population.problem, population, goal
        self.packed = self._first_packed = packed or Packed.of(self.problem)
        self.space = Space.of_pygmo(self.problem)
        self.n_fevals: int = self.problem.get_fevals()
        self.name, self._archive_size = algorithm.get_name(), algorithm.archive_size
        rows = convert.read_pygmo(self.space, population)
        # An empty population is drawn in one round.
        self._round_size = gen_of(algorithm) * len(rows) or goal or 0
        self._found = [rows, algorithm.best] if algorithm.n_evals else [rows]
        state = State(algorithm, rows, population.get_seed(), self.n_fevals, *policies)
        self._checkpoint = cloudpickle.dumps(state)
        self._since: list[Order] = []
        self.n_orders = self.n_losses = 0
        self.host: Host | None = None
        self.last_host: Host | None = None
        self.arrival_s = 0.0

    @property
    def is_saved(self) -> bool:
        return not self._since

    @property
    def next_round_size(self) -> int:
        if self.goal is None:
            return self._round_size
        return max(min(self._round_size, self.goal - self.n_fevals), 0)

    @property
    def is_in_last_round(self) -> bool:
        return self.goal is not None and self.n_fevals + self._round_size >= self.goal

    def setup_for(self, host: Host) -> Setup:
        digest = self.packed.digest
        problem = None if digest in host.has_loaded else self.packed
        host.has_loaded.add(digest)
        return Setup(digest, problem, self._checkpoint, list(self._since))

    def take(self, order: Order, report: Report) -> None:
        if report.checkpoint is not None:
            self._checkpoint, self._since = report.checkpoint, []
            self.packed = report.problem or self.packed
        else:  # To be repeated, a round must end by its count.
            pace = order.pace and Pace(order.pace.share_done, 0.0, float("inf"))
            self._since.append(Order(report.n_fevals - self.n_fevals, order.migrants, pace))
        self.n_fevals, self.n_losses = report.n_fevals, 0
        self.n_orders += 1
        if report.news is not None:
            self._found.append(report.news)
            if len(self._found) > 16:
                self.best()

    def best(self) -> Points:
        self._found = [optimum(Points.join(*self._found), self._archive_size)]
        return self._found[0]

    def handed_back(self) -> tuple[ArrayAlgorithm, Any]:
        """Its algorithm and its `pygmo.population`."""
        state: State = pickle.loads(self._checkpoint)
        algorithm, rows = state.algorithm, state.rows
        if not self.is_saved:  # Its worker is gone, but what it found is not.
            if not state.is_under_way:
                algorithm._take_problem(self.problem)
                is_new = algorithm._meet(self.space, rows, state.seed)
                if is_new.all():
                    algorithm._give(rows)
                algorithm.problem = algorithm._pygmo_problem = None
            algorithm._note_sent_rows(rows)
            algorithm._record(self.best(), self.n_fevals - state.n_fevals)
            rows = algorithm._best_rows(rows)
        return algorithm, self._population_of(rows)

    def _population_of(self, rows: Points) -> Any:
        pairs = zip(self.space.rounded(rows.X), rows.fitness, strict=True)
        is_same_problem = self.packed is self._first_packed
        if is_same_problem and len(rows) == len(self._population):
            population = copy.copy(self._population)
            for row, pair in enumerate(pairs):
                population.set_xf(row, *pair)
        else:
            problem = self.problem if is_same_problem else self.packed.open()
            seed = self._population.get_seed()
            population = import_pygmo("archipelago").population(problem, seed=seed)
            for pair in pairs:
                population.push_back(*pair)
        population.problem.increment_fevals(self.n_fevals - population.problem.get_fevals())
        return population
