"""What the terminal and the page say of a plan for several scenarios."""

import contextlib

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core import deadline
from pymg_problems.core.errors import OutOfTimeError
from pymg_problems.core.objective_units import MONEY
from pymg_problems.operation.uncertain.assessment import unknown_yardsticks
from pymg_problems.operation.uncertain.problem import UncertainProblem, assess
from pymg_problems.plots import plot_schedule
from pymg_problems.plots.style import Picture as Figure
from pymg_problems.plots.style import colour
from pymg_studies.site_report.amounts import horizon, money, quantity
from pymg_studies.site_report.frame import Headline, Page, Picture, Section, Table
from pymg_studies.support.pictures import render
from pymg_studies.support.wording import count

_FRESH_DRAWS = 100
_MOST_ROWS = 30
_PLANS = {
    "cost": "This plan",
    "mean_plan_cost": "Plan for the means",
    "perfect_information_cost": "Perfect foresight",
    "baseline_cost": "No control",
}
_DEFINITIONS = (
    "The plan for the means is the best one if every series takes its mean over the scenarios. "
    "Perfect foresight plans each scenario alone. With no control, batteries stay idle and "
    "generators start only when needed. Costs are in the currency of the site's prices."
)


def _cost(value: float) -> str:
    return "infeasible" if value == np.inf else money(value)


class PlanReport:
    def __init__(self, problem: UncertainProblem, x: ArrayLike, may_solve: bool = True) -> None:
        """Its further solves and draws end with the caller's deadline, and at Ctrl-C."""
        self._fresh, self.interrupted, found = None, False, None
        self._no_draws = "The plan was not tried on fresh draws, as the time limit ran out."
        try:
            if may_solve:
                share = 0.7 if problem.errors else 1.0
                found, yardsticks = assess(problem, x, share * deadline.seconds_left())
                with contextlib.suppress(OutOfTimeError):
                    self._fresh = problem.score(x, _FRESH_DRAWS) if problem.errors else None
        except KeyboardInterrupt:
            self.interrupted = True
        if found is None:
            found, why = problem._assess(x), "the command was interrupted"
            yardsticks = unknown_yardsticks(problem._outcomes, why)
        if not may_solve or self.interrupted or not problem.errors:
            self._no_draws = ""
        self.found, self.summary = found, found.summary(yardsticks)
        self.scenarios = found.compared(yardsticks)
        self._tail = f"the costliest {100 * (1 - problem.alpha):.4g}%"

    def cost_table(self) -> Table:
        risk, rows = self.found.risk, []
        for column, label in _PLANS.items():
            costs = self.scenarios[column].to_numpy()
            figures = [costs.max()] * 3
            if np.isfinite(costs).all():
                figures[:2] = risk.expected(costs), risk.cvar(costs)
            rows.append([label, *map(_cost, figures)])
        return Table("Cost", ["Plan", "Expected", "CVaR", "Highest"], rows)

    def _values(self) -> list[Headline]:
        if not self.found.verification.feasible:
            return []
        vss, evpi = self.summary[["value_of_stochastic_solution", "value_of_perfect_information"]]
        values = [
            Headline(
                "Value of the stochastic solution",
                "infinite" if vss == np.inf else money(vss),
                remark="saved against the plan for the means",
            ),
            Headline(
                "Value of perfect information", money(evpi), remark="what foresight would save"
            ),
        ]
        return [
            line for line, value in zip(values, (vss, evpi), strict=True) if not np.isnan(value)
        ]

    def lines(self) -> list[str]:
        """For the terminal."""
        values = [f"{line.label}: {line.value} ({line.remark})." for line in self._values()]
        return [f"The CVaR is the mean cost of {self._tail} of outcomes.", *values, *self._notes()]

    def _notes(self) -> list[str]:
        notes = list(self.summary.attrs["notes"])
        if (fresh := self._fresh) is not None:
            text = (
                f"On {len(fresh)} fresh draws, the plan's mean cost is {money(fresh.cost.mean())} "
                f"(standard error {money(fresh.cost.sem())}) and its CVaR is "
                f"{money(fresh.attrs['cvar'])}."
            )
            if n_failing := int((~fresh.feasible).sum()):
                text += (
                    f" It breaks a limit in {n_failing} of them, at no cost in those figures. "
                    "Planning on more scenarios makes that rarer."
                )
            notes.append(text)
        elif self._no_draws:
            notes.append(self._no_draws)
        return notes

    def files(self) -> dict[str, pd.DataFrame]:
        figures = [(k, v, "kWh" if k.endswith("kwh") else MONEY) for k, v in self.summary.items()]
        schedules = pd.concat(dict(enumerate(self.found.schedules)), names=["scenario"])
        return {
            "summary.csv": pd.DataFrame(figures, columns=["figure", "value", "unit"]),
            "scenarios.csv": self.scenarios.reset_index(),
            "scenario_schedules.csv": schedules.reset_index(),
        }

    def add_to(self, page: Page) -> None:
        found, summary = self.found, self.summary
        periods = horizon(found.mean_schedule.index, found.site.timeline.step_hours)
        page.subtitle = f"One plan for {count(len(self.scenarios), 'scenario')} of {periods}"
        page.headlines = [
            Headline("Expected cost", money(summary["expected_cost"])),
            Headline("CVaR", money(summary["cvar"]), remark=f"the mean of {self._tail}"),
            *self._values(),
        ]
        page.notes += [
            "Stores, on/off states, generators with a ramp limit and the network's controls are "
            "decided ahead. The schedule shows the rest as its mean over the scenarios.",
            *self._notes(),
        ]
        worst = int(self.scenarios.cost.argmax())
        caption = f"The costliest scenario, number {worst}."
        picture = Picture(render(plot_schedule(found.schedules[worst]), "png"), caption)
        page.sections += [
            Section("Cost", [], [self.cost_table()], [self._cost_picture()], [_DEFINITIONS]),
            Section("Scenarios", tables=[self._scenario_table()], pictures=[picture]),
        ]

    def _scenario_table(self) -> Table:
        shown = self.scenarios.sort_values("cost", ascending=False, kind="stable")[:_MOST_ROWS]
        columns = {"Probability (%)": (100 * shown.probability).map(quantity)}
        columns |= {label: shown[column].map(_cost) for column, label in _PLANS.items()}
        columns["This plan"] = columns["This plan"].where(shown.feasible, "infeasible")
        for column, label in (("shed_kwh", "Shed (kWh)"), ("peak_import_kw", "Peak import (kW)")):
            if shown[column].max() >= 0.005:
                columns[label] = shown[column].map(quantity)
        rows = [[str(number), *row] for number, row in pd.DataFrame(columns).iterrows()]
        is_cut = len(shown) < len(self.scenarios)
        title = f"The {len(shown)} costliest" if is_cut else "From the costliest down"
        return Table(title, ["Scenario", *columns], rows)

    def _cost_picture(self) -> Picture:
        figure = Figure(figsize=(6.4, 3.4), layout="constrained")
        axes = figure.subplots()
        for (column, label), kind in zip(
            _PLANS.items(), ("grid", "pv", "battery", "generator"), strict=True
        ):
            ranked = self.scenarios[np.isfinite(self.scenarios[column])].sort_values(column)
            if len(ranked):
                costs, reached = ranked[column].to_numpy(), 100 * ranked.probability.cumsum()
                (line,) = axes.step([costs[0], *costs], [0, *reached], where="post", label=label)
                line.set(color=colour(kind), linewidth=2.4 if column == "cost" else 1.3)
        axes.set(xlabel="Cost", ylabel="Probability of at most this cost (%)", ylim=(0, 102))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="lower right")
        caption = "Further left is cheaper. A line that ends below 100% fails in the rest."
        return Picture(render(figure, "png"), caption)
