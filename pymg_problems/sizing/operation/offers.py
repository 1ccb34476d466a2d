"""Who can supply a period's demand, in the order in which they are asked.

The starting point is an export at its limit. So exporting less is an offer like any other, at the
selling price, and renewable power that is not taken is spilled.
"""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.numeric.compiling import inlined
from pymg_problems.numeric.lanes import Lanes, if_less, load, smaller, splat, store

RENEWABLE, LESS_EXPORT, IMPORT, IMPORT_OVER_CAP, UNSERVED, FIRST_GENERATOR = range(6)


class Offers(NamedTuple):
    """What all designs share. Tables have a row a period."""

    kinds: IntArray
    """(periods, offers), in the order of use."""
    prices: FloatArray
    """In the same order. For a kW over one period, in each year of the project."""
    max_import_kw: FloatArray
    max_export_kw: FloatArray
    one_way: IntArray
    """1 where selling pays more than buying costs, so that a design may do only one of them."""
    window: IntArray
    """Periods share a window if they are in the same month and under the same demand charges."""
    grid_is_out: IntArray
    standby: IntArray
    """The generators that may run only then."""


class Resources(NamedTuple):
    """What differs between designs, a lane each."""

    demand_kw: FloatArray
    """A row a period: the load, less what the batteries planned so far give."""
    renewable_kw: FloatArray
    cap_kw: FloatArray
    """A row a window: the import above which its demand charges rise."""
    offered_kw: FloatArray
    """A row a kind. That of UNSERVED is more than any flow can be."""
    generator_kw: FloatArray


@inlined
def open_period(offers: Offers, supply: Resources, period: int) -> Lanes:
    """Fill in what each kind offers, and give how much must be taken from them."""
    offered = supply.offered_kw
    demand, renewable = load(supply.demand_kw, period), load(supply.renewable_kw, period)
    reach = load(offered, UNSERVED)
    most_in = smaller(reach, offers.max_import_kw[period])
    most_out = smaller(reach, offers.max_export_kw[period])
    if offers.one_way[period]:
        enough = renewable + 1e-13 * reach  # A battery often leaves just nothing, but for rounding.
        most_in = if_less(enough, demand, most_in, 0.0)
        most_out = if_less(enough, demand, 0.0, most_out)
    within_cap = smaller(most_in, load(supply.cap_kw, offers.window[period]))
    store(offered, RENEWABLE, renewable)
    store(offered, LESS_EXPORT, most_out)
    store(offered, IMPORT, within_cap)
    store(offered, IMPORT_OVER_CAP, most_in - within_cap)
    for unit in offers.standby:
        rated_kw = load(supply.generator_kw, unit)
        store(
            offered, FIRST_GENERATOR + unit, rated_kw if offers.grid_is_out[period] else splat(0.0)
        )
    return demand + most_out
