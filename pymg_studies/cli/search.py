"""The ways that `pymg solve` searches. After Ctrl-C, each gives the best so far."""

import contextlib
import math
import signal
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymg_algorithms import archipelago, evolve_until
from pymg_algorithms.islands.archipelago import island_sizes
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.core.problem import Problem
from pymg_studies.metering.meter import run_metered
from pymg_studies.metering.tally import Tally
from pymg_studies.running.contenders import Contender
from pymg_studies.support.isolation import seeded

Progress = Callable[[int], None]


class Found(NamedTuple):
    X: FloatArray
    """The best point or the front, a row a point. Empty if nothing was evaluated."""
    n_evals: int
    interrupted: bool = False


def in_one_process(
    problem: Problem, algorithm: Any, n_evals: int, seed: int, show: Progress
) -> Found:
    tally, interrupted = Tally(n_evals, problem.n_obj, on_count=show), False
    try:
        with seeded(seed):
            run_metered(problem, algorithm, tally, seed)
    except KeyboardInterrupt:
        interrupted = True
    return Found(tally.best()[0], min(tally.n_evals, n_evals), interrupted)


def across_processes(
    problem: Problem, algorithm: Any, n_evals: int, seed: int, show: Progress
) -> Found:
    """For an algorithm with its own workers or ranks, which alone knows what they found."""
    algorithm.setup(problem, termination=("n_eval", n_evals), seed=seed)
    # Ctrl-C ends the search after this step, which keeps the ranks in time with each other.
    usual_handler = signal.signal(signal.SIGINT, lambda *_: algorithm.termination.terminate())
    try:
        with contextlib.suppress(KeyboardInterrupt):  # A worker passes its own on.
            while algorithm.has_next():
                algorithm.next()
                show(algorithm.evaluator.n_eval)
    finally:
        signal.signal(signal.SIGINT, usual_handler)
    X = np.empty((0, problem.n_var)) if algorithm.opt is None else algorithm.opt.get("X")
    return Found(X, algorithm.evaluator.n_eval, algorithm.evaluator.n_eval < n_evals)


def on_islands(
    problem: Problem,
    contenders: list[Contender],
    n_islands: int,
    n_evals: int,
    seed: int,
    show: Progress,
    scheduler: str | None,
    *,
    seconds: float | None = None,
    topology: str | None = None,
    migration_rate: float | None = None,
) -> Found:
    end_s = time.monotonic() + (math.inf if seconds is None else seconds)
    algorithms = [contender.build() for contender in contenders]
    if n_evals < (n_first := sum(island_sizes(algorithms, n_islands))):
        raise InputError(
            f"The first populations of {n_islands} islands need {n_first:,} evaluations. "
            "Raise --evals."
        )
    layout: dict[str, Any] = {"topology": topology, "seed": seed, "migration_rate": migration_rate}
    try:
        islands = archipelago(problem, algorithms, n_islands, scheduler=scheduler, **layout)
    except KeyboardInterrupt:
        return Found(np.empty((0, problem.n_var)), 0, interrupted=True)
    left_s = max(end_s - time.monotonic(), 1e-3) if end_s < math.inf else None
    best = evolve_until(islands, n_evals, lambda best: show(best.n_evals), seconds=left_s)
    is_scored = np.isfinite(best.F).all(axis=1)
    return Found(best.X[is_scored], best.n_evals, best.interrupted)
