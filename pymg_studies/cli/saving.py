"""Where `pymg solve` and `pymg operate` save, and what."""

import csv
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from pymg_studies.support.files import csv_text, folder_name
from pymg_studies.support.folder import Folder, peek

Files = Mapping[str, pd.DataFrame | bytes | str]

OF_A_SCHEDULE = ("schedule.csv", "schedule.png", "summary.csv")
OF_A_FRONT = ("front.csv", "front.png")
OF_A_DISPATCH = ("binding_limits.csv", "power_flows.csv")
OF_A_SIZING = ("cash_flows.csv", "monthly_energy.csv", "survival.csv")
OF_A_DESIGN = ("design.toml", "design.csv", "design_tariff.json", "design_net.json")
OF_A_PLAN = ("scenarios.csv", "scenario_schedules.csv")
OF_AN_OPERATION = ("windows.csv", "forecast.csv")
_WITH_INDEX = ("schedule.csv", "power_flows.csv", *OF_AN_OPERATION)
_ONE_RUN_S = 600


class AnswerFolder:
    def __init__(
        self, out: Path | None, subject: str, names: Iterable[str], ending: str = ""
    ) -> None:
        """By default it is named after `subject`. `names` are the files that may be saved."""
        stem = folder_name(subject) + ending
        tries = (Path("results", stem + f"-{n}" * (n > 1)) for n in itertools.count(1))
        folders = (Folder(path, "answer", _unlisted) for path in ([out] if out else tries))
        self._folder = next(f for f in folders if out or f.subject in (None, subject))
        self._folder.require_room(names)
        self.path, self._subject = self._folder.path, subject
        self.holds_an_earlier_answer = bool(self._folder.own_files())

    def save(self, files: Files) -> None:
        texts = {
            name: csv_text(item, name in _WITH_INDEX) if isinstance(item, pd.DataFrame) else item
            for name, item in files.items()
        }
        self._folder.save(texts, self._subject)
        self.holds_an_earlier_answer = False


def _unlisted(folder: Path) -> list[str]:
    """Releases 0.1 and 0.2 kept no list. Their answer is what was written with its main file."""
    if _is_a_solution(folder / "solution.csv"):
        main, names = "solution.csv", [*OF_A_FRONT, *OF_A_DISPATCH, *OF_A_SIZING, *OF_A_PLAN]
    elif b",planned,served,unserved_kwh" in (peek(folder / "windows.csv") or b"")[:200]:
        main, names = "windows.csv", [*OF_AN_OPERATION]
    else:
        return []
    written_at = (folder / main).stat().st_mtime
    return [
        name
        for name in (main, "report.html", *OF_A_SCHEDULE, *names)
        if (folder / name).is_file()
        and -2 < (folder / name).stat().st_mtime - written_at < _ONE_RUN_S
    ]


def _is_a_solution(path: Path) -> bool:
    """A heading, and one row of numbers."""
    try:
        heading, row = csv.reader((peek(path) or b"").decode().splitlines())
        return len(heading) == len([float(cell) for cell in row]) > 1
    except (ValueError, csv.Error):
        return False
