"""Build a site's market, so that the middle of the box is a sensible schedule.

The guide's prices come first. A few rehearsals, which clear the horizon with no signals, then set
the size of a bid and the worth of stored energy.
"""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.dispatch.compact.choice import Steered
from pymg_problems.dispatch.compact.clearing import clear_periods
from pymg_problems.dispatch.compact.guide import MOST_LEANING, Guide
from pymg_problems.dispatch.compact.market import NO_SIGNAL, Market, make_work
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.units import Units
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.storage.limits import with_lookahead

_LEAST_SPREAD, _MOST_PRICE = 0.2, 8.0  # Of the usual price.
_PULL, _FULL_LAG = 60.0, 0.09  # Of the spread of prices; of a generator's range.
_BLIND_PULL = 8.0
_HALVINGS, _NEAR_ENOUGH = 8, 0.01  # Of a battery's capacity.


def make_market(
    site: Site,
    guide: Guide,
    pools: list[Steered],
    state_signal: IntArray,
    band_signal: IntArray,
    exchange_kw: FloatArray,
    peaks: Peaks,
    is_blind: bool,
) -> Market:
    """`is_blind` is whether something that the clearing cannot price matters."""
    units, n_units = site.units, len(site.parts) + 1
    bid_signal, leader = np.full(n_units, NO_SIGNAL), np.arange(n_units)
    bid_size, tilt = np.zeros(units.lower_kw.shape), np.zeros(n_units)
    for signal, (role, members) in enumerate(pools):
        bid_signal[members], leader[members] = signal, members[0]
        bid_size[:, members], tilt[members] = role.bid_size, role.tilt
    range_kw = units.upper_kw - units.lower_kw
    leaning = np.zeros((len(guide.aims), *range_kw.shape))
    leaning[..., : site.stores.stop] = [site.stores.worth(row) for row in guide.prices]
    cheapest_first = np.argsort(site.generators.average_price(guide.weights.mean(axis=0)))
    spread = max(_LEAST_SPREAD * guide.usual_price, guide.prices.std(axis=1).max())
    copies = np.bincount(leader, minlength=n_units).astype(float)
    market = Market(
        bid_signal=bid_signal,
        bid_size=bid_size,
        tilt=tilt * spread,
        per_range=np.divide(1, range_kw, out=np.zeros_like(range_kw), where=range_kw > 0),
        leader=leader.astype(np.uint32),
        copies=copies,
        group_copies=np.pad(units.groups.member, [(0, 0), (0, 1)]) * copies,
        state_signal=state_signal,
        start_order=cheapest_first[units.generators.can_stop[cheapest_first]],
        exchange_kw=exchange_kw,
        surcharge=peaks.surcharge,
        active_peaks=peaks.active,
        usual_peaks_kw=peaks.usual_kw.copy(),
        weights=guide.weights,
        leaning=np.concatenate([leaning, guide.states], axis=2),
        scale_kw=site.scale_kw,
        band_signal=band_signal,
    )
    # The guide ignores ramps, which can make prices swing far more.
    most = _MOST_PRICE * guide.usual_price
    swings = [
        np.clip(_rehearse(site, units, market, aim)[1], -most, most).std()
        for aim in range(len(guide.aims))
    ]
    spread = max(spread, *swings)
    # A unit far inside or outside the merit order needs a larger bid to move it.
    market = market._replace(bid_size=bid_size * spread + guide.rents, tilt=tilt * spread)
    if is_blind:
        _stiffen(site, guide, market, spread)
    if site.generators.is_ramp_limited().any():
        _pace_generators(site, guide, market, spread)
    for aim in range(len(guide.aims) if site.generators.has_cap().any() else 0):
        _ration(site, market, aim, guide.usual_price)
    for aim in range(len(guide.aims) if site.stores.batteries else 0):
        _balance_stores(site, market, aim, spread)
    return market


def _rehearse(site: Site, units: Units, market: Market, aim: int) -> tuple[Schedules, FloatArray]:
    """The schedule and its prices, for one aim and no signals."""
    n_periods, plan = site.timeline.n_periods, site.empty_schedules(1)
    n_signals = 1 + max(market.bid_signal.max(), market.state_signal.max(), *market.band_signal)
    shares, prices = np.eye(len(market.weights))[:, [aim]].copy(), np.empty(n_periods)
    signals, losses_kw = np.zeros((n_periods, n_signals, 1)), np.zeros((1, n_periods))
    peaks_kw, rows, work = market.usual_peaks_kw[:, None].copy(), np.arange(1), make_work(market)
    clear_periods(units, market, signals, shares, peaks_kw, losses_kw, rows, work, plan, prices)
    return plan, prices


def _pull(
    site: Site, market: Market, units: slice, target_kw: FloatArray, firmness: FloatArray
) -> None:
    """Tilt the units' offers about `target_kw`, where they stay at their own costs."""
    place = (target_kw - site.units.lower_kw[:, units]) * market.per_range[:, units] - 0.5
    market.tilt[units] += firmness
    market.leaning[..., units] += firmness * place


def _stiffen(site: Site, guide: Guide, market: Market, spread: float) -> None:
    """Where prices say little, a signal should set a unit's power rather than its price."""
    stores, firmness = site.stores.stop, _BLIND_PULL * (spread + guide.rents.max(axis=0))
    firmness *= market.bid_signal[:-1] >= 0
    market.bid_size[:] = (market.bid_size + firmness) / 2
    market.tilt[:stores] += firmness[:stores] / 2
    others = slice(stores, len(site.parts))
    _pull(site, market, others, guide.power_kw[..., others], firmness[others])


def _pace_generators(site: Site, guide: Guide, market: Market, spread: float) -> None:
    """Pull each towards the guide's power, smoothed to its ramps, the more the slower it is."""
    slow = slice(site.generators.first, site.generators.stop)
    wanted_kw = guide.power_kw[..., slow]
    paced_kw = np.array([site.generators.within_ramps(row) for row in wanted_kw])
    lag = (abs(paced_kw - wanted_kw) * market.per_range[:, slow]).mean(axis=(0, 1))
    paced_kw[:, :-1] = paced_kw[:, 1:]  # A unit follows with a delay, so it aims a period ahead.
    _pull(site, market, slow, paced_kw, _PULL * spread * np.minimum(lag / _FULL_LAG, 1) ** 4)


def _ration(site: Site, market: Market, aim: int, usual_price: float) -> None:
    """Make each capped generator so dear that it keeps its caps of its own accord."""
    generators, n_units = site.generators, len(site.parts)
    bids = market.leaning[aim, :, generators.first : generators.stop]
    states = market.leaning[aim, :, n_units : n_units + len(generators.units)]
    uncapped, levels = (
        site.units._replace(generators=generators.uncapped()),
        np.arctanh(states / MOST_LEANING * 0.999),
    )
    first_bids, has_cap = bids.copy(), generators.has_cap()
    low, high = np.zeros(len(has_cap)), 1.0 * has_cap

    def breaks_a_cap(share: FloatArray) -> BoolArray:
        dearer = share / (1.01 - share) / 4  # Of the usual price.
        bids[:] = first_bids - usual_price * dearer * generators.has_fuel_cap()
        states[:, has_cap] = MOST_LEANING * np.tanh(levels - 2 * dearer)[:, has_cap]
        plan = _rehearse(site, uncapped, market, aim)[0]
        return generators.breaks_a_cap(plan.power_kw[0], plan.on[0])

    high *= breaks_a_cap(low)
    for _ in range(_HALVINGS if high.any() else 0):
        middle = (low + high) / 2
        low, high = np.where(breaks_a_cap(middle), [middle, high], [low, middle])
    breaks_a_cap(high)


def _balance_stores(site: Site, market: Market, aim: int, spread: float) -> None:
    """Shift the worth of stored energy until each battery ends where it must, of its own accord."""
    stores, worth = site.units.stores, market.leaning[aim, :, : site.stores.stop]
    unforced = site.units._replace(stores=with_lookahead(site.stores.standing))
    step = spread * site.stores.nearness_of_the_end()
    for _ in range(_HALVINGS):
        left = _rehearse(site, unforced, market, aim)[0].soc[0, -1] - stores.soc_min[-1]
        worth -= np.sign(left) * (abs(left) > _NEAR_ENOUGH) * step
        step /= 2
