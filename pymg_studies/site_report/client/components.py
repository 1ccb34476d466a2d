"""A design's net present cost, by what causes it."""

import copy
from typing import Any

import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.sizing import finances
from pymg_problems.sizing.incentives.worth import owned_value
from pymg_problems.sizing.problem import SizingProblem

_KINDS = ("pv", "wind", "batteries", "generators")
_KINDS_WITH_SIZES = ("boilers", "heat_pumps", "heat_stores", "hydrogen")


def present_costs(problem: SizingProblem, x: FloatArray) -> pd.DataFrame:
    """A row for each option, the grid bill and any rest. A column for each part of a cash flow."""
    economy, site, outcome = problem._economy, problem.site, problem._outcome(problem._design(x))
    # Their running costs are known only as one sum, which goes to the rest.
    outcome = outcome._replace(operation=outcome.operation._replace(coupled=None))
    kinds = _KINDS + _KINDS_WITH_SIZES

    def worth(flows: pd.DataFrame) -> pd.Series:
        return 0.0 - flows.div((1 + site.interest_rate) ** flows.index, axis=0).sum()

    def with_only(*units: Any) -> pd.Series:
        part, names = copy.copy(economy), [unit.name for unit in units]
        kept = {kind: tuple(u for u in getattr(site, kind) if u.name in names) for kind in kinds}
        part.site, part.incentives = site.model_copy(update=kept), copy.copy(economy.incentives)
        part.incentives.units = [unit for unit in economy.incentives.units if unit.name in names]
        part.owned_capital = sum(owned_value(unit, unit.prices()[0]) for unit in part.site._options)
        return worth(finances.payments(part, *outcome, 0.0))

    grid, options = with_only(), [unit for kind in kinds for unit in getattr(site, kind)]
    rows = [with_only(unit).sub(grid, fill_value=0) for unit in options]
    table = pd.DataFrame([*rows, grid], [*(unit.name for unit in options), "Grid bill"]).fillna(0)
    whole = worth(problem.cash_flows(x).loc[:, :"total"].drop(columns="total"))
    rest = whole.sub(table.sum(), fill_value=0)
    rest.name = "Boiler fuel and the rest" if site.boilers else "The grant and the rest"
    return pd.concat([table, rest.to_frame().T])[whole.index].fillna(0)
