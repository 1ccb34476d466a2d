"""What a site to size may ask of a net."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.feeder.fields import Network

NET_LOAD, NET_SUPPLY = "net_load", "net_supply"
"""The names of the net's own loads, and of all else that it feeds in or takes."""
_DECISIONS = ("controllable", "control_voltages", "taps", "shunts", "phases", "backend", "readings")
_LATER = "Remove it here, and give it when you dispatch the design."


def mistakes_on_a_net(site: Any) -> Iterator[str]:
    network = site.network
    if site.grid is None:
        yield "sizing on a network needs a grid at its slack bus. Add one, with its prices."
    for key in network._given(*_DECISIONS):
        yield f"the network has {key}, which sizing cannot honour. {_LATER}"
    for unit in site.generators:
        for key in [key for key in ("min_kw", "fuel_curve", "standby_only") if getattr(unit, key)]:
            yield f"{unit._place} has {key}, which sizing on a network cannot honour. {_LATER}"
    for load in site.loads:
        if load.phase:
            yield f"{load._place} has a phase, but sizing is balanced. {_LATER}"
    names = {NET_LOAD, NET_SUPPLY, *(f"{unit.name}_spilled" for unit in (*site.pv, *site.wind))}
    for part in (*site.loads, *site._options):
        if part.name in names:
            yield f"{part._place} has the name of a column of the schedule. Rename it."
    for unit in site._options:
        if len(set(unit.buses)) < len(unit.buses):
            yield f"{unit._place}: bus lists one bus twice. Keep it once."


def with_loads_times(network: Network, timeline: Timeline, factor: Any) -> Network:
    """`factor` is a number, or has one for each period."""

    def times(series: Any) -> np.ndarray:
        return timeline.values(series) * factor

    changed: dict[str, Any] = {"load_scale": times(network.load_scale)}
    if network.load_profiles:
        changed["load_profiles"] = {key: times(v) for key, v in network.load_profiles.items()}
    if profiles := dict(network.profiles or {}):
        loads = network.net.load
        for key in {key for table, _, key in profiles if table == "load"}:
            # A column with no profile stays at the net's value, whatever the scale.
            named = (loads.name.astype(str) == key) & isinstance(key, str)
            row = loads[named if named.any() else loads.index.astype(str) == str(key)]
            for name in ("p_mw", "q_mvar"):
                cell = "load", name, key
                profiles[cell] = times(profiles.get(cell, float(row[name].sum())))
        changed["profiles"] = profiles
    return network.model_copy(update=changed)


def state_in_words(schedule: pd.DataFrame) -> str:
    """Of the largest design, for one who must find the limit that no design keeps."""
    shed_kw = schedule["unserved_kw"].max()
    return (
        "With the largest design, at the last bus of each list, the voltages lie between "
        f"{schedule['vm_min_pu'].min():.3f} and {schedule['vm_max_pu'].max():.3f} pu and the "
        f"loading reaches {schedule['max_loading_percent'].max():.0f}%"
        + f", after up to {shed_kw:.4g} kW of load is shed" * bool(shed_kw)
        + ". Its verify names each limit that is broken."
    )
