"""Which of the net's elements a dispatch decides, and within what limits."""

from typing import Any

import numpy as np

from pymg_problems.core.arrays import BoolArray
from pymg_problems.core.errors import InputError
from pymg_problems.network.ratings import MVAR_PER_MW, NO_LIMIT, column, positive, stated_range
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.feeder.net.costs import Costs
from pymg_problems.parts.feeder.net.open_limits import OpenLimits, storage_efficiency
from pymg_problems.parts.feeder.net.set_powers import SetPowers
from pymg_problems.parts.feeder.net.survey import Survey, flag
from pymg_problems.parts.feeder.net.units import NetBattery, NetGenerator, NetRenewable, NetUnit

SELF_DISCHARGE = "self-discharge_percent_per_day"
_SET_IT = "Set controllable to true, on it and on the network."


class Adoption:
    """Takes the power of the elements that become units out of the survey's net."""

    def __init__(
        self, survey: Survey, powers: SetPowers, network: Network, has_grid: bool, reach_kw: float
    ) -> None:
        """`reach_kw` is more than the site's own components can take or give."""
        self._survey, self._powers, self._costs = survey, powers, Costs(survey)
        self._controllable = controllable = network.controllable
        net = survey.net
        self.units: list[NetUnit] = []
        live = {name: survey.is_live(name) for name in ("ext_grid", "gen", "sgen", "load")}
        for table in (*live, "storage"):
            for quantity in ("p_mw", "q_mvar"):
                low, high = stated_range(net[table], quantity)
                for index in net[table].index[survey.is_live(table) & (low > high)]:
                    raise InputError(
                        f"network: {table} {index}: min_{quantity} is above max_{quantity}. "
                        "Swap them."
                    )

        is_slack = net.gen.slack.to_numpy(bool)
        is_rated = np.any([~np.isnan(column(net.gen, key)) for key in ("max_p_mw", "sn_mva")], 0)
        # A `Grid` stands at the external grids, and failing those at the slack generators.
        is_own = not has_grid or (controllable and live["ext_grid"].any())
        marked = {
            table: live[table] & flag(net[table], "controllable", table == "gen")
            for table in ("gen", "sgen", "load")
        }
        chosen = {table: rows & controllable for table, rows in marked.items()}
        chosen["gen"] = np.where(is_slack, is_own & (is_rated | controllable), chosen["gen"])
        chosen = {"ext_grid": live["ext_grid"] & (controllable and not has_grid)} | chosen
        self.is_unit: dict[str, BoolArray] = {t: rows & live[t] for t, rows in chosen.items()}
        links = {"ext_grid": live["ext_grid"], "gen": is_slack & live["gen"] & (not is_own)}
        links = links if has_grid else {}
        has_profile = np.array([("storage", r) in powers.own_kva for r in range(len(net.storage))])
        stores = survey.is_live("storage") & flag(net.storage, "controllable", True)
        stores &= (column(net.storage, "scaling", 1) != 0) & ~has_profile.astype(bool)
        OpenLimits(survey, powers, reach_kw, network.max_loading_percent or 0.0).close(
            self.is_unit | {"storage": stores},
            [bus for table, rows in links.items() for bus in net[table].bus[rows]],
        )
        self._ample_kw = 2 * (reach_kw + powers.reach_kw(with_limits=True))
        for table, rows in self.is_unit.items():
            self._adopt_sources(table, rows)
        self._adopt_storage(stores)

        for table, rows in marked.items():
            idle = rows & ~self.is_unit[table] & (~is_slack if table == "gen" else True)
            survey.remark(
                table,
                idle,
                "it is controllable, but stays at its p_mw. Make the network controllable.",
            )
        for table, rows in links.items():
            self._costs.leave_out(table, rows, "the grid's prices hold there.")
        self._costs.remark_on_the_rest(_SET_IT)
        if not self._costs.any_stated:
            for table in ("ext_grid", "gen"):
                free = "it is dispatched, but its power is free. Give it a poly_cost or pwl_cost."
                survey.remark(table, self.is_unit[table], free)

    def _shared_fields(self, table: str, chosen: BoolArray) -> list[tuple[int, dict, float]]:
        """For each chosen row, the keys of any `NetUnit`, and the kW that its rating leaves."""
        rows, found = self._survey.net[table], []
        rated_kva = 1e3 * positive(column(rows, "sn_mva"))
        rated_kva[rated_kva >= 1e3 * NO_LIMIT] = np.inf
        ratio = column(rows, MVAR_PER_MW)
        if table == "load":  # A load's sn_mva is a nameplate value that its demand may exceed.
            rated_kva[:] = np.inf
        sign = -1 if table in ("load", "storage") else 1
        low, high = stated_range(rows, "q_mvar")
        set_kvar = 1e3 * column(rows, "q_mvar", 0) * column(rows, "scaling", 1)
        for row in np.flatnonzero(chosen).tolist():
            index, kva = int(rows.index[row]), rated_kva[row]
            fields: dict[str, Any] = {
                "name": f"{table}_{index}",
                "bus": int(rows.bus.iloc[row]),
                "table": table,
                "element": index,
                "rated_kva": kva if np.isfinite(kva) else None,
            }
            least_kvar = float(np.fmin(np.fmax(0, low[row]), high[row]))
            if table == "sgen" and np.isfinite(ratio[row]):
                fields["kvar_per_kw"], least_kvar = ratio[row], 0.0
                kva /= np.hypot(1, ratio[row])
                self._powers.hand_over(table, row, 0.0)
            elif table in ("sgen", "load", "storage"):
                ends = np.fmax(low[row], -kva), np.fmin(high[row], kva)
                is_stated = np.isfinite([low[row], high[row]]).any() and np.isfinite(ends).all()
                if self._controllable and is_stated and ends[0] < ends[1]:
                    fields["kvar_range"] = tuple(sorted(sign * float(end) for end in ends))
                    self._powers.hand_over(table, row, 0.0)
                else:
                    least_kvar = float(np.fmin(np.fmax(set_kvar[row], low[row]), high[row]))
                    self._powers.hand_over(table, row, least_kvar)
                    if self._controllable and np.isnan(low[row]) != np.isnan(high[row]):
                        lacking = "min_q_mvar" if np.isnan(low[row]) else "max_q_mvar"
                        if not np.isfinite(ends).all():
                            fixed = f"its reactive power is fixed. To decide it, add {lacking}."
                            self._survey.remark(table, [row], fixed)
            if abs(least_kvar) > kva:
                raise InputError(
                    f"network: {table} {index}: its reactive power is above its sn_mva. Lower it."
                )
            found.append((row, fields, float(np.sqrt(kva**2 - least_kvar**2))))
        return found

    def _adopt_sources(self, table: str, chosen: BoolArray) -> None:
        survey, powers, rows = self._survey, self._powers, self._survey.net[table]
        low_kw, high_kw = stated_range(rows, "p_mw")
        if table in ("ext_grid", "gen"):
            usual_kw = np.full(len(rows), self._ample_kw)
            if table == "gen":  # An ext_grid's cap cannot bind unless such a gen's does.
                is_open = chosen & np.isnan(high_kw) & np.isinf(positive(column(rows, "sn_mva")))
                capped = f"it has no limit, so it is held to {self._ample_kw:,.0f} kW."
                survey.remark(
                    table, is_open & ~rows.slack.to_numpy(bool), f"{capped} Add max_p_mw."
                )
        else:
            usual_kw = powers.rows_kva(table).real
        low_kw = np.nan_to_num(low_kw, nan=-self._ample_kw if table == "ext_grid" else 0.0)
        high_kw = np.where(np.isnan(high_kw), np.maximum(usual_kw, low_kw), high_kw)
        available_kw = {}
        for row in np.flatnonzero(chosen).tolist():
            if table == "sgen" and powers.varies(table, row):
                own_kva = powers.own_kva.get((table, row))
                wanted_kw = (usual_kw[row] or high_kw[row]) * powers.scales[table]
                wanted_kw = wanted_kw if own_kva is None else own_kva.real
                most_kw = stated_range(rows, "p_mw")[1][row]
                available_kw[row] = np.maximum(np.fmin(wanted_kw, most_kw), 0)
        if table == "load":
            varies = [row for row in np.flatnonzero(chosen).tolist() if powers.varies(table, row)]
            survey.remark(table, varies, "it is dispatched, so no scale or profile acts on it.")

        for row, fields, most_kw in self._shared_fields(table, chosen):
            cost = self._costs.take(table, fields["element"])
            fields |= {"cost_per_kwh": cost.per_kwh, "cost_lines": cost.lines}
            if row in available_kw:
                if cost.per_kw2h or low_kw[row] > 0:
                    raise InputError(
                        f"network: sgen {fields['element']} follows a profile, so it can have no "
                        "min_p_mw above zero and no cp2_eur_per_mw2. Remove them."
                    )
                lines = cost.lines or ((0.0, 0.0),) * bool(cost.per_hour)
                fields["cost_lines"] = tuple((a + cost.per_hour, b) for a, b in lines)
                power_kw = np.minimum(available_kw[row], most_kw)
                self.units.append(NetRenewable(power_kw=power_kw, **fields))
                continue
            low, high = max(low_kw[row], -most_kw), min(high_kw[row], most_kw)
            if low > high:
                raise InputError(
                    f"network: {table} {fields['element']}: min_p_mw is above its sn_mva. Lower it."
                )
            low, high = (-high, -low) if table == "load" else (low, high)
            fields |= {"cost_per_hour": cost.per_hour, "cost_per_kw2h": cost.per_kw2h}
            self.units.append(NetGenerator(min_kw=low, max_kw=high, **fields))
        if table == "gen":
            rows.loc[chosen, ["p_mw", "scaling"]] = 0.0, 1.0

    def _adopt_storage(self, wanted: BoolArray) -> None:
        """Storage with an energy and a power rating is dispatched; the rest keeps its set power."""
        survey, rows = self._survey, self._survey.net.storage
        capacity_kwh = 1e3 * column(rows, "max_e_mwh", 0)
        low_kw, charge_kw = stated_range(rows, "p_mw")
        discharge_kw = -low_kw
        usual_kw = 1e3 * column(rows, "sn_mva", 0)
        for fallback in (np.fmax(charge_kw, discharge_kw), 1e3 * abs(column(rows, "p_mw", 0))):
            usual_kw = np.where(usual_kw > 0, usual_kw, fallback)
        chosen = wanted & (capacity_kwh > 0) & (usual_kw > 0)
        survey.remark(
            "storage",
            wanted & ~chosen,
            "it stays at its p_mw. To dispatch it, give it max_e_mwh, and sn_mva or power limits.",
        )
        survey.remark(
            "storage",
            chosen & (charge_kw == 0),
            "max_p_mw is 0, as SimBench writes for units that do charge, so its rating holds.",
        )
        survey.remark(
            "storage",
            chosen & ((charge_kw < 0) | (discharge_kw < 0)),
            "its limits forbid it to rest, but a dispatch lets it.",
        )
        if not self._controllable:  # One stated limit alone holds both ways.
            usual_kw = np.where(np.isnan(charge_kw) & (discharge_kw > 0), discharge_kw, usual_kw)
            usual_kw = np.where(np.isnan(discharge_kw) & (charge_kw > 0), charge_kw, usual_kw)
        charge_kw = np.where(np.isnan(charge_kw) | (charge_kw == 0), usual_kw, charge_kw)
        is_unstated = np.isnan(discharge_kw) | (
            (discharge_kw == 0) & (column(rows, "max_p_mw") == 0)
        )
        discharge_kw = np.where(is_unstated, usual_kw, discharge_kw)
        efficiency = storage_efficiency(rows)
        kept_a_day = 1 - column(rows, SELF_DISCHARGE, 0) / 100

        for row, fields, most_kw in self._shared_fields("storage", chosen):
            if self._controllable:
                cost = self._costs.take("storage", fields["element"])
                if cost.per_kw2h:
                    raise InputError(
                        f"network: storage {fields['element']} can have no cp2_eur_per_mw2. "
                        "Give a pwl_cost instead."
                    )
                lines = [(a + cost.per_hour, b + cost.per_kwh) for a, b in cost.lines or [(0, 0)]]
                fields["cost_lines"] = tuple(lines) if np.any(lines) else ()
            least_mwh = column(rows, "min_e_mwh", 0)[row]
            soc_min = 1e3 * least_mwh / capacity_kwh[row] if least_mwh > -NO_LIMIT else 0.0
            soc = column(rows, "soc_percent", 50)[row] / 100
            for is_valid, fault in (
                (0 <= soc <= 1, "soc_percent must be from 0 to 100"),
                (0 < kept_a_day[row] <= 1, f"{SELF_DISCHARGE} must be from 0 to below 100"),
                (0 <= soc_min <= 1, "min_e_mwh must be from 0 to max_e_mwh"),
                (0 < efficiency[row] <= 1, "efficiency_percent must be above 0, and at most 100"),
            ):
                if not is_valid:
                    raise InputError(f"network: storage {fields['element']}: {fault}.")
            if soc < soc_min - 1e-9 and np.isfinite(column(rows, "soc_percent")[row]):
                survey.remark("storage", [row], "it holds less than min_e_mwh, so it starts there.")
            soc = max(soc, soc_min)
            limits_kw = np.clip([charge_kw[row], discharge_kw[row]], 0, most_kw)
            self.units.append(
                NetBattery(
                    capacity_kwh=capacity_kwh[row],
                    max_charge_kw=limits_kw[0],
                    max_discharge_kw=limits_kw[1],
                    charge_efficiency=efficiency[row],
                    discharge_efficiency=efficiency[row],
                    self_discharge_per_hour=1 - kept_a_day[row] ** (1 / 24),
                    soc_min=soc_min,
                    soc_initial=soc,
                    soc_final=soc,
                    **fields,
                )
            )
