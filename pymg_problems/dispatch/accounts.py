"""What a schedule costs, and how far it breaks the units' limits."""

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.units import Units
from pymg_problems.numeric.compiling import kernel
from pymg_problems.parts import priced
from pymg_problems.parts.generator import kernel as generator
from pymg_problems.parts.grid import kernel as grid
from pymg_problems.parts.losses.kernel import losses_kw
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.storage import kernel as storage
from pymg_problems.parts.surplus_rule import kernel as surplus_rule

OBJECTIVES = ("cost", "fuel", "wear", "emissions", "losses", "voltage_deviation")
COST, FUEL, WEAR, EMISSIONS, LOSSES, DEVIATION = range(6)
LIMITS: tuple[str, ...] = ("balance", "charge", "generator", "voltage", "loading", "convergence")
LIMITS += ("slack", "reactive", "forming", "shared", "unbalance", "heat")
BALANCE, CHARGE, GENERATOR, VOLTAGE, LOADING, CONVERGENCE, SLACK, REACTIVE, FORMING = range(9)
SHARED, UNBALANCE, HEAT = 9, 10, 11


@kernel
def account(
    units: Units, plan: Schedules, scale_kw: float, objectives: FloatArray, violations: FloatArray
) -> None:
    """Fill each candidate's and period's objectives and violations, except the network's."""
    hours = units.step_hours
    for row in range(len(objectives)):
        for period in range(len(units.demand_kw)):
            wear, soc_excess = storage.account(units.stores, plan, row, period, hours)
            soc_excess += surplus_rule.declined_soc(
                units.surplus_rule, units.stores, plan, row, period
            )
            fuel, co2_kg, excess_kw = generator.account(units.generators, plan, row, period, hours)
            an_hour, co2_kg_an_hour, imbalance_kw = grid.account(
                units.grid, plan.exchange_kw[row, period], period
            )
            an_hour = priced.add_cost(units.renewables, plan, row, period, an_hour)
            an_hour = priced.add_cost(units.shedding, plan, row, period, an_hour)

            scores, excess = objectives[row, period], violations[row, period]
            scores[COST] = fuel + wear + an_hour * hours + units.fixed_cost[period]
            scores[FUEL], scores[WEAR] = fuel, wear
            scores[EMISSIONS] = co2_kg + co2_kg_an_hour * hours
            if len(units.generators.losses):
                matrix, power_kw = units.generators.losses, plan.power_kw[row, period]
                scores[LOSSES] = hours * losses_kw(matrix, units.generators.first, power_kw)
            excess[BALANCE] = imbalance_kw / scale_kw
            excess[CHARGE], excess[GENERATOR] = soc_excess, excess_kw / scale_kw
