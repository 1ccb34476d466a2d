"""What the terminal and the page say of a dispatch."""

from collections.abc import Iterator

import pandas as pd

from pymg_problems.core.objective_units import MONEY
from pymg_problems.dispatch.summary.assessment import Assessment
from pymg_problems.dispatch.summary.costs import COST_PARTS
from pymg_problems.dispatch.summary.figures import month_figures, unit_figures
from pymg_studies.site_report.amounts import horizon, in_currency, moment, money, quantity
from pymg_studies.site_report.client import bills
from pymg_studies.site_report.client.assumptions import assumptions
from pymg_studies.site_report.frame import Headline, Page, Section, Table

_COST_LABELS = {
    "extra_cost": "Your own costs",
    "energy_cost": "Energy bought",
    "demand_cost": "Demand charges",
    "fixed_cost": "Fixed charges",
    "export_credit": "Export credit",
    "fuel_cost": "Fuel and running",
    "start_cost": "Generator starts",
    "wear_cost": "Battery wear",
    "upkeep_cost": "Renewables' upkeep",
    "shed_cost": "Load shed",
    "flexible_load_cost": "The net's controllable loads",
}
HEAT_AND_HYDROGEN = {
    "heat_load_kwh": ("Heat load", "kWh of heat"),
    "heat_pump_heat_kwh": ("Heat pumps' heat", "kWh of heat"),
    "heat_pump_power_kwh": ("Heat pumps' power", "kWh"),
    "boiler_heat_kwh": ("Boilers' heat", "kWh of heat"),
    "chp_heat_kwh": ("Generators' heat", "kWh of heat"),
    "vented_heat_kwh": ("Heat vented", "kWh of heat"),
    "heat_store_loss_kwh": ("Tanks' losses", "kWh of heat"),
    "heat_store_gain_kwh": ("Change in stored heat", "kWh of heat"),
    "shed_heat_kwh": ("Heat shed", "kWh of heat"),
    "unserved_heat_kwh": ("Heat not served", "kWh of heat"),
    "electrolyser_kwh": ("Electrolysers' power", "kWh"),
    "fuel_cell_kwh": ("Fuel cells' power", "kWh"),
    "below_min_load_kwh": ("Of these, below a least load", "kWh"),
    "hydrogen_made_kg": ("Hydrogen made", "kg"),
    "hydrogen_demand_kg": ("Hydrogen demand", "kg"),
    "hydrogen_gain_kg": ("Change in stored hydrogen", "kg"),
    "unserved_hydrogen_kg": ("Hydrogen not served", "kg"),
}
"""The figures that only sites with these have: a label and a unit."""
_FIGURES = {
    "load_kwh": ("Load", "kWh"),
    "import_kwh": ("Import", "kWh"),
    "export_kwh": ("Export", "kWh"),
    "peak_import_kw": ("Peak import", "kW"),
    "renewable_kwh": ("Renewable output", "kWh"),
    "renewable_share": ("Renewable share", "%"),
    "curtailed_kwh": ("Curtailed", "kWh"),
    "generator_kwh": ("Generator output", "kWh"),
    "generator_hours": ("Generator running", "h"),
    "generator_starts": ("Generator starts", "starts"),
    "fuel_l": ("Fuel", "L"),
    "co2_kg": ("CO2", "kg"),
    "battery_cycles": ("Battery cycles", "full cycles"),
    "battery_gain_kwh": ("Change in stored energy", "kWh"),
    "losses_kwh": ("Network losses", "kWh"),
    "shed_kwh": ("Load shed", "kWh"),
    "unserved_kwh": ("Load not served", "kWh"),
} | HEAT_AND_HYDROGEN
_UNIT_COLUMNS = {
    "given_kwh": "Gave (kWh)",
    "taken_kwh": "Took (kWh)",
    "peak_kw": "Peak (kW)",
    "curtailed_kwh": "Curtailed (kWh)",
    "running_hours": "Ran (h)",
    "starts": "Starts",
    "cycles": "Full cycles",
    "life_used_percent": "Life used (%)",
}
_KIND_LABELS = {"pv": "PV", "flexible": "flexible load", "shed": "load shed"}
_KIND_LABELS["heat_pump"] = "heat pump"
_NO_LIMIT_BINDS = "No limit binds."
_DEFINITIONS = (
    "The renewable share is of all the energy generated or imported. A full cycle draws a "
    "battery's whole capacity. CO2 counts the sources for which a factor was given."
)


def _shown(name: str, value: float) -> str:
    return quantity(100 * value if name == "renewable_share" else value)


def summary_table(summary: pd.Series) -> pd.DataFrame:
    """For a CSV file."""
    units = {name: unit for name, (_, unit) in _FIGURES.items()} | {"renewable_share": "0 to 1"}
    return pd.DataFrame(
        [(k, value, units.get(k.removeprefix("baseline_"), MONEY)) for k, value in summary.items()],
        columns=["figure", "value", "unit"],
    )


def cost_table(answer: Assessment) -> Table:
    own, baseline = answer.figures, answer.baseline.figures
    labels = {name: _COST_LABELS[name] for name in COST_PARTS}
    labels |= {"upkeep_cost": "Upkeep"} if answer.site.heat else {}
    labels |= {"wear_cost": "Wear of stores"} if answer.site.microgrid.hydrogen else {}
    rows = [
        [label, *map(money, (own[name], baseline[name], baseline[name] - own[name]))]
        for name, label in (labels | {"cost": "Total"}).items()
        if name == "cost" or {money(own[name]), money(baseline[name])} != {money(0)}
    ]
    width = 4 if answer.verification.feasible else 3  # What cannot be done saves nothing.
    header, *rows = (row[:width] for row in [["Part", "Schedule", "Baseline", "Savings"], *rows])
    return Table("Cost", header, rows, strong_rows=[len(rows) - 1])


def energy_table(answer: Assessment) -> Table:
    """A figure that is zero for both is left out, unless a reader would look for it."""
    site, rows = answer.site, []
    is_expected = {
        "peak_import_kw": site.link.exists,
        "renewable_share": True,
        "curtailed_kwh": bool(site.renewables.parts),
        "generator_kwh": bool(site.microgrid.generators),
        "co2_kg": True,
        "battery_cycles": bool(site.microgrid.batteries),
    }
    for name, (label, unit) in _FIGURES.items():
        cells = [
            _shown(name, figures.get(name, 0.0))
            for figures in (answer.figures, answer.baseline.figures)
        ]
        if name == "co2_kg" and "emissions_kg" not in answer.schedule:
            cells, unit = ["-", "-"], "kg (no factors given)"
        if is_expected.get(name) or cells != ["0", "0"]:
            rows.append([label, *cells, unit])
    if site.link.exists:
        both = (answer.figures, answer.baseline.figures)
        shares = [bills.own_shares(f, f["renewable_kwh"] + f["generator_kwh"]) for f in both]
        for name, label in bills.SHARES.items():
            rows.append([label, *(quantity(100 * share[name]) for share in shares), "%"])
    return Table("Energy", ["Figure", "Schedule", "Baseline", "Unit"], rows, word_columns=[3])


def binding_table(answer: Assessment, most: int | None = None) -> Table:
    hours, index = answer.site.timeline.step_hours, answer.schedule.index
    rows = [
        [limit, quantity(len(periods) * hours), moment(index, periods[0], hours)]
        for limit, periods in answer.binding.items()
    ]
    if most and len(rows) > most:
        rows[most - 1 :] = [[f"and {len(rows) - most + 1} more, in binding_limits.csv", "", ""]]
    return Table("Limits that bind", ["Limit", "Hours", "First"], rows, word_columns=[2])


def binding_frame(answer: Assessment) -> pd.DataFrame:
    """For a CSV file."""
    hours, index = answer.site.timeline.step_hours, answer.schedule.index
    rows = [(limit, len(at) * hours, index[at[0]]) for limit, at in answer.binding.items()]
    return pd.DataFrame(rows, columns=["limit", "hours", "first"])


def _unit_table(answer: Assessment) -> Table:
    units = unit_figures(answer.site, answer.schedule).query("kind != 'fault'")
    units.loc[[car.name for car in answer.site.microgrid.evs], "kind"] = "EV"
    columns = [name for name in _UNIT_COLUMNS if name in units and (units[name] >= 0.005).any()]
    rows = [
        [str(name), _KIND_LABELS.get(row["kind"], row["kind"])]
        + [quantity(row[column]) for column in columns]
        for name, row in units.iterrows()
    ]
    header = ["Name", "Kind", *(_UNIT_COLUMNS[name] for name in columns)]
    return Table("Components", header, rows, word_columns=[1])


def _month_tables(answer: Assessment) -> Iterator[Table]:
    months = month_figures(answer.site, answer.schedule)
    if len(months) > 1:
        baseline = month_figures(answer.baseline.site, answer.baseline.schedule)
        columns = {"Cost": months["cost"].map(money), "Baseline cost": baseline["cost"].map(money)}
        if answer.figures["peak_import_kw"] or answer.baseline.figures["peak_import_kw"]:
            columns["Import (kWh)"] = months["import_kwh"].map(quantity)
            columns["Export (kWh)"] = months["export_kwh"].map(quantity)
            columns["Peak (kW)"] = months["peak_import_kw"].map(quantity)
            columns["Baseline peak (kW)"] = baseline["peak_import_kw"].map(quantity)
        rows = [[str(month), *row] for month, row in pd.DataFrame(columns).iterrows()]
        yield Table("By month", ["Month", *columns], rows)


def _demand_tables(answer: Assessment) -> Iterator[Table]:
    rows = []
    for charge in answer.site.link.billing.peaks:
        rows.append([charge.name])
        for schedule in (answer.schedule, answer.baseline.schedule):
            peak_kw = max(charge.reached, schedule["grid_kw"].to_numpy()[charge.periods].max())
            rows[-1] += [quantity(peak_kw), money(charge.cost_of(peak_kw))]
    if rows:
        header = ["Charge", "Billed peak (kW)", "Cost", "Baseline peak (kW)", "Baseline cost"]
        yield Table("Demand charges", header, rows)


def savings_headline(answer: Assessment) -> Headline:
    baseline, remark = answer.baseline.cost, "against the baseline"
    if not answer.is_like_for_like:
        remark = "not like for like"
    elif baseline > 0:
        remark = f"{quantity(100 * answer.savings / baseline)}% of the baseline"
    return Headline("Savings", money(answer.savings), answer.site.microgrid.currency, remark)


def _headlines(answer: Assessment) -> Iterator[Headline]:
    own, baseline = answer.figures, answer.baseline.figures
    currency = answer.site.microgrid.currency
    yield Headline("Cost", money(own["cost"]), currency, f"baseline {money(baseline['cost'])}")
    if answer.verification.feasible:
        yield savings_headline(answer)
    names = ("unserved_kwh", "peak_import_kw", "renewable_share", "co2_kg", "generator_kwh")
    for name in [name for name in names if own[name] or baseline[name]][:3]:
        label, unit = _FIGURES[name]
        before = f"baseline {_shown(name, baseline[name])} {unit}"
        yield Headline(label, _shown(name, own[name]), unit, before)


def add_dispatch(page: Page, answer: Assessment) -> None:
    page.subtitle = (
        f"Dispatch for {horizon(answer.schedule.index, answer.site.timeline.step_hours)}"
    )
    page.headlines = list(_headlines(answer))
    page.warnings += answer.baseline_warnings()
    page.notes += [f"Baseline: {answer.baseline.description}", *answer.notes()]
    page.notes.append(f"Costs are for the whole horizon, {in_currency(answer.site.microgrid)}.")
    limits = Section("Limits that bind", [_NO_LIMIT_BINDS])
    if answer.binding:
        limits.paragraphs = ["The schedule stands at these limits, so easing one may improve it."]
        limits.tables = [binding_table(answer)]
    costs = [cost_table(answer), *_demand_tables(answer), *_month_tables(answer)]
    billing = answer.site.link.billing if answer.site.link.exists else None
    if billing:
        costs += bills.monthly_bills(billing, answer.baseline.schedule, answer.schedule)
    notes = [_DEFINITIONS, *[bills.ABOUT_SHARES] * bool(billing)]
    page.sections += [
        Section("Cost", tables=costs),
        Section("Energy", tables=[energy_table(answer), _unit_table(answer)], notes=notes),
        limits,
        *assumptions(answer.site.microgrid, billing),
    ]
