"""Bring the losses that the clearing assumes to those that the power flow measures."""

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.dispatch.compact.market import Market
from pymg_problems.network import readout
from pymg_problems.numeric.compiling import kernel
from pymg_problems.parts.grid.kernel import PEAKS
from pymg_problems.parts.schedules import Schedules

ASSUMED, LAST_ASSUMED, LAST_ERROR = range(3)


@kernel
def revise_losses(
    market: Market,
    checks: FloatArray,
    plan: Schedules,
    tolerance_kw: float,
    guesses_kw: FloatArray,
    is_due: BoolArray,
) -> int:
    """Take a step of the secant method. Marks the candidates to clear again, and counts them.

    `guesses_kw` has shape (3, candidates, periods).
    """
    count = 0
    for row in range(len(checks)):
        is_due[row] = False
        for period in range(checks.shape[1]):
            losses_kw, assumed_kw = (
                checks[row, period, readout.LOSSES],
                guesses_kw[ASSUMED, row, period],
            )
            error_kw = losses_kw - assumed_kw
            if abs(error_kw) <= tolerance_kw or checks[row, period, readout.DIVERGENCE]:
                continue
            planned_kw = plan.exchange_kw[row, period] + assumed_kw
            least_kw, most_kw = market.exchange_kw[period, 0], market.exchange_kw[period, 1]
            low_kw = max(least_kw, 0.0) if planned_kw > 0 else least_kw
            high_kw = most_kw if planned_kw > 0 else min(most_kw, 0.0)
            if not market.surcharge[period, PEAKS] and (
                low_kw + tolerance_kw < planned_kw + min(error_kw, 0.0)
                and planned_kw + max(error_kw, 0.0) < high_kw - tolerance_kw
            ):
                guesses_kw[ASSUMED, row, period] = (
                    losses_kw  # The grid sets the price, and takes it.
                )
                continue
            gain = guesses_kw[LAST_ASSUMED, row, period] - assumed_kw
            gain /= error_kw - guesses_kw[LAST_ERROR, row, period]
            guesses_kw[ASSUMED, row, period] += (gain if 0.5 < gain < 2 else 1.0) * error_kw
            guesses_kw[LAST_ASSUMED, row, period], guesses_kw[LAST_ERROR, row, period] = (
                assumed_kw,
                error_kw,
            )
            is_due[row] = True
        count += is_due[row]
    return count
