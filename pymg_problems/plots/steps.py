"""A schedule's time axis."""

import math

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

_MOST_STEPS = 750
_MOST_BLOCKS = 130


class Steps:
    """The time axis, in blocks of as many periods as keep the picture legible."""

    def __init__(self, index: pd.Index) -> None:
        self._is_timed = isinstance(index, pd.DatetimeIndex) and len(index) > 1
        self._size, self._block_name = math.ceil(len(index) / _MOST_STEPS), ""
        self._zone = getattr(index, "tz", None)
        if self._is_timed:
            # As plain UTC, since matplotlib converts times with a zone one by one.
            starts = dates.date2num(index.tz_convert(None) if self._zone else index)
            step = np.median(np.diff(starts))
        else:
            starts = index.to_numpy(float) if index.dtype.kind in "iuf" else np.arange(len(index))
            step = 1.0
        if self._size > 1:
            day = max(1, round(1 / step)) if self._is_timed else 24
            n_days = len(index) / day
            days = 1 if n_days <= _MOST_BLOCKS else 7 * math.ceil(n_days / 7 / _MOST_BLOCKS)
            self._size, self._block_name = day * days, f"{day * days}-period"
            if self._is_timed:
                self._block_name = {1: "daily", 7: "weekly"}.get(days, f"{days}-day")
        self.edges = np.append(starts[:: self._size], starts[-1] + step)
        self.is_averaged = self._size > 1

    def reduce(self, values: ArrayLike, how: str = "mean") -> np.ndarray:
        """A value for each edge: the last block's is repeated, to close its step."""
        blocks = np.asarray(values, dtype=float)
        if self.is_averaged:
            series = pd.Series(blocks)
            blocks = series.groupby(series.index // self._size).agg(how).to_numpy(float)
        return np.concatenate([blocks, blocks[-1:]])

    def _dates(self) -> str:
        ends = dates.num2date([self.edges[0] + 1e-6, self.edges[-1] - 1e-6], self._zone)
        return " to ".join(dict.fromkeys(f"{end.day} {end:%b %Y}" for end in ends))

    def label(self, axes: Axes) -> None:
        means = f" ({self._block_name} means)" if self.is_averaged else ""
        axes.set_xlabel((self._dates() if self._is_timed else "Period") + means)
        if not self._is_timed:
            axes.locator_params(axis="x", integer=True)
        else:
            locator = dates.AutoDateLocator(tz=self._zone)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(locator, tz=self._zone, show_offset=False)
            )
