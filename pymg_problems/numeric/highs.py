"""The one route to HiGHS."""

import atexit
import math
import threading
import weakref
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pymg_problems.core import deadline
from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import OutOfTimeError

Status = Literal["optimal", "infeasible", "late", "failed"]
"""With integers, "optimal" is within the gap. "late" and "failed" prove nothing."""

_Event, _Model = highspy.cb.HighsCallbackType, highspy.HighsModelStatus
_BRANCHING = (_Event.kCallbackMipInterrupt, _Event.kCallbackMipImprovingSolution)
_ITERATING = (_Event.kCallbackSimplexInterrupt, _Event.kCallbackIpmInterrupt)
_STATUSES: dict[Any, Status] = {
    _Model.kOptimal: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kUnboundedOrInfeasible: "infeasible",  # Our costs are bounded below.
    _Model.kTimeLimit: "late",
    _Model.kInterrupt: "late",
}
_QUICK_ENTRIES = 5_000  # Such a linear program takes milliseconds, and needs no thread.
_NONE = np.empty(0)
_running: "weakref.WeakSet[_Run]" = weakref.WeakSet()


class Ranges(NamedTuple):
    """Of the variables and of the rows."""

    lower: FloatArray
    upper: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray


class Found(NamedTuple):
    status: Status
    x: FloatArray | None = None
    """The optimum, or the best point that a late search had."""
    bound: float = -math.inf
    variable_duals: FloatArray = _NONE
    row_duals: FloatArray = _NONE


def minimise(
    cost: FloatArray,
    matrix: Any,
    ranges: Ranges,
    is_integer: BoolArray,
    seconds: float = math.inf,
    *,
    offset: float = 0.0,
    gap: float = 1e-7,
    tolerance: float = 1e-8,
    start: FloatArray | None = None,
) -> Found:
    """The least `cost @ x + offset`, with `x` and `matrix @ x` within `ranges`.

    It also keeps to the caller's deadline and gap, and reports its progress. `start` holds the
    integers of a good point, and NaN for those that HiGHS is to complete.
    """
    if not (seconds := min(seconds, deadline.seconds_allowed())) > 0:
        return Found("late")
    matrix, branches = sparse.csc_matrix(matrix), bool(np.any(is_integer))
    run = _Run(branches)
    for name, value in {
        "output_flag": False,
        "time_limit": float(seconds),
        "mip_rel_gap": float(max(gap, deadline.wanted_gap())),
        "mip_feasibility_tolerance": tolerance,
    }.items():
        run.highs.setOptionValue(name, value)
    by_columns, least = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    sizes = (*matrix.shape[::-1], matrix.nnz, by_columns, least, offset)
    entries = (matrix.indptr, matrix.indices, matrix.data, np.asarray(is_integer, np.int32))
    if run.highs.passModel(*sizes, cost, *ranges, *entries) == highspy.HighsStatus.kError:
        return Found("failed")
    if start is not None and len(given := np.flatnonzero(is_integer & ~np.isnan(start))):
        run.highs.setSolution(len(given), given.astype(np.int32), np.rint(start[given]))
    if not branches and matrix.nnz <= _QUICK_ENTRIES:
        return run.to_the_end()
    try:
        return deadline.attended(run.until, seconds, run.report)
    except OutOfTimeError:
        return run.so_far


class _Run:
    def __init__(self, branches: bool) -> None:
        self.highs: Any = highspy._core._Highs()  # Its stubs lack the overloads used here.
        self._branches = branches
        self.so_far, self._best = Found("late"), math.inf

    def report(self) -> None:
        deadline.report(self._best, self.so_far.bound)

    def until(self, halt: threading.Event) -> Found:
        this = weakref.proxy(self)  # HiGHS holds the callback, out of the collector's sight.

        def hear(event: int, message: str, state: Any, reply: Any, _: object) -> None:
            if event == int(_Event.kCallbackMipImprovingSolution):
                this.so_far = this.so_far._replace(x=np.array(state.mip_solution))
                this._best = state.objective_function_value
                return
            if event == int(_Event.kCallbackMipInterrupt):
                this.so_far = this.so_far._replace(bound=state.mip_dual_bound)
            reply.user_interrupt = halt.is_set()

        self.highs.setOptionValue("threads", 1)  # Each new thread would start a pool of its own.
        self.highs.setCallback(hear, None)
        for event in _BRANCHING if self._branches else _ITERATING:
            self.highs.startCallback(event)
        _running.add(self)
        return self.to_the_end()

    def to_the_end(self) -> Found:
        highs = self.highs
        highs.run()
        status, info = _STATUSES.get(highs.getModelStatus(), "failed"), highs.getInfo()
        has_point = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        if not (status == "optimal" or (status == "late" and self._branches and has_point)):
            return Found(status)
        solution = highs.getSolution()
        x = np.array(solution.col_value)
        if self._branches:
            return Found(status, x, info.mip_dual_bound)
        duals = np.array(solution.col_dual), np.array(solution.row_dual)
        return Found(status, x, info.objective_function_value, *duals)


@atexit.register
def _stop_calling_back() -> None:
    """A run that was left behind must not call into Python while it shuts down."""
    deadline.settle_threads()
    for run in list(_running):
        for event in (*_BRANCHING, *_ITERATING):
            run.highs.stopCallback(event)
