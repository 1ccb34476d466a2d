"""A benchmark suite: problems in families, and the protocol by which they are run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymg_problems.core.problem import Problem

QUICK_ENDING = "-quick"


@dataclass(frozen=True)
class Suite:
    name: str
    description: str
    families: Mapping[str, str]
    """Each problem's name, in order, with its family. No other suite's names begin alike."""
    build: Callable[..., "Problem"]
    """Takes a problem's name. Its keywords are the options of `get_problem`."""
    evals: int | Mapping[str, int]
    """The protocol's budget: one for all, or one for each problem."""
    runs: int
    """The protocol's seeds are 1 to this."""
    quick: Sequence[str]
    """The problems of the quick subset, which keeps the budgets and the seeds."""
    archive: Path | None = None
    """The baselines' runs, as `scripts/archive_suite.py` writes them."""
    family_of_fresh: Callable[[str], str | None] = lambda name: None
    """The family of an unlisted name that `build` can draw, and None for any other name."""

    @property
    def problems(self) -> list[str]:
        return list(self.families)

    def family_of(self, name: str) -> str | None:
        return self.families.get(name) or self.family_of_fresh(name)

    def budget_of(self, name: str) -> int:
        return self.evals[name] if isinstance(self.evals, Mapping) else self.evals
