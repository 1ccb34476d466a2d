"""A plan's objectives and constraints."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.network import readout
from pymg_problems.planning.flows import KernelFlows, RunppFlows, Solved
from pymg_problems.planning.model import PlanModel, Plans

OBJECTIVES = ("losses", "voltage_deviation", "cost", "hosting_capacity")
CONSTRAINTS = ("voltage", "loading", "slack power", "power flow")
TOLERANCE = 1e-7  # In pu, or as a share of a rating or of the net's size.
_NODE_CASES_AT_ONCE = 1_000_000


class PlanEvaluator:
    def __init__(self, model: PlanModel, objectives: Sequence[str]) -> None:
        self.model, self.objectives = model, tuple(objectives)
        self.flows = (
            KernelFlows(model, "voltage_deviation" in objectives)
            if model.feeder.compiled
            else RunppFlows(model)
        )
        self.scale_kw = max(model.feeder.powers.reach_kw(), 1.0)
        self.node_cases = model.circuit.n_nodes * model.timeline.n_periods
        """The work of one plan."""
        most = np.array([option._range[1] for option in model.options])
        self._ruinous_kw = self.scale_kw + most.sum()

    def costs(self, plans: Plans, solved: Solved) -> dict[str, FloatArray]:
        """A year's, by part."""
        model, grid_kw = self.model, solved.slack[..., 0].sum(axis=2)
        price = np.where(grid_kw > 0, model.buy_price, model.sell_price)
        n_changed = (plans.closed != model.switching.present).sum(axis=1)
        capital = (plans.size > 0) * model.capital_each + plans.size * model.capital_by_size
        return {
            "capital": capital.sum(axis=1),
            "running": (plans.size * model.running_by_size).sum(axis=1),
            "grid": (grid_kw * price * model.hours).sum(axis=1),
            "losses": (solved.checks[..., readout.LOSSES] * model.loss_price * model.hours).sum(1),
            "switching": model.planning.cost_per_switching * n_changed,
        }

    def objective(self, name: str, plans: Plans, solved: Solved) -> FloatArray:
        """A period with no solution counts as worse than any that has one."""
        model, divergence = self.model, solved.checks[..., readout.DIVERGENCE]
        if name == "hosting_capacity":
            return 0.0 - plans.size[:, model.is_source].sum(axis=1)
        if name == "cost":
            price = abs(model.buy_price) + abs(model.sell_price) + model.loss_price
            ruin = (self._ruinous_kw * divergence * price * model.hours).sum(axis=1)
            return sum(self.costs(plans, solved).values(), ruin)
        if name == "losses":
            by_period = solved.checks[..., readout.LOSSES] + self._ruinous_kw * divergence
        else:
            by_period = solved.deviation_pu + model.circuit.n_nodes * divergence
        return (by_period * model.weight).sum(axis=1)

    def slack_margins(self, solved: Solved) -> FloatArray:
        """(plans, periods, limits): how far the slack buses' powers are beyond each, as a share."""
        model, sources = self.model, self.flows.sources
        kw, kvar = solved.slack[..., 0], solved.slack[..., 1]
        total_kw, (low_kw, high_kw) = kw.sum(axis=2), sources.rest_range_kw
        found = [total_kw - model.max_import_kw, -total_kw - model.max_export_kw]
        if len(low_kw) > 1:
            found += [low_kw - kw, kw - high_kw]
        if groups := sources.limited_slacks:
            limits = sources.kvar_range(sources.holders.set_kw + kw @ sources.link_share, groups)
            kvar = kvar[..., sources._limited_slack_column]
            found += [limits[..., 0] - kvar, kvar - limits[..., 1]]
        return np.maximum(np.dstack(found) / self.scale_kw, -1.0)

    def excess(self, solved: Solved) -> FloatArray:
        """(plans, constraints), summed over the periods."""
        checks = solved.checks.sum(axis=1)
        is_solved = solved.checks[..., readout.DIVERGENCE] == 0
        slack = (np.maximum(self.slack_margins(solved), 0).sum(axis=2) * is_solved).sum(axis=1)
        found = checks[:, readout.VOLTAGE_EXCESS], checks[:, readout.OVERLOAD], slack
        return np.column_stack([*found, checks[:, readout.DIVERGENCE]]) - TOLERANCE

    def __call__(self, plans: Plans) -> tuple[FloatArray, FloatArray]:
        """F and G."""
        n_plans, at_once = len(plans.bus), max(_NODE_CASES_AT_ONCE // self.node_cases, 1)
        F, G = np.empty((n_plans, len(self.objectives))), np.empty((n_plans, len(CONSTRAINTS)))
        for first in range(0, n_plans, at_once):
            rows = slice(first, first + at_once)
            solved = self.flows(some := plans.take(rows))
            G[rows] = self.excess(solved)
            for column, name in enumerate(self.objectives):
                F[rows, column] = self.objective(name, some, solved)
        return F, G
