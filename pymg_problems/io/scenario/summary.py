"""What was understood of a problem, as the tables that `pymg check` prints."""

import json
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import first_few
from pymg_problems.core.problem import Problem
from pymg_problems.dispatch.problem import DispatchProblem
from pymg_problems.dispatch.site import Site
from pymg_problems.model.component import find_bus
from pymg_problems.model.fields import Checked
from pymg_problems.model.timeline import Timeline
from pymg_problems.model.weather import Weather
from pymg_problems.operation.uncertain.problem import UncertainProblem, scenario_sites
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.renewable.physics import ac_shares
from pymg_problems.parts.tariff.description import describe
from pymg_problems.planning.problem import NetworkProblem
from pymg_problems.planning.reference.enumeration import count_trees
from pymg_problems.sizing.problem import SizingProblem

Titled = tuple[str, pd.DataFrame]
_LINE_WIDTH = 76
_MOST_SCENARIOS = 20
_UNSHOWN = {"name", "table", "element", "cost_lines"}  # The last three are of the net's own units.
_UNSHOWN |= {"time_of_use", "energy_tiers", "demand_charges"}  # The tariff has a table of its own.


def summarise(problem: Problem) -> list[Titled]:
    """Titled tables of the horizon, files, components, energies, peaks, prices and network."""
    if isinstance(problem, DispatchProblem):
        tables = _of_dispatch(problem._site)
    elif isinstance(problem, UncertainProblem):
        tables = _of_uncertainty(problem)
    elif isinstance(problem, SizingProblem):
        tables = _of_sizing(problem)
    elif isinstance(problem, NetworkProblem):
        tables = _of_planning(problem)
    else:
        bounds = {"lowest": problem.xl, "highest": problem.xu}
        tables = [("Variables", pd.DataFrame(bounds, list(problem.variable_names)))]
    files = {
        read.used_for: f"{read.file}: {read.read_as}"
        for read in getattr(problem, "_files_read", [])
    }
    tables.insert(1, ("Files", _facts(files)))
    return [(title, table) for title, table in tables if not table.empty]


def _facts(facts: dict[str, str]) -> pd.DataFrame:
    """Wrapped to fit a terminal, and padded because pandas sets text flush right."""
    room = max(_LINE_WIDTH - max(map(len, facts), default=0), _LINE_WIDTH // 2)
    rows = [
        (name if number == 0 else "", line)
        for name, text in facts.items()
        for number, line in enumerate(textwrap.wrap(text, room, break_on_hyphens=False))
    ]
    width = max((len(line) for _, line in rows), default=0)
    return pd.DataFrame({"": [line.ljust(width) for _, line in rows]}, [name for name, _ in rows])


def _horizon(timeline: Timeline) -> Titled:
    hours = timeline.n_periods * timeline.step_hours
    length = f"{hours:g} h" if hours <= 48 else f"{hours / 24:g} days"
    facts = {"periods": f"{timeline.n_periods:,} of {timeline.step_minutes:g} min ({length})"}
    if timeline.start is not None:
        index = timeline.index()
        facts["from"] = f"{index[0]:%Y-%m-%d %H:%M} {timeline.zone or ''}"
        facts["to"] = f"{index[-1] + timeline.step:%Y-%m-%d %H:%M}"
    return "Horizon", _facts(facts)


def _settings(part: Checked) -> str:
    """The keys that were given, but for series, which have tables of their own."""
    return ", ".join(
        f"{key}={value:.10g}"
        if type(value) is float
        else f"{key}={value!r}"
        if isinstance(value, float)  # A time of day.
        else f"{key}={json.dumps(value, ensure_ascii=False, default=_settings)}"
        for key, value in part
        if key in part.model_fields_set - _UNSHOWN and isinstance(value, int | float | str | tuple)
    )


def _components(parts: Iterable[Checked | None]) -> Titled:
    return "Components", _facts(
        {part._place: _settings(part) for part in parts if part is not None}
    )


def _powers(title: str, power_kw: dict[str, FloatArray], timeline: Timeline) -> Titled:
    index = timeline.index()
    times = index.strftime("%Y-%m-%d %H:%M") if isinstance(index, pd.DatetimeIndex) else index
    rows = {
        place: {
            "energy_kwh": values.sum() * timeline.step_hours,
            "lowest_kw": values.min(),
            "mean_kw": values.mean(),
            "peak_kw": values.max(),
            "peak_at": times[values.argmax()],
        }
        for place, values in power_kw.items()
    }
    return title, pd.DataFrame.from_dict(rows, orient="index").round(2)


def _yields(
    arrays: Iterable[tuple[Any, float, FloatArray]], weather: Weather | None, timeline: Timeline
) -> Titled:
    """For each array, given with its tilt and its power, that has a rating."""
    rows = {}
    for array, tilt_deg, power_kw in arrays:
        if array.rated_kw is None or weather is None:
            continue
        horizon = power_kw.sum() * timeline.step_hours / array.rated_kw
        rows[array._place] = {"tilt_deg": tilt_deg, "over_the_horizon": horizon}
        times = weather.data.index
        if len(times) * (times[1] - times[0]) >= pd.Timedelta(days=365):
            (share,) = ac_shares(array, array.rated_kw, weather, [tilt_deg])
            rows[array._place]["a_year"] = 8760 * share.mean()
    return "PV yield, kWh per kWp", pd.DataFrame.from_dict(rows, orient="index").round(2)


def _of_dispatch(site: Site) -> list[Titled]:
    microgrid, grid, renewables = site.microgrid, site.units.grid, site.renewables
    power_kw = {load._place: site.loads.power_kw[load.name] for load in microgrid.loads}
    if site.feeder:
        power_kw["the net's loads less its generation"] = site.net_demand_kw
    power_kw |= {part._place: renewables.available_kw[part.name] for part in renewables.parts}
    parts = [*microgrid.loads, *renewables.parts, *site.generators.units]
    parts += [unit for unit in site.stores.batteries if not unit._is_of_another_kind]
    parts += [*microgrid.evs, *microgrid.flexible_loads, *microgrid.hydrogen]
    parts += [*microgrid.heat_pumps, *(site.heat.parts if site.heat else ())]
    power_kw |= {load._place: site.timeline.values(load.power_kw) for load in microgrid.heat_loads}
    tables = [
        _horizon(site.timeline),
        _components([*parts, microgrid.grid]),
        _powers("Load and available power", power_kw, site.timeline),
        _yields(
            [(pv, pv.tilt_deg, renewables.available_kw[pv.name]) for pv in microgrid.pv],
            microgrid.weather,
            site.timeline,
        ),
    ]
    if microgrid.grid is not None:
        series = {
            "buy_price": grid.buy_price,
            "sell_price": grid.sell_price,
            "co2_kg": grid.co2_kg_per_kwh,
        }
        spread = pd.DataFrame(series).agg(["min", "mean", "max"]).T.round(4)
        tables.append(("Grid, a kWh", spread.set_axis(["lowest", "mean", "highest"], axis=1)))
        billing = site.link.billing
        if billing.peaks or billing.volumes or billing.fixed_cost.any():
            lines = enumerate(describe(billing), 1)
            tables.append(("Tariff", _facts({f"{number}.": line for number, line in lines})))
    needs = {
        unit._place: f"{sum(unit.needs_kwh(stay.share) for stay in unit.stays):.6g} kWh in "
        f"{len(unit.stays)} stay(s), of which the horizon cuts "
        f"{sum(stay.share < 1 for stay in unit.stays)}"
        for unit in site.stores.chargers
    }
    tables.append(("Energy needed", _facts(needs)))
    if site.feeder:
        tables.append(("Network", _network(site, parts)))
    return tables


def _of_uncertainty(problem: UncertainProblem) -> list[Titled]:
    mean, sites, ahead = scenario_sites(problem)
    facts = {"scenarios": f"{len(sites)}, {'drawn' if problem.errors else 'listed'}"}
    if problem.errors:
        given = (
            f"{key}={value:g}" for key, value in problem.errors if value and key != "scenarios"
        )
        facts["errors"] = ", ".join(given)
    facts["CVaR"] = f"the mean cost of the costliest {100 * (1 - problem.alpha):.4g}%"
    facts["decided ahead"] = first_few(ahead, 12)
    facts["means"] = "The tables above show the means over the scenarios."
    hours, rows = mean.timeline.step_hours, []
    for site, probability in zip(sites, problem.probabilities, strict=True):
        load_kw = sum(site.loads.power_kw.values(), site.net_demand_kw)
        row = {"probability": probability, "load_kwh": load_kw.sum() * hours}
        row["renewable_kwh"] = np.sum([*site.renewables.available_kw.values()]) * hours
        if site.link.exists:
            row["mean_buy_price"] = site.units.grid.buy_price.mean()
            row["outage_hours"] = (site.units.grid.max_import_kw == 0).sum() * hours
        rows.append(row)
    table = pd.DataFrame(rows)
    if len(table) > _MOST_SCENARIOS:
        table = table.agg(["min", "median", "max"]).set_axis(["lowest", "median", "highest"])
    table = table.round(4).round({"load_kwh": 1, "renewable_kwh": 1})
    return [*_of_dispatch(mean), ("Uncertainty", _facts(facts)), ("Scenarios", table)]


def _range(values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _limits_of(feeder: Feeder, limits: tuple[float, float]) -> dict[str, str]:
    """`limits` are those of import and export, in kW."""
    net = feeder.net
    tables = ("bus", "line", "trafo", "trafo3w", "load", "sgen", "gen", "storage", "ext_grid")
    loading = np.concatenate(list(feeder.max_loading_percent.values()))
    facts = {
        "elements": ", ".join(f"{len(net[table])} {table}" for table in tables if len(net[table])),
        "lowest voltage": f"{_range(feeder.vm_min_pu)} pu",
        "highest voltage": f"{_range(feeder.vm_max_pu)} pu",
        "highest loading": f"{_range(loading)} %" if len(loading) else "no branches",
        "import, export": ", ".join(
            "no limit" if math.isinf(kw) else f"{max(kw, 0):g} kW" for kw in limits
        ),
    }
    if min(limits) < 0:
        facts[f"least {'import' if limits[1] < 0 else 'export'}"] = f"{-min(limits):g} kW"
    return facts


def _network(site: Site, parts: list[Any]) -> pd.DataFrame:
    feeder, grid = site.feeder, site.units.grid
    assert isinstance(feeder, Feeder)
    net = feeder.net
    facts = _limits_of(feeder, (grid.max_import_kw.max(), grid.max_export_kw.max()))
    if site.microgrid.grid is None:
        facts["import, export"] = "none: with no [grid] it is an island"
    if feeder.units:
        facts["dispatched"] = first_few([unit._place for unit in feeder.units], 12)
    for part in parts:
        position = find_bus(net, part.bus)
        bus = net.bus.iloc[position]
        facts[part._place] = f'at bus {net.bus.index[position]} "{bus["name"]}", {bus.vn_kv:g} kV'
    return _facts(facts)


def _of_planning(problem: NetworkProblem) -> list[Titled]:
    model, planning = problem._model, problem.planning
    feeder, switching = model.feeder, model.switching
    decided = {}
    if switching.links:
        n_states = count_trees(switching)
        states = f"{n_states:,}" if n_states < 1e12 else f"{n_states:.2g}"
        decided["switching"] = (
            f"{len(switching.links)} switchable, of which {(~switching.present).sum()} are open "
            f"and {(~switching.usual).sum()} must be: {states} radial states"
        )
    for option, buses in zip(model.options, model.choices, strict=True):
        decided[option._place] = f"at bus {first_few(feeder.net.bus.index[buses], 12)}"
    if controls := feeder.control_bounds()[0]:
        when = "in each period" if planning.controls_per_period else "the same in all periods"
        decided["controls"] = f"{first_few(controls, 12)}; {when}"
    demand = {"the net's loads less its generation": model.demand_kw}
    title, powers = _powers("Load", demand, model.timeline)
    powers = powers.assign(energy_kwh=round(float(model.demand_kw @ model.hours), 2))
    powers = powers.assign(mean_kw=round(float(model.demand_kw @ model.weight), 2))
    before = problem._figures(model.as_it_stands())
    shown = ("losses_kw", "vm_min_pu", "vm_max_pu", "max_loading_percent", "cost")
    periods = f"{len(model.hours):,}, each for {_range(model.hours)} h a year"
    limits = model.max_import_kw.max(), model.max_export_kw.max()
    return [
        ("Horizon", _facts({"periods": periods})),
        _components([*planning._additions, planning.grid]),
        (title, powers.rename(columns={"energy_kwh": "kwh_a_year"})),
        ("Network", _facts(_limits_of(feeder, limits))),
        ("Decisions", _facts(decided)),
        ("As the net stands", _facts({key: f"{before[key]:.6g}" for key in shown})),
    ]


def _of_sizing(problem: SizingProblem) -> list[Titled]:
    site, timeline = problem.site, problem._simulator.timeline
    power_kw = {load._place: problem._simulator.load_kw[load.name] for load in site.loads}
    if net := problem._simulator.net:
        power_kw["the net's own loads"] = net.own_load_kw
    # One unit of each, at the middle of any range of tilt or height.
    middle = (problem.xl + problem.xu)[None] / 2
    design = problem._designs(middle)
    unit_kw = problem._simulator.unit_output_kw(design)
    for unit in (*site.pv, *site.wind):
        power_kw[f"one {'kW ' * unit.has_range}of {unit._place}"] = unit_kw[unit.name]
    rated = [
        pv.model_copy(update={"rated_kw": pv.unit_kw}) for pv in site.pv if pv.power_kw is None
    ]
    economy = {
        "project": f"{site.project_years:g} years",
        "interest, inflation": f"{site.interest_rate:.2%}, {site.inflation_rate:.2%} a year",
    }
    return [
        _horizon(timeline),
        _components([*site._options, *site._coupled, site.grid]),
        _powers("Load and available power", power_kw, timeline),
        _yields(
            [(pv, design.setting[pv.name][0], unit_kw[pv.name]) for pv in rated],
            site.weather,
            timeline,
        ),
        ("Economy", _facts(economy)),
        (
            "Operation",
            _facts({"by": site.operation, "simplified": " ".join(problem.simplifications)}),
        ),
    ]
