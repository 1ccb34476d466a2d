"""Which problems and algorithms an overall figure covers, when not every pair has runs."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from pymg_studies.storage.archive import MARK


class Coverage(NamedTuple):
    """Each of the algorithms has runs on each of the problems."""

    problems: list[str]
    algorithms: list[str]


def coverage(pairs: Iterable[tuple[str, str]], optional: Collection[str] = ()) -> Coverage:
    """From the problem and the algorithm of each run.

    An algorithm that lacks problems is left out, so that it cannot change the others' figures.
    Problems give way only if they lie outside a suite's archive, or if one algorithm alone has
    them. Archived runs come with any problem that is named, so they only second the study's own.
    The `optional` problems decide nothing, and join if each chosen algorithm has them.
    """
    ran: dict[str, set[str]] = {}
    order: dict[str, None] = {}
    for problem, algorithm in pairs:
        ran.setdefault(algorithm, set()).add(problem)
        order[problem] = None
    needed = set(order) - set(optional) or set(order)
    archived = {name for name in ran if str(name).endswith(MARK)}
    needed = needed & {problem for name in archived for problem in ran[name]} or needed
    sets = {name: problems & needed for name, problems in ran.items()}
    own = [name for name in ran if name not in archived]
    largest = max((sets[name] for name in own), key=len, default=set())
    if len(needed.difference(*(sets[name] for name in own))) > len(largest):
        own, largest = list(ran), max(sets.values(), key=len)  # Most have only archived runs.
    shared = max((sets[a] & sets[b] for a in own for b in ran if a != b), key=len, default=set())
    chosen = shared if 2 * len(shared) >= len(largest) else largest
    algorithms = [name for name, problems in ran.items() if chosen <= problems]
    return Coverage([p for p in order if all(p in ran[name] for name in algorithms)], algorithms)
