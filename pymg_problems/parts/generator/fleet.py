"""A site's generators."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.parts.audit import NEAR, TOLERANCE, Audit
from pymg_problems.parts.fleet import (
    BusOf,
    Columns,
    Fleet,
    Model,
    Profile,
    Rows,
    Setting,
    Sides,
    Terms,
    View,
    add_sources,
    by_period,
    by_unit,
    each,
    rows_of,
)
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator import baseline, check, curves
from pymg_problems.parts.generator.arrays import GeneratorArrays
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.losses import check as losses
from pymg_problems.parts.offers import CO2_WEIGHT, FUEL_WEIGHT
from pymg_problems.parts.reach import most_to_keep
from pymg_problems.parts.schedules import Decoded, Schedules, column_kw

_PROJECTIONS = 800
_LABEL_OF_NET_TABLE = {"ext_grid": "grid", "load": "flexible"}
_COST_PARTS = {"generator": "fuel_cost", "grid": "energy_cost", "flexible": "flexible_load_cost"}
_MOST_TO_STOP, _MOST_RATING = 2e7, 1e11  # Times the peak load.


class Generators(Fleet):
    key, takes, objective = "generators", (Generator,), "fuel"
    units: list[Generator]

    def __init__(self, generators: Sequence[Generator], setting: Setting) -> None:
        super().__init__(generators, setting)
        self.units, timeline = self.parts, self.timeline
        self.may_be_off = [unit._may_be_off for unit in generators]
        hours, can_stop = timeline.step_hours, each(generators, "can_stop").astype(bool)
        ramp_down_kw = hours * each(generators, "ramp_down_kw_per_hour")
        shares = by_period(timeline, [unit.availability for unit in generators])
        self._has_grid, self._losses = _has_grid(generators, setting), setting.microgrid.losses
        shares *= ~np.outer(self._has_grid, each(generators, "standby_only") > 0)
        available_kw = np.minimum(
            shares * each(generators, "max_kw"), each(generators, "_rated_kw")
        )
        may_run = (shares == 1) | (available_kw >= each(generators, "_least_kw"))
        min_kw, initial_kw = each(generators, "min_kw"), each(generators, "initial_kw")
        available_kw = np.where(may_run, np.maximum(available_kw, min_kw), 0.0)
        is_out = (initial_kw == 0) & (min_kw > 0)
        initially_on = np.where(can_stop, initial_kw > 0, ~is_out)
        up_hours, down_hours = each(generators, "min_up_hours"), each(generators, "min_down_hours")
        hours_left = np.where(initially_on, up_hours, down_hours) - each(
            generators, "initial_hours"
        )
        min_up, min_down, initial_hold = (
            np.ceil(np.round(np.fmax(span, 0) / hours, 9))
            for span in (up_hours, down_hours, hours_left)
        )
        outages = np.vstack([np.zeros(len(generators)), np.cumsum(~may_run, axis=0)])
        ends = np.minimum(np.arange(len(may_run))[:, None] + np.maximum(min_up, 1), len(may_run))
        may_start = np.take_along_axis(outages, ends.astype(int), axis=0) == outages[:-1]
        self.arrays = GeneratorArrays(
            first=0,
            min_kw=min_kw,
            max_kw=np.minimum(each(generators, "max_kw"), each(generators, "_rated_kw")),
            ramp_up_kw=hours * each(generators, "ramp_up_kw_per_hour"),
            ramp_down_kw=ramp_down_kw,
            initial_kw=initial_kw,
            can_stop=can_stop,
            cost_per_kwh=each(generators, "_price_per_kwh"),
            cost_per_kw2h=each(generators, "cost_per_kw2h"),
            cost_per_hour=each(generators, "_price_per_hour"),
            start_cost=each(generators, "start_cost"),
            co2_kg_per_kwh=each(generators, "_co2_kg_per_kwh"),
            co2_kg_per_hour=each(generators, "_co2_kg_per_hour"),
            initially_on=1.0 * initially_on,
            min_up=np.maximum(min_up, 1),
            min_down=np.maximum(min_down, 1),
            initial_hold=initial_hold,
            curves=np.empty((0, c.N_CURVE_COLUMNS)),
            segments=np.empty((0, c.N_SEGMENT_COLUMNS)),
            losses=self._losses._matrix(generators) if self._losses else np.empty((0, 0)),
            available_kw=np.maximum(available_kw, 0),
            most_kw=available_kw,
            may_run=1.0 * may_run,
            may_start=1.0 * may_start,
        )
        for index in np.flatnonzero((shares < 1).any(axis=0)).tolist():
            self._prepare_for_outages(index)
        self._refuse_a_start_out_of_reach()
        has_zones = any(unit.prohibited_kw for unit in generators)
        if setting.microgrid.store_surplus and (has_zones or self._losses):
            raise InputError(
                f"{setting.microgrid._place}: store_surplus does not go with prohibited_kw or "
                "[losses]. Remove it."
            )
        self.arrays = units = curves.with_curves(self.arrays, generators, hours)
        has_caps = self.has_cap().any()
        has_ripple = curves.column(units, c.RIPPLE).any()
        has_binaries = any(curves.needs_binaries(units, k) for k in range(len(units.curves)))
        self.has_integers = bool(can_stop.any() or has_ripple or has_binaries)
        has_smooth_co2 = units.curves[:, [c.CO2_SQUARE, c.CO2_EXP]].any()
        self.is_relaxed = bool(has_ripple or has_smooth_co2 or self._losses)
        self.is_sliceable = not (has_caps or self._losses)
        may_be_trapped = curves.column(units, c.HAS_ZONES) @ self.is_ramp_limited()
        self.may_break_limits = bool(has_caps or may_be_trapped)
        """Whether the repair, which looks no further than a period, can fail to keep them."""

    def _refuse_a_start_out_of_reach(self) -> None:
        units = self.arrays
        for index in np.flatnonzero((units.initial_kw > 0) & (units.may_run[0] > 0)).tolist():
            unit, from_kw = self.units[index], units.initial_kw[index]
            low_kw, high_kw = from_kw - units.ramp_down_kw[index], from_kw + units.ramp_up_kw[index]
            is_trapped = any(a < low_kw and high_kw < b for a, b in unit.prohibited_kw)
            if is_trapped or high_kw < unit.min_kw:
                goal = "leave its prohibited zone" if is_trapped else "reach min_kw"
                raise InputError(
                    f"{unit._place}: initial_kw is {from_kw:g}, from where it cannot {goal} in "
                    "the first period. Change initial_kw, or raise the ramp."
                )

    def _prepare_for_outages(self, index: int) -> None:
        units, unit = self.arrays, self.units[index]
        is_out, ramp_kw = units.may_run[:, index] == 0, units.ramp_down_kw[index]
        fall_kw = np.where(is_out, max(ramp_kw, unit.min_kw), ramp_kw)
        units.most_kw[:, index] = most_to_keep(units.available_kw[:, index], 1.0, fall_kw)
        if (excess_kw := units.initial_kw[index] - fall_kw[0] - units.most_kw[0, index]) > 1e-9:
            raise InputError(
                f"{unit._place}: from initial_kw it cannot ramp down in time for its "
                f"availability, by {excess_kw:.4g} kW. Lower initial_kw, or raise the ramp."
            )
        hold = int(units.initial_hold[index] * units.initially_on[index])
        if is_out[:hold].any():
            raise InputError(
                f"{unit._place}: min_up_hours keeps it on for {hold} more period(s), but it is out "
                f"in {self.timeline.label(int(is_out.argmax()))}. Raise initial_hours."
            )

    def vet(self, scale_kw: float) -> None:
        """A state that is off within the solver's tolerance would still give real power."""
        for unit in self.units:
            most_kw = scale_kw * (_MOST_TO_STOP if unit.can_stop else _MOST_RATING)
            if min(unit.max_kw, unit._rated_kw) > most_kw and not hasattr(unit, "table"):
                raise InputError(
                    f"{unit._place}: max_kw is {unit.max_kw:g} beside a peak load of "
                    f"{scale_kw:.4g} kW, which is too large to compute with. For no limit, give "
                    "a few times the peak load."
                )

    def place(self, first: int) -> None:
        super().place(first)
        self.arrays = self.arrays._replace(first=first)

    def for_kernels(self) -> dict[str, Any]:
        return {"generators": self.arrays}

    def ranges_kw(self) -> list[tuple[Any, Any]]:
        least_kw = self.arrays.min_kw * self.state_range()[0] * ~self.arrays.can_stop
        return list(zip(least_kw.T, self.arrays.most_kw.T, strict=True))

    def sources_kw(self) -> dict[str, FloatArray]:
        pairs = zip(self.units, self.arrays.available_kw.T, strict=True)
        return {unit.name: most_kw for unit, most_kw in pairs if unit._is_the_sites_own}

    def state_range(self) -> tuple[FloatArray, FloatArray]:
        """(periods, generators): the least and the most that each state can be."""
        units = self.arrays
        is_held = np.arange(self.timeline.n_periods)[:, None] < units.initial_hold
        least = np.where(is_held, units.initially_on, ~units.can_stop)
        return least * units.may_run, np.where(is_held, units.initially_on, 1.0) * units.may_run

    def widest_steady_unit(self) -> int | None:
        """The place of the generator with the widest range, of those that never stop."""
        steady = np.flatnonzero(~self.arrays.can_stop)
        widths = (self.arrays.max_kw - self.arrays.min_kw)[steady]
        return self.first + int(steady[widths.argmax()]) if len(steady) else None

    def has_limits_beyond_its_range(self) -> bool:
        ramps = np.isfinite([self.arrays.ramp_up_kw, self.arrays.ramp_down_kw])
        has_zones = any(unit.prohibited_kw for unit in self.units)
        return bool(ramps.any() or self.arrays.can_stop.any() or has_zones or self.may_break_limits)

    def has_bands(self) -> BoolArray:
        return curves.column(self.arrays, c.HAS_BANDS) > 0

    def has_fuel_cap(self) -> BoolArray:
        return curves.column(self.arrays, c.FUEL_LEFT, np.inf) < np.inf

    def has_cap(self) -> BoolArray:
        return self.has_fuel_cap() | (curves.column(self.arrays, c.PERIODS_LEFT, np.inf) < np.inf)

    def uncapped(self) -> GeneratorArrays:
        table = self.arrays.curves.copy()
        table[:, [c.PERIODS_LEFT, c.FUEL_LEFT]] = np.inf
        return self.arrays._replace(curves=table)

    def breaks_a_cap(self, power_kw: FloatArray, on: FloatArray) -> BoolArray:
        return curves.left_after(self.arrays, power_kw[:, self.first :], on).min(axis=1) < 0

    def losses_kw(self, power_kw: FloatArray) -> FloatArray:
        """By B-coefficients. The last axis of `power_kw` has all the site's units."""
        if not self._losses:
            return np.zeros(power_kw.shape[:-1])
        terms = np.insert(power_kw[..., self.first : self.stop], len(self.units), 1.0, axis=-1)
        return (terms @ self.arrays.losses * terms).sum(axis=-1)

    def is_ramp_limited(self) -> BoolArray:
        units = self.arrays
        return (
            np.minimum(units.ramp_up_kw, units.ramp_down_kw)
            < units.max_kw - units.min_kw * ~units.can_stop
        )

    def within_ramps(self, wanted_kw: FloatArray) -> FloatArray:
        """The nearest powers that keep the ramps, by Dykstra's projections. A row a period."""
        power_kw, shifts_kw = wanted_kw.copy(), np.zeros_like(wanted_kw[1:])
        for sweep in range(_PROJECTIONS):
            start = sweep % 2
            earlier, later = power_kw[start:-1:2], power_kw[start + 1 :: 2]
            rise_kw = later - earlier + 2 * shifts_kw[start::2]
            allowed_kw = np.clip(rise_kw, -self.arrays.ramp_down_kw, self.arrays.ramp_up_kw)
            change_kw = (rise_kw - allowed_kw) / 2 - shifts_kw[start::2]
            earlier += change_kw
            later -= change_kw
            shifts_kw[start::2] += change_kw
        return power_kw

    def average_price(self, weights: FloatArray) -> FloatArray:
        """The least that a kWh costs each unit, with its cost of running at all."""
        units = self.arrays
        with np.errstate(divide="ignore", invalid="ignore"):
            best_kw = np.fmin(np.sqrt(units.cost_per_hour / units.cost_per_kw2h), units.max_kw)
        best_kw = np.maximum(best_kw, np.maximum(units.min_kw, 1e-9))
        fuel = units.cost_per_kwh + units.cost_per_kw2h * best_kw + units.cost_per_hour / best_kw
        co2_kg = units.co2_kg_per_kwh + units.co2_kg_per_hour / best_kw
        price = weights[FUEL_WEIGHT] * fuel + weights[CO2_WEIGHT] * co2_kg
        for index in np.flatnonzero(self.has_bands()).tolist():
            price[index] = curves.least_average(units, index, *weights[[FUEL_WEIGHT, CO2_WEIGHT]])
        return price

    def state_names(self) -> list[str]:
        return [f"{unit.name}_on" for unit in self.units]

    def columns(self, found: Decoded, row: Rows) -> Columns:
        states = zip(self.state_names(), by_unit(found.schedules.on[row].astype(int)), strict=True)
        own = super().columns(found, row)._replace(states=[*compress(states, self.may_be_off)])
        if self._losses:
            own.demand.append(("losses_kw", self.losses_kw(found.schedules.power_kw[row])))
        return own

    def labels(self) -> dict[str, str]:
        return {f"{unit.name}_kw": _label(unit) for unit in self.units}

    def add_to_net(self, net: Any, bus_of: BusOf, schedule: pd.DataFrame) -> list[Profile]:
        return add_sources(net, self.units, bus_of, schedule)

    def algebra(self, model: Model) -> Terms:
        return self._algebra().add(model.program, self, model.variant)

    def power_in(self, values: Mapping[str, FloatArray]) -> FloatArray:
        return values.get("generation", super().power_in(values))

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        starts = np.diff(plan.on, axis=0, prepend=[self.arrays.initially_on]).clip(min=0)
        power_kw = plan.power_kw[:, self.first : self.stop]
        values = {"generation": power_kw, "on": plan.on, "starts": starts}
        for index in range(len(self.arrays.curves)):
            if len(rows := curves.allowed_segments_of(self.arrays, index)) > 1:
                own_kw = power_kw[:, [index]]
                nearest = np.maximum(rows[:, c.FROM] - own_kw, own_kw - rows[:, c.TO]).argmin(
                    axis=1
                )
                values[f"segment {index}"] = choice = (
                    np.eye(len(rows))[nearest] * plan.on[:, [index]]
                )
                values[f"segment_kw {index}"] = choice * own_kw
        return values

    def check(self, audit: Audit) -> FloatArray | float:
        for unit in self.units:
            check.check(audit, unit, self.timeline, self._has_grid[self._periods])
        lost_kw = losses.losses_kw(audit, self._losses, self.units) if self._losses else 0.0
        return sum(audit.kw(unit.name) for unit in self.units) - lost_kw

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        for unit in self.units:
            an_hour = check.running_cost_an_hour(unit, column_kw(schedule, unit.name))
            hours = self.timeline.step_hours * check.is_on(unit, schedule)
            yield _COST_PARTS[_label(unit)], an_hour @ hours
            yield "start_cost", check.cost_of_starts(unit, schedule, self.timeline.step_hours)

    def co2_kg(self, schedule: pd.DataFrame) -> float:
        an_hour = sum(
            check.co2_kg_an_hour(unit, column_kw(schedule, unit.name)) @ check.is_on(unit, schedule)
            for unit in self.units
        )
        return float(an_hour) * self.timeline.step_hours

    def figures(self, schedule: pd.DataFrame, scale_kw: float) -> dict[str, dict[str, float]]:
        found = {}
        for unit in (unit for unit in self.units if _label(unit) == "generator"):
            power_kw = column_kw(schedule, unit.name)
            gives = power_kw > max(NEAR * abs(power_kw).max(), TOLERANCE * scale_kw)
            runs = check.is_on(unit, schedule) if unit.can_stop else gives
            found[unit.name] = {
                "running_hours": runs.sum() * self.timeline.step_hours,
                "starts": check.count_starts(unit, schedule),
                "fuel_l": check.fuel_l_an_hour(unit, power_kw)
                @ check.is_on(unit, schedule)
                * self.timeline.step_hours,
            }
        return found

    def sides(self, schedule: pd.DataFrame, idle_kw: float) -> Iterator[tuple[str, Sides]]:
        for unit, most_kw in zip(self.units, self.arrays.most_kw.T, strict=True):
            place, power_kw = unit._place, column_kw(schedule, unit.name)
            runs, at_most = abs(power_kw) > idle_kw, power_kw >= most_kw - idle_kw
            sides = {"highest output": runs & at_most, "lowest output": runs & ~at_most}
            yield f"{place} power", {f"{place} {name}": at for name, at in sides.items()}

    def cover_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        baseline.follow_the_load(self.units, self.ranges_kw(), self.timeline, power_kw, short_kw)

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        labels = set(self.labels().values())
        if site.link.exists or "grid" in labels:
            yield "the grid supplies " + ("the rest" if site.renewables.parts else "the load")
            if "generator" in labels:
                yield "generators give their least unless the grid's limit is reached"
        elif "generator" in labels:
            yield "generators follow the load, the cheapest first"

    def decided_ahead(self) -> list[bool]:
        """Those whose ramp can bind, or whose fuel can run out."""
        units = self.arrays
        swing_kw = units.max_kw - units.min_kw * ~np.array(self.may_be_off, dtype=bool)
        return list(
            (np.minimum(units.ramp_up_kw, units.ramp_down_kw) < swing_kw) | self.has_fuel_cap()
        )

    def window(self, view: View) -> Self:
        twin, units, now = super().window(view), self.arrays, view.periods.start
        twin.arrays = rows_of(units, "available_kw", view.periods)
        if now and self.units:
            on = view.past.on[-1]
            least = np.where(on, units.min_up, units.min_down)
            recent = view.past.on[-int(min(least.max(initial=1), now)) :][::-1]
            lasted = np.logical_and.accumulate(recent == on).sum(axis=0)
            is_initial = (lasted == now) & (on == units.initially_on)
            twin.arrays = twin.arrays._replace(
                initial_kw=view.past.power_kw[-1, self.first : self.stop].copy(),
                initially_on=on.copy(),
                curves=curves.after(units, view.past.power_kw[:, self.first :], view.past.on),
                initial_hold=np.maximum(
                    np.where(is_initial, units.initial_hold, least) - lasted, 0
                ),
            )
        return twin


def _has_grid(generators: Sequence[Generator], setting: Setting) -> BoolArray:
    """In each period, whether the grid can supply anything."""
    grid = setting.microgrid.grid
    for unit in (unit for unit in generators if unit.standby_only and grid is None):
        raise InputError(
            f"{unit._place}: standby_only waits for the grid to fail, but the site has no grid. "
            "Add one, with a max_import_kw of 0 in an outage, or remove standby_only."
        )
    limit_kw = np.inf if grid is None or grid.max_import_kw is None else grid.max_import_kw
    return setting.timeline.values(limit_kw) > 0


def _label(unit: Generator) -> str:
    return _LABEL_OF_NET_TABLE.get(getattr(unit, "table", ""), "generator")
