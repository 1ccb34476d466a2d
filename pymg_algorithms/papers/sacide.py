"""SaCIDE-r (Feng et al. 2020, DOI 10.1109/ACCESS.2020.2988530)."""

from typing import Any

import numpy as np

from pymg_algorithms.core import operators as op
from pymg_algorithms.core.arrays import BoolArray, FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import Default, check_choice, check_count, check_range, check_share
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import best_first, ranks


class SaCIDEr(ArrayAlgorithm):
    """Self-adaptive collective-intelligence differential evolution with restarts.

    Each member moves towards a blend of the `m` best, and `m`, F and CR adapt themselves.

    Args:
        pop_size: the members (NP).
        redraw_chance: how often a member tries a new F, and a new CR (tau 1 and tau 2).
        scale_range: the range of a new F (F_l to F_l + F_u).
        stall_limit: the stalled generations in a row that bring a restart (stg_max).
        stall_on: a generation stalls when "no-success" occurs, as the paper's text says, or on
            "any-failure", as Eq. 22 is printed. The second restarts about every `stall_limit`.
        learning_rate: how fast the mean of `m` follows the successful values.
        survival: a trial competes with its "parent", as in the paper, or the best of parents and
            trials "pooled" survive, which finds better fronts.
    """

    several_objectives = True
    min_pop_size = 4
    survival = "parent"

    def __init__(
        self,
        pop_size: int = Default(100),
        *,
        redraw_chance: float = 0.1,
        scale_range: tuple[float, float] = (0.1, 1.0),
        stall_limit: int = 100,
        stall_on: str = "no-success",
        learning_rate: float = 0.1,
        survival: str = "parent",
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, **kwargs)
        self.redraw_chance = check_share("redraw_chance", redraw_chance)
        self.scale_range = check_range("scale_range", scale_range, 2.0)
        self.stall_limit = check_count("stall_limit", stall_limit)
        self.stall_on = check_choice("stall_on", stall_on, ("no-success", "any-failure"))
        self.learning_rate = check_share("learning_rate", learning_rate)
        self._set_if_changed(survival=check_choice("survival", survival, ("parent", "pooled")))

    def start(self) -> None:
        self._control = op.SelfAdaptation(self.pop_size, self.redraw_chance, self.scale_range)
        self.mean_top = self.pop_size / 4  # mu
        self.n_restarts = 0
        self._n_stalls = 0

    def propose(self) -> FloatArray:
        X, n, rng = self.members.X, self.pop_size, self.rng
        ranked = best_first(self.members)
        if self._n_stalls >= self.stall_limit:
            self._renewed = ranked[min(round(self.mean_top), n // 2) :]
            return self.space.uniform(rng, len(self._renewed))
        self._n_top = 1 + op.roulette(rng, np.exp(-np.arange(n) / self.mean_top), n)
        scale, rate = self._control.draw(rng)
        guides = op.collective_best(X[ranked], self._n_top)  # Eq. 16-17
        mutants = op.mutant(X, scale, guides, X, *X[op.others(rng, n, 2)])  # Eq. 15
        return op.bounce_midway(self.space, op.binomial(rng, X, mutants, rate), X)  # Eq. 18

    def accept(self, trials: Points) -> None:
        if self._n_stalls >= self.stall_limit:
            self.members[self._renewed] = trials
            self.n_restarts += 1
            self._n_stalls = 0
            return
        if self.survival == "pooled":
            won = self._select_from_pool(trials)
        else:
            won = self.select(trials)  # Eq. 19
            self._control.keep(won)
        if won.any():
            self.mean_top += self.learning_rate * (self._n_top[won].mean() - self.mean_top)
        has_advanced = won.any() if self.stall_on == "no-success" else won.all()
        self._n_stalls = 0 if has_advanced else self._n_stalls + 1  # Eq. 22

    def _select_from_pool(self, trials: Points) -> BoolArray:
        """Each surviving trial takes the row of a member that did not, and brings its F and CR."""
        stays, won = np.split(ranks(Points.join(self.members, trials)) < self.pop_size, 2)
        self.members[~stays] = trials[won]
        self._control.kept[:, ~stays] = self._control.tried[:, won]
        return won
