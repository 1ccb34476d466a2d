"""The commented scenario that `pymg init` writes."""

from pathlib import Path

import numpy as np
import pandas as pd

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.io.files import PathLike

_TEMPLATES = Path(__file__).parent / "templates"
_LOAD_TIMES = {
    "dispatch": {"start": "2026-07-01", "periods": 7 * 96, "freq": "15min"},
    "sizing": {"start": "2026-01-01", "periods": 8760, "freq": "h"},
}


def _made_up_load(times: pd.DatetimeIndex) -> str:
    """Peaks in the morning and the evening, and more in winter."""
    hour = (times.hour + times.minute / 60).to_numpy()
    day_kw = 30 + 25 * np.exp(-(((hour - 8) / 2) ** 2)) + 55 * np.exp(-(((hour - 19) / 2.5) ** 2))
    season = 1 + 0.15 * np.cos(2 * np.pi * times.dayofyear.to_numpy() / 365)
    load = pd.Series(day_kw * season, times.rename("time"), name="Load [kW]")
    return load.to_csv(float_format="%.1f", date_format="%Y-%m-%d %H:%M", lineterminator="\n")


def write_example(folder: PathLike, task: str = "dispatch") -> Path:
    """Write site.toml and any load.csv that it reads, and return the first. Nothing is replaced."""
    if task not in (tasks := [*_LOAD_TIMES, "planning"]):
        raise InputError(f'task "{task}" is unknown. {suggest(task, tasks)}')
    scenario = Path(folder) / "site.toml"
    contents = {scenario: (_TEMPLATES / f"{task}.toml").read_text(encoding="utf-8")}
    if times := _LOAD_TIMES.get(task):
        contents[scenario.with_name("load.csv")] = _made_up_load(pd.date_range(**times))
    try:
        for path in contents:
            if path.exists() or path.is_symlink():
                raise InputError(
                    f"{path} exists already, and was left as it is. Name a new folder."
                )
        scenario.parent.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(
            f"{folder}: it cannot be written: {error.strerror}. Name another folder."
        ) from None
    return scenario
