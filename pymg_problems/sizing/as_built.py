"""A design as a site to dispatch."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError
from pymg_problems.model.fields import Checked
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.generator.fields import _CHEN_2019, _IN_LITRES
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.load.fields import Load
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.coupled.readout import parts_bought
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs
from pymg_problems.sizing.on_net.keys import with_loads_times
from pymg_problems.sizing.options import BatteryOption, GeneratorOption, Option, RenewableOption
from pymg_problems.sizing.simulator import Simulator

Keys = dict[str, Any]
_FOR_PART_LOAD = 25  # A kWh from a machine that runs for little else costs many at full load.


def _shared(unit: Option) -> Keys:
    """Those of its keys that the dispatch's component has too, unless at that one's default."""
    fields = {key: field for key, field in unit._component.model_fields.items() if key != "bus"}
    return {k: v for k, v in unit if k in fields and np.any(v != fields[k].default)}


def _renewables(unit: RenewableOption, number: float, setting: float) -> Iterator[Keys]:
    if unit.power_kw is not None:
        yield {"name": unit.name, "power_kw": number * unit.power_kw}
        return
    keys: Keys = _shared(unit) | {"rated_kw": number * unit.unit_kw, unit.setting.key: setting}
    if curve := keys.get("power_curve"):
        scale = keys["rated_kw"] / max(kw for _, kw in curve)
        keys["power_curve"] = [(m_s, scale * kw) for m_s, kw in curve]
    yield keys | {key: number * keys[key] for key in keys.keys() & {"inverter_kw"}}


def _batteries(unit: BatteryOption, design: Designs, simulator: Simulator) -> Iterator[Keys]:
    capacity_kwh = design.number[unit.name].item() * simulator.unit_kwh[unit.name]
    fills_kw = capacity_kwh / (
        simulator.timeline.step_hours * unit.charge_efficiency
    )  # As good as no limit.
    in_kw, out_kw = (
        kw.item() if kw < 1e6 * fills_kw else fills_kw for kw in design.battery_kw(unit)
    )
    keys = {key: value for key, value in _shared(unit).items() if not key.startswith("max_")}
    keys.pop("replacement_cost", None)  # A dispatch has it only for a cycle_life.
    keys |= {"capacity_kwh": capacity_kwh, "soc_min": unit.soc_floor}
    if design.start_soc:
        keys |= dict.fromkeys(("soc_initial", "soc_final"), design.start_soc[unit.name].item())
    if in_kw != out_kw:
        yield keys | {"max_charge_kw": in_kw, "max_discharge_kw": out_kw}
    elif in_kw:
        yield keys | {"max_kw": in_kw}


def _hours_cap(
    unit: GeneratorOption, number: float, table: pd.DataFrame, step_hours: float, remarks: list[str]
) -> float:
    """Each machine's. A year's hours fall unevenly, so an even part of them may be too few."""
    even = unit.max_running_hours * len(table) * step_hours / HOURS_A_YEAR
    machines = 1 if unit.has_range else round(number)
    used = math.ceil(table[f"{unit.name}_running"].sum() / machines) * step_hours
    if used > even * (1 + 1e-9):
        remarks.append(
            f"The max_running_hours of {unit._place} is {used:g}, which the design's own schedule "
            f"needs in these periods. Their share of the year's would be {even:.4g}."
        )
    return max(even, used)


def _generators(
    unit: GeneratorOption,
    number: float,
    names: set[str],
    simulator: Simulator,
    table: pd.DataFrame,
    remarks: list[str],
) -> Iterator[Keys]:
    """Machines are apart only if it matters how many run."""
    keys = _shared(unit) | {"max_kw": number * unit.unit_kw}
    site, timeline = simulator.site, simulator.timeline
    if not site.grid:
        keys.pop("standby_only", None)
    if "max_running_hours" in keys:
        keys["max_running_hours"] = _hours_cap(unit, number, table, timeline.step_hours, remarks)
    if keys.keys() & _IN_LITRES:
        keys |= {key: getattr(unit, key) for key in _CHEN_2019}
    running = unit.idle_l_per_rated_kwh, unit.cost_per_hour, unit.upkeep_per_running_hour
    if unit.min_kw or any(running) or keys.keys() & {"fuel_curve", "max_running_hours"}:
        keys["can_stop"] = True
    if unit.has_range or number == 1 or "can_stop" not in keys:
        yield keys
        return
    for machine in range(1, round(number) + 1):
        yield keys | {"name": _unused(f"{unit.name}_{machine}", names), "max_kw": unit.rated_kw}


def _unused(name: str, names: set[str]) -> str:
    return _unused(f"{name}_", names) if name in names else name


def _sheddable(load: Load, price: float, names: set[str]) -> Iterator[Load]:
    """Its negative part cannot be shed, and stands apart."""
    keys = {key: getattr(load, key) for key in load.model_fields_set}
    yield Load(**keys | {"power_kw": np.maximum(load.power_kw, 0), "shed_cost_per_kwh": price})
    if np.min(load.power_kw) < 0:
        yield Load(
            **keys
            | {
                "name": _unused(f"{load.name}_surplus", names),
                "power_kw": np.minimum(load.power_kw, 0),
            }
        )


def _reserve(simulator: Simulator, year: pd.DataFrame, remarks: list[str]) -> Keys:
    site = simulator.site
    keys = {key: getattr(site, key) for key in ("spinning_reserve_kw", "spinning_reserve_share")}
    if others := site._given("reserve_pv_share", "reserve_wind_share", "reserve_largest_generator"):
        load_kw = year[[f"{load.name}_kw" for load in site.loads]].sum(axis=1).clip(lower=0)
        rest_kw = year["reserve_needed_kw"] - site.spinning_reserve_share * load_kw
        keys["spinning_reserve_kw"] = rest_kw.to_numpy().round(9).clip(0)
        remarks.append(
            f"A dispatch has no {' or '.join(others)}, so spinning_reserve_kw is what the "
            "design's own schedule needs for that in each period."
        )
    lack_kw = year["reserve_needed_kw"] - year["reserve_kw"]
    if n_short := (lack_kw > simulator.plant.rounding_kw).sum():
        held_kw = year[["reserve_needed_kw", "reserve_kw"]].min(axis=1).to_numpy()
        keys = {"spinning_reserve_kw": held_kw.round(9).clip(0)}
        remarks.append(
            f"The design falls short of its reserve in {n_short:,} of {len(year):,} periods, which "
            "a dispatch may not. So spinning_reserve_kw is the whole reserve, lowered in those "
            "periods to what the design holds."
        )
    return keys


def _grown(load: Load, simulator: Simulator) -> Load:
    keys = {key: getattr(load, key) for key in load.model_fields_set}
    power_kw = simulator.load_kw[load.name]
    return Load(**keys | {"power_kw": power_kw}) if simulator.site.load_growth_rate else load


def as_built(
    simulator: Simulator,
    design: Designs,
    year: pd.DataFrame,
    shed_price: float,
    periods: slice | None = None,
) -> tuple[Microgrid, list[str]]:
    """And a sentence on each thing that a dispatch needs to do as the design's `year` does."""
    site, timeline = simulator.site, simulator.timeline
    names = {*design.number, *(load.name for load in site.loads)}
    remarks: list[str] = []
    kept = range(len(year)) if periods is None else _periods_kept(site, timeline, periods)

    def bought(units: tuple[Option, ...]) -> Iterator[Any]:
        for unit in (unit for unit in units if design.number[unit.name].item()):
            number = design.number[unit.name].item()
            if isinstance(unit, RenewableOption):
                number *= simulator.kept_output[unit.name] if site._ages else 1
                found = _renewables(unit, number, design.setting[unit.name].item())
            elif isinstance(unit, BatteryOption):
                found = _batteries(unit, design, simulator)
            else:
                assert isinstance(unit, GeneratorOption)
                table = year.iloc[kept.start : kept.stop]
                found = _generators(unit, number, names, simulator, table, remarks)
            place = {"bus": unit.buses[design.bus_choice(unit)]} if site.network else {}
            yield from (unit._component(**keys | place) for keys in found)

    parts = {
        kind: [*bought(getattr(site, kind))] for kind in ("pv", "wind", "batteries", "generators")
    }
    parts |= parts_bought(site, design, year, _FOR_PART_LOAD * shed_price, remarks)
    loads, grid = [_grown(load, simulator) for load in site.loads], site.grid
    curtailable_kw = sum(year[f"{unit.name}_kw"] for unit in (*site.pv, *site.wind))
    dumped_kw, causes = (year["spilled_kw"] - curtailable_kw).max(), []
    if year["unserved_kw"].any():
        causes.append("leaves load unserved")
    if dumped_kw > 1e-6 and grid is None:
        grid = Grid(max_import_kw=0, max_export_kw=math.inf)
        remarks.append("The design needs a dump load. A grid that only takes power stands for it.")
    elif dumped_kw > 1e-6:
        causes.append(f"puts up to {dumped_kw:.4g} kW into a dump load, which a dispatch lacks")
    if causes:
        price = float(f"{_FOR_PART_LOAD * shed_price:.2g}")
        loads = [part for load in loads for part in _sheddable(load, price, names)]
        remarks.append(
            f"The design {' and '.join(causes)}, so its loads have a shed_cost_per_kwh of "
            f"{price:g}. Set what it is really worth."
        )
    for unit in () if site.grid else site.generators:
        if unit.standby_only and design.number[unit.name].item():
            remarks.append(f"With no grid to be out, a dispatch runs {unit._place} when that pays.")
    about_reserve: list[str] = []
    reserve = _reserve(simulator, year, about_reserve) if site._has_reserve else {}
    holders = [*parts["generators"], *(unit for unit in parts["batteries"] if unit.gives_reserve)]
    if reserve and not holders:
        reserve, about_reserve = {}, ["Nothing in the design can hold a reserve, so it has none."]
    remarks += about_reserve
    fades = any(unit.degradation_per_year and design.number[unit.name].item() for unit in site.pv)
    if fades and not site._ages:
        remarks.append("Its PV is as new, whereas the sizing's year has the project's mean output.")
    has_weather = any(unit.power_kw is None for unit in (*parts["pv"], *parts["wind"]))
    has_weather |= any(unit.cop is None for unit in parts.get("heat_pumps", ()))
    horizon: Keys = {"step_minutes": site.step_minutes, "timezone": site.timezone}
    horizon |= {"start": site.start or timeline.start, "periods": timeline.n_periods}
    horizon |= {"weather": site.weather} if has_weather else {}
    if network := site.network:
        grown = with_loads_times(network, timeline, simulator.load_factor)
        horizon["network"] = grown if site.load_growth_rate else network
        if year["unserved_kw"].any() and year["net_load_kw"].any():
            remarks.append("A dispatch cannot shed the net's own loads, and so may have no plan.")
    built = Microgrid(
        name=f"{site.name} design",
        currency=site.currency,
        loads=loads,
        grid=grid,
        **horizon,
        **parts,
        **reserve,
    )
    return built if periods is None else _part_of(built, timeline, year, kept), remarks


def _periods_kept(site: SizingSite, timeline: Timeline, periods: slice) -> range:
    n_periods = timeline.n_periods
    kept = range(n_periods)[periods] if isinstance(periods, slice) else range(0)
    if not kept or kept.step != 1:
        raise InputError(
            f"periods is {periods!r}, but it must be a slice of the {n_periods:,} periods, such "
            "as slice(0, 168)."
        )
    if kept.start and timeline.start is None and site.grid and np.any(site.grid.max_import_kw != 0):
        raise InputError("periods: a tariff needs dates to begin later. Give the site a start.")
    return kept


def _part_of(site: Microgrid, timeline: Timeline, year: pd.DataFrame, kept: range) -> Microgrid:
    """Over these periods alone, from the charge that the design's `year` has before them."""

    def cut(record: Any, **changes: Any) -> Any:
        keys = {key: getattr(record, key) for key in record.model_fields_set}
        for key, value in keys.items():
            if isinstance(value, np.ndarray | pd.Series):
                keys[key] = timeline.values(value)[kept.start : kept.stop]
            elif isinstance(value, tuple) and all(isinstance(part, Checked) for part in value):
                keys[key] = [cut(part) for part in value]
        if record.kind == "battery":
            before = np.append(record.soc_initial, year[f"{record.name}_soc"])[kept.start]
            keys |= {"soc_initial": before.clip(record.soc_min, record.soc_max), "soc_final": None}
        if record.kind in ("heat_store", "hydrogen"):
            before = np.append(record.soc_initial, year[f"{record.name}_soc"])[kept.start]
            keys |= {"soc_initial": before.clip(0, 1), "soc_final": None}
        return type(record)(**keys | changes)

    start = None if timeline.start is None else year.index[kept.start]
    return cut(site, start=start, periods=len(kept), grid=site.grid and cut(site.grid))
