"""pymoo's GA and `l-shade` on `NetworkProblem`, after 10,000 evaluations.

The target is a median within 0.5% of the least losses known. Give a number to change the 5 seeds.

The gaps in percent, with default settings: the median, and in brackets the worst.

Problem                                                               GA           l-shade
Switching, 33 and 69 buses                                            0 (0)        0 (0)
84 buses                                                              0 (0.17)     0 (0)
118 buses                                                             0.07 (0.07)  0 (0)
136 buses                                                             0.29 (0.62)  0.07 (0.07)
136 buses, plain form                                                 9.5 (20)     2.5 (6.7)
Siting one to three sources on 33 buses, or one or two on 69, at
  unity or a free power factor                                        0 (0)        0 (0)
Three on 69 buses, at unity                                           0 (0.38)     0 (0)
The same, with a free power factor                                    0 (8.0)      0 (0)
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from benchmarks.timing import print_table
from benchmarks.topologies import feeder

N_EVALUATIONS = 10_000
SWITCHING_KW = {33: 139.5513, 69: 98.6046, 84: 469.8775, 118: 869.7299, 136: 280.1932}
SITING_KW = {  # By buses and lowest power factor, for one, two and three sources.
    (33, 1.0): (103.9659, 85.9101, 71.4572),
    (33, 0.7): (61.3634, 28.4918, 11.6299),
    (69, 1.0): (83.2208, 71.6745, 69.426),
    (69, 0.7): (23.1695, 7.2037, 4.2676),
}


def problems() -> Iterator[tuple[str, Any, float]]:
    wide = {"vm_min_pu": 0.5, "vm_max_pu": 1.5, "max_loading_percent": 1e6}
    networks = {n_buses: mp.Network(net=feeder(n_buses), **wide) for n_buses in SWITCHING_KW}
    for n_buses, least_kw in SWITCHING_KW.items():
        make = partial(mp.NetworkProblem, networks[n_buses], switchable_lines=True)
        yield f"Switching, {n_buses} buses", make(), least_kw
        if n_buses in (84, 136):
            yield "The same, plain form", make(form="plain"), least_kw
    for (n_buses, factor), values_kw in SITING_KW.items():
        for count, least_kw in enumerate(values_kw, 1):
            keys: dict[str, Any] = {"rated_kw": [0, 3000], "power_factor": [factor, 1]}
            sources = [mp.SourceOption(name="dg", count=count, **keys)]
            name = f"Siting {count}, {n_buses} buses, power factor from {factor:g}"
            yield name, mp.NetworkProblem(networks[n_buses], sources=sources), least_kw


def rows(n_seeds: int) -> Iterator[list[str]]:
    for name, problem, least_kw in problems():
        row = [name, f"{least_kw:.3f}"]
        for make in (GA, partial(ma.get_algorithm, "l-shade")):
            runs = (
                minimize(problem, make(), ("n_eval", N_EVALUATIONS), seed=s) for s in range(n_seeds)
            )
            gaps = np.maximum([100 * (run.F[0] / least_kw - 1) for run in runs], 0)
            row += [f"{np.median(gaps):.2f}", f"{gaps.max():.2f}"]
        yield row


def main(n_seeds: int = 5) -> None:
    warnings.simplefilter("ignore")
    header = ["Problem", "Least known, kW", "GA, median gap, %", "Worst", "l-shade", "Worst"]
    print_table(header, rows(n_seeds))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
