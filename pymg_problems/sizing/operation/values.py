"""What stored energy and a higher cap on import are worth: the dual of the battery's year."""

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import Lanes, if_less, larger, load, smaller, splat, store
from pymg_problems.sizing.operation.offers import (
    IMPORT,
    IMPORT_OVER_CAP,
    LESS_EXPORT,
    Offers,
    Resources,
    open_period,
)
from pymg_problems.sizing.operation.store import ROOM, Bank, CostCurve, limits_kw


@inlined
def _price_of_power(
    offers: Offers,
    supply: Resources,
    period: int,
    wanted_kw: Lanes,
    charge_kw: Lanes,
    most_kw: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """The marginal offer's price at full discharge, with the battery idle, and at full charge."""
    low, idle, high = splat(-np.inf), splat(-np.inf), splat(-np.inf)
    start_kw = 0.0 - wanted_kw
    for place in range(offers.kinds.shape[1]):
        price = offers.prices[period, place]
        low = if_less(start_kw + most_kw, 0.0, price, low)
        idle = if_less(start_kw, 0.0, price, idle)
        high = if_less(start_kw, charge_kw, price, high)
        start_kw += load(supply.offered_kw, offers.kinds[period, place])
    cheapest = offers.prices[period, 0]
    return larger(low, cheapest), larger(idle, cheapest), larger(high, cheapest)


@kernel
def read_values(
    offers: Offers,
    supply: Resources,
    bank: Bank,
    curve: CostCurve,
    month_starts: IntArray,
    months: FloatArray,
    savings: FloatArray,
) -> None:
    """The dual solution, as a bound on each month's cost that holds for any caps.

    `months` takes three rows a month: the bound, and the value of energy in its first and last
    period. `savings` takes, for each window, what a kW more of its cap would save.
    """
    room, value, offered = load(bank.sizes, ROOM), splat(0.0), supply.offered_kw
    rate_in, rate_out = bank.charge_efficiency, 1 / bank.discharge_efficiency
    for window in range(len(savings)):
        store(savings, window, 0.0)
    for month in range(len(month_starts) - 2, -1, -1):
        bound, last = splat(0.0), month_starts[month + 1] - 1
        for period in range(last, month_starts[month] - 1, -1):
            later = value
            value = larger(value, load(curve.value_limits, 2 * period))
            value = smaller(value, load(curve.value_limits, 2 * period + 1))
            if period == last:
                store(months, 3 * month + 2, value)
            else:
                bound += room * smaller(value - later, 0.0)
            wanted_kw = open_period(offers, supply, period)
            charge_kw, most_kw = limits_kw(supply, bank, period, wanted_kw)
            low, idle, high = _price_of_power(offers, supply, period, wanted_kw, charge_kw, most_kw)
            price = smaller(larger(idle, value * rate_in), value * rate_out)
            price = smaller(larger(price, low), high)
            bound += price * wanted_kw - most_kw * larger(price - value * rate_out, 0.0)
            bound -= charge_kw * larger(value * rate_in - price, 0.0)
            saving = splat(0.0)
            for place in range(offers.kinds.shape[1]):
                kind, asked = offers.kinds[period, place], offers.prices[period, place]
                margin = larger(price - asked, 0.0)
                bound -= margin * load(offered, kind)
                if kind == IMPORT:
                    saving += margin
                elif kind == IMPORT_OVER_CAP:
                    saving -= margin
                elif kind == LESS_EXPORT:
                    bound -= asked * load(offered, kind)
            saving = if_less(0.0, load(offered, IMPORT_OVER_CAP), saving, 0.0)
            window = offers.window[period]
            store(savings, window, load(savings, window) + saving)
        store(months, 3 * month, bound)
        store(months, 3 * month + 1, value)
