"""How the clearing sees a tariff's demand charges and tiers.

Each demand charge has one variable: the import above which the grid is dear. The middle of its
range is what the batteries could hold if they did nothing else.
"""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.site import Site
from pymg_problems.parts.grid.kernel import PEAKS, TIERS
from pymg_problems.parts.tariff.billing import Charge

NO_PEAK = -1
_HALVINGS = 16
_ROOM_FOR_LOSSES = 1.25


class Peaks:
    def __init__(self, site: Site) -> None:
        units, billing, n_periods = site.units, site.link.billing, site.timeline.n_periods
        self._site, self._charges = site, billing.peaks
        self.names = [f"peak_{number}" for number in range(len(billing.peaks))]
        self._net_kw = units.demand_kw + site.stores.steady_draw_kw()
        self._net_kw -= units.renewables.most_kw.sum(axis=1)
        self.surcharge = np.zeros((n_periods, 2))
        for tiers in billing.volumes:
            bought_kw = self._net_kw[tiers.periods].clip(min=0)
            kwh = tiers.reached + bought_kw.sum() * billing.step_hours
            tier = np.searchsorted(tiers.starts, kwh, side="right") - 1
            self.surcharge[tiers.periods, TIERS] += tiers.prices[tier]

        n_active, active = np.zeros(n_periods, int), []
        for peak in billing.peaks:
            self.surcharge[peak.periods, PEAKS] += peak.prices.max() / billing.step_hours
            active.append(n_active[peak.periods])
            n_active[peak.periods] += 1
        self.active = np.full((n_periods, n_active.max()), NO_PEAK)
        """The charges that count in each period."""
        for index, (peak, columns) in enumerate(zip(billing.peaks, active, strict=True)):
            self.active[peak.periods, columns] = index
        self._levels_kw = np.reshape(list(map(self._levels_of, billing.peaks)), (-1, 3)).T[
            ..., None
        ]
        self.usual_kw = self._levels_kw[1, :, 0]

    def _levels_of(self, peak: Charge) -> tuple[float, float, float]:
        """The lowest, the usual and the highest."""
        units, periods = self._site.units, peak.periods
        lowest_kw = max(peak.reached, (units.demand_kw - units.upper_kw.sum(axis=1))[periods].max())
        highest_kw = (units.demand_kw - units.lower_kw.sum(axis=1))[periods].clip(min=0)
        highest_kw *= _ROOM_FOR_LOSSES if self._site.feeder else 1.0
        highest_kw = max(lowest_kw, np.minimum(highest_kw, units.grid.max_import_kw[periods]).max())
        low_kw, high_kw = lowest_kw, highest_kw
        for _ in range(_HALVINGS):
            middle_kw = (low_kw + high_kw) / 2
            low_kw, high_kw = (
                (low_kw, middle_kw) if self._can_hold(peak, middle_kw) else (middle_kw, high_kw)
            )
        return lowest_kw, high_kw, highest_kw

    def _can_hold(self, peak: Charge, level_kw: float) -> bool:
        """With all the batteries as one, which is full when the charge's time begins."""
        stores, own = self._site.units.stores, slice(len(self._site.stores.batteries))
        span = slice(peak.periods[0], peak.periods[-1] + 1)
        above_kw = np.full(span.stop - span.start, -np.inf)
        above_kw[peak.periods - span.start] = self._net_kw[peak.periods] - level_kw
        if (above_kw > stores.max_discharge_kw[span, own].sum(axis=1)).any():
            return False
        given = np.maximum(above_kw, -stores.max_charge_kw[span, own].sum(axis=1)).cumsum()
        depth = given - np.minimum.accumulate(np.minimum(given, 0))
        usable = (stores.soc_max[span] - self._site.stores.standing.soc_min[span]).mean(axis=0)
        return bool(depth.max() <= (usable / stores.soc_drop_per_kw)[own].sum())

    def usual_by_period_kw(self) -> FloatArray:
        return np.append(self.usual_kw, np.inf)[self.active].min(axis=1, initial=np.inf)

    def encode(self, exchange_kw: FloatArray) -> FloatArray:
        low_kw, usual_kw, high_kw = self._levels_kw[..., 0]
        away_kw = np.array([exchange_kw[peak.periods].max() for peak in self._charges]) - usual_kw
        span_kw = np.where(away_kw < 0, usual_kw - low_kw, high_kw - usual_kw)
        return np.clip(0.5 + 0.5 * away_kw / np.maximum(span_kw, 1e-100), 0, 1)
