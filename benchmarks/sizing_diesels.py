"""An island's year with committed diesels, beside HiGHS on its MILP and on the relaxed LP.

`python -m benchmarks.sizing_diesels [SCENARIO]` takes an island with one battery, and by default
the village. The bounds take about a minute a design.
"""

import itertools
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import pymg_problems as mp
from benchmarks.horizon import status_mb
from benchmarks.timing import print_table, threads
from pymg_problems.numeric.builder import LinearModel

VILLAGE = Path(__file__).parents[1] / "examples/island-village/site.toml"
PART_HOURS = 24, 96  # The least and the most of each part that HiGHS bounds.


def changed(record: Any, **changes: Any) -> Any:
    return type(record)(**{key: getattr(record, key) for key in record.model_fields_set} | changes)


def only_running_costs(site: mp.SizingSite) -> mp.SizingSite:
    """One year with no reserve, whose cost is what the MILP minimises."""

    def kept(record: Any, *dropped: str) -> Any:
        keys = (key for key in record.model_fields_set if not any(word in key for word in dropped))
        return type(record)(**{key: getattr(record, key) for key in keys})

    owning = "capital", "replacement", "year", "lifetime", "tower", "reserve"
    kinds = ("pv", "wind", "batteries", "generators")
    units = {kind: [kept(unit, *owning) for unit in getattr(site, kind)] for kind in kinds}
    site = changed(kept(site, "reserve", "_rate", "cyc", "outage", "batteries"), **units)
    return changed(site, operation="optimal")


class Commitment:
    """The MILP of some periods of a design, written from the site's keys and its renewables."""

    def __init__(self, problem: mp.SizingProblem, x: Any) -> None:
        self.site, self.table, self.sizes = problem.site, problem.schedule(x), problem.summary(x)
        self.hours = problem.step_hours

    def _machines(self, model: LinearModel, unit: mp.GeneratorOption, n: int) -> tuple[list, list]:
        """The terms of their power, and of their running units. Each machine has its own load."""
        count, weight = self.sizes[f"{unit.name}_count"], 8760 / len(self.table)
        kw = np.array([unit.min_kw, unit.rated_kw])
        litres = unit.idle_l_per_rated_kwh * unit.rated_kw + unit.fuel_l_per_kwh * kw
        if unit.fuel_curve:
            kw, litres = np.transpose(unit.fuel_curve)
        costs = unit.fuel_price_per_l * litres + unit.cost_per_kwh * kw
        costs += unit.cost_per_hour + unit.upkeep_per_running_hour
        power, running = [], []
        for (low, high), (first, last) in zip(*map(itertools.pairwise, (kw, costs)), strict=True):
            on = model.columns(0, np.full(n, count), weight * first, integer=True)
            more = model.columns(0, np.full(n, np.inf), weight * (last - first) / (high - low))
            model.require(-np.inf, [(more, 1.0), (on, low - high)], 0)
            power += [(on, low), (more, 1.0)]
            running.append((on, 1.0))
        if len(running) > 1:
            model.require(0, running, count)
        return power, running

    def model(self, first: int, stop: int) -> tuple[LinearModel, Any, Any]:
        """And the columns of the stored kWh at each period's edges, and the rows that join them."""
        site, table, n, model = self.site, self.table[first:stop], stop - first, LinearModel()
        (bank,) = site.batteries
        kwh, kw = self.sizes[f"{bank.name}_kwh"], self.sizes[f"{bank.name}_kw"]
        load_kw, pv_kw, wind_kw = (
            sum((table[f"{unit.name}_kw"].to_numpy() for unit in units), np.zeros(n))
            for units in (site.loads, site.pv, site.wind)
        )
        charge, discharge = model.columns(0, np.full((2, n), kw))
        spilled = model.columns(0, np.full(n, np.inf))
        stored = model.columns(kwh * bank.soc_min, np.full(n + 1, kwh * bank.soc_max))
        if first == 0:
            model.lower[stored[0]] = model.upper[stored[0]] = kwh * bank.soc_initial
        joins = model.rows((n,), 0, 0)
        rates = -self.hours * bank.charge_efficiency, self.hours / bank.discharge_efficiency
        for term in ((stored[1:], 1), (stored[:-1], -1), (charge, rates[0]), (discharge, rates[1])):
            model.enter(joins, *term)
        machines = [self._machines(model, unit, n) for unit in site.generators]
        supply = [(discharge, 1.0), (charge, -1.0), *(t for power, _ in machines for t in power)]
        model.require(
            load_kw - pv_kw - wind_kw, [*supply, (spilled, -1.0)], load_kw - pv_kw - wind_kw
        )
        if "reserve_kw" in table:
            spare = [(on, -factor) for power, _ in machines for on, factor in power]
            for unit, (_, running) in zip(site.generators, machines, strict=True):
                spare += [(on, unit.rated_kw) for on, _ in running]
            if bank.gives_reserve:
                most = model.columns(0, np.full(n, kw))
                model.require(kwh * bank.soc_min, [(stored[:-1], 1), (most, -rates[1])], np.inf)
                spare += [(most, 1.0), (discharge, -1.0), (charge, 1.0)]
            firm_kw = site.spinning_reserve_kw + site.spinning_reserve_share * load_kw
            all_kw = firm_kw + site.reserve_pv_share * pv_kw + site.reserve_wind_share * wind_kw
            model.require(firm_kw, spare, np.inf)
            model.require(all_kw, [*spare, (spilled, 1.0)], np.inf)
            for unit, (_, running) in zip(site.generators, machines, strict=True):
                if site.reserve_largest_generator:
                    runs = model.columns(0, np.ones(n), integer=True)
                    model.require(-np.inf, [*running, (runs, -unit.max_count)], 0)
                    model.require(0, [*spare, (runs, -unit.rated_kw)], np.inf)
        return model, stored, joins

    def relaxed(self) -> tuple[float, np.ndarray, float]:
        """The LP's cost, what a kWh stored in each period is worth, and the solver's CPU time."""
        model, _, joins = self.model(0, len(self.table))
        matrix, (lower, upper, low, high) = model.arrays()
        matrix, is_equal = matrix.tocsr(), low == high
        rows = {"A_eq": matrix[is_equal], "b_eq": high[is_equal], "bounds": np.c_[lower, upper]}
        rows |= {"A_ub": matrix[~is_equal], "b_ub": high[~is_equal]}
        start = time.process_time()
        found = linprog(model.cost, **rows)
        return found.fun, -found.eqlin.marginals[joins], time.process_time() - start

    def least(self, first: int, stop: int, worth: tuple = (0, 0), **options: Any) -> float:
        """HiGHS's bound, with the first stored energy bought and the last sold at these prices."""
        model, stored, _ = self.model(first, stop)
        model.cost[stored[[0, -1]]] = worth[0], -worth[1]
        matrix, (lower, upper, *rows) = model.arrays()
        with warnings.catch_warnings(action="ignore"):  # SciPy passes on options that it lacks.
            found = milp(
                model.cost,
                integrality=model.is_integer,
                bounds=Bounds(lower, upper),
                constraints=LinearConstraint(matrix, *rows),
                options=options,
            )
        return found.mip_dual_bound if found.x is not None else np.inf

    def bound(self) -> float:
        """Summed over parts of the year. It is valid for any cuts and any prices on the energy.

        It is tight where they fall in a spell of spilling, in which energy is worth nothing.
        """
        worth, n = self.relaxed()[1], len(self.table)
        spilled_kw = self.table["spilled_kw"].rolling(4, center=True).min().fillna(0).to_numpy()
        is_empty = self.table.filter(like="_soc").iloc[:, 0] < self.site.batteries[0].soc_min + 1e-6
        suits = spilled_kw + 1e-3 * np.roll(is_empty, 1)
        (least, most), cuts = (round(hours / self.hours) for hours in PART_HOURS), [0]
        while cuts[-1] + most < n:
            cuts.append(cuts[-1] + most - 1 - suits[cuts[-1] :][least:most][::-1].argmax())
        prices = [0, *worth[cuts[1:]], 0]
        parts = zip(itertools.pairwise([*cuts, n]), itertools.pairwise(prices), strict=True)
        options = {"node_limit": 30, "mip_rel_gap": 2e-4, "mip_heuristic_effort": 0.0}
        options |= {
            f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")
        }
        return sum(self.least(*periods, ends, **options) for periods, ends in parts)


def five_designs(problem: mp.SizingProblem) -> np.ndarray:
    """From few renewables and little storage to many, with all the generators."""
    X = problem.xl + np.array([[0.1], [0.2], [0.3], [0.45], [0.7]]) * (problem.xu - problem.xl)
    counts = [f"{unit.name}_count" for unit in problem.site.generators]
    return np.where(np.isin(problem.variable_names, counts), problem.xu, X)


def year_row(problem: mp.SizingProblem, x: np.ndarray, bound: float | None = None) -> list[object]:
    exact, X = Commitment(problem, x), np.tile(x, (32, 1))
    theirs_s, start = exact.relaxed()[2], time.process_time()
    cost = problem.evaluate(X, return_values_of=["F"])[0, 0]
    ours_s, bound = (time.process_time() - start) / len(X), bound or exact.bound()
    return [cost, bound, 100 * (cost / bound - 1), 0.7, 1e3 * ours_s, theirs_s / ours_s, 50]


def memory_row(problem: mp.SizingProblem, n_designs: int) -> list[object]:
    """The rise in this process's peak resident size, on Linux, over one call."""
    X = np.random.default_rng(1).uniform(problem.xl, problem.xu, (n_designs, problem.n_var))
    Path("/proc/self/clear_refs").write_text("5")
    before_mb = status_mb("VmRSS")
    problem.evaluate(X)
    return [f"{n_designs:,}", status_mb("VmHWM") - before_mb]


def search_row(site: mp.SizingSite, seed: int) -> list[object]:
    problem, start = mp.SizingProblem(site, ["cost", "fuel"]), time.process_time()
    found = minimize(problem, NSGA2(), ("n_eval", 5000), seed=seed)
    seconds, row = time.process_time() - start, found.F[:, 0].argmin()
    every = mp.SizingProblem(changed(site, simulated_years="all"), "cost")
    errors = found.F[::10, 0] / every.evaluate(found.X[::10], return_values_of=["F"])[:, 0] - 1
    return [seed, len(found.F), *found.F[row], seconds, 100 * abs(errors).max(), 0.5]


def main(scenario: str | Path = VILLAGE) -> None:
    site = mp.load_problem(scenario).site
    problem = mp.SizingProblem(only_running_costs(site), "cost")
    with threads(1):
        header = [
            "Running cost",
            "Bound",
            "Gap, %",
            "Target",
            "Ours, ms",
            "The LP over ours",
            "Target",
        ]
        print_table(header, [year_row(problem, x) for x in five_designs(problem)])
        print_table(["Designs in a call", "MB"], [memory_row(problem, n) for n in (20, 2000)])
    header = ["NSGA-II's seed", "Points", "Least cost", "Its litres", "CPU s"]
    header += ["Worst error against all years, %", "Target"]
    print_table(header, [search_row(site, seed) for seed in range(1, 6)])


if __name__ == "__main__":
    main(*sys.argv[1:])
