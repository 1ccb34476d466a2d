"""A pymoo algorithm, driven through ask and tell."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.constraints.adaptive import AttachConfigEvaluator
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from pymg_algorithms.bridge.penalty import PENALTY_NOTE, Penalty
from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import Default, UnsuitableProblemError
from pymg_algorithms.core.parameters import parameters_of
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.ranking import best_first, survivors
from pymg_algorithms.core.space import Space

# These refuse constraints, ignore them, or give every infeasible point the same score.
_NEED_A_PENALTY = {"MOEAD", "CMAES", "SimpleCMAES"}
_TRUE_SCORES = "true_scores"
_AUX = "other_outputs"


class _Outline(Problem):
    """The problem's shape, and otherwise the user's problem. Its scores arrive through `tell`."""

    def __init__(self, host: ArrayAlgorithm, is_penalised: bool) -> None:
        space = host.space
        counts = (0, 0) if is_penalised else (space.n_inequalities, space.n_equalities)
        super().__init__(space.n_var, space.n_obj, *counts, xl=space.lower, xu=space.upper)
        # In pygmo each `evolve` brings the problem anew, and the algorithm travels without it.
        self._host = host
        self.data = getattr(host.problem, "data", {})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_host" not in vars(self):
            raise AttributeError(name)
        return getattr(self._host._users_problem(), name)

    def name(self) -> str:
        problem = self._host.problem
        return super().name() if problem is None else problem.name()

    def _evaluate(self, *args: Any, **kwargs: Any) -> None:
        raise UnsuitableProblemError(
            "This pymoo algorithm evaluates points by itself instead of asking for them, so it "
            "runs only in pymoo's own minimize."
        )


class _SeededSurvival:
    """pymoo's evolution strategies leave their stochastic ranking unseeded."""

    def __init__(self, survival: Any, rng: np.random.Generator) -> None:
        self._survival, self._rng = survival, rng

    def do(self, *args: Any, **kwargs: Any) -> Population:
        return self._survival.do(*args, **{"random_state": self._rng} | kwargs)


class PymooGuest(ArrayAlgorithm):
    """Gives a pymoo algorithm the exact budget, an archive, rounding and, if needed, a penalty.

    An algorithm that stops by itself starts again from a new sample.

    Args:
        algorithm: a pymoo algorithm, or a function of the space and population size to make one.
    """

    several_objectives = True

    def __init__(
        self,
        algorithm: Algorithm | Callable[[Space, int], Algorithm],
        name: str | None = None,
        **kwargs: Any,
    ) -> None:
        self._name = name or f"pymoo's {type(algorithm).__name__}"
        if isinstance(algorithm, Algorithm):
            kwargs.setdefault("pop_size", getattr(algorithm, "pop_size", None) or Default(100))
            kwargs.setdefault("seed", algorithm.seed)
            if type(algorithm.evaluator) is not Evaluator or algorithm.evaluator.callback:
                kwargs.setdefault("evaluator", algorithm.evaluator)  # the guest only asks
        elif name is None:
            raise TypeError(f"{algorithm!r} is not a pymoo algorithm, such as NSGA2().")
        super().__init__(**kwargs)
        self._template = copy.deepcopy(algorithm)
        self._guest: Any = None

    def get_name(self) -> str:
        return self._name

    def reported_parameters(self) -> dict[str, str]:
        own = {
            key: text for key, text in super().reported_parameters().items() if key != "pop_size"
        }
        return parameters_of(self._guest) | own

    def prepare(self) -> None:
        self._enrol()
        if self._is_penalised:
            self.adaptations.append(PENALTY_NOTE)

    def _enrol(self) -> None:
        """Make and set up a fresh copy of the algorithm."""
        space = self.space
        if isinstance(self._template, Algorithm):
            guest = copy.deepcopy(self._template)
            if getattr(guest, "pop_size", None):
                if getattr(guest, "n_offsprings", None) == guest.pop_size:
                    guest.n_offsprings = self.pop_size
                guest.pop_size = self.pop_size
        else:
            # pymoo's default operators are shared by all instances, and some hold state.
            guest = copy.deepcopy(self._template(space, self.pop_size))
        if space.n_obj > 1 and ".soo." in type(guest).__module__:
            self._refuse_several_objectives(space)
        families = {base.__name__ for base in type(guest).__mro__}
        if "MixedVariableGA" in families:
            raise UnsuitableProblemError(
                "MixedVariableGA takes variables by name, which pygmo's populations and islands "
                "cannot hold. Run it in pymoo, or use GA or NSGA2, whose integers are rounded."
            )
        self._is_penalised = space.n_constraints > 0 and bool(families & _NEED_A_PENALTY)
        outline = _Outline(self, self._is_penalised)
        termination = ("n_eval", self.budget) if self.budget else NoTermination()
        guest.setup(outline, termination=termination, seed=int(self.rng.integers(1, 2**31)))
        if "ES" in families:
            guest.survival = _SeededSurvival(guest.survival, guest.random_state)
        self._guest, self._offspring = guest, None

    def sample(self) -> FloatArray:
        return self.propose()

    def start(self) -> None:
        self._penalty = Penalty(self.members)
        if self._offspring is None:
            self._seat_members()
        else:
            self.accept(self.members)

    def _seat_members(self) -> None:
        """Put the members in the place of the guest's own first sample."""
        n = len(self.propose())
        chosen = survivors(self.members, n)
        self.accept(chosen[np.arange(n) % len(chosen)])

    def propose(self) -> FloatArray:
        if self._guest is None:
            self._enrol()
            self._seat_members()
        has_stopped = self._guest.termination.force_termination
        self._offspring = None if has_stopped else self._guest.ask()
        if self._offspring is None:
            self._enrol()
            self._offspring = self._guest.ask()
        X = np.array(self._offspring.get("X"), float, ndmin=2)
        return X.clip(self.space.lower, self.space.upper)

    def accept(self, trials: Points) -> None:
        asked = self._offspring
        self._write(Population(asked) if isinstance(asked, Individual) else asked, trials)
        self._guest.evaluator.n_eval += len(trials)
        self._guest.tell(infills=asked)

    def _write(self, individuals: Population, points: Points) -> None:
        F, violation = self._penalty(points), points.violation
        if self._is_penalised or not self.space.n_constraints:
            G = H = np.empty((len(points), 0))
            violation = np.zeros(len(points))
        else:
            F = np.where(np.isfinite(points.F), points.F, F)
            G, H = np.minimum(points.G, 1e30), np.minimum(points.H, 1e30)
            violation = np.minimum(violation, 1e30)
        rows = zip(individuals, points.X, F, G, H, violation[:, None], points.fitness, strict=True)
        for one, *values in rows:
            one.X, one.F, one.G, one.H, one.CV, one.data[_TRUE_SCORES] = map(np.copy, values)
            one.evaluated.update("FGH")
        if points.aux is not None:
            for one, outputs in zip(individuals, points.aux, strict=True):
                one.set_by_dict(**outputs, **{_AUX: outputs})
        if isinstance(self._guest.evaluator, AttachConfigEvaluator):  # adaptive constraint handling
            for one in individuals:
                one.config = self._guest.evaluator.config

    def _scored_rows(self) -> list[int]:
        return [row for row, one in enumerate(self._guest.pop) if _TRUE_SCORES in one.data]

    def population(self) -> Points:
        rows = [] if self._guest is None else self._scored_rows()
        if not rows:
            return self.members
        scored = self._guest.pop[rows]
        points = self.space.from_fitness(*scored.get("X", _TRUE_SCORES))
        if _AUX in scored[0].data:
            points.aux = np.array([one.data.get(_AUX, {}) for one in scored])
        return points

    def welcome(self, migrants: Points) -> None:
        rows = [] if self._guest is None else self._scored_rows()
        self.members = self.population()
        if rows:
            worst = np.take(rows, best_first(self.members)[::-1][: len(migrants)])
            # The copies keep what the guest has noted on them, such as a rank or a velocity.
            self._guest.pop[worst] = [one.copy() for one in self._guest.pop[worst]]
            self._write(self._guest.pop[worst], survivors(migrants, len(worst)))
        else:
            super().welcome(migrants)

    def _loses_state_in_a_copy(self) -> bool:
        """Some of pymoo's algorithms hold a running generator, which cannot be copied."""
        generators = (getattr(self._guest, name, None) for name in ("generator", "es"))
        return any(hasattr(generator, "send") for generator in generators)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        guest = self._guest
        if not self._loses_state_in_a_copy():
            return state
        if getattr(guest, "generator", None) is not None:  # the copy starts the generation again
            state["_guest"] = copy.copy(guest)
            state["_guest"].generator = state["_guest"].state = None
        else:  # CMAES starts again from the members
            state.update(_guest=None, members=self.population())
        return state | {"_waiting": self._waiting[:0], "_scored": []}
