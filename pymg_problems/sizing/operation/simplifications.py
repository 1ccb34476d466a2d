"""Where optimal operation is not exact for a site, in words."""

from collections.abc import Iterator

from pymg_problems.core.arrays import FloatArray
from pymg_problems.sizing.components import SizingSite
from pymg_problems.sizing.economics import life_in_use
from pymg_problems.sizing.operation.market import YearMarket
from pymg_problems.sizing.options import GeneratorOption


def is_dearer_at_part_load(unit: GeneratorOption) -> bool:
    idles = unit.idle_l_per_rated_kwh * unit.fuel_price_per_l or unit.upkeep_per_running_hour
    return bool(idles or unit.cost_per_hour or unit.min_kw)


def of_billing(market: YearMarket) -> Iterator[str]:
    if market.misses_seasons:
        yield (
            "The tariff changes with the season, but the horizon lacks some months, so their "
            "prices are not billed. Give a whole year."
        )
    if (market.month_shares < 1).any():
        yield (
            "The horizon covers only part of a month. That month's demand charges count by that "
            "part, and its tiers of energy begin at that part of their kWh."
        )


def of_load(load_kw: FloatArray) -> Iterator[str]:
    if (load_kw < 0).any():
        yield "A negative load counts as renewable power, so it may be spilled."


def of_plan(site: SizingSite, market: YearMarket) -> Iterator[str]:
    """The schedule is always feasible and priced in full. These may only keep it from the best."""
    if len(site.batteries) > 1:
        yield "The batteries are planned one after another, in the order given."
        if not all(unit.charge_from_grid for unit in site.batteries):
            yield "As one may not charge from the grid, none charges while another discharges."
    for unit in site.generators:
        if is_dearer_at_part_load(unit):
            yield (
                f"{unit._place} is planned at its cost per kWh at full load, and then charged for "
                "its running hours and any min_kw."
            ) + " It stays on standby if that costs less." * (site.grid is not None)
    for worn in site._options:
        if life_in_use(worn):
            yield f"{worn._place} wears out with use, which is charged but not planned for."
    is_paid_to_take = (market.billing.buy_price < 0).any() and market.max_import_kw.any()
    has_choices = bool(site.batteries or site.generators)
    if market.offers.one_way.any() and (has_choices or is_paid_to_take):
        yield (
            "Where selling pays more than buying costs, the plan sells only in periods with spare "
            "renewable power, and buys only in the others."
        )
    if has_choices and any(len(set(charge.prices)) > 1 for charge in market.charges):
        yield "Tiers are planned at the price that the load alone reaches, and billed in full."
    has_losses = any(u.charge_efficiency * u.discharge_efficiency < 1 for u in site.batteries)
    if is_paid_to_take and has_losses:
        yield (
            "At negative prices the plan assumes that a battery can charge and discharge in one "
            "period. The schedule then does only the net of the two."
        )
