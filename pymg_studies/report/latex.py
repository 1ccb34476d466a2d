"""Tables for a paper. They need only the booktabs package.

A letter that pdflatex lacks appears as its code point, such as `[U+96FB]`.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from pymg_studies.report.table import Table

_ESCAPES = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After a line break, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0307\u0308\u030a\u030c\u0327")
_OTHER_LETTERS = "ßøØæÆœŒłŁµ°±²³€\u2013\u2014\u00d7\u2019"
_GREEK = "alpha beta gamma delta epsilon eta theta lambda mu pi rho sigma tau phi omega"
_ESCAPES |= {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
_MOST_ROWS, _MOST_LETTERS = 44, 100  # of a page, at the size of its text
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\setlength{\parindent}{0pt}
\raggedright
\raggedbottom
% Shrinks a table that is wider or taller than the page.
\newcommand{\fitted}[1]{\sbox0{#1}%
  \ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
  \ifdim\dimexpr\ht0+\dp0>.9\textheight\sbox0{\resizebox*{!}{.9\textheight}{\usebox0}}\fi
  \usebox0}
\begin{document}
"""


def escape(text: str) -> str:
    """Text that pdflatex prints as it is. A letter that it lacks appears as its code point."""
    escaped = "".join(map(_escape_letter, unicodedata.normalize("NFC", text)))
    return re.sub("-(?=-)", "-{}", escaped)


def _escape_letter(letter: str) -> str:
    parts = unicodedata.normalize("NFD", letter)
    is_latin = letter < "\u0180" and parts[0].isascii() and set(parts[1:]) <= _ACCENTS
    if letter in _ESCAPES:
        return _ESCAPES[letter]
    return letter if is_latin or letter in _OTHER_LETTERS else f"{{[}}U+{ord(letter):04X}]"


def _heading(text: str) -> str:
    """On several lines, so that a long label does not widen its column."""
    lines = re.split(r"(?<=,)| (?=\()", text)
    stack = r"\\".join(escape(line.strip()) for line in lines)
    return rf"\shortstack[r]{{{stack}}}" if len(lines) > 1 else stack


def _room_for_words(table: Table) -> int | None:
    """The letters in a line of the last column, if it must be wrapped."""
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    if not table.is_text or sum(widths) <= _MOST_LETTERS:
        return None
    return max(_MOST_LETTERS - sum(widths[:-1]), 45)


def tabulars(table: Table) -> list[str]:
    """One for each page that the table takes. A row of numbers with no name stays with the last."""
    rows = [
        [
            rf"\textbf{{{escape(cell)}}}" if (row, column) in table.bold else escape(cell)
            for column, cell in enumerate(cells)
        ]
        for row, cells in enumerate(table.rows)
    ]
    is_wide = not table.is_text and sum(map(len, table.header)) > _MOST_LETTERS // 2
    header = " & ".join(map(_heading if is_wide else escape, table.header)) + r" \\"
    columns = ["l", *("l" if table.is_text else "r") * (len(table.header) - 1)]
    if room := _room_for_words(table):
        columns[-1] = rf"p{{{0.9 * room / _MOST_LETTERS:.2f}\linewidth}}"
    start = [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule", header, r"\midrule"]
    heights = [1 + len(cells[-1]) // room if room else 1 for cells in table.rows]
    share = sum(heights) / max(math.ceil(sum(heights) / _MOST_ROWS), 1)
    pages: list[list[str]] = [[]]
    filled, name = 0, ""
    for cells, height in zip(rows, heights, strict=True):
        name = cells[0] or name
        if filled >= share and (cells[0] or table.is_text):
            pages.append([])
            filled, cells[0] = 0, name
        filled += height
        last = rf"\raggedright {cells[-1]} \tabularnewline" if room else rf"{cells[-1]} \\"
        pages[-1].append(" & ".join([*cells[:-1], last]))
    return ["\n".join([*start, *page, r"\bottomrule", r"\end{tabular}", ""]) for page in pages]


def _block(title: str, body: str) -> str:
    return (
        f"\\parbox{{\\linewidth}}{{{title}\\par\\smallskip\\fitted{{%\n{body}}}}}\\par\\bigskip\n"
    )


def latex_files(
    sections: Sequence[tuple[str, Sequence[Table], Sequence[tuple[Path, str]]]],
) -> dict[str, str]:
    """A file for each table, to `\\input`, and `all.tex`, which compiles by itself.

    Each section has a title, tables, and figures with their captions. `all.tex` shows those
    figures if it is compiled where it lies.
    """
    blocks, files = [], {}
    for heading, tables, figures in sections:
        blocks.append(f"\\section*{{{escape(heading)}}}\n")
        for table in tables:
            title, pages = escape(table.title), tabulars(table)
            files[f"{table.file_stem}.tex"] = f"% {title}\n" + "\n\\bigskip\n".join(pages)
            blocks += [_block(title + " (continued)" * bool(n), p) for n, p in enumerate(pages)]
        for path, caption in figures:
            file = f"../{path.as_posix()}.pdf"
            picture = _block(escape(caption), rf"\includegraphics{{{file}}}")
            blocks.append(f"\\IfFileExists{{{file}}}{{{picture}}}{{}}\n")
    text = "\n".join(blocks) or "No run has a result yet.\n"
    return files | {"all.tex": f"{_PREAMBLE}{text}\\end{{document}}\n"}
