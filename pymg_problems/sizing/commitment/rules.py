"""An island's year with no foresight: load following or cycle charging, with any reserve.

The sets are a priority list. In each period the first runs that, with the batteries, serves the
load and keeps the reserve. Under cycle charging it runs at full output and the batteries take the
rest. It then keeps running until they reach the set-point.
"""

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import kernel
from pymg_problems.sizing.commitment.packs import share_out
from pymg_problems.sizing.commitment.period import (
    LEAST_KW,
    MOST_KW,
    ON_STANDBY,
    MachineSets,
    Needs,
    reserve_needs_kw,
)


@kernel
def follow(
    sets: MachineSets,
    needs: Needs,
    packs: FloatArray,
    cycles: bool,
    set_point: float,
    rounding_kw: float,
    energy_after: FloatArray,
    chosen: IntArray,
) -> None:
    """As `plan.go_forward`. `set_point` is the batteries' energy at it."""
    last, is_charging = len(sets.figures) - 1, False
    for period in range(len(chosen)):
        net_kw = needs.demand_kw[period] - needs.renewable_kw[period]
        row, power_kw, held_kw, stored = 0, 0.0, 0.0, 0.0
        for row in range(last + 1):
            figures = sets.figures[row]
            if cycles and not figures[ON_STANDBY]:
                asked_kw = figures[MOST_KW] - net_kw
            else:  # What a machine at its minimum gives too much holds back their discharge.
                asked_kw = max(-net_kw, min(figures[LEAST_KW] - net_kw, 0.0))
            power_kw, held_kw, stored = share_out(packs, asked_kw, False, energy_after, period)
            if is_charging and not row and power_kw >= asked_kw - rounding_kw:
                continue  # Unless spare renewable power is already more than they take.
            need_kw, at_rest_kw = reserve_needs_kw(sets, row, needs, period)
            lack_kw = max(need_kw, at_rest_kw + power_kw) - held_kw
            if max(lack_kw, net_kw + power_kw - figures[MOST_KW]) <= 0.1 * rounding_kw:
                break
        is_charging = cycles and row > 0 and stored < set_point - rounding_kw
        is_charging &= not sets.figures[min(1, last), ON_STANDBY]
        chosen[period], needs.held_kw[period] = row, held_kw
        needs.demand_kw[period] += power_kw
