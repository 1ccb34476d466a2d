"""Incentives in the linear program."""

import math
from collections.abc import Callable

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.builder import LinearModel, Terms
from pymg_problems.sizing.incentives.worth import Incentives, amounts_of, owned_value
from pymg_problems.sizing.options import Option, Price


def worth_of(
    incentives: Incentives,
    unit: Option,
    model: LinearModel,
    priced: Callable[[Price], Terms],
    one: int,
) -> Terms:
    """The present value. Each capped amount is a column: paid <= the amount, and paid <= cap."""
    paid = iter(model.columns(-np.inf, np.full(len(unit.grants) + 1, np.inf)))
    columns = np.arange(len(model.cost))

    def value_of(price: Price) -> FloatArray:
        return model.dense([*priced(price), (one, -owned_value(unit, price))])

    def capped(amount: FloatArray, cap: float) -> FloatArray:
        column = next(paid)
        model.upper[column] = cap
        least = -np.inf if cap < math.inf else 0.0
        model.require(least, [(column, 1.0), (columns, -amount)], 0, summed=True)
        return model.dense([(column, 1.0)])

    return [
        (columns, incentives.present_values(unit) @ np.array(amounts_of(unit, value_of, capped)))
    ]
