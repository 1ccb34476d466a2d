"""Measures of a cost that has a value in each scenario, along the last axis."""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray

OBJECTIVES = ("expected_cost", "cvar")
EXPECTED_COST, CVAR = range(2)


class Risk(NamedTuple):
    probabilities: FloatArray
    alpha: float

    def expected(self, costs: FloatArray) -> FloatArray:
        # Not a matrix product, whose last digit would depend on the size of the batch.
        return np.add.reduce(costs * self.probabilities, -1)

    def cvar(self, costs: FloatArray) -> FloatArray:
        """The mean over the costliest `1 - alpha` of the probability."""
        gains, tail = -costs, 1 - self.alpha
        reached = np.minimum(self.probabilities[gains.argsort()].cumsum(axis=-1), tail)
        weights = reached.copy()
        weights[..., 1:] -= reached[..., :-1]
        gains.sort()
        return -np.add.reduce(gains * (weights / tail), -1)

    def value_at_risk(self, costs: FloatArray) -> float:
        """The least cost that is not exceeded with a probability of `alpha`."""
        order = np.argsort(costs)
        order = order[self.probabilities[order] > 0]
        return float(costs[order[(self.probabilities[order].cumsum() < self.alpha - 1e-12).sum()]])

    def objectives(self, costs: FloatArray, chosen: list[int]) -> FloatArray:
        return np.array([(self.expected, self.cvar)[k](costs) for k in chosen]).T
