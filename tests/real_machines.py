"""Random keys of real generators, and B-coefficients, for any site."""

import numpy as np
from mixed_sites import changed

import pymg_problems as mp


def fuel_curve(rng, low_kw, high_kw):
    """A datasheet's four or five points. Their slopes scatter, so about a third are convex."""
    kw = np.unique(np.clip([low_kw, *(high_kw * np.array([0.25, 0.5, 0.75, 1]))], low_kw, None))
    slopes = 0.25 * rng.uniform(0.8, 1.2, len(kw) - 1)
    slopes = np.sort(slopes) if rng.random() < 0.3 else slopes
    litres = 0.04 * high_kw + 0.25 * low_kw + np.append(0, np.cumsum(slopes * np.diff(kw)))
    return np.column_stack([kw, litres.round(3)])


def _curves(rng, unit, chance):
    low_kw, high_kw, keys = unit.min_kw, unit.max_kw, {}
    span_kw, price = high_kw - low_kw, unit.cost_per_kwh
    if rng.random() < 1.5 * chance and not unit.fuel_l_per_kwh:
        keys |= {"fuel_curve": fuel_curve(rng, low_kw, high_kw), "co2_kg_per_kwh": 0}
        keys |= {"fuel_price_per_l": round(price / 0.28, 3), "cost_per_kwh": 0, "cost_per_kw2h": 0}
    if rng.random() < chance:
        size = rng.uniform(0.02, 0.07) * price * high_kw
        keys["valve_point"] = np.round([size, np.pi * rng.uniform(2, 4.5) / span_kw], 4)
    if rng.random() < chance:
        starts = rng.uniform([0.15, 0.55], [0.35, 0.8])[rng.permutation(2)[: rng.integers(1, 3)]]
        zones = np.column_stack([starts, starts + rng.uniform(0.05, 0.12, len(starts))])
        keys["prohibited_kw"] = (low_kw + span_kw * zones).round(2)
    if rng.random() < chance / 2:
        terms = 0.05 * high_kw, rng.uniform(-0.1, 0.5), 0.3 / high_kw, 0.01 * high_kw, 2 / high_kw
        kg = np.column_stack([[0, high_kw / 2, high_kw], high_kw * rng.uniform(0.2, 0.7, 3)])
        keys |= {"co2_coefficients": terms} if rng.random() < 0.5 else {"co2_curve": kg}
    return keys


def _limits(rng, unit, chance, hours, may_be_capped):
    keys = {}
    if unit.can_stop and rng.random() < chance:
        keys["cold_start_cost"] = round(unit.start_cost + rng.uniform(0.02, 0.1) * unit.max_kw, 2)
        keys["cold_after_hours"] = int(rng.integers(1, 9))
    if may_be_capped and unit.can_stop and rng.random() < chance / 2:
        keys["max_running_hours"] = round(hours * rng.uniform(0.35, 0.7))
    if may_be_capped and unit.fuel_curve and rng.random() < chance / 2:
        least, most = unit.fuel_curve[0][1] * (not unit.can_stop), unit.fuel_curve[-1][1]
        keys["max_fuel_l"] = round(hours * (least + (most - least) * rng.uniform(0.35, 0.7)), 1)
    return keys


def with_real_machines(site, seed, chance=0.5):
    """`chance` is about that of each key. An island's first generator has no caps."""
    rng, timeline, generators = np.random.default_rng([seed, 11]), site._fitted_timeline(), []
    hours = timeline.n_periods * timeline.step_hours
    has_outage = site.grid and site.grid.max_import_kw is not None
    has_outage = has_outage and np.min(site.grid.max_import_kw) == 0
    for unit in site.generators:
        unit = changed(unit, **_curves(rng, unit, chance))
        keys = _limits(rng, unit, chance, hours, bool(site.grid or generators))
        if has_outage and not unit.initial_kw and rng.random() < chance:
            keys["standby_only"] = True
        generators.append(changed(unit, **keys))
    keys = {"generators": generators}
    if generators and not site.network and rng.random() < 0.6 * chance:
        mixing = rng.uniform(-0.3, 0.3, [len(generators)] * 2) + np.eye(len(generators))
        b, b0 = 0.04 * mixing @ mixing.T, rng.uniform(-0.003, 0.003, len(generators))
        base_kw = sum(unit.max_kw for unit in generators)
        keys["losses"] = mp.Losses(b=b.round(5), b0=b0.round(5), b00=5e-4, base_kw=base_kw)
    return changed(site, **keys)
