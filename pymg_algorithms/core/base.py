"""The base class that makes a search both a pymoo Algorithm and a pygmo user-defined algorithm."""

import warnings
from typing import Any, Self

import numpy as np
from pymoo.constraints.adaptive import AdaptiveConstraintHandling
from pymoo.core.algorithm import Algorithm
from pymoo.core.callback import Callback
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from pymg_algorithms.core import convert
from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.errors import Default, check_count, check_keywords, keywords_of
from pymg_algorithms.core.evolve import PygmoSearch
from pymg_algorithms.core.parameters import in_words
from pymg_algorithms.core.points import Points
from pymg_algorithms.core.sampling import read_sample, repaired
from pymg_algorithms.core.space import Space

_PYMOO_HOOKS = [
    prefix + step for prefix in ("", "_", "_initialize_") for step in ("infill", "advance")
]


def _built_on_demand(name: str) -> property:
    """A pymoo Population costs more than a whole DE generation, so none is built unasked."""

    def read(self: "ArrayAlgorithm") -> Population | None:
        if not self._has_best:
            return None
        if name not in self._views:
            self._views[name] = convert.to_pymoo(self.space, self._points_behind(name))
        return self._views[name]

    return property(read, lambda self, _: None)


class ArrayAlgorithm(PygmoSearch, Algorithm):
    """An algorithm on arrays that runs in both libraries. `Search` lists what to override.

    Args:
        pop_size: the size of the first population. In pygmo the population brings its own.
        gen: in pygmo, each `evolve` spends `gen * len(population)` evaluations. The default
            is 1, or 20 on an island from `archipelago`.
        budget: the evaluations of the whole run, over which schedules stretch. By default this is
            pymoo's `n_eval` termination; in pygmo the schedules then start anew in each `evolve`.
        sampling: in pymoo, rows or a `Population` to start from, or a pymoo `Sampling`.
        repair: a pymoo `Repair`, which mends every point before it is evaluated.
        archive_size: the most non-dominated points to keep.
        **kwargs: those of pymoo's `Algorithm`, such as `seed` and `callback`.
    """

    default_budget = 100_000
    archive: Any  # pymoo's, which is unrelated to `best`
    # A study knows an object by its attributes, so those that are newer than a stored study are
    # set on the instance only when they are used.
    _pymoo_repair: Any = None  # not `repair`, which a user's subclass may have for its own ends
    _is_hooked = False

    pop = _built_on_demand("pop")
    opt = _built_on_demand("opt")
    off = _built_on_demand("off")

    def __init__(
        self,
        pop_size: int | None = None,
        *,
        gen: int | None = None,
        budget: int | None = None,
        sampling: Any = None,
        archive_size: int = 1000,
        repair: Any = None,
        **kwargs: Any,
    ) -> None:
        check_keywords(self.get_name(), kwargs, keywords_of(type(self)))
        super().__init__(**kwargs)
        if pop_size is not None:
            self.pop_size = check_count("pop_size", pop_size, self.min_pop_size)
            self._chosen_pop_size = pop_size if isinstance(pop_size, Default) else self.pop_size
        self.gen = None if gen is None else check_count("gen", gen, 0)
        self.budget = self._planned = None if budget is None else check_count("budget", budget)
        self.sampling = sampling
        self.archive_size = check_count("archive_size", archive_size)
        if repair is not None:
            if isinstance(repair, type) or not hasattr(repair, "do"):
                raise ValueError(f"repair is {repair!r}, but it must be a pymoo Repair object.")
            self._pymoo_repair = repair
        self.adaptations = []
        self._views: dict[str, Population] = {}
        self._sent_keys: set[bytes] = set()
        self._most_fevals: int | None = None
        self._verbosity = 0
        self._log: list[tuple[float, ...]] = []

    def _set_if_changed(self, **options: Any) -> None:
        """For options that are newer than a stored study, whose defaults stand on the class."""
        for name, value in options.items():
            if value != getattr(type(self), name):
                setattr(self, name, value)

    def _record(self, points: Points, n_evals: int) -> None:
        super()._record(points, n_evals)
        self._latest = points
        self._views = {}

    def _points_behind(self, name: str) -> Points:
        if name == "opt":
            return self.best
        return self.population() if name == "pop" and self._has_started else self._latest

    def reported_parameters(self) -> dict[str, str]:
        """The options in force after `setup`, defaults included, as a study's report shows them."""
        unused = {*keywords_of(Algorithm), "gen", "budget", "workers", "mpi"}
        unused |= {"archive_size"} if self.space.n_obj == 1 else set()
        names = [name for name in keywords_of(type(self)) if name not in unused]
        values = {name: getattr(self, name, None) for name in names}
        values |= {"budget": self._planned, "repair": self._pymoo_repair or values["repair"]}
        return {name: in_words(value) for name, value in values.items() if value is not None}

    def _repaired(self, X: FloatArray) -> FloatArray:
        if self._pymoo_repair is None:
            return X
        repair, problem = self._pymoo_repair, self._users_problem()
        return repaired(self.space, repair, problem, X, algorithm=self, random_state=self.rng)

    def _warn_of_pymoo_options(self) -> None:
        is_given = {
            "sampling": self.sampling is not None,
            "callback": type(self.callback) is not Callback,
            "evaluator": not self._has_stock_evaluator(),
            "termination": self.termination is not None and self.random_state is None,
            "archive": self.archive is not None,
            "save_history": self.save_history,
            "verbose": self.verbose,
        }
        if names := [name for name, given in is_given.items() if given]:
            warnings.warn(
                f"pygmo's evolve does not use {self.get_name()}'s {', '.join(names)}, which only "
                "pymoo's minimize does.",
                stacklevel=3,
            )

    def setup(self, problem: Problem, progress: bool = False, **kwargs: Any) -> Self:
        for keyword in kwargs.keys() & set(keywords_of(type(self))) - set(keywords_of(Algorithm)):
            name = self.get_name()
            raise ValueError(f"{keyword} is an option of {name}, so give it when you make {name}.")
        check_keywords("minimize", kwargs, keywords_of(Algorithm))
        if isinstance(self, AdaptiveConstraintHandling):
            raise ValueError(
                f"{type(self).__name__} cannot act on an algorithm of pymg_algorithms, which ranks "
                "points by their true violation. Wrap one of pymoo's own, or leave it out."
            )
        if self._bfe is not None:
            raise ValueError("set_bfe applies to pygmo's evolve. In pymoo, give an evaluator.")
        space = Space.of_pymoo(problem)
        given = {name: value for name, value in kwargs.items() if value is not None}
        if self.termination is None:
            given.setdefault("termination", ("n_eval", self._planned or self.default_budget))
        if self.output is None:
            output = SingleObjectiveOutput() if space.n_obj == 1 else MultiObjectiveOutput()
            given.setdefault("output", output)
        given.setdefault("verbose", self.verbose)
        super().setup(problem, progress=progress, **given)
        limit = convert.termination_limit(self.termination)
        self.budget = self._planned or (None if limit is None else check_count("n_eval", limit))
        self.is_initialized, self.termination.perc, self.evaluator.n_eval = False, 0.0, 0
        self._forget_sent_rows()
        self._is_hooked = any(
            not getattr(type(self), name).__module__.startswith(("pymg_", Algorithm.__module__))
            for name in _PYMOO_HOOKS
        )
        self._bind(space, self.random_state)
        return self

    def next(self) -> None:
        if self.problem is None:
            raise RuntimeError("Call setup(problem) before next().")
        if self._is_hooked:  # a subclass or a wrapper overrides steps that the fast way skips
            Algorithm.next(self)
            return
        if not self.is_initialized:
            self._initialize()
            if self._starts_from_scores():
                self._end_generation()
                return
        self._work(self._evaluate, self._allowance(), self._end_generation)

    def _allowance(self) -> int | None:
        """The evaluations left. Users may swap the termination mid-run, so it is read anew."""
        limit = convert.termination_limit(self.termination)
        self.budget = self._planned or limit
        self._share_done = min(max(self._share_done, self.termination.perc), 1.0)
        return limit - self.n_evals if limit is not None and limit > self.n_evals else None

    def _has_stock_evaluator(self) -> bool:
        evaluator = self.evaluator
        is_stock = type(evaluator) is Evaluator and evaluator.callback is None
        return is_stock and len(evaluator.evaluate_values_of) == len("FGH")

    def _evaluate(self, X: FloatArray) -> Points:
        extras, evaluator = self.extra_outputs(), self.evaluator
        if self._has_stock_evaluator():
            return self.space.evaluate(self.problem, X, extras, algorithm=self)
        population = Population.new(X=self.space.rounded(X))
        names = [*evaluator.evaluate_values_of, *extras]
        evaluator.eval(self.problem, population, evaluate_values_of=names, algorithm=self)
        return convert.read_pymoo(self.space, X, population, extras)

    def _end_generation(self) -> bool:
        self.is_initialized = True
        self._post_advance()
        if self.archive is not None:
            self.archive = self.archive.add(self.off)
        has_ended = self.termination.has_terminated()
        if has_ended:
            self.finalize()
        return has_ended

    def _read_sample(self, given: Any) -> tuple[FloatArray, Points | None]:
        trusts_scores = self.evaluator.skip_already_evaluated
        return read_sample(self.space, given, self.extra_outputs(), trusts_scores)

    def _starts_from_scores(self) -> bool:
        """Seat a whole population that is evaluated already: a generation at no cost."""
        if not isinstance(self.sampling, Population) or len(self._read_sample(self.sampling)[0]):
            return False
        X = self._first_batch()
        self._waiting = self._repaired(X) if len(X) else X
        return self._has_started

    def _first_batch(self) -> FloatArray:
        X = self.sample()
        given = self.sampling
        if given is None or self._pygmo_problem is not None:
            return X
        if callable(given):
            given = given(self.problem, len(X), random_state=self.rng)
        rows, known = self._read_sample(given)
        self._n_first = len(X)
        X = np.vstack([rows, X[len(rows) + len(known or ()) :]])
        if known is not None:
            self._record(known, 0)
            if len(X):
                self._scored = [known]
            else:
                self._seat(known)
        return X

    def _infill(self) -> Population:
        self._asked = self._take(self._allowance())
        return Population.new(X=self.space.rounded(self._asked))

    def _advance(self, infills: Population | None = None, **kwargs: Any) -> None:
        asked = vars(self).get("_asked")
        if asked is None:
            raise RuntimeError("Call ask() before each tell().")
        self._give(convert.read_pymoo(self.space, asked, infills, self.extra_outputs()))
        del self._asked

    _initialize_infill = _infill
    _initialize_advance = _advance

    def _set_optimum(self) -> None:
        # pymoo calls this just before the termination reads the evaluator's count.
        self.evaluator.n_eval = self.n_evals
