"""Places that run tasks and remember things between them: worker processes, and the caller.

Workers divide the threads among themselves, and stay until five idle minutes have passed. New ones
replace them if a user's module was edited, or the working directory or `sys.path` changed.
"""

import contextlib
import ctypes
import multiprocessing.resource_tracker
import multiprocessing.util
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import FrameType
from typing import Any

import cloudpickle

from pymg_algorithms.parallel.own_modules import own_modules

Memory = dict[Any, Any]
"""What a host keeps between tasks. It is the first argument of each."""

SPARE_FOR_S = 300.0
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_MEMORY: Memory = {}  # of this process, as another's worker
_spares: list["Process"] = []
_lock = threading.RLock()
_is_interruptible = False


class HostLostError(RuntimeError):
    """A worker ended before it answered."""


class CutShort(BaseException):
    """Raised within a task by `Host.cut_short`. The task may catch it, to say how far it got."""


class WorkerTracebackError(Exception):
    """The cause of an error from a worker. Its text shows where that was raised."""


class Host:
    """Runs tasks one at a time, in order, through a thread of its own."""

    def __init__(self) -> None:
        self.is_closed = False
        self.is_starting = False
        self.has_loaded: set[bytes] = set()
        """The digests of the problems that it was sent."""
        self.n_bytes = 0
        """Sent and received."""
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="pymg-host", daemon=True)
        self._thread.start()

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future:
        """Have `task(memory, *arguments)` run. The future may raise `HostLostError`."""
        future: Future = Future()
        with _lock:
            if self.is_closed:
                future.set_exception(HostLostError("The worker was stopped."))
            else:
                self._tasks.put((future, task, arguments))
        return future

    def cut_short(self) -> None:
        """Interrupt the task in hand, if this kind of host can."""

    def retire(self) -> None:
        """Let the task in hand finish, and take no other."""
        with _lock:
            self.is_closed = True
            self._tasks.put(None)

    def close(self) -> None:
        """Give up its work at once."""
        self.retire()

    def _serve(self) -> None:
        with contextlib.suppress(CutShort):  # It may come just as a task ends.
            while item := self._tasks.get():
                future, task, arguments = item
                try:
                    if self.is_closed:
                        raise HostLostError("The worker was stopped.")
                    result = self._call(task, arguments)
                except BaseException as error:
                    future.set_exception(error)
                else:
                    future.set_result(result)

    def _call(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        raise NotImplementedError


class Caller(Host):
    """This process, which stands in for workers that are still starting."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._is_working = memory, False
        super().__init__()

    def _call(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        self._is_working = True
        try:
            return task(self._memory, *arguments)
        finally:
            self._is_working = False

    def cut_short(self) -> None:
        if self._is_working:  # Python has no other way to do to a thread what Ctrl-C does.
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(CutShort))

    def close(self) -> None:
        super().close()
        self.cut_short()
        self._thread.join(0.1)


@contextlib.contextmanager
def _keeping_freed_memory() -> Iterator[None]:
    """Dask has glibc return each freed array to the system, which halves a search's speed."""
    given = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not given.isdecimal() or sys.platform != "linux":
        yield
        return
    mallopt = getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)
    trim_threshold, mmap_threshold = -1, -3  # their numbers in malloc.h
    mallopt(trim_threshold, 64 << 20)  # as high as glibc would raise them itself
    mallopt(mmap_threshold, 32 << 20)
    try:
        yield
    finally:
        mallopt(trim_threshold, min(int(given), 1 << 30))
        mallopt(mmap_threshold, 128 << 10)


def answer(request: bytes) -> bytes:
    """In a worker: run a pickled task, and pickle its result or its error."""
    try:
        task, arguments = pickle.loads(request)
        with _keeping_freed_memory():
            return cloudpickle.dumps((task(_MEMORY, *arguments), None))
    except BaseException as error:
        text = "\n" + traceback.format_exc()
        try:
            pickle.loads(reply := cloudpickle.dumps((error, text)))
        except Exception:  # as when its constructor takes other arguments than it passes on
            reply = cloudpickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), text))
        return reply


def read_answer(reply: bytes) -> Any:
    value, trace = pickle.loads(reply)
    if trace is not None:
        raise value from WorkerTracebackError(trace)
    return value


def interruptibly(memory: Memory, task: Callable[..., Any], *arguments: Any) -> Any:
    """Ctrl-C reaches the whole process group, but a worker heeds it only within this."""
    global _is_interruptible
    _is_interruptible = True
    try:
        return task(memory, *arguments)
    finally:
        _is_interruptible = False


def _on_ctrl_c(number: int, frame: FrameType | None) -> None:
    if _is_interruptible:
        raise KeyboardInterrupt


def _on_cut(number: int, frame: FrameType | None) -> None:
    while frame is not None:
        if frame.f_code is answer.__code__:
            raise CutShort
        frame = frame.f_back


def _end_with(parent_id: int) -> None:
    """A caller that is killed cannot end its workers."""
    while os.getppid() == parent_id:
        time.sleep(0.5)
    os._exit(1)


def _work(connection: Any, parent_id: int) -> None:
    signal.signal(signal.SIGINT, _on_ctrl_c)
    if os.name == "posix":
        signal.signal(signal.SIGUSR1, _on_cut)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        threading.Thread(target=_end_with, args=(parent_id,), daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while not _MEMORY.pop("is_spare", False) or connection.poll(SPARE_FOR_S):
            reply = answer(connection.recv_bytes())
            for stream in filter(None, (sys.stdout, sys.stderr)):  # It ends by being killed.
                stream.flush()
            connection.send_bytes(reply)


def _set_environment(_: Memory, variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def _rest(memory: Memory) -> None:
    memory["is_spare"] = True


class Process(Host):
    """A worker on this machine.

    It gets functions and classes by value, so they may come from a notebook, and with loky a script
    needs no `__main__` guard.
    """

    def __init__(self, n_threads: int) -> None:
        import loky.backend.resource_tracker

        self.n_threads, self._birth = n_threads, time.time()
        self._places, self._environment = (os.getcwd(), *sys.path), self._due_environment()
        context = loky.backend.get_context("loky")
        with _lock:
            loky.backend.resource_tracker.ensure_running()  # Both unblock Ctrl-C as they start.
            if os.name == "posix":
                multiprocessing.resource_tracker.ensure_running()
                usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # inherited
            try:
                self._connection, theirs = context.Pipe()
                self._process = context.Process(
                    target=_work, args=(theirs, os.getpid()), env=self._environment
                )
                self._process.start()
                theirs.close()
                super().__init__()
                # At exit this comes before multiprocessing waits for its children.
                self._at_exit = multiprocessing.util.Finalize(None, self.close, exitpriority=20)
            finally:
                if os.name == "posix":
                    signal.pthread_sigmask(signal.SIG_SETMASK, usual)
        self.is_starting = True

    def _due_environment(self) -> dict[str, str]:
        return os.environ | {f"{name}_NUM_THREADS": str(self.n_threads) for name in _THREAD_LIMITS}

    def _call(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        request = cloudpickle.dumps((task, arguments))
        try:
            self._connection.send_bytes(request)
            reply = self._connection.recv_bytes()
        except (EOFError, OSError):
            self.close()
            raise HostLostError(
                f"A worker process ended with code {self._process.exitcode}. A negative code is a "
                "signal: -9 often means a lack of memory, and -11 a crash in compiled code."
            ) from None
        self.n_bytes += len(request) + len(reply)
        return read_answer(reply)

    def cut_short(self) -> None:
        with _lock:
            if os.name == "posix" and not self.is_closed and self._process.is_alive():
                os.kill(self._process.pid, signal.SIGUSR1)

    def close(self) -> None:
        from loky.backend.utils import kill_process_tree

        with _lock:
            if not self.is_closed:
                super().close()
                self._at_exit.cancel()
                if self._process.is_alive():
                    kill_process_tree(self._process)

    def suits(self, n_threads: int) -> bool:
        """Whether it is alive, and has the code that a new worker would import."""
        if self.is_closed or not self._process.is_alive():
            return False
        if (n_threads, os.getcwd(), *sys.path) != (self.n_threads, *self._places):
            return False
        for source in own_modules().values():
            with contextlib.suppress(OSError):
                if self._birth < os.stat(source).st_mtime <= time.time():
                    return False
        return True

    def wake(self) -> None:
        if self._environment != (due := self._due_environment()):
            self._environment = due
            self.submit(_set_environment, due)

    def release(self) -> None:
        """Leave it for `hire` to find. It ends by itself after `SPARE_FOR_S`."""
        with _lock:
            self.submit(_rest)
            _spares.append(self)


def hire(n_threads: int) -> Process:
    """A spare worker that suits, or a new one."""
    with _lock:
        while _spares:
            if (spare := _spares.pop(0)).suits(n_threads):
                spare.wake()
                return spare
            spare.close()
        return Process(n_threads)


def end_spares() -> None:
    with _lock:
        while _spares:
            _spares.pop().close()


def _forget_parents_workers() -> None:
    global _lock
    _lock = threading.RLock()
    _spares.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents_workers)
