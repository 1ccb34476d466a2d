"""An instance's random numbers. They come from SHA-256, so no library's release can move them."""

import hashlib
import itertools
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.suites.mg1.names import SIZES, Instance

T = TypeVar("T")


def tidy(value: float) -> float:
    """To three digits, as a data sheet would give it."""
    return float(f"{value:.3g}")


class Digits:
    """The n-th number, from 0, is the first four bytes of the digest of "NAME/n", over 2^32."""

    def __init__(self, instance: Instance) -> None:
        self.name, self._size = instance.name, SIZES.index(instance.size)
        self._count = itertools.count()

    def _share(self) -> float:
        digest = hashlib.sha256(f"{self.name}/{next(self._count)}".encode()).digest()
        return int.from_bytes(digest[:4], "big") / 2**32

    def by_size(self, small: T, medium: T, large: T) -> T:
        return (small, medium, large)[self._size]

    def between(self, low: float, high: float, of: float = 1.0) -> float:
        return tidy(of * (low + (high - low) * self._share()))

    def whole(self, low: int, high: int) -> int:
        """Both ends can come."""
        return low + int((high - low + 1) * self._share())

    def one_of(self, items: Sequence[T]) -> T:
        return items[self.whole(0, len(items) - 1)]

    def series(self, low: float, high: float, length: int) -> FloatArray:
        return np.array([low + (high - low) * self._share() for _ in range(length)])
