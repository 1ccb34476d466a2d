"""MATLAB's arithmetic on matrices, as far as case files use it. Every value has two dimensions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

MAX_CELLS = 25_000_000
ALL = slice(None)
"""A colon as an index."""


class UnreadableError(Exception):
    """Why a value cannot be worked out. It then stands in for that value."""

    line = 0


def matrix(value: Any) -> np.ndarray:
    if isinstance(value, UnreadableError):
        raise value
    if isinstance(value, str | dict | slice):
        raise UnreadableError("it computes with something other than numbers")
    return np.atleast_2d(value)


def numbers(value: Any) -> np.ndarray:
    return matrix(value).astype(float, copy=False)


def sized(*sizes: Any) -> tuple[int, ...]:
    shape = tuple(max(int(size), 0) for size in sizes)
    if math.prod(shape) > MAX_CELLS:
        raise UnreadableError(f"it makes a table of more than {MAX_CELLS:,} cells")
    return shape


def _each(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def apply(*values: Any) -> np.ndarray:
        arrays = [numbers(value) for value in values]
        sized(*np.broadcast_shapes(*(array.shape for array in arrays)))
        if len(arrays) != getattr(function, "nin", len(arrays)):
            raise TypeError
        result = function(*arrays)
        if np.isnan(result).any() and not any(np.isnan(array).any() for array in arrays):
            raise UnreadableError("its result is no real number")
        return result

    return apply


def _product(left: Any, right: Any) -> np.ndarray:
    left, right = numbers(left), numbers(right)
    if left.size == 1 or right.size == 1:
        return left * right
    sized(*left.shape, right.shape[1])
    return left @ right


def _by_a_number(function: np.ufunc, needed: slice) -> Callable[..., np.ndarray]:
    def apply(*values: Any) -> np.ndarray:
        if any(numbers(value).size != 1 for value in values[needed]):
            raise UnreadableError("it divides by a matrix, or takes a power of one")
        return _each(function)(*values)

    return apply


_LEVELS: tuple[dict[str, Callable[..., np.ndarray]], ...] = (
    {"||": _each(np.logical_or)},
    {"&&": _each(np.logical_and)},
    {"|": _each(np.logical_or)},
    {"&": _each(np.logical_and)},
    {
        **{"==": _each(np.equal), "~=": _each(np.not_equal), "!=": _each(np.not_equal)},
        **{"<": _each(np.less), "<=": _each(np.less_equal)},
        **{">": _each(np.greater), ">=": _each(np.greater_equal)},
    },
    {":": lambda *ends: span(*ends)},
    {"+": _each(np.add), "-": _each(np.subtract)},
    {
        **{"*": _product, "/": _by_a_number(np.divide, slice(1, 2))},
        **{".*": _each(np.multiply), "./": _each(np.divide)},
    },
    {"^": _by_a_number(np.power, ALL), ".^": _each(np.power)},
)
OPERATORS = {sign: (n, apply) for n, level in enumerate(_LEVELS) for sign, apply in level.items()}
"""How tightly each binds, and what it does."""


def span(*ends: Any) -> np.ndarray:
    first, *step, last = (numbers(end).item() for end in ends)
    by = step[0] if step else 1.0
    return first + by * np.arange(*sized(np.floor((last - first) / by + 1e-10) + 1))[None]


def joined(parts: Sequence[Any], axis: int) -> np.ndarray:
    arrays = [array for array in map(matrix, parts) if array.size]
    sized(sum(array.size for array in arrays))
    return np.concatenate(arrays, axis) if arrays else np.zeros((0, 0))


def _shape(*sizes: Any) -> tuple[int, ...]:
    given = np.concatenate([numbers(size).ravel() for size in sizes])
    rows, columns = np.broadcast_to(given, 2)
    return sized(rows, columns)


def _repeated(value: Any, *times: Any) -> np.ndarray:
    sized(matrix(value).size, *_shape(*times))
    return np.tile(value, _shape(*times))


def _found(value: Any) -> np.ndarray:
    places = np.flatnonzero(matrix(value).T) + 1.0
    return places[None] if len(value) == 1 else places[:, None]


def _along(function: Callable[..., Any], pairwise: Any = None) -> Callable[..., np.ndarray]:
    def apply(value: Any, other: Any = None) -> np.ndarray:
        if other is not None and pairwise:
            return _each(pairwise)(value, other)
        axis = int(len(matrix(value)) == 1) if other is None else int(other.item()) - 1
        return function(value, axis=axis, keepdims=True)

    return apply


def _size(value: Any, axis: Any = None) -> np.ndarray:
    shape = numbers(matrix(value).shape)
    return shape if axis is None else taken(shape, [axis])


_AS_IN_NUMPY = "abs ceil cos exp floor isfinite isinf isnan log log10 sign sin sqrt tan"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _each(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": _each(getattr(np, f"arc{name}")) for name in ("cos", "sin", "tan")},
    **{"sum": _along(np.sum), "any": _along(np.any), "all": _along(np.all)},
    **{"max": _along(np.nanmax, np.fmax), "min": _along(np.nanmin, np.fmin)},
    **{"find": _found, "size": _size, "repmat": _repeated},
    **{"mod": _each(np.mod), "rem": _each(np.fmod), "fix": _each(np.trunc)},
    "round": _each(lambda value: np.trunc(value + np.copysign(0.5, value))),
    "zeros": lambda *sizes: np.zeros(_shape(*sizes)),
    "ones": lambda *sizes: np.ones(_shape(*sizes)),
    "numel": lambda value: float(matrix(value).size),
    "length": lambda value: float(max(matrix(value).shape) if value.size else 0),
    "isempty": lambda value: not matrix(value).size,
    "ismember": lambda value, others: np.isin(numbers(value), numbers(others)),
}
CONSTANTS = {
    **{"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan},
    **{"eps": np.finfo(float).eps, "true": True, "false": False},
}


def _positions(index: Any, count: int) -> np.ndarray:
    if index is ALL:
        return np.arange(count)
    flat = matrix(index).ravel("F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= MAX_CELLS) & (flat == np.floor(flat))).all():
        raise UnreadableError("an index is not a whole number from 1 on")
    return flat.astype(int) - 1


def taken(table: np.ndarray, indices: Sequence[Any]) -> np.ndarray:
    if len(indices) == 1:
        (index,) = indices
        found = table.ravel("F")[_positions(index, table.size)]
        if index is ALL or (table.shape[1] == 1 and len(table) > 1 and 1 in index.shape):
            return found[:, None]
        if len(table) == 1 and table.size > 1 and 1 in index.shape:
            return found[None]
        if index.dtype == bool:
            return found[None] if len(index) == 1 else found[:, None]
        return found.reshape(index.shape, order="F")
    rows, columns = (_positions(*pair) for pair in zip(indices, table.shape, strict=True))
    sized(len(rows), len(columns))
    return table[np.ix_(rows, columns)]


def changed(table: np.ndarray, indices: Sequence[Any], value: np.ndarray) -> np.ndarray:
    """A copy with these cells set. It grows where they lie outside."""
    if len(indices) == 1:
        if min(table.shape) > 1:
            flat = changed(table.reshape(-1, 1, order="F"), indices, value)
            return flat.reshape(table.shape, order="F")
        index = indices[0]
        indices = (index, 1.0) if len(table) > 1 else (1.0, index)
    counts = table.shape if table.size else np.maximum(table.shape, value.shape)
    rows, columns = (_positions(*pair) for pair in zip(indices, counts, strict=True))
    shape = sized(len(rows), len(columns))
    needed = rows.max(initial=-1) + 1, columns.max(initial=-1) + 1
    result = np.zeros(sized(*np.maximum(table.shape, needed)), np.result_type(table, value))
    result[: len(table), : table.shape[1]] = table
    is_vector = 1 in shape and 1 in value.shape and value.size > 1
    if value.size != 1 and not is_vector and value.shape != shape:
        raise ValueError
    result[np.ix_(rows, columns)] = value.reshape(shape) if is_vector else value
    return result


def without(table: np.ndarray, indices: Sequence[Any]) -> np.ndarray:
    """What `table(rows, :) = []` leaves."""
    if len(indices) == 1 and 1 in table.shape:
        indices = (ALL, indices[0]) if len(table) == 1 else (indices[0], ALL)
    rows, columns = indices
    if columns is not ALL and rows is not ALL:
        raise ValueError
    axis = int(columns is not ALL)
    return np.delete(table, _positions(indices[axis], table.shape[axis]), axis)
