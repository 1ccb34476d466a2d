"""Writing files whole or not at all, under names and with text that do no harm."""

import hashlib
import os
import re
import unicodedata
import uuid
from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def plain_name(label: str) -> str:
    """`label` in lower-case letters, digits and hyphens."""
    return re.sub(r"[^a-z0-9]+", "-", label.lower())[:40].strip("-") or "unnamed"


def folder_name(label: str) -> str:
    """As `plain_name`, but in any script."""
    letters = unicodedata.normalize("NFC", label.lower())
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters)
    return re.sub(" +", "-", kept)[:40].strip("-") or "unnamed"


def slug(label: str) -> str:
    """A file name that no other label has, even where letter case is ignored."""
    return f"{plain_name(label)}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: Path, error: OSError) -> OSError:
    return OSError(
        error.errno,
        f"Cannot write {path}: {error.strerror}. What was saved before is kept. "
        "Make room or choose another folder, then run the same command again.",
    )


def csv_text(table: pd.DataFrame, index: bool = False) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.rename(columns=_as_text)
    for column in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        table[column] = table[column].map(_as_text)
    return table.to_csv(index=index, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
