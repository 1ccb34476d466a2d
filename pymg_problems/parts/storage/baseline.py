"""Stores with no control: batteries idle, and cars charge on arrival."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, FlexibleLoad

_IDLE = {
    **dict.fromkeys(
        ("max_charge_kw", "max_discharge_kw", "soc_min", "self_discharge_per_hour"), 0.0
    ),
    **{"soc_max": 1.0, "soc_final": None, "charge_from_grid": True},
    **{"shares_inverter_with": (), "inverter_kw": None, "gives_reserve": False},
}
_RULES = {
    Battery: "the batteries stay idle",
    EV: "EVs charge on arrival",
    FlexibleLoad: "flexible loads run as early as they may",
}


def held_idle(parts: Sequence[Any], sources_kw: Mapping[str, FloatArray]) -> Sequence[Any]:
    """The repair would call on a battery, or a car's, that was merely asked to idle."""
    changes: dict[str, dict[str, Any]] = {}
    for part in parts:
        if isinstance(part, EV) and part.max_discharge_kw:
            changes[part.name] = {"max_discharge_kw": 0.0}
        elif isinstance(part, Battery):
            changes[part.name] = _IDLE
            total_kw = sum(sources_kw[name] for name in part.shares_inverter_with)
            for name in part.shares_inverter_with:  # Its inverter still limits the arrays.
                most_kw = part.inverter_kw or np.inf
                power_kw = sources_kw[name] * most_kw / np.maximum(total_kw, most_kw)
                changes[name] = {"power_kw": power_kw, "rated_kw": None}
    return [p.model_copy(update=changes[p.name]) if p.name in changes else p for p in parts]


def in_words(parts: Sequence[Any]) -> Iterator[str]:
    parts = [part for part in parts if not getattr(part, "_is_of_another_kind", False)]
    own = [part for part in parts if not hasattr(part, "table")]
    yield from (rule for kind, rule in _RULES.items() if any(isinstance(p, kind) for p in own))
    if len(own) < len(parts):
        yield "the net's own storage acts only to keep a limit"
