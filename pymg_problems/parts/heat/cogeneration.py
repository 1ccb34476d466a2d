"""The keys that make a generator a combined heat and power (CHP) unit."""

from collections.abc import Iterator
from typing import Any

from pymg_problems.model.fields import Checked, NonNegative, Number
from pymg_problems.parts.heat import region

_OF_A_REGION = ("cost_per_heat_kwh", "cost_per_heat_kw2h", "cost_per_kw_heat_kwh")


class Cogeneration(Checked):
    """Heat H at power P adds this much an hour:

    cost_per_heat_kwh * H + cost_per_heat_kw2h * H^2 + cost_per_kw_heat_kwh * P * H
    """

    heat_per_kwh: NonNegative = 0.0
    """kWh of [heat](heat.md) for each kWh of power. Heat that is not needed is vented."""
    operating_region: tuple[tuple[NonNegative, NonNegative], ...] = ()
    """Instead, the corners `[kW of power, kW of heat]` of a polygon, in order around it. It need
    not be convex, and none of its heat is vented. It sets the defaults of `min_kw` and `max_kw`."""
    cost_per_heat_kwh: Number = 0.0
    """With an `operating_region`."""
    cost_per_heat_kw2h: NonNegative = 0.0
    """Likewise: H kW of heat cost this times H² more an hour."""
    cost_per_kw_heat_kwh: Number = 0.0
    """Likewise, times P·H. The whole cost must be convex."""

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        try:
            power_kw = [float(corner[0]) for corner in given["operating_region"]]
            given = {"min_kw": min(power_kw), "max_kw": max(power_kw)} | given
        except (LookupError, TypeError, ValueError):  # It has none, or the field's check objects.
            pass
        return super()._completed(given)

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if not (corners := self.operating_region):
            for key in self._given(*_OF_A_REGION):
                yield f"{key} needs an operating_region. At a fixed ratio, add it to cost_per_kwh."
            return
        keys = dict(self)
        if self.heat_per_kwh:
            yield "it has both heat_per_kwh and an operating_region. Remove one."
        if edges := region.crossing(corners):
            first, second = (" to ".join(f"[{p:g}, {h:g}]" for p, h in edge) for edge in edges)
            yield (
                f"operating_region crosses itself: the edge from {first} meets that from {second}. "
                "List the corners in order around it."
            )
        elif not region.area(corners) > 0:
            yield (
                "operating_region encloses nothing. Give at least three corners that are not on "
                "one line, or for a fixed ratio give heat_per_kwh."
            )
        least_kw, most_kw = min(corners)[0], max(corners)[0]
        if keys["min_kw"] < least_kw or keys["max_kw"] > most_kw:
            yield (
                f"min_kw and max_kw reach beyond operating_region, whose power runs from "
                f"{least_kw:g} to {most_kw:g} kW. Leave them out."
            )
        most = 2 * (keys["cost_per_kw2h"] * self.cost_per_heat_kw2h) ** 0.5
        if abs(self.cost_per_kw_heat_kwh) > most * (1 + 1e-12):
            yield (
                f"cost_per_kw_heat_kwh is {self.cost_per_kw_heat_kwh:g}, so its cost is not "
                f"convex. It may be at most 2·√(cost_per_kw2h · cost_per_heat_kw2h) = {most:.4g}."
            )
