"""Spread a kernel's rows over threads.

The kernels release the GIL and run on a plain pool. Numba's own thread layers abort when a process
forks (OpenMP) or two threads call at once (workqueue), and users of islands and clusters do both.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

from pymg_problems.core.arrays import Kept, Spares

_MOST_SIZES = 4


@functools.cache
def _pool() -> ThreadPoolExecutor:
    import numba

    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="pymg")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(task: Callable[[int, int], None], n_rows: int, min_rows_a_thread: int) -> None:
    """Call `task(first, stop)` on ranges that cover `n_rows`, on Numba's number of threads."""
    n_threads = n_rows // max(1, min_rows_a_thread)
    if n_threads > 1:
        import numba

        n_threads = min(n_threads, numba.get_num_threads())
    if n_threads <= 1:
        task(0, n_rows)
        return
    own, *others = pairwise(n_rows * part // n_threads for part in range(n_threads + 1))
    futures = [_pool().submit(task, *rows) for rows in others]
    try:
        task(*own)
    finally:
        wait(futures)
    for future in futures:
        future.result()


class SparesBySize(dict[int, Spares[Kept]]):
    """For the last few sizes of batch. An algorithm seldom changes between more."""

    def of(self, n_rows: int) -> Spares[Kept]:
        if (spares := self.get(n_rows)) is None:
            if len(self) >= _MOST_SIZES:
                self.clear()
            spares = self[n_rows] = Spares()
        return spares

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple]:
        return SparesBySize, ()
