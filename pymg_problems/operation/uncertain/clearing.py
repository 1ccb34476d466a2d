"""The kernel that clears what a plan leaves open in one scenario. Each lane is a candidate."""

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.dispatch.compact.bands import aim, meet_load, offer_bands
from pymg_problems.dispatch.compact.groups import confine
from pymg_problems.dispatch.compact.market import ROUNDING, Market, Work, collect_offers
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import WIDTH, if_less, load, magnitude, store
from pymg_problems.parts.offers import set_prices
from pymg_problems.parts.schedules import Schedules, within_window
from pymg_problems.parts.storage.kernel import soc_before

_TILT = 1e-7  # Of the price, over the peak load.
_TURNS = 3  # Each moves the generators' bands to where the last one ended.


@kernel
def clear_cells(
    units: Units,
    market: Market,
    held_kw: FloatArray,
    sells: FloatArray,
    peaks_kw: FloatArray,
    tier_prices: FloatArray,
    losses_kw: FloatArray,
    is_due: BoolArray,
    rows: IntArray,
    work: Work,
    plan: Schedules,
    prices: FloatArray,
) -> None:
    """Fill the due cells of `plan`, which has its states, and of `prices`.

    A cell is a candidate's period. `held_kw` is NaN where a unit is free, and the units without
    `market.copies` are always held. `peaks_kw` has a row a candidate. `tier_prices` is added to
    the price of each cell's import, and is empty without tiers. `rows` is scratch.
    """
    n_units, n_generators = held_kw.shape[2], plan.on.shape[2]
    for period in range(len(units.demand_kw)):
        n_due = 0
        for row in range(len(is_due)):
            rows[n_due] = row
            n_due += is_due[row, period]
        for first in range(0, n_due, WIDTH):
            chunk = rows[first : min(first + WIDTH, n_due)]
            for turn in range(_TURNS if len(units.generators.curves) else 1):
                for lane, row in enumerate(chunk):
                    load_kw = units.demand_kw[period] + losses_kw[row, period]
                    for unit in range(n_units):
                        low_kw, high_kw = _window_kw(units, plan, held_kw, row, period, unit)
                        work.low[unit, lane], work.high[unit, lane] = low_kw, high_kw
                        load_kw -= (1 - market.copies[unit]) * low_kw
                    work.balance[0, lane] = load_kw
                    work.low[n_units, lane] = market.exchange_kw[period, 0]
                    work.high[n_units, lane] = market.exchange_kw[period, 1]
                    for index in range(n_generators):
                        work.on[index, lane] = plan.on[row, period, index]
                    for index in range(plan.soc.shape[2] if units.groups.backing.shape[1] else 0):
                        work.soc[index, lane] = soc_before(units.stores, plan, row, period, index)
                    work.on[n_generators, lane] = sells[row, period]
                    for index in range(peaks_kw.shape[1]):
                        work.peaks[index, lane] = peaks_kw[row, index]
                    if tier_prices.size:
                        work.asked[0, lane] = tier_prices[row, period]
                count = collect_offers(units, market, period, work)
                if tier_prices.size:
                    _add_tier_price(market, work, count)
                if len(units.generators.curves):
                    if turn == 0:
                        aim(units, market, work, count)
                    for unit in range(n_units if turn else 0):
                        store(work.aim, unit, load(work.power, unit))
                    count = offer_bands(units, market, period, work, count, True)[1]
                for group in range(len(market.group_copies)):
                    confine(units, market, period, work, count, group)
                meet_load(units, market, work, count)
            for lane, row in enumerate(chunk):
                unmet_kw, changed = units.demand_kw[period], plan.changed[row, period]
                for unit in range(n_units):
                    power_kw = min(work.power[unit, lane], work.high[unit, lane])
                    moved_kw = abs(plan.power_kw[row, period, unit] - power_kw)
                    changed |= not moved_kw <= ROUNDING * market.scale_kw
                    plan.power_kw[row, period, unit] = power_kw
                    unmet_kw -= power_kw
                if len(units.generators.losses):
                    unmet_kw += work.lost[0, lane]
                plan.exchange_kw[row, period], plan.changed[row, period] = unmet_kw, changed
                prices[row, period] = work.balance[0, lane]


@inlined
def _add_tier_price(market: Market, work: Work, count: int) -> None:
    """The offers are also tilted, so that the import follows the price without jumps."""
    book = work.book
    for index in range(count):
        if book.unit[index] == len(market.leader) - 1:
            from_kw, price = load(book.from_kw, index), load(book.first_price, index)
            added = if_less(from_kw, 0.0, 0.0, load(work.asked, 0))
            slope = _TILT * (magnitude(price) + magnitude(added)) / market.scale_kw
            first = price + added + slope * from_kw
            set_prices(book, index, first, first + slope * load(book.width_kw, index))


@inlined
def _window_kw(
    units: Units, plan: Schedules, held_kw: FloatArray, row: int, period: int, unit: int
) -> tuple[float, float]:
    low_kw, high_kw = units.lower_kw[period, unit], units.upper_kw[period, unit]
    if units.generators.first <= unit < units.renewables.first:
        index = unit - units.generators.first
        on = plan.on[row, period, index]
        low_kw, high_kw = on * units.generators.min_kw[index], on * high_kw
    power_kw = held_kw[row, period, unit]
    if power_kw == power_kw:
        low_kw = high_kw = min(max(power_kw, low_kw), high_kw)
    elif plan.window_kw.shape[2]:
        return within_window(plan.window_kw, row, period, unit, low_kw, high_kw)
    return low_kw, high_kw
