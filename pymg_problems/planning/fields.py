"""The keys of a `NetworkProblem`."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from pymg_problems.core.errors import InputError
from pymg_problems.model.component import Name, find_bus
from pymg_problems.model.fields import (
    Bus,
    Checked,
    Count,
    Efficiency,
    Fraction,
    FractionSeries,
    NonNegative,
    NonNegativeSeries,
    Number,
    OfASite,
    Positive,
)
from pymg_problems.model.timeline import Horizon, Timeline
from pymg_problems.model.together import check_together, entries_of
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.grid.fields import Grid

_MOST_ALIKE = 100
_GRID_KEYS = ("buy_price", "sell_price", "max_import_kw", "max_export_kw")
_SEVERAL = list | tuple | range | set | np.ndarray | pd.Index | pd.Series


def _as_range(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        return value, value
    if len(value) != 2 or (all(isinstance(v, int | float) for v in value) and value[0] > value[1]):
        raise ValueError(f"is {value}, but it must be a number or a range [lowest, highest].")
    return tuple(value)


def _as_list(value: Any) -> Any:
    if np.asarray(value, dtype=object).size == 0:
        raise ValueError("is empty. List at least one, or leave the key out.")
    if isinstance(value, set):
        return tuple(sorted(value, key=str))
    return tuple(value) if isinstance(value, _SEVERAL) else (value,)


def _as_rows(value: Any) -> Any:
    """True, or the indices or names of a table's rows."""
    if isinstance(value, bool | np.bool_):
        return bool(value) or ()
    if not isinstance(value, _SEVERAL) or not all(
        isinstance(item, int | np.integer | str) and not isinstance(item, bool) for item in value
    ):
        raise ValueError(f"is {repr(value)[:40]}, but it must be true, or list indices or names.")
    return tuple(item.item() if isinstance(item, np.generic) else item for item in value)


def _as_options(value: Any) -> Any:
    return (value,) if isinstance(value, Checked | dict) else value


Size = Annotated[NonNegative, OfASite]
SizeRange = Annotated[tuple[Size, Size], BeforeValidator(_as_range)]
Rows = Annotated[Any, BeforeValidator(_as_rows)]


class Addition(Checked):
    """What may be connected to the net."""

    _UNIT: ClassVar[str]

    name: Name
    bus: Annotated[tuple[Bus, ...], BeforeValidator(_as_list)] | None = None
    """An index or a name, or a list to choose from. By default any but a slack bus."""
    count: Annotated[Count, Field(ge=1, le=_MOST_ALIKE)] = 1
    """So many alike, each with its own bus and size. They may share a bus."""
    capital_cost: NonNegative = 0.0
    """For each unit whose size is above zero."""

    @property
    def _range(self) -> tuple[float, float]:
        return getattr(self, f"rated_{self._UNIT}")

    @property
    def _step(self) -> float:
        return getattr(self, f"step_{self._UNIT}") or 0.0

    @property
    def _steps(self) -> tuple[int, int]:
        """The fewest and the most whole steps within its range."""
        low, high = (end / self._step for end in self._range)
        return math.ceil(low - 1e-9), math.floor(high + 1e-9)

    @property
    def _names(self) -> list[str]:
        if self.count == 1:
            return [self.name]
        return [f"{self.name}_{number + 1}" for number in range(self.count)]

    def _mistakes(self) -> Iterator[str]:
        unit = self._UNIT
        if not self._range[1]:
            yield f"rated_{unit} is 0. Give a size above 0, or a range such as [0, 1000]."
        elif self._step and self._steps[1] < max(self._steps[0], 1):
            yield f"rated_{unit} holds no multiple of step_{unit} above 0. Widen it."


class SourceOption(Addition):
    """A new source, which feeds in its size times its `availability`."""

    kind = "source"
    _UNIT = "kw"

    rated_kw: SizeRange
    """A size, or a range `[lowest, highest]` to choose from."""
    step_kw: Positive | None = None
    """The size is a multiple of this."""
    power_factor: Annotated[tuple[Efficiency, Efficiency], BeforeValidator(_as_range)] = (1.0, 1.0)
    """Fixed, or a range to choose from."""
    reactive_power: Literal["supplies", "absorbs", "either"] = "supplies"
    """Or `"absorbs"`, or `"either"` if the range of `power_factor` reaches 1."""
    availability: FractionSeries = 1.0
    """Its output as a share of its size. It is never curtailed."""
    capital_cost_per_kw: NonNegative = 0.0
    cost_per_kwh: Number = 0.0
    """Of what it feeds in. A feed-in premium is negative."""

    @property
    def _kvar_per_kw(self) -> tuple[float, float]:
        most, least = (math.tan(math.acos(end)) for end in self.power_factor)
        ranges = {"supplies": (least, most), "absorbs": (-most, -least), "either": (-most, most)}
        return ranges[self.reactive_power]

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.reactive_power != "supplies" and self.power_factor[0] == 1:
            yield (
                f'reactive_power is "{self.reactive_power}", but at a power_factor of 1 it has '
                "none. Lower it, or give a range such as [0.9, 1]."
            )
        if self.reactive_power == "either" and self.power_factor[1] < 1:
            yield 'reactive_power is "either", so power_factor must be a range up to 1.'


class CapacitorOption(Addition):
    """A new capacitor bank, which is always connected."""

    kind = "capacitor"
    _UNIT = "kvar"

    rated_kvar: SizeRange
    """At 1 pu. A size, or a range `[lowest, highest]` to choose from."""
    step_kvar: Positive | None = None
    """The size is a multiple of this."""
    constant_power: bool = False
    """Whether it gives its size at any voltage, as many papers assume."""
    capital_cost_per_kvar: NonNegative = 0.0


class Planning(Horizon):
    """A net, what may change in it, and what that costs."""

    kind = "planning"
    name: str = "network"
    network: Network
    sources: Annotated[tuple[SourceOption, ...], BeforeValidator(_as_options)] = ()
    capacitors: Annotated[tuple[CapacitorOption, ...], BeforeValidator(_as_options)] = ()
    grid: Grid | None = None
    switchable_lines: Rows = ()
    """`true` for all, or a list of indices or names. Each may be put in or out of service."""
    switchable_switches: Rows = ()
    """The same for `net.switch`. Each may be opened or closed."""
    controls_per_period: bool = False
    """Whether taps, shunts and setpoints have a value for each period, or one for all."""
    hours_a_year: NonNegativeSeries | None = None
    """How long each period's load level lasts. By default equal shares of 8,760."""
    loss_price: NonNegativeSeries = 0.0
    """For a kWh that is lost, on top of what the grid charges for it."""
    cost_per_switching: NonNegative = 0.0
    """A year, for each line or switch that ends up otherwise than it stands."""
    project_years: Annotated[Positive, Field(le=200)] = 25.0
    interest_rate: Fraction = 0.0
    """With `project_years`, it gives the capital recovery factor."""

    @property
    def _additions(self) -> list[Addition]:
        return [*self.sources, *self.capacitors]

    def _fitted_timeline(self) -> Timeline:
        entries = entries_of([*self._additions, self.grid, self.network])
        entries.append((self._place, {k: getattr(self, k) for k in ("hours_a_year", "loss_price")}))
        values = [value for _, fields in entries for value in fields.values()]
        values += [v for value in values if type(value) is dict for v in value.values()]
        is_one_level = not self.periods and not any(
            isinstance(value, np.ndarray | pd.Series) for value in values
        )
        horizon = self.model_copy(update={"periods": 1}) if is_one_level else self
        return check_together(horizon, entries, None)

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.weather is not None:
            yield "weather is not used here. Give a source its output as availability."
        if self.network.controllable:
            yield "the network's controllable is for a dispatch: here its elements stay as set."
        if getattr(self.network, "phases", 1) != 1:
            yield "the network's phases is for a dispatch: planning is balanced. Remove it."
        if self.hours_a_year is not None and not np.any(self.hours_a_year):
            yield "hours_a_year is 0 throughout. Give the hours that each load level lasts."
        for key in self.grid._given(*type(self.grid).model_fields) if self.grid else ():
            if key not in _GRID_KEYS:
                yield f"the grid's {key} is not used here. Keep only {', '.join(_GRID_KEYS)}."
        names = Counter(n for part in self._additions if part.count > 1 for n in part._names)
        for name in names.keys() & {part.name for part in self._additions}:
            yield f'"{name}" is also the name of one of a count. Rename it.'
        for part in self._additions:
            for bus in part.bus or ():
                try:
                    find_bus(self.network.net, bus)
                except InputError as error:
                    yield f"{part._place}: {error}"
