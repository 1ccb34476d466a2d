"""Real batteries, chargers and appliances: the solver, the compact form and an evaluation's cost.

Two numbers, as arguments, are the first and the last seed of the sites.

On 30 random days that played no part in tuning:

                                                                       Median site  Worst site
The exact solver's CPU time, asked for a gap of 0.05% within 30 s on
  two busy cores                                                       0.9 s        6.8 s
The linear model's optimum, repaired and scored on the true model,
  above the best known                                                 1.3%         6.4%
pymoo's GA after 10,000 evaluations of the compact form, as a share
  of the baseline's distance from the best known                       2.4%         19%
l-shade, likewise                                                      1.2%         16%
An evaluation in a batch of 100, over one without these keys: the
  default form                                                         1.3 times    1.5 times
The same in the compact form                                           1.4 times    1.6 times
"""

import sys
import time

import numpy as np
import pandas as pd
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from benchmarks.timing import print_table
from tests.real_stores import real_site, without_real_stores

SITE_SEEDS = range(3001, 3031)  # Never used in tuning.
ALGORITHMS, EVALS, SECONDS = ["pymoo:ga", "l-shade"], 10_000, 30


def cost_ratio(site: mp.Microgrid, form: str) -> float:
    """Of a batch of 100, over the same site without these keys. Paired, in CPU time."""
    problems = [mp.DispatchProblem(one, form=form) for one in (site, without_real_stores(site))]
    batches = [np.random.default_rng(0).uniform(p.xl, p.xu, (100, p.n_var)) for p in problems]
    seconds = np.empty((40, 2))
    for row in seconds:
        for which, (problem, X) in enumerate(zip(problems, batches, strict=True)):
            start = time.process_time()
            problem.evaluate(X)
            row[which] = time.process_time() - start
    return float(np.median(np.divide(*seconds[25:].T)))


def searched(problem: mp.Problem, name: str, seed: int) -> float:
    result = minimize(problem, ma.get_algorithm(name), ("n_eval", EVALS), seed=seed)
    return np.inf if result.F is None else result.F.item()


def linear_optimum(problem: mp.DispatchProblem) -> float:
    """Repaired and scored on the true model."""
    linear = mp.DispatchProblem(without_real_stores(problem.microgrid))
    F, G = problem.evaluate(linear.reference().X[0])
    return F.item() if (G <= 0).all() else np.inf


def measure(seed: int) -> dict[str, float]:
    site = real_site(seed)
    problem, compact = mp.DispatchProblem(site), mp.DispatchProblem(site, form="compact")
    start = time.process_time()
    found = problem.reference(time_limit_s=SECONDS, gap=5e-4)
    row = {"Solver to a gap of 0.05%, CPU s": time.process_time() - start}
    costs = {name: searched(compact, name, seed) for name in ALGORITHMS}
    best = min(found.F.item(), *costs.values())
    room = problem.summary(found.X[0])["baseline_cost"] - best
    row["Solver above its bound, %"] = 100 * (found.F.item() - found.lower_bound) / abs(best)
    row["Linear optimum above the best, %"] = 100 * (linear_optimum(problem) - best) / abs(best)
    for name, cost in costs.items():
        row[f"{name}, % of the baseline's distance"] = 100 * (cost - best) / room
    for form in ("schedule", "compact"):
        row[f"Evaluation, {form} form, times"] = cost_ratio(site, form)
    return row


def main(seeds: range) -> None:
    table = pd.DataFrame([measure(seed) for seed in seeds])
    rows = [[name, column.median(), column.max()] for name, column in table.items()]
    print_table([f"{len(seeds)} random sites", "Median", "Worst"], rows)


if __name__ == "__main__":
    main(range(int(sys.argv[1]), int(sys.argv[2]) + 1) if sys.argv[1:] else SITE_SEEDS)
