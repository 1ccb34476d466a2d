"""One schedule on a network, where the model is not convex.

The cone relaxation gives the bound. HiGHS commits the units under cuts from the cone, and branching
on the other either-or choices raises the bound further. Ipopt turns each promising set of choices
into a schedule. Effort is counted in solves, so that a result does not depend on the machine unless
time runs out.
"""

import dataclasses
import heapq
import itertools
from functools import cached_property
from typing import cast

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.choices import Cell, Choices, Chosen, key_of, with_choice
from pymg_problems.dispatch.exact.model import powers_kw
from pymg_problems.dispatch.exact.solver import Point, Solver, is_close, is_close_enough
from pymg_problems.network import readout
from pymg_problems.numeric.cone import ConeProgram
from pymg_problems.numeric.program import Bounds, Program, Solution, Values
from pymg_problems.parts.feeder.exact.polar import LEEWAY, controls_of, flat_start, start_at
from pymg_problems.parts.feeder.exact.supply import droop_of, voltage_range_pu
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import Variant

_BRANCH_PERIODS = 40_000  # The effort of a search, spread over solves of the model's size.
_FEWEST_SOLVES, _MOST_SOLVES = 8, 200
_LARGEST_CONE = 100_000  # Branches times periods. Beyond, the bound leaves out the network.
_FEW_CHOICES = 8
_WORTH_A_SEARCH = 1e-4  # The gap.
_SAMPLES, _SAMPLED_STARTS = 256, 3
_EASY_LEEWAY = 1e-3


class NetworkSolver(Solver):
    def __init__(self, evaluator: Evaluator, objectives: list[int]) -> None:
        super().__init__(evaluator, objectives)
        assert isinstance(evaluator.flows, CompiledFlows)
        self.flows, self.choices = evaluator.flows, Choices(evaluator.site)
        self.proven_infeasible = False
        self._best: Point | None = None
        size = evaluator.site.timeline.n_periods * (len(self.flows.circuit.ends) + 5)
        self.has_cone = size <= _LARGEST_CONE
        self._effort = int(np.clip(_BRANCH_PERIODS // size, _FEWEST_SOLVES, _MOST_SOLVES))

    @cached_property
    def _cone(self) -> ConeProgram:
        return cast(ConeProgram, self._build(Variant(cone=True, exclusive=True), share_of_time=0.4))

    @cached_property
    def _outside_the_network(self) -> list[str]:
        return self._build(Variant(exclusive=True)).names()

    def _search(self, weights: FloatArray, caps: FloatArray, hint: Point | None) -> None:
        if np.greater(*voltage_range_pu(self.flows)).any():
            self.proven_infeasible = True
            return
        self._weights, self._caps, self._best = weights, caps, self._given
        self._tried: set[bytes] = set()
        choices, hard = self.choices, self._hard_kinds()
        is_capped = bool(np.isfinite(caps).any())
        if hint:
            self._descend(hint.values, choices.nearest(hint.values, hard))
            self._tried.clear()

        uses_cone = self.has_cone and not is_capped
        root = self._run(self._cone, weights) if uses_cone else None
        commits = bool(root) and (self._has_integers or self.is_relaxed)
        if root:
            self._bound = root.bound
            if commits:
                self._cut()
            if not (self.is_relaxed and self._has_integers):  # Rounding seldom serves those.
                self._descend(root.values, choices.nearest(root.values, hard))
        elif uses_cone and self._cone.infeasible:
            self.proven_infeasible = True
            return
        if commits:
            self._refine(weights, caps, self._variant(exclusive=bool({*hard} - {"on"})))
            self._bound = np.inf if self.infeasible and not self._best else self._bound
            if self._is_within(self._bound, _WORTH_A_SEARCH) or self._bound == np.inf:
                self.proven_infeasible = not self._best
                return
            if self.out_of_time and self._best:
                return
        if not root or (hard and not self._is_within(self._bound)):
            self._start_without_network(hard)
        if not is_capped:
            if hard or not self._best or len(list(choices.cells([*choices.open]))) <= _FEW_CHOICES:
                kinds = (
                    hard if self._best and len(list(choices.cells(hard))) > _FEW_CHOICES else None
                )
                self._bound = max(self._bound, self._branch(root, kinds or [*choices.open]))
            is_rugged, bound = bool(hard) or choices.waste_pays or not self._best, self._bound
            is_open = bound < np.inf and not self._is_within(bound, _WORTH_A_SEARCH)
            if is_rugged and is_open and self.has_time():
                self._start_from_samples(hard)
                self._try_neighbours(hard)
        self.proven_infeasible = self._bound == np.inf and not self._best

    def _hard_kinds(self) -> list[str]:
        return [kind for kind in self.choices.open if kind != "charging" or self.choices.waste_pays]

    def _cut(self) -> None:
        """Tell the relaxation with no network what the cone's last solve showed."""
        if cuts := self._cone.last_cuts(self._outside_the_network):
            self._cuts.append(cuts)

    def _follow(self, weights: FloatArray, caps: FloatArray, relaxed: Solution) -> list[Values]:
        values, before = relaxed.values, self._best
        chosen = self.choices.nearest(values, self._hard_kinds())
        fixed = self._fixed_integers(self._full_model(values), values)
        cone = self._run(
            self._cone, weights, bounds=fixed | self.choices.bounds(chosen, self._cone)
        )
        self._cut()
        if not self._cone.infeasible and not (cone and self._is_within(cone.bound)):
            self._tried.discard(key_of(chosen))  # Other integers may differ.
            self._descend(values | (cone.values if cone else {}), chosen)
        return [self._best.values] if self._best and self._best is not before else []

    def _values_at(self, weights: FloatArray, x: FloatArray) -> Values:
        controls = self.evaluator.run(x[None], repair=True).controls[0]
        return super()._values_at(weights, x) | start_at(self.flows, controls)

    def polished(self, weights: FloatArray, x: FloatArray) -> Point | None:
        self._weights, self._caps = weights, np.full(len(weights), np.inf)
        self._best, self._tried = None, set()
        start = self._values_at(weights, x)
        self._descend(start, self.choices.nearest(start, self._hard_kinds()))
        return self._best

    def _run(self, program: Program, *args: object, **kwargs: object) -> Solution | None:
        deadline.report(self._value, self._bound)
        with deadline.unreported():  # What HiGHS finds here is not yet a schedule.
            return super()._run(program, *args, **kwargs)

    @property
    def _value(self) -> float:
        return float(self._weights @ self._best.objectives) if self._best else np.inf

    def _is_within(self, bound: float, gap: float = 0.0) -> bool:
        return bool(self._best) and is_close_enough(self._value, bound, gap)

    def _offer(self, values: Values) -> None:
        point = self._point(values, -np.inf)
        is_allowed = point and all(map(is_close, point.objectives, self._caps))
        if point and is_allowed and self._weights @ point.objectives < self._value:
            self._best, self._found = point, [point]

    def _solve_ac(self, start: Values, chosen: Chosen) -> Solution | None:
        program, weights, caps = self._full_model(start), self._weights, self._caps
        fixed = self._other_integers(program, start) | self.choices.bounds(chosen, program)
        start = flat_start(self.flows) | start
        if droop_of(self.flows).node:  # Ipopt must come near before it can keep to the corner.
            easy = fixed | {LEEWAY: (np.full((1, 1), _EASY_LEEWAY),) * 2}
            if not (near := self._run(program, weights, caps, start, easy)):
                return None
            self._offer(start := near.values)
        solution = self._run(program, weights, caps, start, fixed)
        if solution and self.flows.feeder.n_whole_controls:
            self.notes["taps relaxed, then rounded"] = None
            solution = self._round_taps(weights, caps, solution, fixed)
        if solution:
            self._offer(solution.values)
        return solution

    def _other_integers(self, program: Program, start: Values) -> Bounds:
        """Those that are none of the `choices`, such as a zone's."""
        fixed = self._fixed_integers(program, start)
        return {name: ends for name, ends in fixed.items() if name not in ("on", "tier")}

    def _descend(self, start: Values, chosen: Chosen) -> Solution | None:
        """Solve the AC model with these choices, and go on wherever a closed direction binds."""
        choices = self.choices
        if key_of(chosen) in self._tried:
            return None
        self._tried.add(key_of(chosen))
        solution = self._solve_ac(start, chosen)
        if solution and any(choices.doubt(solution.values, kind).any() for kind in choices.open):
            if self._is_within(solution.objective):
                return solution
            chosen = choices.nearest(solution.values, [*choices.open])
            solution = self._solve_ac(solution.values, chosen)
        while solution and (turned := choices.turned_at_rest(chosen, solution.values)):
            again = self._solve_ac(solution.values, turned) if self.has_time() else None
            if not again or is_close(solution.objective, again.objective):
                break
            solution, chosen = again, turned
        return solution

    def _start_without_network(self, kinds: list[str]) -> None:
        """Let HiGHS choose, first with any losses and then with measured ones."""
        weights, caps, evaluator = self._weights, self._caps, self.evaluator
        variant = self._variant(exclusive=False)
        relaxed = self._relax(weights, caps, variant)
        if relaxed is None:
            self._bound = np.inf if self.infeasible else self._bound
            return
        values, self._bound = relaxed.values, max(self._bound, relaxed.bound)
        self._descend(values, self.choices.nearest(values, kinds))
        variant = self._variant(exclusive=bool({*kinds} - {"on"}))
        for _ in range(2 if kinds and self.has_time() else 0):
            values = self._best.values if self._best else flat_start(self.flows) | values
            power_kw = powers_kw(evaluator.site, values)
            checks = self.flows(np.arange(len(power_kw)), power_kw, controls_of(self.flows, values))
            variant = dataclasses.replace(
                variant, losses_kw=checks[:, [readout.LOSSES]], wear_around=values
            )
            before = self._value
            if again := self._run(self._build(variant, share_of_time=0.25), weights, caps):
                self._descend(again.values, self.choices.nearest(again.values, kinds))
            if self._value == before:
                break
        if "on" in kinds and not self._best:
            self._descend(values, self.choices.nearest(values, kinds, on_above=-1))

    def _branch(self, root: Solution | None, kinds: list[str]) -> float:
        """Branch and bound. Gives the least bound of all leaves, infinite if none is feasible."""
        if root is None:
            return -np.inf
        choices, order, settled = self.choices, itertools.count(), np.inf
        queue = [(root.bound, next(order), choices.none(), root)]
        solves_left, dive = self._effort, None
        while (dive or queue) and solves_left > 0 and self.has_time():
            (bound, _, chosen, solution), dive = dive or heapq.heappop(queue), None
            cell = None
            if not self._is_within(bound):
                cell, is_doubtful = self._next_cell(solution.values, chosen, kinds)
                if not is_doubtful:
                    nearest = choices.nearest(solution.values, kinds)
                    whole = {k: np.where(np.isnan(c), nearest[k], c) for k, c in chosen.items()}
                    solves_left -= key_of(whole) not in self._tried
                    self._descend(solution.values, whole)
            if cell is None or self._is_within(bound):
                settled = min(settled, bound)
                continue
            children = []
            for child in (with_choice(chosen, cell, value) for value in (0, 1)):
                found = self._run(
                    self._cone, self._weights, bounds=choices.bounds(child, self._cone)
                )
                solves_left -= 1
                if found:
                    children.append((max(found.bound, bound), next(order), child, found))
                elif not self._cone.infeasible:
                    settled = min(settled, bound)
            children.sort(key=lambda node: node[:2])
            dive = children.pop(0) if children and is_doubtful else None
            for node in children:
                heapq.heappush(queue, node)
        if dive:
            self._descend(dive[3].values, choices.nearest(dive[3].values, kinds, on_above=1e-3))
        return min([settled, *(node[0] for node in [*queue, dive] if node)])

    def _next_cell(
        self, values: Values, chosen: Chosen, kinds: list[str]
    ) -> tuple[Cell | None, bool]:
        """The open choice that is most in doubt, and whether it is in any."""
        doubts = {kind: self.choices.doubt(values, kind) for kind in kinds}
        cells = [cell for cell in self.choices.cells(kinds) if np.isnan(chosen[cell[0]][cell[1:]])]
        cell = max(cells, key=lambda cell: doubts[cell[0]][cell[1:]], default=None)
        return cell, bool(cell and doubts[cell[0]][cell[1:]])

    def _start_from_samples(self, kinds: list[str]) -> None:
        """Where waste pays, optima lie at corners of the box, which Ipopt does not hop between."""
        evaluator, form, rng = self.evaluator, self.evaluator.form, np.random.default_rng(0)
        n_samples = max(_SAMPLES * self._effort // _MOST_SOLVES, 2 * _SAMPLED_STARTS)
        shares = rng.uniform(-1, 2, (n_samples, len(form.lower))).clip(0, 1)
        X = form.lower + shares * (form.upper - form.lower)
        if form.n_integers:
            X[:, -form.n_integers :] = np.rint(X[:, -form.n_integers :])
        outcome = evaluator.run(X, repair=True)
        values = outcome.objectives.sum(axis=1)[:, self.objectives] @ self._weights
        excess = np.maximum(outcome.violations.sum(axis=1) - evaluator.slack, 0).sum(axis=1)
        for row in np.lexsort((values, excess))[:_SAMPLED_STARTS]:
            self._offer(start := self._values_at(self._weights, X[row]))
            chosen = self.choices.nearest(start, kinds)
            self._tried.discard(key_of(chosen))
            if self.has_time():
                self._descend(start, chosen)

    def _try_neighbours(self, kinds: list[str]) -> None:
        """Reverse one choice at a time, until a whole round gains nothing."""
        cells, since_gain = list(self.choices.cells(kinds)), 0
        for cell in itertools.islice(itertools.cycle(cells), self._effort):
            if not self._best or since_gain == len(cells) or not self.has_time():
                break
            chosen, before = self.choices.nearest(self._best.values, kinds), self._value
            self._descend(
                self._best.values, with_choice(chosen, cell, 1 - chosen[cell[0]][cell[1:]])
            )
            since_gain = since_gain + 1 if is_close(before, self._value) else 0
