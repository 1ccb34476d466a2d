"""What the records tell of each algorithm: its parameters, and the information that it had."""

from collections.abc import Mapping
from typing import Any

from pymg_algorithms.catalog import REVISIONS, list_algorithms
from pymg_algorithms.core.parameters import in_words
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.storage.fingerprint import edition_in, revision_in
from pymg_studies.support.defaults import EXACT
from pymg_studies.support.wording import listed

_NO_PARAMETERS = ("class", "routes", "_seed")
_BLACK_BOX = "a black box"
_NOT_RECORDED = "not recorded by the release that made the runs"
# The first release noted nothing, but of its own algorithms only these looked inside a problem.
_FIRST_RELEASE = {
    **dict.fromkeys(
        ["auto", "Auto"], "the layout and the costs by period, where a problem has them"
    ),
    EXACT: "the problem's equations",
}


def identity(results: ScoredStudy, label: str) -> tuple[str, str]:
    """Its name and its revision."""
    settings = results.settings[label]
    has_revision = "revision" in settings or settings["name"] in REVISIONS
    if "code" in settings:
        return settings["name"], edition_in(settings)
    return settings["name"], str(revision_in(settings)) if has_revision else "-"


def _all_of(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _by_problem(texts: Mapping[str, str]) -> str:
    """The one text, or each with the problems that it holds on."""
    problems: dict[str, list[str]] = {}
    for problem, text in texts.items():
        problems.setdefault(text, []).append(problem)
    if len(problems) == 1:
        return next(iter(problems))
    return "; ".join(f"{text} on {listed(names)}" for text, names in problems.items())


def _information(results: ScoredStudy, label: str) -> dict[str, str]:
    """In words, by problem."""
    name, noted = results.settings[label]["name"], dict[str, set[str] | None]()
    for key, outcome in results.outcomes_of(label).items():
        so_far = noted.setdefault(key.problem, None)
        if outcome.information is not None:
            noted[key.problem] = {*(so_far or ()), *outcome.information}
    was_by_name = name in REVISIONS or name.startswith(("pymoo:", "pygmo:", "minionpy:"))
    unnoted = _FIRST_RELEASE.get(name, _BLACK_BOX if was_by_name else _NOT_RECORDED)
    return {
        problem: unnoted if words is None else _all_of(sorted(words) or [_BLACK_BOX])
        for problem, words in noted.items()
    }


def information_in_words(results: ScoredStudy, label: str) -> str:
    return _by_problem(_information(results, label)) or "-"


def advantages(results: ScoredStudy) -> list[str]:
    """A sentence for each algorithm that knew more of a problem than some rival did."""
    known = {label: _information(results, label) for label in results.runs["algorithm"].unique()}
    sentences = []
    for label, by_problem in known.items():
        blind = {
            problem: [rival for rival in known if known[rival].get(problem) == _BLACK_BOX]
            for problem, text in by_problem.items()
            if text not in (_BLACK_BOX, _NOT_RECORDED)
        }
        more = {problem: by_problem[problem] for problem in blind if blind[problem]}
        if more:
            rivals = dict.fromkeys(rival for names in blind.values() for rival in names)
            is_everywhere = len(more) == len(by_problem) or len(set(more.values())) > 1
            where = "" if is_everywhere else f" on {listed(more)}"
            sentences.append(
                f"{label} also read {_by_problem(more)}{where}, while {listed(rivals)} got "
                f"{_BLACK_BOX}."
            )
    return sentences


def parameters(results: ScoredStudy, label: str) -> dict[str, str]:
    """Each parameter's value in words, with its problems where they differ."""
    recorded = {
        key.problem: outcome.parameters
        for key, outcome in results.outcomes_of(label).items()
        if outcome.parameters is not None
    }
    if not recorded:
        options = results.settings[label]["options"]
        given = {
            key: in_words(value)
            for key, value in options.items()
            if isinstance(value, str | int | float) and not key.startswith("_")
        }
        return (
            given
            | _kept_by_pygmo_class(results.settings[label])
            | {"(defaults)": _NOT_RECORDED if results.outcomes_of(label) else "no run ended"}
        )
    names = dict.fromkeys(name for values in recorded.values() for name in values)
    found = {
        name: _by_problem(
            {problem: values.get(name, "unused") for problem, values in recorded.items()}
        )
        for name in names
    }
    own = _kept_by_pygmo_class(results.settings[label])
    return found | {key: own[key] for key in own if key not in found} or {"-": "it has none"}


def _kept_by_pygmo_class(settings: Mapping[str, Any]) -> dict[str, str]:
    """The attributes of a pygmo algorithm written in Python, which pygmo itself cannot print."""
    options, found = settings["options"], dict[str, str]()
    if settings["name"] == "archipelago":
        for number, island in enumerate(options["algorithms"], 1):
            own = _kept_by_pygmo_class(island)
            found |= {f"island {number}: {key}": text for key, text in own.items()}
        return found
    if isinstance(options.get("_template"), dict):  # It came through `from_pygmo`.
        options = options["_template"]
    if "python" in options:  # It came in a `pygmo.algorithm`.
        options = options["python"] or {}
    elif "is_initialized" in options or settings["name"] in list_algorithms():
        return {}
    return {
        key.lstrip("_"): in_words(value)
        for key, value in options.items()
        if value not in (None, [], {}) and not isinstance(value, dict) and key not in _NO_PARAMETERS
    }
