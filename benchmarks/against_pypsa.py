"""Dispatch optima beside PyPSA's, on the same sites. Each builds its own model."""

import logging
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import pymg_problems as mp
from benchmarks.pypsa_model import pypsa_optimum
from benchmarks.timing import print_table
from tests.heat_sites import heat_microgrid
from tests.sites import demanding_microgrid

TOLERANCE = 1e-6
EXAMPLES = Path(__file__).parents[1] / "examples"


def made_up_site(days: int, step_minutes: int, can_stop: bool, **parts: Any) -> mp.Microgrid:
    hour = np.arange(days * 1440 // step_minutes) * step_minutes / 60
    random = np.random.default_rng(days)
    load_kw = 110 - 45 * np.cos((hour - 5) * np.pi / 12) + random.uniform(-15, 15, len(hour))
    sun = np.maximum(-np.cos(hour * np.pi / 12), 0) * random.uniform(0.5, 1, len(hour))
    switching = {"can_stop": True, "cost_per_hour": 2.0, "start_cost": 6.0} if can_stop else {}
    lossy = {"charge_efficiency": 0.93, "discharge_efficiency": 0.96, "cost_per_kwh": 0.02}
    usual = {
        "loads": [
            mp.Load(name="town", power_kw=load_kw),
            mp.Load(name="pumps", power_kw=20, shed_cost_per_kwh=0.33),
        ],
        "pv": [mp.PV(name="field", power_kw=260 * sun)],
        "wind": [mp.Wind(name="mill", power_kw=random.uniform(0, 40, len(hour)))],
        "generators": [
            mp.Generator(name="large", max_kw=100, min_kw=25, cost_per_kwh=0.27, **switching),
            mp.Generator(name="small", max_kw=50, min_kw=10, cost_per_kwh=0.36, **switching),
        ],
        "batteries": [
            mp.Battery(
                name="bank", capacity_kwh=300, max_kw=70, soc_min=0.2, soc_final=0.5, **lossy
            )
        ],
    }
    return mp.Microgrid(step_minutes=step_minutes, **usual | parts)


def sites() -> dict[str, mp.Microgrid]:
    price = 0.16 + 0.2 * np.sin(np.arange(168) * np.pi / 12)  # It falls below zero.
    grid = mp.Grid(buy_price=price + 0.05, sell_price=price, max_import_kw=90, max_export_kw=60)
    ramps = {"ramp_up_kw_per_hour": 20, "ramp_down_kw_per_hour": 30}
    slow = mp.Generator(name="slow", max_kw=180, min_kw=10, cost_per_kwh=0.2, **ramps)
    curved = [
        mp.Generator(name=name, max_kw=100, cost_per_kwh=0.15, cost_per_kw2h=curve)
        for name, curve in (("flat", 0.001), ("steep", 0.003))
    ]
    example: Any = mp.load_problem(EXAMPLES / "grid-tied" / "site.toml")
    tiers = [{"above_kw": 30, "price_per_kw": 0.5}]
    falling = mp.Grid(
        buy_price=0.3,
        energy_tiers=[{"above_kwh": 200, "extra_price": -0.1}],
        demand_charges=[{"price_per_kw": 1.5, "tiers": tiers}],
    )
    shop: Any = mp.load_problem(EXAMPLES / "shop" / "site.toml")
    drawn = {f"limits and wishes, draw {seed}": demanding_microgrid(seed) for seed in range(12)}
    for seed in (*range(100, 110), 111, 112, 113, 115):  # The last four have hydrogen.
        drawn[f"heat and hydrogen, draw {seed}"] = heat_microgrid(seed, 48, is_linear=True)
    return {
        "examples/grid-tied": example.microgrid,
        "island, a week, shedding": made_up_site(7, 60, False),
        "grid, a week, negative prices": made_up_site(7, 60, False, grid=grid),
        "island, a day of 5 minutes, ramps": made_up_site(1, 5, False, generators=[slow]),
        "island, a day, quadratic fuel cost": made_up_site(1, 60, False, generators=curved),
        "island, two days, on/off": made_up_site(2, 60, True),
        "island, a day of 30 minutes, on/off": made_up_site(1, 30, True),
        "grid, a week, on/off": made_up_site(7, 60, True, grid=grid),
        "grid, a day, falling tiers": made_up_site(1, 60, False, grid=falling),
        "examples/shop": shop.microgrid,
    } | drawn


def year_with_a_tariff() -> mp.Microgrid:
    peak = {"days": "weekdays", "hours": "16:00-21:00"}
    grid = mp.Grid(
        buy_price=0.12,
        sell_price=0.03,
        time_of_use=[peak | {"buy_price": 0.27}],
        demand_price_per_kw=12,
        demand_charges=[peak | {"price_per_kw": 8}],
        energy_tiers=[{"above_kwh": 20_000, "extra_price": 0.02}],
        fixed_cost_per_month=90,
    )
    usual = made_up_site(365, 15, False)
    parts = {"loads": usual.loads[:1], "wind": (), "generators": ()}
    return mp.Microgrid(**dict(usual) | parts | {"grid": grid, "start": "2026-01-01"})


def solve_the_year(solver: str) -> tuple[float, float, float]:
    """The cost, the CPU seconds after a warm-up, and the process's peak memory in MB."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for site in (made_up_site(1, 60, False, grid=mp.Grid(demand_price_per_kw=1)), None):
        start = time.process_time()
        problem = mp.DispatchProblem(site or year_with_a_tariff())
        cost = pypsa_optimum(problem) if solver == "PyPSA" else problem.reference().F.item()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return cost, time.process_time() - start, peak_mb


def compare_a_year() -> None:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        ours, theirs = pool.map(solve_the_year, ["ours", "PyPSA"])
    names = ("Cost", "CPU time, s", "Peak memory, MB")
    rows = [[name, a, b, f"{a / b:.9g}"] for name, a, b in zip(names, ours, theirs, strict=True)]
    print_table(["A year of quarter-hours with a tariff", "Ours", "PyPSA", "Ratio"], rows)


def main() -> None:
    compare_a_year()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    all_sites, rows = sites(), []
    warm_up = mp.DispatchProblem(made_up_site(1, 60, False))
    warm_up.reference()
    pypsa_optimum(warm_up)
    for name, microgrid in all_sites.items():
        problem = mp.DispatchProblem(microgrid)
        start = time.perf_counter()
        reference = problem.reference()
        middle = time.perf_counter()
        theirs, ours = pypsa_optimum(problem), reference.F.item()
        speed = (time.perf_counter() - middle) / (middle - start)
        verified = "yes" if problem.verify(reference.X[0]).feasible else "NO"
        difference = f"{(ours - theirs) / abs(theirs):.0e}"
        rows.append(
            [
                name,
                f"{ours:.4f}",
                f"{theirs:.4f}",
                difference,
                TOLERANCE,
                reference.status,
                verified,
                speed,
            ]
        )
    header = ["Site", "Ours", "PyPSA", "Relative difference", "Target", "Status", "Verified"]
    print_table([*header, "PyPSA's time / ours"], rows)


if __name__ == "__main__":
    main()
