"""Open a user's file: refuse what is unsafe or too large, and decode the rest."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pymg_problems.core.errors import InputError, suggest

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 100_000_000

_PICKLE_SUFFIXES = {".p", ".pkl", ".pickle", ".joblib"}
# Protocols 2 to 5 begin with their number; 0 and 1 with a global's name, or an empty container.
_PICKLE_START = re.compile(
    rb"\x80[\x02-\x05]|c[\w.]+\n\w+\n(p\d+\n|q[\x00\x01]|\()|\([dl]p0\n|[}\]]q\x00"
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel workbook. Save it as plain xlsx or CSV.",
    b"PK\x03\x04": "is a zip archive or a workbook, but text is needed. Unpack it or export it.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"%PDF": "is a PDF. Export the data as text.",
    b"PAR1": "is a Parquet file. Export it as CSV.",
}


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put `place` before each line of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(
            "\n".join(f"{place}: {line}" for line in str(error).splitlines())
        ) from None


@contextmanager
def naming_warnings(place: object) -> Iterator[None]:
    """Put `place` before each `UserWarning`. Those that an error follows are dropped."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for category, text in dict.fromkeys((one.category, str(one.message)) for one in caught):
        warnings.warn(
            f"{place}: {text}" if category is UserWarning else text, category, stacklevel=4
        )


@contextmanager
def counting_items(is_json: bool) -> Iterator[None]:
    """The rows of a list in JSON are numbered as its items, which are not the file's lines."""
    try:
        yield
    except InputError as error:
        if not is_json:
            raise
        text = re.sub(r"^line (0|-\d+): ", "", str(error))
        raise InputError(re.sub(r"\bline(?= \d)", "item", text)) from None


@contextmanager
def refusing_damage() -> Iterator[None]:
    """The last resort for damage that no check foresaw, and that a library then trips over."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, ArithmeticError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"it is damaged, or laid out in a way that cannot be read ({error!r:.100}). Export it "
            "again as CSV, with one row of headings, a column of times and a column of values."
        ) from error


def read_bytes(path: PathLike, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's path is needed, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    refusal = (
        "it is a pickle, which can run any code when opened. If you trust it, load it yourself "
        "and save it as CSV, or with pandapower.to_json."
    )
    if file.suffix.lower() in _PICKLE_SUFFIXES:
        raise InputError(refusal)
    try:
        if file.is_dir():
            raise InputError(f"it is a folder. Name a file in it. {_neighbours(file / '_')}")
        if not file.exists():
            raise InputError(f"there is no such file. {_neighbours(file)}")
        if not file.is_file():
            raise InputError("it is not an ordinary file. Save the data to one.")
        if (size := file.stat().st_size) > limit_bytes:
            raise InputError(
                f"its {size / 1e6:,.0f} MB is above the limit of {limit_bytes / 1e6:,.0f} MB. "
                "Keep only the part that you need."
            )
        content = file.read_bytes()
    except InputError:
        raise
    except ValueError:
        raise InputError("its name holds a character that no path can. Correct it.") from None
    except OSError as error:
        raise InputError(
            f"it cannot be opened: {error.strerror}. Check its path and rights."
        ) from None
    if _PICKLE_START.match(content):
        raise InputError(refusal)
    if not content.strip():
        raise InputError("the file is empty. Save or export it again.")
    return content


def _neighbours(file: Path) -> str:
    if not file.parent.is_dir():
        return f"The folder {file.parent} does not exist."
    return suggest(file.name, sorted(item.name for item in file.parent.iterdir() if item.is_file()))


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. What is not marked, and is not Unicode, is Windows-1252."""
    for start, cause in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"it {cause}")
    name = encoding or _encoding_of(content)
    try:
        text = content.decode(name)
    except LookupError:
        raise InputError(f'encoding "{name}" is unknown. Give one such as "cp1250".') from None
    except UnicodeError:
        if encoding or name != "utf-8":
            raise InputError(f"it is not valid {name} text. Save it again as UTF-8.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # Loggers pad, and DOS marks the end.
    if "\0" in text:
        raise InputError("it holds binary data, but text is needed. Export it again.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def is_unicode(content: bytes) -> bool:
    """If not, `decode` guesses the code page."""
    try:
        content.decode(_encoding_of(content))
    except UnicodeError:
        return False
    return True


def _encoding_of(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:400]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return name
    return "utf-8"
