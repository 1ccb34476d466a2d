"""A site's stores: its batteries, and after them its EVs and flexible loads."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.audit import NEAR, Audit
from pymg_problems.parts.fleet import (
    BusOf,
    Columns,
    Fleet,
    Mean,
    Model,
    Profile,
    Rows,
    Setting,
    Sides,
    Terms,
    View,
    Wish,
    add_load,
    by_unit,
    cost_of_lines,
    each,
    rows_of,
)
from pymg_problems.parts.schedules import Decoded, Schedules, column_kw
from pymg_problems.parts.storage import baseline, check, limits
from pymg_problems.parts.storage.ahead import Ahead, within_reach
from pymg_problems.parts.storage.charger import Charger, charger_for
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import Flexible, FlexibleLoad
from pymg_problems.parts.storage.nonlinear import cycles, wear_bound
from pymg_problems.parts.storage.nonlinear.binaries import is_concave
from pymg_problems.parts.storage.nonlinear.rules import firm_worth

_CYCLES_SEEN, _WEIGHT_OF_THE_PAST = 6.0, 0.6


class Stores(Fleet):
    key, takes, objective, is_planned_once = "stores", (Battery, Flexible), "wear", True
    units: list[Battery]

    def __init__(self, parts: Sequence[Battery | Flexible], setting: Setting) -> None:
        super().__init__(parts, setting)
        self.batteries = [part for part in parts if isinstance(part, Battery)]
        self.chargers = [charger_for(p, self.timeline) for p in parts if isinstance(p, Flexible)]
        self.units = [*self.batteries, *self.chargers]
        self.stated = stated = limits.stated_arrays(self.units, self.timeline)
        """With each one's own limits."""
        self.is_convex = self.is_sliceable = not stated.wear_curve.any()
        site = setting.microgrid
        self._has_reserve = bool(np.any(site.spinning_reserve_kw) or site.spinning_reserve_share)
        self.cycles = cycles.cycle_arrays(self.units)
        self._tangents: dict[tuple[int, float, int], dict[float, float]] = {}
        self.is_relaxed = bool(len(self.cycles.store))
        self.has_integers = bool(stated.rules.size or is_concave(stated).any())
        self.may_break_limits = any(any(unit._least_kw) for unit in self.units)
        """Even with repair. A charger cannot, since its rules look ahead."""
        self.reserving = [index for index, unit in enumerate(self.units) if unit.gives_reserve]
        self.reserving *= self._has_reserve
        """Those that have a part in the spinning reserve."""
        self.soc_final = each(self.units, "soc_final")
        initial = stated.soc_initial
        self.outside = 1.0 * (initial > stated.soc_max[0]) - (initial < stated.soc_min[0])
        """For each store, -1 if it starts below its band, 1 if above, and else 0."""
        self.outside[len(self.batteries) :] = 0.0

    def fit(self, site: Any) -> None:
        self._sources_kw, self._known_kw = site.sources_kw(), site.sources_kw(unknown_kw=np.inf)
        self._sure_kw = site.link.arrays.max_import_kw + site.generators.arrays.most_kw.sum(axis=1)
        self._banded = limits.within_shared_limits(self.stated, self.units, self._sources_kw)
        self.widen_band(limits.at_full_power(self._banded, self.outside))

    def widen_band(self, soc: FloatArray) -> None:
        self.standing = limits.with_way_back(self._banded, self.stated, self.outside, soc)
        """Without the final charge."""
        self.arrays = limits.with_lookahead(self.standing, self.soc_final)

    def vet(self, scale_kw: float) -> None:
        hours = self.timeline.n_periods * self.timeline.step_hours
        limits.refuse_huge_capacities(self.stated, self.units, hours)
        for index, battery in enumerate(self.batteries):
            if not self.arrays.drain[:, index].any():  # Such a kind words its own error.
                limits.check_reach(self.arrays, index, battery, self.timeline)
            if battery.gives_reserve and not self._has_reserve:
                warnings.warn(
                    f"{battery._place}: gives_reserve has no effect, as the site asks for none. "
                    "Set spinning_reserve_kw or spinning_reserve_share.",
                    stacklevel=2,
                )

    def behind_inverter_kw(self, index: int) -> FloatArray:
        """The PV that is available there."""
        names = self.units[index].shares_inverter_with
        return sum((self._sources_kw[name] for name in names), np.zeros(self.timeline.n_periods))

    def backing(self) -> FloatArray:
        """As `GroupArrays.backing`."""
        found = np.empty((self.timeline.n_periods, len(self.reserving), 5))
        for column, index in enumerate(self.reserving):
            most_kw = (self.units[index].inverter_kw or np.inf) - self.behind_inverter_kw(index)
            found[:, column] = limits.backing(self.arrays, self.stated, index, most_kw)
        return found

    def checked_reserve_kw(self, audit: Audit) -> FloatArray | float:
        floor = np.minimum(self.stated.soc_min, self.standing.soc_min)
        return sum(
            check.reserve_kw(
                audit, self.units[k], self.timeline, floor[:, k], self.behind_inverter_kw(k)
            )
            for k in self.reserving
        )

    def warn_of_the_way_back(self) -> None:
        for index in np.flatnonzero(self.outside):
            key = "soc_min" if self.outside[index] < 0 else "soc_max"
            stated, widened = (getattr(a, key)[:, index] for a in (self.stated, self.standing))
            limits.warn_of_the_way_back(self.units[index], stated, widened, self.timeline)

    def for_kernels(self) -> dict[str, Any]:
        return {"stores": self.arrays}

    def ranges_kw(self) -> list[tuple[Any, Any]]:
        stores = self.arrays
        return list(zip(0.0 - stores.max_charge_kw.T, stores.max_discharge_kw.T, strict=True))

    def signs(self) -> list[float]:
        return [1.0] * len(self.batteries) + [-1.0] * len(self.chargers)

    def wear_lines(self, column: int, paths: Sequence[FloatArray] = ()) -> dict[float, float]:
        """Tangents under a cycle's cost, which are tight at these states of charge."""
        laws, index = self.cycles.laws[column], self.cycles.store[column]
        past, stores = self.cycles.past[column], self.arrays
        reach = np.concatenate([past, stores.soc_min[:, index], stores.soc_max[:, index]])
        deepest = max(np.ceil(20 * np.ptp(reach) - 1e-6), 1) / 20  # So that windows share them.
        key = column, deepest, self.timeline.n_periods
        if key not in self._tangents:
            self._tangents[key] = wear_bound.tangents(laws, deepest, self.timeline.n_periods)
        paths = [np.append(past, soc[:, index]) for soc in paths]
        return wear_bound.tightened(self._tangents[key], laws, deepest, paths)

    def _needs(self, index: int) -> Iterator[tuple[slice, float]]:
        """The periods of each of a charger's stays, and the kWh that it needs in them."""
        charger = self.chargers[index - len(self.batteries)]
        return ((stay.periods, charger.needs_kwh(stay.share)) for stay in charger.stays)

    def _periods_seen(self) -> FloatArray:
        most_kw = np.maximum(self.arrays.max_charge_kw, self.arrays.max_discharge_kw).max(axis=0)
        return _CYCLES_SEEN / (np.maximum(most_kw, 1e-9) * self.arrays.soc_gain_per_kw)

    def nearness_of_the_end(self) -> FloatArray:
        """(periods, stores): 1 at the horizon's end, fading over a few of a battery's cycles."""
        periods_left = np.arange(self.timeline.n_periods)[::-1, None]
        is_battery = np.arange(len(self.units)) < len(self.batteries)
        return np.where(is_battery, np.exp(-periods_left / self._periods_seen()), 0.0)

    def worth(self, prices: FloatArray) -> FloatArray:
        """(periods, stores): the mean price within a few of a battery's cycles, mostly ahead.

        In a stay, it is the dearest price that the stay must accept.
        """
        worth, series = np.empty((len(prices), len(self.units))), pd.Series(prices)
        terms = pd.concat([series, 0 * series + 1], axis=1)
        for index, reach in enumerate(self._periods_seen()):
            ahead, behind = (terms[::way].ewm(com=reach).sum()[::way] for way in (-1, 1))
            worth[:, index] = np.divide(
                *(ahead + _WEIGHT_OF_THE_PAST * (behind - terms)).to_numpy().T
            )
        for index, charger in enumerate(self.chargers, len(self.batteries)):
            rise = self.arrays.max_charge_kw[:, index] * self.arrays.soc_gain_per_kw[index]
            for periods, needs_kwh in self._needs(index):
                order = periods.start + np.argsort(prices[periods])
                last = np.searchsorted(rise[order].cumsum()[:-1], needs_kwh / charger.capacity_kwh)
                worth[periods, index] = prices[order[last]]
                if charger.rules is not None:
                    may_pause, spread = charger.part.interruptible, prices.std()
                    worth[periods, index] = firm_worth(
                        prices[periods], int(last) + 1, may_pause, spread
                    )
        return worth

    def steady_draw_kw(self) -> FloatArray:
        """What the EVs and flexible loads take in each period, if evenly over each stay."""
        found = np.zeros(self.timeline.n_periods)
        for index, charger in enumerate(self.chargers, len(self.batteries)):
            for periods, needs_kwh in self._needs(index):
                most_kw = self.arrays.max_charge_kw[periods, index]
                most_kwh = most_kw.sum() * self.timeline.step_hours * charger.charge_efficiency
                found[periods] += most_kw * needs_kwh / most_kwh
        return found

    def columns(self, found: Decoded, row: Rows) -> Columns:
        powers, n_batteries = super().columns(found, row).supply, len(self.batteries)
        states = [
            (f"{unit.name}_remaining_kwh", unit.remaining_kwh(soc))
            if isinstance(unit, Charger)
            else (f"{unit.name}_soc", soc)
            for unit, soc in zip(self.units, by_unit(found.schedules.soc[row]), strict=True)
        ]
        drawn = [(name, 0.0 - power_kw) for name, power_kw in powers[n_batteries:]]
        return Columns(drawn, powers[:n_batteries], states)

    def labels(self) -> dict[str, str]:
        kinds = ["battery"] * len(self.batteries) + ["flexible"] * len(self.chargers)
        return dict(zip(self.power_names(), kinds, strict=True))

    def add_to_net(self, net: Any, bus_of: BusOf, schedule: pd.DataFrame) -> list[Profile]:
        import pandapower

        profiles = []
        for unit in self.batteries:
            capacity_mwh, charging_kw = unit.capacity_kwh / 1e3, -column_kw(schedule, unit.name)
            index = pandapower.create_storage(net, bus_of(unit), 0.0, capacity_mwh, name=unit.name)
            profiles.append(Profile("storage", "p_mw", index, charging_kw / 1e3))
        for unit in self.chargers:
            profiles += add_load(net, unit, bus_of(unit), column_kw(schedule, unit.name))
        return profiles

    def algebra(self, model: Model) -> Terms:
        return self._algebra().add(model.program, self, model.variant)

    def power_in(self, values: Mapping[str, FloatArray]) -> FloatArray:
        return values["discharge"] - values["charge"] if self.units else super().power_in(values)

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        power_kw = plan.power_kw[:, self.first : self.stop]
        return {
            "discharge": power_kw.clip(min=0),
            "charge": (-power_kw).clip(min=0),
            "soc": plan.soc,
        }

    def bounds(self, reach_kw: FloatArray) -> dict[str, tuple[Any, Any]]:
        stores = self.arrays
        return {"soc": (stores.soc_min, stores.soc_max), "charge": (0.0, stores.max_charge_kw)}

    def unmet_wishes(self, values: Mapping[str, FloatArray], nothing: float) -> Iterator[Wish]:
        for period, index in np.argwhere(values.get("soc_lack", np.zeros((0, 0))) > nothing)[:1]:
            unit, lack_kwh = self.units[index], values["soc_lack"][period, index]
            if unit._is_of_another_kind:
                return
            is_final = unit.soc_final is not None and period == self.timeline.n_periods - 1
            key = (
                "needs_kwh" if isinstance(unit, Charger) else "soc_final" if is_final else "soc_min"
            )
            fault = f"{unit._place} is then {lack_kwh:.4g} kWh short of {key}"
            remedy = f"in {self.timeline.label(period)}. Lower {key}, or add supply."
            yield period, f"The load can be served, but {fault} {remedy}"

    def check(self, audit: Audit) -> FloatArray | float:
        for index, battery in enumerate(self.batteries):
            way_back = self.standing.soc_min[:, index], self.standing.soc_max[:, index]
            check.check(audit, battery, self.timeline, way_back)
        drawn_kw = sum(
            check.check_flexible(audit, c.part, c.stays, self.timeline) for c in self.chargers
        )
        return sum(audit.kw(battery.name) for battery in self.batteries) - drawn_kw

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        hours = self.timeline.step_hours
        for unit in self.units:
            power_kw, before = column_kw(schedule, unit.name), np.array([unit.soc_initial])
            if unit.wear_curve:
                before = np.append(before, check.state_of_charge(unit, schedule, hours)[:-1])
            beyond = np.where(power_kw < 0, *unit._wear_per_kwh) - unit.cost_per_kwh
            an_hour = (unit.wear_price(np.clip(before, 0, 1)) + beyond) * abs(power_kw)
            if unit.replacement_cost:
                yield "wear_cost", unit.replacement_cost * check.life_used(unit, schedule, hours)
            yield "wear_cost", (an_hour + cost_of_lines(unit, power_kw)).sum() * hours

    def figures(self, schedule: pd.DataFrame, scale_kw: float) -> dict[str, dict[str, float]]:
        found, hours = {}, self.timeline.step_hours
        for unit in self.batteries:
            given_kwh = column_kw(schedule, unit.name).clip(min=0).sum() * hours
            gain = schedule[f"{unit.name}_soc"].iloc[-1] - unit.soc_initial
            found[unit.name] = {
                "cycles": given_kwh / unit.discharge_efficiency / unit.capacity_kwh,
                "capacity_kwh": unit.capacity_kwh,
                "gain_kwh": gain * unit.capacity_kwh,
            }
            if unit.efficiency_curve:
                soc = np.append(unit.soc_initial, schedule[f"{unit.name}_soc"])
                drawn = unit._kept_share(hours) * soc[:-1] - soc[1:]
                found[unit.name]["cycles"] = drawn.clip(min=0).sum()
            if unit.cycle_life:
                found[unit.name]["life_used_percent"] = 100 * check.life_used(unit, schedule, hours)
        return found

    def sides(self, schedule: pd.DataFrame, idle_kw: float) -> Iterator[tuple[str, Sides]]:
        for index, (unit, sign) in enumerate(zip(self.units, self.signs(), strict=True)):
            place, power_kw = unit._place, sign * column_kw(schedule, unit.name)
            sides = {"charging power": power_kw < -idle_kw, "discharging power": power_kw > idle_kw}
            if place.startswith(FlexibleLoad.kind):
                sides = {"highest power": sides["charging power"]}
            yield f"{place} power", {f"{place} {name}": at for name, at in sides.items()}
            if sign > 0:
                soc = schedule[f"{unit.name}_soc"].to_numpy()
                is_full = soc >= self.stated.soc_max[:, index] - NEAR
                sides = {f"{place} highest charge": is_full, f"{place} lowest charge": ~is_full}
                yield f"{place} state of charge", sides

    def uncontrolled(self, parts: Sequence[Any]) -> Sequence[Any]:
        return baseline.held_idle(parts, self._sources_kw)

    def ask_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        """Chargers ask for full power throughout, and the repair stops each at its need."""
        hours = self.timeline.step_hours
        for index, charger in enumerate(self.chargers, len(self.batteries)):
            power_kw[:, index] = -self.arrays.max_charge_kw[:, index]
            for periods, needs_kwh in self._needs(index):
                most_kwh = self.arrays.max_charge_kw[periods, index].cumsum() * hours
                drawn_kwh = np.minimum(most_kwh, needs_kwh / charger.charge_efficiency)
                short_kw[periods] += np.diff(drawn_kwh, prepend=0) / hours

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        return baseline.in_words(self.parts)

    def decided_ahead(self) -> list[bool]:
        return [True] * len(self.units)

    def mean_keys(self, scenarios: Sequence[Self], mean: Mean) -> dict[str, dict[str, Any]]:
        """What a battery may take from the site's own sources, it must get in the poorest."""
        most_kw = np.array([scenario.arrays.max_charge_kw for scenario in scenarios])
        return {
            unit.name: {"max_charge_kw": most_kw[..., index].min(axis=0)}
            for index, unit in enumerate(self.batteries)
            if np.ptp(most_kw[..., index], axis=0).any()
        }

    @cached_property
    def ahead(self) -> Ahead:
        stores = limits.within_shared_limits(self.stated, self.units, self._known_kw)
        soc = limits.at_full_power(stores, self.outside)
        stores = limits.with_way_back(stores, self.stated, self.outside, soc)
        stores = limits.with_lookahead(stores, self.soc_final)
        return Ahead(stores, self.units, self._sure_kw, self.timeline.step_hours)

    def window(self, view: View) -> Any:
        return StoresInWindow(self, view)


class StoresInWindow(Stores):
    """Its last period keeps every later limit within reach, and the view's aim if it can."""

    def __init__(self, whole: Stores, view: View) -> None:
        vars(self).update(vars(whole), timeline=view.timeline, _periods=view.periods)
        self.ahead, self._final_aim, self.soc_final = whole.ahead, whole.soc_final, np.array(np.nan)
        soc = view.past.soc[-1].copy() if view.periods.start else whole.stated.soc_initial
        self.stated = rows_of(whole.stated, "max_charge_kw", view.periods)
        self._cut = cut = rows_of(self.ahead.arrays, "max_charge_kw", view.periods)._replace(
            soc_initial=soc
        )
        if self.is_relaxed:
            self.cycles = cycles.after(whole.cycles, view.past.soc)
        cut.soc_min[-1], cut.soc_max[-1] = cut.floor[-1], cut.ceiling[-1]
        if view.aim is not None:
            cut.soc_min[-1] = np.maximum(cut.floor[-1], view.aim)
        before = max(view.periods.start - 1, 0)
        least, most = whole.stated.soc_min[before], whole.stated.soc_max[before]
        self.outside = whole.outside * (np.where(whole.outside < 0, least - soc, soc - most) > 1e-9)

    def fit(self, site: Any) -> None:
        self._loads_kw, self._sources_kw = site.load_kw, site.sources_kw()
        stores = limits.within_shared_limits(self._cut, self.units, self._sources_kw)
        self._banded = self.standing = within_reach(stores)
        self.arrays = limits.with_lookahead(self.standing)

    def aims(self, end_soc: float | None) -> list[FloatArray]:
        final = self._final_aim if end_soc is None else np.full(len(self.units), end_soc)
        return self.ahead.aims(self._periods.stop - 1, final, self._loads_kw.mean())

    def _needs(self, index: int) -> Iterator[tuple[slice, float]]:
        stores, unit, now = self.arrays, self.units[index], self._periods.start
        for periods, _ in super()._needs(index):
            low, high = max(periods.start - now, 0), min(periods.stop - now, len(stores.drain))
            if low < high and stores.max_charge_kw[low:high, index].any():
                before = stores.soc_initial[index] if periods.start < now else unit.soc_initial
                gain = max(stores.soc_min[high - 1, index] - before, 0)
                yield slice(low, high), gain * unit.capacity_kwh
