"""Local worker processes and MPI ranks, which run one function on many pieces of work."""

import concurrent.futures
import contextlib
import copy
import functools
import pickle
import sys
import threading
import time
import traceback
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

from pymoo.core.problem import LoopedElementwiseEvaluation

from pymg_algorithms.parallel.hosts import Host, Memory, hire, interruptibly
from pymg_algorithms.parallel.packing import pack


def n_cores() -> int:
    import loky

    return loky.cpu_count()


def portable(problem: Any) -> Any:
    """`problem` for another process. pymoo's parallel runners lose their pool on the way."""
    runner = getattr(problem, "elementwise_runner", None)
    if not type(runner).__module__.startswith("pymoo.parallelization"):
        return problem
    warnings.warn(
        f"The {type(runner).__name__} of {problem.name()} cannot go to a worker process, so each "
        "worker evaluates its points in turn.",
        stacklevel=2,
    )
    twin = copy.copy(problem)
    twin.elementwise_runner = LoopedElementwiseEvaluation()
    return twin


class Team:
    """Hosts that are taken on when they are first needed, and held for one run."""

    is_stopped = False
    """Whether the team that it is part of was closed, so that lost work must not be repeated."""
    is_vacant = False
    """Whether its hosts only wait for a worker to join."""

    def __init__(self) -> None:
        self._hosts: list[Any] = []
        self._parts: set[Team] = set()

    def hosts(self) -> list[Host]:
        """Those at work now. One that was lost has been dropped or replaced."""
        raise NotImplementedError

    @property
    def is_at_work(self) -> bool:
        return bool(self._parts)

    def _part(self, is_whole: bool) -> "Team":
        raise NotImplementedError

    @contextlib.contextmanager
    def for_a_run(self, is_whole: bool = True) -> Iterator["Team"]:
        """A team like this one, or one host of it. Several threads may each take one."""
        self._parts.add(part := self._part(is_whole))
        try:
            yield part
        finally:
            self._parts.discard(part)
            part.release()

    def release(self) -> None:
        """The run is over, and its hosts are idle."""
        self.close()

    def close(self) -> None:
        """Give up the work in progress at once."""
        while self._hosts:
            self._hosts.pop().close()
        for part in self._parts.copy():
            part.is_stopped = True
            part.close()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _keep_shared(memory: Memory, packed: bytes) -> None:
    memory["shared"] = pickle.loads(packed)


def _on_shared(memory: Memory, task: Callable[..., Any], piece: tuple[Any, ...]) -> Any:
    return task(memory["shared"], *piece)


def _close_all(hosts: list[Host]) -> None:
    for host in hosts:
        threading.Thread(target=host.close, daemon=True).start()  # The collector may hold a lock.


class Workers(Team):
    """Processes that share out the cores. They start on first use and get `shared` once."""

    def __init__(self, size: int, shared: Any = None) -> None:
        super().__init__()
        self.size = self._n_sharing = size
        self._shared = shared
        self._turns = threading.Semaphore(size)
        weakref.finalize(self, _close_all, self._hosts).atexit = False

    def hosts(self) -> list[Host]:
        self._hosts[:] = [host for host in self._hosts if not host.is_closed]
        while len(self._hosts) < self.size:
            self._hosts.append(hire(max(1, n_cores() // self._n_sharing)))
        return list(self._hosts)

    def _part(self, is_whole: bool) -> "Workers":
        part = Workers(self.size if is_whole else 1)
        part._n_sharing = self.size
        return part

    @contextlib.contextmanager
    def for_a_run(self, is_whole: bool = True) -> Iterator[Team]:
        turn = contextlib.nullcontext() if is_whole else self._turns
        with turn, super().for_a_run(is_whole) as part:
            yield part

    def release(self) -> None:
        while self._hosts:
            self._hosts.pop(0).release()

    def map(self, task: Callable[..., Any], pieces: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`task(shared, *piece)` for at most `size` pieces. An error in a worker is raised here."""
        try:
            if not self._hosts:
                hosts, packed = self.hosts(), pack(self._shared)
                for future in [host.submit(_keep_shared, packed) for host in hosts]:
                    future.result()
            pairs = zip(self._hosts, pieces, strict=False)
            futures = [host.submit(interruptibly, _on_shared, task, piece) for host, piece in pairs]
            for future in concurrent.futures.as_completed(futures):
                future.result()  # The first error need not wait for the others.
        except BaseException:
            self.close()
            raise
        return [future.result() for future in futures]

    def agree(self, value: Any) -> list[Any]:
        return [value]

    def abandon(self, error: BaseException) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (self.size, self._shared)


class RankError(RuntimeError):
    """Another MPI rank failed. The message holds its error."""


@functools.cache
def _abort_on_uncaught_error() -> None:
    """A rank that fails outside a run would otherwise leave the others waiting for ever."""
    from mpi4py.run import set_abort_status

    usual_hook = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        usual_hook(kind, error, trace)
        time.sleep(0.2)  # mpiexec drops output that it has not passed on yet
        set_abort_status(1)

    sys.excepthook = hook


class Ranks:
    """The ranks of an MPI job that all run the same program, each with its own `shared`.

    Every exchange is the same all-gather. So a rank that fails needs to join just one more, with
    its error, to end the others wherever they wait.
    """

    def __init__(self, shared: Any) -> None:
        self._shared = shared
        self.size = self._world().Get_size()
        _abort_on_uncaught_error()

    @staticmethod
    def _world() -> Any:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:  # the second when it finds no MPI library
            raise ImportError(
                'mpi=True needs mpi4py and an MPI library: `pip install "pymg-optim[mpi]"`. '
                "On one machine, workers=N needs neither."
            ) from error
        return MPI.COMM_WORLD

    def map(self, task: Callable[..., Any], pieces: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`task(shared, *piece)` for at most `size` pieces. Every rank gets every result."""
        rank = self._world().Get_rank()
        result = task(self._shared, *pieces[rank]) if rank < len(pieces) else None
        return self.agree(result)[: len(pieces)]

    def agree(self, value: Any) -> list[Any]:
        """Each rank's `value`."""
        return self._exchange(value, None)

    def abandon(self, error: BaseException) -> None:
        """Tell the other ranks of `error`, unless it came from one of them."""
        if not isinstance(error, RankError):
            self._exchange(None, "".join(traceback.format_exception_only(error)).strip())

    def close(self) -> None:
        """MPI ends with the program."""

    def _exchange(self, value: Any, failure: str | None) -> list[Any]:
        values, failures = zip(*self._world().allgather((value, failure)), strict=True)
        for rank, reason in enumerate(failures):
            if reason is not None and failure is None:
                raise RankError(f"MPI rank {rank} failed with {reason}")
        return list(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ranks, (self._shared,)
