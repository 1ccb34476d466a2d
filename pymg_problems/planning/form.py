"""How a vector `x` stands for a plan.

Each edge has a weight, and the lightest spanning tree is closed, so every `x` is radial. The
guided form adds the guide's weight to each, and takes sizes as departures from the guide's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.planning.guide import Resistances
from pymg_problems.planning.model import PlanModel, Plans

FORMS = ("guided", "plain")
_OVERRULING = 0.002  # In this top end of its range, a weight outgrows any of the guide's.


class PlanVariable(NamedTuple):
    block: str
    name: str
    lower: float
    upper: float
    is_whole: bool = False


def _departed(x: FloatArray, guess: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """From `low` at -1 to `high` at 1. The cube keeps most of the range near the guess."""
    return guess + x * x * x * np.where(x > 0, high - guess, guess - low)


def _departure(
    value: FloatArray, guess: FloatArray, low: FloatArray, high: FloatArray
) -> FloatArray:
    room = np.where(value > guess, high - guess, guess - low)
    return np.cbrt((value - guess) / np.where(room > 0, room, 1))


class PlanForm:
    """Real variables come first. A quantity with only one possible value has no variable."""

    def __init__(self, model: PlanModel, objectives: Sequence[str], is_guided: bool) -> None:
        self.model, options, circuit = model, model.options, model.circuit
        self._step = np.array([option._step for option in options])
        sizes: list[Any] = [
            np.multiply(o._steps, o._step) if o._step else o._range for o in options
        ]
        ratios = [getattr(option, "_kvar_per_kw", (0.0, 0.0)) for option in options]
        self.limits = np.hstack([np.reshape(sizes, (-1, 2)), np.reshape(ratios, (-1, 2))]).T.copy()
        """Rows: each unit's least and most size, and its least and most kvar a kW."""
        self._sized = np.flatnonzero(self.limits[0] < self.limits[1])
        self._turned = np.flatnonzero(self.limits[2] < self.limits[3])
        self._placed = [unit for unit, choices in enumerate(model.choices) if len(choices) > 1]

        self._link_weights: FloatArray = np.zeros(len(model.switching.edges))
        self._guide = None
        if is_guided:
            resistances = Resistances(model)
            self._link_weights = resistances.link_weights()
            is_feeder = (circuit.holds_voltage == circuit.is_slack).all()
            if options and is_feeder and tuple(objectives) in (("losses",), ("cost",)):
                self._guide = resistances.size_guide(self.limits, "cost" in objectives)
        self._overruling = self._link_weights.max(initial=0) / _OVERRULING

        self._n_settings = model.timeline.n_periods if model.planning.controls_per_period else 1
        listed = self._variables()
        order = np.argsort([variable.is_whole for variable in listed], kind="stable")
        self.variables = [listed[index] for index in order]
        self.lower, self.upper = np.reshape([v[2:4] for v in self.variables], (-1, 2)).T * 1.0
        blocks, place = np.array([variable.block for variable in listed], str), np.argsort(order)
        self.columns: dict[str, IntArray] = {
            block: place[blocks == block] for block in ("link", "size", "ratio", "bus", "control")
        }
        self._size_unit = np.where((self._step > 0) & (self._guide is None), self._step, 1.0)

    def _variables(self) -> list[PlanVariable]:
        model, (low, high, least, most) = self.model, self.limits
        links = (model.switching.links[edge] for edge in model.switching.edges)
        found = [
            PlanVariable("link", f"{link.table}_{link.element}_weight", 0, 1) for link in links
        ]
        for unit in self._sized.tolist():
            name, option = model.names[unit], model.options[unit]
            if self._guide:
                found.append(PlanVariable("size", f"{name}_size_shift", -1, 1))
            elif option._step:
                found.append(PlanVariable("size", f"{name}_steps", *option._steps, True))
            else:
                found.append(PlanVariable("size", f"{name}_{option._UNIT}", low[unit], high[unit]))
        for unit in self._turned.tolist():
            ends = (
                ("kvar_shift", -1, 1) if self._guide else ("kvar_per_kw", least[unit], most[unit])
            )
            found.append(PlanVariable("ratio", f"{model.names[unit]}_{ends[0]}", *ends[1:]))
        for unit in self._placed:
            last = len(model.choices[unit]) - 1
            found.append(PlanVariable("bus", f"{model.names[unit]}_bus_choice", 0, last, True))
        names, lower, upper = model.feeder.control_bounds()
        is_whole = np.arange(len(names)) >= len(names) - model.feeder.n_whole_controls
        for period in range(self._n_settings):
            ending = f"[{period}]" * (self._n_settings > 1)
            for name, *rest in zip(names, lower, upper, is_whole.tolist(), strict=True):
                found.append(PlanVariable("control", name + ending, *rest))
        return found

    def decode(self, X: FloatArray) -> Plans:
        X, model, columns = np.clip(X, self.lower, self.upper), self.model, self.columns
        weights = X[:, columns["link"]]
        weights += self._link_weights + self._overruling * np.maximum(weights - 1 + _OVERRULING, 0)
        bus = np.empty((len(X), len(model.options)), np.intp)
        bus[:] = [choices[0] for choices in model.choices]
        for unit, column in zip(self._placed, columns["bus"], strict=True):
            bus[:, unit] = model.choices[unit][X[:, column].astype(np.intp)]

        size: FloatArray = np.zeros(bus.shape)
        ratio = np.zeros_like(size)
        size[:, self._sized], ratio[:, self._turned] = X[:, columns["size"]], X[:, columns["ratio"]]
        low, high, least, most = self.limits
        if self._guide:
            best_size, best_ratio = self._guide(bus)
            size = _departed(size, best_size, low, high)
            ratio = _departed(ratio, best_ratio, least, most)
            step = np.where(self._step > 0, self._step, 1)
            size = np.where(self._step > 0, step * np.rint(size / step), size)
        size, ratio = np.clip(size * self._size_unit, low, high), np.clip(ratio, least, most)
        shape = len(X), self._n_settings, len(columns["control"]) // self._n_settings
        controls = X[:, columns["control"]].reshape(shape)
        return Plans(model.switching.closed(weights), bus, size, ratio, controls)

    def encode(self, plans: Plans) -> FloatArray:
        """For plans that are radial and within the ranges."""
        model, columns = self.model, self.columns
        X = np.empty((len(plans.bus), len(self.variables)))
        X[:, columns["link"]] = ~plans.closed[:, model.switching.edges]
        for unit, column in zip(self._placed, columns["bus"], strict=True):
            X[:, column] = (plans.bus[:, [unit]] == model.choices[unit]).argmax(axis=1)
        size: FloatArray = plans.size / self._size_unit
        ratio = plans.kvar_per_kw
        if self._guide:
            best_size, best_ratio = self._guide(plans.bus)
            size = _departure(size, best_size, *self.limits[:2])
            ratio = _departure(ratio, best_ratio, *self.limits[2:])
        X[:, columns["size"]], X[:, columns["ratio"]] = size[:, self._sized], ratio[:, self._turned]
        controls = np.broadcast_to(
            plans.controls, (len(X), self._n_settings, plans.controls.shape[2])
        )
        X[:, columns["control"]] = controls.reshape(len(X), len(columns["control"]))
        return np.clip(X, self.lower, self.upper)
