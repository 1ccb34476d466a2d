"""What a sizing study may buy: a dispatch's components, each with a range and a price.

An option is *counted*, in units whose ratings and costs it gives, or has a *range* for a rating.
A range is counted too, in units of one kW (for a battery, one kWh) that need not be whole.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    TypeAdapter,
    ValidationError,
    WrapValidator,
)

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.component import Component, Name
from pymg_problems.model.fields import (
    Bus,
    Count,
    Fraction,
    Limit,
    NonNegative,
    Positive,
)
from pymg_problems.parts.generator.fields import _CHEN_2019, Engine, Generator
from pymg_problems.parts.generator.tables import coverage_mistakes
from pymg_problems.parts.renewable.fields import PV, Output, Panel, Tilt, Turbine, Wind
from pymg_problems.parts.storage.fields import Battery, Storage
from pymg_problems.sizing.incentives.fields import Producing, Subsidised

NO_LIMIT_KW = 1e30  # Unlike infinity, it may be multiplied by zero.
_MOST_KW_PER_KW = 2.0  # Cold or two-sided panels pass their rating, but not by so much.
_MOST_DEGRADATION = 0.2
_ENDS = TypeAdapter(tuple[NonNegative, NonNegative])


def _as_range(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2 or (all(isinstance(v, int | float) for v in value) and value[0] > value[1]):
        raise ValueError(f"is {value}, but it must be a number or a range [lowest, highest].")
    return value


def _as_list(value: Any) -> Any:
    if np.ndim(value) and not len(value):
        raise ValueError("is an empty list. Give at least one.")
    return list(value) if np.ndim(value) else [value]


def _or_range(value: Any, as_number: Any) -> Any:
    if not isinstance(value, list | tuple):
        return as_number(value)
    try:
        ends = _ENDS.validate_python(_as_range(value))
    except ValidationError:
        ends = (0.0, 0.0)
    if ends[1] == 0:
        raise ValueError(f"is {value}, but a range runs from 0 or more to a finite size above 0.")
    return ends


def _yearly_loss(share: float) -> float:
    if share >= _MOST_DEGRADATION:
        raise ValueError(
            f"is {share:g}, but it is a fraction a year. Did you mean {share / 100:g}?"
        )
    return share


def _life(least: float, unit: str) -> Any:
    def check(life: float) -> float:
        if life < least:
            raise ValueError(f"is {life:g}, but a life is at least {unit}. Check the unit.")
        return life

    return Annotated[Positive, AfterValidator(check)]


def _rating(number: Any) -> Any:
    return Annotated[number, WrapValidator(_or_range)]


Rating: Any = _rating(Positive)
OptionalRating: Any = _rating(Positive | None)
LimitRating: Any = _rating(Limit)
TiltRange: Any = Annotated[tuple[Tilt, Tilt], BeforeValidator(_as_range)]
HeightRange: Any = Annotated[tuple[Positive, Positive], BeforeValidator(_as_range)]
LifeYears: Any = _life(1 / 365, "a day, in years")
LifeHours: Any = _life(1, "one hour")
LifeCycles: Any = _life(1, "one cycle")


class Quantity(NamedTuple):
    """A quantity of a design. It is a variable if its ends differ."""

    key: str
    lowest: float
    highest: float


class Price(NamedTuple):
    """What an option costs: `number * (each + each_setting * setting) + alone * setting`."""

    each: float
    each_setting: float = 0.0
    alone: float = 0.0

    def of(self, number: Any, setting: Any) -> Any:
        each = self.each + self.each_setting * setting if self.each_setting else self.each
        return number * each + self.alone * setting if self.alone else number * each


class Option(Subsidised):
    _component: ClassVar[type[Component]]
    _RATINGS: ClassVar[tuple[str, ...]] = ("rated_kw",)

    name: Name
    bus: Annotated[tuple[Bus, ...], BeforeValidator(_as_list)] | None = None
    """On a [network](problems/nets.md#sizing-on-a-net): a bus, or a list to choose from."""
    max_count: Count | None = None
    """Or give a range for its rating."""
    min_count: Count = 0
    owned: bool = False
    """Whether the site has its least size already: `min_count`, or the low end of its range. That
    part costs no capital, but is kept up and replaced as if it were new."""
    capital_cost: NonNegative = 0.0
    """For one counted unit."""
    capital_cost_per_kw: NonNegative = 0.0
    """On the rating. The two add up, as do those below."""
    upkeep_per_year: NonNegative = 0.0
    upkeep_per_kw_year: NonNegative = 0.0
    replacement_cost: NonNegative | None = None
    """By default `capital_cost`."""
    replacement_cost_per_kw: NonNegative | None = None
    """By default `capital_cost_per_kw`."""
    lifetime_years: LifeYears | None = None
    """By default the project's. At least a day, and with `salvage = true` below 10,000."""

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key not in cls._component.model_fields:
            return super()._unknown(key)
        return (
            f"sizing cannot honour {key}. Remove it here, and give it when you dispatch the design."
        )

    @property
    def buses(self) -> tuple[int | str, ...]:
        return self.bus or ()

    @property
    def place(self) -> Quantity | None:
        """A position in the list of its buses."""
        return Quantity("bus_choice", 0, len(self.bus) - 1) if self.bus else None

    @property
    def has_range(self) -> bool:
        return tuple in map(type, map(self.__getattribute__, self._RATINGS))

    @property
    def number(self) -> Quantity:
        """How many units there may be."""
        if not self.has_range:
            return Quantity("count", self.min_count, self.max_count or 0)
        return Quantity(self._RATINGS[0], *_as_range(getattr(self, self._RATINGS[0])))

    @property
    def setting(self) -> Quantity | None:
        """A tilt, a hub height, or the kW of a battery that has a range."""
        return None

    @property
    def unit_kw(self) -> float:
        """Zero if it has no rating."""
        return 1.0 if self.has_range else getattr(self, self._RATINGS[0]) or 0.0

    def largest_sizes(self) -> Iterator[tuple[str, float, str]]:
        """For each rating: the keys that limit it, the most that they allow, and its unit."""
        key, each = self._RATINGS[0], getattr(self, self._RATINGS[0])
        measure = "kWh" if key == "capacity_kwh" else "kW"
        if self.has_range:
            yield key, self.number.highest, measure
        else:
            if each is None:
                key, each = "power_kw", float(np.max(getattr(self, "power_kw", 0)))
            yield f"max_count times {key}", min(self.number.highest, 1e300) * each, measure
        if isinstance(max_kw := getattr(self, "max_kw", None), tuple):
            yield "max_kw", max_kw[1], "kW"

    def prices(self) -> tuple[Price, Price, Price]:
        """Its capital cost, its upkeep a year, and the cost of replacing it."""
        whole = _three(self.capital_cost, self.upkeep_per_year, self.replacement_cost)
        a, b, c = (Price(x + y * self.unit_kw) for x, y in zip(whole, self._per_kw(), strict=True))
        return a, b, c

    def _per_kw(self) -> tuple[float, float, float]:
        return _three(
            self.capital_cost_per_kw, self.upkeep_per_kw_year, self.replacement_cost_per_kw
        )

    def _remarks(self) -> Iterator[str]:
        yield from super()._remarks()
        costs = self._given(*(f"replacement_cost{per}" for per in ("", "_per_kw", "_per_kwh")))
        if costs and not self._given("lifetime_years", "lifetime_cycles", "lifetime_hours"):
            yield f"{costs[0]} is not used, as it lasts the project. Give it a lifetime_years."

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.has_range:
            for key in self._given("max_count", "min_count"):
                yield f"it has both a range for its size and {key}. Remove one."
            for key in self._given("capital_cost", "upkeep_per_year", "replacement_cost"):
                per = "_per_" + self._RATINGS[0].rpartition("_")[2]
                instead = key.replace("_per_year", "") + per + "_year" * ("year" in key)
                yield f"{key} is for one unit, but its size is a range. Give {instead} instead."
            for key in self._given("inverter_kw", "min_kw", "tower_cost_per_m"):
                yield f"{key} is for one unit, but its size is a range. Remove it, or count units."
        elif self.max_count is None:
            yield f"max_count is missing. Add it, or give {self._RATINGS[0]} as [lowest, highest]."
        elif self.min_count > self.max_count:
            yield f"min_count ({self.min_count}) is above max_count ({self.max_count}). Swap them."
        if self.owned:
            yield from self._mistakes_in_owning()
        if any(self._per_kw()) and not 0 < self.unit_kw < NO_LIMIT_KW:
            yield f"it has a cost per kW, but no {self._RATINGS[-1]}. Give one, or a cost per unit."

    def _mistakes_in_owning(self) -> Iterator[str]:
        if not self.number.lowest:
            key = f"the low end of {self.number.key}" if self.has_range else "min_count"
            yield f"it is owned, but {key} is 0. Set that to what the site has."
        key, lowest, highest = self.setting or ("", 1, 1)
        if key == "max_kw" and not lowest:
            yield "it is owned, but the low end of max_kw is 0. Set that to what the site has."
        elif key != "max_kw" and lowest < highest:
            yield f"it is owned, so {key} is no decision. Give one number, and new units apart."


def _three(capital: float, upkeep: float, replacement: float | None) -> tuple[float, float, float]:
    return capital, upkeep, capital if replacement is None else replacement


class RenewableOption(Option, Output, Producing):
    rated_kw: OptionalRating = None
    """Beside a range, `power_kw` is what each kW of rating gives, and may not exceed 2."""

    @property
    def setting(self) -> Quantity:
        raise NotImplementedError

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        key, lowest, highest = self.setting
        if self.power_kw is not None and lowest < highest:
            yield f"{key} is a range, but power_kw does not depend on it. Give rated_kw instead."
        if self.production_payment_per_kwh and lowest < highest:
            yield f"a production payment needs a known output, but {key} is a range. Fix it."
        if self.has_range and self.power_kw is not None:
            peak_kw = np.max(self.power_kw)
            if peak_kw > _MOST_KW_PER_KW:
                yield (
                    f"power_kw reaches {peak_kw:g}, but beside a range for rated_kw it is what "
                    "each kW of rating gives. Divide it by the rating that it was measured for."
                )


class PVOption(RenewableOption, Panel):
    """Solar panels to buy."""

    _component = PV
    tilt_deg: TiltRange = (30.0, 30.0)
    """A range such as `[10, 60]` makes it a decision."""
    degradation_per_year: Annotated[Fraction, AfterValidator(_yearly_loss)] = 0.0
    """The share of its output that it loses each year after the first, until it is replaced."""

    @property
    def setting(self) -> Quantity:
        return Quantity("tilt_deg", *self.tilt_deg)


class WindOption(RenewableOption, Turbine):
    """Wind turbines to buy, each with its tower."""

    _component = Wind
    hub_height_m: HeightRange = (30.0, 30.0)
    """A range makes it a decision."""
    tower_cost_per_m: NonNegative = 0.0
    """For one counted turbine."""
    tower_upkeep_per_m_year: NonNegative = 0.0

    @property
    def setting(self) -> Quantity:
        return Quantity("hub_height_m", *self.hub_height_m)

    def prices(self) -> tuple[Price, Price, Price]:
        capital, upkeep, replacement = super().prices()
        return (
            capital._replace(each_setting=self.tower_cost_per_m),
            upkeep._replace(each_setting=self.tower_upkeep_per_m_year),
            replacement,
        )

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.has_range and self.tower_upkeep_per_m_year:
            yield "tower_upkeep_per_m_year is for one unit, but its size is a range. Remove it."


class BatteryOption(Option, Storage):
    """Batteries to buy. With a range for either rating, it is one battery of those ratings."""

    _component = Battery
    _RATINGS = ("capacity_kwh", "max_kw")

    capacity_kwh: Rating
    """It or `max_kw` may be a range. It is then one battery, whose kWh and kW are chosen apart. If
    only one of them can be 0, that 0 buys neither."""
    max_kw: LimitRating = math.inf
    """In either direction."""
    soc_reserve: Fraction = 0.0
    """Only [a simulated outage](#outages) takes it below this charge. Grid limits of 0 do not."""
    degradation_per_year: Annotated[Fraction, AfterValidator(_yearly_loss)] = 0.0
    """The share of its capacity that it loses each year after the first, until `lifetime_years`
    renews it. Its kW stay."""
    capital_cost_per_kwh: NonNegative = 0.0
    upkeep_per_kwh_year: NonNegative = 0.0
    replacement_cost_per_kwh: NonNegative | None = None
    """By default `capital_cost_per_kwh`."""
    lifetime_cycles: LifeCycles | None = None
    """A cycle draws the whole capacity once. The shorter of its two lives counts."""

    @property
    def setting(self) -> Quantity | None:
        if not self.has_range:
            return None
        return Quantity("max_kw", *self.max_kw if self.has_kw_range else (self.unit_kw,) * 2)

    @property
    def is_all_or_nothing(self) -> bool:
        """One rating may be zero and the other not. At that zero, neither is bought."""
        if not self.setting or self.setting.lowest >= NO_LIMIT_KW:
            return False
        return (self.number.lowest == 0) != (self.setting.lowest == 0)

    @property
    def has_kw_range(self) -> bool:
        return isinstance(self.max_kw, tuple)

    @property
    def limits_kw(self) -> tuple[float, float]:
        """The most that one battery charges and discharges."""
        both_kw = min(_as_range(self.max_kw)[1], NO_LIMIT_KW)
        return (
            both_kw if self.max_charge_kw is None else self.max_charge_kw,
            both_kw if self.max_discharge_kw is None else self.max_discharge_kw,
        )

    @property
    def unit_kw(self) -> float:
        return max(self.limits_kw)

    @property
    def unit_kwh(self) -> float:
        return 1.0 if self.has_range else self.capacity_kwh

    @property
    def soc_floor(self) -> float:
        """The least charge outside an outage."""
        return max(self.soc_min, self.soc_reserve)

    def prices(self) -> tuple[Price, Price, Price]:
        per_kwh = _three(
            self.capital_cost_per_kwh, self.upkeep_per_kwh_year, self.replacement_cost_per_kwh
        )
        a, b, c = (
            Price(kwh, alone=kw) if self.has_range else Price(unit.each + kwh * self.unit_kwh)
            for unit, kw, kwh in zip(super().prices(), self._per_kw(), per_kwh, strict=True)
        )
        return a, b, c

    def _mistakes(self) -> Iterator[str]:
        limits = ("max_charge_kw", "max_discharge_kw", "soc_min", "soc_max")
        if series := [key for key in limits if np.ndim(getattr(self, key))]:
            yield f"sizing cannot follow a series in {' or '.join(series)}. Give one number."
            return
        yield from super()._mistakes()
        ways = self._given("max_charge_kw", "max_discharge_kw")
        if ways and self.has_kw_range:
            yield f"max_kw is a range, which holds both ways. Remove {' and '.join(ways)}."
        if self.soc_min < self.soc_max and not self.soc_min <= self.soc_initial <= self.soc_max:
            yield (
                f"soc_initial is {self.soc_initial:g}, but it must lie between soc_min "
                f"({self.soc_min:g}) and soc_max ({self.soc_max:g})."
            )
        if self.soc_reserve > self.soc_initial:
            yield (
                f"soc_reserve ({self.soc_reserve:g}) is above soc_initial ({self.soc_initial:g}). "
                "Raise soc_initial."
            )


class GeneratorOption(Option, Engine):
    """Generators to buy. As many run as are needed."""

    _component = Generator
    rated_kw: Rating
    """Or `max_kw`, as in a dispatch. With a range, it is one machine of that rating."""
    idle_l_per_rated_kwh: NonNegative = _CHEN_2019["idle_l_per_rated_kwh"]
    """It is 0 if the option has keys in money and none in litres."""
    fuel_l_per_kwh: NonNegative = _CHEN_2019["fuel_l_per_kwh"]
    """Likewise."""
    lifetime_hours: LifeHours | None = None
    """Of running. The units share the hours evenly."""
    heat_per_kwh: NonNegative = 0.0
    """kWh of [heat](heat.md#sizing) for each kWh of power."""

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        keys = dict(given)
        if "max_kw" in keys and "rated_kw" not in keys:
            keys["rated_kw"] = keys.pop("max_kw")
        if keys.get("can_stop") is True:  # They all can.
            del keys["can_stop"]
        return super()._completed(keys)

    @property
    def largest_kw(self) -> float:
        """Of one machine."""
        return _as_range(self.rated_kw)[1]

    @property
    def litres_table(self) -> FloatArray:
        """kW and litres an hour, as two rows, from `min_kw` to the largest machine's rating."""
        ends_kw = [self.min_kw, self.largest_kw]
        if not self.fuel_curve:
            idle_l = self.idle_l_per_rated_kwh * self.largest_kw
            return np.array([ends_kw, [idle_l + self.fuel_l_per_kwh * kw for kw in ends_kw]])
        table_kw, litres = np.transpose(self.fuel_curve)
        kw = np.r_[
            ends_kw[0], table_kw[(table_kw > ends_kw[0]) & (table_kw < ends_kw[1])], ends_kw[1]
        ]
        return np.array([kw, np.interp(kw, table_kw, litres)])

    @property
    def fuel_line(self) -> tuple[float, float]:
        """Litres for each rated kWh and for each kWh given. A table lies nowhere above the line."""
        if not self.fuel_curve:
            return self.idle_l_per_rated_kwh, self.fuel_l_per_kwh
        kw, litres = self.litres_table
        slope = min((litres[-1] - litres[0]) / (kw[-1] - kw[0] or 1), litres[-1] / kw[-1])
        return float(np.max(litres - slope * kw)) / self.largest_kw, float(slope)

    @property
    def least_l_per_kwh(self) -> float:
        if not self.fuel_curve:
            return self.fuel_l_per_kwh + self.idle_l_per_rated_kwh
        return float(min(litres / kw for kw, litres in self.litres_table.T if kw))

    def machine_kw(self, number: Any) -> Any:
        """The rating of one machine, in a design with this number of units."""
        return number if self.has_range else self.rated_kw

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.cost_per_kwh < 0:
            yield "cost_per_kwh is negative, which sizing cannot honour. Give 0 or more."
        if self.min_kw > self.largest_kw:
            yield f"min_kw ({self.min_kw:g}) is above rated_kw ({self.largest_kw:g}). Lower it."
        if self.fuel_curve and self.has_range:
            yield "fuel_curve is for one machine, but its size is a range. Count units instead."
        else:
            yield from coverage_mistakes(
                "fuel_curve", self.fuel_curve, self.min_kw, self.largest_kw
            )
