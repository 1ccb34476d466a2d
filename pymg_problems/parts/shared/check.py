"""The independent check of the shared limits."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.generator.check import running_kw
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.renewable.fields import Renewable
from pymg_problems.parts.storage.fields import Battery


def check(
    audit: Audit,
    batteries: Sequence[Battery],
    generators: Sequence[Generator],
    renewables: Sequence[Renewable],
    reserve_kw: FloatArray,
    stored_kw: FloatArray | float,
    timeline: Timeline,
) -> None:
    """`stored_kw` is the reserve that batteries give."""
    for unit in batteries:
        if unit.inverter_kw is not None:
            through_kw = sum(map(audit.kw, (unit.name, *unit.shares_inverter_with)))
            audit.power(f"{unit._place} shared inverter", np.abs(through_kw) - unit.inverter_kw)
    engines = [unit for unit in generators if unit.max_kw > 0]
    if reserve_kw.any():
        spares_kw = (running_kw(audit, unit, timeline) - audit.kw(unit.name) for unit in engines)
        spare_kw = sum(spares_kw) + stored_kw
        audit.power("spinning reserve", np.where(reserve_kw > 0, reserve_kw - spare_kw, -np.inf))
    if bound := [unit for unit in batteries if not unit.charge_from_grid]:
        taken_kw = sum(np.maximum(-audit.kw(unit.name), 0) for unit in bound)
        own = [unit for unit in generators if unit._is_the_sites_own]
        own_kw = sum(audit.kw(part.name) for part in (*own, *renewables))
        names = " and ".join(unit._place for unit in bound)
        audit.power(f"{names} charging from the grid", taken_kw - own_kw)
