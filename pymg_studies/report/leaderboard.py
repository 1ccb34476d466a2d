"""A suite's leaderboard, from its archive alone."""

from pathlib import Path

from matplotlib.figure import Figure

from pymg_studies.analysis.anytime import OVERALL
from pymg_studies.analysis.archiving import anytime_of
from pymg_studies.report.anytime_text import ert_table, family_table
from pymg_studies.report.plots.ecdf import draw_ecdf
from pymg_studies.report.plots.figures import styles_of
from pymg_studies.report.table import Table
from pymg_studies.storage.archive import read_archive


def leaderboard(archive: Path) -> tuple[Figure, list[Table]]:
    """The ECDF curves and the targets met, overall and by family, and the overall running times."""
    anytime = anytime_of(read_archive(archive))
    tables = [family_table(anytime)]
    if OVERALL in anytime.problems:
        tables.append(ert_table(anytime, OVERALL))
    return draw_ecdf(anytime, list(anytime.problems), styles_of(anytime.algorithms)), tables


def as_markdown(table: Table) -> str:
    rows = [
        [f"**{cell}**" if (row, place) in table.bold else cell for place, cell in enumerate(cells)]
        for row, cells in enumerate(table.rows)
    ]
    lines = [table.header, ["---"] + ["---:"] * (len(table.header) - 1), *rows]
    return f"{table.title}:\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
