"""What plans cost in each of some scenarios, and how far they break its limits."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.scorer import Scorer
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.labels import label_for_plots
from pymg_problems.dispatch.table import schedule_table
from pymg_problems.numeric.binding import Bound, Step, run
from pymg_problems.numeric.compiling import kernel
from pymg_problems.operation.uncertain.recourse import Recourse


class Outcomes:
    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = list(sites)
        forms = list(map(Recourse, sites))
        self.evaluators = list(map(Evaluator, forms))
        self.is_rough = any(form.is_rough for form in forms)
        can_fail = (evaluator.limits_that_can_fail(repair=True) for evaluator in self.evaluators)
        self.limits = sorted(set().union(*can_fail))
        """Those of `accounts.LIMITS` that can fail in any scenario."""
        self._scorers = [Scorer(one, True, [accounts.COST], self.limits) for one in self.evaluators]

    def score(self, scenario: int, plans: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each plan's cost, and a row of its violations, which are at most zero if it holds."""
        bound = self._scorers[scenario].bind(plans)
        run(bound.steps)
        return bound.totals[:, 0], bound.totals[:, 1:]

    def bind(self, plans: FloatArray) -> tuple[FloatArray, FloatArray, Iterator[Step]]:
        """The costs, with a column a scenario, and the violations summed over those that fail.

        The steps that fill them are made as they are asked for, since each holds a schedule.
        """
        totals = np.empty((len(self.sites), len(plans), 1 + len(self.limits)))
        costs, excess = (np.empty((len(plans), len(each))) for each in (self.sites, self.limits))

        def steps() -> Iterator[Step]:
            for scorer, own in zip(self._scorers, totals, strict=True):
                bound = scorer.bind(plans)
                yield from bound.steps
                yield partial(np.copyto, own, bound.totals)
            yield Bound(_over_scenarios, totals, costs, excess)

        return costs, excess, steps()

    def least_costs(self, plan: FloatArray, powers_kw: FloatArray) -> FloatArray:
        """In each scenario, the less of the clearing's cost and that of the powers given for it.

        It is infinite where neither is feasible.
        """
        both, costs = np.array([plan, plan]), np.empty(len(self.sites))
        planned_kw = plan[:, : powers_kw.shape[2]]
        for scenario, power_kw in enumerate(powers_kw):
            both[1, :, : power_kw.shape[1]] = np.where(np.isnan(planned_kw), power_kw, planned_kw)
            cost, excess = self.score(scenario, both)
            costs[scenario] = cost.min(where=(excess <= 0).all(axis=1), initial=np.inf)
        return costs

    def split_solution(self, solution: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The exact solver's flat array as a plan, and each scenario's powers and any heat."""
        site = self.sites[0]
        width = len(site.parts) + (len(site.heat.givers) if site.heat else 0)
        shape = (len(self.sites), site.timeline.n_periods, width)
        plan, powers_kw = np.split(solution, [len(solution) - np.prod(shape)])
        return plan.reshape(shape[1], -1), powers_kw.reshape(shape)

    def schedule(self, scenario: int, plan: FloatArray) -> pd.DataFrame:
        evaluator = self.evaluators[scenario]
        table = schedule_table(evaluator, evaluator.run(plan[None], repair=True), 0)
        return label_for_plots(evaluator.site, table)


@kernel
def _over_scenarios(totals: FloatArray, costs: FloatArray, excess: FloatArray) -> None:
    """Where no scenario fails, the violation is that of the nearest."""
    for row in range(len(costs)):
        for scenario in range(len(totals)):
            costs[row, scenario] = totals[scenario, row, 0]
        for limit in range(excess.shape[1]):
            total, worst = 0.0, -np.inf
            for own in totals[:, row, 1 + limit]:
                total, worst = total + (0.0 if own < 0 else own), max(worst, own)
            excess[row, limit] = total + min(worst, 0.0)
