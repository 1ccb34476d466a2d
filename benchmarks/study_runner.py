"""What a study adds to bare runs, and how resuming and reporting grow with the number of runs.

A study has two seeds on one worker. A ratio under 1 is the machine's drift.
"""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from pymoo.optimize import minimize

from benchmarks.timing import fastest_s, print_table, times_s
from pymg_algorithms import get_algorithm
from pymg_problems import get_problem
from pymg_studies import Results, Study
from pymg_studies.storage.schedules import is_microgrid, to_json
from pymg_studies.storage.store import write_document
from pymg_studies.support.isolation import one_thread

# Budgets for runs of about a second. The last two are the worst cases for the counter:
# one point a call, and an evaluation that costs almost nothing.
PAIRS = [
    ("network-9", "pde", 30_000),
    ("economic-grid", "pymoo:de", 8_000),
    ("hres-sizing", "pymoo:nsga2", 12_000),
    ("cec2013-f1", "pygmo:sade", 12_000),
    ("cec2006-g06", "pde", 250_000),
]
SEEDS = 2
STUDY_SIZES = (1_000, 10_000)


def overhead(name: str, algorithm: str, evals: int) -> list[object]:
    """A study with no report, beside `minimize`. Keeping the best schedule stands apart."""
    problem = get_problem(name)
    x = problem.reference().X[0]

    def recheck() -> None:
        if is_microgrid(problem):
            with tempfile.TemporaryDirectory() as folder:
                write_document(Path(folder, "schedule.json"), to_json(problem, x))

    def bare() -> None:
        with one_thread():
            for seed in range(1, SEEDS + 1):
                minimize(problem, get_algorithm(algorithm), ("n_eval", evals), seed=seed)

    def study() -> None:
        with tempfile.TemporaryDirectory() as folder:
            Study(problem, algorithm, runs=SEEDS, evals=evals).run(
                folder, workers=1, progress=False
            )

    bare_s, study_s, recheck_s = times_s(bare, study, recheck, rounds=9)
    ratio = np.median((study_s - recheck_s) / bare_s)
    bare_s, recheck_s = np.median(bare_s), np.median(recheck_s)
    return [f"`{algorithm}` on `{name}`", bare_s / SEEDS, ratio, "under 1.1", f"{recheck_s:.2f}"]


def peak_mb(task: Callable[[], object]) -> float:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def costs_at(n_runs: int) -> list[float]:
    problems = ["cec2006-g06", "cec2006-g08"]
    algorithms = [f"de,pop_size={size}" for size in (10, 15, 20, 25, 30)]
    study = Study(problems, algorithms, runs=n_runs // 10, evals=60)
    with tempfile.TemporaryDirectory() as folder:
        resume = partial(study.run, folder, workers=1, progress=False)

        def report() -> None:
            Results(folder).report()

        resume().report()
        return [*fastest_s(resume, report, rounds=1), peak_mb(resume), peak_mb(report)]


def main() -> None:
    header = ["Runs", "A bare run, s", "Study / bare", "Target", "Best schedule, s once"]
    print_table(header, [overhead(*pair) for pair in PAIRS])
    few, many = STUDY_SIZES
    names = ["Resume, s", "Report, s", "Resume, peak MB", "Report, peak MB"]
    rows = [
        [name, small, large, large / small, f"about {many // few} or less"]
        for name, small, large in zip(names, costs_at(few), costs_at(many), strict=True)
    ]
    print_table(["A finished study", f"{few:,} runs", f"{many:,} runs", "Ratio", "Target"], rows)


if __name__ == "__main__":
    main()
