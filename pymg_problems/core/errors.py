"""The errors that users are meant to read."""

import difflib
import re
from collections.abc import Iterable
from types import ModuleType

_MOST_LISTED = 30
# What people leave off a name: a library or a region, a unit, a number, an extension, brackets.
_BEGINNING = re.compile(r"^(\w+[:/]|create_)")
_ENDING = re.compile(
    r"(_(kwh?|kvar?|deg|c|m|m_s|pu|percent|minutes|hours|years)|[ _-]?\d+|\.\w+| ?[(\[][^(\[]*)$"
)


class InputError(ValueError):
    """A mistake in a file, a net or an argument. The message gives place, cause and remedy."""


class NetWarning(UserWarning):
    """Something that a net states is not used as it stands. The message names it."""


class NoReferenceError(RuntimeError):
    """The exact solver cannot take the problem, or found no feasible point."""


class NoExactSolverError(NoReferenceError):
    """The first of those two cases, in which a search may still succeed."""


class ModelTooLargeError(NoExactSolverError):
    """The exact model would be above the limit on its size."""


class OutOfTimeError(NoReferenceError):
    """The time limit came before any answer. That proves nothing about the site."""


class UnprovenError(NoReferenceError):
    """No feasible point was found, but it is not proven that there is none."""


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that names the choice that `word` likely misspells, or else lists the choices."""
    names, text = list(dict.fromkeys(map(str, choices))), str(word)[:200]
    if not names:
        return "There are none to choose from."
    slips = {name: count for name in names if (count := _slips(text, name)) is not None}
    nearest = [name for name, count in slips.items() if count == min(slips.values())]
    if 1 <= len(nearest) <= 2:
        return "Did you mean " + " or ".join(f'"{name}"' for name in nearest) + "?"
    if len(names) <= _MOST_LISTED:
        return f"Choose from: {', '.join(names)}."
    names.sort(key=lambda name: -difflib.SequenceMatcher(None, text, name).quick_ratio())
    return f"Choose from: {first_few(dict.fromkeys([*nearest, *names]), 12)}."


def _slips(typed: str, name: str) -> float | None:
    """How many slips of the keyboard turn `name` into `typed`. None if it is another word."""
    mine, theirs = (re.findall(r"[^\W_]+", text.casefold()) for text in (typed, name))
    if not mine or not theirs:
        return None
    if "".join(mine) == "".join(theirs) or sorted(mine) == sorted(theirs):
        return 0
    if len(mine) != len(theirs):
        if _edits("".join(mine), "".join(theirs)) == 1:
            return 1
        parts = (_BEGINNING.sub("", name), _ENDING.sub("", name))
        shorter = (_slips(typed, part) for part in parts if part != name)
        return next((count + 1.5 for count in shorter if count is not None), None)
    # Word by word, as "max_import_kw" is close to "max_export_kw" letter by letter.
    edits = [_edits(a, b) for a, b in zip(mine, theirs, strict=True)]
    allowed = [1 + (max(len(a), len(b)) >= 8) for a, b in zip(mine, theirs, strict=True)]
    is_near = all(n <= most for n, most in zip(edits, allowed, strict=True))
    return sum(edits) if is_near and 2 * sum(edits) < max(len(typed), len(name)) else None


def _edits(a: str, b: str) -> int:
    """Letters added, dropped, changed or swapped, counted up to 3."""
    if abs(len(a) - len(b)) > 2:
        return 3
    before, last = [0], list(range(len(b) + 1))
    for i, letter in enumerate(a):
        row = [i + 1]
        for j, other in enumerate(b):
            count = min(last[j] + (letter != other), last[j + 1] + 1, row[j] + 1)
            is_swap = i and j and letter == b[j - 1] and other == a[i - 1]
            row.append(min(count, before[j - 1] + 1) if is_swap else count)
        before, last = last, row
    return min(last[-1], 3)


def first_few(items: Iterable[object], most: int = 5) -> str:
    """`items` joined by commas, cut after `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def import_pygmo(purpose: str) -> ModuleType:
    """pygmo, or an ImportError that says how to get it."""
    try:
        import pygmo
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs pygmo. Install it with `pip install pygmo` on Linux, "
            "or `conda install -c conda-forge pygmo` elsewhere."
        ) from error
    return pygmo
