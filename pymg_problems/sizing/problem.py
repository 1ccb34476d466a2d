"""`SizingProblem`: what to buy for a site, as a pymoo and pygmo problem."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, NoReferenceError, OutOfTimeError, suggest
from pymg_problems.core.mixed import MixedProblem
from pymg_problems.core.problem import Scores, objective_mistakes
from pymg_problems.core.reference import Optimum
from pymg_problems.core.verification import Verification
from pymg_problems.model.definition import definition_of
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.sizing import appraisal, first_fingerprint
from pymg_problems.sizing.as_built import as_built
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.coupled import operator as coupled
from pymg_problems.sizing.coupled import readout
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs, Variables, YearTotals
from pymg_problems.sizing.economics import OBJECTIVES, Economy
from pymg_problems.sizing.exact.enumeration import can_enumerate, enumerate_front
from pymg_problems.sizing.life import Life, ProjectYear
from pymg_problems.sizing.on_net.keys import state_in_words
from pymg_problems.sizing.on_net.operator import NetOperator
from pymg_problems.sizing.operation import simplifications
from pymg_problems.sizing.operation.operator import Operator
from pymg_problems.sizing.recheck.replay import recheck
from pymg_problems.sizing.simulator import Simulator

_NEAR_LIMIT = 1e-3  # Of a real variable's range: a search seldom ends on the limit itself.
_PROBES = 16
_UNLIMITED_TIMES_PEAK, _USUAL_TIMES_PEAK = 500, 12  # A size in kW or kWh, over the peak load.


class SizingProblem(MixedProblem):
    """Choose the sizes of PV, wind, batteries and generators, and tilts and hub heights.

    Args:
        site: the load, the weather, the grid and what may be bought.
        objectives: any of "cost" (a year), "loss_of_supply" (a share of periods), "emissions"
            (kg of CO2 a year), "unserved" (kWh a year), "fuel" (litres a year) and "outage_risk"
            (the share of outages that are not survived for the site's `outage_hours`).
    """

    def __init__(
        self,
        site: SizingSite,
        objectives: str | Sequence[str] = ("cost", "loss_of_supply", "emissions"),
    ) -> None:
        if not isinstance(site, SizingSite):
            raise InputError(f"SizingProblem takes a SizingSite, not a {type(site).__name__}.")
        names = [objectives] if isinstance(objectives, str) else list(objectives)
        if mistakes := objective_mistakes([str(name) for name in names], OBJECTIVES):
            raise InputError("\n".join(mistakes))
        if "outage_risk" in names and site.outage_hours is None:
            raise InputError('objectives: "outage_risk" needs its length. Set outage_hours.')
        emits = site.generators or site.boilers or (site.grid and np.any(site.grid.co2_kg_per_kwh))
        if "emissions" in names and site.grid and not emits:
            warnings.warn(
                'objectives: "emissions" is 0 for every design. Give the grid a co2_kg_per_kwh, or '
                "leave it out of the objectives.",
                stacklevel=2,
            )
        self.site = site
        self._economy = Economy(site)
        self._simulator = Simulator(self._economy)
        self.step_hours = self._simulator.timeline.step_hours
        """The length of a period."""
        self._variables = variables = Variables(site)
        if self._economy.incentives.paid_for_output:
            kept = self._simulator.kept_output
            output_kw = self._simulator.unit_output_kw(variables.designs(variables.upper[None]))
            self._economy.incentives.take_output({k: output_kw[k] / kept[k] for k in kept})
        self._with_outages = "outage_risk" in names or site.min_survival is not None
        self._is_plain = self._simulator.covers_site and not (self._with_outages or site._ages)
        self._inexact: list[str] = []
        self.simplifications: tuple[str, ...] = ()
        """Sentences on where this site's operation or bill is not exact. Empty if nowhere."""
        self._capped = [unit for unit in site.generators if unit.max_running_hours < math.inf]
        self._life = Life(self._simulator, self._economy, self._probes())
        if not self._is_plain:
            market = self._operator.market
            if isinstance(self._operator, NetOperator):
                self._inexact = list(self._operator.simplifications())
            elif site.operation == "optimal":
                self._inexact = list(
                    coupled.simplifications(site, market)
                    if site._coupled
                    else simplifications.of_plan(site, market)
                )
            self.simplifications = (*self._inexact, *simplifications.of_billing(market))
        if not site.network:
            self.simplifications += (*simplifications.of_load(self._simulator.plant.load_kw),)
        self.simplifications += (*simplifications.of_equipment(site),)
        limits = {"loss_of_supply": site.max_loss_of_supply, "survival": site.min_survival}
        limits |= {
            "reserve": site._has_reserve or None,
            "renewable_share": site.min_renewable_share,
        }
        limits |= {f"{unit.name}_running_hours": unit.max_running_hours for unit in self._capped}
        limits |= {"network": 0.0} if site.network else {}
        needs_hydrogen = any(np.any(unit.demand_kg_per_hour) for unit in site.hydrogen)
        limits |= {"heat": bool(site.heat_loads) or None, "hydrogen": needs_hydrogen or None}
        super().__init__(
            site.name,
            variables.lower,
            variables.upper,
            objective_names=names,
            constraint_names=[name for name, limit in limits.items() if limit is not None],
            n_integers=variables.n_counts,
            variable_names=variables.names,
        )

    @property
    def _operator(self) -> Operator:
        """The first year's."""
        return self._life[0].operator

    def _probes(self) -> Designs:
        """Small designs are the more sensitive to ageing. Most have the generators to serve it."""
        variables = self._variables
        shares = np.random.default_rng(0).random((_PROBES, len(variables.lower))) ** 2
        shares[2:, [getattr(unit, "kind", "") == "generator" for unit, _, _ in variables.free]] = 1
        X = variables.lower + shares * (self._usual_xu - variables.lower)
        X[:, X.shape[1] - variables.n_counts :] = X[:, X.shape[1] - variables.n_counts :].round()
        return variables.designs(X)

    def _designs(self, X: FloatArray) -> Designs:
        return self._variables.designs(X)

    def _operate(self, designs: Designs) -> YearTotals:
        if self._is_plain:
            return self._simulator.operate(designs)
        return self._life.operate(designs, self._with_outages)

    def _score(self, X: FloatArray) -> Scores:
        if len(X) == 1 and self._operate_one:
            values = self._fitness_of(X[0])[None]
            return Scores(
                values[:, : self.n_obj], values[:, self.n_obj :] if self.n_constr else None
            )
        designs = self._designs(X)
        F, G = self._figures(designs, self._operate(designs))
        return Scores(np.column_stack(F), np.column_stack(G) if G else None)

    def _bind_point(self, x: FloatArray) -> Callable[[], FloatArray]:
        return partial(self._fitness_of, x) if self._operate_one else super()._bind_point(x)

    @cached_property
    def _operate_one(self) -> Callable[[Designs], YearTotals] | None:
        """Where the site allows a design of scalars, which is quicker than a batch of one."""
        if self._is_plain:
            return (
                self._simulator.operate_one if len(self._simulator.plant.row_share) == 1 else None
            )
        repeats = self._with_outages or self._life.n_years > 1 or self.site.cyclic_soc
        is_simple = type(self._operator) is Operator and not self._simulator.covers_site
        return self._operator.operate_one if is_simple and not repeats else None

    def _fitness_of(self, x: FloatArray) -> FloatArray:
        assert self._operate_one
        design = self._designs(x)
        F, G = self._figures(design, self._operate_one(design))
        return np.array(F + G)

    def _figures(self, designs: Designs, operation: YearTotals) -> tuple[list, list]:
        """The objectives and the constraints."""
        site = self.site
        figures = self._economy.figures(designs, operation)
        G = []
        if site.max_loss_of_supply is not None:
            G.append(figures["loss_of_supply"] - site.max_loss_of_supply)
        if site.min_survival is not None:
            G.append(np.round(figures["outage_risk"] - (1 - site.min_survival), 12))
        if len(G) < self.n_ieq_constr:
            G += self._other_limits(designs, operation)
        return [figures[name] for name in self.objective_names], G

    def _other_limits(self, designs: Designs, operation: YearTotals) -> list[FloatArray]:
        """Of the reserve, the renewable share and the caps on hours, each as a share."""
        site, excess = self.site, []
        if "reserve" in self.constraint_names and operation.reserve_shortfall is not None:
            excess.append(operation.reserve_shortfall - (site.max_loss_of_supply or 0.0))
        if site.min_renewable_share is not None and operation.renewable_share is not None:
            excess.append(np.round(site.min_renewable_share - operation.renewable_share, 12))
        for unit in self._capped:
            hours = appraisal.hours_over_cap(designs, operation, unit)
            excess.append(np.round(hours / HOURS_A_YEAR, 12))
        if lacks := operation.coupled:
            excess += [
                lacks[name] for name in ("heat", "hydrogen") if name in self.constraint_names
            ]
        return excess + ([] if operation.net_excess is None else [operation.net_excess])

    def _definition(self) -> object:
        site = definition_of(self.site, self._simulator.timeline)
        return {"site": site, "objectives": self.objective_names}

    def _first_release_data(self) -> object:
        return [
            *first_fingerprint.first_release_data(self.site, self._simulator.timeline),
            self.objective_names,
        ]

    def _design_s(self) -> float:
        """About four times what an evaluation takes, so that a plan holds on slow machines."""
        a_period_s = 1 / 3e8 if self._is_plain else self._operator.period_s(self._with_outages)
        a_period_s += (len(self._simulator.plant.row_share) - 1) / 6e8
        n_runs = len(self._life.sample[0]) * (1 + self.site.cyclic_soc)
        return a_period_s * self._simulator.timeline.n_periods * n_runs

    def _solve_exactly(self, time_limit_s: float) -> Optimum:
        site, design_s = self.site, self._design_s()
        is_linear = not (self._inexact or self._with_outages or self.n_obj > 1)
        has_program = site.operation == "optimal" and self._life.n_years == 1 and not site.network
        if not has_program or (not is_linear and can_enumerate(self, design_s, time_limit_s)):
            is_costly = any(u.has_range for u in site._bought) or site._ages or site._has_reserve
            seeds = (
                np.empty((0, self.n_var))
                if is_costly or site.cycle_charging_soc or site.network
                else None
            )
            try:
                return enumerate_front(self, design_s, time_limit_s, seeds)
            except NoReferenceError as error:
                if not site.network or isinstance(error, OutOfTimeError):
                    raise
                last_year = self.schedule(self.xu, self._life.n_years)
                raise type(error)(f"{error} {state_in_words(last_year)}") from None
        from pymg_problems.sizing.coupled.program import CoupledProgram
        from pymg_problems.sizing.exact.optimum import solve_program
        from pymg_problems.sizing.exact.program import SizingProgram

        market = self._operator.market
        kind = CoupledProgram if site._coupled else SizingProgram
        program = kind(self._variables, self._simulator, self._economy, market)
        is_bound = bool(self._variables.is_size.all()) and not self._economy.wear_may_pay
        try:
            return solve_program(self, program, is_bound, design_s, time_limit_s)
        except OutOfTimeError:
            raise
        except NoReferenceError as error:
            raise type(error)(f"{error} {self._first_shortfall()}".strip()) from None

    @property
    def _usual_xu(self) -> FloatArray:
        """The upper bounds, but nearer where one stands for no limit at all."""
        upper = self._variables.upper.copy()
        peak_kw = max(abs(self._simulator.plant.load_kw).max(), 1.0)
        for index in np.flatnonzero(self._variables.is_size):
            unit, part, choice = self._variables.free[index]
            sizes = [size for _, size, _ in unit.largest_sizes()]
            times_peak = sizes[0 if part == "number" else -1] / peak_kw
            if times_peak > _UNLIMITED_TIMES_PEAK:
                usual = choice.highest * _USUAL_TIMES_PEAK / times_peak
                upper[index] = min(choice.lowest + math.ceil(usual), choice.highest)
        return upper

    def _first_shortfall(self) -> str:
        short_kw = self.schedule(self.xu)["unserved_kw"].to_numpy()
        if not short_kw.any():
            lacks = readout.shortfalls(self.site, self._simulator.timeline, self.schedule(self.xu))
            return " ".join(f"With the largest design: {text}" for text in lacks)
        period, timeline = int(np.argmax(short_kw > 0)), self._simulator.timeline
        is_early = self.site.batteries and period * self.step_hours < 24
        return (
            f"The largest design first falls short in {timeline.label(period)}, by "
            f"{short_kw[period]:.4g} kW."
        ) + " So early, a higher soc_initial may be all that it needs." * bool(is_early)

    def _design(self, x: ArrayLike) -> Designs:
        row = self._one_row(x)
        within = row[0].clip(self.xl, self.xu)
        for index in np.flatnonzero(abs(row[0] - within) > 1e-9 * (self.xu - self.xl)):
            name, remedy = self.variable_names[index], "Widen the range to price it."
            if name.endswith("_bus_choice"):
                remedy = "It is a position in the list of buses, from 0, and not a bus's index."
            warnings.warn(
                f"{name} is {row[0, index]:g}, outside its range, and is taken as "
                f"{within[index]:g}. {remedy}",
                stacklevel=3,
            )
        return self._designs(row)

    def _in_year(self, year: int) -> ProjectYear:
        """Counted from 1, as in the cash flows."""
        last = math.ceil(self.site.project_years)
        if isinstance(year, bool) or year not in range(1, last + 1):
            raise InputError(f"year is {year!r}, but the project has the years 1 to {last}.")
        if year > self._life.n_years and any(unit.degradation_per_year for unit in self.site.pv):
            raise InputError(f'year {year} is not simulated apart. Set simulated_years to "few".')
        return self._life[min(int(year), self._life.n_years) - 1]

    def schedule(self, x: ArrayLike, year: int = 1) -> pd.DataFrame:
        """A year of the design, period by period. Renewable power that finds no use is spilled."""
        found = self._in_year(year)
        return found.table(found.started(self._design(x)))

    def power_flows(self, x: ArrayLike, year: int = 1) -> pd.DataFrame:
        """On a network, each bus's voltage and each branch's loading, period by period."""
        found = self._in_year(year)
        if not isinstance(found.operator, NetOperator):
            raise InputError(f"{self.name()} has no network, and so no power flows.")
        return found.operator.power_flows(found.started(self._design(x)))

    def compare_operation(self, x: ArrayLike) -> pd.DataFrame:
        """The design's cost, fuel and shortfalls when it is run optimally, and by each rule."""
        return appraisal.operations(self._life, self._design(x))

    def verify(self, x: ArrayLike) -> Verification:
        """Recompute the limits, the life-cycle cost and the other objectives, by other code."""
        design, scores = self._design(x), self._score(self._one_row(x))
        operation = self._operate(design)
        claims = self._economy.figures(design, operation)
        claims |= dict(zip(self.objective_names, scores.F.T, strict=True))
        claims |= {f"the bill's {part} part": amount for part, amount in operation.bill.items()}
        claims |= (
            {"reserve_shortfall": operation.reserve_shortfall} if self.site._has_reserve else {}
        )
        claims["renewable_share"] = operation.renewable_share
        life = self._life
        started = [life[year].started(design) for year in range(life.n_years)]
        years = [(own, life[year].table(own)) for year, own in enumerate(started)]
        timeline = self._simulator.timeline

        def of_power(site: SizingSite, years: list, claims: dict) -> Verification:
            return recheck(site, timeline, years, life.sample, claims)

        if self.site._coupled:
            report = readout.recheck(self._economy, timeline, *years[0], claims, of_power)
        else:
            report = of_power(self.site, years, claims)
        report.notes += self.simplifications
        return report

    def to_microgrid(self, x: ArrayLike, year: int = 1, periods: slice | None = None) -> Microgrid:
        """The design as a site to dispatch or operate. A warning names whatever had to be added.

        Args:
            year: whose load, PV and battery capacity it has.
            periods: a part of the horizon, such as `slice(0, 168)`. It begins with the charge that
                the design's own schedule has then.
        """
        microgrid, remarks = self._as_built(x, year, periods)
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
        return microgrid

    def _as_built(
        self, x: ArrayLike, year: int = 1, periods: slice | None = None
    ) -> tuple[Microgrid, list[str]]:
        found, price = self._in_year(year), self._operator.market.shortage_price_per_kwh
        design = found.started(self._design(x))
        return as_built(found.simulator, design, found.table(design), price, periods)

    def _outcome(self, design: Designs) -> appraisal.DesignYear:
        with_outages = self.site.outage_hours is not None
        return appraisal.DesignYear(design, self._life.operate(design, with_outages, in_full=True))

    def baseline(self) -> FloatArray:
        """The `x` of doing nothing: each size at its least.

        If that leaves load unserved, it also has the generators that the peak and its reserve need.
        """
        x = np.where(self._variables.is_size, self.xl, (self.xl + self.xu) / 2)
        readout.with_heat_served(self.site, self._simulator.timeline, self._variables, x)
        # An island's first machines run all year, so those that may not do so come last.
        units = list(self.site.generators)
        if not self.site.grid:
            units.sort(key=lambda unit: unit.standby_only or unit.max_running_hours < HOURS_A_YEAR)
        for unit in units:
            if (name := f"{unit.name}_{unit.number.key}") in self.variable_names:
                index = self.variable_names.index(name)
                # A new machine may be the largest, and so raise the reserve that is needed. Another
                # can hold that, but a higher rating of the same one cannot.
                for _ in range(1 + (self.site.reserve_largest_generator and not unit.has_range)):
                    more = self._most_short_kw(x) / unit.unit_kw
                    more = more if unit.has_range else math.ceil(more)
                    x[index] = min(x[index] + more, self.xu[index])
        return x

    def _most_short_kw(self, x: FloatArray) -> float:
        most_kw = 0.0
        for year in self._life.worst:
            table = self.schedule(x, year + 1)
            short_kw = table["unserved_kw"] + readout.power_lacking_kw(
                self.site, self._simulator.timeline, table
            )
            if self.site._has_reserve:
                lack_kw = table["reserve_needed_kw"] - table["reserve_kw"]
                short_kw = short_kw + lack_kw * (lack_kw > self._simulator.plant.rounding_kw)
            most_kw = max(most_kw, short_kw.max())
        return most_kw

    def _baseline_value(self) -> float | None:
        """The first objective for doing nothing, if that keeps the limits."""
        scores = self._score(self._rows(self.baseline()))
        return float(scores.F[0, 0]) if scores.G is None or (scores.G <= 0).all() else None

    def summary(self, x: ArrayLike) -> pd.Series:
        """Sizes, finances and a year's energies, against `baseline()`. See docs/sizing.md."""
        least, schedule = self.baseline(), self.schedule(x)
        own, baseline = (self._outcome(self._design(point)) for point in (x, least))
        found = appraisal.summary(self._life, own, baseline)
        found |= readout.figures(self.site, own.design, schedule)
        summary = pd.Series(found, dtype=float, name=self.name())
        is_size = self._variables.is_size
        free = self._variables.free
        is_new = [not getattr(unit, "owned", False) for unit, _, _ in free]
        bought = ["what the scenario requires"] * bool(self.xl[is_size & is_new].any())
        needed = (
            "what the peaks need" if self.site._coupled else "the generators that the peak needs"
        )
        bought += [needed] * bool((least > self.xl)[is_size].any())
        cautions = [
            f"It takes the most that was allowed for {self._size_in_words(name)}, {limit:,g}. "
            "Allowing more may give a better design."
            for name, limit in self.sizes_at_limit(x).items()
        ]
        cautions += appraisal.free_gains(self._simulator, own.design, schedule, summary)
        cautions += readout.warnings(self.site, self._simulator.timeline, own.design, schedule)
        summary.attrs = {
            "baseline": "Nothing is bought"
            + (" but " + " and ".join(bought) + "." if bought else "."),
            "warnings": cautions,
            "notes": [
                *self.simplifications,
                *appraisal.about_tax(self.site),
                *appraisal.about_years(self._life),
            ],
        }
        return summary

    def cash_flows(self, x: ArrayLike) -> pd.DataFrame:
        """A row a year, in that year's money. Year 0 is the purchase, and payments are negative.

        The parts add up to `total`. `net` is that less `baseline`, the total of doing nothing.
        """
        own, baseline = (self._outcome(self._design(point)) for point in (x, self.baseline()))
        return appraisal.cash_flows(self._economy, own, baseline)

    def hours_survived(
        self, x: ArrayLike, stored_kwh: Mapping[str, ArrayLike] | None = None
    ) -> pd.Series:
        """How long the critical load is served in an outage that begins with each period.

        Where the years differ, it is the worst year's, or with `stored_kwh` the first's.

        Args:
            stored_kwh: by battery name, its energy at each of those starts, or one number. By
                default that comes from the design's own schedule.
        """
        design, timeline = self._design(x), self._simulator.timeline
        batteries, given = {unit.name: unit for unit in self.site.batteries}, {}
        for name, values in (stored_kwh or {}).items():
            if name not in batteries:
                raise InputError(f'stored_kwh: "{name}" is no battery. {suggest(name, batteries)}')
            unit, capacity_kwh = batteries[name], design.number[name][0] * batteries[name].unit_kwh
            low, high = capacity_kwh * unit.soc_min, capacity_kwh * unit.soc_max
            try:
                given[name] = np.broadcast_to(np.asarray(values, float), timeline.n_periods)
            except (TypeError, ValueError):
                given[name] = np.array([np.nan])
            if not (abs(given[name] - given[name].clip(low, high)) <= 1e-6 * capacity_kwh).all():
                raise InputError(
                    f'stored_kwh: "{name}" needs one number, or one for each of the '
                    f"{timeline.n_periods} periods, between {low:g} and {high:g} kWh."
                )
        years = [self._life[year] for year in ([0] if given else self._life.worst)]
        lasted = [year.operator.hours_survived(year.started(design), given) for year in years]
        asked = self.site.outage_hours or math.inf
        hours = min(lasted, key=lambda hours: (np.mean(hours >= asked - 1e-9), hours.mean()))
        return pd.Series(hours, timeline.index(), name="hours_survived")

    def survival(
        self, x: ArrayLike, stored_kwh: Mapping[str, ArrayLike] | None = None
    ) -> pd.Series:
        """The survival curve: by an outage's hours, the share of starts that last so long.

        It ends at the longest that any lasts, or at the horizon's length. See `hours_survived`.
        """
        periods = np.rint(self.hours_survived(x, stored_kwh) / self.step_hours).astype(int)
        shares = np.bincount(periods)[::-1].cumsum()[::-1] / len(periods)
        hours = pd.Index(self.step_hours * np.arange(len(shares)), name="outage_hours")
        return pd.Series(shares, hours, name="survival")

    def _size_in_words(self, variable: str) -> str:
        unit, _, choice = self._variables.free[self.variable_names.index(variable)]
        measure = {"kwh": "kWh", "kg": "kg"}.get(choice.key.rpartition("_")[2], "kW")
        return f'the {"number" if choice.key == "count" else measure} of "{unit.name}"'

    def sizes_at_limit(self, x: ArrayLike) -> dict[str, float]:
        """The sizes that are as large as they may be, by variable name. More may be better."""
        is_real = np.arange(self.n_var) < self.n_var - self.get_nix()
        is_at = self._one_row(x)[0] >= self.xu - _NEAR_LIMIT * is_real * (self.xu - self.xl)
        found = np.flatnonzero(is_at & self._variables.is_size)
        return {self.variable_names[index]: float(self.xu[index]) for index in found}
