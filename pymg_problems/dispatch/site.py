"""A `Microgrid` on its periods: a fleet for each kind of component, and the kernels' arrays."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch.schedule.way_back import pace_back_kw
from pymg_problems.dispatch.units import GRID, Units, empty_schedules
from pymg_problems.model.component import Component
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.net.units import NetBattery, NetGenerator, NetRenewable
from pymg_problems.parts.fleet import Fleet, Schedules
from pymg_problems.parts.generator.fleet import Generators
from pymg_problems.parts.grid.link import Link
from pymg_problems.parts.load.fleet import Loads
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.fleet import Renewables
from pymg_problems.parts.shared.groups import Groups, storage_room_kw
from pymg_problems.parts.storage.charger import Charger
from pymg_problems.parts.storage.fleet import Batteries
from pymg_problems.parts.surplus_rule.kernel import rule_for

MAX_VARIABLES = 5_000_000
_ROOM_FOR_LOSSES = 0.1  # Of the peak load.


class Site:
    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        self.timeline = timeline = microgrid._fitted_timeline()
        network, renewables = microgrid.network, [*microgrid.pv, *microgrid.wind]
        parts = [*microgrid.batteries, *microgrid.generators, *renewables, *microgrid.loads]
        flexible = [*microgrid.evs, *microgrid.flexible_loads]
        parts += flexible
        self.feeder = feeder = Feeder(network, timeline, microgrid.grid, parts) if network else None
        own = feeder.units if feeder else []

        def of_the_net(kind: type) -> list[Any]:
            return [unit for unit in own if isinstance(unit, kind)]

        self._refuse_if_too_large(len(microgrid.batteries) + len(flexible) + len(own))
        batteries = [*microgrid.batteries, *of_the_net(NetBattery)]
        generators = [*microgrid.generators, *of_the_net(NetGenerator)]
        self.generators = Generators(generators, timeline, len(batteries) + len(flexible))
        self.renewables = Renewables(
            renewables + of_the_net(NetRenewable), microgrid.weather, timeline, self.generators.stop
        )
        room_kw = partial(
            storage_room_kw,
            available_kw=self.renewables.available_kw,
            generation_kw=self.generators.own_kw(),
        )
        self.batteries = Batteries(batteries, flexible, timeline, room_kw)
        self.loads = Loads(microgrid.loads, timeline, self.renewables.stop)
        self.fleets: list[Fleet] = [self.batteries, self.generators, self.renewables, self.loads]
        self.parts: list[Component] = [unit for fleet in self.fleets for unit in fleet.units]
        """The units, in the kernels' order."""
        net_limits_kw = feeder.exchange_limits_kw() if feeder else (np.inf, np.inf)
        generates = bool(generators or renewables or feeder)
        self.link = Link(microgrid.grid, timeline, net_limits_kw, generates)
        self.net_demand_kw = feeder.demand_kw() if feeder else np.zeros(timeline.n_periods)
        """Of the net's own elements."""
        load_kw = np.maximum(sum(self.loads.power_kw.values(), start=self.net_demand_kw), 0)
        self.reserve_kw = timeline.values(microgrid.spinning_reserve_kw)
        self.reserve_kw += microgrid.spinning_reserve_share * load_kw
        names = [part.name for part in self.parts]
        self.groups = Groups(
            batteries, self.generators, self.renewables, self.reserve_kw, names, timeline
        )
        self.signs = np.array([-1.0 if isinstance(part, Charger) else 1.0 for part in self.parts])
        """A unit's power in a table over that in the kernels, where all count as supply."""
        self.units = self._units()
        gross_kw = sum(map(abs, self.loads.power_kw.values()), start=abs(self.net_demand_kw))
        gross_kw -= self.units.lower_kw[:, self.signs < 0].sum(axis=1)
        self.scale_kw = float(gross_kw.max() or self.units.upper_kw.max(initial=1.0))
        """The power that violations are measured against."""
        self.generators.refuse_huge_ratings(self.scale_kw)
        self._refuse_clashing_names()
        if self.batteries.outside.any():
            self.return_to_band(self.pace_back_kw())
            self.batteries.warn_of_the_way_back()

    def pace_back_kw(self) -> FloatArray:
        """(periods, stores): how fast the site lets each battery return to its band."""
        losses_kw = _ROOM_FOR_LOSSES * self.scale_kw * bool(self.feeder)
        return pace_back_kw(self.units, self.batteries.outside, losses_kw)

    def return_to_band(self, pace_kw: FloatArray) -> None:
        self.batteries.widen_band(pace_kw)
        self.units = self.units._replace(stores=self.batteries.arrays)

    def _refuse_clashing_names(self) -> None:
        """A column of the schedule is a component's name and an ending, so two may be alike."""
        plan = self.empty_schedules(0)
        columns = self.loads.demand_columns() + self.batteries.demand_columns(plan, slice(0))
        for fleet in self.fleets:
            columns += fleet.supply_columns(plan, slice(0)) + fleet.state_columns(plan, slice(0))
        names = [name for name, _ in columns]
        if self.feeder:
            names += ["net_demand_kw", *self.feeder.control_bounds()[0]]
        parts = [*self.loads.parts, *self.renewables.parts, *self.parts]
        for column in (name for name, count in Counter(names).items() if count > 1):
            owners = dict.fromkeys(p._place for p in parts if column.startswith(f"{p.name}_"))
            raise InputError(
                f'{" and ".join(owners)}: two columns of the schedule would be "{column}". '
                f"Rename {'one' if len(owners) > 1 else 'it'}."
            )

    def _refuse_if_too_large(self, n_others: int) -> None:
        site = self.microgrid
        a_period = n_others + sum(1 + unit.can_stop for unit in site.generators)
        a_period += sum(part.curtailable for part in (*site.pv, *site.wind))
        a_period += sum(load.shed_cost_per_kwh is not None for load in site.loads)
        a_period += len(self.feeder.control_bounds()[0]) if self.feeder else 0
        if (count := a_period * self.timeline.n_periods) > MAX_VARIABLES:
            raise InputError(
                f"{site._place}: {count:,} variables is above the limit of "
                f"{MAX_VARIABLES:,}. Set fewer periods, or merge similar components."
            )

    @property
    def n_cells(self) -> int:
        """A measure of the work in one schedule."""
        return self.timeline.n_periods * (len(self.parts) + 1)

    def fixed_kva(self) -> list[tuple[Component, np.ndarray]]:
        return [pair for fleet in reversed(self.fleets) for pair in fleet.fixed_kva()]

    def power_names(self) -> list[str]:
        return [name for fleet in self.fleets for name in fleet.power_names()]

    def reach_kw(self) -> FloatArray:
        """In each period, no schedule exchanges more, unless it loses more than it delivers."""
        units = self.units
        reach_kw = abs(units.demand_kw) + np.maximum(units.upper_kw, -units.lower_kw).sum(axis=1)
        return 2 * (reach_kw + self.scale_kw) if self.feeder else reach_kw

    def _swing(self) -> int:
        """Without grid or network, the widest generator that never stops needs no variable."""
        if self.feeder and self.feeder.holders.is_slack.sum() == 1:
            # So too a slack that is a unit, unless that would leave nothing to decide.
            slack = self.feeder.holders.names[self.feeder.holders.is_slack.argmax()]
            places = [part._place for part in self.parts]
            if slack in places and len(places) + len(self.feeder.control_bounds()[0]) > 1:
                return places.index(slack)
        widest = None if self.link.exists or self.feeder else self.generators.widest_steady_unit()
        return GRID if widest is None else widest

    def _units(self) -> Units:
        ranges = [pair for fleet in self.fleets for pair in fleet.ranges_kw()]
        lower_kw, upper_kw = np.empty((2, self.timeline.n_periods, len(ranges)))
        for unit, (low, high) in enumerate(ranges):
            lower_kw[:, unit], upper_kw[:, unit] = low, high
        demand_kw = sum((-kva.real for _, kva in self.fixed_kva()), start=self.net_demand_kw)
        return Units(
            stores=self.batteries.arrays,
            generators=self.generators.arrays,
            renewables=self.renewables.arrays,
            shedding=self.loads.arrays,
            grid=self.link.arrays,
            groups=self.groups.arrays,
            surplus_rule=rule_for(self.microgrid.store_surplus, demand_kw, self.renewables.arrays),
            swing=self._swing(),
            step_hours=self.timeline.step_hours,
            lower_kw=lower_kw,
            upper_kw=upper_kw,
            demand_kw=demand_kw,
            fixed_cost=self.renewables.fixed_cost + self.link.billing.fixed_cost,
        )

    def empty_schedules(self, n_candidates: int) -> Schedules:
        return empty_schedules(self.units, n_candidates)
