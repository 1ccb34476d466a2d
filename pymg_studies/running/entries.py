"""Turn what a user names, or hands over, into labelled choices and problems."""

import copy
import numbers
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pymoo.core.problem import Problem

import pymg_problems
from pymg_problems.core.errors import InputError
from pymg_problems.core.mixed import MixedProblem

_BEFORE_AN_OPTION = re.compile(r",\s*(?=[A-Za-z_][\w.-]*\s*=)(?![^{]*})")  # but not within braces
_FILE_ENDINGS = (".toml", ".m", ".mat", ".json")
_PYTHON_WORDS = {"True": True, "False": False, "None": None}


@dataclass
class Choice:
    """A name with its options, or a user's object."""

    source: Any
    options: dict[str, Any] = field(default_factory=dict)
    label: str | None = None
    evals: int | None = None
    folder: Path = Path()
    """Where an algorithm's file is looked for."""
    swept: dict[str, Any] = field(default_factory=dict)
    """Those of the options that a sweep set."""

    @property
    def text(self) -> str:
        """The choice as it would be typed."""
        return self.with_options(str(self.source))

    def with_options(self, name: str) -> str:
        return ",".join([name, *(f"{key}={value}" for key, value in self.options.items())])


def choose(item: Any) -> Choice:
    """Read "name,key=value", a path, a pair of a name and its options, or an object."""
    if isinstance(item, Choice):
        return copy.copy(item)
    options: dict[str, Any] = {}
    if _is_pair(item):
        item, options = item[0], dict(item[1])
    if isinstance(item, PathLike):
        item = fspath(item)
    elif isinstance(item, str):
        item, pairs = split_options(item)
        options |= {key: text if key == "label" else value_of(text) for key, text in pairs.items()}
    return Choice(item, options, options.pop("label", None), options.pop("evals", None))


def split_options(text: str) -> tuple[str, dict[str, str]]:
    name, *pairs = _BEFORE_AN_OPTION.split(text)
    parts = (pair.partition("=") for pair in pairs)
    return name, {key.strip(): value.strip() for key, _, value in parts}


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Mapping)


def value_of(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"-?\.\d+", text) else _PYTHON_WORDS.get(text, text)


def whole_number(name: str, value: Any, least: int = 1, most: float = float("inf")) -> int:
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not is_whole or not least <= value <= most:
        limits = f"of at least {least}" if most == float("inf") else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}, but it must be a whole number {limits}.")
    return int(value)


def has_file_ending(source: Any) -> bool:
    return isinstance(source, str) and source.lower().endswith(_FILE_ENDINGS)


def is_scenario_file(name: str) -> bool:
    return has_file_ending(name) or Path(name).name != name or Path(name).is_file()


def make_problem(choice: Choice, for_a_search: bool = True) -> Problem:
    """A scenario's `form` says what a search varies. Without one, it would only cost time."""
    source = choice.source
    if isinstance(source, str):
        known = source in pymg_problems.list_problems()
        if known or not is_scenario_file(source):
            return pymg_problems.get_problem(source, **choice.options)
        from pymg_problems.io.scenario.loader import load_scenario

        return load_scenario(source, choice.options, for_a_search)
    if choice.options:
        raise InputError("Options go with a problem's name. Give an object its options yourself.")
    if not isinstance(source, Problem):
        if not hasattr(source, "fitness") and not type(source).__module__.startswith("pygmo"):
            raise InputError(
                f"A {type(source).__name__} is not a problem. Give a name, a scenario file, "
                "or a pymoo or pygmo problem."
            )
        return pymg_problems.from_pygmo(source)
    takes_only_names = getattr(source, "vars", None) and not isinstance(source, MixedProblem)
    if takes_only_names or source.n_var < 1:
        raise InputError(
            f"{source.name()}: a study needs x to be an array of numbers. Give the problem n_var, "
            "xl and xu instead of vars."
        )
    return source


def choices_in(items: Any, kind: str) -> list[Choice]:
    """From one item, several, or a mapping from labels to items."""
    if isinstance(items, Mapping):
        choices = [choose(item) for item in items.values()]
        for label, choice in zip(items, choices, strict=True):
            choice.label = str(label)
    elif isinstance(items, Iterable) and not isinstance(items, str) and not _is_pair(items):
        choices = [choose(item) for item in items]
    else:
        choices = [choose(items)]
    if not choices:
        raise InputError(f"A study needs at least one {kind}.")
    return choices


def labels_for(choices: list[Choice], name_of: Callable[[int], str], kind: str) -> list[str]:
    """The label given, else the text typed, else `name_of(position)`, made distinct."""
    labels: list[str] = []
    seen: Counter[str] = Counter()
    for position, choice in enumerate(choices):
        is_name = isinstance(choice.source, str) and not has_file_ending(choice.source)
        label = choice.text if is_name else name_of(position)
        if has_file_ending(choice.source):
            label = choice.with_options(label)
        if choice.label is not None:
            label = str(choice.label)
        elif not is_name:
            seen[label] += 1
            label += f" ({seen[label]})" * (seen[label] > 1)
        label = "".join(letter if letter.isprintable() else " " for letter in label).strip()
        if not label or label in labels:
            fault = f'"{label}" is there twice' if label else "label is empty"
            raise InputError(f"The {kind} {fault}. Remove one, or give it another label.")
        labels.append(label)
    return labels
