"""Simulated annealing on a schedule, a batch of moves at a time.

Moves in a batch mostly touch different periods, so the accepted ones are also tried together.
Now and then a rejected move that gained in some periods and lost in others gets a second chance:
a short descent from it, aimed at the periods that lost.
Later in the run, a sweep follows each batch.

It starts from the best of a random sample, the box's corners and the idle schedule. Twice in the
run, moves that raise output are favoured: while a repair makes up a shortage from storage, the cost
is level until supply covers all of it.

With settings of the whole horizon, it starts from the middle of the box, where it tries each
setting at both ends. One that changes nothing there only says how the other variables are read, and
is held at the top. It then anneals colder, and weighs violations more until it is feasible.
"""

from typing import NamedTuple

import numpy as np

from pymg_algorithms.auto.moves import ROUNDING, Moves
from pymg_algorithms.auto.plateaus import Plateaus
from pymg_algorithms.auto.sweeps import Sweeps
from pymg_algorithms.core.arrays import FloatArray
from pymg_algorithms.core.points import Points

_BATCH = 48
_MERGE_COUNTS = (2, 4, 8, 16, _BATCH)
_COARSE_SHARE = 0.03  # Of the run: moves span long runs of periods at first.
_FIRST_TEMPERATURE = 0.025  # As a share of the cost for each variable.
_COMPACT_TEMPERATURE = 0.004  # Its start is already good.
_SETTINGS_TEMPERATURE = 0.015  # A peak pays only once the bids have followed it.
_COMPACT_PENALTY = 10.0  # From far outside the limits, the way back ends on a plateau.
# The penalty's least value, its rise after an infeasible step, and its fall after a feasible one.
# Once within the limits, a compact schedule needs a low one to slide along a net's.
_PENALTY_RULE, _COMPACT_PENALTY_RULE = (1.0, 1.05, 0.99), (0.1, 1.2, 0.3)
_COOLING_DECADES = 1.5
_QUENCH_SHARE, _QUENCH_DECADES = 0.3, 3.0
_STEPS_BETWEEN_DETOURS, _DETOUR_STEPS = 4, 4
_STEPS_BETWEEN_PROBES = 4
_DETOUR_PROGRESS = 0.1  # A detour that closes this share of its deficit in a step goes on.
_LOSS_WEIGHT = 0.6
_FOCUS, _FOCUS_LEAD = 0.7, 3  # The cause of a loss often lies a few periods before it.
_SWEEPS_FROM = 0.25  # As a share of the run.
_PUSH = 0.25  # The share of the cost that raising every variable through its range may add.
_N_PUSHES, _PUSHES_UNTIL = 2, 0.6
_N_PAST = 8
_HUGE = 1e100


class _State(NamedTuple):
    x: FloatArray
    cost: FloatArray
    """For each period, or one total if the problem does not split it."""
    violation: FloatArray


def _states(points: Points) -> _State:
    cost, violation = points.F, points.violation[:, None]
    if {"period_F", "period_violation"} <= points.extras.keys():
        feasible = violation == 0  # The total decides, as it has the problem's tolerance.
        cost = np.where(cost < np.inf, points.extras["period_F"][:, 0], np.inf)
        violation = np.where(feasible, 0.0, points.extras["period_violation"])
    return _State(points.X, *(np.fmin(part, _HUGE) for part in (cost, violation)))


def _row(states: _State, row: int) -> _State:
    return _State(*(part[row] for part in states))


class Annealing:
    def __init__(self, moves: Moves, members: Points, rng: np.random.Generator) -> None:
        self._rng = rng
        self._moves, self._detour_moves = moves, moves.twin()
        self._is_compact = bool(moves.is_setting.any())
        self._penalty = _COMPACT_PENALTY if self._is_compact else 1.0
        self._plateaus = Plateaus(moves, rng)
        self._sweeps, self._is_sweep_due = Sweeps(moves, rng), False
        states = _states(members)
        sizes = np.abs(states.cost).sum(axis=1)
        usual = sizes[sizes < _HUGE]
        self._least_scale = 0.1 * np.median(usual) if usual.any() else 1.0
        self._scale = 10 * self._least_scale
        self._current = _row(states, self._merit(states).sum(axis=1).argmin())
        self._detour: _State | None = None
        self._detour_steps_left = self._n_steps = 0
        self._kick: tuple[float, FloatArray] | None = None
        self._past = np.tile(self._current.x, (_N_PAST, 1))
        self._phase, self._batch = "start", moves.plain_schedules()
        if self._is_compact:
            self._phase, self._batch = "survey", moves.survey()

    def _merit(self, state: _State) -> FloatArray:
        """Period by period, as a share of the cost."""
        return state.cost / self._scale + self._penalty * state.violation

    @property
    def _base(self) -> _State:
        return self._detour or self._current

    def propose(self, progress: float) -> FloatArray:
        if self._phase != "moves":
            return self._batch
        self._progress = progress
        base, coarseness = self._base.x[None], max(1 - progress / _COARSE_SHARE, 0.0)
        if self._detour is None and self._is_sweep_due:
            self._ask("sweep", self._sweeps.trials(self._current.x))
            return self._batch
        if self._detour is None:
            return self._moves.draw(base, self._past, _BATCH, coarseness)
        lost = np.maximum(self._merit(self._detour) - self._merit(self._current), 0) + 1e-300
        lost = np.convolve(lost, np.ones(_FOCUS_LEAD + 1))[_FOCUS_LEAD:]
        focus = _FOCUS * lost / lost.sum() + (1 - _FOCUS) / len(lost)
        return self._detour_moves.draw(base, self._past, _BATCH, focus=focus)

    def accept(self, trials: Points) -> None:
        states, phase, self._phase = _states(trials), self._phase, "moves"
        if phase == "moves":
            self._judge_moves(states, self._detour_moves if self._detour else self._moves)
        elif phase == "sweep":
            changes = self._merit(states) - self._merit(self._current)
            self._ask("harvest", self._sweeps.harvest(self._current.x, changes))
            if not len(self._batch):
                self._sweeps.learn(np.empty(0))
                self._phase, self._is_sweep_due = "moves", False
        elif phase == "harvest":
            self._judge_moves(states, self._sweeps)
        elif phase == "merge":
            states = _State(*map(np.vstack, zip(self._best_move, states, strict=True)))
            self._step_to(_row(states, (self._merit(states).sum(axis=1) - self._leeway).argmin()))
        elif phase == "probe":
            changed = np.abs(self._merit(states) - self._merit(self._current)) > ROUNDING
            self._ask("settle", self._plateaus.settled(self._current.x, changed))
        elif phase == "settle":
            no_worse = (self._merit(states) - self._merit(self._current)).sum(axis=1) < ROUNDING
            self._current = _row(states, no_worse.argmax()) if no_worse.any() else self._current
        elif phase == "survey":
            self._moves.find_details(np.column_stack([trials.F, trials.violation]))
            self._ask("start", self._moves.plain_schedules())
        elif phase == "kick":
            self._detour, self._detour_steps_left = _row(states, 0), _DETOUR_STEPS
        else:
            # A random point of a compact schedule may be better, but hides the fine detail.
            is_blurred = (self._current.x < self._moves.upper)[self._moves.is_detail].any()
            merits = self._merit(states).sum(axis=1)
            if is_blurred or merits.min() < self._merit(self._current).sum():
                self._current = _row(states, merits.argmin())
            self._moves.hold_details(self._current.x)
            self._rescale()

    def welcome(self, migrants: Points) -> None:
        states = _states(migrants)
        best = _row(states, self._merit(states).sum(axis=1).argmin())
        is_alike = best.cost.shape == self._current.cost.shape
        if is_alike and self._merit(best).sum() < self._merit(self._current).sum():
            self._current = best
            self._moves.hold_details(best.x)

    def _temperature(self) -> float:
        quench = max(self._progress - 1 + _QUENCH_SHARE, 0) / _QUENCH_SHARE
        decades = _COOLING_DECADES * self._progress + _QUENCH_DECADES * quench
        first = _COMPACT_TEMPERATURE if self._is_compact else _FIRST_TEMPERATURE
        if self._moves.is_choice.any():
            first = _SETTINGS_TEMPERATURE
        return first / len(self._current.x) * 10**-decades

    def _judge_moves(self, states: _State, source: Moves | Sweeps) -> None:
        base = self._base
        by_period = self._merit(states) - self._merit(base)
        change = by_period.sum(axis=1)
        source.learn(-change)
        # Never quite cold: moves that change nothing must pass, to cross the repair's plateaus.
        temperature = ROUNDING + (0 if self._detour else self._temperature())
        leeway = self._rng.exponential(temperature, len(change))
        if source is self._moves and self._progress < _PUSHES_UNTIL:
            # Where a repair makes up a shortage, the cost is level until supply covers all of it.
            wave = max(np.sin(2 * np.pi * _N_PUSHES * self._progress / _PUSHES_UNTIL), 0)
            leeway += _PUSH * wave * self._moves.mean_rise(states.x - base.x)
        passed = change < leeway
        if source is self._moves and by_period.shape[1] > 1:
            gained, lost = (np.maximum(sign * by_period, 0).sum(axis=1) for sign in (-1, 1))
            promise = np.where(passed, -np.inf, gained - _LOSS_WEIGHT * lost)
            if promise.max() > (self._kick[0] if self._kick else -np.inf):
                self._kick = promise.max(), states.x[promise.argmax()] - base.x

        order = np.argsort(change)
        order = order[passed[order]]
        if len(order) < 2:
            self._step_to(_row(states, order[0]) if len(order) else base)
            return
        last = np.unique(np.minimum(_MERGE_COUNTS, len(order))) - 1
        merged = base.x + np.cumsum(states.x[order] - base.x, axis=0)[last]
        self._best_move = _row(states, order[0])
        self._leeway = np.cumsum(leeway[order])[[0, *last]]
        self._ask("merge", merged)

    def _ask(self, phase: str, X: FloatArray) -> None:
        self._phase, self._batch = phase, np.clip(X, self._moves.lower, self._moves.upper)

    def _step_to(self, state: _State) -> None:
        if self._detour:
            own, before, after = (
                self._merit(s).sum() for s in (self._current, self._detour, state)
            )
            self._detour_steps_left -= 1
            if self._temperature() < after - own < (1 - _DETOUR_PROGRESS) * (before - own):
                self._detour_steps_left = _DETOUR_STEPS
            self._detour = state if after >= own and self._detour_steps_left else None
            self._current = state if after < own else self._current
            return
        if self._is_sweep_due:  # That was its harvest.
            self._current, self._is_sweep_due = state, False
            return
        self._n_steps += 1
        can_sweep = len(state.cost) > 1 and len(self._sweeps.series) > 0
        self._is_sweep_due = can_sweep and self._progress > _SWEEPS_FROM
        for age in range(_N_PAST):
            if self._n_steps % 2 ** (age + 1) == 0:
                self._past[age] = self._current.x
        self._current = state
        self._rescale()
        if self._kick and self._n_steps % _STEPS_BETWEEN_DETOURS == 0:
            if self._progress > _COARSE_SHARE:
                self._ask("kick", (state.x + self._kick[1])[None])
            self._kick = None
        elif self._n_steps % _STEPS_BETWEEN_PROBES == 1 and len(state.cost) > 1:
            self._ask("probe", self._plateaus.probes(state.x, _BATCH))

    def _rescale(self) -> None:
        size = np.abs(self._current.cost).sum()
        self._scale = max(size, self._least_scale) if size < _HUGE else self._scale
        least, rise, fall = _COMPACT_PENALTY_RULE if self._is_compact else _PENALTY_RULE
        growth = rise if self._current.violation.any() else fall
        self._penalty = min(max(self._penalty * growth, least), 1e8)
