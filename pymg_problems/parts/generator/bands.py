"""A band of a generator's range, on which the clearing can take its costs as convex.

A band is the two segments around a corner, or one segment. Their offers are the true marginal costs
at the band's centre. Tangents lie above a concave stretch, so no move looks cheaper than it is.
"""

import math

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import (
    Lanes,
    ceil,
    exp,
    if_less,
    larger,
    load,
    magnitude,
    smaller,
    splat,
)
from pymg_problems.parts.generator import arrays as c
from pymg_problems.parts.generator.arrays import GeneratorArrays
from pymg_problems.parts.generator.curve_kernel import cos_pi, lines, rows
from pymg_problems.parts.offers import CO2_WEIGHT, FUEL_WEIGHT, Book, offer

_SNAP = 10.0  # Only the middle tenth of a segment leads to a power between its corners.


@inlined
def _corners_kw(
    units: GeneratorArrays, index: int, power_kw: Lanes, low_kw: Lanes, high_kw: Lanes
) -> tuple[Lanes, Lanes]:
    """Those on either side of a power. The window's ends count too."""
    first, stop = rows(units, index)
    for segment in range(first + 1, stop):
        corner_kw = units.segments[segment, c.FROM]
        low_kw = if_less(power_kw, corner_kw, low_kw, larger(low_kw, corner_kw))
        high_kw = if_less(power_kw, corner_kw, smaller(high_kw, corner_kw), high_kw)
    return low_kw, high_kw


@inlined
def centre_kw(
    units: GeneratorArrays, index: int, aim_kw: Lanes, low_kw: Lanes, high_kw: Lanes
) -> Lanes:
    """The centre of the band that an aim within the window leads to: mostly its nearest corner."""
    below_kw, above_kw = _corners_kw(units, index, aim_kw, low_kw, high_kw)
    middle_kw = 0.5 * (below_kw + above_kw)
    return smaller(larger(middle_kw + _SNAP * (aim_kw - middle_kw), below_kw), above_kw)


@inlined
def aim_for_kw(
    units: GeneratorArrays, index: int, power_kw: Lanes, low_kw: Lanes, high_kw: Lanes
) -> Lanes:
    """The aim at which its offers are the true marginal costs at this power."""
    power_kw = smaller(larger(power_kw, low_kw), high_kw)
    if not units.curves[index, c.RIPPLE]:
        return power_kw
    below_kw, above_kw = _corners_kw(units, index, power_kw, low_kw, high_kw)
    middle_kw, away_kw = (
        0.5 * (below_kw + above_kw),
        smaller(power_kw - below_kw, above_kw - power_kw),
    )
    between_kw = middle_kw + (power_kw - middle_kw) / _SNAP
    return if_less(away_kw, 1e-7 * units.max_kw[index], power_kw, between_kw)


@inlined
def ends_kw(
    units: GeneratorArrays, index: int, centre_kw: Lanes, low_kw: Lanes, high_kw: Lanes
) -> tuple[Lanes, Lanes]:
    """Of the band around a centre. A corner at the centre ends it only on the side of a zone."""
    first, stop = rows(units, index)
    for segment in range(first + 1, stop):
        corner_kw = units.segments[segment, c.FROM]
        raised_kw, lowered_kw = larger(low_kw, corner_kw), smaller(high_kw, corner_kw)
        if units.segments[segment - 1, c.ZONE_TO]:
            low_kw = if_less(centre_kw, corner_kw, low_kw, raised_kw)
        else:
            low_kw = if_less(corner_kw, centre_kw, raised_kw, low_kw)
        if units.segments[segment, c.ZONE_TO]:
            high_kw = if_less(corner_kw, centre_kw, high_kw, lowered_kw)
        else:
            high_kw = if_less(centre_kw, corner_kw, lowered_kw, high_kw)
    return low_kw, high_kw


@inlined
def _own_price(
    units: GeneratorArrays, index: int, centre_kw: Lanes, end_kw: Lanes, weights: FloatArray
) -> Lanes:
    """What the segment from the centre to one end of the band adds to the price at the centre."""
    segments, within_kw = units.segments, 0.5 * (centre_kw + end_kw)
    first, stop = lines(units, index)
    cost, co2_kg = splat(segments[first, c.COST_SLOPE]), splat(segments[first, c.CO2_SLOPE])
    for at in range(first + 1, stop):
        cost = if_less(segments[at, c.FROM], within_kw, segments[at, c.COST_SLOPE], cost)
        co2_kg = if_less(segments[at, c.FROM], within_kw, segments[at, c.CO2_SLOPE], co2_kg)
    if units.curves[index, c.RIPPLE]:
        rate = units.curves[index, c.RIPPLE_RATE]
        arch = ceil((within_kw - units.min_kw[index]) * (rate / math.pi)) - 1.0
        half = cos_pi(0.5 * ((centre_kw - units.min_kw[index]) * (rate / math.pi) - arch))
        cost += (units.curves[index, c.RIPPLE] * rate) * (2.0 * half * half - 1.0)
    return load(weights, FUEL_WEIGHT) * cost + load(weights, CO2_WEIGHT) * co2_kg


@inlined
def add_offers(
    units: GeneratorArrays,
    index: int,
    band_kw: tuple[Lanes, Lanes, Lanes],
    aim_kw: Lanes,
    lost: Lanes,
    weights: FloatArray,
    book: Book,
    count: int,
) -> int:
    """`band_kw` is its low end, its centre and its high end.

    The smooth terms are exact at `aim_kw`, where a share `lost` of its next kW is lost.
    """
    low_kw, centre_kw, high_kw = band_kw
    below = _own_price(units, index, centre_kw, low_kw, weights)
    above = _own_price(units, index, centre_kw, high_kw, weights)
    # At a concave corner, the side of the aim gives the price for both.
    side = if_less(aim_kw, centre_kw, low_kw - centre_kw, high_kw - centre_kw)
    is_above = if_less(low_kw, centre_kw, if_less(centre_kw, high_kw, side, -1.0), 1.0)
    below, above = (
        if_less(0.0, is_above, smaller(below, above), below),
        if_less(0.0, is_above, above, larger(below, above)),
    )

    curve, fuel, co2 = units.curves[index], load(weights, FUEL_WEIGHT), load(weights, CO2_WEIGHT)
    rise = fuel * (2 * units.cost_per_kw2h[index]) + co2 * (2 * curve[c.CO2_SQUARE])
    price = fuel * units.cost_per_kwh[index] + co2 * units.co2_kg_per_kwh[index] + rise * aim_kw
    if curve[c.CO2_EXP]:
        slope = co2 * (curve[c.CO2_EXP] * curve[c.CO2_RATE]) * exp(curve[c.CO2_RATE] * aim_kw)
        price, rise = price + slope, rise + slope * curve[c.CO2_RATE]
    below, above = below + price, above + price
    if len(units.losses):  # Its penalty factor, which rises with its own power.
        factor, own = 1.0 / (1.0 - lost), 2 * max(units.losses[index, index], 0.0)
        below, above = factor * below, factor * above
        rise = factor * (rise + own * magnitude(0.5 * (below + above)))
    unit, low, middle, high = (
        units.first + index,
        low_kw - aim_kw,
        centre_kw - aim_kw,
        high_kw - aim_kw,
    )
    count = offer(book, count, unit, low_kw, centre_kw, below + rise * low, below + rise * middle)
    return offer(book, count, unit, centre_kw, high_kw, above + rise * middle, above + rise * high)
