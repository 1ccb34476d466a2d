"""GLoSADE (Wang, Yin, Yang and Sun 2019, DOI 10.1109/TCYB.2018.2809430). Our reading."""

from typing import Any

import numpy as np

from pymg_algorithms.core import operators as op
from pymg_algorithms.core.arrays import FloatArray, IntArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import check_count, check_number
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.space import Space

_RAND_SCALE, _RAND_RATE, _CURRENT_SCALE = 0.8, 0.4, 0.4
_FEWEST_NEIGHBOURS = 100
_NARROWEST_BOX = 2e-8
_MOST_ARCHIVED = 10_000
_TRIALS_AT_ONCE = 5  # so that their matrices stay in the processor's cache
_MARGIN = 1e-8  # of a constraint's range: an interior-point method also ends just inside


def _squared_distances(A: FloatArray, B: FloatArray) -> FloatArray:
    """Between the rows of the last two axes."""
    squares = A @ np.swapaxes(-2 * B, -1, -2)
    squares += np.square(A).sum(axis=-1)[..., :, None]
    squares += np.square(B).sum(axis=-1)[..., None, :]
    return np.maximum(squares, 0, out=squares)


def _cubic(A: FloatArray, B: FloatArray) -> FloatArray:
    squares = _squared_distances(A, B)
    squares *= np.sqrt(squares)
    return squares


def _centre_and_radius(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What maps each column onto [-1, 1]."""
    low, high = values.min(axis=-2, keepdims=True), values.max(axis=-2, keepdims=True)
    return (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)


def grnn(X: FloatArray, Y: FloatArray, trials: FloatArray, spread: float) -> FloatArray:
    """The mean of `Y`, weighted by 2^(-|u - x|^2 / spread^2) for each trial u."""
    squares = _squared_distances(trials - trials[0], X - trials[0])
    # Relative to the nearest point's, since in a wide box all the weights would underflow.
    weights = np.exp2(np.maximum((squares.min(axis=1, keepdims=True) - squares) / spread**2, -500))
    return weights @ Y / weights.sum(axis=1, keepdims=True)


def uncertainty(X: FloatArray, trials: FloatArray, n_neighbours: int) -> FloatArray:
    """|phi' Phi^-1 phi| of the cubic model on each trial's nearest rows of `X`."""
    n = min(n_neighbours, len(X))
    squares = _squared_distances(trials - trials[0], X - trials[0])
    nearest, found = np.argpartition(squares, n - 1, axis=1)[:, :n], []
    for start in range(0, len(trials), _TRIALS_AT_ONCE):
        part = slice(start, start + _TRIALS_AT_ONCE)
        centre, radius = _centre_and_radius(points := X[nearest[part]])
        points = (points - centre) / radius
        phi = _cubic(points, (trials[part, None] - centre) / radius)
        try:
            weights = np.linalg.solve(system := _cubic(points, points), phi)
        except np.linalg.LinAlgError:
            weights = np.linalg.pinv(system, hermitian=True) @ phi
        found.append(np.abs((phi * weights).sum(axis=(1, 2))))
    return np.concatenate(found)


class CubicModel:
    """Interpolates each column of `Y` by cubic radial functions and a linear tail."""

    def __init__(self, X: FloatArray, Y: FloatArray) -> None:
        from scipy.linalg import lstsq

        tail = np.column_stack([X, np.ones(len(X))])
        zeros = np.zeros((tail.shape[1], tail.shape[1]))
        system = np.block([[_cubic(X, X), tail], [tail.T, zeros]])
        values = np.vstack([Y, np.zeros((len(zeros), Y.shape[1]))])
        # The pseudo-inverse's solution, by a pivoted QR, which is several times faster than an SVD.
        weights = lstsq(system, values, lapack_driver="gelsy", check_finite=False)[0]
        self._X, self._radial = X, weights[: len(X)]
        self._slopes, self._offset = weights[len(X) : -1], weights[-1]
        self._last: tuple[bytes, Any] = b"", None

    def at(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The values, and their gradients as rows. A solver asks several times at one point."""
        if (key := x.tobytes()) != self._last[0]:
            steps = x - self._X
            distances = np.sqrt(np.einsum("ij,ij->i", steps, steps))
            pulls = self._radial.T * distances
            values = pulls @ distances**2 + x @ self._slopes + self._offset
            self._last = key, (values, 3 * pulls @ steps + self._slopes.T)
        return self._last[1]


def _limits(space: Space, fitness: FloatArray) -> FloatArray:
    """The constraints as g <= 0. An equality gives two, which are smooth where |h| is not."""
    H, G = np.split(fitness[:, 1:], [space.n_equalities], axis=1)
    tolerance = space.equality_tolerance
    return np.hstack([G - space.inequality_tolerance, H - tolerance, -H - tolerance])


def _least_on_model(model: CubicModel, start: FloatArray, n_iterations: int) -> FloatArray:
    """Within [-1, 1], the least first output that keeps the others at or below 0."""
    from scipy.optimize import Bounds, minimize

    def excess(x: FloatArray) -> tuple[float, FloatArray]:
        over = np.maximum(model.at(x)[0][1:] + _MARGIN, 0)
        return over @ over, 2 * over @ model.at(x)[1][1:]

    box, limit = Bounds(-1, 1), {"maxiter": n_iterations}
    keeps_limits = {
        "type": "ineq",
        "fun": lambda x: -_MARGIN - model.at(x)[0][1:],
        "jac": lambda x: -model.at(x)[1][1:],
    }
    if excess(start)[0]:  # SQP is lost where no point keeps the limits, so come near them first.
        nearest = minimize(excess, start, jac=True, bounds=box, options=limit | {"gtol": 1e-9})
        start = nearest.x
        if nearest.fun > 1e-6:
            return start
    found = minimize(
        lambda x: model.at(x)[0][0],
        start,
        jac=lambda x: model.at(x)[1][0].copy(),
        method="SLSQP",
        bounds=box,
        constraints=[keeps_limits] if len(model.at(start)[0]) > 1 else [],
        options=limit | {"ftol": 1e-9},
    )
    return found.x if np.isfinite(found.x).all() else start


class GLoSADE(ArrayAlgorithm):
    """DE whose trials are screened on models, in turns with a local search from each member.

    Each phase evaluates one point a member. In the global one, a random half take the best of their
    rand/1/bin trials by a general regression network. The others take the most uncertain of their
    current-to-rand/1 trials, by a cubic model of its 100 nearest samples. In the local one, each
    takes the optimum of cubic models of the objective and constraints, within the box of its
    nearest samples. The last 10,000 samples are kept, and an equality is two inequalities.

    Args:
        pop_size: the Latin hypercube sample, by default 80.
        n_trials: the trials for each member, of which one is evaluated (lambda).
        spread: the GRNN's, in the variables' own units.
        n_iterations: the most for each local search.
        max_points: the most samples in a local model. 500 leaves up to 30 variables as published.
    """

    min_pop_size = 4
    default_budget = 3_000

    def __init__(
        self,
        pop_size: int | None = None,
        *,
        n_trials: int = 100,
        spread: float = 0.5,
        n_iterations: int = 300,
        max_points: int = 500,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, **kwargs)
        self.n_trials = check_count("n_trials", n_trials)
        self.spread = check_number("spread", spread, 1e-100)
        self.n_iterations = check_count("n_iterations", n_iterations)
        self.max_points = check_count("max_points", max_points, 2)

    def default_pop_size(self) -> int:
        return 80

    def sample(self) -> FloatArray:
        from scipy.stats.qmc import LatinHypercube

        design = LatinHypercube(self.space.n_var, seed=self.rng).random(self.pop_size)
        return self.space.from_unit(design)

    def start(self) -> None:
        self.phase = "global"
        self._X, self._fitness = self.members.X[:0], self.members.fitness[:0]
        self._remember(self.members)

    def _remember(self, points: Points) -> None:
        """A failed evaluation cannot be modelled, and a repeated point makes a model singular."""
        is_sound = np.isfinite(points.fitness).all(axis=1)
        X = np.vstack([self._X, self.space.rounded(points.X[is_sound])])
        fitness = np.vstack([self._fitness, points.fitness[is_sound]])
        rows = np.sort(np.unique(X, axis=0, return_index=True)[1])[-_MOST_ARCHIVED:]
        self._X, self._fitness = X[rows], fitness[rows]

    def welcome(self, migrants: Points) -> None:
        super().welcome(migrants)
        self._remember(migrants)

    def propose(self) -> FloatArray:
        if len(self._X) < 2:
            return self.sample()
        X = self.members.X
        if self.phase == "local":
            return np.array([self._refined(x) for x in X])
        order, trials = self.rng.permutation(len(X)), np.empty_like(X)
        for place, member in enumerate(order):
            choose = self._most_promising if 2 * place < len(X) else self._most_uncertain
            trials[member] = choose(np.full(self.n_trials, member))
        return trials

    def accept(self, trials: Points) -> None:
        self._remember(trials)
        self.select(trials)
        self.phase = "local" if self.phase == "global" else "global"

    def _most_promising(self, own: IntArray) -> FloatArray:
        X, rng, space = self.members.X, self.rng, self.space
        base, *ends = X[op.pick_distinct(rng.random((3, len(own))), own, [len(X)] * 3)]
        mutants = op.mutant(base, _RAND_SCALE, *ends)
        trials = self._confined(op.binomial(rng, X[own], mutants, _RAND_RATE))
        guess = space.from_fitness(trials, grnn(self._X, self._fitness, trials, self.spread))
        return trials[np.lexsort((guess.F[:, 0], guess.violation))[0]]

    def _most_uncertain(self, own: IntArray) -> FloatArray:
        X, rng = self.members.X, self.rng
        # r1 may be the member itself. r2 and r3 differ from both, and from each other.
        first = rng.integers(len(X), size=len(own))
        order = rng.random((len(own), len(X)))
        order[:, own[0]] = order[np.arange(len(own)), first] = np.inf
        second, third = np.argpartition(order, (0, 1), axis=1)[:, :2].T
        mutants = op.mutant(X[own], _CURRENT_SCALE, X[first], X[own], X[second], X[third])
        trials = self._confined(mutants)
        return trials[np.nan_to_num(uncertainty(self._X, trials, _FEWEST_NEIGHBOURS)).argmax()]

    def _confined(self, trials: FloatArray) -> FloatArray:
        """Each trial is reflected or clipped, by the toss of a coin."""
        lower, upper = self.space.lower, self.space.upper
        clipped = trials.clip(lower, upper)
        is_reflected = self.rng.random((len(trials), 1)) < 0.5
        return np.where(is_reflected, 2 * clipped - trials, clipped).clip(lower, upper)

    def _refined(self, x: FloatArray) -> FloatArray:
        space = self.space
        n = max((space.n_var + 1) * (space.n_var + 2) // 2, _FEWEST_NEIGHBOURS)
        by_distance = np.argsort(np.square(self._X - x).sum(axis=1), kind="stable")
        rows = by_distance[1 : 1 + min(n, self.max_points)]  # The nearest is the member itself.
        X, fitness = self._X[rows], self._fitness[rows]
        box = np.vstack([X, x - _NARROWEST_BOX / 2, x + _NARROWEST_BOX / 2])
        (centre,), (radius,) = _centre_and_radius(box)
        Y = np.column_stack([fitness[:, 0], _limits(space, fitness)])
        Y = Y[:, np.append(True, np.ptp(Y[:, 1:], axis=0) > 0)]  # A constant limit steers nothing.
        # Only the objective is shifted, so that each limit stays at 0.
        (middle,), (half_range,) = _centre_and_radius(Y)
        Y[:, 0] -= middle[0]
        model = CubicModel((X - centre) / radius, Y / half_range)
        found = _least_on_model(model, ((x - centre) / radius).clip(-1, 1), self.n_iterations)
        return (centre + radius * found).clip(space.lower, space.upper)
