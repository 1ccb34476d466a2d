"""A tariff's demand charges and tiers in the kernels.

Each is booked as it accrues: a demand charge in the periods that raise the peak.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.parts.fleet import each
from pymg_problems.parts.tariff.billing import Billing


class ChargeArrays(NamedTuple):
    """The peaks come first, and then the volumes."""

    n_peaks: int
    reached: FloatArray
    first: IntArray
    """Where each one's periods begin in `periods`, and where the last one's end."""
    periods: IntArray
    starts: FloatArray
    """(charges, tiers + 1), filled up with infinity."""
    prices: FloatArray


def charge_arrays(billing: Billing) -> ChargeArrays:
    charges = [*billing.peaks, *billing.volumes]
    shape = (len(charges), max((len(charge.starts) for charge in charges), default=0) + 1)
    starts, prices = np.full(shape, np.inf), np.zeros(shape)
    for row, charge in enumerate(charges):
        starts[row, : len(charge.starts)], prices[row, : len(charge.prices)] = charge[3:5]
    return ChargeArrays(
        len(billing.peaks),
        each(charges, "reached"),
        np.cumsum([0, *(len(charge.periods) for charge in charges)]),
        np.concatenate([np.empty(0, int), *(charge.periods for charge in charges)]),
        starts,
        prices,
    )


@inlined
def _cost_of(charges: ChargeArrays, index: int, quantity: float) -> float:
    cost, tier = 0.0, 0
    while quantity > charges.starts[index, tier]:
        top = min(quantity, charges.starts[index, tier + 1])
        cost += (top - charges.starts[index, tier]) * charges.prices[index, tier]
        tier += 1
    return cost


@kernel
def add_charges(
    charges: ChargeArrays,
    max_import_kw: FloatArray,
    hours: float,
    exchange_kw: FloatArray,
    cost: FloatArray,
) -> None:
    """The last two have shape (candidates, periods)."""
    for row in range(len(cost)):
        for index, reached in enumerate(charges.reached):
            is_peak = index < charges.n_peaks
            booked = 0.0 if is_peak else _cost_of(charges, index, reached)
            for place in range(charges.first[index], charges.first[index + 1]):
                period = charges.periods[place]
                bought_kw = max(min(exchange_kw[row, period], max_import_kw[period]), 0.0)
                reached = max(reached, bought_kw) if is_peak else reached + bought_kw * hours
                due = _cost_of(charges, index, reached)
                cost[row, period] += due - booked
                booked = due
