"""Problems by name."""

import importlib
import inspect
import re
from functools import partial
from typing import TYPE_CHECKING, Any

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.suites.suite import QUICK_ENDING, Suite

if TYPE_CHECKING:
    from pymg_problems.core.problem import Problem

_CASES = {
    "network-9": ("li2025", "Li 2025: a day on the IEEE 9-bus AC network, 360 variables"),
    "network-39": ("li2025", "Li 2025: a day on the IEEE 39-bus AC network, 1,032 variables"),
    "network-39-large": ("li2025", "Li 2025: the same with more units and load, 1,584 variables"),
    "shipboard-harbor": ("feng2020", "Feng 2020: fuel against battery wear, under a changing load"),
    "shipboard-voyage": ("feng2020", "Feng 2020: fuel against battery wear, under a steady load"),
    "hres-sizing": ("chen2019", "Chen 2019: size an island for cost, loss of supply and CO2"),
    "economic-island": ("fan2021", "Fan 2021: 48 steps with ramps and quadratic fuel, islanded"),
    "economic-grid": ("fan2021", "Fan 2021: the same with a time-of-use grid link"),
    "isolated": ("hernandez2019", "Hernández-Ocaña 2019: diesel, battery, sun and wind for a day"),
    "uncertain-feeder": ("uncertain_feeder", "One plan for 15 scenarios of a day on a feeder"),
}
DESCRIPTIONS = {name: description for name, (_, description) in _CASES.items()}
_SUITES = {
    "cec2013": [f"cec2013-f{number}" for number in range(1, 29)],
    "cec2006": [f"cec2006-g{number:02}" for number in range(1, 25)],
    "cec2017": [f"cec2017-c{number:02}" for number in (1, 2, 4, 5, 13, 19, 20, 22, 28)],
}
BENCHMARK_SUITES = {name: f"pymg_problems.suites.{name}" for name in ("mg1", "classic")}
"""Each suite that has a protocol, with the module that holds it as `SUITE`."""


def get_suite(name: str) -> Suite:
    if name not in BENCHMARK_SUITES:
        raise InputError(
            f'There is no suite "{name}" with a protocol. {suggest(name, BENCHMARK_SUITES)}'
        )
    return importlib.import_module(BENCHMARK_SUITES[name]).SUITE


def find_suite(name: str) -> tuple[Suite, list[str]] | None:
    """The suite and the problems that a name such as "mg1" or "mg1-quick" stands for."""
    if name.removesuffix(QUICK_ENDING) not in BENCHMARK_SUITES:
        return None
    suite = get_suite(name.removesuffix(QUICK_ENDING))
    return suite, suite.problems if name == suite.name else list(suite.quick)


def _suite_of(problem: str) -> Suite | None:
    for suite in map(get_suite, BENCHMARK_SUITES):
        if problem.partition("-")[0] in {name.partition("-")[0] for name in suite.families}:
            return suite
    return None


def family_of(problem: str) -> str | None:
    """None unless it is the name of a problem in a suite with a protocol."""
    suite = _suite_of(problem)
    return suite.family_of(problem) if suite else None


def _benchmark_names() -> list[str]:
    return [name + ending for name in BENCHMARK_SUITES for ending in ("", QUICK_ENDING)]


def list_problems(suite: str | None = None) -> list[str]:
    """The microgrid cases, or the problems of a suite, such as "cec2013"."""
    if suite is None or suite in _SUITES:
        return list(_CASES if suite is None else _SUITES[suite])
    if found := find_suite(str(suite)):
        return found[1]
    known = [*_SUITES, *_benchmark_names()]
    raise InputError(f'There is no suite "{suite}". {suggest(suite, known)}')


def _unpadded(name: str) -> str:
    return re.sub(r"(?<=[fgc])0", "", name)


def _builder(name: str) -> Any:
    if name in _CASES:
        return importlib.import_module(f"pymg_problems.cases.{_CASES[name][0]}").CASES[name]
    for suite, functions in _SUITES.items():
        if _unpadded(name) in map(_unpadded, functions):
            module = importlib.import_module(f"pymg_problems.suites.{suite}")
            return partial(getattr(module, suite.upper()), int(name[len(suite) + 2 :]))
    if found := find_suite(name):
        raise InputError(
            f'"{name}" is a suite of {len(found[1])} problems. Name one, such as "{found[1][0]}", '
            "or give the suite to `pymg compare`."
        )
    known = [*_CASES, *(function for functions in _SUITES.values() for function in functions)]
    if benchmark := _suite_of(name):
        if benchmark.family_of(name):
            return partial(benchmark.build, name)
        known = benchmark.problems
    known += _benchmark_names()
    raise InputError(f'There is no problem "{name}". {suggest(name, known)}')


def get_problem(name: str, **options: Any) -> "Problem":
    """A bundled problem. Each one's page in the manual lists its options."""
    build = _builder(str(name))
    defaults = {key: p.default for key, p in inspect.signature(build).parameters.items()}
    for key, value in options.items():
        if key not in defaults:
            raise InputError(f'{name} has no option "{key}". {suggest(key, defaults)}')
        if isinstance(defaults[key], bool) != isinstance(value, bool) or (
            isinstance(defaults[key], int | float) and isinstance(value, str)
        ):
            raise InputError(f"{name}: {key} is {value!r}. Give a value like {defaults[key]!r}.")
    problem = build(**options)
    changed = (
        key
        for key, value in options.items()
        if not isinstance(value, int | float) or value != defaults[key]
    )
    if name in _CASES and set(changed) <= {"repair", "form"}:
        problem._use_stored_reference(name)
    return problem
