"""The TOML study file."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.io.files import naming
from pymg_problems.io.scenario.toml_file import read_toml
from pymg_studies.running.entries import Choice, choose, has_file_ending


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Entry(_Table):
    name: str
    label: str | None = None
    options: dict[str, Any] = {}


class _Algorithm(_Entry):
    sweep: dict[str, list[Any]] | None = None


class _Problem(_Entry):
    evals: int | None = None


def _names_as_tables(items: Any) -> Any:
    if not isinstance(items, list):
        return items
    return [{"name": item} if isinstance(item, str) else item for item in items]


class _StudyFile(_Table):
    format: Literal[1] = 1
    runs: int | None = None
    evals: int | None = None
    seconds: float | None = None
    seed: int | None = None
    time_limit_s: float | None = None
    problems: Annotated[list[_Problem], BeforeValidator(_names_as_tables)]
    algorithms: Annotated[list[_Algorithm], BeforeValidator(_names_as_tables)]


def is_study_file(name: str) -> bool:
    """Whether `name` is a study file rather than a scenario file or a problem's name."""
    try:
        return any(key.startswith(("algorithm", "problem")) for key in read_toml(name))
    except InputError:
        return False


def read_study_file(path: str | PathLike[str]) -> dict[str, Any]:
    """The arguments of `Study` that the file gives."""
    path = Path(path)
    with naming(path):
        document = read_toml(path)
    try:
        file = _StudyFile.model_validate(document)
    except ValidationError as error:
        raise InputError(
            "\n".join(f"{path}: {_in_words(fault)}" for fault in error.errors())
        ) from None
    problems = [_choice(table) for table in file.problems]
    for choice in problems:
        if has_file_ending(choice.source):
            choice.source = str(path.parent / choice.source)
    algorithms = [_choice(table) for table in file.algorithms]
    for choice in algorithms:
        choice.folder = path.parent
    numbers = file.model_dump(exclude={"format", "problems", "algorithms"}, exclude_none=True)
    return numbers | {"problems": problems, "algorithms": algorithms}


def _choice(table: _Entry) -> Choice:
    own = table.model_dump(include={"label", "evals", "sweep"}, exclude_none=True)
    return choose((table.name, table.options | own))


def _in_words(fault: Any) -> str:
    *within, key = fault["loc"]
    place = f"{within[0]} number {within[1] + 1}: " if len(within) > 1 else ""
    if fault["type"] == "missing":
        return f"{place}{key} is missing. Add it."
    if fault["type"] == "extra_forbidden":
        model = (
            {"problems": _Problem, "algorithms": _Algorithm}[within[0]] if within else _StudyFile
        )
        options = f" An option goes in options = {{ {key} = ... }}." if within else ""
        return f'{place}"{key}" is not a key. {suggest(key, model.model_fields)}{options}'  # type: ignore[attr-defined]
    if key == "format":
        return f"format is {fault['input']!r}, but this version reads only format = 1."
    name = f"{within[0]} number {key + 1}" if isinstance(key, int) else f"{place}{key}"
    return f"{name} is {fault['input']!r}. {fault['msg']}."
