"""What stored heat is worth, found backwards from the end, as a hydro plant's water values."""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.heat.kernel import HeatArrays

_FINER = 4  # Levels in the recursion for each that is kept.


def worth_of_heat(heat: HeatArrays, edges_kw: FloatArray, prices: FloatArray) -> FloatArray:
    """(periods, stretches): a kWh's worth at a period's end, from the floor to the ceiling.

    The arguments are one aim's offers, as in a `HeatMarket`. All tanks count as one. A kWh is worth
    the dearest heat that it can replace, now or later, so each step merges two merit orders.
    """
    sources, tanks, hours = slice(heat.first_tank), slice(heat.first_tank, None), heat.step_hours
    n_periods, _, n_stretches = prices.shape
    widths_kw = np.diff(edges_kw[:, sources]).reshape(n_periods, -1)
    prices = prices[:, sources].reshape(n_periods, -1)
    order = np.argsort(-prices, axis=1)
    widths_kw, prices = (np.take_along_axis(a, order, 1) for a in (widths_kw, prices))
    # The heat from the tanks at which each offer is replaced, the dearest first.
    given_kw = np.pad(widths_kw, [(0, 0), (1, 0)]).cumsum(axis=1)
    given_kw += (heat.demand_kw - edges_kw[:, sources, -1].sum(axis=1))[:, None]
    ends_kw = (kw[:, tanks].sum(axis=1, keepdims=True) for kw in (heat.lower_kw, heat.upper_kw))
    given_kwh = hours * given_kw.clip(*ends_kw)
    widths_kwh = np.diff(given_kwh)

    kept = np.average(heat.kept[tanks], weights=heat.most_kwh[:, tanks].max(axis=0) + 1e-100)
    floor_kwh, n_levels = heat.floor_kwh[:, tanks].sum(axis=1), _FINER * n_stretches
    step_kwh = np.maximum(heat.ceiling_kwh[:, tanks].sum(axis=1) - floor_kwh, 1e-9) / n_levels
    worth, levels = np.zeros((n_periods, n_levels)), np.arange(n_levels + 1)
    for period in range(n_periods - 1, 0, -1):
        merged = np.append(worth[period], prices[period])
        order = np.argsort(-merged)
        kwh = np.append(np.full(n_levels, step_kwh[period]), widths_kwh[period])[order]
        held_kwh = np.append(0, kwh.cumsum()) + floor_kwh[period] + given_kwh[period, 0]
        before_kwh = kept * (floor_kwh[period - 1] + levels * step_kwh[period - 1])
        saved = np.interp(before_kwh, held_kwh, np.append(0, (kwh * merged[order]).cumsum()))
        worth[period - 1] = np.diff(saved) / step_kwh[period - 1]
    worth = np.maximum.accumulate(worth[:, ::-1], axis=1)[:, ::-1]
    return worth.reshape(n_periods, n_stretches, _FINER).mean(axis=2)
