"""A `Microgrid` as a scenario file, with its series beside it."""

import copy
import datetime
import json
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from pymg_problems.io.scenario.loader import FORMAT
from pymg_problems.model.fields import Checked
from pymg_problems.network.circuit import Net
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.heat.fields import Compressor, HeatPump
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.fields import Renewable
from pymg_problems.parts.renewable.physics import available_kw


def _zone_name(zone: Any) -> str:
    """As the key `timezone` takes it."""
    if name := zone if isinstance(zone, str) else getattr(zone, "key", getattr(zone, "zone", "")):
        return str(name)
    return f"UTC{datetime.datetime(2001, 1, 1, tzinfo=zone):%z}"


def _by_index(network: Network) -> tuple[Net, dict[str, Any]]:
    """The net, and its profiles as a scenario file's tables.

    A file's keys are text, and names go first. So a name that spells another's index is changed.
    """
    net, found = copy.deepcopy(network.net), dict[str, Any]()

    def index(table: str, key: int | str) -> str:
        rows = network.net[table]
        named = rows.index[(rows.name.astype(str) == key) & isinstance(key, str)]
        text = str(named[0] if len(named) else key)
        hides = (rows.name.astype(str) == text) & (rows.index.astype(str) != text)
        if hides.any():
            net[table]["name"] = net[table].name.astype(object).mask(hides, f"{table} {text}")
        return text

    for table in ("load", "sgen"):
        if factors := getattr(network, f"{table}_profiles"):
            found[f"{table}_profiles"] = {index(table, key): v for key, v in factors.items()}
    for (table, column, key), values in (network.profiles or {}).items():
        columns = found.setdefault("profiles", {}).setdefault(table, {})
        columns.setdefault(column, {})[index(table, key)] = values
    return net, found


def scenario_files(site: Microgrid, stem: str, comments: Iterable[str] = ()) -> dict[str, str]:
    """By file name. Weather is written as the power that it gives."""
    timeline, files = site._fitted_timeline(), {}
    columns: dict[str, Any] = {}

    def plain(value: Any, heading: str) -> Any:
        if isinstance(value, Checked):
            given = value.model_fields_set
            return {k: plain(v, f"{heading}_{k}") for k, v in value if k in given and v is not None}
        if isinstance(value, dict) and heading.startswith("network"):
            return {str(key): plain(item, f"{heading}_{key}") for key, item in value.items()}
        if isinstance(value, tuple):
            return [plain(item, heading) for item in value]
        if isinstance(value, np.ndarray | pd.Series):
            values = timeline.values(value)
            if (values == values[0]).all():
                return values[0].item()
            if not np.isfinite(values).all():  # A data file holds no infinity.
                return values.tolist()
            columns[heading] = values
            return {"file": f"{stem}.csv", "column": heading}
        return value

    document: dict[str, Any] = {"format": FORMAT, "name": site.name}
    document |= {"step_minutes": site.step_minutes, "periods": timeline.n_periods}
    if timeline.start is not None:
        document["start"] = str(timeline.start)
    if zone := timeline.zone or timeline.summer_clock:
        document["timezone"] = _zone_name(zone)
    tables, counts = [tomli_w.dumps(document)], Counter[str]()
    for part in site._components():
        if isinstance(part, Renewable) and part.power_kw is None:
            power_kw = available_kw(part, site.weather, timeline)
            part = type(part)(name=part.name, bus=part.bus, power_kw=power_kw)
        if isinstance(part, HeatPump) and part.cop is None:
            of_cop = Compressor.model_fields.keys() - {"cost_per_kwh"}
            own = {key: getattr(part, key) for key in part.model_fields_set - of_cop}
            part = HeatPump(cop=part._cop_on(timeline, site.weather), **own)
        counts[part.kind] += 1
        keys = {"name": part.name} | plain(part, f"{part.kind}{counts[part.kind]}")
        # As a [[table]] however short, since no more can be added to an inline list.
        tables.append(
            tomli_w.dumps({part.kind: keys}).replace(f"[{part.kind}]", f"[[{part.kind}]]", 1)
        )
    if site.grid:
        keys = plain(site.grid, "grid")
        if site.grid.tariff:
            keys["tariff"] = f"{stem}_tariff.json"
            files[f"{stem}_tariff.json"] = json.dumps(site.grid.tariff)
        tables.append(tomli_w.dumps({"grid": keys}))
    if network := site.network:
        import pandapower

        net, profiles = _by_index(network)
        files[f"{stem}_net.json"] = pandapower.to_json(net)
        keys = plain(network.model_copy(update={"net": None} | profiles), "network")
        tables.append(tomli_w.dumps({"network": {"file": f"{stem}_net.json"} | keys}))
    if columns:
        times = timeline.index()
        if zone and timeline.zone is None:
            times = replace(timeline, zone=zone).index()
        table = pd.DataFrame(columns, times)
        files[f"{stem}.csv"] = table.to_csv(index=timeline.start is not None, lineterminator="\n")
    lines = [f"# {line}\n" for text in comments for line in textwrap.wrap(text, 98)]
    return {f"{stem}.toml": "".join(lines) + "\n".join(tables), **files}
