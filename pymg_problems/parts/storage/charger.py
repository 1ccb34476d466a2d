"""An EV or a flexible load as a store, whose limits follow its stays."""

import warnings
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, Flexible

_LOOSE = (-1.0, 2.0)  # Limits of charge that cannot bind, and so leave Ipopt an interior.
_SHARED_KEYS = {"name", "bus", "phase", "power_factor", "charge_efficiency", "discharge_efficiency"}


class Charger(Battery):
    """It must hold a stay's energy when the stay ends, and is then drained to where it began."""

    part: Flexible
    stays: Any
    drain: Any
    """The state of charge that it loses as each period begins."""

    @property
    def _place(self) -> str:
        return self.part._place

    def needs_kwh(self, share: float) -> float:
        return share * self.part.needs_kwh

    def remaining_kwh(self, soc: FloatArray) -> FloatArray:
        """What the stay under way still needs at the end of each period."""
        found = np.zeros(soc.shape)
        for stay in self.stays:
            gained_kwh = (soc[..., stay.periods] - self.soc_initial) * self.capacity_kwh
            found[..., stay.periods] = self.needs_kwh(stay.share) - gained_kwh
        return found


def charger_for(part: Flexible, timeline: Timeline) -> Charger:
    keys = {key: value for key, value in part if key in (*_SHARED_KEYS, "cost_per_kwh")}
    capacity_kwh, initial, limits, feeds_kw = part.needs_kwh, 0.0, _LOOSE, 0.0
    if isinstance(part, EV) and part._feeds_kw:
        assert part.capacity_kwh is not None and part.soc_on_arrival is not None
        capacity_kwh, initial = part.capacity_kwh, part.soc_on_arrival
        limits, feeds_kw = (part.soc_min, 1.0), part.max_discharge_kw
    stays, most_kw = part._stays(timeline), timeline.values(part.max_kw)
    if not stays:
        warnings.warn(f"{part._place}: none of its days is in the horizon.", stacklevel=2)
    presence, drain = np.zeros(timeline.n_periods), np.zeros(timeline.n_periods + 1)
    soc_min, soc_max = (np.full(timeline.n_periods, limit) for limit in _LOOSE)
    for stay in stays:
        periods, last = stay.periods, stay.periods.stop - 1
        presence[periods], soc_min[periods], soc_max[periods] = stay.presence, *limits
        needs_kwh = stay.share * part.needs_kwh
        drain[last + 1] = needs_kwh / capacity_kwh
        most_kwh = most_kw[periods] @ stay.presence * timeline.step_hours
        most_kwh *= keys.get("charge_efficiency", 1.0)
        soc_min[last] = soc_max[last] = initial + drain[last + 1]
        if needs_kwh > most_kwh * (1 + 1e-12):
            raise InputError(
                f"{part._place}: it needs {needs_kwh:.4g} kWh by the end of "
                f"{timeline.label(last)}, but max_kw gives it only {most_kwh:.4g} kWh, which is "
                f"{needs_kwh - most_kwh:.4g} kWh short. Raise max_kw, allow more time, or lower "
                "needs_kwh."
            )
    return Charger.model_construct(
        **keys,
        part=part,
        stays=stays,
        drain=drain[:-1],
        capacity_kwh=capacity_kwh,
        soc_initial=initial,
        soc_min=soc_min,
        soc_max=soc_max,
        max_charge_kw=most_kw * presence,
        max_discharge_kw=feeds_kw * presence,
    )
