"""Brain storm optimisation (Chen et al. 2019, DOI 10.1109/ACCESS.2019.2908227)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from pymg_algorithms.core.arrays import FloatArray, IntArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import (
    Default,
    UnsuitableProblemError,
    check_count,
    check_flag,
    check_number,
    check_share,
)
from pymg_algorithms.core.points import Points

_MOST_CLUSTERING_ROUNDS = 20


def medians(X: FloatArray, labels: IntArray) -> FloatArray:
    """A row for each label that is in use."""
    return np.array([np.median(X[labels == label], axis=0) for label in np.unique(labels)])


def city_block_clusters(rng: np.random.Generator, X: FloatArray, n_clusters: int) -> IntArray:
    """Algorithm 1 under Eq. 21, whose centroids are medians. The labels leave no cluster empty."""
    centroids = X[rng.permutation(len(X))[:n_clusters]]
    labels = np.full(len(X), -1)
    for _ in range(_MOST_CLUSTERING_ROUNDS):
        nearest = cdist(X, centroids, "cityblock").argmin(axis=1)
        if (nearest == labels).all():
            break
        labels = np.unique(nearest, return_inverse=True)[1]
        centroids = medians(X, labels)
    return labels


def refine_clusters(X: FloatArray, centroids: FloatArray) -> IntArray:
    """One round of Algorithm 1, which moves `centroids`. An empty cluster's stays where it is."""
    labels = cdist(X, centroids, "cityblock").argmin(axis=1)
    centroids[np.unique(labels)] = medians(X, labels)
    return labels


def step_size(progress: float, steepness: float) -> float:
    """Eq. 23 without its random factor. `steepness` is the iterations divided by its k."""
    return float(expit(steepness * (0.5 - progress)))


class BSO(ArrayAlgorithm):
    """Clusters the population, and makes new individuals from one cluster or from two.

    Args:
        pop_size: the individuals (n_p).
        n_clusters: the clusters (n_c).
        replace_chance: how often a random point stands in for a cluster's centre (P_5a).
        one_cluster_chance: how often an individual comes from one cluster, not two (P_6b).
        centre_chance: how often that one cluster gives its centre, not any member (P_6biii).
        two_centres_chance: how often two clusters give their centres (P_6c).
        steepness: how abruptly the steps shrink in the middle of the run. It is the
            iterations divided by Eq. 23's k.
        weights: the weight of each objective in the composite index. By default every individual
            has its own, which spreads the population along the front.
        one_at_a_time: evaluate each new individual at once and then refine the clusters, as in
            lines 10, 22, 31 and 33 of Algorithm 2. By default an iteration is one batch.
    """

    several_objectives = True
    min_pop_size = 2
    default_budget = 2_500
    _centroids: FloatArray
    one_at_a_time = False

    def __init__(
        self,
        pop_size: int = Default(50),
        *,
        n_clusters: int = 2,
        replace_chance: float = 0.2,
        one_cluster_chance: float = 0.8,
        centre_chance: float = 0.4,
        two_centres_chance: float = 0.5,
        steepness: float = 20.0,
        weights: Sequence[float] | None = None,
        one_at_a_time: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, **kwargs)
        self.n_clusters = check_count("n_clusters", n_clusters)
        self.replace_chance = check_share("replace_chance", replace_chance)
        self.one_cluster_chance = check_share("one_cluster_chance", one_cluster_chance)
        self.centre_chance = check_share("centre_chance", centre_chance)
        self.two_centres_chance = check_share("two_centres_chance", two_centres_chance)
        self.steepness = check_number("steepness", steepness)
        self.weights = None if weights is None else [check_number("A weight", w) for w in weights]
        self._set_if_changed(one_at_a_time=check_flag("one_at_a_time", one_at_a_time))

    def prepare(self) -> None:
        n_obj = self.space.n_obj
        if self.weights is not None and (len(self.weights) != n_obj or not any(self.weights)):
            raise UnsuitableProblemError(
                f"weights is {self.weights}, but the problem has {n_obj} objective(s). Give each "
                "a weight, not all zero, or leave weights out."
            )

    def start(self) -> None:
        if self.weights is None:
            self._weights = self.rng.dirichlet(np.full(self.space.n_obj, 0.5), self.pop_size)
        else:
            self._weights = np.tile(self.weights, (self.pop_size, 1))
        self.n_replacements = 0
        self._next_row = 0

    def composite_index(self, points: Points) -> FloatArray:
        """Row i weighs the normalised objectives of every point as individual i does."""
        if self.space.n_obj == 1:
            return np.broadcast_to(points.F[:, 0], (self.pop_size, len(points)))
        known = np.vstack([self.best.F, self.members.F]) if len(self.best) < 2 else self.best.F
        known = known[np.isfinite(known).all(axis=1)]
        span = np.ptp(known, axis=0) if len(known) else 0.0
        scaled = np.nan_to_num(points.F, posinf=0.0) / np.where(span > 0, span, 1.0)
        return self._weights @ scaled.T

    def propose(self) -> FloatArray:
        unit = self.space.to_unit(self.members.X)
        if self._next_row == 0:
            self._cluster(unit)
        else:  # lines 22 and 31
            self._labels = refine_clusters(unit, self._centroids)
        self._rows = np.array([self._next_row]) if self.one_at_a_time else np.arange(len(unit))
        return self.space.from_unit(self._breed(unit))

    def _breed(self, unit: FloatArray) -> FloatArray:
        """Lines 13-30: a new individual for each of the rows whose turn it is."""
        rng, n, labels = self.rng, len(self._rows), self._labels
        # The cluster of a random individual is chosen in proportion to its size.
        first = rng.integers(len(unit), size=n)
        is_elsewhere = labels != labels[first, None]
        second = (is_elsewhere + rng.random(is_elsewhere.shape)).argmax(axis=1)
        from_one = rng.random(n) < self.one_cluster_chance
        chance = np.where(from_one, self.centre_chance, self.two_centres_chance)
        from_centres = (rng.random(n) < chance)[:, None]
        old, other = (
            np.where(from_centres, self._centres[labels[rows], self._rows], unit[rows])
            for rows in (first, second)
        )
        share = np.where(from_one, 1.0, rng.random(n))[:, None]
        blend = share * old + (1 - share) * other  # Eq. 24
        step = step_size(self.progress, self.steepness) * rng.random((n, 1))  # Eq. 23
        return blend + step * rng.standard_normal(blend.shape)  # Eq. 22

    def _cluster(self, unit: FloatArray) -> None:
        """Lines 4-11. Centre [c, i] is cluster c's best member under the index of individual i."""
        labels = self._labels = city_block_clusters(self.rng, unit, self.n_clusters)
        self._centroids = medians(unit, labels)
        index = self.composite_index(self.members)
        centres = self._centres = np.empty((labels.max() + 1, *unit.shape))
        for label, centre in enumerate(centres):
            violation = self.members.violation
            rows = np.flatnonzero(labels == label)
            rows = rows[violation[rows] == violation[rows].min()]
            centre[:] = unit[rows[index[:, rows].argmin(axis=1)]]
        if self.rng.random() < self.replace_chance:
            newcomer, which = self.rng.random(self.space.n_var), self.rng.integers(len(centres))
            centres[which] = self._centroids[which] = newcomer
            self.n_replacements += 1
            if self.one_at_a_time:  # line 10
                self._labels = refine_clusters(unit, self._centroids)

    def accept(self, trials: Points) -> None:
        rows, rivals = self._rows, self.members[self._rows]
        new, old = (self.composite_index(points)[rows].diagonal() for points in (trials, rivals))
        violation = rivals.violation
        won = np.where(trials.violation == violation, new < old, trials.violation < violation)
        self.members[rows[won]] = trials[won]
        self._next_row = (rows[-1] + 1) % len(self.members)
