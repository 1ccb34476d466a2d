"""An independent check of a schedule's table: plain pandas, and pandapower for the network."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from pymg_problems.core.verification import Verification
from pymg_problems.dispatch.site import Site
from pymg_problems.parts.audit import TOLERANCE, Audit

_ROUNDING = 1e-9


def recheck(
    site: Site,
    schedule: pd.DataFrame,
    new_report: Callable[[str], Verification] = Verification,
) -> Verification:
    report = new_report("pandapower.runpp" if site.feeder else "a replay of the schedule")
    fed_kw: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(schedule)))
    audit = Audit(schedule.copy(), site.timeline.step_hours, site.scale_kw, report, fed_kw)
    for fleet in site.fleets:
        given_kw = fleet.check(audit)
        fed_kw[fleet.carrier] = fed_kw[fleet.carrier] + given_kw
    for carrier, left_kw in fed_kw.items():
        report._check(f"{carrier} balance", abs(left_kw), TOLERANCE * site.scale_kw, "kW")
    if site.feeder and schedule["vm_min_pu"].isna().any():
        return report

    # A power flow is solved only to a tolerance, which the bill turns into money.
    doubt_kw = site.scale_kw * (TOLERANCE if site.feeder else _ROUNDING)
    costs = [cost for fleet in site.fleets for _, cost in fleet.costs(audit.schedule)]
    allowed = doubt_kw * site.link.most_per_kw() + _ROUNDING * sum(map(abs, costs))
    report._compare("cost", schedule["cost"].to_numpy().sum(), sum(costs), allowed)
    if "emissions_kg" in schedule:
        co2_kg = sum(fleet.co2_kg(audit.schedule) for fleet in site.fleets)
        allowed = (
            _ROUNDING * abs(co2_kg) + doubt_kw * audit.hours * site.units.grid.co2_kg_per_kwh.sum()
        )
        report._compare("emissions", schedule["emissions_kg"].to_numpy().sum(), co2_kg, allowed)
    return report
