"""Make out a schedule's sides and kinds, even where a CSV file has dropped its `attrs`."""

import re

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError
from pymg_problems.core.tables import DEMAND, HEAT_KINDS, KINDS, SUPPLY

_ADVICE = "plot_schedule takes the table of problem.schedule(x), or some of its rows"
_OWN_NAMES = {"grid": "grid", "imbalance": "fault", "unserved": "fault", "spilled": "spilled"}
_HINTS = {
    "shed": "_shed$",
    "grid": "^ext_grid",
    "pv": "pv|solar",
    "wind": "wind",
    "battery": "batter|^charg",
}
_ROUNDING = 0.01  # Of the largest power: a spreadsheet may have cut the digits.


def without_unit(column: str) -> str:
    return column.rpartition("_")[0]


def read_schedule(schedule: object) -> pd.DataFrame:
    """The table on its times, with its sides and the kind of each power column in `attrs`."""
    if not isinstance(schedule, pd.DataFrame) or schedule.empty:
        raise InputError(f"{_ADVICE}.")
    table = _on_its_times(schedule.copy(deep=False))
    if SUPPLY not in table.attrs:
        table.attrs[DEMAND], table.attrs[SUPPLY] = _sides(table)
    demand, supply = table.attrs[DEMAND], table.attrs[SUPPLY]
    if missing := [column for column in demand + supply if column not in table]:
        raise InputError(f'{_ADVICE}. This one lacks the column "{missing[0]}".')
    guesses = {column: _guess_kind(table, column) for column in supply}
    for column in demand:
        name = without_unit(column)
        is_store = f"{name}_remaining_kwh" in table
        guesses[column] = "spilled" if name == "spilled" else "flexible" if is_store else "load"
        guesses[column] = "heat_pump" if f"{name}_heat_kw" in table else guesses[column]
    table.attrs[KINDS] = guesses | table.attrs.get(KINDS, {})
    if HEAT_KINDS not in table.attrs:
        table.attrs[HEAT_KINDS] = _guess_heat(table)
    elif not table.attrs[HEAT_KINDS].keys() <= set(table):
        table.attrs[HEAT_KINDS] = {}
    return table


def _on_its_times(table: pd.DataFrame) -> pd.DataFrame:
    if table.columns[0] in ("time", "period"):
        table = table.set_index(table.columns[0])
    if pd.api.types.is_string_dtype(table.index):
        # In UTC first, as the offset changes with summer time.
        times = pd.to_datetime(table.index, utc=True, format="ISO8601", errors="coerce")
        if not times.hasnans:
            table.index = times.tz_convert(pd.Timestamp(table.index[0]).tz)
    return table


def _sides(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Demand stands before supply, so they part where the two sums agree."""
    numbers = map(str, table.select_dtypes("number"))
    columns = [name for name in numbers if re.search("(?<!_curtailed)_[km]?w$", name)]
    for last in {"imbalance_kw", "unserved_kw"}.intersection(columns):  # Heat may follow.
        columns = columns[: columns.index(last) + 1]
    if len(columns) > 1:
        power = np.nan_to_num(table[columns].to_numpy(float))
        before = power.cumsum(axis=1)
        mismatch = abs(2 * before[:, :-1] - before[:, -1:]).max(axis=0)
        if mismatch.min() <= _ROUNDING * abs(power).max():
            split = mismatch.argmin() + 1
            return columns[:split], columns[split:]
    raise InputError(
        f"{_ADVICE}. In this one supply and demand do not balance. Keep all of its power columns, "
        "in their order."
    )


def _guess_heat(table: pd.DataFrame) -> dict[str, str]:
    """The loads come first, and end where the balance holds."""
    if not {"imbalance_heat_kw", "unserved_heat_kw"} & set(table):
        return {}
    kinds = {}
    for column in (str(name) for name in table if str(name).endswith("_heat_kw")):
        name = column.removesuffix("_heat_kw")
        hints = {
            "fault": name in ("imbalance", "unserved"),
            "spilled": name.endswith("vented"),
            "shed": name.endswith("_shed"),
            table.attrs[KINDS].get(f"{name}_kw"): f"{name}_kw" in table.attrs[KINDS],
            "heat_store": f"{name}_soc" in table,
        }
        if column not in table.attrs[KINDS]:
            kinds[column] = next((kind for kind, holds in hints.items() if holds), "boiler")
    heat = np.nan_to_num(table[[*kinds]].to_numpy(float))
    before = (heat * [-1 if kind == "spilled" else 1 for kind in kinds.values()]).cumsum(axis=1)
    n_loads = abs(2 * before - before[:, -1:]).max(axis=0).argmin() + 1
    return kinds | dict.fromkeys([*kinds][:n_loads], "load")


def _guess_kind(table: pd.DataFrame, column: str) -> str:
    name = without_unit(column)
    if name in _OWN_NAMES:
        return _OWN_NAMES[name]
    if f"{name}_soc" in table:
        return "hydrogen" if f"{name}_tank_kg" in table else "battery"
    if f"{name}_on" in table or f"{name}_running" in table:
        return "generator"
    hinted = next((kind for kind, hint in _HINTS.items() if re.search(hint, name.lower())), None)
    # A design's generators all have a column of how many run.
    if f"{name}_curtailed_kw" in table or "spilled_kw" in table:
        return "wind" if hinted == "wind" or "turbine" in name.lower() else "pv"
    return hinted or "generator"
