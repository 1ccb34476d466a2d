"""The compact form's kernel: signals to schedules, one period after another."""

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.compact.bands import aim, meet_load, offer_bands
from pymg_problems.dispatch.compact.groups import confine, find_lack
from pymg_problems.dispatch.compact.market import (
    ROUNDING,
    Market,
    Work,
    advance,
    begin,
    collect_offers,
    follow_heat,
    lean,
    net_kw,
    off_centre,
    set_windows,
    switch,
)
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    any_above,
    if_less,
    load,
    magnitude,
    smaller,
    splat,
    store,
)
from pymg_problems.parts.offers import set_prices
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.storage.nonlinear.snapping import pin

NEARLY_ONE = 1 + 1e-7  # A signal of 1 outbids any price that a site could hold.


@inlined
def _start_or_stop(units: Units, market: Market, period: int, work: Work, has_heat: bool) -> None:
    """Overrule the on/off states only where the period could not balance otherwise.

    Each loop ends once no lane needs it, unless `switch` must still undo the heat's windows.
    """
    load_kw, slack_kw = load(work.balance, 0), 10 * ROUNDING * market.scale_kw
    for index in market.start_order:
        if not (_run_if_needed(units, market, period, work, index, slack_kw) or has_heat):
            break
    for place in range(len(market.start_order) - 1, -1, -1):
        index = market.start_order[place]
        least_kw = load(work.low, units.generators.first + index)
        excess_kw = net_kw(units, market, work.low) - load_kw - slack_kw
        if not (any_above(excess_kw, 0.0) or has_heat):
            find_lack(units, market, period, work)
            if not any_above(load(work.spare, 0), slack_kw):
                break
        store(work.on, index, if_less(0.0, smaller(excess_kw, least_kw), 0.0, load(work.on, index)))
        switch(units.generators, period, work, index)
        _run_if_needed(units, market, period, work, index, slack_kw)


@inlined
def _run_if_needed(
    units: Units, market: Market, period: int, work: Work, index: int, slack_kw: float
) -> bool:
    """Gives whether any lane lacked power."""
    find_lack(units, market, period, work)
    store(work.on, index, if_less(slack_kw, load(work.spare, 0), 1.0, load(work.on, index)))
    switch(units.generators, period, work, index)
    return any_above(load(work.spare, 0), slack_kw)


@inlined
def steer(units: Units, market: Market, period: int, work: Work, start: int, count: int) -> None:
    """Lower each offer by its unit's bid, and tilt it, so that power follows the bid smoothly."""
    book = work.book
    for index in range(start, count):
        unit = book.unit[index]
        if market.bid_signal[unit] >= 0:
            signal = load(work.signals, market.bid_signal[unit])
            bid = market.bid_size[period, unit] * signal / (NEARLY_ONE - magnitude(signal))
            tilt = market.tilt[unit] + magnitude(bid)
            change = tilt * off_centre(units, market, period, unit, load(book.from_kw, index))
            change -= bid + load(work.leaning, unit) if unit >= units.generators.first else bid
            rise = tilt * load(book.width_kw, index) * market.per_range[period, unit]
            first, last = load(book.first_price, index), load(book.last_price, index)
            set_prices(book, index, first + change, last + change + rise)


@inlined
def _pin_stores(units: Units, market: Market, period: int, work: Work, count: int) -> bool:
    offers = work.book, count, market.copies
    return pin(units.stores, period, *offers, work.soc, work.power, work.low, work.high)


@inlined
def _write(
    units: Units, market: Market, work: Work, lane: int, plan: Schedules, row: int, period: int
) -> None:
    unmet_kw, changed = units.demand_kw[period], False
    for unit in range(plan.power_kw.shape[2]):
        power_kw = work.power[unit, lane]
        changed |= (
            not abs(plan.power_kw[row, period, unit] - power_kw) <= ROUNDING * market.scale_kw
        )
        plan.power_kw[row, period, unit] = power_kw
        unmet_kw -= power_kw
    if len(units.generators.losses):
        unmet_kw += work.lost[0, lane]
    plan.exchange_kw[row, period], plan.changed[row, period] = unmet_kw, changed
    for index in range(plan.soc.shape[2]):
        plan.soc[row, period, index] = work.soc[index, lane]
    for index in range(plan.on.shape[2]):
        plan.on[row, period, index] = work.on[index, lane]


@kernel
def clear_periods(
    units: Units,
    market: Market,
    signals: FloatArray,
    shares: FloatArray,
    peaks_kw: FloatArray,
    losses_kw: FloatArray,
    rows: IntArray,
    work: Work,
    plan: Schedules,
    prices: FloatArray,
) -> None:
    """Fill `rows` of `plan`, and `prices` with the last one's. `losses_kw` adds to the demand.

    `signals` has shape (periods, series, candidates). `shares` and `peaks_kw` have a row for each
    aim or demand charge.
    """
    n_states, link = len(market.state_signal), len(market.leader) - 1
    for first in range(0, len(rows), WIDTH):
        chunk = rows[first : first + WIDTH]
        _gather(shares, chunk, work.shares)
        _gather(peaks_kw, chunk, work.peaks)
        begin(units, market, work)
        for period in range(len(units.demand_kw)):
            _gather(signals[period], chunk, work.signals)
            lean(market, period, work)
            for lane, row in enumerate(chunk):
                work.balance[0, lane] = units.demand_kw[period] + losses_kw[row, period]
            for state in range(n_states):
                level = splat(1.0)
                if market.state_signal[state] >= 0:
                    level = load(work.signals, market.state_signal[state]) + load(
                        work.leaning, link + state
                    )
                store(work.on, state, if_less(0.0, level, 1.0, 0.0))
            set_windows(units, market, period, work)
            if plan.window_kw.shape[2]:
                follow_heat(units, plan.window_kw, chunk, period, work, True)
            _start_or_stop(units, market, period, work, plan.window_kw.shape[2] > 0)
            if plan.window_kw.shape[2]:
                follow_heat(units, plan.window_kw, chunk, period, work, False)
            count = collect_offers(units, market, period, work)
            steer(units, market, period, work, 0, count)
            if len(units.generators.curves):
                aim(units, market, work, count)
                start, count = offer_bands(units, market, period, work, count, True)
                steer(units, market, period, work, start, count)
            for group in range(len(market.group_copies)):
                confine(units, market, period, work, count, group)
            load_kw = load(work.balance, 0)
            meet_load(units, market, work, count)
            if units.stores.rules.shape[1] and _pin_stores(units, market, period, work, count):
                store(work.balance, 0, load_kw)
                meet_load(units, market, work, count)
            advance(units, market, period, work)
            prices[period] = work.balance[0, len(chunk) - 1]
            for lane, row in enumerate(chunk):
                _write(units, market, work, lane, plan, row, period)


@inlined
def _gather(values: FloatArray, rows: IntArray, storage: FloatArray) -> None:
    for slot in range(len(values)):
        for lane, row in enumerate(rows):
            storage[slot, lane] = values[slot, row]
