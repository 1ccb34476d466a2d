"""The checks that concern several components at once."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError, first_few
from pymg_problems.model.component import find_bus
from pymg_problems.model.fields import Checked
from pymg_problems.model.timeline import Horizon, Timeline

Entry = tuple[str, Mapping[str, Any]]
"""A part's place and its fields. A scenario file has these even for a part that is in error."""

RESERVED_NAMES = {"grid", "imbalance", "losses", "unserved", "spilled"}  # Columns of a schedule.
_TAKE_NO_POWER = ("heat_load", "boiler", "heat_store")


def entries_of(parts: Iterable[Checked | None]) -> list[Entry]:
    return [(part._place, dict(part)) for part in parts if part is not None]


def warn_of_unused_buses(parts: Sequence[Checked]) -> None:
    """For a site with no network."""
    for key in ("bus", "phase"):
        if places := [part._place for part in parts if getattr(part, key, None) is not None]:
            warnings.warn(
                f"{first_few(places)}: {key} is not used, because the site has no network.",
                stacklevel=3,
            )


def check_together(horizon: Horizon, entries: list[Entry], net: Any) -> Timeline:
    """Check what concerns several parts, and fit the timeline. Raises all mistakes at once."""
    names = Counter(fields["name"] for _, fields in entries if isinstance(fields.get("name"), str))
    mistakes = [
        f'{n} components are named "{name}". Rename them.' for name, n in names.items() if n > 1
    ]
    series: dict[str, Any] = {}
    for place, fields in entries:
        named = dict(fields)
        for key, table in fields.items():
            if key.endswith("profiles") and isinstance(table, Mapping):
                named |= {f"{key} {element!r}": values for element, values in table.items()}
        series |= {
            f"{place}: {key}": value
            for key, value in named.items()
            if isinstance(value, np.ndarray | pd.Series)
        }
        if str(fields.get("name")) in RESERVED_NAMES:
            mistakes.append(f"{place}: the schedule has a column of that name already. Rename it.")
        from_weather = place.startswith(("pv", "wind")) and fields.get("power_kw") is None
        if from_weather and fields.get("rated_kw") is not None and horizon.weather is None:
            mistakes.append(
                f"{place}: rated_kw needs the site's weather. Add it, or give power_kw."
            )
        follows_air = fields.get("cop_curve") or fields.get("supply_temperature_c") is not None
        if follows_air and horizon.weather is None:
            mistakes.append(f"{place}: its COP needs the site's weather. Add it, or give cop.")
        if net is not None and "name" in fields and not place.startswith(_TAKE_NO_POWER):
            try:
                buses = fields.get("bus")  # A sizing option has several to choose from.
                for bus in buses if isinstance(buses, list | tuple) else [buses]:
                    if not isinstance(bus, int | str):
                        raise InputError("bus is missing. On a network, give a bus index or name.")
                    find_bus(net, bus)
            except InputError as error:
                mistakes.append(f"{place}: {error}")
    try:
        timeline = horizon._timeline(series)
    except InputError as error:
        mistakes.append(str(error))
    if mistakes:
        raise InputError("\n".join(mistakes))
    return timeline
