"""What the two forms of a dispatch problem share. A form says what `x` means."""

from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch.site import Site
from pymg_problems.network import readout
from pymg_problems.numeric.binding import Step, run
from pymg_problems.parts.feeder.flows import Flows
from pymg_problems.parts.schedules import Decoded

ROUNDING_SLACK = 1e-8
"""The summed, scaled violation that still counts as feasible."""
NETWORK_SLACK = 1e-6
"""The same on a network, where each flow is only solved to a tolerance."""


class Form:
    variable_names: list[str]
    lower: FloatArray
    upper: FloatArray
    period: IntArray
    series: IntArray
    n_integers = 0

    def __init__(self, site: Site, flows: Flows | None) -> None:
        self.site, self.flows = site, flows
        feeder = site.feeder
        no_controls: tuple[list[str], FloatArray, FloatArray] = ([], np.empty(0), np.empty(0))
        self.control_names, self.control_lower, self.control_upper = (
            feeder.control_bounds() if feeder else no_controls
        )
        self.n_whole_taps = feeder.n_whole_controls if feeder else 0
        """With the shunts' steps. They are the last controls."""
        self.slack = NETWORK_SLACK if flows else ROUNDING_SLACK
        self.tolerance_kw = 0.5 * self.slack * site.scale_kw / site.timeline.n_periods
        """How nearly a period must balance, so that all of them together are within the slack."""

    def bind(self, X: FloatArray, repair: bool) -> tuple[Decoded, list[Step]]:
        """New arrays, and the steps that fill them from whatever `X` then holds.

        The steps leave `X` alone, and give the same however often they have run before.
        """
        raise NotImplementedError

    def decode(self, X: FloatArray, repair: bool) -> Decoded:
        found, steps = self.bind(X, repair)
        run(steps)
        return found

    def _empty(self, n_candidates: int) -> Decoded:
        shape = n_candidates, self.site.timeline.n_periods
        return Decoded(
            self.site.empty_schedules(n_candidates),
            np.empty((*shape, len(self.control_names))),
            np.zeros((*shape, readout.N_CHECKS if self.flows else 0)),
        )

    def _flow_step(self, found: Decoded) -> Step:
        """It solves the periods that changed."""
        assert self.flows
        plan, controls, checks = found
        if len(checks) == 1 and hasattr(self.flows, "bound_to"):
            return self.flows.bound_to(checks, plan, controls)
        return partial(self.flows.update, checks, plan, controls, plan.changed)

    def encode(
        self,
        power_kw: FloatArray,
        controls: FloatArray,
        on: FloatArray,
        heat_kw: FloatArray | None = None,
    ) -> FloatArray:
        """The `x` of one schedule, given as arrays with a row a period.

        On a site with heat, `heat_kw` is by default that of `Heat.heat_beside`.
        """
        raise NotImplementedError
