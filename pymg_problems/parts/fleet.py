"""What a dispatch asks of each kind of component."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.model.component import Component
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.schedules import Decoded, Schedules, column_kw

ELECTRICITY = "electricity"
Model: TypeAlias = Any  # It and the next are those of `terms.py`, which loads CasADi.
Terms: TypeAlias = Any
BusOf = Callable[[Component], int]
Mean = Callable[[Iterable[FloatArray]], FloatArray]
Sides = dict[str, BoolArray]
"""A name for each side of a two-sided limit, and the periods in which that side is the one."""
Wish = tuple[int, str]
"""The first period in which it is missed, and a sentence with the remedy."""
Column = tuple[str, np.ndarray]
Rows = int | slice
"""One candidate, or several. A column that differs between them then has a row for each."""


class Setting(NamedTuple):
    """What a fleet is built in."""

    microgrid: Any
    timeline: Timeline
    earlier: Sequence["Fleet"]
    """The fleets that are built already."""
    components: Sequence[Component]
    """All the site's records so far."""


class Columns(NamedTuple):
    demand: list[Column]
    supply: list[Column]
    states: list[Column]


class Unknown(NamedTuple):
    """A series under its column's name, and the range that a forecast of it must lie in."""

    name: str
    actual: FloatArray
    least: float = -np.inf
    most: float = np.inf


class View(NamedTuple):
    """What a window knows."""

    periods: slice
    timeline: Timeline
    forecast: Mapping[str, FloatArray]
    """Of each unknown series."""
    past: Schedules
    """One schedule, with a row for each period before the window."""
    aim: FloatArray | None = None


class Profile(NamedTuple):
    """A value a period for one cell of a pandapower net."""

    table: str
    column: str
    element: int
    values: FloatArray


def each(parts: Sequence[object], field: str) -> FloatArray:
    return np.array([getattr(part, field) for part in parts], dtype=float)


def by_period(timeline: Timeline, series: Sequence[Any]) -> FloatArray:
    """(periods, series)"""
    return np.reshape([timeline.values(one) for one in series], (-1, timeline.n_periods)).T.copy()


def by_unit(values: np.ndarray) -> list[np.ndarray]:
    return [values[..., unit] for unit in range(values.shape[-1])]


class Fleet:
    """A site's components of one kind, on its periods. Each method's default is to add nothing.

    Those whose power is a decision are its *units*. All the site's units stand in one row, in which
    this fleet's run from `first` to `stop`.
    """

    key: ClassVar[str] = ""
    """Its name in a `Site`, if the forms need to find it."""
    takes: ClassVar[tuple[type[Component], ...]] = ()
    """The records that it is made of."""
    carrier: ClassVar[str] = ELECTRICITY
    """The balance that its power goes into."""
    leads: ClassVar[str] = ""
    """"demand" or "supply", if its columns come first on that side of a schedule."""
    objective: ClassVar[str] = ""
    """One that counts its cost alone, such as "fuel"."""
    may_differ: ClassVar[tuple[str, ...]] = ()
    """The keys in which scenarios may differ."""
    is_convex = True
    """Whether its algebra is linear or convex quadratic, but for any integers."""
    has_integers = False
    is_relaxed = False
    """Whether its algebra is a linear relaxation: it allows every true schedule, at no more than
    its true cost. `Variant.seen` tightens it, and `Variant.around` asks for the truth."""
    is_sliceable = False
    """Whether its algebra is linear, and a window's differs from the horizon's only in `bounds`."""
    is_planned_once = False
    """Whether all scenarios share its algebra."""

    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        self.parts, self.timeline = list(parts), setting.timeline
        self.units: list[Any] = []
        self.first = self.stop = 0
        self._horizon, self._periods = setting.timeline, slice(None)

    def brings(self) -> Sequence[Component]:
        """Records for the fleets that are built after it. A new kind expands into those."""
        return ()

    def place(self, first: int) -> None:
        self.first, self.stop = first, first + len(self.units)

    def fit(self, site: Any) -> None:
        """Take in what it needs of the other fleets, once all have their places."""

    def values(self, series: Any) -> FloatArray:
        """One of its records' series, on its periods."""
        return self._horizon.values(series)[self._periods]

    # The evaluation

    def for_kernels(self) -> dict[str, Any]:
        """Its fields of `Units`."""
        return {}

    def ranges_kw(self) -> list[tuple[Any, Any]]:
        """Each unit's least and most power, as numbers or as a value a period."""
        return []

    def signs(self) -> list[float]:
        """Each unit's power in a table over that in the kernels, where all count as supply."""
        return [1.0] * len(self.units)

    def fixed_kva(self) -> list[tuple[Component, np.ndarray]]:
        """What is fed in whatever the decisions. Consumption is negative."""
        return []

    def loads_kw(self) -> list[FloatArray]:
        """What the spinning reserve's share and the tolerances are measured against."""
        return []

    def sources_kw(self) -> dict[str, FloatArray]:
        """By name, the most that each of the site's own sources could give."""
        return {}

    def fixed_cost(self) -> FloatArray | float:
        """In each period, what no decision changes."""
        return 0.0

    @property
    def has_batch_cost(self) -> bool:
        return type(self).batch_cost is not Fleet.batch_cost

    def batch_cost(self, power_kw: Mapping[str, FloatArray]) -> FloatArray | float:
        """A cost that the kernels do not know. It and each power: (candidates, periods).

        The exchange goes by the name "grid".
        """
        return 0.0

    def vet(self, scale_kw: float) -> None:
        """Refuse what cannot be computed or reached, or warn of it. A window is not asked."""

    # The schedule's table

    def power_names(self) -> list[str]:
        return [f"{unit.name}_kw" for unit in self.units]

    def columns(self, found: Decoded, row: Rows) -> Columns:
        power_kw = by_unit(found.schedules.power_kw[row, :, self.first : self.stop])
        return Columns([], list(zip(self.power_names(), power_kw, strict=True)), [])

    def labels(self) -> dict[str, str]:
        """The kind of each column of power, which gives it its colour and its figures."""
        return {}

    def add_to_net(self, net: Any, bus_of: BusOf, schedule: pd.DataFrame) -> list[Profile]:
        """Create pandapower elements for the components, and say what each does in each period."""
        return []

    # The exact model

    def algebra(self, model: Model) -> Terms | None:
        """Write its variables and limits into `model.program`."""
        return None

    def _algebra(self) -> Any:
        """The module of that name beside the fleet's. It loads CasADi, so it waits until now."""
        return import_module(f"{type(self).__module__.rpartition('.')[0]}.algebra")

    def power_in(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """(periods, units), from the values of the algebra's variables."""
        return np.empty((self.timeline.n_periods, 0))

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        """The reverse, for one schedule, whose arrays have a row a period."""
        return {}

    def bounds(self, reach_kw: FloatArray) -> dict[str, tuple[Any, Any]]:
        """By name, those of its variables and rows that a window's forecast or state changes."""
        return {}

    def unmet_wishes(self, values: Mapping[str, FloatArray], nothing: float) -> Iterator[Wish]:
        """What it lacks in a solution that `Variant.may_fall_short`."""
        return iter(())

    # `verify` and the summary, from a table and the records' keys alone

    def check(self, audit: Audit) -> FloatArray | float:
        """Check its limits, and give the power that it feeds into its carrier's balance."""
        return 0.0

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        """Amounts over the horizon, each under a name in `COST_PARTS`."""
        return iter(())

    def co2_kg(self, schedule: pd.DataFrame) -> float:
        return 0.0

    def figures(self, schedule: pd.DataFrame, scale_kw: float) -> dict[str, dict[str, float]]:
        """By component, more than its energy and its peak."""
        return {}

    def totals(self, schedule: pd.DataFrame) -> dict[str, float]:
        """The site's figures that only this kind has."""
        return {}

    def sides(self, schedule: pd.DataFrame, idle_kw: float) -> Iterator[tuple[str, Sides]]:
        """For each two-sided limit of its check. A unit that idles is at neither."""
        return iter(())

    # The baseline, which is the site with no control

    def uncontrolled(self, parts: Sequence[Any]) -> Sequence[Any]:
        """The site's records, with any that must be held back."""
        return parts

    def ask_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        """Set its units' powers, which come in idle, and take them off what is short."""

    def cover_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        """Likewise for what is still short once every fleet has asked."""

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        """The same in words."""
        return iter(())

    # Scenarios and windows

    def decided_ahead(self) -> list[bool]:
        """For each unit, whether its power is the same in every scenario."""
        return [False] * len(self.units)

    def mean_keys(self, scenarios: Sequence[Self], mean: Mean) -> dict[str, dict[str, Any]]:
        """By record, its keys in the site of the means, where `may_differ` does not say it all."""
        return {}

    def unknown_series(self) -> list[Unknown]:
        """Those that a rolling horizon has to forecast."""
        return []

    def aims(self, end_soc: float | None) -> list[FloatArray]:
        """Of a window: better states to end in, the best first. `View.aim` takes one."""
        return []

    def window(self, view: View) -> Self:
        """Itself over a few periods, from the state that the past has left."""
        twin = copy.copy(self)
        twin.timeline, twin._periods = view.timeline, view.periods
        return twin


def cost_of_lines(unit: object, power_kw: Any) -> Any:
    """An hour, by a net's `pwl_cost`."""
    lines = getattr(unit, "cost_lines", ())
    return np.max([a + b * power_kw for a, b in lines], axis=0) if lines else 0.0


def rows_of(arrays: Any, first_series: str, periods: slice) -> Any:
    """Cut a kernel's arrays, which have a row a period from `first_series` on."""
    names = arrays._fields[arrays._fields.index(first_series) :]
    return arrays._replace(**{name: getattr(arrays, name)[periods].copy() for name in names})


def add_sources(
    net: Any, parts: Sequence[Component], bus_of: BusOf, schedule: pd.DataFrame
) -> list[Profile]:
    import pandapower

    return [
        Profile(
            "sgen",
            "p_mw",
            pandapower.create_sgen(net, bus_of(part), p_mw=0.0, name=part.name),
            column_kw(schedule, part.name) / 1e3,
        )
        for part in parts
    ]


def add_load(net: Any, part: Any, bus: int, power_kw: FloatArray) -> list[Profile]:
    import pandapower

    index = pandapower.create_load(net, bus, p_mw=0.0, name=part.name)
    return [
        Profile("load", "p_mw", index, power_kw / 1e3),
        Profile("load", "q_mvar", index, power_kw / 1e3 * part._kvar_per_kw),
    ]
