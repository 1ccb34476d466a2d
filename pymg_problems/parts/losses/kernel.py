"""Kron's formula in the kernels. `matrix` is `GeneratorArrays.losses`."""

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import Lanes, if_less, larger, load, splat, sqrt


@inlined
def root(wanted_kw: Lanes, slope_kw: Lanes, bend_kw: Lanes) -> Lanes:
    """The t nearest to zero for which slope t - bend t^2 = wanted."""
    size_kw = sqrt(larger(slope_kw * slope_kw - 4.0 * bend_kw * wanted_kw, 0.0))
    return 2.0 * wanted_kw / (slope_kw + if_less(slope_kw, 0.0, 0.0 - size_kw, size_kw))


@inlined
def losses_kw(matrix: FloatArray, first: int, power_kw: FloatArray) -> float:
    """`power_kw` has a value a unit, of which the generators begin at `first`."""
    last = len(matrix) - 1
    total_kw = matrix[last, last]
    for i in range(last):
        half = matrix[i, last] + 0.5 * matrix[i, i] * power_kw[first + i]
        for j in range(i):
            half += matrix[i, j] * power_kw[first + j]
        total_kw += 2 * half * power_kw[first + i]
    return total_kw


@inlined
def rise_towards(
    matrix: FloatArray,
    first: int,
    power_kw: FloatArray,
    limit_kw: FloatArray,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """The losses rise by a t + b t^2 as units `start` to `stop` go a share t to their limits."""
    last, slope_kw, bend_kw = len(matrix) - 1, 0.0, 0.0
    for unit in range(start, stop):
        half, turn = matrix[unit - first, last], 0.0
        for j in range(last):
            half += matrix[unit - first, j] * power_kw[first + j]
        for other in range(start, stop):
            turn += matrix[unit - first, other - first] * (limit_kw[other] - power_kw[other])
        slope_kw += 2 * half * (limit_kw[unit] - power_kw[unit])
        bend_kw += turn * (limit_kw[unit] - power_kw[unit])
    return slope_kw, bend_kw


# The same for `slots`, with a slot a unit.


@inlined
def quadratic_kw(matrix: FloatArray, first: int, power_kw: FloatArray) -> Lanes:
    """P'BP"""
    total_kw = splat(0.0)
    for i in range(len(matrix) - 1):
        half = 0.5 * matrix[i, i] * load(power_kw, first + i)
        for j in range(i):
            half += matrix[i, j] * load(power_kw, first + j)
        total_kw += 2.0 * half * load(power_kw, first + i)
    return total_kw


@inlined
def lanes_kw(matrix: FloatArray, first: int, power_kw: FloatArray) -> Lanes:
    last = len(matrix) - 1
    total_kw = quadratic_kw(matrix, first, power_kw) + matrix[last, last]
    for i in range(last):
        total_kw += 2 * matrix[i, last] * load(power_kw, first + i)
    return total_kw


@inlined
def incremental(matrix: FloatArray, first: int, power_kw: FloatArray, index: int) -> Lanes:
    """The share of a generator's next kW that is lost."""
    half = splat(matrix[index, len(matrix) - 1])
    for j in range(len(matrix) - 1):
        half += matrix[index, j] * load(power_kw, first + j)
    return 2.0 * half
