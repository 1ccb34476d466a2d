"""A progress bar on a terminal, and now and then a line in a log."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from pymg_studies.support.wording import gap_text, number

_LOG_INTERVAL_S = 30
_FIRST_LOG_S = 2


@contextlib.contextmanager
def progress_bar(unit: str, total: int, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the number done so far."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if shown and console.is_terminal:
        columns: list[str | progress.ProgressColumn] = [
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            unit,
        ]
        columns += [progress.TimeElapsedColumn(), progress.TimeRemainingColumn()]
        with progress.Progress(
            *columns, console=console, transient=True, refresh_per_second=4
        ) as bar:
            task = bar.add_task(unit, total=total)
            yield lambda done: bar.update(task, completed=min(done, total))
        return
    logged_at = time.monotonic()

    def log(done: int) -> None:
        nonlocal logged_at
        if shown and time.monotonic() - logged_at > _LOG_INTERVAL_S:
            logged_at = time.monotonic()
            print(f"{done:,} of {total:,} {unit}", file=sys.stderr, flush=True)

    yield log


def relative_gap(value: float, bound: float) -> float:
    return max(value - bound, 0) / (abs(value) or 1)


@contextlib.contextmanager
def solver_progress(objective: str) -> Iterator[Callable[[float, float], None]]:
    """Gives a function that takes the best value so far and its lower bound."""
    start, is_terminal = time.monotonic(), sys.stderr.isatty()
    next_s, width = float(_FIRST_LOG_S), 0

    def show(best: float, bound: float) -> None:
        nonlocal next_s, width
        if (seconds := time.monotonic() - start) < next_s:
            return
        next_s = seconds + (0.25 if is_terminal else min(seconds, _LOG_INTERVAL_S))
        parts = [f"best {objective} {number(best)}" if best < math.inf else "no answer yet"]
        parts += [f"bound {number(bound)}"] * math.isfinite(bound)
        if math.isfinite(best - bound) and relative_gap(best, bound) <= 1:  # Wider says nothing.
            parts.append(f"gap {gap_text(relative_gap(best, bound))}")
        line = f"{seconds:.0f} s: {', '.join(parts)}"
        width = max(width, len(line)) * is_terminal
        print(line.ljust(width), end="\r" if is_terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
