"""From each phase's voltage to the unbalance, the loadings and the power that the net takes."""

import math
from typing import NamedTuple

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel

_A, _AA = complex(-0.5, math.sqrt(0.75)), complex(-0.5, -math.sqrt(0.75))


class Gauges(NamedTuple):
    ends: IntArray
    branch_mva: ComplexArray
    percent_per_current: FloatArray
    """(branches, 2): the loading by a phase's current, in MVA at 1 pu."""
    percent_per_mva: FloatArray
    source_node: IntArray
    source_of_node: IntArray


class PhaseResults(NamedTuple):
    """A row a case."""

    vm_pu: FloatArray
    """(cases, nodes, 3)"""
    unbalance_percent: FloatArray
    loading_percent: FloatArray
    """Of each branch's worst phase."""
    taken_kva: ComplexArray
    """For each source, what flows from its node into the net."""


@inlined
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def read_out(
    gauges: Gauges,
    angle_rad: FloatArray,
    setpoint_pu: FloatArray,
    voltage: ComplexArray,
    out: PhaseResults,
    error: FloatArray,
) -> None:
    """`out.vm_pu` comes in as solved. `error` gets each source's share above its setpoint.

    That error is taken out to first order: voltages scale with it, and currents against it.
    `voltage` is room for the sequences of each node.
    """
    for case in range(len(angle_rad)):
        vm, va = out.vm_pu[case], angle_rad[case]
        for node in range(len(voltage)):
            a = vm[node, 0] * complex(math.cos(va[node, 0]), math.sin(va[node, 0]))
            b = vm[node, 1] * complex(math.cos(va[node, 1]), math.sin(va[node, 1]))
            c = vm[node, 2] * complex(math.cos(va[node, 2]), math.sin(va[node, 2]))
            voltage[node, 0] = (a + b + c) * (1 / 3)
            voltage[node, 1] = (a + _A * b + _AA * c) * (1 / 3)
            voltage[node, 2] = (a + _AA * b + _A * c) * (1 / 3)
            ratio = _square(voltage[node, 2]) / (_square(voltage[node, 1]) + 1e-300)
            out.unbalance_percent[case, node] = 100 * math.sqrt(ratio)
        for source, node in enumerate(gauges.source_node):
            error[case, source] = abs(voltage[node, 1]) / setpoint_pu[case, source] - 1
            out.taken_kva[case, source] = 0
        for branch in range(len(gauges.ends)):
            near, far, y = gauges.ends[branch, 0], gauges.ends[branch, 1], gauges.branch_mva[branch]
            source, worst = gauges.source_of_node[near], 0.0
            for end in range(2):
                node = gauges.ends[branch, end]
                i0 = y[0, 2 * end] * voltage[near, 0] + y[0, 2 * end + 1] * voltage[far, 0]
                i1 = y[1, 2 * end] * voltage[near, 1] + y[1, 2 * end + 1] * voltage[far, 1]
                i2 = y[2, 2 * end] * voltage[near, 2] + y[2, 2 * end + 1] * voltage[far, 2]
                by_current = gauges.percent_per_current[branch, end] * (1 + error[case, source])
                by_power = gauges.percent_per_mva[branch, end]
                currents = i0 + i1 + i2, i0 + _AA * i1 + _A * i2, i0 + _A * i1 + _AA * i2
                for phase in range(3):
                    gain = max(by_current, by_power * vm[node, phase])
                    worst = max(worst, gain * gain * _square(currents[phase]))
                if node == gauges.source_node[source]:
                    mva = voltage[node, 0] * i0.conjugate() + voltage[node, 1] * i1.conjugate()
                    out.taken_kva[case, source] += 3e3 * (mva + voltage[node, 2] * i2.conjugate())
            out.loading_percent[case, branch] = math.sqrt(worst)
        for node in range(len(voltage)):
            for phase in range(3):
                vm[node, phase] *= 1 - error[case, gauges.source_of_node[node]]
