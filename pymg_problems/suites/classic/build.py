"""A classic problem by its name, with its stored reference."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.core.problem import Problem
from pymg_problems.core.reference import Optimum, Reference

REFERENCES = Path(__file__).parent / "data" / "references.json"
VARIANTS = {"emission-6": "losses", "chp-7": "tenfold-losses"}
_IS_PLAIN = {"plain": True, "schedule": True, "compact": False, "guided": False}


def unsolved(name: str, is_plain: bool = True, variant: str = "") -> Any:
    if name.startswith(("switching", "siting", "reactive")):
        from pymg_problems.suites.classic.feeders import network_problem

        return network_problem(name, "plain" if is_plain else "guided")
    from pymg_problems.suites.classic.dispatch import ClassicDispatch
    from pymg_problems.suites.classic.sites import site_of

    objectives = ["cost", "emissions"] if name == "emission-6" else ["cost"]
    form = "schedule" if is_plain else "compact"
    return ClassicDispatch(name, site_of(name, variant), objectives, form)


def build(name: str, form: str, variant: str) -> Problem:
    if form not in _IS_PLAIN:
        raise InputError(f'{name}: form is {form!r}, but it must be "plain" or "compact".')
    if variant and variant != VARIANTS.get(name):
        known = [VARIANTS[name]] if name in VARIANTS else []
        raise InputError(f'{name} has no variant "{variant}". {suggest(variant, known)}')
    problem = unsolved(name, _IS_PLAIN[form], variant)
    problem._use_stored_reference(partial(_load, name, _IS_PLAIN[form], variant))
    return problem


def _load(name: str, is_plain: bool, variant: str) -> Optimum:
    """Points are stored as papers print them, which no change of a form's variables disturbs."""
    stored = json.loads(REFERENCES.read_text("utf-8"))[f"{name} {variant}".strip()]
    is_dispatch = not isinstance(stored["points"][0], dict)
    problem = unsolved(name, is_plain or is_dispatch, variant)
    X = np.array([problem.encode(point) for point in stored["points"]])
    return Optimum(X, stored["status"], np.array(stored["lower_bound"]), stored["method"])


def save(problem: Any, variant: str, found: Reference) -> None:
    stored = json.loads(REFERENCES.read_text("utf-8")) if REFERENCES.exists() else {}
    printed = getattr(problem, "decisions", None) or (lambda x: problem._as_printed(x).tolist())
    stored[f"{problem.name()} {variant}".strip()] = {
        "status": found.status,
        "lower_bound": np.array(found.lower_bound, float, ndmin=1).tolist(),
        "method": found.method,
        "points": [printed(x) for x in found.X],
    }
    entries = (f"{json.dumps(key)}: {json.dumps(stored[key])}" for key in sorted(stored))
    REFERENCES.write_text("{\n" + ",\n".join(entries) + "\n}\n", "utf-8")
