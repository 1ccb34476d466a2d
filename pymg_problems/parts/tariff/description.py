"""A tariff in a few lines, for `pymg check`."""

import re
from collections import defaultdict

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import first_few
from pymg_problems.parts.tariff.billing import Billing, Charge, Settlement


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


def describe(billing: Billing) -> list[str]:
    """A line for each kind of charge. Months with the same prices share one."""
    lines = [f"imports cost {_range(billing.buy_price)}"]
    settlement = billing.settlement or Settlement(np.zeros(1, int))
    if accounts := settlement.accounts:
        when = "from month to month" if any(a.carried_to >= 0 for a in accounts) else "in the month"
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
    if shares := [ratchet.shares.max() for ratchet in settlement.ratchets]:
        lines.append(f"a ratchet bills at least {100 * max(shares):g}% of earlier months' peaks")
    if least := max(sum(settlement.least_a_month), sum(x for _, x in settlement.least_a_year)):
        lines.append(f"minimum bills: {least:,.2f} over the horizon")
    if billing.fixed_cost.any():
        lines.append(f"fixed charges: {billing.fixed_cost.sum():,.2f} over the horizon")
    return lines
