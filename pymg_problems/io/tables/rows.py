"""Split a text file or a workbook into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from pymg_problems.core.errors import InputError
from pymg_problems.io.files import decode
from pymg_problems.io.scenario.code_pages import table_page
from pymg_problems.io.tables.cells import MAX_CELLS, MAX_ROWS, kind_of, tidy, too_large
from pymg_problems.io.tables.units import number_and_unit
from pymg_problems.io.tables.workbook import workbook_cells

SPACES = " "
_ONE_COLUMN = "\0"
_SAMPLE_LINES = 300
_BETWEEN_WORDS = re.compile(r"[ \t]+(?![ \t(\[]|[AaPp][Mm]\b)")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the empty ones at the end."""


class Rows(NamedTuple):
    rows: list[Row]
    """Without the blank ones."""
    separator: str
    is_json: bool = False


def split_rows(
    content: bytes, sheet: str | None, encoding: str | None, decimal: str | None
) -> Rows:
    if content.startswith(b"PK\x03\x04"):
        return Rows(_kept(workbook_cells(content, sheet)), ",")
    text = decode(content, encoding or table_page(content))
    if text.lstrip()[:1] == "<":
        raise InputError("it holds HTML or XML, but a table is needed. Export it as CSV or xlsx.")
    if text.count("\n") > 2 * MAX_ROWS:
        raise too_large()
    lines = text.split("\n")
    if sum(map(bool, lines)) > MAX_ROWS:
        raise too_large()
    separator = _separator(lines, decimal)
    if separator != SPACES and text.count(separator) > MAX_CELLS:
        raise too_large()
    return Rows(_kept(_split(lines, separator)), separator)


def _kept(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    kept: list[Row] = []
    n_cells = 0
    for line, raw in rows:
        cells = ["-"] if raw == [""] else list(map(tidy, raw))  # A lone "" is a missing value.
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith(("```", "sep=")):
            kept.append(Row(line, cells))
        n_cells += len(raw)
        if len(kept) > MAX_ROWS or n_cells > MAX_CELLS:
            raise too_large()
    return kept


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            if not line.isascii():  # Between digits, a no-break space may group thousands.
                line = re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3})", " ", line)
            words = _BETWEEN_WORDS.split(line.strip().removeprefix("# ")) if line.strip() else []
            is_remark = line.startswith("# ") and any(kind_of(word) != "text" for word in words)
            yield number, [line] if is_remark else [word.strip('"') for word in words]
        return
    ended = (line + "\n" if line.strip() else "" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and _has_swallowed_rows(cells, separator):
                raise csv.Error
            yield last + 1, cells
            last = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {last + 1}: a quotation mark is never closed, or a cell is far too long. "
            "Correct it."
        ) from None


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    """A heading or a remark may span lines, but it does not hold rows of data."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(kind_of(line.split(separator)[-1].strip()) == "number" for line in inner)


def _separator(lines: list[str], decimal: str | None) -> str:
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    if sample and (declared := re.match(r'"?sep=(.)', sample[0])):
        return declared[1]
    sample = [line[:20_000] for line in sample if not line.startswith("#")]
    commas_are_decimal = decimal == "," and not any('"' in line for line in sample)
    if not commas_are_decimal and _is_one_column_with_commas(sample):
        return _ONE_COLUMN
    separators = ["\t", ";", "|", *([] if commas_are_decimal else [","]), _ONE_COLUMN, SPACES]

    def n_data_lines(separator: str) -> int:
        rows = [cells for line in sample for _, cells in _split([line], separator)]
        return sum(
            (len(cells) > 1 or separator == _ONE_COLUMN)
            and any(kind_of(c) == "number" or number_and_unit(c) for c in map(tidy, cells))
            for cells in rows
        )

    counts = {separator: n_data_lines(separator) for separator in separators}
    return next(name for name, count in counts.items() if 2 * count > max(counts.values()) - 1e-9)


def _is_one_column_with_commas(sample: list[str]) -> bool:
    """Whether 12,5 is one number: the heading above it, or some other row, has no comma."""
    is_number = [kind_of(tidy(line)) == "number" for line in sample]
    if 2 * sum(is_number) <= len(sample):
        return False
    first = is_number.index(True)
    if first and "," in sample[first - 1]:
        return False
    numbers = [line for line, fits in zip(sample, is_number, strict=True) if fits]
    if any("," not in line for line in numbers):
        return True
    leading = [line.partition(",")[0] for line in numbers]
    counts_rows = any(leading == [str(n + base) for n in range(len(leading))] for base in (0, 1))
    return first > 0 and not counts_rows
