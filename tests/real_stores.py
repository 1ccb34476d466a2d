"""Random keys of real batteries, chargers and appliances, for any site."""

import numpy as np

import pymg_problems as mp
from tests.mixed_sites import changed
from tests.sites import random_microgrid


def cycle_life(rng):
    """Cycles fall with depth a little faster than in proportion, and ever faster."""
    depths = np.array([0.1, 0.3, 0.5, 0.8, 1.0])
    exponents = np.sort(rng.uniform(1.05, 2.0, 4))
    logs = np.append(np.cumsum((exponents * np.diff(np.log(depths)))[::-1])[::-1], 0)
    return np.column_stack([depths, (rng.uniform(2500, 6000) * np.exp(logs)).round()])


def efficiency_curve(rng, most_kw):
    """A converter with a loss for running, and one that grows with the square of its power."""
    shares = np.array([0.1, 0.25, 0.5, 1.0])
    lost = rng.uniform(0.005, 0.02) + rng.uniform(0.02, 0.06) * shares**2
    return np.column_stack([shares * most_kw, (shares / (shares + lost)).round(4)])


def _battery(rng, unit, has_reserve, chance):
    keys = {"gives_reserve": has_reserve and rng.random() < 0.8}
    if rng.random() < chance:
        keys["replacement_cost"] = round(unit.capacity_kwh * rng.uniform(150, 400))
        keys["cycle_life"] = cycle_life(rng)
    if rng.random() < chance:
        keys["efficiency_curve"] = efficiency_curve(rng, max(map(np.max, unit._limits_kw)))
    return changed(unit, **keys)


def _flexible(rng, part):
    least = {"min_kw": round(np.min(part.max_kw) * rng.uniform(0.15, 0.45), 2)}
    if getattr(part, "max_discharge_kw", 0):
        return changed(part, min_kw=min(least["min_kw"], part.max_discharge_kw))
    unbroken = {"interruptible": False}
    return changed(part, **[least, least, unbroken, least | unbroken][rng.integers(4)])


def with_real_stores(site, seed, chance=0.6):
    """`chance` is that of each curve. It adds an appliance, and perhaps a reserve."""
    rng, keys = np.random.default_rng([seed, 7]), {}
    peak_kw = float(sum(np.max(load.power_kw) for load in site.loads))
    if site.generators and rng.random() < 0.5:
        keys["spinning_reserve_share"] = 0.15
    has_reserve = bool(keys or np.any(site.spinning_reserve_kw) or site.spinning_reserve_share)
    oven = mp.FlexibleLoad(
        name="oven",
        bus=site.loads[0].bus,
        earliest=6,
        latest=22,
        max_kw=round(0.15 * peak_kw, 1),
        needs_kwh=round(0.15 * peak_kw * rng.uniform(3, 7), 1),
    )
    return changed(
        site,
        batteries=[_battery(rng, unit, has_reserve, chance) for unit in site.batteries],
        evs=[_flexible(rng, part) for part in site.evs],
        flexible_loads=[_flexible(rng, part) for part in (*site.flexible_loads, oven)],
        **keys,
    )


def real_site(seed):
    """A day of hours with an EV. On every other site, generators can stop."""
    site = random_microgrid(seed, stops=bool(seed % 2))
    most_kw = round(0.15 * site.loads[0].power_kw.max(), 1)
    van = mp.EV(name="van", arrives=9, leaves=19, max_kw=most_kw, needs_kwh=3.3 * most_kw)
    return with_real_stores(changed(site, evs=[van]), seed, chance=0.8)


def without_real_stores(site):
    """Each battery has its curve's mean efficiency, and the wear a kWh of its deepest cycle."""

    def linear(unit):
        keys = {"cycle_life": (), "replacement_cost": None, "efficiency_curve": ()}
        if unit.cycle_life:
            depth, cycles = unit.cycle_life[-1]
            per_kwh = unit.replacement_cost / (2 * depth * cycles * unit.capacity_kwh)
            keys["cost_per_kwh"] = unit.cost_per_kwh + per_kwh
        if unit.efficiency_curve:
            mean = np.mean([value for _, value in unit.efficiency_curve])
            for key in ("charge_efficiency", "discharge_efficiency"):
                keys[key] = mean * getattr(unit, key)
        return changed(unit, **keys, gives_reserve=False)

    free = {"min_kw": 0, "interruptible": True}
    return changed(
        site,
        batteries=list(map(linear, site.batteries)),
        evs=[changed(part, **free) for part in site.evs],
        flexible_loads=[changed(part, **free) for part in site.flexible_loads],
    )
