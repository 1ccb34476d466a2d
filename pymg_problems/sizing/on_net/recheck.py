"""A design's year on its net, by `pandapower.runpp`, from its table alone."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.errors import NetWarning
from pymg_problems.core.verification import Verification
from pymg_problems.model.component import Component
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.feeder.check import check
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.fleet import Profile, add_load, add_sources
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import Designs
from pymg_problems.sizing.on_net.keys import NET_LOAD, with_loads_times


class _Connected:
    """It stands for a dispatch's fleets, where `check` puts them into the net."""

    parts = ()

    def __init__(self, site: SizingSite, design: Designs) -> None:
        self._loads = site.loads
        self._sources = [
            Component(name=unit.name, bus=unit.buses[design.bus_choice(unit)])
            for unit in site._options
        ]

    def add_to_net(self, net: Any, bus_of: Callable, schedule: pd.DataFrame) -> list[Profile]:
        profiles = add_sources(net, self._sources, bus_of, schedule)
        for load in self._loads:
            profiles += add_load(net, load, bus_of(load), schedule[f"{load.name}_kw"].to_numpy())
        return profiles


def check_on_net(
    report: Verification,
    site: SizingSite,
    timeline: Timeline,
    design: Designs,
    table: pd.DataFrame,
    year: int,
) -> None:
    """`year` counts from 0. What is not served is shed from all loads alike."""
    assert site.network is not None
    table = pd.DataFrame(table.to_numpy(float), columns=table.columns)
    loads = [f"{load.name}_kw" for load in site.loads]
    load_kw = table[[*loads, f"{NET_LOAD}_kw"]].sum(axis=1).to_numpy()
    served = 1 - table["unserved_kw"].to_numpy() / np.where(load_kw > 0, load_kw, 1)
    table[loads] = table[loads].mul(served, axis=0)
    network = with_loads_times(site.network, timeline, served * (1 + site.load_growth_rate) ** year)
    with warnings.catch_warnings(action="ignore", category=NetWarning):  # The problem gave them.
        feeder = Feeder(network, timeline, site.grid, site.loads)
    own, report.method = Verification(""), "a replay, and pandapower.runpp in every period"
    scale_kw = max(abs(load_kw).max(), abs(table["grid_kw"]).max(), 1.0)
    audit = Audit(table, timeline.step_hours, scale_kw, own, {})
    for unit in (*site.pv, *site.wind):
        curtailed_kw = table[f"{unit.name}_spilled_kw"]
        table[f"{unit.name}_kw"] -= curtailed_kw
        audit.power(f"{unit._place} curtailment", -np.minimum(curtailed_kw, audit.kw(unit.name)))
    fleets: Any = [_Connected(site, design)]
    audit.power(
        "the grid's power against runpp's", abs(check(audit, feeder, fleets) - audit.kw("grid"))
    )
    if site.max_loss_of_supply is None:
        own._check("load shed for a limit of the net", audit.kw("unserved"), 0, "kW")
    when = f"in year {year + 1}, " * site._ages
    for (limit, excess), text in zip(own.violations.items(), own.messages, strict=True):
        report.violations[limit] = max(excess, report.violations.get(limit, 0))
        report.messages.append(when + text)
    report.notes += [note for note in own.notes if note not in report.notes]
