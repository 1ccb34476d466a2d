"""One design's periods on the linear rows of a net, and what an AC flow makes of those rows.

A row's *level* is what the design adds to it. Its *offset* is what the last flow found the level to
be beyond its linear estimate, so that serving the period again comes nearer to the limit.
"""

import math
from typing import NamedTuple

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel

VOLTAGE_SCALE = 5.0  # On its square.
ROUNDING = 1e-7  # Of a row. Any more beyond its limit breaks it.
_INSIDE, _OVERSHOOT = 1e-6, 0.2
_NEAR_FOR_CURTAILING, _NEAR_FOR_SUPPLY = 2e-3, 1e-4


class NetRows(NamedTuple):
    """Tables have a row a period."""

    up: FloatArray
    """How far each level may rise."""
    down: FloatArray
    shed: FloatArray
    """The level with all load shed."""
    most_active: FloatArray
    """For each branch, the share of its rating that its reactive power leaves."""
    vm_range_pu: FloatArray
    per_percent: FloatArray
    grid_range: FloatArray
    scale_kw: float


class NetSources(NamedTuple):
    """The renewables, then the generators by their price, and then the batteries."""

    gain: FloatArray
    """(sources, rows): the level of one kW."""
    most_kw: FloatArray
    """(periods, renewables and generators)"""
    n_renewables: int
    generator_price: FloatArray
    bare_kw: FloatArray
    """What the grid gives with nothing bought."""
    buy_price: FloatArray
    sell_price: FloatArray


class NetRun(NamedTuple):
    """A design's year so far, with a row a period."""

    power_kw: FloatArray
    """For each source, and last the share of the load that is shed."""
    solved_kw: FloatArray
    """The same, as the last flow had it."""
    grid_kw: FloatArray
    excess: FloatArray
    """Of the row that is most beyond its limit."""
    near: FloatArray
    """How near a limit must be for the period to be settled. Infinite if none held it back."""
    offset: FloatArray
    has_offset: BoolArray
    is_stale: BoolArray
    is_cut: BoolArray
    """Whether a battery was held back, and so has to be planned again."""
    bounds_kw: FloatArray
    """(periods, sources, 2): the least and most output to which it was held."""
    level: FloatArray
    """Room for one period's."""


@inlined
def set_level(sources: NetSources, run: NetRun, period: int, power_kw: FloatArray) -> None:
    level = run.level
    for row in range(len(level)):
        level[row] = 0.0
    for row in range(len(level) * run.has_offset[period]):
        level[row] = run.offset[period, row]
    for source in range(len(sources.gain)):
        kw = power_kw[source]
        if kw != 0:
            for row in range(len(level)):
                level[row] += sources.gain[source, row] * kw


@inlined
def _is_beyond(rows: NetRows, level: FloatArray, period: int) -> bool:
    found = False
    for row in range(len(level)):
        found |= (level[row] > rows.up[period, row]) | (-level[row] > rows.down[period, row])
    return found


@inlined
def _mend(rows: NetRows, sources: NetSources, run: NetRun, period: int, may_cut: bool) -> None:
    """The worst row first, by what moves it most. Else a battery does less, or load is shed."""
    level, power_kw, n_levers = run.level, run.power_kw[period], sources.most_kw.shape[1]
    beyond_help = math.inf
    for _ in range(3 * n_levers + 12):
        worst, excess, sign = -1, 1e-12, 0.0
        for row in range(len(level)):
            above, below = level[row] - rows.up[period, row], -level[row] - rows.down[period, row]
            if excess < max(above, below) < beyond_help:
                worst, excess, sign = row, max(above, below), 1.0 if above > below else -1.0
        if worst < 0:
            return
        chosen, most, room_kw = -1, 1e-14, 0.0
        for source in range(len(sources.gain) if may_cut else n_levers):
            if source == n_levers and chosen >= 0:
                break
            relief = -sign * sources.gain[source, worst]
            left_kw = -power_kw[source]
            if relief > 0 and source < n_levers:
                is_generator = source >= sources.n_renewables
                left_kw = (sources.most_kw[period, source] - power_kw[source]) * is_generator
            if abs(relief) > most and left_kw * relief > 0:
                chosen, most, room_kw = source, abs(relief), left_kw
        if chosen >= 0:
            change = math.copysign(min(excess / most, abs(room_kw)), room_kw)
            power_kw[chosen] += change
            for row in range(len(level)):
                level[row] += sources.gain[chosen, row] * change
            if chosen >= n_levers and abs(change) * most > 1e-10:
                run.bounds_kw[period, chosen, int(change < 0)] = power_kw[chosen]
                run.is_cut[period] = True
            run.near[period] = min(run.near[period], _NEAR_FOR_CURTAILING)
        elif sign * rows.shed[period, worst] < -1e-6 and power_kw[-1] < 1:
            change = min(excess / abs(rows.shed[period, worst]), 1 - power_kw[-1])
            power_kw[-1] += change
            for row in range(len(level)):
                level[row] += rows.shed[period, row] * change
            run.near[period] = _NEAR_FOR_SUPPLY
        else:
            beyond_help = excess


@kernel
def serve(
    rows: NetRows,
    sources: NetSources,
    run: NetRun,
    needed_kw: FloatArray,
    may_cut: bool,
    due: IntArray,
) -> int:
    """Set all but the batteries in the stale periods. It lists those that changed in `due`.

    `needed_kw` is above zero where a limit calls on a battery.
    """
    count, n_levers = 0, sources.most_kw.shape[1]
    for period in range(len(run.is_stale)):
        if not run.is_stale[period]:
            continue
        power_kw, grid_kw = run.power_kw[period], sources.bare_kw[period]
        power_kw[-1] = 0.0
        for source in range(len(sources.gain)):
            if source < n_levers:
                power_kw[source] = sources.most_kw[period, source] * (source < sources.n_renewables)
            grid_kw -= power_kw[source]
        for source in range(n_levers):
            change = 0.0
            if source < sources.n_renewables:
                change = max(min(grid_kw, 0.0), -power_kw[source]) * (
                    sources.sell_price[period] < 0
                )
            elif sources.generator_price[source - sources.n_renewables] < sources.buy_price[period]:
                change = min(max(grid_kw, 0.0), sources.most_kw[period, source])
            power_kw[source] += change
            grid_kw -= change
        run.near[period] = _NEAR_FOR_SUPPLY if needed_kw[period] > 0 else math.inf
        set_level(sources, run, period, power_kw)
        if _is_beyond(rows, run.level, period):
            _mend(rows, sources, run, period, may_cut)
        if power_kw[-1] < 1e-8:  # Rounding, where a battery gives just what is needed.
            power_kw[-1] = 0.0
        has_changed = False
        for source in range(len(power_kw)):
            has_changed |= power_kw[source] != run.solved_kw[period, source]
            run.solved_kw[period, source] = power_kw[source]
        run.is_stale[period], due[count] = False, period
        count += has_changed
    return count


@kernel
def write_cases(
    other: FloatArray,
    drawn: FloatArray,
    load_factor: float,
    power_kw: FloatArray,
    column: IntArray,
    periods: IntArray,
    cases: FloatArray,
) -> None:
    """`column` has each source's place in a case."""
    for case, period in enumerate(periods):
        served = load_factor * (1 - power_kw[period, -1])
        for at in range(cases.shape[1]):
            cases[case, at] = other[period, at] - served * drawn[period, at]
        for source, at in enumerate(column):
            cases[case, at] += power_kw[period, source]


@kernel
def judge(
    rows: NetRows,
    sources: NetSources,
    run: NetRun,
    periods: IntArray,
    values: FloatArray,
    grid_kw: FloatArray,
    may_release: bool,
) -> None:
    """Take the flows' voltages and loadings. A period that is not settled gets new offsets."""
    n_buses, level = len(rows.vm_range_pu), run.level
    for case, period in enumerate(periods):
        grid, found = grid_kw[case] / rows.scale_kw, values[case]
        least, most = rows.grid_range[period, 0], rows.grid_range[period, 1]
        worst = max(grid - most, least - grid)
        for row in range(n_buses):
            squared = found[row] * found[row]
            below = rows.vm_range_pu[row, 0] ** 2 - squared
            worst = max(worst, VOLTAGE_SCALE * max(below, squared - rows.vm_range_pu[row, 1] ** 2))
        for branch, per_percent in enumerate(rows.per_percent):
            worst = max(worst, found[n_buses + branch] * per_percent - 1)
        is_solved = not math.isnan(grid)
        run.grid_kw[period], run.excess[period] = grid_kw[case], worst if is_solved else 10.0
        if is_solved and worst <= ROUNDING and not (may_release and worst < -run.near[period]):
            continue

        power_kw, had_offset = run.power_kw[period], run.has_offset[period]
        run.has_offset[period] = False
        set_level(sources, run, period, power_kw)
        run.has_offset[period] = run.is_stale[period] = True
        for row in range(len(level)):
            linear = level[row] + power_kw[-1] * rows.shed[period, row]
            up, down = rows.up[period, row], rows.down[period, row]
            before = run.offset[period, row] if had_offset else 0.0
            if not is_solved:  # It gives no readings, so the design is held to half as much.
                run.offset[period, row] = 0.5 * linear + (up if linear > 0 else -down) - linear
                continue
            is_high = linear + before - up > -linear - before - down
            if row < n_buses:
                limit = rows.vm_range_pu[row, int(is_high)]
                excess = VOLTAGE_SCALE * (found[row] ** 2 - limit**2) * (1 if is_high else -1)
            elif row < len(level) - 1:
                share, active = (
                    found[row] * rows.per_percent[row - n_buses],
                    rows.most_active[period, row - n_buses],
                )
                excess = math.sqrt(max(share * share - 1 + active * active, 0.0)) - active
            else:
                excess = grid - most if is_high else least - grid
            excess += min(_INSIDE + _OVERSHOOT * max(excess, 0.0), max(up + down, 0.0) / 4)
            run.offset[period, row] = (up + excess if is_high else -down - excess) - linear
