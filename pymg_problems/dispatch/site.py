"""A `Microgrid` on its periods: its fleets, and their arrays for the kernels."""

import copy
from collections import Counter
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch.units import GRID, Units, empty_schedules
from pymg_problems.model.component import Component
from pymg_problems.model.timeline import Timeline
from pymg_problems.network import readout
from pymg_problems.parts import kinds
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.fleet import Columns, Fleet, Rows
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.schedules import Decoded, Schedules


class Site:
    # By `Fleet.key`, those that the kernels know. They are for the forms, which steer the kernels.
    stores: kinds.Stores
    generators: kinds.Generators
    renewables: kinds.Renewables
    loads: kinds.Loads
    groups: kinds.Groups
    link: kinds.Link
    pumps: kinds.HeatPumps
    heat: kinds.Heat | None = None
    _window_kw: FloatArray = np.array([-np.inf, np.inf])

    def __init__(
        self, microgrid: Microgrid, revise: Callable[[kinds.Records], kinds.Records] = list
    ) -> None:
        timeline = microgrid._fitted_timeline()
        self._join(microgrid, timeline, kinds.fleets_of(microgrid, timeline, revise))
        for fleet in self.fleets:
            fleet.vet(self.scale_kw)
        self._refuse_clashing_names()

    def _join(self, microgrid: Microgrid, timeline: Timeline, fleets: list[Fleet]) -> None:
        self.microgrid, self.timeline, self.fleets = microgrid, timeline, fleets
        self.parts: list[Component] = []
        """The units, in the kernels' order."""
        for fleet in fleets:
            fleet.place(len(self.parts))
            self.parts += fleet.units
        vars(self).update({fleet.key: fleet for fleet in fleets if fleet.key})
        self.feeder: Feeder | None = next((f.feeder for f in fleets if hasattr(f, "feeder")), None)
        self.fleets_with_batch_costs = [fleet for fleet in fleets if fleet.has_batch_cost]
        self.signs = np.array([sign for fleet in fleets for sign in fleet.signs()])
        own_kw = self.feeder.demand_kw() if self.feeder else np.zeros(timeline.n_periods)
        self.net_demand_kw = own_kw
        """Of the net's own elements."""
        self.demand_kw = sum((-kva.real for _, kva in self.fixed_kva()), start=own_kw)
        loads_kw = [load_kw for fleet in fleets for load_kw in fleet.loads_kw()]
        self.load_kw = np.maximum(sum(loads_kw, start=own_kw), 0)
        for fleet in fleets:
            fleet.fit(self)
        self.units = self._units()
        if self.heat:
            self.heat.fit_to_power(self.units, may_gain=bool(self.feeder))
        gross_kw = sum(map(abs, loads_kw), start=abs(own_kw))
        gross_kw -= self.units.lower_kw[:, self.signs < 0].sum(axis=1)
        self.scale_kw = float(gross_kw.max() or self.units.upper_kw.max(initial=1.0))
        """The power that violations are measured against."""

    def _units(self) -> Units:
        ranges = [pair for fleet in self.fleets for pair in fleet.ranges_kw()]
        lower_kw, upper_kw = np.empty((2, self.timeline.n_periods, len(ranges)))
        for unit, (low, high) in enumerate(ranges):
            lower_kw[:, unit], upper_kw[:, unit] = low, high
        return Units(
            **{key: part for fleet in self.fleets for key, part in fleet.for_kernels().items()},
            swing=self._swing(),
            step_hours=self.timeline.step_hours,
            lower_kw=lower_kw,
            upper_kw=upper_kw,
            demand_kw=self.demand_kw,
            fixed_cost=np.asarray(sum(fleet.fixed_cost() for fleet in self.fleets)),
        )

    def with_units(self, **changes: Any) -> Self:
        """The same site, as the kernels would see it with these fields of `Units`."""
        twin = copy.copy(self)
        twin.units = self.units._replace(**changes)
        return twin

    def with_heat(self, heat: kinds.Heat) -> Self:
        """Likewise with a twin of its heat."""
        twin = copy.copy(self)
        twin.heat = heat
        return twin

    def with_windows(self, window_kw: FloatArray) -> Self:
        """The same site, whose empty schedules hold these windows of power for its heat."""
        twin = copy.copy(self)
        twin._window_kw = window_kw
        return twin

    def widen_band(self, soc: FloatArray) -> None:
        """Let each store that starts outside its band follow `soc` until it is back."""
        self.stores.widen_band(soc)
        self.units = self._units()

    def _refuse_clashing_names(self) -> None:
        """A column of the schedule is a component's name and an ending, so two may be alike."""
        shape, n_controls = (0, self.timeline.n_periods), 0
        if self.feeder:
            n_controls = len(self.feeder.control_bounds()[0])
        others = (np.empty((*shape, width)) for width in (n_controls, readout.N_CHECKS))
        columns = self.columns(Decoded(self.empty_schedules(0), *others), slice(None))
        names = Counter(name for side in columns for name, _ in side)
        parts = [part for fleet in self.fleets for part in fleet.parts]
        for column in (name for name, count in names.items() if count > 1):
            owners = dict.fromkeys(p._place for p in parts if column.startswith(f"{p.name}_"))
            raise InputError(
                f'{" and ".join(owners)}: two columns of the schedule would be "{column}". '
                f"Rename {'one' if len(owners) > 1 else 'it'}."
            )

    def led_by(self, side: str) -> list[Fleet]:
        """The fleets, in the order of a schedule's "demand" or "supply"."""
        return sorted(self.fleets, key=lambda fleet: fleet.leads != side)

    def columns(self, found: Decoded, row: Rows) -> Columns:
        own = {fleet: fleet.columns(found, row) for fleet in self.fleets}
        return Columns(
            [column for fleet in self.led_by("demand") for column in own[fleet].demand],
            [column for fleet in self.led_by("supply") for column in own[fleet].supply],
            [column for fleet in self.led_by("supply") for column in own[fleet].states],
        )

    def labels(self) -> dict[str, str]:
        """The kind of each column of power. "flexible" is demand that is decided."""
        fleets = sorted(self.led_by("supply"), key=lambda fleet: fleet.leads != "demand")
        return {column: kind for fleet in fleets for column, kind in fleet.labels().items()}

    @property
    def n_cells(self) -> int:
        """A measure of the work in one schedule."""
        return self.timeline.n_periods * (len(self.parts) + 1)

    def fixed_kva(self) -> list[tuple[Component, np.ndarray]]:
        return [pair for fleet in reversed(self.fleets) for pair in fleet.fixed_kva()]

    def sources_kw(self, unknown_kw: float | None = None) -> dict[str, Any]:
        """By name, the most that each could give. `unknown_kw` stands in for what is forecast."""
        return {
            name: unknown_kw if fleet.may_differ and unknown_kw else most_kw
            for fleet in self.fleets
            for name, most_kw in fleet.sources_kw().items()
        }

    def power_names(self) -> list[str]:
        return [name for fleet in self.fleets for name in fleet.power_names()]

    def is_decided_ahead(self) -> BoolArray:
        return np.array([ahead for fleet in self.fleets for ahead in fleet.decided_ahead()], bool)

    def empty_schedules(self, n_candidates: int) -> Schedules:
        plan = empty_schedules(self.units, n_candidates)
        if self.heat is None:
            return plan
        return plan._replace(
            heat_kw=np.zeros((*plan.exchange_kw.shape, len(self.heat.givers))),
            window_kw=np.full((*plan.power_kw.shape, 2), self._window_kw),
        )

    def reach_kw(self) -> FloatArray:
        """In each period, no schedule exchanges more, unless it loses more than it delivers."""
        units = self.units
        reach_kw = abs(units.demand_kw) + np.maximum(units.upper_kw, -units.lower_kw).sum(axis=1)
        has_losses = self.feeder or self.microgrid.losses
        return 2 * (reach_kw + self.scale_kw) if has_losses else reach_kw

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
