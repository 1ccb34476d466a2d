"""Array aliases shared by the package, and a pool of working memory."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Kept = TypeVar("Kept")


class Spares(list[Kept]):
    """Working memory that no thread is using. Append it again after use. A pickle holds none."""

    def take(self, make: Callable[[], Kept]) -> Kept:
        try:
            return self.pop()
        except IndexError:
            pass
        return make()

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple]:
        return Spares, ()
