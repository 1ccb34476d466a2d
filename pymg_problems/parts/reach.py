"""Which levels of charge or power can be reached, and which keep later limits within reach."""

import numpy as np

from pymg_problems.core.arrays import FloatArray


def running_limit(limits: FloatArray, factor: float, steps: FloatArray, first: float) -> FloatArray:
    """The series y with y[t] = min(limits[t], factor * y[t - 1] + steps[t]), from `first`."""
    levels, level, factor = [], float(first), float(factor)
    for limit, step in zip(limits.tolist(), steps.tolist(), strict=True):
        levels.append(level := min(limit, factor * level + step))
    return np.array(levels)


def most_to_keep(limits: FloatArray, kept: float, most_fall: FloatArray) -> FloatArray:
    """The highest level in each period from which, by falling, every later limit can be kept."""
    steps = np.concatenate(([0.0], most_fall[:0:-1])) / kept
    return running_limit(limits[::-1], 1 / kept, steps, np.inf)[::-1]
