"""A pygmo algorithm, evolving on a problem that counts and stops it."""

import copy
import re
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pymg_algorithms.bridge.driver import Driver, Objective, StopRun
from pymg_algorithms.bridge.penalty import PENALTY_NOTE, Penalty
from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.errors import Default, UnsuitableProblemError, import_pygmo
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import survivors
from pymg_algorithms.core.space import Space

_GENERATIONS_WITHOUT_BUDGET = 1000
_SCHEDULED_BY_GEN = ("GWO", "IHS")  # they have no `memory`, and stretch a schedule over `gen`


class _Relay:
    """The user-defined problem that the guest sees. Derivatives come straight from `source`."""

    def __init__(
        self,
        space: Space,
        with_constraints: bool,
        score: Callable[[FloatArray], FloatArray],
        source: Any,
    ) -> None:
        self._space, self._with_constraints, self._score = space, with_constraints, score
        self._source = source
        # Rounding and the penalty are steps, which the source's derivatives know nothing of.
        self._is_smooth = not space.n_integers and (with_constraints or not space.n_constraints)

    def _offers(self, what: str) -> bool:
        ask = getattr(self._source, f"has_{what}", None)
        return self._is_smooth and bool(ask() if ask else hasattr(self._source, what))

    def has_gradient(self) -> bool:
        return self._offers("gradient")

    def has_gradient_sparsity(self) -> bool:
        return self._offers("gradient_sparsity")

    def has_hessians(self) -> bool:
        return self._offers("hessians")

    def has_hessians_sparsity(self) -> bool:
        return self._offers("hessians_sparsity")

    def gradient(self, x: FloatArray) -> FloatArray:
        if getattr(self._source, "_takes_differences", False):  # They count as evaluations.
            return self._source._differences(self.batch_fitness, x)
        return self._source.gradient(x)

    def gradient_sparsity(self) -> Any:
        return self._source.gradient_sparsity()

    def hessians(self, x: FloatArray) -> Any:
        return self._source.hessians(x)

    def hessians_sparsity(self) -> Any:
        return self._source.hessians_sparsity()

    def get_name(self) -> str:
        for name in ("get_name", "name"):
            if callable(ask := getattr(self._source, name, None)):
                return ask()
        return type(self._source).__name__

    def fitness(self, x: FloatArray) -> FloatArray:
        return self._score(x[None])[0]

    def batch_fitness(self, flat: FloatArray) -> FloatArray:
        return self._score(flat.reshape(-1, self._space.n_var)).ravel()

    def get_bounds(self) -> tuple[FloatArray, FloatArray]:
        return self._space.lower, self._space.upper

    def get_nobj(self) -> int:
        return self._space.n_obj

    def get_nec(self) -> int:
        return self._space.n_equalities * self._with_constraints

    def get_nic(self) -> int:
        return self._space.n_inequalities * self._with_constraints

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def population(self, X: FloatArray, fitness: FloatArray) -> Any:
        pygmo = import_pygmo("from_pygmo")
        problem = pygmo.problem(self)
        if problem.get_nc():
            space = self._space
            problem.c_tol = np.concatenate([space.equality_tolerance, space.inequality_tolerance])
        population = pygmo.population(problem, seed=0)
        for pair in zip(X, fitness, strict=True):
            population.push_back(*pair)
        return population


def _stop(X: FloatArray) -> FloatArray:
    raise StopRun


def stated_settings(algorithm: Any) -> dict[str, str]:
    """pygmo's algorithms keep their settings in C++, and only print them."""
    lines = re.findall(r"^\s*(.+?):[ \t]*(\S.*)$", algorithm.get_extra_info(), re.MULTILINE)
    return {key: text for key, text in lines if key.lower() not in ("seed", "verbosity")}


def _seed(algorithm: Any, rng: np.random.Generator) -> None:
    """A meta-algorithm does not pass its seed on to the algorithm inside it."""
    pygmo = import_pygmo("from_pygmo")
    if algorithm.has_set_seed():
        algorithm.set_seed(int(rng.integers(2**31)))
    for kind in (pygmo.mbh, pygmo.cstrs_self_adaptive):
        if algorithm.is_(kind):
            _seed(algorithm.extract(kind).inner_algorithm, rng)


def _reason(error: Exception) -> str:
    """pygmo's message without the place in its C++ source."""
    return str(error).rpartition("what:")[2].strip().rstrip(".")


class PygmoGuest(Driver):
    """Gives a pygmo algorithm the exact budget, an archive, rounding and, if needed, a penalty.

    Args:
        algorithm: a pygmo algorithm, or with `name` a function that makes one from the population
            size and the evaluations that one `evolve` should spend.
    """

    several_objectives = True

    def __init__(
        self, algorithm: Any, pop_size: int = Default(100), name: str | None = None, **kwargs: Any
    ) -> None:
        pygmo = import_pygmo(name or "from_pygmo")
        if name is None and not isinstance(algorithm, pygmo.algorithm):
            try:
                algorithm = pygmo.algorithm(algorithm)
            except (TypeError, NotImplementedError):
                message = f"{algorithm!r} is not a pygmo algorithm, such as pygmo.sade()."
                raise TypeError(message) from None
        if name is None:  # one evolve of ours should not cut one of its own short
            stated = re.search(r"Generations: *(\d+)", algorithm.get_extra_info())
            if stated and int(stated[1]) > 1:
                kwargs.setdefault("gen", int(stated[1]))
        self._template = algorithm
        self._name = name or f"pygmo's {algorithm.get_name().partition(':')[0]}"
        super().__init__(pop_size, **kwargs)

    def get_name(self) -> str:
        return self._name

    def _unseeded(self, n_evals: int | None) -> Any:
        n_evals = n_evals or _GENERATIONS_WITHOUT_BUDGET * self.pop_size
        template = self._template
        return template(self.pop_size, n_evals) if callable(template) else copy.deepcopy(template)

    def _make(self, n_evals: int | None) -> Any:
        guest = self._unseeded(n_evals)
        _seed(guest, self.rng)
        return guest

    def reported_parameters(self) -> dict[str, str]:
        n_evals = self.budget and max(self.budget - self.pop_size, 1)
        return super().reported_parameters() | stated_settings(self._unseeded(n_evals))

    def handicap(self, budget: int) -> str | None:
        """In words, if a run of `budget` would make the user's algorithm start again and again."""
        if callable(self._template):
            return None
        stated = {key.lower(): text for key, text in stated_settings(self._template).items()}
        kind = self._template.get_name().partition(":")[0]
        count = stated.get("generations") or stated.get("iterations", "")
        gen = int(count) if count.isdecimal() else budget
        per_generation = 1 if kind == "IHS" else self.pop_size
        if self.pop_size + gen * per_generation >= budget:
            return None
        enough = f"gen={-(-budget // per_generation)}"
        if any("memory" in key and text in ("false", "0") for key, text in stated.items()):
            cause, remedy = f"gen={gen} and memory=False", f"memory=True or {enough}"
        elif kind in _SCHEDULED_BY_GEN:
            cause, remedy = f"gen={gen}", enough
        else:
            return None
        return (
            f"with {cause} it keeps starting afresh, and forgets all but its population. "
            f"Make it with {remedy}"
        )

    def _relay(self, with_constraints: bool, score: Callable[[FloatArray], FloatArray]) -> _Relay:
        source = self.problem if self._pygmo_problem is None else self._pygmo_problem
        return _Relay(self.space, with_constraints, score, source)

    def prepare(self) -> None:
        if self.budget and (handicap := self.handicap(self.budget)):
            self.adaptations.append(handicap)
        self._guest: Any = None
        self._penalty: Penalty | None = None
        self._takes_constraints = self.space.n_constraints > 0 and not self._objection(True)
        if self._takes_constraints:
            return
        objection = self._objection(False)
        if objection:
            other = "pygmo:sade" if self.space.n_obj == 1 else "pymoo:nsga2"
            raise UnsuitableProblemError(
                f'{self._name} cannot take this problem: {objection}. Use "sacide-r" or "{other}".'
            )
        if self.space.n_constraints:
            self.adaptations.append(PENALTY_NOTE)

    def _objection(self, with_constraints: bool, guest: Any = None) -> str | None:
        """pygmo states what an algorithm takes only by raising, so try it up to one evaluation."""
        space, pygmo = self.space, import_pygmo("from_pygmo")
        guest = self._make(None) if guest is None else guest
        rng = np.random.default_rng(0)
        fitness = rng.random((self.pop_size, space.n_obj + space.n_constraints * with_constraints))
        relay = self._relay(with_constraints, _stop)
        try:
            guest.evolve(relay.population(space.uniform(rng, self.pop_size), fitness))
        except StopRun:
            pass
        except ValueError as error:
            return _reason(error)
        # A meta-algorithm evaluates before the one inside it has seen the problem.
        for kind, passes_them_on in ((pygmo.mbh, True), (pygmo.cstrs_self_adaptive, False)):
            if guest.is_(kind):
                inner = guest.extract(kind).inner_algorithm
                return self._objection(with_constraints and passes_them_on, inner)
        return None

    def drive(self, objective: Objective) -> None:
        if not self._has_started or len(self.members) < self.pop_size:
            X = self._unscored_rows()
            known, self._scored = self._scored, []
            if len(X):
                self.members = survivors(Points.join(*known, objective(X)), self.pop_size)
                return
        if self._guest is None:
            self._guest = self._make(objective.n_left)
        # The guest returns penalised scores, so the true ones are kept until it does.
        true_scores: dict[int, bytes] = {}
        whole_rows: dict[int, Points] = {}  # only where scores alone would not do
        penalty = self._penalty = self._penalty or Penalty(self.members)

        def remember(X: FloatArray, points: Points) -> FloatArray:
            fitness = np.concatenate([points.F, points.H, points.G], axis=1)
            for row in range(len(X)):
                true_scores[hash(X[row].tobytes())] = fitness[row].tobytes()
            if self._pymoo_repair is not None or points.aux is not None:
                whole_rows.update({hash(x.tobytes()): points[[row]] for row, x in enumerate(X)})
            return fitness if self._takes_constraints else penalty(points)

        relay = self._relay(self._takes_constraints, lambda X: remember(X, objective(X)))
        first = relay.population(self.members.X, remember(self.members.X, self.members))
        X = self._guest.evolve(first).get_x()
        if not objective.was_called:  # it holds itself converged: start again
            self._guest = None
            self.members = objective(self.sample())
            return
        objective.flush()
        fitness = b"".join(true_scores[hash(x.tobytes())] for x in X)
        inside = X.clip(self.space.lower, self.space.upper)
        self.members = self.space.from_fitness(inside, np.frombuffer(fitness))
        for row, x in enumerate(X if whole_rows else ()):
            if whole := whole_rows.get(hash(x.tobytes())):
                self.members[[row]] = whole
