"""One design's batteries: apart, and as one pool for the plan.

Energy is above a battery's floor, in kW-periods. Power is positive when it charges.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.sizing.year import battery_rates, battery_step

_HALVINGS = 40


class Pack(NamedTuple):
    room: float
    charge_kw: float
    discharge_kw: float
    initial: float
    charge_efficiency: float
    discharge_efficiency: float
    reserve_kw: float
    reserve_per_energy: float
    """Its reserve is min(reserve_kw, reserve_per_energy * E) + P. Both are 0 if it gives none."""
    wear_price: float
    """For each kWh drawn."""


def pooled(packs: FloatArray) -> Pack:
    """Of a table with a row each. It is exact for batteries that differ only in scale."""
    if not (room := packs[:, 0].sum()):
        return Pack(0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0)
    is_summed = [name.endswith("_kw") or name in ("room", "initial") for name in Pack._fields]
    weights = np.where(is_summed, packs[:, :1] > 0, packs[:, :1] / room)
    return Pack(*(weights * packs).sum(axis=0).tolist())


@inlined
def pack_at(packs: FloatArray, bank: int) -> Pack:
    row = packs[bank]
    return Pack(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8])


@inlined
def _before(pack: Pack, energy_after: FloatArray, bank: int, period: int) -> float:
    return energy_after[bank, period - 1] if period else pack.initial


@inlined
def limits(packs: FloatArray, energy_after: FloatArray, period: int) -> tuple:
    """Together, as the period begins: their energy, least and most power, and reserve at rest."""
    stored = least_kw = most_kw = held_kw = 0.0
    for bank in range(len(packs)):
        pack = pack_at(packs, bank)
        energy = _before(pack, energy_after, bank, period)
        stored += energy
        least_kw -= min(pack.discharge_kw, energy * pack.discharge_efficiency)
        most_kw += min(pack.charge_kw, (pack.room - energy) * (1 / pack.charge_efficiency))
        held_kw += min(pack.reserve_kw, pack.reserve_per_energy * energy)
    return stored, least_kw, most_kw, held_kw


@inlined
def _beyond_kw(pack: Pack, energy: float, charges: bool, periods: float) -> float:
    """The power that leaves it able to go on at its limit for so many periods."""
    if charges:
        most_kw, reach = pack.charge_kw, (pack.room - energy) / pack.charge_efficiency
    else:
        most_kw, reach = pack.discharge_kw, energy * pack.discharge_efficiency
    return max(min(reach - periods * most_kw, most_kw), 0.0)


@inlined
def _even_periods(
    packs: FloatArray, asked_kw: float, energy_after: FloatArray, period: int
) -> float:
    """How long the busy ones could go on, if those that would last longest go first."""
    low, high = 0.0, 1.0  # As n / (1 + n), which has no end.
    for _ in range(_HALVINGS):
        middle, total_kw = (low + high) / 2, 0.0
        for bank in range(len(packs)):
            pack = pack_at(packs, bank)
            energy = _before(pack, energy_after, bank, period)
            total_kw += _beyond_kw(pack, energy, asked_kw > 0, middle / (1 - middle))
        low, high = (middle, high) if total_kw >= abs(asked_kw) else (low, middle)
    return low / (1 - low)


@inlined
def share_out(
    packs: FloatArray, asked_kw: float, evenly: bool, energy_after: FloatArray, period: int
) -> tuple[float, float, float]:
    """Run them at this power, in turn or evenly. Gives their power, reserve and final energy."""
    power_kw = held_kw = stored = 0.0
    periods = _even_periods(packs, asked_kw, energy_after, period) if evenly else 0.0
    for bank in range(len(packs)):
        pack, own_kw = pack_at(packs, bank), asked_kw - power_kw
        before = _before(pack, energy_after, bank, period)
        if evenly:
            most_kw = _beyond_kw(pack, before, asked_kw > 0, periods)
            own_kw = max(min(own_kw, most_kw), -most_kw)
        rates = battery_rates(pack.charge_efficiency, pack.discharge_efficiency)
        sizes = pack.room, pack.charge_kw, pack.discharge_kw
        out_kw, energy_after[bank, period] = battery_step(-own_kw, before, sizes, rates)
        power_kw, stored = power_kw - out_kw, stored + energy_after[bank, period]
        if pack.reserve_per_energy:
            held_kw += min(pack.reserve_kw, pack.reserve_per_energy * before) - out_kw
    return power_kw, held_kw, stored
