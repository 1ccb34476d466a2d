"""What a power flow returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class FlowResult:
    """A row a case; columns in the order of the net's tables.

    A case that did not converge is NaN throughout, and so is an unsupplied bus. Sources that share
    a bus share its power equally, or with `enforce_q_lims` by their reactive ranges. Positive
    power flows into the net.
    """

    converged: BoolArray
    vm_pu: FloatArray
    line_loading_percent: FloatArray
    trafo_loading_percent: FloatArray
    trafo3w_loading_percent: FloatArray
    losses_mw: FloatArray
    """(cases,): in lines, transformers and other series elements."""
    slack_p_mw: FloatArray
    """A column for each row of `net.ext_grid`."""
    slack_q_mvar: FloatArray
    gen_p_mw: FloatArray
    gen_q_mvar: FloatArray
    _angles: Callable[[], FloatArray] = field(repr=False)

    @property
    def supplied(self) -> BoolArray:
        """A column a bus: whether it has a path to a slack bus, in a case that converged."""
        return ~np.isnan(self.vm_pu)

    @cached_property
    def va_degree(self) -> FloatArray:
        return self._angles()
