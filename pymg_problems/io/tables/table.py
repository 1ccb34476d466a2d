"""A table's headings, units and rows, and the columns that a user asks of it."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError, first_few, suggest
from pymg_problems.io.tables.cells import Kind, decimal_mark, kind_of, parse_numbers, tidy
from pymg_problems.io.tables.rows import Row
from pymg_problems.io.tables.units import number_and_unit, without_last_brackets, without_unit

TIME_WORD = re.compile(r"(?<![a-z])(time|date|datum|zeit|fecha|horodat|epoch|unix|utc)", re.I)
_OF_IDENTITY = re.compile(r"(^|[ _])(id|ean|mpan|mprn|nmi|serial( number)?)$", re.I)


def cell_in(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _key(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def _quoted(choice: str | int) -> str:
    return f'"{choice}"' if isinstance(choice, str) else str(choice)


@dataclass
class Table:
    names: list[str]
    """A heading for each column, which may be empty."""
    units: list[str]
    """From a row of units under the headings."""
    above: list[Row]
    """Titles, remarks and upper headings."""
    rows: list[Row]
    kinds: list[Kind]
    separator: str
    decimal: str | None
    below: list[Row] = field(default_factory=list)
    """Totals, legends and other footers."""
    titles: list[Row] = field(default_factory=list)
    """Those that stood between blocks of rows."""
    series_lines: list[int] = field(default_factory=list)
    """If the file has its series in rows, the line that each column was."""
    source: list[Row] = field(default_factory=list)
    """All the file's rows."""
    cell_units: dict[int, dict[int, str]] = field(default_factory=dict)
    """For a column of cells such as "1.5 kWh", the unit that stood on each line."""

    @property
    def lines(self) -> IntArray:
        return np.array([row.line for row in self.rows])

    def lines_of(self, column: int) -> IntArray:
        return (
            np.full(len(self.rows), self.series_lines[column]) if self.series_lines else self.lines
        )

    @property
    def noun(self) -> str:
        """What a series is in the file."""
        return "row" if self.series_lines else "column"

    def cells(self, column: int) -> list[str]:
        return [cell_in(row, column) for row in self.rows]

    def sample(self, column: int) -> list[str]:
        return [cell_in(row, column) for row in spread_rows(self.rows)]

    def is_identity(self, column: int) -> bool:
        """Whether its numbers name a meter, and measure nothing."""
        first, *others = set(self.sample(column))
        is_code = not others and first.isdecimal() and len(first) > 9
        return is_code or bool(_OF_IDENTITY.search(self.names[column]))

    def label(self, column: int) -> str:
        return f"{self.noun} {_quoted(self.choice(column))}"

    def choice(self, column: int) -> str | int:
        """A heading that finds this column and no other, or else its position."""
        name = self.names[column]
        upper = [cell_in(row, column) for row in reversed(self._upper_headings())]
        is_a_detail = name.isdecimal() and any(upper)  # Such as a height, and like a position.
        if name and self.names.count(name) == 1 and not is_a_detail:
            return name
        for text in (*upper, f"{self.group(column)} {name}".strip(), self.units[column]):
            with suppress(InputError):
                if name and text and self.find(text, "") == column:
                    return text
        return column + 1

    def listing(self, columns: list[int]) -> str:
        def described(column: int) -> str:
            choice = self.choice(column)
            notes = [text for text in self.headings(column)[-4:] if text != choice]
            if isinstance(choice, int) and self.names[column]:
                notes.append(f"from {cell_in(self.rows[0], column)}")
            return _quoted(choice) + (f" ({', '.join(notes)})" if notes else "")

        return first_few([*map(described, columns[:12]), *columns[12:]], 12)

    def headings(self, column: int) -> list[str]:
        """All that stand over a column, from the top."""
        upper = [cell_in(row, column) for row in self._upper_headings()]
        return list(filter(None, [*upper, self.names[column], self.units[column]]))

    def legend(self, column: int) -> str:
        """What a line above or below the table says of a column, if it begins with its heading."""
        return self._legends.get(self.names[column], "")

    @cached_property
    def _legends(self) -> dict[str, str]:
        joint = " " if self.separator == " " else ", "
        rows = (row for row in (*self.above[-200:], *self.below[:200]) if row.cells != self.names)
        texts = (joint.join(filter(None, row.cells)).lstrip("#* ") for row in rows)
        after = r"\s" if joint == " " else r"\s*[:=]|\s\s|\s-\s"
        found = (re.match(rf"(\S+?)(?:{after})[\s:=-]*(.*[^\W\d].*)", text[:400]) for text in texts)
        return {match[1]: match[2] for match in found if match}

    def group(self, column: int) -> str:
        """The heading above a column's own. One that is merged over columns stands in the first."""
        if self.series_lines or not self.above or len(self.above[-1].cells) < 2:
            return ""
        return next(filter(None, reversed(self.above[-1].cells[: column + 1])), "")

    def numbers(self, column: int) -> FloatArray:
        cells, lines = self.cells(column), self.lines_of(column)
        others = (cell for row in spread_rows(self.rows) for cell in row.cells)
        mark = self.decimal or decimal_mark(cells, others, lines, self.separator)
        return parse_numbers(cells, lines, mark, self.label(column))

    def find(self, wanted: str | int, option: str) -> int:
        """The column with a heading, whatever its case or unit, or at a position from 1."""
        columns = range(len(self.names))
        if isinstance(wanted, int):
            if not 1 <= wanted <= len(columns):
                raise InputError(
                    f"{option} is {wanted}, but the columns count from 1 to {len(columns)}."
                )
            return wanted - 1
        key = _key(tidy(wanted))
        for matches in (
            [c for c in columns if self.names[c] == wanted],
            [c for c in columns if _key(self.names[c]) == key],
            [c for c in columns if _key(without_last_brackets(self.names[c])) == key],
            [c for c in columns if _key(without_unit(self.names[c])) == key],
            [c for c in columns if key in (_key(self.units[c]), _key(without_unit(self.units[c])))],
            [c for c in columns if _key(f"{self.group(c)} {self.names[c]}") == key],
            [
                c
                for c in columns
                if any(_key(cell_in(row, c)) == key for row in self._upper_headings())
            ],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(
                    f'several columns match "{wanted}". Set {option} to one of: '
                    f"{self.listing(matches) if option else ''}."
                )
        if not any(self.names):
            raise InputError(
                f'there are no headings, so no "{wanted}". Set {option} to a number, from 1.'
            )
        choices = (self.choice(c) for c in columns if option and self.names[c])
        raise InputError(f'no {self.noun} is named "{wanted}". {suggest(wanted, choices)}')

    def selector(self, key: str | int) -> int:
        """The column for a key of `where`. A scenario file can give a position only as text."""
        is_position = isinstance(key, str) and key.isdecimal() and key not in self.names
        return self.find(int(key) if is_position else key, "where")

    def keep(self, where: Mapping[str | int, str | list[str]]) -> None:
        """Keep only the rows that hold the given text, or one of them, in the given columns."""
        for name, wanted in where.items():
            column = self.selector(name)
            cells = self.cells(column)
            keys = {cell: _key(cell) for cell in cells}
            texts = {_key(tidy(t)): t for t in ([wanted] if isinstance(wanted, str) else wanted)}
            for key in texts.keys() - keys.values():
                choices = suggest(texts[key], list(keys)[:1000])
                raise InputError(f'no row has "{texts[key]}" in {self.label(column)}. {choices}')
            self.rows = [
                row for row, cell in zip(self.rows, cells, strict=True) if keys[cell] in texts
            ]

    def _upper_headings(self) -> list[Row]:
        last = max((c for c, kind in enumerate(self.kinds) if kind == "number"), default=0)
        least = min(max(last + 1, 2), len(self.names))  # A row lacks its empty cells at the end.
        return [row for row in self.above[-4:] if least <= len(row.cells) <= len(self.names)]


def spread_rows(rows: list[Row]) -> list[Row]:
    """Some hundred rows from all over. The stride is odd, so that it meets all times of day."""
    return (
        rows[:: 30 * (len(rows) // 6000) + 1]
        if len(rows) > 6000
        else rows[:: 6 * (len(rows) // 1200) + 1]
    )


def without_units(rows: list[Row]) -> tuple[list[Row], dict[int, dict[int, str]]]:
    """Plain numbers for columns of cells such as "1.5 kWh", and their units by column and line."""
    sample = spread_rows(rows[len(rows) // 4 :])
    counts = Counter(
        c for row in sample for c, cell in enumerate(row.cells) if number_and_unit(cell)
    )
    units: dict[int, dict[int, str]] = {c: {} for c, n in counts.items() if 2 * n > len(sample)}
    if not any("number" in map(kind_of, row.cells) for row in sample):
        units = {column: {} for column in counts}
    # A column such as "5 kW" in every row beside plain numbers describes the plant.
    elif units:
        units = {c: {} for c in units if len({cell_in(row, c) for row in sample}) > 1}
    rows = [Row(line, list(cells)) for line, cells in rows] if units else rows
    for column, stated in units.items():
        for row in rows:
            if parts := number_and_unit(cell_in(row, column)):
                row.cells[column], stated[row.line] = parts
    return rows, units
