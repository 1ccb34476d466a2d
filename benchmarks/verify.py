"""`verify` of a day on a network, beside a loop of plain `runpp` calls on the same day.

`verify` has pandapower solve all periods in one call. The loop runs with or without lightsim2grid,
whichever is faster.
"""

import warnings
from functools import partial
from pathlib import Path

import pandapower

import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table

CIGRE = Path(__file__).parents[1] / "examples" / "cigre-feeder" / "site.toml"


def compare(label: str, problem: mp.DispatchProblem) -> list[object]:
    x = problem.reference().X
    net, n_periods = problem.to_pandapower(x), len(problem.schedule(x))

    def loop(lightsim2grid: bool) -> None:
        """Setting each period's values and reading its results are left out, in its favour."""
        for _ in range(n_periods):
            pandapower.runpp(net, lightsim2grid=lightsim2grid)

    ours_s, loop_s, share = max(
        (paired_ratio(partial(problem.verify, x), partial(loop, use), 5) for use in (False, True)),
        key=lambda measured: measured[2],
    )
    return [label, 1e3 * ours_s, 1e3 * loop_s, share, "1/3"]


def main() -> None:
    warnings.simplefilter("ignore")
    problems = {name: mp.get_problem(name) for name in ("network-9", "network-39")}
    problems["The CIGRE feeder"] = mp.load_problem(CIGRE)
    rows = [compare(label, problem) for label, problem in problems.items()]
    print_table(["Problem", "verify, ms", "A loop of runpp, ms", "Share", "Target"], rows)


if __name__ == "__main__":
    main()
