"""An outage from every period of the year, `WIDTH` starts at a time.

Renewables serve the critical load first, then generators while the fuel lasts, then batteries.
Spare renewable power charges the batteries. The year wraps round.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    any_above,
    ceil,
    if_less,
    larger,
    load,
    slots,
    smaller,
    splat,
    store,
)
from pymg_problems.sizing.year import SPARE_SHARE, battery_rates, battery_step


class Backup(NamedTuple):
    """One design. Energy is in kW-periods above each battery's `soc_min`."""

    batteries: FloatArray
    """A row each: room, charging and discharging kW, and the two efficiencies."""
    generators: FloatArray
    """A row each: all its kW, a unit's most and least, and litres a period for a unit and a kW."""
    fuel_l: float
    rounding_kw: float


@kernel
def _ride_through(
    backup: Backup,
    short_kw: FloatArray,
    stored: FloatArray,
    most_periods: int,
    energy: FloatArray,
    lasted: FloatArray,
) -> None:
    for block in range(len(lasted)):
        for unit in range(len(stored)):
            store(energy, unit, load(stored[unit], block))
        fuel_l, alive, periods = splat(backup.fuel_l), splat(1.0), splat(0.0)
        for period in range(block * WIDTH, block * WIDTH + most_periods):
            wanted_kw = load(short_kw[period:], 0)
            for unit in range(len(backup.generators)):
                engine = backup.generators[unit]
                power_kw = larger(smaller(wanted_kw, engine[0]), 0.0)
                running = ceil(power_kw * (1 / engine[1]) - SPARE_SHARE)
                for_power_l = larger(fuel_l - running * engine[3], 0.0)
                power_kw = larger(power_kw, running * engine[2])
                if engine[4] > 0:
                    power_kw = smaller(power_kw, for_power_l * (1 / engine[4]))
                power_kw = if_less(power_kw, running * engine[2], 0.0, power_kw)
                power_kw = if_less(fuel_l, running * engine[3], 0.0, power_kw)
                fuel_l = if_less(0.0, power_kw, for_power_l - power_kw * engine[4], fuel_l)
                wanted_kw -= power_kw
            for unit in range(len(stored)):
                bank = backup.batteries[unit]
                sizes, rates = (bank[0], bank[1], bank[2]), battery_rates(bank[3], bank[4])
                power_kw, left = battery_step(wanted_kw, load(energy, unit), sizes, rates)
                store(energy, unit, left)
                wanted_kw -= power_kw
            alive = if_less(backup.rounding_kw, wanted_kw, 0.0, alive)
            periods += alive
            if not any_above(alive, splat(0.0)):
                break
        store(lasted, block, periods)


def periods_survived(
    backup: Backup, short_kw: FloatArray, stored: FloatArray, most_periods: int
) -> FloatArray:
    """For each start, given the critical load less renewables and each battery's energy then."""
    n_periods = len(short_kw)
    lasted = slots(-(-n_periods // WIDTH))
    padded = np.zeros((len(stored), lasted.size))
    padded[:, :n_periods] = stored
    wrapped_kw = np.resize(short_kw, lasted.size + most_periods)
    _ride_through(backup, wrapped_kw, padded, most_periods, slots(len(stored)), lasted)
    return lasted.ravel()[:n_periods]
