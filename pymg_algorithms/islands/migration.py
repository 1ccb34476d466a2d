"""Migration policies for pygmo that take any mix of objectives and constraints."""

import numpy as np

from pymg_algorithms.core.arrays import FloatArray, IntArray
from pymg_algorithms.core.errors import check_count
from pymg_algorithms.core.ranking import best_first
from pymg_algorithms.core.space import Space

Group = tuple[IntArray, FloatArray, FloatArray]  # pygmo's IDs, decision vectors and fitness


def _ranked(group: Group, n_obj: int, n_eq: int, n_ineq: int, tolerance: FloatArray) -> IntArray:
    _, X, fitness = group
    scores_only = Space([], [], n_obj, n_ineq, n_eq)
    scores_only.set_pygmo_tolerance(tolerance)
    return best_first(scores_only.from_fitness(X, fitness))


def _rows(group: Group, rows: IntArray) -> Group:
    ids, X, fitness = group
    return ids[rows], X[rows], fitness[rows]


def check_rate(name: str, rate: object) -> int | float:
    """A number of individuals, or below 1 a share of the population."""
    if isinstance(rate, float) and 0 < rate < 1:
        return rate
    try:
        return check_count(name, rate, 0)
    except ValueError:
        raise ValueError(
            f"{name} is {rate!r}, but it must be a whole number of at least 0, or a share of the "
            "population between 0 and 1."
        ) from None


class SelectBest:
    """A selection policy (`s_pol`): copies of the `n_migrants` best individuals leave.

    Between 0 and 1, `n_migrants` is a share of the population, and at least one leaves.
    """

    def __init__(self, n_migrants: int | float = 2) -> None:
        self.n_migrants = check_rate("n_migrants", n_migrants)

    def select(
        self, group: Group, nx: int, nix: int, nobj: int, nec: int, nic: int, tol: FloatArray
    ) -> Group:
        rate = self.n_migrants
        n = max(round(rate * len(group[0])), 1) if isinstance(rate, float) else rate
        return _rows(group, _ranked(group, nobj, nec, nic, tol)[:n])

    def get_name(self) -> str:
        return "Select best by feasibility rules"

    def get_extra_info(self) -> str:
        return f"\tMigrants: {self.n_migrants}"


class ReplaceWorst:
    """A replacement policy (`r_pol`): migrants that are new and better take the worst places."""

    def replace(
        self,
        group: Group,
        nx: int,
        nix: int,
        nobj: int,
        nec: int,
        nic: int,
        tol: FloatArray,
        migrants: Group,
    ) -> Group:
        n = len(group[0])
        if not len(migrants[0]):
            return group
        ids = np.concatenate([group[0], migrants[0]])
        X, fitness = np.vstack([group[1], migrants[1]]), np.vstack([group[2], migrants[2]])
        is_kept = [row < n or not (X[:row] == X[row]).all(axis=1).any() for row in range(len(X))]
        pool = _rows((ids, X, fitness), np.flatnonzero(is_kept))
        return _rows(pool, np.sort(_ranked(pool, nobj, nec, nic, tol)[:n]))

    def get_name(self) -> str:
        return "Replace worst by feasibility rules"
