"""The solver, the searches and a linear model, on random sites with real equipment.

`python -m benchmarks.real_equipment [FIRST_SEED COUNT]`. It resumes from results/real_equipment.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table
from pymg_algorithms import get_algorithm
from pymg_studies import solve
from pymg_studies.metering.meter import run_metered
from pymg_studies.metering.tally import Tally
from pymg_studies.support.isolation import seeded

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # Its helpers import each other by name.
from real_machines import with_real_machines
from real_stores import with_real_stores
from sites import random_microgrid

FOLDER = Path("results/real_equipment")
FIRST_SEED, N_SITES = 3101, 30  # Never used in tuning.
SECONDS, GAP, EVALS = 30, 1e-3, 10_000
SEARCHES = ["pymoo:ga", "l-shade", "auto"]
_OF_CURVES = {"fuel_curve", "valve_point", "prohibited_kw", "co2_curve", "co2_coefficients"}
_OF_CURVES |= {"cold_start_cost", "cold_after_hours", "cycle_life", "replacement_cost"}
_OF_CURVES |= {"efficiency_curve", "interruptible"}


def real_site(seed: int) -> mp.Microgrid:
    """A day by the hour. Two in three have units that stop, and one in six is on a net."""
    site = random_microgrid(seed, stops=seed % 3 > 0, network=seed % 6 == 1)
    return with_real_stores(with_real_machines(site, seed), seed)


def _with(record, without=(), **keys):
    kept = record.model_fields_set - _OF_CURVES - set(without)
    return type(record)(**{key: getattr(record, key) for key in kept} | keys)


def _linear_generator(unit: mp.Generator) -> mp.Generator:
    keys, power_kw = {}, np.linspace(unit.min_kw, unit.max_kw, 200)
    if unit.fuel_curve:
        slope, idle = np.polyfit(power_kw, np.interp(power_kw, *np.transpose(unit.fuel_curve)), 1)
        keys = {"fuel_l_per_kwh": slope, "idle_l_per_rated_kwh": max(idle, 0) / unit.max_kw}
    if unit.valve_point:
        keys["cost_per_hour"] = unit.cost_per_hour + 2 / np.pi * unit.valve_point[0]
    return _with(unit, **keys)


def _linear_battery(unit: mp.Battery) -> mp.Battery:
    keys = {}
    if unit.cycle_life:
        depth, cycles = unit.cycle_life[len(unit.cycle_life) // 2]
        wear = unit.replacement_cost / (2 * depth * cycles * unit.capacity_kwh)
        keys["cost_per_kwh"] = unit.cost_per_kwh + wear
    for key in ("charge_efficiency", "discharge_efficiency") if unit.efficiency_curve else ():
        keys[key] = getattr(unit, key) * unit.efficiency_curve[-2][1]
    return _with(unit, **keys)


def linear_site(site: mp.Microgrid) -> mp.Microgrid:
    """As a careful modeller would fit it: least squares, and half the depth and the power."""
    return _with(
        site,
        ["losses"],
        generators=[*map(_linear_generator, site.generators)],
        batteries=[*map(_linear_battery, site.batteries)],
        evs=[_with(part, ["min_kw"]) for part in site.evs],
        flexible_loads=[_with(part, ["min_kw"]) for part in site.flexible_loads],
    )


def _searched(problem: mp.Problem, name: str) -> float:
    tally = Tally(EVALS, 1)
    with seeded(1):
        run_metered(problem, get_algorithm(name), tally, 1)
    _, F, violation = tally.best()
    return np.inf if violation[0] else F.item()


def _slowdown(real: mp.Problem, linear: mp.Problem) -> float:
    rng = np.random.default_rng(0)
    X, Y = (rng.uniform(one.xl, one.xu, (100, one.n_var)) for one in (real, linear))
    return paired_ratio(lambda: real.evaluate(X), lambda: linear.evaluate(Y), rounds=9)[2]


def measure(seed: int) -> dict:
    site = real_site(seed)
    real, linear = (
        {form: mp.DispatchProblem(one, form=form) for form in ("schedule", "compact")}
        for one in (site, linear_site(site))
    )
    row = {f"{form} slowdown": _slowdown(real[form], linear[form]) for form in real}
    row |= {name: _searched(real["compact"], name) for name in SEARCHES}
    problem, start = real["schedule"], time.process_time()
    found = solve(problem, SECONDS, gap=GAP)
    row |= {"seconds": time.process_time() - start, "method": found.method}
    row |= {"solve": found.F.item(), "bound": found.lower_bound}
    plan = linear["schedule"].schedule(linear["schedule"].reference(SECONDS, gap=GAP).X[0])
    F, G = problem.evaluate(problem.encode(plan))
    row["linear"] = F.item() if (G <= 0).all() else np.inf
    return row | {"baseline": problem._baseline_value()}


def main(first_seed: int = FIRST_SEED, n_sites: int = N_SITES) -> None:
    warnings.simplefilter("ignore")
    FOLDER.mkdir(parents=True, exist_ok=True)
    rows = {}
    for seed in range(first_seed, first_seed + n_sites):
        if not (file := FOLDER / f"{seed}.json").exists():
            file.write_text(json.dumps(measure(seed)), "utf-8")
        rows[seed] = json.loads(file.read_text("utf-8"))
    table = pd.DataFrame.from_dict(rows, orient="index")
    best = table[["solve", "linear", *SEARCHES]].min(axis=1)
    distance = (table["baseline"].astype(float) - best).dropna()
    figures = {
        "`solve`, % above its bound": 100 * (1 - table["bound"] / table["solve"]),
        "`solve`, CPU seconds": table["seconds"],
    }
    for name in ["solve", "linear", *SEARCHES]:
        figures[f"{name}, % above the best known"] = 100 * (table[name] - best) / best.abs()
    for name in SEARCHES:
        share = (table[name] - best)[distance.index] / distance
        figures[f"{name}, % of the baseline's distance"] = 100 * share
    figures |= {key: table[key] for key in table if key.endswith("slowdown")}
    print_table(
        ["", "Median site", "Worst finite", "Infeasible", "Sites"],
        [
            [name, v.median(), v[np.isfinite(v)].max(), int(np.isinf(v).sum()), len(v)]
            for name, v in figures.items()
        ],
    )
    print(
        "The search improved the solver's answer:", table["method"].str.contains("improved").sum()
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
