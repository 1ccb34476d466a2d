"""The class of the archipelagos that we make. This module alone needs pygmo in order to load."""

import copy
from collections.abc import Callable
from typing import Any, Self

import pygmo


class Archipelago(pygmo.archipelago):
    """A `pygmo.archipelago` whose islands stay in their workers during `evolve_until`.

    A callback that touches it then has them fetched first. pygmo lets no one write to its
    migration log, so this keeps that of such runs.
    """

    fetch: Callable[[], None] | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._log: list[tuple[Any, ...]] = []
        self._n_copied = 0

    def whole_log(self) -> list[tuple[Any, ...]]:
        """The list itself, with pygmo's entries so far."""
        pygmos = super().get_migration_log()
        self._log += pygmos[self._n_copied :]
        self._n_copied = len(pygmos)
        return self._log

    def get_migration_log(self) -> list[tuple[Any, ...]]:
        return copy.deepcopy(self.whole_log())

    def push_back(self, *args: Any, **kwargs: Any) -> None:
        """As pygmo's, but an island that names no `udi` is of the same kind as the first."""
        if self.fetch is not None:
            self.fetch()
        if kwargs and "udi" not in kwargs and len(self):
            first = self[0]
            kwargs |= {"udi": udi} if (udi := first.extract(object)) else {}
        super().push_back(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.__getstate__(), self._log, self._n_copied)

    def __copy__(self) -> Self:
        return _restored(self.__getstate__(), list(self._log), self._n_copied)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)


def _restored(state: Any, log: list[tuple[Any, ...]], n_copied: int) -> Any:
    archipelago = Archipelago.__new__(Archipelago)
    pygmo.archipelago.__setstate__(archipelago, state)
    archipelago._log, archipelago._n_copied = log, n_copied
    return archipelago


def _fetching_first(name: str) -> Callable[..., Any]:
    def method(self: Archipelago, *args: Any, **kwargs: Any) -> Any:
        if self.fetch is not None:
            self.fetch()
        return inherited(self, *args, **kwargs)

    inherited = getattr(pygmo.archipelago, name)
    method.__name__, method.__doc__ = name, inherited.__doc__
    return method


for _name in (
    *("__getitem__", "__getstate__", "__repr__", "evolve"),
    *("get_champions_f", "get_champions_x", "get_migrants_db", "set_migrants_db"),
    *("set_topology", "set_migration_type", "set_migrant_handling"),
):
    setattr(Archipelago, _name, _fetching_first(_name))
