"""The fastest way back of a battery that starts outside its band, which then becomes its limit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import add_planned_once, add_site
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.program import Program, Values
from pymg_problems.parts.terms import Variant, times, total

_MOST_S = 20.0
_ROOM_FOR_LOSSES = 0.1  # Of the load.
_THROUGHPUT = 1e-4  # Its weight, which keeps a store from charging and discharging at once.
ViewOf = Callable[[Program, int], Any]


def hold_to_the_way_back(
    site: Site, scenarios: Sequence[Site] = (), view_of: ViewOf = lambda program, _: program
) -> FloatArray:
    """Widen the bands of `site` and its scenarios to it. Gives the states of charge on the way."""
    stores, sites = site.units.stores, [site, *scenarios]
    periods = np.arange(1, site.timeline.n_periods + 1)[:, None]
    # It goes no further out than it was at the horizon's start, or is at a window's.
    starts = np.array([stores.soc_initial, site.stores.stated.soc_initial])
    at_rest = starts.min(axis=0) * stores.kept**periods
    soc = np.where(site.stores.outside > 0, starts.max(axis=0), at_rest)
    for one in sites:
        one.widen_band(soc)
    is_charging = bool(site.feeder) and (site.stores.outside < 0).any()
    with deadline.limited(_MOST_S, gap=0.0), deadline.unreported():
        for losses_share in [_ROOM_FOR_LOSSES] * int(is_charging) + [0.0]:
            values = _solve(site, scenarios or [site], view_of, losses_share, False)
            if values and np.minimum(values["charge"], values["discharge"]).max() > 1e-7:
                values = _solve(site, scenarios or [site], view_of, losses_share, True)
            if values:
                soc = values["soc"] + 1e-9 * site.stores.outside
                break
    for one in sites:
        one.widen_band(soc)
    return soc


def _solve(
    site: Site, scenarios: Sequence[Site], view_of: ViewOf, losses_share: float, exclusive: bool
) -> Values | None:
    """Minimise the kWh outside the bands, summed over the periods, and shed nothing for it."""
    program, stores, n_periods = Program(np.inf), site.stores, site.timeline.n_periods
    once, objective = add_planned_once(program, site, Variant(exclusive=exclusive)), 0
    for index, scenario in enumerate(scenarios):
        view, losses_kw = view_of(program, index), losses_share * scenario.load_kw[:, None]
        variant = Variant(losses_kw=losses_kw, sliced=True)
        add_site(view, Evaluator(ScheduleForm(scenario, None)), variant, once)
        if scenario.loads.units:
            objective += total(view.symbol("shed"), 10 * n_periods * site.timeline.step_hours)
    stated, side = stores.stated, stores.outside
    beyond = program.variable("beyond", stated.soc_min.shape, 0, np.inf)
    limit = np.where(side < 0, stated.soc_min, stated.soc_max)
    program.require(-np.inf, times(program.symbol("soc"), side) - beyond, side * limit)
    objective += total(beyond, site.timeline.step_hours / stated.soc_gain_per_kw)
    objective += total(program.symbol("charge") + program.symbol("discharge"), _THROUGHPUT)
    program.objectives = [objective]
    solution = program.solve(np.ones(1))
    return solution.values if solution else None
