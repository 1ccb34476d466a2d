"""Rewrite the manual's tables of keys from the fields' own descriptions.

`<!-- keys: Battery - Source -->` stands above a table of Battery's keys, less those that it takes
as they are from Source. `<!-- keys: SizingSite grant salvage -->` lists only the keys named.
Where the default is None, a sentence that begins "By default" takes its place.
"""

import ast
import functools
import inspect
import itertools
import json
import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import pymg_problems as mp
from pymg_problems.io.scenario.loader import _takes_a_series
from pymg_problems.model.fields import Checked
from pymg_problems.planning.fields import Planning

DOCS = Path(__file__).parents[1] / "docs"
PAGES = sorted(page.name for page in DOCS.glob("*.md") if "<!-- keys:" in page.read_text("utf-8"))
TABLE = re.compile(r"<!-- keys: (.+) -->\n\n(?:\|.*\n)*")
_BY_DEFAULT = re.compile(r"By default,? (.+?)\.(?: |$)")
_PUBLIC = [Planning, *(getattr(mp, name) for name in mp.__all__)]
RECORDS = {
    base.__name__: base
    for record in _PUBLIC
    if inspect.isclass(record) and issubclass(record, Checked)
    for base in record.__mro__
}


@functools.cache
def _declared(record: type) -> dict[str, str]:
    """The keys in a class's own body, each with the string below it."""
    body = ast.parse(inspect.getsource(record)).body[0].body  # type: ignore[attr-defined]
    return {
        ast.unparse(field.target): " ".join(below.value.value.split())
        if isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
        else ""
        for field, below in itertools.pairwise([*body, None])
        if isinstance(field, ast.AnnAssign)
    }


def _owners(record: Any, key: str) -> list[type]:
    return [c for c in record.__mro__ if issubclass(c, Checked) and key in _declared(c)]


def _default(value: Any) -> str:
    if value is None or value == ():
        return "none"
    if isinstance(value, bool | str):
        return json.dumps(value) if isinstance(value, bool) else f'`"{value}"`'
    if isinstance(value, tuple):  # A range of one value, or all days.
        return _default(value[0]) if len(set(value)) == 1 else "all"
    if value == math.inf:
        return "no limit"
    return (
        f"{value:g}" if float(f"{value:g}") == value else str(Fraction(value).limit_denominator())
    )


def keys_of(marker: str) -> tuple[Any, list[str]]:
    wanted, _, less = marker.partition(" - ")
    name, *keys = wanted.split()
    record, left_out = RECORDS[name], {c for base in less.split() for c in RECORDS[base].__mro__}
    in_order = (
        key for c in reversed(record.__mro__) if issubclass(c, Checked) for key in _declared(c)
    )
    return record, keys or [
        key
        for key in dict.fromkeys(in_order)
        if key in record.model_fields and _owners(record, key)[0] not in left_out
    ]


def table(marker: str) -> str:
    """Neighbours with the same default and text share a row."""
    record, keys = keys_of(marker)
    rows: list[list[str]] = []
    for key in keys:
        field, text = record.model_fields[key], _declared(_owners(record, key)[0])[key]
        default = "" if field.is_required() else _default(field.default)
        if field.default is None and (stated := _BY_DEFAULT.search(text)):
            default, text = stated[1], text.replace(stated[0], "")
        text = ("*Series.* " * _takes_a_series(record, key) + text).strip()
        if rows and rows[-1][1:] == [default, text]:
            rows[-1][0] += f", `{key}`"
        else:
            rows.append([f"`{key}`", default, text])
    lines = [["Key", "Default", "Meaning"], ["---"] * 3, *rows]
    return "".join(f"| {' | '.join(cells)} |\n".replace("  ", " ") for cells in lines)


def rewritten(page: str) -> str:
    return TABLE.sub(lambda found: f"<!-- keys: {found[1]} -->\n\n{table(found[1])}", page)


if __name__ == "__main__":
    for path in (DOCS / name for name in PAGES):
        path.write_text(rewritten(path.read_text("utf-8")), "utf-8")
