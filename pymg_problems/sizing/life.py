"""A design over the project's years, as the load grows and PV and batteries fade.

Only a few years are simulated: the worst, in which the limits are held, and as many more as the
cost needs. The rest are interpolated, not in time but in the load, the PV and the capacity, which
a replacement sets back.
"""

import copy
import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.sizing.commitment.operator import operator_for
from pymg_problems.sizing.coupled.operator import CoupledOperator
from pymg_problems.sizing.designs import Designs, SampledYears, YearTotals, combined, with_rows
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation.operator import Operator
from pymg_problems.sizing.options import BatteryOption, PVOption
from pymg_problems.sizing.simulator import Simulator
from pymg_problems.sizing.table import year_table

_ON_PROBES = 0.0025  # Half of what is promised, as other designs may fare worse than the probes.
_RAISINGS, _ROUNDS, _SAME_SOC = 3, 16, 1e-9


class ProjectYear:
    def __init__(self, simulator: Simulator, economy: Economy) -> None:
        self.simulator, self._economy = simulator, economy
        self._is_plain = simulator.covers_site

    @cached_property
    def operator(self) -> Operator:
        if self.simulator.site._coupled:
            return CoupledOperator(self.simulator, self._economy)
        return operator_for(self.simulator, self._economy)

    def operate(self, designs: Designs, with_outages: bool, in_full: bool = False) -> YearTotals:
        """`in_full` also counts the batteries' cycles where no cost depends on them."""
        if self._is_plain and not (with_outages or in_full):
            return self.simulator.operate(designs)
        if self.simulator.site.cyclic_soc:
            return self._repeated(designs, with_outages)[1]
        return self.operator.operate(designs, with_outages)

    def started(self, design: Designs) -> Designs:
        """With the charge at which its year begins."""
        return self._repeated(design, False)[0] if self.simulator.site.cyclic_soc else design

    def table(self, started: Designs) -> pd.DataFrame:
        operator = None if self._is_plain else self.operator
        table = year_table(self.simulator, operator, started)
        if isinstance(operator, CoupledOperator):
            return operator.with_heat_and_hydrogen(table, started)
        return table

    def _repeated(self, designs: Designs, with_outages: bool) -> tuple[Designs, YearTotals]:
        """Begin again from the charge at the end, until that is no less than at the start.

        After a few rounds the start only falls, in ever longer steps. From empty, it must hold.
        """
        batteries = self.simulator.site.batteries
        start = {u.name: np.full(designs.number[u.name].shape, u.soc_initial) for u in batteries}
        designs = designs._replace(start_soc=start)
        totals = self.operator.operate(designs, with_outages)
        for turn in range(_ROUNDS * len(batteries)):
            moves = np.array([(totals.final_soc or {})[name] - soc for name, soc in start.items()])
            if turn >= _RAISINGS:
                moves = np.minimum(moves, 0) * 8.0 ** (turn - _RAISINGS) * (moves < -_SAME_SOC)
            if not len(rows := np.flatnonzero((abs(moves) > _SAME_SOC).any(axis=0))):
                break
            for unit, move in zip(batteries, moves, strict=True):
                soc = start[unit.name]
                soc[rows] = (soc + move)[rows].clip(unit.soc_floor, unit.soc_max)
            totals = with_rows(totals, rows, self.operator.operate(designs.at(rows), with_outages))
        return designs, totals


class Life:
    """Years count from 0. `probes` are designs on which to try the choice of years."""

    def __init__(self, simulator: Simulator, economy: Economy, probes: Designs) -> None:
        self._simulator, self.economy, self._probes = simulator, economy, probes
        site = economy.site
        self.n_years = math.ceil(site.project_years) if site._ages else 1
        years = np.arange(self.n_years)
        self.load_share = (1 + site.load_growth_rate) ** years
        fading: list[PVOption | BatteryOption] = [*site.pv, *site.batteries]
        self.kept = {
            unit.name: (1 - unit.degradation_per_year) ** np.floor(years % economy.age_years(unit))
            for unit in fading
        }
        """In each year, as shares of those when new: an array's output, or a battery's capacity."""
        self._years = {0: ProjectYear(simulator, economy)}

    def __getitem__(self, year: int) -> ProjectYear:
        if year not in self._years:
            kept = {name: float(shares[year]) for name, shares in self.kept.items()}
            aged = self._simulator.in_year(float(self.load_share[year]), kept)
            self._years[year] = ProjectYear(aged, self.economy)
        return self._years[year]

    def run_by(self, **keys: Any) -> "Life":
        """With other keys for its operation, in the same years."""
        simulator = copy.copy(self._simulator)
        simulator.site = self.economy.site.model_copy(update=keys)
        other = Life(simulator, Economy(simulator.site), self._probes)
        other.sample, other.economy.incentives = self.sample, self.economy.incentives
        return other

    @cached_property
    def _strain(self) -> FloatArray:
        """A row a year of what makes it harder, each roughly by its effect on the fuel."""
        batteries = {unit.name for unit in self.economy.site.batteries}
        fading = [(0.2 if n in batteries else 0.5) * (1 - kept) for n, kept in self.kept.items()]
        return np.column_stack([self.load_share / self.load_share.mean(), *fading])

    @cached_property
    def worst(self) -> list[int]:
        """Of the first year, the last and those before a replacement: all that none outdoes."""
        strain = self._strain
        is_renewed = (np.diff(strain[:, 1:], axis=0) < 0).any(axis=1)
        found: list[int] = []
        for year in sorted({0, self.n_years - 1, *np.flatnonzero(is_renewed).tolist()}):
            if not any((strain[other] >= strain[year]).all() for other in found):
                found = [y for y in found if not (strain[year] >= strain[y]).all()] + [year]
        return found

    def _shares(self, years: list[int]) -> FloatArray:
        """Kriging with a polynomial kernel: a line through two years, a parabola through three."""
        strain = self._strain - self._strain.mean(axis=0)
        products = strain @ strain[years].T / max(np.square(strain).sum(axis=1).max(), 1e-300)
        kernel = np.polyval(np.ones(5), 0.05 * products)
        among = kernel[years] + 1e-11 * np.eye(len(years))
        shares = np.linalg.solve(among, kernel.T).T
        shares[years] = np.eye(len(years))
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def sample(self) -> tuple[list[int], FloatArray]:
        """The years that are simulated, and `SampledYears.shares`.

        Years join the worst, each the one that helps most, until the probes' figures are near
        those of all years.
        """
        every = list(range(self.n_years)), np.eye(self.n_years)
        if self.economy.site.simulated_years == "all" or self.n_years == 1:
            return every
        totals = [self[year].operate(self._probes, False) for year in every[0]]

        def figures(years: list[int], shares: FloatArray) -> FloatArray:
            found = self.economy.figures(
                self._probes, self._joined([totals[y] for y in years], shares)
            )
            return np.array([found[name] for name in ("cost", "fuel", "emissions")])

        def error(years: list[int]) -> float:
            if (self.year_lengths @ (shares := self._shares(years)) < 0).any():
                return math.inf
            return float(np.max(abs(figures(years, shares) - right) / scales))

        def best_with_one_more(years: list[int]) -> list[int]:
            return min((sorted([*years, y]) for y in every[0] if y not in years), key=error)

        right = figures(*every)
        scales = abs(right).max(axis=1, keepdims=True) * [[0.05], [4], [4]]
        scales, years = np.maximum(abs(right), scales) + 1e-9, self.worst
        while len(years) < self.n_years and error(years) > _ON_PROBES:
            years = best_with_one_more(years)
            for year in sorted(set(years) - set(self.worst)):  # An earlier choice may now be poor.
                years = best_with_one_more([other for other in years if other != year])
        self._years = {year: self._years[year] for year in {0, *years}}
        return (years, self._shares(years)) if len(years) < self.n_years else every

    @cached_property
    def year_lengths(self) -> FloatArray:
        """As shares of the project."""
        lengths = np.minimum(self.economy.site.project_years - np.arange(self.n_years), 1)
        return lengths / lengths.sum()

    def _joined(self, totals: list[YearTotals], shares: FloatArray) -> YearTotals:
        weights = self.year_lengths @ shares
        mean = combined(lambda *parts: sum(map(np.multiply, weights, parts)), *totals)
        most, least = (
            combined(lambda *p, f=f: reduce(f, p), *totals) for f in (np.maximum, np.minimum)
        )
        return mean._replace(
            loss_of_supply=most.loss_of_supply,
            unserved_kwh=most.unserved_kwh,
            outage_risk=most.outage_risk,
            reserve_shortfall=most.reserve_shortfall,
            net_excess=most.net_excess,
            renewable_share=least.renewable_share,
            sampled=SampledYears(totals, shares),
        )

    def operate(self, designs: Designs, with_outages: bool, in_full: bool = False) -> YearTotals:
        if self.n_years == 1:
            return self[0].operate(designs, with_outages, in_full)
        years, shares = self.sample
        return self._joined(
            [self[y].operate(designs, with_outages, in_full) for y in years], shares
        )
