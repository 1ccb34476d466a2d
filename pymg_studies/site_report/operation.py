"""What the terminal and the page say of a rolling horizon."""

import numpy as np

from pymg_problems.operation.rolling.result import Operation, late_in_words
from pymg_problems.plots import style
from pymg_problems.plots.steps import Steps
from pymg_studies.site_report import dispatch
from pymg_studies.site_report.amounts import horizon, moment, money, quantity
from pymg_studies.site_report.frame import Headline, Page, Picture, Section, Table
from pymg_studies.site_report.pictures import schedule_pictures
from pymg_studies.support.pictures import render
from pymg_studies.support.wording import count

_MOST_ROWS = 12
_FORECASTS = {
    "persistence": "a persistence forecast, in which the last day repeats",
    "perfect": "a perfect forecast",
}
_WHAT_IS_KNOWN = (
    "Loads and renewables are forecast. Prices, limits, outages and the times of EVs and flexible "
    "loads are known ahead. The grid takes the forecast's error where the plan meant to trade, "
    "short of a new peak, and the batteries and generators take the rest."
)


def method_in_words(run: Operation) -> str:
    settings = run.settings
    planner = "the exact solver" if settings.planner == "exact" else settings.planner
    forecast = _FORECASTS.get(settings.forecast, f"the forecast of {settings.forecast}")
    return (
        f"Every {quantity(settings.replan_hours)} h, {planner} planned up to "
        f"{quantity(settings.horizon_hours)} h ahead on {forecast}: "
        f"{count(len(run.windows), 'plan')} in all."
    )


def comparison_table(run: Operation) -> Table:
    summary = run.summary()
    best = summary["foresight_cost"]
    rows = [
        [label, money(summary[name]), money(summary[name] - best)]
        for label, name in (
            ("Perfect foresight", "foresight_cost"),
            ("Realised", "cost"),
            ("Baseline", "baseline_cost"),
        )
    ]
    width = 2 if np.isnan(best) else 3
    header, *rows = (row[:width] for row in [["Schedule", "Cost", "Above foresight"], *rows])
    return Table("Cost beside perfect foresight and the baseline", header, rows, strong_rows=[1])


def unserved_table(run: Operation) -> Table:
    failed, hours = run.windows[~run.windows["served"]], run.step_hours
    rows = [
        [moment(failed.index, row, hours), quantity(lost_kwh), "no" if was_planned else "yes"]
        for row, (was_planned, _, lost_kwh) in enumerate(failed.itertuples(index=False))
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 1 :] = [
            [f"and {len(rows) - _MOST_ROWS + 1} more, in windows.csv", "", ""]
        ]
    header = ["From", "Load not served (kWh)", "Foreseen"]
    return Table("Windows that broke a limit", header, rows, word_columns=[2])


def warnings_of(run: Operation) -> list[str]:
    found, verification = [], run.verify()
    if run.interrupted:
        found.append(
            f"The run was interrupted. All figures are for its first "
            f"{count(len(run.schedule), 'period')}."
        )
    if run.n_late:
        found.append(late_in_words(run.n_late, run.settings.time_limit_s))
    if not verification.feasible:
        n_failed = int((~run.windows["served"]).sum())
        found.append(
            f"{n_failed:,} of {count(len(run.windows), 'window')} broke a limit. The realised cost "
            "leaves out what that would take to mend."
        )
    return found + verification.messages


def notes_of(run: Operation) -> list[str]:
    notes, settings, foresight = [], run.settings, run.foresight
    if foresight.schedule is None:
        notes.append(f"There is no figure for perfect foresight. {foresight.status}")
    elif foresight.status != "optimal":
        notes.append(
            f'The cost of perfect foresight is not proven least: it is "{foresight.status}".'
        )
    if settings.forecast == "persistence" and settings.history_hours < 24:
        notes.append(
            "Until it has seen a whole day, persistence can only hold the latest reading. That "
            "raises the first day's cost, and may set a month's peak. To avoid it, give a day of "
            "--history."
        )
    return notes


def _error_table(run: Operation) -> Table:
    errors, actual = run.forecast_error, run.forecast - run.forecast_error
    columns = (actual.mean(), errors.mean(), errors.abs().mean(), errors.abs().max())
    rows = [[str(name), *(quantity(c[name]) for c in columns)] for name in errors]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 1 :] = [[f"and {len(rows) - _MOST_ROWS + 1} more", *[""] * 4]]
    header = ["Series", "Mean value", "Mean error", "Mean absolute error", "Largest error"]
    return Table("Forecast errors", header, rows)


def _savings_picture(run: Operation) -> Picture:
    steps, baseline = Steps(run.schedule.index), run.baseline_schedule["cost"].to_numpy()
    figure = style.Picture(figsize=(8.5, 2.8), layout="constrained")
    axes, entries = figure.subplots(), []
    for label, schedule, colour, dashes in (
        ("perfect foresight", run.foresight.schedule, "0.4", "--"),
        ("realised", run.schedule, style.colour("battery"), "-"),
    ):
        if schedule is not None:
            saved = steps.reduce(baseline - schedule["cost"].to_numpy(), "sum")[:-1].cumsum()
            (line,) = axes.plot(steps.edges, np.append(0, saved), color=colour, linestyle=dashes)
            entries.append((line, label))
    axes.axhline(0, color="black", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlim=steps.edges[[0, -1]], ylabel="Savings so far")
    steps.label(axes)
    axes.set_xlabel(axes.get_xlabel().partition(" (")[0])  # These are sums, not means.
    style.legend_beside(axes, entries)
    caption = "Against the baseline. A demand charge counts in the periods that raise the peak."
    return Picture(render(figure, "png"), caption)


def _headlines(run: Operation) -> list[Headline]:
    summary = run.summary()
    cost, best, baseline = summary[["cost", "foresight_cost", "baseline_cost"]]
    found = [Headline("Realised cost", money(cost), remark=f"baseline {money(baseline)}")]
    if np.isfinite(best):
        found.append(Headline("Perfect foresight", money(best), remark="with every series known"))
    if run.assessment and run.verify().feasible:
        found.append(dispatch.savings_headline(run.assessment))
        if run.assessment.is_like_for_like and baseline - best > 0.005:
            share = quantity(100 * (baseline - cost) / (baseline - best))
            found.append(Headline("Savings captured", share, "%", "of those of perfect foresight"))
    if summary["unserved_kwh"]:
        found.append(Headline("Load not served", quantity(summary["unserved_kwh"]), "kWh"))
    return found


def operation_page(run: Operation, name: str) -> Page:
    page = Page(name, warnings=warnings_of(run))
    comparison = Section("Rolling horizon", [method_in_words(run)], [comparison_table(run)])
    comparison.pictures.append(_savings_picture(run))
    if not run.windows["served"].all():
        comparison.tables.append(unserved_table(run))
    page.sections = [comparison, Section("Schedule", pictures=schedule_pictures(run.schedule))]
    if run.settings.forecast != "perfect" and len(run.forecast.columns):
        about = "An error is the forecast in force less what happened, in the series' own unit."
        page.sections.append(Section("Forecast", tables=[_error_table(run)], notes=[about]))
    page.notes = notes_of(run)
    if run.assessment:
        dispatch.add_dispatch(page, run.assessment)
    page.subtitle = f"Rolling operation for {horizon(run.schedule.index, run.step_hours)}"
    page.headlines = _headlines(run)
    page.sections.append(Section("Method", [_WHAT_IS_KNOWN, *run.verify().notes, verdict(run)]))
    return page


def verdict(run: Operation) -> str:
    check = run.verify()
    return f"Re-checked by {check.method}: {'feasible' if check.feasible else 'NOT feasible'}."
