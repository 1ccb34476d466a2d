"""An independent check of a design's year, from its table alone."""

from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.verification import Verification
from pymg_problems.model.timeline import Timeline
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs
from pymg_problems.sizing.on_net.recheck import check_on_net
from pymg_problems.sizing.options import BatteryOption
from pymg_problems.sizing.recheck import accounts
from pymg_problems.sizing.recheck.outputs import share_in_year, unit_output_kw

_TOLERANCE = 1e-7  # As a share of the peak load.
_SAME = 1e-6  # As a share of the sum of a figure's parts.
Sample = tuple[list[int], FloatArray]
"""The years that the evaluation ran, and their weights in each year of the project."""


class _Replay:
    def __init__(
        self, site: SizingSite, timeline: Timeline, design: Designs, table: pd.DataFrame, year: int
    ) -> None:
        self.site, self.timeline, self.design, self.year = site, timeline, design, year
        self.table = pd.DataFrame(table.to_numpy(), columns=table.columns)  # `attrs` are slow.
        self.report = Verification("a replay of the year")
        names = [*design.number, "unserved", "spilled", *["grid"] * bool(site.grid)]
        self.kw = {name: self.table[f"{name}_kw"].to_numpy() for name in names}
        self.load_kw = np.sum([timeline.values(load.power_kw) for load in site.loads], axis=0)
        self.load_kw *= (1 + site.load_growth_rate) ** year
        if site.network:  # `check_on_net` holds the net's columns to pandapower's flows.
            self.load_kw = self.load_kw + self.table["net_load_kw"].to_numpy()
        self.renewable_kw = self._sum_kw(*site.pv, *site.wind)
        self.short_kw = self.load_kw - self._sum_kw(*site._options) - self.kw.get("grid", 0.0)
        if site.network:
            self.short_kw += (self.table["losses_kw"] - self.table["net_supply_kw"]).to_numpy()
        self.tolerance_kw = _TOLERANCE * max(float(abs(self.load_kw).max()), 1.0)
        self.loss_of_supply = np.mean(
            (self.short_kw > self.tolerance_kw) | (self.kw["unserved"] > 0)
        )

    @property
    def unserved_kw(self) -> FloatArray:
        """On a net, power may be spilled in one place while load is shed in another."""
        return np.maximum(self.short_kw + bool(self.site.network) * self.kw["spilled"], 0)

    def _sum_kw(self, *units: Any) -> FloatArray:
        return sum((self.kw[unit.name] for unit in units), np.zeros(self.timeline.n_periods))

    def _power(self, limit: str, excess_kw: FloatArray) -> None:
        self.report._check(limit, excess_kw, self.tolerance_kw, "kW")

    def _fail(self, limit: str, excess: float, message: str) -> None:
        self.report.violations[limit] = float(excess)
        self.report.messages.append(message)

    def _capacity_kwh(self, bank: BatteryOption) -> float:
        return accounts.capacity_kwh(bank, self.design) * share_in_year(bank, self.year)

    def _stored_kwh(self, bank: BatteryOption) -> FloatArray:
        in_kw, out_kw = np.maximum(-self.kw[bank.name], 0), np.maximum(self.kw[bank.name], 0)
        gain_kw = in_kw * bank.charge_efficiency - out_kw / bank.discharge_efficiency
        first_kwh = self._capacity_kwh(bank) * self.design.soc_initial(bank)
        return first_kwh + gain_kw.cumsum() * self.timeline.step_hours

    def check_units(self, new_kw: dict[str, FloatArray]) -> None:
        """`new_kw` is what one unit of each renewable option gives in the first year."""
        site, design, kw = self.site, self.design, self.kw
        for unit in (*site.pv, *site.wind):
            each_kw = new_kw[unit.name] * share_in_year(unit, self.year)
            error_kw = abs(kw[unit.name] - design.number[unit.name].item() * each_kw)
            self._power(f"{unit._place} output", error_kw)
        own_kw = self.renewable_kw + self._sum_kw(*site.generators) - np.minimum(self.load_kw, 0)
        for battery in site.batteries:
            power_kw, capacity_kwh = kw[battery.name], self._capacity_kwh(battery)
            in_kw, out_kw = np.maximum(-power_kw, 0), np.maximum(power_kw, 0)
            kwh = self._stored_kwh(battery)
            if site.cyclic_soc:
                lost_kwh = capacity_kwh * (design.soc_initial(battery) - 1e-9) - kwh[-1]
                limit = f"{battery._place} final charge"
                self.report._check(limit, lost_kwh, 10 * self.tolerance_kw, "kWh")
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
            machines = 1 if engine.has_range else design.number[engine.name].item()
            self.report._check(f"{engine._place} running", running - machines, 0, "units")
            if engine.standby_only and site.grid:
                limit_kw = site.grid.max_import_kw
                is_up = limit_kw is None or self.timeline.values(limit_kw) > 0
                self._power(
                    f"{engine._place} running while the grid is up", is_up * kw[engine.name]
                )
            hours = accounts.a_year(running) / (machines or 1)
            if hours > engine.max_running_hours + 1e-6:
                self._fail(
                    f"{engine._place} running hours (h)",
                    hours - engine.max_running_hours,
                    f"{engine._place}: each unit runs {hours:,.0f} hours a year, against "
                    f"{engine.max_running_hours:,g} allowed",
                )

    def check_balance(self) -> None:
        site, kw = self.site, self.kw
        for way, sign in (("import", 1), ("export", -1)) if site.grid else ():
            if (limit := getattr(site.grid, f"max_{way}_kw")) is not None:
                self._power(f"grid {way} limit", sign * kw["grid"] - self.timeline.values(limit))
        spare_kw = self.renewable_kw - np.minimum(self.load_kw, 0)
        spare_kw += self._sum_kw(
            *(unit for unit in site.generators if unit.min_kw or unit.fuel_curve)
        )
        self._power("spilling more than renewables give", kw["spilled"] - spare_kw)
        self._power("energy balance", abs(self.short_kw - kw["unserved"] + kw["spilled"]))
        share, allowed = float(np.mean(self.short_kw > self.tolerance_kw)), site.max_loss_of_supply
        if allowed is not None and share > allowed:
            text = f"loss of supply: {share:.3%} of periods, against {allowed:.3%} allowed"
            self._fail("loss of supply (share of periods)", share - allowed, text)

    def _survival(self, tolerance_kw: float) -> float:
        """The share of outages that last `outage_hours`. All starts advance together."""
        site, design, hours = self.site, self.design, self.timeline.step_hours
        short_kw = np.where(self.load_kw > 0, site.critical_load_share, 1) * self.load_kw
        short_kw -= self.renewable_kw
        soc = {
            unit.name: np.append(design.soc_initial(unit), self.table[f"{unit.name}_soc"].iloc[:-1])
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
                per_rated_kwh, per_kwh = unit.fuel_line
                idle_l = running * machine_kw * per_rated_kwh * hours
                kw = np.maximum(kw, running * unit.min_kw)
                if per_kwh:
                    kw = np.minimum(kw, (fuel_l - idle_l) / (per_kwh * hours))
                runs = (kw > 0) & (kw >= running * unit.min_kw) & (fuel_l >= idle_l)
                fuel_l = fuel_l - runs * (idle_l + kw * per_kwh * hours)
                need_kw = need_kw - runs * kw
            for bank in site.batteries:
                full_kw = self._capacity_kwh(bank) / hours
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

    def check_outages(self) -> tuple[float, float]:
        """The least and the most risk: a shortfall within the tolerance may count."""
        site, share = self.site, self._survival(self.tolerance_kw)
        if site.min_survival and share < site.min_survival:
            self._fail(
                "survival (share of outages)",
                site.min_survival - share,
                f"survival: {share:.2%} of outages last {site.outage_hours:g} h, against "
                f"{site.min_survival:.2%} required",
            )
        return 1 - share, 1 - self._survival(1e-3 * self.tolerance_kw)

    def check_reserve(self) -> tuple[float, float]:
        """Likewise for the share of periods that are short of it."""
        site, kw, hours = self.site, self.kw, self.timeline.step_hours
        spare_kw, largest_kw = np.zeros((2, self.timeline.n_periods))
        for unit in site.generators:
            each_kw = accounts.rating_kw(unit, self.design) if unit.has_range else unit.rated_kw
            running = self.table[f"{unit.name}_running"].to_numpy()
            spare_kw += running * each_kw - kw[unit.name]
            largest_kw = np.maximum(largest_kw, each_kw * (running > 0))
        for bank in (bank for bank in site.batteries if bank.gives_reserve):
            capacity_kwh = self._capacity_kwh(bank)
            first_kwh = capacity_kwh * self.design.soc_initial(bank)
            above_kwh = (
                np.append(first_kwh, self._stored_kwh(bank)[:-1]) - bank.soc_floor * capacity_kwh
            )
            most_kw = accounts.battery_limits_kw(bank, self.design)[1]
            spare_kw += np.minimum(most_kw, above_kwh * bank.discharge_efficiency / hours)
            spare_kw -= kw[bank.name]
        needed_kw = site.spinning_reserve_share * np.maximum(self.load_kw, 0)
        needed_kw += self.timeline.values(site.spinning_reserve_kw)
        may_drop_kw = site.reserve_pv_share * self._sum_kw(*site.pv)
        may_drop_kw += site.reserve_wind_share * self._sum_kw(*site.wind)
        needed_kw += np.maximum(may_drop_kw - kw["spilled"], 0)
        lack_kw = np.maximum(needed_kw, largest_kw * site.reserve_largest_generator) - spare_kw
        share, allowed = np.mean(lack_kw > self.tolerance_kw), site.max_loss_of_supply or 0.0
        if share > allowed:
            self._fail(
                "reserve (share of periods)",
                share - allowed,
                f"reserve: short by up to {lack_kw.max():.4g} kW in {share:.3%} of periods, "
                f"against {allowed:.3%} allowed",
            )
        return share, np.mean(lack_kw > 1e-3 * self.tolerance_kw)

    def check_renewable_share(self) -> float:
        site, kw = self.site, self.kw
        used = np.maximum(self.renewable_kw - kw["spilled"], 0).sum()
        others = self._sum_kw(*site.generators).sum() + np.maximum(kw.get("grid", 0), 0).sum()
        share, least = used / (used + others or 1), site.min_renewable_share or 0
        if share < least - 1e-9:
            text = f"renewable share: {share:.2%}, against {least:.2%} required"
            self._fail("renewable share", least - share, text)
        return share


def _check_sums(
    report: Verification, replays: list[_Replay], sample: Sample, claims: dict, new_kw: dict
) -> None:
    site, timeline, design = replays[0].site, replays[0].timeline, replays[0].design
    usages = [accounts.usage(site, timeline, design, replay.table) for replay in replays]
    every = {key: np.array([year[key] for year in usages]) for key in usages[0]}
    years, shares = sample
    amounts = {key: shares @ by_year[years] for key, by_year in every.items()}
    mean = {key: accounts.mean_of(site, by_year) for key, by_year in amounts.items()}
    co2_kg = [u.co2_kg_per_l * mean[u.name, "litres"] for u in site.generators]
    co2_kg += [u.co2_kg_per_kwh * mean[u.name, "kwh"] for u in site.generators]
    figures = {
        "cost": accounts.yearly_costs(site, design, amounts, new_kw),
        "emissions": [*co2_kg, mean.get(("grid co2", "kg"), 0.0)],
        "fuel": [mean[unit.name, "litres"] for unit in site.generators],
        "unserved": [max(accounts.a_year(replays[y].unserved_kw) for y in years)],
        **{f"the bill's {part} part": [mean[of, part]] for of, part in mean if of == "grid"},
    }
    rounding = 0.01 * replays[0].tolerance_kw * HOURS_A_YEAR
    for name, parts in figures.items():
        report._compare(name, claims[name], sum(parts), _SAME * sum(map(abs, parts)) + rounding)
    loss = max(replays[year].loss_of_supply for year in years)
    report._compare("loss_of_supply", claims["loss_of_supply"], loss, 1e-9)
    if len(years) < len(replays):
        whole = sum(accounts.yearly_costs(site, design, every, new_kw))
        report.notes.append(
            f"The limits were checked in all {len(replays)} years. Their own costs come to "
            f"{whole:,.0f} a year, against {claims['cost']:,.0f} from {len(years)} of them."
        )


def recheck(
    site: SizingSite,
    timeline: Timeline,
    years: list[tuple[Designs, pd.DataFrame]],
    sample: Sample,
    claims: dict[str, FloatArray | None],
) -> Verification:
    """`claims` are the evaluation's objectives and limits, and the parts of its bill."""
    claimed = {name: value.item() for name, value in claims.items() if value is not None}
    settings = years[0][0].setting
    new_kw = {
        unit.name: unit_output_kw(site, timeline, unit, settings[unit.name].item())
        for unit in (*site.pv, *site.wind)
    }
    replays = [_Replay(site, timeline, *given, year) for year, given in enumerate(years)]
    for replay in replays:
        replay.check_units(new_kw)
        replay.check_balance()
    report = Verification("a replay of the year" + "s" * (len(years) > 1))
    if site._has_reserve:
        ranges = np.array([replay.check_reserve() for replay in replays])[sample[0]].max(axis=0)
        stated = claimed["reserve_shortfall"]
        report._compare("reserve_shortfall", stated, np.clip(stated, *ranges), 1e-9)
    if site.min_renewable_share is not None:
        share = np.array([replay.check_renewable_share() for replay in replays])[sample[0]].min()
        report._compare("renewable_share", claimed["renewable_share"], share, _SAME)
    if (stated := claimed.get("outage_risk", -1)) >= 0:
        ranges = np.max([replays[year].check_outages() for year in sample[0]], axis=0)
        report._compare("outage_risk", stated, np.clip(stated, *ranges), _SAME)
    for year, replay in enumerate(replays):
        found = replay.report
        for (limit, excess), text in zip(found.violations.items(), found.messages, strict=True):
            if limit not in report.violations:
                report.messages.append(f"first in year {year + 1}, " * (len(years) > 1) + text)
            report.violations[limit] = max(excess, report.violations.get(limit, 0))
    for year in sample[0] if site.network else ():
        check_on_net(report, site, timeline, *years[year], year)
    _check_sums(report, replays, sample, claimed, new_kw)
    return report
