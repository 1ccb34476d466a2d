"""The classic nets, and their problems of switching, siting and reactive dispatch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower
import pandapower.networks

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.problem import Scores
from pymg_problems.core.reference import Optimum
from pymg_problems.core.verification import Verification
from pymg_problems.network.circuit import Net
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.planning.fields import CapacitorOption, SourceOption
from pymg_problems.planning.problem import NetworkProblem
from pymg_problems.suites.classic import lines

_NO_RATING_KA = 99_999.0
_CAPACITOR_BUSES = (10, 12, 15, 17, 20, 21, 23, 24, 29)


def _table_33() -> list[list[float]]:
    net = pandapower.networks.case33bw()
    loads = net.load.set_index("bus")[["p_mw", "q_mvar"]] * 1e3
    return [
        [line.from_bus + 1, line.to_bus + 1, line.r_ohm_per_km, line.x_ohm_per_km]
        + (loads.loc[line.to_bus].tolist() if line.in_service else [])
        for line in net.line.itertuples()
    ]


def feeder(n_buses: int) -> Net:
    """Of 33, 69 or 84 buses. Its buses and lines have the papers' numbers as their indices."""
    if n_buses == 33:
        rows = _table_33()
    else:
        entries = getattr(lines, f"FEEDER_{n_buses}").split(";")[:-1]
        rows = [[float(number) for number in entry.split()] for entry in entries]
    start, end, r_ohm, x_ohm = np.transpose([row[:4] for row in rows])
    net, slack = pandapower.create_empty_network(f"feeder-{n_buses}"), int(start.min())
    vn_kv = 11.4 if n_buses == 84 else 12.66
    pandapower.create_buses(net, n_buses, vn_kv, index=range(slack, slack + n_buses))
    pandapower.create_ext_grid(net, slack)
    pandapower.create_lines_from_parameters(
        net,
        *(start.astype(int), end.astype(int), 1.0, r_ohm, x_ohm, 0.0, _NO_RATING_KA),
        index=range(1, len(rows) + 1),
        in_service=[len(row) > 4 for row in rows],
    )
    bus, kw, kvar = np.transpose([[row[1], *row[4:]] for row in rows if any(row[4:])])
    pandapower.create_loads(net, bus.astype(int), kw / 1e3, kvar / 1e3)
    return net


def _ieee_30() -> Net:
    net = pandapower.networks.case_ieee30()
    pandapower.toolbox.reindex_buses(net, {bus: bus + 1 for bus in net.bus.index})
    # Those of the IEEE's file. pandapower 3 has them with the opposite sign.
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = [-40.0, -40, -10, -6, -6], [50.0, 40, 40, 24, 24]
    net.ext_grid = net.ext_grid.drop(columns=["min_q_mvar", "max_q_mvar"])
    net.gen["controllable"], net.poly_cost = False, net.poly_cost.iloc[:0]
    tapped = net.trafo.index[net.trafo["tap_pos"].notna()]
    percent = net.trafo.loc[tapped, "tap_pos"] * net.trafo.loc[tapped, "tap_step_percent"]
    net.trafo.loc[tapped, "tap_pos"] = percent
    net.trafo.loc[tapped, ["tap_step_percent", "tap_min", "tap_max"]] = 1.0, -10, 10
    return net


class ClassicNetwork(NetworkProblem):
    """`verify` and `summary` also take a dict like that of `decisions`, or a list of open lines."""

    _kw_a_unit = 1.0

    def _score(self, X: FloatArray) -> Scores:
        scores = super()._score(X)
        return scores._replace(F=scores.F / self._kw_a_unit)

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        optimum = super()._solve_exactly(time_limit_s)
        return optimum._replace(lower_bound=optimum.lower_bound / self._kw_a_unit)

    def _for_search(self) -> NetworkProblem:
        return self if self.form == "guided" else network_problem(self.name(), "guided")

    def _plan(self, x: Any) -> Any:
        if isinstance(x, Mapping):
            x = self._rows(x) if x.keys() == set(self.variable_names) else self.encode(x)
        elif self.planning.switchable_lines and 0 < np.ndim(x) == 1 and len(x) != self.n_var:
            x = self.encode({"open_lines": x})
        return super()._plan(x)

    def verify(self, x: Any) -> Verification:
        report = super().verify(x)
        report.notes.append(f"Its losses are {self.summary(x)['losses_kw']:,.7g} kW.")
        return report


def network_problem(name: str, form: str) -> ClassicNetwork:
    family, n_buses = name.split("-")
    if family == "reactive":
        limits = {"vm_min_pu": 0.95, "vm_max_pu": 1.1}
        network = Network(net=_ieee_30(), control_voltages=True, taps="continuous", **limits)
        banks = [
            CapacitorOption(name=f"bank_{bus}", bus=bus, rated_kvar=[0, 5000])
            for bus in _CAPACITOR_BUSES
        ]
        problem = ClassicNetwork(network, capacitors=banks, name=name, form=form)
        problem._kw_a_unit, problem.objective_names = 1e3, ("losses_mw",)
        return problem
    network = Network(net=feeder(int(n_buses)), vm_min_pu=0.5, vm_max_pu=1.5)
    if family == "switching":
        return ClassicNetwork(network, switchable_lines=True, name=name, form=form)
    sources = [SourceOption(name="dg", count=3, rated_kw=[0, 3000])]
    return ClassicNetwork(network, sources=sources, name=name, form=form)
