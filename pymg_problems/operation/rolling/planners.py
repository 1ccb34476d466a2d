"""What plans a window: the exact solver, or a search that starts from its last plan."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.sampling import Sampling
from pymoo.operators.sampling.rnd import FloatRandomSampling

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.on_phases import solver_for
from pymg_problems.dispatch.problem import DispatchProblem
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.baseline import controls_as_they_stand
from pymg_problems.operation.rolling.log import Plan
from pymg_problems.operation.rolling.sliced import SlicedModel
from pymg_problems.operation.rolling.window import Course, Window
from pymg_problems.parts.feeder.flows import PandapowerFlows
from pymg_problems.parts.microgrid import Microgrid

_GAP_WITH_CURVES = 1e-3  # A closer proof can take minutes, and a forecast is far rougher.


def _idle_plan(window: Window) -> Plan:
    """Nothing is asked for but the renewables' power, so the repair does all the rest."""
    units = window.units
    renewables = slice(units.renewables.first, units.renewables.stop)
    power_kw = np.clip(0.0, units.lower_kw, units.upper_kw)
    power_kw[:, renewables] = units.upper_kw[:, renewables]
    form = ScheduleForm(window, window.flows)
    x = form.encode(power_kw, controls_as_they_stand(window), window.generators.state_range()[0])
    return Plan.of(Evaluator(form).run(x[None], repair=True), form.slack)


class ExactPlanner:
    name = "exact"

    def __init__(self, course: Course, time_limit_s: float) -> None:
        self._course, self._time_limit_s = course, time_limit_s
        self._n_late = 0
        self._is_sliced = all(fleet.is_sliceable for fleet in course.site.fleets)
        site = course.site
        has_curves = site.units.stores.bends.size or site.generators.has_bands().any()
        is_slow = has_curves or any(fleet.is_relaxed for fleet in site.fleets)
        self._gap = _GAP_WITH_CURVES if is_slow else None

    @cached_property
    def _sliced(self) -> SlicedModel:
        return SlicedModel(self._course, self._time_limit_s)

    @property
    def n_late(self) -> int:
        """The solves that the time limit ended."""
        return self._n_late + (self._sliced.n_late if "_sliced" in vars(self) else 0)

    def plan(self, window: Window) -> Plan | None:
        """None unless it keeps every limit."""
        if self._is_sliced:
            model = self._sliced  # Built once for all windows, and so on no window's time.
            with deadline.solving(self._time_limit_s), deadline.limited(gap=self._gap):
                return model.plan(window)
        if isinstance(window.flows, PandapowerFlows):
            return None
        evaluator = Evaluator(ScheduleForm(window, window.flows))
        with deadline.solving(self._time_limit_s), deadline.limited(gap=self._gap):
            solver = solver_for(evaluator, [accounts.COST])
            point = solver.solve(np.ones(1), np.full(1, np.inf))
        self._n_late += solver.out_of_time
        return point and Plan.of(evaluator.run(point.x[None], repair=False), evaluator.slack)

    def nearest_plan(self, window: Window) -> Plan:
        """For a window that cannot be served. It leaves out any network."""
        model = self._sliced
        with deadline.solving(self._time_limit_s), deadline.limited(gap=self._gap):
            plan = model.nearest_plan(window) or _idle_plan(window)
        return plan._replace(controls=controls_as_they_stand(window), keeps_limits=False)


class WindowProblem(DispatchProblem):
    """What an algorithm sees: the compact form of one window."""

    def __init__(self, window: Window) -> None:
        self._window = window
        super().__init__(window.microgrid, form="compact")

    def _make_site(self, microgrid: Microgrid) -> Site:
        return self._window

    def x_of(self, plan: Plan) -> FloatArray:
        units = self._window.units
        power_kw = np.clip(plan.power_kw, units.lower_kw, units.upper_kw)
        x = self._evaluator.form.encode(power_kw, plan.controls, plan.on, plan.heat_kw)
        return np.clip(x, self.xl, self.xu)

    def best_plan(self, X: FloatArray) -> Plan:
        scores = self._score(X := self._rows(X))
        assert scores.G is not None
        best = np.lexsort((scores.F[:, 0], np.maximum(scores.G, 0).sum(axis=1)))[:1]
        return Plan.of(self._evaluator.run(X[best], repair=True), self._evaluator.slack)


class SearchPlanner:
    def __init__(self, algorithm: Algorithm, evals: int, seed: int) -> None:
        self.name = getattr(algorithm, "get_name", lambda: type(algorithm).__name__)()
        self._algorithm, self._evals, self._rng = algorithm, evals, np.random.default_rng(seed)
        self._last: tuple[int, Plan] | None = None

    def plan(self, window: Window) -> Plan | None:
        if not len(ScheduleForm(window, window.flows).lower):
            plan = _idle_plan(window)
        else:
            problem = WindowProblem(window)
            starts = [(problem.xl + problem.xu) / 2]
            if self._last:
                # The new periods at the end get what the middle of the box would do.
                carried = _moved_on(*self._last, window.first, problem.best_plan(starts[0]))
                starts.insert(0, problem.x_of(carried))
            algorithm = _starting_from(self._algorithm, np.array(starts))
            seed = int(self._rng.integers(2**31))
            algorithm.setup(problem, termination=("n_eval", self._evals), seed=seed)
            algorithm.run()
            plan = problem.best_plan(np.vstack([*starts, *algorithm.opt.get("X")]))
        self._last = window.first, plan
        return plan if plan.keeps_limits else None

    def nearest_plan(self, window: Window) -> Plan:
        """The best that the last search found."""
        assert self._last
        return self._last[1]


def _moved_on(first: int, last: Plan, now: int, filler: Plan) -> Plan:
    def joined(old: Any, new: Any) -> Any:
        kept = old[now - first :][: len(new)]
        return np.concatenate([kept, new[len(kept) :]])

    return Plan(*map(joined, last.arrays(), filler.arrays()))


def _starting_from(algorithm: Any, starts: FloatArray) -> Any:
    """A fresh copy, whose first sample begins with `starts`."""
    algorithm = copy.deepcopy(algorithm)
    holder = getattr(algorithm, "initialization", algorithm)
    if hasattr(algorithm, "evolve"):  # Ours, and the guests, fill the sample up themselves.
        algorithm.sampling = starts
    elif hasattr(holder, "sampling"):
        holder.sampling = _WarmSampling(starts, holder.sampling)
    return algorithm


class _WarmSampling(Sampling):
    def __init__(self, starts: FloatArray, usual: Any) -> None:
        super().__init__()
        self._starts, self._usual = starts, usual if callable(usual) else FloatRandomSampling()

    def _do(self, problem: Any, n_samples: int, *args: Any, **kwargs: Any) -> FloatArray:
        X = self._usual(problem, n_samples, *args, **kwargs).get("X")
        starts, self._starts = self._starts, self._starts[:0]  # Some sample in every generation.
        return np.vstack([starts, X[len(starts) :]])[:n_samples]
