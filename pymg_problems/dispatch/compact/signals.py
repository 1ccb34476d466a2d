"""From `x` to a signal for each series and period, in as much detail as `x` itself asks for.

Every cell of a series has a variable, so any schedule can be written. But a search that moves
hundreds of them at random gets nowhere. So each group of series has one more variable, its detail.
At the top of its range each cell is its own variable. Below that, neighbours are averaged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.numeric.compiling import kernel
from pymg_problems.numeric.lanes import (
    WIDTH,
    larger,
    load,
    slots,
    smaller,
    splat,
    store,
)
from pymg_problems.parts.fleet import each

WHOLE_HORIZON = -1
"""The period of a variable that belongs to none."""
NO_VARIABLE = -1
_FULL_HORIZON = 24  # Periods.


class Group(NamedTuple):
    """Series that share a detail. With the least detail, they are smoothed like this."""

    name: str
    reach: float
    """In periods."""
    gain: float
    """Averaging shrinks a random series, and this stretches it again."""


class Series(NamedTuple):
    name: str
    group: Group
    periods: IntArray
    """Those in which it has a variable."""
    lower: float = -1.0
    upper: float = 1.0


class Cells(NamedTuple):
    variable: IntArray
    """(series, periods)"""
    detail_variable: IntArray
    """For each series."""
    middle: FloatArray
    half_range: FloatArray
    reach: FloatArray
    gain: FloatArray


class Signals:
    """Variables come series by series, and then the groups' details."""

    def __init__(self, series: Sequence[Series], n_periods: int) -> None:
        self.shape = (n_periods, len(series))
        sizes = [len(entry.periods) for entry in series]
        period = np.concatenate([entry.periods for entry in series])
        column = np.repeat(np.arange(len(series)), sizes)
        variable = np.full((len(series), n_periods), NO_VARIABLE)
        variable[column, period] = np.arange(len(period))
        groups = list(dict.fromkeys(entry.group.name for entry in series)) if n_periods > 1 else []
        details = [
            len(period) + groups.index(e.group.name) if groups else NO_VARIABLE for e in series
        ]
        lower, upper = each(series, "lower"), each(series, "upper")
        reach, gain = (each([entry.group for entry in series], key) for key in ("reach", "gain"))
        shrink = min(
            (n_periods - 1) / (_FULL_HORIZON - 1), 1.0
        )  # Else a short one is averaged away.
        reach, gain = shrink * reach, 1 + shrink * (gain - 1)
        self._cells = Cells(
            variable, np.array(details), (lower + upper) / 2, (upper - lower) / 2, reach, gain
        )
        self.names = [f"{entry.name}[{at}]" for entry in series for at in entry.periods.tolist()]
        self.names += [f"{group}_detail" for group in groups]
        self.lower = np.append(lower[column], np.zeros(len(groups)))
        self.upper = np.append(upper[column], np.ones(len(groups)))
        self.period = np.append(period, np.full(len(groups), WHOLE_HORIZON))
        self.series = np.append(column, len(series) + np.arange(len(groups)))

    def bind(self, X: FloatArray) -> tuple[FloatArray, Step]:
        """An array of shape (periods, series, candidates), and the step that fills it from `X`."""
        signals, scratch = np.empty((*self.shape, len(X))), slots(self.shape[0] + 1)
        return signals, Bound(_expand, self._cells, X, scratch, signals, is_lone=len(X) == 1)

    def encode(self, signals: FloatArray) -> FloatArray:
        x, variable = self.upper.copy(), self._cells.variable
        x[variable[variable >= 0]] = signals.T[variable >= 0]
        return np.clip(x, self.lower, self.upper)


@kernel
def _expand(cells: Cells, X: FloatArray, scratch: FloatArray, signals: FloatArray) -> None:
    """A running mean that fades with distance, taken forwards and then backwards."""
    n_series, n_periods = cells.variable.shape
    for first in range(0, len(X), WIDTH):
        chunk = X[first : first + WIDTH]
        for series in range(n_series):
            middle, most = cells.middle[series], cells.half_range[series]
            for slot in range(n_periods + 1):
                is_cell = slot < n_periods
                variable = (
                    cells.variable[series, slot] if is_cell else cells.detail_variable[series]
                )
                store(scratch, slot, middle if is_cell else 1.0)
                for lane in range(len(chunk) if variable >= 0 else 0):
                    scratch[slot, lane] = chunk[lane, np.uintp(variable)]
            # Most of the detail's range is smooth, so that most random points are.
            detail = smaller(larger(load(scratch, n_periods), 0.0), 1.0)
            cube = detail * detail * detail
            blur = 1 - cube * cube * detail
            reach = cells.reach[series] * blur
            fading, gain, level = (
                reach / (1 + reach),
                1 + (cells.gain[series] - 1) * blur,
                splat(0.0),
            )
            for period in range(n_periods):
                own = smaller(larger(load(scratch, period) - middle, -most), most)
                level = own + fading * (level - own)
                store(scratch, period, level)
            level = splat(0.0)
            for period in range(n_periods - 1, -1, -1):
                level = load(scratch, period) + fading * (level - load(scratch, period))
                store(scratch, period, middle + smaller(larger(gain * level, -most), most))
            for period in range(n_periods):
                out = signals[period, series, first:]
                for lane in range(len(chunk)):
                    out[lane] = scratch[period, lane]
