"""The study folder: JSON documents that each carry a format number and a checksum.

No file but `study.json` is shared between runs, so jobs can write to one folder at once.

- `study.json`: `plans` has each command's problems, algorithms, seeds and any `sweeps`, and
  `current` is the last command's place among them.
- `problems/P.json`: a `ProblemCard`.
- `runs/P/A/seed-N.json`: a `Record`.
- `schedules/P/A/seed-N.json`: the best run's schedule, and what its re-check found.
- `archived/P.json`: a suite's archived runs on the problem, and why any are left out.

`P` and `A` are a label's letters and digits followed by its hash, so a label never steers a path. A
file is written under a temporary name and then renamed. Its `format` is 1, and its `checksum` is
the SHA-256 of `json.dumps(other_fields, sort_keys=True)`. Copying one folder over another joins
them.
"""

import contextlib
import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from pymg_problems.core.errors import InputError
from pymg_studies.storage.fingerprint import problem_change, settings_change
from pymg_studies.storage.record import ProblemCard, Record, RunKey
from pymg_studies.support.files import slug, write_atomically

FORMAT = 1
_REPORT_FILES = ("report.html", "runs.csv", "summary.csv", "comparisons.csv")
_NEW_FOLDER = "Use another folder, or give it another label."

Plan = dict[str, Any]
"""The "problems", "algorithms" and "seeds" that one command asked for, and any "sweeps"."""


class DamagedError(InputError):
    pass


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()


def write_document(path: Path, fields: dict[str, Any]) -> None:
    document = {"format": FORMAT, "checksum": _checksum(fields)} | fields
    write_atomically(path, json.dumps(document, separators=(",", ":")) + "\n")


def read_document(path: Path) -> dict[str, Any]:
    try:
        fields = json.loads(path.read_bytes())
        number, checksum = int(fields.pop("format")), fields.pop("checksum", None)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise DamagedError(f"{path} is damaged: it is cut short, or not JSON of ours.") from error
    if number > FORMAT:
        raise InputError(
            f"{path} has format {number}, which is newer than this. Upgrade pymg-optim."
        )
    if checksum != _checksum(fields):
        raise DamagedError(f"{path} is damaged: its checksum does not match.")
    return fields


def keys_of(plan: Plan) -> Iterator[RunKey]:
    return itertools.starmap(
        RunKey, itertools.product(plan["problems"], plan["algorithms"], plan["seeds"])
    )


class Store:
    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self.damage: list[str] = []
        """A sentence for each damaged file met so far."""
        self._index = self.folder / "study.json"
        self._settings: dict[str, dict[str, Any]] = {}

    def require_study(self) -> None:
        if not self._index.is_file():
            raise InputError(
                f"{self.folder} is not a study folder: it has no study.json. Name the folder that "
                "`pymg compare --out` wrote."
            )

    def require_room(self) -> None:
        """Refuse a folder where a study would overwrite someone else's files."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Name a folder for the study.")
        if not (self.folder / "problems").is_dir():
            for name in (self._index.name, *_REPORT_FILES):
                if (self.folder / name).exists():
                    raise InputError(
                        f"{self.folder} is not a study folder, and its {name} would be "
                        "overwritten. Use another folder."
                    )

    def _read(self, path: Path) -> dict[str, Any] | None:
        try:
            return read_document(path)
        except FileNotFoundError:
            return None
        except DamagedError as error:
            if str(error) not in self.damage[-2:]:
                self.damage.append(str(error))
            return None

    def plans(self) -> list[Plan]:
        return (self._read(self._index) or {"plans": []})["plans"]

    def current_plans(self) -> list[Plan]:
        """That of the last command, or after a merge, that of each folder's last."""
        index = self._read(self._index) or {"plans": []}
        return [index["plans"][place] for place in index.get("current", [-1]) if index["plans"]]

    def add_plans(self, plans: list[Plan], current: list[Plan]) -> None:
        known = self.plans()
        for plan in plans:
            known += [plan] * (plan not in known)
        places = sorted(set(map(known.index, current)))
        if known != self.plans() or [known[place] for place in places] != self.current_plans():
            write_document(self._index, {"plans": known, "current": places})

    def _card_path(self, label: str) -> Path:
        return self.folder / "problems" / f"{slug(label)}.json"

    def card(self, label: str) -> ProblemCard | None:
        fields = self._read(self._card_path(label))
        return None if fields is None else ProblemCard(**fields)

    def cards(self) -> list[ProblemCard]:
        documents = map(self._read, sorted(self.folder.glob("problems/*.json")))
        return [ProblemCard(**fields) for fields in documents if fields]

    def save_card(self, card: ProblemCard) -> None:
        fields = {key: value for key, value in vars(card).items() if key != "is_timed" or value}
        write_document(self._card_path(card.label), fields)

    def _run_path(self, key: RunKey, kind: str = "runs") -> Path:
        return self.folder.joinpath(
            kind, slug(key.problem), slug(key.algorithm), f"seed-{key.seed:d}.json"
        )

    def save(self, record: Record) -> None:
        write_document(self._run_path(record.key), record.to_json())

    def records(self, card: ProblemCard) -> Iterator[Record]:
        """The sound records of a problem. One from a different study is refused."""
        for path in sorted((self.folder / "runs" / slug(card.label)).glob("*/seed-*.json")):
            if (fields := self._read(path)) is None:
                continue
            record = Record.from_json(fields)
            if path != self._run_path(record.key):
                self.damage.append(f"{path} is out of place: it holds another run.")
                continue
            self.check_problem(card.label, record, card)
            label, settings = record.key.algorithm, record.settings
            if record.outcome.status != "failed":
                self.check_algorithm(label, settings, is_stored=True)
            elif settings_change(settings, self._settings.get(label, settings)):
                continue  # It has no result to mix in, and its options may have been the fault.
            yield record

    def stored_settings(self, label: str) -> dict[str, Any] | None:
        """What an algorithm's label has meant so far, if any of its runs has not failed."""
        for path in sorted(self.folder.glob(f"runs/*/{slug(label)}/seed-*.json")):
            with contextlib.suppress(DamagedError):  # `records` tells of it
                fields = read_document(path)
                if fields["status"] != "failed" and fields["algorithm"] == label:
                    return fields["settings"]
        return None

    def check_problem(self, label: str, old: Record | ProblemCard, new: ProblemCard) -> None:
        change = problem_change(old.fingerprint, new.fingerprint)
        if old.budget != new.budget:
            unit = old.unit if isinstance(old, ProblemCard) else new.unit
            now = new.unit.in_words(new.budget) if new.is_timed or unit != new.unit else new.budget
            then = old.budget if unit.ticks == 1 else f"{unit.shown(old.budget):g}"
            change = f"its budget was {then} {unit.words} and is now {now}"
        if change:
            place = self._run_path(old.key) if isinstance(old, Record) else self.folder
            raise InputError(
                f'{place} holds a different problem "{label}": {change}. {_NEW_FOLDER}'
            )

    def check_units(self, cards: Iterable[ProblemCard]) -> None:
        if len({card.is_timed for card in cards}) > 1:
            raise InputError(
                f"{self.folder} would hold budgets of evaluations and of CPU seconds, which cannot "
                "stand in one report. Use another folder."
            )

    def check_algorithm(
        self, label: str, settings: dict[str, Any], is_stored: bool = False
    ) -> None:
        """Refuse a second meaning for a label. The first one that this store meets holds."""
        first = self._settings.setdefault(label, settings)
        if change := settings_change(*((settings, first) if is_stored else (first, settings))):
            raise InputError(
                f'{self.folder} holds a different algorithm "{label}": {change}. {_NEW_FOLDER}'
            )

    def _archived_path(self, label: str) -> Path:
        return self.folder / "archived" / f"{slug(label)}.json"

    def archived(self, label: str) -> dict[str, Any] | None:
        """What a suite's archive holds on a problem, and the reasons for what is left out."""
        return self._read(self._archived_path(label))

    def save_archived(self, label: str, fields: dict[str, Any] | None) -> None:
        if fields is None:
            self._archived_path(label).unlink(missing_ok=True)
        elif fields != self.archived(label):
            write_document(self._archived_path(label), fields)

    def schedule(self, key: RunKey) -> dict[str, Any] | None:
        return self._read(self._run_path(key, "schedules"))

    def save_schedule(self, key: RunKey, fields: dict[str, Any]) -> None:
        write_document(self._run_path(key, "schedules"), fields)


def merge(folders: Iterable[str | PathLike[str]], into: str | PathLike[str]) -> None:
    """Copy the runs of several study folders into one. Nothing is copied if they disagree."""
    target, sources = Store(into), [Store(folder) for folder in folders]
    target.require_room()
    cards: dict[str, ProblemCard] = {}
    best_copy: dict[RunKey, tuple[bool, Store]] = {}
    for store in (target, *sources):
        if store is not target:
            store.require_study()
        store._settings = target._settings
        for card in store.cards():
            store.check_problem(card.label, card, cards.setdefault(card.label, card))
            for record in store.records(card):
                failed = record.outcome.status == "failed"
                if record.key not in best_copy or failed < best_copy[record.key][0]:
                    best_copy[record.key] = (failed, store)
    target.check_units(cards.values())
    for card in cards.values():
        target.save_card(card)
    for store in sources:
        target.add_plans(store.plans(), target.current_plans() + store.current_plans())
        for label in cards:
            if (archived := store.archived(label)) and not target.archived(label):
                target.save_archived(label, archived)
    for key, (_, store) in best_copy.items():
        if store is not target:
            write_atomically(target._run_path(key), store._run_path(key).read_bytes())
            if schedule := store.schedule(key):
                target.save_schedule(key, schedule)
