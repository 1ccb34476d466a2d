"""The net's `poly_cost` and `pwl_cost`, in a unit's own terms."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.network.ratings import column
from pymg_problems.parts.feeder.net.survey import Survey

_POLY = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
CONSUMERS = ("load", "storage")
_ROUNDING = 1e-4  # Of the steepest slope: a published curve's points have few digits.
_SEVERAL = "it has several rows in poly_cost and pwl_cost. They are added, but runopp refuses them."
_NEGATED = (
    "it costs cp0_eur + cp1_eur_per_mw * p_mw + cp2_eur_per_mw2 * p_mw^2, as written. runopp "
    "negates cp0_eur and cp2_eur_per_mw2 of a load or a storage, so its answer differs."
)
_MIRRORED = (
    "its pwl_cost is read as written, with p_mw positive for consumption. runopp mirrors the "
    "curve of a load or a storage, and reads it at -p_mw, so its answer may differ."
)


class Cost(NamedTuple):
    """An hour of supplying P kW costs the polynomial plus the largest a + b * P of `lines`."""

    per_hour: float
    per_kwh: float
    per_kw2h: float
    lines: tuple[tuple[float, float], ...]


class Costs:
    def __init__(self, survey: Survey) -> None:
        self._survey, poly, pwl = survey, survey.net.poly_cost, survey.net.pwl_cost
        self._terms = np.column_stack([column(poly, name, 0) for name in _POLY])
        is_reactive = (pwl.power_type == "q").to_numpy()
        self._unused: dict[tuple[str, int], list[tuple[str, int]]] = defaultdict(list)
        for name, counts in (("poly_cost", self._terms.any(axis=1)), ("pwl_cost", ~is_reactive)):
            rows = survey.net[name]
            keys = list(zip(rows.et, rows.element, strict=True))
            for row in np.flatnonzero(counts).tolist():
                self._unused[keys[row]].append((name, row))
        self._differences: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.any_stated = bool(len(poly) or len(pwl))
        free = "reactive power has no price in a dispatch, so this one is left out."
        survey.remark("poly_cost", np.any([column(poly, q, 0) for q in _REACTIVE], axis=0), free)
        survey.remark("pwl_cost", is_reactive, free)

    def take(self, table: str, element: int) -> Cost:
        terms, lines = np.zeros(3), np.zeros((1, 2))
        stated = self._unused.pop((table, element), [])
        for name, row in stated:
            if name == "poly_cost":
                terms += self._terms[row]
            else:  # The sum of two maxima is the maximum of all sums.
                lines = (lines[:, None] + self._lines(row)).reshape(-1, 2)
        if terms[2] < 0:
            raise InputError(
                f"network: the poly_cost of {table} {element} is not convex, as cp2_eur_per_mw2 is "
                "negative. Make it zero or more."
            )
        # A curve's offset can only be given as a constant beside it.
        is_offset = len(stated) == len(dict(stated)) and not terms[1:].any()
        if len(stated) > 1 and not is_offset:
            self._differences[table, _SEVERAL].append(element)
        if table in CONSUMERS and terms[[0, 2]].any():
            self._differences[table, _NEGATED].append(element)
        if table in CONSUMERS and "pwl_cost" in dict(stated):
            self._differences[table, _MIRRORED].append(element)
        mw_per_kw = -1e-3 if table in CONSUMERS else 1e-3
        terms *= mw_per_kw ** np.arange(3)
        lines[:, 1] *= mw_per_kw
        # The mean line goes into the polynomial, where the compact form's clearing sees it.
        terms[:2] += lines.mean(axis=0)
        rest = tuple(map(tuple, (lines - lines.mean(axis=0)).tolist())) if len(lines) > 1 else ()
        return Cost(float(terms[0]), float(terms[1]), float(terms[2]), rest)

    def _lines(self, row: int) -> FloatArray:
        """As in pandapower, the first piece lies on a line through zero."""
        rows = self._survey.net.pwl_cost
        place = f"network: pwl_cost {rows.index[row]}"
        try:
            start, stop, slope = np.array(rows.points.iloc[row], dtype=float).T
        except (TypeError, ValueError):
            raise InputError(
                f"{place}: give its points as [[from_mw, to_mw, price], ...]."
            ) from None
        if not (np.isfinite(slope).all() and np.allclose(start[1:], stop[:-1])):
            raise InputError(f"{place}: its pieces have a gap. Start each where the last one ends.")
        if (np.diff(slope) < -_ROUNDING * abs(slope).max()).any():
            raise InputError(f"{place}: it is not convex. Let its prices rise from piece to piece.")
        return np.column_stack([np.append(0, -np.cumsum(np.diff(slope) * start[1:])), slope])

    def leave_out(self, table: str, rows: BoolArray, reason: str) -> None:
        index, chosen = self._survey.net[table].index, np.flatnonzero(rows).tolist()
        priced = [row for row in chosen if self._unused.pop((table, index[row]), [])]
        self._survey.remark(table, priced, f"its poly_cost or pwl_cost is left out, as {reason}")

    def remark_on_the_rest(self, remedy: str) -> None:
        survey = self._survey
        for (table, text), elements in self._differences.items():
            survey.remark(table, survey.net[table].index.isin(elements), text)
        for table in dict.fromkeys(table for table, _ in self._unused):
            if table in survey.net and "bus" in survey.net[table]:
                priced = [element for name, element in self._unused if name == table]
                survey.remark(
                    table,
                    survey.net[table].index.isin(priced) & survey.is_live(table),
                    f"its poly_cost or pwl_cost is left out, as it is not dispatched. {remedy}",
                )
            else:
                survey.remarks.append(f"{table}: its poly_cost or pwl_cost is left out.")
