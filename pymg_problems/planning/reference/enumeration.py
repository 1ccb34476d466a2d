"""Every plan, where all decisions are discrete and few enough."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.planning.form import PlanForm
from pymg_problems.planning.switching import Switching

_ROWS_AT_ONCE = 8192


def count_trees(switching: Switching) -> float:
    """By Kirchhoff's theorem."""
    matrix = np.zeros((switching.n_groups,) * 2)
    for (near, far), sign in (((0, 0), 1), ((1, 1), 1), ((0, 1), -1), ((1, 0), -1)):
        np.add.at(matrix, (switching.ends[:, near], switching.ends[:, far]), sign)
    used = np.unique(switching.ends)[1:]
    return round(math.exp(min(np.linalg.slogdet(matrix[np.ix_(used, used)])[1], 700)))


def _open_sets(switching: Switching) -> IntArray:
    """(trees, loops): the edges that are open in each radial state.

    Opening a set leaves a tree just if its edges' memberships of the loops are independent over
    GF(2). Edges in series have the same memberships, so only the chains are searched.
    """
    loops = switching.loops(switching.usual)[:, switching.edges]
    loops = loops[loops.any(axis=1)]
    chains: dict[int, list[int]] = {}
    for edge, member in enumerate(loops.T):
        chains.setdefault(sum(1 << int(loop) for loop in np.flatnonzero(member)), []).append(edge)

    def completed(rest: list[tuple[int, list[int]]], n_left: int) -> Iterator[list[list[int]]]:
        if not n_left:
            yield []
        for at, (vector, edges) in enumerate(rest[: len(rest) - n_left + 1] if n_left else ()):
            later = [(min(other, other ^ vector), chain) for other, chain in rest[at + 1 :]]
            for others in completed([item for item in later if item[0]], n_left - 1):
                yield [edges, *others]

    found = [
        row for some in completed([*chains.items()], len(loops)) for row in itertools.product(*some)
    ]
    return np.array(found, dtype=np.intp).reshape(len(found), len(loops))


class Enumeration:
    """Of the plain form. Units that are alike are taken in one order only."""

    def __init__(self, form: PlanForm) -> None:
        self._form, variables, model = form, form.variables, form.model
        self._groups: list[list[list[int]]] = []
        """For each option and each control: its units' columns."""
        for option in model.planning._additions:
            owned = ({f"{name}_steps", f"{name}_bus_choice"} for name in option._names)
            self._groups.append(
                [[k for k, v in enumerate(variables) if v.name in names] for names in owned]
            )
        self._groups += [[[column]] for column in form.columns["control"].tolist()]
        self.size: float = math.inf
        if all(variable.is_whole or variable.block == "link" for variable in variables):
            counts = (math.prod(map(len, self._values(group[0]))) for group in self._groups)
            self.size = count_trees(model.switching) * math.prod(
                math.comb(count + len(group) - 1, len(group))
                for count, group in zip(counts, self._groups, strict=True)
            )

    def _values(self, columns: list[int]) -> list[range]:
        form = self._form
        return [range(math.ceil(form.lower[k]), math.floor(form.upper[k]) + 1) for k in columns]

    def batches(self) -> Iterator[FloatArray]:
        form, open_sets = self._form, _open_sets(self._form.model.switching)
        tables = []
        for group in self._groups:
            one = itertools.product(*self._values(group[0]))
            rows = [*itertools.combinations_with_replacement(one, len(group))]
            tables.append(np.reshape(rows, (len(rows), np.size(group))))
        shape = [len(open_sets), *map(len, tables)]
        for first in range(0, math.prod(shape), _ROWS_AT_ONCE):
            rest = np.arange(first, min(first + _ROWS_AT_ONCE, math.prod(shape)))
            X = np.zeros((len(rest), len(form.variables)))
            for group, table in zip(self._groups, tables, strict=True):
                rest, chosen = np.divmod(rest, len(table))
                X[:, np.ravel(group).astype(np.intp)] = table[chosen]
            np.put_along_axis(X, form.columns["link"][open_sets[rest]], 1.0, axis=1)
            yield X
