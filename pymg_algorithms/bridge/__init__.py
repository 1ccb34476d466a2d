"""Any pymoo algorithm in pygmo, and any pygmo algorithm in pymoo."""

from typing import Any

from pymg_algorithms.bridge.pygmo_guest import PygmoGuest
from pymg_algorithms.bridge.pymoo_guest import PymooGuest
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import Default


def to_pygmo(algorithm: Any, gen: int | None = None, **kwargs: Any) -> ArrayAlgorithm:
    """A pymoo algorithm as a pygmo one. Each `evolve` spends `gen * len(population)` evaluations.

    Further keywords, such as `seed` and `budget`, are those of `ArrayAlgorithm`.
    """
    return PymooGuest(algorithm, gen=gen, **kwargs)


def from_pygmo(algorithm: Any, pop_size: int = Default(100), **kwargs: Any) -> ArrayAlgorithm:
    """A pygmo algorithm as a pymoo one, which calls its `evolve` until the budget is spent.

    Make it with `memory=True` or a large `gen`, or it forgets what it learnt at every call.
    """
    return PygmoGuest(algorithm, pop_size, **kwargs)
