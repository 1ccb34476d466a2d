"""The power-flow equations, their Jacobian and its factors, as traced code of either precision.

Voltages are stored as real and imaginary parts, but a step changes angle and relative magnitude.
That converges like the polar method and needs no trigonometry: with S_ij = V_i conj(Y_ij V_j),
the derivatives of S_i are -j S_ij and S_ij, and the turn is a rational (Cayley) rotation.
"""

from collections.abc import Iterator, Sequence

from pymg_problems.network.layout import Fixed, FlowStorage
from pymg_problems.numeric.tracing import (
    DOUBLES,
    SINGLES,
    Array,
    Cell,
    Value,
    count,
    each,
    routine,
    where,
)

Parts = Sequence[Value]
"""The two parts of a complex number or of a step, or the four of a block, row by row."""


def targets(work: FlowStorage) -> Array:
    """Each node's active and reactive injection."""
    return work.given.view(0, work.voltage.size, parts=2)


def _row(fixed: Fixed, work: FlowStorage, node: Value, is_rough: bool) -> Iterator[Parts]:
    """Loop over a row of admittances but for its diagonal: column, block, real and imaginary."""
    (first, first_tapped), (stop, stop_tapped) = fixed.row_start[node], fixed.row_start[node + 1]
    admittance = fixed.rough_admittance if is_rough else fixed.admittance
    for entry in count(first, stop):
        yield *fixed.entry[entry], *admittance[entry]
    tapped = work.lane_admittance.view(work.voltage.size)
    for entry in count(first_tapped, stop_tapped):
        parts = (part.to(SINGLES if is_rough else DOUBLES) for part in tapped[entry])
        yield *fixed.tapped_entry[entry], *parts


def _powers(fixed: Fixed, work: FlowStorage) -> Iterator[tuple[Value, Parts]]:
    for node, (e, f) in each(work.voltage):
        g, b = work.lane_admittance[node]
        real, imag = Cell(DOUBLES, g * e - b * f), Cell(DOUBLES, g * f + b * e)
        for column, _, g, b in _row(fixed, work, node, is_rough=False):
            far_e, far_f = work.voltage[column]
            real.value = real.value + g * far_e - b * far_f
            imag.value = imag.value + g * far_f + b * far_e
        yield node, (e * real.value + f * imag.value, f * real.value - e * imag.value)


def _compare(
    fixed: Fixed, work: FlowStorage, powers: Iterator[tuple[Value, Parts]], mismatch: Array
) -> Value:
    norm, target = Cell(DOUBLES, 0.0), targets(work)
    for node, (p, q) in powers:
        target_p, target_q = target[node]
        miss_p, miss_q = (target_p - p) * fixed.frees[node][0], (target_q - q) * work.free[node]
        work.power[node] = p, q
        mismatch[node] = miss_p.to(mismatch.kind), miss_q.to(mismatch.kind)
        norm.value = norm.value + miss_p * miss_p + miss_q * miss_q
    return norm.value


@routine
def measure(fixed: Fixed, work: FlowStorage, mismatch: Array) -> Value:
    """Store the nodes' powers and mismatches, and give the mismatches' sum of squares."""
    return _compare(fixed, work, _powers(fixed, work), mismatch)


@routine
def measure_at_start(fixed: Fixed, work: FlowStorage, mismatch: Array) -> Value:
    """The same, where the powers are known."""
    return _compare(fixed, work, each(fixed.start_power), mismatch)


@routine
def linearise(fixed: Fixed, work: FlowStorage, voltage: Array, blocks: Array) -> None:
    """The Jacobian at these voltages. A held node's second equation is "magnitude step = 0"."""
    for _, block in each(fixed.fill_blocks):
        blocks[block] = 0.0, 0.0, 0.0, 0.0
    for node, (e, f) in each(voltage):
        free = work.free[node].to(blocks.kind)
        p, q = Cell(blocks.kind, 0.0), Cell(blocks.kind, 0.0)
        for column, block, g, b in _row(fixed, work, node, is_rough=blocks.kind == SINGLES):
            far_e, far_f = voltage[column]
            real, imag = g * far_e - b * far_f, g * far_f + b * far_e
            part_p, part_q = e * real + f * imag, f * real - e * imag
            p.value, q.value = p.value + part_p, q.value + part_q
            blocks[block] = part_q, part_p, part_p * -free, part_q * free
        g, b = (part.to(blocks.kind) for part in work.lane_admittance[node])
        twice = 2.0 * (e * e + f * f)
        by_angle = -q.value, p.value * free
        by_magnitude = p.value + twice * g, (q.value - twice * b) * free + (1 - free)
        blocks[fixed.node_block[node]] = _from_columns(by_angle, by_magnitude)


def _times(block: Parts, pair: Parts) -> Parts:
    (a, b, c, d), (x, y) = block, pair
    return a * x + b * y, c * x + d * y


def _less(pair: Parts, block: Parts, other: Parts) -> Parts:
    (a, b, c, d), (x, y) = block, other
    return pair[0] - a * x - b * y, pair[1] - c * x - d * y


def _from_columns(left: Parts, right: Parts) -> Parts:
    return left[0], right[0], left[1], right[1]


def _links(fixed: Fixed, pivot: Value) -> Iterator[Value]:
    return count(fixed.link_start[pivot], fixed.link_start[pivot + 1])


def _triangles(fixed: Fixed, blocks: Array) -> tuple[Array, Array]:
    upper = blocks.view(fixed.pivot_node.size)
    return upper, upper.view(fixed.link_node.size)


@routine
def factorise(fixed: Fixed, blocks: Array) -> None:
    """Block Gaussian elimination. It inverts each pivot, and divides its upper blocks by it."""
    (upper, lower), update = _triangles(fixed, blocks), Cell(blocks.size.kind, 0)
    for pivot in count(0, fixed.pivot_node.size):
        a, b, c, d = blocks[pivot]
        scale = 1.0 / (a * d - b * c)
        blocks[pivot] = inverse = d * scale, b * -scale, c * -scale, a * scale
        first, stop = fixed.link_start[pivot], fixed.link_start[pivot + 1]
        for link in count(first, stop):
            block = upper[link]
            left, right = _times(inverse, block[::2]), _times(inverse, block[1::2])
            upper[link] = _from_columns(left, right)
            for other in count(first, stop):
                index = fixed.update_block[update.value]
                old, below = blocks[index], lower[other]
                blocks[index] = _from_columns(
                    _less(old[::2], below, left), _less(old[1::2], below, right)
                )
                update.value += 1


@routine
def substitute(fixed: Fixed, factors: Array, step: Array) -> None:
    """Turn the mismatches in `step` into the step. The lanes may share one set of factors."""
    upper, lower = _triangles(fixed, factors)
    for pivot, node in each(fixed.pivot_node):
        step[node] = own = _times(factors[pivot], step[node])
        for link in _links(fixed, pivot):
            far = fixed.link_node[link]
            step[far] = _less(step[far], lower[link], own)
    for done in count(0, fixed.pivot_node.size):
        pivot = fixed.pivot_node.size - 1 - done
        node = fixed.pivot_node[pivot]
        x, y = (Cell(step.kind, part) for part in step[node])
        for link in _links(fixed, pivot):
            x.value, y.value = _less((x.value, y.value), upper[link], step[fixed.link_node[link]])
        step[node] = x.value, y.value


@routine
def advance(fixed: Fixed, work: FlowStorage, step: Array, moves: Value) -> None:
    """Take the step in those lanes. The others keep their bits, so no case affects another."""
    for _, node in each(fixed.pivot_node):
        angle, stretch = (where(moves, part, 0.0).to(DOUBLES) for part in step[node])
        e, f = work.voltage[node]
        quarter = 0.25 * angle
        gain = (1.0 + stretch) / (1.0 + quarter * angle)
        real, imag = gain * (1.0 - quarter * angle), gain * angle
        work.voltage[node] = e * real - f * imag, e * imag + f * real
