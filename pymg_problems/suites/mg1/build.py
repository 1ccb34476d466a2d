"""From a name to its problem."""

from functools import partial

from pymg_problems.core.errors import InputError
from pymg_problems.core.problem import Problem
from pymg_problems.dispatch.problem import DispatchProblem
from pymg_problems.operation.uncertain.problem import UncertainProblem
from pymg_problems.sizing.problem import SizingProblem
from pymg_problems.suites.mg1 import references, sites
from pymg_problems.suites.mg1.draws import Digits
from pymg_problems.suites.mg1.feeder import feeder
from pymg_problems.suites.mg1.names import LISTED, Instance, parse
from pymg_problems.suites.mg1.sizing import sizing

_SITES = {
    "tariff": sites.tariff,
    "island": sites.island,
    "commitment": sites.commitment,
    "ev": sites.ev,
    "feeder": feeder,
    "carbon": sites.carbon,
}


def _draw_problem(instance: Instance, form: str) -> Problem:
    draw, family = Digits(instance), instance.family
    if family in _SITES:
        objectives = ["cost", "emissions"] if family == "carbon" else ["cost"]
        return DispatchProblem(_SITES[family](draw), objectives, form=form)
    if form != "compact":
        raise InputError(
            f"{instance.name} has only one form. Leave out form, or name problems of the "
            f"families {', '.join(_SITES)}."
        )
    if family == "uncertain":
        objective = "expected_cost" if instance.number % 2 else "cvar"
        return UncertainProblem(sites.uncertain(draw), objectives=objective, alpha=0.5)
    return SizingProblem(sizing(draw), "cost")


def build(name: str, form: str) -> Problem:
    instance = parse(name)
    assert instance is not None
    problem = _draw_problem(instance, form)
    if instance in LISTED:
        problem._use_stored_reference(partial(references.load, instance))
    return problem
