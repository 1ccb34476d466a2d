"""Validated fields, and pydantic's errors reworded to give place, cause and remedy."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.model.subclasses import additions_of


def _fraction(value: float) -> float:
    if not 0 <= value <= 1:
        hint = f" Did you mean {value / 100:g}?" if 1 < value <= 100 else ""
        raise ValueError(f"is {value:g}, but it is a fraction between 0 and 1.{hint}")
    return value


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"is {str(value).lower()}, but it must be a number.")
    return value.item() if isinstance(value, np.generic) else value


def _series(value: Any, may_be_infinite: bool = False) -> Any:
    """A float, a read-only array, or a copy of a Series that has times."""
    try:
        if isinstance(value, str | bool | Mapping):
            raise TypeError
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"is {repr(value)[:40]}, but it must be a number, a list of numbers or, in a scenario "
            'file, a table such as { file = "load.csv", column = "Load" }.'
        ) from None
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"has shape {values.shape}, but it must hold one value a period.")
    is_timed = isinstance(value, pd.Series) and isinstance(
        value.index, pd.DatetimeIndex | pd.TimedeltaIndex
    )
    is_valid = np.isfinite(values) | ((may_be_infinite and not is_timed) & np.isposinf(values))
    if not is_valid.all():
        first = int(np.argmin(is_valid))
        raise ValueError(f"is {values.flat[first]} in period {first}. Give a finite number there.")
    if is_timed:
        return value.astype(float)
    values.flags.writeable = False
    return float(values) if values.ndim == 0 else values


def _no_negative_values(series: Any) -> Any:
    values = np.atleast_1d(series)
    if np.ndim(series) == 0 and series < 0:
        raise ValueError(f"is {series:g}, but it cannot be negative. Check the sign.")
    if (values < 0).any():
        first = int(np.argmax(values < 0))
        raise ValueError(
            f"is {values[first]:g} in period {first}, but it cannot be negative. "
            "Check the sign, or clip the series at zero."
        )
    return series


def _fractions(series: Any) -> Any:
    _fraction(np.min(series) if np.min(series) < 0 else np.max(series))
    return series


def _somewhere_positive(series: Any) -> Any:
    if not np.max(series) > 0:
        raise ValueError("is 0, but it must be greater than 0.")
    return series


def _below_a_terawatt(power: Any) -> Any:
    """The solvers' tolerances are absolute, and fail on such numbers."""
    if (most := float(np.max(np.abs(power)))) >= 1e9:
        raise ValueError(f"reaches {most:g}, but it must stay below 1e9. Check its unit.")
    return power


OfASite = AfterValidator(_below_a_terawatt)
"""Marks a power or an energy that is really there, unlike a limit."""
Number = Annotated[float, BeforeValidator(_plain_number), Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Limit = Annotated[float, BeforeValidator(_plain_number), Field(ge=0)]
"""May be infinite."""
Count = Annotated[int, BeforeValidator(_plain_number), Field(ge=0)]
Fraction = Annotated[Number, AfterValidator(_fraction)]
Efficiency = Annotated[Positive, AfterValidator(_fraction)]
Series = Annotated[Any, BeforeValidator(_series)]
"""A number, or a value a period: a list, an array or a Series (resampled if it has dates)."""
NonNegativeSeries = Annotated[Series, AfterValidator(_no_negative_values)]
PositiveSeries = Annotated[NonNegativeSeries, AfterValidator(_somewhere_positive)]
FractionSeries = Annotated[Series, AfterValidator(_fractions)]
LimitSeries = Annotated[
    Any, BeforeValidator(lambda value: _series(value, True)), AfterValidator(_no_negative_values)
]
"""May be infinite."""
Bus = Annotated[int | str, BeforeValidator(_plain_number)]
"""An index or a name in `net.bus`."""


_OTHER_NAMES = {"discount_rate": "interest_rate"}


def describe(kind: str, name: object) -> str:
    return f'{kind} "{name}"' if isinstance(name, str) else kind


def _reword(error: Mapping[str, Any], record: type["Checked"]) -> str:
    key = error["loc"][0] if error["loc"] else ""
    match error["type"]:
        case "extra_forbidden":
            return record._unknown(key)
        case "missing" if len(error["loc"]) == 1:
            return f"{key} is missing. Add it."
        case "value_error":
            return f"{key} {error['ctx']['error']}".strip()
    rule = error["msg"].replace("Input should", "it must").replace("a valid ", "a ")
    return f"{key} is {repr(error['input'])[:40]}, but {rule}."


class Checked(BaseModel):
    """A frozen record that reports all its mistakes at once, as one `InputError`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )
    kind: ClassVar[str]

    def __init__(self, **values: Any) -> None:
        values = self._completed(values)
        try:
            super().__init__(**values)
        except ValidationError as failure:
            place = describe(self.kind, values.get("name"))
            found = [*(_reword(e, type(self)) for e in failure.errors()), *self._missing(values)]
            raise InputError("\n".join(f"{place}: {m}" for m in dict.fromkeys(found))) from None
        refused, unread = additions_of(self)
        if mistakes := refused or list(self._missing(values)) or list(self._mistakes()):
            raise InputError("\n".join(f"{self._place}: {mistake}" for mistake in mistakes))
        for remark in (*unread, *self._remarks()):
            warnings.warn(f"{self._place}: {remark}", stacklevel=2)

    @classmethod
    def _unknown(cls, key: str) -> str:
        keys, usual = list(cls.model_fields), _OTHER_NAMES.get(key)
        return f'"{key}" is not a known key. {suggest(usual if usual in keys else key, keys)}'

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The keys, with those whose defaults depend on the others."""
        return given

    def _remarks(self) -> Iterable[str]:
        """Yield a sentence for each key that is accepted, but has no effect."""
        return ()

    def _given(self, *keys: str) -> list[str]:
        """Those of these keys that it has, and that are not at their defaults."""
        fields = type(self).model_fields
        return [
            key
            for key in keys
            if key in fields and np.any(getattr(self, key) != fields[key].default)
        ]

    @classmethod
    def _missing(cls, given: dict[str, Any]) -> Iterable[str]:
        """Yield a sentence for each key that is required unless others stand in for it."""
        return ()

    def _mistakes(self) -> Iterable[str]:
        """Yield a sentence for each rule that spans several fields and fails."""
        return ()

    @property
    def _place(self) -> str:
        return describe(self.kind, getattr(self, "name", None))
