"""The cost of an evaluation in the compact form, over that in the default form.

On a network, the clearing needs about two more rounds of power flows, to settle the losses.
"""

from functools import partial

import numpy as np

import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table, threads
from tests.sites import random_microgrid

SITES = {"plain": {}, "on/off units": {"stops": True}, "a feeder": {"network": True}}


def ratio(pair: list[mp.Problem], n_points: int) -> float:
    rng = np.random.default_rng(0)
    points = [rng.uniform(p.xl, p.xu, (n_points, p.n_var)) for p in pair]
    tasks = [partial(problem.evaluate, X) for problem, X in zip(pair, points, strict=True)]
    return paired_ratio(*tasks, 41)[2]


def main() -> None:
    forms = ("compact", "schedule")
    one_form = ("isolated", "hres-sizing", "uncertain-feeder")
    names = [name for name in mp.list_problems() if name not in one_form]
    pairs = {f"`{name}`": [mp.get_problem(name, form=form) for form in forms] for name in names}
    for kind, options in SITES.items():
        site = random_microgrid(2001, **options)
        pairs[f"A random site: {kind}"] = [mp.DispatchProblem(site, form=form) for form in forms]
    with threads(1):
        rows = [
            [name, f"{pair[0].n_var:,} and {pair[1].n_var:,}", ratio(pair, 1), ratio(pair, 100)]
            for name, pair in pairs.items()
        ]
    print_table(["Problem", "Variables, compact and default", "One point", "100 points"], rows)


if __name__ == "__main__":
    main()
