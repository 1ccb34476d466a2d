"""An EV or a flexible load as a store, whose limits follow its stays."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, Flexible
from pymg_problems.parts.storage.kernel import AT_FULL_POWER, MAY_PAUSE, UNBROKEN
from pymg_problems.parts.storage.nonlinear.rules import Spans, holds, rule, still_open, totals
from pymg_problems.parts.storage.stays import Stay

_LOOSE = (-1.0, 2.0)  # Limits of charge that cannot bind, and so leave Ipopt an interior.
_SHARED_KEYS = {"name", "bus", "phase", "power_factor", "charge_efficiency", "discharge_efficiency"}


class Charger(Battery):
    """It must hold a stay's energy when the stay ends, and is then drained to where it began."""

    part: Flexible
    stays: Any
    drain: Any
    """The state of charge that it loses as each period begins."""
    rules: Any = None
    """Its column of `StorageArrays.rules`, if it has a least power or unbroken runs."""

    @property
    def _place(self) -> str:
        return self.part._place

    def needs_kwh(self, share: float) -> float:
        return share * self.part.needs_kwh

    def remaining_kwh(self, soc: FloatArray) -> FloatArray:
        """What the stay under way still needs at the end of each period."""
        found = np.zeros(soc.shape)
        for stay in self.stays:
            gained_kwh = (soc[..., stay.periods] - self.soc_initial) * self.capacity_kwh
            found[..., stay.periods] = self.needs_kwh(stay.share) - gained_kwh
        return found


class _RuledStay:
    """A stay with a least power or an unbroken run. Energy is what the store gains."""

    def __init__(
        self, part: Flexible, stay: Stay, most_kw: FloatArray, feeds_kw: float, timeline: Timeline
    ) -> None:
        mode = MAY_PAUSE if part.interruptible else UNBROKEN if part.min_kw else AT_FULL_POWER
        self._mode, self._part, self.stay = mode, part, stay
        least_kw = stay.presence * (part.min_kw or np.where(most_kw > 0, most_kw, np.inf))
        self._least_kw = np.column_stack([least_kw, least_kw if feeds_kw else least_kw + np.inf])
        # As shares of a whole stay's need.
        per_kw = timeline.step_hours / part.needs_kwh
        gains = np.column_stack([least_kw, stay.presence * most_kw])
        gains *= per_kw * getattr(part, "charge_efficiency", 1.0)
        self._moves: list[Spans] = [[(low, high)] * (low <= high) for low, high in gains.tolist()]
        if stay.share <= gains[:, 1].sum() * (1 + 1e-12):  # Else max_kw is too low.
            self._fit_the_need(totals(mode, self._moves), timeline)
        if feeds_kw:
            drops = np.column_stack([stay.presence * feeds_kw, least_kw])
            drops *= -per_kw / getattr(part, "discharge_efficiency", 1.0)
            for moves, (low, high) in zip(self._moves, drops.tolist(), strict=True):
                moves.append((low, high))

    def _fit_the_need(self, possible: Spans, timeline: Timeline) -> None:
        """Where the horizon cuts the stay, its share is rounded to the nearest that it can take."""
        part, stay = self._part, self.stay
        if holds(possible, stay.share):
            return
        below = max(high for _, high in possible if high < stay.share)
        above = min((low for low, _ in possible if low > stay.share), default=np.inf)
        if stay.share < 1:
            is_up = above <= 1 and above - stay.share <= stay.share - below
            self.stay = stay._replace(share=above if is_up else below)
            return
        near = [f"{end * part.needs_kwh:.6g}" for end in (below, above) if 0 < end < np.inf]
        needs = (
            f"{part._place}: it needs {part.needs_kwh:g} kWh by the end of "
            f"{timeline.label(stay.periods.stop - 1)}, but"
        )
        if self._mode == AT_FULL_POWER:
            raise InputError(
                f"{needs} a max_kw of 0 breaks its run, and the longest gives {near[0]} kWh. "
                "Raise max_kw, lower needs_kwh, or set interruptible to true."
            )
        raise InputError(
            f"{needs} no "
            f"{'powers' if part.interruptible else 'unbroken powers'} from min_kw to max_kw add "
            "up to that. Lower min_kw, shorten step_minutes"
            + (f", or set needs_kwh to {' or '.join(near)}." if near else ", or raise max_kw.")
        )

    def rules(
        self, capacity_kwh: float, initial: float, limits: tuple[float, float]
    ) -> Iterator[FloatArray]:
        scale, share = self._part.needs_kwh / capacity_kwh, self.stay.share
        goal = initial + share * scale
        least, most = ((goal - limit) / scale for limit in limits[::-1])
        if limits == _LOOSE:
            least, most = 0.0, share
        needs = still_open(self._mode, self._moves, share, least, most)[1:]
        for least_kw, spans in zip(self._least_kw, needs, strict=True):
            targets = [(goal - scale * high, goal - scale * low) for low, high in spans]
            yield rule(self._mode, least_kw, goal, targets)


def charger_for(part: Flexible, timeline: Timeline) -> Charger:
    keys = {key: value for key, value in part if key in (*_SHARED_KEYS, "cost_per_kwh")}
    capacity_kwh, initial, limits, feeds_kw = part.needs_kwh, 0.0, _LOOSE, 0.0
    if isinstance(part, EV) and part._feeds_kw:
        assert part.capacity_kwh is not None and part.soc_on_arrival is not None
        capacity_kwh, initial = part.capacity_kwh, part.soc_on_arrival
        limits, feeds_kw = (part.soc_min, 1.0), part.max_discharge_kw
    stays, most_kw = part._stays(timeline), timeline.values(part.max_kw)
    if not stays:
        warnings.warn(f"{part._place}: none of its days is in the horizon.", stacklevel=2)
    presence, drain = np.zeros(timeline.n_periods), np.zeros(timeline.n_periods + 1)
    soc_min, soc_max = (np.full(timeline.n_periods, limit) for limit in _LOOSE)
    rules: dict[int, FloatArray] = {}
    known: dict[tuple[float, ...], tuple[float, list[FloatArray]]] = {}
    for number, stay in enumerate(stays):
        if part.min_kw or not part.interruptible:
            likeness = stay.share, *stay.presence.tolist(), *most_kw[stay.periods].tolist()
            if likeness not in known:  # Most days are alike.
                ruled = _RuledStay(part, stay, most_kw[stay.periods], feeds_kw, timeline)
                known[likeness] = ruled.stay.share, [*ruled.rules(capacity_kwh, initial, limits)]
            share, rows = known[likeness]
            stays[number] = stay = stay._replace(share=share)
            rules |= enumerate(rows, stay.first)
        periods, last = stay.periods, stay.periods.stop - 1
        presence[periods], soc_min[periods], soc_max[periods] = stay.presence, *limits
        needs_kwh = stay.share * part.needs_kwh
        drain[last + 1] = needs_kwh / capacity_kwh
        most_kwh = most_kw[periods] @ stay.presence * timeline.step_hours
        most_kwh *= keys.get("charge_efficiency", 1.0)
        soc_min[last] = soc_max[last] = initial + drain[last + 1]
        if needs_kwh > most_kwh * (1 + 1e-12):
            raise InputError(
                f"{part._place}: it needs {needs_kwh:.4g} kWh by the end of "
                f"{timeline.label(last)}, but max_kw gives it only {most_kwh:.4g} kWh, which is "
                f"{needs_kwh - most_kwh:.4g} kWh short. Raise max_kw, allow more time, or lower "
                "needs_kwh."
            )
    table = np.zeros((timeline.n_periods, max(map(len, rules.values()), default=0)))
    for period, row in rules.items():
        table[period, : len(row)] = row
    return Charger.model_construct(
        **keys,
        rules=table if rules else None,
        part=part,
        stays=stays,
        drain=drain[:-1],
        capacity_kwh=capacity_kwh,
        soc_initial=initial,
        soc_min=soc_min,
        soc_max=soc_max,
        max_charge_kw=most_kw * presence,
        max_discharge_kw=feeds_kw * presence,
    )
