"""Stock algorithms on the compact form of sites with heat and hydrogen."""

import numpy as np
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from benchmarks.timing import print_table
from tests.heat_sites import heat_microgrid

ALGORITHMS = ["pymoo:ga", "l-shade"]
SEEDS = range(3001, 3021)  # Never used in tuning.
TARGET_PERCENT = 1.0


def gaps_percent(seed: int) -> list[float]:
    problem = mp.DispatchProblem(heat_microgrid(seed), form="compact")
    best = problem.reference(time_limit_s=20).F.item()
    runs = (minimize(problem, ma.get_algorithm(a), ("n_eval", 10_000), seed=1) for a in ALGORITHMS)
    return [np.inf if run.F is None else 100 * (run.F[0] - best) / abs(best) for run in runs]


def main() -> None:
    gaps = np.array([gaps_percent(seed) for seed in SEEDS])
    rows = [["Median site", *np.median(gaps, axis=0)], ["Worst site", *gaps.max(axis=0)]]
    rows.append([f"Sites within {TARGET_PERCENT:g}%", *(gaps <= TARGET_PERCENT).sum(0).tolist()])
    print_table([f"Gap in % on {len(gaps)} sites with heat", *ALGORITHMS], rows)


if __name__ == "__main__":
    main()
