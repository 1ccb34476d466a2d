"""Limits that are infinite, or huge and meant as none.

A decision needs finite bounds, and huge ones cost a solver its digits. So each such limit gives
way to one that no power flow can reach.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.network.circuit import BRANCH_TABLES, compile_circuit
from pymg_problems.network.ratings import NO_LIMIT, column
from pymg_problems.parts.feeder.net.costs import CONSUMERS
from pymg_problems.parts.feeder.net.set_powers import SetPowers
from pymg_problems.parts.feeder.net.survey import Survey

_HUGE = 1e3  # Times all the power that is set.
_HIGHEST_PU = 1.5
_SIDES = {"min": -1, "max": 1}


def storage_efficiency(rows: pd.DataFrame) -> FloatArray:
    efficiency = column(rows, "efficiency_percent", 1)
    return np.where(efficiency > 1, efficiency / 100, efficiency)  # SimBench's is a share.


def _size_mw(rows: pd.DataFrame, side: str, quantity: str) -> FloatArray:
    """How far a limit lies from zero, in its own direction."""
    size_mw = _SIDES[side] * column(rows, f"{side}_{quantity}")
    return np.where(size_mw >= NO_LIMIT, np.inf, size_mw)


class OpenLimits:
    """Changes the survey's net."""

    def __init__(self, survey: Survey, powers: SetPowers, site_kw: float, percent: float) -> None:
        """`site_kw` is more than the site's own components take or give. `percent` is the
        network's loading limit, or zero."""
        self._survey, self._percent, self._step_hours = survey, percent, powers.step_hours
        self._set_mw = (site_kw + powers.reach_kw()) / 1e3
        self._base_mw = 2 * self._set_mw

    @cached_property
    def _nodes_and_through_mw(self) -> tuple[np.ndarray, FloatArray]:
        """For each bus: its node, and the most that the branches there can carry."""
        net = self._survey.net
        try:
            circuit = compile_circuit(net, with_mva_limits=True)
        except InputError:  # Only `runpp` can solve this net.
            return np.arange(len(net.bus)), np.full(len(net.bus), np.inf)
        stated = np.concatenate([column(net[t], "max_loading_percent", 0) for t in BRANCH_TABLES])
        percent = self._percent or stated.max(initial=100)
        gain = np.maximum(
            circuit.loading_percent_per_pu / _HIGHEST_PU, circuit.loading_percent_per_power_pu
        )
        rated_pu = np.divide(percent, gain, out=np.full(gain.shape, np.inf), where=gain > 0)
        most_pu = np.minimum(rated_pu, _HIGHEST_PU**2 * abs(circuit.admittance_pu[:, [0, 3]]))
        through_pu = np.bincount(circuit.ends.ravel(), most_pu.ravel(), circuit.n_nodes)
        nodes = circuit.node_of["bus"]
        return nodes, circuit.base_mva * through_pu[nodes]

    def _write(self, table: str, row: int, side: str, quantity: str, size_mw: float) -> None:
        rows, name = self._survey.net[table], f"{side}_{quantity}"
        if np.isinf(size_mw):
            through_mw = self._nodes_and_through_mw[1][self._survey.positions(rows.bus)[row]]
            size_mw = self._base_mw + (through_mw if np.isfinite(through_mw) else 0.0)
            text = f"nothing bounds its {quantity}, so {name} = {_SIDES[side] * size_mw:.4g} holds."
            self._survey.remark(table, [row], f"{text} Give it a finite limit.")
        rows[name] = column(rows, name)
        rows.loc[rows.index[row], name] = _SIDES[side] * size_mw

    def close(self, units: dict[str, BoolArray], grid_buses: list[int]) -> None:
        """`units` are the rows that may be dispatched, and `grid_buses` where a `Grid` stands."""
        self._close_storage(units["storage"])
        net, found, base_mw = self._survey.net, [], self._set_mw
        for table, chosen in units.items():
            buses = self._survey.positions(net[table].bus)
            for side in _SIDES:
                size_mw = _size_mw(net[table], side, "p_mw")
                if table == "ext_grid":
                    size_mw = np.where(np.isnan(size_mw), np.inf, size_mw)
                is_open = chosen & (size_mw > _HUGE * self._set_mw) & (table != "storage")
                base_mw += float(np.nansum(abs(size_mw[chosen & ~is_open])))
                gives = (side == "max") != (table in CONSUMERS)
                found += [
                    (table, row, side, gives, buses[row], size_mw[row])
                    for row in np.flatnonzero(is_open).tolist()
                ]
        for bus in self._survey.positions(grid_buses):
            found += [("", 0, "", gives, bus, np.inf) for gives in (True, False)]
        self._base_mw = 2 * base_mw
        self._close_active(found)
        for table in ("sgen", *CONSUMERS):
            buses = self._survey.positions(net[table].bus)
            for side in _SIDES:
                size_mvar = _size_mw(net[table], side, "q_mvar")
                for row in np.flatnonzero(units[table] & (size_mvar > _HUGE * self._set_mw)):
                    through_mw = self._nodes_and_through_mw[1][buses[row]]
                    most_mvar = min(size_mvar[row], self._base_mw + through_mw)
                    self._write(table, int(row), side, "q_mvar", most_mvar)

    def _close_storage(self, chosen: BoolArray) -> None:
        """No store takes or gives more than its whole energy in one step."""
        rows = self._survey.net.storage
        energy_mwh = column(rows, "max_e_mwh", 0)
        for index in rows.index[chosen & (energy_mwh >= NO_LIMIT)]:
            raise InputError(
                f"network: storage {index}: max_e_mwh must be a real size, as soc_percent is a "
                "share of it. Give twice what it could take in over the horizon."
            )
        most_mw = energy_mwh / self._step_hours / np.clip(storage_efficiency(rows), 0.01, 1)
        is_unstated = np.isnan([column(rows, f"{side}_p_mw") for side in _SIDES])
        for side, unstated in zip(_SIDES, is_unstated, strict=True):
            size_mw = np.where(unstated, column(rows, "sn_mva"), _size_mw(rows, side, "p_mw"))
            for row in np.flatnonzero(chosen & (most_mw > 0) & (size_mw > _HUGE * most_mw)):
                self._write("storage", int(row), side, "p_mw", most_mw[row])

    def _close_active(self, found: list[tuple]) -> None:
        """What one gives beyond the base, another open limit must take, and the net must carry."""
        for table, row, side, gives, bus, size_mw in found:
            others = [
                (other_bus, other_mw)
                for other, other_row, _, other_gives, other_bus, other_mw in found
                if other_gives != gives
                and (other, other_row) != (table, row)
                and self._survey.part[other_bus] == self._survey.part[bus]
            ]
            is_slack = table == "ext_grid" or (
                table == "gen" and side == "max" and self._survey.net.gen.slack.iloc[row]
            )
            if not table or (is_slack and not others and np.isinf(size_mw)):
                continue  # Such a slack follows the other limits.
            most_mw = min(size_mw, self._base_mw)
            if others:
                nodes, through_mw = self._nodes_and_through_mw
                here_mw = sum(mw for other_bus, mw in others if nodes[other_bus] == nodes[bus])
                more_mw = min(2 * sum(mw for _, mw in others), through_mw[bus] + here_mw)
                most_mw = min(size_mw, self._base_mw + more_mw)
            self._write(table, row, side, "p_mw", most_mw)
