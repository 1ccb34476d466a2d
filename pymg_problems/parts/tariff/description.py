"""A tariff in a few lines, for `pymg check`."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import first_few
from pymg_problems.parts.tariff.billing import Billing, Charge, Settlement
from pymg_problems.parts.tariff.fields import Prices
from pymg_problems.parts.tariff.rates import Rates


def _range(prices: FloatArray) -> str:
    low, high = f"{prices.min():g}", f"{prices.max():g}"
    return f"{low} a kWh" if low == high else f"{low} to {high} a kWh"


def _tiers(charge: Charge, unit: str) -> str:
    """Energy tiers add to the buy price, so they carry a sign, and the first is left out."""
    is_energy = unit == "kWh"
    return ", ".join(
        f"{price:{'+g' if is_energy else 'g'}} a {unit}"
        + (f" above {start:g} {unit}" * (start > 0))
        for start, price in zip(charge.starts.tolist(), charge.prices.tolist(), strict=True)
        if start or not is_energy
    )


def _by_the_month(rates: Rates) -> Iterator[str]:
    if rates.ratchet_shares is not None:
        share, months = 100 * rates.ratchet_shares.max(), rates.ratchet_months
        yield f"demand is billed on at least {share:g}% of the peak of the last {months} months"
    amounts = {
        "a minimum bill of {} a month": np.max(rates.least_a_month),
        "a minimum bill of {} a year": rates.least_a_year,
        "a fixed charge of {} a month": rates.fixed_per_month,
        "a fixed charge of {} a day": rates.fixed_per_day,
    }
    yield from (text.format(f"{amount:,.2f}") for text, amount in amounts.items() if amount)


def describe(billing: Billing, prices: Prices | None = None) -> list[str]:
    """A line for each kind of charge. Months with the same prices share one.

    Without `prices`, the monthly charges are given as sums over the horizon.
    """
    lines = [f"imports cost {_range(billing.buy_price)}"]
    settlement = billing.settlement or Settlement(np.zeros(1, int))
    if accounts := settlement.accounts:
        is_annual = any(account.carried_to >= 0 for account in accounts)
        is_annual |= bool(prices and prices.rates().netting == "annual")
        when = "over a year" if is_annual else "each month"
        left = _range(
            np.array([a.sell_price for a in accounts if a.is_billed == accounts[-1].is_billed])
        )
        lines.append(f"exports offset imports {when}, by time of use; what is left earns {left}")
    elif billing.sell_price.any():
        lines.append(f"exports earn {_range(billing.sell_price)}")
    for charges, unit in ((billing.volumes + settlement.volumes, "kWh"), (billing.peaks, "kW")):
        months: dict[str, list[str]] = defaultdict(list)
        for charge in charges:
            kind, *rest = re.split(r", (\d{4}-\d\d)", charge.name, maxsplit=1)
            months[f"{kind}{''.join(rest[1:])}: {_tiers(charge, unit)}"] += rest[:1]
        for text, names in months.items():
            lines.append(text + (f", in {first_few(names, 4)}" if names else ""))
        lines += [f"{c.name}: {c.reached:g} {unit} so far" for c in charges if c.reached]
    if prices:
        return [*lines, *_by_the_month(prices.rates())]
    if shares := [ratchet.shares.max() for ratchet in settlement.ratchets]:
        lines.append(f"a ratchet bills at least {100 * max(shares):g}% of earlier months' peaks")
    if least := max(sum(settlement.least_a_month), sum(x for _, x in settlement.least_a_year)):
        lines.append(f"minimum bills: {least:,.2f} over the horizon")
    if billing.fixed_cost.any():
        lines.append(f"fixed charges: {billing.fixed_cost.sum():,.2f} over the horizon")
    return lines
