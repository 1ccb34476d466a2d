"""A site's grid link, which closes the balance and so is no unit."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.fleet import Columns, Fleet, Model, Rows, Setting, Terms, View, rows_of
from pymg_problems.parts.grid.charges import charge_arrays
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.grid.kernel import GridArrays
from pymg_problems.parts.schedules import Decoded, Schedules, column_kw
from pymg_problems.parts.tariff.billing import Billing
from pymg_problems.parts.tariff.calendar import billing_for

_COST_PARTS = {
    "energy": "energy_cost",
    "demand": "demand_cost",
    "fixed": "fixed_cost",
    "export": "export_credit",
}


class Link(Fleet):
    key, is_sliceable = "link", True
    may_differ = ("buy_price", "sell_price", "max_import_kw", "max_export_kw", "co2_kg_per_kwh")

    def __init__(self, parts: Sequence[Any], setting: Setting) -> None:
        super().__init__(parts, setting)
        grid, timeline = setting.microgrid.grid, self.timeline
        feeder = next((fleet.feeder for fleet in setting.earlier if hasattr(fleet, "feeder")), None)
        net_limits_kw = feeder.exchange_limits_kw() if feeder else (np.inf, np.inf)
        generates = bool(feeder) or any(fleet.sources_kw() for fleet in setting.earlier)
        self.exists = grid is not None
        grid = grid or Grid(max_import_kw=0.0, max_export_kw=0.0)
        most_in_kw, most_out_kw = (
            np.minimum(timeline.values(np.inf if given_kw is None else given_kw), net_kw)
            for given_kw, net_kw in zip(
                (grid.max_import_kw, grid.max_export_kw), net_limits_kw, strict=True
            )
        )
        for period in np.flatnonzero(most_in_kw + most_out_kw < 0)[:1]:
            raise InputError(
                "grid: its limits and the net's ask for an import of at least "
                f"{-most_out_kw[period]:g} kW and at most {most_in_kw[period]:g} kW. Widen them, "
                "or the slack's min_p_mw and max_p_mw."
            )
        self._bill_by(billing := billing_for(grid, timeline, generates))
        self.arrays = GridArrays(
            buy_price=billing.buy_price,
            sell_price=billing.sell_price,
            co2_kg_per_kwh=timeline.values(grid.co2_kg_per_kwh),
            max_import_kw=most_in_kw,
            max_export_kw=most_out_kw,
        )

    def _bill_by(self, billing: Billing) -> None:
        self.billing, self.charges = billing, charge_arrays(billing)
        charges = (*billing.peaks, *billing.volumes)
        self.has_integers = any((np.diff(charge.prices) < 0).any() for charge in charges)
        if settlement := billing.settlement:
            self.is_sliceable = False
            self.has_integers |= bool(settlement.accounts) or settlement.has_minimum

    @property
    def has_batch_cost(self) -> bool:
        return self.billing.settlement is not None

    def batch_cost(self, power_kw: Mapping[str, FloatArray]) -> FloatArray:
        """Each month's settlement falls in its last period."""
        settlement = self.billing.settlement
        assert settlement
        extras = settlement.extras(self.billing, self._within_limits(power_kw["grid"]))
        cost = np.zeros(power_kw["grid"].shape)
        cost[:, [periods[-1] for periods in settlement.periods_by_month]] = sum(extras.values())
        return cost

    def buy_price_range(self) -> tuple[FloatArray, FloatArray]:
        """The least and the most in each period, over all the tiers."""
        least, most = self.billing.buy_price.copy(), self.billing.buy_price.copy()
        for tiers in self.billing.volumes:
            least[tiers.periods] += tiers.prices.min()
            most[tiers.periods] += tiers.prices.max()
        return least, most

    def for_kernels(self) -> dict[str, Any]:
        return {"grid": self.arrays}

    def fixed_cost(self) -> FloatArray:
        return self.billing.fixed_cost

    def _within_limits(self, exchange_kw: FloatArray) -> FloatArray:
        return np.clip(exchange_kw, -self.arrays.max_export_kw, self.arrays.max_import_kw)

    def columns(self, found: Decoded, row: Rows) -> Columns:
        grid_kw = self._within_limits(exchange_kw := found.schedules.exchange_kw[row])
        supply = [("grid_kw", grid_kw)] * self.exists + [("imbalance_kw", exchange_kw - grid_kw)]
        return Columns([], supply, [])

    def labels(self) -> dict[str, str]:
        return ({"grid_kw": "grid"} if self.exists else {}) | {"imbalance_kw": "fault"}

    def algebra(self, model: Model) -> Terms:
        link = copy.copy(self)
        if model.variant.sliced:  # Each window adds its own charges.
            link._bill_by(replace(self.billing, peaks=(), volumes=()))
        return self._algebra().add(model.program, link, model.reach_kw, model.variant)

    def values_of(self, plan: Schedules) -> dict[str, FloatArray]:
        exchange_kw = plan.exchange_kw[:, None]
        return {"buy": exchange_kw.clip(min=0), "sell": (-exchange_kw).clip(min=0)}

    def bounds(self, reach_kw: FloatArray) -> dict[str, tuple[Any, Any]]:
        """A limit below zero one way is a duty the other way."""
        limits_kw = np.array([self.arrays.max_import_kw, self.arrays.max_export_kw])[..., None]
        least_kw = np.maximum(-limits_kw[::-1], 0)
        most_kw = np.maximum(np.minimum(reach_kw[:, None], limits_kw), least_kw)
        return {"buy": (least_kw[0], most_kw[0]), "sell": (least_kw[1], most_kw[1])}

    def check(self, audit: Audit) -> FloatArray:
        exchange_kw = -audit.fed_kw[self.carrier]
        limits = ("grid import limit", "grid export limit")
        short, surplus = limits if self.exists else ("load not served", "surplus not absorbed")
        audit.power(short, exchange_kw - self.arrays.max_import_kw)
        audit.power(surplus, -exchange_kw - self.arrays.max_export_kw)
        if self.exists:  # The bill is for what the check finds, and not for what the table says.
            audit.schedule["grid_kw"] = self._within_limits(exchange_kw)
        return exchange_kw

    def costs(self, schedule: pd.DataFrame) -> Iterator[tuple[str, float]]:
        bill = self.billing.bill(column_kw(schedule, "grid")) if self.exists else {}
        return ((_COST_PARTS[name], amount) for name, amount in bill.items())

    def co2_kg(self, schedule: pd.DataFrame) -> float:
        bought_kw = np.maximum(schedule.get("grid_kw", 0.0), 0)
        return np.sum(bought_kw * self.arrays.co2_kg_per_kwh) * self.timeline.step_hours

    def most_per_kw(self) -> float:
        """The most that a kW more or less in every period could change the bill."""
        billing, hours = self.billing, self.timeline.step_hours
        most = np.maximum(abs(billing.buy_price), abs(billing.sell_price)).sum() * hours
        most += sum(abs(c.prices).max() * len(c.periods) * hours for c in billing.volumes)
        if settlement := billing.settlement:
            most += sum(abs(a.sell_price) * len(a.periods) * hours for a in settlement.accounts)
            most += sum(abs(c.prices).max() * len(c.periods) * hours for c in settlement.volumes)
        return most + sum(peak.prices.max() for peak in billing.peaks)

    def ask_uncontrolled(self, power_kw: FloatArray, short_kw: FloatArray) -> None:
        short_kw -= self.arrays.max_import_kw

    @cached_property
    def _spans(self) -> list[IntArray]:
        """The first and the last period of each peak, and of each volume."""
        kinds = (self.billing.peaks, self.billing.volumes)
        return [np.reshape([c.periods[[0, -1]] for c in charges], (-1, 2)).T for charges in kinds]

    def window(self, view: View) -> Self:
        """With the peaks and the energy that the months have reached."""
        now, stop, billing = view.periods.start, view.periods.stop, self.billing
        billing = billing.held_up(view.past.exchange_kw)
        twin = super().window(view)
        twin.arrays = rows_of(self.arrays, "buy_price", view.periods)
        if not (billing.peaks or billing.volumes or billing.settlement):
            twin.billing = billing.window(now, stop, view.past.exchange_kw)
            return twin
        peaks, volumes = (
            tuple(charges[i] for i in np.flatnonzero((firsts < stop) & (lasts >= now)))
            for charges, (firsts, lasts) in zip(
                (billing.peaks, billing.volumes), self._spans, strict=True
            )
        )
        current = replace(billing, peaks=peaks, volumes=volumes)
        twin._bill_by(current.window(now, stop, view.past.exchange_kw))
        return twin
