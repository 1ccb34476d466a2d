"""A site's shared limits. Each holds the summed power of a group of units within a range."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.fleet import by_period
from pymg_problems.parts.generator.fleet import Generators
from pymg_problems.parts.renewable.fleet import Renewables
from pymg_problems.parts.shared.kernel import NO_GROUP, GroupArrays
from pymg_problems.parts.storage.fields import Battery


def storage_room_kw(
    battery: Battery, available_kw: dict[str, FloatArray], generation_kw: FloatArray
) -> tuple[Any, Any]:
    """The most that its shared limits could ever let it charge and discharge."""
    discharge_kw = battery.inverter_kw or np.inf
    charge_kw = discharge_kw + sum(available_kw[name] for name in battery.shares_inverter_with)
    if not battery.charge_from_grid:
        charge_kw = np.minimum(charge_kw, sum(available_kw.values(), generation_kw))
    return charge_kw, discharge_kw


class Groups:
    """A group comes before any that holds it."""

    def __init__(
        self,
        batteries: Sequence[Battery],
        generators: Generators,
        renewables: Renewables,
        reserve_kw: FloatArray,
        names: list[str],
        timeline: Timeline,
    ) -> None:
        """`names` are those of all the site's units."""
        self.labels: list[str] = []
        members: list[BoolArray] = []
        ranges_kw: list[tuple[Any, Any]] = []
        fixed_kw = {part.name: kva.real for part, kva in renewables.fixed_kva()}

        def add(label: str, parts: list[str], low_kw: Any, high_kw: Any) -> None:
            given_kw = sum(fixed_kw.get(name, 0.0) for name in parts)
            self.labels.append(label)
            members.append(np.isin(names, parts))
            ranges_kw.append((low_kw - given_kw, high_kw - given_kw))

        for unit in batteries:
            if unit.inverter_kw is not None:
                parts = [unit.name, *unit.shares_inverter_with]
                add(f"The inverter of {unit._place}", parts, -unit.inverter_kw, unit.inverter_kw)
        reserve = len(members) if reserve_kw.any() else NO_GROUP
        engines = [unit.name for unit in generators.units if unit.max_kw > 0]
        if reserve_kw.any():
            add("The spinning reserve", engines, -np.inf, -reserve_kw)
        if bound := [unit.name for unit in batteries if not unit.charge_from_grid]:
            own = [unit.name for unit in generators.units if unit._is_the_sites_own]
            add("Charging without the grid", bound + own + [*renewables.available_kw], 0, np.inf)
        low_kw, high_kw = (by_period(timeline, [pair[end] for pair in ranges_kw]) for end in (0, 1))
        member = np.array(members, dtype=float).reshape(len(members), len(names))
        counts_to_kw = np.full(member.shape, np.inf)
        if len(bound) > 1:  # What one of them gives is no source for another.
            counts_to_kw[-1, np.isin(names, bound)] = 0.0
        self.arrays = GroupArrays(member, counts_to_kw, low_kw, high_kw, reserve)
