"""A site's generators as the kernels and the exact model see them."""

from typing import NamedTuple

from pymg_problems.core.arrays import BoolArray, FloatArray


class GeneratorArrays(NamedTuple):
    """A value a generator. From `available_kw` on, a row a period."""

    first: int
    """The first one's place among the site's units."""
    min_kw: FloatArray
    max_kw: FloatArray
    ramp_up_kw: FloatArray
    """In one period."""
    ramp_down_kw: FloatArray
    initial_kw: FloatArray
    """NaN where not given."""
    can_stop: BoolArray
    cost_per_kwh: FloatArray
    cost_per_kw2h: FloatArray
    cost_per_hour: FloatArray
    start_cost: FloatArray
    co2_kg_per_kwh: FloatArray
    co2_kg_per_hour: FloatArray
    initially_on: FloatArray
    min_up: FloatArray
    """In periods, and at least 1."""
    min_down: FloatArray
    initial_hold: FloatArray
    """The periods for which it must keep its initial state."""
    curves: FloatArray
    """It has no rows on a site of linear machines. Its columns and the next one's are below."""
    segments: FloatArray
    losses: FloatArray
    """The M of the losses [P, 1]' M [P, 1]. It has no rows without B-coefficients."""
    available_kw: FloatArray
    most_kw: FloatArray
    """Less where it must ramp down towards a later limit."""
    may_run: FloatArray
    may_start: FloatArray
    """Zero also where an outage would cut its least up time short."""


# `curves` has a row a generator. A curve's straight part stands in the plain arrays above.
FIRST, STOP = 0, 1
"""Its rows of `segments`."""
HAS_BANDS = 2
"""1 if the clearing must choose a band of its range: see `bands.py`."""
HAS_ZONES = 3
RIPPLE, RIPPLE_RATE = 4, 5
"""The valve points' e and f."""
CO2_SQUARE, CO2_EXP, CO2_RATE = 6, 7, 8
"""The c, d and k of `co2_coefficients`."""
COST_BEND, CO2_BEND, CO2_CHORD = 9, 10, 11
"""A convex fit: the marginal cost rises by 2 COST_BEND (P - the middle of the range), and the
marginal emissions by CO2_CHORD + 2 CO2_BEND (P - the middle)."""
COLD_COST, HOT_PERIODS, PERIODS_OFF = 12, 13, 14
"""What a start costs more after more than HOT_PERIODS off, and how long it was off at first."""
PERIODS_LEFT, FUEL_LEFT = 15, 16
"""The caps. Fuel is in litres an hour, summed over the periods, as the segments count it."""
LEAST_FUEL, FULL_FUEL = 17, 18
"""What the segments count at `min_kw`, and all that it burns at its rating."""
FIRST_LINE, FIRST_ZONE, STOP_ZONE = 19, 20, 21
"""Two shorter lists follow its segments: those that begin a line of its tables, and its zones."""
N_CURVE_COLUMNS = 22

# `segments` has a row for each stretch between two corners of a generator's range. Corners are its
# limits, the points of its tables, its valve points and its zones' edges.
FROM, TO = 0, 1
COST, COST_SLOPE, CO2, CO2_SLOPE = 2, 3, 4, 5
"""An hour: COST + COST_SLOPE P."""
FUEL, FUEL_SLOPE = 6, 7
"""A unit that cannot stop counts only what it burns above its least, which is spent already."""
VALVE = 8
"""The last valve point at or below it."""
ZONE_FROM, ZONE_TO = 9, 10
"""The zone that it is part of. Both are zero if it is allowed."""
N_SEGMENT_COLUMNS = 11
