"""`Microgrid`: components on a run of periods."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pymg_problems.model.component import Component
from pymg_problems.model.fields import Fraction, NonNegativeSeries
from pymg_problems.model.plausibility import warn_of_implausible_series
from pymg_problems.model.timeline import Horizon, Timeline
from pymg_problems.model.together import check_together, entries_of, warn_of_unused_buses
from pymg_problems.parts.compound import Compound
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.heat import fields as heat
from pymg_problems.parts.hydrogen.fields import Hydrogen
from pymg_problems.parts.load.fields import Load
from pymg_problems.parts.losses.fields import Losses
from pymg_problems.parts.renewable.fields import PV, Wind
from pymg_problems.parts.shared.fields import inverter_mistakes
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, FlexibleLoad
from pymg_problems.parts.surplus_rule import fields as surplus_rule


class Microgrid(Horizon):
    """A site to dispatch. With no `grid` it is an island."""

    kind = "microgrid"
    loads: tuple[Load, ...] = ()
    pv: tuple[PV, ...] = ()
    wind: tuple[Wind, ...] = ()
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    evs: tuple[EV, ...] = ()
    flexible_loads: tuple[FlexibleLoad, ...] = ()
    heat_loads: tuple[heat.HeatLoad, ...] = ()
    boilers: tuple[heat.Boiler, ...] = ()
    heat_pumps: tuple[heat.HeatPump, ...] = ()
    heat_stores: tuple[heat.HeatStore, ...] = ()
    hydrogen: tuple[Hydrogen, ...] = ()
    others: tuple[Compound, ...] = ()
    """Components of further kinds. In a scenario file, each kind has its own tables."""
    grid: Grid | None = None
    network: Network | None = None
    losses: Losses | None = None
    store_surplus: bool = False
    """An operating rule for an island with one battery and one generator: surplus charges the
    battery, and only what it cannot take is curtailed (Feng et al. 2020, section V)."""
    spinning_reserve_kw: NonNegativeSeries = 0.0
    """What running generators and batteries with `gives_reserve` must be able to add at once."""
    spinning_reserve_share: Fraction = 0.0
    """More of it, as a share of the loads' power."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        warn_of_implausible_series(self, self._fitted_timeline())
        if self.network is None:
            warn_of_unused_buses(self._components())

    def _components(self) -> list[Component]:
        sources = [*self.pv, *self.wind, *self.generators, *self.batteries]
        of_heat = [*self.heat_loads, *self.boilers, *self.heat_pumps, *self.heat_stores]
        flexible = [*self.evs, *self.flexible_loads, *of_heat, *self.hydrogen]
        return [*self.loads, *sources, *flexible, *self.others]

    def _fitted_timeline(self) -> Timeline:
        entries = entries_of([*self._components(), self.grid, self.network])
        entries.append((self._place, {"spinning_reserve_kw": self.spinning_reserve_kw}))
        return check_together(self, entries, self.network and self.network.net)

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        is_connected = self.grid is not None or self.network is not None
        has_flexible = bool(self.evs or self.flexible_loads or self.others)
        has_flexible |= bool(self.heat_loads or self.hydrogen)
        if not self.loads and not has_flexible and not is_connected:
            yield "it has no load. Add one."
        for source in (*self.pv, *self.wind, *self.generators, *self.batteries):
            if source._kvar_range and self.network is None:
                yield f'{source._place}: reactive_power "decision" needs a network. Add one.'
        if self.losses:
            yield from self.losses._mistakes_on(self.generators, self.network is not None)
        yield from heat.mistakes(self)
        yield from inverter_mistakes(self.batteries, self.pv)
        has_reserve = bool(np.any(self.spinning_reserve_kw) or self.spinning_reserve_share)
        has_holder = self.generators or any(unit.gives_reserve for unit in self.batteries)
        if has_reserve and not has_holder and not (self.network and self.network.controllable):
            yield (
                "a spinning reserve is held by generators, and it has none. Add one, or a battery "
                "with gives_reserve."
            )
        if self.store_surplus:
            yield from surplus_rule.mistakes(
                self.batteries, self.generators, is_connected, has_flexible or has_reserve
            )
