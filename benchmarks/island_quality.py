"""The targets that two islands meet, beside one population with both threads in the same time.

It draws fresh instances of mg1, and needs two idle cores.

The workers have started before the clock does. Nothing else that was tried did clearly better than
islands of `auto`, in 1 s of processor time a core on 15 to 33 of mg1's first and second instances:
an island of `l-shade` beside one of `auto`, migration four times as often, restarting a stalled
island, or giving a core's rounds to whichever of two islands had gained lately.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from benchmarks.parallel import start_workers
from benchmarks.timing import print_table
from pymg_studies.analysis.scoring import hypervolume
from pymg_studies.metering.targets import SHARES, Scale
from pymg_studies.running.references import find_baseline

SECONDS, NUMBERS = 2.0, (201, 202)
NAMES = [
    f"{name.removesuffix('-1')}-{number}"
    for number in NUMBERS
    for name in mp.list_problems(suite="mg1")
    if name.endswith("-1")
]


def alone(algorithm: str, problem: mp.Problem) -> np.ndarray | None:
    """The best feasible objectives."""
    result = minimize(problem, ma.get_algorithm(algorithm), ("time", SECONDS), seed=1)
    return None if result.F is None else np.atleast_2d(result.F)


def on_islands(problem: mp.Problem) -> np.ndarray | None:
    """The time counts the making of the archipelago."""
    start = time.perf_counter()
    islands = ma.archipelago(problem, "auto", 2, seed=1)
    best = ma.evolve_until(islands, seconds=SECONDS - (time.perf_counter() - start))
    return None if best.violation.any() else best.F


ENTRANTS: dict[str, Callable[[mp.Problem], np.ndarray | None]] = {
    "auto": partial(alone, "auto"),
    "l-shade": partial(alone, "l-shade"),
    "Two islands of auto": on_islands,
}


def reference_of(name: str) -> tuple[np.ndarray, float | None]:
    """Its objectives and its baseline."""
    problem = mp.get_problem(name)
    return problem.reference().F, find_baseline(problem)


def percent_met(F: np.ndarray | None, reference: np.ndarray, baseline: float | None) -> float:
    if F is None:
        return 0.0
    if baseline is None:
        n_met = Scale(0.0, hypervolume(reference, reference)).n_reached(hypervolume(F, reference))
    else:
        n_met = Scale(baseline, reference.item()).n_reached(F.item())
    return 100 * n_met / len(SHARES)


def main() -> None:
    start_workers("mg1-island-small-1", "auto")
    rows = []
    for name in NAMES:
        problem, reference = mp.get_problem(name), reference_of(name)
        minimize(problem, ma.Auto(), ("n_eval", 300))  # Everyone loads the kernels.
        ma.evolve_until(ma.archipelago(problem, "auto", 2), 600)
        met = {
            entrant: percent_met(run(problem), *reference)
            for entrant, run in ENTRANTS.items()
            if problem.n_obj == 1 or entrant != "l-shade"
        }
        rows.append({"family": name.split("-")[1]} | met)
    runs = pd.DataFrame(rows).set_index("family")
    table = runs.groupby("family", sort=False).mean().T
    table.insert(0, "Overall", (one_objective := runs.drop("carbon")).mean())
    print_table(["Targets met, %", *table], [list(row) for row in table.round(1).itertuples()])
    best_alone = one_objective[["auto", "l-shade"]].mean().idxmax()
    lead = one_objective["Two islands of auto"] - one_objective[best_alone]
    print(
        f"The islands lead {best_alone} by {lead.mean():.1f} points, with a standard error of "
        f"{lead.sem():.1f}. They are ahead on {(lead > 0).sum()} and behind on {(lead < 0).sum()} "
        f"of {len(lead)}."
    )


if __name__ == "__main__":
    main()
