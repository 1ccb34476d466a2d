"""Choosing some of a suite's problems, or some of a study's problems and algorithms."""

import fnmatch
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pymg_problems.catalog import find_suite
from pymg_problems.core.errors import InputError, suggest
from pymg_problems.suites.suite import Suite

Words = str | Iterable[str] | None


def _traits(suite: Suite, name: str) -> dict[str, str]:
    """Those of `family`, `size` and `instance` that a name such as mg1-ev-small-3 tells."""
    family = suite.families[name]
    pattern = rf"{re.escape(f'{suite.name}-{family}')}(?:-(?P<size>[a-z]+))?-(?P<instance>\d+)"
    found = re.fullmatch(pattern, name)
    return {"family": family} | {k: v for k, v in (found.groupdict() if found else {}).items() if v}


def part_of_suite(
    suite: Suite, names: list[str], options: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """The `names` that the options select, and the options that select nothing."""
    traits = {name: _traits(suite, name) for name in names}
    others = dict(options)
    for key in ("family", "size", "instance"):
        if key not in options or not any(key in one for one in traits.values()):
            continue
        given = others.pop(key)
        items = given if isinstance(given, list | tuple | range) else str(given).split(",")
        wanted = [str(item).strip() for item in items] or [""]
        known = [one[key] for one in traits.values() if key in one]
        if key == "instance":  # A suite may also draw numbers that it does not list.
            stems = {name.rpartition("-")[0]: one for name, one in traits.items() if key in one}
            drawn = {f"{stem}-{n}": one | {key: n} for stem, one in stems.items() for n in wanted}
            traits = {name: one for name, one in drawn.items() if suite.family_of(name)}
        else:
            traits = {name: one for name, one in traits.items() if one.get(key) in wanted}
        for word in wanted:
            if not any(one[key] == word for one in traits.values()):
                raise InputError(f'{suite.name} has no {key} "{word}" here. {suggest(word, known)}')
    return list(traits), others


def _in_suite(word: str) -> list[str]:
    name, *pairs = re.split(r",\s*(?=\w+\s*=)", word)
    if (found := find_suite(name)) is None:
        return []
    options = {key.strip(): value for key, _, value in (pair.partition("=") for pair in pairs)}
    names, others = part_of_suite(*found, options)
    for key in others:
        raise InputError(f'"{word}": {key} selects no problems. Use family, size or instance.')
    return names


def _matches(word: str, families: Mapping[str, str | None]) -> list[str]:
    """`families` has each label, with its family if it is a suite's problem."""
    if word in families:
        return [word]
    members = set(_in_suite(word))
    return [
        label
        for label, family in families.items()
        if label.partition(",")[0] in members
        or word in (family, f"family={family}")
        or label.startswith((f"{word} (", f"{word},"))  # archived, revised or with options
        or fnmatch.fnmatchcase(label, word)
    ]


def _all_matches(words: Words, families: Mapping[str, str | None], kind: str) -> list[str]:
    found: list[str] = []
    for word in [words] if isinstance(words, str) else words or ():
        if not (matches := _matches(str(word), families)):
            known = [*filter(None, families.values()), *families]
            raise InputError(f'The study has no {kind} "{word}". {suggest(word, known)}')
        found += matches
    return list(dict.fromkeys(found))


def select(
    families: Mapping[str, str | None],
    labels: list[str],
    problems: Words,
    algorithms: Words,
    drop: Words,
) -> tuple[list[str], list[str]]:
    """Of the problems in `families` and the algorithms in `labels`, in the order asked for."""
    entrants = dict.fromkeys(labels)
    dropped = set(_all_matches(drop, entrants | dict(families), "algorithm or problem"))
    kept = []
    for words, among, kind in (
        (problems, families, "problem"),
        (algorithms, entrants, "algorithm"),
    ):
        chosen = among if words is None else _all_matches(words, among, kind)
        kept.append([label for label in chosen if label not in dropped])
        if among and not kept[-1]:
            raise InputError(f"The selection leaves no {kind}. Select more, or drop fewer.")
    return kept[0], kept[1]
