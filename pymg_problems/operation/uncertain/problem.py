"""`UncertainProblem`: one plan for several scenarios of a site, as a pymoo and pygmo problem."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.core.problem import Problem, Scores, check_limits, objective_mistakes
from pymg_problems.core.reference import Optimum
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.binding import run
from pymg_problems.numeric.size import MAX_CELLS
from pymg_problems.numeric.threads import SparesBySize, in_threads
from pymg_problems.operation.uncertain.assessment import (
    PlanAssessment,
    Yardsticks,
    baseline_costs,
    find_yardsticks,
    score_rows,
    score_table,
)
from pymg_problems.operation.uncertain.draws import Draws
from pymg_problems.operation.uncertain.matching import (
    definition_for,
    mean_microgrid,
    weighted_mean,
)
from pymg_problems.operation.uncertain.outcomes import Outcomes
from pymg_problems.operation.uncertain.planner import Planner, split_plans
from pymg_problems.operation.uncertain.risk import OBJECTIVES, Risk
from pymg_problems.operation.uncertain.scenarios import (
    listed,
    probabilities_of,
    sites_of,
    without_repeated_warnings,
)
from pymg_problems.parts.microgrid import Microgrid

_CELLS_A_BLOCK = 200_000  # Bounds the working memory, whatever the batch and the scenarios.
_CELLS_A_THREAD = 30_000
_SITES_A_BLOCK = 20
_MOST_CELLS = 20_000_000  # Over all scenarios. About 2 GB.
_SAME = 1e-6
_SUMMARY_S = 300.0


def setting_mistakes(objectives: Sequence[object], alpha: object) -> list[str]:
    mistakes = objective_mistakes(objectives, OBJECTIVES)
    if any(map(callable, objectives)):
        mistakes.append('objectives: functions are not taken here. Use "expected_cost" or "cvar".')
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 <= float(alpha) < 1:
        mistakes.append(f"alpha is {alpha!r}, but it must be at least 0 and below 1, like 0.95.")
    return mistakes


def refuse_too_many(microgrid: Microgrid, n_scenarios: int) -> None:
    """Before the scenarios are built. Each holds its own arrays, for a search too."""
    n_periods = microgrid._fitted_timeline().n_periods
    if n_periods * n_scenarios < _MOST_CELLS / 1_000:
        return
    with without_repeated_warnings():
        each = Site(microgrid).n_cells
    if each * n_scenarios > _MOST_CELLS:
        raise InputError(
            f"uncertainty: {n_scenarios:,} scenarios of {n_periods:,} periods would take too much "
            f"memory. Give at most {max(_MOST_CELLS // each, 1):,} scenarios, or fewer periods. "
            f"The exact solver takes at most {MAX_CELLS // each:,}."
        )


class UncertainProblem(Problem):
    """Decide stores, on/off states, slow generators and the network's controls ahead.

    All else is cleared in each scenario, and every limit holds in every scenario.

    Args:
        microgrids: a site for each scenario. They may differ in load, weather, prices and the
            grid's limits.
        probabilities: one for each scenario, which sum to 1. By default they are alike.
        objectives: "expected_cost", "cvar" or both.
        alpha: the CVaR is the mean cost over the costliest `1 - alpha` of the probability.

    `x`, `variable_period` and `variable_series` are those of a dispatch in the compact form.
    `errors` holds the keywords of `draw_scenarios`, or None if the scenarios were not drawn.
    """

    def __init__(
        self,
        microgrids: Sequence[Microgrid],
        probabilities: ArrayLike | None = None,
        objectives: str | Sequence[str] = ("expected_cost", "cvar"),
        alpha: float = 0.95,
    ) -> None:
        self.microgrids = listed(microgrids)
        self._source = microgrids.source if isinstance(microgrids, Draws) else None
        self.errors = self._source.errors if self._source else None
        self._yardsticks: Yardsticks | None = None
        self._blocks: SparesBySize[tuple[FloatArray, Callable[[], FloatArray]]] = SparesBySize()
        names = [objectives] if isinstance(objectives, str) else list(objectives)
        if mistakes := setting_mistakes(names, alpha):
            raise InputError("\n".join(mistakes))
        self.probabilities = probabilities_of(probabilities, len(self.microgrids))
        self.alpha = float(alpha)
        self._risk = Risk(self.probabilities, self.alpha)
        self._objectives = [OBJECTIVES.index(name) for name in names]
        refuse_too_many(self.microgrids[0], len(self.microgrids))
        sites = sites_of(self.microgrids)
        with without_repeated_warnings():
            self._site = Site(mean_microgrid(sites, self.probabilities))
        self._planner = planner = Planner(self._site, sites, self.probabilities)
        self._outcomes = Outcomes(sites)
        super().__init__(
            self.microgrids[0].name,
            planner.lower,
            planner.upper,
            objective_names=names,
            constraint_names=[accounts.LIMITS[limit] for limit in self._outcomes.limits],
            variable_names=planner.variable_names,
        )
        self.variable_period, self.variable_series = planner.period, planner.series

    def _score(self, X: FloatArray) -> Scores:
        scores = np.empty((len(X), self.n_obj + self.n_ieq_constr))
        cells = self._site.n_cells
        block = max(1, _CELLS_A_BLOCK // max(cells, len(self.microgrids)))

        def score_block(rows: FloatArray) -> FloatArray:
            if not self._can_keep(len(rows)):
                return self._bind(rows)()
            spares = self._blocks.of(len(rows))
            own, score = spares.take(lambda: (own := rows.copy(), self._bind(own)))
            own[:] = rows
            found = score()
            spares.append((own, score))
            return found

        def fill(first: int, stop: int) -> None:
            for begin in range(first, stop, block):
                rows = slice(begin, min(begin + block, stop))
                scores[rows] = score_block(X[rows])

        feeder = self._site.feeder
        is_in_python = feeder is not None and feeder.compiled is None
        in_threads(fill, len(X), len(X) if is_in_python else _CELLS_A_THREAD // cells)
        return Scores(scores[:, : self.n_obj].copy(), scores[:, self.n_obj :].copy())

    def _can_keep(self, n_rows: int) -> bool:
        """Whether the schedules of all scenarios fit the working memory at once."""
        return n_rows * self._site.n_cells * len(self.microgrids) <= _CELLS_A_BLOCK

    def _bind(self, X: FloatArray) -> Callable[[], FloatArray]:
        """The objectives and the violations of whatever `X` holds. Unless it can be kept, once."""
        plans, planning = self._planner.bind(X)
        costs, excess, lazily = self._outcomes.bind(plans)
        clearing = list(lazily) if self._can_keep(len(X)) else lazily

        def score() -> FloatArray:
            run(planning)
            run(clearing)
            return np.concatenate([self._risk.objectives(costs, self._objectives), excess], axis=1)

        return score

    def _bind_point(self, x: FloatArray) -> Callable[[], FloatArray]:
        if not self._can_keep(1):
            return super()._bind_point(x)
        score = self._bind(x[None])
        return lambda: score()[0]

    def _definition(self) -> object:
        return {
            "scenarios": list(map(definition_for, self.microgrids)),
            "probabilities": self.probabilities,
            "objectives": self.objective_names,
            "alpha": self.alpha,
        }

    def _baseline_value(self) -> float | None:
        """The objective of the site with no control, unless that breaks a limit in a scenario."""
        costs = baseline_costs(self._outcomes)
        if not np.isfinite(costs).all():
            return None
        return float(self._risk.objectives(costs, self._objectives)[0])

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        from pymg_problems.operation.uncertain.exact.solver import solve_extensive

        model = (self._planner, self._outcomes, self._risk, self._objectives)
        return solve_extensive(*model, time_limit_s)

    def _points_of(self, optimum: Optimum) -> tuple[FloatArray, FloatArray]:
        points, costs = [], []
        for solution in optimum.X:
            plan, powers_kw = self._outcomes.split_solution(solution)
            on, _, controls = split_plans(self._site, plan)[1:]
            likely_kw = weighted_mean(self.probabilities, powers_kw)
            points.append(self._planner.encode(likely_kw, on, controls))
            costs.append(self._outcomes.least_costs(plan, powers_kw))
        X, true = np.array(points), self._risk.objectives(np.array(costs), self._objectives)
        # Gaps are to the extensive form's optimum, should a scenario's clearing fall short of it.
        own = self._score(X).F
        return X, np.where(np.isclose(own, true, rtol=_SAME), own, true)

    def _plan(self, x: ArrayLike) -> FloatArray:
        return self._planner.plans(self._one_row(x))[0]

    def schedule(self, x: ArrayLike, scenario: int | None = None) -> pd.DataFrame:
        """A row a period in one scenario, counted from 0, or by default the mean over all.

        What is decided ahead is the same in each.
        """
        n_scenarios = len(self.microgrids)
        if scenario is not None:
            if not isinstance(scenario, Integral) or not 0 <= scenario < n_scenarios:
                raise InputError(
                    f"scenario is {scenario!r}. Give a whole number from 0 to {n_scenarios - 1}."
                )
            return self._outcomes.schedule(scenario, self._plan(x))
        return self._assess(x).mean_schedule

    def _assess(self, x: ArrayLike) -> PlanAssessment:
        return PlanAssessment(self._planner, self._outcomes, self._risk, self._plan(x))

    def verify(self, x: ArrayLike) -> Verification:
        """Recompute every limit in every scenario, with `pandapower.runpp` on a network."""
        return self._assess(x).verification

    def summary(self, x: ArrayLike, time_limit_s: float = _SUMMARY_S) -> pd.Series:
        """The costs, and the values of the stochastic solution and of perfect information.

        The first call solves the site of the means and each scenario alone, within the time limit.
        `attrs` holds "warnings" and "notes".
        """
        check_limits(time_limit_s)
        found, yardsticks = assess(self, x, time_limit_s)
        return found.summary(yardsticks)

    def score(
        self,
        x: ArrayLike,
        microgrids: Sequence[Microgrid] | int | None = None,
        probabilities: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """A row for each scenario under the plan of `x`. `attrs` has "expected_cost" and "cvar".

        Args:
            microgrids: other scenarios of the site, or a number of fresh draws if the problem's
                own were drawn. By default, the problem's own.
            probabilities: one for each of those. By default they are alike.
        """
        plan = self._plan(x)
        if microgrids is None:
            chances = self.probabilities if probabilities is None else probabilities
            risk = Risk(probabilities_of(chances, len(self.microgrids)), self.alpha)
            return score_table(score_rows(self._outcomes, plan), risk)
        count, others = self._others(microgrids)
        risk, rows = Risk(probabilities_of(probabilities, count), self.alpha), []
        for start in range(0, count, _SITES_A_BLOCK):
            block = list(itertools.islice(others, _SITES_A_BLOCK))
            for row in score_rows(Outcomes(sites_of(block, self._outcomes.sites[0], start)), plan):
                deadline.check()
                rows.append(row)
        return score_table(rows, risk)

    def _others(self, given: Sequence[Microgrid] | int) -> tuple[int, Iterator[Microgrid]]:
        if isinstance(given, bool) or not isinstance(given, int | np.integer):
            microgrids = listed(given)
            return len(microgrids), iter(microgrids)
        if self._source is None:
            raise InputError(
                "These scenarios do not come from draw_scenarios, so there are no fresh draws. "
                "Give score a list of microgrids."
            )
        if given < 1:
            raise InputError(f"The number of fresh draws is {given}. Give at least 1.")
        first = len(self.microgrids)
        return int(given), map(self._source.scenario, range(first, first + given))


def assess(
    problem: UncertainProblem, x: ArrayLike, time_limit_s: float = _SUMMARY_S
) -> tuple[PlanAssessment, Yardsticks]:
    """All that is told of one plan. The yardsticks are kept, once all of them are known."""
    found = problem._assess(x)
    yardsticks = problem._yardsticks or find_yardsticks(
        problem._planner, problem._outcomes, time_limit_s
    )
    if not np.isnan([yardsticks.mean_plan, yardsticks.foresight]).any():
        problem._yardsticks = yardsticks
    return found, yardsticks


def scenario_sites(problem: UncertainProblem) -> tuple[Site, list[Site], list[str]]:
    """The site of the means, each scenario's, and the columns that are decided ahead."""
    site = problem._site
    ahead = [*itertools.compress(site.power_names(), problem._planner.is_ahead)]
    ahead += itertools.compress(site.generators.state_names(), site.units.generators.can_stop)
    ahead += [f"{tank.name}_heat_kw" for tank in site.microgrid.heat_stores]
    return site, problem._outcomes.sites, ahead + problem._outcomes.evaluators[0].form.control_names
