"""A site to size: its load, its grid, what it may buy, and how money is counted."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from pymg_problems.core.errors import InputError
from pymg_problems.model.fields import (
    Fraction,
    Limit,
    NonNegative,
    NonNegativeSeries,
    Number,
    Positive,
)
from pymg_problems.model.plausibility import warn_of_implausible_series
from pymg_problems.model.timeline import Horizon, Timeline
from pymg_problems.model.together import check_together, entries_of, warn_of_unused_buses
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.heat.fields import HeatLoad
from pymg_problems.parts.load.fields import Load
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.tariff.fields import Prices
from pymg_problems.sizing.coupled import options as coupled
from pymg_problems.sizing.on_net.keys import mistakes_on_a_net
from pymg_problems.sizing.options import (
    BatteryOption,
    GeneratorOption,
    Option,
    PVOption,
    Quantity,
    WindOption,
    _as_range,
)


def _yearly_rise(rate: float) -> float:
    if abs(rate) > 0.5:
        hint = f" Did you mean {rate / 100:g}?" if abs(rate) <= 50 else ""
        raise ValueError(f"is {rate:g}, but it is a fraction a year, from -0.5 to 0.5.{hint}")
    return rate


Escalation = Annotated[Number, AfterValidator(_yearly_rise)]
SocRange: Any = Annotated[tuple[Fraction, Fraction], BeforeValidator(_as_range)] | None
CYCLE_CHARGING = "cycle_charging"
"""The name under which its set-point stands among a design's settings."""
_RESERVE_KEYS = (
    *("spinning_reserve_kw", "spinning_reserve_share"),
    *("reserve_pv_share", "reserve_wind_share", "reserve_largest_generator"),
)
_GRID_KEYS = {*Prices.model_fields, "max_import_kw", "max_export_kw", "co2_kg_per_kwh"}
# A month that is under way has no place in a year that repeats.
_GRID_KEYS -= {"peak_so_far_kw", "energy_so_far_kwh", "tariff_peaks_so_far_kw"}
_GRID_KEYS -= {"net_so_far_kwh", "earlier_peaks_kw"}
_MOST_TIMES_THE_PEAK = 1e6  # Beyond it, rounding in a size reaches a billionth of the load.
_MOST_SALVAGED_YEARS = 1e4
_MOST_GROWTH = 100
_MOST_OUTAGE_STEPS = 5e9  # About two seconds a design.


class SizingSite(Horizon):
    """A site to equip: an island, or one with a grid. docs/sizing.md explains each key."""

    kind = "site"
    loads: tuple[Load, ...] = ()
    pv: tuple[PVOption, ...] = ()
    wind: tuple[WindOption, ...] = ()
    batteries: tuple[BatteryOption, ...] = ()
    generators: tuple[GeneratorOption, ...] = ()
    heat_loads: tuple[HeatLoad, ...] = ()
    boilers: tuple[coupled.BoilerOption, ...] = ()
    heat_pumps: tuple[coupled.HeatPumpOption, ...] = ()
    heat_stores: tuple[coupled.HeatStoreOption, ...] = ()
    hydrogen: tuple[coupled.HydrogenOption, ...] = ()
    grid: Grid | None = None
    network: Network | None = None
    """A net [whose limits each design must keep](problems/nets.md#sizing-on-a-net)."""
    operation: Literal["rules", "optimal"] = "rules"
    """`"rules"` uses the sources in a fixed order. `"optimal"` gives each design its least-cost
    year, with perfect foresight."""
    cycle_charging_soc: SocRange = None
    """A set-point, which turns an island's rules into cycle charging. A range such as `[0.2, 1]`
    makes it a decision."""
    cyclic_soc: bool = False
    """Whether each battery must end the horizon with the charge that it began with."""
    max_loss_of_supply: Fraction | None = None
    """A constraint on the share of periods in which load goes unserved."""
    min_renewable_share: Fraction | None = None
    """A constraint on the summary's `renewable_share`."""
    spinning_reserve_kw: NonNegativeSeries = 0.0
    """What running generators, and batteries with `gives_reserve`, must be able to add at once."""
    spinning_reserve_share: Fraction = 0.0
    """More of it, as a share of the load."""
    reserve_pv_share: Fraction = 0.0
    """More, as a share of the PV that is available. Spilled power counts towards this part."""
    reserve_wind_share: Fraction = 0.0
    """Likewise for wind."""
    reserve_largest_generator: bool = False
    """Whether the reserve must also be enough to lose any one running generator (N-1)."""
    load_growth_rate: Escalation = 0.0
    """A fraction a year. The loads as given are those of year 1."""
    simulated_years: Literal["few", "all"] | None = None
    """Unset, it is `"few"` if the load grows or a battery fades. Otherwise one year is run, in
    which PV has its mean output over the project, weighted by present value."""
    project_years: Annotated[Positive, Field(le=200)] = 25.0
    interest_rate: Fraction = 0.0
    """The nominal discount rate, as a fraction a year."""
    inflation_rate: Fraction = 0.0
    """Upkeep follows it."""
    grid_escalation_rate: Escalation | None = None
    """How fast the whole bill rises, nominally. Year 1 pays one year's rise. By default
    `inflation_rate`."""
    fuel_escalation_rate: Escalation | None = None
    """Likewise for fuel, with a generator's `cost_per_kwh` and `cost_per_hour`. By default
    `inflation_rate`."""
    tax_rate: Annotated[Fraction, Field(lt=1)] = 0.0
    """Upkeep, fuel and the bill count less by this share, so costs and savings are after tax."""
    replacement_escalation_rate: Escalation | None = None
    """How fast the prices of replacements rise. By default `inflation_rate`."""
    deduct_replacements: bool = False
    """Whether they count less by `tax_rate`, as upkeep does."""
    grant: NonNegative = 0.0
    """A sum off the capital of every design, but not of doing nothing."""
    salvage: bool | None = None
    """Unset, replacements are paid for by a *sinking fund*: an equal sum put by each year, which
    payback and IRR count too. `false` pays them when due. `true` also credits the share of life
    that is left at the end, at the price last paid."""
    critical_load_share: Annotated[Fraction, Field(gt=0)] = 1.0
    """The share of the load to serve in an outage."""
    outage_fuel_l: Limit = math.inf
    """The fuel at hand, for all generators."""
    outage_hours: Annotated[Positive, Field(le=8760)] | None = None
    """The length that `"outage_risk"`, `min_survival` and the summary ask about. Its periods times
    the horizon's may be at most 5 billion."""
    min_survival: Fraction | None = None
    """A constraint on the share of outages that are survived so long."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        timeline = self._fitted_timeline()
        if mistakes := list(self._too_large(timeline)):
            raise InputError("\n".join(mistakes))
        warn_of_implausible_series(self, timeline)
        if self.network is None:
            warn_of_unused_buses([*self.loads, *self._options])

    @property
    def _options(self) -> list[Option]:
        return [*self.pv, *self.wind, *self.batteries, *self.generators]

    @property
    def _coupled(self) -> list[Any]:
        """Its heat and hydrogen."""
        return [
            *self.heat_loads,
            *self.boilers,
            *self.heat_pumps,
            *self.heat_stores,
            *self.hydrogen,
        ]

    @property
    def _bought(self) -> list[Any]:
        """All that has a size and a price: the options of power, and then the others' sizes."""
        others = self._coupled[len(self.heat_loads) :]
        return [*self._options, *(size for unit in others for size in unit._sizes)]

    @property
    def _set_point(self) -> Quantity | None:
        return self.cycle_charging_soc and Quantity("soc", *self.cycle_charging_soc)

    def _fitted_timeline(self) -> Timeline:
        entries = entries_of([*self.loads, *self._options, *self._coupled, self.grid, self.network])
        entries.append((self._place, {"spinning_reserve_kw": self.spinning_reserve_kw}))
        return check_together(self, entries, self.network and self.network.net)

    @property
    def _has_reserve(self) -> bool:
        return bool(self._given(*_RESERVE_KEYS))

    @property
    def _ages(self) -> bool:
        """Whether its years are simulated apart."""
        fades = any(unit.degradation_per_year for unit in self.batteries)
        return bool(self.simulated_years or self.load_growth_rate or fades)

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key not in Microgrid.model_fields:
            return super()._unknown(key)
        return (
            f"sizing cannot honour {key}. Remove it here, and give it when you dispatch the design."
        )

    def _too_large(self, timeline: Timeline) -> Iterator[str]:
        peak_kw = abs(np.sum([timeline.values(load.power_kw) for load in self.loads], axis=0)).max()
        if self.network:
            peak_kw = max(peak_kw, 1e3 * abs(self.network.net.load.p_mw).sum())
        for unit in self._options:
            for keys, size, measure in unit.largest_sizes():
                if size > _MOST_TIMES_THE_PEAK * max(peak_kw, 1.0):
                    yield (
                        f"{unit._place}: {keys} allows {size:.3g} {measure}, over a million times "
                        f"the peak load of {peak_kw:.3g} kW. Sizing needs a real limit: give the "
                        "most that the site could take."
                    )
        steps = (self.outage_hours or 0) / timeline.step_hours
        if steps * timeline.n_periods > _MOST_OUTAGE_STEPS:
            yield (
                f"{self._place}: outage_hours is {steps:,.0f} periods, too many to run from each "
                f"of {timeline.n_periods:,} starts. Shorten it, or lengthen step_minutes."
            )

    def _remarks(self) -> Iterator[str]:
        if self.grid and not {"buy_price", "time_of_use", "tariff"} & self.grid.model_fields_set:
            yield "the grid has no buy_price, so its energy is free. Give one, even if it is 0."
        deducted = [f"{u._place}'s depreciation" for u in self._options if u._is_depreciated]
        for what in () if self.tax_rate else [*deducted, *self._given("deduct_replacements")]:
            yield f"{what} saves nothing, as no tax is paid. Set tax_rate."
        for unit in () if self._has_reserve else self.batteries:
            if unit.gives_reserve:
                yield f"{unit._place} gives_reserve, but none is kept. Set spinning_reserve_share."
        limits_kw = self.grid.max_import_kw if self.grid else 0
        if limits_kw is None or np.min(limits_kw) > 0:
            for engine in (engine for engine in self.generators if engine.standby_only):
                yield (
                    f"{engine._place} is standby_only and max_import_kw is never 0, so it runs "
                    "only in the simulated outages."
                )

    def _mistakes_of_islands(self) -> Iterator[str]:
        for key in self._given(*_RESERVE_KEYS, "cycle_charging_soc") if self.grid else ():
            yield f"sizing honours {key} only on an island. Remove it, or the grid."
        if self._has_reserve and not (
            self.generators or any(u.gives_reserve for u in self.batteries)
        ):
            yield "nothing can hold its reserve. Add a generator, or set a battery's gives_reserve."
        for key, kind in (("reserve_pv_share", "pv"), ("reserve_wind_share", "wind")):
            if getattr(self, key) and not getattr(self, kind):
                yield f"{key} is set, but there is no {kind}. Add some, or remove it."
        if self.cycle_charging_soc and self.operation != "rules":
            yield 'cycle_charging_soc is a rule. Set operation to "rules", or remove it.'
        taken = {"reserve", "reserve_needed"} if self._has_reserve else set()
        taken |= {CYCLE_CHARGING} if self.cycle_charging_soc else set()
        parts: list[Load | Option] = [*self.loads, *self._options]
        for part in (part for part in parts if part.name in taken):
            yield f"{part._place} has the name of a column or a variable of the site. Rename it."
        for key in () if self.batteries else self._given("cycle_charging_soc", "cyclic_soc"):
            yield f"{key} is set, but there is no battery. Add one, or remove it."
        if self.min_renewable_share and not (self.pv or self.wind):
            yield "min_renewable_share is set, but there is no PV or wind. Add some, or remove it."
        if (1 + self.load_growth_rate) ** (self.project_years - 1) > _MOST_GROWTH:
            yield (
                f"load_growth_rate is {self.load_growth_rate:g}, which makes the load over "
                f"{_MOST_GROWTH} times as large. It is a fraction a year, such as 0.02."
            )

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        yield from mistakes_on_a_net(self) if self.network else ()
        if not self.loads and not self.network:
            yield "it has no load. Add one."
        for load in self.loads:
            if load.shed_cost_per_kwh is not None:
                yield (
                    f"{load._place} has a shed_cost_per_kwh, which sizing does not use. Remove it, "
                    'and set max_loss_of_supply or add the objective "unserved".'
                )
        choices = [choice for unit in self._bought for choice in (unit.number, unit.setting)]
        choices.append(self._set_point)
        choices += [unit.place for unit in self._options if self.network]
        if all(choice.lowest == choice.highest for choice in choices if choice):
            yield (
                "there is nothing to choose. Give a component a max_count above its min_count, "
                "or a range for its rating."
            )
        for unit in self._options:
            if self.salvage and (unit.lifetime_years or 0) >= _MOST_SALVAGED_YEARS:
                yield (
                    f"{unit._place} has a lifetime_years of {unit.lifetime_years:g}, so salvage "
                    "would give back all that it cost. Remove it, and it lasts the project."
                )
            is_unrated = isinstance(unit, PVOption | WindOption) and not unit.unit_kw
            if is_unrated and f"{unit.name}_peak" in [other.name for other in self._options]:
                yield (
                    f'"{unit.name}" and "{unit.name}_peak" would share the figure '
                    f"{unit.name}_peak_kw in the summary. Rename one."
                )
        yield from self._mistakes_of_islands()
        if self._coupled or any(unit.heat_per_kwh for unit in self.generators):
            yield from coupled.mistakes(self)
        if self.min_survival is not None and self.outage_hours is None:
            yield "min_survival needs the length of the outage. Set outage_hours."
        if self.grid and len({unit.charge_from_grid for unit in self.batteries}) > 1:
            yield "the batteries differ in charge_from_grid, but share one meter. Make them agree."
        if self.grid_escalation_rate is not None and self.grid is None:
            yield "grid_escalation_rate is set, but there is no grid. Add one, or remove it."
        of_generators = "fuel_escalation_rate outage_fuel_l reserve_largest_generator"
        of_generators = of_generators.removeprefix("fuel_escalation_rate" * bool(self.boilers))
        for key in () if self.generators else f"{of_generators} cycle_charging_soc".split():
            if getattr(self, key) != SizingSite.model_fields[key].default:
                yield f"{key} is set, but there is no generator. Add one, or remove it."
        for unit in self.generators if self.outage_fuel_l < math.inf else ():
            if not any(unit.fuel_line) and unit.cost_per_kwh:
                yield f"outage_fuel_l is set, but {unit._place} has no fuel_l_per_kwh. Give it one."
        for key in sorted(self.grid.model_fields_set - _GRID_KEYS) if self.grid else ():
            if getattr(self.grid, key) != Grid.model_fields[key].default:
                yield f"the grid has {key}, which sizing does not use. Remove it."
