"""`Operation`: what a rolling horizon did, beside perfect foresight and the baseline."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.errors import NoReferenceError
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.front import solve_exactly
from pymg_problems.dispatch.recheck import recheck
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.dispatch.summary.assessment import Assessment
from pymg_problems.dispatch.summary.baseline import baseline_of
from pymg_problems.dispatch.summary.labels import label_for_plots
from pymg_problems.dispatch.table import schedule_table
from pymg_problems.operation.rolling.applying import play
from pymg_problems.operation.rolling.log import Plan
from pymg_problems.operation.rolling.window import Course
from pymg_problems.parts.audit import TOLERANCE
from pymg_problems.parts.feeder.flows import make_flows
from pymg_problems.parts.feeder.replay import flow_table


class Settings(NamedTuple):
    forecast: str
    planner: str
    horizon_hours: float
    replan_hours: float
    history_hours: float
    time_limit_s: float


class Foresight(NamedTuple):
    """The exact solver's answer for the whole horizon, with every series known."""

    cost: float
    """NaN if there is none."""
    status: str
    """A reference's status, or in a sentence why there is none."""
    schedule: pd.DataFrame | None = None


def late_in_words(n_late: int, time_limit_s: float) -> str:
    return (
        f"The exact solver ran out of time in {n_late:,} window(s), so the cost may be far higher "
        f"than it need be. Raise the time limit above {time_limit_s:g} s."
    )


@dataclass
class _FirstPeriods(Verification):
    n_periods: int = 0

    def _check(self, limit: str, excess: ArrayLike, tolerance: float, unit: str) -> None:
        super()._check(limit, np.atleast_1d(excess)[: self.n_periods], tolerance, unit)


class Operation:
    """The result of `operate`. After Ctrl-C, everything is for the periods that were done.

    Attributes:
        cost: the realised cost.
        schedule: what was applied, in the columns of `DispatchProblem.schedule`.
        forecast: what the plan in force expected of each series, for each period.
        forecast_error: that, less what happened.
        windows: a row for each plan: `planned` is whether it kept every limit under its forecast,
            `served` whether its applied periods did, and `unserved_kwh` the load that they lost.
        interrupted: whether Ctrl-C ended the run early.
        n_late: the windows in which the exact solver reached its time limit.
    """

    def __init__(
        self,
        course: Course,
        settings: Settings,
        planned: dict[int, bool],
        expected: np.ndarray,
        n_late: int,
    ) -> None:
        """`planned` is by each plan's first period."""
        self._site, log, self.settings = course.site, course.log, settings
        site, n_done = course.site, log.n_done
        self.step_hours, self.n_late = site.timeline.step_hours, n_late
        self.interrupted = n_done < site.timeline.n_periods
        if site.stores.outside.any():  # On forecasts, the way back may have taken longer.
            band, soc = site.stores.standing, log.done.soc
            slower = np.minimum(band.soc_min, soc), np.maximum(band.soc_max, soc)
            site.widen_band(np.where(site.stores.outside < 0, *slower))
        self._flows = make_flows(site.feeder, site.fleets) if site.feeder else None
        done = log.done
        applied = Plan(done.power_kw, done.on, log.controls, done.exchange_kw, done.heat_kw)
        evaluator, outcome = play(site, self._flows, applied, repair=False)
        self._whole = label_for_plots(site, schedule_table(evaluator, outcome, 0))
        self.schedule = self._whole.iloc[:n_done].copy()
        self.cost = float(self.schedule["cost"].sum())
        self.forecast = pd.DataFrame(expected[:n_done], self.schedule.index, course.series.names)
        self.forecast_error = self.forecast - course.series.actual[:n_done]

        firsts = np.array([first for first in planned if first < n_done], dtype=int)
        short_kw = self.schedule["imbalance_kw"].to_numpy()
        lost_kwh = short_kw * (short_kw > TOLERANCE * site.scale_kw) * site.timeline.step_hours
        is_broken = (outcome.violations[0, :n_done] > TOLERANCE).any(axis=1)
        self.windows = pd.DataFrame(
            {
                "planned": np.array([planned[first] for first in firsts], dtype=bool),
                "served": ~np.logical_or.reduceat(is_broken, firsts),
                "unserved_kwh": np.add.reduceat(lost_kwh, firsts) + 0.0,
            },
            self.schedule.index[firsts],
        )

    def verify(self) -> Verification:
        """The independent check of the schedule, over all its periods at once."""
        return self._verification

    @cached_property
    def _verification(self) -> Verification:
        if self.interrupted:
            return recheck(
                self._site, self._whole, partial(_FirstPeriods, n_periods=len(self.schedule))
            )
        return recheck(self._site, self._whole)

    @cached_property
    def foresight(self) -> Foresight:
        """Solved when first asked for."""
        if self.interrupted:
            return Foresight(np.nan, "The run was interrupted, so it has no optimum to match.")
        evaluator = Evaluator(ScheduleForm(self._site, self._flows))
        try:
            optimum = solve_exactly(evaluator, [accounts.COST], self.settings.time_limit_s)
        except NoReferenceError as reason:
            return Foresight(np.nan, str(reason))
        table = schedule_table(evaluator, evaluator.run(optimum.X, repair=True), 0)
        return Foresight(
            float(table["cost"].sum()), optimum.status, label_for_plots(self._site, table)
        )

    @cached_property
    def assessment(self) -> Assessment | None:
        """All that a report tells of a schedule. None after Ctrl-C."""
        if self.interrupted:
            return None
        site = self._site

        def power_flows() -> pd.DataFrame:
            assert site.feeder
            return flow_table(site.feeder, site.fleets, self._whole, TOLERANCE * site.scale_kw)

        return Assessment(site, self._whole, self.verify(), power_flows)

    @cached_property
    def baseline_schedule(self) -> pd.DataFrame:
        """The same periods with no control."""
        baseline = self.assessment.baseline if self.assessment else baseline_of(self._site)
        return baseline.schedule.iloc[: len(self.schedule)]

    def summary(self) -> pd.Series:
        """The cost beside perfect foresight and the baseline, and then `problem.summary`'s figures.

        `attrs["foresight"]` is the exact solver's status, or why it has no answer.
        """
        baseline_cost = float(self.baseline_schedule["cost"].sum())
        values = {
            "cost": self.cost,
            "foresight_cost": self.foresight.cost,
            "baseline_cost": baseline_cost,
            "savings": baseline_cost - self.cost,
            "regret": self.cost - self.foresight.cost,
            "windows": len(self.windows),
            "unserved_windows": (~self.windows["served"]).sum(),
            "unserved_kwh": self.windows["unserved_kwh"].sum(),
        }
        rest = self.assessment.summary() if self.assessment else pd.Series()
        summary = pd.Series(values | rest.to_dict(), dtype=float, name=self._site.microgrid.name)
        summary.attrs = rest.attrs | {"foresight": self.foresight.status}
        return summary

    def __repr__(self) -> str:
        periods = f"{len(self.schedule)} of {self._site.timeline.n_periods} periods"
        return (
            f"<Operation of {self._site.microgrid.name}: cost {self.cost:.6g} in {periods}, "
            f"{(~self.windows['served']).sum()} of {len(self.windows)} windows not served>"
        )
