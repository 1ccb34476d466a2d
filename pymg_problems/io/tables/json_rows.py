"""The tables in JSON, such as inverters' and exchanges' services answer with, as rows of cells."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pymg_problems.core.errors import InputError, first_few
from pymg_problems.io.tables.cells import MAX_CELLS, MAX_ROWS, kind_of, tidy, too_large
from pymg_problems.io.tables.rows import Row, Rows
from pymg_problems.io.tables.units import is_unit

Path = tuple[str | int, ...]
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?(\.0)?|(19|20)\d{6}(\d{2,6})?")
_UNIT_KEY = re.compile(r"units?|uom|unit_?of_?measure(ment)?|unit_?code", re.I)
_MOST_REMARKS = 200


class _Found(NamedTuple):
    path: Path
    columns: dict[str, list[Any]]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))


def is_json(content: bytes) -> bool:
    """A heading such as "[kWh]" or a stamp such as "[12:00]" is not."""
    start = rb'(\xef\xbb\xbf)?(\s*(//|```).*\n)*\s*(\{\s*["}]|\[\s*([\[{"\]]|-?[\d.]+\s*,))'
    return bool(re.match(start, content))


def json_rows(text: str, block: int | str | None, preferred: tuple[str, ...] = ()) -> Rows:
    """Each row's line is its number in the list. What surrounds the list stands above it."""
    tree = _parsed(re.sub(r"(?m)^ *(//|```).*", "", text))
    found = list(_tables(tree, ()))
    found = [table for table in found if _has_times(table)] or found
    if not found:
        raise InputError("it is JSON with no list of values. Fetch it again, or as CSV.")
    facts = list(_scalars(tree, (), {table.path for table in found}))
    usual = (key for key in preferred if any(table.path == (key,) for table in found))
    table = _chosen(found, facts, next(usual, None) if block is None else block)
    if table.length > MAX_ROWS or table.length * len(table.columns) > MAX_CELLS:
        raise too_large()
    facts = [fact for fact in facts if not _is_of_another(fact[0], table, found)]
    units = [_unit_of(name, facts) for name in table.columns]
    named = {name: unit for name, unit in zip(table.columns, units, strict=True) if unit}
    head = [
        [tidy(f"{' '.join(map(str, path))}: {value}")]
        for path, value in facts[:_MOST_REMARKS]
        if not named.keys() & path
    ]
    head.append([tidy(f"{n} ({named[n]})" if n in named else n) for n in table.columns])
    body = [list(map(_cell, row)) for row in zip(*table.columns.values(), strict=True)]
    rows = [Row(line, cells) for line, cells in enumerate(head + body, 1 - len(head))]
    return Rows(rows, ",", is_json=True)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        try:  # A record a line.
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        except json.JSONDecodeError:
            raise InputError(
                f"it is not valid JSON ({error}). Fetch it again, or as CSV."
            ) from None


def _cell(value: Any) -> str:
    return "null" if value is None else tidy(str(value))


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(value: Any) -> bool:
    text = str(value)
    return _is_plain(value) and (kind_of(text) == "stamp" or bool(_UNIX_TIME.fullmatch(text)))


def _has_times(table: _Found) -> bool:
    return any(_is_time(values[0]) for values in table.columns.values())


def _flat(record: Any, prefix: str = "") -> dict[str, Any]:
    if _is_plain(record):
        return {prefix.strip(".") or "value": record}
    items = record.items() if isinstance(record, dict) else enumerate(record, 1)
    return {k: v for key, item in items for k, v in _flat(item, f"{prefix}{key}.").items()}


def _from_records(records: list[Any]) -> dict[str, list[Any]]:
    flat = list(map(_flat, records))
    names = dict.fromkeys(name for record in flat for name in record)
    if len(names) * len(flat) > MAX_CELLS:
        raise too_large()
    prefix = "column " if isinstance(records[0], list) else ""
    return {prefix + name: [record.get(name) for record in flat] for name in names}


def _by_time(node: Any) -> bool:
    return isinstance(node, dict) and len(node) > 1 and all(map(_is_time, node))


def _tables(node: Any, path: Path) -> Iterator[_Found]:
    """A list of records, lists side by side, or values under their times."""
    if isinstance(node, list):
        inner = [
            t for n, item in enumerate(node[:_MOST_REMARKS], 1) for t in _tables(item, (*path, n))
        ]
        # An item that holds tables is no record, but a pair of a time and a value is.
        inner = [t for t in inner if _has_times(t) and (len(t.columns) > 1 or t.path[:-1] != path)]
        if inner:
            yield from inner
        elif len(node) > 1:
            yield _Found(path, _from_records(node))
    elif _by_time(node):
        yield _Found(path, {"time": list(node)} | _from_records(list(node.values())))
    elif isinstance(node, dict):
        lists = {k: v for k, v in node.items() if isinstance(v, list) and all(map(_is_plain, v))}
        longest = max(map(len, lists.values()), default=0)
        keyed = {key: value for key, value in node.items() if _by_time(value)}
        columns = {key: value for key, value in lists.items() if len(value) == longest > 1}
        if not columns and keyed and all(_is_plain(v) for d in keyed.values() for v in d.values()):
            times = list(dict.fromkeys(time for values in keyed.values() for time in values))
            columns = {"time": times} | {k: list(map(v.get, times)) for k, v in keyed.items()}
        if columns:
            yield _Found(path, columns)
        for key in (key for key in node if key not in columns and key not in lists):
            yield from _tables(node[key], (*path, key))


def _scalars(node: Any, path: Path, tables: set[Path]) -> Iterator[tuple[Path, Any]]:
    if _is_plain(node):
        yield path, node
    elif isinstance(node, dict) and not _by_time(node):
        if node.get("type") == "Point" and len(place := node.get("coordinates", ())) > 1:
            yield from zip([("longitude",), ("latitude",)], place, strict=False)  # GeoJSON.
        for key, item in node.items():
            yield from _scalars(item, (*path, key), tables)
    elif isinstance(node, list) and path not in tables:
        for number, item in enumerate(node[:_MOST_REMARKS], 1):
            if not _is_plain(item):
                yield from _scalars(item, (*path, number), tables)


def _is_of_another(path: Path, table: _Found, found: list[_Found]) -> bool:
    def shared(other: _Found) -> int:
        pairs = zip(path, other.path, strict=False)
        return next(
            (n for n, (a, b) in enumerate(pairs) if a != b), min(len(path), len(other.path))
        )

    is_others_units = any(
        path[0] == f"{t.path[-1]}_units" for t in found if t.path and t is not table
    )
    return is_others_units or shared(table) < max(map(shared, found))


def _unit_of(name: str, facts: list[tuple[Path, Any]]) -> str | None:
    """As in {"units": {"P": "W"}} or {"P": {"unit": "W"}}."""
    for path, value in facts:
        if name in path[-2:] and _UNIT_KEY.search(" ".join(map(str, path))) and is_unit(str(value)):
            return str(value)
    return None


def _chosen(found: list[_Found], facts: list[tuple[Path, Any]], block: int | str | None) -> _Found:
    def words(table: _Found) -> list[str]:
        """Its keys, and what stands beside it and beside no other."""
        others = [other for other in found if other is not table]
        own = (v for p, v in facts if all(_is_of_another(p, other, found) for other in others))
        return [key for key in table.path if isinstance(key, str)] + [
            value for value in own if isinstance(value, str)
        ][:3]

    matches = [
        table
        for number, table in enumerate(found, 1)
        if block in (None, number)
        or (isinstance(block, str) and block.casefold() in map(str.casefold, words(table)))
    ]
    if len(matches) == 1:
        return matches[0]
    choices = (
        f"{n} ({' '.join(words(t))[:60]}, {t.length} items)" for n, t in enumerate(found[:50], 1)
    )
    cause = "several lists" if matches else f'no list "{block}"'
    raise InputError(f"it is JSON with {cause}. Set block to one of: {first_few(choices, 12)}.")
