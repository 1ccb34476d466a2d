"""What is told of a design with heat or hydrogen, from its table and the options' keys alone."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.verification import Verification
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.hydrogen.fields import MACHINES, Hydrogen
from pymg_problems.parts.load.fields import Load
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs

_TOLERANCE = 2e-6
_KINDS = "boilers", "heat_pumps", "heat_stores", "hydrogen"


def _a_year(values: Any) -> float:
    return float(np.mean(values)) * HOURS_A_YEAR


def _below_min_load_kw(chain: Any, design: Designs, table: pd.DataFrame) -> Iterator[FloatArray]:
    for machine in MACHINES:
        least_kw = getattr(chain, f"{machine}_min_load") * design.number[f"{chain.name}_{machine}"]
        power_kw = table[f"{chain.name}_{machine}_kw"].to_numpy()
        yield power_kw * (power_kw < least_kw * (1 - _TOLERANCE))


def figures(site: Any, design: Designs, table: pd.DataFrame) -> dict[str, float]:
    """A year of them."""

    def of(units: Any, ending: str) -> float:
        return sum(_a_year(table[f"{unit.name}_{ending}"]) for unit in units)

    found: dict[str, float] = {}
    if site.heat_loads:
        found |= {
            "heat_load_kwh": of(site.heat_loads, "heat_kw"),
            "heat_pump_heat_kwh": of(site.heat_pumps, "heat_kw"),
            "heat_pump_power_kwh": of(site.heat_pumps, "kw"),
            "boiler_heat_kwh": of(site.boilers, "heat_kw"),
            "chp_heat_kwh": of([u for u in site.generators if u.heat_per_kwh], "heat_kw"),
            "vented_heat_kwh": _a_year(table["vented_heat_kw"]),
            "unserved_heat_kwh": _a_year(table["unserved_heat_kw"]),
        }
    if chains := site.hydrogen:
        found |= {f"{machine}_kwh": of(chains, f"{machine}_kw") for machine in MACHINES}
        found["hydrogen_demand_kg"] = of(chains, "demand_kg_per_hour")
        found["unserved_hydrogen_kg"] = of(chains, "unserved_kg_per_hour")
        found["below_min_load_kwh"] = sum(
            _a_year(kw) for chain in chains for kw in _below_min_load_kw(chain, design, table)
        )
    return found


def shortfalls(site: Any, timeline: Timeline, table: pd.DataFrame) -> Iterator[str]:
    lacks = [("unserved_heat_kw", "The heat load", "kW of heat")] * bool(site.heat_loads)
    lacks += [(f"{u.name}_unserved_kg_per_hour", u._place, "kg an hour") for u in site.hydrogen]
    for column, what, unit in lacks:
        for period in np.flatnonzero((lack := table[column].to_numpy()) > _TOLERANCE)[:1]:
            when = timeline.label(period)
            yield f"{what} first falls short in {when}, by {lack[period]:.4g} {unit}."


def warnings(site: Any, timeline: Timeline, design: Designs, table: pd.DataFrame) -> Iterator[str]:
    yield from shortfalls(site, timeline, table)
    for unit in (*site.heat_stores, *site.hydrogen):
        size = design.number[unit.name + "_tank" * (unit.kind == "hydrogen")].item()
        if size and (fall := unit.soc_initial - table[f"{unit.name}_soc"].iloc[-1]) > 0.01:
            yield f"{unit._place} ends {fall:.0%} emptier than it began, which costs nothing."


def recheck(
    economy: Any,
    timeline: Timeline,
    design: Designs,
    table: pd.DataFrame,
    claims: dict[str, Any],
    of_power: Callable[..., Verification],
) -> Verification:
    """`of_power` checks the rest of the site, to which all this is one more load."""
    site, size, values = economy.site, design.number, timeline.values
    drawn_kw = values(0.0) + sum(table[f"{u.name}_kw"].to_numpy() for u in site.heat_pumps)
    drawn_kw -= sum(table[f"{u.name}_kw"].to_numpy() for u in site.hydrogen)
    heat_kw = {name[:-8]: table[name].to_numpy() for name in table if name.endswith("_heat_kw")}
    fuel = sum(_a_year(heat_kw[u.name] * values(u.cost_per_kwh)) for u in site.boilers)
    upkeep = sum(_a_year(heat_kw[u.name]) * u.cost_per_kwh for u in site.heat_pumps)
    hours = {}
    for chain, machine in ((chain, machine) for chain in site.hydrogen for machine in MACHINES):
        power_kw = table[f"{chain.name}_{machine}_kw"]
        upkeep += _a_year(power_kw) * getattr(chain, f"{machine}_cost_per_kwh")
        hours[f"{chain.name}_{machine}"] = _a_year(power_kw > 1e-7 * table.iloc[:, 0].abs().max())
    owning = 0.0
    for part in site._bought[len(site._options) :]:
        life = economy.age_years(part)
        if part.lifetime_hours and hours[part.name] and size[part.name].item():
            life = min(life, part.lifetime_hours / hours[part.name])
        capital = size[part.name].item() * part.capital_cost_per_kw
        owning += capital * (economy.recovery + sum(economy.renewal(life)))
        upkeep += size[part.name].item() * part.upkeep_per_kw_year
    co2_kg = sum(_a_year(heat_kw[u.name]) * u.co2_kg_per_kwh for u in site.boilers)
    cost = owning + economy.fuel_weight * fuel + economy.upkeep_weight * upkeep
    claims = claims | {"cost": claims["cost"] - cost, "emissions": claims["emissions"] - co2_kg}
    load = Load.model_construct(name="heat and hydrogen", power_kw=drawn_kw)
    report = of_power(
        site.model_copy(update={"loads": (*site.loads, load)}),
        [
            (
                design._replace(number={u.name: size[u.name] for u in site._options}),
                table.assign(**{f"{load.name}_kw": drawn_kw}),
            )
        ],
        claims,
    )

    def within(limit: str, found: Any, least: Any, most: Any, unit: str) -> None:
        allowed = _TOLERANCE * max(np.max(np.abs(found)), 1.0)
        report._check(limit, np.maximum(least - found, found - most), allowed, unit)

    short_kw = sum(values(load.power_kw) for load in site.heat_loads)
    for unit in (*site.heat_pumps, *site.boilers):
        given_kw = heat_kw[unit.name]
        if unit.kind == "heat_pump":
            given_kw = table[f"{unit.name}_kw"].to_numpy() * unit._cop_on(timeline, site.weather)
        within(f"{unit._place} output", given_kw, 0, size[unit.name], "kW of heat")
        short_kw = short_kw - given_kw
    for unit in site.heat_stores:
        levels_kwh, most_kw = [size[unit.name].item() * unit.soc_initial], unit.max_kw or np.inf
        for kw in heat_kw[unit.name]:
            kept_kwh = levels_kwh[-1] * (1 - unit.loss_per_hour) ** timeline.step_hours
            levels_kwh.append(kept_kwh - kw * timeline.step_hours)
        within(f"{unit._place} charge", np.array(levels_kwh[1:]), 0, size[unit.name], "kWh")
        within(f"{unit._place} flow", heat_kw[unit.name], -most_kw, most_kw, "kW of heat")
        short_kw = short_kw - heat_kw[unit.name]
    if site.heat_loads:
        made_kw = sum(u.heat_per_kwh * table[f"{u.name}_kw"].to_numpy() for u in site.generators)
        allowed = _TOLERANCE * max(*(heat_kw[load.name].max() for load in site.heat_loads), 1.0)
        report._check("heat load not served", short_kw - made_kw, allowed, "kW of heat")
        report._check("heat surplus not absorbed", -short_kw, allowed, "kW of heat")
    for unit in site.hydrogen:
        in_kw, most_kg, out_kw = (size[part.name].item() for part in unit._sizes)
        power_kw = table[f"{unit.name}_kw"].to_numpy()
        within(f"{unit._place} power", power_kw, -in_kw, out_kw, "kW")
        per_kg = np.where(power_kw > 0, unit.fuel_cell_kwh_per_kg, unit.electrolyser_kwh_per_kg)
        used_kg = (
            np.cumsum(power_kw / per_kg + values(unit.demand_kg_per_hour)) * timeline.step_hours
        )
        least_kg = most_kg * min(unit.soc_min, unit.soc_initial)
        within(f"{unit._place} tank", most_kg * unit.soc_initial - used_kg, least_kg, most_kg, "kg")
        for kw in _below_min_load_kw(unit, design, table) if site.operation == "rules" else ():
            within(f"{unit._place} least load", kw, 0, 0, "kW")
    return report


def parts_bought(
    site: Any, design: Designs, year: pd.DataFrame, shed_price: float, remarks: list[str]
) -> dict[str, list[Any]]:
    """By `Microgrid`'s keys."""
    parts: dict[str, list[Any]] = {}
    for kind, unit in ((key, unit) for key in _KINDS for unit in getattr(site, key)):
        record = Hydrogen if kind == "hydrogen" else unit._component
        keys = {k: v for k, v in unit if k in record.model_fields and k in unit.model_fields_set}
        sizes = {
            f"{part.name}_{part.key}".removeprefix(f"{unit.name}_"): design.number[part.name].item()
            for part in unit._sizes
        }
        keys |= sizes | ({"soc_initial": unit.soc_initial} if "soc_initial" in dict(unit) else {})
        if site.operation == "optimal" and keys.get("soc_initial"):
            keys["soc_final"] = float(
                np.clip(year[f"{unit.name}_soc"].iloc[-1], 0, unit.soc_initial)
            )
        if kind == "hydrogen":
            unused = tuple(machine for machine in MACHINES if not sizes[f"{machine}_kw"])
            keys = {key: value for key, value in keys.items() if not key.startswith(unused)}
            if len(unused) == len(MACHINES):
                if np.any(unit.demand_kg_per_hour):
                    remarks.append(f"{unit._place} has no machine, so its demand is left out.")
                continue
            if (lack := year[f"{unit.name}_unserved_kg_per_hour"].to_numpy()).max() > _TOLERANCE:
                demand = year[f"{unit.name}_demand_kg_per_hour"].to_numpy()
                keys["demand_kg_per_hour"] = np.maximum(demand - lack, 0)
                remarks.append(f"The demand of {unit._place} is cut to what the design serves.")
            if not keys["tank_kg"]:
                keys["tank_kg"] = 1e-3
                remarks.append(f"{unit._place} has no tank. One of a gram stands for it.")
        if kind == "hydrogen" or all(sizes.values()):
            parts.setdefault(kind, []).append(record(**keys))
    has_chp = any(u.heat_per_kwh and design.number[u.name].item() for u in site.generators)
    loads = list(site.heat_loads)
    if loads and not (has_chp or parts.keys() - {"hydrogen"}):
        remarks.append("Nothing in the design gives heat, so its heat loads are left out.")
        return parts
    if loads and year["unserved_heat_kw"].max() > _TOLERANCE:
        prices = [np.max(unit.cost_per_kwh) for unit in (*site.boilers, *site.heat_pumps)]
        price = float(f"{max([shed_price, *np.multiply(prices, 100)]):.2g}")
        loads = [type(load)(**_given_keys(load), shed_cost_per_kwh=price) for load in loads]
        remarks.append(
            "The design leaves heat unserved, so its heat loads have a shed_cost_per_kwh of "
            f"{price:g}. Set what it is really worth."
        )
    return parts | {"heat_loads": loads}


def _given_keys(load: Any) -> dict[str, Any]:
    return {key: getattr(load, key) for key in load.model_fields_set - {"shed_cost_per_kwh"}}


def power_lacking_kw(site: Any, timeline: Timeline, table: pd.DataFrame) -> Any:
    """What heat pumps and electrolysers would take to serve what this schedule leaves unserved."""
    lacks_kw = [
        table[f"{u.name}_unserved_kg_per_hour"] * u.electrolyser_kwh_per_kg for u in site.hydrogen
    ]
    if site.heat_pumps:
        cop = np.min([unit._cop_on(timeline, site.weather) for unit in site.heat_pumps], axis=0)
        lacks_kw.append(table["unserved_heat_kw"] / cop)
    return sum(lacks_kw)


def with_heat_served(site: Any, timeline: Timeline, variables: Any, x: FloatArray) -> None:
    """Raise the sizes of doing nothing until the peaks of heat and of hydrogen can be met."""

    def add(part: Any, more: Any) -> float:
        if (name := f"{part.name}_{part.key}") not in variables.names:
            return more
        index = variables.names.index(name)
        added = min(max(more, 0.0), variables.upper[index] - x[index])
        x[index] += added
        return more - added

    makers = [unit._sizes[0] for unit in (*site.boilers, *site.heat_pumps)]
    short_kw = np.max(sum(timeline.values(load.power_kw) for load in site.heat_loads))
    short_kw -= sum(part.number.lowest for part in makers)
    for part in makers:
        short_kw = add(part, short_kw)
    for chain in site.hydrogen:
        needed_kw = timeline.values(chain.demand_kg_per_hour).max() * chain.electrolyser_kwh_per_kg
        lack_kw = add(chain._sizes[0], needed_kw - chain.electrolyser_kw[0])
        least_kg = chain.electrolyser_min_load * needed_kw / chain.electrolyser_kwh_per_kg
        held_kg = least_kg
        if lack_kw > 0:  # The largest electrolyser is too small, so the tank covers the peaks.
            made_kg = (needed_kw - lack_kw) / chain.electrolyser_kwh_per_kg
            drawn_kg = np.cumsum(np.append(0, timeline.values(chain.demand_kg_per_hour) - made_kg))
            held_kg += (drawn_kg - np.minimum.accumulate(drawn_kg)).max()
        add(chain._sizes[1], held_kg * timeline.step_hours / (1 - chain.soc_min) - chain.tank_kg[0])
