"""One rule for scoring every run of a problem.

IGD+ uses at most 500 evenly spread points of the reference front. A run that beats a proven bound
has no gap, and ranks behind all but the failed ones.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import moocore
import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_studies.metering.tally import checkpoints
from pymg_studies.metering.targets import Scale
from pymg_studies.storage.archive import ArchivedOutcome
from pymg_studies.storage.fingerprint import probed_objectives, probed_sizes
from pymg_studies.storage.record import Outcome, ProblemCard
from pymg_studies.support.fronts import normalise, spread

TARGET_GAPS = {"1pct": 0.01, "0_1pct": 0.001}
REFERENCE_POINT = 1.1
SOLVED_ERROR = 1e-8  # As in the CEC competitions: below it, differences are rounding.
_BOUND_TOLERANCE = 1e-4  # An honest run can gain a little from the constraints' own slack.
_MOST_EXACT_OBJECTIVES = 4
_MOST_IGD_POINTS = 500


def gap_is_absolute(reference: float) -> bool:
    return bool(abs(reference) < SOLVED_ERROR)


def gap_to(reference: float, best: Any) -> Any:
    """Relative to the reference, or the plain difference where that is zero."""
    return (best - reference) / _gap_unit(reference)


def _gap_unit(reference: float) -> float:
    return 1.0 if gap_is_absolute(reference) else abs(reference)


def target_values(card: ProblemCard) -> list[float]:
    """The objective's value at each of `TARGET_GAPS`."""
    if card.reference is None or card.n_objectives > 1:
        return []
    reference = card.reference[0][0]
    return [reference + gap * _gap_unit(reference) for gap in TARGET_GAPS.values()]


def hypervolume(F: FloatArray, reference: FloatArray) -> float:
    """With the reference front scaled to the unit box, up to `REFERENCE_POINT`."""
    points = normalise(F, reference)
    points = points[(points < REFERENCE_POINT).all(axis=1)]
    if not len(points):
        return 0.0
    measure = moocore.hypervolume if F.shape[1] <= _MOST_EXACT_OBJECTIVES else moocore.hv_approx
    return float(measure(points, ref=np.full(F.shape[1], REFERENCE_POINT)))  # type: ignore[operator]


class Scorer:
    """Without a reference, fronts are measured against the merged front of `outcomes`."""

    def __init__(self, card: ProblemCard, outcomes: Sequence[Outcome]) -> None:
        self.card = card
        self.checkpoints = np.array(checkpoints(card.budget, card.n_objectives))
        self.front = np.array(card.reference or np.empty((0, card.n_objectives)))
        self.reference_value = np.nan
        """The reference's objective, or its hypervolume."""
        if card.n_objectives == 1:
            self.reference_value = self.front[0, 0] if card.reference else np.nan
        elif card.reference:
            self.reference_value = hypervolume(self.front, self.front)
        else:
            merged = np.vstack([self.front, *(outcome.front() for outcome in outcomes)])
            self.front = moocore.filter_dominated(merged) if len(merged) else merged

    @cached_property
    def scale(self) -> Scale | None:
        """What sets the targets. Without a reference there are none."""
        optimum, baseline = float(self.reference_value), self.card.baseline
        if np.isnan(optimum):
            return None
        if self.card.n_objectives > 1:
            return Scale(0.0, optimum)
        least = optimum + SOLVED_ERROR * max(abs(optimum), 1)
        if baseline is None or baseline <= least:
            probed = probed_objectives(self.card.fingerprint)
            probed = probed[probed > least]
            baseline = float(np.median(probed)) if len(probed) else optimum + _gap_unit(optimum)
        return Scale(baseline, optimum)

    def spent(self, outcome: Outcome) -> int:
        """On the run's clock. A failed run is charged its budget."""
        card = self.card
        ticks = math.ceil(outcome.seconds * card.unit.ticks) if card.is_timed else outcome.evals
        return card.budget if outcome.status == "failed" else min(ticks, card.budget)

    def has_exact_hits(self, outcome: Outcome) -> bool:
        return self.scale is not None and self.scale.matches(outcome.scale)

    def steps(self, outcome: Outcome, curve: FloatArray) -> tuple[np.ndarray, FloatArray]:
        """Every recorded improvement of the feasible result: the counts and the values."""
        if outcome.status != "done" or self.beats_bound(outcome):
            return np.empty(0, int), np.empty(0)
        evals, F, violation = outcome.trace
        sign, values = 1, np.where(violation == 0, F[:, 0], np.nan)
        if self.card.n_objectives > 1:
            sign, evals, values = -1, np.minimum(self.checkpoints, self.spent(outcome)), curve
        if self.has_exact_hits(outcome):
            evals, values = map(np.append, outcome.hit_arrays(), (evals, values))
        order = np.lexsort((sign * values, evals))
        least = np.fmin.accumulate(np.append(np.inf, sign * values[order]))
        rows = order[least[1:] < least[:-1]]
        return evals[rows], values[rows]

    @cached_property
    def _igd_points(self) -> FloatArray:
        return normalise(self.front[spread(self.front, _MOST_IGD_POINTS)], self.front)

    @property
    def gap_is_absolute(self) -> bool:
        return gap_is_absolute(self.reference_value)

    def gap(self, best: Any) -> Any:
        if self.card.n_objectives > 1:
            return 1 - best / self.reference_value
        return gap_to(self.reference_value, best)

    @cached_property
    def proven_bound(self) -> FloatArray:
        """For each objective, a value that no feasible point is below. NaN if none is proven."""
        card = self.card
        if card.lower_bound is not None:
            return np.array(card.lower_bound, float)
        if card.n_objectives == 1 and card.reference_status == "optimal":
            return np.array([self.reference_value])
        return np.full(card.n_objectives, np.nan)

    @cached_property
    def _least_believed(self) -> FloatArray:
        # Sales can bring an optimum near zero, so the objective's usual size counts too.
        size = np.fmax(np.abs(self.proven_bound), probed_sizes(self.card.fingerprint))
        return self.proven_bound - _BOUND_TOLERANCE * size

    def beats_bound(self, outcome: Outcome) -> bool:
        return bool((self._least_believed > outcome.trace.F[outcome.trace.violation == 0]).any())

    def curve(self, outcome: Outcome) -> FloatArray:
        """The best objective or the hypervolume at each checkpoint; NaN until feasible."""
        if isinstance(outcome, ArchivedOutcome):
            evals, values = outcome.hit_arrays()
            return np.append(np.nan, values)[np.searchsorted(evals, self.checkpoints, side="right")]
        evals, F, violation = outcome.trace
        is_scored = (violation == 0) & (not self.beats_bound(outcome))
        evals, F = evals[is_scored], F[is_scored]
        counts = np.searchsorted(evals, self.checkpoints, side="right")
        if self.card.n_objectives == 1:
            return np.append(np.nan, np.minimum.accumulate(F[:, 0]))[counts]
        volumes = {n: hypervolume(F[:n], self.front) if n else np.nan for n in set(counts)}
        return np.array([volumes[n] for n in counts])

    def measures(self, outcome: Outcome, curve: FloatArray) -> dict[str, float]:
        """A run's columns in `runs.csv`. Those that do not apply are left out."""
        if outcome.status != "done":
            return {}
        evals, F, violation = outcome.trace
        row = {"best": curve[-1], "violation": outcome.violation, "gap": self.gap(curve[-1])}
        if self.beats_bound(outcome):
            return row | ({"best": F[-1, 0]} if self.card.n_objectives == 1 else {})
        if self.card.n_objectives == 1:
            hits = [
                evals[(F[:, 0] <= value) & (violation == 0)] for value in target_values(self.card)
            ]
            if len(F) and outcome.violation:
                row["best"] = F[-1, 0]
        else:
            counts = np.minimum(self.checkpoints, self.spent(outcome))
            hits = [counts[self.gap(curve) <= gap] for gap in TARGET_GAPS.values()]
            if not outcome.violation:
                row |= {"hypervolume": curve[-1], "igd_plus": self._igd_plus(outcome)}
        unit = self.card.unit
        for name, counts in zip(TARGET_GAPS, hits, strict=False):
            row |= {f"{unit.column}_to_{name}": unit.shown(counts[0])} if len(counts) else {}
        return row

    def _igd_plus(self, outcome: Outcome) -> Any:
        if isinstance(outcome, ArchivedOutcome):
            return outcome.igd_plus
        return moocore.igd_plus(normalise(outcome.front(), self.front), self._igd_points)

    def standing(self, row: dict[str, Any], by_igd_plus: bool = False) -> tuple[float, ...]:
        """Feasible runs by result, infeasible by violation, those beyond a bound, failed ones."""
        if row["status"] != "done":
            return (3,)
        if row["beats_bound"]:
            return (2,)
        if row["violation"]:
            return (1, _without_noise(row["violation"]))
        if by_igd_plus:
            return (0, _without_noise(row["igd_plus"]))
        if self.card.n_objectives > 1:
            return (0, -_without_noise(row["hypervolume"]), _without_noise(row["igd_plus"]))
        is_solved = abs(row["best"] - self.reference_value) < SOLVED_ERROR
        return (0, _without_noise(self.reference_value if is_solved else row["best"]))


def _without_noise(value: float) -> float:
    return float(f"{value:.12g}")
