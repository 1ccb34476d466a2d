"""Parallel differential evolution (Li et al. 2025, DOI 10.3390/en18143852)."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.convert import termination_limit
from pymg_algorithms.core.errors import (
    Default,
    UnsuitableProblemError,
    check_choice,
    check_count,
    check_range,
    check_share,
)
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import best_first
from pymg_algorithms.core.search import Evaluate, Report
from pymg_algorithms.papers.subpopulations import (
    N_DONORS,
    OwnWeights,
    Subpopulations,
    evaluate_share,
    evolve_apart,
)
from pymg_algorithms.parallel.workers import Ranks, Workers, portable


def crowding_level(X: FloatArray, best: FloatArray, closeness: float) -> float:
    """Eq. 21-22, multiplied out so that a best value of zero divides nothing."""
    return float(np.mean(np.abs(X - best) <= closeness * np.abs(best)))


def migrate(
    rng: np.random.Generator, best: FloatArray, lower: FloatArray, upper: FloatArray, n: int
) -> FloatArray:
    """Eq. 23: `n` points between `best` and the bounds, whose mean is `best`."""
    length, side = rng.random((2, n, len(best)))
    bound = np.where(side * (upper - lower) > upper - best, upper, lower)
    return best + length * (bound - best)


_PENALTY_RANGE = (10_000.0, 15_000.0)


def _checked_penalty(name: str, weights: object) -> tuple[float, float]:
    first, last = check_range(name, weights)
    if first == 0:
        raise ValueError(f"{name} starts at 0, but the weight must be positive.")
    return first, last


def _checked_penalties(given: object, constraints: str) -> dict[str | int, tuple[float, float]]:
    if not isinstance(given, Mapping):
        raise ValueError(
            f"constraint_penalties is {given!r}, but it must be a dict such as "
            '{"voltage": (10000, 15000)}.'
        )
    if constraints != "penalty":
        raise ValueError(
            "Feasibility rules have no weights. Leave out constraint_penalties or constraints."
        )
    return {key: _checked_penalty(f"constraint_penalties[{key!r}]", given[key]) for key in given}


class ParallelDE(ArrayAlgorithm):
    """Small DE populations that evolve apart, gather for one generation, and are dealt anew.

    Args:
        subpop_size: the members of a subpopulation (the paper's SPS).
        n_subpops: the subpopulations (PPN).
        gather_every: the generations apart between gatherings (GSF).
        pop_size: sets `n_subpops` to the most that fit, as a pygmo population does.
        scale_range: the range of the first F of each member.
        crossover_range: the range of its first CR.
        stall_limit: the failures in a row after which a member adapts F and CR.
        crowding_limit: the crowding level above which the population migrates (epsilon 1).
        closeness: the relative distance to the best that counts as crowded (epsilon 2).
        migration_box: migrate within the range of the "population", or within the "bounds".
        constraints: "penalty" or "feasibility" (Deb's rules).
        penalty_range: the weight of the violation at the start and at the end.
        constraint_penalties: such a range for each inequality that has its own, as the voltage
            does in Eq. 27. A key is one of the problem's `constraint_names`, or a column of `G`.
        workers: the local processes that evolve and evaluate the subpopulations.
        mpi: share them among MPI ranks instead. Every rank runs the same program.
    """

    default_budget = 150_000
    min_pop_size = N_DONORS + 1
    constraint_penalties: dict[str | int, tuple[float, float]] | None = None

    def __init__(
        self,
        *,
        subpop_size: int = 10,
        n_subpops: int = Default(10),
        gather_every: int = 10,
        pop_size: int | None = None,
        scale_range: tuple[float, float] = (0.1, 0.9),
        crossover_range: tuple[float, float] = (0.0, 0.9),
        stall_limit: int = 5,
        crowding_limit: float = 0.85,
        closeness: float = 0.15,
        migration_box: str = "population",
        constraints: str = "penalty",
        penalty_range: tuple[float, float] = _PENALTY_RANGE,
        constraint_penalties: Mapping[Any, tuple[float, float]] | None = None,
        workers: int = 1,
        mpi: bool = False,
        **kwargs: Any,
    ) -> None:
        self.subpop_size = check_count("subpop_size", subpop_size, self.min_pop_size)
        total = self.subpop_size * check_count("n_subpops", n_subpops)
        total = Default(total) if isinstance(n_subpops, Default) else total
        super().__init__(total if pop_size is None else pop_size, **kwargs)
        self.gather_every = check_count("gather_every", gather_every)
        self.scale_range = check_range("scale_range", scale_range, 2.0)
        self.crossover_range = check_range("crossover_range", crossover_range, 1.0)
        self.stall_limit = check_count("stall_limit", stall_limit)
        self.crowding_limit = check_share("crowding_limit", crowding_limit)
        self.closeness = check_share("closeness", closeness)
        self.migration_box = check_choice("migration_box", migration_box, ("population", "bounds"))
        self.constraints = check_choice("constraints", constraints, ("penalty", "feasibility"))
        self.penalty_range = _checked_penalty("penalty_range", penalty_range)
        if constraints != "penalty" and self.penalty_range != _PENALTY_RANGE:
            warnings.warn("penalty_range has no effect under feasibility rules.", stacklevel=2)
        if constraint_penalties is not None:
            self.constraint_penalties = _checked_penalties(constraint_penalties, constraints)
        self.workers = check_count("workers", workers)
        self.mpi = mpi
        if mpi and self.workers > 1:
            raise ValueError("Give either workers or mpi=True. Under MPI, mpiexec sets the number.")
        self._team: Workers | Ranks | None = None
        self._is_migrating = False

    def start(self) -> None:
        n_subpops = max(1, len(self.members) // self.subpop_size)
        n = len(self.members) // n_subpops * n_subpops
        lowest, highest = np.transpose([self.scale_range, self.crossover_range])
        self._streams = self.rng.spawn(n_subpops)
        self._groups = Subpopulations(
            members=self.members[best_first(self.members)[:n]],
            controls=self.rng.uniform(lowest, highest, (n, 2)),
            n_successes=np.zeros(n, int),
            n_stalls=np.zeros(n, int),
            streams=self._streams,
            stall_limit=self.stall_limit,
            penalty_weight=None,
        )
        self.n_migrations = 0
        self._scatter()

    def reported_parameters(self) -> dict[str, str]:
        return super().reported_parameters() | {
            "n_subpops": str(max(1, self.pop_size // self.subpop_size))
        }

    def propose(self) -> FloatArray:
        if not self._is_migrating:
            return self._groups.propose(self.space)
        X = self.members.X
        if self.migration_box == "bounds":
            lower, upper = self.space.lower, self.space.upper
        else:
            lower, upper = X.min(axis=0), X.max(axis=0)
        return migrate(self.rng, X[self._leader()], lower, upper, len(X) - 1)

    def accept(self, trials: Points) -> None:
        if self._is_migrating:
            self.members[np.arange(len(self.members)) != self._leader()] = trials
            self.n_migrations += 1
            self._scatter()
            return
        self._groups.accept(trials)
        if self._generations_apart:
            self._count_apart(1)
            return
        X = self.members.X
        level = crowding_level(X, X[self._leader()], self.closeness)
        self._is_migrating = level > self.crowding_limit
        if not self._is_migrating:
            self._scatter()

    def _leader(self) -> int:
        return int(self._groups.standing().argmin())

    def _scatter(self) -> None:
        shuffled = self.rng.permutation(len(self._groups.members))
        self._groups = self._groups.regroup(shuffled, self._streams)
        self.members = self._groups.members
        if self.constraints == "penalty":
            first, last = self.penalty_range
            self._groups.penalty_weight = first + (last - first) * self.progress  # Eq. 28
        if self.constraint_penalties:
            columns = self._penalised_columns
            firsts, lasts = np.transpose(list(self.constraint_penalties.values()))
            tolerances = self.space.inequality_tolerance[columns]
            weights = firsts + (lasts - firsts) * self.progress
            self._groups.own_weights = OwnWeights(columns, tolerances, weights)
        self._generations_apart = self.gather_every
        self._is_migrating = False

    def _count_apart(self, n_generations: int) -> None:
        self._generations_apart -= n_generations
        if not self._generations_apart:  # gather: one population, on the main stream
            self._streams, self._groups.streams = self._groups.streams, [self.rng]

    def _columns_of(self, keys: list[str | int]) -> list[int]:
        names = list(getattr(self._users_problem(), "constraint_names", ()))
        numbers = range(self.space.n_inequalities)
        known: dict[str | int, int] = {number: number for number in numbers}
        known.update({str(number): number for number in numbers})  # TOML's keys are text.
        known.update(zip(names, numbers, strict=False))
        for key in keys:
            if key not in known:
                choices = ", ".join(map(repr, names or numbers)) or "none"
                raise UnsuitableProblemError(
                    f"constraint_penalties names {key!r}, but the problem's inequalities are: "
                    f"{choices}. Correct it, or leave it out."
                )
        columns = [known[key] for key in keys]
        if len(set(columns)) < len(columns):
            raise ValueError("constraint_penalties has a constraint by name and by number too.")
        return columns

    # Across processes

    def prepare(self) -> None:
        self._finalize()
        if self.constraint_penalties:
            self._penalised_columns = self._columns_of(list(self.constraint_penalties))
        if (self.mpi or self.workers > 1) and (self._is_hooked or not self._has_stock_evaluator()):
            what = "pymoo's infill and advance" if self._is_hooked else "a custom evaluator"
            raise ValueError(
                f"With {'mpi=True' if self.mpi else 'workers'}, other processes evaluate, and go "
                f"round {what}. Leave out one or the other. A callback sees every exchange."
            )
        if self.mpi:
            self._team = Ranks((self.space, self.problem))
            self.rng = self._team.agree(self.rng)[0]  # the ranks may have had no seed
        elif self.workers > 1:
            self._team = Workers(self.workers, (self.space, portable(self.problem)))

    def _take_problem(self, problem: Any) -> None:
        if self.mpi or self.workers > 1:
            raise ValueError(
                "workers and mpi apply to pymoo's minimize. In pygmo, run ParallelDE() on the "
                "islands of an archipelago."
            )
        super()._take_problem(problem)

    def _work(self, evaluate: Evaluate, limit: int | None, report: Report) -> None:
        team = self._team
        if team is None:
            super()._work(evaluate, limit, report)
            return
        with _ending_together(team):
            n_generations = self._generations_to_delegate(limit)
            if n_generations:
                self._delegate(team, n_generations)
            else:
                X = self._take(limit)
                shares = [(share,) for share in np.array_split(X, min(team.size, len(X)))]
                self._give(Points.join(*team.map(evaluate_share, shares)))
            report()
            # Clocks and callbacks differ between ranks, and all must take the same next step.
            self.termination.perc = max(team.agree(self.termination.perc))

    def _generations_to_delegate(self, limit: int | None) -> int:
        if not self._has_started or len(self._waiting) or self._pymoo_repair is not None:
            return 0
        limits = [self._generations_apart]
        if limit is not None:
            limits.append(limit // len(self.members))
        last_generation = termination_limit(self.termination, "n_max_gen")
        if last_generation is not None:
            limits.append(max(last_generation - self.n_iter + 1, 0))
        return min(limits)

    def _delegate(self, team: Workers | Ranks, n_generations: int) -> None:
        jobs = [(part, n_generations) for part in self._groups.split(team.size)]
        parts, bests = zip(*team.map(evolve_apart, jobs), strict=True)
        self._groups = Subpopulations.join(list(parts))
        self.members = self._groups.members
        # In the order of one process, so that ties for the best fall the same way.
        in_order = [best for generation in zip(*bests, strict=True) for best in generation]
        self._record(Points.join(*in_order), n_generations * len(self.members))
        self.n_iter += n_generations - 1
        self._count_apart(n_generations)

    def _finalize(self) -> None:
        if self._team is not None:
            self._team.close()


@contextlib.contextmanager
def _ending_together(team: Workers | Ranks) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        team.abandon(error)
        raise
