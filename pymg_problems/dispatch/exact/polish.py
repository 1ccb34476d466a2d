"""Improve a schedule that was found elsewhere, with the user's functions as cutting planes.

This is Marsten, Hogan and Blankenship's boxstep method (doi:10.1287/opre.23.3.389). The solver
keeps every limit of the site, and sees each function through its slopes at the points so far.
"""

from collections.abc import Callable, Iterator
from typing import Any

import casadi
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.differences import central_differences
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.on_phases import solver_for
from pymg_problems.dispatch.exact.solver import Solver
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.numeric.program import Program
from pymg_problems.parts.terms import include

Functions = Callable[[FloatArray], FloatArray]
"""For rows of `x` that are not repaired: what is added to the objective, then the constraints."""

_MOST_STEPS, _MOST_PLANES, _MOST_VARIABLES = 200, 40, 4_000
_ASIDE = 2e-5  # Of a variable's range. Slopes are taken this far from a point, and so from a kink.
_MARGIN = 1e-9  # Of a constraint's reach, by which a step keeps inside it.
_PENALTY = 1e3  # The objective's size times this is the price of a constraint's whole reach.
_SMALLEST_BOX, _SMALL_GAIN = 1e-5, 1e-7


def _solver(evaluator: Evaluator, objective: int) -> Solver:
    return solver_for(evaluator, [objective])


def polished(evaluator: Evaluator, objective: int, x: FloatArray) -> Iterator[FloatArray]:
    """The optimum with the either-or choices of `x`, if it is found."""
    if point := _solver(evaluator, objective).polished(np.ones(1), x):
        yield point.x


def solved_from(evaluator: Evaluator, objective: int, x: FloatArray) -> tuple[FloatArray, float]:
    """The solver's best point when it has a feasible `x` to beat, and its bound."""
    point = _solver(evaluator, objective).solve_from(np.ones(1), x)
    return (point.x, point.bound) if point else (x, -np.inf)


class _Planes:
    """Tangents of the functions in the units' powers."""

    def __init__(self, form: ScheduleForm, functions: Functions) -> None:
        self._form, self._functions, self._random = form, functions, np.random.default_rng(0)
        self._at = np.flatnonzero(form.series < len(form.site.parts))
        self._span = (form.upper - form.lower)[self._at]
        self._heights: list[FloatArray] = []
        self._slopes: list[FloatArray] = []

    def add(self, x: FloatArray) -> bool:
        """Whether the functions are finite there."""
        form, at, near = self._form, self._at, x.copy()
        lower, upper, aside = form.lower[at], form.upper[at], _ASIDE * self._span
        near[at] = x[at].clip(lower + aside, upper - aside)
        near[at] += aside * self._random.uniform(-0.9, 0.9, len(at))

        def fitness(flat: FloatArray) -> FloatArray:
            X = np.tile(near, (flat.size // len(at), 1))
            X[:, at] = flat.reshape(len(X), -1)
            values = []
            for rows in np.array_split(X, 1 + len(X) // 64):
                deadline.check()
                values.append(self._functions(rows))
            return np.vstack(values)

        value = fitness(near[at])[0]
        slopes = central_differences(fitness, near[at], lower, upper, len(at), len(value))
        if is_finite := bool(np.isfinite(slopes).all() and np.isfinite(value).all()):
            self._heights = [*self._heights, value - slopes @ near[at]][-_MOST_PLANES:]
            self._slopes = [*self._slopes, slopes][-_MOST_PLANES:]
        return is_finite

    def write(self, program: Program, x: FloatArray, box: float, size: float) -> Any:
        """Keep the powers within `box` of `x`, as a share of their ranges. Gives the cost."""
        form, site, at, centre = self._form, self._form.site, self._at, x[self._at]
        symbols = {name: program.symbol(name) for name in program.names()}
        power_kw = casadi.horzcat(*(f.power_in(symbols) for f in site.fleets if f.units))
        cells = (form.series * site.timeline.n_periods + form.period)[at]
        powers = casadi.vec(power_kw)[cells.tolist()] * casadi.DM(site.signs[form.series[at]])
        if box < 1:
            reach = box * self._span
            program.require((centre - reach)[:, None], powers, (centre + reach)[:, None])
        heights, slopes, value = np.array(self._heights), np.array(self._slopes), self._value(x)
        # A function need not be convex, so no plane may pass above it at the centre.
        heights -= np.maximum(heights + slopes @ centre - value, 0)
        reach = np.maximum((abs(slopes) @ self._span).max(axis=0), 1e-300)
        heights[:, 1:] += _MARGIN * reach[1:]
        model, is_cost = LinearModel(), np.arange(len(value)) == 0
        given = model.columns(form.lower[at], form.upper[at])
        prices, least = np.where(is_cost, 1, _PENALTY * size), np.where(is_cost, -np.inf, 0)
        above = model.columns(least, np.full(len(value), np.inf), prices)
        unit = np.where(is_cost, 1.0, reach)
        rows = model.rows(heights.shape, -np.inf, -heights / unit)
        model.enter(rows[..., None], given, slopes / unit[:, None])
        model.enter(rows, above, -1.0)
        return include(program, model, powers, "functions", "no_integers")

    def _value(self, x: FloatArray) -> FloatArray:
        return self._functions(x[None])[0]


def with_functions(
    evaluator: Evaluator,
    objective: int,
    weight: float,
    functions: Functions,
    score: Callable[[FloatArray], tuple[float, float]],
    x: FloatArray,
) -> Iterator[FloatArray]:
    """Ever better points for `weight` times a built-in objective, with the `functions`.

    `score` gives a point's violation and its true objective.
    """
    form = evaluator.form
    assert isinstance(form, ScheduleForm)
    if not 0 < (form.series < len(form.site.parts)).sum() <= _MOST_VARIABLES:
        return
    planes, best, box, ones = _Planes(form, functions), score(x), 1.0, np.ones(1)
    if not planes.add(x):
        return

    def extend(program: Program) -> None:
        cost = planes.write(program, x, box, max(abs(best[1]), 1.0))
        program.objectives = [weight * program.objectives[0] + cost]

    for _ in range(_MOST_STEPS):
        solver = _solver(evaluator, objective)
        solver.extend = extend
        if solver.is_linear:  # The integers may then change too.
            with deadline.limited(deadline.seconds_left() / 3, max(deadline.wanted_gap(), 1e-5)):
                point = solver.solve(ones, np.full(1, np.inf))
        else:
            point = solver.polished(ones, x)
        step = 1.0 if point is None else np.max(abs(point.x - x) / (form.upper - form.lower))
        if point and (new := score(point.x)) < best:
            is_small = not best[0] and best[1] - new[1] < _SMALL_GAIN * abs(new[1])
            x, best, box = point.x, new, box / 4 if is_small else min(1.5 * box, 1.0)
            yield x
        else:
            box *= 0.7 if point else 0.1
        if min(box, step) < _SMALLEST_BOX or not deadline.seconds_left():
            return
        if point:
            planes.add(point.x)
