"""A design's year as a table."""

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.tables import annotate, balanced_table
from pymg_problems.sizing.designs import Designs
from pymg_problems.sizing.on_net.keys import NET_SUPPLY
from pymg_problems.sizing.operation.operator import Operator
from pymg_problems.sizing.simulator import Simulator
from pymg_problems.sizing.year import SPARE_SHARE


def year_table(simulator: Simulator, operator: Operator | None, design: Designs) -> pd.DataFrame:
    """With no `operator`, the simulator's own rules run the batteries and generators."""
    site = simulator.site
    power_kw, unmet_kw = simulator.powers_kw(design)
    unserved_kw, others = np.where(unmet_kw > simulator.plant.rounding_kw, unmet_kw, 0.0), []
    running: dict[str, FloatArray] = {}
    reserve: list[tuple[str, FloatArray]] = []
    on_net: dict[str, FloatArray] = {}
    if operator is not None:
        year = operator.year(design)
        running, on_net = year.running or {}, year.on_net or {}
        if year.reserve_kw is not None:
            reserve = [
                ("reserve_kw", year.reserve_kw[0]),
                ("reserve_needed_kw", year.reserve_kw[1]),
            ]
        power_kw, unserved_kw = power_kw | year.power_kw, year.unserved_kw
        others = [("grid_kw", year.grid_kw)] if site.grid else []
        unmet_kw = simulator.plant.load_kw - sum(power_kw.values()) - year.grid_kw
        unmet_kw[abs(unmet_kw) < operator.market.meter.rounding_kw] = 0
    demand = [(f"{name}_kw", values) for name, values in simulator.load_kw.items()]
    if on_net:
        demand.append(("losses_kw", on_net.pop("losses_kw")))
        others.append((f"{NET_SUPPLY}_kw", on_net.pop(f"{NET_SUPPLY}_kw")))
        unmet_kw = 0 * unmet_kw - sum(kw for key, kw in on_net.items() if key.endswith("_kw"))
    demand.append(("spilled_kw", np.maximum(-unmet_kw, 0)))
    supply = [(f"{unit.name}_kw", power_kw[unit.name]) for unit in site._options]
    supply += [*others, ("unserved_kw", unserved_kw)]
    states: list[tuple[str, np.ndarray]] = []
    for battery in site.batteries:
        capacity_kwh = design.number[battery.name][0] * simulator.unit_kwh[battery.name]
        stored_kwh = battery._stored_kwh(power_kw[battery.name], simulator.plant.step_hours)
        states.append(
            (f"{battery.name}_soc", design.soc_initial(battery) + stored_kwh / (capacity_kwh or 1))
        )
    for unit in site.generators:
        needed = np.ceil(power_kw[unit.name] / unit.largest_kw - SPARE_SHARE)
        states.append((f"{unit.name}_running", running.get(unit.name, needed).astype(int)))
    table = balanced_table(
        simulator.timeline.index(), demand, supply, [*states, *reserve, *on_net.items()]
    )
    _label_for_plots(table, simulator, operator, design)
    return table


def _label_for_plots(
    table: pd.DataFrame, simulator: Simulator, operator: Operator | None, design: Designs
) -> None:
    site, series = simulator.site, {}
    kinds = {f"{name}_kw": "load" for name in simulator.load_kw}
    kinds |= {"losses_kw": "load", f"{NET_SUPPLY}_kw": "generator"} if site.network else {}
    kinds |= {f"{unit.name}_kw": unit.kind for unit in site._options}
    kinds |= {"spilled_kw": "spilled", "unserved_kw": "fault"}
    if site.grid and operator:
        kinds["grid_kw"], billing = "grid", operator.market.billing
        series = {"buy_price": billing.buy_price, "sell_price": billing.sell_price}
        for name in ("max_import_kw", "max_export_kw"):
            if (limit := getattr(site.grid, name)) is not None:
                series[name] = simulator.timeline.values(limit)
    soc_initial = {
        f"{unit.name}_soc": np.asarray(design.soc_initial(unit)).item() for unit in site.batteries
    }
    annotate(table, kinds, soc_initial, series)
