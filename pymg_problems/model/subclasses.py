"""What a user's subclass of a component adds. The model reads only its own keys."""

import re
from numbers import Real
from typing import Any

import numpy as np

_MAY_BE_REPLACED = re.compile(r"__\w+__|_abc_impl|model_\w+|_mistakes|_remarks|_missing")
_OF_MONEY = re.compile("cost|price|fee|penalty|upkeep|wear")
_REMEDY = (
    "Put it into the keys that exist, such as cost_per_kwh, or give the problem an objective "
    "function of your own."
)


def additions_of(record: Any) -> tuple[list[str], list[str]]:
    """Sentences on those that would change the answer if they were used, and on the others."""
    classes = type(record).__mro__
    ours: Any = next(c for c in classes if c.__module__.startswith("pymg_"))
    if ours is type(record) or not hasattr(ours, "kind"):
        return [], []
    members = {key for c in classes if c not in ours.__mro__ for key in vars(c)}
    checks = record.__pydantic_decorators__
    validators = {*checks.model_validators, *checks.field_validators} & members
    refused = [
        key
        for key in sorted(members - validators - {"kind"})
        if not _MAY_BE_REPLACED.fullmatch(key) and (hasattr(ours, key) or _OF_MONEY.search(key))
    ]
    added = {key: _cells(value) for key, value in record if key not in ours.model_fields}
    given = [key for key, cells in added.items() if any(cells)]
    # Its own constructor may have worked a number into our keys.
    if not (validators or members & {"__init__", "model_post_init"}):
        refused += [key for key in given if any(map(_is_a_quantity, added[key]))]
    name = type(record).__name__
    return (
        [
            f"{name} adds or replaces {key}, which would have no effect. {_REMEDY}"
            for key in refused
        ],
        [
            f"{name} adds {key}, which the model does not read."
            for key in given
            if key not in refused
        ],
    )


def _cells(value: Any) -> list[Any]:
    return [*np.asarray([*value.values()] if isinstance(value, dict) else value, object).flat]


def _is_a_quantity(value: object) -> bool:
    return callable(value) or (isinstance(value, Real) and not isinstance(value, bool))
