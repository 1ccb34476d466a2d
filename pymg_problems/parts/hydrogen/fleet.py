"""A site's hydrogen chains. Each is one store, whose demand for hydrogen is a drain."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.parts.audit import TOLERANCE, Audit
from pymg_problems.parts.fleet import Columns, Fleet, Rows, Setting, Sides, Wish
from pymg_problems.parts.reach import running_limit
from pymg_problems.parts.schedules import Decoded, column_kw
from pymg_problems.parts.storage.fields import Battery

KWH_PER_KG = 33.3  # The lower heating value.


class ChainStore(Battery):
    """The electrolyser charges it, and the fuel cell discharges it."""

    part: Any
    drain: Any
    """The share of the tank that the demand takes in each period."""

    @property
    def _place(self) -> str:
        return self.part._place

    @property
    def _least_kw(self) -> tuple[float, float]:
        part, (in_kw, out_kw) = self.part, self._limits_kw
        return part.electrolyser_min_load * np.max(in_kw), part.fuel_cell_min_load * out_kw

    @property
    def _wear_per_kwh(self) -> tuple[float, float]:
        return self.part.electrolyser_cost_per_kwh, self.part.fuel_cell_cost_per_kwh

    @property
    def _is_of_another_kind(self) -> bool:
        return True

    @property
    def _can_pool(self) -> bool:
        return False

    def _stored_kwh(self, power_kw: Any, step_hours: float) -> Any:
        drawn_kwh = np.cumsum(self.drain) * self.capacity_kwh
        return super()._stored_kwh(power_kw, step_hours) - drawn_kwh


class Chains(Fleet):
    is_sliceable = True

    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        super().__init__(parts, setting)
        self._stores = {part.name: self._store_for(part) for part in parts}

    def _store_for(self, part: Any) -> ChainStore:
        return ChainStore.model_construct(
            **{key: getattr(part, key) for key in ("name", "bus", "phase")},
            **{key: getattr(part, key) for key in ("soc_initial", "soc_min", "soc_final")},
            part=part,
            drain=self.values(part.demand_kg_per_hour) * self.timeline.step_hours / part.tank_kg,
            capacity_kwh=part.tank_kg * KWH_PER_KG,
            max_charge_kw=part.electrolyser_kw,
            max_discharge_kw=part.fuel_cell_kw,
            charge_efficiency=KWH_PER_KG / part.electrolyser_kwh_per_kg,
            discharge_efficiency=part.fuel_cell_kwh_per_kg / KWH_PER_KG,
        )

    def brings(self) -> Sequence[Any]:
        return [*self._stores.values()]

    def fit(self, site: Any) -> None:
        names = [unit.name for unit in site.parts]
        self._places = [names.index(part.name) for part in self.parts]
        self._least_soc = site.stores.arrays.soc_min[:, self._places]

    def vet(self, scale_kw: float) -> None:
        for part, least in zip(self.parts, self._least_soc.T, strict=True):
            made_kg = part.electrolyser_kw * self.timeline.step_hours / part.electrolyser_kwh_per_kg
            rise = made_kg / part.tank_kg - self._stores[part.name].drain
            highest = running_limit(np.ones(len(rise)), 1.0, rise, part.soc_initial)
            lack_kg = (np.maximum(least, 0) - highest) * part.tank_kg
            for period in np.flatnonzero(lack_kg > 1e-9 * part.tank_kg)[:1].tolist():
                remedy = "Raise electrolyser_kw, tank_kg or soc_initial."
                fault = self._in_words(part, period, lack_kg[period])
                raise InputError(f"{fault}, even with the electrolyser at full power. {remedy}")

    def _in_words(self, part: Any, period: int, lack_kg: float) -> str:
        is_final = period == self.timeline.n_periods - 1 and part.soc_final
        wish = "soc_final" if is_final else "its demand"
        when = self.timeline.label(period)
        return f"{part._place} is {lack_kg:.4g} kg short of {wish} in {when}"

    def unmet_wishes(self, values: Mapping[str, FloatArray], nothing: float) -> Iterator[Wish]:
        lack_kwh = values["soc_lack"][:, self._places]
        for period, index in np.argwhere(lack_kwh > nothing)[:1].tolist():
            fault = self._in_words(self.parts[index], period, lack_kwh[period, index] / KWH_PER_KG)
            yield period, f"The load can be served, but {fault}. Lower that, or add supply."

    def columns(self, found: Decoded, row: Rows) -> Columns:
        states = []
        for part, place in zip(self.parts, self._places, strict=True):
            power_kw, name = found.schedules.power_kw[row, :, place], part.name
            states += [
                (f"{name}_electrolyser_kw", np.maximum(0.0 - power_kw, 0)),
                (f"{name}_fuel_cell_kw", np.maximum(power_kw, 0)),
                (f"{name}_demand_kg_per_hour", self.values(part.demand_kg_per_hour)),
                (f"{name}_tank_kg", found.schedules.soc[row, :, place] * part.tank_kg),
            ]
        return Columns([], [], states)

    def labels(self) -> dict[str, str]:
        return {f"{part.name}_kw": "hydrogen" for part in self.parts}

    def check(self, audit: Audit) -> float:
        """The stores' own check covers the ratings and the tank."""
        for part in self.parts:
            for machine, sign in (("electrolyser", -1), ("fuel_cell", 1)):
                least_kw = getattr(part, f"{machine}_min_load") * getattr(part, f"{machine}_kw")
                power_kw = sign * audit.kw(part.name)
                runs = (power_kw > TOLERANCE * audit.scale_kw) & (least_kw > 0)
                limit = f"{part._place} {machine.replace('_', ' ')} least load"
                audit.power(limit, np.where(runs, least_kw - power_kw, -np.inf))
        return 0.0

    def figures(self, schedule: pd.DataFrame, scale_kw: float) -> dict[str, dict[str, float]]:
        """It is no battery."""
        none = dict.fromkeys(("cycles", "capacity_kwh", "gain_kwh"), np.nan)
        return {part.name: none for part in self.parts}

    def totals(self, schedule: pd.DataFrame) -> dict[str, float]:
        hours, rows = self.timeline.step_hours, []
        for part in self.parts:
            power_kw = column_kw(schedule, part.name)
            taken_kwh, given_kwh = (
                np.maximum(sign * power_kw, 0).sum() * hours for sign in (-1, 1)
            )
            made_kg = taken_kwh / part.electrolyser_kwh_per_kg
            demand_kg = self.values(part.demand_kg_per_hour).sum() * hours
            gain_kg = made_kg - demand_kg - given_kwh / part.fuel_cell_kwh_per_kg
            rows.append([taken_kwh, given_kwh, made_kg, demand_kg, gain_kg])
        names = ["electrolyser_kwh", "fuel_cell_kwh"]
        names += [f"hydrogen_{figure}_kg" for figure in ("made", "demand", "gain")]
        return dict(zip(names, np.sum(rows, axis=0), strict=True))

    def sides(self, schedule: pd.DataFrame, idle_kw: float) -> Iterator[tuple[str, Sides]]:
        for part in self.parts:
            place, power_kw = part._place, column_kw(schedule, part.name)
            sides = {"electrolyser": power_kw < -idle_kw, "fuel cell": power_kw > idle_kw}
            yield f"{place} power", {f"{place} {name} rating": at for name, at in sides.items()}

    def uncontrolled(self, parts: Sequence[Any]) -> Sequence[Any]:
        """The stores' rule has idled it, but its demand must still be met."""
        return [
            self._stores[part.name].model_copy(update={"max_discharge_kw": 0.0})
            if isinstance(part, ChainStore)
            else part
            for part in parts
        ]

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        yield "fuel cells idle while electrolysers run only when the tank would fall short"
