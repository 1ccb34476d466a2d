"""An independent check of a schedule's table: plain pandas, and pandapower for the network."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.costs import cost_by_part
from pymg_problems.parts.audit import TOLERANCE, Audit
from pymg_problems.parts.feeder import check as feeder
from pymg_problems.parts.generator import check as generator
from pymg_problems.parts.grid import check as grid
from pymg_problems.parts.load import check as load
from pymg_problems.parts.renewable import check as renewable
from pymg_problems.parts.shared import check as shared
from pymg_problems.parts.storage import check as storage
from pymg_problems.parts.surplus_rule import check as surplus_rule

_ROUNDING = 1e-9


def recheck(
    site: Site, schedule: pd.DataFrame, new_report: Callable[[str], Verification] = Verification
) -> Verification:
    report = new_report("pandapower.runpp" if site.feeder else "a replay of the schedule")
    audit = Audit(schedule, site.timeline.step_hours, site.scale_kw, report)
    available_kw, nothing_kw = site.renewables.available_kw, np.zeros(len(schedule))
    for part in site.renewables.parts:
        renewable.check(audit, part, available_kw[part.name])
    timeline, batteries = site.timeline, site.batteries.parts
    for index, battery in enumerate(batteries):
        way_back = site.batteries.standing_min[:, index], site.units.stores.soc_max[:, index]
        storage.check(audit, battery, timeline, way_back)
    if site.microgrid.store_surplus:
        net_load_kw = sum(site.loads.power_kw.values(), nothing_kw) - sum(available_kw.values())
        surplus_rule.check(audit, site.batteries.units[0], net_load_kw)
    for unit in site.generators.units:
        generator.check(audit, unit, timeline)
    served_kw = sum((load.check(audit, part) for part in site.loads.parts), nothing_kw)
    for charger in site.batteries.chargers:
        served_kw = served_kw + storage.check_flexible(audit, charger.part, timeline)
    shared.check(
        audit, batteries, site.generators.units, site.renewables.parts, site.reserve_kw, timeline
    )

    if site.feeder:
        exchange_kw = feeder.check(audit, site.feeder, site.fleets)
    else:
        sources = [*site.renewables.parts, *batteries, *site.generators.units]
        exchange_kw = served_kw - sum(audit.kw(part.name) for part in sources)
    grid.check(audit, site.link, exchange_kw)
    if not site.feeder or schedule["vm_min_pu"].notna().all():
        link = site.link.arrays
        _check_totals(audit, site, np.clip(exchange_kw, -link.max_export_kw, link.max_import_kw))
    return report


def _check_totals(audit: Audit, site: Site, grid_kw: FloatArray) -> None:
    """The cost and the emissions, from the components' keys and the exchange that was found."""
    link, schedule, hours = site.link, audit.schedule, audit.hours
    parts, stated = cost_by_part(site, schedule, grid_kw), schedule["cost"].to_numpy().sum()
    # A power flow is solved only to a tolerance, which the bill turns into money.
    doubt_kw = audit.scale_kw * (TOLERANCE if site.feeder else _ROUNDING)
    dearest = np.maximum(abs(link.billing.buy_price), abs(link.billing.sell_price)).sum() * hours
    dearest += sum(peak.prices.max() for peak in link.billing.peaks)
    dearest += sum(abs(c.prices).max() * len(c.periods) * hours for c in link.billing.volumes)
    allowed = doubt_kw * dearest + _ROUNDING * sum(map(abs, parts.values()))
    audit.report._compare("cost", stated, sum(parts.values()), allowed)
    if "emissions_kg" in schedule:
        stated, of_imports = schedule["emissions_kg"].to_numpy().sum(), link.arrays.co2_kg_per_kwh
        an_hour = sum(u.co2_kg_per_kwh * audit.kw(u.name).sum() for u in site.generators.units)
        an_hour += np.maximum(grid_kw, 0) @ of_imports
        allowed = (_ROUNDING * abs(an_hour) + doubt_kw * of_imports.sum()) * hours
        audit.report._compare("emissions", stated, an_hour * hours, allowed)
