"""The pictures of a solution, each drawn once for both its own file and the page."""

from collections.abc import Sequence

import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.tables import DEMAND
from pymg_problems.plots import plot_front, plot_schedule
from pymg_problems.plots.steps import Steps
from pymg_studies.site_report.amounts import on_date
from pymg_studies.site_report.frame import Picture
from pymg_studies.support.pictures import render

_HOURS_A_WEEK = 168
_MOST_PERIODS_IN_FULL = 672  # A week of quarter-hours.


def front_picture(
    F: FloatArray, labels: Sequence[str], reference: FloatArray | None, chosen: int
) -> Picture:
    caption = "No point on the front beats another in every objective. The star is the compromise."
    figure = plot_front(F, labels, reference=reference, highlight=chosen)
    return Picture(render(figure, "png"), caption)


def periods_a_week(index: pd.Index) -> int:
    """Fewer, if so many cannot be drawn one by one."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return _HOURS_A_WEEK
    return min(max(pd.Timedelta(days=7) // (index[1] - index[0]), 1), _MOST_PERIODS_IN_FULL)


def schedule_pictures(schedule: pd.DataFrame) -> list[Picture]:
    """The whole schedule and, where that shows only means, the days around its peak."""
    caption = "Supply stacks above zero. What is stored, exported or put to other use stacks below."
    pictures = [Picture(render(plot_schedule(schedule), "png"), caption)]
    if Steps(schedule.index).is_averaged:
        index, length = schedule.index, periods_a_week(schedule.index)
        loads = [name for name in schedule.attrs[DEMAND] if name != "spilled_kw"]
        what, power_kw = "demand", schedule[loads].sum(axis=1)
        if "grid_kw" in schedule and schedule["grid_kw"].max() > 0:
            what, power_kw = "import", schedule["grid_kw"]
        peak = int(power_kw.argmax())
        first = max(0, min(peak - length // 2, len(index) - length))
        caption = f"The days around the highest {what}{on_date(index, peak, ' ({})')}, in full."
        figure = plot_schedule(schedule.iloc[first : first + length])
        pictures.append(Picture(render(figure, "png"), caption))
    return pictures
