"""The one compiled function of the power flow: rows of tables in, and rows of tables out."""

from collections.abc import Sequence

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.network.layout import Fixed, FlowStorage
from pymg_problems.network.newton import solve_carefully, solve_quickly
from pymg_problems.network.readout import fill_report
from pymg_problems.numeric.compiling import kernel
from pymg_problems.numeric.tracing import (
    DOUBLES,
    INTEGER,
    MASK,
    WIDTH,
    Array,
    Cell,
    Value,
    count,
    each,
    from_lanes,
    repeat,
    smaller,
    traced,
    when,
    where,
)

N_TABLES = 4
Table = tuple[Array, Value, Value]


def _row_of(table: Table, row: Value) -> Array:
    """A table with fewer rows repeats, as a day's periods do for each candidate."""
    values, n_rows, n_columns = table
    within = Cell(INTEGER, row)
    with when(row >= n_rows):
        within.value = row % n_rows
    return values.view(within.value * n_columns)


def _read_cases(fixed: Fixed, work: FlowStorage, tables: Sequence[Table]) -> None:
    for slot, value in each(fixed.given):
        work.given[slot] = value
    for index, table in enumerate(tables):
        first, stop = fixed.feed_start[index], fixed.feed_start[index + 1]
        with when(first < stop):
            rows = [_row_of(table, work.row[lane]) for lane in range(WIDTH)]
            for feed in count(first, stop):
                column, slot = fixed.feed[feed]
                work.given[slot] += fixed.feed_gain[feed] * from_lanes([r[column] for r in rows])
    for _, node in each(fixed.limited_node):
        work.free[node], work.at_limit[node] = 0.0, 0.0

    taps = work.given.view(3 * work.voltage.size)
    for tap, inverts in each(fixed.inverts_tap):
        work.winding[tap + 1] = where(inverts > 0, 1.0 / taps[tap], taps[tap])
    for _, (entry, _, _) in each(fixed.corner):  # Parallel transformers share entries.
        work.lane_admittance[entry] = fixed.lane_admittance[entry]
    for corner, (entry, near, far) in each(fixed.corner):
        change = work.winding[near] * work.winding[far] - 1.0
        pairs = zip(work.lane_admittance[entry], fixed.corner_admittance[corner], strict=True)
        work.lane_admittance[entry] = [part + change * own for part, own in pairs]


def _write_cases(fixed: Fixed, work: FlowStorage, tables: Sequence[Table]) -> None:
    report = work.report.view(0, kind=DOUBLES.element, parts=WIDTH)
    for index, (values, _, n_columns) in enumerate(tables):
        first, stop = fixed.output_start[index], fixed.output_start[index + 1]
        rows = [values.view(work.row[lane] * n_columns) for lane in range(WIDTH)]
        for column, slot in each(fixed.output_slot.view(first, stop - first)):
            for row, value in zip(rows, report[slot], strict=True):
                row[column] = value


def _deal(work: FlowStorage, rows: Array, first: Value, n_cases: Value) -> None:
    """Spread rows over the lanes. Spare lanes repeat the last."""
    for lane in count(0, WIDTH):
        work.row[lane] = rows[first + smaller(lane, n_cases - 1)]


@traced
def _solve_rows(
    packed: Array, scratch: Array, rows: Array, inputs: list[Table], outputs: list[Table]
) -> None:
    fixed = Fixed(packed, packed)
    work = FlowStorage(scratch, fixed.work_header)
    work.winding[0] = 1.0
    for entry, parts in each(fixed.lane_admittance):
        work.lane_admittance[entry] = parts
    for node, (_, frees_magnitude) in each(fixed.frees):
        work.free[node], work.at_limit[node] = frees_magnitude, 0.0

    n_begun, n_waiting = Cell(INTEGER, 0), Cell(INTEGER, 0)
    with repeat() as finish_if:
        n_left = rows.size - n_begun.value
        finish_if(n_left + n_waiting.value < 1)
        # Hard cases wait until they fill a vector, so that they hold up no easy ones.
        is_careful = (n_waiting.value >= WIDTH) | (n_left < 1)
        n_cases = smaller(where(is_careful, n_waiting.value, n_left), WIDTH)
        with when(is_careful):
            n_waiting.value -= n_cases
            _deal(work, work.waiting, n_waiting.value, n_cases)
        with when(~is_careful):
            _deal(work, rows, n_begun.value, n_cases)
            n_begun.value += n_cases
        _read_cases(fixed, work, inputs)

        solved, closest_pu = Cell(MASK, 0), Cell(DOUBLES, 0.0)
        with when(is_careful):
            solved.value, closest_pu.value = solve_carefully(fixed, work)
        with when(~is_careful):
            with when(fixed.factors.size > 0):
                solved.value = solve_quickly(fixed, work)
            for lane in count(0, n_cases):
                work.waiting[n_waiting.value] = work.row[lane]
                n_waiting.value += where(solved.value.lane(lane), 0, 1)
        fill_report(fixed, work, solved.value, closest_pu.value)
        _write_cases(fixed, work, outputs)


@kernel
def solve_rows(
    packed: IntArray,
    scratch: IntArray,
    rows: IntArray,
    inputs: tuple[FloatArray, ...],
    outputs: tuple[FloatArray, ...],
) -> None:
    """Solve those rows of the `N_TABLES` inputs, into the same rows of as many outputs."""
    _solve_rows((packed, scratch, rows, inputs, outputs))
