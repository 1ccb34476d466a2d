"""Which nodes have a path to a slack, for 64 topologies at a time: each is a bit of a word."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, IntArray
from pymg_problems.numeric.compiling import kernel

_BITS = 64


@kernel
def mark_cut_off(
    in_service: BoolArray, edges: IntArray, is_slack: BoolArray, words: IntArray, found: BoolArray
) -> None:
    """Set, in each case's row of `found`, the nodes that are cut off.

    `edges` has each branch's two nodes and its line, or the number of lines for another branch.
    `words` is storage for the nodes, the lines, and one more.
    """
    n_cases, n_lines = in_service.shape
    reached, closed = words[: len(is_slack)], words[len(is_slack) :]
    closed[n_lines] = -1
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
        for node in range(len(is_slack)):
            for bit in range(size if ~reached[node] else 0):
                found[first + bit, node] = not (reached[node] >> bit) & 1
