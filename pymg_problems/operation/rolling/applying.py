"""One period of a plan, applied to what really happens.

The units follow the plan, and the grid takes the forecast's error in the direction in which it
was to trade. What it cannot take, or could only at a new peak or a negative price, the schedule
form's repair shares out among the units.
"""

import math
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.units import GRID
from pymg_problems.operation.rolling.log import Plan
from pymg_problems.operation.rolling.planners import ExactPlanner
from pymg_problems.operation.rolling.window import Course, Window
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.storage.kernel import StorageArrays

_NOTHING = 1e-6  # Of the load.
_HOURS_TO_REFILL = 4


def play(site: Site, flows: Flows | None, plan: Plan, repair: bool) -> tuple[Evaluator, Outcome]:
    """No generator closes an island's balance unasked, so that its batteries come first."""
    if not (site.feeder or site.units.surplus_rule.applies):
        site = site.with_units(swing=GRID)
    if site.heat:
        site = site.with_heat(site.heat.without_closer())
    evaluator = Evaluator(ScheduleForm(site, flows))
    x = evaluator.form.encode(plan.power_kw, plan.controls, plan.on, plan.heat_kw)
    return evaluator, evaluator.run(x[None], repair)


def _repaired(step: Window, wanted: Plan) -> tuple[Plan, Outcome]:
    evaluator, outcome = play(step, step.flows, wanted, repair=True)
    return Plan.of(outcome, evaluator.slack), outcome


def apply_period(course: Course, window: Window, plan: Plan, exact: ExactPlanner) -> Outcome:
    """The next period. `window` has the forecast that `plan` was made for, and no aim."""
    now = course.log.n_done
    row, actual = now - window.first, course.series.actual[now : now + 1]
    # The window's floor also knows how little sun is expected, where a battery depends on it.
    floor = window.units.stores.floor[row]
    step = course.window(actual, floor)
    wanted = Plan(*(array[row : row + 1] for array in plan.arrays()))
    wanted = wanted._replace(power_kw=_wanted_kw(step, window, plan, row)[None])
    done, outcome = _repaired(step, wanted)

    least_kw, most_kw = _harmless_exchange_kw(step, window, plan, row)
    nothing_kw = _NOTHING * step.scale_kw
    if not least_kw - nothing_kw <= done.exchange_kw[0] <= most_kw + nothing_kw:
        held = _repaired(_held_within(step, done, least_kw, most_kw), done)[0]
        done, outcome = _repaired(step, held)
    if done.keeps_limits:
        return outcome

    # The repair is blind to a network's limits, and tries only one order of the units.
    for aim in (outcome.schedules.soc[0, 0], floor)[not len(floor) :]:
        if (other := exact.plan(course.window(actual, aim))) is not None:
            mended, other_outcome = _repaired(step, other)
            if mended.keeps_limits:
                return other_outcome
    if done.exchange_kw[0] > step.units.grid.max_import_kw[0] + nothing_kw:
        return _repaired(_in_a_shortage(step), done)[1]
    return outcome


def _in_a_shortage(step: Window) -> Window:
    """The reserve is used, and no battery has to charge, before any load is lost."""
    groups, stores = step.units.groups, step.units.stores
    high_kw = np.where(np.arange(len(groups.member)) == groups.reserve, np.inf, groups.high_kw)
    at_rest = np.where(step.signs[: len(stores.kept)] > 0, stores.kept * stores.soc_initial, np.inf)
    stores = stores._replace(floor=np.minimum(stores.floor, at_rest))
    return step.with_units(groups=groups._replace(high_kw=high_kw), stores=stores)


def _wanted_kw(step: Window, window: Window, plan: Plan, row: int) -> FloatArray:
    """Renewables that the plan used in full give what they can. Any others follow the load."""
    most_kw, planned_kw, grid = step.units.upper_kw[0], plan.power_kw[row], step.units.grid
    renewables, shed = (
        slice(f.first, f.stop) for f in (step.units.renewables, step.units.shedding)
    )
    nothing_kw, wanted_kw = _NOTHING * step.scale_kw, planned_kw.copy()
    is_full = planned_kw >= window.units.upper_kw[row] - nothing_kw
    wanted_kw[renewables] = np.where(is_full, most_kw, planned_kw)[renewables]
    wanted_kw[renewables.start :] = np.minimum(wanted_kw, most_kw)[renewables.start :]
    error_kw = step.units.demand_kw[0] - window.units.demand_kw[row]
    error_kw -= (wanted_kw - planned_kw).sum()
    error_kw -= _move(wanted_kw[renewables], wanted_kw[renewables], most_kw[renewables], error_kw)
    error_kw -= _move(wanted_kw[shed], 0.0, wanted_kw[shed], error_kw)

    # A plan that does not buy, or sell, values stored energy between the two prices.
    if abs(error_kw) > nothing_kw and grid.buy_price[0] > grid.sell_price[0]:
        meant_kw = plan.exchange_kw[row]
        exchange_kw = meant_kw + error_kw
        is_kept = exchange_kw > 0 and _grid_runs_short_soon(window, plan, row)
        if np.sign(exchange_kw) * meant_kw <= nothing_kw and not is_kept:
            batteries = slice(int((step.signs[: step.units.generators.first] > 0).sum()))
            low_kw, high_kw = (ends[batteries] for ends in _stores_range_kw(step.units.stores))
            _move(wanted_kw[batteries], low_kw, high_kw, exchange_kw)
    return wanted_kw


def _grid_runs_short_soon(window: Window, plan: Plan, row: int) -> bool:
    """As before an outage. Stored energy that was spent to save money could then cost load."""
    soon = slice(row + 1, row + 1 + math.ceil(_HOURS_TO_REFILL / window.timeline.step_hours))
    room_kw = window.units.grid.max_import_kw[soon] - plan.exchange_kw[soon]
    return bool((room_kw <= _NOTHING * window.scale_kw).any())


def _move(power_kw: FloatArray, low_kw: Any, high_kw: Any, by_kw: float) -> float:
    """Change `power_kw` by `by_kw` in all, in proportion to the room. Gives the change made."""
    room_kw = np.maximum(high_kw - power_kw, 0) if by_kw > 0 else np.minimum(low_kw - power_kw, 0)
    change_kw = room_kw * min(by_kw / (room_kw.sum() or 1.0), 1.0)
    power_kw += change_kw
    return float(change_kw.sum())


def _stores_range_kw(stores: StorageArrays) -> FloatArray:
    """The least and the most that each can give in the first period."""
    spare = stores.kept * stores.soc_initial - np.array([stores.ceiling[0], stores.floor[0]])
    power_kw = spare / np.where(spare > 0, stores.soc_drop_per_kw, stores.soc_gain_per_kw)
    return np.clip(power_kw, -stores.max_charge_kw[0], stores.max_discharge_kw[0])


def _harmless_exchange_kw(
    step: Window, window: Window, plan: Plan, row: int
) -> tuple[float, float]:
    """Beyond these, the error would be sold at a loss, or raise a peak above the plan's."""
    least_kw = min(plan.exchange_kw[row], 0) if step.units.grid.sell_price[0] < 0 else -np.inf
    if _grid_runs_short_soon(window, plan, row):
        return least_kw, np.inf
    planned = [peak for peak in window.link.billing.peaks if row in peak.periods]
    peaks_kw = [
        max(now.reached, plan.exchange_kw[peak.periods].max())
        for now, peak in zip(step.link.billing.peaks, planned, strict=True)
    ]
    return least_kw, min(peaks_kw, default=np.inf)


def _held_within(step: Window, done: Plan, least_kw: float, most_kw: float) -> Window:
    """With a narrower link, for whose sake no generator starts and no more load is shed."""
    units, upper_kw = step.units, step.units.upper_kw.copy()
    upper_kw[:, units.shedding.first :] = done.power_kw[:, units.shedding.first :]
    grid = units.grid._replace(
        max_import_kw=np.minimum(units.grid.max_import_kw, most_kw),
        max_export_kw=np.minimum(units.grid.max_export_kw, -least_kw),
    )
    generators = units.generators._replace(may_start=units.generators.may_start * done.on)
    return step.with_units(grid=grid, generators=generators, upper_kw=upper_kw)
