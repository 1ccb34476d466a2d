"""`pymg list`, `pymg init` and `pymg check`."""

import shlex
import warnings
from pathlib import Path
from typing import Any

from pymg_studies.cli.output import print_columns
from pymg_studies.support.defaults import EXACT
from pymg_studies.support.wording import count

_SUITES = {
    "cec2013": "Unconstrained test functions",
    "cec2006": "Constrained test functions",
    "cec2017": "Constrained test functions, {n} of the suite's",
}


def print_names() -> None:
    from pymg_algorithms import catalog as algorithms
    from pymg_problems import catalog as problems
    from pymg_problems.suites.suite import QUICK_ENDING

    rows = list(problems.DESCRIPTIONS.items())
    for suite, description in _SUITES.items():
        names = problems.list_problems(suite)
        rows.append(
            (f"{names[0]} ... {names[-1].rpartition('-')[2]}", description.format(n=len(names)))
        )
    for name in problems.BENCHMARK_SUITES:
        benchmark = problems.get_suite(name)
        first, *_, last = benchmark.problems
        rows.append((name, f"{benchmark.description}: {first} ... {last}"))
        rows.append((name + QUICK_ENDING, f"{len(benchmark.quick)} of those problems"))
    print_columns("Problems (or give a scenario file; `pymg init` writes one)", rows)
    exact = (EXACT, "The problem's exact solver, with a bound on its error")
    print_columns(
        "Algorithms (or give your own, as in -a mine.py:Mine)",
        [exact, *algorithms.DESCRIPTIONS.items()],
    )
    print("Options follow a name, as in: pymg solve cec2013-f4,n_var=10 -a pde,pop_size=50")


def start_scenario(folder: Path, task: Any) -> None:
    from pymg_problems.io.scenario.template import write_example

    path = shlex.quote(str(write_example(folder, task)))
    print(
        f"Wrote {path}. Edit it to describe your site, then:\n"
        f"  pymg check {path}\n  pymg solve {path}"
    )


def size_in_words(problem: Any) -> str:
    objectives = ", ".join(problem.objective_names)
    sizes = f"{count(problem.n_var, 'variable')}, {count(problem.n_constr, 'constraint')}"
    return f"{problem.name()}: {sizes}; minimise {objectives}."


def print_problem(chosen: Any) -> None:
    """`chosen` is as `choose` takes it."""
    from pymg_problems.io.scenario.summary import summarise
    from pymg_studies.running.entries import choose, make_problem

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            problem = make_problem(choose(chosen), for_a_search=False)
            print(size_in_words(problem), end="\n\n")
            for title, table in summarise(problem):
                print(title, table.to_string(), sep="\n", end="\n\n")
    finally:  # After the tables, so that they do not scroll away.
        for one in caught:
            warnings.showwarning(one.message, one.category, one.filename, one.lineno)
    doubts = {str(one.message) for one in caught if issubclass(one.category, UserWarning)}
    verdict = f"Look into the {count(len(doubts), 'warning')} above." if doubts else None
    same = shlex.quote(chosen) if isinstance(chosen, str) else f"{shlex.quote(chosen[0])} --set ..."
    print(f"{verdict or 'No mistakes found.'} Next: pymg solve {same}")
