"""A mathematical program in CasADi. HiGHS solves it if it is linear, and Ipopt if not."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from pymg_problems.core import deadline
from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import OutOfTimeError
from pymg_problems.numeric.highs import Ranges
from pymg_problems.numeric.linear import LinearProgram, presolved

Expression = Any
Values = dict[str, FloatArray]
Bounds = dict[str, tuple[FloatArray, FloatArray]]

_SNAP = 1e-9  # Of a variable's range: an interior-point method stops just short of its bounds.
_STAYING_NEAR = {"mu_strategy": "monotone", "mu_init": 1e-4, "bound_push": 1e-6, "bound_frac": 1e-6}


@dataclass(frozen=True)
class Solution:
    values: Values
    objective: float
    bound: float
    """The branch-and-bound lower bound, or `objective` where there are no integers."""
    calmed: Callable[[list[dict[str, float]], list[str]], Values] | None = None
    """For a linear program, it finds the optimum in which some signed sums of variables change
    least from row to row, and some named variables are least."""


class Cuts(NamedTuple):
    """Rows that hold for every true point: Σ factors[name] @ flat([value of name]) <= most."""

    factors: dict[str, Any]
    most: FloatArray


@dataclass(frozen=True)
class _Variable:
    symbol: Expression
    lower: FloatArray
    upper: FloatArray
    integer: bool
    scale: FloatArray
    """The variable is `symbol` times this."""


class LinearArrays(NamedTuple):
    """Minimise `cost @ x`, with `x` and `matrix @ x + row_constants` within `ranges`."""

    matrix: Any
    row_constants: FloatArray
    cost: FloatArray
    ranges: Ranges
    is_integer: BoolArray
    columns: dict[str, slice]
    """By variable."""
    rows: dict[str, slice]
    """Those that were given a name."""


def flat(arrays: list[FloatArray]) -> FloatArray:
    return np.concatenate([np.ravel(array, order="F") for array in arrays])


def _check_slopes(matrix: Any, constants: FloatArray, levels: Any) -> None:
    """A wrong derivative would give a wrong optimum in silence. See `terms.repeated`."""
    probe = 1 + np.cos(np.arange(matrix.shape[1]))
    error = abs(matrix @ probe + constants - levels(probe).full().ravel())
    if (error > 1e-9 * (1 + abs(matrix) @ probe + abs(constants))).any():
        raise RuntimeError("CasADi differentiated the exact model wrongly. Please report the site.")


class _Halt(casadi.Callback):
    """Ipopt asks it after each iteration whether to end."""

    def __init__(self) -> None:
        super().__init__()
        self.event = threading.Event()
        self.construct("halt", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, arguments: object) -> list[int]:
        return [int(self.event.is_set())]


class Program:
    """Minimise a weighted sum of `objectives`, of which those listed in `capped` have a ceiling."""

    def __init__(self, time_limit_s: float, bound_slack: float = 0.0, scaled: bool = False) -> None:
        """`time_limit_s` is for each solve, within the caller's deadline.

        `bound_slack` lets Ipopt cope with limits that leave no interior.

        If `scaled`, the solver sees each variable as a share of its largest bound.
        """
        self._bound_slack, self._scaled = bound_slack, scaled
        self.infeasible = False
        """Whether the last solve found that there is no point. For Ipopt, none nearby."""
        self.objectives: list[Expression] = []
        self.capped: list[int] = []
        self.cuts: list[Cuts] = []
        """Further rows of a linear program, which may change from one solve to the next."""
        self.out_of_time = False
        self.relaxes_integers = False
        self.solver_name = ""
        self._time_limit_s = time_limit_s
        self._variables: dict[str, _Variable] = {}
        self._rows: list[tuple[Expression, FloatArray, FloatArray]] = []
        self._row_names: dict[str, int] = {}
        self._solver: Any = None
        self._near_options: dict[str, Any] = {}
        self._building, self._is_built = threading.Lock(), False

    def variable(
        self, name: str, shape: tuple[int, int], lower: Any, upper: Any, integer: bool = False
    ) -> Expression:
        deadline.check()
        symbol = casadi.MX.sym(name, *shape)
        low, high = (np.broadcast_to(bound, shape).astype(float) for bound in (lower, upper))
        size = np.maximum(abs(low), abs(high))
        scale = np.where(self._scaled & (size > 2) & (size < np.inf), size, 1.0)
        if not symbol.numel():
            return symbol
        self._variables[name] = _Variable(symbol, low, high, integer, scale)
        return self.symbol(name)

    def require(self, lower: Any, expression: Expression, upper: Any, name: str = "") -> None:
        deadline.check()
        if expression.numel():
            self._row_names |= {name: len(self._rows)} if name else {}
            low, high = (np.broadcast_to(bound, expression.shape) for bound in (lower, upper))
            self._rows.append((casadi.densify(casadi.vec(expression)), low, high))

    def within(self, radius: FloatArray, x: Expression, y: Expression) -> None:
        """Keep each point (x, y) inside a circle. There is a radius for each column."""
        self.require(-np.inf, (x**2 + y**2) / casadi.DM(np.tile(radius**2, (x.shape[0], 1))), 1)

    def has(self, name: str) -> bool:
        return name in self._variables

    def stays_near(self, is_wanted: bool) -> None:
        """Ipopt's first steps go to the middle of the box, and may leave a concave cost's dip."""
        self._near_options = _STAYING_NEAR if is_wanted else {}

    def names(self) -> list[str]:
        return list(self._variables)

    def integers(self) -> list[str]:
        return [name for name, variable in self._variables.items() if variable.integer]

    def symbol(self, name: str) -> Expression:
        variable = self._variables[name]
        return variable.symbol * casadi.DM(variable.scale) if self._scaled else variable.symbol

    def _scale(self) -> FloatArray:
        return flat([variable.scale for variable in self._variables.values()])

    def _box(self, bounds: Bounds | None) -> Bounds:
        box = {name: (v.lower, v.upper) for name, v in self._variables.items()}
        return box | {name: pair for name, pair in (bounds or {}).items() if name in box}

    def _values(self, x: FloatArray, box: Bounds) -> Values:
        lower, upper = (flat([pair[side] for pair in box.values()]) for side in (0, 1))
        near = _SNAP * np.minimum(upper - lower, 1e3)
        x = np.where(x < lower + near, lower, np.where(x > upper - near, upper, x))
        pieces = np.split(x, np.cumsum([low.size for low, _ in box.values()])[:-1])
        return {
            name: piece.reshape(low.shape, order="F")
            for (name, (low, _)), piece in zip(box.items(), pieces, strict=True)
        }

    def bounds(self, name: str) -> tuple[FloatArray, FloatArray]:
        return self._variables[name].lower.copy(), self._variables[name].upper.copy()

    def _build(self) -> None:
        variables = list(self._variables.values())
        x = casadi.veccat(*(variable.symbol for variable in variables))
        objectives = casadi.vertcat(*self.objectives)
        weights = casadi.MX.sym("weights", objectives.numel())
        f = casadi.dot(weights, objectives)
        g = casadi.vertcat(
            *(row for row, _, _ in self._rows), *(self.objectives[k] for k in self.capped)
        )
        if casadi.is_linear(casadi.vertcat(f, g), x):
            self.solver_name = "HiGHS"
            self._costs = casadi.Function("costs", [x, weights], [casadi.gradient(f, x), f])
            rows = casadi.Function("rows", [x], [casadi.jacobian(g, x), g])(0)
            matrix, self._row_constants = rows[0].sparse(), rows[1].full().ravel()
            matrix.eliminate_zeros()
            _check_slopes(matrix, self._row_constants, casadi.Function("levels", [x], [g]))
            is_integer = flat([np.full(v.lower.shape, v.integer) for v in variables])
            self._solver = LinearProgram(matrix, is_integer.astype(bool), self._time_limit_s)
        else:
            self.solver_name = "Ipopt"
            model = {"x": x, "p": weights, "f": f, "g": g}
            options: dict[str, Any] = {"print_time": False, "error_on_fail": False}
            options["ipopt"] = {
                "print_level": 0,
                "sb": "yes",
                "tol": 1e-9,
                "constr_viol_tol": 1e-9,
                "acceptable_constr_viol_tol": 1e-8,
                "bound_relax_factor": self._bound_slack,
                "mu_strategy": "adaptive",
            } | self._near_options
            if self.integers():
                self._is_linear = ~np.array(casadi.which_depends(g, x, 2, True), dtype=bool)
            self._halt = options["iteration_callback"] = _Halt()
            self._solver = casadi.nlpsol(
                "dispatch", "ipopt", model, options | {"calc_lam_p": False}
            )

    def _build_once(self) -> None:
        def build(halt: threading.Event) -> None:
            with self._building:  # A build that was left behind may still be under way.
                if not self._is_built:
                    self._build()
                    self._is_built = True

        if not self._is_built:
            deadline.attended(build)

    def linear_arrays(self) -> LinearArrays:
        """For a linear program with one objective. A variable's values run column by column."""
        self._build_once()
        assert isinstance(self._solver, LinearProgram) and not (self.capped or self._scaled)

        def spans(blocks: list[FloatArray]) -> list[slice]:
            edges = np.cumsum([0, *(block.size for block in blocks)]).tolist()
            return list(map(slice, edges, edges[1:]))

        lower, upper = ([pair[side] for pair in self._box(None).values()] for side in (0, 1))
        row_lower, row_upper = [row[1] for row in self._rows], [row[2] for row in self._rows]
        row_spans = spans(row_lower)
        return LinearArrays(
            self._solver.matrix,
            self._row_constants,
            self._costs(0, 1.0)[0].full().ravel(),
            Ranges(*map(flat, (lower, upper, row_lower, row_upper))),
            self._solver.is_integer,
            dict(zip(self._variables, spans(lower), strict=True)),
            {name: row_spans[index] for name, index in self._row_names.items()},
        )

    def solve(
        self,
        weights: FloatArray,
        caps: FloatArray | None = None,
        start: Values | None = None,
        bounds: Bounds | None = None,
    ) -> Solution | None:
        """The optimum, or None if no feasible point was found. Ipopt treats integers as reals."""
        self.out_of_time = self.infeasible = False
        with deadline.solving():
            try:
                self._build_once()
                return self._solve(weights, caps, start, bounds)
            except OutOfTimeError:
                self.out_of_time = True
                return None

    def _solve(
        self,
        weights: FloatArray,
        caps: FloatArray | None,
        start: Values | None,
        bounds: Bounds | None,
    ) -> Solution | None:
        box, scale = self._box(bounds), self._scale()
        lower, upper = (flat([pair[side] for pair in box.values()]) for side in (0, 1))
        ceilings = np.full(len(self.objectives), np.inf) if caps is None else caps
        ranges = Ranges(
            lower / scale,
            upper / scale,
            flat([*(low for _, low, _ in self._rows), np.full(len(self.capped), -np.inf)]),
            flat([*(high for _, _, high in self._rows), ceilings[self.capped]]),
        )
        if isinstance(self._solver, LinearProgram):
            return self._solve_linear(weights, ranges, box, self._guess(start, np.nan))
        guess = np.clip(self._guess(start, 0.0), lower, upper) / scale
        if self.integers():
            levels, slopes = self._solver.get_function("nlp_jac_g")(guess, weights)
            offsets = np.where(self._is_linear, levels.full().ravel() - slopes.sparse() @ guess, 0)
            ranges = Ranges(*ranges[:2], *(end - offsets for end in ranges[2:]))
            ranges = presolved(slopes.sparse(), ranges, self._is_linear)
            ranges = Ranges(*ranges[:2], *(end + offsets for end in ranges[2:]))
        limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), ranges, strict=True))

        def run(halt: threading.Event) -> tuple[Any, dict[str, Any]]:
            self._halt.event = halt
            found = self._solver(x0=np.clip(guess, *ranges[:2]), p=weights, **limits)
            return found, self._solver.stats()

        found, stats = deadline.attended(run, self._time_limit_s)
        self.out_of_time = stats["return_status"] == "User_Requested_Stop"
        self.infeasible = stats["return_status"] == "Infeasible_Problem_Detected"
        if not stats["success"]:
            return None
        objective = float(found["f"])
        return Solution(self._values(found["x"].full().ravel() * scale, box), objective, objective)

    def _guess(self, start: Values | None, unknown: float) -> FloatArray:
        """A start may come from another variant, in which a variable has another shape."""
        shapes = {name: variable.lower.shape for name, variable in self._variables.items()}
        known = {name: v for name, v in (start or {}).items() if np.shape(v) == shapes.get(name)}
        return flat([known.get(name, np.full(shape, unknown)) for name, shape in shapes.items()])

    def _with_cuts(self, solver: LinearProgram, ranges: Ranges) -> tuple[LinearProgram, Ranges]:
        blocks = [
            [
                cuts.factors.get(name, sparse.csr_matrix((len(cuts.most), variable.lower.size)))
                for name, variable in self._variables.items()
            ]
            for cuts in self.cuts
        ]
        most = np.concatenate([cuts.most for cuts in self.cuts])
        matrix = sparse.vstack([solver.matrix, sparse.bmat(blocks) @ sparse.diags(self._scale())])
        ends = np.append(ranges[2], np.full(len(most), -np.inf)), np.append(ranges[3], most)
        return replace(solver, matrix=matrix.tocsc()), Ranges(*ranges[:2], *ends)

    def _solve_linear(
        self, weights: FloatArray, ranges: Ranges, box: Bounds, guess: FloatArray
    ) -> Solution | None:
        slopes, constant = self._costs(0, weights)
        cost, offsets = slopes.full().ravel(), self._row_constants
        ranges = Ranges(*ranges[:2], ranges.row_lower - offsets, ranges.row_upper - offsets)
        solver = self._solver.relaxed() if self.relaxes_integers else self._solver
        if self.cuts:
            solver, ranges = self._with_cuts(solver, ranges)
        found = solver.solve(cost, ranges, float(constant), guess)
        self.out_of_time, self.infeasible = found.status == "late", found.status == "infeasible"
        if found.x is None:
            return None
        objective = bound = float(cost @ found.x + float(constant))
        if solver.is_integer.any():
            bound = min(objective, found.bound)

        def calmed(steady: list[dict[str, float]], frugal: list[str]) -> Values:
            effort = flat([np.full(low.shape, 1.0 * (k in frugal)) for k, (low, _) in box.items()])
            changes = sparse.vstack([self._changes(signs) for signs in steady], "csc")
            x = solver.calmest(cost, ranges, found, changes, effort)
            return self._values(x * self._scale(), box)

        return Solution(self._values(found.x * self._scale(), box), objective, bound, calmed)

    def _changes(self, signs: dict[str, float]) -> Any:
        """The matrix that gives a signed sum of variables' rise from each row to the next."""
        n_rows, n_columns = self._variables[next(iter(signs))].lower.shape
        step = sparse.eye(n_rows - 1, n_rows, 1) - sparse.eye(n_rows - 1, n_rows)
        rises = sparse.kron(sparse.identity(n_columns), step)
        return sparse.hstack(
            [
                signs[name] * rises
                if name in signs
                else sparse.csc_matrix((rises.shape[0], variable.lower.size))
                for name, variable in self._variables.items()
            ]
        )
