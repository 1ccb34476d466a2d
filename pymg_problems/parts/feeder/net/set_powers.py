"""The power of the net's elements that are not dispatched, in each period."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, ComplexArray, FloatArray
from pymg_problems.core.errors import InputError, first_few, suggest
from pymg_problems.model.timeline import Timeline
from pymg_problems.network.circuit import voltage_dependent_loads
from pymg_problems.network.ratings import column, positive, stated_range
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.feeder.net.survey import Survey

_SIGNS = {"load": -1, "storage": -1, "sgen": 1}


class SetPowers:
    """Power has the sign of its table: a load's is positive."""

    def __init__(self, survey: Survey, network: Network, timeline: Timeline) -> None:
        self._survey, net = survey, survey.net
        self.step_hours = timeline.step_hours
        self.scales: dict[str, FloatArray] = {}
        for table, scale in (("load", network.load_scale), ("sgen", network.sgen_scale)):
            self.scales[table] = self.scales[f"asymmetric_{table}"] = timeline.values(scale)
        self.own_kva: dict[tuple[str, int], ComplexArray] = {}
        """By table and row, for the elements that do not follow their table's scale."""
        for table, factors in (("load", network.load_profiles), ("sgen", network.sgen_profiles)):
            set_kva = self.rows_kva(table)
            for key, factor in (factors or {}).items():
                row = self._row(f"{table}_profiles", table, key)
                self.own_kva[table, row] = set_kva[row] * timeline.values(factor)
        by_factor = set(self.own_kva)
        for (table, name, key), values in (network.profiles or {}).items():
            row = self._row("profiles", table, key)
            if (table, row) in by_factor:
                raise InputError(
                    f"network: {table} {key} is in both profiles and {table}_profiles. Keep one."
                )
            if (table, row) not in self.own_kva:
                self.own_kva[table, row] = np.full(timeline.n_periods, self.rows_kva(table)[row])
            power_kva = self.own_kva[table, row]
            part = power_kva.real if name == "p_mw" else power_kva.imag
            part[:] = 1e3 * timeline.values(values) * net[table].scaling.iloc[row]
        varies = (self.scales["load"] != 1).any()
        loads = [
            index
            for index in voltage_dependent_loads(net)
            if varies or ("load", net.load.index.get_loc(index)) in self.own_kva
        ]
        if loads:
            raise InputError(
                f"network: load_scale and profiles cannot act on voltage-dependent loads "
                f"{first_few(loads)}. Set their const_z and const_i shares to zero, or leave "
                "load_scale out."
            )

    def _row(self, field: str, table: str, key: int | str) -> int:
        rows = self._survey.net[table]
        found = np.flatnonzero((rows.name.astype(str) == key) & isinstance(key, str))
        if not len(found):  # The keys of a scenario file are always text.
            found = np.flatnonzero(rows.index.astype(str) == str(key))
        if len(found) > 1:
            raise InputError(f'network: {field}: several of net.{table} are "{key}". Give indices.')
        if not len(found):
            choices = [*rows.name.dropna(), *rows.index]
            raise InputError(
                f'network: {field}: there is no {table} "{key}". {suggest(key, choices)}'
            )
        return int(found[0])

    def rows_kva(self, table: str) -> ComplexArray:
        """As the net stands."""
        rows = self._survey.net[table]
        phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
        power = 1e3 * sum(
            column(rows, f"p{phase}_mw", 0) + 1j * column(rows, f"q{phase}_mvar", 0)
            for phase in phases
        )
        return np.asarray(
            power * (column(rows, "scaling", 1) * self._survey.is_live(table)), complex
        )

    def reach_kw(self, with_limits: bool = False) -> float:
        """More than the net's elements take or give as they are set, or up to their limits."""
        net, reach_kw = self._survey.net, abs(self.injection_kva()).sum(axis=1).max()
        for table in ("load", "sgen", "storage", "gen", "asymmetric_load", "shunt"):
            limits_kw = [abs(end) for end in stated_range(net[table], "p_mw") if with_limits]
            reach_kw += np.fmax.reduce([abs(self.rows_kva(table)), *limits_kw]).sum()
        for table, name in (("motor", "pn_mech_mw"), ("ward", "ps_mw"), ("xward", "ps_mw")):
            reach_kw += 1e3 * abs(column(net[table], name, 0)).sum()
        return float(reach_kw)

    def varies(self, table: str, row: int) -> bool:
        return (table, row) in self.own_kva or bool(np.any(self.scales.get(table, 1) != 1))

    def hand_over(self, table: str, row: int, kvar: float) -> None:
        """The element's power becomes a unit's, but for a constant reactive power."""
        rows = self._survey.net[table]
        rows.loc[rows.index[row], ["p_mw", "q_mvar", "scaling"]] = 0.0, kvar / 1e3, 1.0
        self.own_kva[table, row] = np.full(len(self.scales["load"]), 1j * kvar)

    def clip_to_ratings(self) -> None:
        """Hold each static generator within its `sn_mva`, at the same power factor."""
        rated_kva = 1e3 * positive(column(self._survey.net.sgen, "sn_mva"))
        set_kva, is_live = self.rows_kva("sgen"), self._survey.is_live("sgen")
        clipped: BoolArray = np.zeros(len(set_kva), bool)
        for row in np.flatnonzero(np.isfinite(rated_kva) & is_live).tolist():
            power_kva = self.own_kva.get(("sgen", row), set_kva[row] * self.scales["sgen"])
            if (share := abs(power_kva) / rated_kva[row]).max() > 1 + 1e-9:
                self.own_kva["sgen", row], clipped[row] = power_kva / np.maximum(share, 1), True
        self._survey.remark("sgen", clipped, "its power is above its sn_mva, and is clipped there.")

    def injection_kva(self) -> ComplexArray:
        """(periods, buses): what scales and profiles add to the net as it stands."""
        survey, net = self._survey, self._survey.net

        def more_kva(table: str) -> ComplexArray:
            total = np.zeros(len(net.bus), dtype=complex)
            for name in (table, f"asymmetric_{table}"):
                np.add.at(total, survey.positions(net[name].bus), self.rows_kva(name))
            return np.asarray(np.outer(self.scales[table] - 1, total), complex)

        total = more_kva("sgen") - more_kva("load")
        for table, sign in _SIGNS.items():
            set_kva, is_live = self.rows_kva(table), survey.is_live(table)
            buses = survey.positions(net[table].bus)
            for (name, row), power_kva in self.own_kva.items():
                if name == table and is_live[row]:
                    scaled_kva = set_kva[row] * self.scales.get(table, 1.0)
                    total[:, buses[row]] += sign * (power_kva - scaled_kva)
        return total
