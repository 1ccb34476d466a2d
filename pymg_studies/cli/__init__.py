"""The `pymg` command."""

import atexit
import contextlib
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from pymg_studies.cli.commands import app
from pymg_studies.cli.output import report_error, warn


def _showing_user_warnings_plainly(show_others: Any) -> Any:
    """Each once, and without the line of source that Python would print beside it."""
    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, UserWarning):
            show_others(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            warn(f"Warning: {message}")

    warnings.filterwarnings("always", "network: ", UserWarning)
    return show


@contextlib.contextmanager
def _showing_notes() -> Iterator[None]:
    """Such as why a first run waits."""
    logger, handler = logging.getLogger("pymg_problems"), logging.StreamHandler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _collect_garbage_seldom() -> None:
    """Importing and compiling make many objects that last. Walking them again and again is slow."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _leave_at_once(status: list[int]) -> None:
    """Python's orderly shutdown is slow, and a solver's thread that was left could crash it."""
    if status and "mpi4py.MPI" not in sys.modules:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(status[0])


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0, or 1 for no result, 2 for a mistake and 130 after Ctrl-C."""
    if arguments is None and sys.argv[1:2] in (["solve"], ["check"]):  # A process of its own.
        _collect_garbage_seldom()
    status: list[int] = []
    if arguments is None:  # The first to register is the last to run.
        atexit.register(_leave_at_once, status)
    try:
        _run(arguments)
    except SystemExit as ending:
        deadline = sys.modules.get("pymg_problems.core.deadline")
        is_waited_for = "--json" in sys.argv
        if arguments is None and deadline and (is_waited_for or deadline.has_threads_left_behind()):
            status.append(ending.code if isinstance(ending.code, int) else 0)
        raise


def _run(arguments: Sequence[str] | None) -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace", line_buffering=True)  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings(), _showing_notes():
            warnings.showwarning = _showing_user_warnings_plainly(warnings.showwarning)
            app(arguments, prog_name="pymg")
    except Exception as error:
        if os.environ.get("PYMG_TRACEBACK"):
            raise
        sys.exit(report_error(error))
