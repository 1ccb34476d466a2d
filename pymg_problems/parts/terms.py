"""What the kinds' algebra shares. Every matrix has a row a period."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Expression, Program, Values


@dataclass(frozen=True)
class Variant:
    """Which version of the model to write. The default is a convex relaxation."""

    exact_physics: bool = False
    """The AC network and wear priced by charge. If not: any loss at all, and the least price."""
    cone: bool = False
    """The network as a second-order cone, with any binaries relaxed."""
    losses_kw: FloatArray | None = None
    """If given, these losses stand in for the network, which is no longer a lower bound."""
    exclusive: bool = False
    """Binaries that forbid charging while discharging, and buying while selling."""
    tangents_kw: list[FloatArray] = field(default_factory=list)
    """If any, quadratic costs give way to their tangents here, which keeps a MILP linear."""
    wear_around: Values | None = None
    """If given, wear is linearised around this solution, which is no longer a lower bound."""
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


class Terms(NamedTuple):
    """What one kind adds to the exact model."""

    power_kw: Expression
    """What it feeds into its carrier's balance, with a column a unit. None for nothing."""
    cost: Expression
    co2_kg: Expression = 0
    running_kw: Expression = 0
    """What its running units could give in each period."""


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
