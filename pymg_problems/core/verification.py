"""The outcome of an independent check."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import IntArray


@dataclass
class Verification:
    method: str
    violations: dict[str, float] = field(default_factory=dict)
    """The worst excess over each limit that fails, with the unit in its key. Empty if feasible."""
    messages: list[str] = field(default_factory=list)
    """The same in words, with the periods."""
    notes: list[str] = field(default_factory=list)
    """What a reader should know of the check, though it breaks no limit."""
    touched: dict[str, IntArray] = field(default_factory=dict, repr=False, compare=False)
    """The periods in which each limit is met with no room to spare, even trivially."""

    @property
    def feasible(self) -> bool:
        return not self.violations

    def _check(self, limit: str, excess: ArrayLike, tolerance: float, unit: str) -> None:
        """Record `limit` if any period's `excess` is over `tolerance`, or is not a number."""
        amounts = np.nan_to_num(np.atleast_1d(excess).astype(float), nan=np.inf, posinf=np.inf)
        failing = np.flatnonzero(amounts > tolerance)
        if len(failing):
            worst = int(amounts.argmax())
            self.violations[f"{limit} ({unit})"] = float(amounts[worst])
            self.messages.append(
                f"{limit}: by up to {amounts[worst]:.4g} {unit} (period {worst}); fails in "
                f"{len(failing)} period(s), first in period {failing[0]}"
            )

    def _compare(self, name: str, stated: float, found: float, tolerance: float) -> None:
        """Record a total that the check works out otherwise than the evaluation."""
        if not (error := abs(stated - found)) <= tolerance:
            self.violations[name] = float(np.nan_to_num(error, nan=np.inf))
            self.messages.append(f"{name}: stated as {stated:.9g}, but the check finds {found:.9g}")
