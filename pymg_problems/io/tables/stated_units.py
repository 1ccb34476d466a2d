"""Where a file states a column's unit: in its heading, beside its cells, or in a remark."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.io.tables.blocks import where_choices
from pymg_problems.io.tables.cells import kind_of
from pymg_problems.io.tables.options import ProfileOptions
from pymg_problems.io.tables.rows import SPACES, Row
from pymg_problems.io.tables.table import Table, cell_in
from pymg_problems.io.tables.units import (
    Unit,
    is_unit,
    named_unit,
    parse_unit,
    unit_in,
    unknown_currency,
    unknown_unit_in,
    without_unit,
)

_UNIT_WORD = re.compile(
    r"(?<![^\W_])(units?|uom|(ma[ßs]+)?einheit(en)?|unit[éeàa]s?|unidad(es?)?|eenheid|enhe[dt]"
    r"|yksikkö\w*|jednost?ka|jednotka|единица|単位|单位|단위)(?![^\W_])",
    re.I,
)
# A unit in a remark that names no column: in brackets, after "in", or as a label's whole value.
_FOR_THE_TABLE = re.compile(r"[(\[【]|\b(in|en|em|[iwvв]) |Wh\b|^[^,:=]{1,40}[,:=]+ ?[^\s,]+$")
# As in "System losses (%): 14", but not in "Consumption (kWh) 2025".
_A_FIGURE = re.compile(r"^[^,;]*[)\]](\s*[:=]|(?!\s+(19|20)\d\d$))\s*[+-]?[\d.,]+$")
_BETWEEN_CLAUSES = re.compile(
    r"(?:[,;|]|\.\s| (?:and|und|et) | (?=(?:except|but|außer|sauf) ))(?![^(\[]*[)\]])"
)
_LETTER_UNIT = re.compile(r"^([WKCF]) for |(?:\bin|[:=]) *([WKCF])\.?\s*$")
_OF_WEATHER = ("temperature", "speed")  # No table has these in all its columns.
_ROUND_AMOUNT = re.compile(r"(?<=[(\[])(10{2,6}) ?[kMG]?Wh(?=[)\]])")
_FACTOR = re.compile(
    r"\b((?:wandler|ablese)?faktor|wandlerkonstante|(?:meter |billing )?multiplier|multiplicat\w+"
    r"|ct ratio|mnożn\w+|(?:scal\w+|meter) factor)[:= ]+(\d+(?:[.,]\d+)?)(?![\d/:])",
    re.I,
)
_MOST_REMARKS = 200
_OF_PRICE = re.compile(r"(?<![a-z])(price|preis|prix|precio|tarif)", re.I)
_OF_POWER = re.compile(r"(?<![a-z])(load|demand|consumption|verbrauch|pv)(?![a-z])", re.I)
_FOR_ALL = re.compile(r"\b(all|alle|other|others|rest|values)\b", re.I)


class _Statement(NamedTuple):
    line: int
    unit: Unit
    columns: set[int]
    """Those that it names."""
    is_for_all: bool = False


def stated_unit(
    table: Table, column: int, given: str | None, is_alone: bool = True
) -> tuple[Unit | None, FloatArray | float]:
    """A column's unit, and each row's factor to it. `given` is a unit, or a column of units.

    Unless it `is_alone`, the columns measure different things, so only its own unit counts.
    """
    if given is not None and not parse_unit(given):
        with suppress(InputError):
            other = table.find(given, "")
            if _units_in(table, other):
                return _by_row(table, table.cells(other))
    beside = _column_of_units(table, column, is_alone)
    unit = None if beside is None else _one_unit(table, beside)
    if stated := table.cell_units.get(column):
        unit, factors = _by_row(table, [stated.get(row.line, "") for row in table.rows])
        return (unit if given is None else named_unit(given)), factors
    if given is not None:
        return named_unit(given), 1.0
    unit = unit_of_column(table, column) or unit
    return unit or (unit_of_table(table, column) if is_alone else None), 1.0


def doubts_of_unit(
    table: Table, column: int, unit: Unit | None, options: ProfileOptions
) -> Iterator[str]:
    """What the file says of the column's size, and is not used."""
    label, is_scaled = table.label(column), "scale" in options.model_fields_set
    if unit is None and (odd := unknown_unit(table, column)):
        yield (
            f'{label} says "{odd}", which is no known unit, so its numbers are used as they are. '
            "Set unit, and scale if need be."
        )
    if unit and options.unit is None and (name := unknown_currency(unit)):
        yield (
            f'{label} is in {unit.text}, and "{name}" is taken as a main currency. Set unit to '
            f'"ct/{unit.text[-3:]}" if it is a hundredth of one, or to "{unit.text}" to confirm it.'
        )
    if not is_scaled and (found := _ROUND_AMOUNT.search(table.names[column])):
        yield f"{label} may count in {found[0]}. Set scale = {found[1]} if so, or 1 if not."
    for row in () if is_scaled else table.above[-_MOST_REMARKS:]:
        found = _FACTOR.search(" ".join(row.cells)[:2000])
        if found and (factor := float(found[2].replace(",", "."))) not in (0, 1):
            yield (
                f"line {row.line} gives a {found[1]} of {factor:g}, which is not applied. Set "
                f"scale = {factor:g} if the values lack it, or 1 if they have it."
            )


def unknown_unit(table: Table, column: int, is_alone: bool = True) -> str | None:
    """What stands where the column's unit would, but cannot be read."""
    said = [*table.headings(column), table.legend(column), f"({table.units[column]})"]
    for other, name in enumerate(table.names if is_alone else []):
        is_named = table.kinds[other] == "text" and _UNIT_WORD.fullmatch(name)
        if is_named and len(cells := set(table.sample(other))) == 1 and not _units_in(table, other):
            return cells.pop()
    return unknown_unit_in(" ".join(said))


def unit_of_column(table: Table, column: int) -> Unit | None:
    """In its heading, under it or over it, or else in a remark that names the column."""
    below = parse_unit(table.units[column].strip("()[] "))
    if unit := below or unit_in(table.units[column]) or unit_in(table.names[column]):
        return unit
    numeric = [c for c, kind in enumerate(table.kinds) if kind == "number"]
    names = {name.casefold() for name in table.names if name}
    for row in () if table.series_lines else reversed(table.above[-_MOST_REMARKS:]):
        cells = [cell_in(row, c) for c in numeric]
        is_aligned = len(numeric) > 1 and numeric[-1] < len(row.cells) <= len(table.names)
        if (
            is_aligned
            and row.cells[0].casefold() not in names
            and 2 * sum(map(is_unit, cells)) > len(cells)
        ):
            return parse_unit(cell_in(row, column).strip("()[] "))
    return _only([found for found in _statements(table) if column in found.columns])


def unit_of_table(table: Table, column: int | None = None) -> Unit | None:
    """Over the column's heading, or in a remark that names no column."""
    if column is None and (beside := _column_of_units(table, None, True)) is not None:
        return _one_unit(table, beside)
    statements = list(_statements(table))
    named = {named for found in statements for named in found.columns}
    over = None if column is None or named else _unit_over(table, column)
    if over and column is not None and _may_measure(over, table.names[column]):
        return over
    general = [found for found in statements if not found.columns]
    unnamed = {c for c, kind in enumerate(table.kinds) if kind == "number"} - named
    if column is not None and len(unnamed) > 1:  # The rest of a list may be for any of them.
        lists = {found.line for found in statements if found.columns}
        general = [found for found in general if found.is_for_all or found.line not in lists]
        general = [found for found in general if found.unit.quantity not in _OF_WEATHER]
    if column is not None:
        general = [found for found in general if _may_measure(found.unit, table.names[column])]
    return _only(general)


def _may_measure(unit: Unit, heading: str) -> bool:
    """A remark on prices is not about a load, nor the reverse."""
    if _OF_PRICE.search(heading):
        return unit.quantity != "power" or unit.per_step
    return unit.quantity not in ("price", "emission") or not _OF_POWER.search(heading)


def _unit_over(table: Table, column: int) -> Unit | None:
    """In an upper heading, which a remark that was split at its commas is not."""
    if not (text := table.group(column)) or table.above[-1].cells[0].startswith("#"):
        return None
    return None if _UNIT_WORD.match(table.above[-1].cells[0]) and " in " in text else _unit(text)


def _only(statements: list[_Statement]) -> Unit | None:
    units = {found.unit[1:]: found.unit for found in reversed(statements)}
    if len(units) > 1:
        raise InputError(
            f"line {statements[0].line}: the file states several units "
            f"({first_few(unit.text for unit in units.values())}), and not which is this "
            "column's. Set unit, or write it in the heading."
        )
    return next(iter(units.values()), None)


def _unit(text: str) -> Unit | None:
    """A title may give the plant's size, as in "500 kW roof", which is no column's unit."""
    unit = unit_in(text)
    if unit is None and (letter := _LETTER_UNIT.search(text)):
        return parse_unit(letter[1] or letter[2])
    return None if unit and re.search(rf"(?<![\w^])[\d.]+ ?{re.escape(unit.text)}", text) else unit


def _statements(table: Table) -> Iterator[_Statement]:
    patterns = {
        column: re.compile(
            r"(?<![\w/])"
            + "[ _]".join(map(re.escape, re.split("[ _]", name)))
            + r"(?![\w/])"
            + (
                f"|(?i:^{name}(?=:))"
                if len(name) == 1 and name.swapcase() not in table.names
                else ""
            ),
            re.I if len(name) > 1 else 0,
        )
        for column, heading in enumerate(table.names[:_MOST_REMARKS])
        if table.kinds[column] in ("number", "empty")
        and re.search(r"[^\W\d]", name := without_unit(heading) if unit_in(heading) else heading)
    }
    above = table.above[-_MOST_REMARKS:]
    for row, under in zip(above, [*above[1:], Row(0, [])], strict=False):
        # As in "Unit" over "kWh", or "GHI Units" over "w/m2".
        pairs = [
            (heading, unit)
            for heading, cell in zip(row.cells, under.cells, strict=False)
            if _UNIT_WORD.search(heading) and len(heading) < 40 and (unit := parse_unit(cell))
        ]
        for heading, unit in pairs:
            subject = _UNIT_WORD.sub("", heading).strip()
            columns = {c for c, pattern in patterns.items() if pattern.fullmatch(subject)}
            if columns or not subject:
                yield _Statement(row.line, unit, columns)
        if not pairs:
            yield from _in_remark(row, patterns, table.separator)
    for row in table.below[:_MOST_REMARKS]:  # A legend, such as PVGIS writes.
        yield from (found for found in _in_remark(row, patterns, table.separator) if found.columns)


def _in_remark(
    row: Row, patterns: dict[int, re.Pattern[str]], separator: str
) -> Iterator[_Statement]:
    cells = list(filter(None, row.cells))
    if separator == SPACES:
        cells = [f"{cells[0]}  {' '.join(cells[1:])}".strip()]
    if len(cells) > 1 and kind_of(cells[-1]) == "number":  # As in "System size (kW), 4".
        pairs = (
            pair for pair in pairwise(cells) if _UNIT_WORD.search(pair[0]) and parse_unit(pair[1])
        )
        if not (cells := list(next(pairs, ()))):
            return
    text = re.sub(r"[\"{}]", " ", ", ".join(cells)[:2000]).lstrip("#/ ")
    if _A_FIGURE.search(text):
        return
    may_be_general = bool(_UNIT_WORD.search(text) or _FOR_THE_TABLE.search(text))
    listed = [unit for clause in _clauses(text, patterns) if (unit := _unit(clause))]
    named = [column for _, _, column in _mentions(text, patterns)]
    if len(listed) == len(named) > 1:  # As in "load and pv in MW and kW".
        last = _mentions(text, patterns)[-1][0]
        if not any(map(_unit, _clauses(text[:last], patterns))):
            yield from (_Statement(row.line, u, {c}) for u, c in zip(listed, named, strict=True))
            return
    leads = [
        m
        for clause in _BETWEEN_CLAUSES.split(text)
        for m in _mentions(clause.strip(), patterns)[:1]
        if m[0] == 0
    ]
    if (
        len(leads) == len({unit[1:] for unit in listed}) == 1
        and named[0] == leads[0][2]
        and re.match(r" *[:=]|  ", text[leads[0][1] :])
    ):
        yield _Statement(row.line, listed[0], {named[0]})  # A line of a legend.
        return
    waiting: set[int] = set()  # As in "load, pv and wind in kW".
    for clause in _clauses(text, patterns):
        clause = re.sub(rf"^{_UNIT_WORD.pattern}\s*:", "", clause.strip(), flags=re.I).strip()
        mentions = _mentions(clause, patterns)
        if unit := _unit(clause):
            if (
                mentions
                and mentions[0][0] == 0
                and clause[mentions[0][1] :].startswith((":", "  "))
            ):
                mentions = mentions[:1]  # What follows describes it, perhaps in others' names.
            columns = waiting | {column for _, _, column in mentions}
            if columns or may_be_general:
                yield _Statement(row.line, unit, columns, bool(_FOR_ALL.search(clause)))
            waiting = set()
        elif mentions and not clause[mentions[-1][1] :].strip(":= "):
            waiting |= {mentions[-1][2]}
        else:
            waiting = set()


def _mentions(text: str, patterns: dict[int, re.Pattern[str]]) -> list[tuple[int, int, int]]:
    """Where each column is named. "Net load" does not name a column "load" if both exist."""
    found = [(*m.span(), column) for column, p in patterns.items() for m in p.finditer(text)]
    return sorted(
        (start, stop, column)
        for start, stop, column in found
        if not any(a <= start and stop <= b and b - a > stop - start for a, b, _ in found)
    )


def _clauses(text: str, patterns: dict[int, re.Pattern[str]]) -> Iterator[str]:
    for clause in _BETWEEN_CLAUSES.split(text):
        cut = 0
        for start, _, _ in _mentions(clause, patterns)[1:]:  # As in "load (kW) feeder (MW)".
            if unit_in(clause[cut:start]) and unit_in(clause[start:]):
                yield clause[cut:start]
                cut = start
        yield clause[cut:]


def _in_cell(cell: str) -> Unit | None:
    """As in "kWh", or in a type such as "Active import (kWh)"."""
    unit = parse_unit(cell.strip("()[] ").removesuffix(".")) or (
        _unit(cell) if len(cell) < 100 else None
    )
    return unit if unit and (len(unit.text) > 1 or not re.search(r"[\w.] ?\w$", cell)) else None


def _units_in(table: Table, column: int) -> bool:
    cells = list(dict.fromkeys(filter(None, table.sample(column))))
    if table.kinds[column] != "text" or not 0 < len(cells) <= 50:
        return False
    if _UNIT_WORD.search(table.names[column]):
        return any(map(_in_cell, cells))
    # A lone letter is more often a status.
    return max(map(len, cells)) > 1 and (bool(parse_unit(cells[0])) or all(map(_in_cell, cells)))


def _column_of_units(table: Table, column: int | None, is_alone: bool) -> int | None:
    """The one that names the column, or stands beside it, or serves all."""
    found = [other for other in range(len(table.names)) if _units_in(table, other)]
    found.sort(key=lambda other: not is_unit(next(filter(None, table.sample(other)))))
    if column is None or not found:
        return next(iter(found), None)

    def subject(other: int) -> list[int]:
        words = _UNIT_WORD.sub("", table.names[other]).strip(" _.-()").casefold()
        return [
            c
            for c, name in enumerate(table.names)
            if words and name.casefold() == words and c != other
        ]

    if named := [other for other in found if column in subject(other)]:
        return named[0]
    found = [other for other in found if not subject(other)]
    bare = sorted(other for other in found if is_unit(next(filter(None, table.sample(other)))))
    if bare:
        follow = all(table.kinds[other - 1] == "number" for other in bare if other) and bare[0] > 0
        if (own := column + (1 if follow else -1)) in bare:
            return own
        if len(bare) > 1:
            return None
    for other in found if is_alone else ():
        is_for_all = _UNIT_WORD.search(table.names[other]) or other not in bare
        unit = _in_cell(next(filter(None, table.sample(other))))
        is_for_all = is_for_all or not any(  # No other values stand beside it.
            table.kinds[c] == "number" and c != column and not table.is_identity(c)
            for c in range(max(other - 1, 0), min(other + 2, len(table.kinds)))
        )
        if is_for_all and (unit is None or _may_measure(unit, table.names[column])):
            return other
    return None


def _one_unit(table: Table, column: int) -> Unit | None:
    cells = table.cells(column)
    units = {cell: _in_cell(cell) for cell in dict.fromkeys(filter(None, cells))}
    (first, unit), *others = units.items()
    odd = next(
        (cell for cell, other in others if (other and other[1:]) != (unit and unit[1:])), None
    )
    if odd is None:
        return unit
    stamped = [c for c, kind in enumerate(table.kinds) if kind == "stamp"]
    times = {tuple(cell_in(row, c) for c in stamped) for row in table.rows}
    remedy = where_choices(table, column, [[cell] for cell in units])
    if len({u and (u.quantity, u.per_step) for u in units.values()}) == 1 and 3 * len(
        times
    ) > 2 * len(cells):
        remedy = f'To convert each row by its own, set unit = "{table.names[column]}".'
    raise InputError(
        f"line {table.lines[cells.index(odd)]}: the unit changes from {first} to {odd}. {remedy}"
    )


def _by_row(table: Table, cells: list[str]) -> tuple[Unit | None, FloatArray]:
    units = {cell: _in_cell(cell) for cell in dict.fromkeys(filter(None, cells))}
    first = next(iter(units.values()), None)
    factors = {"": 1.0}
    for cell, unit in units.items():
        if (
            not unit
            or not first
            or unit._replace(text="", factor=1) != first._replace(text="", factor=1)
        ):
            raise InputError(
                f"line {table.lines[cells.index(cell)]}: the unit changes from {next(iter(units))} "
                f"to {cell}, which cannot be converted. Correct it, or keep one series with where."
            )
        factors[cell] = unit.factor / first.factor
    return first, np.array([factors[cell] for cell in cells])
