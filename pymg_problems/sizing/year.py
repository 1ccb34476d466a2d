"""A year of operation for `WIDTH` designs at a time (Chen et al. 2019, section II).

The load that is still unmet passes through each component in turn, a block of periods at a time.
A lone design would leave all lanes but one idle, so there each lane is a stretch of the year.
"""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    Lanes,
    any_above,
    ceil,
    if_less,
    item,
    larger,
    load,
    magnitude,
    slots,
    smaller,
    splat,
    store,
)

SPARE_SHARE = 1e-9
"""A generator may exceed its rating by this much before the next one starts."""
BLOCK = 96  # Periods whose unmet load fits the first-level cache.


class Plant(NamedTuple):
    """What all designs share. Tables have a row an option."""

    load_kw: FloatArray
    step_hours: float
    given_kw: FloatArray
    """(options, periods): one unit's output, where it is given or tabulated at a tilt."""
    sunlight: FloatArray
    """(options * rows, periods, 5): `Sunlight`'s four, then the air's derating by `row_share`."""
    pv_heating: FloatArray
    """The change in derating for each W/m2."""
    cubed_speed: FloatArray
    """(options * rows, periods)"""
    cubed_limits: FloatArray
    """(options, 4): cut-in and cut-out speed cubed, then the power curve's offset and span."""
    efficiency: FloatArray
    """(options, 2): charging, discharging."""
    generator_kw: FloatArray
    row_share: FloatArray
    """(rows, periods): the share of a period that each of its rows of weather takes up."""
    rounding_kw: float
    """Less than this is no loss of supply."""


def in_stretches(plant: Plant) -> Plant:
    """With a vector for each number of a period: a lane a stretch, the last of them padded.

    Each period must have one row of weather.
    """
    length = BLOCK * -(-len(plant.load_kw) // (WIDTH * BLOCK))

    def cut(table: FloatArray, axis: int) -> FloatArray:
        padding = [(0, (WIDTH * length - n) * (k == axis)) for k, n in enumerate(table.shape)]
        return np.stack(np.split(np.pad(table, padding), WIDTH, axis), axis=-1)

    is_lit = plant.sunlight[..., :3].any(axis=2, keepdims=True)
    return plant._replace(
        load_kw=cut(plant.load_kw, 0),
        given_kw=cut(plant.given_kw, 1),
        sunlight=cut(plant.sunlight * is_lit, 1),
        cubed_speed=cut(plant.cubed_speed, 1),
        row_share=np.ones((1, length)),
    )


def make_work(n_inputs: int, n_totals: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    return slots(n_inputs), slots(n_totals), slots(BLOCK)


@inlined
def _given(output_kw: FloatArray, design: FloatArray, at: int, unmet: FloatArray) -> None:
    count = load(design, at)
    for period in range(len(output_kw)):
        store(unmet, period, load(unmet, period) - count * item(output_kw, period))


@inlined
def _less_pv(unmet: Lanes, array: tuple, sun: tuple, heating: float) -> Lanes:
    (kw_per_w_m2, cos, sin), (beam_cos, beam_sin, flat, sky_cos, derating) = array, sun
    irradiance = cos * sky_cos + (larger(cos * beam_cos + sin * beam_sin, 0.0) + flat)
    return unmet - kw_per_w_m2 * irradiance * larger(irradiance * heating + derating, 0.0)


@inlined
def _is_lit(irradiance: Lanes) -> bool:
    return any_above(magnitude(irradiance), 0.0)


@inlined
def _pv(
    sun: FloatArray,
    share: FloatArray,
    heating: float,
    design: FloatArray,
    at: int,
    unmet: FloatArray,
) -> None:
    array = load(design, at), load(design, at + 1), load(design, at + 2)
    for period in range(len(sun)):
        row = sun[period]
        light = item(row, 0), item(row, 1), item(row, 2)
        if _is_lit(light[0]) or _is_lit(light[1]) or _is_lit(light[2]):
            now = (*light, item(row, 3), item(row, 4))
            store(unmet, period, _less_pv(load(unmet, period), array, now, heating * share[period]))


@inlined
def _wind_curve(rated_kw: Lanes, cubed_gain: Lanes, limits: FloatArray) -> tuple:
    """In terms of the measured speed, cubed."""
    slope, offset = rated_kw * cubed_gain / limits[3], rated_kw * (limits[2] / limits[3])
    return limits[0] / cubed_gain, limits[1] / cubed_gain, slope, offset, rated_kw


@inlined
def _wind_kw(cubed: Lanes, curve: tuple) -> Lanes:
    cut_in, cut_out, slope, offset, rated_kw = curve
    power_kw = smaller(slope * cubed - offset, rated_kw)
    return if_less(cubed, cut_in, 0.0, if_less(cubed, cut_out, power_kw, 0.0))


@inlined
def _wind(
    cubed: FloatArray,
    share: FloatArray,
    limits: FloatArray,
    design: FloatArray,
    at: int,
    unmet: FloatArray,
) -> None:
    curve = _wind_curve(load(design, at), load(design, at + 1), limits)
    highest_gain = 0.0
    for gain in design[at + 1]:
        highest_gain = max(highest_gain, gain)
    lowest_cut_in = limits[0] / highest_gain - 1e-9
    for period in range(len(cubed)):
        now = item(cubed, period)
        if any_above(now, lowest_cut_in):
            store(unmet, period, load(unmet, period) - share[period] * _wind_kw(now, curve))


@inlined
def battery_rates(charge_efficiency: float, discharge_efficiency: float) -> tuple:
    """From power to energy when charging and discharging, and back."""
    return charge_efficiency, 1 / discharge_efficiency, 1 / charge_efficiency, discharge_efficiency


@inlined
def terminal_kw(drawn: Lanes, rates: tuple) -> Lanes:
    """The power of a battery from which this energy is drawn."""
    return smaller(drawn * rates[2], drawn * rates[3])


@inlined
def battery_step(asked_kw: Lanes, energy: Lanes, sizes: tuple, rates: tuple) -> tuple:
    """Gives the power nearest to that asked, and the energy after the period.

        -charge_kw <= P <= discharge_kw
        0 <= E - max(P * charge_efficiency, P / discharge_efficiency) <= room

    Energy is above the floor and in kW-periods. `sizes` are room, charge_kw and discharge_kw.
    """
    power_kw = larger(smaller(asked_kw, sizes[2]), 0.0 - sizes[1])
    left = larger(smaller(energy - larger(power_kw * rates[0], power_kw * rates[1]), sizes[0]), 0.0)
    return terminal_kw(energy - left, rates), left


@inlined
def _battery(
    efficiency: FloatArray, design: FloatArray, at: int, unmet: FloatArray, n_periods: int
) -> None:
    """The energy is kept in the design's last slot."""
    room, max_kw, energy = load(design, at), load(design, at + 1), load(design, at + 2)
    sizes, rates = (room, max_kw, max_kw), battery_rates(efficiency[0], efficiency[1])
    for period in range(n_periods):
        power_kw, energy = battery_step(load(unmet, period), energy, sizes, rates)
        store(unmet, period, load(unmet, period) - power_kw)
    store(design, at + 2, energy)


@inlined
def _run_generator(
    rated_kw: float,
    design: FloatArray,
    at: int,
    unmet: FloatArray,
    n_periods: int,
    totals: FloatArray,
    column: int,
) -> None:
    capacity_kw, per_kw = load(design, at), 1 / rated_kw
    output, running = splat(0.0), splat(0.0)
    for period in range(n_periods):
        wanted_kw = load(unmet, period)
        power_kw = smaller(larger(wanted_kw, 0.0), capacity_kw)
        output += power_kw
        running += ceil(power_kw * per_kw - SPARE_SHARE)
        store(unmet, period, wanted_kw - power_kw)
    store(totals, column, load(totals, column) + output)
    store(totals, column + 1, load(totals, column + 1) + running)


@inlined
def _count_unserved(
    unmet: FloatArray, n_periods: int, rounding_kw: float, totals: FloatArray
) -> None:
    periods, power_kw = splat(0.0), splat(0.0)
    for period in range(n_periods):
        short_kw = load(unmet, period)
        periods += if_less(rounding_kw, short_kw, 1.0, 0.0)
        power_kw += if_less(rounding_kw, short_kw, short_kw, 0.0)
    store(totals, 0, load(totals, 0) + periods)
    store(totals, 1, load(totals, 1) + power_kw)


@inlined
def _record(trace: FloatArray, stage: int, first: int, stop: int, unmet: FloatArray) -> int:
    for period in range(first, stop if len(trace) else first):
        trace[stage, period] = unmet[period - first, 0]
    return stage + 1


@inlined
def _take_renewables(
    plant: Plant, design: FloatArray, unmet: FloatArray, first: int, stop: int, trace: FloatArray
) -> tuple[int, int]:
    """Gives the next input and the next stage."""
    at, stage, n_rows = 0, 0, len(plant.row_share)
    for option in range(len(plant.given_kw)):
        _given(plant.given_kw[option][first:stop], design, at, unmet)
        at, stage = at + 1, _record(trace, stage, first, stop, unmet)
    for option, heating in enumerate(plant.pv_heating):
        for row in range(n_rows):
            sun = plant.sunlight[option * n_rows + row][first:stop]
            _pv(sun, plant.row_share[row][first:stop], heating, design, at, unmet)
        at, stage = at + 3, _record(trace, stage, first, stop, unmet)
    for option in range(len(plant.cubed_limits)):
        for row in range(n_rows):
            cubed, limits = plant.cubed_speed[option * n_rows + row], plant.cubed_limits[option]
            _wind(cubed[first:stop], plant.row_share[row][first:stop], limits, design, at, unmet)
        at, stage = at + 2, _record(trace, stage, first, stop, unmet)
    return at, stage


@kernel
def renewables(
    plant: Plant, design: FloatArray, demand: FloatArray, output: FloatArray, reach: FloatArray
) -> None:
    """Fill in each period's kW of load and of renewables, and the highest sum of the two.

    A negative load counts as renewable, so that it may be spilled.
    """
    highest, no_trace = splat(0.0), plant.given_kw[:0]
    for first in range(0, len(output), BLOCK):
        stop = min(first + BLOCK, len(output))
        for period in range(first, stop):
            store(output, period, min(plant.load_kw[period], 0.0))
        _take_renewables(plant, design, output[first:stop], first, stop, no_trace)
        for period in range(first, stop):
            load_kw, power_kw = max(plant.load_kw[period], 0.0), 0.0 - load(output, period)
            store(demand, period, load_kw)
            store(output, period, power_kw)
            highest = larger(highest, power_kw + load_kw)
    store(reach, 0, highest)


@kernel
def _run_block(
    plant: Plant,
    design: FloatArray,
    totals: FloatArray,
    unmet: FloatArray,
    first: int,
    stop: int,
    trace: FloatArray,
) -> None:
    for period in range(first, stop):
        store(unmet, period - first, item(plant.load_kw, period))
    at, stage = _take_renewables(plant, design, unmet, first, stop, trace)
    for option in range(len(plant.efficiency)):
        _battery(plant.efficiency[option], design, at, unmet, stop - first)
        at, stage = at + 3, _record(trace, stage, first, stop, unmet)
    for option, rated_kw in enumerate(plant.generator_kw):
        _run_generator(rated_kw, design, at, unmet, stop - first, totals, 2 + 2 * option)
        at, stage = at + 1, _record(trace, stage, first, stop, unmet)
    _count_unserved(unmet, stop - first, plant.rounding_kw, totals)


@kernel
def simulate(
    plant: Plant,
    inputs: FloatArray,
    work: tuple[FloatArray, FloatArray, FloatArray],
    out: FloatArray,
    trace: FloatArray,
) -> None:
    """Fill a row of `out` for each row of `inputs`.

    The sums over periods are: periods short, kW short, and each generator's kW and running units.
    If `trace` has rows, it takes the first design's unmet load after each component.
    """
    design, totals, unmet = work
    n_periods = len(plant.load_kw)
    for row in range(0, len(inputs), WIDTH):
        for lane in range(WIDTH):
            for slot, value in enumerate(inputs[min(row + lane, len(inputs) - 1)]):
                design[slot, lane] = value
        for slot in range(len(totals)):
            store(totals, slot, 0.0)
        for first in range(0, n_periods, BLOCK):
            _run_block(plant, design, totals, unmet, first, min(first + BLOCK, n_periods), trace)
        for lane in range(min(WIDTH, len(inputs) - row)):
            for slot in range(len(totals)):
                out[row + lane, slot] = totals[slot, lane]


@kernel
def simulate_stretches(
    plant: Plant,
    inputs: FloatArray,
    work: tuple[FloatArray, FloatArray, FloatArray],
    starts: FloatArray,
    sums: FloatArray,
    out: FloatArray,
) -> None:
    """`simulate` for one design, on a plant from `in_stretches`, with the very same bits.

    Only batteries tie the stretches together, and one forgets its past whenever it is full or
    empty. So each stretch begins again where the one before it ended, until none moves: mostly
    twice in all. `starts` has a slot a battery, and `sums` the totals of each block.
    """
    design, no_trace, unmet = work[0], work[1][:0], work[2]
    first_energy = len(inputs) - len(plant.generator_kw) - 3 * len(starts) + 2
    for slot, value in enumerate(inputs):
        store(design, slot, value)
    for bank in range(len(starts)):
        store(starts, bank, inputs[first_energy + 3 * bank])
    for _ in range(WIDTH):
        for block, totals in enumerate(sums):
            for slot in range(len(totals)):
                store(totals, slot, 0.0)
            _run_block(plant, design, totals, unmet, block * BLOCK, (block + 1) * BLOCK, no_trace)
        has_moved = False
        for bank in range(len(starts)):
            for lane in range(1, WIDTH):
                has_moved |= starts[bank, lane] != design[first_energy + 3 * bank, lane - 1]
                starts[bank, lane] = design[first_energy + 3 * bank, lane - 1]
            store(design, first_energy + 3 * bank, load(starts, bank))
        if not has_moved:
            break
    for column in range(len(out)):  # Block after block, as in a batch.
        out[column] = 0.0
        for lane in range(WIDTH):
            for block in range(len(sums)):
                out[column] += sums[block, column, lane]
