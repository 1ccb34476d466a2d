"""Turn a name, an algorithm, a function or an archipelago into something that a study can run."""

import copy
import inspect
from dataclasses import dataclass, field, replace
from typing import Any

from pymoo.core.algorithm import Algorithm

import pymg_algorithms
from pymg_algorithms.bridge.function_guest import FunctionGuest
from pymg_algorithms.bridge.optional_guests import GUESTS, library_of
from pymg_algorithms.bridge.pygmo_guest import PygmoGuest
from pymg_algorithms.catalog import revision_of
from pymg_algorithms.core.parameters import in_words
from pymg_algorithms.islands.archipelago import island_sizes
from pymg_algorithms.islands.in_turn import IslandsInTurn
from pymg_problems.core.errors import InputError, suggest
from pymg_studies.running.entries import Choice
from pymg_studies.running.own_code import OwnAlgorithm, find_own_algorithm
from pymg_studies.storage.fingerprint import plain, settings_of
from pymg_studies.support.defaults import EXACT, ISLAND_POPULATION


@dataclass(frozen=True)
class Contender:
    """An algorithm, from which each run gets a fresh copy."""

    source: Any
    options: dict[str, Any]
    settings: dict[str, Any]
    """What the folder knows it by: its name, its options, and any revision or file's digest."""
    arguments: dict[str, str] = field(default_factory=dict)
    """In words, what a user's class was made with, which it may not keep as attributes."""

    @property
    def is_exact(self) -> bool:
        return isinstance(self.source, str) and self.source == EXACT

    def build(self) -> Any:
        if isinstance(self.source, str):
            return pymg_algorithms.get_algorithm(self.source, **copy.deepcopy(self.options))
        return copy.deepcopy(self.source)

    def handicap(self, budget: int) -> str | None:
        """In words, a setting of the user's that keeps it from showing what it can do."""
        can_tell = isinstance(self.source, PygmoGuest | IslandsInTurn)
        return self.source.handicap(budget) if can_tell else None


def make_contender(choice: Choice) -> Contender:
    if choice.evals is not None:
        raise InputError(
            f"{choice.text}: every algorithm gets the same evals. Set it on the problem."
        )
    if isinstance(choice.source, str) and (own := find_own_algorithm(choice.source, choice.folder)):
        return _from_own_code(own, choice)
    if "islands" in choice.options:
        return _on_islands(choice)
    source, options = choice.source, choice.options
    if isinstance(source, str):
        return _by_name(choice)
    if library := library_of(source):
        guest = GUESTS[library](source, **options)
        held = source.get_parameters() if hasattr(source, "parameters") else {}
        return Contender(guest, {}, {"name": guest.get_name(), "options": plain(held | options)})
    if isinstance(source, type):
        contender = make_contender(Choice(source(**options)))
        return replace(contender, arguments=_arguments(source, options) | contender.arguments)
    kind = type(source).__name__
    is_pygmos = type(source).__module__.startswith("pygmo")
    is_archipelago = hasattr(source, "get_migrants_db")
    if options and (is_archipelago or isinstance(source, Algorithm)):
        raise InputError(f"{kind}: options go with a name or a class, not with an object.")
    if is_archipelago:
        return _archipelago(source)
    if isinstance(source, Algorithm):
        if source.is_initialized:
            raise InputError(f"This {kind} has run already. Give the study a new one.")
        return Contender(source, {}, settings_of(source) | _revision(source))
    if hasattr(source, "evolve") or is_pygmos:
        inner = source.extract(object) if hasattr(source, "extract") else source
        settings = settings_of(source) | _revision(inner)
        settings["options"] |= plain(options)
        guest = pymg_algorithms.from_pygmo(source, **options)
        return Contender(guest, {}, settings, _inner_attributes(source))
    if callable(source):
        return _function(source, options)
    raise InputError(
        f"A {kind} is not an algorithm. Give a name, one of pymoo or pygmo, or a function of "
        "(objective, bounds, budget, seed)."
    )


def _arguments(kind: type, options: dict[str, Any]) -> dict[str, str]:
    """Its defaults, and the options. A library's class reports its own."""
    is_librarys = kind.__module__.startswith(("pygmo", "pymoo", "pymg_"))
    try:
        parameters = {} if is_librarys else inspect.signature(kind).parameters
    except (TypeError, ValueError):
        parameters = {}
    values = {key: one.default for key, one in parameters.items() if one.default is not one.empty}
    values |= {} if is_librarys else options
    return {k: in_words(v) for k, v in values.items() if v is not None and k != "seed"}


def _inner_attributes(source: Any) -> dict[str, str]:
    """Those of a Python algorithm inside one of pygmo's meta-algorithms."""
    inner = getattr(source, "inner_algorithm", None)
    attributes = getattr(inner and inner.extract(object), "__dict__", {})
    return {f"inner.{key.lstrip('_')}": in_words(value) for key, value in attributes.items()}


def _from_own_code(own: OwnAlgorithm, choice: Choice) -> Contender:
    if isinstance(own.source, str):
        raise InputError(f"{choice.source} is text, not an algorithm. Name a class or a function.")
    try:
        contender = make_contender(Choice(own.source, choice.options))
    except (TypeError, ValueError) as error:
        raise InputError(f"{choice.text}: {error}") from error
    return replace(contender, settings=contender.settings | {"code": own.code})


def _revision(*algorithms: Any) -> dict[str, int]:
    """Of several, a number that rises whenever one of theirs does."""
    revisions = {type(algorithm): revision_of(algorithm) for algorithm in algorithms}
    known = [revision for revision in revisions.values() if revision is not None]
    return {"revision": 1 + sum(known) - len(known)} if known else {}


def _by_name(choice: Choice) -> Contender:
    name, options = choice.source, choice.options
    settings = {"name": name, "options": plain(options)}
    if name == EXACT:
        if options:
            raise InputError(
                f"{choice.text}: the exact solver takes no options, only a time limit."
            )
        return Contender(name, options, settings)
    # The catalogue suggests its own names, but does not know the exact solver's.
    hint = suggest(name, [*pymg_algorithms.list_algorithms(), EXACT])
    if f'"{EXACT}"' in hint:
        raise InputError(f'There is no algorithm "{name}". {hint}')
    return Contender(name, options, settings | _revision(Contender(name, options, {}).build()))


def _function(function: Any, options: dict[str, Any]) -> Contender:
    guest = FunctionGuest(function, **options)
    own = {} if hasattr(function, "__qualname__") else settings_of(function)["options"]
    settings = {"name": guest.get_name(), "options": own | plain(guest.arguments)}
    return Contender(guest, {}, settings | _revision(function))


def _on_islands(choice: Choice) -> Contender:
    options = dict(choice.options)
    layout: dict[str, Any] = {
        key: options.pop(key) for key in ("islands", "topology", "pop_size") if key in options
    }
    # An object takes no options, so its islands' `gen` is set here.
    gen = None if isinstance(choice.source, str) else options.pop("gen", None)
    one = make_contender(Choice(choice.source, options))
    if one.is_exact or isinstance(one.source, FunctionGuest | IslandsInTurn):
        raise InputError(
            f"{one.settings['name']} evolves no population, so it cannot run on islands. "
            "Leave out islands."
        )
    algorithm = one.build()
    if gen is not None:
        is_ours = isinstance(algorithm, pymg_algorithms.ArrayAlgorithm)
        algorithm = algorithm if is_ours else pymg_algorithms.to_pygmo(algorithm)
        algorithm.gen = layout["gen"] = gen
    pop_size = layout.get("pop_size", ISLAND_POPULATION)
    islands = IslandsInTurn.of_algorithm(
        algorithm, layout["islands"], pop_size, layout.get("topology")
    )
    island_sizes([algorithm], layout["islands"], int(pop_size))  # It warns of a replaced size.
    described = one.settings["options"] | plain(layout) | {"routes": islands.routes()}
    name = f"{one.settings['name']} on islands"
    return Contender(
        islands, {}, one.settings | {"name": name, "options": described}, one.arguments
    )


def _archipelago(archipelago: Any) -> Contender:
    islands = IslandsInTurn.of_archipelago(archipelago)
    algorithms = [island.algorithm for island in islands.islands]
    options = {
        "algorithms": [settings_of(algorithm) for algorithm in algorithms],
        "pop_sizes": [island.pop_size for island in islands.islands],
        "routes": islands.routes(),
        "policies": islands.policies(),
        "migration": f"{islands.migration_type}, {islands.migrant_handling}",
    }
    settings = {"name": "archipelago", "options": options}
    return Contender(islands, {}, settings | _revision(*algorithms))
