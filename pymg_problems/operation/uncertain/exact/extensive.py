"""The extensive form as algebra.

The CVaR is written as by Rockafellar and Uryasev, doi:10.21314/JOR.2000.038.
"""

import dataclasses
from typing import Any

import casadi
import numpy as np

from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import add_planned_once, add_site
from pymg_problems.numeric.cone import ConeProgram
from pymg_problems.numeric.program import Expression, Program
from pymg_problems.operation.uncertain.exact.stacking import ScenarioView, Stacked, values_in
from pymg_problems.operation.uncertain.planner import Planner
from pymg_problems.operation.uncertain.risk import CVAR, Risk
from pymg_problems.parts.feeder.exact.supply import columns
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import Variant, repeated, total


def build(
    planner: Planner,
    evaluators: list[Evaluator],
    risk: Risk,
    objectives: list[int],
    variant: Variant,
    time_limit_s: float,
) -> Stacked:
    site, flows, n_scenarios = planner.site, evaluators[0].flows, len(evaluators)
    program = Program(time_limit_s, scaled=bool(flows and variant.exact_physics))
    if variant.cone:
        program = ConeProgram(time_limit_s)
    once, costs = add_planned_once(program, site, variant), []
    views: list[Any] = [ScenarioView(program, scenario) for scenario in range(n_scenarios)]
    for scenario, (view, evaluator) in enumerate(zip(views, evaluators, strict=True)):
        tangents_kw = [
            np.split(points, n_scenarios)[scenario] if points.ndim > 1 else points
            for points in variant.tangents_kw
        ]
        seen = [values_in(scenario, n_scenarios, values) for values in variant.seen]
        around = variant.around and values_in(scenario, n_scenarios, variant.around)
        own = dataclasses.replace(variant, tangents_kw=tangents_kw, seen=seen, around=around)
        if variant.losses_kw is not None:
            losses_kw = np.split(variant.losses_kw, n_scenarios)[scenario]
            own = dataclasses.replace(own, losses_kw=losses_kw)
        costs.append(add_site(view, evaluator, own, once)[accounts.COST])

    def tie(name: str, chosen: np.ndarray) -> None:
        for view in views[1:] if chosen.any() else ():
            program.require(0, columns(view.symbol(name) - views[0].symbol(name), chosen), 0)

    tie("generation", planner.is_ahead[site.units.generator_units])
    if isinstance(flows, CompiledFlows) and (variant.exact_physics or variant.cone):
        # A source at its reactive limit lets the voltage go, which a bound must allow for.
        loose = flows.limited_node if variant.cone else []
        is_set = np.isin(np.arange(flows.circuit.n_nodes), np.setdiff1d(flows.setpoint_node, loose))
        tie("w" if variant.cone else "vm", is_set)
        is_cut = np.isfinite(planner.kvar_room[0])
        if is_cut.any():
            room_kvar = planner.kvar_room[:, is_cut]
            program.require(-room_kvar, columns(program.symbol("kvar"), is_cut), room_kvar)

    measures = _measures(program, casadi.vertcat(*costs), risk, CVAR in objectives)
    program.objectives = [measures[objective] for objective in objectives]
    program.capped = list(range(len(objectives))) if len(objectives) > 1 else []
    return Stacked(program, n_scenarios)


def _measures(program: Program, costs: Expression, risk: Risk, has_cvar: bool) -> list[Expression]:
    """In the order of `risk.OBJECTIVES`."""
    probabilities = risk.probabilities[:, None]
    if not has_cvar:
        return [total(costs, probabilities)]
    # A variable for each cost keeps the rows short. CasADi is slow to differentiate long ones.
    ceilings = program.variable("costs", costs.shape, -np.inf, np.inf)
    level = program.variable("value_at_risk", (1, 1), -np.inf, np.inf)
    beyond = program.variable("beyond", costs.shape, 0, np.inf)
    program.require(0, ceilings - costs, np.inf)
    program.require(0, beyond + repeated(level, beyond) - ceilings, np.inf)
    return [total(ceilings, probabilities), level + total(beyond, probabilities / (1 - risk.alpha))]
