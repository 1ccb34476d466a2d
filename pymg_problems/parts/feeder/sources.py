"""The limits of a network's sources, for many cases at once. Arrays have a row a case."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.net.units import NetUnit
from pymg_problems.parts.fleet import Fleet
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.schedules import Schedules

NONE = -1


def _sums(values: FloatArray, groups: list[IntArray]) -> FloatArray:
    if not groups:
        return values[..., :0]
    starts = np.cumsum([0, *map(len, groups[:-1])])
    return np.add.reduceat(values[..., np.concatenate(groups)], starts, axis=-1)


class Sources:
    """A slack node's *rest* is the power that it gives beyond that of the units there."""

    def __init__(self, feeder: Feeder, fleets: Sequence[Fleet]) -> None:
        self._feeder, self.holders = feeder, feeder.holders
        holders, units = feeder.holders, [unit for fleet in fleets for unit in fleet.units]
        place = {unit.name: index for index, unit in enumerate(units)}
        own = {unit._place: place[unit.name] for unit in feeder.units}
        generator = {u.name: i for i, u in enumerate(u for u in units if isinstance(u, Generator))}
        self.holder_unit = np.array([own.get(name, NONE) for name in holders.names])
        self.slack_groups = holders.by_node(holders.is_slack)
        self.slack_node = np.array([holders.node[group[0]] for group in self.slack_groups])
        self.link_share = np.zeros((len(self.slack_groups), len(holders.node)))
        """Each holder's share of each slack node's rest."""
        for shares, group in zip(self.link_share, self.slack_groups, strict=True):
            shares[group] = holders.is_link[group] / max(holders.is_link[group].sum(), 1)
        self.rest_range_kw = [
            _sums(np.where(holders.is_link, limit_kw, 0.0), self.slack_groups)
            for limit_kw in (holders.min_kw, holders.max_kw)
        ]
        limited = holders.limited_groups()
        self.limited_slacks = [group for group in limited if holders.is_slack[group].any()]
        self.limited_gens = [group for group in limited if not holders.is_slack[group].any()]
        self._limited_slack_column = [
            self.slack_node.tolist().index(holders.node[group[0]]) for group in self.limited_slacks
        ]
        self.takers = self._takers(units)
        """(slack node's column, unit, least kW, most kW): a unit that takes up that node's rest."""

        sources = feeder.reactive_sources
        fixed_kw = {part.name: kva.real for fleet in fleets for part, kva in fleet.fixed_kva()}
        self.reactive_bus = np.array([feeder.position_of(s) for s in sources], dtype=np.intp)
        self.reactive_unit = np.array([place.get(s.name, NONE) for s in sources], dtype=np.intp)
        self.reactive_kva = np.array([source.rated_kva or np.inf for source in sources])
        self.reactive_fixed_kw = np.zeros((len(feeder.injection_kva), len(sources)))
        for index in np.flatnonzero(self.reactive_unit == NONE):
            self.reactive_fixed_kw[:, index] = fixed_kw[sources[index].name]
        self.reactive_stops = [
            (index, generator[source.name])
            for index, source in enumerate(sources)
            if isinstance(source, Generator) and source._may_be_off
        ]
        self.forming = [[generator[u.name] for u in group] for group in feeder.forming_groups]
        self.cost_lines = [
            (place[u.name], np.array(u.cost_lines)) for u in feeder.units if u.cost_lines
        ]

    def _takers(self, units: list) -> list[tuple[int, int, float, float]]:
        feeder, found = self._feeder, []
        for column, group in enumerate(self.slack_groups):
            if self.holders.is_link[group].any():
                continue
            candidates = [unit for unit in self.holder_unit[group].tolist() if unit != NONE]
            if not candidates and len(self.slack_groups) > 1:
                # The repair balances only the whole site, so each part needs a unit of its own.
                candidates = [
                    index
                    for index, unit in enumerate(units)
                    if isinstance(unit, Generator)
                    and not (unit.can_stop or unit.rated_kva or unit._kvar_per_kw)
                    and np.min(unit.availability) == 1
                    and np.isinf([unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour]).all()
                    and feeder.node_of[feeder.position_of(unit)] == self.slack_node[column]
                    and not (isinstance(unit, NetUnit) and unit.table == "load")
                ]
            found += [(column, unit, units[unit].min_kw, units[unit].max_kw) for unit in candidates]
        return found

    def limit_kvar(self, periods: IntArray, power_kw: FloatArray, kvar: FloatArray) -> FloatArray:
        """The reactive powers that are decisions, held within what the ratings leave."""
        own_kw = self.reactive_fixed_kw[periods]
        is_unit = self.reactive_unit != NONE
        own_kw[..., is_unit] = power_kw[..., self.reactive_unit[is_unit]]
        room_kvar = np.sqrt(np.maximum(self.reactive_kva**2 - own_kw**2, 0))
        return np.clip(kvar, -room_kvar, room_kvar)

    def holder_kw(self, power_kw: FloatArray) -> FloatArray:
        """But for the rests."""
        found = np.tile(self.holders.set_kw, (len(power_kw), 1))
        is_unit = self.holder_unit != NONE
        found[:, is_unit] = power_kw[:, self.holder_unit[is_unit]]
        return found

    def kvar_range(self, holder_kw: FloatArray, groups: list[IntArray]) -> FloatArray:
        """(cases, groups, 2)"""
        return np.stack([_sums(end, groups) for end in self.holders.kvar_range(holder_kw)], axis=-1)

    def take_up(self, power_kw: FloatArray, rest_kw: FloatArray) -> FloatArray:
        """Move rests into the takers' powers, which changes no flow. Gives each case's sum."""
        moved_kw = np.zeros(len(power_kw))
        for column, unit, least_kw, most_kw in self.takers:
            new_kw = np.clip(power_kw[:, unit] + rest_kw[:, column], least_kw, most_kw)
            rest_kw[:, column] -= new_kw - power_kw[:, unit]
            moved_kw += new_kw - power_kw[:, unit]
            power_kw[:, unit] = new_kw
        return moved_kw

    def slack_excess_kw(self, rest_kw: FloatArray) -> FloatArray:
        low_kw, high_kw = self.rest_range_kw
        return np.maximum(np.maximum(low_kw - rest_kw, rest_kw - high_kw), 0).sum(axis=1)

    def reactive_excess_kvar(
        self, power_kw: FloatArray, rest_kw: FloatArray, slack_kvar: FloatArray
    ) -> FloatArray:
        """At the slack nodes. Any other lets its voltage go instead."""
        holder_kw = self.holder_kw(power_kw) + rest_kw @ self.link_share
        limits = self.kvar_range(holder_kw, self.limited_slacks)
        kvar = slack_kvar[:, self._limited_slack_column]
        return np.maximum(np.maximum(limits[..., 0] - kvar, kvar - limits[..., 1]), 0).sum(axis=1)

    def unformed_parts(self, plan: Schedules) -> FloatArray | float:
        return sum((1.0 - plan.on[..., group].max(axis=-1) for group in self.forming), start=0.0)

    def cost_an_hour(self, plan: Schedules) -> FloatArray | float:
        """Of the units' `cost_lines`."""
        return sum(
            (lines[:, 0] + plan.power_kw[..., [unit]] * lines[:, 1]).max(axis=-1)
            for unit, lines in self.cost_lines
        )
