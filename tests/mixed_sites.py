"""Small random sites on which features meet. Add each new key here."""

import numpy as np

import pymg_problems as mp


def changed(record, **changes):
    return type(record)(**dict(record) | changes)


class _Dice:
    def __init__(self, seed, periods, sizable):
        self.rng, self.periods, self.sizable = np.random.default_rng(seed), periods, sizable

    def between(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def series(self, low, high):
        return self.rng.uniform(low, high, self.periods).round(3)

    def spell(self, inside, outside):
        """One value for a period or two, and another for the rest."""
        first, period = self.rng.integers(1, self.periods), np.arange(self.periods)
        return np.where(
            (first <= period) & (period < first + self.rng.integers(1, 3)), inside, outside
        )

    def maybe(self, chance=0.3, **keys):
        return keys if self.rng.random() < chance else {}

    def in_dispatch(self, chance=0.3, **keys):
        """For keys that a sizing does not have."""
        return self.maybe(chance * (not self.sizable), **keys)


def _battery(dice, name, pv_name):
    keys = {"name": name, "capacity_kwh": dice.between(40, 200), "max_kw": dice.between(5, 25)}
    keys |= dice.maybe(0.7, charge_efficiency=0.9, discharge_efficiency=dice.between(0.85, 1))
    keys |= dice.maybe(soc_min=0.2, soc_max=0.9, soc_initial=dice.between(0.2, 0.9))
    keys |= dice.maybe(0.35, charge_from_grid=False)
    keys |= dice.in_dispatch(0.15, soc_min=0.3, soc_max=0.7, soc_initial=dice.between(0, 1))
    keys |= dice.in_dispatch(0.15, soc_min=dice.spell(0.45, 0.1), soc_initial=0.5)
    keys |= dice.in_dispatch(soc_final=0.4) | dice.in_dispatch(cost_per_kwh=0.02)
    keys |= dice.in_dispatch(0.2, self_discharge_per_hour=0.002)
    keys |= dice.in_dispatch(0.2, max_charge_kw=dice.spell(0, 12))
    shared = dice.in_dispatch(shares_inverter_with=pv_name, inverter_kw=dice.between(15, 35))
    return mp.Battery(**keys | (shared if pv_name else {}))


def _generator(dice, name):
    keys = {"name": name, "max_kw": dice.between(20, 50), "cost_per_kwh": dice.between(0.15, 0.5)}
    keys |= dice.maybe(0.5, can_stop=True, min_kw=dice.between(4, 12), cost_per_hour=0.5)
    if keys.get("can_stop"):
        keys |= dice.in_dispatch(0.5, start_cost=2) | dice.in_dispatch(min_down_hours=5)
        keys |= dice.in_dispatch(min_up_hours=7, **dice.maybe(initial_kw=15, initial_hours=1))
    else:
        keys |= dice.in_dispatch(min_kw=3, cost_per_hour=0.2)
    keys |= dice.in_dispatch(0.15, cost_per_kw2h=0.002) | dice.in_dispatch(co2_kg_per_kwh=0.7)
    keys |= dice.in_dispatch(0.2, ramp_up_kw_per_hour=4, ramp_down_kw_per_hour=5)
    keys |= dice.in_dispatch(0.2, availability=dice.spell(dice.rng.choice([0, 0.6]), 1))
    keys |= dice.in_dispatch(0.2, fuel_price_per_l=0.2, upkeep_per_running_hour=0.1)
    return mp.Generator(**keys)


def _grid(dice):
    buy = dice.series(dice.rng.choice([0.05, 0.05, -0.15]), 0.45)
    keys = {"buy_price": buy, "sell_price": buy - dice.series(0.02, 0.2)}
    keys |= dice.maybe(0.2, sell_price=dice.series(0, 0.3))
    keys |= dice.maybe(0.5, max_export_kw=dice.rng.choice([0, 10]))
    keys |= dice.maybe(max_import_kw=dice.spell(dice.rng.choice([0, 20]), 70))
    keys |= dice.maybe(0.2, fixed_cost_per_day=1.5) | dice.in_dispatch(co2_kg_per_kwh=0.4)
    keys |= dice.in_dispatch(demand_price_per_kw=dice.between(0.1, 2))
    tier = {"above_kwh": dice.between(50, 400), "extra_price": dice.between(-0.3, 0.2)}
    return mp.Grid(**keys | dice.in_dispatch(energy_tiers=[tier]))


def mixed_microgrid(seed, periods=6, sizable=False):
    """A day, which cannot always be served. If `sizable`, it has only keys that sizing has too."""
    dice = _Dice(seed, periods, sizable)
    rng, is_day = dice.rng, abs(np.arange(periods) + 0.5 - periods / 2) < periods / 4 + 0.5
    load = {"power_kw": dice.series(10, 40)} | dice.in_dispatch(0.5, shed_cost_per_kwh=1.5)
    pv = {"power_kw": dice.series(0, 60) * is_day} | dice.in_dispatch(0.15, curtailable=False)
    pv |= dice.in_dispatch(0.2, cost_per_kwh=dice.between(-0.05, 0.05))
    arrays = [mp.PV(name="roof", **pv)] * (rng.random() < 0.8)
    batteries = [_battery(dice, "bank", arrays and "roof")]
    if rng.random() < 0.5:
        is_twin = rng.random() < 0.5 and not batteries[0].inverter_kw
        batteries.append(
            changed(batteries[0], name="twin") if is_twin else _battery(dice, "rack", "")
        )
    if sizable:  # They share one meter.
        batteries = [changed(b, charge_from_grid=batteries[0].charge_from_grid) for b in batteries]
    grid = _grid(dice) if rng.random() < 0.75 else None
    generators = [_generator(dice, f"engine_{k}") for k in range(rng.integers(2) + (grid is None))]
    feeding = dice.maybe(
        capacity_kwh=60, soc_on_arrival=dice.between(0.1, 0.4), soc_min=0.2, max_discharge_kw=5
    )
    car = mp.EV(
        name="car", arrives=9, leaves=23, needs_kwh=30, max_kw=7, charge_efficiency=0.9, **feeding
    )
    pump = mp.FlexibleLoad(name="pump", earliest=4, latest=20, needs_kwh=40, max_kw=8)
    return mp.Microgrid(
        name=f"mixed site {seed}",
        step_minutes=1440 / periods,
        loads=[mp.Load(name="load", **load)],
        pv=arrays,
        batteries=batteries,
        generators=generators,
        grid=grid,
        **dice.maybe(wind=[mp.Wind(name="mill", power_kw=dice.series(0, 20))]),
        **dice.in_dispatch(evs=[car]) | dice.in_dispatch(0.2, flexible_loads=[pump]),
        **dice.in_dispatch(0.2 * bool(generators), spinning_reserve_kw=4),
    )
