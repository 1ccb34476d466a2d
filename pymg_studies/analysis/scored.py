"""A study folder, scored: all that `Results` and the report draw on."""

import copy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, suggest
from pymg_studies.analysis import selection, statistics
from pymg_studies.analysis.anytime import Anytime, RunHits
from pymg_studies.analysis.coverage import coverage
from pymg_studies.analysis.run_rows import ScoredProblem, columns_of, ranks_of, score_problem
from pymg_studies.analysis.scoring import SOLVED_ERROR, gap_to
from pymg_studies.metering.clock import EVALUATIONS
from pymg_studies.storage import schedules
from pymg_studies.storage.archive import MARK, archived_records
from pymg_studies.storage.fingerprint import edition_in
from pymg_studies.storage.record import Outcome, ProblemCard, Record, RunKey
from pymg_studies.storage.store import Store, keys_of
from pymg_studies.support.defaults import EXACT
from pymg_studies.support.wording import count

MEASURES = ("best", "igd_plus")
_MOST_DETAILED = 12


class ScoredStudy:
    """`Results` documents the members that it passes on to users."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self._store = Store(folder)
        self._store.require_study()
        self.archived: dict[str, str] = {}
        """The label of each algorithm whose runs come from an archive, with the suite."""
        self.archive_omissions: dict[str, list[str]] = {}
        """Each reason why archived runs are left out, with its problems."""

        self.dropped: list[str] = []
        """In words, what a selection has left out of the folder."""

        self._plans, self._current = self._store.plans(), self._store.current_plans()
        cards = {card.label: card for card in self._store.cards()}
        self._store.check_units(cards.values())
        self.unit = next((card.unit for card in cards.values()), EVALUATIONS)
        order = {name: None for plan in self._plans for name in plan["algorithms"]}
        place = {name: position for position, name in enumerate(order)}
        planned = dict.fromkeys([*(name for p in self._plans for name in p["problems"]), *cards])
        problems = {}
        for label in filter(cards.__contains__, planned):
            records = sorted(
                self._store.records(cards[label]),
                key=lambda record: (place.get(record.key.algorithm, len(place)), record.key),
            )
            problems[label] = score_problem(
                cards[label], records + self._archived_records(cards[label])
            )
            order |= dict.fromkeys(row["algorithm"] for row in problems[label].rows)
        self.damaged = self._store.damage
        self._hold(problems, list(planned), list(order))

    def _hold(
        self, scored: dict[str, ScoredProblem], problems: list[str], algorithms: list[str]
    ) -> None:
        """`problems` also has those that were asked for, and whose files are lost."""
        self._by_problem, self.algorithms = scored, algorithms
        self.scorers = {label: one.scorer for label, one in scored.items()}
        self.records = {record.key: record for one in scored.values() for record in one.records}
        self._curves = {key: curve for one in scored.values() for key, curve in one.curves.items()}
        sweeps = {k: v for plan in self._plans for k, v in plan.get("sweeps", {}).items()}
        self.sweeps: dict[str, dict[str, Any]] = {k: sweeps[k] for k in algorithms if k in sweeps}
        """For a label that a sweep made, the algorithm that it is `of`, and the `values`."""
        columns, rows = columns_of(self.unit), [row for one in scored.values() for row in one.rows]
        self.runs = self._with_options(pd.DataFrame(rows, columns=list(columns)).astype(columns))
        reasons = {
            key[:2]: record.outcome.message
            for key, record in self.records.items()
            if record.outcome.status == "skipped"
        }
        self.skipped = pd.DataFrame(
            [(*pair, reason) for pair, reason in reasons.items()],
            columns=["problem", "algorithm", "reason"],
        )

        def keys_in(plans: list[dict[str, Any]]) -> set[RunKey]:
            keys, kept = (key for plan in plans for key in keys_of(plan)), set(problems)
            return {key for key in keys if key.problem in kept and key.algorithm in algorithms}

        self.asked = keys_in(self._current)
        """The runs of the last command."""
        self.n_missing = len(self.asked - self.records.keys())
        self.abandoned = keys_in(self._plans) - self.asked - self.records.keys()
        """The runs that only earlier commands asked for, and that were never made."""

    def _with_options(self, table: pd.DataFrame) -> pd.DataFrame:
        """A column for each option that was swept. One whose name is taken gets a prefix."""
        taken = {*table.columns, *columns_of(self.unit), *statistics.SUMMARY_COLUMNS}
        for option in {key: None for sweep in self.sweeps.values() for key in sweep["values"]}:
            values = {label: sweep["values"].get(option) for label, sweep in self.sweeps.items()}
            cells = [values.get(label) for label in table["algorithm"]]
            cells = [str(cell) if isinstance(cell, list | dict) else cell for cell in cells]
            is_whole = {*map(type, cells)} == {int, type(None)}
            name = f"option_{option}" if option in taken else option
            table[name] = pd.Series(cells, table.index, dtype="Int64" if is_whole else None)
        return table

    def part(self, problems: list[str], algorithms: list[str]) -> Self:
        """As if the folder held nothing else. Ranks and merged fronts are worked out anew."""
        part, place = copy.copy(self), {name: number for number, name in enumerate(algorithms)}
        for name, member in vars(ScoredStudy).items():
            if isinstance(member, cached_property):
                vars(part).pop(name, None)
        scored = {}
        for label in problems:
            whole = self._by_problem[label]
            records = [record for record in whole.records if record.key.algorithm in place]
            records.sort(key=lambda record: place[record.key.algorithm])
            keys = [record.key for record in records if record.key in whole.curves]
            is_same = keys == list(whole.curves)
            scored[label] = (
                whole._replace(records=records)
                if is_same
                else score_problem(whole.scorer.card, records)
            )
        part.archived = {name: suite for name, suite in self.archived.items() if name in place}
        part.archive_omissions = {
            reason: kept
            for reason, labels in self.archive_omissions.items()
            if (kept := [label for label in labels if label in scored])
        }
        part._hold(scored, problems, algorithms)
        return part

    def select(
        self, problems: selection.Words, algorithms: selection.Words, drop: selection.Words
    ) -> Self:
        families = {label: scorer.card.family for label, scorer in self.scorers.items()}
        labels = list(dict.fromkeys([*self.algorithms, *self.skipped["algorithm"]]))
        is_named = problems is not None
        problems, algorithms = selection.select(families, labels, problems, algorithms, drop)
        own = [key for key in self.records if key.algorithm not in self.archived]
        if not is_named and (kept := {key.problem for key in own if key.algorithm in algorithms}):
            # Archived runs go with the algorithm that brought them.
            orphans = {key.problem for key in own} - kept
            problems = [name for name in problems if name not in orphans] or problems
        part = self.part(problems, algorithms)
        if not part.records and self.records:
            raise InputError("None of those algorithms has runs on those problems. Select others.")
        entrants = set(self.runs["algorithm"]) - set(algorithms)
        lost = [name for name in families if name not in problems]
        lost = [count(len(lost), "problem")] if len(lost) > 3 else lost
        part.dropped = [*self.dropped, *lost, *filter(entrants.__contains__, labels)]
        return part

    @cached_property
    def problems(self) -> list[str]:
        """Those that have runs."""
        return list(self.runs["problem"].unique())

    @cached_property
    def complete(self) -> Self:
        """The part that every overall figure is taken from, in which every pair has runs."""
        fronts = [name for name in self.problems if self.scorers[name].card.n_objectives > 1]
        others = [name for name in self.problems if name not in fronts]
        problems, algorithms = coverage(
            (key[:2] for key in self._curves), fronts if len(fronts) <= len(others) else others
        )
        if problems == self.problems and set(algorithms) == set(self.runs["algorithm"]):
            return self
        return self.part(problems, [name for name in self.algorithms if name in algorithms])

    @property
    def incomplete(self) -> list[str]:
        """The algorithms that have runs, but not on all problems of `complete`."""
        entrants = set(self.complete.runs["algorithm"])
        return [name for name in self.runs["algorithm"].unique() if name not in entrants]

    @property
    def control(self) -> str:
        """The algorithm that the tables test against the others: the first complete one.

        If that is a setting of a sweep, it is the sweep's best.
        """
        entrants = set(self.complete.runs["algorithm"])
        first = next(name for name in self.algorithms if name in entrants)
        if first not in self.sweeps or self.friedman is None:
            return first
        origin = self.sweeps[first]["of"]
        ranked = self.friedman.mean_ranks.index
        return next(name for name in ranked if self.sweeps.get(name, {}).get("of") == origin)

    def _archived_records(self, card: ProblemCard) -> list[Record]:
        part = self._store.archived(card.label) or {"left_out": []}
        for reason in part["left_out"]:
            self.archive_omissions.setdefault(reason, []).append(card.label)
        if "problem" not in part:
            return []
        self.archived |= {name + MARK: part["suite"] for name in part["algorithms"]}
        return list(archived_records(card.label, part["problem"], part))

    @cached_property
    def detailed_problems(self) -> list[str]:
        """Those with a section in the report. A suite's many problems are shown by family."""
        problems = self.problems
        loners = [name for name in problems if self.scorers[name].card.family is None]
        return problems if len(problems) - len(loners) <= _MOST_DETAILED else loners

    def steps(self, key: RunKey) -> tuple[np.ndarray, FloatArray]:
        return self.scorers[key.problem].steps(self.records[key].outcome, self._curves[key])

    def searches(self) -> list[RunKey]:
        """The runs that finished or failed, but for the exact solver's, which evaluate nothing."""
        return [key for key in self._curves if self.settings[key.algorithm]["name"] != EXACT]

    @cached_property
    def anytime(self) -> Anytime:
        runs = []
        for key in self.searches() if self.unit == EVALUATIONS else self._curves:
            scorer, outcome = self.scorers[key.problem], self.records[key].outcome
            if scorer.scale is not None:
                card, spent = scorer.card, scorer.spent(outcome)
                hits = scorer.scale.first_hits(*self.steps(key))
                is_exact = outcome.status == "failed" or scorer.has_exact_hits(outcome)
                family, is_front = card.family or card.label, card.n_objectives > 1
                runs.append(RunHits(key, family, card.budget, spent, hits, is_exact, is_front))
        return Anytime(runs, self.unit)

    def versions(self, algorithms: list[str]) -> dict[str, str]:
        """The libraries that their runs used."""
        found: dict[str, dict[str, None]] = {}
        for key, record in self.records.items():
            for library, version in record.outcome.versions.items():
                if key.algorithm in algorithms:
                    found.setdefault(library, {})[version] = None
        return {library: " and ".join(versions) for library, versions in found.items()}

    @cached_property
    def settings(self) -> dict[str, dict[str, Any]]:
        """What each algorithm's label stands for."""
        in_order = sorted(self.records.values(), key=lambda one: one.outcome.status != "failed")
        return {record.key.algorithm: record.settings for record in in_order}

    @cached_property
    def superseded(self) -> dict[str, list[str]]:
        """For a label whose algorithm was revised in mid-study, the labels of the new runs."""
        found: dict[str, list[str]] = {}
        for label, settings in self.settings.items():
            old_label = label.removesuffix(f" ({edition_in(settings)})")
            if edition_in(self.settings.get(old_label, settings)) != edition_in(settings):
                found.setdefault(old_label, []).append(label)
        return found

    def outcomes_of(self, algorithm: str) -> dict[RunKey, Outcome]:
        """Its finished runs."""
        return {
            key: record.outcome
            for key, record in self.records.items()
            if key.algorithm == algorithm and record.outcome.status == "done"
        }

    @cached_property
    def summary(self) -> pd.DataFrame:
        columns = {name: self.runs[name].to_numpy() for name in columns_of(self.unit)}
        pairs: dict[tuple[str, str], list[int]] = {}
        for row, pair in enumerate(zip(columns["problem"], columns["algorithm"], strict=True)):
            pairs.setdefault(pair, []).append(row)
        rows = [
            {"problem": problem, "algorithm": algorithm}
            | statistics.summarise(
                {name: values[chosen] for name, values in columns.items()},
                self.scorers[problem].card.n_objectives > 1,
                self.unit.column,
            )
            for (problem, algorithm), chosen in pairs.items()
        ]
        table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["problem", "algorithm"])
        return self._with_options(table).set_index(["problem", "algorithm"])

    @cached_property
    def runs_by_igd_plus(self) -> pd.DataFrame:
        """The runs on problems with several objectives, with `rank` by IGD+."""
        with_fronts = [name for name, one in self.scorers.items() if one.card.n_objectives > 1]
        runs = self.runs[self.runs["problem"].isin(with_fronts)].copy()
        for problem, part in runs.groupby("problem"):
            standing = self.scorers[str(problem)].standing
            standings = [standing(row, by_igd_plus=True) for row in part.to_dict("records")]
            runs.loc[part.index, "rank"] = ranks_of(standings).to_numpy()
        return runs

    @cached_property
    def igd_plus_comparisons(self) -> pd.DataFrame:
        return statistics.compare(self.runs_by_igd_plus)

    def comparisons(self, control: str | None = None, measure: str = "best") -> pd.DataFrame:
        if measure not in MEASURES:
            raise InputError(f'There is no measure "{measure}". {suggest(measure, MEASURES)}')
        if control is None:
            return (self.all_comparisons if measure == "best" else self.igd_plus_comparisons).copy()
        if control not in self.algorithms:
            raise InputError(
                f'There is no algorithm "{control}". {suggest(control, self.algorithms)}'
            )
        return statistics.compare(
            self.runs if measure == "best" else self.runs_by_igd_plus, control
        )

    @cached_property
    def all_comparisons(self) -> pd.DataFrame:
        return statistics.compare(self.runs)

    @cached_property
    def median_gaps(self) -> pd.DataFrame:
        """By problem and algorithm. Without a reference, the best median stands in."""
        rows = {}
        for problem in self.problems:
            scorer, summary = self.scorers[problem], self.summary.loc[problem]
            medians = summary["median"] * (-1 if scorer.card.n_objectives > 1 else 1)
            gaps = summary["gap"] if scorer.card.reference else gap_to(medians.min(), medians)
            is_solved = (summary["median"] - scorer.reference_value).abs() < SOLVED_ERROR
            rows[problem] = gaps.mask(is_solved, 0.0)
        table = pd.DataFrame.from_dict(rows, orient="index")
        return table.reindex(self.problems, columns=[a for a in self.algorithms if a in table])

    def best_by_median(self, problem: str) -> list[str]:
        gaps = self.median_gaps.loc[problem]
        return list(gaps.index[gaps <= gaps.min() + statistics.SAME_GAP])

    def signed_ranks(self, control: str | None = None) -> pd.DataFrame:
        if control is None:
            return self.all_signed_ranks.copy()
        if control not in (gaps := self.complete.median_gaps):
            fault = "lacks some of the problems" if control in self.algorithms else "is not here"
            raise InputError(f'The algorithm "{control}" {fault}. {suggest(control, gaps)}')
        return statistics.signed_ranks(gaps, control)

    @cached_property
    def all_signed_ranks(self) -> pd.DataFrame:
        return statistics.signed_ranks(self.complete.median_gaps)

    @cached_property
    def friedman(self) -> statistics.Friedman | None:
        return statistics.friedman(self.complete.runs) if len(self.runs) else None

    @cached_property
    def overall(self) -> statistics.Friedman | None:
        """Friedman's test where it is over problems. Within one, the rank-sum tests decide."""
        test = self.friedman
        return test if test is not None and len(test.problems) > 1 else None

    def traces(self, problem: str) -> pd.DataFrame:
        if problem not in self.scorers:
            raise InputError(f'There is no problem "{problem}". {suggest(problem, self.scorers)}')
        curves = {key[1:]: curve for key, curve in self._curves.items() if key.problem == problem}
        columns = pd.MultiIndex.from_tuples(curves, names=["algorithm", "seed"])
        index = pd.Index(self.unit.shown(self.scorers[problem].checkpoints), name=self.unit.column)
        return pd.DataFrame(np.reshape([*curves.values()], (-1, len(index))).T, index, columns)

    def front(self, problem: str, algorithm: str, seed: int) -> FloatArray:
        F = self._record(problem, algorithm, seed).outcome.front()
        return F[np.lexsort(F.T[::-1])]

    def solutions(self, problem: str, algorithm: str, seed: int) -> tuple[FloatArray, FloatArray]:
        outcome = self._record(problem, algorithm, seed).outcome
        return outcome.X, outcome.F

    def _record(self, problem: str, algorithm: str, seed: int) -> Record:
        if (key := RunKey(problem, algorithm, seed)) not in self.records:
            raise InputError(
                f'There is no run of "{algorithm}" on "{problem}" with seed {seed}. See `runs`.'
            )
        if algorithm in self.archived:
            raise InputError(
                f"An archive keeps no points. Run {algorithm.removesuffix(MARK)} to get them."
            )
        return self.records[key]

    def runs_of(self, problem: str) -> pd.DataFrame:
        return self.runs[self.runs["problem"] == problem]

    def feasible_in_order(self, problem: str) -> list[RunKey]:
        """The feasible runs whose points are in the folder."""
        runs = self.runs_of(problem).sort_values("rank", kind="stable")
        has_points = runs["feasible"] & ~runs["algorithm"].isin(list(self.archived))
        keys = runs.loc[has_points, list(RunKey._fields)]
        return [RunKey(*row) for row in keys.itertuples(index=False)]

    def best_schedule(self, problem: str) -> schedules.StoredSchedule | None:
        if (self.folder / "schedules").is_dir():
            for key in self.feasible_in_order(problem):
                if fields := self._store.schedule(key):
                    return schedules.from_json(key, fields)
        return None
