"""Wear by rainflow counting (ASTM E1049), from a datasheet's cycle life."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.parts.storage.fields import Battery

FROM_DEPTH, LOG_COST, EXPONENT = range(3)
LEVEL, PERIOD = range(2)
_STILL = 1e-14  # A change of charge that is only rounding.


class CycleArrays(NamedTuple):
    """A row for each battery that has a cycle life."""

    store: IntArray
    laws: FloatArray
    """(batteries, pieces, 3): from a depth on, a cycle costs exp(log_cost) · depth^exponent."""
    past: FloatArray
    """(batteries, points): earlier reversals that are still open, and last the initial charge."""


def power_laws(unit: Battery) -> FloatArray:
    """Below the first point, a kWh never wears more than it does there."""
    depths, cycles = np.transpose(unit.cycle_life)
    between = -np.diff(np.log(cycles)) / np.diff(np.log(depths))
    exponents = np.append(max([1.0, *between[:1]]), between)
    log_costs = np.log(unit.replacement_cost / cycles) - exponents * np.log(depths)
    return np.column_stack([np.append(0.0, depths[:-1]), log_costs, exponents])


def cycle_cost(laws: FloatArray, depths: FloatArray) -> FloatArray:
    _, log_cost, exponent = laws[np.searchsorted(laws[:, FROM_DEPTH], depths, "right") - 1].T
    return np.exp(log_cost) * depths**exponent


def cycle_arrays(units: Sequence[Battery]) -> CycleArrays:
    worn = [index for index, unit in enumerate(units) if unit.replacement_cost]
    each = [power_laws(units[index]) for index in worn]
    laws = np.full((len(worn), max(map(len, each), default=0), 3), np.inf)
    for row, own in zip(laws, each, strict=True):
        row[: len(own)] = own
    past = np.array([units[index].soc_initial for index in worn], float)[:, None]
    return CycleArrays(np.array(worn, np.int64), laws, past)


def after(cycles: CycleArrays, soc: FloatArray) -> CycleArrays:
    """For what follows these states of charge, which have a row a period."""
    paths = np.hstack([cycles.past, soc[:, cycles.store].T])
    each = list(map(_open_reversals, paths))
    width = max(map(len, each), default=1)
    past = np.array([[own[0]] * (width - len(own)) + own for own in each])
    return cycles._replace(past=past.reshape(len(each), width))


def _open_reversals(path: FloatArray) -> list[float]:
    """The extremes of all, then of what follows, and so on. Later cycles can close only these."""
    back = path[::-1]
    places = sorted((int(back.argmin()), int(back.argmax())), reverse=True)
    while places[-1]:
        rest, is_peak = back[: places[-1]], back[places[-1]] > back[places[-2]]
        places.append(int(rest.argmin() if is_peak else rest.argmax()))
    return back[places].tolist()


def make_stack(cycles: CycleArrays, n_periods: int) -> FloatArray:
    return np.empty((2, cycles.past.shape[1] + n_periods))


@inlined
def _cost(laws: FloatArray, index: int, depth: float) -> float:
    piece = 0
    for later in range(1, laws.shape[1]):
        piece += depth >= laws[index, later, FROM_DEPTH]
    return math.exp(laws[index, piece, LOG_COST] + laws[index, piece, EXPONENT] * math.log(depth))


@kernel
def add_cycle_wear(
    cycles: CycleArrays, soc: FloatArray, stack: FloatArray, cost: FloatArray, wear: FloatArray
) -> None:
    """Add each cycle to `cost` and `wear`, (candidates, periods), in the period of its last turn.

    What is left open at the end counts as half cycles.
    """
    n_past = cycles.past.shape[1]
    for row in range(len(soc)):
        for index, store in enumerate(cycles.store):
            first = top = 0
            stack[LEVEL, 0], way = cycles.past[index, 0], 0.0
            for period in range(1 - n_past, soc.shape[1]):
                level = soc[row, period, store] if period >= 0 else cycles.past[index, period]
                change = level - stack[LEVEL, top]
                if not abs(change) > _STILL:
                    continue
                top += change * way <= 0
                way = change
                while top - first >= 2:
                    depth = abs(stack[LEVEL, top - 1] - stack[LEVEL, top - 2])
                    if abs(level - stack[LEVEL, top - 1]) < depth:
                        break
                    amount, end = _cost(cycles.laws, index, depth), int(stack[PERIOD, top - 1])
                    if top - first == 2:
                        amount, first = amount / 2, first + 1
                    else:
                        top -= 2
                    cost[row, end] += amount
                    wear[row, end] += amount
                stack[LEVEL, top], stack[PERIOD, top] = level, max(period, 0)
            for turn in range(first + 1, top + 1):
                depth = abs(stack[LEVEL, turn] - stack[LEVEL, turn - 1])
                amount, end = _cost(cycles.laws, index, depth) / 2, int(stack[PERIOD, turn])
                cost[row, end] += amount
                wear[row, end] += amount
