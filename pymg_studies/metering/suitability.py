"""Which problems a pymoo algorithm cannot take. pymoo itself says so only by failing."""

import contextlib
import re
import traceback
from collections.abc import Iterator
from typing import Any

from pymoo.algorithms.soo.nonconvex.ga import GA, FitnessSurvival
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import Problem

from pymg_algorithms import UnsuitableProblemError

_ONE_OBJECTIVE = re.compile(
    r"(single|one|1)[- ]objective|^assert .*n_obj *(==|<=) *1\b", re.IGNORECASE
)
_OTHER_REFUSALS = re.compile(
    r"does not support any constraints|unconstrained|Dimensionality of reference points"
)
# These rank through a `survival`, which may be swapped for one that takes several objectives.
_RANK_BY_SURVIVAL = {"GA", "BGA", "MixedVariableGA", "RandomSearch"}


def _nearest_of_pymoo(algorithm: Any) -> type:
    return next((k for k in type(algorithm).__mro__ if k.__module__.startswith("pymoo.")), object)


def _takes_one_objective(algorithm: Any) -> str:
    """The remedy if it does."""
    kind, survival = _nearest_of_pymoo(algorithm), getattr(algorithm, "survival", None)
    if isinstance(algorithm, GA | MixedVariableGA) and isinstance(survival, FitnessSurvival):
        return "Make it with survival=RankAndCrowding()."
    is_single = ".soo." in kind.__module__ and kind.__name__ not in _RANK_BY_SURVIVAL
    if not getattr(algorithm, "several_objectives", not is_single):
        return "If it does take several, give it the attribute several_objectives = True."
    return ""


@contextlib.contextmanager
def refusing_what_cannot_run(algorithm: Any, problem: Problem) -> Iterator[None]:
    """Raises `UnsuitableProblemError`: at once if it can tell, else when pymoo refuses."""
    name = type(algorithm).__name__
    if isinstance(algorithm, MixedVariableGA) and not hasattr(problem, "vars"):
        raise UnsuitableProblemError(
            f"MixedVariableGA needs named variables, and {problem.name()} has none. Use GA."
        )
    too_many = f"This {name} ranks by one objective, but {problem.name()} has {problem.n_obj}."
    is_ours = hasattr(algorithm, "reported_parameters")  # Those refuse in their own words.
    if problem.n_obj > 1 and not is_ours and (remedy := _takes_one_objective(algorithm)):
        raise UnsuitableProblemError(f"{too_many} {remedy}")
    try:
        yield
    except UnsuitableProblemError:
        raise
    except Exception as error:
        said = str(error) or traceback.extract_tb(error.__traceback__)[-1].line or ""
        if problem.n_obj > 1 and _ONE_OBJECTIVE.search(said):
            raise UnsuitableProblemError(f'{too_many} It says: "{said}"') from error
        if type(error) in (Exception, AssertionError) and _OTHER_REFUSALS.search(str(error)):
            raise UnsuitableProblemError(
                f'{name} cannot take {problem.name()}: "{error}"'
            ) from error
        raise
