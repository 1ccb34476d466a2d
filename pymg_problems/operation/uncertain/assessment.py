"""What is told of one plan: its fate in each scenario, and what it is measured against."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import NoReferenceError, OutOfTimeError, first_few
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.recheck import recheck
from pymg_problems.dispatch.summary.baseline import baseline_of
from pymg_problems.dispatch.summary.figures import site_figures
from pymg_problems.dispatch.summary.labels import label_for_plots
from pymg_problems.operation.uncertain.matching import weighted_mean
from pymg_problems.operation.uncertain.outcomes import Outcomes
from pymg_problems.operation.uncertain.planner import Planner
from pymg_problems.operation.uncertain.risk import Risk
from pymg_problems.parts.feeder.flows import make_flows

FIGURES = ("shed_kwh", "unserved_kwh", "peak_import_kw")


class Yardsticks(NamedTuple):
    """A cost for each scenario: infinite where a limit breaks, and NaN where it is not known."""

    baseline: FloatArray
    mean_plan: FloatArray
    """Under the plan that is best for the scenarios' means."""
    foresight: FloatArray
    """The optimum of that scenario alone."""
    notes: list[str]


def baseline_costs(outcomes: Outcomes) -> FloatArray:
    baselines = map(baseline_of, outcomes.sites)
    return np.array([np.inf if found.broken_limits else found.cost for found in baselines])


def unknown_yardsticks(outcomes: Outcomes, why: str) -> Yardsticks:
    """Only the baseline, which needs no solver."""
    mean_plan, foresight = np.full((2, len(outcomes.sites)), np.nan)
    note = f"The plan for the means and perfect information are not valued, as {why}."
    return Yardsticks(baseline_costs(outcomes), mean_plan, foresight, [note])


def find_yardsticks(planner: Planner, outcomes: Outcomes, time_limit_s: float) -> Yardsticks:
    with deadline.solving(time_limit_s), deadline.unreported():
        if not deadline.seconds_left():
            return unknown_yardsticks(outcomes, "the time limit ran out")
        return _solve_for_yardsticks(planner, outcomes)


def _solve_for_yardsticks(planner: Planner, outcomes: Outcomes) -> Yardsticks:
    from pymg_problems.operation.uncertain.exact.solver import solve_alone

    n_scenarios = len(outcomes.sites)
    mean_plan, foresight = np.full((2, n_scenarios), np.nan)
    mean, notes, statuses = planner.site, [], set()
    try:
        flows = make_flows(mean.feeder, mean.fleets) if mean.feeder else None
        best, status = solve_alone(mean, flows, deadline.seconds_left() / 4)
        statuses.add(status)
        found = best.schedules
        decided_kw = np.hstack([found.power_kw[0], found.heat_kw[0]])
        plan = planner.plan_of(decided_kw, found.on[0], best.controls[0])
        for scenario in range(n_scenarios):
            cost, excess = outcomes.score(scenario, plan[None])
            mean_plan[scenario] = cost[0] if (excess <= 0).all() else np.inf
    except OutOfTimeError:
        notes.append("There is no plan for the means to compare with, as the time limit ran out.")
    except NoReferenceError as reason:
        notes.append(f"There is no plan for the means to compare with. {reason}")
    for scenario, evaluator in enumerate(outcomes.evaluators):
        try:
            if not (left_s := deadline.seconds_left()):
                raise OutOfTimeError
            n_left = n_scenarios - scenario
            share_s = left_s * min(3 / (n_left + 2), 1)
            best, status = solve_alone(evaluator.site, evaluator.flows, share_s)
        except OutOfTimeError:
            notes.append("Perfect information is not valued, as the time limit ran out.")
            break
        except NoReferenceError as reason:
            notes.append(f"Perfect information is not valued. Scenario {scenario}: {reason}")
            break
        statuses.add(status)
        foresight[scenario] = best.objectives[0, :, accounts.COST].sum()
    if statuses - {"optimal"}:
        notes.append("The plan for the means and perfect foresight are not all proven optimal.")
    return Yardsticks(baseline_costs(outcomes), mean_plan, foresight, notes)


class PlanAssessment:
    def __init__(self, planner: Planner, outcomes: Outcomes, risk: Risk, plan: FloatArray) -> None:
        self.site, self.risk, self._outcomes, self._plan = planner.site, risk, outcomes, plan
        self.schedules = [outcomes.schedule(k, plan) for k in range(len(outcomes.sites))]

    @cached_property
    def mean_schedule(self) -> pd.DataFrame:
        tables, probabilities = self.schedules, self.risk.probabilities
        mean = max(tables, key=lambda table: table.shape[1]).copy()
        for name in mean:
            values = [t[name].to_numpy() if name in t else np.zeros(len(t)) for t in tables]
            mean[name] = weighted_mean(probabilities, values).astype(mean[name].dtype)
        return label_for_plots(self.site, mean)

    @cached_property
    def verification(self) -> Verification:
        reports = list(map(recheck, self._outcomes.sites, self.schedules))
        report = Verification(f"{reports[0].method} in every scenario")
        for scenario, own in enumerate(reports):
            for limit, excess in own.violations.items():
                report.violations[limit] = max(excess, report.violations.get(limit, excess))
            report.messages += [f"scenario {scenario}: {text}" for text in own.messages]
            report.notes += [text for text in own.notes if text not in report.notes]
        return report

    @cached_property
    def scores(self) -> pd.DataFrame:
        return score_table(score_rows(self._outcomes, self._plan), self.risk)

    def compared(self, yardsticks: Yardsticks) -> pd.DataFrame:
        """`scores`, with the yardsticks' costs."""
        own = self.scores.cost.where(self.scores.feasible, np.inf).to_numpy()
        return self.scores.assign(
            baseline_cost=yardsticks.baseline,
            mean_plan_cost=yardsticks.mean_plan,
            # A local optimum may be dearer than the plan, which foresight could always follow.
            perfect_information_cost=np.minimum(yardsticks.foresight, own),
        )

    def summary(self, yardsticks: Yardsticks) -> pd.Series:
        table, risk = self.compared(yardsticks), self.risk
        costs = table.cost.to_numpy()

        def expected(column: str) -> float:
            values = table[column].to_numpy(float)
            is_finite = np.isfinite(values).all()
            return float(risk.expected(values) if is_finite else values.max())

        cost, baseline = expected("cost"), expected("baseline_cost")
        mean_plan, foresight = expected("mean_plan_cost"), expected("perfect_information_cost")
        baseline = baseline if np.isfinite(baseline) else np.nan
        values = {
            "expected_cost": cost,
            "cvar": float(risk.cvar(costs)),
            "value_at_risk": risk.value_at_risk(costs),
            "lowest_cost": costs.min(),
            "highest_cost": costs.max(),
            "baseline_cost": baseline,
            "savings": baseline - cost,
            "mean_plan_cost": mean_plan,
            "value_of_stochastic_solution": mean_plan - cost,
            "perfect_information_cost": foresight,
            "value_of_perfect_information": cost - foresight,
            "expected_shed_kwh": expected("shed_kwh"),
            "expected_unserved_kwh": expected("unserved_kwh"),
        }
        summary, notes = pd.Series(values, name=self.site.microgrid.name), [*yardsticks.notes]
        for column, who, outcome in (
            ("mean_plan_cost", "The plan for the means", "its cost counts as infinite"),
            ("baseline_cost", "The site with no control", "there are no savings to state"),
        ):
            if len(failing := table.index[np.isinf(table[column])]):
                notes.append(
                    f"{who} breaks a limit in scenario(s) {first_few(failing)}, so {outcome}."
                )
        if baseline < cost and self.site.units.generators.can_stop.any():
            notes.append(
                "With no control, a generator starts the moment that it is needed. A plan must "
                "choose its starts ahead, and so it can cost more."
            )
        if self._outcomes.is_rough:
            notes.append(
                "Where demand charges, tiers or a selling price above the buying one meet, or a "
                "generator has curves, zones, losses or heat, or a heat pump has a rival, a "
                "scenario may be cleared above its least cost. The plan's costs and the value of "
                "perfect information are then too high."
            )
        faults = [f"The plan is not feasible: {text}." for text in self.verification.messages]
        summary.attrs = {"warnings": faults, "notes": notes}
        return summary


def score_rows(outcomes: Outcomes, plan: FloatArray) -> Iterator[dict[str, float]]:
    for scenario, site in enumerate(outcomes.sites):
        cost, excess = outcomes.score(scenario, plan[None])
        figures = site_figures(site, outcomes.schedule(scenario, plan))
        row = {"cost": cost[0], "feasible": bool((excess <= 0).all())}
        yield row | {name: figures[name] for name in FIGURES}


def score_table(rows: Iterable[dict[str, float]], risk: Risk) -> pd.DataFrame:
    table = pd.DataFrame(list(rows)).rename_axis("scenario")
    table.insert(0, "probability", risk.probabilities)
    costs = table.cost.to_numpy()
    table.attrs = {"expected_cost": float(risk.expected(costs)), "cvar": float(risk.cvar(costs))}
    return table
