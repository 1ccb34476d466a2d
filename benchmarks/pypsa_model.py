"""A site as a PyPSA model. Only the series on the site's periods are taken from our side."""

from typing import Any

import numpy as np


def pypsa_optimum(problem: Any) -> float:
    return PypsaModel(problem._site).optimum()


class PypsaModel:
    def __init__(self, site: Any) -> None:
        import pypsa

        self.site, microgrid = site, site.microgrid
        self.hours, self.values = site.timeline.step_hours, site.timeline.values
        self.net = net = pypsa.Network(snapshots=range(site.timeline.n_periods))
        net.snapshot_weightings.loc[:, :] = self.hours
        net.add("Bus", "site")
        buses = {}
        for unit in microgrid.batteries:
            if unit.inverter_kw:
                bus = f"behind {unit.name}"
                net.add("Bus", bus)
                net.add("Link", bus, bus0=bus, bus1="site", p_nom=unit.inverter_kw, p_min_pu=-1)
                buses |= dict.fromkeys([unit.name, *unit.shares_inverter_with], bus)
            self._add_battery(unit, buses.get(unit.name, "site"))
        for load in microgrid.loads:
            power_kw = site.loads.power_kw[load.name]
            net.add("Load", load.name, bus="site", p_set=power_kw)
            if load.shed_cost_per_kwh is not None:
                self._source(f"shed {load.name}", power_kw, load.shed_cost_per_kwh)
        for part in site.renewables.parts:
            most_kw, bus = site.renewables.available_kw[part.name], buses.get(part.name, "site")
            self._source(part.name, most_kw, part.cost_per_kwh, bus=bus)
        if microgrid.grid:
            grid = site.link.arrays
            self._source("import", np.minimum(grid.max_import_kw, 1e6), grid.buy_price)
            self._source("export", 0.0, grid.sell_price, -np.minimum(grid.max_export_kw, 1e6))
        self._add_heat(microgrid)
        for unit in microgrid.generators:
            self._add_generator(unit)
        for part in microgrid.hydrogen:
            self._add_hydrogen(part)
        for part in (*microgrid.evs, *microgrid.flexible_loads):
            for number, stay in enumerate(part._stays(site.timeline)):
                self._add_stay(part, f"{part.name} {number}", stay)

    def _source(
        self, name: str, highest_kw: Any, cost: Any, lowest_kw: Any = 0.0, bus: str = "site"
    ) -> None:
        limits = {"p_nom": 1, "p_min_pu": lowest_kw, "p_max_pu": highest_kw}
        self.net.add("Generator", name, bus=bus, marginal_cost=cost, **limits)

    def _add_heat(self, microgrid: Any) -> None:
        net = self.net
        if microgrid.heat_loads:
            net.add("Bus", "heat")
        for load in microgrid.heat_loads:
            net.add("Load", load.name, bus="heat", p_set=(heat_kw := self.values(load.power_kw)))
            if load.shed_cost_per_kwh is not None:
                self._source(f"shed {load.name}", heat_kw, load.shed_cost_per_kwh, bus="heat")
        for unit in microgrid.boilers:
            self._source(unit.name, unit.max_kw, self.values(unit.cost_per_kwh), bus="heat")
        for unit in microgrid.heat_pumps:
            cop = self.values(unit.cop)
            rating = {"p_nom": unit.max_kw, "p_max_pu": 1 / cop, "efficiency": cop}
            cost = unit.cost_per_kwh * cop
            net.add("Link", unit.name, bus0="site", bus1="heat", marginal_cost=cost, **rating)
        for unit in microgrid.heat_stores:
            net.add("Bus", unit.name)
            kept = (1 - unit.loss_per_hour) ** self.hours
            self._add_tank(unit, unit.capacity_kwh, kept, standing_loss=unit.loss_per_hour)
            rating = {"p_nom": unit.max_kw or 1e6, "p_min_pu": -1}
            net.add("Link", unit.name, bus0=unit.name, bus1="heat", **rating)

    def _add_tank(self, unit: Any, size: float, kept: float = 1.0, **keys: float) -> None:
        floor = self.values(unit.soc_min)
        floor[-1] = max(floor[-1], unit.soc_final or 0)
        levels = {"e_nom": size, "e_min_pu": floor, "e_initial": unit.soc_initial * size * kept}
        self.net.add("Store", unit.name, bus=unit.name, **levels, **keys)

    def _add_hydrogen(self, part: Any) -> None:
        """Its bus counts in kg."""
        net, name, per_kg = self.net, part.name, part.fuel_cell_kwh_per_kg
        net.add("Bus", name)
        self._add_tank(part, part.tank_kg)
        net.add("Load", name, bus=name, p_set=self.values(part.demand_kg_per_hour))
        keys = {"p_nom": part.electrolyser_kw, "efficiency": 1 / part.electrolyser_kwh_per_kg}
        cost = part.electrolyser_cost_per_kwh
        net.add("Link", f"into {name}", bus0="site", bus1=name, marginal_cost=cost, **keys)
        keys = {"p_nom": part.fuel_cell_kw / per_kg, "efficiency": per_kg}
        cost = part.fuel_cell_cost_per_kwh * per_kg
        net.add("Link", f"out of {name}", bus0=name, bus1="site", marginal_cost=cost, **keys)

    def _add_generator(self, unit: Any) -> None:
        bus = "site"
        if unit.heat_per_kwh:  # One link gives its power and its heat, which may then be vented.
            bus, raw = f"shaft of {unit.name}", f"heat of {unit.name}"
            self.net.add("Bus", [bus, raw])
            ends = {"bus0": bus, "bus1": "site", "bus2": raw, "efficiency2": unit.heat_per_kwh}
            self.net.add("Link", bus, p_nom=1e6, **ends)
            self.net.add("Link", raw, bus0=raw, bus1="heat", p_nom=1e6)
            self._source(f"vent of {unit.name}", 0.0, 0.0, -1e6, raw)
        ramps = {"up": unit.ramp_up_kw_per_hour, "down": unit.ramp_down_kw_per_hour}
        share, least = self.values(unit.availability), unit.min_kw / unit.max_kw
        before = 1000 if unit.initial_hours is None else round(unit.initial_hours / self.hours)
        is_on = bool(unit.initial_kw) or not unit.can_stop
        self.net.add(
            "Generator",
            unit.name,
            bus=bus,
            p_nom=unit.max_kw,
            p_min_pu=least if unit.can_stop else least * (share > 0),
            p_max_pu=share,
            marginal_cost=unit.cost_per_kwh,
            marginal_cost_quadratic=unit.cost_per_kw2h,
            committable=unit.can_stop,
            stand_by_cost=unit.cost_per_hour,
            start_up_cost=unit.start_cost,
            min_up_time=round(unit.min_up_hours / self.hours),
            min_down_time=round(unit.min_down_hours / self.hours),
            up_time_before=before * is_on,
            down_time_before=before * (not is_on),
            **{
                f"ramp_limit_{way}": kw * self.hours / unit.max_kw
                for way, kw in ramps.items()
                if np.isfinite(kw)
            },
        )

    def _add_battery(self, unit: Any, bus: str) -> None:
        floor = self.values(unit.soc_min)
        floor[-1] = max(floor[-1], unit.soc_final or 0)
        kept = (1 - unit.self_discharge_per_hour) ** self.hours
        store = {
            "e_nom": unit.capacity_kwh,
            "e_min_pu": floor,
            "e_max_pu": self.values(unit.soc_max),
            # PyPSA spares the initial energy its first period's loss.
            "e_initial": unit.soc_initial * unit.capacity_kwh * kept,
            "standing_loss": unit.self_discharge_per_hour,
        }
        self._add_store(unit, unit.name, bus, *map(self.values, unit._limits_kw), store)

    def _add_stay(self, part: Any, name: str, stay: Any) -> None:
        """Each stay is a store of its own."""
        presence, size_kwh = self.values(0.0), getattr(part, "capacity_kwh", None) or part.needs_kwh
        presence[stay.periods] = stay.presence
        initial = getattr(part, "soc_on_arrival", None) or 0.0
        floor, ceiling = self.values(getattr(part, "soc_min", 0.0)), self.values(1.0)
        floor[-1] = ceiling[-1] = initial + stay.share * part.needs_kwh / size_kwh
        store = {"e_nom": size_kwh, "e_min_pu": floor, "e_max_pu": ceiling}
        limits_kw = self.values(part.max_kw), getattr(part, "max_discharge_kw", 0.0)
        store["e_initial"] = initial * size_kwh
        self._add_store(part, name, "site", *(presence * kw for kw in limits_kw), store)

    def _add_store(
        self, part: Any, name: str, bus: str, in_kw: Any, out_kw: Any, store: dict[str, Any]
    ) -> None:
        into, out = (getattr(part, f"{way}_efficiency", 1.0) for way in ("charge", "discharge"))
        wear = getattr(part, "cost_per_kwh", 0.0)
        self.net.add("Bus", name)
        self.net.add("Store", name, bus=name, **store)
        # A link is rated and priced at its input, but our battery at its terminals.
        for link, ends, most_kw, efficiency, cost in (
            (f"into {name}", {"bus0": bus, "bus1": name}, in_kw, into, wear),
            (f"out of {name}", {"bus0": name, "bus1": bus}, out_kw / out, out, wear * out),
        ):
            rating = {"p_nom": 1, "p_max_pu": most_kw, "efficiency": efficiency}
            self.net.add("Link", link, marginal_cost=cost, **ends, **rating)

    def _add_rules(self, model: Any) -> None:
        site, microgrid = self.site, self.site.microgrid
        snapshots = self.net.snapshots

        def of(variable: str, name: str) -> Any:
            return model[variable].sel(name=name, drop=True)

        def series(values: Any) -> Any:
            return snapshots.to_series() * 0.0 + values

        if site.groups.reserve_kw.any():
            spare, wanted_kw = 0, site.groups.reserve_kw.copy()
            for unit in microgrid.generators:
                most_kw = unit.max_kw * self.values(unit.availability)
                spare -= of("Generator-p", unit.name)
                if unit.can_stop:
                    spare += of("Generator-status", unit.name) * series(most_kw)
                else:
                    wanted_kw -= most_kw
            model.add_constraints(spare >= series(wanted_kw), name="reserve")
        for unit in microgrid.batteries:
            if not unit.charge_from_grid:
                sources = [*microgrid.generators, *site.renewables.parts]
                own = sum(of("Generator-p", part.name) for part in sources)
                model.add_constraints(own - of("Link-p", f"into {unit.name}") >= 0, name=unit.name)
        for index, peak in enumerate(site.link.billing.peaks):
            tiers = self._add_tiers(model, f"peak {index}", peak)
            bought = of("Generator-p", "import").isel(snapshot=peak.periods)
            model.add_constraints(tiers - bought >= 0, name=f"peak {index}")
            model.add_constraints(tiers >= peak.reached, name=f"reached {index}")
        for index, volume in enumerate(site.link.billing.volumes):
            tiers = self._add_tiers(model, f"volume {index}", volume)
            kwh = of("Generator-p", "import").isel(snapshot=volume.periods).sum() * self.hours
            model.add_constraints(tiers - kwh == volume.reached, name=f"volume {index}")

    def _add_tiers(self, model: Any, name: str, charge: Any) -> Any:
        widths, fills = np.diff(charge.starts, append=1e6), []
        for tier, (width, price) in enumerate(zip(widths, charge.prices, strict=True)):
            fills.append(model.add_variables(0, width, name=f"{name} tier {tier}"))
            model.objective += float(price) * fills[-1]
            if tier and (np.diff(charge.prices) < 0).any():
                is_open = model.add_variables(binary=True, name=f"{name} open {tier}")
                model.add_constraints(fills[-1] - float(width) * is_open <= 0)
                model.add_constraints(fills[-2] - float(widths[tier - 1]) * is_open >= 0)
        return sum(1 * fill for fill in fills)

    def optimum(self) -> float:
        _, condition = self.net.optimize(
            extra_functionality=lambda net, _: self._add_rules(net.model),
            solver_options={"mip_rel_gap": 1e-9, "output_flag": False, "threads": 1},
        )
        if condition != "optimal":
            raise RuntimeError(f"PyPSA ended as {condition}.")
        billing = self.site.link.billing
        paid = sum(volume.cost_of(volume.reached) for volume in billing.volumes)
        return float(self.net.objective + billing.fixed_cost.sum() - paid)
