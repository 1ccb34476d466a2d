"""Tell whether a problem or an algorithm is still the one that a study began with.

A problem is known by its shape, its bounds, its values at four fixed points and, for a microgrid, a
digest of its definition. That leaves out keys at their defaults, so a new key disturbs no stored
study. An algorithm is known by its name and options, or its class and attributes.
"""

import hashlib
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

import pymg_problems as mp
from pymg_problems.core.foreign import PygmoProblem
from pymg_problems.core.problem import EQUALITY_TOLERANCE
from pymg_studies.support.isolation import own_copy, seeded

_N_PROBES = 4
_SHAPE = ("variables", "objectives", "inequalities", "equalities")
_DEEPEST = 6
# A study sets these itself, or they do not steer the search.
_NOT_SETTINGS = {"seed", "termination", "display", "output", "verbose", "callback", "evaluator"}


def fingerprint(problem: Problem, stored: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """It has the first release's digest only if it is to be compared with a `stored` one's."""
    counts = (problem.n_var, problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)
    is_ours = isinstance(problem, mp.Problem)
    values = _probe_values(problem)
    c_tol = problem._own_equality_tolerances() if isinstance(problem, PygmoProblem) else None
    data = {}
    if stored is not None and "definition" not in stored:
        data["data"] = _digest(problem._first_release_data() if is_ours else None)
    return {
        **({"c_tol": c_tol} if c_tol else {}),
        **dict(zip(_SHAPE, map(int, counts), strict=True)),
        "bounds": _digest([problem.xl, problem.xu]),
        "definition": _digest(problem._definition() if is_ours else None),
        **data,
        "probes": values if values == _probe_values(problem) else None,
    }


def definition_digest(problem: mp.Problem, options: Mapping[str, Any]) -> str:
    """Without evaluating it."""
    return _digest([problem._definition(), {key: str(value) for key, value in options.items()}])


def problem_change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """How two fingerprints differ, in words."""
    if old == new:
        return None
    for key in _SHAPE:
        if old[key] != new[key]:
            return f"it had {old[key]} {key} and now has {new[key]}"
    if old["bounds"] != new["bounds"]:
        return "its bounds have changed"
    if old.get("c_tol") != new.get("c_tol"):
        then, now = (_tolerance_in(side) for side in (old, new))
        return (
            f"its stored runs held the equalities to {then}, and new runs would hold them to {now}"
        )
    digest = "definition" if "definition" in old and "definition" in new else "data"
    if digest in old and digest in new and old[digest] != new[digest]:
        return "its data have changed"
    if old["probes"] and new["probes"]:
        before, after = (np.array(side["probes"], dtype=float) for side in (old, new))
        if not np.allclose(before, after, rtol=1e-7, atol=1e-9, equal_nan=True):
            return "it gives other values at the same points"
    return None


def _tolerance_in(side: Mapping[str, Any]) -> str:
    """The first release recorded none, and used pymoo's whatever the problem asked for."""
    if "c_tol" not in side:
        return f"pymoo's tolerance of {EQUALITY_TOLERANCE:g}"
    values = side["c_tol"]
    return f"a c_tol of {values[0] if len(set(values)) == 1 else values}"


def revision_in(settings: Mapping[str, Any]) -> int:
    """The first release recorded none, and all its algorithms count as revision 1."""
    return settings.get("revision", 1)


def edition_in(settings: Mapping[str, Any]) -> str:
    """What tells one state of an algorithm from the next: its file's digest, else its revision."""
    return f"code {settings['code']}" if "code" in settings else f"revision {revision_in(settings)}"


def settings_change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """How two descriptions of an algorithm differ, in words."""
    if old["name"] != new["name"]:
        return f"it was {old['name']} and is now {new['name']}"
    if edition_in(old) != edition_in(new):
        return f"it was {edition_in(old)} and is now {edition_in(new)}"
    for key in {**old["options"], **new["options"]}:
        before, after = (side["options"].get(key, "not set") for side in (old, new))
        if before != after:
            if isinstance(before, dict | list) or isinstance(after, dict | list):
                return f"its {key} has changed"
            return f"its {key} was {before} and is now {after}"
    return None


def settings_of(algorithm: Any) -> dict[str, Any]:
    """The class and attributes of a user's algorithm, as JSON values."""
    options = plain(algorithm)
    name = options.pop("class")
    return {
        "name": algorithm.get_name() if hasattr(algorithm, "get_name") else name,
        "options": options,
    }


def plain(value: Any, depth: int = 0) -> Any:
    """`value` as JSON values that are the same in every process."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(f"{float(value):.12g}") if np.isfinite(float(value)) else str(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return _array_digest(value)
    if hasattr(value, "to_numpy"):
        return plain(value.to_numpy(), depth)
    if hasattr(value, "__qualname__") or depth > _DEEPEST:
        return getattr(value, "__qualname__", type(value).__qualname__)
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, depth + 1) for item in value]
    attributes = getattr(value, "__dict__", {})
    settings = {key: item for key, item in attributes.items() if key not in _NOT_SETTINGS}
    if type(value).__module__.startswith("pygmo"):
        settings = _pygmo_settings(value)
    return plain(settings, depth) | {"class": type(value).__qualname__}


def _pygmo_settings(value: Any) -> dict[str, Any]:
    import pygmo

    from pymg_algorithms.bridge.pygmo_guest import stated_settings

    if not hasattr(value, "evolve") and not hasattr(pygmo, type(value).__name__):
        return {}
    try:
        algorithm = value if isinstance(value, pygmo.algorithm) else pygmo.algorithm(value)
    except (TypeError, NotImplementedError):
        return {}
    settings = stated_settings(algorithm)
    return settings | {"algorithm": algorithm.get_name(), "python": algorithm.extract(object)}


def _array_digest(values: np.ndarray) -> str:
    # Single precision, with no noise round zero, so that other machines agree.
    parts = np.stack([values.real, values.imag]) if values.dtype.kind == "c" else values
    with np.errstate(over="ignore"):
        rounded = np.where(np.abs(parts) < 1e-10, 0, parts).astype("<f4")
    rounded[np.isnan(rounded)] = np.nan
    return f"array{values.shape} {hashlib.sha256(rounded.tobytes()).hexdigest()[:16]}"


def _digest(value: object) -> str:
    # A definition is nested more deeply than settings are followed.
    return hashlib.sha256(json.dumps(plain(value, -_DEEPEST), sort_keys=True).encode()).hexdigest()[
        :16
    ]


def probe_points(problem: Problem) -> np.ndarray:
    """Points in the box, by a formula, since NumPy's random streams may change."""
    steps = np.arange(1, _N_PROBES * problem.n_var + 1).reshape(_N_PROBES, -1)
    lower = np.nan_to_num(0.0 if problem.xl is None else problem.xl, neginf=-1e3)
    upper = np.nan_to_num(lower + 1 if problem.xu is None else problem.xu, posinf=1e3)
    X = lower + (upper - lower) * (steps * (5**0.5 - 1) / 2 % 1)
    return np.rint(X).astype(problem.vtype) if problem.vtype in (int, bool) else X


def _probe_values(problem: Problem) -> list[float | None] | None:
    try:
        with seeded(0):
            out = own_copy(problem).evaluate(probe_points(problem), return_as_dictionary=True)
    except Exception:  # The runs will meet the same error, and record it.
        return None
    parts = [out["F"], *(np.abs(out[key]).sum(axis=1) for key in "GH" if key in out)]
    return [
        value if np.isfinite(value) else None for value in np.column_stack(parts).ravel().tolist()
    ]


def probed_objectives(fingerprint: Mapping[str, Any]) -> np.ndarray:
    """A row for each probe, and none if they failed or did not repeat."""
    values, n_objectives = np.array(fingerprint["probes"] or [], float), fingerprint["objectives"]
    if not values.size:
        return np.empty((0, n_objectives))
    return values.reshape(_N_PROBES, -1)[:, :n_objectives]


def probed_sizes(fingerprint: Mapping[str, Any]) -> np.ndarray:
    """Each objective's largest magnitude at the probes, and at least 1."""
    return np.fmax.reduce(np.abs(probed_objectives(fingerprint)), axis=0, initial=1.0)
