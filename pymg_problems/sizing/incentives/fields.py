"""The keys of what a purchase brings back."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pymg_problems.model.fields import Checked, Fraction, Limit, NonNegative, Positive
from pymg_problems.parts.tariff.entries import each

MACRS = {  # IRS Publication 946, Table A-1
    "macrs-5": (0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576),
    "macrs-7": (0.1429, 0.2449, 0.1749, 0.1249, 0.0893, 0.0892, 0.0893, 0.0446),
}


def _schedule(value: Any) -> tuple[float, ...]:
    if isinstance(value, str) and value.lower() in MACRS:
        return MACRS[value.lower()]
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and 0 < value <= 200:
        return (1 / value,) * value
    shares = np.array(value if isinstance(value, list | tuple | np.ndarray) else None)
    if shares.dtype.kind not in "if" or shares.ndim != 1 or not (shares >= 0).all():
        raise ValueError(
            f'is {value!r:.40}, but it must be "macrs-5", "macrs-7", a whole number of years, or '
            "a list with each year's share."
        )
    if shares.sum() > 1.001:
        raise ValueError(f"has shares that sum to {shares.sum():g}, which is more than all of it.")
    return tuple(map(float, shares))


class Grant(Checked):
    kind = "grant"
    share: Fraction = 0.0
    per_kw: NonNegative = 0.0
    per_kwh: NonNegative = 0.0
    cap: Limit = math.inf
    lowers_basis: bool = True

    def _mistakes(self) -> Iterator[str]:
        if not (self.share or self.per_kw or self.per_kwh):
            yield "it has no amount. Add share, per_kw or per_kwh."


class Subsidised(Checked):
    grants: Annotated[tuple[Grant, ...], each(Grant)] = ()
    """Tables, each with a `share` of the capital, a sum `per_kw` or a battery's `per_kwh`, and a
    `cap`. They are paid at once, and lower the *basis* of the next keys, unless `lowers_basis` is
    false."""
    tax_credit_share: Fraction = 0.0
    """Of the basis. It is paid at the end of the first year."""
    tax_credit_cap: Limit = math.inf
    depreciation: Annotated[tuple[float, ...], BeforeValidator(_schedule)] = ()
    """How the basis is deducted from taxed income: `"macrs-5"`, `"macrs-7"`, a number of equal
    years, or each year's share."""
    bonus_depreciation: Fraction = 0.0
    """The share that is deducted in the first year, before that schedule takes the rest."""
    credit_off_basis: Fraction = 0.5
    """The share of the tax credit that is not depreciated."""

    @property
    def _is_depreciated(self) -> bool:
        return bool(self.depreciation or self.bonus_depreciation)

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        for key in (
            () if self.tax_credit_share else self._given("tax_credit_cap", "credit_off_basis")
        ):
            yield f"{key} is for a tax credit. Add tax_credit_share, or remove it."
        if (shares := sum(grant.share for grant in self.grants if grant.cap == math.inf)) > 1:
            yield f"its grants pay {shares:.0%} of the capital. Lower their shares, or cap them."
        if (
            any(grant.per_kw for grant in self.grants)
            and not 0 < getattr(self, "unit_kw", 0) < 1e30
        ):
            yield "it has a grant per_kw, but no rating in kW. Give one, or a share."
        if any(grant.per_kwh for grant in self.grants) and self.kind != "battery":
            yield "a grant's per_kwh is on a battery's capacity. Write per_kw, or a share."


class Producing(Checked):
    production_payment_per_kwh: NonNegative = 0.0
    """On all that it could give, even what is spilled. It does not rise, and is taxed."""
    production_payment_years: Positive | None = None
    """By default the project's."""

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if self.production_payment_years and not self.production_payment_per_kwh:
            yield "production_payment_years needs a production_payment_per_kwh. Add that."
