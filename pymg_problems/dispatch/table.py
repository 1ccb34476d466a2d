"""A schedule as a DataFrame."""

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.core.tables import balanced_table
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator, Outcome
from pymg_problems.dispatch.form import Form
from pymg_problems.parts.fleet import Column, Rows
from pymg_problems.parts.schedules import Decoded


def schedule_table(evaluator: Evaluator, outcome: Outcome, row: int) -> pd.DataFrame:
    index = evaluator.site.timeline.index()
    return balanced_table(index, *schedule_columns(evaluator, outcome, row))


def schedule_columns(
    evaluator: Evaluator, outcome: Outcome, row: Rows
) -> tuple[list[Column], list[Column], list[Column]]:
    """The demand, the supply and the states."""
    site, units = evaluator.site, evaluator.site.units
    demand, supply, states = site.columns(Decoded(*outcome[:3]), row)
    totals = outcome.objectives[row]
    states += [("cost", totals[..., accounts.COST])]
    engines = units.generators
    if (site.heat and site.heat.stated.co2_kg_per_kwh.any()) or any(
        map(np.any, (engines.co2_kg_per_kwh, engines.co2_kg_per_hour, units.grid.co2_kg_per_kwh))
    ):
        states += [("emissions_kg", totals[..., accounts.EMISSIONS])]
    return demand, supply, states


def decisions_in(schedule: pd.DataFrame, form: Form) -> list[FloatArray]:
    """A schedule's powers, controls, on/off states and any heat, for `Form.encode`."""
    site, can_stop = form.site, form.site.units.generators.can_stop
    if not isinstance(schedule, pd.DataFrame):
        raise InputError(
            f"schedule is a {type(schedule).__name__}. Give a table like schedule(x)'s."
        )
    if len(schedule) != site.timeline.n_periods:
        raise InputError(
            f"The schedule has {len(schedule)} rows, but the site has {site.timeline.n_periods} "
            "periods. Give a row for each."
        )
    wanted = [*site.power_names(), *form.control_names]
    wanted += site.heat.decided_names() if site.heat else []
    if missing := [name for name in wanted if name not in schedule]:
        raise InputError(
            f"The schedule has no column {first_few(missing)}. Name them as schedule(x) does."
        )

    def numbers(names: list[str]) -> FloatArray:
        values = schedule[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        for period, column in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"The schedule's {names[column]} is no number in row {period}. Give one."
            )
        return np.ascontiguousarray(values)

    power_kw = numbers(site.power_names()) * site.signs
    on = (power_kw[:, site.units.generator_units] > 0) | ~can_stop
    for index, name in enumerate(site.generators.state_names()):
        if can_stop[index] and name in schedule:
            on[:, index] = numbers([name])[:, 0] > 0.5
    controls = np.clip(numbers(form.control_names), form.control_lower, form.control_upper)
    power_kw = np.clip(power_kw, site.units.lower_kw, site.units.upper_kw)
    heat = (
        [site.heat.heat_beside(power_kw, numbers(site.heat.decided_names()))] if site.heat else []
    )
    return [power_kw, controls, 1.0 * on, *heat]
