"""Which problems and algorithms an overall figure covers, when not every pair has runs."""

import itertools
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
    Problems give way only if they lie outside a suite's archive, or if no two algorithms have
    them all. The `optional` ones decide nothing, and join if each chosen algorithm has them.
    """
    ran: dict[str, set[str]] = {}
    order: dict[str, None] = {}
    for problem, algorithm in pairs:
        ran.setdefault(algorithm, set()).add(problem)
        order[problem] = None
    needed = set(order) - set(optional) or set(order)
    archived = {problem for name in ran if str(name).endswith(MARK) for problem in ran[name]}
    needed = needed & archived or needed
    sets = [problems & needed for problems in ran.values()]
    largest = max(sets, key=len, default=set())
    shared = max((a & b for a, b in itertools.combinations(sets, 2)), key=len, default=set())
    chosen = shared if 2 * len(shared) >= len(largest) else largest
    algorithms = [name for name, problems in ran.items() if chosen <= problems]
    return Coverage([p for p in order if all(p in ran[name] for name in algorithms)], algorithms)
