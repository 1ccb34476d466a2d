"""Printing. It is plain, so that names stay text and a narrow terminal cuts no number."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

NO_RESULT, MISTAKE, INTERRUPTED = 1, 2, 130


class _Unread:
    """A stream that goes on when its reader has left."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            return len(text)


@contextlib.contextmanager
def outliving_the_reader() -> Iterator[None]:
    """The files are still saved after `| head`, or after Ctrl-C has ended `| tee`."""
    streams: Any = _Unread(sys.stdout), _Unread(sys.stderr)
    with contextlib.redirect_stdout(streams[0]), contextlib.redirect_stderr(streams[1]):
        yield


def warn(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def report_error(error: Exception, heading: str = "Error") -> int:
    """Print `error` with no traceback, and give the exit status."""
    from pymg_problems.core.errors import NoReferenceError

    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif not isinstance(error, ValueError | OSError | ImportError | NoReferenceError):
        text = f"{type(error).__name__}: {error}\nSet PYMG_TRACEBACK=1 to see where it arose."
    warn(f"{heading}: {text}")
    return MISTAKE if isinstance(error, ValueError | ImportError) else NO_RESULT


def print_columns(
    title: str, rows: Sequence[Sequence[str]], numbers: bool = False, words: Sequence[int] = ()
) -> None:
    """With `numbers`, all columns but the first and those in `words` are set flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(title)
    for row in rows:
        cells = [
            cell.rjust(width) if numbers and place and place not in words else cell.ljust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        print("  ".join(["", *cells]).rstrip())
    print()
