"""Shared limits in the kernels."""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined, kernel, subroutine
from pymg_problems.numeric.lanes import Lanes, smaller
from pymg_problems.parts.schedules import Schedules

NO_GROUP = -1
STORE, SOC_INITIAL, KW_PER_SOC, FLOOR_KW, MOST_KW = range(5)
_ROUNDING_KW = 1e-9


class GroupArrays(NamedTuple):
    member: FloatArray
    """(groups, units): 1 or 0."""
    counts_to_kw: FloatArray
    """(groups, units): power above this does not count. It is zero where only charging does."""
    low_kw: FloatArray
    """(periods, groups)"""
    high_kw: FloatArray
    reserve: int
    """The group to whose `high_kw` the running generators add all that they could give."""
    backing: FloatArray
    """(periods, batteries, 5): those in the reserve, which add what they could give likewise."""


@inlined
def _sum(weights: FloatArray, values: FloatArray) -> float:
    total = 0.0
    for index, weight in enumerate(weights):
        total += weight * values[index]
    return total


@inlined
def _given_kw(groups: GroupArrays, group: int, power_kw: FloatArray) -> float:
    total = 0.0
    for unit, weight in enumerate(groups.member[group]):
        total += weight * min(power_kw[unit], groups.counts_to_kw[group, unit])
    return total


@inlined
def _most_kw(groups: GroupArrays, group: int, period: int, running_kw: float) -> float:
    return groups.high_kw[period, group] + (running_kw if group == groups.reserve else 0.0)


@inlined
def _blend(
    groups: GroupArrays, group: int, values: FloatArray, towards: FloatArray, limit_kw: float
) -> None:
    """Move the members' `values` until they sum to `limit_kw`, but no further than `towards`."""
    given_kw = _given_kw(groups, group, values)
    wanted_kw, room_kw = limit_kw - given_kw, _given_kw(groups, group, towards) - given_kw
    if room_kw * wanted_kw > 0:
        for unit, weight in enumerate(groups.member[group]):
            top_kw = groups.counts_to_kw[group, unit]
            way_kw = min(towards[unit], top_kw) - min(values[unit], top_kw)
            values[unit] += weight * min(wanted_kw / room_kw, 1) * way_kw


@subroutine
def hold(
    groups: GroupArrays,
    period: int,
    running_kw: float,
    power: FloatArray,
    low: FloatArray,
    high: FloatArray,
) -> None:
    """Bring the powers within each limit, and narrow their windows so that they stay there."""
    for group in range(len(groups.member)):
        least_kw = groups.low_kw[period, group]
        most_kw = _most_kw(groups, group, period, running_kw)
        for sign, limit_kw, inner, outer in ((1, most_kw, low, high), (-1, least_kw, high, low)):
            if sign * (_given_kw(groups, group, power) - limit_kw) > _ROUNDING_KW:
                _blend(groups, group, power, inner, limit_kw)
            if sign * (_given_kw(groups, group, outer) - limit_kw) > 0:
                _blend(groups, group, outer, power, limit_kw)


@inlined
def needs_a_start(
    groups: GroupArrays, period: int, running_kw: float, low: FloatArray, high: FloatArray
) -> bool:
    """Whether the reserve, or a battery that must charge, asks for more than is running."""
    lack_kw = 0.0
    for group in range(len(groups.member)):
        member = groups.member[group]
        lack_kw = max(lack_kw, groups.low_kw[period, group] - _given_kw(groups, group, high))
        if group == groups.reserve:
            lack_kw = max(lack_kw, _sum(member, low) - _most_kw(groups, group, period, running_kw))
    return lack_kw > _ROUNDING_KW


@inlined
def backing_kw(groups: GroupArrays, period: int, index: int, soc: Lanes) -> Lanes:
    """What a battery could give for the whole period, from the charge that it begins with."""
    backing = groups.backing
    held_kw = backing[period, index, KW_PER_SOC] * soc - backing[period, index, FLOOR_KW]
    return smaller(held_kw, backing[period, index, MOST_KW])


@inlined
def running_kw(
    groups: GroupArrays, available_kw: FloatArray, plan: Schedules, row: int, period: int
) -> float:
    total_kw = _sum(plan.on[row, period], available_kw[period])
    for index in range(groups.backing.shape[1]):
        store, soc = int(groups.backing[0, index, STORE]), groups.backing[0, index, SOC_INITIAL]
        soc = plan.soc[row, period - 1, store] if period else soc
        total_kw += backing_kw(groups, period, index, soc)
    return total_kw


@kernel
def add_excess(
    groups: GroupArrays, available_kw: FloatArray, plan: Schedules, per_kw: float, out: FloatArray
) -> None:
    """`out` has shape (candidates, periods)."""
    for cell in range(out.size):
        row, period = divmod(cell, out.shape[1])
        could_kw = running_kw(groups, available_kw, plan, row, period)
        for group in range(len(groups.member)):
            given_kw = _given_kw(groups, group, plan.power_kw[row, period])
            above_kw = given_kw - _most_kw(groups, group, period, could_kw)
            out[row, period] += per_kw * max(above_kw, groups.low_kw[period, group] - given_kw, 0.0)
