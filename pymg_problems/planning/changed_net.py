"""One plan written into its pandapower net, and checked there by `runpp`."""

from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.verification import Verification
from pymg_problems.network.circuit import Net
from pymg_problems.parts.audit import TOLERANCE, Audit
from pymg_problems.parts.feeder import check, replay
from pymg_problems.parts.fleet import Fleet, Profile
from pymg_problems.planning.model import PlanModel, Plans
from pymg_problems.planning.switching import set_links


def _change_net(net: Net, model: PlanModel, plan: Plans) -> list[Profile]:
    """Change a copy of the model's net, but for its controls. Gives the new sources' powers."""
    import pandapower

    switching, profiles = model.switching, []
    set_links(net, switching.links, plan.closed[0])
    set_links(net, switching.idle, np.array([link.is_closed for link in switching.idle]))
    given = model.planning.network.net
    net.switch["z_ohm"] = given.switch.get("z_ohm", 0.0)
    net.poly_cost, net.pwl_cost = given.poly_cost.copy(), given.pwl_cost.copy()
    for unit in np.flatnonzero(plan.size[0]):
        name, bus, mva = (
            model.names[unit],
            net.bus.index[plan.bus[0, unit]],
            plan.size[0, unit] / 1e3,
        )
        if model.is_shunt[unit]:
            pandapower.create_shunt(net, bus, q_mvar=-mva, name=name)
            continue
        p_mw, q_mvar = (mva, mva * plan.kvar_per_kw[0, unit]) if model.is_source[unit] else (0, mva)
        index = pandapower.create_sgen(net, bus, p_mw, q_mvar, name=name, type="wye")
        for key, rated in (("p_mw", p_mw), ("q_mvar", q_mvar)):
            profiles.append(Profile("sgen", key, index, rated * model.output[:, unit]))
    return profiles


class ChangedNet(Fleet):
    """To the feeder's replay, a plan is a fleet with no components."""

    def __init__(self, model: PlanModel, plan: Plans) -> None:
        self.parts, self.units, self._model, self._plan = [], [], model, plan
        index, names = model.timeline.index(), model.feeder.control_bounds()[0]
        values = np.broadcast_to(plan.controls[0], (len(index), len(names)))
        self.controls = pd.DataFrame(values, index, names)
        self._scale_kw = max(model.feeder.powers.reach_kw(), 1.0)

    def add_to_net(self, net: Any, bus_of: Any, schedule: pd.DataFrame) -> list[Profile]:
        return _change_net(net, self._model, self._plan)

    def net(self, with_controllers: bool) -> Net:
        """In its first period."""
        net, profiles = replay.net_with_profiles(self._model.feeder, [self], self.controls)
        profiles += replay.enforce_reactive_limits(self._model.feeder, net, self.controls)
        replay.set_period(net, profiles, 0)
        if with_controllers and len(self.controls) > 1:
            replay.add_controllers(net, profiles)
        return net

    def power_flows(self) -> pd.DataFrame:
        slack_kvar = TOLERANCE * self._scale_kw
        return replay.flow_table(self._model.feeder, [self], self.controls, slack_kvar)

    def verification(self, schedule: pd.DataFrame, deviation_pu: float | None) -> Verification:
        """Against the evaluation's schedule and mean deviation."""
        model, plan, report = self._model, self._plan, Verification("pandapower.runpp")
        audit = Audit(self.controls, model.timeline.step_hours, self._scale_kw, report, {})
        grid_kw = check.check(audit, model.feeder, [self])
        if model.switching.links:
            self._check_topology(report)
        if any("no solution" in limit for limit in report.violations):
            return report
        if grid := model.planning.grid:
            for way, sign in (("import", 1), ("export", -1)):
                if (most_kw := getattr(grid, f"max_{way}_kw")) is not None:
                    audit.power(f"grid {way}", sign * grid_kw - model.timeline.values(most_kw))
        fed_kw = grid_kw + model.output @ (plan.size[0] * model.is_source)
        demand_kw, losses_kw = schedule[["net_demand_kw", "losses_kw"]].to_numpy().T
        error_kw = abs(fed_kw - demand_kw - losses_kw)
        audit.power("stated losses", error_kw - 1e-4 * abs(losses_kw))  # See `all_closed`.
        if deviation_pu is not None:
            vm_pu = self.power_flows().filter(regex=r"^bus_.*_vm_pu$")
            found = float(model.weight @ (vm_pu - 1).abs().sum(axis=1))
            report._compare("voltage deviation", deviation_pu, found, TOLERANCE * vm_pu.shape[1])
        return report

    def _check_topology(self, report: Verification) -> None:
        """Each closed link must be a bridge, once the slack buses are joined."""
        import networkx
        from pandapower import topology

        net, switching = self.net(False), self._model.switching
        cut_off = net.load.bus.isin(topology.unsupplied_buses(net)) & net.load.in_service
        report._check("a load is unsupplied", cut_off.sum(), 0, "loads")
        graph = topology.create_nxgraph(net, include_dclines=False)
        slacks = [*net.ext_grid.bus[net.ext_grid.in_service]]
        slacks += [*net.gen.bus[net.gen.in_service & net.gen.slack]]
        graph.add_edges_from(("source", bus) for bus in slacks)
        bridges = set(map(frozenset, networkx.bridges(graph)))
        links = {(link.table, link.element) for link in switching.links}
        edges = graph.edges(keys=True)
        n_in_loops = sum(key in links and frozenset(ends) not in bridges for *ends, key in edges)
        report._check("the net is not radial", n_in_loops, 0, "closed links in loops")
