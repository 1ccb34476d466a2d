"""A sweep's table, its picture and its page."""

import math
from typing import Any

import pandas as pd

from pymg_problems.core.problem import Problem
from pymg_problems.plots.style import Picture as Drawing
from pymg_problems.plots.style import as_text
from pymg_studies.site_report.amounts import precise
from pymg_studies.site_report.frame import Page, Picture, Section, Table
from pymg_studies.support.files import csv_text
from pymg_studies.support.pictures import render

_OF_A_DISPATCH = ("import_kwh", "peak_import_kw", "generator_kwh", "battery_cycles", "co2_kg")
_MOST_PANELS, _MOST_NAMED_LINES = 9, 12


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


class SweepTable:
    FILES = ("sweep.csv", "sweep.png", "report.html")

    def __init__(
        self, problem: Problem, grid: dict[str, list[Any]], rows: list[tuple[dict, dict]]
    ) -> None:
        """A row holds a case's values and its figures."""
        self._problem, self._grid = problem, grid
        self._keys = [key for key in grid if len(grid[key]) > 1] or list(grid)
        self.values = pd.DataFrame(
            [{k: v if _is_number(v) else _text(v) for k, v in row.items()} for row, _ in rows]
        )
        self.figures = pd.DataFrame([figures for _, figures in rows])

    def _shown(self) -> list[str]:
        """The objectives, and the design. A dispatch has none, so its energies stand in."""
        names = [name for name in self.figures if name not in self._problem.objective_names]
        sizes = names[: names.index("capital")] if "capital" in names else []
        others = [name for name in sizes or _OF_A_DISPATCH if name in names]
        others = [name for name in others if self.figures[name].astype(float).fillna(0).any()]
        return [*(n for n in self._problem.objective_names if n in self.figures), *others]

    def _moving(self) -> list[str]:
        """The objectives, and what else differs between the cases, bar a count beside its size."""
        shown = self.figures[self._shown()].astype(float).round(6)
        return [
            name
            for name in shown
            if name in self._problem.objective_names
            or (shown[name].nunique() > 1 and name.removesuffix("count") + "kw" not in shown)
        ]

    def in_words(self) -> list[list[str]]:
        """With its heading."""
        shown = self.figures[self._shown()].astype(float)
        cells = shown.map(lambda value: "-" if math.isnan(value) else precise(round(value, 6)))
        parts = self.values[self._keys].map(_text), cells, self.figures[["status"]]
        table = pd.concat(parts, axis=1)
        return [list(table), *table.to_numpy().tolist()]

    def failures(self) -> list[str]:
        failed = self.figures[~self.figures["feasible"].astype(bool)]
        return [
            f"No feasible answer with {self._label(row, self._keys)}: {why}"
            for row, why in failed["method"].items()
        ]

    def _label(self, row: Any, keys: list[str]) -> str:
        return ", ".join(f"{key} = {self.values.at[row, key]}" for key in keys)

    def _drawing(self) -> Drawing:
        """The key with the most values runs along the axis. The others give the lines."""
        along = max(self._keys, key=lambda key: len(self._grid[key]))
        others, names = [key for key in self._keys if key != along], self._moving()[:_MOST_PANELS]
        lines = self.values.groupby(
            [self._label(row, others) for row in self.values.index], sort=False
        )
        n_columns = min(len(names), 3 if len(names) != 4 else 2)
        n_rows = math.ceil(len(names) / n_columns)
        size = max(3.4 * n_columns, 6), 2.7 * n_rows + 0.25 * min(len(lines), _MOST_NAMED_LINES)
        drawing = Drawing(figsize=size, layout="constrained")
        is_numeric = all(map(_is_number, self._grid[along]))
        for place, name in enumerate(names, 1):
            axes = drawing.add_subplot(n_rows, n_columns, place)
            for label, rows in lines:
                x = rows[along].sort_values() if is_numeric else rows[along].map(as_text)
                y = self.figures.loc[x.index, name].astype(float).round(6)
                axes.plot(x, y, "o-" if is_numeric else "o", label=as_text(label, 90))
            axes.set(xlabel=as_text(along, 40), title=as_text(name))
            axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
            axes.spines[["top", "right"]].set_visible(False)
        if others and len(lines) <= _MOST_NAMED_LINES:
            entries = axes.get_legend_handles_labels()
            drawing.legend(*entries, loc="outside lower center", frameon=False)
        return drawing

    def files(self) -> dict[str, str | bytes]:
        figures = self.figures.rename(columns=lambda name: name + " (found)" * (name in self._grid))
        files: dict[str, str | bytes] = {"sweep.csv": csv_text(self.values.join(figures), False)}
        header, *rows = self.in_words()
        section = Section("The best of each case", tables=[Table("Cases", header, rows)])
        if self._problem.n_obj > 1:
            section.paragraphs.append("Each case shows the compromise of its front.")
        if self._shown():
            files["sweep.png"] = png = render(self._drawing(), "png")
            section.pictures.append(Picture(png, "Each point is a case, solved on its own."))
        fixed = self._label(0, [key for key in self._grid if key not in self._keys])
        page = Page(self._problem.name(), fixed, warnings=self.failures(), sections=[section])
        return files | {"report.html": page.html()}
