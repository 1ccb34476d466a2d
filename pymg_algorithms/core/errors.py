"""The errors that users are meant to read, and the checks of options that raise them."""

import difflib
import inspect
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import ModuleType


class UnsuitableProblemError(ValueError):
    """The algorithm cannot take this problem. The message names one that can."""


class Default(int):
    """A number that the user did not give, so that another may replace it without a warning."""


def check_choice(what: str, word: object, choices: Collection[str]) -> str:
    """`word` if it is among `choices`. Otherwise the error names the nearest."""
    if isinstance(word, str) and word in choices:
        return word
    spelling = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), spelling, n=1)
    if nearest:
        remedy = f'Did you mean "{spelling[nearest[0]]}"?'
    else:
        remedy = f"Choose from: {', '.join(choices)}."
    raise ValueError(f'Unknown {what} "{word}". {remedy}')


def check_keywords(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    for keyword in given:
        check_choice(f"{owner} option", keyword, known)


def keywords_of(cls: type) -> list[str]:
    """The named arguments of the constructors of `cls` and its bases."""
    constructors = [vars(base)["__init__"] for base in cls.__mro__[:-1] if "__init__" in vars(base)]
    names = [
        parameter.name
        for constructor in constructors
        for parameter in list(inspect.signature(constructor).parameters.values())[1:]
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    return list(dict.fromkeys(names))


def check_count(name: str, value: object, least: int = 1) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, Real) and is_whole and int(float(value)) >= least:
        return int(value)  # type: ignore[call-overload]
    raise ValueError(f"{name} is {value!r}, but it must be a whole number of at least {least}.")


def check_number(name: str, value: object, low: float = 0.0, high: float = math.inf) -> float:
    if isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high:
        return float(value)
    span = f"between {low:g} and {high:g}" if high < math.inf else f"of at least {low:g}"
    raise ValueError(f"{name} is {value!r}, but it must be a number {span}.")


def check_flag(name: str, value: object) -> bool:
    if value in (True, False):
        return bool(value)
    raise ValueError(f"{name} is {value!r}, but it must be True or False.")


def check_share(name: str, value: object) -> float:
    return check_number(name, value, high=1.0)


def check_range(name: str, value: object, high: float = math.inf) -> tuple[float, float]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name} is {value!r}, but it must be a pair (lowest, highest).")
    lowest = check_number(f"{name}[0]", value[0], high=high)
    return lowest, check_number(f"{name}[1]", value[1], lowest, high)


def import_pygmo(purpose: str) -> ModuleType:
    """pygmo, or an ImportError that says how to get it."""
    try:
        import pygmo
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs pygmo, which `pip install pygmo` brings on Linux and "
            "`conda install -c conda-forge pygmo` elsewhere."
        ) from error
    return pygmo
