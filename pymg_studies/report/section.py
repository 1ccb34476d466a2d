"""A page's sections, and the files that they stand for."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from pymg_studies.report.latex import latex_files
from pymg_studies.report.table import Table
from pymg_studies.support.pictures import render
from pymg_studies.support.templates import filled


class Picture(NamedTuple):
    caption: str
    svg_base64: str
    is_wide: bool
    path: Path


@dataclass
class Section:
    title: str
    paragraphs: list[str]
    tables: list[Table]
    pictures: list[Picture] = field(default_factory=list)
    has_pictures_first: bool = False
    is_folded: bool = False
    """Whether the page hides it until its title is clicked."""
    links: dict[str, str] = field(default_factory=dict)
    """Addresses, with their texts."""
    files: dict[Path, str | bytes] = field(default_factory=dict)

    def add(self, figure: Figure, path: Path, caption: str) -> None:
        """Show `figure`, and save it as SVG and PDF."""
        svg = render(figure, "svg")
        self.files[path.with_suffix(".svg")] = svg
        self.files[path.with_suffix(".pdf")] = render(figure, "pdf")
        is_wide = figure.get_figwidth() > 6
        self.pictures.append(Picture(caption, base64.b64encode(svg).decode(), is_wide, path))


def page_files(template: str, sections: list[Section], **values: Any) -> dict[str, str | bytes]:
    """The page, its figures and its tables in LaTeX, by their paths."""
    files = {path.as_posix(): data for one in sections for path, data in one.files.items()}
    parts = [
        (one.title, one.tables, [(picture.path, picture.caption) for picture in one.pictures])
        for one in sections
    ]
    files |= {f"tables/{name}": text for name, text in latex_files(parts).items()}
    page = filled(__package__, template, sections=sections, **values)
    return files | {"report.html": page}
