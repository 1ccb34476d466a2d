"""A suite's name among a study's problems: its protocol, and its archived runs."""

import functools
from typing import Any, NamedTuple

from pymg_algorithms.catalog import REVISIONS
from pymg_problems.catalog import find_suite
from pymg_problems.core.errors import InputError
from pymg_problems.suites.suite import Suite
from pymg_studies.analysis.scoring import Scorer
from pymg_studies.analysis.selection import part_of_suite
from pymg_studies.running.entries import Choice
from pymg_studies.storage.archive import read_archive
from pymg_studies.storage.fingerprint import problem_change, revision_in
from pymg_studies.storage.record import ProblemCard
from pymg_studies.storage.store import Store


class Member(NamedTuple):
    """A problem of a study, and the suite whose name brought it, if one did."""

    choice: Choice
    suite: Suite | None = None
    wants_archive: bool = False


def members_of(choices: list[Choice]) -> list[Member]:
    members = []
    for choice in choices:
        found = find_suite(choice.source) if isinstance(choice.source, str) else None
        if found is None:
            members.append(Member(choice))
            continue
        if choice.label is not None:
            raise InputError(f"{choice.source} is a suite of problems, so it takes no label.")
        suite, (names, options) = found[0], part_of_suite(*found, choice.options)
        wants_archive = options.pop("archive", True)
        if not isinstance(wants_archive, bool):
            raise InputError(f"{choice.source}: archive is {wants_archive!r}. Give true or false.")
        members += [
            Member(Choice(name, options, evals=choice.evals), suite, wants_archive)
            for name in names
        ]
    return members


def bring_archived_runs(
    store: Store, members: dict[str, Member], cards: dict[str, ProblemCard]
) -> dict[str, list[str]]:
    """Copy those that match into the folder. Gives each reason to leave out, with its problems."""
    read = functools.cache(read_archive)
    reasons: dict[str, list[str]] = {}
    for label, (choice, suite, wants_archive) in members.items():
        if suite is None:
            continue
        if not wants_archive or suite.archive is None:
            store.save_archived(label, None)
            continue
        part = _matching_part(read(suite.archive), choice.source, cards[label])
        store.save_archived(label, part)
        for reason in part["left_out"]:
            reasons.setdefault(reason, []).append(label)
    return reasons


def _matching_part(archive: dict[str, Any], name: str, card: ProblemCard) -> dict[str, Any]:
    problem = archive["problems"].get(name)
    if fault := _mismatch(problem, card):
        return {"suite": archive["suite"], "left_out": [f"Archived runs are left out: {fault}"]}
    current, left_out = {}, []
    for label, settings in archive["algorithms"].items():
        then, now = revision_in(settings), REVISIONS.get(settings["name"], 1)
        if then == now:
            current[label] = settings
        else:
            left_out.append(
                f"The archived runs of {label} are left out: they are of revision {then}, and it "
                f"is now revision {now}. Name it with -a to run it again"
            )
    entries = {label: problem["entries"][label] for label in current}
    return {
        "suite": archive["suite"],
        "left_out": left_out,
        "versions": archive["versions"],
        "algorithms": current,
        "problem": problem | {"entries": entries},
    }


def _mismatch(problem: dict[str, Any] | None, card: ProblemCard) -> str | None:
    if problem is None:
        return "the archive lacks the problem"
    if change := problem_change(problem["fingerprint"], card.fingerprint):
        return f"the problem is not the archived one, as {change}"
    if card.is_timed:
        return "its runs had a budget of evaluations, on another machine. Name the rivals with -a"
    if problem["budget"] != card.budget:
        return (
            "the budget is not the protocol's, and many algorithms plan their search by their "
            "budget. Leave out evals, or name the rivals with -a"
        )
    scale = Scorer(card, []).scale
    if scale is None or not scale.matches(problem["scale"]):
        return "the problem's reference or baseline has changed"
    return None
