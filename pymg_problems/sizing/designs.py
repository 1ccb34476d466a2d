"""A batch of designs, and what a year makes of them."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.sizing.components import CYCLE_CHARGING, SizingSite
from pymg_problems.sizing.options import BatteryOption, GeneratorOption, Option

HOURS_A_YEAR = 8760
_WHOLE = ("count", "bus_choice")


class Designs(NamedTuple):
    """By option name, a value a design."""

    number: dict[str, FloatArray]
    """Of units. Where the size is a range, a unit is a kW, or a battery's kWh."""
    setting: dict[str, FloatArray]
    """A PV option's tilt, a wind option's hub height, or the kW of a battery with a range.

    The set-point of cycle charging stands here too.
    """
    start_soc: dict[str, FloatArray] | None = None
    """Each battery's, in place of its `soc_initial`."""
    bus: dict[str, FloatArray] | None = None
    """On a network, a position in each option's list of buses."""

    def bus_choice(self, unit: Option) -> int:
        """Of one design."""
        return round((self.bus or {})[unit.name].item())

    def soc_initial(self, unit: BatteryOption) -> Any:
        return self.start_soc[unit.name] if self.start_soc else unit.soc_initial

    def at(self, rows: IntArray | slice) -> "Designs":
        parts: list[Any] = [part and {name: part[name][rows] for name in part} for part in self]
        return Designs(*parts)

    def hours_allowed(self, unit: GeneratorOption) -> FloatArray:
        """In a year, for all its machines."""
        number = self.number[unit.name]
        return unit.max_running_hours * (np.ones_like(number) if unit.has_range else number)

    def battery_kw(self, unit: BatteryOption) -> tuple[FloatArray, FloatArray]:
        """The most that it charges and discharges."""
        if unit.has_kw_range:
            return self.setting[unit.name], self.setting[unit.name]
        number = self.number[unit.name]
        batteries = 1.0 * (number > 0) if unit.has_range else number
        charge_kw, discharge_kw = unit.limits_kw
        return batteries * charge_kw, batteries * discharge_kw


class YearTotals(NamedTuple):
    """A value a design. A horizon that is not a year is scaled to one."""

    loss_of_supply: FloatArray
    unserved_kwh: FloatArray
    output_kwh: dict[str, FloatArray]
    """For each generator option."""
    running_hours: dict[str, FloatArray]
    drawn_kwh: dict[str, FloatArray]
    """For each battery option, where its cycles are counted."""
    bill: dict[str, FloatArray]
    """The parts that `Billing.bill` names. Empty on an island."""
    grid_co2_kg: FloatArray | float = 0.0
    outage_risk: FloatArray | None = None
    curve_l: dict[str, FloatArray] | None = None
    """For each generator option, the litres by its `fuel_curve`."""
    renewable_share: FloatArray | None = None
    reserve_shortfall: FloatArray | None = None
    """As a share of the periods."""
    final_soc: dict[str, FloatArray] | None = None
    net_excess: FloatArray | None = None
    """The share of periods that break a limit of the net, each weighted by 1 and its excess."""
    coupled: dict[str, FloatArray] | None = None
    """Of heat and hydrogen: "fuel_cost", "upkeep", "co2_kg", and each one's unserved share."""
    sampled: "SampledYears | None" = None
    """Where the years differ. The sums above are then means, and the shares the worst year's."""


class SampledYears(NamedTuple):
    totals: list[YearTotals]
    shares: FloatArray
    """A row for each year of the project: the weights of the totals that stand for it."""


def combined(join: Any, *years: YearTotals) -> YearTotals:
    """Each figure as `join` of that figure in all of these."""

    def each(parts: Any) -> Any:
        if isinstance(parts[0], dict):
            return {key: join(*(part[key] for part in parts)) for key in parts[0]}
        return None if parts[0] is None else join(*parts)

    return YearTotals(*map(each, zip(*years, strict=True)))


def with_rows(totals: YearTotals, rows: IntArray, others: YearTotals) -> YearTotals:
    """With the figures of those designs replaced."""

    def put(every: FloatArray, some: FloatArray) -> FloatArray:
        every = every.copy()
        every[rows] = some
        return every

    return combined(put, totals, others)


class Variables:
    """Where each quantity of a design stands in `x`: the reals first, and then the counts."""

    def __init__(self, site: SizingSite) -> None:
        settings = [(u, "setting", u.setting) for u in (*site.wind, *site.pv, *site.batteries)]
        controller: Any = SimpleNamespace(name=CYCLE_CHARGING)
        settings.append((controller, "setting", site._set_point))
        numbers: list[tuple[Any, str, Any]] = [(u, "number", u.number) for u in site._bought]
        numbers += [(u, "bus", u.place) for u in site._options if site.network]
        entries = [(u, part, choice) for u, part, choice in settings + numbers if choice]
        entries.sort(key=lambda entry: entry[2].key in _WHOLE)
        self._places = [(unit.name, part) for unit, part, _ in entries]
        self._lowest = np.array([choice.lowest for _, _, choice in entries], dtype=float)
        self._free = np.flatnonzero([c.lowest < c.highest for _, _, c in entries])
        self.free = [entries[row] for row in self._free]
        """For each variable: its option, "number" or "setting", and its `Choice`."""
        self.names = [f"{unit.name}_{choice.key}" for unit, _, choice in self.free]
        self.lower = np.array([choice.lowest for _, _, choice in self.free], dtype=float)
        self.upper = np.array([choice.highest for _, _, choice in self.free], dtype=float)
        self.n_counts = sum(choice.key in _WHOLE for _, _, choice in self.free)
        self.is_size = np.array([p == "number" or c.key == "max_kw" for _, p, c in self.free])
        """False for a tilt, a hub height or a set-point."""
        self._all_or_nothing = [unit.name for unit in site.batteries if unit.is_all_or_nothing]

    def designs(self, X: FloatArray) -> Designs:
        """Of a table's rows. One row alone gives plain floats, which are quicker."""
        values = free = np.minimum(np.maximum(X, self.lower), self.upper).T
        if len(free) < len(self._lowest):
            values = np.empty((len(self._lowest), *X.shape[:-1]))
            values.T[:] = self._lowest
            values[self._free] = free
        rows: Any = values if X.ndim > 1 else values.tolist()
        found: dict[str, dict[str, FloatArray]] = {"number": {}, "setting": {}, "bus": {}}
        for (name, part), row in zip(self._places, rows, strict=True):
            found[part][name] = row
        for name in self._all_or_nothing:
            is_bought = (found["number"][name] > 0) & (found["setting"][name] > 0)
            for sizes in (found["number"], found["setting"]):
                sizes[name] = sizes[name] * is_bought
        return Designs(found["number"], found["setting"], None, found["bus"])
