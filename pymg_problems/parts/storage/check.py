"""The independent check of a battery, an EV or a flexible load."""

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.schedules import column_kw
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, Flexible


def state_of_charge(battery: Battery, schedule: pd.DataFrame, hours: float) -> FloatArray:
    gained_kwh = battery._stored_kwh(column_kw(schedule, battery.name), hours)
    return battery.soc_initial + gained_kwh / battery.capacity_kwh


def check(
    audit: Audit, battery: Battery, timeline: Timeline, way_back: tuple[FloatArray, FloatArray]
) -> None:
    """`way_back` is the wider band of a battery that starts outside its own."""
    soc = state_of_charge(battery, audit.schedule, audit.hours)
    floor, ceiling = timeline.values(battery.soc_min), timeline.values(battery.soc_max)
    if not floor[0] <= battery.soc_initial <= ceiling[0]:
        floor, ceiling = np.minimum(floor, way_back[0]), np.maximum(ceiling, way_back[1])
        audit.report.notes.append(
            f"{battery._place} starts outside its band, and is held to the fastest way back."
        )
    floor[-1] = max(floor[-1], battery.soc_final or 0)
    outside = np.maximum(floor - soc, soc - ceiling)
    audit.share(f"{battery._place} state of charge", outside, "of capacity")
    power_kw = audit.kw(battery.name)
    charge_kw, discharge_kw = (
        np.minimum(timeline.values(limit), battery._rated_kw) for limit in battery._limits_kw
    )
    audit.power(
        f"{battery._place} power", np.maximum(-power_kw - charge_kw, power_kw - discharge_kw)
    )


def check_flexible(audit: Audit, part: Flexible, timeline: Timeline) -> FloatArray:
    """Gives the power that it draws."""
    drawn_kw, car = audit.kw(part.name), part if isinstance(part, EV) else None
    rate = np.where(drawn_kw > 0, car.charge_efficiency, 1 / car.discharge_efficiency) if car else 1
    gained_kwh = rate * drawn_kw * audit.hours
    presence, missed_kwh, held_kwh = np.zeros((3, len(drawn_kw)))
    for stay in part._stays(timeline):
        presence[stay.periods], held_kwh[stay.periods] = (
            stay.presence,
            gained_kwh[stay.periods].cumsum(),
        )
        last = stay.periods.stop - 1
        missed_kwh[last] = abs(held_kwh[last] - stay.share * part.needs_kwh)
    audit.share(f"{part._place} energy needed", missed_kwh, "kWh", part.needs_kwh)
    least_kw = -presence * (car._feeds_kw if car else 0.0)
    most_kw = presence * timeline.values(part.max_kw)
    audit.power(f"{part._place} power", np.maximum(drawn_kw - most_kw, least_kw - drawn_kw))
    if car and car.capacity_kwh and car.soc_on_arrival is not None:
        soc = car.soc_on_arrival + held_kwh / car.capacity_kwh
        outside = np.maximum(min(car.soc_min, car.soc_on_arrival) - soc, soc - 1)
        audit.share(f"{part._place} state of charge", outside, "of capacity")
    return drawn_kw
