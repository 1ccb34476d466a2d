"""Differential evolution without an archive, and random search."""

from collections import deque
from typing import Any

import numpy as np

from pymg_algorithms.core import operators as op
from pymg_algorithms.core.arrays import BoolArray, FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import Default, check_number, check_range
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import best_first, ranks


class RandomSearch(ArrayAlgorithm):
    """Uniform samples: the floor for any comparison."""

    several_objectives = True

    def propose(self) -> FloatArray:
        return self.sample()

    def accept(self, trials: Points) -> None:
        self.members = trials


class GreedyDE(ArrayAlgorithm):
    """Each member breeds one trial, which replaces it if better."""

    min_pop_size = 4

    def breed(self, X: FloatArray) -> FloatArray:
        """A trial for each member, perhaps outside the box."""
        raise NotImplementedError

    def learn(self, won: BoolArray) -> None:
        """Adapt to which trials succeeded."""

    def propose(self) -> FloatArray:
        return op.redraw_outside(self.rng, self.space, self.breed(self.members.X))

    def accept(self, trials: Points) -> None:
        self.learn(self.select(trials))


class DE(GreedyDE):
    """rand/1/bin (Li et al. 2025, Eq. 17-19). Each trial draws its F and CR from the ranges."""

    def __init__(
        self,
        pop_size: int = Default(100),
        *,
        scale_range: tuple[float, float] = (0.1, 0.9),
        crossover_range: tuple[float, float] = (0.0, 0.9),
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, **kwargs)
        self.scale_range = check_range("scale_range", scale_range, 2.0)
        self.crossover_range = check_range("crossover_range", crossover_range, 1.0)

    def breed(self, X: FloatArray) -> FloatArray:
        rng, n = self.rng, len(X)
        base, *ends = X[op.others(rng, n, 3)]
        mutants = op.mutant(base, rng.uniform(*self.scale_range, n), *ends)
        return op.binomial(rng, X, mutants, rng.uniform(*self.crossover_range, n))


class JDE(GreedyDE):
    """rand/1/bin in which each member keeps the F and CR that worked for it."""

    def start(self) -> None:
        self._control = op.SelfAdaptation(self.pop_size, 0.1, (0.1, 1.0))

    def donors(self, X: FloatArray) -> FloatArray:
        return X[op.others(self.rng, len(X), 3)]

    def breed(self, X: FloatArray) -> FloatArray:
        scale, rate = self._control.draw(self.rng)
        base, *ends = self.donors(X)
        return op.binomial(self.rng, X, op.mutant(base, scale, *ends), rate)

    def learn(self, won: BoolArray) -> None:
        self._control.keep(won)


class RankJDE(JDE):
    """jDE whose base and difference head are drawn in proportion to NP minus their rank."""

    def donors(self, X: FloatArray) -> FloatArray:
        n = len(X)
        weights = n - 1 - ranks(self.members)
        picks = [np.arange(n)]
        for chances in (weights, weights, np.ones(n)):
            pick, clashes = np.empty(n, np.intp), np.ones(n, bool)
            while clashes.any():
                pick[clashes] = op.roulette(self.rng, chances, int(clashes.sum()))
                clashes = (pick == picks).any(axis=0)
            picks.append(pick)
        return X[picks[1:]]


class CIMDE(GreedyDE):
    """The member of rank i moves towards a blend of up to i of the best. Our reading.

    Args:
        scale: F. At the 0.5 of Feng et al. 2020 the population collapses early, and at 0.7 not.
    """

    _FAILURE_LIMIT = 90
    scale = 0.5

    def __init__(
        self,
        pop_size: int | None = None,
        *,
        scale: float = 0.5,
        gen: int | None = None,
        budget: int | None = None,
        sampling: Any = None,
        archive_size: int = 1000,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            pop_size, gen=gen, budget=budget, sampling=sampling, archive_size=archive_size, **kwargs
        )
        self._set_if_changed(scale=check_number("scale", scale, high=2.0))

    def start(self) -> None:
        self._n_failures = np.zeros(self.pop_size, int)

    def breed(self, X: FloatArray) -> FloatArray:
        rng, ranked = self.rng, best_first(self.members)
        blends = op.collective_best(X[ranked], 1 + rng.integers(np.argsort(ranked) + 1))
        mutants = op.mutant(X, self.scale, blends, X, *X[op.others(rng, len(X), 2)])
        is_stuck = self._n_failures >= self._FAILURE_LIMIT
        return op.binomial(rng, np.where(is_stuck[:, None], blends, X), mutants, 0.9)

    def learn(self, won: BoolArray) -> None:
        self._n_failures = np.where(won, 0, self._n_failures + 1)


class SaDE(GreedyDE):
    """Four strategies, each chosen by its success over the last 50 generations."""

    min_pop_size = 6
    _N_STRATEGIES = 4
    _LEARNING_PERIOD = 50

    def start(self) -> None:
        self.chances = np.ones(self._N_STRATEGIES)
        self._rate_centres = np.full(self._N_STRATEGIES, 0.5)
        self._memory: deque[FloatArray] = deque(maxlen=self._LEARNING_PERIOD)

    def breed(self, X: FloatArray) -> FloatArray:
        rng, n = self.rng, len(X)
        self._strategies = op.roulette(rng, self.chances, n)
        self._rates = op.normal_rates(rng, self._rate_centres[self._strategies])
        scale = rng.normal(0.5, 0.3, n)
        a, b, c, d, e = X[op.others(rng, n, 5)]
        best = np.broadcast_to(X[best_first(self.members)[0]], X.shape)
        mutants = [
            op.mutant(a, scale, b, c),
            op.mutant(X, scale, best, X, a, b, c, d),
            op.mutant(a, scale, b, c, d, e),
            op.current_to_rand(rng, X, scale, a, b, c),
        ]
        rates = np.where(self._strategies == 3, 1.0, self._rates)  # the last has no crossover
        return op.binomial(rng, X, np.array(mutants)[self._strategies, np.arange(n)], rates)

    def learn(self, won: BoolArray) -> None:
        self._memory.append(np.array([self._strategies, won, self._rates]))
        if len(self._memory) < self._LEARNING_PERIOD:
            return
        strategies, successes, rates = np.hstack(self._memory)
        for strategy in range(self._N_STRATEGIES):
            used = strategies == strategy
            good_rates = rates[used & (successes > 0)]
            self.chances[strategy] = len(good_rates) / max(used.sum(), 1) + 0.01
            if len(good_rates):
                self._rate_centres[strategy] = np.median(good_rates)


class CoDE(GreedyDE):
    """Each member breeds three trials in three ways, and the best of them competes."""

    min_pop_size = 6
    _SETTINGS = np.array([(1.0, 0.1), (1.0, 0.9), (0.8, 0.2)])  # F and CR

    def breed(self, X: FloatArray) -> FloatArray:
        rng, n = self.rng, len(X)
        scales, rates = self._SETTINGS.T[:, rng.integers(3, size=(3, n))]
        one, two, three = (X[op.others(rng, n, n_donors)] for n_donors in (3, 5, 3))
        return np.vstack(
            [
                op.binomial(rng, X, op.mutant(one[0], scales[0], *one[1:]), rates[0]),
                op.binomial(rng, X, op.mutant(two[0], scales[1], *two[1:]), rates[1]),
                op.current_to_rand(rng, X, scales[2], *three),
            ]
        )

    def accept(self, trials: Points) -> None:
        for first in range(0, len(trials), self.pop_size):
            self.select(trials[first : first + self.pop_size])
