"""Repair on a network: decode again, with room left for the losses that the flows measure."""

from collections.abc import Callable

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.schedule.decoder import Reserves
from pymg_problems.network import readout
from pymg_problems.numeric.compiling import kernel
from pymg_problems.parts.grid.kernel import GridArrays
from pymg_problems.parts.schedules import Schedules

_MAX_PASSES = 12
_AIM_INSIDE = 0.2  # Of the last excess. Losses move with the repair, so aiming exactly half misses.


@kernel
def reserve_losses(
    grid: GridArrays,
    checks: FloatArray,
    tolerance_kw: float,
    reserves: Reserves,
    plan: Schedules,
    rows: IntArray,
) -> int:
    """Raise the reserves where a changed period misses the grid's limits, and clear `changed`.

    The candidates that missed are listed in `rows`. Gives their count.
    """
    count = 0
    for row in range(len(checks)):
        has_missed = False
        for period in range(checks.shape[1]):
            losses_kw = checks[row, period, readout.LOSSES]
            slack_kw = plan.exchange_kw[row, period] + losses_kw
            in_kw, out_kw = grid.max_import_kw[period], grid.max_export_kw[period]
            excess_kw = slack_kw - in_kw if slack_kw > in_kw else -out_kw - slack_kw
            if plan.changed[row, period] and excess_kw > tolerance_kw:
                margin_kw = min(_AIM_INSIDE * excess_kw, (in_kw + out_kw) / 2)
                reserves.import_kw[row, period] = margin_kw + losses_kw
                reserves.export_kw[row, period] = margin_kw - losses_kw
                has_missed = True
            plan.changed[row, period] = False
        if has_missed:
            rows[count] = row
            count += 1
    return count


def settle(
    plan: Schedules,
    repair: bool,
    decode: Callable[[int], object],
    solve_changed: Callable[[], object],
    reserve: Callable[[], int],
) -> None:
    """Alternate decoding and power flows until the slack power is within the grid's limits.

    The first pass knows at most that losses are not negative, so it moves no feasible schedule.
    Later passes reserve the losses measured, and re-solve only the periods that changed.
    `decode` takes the count of the rows that `reserve` listed, and at first of all.
    """
    decode(len(plan.changed))
    plan.changed.fill(True)
    solve_changed()
    for _ in range(_MAX_PASSES - 1 if repair else 0):
        if not (count := reserve()):
            break
        decode(count)
        solve_changed()
