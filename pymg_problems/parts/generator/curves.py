"""A generator's curves, zones and caps as tables for the kernels and the exact model."""

import math
from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator.arrays import GeneratorArrays
from pymg_problems.parts.generator.fields import Generator

_CURVES = ("fuel_curve", "co2_curve", "co2_coefficients", "prohibited_kw")
_OVER_TIME = ("cold_after_hours", "max_running_hours", "max_fuel_l")
_SAMPLES = 33
_SAME_CORNER = 1e-9  # Of the range.


def is_curved(unit: Generator) -> bool:
    return unit._has_valve_points or any(getattr(unit, key) for key in _CURVES)


def with_curves(
    arrays: GeneratorArrays, units: Sequence[Generator], hours: float
) -> GeneratorArrays:
    """The arrays of linear machines, with all else that the records say. It changes them."""
    has_losses = [row.any() for row in arrays.losses[:-1]] or [False] * len(units)
    if not (any(has_losses) or any(is_curved(u) or u._given(*_OVER_TIME) for u in units)):
        return arrays
    curves, segments = np.zeros((len(units), c.N_CURVE_COLUMNS)), np.empty((0, c.N_SEGMENT_COLUMNS))
    for index, (unit, curve) in enumerate(zip(units, curves, strict=True)):
        own = _segments(arrays, index, unit, curve)
        curve[[c.FIRST, c.STOP]] = len(segments), len(segments) + len(own)
        curve[c.HAS_BANDS] = is_curved(unit) or has_losses[index]
        curve[c.HAS_ZONES] = bool(unit.prohibited_kw)
        _set_limits_over_time(arrays, index, unit, hours, curve, own)
        lines = own[np.append(True, np.diff(own[:, c.COST : c.VALVE], axis=0).any(axis=1))]
        zones = np.zeros((len(unit.prohibited_kw), c.N_SEGMENT_COLUMNS))
        zones[:, c.ZONE_FROM :] = np.reshape(unit.prohibited_kw, (-1, 2))
        curve[c.FIRST_LINE :] = len(segments) + np.cumsum([len(own), len(lines), len(zones)])
        segments = np.vstack([segments, own, lines, zones])
    return arrays._replace(curves=curves, segments=segments)


def _corners_kw(unit: Generator, low: float, high: float) -> FloatArray:
    tables = (*unit.fuel_curve, *unit.co2_curve)
    corners = {
        low,
        high,
        *np.ravel(unit.prohibited_kw),
        *(kw for kw, _ in tables if low < kw < high),
    }
    if unit._has_valve_points:
        valves = np.arange(low, high, math.pi / unit.valve_point[1])
        apart = abs(valves[:, None] - [*corners]).min(axis=1, initial=np.inf)
        corners |= {*valves[apart > _SAME_CORNER * (high - low)]}
    # An edge with zones, or the end of the range, on both sides is a segment of no width.
    starts, ends = np.reshape(unit.prohibited_kw, (-1, 2)).T
    points = {*starts, high} & {low, *ends}
    return np.sort([*corners, *points])


def _lines(table: Sequence[Sequence[float]], at_kw: FloatArray) -> FloatArray:
    """The value at 0 kW and the slope of the table's line at each power."""
    if not table:
        return np.zeros((2, len(at_kw)))
    kw, values = np.transpose(table)
    slopes, at = np.diff(values) / np.diff(kw), np.searchsorted(kw[1:-1], at_kw)
    return np.array([values[at] - slopes[at] * kw[at], slopes[at]])


def _segments(
    arrays: GeneratorArrays, index: int, unit: Generator, curve: FloatArray
) -> FloatArray:
    low, high = arrays.min_kw[index], arrays.max_kw[index]
    corners = _corners_kw(unit, low, high)
    middle, rows = (
        (corners[:-1] + corners[1:]) / 2,
        np.zeros((len(corners) - 1, c.N_SEGMENT_COLUMNS)),
    )
    rows[:, c.FROM], rows[:, c.TO] = corners[:-1], corners[1:]
    for zone in unit.prohibited_kw:
        rows[(zone[0] < middle) & (middle < zone[1]), c.ZONE_FROM :] = zone
    if unit._has_valve_points:
        curve[[c.RIPPLE, c.RIPPLE_RATE]], apart_kw = unit.valve_point, math.pi / unit.valve_point[1]
        rows[:, c.VALVE] = low + apart_kw * np.floor((middle - low) / apart_kw)

    fuel, terms = _lines(unit.fuel_curve, middle), (*unit.co2_coefficients, 0, 0, 0, 0, 0)
    rows[:, [c.COST, c.COST_SLOPE]] = unit.fuel_price_per_l * fuel.T
    co2 = unit.co2_kg_per_l * fuel + _lines(unit.co2_curve, middle)
    rows[:, [c.CO2, c.CO2_SLOPE]] = co2.T + terms[:2]
    rows[:, [c.FUEL, c.FUEL_SLOPE]] = np.add(fuel.T, [unit._idle_l_per_hour, unit.fuel_l_per_kwh])
    curve[[c.CO2_SQUARE, c.CO2_EXP, c.CO2_RATE]] = terms[2:5]

    kw = np.linspace(low, high, _SAMPLES)
    cost, co2_kg = _along(rows, c.COST, kw), _along(rows, c.CO2, kw) + smooth_co2_kg(curve, kw)
    price, curve[c.COST_BEND] = _convex_fit(kw, cost)
    chord, curve[c.CO2_BEND] = _convex_fit(kw, co2_kg)
    # What reads only the plain arrays sees a line that is about right.
    usual_kg = abs(co2_kg).max() / (high or 1.0)
    arrays.cost_per_kwh[index] += price
    arrays.co2_kg_per_kwh[index] += usual_kg
    rows[:, [c.COST_SLOPE, c.CO2_SLOPE]] -= price, usual_kg
    curve[c.CO2_CHORD] = chord - usual_kg
    return rows


def _convex_fit(kw: FloatArray, values: FloatArray) -> tuple[float, float]:
    """The slope from end to end, and the least-squares parabola's coefficient, if it is convex."""
    if kw[0] == kw[-1]:
        return 0.0, 0.0
    slope, sag = (values[-1] - values[0]) / (kw[-1] - kw[0]), (kw - kw[0]) * (kw - kw[-1])
    return slope, max((values - values[0] - slope * (kw - kw[0])) @ sag / (sag @ sag), 0.0)


def _set_limits_over_time(
    arrays: GeneratorArrays,
    index: int,
    unit: Generator,
    hours: float,
    curve: FloatArray,
    rows: FloatArray,
) -> None:
    if unit.cold_start_cost is not None and unit.cold_after_hours is not None:
        curve[c.COLD_COST] = unit.cold_start_cost - unit.start_cost
        curve[c.HOT_PERIODS] = unit.cold_after_hours / hours + 1e-9
        off_hours = math.inf if unit.initial_hours is None else unit.initial_hours
        curve[c.PERIODS_OFF] = 0.0 if arrays.initially_on[index] else off_hours / hours
    least, curve[c.FULL_FUEL] = _along(rows, c.FUEL, np.array([rows[0, c.FROM], rows[-1, c.TO]]))
    curve[c.PERIODS_LEFT] = np.floor(unit.max_running_hours / hours + 1e-9)
    must_run = arrays.may_run[:, index].sum()
    if unit.can_stop:
        must_run = arrays.initially_on[index] * min(arrays.initial_hold[index], len(arrays.may_run))
    for key, needs in (("max_running_hours", 1.0), ("max_fuel_l", least)):
        if (needed := must_run * hours * needs) > getattr(unit, key) * (1 + 1e-12):
            remedy = "raise initial_hours" if unit.can_stop else "set can_stop to true"
            raise InputError(
                f"{unit._place}: {key} is {getattr(unit, key):g}, but the {must_run * hours:g} "
                f"hours for which it must run take {needed:.6g}. Raise it, or {remedy}."
            )
    spent = 0.0 if unit.can_stop else least
    rows[:, c.FUEL] -= spent
    curve[c.FUEL_LEFT] = max(unit.max_fuel_l / hours - must_run * spent, 0.0)
    curve[c.LEAST_FUEL] = least - spent


def segments_of(arrays: GeneratorArrays, index: int) -> FloatArray:
    return arrays.segments[slice(*arrays.curves[index, [c.FIRST, c.STOP]].astype(int))]


def allowed_segments_of(arrays: GeneratorArrays, index: int) -> FloatArray:
    rows = segments_of(arrays, index)
    return rows[rows[:, c.ZONE_TO] == 0]


def _along(rows: FloatArray, column: int, kw: FloatArray) -> FloatArray:
    at = np.searchsorted(rows[1:, c.FROM], kw)
    return rows[at, column] + rows[at, column + 1] * kw


def smooth_co2_kg(curve: FloatArray, kw: FloatArray) -> FloatArray:
    return curve[c.CO2_SQUARE] * kw**2 + curve[c.CO2_EXP] * np.exp(curve[c.CO2_RATE] * kw)


def least_average(arrays: GeneratorArrays, index: int, fuel: float, co2: float) -> float:
    """The least that a kWh costs, with these weights on money and on emissions."""
    rows, curve = allowed_segments_of(arrays, index), arrays.curves[index]
    kw = np.maximum(np.linspace(rows[:, c.FROM], rows[:, c.TO], 5).ravel(), 1e-9)
    cost = arrays.cost_per_hour[index] + _along(rows, c.COST, kw)
    cost += (arrays.cost_per_kwh[index] + arrays.cost_per_kw2h[index] * kw) * kw
    cost += curve[c.RIPPLE] * abs(np.sin(curve[c.RIPPLE_RATE] * (kw - arrays.min_kw[index])))
    co2_kg = arrays.co2_kg_per_hour[index] + arrays.co2_kg_per_kwh[index] * kw
    co2_kg += _along(rows, c.CO2, kw) + smooth_co2_kg(curve, kw)
    return float(((fuel * cost + co2 * co2_kg) / kw).min())


def needs_binaries(arrays: GeneratorArrays, index: int) -> bool:
    """Whether a linear program would gain by mixing its segments."""
    rows, curve = segments_of(arrays, index), arrays.curves[index]
    slopes = [c.COST_SLOPE, c.CO2_SLOPE] + [c.FUEL_SLOPE] * bool(curve[c.FUEL_LEFT] < np.inf)
    falls = np.diff(rows[:, slopes], axis=0) < -1e-12 * abs(rows[:, slopes]).max(axis=0)
    return len(rows) > 1 and bool(falls.any() or curve[c.RIPPLE] or curve[c.HAS_ZONES])


def column(arrays: GeneratorArrays, which: int, default: float = 0.0) -> FloatArray:
    """Of `curves`, which a site of linear machines does not have."""
    return arrays.curves[:, which] if len(arrays.curves) else np.full(len(arrays.min_kw), default)


def left_after(arrays: GeneratorArrays, power_kw: FloatArray, on: FloatArray) -> FloatArray:
    """Of each generator's two caps, after these periods. The arrays have a row a period."""
    left = arrays.curves[:, [c.PERIODS_LEFT, c.FUEL_LEFT]]
    for index in np.flatnonzero(np.isfinite(left).any(axis=1)).tolist():
        fuel = _along(segments_of(arrays, index), c.FUEL, power_kw[:, index])
        left[index] -= on[:, index].sum(), on[:, index] @ fuel
    return left


def after(arrays: GeneratorArrays, power_kw: FloatArray, on: FloatArray) -> FloatArray:
    """`curves`, once these periods are past."""
    curves = arrays.curves.copy()
    curves[:, [c.PERIODS_LEFT, c.FUEL_LEFT]] = left_after(arrays, power_kw, on).clip(min=0)
    for index in np.flatnonzero(curves[:, c.COLD_COST]).tolist():
        ran, n_off = np.flatnonzero(on[:, index]), curves[index, c.PERIODS_OFF] + len(on)
        curves[index, c.PERIODS_OFF] = len(on) - 1 - ran[-1] if len(ran) else n_off
    return curves
