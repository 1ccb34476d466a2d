"""A site's shared limits. Each holds the summed power of a group of units within a range."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import Fleet, Model, Setting, Wish, by_period
from pymg_problems.parts.shared.check import check
from pymg_problems.parts.shared.kernel import FLOOR_KW, MOST_KW, NO_GROUP, GroupArrays


class Groups(Fleet):
    """A group comes before any that holds it."""

    key, is_sliceable = "groups", True

    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        super().__init__(parts, setting)
        self._stated_kw = self.values(setting.microgrid.spinning_reserve_kw)
        self._share = setting.microgrid.spinning_reserve_share
        self._has_reserve = bool(self._stated_kw.any() or self._share)

    def fit(self, site: Any) -> None:
        batteries, generators, renewables = site.stores.batteries, site.generators, site.renewables
        self._members = batteries, generators.units, renewables.parts
        self.reserve_kw = reserve_kw = self._stated_kw[self._periods] + self._share * site.load_kw
        names, timeline = [unit.name for unit in site.parts], self.timeline
        self.titles: list[str] = []
        members: list[BoolArray] = []
        ranges_kw: list[tuple[Any, Any]] = []
        fixed_kw = {part.name: kva.real for part, kva in renewables.fixed_kva()}

        def add(label: str, parts: list[str], low_kw: Any, high_kw: Any) -> None:
            given_kw = sum(fixed_kw.get(name, 0.0) for name in parts)
            self.titles.append(label)
            members.append(np.isin(names, parts))
            ranges_kw.append((low_kw - given_kw, high_kw - given_kw))

        for unit in batteries:
            if unit.inverter_kw is not None:
                parts = [unit.name, *unit.shares_inverter_with]
                add(f"The inverter of {unit._place}", parts, -unit.inverter_kw, unit.inverter_kw)
        reserve = len(members) if self._has_reserve else NO_GROUP
        engines = [unit.name for unit in generators.units if unit.max_kw > 0]
        self._stores = stores = site.stores
        if self._has_reserve:
            # PV behind a battery's inverter shares its headroom, and so counts with it.
            backers = [stores.units[index] for index in stores.reserving]
            behind = [name for unit in backers for name in (unit.name, *unit.shares_inverter_with)]
            sun_kw = sum(map(stores.behind_inverter_kw, stores.reserving))
            add("The spinning reserve", engines + behind, -np.inf, sun_kw - reserve_kw)
        if bound := [unit.name for unit in batteries if not unit.charge_from_grid]:
            add("Charging without the grid", [*bound, *site.sources_kw()], 0, np.inf)
        low_kw, high_kw = (by_period(timeline, [pair[end] for pair in ranges_kw]) for end in (0, 1))
        member = np.array(members, dtype=float).reshape(len(members), len(names))
        counts_to_kw = np.full(member.shape, np.inf)
        if len(bound) > 1:  # What one of them gives is no source for another.
            counts_to_kw[-1, np.isin(names, bound)] = 0.0
        self.arrays = GroupArrays(member, counts_to_kw, low_kw, high_kw, reserve, stores.backing())

    def for_kernels(self) -> dict[str, Any]:
        self.arrays = self.arrays._replace(backing=self._stores.backing())  # A band may widen.
        return {"groups": self.arrays}

    def algebra(self, model: Model) -> None:
        self._algebra().add(
            model.program, self.arrays, model.power_kw, model.running_kw, model.variant
        )

    def bounds(self, reach_kw: FloatArray) -> dict[str, tuple[Any, Any]]:
        low_kw, high_kw = self.arrays.low_kw, self.arrays.high_kw
        found: dict[str, tuple[Any, Any]] = {
            f"group {k}": (low_kw[:, [k]], high_kw[:, [k]]) for k in range(len(self.titles))
        }
        for k, backing in enumerate(self.arrays.backing.swapaxes(0, 1)):
            found[f"backing {k}"] = -np.inf, backing[:, [MOST_KW]]
            found[f"backing charge {k}"] = backing[:, [FLOOR_KW]], np.inf
        return found

    def unmet_wishes(self, values: Mapping[str, FloatArray], nothing: float) -> Iterator[Wish]:
        for period, group in np.argwhere(values.get("shared_lack", np.zeros((0, 0))) > nothing)[:1]:
            when, lack = (
                self.timeline.label(period),
                f"{values['shared_lack'][period, group]:.4g} kW",
            )
            text = f"{self.titles[group]} is {lack} over its limit in {when}. "
            text += "Raise it, or allow curtailment."
            if group == self.arrays.reserve:
                text = (
                    f"The load can be served, but the spinning reserve is {lack} short in {when}. "
                    "Lower it, or add supply."
                )
            yield period, text

    def check(self, audit: Audit) -> float:
        stored_kw = self._stores.checked_reserve_kw(audit)
        check(audit, *self._members, self.reserve_kw, stored_kw, self.timeline)
        return 0.0
