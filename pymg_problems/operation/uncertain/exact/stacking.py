"""A program with a copy of a site's variables for each scenario, but for those decided ahead."""

import dataclasses
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.program import Bounds, Expression, Program, Solution, Values

_AHEAD = ("charge", "discharge", "soc", "charging", "on", "starts", "kvar", "taps")
_OF_ALL = ("costs", "value_at_risk", "beyond")


def is_ahead(name: str) -> bool:
    return name in _AHEAD or name.startswith(("store_", "tank_"))


def _name_in(scenario: int, name: str) -> str:
    return name if is_ahead(name) else f"{name}@{scenario}"


def values_in(scenario: int, n_scenarios: int, values: Values) -> Values:
    """One scenario's part of what `Stacked` gives."""
    return {
        name: value if is_ahead(name) else np.split(value, n_scenarios)[scenario]
        for name, value in values.items()
        if name not in _OF_ALL
    }


class ScenarioView:
    """What the parts' algebra takes for a program of its own."""

    def __init__(self, program: Program, scenario: int) -> None:
        self._program, self._scenario = program, scenario

    def variable(self, name: str, *args: Any, **kwargs: Any) -> Expression:
        name = _name_in(self._scenario, name)
        if self._program.has(name):
            return self._program.symbol(name)
        return self._program.variable(name, *args, **kwargs)

    def symbol(self, name: str) -> Expression:
        return self._program.symbol(_name_in(self._scenario, name))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._program, name)


class Stacked:
    """To the solver it is one site's program, in which the scenarios' rows follow each other."""

    def __init__(self, program: Program, n_scenarios: int) -> None:
        self._program, self._n_scenarios = program, n_scenarios

    def __getattr__(self, name: str) -> Any:
        return getattr(self._program, name)

    def _names(self, name: str) -> list[str]:
        names = [_name_in(scenario, name) for scenario in range(self._n_scenarios)]
        return list(dict.fromkeys(names)) if self._program.has(names[0]) else []

    def _split(self, values: Values) -> Values:
        return {
            own: part
            for name, stacked in values.items()
            if (names := self._names(name))
            for own, part in zip(names, np.split(stacked, len(names)), strict=True)
        }

    def _stack(self, values: Values) -> Values:
        def is_whole(arrays: list[FloatArray]) -> bool:
            return [array.shape for array in arrays] == [arrays[0].shape] * self._n_scenarios

        parts: dict[str, list[FloatArray]] = {}
        for name, value in values.items():
            parts.setdefault(name.partition("@")[0], []).append(value)
        # A relaxation may be refined to another size in each scenario. No later step reads that.
        return {
            name: np.vstack(arrays)
            for name, arrays in parts.items()
            if name in _OF_ALL or is_ahead(name) or is_whole(arrays)
        }

    def bounds(self, name: str) -> tuple[FloatArray, ...]:
        return tuple(
            map(np.vstack, zip(*map(self._program.bounds, self._names(name)), strict=True))
        )

    def solve(
        self,
        weights: FloatArray,
        caps: FloatArray | None = None,
        start: Values | None = None,
        bounds: Bounds | None = None,
    ) -> Solution | None:
        lower, upper = (
            self._split({name: pair[side] for name, pair in (bounds or {}).items()})
            for side in (0, 1)
        )
        box = {name: (lower[name], upper[name]) for name in lower}
        found = self._program.solve(weights, caps, self._split(start or {}), box)
        if found is None:
            return None
        calm = found.calmed

        def calmed(steady: list[dict[str, float]], frugal: list[str]) -> Values:
            assert calm
            return self._stack(
                calm([signs for signs in steady if all(map(is_ahead, signs))], frugal)
            )

        can_calm = calm and "discharge" in found.values
        values = self._stack(found.values)
        return dataclasses.replace(found, values=values, calmed=calmed if can_calm else None)
