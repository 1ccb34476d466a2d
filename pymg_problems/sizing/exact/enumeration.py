"""A sizing front by enumeration: every count on a grid of the reals, and then a local search."""

import math
from typing import Any

import moocore
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import NoExactSolverError, NoReferenceError, OutOfTimeError
from pymg_problems.core.problem import Problem
from pymg_problems.core.reference import Optimum

_MOST_DESIGNS = 12_000_000
_MOST_LEVELS = 7
_BATCH = 200_000
_PLANNED_S_AT_ONCE = 1.0
_REFINEMENTS = 10
_MOST_POINTS = 5_000
_MOST_POINTS_FROM_SEEDS = 100
_TRIALS = 64
_ROUNDING = 1e-6  # Generators that never run may still burn 1e-10 litres, which is no trade-off.
_LIMITS = {
    "loss_of_supply": "keeps the loss of supply within max_loss_of_supply",
    "survival": "reaches min_survival",
    "reserve": "keeps its reserve",
    "renewable_share": "reaches min_renewable_share",
    "network": "serves the load within the network's limits",
    "heat": "serves the heat load",
    "hydrogen": "meets the demand for hydrogen",
}


def limits_in_words(problem: Problem) -> str:
    hours = "keeps within max_running_hours"
    return " and ".join(dict.fromkeys(_LIMITS.get(n, hours) for n in problem.constraint_names))


class Front:
    """The feasible designs that none seen so far dominates."""

    def __init__(self, problem: Problem, design_s: float = 0.0) -> None:
        self._problem, self.n_offered = problem, 0
        # Neither the deadline nor Ctrl-C is seen within one evaluation.
        self._at_once = max(int(_PLANNED_S_AT_ONCE / design_s), 1) if design_s else _BATCH
        self.X: FloatArray = np.empty((0, problem.n_var))
        self.F: FloatArray = np.empty((0, problem.n_obj))

    def offer(self, X: FloatArray) -> None:
        for first in range(0, len(X), self._at_once):
            if first:
                deadline.check()
            self._add(X[first : first + self._at_once])

    def _add(self, X: FloatArray) -> None:
        X = self._problem._rows(X)
        scores = self._problem._score(X)
        self.n_offered += len(X)
        feasible = slice(None) if scores.G is None else (scores.G <= 0).all(axis=1)
        X, F = np.vstack([self.X, X[feasible]]), np.vstack([self.F, scores.F[feasible]])
        F[(F > 0) & (F < _ROUNDING)] = 0
        if len(F):
            kept = moocore.is_nondominated(F) if F.shape[1] > 1 else [F.argmin()]
            self.X, self.F = X[kept], F[kept]
            if F.shape[1] == 1:
                deadline.report(self.F[0, 0], -np.inf)

    def in_order(self) -> FloatArray:
        return self.X[np.lexsort(self.F.T[::-1])]

    def thin(self, most: int) -> None:
        """Drop the points that add least hypervolume, a few at a time, as neighbours share it."""
        while len(self.F) > most:
            scaled = (self.F - self.F.min(axis=0)) / np.maximum(np.ptp(self.F, axis=0), 1e-300)
            # Exact contributions are too slow beyond three objectives.
            worth = moocore.hv_contributions(scaled[:, :3], ref=1.1)
            worth[scaled.argmin(axis=0)] = np.inf
            kept = np.argsort(-worth, kind="stable")[: max(most, int(0.95 * len(worth)))]
            self.X, self.F = self.X[kept], self.F[kept]


def _axes(problem: Problem, upper: FloatArray, n_designs: float) -> list[FloatArray]:
    """Each variable's values. Reals lose levels first; counts only if that is not enough."""
    n_reals = problem.n_var - problem.get_nix()
    counts = [int(span) + 1 for span in (upper - problem.xl)[n_reals:]]
    levels = _MOST_LEVELS
    while levels > 3 and levels**n_reals * math.prod(counts) > n_designs:
        levels -= 1
    sizes = [levels] * n_reals + counts
    while math.prod(sizes) > n_designs and max(sizes) > 2:
        longest = sizes.index(max(sizes))
        sizes[longest] = max(2, int(0.9 * sizes[longest]))
    return [np.linspace(*ends) for ends in zip(problem.xl, upper, sizes, strict=True)]


def _refine(problem: Problem, front: Front, step: FloatArray, most: int) -> None:
    """Try each variable up and down from every point, with ever smaller steps."""
    smallest = np.arange(problem.n_var) >= problem.n_var - problem.get_nix()
    for _ in range(_REFINEMENTS):
        step = np.maximum(0.6 * step, smallest)
        for _ in range(2):
            front.thin(most)
            for move in np.vstack([np.diag(step), -np.diag(step)]):
                if deadline.seconds_left():
                    front.offer(np.clip(front.X + move, problem.xl, problem.xu))


def _descend(problem: Problem, front: Front, step: FloatArray) -> None:
    """Improve a single best point. Moves in all variables at once can follow a constraint."""
    random, n_reals = np.random.default_rng(0), problem.n_var - problem.get_nix()
    size = 1.0
    while size > 1e-4 and deadline.seconds_left():
        best = front.F[0, 0]
        moves = random.normal(size=(_TRIALS, problem.n_var))
        moves[:, :n_reals] *= size * step[:n_reals]
        moves[:, n_reals:] *= np.maximum(size * step[n_reals:], 0.4)
        front.offer(np.clip(front.X[0] + moves, problem.xl, problem.xu))
        size *= 1.0 if front.F[0, 0] < best - 1e-5 * abs(best) else 0.6


def can_enumerate(problem: Problem, design_s: float, time_limit_s: float) -> bool:
    """Whether all variables are counts, and every design can be tried in time."""
    n_designs = math.prod((problem.xu - problem.xl + 1).tolist())
    in_reach = n_designs <= min(time_limit_s / design_s, _MOST_DESIGNS)
    return problem.get_nix() == problem.n_var and in_reach


def enumerate_front(
    problem: Problem,
    design_s: float,
    time_limit_s: float,
    seeds: FloatArray | None = None,
    planned_s: float | None = None,
) -> Optimum:
    """`design_s` is one evaluation. With `seeds`, even none, it keeps few points.

    The grid is as fine as `planned_s` allows, which is by default the time limit.
    """
    with deadline.solving(time_limit_s):
        return _enumerate(problem, design_s, time_limit_s, seeds, planned_s or time_limit_s)


def _enumerate(
    problem: Problem,
    design_s: float,
    time_limit_s: float,
    seeds: FloatArray | None,
    planned_s: float,
) -> Optimum:
    affordable = planned_s / design_s
    if seeds is not None and not can_enumerate(problem, design_s, planned_s):
        affordable /= 4
    # A grid that reached a size meant as no limit would miss all sensible sizes.
    is_whole = can_enumerate(problem, design_s, planned_s)
    upper: Any = problem.xu if is_whole else getattr(problem, "_usual_xu", problem.xu)
    axes = _axes(problem, upper, min(affordable, _MOST_DESIGNS))
    shape = [len(axis) for axis in axes]
    if (n_designs := math.prod(shape)) > _MOST_DESIGNS:
        raise NoExactSolverError(f"{problem.n_var} variables are too many to enumerate.")
    front, batch = Front(problem, design_s), int(np.clip(6 / design_s, 64, _BATCH))
    n_tried = 0
    with deadline.until_stopped():
        if seeds is not None and len(seeds):
            front.offer(seeds)
        # From the largest design down, so that a stop at the deadline has seen feasible ones.
        for stop in range(n_designs, 0, -batch):
            if n_tried and not deadline.seconds_left():
                break
            cells = np.unravel_index(np.arange(max(stop - batch, 0), stop), shape)
            front.offer(np.column_stack([a[c] for a, c in zip(axes, cells, strict=True)]))
            n_tried += len(cells[0])
        for index in np.flatnonzero(upper < problem.xu):
            at_limit = np.where(np.arange(problem.n_var) == index, problem.xu, front.X)
            front.offer(np.vstack([at_limit, problem.xu]))
    if not len(front.X) and n_tried < n_designs:
        raise OutOfTimeError(
            "The exact solver found no feasible design before its time ran out, which does not "
            "show that there is none. Raise the time limit."
        )
    if not len(front.X):
        raise NoReferenceError(
            f"No design that was tried {limits_in_words(problem)}. "
            "Raise a max_count or the end of a range, or allow more."
        )

    step = np.array([axis[1] - axis[0] for axis in axes])
    complete = problem.get_nix() == problem.n_var and (step == 1).all() and n_tried == n_designs
    complete &= (upper == problem.xu).all()
    notes, most = (
        [f"enumeration of {n_tried if n_tried == n_designs else front.n_offered:,} designs"],
        _MOST_POINTS,
    )
    if not complete:
        if seeds is not None:
            most = int(np.clip(affordable / (100 * problem.n_var), 12, _MOST_POINTS_FROM_SEEDS))
        with deadline.until_stopped():
            if seeds is not None and problem.n_obj == 1:
                _descend(problem, front, step)
            else:
                _refine(problem, front, step, 4 * most if seeds is None else most)
        notes.append(
            "local search" if deadline.seconds_left() else deadline.why_stopped(time_limit_s)
        )
    bound = front.F.min(axis=0) if complete else np.full(problem.n_obj, -np.inf)
    if len(front.X) > most:
        front.thin(most)
        notes.append(f"thinned to {most:,} points")
    return Optimum(
        front.in_order(), "optimal" if complete else "best-known", bound, ", ".join(notes)
    )
