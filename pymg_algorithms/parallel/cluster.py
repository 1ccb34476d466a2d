"""A Dask cluster, whose workers host islands as local ones do."""

import asyncio
import concurrent.futures
import contextlib
import logging
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from pymg_algorithms.parallel.hosts import Host, answer, read_answer
from pymg_algorithms.parallel.workers import Team

CONNECT_TIMEOUT_S = 5
_ONE_AT_A_TIME = threading.Lock()  # Numba's threads may serve only one caller


class SchedulerError(ConnectionError, ValueError):
    """No scheduler answers at the address that the user gave."""


class SchedulerLostError(ConnectionError):
    """The scheduler answered at first, and no longer does."""


async def _greet(address: str) -> None:
    """Dask's own timeout ends when a port opens, so a silent listener would hold it for ever."""
    from distributed import Security, rpc

    async with (
        asyncio.timeout(CONNECT_TIMEOUT_S),
        rpc(address, connection_args=Security().get_connection_args("client")) as peer,
    ):
        if "workers" not in await peer.identity():
            raise ConnectionError("It is a Dask worker.")


def connect(address: str) -> Any:
    """A `distributed.Client`, or within seconds an error that says what to do."""
    try:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr
    except ImportError as error:
        raise ImportError('A cluster needs Dask: pip install "pymg-optim[cluster]".') from error

    remedy = "Start one with `dask scheduler`, and give the address that it prints."
    if own := getattr(getattr(address, "scheduler", None), "address", None):
        remedy = f'Give its address, "{own}".'
    if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own
        raise SchedulerError(f"The scheduler is {address!r}, which is no address. {remedy}")
    try:
        # In a thread of its own, since a notebook's has an event loop running.
        with (
            silence_logging_cmgr(logging.CRITICAL),
            concurrent.futures.ThreadPoolExecutor() as pool,
        ):
            pool.submit(asyncio.run, _greet(address)).result()
            client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as error:  # Another kind of server may answer with anything.
        raise SchedulerError(f"No Dask scheduler answers at {address}. {remedy}") from error
    if not client.nthreads():
        print(f"Waiting for a `dask worker {address}` to join.", file=sys.stderr)
    return client


def _answer_in_turn(request: bytes) -> bytes:
    with _ONE_AT_A_TIME:
        return answer(request)


class DaskWorker(Host):
    """If it has died, Dask gives the task to another, which lacks its memory and must say so."""

    def __init__(self, cluster: "Cluster", address: str | None) -> None:
        self._cluster, self.address = cluster, address
        self._future: Any = None
        super().__init__()
        self.has_loaded = cluster.has_loaded.setdefault(address, set())

    def _call(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        request = cloudpickle.dumps((task, arguments))
        where = {"workers": [self.address], "allow_other_workers": True} if self.address else {}
        with self._cluster.in_touch() as client:
            self._future = client.submit(_answer_in_turn, request, pure=False, **where)
            reply = self._future.result()
        self.n_bytes += len(request) + len(reply)
        return read_answer(reply)

    def close(self) -> None:
        super().close()
        if self._future is not None and not self._future.done():
            threading.Thread(target=self._future.cancel, daemon=True).start()


class Cluster(Team):
    """The connection to a scheduler. The cluster is not ours to end."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self.address = address
        self.has_loaded: dict[str | None, set[bytes]] = {}
        self._client: Any = None
        self._lock = threading.Lock()

    def client(self) -> Any:
        with self._lock:
            if self._client is None or self._client.status == "closed":
                self._client = connect(self.address)
                # The last island may be dropped in any thread, and closing waits for Dask's.
                closer = threading.Thread(target=self._client.close, daemon=True)
                weakref.finalize(self, closer.start).atexit = False
            return self._client

    @contextlib.contextmanager
    def in_touch(self) -> Iterator[Any]:
        """The client, whose many ways to fail without a scheduler become one."""
        try:
            yield self._client
        except Exception as error:
            is_cut_off = isinstance(error, concurrent.futures.CancelledError | OSError)
            if is_cut_off or self._client.status != "running":
                message = f"The scheduler at {self.address} was lost in mid-run."
                raise SchedulerLostError(message) from None
            raise

    def _part(self, is_whole: bool) -> Team:
        self.client()
        return _DaskTeam(self, is_whole)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cluster, (self.address,)


class _DaskTeam(Team):
    """All the scheduler's workers as they come and go, or whichever it picks."""

    def __init__(self, cluster: Cluster, is_whole: bool) -> None:
        super().__init__()
        self._cluster, self._is_whole = cluster, is_whole

    def hosts(self) -> list[Host]:
        addresses: list[Any] = []
        if self._is_whole:
            with self._cluster.in_touch() as client:
                addresses = list(
                    client.sync(client.scheduler.ncores, callback_timeout=CONNECT_TIMEOUT_S)
                )
            self.is_vacant = not addresses
        known = {host.address: host for host in self._hosts}
        # With no worker left, a task for any worker waits until one joins.
        self._hosts[:] = [
            known.pop(address, None) or DaskWorker(self._cluster, address)
            for address in addresses or [None]
        ]
        for gone in known.values():
            gone.retire()
        return list(self._hosts)
