"""One schedule, its check and its baseline, from which summaries and reports are made."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import IntArray
from pymg_problems.core.verification import Verification
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.summary.baseline import baseline_of
from pymg_problems.dispatch.summary.binding import binding_periods
from pymg_problems.dispatch.summary.figures import site_figures
from pymg_problems.parts.audit import NEAR

_OF_THE_BASELINE = ("peak_import_kw", "co2_kg", "unserved_kwh")
_HOURS_OF_FEBRUARY = 28 * 24
_OTHER_STORES = {"heat_store_gain_kwh": "kWh of heat", "hydrogen_gain_kg": "kg of hydrogen"}
_FAULTS = {
    "balance": "has power that nothing can take",
    "voltage": "breaks a voltage limit",
    "loading": "overloads a branch",
    "convergence": "has periods with no power flow",
    "shared": "falls short of the spinning reserve",
    "heat": "does not balance the heat",
    "forming": "has periods in which nothing forms the grid",
}


class Assessment:
    def __init__(
        self,
        site: Site,
        schedule: pd.DataFrame,
        verification: Verification,
        power_flows: Callable[[], pd.DataFrame],
        with_extra_costs: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
    ) -> None:
        self.site, self.schedule, self.verification = site, schedule, verification
        self.power_flows = cache(power_flows)
        self.figures = site_figures(site, schedule)
        self.baseline = baseline_of(site, with_extra_costs)
        self.savings = self.baseline.cost - self.figures["cost"]

    @cached_property
    def binding(self) -> dict[str, IntArray]:
        return binding_periods(self.site, self.schedule, self.verification, self.power_flows)

    @property
    def is_like_for_like(self) -> bool:
        """Whether both the schedule and the baseline keep every limit."""
        return self.verification.feasible and not self.baseline.broken_limits

    def baseline_warnings(self) -> list[str]:
        broken, unserved_kwh = self.baseline.broken_limits, self.baseline.figures["unserved_kwh"]
        words = _FAULTS
        if unserved_kwh:
            words = words | {"balance": f"leaves {_amount(unserved_kwh)} kWh of the load unserved"}
        faults = " and ".join(words.get(name, f"breaks the {name} limit") for name in broken)
        text = (
            f"The baseline {faults}. Its cost leaves out what that would take to mend, so the "
            "savings are not like for like."
        )
        return [text] if broken else []

    def notes(self) -> list[str]:
        timeline, notes = self.site.timeline, self._on_stored_energy()
        for name, what in _OTHER_STORES.items():
            if (gain := self.figures.get(name, 0.0)) < self.baseline.figures.get(name, 0.0) - 0.01:
                amount = _amount(self.baseline.figures[name] - gain)
                notes.append(f"It ends with {amount} {what} less than the baseline, at no cost.")
        is_short = timeline.n_periods * timeline.step_hours < _HOURS_OF_FEBRUARY
        if is_short and self.site.link.billing.peaks:
            notes.append("Demand charges count in full, though the horizon is less than a month.")
        return notes

    def _on_stored_energy(self) -> list[str]:
        gain_kwh = self.figures["battery_gain_kwh"]
        batteries = (u for u in self.site.stores.batteries if not u._is_of_another_kind)
        capacity_kwh = sum(unit.capacity_kwh for unit in batteries)
        if abs(gain_kwh) <= 10 * NEAR * capacity_kwh:
            return []
        ending = f"The batteries end with {_amount(abs(gain_kwh))} kWh"
        if gain_kwh > 0:
            return [f"{ending} more than they began with. The savings give no credit for it."]
        return [f"{ending} less than they began with. The savings count that energy as free."]

    def summary(self) -> pd.Series:
        values = {"cost": self.figures["cost"], "baseline_cost": self.baseline.cost}
        values |= {"savings": self.savings} | self.figures
        values |= {f"baseline_{name}": self.baseline.figures[name] for name in _OF_THE_BASELINE}
        summary = pd.Series(values, name=self.site.microgrid.name)
        faults = [f"The schedule is not feasible: {text}." for text in self.verification.messages]
        hours = self.site.timeline.step_hours
        summary.attrs = {
            "baseline": self.baseline.description,
            "binding_hours": {name: len(at) * hours for name, at in self.binding.items()},
            "warnings": faults + self.baseline_warnings(),
            "notes": self.notes(),
        }
        return summary


def _amount(value: float) -> str:
    return (
        f"{value:,.0f}" if value >= 100 else np.format_float_positional(value, 3, False, False, "-")
    )
