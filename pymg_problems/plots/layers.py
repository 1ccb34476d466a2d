"""Which columns each layer of the stack adds up, and its colour."""

import re
from typing import NamedTuple

from pymg_problems.plots.reading import without_unit
from pymg_problems.plots.style import SHADES, colour

_MOST_UNGROUPED = 8
_MOST_LAYERS = 12
_PLURALS = {"generator": "generators", "battery": "batteries", "flexible": "flexible loads"}
_PLURALS |= {"heat_pump": "heat pumps", "boiler": "boilers", "heat_store": "tanks"}


class Layer(NamedTuple):
    name: str
    columns: list[str]
    colour: str


def layers_of(kinds: dict[str, str]) -> list[Layer]:
    """From the axis outwards. Idle units count too, so that any rows get the same colours."""
    groups: dict[str, list[tuple[str, list[str]]]] = {}
    for kind in SHADES:
        columns = [column for column in kinds if kinds[column] == kind]
        groups[kind] = [(without_unit(column), [column]) for column in columns]

    def n_layers() -> int:
        return sum(len(found) for kind, found in groups.items() if kind != "fault")

    if n_layers() > _MOST_UNGROUPED:
        groups = {kind: _by_stem(found) for kind, found in groups.items()}
    for kind in sorted(groups, key=lambda kind: -len(groups[kind])):
        if len(groups[kind]) > (1 if n_layers() > _MOST_LAYERS else len(SHADES[kind])):
            columns = [column for _, columns in groups[kind] for column in columns]
            groups[kind] = [(_PLURALS.get(kind, kind), columns)]
    return [
        Layer(
            f"{name} ({len(columns)} units)" if len(columns) > 1 else without_unit(columns[0]),
            columns,
            colour(kind, position),
        )
        for kind, found in groups.items()
        for position, (name, columns) in enumerate(found)
    ]


def _by_stem(groups: list[tuple[str, list[str]]]) -> list[tuple[str, list[str]]]:
    """Joins names that differ only by a number."""
    stems: dict[str, list[str]] = {}
    for name, columns in groups:
        stems.setdefault(re.sub(r"[\W_]*\d+", "", name) or name, []).extend(columns)
    return list(stems.items())
