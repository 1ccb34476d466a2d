"""The grid link in the exact model."""

import casadi
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.numeric.program import Program
from pymg_problems.parts.grid.link import Link
from pymg_problems.parts.grid.settling import add_settlement
from pymg_problems.parts.grid.tiers import add_charges
from pymg_problems.parts.terms import Terms, Variant, include, times, total


def add(program: Program, link: Link, reach_kw: FloatArray, variant: Variant) -> Terms:
    """The exchange is buy - sell, and costs hours · (buy_price · buy - sell_price · sell).

    If exclusive: buy <= import_kw · buying, and sell <= export_kw · (1 - buying).
    `reach_kw` is more than any schedule exchanges in each period. It bounds the model.
    """
    grid, shape = link.arrays, (link.timeline.n_periods, 1)
    import_kw = np.minimum(reach_kw, grid.max_import_kw)[:, None]
    export_kw = np.minimum(reach_kw, grid.max_export_kw)[:, None]
    # A limit below zero one way is a duty the other way.
    least_bought = np.maximum(-grid.max_export_kw, 0)[:, None]
    least_sold = np.maximum(-grid.max_import_kw, 0)[:, None]
    import_kw, export_kw = np.maximum(import_kw, least_bought), np.maximum(export_kw, least_sold)
    buy = program.variable("buy", shape, least_bought, import_kw)
    sell = program.variable("sell", shape, least_sold, export_kw)
    if variant.exclusive:
        buying = program.variable("buying", shape, 0, 1, integer=True)
        program.require(-np.inf, buy - times(buying, import_kw), 0)
        program.require(-np.inf, sell + times(buying, export_kw), export_kw)
    an_hour = total(buy, grid.buy_price[:, None]) - total(sell, grid.sell_price[:, None])
    hours = link.timeline.step_hours
    cost = an_hour * hours + link.billing.fixed_cost.sum()
    charges, billing = LinearModel(), link.billing
    paid = sum(tiers.cost_of(tiers.reached) for tiers in billing.volumes)
    bought = charges.columns(0, import_kw[:, 0])
    if billing.settlement:
        sold = charges.columns(0, export_kw[:, 0])
        fills = add_charges(charges, billing, bought)
        terms, constant = add_settlement(charges, billing, bought, sold, fills)
        charges.cost += charges.dense(terms)
        both = casadi.vertcat(buy, sell)
        cost += include(program, charges, both, "fills", "settled") + constant - paid
        cost += total(both, charges.cost[: both.numel(), None])
    elif add_charges(charges, billing, bought):
        cost += include(program, charges, buy, "fills", "tier") - paid
    return Terms(buy - sell, cost, total(buy, grid.co2_kg_per_kwh[:, None]) * hours)
