"""Islands, workers and ranks beside one population on one thread. It needs two idle cores.

`python -m benchmarks.parallel cold rounds` runs only those parts.
"""

import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from benchmarks.timing import fastest_s, print_table, threads, times_s
from pymg_algorithms.parallel import hosts
from pymg_algorithms.parallel.workers import Workers

POP_SIZE, GEN = 100, 20
A_ROUND = POP_SIZE * GEN  # of one island
NETWORK = "network-39"
PROBLEMS = ["mg1-island-large-1", "mg1-feeder-large-1", NETWORK]
CASES = [(name, algorithm) for algorithm in ("jade", "pygmo:sade") for name in PROBLEMS]
CASES.append(("mg1-carbon-large-1", "nsga2"))
WARM_S, COLD_S = 10.0, 30.0  # for one population


@cache
def problem_called(name: str) -> mp.Problem:
    return mp.get_problem(name, **{"form": "compact"} if name == NETWORK else {})


def seconds(task: Callable[[], object]) -> float:
    return times_s(task, rounds=1).item()


def alone(name: str, algorithm: str, n_evals: int) -> None:
    with threads(1):
        search = ma.get_algorithm(algorithm, pop_size=POP_SIZE)
        minimize(problem_called(name), search, ("n_eval", n_evals), seed=1)


def evals_in(duration_s: float, name: str, algorithm: str) -> int:
    """Whole rounds of two islands, which take one population about that long."""
    alone(name, algorithm, 2 * POP_SIZE)
    (pair_s,) = fastest_s(partial(alone, name, algorithm, 2 * A_ROUND), rounds=2)
    return 2 * POP_SIZE + 2 * A_ROUND * int(np.ceil(duration_s / pair_s))


def on_islands(name: str, algorithm: str, n_evals: int, scheduler: str | None = None) -> None:
    problem = problem_called(name)
    islands = ma.archipelago(problem, algorithm, 2, POP_SIZE, seed=1, scheduler=scheduler)
    ma.evolve_until(islands, n_evals)


def start_workers(name: str, algorithm: str) -> list[hosts.Host]:
    """Until both have evaluated the problem."""
    for _ in range(2):
        with Workers(2).for_a_run() as team:
            while any(host.is_starting for host in team.hosts()):
                team.release()
                on_islands(name, "random", 3 * POP_SIZE)
                time.sleep(0.2)
            started = team.hosts()
        on_islands(name, algorithm, 4 * POP_SIZE)
    return started


def by_evolve_s(islands: Any, n_evals: int) -> float:
    """pygmo's `evolve`, scaled up from a fifth of the rounds after one to warm up."""

    def evolve(n_rounds: int) -> None:
        islands.evolve(n_rounds)
        islands.wait_check()

    evolve(1)
    n_rounds = max(n_evals // (10 * A_ROUND), 2)
    return seconds(partial(evolve, n_rounds)) * n_evals / (2 * A_ROUND * n_rounds)


def warm() -> None:
    import pygmo as pg

    rows = []
    for name, algorithm in CASES:
        n_evals, problem = evals_in(WARM_S, name, algorithm), problem_called(name)
        start_workers(name, algorithm)
        tasks = (partial(run, name, algorithm, n_evals) for run in (alone, on_islands))
        one_s, two_s = fastest_s(*tasks, rounds=2)
        ours = ma.archipelago(problem, algorithm, 2, POP_SIZE, seed=1)
        plain = pg.archipelago(
            2,
            t=pg.ring(),
            udi=pg.mp_island(),
            algo=ma.get_algorithm(algorithm, gen=GEN),
            prob=problem,
            pop_size=POP_SIZE,
            s_pol=ma.SelectBest(),
            r_pol=ma.ReplaceWorst(),
        )
        ratios = [one_s / by_evolve_s(islands, n_evals) for islands in (ours, plain)]
        rows.append([name, algorithm, f"{n_evals:,}", one_s, two_s, one_s / two_s, *ratios])
    pg.mp_island.shutdown_pool()
    header = ["Problem", "Algorithm", "Evaluations", "One population, s", "Two islands, s"]
    print_table([*header, "Times as fast (must 1.5)", "By evolve(n)", "With mp_island"], rows)


def cold() -> None:
    rows = []
    for name in PROBLEMS:
        n_evals = evals_in(COLD_S, name, "jade")
        hosts.end_spares()
        one_s, two_s = (seconds(partial(run, name, "jade", n_evals)) for run in (alone, on_islands))
        rows.append([name, f"{n_evals:,}", one_s, two_s, one_s / two_s])
    header = ["From a cold start", "Evaluations", "One population, s", "Two islands, s"]
    print_table([*header, "Times as fast (must 1.4)"], rows)


def _launch(job: str, *arguments: object) -> list[float]:
    """The numbers that the function `job` prints on two ranks."""
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
    if mpiexec is None:
        raise SystemExit('This benchmark needs MPICH: pip install "pymg-optim[mpi]".')
    program = [sys.executable, "-c", f"from benchmarks.parallel import {job}; {job}(*{arguments})"]
    command = [mpiexec, "-iface", "lo", "-n", "2", *program]
    environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=environment)
    return [float(word) for word in done.stdout.split()]


def _print_once(*numbers: float) -> None:
    from mpi4py import MPI

    if MPI.COMM_WORLD.Get_rank() == 0:
        print(*numbers)


def _pde_s(n_evals: int, **options: Any) -> tuple[float, float]:
    """The seconds of the first population, in which any workers start, and of the rest."""
    algorithm = ma.ParallelDE(**options)
    algorithm.setup(problem_called(NETWORK), termination=("n_eval", n_evals), seed=1)
    return seconds(algorithm.next), seconds(algorithm.run)


def pde_on_ranks(n_evals: int) -> None:
    _print_once(min(_pde_s(n_evals, mpi=True)[1] for _ in range(3)))


def others() -> None:
    """Best of 3, once the processes have started."""
    from distributed import LocalCluster

    n_evals = evals_in(WARM_S / 2, NETWORK, "jade")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    local |= {"threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    local |= {"n_workers": 2, "env": {"NUMBA_NUM_THREADS": "1"}}
    # Dask leaves its workers' settings in our environment.
    with mock.patch.dict(os.environ), LocalCluster(**local) as cluster:
        on_dask = partial(on_islands, NETWORK, "jade", scheduler=cluster.scheduler_address)
        on_dask(4 * POP_SIZE)
        tasks = partial(alone, NETWORK, "jade", n_evals), partial(on_dask, n_evals)
        rows = [["JADE on two Dask workers", *fastest_s(*tasks, rounds=3)]]

    in_one = partial(alone, NETWORK, "pde", n_evals)
    pairs = [(seconds(in_one), _pde_s(n_evals, workers=2)[1]) for _ in range(3)]
    one_s, two_s = np.min(pairs, axis=0)
    rows.append(["ParallelDE on two workers", one_s, two_s])
    rows.append(["ParallelDE on two ranks", one_s, *_launch("pde_on_ranks", n_evals)])
    header = [f"{n_evals:,} evaluations of {NETWORK}", "One, s", "Two, s"]
    print_table([*header, "Times as fast (must 1.3)"], [[*row, row[1] / row[2]] for row in rows])


def rounds() -> None:
    """What the caller does while every island has one round, away from a run's two ends."""
    name, n_rounds, rows = PROBLEMS[0], 14, []
    workers = start_workers(name, "jade")
    for n_islands in (2, 8, 32):
        marks: list[tuple[float, ...]] = []

        def mark(best: Any, marks: list = marks) -> None:
            n_bytes = sum(worker.n_bytes for worker in workers)
            marks.append((best.n_evals, n_bytes, time.process_time(), time.perf_counter()))

        islands = ma.archipelago(problem_called(name), "jade", n_islands, POP_SIZE, seed=1)
        n_evals = n_islands * POP_SIZE + A_ROUND * max(n_islands * n_rounds, 200)
        ma.evolve_until(islands, n_evals, mark)
        n_spent, n_bytes, cpu_s, wall_s = np.subtract(marks[-4], marks[1])
        n = n_spent / (A_ROUND * n_islands)
        kb, ms = n_bytes / n / 1e3, 1e3 * cpu_s / n
        round_ms = 1e3 * wall_s / n * len(workers) / n_islands
        rows.append([n_islands, kb, kb / n_islands, ms, ms / n_islands, round_ms])
    header = ["Islands", "A round, kB", "An island, kB", "The caller's CPU, ms", "An island, ms"]
    print_table([*header, "An island's round, ms"], rows)


class Sphere(Problem):
    def __init__(self, n_var: int) -> None:
        super().__init__(n_var=n_var, xl=-1.0, xu=1.0)

    def _evaluate(self, X: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = np.square(X).sum(axis=1)


def _gathering_ms(n_var: int, **options: Any) -> float:
    """ParallelDE's 11 generations with a free objective, once the processes have started."""
    algorithm = ma.ParallelDE(**options).setup(Sphere(n_var), seed=1)
    algorithm.next()

    def one_round() -> None:
        stop = algorithm.n_evals + 1_100
        while algorithm.n_evals < stop:
            algorithm.next()

    (round_s,) = fastest_s(one_round, rounds=20)
    algorithm.finalize()
    return 1e3 * round_s


def gatherings_on_ranks() -> None:
    _print_once(*(_gathering_ms(n_var, mpi=True) for n_var in (30, 1032)))


def gatherings() -> None:
    print_table(
        ["Variables", "A round in one process, ms", "On two workers, ms", "On two ranks, ms"],
        [
            [n_var, _gathering_ms(n_var), _gathering_ms(n_var, workers=2), ranks_ms]
            for n_var, ranks_ms in zip((30, 1032), _launch("gatherings_on_ranks"), strict=True)
        ],
    )


PARTS = {part.__name__: part for part in (warm, cold, others, rounds, gatherings)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        raise SystemExit(f"The parts are {', '.join(PARTS)}.")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
