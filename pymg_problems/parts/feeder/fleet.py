"""The network among a site's fleets."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymg_problems.core.arrays import ComplexArray, FloatArray, IntArray
from pymg_problems.model.component import Component
from pymg_problems.network import readout
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.feeder import readings
from pymg_problems.parts.feeder.check import check
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.flows import Flows, make_flows
from pymg_problems.parts.fleet import Column, Columns, Fleet, Rows, Setting, Unknown, View, by_unit
from pymg_problems.parts.schedules import Decoded

_DRAWS = {"load": 1, "asymmetric_load": 1, "storage": 1, "sgen": -1, "asymmetric_sgen": -1}
_READINGS = {
    "vm_min_pu": readout.VM_MIN,
    "vm_max_pu": readout.VM_MAX,
    "max_loading_percent": readout.PEAK_LOADING,
}


class NetFleet(Fleet):
    is_convex = False
    may_differ = ("load_scale", "sgen_scale", "load_profiles", "sgen_profiles", "profiles")

    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        super().__init__(parts, setting)
        site = setting.microgrid
        self.feeder = Feeder(site.network, self.timeline, site.grid, setting.components)
        self._control_names = self.feeder.control_bounds()[0]
        self._has_readings = site.network.readings

    def brings(self) -> Sequence[Component]:
        return self.feeder.units

    def fit(self, site: Any) -> None:
        self._fleets, self._demand_kw = site.fleets, site.net_demand_kw
        self._reader: Flows | None = None

    def columns(self, found: Decoded, row: Rows) -> Columns:
        checks = found.checks[row]
        solved = np.where(checks[..., [readout.DIVERGENCE]] > 0, np.nan, checks)
        demand = [("net_demand_kw", self._demand_kw), ("losses_kw", checks[..., readout.LOSSES])]
        states = list(zip(self._control_names, by_unit(found.controls[row]), strict=True))
        states += [(name, solved[..., at]) for name, at in _READINGS.items()]
        if self.feeder.has_phases:
            states += [("max_unbalance_percent", solved[..., readout.PEAK_UNBALANCE])]
        return Columns(
            demand, [], states + (self._readings(found, row) if self._has_readings else [])
        )

    def _readings(self, found: Decoded, row: Rows) -> list[Column]:
        """They take a flow of their own, so that a site without them pays nothing."""
        if self._reader is None:
            self._reader = make_flows(self.feeder, self._fleets)
        power_kw, controls = found.schedules.power_kw[row], found.controls[row]
        shape = power_kw.shape[:-1]
        periods = np.broadcast_to(np.arange(shape[-1]), shape).ravel()
        cases = (values.reshape(len(periods), values.shape[-1]) for values in (power_kw, controls))
        columns = readings.by_name(self.feeder, self._reader.read(periods, *cases))
        return [
            # A source at its reactive limit lets the voltage leave its setpoint.
            (
                name.replace("_vm", "_actual_vm") if name in self._control_names else name,
                v.reshape(shape),
            )
            for name, v in columns.items()
        ]

    def check(self, audit: Audit) -> FloatArray:
        """Whatever makes the balance that which `runpp` finds at the slack buses."""
        return -check(audit, self.feeder, self._fleets) - audit.fed_kw[self.carrier]

    def rules_uncontrolled(self, site: Any) -> Iterator[str]:
        if self._control_names:
            shunts = ", shunts" * bool(len(self.feeder.shunts.row))
            yield f"setpoints{shunts} and taps stay as the net has them"

    @cached_property
    def _varying(self) -> tuple[IntArray, list[str], ComplexArray]:
        """The buses at which a scale or a profile acts, their names, and their standing demand."""
        feeder, net = self.feeder, self.feeder.net
        buses, demand_kva = (
            np.flatnonzero(feeder.injection_kva.any(axis=0)),
            np.zeros(len(net.bus), complex),
        )
        for table, sign in _DRAWS.items():
            places = net.bus.index.get_indexer(net[table].bus)
            np.add.at(demand_kva, places, sign * feeder.powers.rows_kva(table))
        return buses, [f"bus_{bus}_demand" for bus in net.bus.index[buses]], demand_kva[buses]

    def unknown_series(self) -> list[Unknown]:
        found = []
        for bus, name, standing_kva in zip(*self._varying, strict=True):
            kva = standing_kva - self.feeder.injection_kva[:, bus]
            found += [Unknown(f"{name}_kw", kva.real), Unknown(f"{name}_kvar", kva.imag)]
        return found + [Unknown(f"{t}_scale", self.feeder.scales[t]) for t in self._skewed]

    @cached_property
    def _skewed(self) -> list[str]:
        """The asymmetric tables whose scale changes the difference between the phases."""
        feeder = self.feeder
        varying = [t for t, scale in feeder.scales.items() if np.ptp(scale) and len(feeder.net[t])]
        return varying * feeder.has_phases

    def window(self, view: View) -> Self:
        injection_kva = np.zeros((view.timeline.n_periods, len(self.feeder.net.bus)), complex)
        for bus, name, standing_kva in zip(*self._varying, strict=True):
            kva = view.forecast[f"{name}_kw"] + 1j * view.forecast[f"{name}_kvar"]
            injection_kva[:, bus] = standing_kva - kva
        twin = super().window(view)
        twin.feeder = copy.copy(self.feeder)
        twin.feeder.injection_kva = injection_kva
        twin.feeder.scales = {
            table: view.forecast[f"{table}_scale"]
            if table in self._skewed
            else np.full(len(injection_kva), scale[0])
            for table, scale in self.feeder.scales.items()
        }
        return twin
