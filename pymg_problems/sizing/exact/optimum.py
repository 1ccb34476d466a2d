"""The reference under optimal operation: the program's designs, as the problem scores them."""

import contextlib

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.errors import NoReferenceError
from pymg_problems.core.problem import Problem
from pymg_problems.core.reference import Optimum
from pymg_problems.sizing.exact.enumeration import Front, enumerate_front, limits_in_words
from pymg_problems.sizing.exact.program import LINEAR_OBJECTIVES, SizingProgram, SizingSolution

_LEVELS = (0.5, 0.25, 0.75, 0.0, 0.125, 0.875, 0.375, 0.625)  # A stop at any time leaves a spread.
_PROGRAM_SHARE = 0.7  # Of the time. The rest is for a search, if its designs are not proven.
_AGREEMENT = 1e-5


class _Sweep:
    """Minimise one objective under ever lower ceilings on each other: the ε-constraint method."""

    def __init__(self, problem: Problem, program: SizingProgram) -> None:
        self._problem, self._program = problem, program
        self._linear = [name for name in LINEAR_OBJECTIVES if name in problem.objective_names]
        self._main = self._linear[0] if self._linear else "cost"
        self.found: list[SizingSolution] = []
        self.bounds: dict[str, float] = {}
        self.is_whole = True
        """Whether every solve gave a point."""

    def _solve(self, objective: str, **ceilings: float) -> SizingSolution | None:
        seconds = deadline.seconds_left()
        found = self._program.solve(objective, ceilings, seconds) if seconds > 0 else None
        self.is_whole &= found is not None
        if found and not ceilings:
            self.bounds[objective] = found.bound
        if found and objective == self._main:
            self.found.append(found)
        return found

    def run(self) -> None:
        with deadline.until_stopped():
            is_followed = self._problem.objective_names == (self._main,)
            with contextlib.nullcontext() if is_followed else deadline.unreported():
                self._run()
        self.is_whole &= not deadline.is_interrupted()

    def _run(self) -> None:
        first = self._solve(self._main)
        if first is None and self._program.is_infeasible:
            raise NoReferenceError(
                f"No design {limits_in_words(self._problem)}. Raise a max_count or the end of a "
                "range, or allow more."
            )
        for name in self._linear[1:] if first else ():
            if (least := self._solve(name)) and first:
                low, high = least.values[name], first.values[name]
                for level in _LEVELS if high - low > _AGREEMENT * abs(high) else ():
                    self._solve(self._main, **{name: low + max(level, 1e-7) * (high - low)})

    def is_proven(self) -> bool:
        """Whether each design is feasible, and scores what the relaxation promised."""
        names = self._problem.objective_names
        if not (self.found and self.is_whole and len(self._linear) == len(names) <= 2):
            return False
        promised = [
            [(s.values | {self._main: s.bound})[name] for name in names] for s in self.found
        ]
        F, G = self._problem.evaluate(
            np.array([s.x for s in self.found]), return_values_of=["F", "G"]
        )
        allowed = _AGREEMENT * np.abs(promised).max(axis=0) + 1e-9
        is_below = (
            F[0, names.index(self._main)] < self.found[0].bound - allowed[names.index(self._main)]
        )
        return bool((F - promised <= allowed).all() and (G <= 0).all() and not is_below)


def solve_program(
    problem: Problem, program: SizingProgram, is_bound: bool, design_s: float, time_limit_s: float
) -> Optimum:
    """`is_bound` is false if the program had to fix a variable. `design_s` is one evaluation."""
    with deadline.solving(time_limit_s):
        return _solve(problem, program, is_bound, design_s, time_limit_s)


def _solve(
    problem: Problem, program: SizingProgram, is_bound: bool, design_s: float, time_limit_s: float
) -> Optimum:
    sweep, search_s = _Sweep(problem, program), (1 - _PROGRAM_SHARE) * deadline.seconds_left()
    with deadline.limited(deadline.seconds_left() - search_s):
        sweep.run()
    bounds = sweep.bounds if is_bound else {}
    bound = np.array([bounds.get(name, -np.inf) for name in problem.objective_names])
    method = f"HiGHS on one {program.name} over sizes and operation"
    method += f", {len(sweep.found)} point(s) by ε-constraint" * (problem.n_obj > 1)
    seeds = [solution.x for solution in sweep.found]
    if is_bound and sweep.is_proven():
        front = Front(problem)
        front.offer(np.array(seeds))
        return Optimum(front.in_order(), "optimal", bound, method)
    if is_bound and problem.n_obj == 1 and deadline.wanted_gap() and seeds:
        front = Front(problem)
        front.offer(np.array(seeds))
        if len(front.F) and front.F[0, 0] - bound[0] <= deadline.wanted_gap() * abs(front.F[0, 0]):
            method += f", asked for a gap of {100 * deadline.wanted_gap():g}%"
            return Optimum(front.X, "best-known", bound, method)
    seconds = deadline.seconds_left() - search_s
    if program.may_fall_short and "loss_of_supply" in problem.constraint_names and seconds > 0:
        with deadline.until_stopped(), deadline.unreported():
            if safe := program.solve("cost", {"unserved": 0.0}, seconds):
                seeds.append(safe.x)
    starts, left_s = np.reshape(seeds, (-1, problem.n_var)), max(deadline.seconds_left(), search_s)
    searched = enumerate_front(problem, design_s, time_limit_s, starts, left_s)
    ending = "had no design yet" if deadline.is_interrupted() else "ran out of time"
    method = f"{method}, as a relaxation" if sweep.found else f"the {program.name} {ending}"
    bound = np.maximum(bound, searched.lower_bound)
    return Optimum(searched.X, searched.status, bound, f"{method}; {searched.method}")
