"""Stores' limits as arrays, and whether they can be kept."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.fleet import by_period, each
from pymg_problems.parts.reach import most_to_keep, running_limit
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.storage.nonlinear.cycles import cycle_cost, power_laws
from pymg_problems.parts.storage.nonlinear.efficiency import (
    bends_of,
    best_efficiency,
    further_loss,
    n_bends,
)
from pymg_problems.parts.storage.nonlinear.rules import rules_of

_ROUNDING, _MOST_SWINGS = 1e-9, 1e3
_USUAL_DEPTH = 0.6  # Of its band.


def stated_arrays(units: Sequence[Battery], timeline: Timeline) -> StorageArrays:
    """With each store's own limits alone, and no final charge."""
    n_terms = max((len(unit.wear_curve) for unit in units), default=0)
    wear_curve = np.zeros((len(units), n_terms, 2))
    for index, unit in enumerate(units):
        wear_curve[index, : len(unit.wear_curve)] = np.reshape(unit.wear_curve, (-1, 2))
    soc_per_kw = timeline.step_hours / each(units, "capacity_kwh")
    best = np.array([best_efficiency(unit) for unit in units])
    gain = soc_per_kw * (best * each(units, "charge_efficiency"))
    drop = soc_per_kw / (best * each(units, "discharge_efficiency"))
    cost_in, cost_out = each(units, "_wear_per_kwh").reshape(-1, 2).T.copy()
    limits_kw = []
    for way, rate in enumerate((gain, drop)):
        most_kw = by_period(timeline, [unit._limits_kw[way] for unit in units])
        most_kw = most_kw.clip(max=each(units, "_rated_kw"))
        # A huge number for no limit would swamp the tolerances. One full swing a period is as good.
        limits_kw.append(np.where(most_kw * rate > _MOST_SWINGS, 1 / rate, most_kw))
    soc_min = by_period(timeline, [unit.soc_min for unit in units])
    soc_max = by_period(timeline, [unit.soc_max for unit in units])
    return StorageArrays(
        kept=np.array([unit._kept_share(timeline.step_hours) for unit in units], float),
        cost_per_kwh=cost_out,
        charging_surcharge=cost_in - cost_out,
        cycling_per_kwh=np.array([_cycling_per_kwh(unit) for unit in units], float),
        soc_gain_per_kw=gain,
        soc_drop_per_kw=drop,
        soc_initial=each(units, "soc_initial"),
        wear_curve=wear_curve,
        n_bends=np.array([n_bends(unit) for unit in units], np.int64),
        bends=bends_of(units, timeline.step_hours),
        max_charge_kw=limits_kw[0],
        max_discharge_kw=limits_kw[1],
        drain=by_period(timeline, [getattr(unit, "drain", 0.0) for unit in units]),
        soc_min=soc_min,
        soc_max=soc_max,
        floor=soc_min,
        ceiling=soc_max,
        rules=rules_of(units, timeline.n_periods),
    )


def _cycling_per_kwh(unit: Battery) -> float:
    if not unit.replacement_cost:
        return 0.0
    depth = np.array(_USUAL_DEPTH * max(np.max(unit.soc_max) - np.min(unit.soc_min), _ROUNDING))
    return float(cycle_cost(power_laws(unit), depth) / (2 * depth * unit.capacity_kwh))


def within_shared_limits(
    stores: StorageArrays, units: Sequence[Battery], sources_kw: Mapping[str, Any]
) -> StorageArrays:
    """With the most that an inverter, or a ban on charging from the grid, could ever let pass."""
    charge_kw, discharge_kw = stores.max_charge_kw.copy(), stores.max_discharge_kw.copy()
    for unit, in_kw, out_kw in zip(units, charge_kw.T, discharge_kw.T, strict=True):
        if unit.inverter_kw is not None:
            behind_kw = sum(sources_kw[name] for name in unit.shares_inverter_with)
            np.minimum(in_kw, unit.inverter_kw + behind_kw, out=in_kw)
            np.minimum(out_kw, unit.inverter_kw, out=out_kw)
        if not unit.charge_from_grid:
            np.minimum(in_kw, sum(sources_kw.values()), out=in_kw)
    return stores._replace(max_charge_kw=charge_kw, max_discharge_kw=discharge_kw)


def steps(stores: StorageArrays) -> tuple[FloatArray, FloatArray]:
    """The most that each state of charge can rise, and fall, in each period."""
    rise = stores.max_charge_kw * stores.soc_gain_per_kw - stores.drain
    fall = stores.max_discharge_kw * stores.soc_drop_per_kw + stores.drain
    rise -= further_loss(stores, 0, stores.max_charge_kw)
    return rise, fall + further_loss(stores, 1, stores.max_discharge_kw)


def with_lookahead(stores: StorageArrays, soc_final: Any = np.nan) -> StorageArrays:
    soc_min, (rise, fall) = stores.soc_min.copy(), steps(stores)
    soc_min[-1] = np.fmax(soc_min[-1], soc_final)
    floor, ceiling = np.empty((2, *stores.drain.shape))
    for index, kept in enumerate(stores.kept.tolist()):
        floor[:, index] = -most_to_keep(-soc_min[:, index], kept, rise[:, index])
        ceiling[:, index] = most_to_keep(stores.soc_max[:, index], kept, fall[:, index])
    return stores._replace(soc_min=soc_min, floor=floor, ceiling=ceiling)


def at_full_power(stores: StorageArrays, outside: FloatArray) -> FloatArray:
    """The states of charge of those that start outside their bands, on the way back and beyond."""
    soc, (rise, fall) = np.zeros(stores.drain.shape), steps(stores)
    for index in np.flatnonzero(outside):
        changes = (rise if outside[index] < 0 else -fall)[:, index]
        kept, start = stores.kept[index], stores.soc_initial[index]
        soc[:, index] = running_limit(np.full(len(soc), np.inf), kept, changes, start)
    return soc


def with_way_back(
    stores: StorageArrays, stated: StorageArrays, outside: FloatArray, soc: FloatArray
) -> StorageArrays:
    """Let each that starts outside its band follow `soc` until that is back within it."""
    beyond = np.where(outside < 0, stated.soc_min - soc, soc - stated.soc_max)
    way = np.logical_and.accumulate(beyond > 2 * _ROUNDING) * outside
    return stores._replace(
        soc_min=np.where(way < 0, np.minimum(stores.soc_min, soc), stores.soc_min),
        soc_max=np.where(way > 0, np.maximum(stores.soc_max, soc), stores.soc_max),
    )


def backing(
    stores: StorageArrays, stated: StorageArrays, index: int, most_kw: FloatArray
) -> FloatArray:
    """A battery's part in the spinning reserve, as a column of `GroupArrays.backing`."""
    per_soc = 1 / stores.soc_drop_per_kw[index]
    floor = np.minimum(stated.soc_min, stores.soc_min)[:, index] + stores.drain[:, index]
    most_kw = np.minimum(stores.max_discharge_kw[:, index], most_kw)
    columns = index, stores.soc_initial[index], stores.kept[index] * per_soc, floor * per_soc
    return np.column_stack(np.broadcast_arrays(*columns, most_kw))


def warn_of_the_way_back(
    unit: Battery, stated: FloatArray, widened: FloatArray, timeline: Timeline
) -> None:
    """The arrays are the limit that it starts beyond."""
    side = "below soc_min" if unit.soc_initial < stated[0] else "above soc_max"
    when = "not within the horizon"
    if (n_outside := int((widened != stated).sum())) < len(stated):
        when = f"by the end of {timeline.label(n_outside)}"
    warnings.warn(
        f"{unit._place}: soc_initial ({unit.soc_initial:g}) is {side} ({stated[0]:g}). It returns "
        f"to its band as fast as it can, which is {when}.",
        stacklevel=2,
    )


def refuse_huge_capacities(stores: StorageArrays, units: Sequence[Battery], hours: float) -> None:
    """HiGHS drops a factor below 1e-9, and cannot see a change of charge below 1e-7."""
    most_kw = np.maximum(stores.max_charge_kw, stores.max_discharge_kw).max(axis=0)
    is_lost = (stores.soc_gain_per_kw < 2e-9) | (most_kw * stores.soc_gain_per_kw < 1e-7)
    for index in np.flatnonzero(is_lost & (most_kw > 1e-3))[:1]:
        unit, enough_kwh = units[index], 2 * most_kw[index] * hours
        remedy = f"For no limit, {enough_kwh:.3g} is more than it could ever fill or empty."
        raise InputError(
            f"{unit._place}: capacity_kwh is {unit.capacity_kwh:g}, so large that its state of "
            "charge would move by less than the solver can see. "
            + (remedy if enough_kwh < unit.capacity_kwh else "Lower it, and its max_kw.")
        )


def check_reach(stores: StorageArrays, index: int, battery: Battery, timeline: Timeline) -> None:
    least, most = stores.soc_min[:, index], stores.soc_max[:, index]
    kept, initial = stores.kept[index], battery.soc_initial
    rise, fall = (step[:, index] for step in steps(stores))
    highest = running_limit(most, kept, rise, initial)
    lowest = -running_limit(-least, kept, fall, -initial)
    for period in np.flatnonzero(lowest > highest + _ROUNDING)[:1]:
        is_final = period == len(least) - 1 and least[period] == battery.soc_final
        low = f"soc_final is {least[period]:g}" if is_final else f"soc_min is {least[period]:g}"
        when = "" if is_final else f" in {timeline.label(period)}"
        short = f"{(lowest[period] - highest[period]) * battery.capacity_kwh:.4g} kWh"
        if least[period] > most[period]:
            fault = f"{low}{when}, which is above soc_max ({most[period]:g}). Lower it."
        elif least[period] > highest[period]:
            source = "" if battery.charge_from_grid else " from the site's own sources"
            fault = (
                f"{low}{when}, but charging at full power{source} throughout reaches only "
                f"{highest[period]:.3g}, which is {short} short. Lower it, or raise max_kw."
            )
        else:
            fault = (
                f"soc_max is {most[period]:g}{when}, but discharging at full power leaves "
                f"{lowest[period]:.3g}, which is {short} too much. Raise it, or max_kw."
            )
        raise InputError(f"{battery._place}: {fault}")
