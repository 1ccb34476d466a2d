"""A user's own objectives and constraints, of one schedule's table or of a whole batch."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, suggest


def _no_column(name: object, columns: Iterable[str]) -> str:
    remedy = suggest(name, columns)
    if str(name).startswith(("bus_", "line_", "trafo", "impedance_")):
        remedy += " For voltages and loadings, set readings=True on the network."
    return f'The schedule has no column "{name}". {remedy}'


class Batch(Mapping[str, np.ndarray]):
    """The columns of several schedules, each a read-only array of shape (candidates, periods)."""

    def __init__(
        self, blocks: Sequence[tuple[int, Mapping[str, np.ndarray]]], like: pd.DataFrame
    ) -> None:
        """A block is a count of candidates and their columns. `like` is any one's table."""
        self._blocks, self._like = blocks, like
        self._arrays: dict[str, np.ndarray] = {}
        self.index = like.index
        """The periods, as the table of `schedule` has them."""
        self.n_candidates = sum(count for count, _ in blocks)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            first = self._blocks[0][1]
            if name not in first:
                raise KeyError(_no_column(name, first))
            # In C order, a sum over periods gives the same bits in any batch.
            array, stop = np.empty((self.n_candidates, len(self.index)), first[name].dtype), 0
            for count, columns in self._blocks:
                array[stop : stop + count], stop = columns[name], stop + count
            array.flags.writeable = False
            self._arrays[name] = array
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks[0][1])

    def __len__(self) -> int:
        return len(self._blocks[0][1])

    def first(self) -> "Batch":
        return Batch([(1, {name: self[name][:1] for name in self})], self._like)

    def tables(self) -> list[pd.DataFrame]:
        """A table for each candidate. Slicing one long table is far quicker than making each."""
        long, length = pd.DataFrame({name: self[name].ravel() for name in self}), len(self.index)
        tables = [long[first : first + length] for first in range(0, len(long), length)]
        for table in tables:
            table.index = self.index.view()
            table.attrs = {key: _Names(names) for key, names in self._like.attrs.items()}
        return tables


class _Names(list[str]):
    def __deepcopy__(self, memo: object) -> "_Names":
        # pandas copies `attrs` deeply in each operation, which costs more than most of them.
        return _Names(self)


class Batched:
    def __init__(self, function: Callable[[Batch], ArrayLike]) -> None:
        functools.update_wrapper(self, function, updated=())
        self.__name__, self._function = label_of(function), function

    def __call__(self, schedules: Batch | pd.DataFrame, **keywords: Any) -> Any:
        """One schedule's table gives one number."""
        if isinstance(schedules, pd.DataFrame):
            columns = {name: column.to_numpy() for name, column in schedules.items()}
            return float(self(Batch([(1, columns)], schedules), **keywords)[0])
        if schedules.n_candidates == len(schedules.index) > 1:
            self(schedules.first(), **keywords)  # A square batch would hide a wrong axis.
        result, shape = self._function(schedules, **keywords), (schedules.n_candidates,)
        values = np.asarray(result)
        if values.shape != shape or values.dtype.kind not in "biuf":
            found = f"shape {values.shape}" if values.dtype.kind in "biuf" else f"{result!r:.40}"
            raise InputError(
                f"{self.__name__} returned {found}, but it must return a number for each "
                f"candidate, in shape {shape}. Reduce over the periods, as with sum(axis=1)."
            )
        return values.astype(float)

    def __repr__(self) -> str:
        return f"batched({self.__name__})"

    def __reduce__(self) -> tuple[Any, ...]:
        # As a decorator this took the function's name, by which pickle would look for it.
        function, name = self._function, getattr(self, "__qualname__", "")
        if getattr(sys.modules.get(self.__module__), name, None) is self:
            function.__qualname__ = f"{name}.__wrapped__"
        return Batched, (function,)


def batched(function: Callable[[Batch], ArrayLike]) -> Batched:
    """Mark an objective or a constraint as a function of many schedules at once, which is fast.

    It takes a mapping from the column names of `schedule` to read-only arrays with a row a
    candidate and a column a period, and returns a number for each candidate. The mapping's `index`
    holds the periods' times. A row's number must not depend on the other rows.
    """
    if not callable(function):
        raise InputError(f"batched takes a function, not a {type(function).__name__}.")
    return function if isinstance(function, Batched) else Batched(function)


ScheduleFunction = Callable[[pd.DataFrame], float]


def label_of(item: object) -> str:
    return item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__)


def values_of(functions: Sequence[ScheduleFunction], batch: Batch) -> list[FloatArray]:
    """Each function's value for each candidate. Each gets its own tables, which it may change."""
    return [f(batch) if isinstance(f, Batched) else _of_each(f, batch.tables()) for f in functions]


def _of_each(function: ScheduleFunction, tables: list[pd.DataFrame]) -> FloatArray:
    return np.array([value_for(function, table) for table in tables])


def value_for(function: ScheduleFunction, table: pd.DataFrame) -> float:
    try:
        result: Any = function(table)
    except KeyError as error:
        # pandas raises from its index's own error, which a user's dict does not.
        name = error.args[0] if isinstance(error.__cause__, KeyError) and error.args else None
        if isinstance(name, str) and name not in table:
            error.add_note(_no_column(name, table))
        raise
    if not isinstance(result, float) and (result is None or np.ndim(result)):
        raise InputError(
            f"{label_of(function)} returned {'nothing' if result is None else 'several values'}, "
            "but it must return one number. Reduce the periods with sum() or max()."
        )
    return float(result)
