"""The dispatch model as algebra: each kind's terms, joined by the balance."""

from collections import defaultdict
from typing import cast

import casadi
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.cone import ConeProgram
from pymg_problems.numeric.program import Expression, Program, Values
from pymg_problems.parts.feeder.exact import cone, polar
from pymg_problems.parts.feeder.exact.supply import (
    add_rules,
    add_supply,
    least_losses_kw,
    mean_deviation_pu,
)
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.fleet import ELECTRICITY
from pymg_problems.parts.grid.tiers import tiers_open
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.surplus_rule.algebra import BOUND_SLACK
from pymg_problems.parts.terms import Model, Terms, Variant, row_sums, total

LACKS = ("soc_lack", "shared_lack", "heat_lack")


def powers_kw(site: Site, values: Values) -> FloatArray:
    """A solution's power for each period and unit."""
    return np.hstack([fleet.power_in(values) for fleet in site.fleets])


def heat_kw(site: Site, values: Values) -> FloatArray | None:
    """Likewise for each giver of heat."""
    return site.heat.heat_in(values) if site.heat else None


def values_of(site: Site, plan: Schedules, row: int) -> Values:
    """The reverse of `powers_kw`, with the states and the exchange."""
    one = Schedules(*(array[row] for array in plan))
    values = {name: v for fleet in site.fleets for name, v in fleet.values_of(one).items()}
    if (tiers := tiers_open(site.link.billing, values["buy"][:, 0])).size:
        values["tier"] = tiers
    return values


def build(
    evaluator: Evaluator, objectives: list[int], variant: Variant, time_limit_s: float
) -> Program:
    site, has_flows = evaluator.site, isinstance(evaluator.flows, CompiledFlows)
    bound_slack = BOUND_SLACK * site.units.surplus_rule.applies
    program = Program(time_limit_s, bound_slack, scaled=has_flows and variant.exact_physics)
    if variant.cone:
        program = ConeProgram(time_limit_s)
    totals = add_site(program, evaluator, variant, add_planned_once(program, site, variant))
    if not variant.may_fall_short:
        program.objectives = [totals[objective] for objective in objectives]
        program.capped = list(range(len(objectives))) if len(objectives) > 1 else []
    return program


def _model(program: Program, site: Site, variant: Variant) -> Model:
    no_units, names = casadi.MX(site.timeline.n_periods, 0), [unit.name for unit in site.parts]
    return Model(program, variant, site.reach_kw(), no_units, names)


def add_planned_once(program: Program, site: Site, variant: Variant) -> dict[str, Terms | None]:
    """By `Fleet.key`, the terms that all scenarios share."""
    model = _model(program, site, variant)
    return {fleet.key: fleet.algebra(model) for fleet in site.fleets if fleet.is_planned_once}


def add_site(
    program: Program, evaluator: Evaluator, variant: Variant, once: dict[str, Terms | None]
) -> dict[int, Expression]:
    """All but what is planned `once`. Gives the objectives, or sets those of a shortfall."""
    site, units = evaluator.site, evaluator.site.units
    flows = evaluator.flows if isinstance(evaluator.flows, CompiledFlows) else None
    column, model = (len(units.demand_kw), 1), _model(program, site, variant)
    totals: dict[str, Expression] = dict.fromkeys(accounts.OBJECTIVES, casadi.MX(0))
    supplied_kw: dict[str, Expression] = defaultdict(lambda: casadi.MX(*column))
    for fleet in site.fleets:
        is_left_out = variant.sliced and not (fleet.is_sliceable or fleet.units)
        if is_left_out or not (terms := once.get(fleet.key) or fleet.algebra(model)):
            continue
        for name in {"cost", fleet.objective or "cost"}:
            totals[name] += terms.cost
        totals["cost"] += terms.other_cost
        totals["emissions"] += terms.co2_kg
        model.running_kw += terms.running_kw
        if terms.power_kw is not None:
            supplied_kw[fleet.carrier] += row_sums(terms.power_kw)
        if terms.losses_kw is not None:
            supplied_kw[fleet.carrier] -= terms.losses_kw
            totals["losses"] += total(terms.losses_kw, units.step_hours)
        if fleet.units:
            model.power_kw = casadi.horzcat(model.power_kw, terms.power_kw)

    # Each carrier has a balance. Electricity's: supply - demand = losses, or the network's flows.
    losses_kw = supplied_kw.pop(ELECTRICITY) - casadi.DM(units.demand_kw)
    for carrier, power_kw in supplied_kw.items():
        program.require(0, power_kw, 0, f"{carrier} balance")
    power_kw, exchange_kw = model.power_kw, program.symbol("buy") - program.symbol("sell")
    lines_cost = add_rules(program, flows, power_kw, units.step_hours) if flows else 0
    least_kw = least_losses_kw(flows) if flows else 0.0
    if variant.may_fall_short and flows and variant.exact_physics:
        cut = program.variable("cut", column, 0, 1)
        polar.add_network(
            program, flows, add_supply(program, flows, power_kw, exchange_kw, 1 - cut)
        )
        program.objectives = [cut]
        return {}
    if variant.may_fall_short:
        short, surplus = (
            program.variable(name, column, 0, np.inf) for name in ("short", "surplus")
        )
        program.require(least_kw, losses_kw + short - surplus, np.inf if flows else 0)
        lacks = [total(program.symbol(name), 1) for name in LACKS if program.has(name)]
        program.objectives = [short + surplus, sum(lacks, start=casadi.MX(1, 1))]
        return {}
    if flows and (variant.exact_physics or variant.cone):
        supply = add_supply(program, flows, power_kw, exchange_kw, casadi.MX.ones(*column))
        if variant.cone:
            usual_pu = site.scale_kw / flows.base_kva / np.sqrt(flows.circuit.n_nodes)
            cone.add_network(cast(ConeProgram, program), flows, supply, usual_pu)
        else:
            polar.add_network(program, flows, supply)
    elif variant.own_network:
        for name, more in variant.own_network(program, power_kw, losses_kw).items():
            totals[name] += more
    elif variant.losses_kw is not None:
        program.require(variant.losses_kw, losses_kw, variant.losses_kw)
    else:
        program.require(least_kw, losses_kw, np.inf if flows else 0, "balance")

    totals["cost"] += lines_cost
    totals["fuel"] += lines_cost
    totals["losses"] += total(losses_kw, units.step_hours)
    if flows:
        totals["voltage_deviation"] = mean_deviation_pu(program, flows)
    return dict(enumerate(totals.values()))
