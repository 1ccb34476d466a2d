"""A table as text, shared by the page, LaTeX and the terminal."""

from typing import NamedTuple

from pymg_studies.support.wording import count, listed


class Table(NamedTuple):
    file_stem: str
    title: str
    header: list[str]
    rows: list[list[str]]
    bold: frozenset[tuple[int, int]] = frozenset()
    """The row and column of each cell that stands out."""
    is_text: bool = False
    """Whether its cells are words, which are set flush left."""
    is_folded: bool = False
    """Whether the page shows only its title until that is clicked."""


def scope(n_covered: int, n_problems: int, incomplete: list[str]) -> str:
    """What an overall figure covers. A table's title says it, as that may be all that is read."""
    text = f"{n_covered:,} of " * (n_covered < n_problems) + count(n_problems, "problem")
    return f"{text} (left out as incomplete: {listed(incomplete)})" if incomplete else text
