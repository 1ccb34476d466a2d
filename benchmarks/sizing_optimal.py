"""A design-year of optimal operation beside HiGHS on the same year's LP, on one thread.

The kernel runs 16 designs side by side, so a single design pays for most of them. NSGA-II has
pymoo's defaults.
"""

import multiprocessing
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy import sparse
from scipy.optimize import linprog

import pymg_problems as mp
from benchmarks.horizon import status_mb
from benchmarks.timing import print_table, threads
from pymg_problems.parts.tariff.calendar import billing_for

IN, OUT = 0.95, 0.93
SEEDS = range(1, 6)


def site(tariff: str, hours: int = 8760, priced: bool = False, **changes: Any) -> mp.SizingSite:
    """`x` is the battery's kW, the array's kW and the battery's kWh. They cost only if priced."""
    year = mp.get_problem("hres-sizing").schedule([25, 35, 10, 0, 0, 0])[:hours]
    random, hour = np.random.default_rng(0), np.arange(hours) % 24
    prices: dict[str, Any] = {"buy_price": np.where((hour >= 16) & (hour < 21), 0.32, 0.14)}
    if tariff == "hourly prices":
        prices["buy_price"] = prices["buy_price"] * random.uniform(0.6, 1.4, hours)
    if tariff == "demand charge":
        prices["demand_price_per_kw"] = 15
    if tariff == "three demand charges":
        prices["demand_price_per_kw"] = 10
        prices["demand_charges"] = [
            {"price_per_kw": 12, "hours": "16:00-21:00"},
            {"price_per_kw": 4, "hours": "08:00-16:00"},
        ]
    battery = {"capital_cost_per_kw": 300 * priced, "capital_cost_per_kwh": 450 * priced}
    fields = {
        "operation": "optimal",
        "start": "2026-01-01",
        "loads": [
            mp.Load(
                name="load", power_kw=50 * year.load_kw.values * random.uniform(0.8, 1.2, hours)
            )
        ],
        "pv": [
            mp.PVOption(
                name="pv",
                rated_kw=[0, 600],
                power_kw=year.pv_kw.values / 1.1,
                capital_cost_per_kw=1500 * priced,
            )
        ],
        "batteries": [
            mp.BatteryOption(
                name="bank",
                capacity_kwh=[0, 1200],
                max_kw=[0, 300],
                charge_efficiency=IN,
                discharge_efficiency=OUT,
                **battery,
            )
        ],
        "grid": mp.Grid(sell_price=0.04, max_export_kw=150, co2_kg_per_kwh=0.4, **prices),
        "interest_rate": 0.05,
        "project_years": 15,
    }
    return mp.SizingSite(**fields | changes)


def by_highs(site: mp.SizingSite, x: np.ndarray) -> tuple[float, float]:
    """The least yearly cost of running one design, and the solver's CPU seconds."""
    timeline, (kw, pv_kw, kwh), grid = site._fitted_timeline(), x, site.grid
    n, hours, billing = timeline.n_periods, timeline.step_hours, billing_for(grid, timeline)
    one, none, peaks = sparse.eye(n), sparse.csr_array((n, n)), billing.peaks
    limits = [np.inf if kw is None else kw for kw in (grid.max_import_kw, grid.max_export_kw)]
    engine_kw = sum(unit.rated_kw * unit.max_count for unit in site.generators)
    fuel = sum(unit.fuel_l_per_kwh * unit.fuel_price_per_l for unit in site.generators)
    # Bought, sold, PV used, generated, charged, discharged and stored; then the peaks.
    upper = [*limits, pv_kw * site.pv[0].power_kw, engine_kw, kw, kw, kwh]
    prices = [billing.buy_price, -billing.sell_price, 0, fuel, 0, 0, 0]
    upper, prices = (np.concatenate([timeline.values(v) for v in row]) for row in (upper, prices))
    storage = [-IN * hours * one, hours / OUT * one, one - sparse.eye(n, k=-1)]
    equal = sparse.bmat([[one, -one, one, one, -one, one, none], [*[none] * 4, *storage]])
    equal = sparse.hstack([equal, sparse.csr_array((2 * n, len(peaks)))])
    columns = sparse.eye(equal.shape[1], format="csr")
    below = [
        columns[c.periods] - columns[[7 * n + k] * len(c.periods)] for k, c in enumerate(peaks)
    ]
    months = len(set(pd.DatetimeIndex(timeline.index()).month))
    cost = np.append(prices * 8760 / n, [c.prices[0] * 12 / months for c in peaks])
    model = {
        "A_eq": equal.tocsc(),
        "b_eq": np.concatenate([site.loads[0].power_kw, [kwh / 2], np.zeros(n - 1)]),
        "bounds": np.column_stack([0 * cost, np.append(upper, [np.inf] * len(peaks))]),
    }
    if peaks:
        model |= {"A_ub": sparse.vstack(below), "b_ub": np.zeros(sum(b.shape[0] for b in below))}
    start = time.process_time()
    found = linprog(cost, **model)
    return found.fun, time.process_time() - start


def speed_row(tariff: str) -> list[object]:
    problem, has_peaks = mp.SizingProblem(site(tariff), "cost"), "demand" in tariff
    X = np.random.default_rng(1).uniform(problem.xl, problem.xu, (64 if has_peaks else 512, 3))
    problem.evaluate(X[:16])
    ours_s, alone_s, theirs_s, errors = [], [], [], []
    for row in range(4):
        start = time.process_time()
        F = problem.evaluate(X)
        ours_s.append((time.process_time() - start) / len(X))
        start = time.process_time()
        problem.evaluate(X[row])
        alone_s.append(time.process_time() - start)
        cost, seconds = by_highs(problem.site, X[row])
        theirs_s.append(seconds)
        errors.append(abs(F[row, 0] / cost - 1))
    ours, alone, theirs = (1e3 * float(np.median(s)) for s in (ours_s, alone_s, theirs_s))
    least_ratio, most_error = (30, 1e-3) if has_peaks else (1000, 1e-7)
    return [
        tariff,
        ours,
        theirs,
        theirs / ours,
        least_ratio,
        max(errors),
        most_error,
        theirs / alone,
    ]


def memory_mb(n_designs: int) -> float:
    """The rise in this process's peak resident size, on Linux, over one call."""
    problem = mp.SizingProblem(site("two prices"), "cost")
    X = np.random.default_rng(1).uniform(problem.xl, problem.xu, (n_designs, 3))
    with threads(1):
        mp.SizingProblem(site("two prices", 24), "cost").evaluate(X[:16])
        Path("/proc/self/clear_refs").write_text("5")
        before_mb = status_mb("VmRSS")
        problem.evaluate(X)
    return status_mb("VmHWM") - before_mb


def memory_row(n_designs: int) -> list[object]:
    with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
        return [f"{n_designs:,}", fresh_process.apply(memory_mb, (n_designs,))]


def search_row(tariff: str) -> list[object]:
    priced = site(tariff, priced=True)
    exact = mp.SizingProblem(priced, "cost").reference()
    problem = mp.SizingProblem(priced, ["cost", "emissions"])
    found = [
        minimize(problem, NSGA2(), ("n_eval", 5000), seed=seed).F[:, 0].min() for seed in SEEDS
    ]
    gaps = 100 * (np.array(found) / exact.F.item() - 1)
    return [tariff, exact.F.item(), exact.status, np.median(gaps), gaps.max(), 0.5]


def main() -> None:
    tariffs = ("two prices", "hourly prices", "demand charge", "three demand charges")
    with threads(1):
        header = ["Design-year", "Ours, ms", "HiGHS, ms", "Ratio", "Target"]
        header += ["Relative error", "Target", "Ratio for one design a call"]
        print_table(header, [speed_row(tariff) for tariff in tariffs])
    print_table(["Designs in a call", "MB"], [memory_row(n) for n in (200, 20_000)])
    header = ["NSGA-II at 5,000", "Reference", "Status", "Median gap, %", "Worst", "Target"]
    print_table(header, [search_row(tariff) for tariff in tariffs[::2]])


if __name__ == "__main__":
    main()
