"""The heat and hydrogen equipment that a sizing may buy. Each size is a number or a range."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from pymg_problems.model.component import Name
from pymg_problems.model.fields import Checked, Fraction, NonNegative
from pymg_problems.parts.heat import fields as heat
from pymg_problems.parts.hydrogen.fields import Chain
from pymg_problems.sizing.options import LifeHours, LifeYears, Option, Quantity, _as_range

Size: Any = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_as_range)]
_LATER = "Remove it here, and give it when you dispatch the design."
_OF_POWER_ALONE = (
    "network cycle_charging_soc cyclic_soc min_renewable_share load_growth_rate simulated_years "
    "outage_hours spinning_reserve_kw spinning_reserve_share reserve_pv_share reserve_wind_share "
    "reserve_largest_generator"
)


class Sized(Option):
    """One size of such an option, as the finances see it: `rated_kw` is in its own `measure`."""

    kind = "size"
    rated_kw: Any
    key: str
    measure: str
    lifetime_hours: float | None = None

    @property
    def number(self) -> Quantity:
        return Quantity(self.key, *self.rated_kw)

    def largest_sizes(self) -> Iterator[tuple[str, float, str]]:
        yield self.key, self.rated_kw[1], self.measure


class CoupledOption(Checked):
    _component: ClassVar[type[Checked]]
    name: Name

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key in cls._component.model_fields:
            return f"sizing cannot honour {key}. {_LATER}"
        return super()._unknown(key)

    def _sized(self, key: str, prefix: str = "") -> Sized:
        """Its keys for the size `key` begin with `prefix`."""
        measure, keys = key.rpartition("_")[2], dict(self)
        return Sized.model_construct(
            name=f"{self.name}_{prefix}".removesuffix("_") if prefix else self.name,
            key=key.removeprefix(prefix),
            measure=measure,
            rated_kw=keys[key],
            capital_cost_per_kw=keys[f"{prefix}capital_cost_per_{measure}"],
            upkeep_per_kw_year=keys[f"{prefix}upkeep_per_{measure}_year"],
            lifetime_years=keys[f"{prefix}lifetime_years"],
            lifetime_hours=keys.get(f"{prefix}lifetime_hours"),
        )

    @property
    def _sizes(self) -> list[Sized]:
        raise NotImplementedError


class _ByRating(CoupledOption):
    max_kw: Size
    """Of heat: a range `[lowest, highest]`, or one number."""
    capital_cost_per_kw: NonNegative = 0.0
    upkeep_per_kw_year: NonNegative = 0.0
    lifetime_years: LifeYears | None = None
    """By default the project's."""

    @property
    def _sizes(self) -> list[Sized]:
        return [self._sized("max_kw")]


class BoilerOption(_ByRating, heat.Burner):
    """A boiler to buy."""

    _component = heat.Boiler


class HeatPumpOption(_ByRating, heat.Compressor):
    """A heat pump to buy."""

    _component = heat.HeatPump


class HeatStoreOption(CoupledOption, heat.Tank):
    """A tank to buy."""

    _component = heat.HeatStore
    capacity_kwh: Size
    """A range `[lowest, highest]`, or one number."""
    soc_initial: Fraction = 0.0
    capital_cost_per_kwh: NonNegative = 0.0
    upkeep_per_kwh_year: NonNegative = 0.0
    lifetime_years: LifeYears | None = None
    """By default the project's."""

    @property
    def _sizes(self) -> list[Sized]:
        return [self._sized("capacity_kwh")]


class HydrogenOption(CoupledOption, Chain):
    """A hydrogen chain to buy. Each of its three sizes is a range, or one number."""

    _component = Chain
    electrolyser_kw: Size = (0.0, 0.0)
    electrolyser_capital_cost_per_kw: NonNegative = 0.0
    electrolyser_upkeep_per_kw_year: NonNegative = 0.0
    electrolyser_lifetime_years: LifeYears | None = None
    electrolyser_lifetime_hours: LifeHours | None = None
    """Of running. The shorter of its two lives counts."""
    tank_kg: Size
    tank_capital_cost_per_kg: NonNegative = 0.0
    tank_upkeep_per_kg_year: NonNegative = 0.0
    tank_lifetime_years: LifeYears | None = None
    soc_initial: Fraction = 0.0
    """By default `soc_min`."""
    fuel_cell_kw: Size = (0.0, 0.0)
    fuel_cell_capital_cost_per_kw: NonNegative = 0.0
    fuel_cell_upkeep_per_kw_year: NonNegative = 0.0
    fuel_cell_lifetime_years: LifeYears | None = None
    fuel_cell_lifetime_hours: LifeHours | None = None

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"soc_initial": given["soc_min"]} | given if "soc_min" in given else given

    @property
    def _sizes(self) -> list[Sized]:
        keys = "electrolyser_kw", "tank_kg", "fuel_cell_kw"
        return [self._sized(key, key[:-2]) for key in keys]


def mistakes(site: Any) -> Iterator[str]:
    """Of a site to size that has heat or hydrogen."""
    yield from heat.mistakes(site)
    fault = "which sizing cannot honour beside heat or hydrogen. " + _LATER
    for key in site._given(*_OF_POWER_ALONE.split()):
        yield f"it has {key}, {fault}"
    for parts, keys in (
        (site.generators, ("min_kw", "fuel_curve", "standby_only", "max_running_hours")),
        (site.batteries, ("degradation_per_year", "charge_from_grid")),
        (site.heat_loads, ("shed_cost_per_kwh",)),
    ):
        yield from (f"{p._place} has {key}, {fault}" for p in parts for key in p._given(*keys))
    for chain in site.hydrogen if site.operation == "optimal" else ():
        if chain.soc_initial < chain.soc_min:
            yield f"{chain._place} starts below soc_min, which only rules allow. Raise soc_initial."
