"""The options of the readers. A table in a scenario file takes the same ones."""

from collections.abc import Iterator
from numbers import Integral
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, StrictInt

from pymg_problems.model.fields import Checked, Count, Number, Positive
from pymg_problems.model.timeline import timezone_mistakes, wall_time, zone_named

Column = StrictInt | str
"""A heading, or a position counted from 1."""
Minutes = Annotated[Number, Field(ge=1 / 60, le=1440)]
Quantity = Literal["ghi", "dni", "dhi", "bhi", "temp_air", "wind_speed"]


def _texts(value: Any) -> str | list[str]:
    is_list = isinstance(value, list | tuple | set)
    items = list(value) if is_list else [value]
    if not items or not all(isinstance(item, str | Integral) for item in items):
        raise ValueError(
            f"has {value!r:.40}, but it takes a text, a whole number or a list of them."
        )
    return list(map(str, items)) if is_list else str(value)


def _blocks(value: Any) -> int | str | list[int] | None:
    if value is None or isinstance(value, str):
        return value
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not items or not all(isinstance(n, Integral) and not isinstance(n, bool) for n in items):
        raise ValueError(
            f"is {value!r:.40}, but it takes a number, a list of them, or a title's words."
        )
    return list(map(int, items)) if len(items) > 1 else int(items[0])


class TableOptions(Checked):
    kind = "options"
    sheet: str | None = None
    encoding: str | None = None
    header_line: Count | None = None
    decimal: Literal[".", ","] | None = None
    block: Annotated[Any, BeforeValidator(_blocks)] = None
    where: dict[Column, Annotated[Any, BeforeValidator(_texts)]] = Field(default={})
    time_column: Literal[False] | Column | tuple[Column, Column] | None = None
    date_format: str | None = None
    day_first: bool | None = None
    labels: Literal["start", "end"] | None = None
    timezone: str | None = None
    first_time: Annotated[pd.Timestamp, BeforeValidator(wall_time)] | None = None
    row_minutes: Minutes | None = None
    gaps: Literal["interpolate", "previous", "zero"] | None = None
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    year: Annotated[Count, Field(ge=1900, le=2200)] | None = None

    @property
    def zone(self) -> Any:
        return self.timezone and zone_named(self.timezone)

    def _mistakes(self) -> Iterator[str]:
        return timezone_mistakes(self.timezone)


class ProfileOptions(TableOptions):
    column: Column | None = None
    unit: str | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    cumulative: bool | None = None
    step_minutes: Minutes | None = None


class WeatherOptions(TableOptions):
    columns: dict[Quantity, Column] = Field(default={})
    units: dict[Quantity, str] = Field(default={})
    latitude: Number | None = None
    longitude: Number | None = None
    wind_height_m: Positive | None = None
    sample_offset_minutes: Number | None = None
