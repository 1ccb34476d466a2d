"""What all components share. Power is in kW, energy in kWh, and a cost not given is zero."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pymg_problems.core.errors import InputError, first_few, suggest
from pymg_problems.model.fields import (
    Bus,
    Checked,
    Efficiency,
    Positive,
)

Name = Annotated[str, Field(min_length=1)]


class Component(Checked):
    name: Name
    bus: Bus | None = None
    phase: Literal["a", "b", "c"] | None = None
    """On a network with `phases = 3`, the one phase that it stands on. By default all three."""


class Source(Component):
    """What feeds power in: PV, wind, a battery or a generator."""

    rated_kva: Positive | None = None
    """The most apparent power. Active power is at most this times `power_factor`."""
    power_factor: Efficiency = 1.0
    """Fixed."""
    reactive_power: Literal["supplies", "absorbs", "decision"] = "supplies"
    """Or `"absorbs"`: its direction while the unit feeds power in. On a network, `"decision"`
    makes it a variable within `rated_kva`."""

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.reactive_power == "decision" and self.rated_kva is None:
            yield 'reactive_power is "decision", which needs a limit. Add rated_kva.'
        if self.reactive_power == "decision" and self.power_factor < 1:
            yield 'reactive_power is "decision", so it has no fixed power_factor. Remove one.'
        if self.reactive_power == "absorbs" and self.power_factor == 1:
            yield 'reactive_power is "absorbs", but at a power_factor of 1 it has none. Lower it.'

    @property
    def _kvar_per_kw(self) -> float:
        sign = -1 if self.reactive_power == "absorbs" else 1
        return sign * math.tan(math.acos(self.power_factor))

    @property
    def _kvar_range(self) -> tuple[float, float] | None:
        """None unless its reactive power is a decision."""
        is_decision = self.reactive_power == "decision"
        return (-self.rated_kva, self.rated_kva) if is_decision and self.rated_kva else None

    @property
    def _rated_kw(self) -> float:
        """The most active power that `rated_kva` allows."""
        return (self.rated_kva or math.inf) * self.power_factor


def find_bus(net: Any, bus: int | str) -> int:
    """The position in `net.bus` of a bus given by index or by name."""
    if isinstance(bus, str):
        matches = np.flatnonzero(net.bus.name.astype(str) == bus)
        if len(matches) > 1:
            indices = first_few(net.bus.index[matches])
            raise InputError(f'buses {indices} are all named "{bus}". Give the index instead.')
        if len(matches) == 0:
            raise InputError(f'no bus is named "{bus}". {suggest(bus, net.bus.name.dropna())}')
        return int(matches[0])
    if bus not in net.bus.index:
        raise InputError(f"the net has no bus {bus}. Its buses are {first_few(net.bus.index, 12)}.")
    return int(net.bus.index.get_loc(bus))
