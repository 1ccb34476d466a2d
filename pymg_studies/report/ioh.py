"""A study in the format of IOHanalyzer and iohinspector.

Each problem is a function, and each algorithm has a folder. A run has a row at its first and last
evaluation, at each hit, and for each improvement that a checkpoint saw. A hypervolume is marked as
maximised, and is 0 until a point is feasible.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.metering.clock import EVALUATIONS
from pymg_studies.storage.fingerprint import edition_in
from pymg_studies.storage.record import RunKey
from pymg_studies.support.files import plain_name, slug
from pymg_studies.support.folder import Folder, peek
from pymg_studies.support.wording import count, listed

_LAYOUT_VERSION = "0.3.18"  # Of IOHexperimenter, whose layout this is.
_MARKER = ".pymg-export"


def write_ioh(results: ScoredStudy, folder: Path, as_shares: bool = False) -> tuple[int, list[str]]:
    """Gives the number of runs written, and a sentence on each kind that is left out."""
    if results.unit != EVALUATIONS:
        raise InputError(
            f"{results.folder} has a budget of {results.unit.words}, but IOHanalyzer's format "
            "counts evaluations. Its runs are in runs.csv, and its hits in Results.hits."
        )
    pairs: dict[tuple[str, str], list[RunKey]] = {}
    left_out: dict[str, list[RunKey]] = {}
    searches = set(results.searches())
    for key, record in results.records.items():
        if record.outcome.status != "done":
            reason = f"{'was skipped' if record.outcome.status == 'skipped' else 'failed'}"
        elif key not in searches:
            reason = "spent no evaluations"
        elif as_shares and results.scorers[key.problem].scale is None:
            reason = "had no reference to take shares of"
        else:
            pairs.setdefault(key[:2], []).append(key)
            continue
        left_out.setdefault(reason, []).append(key)
    notes = [
        f"Left out: {count(len(keys), 'run')} of "
        f"{listed(dict.fromkeys(key.algorithm for key in keys))}, each of which {reason}."
        for reason, keys in left_out.items()
    ]
    if not pairs:
        raise InputError(" ".join([f"{results.folder} holds no run to export.", *notes]))
    is_export = (folder / _MARKER).is_file()
    if not is_export and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} holds something other than an export. Give another --out.")
    numbers = {problem: number for number, problem in enumerate(results.scorers, 1)}
    files = {
        f"{slug(algorithm)}/{name}": text
        for (problem, algorithm), keys in pairs.items()
        for name, text in _pair_files(results, keys, numbers[problem], as_shares).items()
    }
    Folder(folder, "export", _unlisted).save(files)
    return sum(map(len, pairs.values())), notes


def _unlisted(folder: Path) -> list[str]:
    """Release 0.2 named only the algorithms' folders."""
    earlier = (peek(folder / _MARKER) or b"").decode(errors="replace").split()
    found = [*folder.glob("*/IOHprofiler_f*.json"), *folder.glob("*/data_f*/IOHprofiler_f*.dat")]
    paths = [path.relative_to(folder) for path in found]
    return [path.as_posix() for path in paths if path.parts[0] in earlier]


def _pair_files(
    results: ScoredStudy, keys: list[RunKey], number: int, as_shares: bool
) -> dict[str, str]:
    problem, algorithm, _ = keys[0]
    card, settings = results.scorers[problem].card, results.settings[algorithm]
    is_maximised = card.n_objectives > 1 and not as_shares
    stem, dimension = f"f{number}_{plain_name(problem)}", card.fingerprint["variables"]
    data_path = f"data_{stem}/IOHprofiler_f{number}_DIM{dimension}.dat"
    lines, runs = [], []
    for key in keys:
        outcome = results.records[key].outcome
        evals, values = _rows(results, key, as_shares, 0.0 if is_maximised else np.inf)
        lines.append("evaluations raw_y")
        lines += [f"{n} {y!r}" for n, y in zip(evals.tolist(), values.tolist(), strict=True)]
        has_point = card.n_objectives == 1 and len(outcome.X) and values[-1] < np.inf
        best: dict[str, Any] = {
            "evals": int(evals[np.argmax(values == values[-1])]),
            "y": min(values[-1], sys.float_info.max),  # JSON has no infinity.
            "x": outcome.X[0].tolist() if has_point else [],
        }
        runs.append({"instance": 1, "evals": outcome.evals, "best": best, "seed": key.seed})
    info = {
        "version": _LAYOUT_VERSION,
        "suite": "pymg-optim",
        "function_id": number,
        "function_name": problem,
        "maximization": is_maximised,
        "algorithm": {"name": algorithm, "info": f"{settings['name']}, {edition_in(settings)}"},
        "run_attributes": ["seed"],
        "attributes": ["evaluations", "raw_y"],
        "scenarios": [{"dimension": dimension, "path": data_path, "runs": runs}],
    }
    return {data_path: "\n".join(lines) + "\n", f"IOHprofiler_{stem}.json": json.dumps(info) + "\n"}


def _rows(
    results: ScoredStudy, key: RunKey, as_shares: bool, worst: float
) -> tuple[np.ndarray, FloatArray]:
    """The best so far. Readers tell a run's start by evaluation 1, and its length by its end."""
    evals, values = results.steps(key)
    if as_shares and (scale := results.scorers[key.problem].scale):
        values = scale.share(values)
    shown = np.union1d(evals, [1, results.records[key].outcome.evals])
    return shown, np.append(worst, values)[np.searchsorted(evals, shown, side="right")]
