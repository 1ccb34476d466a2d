"""A suite's archived runs: JSON in xz, with each run cut down to a few steps.

The file has `suite`, `versions`, `algorithms` (each label's settings) and `problems`. A problem
has `family`, `budget`, `fingerprint`, `scale` and `entries`, with an entry for each algorithm.
"""

import json
import lzma
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pymg_problems.core.errors import InputError
from pymg_studies.metering.tally import Trace
from pymg_studies.metering.targets import Scale
from pymg_studies.storage.record import Outcome, Record, RunKey
from pymg_studies.support.files import write_atomically

MARK = " (archived)"
_FORMAT = 1


@dataclass
class ArchivedOutcome(Outcome):
    """It has no points. `hits` holds all its steps, and a front's `trace` only the violation."""

    igd_plus: float | None = None


def write_archive(path: Path, archive: dict[str, Any]) -> None:
    text = json.dumps({"format": _FORMAT} | archive, separators=(",", ":"))
    write_atomically(path, lzma.compress(text.encode()))


def read_archive(path: Path) -> dict[str, Any]:
    try:
        archive = json.loads(lzma.decompress(path.read_bytes()))
        number = archive["format"]
    except (OSError, lzma.LZMAError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The archive {path} is missing or damaged. Install pymg-optim again."
        ) from error
    if number != _FORMAT:
        raise InputError(f"The archive {path} has format {number}. Upgrade pymg-optim.")
    return archive


def archived_records(
    label: str, problem: dict[str, Any], archive: dict[str, Any], mark: str = MARK
) -> Iterator[Record]:
    """The runs on one of the problems of `archive`, which gives their settings and versions."""
    shape = problem["fingerprint"]
    for algorithm, entry in problem["entries"].items():
        for run in entry["runs"]:
            outcome = ArchivedOutcome(**entry["outcome"], versions=archive["versions"])
            if outcome.status == "done":
                _fill(outcome, run, Scale(*problem["scale"]), shape["objectives"])
            key = RunKey(label, algorithm + mark, run["seed"])
            yield Record(key, problem["budget"], shape, archive["algorithms"][algorithm], outcome)


def _fill(outcome: ArchivedOutcome, run: dict[str, Any], scale: Scale, n_objectives: int) -> None:
    outcome.evals, outcome.seconds = run["evals"], run["seconds"]
    outcome.n_outside, outcome.igd_plus = run["n_outside"], run["igd_plus"]
    evals = np.cumsum(run["waits"], dtype=int)
    values = np.append(scale.value(np.array(run["shares"])), run["best"])[: len(evals)]
    outcome.hits = [list(step) for step in zip(evals.tolist(), values.tolist(), strict=True)]
    outcome.scale = list(scale)
    if n_objectives == 1 and len(evals):
        outcome.trace = Trace(evals, values[:, None], np.zeros(len(evals)))
    elif run["violation"] is not None:
        F = np.full((1, n_objectives), run["best"] if n_objectives == 1 else np.nan)
        outcome.trace = Trace(np.array([outcome.evals]), F, np.array([run["violation"]]))
    else:
        outcome.trace = Trace(np.empty(0, int), np.empty((0, n_objectives)), np.empty(0))
