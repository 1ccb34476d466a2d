"""Random sites that mix the features which sizing and dispatch share."""

import functools

import numpy as np
from fixed_sizing import fixed_site

import pymg_problems as mp


def changed(record, **changes):
    return type(record)(**{key: getattr(record, key) for key in record.model_fields_set} | changes)


@functools.cache
def weather():
    whole = mp.read_weather("pvlib:sand-point")
    return mp.Weather(**dict(whole) | {"data": whole.data[24 * 150 : 24 * 215]})


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.between = self.rng.uniform

    def odds(self, chance):
        return bool(self.rng.random() < chance)

    def one_of(self, *values):
        return values[self.rng.integers(len(values))]


def random_grid(dice, n, is_monthly, is_convex):
    buy = np.resize(dice.between(0.05, 0.4, dice.one_of(1, 3, n)), n)
    if not is_convex and dice.odds(0.2):
        buy -= 0.15
    sell = np.minimum(buy, buy * dice.one_of(-0.2, 0, 0.5, 1))
    keys = {"buy_price": buy, "sell_price": sell, "co2_kg_per_kwh": dice.between(0, 0.5, n)}
    if not is_convex and dice.odds(0.15):
        keys["sell_price"] = 0.2
    if dice.odds(0.5):
        keys["max_export_kw"] = dice.one_of(0, 15)
    if dice.odds(0.5):  # With outages.
        keys["max_import_kw"] = dice.between(40, 130) * (dice.between(0, 1, n) > 0.15)
    if dice.odds(0.3):
        keys |= {"fixed_cost_per_month": 30, "fixed_cost_per_day": 2}
    if is_monthly and dice.odds(0.7):
        keys["demand_price_per_kw"] = dice.between(1, 30)
    if is_monthly and dice.odds(0.4):
        tiers = [{"above_kw": 60, "price_per_kw": dice.between(1, 20)}] * dice.odds(0.4)
        evening = {"price_per_kw": dice.between(1, 20), "hours": "12:00-24:00"}
        keys["demand_charges"] = [evening | ({} if is_convex else {"tiers": tiers})]
    if is_monthly and not is_convex and dice.odds(0.3):
        extra = dice.one_of(0.1, -0.04, -0.3)
        keys["energy_tiers"] = [{"above_kwh": dice.between(1e3, 4e4), "extra_price": extra}]
    return mp.Grid(**keys)


def random_microgrid(seed, is_convex=False, may_fall_short=False):
    """With only what sizing has too. Its load is at most 100 kW."""
    dice = Dice(seed)
    is_monthly = dice.odds(0.3)
    step = dice.one_of(720, 1440) if is_monthly else dice.one_of(10, 45, 60, 90, 180)
    days = dice.one_of(30, 30, 40)
    n = days * 1440 // step if is_monthly else int(dice.between(3, 20))
    keys = {"step_minutes": step, "periods": n, "start": "2001-06-01"}
    least_kw = dice.one_of(-10, 20) if may_fall_short else 20
    keys["loads"] = [mp.Load(name="load", power_kw=dice.between(least_kw, 100, n))]
    pv = {"power_kw": dice.between(-100, 160, n).clip(0)}
    if dice.odds(0.3):
        keys["weather"] = weather()
        keys["start"] = f"{weather().data.index[0].year}-06-01"
        pv = {"rated_kw": 200, "tilt_deg": dice.between(0, 90)}
        curve = dice.one_of("cubic", "offset-cubic")
        keys["wind"] = [mp.Wind(name="wind", rated_kw=90, curve=curve, cut_out_m_s=13)]
    keys["pv"] = [mp.PV(name="pv", **pv)] * dice.odds(0.8)
    is_barred = dice.odds(0.25)
    keys["batteries"] = [
        mp.Battery(
            name=f"battery_{index}",
            capacity_kwh=dice.between(10, 300) * step / 60,
            max_charge_kw=dice.between(5, 80),
            max_discharge_kw=dice.between(5, 80),
            charge_efficiency=dice.one_of(1, 0.9),
            discharge_efficiency=dice.one_of(1, 0.85),
            soc_min=dice.one_of(0, 0.2),
            soc_max=dice.one_of(1, 0.9),
            soc_initial=dice.one_of(0.2, 0.5, 0.9),
            charge_from_grid=not is_barred,
        )
        for index in range(dice.one_of(0, 1, 1, 1, 1 if is_convex else 2))
    ]
    keys["generators"] = [
        mp.Generator(name=f"generator_{index}", max_kw=dice.between(10, 60), **running)
        for index in range(dice.one_of(0, 1, 2))
        for stops in [not (is_convex or is_monthly) and dice.odds(0.3)]
        for running in [
            {"cost_per_kwh": dice.between(0.1, 0.6)}
            | ({"min_kw": 10, "cost_per_hour": 2, "can_stop": True} if stops else {})
        ]
    ]
    if is_monthly or dice.odds(0.7):
        keys["grid"] = random_grid(dice, n, is_monthly, is_convex)
    if not may_fall_short:
        keys["generators"].append(mp.Generator(name="backup", max_kw=100, cost_per_kwh=0.9))
    return mp.Microgrid(**keys)


def random_sizing(seed, is_convex=False):
    """The units of a random site, to be bought at random prices, with any kind of finance."""
    dice = Dice(seed + 1)
    site = fixed_site(random_microgrid(seed, is_convex, may_fall_short=dice.odds(0.4)))

    def for_sale(unit):
        keys = {"min_count": 0, "max_count": 3, "capital_cost": dice.between(0, 3e4)}
        keys |= {"upkeep_per_year": 100, "lifetime_years": dice.one_of(None, 4, 12.5, 40)}
        keys["replacement_cost"] = dice.one_of(None, 2e3)
        if unit.kind == "battery":
            keys["lifetime_cycles"] = None if is_convex else dice.one_of(None, 900, 1e5)
            if dice.odds(0.5):
                keys |= {"max_count": None, "capital_cost": 0, "upkeep_per_year": 0}
                keys |= {"replacement_cost": None, "max_charge_kw": None, "max_discharge_kw": None}
                keys |= {"capacity_kwh": (0, 3 * unit.capacity_kwh), "capital_cost_per_kwh": 30}
                keys |= {"max_kw": dice.one_of((0, 90), (10, 90), 40), "capital_cost_per_kw": 90}
        if unit.kind == "generator" and not is_convex:
            keys["lifetime_hours"] = dice.one_of(None, 9e3, 1e6)
            keys["idle_l_per_rated_kwh"] = dice.one_of(0, 0, 0.05)
            keys |= {"fuel_l_per_kwh": dice.one_of(0, 0.1), "fuel_price_per_l": 0.5}
        if unit.kind == "pv":
            keys["degradation_per_year"] = dice.one_of(0, 0.01)
        if unit.kind == "wind":
            keys |= {"tower_cost_per_m": 50, "tower_upkeep_per_m_year": 2}
            keys["hub_height_m"] = dice.one_of(30, (10, 60))
        return changed(unit, **keys)

    kinds = ("pv", "wind", "batteries", "generators")
    keys = {kind: [for_sale(unit) for unit in getattr(site, kind)] for kind in kinds}
    keys |= {"project_years": dice.one_of(10, 17.5, 25), "salvage": dice.one_of(None, False, True)}
    keys |= {"interest_rate": dice.one_of(0, 0.07), "inflation_rate": dice.one_of(0, 0, 0.06)}
    keys |= {"tax_rate": dice.one_of(0, 0.3), "grant": dice.one_of(0, 500)}
    keys |= {"grid_escalation_rate": dice.one_of(None, 0.03)} if site.grid else {}
    keys |= {"fuel_escalation_rate": dice.one_of(None, -0.02)} if site.generators else {}
    return changed(site, **keys)
