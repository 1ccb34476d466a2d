"""Which units `x` steers and how, worked out from the site. The clearing settles the others."""

from typing import NamedTuple

import numpy as np

from pymg_problems.dispatch.compact.signals import Group
from pymg_problems.dispatch.site import Site
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.renewable.fields import Renewable
from pymg_problems.parts.storage.charger import Charger
from pymg_problems.parts.storage.fields import Battery


class Role(NamedTuple):
    """Why a unit is steered, and how. Prices are shares of the site's spread of prices."""

    group: Group
    bid_size: float
    """Its bid at a signal of one half."""
    tilt: float


# One set of values serves every site. They were chosen by trials on the bundled cases and on
# random sites with seeds below 20. Even the least tilt settles ties, so a bid can give any power.
_STORAGE = Role(Group("storage", reach=2.5, gain=2.0), bid_size=0.8, tilt=0.8)
_RAMPS = Role(Group("ramps", reach=4.0, gain=3.5), bid_size=1.0, tilt=1e-5)
_MERIT = Role(Group("merit", reach=3.0, gain=2.0), bid_size=0.2, tilt=0.05)
STATES = Group("states", reach=3.0, gain=2.0)
BANDS = Group("bands", reach=0.5, gain=0.7)
CONTROLS = Group("controls", reach=3.0, gain=1.0)


class Steered(NamedTuple):
    """Units that follow one series of bids."""

    role: Role
    units: list[int]


def _price_says_too_little(site: Site, unit: int) -> bool:
    part = site.parts[unit]
    if isinstance(part, Generator) and part.max_fuel_l < np.inf:
        return True
    # Where power is fed in matters to the losses and the limits, but not at the slack.
    if site.feeder and not site.feeder.is_at_the_slack(part):
        return True
    # With tiers, the grid's price is known only once the month is.
    if isinstance(part, Renewable) and part.cost_per_kwh <= 0:
        least, most = site.link.buy_price_range()
        return bool(((least < part.cost_per_kwh) & (part.cost_per_kwh <= most)).any())
    return bool(site.link.billing.volumes)


def _burning_may_pay(site: Site) -> bool:
    """Whether any power earns by being taken, or has nowhere to go."""
    units, stores = site.units, site.units.stores
    if ((site.link.buy_price_range()[0] < 0) & (units.grid.max_import_kw > 0)).any():
        return True
    is_forced = np.diff(stores.soc_max, axis=0, prepend=[stores.soc_initial]) < 0
    must_give_kw = units.lower_kw[:, site.stores.stop :].sum(axis=1) - units.demand_kw
    has_no_buyer = (units.grid.sell_price < 0) | (units.grid.max_export_kw < must_give_kw)
    prices = np.append(units.generators.cost_per_kwh, units.renewables.cost_per_kwh)
    return bool(
        (prices < 0).any()
        or is_forced[:, : len(site.stores.batteries)].any()
        or ((must_give_kw > 0) & has_no_buyer).any()
    )


def _likeness(site: Site, unit: int) -> tuple[object, ...]:
    """A unit with a series is like no other. In a window, its state counts too."""
    states = np.append(site.units.stores.soc_initial, site.units.generators.initial_kw)
    keys = (id(v) if hasattr(v, "shape") else v for name, v in site.parts[unit] if name != "name")
    return np.nan_to_num(states[unit]), *keys


def steered_units(
    site: Site, sees_all: bool, has_functions: bool, has_surplus: bool
) -> list[Steered]:
    """`sees_all` is whether the clearing can price everything that is to be minimised."""
    roles = dict.fromkeys(range(site.stores.stop), _STORAGE)
    ramped = site.generators.first + np.flatnonzero(site.generators.is_ramp_limited())
    roles |= dict.fromkeys(ramped.tolist(), _RAMPS)
    others = [unit for unit in range(len(site.parts)) if unit not in roles]
    if site.units.surplus_rule.applies:
        others = []
    elif sees_all:
        others = [unit for unit in others if _price_says_too_little(site, unit)]
    roles |= {unit: _MERIT for unit in others if unit != site.units.swing}

    # Like units can run alike at the optimum if the model is convex in them. It is not where a
    # surplus may be burnt by charging one battery from another.
    may_burn = has_surplus or len(ramped) or site.units.generators.can_stop.any()
    has_bands = np.pad(site.generators.has_bands(), (site.generators.first, len(site.parts)))
    may_burn = may_burn or has_bands.any() or _burning_may_pay(site)
    pools: dict[object, Steered] = {}
    for unit, role in sorted(roles.items()):
        part = site.parts[unit]
        is_convex = isinstance(part, Generator) and not (part.can_stop or has_bands[unit])
        is_convex = is_convex and getattr(part, "max_fuel_l", np.inf) == np.inf
        if isinstance(part, Battery):
            is_convex = part._can_pool and not (may_burn or site.stores.outside[unit])
        key = _likeness(site, unit) if is_convex and not isinstance(part, Charger) else unit
        pools.setdefault(unit if has_functions else key, Steered(role, [])).units.append(unit)
    has_range = (site.units.upper_kw - site.units.lower_kw).max(axis=0) > 0
    return [pool for pool in pools.values() if has_range[pool.units[0]]]
