"""The designs that a sizing report sets side by side, and the figures of the chosen one."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.tables import DEMAND, KINDS, SUPPLY
from pymg_problems.parts.tariff.billing import Billing
from pymg_problems.sizing.problem import SizingProblem

DOING_NOTHING, CHEAPEST = "Doing nothing", "Cheapest"
_HOURS_A_MONTH = 730


class Comparison:
    """`X` holds the feasible designs, or else the nearest one, and `row` is the chosen one."""

    def __init__(self, problem: SizingProblem, X: FloatArray, row: int, is_feasible: bool) -> None:
        self.problem, self.site, self.X, self.is_feasible = problem, problem.site, X, is_feasible
        self.step_hours = problem.step_hours
        self.chosen = CHEAPEST if list(problem.objective_names) == ["cost"] else "Best"
        self.designs: dict[str, FloatArray] = {}
        """By column heading, with the chosen one first."""
        self.skips_cheaper = False
        """Whether the front has designs below the cheapest shown, which leave load unserved."""
        if not is_feasible:
            self.chosen = "Nearest"
        elif problem.n_obj > 1:
            self.chosen = "Compromise"
        self.designs[self.chosen] = X[row]
        if is_feasible and problem.n_obj > 1:
            self.designs[CHEAPEST] = X[self._cheapest_row()]
        self.designs[DOING_NOTHING] = problem.baseline()
        self.summaries = {name: problem.summary(x) for name, x in self.designs.items()}
        self._take_back_grant(self.summaries[DOING_NOTHING])
        self.summary = self.summaries[self.chosen]
        self.schedule = problem.schedule(X[row])

    def _cheapest_row(self) -> int:
        """Unserved load is free, so the very cheapest point of a front may buy nothing at all."""
        F = SizingProblem(self.site, ["cost", "loss_of_supply"]).evaluate(
            self.X, return_values_of=["F"]
        )
        cost, loss = F.T
        serves = loss <= max(self.site.max_loss_of_supply or 0.0, loss.min())
        row = int(np.where(serves, cost, np.inf).argmin())
        self.skips_cheaper = bool(cost[row] > cost.min())
        return row

    def _take_back_grant(self, summary: pd.Series) -> None:
        """The problem gives its grant to every `x`, but doing nothing gets none."""
        served_kwh = summary["load_kwh"] - summary["unserved_kwh"]
        granted = summary["baseline_cost"] - summary["cost"]
        if self.site.tax_rate:
            summary["cost_before_tax"] += granted
            if not np.isnan(summary["lcoe"]):
                summary["lcoe_before_tax"] = summary["cost_before_tax"] / served_kwh
        summary["capital"] += self.site.grant
        summary["cost"], summary["npc"] = summary["baseline_cost"], summary["baseline_npc"]
        if not np.isnan(summary["lcoe"]):
            summary["lcoe"] = summary["cost"] / served_kwh
        summary[["savings", "npv", "payback_years", "irr"]] = np.nan

    @property
    def proposals(self) -> list[str]:
        return [name for name in self.designs if name != DOING_NOTHING]

    @cached_property
    def billing(self) -> Billing | None:
        return self.problem._operator.market.billing if self.site.grid else None

    @cached_property
    def cash_flows(self) -> dict[str, pd.DataFrame]:
        return {name: self.problem.cash_flows(self.designs[name]) for name in self.proposals}

    @cached_property
    def operations(self) -> pd.DataFrame:
        return self.problem.compare_operation(self.designs[self.chosen])

    @cached_property
    def survival(self) -> pd.DataFrame:
        """A column for each design, and a row for each length of outage."""
        curves = {name: self.problem.survival(x) for name, x in self.designs.items()}
        table = pd.DataFrame(curves).fillna(0.0)
        if len(table) <= len(self.schedule):  # Short of the horizon, so no start lasts longer.
            table.loc[len(table) * self.step_hours] = 0.0
        return table

    @cached_property
    def monthly_kwh(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """By month and by the schedule's column: the energy given to the site, and that taken."""
        table, index = self.schedule, self.schedule.index
        if isinstance(index, pd.DatetimeIndex):
            months = index.tz_localize(None).to_period("M")
        else:
            months = pd.Index(1 + np.arange(len(index)) * self.step_hours // _HOURS_A_MONTH, int)
        power_kw = table[table.attrs[SUPPLY]].join(-table[table.attrs[DEMAND]])
        given, taken = (
            (self.step_hours * kw.clip(lower=0)).groupby(months.rename("month")).sum()
            for kw in (power_kw, -power_kw)
        )
        return given, taken

    def columns_of(self, kind: str) -> list[str]:
        return [column for column, its in self.schedule.attrs[KINDS].items() if its == kind]
