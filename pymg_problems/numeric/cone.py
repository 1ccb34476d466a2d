"""A second-order-cone program, written like any `Program` and solved by Clarabel."""

import threading
from collections.abc import Collection
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Bounds, Cuts, Expression, Program, Solution, Values, flat

_ROUGH = 1e-4  # Clarabel's "almost solved" is within half of this.
_LARGEST_INNER = 10.0  # A scaled variable is of the order of 1.
_ROUGHEST_CUT = 1e-4  # Of its largest factor.


class ConeProgram(Program):
    """Its rows are linear and its objectives convex and quadratic. Integers count as reals."""

    def __init__(self, time_limit_s: float) -> None:
        super().__init__(time_limit_s, scaled=True)
        self.solver_name = "Clarabel"
        self._cones: list[Expression] = []
        self._proof: tuple[Any, FloatArray, FloatArray] | None = None
        """Of the last solve: A, b, and a dual point z, for b - A x in the cones."""

    def cone(self, most: Expression, *parts: Expression) -> None:
        """Cell by cell, the length of `parts` is at most `most`."""
        if most.numel():
            self._cones.append(casadi.horzcat(*map(casadi.vec, (most, *parts))).T)

    def within(self, radius: FloatArray, x: Expression, y: Expression) -> None:
        if x.numel():
            per_radius = casadi.DM(np.tile(1 / radius, (x.shape[0], 1)))
            self.cone(casadi.MX(casadi.DM.ones(*x.shape)), x * per_radius, y * per_radius)

    def _build(self) -> None:
        x = casadi.veccat(*(variable.symbol for variable in self._variables.values()))
        g = casadi.veccat(*(row for row, _, _ in self._rows), *map(casadi.densify, self._cones))
        # In scalar operations, a Jacobian with a few dense rows is far cheaper to find.
        z = casadi.SX.sym("z", x.numel())
        g, *objectives = casadi.Function("model", [x], [g, *self.objectives]).call([z])
        outputs = [g, casadi.jacobian(g, z)]
        for objective in objectives:
            outputs += [objective, *casadi.hessian(objective, z)]
        constant, matrix, *rest = casadi.Function("at", [z], outputs).call([np.zeros(z.numel())])
        self._solver = matrix.sparse().tocsr(), constant.full().ravel()
        self._solver[0].eliminate_zeros()
        self._terms = [
            (float(value), curvature.sparse(), slope.full().ravel())
            for value, curvature, slope in zip(rest[::3], rest[1::3], rest[2::3], strict=True)
        ]

    def _solve(
        self,
        weights: FloatArray,
        caps: FloatArray | None,
        start: Values | None,
        bounds: Bounds | None,
    ) -> Solution | None:
        """It has no use for `start`, and leaves out `caps`, which only lowers the bound."""
        import clarabel

        (matrix, constant), box, self._proof = self._solver, self._box(bounds), None
        lower, upper = (flat([pair[side] for pair in box.values()]) for side in (0, 1))
        scale, low, high = self._scale(), *(flat([row[k] for row in self._rows]) for k in (1, 2))
        n_rows = len(low)
        rows = sparse.vstack([matrix[:n_rows], sparse.identity(len(lower))]).tocsr()
        size = abs(rows).max(axis=1).toarray().ravel()
        size[size == 0] = 1
        rows = sparse.diags(1 / size) @ rows
        low = np.concatenate([low - constant[:n_rows], lower / scale]) / size
        high = np.concatenate([high - constant[:n_rows], upper / scale]) / size
        is_equal = low == high
        has_cap, has_floor = ~is_equal & (high < np.inf), ~is_equal & (low > -np.inf)
        cones: list[Any] = [
            clarabel.ZeroConeT(int(is_equal.sum())),
            clarabel.NonnegativeConeT(int(has_cap.sum() + has_floor.sum())),
        ]
        for cone in self._cones:
            cones += [clarabel.SecondOrderConeT(cone.shape[0])] * cone.shape[1]
        totals: Any = (
            sum(weight * part for weight, part in zip(weights.tolist(), parts, strict=True))
            for parts in zip(*self._terms, strict=True)
        )
        offset, curvature, slope = totals
        money = max(abs(slope).max(), abs(curvature).max()) or 1.0
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        model = (
            sparse.triu(curvature / money, format="csc"),
            slope / money,
            sparse.vstack(
                [rows[is_equal], rows[has_cap], -rows[has_floor], -matrix[n_rows:]], "csc"
            ),
            np.concatenate([high[is_equal], high[has_cap], -low[has_floor], constant[n_rows:]]),
            cones,
        )

        def run(halt: threading.Event) -> Any:
            solver = clarabel.DefaultSolver(*model, settings)
            solver.set_termination_callback(lambda info: halt.is_set())
            return solver.solve()

        found = deadline.attended(run, self._time_limit_s)
        status = str(found.status)
        self.out_of_time = status == "CallbackTerminated"
        self.infeasible = status == "PrimalInfeasible"
        if status.endswith(("Solved", "PrimalInfeasible")):
            self._proof = model[2].tocsr(), model[3], np.array(found.z)
        if status not in ("Solved", "AlmostSolved"):
            return None
        least = min(found.obj_val, found.obj_val_dual)
        least -= _ROUGH * abs(least) * (status != "Solved")
        values = self._values(np.array(found.x) * scale, box)
        return Solution(values, offset + money * found.obj_val, offset + money * least)

    def last_cuts(self, outer: Collection[str]) -> Cuts | None:
        """What the last solve shows of the `outer` variables, whatever the others are.

        These are Geoffrion's generalised Benders cuts (doi:10.1007/BF00934810). Any z in the dual
        cones has z'(b - A x) >= 0. Over the rows that inner variables tie together, as a period's
        network, those variables drop out of it, at an optimum as in a proof that there is none.
        """
        if self._proof is None:
            return None
        matrix, limits, duals = self._proof
        sizes = [variable.lower.size for variable in self._variables.values()]
        owner = np.repeat(self.names(), sizes)
        is_inner = ~np.isin(owner, list(outer))
        # The rows of one cone must stay together. They come last.
        lengths = [cone.shape[0] for cone in self._cones for _ in range(cone.shape[1])]
        lengths = [1] * (len(limits) - sum(lengths)) + lengths
        constraint = np.repeat(np.arange(len(lengths)), lengths)
        ties = _sums(constraint, np.ones(len(limits))) @ abs(matrix[:, is_inner])
        graph = sparse.bmat([[None, ties], [ties.T, None]])
        from scipy.sparse.csgraph import connected_components

        block = connected_components(graph, directed=False)[1][constraint]
        weighted = _sums(block, duals * (ties.getnnz(axis=1) > 0)[constraint])
        rows = (weighted @ matrix).tocsc()
        error = _LARGEST_INNER * abs(rows[:, is_inner]) @ np.ones(is_inner.sum())
        size = abs(rows[:, ~is_inner]).max(axis=1).toarray().ravel()
        if not len(kept := np.flatnonzero(error < _ROUGHEST_CUT * size)):
            return None
        rows = (rows[kept] @ sparse.diags(~is_inner / self._scale())).tocsc()
        size = abs(rows).max(axis=1).toarray().ravel()
        rows = (sparse.diags(1 / size) @ rows).tocsc()
        factors = {name: part for name in outer if (part := rows[:, owner == name]).nnz}
        return Cuts(factors, (weighted @ limits + error)[kept] / size)


def _sums(group: np.ndarray, weights: FloatArray) -> Any:
    """The matrix that adds up each group's weighted rows."""
    return sparse.csr_matrix((weights, (group, np.arange(len(group)))))
