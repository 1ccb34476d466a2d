"""`year.simulate` for one design, which pygmo's algorithms ask for, with the very same bits.

A lone design would leave all lanes but one idle. Here each lane is a stretch of the year. Only a
battery ties them together, and it forgets its past whenever it is full or empty. So each stretch
runs from a guessed energy, and is then put right until the true energy meets the guessed one.
"""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import WIDTH, load, slots, splat, store
from pymg_problems.sizing import year


def along_time(plant: year.Plant) -> year.Plant:
    """The same plant with each table's periods on its last axis, as slots. Stretches are padded.

    Each period must have one row of weather.
    """

    def in_stretches(table: FloatArray) -> FloatArray:
        *others, n_periods = table.shape
        spare = -n_periods % (WIDTH * year.BLOCK)
        padded = np.pad(table, [(0, 0)] * len(others) + [(0, spare)])
        stretches = padded.reshape(*others, WIDTH, padded.shape[-1] // WIDTH).swapaxes(-1, -2)
        return np.ascontiguousarray(stretches).reshape(padded.shape)

    is_lit = plant.sunlight[..., :3].any(axis=2, keepdims=True)
    return plant._replace(
        load_kw=in_stretches(plant.load_kw),
        given_kw=in_stretches(plant.given_kw),
        sunlight=in_stretches((plant.sunlight * is_lit).transpose(0, 2, 1)),
        cubed_speed=in_stretches(plant.cubed_speed),
    )


def make_work(plant: year.Plant, n_totals: int) -> tuple[FloatArray, FloatArray]:
    """Three slots a period of a stretch, and the sums of each block."""
    length = len(plant.load_kw) // WIDTH
    sums = np.empty((length // year.BLOCK, n_totals, WIDTH))
    return slots(3 * length).reshape(3, length, WIDTH), sums


@inlined
def _battery(efficiency: FloatArray, design: FloatArray, at: int, work: FloatArray) -> None:
    unmet, asked, level = work[0], work[1], work[2]
    sizes, initial = (design[at], design[at + 1], design[at + 1]), design[at + 2]
    rates, energies = year.battery_rates(efficiency[0], efficiency[1]), splat(initial)
    for slot in range(len(unmet)):
        store(asked, slot, load(unmet, slot))
        powers_kw, energies = year.battery_step(load(unmet, slot), energies, sizes, rates)
        store(unmet, slot, load(unmet, slot) - powers_kw)
        store(level, slot, energies)
    for lane in range(1, WIDTH):
        energy, guess = level[len(level) - 1, lane - 1], initial
        for slot in range(len(unmet)):
            if energy == guess:
                break
            guess = level[slot, lane]
            power_kw, energy = year.battery_step(asked[slot, lane], energy, sizes, rates)
            unmet[slot, lane], level[slot, lane] = asked[slot, lane] - power_kw, energy


@kernel
def simulate(
    plant: year.Plant, design: FloatArray, work: FloatArray, sums: FloatArray, totals: FloatArray
) -> None:
    """`plant` is from `along_time`, and `work` and `sums` are from `make_work`."""
    unmet, at, vectors = work[0], 0, range(work.shape[1])
    for slot in vectors:
        store(unmet, slot, load(plant.load_kw, slot))
    for output_kw in plant.given_kw:
        count = design[at]
        for slot in vectors:
            store(unmet, slot, load(unmet, slot) - count * load(output_kw, slot))
        at += 1
    for option, heating in enumerate(plant.pv_heating):
        sun, array = plant.sunlight[option], (design[at], design[at + 1], design[at + 2])
        for slot in vectors:
            beam = load(sun[0], slot), load(sun[1], slot)
            rest = load(sun[2], slot), load(sun[3], slot), load(sun[4], slot)
            store(unmet, slot, year.less_pv(load(unmet, slot), array, beam + rest, heating))
        at += 3
    for option, cubed in enumerate(plant.cubed_speed):
        curve = year.wind_curve(splat(design[at]), design[at + 1], plant.cubed_limits[option])
        for slot in vectors:
            store(unmet, slot, load(unmet, slot) - year.wind_kw(load(cubed, slot), curve))
        at += 2
    for efficiency in plant.efficiency:
        _battery(efficiency, design, at, work)
        at += 3

    capacity = work[1]
    for option in range(len(plant.generator_kw)):
        store(capacity, 0, design[at + option])
        for block in range(len(sums)):
            store(sums[block], 2 + 2 * option, 0.0)
            store(sums[block], 3 + 2 * option, 0.0)
            rated_kw, periods = plant.generator_kw[option], unmet[block * year.BLOCK :]
            year.run_generator(
                rated_kw, capacity, 0, periods, year.BLOCK, sums[block], 2 + 2 * option
            )
    for block in range(len(sums)):
        store(sums[block], 0, 0.0)
        store(sums[block], 1, 0.0)
        year.count_unserved(unmet[block * year.BLOCK :], year.BLOCK, plant.rounding_kw, sums[block])
    for column in range(len(totals)):  # Block after block, as in a batch.
        total = 0.0
        for lane in range(WIDTH):
            for block in range(len(sums)):
                total += sums[block, column, lane]
        totals[column] = total
