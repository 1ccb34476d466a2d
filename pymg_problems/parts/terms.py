"""What the kinds' algebra shares. Every matrix has a row a period."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.numeric.program import Expression, Program, Values

_LONGEST_ROW = 48  # CasADi is slow to differentiate longer ones.


@dataclass(frozen=True)
class Variant:
    """Which version of the model to write. The default is a convex relaxation."""

    exact_physics: bool = False
    """The AC network and wear priced by charge. If not: any loss at all, and the least price."""
    cone: bool = False
    """The network as a second-order cone, with any binaries relaxed."""
    losses_kw: FloatArray | None = None
    """If given, these losses stand in for the network, which is no longer a lower bound."""
    own_network: Callable[[Program, Expression, Expression], dict[str, Expression]] | None = None
    """If given, it ties the losses to the units' powers, and gives what it adds to objectives."""
    exclusive: bool = False
    """Binaries that forbid charging while discharging, and buying while selling."""
    tangents_kw: list[FloatArray] = field(default_factory=list)
    """If any, quadratic costs give way to their tangents here, which keeps a MILP linear."""
    wear_around: Values | None = None
    """If given, wear is linearised around this solution, which is no longer a lower bound."""
    seen: list[Values] = field(default_factory=list)
    """Schedules at which a fleet that `is_relaxed` makes its relaxation tight."""
    around: Values | None = None
    """With `exact_physics`: a fleet that `is_relaxed` writes the smooth piece that this lies on."""
    sliced: bool = False
    """Only what a rolling horizon can cut into windows: see `Fleet.is_sliceable`."""
    may_fall_short: bool = False
    """Allow imbalance, too little charge, and broken shared limits. The objectives are then each
    period's imbalance, and last the sum of the rest."""


def times(matrix: Expression, factors: Any) -> Expression:
    """Elementwise, by factors for each column or each cell."""
    return matrix * casadi.DM(np.array(np.broadcast_to(factors, matrix.shape), dtype=float))


def total(matrix: Expression, factors: Any) -> Expression:
    return casadi.sum1(casadi.vec(times(matrix, factors))) if matrix.numel() else casadi.MX(0)


def repeated(scalar: Expression, like: Expression) -> Expression:
    """CasADi 3.8 can broadcast a scalar, but its reverse mode then differentiates only one cell."""
    return casadi.repmat(scalar, *like.shape)


def preceding(matrix: Expression, first: FloatArray) -> Expression:
    """Each period's predecessor."""
    return casadi.vertcat(casadi.DM(first).T, matrix)[:-1, :] if matrix.numel() else matrix


def row_sums(matrix: Expression) -> Expression:
    return casadi.sum2(matrix) if matrix.numel() else casadi.MX(matrix.shape[0], 1)


def include(
    program: Program, model: LinearModel, given: Expression, reals: str, integers: str
) -> Expression:
    """Add `model`, whose first columns are `given`. Gives the cost of the others."""
    matrix, ranges = model.arrays()
    is_new, x = np.arange(len(model.cost)) >= given.numel(), given
    order = np.argsort(model.is_integer, kind="stable")
    for name, is_whole in ((reals, False), (integers, True)):
        lower, upper = (end[is_new & (model.is_integer == is_whole), None] for end in ranges[:2])
        x = casadi.veccat(x, program.variable(name, lower.shape, lower, upper, is_whole))
    # A long row is the sum of subtotals, each of which is a variable with a short row.
    entries = matrix[:, order].tocsr().tocoo()
    is_long = (np.bincount(entries.row) > _LONGEST_ROW)[entries.row]
    parts = np.column_stack([entries.row, np.arange(entries.nnz) // _LONGEST_ROW])[is_long]
    parts, part = np.unique(parts, axis=0, return_inverse=True)
    subtotals = program.variable(f"{reals}_subtotals", (len(parts), 1), -np.inf, np.inf)
    data, rows, columns, n_rows = entries.data, entries.row, entries.col, matrix.shape[0]
    short = _product(data[~is_long], rows[~is_long], columns[~is_long], n_rows, x)
    long = _product(np.ones(len(parts)), parts[:, 0], np.arange(len(parts)), n_rows, subtotals)
    program.require(ranges.row_lower[:, None], short + long, ranges.row_upper[:, None])
    program.require(
        0, subtotals - _product(data[is_long], part, columns[is_long], len(parts), x), 0
    )
    return total(x[given.numel() :], model.cost[order][is_new, None])


def _product(factors: Any, rows: Any, columns: Any, n_rows: int, x: Expression) -> Expression:
    matrix = sparse.csc_matrix((factors, (rows.ravel(), columns)), (n_rows, x.numel()))
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return (
        casadi.DM(pattern, casadi.DM(matrix.data.tolist())) @ x
        if matrix.nnz
        else casadi.MX(n_rows, 1)
    )


class Terms(NamedTuple):
    """What one kind adds to the exact model."""

    power_kw: Expression
    """What it feeds into its carrier's balance, with a column a unit. None for nothing."""
    cost: Expression
    co2_kg: Expression = 0
    running_kw: Expression = 0
    """What its running units could give in each period."""
    other_cost: Expression = 0
    """What its fleet's own `objective` does not count."""
    losses_kw: Expression = None
    """What is lost of its power in each period, on a site with no net."""


@dataclass
class Model:
    """The exact model, as far as the earlier fleets have written it."""

    program: Program
    variant: Variant
    reach_kw: FloatArray
    """More than any schedule exchanges in each period."""
    power_kw: Expression
    """A column for each unit so far."""
    names: list[str]
    """Of all the site's units."""
    running_kw: Expression = 0

    def kw(self, name: str) -> Expression:
        return self.power_kw[:, self.names.index(name)]
