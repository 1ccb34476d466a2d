"""An independent check of a design's year, from its table alone."""

from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.verification import Verification
from pymg_problems.model.timeline import Timeline
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs
from pymg_problems.sizing.recheck import accounts
from pymg_problems.sizing.recheck.outputs import unit_output_kw

_TOLERANCE = 1e-7  # As a share of the peak load.
_SAME = 1e-6  # As a share of the sum of a figure's parts.


class _Replay:
    def __init__(
        self, site: SizingSite, timeline: Timeline, design: Designs, table: pd.DataFrame
    ) -> None:
        self.site, self.timeline, self.design = site, timeline, design
        self.table = pd.DataFrame(table.to_numpy(), columns=table.columns)  # `attrs` are slow.
        self.report = Verification("a replay of the year")
        names = [*design.number, "unserved", "spilled", *["grid"] * bool(site.grid)]
        self.kw = {name: self.table[f"{name}_kw"].to_numpy() for name in names}
        self.load_kw = np.sum([timeline.values(load.power_kw) for load in site.loads], axis=0)
        self.renewable_kw = self._sum_kw(*site.pv, *site.wind)
        self.short_kw = self.load_kw - self._sum_kw(*site._options) - self.kw.get("grid", 0.0)
        self.tolerance_kw = _TOLERANCE * max(float(abs(self.load_kw).max()), 1.0)

    def _sum_kw(self, *units: Any) -> FloatArray:
        return sum((self.kw[unit.name] for unit in units), np.zeros(self.timeline.n_periods))

    def _power(self, limit: str, excess_kw: FloatArray) -> None:
        self.report._check(limit, excess_kw, self.tolerance_kw, "kW")

    def check_units(self) -> None:
        site, design, kw = self.site, self.design, self.kw
        for unit in (*site.pv, *site.wind):
            each_kw = unit_output_kw(site, self.timeline, unit, design.setting[unit.name].item())
            error_kw = abs(kw[unit.name] - design.number[unit.name].item() * each_kw)
            self._power(f"{unit._place} output", error_kw)
        own_kw = self.renewable_kw + self._sum_kw(*site.generators) - np.minimum(self.load_kw, 0)
        for battery in site.batteries:
            power_kw, capacity_kwh = kw[battery.name], accounts.capacity_kwh(battery, design)
            in_kw, out_kw = np.maximum(-power_kw, 0), np.maximum(power_kw, 0)
            gain_kw = in_kw * battery.charge_efficiency - out_kw / battery.discharge_efficiency
            kwh = capacity_kwh * battery.soc_initial + gain_kw.cumsum() * self.timeline.step_hours
            lowest, highest = capacity_kwh * battery.soc_floor, capacity_kwh * battery.soc_max
            outside_kwh = np.maximum(lowest - kwh, kwh - highest)
            self.report._check(
                f"{battery._place} charge", outside_kwh, 10 * self.tolerance_kw, "kWh"
            )
            most_in_kw, most_out_kw = accounts.battery_limits_kw(battery, design)
            excess_kw = np.maximum(out_kw - most_out_kw, in_kw - most_in_kw)
            self._power(f"{battery._place} power", excess_kw)
            if not battery.charge_from_grid:
                own_kw = own_kw - in_kw
                self._power(f"{battery._place} charging from the grid", -own_kw)
        for engine in site.generators:
            running, all_kw = (
                self.table[f"{engine.name}_running"],
                accounts.rating_kw(engine, design),
            )
            most_kw = np.minimum(running * engine.largest_kw, all_kw) + 1e-9 * engine.largest_kw
            excess_kw = np.maximum(
                kw[engine.name] - most_kw, running * engine.min_kw - kw[engine.name]
            )
            self._power(f"{engine._place} power", excess_kw)

    def check_balance(self) -> None:
        site, kw = self.site, self.kw
        for way, sign in (("import", 1), ("export", -1)) if site.grid else ():
            if (limit := getattr(site.grid, f"max_{way}_kw")) is not None:
                self._power(f"grid {way} limit", sign * kw["grid"] - self.timeline.values(limit))
        spare_kw = self.renewable_kw - np.minimum(self.load_kw, 0)
        spare_kw += self._sum_kw(*(unit for unit in site.generators if unit.min_kw))
        self._power("spilling more than renewables give", kw["spilled"] - spare_kw)
        self._power("energy balance", abs(self.short_kw - kw["unserved"] + kw["spilled"]))
        share, allowed = float(np.mean(self.short_kw > self.tolerance_kw)), site.max_loss_of_supply
        if allowed is not None and share > allowed:
            self.report.violations["loss of supply (share of periods)"] = share - allowed
            self.report.messages.append(
                f"loss of supply: {share:.3%} of periods, against {allowed:.3%} allowed"
            )

    def _survival(self, tolerance_kw: float) -> float:
        """The share of outages that last `outage_hours`. All starts advance together."""
        site, design, hours = self.site, self.design, self.timeline.step_hours
        short_kw = np.where(self.load_kw > 0, site.critical_load_share, 1) * self.load_kw
        short_kw -= self.renewable_kw
        soc = {
            unit.name: np.append(unit.soc_initial, self.table[f"{unit.name}_soc"].iloc[:-1])
            for unit in site.batteries
        }
        fuel_l, is_alive = np.full(len(short_kw), site.outage_fuel_l), np.ones(len(short_kw), bool)
        for period in range(max(int(np.ceil((site.outage_hours or 0) / hours - 1e-9)), 1)):
            need_kw = np.roll(short_kw, -period)
            for unit in site.generators:
                all_kw = accounts.rating_kw(unit, design)
                kw = need_kw.clip(0, all_kw)
                running = np.ceil(kw / unit.largest_kw - 1e-9)
                machine_kw = all_kw if unit.has_range else unit.rated_kw
                idle_l = running * machine_kw * unit.idle_l_per_rated_kwh * hours
                kw = np.maximum(kw, running * unit.min_kw)
                if unit.fuel_l_per_kwh:
                    kw = np.minimum(kw, (fuel_l - idle_l) / (unit.fuel_l_per_kwh * hours))
                runs = (kw > 0) & (kw >= running * unit.min_kw) & (fuel_l >= idle_l)
                fuel_l = fuel_l - runs * (idle_l + kw * unit.fuel_l_per_kwh * hours)
                need_kw = need_kw - runs * kw
            for bank in site.batteries:
                full_kw = accounts.capacity_kwh(bank, design) / hours
                most_in_kw, most_out_kw = accounts.battery_limits_kw(bank, design)
                room_kw = (bank.soc_max - soc[bank.name]) * full_kw / bank.charge_efficiency
                left_kw = (soc[bank.name] - bank.soc_min) * full_kw * bank.discharge_efficiency
                kw = need_kw.clip(
                    -np.minimum(most_in_kw, room_kw), np.minimum(most_out_kw, left_kw)
                )
                rate = np.where(kw > 0, 1 / bank.discharge_efficiency, bank.charge_efficiency)
                soc[bank.name] = soc[bank.name] - kw * rate / (full_kw or 1)
                need_kw = need_kw - kw
            is_alive &= need_kw <= tolerance_kw
            if not is_alive.any():
                break
        return float(is_alive.mean())

    def check_outages(self, claimed_risk: float) -> None:
        site, share = self.site, self._survival(self.tolerance_kw)
        if site.min_survival and share < site.min_survival:
            self.report.violations["survival (share of outages)"] = site.min_survival - share
            self.report.messages.append(
                f"survival: {share:.2%} of outages last {site.outage_hours:g} h, against "
                f"{site.min_survival:.2%} required"
            )
        if claimed_risk > 1 - share + _SAME:  # A shortfall within the tolerance may count.
            share = np.clip(1 - claimed_risk, self._survival(1e-3 * self.tolerance_kw), share)
        self.report._compare("outage_risk", claimed_risk, 1 - share, _SAME)

    def check_figures(self, claims: dict[str, float]) -> None:
        site, design, table = self.site, self.design, self.table
        litres = [accounts.fuel_l(unit, design, table) for unit in site.generators]
        co2_kg = [u.co2_kg_per_l * each for u, each in zip(site.generators, litres, strict=True)]
        co2_kg += [u.co2_kg_per_kwh * accounts.a_year(self.kw[u.name]) for u in site.generators]
        bill = accounts.bill(site.grid, self.timeline, self.kw["grid"]) if site.grid else {}
        if site.grid:
            per_kwh = self.timeline.values(site.grid.co2_kg_per_kwh)
            co2_kg.append(accounts.a_year(np.maximum(self.kw["grid"], 0) * per_kwh))
        is_short = (self.short_kw > self.tolerance_kw) | (self.kw["unserved"] > 0)
        figures = {
            "cost": accounts.yearly_costs(site, design, table, bill),
            "emissions": co2_kg,
            "fuel": litres,
            "unserved": [accounts.a_year(np.maximum(self.short_kw, 0))],
            **{f"the bill's {part} part": [amount] for part, amount in bill.items()},
        }
        rounding = 0.01 * self.tolerance_kw * HOURS_A_YEAR
        for name, parts in figures.items():
            self.report._compare(
                name, claims[name], sum(parts), _SAME * sum(map(abs, parts)) + rounding
            )
        self.report._compare("loss_of_supply", claims["loss_of_supply"], is_short.mean(), 1e-9)


def recheck(
    site: SizingSite,
    timeline: Timeline,
    design: Designs,
    table: pd.DataFrame,
    claims: dict[str, FloatArray | None],
) -> Verification:
    """`claims` are the evaluation's objectives, and the parts of its bill."""
    claimed = {name: value.item() for name, value in claims.items() if value is not None}
    replay = _Replay(site, timeline, design, table)
    replay.check_units()
    replay.check_balance()
    if "outage_risk" in claimed:
        replay.check_outages(claimed["outage_risk"])
    replay.check_figures(claimed)
    return replay.report
