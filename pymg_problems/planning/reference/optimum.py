"""Enumerate where that is quick, and otherwise search."""

from contextlib import ExitStack

import moocore
import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import NoExactSolverError, NoReferenceError, OutOfTimeError
from pymg_problems.core.problem import Problem, Scores
from pymg_problems.core.reference import Optimum, within_rounding_of
from pymg_problems.planning.evaluator import CONSTRAINTS, PlanEvaluator
from pymg_problems.planning.form import PlanForm
from pymg_problems.planning.model import Plans
from pymg_problems.planning.reference.bound import lower_bound
from pymg_problems.planning.reference.enumeration import Enumeration
from pymg_problems.planning.reference.search import PlanSearch

_MOST_NODE_CASES = 6e7  # Some ten seconds.
_FRONT_SIZE, _MOST_GENERATIONS = 100, 150


class _Archive(Problem):
    """Keeps the feasible points that none beats, and the one nearest to feasible."""

    def __init__(self, evaluator: PlanEvaluator, form: PlanForm) -> None:
        super().__init__(
            "archive",
            form.lower,
            form.upper,
            objective_names=evaluator.objectives,
            constraint_names=CONSTRAINTS,
            n_integers=sum(variable.is_whole for variable in form.variables),
        )
        self.evaluator, self.form = evaluator, form
        self.X, self.F = np.empty((0, self.n_var)), np.empty((0, self.n_obj))
        self.nearest = np.full(len(CONSTRAINTS), np.inf)

    def _score(self, X: FloatArray) -> Scores:
        F, G = self.evaluator(self.form.decode(X))
        excess = np.vstack([self.nearest, np.maximum(G, 0)])
        self.nearest, is_feasible = excess[excess.sum(axis=1).argmin()], (G <= 0).all(axis=1)
        points, values = np.vstack([self.X, X[is_feasible]]), np.vstack([self.F, F[is_feasible]])
        if len(values):
            kept = moocore.is_nondominated(values) if self.n_obj > 1 else [values.argmin()]
            self.X, self.F = points[kept], values[kept]
        return Scores(F, G)


def _search(archive: _Archive) -> tuple[int, bool]:
    """For each objective alone, and then by NSGA-II from those ends.

    Gives the number of evaluations, and whether any stage ran out of its share of the time.
    """
    evaluator, n_evals, is_late = archive.evaluator, 0, False
    for number, name in enumerate(evaluator.objectives):
        search = PlanSearch(PlanEvaluator(evaluator.model, [name]))
        with ExitStack() as stack:
            if archive.n_obj > 1:
                n_stages_left = archive.n_obj - number + 1
                stack.enter_context(deadline.limited(deadline.seconds_left() / n_stages_left))
                stack.enter_context(deadline.unreported())
            with deadline.until_stopped():
                search.run()
            is_late |= not deadline.seconds_left()
        archive._score(archive._rows(archive.form.encode(search.form.decode(search.best[None]))))
        n_evals += search.n_evals
    if archive.n_obj == 1:
        return n_evals, is_late

    from pymoo.algorithms.moo.nsga2 import NSGA2

    first = np.random.default_rng(0).uniform(archive.xl, archive.xu, (_FRONT_SIZE, archive.n_var))
    first[: len(archive.X)] = archive.X
    n_generations = int(np.clip(search.budget // _FRONT_SIZE, 1, _MOST_GENERATIONS))
    algorithm = NSGA2(_FRONT_SIZE, sampling=first)
    algorithm.setup(archive, termination=("n_gen", n_generations), seed=0)
    with deadline.until_stopped():
        algorithm.next()
        while algorithm.has_next() and deadline.seconds_left():
            algorithm.next()
    return n_evals + algorithm.evaluator.n_eval, is_late or not deadline.seconds_left()


def _thinned(F: FloatArray) -> np.ndarray:
    """At most `_FRONT_SIZE` rows: the ends, and then each the farthest from those so far."""
    points = (F - F.min(axis=0)) / np.maximum(np.ptp(F, axis=0), 1e-300)
    kept, distance = [*dict.fromkeys(F.argmin(axis=0).tolist())], np.full(len(F), np.inf)
    for row in kept:
        distance = np.minimum(distance, np.linalg.norm(points - points[row], axis=1))
        if row == kept[-1] and len(kept) < min(len(F), _FRONT_SIZE):
            kept.append(int(distance.argmax()))
    return np.array(kept)


def find_optimum(evaluator: PlanEvaluator, time_limit_s: float) -> tuple[Plans, Optimum]:
    """The optimum's `X` is left for the caller's form to fill."""
    model = evaluator.model
    if not model.feeder.compiled:
        raise NoExactSolverError(
            'With backend="pandapower", the power flows are too slow to find a reference.'
        )
    plain = PlanForm(model, evaluator.objectives, False)
    every, is_whole = Enumeration(plain), False
    if every.size * evaluator.node_cases <= _MOST_NODE_CASES:
        archive, n_evals = _Archive(evaluator, plain), 0
        archive._score(archive._rows(plain.encode(model.as_it_stands())))  # In case time runs out.
        with deadline.until_stopped():
            for X in every.batches():
                n_evals += len(archive._score(X).F)
                if not deadline.seconds_left():
                    break
        is_whole, is_cut_short = n_evals == every.size, n_evals < every.size
        method = f"enumeration of {'all' if is_whole else f'{n_evals:,} of'} {every.size:,} plans"
    else:
        archive = _Archive(evaluator, PlanForm(model, evaluator.objectives, True))
        method = f"DE, exchanges and SLSQP{', then NSGA-II' * (archive.n_obj > 1)}"
        n_evals, is_cut_short = _search(archive)
        method += f", {n_evals:,} evaluations"
    if model.switching.has_untried_ends(model.circuit):
        method += ", with one way to open each branch"
    if not len(archive.X):
        if is_cut_short:
            raise OutOfTimeError("Time ran out before a feasible plan was found. Raise the limit.")
        broken = " and ".join(np.compress(archive.nearest > 0, CONSTRAINTS))
        broken = broken.replace("power flow", "solvability of the power flow")
        hint = model.feeder.assumption_behind(
            "lower voltage limit upper voltage limit" * ("voltage" in broken)
            + "loading limit" * ("loading" in broken)
        )
        raise NoReferenceError(
            f"No plan {'is' if is_whole else 'was found that is'} feasible ({method}). The nearest "
            f"breaks the limits on {broken}. Widen them, or allow more to change. {hint}".strip()
        )

    rows = np.arange(len(archive.F)) if is_whole else _thinned(archive.F)
    rows = rows[archive.F[rows, 0].argsort(kind="stable")]
    bound = least = archive.F.min(axis=0)
    if is_cut_short:
        method += f", {deadline.why_stopped(time_limit_s)}"
    if not is_whole:
        bound = np.array([lower_bound(evaluator, plain, name) for name in evaluator.objectives])
        bound = within_rounding_of(bound, least)
        method += "; the bound is a cone relaxation's" * bool(np.isfinite(bound).any())
    optimum = Optimum(archive.X[rows], "optimal" if is_whole else "best-known", bound, method)
    return archive.form.decode(optimum.X), optimum
