"""What ends a solve: its deadline, the gap that is asked for, and Ctrl-C.

A call states them once, with `solving`, and every solver beneath it consults them here. Code that
holds a best result so far goes `with until_stopped()`, and compiled code runs through `attended`.
"""

import atexit
import contextlib
import contextvars
import ctypes
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pymg_problems.core.clock import clock
from pymg_problems.core.errors import OutOfTimeError

Result = TypeVar("Result")
Progress = Callable[[float, float], object]
"""Takes the best value so far and its lower bound. Each is infinite until there is one."""

# A schedule that is found at the deadline still has to be polished.
_LAST_SOLVE_S, _OVERTIME_S = 1.0, 2.0
_TICK_S = 0.1
_PATIENCE_S, _PATIENCE_AFTER_CTRL_C_S, _PATIENCE_AT_EXIT_S = 0.5, 0.2, 0.5


@dataclass(frozen=True)
class _Limits:
    deadline: float = math.inf
    gap: float = 0.0
    progress: Progress | None = None
    ctrl_c: threading.Event | None = None
    """None outside a solve."""


_NO_LIMITS = _Limits()
_limits = contextvars.ContextVar("limits", default=_NO_LIMITS)
_left_behind: list[threading.Thread] = []


@contextlib.contextmanager
def _with(**changes: Any) -> Iterator[None]:
    token = _limits.set(replace(_limits.get(), **changes))
    try:
        yield
    finally:
        _limits.reset(token)


def limited(
    seconds: float = math.inf, gap: float | None = None, progress: Progress | None = None
) -> contextlib.AbstractContextManager[None]:
    """Whatever is solved inside ends in `seconds`, or sooner if an outer limit says so."""
    outer = _limits.get()
    return _with(
        deadline=min(outer.deadline, clock() + seconds),
        gap=outer.gap if gap is None else gap,
        progress=progress or outer.progress,
    )


@contextlib.contextmanager
def unreported() -> Iterator[None]:
    """For solves whose objective is not the one that the user follows."""
    with _with(progress=None):
        yield


def reported_as(
    reword: Callable[[float, float], tuple[float, float]],
) -> contextlib.AbstractContextManager[None]:
    """For a relaxation, whose bound counts but whose best value is not a true one."""
    outer = _limits.get().progress
    return _with(progress=outer and (lambda best, bound: outer(*reword(best, bound))))


@contextlib.contextmanager
def solving(seconds: float = math.inf) -> Iterator[None]:
    """As `limited`. Ctrl-C also leaves no time, and the outermost raises it at its end.

    So it cannot pass for a failure of the solver, whoever has swallowed it on the way.
    """
    if _limits.get().ctrl_c:
        with limited(seconds):
            yield
        return
    pressed = threading.Event()

    def interrupt(number: int, frame: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    if is_ours := is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        with _with(ctrl_c=pressed), limited(seconds):
            yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt from None


def is_interrupted() -> bool:
    pressed = _limits.get().ctrl_c
    return bool(pressed and pressed.is_set())


def seconds_left() -> float:
    return 0.0 if is_interrupted() else max(_limits.get().deadline - clock(), 0.0)


def seconds_allowed() -> float:
    """For a step that starts now: the time that is left, or a little overtime."""
    left_s = _limits.get().deadline - clock()
    return 0.0 if is_interrupted() else max(left_s, min(left_s + _OVERTIME_S, _LAST_SOLVE_S), 0.0)


def check() -> None:
    """For long loops in Python."""
    if not seconds_allowed():
        raise OutOfTimeError("The exact solver ran out of time. Raise the time limit.")


def wanted_gap() -> float:
    return _limits.get().gap


def report(best: float, bound: float) -> None:
    if progress := _limits.get().progress:
        progress(best, bound)


def why_stopped(time_limit_s: float) -> str:
    """For a reference's `method`."""
    if is_interrupted():
        return "stopped by Ctrl-C"
    return f"stopped at the time limit of {time_limit_s:g} s"


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Leave the block at Ctrl-C or when time is out, and go on with what was found by then."""
    try:
        yield
    except OutOfTimeError:
        pass
    except KeyboardInterrupt:
        if not (pressed := _limits.get().ctrl_c):
            raise
        pressed.set()
    except Exception:
        if not is_interrupted():  # CasADi turns Ctrl-C into errors of its own.
            raise


def attended(
    work: Callable[[threading.Event], Result],
    seconds: float = math.inf,
    tick: Callable[[], object] = lambda: None,
) -> Result:
    """Run compiled code on a thread of its own, and wait no longer than is allowed.

    `work` gets an event that asks it to end. Solvers look at that, and at their own clocks, only
    between steps, and a step can take minutes. Such a thread is left to end by itself.

    Raises:
        OutOfTimeError: it was left behind, or there was no time to start.
    """
    check()
    end = time.monotonic() + min(seconds, seconds_allowed())
    halt, done, results, errors = threading.Event(), threading.Event(), [], []

    def run() -> None:
        try:
            results.append(work(halt))
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    thread = threading.Thread(target=run, name="pymg-solver", daemon=True)
    try:
        with until_stopped():
            thread.start()
            while (left_s := end - time.monotonic()) > 0 and not done.wait(min(left_s, _TICK_S)):
                tick()
        halt.set()
        done.wait(_PATIENCE_AFTER_CTRL_C_S if is_interrupted() else _PATIENCE_S)
    finally:
        halt.set()
        if not done.is_set():
            _left_behind[:] = [*filter(threading.Thread.is_alive, _left_behind), thread]
    if errors:
        raise errors[0]
    if not results:
        raise OutOfTimeError("The exact solver ran out of time. Raise the time limit.")
    return results[0]


def has_threads_left_behind() -> bool:
    return any(thread.is_alive() for thread in _left_behind)


@atexit.register
def settle_threads() -> None:
    """A thread that returns to Python while it shuts down must not abort the process.

    Before 3.14, Python ends it by `pthread_exit`. With glibc, that unwinds the solver's C++ frames
    into `std::terminate`, which is here told to let the thread sleep instead.
    """
    end = time.monotonic() + _PATIENCE_AT_EXIT_S
    for thread in filter(threading.Thread.is_alive, _left_behind):
        thread.join(max(end - time.monotonic(), 0))
    if has_threads_left_behind():
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL("libstdc++.so.6")._ZSt13set_terminatePFvvE(ctypes.CDLL(None).pause)
    _left_behind.clear()
