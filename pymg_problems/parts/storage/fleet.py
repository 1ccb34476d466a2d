"""A site's stores: its batteries, and after them its EVs and flexible loads."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.component import Component
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.fleet import (
    Column,
    Fleet,
    Profile,
    Rows,
    Schedules,
    add_load,
    by_period,
    by_unit,
    column_kw,
    each,
)
from pymg_problems.parts.reach import most_to_keep, running_limit
from pymg_problems.parts.storage.charger import Charger, charger_for
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import Flexible
from pymg_problems.parts.storage.kernel import StorageArrays

_CYCLES_SEEN, _WEIGHT_OF_THE_PAST = 6.0, 0.6
_ROUNDING, _MOST_SWINGS = 1e-9, 1e3


class Batteries(Fleet):
    units: list[Battery]

    def __init__(
        self,
        batteries: Sequence[Battery],
        flexible: Sequence[Flexible],
        timeline: Timeline,
        room_kw: Callable[[Battery], tuple[Any, Any]],
    ) -> None:
        """`room_kw` gives the most that the rest of the site lets one charge and discharge."""
        self.parts = list(batteries)
        self.chargers = [charger_for(part, timeline) for part in flexible]
        super().__init__([*batteries, *self.chargers], timeline, first=0)
        units = self.units
        n_terms = max((len(unit.wear_curve) for unit in units), default=0)
        wear_curve = np.zeros((len(units), n_terms, 2))
        for index, unit in enumerate(units):
            wear_curve[index, : len(unit.wear_curve)] = np.reshape(unit.wear_curve, (-1, 2))
        soc_per_kw = timeline.step_hours / each(units, "capacity_kwh")
        rooms_kw = list(map(room_kw, units))
        charge_kw, discharge_kw = (
            by_period(timeline, [unit._limits_kw[way] for unit in units])
            .clip(max=each(units, "_rated_kw"))
            .clip(max=by_period(timeline, [room[way] for room in rooms_kw]))
            for way in (0, 1)
        )
        gain, drop = each(units, "charge_efficiency"), each(units, "discharge_efficiency")
        gain, drop = soc_per_kw * gain, soc_per_kw / drop
        # A huge number for no limit would swamp the tolerances. One full swing a period is as good.
        for limit_kw, rate in ((charge_kw, gain), (discharge_kw, drop)):
            np.copyto(limit_kw, 1 / rate, where=limit_kw * rate > _MOST_SWINGS)
        self._refuse_huge_capacities(np.maximum(charge_kw, discharge_kw).max(axis=0), gain)
        self.standing_min = by_period(timeline, [unit.soc_min for unit in units])
        soc_min, soc_max = self.standing_min.copy(), by_period(timeline, [u.soc_max for u in units])
        self.band = soc_min.copy(), soc_max.copy()
        """As it is stated, with a row a period."""
        initial, self.soc_final = each(units, "soc_initial"), each(units, "soc_final")
        self.outside = 1.0 * (initial > soc_max[0]) - (initial < soc_min[0])
        """For each store, -1 if it starts below its band, 1 if above, and else 0."""
        self.outside[len(batteries) :] = 0.0
        soc_min[-1] = np.fmax(soc_min[-1], self.soc_final)
        self.arrays = self._with_lookahead(
            StorageArrays(
                kept=np.array([unit._kept_share(timeline.step_hours) for unit in units], float),
                cost_per_kwh=each(units, "cost_per_kwh"),
                soc_gain_per_kw=gain,
                soc_drop_per_kw=drop,
                soc_initial=initial,
                wear_curve=wear_curve,
                max_charge_kw=charge_kw,
                max_discharge_kw=discharge_kw,
                drain=by_period(timeline, [getattr(unit, "drain", 0.0) for unit in units]),
                soc_min=soc_min,
                soc_max=soc_max,
                floor=soc_min,
                ceiling=soc_max,
            )
        )
        if self.outside.any():
            self.widen_band(np.where(self.outside < 0, charge_kw, discharge_kw))
        for index in range(len(batteries)):
            self._check_reach(index)

    def _refuse_huge_capacities(self, most_kw: FloatArray, soc_per_kw: FloatArray) -> None:
        """HiGHS drops a factor below 1e-9, and cannot see a change of charge below 1e-7."""
        is_lost = (soc_per_kw < 2e-9) | (most_kw * soc_per_kw < 1e-7)
        for index in np.flatnonzero(is_lost & (most_kw > 1e-3))[:1]:
            unit = self.units[index]
            enough_kwh = 2 * most_kw[index] * self.timeline.step_hours * self.timeline.n_periods
            remedy = f"For no limit, {enough_kwh:.3g} is more than it could ever fill or empty."
            raise InputError(
                f"{unit._place}: capacity_kwh is {unit.capacity_kwh:g}, so large that its state of "
                "charge would move by less than the solver can see. "
                + (remedy if enough_kwh < unit.capacity_kwh else "Lower it, and its max_kw.")
            )

    def widen_band(self, pace_kw: FloatArray) -> None:
        """Let each battery stay outside its band for as long as the way back takes at this pace."""
        stores, standing_min = self.arrays, self.standing_min.copy()
        soc_min, soc_max = stores.soc_min.copy(), stores.soc_max.copy()
        for index in np.flatnonzero(self.outside):
            is_below, start = self.outside[index] < 0, stores.soc_initial[index]
            rate = stores.soc_gain_per_kw[index] if is_below else -stores.soc_drop_per_kw[index]
            no_limit, steps = np.full(len(pace_kw), np.inf), rate * pace_kw[:, index]
            soc = running_limit(no_limit, stores.kept[index], steps, start)
            is_back = soc >= self.band[0][:, index] if is_below else soc <= self.band[1][:, index]
            way, wider = ~np.logical_or.accumulate(is_back), np.minimum if is_below else np.maximum
            for limit in (soc_min, standing_min) if is_below else (soc_max,):
                limit[way, index] = wider(limit[way, index], soc[way])
        soc_min[-1], self.standing_min = np.fmax(soc_min[-1], self.soc_final), standing_min
        self.arrays = self._with_lookahead(stores._replace(soc_min=soc_min, soc_max=soc_max))

    def warn_of_the_way_back(self) -> None:
        for index in np.flatnonzero(self.outside):
            unit, is_above = self.units[index], int(self.outside[index] > 0)
            stated = self.band[is_above][:, index]
            held = (self.standing_min, self.arrays.soc_max)[is_above][:, index]
            when = "not within the horizon"
            if (n_outside := int((held != stated).sum())) < len(stated):
                when = f"by the end of {self.timeline.label(n_outside)}"
            warnings.warn(
                f"{unit._place}: soc_initial ({unit.soc_initial:g}) is "
                f"{('below soc_min', 'above soc_max')[is_above]} ({stated[0]:g}). It returns to "
                f"its band as fast as it can, which is {when}.",
                stacklevel=2,
            )

    @staticmethod
    def _with_lookahead(stores: StorageArrays) -> StorageArrays:
        floor, ceiling = np.empty((2, *stores.drain.shape))
        rise = stores.max_charge_kw * stores.soc_gain_per_kw - stores.drain
        fall = stores.max_discharge_kw * stores.soc_drop_per_kw + stores.drain
        for index, kept in enumerate(stores.kept.tolist()):
            floor[:, index] = -most_to_keep(-stores.soc_min[:, index], kept, rise[:, index])
            ceiling[:, index] = most_to_keep(stores.soc_max[:, index], kept, fall[:, index])
        return stores._replace(floor=floor, ceiling=ceiling)

    def without_final_charge(self) -> StorageArrays:
        return self._with_lookahead(self.arrays._replace(soc_min=self.standing_min))

    def _check_reach(self, index: int) -> None:
        stores, battery = self.arrays, self.units[index]
        least, most = stores.soc_min[:, index], stores.soc_max[:, index]
        kept, initial = stores.kept[index], battery.soc_initial
        rise = stores.max_charge_kw[:, index] * stores.soc_gain_per_kw[index]
        fall = stores.max_discharge_kw[:, index] * stores.soc_drop_per_kw[index]
        highest = running_limit(most, kept, rise, initial)
        lowest = -running_limit(-least, kept, fall, -initial)
        for period in np.flatnonzero(lowest > highest + _ROUNDING)[:1]:
            is_final = least[period] > self.standing_min[period, index]
            low = f"soc_final is {least[period]:g}" if is_final else f"soc_min is {least[period]:g}"
            when = "" if is_final else f" in {self.timeline.label(period)}"
            short = f"{(lowest[period] - highest[period]) * battery.capacity_kwh:.4g} kWh"
            if least[period] > most[period]:
                fault = f"{low}{when}, which is above soc_max ({most[period]:g}). Lower it."
            elif least[period] > highest[period]:
                source = "" if battery.charge_from_grid else " from the site's own sources"
                fault = (
                    f"{low}{when}, but charging at full power{source} throughout reaches only "
                    f"{highest[period]:.3g}, which is {short} short. Lower it, or raise max_kw."
                )
            else:
                fault = (
                    f"soc_max is {most[period]:g}{when}, but discharging at full power leaves "
                    f"{lowest[period]:.3g}, which is {short} too much. Raise it, or max_kw."
                )
            raise InputError(f"{battery._place}: {fault}")

    def ranges_kw(self) -> list[tuple[Any, Any]]:
        stores = self.arrays
        return list(zip(0.0 - stores.max_charge_kw.T, stores.max_discharge_kw.T, strict=True))

    def _periods_seen(self) -> FloatArray:
        most_kw = np.maximum(self.arrays.max_charge_kw, self.arrays.max_discharge_kw).max(axis=0)
        return _CYCLES_SEEN / (np.maximum(most_kw, _ROUNDING) * self.arrays.soc_gain_per_kw)

    def nearness_of_the_end(self) -> FloatArray:
        """(periods, stores): 1 at the horizon's end, fading over a few of a battery's cycles."""
        periods_left = np.arange(self.timeline.n_periods)[::-1, None]
        is_battery = np.arange(len(self.units)) < len(self.parts)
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
        for index, charger in enumerate(self.chargers, len(self.parts)):
            rise = self.arrays.max_charge_kw[:, index] * self.arrays.soc_gain_per_kw[index]
            for stay in charger.stays:
                order = stay.first + np.argsort(prices[stay.periods])
                needed = charger.needs_kwh(stay.share) / charger.capacity_kwh
                last = np.searchsorted(rise[order].cumsum()[:-1], needed)
                worth[stay.periods, index] = prices[order[last]]
        return worth

    def steady_draw_kw(self) -> FloatArray:
        """What the EVs and flexible loads take in each period, if evenly over each stay."""
        found = np.zeros(self.timeline.n_periods)
        for index, charger in enumerate(self.chargers, len(self.parts)):
            for stay in charger.stays:
                most_kw = self.arrays.max_charge_kw[stay.periods, index]
                most_kwh = most_kw.sum() * self.timeline.step_hours * charger.charge_efficiency
                found[stay.periods] += most_kw * charger.needs_kwh(stay.share) / most_kwh
        return found

    def supply_columns(self, plan: Schedules, row: Rows) -> list[Column]:
        return super().supply_columns(plan, row)[: len(self.parts)]

    def demand_columns(self, plan: Schedules, row: Rows) -> list[Column]:
        columns = super().supply_columns(plan, row)[len(self.parts) :]
        return [(name, 0.0 - power_kw) for name, power_kw in columns]

    def state_columns(self, plan: Schedules, row: Rows) -> list[Column]:
        return [
            (f"{unit.name}_remaining_kwh", unit.remaining_kwh(soc))
            if isinstance(unit, Charger)
            else (f"{unit.name}_soc", soc)
            for unit, soc in zip(self.units, by_unit(plan.soc[row]), strict=True)
        ]

    def add_to_net(
        self, net: Any, bus_of: Callable[[Component], int], schedule: pd.DataFrame
    ) -> list[Profile]:
        import pandapower

        profiles = []
        for unit in self.parts:
            capacity_mwh, charging_kw = unit.capacity_kwh / 1e3, -column_kw(schedule, unit.name)
            index = pandapower.create_storage(net, bus_of(unit), 0.0, capacity_mwh, name=unit.name)
            profiles.append(Profile("storage", "p_mw", index, charging_kw / 1e3))
        for unit in self.chargers:
            profiles += add_load(net, unit, bus_of(unit), column_kw(schedule, unit.name))
        return profiles
