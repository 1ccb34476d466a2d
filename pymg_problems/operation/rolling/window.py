"""A few periods of a site, from its present state, as a site of their own.

Whatever takes a `Site` takes a window: the kernels, both forms and the exact solver. A window holds
the powers that it is given, and nothing that was worked out from the real ones.
"""

import copy
import math
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.site import Site
from pymg_problems.operation.rolling.log import Log
from pymg_problems.operation.rolling.series import UnknownSeries
from pymg_problems.parts.feeder.flows import Flows, make_flows
from pymg_problems.parts.grid.charges import charge_arrays
from pymg_problems.parts.reach import running_limit
from pymg_problems.parts.shared.groups import Groups, storage_room_kw
from pymg_problems.parts.storage.charger import Charger
from pymg_problems.parts.storage.fleet import Batteries
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.storage.stays import Stay

Thing = TypeVar("Thing")


def changed(thing: Thing, **attributes: Any) -> Thing:
    """A shallow copy."""
    twin = copy.copy(thing)
    vars(twin).update(attributes)
    return twin


def _rows(arrays: Any, first_series: str, periods: slice) -> Any:
    """Cut a kernel's arrays, which have a row a period from `first_series` on."""
    names = arrays._fields[arrays._fields.index(first_series) :]
    return arrays._replace(**{name: getattr(arrays, name)[periods].copy() for name in names})


class Stores(Batteries):
    """A site's stores with only the limits that are known ahead, whatever the sun will do."""

    def __init__(self, site: Site, end_soc: float | None) -> None:
        self._generation_kw = site.generators.own_kw()
        any_kw: Any = dict.fromkeys(site.renewables.available_kw, np.inf)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # The site itself gave them.
            super().__init__(
                site.batteries.parts,
                [charger.part for charger in site.batteries.chargers],
                site.timeline,
                lambda unit: storage_room_kw(unit, any_kw, self._generation_kw),
            )
        self.aims = np.full(self.arrays.floor.shape, -np.inf)
        """The charge that a window aims for, if it ends with that period."""
        for index, battery in enumerate(self.parts):
            if (aim := battery.soc_final if end_soc is None else end_soc) is not None:
                self.aims[:-1, index] = aim
        self._sure_kw = site.units.grid.max_import_kw + site.units.generators.most_kw.sum(axis=1)
        self._periods_a_day = math.ceil(24 / site.timeline.step_hours)
        self._stays_end = np.zeros(len(self.aims), dtype=int)
        self._resting = self.standing_min.min(axis=0)
        """The charge that each has anyway."""
        for index, charger in enumerate(self.chargers, len(self.parts)):
            self._resting[index] = charger.soc_initial
            for stay in charger.stays:
                ends = self._stays_end[stay.periods]
                np.maximum(ends, stay.periods.stop - 1, out=ends)
                so_far = self.arrays.max_charge_kw[stay.periods, index].cumsum()
                gain = charger.needs_kwh(stay.share) / charger.capacity_kwh
                self.aims[stay.periods, index] = charger.soc_initial + gain * so_far / so_far[-1]

    def safe_floor(self, last: int, load_kw: float) -> FloatArray:
        """The charge after period `last` from which later limits can be kept with no sun or wind.

        It goes backwards from the end of the stays under way, or of the next day. The stores share
        what the grid and the generators have to spare, so it sees a stated outage coming.
        """
        stores, per_kw = self.arrays, self.arrays.soc_gain_per_kw
        stop = min(max(last + self._periods_a_day, self._stays_end[last]), len(stores.floor) - 1)
        ahead = slice(last + 1, stop + 1)
        spare_kw = np.maximum(self._sure_kw[ahead] - load_kw, 0)
        is_short = (spare_kw < stores.max_charge_kw[ahead].sum(axis=1)).any()
        if not (is_short and (stores.soc_min[ahead] > self._resting).any()):
            return stores.floor[last]
        floor = stores.floor[stop]
        for period, kw in zip(range(stop, last, -1), spare_kw[::-1], strict=True):
            floor = floor + stores.drain[period]
            charge_kw = (floor - stores.kept * self._resting) / per_kw
            charge_kw = charge_kw.clip(0, stores.max_charge_kw[period])
            floor -= per_kw * charge_kw * min(kw / (charge_kw.sum() or 1.0), 1.0)
            floor = np.clip(
                floor / stores.kept, stores.floor[period - 1], stores.ceiling[period - 1]
            )
        return np.where(floor > self._resting + 1e-9, floor, stores.floor[last])

    def cut(
        self,
        periods: slice,
        soc: FloatArray,
        available_kw: dict[str, FloatArray],
        aim: FloatArray | None,
    ) -> StorageArrays:
        """The last period keeps every later limit within reach, and `aim` if it can."""
        stores = _rows(self.arrays, "max_charge_kw", periods)._replace(soc_initial=soc.copy())
        stores.soc_min[-1], stores.soc_max[-1] = stores.floor[-1], stores.ceiling[-1]
        if aim is not None:
            stores.soc_min[-1] = np.maximum(stores.floor[-1], aim)
        for index, unit in enumerate(self.units):
            least, most = stores.soc_min[:, index], stores.soc_max[:, index]
            charge_kw, drain = stores.max_charge_kw[:, index], stores.drain[:, index]
            room_kw = storage_room_kw(unit, available_kw, self._generation_kw[periods])[0]
            np.minimum(charge_kw, room_kw, out=charge_kw)
            # A limit that a wrong forecast has put out of reach gives way to the nearest charge.
            rise = charge_kw * stores.soc_gain_per_kw[index] - drain
            fall = stores.max_discharge_kw[:, index] * stores.soc_drop_per_kw[index] + drain
            kept = float(stores.kept[index])
            np.minimum(least, running_limit(most, kept, rise, soc[index]), out=least)
            np.maximum(most, -running_limit(-least, kept, fall, -soc[index]), out=most)
        return self._with_lookahead(stores)


class Window(Site):
    def __init__(self, horizon: "Horizon", values: FloatArray, aim: FloatArray | None) -> None:
        site, log, powers = horizon.site, horizon.log, horizon.series.powers(values)
        self.first = now = log.n_done
        periods = slice(now, now + len(values))
        self.microgrid, self.parts, self.signs = site.microgrid, site.parts, site.signs
        self.timeline = timeline = replace(site.timeline, n_periods=len(values), start=None)

        def priced(fleet: Any, by_name: dict[str, FloatArray], **more: Any) -> Any:
            most_kw = np.reshape([by_name[unit.name] for unit in fleet.units], (-1, len(values)))
            arrays = fleet.arrays._replace(most_kw=most_kw.T.copy())
            return changed(fleet, timeline=timeline, arrays=arrays, **more)

        self.loads = priced(site.loads, powers.load_kw, power_kw=powers.load_kw)
        self.renewables = priced(
            site.renewables,
            powers.available_kw,
            available_kw=powers.available_kw,
            fixed_cost=np.zeros(len(values)),  # No decision changes it.
        )
        generators = _rows(site.units.generators, "available_kw", periods)._replace(
            initial_kw=log.output_kw[now], initially_on=log.on[now], initial_hold=log.hold[now]
        )
        self.generators = changed(site.generators, timeline=timeline, arrays=generators)
        self.batteries = changed(
            site.batteries,
            timeline=timeline,
            arrays=horizon.stores.cut(periods, log.soc[now], powers.available_kw, aim),
            standing_min=site.batteries.standing_min[periods],
            band=tuple(limit[periods] for limit in site.batteries.band),
            outside=horizon.still_outside(),
            soc_final=np.nan,
        )
        self.fleets = [self.batteries, self.generators, self.renewables, self.loads]
        billing, grid = (
            log.billing_until(periods.stop),
            _rows(site.units.grid, "buy_price", periods),
        )
        self.link = changed(
            site.link,
            timeline=timeline,
            billing=billing,
            charges=charge_arrays(billing),
            arrays=grid,
        )
        self.feeder = site.feeder and changed(site.feeder, injection_kva=powers.injection_kva)
        self.net_demand_kw = self.feeder.demand_kw() if self.feeder else np.zeros(len(values))
        load_kw = np.maximum(sum(powers.load_kw.values(), start=self.net_demand_kw), 0)
        self.reserve_kw = horizon.reserve_kw[periods] + horizon.reserve_share * load_kw
        names = [part.name for part in self.parts]
        self.groups = Groups(
            self.batteries.parts, self.generators, self.renewables, self.reserve_kw, names, timeline
        )
        self.units = self._units()
        gross_kw = sum(map(abs, powers.load_kw.values()), start=abs(self.net_demand_kw))
        self.scale_kw = float(gross_kw.max() or self.units.upper_kw.max(initial=1.0))
        self._flows: Flows | None = None
        if self.batteries.outside.any():
            self.return_to_band(self.pace_back_kw())

    @property
    def flows(self) -> Flows | None:
        if self.feeder and self._flows is None:
            self._flows = make_flows(self.feeder, self.fleets)
        return self._flows

    def for_compact_form(self) -> "Window":
        """That form reads the stays, and pools units that are alike, which needs their states."""
        stores, parts = self.units.stores, list(self.parts)
        states = [("soc_initial", soc) for soc in stores.soc_initial]
        states += [("initial_kw", kw) for kw in np.nan_to_num(self.units.generators.initial_kw)]
        for index, (key, state) in enumerate(states):
            parts[index] = parts[index].model_copy(update={key: float(state)})
        chargers = [
            charger.model_copy(update={"stays": self._stays_inside(charger, index)})
            for index, charger in enumerate(self.batteries.chargers, len(self.batteries.parts))
        ]
        return changed(self, parts=parts, batteries=changed(self.batteries, chargers=chargers))

    def _stays_inside(self, charger: Charger, index: int) -> list[Stay]:
        stores, found = self.units.stores, []
        for stay in charger.stays:
            begin, end = stay.first - self.first, stay.periods.stop - self.first
            low, high = max(begin, 0), min(end, self.timeline.n_periods)
            if low < high and stores.max_charge_kw[low:high, index].any():
                before = stores.soc_initial[index] if begin < 0 else charger.soc_initial
                kwh = max(stores.soc_min[high - 1, index] - before, 0) * charger.capacity_kwh
                presence = stay.presence[low - begin : high - begin]
                found.append(Stay(low, presence, kwh / charger.needs_kwh(1.0)))
        return found


class Horizon:
    """The whole site, what is known of it ahead, and what has been done."""

    def __init__(self, site: Site, end_soc: float | None) -> None:
        self.site, self.series, self.log = site, UnknownSeries(site), Log(site)
        self.stores = Stores(site, end_soc)
        self.reserve_kw = site.timeline.values(site.microgrid.spinning_reserve_kw)
        self.reserve_share = site.microgrid.spinning_reserve_share

    def still_outside(self) -> FloatArray:
        """`Batteries.outside`, for those that have not yet returned to their band."""
        fleet, now = self.site.batteries, self.log.n_done
        least, most = (limit[max(now - 1, 0)] for limit in fleet.band)
        beyond = np.where(fleet.outside < 0, least - self.log.soc[now], self.log.soc[now] - most)
        return fleet.outside * (beyond > 1e-9)

    def aims(self, values: FloatArray) -> list[FloatArray]:
        """What the stores should hold at the end of a window with this forecast, the best first."""
        last, powers = self.log.n_done + len(values) - 1, self.series.powers(values)
        feeder = self.site.feeder and changed(self.site.feeder, injection_kva=powers.injection_kva)
        load_kw = np.mean(sum(powers.load_kw.values(), feeder.demand_kw() if feeder else 0.0))
        usual, safe = self.stores.aims[last], self.stores.safe_floor(last, float(load_kw))
        least = np.maximum(usual, self.stores.arrays.floor[last])
        if (safe <= least + 1e-9).all():
            return [usual]
        return [np.maximum(usual, safe), np.maximum(usual, (least + safe) / 2), usual]

    def window(self, values: FloatArray, aim: FloatArray | None = None) -> Window:
        """From now, with a row of `values` a period. `aim` is the stores' charge at its end."""
        return Window(self, values, aim)
