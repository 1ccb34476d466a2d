"""Under demand charges: generators that cost more at part load than their plan assumes.

A plan prices their kWh as at full load, so shaving a small peak may lose money. Each design is
therefore also run with them on standby, as a last resort, and takes the cheaper of the two years.
"""

from functools import partial

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.sizing.designs import Designs, YearTotals, combined
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.operation.operator import Operator, Year
from pymg_problems.sizing.operation.simplifications import is_dearer_at_part_load
from pymg_problems.sizing.simulator import Simulator


class StandbyIfCheaper(Operator):
    def __init__(self, simulator: Simulator, economy: Economy) -> None:
        super().__init__(simulator, economy)
        self._economy, self._standby = economy, Operator(simulator, economy, on_standby=True)

    def _both(
        self, designs: Designs, with_outages: bool
    ) -> tuple[BoolArray, YearTotals, YearTotals]:
        standby = self._standby.operate(designs, with_outages)
        planned = self._run(designs, np.empty((0, 0)), with_outages)
        costs = [self._economy.figures(designs, year)["cost"] for year in (standby, planned)]
        is_better = (costs[0] < costs[1]) & (standby.loss_of_supply <= planned.loss_of_supply)
        dearer = filter(is_dearer_at_part_load, self._site.generators)
        is_better &= sum(planned.running_hours[unit.name] for unit in dearer) > 0
        return is_better, standby, planned

    def operate(self, designs: Designs, with_outages: bool = False) -> YearTotals:
        is_better, *years = self._both(designs, with_outages)
        return combined(partial(np.where, is_better), *years)

    def year(self, design: Designs) -> Year:
        if self._both(design, False)[0].item():
            return self._standby.year(design)
        return super().year(design)

    def hours_survived(self, design: Designs, stored_kwh: dict[str, FloatArray]) -> FloatArray:
        if self._both(design, False)[0].item():
            return self._standby.hours_survived(design, stored_kwh)
        return super().hours_survived(design, stored_kwh)

    def period_s(self, with_outages: bool) -> float:
        return 2 * super().period_s(with_outages)
