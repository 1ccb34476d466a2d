"""What a release promises, as plain values.

`python -m tests.released.surface NAME`, on a release's commit, records it in a folder of that name.
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import typer.main
from pydantic import BaseModel

import pymg_algorithms as ma
import pymg_problems as mp
import pymg_studies as ms
from pymg_studies.cli import app

HERE = Path(__file__).parent
SCENARIO = HERE / "scenarios" / "dispatch.toml"
STUDY_PROBLEMS = {
    "25c3324": ["economic-grid", "network-9", "hres-sizing", SCENARIO],
    "1ba6319": [
        "economic-grid,form=compact",
        "mg1-commitment-small-1",
        SCENARIO.with_name("uncertain.toml"),
        SCENARIO.with_name("grid-tied.toml"),
    ],
}
OPTIONS = {"": {}, "unrepaired": {"repair": False}, "compact": {"form": "compact"}}


def study(release, runs):
    return ms.Study(STUDY_PROBLEMS[release], ["pde,pop_size=20", "random"], runs=runs, evals=100)


def _arguments(function):
    return {
        name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    }


def _members(cls):
    """The signatures of a class's public members, as far as they are ours."""
    found = {}
    for owner in reversed([c for c in cls.__mro__ if c.__module__.startswith("pymg_")]):
        for name in vars(owner):
            if name == "__init__" or not name.startswith(("_", "model_")):
                member = getattr(cls, name)
                found[name] = _arguments(member) if callable(member) else {}
    if issubclass(cls, BaseModel):
        found["__init__"] = {
            name: ["KEYWORD_ONLY", "required" if field.is_required() else repr(field.default)]
            for name, field in cls.model_fields.items()
        }
    return found


def signatures():
    found = {}
    for package in (mp, ma, ms):
        for name in package.__all__:
            value, full_name = getattr(package, name), f"{package.__name__}.{name}"
            found[full_name] = {} if inspect.isclass(value) else _arguments(value)
            if inspect.isclass(value):
                found |= {f"{full_name}.{key}": args for key, args in _members(value).items()}
    for name in ma.list_algorithms():
        if ":" not in name:
            found[f"algorithm {name}"] = _arguments(type(ma.get_algorithm(name)).__init__)
    return found


def flags():
    group = typer.main.get_command(app)
    return {
        name: {flag: repr(p.default) for p in command.params for flag in p.opts}
        for name, command in {"": group, **group.commands}.items()
    }


def names():
    suites = (None, "cec2006", "cec2013", "cec2017", "mg1")
    problems = [name for suite in suites for name in mp.list_problems(suite)]
    return problems + [name for name in ma.list_algorithms() if not name.startswith("minionpy")]


def problem_called(label):
    name, _, option = label.partition(" ")
    if name.endswith(".toml"):
        return mp.load_problem(SCENARIO.with_name(name), **OPTIONS[option])
    return mp.get_problem(name, **OPTIONS[option])


def values(problem):
    """At the box's corners, its middle and three points given by a formula."""
    steps = np.arange(1, 3 * problem.n_var + 1).reshape(3, -1) * 2**0.5 % 1
    shares = np.vstack([np.outer([0, 0.5, 1], np.ones(problem.n_var)), steps])
    X = problem.xl + shares * (problem.xu - problem.xl)
    F, G, H = problem.evaluate(X, return_values_of=["F", "G", "H"])
    weights = np.cos(np.arange(problem.n_var))
    return {
        "names": [
            *problem.variable_names[:: 1 + problem.n_var // 40],
            *problem.objective_names,
            *problem.constraint_names,
            *problem.schedule(X[-1]).columns,
        ],
        "numbers": {
            "sizes": [problem.n_var, problem.get_nix()],
            "bounds": [weights @ problem.xl, weights @ problem.xu],
            "F": F.tolist(),
            "G": G.tolist(),
            "H": abs(H).sum(axis=1).tolist(),
            "best": problem.reference().F.min(axis=0).tolist(),
        },
    }


def record(folder):
    """It leaves out the problems that an earlier release has pinned."""
    cases = [name for name in mp.list_problems() if name not in ("hres-sizing", "uncertain-feeder")]
    labels = [*mp.list_problems(), *sorted(path.name for path in SCENARIO.parent.glob("*.toml"))]
    labels += [f"{name} unrepaired" for name in cases]
    labels += [f"{name} compact" for name in (*cases, "dispatch.toml", "depot.toml")]
    pinned = {key for path in HERE.glob("*/values.json") for key in json.loads(path.read_text())}
    labels = [label for label in labels if label not in {*pinned, "isolated compact"}]
    documents = {
        "interface": {"signatures": signatures(), "flags": flags(), "names": names()},
        "values": {label: values(problem_called(label)) for label in labels},
    }
    folder.mkdir()
    for name, document in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(document) + "\n")
    results = study(folder.name, runs=2).run(folder / "study", workers=1)
    results.runs.drop(columns="seconds").to_csv(folder / "runs.csv", index=False)


if __name__ == "__main__":
    record(HERE / sys.argv[1])
