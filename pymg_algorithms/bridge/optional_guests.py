"""The optimisers of mealpy and Nevergrad as rivals. Neither library is a dependency."""

import contextlib
import copy
import importlib
import inspect
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from pymg_algorithms.bridge.function_guest import PlainOptimiser, Score
from pymg_algorithms.bridge.libraries import split_options
from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.errors import check_choice
from pymg_algorithms.core.parameters import in_words

_MOST_EPOCHS = 100_000  # mealpy's own limit.
_HOW_TO_INSTALL = {
    "mealpy": "`pip install --no-deps mealpy opfunu`, as it pins an older NumPy than it needs",
    "nevergrad": "`pip install nevergrad`",
}


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{name} is missing. Install it with {_HOW_TO_INSTALL[name]}.") from error


@contextlib.contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Some of their optimisers draw from the global generators."""
    states = np.random.get_state(), random.getstate()
    np.random.seed(seed % 2**32)
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])


class MealpyGuest(PlainOptimiser):
    """A class gets as many epochs as the budget allows, since many schedule their steps by them."""

    def __init__(self, optimiser: Any, /, **options: Any) -> None:
        if isinstance(optimiser, str):
            modules = (m for m in vars(_library("mealpy")).values() if inspect.ismodule(m))
            known = {name: c for m in modules for name, c in vars(m).items() if _is_mealpys(c)}
            known.pop("Optimizer", None)
            optimiser = known[check_choice("mealpy optimiser", optimiser, known)]
        self._optimiser, is_class = optimiser, isinstance(optimiser, type)
        self._name = f"mealpy:{(optimiser if is_class else type(optimiser)).__name__}"
        keywords = inspect.signature(optimiser).parameters if is_class else {}
        own = [key for key, p in keywords.items() if p.kind is not p.VAR_KEYWORD]
        self._options = split_options(self._name, options, own)
        if (
            not is_class
            and options.setdefault("pop_size", optimiser.pop_size) != optimiser.pop_size
        ):
            raise ValueError(f"{self._name}: an object has its own pop_size. Give the class.")
        super().__init__(**options)

    def get_name(self) -> str:
        return self._name

    def _make(self, budget: int) -> Any:
        if not isinstance(self._optimiser, type):
            return copy.deepcopy(self._optimiser)
        epochs = min(max(-(-budget // self.pop_size) - 1, 1), _MOST_EPOCHS)
        return self._optimiser(**{"epoch": epochs, "pop_size": self.pop_size} | self._options)

    def reported_parameters(self) -> dict[str, str]:
        own = self._make(self.budget or self.default_budget).get_parameters()
        return super().reported_parameters() | {key: in_words(value) for key, value in own.items()}

    def optimise(self, score: Score, bounds: FloatArray, budget: int, seed: int) -> None:
        box = _library("mealpy").FloatVar(lb=bounds[:, 0], ub=bounds[:, 1])
        problem = {"obj_func": score, "bounds": box, "minmax": "min", "log_to": None}
        with _global_seed(seed):
            self._make(budget).solve(problem, seed=seed)


class NevergradGuest(PlainOptimiser):
    """It searches the unit box, so that its first steps suit every variable."""

    def __init__(self, optimiser: Any, /, **options: Any) -> None:
        if isinstance(optimiser, str):
            known = _library("nevergrad").optimizers.registry
            optimiser = known[check_choice("Nevergrad optimiser", optimiser, list(known))]
        if hasattr(optimiser, "parametrization"):
            raise ValueError(
                f"This {optimiser.name} is tied to its own variables and budget. Give its maker, "
                "such as nevergrad.optimizers.TwoPointsDE."
            )
        self._optimiser = optimiser
        self._name = f"nevergrad:{getattr(optimiser, '__name__', None) or optimiser.name}"
        split_options(self._name, options, [])
        if "pop_size" in options:
            raise ValueError(f"{self._name} sets its own pop_size. Give one of its families.")
        super().__init__(**options)

    def get_name(self) -> str:
        return self._name

    def reported_parameters(self) -> dict[str, str]:
        own = self._optimiser.config() if hasattr(self._optimiser, "_config") else {}
        return {key: in_words(value) for key, value in own.items()}

    def optimise(self, score: Score, bounds: FloatArray, budget: int, seed: int) -> None:
        with _global_seed(seed):
            box = _library("nevergrad").p.Array(shape=(len(bounds),), lower=0.0, upper=1.0)
            box.random_state = np.random.RandomState(seed % 2**32)
            optimiser = self._optimiser(box, budget=budget)
            for _ in range(budget):
                point = optimiser.ask()
                x = self.space.from_unit(point.value[None])[0].clip(*bounds.T)
                optimiser.tell(point, score(x))


GUESTS = {"mealpy": MealpyGuest, "nevergrad": NevergradGuest}


def _is_mealpys(thing: Any) -> bool:
    return isinstance(thing, type) and hasattr(thing, "evolve") and library_of(thing) == "mealpy"


def library_of(thing: Any) -> str | None:
    """One of `GUESTS`, for an object, a class or a user's subclass of theirs."""
    classes = (thing if isinstance(thing, type) else type(thing)).__mro__
    return next((name for c in classes if (name := c.__module__.partition(".")[0]) in GUESTS), None)
