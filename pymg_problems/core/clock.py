"""The clock of time limits. It stands still while a kernel compiles, as on a first run."""

import contextlib
import time
from collections.abc import Iterator

_paused_s = 0.0


def clock() -> float:
    return time.monotonic() - _paused_s


@contextlib.contextmanager
def paused() -> Iterator[None]:
    global _paused_s
    start, before_s = time.monotonic(), _paused_s
    try:
        yield
    finally:  # A pause within this one is counted once.
        _paused_s = before_s + time.monotonic() - start
