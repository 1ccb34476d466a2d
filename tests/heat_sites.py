"""Random sites with heat and hydrogen."""

import numpy as np

import pymg_problems as mp

NOTCHED = [[44, 0], [44, 15.9], [40, 75], [110.2, 135.6], [125.8, 32.4], [125.8, 0]]


class _Draws:
    def __init__(self, seed, periods, step_minutes):
        self.rng, self.periods = np.random.default_rng([seed, 34]), periods
        self.hour = np.arange(periods) * step_minutes / 60

    def between(self, low, high):
        return round(self.rng.uniform(low, high), 4)

    def has(self, chance):
        return self.rng.random() < chance

    def maybe(self, chance=0.5, **keys):
        return keys if self.has(chance) else {}

    def daily(self, mean, swing, peak_hour, noise=0.1):
        wave = 1 + swing * np.cos((self.hour - peak_hour) * np.pi / 12)
        return (mean * wave * self.rng.uniform(1 - noise, 1 + noise, self.periods)).round(4)


def _chp(draws, size_kw, is_linear):
    keys = {"name": "chp", "cost_per_kwh": draws.between(0.18, 0.32), "co2_kg_per_kwh": 0.55}
    if draws.has(0.5):
        keys |= {"can_stop": True, "cost_per_hour": 0.02 * size_kw, "start_cost": 0.05 * size_kw}
        keys |= draws.maybe(0.3, min_up_hours=3)
    if is_linear or draws.has(0.7):
        keys |= {"max_kw": size_kw, "heat_per_kwh": draws.between(1, 2)}
        return mp.Generator(**keys, min_kw=0.4 * size_kw * keys.get("can_stop", False))
    keys |= {"operating_region": (np.array(NOTCHED) * size_kw / 125.8).tolist()}
    curved = {"cost_per_kw2h": 0.04, "cost_per_heat_kw2h": 0.02, "cost_per_kw_heat_kwh": 0.01}
    keys |= draws.maybe(**{key: value / size_kw for key, value in curved.items()})
    return mp.Generator(**keys, cost_per_heat_kwh=0.02)


def _chain(draws, size_kw, is_linear):
    keys = {"electrolyser_kw": size_kw, "electrolyser_kwh_per_kg": draws.between(48, 60)}
    keys |= {"tank_kg": size_kw * draws.between(0.2, 1), "soc_final": 0.5}
    keys |= {"fuel_cell_kw": size_kw / 2, "fuel_cell_kwh_per_kg": draws.between(15, 20)}
    keys |= draws.maybe(0.7, demand_kg_per_hour=draws.daily(size_kw / 200, 0.8, 9))
    keys |= draws.maybe(electrolyser_cost_per_kwh=0.005, fuel_cell_cost_per_kwh=0.03)
    keys |= draws.maybe(0.5 * (not is_linear), electrolyser_min_load=0.2, fuel_cell_min_load=0.1)
    return mp.Hydrogen(name="h2", **keys)


def heat_parts(draws, size_kw, is_linear=False):
    """By `Microgrid`'s keys, for a heat load of about `size_kw`, which they can always serve."""
    load_kw = draws.daily(size_kw, draws.between(0.2, 0.6), draws.between(3, 9), 0.2)
    has_pump, has_chp = draws.has(0.7), draws.has(0.45)
    has_boiler = not has_pump or draws.has(0.5)
    parts = {"heat_loads": [mp.HeatLoad(name="rooms", power_kw=load_kw)]}
    if draws.has(0.2):
        parts["heat_loads"].append(
            mp.HeatLoad(name="pool", power_kw=size_kw / 5, shed_cost_per_kwh=0.08)
        )
    if has_pump:
        most_kw = load_kw.max() * (draws.between(0.5, 1.2) if has_boiler else draws.between(1, 1.6))
        cop = draws.daily(draws.between(2.5, 4), draws.between(0.05, 0.3), 14, 0.03)
        keys = {"max_kw": most_kw, "cop": cop} | draws.maybe(0.3, cost_per_kwh=0.004)
        parts["heat_pumps"] = [mp.HeatPump(name="pump", **keys)]
    if has_boiler:
        keys = {"max_kw": 1.1 * load_kw.max(), "cost_per_kwh": draws.between(0.06, 0.12)}
        keys |= draws.maybe(0.2 * (not is_linear), cost_per_kw2h=0.01 / size_kw)
        parts["boilers"] = [mp.Boiler(name="gas", co2_kg_per_kwh=0.22, **keys)]
        if draws.has(0.25):
            price = draws.daily(0.05, 0.3, 18)
            parts["boilers"].append(mp.Boiler(name="wood", max_kw=size_kw / 2, cost_per_kwh=price))
    parts["heat_stores"] = [
        mp.HeatStore(
            name=name,
            capacity_kwh=size_kw * draws.between(1.5, 8),
            loss_per_hour=draws.between(0, 0.02),
            soc_initial=0.4,
            **draws.maybe(0.6, max_kw=size_kw * draws.between(0.5, 2)),
            **draws.maybe(0.7, soc_final=0.4) | draws.maybe(0.3, soc_min=0.1),
        )
        for name, chance in (("tank", 0.9), ("buffer", 0.15))
        if draws.has(chance)
    ]
    parts["generators"] = [_chp(draws, size_kw * draws.between(0.4, 0.9), is_linear)] * has_chp
    return parts


def heat_microgrid(seed, periods=24, step_minutes=60, is_linear=False):
    """`is_linear` leaves out what PyPSA cannot state: regions, squares and least loads."""
    draws = _Draws(seed, periods, step_minutes)
    size_kw = 10 ** draws.between(0.3, 2.5)
    parts = heat_parts(draws, size_kw * draws.between(0.8, 2.5), is_linear)
    load_kw = draws.daily(size_kw, 0.4, 18, 0.2)
    sun = np.maximum(-np.cos(draws.hour * np.pi / 12), 0) * draws.daily(0.8, 0, 0, 0.25)
    parts["pv"] = [mp.PV(name="roof", power_kw=size_kw * draws.between(1, 4) * sun)]
    if draws.has(0.45):
        keys = {"capacity_kwh": 3 * size_kw, "max_kw": size_kw, "soc_final": 0.5}
        losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
        parts["batteries"] = [mp.Battery(name="bank", **keys, **losses)]
    if draws.has(0.35):
        parts["hydrogen"] = [_chain(draws, size_kw, is_linear)]
    if draws.has(0.2):
        parts["generators"] += [mp.Generator(name="diesel", max_kw=6 * size_kw, cost_per_kwh=0.4)]
    else:
        spot = draws.daily(0.12, draws.between(0.3, 0.8), draws.between(16, 21), 0.3)
        keys = {"buy_price": spot + draws.between(0.05, 0.15), "sell_price": 0.6 * spot}
        keys |= draws.maybe(0.25, demand_price_per_kw=0.4) | draws.maybe(co2_kg_per_kwh=0.3)
        parts["grid"] = mp.Grid(**keys)
    loads = [mp.Load(name="site", power_kw=load_kw)]
    return mp.Microgrid(name=f"heat {seed}", step_minutes=step_minutes, loads=loads, **parts)


def with_heat(microgrid, seed, size_kw=15.0):
    """Any site without a network, with heat and perhaps hydrogen beside its own components."""
    draws = _Draws(seed, microgrid._fitted_timeline().n_periods, microgrid.step_minutes)
    parts = heat_parts(draws, size_kw)
    parts["generators"] = [*microgrid.generators, *parts["generators"]]
    parts["hydrogen"] = [_chain(draws, size_kw / 2, False)] * draws.has(0.4)
    return mp.Microgrid(**dict(microgrid) | parts)
