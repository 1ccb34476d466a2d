"""A `Microgrid` as a sizing with every size fixed, and its cost as a dispatch counts it."""

import numpy as np

import pymg_problems as mp

X = np.zeros(1)
"""The one design: none of the spare option that gives the sizing something to choose."""
_OPTIONS = {
    "pv": mp.PVOption,
    "wind": mp.WindOption,
    "batteries": mp.BatteryOption,
    "generators": mp.GeneratorOption,
}


def _option(record, unit):
    """Sizing refuses any key that it lacks, so none is lost."""
    keys = {key: getattr(unit, key) for key in unit._given(*type(unit).model_fields)}
    if record is mp.GeneratorOption:
        if (unit.min_kw or unit._price_per_hour) and not unit.can_stop:
            raise ValueError(f"{unit._place}: in sizing, every generator can stop.")
        keys |= {key: getattr(unit, key) for key in ("idle_l_per_rated_kwh", "fuel_l_per_kwh")}
    return record(min_count=1, max_count=1, **keys)


def fixed_site(microgrid, **changes):
    """Everything is already there and costs nothing to own. `changes` are keys of the site."""
    keys = {k: getattr(microgrid, k) for k in microgrid._given(*mp.Microgrid.model_fields)}
    for kind, record in _OPTIONS.items():
        keys[kind] = [_option(record, unit) for unit in getattr(microgrid, kind)]
    keys["pv"].append(mp.PVOption(name="spare", power_kw=0, max_count=1))
    return mp.SizingSite(**keys | {"operation": "optimal"} | changes)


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
