"""Where optimal operation is not exact for a site, in words."""

import math
from collections.abc import Iterator

from pymg_problems.core.arrays import FloatArray
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.economics import life_in_use
from pymg_problems.sizing.operation.market import YearMarket
from pymg_problems.sizing.options import GeneratorOption


def is_dearer_at_part_load(unit: GeneratorOption) -> bool:
    idles = unit.idle_l_per_rated_kwh * unit.fuel_price_per_l or unit.upkeep_per_running_hour
    return bool(idles or unit.cost_per_hour or unit.min_kw or unit.fuel_curve)


def must_be_committed(site: SizingSite, unit: GeneratorOption) -> bool:
    """Whether a convex plan would misjudge it."""
    is_last_resort = unit.standby_only and not site.grid
    return is_dearer_at_part_load(unit) or is_last_resort or unit.max_running_hours < math.inf


def commits_machines(site: SizingSite, market: YearMarket) -> bool:
    """Whether the year goes to `commitment`. Demand charges tie the periods too closely."""
    if site._has_reserve or site.cycle_charging_soc:
        return True
    is_planned = site.operation == "optimal" and not market.billing.peaks
    return is_planned and any(must_be_committed(site, unit) for unit in site.generators)


def of_billing(market: YearMarket) -> Iterator[str]:
    if market.misses_seasons:
        yield (
            "The tariff changes with the season, but the horizon lacks some months, so their "
            "prices are not billed. Give a whole year."
        )
    if market.billing.settlement and market.month_shares.sum() < 11.9:
        yield "Credits, ratchets and minimum bills are settled on less than a year of data."
    if (market.month_shares < 1).any():
        yield (
            "The horizon covers only part of a month. That month's demand charges count by that "
            "part, and its tiers of energy begin at that part of their kWh."
        )


def of_load(load_kw: FloatArray) -> Iterator[str]:
    if (load_kw < 0).any():
        yield "A negative load counts as renewable power, so it may be spilled."


def of_equipment(site: SizingSite) -> Iterator[str]:
    for unit in site.generators if site.outage_fuel_l < math.inf else ():
        if unit.fuel_curve:
            yield f"In an outage, {unit._place} burns by a straight line just above its fuel_curve."
    for bank in site.batteries:
        if bank.degradation_per_year and bank.lifetime_cycles:
            yield f"{bank._place} fades until its lifetime_years, even if cycles renew it sooner."


def _of_commitment(site: SizingSite) -> Iterator[str]:
    yield (
        "The generators are committed on a grid of stored energy, with no cost of starting. A "
        "year's running cost is usually within 0.6% of the least."
    )
    for unit in site.generators:
        if unit.fuel_curve and unit.number.highest > 1:
            yield f"The running units of {unit._place} share their load evenly."
        if unit.max_running_hours < math.inf:
            yield f"{unit._place} is kept within its max_running_hours by a price on each hour."
    for worn in filter(life_in_use, site._options):
        yield f"{worn._place} wears out with use, so a plan with a price on that is tried too."


def _of_convex_plan(site: SizingSite) -> Iterator[str]:
    for unit in site.generators:
        if is_dearer_at_part_load(unit):
            yield (
                f"Under demand charges, {unit._place} is planned at its least cost per kWh, and "
                "then charged for its running hours and any min_kw. It stays on standby if that "
                "costs less."
            )
        if unit.max_running_hours < math.inf:
            yield f"The max_running_hours of {unit._place} limits the design, but not its plan."
    for worn in filter(life_in_use, site._options):
        yield f"{worn._place} wears out with use, which is charged but not planned for."


def of_plan(site: SizingSite, market: YearMarket) -> Iterator[str]:
    """The schedule is always feasible and priced in full. These may only keep it from the best."""
    if len(site.batteries) > 1 and commits_machines(site, market):
        yield (
            "The batteries are planned as one, and the one that would last longest runs first. "
            "Where no generator needs committing, they are planned one after another."
        )
    elif len(site.batteries) > 1:
        yield "The batteries are planned one after another, in the order given."
        if not all(unit.charge_from_grid for unit in site.batteries):
            yield "As one may not charge from the grid, none charges while another discharges."
    yield from _of_commitment(site) if commits_machines(site, market) else _of_convex_plan(site)
    if site.cyclic_soc:
        yield "The charge at which the horizon begins and ends is not chosen for its cost."
    if site.min_renewable_share:
        yield "min_renewable_share limits the design, but each design still runs at least cost."
    is_paid_to_take = (market.billing.buy_price < 0).any() and market.max_import_kw.any()
    has_choices = bool(site.batteries or site.generators)
    if market.offers.one_way.any() and (has_choices or is_paid_to_take):
        yield (
            "Where selling pays more than buying costs, the plan sells only in periods with spare "
            "renewable power, and buys only in the others."
        )
    if has_choices and any(len(set(charge.prices)) > 1 for charge in market.charges):
        yield "Tiers are planned at the price that the load alone reaches, and billed in full."
    if has_choices and market.billing.settlement:
        yield (
            "A design's schedule is planned at the buy price both ways under net metering, and "
            "without any ratchet or minimum bill. Its bill, and the bound, include them all."
        )
    has_losses = any(u.charge_efficiency * u.discharge_efficiency < 1 for u in site.batteries)
    if is_paid_to_take and has_losses:
        yield (
            "At negative prices the plan assumes that a battery can charge and discharge in one "
            "period. The schedule then does only the net of the two."
        )
