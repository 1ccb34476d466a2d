"""What a picture needs of a schedule beyond its columns."""

from typing import Any

import pandas as pd

from pymg_problems.core.tables import HEAT_KINDS, VOLTAGE_LIMITS, annotate
from pymg_problems.dispatch.site import Site


def label_for_plots(site: Site, schedule: pd.DataFrame) -> pd.DataFrame:
    names = ("buy_price", "sell_price", "max_import_kw", "max_export_kw") * site.link.exists
    stores: list[Any] = [*site.stores.batteries, *site.microgrid.heat_stores]
    annotate(
        schedule,
        site.labels(),
        {f"{unit.name}_soc": float(unit.soc_initial) for unit in stores},
        {name: getattr(site.link.arrays, name) for name in names},
    )
    if site.heat:
        schedule.attrs[HEAT_KINDS] = site.heat.heat_labels()
    if feeder := site.feeder:
        lowest, highest = feeder.vm_min_pu[feeder.supplied], feeder.vm_max_pu[feeder.supplied]
        schedule.attrs[VOLTAGE_LIMITS] = [float(lowest.min()), float(highest.max())]
    return schedule
