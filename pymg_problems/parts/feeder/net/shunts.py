"""The shunts that a dispatch may switch."""

from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.network.ratings import column
from pymg_problems.parts.feeder.net.survey import Survey


class Shunts(NamedTuple):
    """Those whose `step` is a decision, from 0 to `highest`."""

    row: IntArray
    bus: IntArray
    highest: FloatArray
    present: FloatArray
    step_mva: ComplexArray
    """One step's admittance, times the square of its bus's rated voltage."""


def find_shunts(survey: Survey, wanted: bool) -> Shunts:
    rows, buses = survey.net.shunt, survey.positions(survey.net.shunt.bus)
    highest, present = np.floor(column(rows, "max_step", 1)), column(rows, "step", 1)
    movable = wanted & survey.is_live("shunt") & (highest >= 1)
    usable = movable & (column(rows, "step_dependency_table", 0) == 0)
    if wanted and not usable.any():
        raise InputError(
            "network: shunts are to be switched, but the net has no shunt in service with equal "
            "steps. Add one with pandapower.create_shunt and a max_step, or leave shunts "
            '"fixed".'
        )
    survey.remark("shunt", movable & ~usable, "its steps follow a table, so it stays where it is.")
    survey.remark("shunt", usable & (present > highest), "its step is above its max_step.")
    bus_kv = survey.net.bus.vn_kv.to_numpy(float)[buses]
    step_mva = column(rows, "p_mw", 0) - 1j * column(rows, "q_mvar", 0)
    step_mva *= (bus_kv / column(rows, "vn_kv", bus_kv)) ** 2
    return Shunts(
        np.flatnonzero(usable), buses[usable], highest[usable], present[usable], step_mva[usable]
    )
