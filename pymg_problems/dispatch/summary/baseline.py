"""The same site with no control, which savings are measured against.

A rule asks for each unit's power, and the schedule form's repair and accounts do the rest. So the
baseline keeps the same ramps, and pays the same prices and losses, as any schedule.
"""

import operator
import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.figures import site_figures
from pymg_problems.dispatch.table import schedule_table
from pymg_problems.network import readout
from pymg_problems.parts.audit import TOLERANCE
from pymg_problems.parts.feeder.flows import make_flows

_PASSES_FOR_LOSSES = 3


class Baseline(NamedTuple):
    description: str
    site: Site
    """With its stores held idle."""
    schedule: pd.DataFrame
    figures: dict[str, float]
    """As `site_figures` gives them."""
    broken_limits: list[str]
    """Those of `accounts.LIMITS` that it fails. If there are any, its cost is no fair match."""

    @property
    def cost(self) -> float:
        return self.figures["cost"]


def baseline_of(
    site: Site, with_extra_costs: Callable[[pd.DataFrame], pd.DataFrame] | None = None
) -> Baseline:
    """It takes one evaluation, or three on a network, and no solver."""
    plain = _uncontrolled(site)
    form = ScheduleForm(plain, make_flows(plain.feeder, plain.fleets) if plain.feeder else None)
    evaluator, controls = Evaluator(form), controls_as_they_stand(plain)
    losses_kw = np.zeros(plain.timeline.n_periods)
    for _ in range(_PASSES_FOR_LOSSES if plain.feeder else 1):
        power_kw, on = _wanted(plain, losses_kw)
        outcome = evaluator.run(form.encode(power_kw, controls, on)[None], repair=True)
        if plain.feeder:
            losses_kw = np.nan_to_num(outcome.checks[0, :, readout.LOSSES])
    schedule, worst = schedule_table(evaluator, outcome, 0), outcome.violations[0].max(axis=0)
    in_full_kw = site.sources_kw()
    for name, within_kw in plain.sources_kw().items():  # What an inverter clips is curtailed too.
        if f"{name}_curtailed_kw" in schedule:
            schedule[f"{name}_curtailed_kw"] += in_full_kw[name] - within_kw
    schedule = with_extra_costs(schedule) if with_extra_costs else schedule
    broken = [name for name, by in zip(accounts.LIMITS, worst, strict=True) if by > TOLERANCE]
    return Baseline(_in_words(site), plain, schedule, site_figures(plain, schedule), broken)


def _uncontrolled(site: Site) -> Site:
    def revise(parts: Sequence[Any]) -> Sequence[Any]:
        return reduce(lambda parts, fleet: fleet.uncontrolled(parts), site.fleets, parts)

    records = [p for fleet in site.fleets for p in fleet.parts if not hasattr(p, "table")]
    if all(map(operator.is_, records, revise(records))):
        return site
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The site itself gave them.
        return Site(site.microgrid, revise)


def _wanted(site: Site, losses_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The units' powers and the on/off states, with a row a period."""
    units = site.units
    power_kw = np.clip(0.0, units.lower_kw, units.upper_kw)
    short_kw = units.demand_kw + losses_kw - power_kw.sum(axis=1)
    for fleet in site.fleets:
        fleet.ask_uncontrolled(power_kw[:, fleet.first : fleet.stop], short_kw)
    for fleet in site.fleets:
        fleet.cover_uncontrolled(power_kw[:, fleet.first : fleet.stop], short_kw)
    return power_kw, 1.0 * (power_kw[:, units.generator_units] > 0)


def controls_as_they_stand(site: Site) -> FloatArray:
    settings = site.feeder.controls_as_they_stand() if site.feeder else np.empty(0)
    return np.tile(settings, (site.timeline.n_periods, 1))


def _in_words(site: Site) -> str:
    stores, *others = site.fleets
    others.sort(key=lambda fleet: fleet.leads != "supply")
    rules = [rule for fleet in (stores, *others) for rule in fleet.rules_uncontrolled(site)]
    *most, last = rules or ["nothing is dispatched"]
    return f"The same site with no control: {', '.join(most)}{', and ' * bool(most)}{last}."
