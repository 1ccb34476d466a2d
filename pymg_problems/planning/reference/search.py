"""The best plan that a search finds: DE, then exchanges of branches and buses, then SLSQP."""

import contextlib
import warnings

import numpy as np
from scipy.optimize import minimize

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import OutOfTimeError
from pymg_problems.planning.evaluator import PlanEvaluator
from pymg_problems.planning.form import PlanForm

_NODE_CASES = 1e8
_FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 3_000, 400_000
_SHARE_OF_DE = 0.15
_MOST_POLISHED = 200
_IDLE_RESTARTS = 150


class _Spent(Exception):
    """The budget of a stage has run out."""


class PlanSearch:
    """For one objective. Its budget counts evaluations, so it repeats on any machine."""

    def __init__(self, evaluator: PlanEvaluator) -> None:
        self.evaluator, self.form = evaluator, PlanForm(evaluator.model, evaluator.objectives, True)
        variables, self._rng = self.form.variables, np.random.default_rng(0)
        self._is_whole = np.array([variable.is_whole for variable in variables])
        self.budget = int(
            np.clip(_NODE_CASES / evaluator.node_cases, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS)
        )
        self.n_evals, self.best, self.score = 0, self.form.lower, (np.inf, np.inf)
        """The score is the violation and the objective."""

    def _scores(self, X: FloatArray) -> FloatArray:
        """(points, 2). It rounds and clips `X` in place."""
        if self.n_evals and not deadline.seconds_left():
            raise OutOfTimeError
        np.clip(np.where(self._is_whole, np.rint(X), X), self.form.lower, self.form.upper, out=X)
        F, G = self.evaluator(self.form.decode(X))
        scores = np.column_stack([np.maximum(G, 0).sum(axis=1), F[:, 0]])
        self.n_evals += len(X)
        if (score := tuple(scores[row := _ranked(scores)[0]])) < self.score:
            self.best, self.score = X[row].copy(), score
            deadline.report(score[1] if not score[0] else np.inf, -np.inf)
        return scores

    def run(self) -> None:
        self._evolve()
        self._polish()
        with contextlib.suppress(_Spent):
            self._exchange()
        self._polish()

    def _evolve(self) -> None:
        """DE/current-to-pbest/1/bin, with F and CR drawn for each trial."""
        form, rng, n_evals = self.form, self._rng, max(_SHARE_OF_DE * self.budget, 2_000)
        size = int(np.clip(np.sqrt(n_evals) / 2, 20, 120))
        X = rng.uniform(form.lower, form.upper, (size, len(form.lower)))
        X[0] = form.encode(form.model.as_it_stands())[0]
        scores = self._scores(X)
        while self.n_evals < n_evals:
            leaders = X[rng.choice(_ranked(scores)[: size // 4], size)]
            spread = X[rng.permutation(size)] - X[rng.permutation(size)]
            mutants = X + rng.uniform(0.3, 1, (size, 1)) * (leaders - X + spread)
            trials = np.where(rng.random(X.shape) < rng.uniform(0.3, 1, (size, 1)), mutants, X)
            new = self._scores(trials)
            wins = np.where(
                new[:, 0] == scores[:, 0], new[:, 1] <= scores[:, 1], new[:, 0] < scores[:, 0]
            )
            X[wins], scores[wins] = trials[wins], new[wins]

    def _neighbours(self, x: FloatArray) -> FloatArray:
        """Each exchange of an open link for one in its loop, each other bus, each next step."""
        form, switching, x = self.form, self.form.model.switching, x.copy()
        closed, links = form.decode(x[None]).closed[0], form.columns["link"]
        x[links] = ~closed[switching.edges]
        loops = switching.loops(closed)[np.isin(np.flatnonzero(~closed), switching.edges)]
        loops = loops[:, switching.edges]
        loop, edge = np.nonzero(loops & closed[switching.edges])
        exchanged = np.tile(x, (len(loop), 1))
        exchanged[np.arange(len(loop)), links[edge]] = 1.0
        exchanged[np.arange(len(loop)), links[np.flatnonzero(x[links])[loop]]] = 0.0
        found = [exchanged]
        for column in np.flatnonzero(self._is_whole):
            values = np.arange(form.lower[column], form.upper[column] + 1)
            if column not in form.columns["bus"]:
                values = values[abs(values - x[column]) <= 2]
            found.append(np.tile(x, (len(values) - 1, 1)))
            found[-1][:, column] = values[values != x[column]]
        plan = form.decode(x[None])
        for unit, option in enumerate(form.model.options):
            for size in plan.size[0, unit] + np.array([-option._step, option._step]):
                if option._step and form.limits[0, unit] <= size <= form.limits[1, unit]:
                    sizes = np.where(np.arange(plan.size.shape[1]) == unit, size, plan.size)
                    found.append(form.encode(plan._replace(size=sizes)))
        return np.vstack(found)

    def _exchange(self) -> None:
        """Descend, and again from a few random moves away, until that has long brought nothing."""
        x, n_idle = self.best, 0
        while n_idle < _IDLE_RESTARTS and len(self._neighbours(x)):
            before, score = self.score, tuple(self._scores(x[None].copy())[0])
            while True:
                if self.n_evals > self.budget:
                    raise _Spent
                scores = self._scores(X := self._neighbours(x))
                if not tuple(scores[row := _ranked(scores)[0]]) < score:
                    break
                x, score = X[row], tuple(scores[row])
            x, n_idle = self.best, (n_idle + 1) * (self.score == before)
            for _ in range(self._rng.integers(2, 7)):
                x = self._rng.choice(self._neighbours(x))

    def _polish(self) -> None:
        """The real variables, in the plain form, against each limit at its worst period."""
        evaluator, plain = self.evaluator, PlanForm(self.form.model, (), False)
        reals = np.flatnonzero([not v.is_whole and v.block != "link" for v in plain.variables])
        if not 0 < len(reals) <= _MOST_POLISHED:
            return
        start, known = plain.encode(self.form.decode(self.best[None])), dict[bytes, FloatArray]()
        low, width = plain.lower[reals], (plain.upper - plain.lower)[reals]
        size, step = abs(self.score[1]) or 1.0, 1e-5

        def points(shares: FloatArray) -> FloatArray:
            X = start.repeat(len(shares), axis=0)
            X[:, reals] = low + width * shares
            return X

        def values(shares: FloatArray) -> FloatArray:
            deadline.check()
            plan = plain.decode(points(shares[None]))
            solved = evaluator.flows(plan, with_margins=True)
            margins = np.dstack([solved.margins, evaluator.slack_margins(solved)])[0].max(axis=0)  # type: ignore[list-item]
            return np.append(
                evaluator.objective(evaluator.objectives[0], plan, solved) / size, -margins
            )

        def slopes(shares: FloatArray) -> FloatArray:
            if (key := shares.tobytes()) not in known:
                known.clear()
                ahead, behind = (
                    np.clip(shares + h * np.eye(len(reals)), 0, 1) for h in (step, -step)
                )
                rise = np.array([values(a) - values(b) for a, b in zip(ahead, behind, strict=True)])
                known[key] = rise.T / (ahead - behind).diagonal()
            return known[key]

        def keep(shares: FloatArray) -> None:
            self._scores(self.form.encode(plain.decode(points(shares[None]))))

        limits = {
            "type": "ineq",
            "fun": lambda z: values(z)[1:] - 1e-9,
            "jac": lambda z: slopes(z)[1:],
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Of steps that it clips to the bounds.
            found = minimize(
                lambda z: values(z)[0],
                (start[0, reals] - low) / width,
                jac=lambda z: slopes(z)[0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * len(reals),
                constraints=limits,
                callback=keep,
                options={
                    "maxiter": int(np.clip(self.budget / 20 / len(reals), 8, 100)),
                    "ftol": 1e-10,
                },
            )
        keep(found.x)


def _ranked(scores: FloatArray) -> np.ndarray:
    return np.lexsort(scores.T[::-1])
