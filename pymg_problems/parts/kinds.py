"""Which fleets a site has, and in what order."""

from collections.abc import Callable, Sequence
from typing import Any

from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.compound import COMPOUNDS
from pymg_problems.parts.feeder.fleet import NetFleet
from pymg_problems.parts.fleet import Fleet, Setting
from pymg_problems.parts.generator.fleet import Generators
from pymg_problems.parts.grid.link import Link
from pymg_problems.parts.heat.fleet import Heat
from pymg_problems.parts.heat.pumps import HeatPumps
from pymg_problems.parts.load.fleet import Loads
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.fleet import Renewables
from pymg_problems.parts.shared.groups import Groups
from pymg_problems.parts.storage.fleet import Stores
from pymg_problems.parts.surplus_rule.fleet import Rule

MAX_VARIABLES = 5_000_000
_PRIMITIVES = (Stores, Generators, Renewables, HeatPumps, Loads)
"""The fleets that have units, in the kernels' order."""
Records = Sequence[Any]


def fleets_of(
    microgrid: Microgrid, timeline: Timeline, revise: Callable[[Records], Records] = list
) -> list[Fleet]:
    """The primitives, the limits on them, the other kinds, and last what closes the balance.

    `revise` may change the site's own records, once the other kinds are expanded.
    """
    built: list[Fleet] = []

    def build(kind: type[Fleet], parts: Records = (), records: Records = ()) -> Fleet:
        built.append(kind(parts, Setting(microgrid, timeline, built, records)))
        return built[-1]

    compounds = [*microgrid.hydrogen, *microgrid.others]
    kinds = dict.fromkeys(part.fleet for part in compounds)
    others = [build(kind, [p for p in compounds if p.fleet is kind]) for kind in kinds]
    records = revise([*microgrid._components(), *(r for fleet in others for r in fleet.brings())])
    records = [part for kind in _PRIMITIVES for part in records if isinstance(part, kind.takes)]
    n_controls = 0
    if microgrid.network:
        others.append(network := build(NetFleet, (), records))
        records += network.brings()
        n_controls = len(network.feeder.control_bounds()[0])  # type: ignore[attr-defined]
    _refuse_if_too_large(microgrid, records, n_controls, timeline.n_periods)
    fleets = [
        build(kind, [part for part in records if isinstance(part, kind.takes)])
        for kind in _PRIMITIVES
        if kind is not HeatPumps or microgrid.heat_pumps
    ]
    if microgrid.heat_loads:
        others.insert(
            0, build(Heat, [p for p in microgrid._components() if isinstance(p, Heat.takes)])
        )
    return [*fleets, build(Groups), build(Rule), *others, build(Link)]


def _refuse_if_too_large(site: Microgrid, records: Records, n_others: int, n_periods: int) -> None:
    units = [
        part
        for part in records
        if getattr(part, "curtailable", True) and getattr(part, "shed_cost_per_kwh", 0) is not None
    ]
    count = n_periods * (n_others + sum(1 + getattr(unit, "can_stop", 0) for unit in units))
    if count > MAX_VARIABLES:
        raise InputError(
            f"{site._place}: {count:,} variables is above the limit of "
            f"{MAX_VARIABLES:,}. Set fewer periods, or merge similar components."
        )


def keys_that_may_differ() -> dict[str, tuple[str, ...]]:
    """Between scenarios, by kind of record."""
    fleets: dict[str, type[Fleet]] = {
        "load": Loads,
        "pv": Renewables,
        "wind": Renewables,
        "heat_pump": HeatPumps,
        "grid": Link,
        "network": NetFleet,
    }
    found = fleets | {kind: record.fleet for kind, record in COMPOUNDS.items()}
    own = {"microgrid": ("weather", "spinning_reserve_kw")}
    heat = {"heat_load": ("power_kw",), "boiler": ("cost_per_kwh",)}
    return own | {k: fleet.may_differ for k, fleet in found.items() if fleet.may_differ} | heat
