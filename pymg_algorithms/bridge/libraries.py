"""The algorithms of pymoo and pygmo that the catalogue offers, and how to make them."""

import functools
import importlib
import re
from typing import Any, NamedTuple

import numpy as np
from pymoo.operators.selection.tournament import TournamentSelection

from pymg_algorithms.bridge.pygmo_guest import PygmoGuest
from pymg_algorithms.bridge.pymoo_guest import PymooGuest
from pymg_algorithms.core.arrays import IntArray
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import (
    Default,
    UnsuitableProblemError,
    check_keywords,
    import_pygmo,
    keywords_of,
)
from pymg_algorithms.core.space import Space


class PymooEntry(NamedTuple):
    path: str  # below pymoo.algorithms
    description: str
    pop_size: int = 100
    needs_several_objectives: bool = False
    further_keywords: tuple[str, ...] = ()  # which the constructor passes on


PYMOO = {
    "de": PymooEntry(
        "soo.nonconvex.de.DE", "differential evolution", further_keywords=("F", "CR", "jitter")
    ),
    "ga": PymooEntry("soo.nonconvex.ga.GA", "genetic algorithm"),
    "pso": PymooEntry("soo.nonconvex.pso.PSO", "particle swarm", pop_size=25),
    "cmaes": PymooEntry("soo.nonconvex.cmaes.SimpleCMAES", "CMA-ES, through pycma"),
    "isres": PymooEntry("soo.nonconvex.isres.ISRES", "evolution strategy, stochastic ranking", 200),
    "nelder-mead": PymooEntry("soo.nonconvex.nelder.NelderMead", "simplex search"),
    "nsga2": PymooEntry("moo.nsga2.NSGA2", "NSGA-II"),
    "gde3": PymooEntry("moo.gde3.GDE3", "GDE3, a multi-objective differential evolution"),
    "nsga3": PymooEntry("moo.nsga3.NSGA3", "NSGA-III", needs_several_objectives=True),
    "spea2": PymooEntry("moo.spea2.SPEA2", "SPEA2", needs_several_objectives=True),
    "sms-emoa": PymooEntry("moo.sms.SMSEMOA", "SMS-EMOA", needs_several_objectives=True),
    "moead": PymooEntry("moo.moead.MOEAD", "MOEA/D", needs_several_objectives=True),
}

PYGMO = {
    "de": "differential evolution",
    "sade": "self-adaptive differential evolution (jDE)",
    "de1220": "differential evolution that also adapts its mutation",
    "pso": "particle swarm",
    "pso_gen": "generational particle swarm",
    "sga": "genetic algorithm",
    "gaco": "extended ant colony",
    "gwo": "grey wolf optimiser",
    "bee_colony": "artificial bee colony",
    "ihs": "improved harmony search",
    "cmaes": "CMA-ES",
    "xnes": "exponential natural evolution strategy",
    "nsga2": "NSGA-II",
    "moead": "MOEA/D",
    "maco": "multi-objective ant colony",
    "nspso": "non-dominated sorting particle swarm",
}

# What differs from pygmo's defaults, wherever an algorithm has the option.
_PYGMO_SETTINGS = {
    "memory": True,  # adaptation lasts from one evolve to the next
    "ftol": 0.0,  # the budget ends the run
    "xtol": 0.0,
    "force_bounds": True,
    "weight_generation": "low discrepancy",  # a grid fits few population sizes
}


def split_options(name: str, options: dict[str, Any], own: list[str]) -> dict[str, Any]:
    """Take the guest's options out of `options`, leaving those of `ArrayAlgorithm`."""
    common = [key for key in keywords_of(ArrayAlgorithm) if key != "repair" or key not in own]
    check_keywords(name, options, [*common, *(key for key in own if key not in common)])
    return {key: options.pop(key) for key in list(options) if key not in common}


def _pymoo_class(name: str) -> type:
    module, _, attribute = PYMOO[name].path.rpartition(".")
    return getattr(importlib.import_module(f"pymoo.algorithms.{module}"), attribute)


def _make_pymoo(name: str, options: dict[str, Any], space: Space, pop_size: int) -> Any:
    if PYMOO[name].needs_several_objectives and space.n_obj == 1:
        raise UnsuitableProblemError(
            f'pymoo:{name} needs several objectives, but the problem has one. Use "pymoo:de".'
        )
    cls = _pymoo_class(name)
    keywords = keywords_of(cls)
    settings: dict[str, Any] = {}
    if "ref_dirs" in keywords:
        if "ref_dirs" not in options:
            settings["ref_dirs"] = _directions(space.n_obj, pop_size)
    elif name == "isres":
        settings["n_offsprings"] = pop_size
    elif name == "cmaes":
        settings["opts"] = {"verbose": -9, "verb_log": 0}
    elif "pop_size" in keywords:
        settings["pop_size"] = pop_size
    if name == "nsga3":
        settings["selection"] = TournamentSelection(func_comp=_less_violation)
    return cls(**settings | options)


def _less_violation(pop: Any, pairs: IntArray, **kwargs: Any) -> IntArray:
    """NSGA-III's tournament. pymoo's own breaks ties from an unseeded generator."""
    return np.take_along_axis(pairs, pop.get("cv")[pairs].argmin(axis=1, keepdims=True), axis=1)


def _directions(n_obj: int, most: int) -> Any:
    """The finest even grid of weights with at most `most` points."""
    from pymoo.util.reference_direction import das_dennis, get_partition_closest_to_points

    return das_dennis(max(get_partition_closest_to_points(most, n_obj), 1), n_obj)


def pymoo_algorithm(name: str, **options: Any) -> ArrayAlgorithm:
    entry = PYMOO[name]
    keywords = [*keywords_of(_pymoo_class(name)), *entry.further_keywords]
    own = split_options(f"pymoo:{name}", options, keywords)
    options.setdefault("pop_size", Default(entry.pop_size))
    return PymooGuest(functools.partial(_make_pymoo, name, own), f"pymoo:{name}", **options)


def _pygmo_keywords(name: str) -> list[str]:
    """pygmo's constructors are compiled, and show their signature only in the docstring."""
    signature = getattr(import_pygmo(f"pygmo:{name}"), name).__doc__.strip().partition("\n\n")[0]
    return re.findall(r"(\w+) ?=", signature)


def _make_pygmo(name: str, options: dict[str, Any], pop_size: int, n_evals: int) -> Any:
    pygmo = import_pygmo(f"pygmo:{name}")
    keywords = _pygmo_keywords(name)
    settings = {key: value for key, value in _PYGMO_SETTINGS.items() if key in keywords}
    # One evolve spends the whole allowance, since some algorithms schedule by `gen`.
    evals_a_generation = {"ihs": 1, "bee_colony": 2 * pop_size}.get(name, pop_size)
    settings["gen"] = -(-n_evals // evals_a_generation)
    if "ker" in keywords:  # with memory, the ant colonies would do one generation a call
        settings.update(ker=min(63, pop_size), memory=False)
    if "neighbours" in keywords:
        settings["neighbours"] = min(20, pop_size - 1)
    algorithm = getattr(pygmo, name)(**settings | options)
    if hasattr(algorithm, "set_bfe"):
        algorithm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    return pygmo.algorithm(algorithm)


def pygmo_algorithm(name: str, **options: Any) -> ArrayAlgorithm:
    own = split_options(f"pygmo:{name}", options, _pygmo_keywords(name))
    return PygmoGuest(functools.partial(_make_pygmo, name, own), name=f"pygmo:{name}", **options)
