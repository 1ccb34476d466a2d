"""What the incentives of a design are worth, and when they are paid.

grant = min(share · capital + per_kw · kW + per_kwh · kWh, cap)
basis = capital - Σ the grants that lower it
credit = min(tax_credit_share · basis, cap)
depreciated = basis - credit_off_basis · credit

Only what is bought counts, and not what the site owns already.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs
from pymg_problems.sizing.incentives.fields import Grant
from pymg_problems.sizing.options import Option, Price

_UNITS = Price(1.0)


class Amounts(NamedTuple):
    grants: Any
    credit: Any
    depreciated: Any
    units: Any


def _price_of(unit: Option, grant: Grant) -> Price:
    keys = {"capital_cost_per_kw": grant.per_kw, "capital_cost_per_kwh": grant.per_kwh}
    keys |= {"capital_cost": 0.0, "tower_cost_per_m": 0.0}
    own = {key: value for key, value in keys.items() if key in type(unit).model_fields}
    by_size = unit.model_copy(update=own).prices()[0]
    return Price(*(grant.share * np.array(unit.prices()[0]) + by_size).tolist())


def amounts_of(
    unit: Option, value_of: Callable[[Price], Any], capped: Callable[..., Any]
) -> Amounts:
    """In any algebra that can add, scale and cap."""
    basis = value_of(unit.prices()[0])
    grants = 0.0 * basis
    for grant in unit.grants:
        paid = capped(value_of(_price_of(unit, grant)), grant.cap)
        grants, basis = grants + paid, basis - float(grant.lowers_basis) * paid
    credit = capped(unit.tax_credit_share * basis, unit.tax_credit_cap)
    return Amounts(grants, credit, basis - unit.credit_off_basis * credit, value_of(_UNITS))


def owned_value(unit: Option, price: Price) -> float:
    return unit.owned * price.of(unit.number.lowest, unit.setting.lowest if unit.setting else 0.0)


def _refuse_a_negative_basis(unit: Option) -> None:
    """Without the caps, which a small purchase does not reach."""
    size = unit.number.highest, unit.setting.highest if unit.setting else 0.0
    paid = sum(_price_of(unit, grant).of(*size) for grant in unit.grants if grant.lowers_basis)
    if (unit.tax_credit_share or unit._is_depreciated) and paid > unit.prices()[0].of(*size):
        raise InputError(
            f"{unit._place}: its grants pay more than its price, which leaves no basis for a tax "
            "credit or depreciation. Lower the grants, or remove those keys."
        )


class Incentives:
    def __init__(self, site: SizingSite) -> None:
        self._site, self._years = site, np.arange(math.ceil(site.project_years) + 1)
        self.paid_for_output = [u for u in (*site.pv, *site.wind) if u.production_payment_per_kwh]
        self.units = [
            unit
            for unit in site._options
            if unit.grants or unit.tax_credit_share or unit._is_depreciated
            or unit.name in [paid.name for paid in self.paid_for_output]
        ]  # fmt: skip
        self._payments: dict[str, FloatArray] = {}
        for unit in self.units:
            _refuse_a_negative_basis(unit)

    def take_output(self, new_kw: dict[str, FloatArray]) -> None:
        """Of one unit of each renewable option, when it is new."""
        project_years, done = self._site.project_years, self._years[:-1]
        for unit in self.paid_for_output:
            years = min(unit.production_payment_years or project_years, project_years)
            ages = np.floor(done % (unit.lifetime_years or project_years))
            kept = (1 - getattr(unit, "degradation_per_year", 0.0)) ** ages
            kwh = new_kw[unit.name].mean() * HOURS_A_YEAR * kept * np.clip(years - done, 0, 1)
            self._payments[unit.name] = np.append(0, unit.production_payment_per_kwh * kwh)

    def _received(self, unit: Option) -> dict[str, FloatArray]:
        """By part of the cash flow: for one of each of `Amounts`, a row of what comes each year."""
        capital, incentives, tax = parts = np.zeros((3, len(Amounts._fields), len(self._years)))
        shares = (1 - unit.bonus_depreciation) * np.array(unit.depreciation[: self._years[-1]])
        tax[2, 1 : 1 + len(shares)] = shares
        tax[2, 1] += unit.bonus_depreciation
        capital[0, 0] = incentives[1, 1] = 1
        incentives[3] = self._payments.get(unit.name, 0.0)
        tax[3] = -incentives[3]
        tax *= self._site.tax_rate
        return dict(zip(("capital", "incentives", "tax"), parts, strict=True))

    def present_values(self, unit: Option) -> list[float]:
        """Of one of each of `Amounts`."""
        discount = (1.0 + self._site.interest_rate) ** -self._years
        return (sum(self._received(unit).values()) @ discount).tolist()

    def amounts(self, unit: Option, designs: Designs) -> Amounts:
        size = designs.number[unit.name], designs.setting.get(unit.name)
        return amounts_of(
            unit, lambda price: price.of(*size) - owned_value(unit, price), np.minimum
        )

    def worth(self, designs: Designs) -> Any:
        """The present value of all."""
        return sum(
            value * amount
            for unit in self.units
            for value, amount in zip(
                self.present_values(unit), self.amounts(unit, designs), strict=True
            )
        )

    def by_year(self, design: Designs) -> dict[str, FloatArray]:
        """What one design receives, by part of the cash flow."""
        found: dict[str, FloatArray] = {}
        for unit in self.units:
            amounts = np.ravel(self.amounts(unit, design))
            for part, rows in self._received(unit).items():
                found[part] = found.get(part, 0.0) + amounts @ rows
        return found

    def tax_credit(self, design: Designs) -> float:
        return sum(np.sum(self.amounts(unit, design).credit) for unit in self.units)
