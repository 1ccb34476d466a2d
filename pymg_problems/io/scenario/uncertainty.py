"""The `[uncertainty]` table of a scenario file."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.core.problem import Problem
from pymg_problems.io.files import naming
from pymg_problems.io.scenario.sources import FileReader
from pymg_problems.operation.uncertain.draws import MAX_SCENARIOS, Errors, draw_scenarios
from pymg_problems.operation.uncertain.problem import (
    UncertainProblem,
    refuse_too_many,
    setting_mistakes,
)
from pymg_problems.operation.uncertain.scenarios import probabilities_of
from pymg_problems.parts.kinds import keys_that_may_differ
from pymg_problems.parts.microgrid import Microgrid

Document = dict[str, Any]
SiteReader = Callable[[Document, FileReader | None], tuple[Microgrid, FileReader]]
"""It reads a document's site, through the given sources or new ones."""

_OPTIONS = ("objectives", "form", "repair", "alpha", *Errors.model_fields)
_EXAMPLE = "as in load.house.power_kw = ... or grid.buy_price = ..."


def uncertain_problem(document: Document, options: Document, read_site: SiteReader) -> Problem:
    """`options` override the keys at the top of the file, and those of the table."""
    mistakes = [
        f'"{key}" is not an option. {suggest(key, _OPTIONS)}'
        for key in options
        if key not in _OPTIONS
    ]

    @contextmanager
    def noting_mistakes() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            mistakes.extend(str(error).splitlines())

    document = dict(document)
    if not isinstance(table := document.pop("uncertainty"), dict):
        raise InputError("uncertainty must be one table. Write [uncertainty], and its keys below.")
    table = table | {key: options[key] for key in options if key in _OPTIONS[3:]}
    top = {key: document.pop(key) for key in _OPTIONS[:3] if key in document} | options
    if top.get("form", "compact") != "compact" or top.get("repair", True) is not True:
        mistakes.append("With [uncertainty], x is always compact. Remove form and repair.")
    wanted = top.get("objectives", ("expected_cost", "cvar"))
    objectives = list(map(str, wanted if isinstance(wanted, list | tuple) else [wanted]))
    alpha, listed = table.pop("alpha", 0.95), table.pop("scenario", None)
    mistakes += setting_mistakes(objectives, alpha)
    keys = ["alpha", "scenario", *Errors.model_fields]
    for key in [key for key in table if key not in keys]:
        hint = suggest(key, keys)
        if key == "objectives":
            hint = "It belongs at the top of the file, above the first table."
        mistakes.append(f'uncertainty: "{key}" is not a known key. {hint}')
        del table[key]
    if listed is not None and table:
        mistakes.append(
            f"uncertainty: {next(iter(table))} is for drawing scenarios, but "
            "[[uncertainty.scenario]] lists them. Keep one or the other."
        )
    elif listed is None and (table or not mistakes):
        with noting_mistakes():
            Errors(**table)
    with noting_mistakes():
        site, sources = read_site(document, None)
    if mistakes:
        raise InputError("\n".join(mistakes))

    microgrids, probabilities = [], None
    if listed is None:
        refuse_too_many(site, Errors(**table).scenarios)
        problem = UncertainProblem(draw_scenarios(site, **table), None, objectives, alpha)
    else:
        with noting_mistakes(), naming("uncertainty"):
            probabilities = _probabilities(listed)
        for number, changes in enumerate(listed if _is_a_list_of_tables(listed) else ()):
            first_read = len(sources.read)
            with noting_mistakes(), naming(f"scenario {number}"):
                microgrids.append(read_site(_changed(document, changes), sources)[0])
            sources.read[first_read:] = [
                read._replace(used_for=f"scenario {number}: {read.used_for}")
                for read in sources.read[first_read:]
            ]
        if mistakes:
            raise InputError("\n".join(mistakes))
        problem = UncertainProblem(microgrids, probabilities, objectives, alpha)
    problem._files_read = sources.read
    return problem


def _is_a_list_of_tables(listed: Any) -> bool:
    is_list = isinstance(listed, list) and 0 < len(listed) <= MAX_SCENARIOS
    return is_list and all(isinstance(changes, dict) for changes in listed)


def _probabilities(listed: Any) -> Any:
    if not _is_a_list_of_tables(listed):
        raise InputError(
            f"scenario must be from 1 to {MAX_SCENARIOS:,} tables. Write [[uncertainty.scenario]] "
            "above each, or scenarios = 15 to draw that many."
        )
    given = [changes.get("probability") for changes in listed]
    if all(value is None for value in given):
        return None
    for number, value in enumerate(given):
        if type(value) not in (int, float):
            found = "no probability" if value is None else f"the probability {repr(value)[:40]}"
            raise InputError(f"scenario {number} has {found}. Give a number for each, or for none.")
    return probabilities_of(given, len(listed))


def _changed(document: Document, changes: Document) -> Document:
    """The document with one scenario's series in place of its own."""
    document = copy.deepcopy(document)
    of_the_site, *kinds = keys_that_may_differ().items()
    known = ["probability", *of_the_site[1], *dict(kinds)]
    for kind, keys in changes.items():
        if kind not in known:
            raise InputError(f'"{kind}" cannot differ between scenarios. {suggest(kind, known)}')
        if kind == "spinning_reserve_kw":
            document[kind] = keys
        elif kind != "probability":
            if kind not in document:
                raise InputError(f"the site has no {kind} to change. Add it, or remove this.")
            tables = document[kind] if isinstance(document[kind], list) else [document[kind]]
            if kind in ("weather", "grid", "network"):
                _update(tables[0], keys, kind, kind)
                continue
            by_name = {table["name"]: table for table in tables}
            for name, own in _table(keys, kind).items():
                if name not in by_name:
                    _table(own, f"{kind}.{name}")
                    raise InputError(f'there is no {kind} "{name}". {suggest(name, by_name)}')
                _update(by_name[name], own, kind, f"{kind}.{name}")
    return document


def _table(value: Any, place: str) -> Document:
    if not isinstance(value, dict):
        raise InputError(f"{place} must name what it changes, {_EXAMPLE}")
    return value


def _update(table: Document, changes: Any, kind: str, place: str) -> None:
    for key, value in _table(changes, place).items():
        if kind != "weather" and key not in keys_that_may_differ()[kind]:
            raise InputError(
                f'{place}: "{key}" cannot differ between scenarios. '
                + suggest(key, keys_that_may_differ()[kind])
            )
        is_by_element = key.endswith("profiles") and isinstance(value, dict)
        table[key] = table.get(key, {}) | value if is_by_element else value
