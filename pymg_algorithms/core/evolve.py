"""A search as a pygmo user-defined algorithm."""

import copy
import warnings
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from pymg_algorithms.core import convert
from pymg_algorithms.core.arrays import BoolArray, FloatArray, IntArray
from pymg_algorithms.core.errors import check_count, import_pygmo
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import survivors
from pymg_algorithms.core.search import Evaluate, Report, Search
from pymg_algorithms.core.space import Space


class PygmoSearch(Search):
    """pygmo's half of `ArrayAlgorithm`, whose constructor sets what has no value here."""

    gen: int | None
    seed: int | None
    problem: Any
    _planned: int | None
    _most_fevals: int | None
    _sent_keys: set[bytes]
    _verbosity: int
    _log: list[tuple[float, ...]]
    _bfe: Any = None
    _pygmo_problem: Any = None  # during `evolve`
    _sent_points: IntArray = np.empty(0, np.uint64)

    def _users_problem(self) -> Any:
        if self._pygmo_problem is None:
            return self.problem
        return convert.users_problem(self._pygmo_problem)

    def _warn_of_pymoo_options(self) -> None:
        """Name the options that were given, and that `evolve` does not use."""

    def evolve(self, population: Any) -> Any:
        """Spend `gen * len(population)` evaluations, and return a new population.

        The run goes on from the last call if the population shares a row with the one that call
        returned. Any other rows are taken for migrants.
        """
        population = copy.copy(population)
        problem = population.problem
        allowance = (1 if self.gen is None else self.gen) * len(population)
        if self._most_fevals is not None:
            allowance = min(allowance, self._most_fevals - problem.get_fevals())
        if allowance <= 0 < len(population):
            return population
        self._warn_of_what_is_unused(problem)
        self._take_problem(problem)
        try:
            given, in_this_call = self._evolve(population, allowance)
        finally:
            self.problem = self._pygmo_problem = None
        chosen = self._best_rows(given, in_this_call)
        for row, pair in enumerate(zip(self.space.rounded(chosen.X), chosen.fitness, strict=True)):
            population.set_xf(row, *pair)
        self._note_sent_rows(chosen)
        return population

    def _warn_of_what_is_unused(self, problem: Any) -> None:
        self._warn_of_pymoo_options()
        if problem.is_stochastic():
            warnings.warn(
                f"{self.get_name()} does not reseed a stochastic problem, so it optimises one "
                "sample of it. pygmo's own pso_gen, cmaes and xnes do.",
                stacklevel=3,
            )

    def _take_problem(self, problem: Any) -> None:
        inner = convert.users_problem(problem)
        self.problem, self._pygmo_problem = inner if isinstance(inner, Problem) else None, problem

    def _evolve(self, population: Any, allowance: int) -> tuple[Points, IntArray]:
        """Gives the population's points, and the hashes of those and of all that it evaluated."""
        problem = population.problem
        space = Space.of_pygmo(problem)
        given = convert.read_pygmo(space, population)
        hashes = [convert.row_hashes(space, given.X)]
        self.budget = self._planned or self._most_fevals
        is_new = self._meet(space, given, convert.seed_of(space, population))

        def evaluate(X: FloatArray) -> Points:
            hashes.append(convert.row_hashes(space, X))
            return convert.evaluate_pygmo(space, problem, X, self._pygmo_extras(), self._bfe)

        self._spend(allowance, evaluate, given[is_new], is_first=bool(is_new.all()))
        return given, np.concatenate(hashes)

    def _pygmo_extras(self) -> tuple[str, ...]:
        return self.extra_outputs() if self.problem is not None and self._bfe is None else ()

    def _meet(self, space: Space, given: Points, population_seed: int) -> BoolArray:
        """Which rows the run has not seen. If that is all of them, a new run begins."""
        is_new = np.array([key not in self._sent_keys for key in convert.row_keys(space, given)])
        if np.isin(convert.row_hashes(space, given.X[is_new]), self._sent_points).any():
            # Our points came back with other scores, as under an adaptive penalty. What the run
            # remembers no longer holds, but its random stream must not repeat.
            is_new[:] = True
            self._bind(space, self.rng, len(given))
        elif is_new.all():
            seed = None if self.seed is None else [self.seed, population_seed]
            self._bind(space, np.random.default_rng(seed), len(given))
        return is_new

    def _spend(
        self,
        allowance: int,
        evaluate: Evaluate,
        arrivals: Points,
        is_first: bool,
        is_out_of_time: Report = lambda: False,
    ) -> None:
        """Take in a first population or migrants, and search on.

        `is_out_of_time` is asked before each step, and may set `_share_done` by the clock.
        """
        n_spent = 0
        if self._pygmo_extras() and 0 < len(arrivals) <= allowance:  # pygmo's rows lack them
            arrivals, n_spent = evaluate(arrivals.X), len(arrivals)
        if is_first:
            self._give(arrivals)
            self.n_evals += n_spent
        elif len(arrivals):
            self._record(arrivals, n_spent)
            self.welcome(arrivals)
        self._log = []
        first, stop = self.n_evals - n_spent, self.n_evals - n_spent + allowance

        def report() -> bool:
            self._write_log(first)
            return is_out_of_time()

        while self.n_evals < stop:
            self._share_done = (self.n_evals - first) / allowance
            if is_out_of_time():
                break
            self._work(evaluate, stop - self.n_evals, report)

    def _best_rows(self, given: Points, in_this_call: IntArray | None = None) -> Points:
        """As many as `given` of the best of the members and of the best points ever seen.

        From `evolve`, only points that it was given or evaluated may go out: pagmo's
        meta-algorithms look each row up, unchecked, among those.
        """
        space = self.space

        def among(points: Points, hashes: IntArray) -> np.ndarray:
            return np.isin(convert.row_hashes(space, points.X), hashes)

        def missing_from(pool: Points, points: Points) -> Points:
            return points[~among(points, convert.row_hashes(space, pool.X))]

        members = self.population()
        pool = Points.join(members, missing_from(members, self.best))
        if in_this_call is not None:
            pool = pool[among(pool, in_this_call)]
        if (n_short := len(given) - len(pool)) > 0:
            pool = Points.join(pool, Points.join(missing_from(pool, given), given)[:n_short])
        return survivors(pool, len(given))

    def _note_sent_rows(self, rows: Points) -> None:
        self._sent_keys = set(convert.row_keys(self.space, rows))
        self._sent_points = convert.row_hashes(self.space, rows.X)

    def _loses_state_in_a_copy(self) -> bool:
        return False

    def _forget_sent_rows(self) -> None:
        self._sent_keys = set()
        self.__dict__.pop("_sent_points", None)

    def _write_log(self, first_eval: int) -> None:
        n_spent = self.n_evals - first_eval
        generation = -(-n_spent // self.pop_size)
        if self._verbosity and generation > len(self._log) * self._verbosity:
            if not self._log:
                print(f"{'Gen:':>7}{'Fevals:':>15}{'Violation:':>15}{'Best:':>15}")
            scores = [self.best.violation.item(0), *self.best.F.min(axis=0).tolist()]
            self._log.append((generation, n_spent, *scores))
            print(f"{generation:7}{n_spent:15}" + "".join(f"{score:15.6g}" for score in scores))

    def set_seed(self, seed: int) -> None:
        """Start a new run from `seed` at the next `evolve`."""
        self.seed = seed
        self._forget_sent_rows()

    def set_bfe(self, b: Any) -> None:
        """Let the `pygmo.bfe` `b` evaluate each batch in `evolve`."""
        pygmo = import_pygmo("set_bfe")
        self._bfe = b if isinstance(b, pygmo.bfe) else pygmo.bfe(b)

    def set_verbosity(self, level: int) -> None:
        """Print and log a line every `level` generations; 0 for none."""
        self._verbosity = check_count("verbosity", level, 0)

    def get_log(self) -> list[tuple[float, ...]]:
        """(generation, evaluations, violation, best of each objective) from the last `evolve`."""
        return list(self._log)

    def get_extra_info(self) -> str:
        return f"\tGenerations: {self.gen}\n\tBudget: {self._planned}\n\tSeed: {self.seed}"
