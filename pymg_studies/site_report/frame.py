"""A self-contained page: headline figures, warnings, and sections of text, tables and pictures.

It knows nothing of what it reports. All that it is given is plain text, and stays so.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pymg_studies.support.templates import filled


class Headline(NamedTuple):
    label: str
    value: str
    unit: str = ""
    remark: str = ""


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """The first cell names the row."""
    word_columns: Sequence[int] = ()
    """Those after the first that hold words, and are set flush left."""
    strong_rows: Sequence[int] = ()
    is_prose: bool = False
    """Whether its cells may run over several lines."""


class Picture(NamedTuple):
    png: bytes
    caption: str

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def width_px(self) -> int:
        return int.from_bytes(self.png[16:20])


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Small print, after the rest."""


@dataclass
class Page:
    title: str
    subtitle: str = ""
    headlines: list[Headline] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """They stand above the headlines."""
    notes: list[str] = field(default_factory=list)
    """They stand below the headlines."""
    sections: list[Section] = field(default_factory=list)

    def html(self) -> str:
        return filled(__package__, "page.html", page=self)
