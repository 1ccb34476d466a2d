"""What the terminal and the page say of a sizing."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.objective_units import MONEY
from pymg_problems.io.scenario.writer import scenario_files
from pymg_problems.sizing.appraisal import about_tax, about_years
from pymg_studies.site_report import sizing_pictures as pictures
from pymg_studies.site_report.amounts import horizon, in_currency, money, quantity
from pymg_studies.site_report.client import bills
from pymg_studies.site_report.client.assumptions import assumptions
from pymg_studies.site_report.client.components import present_costs
from pymg_studies.site_report.designs import DOING_NOTHING, Comparison
from pymg_studies.site_report.dispatch import HEAT_AND_HYDROGEN
from pymg_studies.site_report.frame import Headline, Page, Picture, Section, Table
from pymg_studies.site_report.net import net_picture
from pymg_studies.site_report.pictures import periods_a_week, schedule_pictures
from pymg_studies.support.wording import listed, number


def _sum_of_money(value: float) -> str:
    return money(value) if 0.005 <= abs(value) < 100 else quantity(value)


def _percent(share: float) -> str:
    """What is short of the whole is never rounded up to it."""
    if 0.999 < share < 1 - 1e-9:
        return f"{math.floor(1e4 * share) / 100:g}"
    return quantity(100 * share)


class _Figure(NamedTuple):
    label: str
    unit: str
    shown: Callable[[float], str] = quantity
    is_expected: bool = False
    """Whether it keeps its row when no design has any."""


_YEARLY = f"{MONEY} a year"
_FINANCES = {
    "capital": _Figure("Capital", MONEY, _sum_of_money, True),
    "npc": _Figure("Net present cost", MONEY, _sum_of_money, True),
    "npv": _Figure("Net present value", MONEY, _sum_of_money, True),
    "cost": _Figure("Yearly cost", _YEARLY, _sum_of_money, True),
    "savings": _Figure("Net savings", _YEARLY, _sum_of_money, True),
    "lcoe": _Figure("Cost of energy", f"{MONEY} a kWh", lambda value: number(value, 3), True),
    "payback_years": _Figure("Payback", "years", lambda value: number(round(value, 1)), True),
    "irr": _Figure("Internal rate of return", "%", _percent, True),
}
_BEFORE_TAX = {
    f"{key}_before_tax": _FINANCES[key]._replace(label=f"{_FINANCES[key].label} before tax")
    for key in ("cost", "lcoe")
}
_BILL = {
    "energy_cost": _Figure("Energy bought", _YEARLY, _sum_of_money),
    "demand_cost": _Figure("Demand charges", _YEARLY, _sum_of_money),
    "fixed_cost": _Figure("Fixed charges", _YEARLY, _sum_of_money),
    "export_credit": _Figure("Export credit", _YEARLY, _sum_of_money),
    "bill": _Figure("Total", _YEARLY, _sum_of_money, True),
}
_ENERGY = {
    "load_kwh": _Figure("Load", "kWh a year"),
    "renewable_kwh": _Figure("Renewable energy used or sold", "kWh a year"),
    "renewable_share": _Figure("Renewable share", "%", _percent, True),
    "spilled_kwh": _Figure("Spilled", "kWh a year", is_expected=True),
    "losses_kwh": _Figure("Network losses", "kWh a year"),
    "import_kwh": _Figure("Import", "kWh a year"),
    "export_kwh": _Figure("Export", "kWh a year"),
    "peak_import_kw": _Figure("Peak import", "kW"),
    "fuel_l": _Figure("Fuel", "litres a year"),
    "co2_kg": _Figure("CO2", "kg a year"),
    "unserved_kwh": _Figure("Load not served", "kWh a year"),
    "loss_of_supply": _Figure("Periods not fully served", "%", _percent),
    "reserve_shortfall": _Figure("Periods short of reserve", "%", _percent, True),
    "excess_running_hours": _Figure("Running beyond the cap", "hours a year"),
    "survival": _Figure("Outages survived", "%", _percent, True),
}
_ENERGY |= {k: _Figure(label, f"{unit} a year") for k, (label, unit) in HEAT_AND_HYDROGEN.items()}
_SIZE_UNITS = {
    "kg": "kg",
    "kwh": "kWh",
    "kw": "kW",
    "peak_kw": "kW at its peak",
    "count": "units",
    "tilt_deg": "degrees of tilt",
    "hub_height_m": "m to the hub",
    "bus": "bus",
}
_SET_POINT = {
    "cycle_charging_soc": _Figure("Cycle charging", "% of charge to reach", _percent, True)
}
_USE_UNITS = {"running_hours": "running hours a year", "cycles": "full cycles a year"}
_MONTH_COLUMNS = {
    "load": (None, "Load"),
    "pv": ("PV", None),
    "wind": ("Wind", None),
    "generator": ("Generators", None),
    "grid": ("Import", "Export"),
    "battery": ("Discharged", "Charged"),
    "hydrogen": ("Fuel cells", "Electrolysers"),
    "heat_pump": (None, "Heat pumps"),
    "spilled": (None, "Spilled"),
    "fault": ("Not served", None),
}
"""By kind, the headings of what it gives and of what it takes."""
_OUTAGE_HOURS = (1, 4, 12, 24, 72, 168)
_ABOUT_MONEY = (
    "The yearly cost spreads the net present cost "
    "over the project in today's money, and the cost of energy is that for each kWh served. Net "
    "present value, savings, payback and the rate of return are against doing nothing; a dash "
    "means that there is none. Payback is not discounted."
)
_ABOUT_CAPITAL = (
    "Capital is what is paid after grants and tax credits. By component, the purchase is after "
    "grants, and tax credits are among the incentives, at their present value."
)
_PART_LABELS = {"capital": "Purchase", "replacement": "Replacements", "grid": "Bill"}
_OPERATION = {
    "rules": "Each design runs by fixed rules: renewables, batteries, any grid, then generators.",
    "optimal": "Each design runs at least cost with perfect foresight, which a real controller "
    "can only approach.",
}


def _of_components(found: Comparison, units: dict[str, str]) -> Iterator[tuple[str, str, str]]:
    """For each figure of each option: the option's name, its key in the summary, and its unit."""
    for option in found.site._bought:
        for ending, unit in units.items():
            key = f"{option.name}_{ending}"
            key += " (size)" * (key.removeprefix("baseline_") in _ENERGY)
            is_anothers = ending == "peak_kw" and option.unit_kw  # One that is named NAME_peak.
            if key in found.summary and not is_anothers:
                yield option.name, key, unit


def _table(found: Comparison, title: str, first: str, figures: dict[str, _Figure]) -> Table:
    rows = []
    for key, figure in figures.items():
        if key in found.summary:
            cells = [figure.shown(summary[key]) for summary in found.summaries.values()]
            if figure.is_expected or set(cells) != {"0"}:
                rows.append([figure.label, *cells, figure.unit.replace(MONEY, "").strip()])
    header = [first, *found.designs, "Unit"]
    return Table(title, header, rows, word_columns=[len(header) - 1])


def _bus(index: float) -> str:
    return "-" if math.isnan(index) else f"{index:.0f}"


def size_table(found: Comparison) -> Table:
    """A fixed tilt or height has no row, and nor has the power of a battery with no limit."""
    figures = {
        key: _Figure(name, unit, _bus if unit == "bus" else quantity, True)
        for name, key, unit in _of_components(found, _SIZE_UNITS)
        if not any(math.isinf(summary[key]) for summary in found.summaries.values())
        and (key in found.problem.variable_names or not key.endswith(("_deg", "_m")))
    }
    return _table(found, "Sizes", "Component", figures | _SET_POINT)


def _after_tax(found: Comparison) -> str:
    return " after tax" * bool(found.site.tax_rate)


def finance_table(found: Comparison) -> Table:
    figures = {
        key: figure._replace(label=figure.label + _after_tax(found) * (key != "capital"))
        for key, figure in _FINANCES.items()
    }
    return _table(found, "Finances", "Figure", figures | _BEFORE_TAX)


def energy_table(found: Comparison) -> Table:
    figures = dict(_ENERGY)
    if hours := found.site.outage_hours:
        figures["survival"] = figures["survival"]._replace(label=f"Outages of {hours:g} h survived")
    figures |= {key: _Figure(name, unit) for name, key, unit in _of_components(found, _USE_UNITS)}
    table, site = _table(found, "Energy", "Figure", figures), found.site
    rows, loaded = [], [*map(_with_all_loads, found.summaries.values())]
    for name, label in bills.SHARES.items() if site.grid else ():
        shares = (bills.own_shares(one, _own_kwh(one))[name] for one in loaded)
        rows.append([label, *map(_percent, shares), "%"])
    return table._replace(rows=[*table.rows, *rows])


def _with_all_loads(summary: pd.Series) -> pd.Series:
    """The power that goes into heat and hydrogen is bought or made like any load's."""
    more = summary.reindex(["heat_pump_power_kwh", "electrolyser_kwh", "fuel_cell_kwh"]).fillna(0)
    summary = summary.copy()
    summary["load_kwh"] += more @ [1, 1, -1]
    return summary


def _own_kwh(summary: pd.Series) -> float:
    """The renewable share is of this and the imports."""
    if not summary["renewable_share"]:
        served_kwh = summary["load_kwh"] - summary["unserved_kwh"]
        return served_kwh + summary["export_kwh"] - summary["import_kwh"]
    return summary["renewable_kwh"] / summary["renewable_share"] - summary["import_kwh"]


def operation_table(found: Comparison) -> Table:
    """The chosen design, run in each way."""
    ways, figures = found.operations, {"cost": _FINANCES["cost"]} | _ENERGY | _SET_POINT
    rows = [
        [figure.label, *map(figure.shown, ways[key]), figure.unit.replace(MONEY, "").strip()]
        for key, figure in figures.items()
        if key in ways and (figure.is_expected or ways[key].any())
    ]
    header = ["Figure", *(name.capitalize() for name in ways.index), "Unit"]
    title = f"The {found.chosen.lower()} design by its operation"
    return Table(title, header, rows, word_columns=[len(header) - 1])


def _about_operation(found: Comparison) -> str:
    text = _OPERATION[found.site.operation]
    if found.site.cycle_charging_soc:
        text += (
            " A generator that starts runs at full output until the batteries reach the set-point."
        )
    return text + " This is year 1." * found.site._ages


def _bill_tables(found: Comparison) -> Iterator[Table]:
    if found.billing and "bill" in found.summary:
        title = "A year's grid bill, at today's prices" + " before tax" * bool(found.site.tax_rate)
        table = _table(found, title, "Part", _BILL)
        rows = [row[:-1] for row in table.rows]
        yield Table(table.title, table.header[:-1], rows, strong_rows=[len(rows) - 1])
        before = found.problem.schedule(found.designs[DOING_NOTHING])
        yield from bills.monthly_bills(found.billing, before, found.schedule)


def _component_table(found: Comparison) -> Table:
    costs = present_costs(found.problem, found.designs[found.chosen]).round(2)
    costs = costs.loc[costs.any(axis=1), costs.any()]
    costs = pd.concat([costs, costs.sum().to_frame("Total").T])
    header = ["Component", *(_PART_LABELS.get(part, part.capitalize()) for part in costs), "Total"]
    rows = [[str(name), *map(_sum_of_money, (*row, row.sum()))] for name, row in costs.iterrows()]
    return Table("Net present cost by component", header, rows, strong_rows=[len(rows) - 1])


def _months(found: Comparison) -> pd.DataFrame:
    return pd.DataFrame(
        {
            heading: kwh[found.columns_of(kind)].sum(axis=1)
            for kind, headings in _MONTH_COLUMNS.items()
            for heading, kwh in zip(headings, found.monthly_kwh, strict=True)
            if heading and found.columns_of(kind)
        }
    )


def _month_table(found: Comparison) -> Table:
    months = _months(found)
    months = months.loc[:, months.max() >= 0.005]
    rows = [[str(month), *map(quantity, row)] for month, row in months.iterrows()]
    return Table("By month, in kWh", ["Month", *months], rows)


def _outage_sections(found: Comparison) -> Iterator[Section]:
    if not found.site._coupled:  # Outages are not simulated beside heat or hydrogen.
        tables, figures = [_survival_table(found)], [pictures.survival_picture(found)]
        yield Section("Outages", [_about_outages(found)], tables, figures)


def _survival_table(found: Comparison) -> Table:
    curves, rows = found.survival, []
    longest = len(found.schedule) * found.step_hours
    lengths = {hours for hours in _OUTAGE_HOURS if found.step_hours <= hours <= longest}
    for hours in sorted(lengths | {found.site.outage_hours or found.step_hours}):
        shares = curves[curves.index >= hours - 1e-9].max().fillna(0.0)
        rows.append([f"{hours:g} h", *map(_percent, shares)])
    return Table("Outages survived, in %", ["Length", *found.designs], rows)


def _about_outages(found: Comparison) -> str:
    site = found.site
    text = (
        "An outage starts in each period in turn, with the batteries as the schedule has them. "
        f"The critical load is {_percent(site.critical_load_share)}% of the load."
    )
    if site.generators:
        fuel_l = site.outage_fuel_l
        text += (
            f" Fuel is {f'limited to {fuel_l:,g} litres' if fuel_l < math.inf else 'unlimited'}."
        )
    if site.generators and not site.grid and site.outage_fuel_l == math.inf:
        text += " An island has no grid to lose, so set outage_fuel_l to try a stop in deliveries."
    return text


def warnings(found: Comparison) -> Iterator[str]:
    for name in found.proposals:
        for sentence in found.summaries[name].attrs["warnings"]:
            yield f"{name} design: {sentence}"
    if len(found.X) > 1:
        at_limit = [found.problem.sizes_at_limit(x) for x in found.X]
        if names := Counter(name for sizes in at_limit for name in sizes):
            which = listed(
                f"{found.problem._size_in_words(name)} in {n:,}" for name, n in names.most_common()
            )
            yield (
                f"{sum(map(bool, at_limit)):,} of the {len(at_limit):,} designs take the most that "
                f"was allowed: {which}. Allowing more may give better designs."
            )


def notes(found: Comparison) -> Iterator[str]:
    yield f"{DOING_NOTHING}: {found.summary.attrs['baseline']}"
    yield from about_tax(found.site)
    yield from about_years(found.problem._life)
    if found.skips_cheaper:
        yield (
            "Cheapest: the least cost among the designs that serve the load best. Others on the "
            "front cost less, but they leave more load unserved."
        )
    if np.array_equal(found.designs[found.chosen], found.designs[DOING_NOTHING]):
        yield f"The {found.chosen.lower()} design is to do nothing."
    elif any(math.isnan(found.summaries[name]["savings"]) for name in found.proposals):
        yield (
            "A design has no savings or payback where it and doing nothing leave different amounts "
            "of load unserved."
        )
    hours = len(found.schedule) * found.step_hours
    if hours < 364 * 24:
        yield "Yearly figures are scaled from less than a year of data, so they may miss a season."


def _headlines(found: Comparison) -> Iterator[Headline]:
    own, before = found.summary, found.summaries[DOING_NOTHING]
    taxed, currency = _after_tax(found), found.site.currency
    yield Headline("Capital", _sum_of_money(own["capital"]), currency)
    remark = f"doing nothing {_sum_of_money(before['npc'])}"
    yield Headline(f"Net present cost{taxed}", _sum_of_money(own["npc"]), currency, remark)
    if found.is_feasible and not math.isnan(own["savings"]):
        yield Headline(
            f"Net savings{taxed}", _sum_of_money(own["savings"]), currency, "a year, after capital"
        )
    if found.is_feasible and not math.isnan(own["payback_years"]):
        remark = "" if math.isnan(own["irr"]) else f"rate of return {_percent(own['irr'])}%"
        yield Headline(f"Payback{taxed}", number(round(own["payback_years"], 1)), "years", remark)
    remark = f"doing nothing {_percent(before['renewable_share'])}%"
    yield Headline("Renewable share", _percent(own["renewable_share"]), "%", remark)


def _schedule_pictures(found: Comparison) -> tuple[Picture, list[Picture]]:
    """The whole horizon, and what the page shows of it."""
    unbought = [
        f"{name}_soc"
        for name, key, _ in _of_components(found, {"kwh": "kWh"})
        if not found.summary[key]
    ]
    schedule = found.schedule.drop(columns=unbought)
    whole, *peak = schedule_pictures(schedule)
    if len(schedule) < 2 * periods_a_week(schedule.index):
        return whole, [whole, *peak]
    return whole, [pictures.typical_week_picture(schedule), *(peak or [whole])]


def _net_sections(found: Comparison) -> Iterator[Section]:
    if net := found.problem._simulator.net:
        feeder, x = net.feeder, found.designs[found.chosen]
        years = {0, *found.problem._life.worst}
        flows = pd.concat(found.problem.power_flows(x, year + 1) for year in years)
        vm_pu = flows[[f"bus_{index}_vm_pu" for index in feeder.net.bus.index]]
        sizes = found.problem._design(x).number
        added = {name: int(found.summary[f"{name}_bus"]) for name in sizes if sizes[name].item()}
        limits = feeder.vm_min_pu, feeder.vm_max_pu
        picture = net_picture(feeder.net, vm_pu.agg(["min", "max"]), *limits, added)
        yield Section("The net", pictures=[picture])


def add_sizing(page: Page, found: Comparison) -> Picture:
    """Gives the picture of the whole schedule. Sections already on the page follow the sizes."""
    site, (whole, weeks) = found.site, _schedule_pictures(found)
    page.subtitle = (
        f"The {found.chosen.lower()} design for {site.project_years:g} years at "
        f"{_percent(site.interest_rate)}% interest, simulated for "
        + horizon(found.schedule.index, found.step_hours)
    )
    is_subsidised = bool(site.grant or found.problem._economy.incentives.units)
    page.headlines = list(_headlines(found))
    page.warnings += warnings(found)
    page.notes += notes(found)
    page.sections[:0] = [
        Section("Sizes", tables=[size_table(found)]),
        Section(
            "Finances",
            tables=[finance_table(found), _component_table(found), *_bill_tables(found)],
            pictures=[pictures.cash_flow_picture(found)],
            notes=[
                f"Money is {in_currency(site)}. {_ABOUT_MONEY}",
                *[_ABOUT_CAPITAL] * is_subsidised,
            ],
        ),
    ]
    page.sections += [
        Section(
            "Energy",
            tables=[energy_table(found), _month_table(found)],
            pictures=[pictures.monthly_picture(found)],
            notes=[bills.ABOUT_SHARES] * bool(site.grid),
        ),
        *_net_sections(found),
        Section("Schedule", [_about_operation(found)], [operation_table(found)], weeks),
        *_outage_sections(found),
        *assumptions(site, found.billing),
    ]
    return whole


def design_files(found: Comparison) -> dict[str, str]:
    """The chosen design as a scenario to dispatch or operate, by file name."""
    microgrid, remarks = found.problem._as_built(found.designs[found.chosen])
    sizes = (f"{name} {size} {unit}" for name, size, *_, unit in size_table(found).rows)
    title = f"The {found.chosen.lower()} design: {', '.join(sizes)}."
    return scenario_files(microgrid, "design", ["".join(filter(str.isprintable, title)), *remarks])


def _column_name(heading: str) -> str:
    return heading.lower().replace(" ", "_")


def csv_tables(found: Comparison) -> dict[str, pd.DataFrame]:
    """By file name. In the summary, the chosen design's column is `value`, as in a dispatch's."""
    units = {
        k: figure.unit.replace("%", "0 to 1") for k, figure in (_FINANCES | _BILL | _ENERGY).items()
    }
    units["cycle_charging_soc"] = "0 to 1"
    units["irr"] = "share a year"
    units |= {key: units[key] + _after_tax(found) for key in _FINANCES.keys() - {"capital"}}
    units |= {key: figure.unit for key, figure in _BEFORE_TAX.items()}
    own = {key: unit for _, key, unit in _of_components(found, _SIZE_UNITS | _USE_UNITS)}
    summary = pd.DataFrame(found.summaries).rename(columns={found.chosen: "value"})
    summary.insert(
        1, "unit", [own.get(k) or units[k.removeprefix("baseline_")] for k in summary.index]
    )
    tables = {
        "summary.csv": summary.rename_axis("figure"),
        "cash_flows.csv": found.cash_flows[found.chosen],
        "monthly_energy.csv": _months(found).add_suffix("_kwh"),
        "operation.csv": found.operations,
    }
    tables |= {} if found.site._coupled else {"survival.csv": found.survival}
    return {name: t.rename(columns=_column_name).reset_index() for name, t in tables.items()}
