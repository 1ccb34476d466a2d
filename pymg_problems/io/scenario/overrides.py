"""Set a scenario's keys from outside it, by paths such as `battery.bank.soc_initial`."""

import copy
from collections.abc import Mapping
from typing import Any

from pymg_problems.core.errors import InputError, suggest


def overridden(document: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A path's last key is checked with the rest of the file, so it may be new."""
    document, mistakes = copy.deepcopy(document), []
    for path, value in values.items():
        try:
            _set(document, path, copy.deepcopy(value))
        except InputError as error:
            mistakes.append(f"{path} cannot be set: {error}")
    if mistakes:
        raise InputError("\n".join(mistakes))
    return document


def _set(table: dict[str, Any], path: str, value: Any) -> None:
    key, is_deeper, rest = path.partition(".")
    if not key:
        raise InputError("a key is empty. Write it as in battery.bank.soc_initial.")
    if not is_deeper:
        table[key] = value
    elif isinstance(inner := table.setdefault(key, {}), dict):
        if not inner and "." in rest:
            known = [name for name in table if name != key]
            raise InputError(f'the file has no "{key}". {suggest(key, known)}')
        _set_in_one_of([inner], key, rest, value)
    elif isinstance(inner, list) and inner and all(isinstance(one, dict) for one in inner):
        _set_in_one_of(inner, key, rest, value)
    else:
        raise InputError(f"{key} is a value, and has no keys. Set {key} as a whole.")


def _set_in_one_of(tables: list[dict[str, Any]], kind: str, path: str, value: Any) -> None:
    """A table goes by its name or its number from 1. The only one of its kind needs neither."""
    names = {table["name"]: table for table in tables if isinstance(table.get("name"), str)}
    known = {str(number): table for number, table in enumerate(tables, 1)} | names
    first, is_deeper, _ = path.partition(".")
    if found := [name for name in known if path.startswith(f"{name}.")]:
        name = max(found, key=len)  # A name may hold a dot.
        _set(known[name], path[len(name) + 1 :], value)
    elif path in names and path not in names[path]:
        raise InputError(f'"{path}" is a whole {kind}. Add one of its keys, after a dot.')
    elif len(tables) == 1 and (not is_deeper or first in tables[0] or not names):
        _set(tables[0], path, value)
    elif is_deeper:
        raise InputError(f'there is no {kind} "{first}". {suggest(first, names or known)}')
    else:
        example = f"{kind}.{next(iter(names or known))}.{path}"
        raise InputError(f"there are {len(tables)} {kind} tables. Name one, as in {example}.")
