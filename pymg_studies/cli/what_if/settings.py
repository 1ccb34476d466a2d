"""`--set KEY=VALUE`."""

from typing import Any

from pymg_problems.core.errors import InputError
from pymg_studies.running.entries import split_options, value_of


def texts_of(settings: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(
                f'--set is "{setting}", but it needs a key and a value, as in '
                "--set battery.bank.soc_initial=0.4."
            )
        if key in found:
            raise InputError(f"--set has {key} twice. Keep one.")
        found[key] = text
    return found


def with_values(problem: str, values: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    for key in values.keys() & split_options(problem)[1].keys():
        raise InputError(f"{key} is given by --set, and after the problem's name too. Keep one.")
    return problem, values


def with_settings(problem: str, settings: list[str] | None) -> Any:
    """As `choose` takes it."""
    values = {key: value_of(text) for key, text in texts_of(settings or []).items()}
    return with_values(problem, values) if values else problem
