"""PSO on an improved Kriging model (Fan et al. 2021, DOI 10.21203/rs.3.rs-328600/v1).

Length scales maximise the likelihood, and are fitted again every 25 models. The global model holds
the best samples, the first design and a random choice of the rest. A swarm starts from the best
samples and from random points, half of them near the best. The local box reopens when it has
collapsed, which keeps the search moving once its points cluster. A point that is already among the
samples is moved before it is evaluated.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymg_algorithms.core.arrays import FloatArray, IntArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import check_choice, check_count, check_number, check_share
from pymg_algorithms.core.kriging import Kriging
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import beats, best_first, gain, survivors

_REFIT_EVERY = 25  # uses of a phase's model between fits of its length scales
_KEPT_MODELS_WORTH = 10  # the sample set holds this many times `max_points`
_STALL_TOLERANCE = 1e-10  # a relative gain below this is none
_RADIUS_RANGE = (1e-7, 0.25)  # of the local search, as a share of each variable's range


def inertia(iteration: int, n_iterations: int) -> float:
    """Eq. 21, corrected to fall from 0.9 to 0.4 as the text says."""
    return 0.9 - 0.5 * iteration / n_iterations


def particle_swarm(
    rng: np.random.Generator,
    score: Callable[[FloatArray], tuple[FloatArray, FloatArray]],
    X: FloatArray,
    box: tuple[FloatArray, FloatArray],
    n_iterations: int,
    acceleration: float,
) -> FloatArray:
    """Eq. 19-21 from positions `X`, by feasibility rules on `score`'s value and violation."""
    velocity, own_best = np.zeros_like(X), X.copy()
    own_value, own_violation = score(X)
    for iteration in range(n_iterations):
        leader = own_best[np.lexsort((own_value, own_violation))[0]]
        to_own, to_leader = acceleration * rng.random((2, *X.shape))
        velocity *= inertia(iteration, n_iterations)
        velocity += to_own * (own_best - X) + to_leader * (leader - X)
        X = np.minimum(np.maximum(X + velocity, box[0]), box[1])
        value, violation = score(X)
        won = np.where(violation == own_violation, value < own_value, violation < own_violation)
        own_best[won], own_value[won], own_violation[won] = X[won], value[won], violation[won]
    return own_best[np.lexsort((own_value, own_violation))[0]]


class ImKPSO(ArrayAlgorithm):
    """Evaluates, one at a time, the point that a swarm finds best on a model of the problem.

    Args:
        pop_size: the Latin hypercube sample. By default twice the variables, at least 20, and
            at most a third of the budget.
        phases: "both", or only "global" (ImKPSO-Glo) or "local" (ImKPSO-Loc).
        transform: apply the dynamic correlation transform. False gives ImKPSO-or.
        local_share: the share of the samples, nearest the best, in the local model.
        patience: the failures in a row that end a phase.
        stall_limit: the evaluations without gain after which the search starts from a new sample.
        acceleration: the swarm's c1 and c2.
        n_particles: the size of the swarm on the model.
        n_iterations: its iterations (g_max).
        max_points: the most samples in a model. By default ten a variable, within 40-120, or
            if it is more, two a variable up to 400.
    """

    min_pop_size = 2
    default_budget = 3_000

    def __init__(
        self,
        pop_size: int | None = None,
        *,
        phases: str = "both",
        transform: bool = True,
        local_share: float = 0.2,
        patience: int = 3,
        stall_limit: int = 200,
        acceleration: float = 1.49445,
        n_particles: int = 40,
        n_iterations: int = 60,
        max_points: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, **kwargs)
        self.phases = check_choice("phases", phases, ("both", "global", "local"))
        self.transform = transform
        self.local_share = check_share("local_share", local_share)
        self.patience = check_count("patience", patience)
        self.stall_limit = check_count("stall_limit", stall_limit)
        self.acceleration = check_number("acceleration", acceleration)
        self.n_particles = check_count("n_particles", n_particles, 2)
        self.n_iterations = check_count("n_iterations", n_iterations)
        self.max_points = None if max_points is None else check_count("max_points", max_points, 4)

    def default_pop_size(self) -> int:
        return max(min(max(2 * self.space.n_var, 20), (self.budget or self.default_budget) // 3), 2)

    def sample(self) -> FloatArray:
        from scipy.stats.qmc import LatinHypercube

        design = LatinHypercube(self.space.n_var, seed=self.rng).random(self.pop_size)
        return self.space.from_unit(design)

    def start(self) -> None:
        n_var = self.space.n_var
        usual = max(min(10 * n_var, 120), min(2 * n_var, 400), 40)
        self._capacity = self.max_points or usual
        self.n_switches = self.n_restarts = 0
        self._begin()

    def _begin(self) -> None:
        self.phase = "local" if self.phases == "local" else "global"
        self._n_failures = self._n_stalls = 0
        self._radius = _RADIUS_RANGE[1]
        self._log_theta: dict[str, FloatArray] = {}
        self._n_models = {"global": 0, "local": 0}
        self._paid_for = {x.tobytes() for x in self.space.rounded(self.members.X)}

    def population(self) -> Points:
        return survivors(self.members, self.pop_size)

    def welcome(self, migrants: Points) -> None:
        self.members = Points.join(self.members, migrants)
        self._paid_for.update(x.tobytes() for x in self.space.rounded(migrants.X))
        if len(self.members) > _KEPT_MODELS_WORTH * self._capacity + self.pop_size:
            self.members = self.members[np.sort(self._overview(len(self.members) // 2))]
            self._paid_for = {x.tobytes() for x in self.space.rounded(self.members.X)}

    def _overview(self, n: int) -> IntArray:
        """`n` samples: the best, then the first design, which covers the box, then any."""
        priority = self.rng.random(len(self.members))
        priority[: self.pop_size] -= 1
        priority[best_first(self.members)[: max(n // 4, 1)]] -= 2
        return np.argsort(priority)[:n]

    def _neighbours(self, unit: FloatArray, centre: FloatArray) -> IntArray:
        enough = 2 * self.space.n_var + 2
        n = min(max(round(self.local_share * len(unit)), enough), self._capacity)
        return np.argsort(np.square(unit - centre).sum(axis=1), kind="stable")[:n]

    def _model(self, unit: FloatArray, rows: IntArray) -> Kriging:
        model = Kriging(
            unit[rows],
            self.members[rows].fitness,
            self._log_theta.get(self.phase),
            fit=self._n_models[self.phase] % _REFIT_EVERY == 0,
            transform=self.transform,
        )
        self._n_models[self.phase] += 1
        self._log_theta[self.phase] = model.log_theta
        return model

    def propose(self) -> FloatArray:
        if self._n_stalls >= self.stall_limit:
            return self.sample()
        space, rng = self.space, self.rng
        unit = space.to_unit(space.rounded(self.members.X))
        ranked = best_first(self.members)
        centre = unit[ranked[0]]
        if self.phase == "global":
            rows, radius = self._overview(self._capacity), 1.0
        else:
            rows, radius = self._neighbours(unit, centre), self._radius
        box = np.maximum(centre - radius, 0.0), np.minimum(centre + radius, 1.0)
        model = self._model(unit, rows)
        first_inequality = 1 + space.n_equalities
        # The model's optimum lies on its own limits, where the true ones fail half the time.
        margin = model.spread[first_inequality:] * 10 ** rng.uniform(-9, -3)

        def score(positions: FloatArray) -> tuple[FloatArray, FloatArray]:
            if space.n_integers:
                positions = space.to_unit(space.rounded(space.from_unit(positions)))
            Y = model.predict(positions)
            return Y[:, 0], space.violation(
                Y[:, first_inequality:] + margin, Y[:, 1:first_inequality]
            )

        swarm = self._first_swarm(unit[ranked[: max(self.n_particles // 3, 1)]], box)
        found = particle_swarm(rng, score, swarm, box, self.n_iterations, self.acceleration)
        return self._unpaid(found)

    def _first_swarm(self, top: FloatArray, box: tuple[FloatArray, FloatArray]) -> FloatArray:
        """The best samples, then random points, half of them drawn in towards the best.

        Where several limits meet, the better points fill a wedge that uniform particles miss.
        """
        swarm = self.rng.uniform(*box, (self.n_particles, self.space.n_var))
        near = swarm[self.n_particles // 2 :]
        near[:] = top[0] + (near - top[0]) * 10 ** self.rng.uniform(-2, 0, (len(near), 1))
        swarm[: len(top)] = top.clip(*box)
        return swarm

    def _unpaid(self, unit: FloatArray) -> FloatArray:
        """The point, or if it has been evaluated, a new one as near as can be found."""
        X = self.space.from_unit(unit[None])
        for radius in np.geomspace(self._radius, 1.0, 30):
            if self.space.rounded(X).tobytes() not in self._paid_for:
                break
            X = self.space.from_unit(unit + self.rng.uniform(-radius, radius, X.shape))
        return X

    def accept(self, trials: Points) -> None:
        if self._n_stalls >= self.stall_limit:
            self.members = trials.copy()
            self.n_restarts += 1
            self._begin()
            return
        leader = survivors(self.members, 1)
        has_improved = beats(trials, leader)[0]
        size = leader.violation[0] or abs(leader.F[0, 0])
        has_gained = has_improved and gain(trials, leader)[0] > _STALL_TOLERANCE * size
        self._n_stalls = 0 if has_gained else self._n_stalls + 1
        self.welcome(trials)
        if self.phase == "local":
            smallest, largest = _RADIUS_RANGE
            self._radius = min(self._radius * (2.0 if has_improved else 0.7), largest)
            if self._radius < smallest:  # the samples have clustered: look wider again
                self._radius = largest
        self._n_failures = 0 if has_improved else self._n_failures + 1
        if self._n_failures >= self.patience and self.phases == "both":
            self.phase = "local" if self.phase == "global" else "global"
            self.n_switches += 1
            self._n_failures = 0
