"""`DispatchProblem`: a microgrid's schedule as a pymoo and pygmo problem."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, NoExactSolverError
from pymg_problems.core.problem import Problem, Scores, objective_mistakes
from pymg_problems.core.reference import Optimum
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.columns import Layout, LazyColumns
from pymg_problems.dispatch.compact.form import CompactForm
from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.dispatch.first_fingerprint import first_release_data
from pymg_problems.dispatch.form import Form
from pymg_problems.dispatch.functions import Batch, ScheduleFunction, label_of, value_for, values_of
from pymg_problems.dispatch.recheck import recheck
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.scorer import Scorer
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.assessment import Assessment
from pymg_problems.dispatch.summary.baseline import baseline_of
from pymg_problems.dispatch.summary.costs import with_extra_cost
from pymg_problems.dispatch.summary.labels import label_for_plots
from pymg_problems.dispatch.table import decisions_in, schedule_table
from pymg_problems.model.definition import definition_of
from pymg_problems.network.circuit import Net
from pymg_problems.numeric.binding import run
from pymg_problems.parts.audit import TOLERANCE
from pymg_problems.parts.feeder.flows import make_flows
from pymg_problems.parts.feeder.replay import (
    add_controllers,
    enforce_reactive_limits,
    flow_table,
    net_with_profiles,
    set_period,
)
from pymg_problems.parts.microgrid import Microgrid

FORMS = ("schedule", "compact")
_CELLS_A_BATCH = 2_000_000  # Bounds the memory of the schedules that functions see at once.


def form_mistakes(form: object, repair: bool) -> list[str]:
    if form not in FORMS:
        return [f'form is {form!r}, but it must be "schedule" or "compact".']
    if form == "compact" and not repair:
        return ['The compact form always repairs. Leave out repair, or use form "schedule".']
    return []


class DispatchProblem(Problem):
    """Choose each unit's power, and any setpoints, taps and on/off states, in every period.

    Args:
        microgrid: the site.
        objectives: any of "cost", "fuel", "wear", "emissions", "losses" and "voltage_deviation",
            or functions that take the table of `schedule` and return a number to minimise. See
            `batched` for faster ones.
        constraints: functions of that table, which must return zero or less.
        repair: hold every unit within its limits and close the balance. If false, `x` is the
            schedule and each kind of limit is a constraint.
        form: "schedule", where `x` holds every unit's power, or "compact", where it steers what
            ties periods together and each period is cleared at least cost. Search on "compact".
        extra_costs: functions of that table, which are added to "cost". See `batched`.

    `evaluate` also gives "period_F" and "period_violation" when asked for them by name, unless
    there are functions, which have no share for each period.
    `variable_period` says which period each variable belongs to (-1 for the whole horizon), and
    `variable_series` gives one number to the same quantity in different periods.
    """

    _layout: Layout | None = None

    def __init__(
        self,
        microgrid: Microgrid,
        objectives: str | Sequence[str | ScheduleFunction] = ("cost",),
        constraints: Sequence[ScheduleFunction] = (),
        repair: bool = True,
        form: str = "schedule",
        *,
        extra_costs: Sequence[ScheduleFunction] = (),
    ) -> None:
        if not isinstance(microgrid, Microgrid):
            raise InputError(
                f"DispatchProblem takes a Microgrid, not a {type(microgrid).__name__}."
            )
        self._objectives = [objectives] if isinstance(objectives, str) else list(objectives)
        mistakes = objective_mistakes(self._objectives, accounts.OBJECTIVES)
        for name in ("losses", "voltage_deviation")[microgrid.losses is not None :]:
            if name in self._objectives and microgrid.network is None:
                mistakes.append(f'objectives: "{name}" needs a network. Add one, or remove it.')
        given = {"constraints": constraints, "extra_costs": extra_costs}
        given = {key: list(f) if isinstance(f, Iterable) else [None] for key, f in given.items()}
        constraints, extra_costs = given.values()
        for key, functions in given.items():
            if not all(map(callable, functions)):
                mistakes.append(f"{key}: each must be a function of the schedule, in a list.")
        mistakes += form_mistakes(form, repair)
        if mistakes:
            raise InputError("\n".join(mistakes))
        self.microgrid, self.repair, self.form = microgrid, repair, form
        self._site = site = self._make_site(microgrid)
        self._constraints, self._extra_costs = list(constraints), list(extra_costs)
        self._built_in = [
            accounts.OBJECTIVES.index(o) for o in self._objectives if isinstance(o, str)
        ]
        is_blind = bool(constraints) or len(self._built_in) < len(self._objectives)
        self._pays_extra = bool(extra_costs) and accounts.COST in self._built_in
        self._has_functions = is_blind or self._pays_extra
        with_deviation = accounts.DEVIATION in self._built_in
        flows = make_flows(site.feeder, site.fleets, with_deviation) if site.feeder else None
        layout: Form = ScheduleForm(site, flows)
        if not len(layout.lower):
            raise InputError(
                f"{microgrid._place}: there is nothing to decide, as one source serves the load"
                + (
                    " and one the heat load. Add a heat store, a second source of heat, "
                    if microgrid.heat_loads
                    else ". Add "
                )
                + "a battery, a generator, or a renewable that can be curtailed."
            )
        # The exact solver and the stored references speak of whole schedules.
        self._evaluator = self._of_schedules = Evaluator(layout)
        self._limits = self._evaluator.limits_that_can_fail(repair)
        if form == "compact":
            layout = CompactForm(site, flows, self._built_in, is_blind, self._pays_extra)
            self._evaluator = Evaluator(layout)
        self._functions = [*(f for f in self._objectives if not isinstance(f, str)), *constraints]
        is_own = [not isinstance(item, str) for item in self._objectives]
        is_own += [False] * len(self._limits) + [True] * len(constraints)
        self._order = np.argsort(is_own, kind="stable").argsort()
        """Each score's place, when the built-in ones come before the functions'."""
        self._scorer = self._scorer_of(self._evaluator)
        super().__init__(
            microgrid.name,
            layout.lower,
            layout.upper,
            objective_names=[label_of(item) for item in self._objectives],
            constraint_names=[
                *(accounts.LIMITS[i] for i in self._limits),
                *map(label_of, constraints),
            ],
            n_integers=layout.n_integers,
            variable_names=layout.variable_names,
        )
        self.variable_period, self.variable_series = layout.period, layout.series

    def _make_site(self, microgrid: Microgrid) -> Site:
        if (site := Site(microgrid)).stores.outside.any():
            from pymg_problems.dispatch.exact.way_back import hold_to_the_way_back

            hold_to_the_way_back(site)
            site.stores.warn_of_the_way_back()
        return site

    def _scorer_of(self, evaluator: Evaluator) -> Scorer:
        return Scorer(evaluator, self.repair, self._built_in, self._limits)

    def _score(self, X: FloatArray) -> Scores:
        return self._score_in(self._evaluator, X)

    def _score_in(self, evaluator: Evaluator, X: FloatArray) -> Scores:
        scorer = self._scorer if evaluator is self._evaluator else self._scorer_of(evaluator)
        n_obj, extras = self.n_obj, None
        if self._has_functions:
            size = max(1, _CELLS_A_BATCH // self._site.n_cells)
            scores = np.empty((len(X), n_obj + self.n_ieq_constr))
            for first in range(0, len(X), size):
                rows = slice(first, first + size)
                scores[rows] = self._score_with_functions(scorer, X[rows])
        else:
            table, scores = scorer.by_period(X)
            extras = {
                "period_F": table[:, :n_obj],
                "period_violation": table[:, n_obj:].sum(axis=1),
            }
        return Scores(scores[:, :n_obj].copy(), scores[:, n_obj:].copy(), extras=extras)

    def _bind_point(self, x: FloatArray) -> Callable[[], FloatArray]:
        scorer = self._scorer
        _, steps, outcome, _, totals = scorer.bind(x[None])
        fitness = totals[0]

        def score() -> FloatArray:
            run(steps)
            return fitness.copy()

        def score_with_functions() -> FloatArray:
            return self._with_functions(score()[None], [self._columns_of(scorer, outcome)])[0]

        return score_with_functions if self._has_functions else score

    def _score_with_functions(self, scorer: Scorer, X: FloatArray) -> FloatArray:
        blocks: dict[int, LazyColumns] = {}

        def keep(first: int, outcome: Outcome) -> None:
            blocks[first] = self._columns_of(scorer, outcome)

        totals = scorer.by_period(X, keep)[1]
        return self._with_functions(totals, [blocks[first] for first in sorted(blocks)])

    def _columns_of(self, scorer: Scorer, outcome: Outcome) -> LazyColumns:
        if self._layout is None:
            self._layout = Layout(scorer.evaluator, outcome)
        return LazyColumns(self._layout, outcome)

    def _with_functions(self, totals: FloatArray, blocks: list[LazyColumns]) -> FloatArray:
        """The objectives and then the constraints, given the built-in ones."""
        batch = Batch([(block.n_candidates, block) for block in blocks], blocks[0].layout.like)
        if self._pays_extra:
            cost = totals[:, self._built_in.index(accounts.COST)]
            cost += sum(values_of(self._extra_costs, batch))
        scores = np.empty((len(totals), len(self._order)))
        scores[:, : totals.shape[1]] = totals
        for column, values in enumerate(values_of(self._functions, batch), totals.shape[1]):
            scores[:, column] = values
        return scores.take(self._order, 1)

    def _definition(self) -> object:
        site = definition_of(self.microgrid, self._site.timeline)
        choices = {"objectives": self.objective_names, "repair": self.repair, "form": self.form}
        extra = {"extra_costs": [*map(label_of, self._extra_costs)]} if self._pays_extra else {}
        return {"site": site} | choices | extra

    def _first_release_data(self) -> object:
        data = first_release_data(self._site, self._evaluator.flows)
        return [*data, self.objective_names, self.repair]

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        from pymg_problems.dispatch.exact.front import solve_exactly

        if self._pays_extra:
            raise NoExactSolverError(
                "The exact solver cannot see inside extra_costs. Use a search."
            )
        if len(self._built_in) < self.n_obj:
            raise NoExactSolverError("The exact solver cannot see inside an objective function.")
        optimum = solve_exactly(self._of_schedules, self._built_in, time_limit_s)
        excess = self._score_in(self._of_schedules, optimum.X).G if self._constraints else None
        if excess is not None and (excess > 0).any():
            raise NoExactSolverError(
                "The exact solver cannot see inside a constraint function, and the optimum "
                "without it breaks it."
            )
        return optimum

    def _baseline_value(self) -> float | None:
        """The summary's `baseline_cost`, unless the site breaks a limit with no control."""
        if self._objectives[0] != "cost":
            return None
        baseline = baseline_of(self._site, self._with_extra_costs)
        return None if baseline.broken_limits else baseline.cost

    def _points_of(self, optimum: Optimum) -> tuple[FloatArray, FloatArray]:
        if self._evaluator is self._of_schedules:
            return super()._points_of(optimum)
        schedules = np.ascontiguousarray(optimum.X)
        plan, controls, _ = self._of_schedules.form.decode(schedules, repair=True)
        encode = self._evaluator.form.encode
        X = np.array(list(map(encode, plan.power_kw, controls, plan.on, plan.heat_kw)))
        # Gaps are to the site's optimum, should the compact point fall short of it.
        own, true = self._score(X).F, self._score_in(self._of_schedules, schedules).F
        return X, np.where(np.isclose(own, true, rtol=1e-6), own, true)

    def encode(self, schedule: pd.DataFrame) -> FloatArray:
        """The `x` of a table like `schedule`'s, from either form or from elsewhere.

        It reads the units' powers, and any on/off states, setpoints and taps. What breaks a limit
        is repaired, and the compact form dispatches the units that `x` does not steer afresh.
        """
        form = self._evaluator.form
        return form.encode(*decisions_in(schedule, form))

    def schedule(self, x: ArrayLike) -> pd.DataFrame:
        return self._with_extra_costs(self._table(x))

    def _table(self, x: ArrayLike) -> pd.DataFrame:
        """As the user's functions see it."""
        outcome = self._evaluator.run(self._one_row(x), self.repair)
        return label_for_plots(self._site, schedule_table(self._evaluator, outcome, 0))

    def _with_extra_costs(self, table: pd.DataFrame) -> pd.DataFrame:
        amounts = [value_for(function, table.copy()) for function in self._extra_costs]
        return with_extra_cost(table, sum(amounts)) if amounts else table

    def summary(self, x: ArrayLike) -> pd.Series:
        """The cost by part, the savings against a baseline, and the site's energy figures.

        Costs are in the currency of the site's prices. `attrs` holds "baseline", which says in
        words what the savings are measured against, "binding_hours", the hours for which each
        limit binds, and "warnings" and "notes". It runs `verify`, and so pandapower on a network.
        """
        return assess(self, x).summary()

    def verify(self, x: ArrayLike) -> Verification:
        """Recompute the batteries' states and every limit, with `pandapower.runpp` on a network."""
        schedule = self._table(x)
        report = recheck(self._site, schedule)
        if self._pays_extra:  # The functions see one table here, and a batch in the evaluation.
            found = self._with_extra_costs(schedule)["cost"].to_numpy()
            stated = self._score(self._one_row(x)).F[0, self._objectives.index("cost")]
            report._compare("cost", stated, found.sum(), 1e-9 * abs(found).sum())
        for function in self._constraints:
            if not (excess := value_for(function, schedule)) <= 0:
                report.violations[label_of(function)] = excess
                report.messages.append(f"{label_of(function)}: by {excess:.4g}")
        return report

    def power_flows(self, x: ArrayLike) -> pd.DataFrame:
        """Each bus's voltage, each branch's loading and each source's reactive power."""
        site = self._site
        if site.feeder is None:
            raise InputError(f"{self.name()} has no network, and so no power flows.")
        return flow_table(site.feeder, site.fleets, self.schedule(x), TOLERANCE * site.scale_kw)

    def to_pandapower(self, x: ArrayLike) -> Net:
        """A copy of the net with the components in it, and controllers that play the schedule.

        `pandapower.timeseries.run_timeseries` takes it, with the periods as time steps.
        """
        if self._site.feeder is None:
            raise InputError(f"{self.name()} has no network to write a schedule into.")
        feeder, schedule = self._site.feeder, self.schedule(x)
        net, profiles = net_with_profiles(feeder, self._site.fleets, schedule)
        profiles += enforce_reactive_limits(feeder, net, schedule)
        set_period(net, profiles, 0)
        add_controllers(net, profiles)
        return net


def assess(problem: DispatchProblem, x: ArrayLike) -> Assessment:
    """All that is told of one point, with each part worked out once."""
    found = problem._site, problem.schedule(x), problem.verify(x), lambda: problem.power_flows(x)
    return Assessment(*found, problem._with_extra_costs)
