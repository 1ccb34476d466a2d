"""Head-to-head studies of optimisation algorithms, and the `pymg` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymg_studies.analysis.decision import compromise
    from pymg_studies.results import Results
    from pymg_studies.running.study import Study
    from pymg_studies.running.together import solve
    from pymg_studies.storage.store import merge

__all__ = ["Results", "Study", "compromise", "merge", "solve"]

# Loaded on first use, so that `pymg --help` does not wait for NumPy.
_HOMES = {
    "Results": "results",
    "Study": "running.study",
    "solve": "running.together",
    "merge": "storage.store",
    "compromise": "analysis.decision",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
