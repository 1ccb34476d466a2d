"""The papers' experiments that are not a plain study."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pymg_algorithms as ma
import pymg_problems as mp
from pymg_studies.analysis.statistics import signed_rank_test
from pymg_studies.reproduce.experiment import Request, Sized
from pymg_studies.support.files import csv_text
from pymg_studies.support.isolation import one_thread
from pymg_studies.support.pictures import render
from pymg_studies.support.progress import progress_bar

_PUBLISHED_MEDIANS = {"ts-mbfoa": -4.98e5, "nts-mbfoa": -4.92e5, "l-shade": -5.32e5}  # Table 5
_L_SHADE_EVALS_AN_HOUR = 12_000


def _one_day(algorithm: str, seed: int, evals: int) -> dict[str, object]:
    if algorithm == "l-shade":
        evals = min(evals, _L_SHADE_EVALS_AN_HOUR)
    problem = mp.get_problem("isolated", repair=False)
    with one_thread():
        run = problem.hour_by_hour(ma.get_algorithm(algorithm), evals, seed)
    labels = {"algorithm": algorithm, "seed": seed, "evals_an_hour": evals}
    return labels | {"cost": run.cost, "feasible": run.feasible}


def signed_rank_p(first: pd.Series, second: pd.Series) -> float:
    """Wilcoxon's two-sided test on the seeds that both solved. NaN if none of those differ."""
    differences = (first - second).dropna().round(2)  # less is rounding noise
    return signed_rank_test(differences.to_numpy())[2] if differences.any() else float("nan")


def _draw_days(days: pd.DataFrame, exact: float) -> Figure:
    figure = Figure(figsize=(5.4, 2.6), layout="constrained")
    axes, labels = figure.subplots(), []
    for place, (algorithm, published) in enumerate(_PUBLISHED_MEDIANS.items()):
        costs = days.loc[days["algorithm"] == algorithm, "cost"]
        axes.plot(costs, [place] * len(costs), "o", alpha=0.6)
        axes.plot(published, place, "|", color="black", markersize=18)
        labels.append(f"{algorithm} ({costs.count()}/{len(costs)})")
    axes.axvline(exact, color="black", linestyle=":", linewidth=1)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(len(labels) - 0.5, -0.5), xlabel="Cost of the day (dotted: each hour exactly)")
    axes.locator_params("x", nbins=4)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


@dataclass(frozen=True)
class HourByHour(Sized):
    """Hernández-Ocaña et al. 2019, Table 5. Its evaluations are those of one hour.

    The balance is an equality, as in the paper. L-SHADE stands in for LSHADE-CV.
    """

    def __call__(self, request: Request) -> tuple[str, pd.DataFrame]:
        from loky import ProcessPoolExecutor

        runs, evals, _ = self.effort(request)
        jobs = list(itertools.product(_PUBLISHED_MEDIANS, range(1, runs + 1), [evals]))
        rows = []
        with (
            ProcessPoolExecutor(request.workers) as pool,
            progress_bar("runs", len(jobs)) as show,
        ):
            for row in (map if request.workers == 1 else pool.map)(
                _one_day, *zip(*jobs, strict=True)
            ):
                rows.append(row)
                show(len(rows))
        days = pd.DataFrame(rows)
        request.files[f"{self.name}/runs.csv"] = csv_text(days)

        days["cost"] = days["cost"].where(days["feasible"])
        table = days.groupby("algorithm", sort=False, as_index=False).agg(
            feasible=("feasible", "sum"),
            runs=("seed", "size"),
            best=("cost", "min"),
            median=("cost", "median"),
            worst=("cost", "max"),
        )
        table["published median"] = table["algorithm"].map(_PUBLISHED_MEDIANS)
        pairs = days.pivot(index="seed", columns="algorithm", values="cost")
        is_tested = table["algorithm"] == "nts-mbfoa"
        p_value = signed_rank_p(pairs["ts-mbfoa"], pairs["nts-mbfoa"])
        table.loc[is_tested, ["p against ts-mbfoa", "published p"]] = p_value, 0.00112
        exact = mp.get_problem("isolated").hour_by_hour().cost
        caption = "The cost of each feasible day, with the paper's medians as black bars."
        request.figures[caption] = _draw_days(days, exact)
        effort = f"{runs} run(s) of up to {evals:,} evaluations an hour"
        title = f"{self.name}: {effort}. Solving each hour exactly gives {exact:,.2f}"
        if (days["cost"] < exact - 1).any():
            title += ". A lower total has hours that were solved badly, and so left more charge"
        return title, table


def year_of_one_design(request: Request) -> tuple[str, pd.DataFrame]:
    """Chen et al. 2019, Figures 13-17, for the first design of Table 7."""
    problem, design = mp.get_problem("hres-sizing"), [12.12, 59.03, 11, 5, 19, 1]
    year = problem.schedule(design)
    figure = request.figures["The design's year."] = mp.plot_schedule(year)
    request.files["year/schedule.csv"] = csv_text(year, index=True)
    request.files["year/schedule.png"] = render(figure, "png")
    table = pd.DataFrame(
        {
            "objective": problem.objective_names,
            "ours": problem.evaluate(np.array(design)),
            "published": [6191.84, 0.0678, 2265.52],
        }
    )
    return "year: the first design of Table 7, on other weather and load", table
