"""What a rolling horizon knows ahead of its stores, whatever the sun will do."""

import math
from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.reach import running_limit
from pymg_problems.parts.storage.charger import Charger
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.storage.limits import steps

_NOTHING = 1e-6  # As a state of charge.


class Ahead:
    def __init__(
        self, stores: StorageArrays, units: Sequence[Battery], sure_kw: FloatArray, hours: float
    ) -> None:
        """`sure_kw` is what the grid and the generators could give."""
        self.arrays, self._sure_kw = stores, sure_kw
        self._is_cut = sure_kw < sure_kw.max()
        self._is_battery = np.array([not isinstance(unit, Charger) for unit in units], bool)
        self._periods_a_day = math.ceil(24 / hours)
        self._stays_end = np.zeros(len(sure_kw), dtype=int)
        self._resting = stores.soc_min[:-1].min(axis=0, initial=1.0)
        """The charge that each has anyway."""
        self._usual_aims = np.full(stores.floor.shape, np.nan)
        """By a window's last period. NaN stands for a battery's final charge."""
        self._usual_aims[-1] = -np.inf
        for index, unit in enumerate(units):
            if isinstance(unit, Charger):
                self._resting[index], self._usual_aims[:, index] = unit.soc_initial, -np.inf
                for stay in unit.stays:
                    ends = self._stays_end[stay.periods]
                    np.maximum(ends, stay.periods.stop - 1, out=ends)
                    so_far = stores.max_charge_kw[stay.periods, index].cumsum()
                    gain = unit.needs_kwh(stay.share) / unit.capacity_kwh * so_far / so_far[-1]
                    self._usual_aims[stay.periods, index] = unit.soc_initial + gain

    def aims(self, last: int, soc_final: FloatArray, load_kw: float) -> list[FloatArray]:
        """For a window that ends with period `last`, the best first. None is a limit already."""
        usual, floor = self._usual_aims[last], self.arrays.floor[last]
        usual = np.fmax(np.where(np.isnan(usual), soc_final, usual), floor)
        safe = np.maximum(usual, self._safe_floor(last, load_kw))
        aims = [safe, (usual + safe) / 2] * bool((safe > usual + _NOTHING).any())
        return aims + [usual] * bool((usual > floor + _NOTHING).any())

    def _safe_floor(self, last: int, load_kw: float) -> FloatArray:
        """The charge after period `last` from which later limits can be kept with no sun or wind.

        It goes backwards from the end of the stays under way, or of the next day. The stores share
        what the grid and the generators have to spare. Batteries carry a stated outage's load.
        """
        stores, per_kw = self.arrays, self.arrays.soc_gain_per_kw
        stop = min(max(last + self._periods_a_day, self._stays_end[last]), len(stores.floor) - 1)
        ahead = slice(last + 1, stop + 1)
        spare_kw = np.maximum(self._sure_kw[ahead] - load_kw, 0)
        lack_kw = np.maximum(load_kw - self._sure_kw[ahead], 0) * self._is_cut[ahead]
        is_short = (spare_kw < stores.max_charge_kw[ahead].sum(axis=1)).any()
        if not (lack_kw.any() or (is_short and (stores.soc_min[ahead] > self._resting).any())):
            return stores.floor[last]
        floor = stores.floor[stop]
        for period in range(stop, last, -1):
            kw, most_kw = (
                spare_kw[period - ahead.start],
                stores.max_discharge_kw[period] * self._is_battery,
            )
            given_kw = most_kw * min(lack_kw[period - ahead.start] / (most_kw.sum() or 1.0), 1.0)
            floor = floor + stores.drain[period] + given_kw * stores.soc_drop_per_kw
            charge_kw = (floor - stores.kept * self._resting) / per_kw
            charge_kw = charge_kw.clip(0, stores.max_charge_kw[period])
            floor -= per_kw * charge_kw * min(kw / (charge_kw.sum() or 1.0), 1.0)
            floor = np.clip(
                floor / stores.kept, stores.floor[period - 1], stores.ceiling[period - 1]
            )
        return np.where(floor > self._resting + 1e-9, floor, stores.floor[last])


def within_reach(stores: StorageArrays) -> StorageArrays:
    """A limit that a wrong forecast has put out of reach gives way to the nearest charge."""
    soc_min, soc_max, (rise, fall) = stores.soc_min.copy(), stores.soc_max.copy(), steps(stores)
    for index, (kept, soc) in enumerate(zip(stores.kept.tolist(), stores.soc_initial, strict=True)):
        least, most = soc_min[:, index], soc_max[:, index]
        np.minimum(least, running_limit(most, kept, rise[:, index], soc), out=least)
        np.maximum(most, -running_limit(-least, kept, fall[:, index], -soc), out=most)
    return stores._replace(soc_min=soc_min, soc_max=soc_max)
