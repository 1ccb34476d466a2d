"""`Study`: problems x algorithms x seeds."""

import contextlib
import dataclasses
import numbers
import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

from pymg_problems.catalog import family_of
from pymg_problems.core.errors import InputError, suggest
from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.metering.clock import CPU_SECONDS
from pymg_studies.metering.domain import Domain, true_problem
from pymg_studies.results import Results, scored_view
from pymg_studies.running import engines, sweeps
from pymg_studies.running.contenders import Contender, make_contender
from pymg_studies.running.entries import choices_in, labels_for, make_problem, whole_number
from pymg_studies.running.references import (
    check_time_limit,
    find_baseline,
    find_reference,
    objective_names,
)
from pymg_studies.running.run import Job
from pymg_studies.running.suites import Member, bring_archived_runs, members_of
from pymg_studies.storage import schedules
from pymg_studies.storage.archive import MARK
from pymg_studies.storage.fingerprint import edition_in, fingerprint, plain
from pymg_studies.storage.record import ProblemCard, Record, RunKey
from pymg_studies.storage.store import Plan, Store, keys_of
from pymg_studies.support import defaults
from pymg_studies.support.fronts import compromise
from pymg_studies.support.progress import progress_bar
from pymg_studies.support.wording import on_problems

_MOST_RUNS = 1_000_000
_SECONDS_RANGE = (0.001, 1_000_000)


class Study:
    """Run every algorithm on every problem with the same budget and the same seeds.

    Args:
        problems: names, scenario files, or pymoo or pygmo problems. Give a list, or a dict from
            labels to them. A name takes options as a pair: `("cec2013-f4", {"n_var": 10})`.
            A suite's name stands for its problems, and brings its archived runs. The options
            `family`, `size` and `instance` select some of them: "mg1,family=feeder".
        algorithms: names (with "exact" for the exact solver), pymoo or pygmo algorithms, pygmo
            archipelagos, or functions of `(objective, bounds, budget, seed)`, in the same forms.
            The option `islands=N` puts an algorithm on N islands that share the budget. A name
            may also be that of your own file or module: "mine.py:Mine", or just "mine".
            The option `sweep={"pop_size": [20, 50]}` runs every combination of those values.
        runs: how many seeds, counting up from `seed`. A suite has its own default.
        evals: the budget of each run, or a dict from each problem's label to its budget.
            A suite has its own default.
        time_limit_s: for each call of the exact solver.
        seconds: a budget of CPU seconds for each run, in place of `evals`.
    """

    def __init__(
        self,
        problems: Any,
        algorithms: Any,
        *,
        runs: int = defaults.RUNS,
        evals: int | Mapping[str, int] = defaults.STUDY_EVALS,
        seed: int = defaults.SEED,
        time_limit_s: float = defaults.TIME_LIMIT_S,
        seconds: float | None = None,
    ) -> None:
        members = members_of(choices_in(problems, "problem"))
        if isinstance(runs, defaults.Default):
            runs = max((member.suite.runs for member in members if member.suite), default=runs)
        runs = whole_number("runs", runs, most=_MOST_RUNS)
        seed = whole_number("seed", seed, 0, defaults.LARGEST_SEED - runs + 1)
        check_time_limit(time_limit_s)
        self._seeds = list(range(seed, seed + runs))
        self._time_limit_s = time_limit_s

        choices = [one for it in choices_in(algorithms, "algorithm") for one in sweeps.expand(it)]
        contenders = [make_contender(choice) for choice in choices]
        origins = {}
        for place, (choice, contender) in enumerate(zip(choices, contenders, strict=True)):
            if choice.swept:
                name = contender.settings["name"]
                choice.label, origins[place] = sweeps.label_and_origin(choice, name)
        labels = labels_for(choices, lambda i: contenders[i].settings["name"], "algorithm")
        self._contenders = dict(zip(labels, contenders, strict=True))
        self._sweeps = {
            labels[place]: {"of": origin, "values": plain(choices[place].swept)}
            for place, origin in origins.items()
        }
        for label, contender in self._contenders.items():
            if label.endswith(MARK):
                raise InputError(f'"{label}" would pass for archived runs. Give another label.')
            if contender.is_exact:
                limit = {"time_limit_s": time_limit_s}
                settings = contender.settings | {"options": limit}
                self._contenders[label] = dataclasses.replace(
                    contender, options=limit, settings=settings
                )

        choices = [member.choice for member in members]
        made = [make_problem(choice) for choice in choices]
        labels = labels_for(choices, lambda i: made[i].name(), "problem")
        self._problems = dict(zip(labels, made, strict=True))
        self._members = dict(zip(labels, members, strict=True))
        for label in evals if isinstance(evals, Mapping) else ():
            if label not in labels:
                raise InputError(f'evals: there is no problem "{label}". {suggest(label, labels)}')
        self._is_timed = seconds is not None
        if seconds is not None:
            self._budgets = dict.fromkeys(labels, _nanoseconds(seconds, evals, members))
            return
        self._budgets = {
            label: whole_number(f'evals for "{label}"', _budget(label, member, evals))
            for label, member in self._members.items()
        }
        for label, contender in self._contenders.items():
            if handicap := contender.handicap(max(self._budgets.values())):
                warnings.warn(f"{label}: {handicap}.", stacklevel=2)

    @classmethod
    def from_file(cls, path: str | PathLike[str], **overrides: Any) -> Self:
        """Read a TOML study file. Keywords of `Study` replace the file's values."""
        from pymg_studies.running.study_file import read_study_file

        arguments = read_study_file(path)
        for budget in ("evals", "seconds") if {"evals", "seconds"} & overrides.keys() else ():
            arguments.pop(budget, None)
        arguments |= overrides
        try:
            return cls(**arguments)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from error

    def run(
        self,
        folder: str | PathLike[str],
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        shard: tuple[int, int] | None = None,
        progress: bool = True,
    ) -> Results:
        """Do the runs that `folder` lacks, and return all that it then holds.

        Args:
            workers: local processes, by default one for each core. With 1, runs take place here.
            scheduler: the address of a Dask scheduler, to use in place of local workers.
            shard: `(i, n)` does only the i-th of n parts, counting from 1.
            progress: show a progress bar, and say how much was done before.
        """
        if workers is not None:
            workers = whole_number("workers", workers)
            if scheduler:
                raise InputError(
                    "A cluster has its own workers. Give workers or a scheduler, not both."
                )
        part, n_parts = shard or (1, 1)
        n_parts = whole_number("The number of shards", n_parts)
        part = whole_number("The shard", part, most=n_parts)
        store = Store(folder)
        contenders = self._apart_from_other_revisions(store)
        plan: Plan = {
            "problems": [*self._problems],
            "algorithms": [*contenders],
            "seeds": self._seeds,
        }
        for label, now in zip(self._contenders, contenders, strict=True):
            if sweep := self._sweeps.get(label):  # A new revision is a sweep of its own.
                origin = sweep["of"] + now.removeprefix(label)
                plan.setdefault("sweeps", {})[now] = sweep | {"of": origin}
        keys = list(keys_of(plan))[part - 1 :: n_parts]

        cards, finished = self._open(store, plan, contenders)
        omissions = bring_archived_runs(store, self._members, cards)
        jobs = {
            key: Job(
                self._problems[key.problem], contenders[key.algorithm], key.seed, cards[key.problem]
            )
            for key in keys
            if key not in finished
        }
        for sentence in store.damage:
            print(f"{sentence} It will be made again.", file=sys.stderr)
        for reason, labels in omissions.items() if jobs else ():
            print(on_problems(reason, labels), file=sys.stderr)
        if progress and len(jobs) < len(keys):
            n_done = len(keys) - len(jobs)
            print(f"{n_done:,} of {len(keys):,} runs are in {folder} already.", file=sys.stderr)
        with (
            progress_bar("runs", len(jobs), progress) as show,
            contextlib.closing(_engine(jobs, workers, scheduler)) as outcomes,
        ):
            for n_done, (key, outcome) in enumerate(outcomes, 1):
                card, settings = cards[key.problem], contenders[key.algorithm].settings
                store.save(Record(key, card.budget, card.fingerprint, settings, outcome))
                show(n_done)
        results = Results(folder)
        self._save_best_schedules(store, scored_view(results), set(jobs))
        return results

    def _apart_from_other_revisions(self, store: Store) -> dict[str, Contender]:
        """The contenders, under a new label where the folder's runs are of another revision."""
        contenders: dict[str, Contender] = {}
        for label, contender in self._contenders.items():
            now = contender.settings
            stored = store.stored_settings(label) or now
            is_same = stored["name"] == now["name"] or ("code" in stored and "code" in now)
            if is_same and edition_in(stored) != edition_in(now):
                old_label, label = label, f"{label} ({edition_in(now)})"
                print(
                    f'The runs of "{old_label}" in {store.folder} are of {edition_in(stored)}, '
                    "and the algorithm has changed since. They are kept, and this revision runs "
                    f'as "{label}".',
                    file=sys.stderr,
                )
            if contenders.setdefault(label, contender) is not contender:
                raise InputError(f'The algorithm "{label}" is there twice. Change one label.')
        return contenders

    def _is_finished(self, record: Record, store: Store) -> bool:
        """The first release scored points that the problem does not allow."""
        outcome, problem = record.outcome, self._problems.get(record.key.problem)
        is_suspect = outcome.status == "done" and outcome.information is None
        if is_suspect and problem is not None and not Domain(problem).holds(outcome.X):
            problem_label, algorithm, seed = record.key
            store.damage.append(
                f"The stored result of {algorithm} on {problem_label} with seed {seed} lies "
                "outside the bounds, or has fractions for integers."
            )
            return False
        return outcome.status != "failed"

    def _open(
        self, store: Store, plan: Plan, contenders: dict[str, Contender]
    ) -> tuple[dict[str, ProblemCard], set[RunKey]]:
        """Check the folder against this study before anything is written to it."""
        store.require_room()
        store.plans()
        for label, contender in contenders.items():
            store.check_algorithm(label, contender.settings)
        stored = {card.label: card for card in store.cards()}
        cards = dict(stored)
        for label, problem in self._problems.items():
            problem = true_problem(problem)
            prints = fingerprint(problem, stored[label].fingerprint if label in stored else None)
            card = ProblemCard(label, self._budgets[label], prints, objective_names(problem))
            card.is_timed = self._is_timed
            store.check_problem(label, cards.setdefault(label, card), card)
            if card.fingerprint["probes"] and not cards[label].fingerprint["probes"]:
                cards[label] = card  # It raised errors then, and has been mended.
        store.check_units(cards.values())
        records = (record for card in cards.values() for record in store.records(card))
        asked = set(keys_of(plan))
        finished = {
            record.key
            for record in records
            if record.key in asked and self._is_finished(record, store)
        }
        for label, card in cards.items():
            is_given = label in self._problems and getattr(
                true_problem(self._problems[label]), "_given_reference", None
            )
            if card is not stored.get(label) or is_given:
                F, card.reference_status, card.reference_note, card.lower_bound = find_reference(
                    self._problems[label], self._time_limit_s
                )
                card.reference = None if F is None else F.tolist()
                card.baseline = find_baseline(true_problem(self._problems[label]))
                source = self._members[label].choice.source
                card.family = family_of(source) if isinstance(source, str) else None
                store.save_card(card)
        store.add_plans([plan], current=[plan])
        return cards, finished

    def _save_best_schedules(self, store: Store, results: ScoredStudy, new: set[RunKey]) -> None:
        """A report is built without the problems, so what it shows of them is stored now."""
        for label in filter(self._problems.__contains__, results.detailed_problems):
            problem, ranked = self._problems[label], results.feasible_in_order(label)
            if not ranked or not schedules.is_microgrid(problem):
                continue
            if ranked[0] in new or not store.schedule(ranked[0]):
                X, F = results.solutions(*ranked[0])
                store.save_schedule(ranked[0], schedules.to_json(problem, X[compromise(F)]))

    def __repr__(self) -> str:
        sizes = (len(self._problems), len(self._contenders), len(self._seeds))
        return "<Study: {} problem(s) x {} algorithm(s) x {} seed(s)>".format(*sizes)


def _budget(label: str, member: Member, evals: int | Mapping[str, int]) -> int | None:
    """The problem's own, else the study's, else that of its suite's protocol."""
    if member.choice.evals is not None:
        return member.choice.evals
    given = evals.get(label) if isinstance(evals, Mapping) else evals
    if member.suite and (given is None or isinstance(given, defaults.Default)):
        return member.suite.budget_of(member.choice.source)
    return given


def _nanoseconds(seconds: Any, evals: Any, members: list[Member]) -> int:
    least, most = _SECONDS_RANGE
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if not is_number or not least <= seconds <= most:
        raise InputError(
            f"seconds is {seconds!r}, but it must be a number from {least} to {most:,}."
        )
    if not isinstance(evals, defaults.Default) or any(one.choice.evals for one in members):
        raise InputError("A study has one kind of budget. Give evals or seconds, not both.")
    return round(seconds * CPU_SECONDS.ticks)


def _engine(
    jobs: dict[RunKey, Job], workers: int | None, scheduler: str | None
) -> engines.Outcomes:
    from loky import cpu_count

    if scheduler and jobs:
        return engines.on_cluster(jobs, scheduler)
    if workers == 1 or not jobs:
        return engines.in_this_process(jobs)
    return engines.in_workers(jobs, workers or cpu_count())
