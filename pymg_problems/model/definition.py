"""What defines a site, as plain values for a study's fingerprint.

Keys at their defaults are left out, so a key that a later release adds changes no fingerprint.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.model.fields import Checked
from pymg_problems.model.timeline import Horizon, Timeline

_LABELS = {"name", "geo", "std_type", "type", "zone", "uuid"}
_SIMPLE = (bool, int, float, str, tuple, type(None))
_NOT_INPUT = ("_", "res_", "controller", "output_writer")


def definition_of(site: Horizon, timeline: Timeline) -> dict[str, Any]:
    """Series count by their values on the periods, however they were given. Names do not count."""
    keys = {
        key: value
        for key, value in _given(site, timeline).items()
        if key not in ("start", "periods", "currency")
    }
    return keys | {"periods": timeline.n_periods, "start": str(timeline.start)}


def _given(record: Checked, timeline: Timeline) -> dict[str, Any]:
    fields = type(record).model_fields
    return {
        key: _plain(value, timeline)
        for key, value in record
        if key != "name" and not (isinstance(value, _SIMPLE) and value == fields[key].default)
    }


def _plain(value: Any, timeline: Timeline) -> Any:
    if isinstance(value, Checked):
        return _given(value, timeline)
    if isinstance(value, tuple):
        return [_plain(item, timeline) for item in value]
    if isinstance(value, pd.Series):
        return timeline.values(value)
    if isinstance(value, pd.DataFrame):
        return _columns(value) | {"from": str(value.index[0]), "to": str(value.index[-1])}
    if type(value).__name__ == "pandapowerNet":
        return _net(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, timeline) for key, item in value.items()}
    return value


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """Those that say something: pandapower's releases add columns that are empty or zero."""
    found: dict[str, Any] = {}
    for name, cells in table.items():
        if name not in _LABELS and any(cells.dropna()):
            is_numeric = pd.api.types.is_numeric_dtype(cells)
            found[str(name)] = (
                cells.to_numpy(float, na_value=np.nan) if is_numeric else " ".join(map(str, cells))
            )
    return found


def _net(net: Any) -> dict[str, Any]:
    tables = {
        name: _columns(table.reset_index(names="row"))
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(_NOT_INPUT)
    }
    return tables | {"f_hz": net.f_hz, "options": dict(net.get("user_pf_options", {}))}
