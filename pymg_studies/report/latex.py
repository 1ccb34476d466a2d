"""Tables for a paper. They need only the booktabs package."""

import re
import unicodedata
from collections.abc import Sequence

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
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\setlength{\parindent}{0pt}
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


def tabular(table: Table) -> str:
    rows = [
        [
            rf"\textbf{{{escape(cell)}}}" if (row, column) in table.bold else escape(cell)
            for column, cell in enumerate(cells)
        ]
        for row, cells in enumerate([table.header, *table.rows], -1)
    ]
    header, *body = (" & ".join(cells) + r" \\" for cells in rows)
    columns = ("l" if table.is_text else "r") * (len(table.header) - 1)
    start = rf"\begin{{tabular}}{{l{columns}}}"
    lines = [start, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def latex_files(tables: Sequence[Table]) -> dict[str, str]:
    """A file for each table, to `\\input`, and `all.tex`, which compiles by itself."""
    blocks, files = [], {}
    for table in tables:
        title, body = escape(table.title), tabular(table)
        files[f"{table.file_stem}.tex"] = f"% {title}\n{body}"
        blocks.append(
            f"\\parbox{{\\linewidth}}{{{title}\\par\\smallskip\\fitted{{%\n{body}}}}}\\par\\bigskip\n"
        )
    text = "\n".join(blocks) or "No run has a result yet.\n"
    return files | {"all.tex": f"{_PREAMBLE}{text}\\end{{document}}\n"}
