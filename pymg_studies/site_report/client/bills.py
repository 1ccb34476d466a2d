"""The grid bill before and after, and how far a site supplies itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.parts.tariff.billing import Billing, Settlement
from pymg_studies.site_report.amounts import money
from pymg_studies.site_report.frame import Table

SHARES = {"self_sufficiency": "Self-sufficiency", "self_consumption": "Self-consumption"}
ABOUT_SHARES = (
    "Self-sufficiency is the share of the load that is served without imports. Self-consumption "
    "is the share of the site's own output that is not exported. The renewable share is of all "
    "that is generated or imported, and counts what is exported."
)


def monthly_bills(billing: Billing, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[Table]:
    """From two schedules. An undated horizon has no months."""
    if not isinstance(after.index, pd.DatetimeIndex):
        return
    month, names = pd.factorize(after.index.tz_localize(None).to_period("M"))
    settlement = billing.settlement or Settlement(month)
    old, new = (
        np.sum(
            list(settlement.monthly_bills(billing, table["grid_kw"].to_numpy()).values()), axis=0
        )
        for table in (before, after)
    )
    if len(names) == len(new) > 1:
        rows = [
            *zip(names.strftime("%b %Y"), old, new, strict=True),
            ("Total", old.sum(), new.sum()),
        ]
        cells = [[name, *map(money, (then, now, then - now))] for name, then, now in rows]
        header = ["Month", "Before", "After", "Saved"]
        yield Table("The grid bill by month", header, cells, strong_rows=[len(rows) - 1])


def own_shares(figures: Any, own_kwh: float) -> dict[str, float]:
    """`figures` are a summary's, and `own_kwh` is what its renewables and generators give."""
    load_kwh, bought_kwh = figures["load_kwh"], figures["import_kwh"] + figures["unserved_kwh"]
    return {
        "self_sufficiency": max(1 - bought_kwh / load_kwh, 0.0) if load_kwh > 0 else np.nan,
        "self_consumption": max(1 - figures["export_kwh"] / own_kwh, 0.0)
        if own_kwh > 1e-6
        else np.nan,
    }
