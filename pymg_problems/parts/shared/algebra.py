"""Shared limits in the exact model."""

import casadi
import numpy as np

from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.shared.kernel import (
    FLOOR_KW,
    KW_PER_SOC,
    MOST_KW,
    SOC_INITIAL,
    STORE,
    GroupArrays,
)
from pymg_problems.parts.terms import Variant, preceding


def add(
    program: Program,
    groups: GroupArrays,
    power_kw: Expression,
    running_kw: Expression,
    variant: Variant,
) -> None:
    """low_kw <= the members' summed power <= high_kw, to which the reserve adds `running_kw`.

    A battery in the reserve adds backing <= min(most_kw, kw_per_soc soc[t-1] - floor_kw).
    """
    if not len(groups.member):
        return
    for k, row in enumerate(groups.backing.swapaxes(0, 1)):
        backing = program.variable(f"backing {k}", (len(row), 1), -np.inf, row[:, [MOST_KW]])
        before = preceding(program.symbol("soc")[:, int(row[0, STORE])], row[:1, SOC_INITIAL])
        left_kw = row[0, KW_PER_SOC] * before - backing
        program.require(row[:, [FLOOR_KW]], left_kw, np.inf, f"backing charge {k}")
        running_kw = running_kw + backing
    given_kw = power_kw @ casadi.sparsify(casadi.DM(groups.member.T))
    if (only_charging := groups.counts_to_kw == 0).any():
        discharge_kw = program.symbol("discharge")
        left_out = 1.0 * only_charging[:, : discharge_kw.shape[1]]
        given_kw -= discharge_kw @ casadi.sparsify(casadi.DM(left_out.T))
    if variant.may_fall_short:
        given_kw -= program.variable("shared_lack", given_kw.shape, 0, np.inf)
    for group in range(len(groups.member)):
        row = given_kw[:, group] - (running_kw if group == groups.reserve else 0)
        low_kw, high_kw = groups.low_kw[:, [group]], groups.high_kw[:, [group]]
        program.require(low_kw, row, high_kw, f"group {group}")
