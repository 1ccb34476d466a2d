"""A meter's running count: how to know one, and the energy between its readings."""

import warnings

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.units import Unit
from pymg_problems.model.plausibility import only_rises


def _is_reading(values: FloatArray) -> np.ndarray:
    """A logger that loses the meter writes nothing or zeros, and then the count goes on."""
    is_known = ~np.isnan(values)
    counts = np.flatnonzero(is_known & (values != 0))
    zeros = np.flatnonzero(values == 0)
    if len(counts) < 2 or not len(zeros):
        return is_known
    after = np.searchsorted(counts, zeros)
    before_value = values[counts[np.maximum(after - 1, 0)]]
    after_value = values[counts[np.minimum(after, len(counts) - 1)]]
    usual = np.quantile(abs(np.diff(values[counts])), 0.9)
    is_far_above = after_value > 20 * usual * np.where(after == 0, counts[0] - zeros, 1)
    is_known[zeros[(after_value >= before_value) & is_far_above]] = False
    return is_known


def doubt_of_readings(values: FloatArray, label: str, unit: Unit | None, hours: float) -> bool:
    """Ask or warn if `values`, in order of time over `hours`, look like a running count."""
    if unit is not None and unit.quantity not in ("power", "yield"):
        return False
    is_energy, has_blanks = unit is not None and unit.per_step, np.isnan(values).any()
    values = values[_is_reading(values)]
    rises = np.diff(values)
    n_rises, n_falls = (rises > 0).sum(), (rises < 0).sum()
    if n_rises < 3 or values.min() < 0:
        return False
    never_falls = only_rises(values) or n_rises > 100 * max(n_falls, 1)
    is_high = not n_falls and values[0] > 50 * rises.max()
    is_huge = is_high and values[0] > 500 * rises.max()
    remedy = "Set cumulative = true" + ("" if is_energy else ' and unit, such as "kWh",')
    verb = "hardly ever" if n_falls else "never"
    cause = f"{label} {verb} falls, so it may hold meter readings. {remedy} if so, or"
    if is_energy and (never_falls or is_huge):
        raise InputError(f"{cause} false if each row is the energy of its own step.")
    if never_falls and (is_high or hours > 24):
        if is_huge and has_blanks:  # Filling them would hide it.
            raise InputError(f"{cause} cumulative = false if not.")
        warnings.warn(f"{cause} cumulative = false if not.", stacklevel=2)
        return True
    restarts = values[1:][rises < 0] <= 0.1 * values[:-1][rises < 0]
    if (
        (unit is None or is_energy)
        and restarts.all()
        and n_rises > 6 * n_falls > 0
        and n_rises > 11
    ):
        warnings.warn(
            f"{label} falls only to begin again, so it may be a running total, such as the day's. "
            f"{remedy} if so, or cumulative = false if not.",
            stacklevel=2,
        )
        return True
    return False


def warn_if_it_rises_for_days(values: FloatArray, label: str, step: pd.Timedelta | None) -> None:
    """No load does, whatever the options say."""
    if step and step * len(values) > pd.Timedelta(days=2) and only_rises(values):
        warnings.warn(
            f"{label} never falls in {(step * len(values)).days} days, and yet cumulative is "
            "false. Check that it does not hold meter readings.",
            stacklevel=2,
        )


def readings_on_steps(
    values: FloatArray, position: FloatArray, lines: IntArray, warns: bool
) -> tuple[int, FloatArray]:
    """The first whole position, and the count at each. Between readings it rises evenly."""
    is_known = _is_reading(values)
    all_lines, values, position, lines = (
        lines,
        values[is_known],
        position[is_known],
        lines[is_known],
    )
    if len(values) < 2 or np.floor(position[-1]) - np.ceil(position[0]) < 1:
        raise InputError(
            "cumulative needs readings that span a whole step. Choose another column, or shorten "
            "row_minutes."
        )
    rises = np.diff(values)
    is_restart = (rises < 0) & (values[1:] <= np.minimum(2 * rises.max(), values[:-1] / 2))
    # A new meter's count stays far below the old one's.
    is_new = (np.maximum(values[1:], np.append(values[2:], np.inf)) < values[:-1] / 2) & ~is_restart
    if len(falls := np.flatnonzero((rises < 0) & ~is_restart & ~is_new)):
        raise InputError(
            f"line {lines[falls[0] + 1]}: the meter reading falls from {values[falls[0]]:.10g} to "
            f"{values[falls[0] + 1]:.10g}. Empty a cell that is wrong. If the meter was replaced, "
            "add the old one's last count to the later readings."
        )
    if is_restart.any():
        warnings.warn(
            f"line {lines[is_restart.argmax() + 1]}: the count is taken to begin again from zero, "
            f"{is_restart.sum()} time(s) in all.",
            stacklevel=2,
        )
    # A dial that has run out of digits has also counted up to its next power of ten.
    to_full = 10 ** np.ceil(np.log10(np.maximum(values[:-1], 1))) - values[:-1]
    rolls_over = (to_full <= 2 * rises.max()) & (values[:-1] > 500 * rises.max())
    rises = np.where(is_restart, values[1:] + to_full * rolls_over, rises)
    if is_new.any():
        warnings.warn(
            f"line {lines[is_new.argmax() + 1]}: the count falls and goes on from there, so the "
            "meter is taken to be a new one. That step gets the mean power of its neighbours.",
            stacklevel=2,
        )
        apart = np.maximum(np.diff(position), 1e-9)
        usual = np.interp(position[1:], position[1:][~is_new], (rises / apart)[~is_new])
        rises = np.where(is_new, usual * apart, rises)
    is_whole = not (is_restart | is_new).any()
    count = values if is_whole else np.append(0, np.cumsum(rises))
    is_long = np.diff(position) > 1.5
    if warns and (is_long.any() or not is_known.all()):
        line = all_lines[is_known.argmin()] if not is_known.all() else lines[is_long.argmax() + 1]
        warnings.warn(
            f"line {line}: a reading is missing, so the energy between its neighbours is spread "
            'evenly. Set gaps = "interpolate" to accept that.',
            stacklevel=2,
        )
    steps = np.arange(np.ceil(position[0]), np.floor(position[-1]) + 1)
    return int(steps[0]), np.interp(steps, position, count)
