"""Which nodes have a path to a slack, for 64 topologies at a time: each is a bit of a word."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.compiling import kernel

_BITS = 64


@kernel
def mark_ends(
    in_service: BoolArray,
    edges: IntArray,
    line_ends: IntArray,
    is_slack: BoolArray,
    words: IntArray,
    sees_line: FloatArray,
    is_cut_off: BoolArray,
) -> None:
    """Fill the last columns of `sees_line`, two a line, and set the nodes that are cut off.

    `edges` has each branch's two nodes and its line, or the number of lines for another branch.
    An end sees its line if that is in service, or if the end is cut off. `words` is storage for
    the nodes, the lines, and one more.
    """
    n_cases, n_lines = in_service.shape
    reached, closed = words[: len(is_slack)], words[len(is_slack) :]
    first_column, closed[n_lines] = sees_line.shape[1] - 2 * n_lines, -1
    for first in range(0, n_cases, _BITS):
        size = min(_BITS, n_cases - first)
        for line in range(n_lines):
            closed[line] = 0
        for bit in range(size):
            for line in range(n_lines):
                closed[line] |= np.int64(in_service[first + bit, line]) << bit
        for node in range(len(is_slack)):
            reached[node] = -np.int64(is_slack[node])
        changed, backwards = 1, False
        while changed:
            changed = 0
            for step in range(len(edges)):
                edge = len(edges) - 1 - step if backwards else step
                near, far = edges[edge, 0], edges[edge, 1]
                spreads = (reached[near] ^ reached[far]) & closed[edges[edge, 2]]
                reached[near] |= spreads
                reached[far] |= spreads
                changed |= spreads
            backwards = not backwards

        whole = -1
        for node in range(len(is_slack)):
            whole &= reached[node]
        for bit in range(size):
            row, lines = sees_line[first + bit, first_column:], in_service[first + bit]
            for line in range(n_lines):
                row[line] = row[n_lines + line] = lines[line]
            if not (whole >> bit) & 1:
                for node in range(len(is_slack)):
                    is_cut_off[first + bit, node] = not (reached[node] >> bit) & 1
                for column in range(2 * n_lines):
                    if is_cut_off[first + bit, line_ends[column]]:
                        row[column] = 1.0
