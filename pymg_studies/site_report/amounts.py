"""Money, quantities and times as a client reads them."""

import math
from typing import Any

import pandas as pd

from pymg_studies.support.wording import count, number

CURRENCY = "the currency of the site's prices"


def money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}" if math.isfinite(value) else "-"


def quantity(value: float) -> str:
    """Three digits, or all those before the point. Below 0.005 is a solver's noise."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else number(round(value, 2), 3)


def precise(value: float) -> str:
    """Six digits, or all those before the point."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else number(value, 6)


def moment(index: pd.Index, period: int, step_hours: float = 1.0) -> str:
    """A horizon with no date begins at midnight."""
    if isinstance(index, pd.DatetimeIndex):
        return f"{index[period]:%Y-%m-%d %H:%M}"
    day, minute = divmod(round(60 * step_hours * index[period]), 1440)
    return f"day {day + 1}, {minute // 60:02}:{minute % 60:02}"


def on_date(index: pd.Index, period: int, text: str) -> str:
    """`text` with the time in it, or nothing if the horizon has no date."""
    return text.format(moment(index, period)) if isinstance(index, pd.DatetimeIndex) else ""


def in_currency(site: Any) -> str:
    return f"in {site.currency or CURRENCY}"


def horizon(index: pd.Index, step_hours: float) -> str:
    hours = len(index) * step_hours
    span = count(round(hours / 24), "day") if hours % 24 == 0 else f"{quantity(hours)} h"
    start = on_date(index, 0, " from {}")
    return f"{span}{start}, in {count(len(index), 'period')} of {60 * step_hours:g} min"
