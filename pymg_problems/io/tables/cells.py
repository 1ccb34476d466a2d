"""What a cell holds, and numbers in the spellings of different countries."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import MAX_PERIODS

MAX_ROWS = MAX_PERIODS + 1000
MAX_CELLS = 25_000_000
Kind = Literal["empty", "missing", "number", "stamp", "text"]

_MISSING = re.compile(
    r"|-+|–|—|\?|n/?[ae]|n/d|n\.[ad]\.|nan|nat|null|none|missing|#[a-z/0]+[!?]?"  # noqa: RUF001
    r"|unavailable|unknown|no data|/{3,}",
    re.I,
)
_NUMBER = re.compile(r"[+-]?(\d+([.,' ]\d{2,3})*([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.I)
_STAMP = re.compile(
    r"\d[:h]\d\d|\d{8}T\d|\b\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}(?!\d)|\d{4}年|\b\d\d? ?[ap]m\b"
    r"|^[0-2]\d[0-5]\d UTC$|^(kl\.? ?)?[0-2]\d ?[-\u2013] ?[0-2]\d$"
    r"|^\d\d?\.?[- ][^\W\d]{3,9}\.?[- ,]+\d{2,4}|^[^\W\d]{3,9}\.? \d\d?,? \d{4}",
    re.I,
)
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.(\d\d|\d{4})|\d{4}\.\d\d?\.\d\d?")
_OBIS_CODE = re.compile(r"(\d-\d+:)?\d\d?\.\d\d?\.\d(\*\d+)?")  # Names a register, as 1.8.0 does.
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPELLING = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})"
        rf"([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?",
        re.I,
    )
    for mark, group in (".,", ",.")
}
_LOOK_ALIKES = str.maketrans("\u2212\u2019", "-'")
_FILLERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)


def too_large() -> InputError:
    return InputError(
        f"it is above the limit of {MAX_PERIODS:,} rows or {MAX_CELLS:,} cells. "
        "Keep only the part that you need."
    )


def tidy(cell: str) -> str:
    """Without outer spaces, and with plain digits, spaces and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOK_ALIKES).replace("\u200b", "")
    return cell.strip()


def kind_of(cell: str) -> Kind:
    if not cell:
        return "empty"
    if len(cell) > 80 or (cell.count(".") == 2 and _OBIS_CODE.fullmatch(cell)):
        return "text"
    if _NUMBER.fullmatch(cell) and not _DOTTED_DATE.fullmatch(cell):
        return "number"
    if _MISSING.fullmatch(cell):
        return "missing"
    return "stamp" if _STAMP.search(cell) else "text"


def _proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and kind_of(cell) == "number":
            fitting = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(cell)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def decimal_mark(
    cells: Sequence[str], others: Iterable[str], lines: IntArray, separator: str
) -> str:
    """The mark in `cells`, going by them, then the table's other cells, then its separator."""
    if mark := _proven_mark(cells):
        return mark
    doubtful = next(filter(None, map(_EITHER_MARK.fullmatch, cells)), None)
    if doubtful is None:
        return "."
    if mark := _proven_mark(others):
        return mark
    mark = doubtful[1]
    # 987 beside 1.023 suggests thousands, whatever the separator.
    has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
    if mark + separator == ".," or (
        mark == ("," if separator == ";" else ".") and not has_hundreds
    ):
        return mark
    other, cell = "." if mark == "," else ",", doubtful[0]
    raise InputError(
        f'line {lines[cells.index(cell)]}: "{cell}" could be {cell.replace(",", ".")} or '
        f'{cell.replace(mark, "")}. Set decimal = "{mark}" for the first, '
        f'or "{other}" for the second.'
    )


def parse_numbers(cells: Sequence[str], lines: IntArray, mark: str, name: str) -> FloatArray:
    """NaN stands for a missing value. Anything else that is not a finite number is an error."""
    spelling = _SPELLING[mark]
    plain = str.maketrans(mark, ".", "' " + ("," if mark == "." else "."))
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if spelling.fullmatch(cell) and abs(value := float(cell.translate(plain))) < 1e30:
            values[row] = value
        elif not _MISSING.fullmatch(cell):
            remedy = "Correct it, or leave the cell empty and set gaps."
            if row < 5 and cell[0].isalpha():
                remedy = "Correct it, or set header_line if that line holds the headings."
            elif kind_of(cell) == "number" and not spelling.fullmatch(cell):
                remedy = f'The decimal mark was taken to be "{mark}". Correct it, or set decimal.'
            raise InputError(
                f'line {lines[row]}: "{cell[:40]}" in {name} is not a finite number. {remedy}'
            )
    is_filler = np.isin(values, _FILLERS)
    if is_filler.any() and not (values[~is_filler] < values[is_filler].max() / 2).any():
        values[is_filler] = np.nan
    return values
