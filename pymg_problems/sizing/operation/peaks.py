"""Choose each demand charge's peak, by Benders' decomposition into months.

Given a cap on import for each charge, a year is the battery's kernel with one more offer: power
above the cap, at the charge's whole price. Its dual solution bounds each month's cost from below,
as a plane in the month's caps and the energy stored at its two ends. The lowest point of the planes
so far gives the next caps, and a bound that says when to stop.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.lanes import WIDTH, slots
from pymg_problems.sizing.operation import cuts, store, values
from pymg_problems.sizing.operation.offers import UNSERVED, Offers, Resources

_GAP = 1e-6  # Of the demand charges with no battery.
_MOST_ROUNDS = 80


class DemandCharges(NamedTuple):
    prices: FloatArray
    """For each charge: a kW of its peak, in each year of the project."""
    month_starts: IntArray
    """With the horizon's end."""
    window_charges: IntArray
    """(windows, most): the charges on each, padded with the number of charges."""
    window_month: IntArray
    month_charges: IntArray
    """(months, most), padded likewise."""


def _master(
    columns: IntArray, lower: FloatArray, upper: FloatArray, cost: FloatArray
) -> cuts.Master:
    size, columns = lower.shape[1], np.tile(columns, (_MOST_ROUNDS, 1))
    return cuts.Master(
        point=lower.copy(),
        lower=lower,
        upper=upper,
        multipliers=cost.copy(),
        edges=np.tile(np.eye(size), (WIDTH, 1, 1)),
        rows=np.empty((WIDTH, *columns.shape)),
        floors=np.empty((WIDTH, len(columns))),
        columns=columns,
        along=np.empty(size),
    )


class CapSearch:
    """Its variables are the caps, a blank, the energy between months, and each month's cost.

    Arrays have a design on their last axis, and the master sees them scaled to about one.
    """

    def __init__(
        self,
        peaks: DemandCharges,
        offers: Offers,
        supply: Resources,
        bank: store.Bank,
        curve: store.CostCurve,
    ) -> None:
        self._peaks, self._supply = peaks, supply
        self._year = (offers, supply, bank, curve)
        self._room, self._initial = bank.sizes[store.ROOM], bank.sizes[store.INITIAL]
        n_months = len(peaks.month_charges)
        self._months, self._savings = slots(3 * n_months), slots(len(peaks.window_month))
        ends = len(peaks.prices) + 1 + np.arange(n_months)
        self._columns = np.column_stack([peaks.month_charges, ends, ends + 1, ends + n_months + 1])

    def _set_caps(self, caps_kw: FloatArray) -> IntArray:
        """Gives the charge whose cap holds in each window."""
        charges = self._peaks.window_charges
        each_kw = np.vstack([caps_kw, np.full(WIDTH, np.inf)])[charges]
        self._supply.cap_kw[:] = each_kw.min(axis=1)
        return np.take_along_axis(charges, each_kw.argmin(axis=1), axis=1)

    def _planes(self, caps_kw: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The cost at these caps, and for each month `its cost + slopes @ variables >= floor`."""
        peaks, holding = self._peaks, self._set_caps(caps_kw)
        store.merger_for(self._year[2])(*self._year, True, slots(1))
        values.read_values(*self._year, peaks.month_starts, self._months, self._savings)
        bound, first, last = self._months[0::3], self._months[1::3], self._months[2::3]
        savings = np.zeros((len(bound), len(caps_kw) + 1, WIDTH))
        np.add.at(savings, (peaks.window_month[:, None], holding, np.arange(WIDTH)), self._savings)
        floors = bound + (savings[:, :-1] * caps_kw).sum(axis=1)
        own = savings[np.arange(len(bound))[:, None], peaks.month_charges]
        slopes = np.concatenate([own, first[:, None], -last[:, None]], axis=1)
        rise = np.vstack([first[1:], np.zeros(WIDTH)]) - last
        cost = (bound - self._room * np.maximum(rise, 0)).sum(axis=0) - first[0] * self._initial
        return cost + (peaks.prices[:, None] * caps_kw).sum(axis=0), slopes, floors

    def run(self, bare_kw: FloatArray, least_kw: FloatArray) -> None:
        """Leave the best caps in the supply.

        `bare_kw` is each peak with no help from battery or generators, and `least_kw` with all.
        """
        peaks, n_caps, n_months = self._peaks, len(bare_kw), len(self._peaks.month_charges)
        prices, lower = peaks.prices[:, None], np.zeros((n_caps + 2 * n_months + 2, WIDTH))
        upper = np.full_like(lower, np.inf)
        lower[:n_caps], upper[:n_caps] = least_kw, self._supply.offered_kw[UNSERVED]
        upper[n_caps], upper[n_caps + 1 : -n_months] = 0.0, self._room
        lower[n_caps + 1] = upper[n_caps + 1] = self._initial
        unit_kw = np.maximum(bare_kw.max(axis=0), 1e-3 * self._supply.offered_kw[UNSERVED])
        money = unit_kw * prices.sum()
        scale = np.tile(unit_kw, (len(lower), 1))
        scale[-n_months:] = money
        cost = np.zeros_like(lower)
        cost[:n_caps], cost[-n_months:] = prices, 1.0

        caps_kw = np.maximum((bare_kw + least_kw) / 2, 0.85 * bare_kw)
        best_kw, best, is_open = caps_kw, np.full(WIDTH, np.inf), np.ones(WIDTH, dtype=bool)
        for turn in range(_MOST_ROUNDS):
            found, slopes, floors = self._planes(caps_kw)
            if turn == 0:
                ends = [slopes * side[self._columns[:, :-1]] for side in (lower, upper)]
                lower[-n_months:] = floors - np.maximum(*ends).sum(axis=1)
                scaled = (lower / scale, upper / scale, cost * scale / money)
                master = _master(self._columns, *(np.ascontiguousarray(a.T) for a in scaled))
            is_better = is_open & (found < best)
            best_kw, best = np.where(is_better, caps_kw, best_kw), np.where(is_better, found, best)
            new = slice(turn * n_months, (turn + 1) * n_months)
            master.rows[:, new, :-1] = (slopes * (unit_kw / money)).transpose(2, 0, 1)
            master.rows[:, new, -1], master.floors[:, new] = 1.0, (floors / money).T
            cuts.resolve(master, np.flatnonzero(is_open), new.stop)
            point = np.ascontiguousarray(master.point.T) * scale
            proposed_kw = np.clip(point[:n_caps], lower[:n_caps], upper[:n_caps])
            is_open &= best - (cost * point).sum(axis=0) > _GAP * money
            is_open &= (abs(proposed_kw - caps_kw) > 1e-9 * unit_kw).any(axis=0)
            if not is_open.any():
                break
            caps_kw = proposed_kw
        self._set_caps(best_kw)
