"""Random sites for sizing with real diesels, a reserve, ageing and the limits that go with them."""

import numpy as np
from random_sizing import Dice, changed

import pymg_problems as mp


def random_engine(dice, name, is_plain=False):
    rated_kw = dice.between(25, 90)
    keys = {"rated_kw": rated_kw, "min_kw": rated_kw * dice.one_of(0, 0.3, 0.5)}
    keys |= {"fuel_price_per_l": 1.2, "upkeep_per_running_hour": dice.one_of(0, 2)}
    if dice.odds(0.4):
        kw = np.linspace(keys["min_kw"], rated_kw, 4)
        slopes = dice.between(0.2, 0.33, 3)
        litres = np.cumsum(
            [0.3 * kw[0] + 2, *np.diff(kw) * (np.sort(slopes) if is_plain else slopes)]
        )
        keys["fuel_curve"] = np.c_[kw, litres]
    else:
        keys |= {
            "idle_l_per_rated_kwh": dice.one_of(0, 0.04),
            "fuel_l_per_kwh": dice.between(0.2, 0.3),
        }
    if not is_plain:
        keys |= {"standby_only": dice.odds(0.2), "lifetime_hours": dice.one_of(None, 9e3)}
        keys |= {"max_running_hours": dice.one_of(np.inf, np.inf, 2500), "capital_cost": 3e4}
        keys |= {"min_count": 1, "owned": True} if dice.odds(0.3) else {}
        if dice.odds(0.15):
            keys = {"rated_kw": [0, 150], "fuel_price_per_l": 1, "capital_cost_per_kw": 300}
            return mp.GeneratorOption(name=name, **keys)
    return mp.GeneratorOption(name=name, max_count=3, **keys)


def random_island(seed, is_plain=False, n=24):
    """A plain one has one battery and one year, and costs nothing to own."""
    dice = Dice(seed)
    hour = np.arange(n) % 24
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * dice.between(0.3, 1, n)
    keys = {
        "operation": "optimal",
        "step_minutes": dice.one_of(30, 60),
        "loads": [mp.Load(name="load", power_kw=dice.between(20, 100, n))],
        "pv": [mp.PVOption(name="pv", rated_kw=[0, 200], power_kw=sun)],
        "wind": [
            mp.WindOption(name="wind", power_kw=dice.between(-40, 50, n).clip(0), max_count=2)
        ],
        "generators": [random_engine(dice, f"diesel_{k}", is_plain) for k in range(2)],
    }
    has_reserve = dice.odds(0.5)
    if has_reserve:
        keys |= {"spinning_reserve_share": 0.1, "spinning_reserve_kw": dice.one_of(0, 15)}
        keys |= {"reserve_pv_share": dice.one_of(0, 0.3), "reserve_wind_share": dice.one_of(0, 0.5)}
        keys["reserve_largest_generator"] = dice.odds(0.3)
    keys["batteries"] = [
        mp.BatteryOption(
            name=f"bank_{k}",
            capacity_kwh=[0, 300],
            max_kw=[0, 100],
            charge_efficiency=dice.one_of(1, 0.93),
            discharge_efficiency=dice.one_of(1, 0.9),
            soc_min=dice.one_of(0, 0.2),
            gives_reserve=has_reserve and dice.odds(0.6),
        )
        for k in range(1 if is_plain else dice.one_of(1, 1, 2))
    ]
    if is_plain:
        return mp.SizingSite(**keys)
    wear = {"capital_cost_per_kwh": 300, "lifetime_cycles": dice.one_of(None, 900)}
    wear |= {"degradation_per_year": dice.one_of(0, 0, 0.03), "lifetime_years": 2}
    keys["batteries"] = [changed(unit, **wear) for unit in keys["batteries"]]
    keys["pv"] = [changed(keys["pv"][0], degradation_per_year=dice.one_of(0, 0.01))]
    keys |= {
        "project_years": dice.one_of(3.5, 5),
        "load_growth_rate": dice.one_of(0, 0, 0.04, -0.03),
    }
    keys |= {"interest_rate": 0.07, "fuel_escalation_rate": dice.one_of(None, 0.04)}
    keys |= {"salvage": dice.one_of(None, True), "tax_rate": dice.one_of(0, 0.3)}
    keys |= {"cyclic_soc": dice.odds(0.3), "min_renewable_share": dice.one_of(None, 0.4)}
    keys |= {
        "operation": dice.one_of("optimal", "rules"),
        "max_loss_of_supply": dice.one_of(None, 0),
    }
    if dice.odds(0.3):
        keys |= {"outage_hours": 3, "outage_fuel_l": 40, "min_survival": 0.5}
    if not has_reserve and dice.odds(0.4):
        is_up = dice.between(0, 1, n) > 0.3
        prices = {"buy_price": dice.between(0.1, 0.6, n), "sell_price": 0.05}
        keys["grid"] = mp.Grid(max_import_kw=60 * is_up, max_export_kw=20 * is_up, **prices)
    elif keys["operation"] == "rules" and dice.odds(0.5):
        keys["cycle_charging_soc"] = [0.2, 1]
    return mp.SizingSite(**keys)
