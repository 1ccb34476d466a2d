"""A classic dispatch in the papers' own terms: MW, and a dispatch as they print it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core import tables
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.core.problem import Problem, Scores
from pymg_problems.core.reference import Optimum
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch.problem import DispatchProblem
from pymg_problems.dispatch.recheck import recheck
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.suites.classic.sites import BASE_MW

_OBJECTIVES = {"cost": "cost", "emissions": "emission_t_per_h"}
_PLAINLY = {"load not served": "demand not met", "surplus not absorbed": "demand exceeded"}


def _in_mw(text: str) -> str:
    text = re.sub(r"_kw(?=$|\[)", "_mw", text).replace("kW", "MW")
    for ours, theirs in _PLAINLY.items():
        text = text.replace(ours, theirs)
    return text


class _OfAPaper(Verification):
    """A printed dispatch states no totals, so the check's own are kept and not compared."""

    totals: dict[str, float]

    def _compare(self, name: str, stated: float, found: float, tolerance: float) -> None:
        self.totals = getattr(self, "totals", {}) | {name: found}


class ClassicDispatch(Problem):
    """`x` is in MW. In the plain form it leaves out the unit that closes the balance.

    `verify`, `summary` and `encode` also take a dispatch as papers print it: every unit's power,
    and then the heat of each unit that gives any, with a row an hour. A unit that is off has 0.
    """

    def __init__(self, name: str, site: Microgrid, objectives: Sequence[str], form: str) -> None:
        self._dispatch = inner = DispatchProblem(site, objectives, form=form)
        super().__init__(
            name,
            inner.xl,
            inner.xu,
            objective_names=[_OBJECTIVES[objective] for objective in objectives],
            constraint_names=inner.constraint_names,
            n_integers=inner.get_nix(),
            variable_names=[*map(_in_mw, inner.variable_names)],
        )
        self.variable_period, self.variable_series = inner.variable_period, inner.variable_series
        heated = [
            *(u for u in site.generators if u.operating_region),
            *site.boilers,
        ]
        self._columns = [f"{unit.name}_kw" for unit in site.generators]
        self._columns += [f"{unit.name}_heat_kw" for unit in heated]
        self._shape = inner._site.timeline.n_periods, len(self._columns)

    def _score(self, X: FloatArray) -> Scores:
        return self._dispatch._score(X)

    def fitness(self, x: FloatArray) -> FloatArray:
        return self._dispatch.fitness(x)

    def _definition(self) -> object:
        return self._dispatch._definition()

    def _baseline_value(self) -> float | None:
        return self._dispatch._baseline_value()

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        return self._dispatch._solve_exactly(time_limit_s)

    def _points_of(self, optimum: Optimum) -> tuple[FloatArray, FloatArray]:
        return self._dispatch._points_of(optimum)

    def _use_stored_reference(self, source: Any) -> None:
        super()._use_stored_reference(source)
        self._dispatch._use_stored_reference(source)

    def _as_printed(self, x: ArrayLike) -> FloatArray:
        return self._dispatch._table(x)[self._columns].to_numpy()

    def _printed_table(self, given: Any) -> pd.DataFrame | None:
        """None if it is an `x`."""
        names = [*map(_in_mw, self._columns)]
        if isinstance(given, pd.DataFrame) and set(names) <= set(given):
            given = given[names]
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.full(self._shape, np.nan)
        is_flat = values.ndim < 2 or len(values) == 1
        if given is None or (is_flat and values.size == self.n_var):
            return None
        if values.shape[::-1] == self._shape:
            values = values.T
        if values.size != np.prod(self._shape) or not (is_flat or values.shape == self._shape):
            raise InputError(
                f"{self._name}: the dispatch has shape {values.shape}. Give {self._shape[0]} "
                f"row(s) of {self._shape[1]} numbers, {names[0]} to {names[-1]}, or an x of "
                f"{self.n_var}."
            )
        values, site = values.reshape(self._shape), self._dispatch.microgrid
        if not np.isfinite(values).all():
            raise InputError(f"{self._name}: the dispatch must hold only numbers, in equal rows.")
        if self.n_obj > 1 and values.max() < min(unit.min_kw for unit in site.generators):
            values = values * BASE_MW  # This system is mostly printed in per unit.
        table = self._dispatch._table(self.xl)
        table[self._columns] = values
        for unit in site.generators:
            if unit.can_stop:
                table[f"{unit.name}_on"] = 1 * (table[f"{unit.name}_kw"] != 0)
        if site.losses:
            power = np.c_[values[:, : len(site.generators)], np.ones(len(values))]
            table["losses_kw"] = (power @ site.losses._matrix(site.generators) * power).sum(axis=1)
        return table

    def encode(self, dispatch: Any) -> FloatArray:
        """The `x` of a printed dispatch or of a schedule. Its evaluation is repaired."""
        table = self._printed_table(dispatch)
        return self._one_row(dispatch)[0] if table is None else self._dispatch.encode(table)

    def schedule(self, x: ArrayLike) -> pd.DataFrame:
        own = self._dispatch.schedule(x)
        sides = [list(own.attrs[side]) for side in (tables.DEMAND, tables.SUPPLY)]
        sides.append([name for name in own if name not in sides[0] + sides[1]])
        renamed = {name: _in_mw(name) for name in own} | {"emissions_kg": "emission"}
        columns = ([(renamed[name], own[name].to_numpy()) for name in side] for side in sides)
        table = tables.balanced_table(own.index, *columns)
        tables.annotate(table, {_in_mw(k): v for k, v in own.attrs[tables.KINDS].items()}, {})
        return table

    def _recheck(self, table: pd.DataFrame) -> tuple[Verification, dict[str, float]]:
        report: Any = recheck(self._dispatch._site, table, _OfAPaper)
        figures = {"cost": report.totals["cost"]}
        figures |= {"emission": report.totals["emissions"]} if "emissions" in report.totals else {}
        return report, figures | {"losses_mwh": np.sum(table.get("losses_kw", 0.0))}

    def summary(self, x: ArrayLike) -> pd.Series:
        """The cost, any emission, and the losses."""
        table = self._printed_table(x)
        figures = self._recheck(self._dispatch._table(x) if table is None else table)[1]
        return pd.Series(figures, dtype=float, name=self._name)

    def verify(self, x: ArrayLike) -> Verification:
        """A printed dispatch is checked as it stands, with no repair."""
        if (table := self._printed_table(x)) is None:
            report = self._dispatch.verify(x)
        else:
            report, figures = self._recheck(table)
            stated = (f"{name} {value:,.9g}" for name, value in figures.items() if value)
            report.notes.append(f"As printed: {', '.join(stated)}.")
        violations = {_in_mw(limit): amount for limit, amount in report.violations.items()}
        return Verification(
            report.method, violations, [*map(_in_mw, report.messages)], report.notes
        )
