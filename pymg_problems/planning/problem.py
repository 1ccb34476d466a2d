"""`NetworkProblem`: where to connect, what to switch, and how to set taps and shunts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core import tables
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, first_few, suggest
from pymg_problems.core.mixed import MixedProblem
from pymg_problems.core.problem import Scores, objective_mistakes
from pymg_problems.core.reference import Optimum
from pymg_problems.core.verification import Verification
from pymg_problems.model.definition import definition_of
from pymg_problems.network import readout
from pymg_problems.network.circuit import Net
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.planning.changed_net import ChangedNet
from pymg_problems.planning.decisions import as_numbers, decisions_of, plan_columns, plan_from
from pymg_problems.planning.evaluator import CONSTRAINTS, OBJECTIVES, PlanEvaluator
from pymg_problems.planning.fields import CapacitorOption, Planning, SourceOption
from pymg_problems.planning.flows import Solved
from pymg_problems.planning.form import FORMS, PlanForm
from pymg_problems.planning.model import PlanModel, Plans


def form_mistakes(form: object) -> list[str]:
    return [] if form in FORMS else [f'form "{form}" is unknown. {suggest(form, FORMS)}']


class NetworkProblem(MixedProblem):
    """Plan a pandapower net, for one load level or a profile.

    Args:
        network: a net, or a `Network`, whose keys give the profiles and limits, and make taps,
            shunts and setpoints decisions.
        objectives: any of "losses" (mean kW), "voltage_deviation" (the mean over the periods of
            the sum of |V - 1| over the buses, in pu), "cost" (a year) and "hosting_capacity" (the
            new sources' kW, negated). All are minimised.
        sources, capacitors: what may be connected.
        switchable_lines, switchable_switches: True, or a list of indices or names. With any, every
            `x` is radial and supplies every bus.
        form: "guided" is the one to solve with, and "plain" tells algorithms apart.
        keys: the others of docs/planning.md, such as `grid`, `hours_a_year` and `loss_price`.
    """

    def __init__(
        self,
        network: Any,
        objectives: str | Sequence[str] = "losses",
        *,
        sources: Sequence[SourceOption] = (),
        capacitors: Sequence[CapacitorOption] = (),
        switchable_lines: bool | Sequence[int | str] = False,
        switchable_switches: bool | Sequence[int | str] = False,
        form: str = "guided",
        **keys: Any,
    ) -> None:
        is_several = isinstance(objectives, list | tuple)
        names = [
            getattr(o, "__name__", str(o)) for o in (objectives if is_several else [objectives])
        ]
        if mistakes := objective_mistakes(names, OBJECTIVES) + form_mistakes(form):
            raise InputError("\n".join(mistakes))
        if not isinstance(network, Planning):
            for key in keys.keys() & Network.model_fields.keys():
                raise InputError(
                    f"{key} is a key of the network. Give Network(net=net, {key}=...)."
                )
            network = Planning(
                network=network if isinstance(network, Network) else Network(net=network),
                sources=sources,
                capacitors=capacitors,
                switchable_lines=switchable_lines,
                switchable_switches=switchable_switches,
                **keys,
            )
        self.planning, self.form = network, form
        self._model = model = PlanModel(network, "cost" in names)
        self._form = PlanForm(model, names, form == "guided")
        self._evaluator = PlanEvaluator(model, names)
        self._check_purpose(names)
        variables = self._form.variables
        super().__init__(
            network.name,
            self._form.lower,
            self._form.upper,
            objective_names=names,
            constraint_names=CONSTRAINTS,
            n_integers=sum(variable.is_whole for variable in variables),
            variable_names=[variable.name for variable in variables],
        )
        self._fixed_definition = definition_of(network, model.timeline)

    def _check_purpose(self, objectives: list[str]) -> None:
        model, planning = self._model, self.planning
        if not self._form.variables and model.switching.links:
            raise InputError(
                "There is nothing to decide: the net has only one radial state. Add tie lines, out "
                "of service or open, and make the other lines of their loops switchable too."
            )
        if not self._form.variables:
            raise InputError(
                "There is nothing to decide. Give sources or capacitors with a range or several "
                "buses, switchable_lines or switchable_switches, or the network's taps, shunts or "
                "control_voltages."
            )
        if "hosting_capacity" in objectives and not (
            np.ptp(self._form.limits[:2], axis=0) @ model.is_source
        ):
            raise InputError(
                'The objective "hosting_capacity" is the size of the new sources. Add a source '
                "whose rated_kw is a range."
            )
        prices = (model.capital_each, model.capital_by_size, model.running_by_size)
        prices += (model.buy_price, model.sell_price, model.loss_price)  # type: ignore[assignment]
        if "cost" in objectives and not any(map(np.any, (*prices, planning.cost_per_switching))):
            raise InputError(
                'The objective is "cost", but nothing has a price. Give loss_price, a grid with a '
                "buy_price, or the options' capital costs."
            )
        needs = {
            "controls_per_period": len(self._form.columns["control"]),
            "cost_per_switching": len(model.switching.links),
        }
        if idle := [key for key in planning._given(*needs) if not needs[key]]:
            warnings.warn(
                f"{first_few(idle)}: not used, as there is no such decision.", stacklevel=3
            )

    def _score(self, X: FloatArray) -> Scores:
        return Scores(*self._evaluator(self._form.decode(X)))

    def _plan(self, x: ArrayLike) -> Plans:
        return self._form.decode(self._one_row(x))

    def _definition(self) -> object:
        return [self._fixed_definition, self.objective_names, self.form]

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        from pymg_problems.planning.reference.optimum import find_optimum

        plans, optimum = find_optimum(self._evaluator, time_limit_s)
        return optimum._replace(X=self._form.encode(plans))

    def _for_search(self) -> "NetworkProblem":
        """The same in the guided form."""
        if self.form == "guided":
            return self
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They have been given once.
            return NetworkProblem(self.planning, self.objective_names)

    def _baseline_value(self) -> float | None:
        """The net as it stands, if that is a feasible plan."""
        try:
            F, G = self._score(self._rows(self.encode({})))[:2]
        except InputError:
            return None
        return float(F[0, 0]) if np.max(G) <= 0 else None  # type: ignore[arg-type]

    def decisions(self, x: ArrayLike) -> dict[str, Any]:
        """What `x` means: `open_lines`, `open_switches`, each unit's `_bus`, `_kw` and `_kvar`,
        and the controls. Lines, switches and buses are indices of the net's tables."""
        return decisions_of(self._model, self._plan(x))

    def encode(self, decisions: Mapping[str, Any] | pd.DataFrame) -> FloatArray:
        """The `x` for a dict like that of `decisions`, such as a paper's answer, or for a schedule.

        What it leaves out is as the net stands, or a unit's first bus and least size.
        """
        return self._rows(self._form.encode(plan_from(self._form, decisions)))[0]

    def _solved(self, plan: Plans) -> Solved:
        return self._evaluator.flows(plan, with_margins=True)

    def schedule(self, x: ArrayLike) -> pd.DataFrame:
        """A row a period: the power balance, the extreme voltages and loading, and the plan."""
        model, plan = self._model, self._plan(x)
        solved = self._solved(plan)
        checks = np.where(solved.checks[0, :, [readout.DIVERGENCE]].T > 0, np.nan, solved.checks[0])
        power_kva, losses_kw = model.rated_kva(plan) * model.output, checks[:, readout.LOSSES]
        sources = {
            f"{model.names[u]}_kw": power_kva[:, u].real for u in np.flatnonzero(model.is_source)
        }
        states = [
            ("vm_min_pu", checks[:, readout.VM_MIN]),
            ("vm_max_pu", checks[:, readout.VM_MAX]),
            ("max_loading_percent", checks[:, readout.PEAK_LOADING]),
            *(
                (f"{model.names[u]}_kvar", power_kva[:, u].imag)
                for u in np.flatnonzero(~model.is_shunt)
            ),
            *ChangedNet(model, plan).controls.items(),
            *plan_columns(model, plan).items(),
        ]
        grid_kw, demand_kw = solved.slack[0, ..., 0].sum(axis=1) + 0 * losses_kw, model.demand_kw
        if not model.feeder.compiled or model.ward_kw.any():  # Loads may follow their voltages.
            demand_kw = grid_kw + power_kva.real.sum(axis=1) - losses_kw
        table = tables.balanced_table(
            model.timeline.index(),
            [("net_demand_kw", demand_kw), ("losses_kw", losses_kw)],
            [*sources.items(), ("grid_kw", grid_kw)],
            states,
        )
        kinds = {"net_demand_kw": "load", "losses_kw": "load", "grid_kw": "grid"}
        tables.annotate(table, kinds | dict.fromkeys(sources, "renewable"), {})
        limits = model.feeder.vm_min_pu.min(), model.feeder.vm_max_pu.max()
        table.attrs[tables.VOLTAGE_LIMITS] = [float(limit) for limit in limits]
        return table

    def _figures(self, plan: Plans) -> dict[str, float]:
        evaluator, solved = self._evaluator, self._solved(plan)
        checks, costs = solved.checks[0], evaluator.costs(plan, solved)
        found = {
            "losses_kw": evaluator.objective("losses", plan, solved)[0],
            "losses_kwh_a_year": checks[:, readout.LOSSES] @ self._model.hours,
            "voltage_deviation_pu": evaluator.objective("voltage_deviation", plan, solved)[0],
            "vm_min_pu": checks[:, readout.VM_MIN].min(),
            "vm_max_pu": checks[:, readout.VM_MAX].max(),
            "max_loading_percent": checks[:, readout.PEAK_LOADING].max(),
            "cost": sum(costs.values())[0],  # type: ignore[index]
            **{f"cost_{part}": values[0] for part, values in costs.items()},
        }
        # The kernel cannot open a link that is in no loop, which the net as it stands may have.
        switching = self._model.switching
        is_whole = not (
            switching.closed(1.0 - plan.closed[:, switching.edges]) & ~plan.closed
        ).any()
        is_valid = is_whole and not checks[:, readout.DIVERGENCE].any()
        return {key: float(value) if is_valid else np.nan for key, value in found.items()}

    def summary(self, x: ArrayLike) -> pd.Series:
        """Losses, voltages, loading and a year's cost by part; the same for the net as it stands,
        as `baseline_...`; and the decisions, with `line_6_open` = 1 for each that is open."""
        plan = self._plan(x)
        found = self._figures(plan)
        found["hosting_capacity_kw"] = float(plan.size[0] @ self._model.is_source)
        before = self._figures(self._model.as_it_stands())
        found |= {f"baseline_{key}": value for key, value in before.items()}
        decisions = as_numbers(decisions_of(self._model, plan))
        found |= {key: value for key, value in decisions.items() if not isinstance(value, list)}
        return pd.Series(found, dtype=float, name=self.name())

    def verify(self, x: ArrayLike) -> Verification:
        """Solve the changed net with `pandapower.runpp`. Check its limits, that it is radial and
        supplies every load, and that it has the losses that the evaluation found."""
        plan, deviation_pu = self._plan(x), None
        if "voltage_deviation" in self.objective_names:
            deviation_pu = self._evaluator(plan)[0][
                0, self.objective_names.index("voltage_deviation")
            ]
        return ChangedNet(self._model, plan).verification(self.schedule(x), deviation_pu)

    def power_flows(self, x: ArrayLike) -> pd.DataFrame:
        """By `runpp`, a row a period: each bus's voltage and each branch's loading."""
        return ChangedNet(self._model, self._plan(x)).power_flows()

    def to_pandapower(self, x: ArrayLike) -> Net:
        """A copy of the net with the plan carried out, in its first period.

        With several periods, it has controllers that `timeseries.run_timeseries` plays.
        """
        return ChangedNet(self._model, self._plan(x)).net(with_controllers=True)
