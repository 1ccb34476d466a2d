"""A problem's known answer, and the files that hold it for the bundled cases."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray

Status = Literal["optimal", "local", "best-known"]
DATA_FOLDER = Path(__file__).parents[1] / "cases" / "data"


@dataclass(frozen=True)
class Reference:
    """The optimum, or the Pareto front in order of the first objective. A row a point."""

    X: FloatArray
    F: FloatArray
    status: Status
    """Only what is proven: `optimal` (convex or enumerated), `local` (Ipopt on a non-convex
    model) or `best-known`."""
    lower_bound: float | FloatArray | None
    """No feasible point is below it. With several objectives, one for each. None if unknown."""
    method: str
    """How it was found, and anything that had to be relaxed."""


class Optimum(NamedTuple):
    """A reference before evaluation: objectives always come from the problem itself."""

    X: FloatArray
    status: Status
    lower_bound: FloatArray
    """For each objective; minus infinity where there is none."""
    method: str

    def claims(self) -> dict[str, Any]:
        bound: Any = self.lower_bound if np.isfinite(self.lower_bound).any() else None
        if bound is not None and len(bound) == 1:
            bound = float(bound[0])
        return {"status": self.status, "lower_bound": bound, "method": self.method}


def within_rounding_of(bound: Any, value: Any) -> Any:
    """`bound`, but `value` where it is just above that. Far above is a fault, which must show."""
    excess = np.subtract(bound, value)
    return np.where((excess > 0) & (excess <= 1e-5 * np.maximum(abs(value), 1.0)), value, bound)


def load_bundled(name: str) -> Optimum:
    with np.load(DATA_FOLDER / f"{name}.npz") as stored:
        status: Any = str(stored["status"])
        return Optimum(stored["X"], status, stored["lower_bound"], str(stored["method"]))


def save_bundled(name: str, optimum: Optimum) -> None:
    np.savez_compressed(DATA_FOLDER / f"{name}.npz", **optimum._asdict())
