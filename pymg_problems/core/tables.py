"""The table that every kind of schedule comes in."""

import base64
import zlib
from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError

SUPPLY, DEMAND = "supply_columns", "demand_columns"
"""Keys in a schedule's `attrs`: the columns on each side of its power balance."""
KINDS = "kinds"
"""The kind of each power column, such as "pv" or "battery", which gives it its colour."""
HEAT_KINDS = "heat_kinds"
"""Likewise for each column of the heat balance. "load" and "spilled" take heat."""
SOC_INITIAL = "soc_initial"
"""For each column of states of charge, its value before the first period."""
VOLTAGE_LIMITS = "voltage_limits_pu"
"""The lowest and the highest voltage that any bus may have."""
_SERIES, _AXIS = "packed_series", "time_axis"


class _Shared:
    """Pandas deep-copies `attrs` whenever a column is read, which must not grow with the site."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _SharedList(_Shared, list): ...


class _SharedDict(_Shared, dict): ...


def balanced_table(index: pd.Index, demand: list, supply: list, states: list) -> pd.DataFrame:
    """A table of (name, values) pairs, which knows the two sides of its balance."""
    columns = dict(demand + supply + states)
    if len(columns) < len(demand + supply + states):
        names = [name for name, _ in demand + supply + states]
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f'Two columns of the schedule would be "{twice}". Rename that component.')
    table = pd.DataFrame(columns, index=index)
    table.attrs = {DEMAND: _SharedList(dict(demand)), SUPPLY: _SharedList(dict(supply))}
    return table


def annotate(
    table: pd.DataFrame,
    kinds: Mapping[str, str],
    soc_initial: Mapping[str, float],
    series: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Put in `attrs` what a picture needs beyond the columns.

    Args:
        series: any of "buy_price", "sell_price", "max_import_kw" and "max_export_kw", as a number
            or a value a period. They are packed as text: pandas copies `attrs` in each operation
            and compares them with `==`, and a study stores them as JSON.
    """
    index, packed = table.index, {}
    for name, values in (series or {}).items():
        data = np.broadcast_to(np.asarray(values, dtype="<f8"), len(table)).tobytes()
        packed[name] = base64.b64encode(zlib.compress(data, 1)).decode()
    is_timed = isinstance(index, pd.DatetimeIndex)
    step = (index[1] - index[0]).total_seconds() if is_timed and len(index) > 1 else 1.0
    axis = [index[0].isoformat() if is_timed else int(index[0]), step, len(index)]
    table.attrs |= {KINDS: _SharedDict(kinds), SOC_INITIAL: _SharedDict(soc_initial)}
    table.attrs |= {_SERIES: packed, _AXIS: axis}


def periods_of(table: pd.DataFrame) -> range | None:
    """Which periods of an annotated schedule these rows are. None unless they are a plain run."""
    if _AXIS not in table.attrs:
        return None
    index, (first, step, n_periods) = table.index, table.attrs[_AXIS]
    if isinstance(index, pd.DatetimeIndex) and isinstance(first, str):
        start = pd.Timestamp(first)
        if (start.tz is None) != (index.tz is None):  # A study keeps only the wall clock.
            return range(n_periods) if len(index) == n_periods else None
        places = np.asarray((index - start).total_seconds()) / step
    elif index.dtype.kind in "iu" and not isinstance(first, str):
        places = index.to_numpy() - first
    else:
        return None
    periods = range(round(places[0]), round(places[0]) + len(places))
    is_inside = periods.start >= 0 and periods.stop <= n_periods
    return periods if is_inside and np.allclose(places, periods, rtol=0, atol=1e-6) else None


def series_of(table: pd.DataFrame) -> dict[str, FloatArray]:
    """The series that `annotate` packed, for these rows."""
    if (periods := periods_of(table)) is None:
        return {}
    rows = slice(periods.start, periods.stop)
    return {
        name: np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8")[rows]
        for name, text in table.attrs[_SERIES].items()
    }
