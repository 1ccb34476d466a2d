"""What is read from solved cases: every result, or checks of limits."""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.network.jacobian import targets
from pymg_problems.network.layout import Fixed, FlowStorage
from pymg_problems.numeric.tracing import (
    DOUBLES,
    Array,
    Cell,
    Value,
    any_lane,
    call,
    each,
    larger,
    routine,
    smaller,
    when,
    where,
)

# Columns of checks that the kernel fills, and then those that its caller does.
LOSSES, VOLTAGE_EXCESS, OVERLOAD, VM_MIN, VM_MAX, PEAK_LOADING, DIVERGENCE = range(7)
SLACK_EXCESS, REACTIVE_EXCESS, DEVIATION, UNBALANCE_EXCESS, PEAK_UNBALANCE = range(7, 12)
N_CHECKS = 12
DIVERGED = 10.0  # Ranks a case with no solution behind nearly any that merely breaks limits.

# A report begins with the checks, of which one without limits has only the losses and divergence.
ZERO, NAN, FIRST_VM = range(DIVERGENCE + 1, DIVERGENCE + 4)


class Limits(NamedTuple):
    """For each node and branch. Nodes that are not buses have infinite limits."""

    vm_min_pu: FloatArray
    vm_max_pu: FloatArray
    max_loading_percent: FloatArray
    angle_ends: IntArray
    """(limits, 2): the first node's angle may lead the second's by at most `angle_rad`."""
    angle_rad: FloatArray


def report_starts(n_nodes: Value | int, n_branches: Value | int) -> tuple:
    """The first slots of the voltages, half angles' tangents, loadings and sources' two powers."""
    return FIRST_VM, FIRST_VM + n_nodes, FIRST_VM + 2 * n_nodes, FIRST_VM + 2 * n_nodes + n_branches


def _loading_percent(
    fixed: Fixed, work: FlowStorage, branch: Value, vm: Array, is_plain: bool
) -> Value:
    """The larger of the currents, or apparent powers, at the two ends, against the rating."""
    *nodes, near_winding, far_winding = fixed.branch[branch]
    turns = work.winding[near_winding], work.winding[far_winding]
    voltages = [work.voltage[node] for node in nodes]
    if not is_plain:
        voltages = [(e * turn, f * turn) for (e, f), turn in zip(voltages, turns, strict=True)]
    (e, f), (far_e, far_f), squares = *voltages, []
    for end, (node, turn) in enumerate(zip(nodes, turns, strict=True)):
        g, b, far_g, far_b = fixed.branch_admittance[2 * branch + end]
        real = g * e - b * f + far_g * far_e - far_b * far_f
        imag = g * f + b * e + far_g * far_f + far_b * far_e
        gain, by_power = fixed.squared_loading[2 * branch + end]
        if not is_plain:
            gain = larger(by_power * vm[node] * vm[node], gain) * turn * turn
        squares.append(gain * (real * real + imag * imag))
    return call("sqrt", larger(*squares))


@routine
def _detail(fixed: Fixed, work: FlowStorage, vm: Array, tangent: Array) -> None:
    losses = Cell(DOUBLES, 0.0)
    for node, (e, f) in each(work.voltage):
        size = vm[node]
        losses.value += work.power[node][0] - fixed.shunt_conductance[node] * size * size
        # An arctangent costs as much as the flow, so it waits until someone asks for angles.
        tangent[node] = where(e < 0.0, size - e, f) / where(e < 0.0, f, size + e)
    work.report[LOSSES] = losses.value * fixed.power_unit[0]


@routine
def _check(fixed: Fixed, work: FlowStorage, vm: Array, loading: Array) -> None:
    """Losses include shunts: all that the slack adds."""
    losses, excess, overload, highest, peak = (Cell(DOUBLES, 0.0) for _ in range(5))
    lowest, target = Cell(DOUBLES, np.inf), targets(work)
    for node, (low, high) in each(fixed.vm_range_pu):
        losses.value += where(fixed.frees[node][0] > 0.0, target[node][0], work.power[node][0])
        with when(high < np.inf):
            size = vm[node]
            excess.value += larger(larger(low - size, size - high), 0.0)
            lowest.value, highest.value = smaller(lowest.value, size), larger(highest.value, size)
    for branch, limit in each(fixed.max_loading_percent):
        overload.value += larger(loading[branch] - limit, 0.0)
        peak.value = larger(peak.value, loading[branch])
    for index, (near, far) in each(fixed.angle_ends):
        (e, f), (far_e, far_f) = work.voltage[near], work.voltage[far]
        cos, sin = fixed.angle_turn[index]
        beyond = (f * far_e - e * far_f) * cos - (e * far_e + f * far_f) * sin
        overload.value += 100.0 * larger(beyond, 0.0)
    losses.value *= fixed.power_unit[0]
    overload.value *= 0.01
    for column, cell in enumerate((losses, excess, overload, lowest, highest, peak)):
        work.report[column] = cell.value


@routine
def fill_report(fixed: Fixed, work: FlowStorage, solved: Value, closest_pu: Value) -> None:
    """An unsolved case has zeros if limits are checked and else NaN, but for its divergence."""
    report, has_limits = work.report, fixed.vm_range_pu.size > 0
    vm, tangent, loading, source = map(
        report.view, report_starts(work.voltage.size, fixed.branch.size)
    )
    for node, (e, f) in each(work.voltage):
        vm[node] = call("sqrt", e * e + f * f)
    for branches, is_plain in ((fixed.plain_branch, True), (fixed.other_branch, False)):
        for _, branch in each(branches):
            loading[branch] = _loading_percent(fixed, work, branch, vm, is_plain)
    for index, node in each(fixed.source_node):
        (p, q), (target_p, target_q) = work.power[node], targets(work)[node]
        p_gain, q_gain, scheduled = fixed.source_scale[index]
        source[2 * index] = (p - target_p) * p_gain + scheduled
        source[2 * index + 1] = (q - target_q + work.at_limit[node]) * q_gain
    with when(has_limits):
        _check(fixed, work, vm, loading)
    with when(~has_limits):
        _detail(fixed, work, vm, tangent)
    report[DIVERGENCE], report[ZERO], report[NAN] = 0.0, 0.0, np.nan
    with when(any_lane(~solved)):
        blank = where(has_limits, report[ZERO], np.nan)
        for slot, value in each(report):
            report[slot] = where(solved, value, blank)
        report[DIVERGENCE] = where(solved, 0.0, DIVERGED + call("log", 1.0 + closest_pu))
