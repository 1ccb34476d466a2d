"""A tariff's `Settlement`, in the exact models of dispatch and sizing."""

from typing import Any

import numpy as np

from pymg_problems.core.arrays import IntArray
from pymg_problems.numeric.builder import LinearModel, Terms
from pymg_problems.parts.grid.tiers import add_tiers
from pymg_problems.parts.tariff.billing import PAID_OUT, Billing, Settlement


def _extremes(model: LinearModel, terms: Terms) -> tuple[float, float]:
    factors = model.dense(terms)
    used = np.flatnonzero(factors)
    ends = factors[used] * np.array([model.lower[used], model.upper[used]])
    return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())


def _sides(model: LinearModel, terms: Terms, constant: float, is_exclusive: bool) -> IntArray:
    """above - below = constant + Σ terms. With `is_exclusive`, one of the two is zero."""
    least, most = _extremes(model, terms)
    sides = model.columns(0, np.maximum([constant + most, -constant - least], 0))
    model.require(-constant, [*terms, (sides, [-1.0, 1.0])], -constant, summed=True)
    if is_exclusive and model.upper[sides].all():
        model.forbid_both(sides[:1], sides[1:])
    return sides


def _add_accounts(
    model: LinearModel, billing: Billing, settlement: Settlement, buy: IntArray, sell: IntArray
) -> tuple[list[Terms], Terms]:
    """billed - credit = reached + hours · Σ (buy - sell) - Σ credits carried in

    Gives each month's cost of the billed kWh, and what is paid out. A binary keeps the model from
    paying now to keep a credit, where that could be worth more than the price.
    """
    accounts, hours = settlement.accounts, billing.step_hours
    extras = [0.0, *(price for charge in settlement.volumes for price in charge.prices)]
    worth = [0.0] * len(accounts)
    for index, account in reversed(list(enumerate(accounts))):
        later = account.carried_to
        is_paid = later == PAID_OUT
        worth[index] = (
            account.sell_price
            if is_paid
            else max(worth[later], accounts[later].buy_price + max(extras))
        )
    months: list[Terms] = [[] for _ in range(settlement.month[-1] + 1)]
    carried: list[Terms] = [[] for _ in accounts]
    paid_out: Terms = []
    for index, account in enumerate(accounts):
        net = [(buy[account.periods], hours), (sell[account.periods], -hours), *carried[index]]
        least_price = account.buy_price + min(extras) * account.is_billed
        least_price = min(least_price, 0.0) if settlement.has_minimum else least_price
        billed, credit = _sides(model, net, account.reached_kwh, worth[index] > least_price)
        months[account.month] += [(billed, account.buy_price)] * account.is_billed
        if account.carried_to == PAID_OUT:
            paid_out.append((credit, -account.sell_price))
        else:
            carried[account.carried_to].append((credit, -1.0))
    for charge in settlement.volumes:
        own = months[settlement.month[charge.periods[0]]]
        kwh = [(billed, 1.0) for billed, _ in own]
        fills = add_tiers(model, charge, _extremes(model, kwh)[1])
        model.require(0, [*kwh, (fills, -1.0)], 0, summed=True)
        own.append((fills, charge.prices))
    return months, paid_out


def _add_ratchets(
    model: LinearModel, settlement: Settlement, buy: IntArray, fills: list[IntArray]
) -> None:
    """highest[m] >= buy in month m, and Σ fill >= share[m] · highest[m]"""
    most_kw = [model.upper[buy[periods]].max() for periods in settlement.periods_by_month]
    highest = model.columns(0, most_kw)
    model.require(0, [(highest[settlement.month], 1.0), (buy, -1.0)], np.inf)
    for index, shares in settlement.ratchets:
        then = np.flatnonzero(shares)
        held: Terms = [(tier, 1.0) for tier in fills[index]]
        model.require(0, [(highest[then], -shares[then]), *held], np.inf)


def _add_minimum(
    model: LinearModel, settlement: Settlement, bills: list[Terms], constants: Any
) -> Terms:
    """paid - credit = a month's bill, and paid + top-up >= the minimum. Gives the top-ups."""
    paid = np.array([_sides(model, *one, True)[0] for one in zip(bills, constants, strict=True)])
    least = np.zeros(len(bills)) + (settlement.least_a_month or 0.0)
    top_up = model.columns(0, least)
    model.require(least, [(paid, 1.0), (top_up, 1.0)], np.inf)
    found: Terms = [(top_up, 1.0)]
    for months, amount in settlement.least_a_year:
        found.append((model.columns(0, [amount]), 1.0))
        in_year = [(paid[months], 1.0), (top_up[months], 1.0), found[-1]]
        model.require(amount, in_year, np.inf, summed=True)
    return found


def add_settlement(
    model: LinearModel, billing: Billing, buy: IntArray, sell: IntArray, fills: list[IntArray]
) -> tuple[Terms, float]:
    """`fills` are those of `add_charges`. Gives what it adds to the cost: terms, and a constant."""
    if not (settlement := billing.settlement):
        return [], 0.0
    hours, by_month = billing.step_hours, settlement.periods_by_month
    prices = (buy, hours * billing.buy_price), (sell, -hours * billing.sell_price)
    bills: list[Terms] = [[(kw[p], price[p]) for kw, price in prices] for p in by_month]
    constants = np.bincount(settlement.month, billing.fixed_cost).astype(float)
    cost: Terms = []
    constant = 0.0
    if settlement.accounts:
        bills, paid_out = _add_accounts(model, billing, settlement, buy, sell)
        cost = [*(term for bill in bills for term in bill), *paid_out]
        cost += [(kw, -price) for kw, price in prices]
        netted, tiers, paid = settlement.netted(np.zeros(len(buy)))  # Before the horizon.
        constants, constant = constants - netted - tiers, (paid - netted - tiers).sum()
    if settlement.ratchets:
        _add_ratchets(model, settlement, buy, fills)
    if settlement.has_minimum:
        for index, (charge, tiers_of) in enumerate(
            zip((*billing.peaks, *billing.volumes), fills, strict=True)
        ):
            month = settlement.month[charge.periods[-1]]
            bills[month].append((tiers_of, charge.prices))
            constants[month] -= charge.cost_of(charge.reached) * (index >= len(billing.peaks))
        cost += _add_minimum(model, settlement, bills, constants)
    return cost, constant
