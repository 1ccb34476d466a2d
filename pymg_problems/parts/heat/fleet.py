"""A site's heat: everything that feeds its one balance."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import (
    Columns,
    Fleet,
    Model,
    Rows,
    Setting,
    Terms,
    Unknown,
    View,
    Wish,
    by_period,
    by_unit,
    each,
)
from pymg_problems.parts.heat import check, kernel, limits, region
from pymg_problems.parts.heat.fields import Boiler, HeatLoad, HeatStore
from pymg_problems.parts.heat.kernel import NO_GIVER, HeatArrays
from pymg_problems.parts.schedules import Decoded, Schedules


class Heat(Fleet):
    """The forms run its `steps` around the electric kernels."""

    key, carrier, objective, is_sliceable = "heat", "heat", "fuel", True
    takes = (HeatLoad, Boiler, HeatStore)
    is_a_plan = False
    """Whether only its tanks are decided, for several scenarios."""

    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        super().__init__(parts, setting)
        site = setting.microgrid
        self.loads, self.boilers, self.tanks = site.heat_loads, site.boilers, site.heat_stores
        self.pumps = site.heat_pumps
        self.ratios = [unit for unit in site.generators if unit.heat_per_kwh]
        self.regions = [unit for unit in site.generators if unit.operating_region]
        self.sheds = [load for load in self.loads if load.shed_cost_per_kwh is not None]
        groups = self.ratios, self.regions, self.pumps, self.boilers, self.sheds, self.tanks
        self.givers: list[Any] = [giver for group in groups for giver in group]
        self._firsts: list[int] = np.cumsum([len(group) for group in groups[:-1]]).tolist()
        self.demand_kw = {load.name: self.values(load.power_kw) for load in self.loads}
        self.scale_kw = float(np.sum([*self.demand_kw.values()], axis=0).max() or 1.0)
        """The heat that violations are measured against."""
        self.pieces = [region.convex_pieces(unit.operating_region) for unit in self.regions]
        self.has_integers = any(len(pieces) > 1 for pieces in self.pieces)
        self._squares = self._by_giver(
            regions=each(self.regions, "cost_per_heat_kw2h"),
            boilers=each(self.boilers, "cost_per_kw2h"),
        )
        self.is_relaxed = bool(self._squares.any())

        capacity_kwh, hours = each(self.tanks, "capacity_kwh"), self.timeline.step_hours
        self._tank_kw = np.fmin(each(self.tanks, "max_kw"), capacity_kwh / hours)
        self._kept = (1 - each(self.tanks, "loss_per_hour")) ** hours
        self._initial_kwh = capacity_kwh * each(self.tanks, "soc_initial")
        least, most = (self._series(self.tanks, key) for key in ("soc_min", "soc_max"))
        least[-1] = np.fmax(least[-1], each(self.tanks, "soc_final"))
        self._least_kwh, self._most_kwh = capacity_kwh * least, capacity_kwh * most
        self._boiler_kw = self._series(self.boilers, "max_kw")
        self._prices = self._by_giver(
            regions=each(self.regions, "cost_per_heat_kwh"),
            pumps=each(self.pumps, "cost_per_kwh"),
            boilers=self._series(self.boilers, "cost_per_kwh"),
            sheds=each(self.sheds, "shed_cost_per_kwh"),
        )
        self._is_a_window = False

    def _series(self, parts: Sequence[Any], key: str) -> FloatArray:
        return by_period(self.timeline, [getattr(part, key) for part in parts])

    def _by_giver(self, **groups: Any) -> FloatArray:
        """An array with a column a giver, which is zero outside the groups that are named."""
        rows = np.broadcast_shapes(*(np.shape(values)[:-1] for values in groups.values()))
        found = np.zeros((*rows, len(self.givers)))
        names = "ratios", "regions", "pumps", "boilers", "sheds", "tanks"
        for name, part in zip(names, np.split(found, self._firsts, axis=-1), strict=True):
            part[:] = groups.get(name, 0.0)
        return found

    def fit(self, site: Any) -> None:
        n_periods, names = self.timeline.n_periods, [unit.name for unit in site.parts]
        first_region, first_pump, first_boiler, first_shed, first_tank = self._firsts
        unit = np.array([names.index(giver.name) for giver in self.givers[:first_boiler]], np.intp)
        self.generators, none = site.generators, np.empty((n_periods, 0))
        power_kw = site.generators.arrays.most_kw[:, unit[:first_pump] - site.generators.first]
        self.cop: FloatArray = site.pumps.cop if self.pumps else none
        spans_kw = [np.array(giver.operating_region)[:, region.HEAT] for giver in self.regions]
        may_run = power_kw[:, first_region:] > 0
        lower_kw = self._by_giver(regions=may_run * [*map(min, spans_kw)], tanks=-self._tank_kw)
        upper_kw = self._by_giver(
            ratios=power_kw[:, :first_region] * each(self.ratios, "heat_per_kwh"),
            regions=may_run * [*map(max, spans_kw)],
            pumps=site.pumps.most_heat_kw if self.pumps else none,
            boilers=self._boiler_kw[self._periods],
            sheds=by_period(self.timeline, [self.demand_kw[load.name] for load in self.sheds]),
            tanks=self._tank_kw,
        )
        least_kwh, most_kwh = (
            self._by_giver(tanks=kwh) for kwh in (self._least_kwh, self._most_kwh)
        )
        self.stated = HeatArrays(
            first_region,
            first_pump,
            first_boiler,
            first_shed,
            first_tank,
            closer=NO_GIVER,
            first_generator=site.generators.first,
            unit=unit,
            by_power=self._trapezoids(region.POWER),
            by_heat=self._trapezoids(region.HEAT),
            cost_per_kw2h=self._squares,
            cost_per_kw_heat_kwh=self._by_giver(regions=each(self.regions, "cost_per_kw_heat_kwh")),
            co2_kg_per_kwh=self._by_giver(boilers=each(self.boilers, "co2_kg_per_kwh")),
            kept=self._by_giver(tanks=self._kept),
            initial_kwh=self._by_giver(tanks=self._initial_kwh),
            step_hours=self.timeline.step_hours,
            scale_kw=self.scale_kw,
            heat_per_kw=self._by_giver(ratios=each(self.ratios, "heat_per_kwh"), pumps=-self.cop),
            lower_kw=lower_kw,
            upper_kw=upper_kw,
            cost_per_kwh=self._prices[self._periods].copy(),
            demand_kw=np.sum([*self.demand_kw.values()], axis=0),
            least_kwh=least_kwh,
            most_kwh=most_kwh,
            floor_kwh=least_kwh,
            ceiling_kwh=most_kwh,
            total_floor_kwh=least_kwh.sum(axis=1),
        )
        """With each giver's own limits."""

    def _trapezoids(self, axis: int) -> FloatArray:
        rows = [
            [giver, *row]
            for giver, unit in enumerate(self.regions, len(self.ratios))
            for row in region.trapezoids(unit.operating_region, axis)
        ]
        return np.array(rows, dtype=float).reshape(-1, 7)

    def fit_to_power(self, units: Any, may_gain: bool) -> None:
        """Once the site's `Units` are known. `may_gain` if its network might give power."""
        heat, upper_kw = self.stated, self.stated.upper_kw.copy()
        spare_kw = units.upper_kw.sum(axis=1) + units.grid.max_import_kw - units.demand_kw
        pumps = upper_kw[:, heat.first_pump : heat.first_boiler]
        np.minimum(pumps, np.inf if may_gain else spare_kw.clip(0)[:, None] * self.cop, out=pumps)
        # A CHP unit that closes the electric balance has no wish for a boiler to make up.
        if self.boilers and units.swing not in heat.unit[: heat.first_region]:
            widest = heat.first_boiler + int(self._boiler_kw.min(axis=0).argmax())
            self.stated = heat = heat._replace(closer=widest)
        heat = heat._replace(upper_kw=upper_kw)
        self.arrays = limits.with_lookahead(
            limits.within_reach(heat) if self._is_a_window else heat
        )

    def vet(self, scale_kw: float) -> None:
        for period, tank in np.argwhere(self._least_kwh > self._most_kwh)[:1]:
            unit = self.tanks[tank]
            is_final = self.values(unit.soc_min)[period] <= self.values(unit.soc_max)[period]
            raise InputError(
                f"{unit._place}: {'soc_final' if is_final else 'soc_min'} is above soc_max in "
                f"{self.timeline.label(period)}. Lower it."
            )

    def fixed_cost(self) -> float:
        return sum(unit.cost_per_hour for unit in self.boilers) * self.timeline.step_hours

    # The forms

    def steps(self, plan: Schedules, repair: bool, moves_tanks: bool = True) -> tuple[Step, Step]:
        """The first repairs the wishes in `plan`, and sets its windows of power.

        The second closes the balance at the powers that the electric kernels gave.
        """
        balance = partial(Bound, kernel.balance, self.arrays, plan, size=_size_of(plan))
        scratch = np.empty((3, len(self.givers)))
        return (
            balance(False, moves_tanks, True, scratch),
            balance(True, moves_tanks, bool(repair), scratch),
        )

    def before(self, plan: Schedules, moves_tanks: bool = True) -> None:
        self.steps(plan, True, moves_tanks)[0]()

    def accounting(self, plan: Schedules, *totals: FloatArray) -> Step:
        """It adds to the cost, the fuel, the emissions and the violation of each period."""
        stored_kwh = np.empty(len(self.givers))
        return Bound(kernel.account, self.arrays, plan, stored_kwh, *totals, size=_size_of(plan))

    @property
    def _is_decided(self) -> BoolArray:
        """For each giver, false if its heat follows from its power."""
        return ~self._by_giver(ratios=1, pumps=1).astype(bool)

    def decided_names(self) -> list[str]:
        return [*compress(self.heat_names(), self._is_decided)]

    def variable_ranges_kw(self) -> tuple[FloatArray, FloatArray]:
        """For the schedule form. They meet where a power or the balance sets the heat."""
        heat, is_free = self.stated, self._is_decided
        is_free &= np.arange(len(is_free)) != heat.closer
        return np.minimum(heat.lower_kw, 0), heat.upper_kw * is_free

    def heat_beside(self, power_kw: FloatArray, decided_kw: FloatArray | None = None) -> FloatArray:
        """Each giver's heat in one schedule. By default the tanks idle, and the cheapest serve."""
        heat, heat_kw = self.stated, np.maximum(self.stated.lower_kw, 0)
        heat_kw[:, : len(heat.unit)] += (
            heat.heat_per_kw[:, : len(heat.unit)] * power_kw[:, heat.unit]
        )
        if decided_kw is not None:
            heat_kw[:, self._is_decided] = decided_kw
        for giver in np.argsort(heat.cost_per_kwh[:, : heat.first_shed].mean(axis=0)):
            if decided_kw is None and self._is_decided[giver]:
                room_kw = heat.upper_kw[:, giver] - heat_kw[:, giver]
                heat_kw[:, giver] += np.clip(heat.demand_kw - heat_kw.sum(axis=1), 0, room_kw)
        made_kw = heat_kw[:, : heat.first_region]
        surplus_kw, total_kw = heat_kw.sum(axis=1) - heat.demand_kw, made_kw.sum(axis=1)
        made_kw *= 1 - np.clip(surplus_kw / np.maximum(total_kw, 1e-100), 0, 1)[:, None]
        return heat_kw

    def without_closer(self) -> Self:
        """So that the tanks and the heat pumps take up an error before a boiler does."""
        twin = copy.copy(self)
        twin.stated, twin.arrays = (a._replace(closer=NO_GIVER) for a in (self.stated, self.arrays))
        return twin

    def with_tanks_for(self, scenarios: Sequence[Self]) -> Self:
        """With its tanks held to their shares of what every scenario's load and sources allow."""
        twin, heat = copy.copy(self), self.arrays
        twin.is_a_plan, lower_kw, upper_kw = True, heat.lower_kw.copy(), heat.upper_kw.copy()
        spare_kw = np.min([limits.most_in_and_out_kw(s.arrays)[2] for s in scenarios], axis=0)
        taken_kw = np.min([scenario.arrays.demand_kw for scenario in scenarios], axis=0)
        low, high = lower_kw[:, heat.first_tank :], upper_kw[:, heat.first_tank :]
        shares = self._tank_kw / self._tank_kw.sum()
        np.minimum(high, np.outer(taken_kw, shares), out=high)
        np.clip(np.outer(-spare_kw, shares), low, high, out=low)
        twin.arrays = limits.with_lookahead(heat._replace(lower_kw=lower_kw, upper_kw=upper_kw))
        return twin

    # The schedule's table

    def heat_names(self) -> list[str]:
        """For each giver."""
        return [
            f"{giver.name}{'_shed' * isinstance(giver, HeatLoad)}_heat_kw" for giver in self.givers
        ]

    def stored_kwh(self, heat_kw: FloatArray) -> FloatArray:
        """(..., periods, tanks), at the end of each period."""
        stored_kwh = -heat_kw[..., self.stated.first_tank :] * self.timeline.step_hours
        before_kwh = self._initial_kwh
        for kwh in np.moveaxis(stored_kwh, -2, 0) if self.tanks else ():
            kwh += self._kept * before_kwh
            before_kwh = kwh
        return stored_kwh

    def columns(self, found: Decoded, row: Rows) -> Columns:
        heat, used_kw = self.stated, found.schedules.heat_kw[row]
        power_kw = found.schedules.power_kw[row][..., heat.unit[: heat.first_region]]
        made_kw = by_unit(power_kw * heat.heat_per_kw[:, : heat.first_region])
        states = [(f"{name}_heat_kw", load_kw) for name, load_kw in self.demand_kw.items()]
        states += zip(self.heat_names(), made_kw + by_unit(used_kw)[len(made_kw) :], strict=True)
        for giver, unit in enumerate(self.ratios):
            states.append((f"{unit.name}_vented_heat_kw", made_kw[giver] - used_kw[..., giver]))
        states.append(("imbalance_heat_kw", heat.demand_kw - used_kw.sum(axis=-1)))
        for unit, stored_kwh in zip(self.tanks, by_unit(self.stored_kwh(used_kw)), strict=True):
            states.append((f"{unit.name}_soc", stored_kwh / unit.capacity_kwh))
        return Columns([], [], states)

    def heat_labels(self) -> dict[str, str]:
        """The kind of each column of heat. Loads and vents take it."""
        kinds = ["generator"] * self.stated.first_pump + ["heat_pump"] * len(self.pumps)
        kinds += ["boiler"] * len(self.boilers) + ["shed"] * len(self.sheds)
        kinds += ["heat_store"] * len(self.tanks)
        return (
            {f"{name}_heat_kw": "load" for name in self.demand_kw}
            | dict(zip(self.heat_names(), kinds, strict=True))
            | {f"{unit.name}_vented_heat_kw": "spilled" for unit in self.ratios}
            | {"imbalance_heat_kw": "fault"}
        )

    # The exact model

    def algebra(self, model: Model) -> Terms:
        return self._algebra().add(model, self)

    def heat_in(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """(periods, givers), from the values of the algebra's variables."""
        none = np.empty((self.timeline.n_periods, 0))
        return np.hstack([values.get("heat", none), values.get("tank_heat", none)])

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        """Not the tanks' charge, which a window takes from `bounds`."""
        made_kw, tanks_kw = np.hsplit(plan.heat_kw, [self.stated.first_tank])
        found = {"heat": made_kw, "tank_heat": tanks_kw}
        return {name: values for name, values in found.items() if values.shape[1]}

    def bounds(self, reach_kw: FloatArray) -> dict[str, tuple[Any, Any]]:
        heat, tanks = self.stated, slice(self.stated.first_tank, None)
        start_kwh = np.zeros((self.timeline.n_periods, len(self.tanks)))
        start_kwh[0] = self._kept * self._initial_kwh
        return {
            "heat_load": (heat.demand_kw[:, None],) * 2,
            "heat": (0.0, heat.upper_kw[:, : heat.first_tank]),
            "tank_kwh": (self.arrays.least_kwh[:, tanks], self.arrays.most_kwh[:, tanks]),
            "tank_start_kwh": (start_kwh, start_kwh),
        }

    def unmet_wishes(self, values: Mapping[str, FloatArray], nothing: float) -> Iterator[Wish]:
        return self._algebra().unmet_wishes(self, values["heat_lack"])

    # `verify` and the summary

    def check(self, audit: Audit) -> float:
        check.check(audit._replace(scale_kw=self.scale_kw), self)
        return 0.0

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        return check.costs(schedule, self)

    def co2_kg(self, schedule: pd.DataFrame) -> float:
        return sum(u.co2_kg_per_kwh * check.kwh(schedule, self, u.name) for u in self.boilers)

    def totals(self, schedule: pd.DataFrame) -> dict[str, float]:
        return check.totals(schedule, self)

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        if self.boilers:
            yield "boilers give the heat that is still needed"
        if self.tanks:
            yield "the tanks stay idle while they can"

    # Windows

    def unknown_series(self) -> list[Unknown]:
        return [Unknown(f"{name}_heat_kw", kw, 0.0) for name, kw in self.demand_kw.items()]

    @cached_property
    def _floor_kwh(self) -> FloatArray:
        """With no load, which a window cannot know."""
        unloaded = self.stated._replace(demand_kw=0 * self.stated.demand_kw)
        return limits.with_lookahead(unloaded).floor_kwh[:, self.stated.first_tank :]

    def window(self, view: View) -> Self:
        """Its last period keeps the tanks' later limits within the reach of the sources."""
        twin, tanks = super().window(view), slice(self.stated.first_tank, None)
        twin.demand_kw = {name: view.forecast[f"{name}_heat_kw"] for name in self.demand_kw}
        twin._is_a_window = True
        kept = self._kept ** np.arange(view.periods.start, -1, -1)[:, None]
        given_kwh = (kept[1:] * view.past.heat_kw[:, tanks]).sum(axis=0) * view.timeline.step_hours
        twin._initial_kwh = kept[0] * self._initial_kwh - given_kwh
        twin._least_kwh = self._least_kwh[view.periods].copy()
        twin._least_kwh[-1] = self._floor_kwh[view.periods][-1]
        twin._most_kwh = self._most_kwh[view.periods]
        return twin


def _size_of(plan: Schedules) -> tuple[int, int]:
    return len(plan.heat_kw), plan.heat_kw[:1].size
