"""What the terminal and the page say of a plan for a net."""

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.planning.problem import NetworkProblem
from pymg_studies.site_report.amounts import money, precise, quantity
from pymg_studies.site_report.frame import Headline, Page, Section, Table
from pymg_studies.site_report.net import net_picture

_FIGURES = {
    "losses_kw": ("Losses (mean kW)", precise),
    "losses_kwh_a_year": ("Losses (kWh a year)", quantity),
    "vm_min_pu": ("Lowest voltage (pu)", "{:.4f}".format),
    "vm_max_pu": ("Highest voltage (pu)", "{:.4f}".format),
    "voltage_deviation_pu": ("Voltage deviation (pu)", "{:.4f}".format),
    "max_loading_percent": ("Highest loading (%)", quantity),
}
_COSTS = {
    "cost_capital": "Capital recovery",
    "cost_running": "Running the sources",
    "cost_grid": "Energy from the grid",
    "cost_losses": "Losses",
    "cost_switching": "Switching",
    "cost": "Cost a year",
}


class NetReport:
    def __init__(self, problem: NetworkProblem, x: FloatArray) -> None:
        self._problem, self._x, self._model = problem, x, problem._model
        self.summary, self._decisions = problem.summary(x), problem.decisions(x)
        self.tables = [table for table in (self._changes(), self._figures()) if table.rows]

    def _named(self, table: str, index: int) -> str:
        name = self._model.feeder.net[table].name[index]
        return f"{table} {index}" + f' "{name}"' * (isinstance(name, str) and name != str(index))

    def _size(self, name: str) -> str:
        sizes = ((self._decisions.get(f"{name}_{unit.lower()}"), unit) for unit in ("kW", "kvar"))
        return ", ".join(f"{quantity(size)} {unit}" for size, unit in sizes if size)

    def _changes(self) -> Table:
        model, rows = self._model, []
        for name in model.names:
            place = self._named("bus", self._decisions[f"{name}_bus"])
            size = self._size(name)
            rows.append([name, "", f"{size} at {place}" if size else "not built"])
        closed = self._problem._plan(self._x).closed[0]
        for link, is_closed in zip(model.switching.links, closed, strict=True):
            if not (is_closed and link.is_closed):
                states = ("closed" if state else "open" for state in (link.is_closed, is_closed))
                names = [self._named(*cell) for cell in link.opened_by]
                where = f", at {link.table} {link.element}" * (link.opened_by[0][0] != link.table)
                rows.append([" and ".join(names) + where, *states])
        names, before = model.feeder.control_bounds()[0], model.feeder.controls_as_they_stand()
        for name, value in zip(names, before, strict=True):
            ends = dict.fromkeys(f"{end(self._decisions[name]):.5g}" for end in (np.min, np.max))
            rows.append([name, f"{value:.5g}", " to ".join(ends)])
        return Table("Decisions", ["Element", "As it stands", "Plan"], rows, word_columns=[1, 2])

    def _figures(self) -> Table:
        def pair(key: str) -> list[float]:
            return [self.summary[f"baseline_{key}"], self.summary[key]]

        shown = _FIGURES | {
            key: (label, money) for key, label in _COSTS.items() if np.nan_to_num(pair(key)).any()
        }
        rows = [
            [label, *("-" if np.isnan(value) else as_text(value) for value in pair(key))]
            for key, (label, as_text) in shown.items()
        ]
        return Table("Figures", ["Figure", "As it stands", "Plan"], rows)

    def add_to(self, page: Page) -> dict[str, pd.DataFrame | bytes | str]:
        """Gives the files to save beside it."""
        import pandapower

        problem, model, summary = self._problem, self._model, self.summary
        net, flows = problem.to_pandapower(self._x), problem.power_flows(self._x)
        added = {
            f"{name}: {size}": self._decisions[f"{name}_bus"]
            for name in model.names
            if (size := self._size(name))
        }
        vm_pu = flows[[f"bus_{index}_vm_pu" for index in net.bus.index]]
        limits = model.feeder.vm_min_pu, model.feeder.vm_max_pu
        picture = net_picture(net, vm_pu, *limits, added, problem.planning.network.net)

        def headline(label: str, key: str, unit: str) -> Headline:
            as_text, before = _FIGURES.get(key, (label, money))[1], summary[f"baseline_{key}"]
            remark = "" if np.isnan(before) else f"{as_text(before)} as the net stands"
            return Headline(
                label, "-" if np.isnan(summary[key]) else as_text(summary[key]), unit, remark
            )

        page.headlines = [headline("Losses", "losses_kw", "kW")]
        if "voltage_deviation" in problem.objective_names:
            page.headlines.append(headline("Voltage deviation", "voltage_deviation_pu", "pu"))
        page.headlines.append(headline("Lowest voltage", "vm_min_pu", "pu"))
        if "cost" in problem.objective_names:
            page.headlines.insert(0, headline("Cost", "cost", "a year"))
        if "hosting_capacity" in problem.objective_names:
            size_kw = quantity(summary["hosting_capacity_kw"])
            page.headlines.insert(0, Headline("Hosting capacity", size_kw, "kW"))
        note = "Lines, switches and buses have the indices of the net's tables."
        page.sections.append(Section("Plan", tables=self.tables, pictures=[picture], notes=[note]))
        return {
            "summary.csv": summary.rename_axis("figure").reset_index(name="value"),
            "power_flows.csv": flows,
            "net.png": picture.png,
            "planned_net.json": pandapower.to_json(net),
        }
