"""Curves, zones, cold starts and caps in the exact model."""

from collections.abc import Iterator

import casadi
import numpy as np
from scipy import sparse

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Expression, Program
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator import curves
from pymg_problems.parts.generator.arrays import GeneratorArrays
from pymg_problems.parts.terms import Variant, row_sums, times, total

_ANGLES = np.pi * np.array([0, 0.3, 0.5, 0.7, 1])  # Each chord is within 5% of e of the sine.
_SAME_ANGLE = 1e-6
_TANGENTS = 17


def add_curves(
    program: Program, units: GeneratorArrays, power: Expression, on: Expression, variant: Variant
) -> tuple[Expression, Expression]:
    """Gives what they add to the cost and to the emissions an hour, summed over the periods.

    Each allowed segment s of a unit has a choice z and a power p:
    from z <= p <= to z, sum z = u, sum p = P, and a curve is sum (a z + b p).
    z is binary unless the curves are convex and there are no zones.
    """
    cost = co2_kg = casadi.MX(0)
    for index, curve in enumerate(units.curves):
        rows, own, runs = curves.allowed_segments_of(units, index), power[:, index], on[:, index]
        shape, choice, part = (power.shape[0], len(rows)), runs, own
        if len(rows) > 1:
            is_binary = curves.needs_binaries(units, index)
            choice = program.variable(f"segment {index}", shape, 0, 1, integer=is_binary)
            part = program.variable(f"segment_kw {index}", shape, 0, rows[:, c.TO])
            program.require(0, part - times(choice, rows[:, c.FROM]), np.inf)
            program.require(-np.inf, part - times(choice, rows[:, c.TO]), 0)
            program.require(0, casadi.horzcat(row_sums(choice) - runs, row_sums(part) - own), 0)
        money, kg, fuel = (
            row_sums(times(choice, rows[:, k]) + times(part, rows[:, k + 1]))
            for k in (c.COST, c.CO2, c.FUEL)
        )
        if curve[c.RIPPLE]:
            money += curve[c.RIPPLE] * _ripple(program, units, index, choice, part, variant)
        if curve[c.CO2_SQUARE] or curve[c.CO2_EXP]:
            kg += _smooth_co2_kg(program, units, index, own, runs, variant)
        cost, co2_kg = cost + casadi.sum1(money), co2_kg + casadi.sum1(kg)
        for name, used, left in (("periods", runs, c.PERIODS_LEFT), ("fuel", fuel, c.FUEL_LEFT)):
            if curve[left] < np.inf and not variant.sliced:
                _cap(program, f"{name}_used {index}", used, curve[left])
    return cost, co2_kg


def _cap(program: Program, name: str, used: Expression, most: float) -> None:
    """A running total keeps the rows short. CasADi is slow to differentiate long ones."""
    so_far = program.variable(name, used.shape, -np.inf, most)
    program.require(0, so_far - casadi.vertcat(0, so_far)[:-1, :] - used, 0)


def _ripple(
    program: Program,
    units: GeneratorArrays,
    index: int,
    choice: Expression,
    part: Expression,
    variant: Variant,
) -> Expression:
    """sin(angle), where angle = f (P - the last valve point) runs from 0 to pi on every arch.

    It is concave, so chords lie below it. The relaxation's chords fill in order over the whole
    range, so that each binary says "P is above this knot". HiGHS branches far better on those.
    """
    rows, rate = curves.allowed_segments_of(units, index), units.curves[index, c.RIPPLE_RATE]
    angle = rate * row_sums(part - times(choice, rows[:, c.VALVE]))
    if variant.around is not None:
        return casadi.sin(angle)
    n_periods, n_rows, ripple = choice.shape[0], len(rows), casadi.MX(*angle.shape)
    beyond = program.variable(f"beyond_segment {index}", (n_periods, n_rows - 1), 0, 1, True)
    reached = casadi.horzcat(row_sums(choice), beyond, casadi.MX(n_periods, 1))
    program.require(0, (reached[:, :-1] - reached[:, 1:] - choice)[:, 1:], 0)
    # In a lone period, a twin would only take its place in the next solution.
    is_alike = (units.curves[:, c.RIPPLE_RATE] == rate) & (units.min_kw == units.min_kw[index])
    twins = np.flatnonzero(is_alike) if n_periods == 1 else [index]
    seen_kw = np.reshape([v["generation"][:, twins].T for v in variant.seen], (-1, n_periods)).T
    for s, (from_kw, to_kw, valve_kw) in enumerate(rows[:, [c.FROM, c.TO, c.VALVE]]):
        ends = rate * (from_kw - valve_kw), rate * (to_kw - valve_kw)
        knots = _knots(rate * (seen_kw - valve_kw), *ends)
        widths, name = np.diff(knots), f"{index} {s}"
        fill = program.variable(f"arch {name}", widths.shape, 0, 1)
        full = program.variable(f"arch_full {name}", widths[:, 1:].shape, 0, 1, True)
        order = casadi.horzcat(reached[:, s], full, reached[:, s + 1])
        program.require(0, casadi.horzcat(order[:, :-1] - fill, fill - order[:, 1:]), np.inf)
        own = fill - casadi.repmat(reached[:, s + 1], 1, fill.shape[1])
        above_kw = part[:, s] - from_kw * choice[:, s]
        program.require(0, row_sums(times(own, widths / rate)) - above_kw, 0)
        ripple += np.sin(ends[0]) * choice[:, s] + row_sums(times(own, np.diff(np.sin(knots))))
    return ripple


def _knots(seen: FloatArray, low: float, high: float) -> FloatArray:
    """For each period, the usual angles and the new ones in its row, padded with `high`."""
    knots = np.tile([low, high], (len(seen), 1))
    for angles in np.c_[np.tile(_ANGLES, (len(seen), 1)), seen].T[..., None].clip(low, high):
        is_new = abs(knots - angles).min(axis=1, keepdims=True) > _SAME_ANGLE
        knots = np.hstack([knots, np.where(is_new, angles, high)])
    return np.sort(knots)[:, : max((knots < high).sum(axis=1).max() + 1, 2)]


def _smooth_co2_kg(
    program: Program,
    units: GeneratorArrays,
    index: int,
    power: Expression,
    on: Expression,
    variant: Variant,
) -> Expression:
    """c P^2 + d exp(k P) while it runs. It is convex, so tangents lie below it."""
    curve = units.curves[index]
    square, size, rate = curve[[c.CO2_SQUARE, c.CO2_EXP, c.CO2_RATE]].tolist()
    if variant.around is not None:
        return square * power**2 + size * (casadi.exp(rate * power) + on - casadi.DM.ones(on.shape))
    kg = program.variable(f"co2 {index}", power.shape, 0, np.inf)
    seen = [values["generation"][:, [index]] for values in variant.seen]
    for kw in (*np.linspace(units.min_kw[index], units.max_kw[index], _TANGENTS), *seen):
        slope = 2 * square * kw + size * rate * np.exp(rate * kw)
        tangent = times(on, curves.smooth_co2_kg(curve, kw) - slope * kw) + times(power, slope)
        program.require(0, kg - tangent, np.inf)
    return kg


def cold_starts(
    program: Program, units: GeneratorArrays, on: Expression, starts: Expression, stops: Expression
) -> Iterator[Expression]:
    """Yields their extra costs. cold[t] >= v[t] - the stops of the last HOT_PERIODS periods."""
    n_periods = on.shape[0]
    for index in np.flatnonzero(curves.column(units, c.COLD_COST)).tolist():
        extra, n_hot, n_off = units.curves[index, [c.COLD_COST, c.HOT_PERIODS, c.PERIODS_OFF]]
        cold = program.variable(f"cold {index}", (n_periods, 1), 0, np.inf)
        row = cold - starts[:, index]
        if len(lags := np.arange(1, int(min(n_hot + 1, n_periods)))):
            recent = sparse.diags([1.0] * len(lags), -lags, (n_periods, n_periods), "csc")
            row += casadi.DM(recent) @ stops[:, index]
        is_warm = (np.arange(n_periods) + n_off <= n_hot) & (units.initially_on[index] == 0)
        program.require(-1.0 * is_warm[:, None], row, np.inf)
        # Else a start and a stop at once, while it is off, would keep it hot.
        program.require(-np.inf, starts[:, index] - on[:, index], 0)
        yield total(cold, extra)
