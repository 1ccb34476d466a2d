"""The prices, rates and lives that a result rests on."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pymg_problems.model.fields import Checked
from pymg_problems.parts.tariff.billing import Billing
from pymg_problems.parts.tariff.description import describe
from pymg_problems.sizing.incentives.fields import MACRS
from pymg_studies.site_report.frame import Section, Table
from pymg_studies.support.wording import number

_PER = {"": "a unit", "_per_kw": "a kW", "_per_kwh": "a kWh"}
_OF_A_COMPONENT = {
    **{f"capital_cost{key}": f"price {{}} {per}" for key, per in _PER.items()},
    **{f"upkeep{key or '_per'}_year": f"upkeep {{}} {per} a year" for key, per in _PER.items()},
    **{f"replacement_cost{key}": f"replacement {{}} {per}" for key, per in _PER.items()},
    "tower_cost_per_m": "tower {} a metre",
    "upkeep_per_running_hour": "upkeep {} a running hour",
    "fuel_price_per_l": "fuel {} a litre",
    "cost_per_kwh": "{} a kWh",
    "cost_per_hour": "{} a running hour",
    "start_cost": "{} a start",
    "shed_cost_per_kwh": "{} a kWh that is shed",
    "charge_efficiency": "{}% efficient in",
    "discharge_efficiency": "{}% efficient out",
    "soc_reserve": "keeps {}% for outages",
    "lifetime_years": "lasts {} years",
    "lifetime_cycles": "lasts {} cycles",
    "lifetime_hours": "lasts {} running hours",
    "degradation_per_year": "loses {}% a year",
    "tax_credit_share": "tax credit {}%",
    "tax_credit_cap": "credit at most {}",
    "bonus_depreciation": "bonus depreciation {}%",
    "production_payment_per_kwh": "earns {} a kWh produced",
    "production_payment_years": "for {} years",
}
_RATES = {
    "interest_rate": "Interest, or discount rate",
    "inflation_rate": "Inflation",
    "grid_escalation_rate": "Rise in the grid bill",
    "fuel_escalation_rate": "Rise in fuel prices",
    "replacement_escalation_rate": "Rise in the price of replacements",
    "load_growth_rate": "Growth of the load",
}


def _amount(value: Any, text: str) -> str:
    low, high = (100 ** ("%" in text) * float(end(value)) for end in (np.min, np.max))
    return text.format(number(low, 9) + f" to {number(high, 9)}" * (high > low))


def _grant(grant: Any) -> str:
    texts = {"share": "{}%", "per_kw": "{} a kW", "per_kwh": "{} a kWh"}
    paid = " and ".join(_amount(getattr(grant, k), texts[k]) for k in grant._given(*texts))
    return f"grant {paid}" + f" up to {number(grant.cap, 9)}" * math.isfinite(grant.cap)


def _facts(part: Checked) -> Iterator[str]:
    for key in part._given(*_OF_A_COMPONENT):
        yield _amount(getattr(part, key), _OF_A_COMPONENT[key])
    yield from map(_grant, getattr(part, "grants", ()))
    if shares := getattr(part, "depreciation", ()):
        named = (f"by {name[-1]}-year MACRS" for name in MACRS if MACRS[name] == shares)
        yield "depreciated " + next(named, f"over {len(shares)} years")
    if getattr(part, "owned", False):
        yield "its least size is owned already"


def _rates(site: Any) -> Iterator[list[str]]:
    yield ["Project", f"{site.project_years:g} years"]
    for key, label in _RATES.items():
        if (
            (rate := getattr(site, key))
            or key in ("interest_rate", "inflation_rate")
            or (rate == 0 and key.endswith("escalation_rate"))
        ):
            yield [label, _amount(rate, "{}% a year")]
    yield from [["Tax", _amount(site.tax_rate, "{}%")]] * bool(site.tax_rate)
    yield from [["Grant", number(site.grant, 9)]] * bool(site.grant)
    if any(unit.lifetime_years for unit in site._options):
        paid = "from a sinking fund" if site.salvage is None else "when due"
        yield [
            "Replacements",
            f"paid {paid}" + ", less the life left at the end" * bool(site.salvage),
        ]


def assumptions(site: Any, billing: Billing | None) -> list[Section]:
    """None where there is nothing to state."""
    rows = list(_rates(site)) if hasattr(site, "project_years") else []
    if billing:
        title = (site.grid.tariff or {}) if site.grid else {}
        names = [str(title[key]) for key in ("utility", "name") if title.get(key)]
        rows.append(["Tariff", "; ".join([*names, *describe(billing, site.grid)])])
    for _, parts in site:
        for part in parts if isinstance(parts, tuple) else ():
            if isinstance(part, Checked) and (facts := ", ".join(_facts(part))):
                rows.append([getattr(part, "name", part.kind), facts])
    table = Table("Assumptions", ["Item", "Assumed"], rows, word_columns=[1], is_prose=True)
    return [Section(table.title, tables=[table])] * bool(rows)
