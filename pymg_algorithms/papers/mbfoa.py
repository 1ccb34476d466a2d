"""Two-swim bacterial foraging (Hernández-Ocaña et al. 2019, DOI 10.3390/app9061261)."""

from typing import Any

import numpy as np

from pymg_algorithms.core import operators as op
from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import Default, check_choice, check_count, check_share
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import best_first


def tumble(rng: np.random.Generator, shape: tuple[int, ...]) -> FloatArray:
    """Eq. 24: a random direction of length one in each row."""
    directions = rng.uniform(-1, 1, shape)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


class TSMBFOA(ArrayAlgorithm):
    """Bacteria that repeat a swim while it pays, and otherwise change to the other kind.

    A generation is `n_swims` batches, in which all bacteria move, and one new bacterium.

    Args:
        pop_size: the bacteria (S_b).
        n_swims: the chemotaxis steps of a generation (N_c).
        n_reproducing: the best bacteria that replace the worst (S_r), at most half of all.
        step_scale: the size of an exploitation swim (R).
        sigma: sets the size of an exploration swim and of swarming.
        reproduce_every: the generations between reproductions (RepCycle).
        exploring_step: "programs" scales Eq. 22's difference by sigma - 1, as the authors' programs
            do. "printed" scales it by sigma, which is too short a swim to meet an equality.
    """

    min_pop_size = 3

    def __init__(
        self,
        pop_size: int = Default(10),
        *,
        n_swims: int = 8,
        n_reproducing: int = 5,
        step_scale: float = 0.015,
        sigma: float = 0.04,
        reproduce_every: int = 60,
        exploring_step: str = "programs",
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, **kwargs)
        self.n_swims = check_count("n_swims", n_swims, 3)
        self.n_reproducing = check_count("n_reproducing", n_reproducing, 0)
        self.step_scale = check_share("step_scale", step_scale)
        self.sigma = check_share("sigma", sigma)
        self.reproduce_every = check_count("reproduce_every", reproduce_every)
        steps = ("programs", "printed")
        self.exploring_step = check_choice("exploring_step", exploring_step, steps)

    def start(self) -> None:
        self.n_dispersals = self.n_reproductions = 0
        self._moves = np.zeros_like(self.members.X)
        self._begin_generation()

    def _begin_generation(self) -> None:
        self._swim = 1  # j
        self._step_sizes = self.step_scale * self.random_magnitudes()  # Eq. 25
        self._is_exploring = np.zeros(self.pop_size, bool)
        self._keeps_course = np.zeros(self.pop_size, bool)

    def random_magnitudes(self) -> FloatArray:
        """Theta in Eq. 25: a value from the range of each variable."""
        return self.space.uniform(self.rng, self.pop_size)

    def _is_swarming(self) -> bool:
        return self._swim in ((self.n_swims + 1) // 2, self.n_swims)

    def propose(self) -> FloatArray:
        X, rng = self.members.X, self.rng
        if self._swim > self.n_swims:
            return self.space.uniform(rng, 1)
        if self._is_swarming():
            return X + self.sigma * (X[best_first(self.members)[0]] - X)  # Eq. 26
        first, second = X[op.others(rng, len(X), 2)]
        reach = self.sigma if self.exploring_step == "printed" else self.sigma - 1
        fresh = np.where(
            self._is_exploring[:, None],
            reach * (first - second),  # Eq. 22
            self._step_sizes * tumble(rng, X.shape),  # Eq. 23
        )
        self._moves = np.where(self._keeps_course[:, None], self._moves, fresh)
        return op.redraw_outside(rng, self.space, X + self._moves)

    def accept(self, trials: Points) -> None:
        if self._swim > self.n_swims:
            self._end_of_generation(trials)
            return
        won = self.select(trials)
        if not self._is_swarming():
            self._keeps_course = won
            self._is_exploring ^= ~won
        self._swim += 1

    def _end_of_generation(self, newcomer: Points) -> None:
        self.n_dispersals += 1
        if self.n_dispersals % self.reproduce_every == 0:
            ranked = best_first(self.members)
            n = min(self.n_reproducing, self.pop_size // 2)
            self.members[ranked[::-1][:n]] = self.members[ranked[:n]]
            self.n_reproductions += 1
        self.members[best_first(self.members)[-1:]] = newcomer
        self._begin_generation()


class NTSMBFOA(TSMBFOA):
    """TS-MBFOA on variables normalised to the range -1 to 1 (Eq. 27-28)."""

    def random_magnitudes(self) -> FloatArray:
        # Every other move commutes with the scaling, so only the step size is left to convert.
        scale = np.maximum(np.abs(self.space.lower), np.abs(self.space.upper))
        return scale * self.rng.uniform(-1, 1, (self.pop_size, self.space.n_var))
