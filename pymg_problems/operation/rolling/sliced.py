"""The exact model of the whole horizon, built once. A window's program is a slice of it.

Rows and columns stand in the order of their periods, so a slice takes the same time wherever it
lies. What has been applied moves to the rows' bounds, which carries charge, ramps and least times
across windows. The model is built on placeholders for the unknown series, and each window writes
its forecast into the bounds.
"""

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import build, powers_kw
from pymg_problems.dispatch.schedule.form import ScheduleForm
from pymg_problems.numeric.builder import LinearModel
from pymg_problems.numeric.highs import Ranges, minimise
from pymg_problems.numeric.program import Values
from pymg_problems.operation.rolling import additions
from pymg_problems.operation.rolling.log import Plan
from pymg_problems.operation.rolling.window import Course, Window
from pymg_problems.parts.grid.tiers import add_charges
from pymg_problems.parts.storage.nonlinear.binaries import Bend, hold_in_order
from pymg_problems.parts.terms import Variant

_DEAREST = 100.0  # What the dearest energy costs in the solver, far above its tolerances.
# Ties go to the plan that discharges least, sheds latest and holds energy longest, in that order.
_DISCHARGING, _SHEDDING_FIRST, _HOLDING_THROUGHOUT = 1e-3, 5e-4, 2e-4
_FIRST_TANGENTS, _FINER, _TANGENT_ROUNDS, _TANGENT_GAP = 12, 8, 5, 1e-7
_WHOLE = 1e-9
_NOTHING = 1e-9  # Of the peak load.
_RESERVE_WEIGHT, _BALANCE_WEIGHT, _OTHER_WEIGHT = 0.1, 1.0, 10.0


class SlicedModel:
    def __init__(self, course: Course, time_limit_s: float) -> None:
        self._log, self._fleets, self._time_limit_s = course.log, course.site.fleets, time_limit_s
        self._bends: list[Bend] = []
        """Those of the last draft's efficiency curves that are not yet held in order."""
        self.n_late = 0
        """The solves that the time limit ended."""
        whole = course.window(np.ones_like(course.series.actual), first=0)
        n_periods = whole.timeline.n_periods
        variant = Variant(tangents_kw=[np.zeros(1)], sliced=True)  # Windows add the other tangents.
        program = build(Evaluator(ScheduleForm(whole, None)), [accounts.COST], variant, 1.0)
        model = program.linear_arrays()

        def by_period(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, n_periods).T.copy()

        rows, columns = (by_period(np.arange(size)).ravel() for size in model.matrix.shape)
        self._matrix = model.matrix[:, columns].tocsr()[rows]
        self._cost, self._is_integer = by_period(model.cost), by_period(model.is_integer)
        self._ranges = Ranges(*map(by_period, model.ranges))
        self._constants = by_period(model.row_constants)
        self._slots, self._row_slots = (
            {name: slice(at.start // n_periods, at.stop // n_periods) for name, at in spans.items()}
            for spans in (model.columns, model.rows)
        )
        self._demand_kw = whole.units.demand_kw
        self._applied, self._n_applied = np.zeros(self._cost.shape), 0

    def plan(self, window: Window) -> Plan | None:
        """The cheapest. None if the window cannot be served."""
        return self._finish(window, *self._draft(window)[:2])

    def nearest_plan(self, window: Window) -> Plan | None:
        """The cheapest of those that miss the balance and the shared limits least."""
        draft, at, rows = self._draft(window)
        weights = {name: _OTHER_WEIGHT for name in rows if name != "balance"}
        if (reserve := window.units.groups.reserve) >= 0:
            weights[f"group {reserve}"] = _RESERVE_WEIGHT
        weights["balance"] = _BALANCE_WEIGHT
        if window.heat:  # Its kWh take less power, and a cold room can wait.
            weights["heat balance"] = _RESERVE_WEIGHT
        misses = additions.add_misses(draft, np.hstack([rows[name] for name in weights]))
        sooner = np.linspace(1.01, 1, window.timeline.n_periods)[:, None]
        missed = np.zeros(len(draft.cost))
        missed[misses] = sooner * np.array(list(weights.values()))
        if (x := self._solve(draft, missed)) is None:
            return None
        most = missed @ x + _NOTHING * window.scale_kw
        draft.enter(draft.rows((1,), -np.inf, most * (1 + 1e-7)), misses, missed[misses])
        plan = self._finish(window, draft, at, may_forbid=False)
        return (plan or _plan_of(window, _values(x, at)))._replace(keeps_limits=False)

    def _solve(self, draft: LinearModel, cost: FloatArray) -> FloatArray | None:
        """The relaxation comes first: it is often whole, and takes a small part of the time."""
        matrix, ranges = draft.arrays()
        for is_integer in (np.zeros_like(draft.is_integer), draft.is_integer):
            found = minimise(cost, matrix, ranges, is_integer, self._time_limit_s)
            self.n_late += found.status == "late"
            if (x := found.x) is None or (abs(x - np.rint(x))[draft.is_integer] < _WHOLE).all():
                break
        return x

    def _catch_up(self) -> None:
        """Enter the periods that were applied since the last window, as far as later rows ask."""
        first, stop = self._n_applied, self._log.n_done
        before = max(first - 1, 0)  # A start shows only against the period before.
        for fleet in self._fleets:
            for name, done in fleet.values_of(self._log.between(before, stop)).items():
                if name in self._slots:
                    self._applied[first:stop, self._slots[name]] = done[first - before :]
        self._n_applied = stop

    def _draft(
        self, window: Window
    ) -> tuple[LinearModel, dict[str, IntArray], dict[str, IntArray]]:
        """Also the places of the variables and of the named rows, each with a row a period."""
        self._catch_up()
        first, stop = window.first, window.first + window.timeline.n_periods
        n_columns, n_rows, units = self._cost.shape[1], self._constants.shape[1], window.units
        band = self._matrix[first * n_rows : stop * n_rows]
        lower, upper, row_lower, row_upper = (
            ends[first:stop].astype(float) for ends in self._ranges
        )

        more_kw, reach_kw = (
            (units.demand_kw - self._demand_kw[first:stop])[:, None],
            window.reach_kw(),
        )
        limits = {name: ends for f in window.fleets for name, ends in f.bounds(reach_kw).items()}
        for name, (low, high) in (limits | {"balance": (more_kw, more_kw)}).items():
            if slot := self._slots.get(name):
                lower[:, slot], upper[:, slot] = low, high
            elif slot := self._row_slots.get(name):
                row_lower[:, slot], row_upper[:, slot] = low, high

        given = band @ self._applied.ravel() + self._constants[first:stop].ravel()
        draft, entries = LinearModel(), band[:, first * n_columns : stop * n_columns].tocoo()
        draft.columns(lower, upper, self._cost[first:stop], self._is_integer[first:stop])
        draft.rows(given.shape, row_lower.ravel() - given, row_upper.ravel() - given)
        draft.enter(entries.row, entries.col, entries.data)
        at, rows = _places(lower, self._slots), _places(row_lower, self._row_slots)
        add_charges(draft, window.link.billing, at["buy"][:, 0])
        self._bends = additions.add_real_stores(draft, at, window.stores)
        _scale_and_break_ties(draft, at, window)
        return draft, at, rows

    def _finish(
        self, window: Window, draft: LinearModel, at: dict[str, IntArray], may_forbid: bool = True
    ) -> Plan | None:
        """Solve, and tighten only as far as the solution shows a need."""
        units = window.units
        curved = np.flatnonzero(units.generators.cost_per_kw2h)
        least_kw, most_kw = units.generators.min_kw[curved], units.generators.max_kw[curved]
        apart_kw = (most_kw - least_kw) / (_FIRST_TANGENTS - 1)
        if len(curved):
            square, power = at["square"][:, curved], at["generation"][:, curved]
            on = at["on"][:, curved] if "on" in at else None
            points_kw = np.linspace(least_kw, most_kw, _FIRST_TANGENTS)[:, None]
            additions.add_tangents(draft, square, power, on, points_kw)
        pairs, rounds_left = _opposites(window, at) * may_forbid, _TANGENT_ROUNDS
        while (x := self._solve(draft, draft.cost)) is not None:
            nothing_kw = _NOTHING * window.scale_kw
            is_both = [(np.minimum(*x[pair]) > nothing_kw).any() for pair in pairs]
            if any(is_both):
                draft.forbid_both(*pairs.pop(is_both.index(True)))
                continue
            if may_forbid and additions.skips_a_segment(draft, self._bends, x, nothing_kw):
                hold_in_order(draft, self._bends)
                self._bends = []
                continue
            if len(curved) and (rounds_left := rounds_left - 1):
                underpaid = (draft.cost[square] * (x[power] ** 2 - x[square])).sum()
                if underpaid > _TANGENT_GAP * (abs(draft.cost) @ abs(x)):
                    apart_kw = apart_kw / _FINER
                    steps = np.arange(-(_FINER // 2), _FINER // 2 + 1)[:, None, None]
                    additions.add_tangents(draft, square, power, on, x[power] + steps * apart_kw)
                    continue
            return _plan_of(window, _values(x, at))
        return None


def _places(by_period: FloatArray, slots: dict[str, slice]) -> dict[str, IntArray]:
    places = np.arange(by_period.size).reshape(by_period.shape)
    return {name: places[:, slot] for name, slot in slots.items()}


def _scale_and_break_ties(draft: LinearModel, at: dict[str, IntArray], window: Window) -> None:
    traded = [at[name].ravel() for name in ("buy", "sell", "generation") if name in at]
    draft.cost *= _DEAREST / (abs(draft.cost[np.concatenate(traded)]).max() or 1.0)
    n_periods = window.timeline.n_periods
    if "soc" in at:
        draft.cost[at["soc"]] -= (
            _HOLDING_THROUGHOUT / n_periods / window.units.stores.soc_gain_per_kw
        )
        draft.cost[at["discharge"]] += _DISCHARGING
    if "shed" in at:
        draft.cost[at["shed"]] += _SHEDDING_FIRST * np.linspace(1, 0, n_periods)[:, None]


def _opposites(window: Window, at: dict[str, IntArray]) -> list[IntArray]:
    """Pairs of flows for which running both at once would gain what their difference does not."""
    stores, billing = window.units.stores, window.link.billing
    cheapest = window.link.buy_price_range()[0]
    # Even at a loss, buying to sell would reach a cheaper tier sooner.
    pays = (billing.sell_price > cheapest) | any(t.prices.min() < 0 for t in billing.volumes)
    pairs = [np.array([at["buy"][pays], at["sell"][pays]])]
    if "soc" in at:
        is_lossy = (stores.soc_gain_per_kw != stores.soc_drop_per_kw) | (stores.n_bends > 0)
        pairs.append(np.array([at["charge"][:, is_lossy], at["discharge"][:, is_lossy]]))
    return pairs


def _values(x: FloatArray, at: dict[str, IntArray]) -> Values:
    return {name: x[places] for name, places in at.items()}


def _plan_of(window: Window, values: Values) -> Plan:
    power_kw = np.clip(powers_kw(window, values), window.units.lower_kw, window.units.upper_kw)
    on = np.rint(values["on"]) if "on" in values else window.generators.state_range()[1]
    exchange_kw = window.units.demand_kw - power_kw.sum(axis=1)
    none = np.empty((len(on), 0))
    return Plan(
        power_kw, on, none, exchange_kw, window.heat.heat_in(values) if window.heat else none
    )
