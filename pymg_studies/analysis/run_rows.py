"""One problem's runs, as the rows of `runs.csv`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_studies.analysis.scoring import TARGET_GAPS, Scorer
from pymg_studies.metering.clock import Unit
from pymg_studies.storage.archive import ArchivedOutcome
from pymg_studies.storage.record import ProblemCard, Record, RunKey


def columns_of(unit: Unit) -> dict[str, Any]:
    return {
        **{"problem": object, "algorithm": object, "seed": "int64", "evals": "int64"},
        **dict.fromkeys(["best", "violation", "gap", "seconds"], float),
        **{"status": object, "feasible": bool},
        **dict.fromkeys(["rank", "hypervolume", "igd_plus"], float),
        **{f"{unit.column}_to_{name}": float for name in TARGET_GAPS},
        "note": object,
        "evals_outside": "int64",
        "beats_bound": bool,
    }


class ScoredProblem(NamedTuple):
    scorer: Scorer
    records: list[Record]
    rows: list[dict[str, Any]]
    curves: dict[RunKey, FloatArray]


def score_problem(card: ProblemCard, records: list[Record]) -> ScoredProblem:
    ran = [record for record in records if record.outcome.status != "skipped"]
    scorer, rows, curves = Scorer(card, [record.outcome for record in ran]), [], {}
    for record in ran:
        outcome = record.outcome
        curve = curves[record.key] = scorer.curve(outcome)
        row = record.key._asdict() | scorer.measures(outcome, curve)
        row |= {"status": outcome.status, "beats_bound": scorer.beats_bound(outcome)}
        row["feasible"] = not (outcome.violation or row["beats_bound"])
        row["evals"] = outcome.evals
        # Another machine's seconds cannot stand beside this one's.
        is_timed = outcome.status == "done" and not isinstance(outcome, ArchivedOutcome)
        row["seconds"] = outcome.seconds if is_timed else np.nan
        row["note"] = "; ".join(filter(None, [outcome.message, *outcome.adaptations]))
        row["evals_outside"] = outcome.n_outside
        rows.append(row)
    for row, rank in zip(rows, ranks_of([scorer.standing(row) for row in rows]), strict=True):
        row["rank"] = rank
    return ScoredProblem(scorer, records, rows, curves)


def ranks_of(standings: list[tuple[float, ...]]) -> pd.Series:
    level = {standing: number for number, standing in enumerate(sorted(set(standings)))}
    return pd.Series([level[standing] for standing in standings], dtype=float).rank()
