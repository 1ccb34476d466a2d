"""One `fitness(x)` call, as pygmo's algorithms make it, beside a row of a batch. One thread.

Name another checkout, as in `python -m benchmarks.one_point ../old`, to compare batches with it.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pymg_problems as mp
import pymg_studies as ms
from benchmarks.timing import paired_ratio, print_table, threads

N_POINTS = 100  # A usual population.
N_WARMING, N_ROUNDS, N_EVALS = 30, 41, 10_000
FAMILIES = ("tariff", "island", "commitment", "ev", "feeder", "uncertain", "carbon", "sizing")
MG1 = [f"mg1-{family}-medium-1" for family in FAMILIES]
COMPACT = {"form": "compact"}
CASES = [
    *((name, {}, 6) for name in MG1),
    ("network-9", COMPACT, 6),
    ("economic-grid", COMPACT, 6),
    ("network-39", COMPACT, 3),
    ("economic-grid", {}, 4),
    ("network-39", {}, 2),
    ("hres-sizing", {}, 8),
]
# For each name that it reads, it prints the CPU seconds of a batch.
TIMER = f"""
import functools, sys, time, numba, numpy as np, pymg_problems as mp
numba.set_num_threads(1)
problem_of = functools.cache(lambda name: mp.get_problem(name).penalized())
for name in sys.stdin:
    p = problem_of(name.strip())
    X = np.random.default_rng(0).uniform(p.xl, p.xu, ({N_POINTS}, p.n_var))
    p.batch_fitness(X)
    start = time.process_time()
    p.batch_fitness(X)
    print(time.process_time() - start, flush=True)
"""


def tasks_of(problem: mp.Problem) -> tuple[Callable[[], object], Callable[[], object]]:
    """The points one by one, and as a batch."""
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (N_POINTS, problem.n_var))
    points = list(X)
    alone, batch = lambda: list(map(problem.fitness, points)), partial(problem.batch_fitness, X)
    for _ in range(N_WARMING):
        if not np.array_equal(np.ravel(alone()), batch()):
            raise SystemExit(f"On {problem.name()}, a point alone differs from one in a batch.")
    return alone, batch


def beside_a_batch(name: str, options: dict[str, str], target: int) -> list[object]:
    tasks = tasks_of(mp.get_problem(name, **options).penalized())
    alone_s, batch_s, ratio = paired_ratio(*tasks, N_ROUNDS)
    label = ", ".join([name, *options.values()])
    return [label, 1e6 * alone_s / N_POINTS, 1e6 * batch_s / N_POINTS, ratio, target]


@mp.batched
def within_a_peak(schedules):
    return schedules["grid_kw"].max(axis=1) - 1e9


def with_a_function(name: str, form: str) -> list[object]:
    site = mp.get_problem(name).microgrid
    pair = (mp.DispatchProblem(site, constraints=own, form=form) for own in ([within_a_peak], []))
    *both_s, ratio = paired_ratio(*(tasks_of(p.penalized())[0] for p in pair), N_ROUNDS)
    return [f"{name}, {form}", *(1e6 * each_s / N_POINTS for each_s in both_s), ratio, 4]


def in_a_study() -> list[object]:
    problem = mp.get_problem("network-9", form="compact")
    with tempfile.TemporaryDirectory() as folder:
        study = ms.Study([problem], ["pygmo:sade", "pde"], runs=5, evals=N_EVALS)
        runs = study.run(Path(folder) / "study", workers=1, progress=False).runs
    sade_s, pde_s = runs.groupby("algorithm").seconds.median()[["pygmo:sade", "pde"]]
    return ["network-9, compact", sade_s, pde_s, sade_s / pde_s, 6]


def beside_a_checkout(other: Path) -> list[list[object]]:
    timers = [
        subprocess.Popen(
            [sys.executable, "-c", TIMER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=root,
            env=os.environ | {"PYTHONPATH": str(root)},
        )
        for root in (Path(__file__).parents[1], other.resolve())
    ]

    def batch_s(timer: subprocess.Popen, name: str) -> float:
        print(name, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    rows = []
    with timers[0], timers[1]:
        for name in MG1:
            turns = [[batch_s(t, name) for t in timers] for _ in range(N_WARMING + N_ROUNDS)]
            own, theirs = 1e6 * np.array(turns)[N_WARMING:].T / N_POINTS
            rows.append([name, *np.median([own, theirs, own / theirs], axis=1).tolist(), 1])
    return rows


def main() -> None:
    ratio = ["Ratio", "At most"]
    with threads(1):
        rows = [beside_a_batch(*case) for case in CASES]
        print_table(["Problem", "Alone, µs", "In a batch, µs", *ratio], rows)
        names, forms = ("economic-grid", "network-9"), ("schedule", "compact")
        rows = [with_a_function(name, form) for name in names for form in forms]
        print_table(["Alone", "With a function, µs", "Without, µs", *ratio], rows)
        print_table([f"{N_EVALS:,} evaluations", "pygmo:sade, s", "pde, s", *ratio], [in_a_study()])
    for other in sys.argv[1:]:
        rows = beside_a_checkout(Path(other))
        print_table(["A row of a batch", "Here, µs", f"In {other}, µs", *ratio], rows)


if __name__ == "__main__":
    main()
