"""Stock algorithms on the compact form of sites with heat. It resumes from results/heat."""

import pymg_problems as mp
from benchmarks.compact_quality import median_gaps
from benchmarks.timing import print_table
from tests.heat_sites import heat_microgrid

ALGORITHMS = ["random", "pymoo:ga", "l-shade"]
SEEDS = range(3001, 3021)  # Never used in tuning.
TARGET_PERCENT = 1.0


def main() -> None:
    sites = {
        f"site {seed}": mp.DispatchProblem(heat_microgrid(seed), form="compact") for seed in SEEDS
    }
    table = median_gaps(sites, ALGORITHMS, "results/heat")
    rows = [["Median site", *table.median()], ["Worst site", *table.max()]]
    rows.append([f"Sites within {TARGET_PERCENT:g}%", *(table <= TARGET_PERCENT).sum().tolist()])
    print_table([f"Gap in % on {len(sites)} sites with heat", *table], rows)


if __name__ == "__main__":
    main()
