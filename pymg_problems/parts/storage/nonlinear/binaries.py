"""An efficiency curve, a least power and unbroken runs in a linear model, all exactly."""

import itertools
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.parts.storage.kernel import (
    AT_FULL_POWER,
    AT_KW,
    GOAL,
    LEAST_KW,
    LOSS_SLOPE,
    MODE,
    N_TARGETS,
    NEAR_SOC,
    TARGETS,
    UNBROKEN,
    StorageArrays,
)


class Bend(NamedTuple):
    """The segments after it may be used only once those before it are full. A row a period."""

    before: IntArray
    after: IntArray


def _most_kw(stores: StorageArrays, index: int) -> FloatArray:
    return np.array([stores.max_charge_kw[:, index], stores.max_discharge_kw[:, index]])


def is_concave(stores: StorageArrays) -> np.ndarray:
    """(stores, ways, bends): where a further kW loses less than the last. The first is no bend."""
    falls = stores.bends[..., LOSS_SLOPE] < -1e-12 * stores.soc_drop_per_kw[:, None, None]
    return falls & (stores.bends[..., AT_KW] > 0)


def add_curves(
    model: LinearModel, stores: StorageArrays, flows: IntArray, loss: IntArray
) -> tuple[list[Bend], list[Bend]]:
    """Each flow is a sum of segments, and loss = Σ slope · segment.

    `flows` are the columns of charge and of discharge. `loss` has one for each store with a curve.
    Gives the bends that must be held in order, and those that need it only if waste pays.
    """
    concave: list[Bend] = []
    convex: list[Bend] = []
    falls = is_concave(stores)
    for lost, index in zip(loss.T, np.flatnonzero(stores.n_bends).tolist(), strict=True):
        terms, count = [(lost, -1.0)], stores.n_bends[index]
        for way, most_kw in enumerate(_most_kw(stores, index)):
            bends = stores.bends[index, way, :count]
            edges_kw = np.minimum(np.append(bends[:, AT_KW], np.inf), most_kw[:, None])
            parts = model.columns(0, np.diff(edges_kw))
            model.require(0, [(flows[way, :, index], -1.0), *((p, 1.0) for p in parts.T)], 0)
            slopes = bends[:, LOSS_SLOPE].cumsum() / stores.soc_gain_per_kw[index]
            terms += zip(parts.T, slopes, strict=True)
            groups = np.hsplit(parts, np.flatnonzero(falls[index, way]))
            concave += itertools.starmap(Bend, itertools.pairwise(groups))
            for group in groups:
                convex += itertools.starmap(Bend, itertools.pairwise(group.T[..., None]))
        model.require(0, terms, 0)
    return concave, convex


def hold_in_order(model: LinearModel, bends: list[Bend]) -> None:
    """For a binary z: before >= width · z, and after <= width · z."""
    for before, after in bends:
        is_past = model.columns(0, 1.0 * model.upper[after].any(axis=1), integer=True)[:, None]
        model.require(0, [(before, 1.0), (is_past, -model.upper[before])], np.inf)
        model.require(-np.inf, [(after, 1.0), (is_past, -model.upper[after])], 0)


def add_rules(
    model: LinearModel, stores: StorageArrays, flows: IntArray, soc: IntArray, must_end: bool
) -> None:
    """If `must_end`, a stay that goes on beyond the last period stays able to meet its need."""
    for index in np.flatnonzero(stores.rules[..., MODE].any(axis=0)).tolist():
        rules = stores.rules[:, index]
        periods, mode = np.flatnonzero(rules[:, MODE]), rules[:, MODE].max()
        is_first = (np.diff(periods, prepend=-2) > 1) | (stores.drain[periods, index] > 0)
        gained = (stores.soc_initial[index] - stores.drain[0, index]) * (periods[0] == 0)
        if mode == AT_FULL_POWER:
            for stay in np.split(periods, np.flatnonzero(is_first)[1:]):
                goes_on = must_end and stay[-1] == len(rules) - 1
                _add_run(model, stores, index, flows[0, stay, index], stay, gained, goes_on)
                gained = 0.0
            continue
        on = _add_least_power(model, stores, index, flows[:, periods, index], periods)
        if mode == UNBROKEN:  # It stops only once it is done: soc[t] >= goal · (u[t] - u[t+1]).
            at = np.flatnonzero(~is_first[1:])
            goal = rules[periods[at], GOAL]
            terms = [(soc[periods[at], index], 1.0), (on[at], -goal), (on[at + 1], goal)]
            model.require(0, terms, np.inf)
            model.lower[on[0]] = NEAR_SOC < gained < rules[0, GOAL] - NEAR_SOC
        if must_end and (count := int(rules[-1, N_TARGETS])) > 1:
            low, high = rules[-1, TARGETS : TARGETS + 2 * count].reshape(count, 2).T
            chosen, last = model.columns(0, np.ones(count), integer=True), soc[-1, index]
            model.require(1, [(chosen, 1.0)], 1, summed=True)
            model.require(0, [(last, 1.0), (chosen, -low)], np.inf, summed=True)
            model.require(-np.inf, [(last, 1.0), (chosen, -high)], 0, summed=True)


def _add_least_power(
    model: LinearModel, stores: StorageArrays, index: int, flows: IntArray, periods: IntArray
) -> IntArray:
    """least · u <= flow <= most · u each way, and one way at most. Gives the u of charging."""
    least_kw = stores.rules[periods, index, LEAST_KW : LEAST_KW + 2].T
    most_kw = _most_kw(stores, index)[:, periods]
    ways = slice(1 + most_kw[1].any())
    flows, least_kw, most_kw = flows[ways], least_kw[ways], most_kw[ways]
    on = model.columns(0, 1.0 * (least_kw <= most_kw), integer=True)
    model.require(0, [(flows, 1.0), (on, -np.minimum(least_kw, most_kw))], np.inf)
    model.require(-np.inf, [(flows, 1.0), (on, -most_kw)], 0)
    if len(on) > 1:
        model.require(0, [(on[0], 1.0), (on[1], 1.0)], 1)
    return on[0]


def _add_run(
    model: LinearModel,
    stores: StorageArrays,
    index: int,
    charge: IntArray,
    stay: IntArray,
    gained: float,
    must_end: bool,
) -> None:
    """A binary for each period in which the run may start, which then fixes all its powers."""
    left = stores.rules[stay[0], index, GOAL] - gained
    is_running = min(gained, left) > NEAR_SOC
    so_far = np.append(0, stores.max_charge_kw[stay, index].cumsum())
    firsts = so_far[: 1 if is_running else -1, None]
    power_kw = np.diff(np.clip(so_far - firsts, 0, max(left, 0) / stores.soc_gain_per_kw[index]))
    soc = gained + power_kw.cumsum(axis=1) * stores.soc_gain_per_kw[index]
    is_midway = np.minimum(soc, gained + left - soc) > NEAR_SOC
    may_start = ~is_midway[:, stores.max_charge_kw[stay, index] == 0].any(axis=1)
    must_start = False
    if must_end and (count := int((last := stores.rules[stay[-1], index])[N_TARGETS])) > 1:
        low, high = last[TARGETS : TARGETS + 2 * count].reshape(count, 2).T
        ends = np.append(soc[:, -1], gained)[:, None]
        can_end = ((low - NEAR_SOC <= ends) & (ends <= high + NEAR_SOC)).any(axis=1)
        may_start &= can_end[:-1]
        must_start = not can_end[-1] and may_start.any()
    starts = model.columns(is_running, 1.0 * (may_start | is_running), integer=True)
    model.require(float(must_start), [(starts, 1.0)], 1, summed=True)
    rows, (start, period) = model.rows(charge.shape, 0, 0), np.nonzero(power_kw > 1e-9)
    model.enter(rows, charge, -1.0)
    model.enter(rows[period], starts[start], power_kw[start, period])
