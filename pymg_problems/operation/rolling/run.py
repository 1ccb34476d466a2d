"""`operate`: the loop of a rolling horizon, and the checks of its arguments."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pymoo.core.algorithm import Algorithm

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch.site import Site
from pymg_problems.operation.rolling.applying import apply_period
from pymg_problems.operation.rolling.forecast import Forecaster, ForecastFunction
from pymg_problems.operation.rolling.log import Plan
from pymg_problems.operation.rolling.planners import ExactPlanner, SearchPlanner
from pymg_problems.operation.rolling.result import Operation, Settings, late_in_words
from pymg_problems.operation.rolling.window import Course, Window
from pymg_problems.parts.microgrid import Microgrid

EVALS, SEED = 2_000, 1
_NOTHING = 1e-6  # As a state of charge, or a share of the load.


def operate(
    microgrid: Microgrid,
    horizon_hours: float = 24,
    forecast: str | ForecastFunction = "persistence",
    *,
    replan_hours: float | None = None,
    algorithm: Any = "exact",
    evals: int | None = None,
    seed: int | None = None,
    end_soc: float | None = None,
    history: pd.DataFrame | None = None,
    time_limit_s: float = 300.0,
    progress: Callable[[int], object] | None = None,
) -> Operation:
    """Run a site at least cost on a rolling horizon: forecast, plan, apply, and repeat.

    The site's series are what really happens. Loads and renewables are forecast, and prices and
    limits are known. Ctrl-C ends the run, and gives the periods that were done.

    Args:
        horizon_hours: how far each plan looks ahead, rounded up to whole periods.
        forecast: "persistence", in which the last day repeats, "perfect", or a function of
            `(past, times)`. `past` is a DataFrame of the series so far. The function returns a
            DataFrame, a dict or an array with a row for each of `times`.
        replan_hours: how much of each plan is applied. By default an hour, or one longer period.
        algorithm: "exact", or a pymoo algorithm such as `pymg_algorithms.get_algorithm("auto")`.
        evals: an algorithm's budget for each plan, by default 2,000.
        seed: an algorithm's seed, by default its own or 1.
        end_soc: the charge that each battery aims for at a window's end. By default its
            `soc_final`, if it has one.
        history: the series in the periods just before the horizon, for the first forecasts.
        time_limit_s: for each use of the exact solver.
        progress: called with the number of periods done, after each.

    Returns:
        An `Operation`, with `cost`, `schedule`, `windows`, `verify()` and `summary()`.
    """
    if not isinstance(microgrid, Microgrid):
        hint = " Give its .microgrid." * hasattr(microgrid, "microgrid")
        raise InputError(f"operate takes a Microgrid, not a {type(microgrid).__name__}.{hint}")
    mistakes = [
        *_number_mistakes(horizon_hours, replan_hours, time_limit_s, end_soc, microgrid),
        *_planner_mistakes(algorithm, evals, seed, microgrid),
    ]
    if progress is not None and not callable(progress):
        mistakes.append("progress must be a function of the number of periods done, such as print.")
    if mistakes:
        raise InputError("\n".join(mistakes))
    course = Course(Site(microgrid), end_soc)
    timeline, log = course.site.timeline, course.log
    n_ahead, n_applied = (
        max(math.ceil(round(min(hours / timeline.step_hours, timeline.n_periods), 9)), 1)
        for hours in (horizon_hours, replan_hours or min(horizon_hours, 1))
    )
    if end_soc is not None and n_ahead == timeline.n_periods:
        warnings.warn(
            "end_soc has no effect, as every window ends with the horizon. For the charge at that "
            "end, give the battery a soc_final.",
            stacklevel=2,
        )
    forecaster = Forecaster(forecast, course.series, timeline, history)
    exact = ExactPlanner(course, time_limit_s)
    planner: ExactPlanner | SearchPlanner = exact
    if isinstance(algorithm, Algorithm):
        seed = next(given for given in (seed, algorithm.seed, SEED) if given is not None)
        planner = SearchPlanner(algorithm, evals or EVALS, seed)

    planned, n_late, expected = {}, 0, np.empty_like(course.series.actual)
    with contextlib.suppress(KeyboardInterrupt):
        for first in range(0, timeline.n_periods, n_applied):
            n_late_before = exact.n_late
            values = forecaster(first, min(first + n_ahead, timeline.n_periods))
            with deadline.solving():
                window = course.window(values)
                plan = _plan(course, planner, window, values)
            planned[first] = plan.keeps_limits
            for row in values[:n_applied]:
                expected[log.n_done] = row
                with deadline.solving():
                    step = apply_period(course, window, plan, exact)
                log.add(step)
                if progress:
                    progress(log.n_done)
            n_late += exact.n_late > n_late_before
    if n_late:
        warnings.warn(late_in_words(n_late, time_limit_s), stacklevel=2)
    ahead, applied, earlier = (
        n * timeline.step_hours for n in (n_ahead, n_applied, forecaster.n_earlier)
    )
    settings = Settings(forecaster.name, planner.name, ahead, applied, earlier, time_limit_s)
    return Operation(course, settings, planned, expected, n_late)


def _plan(
    course: Course, planner: ExactPlanner | SearchPlanner, window: Window, values: FloatArray
) -> Plan:
    """The stores' aims are only wishes, which give way before any load does."""
    aiming = None
    for aim in course.aims(window):
        aiming = planner.plan(course.window(values, aim)) or aiming
        if aiming and not _shed_kw(window, aiming):
            return aiming
    plan = planner.plan(window)
    if aiming and (not plan or _shed_kw(window, aiming) <= _shed_kw(window, plan) * (1 + _NOTHING)):
        return aiming
    return plan or planner.nearest_plan(window)


def _shed_kw(window: Window, plan: Plan) -> float:
    shed_kw = float(plan.power_kw[:, window.units.shedding.first :].sum())
    return shed_kw * (shed_kw > _NOTHING * window.scale_kw)


def _is_number(value: Any, kind: type = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _number_mistakes(
    horizon_hours: Any, replan_hours: Any, time_limit_s: Any, end_soc: Any, microgrid: Microgrid
) -> Iterator[str]:
    spans = {"horizon_hours": horizon_hours, "time_limit_s": time_limit_s}
    spans |= {} if replan_hours is None else {"replan_hours": replan_hours}
    wrong = [name for name, value in spans.items() if not (_is_number(value) and value > 0)]
    for name in wrong:
        yield f"{name} is {spans[name]!r}, but it must be a number above 0."
    if not wrong and (replan_hours or 0) > horizon_hours:
        yield (
            f"replan_hours ({replan_hours:g}) is above horizon_hours ({horizon_hours:g}), so a "
            "plan would run out before the next is made. Lower it."
        )
    if end_soc is not None and not (_is_number(end_soc) and 0 <= end_soc <= 1):
        yield f"end_soc is {end_soc!r}, but it is a fraction between 0 and 1."
    elif end_soc is not None and not (microgrid.batteries or microgrid.network):
        yield "end_soc is for batteries, and the site has none. Leave it out."
    elif end_soc is not None:
        for battery in microgrid.batteries:
            if end_soc > (most := float(np.max(battery.soc_max))):
                yield f"end_soc is above the soc_max of {battery._place}. Give at most {most:g}."


def _planner_mistakes(algorithm: Any, evals: Any, seed: Any, microgrid: Microgrid) -> Iterator[str]:
    if isinstance(algorithm, str) and algorithm == "exact":
        if evals is not None or seed is not None:
            yield "evals and seed are for a search. Give an algorithm, or leave them out."
        if microgrid.network and microgrid.network.backend == "pandapower":
            yield (
                'network: the exact solver cannot plan a net with backend="pandapower". Give an '
                "algorithm, or leave backend out."
            )
    elif isinstance(algorithm, str):
        yield (
            f'algorithm is "{algorithm}", but only "exact" goes by name here. '
            f'Give pymg_algorithms.get_algorithm("{algorithm}").'
        )
    elif not isinstance(algorithm, Algorithm):
        yield (
            f'algorithm is a {type(algorithm).__name__}, but it must be "exact" or a pymoo '
            "algorithm object. Wrap one of pygmo's with pymg_algorithms.from_pygmo."
        )
    elif algorithm.is_initialized:
        yield f"This {type(algorithm).__name__} has run already. Give operate a new one."
    elif hasattr(algorithm, "evolve") and algorithm.sampling is not None:
        yield "The algorithm has a sampling, but each search starts from the last plan. Remove it."
    for name, value, least in (("evals", evals, 1), ("seed", seed, 0)):
        if value is not None and not (_is_number(value, Integral) and value >= least):
            yield f"{name} is {value!r}, but it must be a whole number of at least {least}."
