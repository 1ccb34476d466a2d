"""Demand charges and tiers of energy, in every exact model: dispatch, its windows and sizing."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.parts.tariff.billing import Billing, Charge


def add_charges(model: LinearModel, billing: Billing, buy: IntArray) -> list[IntArray]:
    """Each charge's quantity fills its tiers. Gives each charge's fills, which carry its prices.

    A peak:    Σ fill >= buy, in each of its periods
    A volume:  Σ fill = reached + hours · Σ buy
    Where a price falls, a tier waits for the one before, by a binary `open`:
               fill[k - 1] >= width[k - 1] · open[k], and fill[k] <= width[k] · open[k]
    """
    if not (charges := [*billing.peaks, *billing.volumes]):
        return []
    most = _quantities(billing, model.upper[buy])
    for index, shares in billing.settlement.ratchets if billing.settlement else ():
        most[index] = max(most[index], shares.max() * model.upper[buy].max())
    widths = np.concatenate([_fills(c, top) for c, top in zip(charges, most, strict=True)])
    least = np.concatenate([_fills(charge, charge.reached) for charge in charges])
    fills = model.columns(least, widths, np.concatenate([charge.prices for charge in charges]))
    own = np.split(fills, np.cumsum([len(charge.prices) for charge in charges])[:-1])
    for index, (charge, tiers) in enumerate(zip(charges, own, strict=True)):
        bought = buy[charge.periods]
        if index < len(billing.peaks):
            model.require(0, [(bought, -1.0), *((tier, 1.0) for tier in tiers)], np.inf)
        else:
            terms = [(bought, -billing.step_hours), (tiers, 1.0)]
            model.require(charge.reached, terms, charge.reached, summed=True)
    _keep_in_order(model, fills, np.flatnonzero(np.concatenate([*map(_waits, charges)])))
    return own


def add_tiers(model: LinearModel, charge: Charge, most: float) -> IntArray:
    """The fills alone, with no price and no quantity."""
    fills = model.columns(0, _fills(charge, most))
    _keep_in_order(model, fills, np.flatnonzero(_waits(charge)))
    return fills


def _keep_in_order(model: LinearModel, fills: IntArray, later: IntArray) -> None:
    if len(later):
        is_open, widths = model.columns(0, np.ones(len(later)), integer=True), model.upper[fills]
        model.require(0, [(fills[later - 1], 1.0), (is_open, -widths[later - 1])], np.inf)
        model.require(-np.inf, [(fills[later], 1.0), (is_open, -widths[later])], 0)


def _waits(charge: Charge) -> BoolArray:
    return (np.diff(charge.prices) < 0).any() & (np.arange(len(charge.prices)) > 0)


def _quantities(billing: Billing, bought_kw: FloatArray) -> list[float]:
    """The kW of each peak, and then the kWh of each volume."""
    return [max(peak.reached, bought_kw[peak.periods].max()) for peak in billing.peaks] + [
        c.reached + bought_kw[c.periods].sum() * billing.step_hours for c in billing.volumes
    ]


def _fills(charge: Charge, quantity: float) -> FloatArray:
    return np.clip(quantity - charge.starts, 0, np.diff(charge.starts, append=np.inf))


def ordered_tiers(billing: Billing) -> IntArray:
    """Among all charges' tiers, those that must wait until the one before is full.

    With a settlement, their binaries count among its own instead.
    """
    waits = map(_waits, () if billing.settlement else (*billing.peaks, *billing.volumes))
    return np.flatnonzero(np.concatenate([np.empty(0, bool), *waits]))


def tiers_open(billing: Billing, bought_kw: FloatArray) -> FloatArray:
    """The values of the binaries for a schedule."""
    charges = zip((*billing.peaks, *billing.volumes), _quantities(billing, bought_kw), strict=True)
    is_open = np.concatenate([[], *(quantity > charge.starts for charge, quantity in charges)])
    return 1.0 * is_open[ordered_tiers(billing), None]
