"""A problem's own check of its reference. What fails it is never called optimal."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.core.reference import Reference
from pymg_problems.core.verification import Verification

# Of an objective, or of 1 if it is smaller: the solvers' gap of 1e-6, and their tolerances on top.
_SAME = 1e-5
_BROKEN, _EQUAL = 1e-6, 1e-4 + 1e-6
_MOST_VERIFIED = 5  # Of a front's points. On a network each takes a `runpp` a period.


def scrutinised(
    claim: Reference, problem: Any, verify: Callable[[FloatArray], Verification] | None
) -> Reference:
    """`claim`, or the same points as `best-known`, with the reasons added to `method`."""
    scores = problem.evaluate(claim.X, return_values_of=["F", "G", "H"], return_as_dictionary=True)
    doubts = [*_on_the_scores(claim, scores["F"], problem.objective_names)]
    broken = [*_on_the_limits(claim.X, verify)] or [*_on_the_constraints(scores, problem)]
    bound = np.atleast_1d(-np.inf if claim.lower_bound is None else claim.lower_bound)
    least = claim.F.min(axis=0)
    gap = (least - bound) / np.maximum(abs(least), 1.0)
    if not broken and (gap < -_SAME).any():
        worst = np.nanargmin(gap)
        doubts.append(
            f"its {problem.objective_names[worst]} of {least[worst]:.7g} is below the solver's "
            f"bound of {bound[worst]:.7g}, which is a fault of pymg-optim: please report the site"
        )
        claim = replace(claim, lower_bound=None)
    elif claim.status == "optimal" and len(least) == 1 and _SAME < gap[0] < np.inf:
        doubts.append(f"it is {100 * gap[0]:.2g}% above its bound")
    if not (doubts := doubts + broken):
        return claim
    return replace(
        claim, status="best-known", method=f"{claim.method}, but {', and '.join(doubts)}"
    )


def given_reference(problem: Any, given: Any) -> Reference:
    """The user's best-known points, or a `Reference` with its status and bound."""
    import moocore

    is_whole = isinstance(given, Reference)
    if given is None:
        problem._one_row(given)
    X = np.array(problem._rows(given.X if is_whole else given))
    if not len(X):
        raise InputError("with_reference: X is empty. Give a point, or a row for each of a front.")
    room = _BROKEN * (problem.xu - problem.xl)
    is_inside = (problem.xl - room <= X) & (problem.xu + room >= X)
    for row, column in np.argwhere(~is_inside)[:1]:
        name = problem.variable_names[column]
        raise InputError(
            f"with_reference: in row {row}, {name} is {X[row, column]:g}, "
            f"outside its range of {problem.xl[column]:g} to {problem.xu[column]:g}."
        )
    scores = problem.evaluate(X, return_values_of=["F", "G", "H"], return_as_dictionary=True)
    for row, F in enumerate(scores["F"]):
        faults = [*_on_the_constraints({k: v[[row]] for k, v in scores.items()}, problem)]
        for fault in faults + ["it has no finite value"] * (not np.isfinite(F).all()):
            raise InputError(
                f"with_reference: row {row} is not feasible, as {fault.replace('its X', 'it')}. "
                "Leave it out, or mend it."
            )
    F = scores["F"]
    rows = [F.argmin()] if problem.n_obj == 1 else np.flatnonzero(moocore.is_nondominated(F))
    X, F = (part[rows][np.lexsort(F[rows].T[::-1])] for part in (X, F))
    claim = replace(given, X=X, F=F) if is_whole else Reference(X, F, "best-known", None, "given")
    if is_whole and not np.allclose(F.min(axis=0), given.F.min(axis=0), _SAME, _SAME):
        # Its status and its bound are then another problem's.
        claim = Reference(X, F, "best-known", None, "given, from a problem that scores otherwise")
    return scrutinised(claim, problem, None)


def _on_the_scores(claim: Reference, own: FloatArray, names: tuple[str, ...]) -> Iterator[str]:
    error = np.nan_to_num(abs(own - claim.F) / np.maximum(abs(claim.F), 1.0), nan=np.inf)
    error[own == claim.F] = 0.0
    if error.max() > _SAME:
        row, column = np.unravel_index(error.argmax(), error.shape)
        yield (
            f"its X scores {own[row, column]:.7g} in {names[column]}, where the solver found "
            f"{claim.F[row, column]:.7g}"
        )


def _on_the_limits(
    X: FloatArray, verify: Callable[[FloatArray], Verification] | None
) -> Iterator[str]:
    for row in np.linspace(0, len(X) - 1, min(len(X), _MOST_VERIFIED)).astype(int):
        if verify and not (report := verify(X[row])).feasible:
            yield f"its X fails verify on {' and '.join(report.violations)}"
            return


def _on_the_constraints(scores: dict[str, FloatArray], problem: Any) -> Iterator[str]:
    names = [*np.compress((scores["G"] > _BROKEN).any(axis=0), problem.constraint_names)]
    names += ["equality"] * bool((abs(scores["H"]) > _EQUAL).any())
    if names:
        yield f"its X breaks the {' and '.join(names)} constraint"
