"""What the speed benchmarks share."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numba
import numpy as np


def times_s(
    *tasks: Callable[[], object], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> np.ndarray:
    """Shape (tasks, rounds). They take turns, so that all meet the same load on the machine."""
    seconds = np.empty((len(tasks), rounds))
    for turn in range(rounds):
        for index, task in enumerate(tasks):
            start = clock()
            task()
            seconds[index, turn] = clock() - start
    return seconds


def fastest_s(*tasks: Callable[[], object], rounds: int = 7) -> list[float]:
    return times_s(*tasks, rounds=rounds).min(axis=1).tolist()


def paired_ratio(
    first: Callable[[], object], second: Callable[[], object], rounds: int
) -> tuple[float, float, float]:
    """Medians of each task's CPU seconds and of their ratio turn by turn, after a warming turn."""
    first_s, second_s = times_s(first, second, rounds=rounds + 1, clock=time.process_time)[:, 1:]
    return (
        float(np.median(first_s)),
        float(np.median(second_s)),
        float(np.median(first_s / second_s)),
    )


@contextlib.contextmanager
def threads(count: int) -> Iterator[None]:
    before = numba.get_num_threads()
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    try:
        yield
    finally:
        numba.set_num_threads(before)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row as soon as it comes."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return str(value)

    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
    print(flush=True)
