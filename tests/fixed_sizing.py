"""A `Microgrid` as a sizing with every size fixed, and its cost as a dispatch counts it."""

import numpy as np

import pymg_problems as mp
from pymg_problems.parts.renewable.fields import Panel, Turbine

X = np.zeros(1)
"""The one design: none of the spare option that gives the sizing something to choose."""
_ONE = {"min_count": 1, "max_count": 1}
_HORIZON = ("name", "step_minutes", "start", "periods", "timezone", "weather")
_PARTS = ("loads", "pv", "wind", "batteries", "generators", "grid")
_RENEWABLE = ("name", "power_kw", "rated_kw")
_BATTERY = (
    *("name", "capacity_kwh", "max_kw", "max_charge_kw", "max_discharge_kw", "charge_from_grid"),
    *("charge_efficiency", "discharge_efficiency", "soc_min", "soc_max", "soc_initial"),
)
_GENERATOR = ("name", "max_kw", "min_kw", "can_stop", "cost_per_kwh", "cost_per_hour")


def _given(record, known):
    """The keys that are set. One that sizing lacks is an error, so that none is lost."""
    given = {key: getattr(record, key) for key in record.model_fields_set}
    defaults = type(record).model_fields
    for key in given.keys() - set(known):
        if not np.array_equal(given.pop(key), defaults[key].default):
            raise ValueError(f"{record._place}: sizing has no {key}.")
    return given


def _generator(unit):
    """A litre is a kWh."""
    _given(unit, _GENERATOR)
    if (unit.min_kw or unit.cost_per_hour) and not unit.can_stop:
        raise ValueError(f"{unit._place}: in sizing, every generator can stop.")
    return mp.GeneratorOption(
        name=unit.name,
        rated_kw=unit.max_kw,
        min_kw=unit.min_kw,
        idle_l_per_rated_kwh=0,
        fuel_l_per_kwh=1,
        fuel_price_per_l=unit.cost_per_kwh,
        upkeep_per_running_hour=unit.cost_per_hour,
        **_ONE,
    )


def fixed_site(microgrid, **changes):
    """Everything is already there and costs nothing to own. `changes` are keys of the site."""
    keys = _given(microgrid, (*_HORIZON, *_PARTS))
    panel = (*_RENEWABLE, "tilt_deg", *Panel.model_fields)
    turbine = (*_RENEWABLE, "hub_height_m", *Turbine.model_fields)
    spare = mp.PVOption(name="spare", power_kw=0, max_count=1)
    keys |= {
        "operation": "optimal",
        "pv": [spare, *(mp.PVOption(**_given(unit, panel), **_ONE) for unit in microgrid.pv)],
        "wind": [mp.WindOption(**_given(unit, turbine), **_ONE) for unit in microgrid.wind],
        "batteries": [mp.BatteryOption(**_given(u, _BATTERY), **_ONE) for u in microgrid.batteries],
        "generators": [_generator(unit) for unit in microgrid.generators],
    }
    return mp.SizingSite(**keys | changes)


def fixed_problem(microgrid, **changes):
    """A site with demand charges or tiers needs at least 28 days."""
    return mp.SizingProblem(fixed_site(microgrid, **changes), "cost")


def horizon_cost(problem):
    """What `X` costs over the horizon, to compare with a dispatch's cost.

    A sizing's year repeats the horizon, but has twelve months' demand and fixed charges. So those
    two are billed again here, as a dispatch bills them, on the sizing's own exchange.
    """
    schedule, summary = problem.schedule(X), problem.summary(X)
    monthly = summary.get("demand_cost", 0.0) + summary.get("fixed_cost", 0.0)
    cost = (problem.evaluate(X).item() - monthly) * len(schedule) * problem.step_hours / 8760
    if problem.site.grid:
        bill = problem._operator.market.billing.bill(schedule["grid_kw"].to_numpy())
        cost += bill["demand"] + bill["fixed"]
    return cost
