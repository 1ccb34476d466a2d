"""Why a site has no feasible schedule."""

import logging

import numpy as np

from pymg_problems.core import deadline
from pymg_problems.core.errors import OutOfTimeError
from pymg_problems.dispatch.evaluator import Evaluator
from pymg_problems.dispatch.exact.model import LACKS, build, powers_kw
from pymg_problems.dispatch.exact.solver import flows_both_ways, is_close
from pymg_problems.dispatch.recheck import recheck
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.table import schedule_table
from pymg_problems.numeric.program import Solution, Values
from pymg_problems.parts.audit import TOLERANCE
from pymg_problems.parts.feeder.exact.polar import controls_of, flat_start
from pymg_problems.parts.feeder.exact.supply import least_losses_kw, voltage_range_pu
from pymg_problems.parts.feeder.flows import CompiledFlows
from pymg_problems.parts.terms import Variant

_SMALL_CELLS, _A_MOMENT_S = 1_000, 2.0
_FLOWS = ("charge", "discharge")
_MORE_SUPPLY = "Add supply, raise a limit, or give a load a shed_cost_per_kwh."
_AN_OUTLET = "Allow curtailment or export, or let a generator stop."


def plain_shortfall(evaluator: Evaluator) -> str:
    """Of the first period whose load exceeds all supply, which needs no solver. Empty if none."""
    site, flows = evaluator.site, evaluator.flows
    units, is_small = site.units, site.n_cells <= _SMALL_CELLS
    losses_kw = np.ravel(least_losses_kw(flows)) if isinstance(flows, CompiledFlows) else 0.0
    short_kw = units.demand_kw + losses_kw - units.upper_kw.sum(axis=1) - units.grid.max_import_kw
    for period in np.flatnonzero(short_kw > 10 * TOLERANCE * site.scale_kw)[:1].tolist():
        if is_small:  # A moment's solving also counts the stores' energy, and earlier periods.
            with deadline.limited(_A_MOMENT_S, gap=0.0), deadline.unreported():
                if finding := _Diagnosis(evaluator).finding():
                    return finding
        return (
            f"The site cannot be served: {site.timeline.label(period)} falls short by "
            f"{short_kw[period]:.4g} kW, even with every source at its limit. {_MORE_SUPPLY}"
        )
    return ""


def explain_infeasible(evaluator: Evaluator, is_proven: bool) -> str:
    """Name the first period that cannot be balanced once all before it are, and by how much."""
    diagnosis, timeline = _Diagnosis(evaluator), evaluator.site.timeline
    if finding := diagnosis.finding():
        return finding
    cause = "ran out of time" if diagnosis.is_late else "failed"
    remedy = "Raise the time limit." if diagnosis.is_late else "Check for extreme numbers."
    if diagnosis.n_too_many <= timeline.n_periods:
        return (
            "The site cannot be served: no schedule balances it as far as "
            f"{timeline.label(max(diagnosis.n_too_many - 1, 0))}. The solver {cause} before it "
            f"found whether an earlier period fails. {_MORE_SUPPLY}"
        )
    if is_proven:
        return f"The site cannot be served, and the solver {cause} before it found where. {remedy}"
    return f"The exact solver {cause}, which does not show that there is no schedule. {remedy}"


class _Diagnosis:
    """Bisects for the most periods from the start that can all be balanced."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._n_periods = evaluator, evaluator.site.timeline.n_periods
        self.n_too_many = self._n_periods + 1
        """So many are proven to have no schedule."""
        self.is_late = True

    def finding(self) -> str:
        """Empty if a solve ended with no verdict."""
        with deadline.until_stopped():
            self._build(exclusive=any(fleet.has_integers for fleet in self._evaluator.site.fleets))
            return self._in_words(*self._bisect())
        return ""

    def _build(self, exclusive: bool) -> None:
        """Binaries against opposite flows would slow a linear model, and are seldom needed."""
        variant, self._is_exclusive = Variant(exclusive=exclusive, may_fall_short=True), exclusive
        self._program = build(self._evaluator, [], variant, np.inf)

    def _balanced_before(self, period: int) -> Solution | None:
        program = self._program
        lower, upper = program.bounds("short")
        upper[:period] = 0
        only_this = np.arange(self._n_periods + 1) == period
        bounds = {"short": (lower, upper), "surplus": (lower, upper)}
        solution = program.solve(1.0 * only_this, bounds=bounds)
        if program.out_of_time or not (solution or program.infeasible):
            self.is_late = program.out_of_time
            raise OutOfTimeError
        if self._is_exclusive or not (solution and flows_both_ways(solution.values, [_FLOWS])):
            return solution
        # A store wastes energy. Mostly it need not, which holding it to one direction shows.
        charges = solution.values["charge"] > solution.values["discharge"]
        for name, is_open in zip(_FLOWS, (charges, ~charges), strict=True):
            lower, upper = program.bounds(name)
            bounds[name] = lower, upper * is_open
        one_way = program.solve(1.0 * only_this, bounds=bounds)
        if one_way and is_close(one_way.objective, solution.objective):
            return one_way
        self._build(exclusive=True)
        return self._balanced_before(period)

    def _guess(self) -> int:
        """The first period that fails with the integers relaxed, where earlier ones weigh more."""
        self._program.relaxes_integers = True
        relaxed = self._program.solve(np.append(np.linspace(1e3, 1, self._n_periods), 0))
        self._program.relaxes_integers = False
        missed_kw = relaxed.values["short"] + relaxed.values["surplus"] if relaxed else np.zeros(1)
        failing = np.flatnonzero(missed_kw > TOLERANCE * self._evaluator.site.scale_kw)
        return int(failing[0]) if len(failing) else self._n_periods - 1

    def _bisect(self) -> tuple[int, Solution | None]:
        guess, n_balanced, best, step = self._guess() + 1, -1, None, 1
        is_small = self._evaluator.site.n_cells <= _SMALL_CELLS
        while n_balanced + 1 < self.n_too_many:
            if not n_balanced < guess < self.n_too_many:
                guess = (n_balanced + self.n_too_many) // 2
            # The answer is likely to be near, so the steps start small.
            if solution := self._balanced_before(guess):
                n_balanced, best, guess = guess, solution, guess + step
            else:
                if self.n_too_many > self._n_periods and not is_small:
                    when = self._evaluator.site.timeline.label(max(guess - 1, 0))
                    note = "No schedule serves the site as far as %s. Checking the periods before."
                    logging.getLogger("pymg_problems").info(note, when)
                self.n_too_many, guess = guess, guess - step
            step *= 2
        return n_balanced, best

    def _in_words(self, period: int, solution: Solution | None) -> str:
        site = self._evaluator.site
        if solution is None:
            return "The units' own limits contradict each other. Widen a ramp or a limit of charge."
        if period == self._n_periods:
            return _unmet_wish(site, solution.values)
        short_kw, surplus_kw = (solution.values[name][period, 0] for name in ("short", "surplus"))
        if surplus_kw > short_kw:
            return (
                f"The site cannot be balanced: {site.timeline.label(period)} has "
                f"{surplus_kw:.4g} kW that nothing can absorb. {_AN_OUTLET}"
            )
        return (
            f"The site cannot be served: {site.timeline.label(period)} falls short by "
            f"{short_kw:.4g} kW. {_MORE_SUPPLY}"
        )


def _unmet_wish(site: Site, values: Values) -> str:
    """The first that is missed, where the load is served and as little is missed as can be."""
    nothing = TOLERANCE * site.scale_kw
    if wishes := [wish for fleet in site.fleets for wish in fleet.unmet_wishes(values, nothing)]:
        return min(wishes, key=lambda wish: wish[0])[1]
    return "The exact solver found no schedule, though the site misses its limits only by rounding."


def explain_network_limits(evaluator: Evaluator, is_proven: bool) -> str:
    """Name the limits in the way, and the first period whose fixed power they would cut."""
    flows = evaluator.flows
    assert isinstance(flows, CompiledFlows)
    findings = []
    with deadline.until_stopped():
        program = build(evaluator, [], Variant(may_fall_short=True), np.inf)
        n_periods = evaluator.site.timeline.n_periods
        no_lack = {name: (program.bounds(name)[0],) * 2 for name in LACKS if program.has(name)}
        lossless = program.solve(np.ones(n_periods + 1), bounds=no_lack)
        is_short = lossless and lossless.bound > evaluator.slack * evaluator.site.scale_kw
        if is_proven and (program.infeasible or is_short):
            return explain_infeasible(evaluator, is_proven)
        findings.append(_first_cut(evaluator, flows))
        if lossless and deadline.seconds_left():
            findings.append(_broken_limits(evaluator, flows, flat_start(flows) | lossless.values))
    if not (deadline.seconds_left() or any(findings)) and is_proven:
        return (
            "The site cannot be served, and the solver ran out of time before it found where. "
            "Raise the time limit."
        )
    opening = (
        "The site cannot be served within its network's limits."
        if is_proven
        else "The exact solver found no schedule within the network's limits, but has not proven "
        "that there is none."
    )
    remedy = "Widen those limits, or add flexibility." if is_proven else "Try a search."
    return " ".join(filter(None, [opening, *findings, flows.feeder.assumed_limits, remedy]))


def _first_cut(evaluator: Evaluator, flows: CompiledFlows) -> str:
    site = evaluator.site
    if np.greater(*voltage_range_pu(flows)).any():
        return ""
    program = build(evaluator, [], Variant(exact_physics=True, may_fall_short=True), np.inf)
    # Earlier periods weigh more, so that a battery serves them first.
    solution = program.solve(np.linspace(2, 1, site.timeline.n_periods), start=flat_start(flows))
    cut = solution.values["cut"][:, 0] if solution else np.zeros(1)
    if cut.max() <= 1e-5:
        return ""
    period = int(np.argmax(cut > 1e-5))
    kw = cut[period] * site.units.demand_kw[period]
    amount = f"falls short by {kw:.4g} kW" if kw > 0 else f"has {-kw:.4g} kW too much"
    return f"If all its fixed power is cut alike, {site.timeline.label(period)} {amount}."


def _broken_limits(evaluator: Evaluator, flows: CompiledFlows, values: Values) -> str:
    site = evaluator.site
    on = np.rint(values.get("on", np.ones((site.timeline.n_periods, len(site.generators.units)))))
    x = evaluator.form.encode(powers_kw(site, values), controls_of(flows, values), on)
    schedule = schedule_table(evaluator, evaluator.run(x[None], repair=True), 0)
    broken = "; ".join(recheck(site, schedule).violations)
    return broken and f"A schedule that leaves the network out fails on: {broken}."
