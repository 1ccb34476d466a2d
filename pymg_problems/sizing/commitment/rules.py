"""An island's year with no foresight: load following or cycle charging, with any reserve.

The sets are a priority list. In each period the first runs that, with the batteries, serves the
load and keeps the reserve. Under cycle charging it runs at full output and the batteries take the
rest. It then keeps running until they reach the set-point.
"""

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined, kernel
from pymg_problems.sizing.commitment.period import (
    LEAST_KW,
    MOST_KW,
    ON_STANDBY,
    MachineSets,
    Needs,
    Pack,
    reserve_needs_kw,
    reserve_of,
)
from pymg_problems.sizing.year import battery_rates, battery_step


@inlined
def _share_out(
    packs: FloatArray, asked_kw: float, energy_after: FloatArray, period: int
) -> tuple[float, float, float]:
    """The batteries charge at this power, in turn. Gives their power, reserve and energy."""
    power_kw = held_kw = stored = 0.0
    for bank in range(len(packs)):
        c = packs[bank]
        pack = Pack(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8])
        before = energy_after[bank, period - 1] if period else pack.initial
        sizes = pack.room, pack.charge_kw, pack.discharge_kw
        rates = battery_rates(pack.charge_efficiency, pack.discharge_efficiency)
        out_kw, energy = battery_step(power_kw - asked_kw, before, sizes, rates)
        energy_after[bank, period] = energy
        power_kw, stored = power_kw - out_kw, stored + energy
        held_kw += reserve_of(pack, -out_kw, before)
    return power_kw, held_kw, stored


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
    """As `plan.go_forward`, for all batteries. `packs` has a row each; `set_point` is an energy."""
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
            power_kw, held_kw, stored = _share_out(packs, asked_kw, energy_after, period)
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
