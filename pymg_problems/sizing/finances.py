"""One design's payments year by year, and the measures that follow from them."""

import math

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.sizing.designs import Designs, YearTotals
from pymg_problems.sizing.economics import Economy, present_worth
from pymg_problems.sizing.options import Option

PARTS = ("capital", "replacement", "salvage", "upkeep", "fuel", "grid", "tax")


class _Ledger:
    """In the money of each year, at its end. Year 0 is the purchase."""

    def __init__(self, economy: Economy) -> None:
        self._economy, self._site = economy, economy.site
        self._years = np.arange(math.ceil(self._site.project_years) + 1)
        self.paid: dict[str, FloatArray] = {part: np.zeros(len(self._years)) for part in PARTS}

    def yearly(self, part: str, amount: float | FloatArray, rate: float) -> None:
        """A last, partial year pays the part that gives the project's present worth."""
        ratio = (1 + rate) / (1 + self._site.interest_rate)
        shares = present_worth(ratio, np.clip(self._site.project_years - self._years[:-1], 0, 1))
        self.paid[part][1:] += amount * (1 + rate) ** self._years[1:] * shares / ratio

    def once(self, part: str, amount: float, times: FloatArray) -> None:
        """A payment within a year is moved to its end, with interest."""
        years = np.ceil(times - 1e-9).astype(int)
        worth = amount * self._economy.renewing**times * (1 + self._site.interest_rate) ** years
        np.add.at(self.paid[part], years, worth)

    def own(self, unit: Option, design: Designs, life_years: float) -> None:
        site, size = self._site, (design.number[unit.name], design.setting.get(unit.name))
        capital, upkeep, replacement = (price.of(*size).item() for price in unit.prices())
        self.paid["capital"][0] += capital
        self.yearly("upkeep", upkeep, site.inflation_rate)
        if site.salvage is None:
            fund = replacement * float(self._economy.renewal(life_years)[1])
            self.yearly("replacement", fund / self._economy.replacement_weight, site.inflation_rate)
        else:
            lives = site.project_years / life_years
            n_bought = max(math.ceil(lives - 1e-9), 1)
            self.once("replacement", replacement, life_years * np.arange(1, n_bought))
            left = site.salvage * (n_bought - lives) * (replacement if n_bought > 1 else capital)
            self.once("salvage", -left, end := np.array([site.project_years]))
            if site.deduct_replacements and n_bought > 1:
                self.once("tax", site.tax_rate * left, end)


def payments(
    economy: Economy, design: Designs, operation: YearTotals, grant: float
) -> pd.DataFrame:
    """A column for each of `PARTS`, and one for any incentives. What is paid out is negative."""
    site, ledger = economy.site, _Ledger(economy)
    ledger.paid["capital"][0] -= grant + economy.owned_capital
    for unit in site._bought:
        ledger.own(unit, design, economy.life_years(unit, design, operation).item())
    years, shares = operation.sampled or ([operation], np.ones((1, 1)))
    running = [economy.running(design, year) for year in years]
    bills = [sum(part.item() for part in year.bill.values()) for year in years]
    ledger.yearly("upkeep", shares @ [year.upkeep.item() for year in running], site.inflation_rate)
    ledger.yearly("fuel", shares @ [year.fuel_cost.item() for year in running], economy.fuel_rate)
    ledger.yearly("grid", shares @ bills, economy.grid_rate)
    ledger.paid["tax"] -= site.tax_rate * sum(ledger.paid[p] for p in ("upkeep", "fuel", "grid"))
    if site.deduct_replacements:
        ledger.paid["tax"] -= site.tax_rate * ledger.paid["replacement"]
    for part, received in economy.incentives.by_year(design).items():
        ledger.paid[part] = ledger.paid.get(part, 0.0) - received
    return 0.0 - pd.DataFrame(ledger.paid).rename_axis("year")


def payback_years(net: FloatArray) -> float:
    """When the running sum turns positive for good. NaN if it does not, or nothing was spent."""
    total = np.cumsum(net)
    owing = np.flatnonzero(total < 0)
    if not len(owing) or owing[-1] == len(net) - 1:
        return math.nan
    return float(owing[-1] - total[owing[-1]] / net[owing[-1] + 1])


def internal_rate(net: FloatArray) -> float:
    """The highest interest rate at which an outlay just pays back. NaN if there is none."""
    roots = np.roots(net) if net[0] < 0 else np.empty(0)
    growth = roots[(abs(roots.imag) < 1e-9) & (roots.real > 0)].real
    return float(growth.max() - 1) if len(growth) else math.nan
