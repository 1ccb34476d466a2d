"""A sweep: one algorithm with every combination of some options' values."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pymg_problems.core.errors import InputError
from pymg_studies.running.entries import Choice, choose, split_options, value_of

_MOST_COMBINATIONS = 1000


def expand(choice: Choice) -> list[Choice]:
    """A choice for each combination of the values in its option `sweep`."""
    options = dict(choice.options)
    if not isinstance(options.get("sweep"), Mapping):
        return [choice]
    grid = {key: _checked(choice, key, values) for key, values in options.pop("sweep").items()}
    size = math.prod(map(len, grid.values()))
    if not grid or size > _MOST_COMBINATIONS:
        raise InputError(
            f"{_name_of(choice)}: the sweep has {size * bool(grid):,} combinations. Give it "
            f"options and values for 1 to {_MOST_COMBINATIONS:,}."
        )
    combinations = (dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values()))
    return [replace(choice, options=options | swept, swept=swept) for swept in combinations]


def _name_of(choice: Choice) -> str:
    source = choice.source
    return source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)


def _checked(choice: Choice, key: str, values: Any) -> list[Any]:
    place = f"{_name_of(choice)}: the sweep's {key}"
    if key in ("evals", "label", "sweep"):
        raise InputError(f"{place} is not an option of an algorithm. Leave it out.")
    if key in choice.options:
        raise InputError(f"{place} is also given one fixed value. Leave out one of the two.")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{place} is {values!r}, but it must be a list of values.")
    values = values.tolist() if hasattr(values, "tolist") else list(values)
    if not values:
        raise InputError(f"{place} has no values. Give it at least one.")
    return values


def label_and_origin(choice: Choice, name: str) -> tuple[str, str]:
    """A swept choice's label, and that of the algorithm before the sweep. An object has `name`."""
    fixed = {key: value for key, value in choice.options.items() if key not in choice.swept}
    origin = Choice(choice.source, fixed).text if isinstance(choice.source, str) else name
    origin = origin if choice.label is None else str(choice.label)
    return Choice(origin, choice.swept).text, origin


def from_flags(algorithms: list[str], sweeps: list[str]) -> list[Choice]:
    """Those of `-a` and `--sweep`. A sweep that names no algorithm applies to each of `-a`."""
    named, shared = [], dict[str, list[Any]]()
    for text in sweeps:
        is_named = "=" not in text.partition(",")[0]
        name, pairs = split_options(text if is_named else f",{text}")
        grid = {k: values_in(f'--sweep is "{text}"', k, pairs[k]) for k in pairs if k != "label"}
        if not grid or (not is_named and (not algorithms or "label" in pairs)):
            raise InputError(
                f'--sweep is "{text}", but it needs an algorithm, an option and its values, as in '
                "--sweep jade,pop_size=20,50,100."
            )
        if is_named:
            swept = {key: values for key, values in grid.items() if len(values) > 1} or grid
            fixed = {key: values[0] for key, values in grid.items() if key not in swept}
            named.append(choose((name, fixed | {"sweep": swept, "label": pairs.get("label")})))
        elif twice := shared.keys() & grid.keys():
            raise InputError(f"--sweep has {min(twice)} twice. List all its values in one place.")
        else:
            shared |= grid
    choices = [choose(text) for text in algorithms]
    for choice in choices if shared else ():
        own = choice.options.get("sweep")
        choice.options["sweep"] = (own if isinstance(own, dict) else {}) | shared
    return [*named, *choices]


def values_in(place: str, key: str, words: str) -> list[Any]:
    if isinstance(values := value_of(f"[{words}]"), list) and values:
        return values
    parts = [part.strip() for part in words.split(",")]
    if not all(parts):
        raise InputError(f"{place}, in which a value of {key} is empty. Give each.")
    return [value_of(part) for part in parts]
