"""The either-or choices of a dispatch: on or off, charge or discharge, buy or sell, and a tier."""

from collections.abc import Iterator

import numpy as np

from pymg_problems.core.arrays import BoolArray
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.program import Bounds, Program, Values
from pymg_problems.parts.grid.tiers import ordered_tiers

FLOWS = {"charging": ("charge", "discharge"), "buying": ("buy", "sell")}
"""A direction's flow when it is 1, and when it is 0."""
_NOTHING = 1e-6  # Of the peak load.

Chosen = Values
"""By kind, 0 or 1 for each period and unit, and NaN where nothing is chosen."""
Cell = tuple[str, int, int]


class Choices:
    def __init__(self, site: Site) -> None:
        units = site.units
        grid, stores, self._scale_kw = units.grid, units.stores, site.scale_kw
        is_two_way = np.minimum(grid.max_import_kw, grid.max_export_kw) > 0
        cheapest = site.link.buy_price_range()[0]
        cells = {
            "on": np.less(*site.generators.state_range()),
            "tier": np.ones((len(ordered_tiers(site.link.billing)), 1), dtype=bool),
            "buying": (is_two_way & (grid.sell_price > cheapest))[:, None],
            "charging": (stores.soc_gain_per_kw != stores.soc_drop_per_kw)
            & (np.minimum(stores.max_charge_kw, stores.max_discharge_kw) > 0),
        }
        self.open: dict[str, BoolArray] = {kind: mask for kind, mask in cells.items() if mask.any()}
        """Where a relaxation could gain by doing both."""
        prices = [grid.buy_price, grid.sell_price, units.generators.cost_per_kwh]
        self.waste_pays = any(
            (price < 0).any() for price in (*prices, units.renewables.cost_per_kwh)
        )

    def none(self) -> Chosen:
        return {kind: np.full(mask.shape, np.nan) for kind, mask in self.open.items()}

    def cells(self, kinds: list[str]) -> Iterator[Cell]:
        for kind in kinds:
            yield from ((kind, row, unit) for row, unit in np.argwhere(self.open[kind]).tolist())

    def nearest(self, values: Values, kinds: list[str], on_above: float = 0.5) -> Chosen:
        """The choices of these kinds that a solution leans to."""
        chosen = self.none()
        for kind in self.open.keys() & kinds:
            level = on_above if kind == "on" else 0.5
            first, second = (
                (values[k] for k in FLOWS[kind]) if kind in FLOWS else (values[kind], level)
            )
            chosen[kind] = np.where(self.open[kind], first > second, np.nan)
        return chosen

    def doubt(self, values: Values, kind: str) -> np.ndarray:
        """How far a solution does both; zero where it has chosen."""
        if kind in FLOWS:
            both = np.minimum(*(values[name] for name in FLOWS[kind])) / self._scale_kw
        else:
            both = np.minimum(values[kind], 1 - values[kind])
        return np.where(self.open[kind] & (both > _NOTHING), both, 0.0)

    def turned_at_rest(self, chosen: Chosen, values: Values) -> Chosen | None:
        """With the other direction wherever nothing flows. None if there is no such place."""
        turned = dict(chosen)
        for kind in self.open.keys() & FLOWS:
            rests = np.maximum(*(values[name] for name in FLOWS[kind])) < _NOTHING * self._scale_kw
            turned[kind] = np.where(rests, 1 - chosen[kind], chosen[kind])
        return None if key_of(turned) == key_of(chosen) else turned

    def bounds(self, chosen: Chosen, program: Program) -> Bounds:
        found = {}
        for kind, choice in chosen.items():
            if kind in FLOWS:
                for name, closed_at in zip(FLOWS[kind], (0, 1), strict=True):
                    lower, upper = program.bounds(name)
                    found[name] = lower, np.where(choice == closed_at, lower, upper)
            else:
                lower, upper = (
                    np.where(np.isnan(choice), end, choice) for end in program.bounds(kind)
                )
                found[kind] = lower, upper
        return found


def with_choice(chosen: Chosen, cell: Cell, value: float) -> Chosen:
    changed = chosen[cell[0]].copy()
    changed[cell[1:]] = value
    return chosen | {cell[0]: changed}


def key_of(chosen: Chosen) -> bytes:
    return b"".join(
        np.nan_to_num(choice, nan=2).astype(np.int8).tobytes() for choice in chosen.values()
    )
