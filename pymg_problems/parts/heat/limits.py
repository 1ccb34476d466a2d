"""Which charges of the tanks keep later loads and limits within reach."""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.heat.kernel import HeatArrays
from pymg_problems.parts.reach import most_to_keep, running_limit


def most_in_and_out_kw(heat: HeatArrays) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each tank, as far as the sources, the load and the other tanks go. And the spare heat."""
    tanks = slice(heat.first_tank, None)
    spare_kw = heat.upper_kw[:, : heat.first_tank].sum(axis=1) - heat.demand_kw
    in_kw, out_kw = -heat.lower_kw[:, tanks], heat.upper_kw[:, tanks]
    others_in_kw, others_out_kw = (kw.sum(axis=1, keepdims=True) - kw for kw in (in_kw, out_kw))
    return (
        np.minimum(in_kw, spare_kw[:, None] + others_out_kw),
        np.minimum(out_kw, heat.demand_kw[:, None] + others_in_kw),
        spare_kw,
    )


def with_lookahead(heat: HeatArrays) -> HeatArrays:
    in_kw, out_kw, spare_kw = most_in_and_out_kw(heat)
    floor_kwh, ceiling_kwh, hours = heat.least_kwh.copy(), heat.most_kwh.copy(), heat.step_hours
    for tank, giver in enumerate(range(heat.first_tank, len(heat.kept))):
        kept, least_kwh, most_kwh = heat.kept[giver], floor_kwh[:, giver], ceiling_kwh[:, giver]
        least_kwh[:] = -most_to_keep(-least_kwh, kept, in_kw[:, tank] * hours)
        most_kwh[:] = most_to_keep(most_kwh, kept, out_kw[:, tank] * hours)
    total_kwh = floor_kwh.sum(axis=1)
    if in_kw.shape[1] > 1:
        total_kwh = -most_to_keep(-total_kwh, heat.kept[heat.first_tank :].max(), spare_kw * hours)
    return heat._replace(floor_kwh=floor_kwh, ceiling_kwh=ceiling_kwh, total_floor_kwh=total_kwh)


def within_reach(heat: HeatArrays) -> HeatArrays:
    """A limit that a wrong forecast has put out of reach gives way to the nearest charge."""
    in_kw, out_kw, _ = most_in_and_out_kw(heat)
    least_kwh, most_kwh, hours = heat.least_kwh.copy(), heat.most_kwh.copy(), heat.step_hours
    for tank, giver in enumerate(range(heat.first_tank, len(heat.kept))):
        least, most = least_kwh[:, giver], most_kwh[:, giver]
        kept, start = heat.kept[giver], heat.initial_kwh[giver]
        highest = running_limit(most, kept, in_kw[:, tank] * hours, start)
        np.minimum(least, np.maximum(highest, 0), out=least)
        np.maximum(most, -running_limit(-least, kept, out_kw[:, tank] * hours, -start), out=most)
    return heat._replace(least_kwh=least_kwh, most_kwh=most_kwh)
