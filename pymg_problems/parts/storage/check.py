"""The independent check of a battery, an EV or a flexible load."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.audit import TOLERANCE, Audit
from pymg_problems.parts.schedules import column_kw
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, Flexible
from pymg_problems.parts.storage.stays import Stay


def state_of_charge(battery: Battery, schedule: pd.DataFrame, hours: float) -> FloatArray:
    gained_kwh = battery._stored_kwh(column_kw(schedule, battery.name), hours)
    return battery.soc_initial + gained_kwh / battery.capacity_kwh


def rainflow(soc: FloatArray) -> Iterator[tuple[float, float]]:
    """The depth and the count of each cycle, by the four-point rule. The rest are half cycles."""
    levels = soc[np.diff(soc, prepend=np.nan) != 0]
    rises, turns = np.diff(levels) > 0, []
    for level in levels[np.diff(rises, prepend=2, append=3) != 0].tolist():
        turns.append(level)
        while len(turns) > 3:
            before, inner, after = np.abs(np.diff(turns[-4:])).tolist()
            if inner > min(before, after):
                break
            yield inner, 1.0
            del turns[-3:-1]
    yield from ((abs(b - a), 0.5) for a, b in itertools.pairwise(turns))


def life_used(battery: Battery, schedule: pd.DataFrame, hours: float) -> float:
    """Miner's sum over its cycles."""
    soc = np.append(battery.soc_initial, state_of_charge(battery, schedule, hours))
    depths, counts = np.reshape(list(rainflow(soc)), (-1, 2)).T
    x, y = np.log(battery.cycle_life).T
    slopes = np.diff(y) / np.diff(x) if len(x) > 1 else [-1.0]
    below, above = np.minimum(np.log(depths) - x[0], 0), np.maximum(np.log(depths) - x[-1], 0)
    log_life = np.interp(np.log(depths), x, y) + min(slopes[0], -1) * below + slopes[-1] * above
    return float(counts @ np.exp(-log_life))


def reserve_kw(
    audit: Audit, battery: Battery, timeline: Timeline, floor: FloatArray, sun_kw: FloatArray
) -> FloatArray:
    """What it could add for each period. `sun_kw` is available behind its inverter."""
    soc = np.append(battery.soc_initial, state_of_charge(battery, audit.schedule, audit.hours))
    left_kwh = (battery._kept_share(audit.hours) * soc[:-1] - floor) * battery.capacity_kwh
    left_kwh *= max((value for kw, value in battery.efficiency_curve if kw), default=1.0)
    most_kw = np.minimum(timeline.values(battery._limits_kw[1]), battery._rated_kw)
    most_kw = np.minimum(most_kw, left_kwh * battery.discharge_efficiency / audit.hours)
    if battery.inverter_kw is not None:
        most_kw = np.minimum(most_kw + sun_kw, battery.inverter_kw)
    return most_kw - sum(map(audit.kw, (battery.name, *battery.shares_inverter_with)))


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


def check_flexible(
    audit: Audit, part: Flexible, stays: Sequence[Stay], timeline: Timeline
) -> FloatArray:
    """Gives the power that it draws."""
    drawn_kw, car = audit.kw(part.name), part if isinstance(part, EV) else None
    rate = np.where(drawn_kw > 0, car.charge_efficiency, 1 / car.discharge_efficiency) if car else 1
    gained_kwh = rate * drawn_kw * audit.hours
    presence, missed_kwh, held_kwh = np.zeros((3, len(drawn_kw)))
    for stay in stays:
        presence[stay.periods], held_kwh[stay.periods] = (
            stay.presence,
            gained_kwh[stay.periods].cumsum(),
        )
        last = stay.periods.stop - 1
        missed_kwh[last] = abs(held_kwh[last] - stay.share * part.needs_kwh)
    audit.share(f"{part._place} energy needed", missed_kwh, "kWh", part.needs_kwh)
    idle_kw = TOLERANCE * audit.scale_kw
    least_kw = -presence * (car._feeds_kw if car else 0.0)
    most_kw = presence * timeline.values(part.max_kw)
    audit.power(f"{part._place} power", np.maximum(drawn_kw - most_kw, least_kw - drawn_kw))
    if part.min_kw:
        short_kw = np.minimum(abs(drawn_kw), presence * part.min_kw - abs(drawn_kw))
        is_on = abs(drawn_kw) > presence * part.min_kw / 2
        audit.power(
            f"{part._place} least power", np.where(is_on | (short_kw > idle_kw), short_kw, -np.inf)
        )
    if not part.interruptible:
        due_kw, short_kw = (
            # A period that allows no power is a break like any other.
            presence * part.min_kw if part.min_kw else np.where(most_kw, most_kw, most_kw.max()),
            np.zeros(len(presence)),
        )
        for stay in stays:
            running = stay.first + np.flatnonzero(drawn_kw[stay.periods] > idle_kw)
            run = slice(running[0], running[-1]) if len(running) else slice(0)
            short_kw[run] = due_kw[run] - drawn_kw[run]
        audit.power(f"{part._place} unbroken run", np.where(short_kw > idle_kw, short_kw, -np.inf))
    if car and car.capacity_kwh and car.soc_on_arrival is not None:
        soc = car.soc_on_arrival + held_kwh / car.capacity_kwh
        outside = np.maximum(min(car.soc_min, car.soc_on_arrival) - soc, soc - 1)
        audit.share(f"{part._place} state of charge", outside, "of capacity")
    return drawn_kw
